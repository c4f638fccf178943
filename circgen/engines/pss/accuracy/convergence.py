"""Choosing the number of harmonics: a result stands when two orders agree, and what both leave out is small."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Protocol, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from circgen import progress
from circgen.arrays import Real
from circgen.circuit.flat import FlatCircuit
from circgen.engines.pss import budget, memory
from circgen.engines.pss.accuracy.completion import MOST_SAMPLES, complete_pump
from circgen.engines.pss.accuracy.truncation import TruncationError
from circgen.engines.pss.factorisation.choice import MAX_DENSE, MAX_SPARSE, bytes_needed, choose
from circgen.engines.pss.small_signal.across_band import AroundPump, Linearised
from circgen.engines.pss.stability.under_pump import check_stable
from circgen.engines.pss.steady_state.equations import Equations, check_supported
from circgen.engines.pss.steady_state.negative_capacitance import check_first_estimate, check_pumped
from circgen.engines.pss.steady_state.pumped_state import PumpedState, find_pumped_state
from circgen.errors import SimulationError, UnsupportedError, warn

DEFAULT_TOLERANCE = 1e-5
#: If the harmonics run out, a result is still given, with a warning, while its error is below this.
WORST_ACCEPTED = 3e-3
#: Of each solution, relative to the tolerance.
RESIDUAL = 1e-3
_ORDERS = (5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160)
_HIGH_ORDER = 40
_LAST_RESORTS = (224, 320)  # for circuits with few channels, while the error is above _GOOD_ENOUGH
_LAST_RESORT_SIZE, _GOOD_ENOUGH = 1400, 3e-4


Result = TypeVar("Result")


class TooSharpError(SimulationError):
    """The circuit has a steady state, but its waveforms need more harmonics than pss can keep."""


class Analysis(Protocol[Result]):
    """One kind of result at given frequencies. Its errors are in the unit of its tolerance."""

    @property
    def hertz(self) -> Real:
        """The frequencies, rising."""

    def solve(self, state: Linearised, residual: float) -> Result:
        """The result for one state."""

    def difference(self, finer: Result, coarser: Result) -> float:
        """How far two results are apart."""

    def left_out(self, tail: TruncationError, result: Result, allowed: float) -> float:
        """The error that the harmonics beyond the order would make. Below `allowed`, a loose bound serves."""


@cache
def thread_pools() -> ThreadpoolController:
    """The control of BLAS's threads, which is slow to make."""
    return ThreadpoolController()


@contextmanager
def working_on(flat: FlatCircuit) -> Iterator[Equations]:
    """The circuit's equations, while the time limit runs."""
    check_supported(flat)
    equations = Equations(flat)
    # One thread is fastest for matrices this small, and gives the same bits on any machine load.
    with budget.limited(flat.name), thread_pools().limit(limits=1 if len(equations.sensed) < 50 else None):
        yield equations


def _orders(equations: Equations, at_least: int) -> list[int]:
    """Those that are within the limits of size, and for which there is memory."""
    flat, channels = equations.flat, len(equations.sensed)
    # With no pump, only the residual falls.
    orders = [order * flat.highest_source_harmonic for order in _ORDERS] if flat.fm else [0, 0, 0]
    choices = [
        (order, choose(equations, 2 * order + 1, 6 * np.pi * (flat.fm or 0.0)))
        for order in orders
        if order >= at_least or not flat.fm
    ]
    needs = [(order, bytes_needed(equations, 2 * order + 1, each)) for order, each in choices if each.is_within_limit]
    if len(needs) < 2:
        raise UnsupportedError(
            f"{flat.name}: its {channels} nonlinear branches, with the sidebands that it needs, pass the pss engine's "
            f"limit of {MAX_DENSE} for their product, or of {MAX_SPARSE} entries in a sparse matrix.",
            other_engine="transient",
        )
    memory.require(flat.name, f"its {equations.size} unknowns", needs[1][1], "Shorten the circuit")
    orders = [order for order, needed in needs if memory.fits(needed)]
    if not flat.fm:
        return orders
    return orders + [each for each in _LAST_RESORTS if each > orders[-1] and 2 * each * channels < _LAST_RESORT_SIZE]


def _states(equations: Equations, orders: list[int]) -> Iterator[PumpedState]:
    """Ever finer states. An order at which none is found is passed over."""
    flat, state, found, failures = equations.flat, None, 0, 0
    suspicion = check_first_estimate(equations)
    with progress.bar("pss: harmonics", len(orders)) as advance:
        for order in orders:
            budget.check()
            if (finer := find_pumped_state(equations, order, state)) is not None:
                state, found = finer, found + 1
                check_pumped(state)
                yield state
            elif suspicion is not None and state is None:
                raise suspicion
            elif (failures := failures + 1) == 3:
                break
            advance(1)
    if found < 2:
        what = "the pump's steady state" if flat.fm else "the operating point"
        raise SimulationError(
            f"{flat.name}: {what} does not converge, even when the sources are raised step by step. "
            "The drive may be too hard, or the circuit unstable.",
            advice="Lower the drive.",
            other_engine="transient",
        )


def _left_out(state: PumpedState, analysis: Analysis[Result], result: Result, allowed: float) -> float:
    if not (state.order and len(state.equations.sensed)):
        return 0.0
    pump = complete_pump(state)
    if pump.too_narrow:
        raise TooSharpError(
            f"{state.equations.flat.name}: {pump.too_narrow} has a spike shorter than about 1/{MOST_SAMPLES} of the "
            "period, so the pump does not converge.",
            advice="Widen the spike.",
            other_engine="transient",
        )
    check_pumped(state, pump)
    with np.errstate(all="ignore"):
        error = analysis.left_out(TruncationError(pump), result, allowed)
    return error if error < np.inf else np.inf


def _trust(tail: float, earlier_tail: float, moved: float) -> float:
    """The part of `tail` to count, given an `earlier_tail` and how far the result has `moved` since.

    Where junctions conduct hard, the estimate is many times too large. Its fall since an earlier order, against the
    real change, shows by how much. What no order has yet reached does not fall, and then counts in full.
    """
    fall = earlier_tail - tail
    return float(np.clip(2 * moved / fall, 0.1, 1.0)) if 0.3 * earlier_tail < fall < np.inf else 1.0


def error_from_changes(changes: list[float], tolerance: float) -> float:
    """The error of the last of ever finer results, from how far each was from the one before."""
    before, change = [np.inf, np.inf, *changes][-2:]
    # If the changes shrink slowly, as with a hard switch, several more like the last are still to come.
    return max(before, 3 * change) if change > max(before / 3, tolerance) else change


def converged(
    equations: Equations,
    analysis: Analysis[Result],
    tolerance: float,
    at_least: int = 0,
    has_other_way: Callable[[], bool] = lambda: False,
) -> tuple[PumpedState, Result, float]:
    """The finest state tried, its result, and the result's error. The state is stable.

    The orders start from `at_least`, and rise until the error is within `tolerance`. Once they are high, and if
    the caller `has_other_way`, this gives up with `TooSharpError`.
    """
    flat, floor = equations.flat, 10 * RESIDUAL * tolerance
    found: list[tuple[PumpedState, Result]] = []
    changes: list[float] = []
    error, tail = np.inf, None
    orders = _orders(equations, at_least)
    for state in _states(equations, orders):
        # The first result is only ever compared with, so it may be rougher.
        roughness = 100 if not found else 0.01 if changes and not state.order else 1
        found = [*found[-2:], (state, analysis.solve(AroundPump(state), RESIDUAL * tolerance * roughness))]
        changes += [analysis.difference(found[-1][1], found[-2][1])] if found[1:] else []
        error, tail = floor + error_from_changes(changes, tolerance), None
        is_late = state.order >= _ORDERS[-1] and orders[-1] in _LAST_RESORTS
        aim = max(tolerance, _GOOD_ENOUGH) if is_late else tolerance
        if error <= aim:
            tail = _left_out(state, analysis, found[-1][1], aim - error)
            if error + tail <= aim:
                break
        if state.order >= max(_HIGH_ORDER, 4 * orders[0]) and has_other_way():
            raise TooSharpError(f"{flat.name} needs more than {state.order} harmonics.")
    (coarser, _), (state, result) = found[-2:]
    if tail is None and error <= WORST_ACCEPTED:
        tail = _left_out(state, analysis, result, error / 10)
    if tail and error + tail > WORST_ACCEPTED and found[2:] and not equations.has_expressions:
        tail *= _trust(tail, _left_out(found[0][0], analysis, found[0][1], error / 10), sum(changes[-2:]))
    error += tail or 0.0
    if error <= WORST_ACCEPTED or coarser.order <= _HIGH_ORDER:  # else the circuit is refused either way, and sooner
        check_stable(coarser)
    if flat.fm is None and tolerance < error <= WORST_ACCEPTED:
        warn(f"{flat.name}: rounding leaves an error of {error:.1e}, as at a resonance of a very high Q.")
    elif not error <= tolerance:
        message = (
            f"{flat.name}: with {state.order} harmonics, the most that pss keeps here, the error is still {error:.1e}."
        )
        if not error <= WORST_ACCEPTED:
            raise TooSharpError(
                f"{message} The pump does not converge: its waveforms are too sharp, as with a fast edge or a junction "
                "that conducts hard.",
                advice="Slow the edges or lower the drive.",
                other_engine="transient",
            )
        warn(message)
    return state, result, float(error)
