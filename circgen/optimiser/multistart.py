"""The search for a problem's best setting: a descent from each of several starts, on all cores.

The starts come in rounds of a fixed size, each seeded by its number, so the result is the same on any number of cores.
"""

import math
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from circgen.arrays import Real
from circgen.design.quantity import parse_quantity
from circgen.design.targets import Given
from circgen.errors import InputError, quoted
from circgen.measure.specification import POWER_FIGURES
from circgen.ngspice import workers
from circgen.optimiser.minimax import Score, minimise
from circgen.optimiser.problem import Problem
from circgen.optimiser.rows import OSCILLATION, margin_at
from circgen.optimiser.scoring import Model, quietly

_STARTS_A_ROUND, _MOST_ROUNDS, _SAMPLES_A_START = 4, 8, 4
#: The search ends when so many starts have reached the best cost, to within this share of it; or when so many
#: rounds in a row have found nothing better.
_AGREEING, _SAME, _IDLE_ROUNDS = 4, 0.02, 3
_USUAL_SLOPE = 5.0  # a variable whose rows are steeper takes shorter steps
_USUAL_COST = 3.0  # a larger one, as far from a strict limit, is scaled down to this


@dataclass(frozen=True)
class Effort:
    """How long one descent goes on."""

    evaluations: int
    tolerance: float  #: of the cost
    restarts: int = 0  #: each scales the variables anew, and is made only if the last leg still gained
    radius: float = 0.1  #: the first step, in the logarithm of any value


ROUGH, FINE = Effort(20, 0.01, 2), Effort(40, 5e-4, 4)


@dataclass(frozen=True)
class Found:
    """A setting, and how it does on the search's model."""

    point: Real
    cost: float
    levels: dict[str, float]  #: by name, the worst row
    weights: dict[str, float]  #: by name, how much it holds the cost up; empty if that is not known
    curvature: Real | None = None  #: what a descent has learned, with which another on a like problem may begin

    @classmethod
    def of(cls, point: Real, score: Score, weights: Real | None = None) -> "Found":
        """From its rows."""
        names, levels = [name for name in dict.fromkeys(score.names.tolist()) if name], score.levels()
        held = {} if weights is None else {name: float(weights[score.names == name].sum()) for name in names}
        return cls(point, score.cost, {name: float(levels[score.names == name].max()) for name in names}, held)


def margin_text(problem: Problem, found: Found) -> str:
    """The worst goal's margin, for a line of progress."""
    goals = [each for each in problem.goals if not each.is_kept]
    limits = {name: each.limit for name in found.levels for each in goals if name.endswith(each.name)}
    limit = limits[name := max(limits, key=lambda name: found.levels[name])]
    margin, unit = margin_at(limit, found.levels[name]), "deg" if limit.row.unit == "deg" else "dB"
    return f"best margin so far {margin:+.2f} {unit}, on {name}"


def deadline_after(time_limit: Given | None) -> float:
    """The `time.time` at which a search that starts now is out of time."""
    try:
        seconds = math.inf if time_limit is None else parse_quantity(time_limit, "s")
    except InputError:
        seconds = 0.0
    if not seconds > 0:
        raise InputError(f"--time-limit is {quoted(time_limit)}. Give a number of seconds above 0.")
    return time.time() + seconds


def why_stopped(stop: BaseException) -> str:
    """``"time limit"`` or ``"interrupted"``."""
    return "time limit" if isinstance(stop, OutOfTimeError) else "interrupted"


class OutOfTimeError(Exception):
    """The deadline has passed."""


class Descent:
    """Local searches on one problem. `on_better` is told of each setting that they move to."""

    def __init__(
        self,
        problem: Problem,
        deadline: float = math.inf,
        on_better: Callable[[Found], None] = lambda found: None,
        earlier: Model | None = None,
    ) -> None:
        self.problem, self._deadline, self._on_better = problem, deadline, on_better
        self.model = Model(problem, earlier)

    def _leg(self, start: Real, effort: Effort, is_guarded: bool, curvature: Real | None = None) -> Found | None:
        if (first := self.model.score(start)) is None:
            return None
        scales, unit, reached = np.ones(len(start)), 1.0, Found.of(start, first)
        if effort.restarts:
            steepest = (np.abs(first.slopes) / np.maximum(np.abs(first.values), 1)[:, None])[~first.is_limit].max(
                axis=0
            )
            scales, unit = np.maximum(steepest / _USUAL_SLOPE, 1), max(first.cost / _USUAL_COST, 1.0)

        def rescaled(score: Score, factor: float, by_variable: Real) -> Score:
            slopes = score.slopes * factor * by_variable
            return replace(score, values=score.values * factor, radii=score.radii * factor, slopes=slopes)

        def scored(scaled: Real) -> Score | None:
            if time.time() > self._deadline:
                raise OutOfTimeError
            point = start + scaled / scales
            if (score := self.model.score(point, reached.cost) if scaled.any() else first) is None:
                return None
            if is_guarded and score.cost < reached.cost and not self.model.is_clear(point, reached.point):
                return None
            return rescaled(score, 1 / unit, 1 / scales)

        def accepted(scaled: Real, score: Score) -> Score:
            nonlocal reached
            self._on_better(reached := Found.of(start + scaled / scales, rescaled(score, unit, scales)))
            return score

        lower, upper = ((each - start) * scales for each in self.problem.bounds)
        most = effort.evaluations + len(start) * bool(effort.restarts)
        found = minimise(
            scored,
            0 * start,
            lower,
            upper,
            evaluations=most,
            radius=effort.radius,
            tolerance=effort.tolerance,
            curvature=curvature,
            accepted=accepted,
        )
        if found is None:
            return None
        reached = Found.of(start + found.point / scales, rescaled(found.score, unit, scales), found.weights)
        return reached if effort.restarts else replace(reached, curvature=found.curvature)

    def continued(self, start: Real, effort: Effort, earlier: Found | None) -> Found | None:
        """One leg without `restarts`, which goes on with what an `earlier` one has learned. It may oscillate."""
        is_alike = earlier is not None and len(earlier.point) == len(start)
        return self._leg(start, effort, False, earlier.curvature if earlier and is_alike else None)

    def _legs(self, start: Real, effort: Effort, is_guarded: bool) -> Found | None:
        found = self._leg(start, effort, is_guarded)
        for _ in range(effort.restarts):
            if found is None or found.cost <= self.problem.enough + effort.tolerance:
                break
            before, found = found, self._leg(found.point, effort, is_guarded) or found
            if before.cost - found.cost < 3 * effort.tolerance * max(1.0, found.cost):
                break
        return found

    def unguarded(self, start: Real, effort: Effort) -> Found | None:
        """The best setting that is reached from `start`, which may oscillate; None if `start` cannot be solved."""
        return self._legs(start, effort, is_guarded=False)

    def stable(self, start: Real, effort: Effort) -> Found | None:
        """The same, clear of oscillation. Only a descent that ends in one is made again, with a test at every step."""
        found = self.unguarded(start, effort)
        if found is None or self.model.is_clear(found.point, start):
            return found
        found = self._legs(start, effort, is_guarded=True) if self.model.is_clear(start) else None
        return found and replace(found, weights=found.weights | {OSCILLATION: math.inf})


def _sample(problem: Problem, best: Real, number: int, random: np.random.Generator) -> Real:
    """In turn: near the best setting so far, around the user's own, further from the best, and anywhere."""
    lower, upper = problem.bounds
    anywhere, kind = random.uniform(lower, upper), number % 4
    centre, share = [(best, 0.25), (problem.start, 0.5), (best, 0.6), (best, 1.0)][kind]
    return np.asarray(centre + share * (anywhere - centre))


def _from_a_start(problem: Problem, best: Real, seed: int, number: int, deadline: float) -> Found | None:
    """The descent from the best of a few samples. At the deadline, the last stable setting on its way."""
    trail: list[Found] = []
    descent, random = Descent(problem, deadline, trail.append), np.random.default_rng([seed, number])
    with quietly():
        if time.time() > deadline:
            return None
        samples = [_sample(problem, best, number, random) for _ in range(_SAMPLES_A_START)]
        scores = [Model(problem).score(each, -math.inf) for each in samples]
        costs = [each.cost if each else math.inf for each in scores]
        start = next((samples[n] for n in np.argsort(costs) if Model(problem).is_clear(samples[n])), None)
        with suppress(OutOfTimeError):
            return None if start is None else descent.stable(start, ROUGH)
        return last_stable(problem, trail)


def last_stable(problem: Problem, trail: list[Found]) -> Found | None:
    """The best of the settings in `trail` that is stable. Ever larger strides bound the work."""
    ranked, model = sorted(trail, key=lambda each: each.cost), Model(problem)
    places = {min(2**n - 1, len(ranked) - 1) for n in range(len(ranked).bit_length() + 1)} if ranked else set()
    return next((ranked[place] for place in sorted(places) if model.is_clear(ranked[place].point)), None)


def _is_as_good(cost: float, best: float) -> bool:
    return cost <= best * (1 + _SAME) + ROUGH.tolerance


class Search:
    """The search for the best of a problem's optima. It can be stopped at any time: `trail` holds what it has seen."""

    def __init__(self, seed: int, deadline: float, report: Callable[[Found, int], None]) -> None:
        self._seed, self._deadline, self._report = seed, deadline, report
        self.trail: list[Found] = []
        self.starts = 0

    def _note(self, found: Found) -> None:
        self.trail.append(found)
        self._report(min(self.trail, key=lambda each: each.cost), self.starts)

    def polished(self, problem: Problem, start: Real, effort: Effort = FINE) -> Found | None:
        """One careful descent. It begins a new `trail`, since the costs of two problems cannot be compared."""
        earlier, self.trail = self.trail, []
        try:
            return Descent(problem, self._deadline, self._note).stable(start, effort)
        finally:
            self.trail = self.trail or earlier

    def _round(self, problem: Problem, best: Real, first: int) -> list[Found]:
        calls = [(problem, best, self._seed, first + n, self._deadline) for n in range(_STARTS_A_ROUND)]
        found: dict[int, Found] = {}
        with closing(workers.outcomes(_from_a_start, calls, time_limit=1e6)) as outcomes:
            for outcome in outcomes:
                self.starts += 1
                if result := outcome.result():
                    found[outcome.index] = result
                    self._note(result)
        if time.time() > self._deadline:
            raise OutOfTimeError
        return [found[index] for index in sorted(found)]

    def best(self, problem: Problem, best: Found | None = None) -> Found | None:
        """From the knobs' own values, unless the `best` optimum so far is given.

        Further starts follow, until the limits are met or the starts agree. They are fewer where steps are slow.
        """
        self.starts = max(self.starts, 1)
        best = best or self.polished(problem, problem.start)
        optima, has_power = [best] if best else [], any(each.limit.figure in POWER_FIGURES for each in problem.goals)
        costs = [best.cost if best else math.inf]  # after each round
        for _ in range(int(best is None) if has_power else _MOST_ROUNDS if problem.accuracy else 2):
            if costs[-1] < 0 or (len(costs) > _IDLE_ROUNDS and _is_as_good(costs[-1 - _IDLE_ROUNDS], costs[-1])):
                break
            optima += (new := self._round(problem, best.point if best else problem.start, self.starts - 1))
            leader = min(new, key=lambda each: each.cost, default=None)
            if leader and leader.cost < 1.1 * costs[-1] + 0.02:  # it may be better, once it is polished
                better = Descent(problem, self._deadline, self._note).stable(leader.point, FINE) or leader
                best = better if better.cost < costs[-1] else best
            costs.append(best.cost if best else math.inf)
            if sum(_is_as_good(each.cost, costs[-1]) for each in optima) >= _AGREEING:
                break
        return best
