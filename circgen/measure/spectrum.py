"""What leaves each port, at the tone and its sidebands, for one tone into port 1."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.files import DesignLike, load_design
from circgen.design.frequencies import parse_frequencies
from circgen.design.schema import Design, FullDesign, centre_frequency
from circgen.engines.dispatch import engine_name, simulate
from circgen.engines.flatten import flatten
from circgen.engines.result import SIDEBANDS
from circgen.engines.transient.generators import available_power
from circgen.engines.transient.tones import ToneBench, parse_dbm
from circgen.errors import InputError, SimulationError, UnsupportedError, warn
from circgen.measure.merit import loss_db
from circgen.netlist.circuit import Circuit
from circgen.netlist.render import build_circuit

#: Of any wave, relative to the incident one, at a given power. Past ten times as much, there is no result.
TOLERANCE = 3e-3
FLOOR_DB = -100.0
_MOST_REFINEMENTS = 2


@dataclass(frozen=True)
class Spectrum:
    """The lines at `frequency` + k·`fm`, for each k of `orders`."""

    name: str
    engine: str
    frequency: float
    fm: float | None
    power_dbm: float | None  #: available at port 1; None for a small signal
    orders: list[int]
    waves: Complex  #: over the incident wave, shape (order, port); 0 where a line is lost in its error
    error: float  #: the estimated largest error of `waves`
    junctions: list[dict[str, float | str]] = field(default_factory=list)  #: reverse volts, with the tone if large
    modulation_available_w: float | None = None
    modulation_delivered_w: float | None = None

    @property
    def frequencies(self) -> Real:
        """Hertz, by order."""
        return np.array([abs(self.frequency + k * (self.fm or 0.0)) for k in self.orders])

    @property
    def levels_db(self) -> Real:
        """Relative to the input, shape (order, port); NaN where there is no line."""
        return np.where(self.waves == 0, np.nan, -loss_db(self.waves))

    @property
    def levels_dbc(self) -> Real:
        """As `levels_db`, but relative to the tone that leaves port 2, or the only port."""
        return np.asarray(self.levels_db - self.levels_db[self.orders.index(0), :2][-1])


def _resolved(waves: Complex, error: Real | float) -> Complex:
    return np.where(np.abs(waves) > np.maximum(error, 10 ** (FLOOR_DB / 20)), waves, 0)


def spectrum_of(circuit: Circuit, hertz: float, dbm: float) -> Spectrum:
    """The spectrum at a given power, from ngspice transients."""
    flat = flatten(circuit)
    orders = list(range(-SIDEBANDS, SIDEBANDS + 1)) if flat.fm else [0]
    # The lowest sidebands lie nearer to the pump's strong harmonics than the tone does, and are weaker.
    bench = ToneBench(flat, hertz, [k * (flat.fm or 0.0) for k in orders], guarded=flat.fm is not None)
    for _ in range(_MOST_REFINEMENTS + 1):
        response = bench.measure([dbm])[0].steady()
        if response.error.max() > TOLERANCE:  # with two step sizes that is only a bound
            (response,) = bench.checked([response])
        if (error := float(response.error.max())) <= TOLERANCE:
            break
        bench.refine()
    else:
        message = f"{flat.name}: at {dbm:+.1f} dBm the spectrum changes with the time step, by {error:.1e}."
        if error > 10 * TOLERANCE:
            raise SimulationError(f"{message} Its waveforms are too sharp. Lower the power.")
        warn(message)
    waves = _resolved(response.waves, response.error)
    powers = available_power(flat), response.finest.delivered_w
    return Spectrum(
        flat.name, "transient", hertz, flat.fm, dbm, orders, waves, error, bench.junctions(response), *powers
    )


def _small_signal(design: Design, hertz: float, engine: str | None) -> Spectrum:
    if engine == "theory" and isinstance(design, FullDesign):
        raise UnsupportedError(
            f"{design.name}: a full design's sidebands come from the varactors' curvature and the baluns, which the "
            "theory leaves out. Use --engine pss or --engine transient."
        )
    result = simulate(design, hertz, engine)
    lines = dict(sorted({0: result.s, **result.sidebands}.items()))
    waves = np.array([each[0, :, 0] for each in lines.values()])
    details: dict[str, Any] = result.details
    waves = _resolved(waves, result.error if np.isfinite(result.error) else 0.0)
    junctions = details.get("junctions", [])
    return Spectrum(result.name, result.engine, hertz, result.fm, None, list(lines), waves, result.error, junctions)


def spectrum(design: DesignLike, frequency: object = None, power: object = None, engine: str | None = None) -> Spectrum:
    """The sidebands at each port, for a tone into port 1 at `frequency`, or else at frf.

    With `power`, in dBm, they come from ngspice transients at that power. Without, they are those of a small signal,
    from `engine`.
    """
    design, engine = load_design(design), engine_name(engine)
    hertz = parse_frequencies(centre_frequency(design) if frequency is None else frequency)
    if len(hertz) > 1:
        raise InputError(f"a spectrum is that of one tone, not of {len(hertz)} frequencies. Give one, like 1GHz.")
    if power is None:
        return _small_signal(design, float(hertz[0]), engine)
    if engine not in (None, "transient"):
        raise InputError(f"the {engine} engine solves small signals only. Leave out either the engine or the power.")
    return spectrum_of(build_circuit(design), float(hertz[0]), parse_dbm(power))
