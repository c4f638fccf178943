"""The two-tone test by harmonic balance, beside its exact limit for weak tones."""

import math

import numpy as np

from circgen.circuit.flat import FlatCircuit
from circgen.engines import pss
from circgen.engines.junctions import junction_swings
from circgen.measure.power.products import (
    BACK_OFF_DB,
    LINES,
    SLOPE_TOLERANCE,
    STRIDE_DB,
    NoProducts,
    TonePoint,
    TwoPowers,
    error_db,
    no_intercept,
    slope,
)
from circgen.measure.power.setup import HIGHEST_DBM, through_port

_TOLERANCE = 1e-5  # of a wave, over the incident one: 1 % of a product at -60 dBc
_FLOOR_DBC = -160.0
_PEAK_DB = 6.0  # of two equal tones together, over each
_WEAK = 0.03  # the most that one tone of the envelope's peak power may move S
_MOST_ATTEMPTS = 6


def two_powers(
    flat: FlatCircuit, centre: float, spacing: float, port: int, sideband: int = 0
) -> TwoPowers | NoProducts:
    """The test with tones `spacing` hertz apart about `centre`, into `port`, read `sideband`·fm higher."""
    lines = np.pad(LINES, ((0, 0), (0, 1)), constant_values=sideband)
    out, refusal = through_port(flat.circuit.ports, port), None

    def point(found: pss.PortLines) -> TonePoint:
        return TonePoint.of(found.tone.dbm, found.waves[:, out - 1] / found.tone.wave)

    with pss.two_tones(flat, centre, spacing, port, sideband) as bench:
        limit = bench.weak_intercept_dbm(out)
        wanted = min(HIGHEST_DBM - 20, math.inf if limit is None else round(limit - BACK_OFF_DB))
        peak = bench.nearly_linear_dbm(wanted + STRIDE_DB + _PEAK_DB, _WEAK)
        dbm = float(math.floor(peak - STRIDE_DB - _PEAK_DB + 1e-6))
        for _ in range(_MOST_ATTEMPTS):
            low = point(weak := bench.measure(dbm, lines, _TOLERANCE))
            if low.im3_dbm - low.fundamental_dbm < _FLOOR_DBC:
                break
            high = point(strong := bench.measure(dbm + STRIDE_DB, lines, _TOLERANCE))
            if abs(slope(low, high) - 3) <= SLOPE_TOLERANCE:
                swings = junction_swings(
                    f"{flat.name} at {high.power_dbm:+.1f} dBm", flat.diodes, strong.junction_volts
                )
                error = error_db(weak.waves[:, out - 1], weak.errors[:, out - 1])
                return TwoPowers(low, high, error, swings, strong.delivered_w, limit)
            refusal, dbm = no_intercept(flat.name, low, high), dbm - 2 * STRIDE_DB
    if refusal is not None:
        raise refusal
    return NoProducts(dbm - _FLOOR_DBC / 2)
