"""What one result proves of each figure, with its stated errors."""

import math
from dataclasses import replace

import numpy as np

from circgen.arrays import Complex
from circgen.engines.result import Scattering
from circgen.measure.figures import IL, LOWEST_SPUR_DB, WAVE_FIGURES, SidebandFigure, WaveFigure, waves_of
from circgen.measure.limits import Reading

#: Of the sidebands and the leakage of a circuit in which nothing is modulated.
NO_SPUR = Reading(LOWEST_SPUR_DB, high=LOWEST_SPUR_DB)


def waves_with_strongest(result: Scattering) -> Complex:
    """`waves_of`, with one more order: the size of the strongest sideband of all, if the engine knows it."""
    waves, strongest = waves_of(result), result.strongest_sideband
    return np.concatenate((waves, strongest.size[:, None]), axis=1) if strongest and result.sidebands else waves


def wave_reading(figure: WaveFigure, value: float, result: Scattering, through_db: float, doubt: float = 0) -> Reading:
    """A `value` of `result`, whose through wave has that loss. Its waves may be off by `doubt` more than it states."""
    if not isinstance(figure, SidebandFigure) or result.theory:
        return Reading.of_waves(figure, value, result.error + doubt)
    if (strongest := result.strongest_sideband) is None or not math.isfinite(strongest.beyond):
        # Only the nearest sidebands are known, and a further one may be stronger.
        return replace(Reading.of_waves(figure, value, result.error + doubt, through_db), high=math.inf)
    doubt += result.copper_error and result.copper_error * 10 ** (value / 20)  # of the through wave, on the ratio
    found = Reading.of_waves(figure, value, max(result.solver_error, strongest.error) + doubt, through_db)
    return replace(found, high=max(found.high, float(figure.decibels(np.array(strongest.beyond))) + through_db))


def readings_at(result: Scattering, row: int) -> dict[str, Reading]:
    """Every figure of the waves at one of the result's frequencies."""
    waves = waves_with_strongest(result)[row]
    values = {name: float(each.of_waves(waves)) for name, each in WAVE_FIGURES.items() if each.applies(waves)}
    through_db = {0: values.get("il_db", 0.0), None: values.get(IL.name, 0.0)}
    return {
        name: wave_reading(WAVE_FIGURES[name], value, result, through_db[WAVE_FIGURES[name].port])
        for name, value in values.items()
    }


def leakage_reading(result: Scattering, band: tuple[float, float] | None = None) -> Reading:
    """The strongest line out of any port with no signal, in dBm; or the strongest of those in `band`."""
    if result.fm is None:
        return NO_SPUR
    if (leakage := result.leakage) is None:
        return Reading()
    leakage = leakage.within(band) if band else leakage
    least = float(np.abs(leakage.waves).max(initial=0.0)) - leakage.error
    low = 30 + 20 * math.log10(least) if least > 0 else -math.inf
    return Reading(max(leakage.strongest[0], LOWEST_SPUR_DB), low, max(leakage.at_most_dbm, LOWEST_SPUR_DB))
