"""The two-tone test: third-order intermodulation from port 1 to port 2."""

from dataclasses import dataclass, field

import numpy as np

from circgen.design.files import DesignLike, load_design
from circgen.design.quantity import format_quantity, parse_quantity
from circgen.design.schema import centre_frequency
from circgen.engines.flatten import FlatCircuit
from circgen.engines.transient.generators import available_power
from circgen.engines.transient.tones import HIGHEST_DBM, LOWEST_DBM, Response, ToneBench, is_linear
from circgen.errors import InputError, SimulationError, warn
from circgen.measure.compression import through_circuit
from circgen.measure.merit import loss_db
from circgen.netlist.circuit import Circuit
from circgen.netlist.render import build_circuit

DEFAULT_SPACING = 1e6
SLOPE_TOLERANCE = 0.1
TOLERANCE_DB = 0.2
#: The tones are this far below the intercept, which puts the products at -60 dBc; and then `_STRIDE_DB` stronger.
_BACK_OFF_DB = 30.0
_STRIDE_DB = 4.0
_FLOOR_DBC = -110.0
_MOST_ATTEMPTS = 4
_LINES = np.array([-1.5, -0.5, 0.5, 1.5])  # in spacings: 2·f1 - f2, f1, f2, 2·f2 - f1


@dataclass(frozen=True)
class TonePoint:
    """Powers in dBm: of each tone into port 1, and of what leaves port 2."""

    power_dbm: float
    fundamental_dbm: float  #: the mean of the two tones
    lower_im3_dbm: float
    upper_im3_dbm: float

    @property
    def im3_dbm(self) -> float:
        """The stronger product."""
        return max(self.lower_im3_dbm, self.upper_im3_dbm)

    @property
    def iip3_dbm(self) -> float:
        """Where lines of slope 1 and 3 through this point meet."""
        return self.power_dbm + (self.fundamental_dbm - self.im3_dbm) / 2


@dataclass(frozen=True)
class Intercept:
    """The third-order intercept, in the power of each tone. It is None if there are no products: see `notes`."""

    name: str
    frequency_hz: float
    spacing_hz: float
    iip3_dbm: float | None = None
    oip3_dbm: float | None = None
    slope: float | None = None  #: of the stronger product, in dB/dB, between the two points of `curve`
    error_db: float = 0.0
    curve: list[TonePoint] = field(default_factory=list)
    junctions: list[dict[str, float | str]] = field(default_factory=list)  #: reverse volts, at the higher power
    modulation_available_w: float | None = None
    modulation_delivered_w: float | None = None
    notes: list[str] = field(default_factory=list)


def _spacing(flat: FlatCircuit, frf: float, given: object) -> float:
    widest = min(frf, flat.fm or frf) / 10  # further apart, one tone's products meet the other's sidebands
    if given is None:
        return min(DEFAULT_SPACING, widest)
    hertz, narrowest = parse_quantity(given, "Hz"), min(frf / 2e4, DEFAULT_SPACING, widest)
    if not narrowest <= hertz <= widest:
        raise InputError(
            f"the tones' spacing is {format_quantity(hertz, 'Hz')}. Give {format_quantity(narrowest, 'Hz')} to "
            f"{format_quantity(widest, 'Hz')}: closer tones take too long, and wider ones meet each other's sidebands."
        )
    return hertz


def _point(response: Response) -> TonePoint:
    lower, first, second, upper = (response.dbm - loss_db(response.waves[:, 1])).tolist()
    return TonePoint(response.dbm, (first + second) / 2, lower, upper)


def _error_db(response: Response) -> float:
    """Of the intercept."""
    relative = response.error[:, 1] / (np.abs(response.waves[:, 1]) + 1e-300)
    stronger = max((0, 3), key=lambda line: abs(response.waves[line, 1]))
    return float(10 * np.log10(1 + relative[stronger] + relative[1:3].mean()))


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
            return float(np.clip(round(point.iip3_dbm - _BACK_OFF_DB), LOWEST_DBM, HIGHEST_DBM - _STRIDE_DB))
        if not is_clear and dbm >= HIGHEST_DBM - 20:
            return None
        dbm = max(LOWEST_DBM, dbm - 15) if is_clear else dbm + 20
    return dbm


def intercept_of(circuit: Circuit, frf: float, spacing: object = None) -> Intercept:
    """As `intercept`, for a circuit that is already built."""
    flat = through_circuit(circuit)
    hertz = _spacing(flat, frf, spacing)
    if is_linear(flat):
        return Intercept(flat.name, frf, hertz, notes=["The circuit is linear: it makes no intermodulation."])
    bench = ToneBench(flat, frf, (_LINES * hertz).tolist(), hertz)
    if (dbm := _test_power(bench)) is None:
        note = (
            f"No third-order product stands clear of the numerical noise, with tones up to {HIGHEST_DBM - 20:+g} dBm."
        )
        return Intercept(flat.name, frf, hertz, notes=[note])
    for attempt in range(_MOST_ATTEMPTS):
        weak, strong = bench.measure([dbm, dbm + _STRIDE_DB])
        low, high = _point(weak.steady()), _point(strong.steady())
        slope = (high.im3_dbm - low.im3_dbm) / _STRIDE_DB
        if abs(slope - 3) > SLOPE_TOLERANCE:
            dbm = max(LOWEST_DBM, dbm - 2 * _STRIDE_DB)
            continue
        if _error_db(weak) > TOLERANCE_DB:  # with two step sizes that is only a bound
            (weak,) = bench.checked([weak])
        if _error_db(weak) <= TOLERANCE_DB or attempt == _MOST_ATTEMPTS - 1:
            break
        bench.refine()
    else:
        raise SimulationError(
            f"{flat.name}: the third-order products rise by {slope:.2f} dB a dB at {low.power_dbm:+.0f} dBm, and by 3 "
            "at no power tried, so they define no intercept. A sharp corner in some law does that, as does a "
            "third-order term that cancels."
        )
    if (error := _error_db(weak)) > TOLERANCE_DB:
        warn(f"{flat.name}: IIP3 changes with the time step, and is uncertain by {error:.2f} dB.")
    # What the higher orders add grows as the power does, so the two points tell how much of it the lower one holds.
    higher_orders = (high.iip3_dbm - low.iip3_dbm) / (10 ** (_STRIDE_DB / 10) - 1)
    iip3 = _point(weak).iip3_dbm - higher_orders
    low = _point(weak)
    return Intercept(
        flat.name,
        frf,
        hertz,
        iip3_dbm=iip3,
        oip3_dbm=iip3 + low.fundamental_dbm - low.power_dbm,
        slope=slope,
        error_db=error + abs(higher_orders) / 2,
        curve=[low, high],
        junctions=bench.junctions(strong),
        modulation_available_w=available_power(flat),
        modulation_delivered_w=strong.finest.delivered_w,
    )


def intercept(design: DesignLike, spacing: object = None) -> Intercept:
    """IIP3 from ngspice transients, with two equal tones about frf.

    `spacing` is hertz, or text such as ``"2 MHz"``; by default 1 MHz, or fm/10 if that is less.
    Raises `SimulationError` unless the products rise by 3 dB for each dB.
    """
    design = load_design(design)
    return intercept_of(build_circuit(design), centre_frequency(design), spacing)
