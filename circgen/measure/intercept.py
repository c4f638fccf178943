"""The two-tone test: third-order intermodulation from one port to the next."""

import math
from dataclasses import dataclass, field

from circgen.circuit.flat import FlatCircuit
from circgen.circuit.subcircuit import Circuit
from circgen.design.design_files import DesignLike, load_design
from circgen.design.quantity import format_quantity, parse_quantity
from circgen.design.schema import NetlistDesign
from circgen.display import Displayed
from circgen.engines.generators import available_power
from circgen.errors import InputError, warn
from circgen.measure.limits import Reading
from circgen.measure.power import products_pss
from circgen.measure.power.products import BACK_OFF_DB, STRIDE_DB, TOLERANCE_DB, NoProducts, TonePoint, TwoPowers, slope
from circgen.measure.power.setup import (
    Swings,
    by_engine,
    is_linear,
    output_frequency,
    through_circuit,
    tone_frequency,
    warn_of_conversion,
)
from circgen.measure.power.thresholds import reading_of
from circgen.netlist.render import build_circuit

DEFAULT_SPACING = 1e6
_COINCIDENT = 1e-6  # of fm: lines that are closer than this are one line


@dataclass(frozen=True, repr=False)
class Intercept(Displayed):
    """The third-order intercept, in the power of each tone. It is None if there are no products: see `notes`."""

    name: str
    frequency_hz: float
    spacing_hz: float
    iip3_dbm: float | None = None  #: from the two points of `curve`, extrapolated to no power
    oip3_dbm: float | None = None
    slope: float | None = None  #: of the stronger product, in dB/dB, between the two points of `curve`
    error_db: float = 0.0
    curve: list[TonePoint] = field(default_factory=list)
    junctions: Swings = field(default_factory=list)  #: reverse volts, at the higher power
    modulation_available_w: float | None = None
    modulation_delivered_w: float | None = None
    notes: list[str] = field(default_factory=list)
    engine: str = "pss"
    port: int = 1  #: the driven one; the products are read at the next
    small_signal_iip3_dbm: float | None = None  #: the exact limit for weak tones, by perturbation; only from pss
    #: With no products: the power that the intercept is known to lie above, if any. It is infinite if `is_linear`.
    iip3_above_dbm: float | None = None
    is_linear: bool = False
    sideband: int = 0  #: the tones and their products are read sideband·fm higher
    output_frequency_hz: float | None = None

    def __repr__(self) -> str:
        found = "no products" if self.iip3_dbm is None else f"IIP3 {self.iip3_dbm:+.2f} dBm"
        return f"<Intercept of {self.name} at {format_quantity(self.frequency_hz, 'Hz')}: {found}>"

    @property
    def reading(self) -> Reading:
        """What is known of `iip3_dbm`: a value, a lower bound, or nothing."""
        return reading_of(self.iip3_dbm, self.error_db, self.iip3_above_dbm)


def _transient_range(flat: FlatCircuit, frf: float) -> tuple[float, float]:
    widest = min(frf, flat.fm or frf) / 10  # further apart, a window does not part the products from the sidebands
    return min(frf / 2e4, DEFAULT_SPACING, widest), widest


def _collision(frf: float, fm: float | None, spacing: float) -> str | None:
    if spacing < 1:
        return "the two tones collide" if spacing >= 0 else "it must be positive"
    if spacing > frf / 4:
        return "at more than a quarter of their frequency, the products come among those of the second order"
    for apart, victim in ((1, "the other tone"), (2, "a third-order product"), (3, "a third-order product")):
        multiple = apart * spacing / fm if fm else 0.0
        if round(multiple) and abs(multiple - round(multiple)) < _COINCIDENT:
            return f"the tones collide, since a sideband at {round(multiple)}·fm lands on {victim}"
    return None


def _spacing(flat: FlatCircuit, frf: float, given: float | str | None) -> float:
    narrowest, widest = _transient_range(flat, frf)
    if given is None:
        return min(DEFAULT_SPACING, widest)
    hertz = parse_quantity(given, "Hz")
    if cause := _collision(frf, flat.fm, hertz):
        raise InputError(
            f"the tones' spacing is {format_quantity(hertz, 'Hz')}: {cause}. Change it; "
            f"{format_quantity(narrowest, 'Hz')} to {format_quantity(widest, 'Hz')} suits both engines."
        )
    return hertz


def _by_transients(flat: FlatCircuit, frf: float, spacing: float, port: int, sideband: int) -> TwoPowers | NoProducts:
    from circgen.measure.power import products_transient

    narrowest, widest = _transient_range(flat, frf)
    if not narrowest <= spacing <= widest:
        raise InputError(
            f"the tones' spacing is {format_quantity(spacing, 'Hz')}. For transients, give "
            f"{format_quantity(narrowest, 'Hz')} to {format_quantity(widest, 'Hz')}: closer tones take too long, and "
            "wider ones meet each other's sidebands."
        )
    return products_transient.two_powers(flat, frf, spacing, port, sideband) or NoProducts(None)


def intercept_of(
    circuit: Circuit,
    frf: float,
    spacing: float | str | None = None,
    engine: str | None = None,
    port: int = 1,
    sideband: int = 0,
) -> Intercept:
    """As `intercept`, for a circuit that is already built, about `frf` hertz."""
    flat = through_circuit(circuit, port)
    hertz, linear = _spacing(flat, frf, spacing), is_linear(flat)
    leaving = output_frequency(flat, frf, sideband, hertz)
    engine, test = by_engine(
        engine,
        lambda: ("pss", NoProducts(math.inf) if linear else products_pss.two_powers(flat, frf, hertz, port, sideband)),
        lambda: ("transient", NoProducts(math.inf) if linear else _by_transients(flat, frf, hertz, port, sideband)),
    )
    if isinstance(test, NoProducts):
        unseen = (
            "No third-order product stands clear of the numerical noise, at any power at which it is nearly linear."
        )
        note = "The circuit is linear: it makes no intermodulation." if linear else unseen
        return Intercept(
            flat.name,
            frf,
            hertz,
            notes=[note],
            engine=engine,
            port=port,
            iip3_above_dbm=test.above_dbm,
            is_linear=linear,
            sideband=sideband,
            output_frequency_hz=leaving,
        )
    low, high = test.low, test.high
    # What the higher orders add grows as the power does, so the two points tell how much of it the lower one holds.
    share = 1 / (10 ** (STRIDE_DB / 10) - 1)
    higher_orders = share * (high.iip3_dbm - low.iip3_dbm)
    gain = low.fundamental_dbm - low.power_dbm - share * (high.fundamental_dbm - low.fundamental_dbm - STRIDE_DB)
    iip3, notes = low.iip3_dbm - higher_orders, []
    error = test.error_db + (abs(higher_orders) / 2 if test.limit_dbm is None else 2 * abs(iip3 - test.limit_dbm))
    if engine == "pss" and error > TOLERANCE_DB:
        causes = "the power or the number of harmonics" + ", or with what its data leaves open" * bool(flat.tables)
        warn(f"{flat.name}: IIP3 changes with {causes}, and is uncertain by {error:.2f} dB.")
    if high.power_dbm < min(iip3 - 1.5 * BACK_OFF_DB, 30):
        notes.append(f"The intercept describes only tones up to about {high.power_dbm:+.0f} dBm; higher orders follow.")
    return Intercept(
        flat.name,
        frf,
        hertz,
        iip3_dbm=iip3,
        oip3_dbm=iip3 + gain,
        slope=slope(low, high),
        error_db=error,
        curve=[low, high],
        junctions=test.junctions,
        modulation_available_w=available_power(flat),
        modulation_delivered_w=test.delivered_w,
        notes=notes,
        engine=engine,
        port=port,
        small_signal_iip3_dbm=test.limit_dbm,
        sideband=sideband,
        output_frequency_hz=leaving,
    )


def intercept(
    design: DesignLike,
    spacing: float | str | None = None,
    frequency: float | str | None = None,
    engine: str | None = None,
    port: int = 1,
    sideband: int = 0,
) -> Intercept:
    """IIP3, with two equal tones into one port, read at the next.

    Parameters
    ----------
    design
        What `load_design` returns or takes.
    spacing
        Between the tones, in hertz or as text such as ``"2 MHz"``. By default 1 MHz, or fm/10 if that is less.
    frequency
        Halfway between the tones, in the same forms. By default frf.
    engine
        ``"pss"`` or ``"transient"``. By default ``pss`` where it applies.
    port
        The driven port.
    sideband
        The output is read at f + sideband·fm, as in a mixer.

    Returns
    -------
    Intercept
        IIP3 and OIP3 in dBm of each tone, and the products at two powers.

    Raises
    ------
    SimulationError
        Unless the products rise by 3 dB for each dB.
    """
    design = load_design(design)
    circuit, hertz = build_circuit(design), tone_frequency(design, frequency)
    if isinstance(design, NetlistDesign) and not sideband:
        warn_of_conversion(circuit, hertz, port)
    return intercept_of(circuit, hertz, spacing, engine, port, sideband)
