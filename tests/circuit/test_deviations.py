"""A part varies as one part of its kind, however it is written; and nothing else varies with the parts."""

import numpy as np
import pytest

import circgen
from circgen.batch.monte_carlo.tolerances import Tolerances
from circgen.circuit.deviations import usual_kinds
from circgen.engines import pss
from circgen.engines.dispatch import simulate_circuit
from circgen.engines.preparation import flatten
from circgen.engines.variables import variable_parts
from circgen.errors import InputError
from circgen.netlist.flat_text import deviated
from circgen.netlist.render import build_circuit

HERTZ = 7e8
S = 2j * np.pi * HERTZ
PORTS = "V1 a 0 dc 0 portnum 1\nV2 b 0 dc 0 portnum 2\n"
#: A series part, its kind, and its impedance when it is k times its value.
PARTS = {
    "modulated": ("R1 a b R='40*(1+1e-4*sin(2*pi*1e8*time))'", "R", lambda k: 40 * k),
    "charge": ("C1 a b Q='3p*v(a,b)+0.1p*v(a,b)**3'", "C", lambda k: 1 / (S * 3e-12 * k)),
    "C(v)": ("C1 a b C='3p/(1+v(a,b)**2)'", "C", lambda k: 1 / (S * 3e-12 * k)),
    "flux": ("L1 a b Flux=8n*0.1*tanh(x/0.1)", "L", lambda k: S * 8e-9 * k),
    "L(i)": ("L1 a b L='8n*(1+v(a,b)**2)'", "L", lambda k: S * 8e-9 * k),
    "lossy": ("L1 a b 8n Rser=3 Cpar=0.2p", "L", lambda k: 1 / (1 / (S * 8e-9 * k + 3) + S * 0.2e-12)),
    "in frequency": ("R1 a b 40 Laplace=1/(1+s*1e-10)", "R", lambda k: 40 * k * (1 + S * 1e-10)),
    "hyperabrupt": ("D1 a b dv\n.model dv D(CJO=3p VJ=3 M=1.7 RS=2)", "varactor", lambda k: 2 + 1 / (S * 3e-12 * k)),
}
LIBRARY = """* parts
.subckt coil 1 2
L1 1 3 6n
L2 3 4 2n
R1 4 2 0.4
C1 1 2 0.05p
.ends
.subckt cap 1 2
C1 1 3 3p
L1 3 4 0.3n
R1 4 2 0.2
R2 1 2 1G
.ends
.subckt pair a1 a2 k
L1 a1 m1 1n
L2 a2 m2 1n
D1 m1 k dv
D2 m2 k dv
.model dv D(CJO=3p M=1.5)
.ends
.subckt tank 1 2
L1 1 2 4n
C1 1 2 6p
.ends
.subckt resistor 1 2
R1 1 3 50
L1 3 2 0.1n
.ends
"""


@pytest.fixture
def deck(tmp_path):
    def design(cards):
        (tmp_path / "parts.lib").write_text(LIBRARY)
        (tmp_path / "deck.cir").write_text(f"deck\n.include parts.lib\n{PORTS}{cards}\n.end\n")
        return circgen.load_design(tmp_path / "deck.cir")

    return design


def limits(design, **given):
    tolerances = Tolerances(design, given)
    spread = tolerances.spread(design)
    tolerances.require_used()
    return spread.limits


def through(design, deviations, engine="pss"):
    return simulate_circuit(deviated(flatten(build_circuit(design)), deviations), HERTZ, engine).s[0, 1, 0]


@pytest.mark.parametrize("engine", ["pss", pytest.param("transient", marks=pytest.mark.slow)])
@pytest.mark.parametrize("form", PARTS)
def test_a_part_varies_as_one_part_of_its_kind(deck, form, engine):
    card, kind, ohms = PARTS[form]
    design, name = deck(card), card[:2].lower()
    for group in ("parts", "all", kind, name):
        assert limits(design, **{group: "5%"}) == {name: 0.05}
    expected = 100 / (100 + ohms(1.3))
    assert through(design, {name: 0.3}, engine) == pytest.approx(expected, abs=1e-6 if engine == "pss" else 3e-3)


@pytest.mark.parametrize("form", PARTS)
def test_its_derivative_is_the_closed_form(deck, form):
    card, _, ohms = PARTS[form]
    found = pss.wave_slopes(variable_parts(deck(card)), np.array([HERTZ]))
    assert found.names == [card[:2].lower()]
    expected = (100 / (100 + ohms(1 + 1e-6)) - 100 / (100 + ohms(1 - 1e-6))) / 2e-6
    assert found.slopes[0, 0, 1, 0, 0] == pytest.approx(expected, rel=1e-3)


def test_parasitics_ports_and_generators_are_no_parts(deck):
    design = deck(
        "L1 a m 8n Rser=3\nC1 m n 1p\nC2 n b 1p Lser=1n\nVp g 0 SIN(0 1 100Meg)\nRg g h 50\nRfeed h m 10k\n"
        "Cpad a 0 0.1p ; circgen: parasitic\nV3 c 0 dc 0 portnum 3\nR3 c b 1k"
    ).replace(ports="V1,V2")
    with pytest.warns(circgen.CircgenWarning, match="no DC path"):
        assert set(limits(design, parts="1%")) == {"l1", "c1", "c2", "rfeed", "r3"}
        assert limits(design, l1_rser="20%", rg="1%") == {"l1_rser": 0.2, "rg": 0.01}


def test_a_librarys_model_is_one_part_and_its_circuits_are_several(deck):
    design = deck("X1 a b coil\nX2 a b cap\nX3 a b 0 pair\nX4 a 0 tank\nX5 b 0 resistor")
    expected = {"x1": "L", "x2.c1": "C", "x3.d1": "varactor", "x3.d2": "varactor", "x4.l1": "L", "x4.c1": "C"}
    assert usual_kinds(flatten(build_circuit(design))) == expected | {"x5.r1": "R", "x5.l1": "L"}
    assert limits(design, X2="1%", X3="2%") == {"x2.c1": 0.01, "x3.d1": 0.02, "x3.d2": 0.02}
    ohms = 1 / (1 / (S * 8e-9 * 1.1 + 0.4) + S * 0.05e-12)
    assert through(deck("X1 a b coil"), {"x1": 0.1}) == pytest.approx(100 / (100 + ohms), abs=1e-9)


def test_a_note_makes_any_subcircuit_one_part(deck):
    design = deck(
        ".subckt mine 1 2 ; circgen: part\nL1 1 3 8n\nR1 3 2 1\n.ends\nX1 a b mine\nX2 b 0 tank ; circgen: parasitic"
    )
    assert limits(design, all="1%") == {"x1.l1": 0.01}


def test_lines_and_couplings_deviate_only_where_they_are_named(deck):
    design = deck("T1 a 0 b 0 Z0=70 TD=0.2n")
    with pytest.raises(InputError, match="no part or parameter"):
        limits(design, parts="1%")
    assert limits(design, T1="1%") == {"t1.z0": 0.01, "t1.delay": 0.01}
    angle, z = 2 * np.pi * HERTZ * 0.22e-9, 63 / 50
    expected = 2 / (2 * np.cos(angle) + 1j * (z + 1 / z) * np.sin(angle))
    assert through(design, {"t1.z0": -0.1, "t1.delay": 0.1}) == pytest.approx(expected, abs=1e-9)
    design = deck("L1 a 0 10n\nL2 b 0 10n\nK1 L1 L2 0.97")
    assert limits(design, coupling="2%") == {"k1": 0.02} and set(limits(design, all="2%")) == {"l1", "l2"}
    with pytest.raises(InputError, match="would pass 1"):
        limits(design, K1="5%")


def test_parts_of_one_value_share_a_reel_whatever_the_phase_of_their_modulation(deck):
    law = "C{} a b Q='{}*(1+0.2*cos(2*pi*1e8*time+{}))*v(a,b)'\n"
    design = deck(law.format(1, "2p", 0) + law.format(2, "2p", 2.1) + law.format(3, "5p", 0))
    assert Tolerances(design, {}, {"C": "1%"}).spread(design).reels == {"c1.reel": ["c1", "c2"], "c3.reel": ["c3"]}


def test_a_bundled_circuits_own_netlist_has_the_parts_of_its_design(tmp_path):
    design = circgen.load_design("board-915")
    (tmp_path / "board.cir").write_text(circgen.render_netlist(design, subckt=True))
    assert len(limits(circgen.load_design(tmp_path / "board.cir"), parts="1%")) == len(limits(design, parts="1%")) == 63
