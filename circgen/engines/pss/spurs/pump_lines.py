"""The pump's own lines at the ports under harmonic balance, those beyond the order included.

They are read from the completed pump. One more step of Newton's method, with the exact Jacobian on the kept harmonics,
shows how far they are still off. Above the completed harmonics, the size of what drives the network is known, and the
network is tried on a coarse grid and at each of its resonances.
"""

from dataclasses import dataclass

import numpy as np
from numpy import fft
from scipy import linalg

from circgen.arrays import Complex, Index, Real
from circgen.engines.pss import budget
from circgen.engines.pss.accuracy.completion import MOST_UNKNOWNS, CompletedPump, in_pieces
from circgen.engines.pss.small_signal.across_band import across
from circgen.engines.pss.small_signal.conversion import ReducedNetwork
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.pumped_state import PumpedState
from circgen.engines.spurs import Leakage

_MARGIN = 3.0  # for what one step of Newton's method, or a grid of frequencies, does not show
_ROUNDING = 1e-9  # of the pump's swing: what Newton's method leaves of a line that cancels
_NEGLIGIBLE = 1e-8  # of its waveform's largest harmonic: a spectrum that has fallen to this has ended
_HIGHEST_HARMONIC, _PROBES_AN_OCTAVE = 2**24, 8
_MOST_FOR_POLES = 300  # unknowns
_SAME = 1e-4  # of the strongest line


@dataclass(frozen=True)
class _Gains:
    """The linear network at some harmonics, and what each port gives out, in rms √W."""

    from_channels: Complex  #: shape (harmonics, ports, channels)
    from_sources: Complex  #: shape (harmonics, ports, sources)
    network: ReducedNetwork

    @classmethod
    def of(cls, state: PumpedState, harmonics: Index) -> "_Gains":
        """By the adjoint, which takes a solution for each port, however many channels and sources there are."""
        budget.check()
        equations = state.equations
        network = ReducedNetwork(equations, np.asarray(2j * np.pi * state.fm * harmonics), state.modulation)
        readings = np.zeros((len(harmonics), equations.size, len(equations.ports)), complex)
        readings[:, equations.ports, range(len(equations.ports))] = np.sqrt(2 / equations.impedances)
        adjoint, (rows, values) = network.solve(readings, transposed=True), _sources(equations)
        return cls(across(adjoint, equations.driven).mT, across(adjoint, rows).mT * values, network)

    def sensed(self, levels: Complex, drawn: Complex) -> Complex:
        """What the channels sense with the sources at `levels`, if they draw these currents; (harmonics, channels)."""
        network, (rows, values) = self.network, _sources(self.network.equations)
        right = np.zeros((network.equations.size + 1, len(levels)), complex)
        np.add.at(right, rows, np.array([1, -1])[:, None] * (levels * values).T[:, None])
        return network.sense(network.solve(right[:-1].T[:, :, None] - network.injection @ drawn[:, :, None]))[:, :, 0]


def _sources(equations: Equations) -> tuple[Index, Real]:
    """Each source's two rows, and its factor."""
    rows = np.array([pair for pair, _ in equations.sources], np.intp).reshape(-1, 2)
    return rows, np.array([each.value for _, each in equations.sources])


def _lines(waveforms: Real, last: int) -> Complex:
    """Harmonics 0 .. `last`, with zeros where the grid ends; shape (harmonics, channels)."""
    lines = fft.rfft(waveforms, norm="forward")[:, : min(last + 1, waveforms.shape[1] // 2)].T
    return np.pad(lines, ((0, last + 1 - len(lines)), (0, 0)))


def _times(matrices: Complex, vectors: Complex) -> Complex:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


def _resonant_harmonics(state: PumpedState) -> Real:
    """The multiples of fm at which the linear network rings, with each channel at its mean."""
    equations, size, scale = state.equations, state.equations.size, 2e3 * np.pi * state.fm
    stamps = equations.stamps
    if size > _MOST_FOR_POLES:
        return np.zeros(0)
    ends = np.eye(size + 1)[:-1]
    driven, sensed = (ends[:, pairs[:, 0]] - ends[:, pairs[:, 1]] for pairs in (equations.driven, equations.sensed))
    g, c = (
        np.bincount(stamps.rows * size + stamps.columns, linear * (stamps.delay == 0), size**2).reshape(size, size)
        + (driven * own[:, 0].real) @ sensed.T
        for linear, own in ((stamps.g, state.modulation.conductance), (stamps.c, state.modulation.capacitance))
    )
    with np.errstate(all="ignore"):
        poles = linalg.eigvals(g, -scale * c) * scale
    return np.asarray(poles[np.isfinite(poles)].imag / (2 * np.pi * state.fm))


def _above(state: PumpedState, last: int, drawn: Real) -> tuple[Index, Real]:
    """Some harmonics above `last`, and the most that can leave at each, if no channel draws more than `drawn`."""
    sources = [each.source for _, each in state.equations.sources if each.source]
    if not (drawn.any() or any(each.beyond(state.fm, last) for each in sources)):
        return np.array([last + 1]), np.zeros(1)
    octaves = max(np.log2(_HIGHEST_HARMONIC / (last + 1)), 1)
    grid = (last + 1) * 2 ** np.linspace(0, octaves, round(_PROBES_AN_OCTAVE * octaves))
    rings = _resonant_harmonics(state)
    rings = rings[(rings > last + 1) & (rings < _HIGHEST_HARMONIC)]
    probes = np.unique(np.concatenate((grid, np.floor(rings), np.ceil(rings))).round().astype(np.intp))
    levels = np.array([[each.beyond(state.fm, k - 1) for each in sources] for k in probes.tolist()])
    most = np.zeros(len(probes))
    for piece in in_pieces(len(probes), state.equations):
        gains = _Gains.of(state, probes[piece])
        by_sources = (np.abs(gains.from_sources) * levels[piece, None]).sum(axis=2)
        most[piece] = (by_sources + np.abs(gains.from_channels) @ drawn).max(axis=1)
    return probes, _MARGIN * np.nan_to_num(most, nan=np.inf, posinf=np.inf)


def _unresolved(pump: CompletedPump, last: int) -> tuple[Real, Real]:
    """By channel: its largest harmonic of current, and of charge, from half of `last` on; 0 if they have ended."""
    found = []
    for waveforms in (pump.response.current, pump.response.charge):
        sizes = np.abs(fft.rfft(waveforms, norm="forward"))
        has_fine_grid = last > 4 * pump.state.order
        top = sizes[:, min(last // 2 if has_fine_grid else last + 1, sizes.shape[1] - 2) :].max(axis=1)
        found.append(np.where(top > _NEGLIGIBLE * sizes.max(axis=1), top, 0.0))
    return found[0], found[1]


def _completed_lines(pump: CompletedPump, last: int) -> tuple[Complex, Real, Real]:
    """The lines at harmonics 1 .. `last`; their change in one more step; and the ports' gain from each channel."""
    state, response, harmonics = pump.state, pump.response, np.arange(last + 1)
    equations, order, s = state.equations, state.order, 2j * np.pi * state.fm * harmonics[:, None]
    levels = np.zeros((last + 1, len(equations.sources)), complex)
    for column, (_, each) in enumerate(equations.sources):
        assert each.source is not None
        levels[:, column] = each.source.harmonics(state.fm, last)
    sensed, whole = _lines(pump.sensed, last), _lines(response.current, last) + s * _lines(response.charge, last)
    parts = []
    for piece in in_pieces(last + 1, equations):
        gains = _Gains.of(state, harmonics[piece])
        held = gains.network.conditioning_admittance
        drawn = whole[piece] - held * sensed[piece]
        lines = _times(gains.from_sources, levels[piece]) - _times(gains.from_channels, drawn)
        residual = sensed[piece] - gains.sensed(levels[piece], drawn)
        parts.append((lines, residual, held, gains.from_channels))
    lines, step, held, from_channels = map(np.concatenate, zip(*parts, strict=True))
    kept = np.vstack((step[order:0:-1].conj(), step[: order + 1]))
    step[: order + 1] = state.system(0).solve_channels(kept[:, :, None])[order:, :, 0]
    moved = fft.irfft(step.T, pump.sensed.shape[1], norm="forward")
    drawn = _lines(response.conductance * moved, last) + s * _lines(response.capacitance * moved, last) - held * step
    return lines[1:], np.abs(_times(from_channels, drawn))[1:], np.abs(from_channels[1:])


def leakage_of(pump: CompletedPump) -> Leakage:
    """Every harmonic of the pump at every port."""
    state = pump.state
    if not state.is_driven:
        return Leakage.none(state.fm, len(state.equations.ports))
    last = max(pump.harmonics.shape[1] - 1, 2 * state.order)
    current, charge = _unresolved(pump, last)
    omega = 2 * np.pi * state.fm
    lines, change, gains = _completed_lines(pump, last)
    probes, most = _above(state, last, current + omega * last / 2 * charge)
    # A fast edge may put its strongest line far up, as a slow clock does in the passband of an RF filter.
    stronger = probes[(most > np.abs(lines).max()) & (probes * state.equations.size < 3 * MOST_UNKNOWNS)]
    if len(stronger) and (further := int(1.1 * stronger[-1])) > last:
        lines, change, gains = _completed_lines(pump, further)
        most = _above(state, further, current + omega * last / 2 * charge)[1]
    # What the grid of times has not resolved may have been folded onto any line.
    unresolved = current + omega * np.minimum(np.arange(1, len(lines) + 1), last)[:, None] * charge
    folded = (gains * unresolved[:, None]).sum(axis=2)
    swing = np.abs(pump.harmonics[:, 1:]).max(initial=0.0) / np.sqrt(state.equations.impedances.min())
    floor = _ROUNDING * max(swing, np.abs(lines).max())
    error = _MARGIN * float((change + folded).max()) + floor
    # Where it costs nothing, the first lines are the very ones that a result without spurs lists.
    own = state.port_lines()[1:]
    if (gap := float(np.abs(own - lines[: len(own)]).max())) <= _SAME * np.abs(lines).max() + floor:
        lines[: len(own)], error = own, error + gap
    return Leakage(state.fm, lines, error, float(most.max()) + error)
