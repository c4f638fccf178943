"""A design on its way, and the optimiser's steps on it."""

import math
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from circgen.arrays import Real
from circgen.check.datasheet import Datasheet, Line
from circgen.design.schema import FullDesign
from circgen.design.targets import Targets
from circgen.ngspice.worker_process import report_progress
from circgen.optimiser.conditions import watching
from circgen.optimiser.multistart import Descent, Effort, Found
from circgen.optimiser.problem import Problem
from circgen.optimiser.rows import IL_SCALE_DB, level_at
from circgen.optimiser.scoring import FAILURES, Model, quietly
from circgen.synthesis import stages
from circgen.synthesis.sizing import Sizing
from circgen.synthesis.statement import design_problem

_YIELD_SCALE = 200  # per cent of yield that count as a cost of 1
_NO_VALUE = 100.0  # the level of a line that has none, as in an oscillation: any design that works is better
_SECONDS_A_REPORT = 0.3


def _doubt(line: Line) -> float:
    """By how much a line's true value may be worse than the one that it gives, if that is known."""
    if line.reading is None or line.value is None:
        return 0.0
    doubt = line.value - line.reading.low if line.least is not None else line.reading.high - line.value
    return doubt if math.isfinite(doubt) and line.unit != "%" else 0.0


@dataclass(frozen=True)
class Candidate:
    """A design, and the problem on which it was last optimised."""

    sizing: Sizing
    start: FullDesign  #: from the closed forms
    design: FullDesign
    targets: Targets  #: those that `problem` states, which at first are not all
    problem: Problem
    found: Found | None = None  #: None if it has no steady state, or has not been solved yet
    sheet: Datasheet | None = None  #: the exact check of `design`, once it has had one
    lineage: str = field(default_factory=lambda: uuid.uuid4().hex)  #: shared by all that come of one start

    @property
    def cost(self) -> float:
        """By the model: at most 0 if every target is met within the limits."""
        return self.found.cost if self.found else math.inf

    @property
    def lacks_copper(self) -> bool:
        """Whether it is meant for a board, and is not laid out yet."""
        return bool(self.sizing.pcb and not self.design.pcb)

    @property
    def values(self) -> dict[str, float]:
        """Of the problem's knobs."""
        return {each.name: self.design.value_of(each.name) for each in self.problem.knobs}

    @property
    def point(self) -> Real:
        """Where the design lies in its problem."""
        return self.problem.point_of(self.values)

    @property
    def held(self) -> list[str]:
        """The knobs that have been given their final value."""
        return [each.name for each in self.problem.knobs if each.allowed[0] == each.allowed[1]]

    @property
    def swing_excess(self) -> float:
        """By the exact check: by how many volts the junctions pass their window under the pump alone."""
        if (sheet := self.sheet) is None or sheet.sweep is None:
            return 0.0
        low, high = self.sizing.windows.pump
        return max(low - (sheet["junction_min_v"].value or 0.0), (sheet["junction_max_v"].value or 0.0) - high)

    @property
    def is_met(self) -> bool:
        """By the exact check, and inside the junctions' window."""
        return self.sheet is not None and self.sheet.met and not self.swing_excess > 0

    @property
    def rank(self) -> tuple[bool, float]:
        """Sorts the best of those that are checked first."""
        if self.sheet is None or self.sheet.sweep is None:
            return True, math.inf
        return not self.is_met, max([self.cost, *(self.level_of(line) for line in self.sheet.lines if not line.met)])

    def level_of(self, line: Line) -> float:
        """By how much a line of the datasheet may be missed, on the scale of the model's rows."""
        if (margin := line.margin) is None:
            return _NO_VALUE
        return self._level(line, margin - _doubt(line))

    def _level(self, line: Line, margin: float) -> float:
        if line.unit == "%":
            return -margin / _YIELD_SCALE
        if goal := next((each for each in self.problem.goals if line.key.endswith(each.name)), None):
            return level_at(goal.limit, margin)
        return -margin * self.problem.steepness / 2 if line.unit == "V" else -margin / IL_SCALE_DB

    def with_doubts(self, sheet: Datasheet) -> "Candidate":
        """With allowances for how far each figure's true value may be from what a `sheet` gives, as with copper."""
        doubts: dict[str, float] = {}
        for line in (each for each in sheet.lines if each.margin is not None and each.unit != "V"):
            asked = next((each.limit.figure for each in self.problem.goals if each.name == line.key), None)
            # A wave's error is an amount, so it is worth the same at any margin.
            level = self.level_of(line) - self._level(line, line.margin or 0.0)
            for goal in self.problem.goals:
                if goal.limit.figure == asked and not (goal.is_kept or goal.has_unknowns):
                    doubts[goal.name] = max(doubts.get(goal.name, 0.0), level)
        doubts |= {each.prefix + name: level for each in self.problem.corners for name, level in doubts.items()}
        return replace(self, problem=replace(self.problem, allowances=doubts))

    def within(self, ranges: Mapping[str, tuple[float, float]]) -> "Candidate":
        """With other ranges for some knobs."""
        return replace(self, problem=self.problem.within(ranges))

    def for_targets(self, targets: Targets, hertz: Sequence[float]) -> "Candidate":
        """On a problem for these targets, and with the bias parts that suit its present values."""
        design, has_margin = self.sizing.biased(self.design), bool(self.problem.unknowns)
        if (design, targets, has_margin) == (self.design, self.targets, bool(design.pcb)):
            return self
        problem = design_problem(self.sizing, design, targets, hertz)
        return replace(
            self, design=design, targets=targets, problem=replace(problem, tone=self.problem.tone or problem.tone)
        )


class Improver:
    """Takes one candidate through its stages. Each starts from the solution and the slopes of the last.

    In a worker, it tells the parent how the candidate stands.
    """

    def __init__(self) -> None:
        self.model: Model | None = None
        self._due = 0.0

    def _moved(self, candidate: Candidate, found: Found | None) -> Candidate:
        values = candidate.problem.values_at(found.point) if found else {}
        return replace(candidate, design=candidate.design.model_copy(update=values), found=found, sheet=None)

    def improved(self, candidate: Candidate, stage: Effort) -> Candidate:
        """The candidate after one stage."""

        def report(found: Found) -> None:
            if time.monotonic() >= self._due:
                self._due = time.monotonic() + _SECONDS_A_REPORT
                report_progress(self._moved(candidate, found))

        if candidate.cost < stages.COMFORTABLE:
            stage = replace(stage, tolerance=stages.COMFORTABLE_TOLERANCE)
        descent = Descent(candidate.problem, on_better=report, earlier=self.model)
        with quietly():
            found = descent.continued(candidate.point, stage, candidate.found)
        self.model = descent.model
        return self._moved(candidate, found)

    def steadied(self, candidate: Candidate, stage: Effort, below: float = stages.HOPELESS) -> Candidate:
        """As `improved`, and again with a guard if the tone would then make it oscillate at a cost `below` this."""
        for _ in range(stages.GUARDS):
            candidate = self.improved(candidate, stage)
            if not (candidate.found and candidate.problem.tone and self.model and candidate.cost < below):
                break
            with quietly(), suppress(*FAILURES):
                problem = watching(
                    candidate.problem, self.model.solution(candidate.found.point), self.model.inputs, 1.0
                )
                candidate = replace(candidate, problem=problem)
            if candidate.problem == self.model.problem:
                break
        return candidate

    def held_at(self, candidate: Candidate, key: str, values: Sequence[float], stage: Effort) -> Candidate:
        """With the best of these values for `key`, once what is still free has made up for it."""
        options = [self.improved(candidate.within({key: (each, each)}), stage) for each in values]
        return min(options, key=lambda each: each.cost)
