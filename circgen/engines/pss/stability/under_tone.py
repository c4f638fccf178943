"""Whether a state under a large tone is one that the circuit would keep.

Every mode near the tone has a copy whose sideband m = 0 lies between 0 and ω/2. So the search keeps the k that span
this range, and looks at one strip of s, ωm wide.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from circgen.arrays import Index, Real
from circgen.engines.pss.large_signal.driven import DrivenState
from circgen.engines.pss.stability.counting import growing_in
from circgen.engines.pss.stability.far_modes import far_windows
from circgen.engines.pss.stability.hill import (
    Mode,
    Periodic,
    Window,
    box,
    growing_in_the_mean,
    mode_near,
    slow_windows,
)

#: Channels × sidebands: a search keeps more than the least sidebands while it stays this small. Counting takes a
#: factorisation at each of many frequencies, where a search for eigenvalues takes one.
_UNKNOWNS, _COUNTED_UNKNOWNS = 700, 200
_PUMP_MARGIN = 3  # sidebands kept beyond the range that is searched
_MOST_WINDOWS = 12
_NEAR_AXIS = 4e-3  # of the strip's width: a mode with less damping than this is solved again
_SLOW_PUMP = 30  # cycles of the tone in one of the pump, from which a mode may grow too fast for the pump's strip


def periodic(state: DrivenState) -> Periodic:
    """The state as the searches see it."""
    return Periodic(state.equations, state.lines.bases, state.orders, state.solution.response, state.linearised_on)


def _unknowns(state: Periodic) -> int:
    return (_UNKNOWNS if state.equations.stamps.is_lumped else _COUNTED_UNKNOWNS) // len(state.equations.sensed)


def _reach(state: Periodic, pump_sidebands: int) -> int:
    """How many multiples of the tone to keep on each side."""
    return max(2, min(state.orders[0], (_unknowns(state) // pump_sidebands - 1) // 2))


def centred(state: Periodic, middle: Real | tuple[float, float] = (0, 0)) -> Index:
    """Sidebands around a mode whose mean multiples of the tone and the pump are `middle`."""
    (tone, pump), harmonic = middle, state.equations.flat.highest_source_harmonic
    width = min(state.orders[1], (_PUMP_MARGIN + 1) * harmonic)
    reach = max(2.5, _reach(state, 2 * width + 1))
    tones = range(math.ceil(tone - reach - 0.25), math.floor(tone + reach + 0.25) + 1)
    return box(tones, range(round(pump) - width, round(pump) + width + 1))


def _near_windows(state: Periodic) -> Iterator[Window]:
    hertz, fm = state.bases
    margin = min(state.orders[1], _PUMP_MARGIN * state.equations.flat.highest_source_harmonic)
    steps = math.ceil(hertz / (2 * fm) - 0.5) + 1 if margin else 0
    window = max(8, _unknowns(state) // 5 - 2 * margin)
    is_spanned = 0 < steps <= _MOST_WINDOWS * window  # else there is no pump, or only the tone's period matters
    for first in range(0, steps * is_spanned, window):
        pump = range(first - margin, min(first + window, steps) + margin)
        reach = _reach(state, len(pump))
        yield Window.whole(box(range(-reach, reach + 1), pump), 2 * np.pi * fm)
    if not is_spanned or (hertz > _SLOW_PUMP * fm and state.equations.stamps.is_lumped):
        reach = _reach(state, 2 * margin + 1)
        yield Window.half(box(range(-reach, reach + 1), range(-margin, margin + 1)), 2 * np.pi * hertz)


def growing_mode(driven: DrivenState) -> Mode | None:
    """A mode that grows around the state under one tone, or None if it is stable."""
    if not len(driven.equations.sensed):
        return None
    state = periodic(driven)
    near = [replace(each, centred=partial(centred, state), near_axis=_NEAR_AXIS) for each in _near_windows(state)]
    own, omega = centred(state), near[0].omega
    windows = chain(near, slow_windows(state, own, omega), far_windows(state, 3 * np.pi * state.bases[0]))
    modes = (growing_in(state, each) for each in windows)
    if mode := growing_in_the_mean(state, own, omega) or next(filter(None, modes), None):
        return mode
    # A rectified current couples the tone to the bias network, whose modes are too slow for those searches.
    if driven.conducts and state.equations.stamps.is_lumped and (mode := mode_near(state, own, 0j, omega)).grows:
        return mode
    return None


def followed(driven: DrivenState, mode: Mode) -> Mode:
    """What has become of `mode` in a state that is near its own. Of one that was only counted: whether any grows."""
    if mode.sidebands is None:
        return growing_mode(driven) or replace(mode, grows=False)
    return mode_near(periodic(driven), mode.sidebands, mode.s, mode.omega)
