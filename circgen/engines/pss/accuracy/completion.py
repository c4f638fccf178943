"""The pump's harmonics beyond those that were kept.

The sources and the channels have currents there, which drive the linear network. That is a first-order step, but it
sees a resonance at any harmonic, and on its fine grid of times it sees a narrow strobe.
"""

from dataclasses import dataclass

import numpy as np
from numpy import fft

from circgen.arrays import Complex, Real
from circgen.circuit.clocks.timing import steady_form
from circgen.engines.pss import budget
from circgen.engines.pss.accuracy.spikes import has_hidden_spike, is_gentle
from circgen.engines.pss.small_signal.conversion import FEW_CHANNELS, ReducedNetwork
from circgen.engines.pss.steady_state.equations import Equations, Response
from circgen.engines.pss.steady_state.pumped_state import PumpedState

#: The finest grid of times, in samples a period.
MOST_SAMPLES = 8192
#: Of the linear network, summed over all the frequencies at which one estimate solves it.
MOST_UNKNOWNS = 300_000
_NOTABLE = 5e-7  # a change of the kept harmonics, relative to their waveform's peak
_NEGLIGIBLE = 1e-10  # a harmonic, relative to the largest of its waveform


def _spectrum(waveforms: Real) -> Complex:
    """Harmonics 0 and up, shape (channels, harmonics)."""
    spectrum: Complex = fft.rfft(waveforms, norm="forward")[:, :-1]
    return spectrum


def highest_harmonic(*spectra: Complex) -> int:
    """The highest harmonic that is not negligible in any row of `spectra`."""
    sizes = np.abs(np.vstack(spectra))
    found = np.flatnonzero((sizes > _NEGLIGIBLE * sizes.max(axis=1, keepdims=True) + 1e-30).any(axis=0))
    return int(found[-1]) if len(found) else 0


def _waveforms(harmonics: Complex, samples: int) -> Real:
    waveforms: Real = fft.irfft(harmonics, samples, norm="forward")
    return waveforms


def _respond(state: PumpedState, sensed: Real) -> Response:
    samples = sensed.shape[1]
    return state.equations.respond(sensed, np.arange(samples) / (samples * state.fm))


def in_pieces(count: int, equations: Equations) -> list[slice]:
    """`count` frequencies, in pieces at which the linear network can be solved in little memory."""
    step = max(1, 2_000_000 // (equations.size * (min(len(equations.sensed), FEW_CHANNELS) + 8)))
    return [slice(start, start + step) for start in range(0, count, step)]


@dataclass(frozen=True)
class CompletedPump:
    """The pump's waveforms with the harmonics beyond the order put back, to first order, on a fine grid of times."""

    state: PumpedState
    harmonics: Complex  #: of what the channels sense, from 0 up; shape (channels, harmonics)
    sensed: Real  #: shape (channels, samples)
    response: Response
    too_narrow: str | None  #: the label of an element with a spike that even this grid steps over


def _harmonics_beyond(state: PumpedState, current: Complex, charge: Complex, last: int) -> Complex:
    """What the channels sense at harmonics order + 1 .. `last`; shape (channels, harmonics)."""
    equations, beyond = state.equations, np.arange(state.order + 1, last + 1)
    sensed = np.zeros((len(beyond), len(equations.sensed)), complex)
    sources = equations.excitation(state.fm, last)[last:]
    for piece in in_pieces(len(beyond), equations):
        budget.check()
        orders = beyond[piece]
        s = np.asarray(2j * np.pi * state.fm * orders)
        network = ReducedNetwork(equations, s, state.modulation)
        drawn = current[:, orders].T + s[:, None] * charge[:, orders].T
        right = sources[orders, :, None] - network.injection @ drawn[:, :, None]
        sensed[piece] = network.sense(network.solve(right))[:, :, 0]
    return sensed.T


def _held_by_junctions(state: PumpedState, before: Real, after: Real) -> Real:
    """The waveforms `after`, but where a junction conducts, it moves from `before` only as far as its current can.

    The step assumed each junction's mean admittance y. So it stands for a current y·(after - before), which y and the
    junction now share. Left to the exponential, a few tenths of a volt would be kiloamperes.
    """
    equations, count = state.equations, state.equations.junction_count
    omega, mean = 2 * np.pi * state.fm * state.order, state.modulation
    admittance = np.abs(mean.conductance[:count, :1]) + omega * np.abs(mean.capacitance[:count, :1])
    if not (state.response.conductance[:count] > 1e-3 * admittance).any():
        return after
    start, step = before[:count], (after - before)[:count]
    current, part = equations.junctions.respond(start)[0], np.full(step.shape, 0.5)
    for stride in 0.5 ** np.arange(2, 14):  # bisection, of the part of the step that is taken
        drawn = equations.junctions.respond(start + part * step)[0] - current
        part += np.where(np.abs(drawn) > admittance * (1 - part) * np.abs(step), -stride, stride)
    return np.vstack((start + part * step, after[count:]))


def _shift_of_kept(state: PumpedState, sensed: Real, response: Response) -> Complex:
    """The Newton step of the kept harmonics, from finer waveforms and their response; shape (channels, order + 1)."""
    order, changes, is_notable = state.order, [], False
    for fine, coarse in ((response.current, state.response.current), (response.charge, state.response.charge)):
        changes.append(_spectrum(fine)[:, : order + 1] - _spectrum(coarse)[:, : order + 1])
        is_notable |= bool((np.abs(changes[-1]).max(axis=1) > _NOTABLE * np.abs(fine).max(axis=1)).any())
    if not is_notable:
        return np.zeros_like(changes[0])
    halves = (changes[0] + 2j * np.pi * state.fm * np.arange(order + 1) * changes[1]), _spectrum(sensed)[:, : order + 1]
    drawn, kept = (np.vstack((each.T[:0:-1].conj(), each.T))[:, :, None] for each in halves)
    system, moved = state.system(0), kept - state.harmonics[:, :, None]
    network = system.network
    drop = network.sense(network.answer(drawn - network.conditioning_admittance[:, :, None] * moved))
    step = system.solve_channels(moved + drop)
    return -step[order:, :, 0].T


def _too_narrow(state: PumpedState, harmonics: Complex, sensed: Real) -> str | None:
    equations, period = state.equations, 1 / state.fm
    energy = np.abs(harmonics[:, 1:]) ** 2
    top = energy[:, max(state.order, energy.shape[1] // 2) :].sum(axis=1)
    is_cut_short = (top > 0.1 * energy.sum(axis=1)) & (top > 1e-12) & (energy.shape[1] > 16 * state.order)
    if is_cut_short.any() and equations.has_expressions:
        owners = equations.flat.diodes + [
            each for each, own in equations.expressions for _ in range(own.start, own.stop)
        ]
        return owners[int(np.argmax(is_cut_short))].label
    for each, channels in equations.expressions:
        assert each.expression is not None
        steady = steady_form(each.expression)
        if not is_gentle(steady.root) and has_hidden_spike(steady, sensed[channels], period):
            return each.label
    return None


def complete_pump(state: PumpedState) -> CompletedPump:
    """Put back the pump's harmonics beyond the order of `state`, as far as any source or channel has some."""
    equations, order = state.equations, state.order
    kept, response = state.harmonics[order:].T, state.response
    samples = response.current.shape[1]
    finest = max(MOST_SAMPLES, 4 * samples)
    has_corners = any(
        each.source and each.source.frequency and not each.source.is_sine for _, each in equations.sources
    )
    is_smooth = all(
        each.expression and is_gentle(steady_form(each.expression).root) for each, _ in equations.expressions
    )
    if has_corners or not is_smooth:
        samples = finest
        response = _respond(state, _waveforms(kept, samples))
    while True:
        current, charge = _spectrum(response.current), _spectrum(response.charge)
        last = samples // 2 - 1 if has_corners else highest_harmonic(current, charge)
        if last < 3 * samples // 8 or samples >= finest:
            break
        samples *= 2
        response = _respond(state, _waveforms(kept, samples))
    last = min(last, max(4 * order, MOST_UNKNOWNS // equations.size))
    harmonics = np.hstack((kept, _harmonics_beyond(state, current, charge, last))) if last > order else kept.copy()
    sensed = _held_by_junctions(state, _waveforms(kept, samples), _waveforms(harmonics, samples))
    response = _respond(state, sensed)
    if (shift := _shift_of_kept(state, sensed, response)).any():
        harmonics[:, : order + 1] += shift
        sensed = _held_by_junctions(state, sensed, sensed + _waveforms(shift, samples))
        response = _respond(state, sensed)
    return CompletedPump(state, harmonics, sensed, response, _too_narrow(state, harmonics, sensed))
