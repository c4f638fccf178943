"""The limits of power that both engines look for, and what a search for them finds.

A *column* is what leaves each port over the incident wave, from the driven port on: reflected, through, and
then the leaks, of which the strongest gives IX.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from circgen.arrays import Complex, Real
from circgen.errors import SimulationError
from circgen.measure.figures import loss_db
from circgen.measure.limits import Reading
from circgen.measure.merit import MIN_IX_DB

#: The search for the isolation's limit ends this far above P1dB.
BEYOND_P1DB = 5.0
#: The place in a column of the wave that each limit is about.
PLACES = {"P1dB": 1, "IX": 2}
LEAST_THROUGH = 0.03
#: How far a column, shape (..., port), is on the good side of a limit, in dB.
Margin = Callable[[Complex], Real]


@dataclass(frozen=True)
class PowerPoint:
    """The circuit at one power. Losses are positive decibels; `ix_db` is None without a third port."""

    power_dbm: float
    il_db: float
    rl_db: float
    ix_db: float | None
    junction_min_v: float | None  #: the least reverse voltage on any junction; below zero it is forward
    junction_max_v: float | None
    modulation_delivered_w: float | None

    @classmethod
    def of(cls, dbm: float, columns: Complex, swings: Iterable[Real], delivered_w: float | None) -> "PowerPoint":
        """From the columns at the `sidebands_read`, and each junction's least and greatest reverse voltage."""
        rl, il, *others = loss_db(columns[0] if len(columns) == 1 else columns[[1, 0], [0, 1]]).tolist()
        volts = [float(each) for extremes in swings for each in extremes]
        lowest, highest = min(volts, default=None), max(volts, default=None)
        return cls(dbm, il, rl, min(others, default=None), lowest, highest, delivered_w)


@dataclass(frozen=True)
class PowerSearch:
    """What one engine found."""

    engine: str
    curve: list[PowerPoint]
    limits: dict[str, float] = field(default_factory=dict)  #: dBm, by the names of `PLACES`
    error_db: float = 0.0
    unsteady_dbm: float | None = None
    oscillation_hz: float | None = None
    remarks: list[str] = field(default_factory=list)  #: for both the notes and a warning


def sidebands_read(sideband: int) -> list[int]:
    """That of the output; and then, if it is another, the input's own, at which the driven port reflects."""
    return list(dict.fromkeys((sideband, 0)))


def reading_of(dbm: float | None, error_db: float, above_dbm: float | None) -> Reading:
    """A power that was found, or else one that is only known to lie above another, or else nothing."""
    if dbm is not None:
        return Reading.within(dbm, error_db)
    return Reading() if above_dbm is None else Reading.at_least(above_dbm)


def margins_from(name: str, small: Complex, sideband: int = 0) -> dict[str, Margin]:
    """The limits that a circuit whose small-signal column is `small` can come to. A sideband has no IX."""
    if abs(small[1]) < LEAST_THROUGH:
        raise SimulationError(
            f"{name}: almost nothing passes from the driven port to the next ({loss_db(small[1]):.0f} dB of loss). "
            f"Check frf, {'the sideband, ' * bool(sideband)}and the order of the ports."
        )
    margins: dict[str, Margin] = {"P1dB": lambda s: loss_db(small[1]) + 1 - loss_db(s[..., 1])}
    if len(small) > 2 and not sideband and loss_db(small[2:]).min() > MIN_IX_DB:
        margins["IX"] = lambda s: loss_db(s[..., 2:]).min(axis=-1) - MIN_IX_DB
    return margins


def room_ahead(powers: Sequence[float], columns: Sequence[Complex], margins: Iterable[Margin]) -> float:
    """The dB from a curve's last point to a little past where the first of `margins` is heading for zero.

    What a margin has lost since small signal grows about as a power of the drive.
    """
    ahead = np.inf
    for margin in margins if len(powers) > 1 else ():
        small, before, last = (float(margin(columns[n])) for n in (0, -2, -1))
        if small > before > last:
            strides = np.log(small / (small - last)) / np.log((small - last) / (small - before))
        else:
            strides = last / (before - last) if before > last else np.inf
        ahead = min(ahead, round(strides * (powers[-1] - powers[-2]) + 0.25, 1))
    return float(ahead)


def doubt_db(name: str, column: Complex, error: float) -> float:
    """What an `error` in the column makes of the margin `name`."""
    return float(20 * np.log10(1 + error / abs(column[PLACES[name]])))
