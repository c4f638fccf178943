"""A problem for the optimiser: a circuit, its variables, its limits, and the conditions under which they hold."""

import math
import uuid
from collections.abc import Callable, Mapping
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


@dataclass(frozen=True)
class Goal:
    """A limit, as the search samples it."""

    name: str
    limit: Limit
    hertz: tuple[float, ...]
    is_kept: bool = False  #: it is not traded against the other goals, and its margin gains nothing
    has_tone: bool = False  #: it holds for the problem's large tone
    has_spread: bool = False  #: it holds for enough of the boards of the problem's spread
    has_unknowns: bool = False  #: it holds with all the problem's unknowns at their worst, after trimming

    @property
    def is_plain(self) -> bool:
        """Whether it is on the small signal of the nominal board."""
        return not (self.has_tone or self.has_spread or self.has_unknowns)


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
    keys: Mapping[str, float]  #: of the design, such as its temperature


@dataclass(frozen=True)
class Follower:
    """A key whose value is a function of a knob's, as a coil's self-resonance is of its inductance."""

    name: str
    knob: str
    law: Callable[[float], float]


@dataclass(frozen=True)
class Problem:
    """All that decides a search. The fields from `tone` on need the quick model."""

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
    #: By physical part or by a variable of the copper, how far it may be from what the model takes it to be.
    unknowns: Mapping[str, float] = field(default_factory=dict)
    trimmed: tuple[str, ...] = ()  #: the knobs that are turned on a built board, to make up for those
    followers: tuple[Follower, ...] = ()
    deviations: Mapping[str, float] = field(default_factory=dict)  #: of the board, as `build_circuit` takes them
    #: Shared by problems with one design, spread and unknowns, and with the same knobs, whose ranges may differ.
    #: A process then reads their circuit once.
    circuit_key: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False)

    @cached_property
    def bounds(self) -> tuple[Real, Real]:
        """The lowest and the highest point."""
        lower, upper = np.array([each.ends for each in self.knobs]).reshape(-1, 2).T
        return lower, upper

    @property
    def start(self) -> Real:
        """The point of the knobs' own values."""
        return self.point_of({each.name: each.value for each in self.knobs})

    def point_of(self, values: Mapping[str, float]) -> Real:
        """The search's variables for these values."""
        return np.clip([each.coordinate(values[each.name]) for each in self.knobs], *self.bounds)

    def values_at(self, point: Real) -> dict[str, float]:
        """The inverse of `point_of`, with the followers."""
        values = {each.name: each.value_at(x) for each, x in zip(self.knobs, point.tolist(), strict=True)}
        return values | {each.name: each.law(values[each.knob]) for each in self.followers}

    def design_at(self, point: Real) -> Design:
        """The design with those values."""
        return self.design.replace(**self.values_at(point))

    def within(self, ranges: Mapping[str, tuple[float, float]]) -> "Problem":
        """With other ranges for some knobs. One whose ends are the same is held."""
        return replace(self, knobs=tuple(replace(k, allowed=ranges.get(k.name, k.allowed)) for k in self.knobs))

    def at(self, corner: Corner) -> "Problem":
        """The problem of a corner's board."""
        return Problem(
            self.design.model_copy(update=corner.keys),
            self.knobs,
            tuple(each for each in self.goals if each.is_plain and not each.is_kept),
            self.accuracy,
            self.window_v,
            steepness=self.steepness,
            allowances={
                name.removeprefix(corner.prefix): each
                for name, each in self.allowances.items()
                if name.startswith(corner.prefix)
            },
            followers=self.followers,
            circuit_key=f"{self.circuit_key} {corner}",
        )

    @cached_property
    def hertz(self) -> Real:
        """Every frequency at which a limit on waves is sampled."""
        return np.unique([hertz for each in self.goals if is_on_waves(each.limit) for hertz in each.hertz])

    @cached_property
    def sideband_hertz(self) -> set[float]:
        """The frequencies at which a limit reads a sideband."""
        goals = [each for each in self.goals if isinstance(each.limit.row, SidebandFigure) or sideband_of(each.limit)]
        return {hertz for each in goals for hertz in each.hertz}

    @cached_property
    def reach(self) -> int:
        """The furthest sideband that a limit reads."""
        has_spurs = any(isinstance(each.limit.row, SidebandFigure) for each in self.goals)
        return max([SIDEBANDS * has_spurs, *(abs(sideband_of(each.limit)) for each in self.goals)])


def is_on_waves(limit: Limit) -> bool:
    """Whether its figure is one of S or of the sidebands."""
    return isinstance(limit.row, WaveFigure)
