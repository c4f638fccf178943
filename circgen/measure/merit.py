"""The figures of merit at frf, for a wave into one port, and the bandwidths around it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from circgen.arrays import Complex, Index, Real
from circgen.design.quantity import format_quantity
from circgen.engines.result import Scattering
from circgen.measure.figures import CIRCULATION, loss_db
from circgen.measure.limits import circulation_limits

if TYPE_CHECKING:
    import skrf

#: The paper's limits for the bandwidth, in dB.
MIN_IX_DB = 20.0
MIN_RL_DB = 20.0
MAX_IL_DB = 3.0
BANDWIDTH_LIMITS = circulation_limits(MAX_IL_DB, MIN_RL_DB, MIN_IX_DB)
_SUBDIVISIONS = np.linspace(0, 1, 100)
_CHECKED = np.linspace(-1, 1, 9)
_COARSEST = 5e-3  # how far a cubic and a parabola through the same points may differ, for a figure to be given
_FINE_STEP = 0.0026  # as a part of frf


@dataclass(frozen=True)
class Merit:
    """Losses are positive decibels at frf.

    A figure is None if the circuit lacks it, or the sweep misses frf or is too coarse to give it. A bandwidth needs
    three ports or more. It is that of the unbroken band around frf, and 0 if frf itself fails.
    """

    il_db: float | None
    rl_db: float | None
    ix_db: float | None
    bandwidth_hz: float | None  #: IX and RL above 20 dB, and IL below 3 dB
    ix_bandwidth_hz: float | None  #: IX above 20 dB
    bandwidth_is_lower_bound: bool = False  #: the band reaches the end of the sweep, and may go on
    ix_bandwidth_is_lower_bound: bool = False

    def shown(self) -> dict[str, str | None]:
        """The five figures as text, by key."""
        text: dict[str, str | None] = {}
        for key in ("il_db", "rl_db", "ix_db"):
            text[key] = None if getattr(self, key) is None else _decibels(getattr(self, key))
        for key in ("bandwidth", "ix_bandwidth"):
            hertz, at_least = getattr(self, f"{key}_hz"), ">= " * getattr(self, f"{key}_is_lower_bound")
            text[f"{key}_hz"] = (
                at_least + format_quantity(hertz, "Hz", 3) if hertz else None if hertz is None else "none"
            )
        return text


def _decibels(loss: float) -> str:
    return "> 100 dB" if loss > 100 else f"{round(loss, 2) + 0.0:.2f} dB"


def bandwidth_margin(s: Complex) -> Real:
    """By how many decibels a wave into port 1 keeps the bandwidth's limits, from S of shape (..., out, in)."""
    margins = [limit.margin(CIRCULATION[name].driving(0).of(s)) for name, limit in BANDWIDTH_LIMITS.items()]
    return np.asarray(np.min(margins, axis=0))


def with_points_for_figures(hertz: Real, frf: float | None) -> Real:
    """`hertz`, with more points around `frf` where it is too coarse there for the figures of merit."""
    if frf is None or not hertz[0] < frf < hertz[-1]:
        return hertz
    extra = frf * (1 + np.arange(-20, 21) / 400)
    extra = extra[(extra > hertz[0]) & (extra < hertz[-1])]
    above = np.searchsorted(hertz, extra)
    gaps = np.array([extra - hertz[above - 1], hertz[above] - extra]) / frf
    return np.union1d(hertz, extra[(gaps.sum(axis=0) > _FINE_STEP) & (gaps.min(axis=0) > _FINE_STEP / 10)])


def _polynomial(hertz: Real, column: Complex) -> Callable[[Real, int], Complex]:
    """Interpolation through up to four nearest points. Complex S is smooth where its decibels, at a notch, are not."""
    differences = [column]  # Newton's divided differences
    for order in range(1, min(4, len(hertz))):
        differences.append((differences[-1][1:] - differences[-1][:-1]) / (hertz[order:] - hertz[:-order])[:, None])

    def at(wanted: Real, count: int) -> Complex:
        first = np.minimum(np.maximum(np.searchsorted(hertz, wanted) - count // 2, 0), len(hertz) - count)
        values = differences[count - 1][first]
        for order in range(count - 2, -1, -1):
            values = differences[order][first] + (wanted - hertz[first + order])[:, None] * values
        return values

    return at


def _bands(hertz: Real, margins_at: Callable[[Real], Real], frf: float) -> list[tuple[float, bool]]:
    """For each row of margins, the width around `frf` in which it is positive; and whether that reaches an end."""
    below, above = hertz[hertz < frf], hertz[hertz > frf]
    points = np.concatenate((below, [frf], above))
    fails = margins_at(points) < 0
    widths, are_open, steps = [0.0] * len(fails), [False] * len(fails), []
    for row in np.flatnonzero(~fails[:, len(below)]).tolist():
        for side in (slice(len(below), None, -1), slice(len(below), None)):
            if first := int(fails[row, side].argmax()):
                inside, outside = points[side][first - 1 : first + 1]
                steps.append((row, inside + (outside - inside) * _SUBDIVISIONS))
            else:
                widths[row], are_open[row] = widths[row] + abs(float(points[side][-1]) - frf), True
    if steps:
        found = margins_at(np.concatenate([fine for _, fine in steps])).reshape(len(fails), len(steps), -1)
        for step, (row, fine) in enumerate(steps):
            margins = found[row, step]
            last = int(np.append(margins[1:-1] < 0, True).argmax()) * (margins[0] >= 0)
            widths[row] += abs(float(np.interp(0, margins[[last + 1, last]], fine[[last + 1, last]])) - frf)
    return list(zip(widths, are_open, strict=True))


def figures_of_merit(result: "Scattering | skrf.Network", frf: float) -> Merit:
    """The figures of merit for a wave into port 1, interpolated between the result's frequencies.

    Parameters
    ----------
    result
        What `simulate` returns, or a scikit-rf network.
    frf
        The centre frequency, in hertz.

    Returns
    -------
    Merit
        `il_db`, `rl_db` and `ix_db` at `frf`; `bandwidth_hz` and `ix_bandwidth_hz` around it. A two-port's isolation
        is that of S12, and with four ports or more it is the least of all the other ports'.
    """
    return merit_from_port(result.frequencies if isinstance(result, Scattering) else result.f, result.s, frf, 0)


@cache
def _entries(port: int, ports: int) -> tuple[NDArray[np.bool_], dict[str, Index]]:
    """The entries of S that count for a wave into `port`, and each figure's places among them."""
    masks = {name: figure.driving(port).entries(ports) for name, figure in CIRCULATION.items()}
    used = masks["il"] | masks["rl"] | masks["ix"]
    return used, {name: np.flatnonzero(mask[used]) for name, mask in masks.items() if mask.any()}


def merit_from_port(hertz: Real, s: Complex, frf: float, port: int) -> Merit:
    """`figures_of_merit` for a wave into any `port`, which counts from 0."""
    if not hertz[0] * (1 - 1e-12) <= frf <= hertz[-1] * (1 + 1e-12):
        return Merit(None, None, None, None, None)
    # Only the entries that count are interpolated.
    used, places = _entries(port, s.shape[1])
    column, count = _polynomial(hertz, s[:, used]), min(4, len(hertz))

    def is_resolved(half_width: float) -> bool:
        wanted = np.clip(frf + half_width * _CHECKED, hertz[0], hertz[-1])
        return bool(np.abs(column(wanted, count) - column(wanted, max(1, count - 1))).max() <= _COARSEST)

    def figures(wanted: Real) -> dict[str, Real]:
        losses = loss_db(column(wanted, count))
        return {name: CIRCULATION[name].worst(losses.take(places[name], 1), 1) for name in places}

    if np.abs(hertz - frf).min() > 1e-9 * frf and not is_resolved(0):
        return Merit(None, None, None, None, None)
    at_frf = {name: float(values[0]) for name, values in figures(np.array([frf])).items()}
    il, rl, ix = (at_frf.get(name) for name in ("il", "rl", "ix"))
    if s.shape[1] < 3 or len(hertz) < 2:
        return Merit(il, rl, ix, None, None)

    def margins_at(wanted: Real) -> Real:
        """Of all the limits together, and of the isolation alone."""
        margins = {name: BANDWIDTH_LIMITS[name].margin(values) for name, values in figures(wanted).items()}
        return np.array([reduce(np.minimum, margins.values()), margins["ix"]])

    (whole, whole_is_open), (isolated, isolated_is_open) = _bands(hertz, margins_at, frf)
    if not is_resolved(isolated / 2):
        return Merit(il, rl, ix, None, None)
    return Merit(il, rl, ix, whole, isolated, whole_is_open, isolated_is_open)
