"""The pss engine's results: S-parameters, conversion matrices and noise."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Generic

import numpy as np

from circgen.arrays import Complex, Real
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.subcircuit import Circuit
from circgen.design.quantity import format_quantity
from circgen.engines.drive import Drive
from circgen.engines.junctions import JunctionSwing, junction_swings
from circgen.engines.preparation import flatten
from circgen.engines.pss import budget
from circgen.engines.pss.accuracy.convergence import (
    DEFAULT_TOLERANCE,
    Analysis,
    Result,
    TooSharpError,
    converged,
    thread_pools,
    working_on,
)
from circgen.engines.pss.accuracy.copper import CopperError
from circgen.engines.pss.accuracy.data import data_error
from circgen.engines.pss.given_in_frequency import Preparation, with_noise_of_blocks
from circgen.engines.pss.large_signal.receiver import converged_beside
from circgen.engines.pss.small_signal.analyses import NoiseAnalysis, WaveAnalysis
from circgen.engines.pss.small_signal.noise_sources import NO_GAIN, NoiseModel, NoisePath, OutputNoise, thermal_source
from circgen.engines.pss.small_signal.resonances import Band, bends_of, poles_of
from circgen.engines.pss.spurs import by_harmonics, in_time
from circgen.engines.pss.steady_state.negative_capacitance import check_capacitors_alone
from circgen.engines.pss.steady_state.pumped_state import PumpedState
from circgen.engines.pss.switched import solving as switched
from circgen.engines.pss.switched.recognition import SwitchedCircuit
from circgen.engines.pss.validation import check_inductances
from circgen.engines.result import SIDEBANDS, Scattering
from circgen.engines.spurs import FIRST_HARMONICS, Leakage, StrongestSideband, dbm_of
from circgen.errors import CircgenError, InputError, UnsupportedError, quoted, warn

MAX_CONVERSION_ENTRIES = 20_000_000
MAX_SIDEBAND = 50
_NOISE_TOLERANCE = 10 * DEFAULT_TOLERANCE  # of the noise factor, relative to it
_COPPER_TOLERANCE = 2e-4  # by default, of a pumped circuit on extracted copper, whose own error is far larger
_WAVEFORM_SAMPLES = 256


@dataclass(frozen=True)
class ConversionMatrix:
    """Scattering between ports and sidebands. Sideband k is at f + k·fm; below 0 Hz it is the conjugate's phasor."""

    frequencies: Real
    fm: float
    orders: list[int]
    z0: float | tuple[float, ...]  #: ohms: one value if all ports share it, and otherwise one a port
    error: float
    matrix: Complex  #: shape (frequency, sideband out, port out, sideband in, port in)


@dataclass(frozen=True)
class NoiseFactors:
    """Each noise source's part of the noise factor, by name; the parts of one frequency add up to `with_load`."""

    shares: dict[str, Real]
    error_db: float
    gain: Real  #: the signal's transducer gain, as a ratio of powers; 0 where no signal gets through
    fm: float | None
    without_load: Real  #: the noise factor as it is usually defined: the load's own noise is not the circuit's
    with_load: Real
    fit_errors: dict[str, float] = field(default_factory=dict, kw_only=True)  #: as `Scattering` has them


@contextmanager
def _only_pss(task: str) -> Iterator[None]:
    """Around work that no other engine does, so that no refusal advises one."""
    try:
        yield
    except CircgenError as error:
        if error.other_engine:
            error.advice, error.other_engine = f"{error.advice} Only pss computes {task}.".lstrip(), None
        raise


def _flat(circuit: Circuit | FlatCircuit) -> FlatCircuit:
    return circuit if isinstance(circuit, FlatCircuit) else flatten(circuit)


@dataclass(frozen=True)
class Solved(Generic[Result]):
    """A converged result, with what is known of the large signals under it."""

    result: Result
    error: float
    details: dict[str, object]  #: as `Scattering` has them
    junctions: list[JunctionSwing] = field(default_factory=list)
    junction_volts: dict[str, Real] = field(default_factory=dict)
    fit_errors: dict[str, float] = field(default_factory=dict)
    state: PumpedState | None = None  #: if harmonic balance found it, under the pump alone
    in_time: SwitchedCircuit | None = None  #: if it was solved in time
    copper: CopperError = field(default_factory=CopperError)  #: which `error` leaves out


def _under_pump(state: PumpedState, result: Result, error: float, lines: Complex) -> Solved[Result]:
    """`result` with the junctions' waveforms, and with the leakage of the pump's `lines`. It warns of overdrive."""
    flat = state.equations.flat
    volts = state.waveforms(max(_WAVEFORM_SAMPLES, state.response.current.shape[1]))
    waveforms = {each.label: -volts[n] for n, each in enumerate(flat.diodes)}
    swings = junction_swings(flat.name, flat.diodes, waveforms)
    leakage = dbm_of(lines[:FIRST_HARMONICS]).tolist()
    return Solved(result, error, {"harmonics": state.order, "leakage_dbm": leakage}, swings, waveforms, state=state)


def _by_harmonics(
    flat: FlatCircuit,
    analysis: Analysis[Result],
    tolerance: float,
    at_least: int,
    drive: Drive | None,
    has_other_way: Callable[[], bool],
) -> Solved[Result]:
    with working_on(flat) as equations:
        state, result, error = converged(equations, analysis, tolerance, at_least, has_other_way)
        own = Preparation(flat, analysis.hertz).errors_by_harmonics(equations)
        if drive is not None and len(equations.sensed):
            driven, result, error = converged_beside(state, error, drive, analysis, tolerance, at_least)
            swings = junction_swings(flat.name, flat.diodes, driven.junction_volts())
            return Solved(result, error, {"harmonics": driven.orders[1]}, swings, fit_errors=own)
        of_data = data_error(state, analysis, result, tolerance)
        copper = CopperError.of(state, analysis, result)
        lines = state.port_lines()[1:] if state.is_driven else np.zeros(0, complex)
        return replace(_under_pump(state, result, error + of_data, lines), fit_errors=own, copper=copper)


def _solved(
    flat: FlatCircuit,
    analysis: Analysis[Result],
    solve_in_time: Callable[[SwitchedCircuit], tuple[Result, float]],
    tolerance: float,
    at_least: int = 0,
    drive: Drive | None = None,
    may_switch: bool = True,
) -> Solved[Result]:
    """By harmonics, or in time: for a switched circuit, and for a linear one whose harmonics fall too slowly."""
    check_inductances(flat)
    with budget.limited(flat.name):
        preparation = Preparation(flat, analysis.hertz)
        ready = preparation.ready() if may_switch else flat
        if isinstance(ready, FlatCircuit):
            smooth = cache(lambda: preparation.ready(also_smooth=True) if may_switch else flat)
            try:
                return _by_harmonics(
                    ready, analysis, tolerance, at_least, drive, lambda: isinstance(smooth(), SwitchedCircuit)
                )
            except TooSharpError:
                if isinstance(ready := smooth(), FlatCircuit):
                    raise
        check_capacitors_alone(flat)
        # Such a circuit is linear, so a large tone changes nothing.
        result, error = solve_in_time(ready)
    own, miss = preparation.errors_in_time()
    if isinstance(result, OutputNoise):  # a noise factor goes as 1/|S21|², and the noise moves about as much again
        miss *= 4 / np.sqrt(max(result.gain.min(), NO_GAIN))
    return Solved(result, error + miss, {"harmonics": None, **ready.details}, fit_errors=own, in_time=ready)


def port_waves(
    flat: FlatCircuit, analysis: WaveAnalysis, tolerance: float, drive: Drive | None = None, at_least: int = 0
) -> Solved[tuple[Complex, Real]]:
    """The `analysis`, converged from `at_least` so many harmonics on."""

    def solve_in_time(circuit: SwitchedCircuit) -> tuple[tuple[Complex, Real], float]:
        waves, error = switched.port_waves(circuit, analysis.hertz, analysis.inputs, analysis.outputs, tolerance)
        return (waves, np.zeros((0, 0))), error

    return _solved(
        flat, analysis, solve_in_time, tolerance, max(at_least, max(analysis.inputs, analysis.judged) + 2), drive
    )


def _scattering(flat: FlatCircuit, hertz: Real, waves: Complex, found: Solved[Result]) -> Scattering:
    centre = waves.shape[1] // 2
    return Scattering(
        name=flat.name,
        engine="pss",
        frequencies=hertz,
        s=waves[:, centre],
        z0=flat.circuit.reference,
        error=found.error + found.copper.size,
        fm=flat.fm,
        sidebands={k: waves[:, centre + k] for k in range(-centre, centre + 1) if k},
        junction_volts=found.junction_volts,
        details=found.details,
        junctions=found.junctions,
        fit_errors=found.fit_errors,
        delay_s=flat.line_delay,
        copper_error=found.copper.size,
    )


def scattering_of(
    state: PumpedState, hertz: Real, waves: Complex, error: float, leakage: Leakage, strongest: StrongestSideband
) -> Scattering:
    """A result from `waves` that were found for `state`, shape (frequency, every sideband, port out, port in)."""
    nearest = waves[:, state.order - SIDEBANDS : state.order + SIDEBANDS + 1]
    result = _scattering(state.equations.flat, hertz, nearest, _under_pump(state, nearest, error, leakage.waves))
    return replace(result, leakage=leakage, strongest_sideband=strongest)


def spurs_found(
    found: Solved[tuple[Complex, Real]], analysis: WaveAnalysis
) -> tuple[Leakage | None, StrongestSideband | None]:
    """Those of what was `found`, if its `analysis` has kept every sideband."""
    if not isinstance(analysis, by_harmonics.EverySideband):
        return None, None
    if found.in_time:
        return in_time.leakage_of(found.in_time), in_time.sidebands_of(
            found.in_time, analysis.hertz, found.result[0][:, :, :, 0], found.error
        )
    assert found.state is not None
    with thread_pools().limit(limits=1):
        of_lines, of_sidebands = by_harmonics.copper_errors(found.state, analysis, found.copper)
        leakage, sidebands = by_harmonics.spurs_of(found.state, analysis, found.error)
    return replace(leakage, error=leakage.error + of_lines), replace(sidebands, error=sidebands.error + of_sidebands)


def _poles(found: Solved[Result], band: Band | None) -> Complex | None:
    if band is not None and found.in_time:
        return switched.poles(found.in_time, band)
    return poles_of(found.state, band) if band is not None and found.state else None


def scattering(
    circuit: Circuit | FlatCircuit,
    hertz: Real,
    tolerance: float | None = None,
    drive: Drive | None = None,
    spurs: bool = False,
    poles_in: Band | None = None,
    sidebands: int = 0,
) -> Scattering:
    """S-parameters, the nearest sidebands and the junctions' waveforms, at rising frequencies `hertz`.

    It gives at least so many `sidebands` on each side, and its error covers those too.
    """
    flat = _flat(circuit)
    is_on_copper = flat.fm and flat.copper and flat.copper.with_each_error()
    tolerance = tolerance or (_COPPER_TOLERANCE if is_on_copper else DEFAULT_TOLERANCE)
    centre, judged = (max(SIDEBANDS, sidebands), sidebands) if flat.fm else (0, 0)
    kind = by_harmonics.EverySideband if spurs and flat.fm and not drive else WaveAnalysis
    analysis = kind(hertz, 0, centre, judged)
    with budget.limited(flat.name), _only_pss("a small signal beside a large tone") if drive else nullcontext():
        found = port_waves(flat, analysis, tolerance, drive)
        leakage, strongest = spurs_found(found, analysis)
    result = _scattering(flat, hertz, found.result[0][:, :, :, 0], found)
    if poles_in and found.state and flat.tables:
        result = replace(result, bends=bends_of(found.state, poles_in))
    return replace(result, drive=drive, leakage=leakage, strongest_sideband=strongest, poles=_poles(found, poles_in))


def conversion_matrix(circuit: Circuit, hertz: Real, order: int) -> ConversionMatrix:
    """Scattering between every port and every sideband from -`order` to +`order`."""
    flat = flatten(circuit)
    if flat.fm is None:
        raise InputError(f"{flat.name} has no pump, and so no sidebands. Ask for its S-parameters instead.")
    if not 0 <= order <= MAX_SIDEBAND or len(hertz) * (circuit.ports * (2 * order + 1)) ** 2 > MAX_CONVERSION_ENTRIES:
        raise InputError(
            f"a conversion matrix may have 0 to {MAX_SIDEBAND} sidebands a side, and {MAX_CONVERSION_ENTRIES} entries "
            "in all. Ask for fewer sidebands or frequencies."
        )
    with _only_pss("conversion matrices"):
        found = port_waves(flat, WaveAnalysis(hertz, order, order), DEFAULT_TOLERANCE)
    orders = list(range(-order, order + 1))
    return ConversionMatrix(hertz, flat.fm, orders, circuit.reference, found.error + found.copper.size, found.result[0])


def _check_path(flat: FlatCircuit, path: NoisePath) -> None:
    ports = flat.circuit.ports
    for port in (path.output,) if isinstance(path.source, str) else (path.source, path.output):
        if port not in range(1, ports + 1):
            raise InputError(f"{flat.name} has no port {quoted(port)}. Choose from 1 to {ports}.")
    if path.sideband not in range(-MAX_SIDEBAND, MAX_SIDEBAND + 1):
        raise InputError(f"there is no sideband {quoted(path.sideband)}. Give a whole number from -50 to 50.")
    if path.sideband and flat.fm is None:
        raise InputError(f"{flat.name} has no pump, and so no sidebands. Leave --sideband out.")


def _warn_of_gaps(flat: FlatCircuit, hertz: Real, noise: OutputNoise, model: NoiseModel) -> None:
    if flickering := [each.label for each in flat.diodes if each.parameters.get("kf")]:
        warn(f"{flat.name}: the flicker noise (KF) of {flickering[0]} is not included.")
    if model.generators and (is_close := noise.too_close > 1e-3 * noise.powers.sum(axis=1)).any():
        warn(
            f"{flat.name}: {format_quantity(hertz[is_close][0], 'Hz', 10)} is closer to a large signal than the first "
            f"offset of phase_noise, {format_quantity(model.generators.phase[0][0], 'Hz')}. That offset's level is "
            "used, so the true noise there may be higher. Move --freq, or extend the table."
        )


def noise_factors(
    circuit: Circuit,
    hertz: Real,
    source: int | str = 1,
    output: int = 2,
    sideband: int = 0,
    model: NoiseModel | None = None,
    drive: Drive | None = None,
) -> NoiseFactors:
    """The noise factor from `source` to port `output`, source by source.

    `source` is a port, or the label of an instance that is a one-port block. The output is at f + sideband·fm.
    """
    flat, model = with_noise_of_blocks(flatten(circuit), hertz), model or NoiseModel()
    if isinstance(source, str):
        source = next(name for name in map(thermal_source, flat.elements) if name and name.split(".")[0] == source)
    path = NoisePath(source, output, sideband)
    _check_path(flat, path)
    found = _output_noise(flat, hertz, path, model, drive)
    noise, error = found.result, found.error + found.copper.size
    shares = noise.powers / np.maximum(noise.gain, NO_GAIN)[:, None]
    gain = np.where(noise.gain > NO_GAIN, noise.gain, 0.0)
    by_name = dict(zip(noise.names, shares.T, strict=True))
    return NoiseFactors(by_name, 10 / np.log(10) * error, gain, flat.fm, *noise.factors, fit_errors=found.fit_errors)


def noise_correlation(circuit: Circuit, hertz: Real, model: NoiseModel) -> Complex:
    """The mean of c·cᴴ over kT, shape (F, 2, 2), for the noise waves c that a two-port adds at its ports.

    They leave out the noise of the load, and that of the source at the signal's own frequency.
    """
    flat = with_noise_of_blocks(flatten(circuit), hertz)
    if isinstance(Preparation(flat, hertz).ready(), SwitchedCircuit):
        raise UnsupportedError(
            f"{flat.name}: the noise parameters of a switched circuit are not computed.",
            advice="Leave --noise out; `circgen noise` gives its noise figure.",
        )

    def added(returned: complex) -> Real:
        """The mean of |c2 + returned·c1|²."""
        noise = _output_noise(flat, hertz, NoisePath(1, 2, 0, returned), model, None).result
        return np.asarray(noise.powers.sum(axis=1) - noise.load - noise.gain)

    # Not a round number, as a simple circuit's S21/S11 is, so that some signal is always left to converge on.
    share = 0.83
    alone, plus, minus, turned = (added(share * each) for each in (0, 1, -1, 1j))
    mean = (plus + minus) / 2
    cross = ((plus - minus) / 2 - 1j * (turned - mean)) / (2 * share)
    return np.array([[(mean - alone) / share**2, cross], [cross.conj(), alone]]).transpose(2, 0, 1)


def _output_noise(
    flat: FlatCircuit, hertz: Real, path: NoisePath, model: NoiseModel, drive: Drive | None
) -> Solved[OutputNoise]:
    if model.generators and (switches := [each.label for each in flat.elements if each.device.is_switch]):
        raise UnsupportedError(
            f"{flat.name}: {switches[0]} is a switch, and the jitter of a switch's clock is not computed. "
            "Remove noise_floor and phase_noise."
        )
    analysis, at_least = NoiseAnalysis(hertz, path, model), abs(path.sideband) + 2
    solve_in_time = partial(switched.output_noise, hertz=hertz, path=path, model=model, tolerance=_NOISE_TOLERANCE)
    with _only_pss("noise"):
        found = _solved(
            flat,
            analysis,
            solve_in_time,
            _NOISE_TOLERANCE,
            at_least,
            drive,
            may_switch=not (model.generators or path.returned),
        )
    _warn_of_gaps(flat, hertz, found.result, model)
    return found
