"""What the large-signal measurements share: their arguments, and the choice of an engine."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from circgen.circuit.flat import FlatCircuit
from circgen.circuit.subcircuit import Circuit
from circgen.design.frequencies import parse_frequencies
from circgen.design.quantity import format_quantity, parse_quantity
from circgen.design.schema import Design, centre_frequency
from circgen.engines import pss
from circgen.engines.dispatch import engine_name
from circgen.engines.junctions import JunctionSwing
from circgen.engines.preparation import flatten
from circgen.engines.transient.properties import CircuitProperties
from circgen.errors import CircgenError, InputError, UnsupportedError, quoted, warn, warnings_withheld

LOWEST_DBM, HIGHEST_DBM = -70.0, 60.0
MAX_SIDEBAND = 10
#: Junctions by name, each with its least and greatest reverse voltage, as JSON holds them.
Swings = list[JunctionSwing]
Result = TypeVar("Result")


def parse_dbm(power: float | str) -> float:
    """A power such as ``10`` or ``"-5 dBm"``."""
    dbm = parse_quantity(power, "dBm")
    if not LOWEST_DBM <= dbm <= HIGHEST_DBM:
        raise InputError(f"the power is {dbm:g} dBm. Give {LOWEST_DBM:g} to +{HIGHEST_DBM:g} dBm.")
    return dbm


def tone_frequency(design: Design, frequency: float | str | None) -> float:
    """The one frequency that was given, or else the design's frf, in hertz."""
    hertz = parse_frequencies(centre_frequency(design) if frequency is None else frequency)
    if len(hertz) > 1:
        raise InputError(f"this is measured with one tone, not at {len(hertz)} frequencies. Give one, like 1GHz.")
    return float(hertz[0])


def check_port(circuit: Circuit, port: int) -> None:
    """Refuse a port that the circuit does not have."""
    if isinstance(port, bool) or port not in range(1, circuit.ports + 1):
        raise InputError(f"{circuit.name} has no port {quoted(port)}. Choose from 1 to {circuit.ports}.")


def through_port(ports: int, port: int) -> int:
    """The port after `port`: the one that a circulator passes its power to."""
    return port % ports + 1


def through_circuit(circuit: Circuit, port: int) -> FlatCircuit:
    """The flat circuit, which must have `port` and one more."""
    if circuit.ports < 2:
        raise InputError(f"{circuit.name} has one port, and this is measured from one port to the next. Add a second.")
    check_port(circuit, port)
    return flatten(circuit)


def output_frequency(flat: FlatCircuit, hertz: float, sideband: int, spacing: float = 0.0) -> float:
    """Where a tone at `hertz` leaves as `sideband`. That must be clear of 0 Hz, as must two tones' products."""
    if isinstance(sideband, bool) or sideband not in range(-MAX_SIDEBAND, MAX_SIDEBAND + 1):
        raise InputError(
            f"there is no sideband {quoted(sideband)} here. Give a whole number from {-MAX_SIDEBAND} to {MAX_SIDEBAND}."
        )
    if sideband and flat.fm is None:
        raise InputError(f"{flat.name} has no pump, and so no sidebands. Leave --sideband out.")
    leaving = abs(hertz + sideband * (flat.fm or 0.0))
    if leaving <= 1.5 * spacing + 1e-9 * hertz:
        advice = "Move --freq, or narrow --spacing" if spacing else "Move --freq"
        raise InputError(f"{flat.name}: the lines of sideband {sideband:+d} reach 0 Hz. {advice}.")
    return leaving


def warn_of_conversion(circuit: Circuit, hertz: float, port: int) -> None:
    """Say so if a sideband leaves the through port more strongly than the tone, whose figures then mean little."""
    flat = through_circuit(circuit, port)
    try:
        with warnings_withheld():
            small = pss.scattering(flat, np.array([hertz])) if flat.fm else None
    except CircgenError:  # the measurement itself says why
        return
    entry = (0, through_port(circuit.ports, port) - 1, port - 1)
    waves = {k: abs(each[entry]) for k, each in ({0: small.s} | small.sidebands).items()} if small else {0: 0.0}
    if (k := max(waves, key=waves.__getitem__)) and waves[k] > 1e-3:
        leaving = format_quantity(abs(hertz + k * (flat.fm or 0.0)), "Hz")
        warn(
            f"{flat.name} converts: more leaves at {leaving} than at the tone's own frequency, where this is measured. "
            f"Add --sideband {k}."
        )


def is_linear(flat: FlatCircuit) -> bool:
    """Whether every element that meets the signal is linear in it, though its value may vary with time."""
    properties = CircuitProperties(flat)
    return all(map(properties.is_linear, properties.active))


def is_linear_and_quiet(flat: FlatCircuit) -> bool:
    """Whether it is linear, and nothing leaves its ports unless a signal enters."""
    return CircuitProperties(flat).is_silent


def by_engine(engine: str | None, by_pss: Callable[[], Result], by_transients: Callable[[], Result]) -> Result:
    """The result of the engine that is named; by default that of pss, and where pss does not apply, of transients."""
    engine = engine_name(engine)
    if engine == "theory":
        raise UnsupportedError("the theory engine solves small signals only. Use --engine pss or --engine transient.")
    if engine != "transient":
        try:
            return by_pss()
        except (UnsupportedError, pss.TooSharpError, pss.TooManyLinesError) as error:
            if engine is not None or not error.other_engine:
                raise
            warn(f"{error.within_engine} Using the transient engine.")
    return by_transients()
