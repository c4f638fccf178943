"""A circuit under more than its nominal conditions: a large tone, and a stronger modulation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from circgen.arrays import Complex, Real
from circgen.check.conditions.emission import emission_line, emissions
from circgen.check.conditions.ratings import Ratings
from circgen.check.datasheet import Emission, Line
from circgen.check.worst_cases import circulation_lines, junction_lines, lines_under, loss_line
from circgen.circuit.flat import FlatCircuit
from circgen.design.emission_mask import load_mask
from circgen.design.schema import Design, FullDesign, IdealDesign
from circgen.design.targets import Targets
from circgen.engines import pss
from circgen.engines.result import Scattering
from circgen.errors import CircgenError, OscillationError, SimulationError, UnsupportedError
from circgen.measure.figures import CIRCULATION
from circgen.measure.limits import Reading, circulation_limits
from circgen.measure.power.setup import is_linear
from circgen.measure.readings import NO_SPUR

_REPORTED_MARGIN_DB = 3.0
_MASK_POINTS = 5  # across the band, since the search does not follow the weak lines
_DEEPEST = 0.99  # of an ideal design's modulation
#: The search across the band ends when no figure is expected to be worse by this much, or to pass its limit.
_WITHIN_DB, _WITHIN_V = 0.02, 0.01
_LEAST_WAVE = 2e-3  # the search tells no leak or reflection apart that is smaller


def first_frequencies(targets: Targets, known: Sequence[Line]) -> Real:
    """The band's ends and middle, and where each of the lines `known` is worst, if that is not near to one."""
    hertz = targets.across(_MASK_POINTS if targets.mask else 3)
    for line in known:
        if line.hertz and np.abs(hertz - line.hertz).min() > 0.06 * np.ptp(hertz):
            hertz = np.sort(np.append(hertz, line.hertz))
    return hertz


def junction_badness(ends: Sequence[Line], s: Complex, volts: Real) -> Real:
    """As `pss.tone_across` takes it. To pass a limit is always worth a look; `ends` hold the junctions' limits."""
    if not ends:
        return np.zeros((len(s), 1))
    low, high = volts[..., 0].min(axis=(1, 2)), volts[..., 1].max(axis=(1, 2))
    is_over = high > (ends[1].most or math.inf)
    return np.column_stack([-low / _WITHIN_V + 2 * (low < 0), high / _WITHIN_V + 2 * is_over])


def _badness(targets: Targets, inputs: Sequence[int], ends: Sequence[Line], s: Complex, volts: Real) -> Real:
    limits, columns = circulation_limits(targets.il_db, targets.rl_db, targets.ix_db), []
    for name, figure in CIRCULATION.items():
        if figure.entries(s.shape[1])[:, inputs].any():
            values = figure.of(np.maximum(np.abs(s), _LEAST_WAVE) + 0j, inputs)
            is_missed = limits[name].margin(values) < 0 if name in limits else False
            columns.append(-figure.direction * values / _WITHIN_DB + 2 * is_missed)
    return np.column_stack([*columns, junction_badness(ends, s, volts)])


def unresolved(lines: Sequence[Line], found: pss.ToneSweep) -> list[Line]:
    """The lines of a search that did not end. A miss still stands."""
    why = f"not judged: {len(found.frequencies)} frequencies did not resolve the band"
    return [replace(each, reading=Reading(each.value), where=why) if each.met else each for each in lines]


def margin_line(targets: Targets, error: CircgenError | None = None) -> Line:
    """The power's margin to oscillation. It is kept, unless the search for it ended with `error`."""
    least = targets.power_margin_db or 0.0
    line = Line("power_margin_db", "power_margin", "Power's margin to oscillation", "dB", None, least)
    if error is None:
        return replace(line, value=least, where="at least; it was not raised further", reading=Reading.at_least(least))
    if isinstance(error, pss.UnsteadyToneError):
        most = error.onset_dbm - (targets.power_dbm or 0.0)
        where = f"at most; {error.within_engine}"
        return replace(line, value=most, where=where, hertz=error.hertz, reading=Reading.at_most(most - 1e-9))
    return replace(line, where=error.within_engine, reading=None if isinstance(error, OscillationError) else Reading())


@dataclass(frozen=True)
class UnderPower:
    """What a large tone does."""

    lines: list[Line]
    emissions: list[Emission] = field(default_factory=list)  #: each line that the mask limits, the worst first


def _with_emission(
    lines: list[Line], spectra: Sequence[pss.PortLines], targets: Targets, sweep: Scattering
) -> UnderPower:
    if targets.mask is None:
        return UnderPower(lines)
    found = emissions(spectra, sweep.fm or 0.0, load_mask(targets.mask), sweep.leakage)
    return UnderPower([*lines, emission_line(found, spectra[0].tone.dbm)], found)


def _under_tone(
    design: Design, flat: FlatCircuit, targets: Targets, dbm: float, sweep: Scattering, nominal: Sequence[Line]
) -> UnderPower:
    # A circuit that is the same from every port needs a tone into one. With an antenna filter, port 1 transmits.
    ports, ratings = sweep.s.shape[1], Ratings.of(design, flat)
    is_cyclic = ports > 2 and np.abs(np.abs(sweep.s) - np.abs(np.roll(sweep.s, 1, (1, 2)))).max() < 1e-6
    inputs = [0] if (is_cyclic and isinstance(design, FullDesign)) or targets.antenna_filter else list(range(ports))
    badness = partial(_badness, targets, inputs, [each for each in nominal if each.target == "junctions"])
    first = first_frequencies(targets, [each for each in nominal if each.target in CIRCULATION])
    search = partial(pss.tone_across, flat, dbm, inputs, sweep, first, badness)
    further = pss.Further(targets.power_margin_db or 0.0, targets.mask is not None, ratings.elements)
    try:
        found, margin = search(further), margin_line(targets)
    except SimulationError as error:
        if not further.margin_db or (isinstance(error, pss.UnsteadyToneError) and error.onset_dbm <= dbm):
            raise
        found, margin = search(replace(further, margin_db=0.0)), margin_line(targets, error)
    volts = found.junction_volts
    extremes = np.stack((volts[..., 0].min(axis=(0, 1)), volts[..., 1].max(axis=(0, 1))), axis=1)
    lines = circulation_lines(found.s, found.frequencies, inputs, targets, found.error)
    lines += junction_lines(design, flat, extremes, is_judged=True) + ratings.lines(found.stresses)
    if targets.leakage_dbm is not None and found.leakage_dbm is not None:
        where = "not judged: the tone upsets the balance that cancels it"
        lines.append(Line("leakage_dbm", "power", "Leakage", "dBm", found.leakage_dbm, where=where))
    lines = lines_under("power", f"at {dbm:+g} dBm", lines) + [margin] * bool(further.margin_db)
    result = _with_emission(lines, found.spectra, targets, sweep)
    return result if found.is_complete else replace(result, lines=unresolved(result.lines, found))


def _if_linear(
    flat: FlatCircuit, targets: Targets, dbm: float, sweep: Scattering, nominal: Sequence[Line]
) -> UnderPower:
    lines = [each for each in nominal if each.target in CIRCULATION]
    leaks = [each for each in nominal if each.target == "leakage" and each.is_judged and sweep.fm]
    lines += [replace(each, title="Leakage", most=None) for each in leaks]
    lines = lines_under("power", f"at {dbm:+g} dBm", lines) + [margin_line(targets)] * bool(targets.power_margin_db)
    if targets.mask is None:
        return UnderPower(lines)
    if sweep.fm is None:
        line = Line("emission_dbm", "mask", "Emission from port 2", "dBm", NO_SPUR.value, None, NO_SPUR.high)
        return UnderPower([*lines, replace(line, where="nothing in the circuit is modulated or nonlinear")])
    spectra = [pss.weak_tone_spectrum(flat, pss.Tone(each, dbm)) for each in targets.across(_MASK_POINTS).tolist()]
    found = _with_emission(lines, spectra, targets, sweep)
    if (last := found.lines[-1]).met and len(load_mask(targets.mask).rows) > 1:
        why = "not judged: of a linear circuit only the nearest and the strongest lines are found. Give one level"
        found.lines[-1] = replace(last, where=why, reading=Reading(last.value))
    return found


def under_power(
    design: Design, flat: FlatCircuit, targets: Targets, dbm: float, sweep: Scattering, nominal: Sequence[Line]
) -> UnderPower:
    """Each figure at its worst under a tone of `dbm`. `sweep` and the `nominal` lines are those of a small signal."""
    try:
        if is_linear(flat):
            return _if_linear(flat, targets, dbm, sweep, nominal)
        return _under_tone(design, flat, targets, dbm, sweep, nominal)
    except OscillationError as error:
        line, margin = loss_line("il", targets, error.within_engine), margin_line(targets, error)
    except (SimulationError, UnsupportedError) as error:
        line = loss_line("il", targets, f"{error.within_engine} See `circgen compression`", Reading())
        margin = margin_line(targets, error)
    return UnderPower(lines_under("power", f"at {dbm:+g} dBm", [line]) + [margin] * bool(targets.power_margin_db))


def oscillation_line(design: Design, flat: FlatCircuit, targets: Targets, is_brief: bool) -> Line:
    """The margin to oscillation of a pumped circuit. If `is_brief`, it is followed only up to its target."""
    least = targets.oscillation_margin_db
    line = Line("oscillation_margin_db", "oscillation", "Modulation's margin to oscillation", "dB", None, least or None)
    marks = [least] if is_brief else [least, max(least, _REPORTED_MARGIN_DB)]
    most = math.inf
    if isinstance(design, IdealDesign) and design.depth:
        most = max(0.0, 20 * math.log10(_DEEPEST / design.depth))
    found = pss.oscillation_margin(flat, targets.frf, [min(each, most) for each in marks])
    if (stable := found.stable_db) is None:  # it fails only if it was asked for
        limit = None if "oscillation_margin" in targets.defaults else line.least
        return replace(line, least=limit, where=f"not judged: {found.obstacle.rstrip('.')}", reading=Reading())
    if found.oscillates_db < math.inf:
        reading, where = Reading(stable, stable, found.oscillates_db - 1e-9), "beyond it the circuit oscillates"
    elif stable == most:
        reading, where = Reading.within(stable), "beyond it the depth reaches 1"
    else:
        reading = Reading.at_least(stable)
        where = (
            f"at least; beyond it {found.obstacle.rstrip('.')}"
            if found.obstacle
            else "at least; it was not raised further"
        )
    return replace(line, value=stable, where=where, reading=reading)
