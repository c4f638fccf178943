"""Long lines have too many modes for one search. The verdicts are held against every eigenvalue, and a closed form."""

import re

import numpy as np
import pytest

from circgen.engines import pss
from circgen.engines.preparation import flatten
from circgen.engines.pss.factorisation import choice
from circgen.engines.pss.small_signal.conversion import Modulation, ReducedNetwork
from circgen.engines.pss.stability import decay, under_pump
from circgen.engines.pss.stability.rational_delays import with_rational_delays
from circgen.engines.pss.stability.transformers import has_only_transformers
from circgen.engines.pss.stability.under_pump import check_stable
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.pumped_state import find_pumped_state
from circgen.errors import CircgenWarning, OscillationError
from tests.circuits import two_port
from tests.long_circuits import varactor_line


def state_of(cards, order):
    return find_pumped_state(Equations(flatten(two_port(cards))), order)


def oscillates(state):
    try:
        check_stable(state, must_decide=True)
    except OscillationError:
        return True
    return False


def fastest_growth(state):
    """Of all the Floquet exponents in half a strip, over ωm."""
    omega, count, size = 2 * np.pi * state.fm, 2 * state.order + 1, state.equations.size
    system = state.system(centre := omega * (0.2 + 0.25j))
    storing = np.flatnonzero(np.tile(system.storage_by_unknown(), count))
    units = np.eye(count * size, dtype=complex)[:, storing].reshape(count, size, -1)
    values = np.linalg.eigvals(system.shift_inverse(units).reshape(count * size, -1)[storing])
    s = (centre - 1 / values[np.abs(values) * omega > 1e-6]) / omega
    return s.real[np.abs(s.imag - 0.25) < 0.26].max()


@pytest.mark.parametrize(
    ("rs", "fm", "volts", "degrees", "grows"),
    [(0, 3.58e9, 0.42, 251, False), (0, 1.55e9, 0.71, 265, True), (0.1, 2.41e9, 0.71, 127, False)],
)
def test_the_verdict_is_that_of_all_the_eigenvalues(rs, fm, volts, degrees, grows, monkeypatch):
    monkeypatch.setattr(choice, "_DENSE_PRODUCT", np.inf)
    state = state_of(varactor_line(25, rs, fm, volts, degrees), 3)
    assert oscillates(state) == (fastest_growth(state) > 1e-6) == grows


@pytest.mark.parametrize(("depth", "grows"), [(0.95, False), (1.05, True)])
def test_one_tank_that_divides_is_found_among_the_modes_of_a_long_line(depth, grows):
    """A tank at fm/2 oscillates once its capacitance varies by 2/Q. This one has a Q of 1,000."""
    farads = 1 / (np.pi * 100e6) ** 2 / 100e-9
    tank = (
        f"Lt t 0 100n\nRt t 0 {1000 * np.pi * 100e6 * 100e-9}\nRj t n60 1g\n"
        f"Ct t 0 Q='{farads}*v(t)*(1+{depth * 2e-3}*cos(2*pi*100meg*time))'"
    )
    assert oscillates(state_of(f"{varactor_line(120)}\n{tank}", 3)) == grows


@pytest.mark.slow
def test_a_line_that_is_stable_when_short_oscillates_when_long():
    short, long = (state_of(varactor_line(cells, 0.01, 2e9, 1.0, 150), 4) for cells in (25, 200))
    assert not oscillates(short) and oscillates(long)


def with_cables(cards):
    return re.sub(r"^L(\d+) (\w+) (\w+) 5n", r"T\1 \2 0 \3 0 Z0=90 TD=55p", cards, flags=re.MULTILINE)


def test_rational_delays_give_the_waves_of_the_lines():
    equations = Equations(flatten(two_port("T1 p1 0 a 0 Z0=90 TD=55p\nC1 a 0 2p\nT2 a 0 pb 0 Z0=30 TD=1.3n")))
    s, none = 2j * np.pi * np.array([1e6, 0.4e9, 2e9]), np.zeros((0, 1), complex)

    def volts(each):
        right = np.zeros((3, each.size, 1), complex)
        right[:, each.ports[0]] = 0.04
        return ReducedNetwork(each, s, Modulation(none, none)).solve(right)[:, each.ports]

    lumped = with_rational_delays(equations, abs(s[-1]))
    assert lumped.stamps.is_lumped and volts(lumped) == pytest.approx(volts(equations), abs=2e-6)
    assert with_rational_delays(equations, 100 * abs(s[-1])) is None


@pytest.mark.slow
@pytest.mark.parametrize(("degrees", "grows"), [(250, False), (170, True)])
def test_with_cables_the_eigenvalues_agree_with_the_count(degrees, grows, monkeypatch):
    state = state_of(with_cables(varactor_line(12, 0.02, 3.3e9, 1.5, degrees)), 3)
    counted = oscillates(state)
    monkeypatch.setattr(under_pump, "FEW_CHANNELS", 0)
    assert under_pump._lumped_if_long(state).equations.stamps.is_lumped
    assert oscillates(state) == counted == grows


COILS = "L1 p1 0 5n\nL2 pb 0 5n\nL3 a 0 5n\nR1 a 0 9\nK1 L1 L2 {0}\nK2 L2 L3 {0}\nK3 L1 L3 {1}"


@pytest.mark.parametrize(
    ("cards", "is_passive"),
    [
        (COILS.format(0.9, 0.8), True),
        (COILS.format(1, 1), True),
        (COILS.format(0.9, 0.1), False),
        ("E1 t 0 p1 0 2\nV1 t pb 0\nF1 p1 0 V1 2", True),
        ("E1 t 0 p1 0 2\nV1 pb t 0\nF1 0 p1 V1 2", True),
        ("E1 t 0 p1 0 2\nV1 pb t 0\nF1 p1 0 V1 2", False),
        ("E1 t 0 p1 0 2\nV1 t pb 0\nF1 p1 0 V1 1.9", False),
        ("E1 t 0 p1 0 2\nV1 t pb 0\nF1 p1 0 V1 2\nR1 t p1 70", False),
        ("E1 t 0 p1 0 2\nR1 t pb 50", False),
        ("G1 pb 0 p1 0 0.1", False),
    ],
)
def test_only_true_transformers_are_spared_the_search_for_gain(cards, is_passive):
    assert has_only_transformers(Equations(flatten(two_port(cards)))) == is_passive


def test_a_line_that_cannot_be_judged_says_so_and_has_no_margin(monkeypatch):
    monkeypatch.setattr(decay, "_MOST_SOLUTIONS", -1)
    circuit = two_port(varactor_line(40))
    with pytest.warns(CircgenWarning, match="its stability is not known"):
        margin = pss.oscillation_margin(flatten(circuit), 1e9, [0.5])
    assert not margin.stable_db and "its stability is not known" in margin.obstacle
