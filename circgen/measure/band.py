"""The true worst of each figure across a band.

Between its frequencies, a result is interpolated: the complex waves are smooth, even at a notch. Two degrees of
polynomial show how far that can be trusted, except near a pole that is narrower than the grid, and the engine says
where those are. The grid is refined there, and wherever the doubt could change a figure, until none is left.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from circgen.arrays import Complex, Index, Real
from circgen.circuit.subcircuit import Circuit
from circgen.engines.dispatch import simulate_circuit
from circgen.engines.result import SIDEBANDS, Scattering
from circgen.measure.figures import (
    IL,
    IX,
    RL,
    SIDEBAND,
    EntryFigure,
    Mask,
    SidebandFigure,
    WaveFigure,
    loss_db,
    waves_of,
)
from circgen.measure.limits import Reading
from circgen.measure.readings import wave_reading, waves_with_strongest

#: The steps across a band from which `pss` starts.
STEPS = 40
#: What to tell the user of a result that is not assured.
UNSEEN_RESONANCE = "the engine gave no poles, so a narrow resonance may lie unseen between the frequencies."
_ALL = (IL, RL, IX, SIDEBAND)
_STENCIL, _ROUGHER_STENCIL = 8, 6  # points
#: A doubt above this is always resolved, so that the curves and the bandwidths are right too.
_MOST_DOUBT = 1e-3
#: At a figure's worst, the doubt is brought below the first of these, and below the second as a share of its wave.
_DOUBT, _SHARE, _SIDEBAND_SHARE = 3e-5, 3e-4, 2e-3
#: A step near a pole, as a share of the distance to it; and the least half width, as a share of the frequency.
_STEP_NEAR_POLE, _NARROWEST = 0.3, 1e-10
#: The steps in one period of the fastest ripple that the lines can make.
_STEPS_A_RIPPLE = 6
_MOST_ROUNDS, _MOST_POINTS = 6, 4000
_PLACES, _MOST_ZOOMS = np.linspace(0, 1, 17), 6


@dataclass(frozen=True)
class Worst:
    """A figure at its worst. The ports count from 0."""

    reading: Reading
    hertz: float
    order: int  #: of the sideband, or 0
    output: int
    input: int


@dataclass(frozen=True)
class AcrossBand:
    """A circuit's response across a band."""

    sweep: Scattering  #: at the frequencies that it began with, and at all that were added
    worst: dict[str, Worst]  #: by name, each figure for every port that the circuit has
    is_assured: bool  #: False if a narrow resonance could lie unseen between the frequencies


def rows_in(hertz: Real, band: tuple[float, float]) -> Index:
    """The places of the frequencies that lie in the band."""
    return np.flatnonzero((hertz >= band[0] * (1 - 1e-12)) & (hertz <= band[1] * (1 + 1e-12)))


def _spread(hertz: Real, rows: Index) -> Index:
    """`rows` without those that nearly coincide with a neighbour, which would spoil an interpolation."""
    gaps = np.diff(hertz[rows])
    around = np.maximum(np.append(gaps[1:], 0), np.append(0, gaps[:-1]))
    return np.delete(rows, np.minimum(np.flatnonzero(gaps < 0.03 * around) + 1, len(rows) - 2))


def _reads_sidebands(figure: WaveFigure) -> bool:
    return isinstance(figure, SidebandFigure) or (isinstance(figure, EntryFigure) and figure.sideband != 0)


class _Curve:
    """A result's waves in a band, at its frequencies and between them. A step is the stretch between two."""

    def __init__(self, result: Scattering, band: tuple[float, float]) -> None:
        self.result, self.rows = result, rows_in(result.frequencies, band)
        #: A transient's tones are too dear to add to, and too rough to interpolate.
        self.is_smooth = result.engine != "transient" and len(self.rows) > _STENCIL
        self.rows = _spread(result.frequencies, self.rows) if self.is_smooth else self.rows
        self.hertz, strongest = result.frequencies[self.rows], result.strongest_sideband
        is_far = strongest and (strongest.size[np.abs(strongest.order) > SIDEBANDS] > strongest.size.max() / 30).any()
        self.waves = (waves_with_strongest(result) if is_far else waves_of(result))[self.rows]
        poles = np.zeros(0, complex) if result.poles is None else result.poles
        self.poles = poles.real + 1j * np.maximum(poles.imag, _NARROWEST * band[1])
        if self.is_smooth:
            steps = np.arange(len(self.hertz) - 1)
            self.middles = self.at(steps, np.array([0.5]))[:, 0]
            self.doubts, self.is_narrow = self._doubts(self.at(steps, np.array([0.5]), _ROUGHER_STENCIL)[:, 0])

    def _doubts(self, rougher: Complex) -> tuple[Real, Mask]:
        """How far a wave may be off, shape (steps, order); and the steps that are longer than a pole is far."""
        # The two degrees may agree by chance in one step, but not in five.
        apart = np.pad(np.abs(self.middles - rougher).max(axis=(2, 3)), ((2, 2), (0, 0)))
        apart = np.max([apart[n : len(rougher) + n] for n in range(5)], axis=0)
        distances = self._distances(self.hertz)
        coarseness = np.diff(self.hertz) / distances.min(axis=0, initial=np.inf)
        # A narrow pole is so many times taller than its skirt at the nearest frequency.
        nearest = np.abs(self.poles[:, None] - self.hertz).min(axis=1)
        taller = (nearest[:, None] / distances).max(axis=0, initial=1.0)
        # Near a lone pole at any place and of any width, the true error is at most this multiple of `apart`.
        doubts = apart * np.clip(12 * coarseness**2, 1, 200)[:, None]
        unseen = np.where(taller > 2, np.nan_to_num(min(self.result.error, 1e-5)), 0.0)  # a skirt within the error
        return (doubts + unseen[:, None]) * taller[:, None], coarseness > 1

    def _distances(self, hertz: Real) -> Real:
        """From each pole to each step between `hertz`; shape (poles, steps)."""
        return np.asarray(np.abs(self.poles[:, None] - np.clip(self.poles.real[:, None], hertz[:-1], hertz[1:])))

    def at(self, steps: Index, places: Real, count: int = _STENCIL) -> Complex:
        """The waves at `places`, from 0 to 1, along each of `steps`; shape (steps, places, order, out, in)."""
        stencils = np.clip(steps + 1 - count // 2, 0, len(self.hertz) - count)[:, None] + np.arange(count)
        nodes = (self.hertz[stencils] - self.hertz[steps, None]) / np.diff(self.hertz)[steps, None]
        apart = np.atleast_2d(places)[:, :, None] - nodes[:, None]
        terms = 1 / np.where(apart == 0, 1e-100, apart)  # Lagrange's, in the barycentric form
        terms /= (nodes[:, :, None] - nodes[:, None] + np.eye(count)).prod(axis=2)[:, None]
        weights = terms / terms.sum(axis=2, keepdims=True)
        values = weights @ self.waves.reshape(len(self.hertz), -1).view(float)[stencils]
        return np.asarray(values.view(complex).reshape(*weights.shape[:2], *self.waves.shape[1:]))

    def is_too_long(self, hertz: Real) -> Mask:
        """Which steps between `hertz` could miss a ripple of the lines, or a bend in some data."""
        gaps, bends = np.diff(hertz), np.zeros(0, complex) if self.result.bends is None else self.result.bends
        is_long = gaps * 2 * self.result.delay_s * _STEPS_A_RIPPLE > 1
        steps = np.searchsorted(hertz[1:-1], bends.real)
        is_long[steps[gaps[steps] > bends.imag]] = True
        return is_long

    def finer(self, is_open: Mask) -> Real:
        """The frequencies, with the open steps halved as often as their poles need. Neighbours stay alike in length."""
        hertz, is_split = self.hertz, is_open
        while is_split.any() and len(hertz) <= _MOST_POINTS:
            hertz = np.sort(np.append(hertz, (hertz[:-1] + np.diff(hertz) / 2)[is_split]))
            gaps, first = np.diff(hertz), np.searchsorted(self.hertz, hertz[:-1], "right") - 1
            longest = _STEP_NEAR_POLE * self._distances(hertz).min(axis=0, initial=np.inf)
            is_split = is_open[first] & (gaps > np.minimum(longest, 0.3 * np.diff(self.hertz)[first]))
            is_split |= gaps > 3 * np.minimum(np.append(gaps[1:], np.inf), np.append(np.inf, gaps[:-1]))
            is_split |= self.is_too_long(hertz)
        return hertz


def _worst(curve: _Curve, figure: WaveFigure, hertz: Real, waves: Complex, doubt: float, worst_il: float) -> Worst:
    """The worst of `waves` at `hertz`."""
    value, row, order, output, driven = figure.locate(waves)
    result, at = curve.result, float(hertz[row])
    if not isinstance(figure, SidebandFigure):
        weakest_db = float(loss_db(figure.carriers(np.concatenate((waves, curve.waves)))).max())
        order = figure.sideband if isinstance(figure, EntryFigure) else 0
        return Worst(wave_reading(figure, value, result, weakest_db, doubt), at, order, output, driven)
    orders = sorted(result.sidebands)
    if result.strongest_sideband and order == len(orders):
        orders.append(int(result.strongest_sideband.order[np.abs(result.frequencies - at).argmin(), output, driven]))
    here = wave_reading(figure, value, result, float(IL.driving(driven).of_waves(waves[row])), doubt)
    anywhere = wave_reading(figure, value, result, worst_il, doubt)
    return Worst(Reading(value, here.low, anywhere.high), at, orders[order], output, driven)


def _searched(curve: _Curve, figure: WaveFigure) -> tuple[Real, Complex, float, Mask]:
    """Frequencies among which is the figure's worst, their waves and the doubt of those; and the steps to refine."""
    sign = figure.worse_size  # so that more is worse
    ends, middles = sign * figure.sizes(curve.waves), sign * figure.sizes(curve.middles)
    # No entry rises above three points by more than they bend, even at the corner of a notch.
    tops = np.maximum(np.maximum(ends[:-1], ends[1:]), middles) + np.abs(ends[:-1] + ends[1:] - 2 * middles)
    through = figure.carriers(curve.waves)
    carrier = np.maximum(np.minimum(through[:-1], through[1:]), 1e-20)
    doubt = curve.doubts[:, 1:].max(axis=1) if _reads_sidebands(figure) else curve.doubts[:, 0]
    if isinstance(figure, SidebandFigure):
        doubt = doubt + curve.doubts[:, 0] * np.minimum(tops.max(axis=(1, 2)), 1e6)
    first = np.unravel_index(ends.round(8).argmax(), ends.shape)[0]
    is_likely = tops.max(axis=(1, 2)) + doubt / carrier > ends.max() + 1e-9
    is_open, steps = np.zeros(len(middles), bool), np.flatnonzero(is_likely)
    if not len(steps):
        return curve.hertz[[first]], curve.waves[[first]], 0.0, is_open
    places, span, zoomed = np.tile(_PLACES, (len(steps), 1)), 1.0, steps
    for zoom in range(_MOST_ZOOMS):
        waves = curve.at(zoomed, places)
        sizes = (sign * figure.sizes(waves)).max(axis=(2, 3))
        if not zoom:
            doubts = doubt[steps, None] * np.where(
                curve.is_narrow[steps, None], 1, np.sqrt(4 * _PLACES * (1 - _PLACES))
            )
            beyond = np.minimum((sizes - sizes.max()) * carrier[steps, None] + doubts, doubts).max(axis=1)
        rows, best = np.arange(len(zoomed)), sizes.argmax(axis=1)
        around = np.clip(best, 1, len(_PLACES) - 2)[:, None] + [-1, 0, 1]
        left, middle, right = sizes[rows[:, None], around].T
        bend = np.abs(left + right - 2 * middle)
        is_at_end = (best != around[:, 1]) & (np.abs(left - right) > 4 * bend)
        may_rise = ~is_at_end & (sizes[rows, best] + bend > sizes.max() + 1e-8)
        found = curve.hertz[zoomed] + places[rows, best] * np.diff(curve.hertz)[zoomed], waves[rows, best]
        if not may_rise.any():
            break
        may_rise[sizes.max(axis=1).argmax()] = True
        span, centres, zoomed = span / 8, places[rows, around[:, 1]][may_rise], zoomed[may_rise]
        places = centres[:, None] + span * (_PLACES - 0.5)
    wave = abs(float(sizes.max())) * carrier[steps]
    allowed = _SIDEBAND_SHARE * wave if isinstance(figure, SidebandFigure) else np.minimum(_DOUBT, _SHARE * wave)
    is_open[steps] = beyond > np.fmax(np.maximum(allowed, 1e-7), 3 * curve.result.solver_error)
    hertz, waves = np.append(curve.hertz[first], found[0]), np.concatenate((curve.waves[[first]], found[1]))
    return hertz, waves, max(float(beyond.max()), 0.0), is_open


def _worst_of_all(curve: _Curve, figures: Sequence[WaveFigure]) -> tuple[dict[str, Worst], Mask]:
    """Each figure's worst, and the steps that have to be refined."""
    worst, is_open = dict[str, Worst](), np.zeros(len(curve.hertz) - 1, bool)
    if curve.is_smooth:
        is_open = curve.doubts.max(axis=1) > np.fmax(_MOST_DOUBT, 3 * curve.result.solver_error)
        is_open |= curve.is_too_long(curve.hertz)
    for figure in (each for each in figures if each.applies(curve.waves)):
        hertz, waves, doubt = curve.hertz, curve.waves, 0.0
        if curve.is_smooth:
            hertz, waves, doubt, own = _searched(curve, figure)
            is_open |= own
        worst_il = worst[IL.name].reading.value if IL.name in worst else None
        worst[figure.name] = _worst(curve, figure, hertz, waves, doubt, worst_il or 0.0)
    return worst, is_open


def across_band(
    solve: Callable[[Real], Scattering], hertz: Real, band: tuple[float, float], figures: Sequence[WaveFigure] = _ALL
) -> AcrossBand:
    """Find the worst of `figures` in `band`, starting from the frequencies `hertz`, which hold its ends.

    `solve` gives the circuit's result at rising frequencies, with its spurs and with its poles in the band.
    """
    for _ in range(_MOST_ROUNDS):
        curve = _Curve(solve(hertz), band)
        worst, is_open = _worst_of_all(curve, figures)
        if not is_open.any() or len(finer := curve.finer(is_open)) > _MOST_POINTS:
            break
        hertz = np.union1d(hertz, finer)
    is_assured = curve.result.poles is not None and curve.is_smooth and not curve.is_too_long(curve.hertz).any()
    return AcrossBand(curve.result, worst, is_assured)


def circuit_across(circuit: Circuit, hertz: Real, figures: Sequence[WaveFigure] = _ALL) -> AcrossBand:
    """`across_band` from the first of `hertz` to the last, by the default engine.

    With no `figures`, the sweep is only made fine enough to show every resonance.
    """
    band = float(hertz[0]), float(hertz[-1])
    solve = partial(simulate_circuit, circuit, spurs=SIDEBAND in figures, poles_in=band)
    return across_band(solve, hertz, band, figures)
