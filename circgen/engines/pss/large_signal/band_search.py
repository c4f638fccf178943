"""One large tone across a band: the frequencies at which it does worst, found with few steady states.

Three things say where to look. The resonances do, alone and in pairs, wherever a line of the tone meets them. So does
a step between two neighbours. Elsewhere the large signal differs smoothly from the small one, which is known finely.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, pairwise

import numpy as np

from circgen.arrays import Complex, Real
from circgen.circuit.element import Element
from circgen.circuit.flat import FlatCircuit
from circgen.design.quantity import format_quantity
from circgen.engines.pss.accuracy.convergence import converged, working_on
from circgen.engines.pss.accuracy.refinement import refined
from circgen.engines.pss.large_signal.driven import DrivenCircuit, DrivenState, Tone
from circgen.engines.pss.large_signal.ramp import NoSteadyStateError, PowerRamp
from circgen.engines.pss.large_signal.spectra import PortLines, every_line
from circgen.engines.pss.large_signal.stresses import stresses
from circgen.engines.pss.small_signal.analyses import WaveAnalysis
from circgen.engines.pss.stability.hill import Periodic, box
from circgen.engines.pss.stability.mean_circuit import Resonances
from circgen.engines.pss.stability.resonant_pairs import (
    GAIN_AT_RISK,
    MOST_PUMP,
    MOST_TONE,
    Pair,
    pairs_of,
    resonances_of,
)
from circgen.engines.pss.stability.under_tone import periodic
from circgen.engines.pss.steady_state.pumped_state import PumpedState
from circgen.engines.result import Scattering

MOST_FREQUENCIES = 120
_ACCURACY, _LEAKAGE_HARMONICS = 1e-4, 6
_FINEST = 5e-4  # of the band; closer frequencies are told apart only at a resonance that is narrower still
_STEP = 0.3  # of the most that a channel senses in the band: neighbours that differ by more have a step between them
_LEAST_RINGING = 0.02  # of the tone's own line: a resonance that rings less than this changes no figure
_NARROW = 20  # widths of a pair in the band
_UNSEEN = 20  # how many times the gain of a pair may be underestimated, from a frequency far outside its window
#: From S, shape (frequency, port out, inputs), and each junction's least and greatest reverse volts, shape (frequency,
#: inputs, junctions, 2): some figures, shape (frequency, figures). More is worse, and less than 1 does not matter.
Badness = Callable[[Complex, Real], Real]


@dataclass(frozen=True)
class ToneSweep:
    """The stable steady state under a tone, at frequencies that include the worst of the band."""

    frequencies: Real
    s: Complex  #: what leaves at the tone's frequency, over its incident wave; shape (frequency, port out, inputs)
    error: float  #: the estimated largest error of `s`
    junction_volts: Real  #: least and greatest reverse volts; shape (frequency, inputs, junctions, 2)
    leakage_dbm: float | None  #: the strongest of the modulation's first harmonics out of any port
    is_complete: bool  #: False if `MOST_FREQUENCIES` were not enough to find the worst
    spectra: list[PortLines]  #: every line, at each frequency, for the first input; if they were asked for
    stresses: Real  #: the highest of each element that was asked for, as `stresses` gives them


@dataclass(frozen=True)
class Further:
    """What may be asked of a tone across a band, beyond S and the junctions' voltages."""

    margin_db: float = 0.0  #: the steady state must stay stable up to a tone that is this much stronger
    has_spectra: bool = False
    stressed: Sequence[Element] = ()  #: inductors and capacitors


class UnsteadyToneError(NoSteadyStateError):
    """At one frequency of the band, the tone leaves no stable steady state."""

    hertz: float
    onset_dbm: float  #: where it ends at that frequency


class _Point:
    """The tone at one frequency, into one port."""

    def __init__(self, pumped: PumpedState, tone: Tone, further: Further) -> None:
        ramp = PowerRamp(DrivenCircuit(pumped, [tone]))
        try:
            self.rough: DrivenState = ramp.stable_state(tone.dbm + further.margin_db)
        except NoSteadyStateError:
            where = f"{format_quantity(tone.hertz, 'Hz', 6)} into port {tone.port}"
            error = UnsteadyToneError(f"no stable steady state for a tone at {where}. {ramp.onset}")
            error.hertz, error.onset_dbm = tone.hertz, ramp.onset.dbm if ramp.onset else tone.dbm
            raise error from None
        exact = refined(
            ramp.circuit, ramp.at(tone.dbm) if further.margin_db else self.rough, _ACCURACY, np.array([[1, 0]])
        )
        state, self.hertz = exact.state, tone.hertz
        multiples = every_line(state) if further.has_spectra else np.array([[1, 0]])
        doubts = ramp.circuit.doubts(state, multiples)
        self.error = exact.error + float(doubts[(multiples == (1, 0)).all(axis=1)].max()) / tone.wave
        self.spectrum = PortLines.of(exact, multiples).with_doubts(doubts) if further.has_spectra else None
        self.stresses = stresses(state, further.stressed)
        self.s, self.volts = state.scattering(), np.reshape(list(state.junction_volts().values()), (-1, 2))
        harmonics = [[0, k] for k in range(1, min(state.orders[1], _LEAKAGE_HARMONICS) + 1)]
        self.leakage = float(np.abs(state.waves_at(harmonics)).max()) if harmonics else None
        own = box(range(1, 2), range(-state.orders[1], state.orders[1] + 1))
        self.sensed: Real = np.linalg.norm(state.lines.pick(state.solution.sensed, own), axis=0)
        self.rough.balance.free_memory()

    @cached_property
    def state(self) -> Periodic:
        return periodic(self.rough)

    @cached_property
    def resonances(self) -> Resonances:
        return resonances_of(self.state)

    def tuned_hertz(self, pair: Pair, s: Complex | None = None) -> float:
        return self.hertz + pair.detuning(self.state, s) / (2 * np.pi * pair.multiples[0])

    def ringing(self) -> Iterator[tuple[float, float]]:
        """The tone's frequencies at which one of its lines excites a resonance, each with its half width, in hertz."""
        state, response, pump = self.rough, self.state.response, min(self.rough.orders[1], MOST_PUMP)
        multiples = box(range(1, MOST_TONE + 1), range(-pump, pump + 1))
        waveforms = state.lines.to_grid(state.solution.sensed)
        current, charge = (
            state.lines.pick(state.lines.from_grid(own - slope.mean(axis=1, keepdims=True) * waveforms), multiples)
            for own, slope in ((response.current, response.conductance), (response.charge, response.capacitance))
        )
        for s, impedance in zip(self.resonances.s.tolist(), self.resonances.impedance, strict=True):
            rings = np.abs((current + s * charge) @ impedance.T).max(axis=1) > _LEAST_RINGING * self.sensed.max()
            for m, k in multiples[rings | (multiples == (1, 0)).all(axis=1)].tolist():
                yield (s.imag / (2 * np.pi) - k * self.state.bases[1]) / m, -s.real / (2 * np.pi * m)


class _Search:
    def __init__(
        self, pumped: PumpedState, dbm: float, inputs: Sequence[int], small: Scattering, further: Further
    ) -> None:
        self._further = further
        self._pumped, self._dbm, self._inputs, self._small = pumped, dbm, list(inputs), small
        self._low, self._high = small.frequencies[[0, -1]].tolist()
        self._finest = _FINEST * (self._high - self._low)
        self._points: dict[float, list[_Point]] = {}
        self._followed: list[tuple[int, float]] = []

    @property
    def hertz(self) -> Real:
        return np.array(sorted(self._points))

    def at(self, hertz: float) -> list[_Point]:
        """By input. Raises `NoSteadyStateError` if the circuit has no stable state there."""
        if (hertz := min(max(hertz, self._low), self._high)) not in self._points:
            self._points[hertz] = [
                _Point(self._pumped, Tone(hertz, self._dbm, port + 1), self._further) for port in self._inputs
            ]
        return self._points[hertz]

    def _distance(self, hertz: float) -> float:
        return float(np.abs(self.hertz - min(max(hertz, self._low), self._high)).min())

    def sweep(self, is_complete: bool) -> ToneSweep:
        rows = [self._points[each] for each in sorted(self._points)]
        s, volts = (
            np.array([[each.s for each in row] for row in rows]).mT,
            np.array([[each.volts for each in row] for row in rows]),
        )
        leakage = max((each.leakage for each in chain(*rows) if each.leakage is not None), default=None)
        dbm = None if leakage is None else float(30 + 20 * np.log10(max(leakage, 1e-15)))
        error, spectra = max(each.error for each in chain(*rows)), [row[0].spectrum for row in rows if row[0].spectrum]
        highest = np.max([each.stresses for each in chain(*rows)], axis=0)
        return ToneSweep(self.hertz, s, error, volts, dbm, is_complete, spectra, highest)

    def at_resonances(self, hertz: float) -> Iterator[float]:
        """Frequencies to solve, from what the states at `hertz` show of their part of the band."""
        place = int(np.searchsorted(self.hertz, hertz))
        reach = 2 * np.pi * float(np.diff(self.hertz)[max(place - 1, 0) : place + 1].max())
        for column, point in enumerate(self.at(hertz) if len(self._pumped.equations.sensed) else []):
            pairs = pairs_of(point.state, point.resonances, lambda tone, _: reach * tone)
            for pair in (each for each in pairs if _UNSEEN * each.gain > 1):
                yield from self._at_pair(point, column, pair)
            for centre, width in point.ringing():
                if 2 * np.pi * abs(centre - hertz) < reach and self._distance(centre) > width:
                    self._finest = min(self._finest, width / 10)
                    yield centre

    def _at_pair(self, point: _Point, column: int, pair: Pair) -> Iterator[float]:
        """Where the pair is tuned. If it is narrow and near to oscillating, its least damping is followed as well."""
        distance = self._distance(centre := point.tuned_hertz(pair))
        is_broad = _NARROW * pair.width_hz > self._high - self._low
        if pair.gain < (1 + is_broad) * GAIN_AT_RISK and distance < 2 * pair.width_hz:
            return
        if is_broad:
            yield from [centre] * (distance > pair.width_hz / 5)
            return
        # The time-averaged circuit's resonances may be several widths from the true ones.
        if self._distance(centre := point.tuned_hertz(pair, pair.exponents(point.state))) > pair.width_hz / 2:
            yield centre
        there = self.at(float(self.hertz[np.abs(self.hertz - centre).argmin()]))[column]
        pairs = pairs_of(there.state, there.resonances, lambda _, sizes: 0.1 * sizes)
        alike = [each for each in pairs if each.multiples == pair.multiples]
        pair = min(alike, key=lambda each: np.abs(each.s - pair.s).sum(), default=pair)
        if pair.gain > GAIN_AT_RISK:
            self._follow(column, pair, there.tuned_hertz(pair, pair.exponents(there.state)))

    def _follow(self, column: int, pair: Pair, centre: float) -> None:
        """Solve the frequencies that lead to the least damping. Outside its window only a pair's detuning changes."""
        from scipy.optimize import minimize_scalar

        span = (2 + 2 * np.sqrt(pair.gain)) * pair.width_hz
        low, high = max(self._low, centre - span), min(self._high, centre + span)

        def damping(share: float) -> float:
            state = self.at(low + share * (high - low))[column].state
            s = pair.exponents(state)
            return float(abs(pair.detuning(state, s)) / 2 - s.real.max())

        if low < high and not any(each == column and abs(hertz - centre) < span / 2 for each, hertz in self._followed):
            self._followed.append((column, centre))
            minimize_scalar(damping, bounds=(0, 1), options={"xatol": 0.02, "maxiter": 12})

    def at_a_step(self) -> float | None:
        """The middle of two neighbours between which some channel's swing changes much, near its greatest."""
        sensed = np.array([[each.sensed for each in self._points[hertz]] for hertz in sorted(self._points)])
        most = sensed.max(axis=0) + 0.05 * sensed.max(initial=0.0)
        is_step = (np.abs(np.diff(sensed, axis=0)) > _STEP * most).any(axis=(1, 2))
        middles = [
            (a + b) / 2
            for (a, b), step in zip(pairwise(self.hertz), is_step, strict=True)
            if step and b - a > self._finest
        ]
        return float(middles[0]) if middles else None

    def where_worse(self, badness: Badness) -> float | None:
        """The frequency at which some figure is expected to be worse than any so far, by enough to matter."""
        from scipy.interpolate import Akima1DInterpolator, CubicSpline, make_interp_spline

        known, small = self.sweep(True), CubicSpline(self._small.frequencies, self._small.s[:, :, self._inputs])
        hertz = known.frequencies
        between = np.union1d(self._small.frequencies, np.linspace(hertz[:-1], hertz[1:], 9))
        between = between[np.abs(between[:, None] - hertz).min(axis=1) > self._finest / 2]
        change = np.ascontiguousarray(known.s - small(hertz)).view(float)
        table = np.hstack((change.reshape(len(hertz), -1), known.junction_volts.reshape(len(hertz), -1)))
        # A straight line and a curve differ about as much as either may be wrong.
        curve = Akima1DInterpolator(hertz, table, method="makima") if len(hertz) > 6 else CubicSpline(hertz, table)
        gains = np.zeros(len(between))
        for guess in (curve(between), make_interp_spline(hertz, table, 1)(between)) if len(between) else ():
            parts, volts = np.hsplit(guess, [change[0].size])
            s = small(between) + np.ascontiguousarray(parts).view(complex).reshape(-1, *known.s.shape[1:])
            figures = badness(s, volts.reshape(len(between), *known.junction_volts.shape[1:]))
            gains = np.maximum(gains, (figures - badness(known.s, known.junction_volts).max(axis=0)).max(axis=1))
        return float(between[gains.argmax()]) if gains.max(initial=0.0) > 1 else None


def tone_across(
    flat: FlatCircuit,
    dbm: float,
    inputs: Sequence[int],
    small: Scattering,
    first: Real,
    badness: Badness,
    further: Further | None = None,
) -> ToneSweep:
    """A tone of `dbm` into each of the ports `inputs`, which count from 0, across the band of the small signal `small`.

    It is solved at the frequencies `first`, which include the band's ends, and then wherever it may do worse. Each is
    reached by raising the power from a small signal. `UnsteadyToneError` has a frequency with no stable steady state.
    """
    with working_on(flat) as equations:
        search = _Search(
            converged(equations, WaveAnalysis(first, 0, 0), _ACCURACY)[0], dbm, inputs, small, further or Further()
        )
        waiting = first.tolist()
        for hertz in waiting:
            search.at(hertz)
        while len(first) > 1 and len(search.hertz) < MOST_FREQUENCIES:
            if waiting:
                for hertz in islice(search.at_resonances(waiting.pop(0)), MOST_FREQUENCIES - len(search.hertz)):
                    waiting.append(search.at(hertz)[0].hertz)
            elif worse := search.at_a_step() or search.where_worse(badness):
                waiting.append(search.at(worse)[0].hertz)
            else:
                return search.sweep(is_complete=True)
        return search.sweep(is_complete=len(first) == 1)
