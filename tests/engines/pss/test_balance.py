"""Harmonic balance with large tones: reference values, conservation laws, closed forms, and its own parts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import i0e

from circgen.engines.preparation import flatten
from circgen.engines.pss.accuracy.refinement import TooManyLinesError, first_resolution, refined
from circgen.engines.pss.factorisation.dense import RealJacobian
from circgen.engines.pss.large_signal.driven import DrivenCircuit, Resolution, Tone, find_driven_state
from circgen.engines.pss.large_signal.perturbation import weak_tones
from circgen.engines.pss.large_signal.ramp import NoSteadyStateError, PowerRamp
from circgen.engines.pss.stability.under_tone import growing_mode
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.gmres import gmres
from circgen.engines.pss.steady_state.junction_law import THERMAL_VOLTS
from circgen.engines.pss.steady_state.pumped_state import find_pumped_state
from circgen.engines.pss.steady_state.spectral_lines import Lines
from circgen.engines.spurs import dbm_of
from tests.circuits import bundled, two_port

#: table1's column of S for a tone at 1.013 GHz, by power in dBm.
LARGE_TONE = {
    0: (-0.02644 - 0.11028j, -0.82126 + 0.03306j, -0.06461 - 0.04528j),
    15: (-0.03672 - 0.10649j, -0.82054 + 0.02480j, -0.05505 - 0.04080j),
    20: (-0.06506 - 0.09844j, -0.81624 + 0.00458j, -0.03100 - 0.02863j),
    23: (-0.12198 - 0.09091j, -0.80036 - 0.02660j, +0.01003 - 0.00497j),
}
OWN_LINE = np.array([[1, 0]])
MIXER = "C1 p1 k 10p\nC2 k pb 10p\nD1 0 k dv\nL1 k m 400n\nR1 m g 50\nV1 g 0 SIN(4 1 43meg)\n.model dv D(CJO=20p)"


def pumped(circuit, order=7):
    flat = flatten(circuit)
    return find_pumped_state(Equations(flat), order if flat.fm else 0)


@pytest.fixture(scope="module")
def table1():
    return pumped(bundled("table1"))


def test_table1_has_the_reference_response_to_a_large_tone_and_its_stated_error_covers_the_true_one(table1):
    circuit, states = DrivenCircuit(table1, [Tone(1.013e9, 0.0)]), []
    for dbm, column in LARGE_TONE.items():
        states.append(circuit.solve(dbm, first_resolution(circuit), states[-1:]))
        result = refined(circuit, states[-1], 1e-5, OWN_LINE)
        assert np.abs(result.state.scattering() - column).max() < 1e-5
    exact = circuit.solve(23, Resolution(9, 10), [result.state])
    assert np.abs(result.state.scattering() - exact.scattering()).max() < result.error < 1e-5


@pytest.mark.filterwarnings("ignore:the bundled model")
@pytest.mark.parametrize(
    ("name", "dbm"), [("table1", (-25.36, -39.51, -23.15)), ("current-mode", (-38.68, -26.19, -59.50))]
)
def test_the_pump_leaks_its_reference_powers_from_every_port(name, dbm):
    assert pytest.approx(np.tile(dbm, (3, 1)), abs=0.006) == dbm_of(pumped(bundled(name)).port_lines()[1:4]).T


def test_each_port_of_a_circulator_is_driven_alike_and_a_multiple_of_fm_is_no_special_case(table1):
    first = find_driven_state(table1, [Tone(1e9, 20.0)], (3, 5))
    third = find_driven_state(table1, [Tone(1e9 + 1e-3, 20.0, port=3)], (3, 5), first)
    assert np.abs(np.roll(third.scattering(), -2) - first.scattering()).max() < 1e-6


@given(dbm=st.floats(-20, 18), hertz=st.floats(1e8, 1e9), second=st.booleans())
def test_a_lossless_varactor_gives_back_all_the_power(dbm, hertz, second):
    cards = "L1 p1 a 10n\nC1 a 0 Q='5p*v(a)+0.2p*v(a)*v(a)+0.05p*v(a)*v(a)*v(a)'\nL2 a pb 15n"
    tones = [Tone(hertz, dbm), Tone(1.37 * hertz, dbm - 3, port=2)][: 1 + second]
    state = find_driven_state(pumped(two_port(cards)), tones, (5, 0))
    watts = np.abs(state.waves) ** 2
    leaving = watts[1:].sum() + watts[0].sum() / 2  # row 0 holds each line and its conjugate
    assert leaving == pytest.approx(sum(each.wave**2 for each in tones), rel=1e-6)


def test_a_rectifier_reaches_the_bias_of_a_continuous_wave():
    """1 MΩ and 1 µF would take seconds. The mean of e^{a·cos} is the Bessel function I0(a)."""
    cards = "R1 p1 pb 1m\nD1 p1 k d\nCk k 0 1u\nRk k 0 1meg\n.model d D(IS=1e-9)"
    circuit, peak = DrivenCircuit(pumped(two_port(cards)), [Tone(1e9, 0.0)]), np.sqrt(0.1)
    state = refined(circuit, PowerRamp(circuit).stable_state(0.0), 1e-5).state
    rectified = brentq(
        lambda v: 1e-9 * (i0e(peak / THERMAL_VOLTS) * np.exp((peak - v) / THERMAL_VOLTS) - 1) - v / 1e6, 0, 1
    )
    ((least, greatest),) = state.junction_volts().values()
    assert rectified > 0.1 and (least + greatest) / 2 == pytest.approx(rectified, abs=1e-4)


def test_the_small_signal_beside_a_tone_is_the_limit_of_a_weak_second_tone():
    start = pumped(two_port(MIXER))
    one = find_driven_state(start, [Tone(2e8, 12.0)], (6, 7))
    two = find_driven_state(start, [Tone(2e8, 12.0), Tone(2.07e8, -40.0, port=2)], (6, 7))
    around = one.linearised(5, 7)
    right = np.zeros((len(around.lines), start.equations.size, 1), complex)
    right[around.order, start.equations.ports[1]] = 2 / 50
    volts = around.system(2j * np.pi * 2.07e8).solve(right)[:, start.equations.ports[0], 0]
    for m, k in ((0, 0), (-2, 0), (1, -1)):
        wave = two.waves_at([m, 1, k])[0] / two.tones[1].wave
        assert abs(wave) > 1e-4 and wave == pytest.approx(volts[around.row(m, k)], abs=2e-6)


def test_the_perturbation_is_the_limit_of_two_weak_tones():
    start, hertz = pumped(two_port(MIXER)), (1.99e8, 2.02e8)
    state = DrivenCircuit(start, [Tone(each, 0.0) for each in hertz], 1e-12).solve(-25.0, Resolution(4, 7))
    weak, wave = weak_tones(start, hertz), state.tones[0].wave
    assert weak.linear == pytest.approx(state.waves_at([[1, 0, 0], [0, 1, 0]]) / wave, rel=1e-4)
    assert weak.cubic == pytest.approx(state.waves_at([[2, -1, 0], [-1, 2, 0]]) / wave**3, rel=1e-3)
    assert weak.is_resolved(2)


def test_a_tank_at_half_the_tone_oscillates_at_mathieus_threshold():
    """With C·(1 + a·cos ωt) and a resonance at ω/2, the threshold is a = 2/Q."""
    farad, ohms, omega = 100e-12, 2000.0, np.pi * 1e8
    cards = f"R1 p1 pb 1m\nLt t 0 {1 / (omega**2 * farad)}\nRt t 0 {ohms}\nCt t 0 Q='{farad}*(1+0.02*v(p1))*v(t)'"
    volts = 2 / (omega * farad * ohms) / 0.02
    ramp = PowerRamp(DrivenCircuit(pumped(two_port(cards)), [Tone(1e8, 0.0)]))
    with pytest.raises(NoSteadyStateError, match="near 50 MHz"):
        ramp.stable_state(40.0)
    assert ramp.onset.dbm == pytest.approx(10 * np.log10(volts**2 * 10), abs=0.03)


@pytest.mark.slow
def test_table1_oscillates_between_the_powers_at_which_a_long_transient_is_quiet_and_is_not(table1):
    quiet = find_driven_state(table1, [Tone(1e9, 25.2)], (5, 6))
    assert growing_mode(quiet) is None
    assert growing_mode(find_driven_state(table1, [Tone(1e9, 25.65)], (5, 6), quiet)).grows


def test_too_many_branches_are_refused_by_the_limit_before_any_work():
    ladder = "\n".join(f"Rs{n} p1 n{n} 1k\nDs{n} 0 n{n} dv" for n in range(150))
    start = pumped(two_port(f"{MIXER}\n{ladder}"), 5)
    with pytest.raises(TooManyLinesError, match="times 151 nonlinear branches, pass harmonic balance's limit"):
        first_resolution(DrivenCircuit(start, [Tone(2e8, 0.0)]))


@given(orders=st.sampled_from([(4,), (3, 5), (6, 2), (4, 0), (3, 3, 2), (2, 2, 0)]), density=st.sampled_from([2, 3, 8]))
def test_the_grid_holds_the_lines_exactly(orders, density):
    lines = Lines((1e9, 1.1e9, 1e8)[-len(orders) :], orders, density)
    random = np.random.default_rng(1)
    values = random.normal(size=(*lines.s.shape, 2, 2)).view(complex)[..., 0]
    values[0] = values[0] + values[0, ::-1].conj()
    turning = np.exp(1j * lines.multiples @ lines.phases)
    weights = np.where(np.arange(len(values)), 2, 1)
    assert lines.to_grid(values) == pytest.approx(np.einsum("r,rkc,rkt->ct", weights, values, turning).real)
    assert lines.from_grid(lines.to_grid(values)) == pytest.approx(values)
    assert lines.pick(values, -lines.multiples) == pytest.approx(values.conj())


def test_gmres_solves_a_map_that_conjugates():
    random = np.random.default_rng(2)
    first, second = random.normal(size=(2, 30, 30, 2)).view(complex)[..., 0] / 20
    wanted = random.normal(size=(30, 2)).view(complex)

    def apply(x):
        return x + first @ x + second @ x.conj()

    found, steps, left = gmres(apply, apply(wanted), 1e-10, 60)
    assert found == pytest.approx(wanted, abs=1e-8) and left <= 1e-10 and steps < 60


def test_the_real_jacobian_is_the_complex_one(table1):
    system = table1.system(0j)
    right = table1.harmonics.ravel()
    assert RealJacobian(system.network, table1.modulation).solve_vector(right) == pytest.approx(
        system.solve_vector(right), abs=1e-9
    )
