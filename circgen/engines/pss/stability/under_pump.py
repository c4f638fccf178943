"""Whether the pumped state is one that the circuit would keep. Harmonic balance finds unstable states too."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from circgen.arrays import Index
from circgen.design.quantity import format_quantity
from circgen.engines.pss.large_signal.linearised import Linearisation, sidebands_within
from circgen.engines.pss.small_signal.conversion import FEW_CHANNELS
from circgen.engines.pss.stability.counting import growing_in
from circgen.engines.pss.stability.far_modes import far_windows
from circgen.engines.pss.stability.hill import Mode, Periodic, Window, growing_in_the_mean, slow_windows
from circgen.engines.pss.stability.mean_circuit import MOST_STATES
from circgen.engines.pss.stability.mode_search import UndecidedError
from circgen.engines.pss.stability.rational_delays import with_rational_delays
from circgen.engines.pss.steady_state.pumped_state import SAMPLES_AN_ORDER, PumpedState
from circgen.engines.pss.steady_state.spectral_lines import Lines
from circgen.errors import OscillationError, warn


def _linearised(state: PumpedState, sidebands: Index) -> Linearisation:
    order = max(state.order, math.ceil(np.ptp(sidebands[:, 1]) / 2))
    grid = Lines((0.0, state.fm), (0, order), SAMPLES_AN_ORDER)
    return Linearisation(state.equations, grid, state.waveforms(grid.grid[1]), sidebands)


def periodic(state: PumpedState) -> Periodic:
    """The state as the searches see it."""
    return Periodic(state.equations, (0.0, state.fm), (0, state.order), state.response, partial(_linearised, state))


def _lumped_if_long(state: PumpedState) -> Periodic:
    """A count of modes takes the cube of the channels, so many channels among passive lines get eigenvalues."""
    varying, equations = periodic(state), state.equations
    if equations.stamps.is_lumped or len(equations.sensed) <= FEW_CHANNELS or varying.may_amplify or not state.order:
        return varying
    lumped = with_rational_delays(equations, 2 * np.pi * state.fm * (state.order + 1))
    return periodic(replace(state, equations=lumped)) if lumped else varying


def _further_windows(state: Periodic) -> Iterator[Window]:
    order, omega = state.orders[1], 2 * np.pi * state.bases[1]
    yield from slow_windows(state, sidebands_within(0, order), omega)
    yield from far_windows(state, 0.6 * order * omega)


def _growing_mode(state: Periodic) -> Mode | None:
    """Raises `UndecidedError` only after every search has had its turn."""
    order, omega = state.orders[1], 2 * np.pi * state.bases[1]
    sidebands = sidebands_within(0, order) if order and len(state.equations.sensed) else None
    if mode := growing_in_the_mean(state, sidebands, 0.0 if sidebands is None else omega):
        return mode
    undecided = None
    if state.may_amplify and state.mean.is_too_large:
        reason = f"may have gain, and has over {MOST_STATES} capacitors and coils"
        undecided = UndecidedError(state.equations.flat.name, reason)
    windows = () if sidebands is None else chain([Window.half(sidebands, omega)], _further_windows(state))
    for window in windows:  # the last of them may prove to be beyond reach, and raise
        try:
            if mode := growing_in(state, window):
                return mode
        except UndecidedError as error:
            undecided = error
    if undecided:
        raise undecided
    return None


def is_stable_beyond_the_strip(state: PumpedState) -> bool:
    """For a caller that has searched the strip itself, in a circuit whose time-averaged modes all decay."""
    varying = periodic(state)
    try:
        return not any(growing_in(varying, each) for each in _further_windows(varying))
    except UndecidedError:
        return False


def check_stable(state: PumpedState, must_decide: bool = False) -> None:
    """Raise if a disturbance of the steady state grows. If that cannot be told: a warning, unless it `must_decide`."""
    name = state.equations.flat.name
    try:
        mode = _growing_mode(_lumped_if_long(state))
    except UndecidedError as error:
        if must_decide:
            raise
        return warn(str(error))
    if mode is None:
        return None
    speed = "" if mode.sidebands is None else f" with a time constant of {format_quantity(1 / mode.s.real, 's', 3)}"
    digits = 3 if mode.sidebands is None else 5
    if mode.is_parametric and mode.hertz < state.order * state.fm:
        offset = abs((mode.hertz + state.fm / 2) % state.fm - state.fm / 2)
        raise OscillationError(
            f"{name} oscillates parametrically, so it has no S-parameters: a disturbance at "
            f"{format_quantity(round(offset), 'Hz', digits)} from a multiple of fm grows{speed}. "
            "Lower the pump, or damp or detune that resonance."
        )
    raise OscillationError(
        f"{name} oscillates {'through a gain that the pump varies' if mode.is_parametric else 'by itself'}, so it has "
        f"no S-parameters: a disturbance at {format_quantity(round(mode.hertz), 'Hz', digits)} grows{speed}. "
        "Check its controlled sources, couplings and negative values, and any feedback through its lines."
    )
