"""What leaves the ports under large tones, as plain data; and the spectrum of one tone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from circgen.arrays import Complex, Index, Real
from circgen.circuit.flat import FlatCircuit
from circgen.engines.pss import budget
from circgen.engines.pss.accuracy.completion import complete_pump
from circgen.engines.pss.accuracy.convergence import DEFAULT_TOLERANCE, RESIDUAL
from circgen.engines.pss.accuracy.copper import CopperError
from circgen.engines.pss.accuracy.data import other_readings, warn_of_doubt
from circgen.engines.pss.accuracy.refinement import Refined, refined
from circgen.engines.pss.analysis import port_waves, spurs_found
from circgen.engines.pss.large_signal.driven import DrivenCircuit, DrivenState, Tone
from circgen.engines.pss.large_signal.ramp import PowerRamp
from circgen.engines.pss.large_signal.starting_state import small_signal
from circgen.engines.pss.small_signal.across_band import AroundPump
from circgen.engines.pss.small_signal.analyses import WaveAnalysis
from circgen.engines.pss.spurs.by_harmonics import EverySideband
from circgen.engines.pss.spurs.pump_lines import leakage_of
from circgen.engines.pss.steady_state.pumped_state import PumpedState, find_pumped_state
from circgen.engines.result import SIDEBANDS
from circgen.engines.spurs import Leakage
from circgen.errors import UnsupportedError, warn

_NEAR_STRONGEST = 0.1  # where the strongest sideband lies far out, the others within 20 dB of it are listed too


@dataclass(frozen=True)
class PortLines:
    """Some lines out of every port. Of two lines that are each other's conjugates, one is given."""

    tone: Tone  #: the first, if there are two
    multiples: Index  #: of each tone, and last of the pump; shape (lines, tones + 1)
    waves: Complex  #: in rms √W; shape (lines, ports)
    errors: Real  #: of `waves`
    error: float  #: the estimated largest error of the lines that were converged, over the incident wave
    junction_volts: dict[str, Real]  #: by junction: reverse volts, among which are its least and its greatest
    delivered_w: float | None = None  #: by the modulation's generators
    doubts: Real | float = 0.0  #: the part of `errors` that comes of gaps in data, and of the copper's extraction

    @classmethod
    def of(cls, exact: Refined, multiples: Index) -> "PortLines":
        """The lines `multiples` of a state."""
        state, waves = exact.state, exact.state.waves_at(multiples)
        found = exact.errors_at(multiples), exact.error, state.junction_volts(), state.delivered_power()
        return cls(state.tones[0], multiples, waves, *found)

    def with_doubts(self, doubts: Real) -> "PortLines":
        """With these in its errors. `error` takes those of the first tone's nearest sidebands."""
        tones, pump = self.multiples[:, :-1], self.multiples[:, -1]
        is_near = (tones[:, 0] == 1) & ~tones[:, 1:].any(axis=1) & (np.abs(pump) <= SIDEBANDS)
        error = self.error + float(doubts[is_near].max(initial=0.0)) / self.tone.wave
        return replace(self, errors=self.errors + doubts, error=error, doubts=doubts)

    @property
    def column(self) -> Complex:
        """The first line out of each port, over the incident wave."""
        return np.asarray(self.waves[0] / self.tone.wave)


def every_line(state: DrivenState) -> Index:
    """The multiples of its one tone and of the pump, with one of each two conjugates; shape (lines, 2)."""
    tones, pump = state.orders
    return np.array([(m, k) for m in range(tones + 1) for k in range(-pump * bool(m), pump + 1)])


def tone_spectra(
    flat: FlatCircuit, hertz: float, port: int, powers: Sequence[float], tolerance: float
) -> list[PortLines]:
    """Every line that harmonic balance keeps, for a tone at each of `powers`, in dBm. One ramp serves them all.

    `tolerance` is the error allowed in any wave, over the incident one. `OscillationError` says that the stable steady
    state ends below one of the powers, and a warning tells of each jump on the way.
    """
    spectra = []
    with small_signal(flat, hertz) as small:
        ramp = PowerRamp(DrivenCircuit(small.pumped, [Tone(hertz, max(powers), port)]))
        ramp.stable_state(max(powers))
        for dbm in powers:
            exact = refined(ramp.circuit, ramp.at(dbm), tolerance)
            lines = PortLines.of(exact, every_line(exact.state))
            spectra.append(lines.with_doubts(ramp.circuit.doubts(exact.state, lines.multiples)))
            warn_of_doubt(flat, spectra[-1].error - lines.error)
    for remark in ramp.remarks(max(powers)):
        warn(f"{flat.name}: {remark}")
    return spectra


def _own_lines(state: PumpedState | None, leakage: Leakage | None, ports: int) -> tuple[range, Complex, Real]:
    """The harmonics of the pump, their waves and their errors.

    The kept harmonics each have an error of their own, from a coarser state, which lets the weakest be listed too.
    """
    waves = np.vstack((np.zeros((1, ports), complex), *([leakage.waves] if leakage else [])))
    errors = np.full(waves.shape, leakage.error if leakage else 0.0)
    if state is None:
        return range(1, len(waves)), waves[1:], errors[1:]
    own = state.port_lines()
    fewer = (find_pumped_state(state.equations, math.ceil(state.order / 1.4), state) or state).port_lines()
    if len(waves) < len(own):  # nothing drives the circuit
        return range(1), own[:1], np.zeros((1, ports))
    change, kept = np.abs(own - np.pad(fewer, ((0, len(own) - len(fewer)), (0, 0)))), slice(1, len(own))
    is_same = waves[kept] == own[kept]
    errors[kept] = np.where(is_same, change[kept], errors[kept])
    waves[0], errors[0] = own[0], change[0]
    return range(len(waves)), waves, errors


def _weak_doubts(state: PumpedState, others: Sequence[tuple[float, PumpedState | None]], lines: PortLines) -> Real:
    """What the `other_readings` do to each of the `lines` of a small tone."""
    tone, (is_tones, orders) = lines.tone, lines.multiples.T
    harmonics, sidebands = orders[is_tones == 0], orders[is_tones == 1]
    reach = int(np.abs(sidebands).max())

    def waves_of(each: PumpedState) -> Complex:
        own = each.port_lines()
        if len(own) <= harmonics.max():
            with np.errstate(all="ignore"):
                own = np.vstack((own[:1], leakage_of(complete_pump(each)).waves))
        kept = min(reach, each.order)
        waves = WaveAnalysis(np.array([tone.hertz]), 0, kept).solve(AroundPump(each), RESIDUAL * DEFAULT_TOLERANCE)[0]
        column = np.pad(waves[0, :, :, 0, tone.port - 1] * tone.wave, ((reach - kept,) * 2, (0, 0)))
        return np.vstack((np.pad(own, ((0, harmonics.max()), (0, 0)))[harmonics], column[sidebands + reach]))

    own, doubts = waves_of(state), np.zeros(lines.waves.shape)
    for margin, each in others:
        doubts += margin * np.abs(waves_of(each) - own) if each else np.inf
    return doubts


def weak_tone_spectrum(flat: FlatCircuit, tone: Tone, reach: int = SIDEBANDS) -> PortLines:
    """Every line of the pump; and the sidebands of a small tone up to `reach`, and the strongest at each port."""
    hertz, reach, entering = np.array([tone.hertz]), reach * bool(flat.fm), tone.port - 1
    analysis = EverySideband(hertz, 0, min(reach, SIDEBANDS)) if flat.fm else WaveAnalysis(hertz, 0, 0)
    with budget.limited(flat.name):
        found = port_waves(flat, analysis, DEFAULT_TOLERANCE)
        leakage, strongest = spurs_found(replace(found, copper=CopperError()), analysis)  # it is added line by line
        if flat.fm and (leakage is None or not math.isfinite(leakage.error)):
            raise UnsupportedError(f"{flat.name}: pss cannot follow its clocks to the ports.", other_engine="transient")
        harmonics, own, errors = _own_lines(found.state, leakage, flat.circuit.ports)
        furthest, error, waves = reach, found.error, found.result[0][0, :, :, 0, entering]
        if strongest is not None:
            is_clear = strongest.size[0, :, entering] > max(strongest.error, DEFAULT_TOLERANCE)
            furthest = int(np.abs(strongest.order[0, is_clear, entering]).max(initial=reach))
        if strongest and furthest > reach and found.state and isinstance(analysis, EverySideband):
            error, waves = strongest.error, analysis.waves_of(found.state)[0, :, :, entering]
        elif furthest > analysis.outputs:
            wider = port_waves(flat, WaveAnalysis(hertz, 0, furthest), DEFAULT_TOLERANCE, at_least=furthest + 2)
            error, waves = wider.error, wider.result[0][0, :, :, 0, entering]
    orders = np.arange(len(waves)) - len(waves) // 2
    is_listed = np.abs(orders) <= reach
    if furthest > reach:
        sizes = np.abs(waves) * (orders != 0)[:, None]
        is_listed |= (sizes > np.maximum(_NEAR_STRONGEST * sizes.max(axis=0), error)).any(axis=1)
    column, orders = waves[is_listed] * tone.wave, orders[is_listed]
    multiples = np.array([*((0, k) for k in harmonics), *((1, k) for k in orders.tolist())])
    errors = np.vstack((errors, np.full(column.shape, error * tone.wave)))
    lines = PortLines(tone, multiples, np.vstack((own, column)), errors, error, found.junction_volts)
    if not (found.state and (others := other_readings(found.state))):
        return lines
    doubts = _weak_doubts(found.state, others, lines)
    return replace(lines.with_doubts(doubts), error=error + float(doubts[len(own) :].max()) / tone.wave)
