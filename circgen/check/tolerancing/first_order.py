"""The limits on S as linear limits on the parts' deviations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from circgen.arrays import Complex, Index, Real
from circgen.check.tolerancing.boards import BoardLimits, Boards, readings_of
from circgen.design.targets import Targets
from circgen.engines import pss
from circgen.engines.variables import Variables
from circgen.measure.figures import WAVE_FIGURES
from circgen.measure.limits import Limit

POINTS = 5
#: A wave that must stay inside a circle is held inside a polygon of so many sides, which is 0.9 % wider at most.
_SIDES = 24
_MOST_WAVES, _MOST_ROWS = 200, 1200


def _largest(sizes: Real, count: int) -> Index:
    return np.sort(np.argsort(-sizes)[:count])


def rows_within(waves: Complex, slopes: Complex, bound: float, is_most: bool, most_room: float = math.inf) -> Real:
    """Rows as in `FirstOrder.used`, for `waves` whose size has a `bound`: the most that it may be, or else the least.

    `slopes` have one more axis, for the variables. No wave may move further than `most_room`.
    """
    waves, moves = waves.ravel(), slopes.reshape(-1, slopes.shape[-1])
    rooms = np.minimum(np.abs(np.abs(waves) - bound), most_room)
    kept = _largest(np.linalg.norm(moves, axis=1) / (rooms + 1e-12), _MOST_WAVES)
    sizes, outward = np.abs(waves[kept]), moves[kept] * np.exp(-1j * np.angle(waves[kept]))[:, None]
    turns = np.exp(2j * np.pi * np.arange(_SIDES) / _SIDES) if is_most else np.array([-1.0])
    room = np.clip((bound if is_most else -bound) - np.outer(turns.real, sizes), 1e-9, max(most_room, 1e-9))
    return np.asarray(((turns[:, None, None] * outward).real / room[..., None]).reshape(room.size, -1))


def _room_used(s: Complex, slopes: Complex, limits: Mapping[str, Limit], error: float) -> Real:
    rows = [np.zeros((1, slopes.shape[-1]))]
    for limit in limits.values():  # a least loss is a largest wave
        entries = WAVE_FIGURES[limit.figure].entries(s.shape[-1])
        bound = 10 ** (-limit.value / 20) + (-error if limit.is_lower else error)
        rows.append(rows_within(s[:, entries], slopes[:, entries], bound, limit.is_lower))
    matrix = np.concatenate(rows)
    return np.asarray(matrix[_largest(np.linalg.norm(matrix, axis=1), _MOST_ROWS)])


@dataclass(frozen=True)
class FirstOrder:
    """A circuit's derivatives, the limits that its boards have to keep, and those boards."""

    variables: Variables
    boards: Boards
    limits: BoardLimits
    s: Complex  #: at `POINTS` even frequencies across the band; shape (frequency, port out, port in)
    slopes: Complex  #: the same, with a last axis for the variables
    #: Its product with the deviations stays below 1 in each row while a board keeps the limits. A row is one wave and
    #: one direction in which that can leave its limit. Of a large circuit, only the rows that move most are kept.
    used: Real

    @classmethod
    def of(cls, variables: Variables, targets: Targets) -> "FirstOrder":
        """At those frequencies, and where each figure is worst."""
        boards = Boards(variables, targets)
        limits, hertz = BoardLimits.of(readings_of(boards.nominal), targets), targets.across(POINTS)
        for each in limits.circulation.values():
            if np.abs(hertz - (worst := boards.nominal.worst[each.figure].hertz)).min() > 1e-6 * targets.bandwidth_hz:
                hertz = np.append(hertz, worst)
        found = pss.wave_slopes(variables, hertz)
        s, slopes = found.waves[:, 0], found.slopes[:, 0]
        used = _room_used(s, slopes, limits.circulation, boards.nominal.sweep.copper_error)
        return cls(variables, boards, limits, s[:POINTS], slopes[:POINTS], used)
