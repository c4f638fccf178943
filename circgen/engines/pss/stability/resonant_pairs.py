"""Where to look for a narrow window of oscillation: where two resonances add up to a line of the tone and the pump.

A line at m·f + k·fm in the channels' slopes turns a disturbance at one resonance into one at another, and back. The
pair oscillates if that loop has gain, but only while it is tuned to within the resonances' widths. So the window may be
far narrower than any grid of frequencies or powers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from circgen.arrays import Complex, Real
from circgen.engines.pss.stability.hill import Periodic, box
from circgen.engines.pss.stability.mean_circuit import SLOWEST_GROWTH, Resonances

#: The highest multiples of the tone and of the pump's sources that are tried.
MOST_TONE, MOST_PUMP = 3, 5
#: A pair is followed from this loop gain on. The estimate leaves out every other sideband, so it is rough.
GAIN_AT_RISK = 0.4
_NO_GAIN = 0.04  # no search follows a pair with less
_MOST_PAIRS, _MOST_FOLLOWED = 2000, 4
_TUNED = 3  # widths
_NARROW = 10  # a pair that the drive may pull by more of its widths is followed by its exponents


@dataclass(frozen=True)
class Pair:
    """Two resonances of the time-averaged circuit, and the line that joins them."""

    s: Complex  #: their exponents; the second is at a negative frequency if the line is their difference
    impedance: Complex  #: shape (2, channels, channels)
    multiples: tuple[int, int]
    gain: float = 0.0  #: of the loop, when it is tuned

    @property
    def width(self) -> float:
        """The detuning that halves its gain, in rad/s."""
        return float(-self.s.real.sum())

    @property
    def width_hz(self) -> float:
        """`width`, as a change of the tone's frequency."""
        return self.width / (2 * np.pi * self.multiples[0])

    def detuning(self, state: Periodic, s: Complex | None = None) -> float:
        """How far the two frequencies together lie above the line, in rad/s; by default its own two."""
        return float((self.s if s is None else s).imag.sum() - 2 * np.pi * np.dot(self.multiples, state.bases))

    def gain_for(self, conductance: Complex, capacitance: Complex) -> float:
        """The loop gain, if each channel's slopes have these phasors at the line."""
        return float(_gains(self.s[None], self.impedance[None], conductance[None], capacitance[None])[0])

    def exponents(self, state: Periodic, spread: float = 0.0) -> Complex:
        """The two Floquet exponents that its resonances become in `state`, which may have moved by `spread` rad/s."""
        first = _exponent(state, complex(self.s[0]), self.impedance[0], spread)
        is_one = self.s[0] == self.s[1]
        return np.array([first, first if is_one else _exponent(state, complex(self.s[1]), self.impedance[1], spread)])


def _gains(s: Complex, impedance: Complex, conductance: Complex, capacitance: Complex) -> Real:
    """`Pair.gain_for` of many pairs, along a first axis. Of a gain that is too small to matter, only a bound."""
    paths = impedance * (conductance[:, None] + 1j * s.imag[:, :, None] * capacitance[:, None])[:, :, None]
    loops = paths[:, 0] @ paths[:, 1].conj()
    power = np.linalg.matrix_power(loops, 4)
    gains: Real = np.linalg.norm(power, axis=(1, 2)) ** 0.25
    matters = ~(gains < _NO_GAIN)
    gains[matters] = np.abs(np.linalg.eigvals(loops[matters])).max(axis=1)
    return gains


def _exponent(state: Periodic, guess: complex, impedance: Complex, spread: float) -> complex:
    """The pole of a response that the resonance rules, from three points on the axis at a time."""
    tones, pump = min(state.orders[0], 2), min(state.orders[1], 3) if state.orders[0] else state.orders[1]
    around = state.linearised_on(box(range(-tones, tones + 1), range(-pump, pump + 1)))
    left, _, right = np.linalg.svd(impedance)

    def response(s: complex) -> complex:
        system = around.system(s)
        unmixed = np.zeros((len(around.lines), len(impedance), 1), complex)
        unmixed[around.order, :, 0] = system.network.impedance[around.order] @ right[0].conj()
        return complex(left[:, 0].conj() @ system.solve_channels(unmixed)[around.order, :, 0])

    least, spacing = SLOWEST_GROWTH * abs(guess), max(-guess.real, spread)
    for _ in range(6):
        points = least + 1j * (guess.imag + spacing * np.arange(-1, 2))
        low, middle, high = map(response, points.tolist())
        if (apart := low - 2 * middle + high) == 0:
            break
        found = complex(((low - middle) * points[0] - (middle - high) * points[2]) / apart)
        moved, guess, width = abs(found.imag - guess.imag), found, max(abs(found.real), least)
        if moved < 0.05 * width and spacing < 2 * width:
            break
        spacing = max(width, moved / 4)
    return guess


def resonances_of(state: Periodic) -> Resonances:
    """Those that a line of the tone and the pump can reach."""
    lines = np.array(state.bases) * np.minimum(state.orders, (MOST_TONE + 1, _pump_reach(state) + 1))
    return state.mean.resonances(2e-4 * np.pi * lines.sum(), 2 * np.pi * lines.sum())


def _pump_reach(state: Periodic) -> int:
    return min(state.orders[1], MOST_PUMP * state.equations.flat.highest_source_harmonic)


def pairs_of(state: Periodic, resonances: Resonances, reach: Callable[[Real, Real], Real | float]) -> list[Pair]:
    """The pairs, by falling gain, that a line of the tone joins; or with no tone, one of the pump.

    Of those with too little gain to matter, only the first few are given.
    `reach` gives how far off tune one may be beyond its own width, in rad/s, from its multiple of the tone and the
    sum of its two frequencies.
    """
    s, impedance, pump = resonances.s, resonances.impedance, _pump_reach(state)
    first, second = np.triu_indices(count := len(s))
    if state.channels_amplify:  # between passive parts, conversion has no gain
        s, impedance = np.append(s, s.conj()), np.concatenate((impedance, impedance.conj()))
        higher, lower = np.tril_indices(count, -1)
        first, second = np.append(first, higher), np.append(second, lower + count)
    lines = box(range(MOST_TONE + 1 if state.orders[0] else 1), range(-pump, pump + 1))
    sums, sizes = (s[first] + s[second])[:, None], (np.abs(s.imag[first]) + np.abs(s.imag[second]))[:, None]
    off = np.abs(sums.imag - 2 * np.pi * lines @ state.bases) + _TUNED * sums.real
    off = off - reach(lines[:, 0].astype(float), sizes)
    places, rows = np.nonzero((off <= 0) & (lines[:, 0 if state.orders[0] else 1] > 0))
    if not len(places):
        return []
    around, kept = state.linearised_on(lines), np.argsort(-sums.real[places, 0])[:_MOST_PAIRS]
    conductance, capacitance = (each[:, :, around.row(0, 0)] for each in around.modulation.blocks(0))
    both, rows = np.column_stack((first, second))[places[kept]], rows[kept]
    gains = _gains(s[both], impedance[both], conductance[:, rows].T, capacitance[:, rows].T)
    return [
        Pair(s[both[n]], impedance[both[n]], (int(lines[rows[n], 0]), int(lines[rows[n], 1])), float(gains[n]))
        for n in np.argsort(-gains, kind="stable")[: max(int((gains >= _NO_GAIN).sum()), _MOST_FOLLOWED)].tolist()
    ]


def pulling_between(state: Periodic, other: Periodic) -> float:
    """About the most that a resonance moves between two states, as a part of its frequency."""
    means = np.array([each.response.capacitance.mean(axis=1) for each in (state, other)])
    variances = np.array([each.response.capacitance.var(axis=1) for each in (state, other)])
    sizes = np.abs(means).max(axis=0) + np.sqrt(variances.max(axis=0)) + 1e-30
    return float((np.ptp(means, axis=0) / sizes + np.ptp(variances, axis=0) / sizes**2).max(initial=0.0) / 2)


def levels_in_tune(
    state_at: Callable[[float], Periodic], low: float, high: float, resonances: Resonances
) -> list[float]:
    """The levels of a drive, between two in decibels, at which it pulls a pair with gain through its tuning.

    `resonances` are those at `high`.
    """
    pulling = pulling_between(state_at(low), state_at(high))
    pairs = pairs_of(state_at(high), resonances, lambda _, sizes: 2 * pulling * sizes)
    found: list[float] = []
    for pair in [each for each in pairs if each.gain > GAIN_AT_RISK][:_MOST_FOLLOWED]:
        pull = pulling * float(np.abs(pair.s).sum())
        if pull > _NARROW * pair.width:
            level, apart = _in_tune(state_at, low, high, pair, pull), pair.width / pull
        else:
            level, apart = _roughly_in_tune(state_at, low, high, pair), 1.0
        if level is not None and all(abs(level - each) > apart for each in found):
            found.append(level)
    return sorted(found)


def _roughly_in_tune(state_at: Callable[[float], Periodic], low: float, high: float, pair: Pair) -> float | None:
    """For a broad window: by the mean capacitances alone, which change about as the drive's power does."""
    farads = state_at(high).response.capacitance.mean(axis=1) - state_at(low).response.capacitance.mean(axis=1)
    values = np.linalg.eigvals(pair.impedance * farads)
    shift = float((pair.s.real * pair.s.imag) @ values[range(2), np.abs(values).argmax(axis=1)].real)
    if not (shift and pair.width / 2 < (beyond := pair.detuning(state_at(high)) * np.sign(shift)) < abs(shift)):
        return None
    share = 1 - beyond / abs(shift) * (1 - 10 ** ((low - high) / 10))
    return high + 10 * float(np.log10(share)) if pair.gain * share > 2 * GAIN_AT_RISK else None


def _in_tune(state_at: Callable[[float], Periodic], low: float, high: float, pair: Pair, pull: float) -> float | None:
    from scipy.optimize import brentq

    @cache
    def detuning(level: float) -> float:
        return pair.detuning(state := state_at(level), pair.exponents(state, pull / 4))

    if detuning(low) * detuning(high) >= 0:
        return None
    # Within the window the two are locked, and show no detuning. So its middle is found from both sides.
    aside = min(2 * pair.width * (1 + np.sqrt(pair.gain)), abs(detuning(low)) / 2, abs(detuning(high)) / 2)
    sides = [
        brentq(lambda level, goal: detuning(level) - goal, low, high, (goal,), 0.3 * pair.width / pull, disp=False)
        for goal in (aside, -aside)
    ]
    return float(10 * np.log10(np.mean(10 ** (np.array(sides) / 10))))
