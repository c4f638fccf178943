"""Flat schematics and benches: which ports they get, checked against closed forms."""

import math
import subprocess

import numpy as np
import pytest

import circgen
from circgen.circuit.deviations import variables_of
from circgen.engines.preparation import flatten
from circgen.errors import CircgenWarning, InputError
from circgen.netlist.flat_text import deviated
from circgen.netlist.render import build_circuit

HERTZ = 220e6
S = 2j * math.pi * HERTZ
FILTER = "A low-pass section\nL1 in out 47n\nC1 out 0 12p\n"
BLOCK = "A block\n.subckt lp a b params: c=12p\nL1 a b 47n\nC1 b 0 {c}\n.ends\n"


def solved(design):
    return circgen.s_parameters(design, [HERTZ], "pss").s[0]


def section(z1=50.0, z2=50.0, series=S * 47e-9, shunt=S * 12e-12):
    """Power waves of a series element, and then a shunt one."""
    y = np.array([[1 / series, -1 / series], [-1 / series, 1 / series + shunt]])
    scaled = np.sqrt([[z1], [z2]]) * y * np.sqrt([z1, z2])
    return np.linalg.solve(np.eye(2) + scaled, np.eye(2) - scaled)


def close(expected):
    return pytest.approx(expected, abs=3e-5)  # LTspice gives a coil 1 mOhm


@pytest.mark.parametrize(
    ("bench", "settings", "ohms"),
    [
        ("", {"ports": "in,out"}, (50, 50)),
        ("", {"ports": " IN, Out ", "Z0": 75}, (75, 75)),
        ("", {"ports": ["in", "v(out,0)"]}, (50, 50)),
        ("V1 s 0 SIN(0 1 1G) AC 1\nRs s in 25\nRL 0 out 200", {"ports": "Rs,RL"}, (25, 200)),
        ("V1 in s SIN(0 1 1G)\nRs s gnd 25\nRL out 0 200", {"ports": "rs,out", "Z0": 200}, None),
        ("I1 0 in SIN(0 1m 1G)\nRs in 0 25\nRL out rail 200\nVr rail 0 3\nRr rail 0 1", {"ports": "Rs,RL"}, (25, 200)),
        ("V1 s 0 AC 1\nRs s in 25\nB1 m 0 V=v(s)*i(V1)\nRL out 0 200", {"ports": "Rs,RL"}, (25, 200)),
        ("V1 in 0 AC 1 Rser=30", {"ports": "V1,out"}, (30, 50)),
        ("V2 out 0 portnum 2 z0 {2*60}\nV1 in gnd dc=0 ac=1 SIN(0 1 1G) PORTNUM=1", {}, (50, 120)),
        ("V1 in 0 portnum 2 z0 30\nV2 out 0 portnum 1 z0 120", {"ports": "in,out"}, (30, 120)),
        ("P2 out 0 port=2 z0=100\nP1 in 0 DC 0 port=1 SIN(0 1 1G)", {}, (50, 100)),
        ("V1 in 0 SINE(0 1 1G) AC 1 Rser=60\nR9 0 out 35\n.net I(R9) V1", {}, (60, 35)),
        ('V1 in 0 "" AC 1 Rser=60\nR9 out 0 35\n.net I(R9) V1 Rin=50 Rout=75', {}, (50, 75)),
        ("I1 0 in AC 1\n.NET V(out,0) I1 Rout=20 Rin=90", {}, (90, 20)),
    ],
)
def test_ports_of_a_flat_deck(design, bench, settings, ohms):
    mine = design(FILTER + bench, **settings)
    if ohms is None:  # the load stays beside the port of the node
        with pytest.warns(CircgenWarning, match="rl stays in the circuit"):
            assert solved(mine) == close(section(25, 200, shunt=S * 12e-12 + 1 / 200))
    else:
        assert (build_circuit(mine).impedances, build_circuit(mine).ports) == (ohms, 2)
        assert solved(mine) == close(section(*ohms))


def test_order_polarity_and_ports_that_are_not_chosen(design):
    assert solved(design(FILTER, ports="out,in")) == close(section()[::-1, ::-1])
    assert solved(design(FILTER + "V1 in 0 portnum 1\nV2 0 out portnum 2")) == close(section() * [[1, -1], [-1, 1]])
    assert solved(design(FILTER + "V1 in 0 portnum 1\nV2 out 0 portnum 2 z0 80", ports="in"))[0, 0] == close(
        section(50, 80)[0, 0]
    )


def test_floating_ports_and_two_on_one_node(design):
    across = design("t\nV1 a b portnum 1 z0 100\nR1 a 0 30\nR2 b 0 40")
    assert solved(across)[0, 0] == close((70 - 100) / (70 + 100))
    shunt = design("t\nV1 a 0 portnum 1\nV2 a 0 portnum 2\nR1 a 0 100")
    assert solved(shunt) == close(np.array([[-0.2, 0.8], [0.8, -0.2]]))


@pytest.mark.parametrize(
    ("bench", "settings"),
    [
        ("V1 k 0 DC 6 AC 1 portnum 1", {}),
        ("V1 0 s SIN(-2 1 1G)\nV2 t s 4\nRs k t 50", {"ports": "Rs"}),
        ("V1 k 0 6 AC 1 Rser=50\n.net V1", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is taken as a port's test signal")
def test_the_bias_of_a_port_counts(design, bench, settings):
    ohms = 1 / (S * 30e-12 / math.sqrt(1 + 6 / 2))
    mine = design(f"t\nD1 0 k d\n.model d D(CJO=30p VJ=2)\n{bench}", **settings)
    assert solved(mine)[0, 0] == close((ohms - 50) / (ohms + 50))


@pytest.mark.parametrize(
    ("bench", "settings", "ohms"),
    [
        ("X1 in out lp", {}, (50, 50)),
        ("X1 in out lp\nV1 in 0 AC 1\nRprobe out 0 10Meg", {}, (50, 50)),
        ("X1 in out lp\nV1 s 0 SIN(0 1 1G)\nRs s in 75\nRL out m 300\nVmeter m 0 0\nE1 db 0 out 0 2", {}, (75, 300)),
        ("X1 in out lp\nI1 0 in AC 1\nRs in 0 75\nRL out 0 75", {"Z0": 50}, (50, 50)),
    ],
)
def test_the_pins_inside_a_plain_bench_are_the_ports(design, bench, settings, ohms):
    assert solved(design(BLOCK + bench, **settings)) == close(section(*ohms))


def test_a_benchs_parameters_hold_until_they_are_set(design):
    text = BLOCK + ".param big=20p\nX1 in out lp c={big}"
    assert solved(design(text)) == close(section(shunt=S * 20e-12))
    assert solved(design(text, big="5 pF")) == close(section(shunt=S * 5e-12))
    assert solved(design(text, c="7 pF", ports="in,out")) == close(section(shunt=S * 7e-12))


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (BLOCK + "X1 in out lp\nC2 out 0 1p", {}, r"c2 \(line 7\) is part of the circuit.*ports=in,out looks right"),
        (BLOCK + "X1 in out lp\nR1 in out 1k", {}, "r1 .* is part of the circuit"),
        (BLOCK + "X1 in out lp\nV1 s 0 AC 1\nR1 s m 50\nR2 m in 9\nRL out 0 50", {}, "ports=r1,rl looks right"),
        (BLOCK + "X1 in out lp\nRb out b 1k\nVb b 0 5", {}, "vb .* gives a bias or a pump"),
        (BLOCK + "X1 in out lp\nVc out 0 PULSE(-1 1 0 1n 1n 4n 10n)", {}, "vc .* gives a bias or a pump"),
        (BLOCK + "X1 in out lp\nV1 in 0 AC 1\nVp out 0 SIN(0 1 10Meg)", {}, "vp .* may be a pump"),
        (BLOCK + "X1 in out lp\nV0 out 0 0", {}, "v0 .* grounds a pin"),
        (BLOCK + "X1 in 0 lp", {}, "a pin of lp is grounded"),
        (BLOCK + "X1 a b lp\nL9 in out 1n\nRa a 0 50", {}, "l9 .* is part of the circuit"),
        (BLOCK + "L9 in out 1n", {}, "declares no ports. Name them: --set ports=in,out"),
        (FILTER, {"ports": "in,outt"}, "no node or resistor 'outt'. Did you mean out"),
        (FILTER, {"ports": "in,in"}, "each once"),
        (FILTER, {"ports": "gnd"}, "is ground"),
        (FILTER, {"ports": "C1"}, "c1 is no resistor"),
        (FILTER + "Rx rx out 5", {"ports": "rx"}, r"Write v\(rx\) or i\(rx\)"),
        (FILTER + "B1 s 0 V=sin(1e9*time)\nRs s in 50", {"ports": "Rs"}, "line 4: b1 is in series"),
        (FILTER + "V1 in 0 portnum 1\nV2 out 0 portnum 3", {}, "line 5: this is port 3, where port 2 is due"),
        (FILTER + "V1 in 0 AC 1\n.net I(R7) V1", {}, "line 5: 'r7' is no resistor"),
        (FILTER + ".end\nR1 in 0 50", {"ports": "in"}, "line 5: this element comes after .end"),
    ],
)
def test_decks_that_are_refused(design, text, settings, message):
    with pytest.raises(InputError, match=message) as refusal:
        build_circuit(design(text, **settings))
    assert "mine.cir" in str(refusal.value)


@pytest.mark.parametrize(
    "title", ["LC low pass 2", "R and D, in out 5", "Circuit in out", ".My title", "V2 of the filter"]
)
def test_the_first_line_is_a_title(design, title):
    text = FILTER.replace("A low-pass section", title) + ".end\nNotes after the end"
    assert solved(design(text, ports="in,out")) == close(section())


def test_an_element_on_the_first_line_is_not_lost(design):
    with pytest.warns(CircgenWarning, match="line 1: SPICE takes the first line as a title"):
        assert solved(design(FILTER.partition("\n")[2], ports="in,out")) == close(section())


def test_step_gives_its_first_value_unless_one_is_set(design):
    text = FILTER.replace("12p", "{c}") + ".step param c list 12p 15p"
    with pytest.warns(CircgenWarning, match=r"line 4: \.step is not run, and c is 12p"):
        assert solved(design(text, ports="in,out")) == close(section())
    assert solved(design(text, ports="in,out", c="15pF")) == close(section(shunt=S * 15e-12))


def test_parts_deviate_by_label(design):
    mine = design(BLOCK + ".param r=9\nX1 in m lp\nR1 m out {r}", ports="in,m")
    circuit = build_circuit(mine)
    parts = {name: each.nominal for name, each in variables_of(flatten(circuit)).items()}
    assert (parts, circuit.parameters) == ({"x1.l1": 47e-9, "x1.c1": 12e-12, "r1": 9}, {"r": 9, "c": 12e-12})
    assert "c.x1.c1 m 0 15p" in deviated(flatten(circuit), {"x1.c1": 0.25}).text


@pytest.mark.slow
def test_the_written_deck_runs_in_plain_ngspice_and_comes_back(design, tmp_path):
    text = BLOCK + "X1 /in+ time lp\nV1 /in+ 0 DC 1 portnum 1 z0 30\nV2 time 0 portnum 2 z0 75"
    (tmp_path / "out.cir").write_text(circgen.render_netlist(design(text, frf=HERTZ)))
    said = subprocess.run(
        ["ngspice", "-b", "out.cir"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    ).stdout
    found = {words[0]: words[2] for words in map(str.split, said.splitlines()) if words[1:2] == ["="]}
    assert complex(float(found["s21_re"]), float(found["s21_im"])) == pytest.approx(section(30, 75)[1, 0], abs=0.01)
    assert solved(circgen.load_design(tmp_path / "out.cir")) == close(section(30, 75))


@pytest.mark.parametrize(
    "coil",
    [
        "X1 in out coil\n.subckt coil a b\nX1 a m skin\nL1 m b 47n\n.ends\n"
        ".subckt skin a b\nG1 a b LAPLACE {V(a,b)} = {1/(40u*sqrt(abs(s)/2/pi))}\n.ends",
        "R1 in m R=1 Laplace=1/40u/(-s*s/4/pi**2)^0.25\nL1 m out 47n",
        "B1 in m V=FREQ > 0 ? 40u*sqrt(FREQ/(2*pi))*I(L1)\nL1 m out 47n",
        "R1 in m '40u*sqrt(hertz)'\nL1 m out 47n",
    ],
)
def test_a_coil_whose_loss_rises_with_frequency(design, coil):
    mine = design(f"t\n{coil}\nC1 out 0 12p", ports="in,out", frf=HERTZ, fm=20e6)
    assert solved(mine) == pytest.approx(section(series=S * 47e-9 + 40e-6 * math.sqrt(HERTZ)), abs=5e-4)


def test_floating_nodes_whose_level_does_not_matter(design):
    with pytest.warns(CircgenWarning, match="line 2: node mid has no DC path"):
        in_series = solved(design("t\nC1 in mid 6p\nC2 mid out 12p\nC3 out 0 12p", ports="in,out"))
    assert in_series == close(section(series=1 / (S * 4e-12)))
    with pytest.warns(CircgenWarning, match="node a has no DC path"):
        isolated = solved(design("t\nL1 in 0 1m\nL2 a b 4m\nK1 L1 L2 1\nRL a b 200", ports="in,RL"))
    assert isolated == close(np.array([[0, 1], [1, 0]]))
    with pytest.warns(CircgenWarning, match="node nc_01 has no DC path"):
        assert solved(design(FILTER + "C9 out NC_01 1p", ports="in,out")) == close(section())
    for cards in ("C1 in mid 6p\nC2 mid 0 1p\nI1 0 mid 1u", "C1 in mid 6p"):
        with pytest.raises(InputError, match="node mid is floating"):
            solved(design(f"t\n{cards}", ports="in"))


def test_a_path_reads_an_inner_node_and_joins_nothing(design):
    text = "t\nX1 p div\n.subckt div a\nR1 a mid 50\nR2 mid 0 50\n.ends\n"
    assert solved(design(text + "B1 p 0 I=v(x1.mid)/100+V(X1:mid)/100", ports="p"))[0, 0] == close(0)
    with pytest.warns(CircgenWarning, match=r"x1\.mid is a node of its own"):
        assert solved(design(text + "R1 p x1.mid 30\nR2 x1.mid 0 70", ports="p"))[0, 0] == close(0)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("DC 4 SIN(0 1 10Meg)", "has DC 4, but its waveform's mean is 0"),
        ("PULSE(0 1 0 0 0 5n 10n)", "taken as instant"),
    ],
)
def test_a_source_that_analyses_read_differently_is_told_of(design, source, message):
    with pytest.warns(CircgenWarning, match=f"line 4: .*{message}"):
        build_circuit(design(f"{FILTER}V1 b 0 {source}\nRb b in 1k\n.tran 1n 1u", ports="in,out"))
