"""The room that a datasheet's lines leave, as linear limits on the parts' deviations."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from circgen.arrays import Complex, Real
from circgen.check.datasheet import Line
from circgen.check.tolerancing.first_order import POINTS, rows_within
from circgen.design.targets import Targets
from circgen.engines import pss
from circgen.measure.figures import CIRCULATION, SIDEBAND

#: The figures that have derivatives, by the end of their lines' keys.
_FIGURES = ("il_db", "rl_db", "ix_db", "leakage_dbm", "sideband_dbc", "junction_min_v", "junction_max_v")
_SIDEBANDS = (0, -3, -2, -1, 1, 2, 3)
_STEP = 1e-7


def figure_of(line: Line) -> str | None:
    """Such as ``ix_db`` for ``power_ix_db``; None for a figure without derivatives."""
    return next((each for each in _FIGURES if line.key.endswith(each)), None)


def room_of(line: Line) -> float:
    """How far the wave or the voltage of a line may move until it is no longer known to keep its limit."""
    if line.value is None or not line.met:
        return -math.inf
    low, high = (line.reading.low, line.reading.high) if line.reading else (line.value, line.value)
    ends = np.array((low, line.least) if line.least is not None else (high, line.most))
    if line.unit != "V":
        ends = 10 ** ({"dB": -ends, "dBm": ends - 30, "dBc": ends}[line.unit] / 20)
    return float(np.ptp(ends))


def _waves(solution: pss.QuickSolution, hertz: Iterable[float], has_sidebands: bool) -> tuple[Complex, Complex]:
    """Shape (frequency, order, out, in); and the same after a small step of each variable, along a first axis."""
    orders, signals = _SIDEBANDS[: None if has_sidebands else 1], [solution.signal(each, range(3)) for each in hertz]
    waves = np.array([each.waves(orders) for each in signals])
    return waves, waves + _STEP * np.moveaxis(np.array([each.slopes(orders) for each in signals]), -1, 0)


def rows_by_figure(solution: pss.QuickSolution, targets: Targets, lines: Sequence[Line]) -> dict[str, Real]:
    """For each figure of `lines`, a matrix whose product with the deviations stays below 1 while they are all met.

    `solution` is that of exact parts, which meet `lines`. Under a tone or at another temperature, a wave may lie
    in any direction, so there each wave of a figure gets only the room that its worst has.
    """
    hertz = np.union1d(targets.across(POINTS), [each.hertz for each in lines if each.hertz and each.key in _FIGURES])
    waves, moved = _waves(solution, hertz.tolist(), any(figure_of(each) == "sideband_dbc" for each in lines))
    rows = {}
    for name in dict.fromkeys(filter(None, map(figure_of, lines))):
        rooms = {line.key: room_of(line) for line in lines if figure_of(line) == name}
        if name.startswith("junction"):
            side = int(name == "junction_max_v")
            rows[name] = (2 * side - 1) * solution.junction_range_slopes()[side] / max(min(rooms.values()), 1e-9)
            continue
        if name == "leakage_dbm":
            own, slopes = solution.leakage()
        else:
            figure = CIRCULATION.get(name[:2], SIDEBAND)
            own = figure.counted(waves)
            slopes = np.moveaxis(figure.counted(moved) - own, 0, -1) / _STEP
        room, sizes = rooms.pop(name, min(rooms.values())), np.abs(own)
        bound = sizes.min() - room if name == "il_db" else sizes.max() + room
        rows[name] = rows_within(own, slopes, bound, name != "il_db", min(rooms.values(), default=math.inf))
    return rows
