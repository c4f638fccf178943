"""The limits of power by harmonic balance: which are sought, and how far."""

import math

import numpy as np

from circgen.arrays import Complex
from circgen.circuit.flat import FlatCircuit
from circgen.engines import pss
from circgen.engines.junctions import junction_swings
from circgen.measure.power.setup import HIGHEST_DBM
from circgen.measure.power.thresholds import (
    BEYOND_P1DB,
    PowerPoint,
    PowerSearch,
    margins_from,
    room_ahead,
    sidebands_read,
)


def search(
    flat: FlatCircuit, hertz: float, port: int, is_linear: bool, further: float, sideband: int = 0
) -> PowerSearch:
    """The curve and the limits for a tone into `port`, going on `further` dB past them while it is stable."""
    if is_linear:
        small = pss.scattering(flat, np.array([hertz]), sidebands=abs(sideband))
        columns = [(small.sidebands[k] if k else small.s)[0, :, port - 1] for k in sidebands_read(sideband)]
        return PowerSearch("pss", [PowerPoint.of(0.0, np.roll(columns, 1 - port, axis=1), [], None)])

    def next_power(margins: pss.Margins, powers: list[float], columns: list[Complex]) -> float | None:
        past = {
            name: [dbm for dbm, each in zip(powers, columns, strict=True) if margins[name](each) < 0]
            for name in margins
        }
        found = {name: each[0] for name, each in past.items() if each}
        waiting = [margin for name, margin in margins.items() if name not in found]
        top = found.get("P1dB", math.inf) + max(BEYOND_P1DB, further) if waiting else max(found.values()) + further
        if powers[-1] >= (top := min(top, HIGHEST_DBM)):
            return None
        return min(top, round(powers[-1] + room_ahead(powers, columns, waiting), 3))

    curve = pss.power_curve(
        flat, hertz, port, lambda small: margins_from(flat.name, small, sideband), next_power, sideband
    )
    for each in [limit.nearest for limit in curve.limits.values()] or curve.points[-1:]:
        junction_swings(f"{flat.name} at {each.tone.dbm:+.1f} dBm", flat.diodes, each.junction_volts)
    points = [
        PowerPoint.of(
            each.tone.dbm,
            np.roll(each.waves / each.tone.wave, 1 - port, axis=1),
            each.junction_volts.values(),
            each.delivered_w,
        )
        for each in curve.points
    ]
    limits = {name: each.dbm for name, each in curve.limits.items()}
    error = max((each.error_db for each in curve.limits.values()), default=0.0)
    unsteady, oscillation = (curve.onset.dbm, curve.onset.hertz) if curve.onset else (None, None)
    return PowerSearch("pss", points, limits, error, unsteady, oscillation, curve.remarks)
