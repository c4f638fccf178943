"""Solving one point inside a worker: its S-parameters, its trimming, and its figures."""

import math
import warnings
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from circgen.arrays import Complex, Index, Real
from circgen.batch.columns import Figures, own_columns, stored, verdict_on
from circgen.batch.jobs import Job, Solution, recorded_design
from circgen.batch.monte_carlo.samples import quick_scattering
from circgen.batch.monte_carlo.trimming import trim, trimmed_for
from circgen.circuit.deviations import with_deviations
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.subcircuit import Circuit
from circgen.engines import pss
from circgen.engines.dispatch import simulate, simulate_circuit
from circgen.engines.preparation import flatten
from circgen.engines.result import Scattering
from circgen.errors import CircgenError, CircgenWarning, SimulationError, warn, warnings_noted
from circgen.measure.band import STEPS, across_band, rows_in
from circgen.measure.figures import CIRCULATION, SIDEBAND, waves_of
from circgen.measure.limits import Limit, Reading, Verdict
from circgen.measure.merit import with_points_for_figures
from circgen.measure.readings import NO_SPUR, leakage_reading, readings_at
from circgen.measure.specification import Measurement, bandwidth_readings, power_readings
from circgen.netlist.flat_text import deviated
from circgen.netlist.render import build_circuit

#: A band starts from steps of at most this part of frf, but within these numbers of steps. `pss` takes `STEPS` or more.
_BAND_STEP, _LEAST_BAND_STEPS, _MOST_BAND_STEPS = 0.0026, 8, 200
_TRIMMED_POINTS = 15  # of the band, at which a board is trimmed; it is then judged across all of it


def _band(job: Job) -> tuple[float, float] | None:
    return (job.band[0], job.band[1]) if job.band else None


def _scattering(job: Job, shared: Real, hertz: Real) -> Scattering:
    """At `hertz`, which are the frequencies that all the boards of a variant have `shared`, or more."""
    if job.design is None:
        result = quick_scattering(job, shared, finer=hertz, poles_in=_band(job))
        result = result or simulate_circuit(job.circuit, hertz, job.engine, spurs=job.spurs, poles_in=_band(job))
    else:
        result = simulate(design := recorded_design(job.design), hertz, "theory")
        if build_circuit(design).text != job.circuit.text:
            raise SimulationError("a model file changed while the batch ran. Run it again.")
    if not np.isfinite(waves_of(result)).all():
        raise SimulationError(f"{job.circuit.name}: the S-parameters are not all finite. Check the circuit.")
    return result


def _measured(job: Job) -> dict[str, Reading]:
    figures: dict[str, Reading] = {}
    notes: list[str] = []
    if "noise" in job.measures:
        factors = pss.noise_factors(job.circuit, np.array([job.frf]), model=pss.NoiseModel.of(job.noise))
        if factors.gain.any():
            figures["nf_db"] = Reading.within(10 * math.log10(factors.without_load[0]), factors.error_db)
            figures["nf_with_load_db"] = Reading.within(10 * math.log10(factors.with_load[0]), factors.error_db)
        else:
            notes.append(f"{job.circuit.name}: no signal gets from port 1 to port 2, so there is no noise figure.")
    for measure in (each for each in job.measures if each != "noise"):
        readings, said = power_readings(job.circuit, job.frf, measure)
        figures, notes = figures | readings, notes + said
    for note in notes:  # they say why a cell is empty
        warn(note)
    # A cell is empty where there is only a bound.
    is_bound = {name for name, each in figures.items() if each.high == math.inf}
    return figures | {name: replace(figures[name], value=None) for name in is_bound}


def _frequencies(job: Job) -> Real:
    """Those that were asked for, and those that the figures need: frf, a fine grid around it, and the band."""
    hertz = np.array(job.hertz)
    for needed in (job.frf, *(job.band or ())):
        if np.abs(hertz - needed).min() > 1e-12 * needed:
            hertz = np.union1d(hertz, [needed])
    hertz = with_points_for_figures(hertz, job.frf)
    for limit in trimmed_for([Limit(**each) for each in job.spec]) if job.trim else ():
        hertz = np.union1d(hertz, np.linspace(*limit.band, _TRIMMED_POINTS)) if limit.band else hertz
    if job.band:
        low, high = job.band
        step = min(_BAND_STEP * job.frf, (high - low) / (_LEAST_BAND_STEPS if job.engine == "transient" else STEPS))
        inside = hertz[_in_band(job, hertz)]
        pieces = np.ceil(np.diff(inside) / max(step, (high - low) / _MOST_BAND_STEPS) - 1e-6).astype(int)
        between = [np.linspace(*ends, n + 1)[1:-1] for ends, n in zip(pairwise(inside), pieces, strict=True) if n > 1]
        hertz = np.union1d(hertz, np.concatenate([[], *between]))
    return hertz


def _in_band(job: Job, hertz: Real) -> Index:
    return rows_in(hertz, _band(job) or (np.inf, 0.0))


def _waves(job: Job, result: Scattering, points: int) -> Complex:
    """Shape (frequency, order, port out, port in): at frf, and then at so many points of the band, if there is one."""
    rows = _in_band(job, result.frequencies)
    rows = rows[np.linspace(0.5, len(rows) - 0.5, points).astype(int)] if len(rows) else rows
    return waves_of(result)[[np.abs(result.frequencies - job.frf).argmin(), *rows]]


def kept_frequencies(job: Job) -> list[float]:
    """Those at which the sidebands are stored too: frf, and the ends and the middle of the band, if there is one."""
    hertz = _frequencies(job)
    inside = hertz[_in_band(job, hertz)]
    return [job.frf, *(inside[[0, len(inside) // 2, -1]].tolist() if job.band else ())]


def _bandwidths(job: Job, result: Scattering) -> Figures:
    if (
        job.stated.ports < 3
        or len(job.hertz) < 2
        or not len(rows_in(np.array([job.frf]), (job.hertz[0], job.hertz[-1])))
    ):
        return {}
    readings, is_open = bandwidth_readings(result, job.frf)
    return stored(readings) | {"bandwidth_is_lower_bound": is_open}


def _limited(job: Job, shared: Real) -> dict[str, Reading]:
    """The figures of the limits that have columns of their own."""

    def solve(hertz: Real, *, spurs: bool, poles_in: tuple[float, float] | None, sidebands: int) -> Scattering:
        is_shared = not sidebands and poles_in == _band(job) and shared[0] <= hertz[0] and hertz[-1] <= shared[-1]
        if is_shared or job.design is not None:
            return _scattering(job, shared, np.union1d(shared, hertz)).at(hertz)
        return simulate_circuit(job.circuit, hertz, job.engine, spurs=spurs, poles_in=poles_in, sidebands=sidebands)

    limits, band = own_columns(Limit(**each) for each in job.spec), _band(job) or (job.frf, job.frf)
    if not limits:
        return {}
    measurement = Measurement(job.circuit, [*limits.values()], band, job.frf, pss.NoiseModel.of(job.noise), solve)
    return {column: measurement.of(limit).reading for column, limit in limits.items()}


def _solved(job: Job, hertz: Real) -> tuple[Scattering, Figures]:
    """The result at `hertz`, and the point's figures."""
    solve, band = partial(_scattering, job, hertz), _band(job)
    across = across_band(solve, hertz, band, [*CIRCULATION.values(), *[SIDEBAND] * job.spurs]) if band else None
    result = across.sweep if across else solve(hertz)
    readings = readings_at(result, int(np.abs(result.frequencies - job.frf).argmin()))
    readings |= {name: each.reading for name, each in across.worst.items()} if across else {}
    readings |= {"error": Reading.within(result.error), "leakage_dbm": leakage_reading(result)}
    if result.fm is None:  # it has no spurs: their cells are empty, and it keeps any upper limit on them
        readings |= dict.fromkeys(("leakage_dbm", "sideband_dbc", SIDEBAND.name), replace(NO_SPUR, value=None))
    figures = stored(readings) | _bandwidths(job, result)
    return result.at(hertz), figures | ({"band_is_assured": across.is_assured} if across else {})


def trimmed_circuit(job: Job, figures: Figures) -> Circuit:
    """The circuit that a point's `figures` are of: the job's own, with its knobs turned as those say."""
    turns = {each: figures.get(f"{name}_trim") or 0.0 for name, own in job.trim.items() for each in own}
    return deviated(flatten(job.circuit), turns) if any(turns.values()) else job.circuit


def _waves_when_turned(job: Job, hertz: Real, flat: FlatCircuit, known: int, setting: Real) -> Complex | None:
    """None if that setting fails, or has more than the `known` warnings, as when it drives a junction too far."""
    turned = with_deviations(flat, {each: x for own, x in zip(job.trim.values(), setting, strict=True) for each in own})
    with warnings_noted() as said:
        try:
            result = quick_scattering(job, hertz, turned) or pss.scattering(turned, hertz)
        except CircgenError:
            return None
    return waves_of(result) if len(said) <= known else None


def _sampled(job: Job, hertz: Real, limit: Limit) -> Index:
    """The places in `hertz` at which a limit is trimmed for."""
    band = limit.band or (_band(job) if limit.is_across_band or limit.figure.startswith("worst_") else None)
    rows = rows_in(hertz, band or (job.frf, job.frf))
    return np.unique(rows[np.linspace(0.5, len(rows) - 0.5, _TRIMMED_POINTS).astype(int)])


def _trimmed(job: Job, hertz: Real) -> tuple[Job, Figures]:
    """The job of the trimmed board, and the figures that say what trimming did."""
    spec = [Limit(**each) for each in job.spec]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CircgenWarning)  # only the trimmed board's own are of interest
        with warnings_noted() as said:
            before, untrimmed = _solved(job, hertz)
        untrimmed |= stored(_measured(job) | _limited(job, hertz))
        waves_at = partial(_waves_when_turned, job, hertz, flatten(job.circuit), len(said))
        sampled = {limit: _sampled(job, hertz, limit) for limit in trimmed_for(spec)}
        setting = trim(waves_at, waves_of(before), len(job.trim), sampled)
    figures: Figures = {
        f"{name}_trim": round(turn, 5) + 0.0 for name, turn in zip(job.trim, setting.tolist(), strict=True)
    }
    figures["meets_spec_untrimmed"] = verdict_on(untrimmed, spec) is Verdict.MET
    return replace(job, stated=trimmed_circuit(job, figures), deviations=[]), figures


def solve(job: Job) -> Solution:
    """The S-parameters and the figures of one point. frf is always solved, so no figure at frf is interpolated."""
    hertz = _frequencies(job)
    job, trimming = _trimmed(job, hertz) if job.trim else (job, {})
    result, figures = _solved(job, hertz)
    kept = _waves(job, result, 3).reshape(-1, *result.s.shape[1:])
    measured = stored(_measured(job) | _limited(job, hertz))
    return Solution(result.engine, figures | measured | trimming, result.s[np.isin(hertz, job.hertz)], kept)
