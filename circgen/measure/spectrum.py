"""What leaves each port for one tone: its sidebands and harmonics, their products, and the modulation's own lines."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import cast, overload

import numpy as np

from circgen.arrays import Complex, Real
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.subcircuit import Circuit
from circgen.design.design_files import DesignLike, load_design
from circgen.design.quantity import format_quantity, parse_quantity
from circgen.design.schema import Design, FullDesign
from circgen.display import Displayed
from circgen.engines import pss
from circgen.engines.dispatch import engine_name, simulate
from circgen.engines.generators import available_power
from circgen.engines.preparation import flatten
from circgen.engines.result import SIDEBANDS
from circgen.errors import InputError, UnsupportedError, quoted
from circgen.measure.figures import loss_db
from circgen.measure.power import port_lines as engines
from circgen.measure.power.setup import (
    Swings,
    by_engine,
    check_port,
    is_linear_and_quiet,
    parse_dbm,
    through_port,
    tone_frequency,
)
from circgen.netlist.render import build_circuit

#: The tone's lines are listed down to this, relative to it; and the modulation's own down to this many dBm.
FLOOR_DB, PUMP_FLOOR_DBM = -100.0, -130.0
#: A port that a listed line does not reach shows this power.
NOTHING_DBM = -200.0
MAX_POWERS = 1000
_TOLERANCES = (1e-7, 1e-2)
_WEAK_DBM = -30.0  # the tone beside which a transient reads the modulation's own lines


@dataclass(frozen=True)
class SpectralLine:
    """The line at `tone`·f + `pump`·fm. Lines at one frequency stay apart, as the tone is not locked to fm."""

    frequency_hz: float
    tone: int
    pump: int
    dbm: list[float]  #: out of each port
    error_dbm: float  #: the power of its estimated error: a level near this or below it is not known

    @property
    def label(self) -> str:
        """Such as ``2f - 3fm``."""
        terms = sorted(((self.tone, "f"), (self.pump, "fm")), key=lambda term: term[0] < 0)
        text = " ".join(f"{'-' if n < 0 else '+'} {abs(n) if abs(n) > 1 else ''}{base}" for n, base in terms if n)
        return text.removeprefix("+ ") or "DC"


@dataclass(frozen=True, repr=False)
class Spectrum(Displayed):
    """Every line in `lines`; and apart, relative to the input, those at `frequency` + k·`fm` for each k of `orders`."""

    name: str
    engine: str
    frequency: float
    fm: float | None
    power_dbm: float | None  #: available at `port`; None for a small signal
    orders: list[int]
    waves: Complex  #: over the incident wave, shape (order, port); 0 where a line is lost in the solver's error
    error: float  #: the estimated largest error of `waves`
    junctions: Swings = field(default_factory=list)  #: reverse volts, with the tone if large
    modulation_available_w: float | None = None
    modulation_delivered_w: float | None = None
    lines: list[SpectralLine] = field(
        default_factory=list
    )  #: by frequency; for a small signal, only the modulation's own
    port: int = 1  #: the driven one

    def __repr__(self) -> str:
        drive = "a small signal" if self.power_dbm is None else f"{self.power_dbm:+g} dBm"
        return f"<Spectrum of {self.name}, {drive} at {format_quantity(self.frequency, 'Hz')}: {len(self.lines)} lines>"

    @property
    def frequencies(self) -> Real:
        """Hertz, by order."""
        return np.array([abs(self.frequency + k * (self.fm or 0.0)) for k in self.orders])

    @property
    def through_port(self) -> int:
        """The port after the driven one, or the only port."""
        return through_port(self.waves.shape[1], self.port)

    @property
    def levels_db(self) -> Real:
        """Relative to the input, shape (order, port); NaN where there is no line."""
        return np.where(self.waves == 0, np.nan, -loss_db(self.waves))

    @property
    def levels_dbc(self) -> Real:
        """As `levels_db`, but relative to the tone that leaves `through_port`."""
        return np.asarray(self.levels_db - self.levels_db[self.orders.index(0), self.through_port - 1])


def _resolved(waves: Complex, error: Real | float) -> Complex:
    return np.where(np.abs(waves) > np.maximum(error, 10 ** (FLOOR_DB / 20)), waves, 0)


def _listed(found: engines.FoundLines, tone: pss.Tone, fm: float, with_tone: bool) -> list[SpectralLine]:
    """The lines that stand clear of the solver's error and of the floor, each named so that its frequency is positive.

    One that the data leaves in doubt is listed with that error, since it may well be there.
    """
    levels, errors, noise = (
        np.maximum(30 - loss_db(each.astype(complex)), NOTHING_DBM)
        for each in (found.waves, found.errors, found.solver_errors)
    )
    lines = []
    for (m, k), dbm, error, least in zip(
        found.multiples.tolist(), levels, errors.max(axis=1).tolist(), noise.max(axis=1), strict=True
    ):
        if (with_tone or not m) and dbm.max() > max(least + 6, tone.dbm + FLOOR_DB if m else PUMP_FLOOR_DBM):
            sign = -1 if m * tone.hertz + k * fm < 0 else 1
            lines.append(SpectralLine(abs(m * tone.hertz + k * fm), sign * m, sign * k, dbm.tolist(), error))
    return sorted(lines, key=lambda each: (round(each.frequency_hz), -max(each.dbm)))


def _spectrum(flat: FlatCircuit, tone: pss.Tone, found: engines.FoundLines, is_small: bool = False) -> Spectrum:
    near = (found.multiples[:, 0] == 1) & ((np.abs(found.multiples[:, 1]) <= SIDEBANDS) | is_small)
    return Spectrum(
        name=flat.name,
        engine=found.engine,
        frequency=tone.hertz,
        fm=flat.fm,
        power_dbm=None if is_small else tone.dbm,
        orders=found.multiples[near, 1].tolist(),
        waves=_resolved(found.waves[near] / tone.wave, found.solver_errors[near] / tone.wave),
        error=found.error,
        junctions=found.junctions,
        modulation_available_w=None if is_small else available_power(flat),
        modulation_delivered_w=found.delivered_w,
        lines=_listed(found, tone, flat.fm or 0.0, not is_small),
        port=tone.port,
    )


def _spectra(circuit: Circuit, tones: list[pss.Tone], engine: str | None, tolerance: float | None) -> list[Spectrum]:
    check_port(circuit, tones[0].port)
    flat = flatten(circuit)
    found = by_engine(
        engine,
        lambda: engines.by_pss(flat, tones, tolerance),
        lambda: [engines.by_transients(flat, each, tolerance) for each in tones],
    )
    return [_spectrum(flat, tone, lines) for tone, lines in zip(tones, found, strict=True)]


def spectrum_of(circuit: Circuit, hertz: float, dbm: float, engine: str | None = None, port: int = 1) -> Spectrum:
    """As `spectrum` with a power, for a circuit that is already built."""
    return _spectra(circuit, [pss.Tone(hertz, dbm, port)], engine, None)[0]


def _sidebands_only(design: Design, tone: pss.Tone, engine: str | None) -> Spectrum:
    result = simulate(design, tone.hertz, engine)
    lines = dict(sorted({0: result.s, **result.sidebands}.items()))
    waves = np.array([each[0, :, tone.port - 1] for each in lines.values()])
    waves = _resolved(waves, result.solver_error if np.isfinite(result.error) else 0.0)
    found = (list(lines), waves, result.error, result.junctions or [])
    return Spectrum(result.name, result.engine, tone.hertz, result.fm, None, *found, port=tone.port)


def _small_signal(design: Design, circuit: Circuit, tone: pss.Tone, engine: str | None) -> Spectrum:
    if engine == "theory" and isinstance(design, FullDesign):
        raise UnsupportedError(
            f"{design.name}: a full design's sidebands come from the varactors' curvature and the baluns, which the "
            "theory leaves out. Use --engine pss or --engine transient."
        )
    if engine == "theory":
        return _sidebands_only(design, tone, engine)
    flat = flatten(circuit)

    def by_transients() -> Spectrum:
        result = _sidebands_only(design, tone, "transient")
        if flat.fm and (flat.is_given_in_frequency or flat.copper):  # the error so far is that of S alone
            fit, multiples = pss.for_ngspice(flat, tone.hertz, tone.hertz), np.array([(1, k) for k in result.orders])
            misses = engines.fit_misses(flat, fit, tone, multiples, result.waves * tone.wave, is_small=True)
            result = replace(result, error=result.error + float(misses[multiples[:, 1] != 0].max()) / tone.wave)
        if flat.fm is None or is_linear_and_quiet(flat):
            return result
        return replace(result, lines=_listed(engines.by_transients(flat, tone), tone, flat.fm, with_tone=False))

    return by_engine(
        engine, lambda: _spectrum(flat, tone, engines.small_signal_by_pss(flat, tone), True), by_transients
    )


def _tolerance(given: float | str) -> float:
    if not _TOLERANCES[0] <= (tolerance := parse_quantity(given)) <= _TOLERANCES[1]:
        raise InputError(f"the tolerance is {quoted(given)}. Give {_TOLERANCES[0]:g} to {_TOLERANCES[1]:g}.")
    return tolerance


@overload
def spectrum(
    design: DesignLike,
    frequency: float | str | None = None,
    power: float | str | None = None,
    engine: str | None = None,
    port: int = 1,
    *,
    tolerance: float | None = None,
) -> Spectrum: ...


@overload
def spectrum(
    design: DesignLike,
    frequency: float | str | None = None,
    power: Sequence[float | str] | Real = ...,
    engine: str | None = None,
    port: int = 1,
    *,
    tolerance: float | None = None,
) -> list[Spectrum]: ...


def spectrum(
    design: DesignLike,
    frequency: float | str | None = None,
    power: float | str | Sequence[float | str] | Real | None = None,
    engine: str | None = None,
    port: int = 1,
    *,
    tolerance: float | None = None,
) -> Spectrum | list[Spectrum]:
    """The lines out of each port, for one tone.

    Parameters
    ----------
    design
        What `load_design` returns or takes.
    frequency
        The tone, in hertz or as text such as ``"1.013 GHz"``. By default frf.
    power
        Its available power, in dBm. By default it is a small signal. With a list, each power starts from the one below.
    engine
        ``"pss"`` or ``"transient"``, or for a small signal ``"theory"``. By default ``pss`` where it applies.
    port
        The driven port.
    tolerance
        With a power: the error aimed at, over the incident wave. By default 1e-5, and 3e-3 for ``transient``.

    Returns
    -------
    Spectrum, or a list of them for a list of powers
        Every line in dBm, and the tone's nearest sidebands relative to the input.

    Raises
    ------
    SimulationError
        If the circuit has no stable steady state at that power.
    """
    design, engine = load_design(design), engine_name(engine)
    hertz, tolerance = tone_frequency(design, frequency), None if tolerance is None else _tolerance(tolerance)
    if power is None:
        if tolerance:
            raise InputError("a tolerance is for a large tone. Give a power too, or leave it out.")
        check_port(circuit := build_circuit(design), port)
        return _small_signal(design, circuit, pss.Tone(hertz, _WEAK_DBM, port), engine)
    is_one = isinstance(power, str) or not isinstance(power, Iterable) or getattr(power, "ndim", 1) == 0
    powers = list(islice(cast(Iterable[float | str], [power] if is_one else power), MAX_POWERS + 1))
    if not 0 < len(powers) <= MAX_POWERS:
        raise InputError(f"give from 1 to {MAX_POWERS} powers.")
    spectra = _spectra(
        build_circuit(design), [pss.Tone(hertz, parse_dbm(each), port) for each in powers], engine, tolerance
    )
    return spectra[0] if is_one else spectra
