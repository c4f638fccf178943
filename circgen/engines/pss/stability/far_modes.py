"""Where a circuit with gain may oscillate, far above the frequencies of its tone and its pump.

A varying capacitance amplifies only between sidebands on both sides of 0 Hz, and those are near. A varying gain can
close a loop at any frequency, though the time-averaged circuit shows nothing of it.
"""

from collections.abc import Iterator

import numpy as np

from circgen.arrays import Real
from circgen.engines.pss.stability.hill import Periodic, Window, box
from circgen.engines.pss.stability.mean_circuit import FASTEST, LEAST_BOUND
from circgen.engines.pss.stability.mode_search import UndecidedError

_MOST_WINDOWS = 8
_MOST_IMPEDANCES = 40_000_000  # between the channels, at all frequencies together
_UNKNOWNS = 300  # channels × sidebands in a window
_MOST_SIDEBANDS = 60  # on each side


def _loop_gains(state: Periodic, grid: Real) -> Real:
    """At each frequency, a bound on the gain of any loop through the varying slopes; 0 where all is passive."""
    impedance, response = state.mean.impedance(grid), state.response
    sizes = np.abs(impedance)
    is_active = np.linalg.eigvalsh(impedance + impedance.conj().mT)[:, 0] < -1e-4 * sizes.max(axis=(1, 2))
    conductance, capacitance = (
        np.abs(each - each.mean(axis=1, keepdims=True)).max(axis=1)
        for each in (response.conductance, response.capacitance)
    )
    reach, gains = 2 * np.pi * np.dot(state.bases, state.orders), np.zeros(len(grid))
    ends = np.searchsorted(grid, [grid - reach, grid + reach]).T.tolist()
    if places := [n for n, (low, high) in enumerate(ends) if state.channels_amplify or is_active[low:high].any()]:
        largest = np.array([sizes[slice(*ends[n])].max(axis=0) for n in places])
        swings = conductance + grid[places, None] * capacitance
        gains[places] = np.abs(np.linalg.eigvals(largest * swings[:, None])).max(axis=1)
    return gains


def far_windows(state: Periodic, beyond: float) -> Iterator[Window]:
    """Searches above `beyond` rad/s, where the gain around the varying slopes is highest."""
    if not state.may_amplify or beyond >= FASTEST:
        return
    grid = state.mean.grid(beyond, FASTEST)
    if len(grid) * len(state.equations.sensed) ** 2 > _MOST_IMPEDANCES:
        reason = "may have gain, and has too many nonlinear branches to bound it far above the pump"
        raise UndecidedError(state.equations.flat.name, reason)
    gains = _loop_gains(state, grid)
    tone_order, pump_order = state.orders
    tones = min(tone_order, 2) if pump_order else 0
    affordable = _UNKNOWNS // (2 * len(state.equations.sensed) * (2 * tones + 1))
    width = max(pump_order or tone_order, min(affordable, _MOST_SIDEBANDS))
    along, across = range(-width, width + 1), range(-tones, tones + 1)
    sidebands, omega = (
        box(across, along) if pump_order else box(along, across),
        2 * np.pi * state.bases[bool(pump_order)],
    )
    merits = np.where(gains > LEAST_BOUND, gains * grid**-0.01, 0)  # where the gain is flat, the lowest frequency first
    for _ in range(_MOST_WINDOWS):
        if not merits.any():
            return
        middle = grid[merits.argmax()]
        yield Window.whole(sidebands, omega, middle)
        merits[np.abs(grid - middle) < 0.7 * width * omega] = 0
