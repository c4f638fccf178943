"""Compression, intercept and spectrum: against closed forms on small circuits, pss, and table1's reference values."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from circgen.circuit.subcircuit import Circuit
from circgen.design.design_files import load_design
from circgen.engines.dispatch import simulate_circuit
from circgen.engines.preparation import flatten
from circgen.engines.transient.tones import ToneBench
from circgen.errors import CircgenWarning, InputError, SimulationError
from circgen.measure.compression import compression, compression_of
from circgen.measure.intercept import intercept, intercept_of
from circgen.measure.power.setup import is_linear
from circgen.measure.spectrum import spectrum, spectrum_of
from circgen.netlist.render import build_circuit
from circgen.ngspice import workers

both_engines = pytest.mark.parametrize("engine", ["pss", pytest.param("transient", marks=pytest.mark.slow)])


def circuit(cards, pins="p1 p2"):
    return Circuit("test", f".subckt dut {pins}\n{cards}\n.ends\n", "dut", len(pins.split()), 50.0)


def amplifier(law, leak=None):
    """Matched, with v(p2) = law(v(p1)) and v(p3) = leak(v(p1)); the laws are written in x."""
    laws = [law] if leak is None else [law, leak]
    cards = [f"B{n} 0 p{n} I=({each.replace('x', 'v(p1)')})/50" for n, each in enumerate(laws, 2)]
    return circuit("\n".join(["R1 p1 0 50", *cards]), "p1 p2" if leak is None else "p1 p2 p3")


def dbm(peak_volts):
    return 10 * np.log10(peak_volts**2 / 100 * 1000)


@both_engines
def test_a_cubic_law_has_the_textbook_p1db_and_iip3(engine):
    cubic = 30.0  # so strong that both searches must go down from where they start
    device = amplifier(f"x-{cubic}*x*x*x")
    one_tone, two_tones = compression_of(device, 93.7e6, engine), intercept_of(device, 93.7e6, engine=engine)
    assert one_tone.engine == two_tones.engine == engine
    assert one_tone.p1db_dbm == pytest.approx(dbm(np.sqrt((1 - 10**-0.05) * 4 / 3 / cubic)), abs=0.02)
    assert (one_tone.ix20_dbm, one_tone.pmax_dbm) == (None, one_tone.p1db_dbm)
    assert two_tones.iip3_dbm == pytest.approx(dbm(np.sqrt(4 / 3 / cubic)), abs=0.005)
    assert two_tones.slope == pytest.approx(3, abs=0.001)
    assert two_tones.spacing_hz == 1e6


@both_engines
def test_the_isolation_limit_of_a_cubic_leak_is_found_inside_a_worker_too(engine):
    device = amplifier("0.5*x-0.005*x*x*x", leak="0.05*x+0.01*x*x*x")
    result = compression_of(device, 1e8, engine)
    assert result.ix20_dbm == pytest.approx(dbm(np.sqrt(0.05 / 0.0075)), abs=0.02)
    assert result.pmax_dbm == result.ix20_dbm < result.p1db_dbm
    assert workers.call(compression_of, device, 1e8, engine) == result


@both_engines
def test_limits_that_are_not_reached_are_none_with_a_reason(engine):
    leaky = compression_of(amplifier("x-0.01*x*x*x", leak="0.2*x"), 1e8, engine)
    assert leaky.p1db_dbm is not None and leaky.ix20_dbm is None and leaky.pmax_dbm is None
    assert "even at small signal" in leaky.notes[0]
    square = amplifier("x+0.01*x*x")
    assert compression_of(square, 1e8, engine).notes == ["IL does not rise by 1 dB up to +60.0 dBm."]
    assert intercept_of(square, 1e8, engine=engine).iip3_dbm is None


@both_engines
def test_a_resonator_with_a_cubic_conductance_follows_its_describing_function(engine):
    henry, farad, cubic, hertz = 4e-9, 600e-12, 4e-4, 1e8
    tank = circuit(f"R1 p1 p2 1m\nL1 p1 0 {henry}\nC1 p1 0 {farad}\nB1 p1 0 I={cubic}*v(p1)*v(p1)*v(p1)")
    susceptance = 2 * np.pi * hertz * farad - 1 / (2 * np.pi * hertz * henry)

    def s21(volts):  # the tank shorts the harmonics, so the describing function holds
        return 2 / abs(2 + 50 * (0.75 * cubic * volts**2 + 1j * susceptance))

    volts = brentq(lambda v: s21(v) / s21(0) - 10**-0.05, 0, 100)
    result = compression_of(tank, hertz, engine)
    assert result.curve[0].il_db == pytest.approx(-20 * np.log10(s21(0)), abs=0.01)
    assert result.p1db_dbm == pytest.approx(dbm(volts / s21(volts)), abs=0.05)


@pytest.mark.parametrize("law", ["x-0.01*x*abs(x)", "x-0.001*x*x*x*x*x"])
@both_engines
def test_products_of_another_slope_define_no_intercept(law, engine):
    with pytest.raises(SimulationError, match=r"rise by (2.00|4.99|5.00) dB a dB"):
        intercept_of(amplifier(law), 5e7, engine=engine)


@pytest.mark.parametrize("hertz", [1e8, 1.5e8, 1.37e8])
@both_engines
def test_the_pumps_harmonics_and_images_stay_off_the_measured_lines(hertz, engine):
    pumped = "x*(1+0.4*v(m)+0.8*v(m)*v(m)*v(m))+v(m)+v(m)*v(m)"
    device = circuit(f"R1 p1 0 50\nVm m 0 SIN(0 1 100meg)\nB2 0 p2 I=({pumped.replace('x', 'v(p1)')})/50")
    result = spectrum_of(device, hertz, -20.0, engine)
    # sin³ = (3 sin - sin 3)/4, and each sideband takes half.
    assert np.abs(result.waves[:, 1]) == pytest.approx([0.1, 0, 0.5, 1, 0.5, 0, 0.1], abs=1e-4)
    # v + v² at the output: 1 V at fm, and half a volt at 2·fm.
    own = {line.pump: line.dbm[1] for line in result.lines if not line.tone and line.pump}
    assert own == pytest.approx({1: dbm(1.0), 2: dbm(0.5)}, abs=1e-3)


SLOW_BIAS = """Cin p1 k 20p
Cout k p2 20p
D1 0 k dv
Vb b 0 3
Rb b k 10meg
Vm g 0 SIN(0 0.2 10meg)
Rg g h 50
Rl h 0 150
.model dv D(CJO=100p VJ=1 M=0.5)"""


@both_engines
def test_the_bias_is_that_of_a_continuous_wave_and_the_generators_power_is_known(engine):
    """The tone moves the varactor's mean charge, which 10 MΩ would take a millisecond to put back."""
    device = circuit(SLOW_BIAS)
    slow = spectrum_of(device, 1e8, 26.0, engine)
    quick = circuit(SLOW_BIAS.replace("Rb b k 10meg", "Rb b c 200\nLb c k 2u\nCb c k 1f"))
    (junction,), (held,) = slow.junctions, spectrum_of(quick, 1e8, 26.0, engine).junctions
    middle = [(each["min_v"] + each["max_v"]) / 2 for each in (junction, held)]
    assert junction["max_v"] - junction["min_v"] > 3
    assert middle[0] == pytest.approx(middle[1], abs=0.02)
    assert slow.modulation_available_w == pytest.approx(0.2**2 / 8 / 50)
    assert slow.modulation_delivered_w == pytest.approx((0.2 / 200) ** 2 / 2 * 150, rel=1e-3)


@both_engines
def test_conduction_is_told(engine):
    limiter = circuit("R1 p1 p2 1\nD1 p2 0 dl\nD2 0 p2 dl\n.model dl D(IS=1e-14 RS=5)")
    with pytest.warns(CircgenWarning, match=r"at \+\d.\d dBm: 2 junction\(s\) are driven into conduction"):
        result = compression_of(limiter, 1e8, engine)
    assert 0.7 < -result.nearest(result.p1db_dbm).junction_min_v < 0.9


#: A 37 MHz tank whose mean conductance is 2 mS - 1 mS/V² times the mean square of v(p1).
STARTED_BY_THE_TONE = """R1 p1 p2 1
Ra p1 0 50
R2 p2 0 1k
Lt t 0 1u
Ct t 0 18p
Bt t 0 I=v(t)*(2e-3-1e-3*v(p1)*v(p1))+1e-2*v(t)*v(t)*v(t)+1e-4*v(p1)
Gt 0 p2 t 0 0.02"""


def test_the_threshold_of_an_oscillation_is_where_the_mean_conductance_vanishes():
    device = circuit(STARTED_BY_THE_TONE.replace("+1e-4*v(p1)", ""))
    beyond = 1 + 1 / (1 / 50 + 1 / 1000)
    threshold = dbm(2.0 / (2 / 50 / (2 / 50 + 1 / beyond)))
    with pytest.warns(CircgenWarning, match=r"oscillates parametrically, with a line near 37\.\d+ MHz"):
        result = compression_of(device, 1e8)
    assert result.unsteady_dbm == pytest.approx(threshold, abs=0.03)
    assert result.p1db_dbm is None and threshold - 0.2 < result.curve[-1].power_dbm < threshold
    assert spectrum_of(device, 1e8, threshold - 0.1).lines
    with pytest.raises(SimulationError, match=rf"no stable steady state at \+50 dBm. From \{threshold:+.1f} dBm"):
        spectrum_of(device, 1e8, 50.0)


@pytest.mark.slow
def test_a_transient_does_not_settle_in_an_oscillation():
    device = circuit(STARTED_BY_THE_TONE)
    with pytest.warns(CircgenWarning, match="does not settle"):
        result = compression_of(device, 1e8, "transient")
    assert result.p1db_dbm is None
    assert result.curve[-1].power_dbm < result.unsteady_dbm < result.curve[-1].power_dbm + 0.7
    with pytest.raises(SimulationError, match=r"does not settle at \+28.0 dBm"):
        ToneBench(flatten(device), 1e8, [0.0]).measure([28.0], 1)[0].steady()


def test_no_figure_lies_beyond_the_range_of_a_law():
    with pytest.warns(CircgenWarning, match="law of b2 leaves its range"):
        result = compression_of(amplifier("sqrt(1+x)"), 1e8)
    assert result.p1db_dbm is None and result.unsteady_dbm == pytest.approx(dbm(1.0), abs=0.05)


def test_a_stiffening_resonator_jumps_where_its_describing_function_folds():
    henry, farad, cubic, hertz = 0.4e-9, 6e-9, 4e-12, 1e8
    tank = circuit(f"R1 p1 p2 1m\nL1 p1 0 {henry}\nC1 p1 0 Q='{farad}*v(p1)+({cubic})*v(p1)*v(p1)*v(p1)'")
    omega, volts = 2 * np.pi * hertz, np.linspace(0.1, 20, 20_000)
    susceptance = omega * (farad + 0.75 * cubic * volts**2) - 1 / (omega * henry)
    incident = volts * np.abs(1 + 25j * susceptance)
    fold = dbm(incident[np.argmax(np.diff(incident) < 0)])
    with pytest.warns(CircgenWarning, match="jumps") as heard:
        spectrum_of(tank, hertz, fold + 0.5)
    assert f"At {fold:+.1f} dBm" in str(heard[0].message)


@both_engines
def test_any_port_is_driven_at_its_own_impedance(engine):
    """From port 2, at 200 Ω, to port 1, at 12.5 Ω, by v(p1) = (x - 0.01·x³)/4."""
    cards = "R2 p2 0 200\nB1 0 p1 I=(v(p2)-0.01*v(p2)*v(p2)*v(p2))/50"
    device = replace(circuit(cards), port_z0=(12.5, 200.0))
    in_200_ohms = -10 * np.log10(4)
    one_tone = compression_of(device, 1e8, engine, port=2)
    assert one_tone.curve[0].il_db == pytest.approx(0, abs=0.01)
    assert one_tone.p1db_dbm == pytest.approx(dbm(np.sqrt((1 - 10**-0.05) * 400 / 3)) + in_200_ohms, abs=0.02)
    two_tones = intercept_of(device, 1e8, engine=engine, port=2)
    assert two_tones.iip3_dbm == pytest.approx(dbm(np.sqrt(400 / 3)) + in_200_ohms, abs=0.01)
    lines = {line.tone: line for line in spectrum_of(device, 1e8, dbm(2.0) + in_200_ohms, engine, port=2).lines}
    assert sorted(lines) == [1, 3] and lines[3].frequency_hz == 3e8
    assert lines[1].dbm[0] == pytest.approx(dbm(2 - 0.06) + in_200_ohms, abs=2e-3)
    assert lines[3].dbm[0] == pytest.approx(dbm(0.02) + in_200_ohms, abs=2e-2)


VARACTOR_FILTER = """C1 p1 a 3p
C2 a p2 3p
L1 a b 20n
R1 b 0 0.5
Ck a k 100p
D1 0 k dv
Lk k m 300n
Rm m g 200
Vm g 0 SIN(5 0.5 23meg)
.model dv D(CJO=25p VJ=1 M=0.6 RS=0.5)"""


@pytest.mark.slow
def test_the_engines_agree_on_a_users_pumped_filter():
    device = circuit(VARACTOR_FILTER)
    with pytest.warns(CircgenWarning, match="into conduction"):
        ours, theirs = (compression_of(device, 3.1e8, engine) for engine in ("pss", "transient"))
    assert ours.p1db_dbm == pytest.approx(theirs.p1db_dbm, abs=0.1)
    ours, theirs = (intercept_of(device, 3.1e8, engine=engine) for engine in ("pss", "transient"))
    assert ours.iip3_dbm == pytest.approx(theirs.iip3_dbm, abs=0.1)


def test_the_engines_agree_on_every_line_of_a_users_pumped_filter():
    ours, theirs = (spectrum_of(circuit(VARACTOR_FILTER), 3.1e8, 8.0, engine) for engine in ("pss", "transient"))
    exact = {(line.tone, line.pump): line.dbm for line in ours.lines}
    strong = [line for line in theirs.lines if max(line.dbm) > line.error_dbm + 30]
    assert {line.tone for line in strong} >= {0, 1, 2}
    for line in strong:
        assert max(line.dbm) == pytest.approx(max(exact[line.tone, line.pump]), abs=0.3)


def test_a_chopper_has_the_lines_of_a_square_wave():
    cards = "Vc c 0 PULSE(0 1 0 1p 1p 4.999n 10n)\nS1 p1 p2 c 0 sw\n.model sw SW(VT=0.5 RON=1u ROFF=1T)"
    result = spectrum_of(circuit(cards), 1.23e9, 10.0)
    through = {line.pump: line.dbm[1] for line in result.lines}
    assert result.engine == "pss" and sorted(through) == [-9, -7, -5, -3, -1, 0, 1, 3, 5, 7, 9]
    assert [through[k] for k in (0, 1, -7)] == pytest.approx(
        10 + 20 * np.log10([0.5, 1 / np.pi, 1 / 7 / np.pi]), abs=1e-3
    )
    assert "linear" in compression_of(circuit(cards), 1.23e9).notes[0]


def test_an_ideal_design_is_linear():
    assert not is_linear(flatten(build_circuit(load_design("table1"))))
    one_tone, two_tones = compression("ideal-voltage-mode"), intercept("ideal-voltage-mode")
    assert (one_tone.p1db_dbm, one_tone.ix20_dbm, one_tone.pmax_dbm, two_tones.iip3_dbm) == (None,) * 4
    assert "linear" in one_tone.notes[0] and "linear" in two_tones.notes[0]
    assert one_tone.curve[0].ix_db == pytest.approx(31.44, abs=0.05)


@both_engines
def test_table1_compresses_at_the_reference_powers(engine):
    result = compression("table1", engine=engine)
    assert result.p1db_dbm == pytest.approx(24.1, abs=0.1)
    assert result.pmax_dbm == result.ix20_dbm == pytest.approx(22.6, abs=0.1)
    small = result.curve[0]
    assert (small.il_db, small.rl_db, small.ix_db) == pytest.approx((1.702, 21.96, 24.07), abs=0.03)
    assert (small.junction_min_v, small.junction_max_v) == pytest.approx((4.55, 11.31), abs=0.05)
    assert result.modulation_available_w == pytest.approx(3 * 0.8**2 / 50)


@both_engines
def test_table1_has_the_reference_intercept(engine):
    result = intercept("table1", engine=engine)
    assert result.iip3_dbm == pytest.approx(33.0, abs=0.25)
    assert result.slope == pytest.approx(3, abs=0.1)


def test_a_weak_tones_sidebands_are_those_of_pss():
    mixer = circuit(
        "C1 p1 k 10p\nC2 k p2 10p\nD1 0 k dv\nL1 k m 400n\nR1 m g 50\nV1 g 0 SIN(4 1 43meg)\n.model dv D(CJO=20p)"
    )
    exact = simulate_circuit(mixer, 2e8, "pss")
    expected = np.array([{0: exact.s, **exact.sidebands}[k][0, :, 0] for k in range(-3, 4)])
    (response,) = ToneBench(flatten(mixer), 2e8, 43e6 * np.arange(-3, 4)).measure([-30.0], 3)
    assert np.abs(expected[[2, 4]]).min() > 5e-3
    assert np.abs(response.waves - expected).max() < 3e-4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: spectrum("table1", engine="theory"), "theory leaves out"),
        (lambda: spectrum("table1", power=0, engine="theory"), "small signals only"),
        (lambda: spectrum("table1", port=4), "no port 4"),
        (lambda: compression("table1", port=0), "no port 0"),
        (lambda: intercept("table1", 0), "the two tones collide"),
        (lambda: intercept("table1", "-1 MHz"), "must be positive"),
        (lambda: intercept("table1", "100 MHz"), "lands on the other tone"),
        (lambda: intercept("table1", "400 MHz"), "second order"),
        (lambda: intercept("table1", "20 MHz", engine="transient"), "For transients, give 50 kHz to 10 MHz"),
        (lambda: spectrum("table1", power="200 dBm"), r"-70 to \+60"),
        (lambda: spectrum("table1", power="1 V"), "not a value in dBm"),
        (lambda: spectrum("table1", "1GHz,2GHz"), "one tone"),
        (lambda: intercept("table1", "50 MHz"), "lands on a third-order product. Change it; 50 kHz to 10 MHz"),
        (lambda: compression_of(circuit("R1 p1 0 50", "p1"), 1e9), "one port"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_list_of_powers_gives_each_power_s_own_spectrum_within_its_stated_error():
    powers = [20, "1 mW", 15]
    rough = spectrum("table1", 1.013e9, powers, tolerance=1e-3)
    assert [each.power_dbm for each in rough] == [20, 0, 15]
    exact = spectrum("table1", 1.013e9, 15, tolerance=1e-6)
    assert np.abs(rough[2].waves - exact.waves)[exact.orders.index(0)].max() <= rough[2].error <= 1e-3
    assert exact.error <= 1e-6
    for power, tolerance in (([], None), ([0], 0.5), (None, 1e-3)):
        with pytest.raises(InputError, match=r"powers|tolerance"):
            spectrum("table1", power=power, tolerance=tolerance)
