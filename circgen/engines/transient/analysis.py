"""The transient engine's result: every band and port measured, each with more effort until its error is small."""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from circgen.arrays import Complex, Real
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.subcircuit import Circuit
from circgen.circuit.symmetry import rotation_delay
from circgen.design.quantity import format_quantity
from circgen.engines.junctions import junction_swings
from circgen.engines.ngspice_decks import ngspice_version
from circgen.engines.preparation import flatten
from circgen.engines.result import SIDEBANDS, Scattering
from circgen.engines.transient import extrapolation, zero_sideband
from circgen.engines.transient.extrapolation import Estimate, StepSize
from circgen.engines.transient.properties import CircuitProperties
from circgen.engines.transient.pulses import Band, PulseEffort, PulseTrain, read_probe, split_into_bands
from circgen.engines.transient.settling import PumpStart, cards_at_step, find_start
from circgen.errors import CircgenError, InputError, OscillationError, SimulationError, warn
from circgen.ngspice import workers

DEFAULT_TOLERANCE = 1e-3
#: If refining runs out, a result is still given, with a warning, while its error is below this.
WORST_ACCEPTED = 2e-2
MAX_TOTAL_STEPS = 500_000_000
_MOST_ROUNDS = 5
_BANDS_A_RUN = 4
_Task = tuple[int, int]  # the port that is driven, and the group of bands


def _grouped(start: PumpStart, bands: list[Band]) -> list[list[Band]]:
    """Bands that need about the same time step share a run, and so share the pump's settling."""
    groups: list[list[Band]] = []
    for band in bands:
        first, this = (extrapolation.steps_a_period(start, each) for each in ((groups or [[band]])[-1][0], band))
        if groups and len(groups[-1]) < _BANDS_A_RUN and this < 1.3 * first:
            groups[-1].append(band)
        else:
            groups.append([band])
    return groups


def _own_cards(
    flat: FlatCircuit, groups: list[list[Band]], efforts: dict[_Task, PulseEffort]
) -> dict[StepSize, list[str]]:
    start = next(iter(efforts.values())).start
    if start.solved is None:
        return {}
    sizes = sorted({size for (_, n), effort in efforts.items() for size in extrapolation.step_sizes(groups[n], effort)})
    calls, costs = [(flat, start, *size) for size in sizes], [steps for steps, _ in sizes]
    return dict(zip(sizes, workers.call_all(cards_at_step, calls, "the bias at each step", costs), strict=True))


def _measure(
    flat: FlatCircuit, groups: list[list[Band]], efforts: dict[_Task, PulseEffort], checks: list[Callable[[], None]]
) -> dict[_Task, Estimate]:
    """The `checks` run beside the probes, and first. The test of stability takes about as long as the longest."""
    probes: list[PulseTrain] = []
    costs: list[float] = []
    cards = _own_cards(flat, groups, efforts)
    for (port, group), effort in efforts.items():
        probes += extrapolation.plan(flat, groups[group], port, effort, cards)
        costs += [sum(each.stop / each.step for each in probe.transients) for probe in probes[len(costs) :]]
        if sum(costs) > MAX_TOTAL_STEPS:
            raise InputError(
                f"{flat.name}: this sweep would take more than the limit of {MAX_TOTAL_STEPS:.0e} time steps.",
                advice="Ask for a narrower band.",
                other_engine=CircuitProperties(flat).other_engine(),
            )
    jobs: list[Callable[[], Any]] = [*checks, *(partial(read_probe, probe) for probe in probes)]
    costs = [max(costs)] * len(checks) + costs
    readings = workers.call_all(operator.call, [(job,) for job in jobs], "ngspice transients", costs)
    runs = list(zip(probes, readings[len(checks) :], strict=True))
    return {
        task: extrapolation.combine(flat, effort.start, runs[3 * n : 3 * n + 3])
        for n, (task, effort) in enumerate(efforts.items())
    }


def _refined(
    flat: FlatCircuit,
    groups: list[list[Band]],
    efforts: dict[_Task, PulseEffort],
    tolerance: float,
    check: Callable[[], None],
) -> dict[_Task, Estimate]:
    estimates: dict[_Task, Estimate] = {}
    for done in range(_MOST_ROUNDS):
        try:
            estimates |= _measure(flat, groups, efforts, [] if done else [check])
        except CircgenError as error:
            if not (done or isinstance(error, OscillationError)):
                check()  # an oscillation would be the cause
            raise
        efforts = {
            task: extrapolation.more_effort(effort, estimates[task], tolerance, done > 0)
            for task, effort in efforts.items()
            if estimates[task].error - estimates[task].fixed_error
            > max(tolerance - estimates[task].fixed_error, 0.75 * tolerance)
        }
        if not efforts or max(np.abs(each.waves).max() for each in estimates.values()) > 1e6:
            break
    return estimates


def _judge(properties: CircuitProperties, worst: Estimate, tolerance: float) -> None:
    rings = "The run does not settle: the circuit may oscillate, or have a resonance with almost no loss. Add loss."
    causes = {
        # A response that is cut off also differs from run to run, and then the step is not to blame.
        ("does not die away", rings): 10 * worst.tail_error,
        ("changes with the time step", "Round any corner or jump in the parts' laws."): worst.step_error,
        ("is very sensitive to the bias", "Add loss to the sharpest resonance."): worst.pump_error,
        ("depends on the exact time of an edge", "Widen the shortest pulse, and clock each switch from a source."): (
            worst.timing_error
        ),
    }
    cause, remedy = max(causes, key=causes.__getitem__)
    message = (
        f"{properties.flat.name}: the response to a small signal {cause}, which leaves an error of {worst.error:.1e}."
    )
    if not worst.error <= WORST_ACCEPTED:
        raise SimulationError(message, advice=remedy, other_engine=properties.other_engine())
    if worst.error > 3 * tolerance:
        warn(message)


def _with_tones(
    properties: CircuitProperties,
    start: PumpStart,
    hertz: Real,
    by_tone: NDArray[np.bool_],
    columns: list[Complex],
    error: float,
    tolerance: float,
) -> tuple[list[Complex], float]:
    """The pulses' `columns` and `error`, with the frequencies that are measured `by_tone` put in."""
    flat, whole = properties.flat, [np.zeros((len(hertz), *each.shape[1:]), complex) for each in columns]
    for port, waves in enumerate(whole):
        waves[~by_tone] = columns[port][: np.count_nonzero(~by_tone)]
        for n in np.flatnonzero(by_tone):
            waves[n], own = zero_sideband.column(flat, start, float(hertz[n]), port, tolerance)
            error = max(error, own)
            if not own <= WORST_ACCEPTED:
                raise SimulationError(
                    f"{flat.name}: {format_quantity(hertz[n], 'Hz')} is a multiple of fm, where the signal moves the "
                    f"bias. That leaves an error of {own:.1e}.",
                    advice="Move the frequency a little.",
                    other_engine=properties.other_engine(),
                )
    return whole, error


def _all_columns(first: Complex, delay: float) -> Complex:
    """Port n + 1 does what port n did `delay` periods before, which turns the phase of each sideband."""
    turn = np.exp(-2j * np.pi * delay * np.arange(-SIDEBANDS, SIDEBANDS + 1))[:, None]
    return np.stack([np.roll(first, port, axis=2) * turn**port for port in range(3)], axis=-1)


def _records(estimates: Iterable[Estimate]) -> dict[str, str]:
    records: dict[str, str] = {}
    for probe, reading in (run for each in estimates for run in each.runs):
        for transient, log in zip(probe.transients, reading.logs, strict=True):
            stem = f"run{len(records) // 2 + 1:03}-port{probe.port + 1}"
            records |= {f"{stem}.cir": transient.deck, f"{stem}.log": log}
    return records


def scattering(circuit: Circuit | FlatCircuit, hertz: Real, tolerance: float = DEFAULT_TOLERANCE) -> Scattering:
    """S-parameters, the nearest sidebands and the junctions' waveforms, at rising frequencies `hertz`."""
    flat = circuit if isinstance(circuit, FlatCircuit) else flatten(circuit)
    properties = CircuitProperties(flat)
    fm = flat.fm if flat.fm and properties.varies else hertz[-1] / 8  # with no pump, any period serves as the clock
    delay = rotation_delay(flat.elements, flat.circuit.ports, flat.fm)
    driven = range(flat.circuit.ports if delay is None else 1)
    start, check = find_start(flat, fm)
    # A circuit with no memory treats all frequencies alike, so a low one stands for them all.
    measured = hertz if properties.stores_energy else np.array([3.3 * fm])
    by_tone = zero_sideband.has_zero_sideband(flat, start, measured)
    measured = measured[:1] + 0.3 * fm if by_tone.all() else measured[~by_tone]  # a pulse also shows the junctions
    groups = _grouped(start, split_into_bands(measured, fm))
    efforts = {
        (port, n): extrapolation.first_effort(flat, start, group) for port in driven for n, group in enumerate(groups)
    }
    estimates = _refined(flat, groups, efforts, tolerance, check)
    worst = max(estimates.values(), key=lambda each: each.error)
    _judge(properties, worst, tolerance)
    columns = [np.concatenate([estimates[port, n].waves for n in range(len(groups))]) for port in driven]
    error = worst.error
    if by_tone.any():
        columns, error = _with_tones(properties, start, hertz, by_tone, columns, error, tolerance)
    waves = np.stack(columns, axis=-1) if delay is None else _all_columns(columns[0], delay)
    waves = waves if properties.stores_energy else np.repeat(waves, len(hertz), axis=0)
    waveforms = {each.label: -worst.runs[-1][1].pump[f"@{each.name}[vd]"] for each in flat.diodes}
    return Scattering(
        name=flat.name,
        engine="transient",
        frequencies=hertz,
        s=waves[:, SIDEBANDS],
        z0=flat.circuit.reference,
        error=error,
        fm=flat.fm,
        sidebands={k: waves[:, SIDEBANDS + k] for k in range(-SIDEBANDS, SIDEBANDS + 1) if k and flat.fm},
        junction_volts=waveforms,
        details={
            "symmetry_used": delay is not None,
            "settling_s": start.periods / fm,
            "steps_s": [probe.transients[0].step for probe, _ in worst.runs],
            "error_parts": {
                "step": worst.step_error,
                "tail": worst.tail_error,
                "pump": worst.pump_error,
                "timing": worst.timing_error,
            },
        },
        junctions=junction_swings(flat.name, flat.diodes, waveforms),
        ngspice=ngspice_version(),
        records=start.records | _records(estimates.values()),
    )
