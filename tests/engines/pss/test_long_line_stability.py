"""Long lines have too many modes for one search. The verdicts are held against every eigenvalue, and a closed form."""

import numpy as np
import pytest

from circgen.engines import pss
from circgen.engines.preparation import flatten
from circgen.engines.pss.factorisation import choice
from circgen.engines.pss.stability import decay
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


def test_a_line_that_cannot_be_judged_says_so_and_has_no_margin(monkeypatch):
    monkeypatch.setattr(decay, "_MOST_SOLUTIONS", -1)
    circuit = two_port(varactor_line(40))
    with pytest.warns(CircgenWarning, match="its stability is not known"):
        margin = pss.oscillation_margin(flatten(circuit), 1e9, [0.5])
    assert not margin.stable_db and "its stability is not known" in margin.obstacle
