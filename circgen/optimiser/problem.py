"""A problem for the optimiser: a circuit, its variables, its limits, and the conditions under which they hold."""

import math
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from circgen.arrays import Real
from circgen.design.schema import Design
from circgen.engines import pss
from circgen.engines.result import SIDEBANDS
from circgen.measure.figures import SidebandFigure, WaveFigure
from circgen.measure.limits import Limit
from circgen.measure.specification import sideband_of
from circgen.optimiser.knobs import Knob

#: How far a knob is turned on a built board, as a share of its value.
TRIM_REACH = 0.25


@dataclass(frozen=True)
class Goal:
    """A limit, as the search samples it."""

    name: str
    limit: Limit
    hertz: tuple[float, ...]
    is_kept: bool = False  #: it is not traded against the other goals, and its margin gains nothing
    has_tone: bool = False  #: it holds for the problem's large tone
    has_spread: bool = False  #: it holds for enough of the boards of the problem's spread


@dataclass(frozen=True)
class LargeTone:
    """A large signal, and the reverse voltages between which a junction may swing under it."""

    dbm: float
    window_v: tuple[float, float]
    spare_db: float = 0.0  #: a tone that is stronger by this must not oscillate
    #: Where that is looked at: the tone's frequency, its port from 0, and the resonance that it pumps, in hertz.
    #: Each doubles the time of a step.
    watched: tuple[tuple[float, int, float], ...] = ()


@dataclass(frozen=True)
class Spread:
    """How boards differ, and the share of them that must keep a goal."""

    sigmas: Mapping[str, float]  #: by physical part, its standard deviation
    share: float
    #: Errors that move several of those parts alike, as a reel's does: each one's standard deviation, and its parts.
    shared: tuple[tuple[float, tuple[str, ...]], ...] = ()
    trimmed: tuple[str, ...] = ()  #: the knobs that are set on each board to make up for the shared errors


@dataclass(frozen=True)
class Corner:
    """A board that differs from the nominal one, and on which the goals of a small signal hold too."""

    prefix: str  #: of the names of its rows; corners may share one
    keys: Mapping[str, float] = field(default_factory=dict)  #: of the design, such as its temperature
    deviations: Mapping[str, float] = field(default_factory=dict)  #: as `build_circuit` takes them
    trimmed: tuple[str, ...] = ()  #: the knobs that are set anew on that board


@dataclass(frozen=True)
class Follower:
    """A key whose value is a function of a knob's, as a coil's self-resonance is of its inductance."""

    name: str
    knob: str
    law: Callable[[float], float]


@dataclass(frozen=True)
class Problem:
    """All that decides a search.

    A point has a coordinate for each knob, and then, corner by corner, what trimming adds to a knob's.
    The fields from `tone` on need the quick model.
    """

    design: Design
    knobs: tuple[Knob, ...]
    goals: tuple[Goal, ...]
    accuracy: pss.Accuracy | None  #: of the quick model; None for the exact engines
    window_v: tuple[float, float] = (-math.inf, math.inf)  #: the reverse voltages between which a junction may swing
    enough: float = -math.inf  #: a cost below this is no better
    steepness: float = 10.0  #: the weight of a volt past a window; one can be worth many times a leak's limit
    #: By the name of some rows, what is added to their levels: there the exact check has found the model too kind.
    allowances: Mapping[str, float] = field(default_factory=dict)
    tone: LargeTone | None = None
    most_loop_gain: float | None = None  #: a limit on the gain of what the modulation pumps
    corners: tuple[Corner, ...] = ()
    spread: Spread | None = None
    followers: tuple[Follower, ...] = ()
    deviations: Mapping[str, float] = field(default_factory=dict)  #: of the board itself, if it is another's corner
    #: Shared by problems with one design, one spread and the same knobs, whose ranges may differ. A process then reads
    #: their circuit once.
    circuit_key: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False)

    @cached_property
    def size(self) -> int:
        """The number of a point's coordinates."""
        return len(self.knobs) + sum(len(each.trimmed) for each in self.corners)

    @cached_property
    def bounds(self) -> tuple[Real, Real]:
        """The lowest and the highest point."""
        trims = [(-TRIM_REACH, TRIM_REACH)] * (self.size - len(self.knobs))
        lower, upper = np.array([*(each.ends for each in self.knobs), *trims]).reshape(-1, 2).T
        return lower, upper

    @property
    def start(self) -> Real:
        """The point of the knobs' own values."""
        return self.point_of({each.name: each.value for each in self.knobs})

    def point_of(self, values: Mapping[str, float], earlier: Real | None = None) -> Real:
        """The search's variables for these values, with the trims of an `earlier` point if it has them."""
        point = earlier.copy() if earlier is not None and len(earlier) == self.size else np.zeros(self.size)
        point[: len(self.knobs)] = [each.coordinate(values[each.name]) for each in self.knobs]
        return np.clip(point, *self.bounds)

    def values_at(self, point: Real) -> dict[str, float]:
        """The inverse of `point_of`, with the followers."""
        return self.completed(
            {each.name: each.value_at(x) for each, x in zip(self.knobs, point.tolist(), strict=False)}
        )

    def completed(self, values: Mapping[str, float]) -> dict[str, float]:
        """The knobs' `values`, and the followers'."""
        return {**values, **{each.name: each.law(values[each.knob]) for each in self.followers}}

    def design_at(self, point: Real) -> Design:
        """The design with those values."""
        return self.design.replace(**self.values_at(point))

    def within(self, ranges: Mapping[str, tuple[float, float]]) -> "Problem":
        """With other ranges for some knobs. One whose ends are the same is held."""
        return replace(self, knobs=tuple(replace(k, allowed=ranges.get(k.name, k.allowed)) for k in self.knobs))

    def at_corners(self) -> Iterator[tuple["Problem", Real]]:
        """The problem of each corner's board, with the matrix that gives its point from this one's."""
        names, column = [each.name for each in self.knobs], len(self.knobs)
        goals = [each for each in self.goals if not (each.is_kept or each.has_tone or each.has_spread)]
        for place, corner in enumerate(self.corners):
            matrix = np.eye(len(names), self.size)
            for name in corner.trimmed:
                matrix[names.index(name), column], column = 1.0, column + 1
            own = {name.removeprefix(corner.prefix): x for name, x in self.allowances.items() if corner.prefix in name}
            yield (
                Problem(
                    self.design.model_copy(update=corner.keys),
                    self.knobs,
                    tuple(goals),
                    self.accuracy,
                    self.window_v,
                    steepness=self.steepness,
                    allowances=own,
                    followers=self.followers,
                    deviations=corner.deviations,
                    circuit_key=f"{self.circuit_key} {place} {corner}",
                ),
                matrix,
            )

    @cached_property
    def hertz(self) -> Real:
        """Every frequency at which a limit on waves is sampled."""
        return np.unique([hertz for each in self.goals if is_on_waves(each.limit) for hertz in each.hertz])

    @cached_property
    def reach(self) -> int:
        """The furthest sideband that a limit reads."""
        has_spurs = any(isinstance(each.limit.row, SidebandFigure) for each in self.goals)
        return max([SIDEBANDS * has_spurs, *(abs(sideband_of(each.limit)) for each in self.goals)])


def is_on_waves(limit: Limit) -> bool:
    """Whether its figure is one of S or of the sidebands."""
    return isinstance(limit.row, WaveFigure)
