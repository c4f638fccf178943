"""All that leaves the antenna's port but the carrier, against a mask; and what a filter would have to reject."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from circgen.arrays import Real
from circgen.check.conditions.antenna import ANTENNA
from circgen.check.datasheet import Emission, Line
from circgen.design.emission_mask import EmissionMask
from circgen.design.quantity import format_quantity
from circgen.design.targets import Targets
from circgen.engines import pss
from circgen.engines.spurs import Leakage
from circgen.errors import InputError
from circgen.measure.figures import LOWEST_SPUR_DB
from circgen.measure.limits import Reading

#: A line is followed across the band in so many steps, each with the strictest limit that it touches.
_STEPS = 200
_MOST_NAMED = 8


def _dbm(waves: Real) -> Real:
    return np.asarray(np.maximum(30 + 20 * np.log10(np.maximum(waves, 1e-30)), LOWEST_SPUR_DB))


def _name(tone: int, pump: int) -> str:
    """Such as ``2 f - fm``."""
    first, second = (f"{abs(n)} {name}".removeprefix("1 ") for n, name in ((tone, "f"), (pump, "fm")))
    return f"{first} {'+' if pump > 0 else '-'} {second}" if tone and pump else first if tone else second


def _across(hertz: Real, sizes: Real, fine: Real) -> Real:
    """`sizes`, of shape (frequency, ...), at the frequencies `fine`: the higher of a straight line and a curve."""
    from scipy.interpolate import make_interp_spline

    known = np.minimum(sizes, 1e6)
    return np.asarray(np.maximum(*(make_interp_spline(hertz, known, k)(fine) for k in (1, min(3, len(hertz) - 1)))))


def _by_line(spectra: Sequence[pss.PortLines], quiet: Leakage | None) -> dict[tuple[int, int], Real]:
    """Each line's wave and its error; shape (frequency, 2). The pump's own are at least those with no tone."""
    found: dict[tuple[int, int], Real] = {}
    for row, each in enumerate(spectra):
        waves = np.column_stack((np.abs(each.waves[:, ANTENNA - 1]), each.errors[:, ANTENNA - 1]))
        for (tone, pump), own in zip(each.multiples.tolist(), waves, strict=True):
            found.setdefault((tone, pump), np.zeros((len(spectra), 2)))[row] = own
    if quiet and quiet.waves.size:
        for n, wave in enumerate(np.abs(quiet.waves[:, ANTENNA - 1]).tolist(), 1):
            own = found.setdefault((0, n), np.zeros((len(spectra), 2)))
            own[own[:, 0] < wave] = wave, quiet.error
    return found


def emissions(
    spectra: Sequence[pss.PortLines], fm: float, mask: EmissionMask, quiet: Leakage | None = None
) -> list[Emission]:
    """Each line that the mask limits, where it is worst, and the worst first. `spectra` rise across the band."""
    lines, hertz = _by_line(spectra, quiet), np.array([each.tone.hertz for each in spectra])
    fine = np.linspace(hertz[0], hertz[-1], _STEPS + 1)
    carrier = _dbm(np.interp(fine, hertz, lines.pop((1, 0))[:, 0]))
    lines.pop((0, 0), None)
    multiples, curves = np.array(list(lines)), _across(hertz, np.stack(list(lines.values()), axis=1), fine)
    at = np.abs(fine[:, None] * multiples[:, 0] + fm * multiples[:, 1])
    low, high = np.minimum(at[:-1], at[1:]), np.maximum(at[:-1], at[1:])
    limits = mask.limits_dbm(low, high, np.minimum(carrier[:-1], carrier[1:])[:, None])
    waves, errors = np.moveaxis(np.maximum(curves[:-1], curves[1:]), -1, 0)
    found = []
    for n in np.flatnonzero(np.isfinite(limits).any(axis=0)).tolist():
        least, level, most = (_dbm(waves[:, n] + side * errors[:, n]) - limits[:, n] for side in (-1, 0, 1))
        step = int(level.argmax())
        limit, is_over = float(limits[step, n]), level >= min(0.0, level[step])
        where = float(low[step, n] + high[step, n]) / 2, float(low[is_over, n].min()), float(high[is_over, n].max())
        reading = Reading(*(limit + float(each.max()) for each in (level, least, most)))
        found.append(Emission(_name(*multiples[n].tolist()), *where, limit + float(level[step]), limit, reading))
    if not found:
        raise InputError(f"the mask {mask.name} has no limit at any line of this circuit. Check its frequencies' unit.")
    return sorted(found, key=lambda each: -each.rejection_db)


def emission_line(found: Sequence[Emission], dbm: float) -> Line:
    """The line that is furthest above its limit. Its bounds are those of all the lines, moved to that limit."""
    worst, limit = found[0], found[0].limit_dbm
    low = limit + max(each.reading.low - each.limit_dbm for each in found)
    doubtful = max(found, key=lambda each: each.reading.high - each.limit_dbm)
    high = limit + doubtful.reading.high - doubtful.limit_dbm
    where = f"{format_quantity(worst.hertz, 'Hz', 5)}, {worst.name}"
    if doubtful is not worst and low <= limit < high:
        where += f"; in doubt: {format_quantity(doubtful.hertz, 'Hz', 5)}, {doubtful.name}"
    title, reading = f"Emission from port 2 at {dbm:+g} dBm", Reading(worst.dbm, low, high)
    return Line("emission_dbm", "mask", title, "dBm", worst.dbm, None, limit, where, worst.hertz, reading)


def above_the_mask(found: Sequence[Emission]) -> list[Emission]:
    """Those above their limits, the worst first. Of a line that is given several times, the worst stands."""
    worst = {each.name: each for each in sorted(found, key=lambda each: each.rejection_db) if each.rejection_db > 0}
    return sorted(worst.values(), key=lambda each: -each.rejection_db)


def emission_notes(over: Sequence[Emission], targets: Targets) -> list[str]:
    """What an antenna filter has to do about the lines that are `over` their limits, and what a mask does not show."""

    def needs(each: Emission) -> str:
        span = " to ".join(dict.fromkeys(format_quantity(end, "Hz", 4) for end in (each.low_hz, each.high_hz)))
        return f"{math.ceil(10 * each.rejection_db) / 10:g} dB at {span} ({each.name})"

    rest = f"; and less at {len(over) - _MOST_NAMED} more lines" * (len(over) > _MOST_NAMED)
    who = "The antenna filter must reject further" if targets.antenna_filter else "An antenna filter must reject"
    notes = [f"The circuit does not meet the mask. {who}: {'; '.join(map(needs, over[:_MOST_NAMED]))}{rest}."] * bool(
        over
    )
    if targets.mask:
        notes.append("The emission is that of a simulated circuit with a pure carrier. It is no certification.")
    if targets.antenna_filter:
        notes.append(f"Every figure is with the filter {Path(targets.antenna_filter).name} at port 2.")
    return notes
