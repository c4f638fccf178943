"""Insertion loss and isolation against the power into a port, and the powers at which they give way."""

import math
from dataclasses import dataclass

from circgen.circuit.subcircuit import Circuit
from circgen.design.design_files import DesignLike, load_design
from circgen.design.quantity import format_quantity
from circgen.design.schema import NetlistDesign
from circgen.display import Displayed
from circgen.engines.generators import available_power
from circgen.errors import warn
from circgen.measure.limits import Reading
from circgen.measure.merit import MIN_IX_DB
from circgen.measure.power import limits_pss
from circgen.measure.power.setup import (
    by_engine,
    is_linear,
    output_frequency,
    through_circuit,
    tone_frequency,
    warn_of_conversion,
)
from circgen.measure.power.thresholds import PowerPoint, PowerSearch, reading_of
from circgen.netlist.render import build_circuit

#: The search for an oscillation ends this far above the last limit.
OSCILLATION_SPAN_DB = 10.0


@dataclass(frozen=True, repr=False)
class Compression(Displayed):
    """Powers are those available at `port`, of a continuous wave. One that is None was not reached: see `notes`."""

    name: str
    frequency_hz: float
    p1db_dbm: float | None  #: IL is 1 dB above its small-signal value
    ix20_dbm: float | None  #: IX has fallen to 20 dB
    pmax_dbm: float | None  #: the lower of the two; None if IX is below 20 dB at small signal
    error_db: float  #: the estimated error of those powers
    unsteady_dbm: float | None  #: where the stable steady state ends, if the search came to that
    curve: list[PowerPoint]  #: by rising power, from small signal
    modulation_available_w: float | None  #: of all generators together
    notes: list[str]
    engine: str = "pss"
    port: int = 1  #: the driven one. The next is the through port, and the one after it the isolated port.
    oscillation_hz: float | None = None  #: the strongest line of the oscillation that starts at `unsteady_dbm`
    #: Of a limit that was not reached: the power that it is known to lie above. It is infinite if `is_linear`.
    p1db_above_dbm: float | None = None
    ix20_above_dbm: float | None = None
    pmax_above_dbm: float | None = None
    is_linear: bool = False
    sideband: int = 0  #: IL is to f + sideband·fm. With a sideband there is no IX, and RL is still at f.
    output_frequency_hz: float | None = None

    def __repr__(self) -> str:
        limits = {"P1dB": self.p1db_dbm, "IX at 20 dB": self.ix20_dbm, "unsteady from": self.unsteady_dbm}
        found = ", ".join(f"{name} {dbm:+.2f} dBm" for name, dbm in limits.items() if dbm is not None)
        return f"<Compression of {self.name} at {format_quantity(self.frequency_hz, 'Hz')}: {found or 'no limit'}>"

    @property
    def readings(self) -> dict[str, Reading]:
        """What is known of ``p1db_dbm``, ``ix20_dbm`` and ``pmax_dbm``: a value, a lower bound, or nothing."""
        return {
            "p1db_dbm": reading_of(self.p1db_dbm, self.error_db, self.p1db_above_dbm),
            "ix20_dbm": reading_of(self.ix20_dbm, self.error_db, self.ix20_above_dbm),
            "pmax_dbm": reading_of(self.pmax_dbm, self.error_db, self.pmax_above_dbm),
        }

    def nearest(self, dbm: float) -> PowerPoint:
        """The simulated point nearest to a power, in dBm. There is one close to each limit."""
        return min(self.curve, key=lambda point: abs(point.power_dbm - dbm))


def compression_of(
    circuit: Circuit, frf: float, engine: str | None = None, port: int = 1, oscillation: bool = False, sideband: int = 0
) -> Compression:
    """As `compression`, for a circuit that is already built, at `frf` hertz."""
    flat = through_circuit(circuit, port)
    leaving = output_frequency(flat, frf, sideband)
    linear, further = is_linear(flat), OSCILLATION_SPAN_DB if oscillation else 0.0

    def by_transients() -> PowerSearch:
        from circgen.measure.power import limits_transient

        return limits_transient.search(flat, frf, port, linear, further, sideband)

    found = by_engine(engine, lambda: limits_pss.search(flat, frf, port, linear, further, sideband), by_transients)
    curve, limits = found.curve, found.limits
    isolation, top = curve[0].ix_db, f"up to {curve[-1].power_dbm:+.1f} dBm"
    never_isolates = isolation is not None and isolation <= MIN_IX_DB
    reached, best = math.inf if linear else curve[-1].power_dbm, min(curve, key=lambda point: point.il_db)
    expansion = curve[0].il_db - best.il_db
    reasons = {
        "The circuit is linear: its losses are the same at every power.": linear,
        f"IL does not rise by 1 dB {top}.": not linear and "P1dB" not in limits,
        f"The gain expands: at {best.power_dbm:+.1f} dBm, IL is {expansion:.1f} dB below its small-signal value, "
        "which P1dB counts from.": expansion >= 1,
        "IX is below 20 dB even at small signal, so there is no Pmax.": never_isolates,
        f"IX stays above 20 dB {top}.": not (linear or never_isolates or isolation is None or "IX" in limits),
        f"It does not oscillate {top}.": oscillation and not linear and found.unsteady_dbm is None,
    }
    for remark in found.remarks:
        warn(f"{flat.name}: {remark}")
    return Compression(
        name=flat.name,
        frequency_hz=frf,
        p1db_dbm=limits.get("P1dB"),
        ix20_dbm=limits.get("IX"),
        pmax_dbm=None if never_isolates else min(limits.values(), default=None),
        error_db=found.error_db,
        unsteady_dbm=found.unsteady_dbm,
        curve=curve,
        modulation_available_w=available_power(flat),
        notes=[note for note, holds in reasons.items() if holds] + found.remarks,
        engine=found.engine,
        port=port,
        oscillation_hz=found.oscillation_hz,
        p1db_above_dbm=None if "P1dB" in limits else reached,
        ix20_above_dbm=None if "IX" in limits or never_isolates or isolation is None else reached,
        pmax_above_dbm=None if limits or never_isolates else reached,
        is_linear=linear,
        sideband=sideband,
        output_frequency_hz=leaving,
    )


def compression(
    design: DesignLike,
    frequency: float | str | None = None,
    engine: str | None = None,
    port: int = 1,
    oscillation: bool = False,
    sideband: int = 0,
) -> Compression:
    """Insertion loss and isolation against power, with P1dB, the limit of 20 dB isolation, and Pmax.

    Parameters
    ----------
    design
        What `load_design` returns or takes.
    frequency
        The tone, in hertz or as text such as ``"1.013 GHz"``. By default frf.
    engine
        ``"pss"`` or ``"transient"``. By default ``pss`` where it applies.
    port
        The driven port.
    oscillation
        Whether to go on past the limits, by up to 10 dB, to find where the circuit starts to oscillate.
    sideband
        The output is read at f + sideband·fm, as in a mixer.

    Returns
    -------
    Compression
        The limits in dBm, and the curve. It has no figure beyond the start of an oscillation.
    """
    design = load_design(design)
    circuit, hertz = build_circuit(design), tone_frequency(design, frequency)
    if isinstance(design, NetlistDesign) and not sideband:
        warn_of_conversion(circuit, hertz, port)
    return compression_of(circuit, hertz, engine, port, oscillation, sideband)
