"""Growing modes around a steady state that varies, on one set of sidebands at a time: Hill's method.

A disturbance e^{st} has sidebands at s + j(m·ω + k·ωm), so each Floquet exponent has a copy for every m and k, and one
strip of s holds a copy of every mode that the sidebands reach. A truncated matrix gets a copy right only if the
sidebands that matter to it were kept. So what is found is solved again, on sidebands centred on the mode itself.

A lumped circuit's exponents are eigenvalues. For any other, see `counting`.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from circgen.arrays import Complex, Index, Real
from circgen.engines.pss.factorisation.choice import is_sparse
from circgen.engines.pss.large_signal.linearised import Linearisation
from circgen.engines.pss.small_signal.conversion import FEW_CHANNELS, Modulation
from circgen.engines.pss.small_signal.krylov import Arnoldi
from circgen.engines.pss.stability.decay import Region, growing_after_decay
from circgen.engines.pss.stability.mean_circuit import MOST_STATES, SLOWEST, MeanCircuit, gain_in
from circgen.engines.pss.stability.mode_search import (
    FIRST_VECTORS,
    MOST_VECTORS,
    UndecidedError,
    covers,
    grows,
    is_decided,
    sharpening_modes,
    start_search,
)
from circgen.engines.pss.stability.transformers import has_only_transformers
from circgen.engines.pss.stand_in import StandIn
from circgen.engines.pss.steady_state.equations import Equations, Response

MOST_CANDIDATES = 4
_MOST_SEARCHED = 20_000  # unknowns at all sidebands; with more, or along a line, a disturbance is first left to decay
_SHORT, _SHARE_OF_A_MODE = 200, 1e-3  # with more unknowns than the first, a search may fail to show some mode at all
_SLOW = 1e-3  # of the strip's width: where the bias network's modes are sought
_SLOW_STEP, _SLOW_REACH = 1e3, 30  # from one slow search's centre to the next, and how many times further each sees


@dataclass(frozen=True)
class Periodic:
    """A steady state under the pump, a tone or both, as the searches see it."""

    equations: Equations
    bases: tuple[float, ...]  #: the frequencies of the tone and the pump, in hertz
    orders: tuple[int, int]  #: the highest multiple kept of each; 0 where there is none
    response: Response  #: of the channels, at even phases
    linearised_on: Callable[[Index], Linearisation]

    @cached_property
    def mean(self) -> MeanCircuit:
        """The time-averaged circuit."""
        return MeanCircuit(self.equations, Modulation.mean_of(self.response))

    @cached_property
    def stand_in(self) -> StandIn | None:
        """A lumped circuit that is close to it, if it has one."""
        return StandIn.of(self.equations, Modulation.mean_of(self.response))

    @cached_property
    def channels_amplify(self) -> bool:
        """Whether some channel is more than a positive conductance and a capacitance between its own two nodes."""
        equations, response = self.equations, self.response
        is_own = (np.sort(equations.driven) == np.sort(equations.sensed)).all(axis=1)
        signs = np.where(equations.driven[:, :1] == equations.sensed[:, :1], 1, -1)
        is_idle = (equations.sensed < 0).all(axis=1) | ~(
            response.conductance.any(axis=1) | response.capacitance.any(axis=1)
        )
        return not (is_idle | (is_own & (signs * response.conductance >= 0).all(axis=1))).all()

    @cached_property
    def may_amplify(self) -> bool:
        """Whether anything but a varying capacitance might add energy."""
        equations = self.equations
        if equations.flat.circuit.has_no_gain:
            return False
        is_long = len(equations.sensed) > FEW_CHANNELS or equations.size > MOST_STATES
        return (gain_in(equations) and not (is_long and has_only_transformers(equations))) or self.channels_amplify

    @cached_property
    def has_slow_loops(self) -> bool:
        """Whether a detector and some gain might form a loop as slow as the bias network, as in a gain control."""
        return self.may_amplify and self.rectifies

    @property
    def rectifies(self) -> bool:
        """Whether some channel's conductance varies."""
        return bool(np.ptp(self.response.conductance, axis=1).max(initial=0.0) > 1e-9)


@dataclass(frozen=True)
class Mode:
    """A Floquet mode."""

    s: complex  #: its exponent, in 1/s; only the imaginary part is known unless there are `sidebands`
    hertz: float  #: the frequency of its strongest sideband at the nonlinear branches
    grows: bool
    sidebands: Index | None = None  #: the (m, k) on which it was solved; None if it was only counted
    omega: float = 0.0  #: the frequency scale of the search, in rad/s
    is_parametric: bool = True  #: False if it grows in the time-averaged circuit too

    @property
    def growth(self) -> float:
        """The exponent's real part, as far as it is known. It is above 0 only if the mode grows."""
        return max(self.s.real, SLOWEST) if self.grows else -abs(self.s.real)


@dataclass(frozen=True)
class Window:
    """One search. All frequencies are in rad/s."""

    sidebands: Index
    omega: float  #: the width of the strip
    centre: complex
    reach: float  #: from `centre` to the strip's corners on the axis
    #: Sidebands around a mode whose mean multiples of the tone and the pump are given; by default `sidebands`, moved.
    centred: Callable[[Real], Index] | None = None
    near_axis: float = 0.0  #: a mode with less damping than this part of `omega` is solved again, as if it grew
    height: float = 0.0  #: half of the range of frequencies that it must cover; by default `reach`

    @classmethod
    def half(cls, sidebands: Index, omega: float) -> "Window":
        """For sidebands that are their own mirror image, so that each mode has a copy with 0 ≤ Im s ≤ `omega`/2."""
        return cls(sidebands, omega, omega * (0.2 + 0.25j), 0.37 * omega, height=0.251 * omega)

    @classmethod
    def whole(cls, sidebands: Index, omega: float, middle: float = 0.0) -> "Window":
        """The strip around `middle`."""
        return cls(sidebands, omega, complex(0.3 * omega, middle), 0.62 * omega, height=0.501 * omega)

    def around(self, middle: Real) -> Index:
        """See `centred`."""
        shift = np.rint(middle - self.sidebands.mean(axis=0)).astype(np.intp)
        return self.centred(middle) if self.centred else self.sidebands + shift


def slow_windows(state: Periodic, sidebands: Index, omega: float) -> Iterator[Window]:
    """Ever slower searches around 0 Hz, below that of the strip `omega` wide."""
    centre = omega / _SLOW_STEP
    while state.has_slow_loops and state.equations.stamps.is_lumped and centre > 3 * SLOWEST:
        if state.mean.has_modes_below(_SLOW_STEP * centre):  # a loop's gain can slow a mode down too
            yield Window(sidebands, _SLOW_REACH * centre, complex(centre), _SLOW_REACH * centre)
        centre /= _SLOW_STEP


def box(tone: range, pump: range) -> Index:
    """Every pair of these multiples; shape (rows, 2)."""
    return np.array([(m, k) for m in tone for k in pump])


def shares_of(sensed: Complex) -> Real:
    """The share of each sideband in what the channels sense, shape (sidebands, channels)."""
    strengths = (np.abs(sensed) ** 2).sum(axis=1)
    return np.asarray(strengths / (strengths.sum() + 1e-300))


def _strengths(search: Arnoldi, equations: Equations, shift: complex) -> Real:
    """`shares_of` of the mode at `shift` from the search's centre."""
    coordinates, _ = search.solve(np.array([shift * (1 + 1e-9)]))
    mode = np.pad(search.combined(coordinates[0, :, 0]), ((0, 0), (0, 1)))
    return shares_of(mode[:, equations.sensed[:, 0]] - mode[:, equations.sensed[:, 1]])


def mode_near(state: Periodic, sidebands: Index, guess: complex, scale: float, tries: int = 3) -> Mode:
    """The mode of a lumped circuit that is nearest to the exponent `guess`, or the fastest that grows beside it."""
    around, omega = state.linearised_on(sidebands), max(scale, guess.real)
    centre = complex(max(guess.real, 0.0) + min(0.02 * omega, max(abs(guess), _SLOW * omega)), guess.imag)
    search = start_search(around.system(centre), centre.real, 14)
    for _ in range(4):
        shifts, uncertainty = search.modes()
        if not len(s := centre + shifts):  # nothing stores energy
            return Mode(complex(-omega), 0.0, False, sidebands, scale)
        is_growing = grows(s, uncertainty, omega) & (np.abs(s - guess) < 0.1 * omega)
        best = int(np.argmax(np.where(is_growing, s.real, -np.inf)) if is_growing.any() else np.argmin(abs(s - guess)))
        if uncertainty[best] < max(1e-7 * omega, -s[best].real / 100):
            break
        search.grow(10)
    if tries > 1 and not is_growing[best] and s[best].real > max(1e-4 * omega, uncertainty[best]):
        return mode_near(state, sidebands, complex(s[best]), scale, tries - 1)
    strongest = int(np.argmax(_strengths(search, state.equations, shifts[best])))
    hertz = abs(s[best].imag / (2 * np.pi) + around.offsets[strongest])
    return Mode(complex(s[best]), float(hertz), bool(is_growing[best]), sidebands, scale)


def _without_mirrors(s: Complex, apart: float) -> list[complex]:
    """The exponents from the least damped on, and of two that are conjugates only one."""
    kept: list[complex] = []
    for each in sorted(s.tolist(), key=lambda each: -each.real):
        if not any(abs(each - other.conjugate()) < min(apart, abs(each.imag)) for other in kept):
            kept.append(each)
    return kept


def _shown_by(search: Arnoldi, state: Periodic, window: Window, most: int) -> Generator[Mode, None, bool]:
    """The modes that may grow, each solved again. Returns whether a basis of `most` vectors has decided them all."""
    centre, omega, near = window.centre, window.omega, window.near_axis * window.omega
    horizon = 1.2 * window.reach if near else max(omega, window.reach)
    *_, (s, uncertainty) = sharpening_modes(search, centre, window.reach, horizon, omega, most)
    is_growing = grows(s, uncertainty, omega)
    is_near = (s.real > -near) & (uncertainty < near) & (np.abs(s) >= 0.03 * omega)
    # A mode that grows within a small part of the period lies beyond the horizon, where it is only roughly known.
    shifts, doubts = search.modes()
    is_fast = (np.abs(shifts) >= horizon) & (np.abs(shifts) < 1e4 * omega)
    is_fast &= shifts.real > np.maximum(doubts, 0.3 * np.abs(shifts))
    candidates = _without_mirrors(s[is_growing | is_near], near)[:MOST_CANDIDATES]
    for each in candidates + (centre + shifts[is_fast][np.argsort(doubts[is_fast])[:2]]).tolist():
        middle = _strengths(search, state.equations, each - centre) @ window.sidebands
        yield mode_near(state, window.around(middle), each, omega)
    return is_decided(s, uncertainty, centre, window.reach, omega)


def by_eigenvalues(state: Periodic, window: Window) -> Iterator[Mode]:
    around, scale = state.linearised_on(window.sidebands), 1.6 * window.centre.real
    height = window.height or window.reach
    system, unknowns = around.system(window.centre), len(window.sidebands) * state.equations.size
    if window.near_axis or (unknowns <= _MOST_SEARCHED and not is_sparse(system.network)):
        search = start_search(system, scale)
        is_short = state.equations.size <= _SHORT
        while not (is_whole := is_short or covers(search, window.centre, height, window.omega, _SHARE_OF_A_MODE)):
            if search.size >= min(search.capacity, 3 * FIRST_VECTORS):
                break
            search.grow(FIRST_VECTORS // 2)
        if ((yield from _shown_by(search, state, window, MOST_VECTORS)) and is_whole) or search.size >= unknowns - 1:
            return
    else:  # only for the modes that grow too fast to be within reach
        yield from _shown_by(search := start_search(system, scale, FIRST_VECTORS // 2), state, window, 0)
    del search, system
    whole = Region(window.centre, min(window.reach, 1.02 * math.hypot(window.centre.real, height)), height)
    growing = growing_after_decay(around.system, whole, window.omega)
    is_in_doubt = False
    for search, centre, s in islice(growing, MOST_CANDIDATES):
        sidebands = window.around(_strengths(search, state.equations, s - centre) @ window.sidebands)
        # Among many modes that are alike, it is found again only from close by.
        for omega in (min(window.omega, 50 * s.real), window.omega):
            yield mode_near(state, sidebands, s, omega)
        is_in_doubt = True
    if is_in_doubt:
        raise UndecidedError(state.equations.flat.name, "has a mode that grows on some sidebands and not on others")


def growing_in_the_mean(state: Periodic, sidebands: Index | None, omega: float) -> Mode | None:
    """A mode that grows in the time-averaged circuit. If the state varies, it must grow on `sidebands` as well."""
    if not state.may_amplify:
        return None
    if not state.equations.stamps.is_lumped:
        s = state.mean.growing_in_loops()
        return None if s is None else Mode(s, abs(s.imag) / (2 * np.pi), True, is_parametric=False)
    for s in [each for each in state.mean.growing_lumped_modes() if each.imag >= 0][:MOST_CANDIDATES]:
        scale = min(max(omega, _SLOW * abs(s.imag)), 30 * abs(s))
        if sidebands is None:
            return Mode(s, s.imag / (2 * np.pi), True, np.zeros((1, 2), np.intp), scale, is_parametric=False)
        if (mode := mode_near(state, sidebands, s, scale)).grows:
            return replace(mode, is_parametric=False)
    return None
