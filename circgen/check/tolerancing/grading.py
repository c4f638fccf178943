"""The loosest tolerances with which enough boards keep their limits."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from circgen import progress
from circgen.arrays import Real
from circgen.check.tolerancing.boards import BoardLimits, Boards, Deviations, in_words
from circgen.check.tolerancing.first_order import FirstOrder
from circgen.measure.limits import Verdict
from circgen.measure.yields import CONFIDENCE, Yield

#: The tolerances that are offered, loosest first: as shares, and for a phase in degrees.
GRADES = (0.2, 0.1, 0.05, 0.02, 0.01, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 5e-5, 2e-5, 1e-5)
PHASE_GRADES = (10.0, 5.0, 2.0, 1.0, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 5e-3, 2e-3, 1e-3)
#: Parts are not sold with a tolerance below this.
_LEAST_SOLD = 0.005
#: A derivative does not hold far from the nominal value, so a part gets one of the two loosest grades only if that
#: uses less than this share of the room.
_LINEAR_REACH = 0.1
#: The estimate aims at this share of the failures that are allowed, so that the real boards seldom disagree.
_AIMED_FAILURES = 0.6
_ESTIMATED_BOARDS = 2000
#: The real boards are enough for this many failures at the yield that is asked, within these bounds.
_FAILURES, _LEAST_BOARDS, _MOST_BOARDS = 5, 100, 1000
#: With more kinds of part than this, each is not tried by itself.
MOST_KINDS_ALONE = 100


def tolerance_text(tolerance: float, is_phase: bool) -> str:
    """Such as ``2 %`` or ``0.5°``."""
    return f"{tolerance:g}°" if is_phase else f"{100 * tolerance:g} %"


@dataclass(frozen=True)
class Setting:
    """Deviations that every board of a batch has, and the share of the room that they use in each row."""

    deviations: Deviations
    used: Real | float


@dataclass(frozen=True)
class Grading:
    """A tolerance for each kind of part, and what has been shown of them."""

    limits: BoardLimits
    by_kind: dict[str, float]  #: a share of the value, or degrees for a phase
    estimate: float  #: the yield, to first order
    boards: Yield  #: of the boards that were solved in full
    #: The kinds that miss a limit at the ends of the tightest tolerance; None if no kind was tried by itself.
    failing_alone: list[str] | None
    too_tight: list[str]  #: the kinds whose tolerance is not sold

    @property
    def expected_yield(self) -> float:
        """The lower of the estimate and of the real boards' count."""
        return min(self.estimate, self.boards.fraction)

    def promise(self, condition: str = "") -> str:
        """Exactly what they achieve, and first what they do not. `condition` ends the first clause."""
        limits, boards, goal = self.limits, self.boards, self.limits.targets.min_yield or 1.0
        sentences = [
            limits.shortfall,
            f"NOT MET: no tolerance gives a yield of {100 * goal:g} %." * (boards.fraction < goal),
            f"With each part spread evenly and independently within its tolerance{condition}, about "
            f"{math.floor(100 * self.expected_yield + 1e-9)} % of boards keep {limits.text}, for a small signal. Of "
            f"{boards.total} boards that were solved in full, {boards.passed} did: {math.floor(100 * boards.low)} to "
            f"{math.ceil(100 * boards.high)} % with {100 * CONFIDENCE:g} % confidence.",
        ]
        if self.failing_alone is not None:
            spurs = in_words(["leakage" if each.figure == "leakage_dbm" else "sidebands" for each in limits.spurs])
            also, but = f", and the target for {spurs}," * bool(spurs), f", except {in_words(self.failing_alone)}"
            sentences.append(
                f"Those limits{also} hold with the parts of any one kind at the ends of their tolerance and all else "
                f"exact{but * bool(self.failing_alone)}. They need not hold with several kinds at their ends at once."
            )
        if self.too_tight:
            sentences.append(
                f"The targets leave too little room for usual parts: {in_words(self.too_tight[:8])} must be closer "
                f"than {100 * _LEAST_SOLD:g} %. Exact parts give {limits.nominal_text(limits.circulation)} at worst. "
                "Ease a target, or trim each board."
            )
        return " ".join(filter(None, sentences))


class _Kind:
    """The parts that share one tolerance."""

    def __init__(self, name: str, parts: Sequence[str], is_phase: bool, used: Real, draws: Real) -> None:
        self.name, self.parts, self.used, self.draws = name, parts, used, draws
        self.grades, self.is_phase = PHASE_GRADES if is_phase else GRADES, is_phase
        self.spread, most = float(np.linalg.norm(used, axis=1).max()), float(np.abs(used).sum(axis=1).max())
        is_loose = [grade * most > (_LINEAR_REACH if place < 2 else 1) for place, grade in enumerate(self.grades[:-1])]
        self.step = max((place + 1 for place, each in enumerate(is_loose) if each), default=0)

    @property
    def tolerance(self) -> float:
        return self.grades[self.step]

    @property
    def can_tighten(self) -> bool:
        return self.step + 1 < len(self.grades)

    def ends(self) -> list[Deviations]:
        """All high, all low, and the mix of the two that is worst to first order."""
        worst = np.where(self.used[np.abs(self.used).sum(axis=1).argmax()] < 0, -1, 1)
        patterns = dict.fromkeys((tuple(worst), (1,) * len(worst), (-1,) * len(worst)))
        return [{part: sign * self.tolerance for part, sign in zip(self.parts, each, strict=True)} for each in patterns]


def _estimates(kinds: Sequence[_Kind], settings: Sequence[Setting], aim: float) -> list[float]:
    """Tighten the kind that spreads S most, grade by grade, until each setting's yield to first order reaches `aim`."""
    used = sum(each.tolerance * each.used @ each.draws for each in kinds)
    while True:
        shares = [float(np.mean((used <= 1 - np.reshape(each.used, (-1, 1))).all(axis=0))) for each in settings]
        open_kinds = [each for each in kinds if each.can_tighten and each.spread]
        if min(shares) >= aim or not open_kinds:
            return shares
        kind = max(open_kinds, key=lambda each: each.tolerance * each.spread)
        used += (kind.grades[kind.step + 1] - kind.tolerance) * kind.used @ kind.draws
        kind.step += 1


def _real_yield(kinds: Sequence[_Kind], boards: Boards, limits: BoardLimits, setting: Setting, goal: float) -> Yield:
    """It stops early once the `goal` is out of reach, unless nothing can be tightened."""
    count = min(max(round(_FAILURES / max(1 - goal, 1e-9)), _LEAST_BOARDS), _MOST_BOARDS)
    parts, sizes = zip(*((part, each.tolerance) for each in kinds for part in each.parts), strict=True)
    draws, verdicts = np.random.default_rng(1).uniform(-1, 1, (count, len(parts))) * sizes, []
    with progress.bar("confirming the yield", count) as advance:
        for row in draws.tolist():
            board = {**setting.deviations, **dict(zip(parts, row, strict=True))}
            verdicts.append(boards.verdict(board, limits.circulation.values()))
            advance(1)
            lost = sum(each is not Verdict.MET for each in verdicts)
            if (count - lost) / count < goal and any(each.can_tighten for each in kinds):
                break
    return Yield.of(verdicts)


def find_tolerances(
    circuit: FirstOrder, members: Mapping[str, Sequence[str]], settings: Sequence[Setting] = ()
) -> Grading:
    """A tolerance for each kind of part, whose `members` are given.

    The yield holds with the other variables exact, and in each of `settings`. The real boards have the worst of those.
    """
    variables, used, boards, limits = circuit.variables, circuit.used, circuit.boards, circuit.limits
    places, random = {name: place for place, name in enumerate(variables.names)}, np.random.default_rng(0)
    kinds = []
    for name, parts in members.items():
        draws = random.uniform(-1, 1, (len(parts), _ESTIMATED_BOARDS))
        kinds.append(
            _Kind(name, parts, parts[0] in variables.additive, used[:, [places[each] for each in parts]], draws)
        )
    goal, settings = limits.targets.min_yield or 1.0, [*settings, Setting({}, 0.0)]
    aim, failing = 1 - _AIMED_FAILURES * (1 - goal), None
    _estimates(kinds, settings, aim)
    ends = {part: each.tolerance * random.choice([-1, 1]).item() for each in kinds for part in each.parts}
    boards.pilot = boards.pilot or ends
    if len(kinds) <= MOST_KINDS_ALONE:
        failing = []
        with progress.bar("trying each kind of part", len(kinds)) as advance:
            for kind in kinds:
                while not (is_kept := boards.keep(limits, kind.ends())) and kind.can_tighten:
                    kind.step += 1
                failing += [kind.name] * (not is_kept)
                advance(1)
    for attempt in itertools.count():
        shares = _estimates(kinds, settings, aim)
        real = _real_yield(kinds, boards, limits, settings[int(np.argmin(shares))], goal)
        open_kinds = [each for each in kinds if each.can_tighten]
        if real.fraction >= goal or not open_kinds:
            break
        # A near miss is laid to the kinds that matter most. After that, the derivatives are no longer trusted.
        most = max(each.tolerance * each.spread for each in open_kinds)
        for kind in open_kinds:
            kind.step += attempt > 0 or kind.tolerance * kind.spread >= 0.7 * most
    too_tight = [each.name for each in kinds if not each.is_phase and each.tolerance < _LEAST_SOLD]
    return Grading(limits, {each.name: each.tolerance for each in kinds}, min(shares), real, failing, too_tight)
