"""Goals under a large tone, the parts' spread or unknowns: the rows of the small signal, each with a *shift*.

A shift has no adjoint derivative. Its slopes are differences, which are taken seldom.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from circgen.arrays import Complex, Real
from circgen.engines import pss
from circgen.optimiser.problem import LargeTone, Problem, is_on_waves
from circgen.optimiser.quick_circuit import quick_circuit
from circgen.optimiser.rows import (
    TONE_OSCILLATION,
    Rows,
    add_swing,
    leakage_rows,
    radius_of,
    spread_shifts,
    wave_rows,
    with_slopes,
)

_NUDGE = 2e-3
_SWING_SIGMAS = 2.3  # one board in a hundred swings further
_GAIN_WEIGHT, _SAME_GAIN = 0.3, 0.15
_WIDE_BAND, _SAME_RESONANCE = 0.01, 0.3  # shares of a frequency
#: The slopes are found anew once the search has moved this far; in between, Broyden's formula corrects them.
_FRESH_WITHIN = 0.2
_UNSTEADY_GAIN = 5.0  # of a tone under which no steady state is found
#: By a tone's frequency and port, its last steady state, from which the next is found.
ToneStates = dict[tuple[float, int], pss.QuickTone]


def _loop_gains(
    solution: pss.QuickSolution, tone: LargeTone, hertz: float, port: int, states: ToneStates, near: float | None = None
) -> dict[float, float]:
    stronger = pss.Tone(hertz, tone.dbm + tone.spare_db, port + 1)
    if (state := pss.QuickTone.of(solution, stronger, states.get((hertz, port)))) is None:
        return {near: _UNSTEADY_GAIN} if near else {}
    states[hertz, port] = state
    return state.loop_gains(near)


def add_conditions(
    rows: Rows,
    problem: Problem,
    solution: pss.QuickSolution,
    signals: Sequence[pss.QuickSignal],
    waves: Complex,
    slopes: Complex,
    states: ToneStates,
) -> None:
    """`signals` are at the problem's frequencies; `waves` have the shape (frequency, order, out, inputs)."""
    circuit, inputs, driven = quick_circuit(problem), signals[0].inputs, waves
    errors = circuit.errors(waves[:, 0], slopes[:, 0])
    if tone := problem.tone:
        changes, volts = map(np.array, zip(*(each.under_tone(tone.dbm) for each in signals), strict=True))
        driven = waves + changes[:, None] * (np.arange(waves.shape[1]) == 0)[:, None, None]
        if problem.spread and problem.spread.trimmed:  # each board's junctions, once it is trimmed
            sigmas = np.linalg.norm(solution.junction_range_slopes() @ errors, axis=-1)
            volts = volts + _SWING_SIGMAS * sigmas * np.array([[-1], [1]])
        add_swing(rows, solution, tone.window_v, problem.steepness / 2, circuit.alike_junctions, volts)
        for hertz, port, resonance in tone.watched:
            gain = max([0.0, *_loop_gains(solution, tone, hertz, port, states, resonance).values()])
            excess = _GAIN_WEIGHT * problem.steepness * math.log((1 + gain) / 2)
            rows.add(TONE_OSCILLATION, 0.0, np.zeros(slopes.shape[-1]), excess, is_limit=True)
    if problem.unknowns:
        unknowns = circuit.unknowns(waves[:, 0], slopes[:, 0])
        add_swing(rows, solution, problem.window_v, problem.steepness / 2, circuit.alike_junctions, moved=unknowns)
    for goal in (each for each in problem.goals if not each.is_plain):
        own, rows_of = np.searchsorted(problem.hertz, goal.hertz), partial(wave_rows, goal.limit, inputs=inputs)
        if is_on_waves(goal.limit):
            values, moves = with_slopes(rows_of, waves[own], slopes[own])
        else:
            values, moves = with_slopes(partial(leakage_rows, goal.limit, fm=solution.fm), *solution.leakage())
        radius = radius_of(goal.limit)
        shifts = rows_of(driven[own]) - values if goal.has_tone and is_on_waves(goal.limit) else np.zeros(1)
        if goal.has_spread and problem.spread:
            shifts = shifts + spread_shifts(moves @ errors, bool(radius), problem.spread.share)
        if goal.has_unknowns and problem.unknowns:
            each, signs = moves @ unknowns, np.array(list(product((-1, 1), repeat=len(problem.unknowns))))
            shifts = shifts + (signs @ each.T if radius else np.abs(each).sum(axis=-1))
        rows.add(goal.name, values, moves, shifts, radius)


def watching(problem: Problem, solution: pss.QuickSolution, inputs: Sequence[int], from_gain: float) -> Problem:
    """The problem, which also watches where its tone comes nearest to oscillating, if the gain there is that high.

    One that is watched already counts for its neighbours, unless they are much worse.
    """
    if (tone := problem.tone) is None:
        return problem
    tried = problem.hertz if np.ptp(problem.hertz) > _WIDE_BAND * problem.hertz[0] else problem.hertz[[0, -1]]
    gains = {
        (hertz, port, resonance): gain
        for hertz in tried.tolist()
        for port in inputs
        for resonance, gain in _loop_gains(solution, tone, hertz, port, {}).items()
    }
    known = [
        gain + _SAME_GAIN
        for (*spot, resonance), gain in gains.items()
        if any(spot == own and abs(resonance / near - 1) < _SAME_RESONANCE for *own, near in tone.watched)
    ]
    worst = [
        each for each in sorted(gains, key=lambda each: -gains[each])[:1] if gains[each] > max([from_gain, *known])
    ]
    return replace(problem, tone=replace(tone, watched=(*tone.watched, *worst)))


@dataclass(frozen=True)
class Shifts:
    """The shifts at one point, and their slopes."""

    point: Real
    values: Complex
    slopes: Complex  #: shape (rows, variables)
    fresh_at: Real  #: where the differences were taken
    places: frozenset[int]  #: and along which coordinates

    @classmethod
    def by_differences(
        cls, point: Real, values: Complex, places: Sequence[int], rough: Callable[[Real], Complex | None]
    ) -> "Shifts":
        """Along the coordinates in `places`. `rough` gives the first rows' shifts at any point; the rest have none."""
        slopes = np.zeros((len(values), len(point)), complex)
        if places and (here := rough(point)) is not None:
            for place in places:
                if (nudged := rough(point + _NUDGE * (np.arange(len(point)) == place))) is not None:
                    slopes[: len(here), place] = (nudged - here) / _NUDGE
        return cls(point, values, slopes, point, frozenset(places))

    def moved_to(self, point: Real, values: Complex, is_same_problem: bool) -> "Shifts | None":
        """With the slopes corrected along the step, if that tells anything; None if they are too old."""
        if np.abs(point - self.fresh_at).max() >= _FRESH_WITHIN:
            return None
        step, slopes = point - self.point, self.slopes
        if is_same_problem and step @ step > 1e-8:
            slopes = slopes + np.outer(values - self.values - slopes @ step, step) / (step @ step)
        return replace(self, point=point, values=values, slopes=slopes)
