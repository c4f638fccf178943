"""One board of a Monte Carlo at one order, from the nominal steady state, with measures of what that leaves out."""

from dataclasses import dataclass

import numpy as np

from circgen.arrays import Complex, Real
from circgen.engines.pss.small_signal.conversion import Modulation, ReducedNetwork, sideband_frequencies
from circgen.engines.pss.small_signal.krylov import Arnoldi
from circgen.engines.pss.small_signal.modal import ModalNetwork, ModalSystem
from circgen.engines.pss.small_signal.network_basis import NetworkBasis, network_inputs
from circgen.engines.pss.stability.mode_search import grows, search_from, strip_centre, strip_modes
from circgen.engines.pss.stability.under_pump import is_stable_beyond_the_strip
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.pumped_state import PumpedState, state_on

#: The fewest harmonics that a board is solved with.
LEAST_ORDER = 5
_FIRST_BLOCKS, _MOST_BLOCKS = 10, 28
_PUMP_RESIDUAL = 1 / 30  # of the signal's


@dataclass(frozen=True)
class Method:
    """How all the boards of one circuit are solved."""

    start: PumpedState  #: the nominal circuit's, at the chosen order
    residual: float  #: of the small signal
    basis: NetworkBasis | None = None  #: for a large network


@dataclass(frozen=True)
class Sample:
    """What `solved_sample` gives."""

    state: PumpedState
    network: ModalNetwork
    waves: Complex  #: shape (frequency, sideband -order .. order, port out, port in)
    leakage: Complex  #: rms √W at fm, 2·fm, ...; shape (order, ports)
    spills: Real  #: measures of what the pump and the signal lose beyond the order, and of what a basis loses
    dropped: Real  #: the strongest of the first dropped harmonics, and of the first dropped sidebands, at any port
    system: ModalSystem  #: factorised at `band_centre`


class _ModalReduction(ReducedNetwork):
    """What `Balance` needs of the linear network, from its modes. Its answers are the modal network's outputs."""

    def __init__(self, equations: Equations, network: ModalNetwork, s: Complex) -> None:
        self.equations, self.s, self._modal, self._transfer = equations, s, network, network.transfer(s)
        self.conditioning_admittance, self.spread = network.held(s), self._transfer[:, :, : network.channels]
        self.impedance = self.sense(self.spread)

    def solve(self, right: Complex, transposed: bool = False) -> Complex:
        rows = self._modal.source_rows
        return self._transfer[:, :, self._transfer.shape[2] - len(rows) :] @ right[:, rows]

    def sense(self, vectors: Complex) -> Complex:
        return vectors[:, : self._modal.channels]


def _pump_lines(state: PumpedState, network: ModalNetwork) -> Complex:
    """The network's outputs at fm, 2·fm, ..., and to first order as far again beyond the order."""
    order, last = state.order, 2 * state.order
    reduced = _ModalReduction(state.equations, network, sideband_frequencies(0, state.fm, last)[last + 1 :])
    current, charge = np.fft.rfft([state.response.current, state.response.charge], norm="forward")[..., 1 : last + 1]
    drawn = current.T + reduced.s[:, None] * charge.T
    drawn[:order] -= reduced.conditioning_admittance[:order] * state.harmonics[order + 1 :]
    sources = state.equations.excitation(state.fm, last)[last + 1 :, :, None]
    return np.asarray((reduced.solve(sources) - reduced.spread @ drawn[:, :, None])[:, :, 0])


def band_centre(hertz: Real) -> complex:
    """Where the band's one factorisation is made, in rad/s."""
    return complex(2 * np.pi * (1j * (hertz[0] + hertz[-1]) / 2 + (hertz[-1] - hertz[0]) / 16))


def _signal(
    state: PumpedState, network: ModalNetwork, system: ModalSystem, hertz: Real, residual: float
) -> tuple[Complex, float, float] | None:
    """The ports' waves from one Krylov basis; and what the first dropped sidebands would return, and give out."""
    order, channels, root_ohms = state.order, network.channels, np.sqrt(state.equations.impedances)
    s, ports, centre = 2j * np.pi * hertz, len(root_ohms), band_centre(hertz)
    right = np.zeros((2 * order + 1, len(network.lags), ports), complex)
    right[order] = network.right[:, channels : channels + ports] * 2 / root_ohms
    model = Arnoldi(system, system.solve(right), _MOST_BLOCKS)
    model.grow(min(_FIRST_BLOCKS, round(-1.5 * np.log10(residual))) if len(s) > 1 else 1)
    while model.size < model.capacity and model.solve(s[[0, -1]] - centre)[1].max() > residual / 2:
        model.grow(1)
    coordinates, residuals = model.solve(s - centre)
    if not residuals.max() <= residual:
        return None
    volts = network.left @ model.basis
    leaving = volts[:, channels:] / root_ohms[:, None]
    waves = (leaving.reshape(-1, model.size) @ coordinates).reshape(len(s), -1, ports, ports)
    waves[:, order] -= np.eye(ports)
    beyond = np.array([-order - 1, order + 1])
    outer, differences = s[:, None] + 2j * np.pi * state.fm * beyond, beyond[:, None] - np.arange(-order, order + 1)
    current, charge = (
        (each[:, differences] @ volts[:, :channels].swapaxes(0, 1)).swapaxes(0, 1).reshape(-1, model.size) @ coordinates
        for each in (state.modulation.conductance, state.modulation.capacitance)
    )
    spill, gains = current + np.repeat(outer, channels, axis=1)[:, :, None] * charge, network.gains(outer)
    own_impedance = gains @ (network.left[:channels].T * network.right[:, :channels])
    returned = (np.abs(own_impedance).reshape(len(s), -1) * np.abs(spill).max(axis=2) ** 2).sum(axis=1)
    paths = (network.left[channels:] / root_ohms[:, None]).T[:, :, None] * network.right[:, None, :channels]
    to_ports = (gains.reshape(2 * len(s), -1) @ paths.reshape(len(paths), -1)).reshape(-1, ports, channels)
    return waves, float(returned.max()), float(np.abs(to_ports @ spill.reshape(-1, channels, ports)).max())


def _projection_miss(equations: Equations, mean: Modulation, network: ModalNetwork, hertz: Real) -> float:
    """How far the impedances of a projected `network` are from the whole one's, in the band."""
    s, inputs = np.array([band_centre(hertz)]), network_inputs(equations)[None, :, : len(network.left)]
    whole = ReducedNetwork(equations, s, mean)
    volts = whole.solve(inputs.astype(complex))
    exact = np.hstack((whole.sense(volts), volts[:, equations.ports]))
    return float(np.abs(network.transfer(s)[:, :, : len(network.left)] - exact).max())


def solved_sample(equations: Equations, method: Method, hertz: Real) -> Sample | None:
    """None if the method does not reach this board."""
    start, checked = method.start, np.array([method.start.fm / 2, max(hertz[-1], method.start.fm)])
    if (network := ModalNetwork.of(equations, start.modulation, checked, method.basis, method.residual)) is None:
        return None
    reduced = _ModalReduction(equations, network, sideband_frequencies(0, start.fm, start.order))
    if (state := state_on(reduced, start, _PUMP_RESIDUAL * method.residual)) is None:
        return None
    system = ModalSystem(network, state.modulation, sideband_frequencies(band_centre(hertz), state.fm, state.order))
    if (signal := _signal(state, network, system, hertz, method.residual)) is None:
        return None
    (waves, returned, given_out), lines = signal, _pump_lines(state, network)
    leakage = lines[:, network.channels :] * np.sqrt(2 / equations.impedances)
    projected = _projection_miss(equations, start.modulation, network, hertz) if method.basis else 0.0
    spills = np.array([np.abs(lines[state.order, : network.channels]).max(), returned, projected])
    dropped = np.array([np.abs(leakage[state.order :]).max(), given_out])
    return Sample(state, network, waves, leakage[: state.order * state.is_driven], spills, dropped, system)


def is_stable(board: Sample) -> bool:
    """As `check_stable`, which also takes the order before the last."""
    state = board.state
    centre, order = strip_centre(state.fm), max(LEAST_ORDER, round(0.7 * state.order))
    system = ModalSystem(board.network, state.modulation, sideband_frequencies(centre, state.fm, order))
    search = search_from(system, (2 * order + 1, len(board.network.lags)), abs(centre))
    is_growing = any(grows(*modes, 2 * np.pi * state.fm).any() for modes in strip_modes(search, state.fm))
    return not is_growing and is_stable_beyond_the_strip(state)
