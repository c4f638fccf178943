"""Hill's method where the modes are not eigenvalues, and the choice between the two.

With lines, or with elements given in frequency, `Nyquist` counts the modes that grow, unless a close `StandIn` has a
margin of gain that is several times its miss.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np

from circgen.arrays import Complex, Index, Real
from circgen.engines.pss.factorisation.choice import MAX_DENSE
from circgen.engines.pss.large_signal.linearised import Linearisation
from circgen.engines.pss.small_signal.conversion import ReducedNetwork
from circgen.engines.pss.stability.hill import (
    MOST_CANDIDATES,
    Mode,
    Periodic,
    Window,
    by_eigenvalues,
    mode_near,
    shares_of,
    slow_windows,
)
from circgen.engines.pss.stability.mean_circuit import SLOWEST, SLOWEST_GROWTH
from circgen.engines.pss.stability.mode_search import (
    UndecidedError,
)
from circgen.engines.pss.stability.winding import MOST_TURN, Nyquist, around_poles, grid_within
from circgen.engines.pss.stand_in import MOST_MISS

_LEAST_POINTS, _MOST_POINTS = 16, 2000  # in a strip, before it is refined
_STRIP_START = -0.3819  # of its width; no subharmonic lies on such an edge
#: A stand-in must stay stable with its modulation stronger by the first share, plus so many times its miss.
_LEAST_MARGIN, _MARGIN_A_MISS = 0.02, 3.0


def _counted(state: Periodic, sidebands: Index, window: Window) -> Iterator[tuple[Real, Mode]]:
    """The modes that the modulation makes grow, each with its mean multiples of the tone and the pump."""
    around, omega, channels = state.linearised_on(sidebands), window.omega, len(state.equations.sensed)
    if len(sidebands) * channels > MAX_DENSE:
        reason = "has lines or data in frequency, and too many nonlinear branches to count its modes"
        raise UndecidedError(state.equations.flat.name, reason)
    offsets, rows = 2 * np.pi * around.offsets, np.arange(len(sidebands))
    conductance, capacitance = (each.transpose(1, 2, 0) for each in around.modulation.blocks(0))
    least = SLOWEST if state.has_slow_loops else SLOWEST_GROWTH * omega

    def loop(omegas: Real) -> Complex:
        slowest = np.clip(SLOWEST_GROWTH * np.abs(omegas), least, SLOWEST_GROWTH * omega)
        s = slowest[:, None] + 1j * (omegas[:, None] + offsets)
        network = ReducedNetwork(state.equations, s.ravel(), around.modulation)
        admittance = conductance + s[:, :, None, None] * capacitance  # [point, k, l, channel]
        admittance[:, rows, rows] -= network.conditioning_admittance.reshape(*s.shape, channels)
        ratio = network.impedance.reshape(*s.shape, channels, 1, channels) * admittance[:, :, None]
        return np.asarray(ratio.reshape(len(s), len(rows) * channels, -1))

    low = round(window.centre.imag / omega) * omega + _STRIP_START * omega
    ends = np.abs([low + offsets.min(), low + omega + offsets.max()])
    is_across_dc = (low + offsets.min()) * (low + omega + offsets.max()) < 0
    poles = state.mean.resonances(1e-3 * omega if is_across_dc else ends.min(), ends.max()).s
    poles = (np.concatenate((poles, poles.conj(), [least]))[:, None] - 1j * offsets).ravel()
    poles = poles[(np.abs(poles.imag - low - omega / 2) < 0.6 * omega) & (np.abs(poles.real) < omega / _LEAST_POINTS)]
    delay = state.mean.delays(np.abs(low + omega / 2 + offsets)).max()
    even = np.linspace(low, low + omega, min(_MOST_POINTS, _LEAST_POINTS + math.ceil(delay * omega / MOST_TURN)))
    grid = grid_within(low, low + omega, even, around_poles(poles, even[1] - even[0]))
    for crossing in islice(Nyquist(loop, len(rows) * channels, grid).crossings(), MOST_CANDIDATES):
        shares = shares_of(crossing.shape.reshape(len(rows), channels))
        hertz = abs(crossing.omega + offsets[shares.argmax()]) / (2 * np.pi)
        yield shares @ sidebands, Mode(1j * crossing.omega, float(hertz), grows=True)


def _by_counting(state: Periodic, window: Window) -> Iterator[Mode]:
    def is_central(middle: Real, sidebands: Index) -> bool:
        return bool((np.abs(middle - sidebands.mean(axis=0)) <= 0.6 + np.ptp(sidebands, axis=0) / 6).all())

    for middle, mode in _counted(state, window.sidebands, window):
        if is_central(middle, window.sidebands):
            yield mode
        else:
            sidebands = window.around(middle)
            yield from (again for place, again in _counted(state, sidebands, window) if is_central(place, sidebands))


def _is_far_from_growing(state: Periodic, window: Window) -> bool:
    """Whether the stand-in is stable, as it is and with a modulation so much stronger as to cover its miss."""
    if (stand_in := state.stand_in) is None:
        return False
    omegas = np.abs(window.centre.imag + 2 * np.pi * window.sidebands @ state.bases)
    if not (miss := stand_in.miss(omegas.max() + window.omega, omegas.min() - window.omega)) <= MOST_MISS:
        return False
    linearised_on = cache(lambda rows: state.linearised_on(np.array(rows)))

    def is_stable(stronger: float) -> bool:
        def lumped_on(sidebands: Index) -> Linearisation:
            around = copy.copy(linearised_on(tuple(map(tuple, sidebands.tolist()))))
            around.equations, around.modulation = stand_in.equations, around.modulation.deeper(stronger)
            return around

        lumped = replace(state, equations=stand_in.equations, linearised_on=lumped_on)
        # A count would take in the slow modes, which need searches of their own.
        has_slow = state.rectifies and not window.sidebands.any(axis=1).all() and abs(window.centre) < window.omega
        windows = [window, *(slow_windows(lumped, window.sidebands, window.omega) if has_slow else ())]
        if any(mode.grows for each in windows for mode in by_eigenvalues(lumped, each)):
            return False
        return not (has_slow and mode_near(lumped, window.sidebands, 0j, window.omega).grows)

    return is_stable(1 + _LEAST_MARGIN + _MARGIN_A_MISS * miss) and is_stable(1.0)


def growing_in(state: Periodic, window: Window) -> Mode | None:
    """A mode that grows, among those that the window's sidebands reach."""
    if not state.equations.stamps.is_lumped and _is_far_from_growing(state, window):
        return None
    modes = (by_eigenvalues if state.equations.stamps.is_lumped else _by_counting)(state, window)
    return next((each for each in modes if each.grows), None)
