import numpy as np
import pytest
from networks import WIDE, jw, noisy, pi_network, save
from reference import FULL, NOISE_FIGURE_DB, TABLE_HZ, matrices

import circgen
from circgen import CircgenWarning, InputError
from circgen.design.keys import WORKS_AT
from circgen.engines.dispatch import simulate_circuit
from circgen.engines.flatten import flatten
from circgen.engines.pss.analysis import noise_factors
from circgen.netlist.circuit import Circuit
from circgen.netlist.render import build_circuit, physical_parts
from circgen.parts.passive import load_passive

TABLE1 = circgen.load_design("table1")
NARROW = np.linspace(0.8e9, 1.2e9, 41)
PROBES = np.array([0.11e9, 0.93e9, 2.01e9])
COIL = ".subckt coil 1 2\nL1 1 3 4.3n\nR1 3 2 0.270177\n.ends\n"
ODD = """.subckt odd 1 2
L1 1 3 2n
L2 3 4 1n
K1 L1 L2 0.3
T1 4 0 5 0 Z0=80 TD=10p
V1 5 6 0
H1 6 7 V1 0.2
E1 7 8 1 3 0.1
R1 8 2 0.1
G1 1 2 1 2 1e-4
F1 3 4 V1 0.01
C1 1 0 0.05p
.ends
"""


def ohms(key, hertz):
    """The impedance of one of table1's parts."""
    value = getattr(TABLE1, key)
    if key[0] == "C":
        return 1 / (jw(hertz) * value)
    return jw(hertz) * value + 2 * np.pi * getattr(TABLE1, WORKS_AT[key]) * value / getattr(TABLE1, f"Q_{key}")


def table1_with(**files):
    without_q = {f"Q_{key}": None for key in files if key[0] == "L"}
    return TABLE1.replace(**{key: str(path) for key, path in files.items()}, **without_q)


def alone(part, scale=1.0):
    text = f"{part.definition}.subckt alone a b\n{part.instance('one', 'a', 'b', scale)}\n.ends\n"
    return Circuit("alone", text, "alone", 2, 50.0)


def written(tmp_path, text):
    (tmp_path / "maker.lib").write_text(text)
    return tmp_path / "maker.lib"


def test_every_passive_as_a_file_leaves_table1_as_it_is(tmp_path):
    design = table1_with(**{key: save(tmp_path / f"{key}.s2p", WIDE, pi_network(ohms(key, WIDE))) for key in WORKS_AT})
    assert np.abs(circgen.simulate(design, TABLE_HZ).s - matrices(FULL["table1"])).max() < 5e-5
    theories = [circgen.simulate(each, TABLE_HZ, "theory").s for each in (design, TABLE1)]
    np.testing.assert_allclose(*theories, atol=1e-4)
    factor = sum(noise_factors(build_circuit(design), np.array([1e9])).shares.values())
    assert 10 * np.log10(factor) == pytest.approx(NOISE_FIGURE_DB["table1"], abs=0.01)


@pytest.mark.parametrize(("hertz", "noise"), [(NARROW, 0), (np.linspace(1e7, 3e9, 600), 5e-4)])
def test_l0_from_narrow_or_noisy_data(tmp_path, hertz, noise):
    design = table1_with(L0=save(tmp_path / "l0.s2p", hertz, noisy(pi_network(ohms("L0", hertz)), noise)))
    with pytest.warns(CircgenWarning, match=r"within 0.00\d" if noise else r"does not cover DC, fm \(100 MHz\)"):
        assert np.abs(circgen.simulate(design, TABLE_HZ).s - matrices(FULL["table1"])).max() < 2e-3


def test_data_that_is_not_quite_causal_is_followed_where_the_part_works(tmp_path):
    skin = jw(WIDE) * 4.3e-9 + ohms("L0", 1e9).real * np.sqrt(WIDE / 1e9)  # a resistance with no reactance to match
    with pytest.warns(CircgenWarning, match="Q of 100 "):
        found = circgen.simulate(TABLE1.replace(L0=str(save(tmp_path / "l0.s2p", WIDE, pi_network(skin)))), 1e9)
    assert np.abs(found.s - matrices(FULL["table1"][2])).max() < 2e-3


@pytest.mark.parametrize(("engine", "within"), [("pss", 5e-4), ("transient", 3e-3)])
def test_skin_effect_resonance_and_lossy_pads_are_kept(tmp_path, engine, within):
    def real_coil(hertz, z=1.0):
        coil = 0.05 + jw(hertz) * 4.3e-9 + 0.5 * np.sqrt(1j * hertz / 1e9)
        pad = 1 / (150 + 1 / (jw(hertz) * 0.3e-12))
        return pi_network(z / (1 / coil + jw(hertz) * 0.1e-12), jw(hertz) * 0.1e-12 / z, pad / z)

    part = load_passive(table1_with(L0=save(tmp_path / "l0.s2p", WIDE, real_coil(WIDE))), "L0")
    assert np.abs(simulate_circuit(alone(part, 1.1), PROBES, engine).s - real_coil(PROBES, 1.1)).max() < within


@pytest.mark.parametrize("mounting", ["shunt-through", "one-port"])
def test_other_mountings_give_the_same_part(tmp_path, mounting):
    ports, z = 2 if mounting == "shunt-through" else 1, 0.4 + ohms("Cm", WIDE)
    s = (2 * z / (ports * z + 50))[:, None, None] - np.eye(ports)
    design = table1_with(Cm=save(tmp_path / f"cm.s{ports}p", WIDE, s))
    if ports == 2:
        with pytest.warns(CircgenWarning, match="shunt-through"):
            part = load_passive(design, "Cm")
    else:
        part = load_passive(design, "Cm")
    assert (part.value / 43e-12, part.q) == pytest.approx((1, abs(ohms("Cm", 1e8)) / 0.4), rel=1e-4)


@pytest.mark.parametrize(("key", "volts"), [("CB", 7), ("Ld", 0)])
def test_dc_is_sensible_far_below_noisy_data(tmp_path, key, volts):
    s = noisy(pi_network(0.1 + ohms(key, WIDE[2:]) + jw(WIDE[2:]) * 0.4e-9), 3e-4)
    with pytest.warns(CircgenWarning, match="at DC it is"):
        part = load_passive(table1_with(**{key: save(tmp_path / "part.s2p", WIDE[2:], s)}), key)
    text = f"{part.definition}.subckt feed p\nV1 rail 0 7\nRB rail far 100k\n{part.instance('a', 'far', 'p')}\n.ends\n"
    found = flatten(Circuit("feed", text, "feed", 1, 1.0)).operating_point()["xdut.far"]
    assert found == pytest.approx(volts, abs=1e-3)


def test_a_subcircuit_leaves_table1_as_it_is(tmp_path):
    design = table1_with(L0=f"{written(tmp_path, COIL + ODD)}#COIL")
    assert (load_passive(design, "L0").value * 1e9, load_passive(design, "L0").q) == pytest.approx((4.3, 100), rel=1e-5)
    assert np.abs(circgen.simulate(design, TABLE_HZ).s - matrices(FULL["table1"])).max() < 5e-5


def test_a_lossless_subcircuit_can_close_the_ring(tmp_path):
    design = table1_with(L0=written(tmp_path, ".subckt pure 1 2\nL1 1 2 4.3n\n.ends\n"))
    np.testing.assert_allclose(*(circgen.simulate(d, 1e9).s for d in (design, TABLE1.replace(Q_L0=1e6))), atol=1e-4)


def test_value_q_and_scale_hold_for_every_kind_of_element(tmp_path):
    part = load_passive(table1_with(L0=written(tmp_path, ODD)), "L0")
    nominal, larger = (simulate_circuit(alone(part, scale), 1e9).network().y[0] for scale in (1, 1.2))
    series = -1 / nominal[1, 0]
    assert (part.value * 2e9 * np.pi, part.q) == pytest.approx((series.imag, series.imag / series.real), rel=1e-6)
    np.testing.assert_allclose(larger * 1.2, nominal, rtol=1e-6)


def test_each_placed_part_deviates_by_itself(tmp_path):
    design = table1_with(L0=written(tmp_path, COIL), Crf=save(tmp_path / "c.s2p", WIDE, pi_network(ohms("Crf", WIDE))))
    assert set(physical_parts(design)) == {name for name in physical_parts(TABLE1) if not name.startswith("Q_L0")}
    files, values = (
        simulate_circuit(build_circuit(each, {"L0.u2": 0.03, "Crf.l1": -0.05}), 1e9).s for each in (design, TABLE1)
    )
    assert np.abs(files - values).max() < 1e-5 and np.abs(files - matrices(FULL["table1"][2])).max() > 0.02


def test_self_resonance_keys_are_the_parts_that_a_maker_would_write(tmp_path):
    across, along = (1 / (2 * np.pi * hertz) ** 2 / value for hertz, value in ((6e9, 4.3e-9), (8e9, 2.2e-12)))
    chip = f".subckt chip 1 2\nC1 1 3 2.2p\nL1 3 2 {along}\n.ends\n"
    library = written(tmp_path, COIL.replace(".ends", f"C1 1 2 {across}\n.ends") + chip)
    designs = table1_with(L0=f"{library}#coil", Crf=f"{library}#chip"), TABLE1.replace(SRF_L0="6 GHz", SRF_Crf="8 GHz")
    files, keys = (circgen.simulate(design, 1e9).s for design in designs)
    assert np.abs(files - keys).max() < 1e-6 and np.abs(keys - matrices(FULL["table1"][2])).max() > 0.02


def test_q_and_srf_beside_a_file_are_said_to_be_unused(tmp_path):
    with pytest.warns(CircgenWarning, match=r"4.3 nH with a Q of 100 .* in place of Q_L0 and SRF_L0"):
        build_circuit(TABLE1.replace(L0=str(written(tmp_path, COIL)), SRF_L0="5 GHz"))


@pytest.mark.parametrize(
    ("key", "hertz", "series", "message"),
    [
        ("L0", WIDE, ohms("CB", WIDE) + jw(WIDE) * 1e-9, "behaves as a capacitor, and L0 is an inductor"),
        ("Cm", WIDE, ohms("Lm", WIDE), "behaves as an inductor"),
        ("Lm", WIDE, 10 + 0 * WIDE, "behaves as a resistor"),
        ("L0", WIDE, 1 / (1 / ohms("Ld", WIDE) + jw(WIDE) * 0.5e-12), "past its self-resonance at 1 GHz"),
        ("L0", WIDE / 1000, ohms("L0", WIDE), "to 3 MHz, and L0 works at 1 GHz"),
    ],
)
def test_the_wrong_file_is_refused(tmp_path, key, hertz, series, message):
    with pytest.raises(InputError, match=f"^{key}: .*part.s2p.*{message}"):
        load_passive(table1_with(**{key: save(tmp_path / "part.s2p", hertz, pi_network(series))}), key)


def test_the_wrong_subcircuit_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"Crf: coil from maker\.lib behaves as an inductor"):
        load_passive(table1_with(Crf=written(tmp_path, COIL)), "Crf")
