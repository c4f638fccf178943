"""The limits of power from ngspice transients. Each power is costly, so the search interpolates between few."""

import math

import numpy as np

from circgen.circuit.flat import FlatCircuit
from circgen.engines import pss
from circgen.engines.fits import FittedCircuit
from circgen.engines.transient.tones import ToneBench, ToneResponse
from circgen.errors import SimulationError, warn
from circgen.measure.power import limits_pss
from circgen.measure.power.setup import HIGHEST_DBM, LOWEST_DBM
from circgen.measure.power.thresholds import (
    BEYOND_P1DB,
    LEAST_THROUGH,
    PLACES,
    Margin,
    PowerPoint,
    PowerSearch,
    doubt_db,
    margins_from,
    room_ahead,
    sidebands_read,
)

#: A crossing is sought to this many dB of power. Past ten times as much, there is no result.
TOLERANCE_DB = 0.1
_SMALL = 3e-3  # the most that S may change over the lowest 10 dB, if the lower power is to count as small
_MOST_REFINEMENTS = 2
_MOST_GUESSES = 8
_UNSTEADY_WITHIN_DB = 0.6


def _change(first: ToneResponse, second: ToneResponse) -> float:
    """Of S, over the gain if there is any; or that of a converter's output, in parts of its size."""
    change, sizes = np.abs(first.waves - second.waves), np.abs(first.waves)
    converted = change[0, 1] / max(sizes[0, 1], LEAST_THROUGH) if len(change) > 1 else 0.0
    return float(max(change.max() / max(1.0, sizes.max()), converted))


def _small_signal(bench: ToneBench) -> list[ToneResponse]:
    curve = bench.measure([-10.0, 0.0])
    while not curve[0].is_steady and curve[0].dbm > -30:
        curve = bench.measure([curve[0].dbm - 10]) + curve
    while not curve[1].is_steady or _change(curve[0].steady(), curve[1]) > _SMALL:
        curve[0].steady()
        if curve[0].dbm <= LOWEST_DBM:
            raise SimulationError(
                f"{bench.flat.name}: its response still changes with power at {LOWEST_DBM:g} dBm, so it has no "
                "small-signal loss to compress from. Check that it does not oscillate."
            )
        curve = bench.measure([curve[0].dbm - 10]) + curve
    return curve


def _first_past(curve: list[ToneResponse], margin: Margin) -> int | None:
    return next((n for n, each in enumerate(curve) if margin(each.waves[0]) < 0), None)


def _next_powers(curve: list[ToneResponse], margins: list[Margin]) -> list[float]:
    """Strides shorten as S begins to move, and do not go far past where one of `margins` is heading for zero."""
    last, moved = curve[-1], _change(curve[0], curve[-1])
    ahead = room_ahead([each.dbm for each in curve], [each.waves[0] for each in curve], margins)
    strides = (10, 15) if moved < _SMALL else (4, 7) if moved < 0.04 else (2,)
    return [last.dbm + min(stride, ahead) for stride in strides]


def _climb(
    bench: ToneBench, tried: list[ToneResponse], margins: dict[str, Margin], further: float
) -> tuple[list[ToneResponse], float]:
    """The steady points up to `further` dB past every limit, and the lowest power that was not steady, or infinity."""
    while True:
        unsteady = min((each.dbm for each in tried if not each.is_steady), default=np.inf)
        curve = sorted((each for each in tried if each.dbm < unsteady), key=lambda each: each.dbm)
        past = {name: _first_past(curve, margin) for name, margin in margins.items()}
        top = HIGHEST_DBM if past["P1dB"] is None else min(HIGHEST_DBM, curve[past["P1dB"]].dbm + BEYOND_P1DB)
        if None not in past.values():
            top = min(HIGHEST_DBM, curve[max(filter(None, past.values()))].dbm + further)
        if curve[-1].dbm >= min(top, unsteady - _UNSTEADY_WITHIN_DB):
            return curve, unsteady
        top = min(top, round((curve[-1].dbm + unsteady) / 2, 1))
        powers = _next_powers(curve, [margins[name] for name, index in past.items() if index is None])
        tried = tried + bench.measure(sorted({min(top, dbm) for dbm in powers}))


def _crossing(curve: list[ToneResponse], margin: Margin) -> tuple[float, float]:
    """Where the margin first vanishes, and its slope there in dB/dB. S is smooth in watts; its decibels are not."""
    past = _first_past(curve, margin)
    assert past
    near = curve[max(0, past - 2) : past + 1]
    dbm = np.linspace(curve[past - 1].dbm, curve[past].dbm, 401)
    watts, wanted = 10 ** ((np.array([each.dbm for each in near]) - dbm[-1]) / 10), 10 ** ((dbm - dbm[-1]) / 10)
    polynomial = np.linalg.solve(np.vander(watts), np.array([each.waves[0] for each in near]))
    margins = margin(np.vander(wanted, len(near)) @ polynomial)
    n = max(1, int(np.argmax(margins < 0)) if margins.min() < 0 else len(dbm) - 1)
    slope = (margins[n] - margins[n - 1]) / (dbm[n] - dbm[n - 1])
    return float(dbm[n] - margins[n] / slope), float(slope)


def _nearest(curve: list[ToneResponse], dbm: float) -> ToneResponse:
    return min(curve, key=lambda each: abs(each.dbm - dbm))


def _close_in(
    bench: ToneBench, curve: list[ToneResponse], margins: dict[str, Margin]
) -> dict[str, tuple[float, float]]:
    """Each crossing's power and its error, from a point simulated there with a third step size."""
    for attempt in range(_MOST_GUESSES + 1):
        found = {name: _crossing(curve, margin) for name, margin in margins.items() if _first_past(curve, margin)}
        guesses = {round(dbm, 1) for dbm, _ in found.values() if abs(_nearest(curve, dbm).dbm - dbm) > TOLERANCE_DB}
        if not guesses or attempt == _MOST_GUESSES:
            break
        curve += [each.steady() for each in bench.measure(sorted(guesses))]
        curve.sort(key=lambda each: each.dbm)
    rough = [_nearest(curve, dbm) for dbm, _ in found.values()]
    results = {}
    for (name, (dbm, slope)), before, after in zip(found.items(), rough, bench.checked(rough), strict=True):
        margin = margins[name]
        shift = float(margin(before.waves[0]) - margin(after.waves[0])) / slope
        doubt = doubt_db(name, after.waves[0], after.error[0, PLACES[name]])
        results[name] = dbm + shift, doubt / abs(slope) + max(0.0, abs(before.dbm - dbm) - TOLERANCE_DB)
        curve[:] = [after if each is before else each for each in curve]
    return results


def _search(
    bench: ToneBench, further: float, sideband: int
) -> tuple[list[ToneResponse], dict[str, float], float, float | None]:
    for refinement in range(_MOST_REFINEMENTS + 1):
        curve = _small_signal(bench)
        margins = margins_from(bench.flat.name, curve[0].waves[0], sideband)
        curve, unsteady = _climb(bench, curve, margins, further)
        found = _close_in(bench, curve, margins)
        error = max((error for _, error in found.values()), default=0.0)
        if error <= (1 + refinement) * 2 * TOLERANCE_DB:
            break
        bench.refine()
    message = f"{bench.flat.name}: the limits of power change with the time step, and are uncertain by {error:.2f} dB."
    if error > 10 * TOLERANCE_DB:
        raise SimulationError(f"{message} IX may be too near 20 dB at small signal, or the waveforms too sharp.")
    if error > 2 * TOLERANCE_DB:
        warn(message)
    return curve, {name: dbm for name, (dbm, _) in found.items()}, error, unsteady if unsteady < np.inf else None


def _fit_miss_db(
    flat: FlatCircuit,
    fit: FittedCircuit,
    hertz: float,
    port: int,
    sideband: int,
    curve: list[ToneResponse],
    limits: dict[str, float],
) -> float:
    """How far the `fit` and the data may have moved any of the `limits` that were found on the `curve`."""
    if fit.flat is flat or not limits:
        return 0.0
    both = pss.solved_both(flat, fit, lambda each: limits_pss.search(each, hertz, port, False, 0.0, sideband))
    if both and all(limits.keys() <= each.limits.keys() for each in both):
        exact, model = both
        return max(abs(exact.limits[name] - model.limits[name]) for name in limits) + exact.error_db + model.error_db
    # What the power does to S may come by way of the second harmonic.
    own, second = (pss.network_miss(flat, fit, np.array([each])) for each in (hertz, 2 * hertz))
    own += pss.network_miss(flat, fit, np.abs([hertz + sideband * flat.fm])) if sideband and flat.fm else 0.0
    small, misses = curve[0].waves[0], []
    for name, dbm in limits.items():
        column, margin = _nearest(curve, dbm).waves[0], margins_from(flat.name, small, sideband)[name]
        miss = own * max(1.0, np.abs(small).max()) + second * np.abs(column - small).max()
        slope = abs(_crossing(curve, margin)[1]) if _first_past(curve, margin) else 0.0
        misses.append(doubt_db(name, column, miss) / slope if slope else math.inf)
    return max(misses)


def search(
    flat: FlatCircuit, hertz: float, port: int, is_linear: bool, further: float, sideband: int = 0
) -> PowerSearch:
    """The curve and the limits for a tone into `port`, going on `further` dB past them unless it does not settle."""
    fit = pss.for_ngspice(flat, hertz, hertz)
    bench = ToneBench(fit.told(), hertz, [k * (flat.fm or 0.0) for k in sidebands_read(sideband)], port=port)
    responses, limits, error, unsteady = (
        ([bench.measure([0.0], 3)[0].steady()], {}, 0.0, None) if is_linear else _search(bench, further, sideband)
    )
    for dbm in sorted(limits.values()) or [responses[-1].dbm]:
        bench.junctions(_nearest(responses, dbm))
    curve = [
        PowerPoint.of(each.dbm, each.waves, each.junction_volts.values(), each.finest.delivered_w) for each in responses
    ]
    error += _fit_miss_db(flat, fit, hertz, port, sideband, responses, limits)
    cause = "the circuit does not settle: it oscillates, or rectifies and loses its bias."
    remarks = [] if unsteady is None else [f"At {unsteady:+.1f} dBm {cause}"]
    return PowerSearch("transient", curve, limits, error, unsteady, None, remarks)
