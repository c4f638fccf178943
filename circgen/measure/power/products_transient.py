"""The two-tone test by ngspice transients."""

from dataclasses import astuple

import numpy as np

from circgen.circuit.flat import FlatCircuit
from circgen.engines import pss
from circgen.engines.fits import FittedCircuit
from circgen.engines.transient.tones import ToneBench, ToneResponse
from circgen.errors import warn
from circgen.measure.power import products_pss
from circgen.measure.power.products import (
    BACK_OFF_DB,
    LINES,
    SLOPE_TOLERANCE,
    STRIDE_DB,
    TOLERANCE_DB,
    TonePoint,
    TwoPowers,
    error_db,
    no_intercept,
    slope,
)
from circgen.measure.power.setup import HIGHEST_DBM, LOWEST_DBM

_FLOOR_DBC = -110.0
_MOST_ATTEMPTS = 4


def _point(response: ToneResponse) -> TonePoint:
    return TonePoint.of(response.dbm, response.waves[:, 1])


def _error_db(response: ToneResponse) -> float:
    return error_db(response.waves[:, 1], response.error[:, 1])


def _test_power(bench: ToneBench) -> float | None:
    """A power at which the products are weak but clear, or None if there is none."""
    dbm = 0.0
    for _ in range(8):
        (response,) = bench.measure([dbm], 1)
        if not response.is_steady and -40 < dbm <= 0:
            dbm -= 20
            continue
        point = _point(response.steady())
        dbc = point.im3_dbm - point.fundamental_dbm
        is_clear = dbc > _FLOOR_DBC and _error_db(response) < 0.5
        if is_clear and (dbc < -30 or dbm <= LOWEST_DBM):
            return float(np.clip(round(point.iip3_dbm - BACK_OFF_DB), LOWEST_DBM, HIGHEST_DBM - STRIDE_DB))
        if not is_clear and dbm >= HIGHEST_DBM - 20:
            return None
        dbm = max(LOWEST_DBM, dbm - 15) if is_clear else dbm + 20
    return dbm


def _fit_miss_db(
    flat: FlatCircuit, fit: FittedCircuit, centre: float, spacing: float, port: int, sideband: int, weak: ToneResponse
) -> float:
    """How far the `fit` and the data may have moved the intercept that `weak` shows."""
    if fit.flat is flat:
        return 0.0
    both = pss.solved_both(flat, fit, lambda each: products_pss.two_powers(each, centre, spacing, port, sideband))
    if both and isinstance(exact := both[0], TwoPowers) and isinstance(model := both[1], TwoPowers):
        return abs(exact.low.iip3_dbm - model.low.iip3_dbm) + exact.error_db + model.error_db
    # A product is made of three tones and then has its own way out. The second harmonic makes a part of it.
    own, second = (pss.network_miss(flat, fit, np.array([each])) for each in (centre, 2 * centre))
    own += pss.network_miss(flat, fit, np.abs([centre + sideband * flat.fm])) if sideband and flat.fm else 0.0
    sizes = np.abs(weak.waves[:, 1])
    share = own / min(1.0, sizes[1:3].min())
    return error_db(weak.waves[:, 1], sizes * (share + np.array([1, 0, 0, 1]) * (3 * share + second)))


def two_powers(flat: FlatCircuit, centre: float, spacing: float, port: int, sideband: int = 0) -> TwoPowers | None:
    """The test with tones `spacing` hertz apart about `centre`, into `port`; None if there are no products."""
    fit = pss.for_ngspice(flat, centre, centre)
    offsets = LINES @ (-spacing / 2, spacing / 2) + sideband * (flat.fm or 0.0)
    bench = ToneBench(fit.told(), centre, offsets.tolist(), spacing, port)
    if (dbm := _test_power(bench)) is None:
        return None
    for attempt in range(_MOST_ATTEMPTS):
        weak, strong = bench.measure([dbm, dbm + STRIDE_DB])
        low, high = _point(weak.steady()), _point(strong.steady())
        if abs(slope(low, high) - 3) > SLOPE_TOLERANCE:
            dbm = max(LOWEST_DBM, dbm - 2 * STRIDE_DB)
            continue
        if _error_db(weak) > TOLERANCE_DB / 2:  # with two step sizes that is only a bound
            (weak,) = bench.checked([weak])
        if _error_db(weak) <= TOLERANCE_DB or attempt == _MOST_ATTEMPTS - 1:
            break
        bench.refine()
    else:
        raise no_intercept(flat.name, low, high)
    if (error := _error_db(weak)) > TOLERANCE_DB:
        warn(f"{flat.name}: IIP3 changes with the time step, and is uncertain by {error:.2f} dB.")
    # What a third step size has changed at the lower power holds at the higher one too.
    high = TonePoint(*(np.array(astuple(high)) + astuple(_point(weak)) - astuple(low)).tolist())
    error += _fit_miss_db(flat, fit, centre, spacing, port, sideband, weak)
    return TwoPowers(_point(weak), high, error, bench.junctions(strong), strong.finest.delivered_w)
