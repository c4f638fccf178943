"""Choosing a back end by its cost, and the memory that it will take."""

from dataclasses import dataclass

import numpy as np

from circgen.arrays import Complex
from circgen.engines.pss.factorisation.dense import DenseSystem, RealJacobian
from circgen.engines.pss.factorisation.pivot_order import PivotOrder
from circgen.engines.pss.factorisation.sparse import SparseSystem, layout_of, typical
from circgen.engines.pss.small_signal.conversion import FEW_CHANNELS, ConversionSystem, Modulation, ReducedNetwork
from circgen.engines.pss.steady_state.equations import Equations

#: The most channels × sidebands of the dense back end; its matrix then takes 0.6 GB.
MAX_DENSE = 6000
#: The most entries in the sparse back end's factors, which then take 1.5 GB.
MAX_SPARSE = 75_000_000
#: Nanoseconds, fitted to lines and chains: a complex product in LAPACK and in SuperLU, and an entry of SuperLU's.
_DENSE_PRODUCT, _SPARSE_PRODUCT, _SPARSE_ENTRY = 0.3, 0.5, 40.0
#: Measured on ladders, lines and chains. An entry of the sparse factors comes with its index and with the matrix.
_BYTES_AN_ENTRY, _BYTES_A_STAMP, _BYTES_A_CHANNEL = {False: 17, True: 32}, 160, 3000
_STABILITY_VECTORS, _VECTORS_A_PORT = 40, 8
_FILL_WITHOUT_PLAN = 3  # entries of the factors for each stamp, with one sideband


@dataclass(frozen=True)
class Choice:
    """How a matrix is to be factorised."""

    is_sparse: bool
    entries: int  #: complex numbers that it holds
    is_within_limit: bool
    plan: PivotOrder | None = None


def choose(equations: Equations, count: int, omega: float) -> Choice:
    """For `count` sidebands at about `omega` rad/s."""
    channels, size = len(equations.sensed), equations.size
    mixed, spread = count * channels, count * channels * size
    dense = Choice(False, mixed**2 + 2 * spread, count * max(channels, 4) <= MAX_DENSE)
    if channels <= FEW_CHANNELS:
        return dense
    if count == 1:  # nothing mixes, so SuperLU's own order is as good as any
        return Choice(True, _FILL_WITHOUT_PLAN * (len(equations.stamps.rows) + 7 * channels), True)
    if (plan := layout_of(equations).plan(omega)) is None:
        return dense
    entries = plan.thin * count + plan.mixed * count**2
    sparse = Choice(True, entries, entries <= MAX_SPARSE, plan)
    sparse_time = _SPARSE_ENTRY * entries + _SPARSE_PRODUCT * plan.products * count**3
    dense_time = _DENSE_PRODUCT * mixed**3 / 3 + _SPARSE_ENTRY * spread
    return sparse if sparse_time < dense_time or not dense.is_within_limit else dense


def bytes_needed(equations: Equations, count: int, choice: Choice) -> float:
    """About the most memory that an analysis with `count` sidebands takes, its test of stability included."""
    channels = len(equations.sensed)
    vectors = (_STABILITY_VECTORS if channels and count > 1 else 0) + _VECTORS_A_PORT * len(equations.ports)
    network = _BYTES_A_STAMP * len(equations.stamps.rows) + 16 * vectors * equations.size
    return count * (network + _BYTES_A_CHANNEL * channels) + _BYTES_AN_ENTRY[choice.is_sparse] * choice.entries


def _choice_for(network: ReducedNetwork) -> Choice | None:
    return None if network.has_few_channels else choose(network.equations, len(network.s), typical(network.s))


def factorised(network: ReducedNetwork, modulation: Modulation) -> ConversionSystem:
    """The whole small-signal matrix, by the cheaper back end."""
    if (choice := _choice_for(network)) and choice.is_sparse:
        return SparseSystem(network, modulation, choice.plan)
    return DenseSystem(network, modulation)


class _RealPart:
    """A complex system as the Jacobian of real waveforms, whose lines must stay each other's conjugates."""

    def __init__(self, system: ConversionSystem) -> None:
        self._system = system

    def solve_vector(self, right: Complex) -> Complex:
        lines = self._system.solve_vector(right).reshape(len(self._system.network.s), -1)
        return np.asarray((lines + lines[::-1].conj()).ravel() / 2)


Jacobian = ConversionSystem | RealJacobian | _RealPart


def real_jacobian(network: ReducedNetwork, modulation: Modulation) -> Jacobian:
    """As `factorised`, at s = jk·ωm and for real waveforms only."""
    if (choice := _choice_for(network)) and choice.is_sparse:
        return _RealPart(SparseSystem(network, modulation, choice.plan))
    return RealJacobian(network, modulation)


def is_sparse(network: ReducedNetwork) -> bool:
    """Whether `factorised` takes the sparse back end."""
    return bool((choice := _choice_for(network)) and choice.is_sparse)
