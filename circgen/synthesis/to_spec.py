"""Tuning any circuit to a specification: search on a few frequencies, confirm at the true worst, and repeat."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from circgen import progress
from circgen.arrays import Real
from circgen.check.against_spec import spec_sheet, spec_targets
from circgen.check.datasheet import Datasheet, Line
from circgen.design.design_files import DesignLike, load_design
from circgen.design.schema import Design, FullDesign, IdealDesign
from circgen.design.targets import Given, Span, Targets
from circgen.display import Displayed
from circgen.errors import InputError, OscillationError, SimulationError, quoted, warn, warnings_noted
from circgen.measure.limits import Limit, parse_spec
from circgen.measure.specification import POWER_FIGURES
from circgen.netlist.centre_frequency import with_frf
from circgen.netlist.render import build_circuit
from circgen.optimiser.goals import finer, spec_problem, with_dips, with_missed
from circgen.optimiser.knobs import Knob, Varied, knobs_of
from circgen.optimiser.multistart import (
    Found,
    OutOfTimeError,
    Search,
    deadline_after,
    last_stable,
    margin_text,
    why_stopped,
)
from circgen.optimiser.problem import Problem
from circgen.optimiser.rows import OSCILLATION, SWING, level_at
from circgen.optimiser.scoring import Model, quietly
from circgen.synthesis.channel_search import bias_and_drive

_MOST_CONFIRMATIONS = 8
#: The model agrees with the check if their costs are within the first of these, plus the second as a share.
_AGREED, _AGREED_SHARE = 2e-3, 0.03
_BINDS = 0.02  # of the weight of all limits


@dataclass(frozen=True, repr=False)
class Optimised(Displayed):
    """The best setting that was found for a specification."""

    design: Design  #: with the tuned values
    values: dict[str, float]  #: by variable, in SI units
    start: dict[str, float]  #: the values from which the search began
    ranges: dict[str, tuple[float, float]]
    datasheet: Datasheet  #: of `design`, as `check` gives it
    before: Datasheet  #: of the values in `start`
    binding: list[str]  #: the limits that keep the worst margin from improving, the most important first
    starts: int  #: how many were tried
    stopped: str | None = None  #: ``"interrupted"`` or ``"time limit"``, if this is only the best so far

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in list(self.values.items())[:8])
        return f"<Optimised {self.design.name}, {self.outcome}: {values}{', ...' * (len(self.values) > 8)}>"

    @property
    def met(self) -> bool:
        """Whether every limit is known to hold."""
        return self.datasheet.met

    @property
    def outcome(self) -> str:
        """The verdict as a heading gives it."""
        return ("MET" if self.met else "NOT MET") + f", the best so far ({self.stopped})" * bool(self.stopped)

    @property
    def at_range_ends(self) -> list[str]:
        """The variables that have reached an end of their range."""
        return [
            name
            for name, (low, high) in self.ranges.items()
            if min(self.values[name] - low, high - self.values[name])
            < 1e-3 * min(high - low, abs(self.values[name]) or high - low)
        ]


@dataclass(frozen=True)
class _Confirmed:
    values: dict[str, float]
    sheet: Datasheet
    weights: dict[str, float]
    warnings: list[str]

    @property
    def levels(self) -> dict[Limit, float]:
        margins = (line.margin for line in self.sheet.lines)
        return {
            limit: math.inf if margin is None else level_at(limit, margin)
            for limit, margin in zip(self.sheet.spec, margins, strict=False)
        }

    def cost_of(self, problem: Problem) -> float:
        """On the limits that a problem states as they are."""
        stated = {each.limit for each in problem.goals}
        return max((level for limit, level in self.levels.items() if limit in stated), default=-math.inf)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lower is better. A varactor's rating comes before a margin."""
        is_rated = all(line.met for line in self.sheet.lines[len(self.sheet.spec) :])
        return not self.sheet.met, not is_rated, max(self.levels.values())


def _rounded(problem: Problem, point: Real) -> dict[str, float]:
    """To as few digits as cost next to nothing."""
    model, exact = Model(problem), problem.values_at(point)
    is_quick = problem.accuracy is not None and not any(each.limit.figure in POWER_FIGURES for each in problem.goals)
    best = model.score(point, -math.inf) if is_quick else None
    for digits in range(4, 9) if best else [6]:
        values = {
            each.name: min(max(float(f"{exact[each.name]:.{digits}g}"), each.allowed[0]), each.allowed[1])
            for each in problem.knobs
        }
        score = best and model.score(problem.point_of(values), -math.inf)
        if best and score and score.cost - best.cost <= min(_AGREED / 2, abs(best.cost) / 10):
            break
    return values


def _warn_of_idle(problem: Problem) -> None:
    """Refuse a variable that the circuit does not hold, and name one that no limit depends on."""
    lower, upper = problem.bounds
    point = problem.start + ((lower + upper) / 2 - problem.start) / 50 + (upper - lower) / 1000
    point = np.clip(point, lower, upper)
    with quietly():
        is_quick = problem.accuracy is not None and not any(e.limit.figure in POWER_FIGURES for e in problem.goals)
        score = Model(problem).score(point) if is_quick else None
        slopes = np.abs(score.slopes).max(axis=0) if score else np.zeros(len(point))
        idle, circuit = [], build_circuit(problem.design_at(point))
        for place in np.flatnonzero(slopes <= 1e-7).tolist():
            ends = [np.where(np.arange(len(point)) == place, end, point) for end in (lower, upper)]
            try:
                is_unused = all(build_circuit(problem.design_at(end)) == circuit for end in ends)
            except InputError:
                is_unused = False
            if is_unused and problem.knobs[place].name != "temperature":
                raise InputError(
                    f"--vary {problem.knobs[place].name}: it changes nothing in {problem.design.name}. Leave it out."
                )
            idle += [problem.knobs[place].name] if score else []
    for name in idle:
        warn(f"--vary {name}: near its start, it changes none of the figures that have a limit.")


class _Tuner:
    def __init__(self, problem: Problem, limits: Sequence[Limit], targets: Targets, search: Search) -> None:
        self.problem, self.limits, self.targets, self.search = problem, limits, targets, search

    def confirmed(self, found: Found) -> _Confirmed:
        with quietly():
            values = _rounded(self.problem, found.point)
            with warnings_noted() as said:
                sheet = spec_sheet(self.problem.design.replace(**values), self.limits, self.targets)
        return _Confirmed(values, sheet, found.weights, said)

    def results(self) -> Iterator[_Confirmed]:
        """Each optimum of the model, as the check finds it. Where the two disagree, the model is improved."""
        with quietly():
            found = self.search.best(self.problem)
        for _ in range(_MOST_CONFIRMATIONS):
            if found is None:
                return
            yield (result := self.confirmed(found))
            before, point = self.problem, self.problem.point_of(result.values)
            slack = _AGREED + _AGREED_SHARE * abs(found.cost)
            if not result.sheet.met and found.cost < 0:
                slack = min(slack, -found.cost)
            with quietly():
                is_close = result.cost_of(before) <= found.cost + slack
                self.problem = with_missed(before, result.sheet.spec, self.targets, max(found.cost, 0.0))
                self.problem = self.problem if is_close else with_dips(self.problem, result.sheet.spec, found.cost)
                if not is_close:
                    score = Model(self.problem).score(point, -math.inf)
                    is_too_kind = score is None or score.cost < result.cost_of(before) - slack
                    self.problem = finer(self.problem) if is_too_kind else self.problem
                if self.problem == before:
                    return
                was_met, found = found.cost < 0, self.search.polished(self.problem, point)
                if found is None or (was_met and found.cost >= 0):
                    found = self.search.best(self.problem, found)


def _unsolved(sheet: Datasheet) -> Line | None:
    """The line that says why, if the circuit could not be solved at all."""
    is_solved = sheet.sweep is not None or any(each.value is not None or each.hertz for each in sheet.lines)
    return None if is_solved else next((each for each in sheet.lines if each.where), None)


def _knobs(design: Design, vary: Varied | None) -> list[Knob]:
    if not vary and isinstance(design, IdealDesign):
        raise InputError(f"{design.name}: name the keys to tune, as in --vary depth=0.1:0.6 --vary fm=50MHz:200MHz.")
    return bias_and_drive(design) if not vary and isinstance(design, FullDesign) else knobs_of(design, vary)


def _binding(result: _Confirmed) -> list[str]:
    """By the optimiser's multipliers; or, without them, the limit that does worst."""
    names = {str(each): str(each) for each in result.sheet.spec} | {SWING: "the varactors' range of voltage"}
    names[OSCILLATION] = "the margin to oscillation"
    held = {names[name]: weight for name, weight in result.weights.items() if name in names and weight > _BINDS}
    return sorted(held, key=lambda name: -held[name]) or [str(max(result.levels, key=lambda each: result.levels[each]))]


def optimise(
    design: DesignLike,
    spec: str | Iterable[str],
    vary: Varied | None = None,
    *,
    band: Span | None = None,
    frf: Given | None = None,
    seed: int = 0,
    time_limit: Given | None = None,
) -> Optimised:
    """Tune any design or netlist until the worst margin of a specification is as large as it can be.

    A miss raises nothing: see `Optimised.met`. Nor does Ctrl-C during the search, which gives the best so far.

    Parameters
    ----------
    design
        What `load_design` returns or takes.
    spec
        Limits such as ``"s21_db>=-2,s21_db<=-30@1.1GHz:1.3GHz"``, as `check` and `sweep` take them.
    vary
        Up to 100 keys, parameters or elements, each with its range or else from half to twice its value:
        ``["depth=0.01:0.2", "C1"]`` or ``{"depth": (0.01, 0.2)}``. By default, those that `tune` varies.
    band, frf
        Where the limits with no band of their own hold: ``"902MHz:928MHz"`` or a pair in hertz, or one frequency.
    seed
        Chooses the further starts that are tried if the first does not meet the limits.
    time_limit
        In seconds. The best setting so far is then checked and returned.

    Returns
    -------
    Optimised
        The tuned design, with its datasheet before and after.
    """
    deadline, design, limits = deadline_after(time_limit), load_design(design), parse_spec(spec)
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"--seed is {quoted(seed)}. Give a whole number, 0 or more.")
    targets = spec_targets(design, limits, frf, band, None)
    design = with_frf(design, targets.frf) if design.frf is None else design
    knobs = _knobs(design, vary)
    start = {each.name: each.value for each in knobs}
    with quietly():
        with warnings_noted() as said:
            before = spec_sheet(design.replace(**start), limits, targets)
        window = bias_and_drive(design)[0].allowed if isinstance(design, FullDesign) else (-math.inf, math.inf)
        problem = spec_problem(design, knobs, before.spec, targets, window)
    _warn_of_idle(problem)
    if unsolved := _unsolved(before):
        warn(f"the start cannot be used, so others are tried: {unsolved.where}")
    results, stopped = [_Confirmed(start, before, {}, said)], None
    with progress.status(f"tuning {design.name}") as say:
        search = Search(
            int(seed), deadline, lambda found, starts: say(f"start {starts}, {margin_text(tuner.problem, found)}")
        )
        tuner = _Tuner(problem, limits, targets, search)
        try:
            for result in tuner.results():
                results.append(result)  # one by one, so that a stop loses none
        except (KeyboardInterrupt, OutOfTimeError) as stop:
            stopped = why_stopped(stop)
            with quietly():
                found = last_stable(tuner.problem, search.trail)
            results += [tuner.confirmed(found)] if found else []
    best = min(reversed(results), key=lambda each: each.rank)
    if unsolved := _unsolved(best.sheet):
        fault = OscillationError if unsolved.reading is None else SimulationError
        raise fault(f"{design.name}: no setting that was tried has a stable steady state. Change the ranges of --vary.")
    tuned, ranges = design.replace(**best.values), {each.name: each.allowed for each in knobs}
    for message in best.warnings:
        warn(message)
    return Optimised(tuned, best.values, start, ranges, best.sheet, before, _binding(best), search.starts, stopped)
