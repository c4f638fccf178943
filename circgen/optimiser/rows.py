"""Limits as the optimiser sees them: rows, each a complex wave that must stay in a circle, or a real excess."""

import math
from collections.abc import Callable, Mapping, Sequence
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from circgen.arrays import Complex, Index, Real
from circgen.engines import pss
from circgen.engines.spurs import dbm_of, lines_within
from circgen.measure.figures import EntryFigure, PhaseFigure, WaveFigure
from circgen.measure.limits import Limit
from circgen.optimiser.minimax import Score

#: The names of the rows that are no goal's.
SWING, SWING_WITH_TONE, OSCILLATION, TONE_OSCILLATION = "swing", "swing with power", "oscillation", "power oscillation"
SWING_WITH_UNKNOWNS = "spare swing"
IL_SCALE_DB = 2.0
#: The weight of a spur, whose margin of 2 dB counts as much as 1 dB of IX.
SPUR_WEIGHT = 0.5
_GUARD_V, _GUARD_SHARE, _GUARD_WITH_RF_V = 0.02, 0.003, 0.1
_DB = 20 / math.log(10)
_HARMONICS, _NUDGE = 16, 1e-8
_ELLIPSE = np.exp(2j * np.pi * np.arange(10) / 10)[:, None]
_RISKS = 8  # how many nearly independent ways a board has to fail: ports, band edges, and IX or RL


class Rows:
    """A score in the making, over the variables that `chain` maps the circuit's directions to."""

    def __init__(self, chain: Real, allowances: Mapping[str, float]) -> None:
        self._chain, self._allowances = chain, allowances
        self._parts: list[tuple[Complex, Complex, Complex, float, bool, str]] = []

    def add(
        self,
        name: str,
        values: ArrayLike,
        slopes: ArrayLike,
        shifts: ArrayLike = 0,
        radius: float = 0.0,
        is_limit: bool = False,
    ) -> None:
        """Rows of the value `values` + `shifts`, which are broadcast together; `slopes` has one more axis."""
        base, shift = (each.astype(complex) for each in np.broadcast_arrays(values, shifts))
        moves = np.broadcast_to(np.asarray(slopes) @ self._chain, (*base.shape, self._chain.shape[1]))
        allowance = self._allowances.get(name, 0.0)
        if radius:
            radius = max(radius - allowance, radius / 10)
        else:
            base += allowance
        self._parts.append((base.ravel(), moves.reshape(base.size, -1), shift.ravel(), radius, is_limit, name))

    def joined(self, other: "Rows") -> "Rows":
        """These rows, and then those of `other`."""
        both = Rows(self._chain, self._allowances)
        both._parts = self._parts + other._parts
        return both

    def score(self) -> tuple[Score, Complex]:
        """The score, and the shifts that its values hold."""
        bases, slopes, shifts, *kinds = zip(*self._parts, strict=True)
        radii, is_limit, names = (np.repeat(each, [len(base) for base in bases]) for each in kinds)
        shift = np.concatenate(shifts)
        return Score(np.concatenate(bases) + shift, np.concatenate(slopes), radii, is_limit, names), shift


def add_swing(
    rows: Rows,
    solution: pss.QuickSolution,
    window: Sequence[float],
    weight: float,
    alike: Index | None,
    with_rf: Real | None = None,
    moved: Real | None = None,
) -> None:
    """The junctions' window. `with_rf` holds their lowest and highest volts under a tone; shape (..., 2, junctions).

    Junctions with the same number in `alike` share their rows. The rows are instead those of a board that has `moved`,
    if that is given: either way along each of its columns, which are in the circuit's directions.
    """
    volts, slopes = solution.junction_range(), solution.junction_range_slopes()
    alike = np.arange(volts.shape[1]) if alike is None else alike
    firsts = np.unique(alike)
    is_member = alike == firsts[:, None]

    def furthest(each: Real) -> Real:
        return np.asarray(np.where(is_member, each[..., None, :], -np.inf).max(axis=-1, initial=-np.inf))

    for end, sign in enumerate((-1, 1)):
        reached, shifts, guard = furthest(sign * volts[end]), np.zeros(1), _GUARD_V + end * _GUARD_SHARE * window[1]
        if with_rf is not None:
            shifts, guard = furthest(sign * with_rf[..., end, :]) - reached, _GUARD_WITH_RF_V
        if moved is not None:
            shifts = furthest(np.abs(slopes[end] @ moved).sum(axis=-1))
        name = SWING_WITH_TONE if with_rf is not None else SWING if moved is None else SWING_WITH_UNKNOWNS
        excess = reached - sign * window[end] + guard
        rows.add(name, weight * excess, weight * sign * slopes[end, firsts], weight * shifts, is_limit=True)


def spread_shifts(moves: Complex, is_circle: bool, share: float) -> Complex:
    """What takes rows to the edge of the region that holds a `share` of all boards; shape (points, rows).

    `moves` are the rows' changes for one standard deviation of each part. A wave spreads over an ellipse.
    """
    sigmas, power = NormalDist().inv_cdf(1 - (1 - share) / _RISKS), (np.abs(moves) ** 2).sum(axis=-1)
    if not is_circle:
        return np.asarray(sigmas * np.sqrt(power)[None], complex)
    # The ellipse's half axes are a + b and a - b.
    pseudo = (moves**2).sum(axis=-1)
    a = np.sqrt(power + np.sqrt(np.maximum(power**2 - np.abs(pseudo) ** 2, 0))) / 2 + 1e-15
    return np.asarray(sigmas * (a * _ELLIPSE + pseudo / (4 * a) * _ELLIPSE.conj()))


def _weight(limit: Limit) -> float:
    """What one unit of a figure's margin is worth, at its limit, in the level of a row.

    A small wave that is 10 % below its limit counts as much as 0.2 dB of gain, loss or noise figure.
    """
    row = limit.row
    if row.unit == "deg":
        return math.radians(_DB) / IL_SCALE_DB
    if row.unit == "dBc" or limit.figure == "leakage_dbm":
        return SPUR_WEIGHT / _DB
    is_small = row.unit == "dBm" or (_is_circle(limit) and _size_at(limit) < 0.5)
    return 1 / _DB if is_small else 1 / IL_SCALE_DB


def _size_at(limit: Limit) -> float:
    """Of a wave that is at the limit."""
    row = limit.row
    is_loss = row.unit == "dB" and not isinstance(row, EntryFigure)
    return float(10 ** (np.clip(-limit.value if is_loss else limit.value, -300, 300) / 20))


def _is_circle(limit: Limit) -> bool:
    """Whether it keeps some waves below a size."""
    row = limit.row
    if not isinstance(row, WaveFigure) or isinstance(row, PhaseFigure):
        return limit.figure == "leakage_dbm" and not limit.is_lower
    return row.worse_size > 0 and (row.direction > 0) == limit.is_lower


def radius_of(limit: Limit) -> float:
    """The `Score.radii` of a limit's rows."""
    return _DB * _weight(limit) if _is_circle(limit) else 0.0


def figure_rows(limit: Limit, values: Real) -> Complex:
    """The rows of a limit that is no circle, from its figure's values."""
    return np.asarray(-_weight(limit) * limit.margin(values), complex)


def wave_rows(limit: Limit, waves: Complex, inputs: Sequence[int] | None = None) -> Complex:
    """The rows of a limit on waves of shape (..., frequency, order, out, `inputs`); shape (..., rows)."""
    row = limit.row
    assert isinstance(row, WaveFigure)
    if _is_circle(limit):
        rows = row.counted(waves, inputs) * (radius_of(limit) / _size_at(limit))
    elif (row.direction > 0) == limit.is_lower:
        rows = figure_rows(limit, row.decibels(row.sizes(waves, inputs)))
    else:  # it asks for the worst entry to be no better than a value
        values = row.of_waves(waves, inputs)
        rows = figure_rows(limit, values if row.port is not None else row.worst(values, -1))
    return rows.reshape(*waves.shape[:-4], -1)


def leakage_rows(limit: Limit, lines: Complex, fm: float) -> Complex:
    """The rows of a limit on the pump's `lines`, of shape (..., harmonics, ports) in rms √W; shape (..., rows)."""
    count = lines.shape[-2]
    kept = lines * (lines_within(fm, count, limit.band)[:, None] if limit.band else 1)
    kept = np.concatenate((kept, np.zeros((*kept.shape[:-2], _HARMONICS, kept.shape[-1]))), axis=-2)
    kept = kept[..., :_HARMONICS, :].reshape(*lines.shape[:-2], -1)  # the same number of rows at any accuracy
    if limit.is_lower:
        return figure_rows(limit, dbm_of(kept).max(axis=-1, keepdims=True))
    return np.asarray(kept * (radius_of(limit) / (_size_at(limit) * math.sqrt(1e-3))))


def with_slopes(rows_of: Callable[[Complex], Complex], waves: Complex, slopes: Complex) -> tuple[Complex, Complex]:
    """`rows_of` the waves, and the rows' slopes, shape (rows, variables). `slopes` has one more axis than `waves`."""
    steps = _NUDGE * np.moveaxis(slopes, -1, 0)
    return rows_of(waves), (rows_of(waves + steps) - rows_of(waves - steps)).T / (2 * _NUDGE)


def margin_at(limit: Limit, level: float) -> float:
    """A limit's margin in its own unit, if its worst row has this level."""
    if radius := radius_of(limit):
        return -_DB * math.log(max(1 + level / radius, 1e-15))
    return -level / _weight(limit)


def level_at(limit: Limit, margin: float) -> float:
    """The inverse of `margin_at`."""
    if "bandwidth" in limit.figure or limit.figure == "error":
        return -margin / (abs(limit.value) or 1.0)
    if radius := radius_of(limit):
        return radius * math.expm1(min(-margin / _DB, 100))
    return -margin * _weight(limit)
