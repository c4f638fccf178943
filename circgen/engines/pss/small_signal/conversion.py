"""The conversion matrix of a pumped circuit: a linear network, and the channels that mix its sidebands.

The linear network does not mix sidebands, so it is factorised sparsely. Each channel's mean admittance is moved into
it first, which keeps it well conditioned. `factorisation` has the two back ends that solve the whole matrix.

Vectors have shape (sidebands, unknowns, columns), with sidebands running from -order to +order.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from circgen.arrays import Complex, Index, Real
from circgen.engines.pss.factorisation.ordered import OrderedFactors
from circgen.engines.pss.factorisation.superlu import lu_of
from circgen.engines.pss.steady_state.equations import Equations, Response
from circgen.errors import SimulationError

#: Up to so many channels, the dense back end is taken without a look at the other.
FEW_CHANNELS = 24
_SHUNT = 1e-6  # siemens lent to the linear network across each two-terminal channel, and taken back in its block


@dataclass(frozen=True)
class Modulation:
    """The harmonics of the channels' conductance and capacitance in FFT order; shape (channels, times)."""

    conductance: Complex
    capacitance: Complex

    @classmethod
    def of(cls, response: Response) -> "Modulation":
        """From waveforms over one period."""
        return cls(np.fft.fft(response.conductance, norm="forward"), np.fft.fft(response.capacitance, norm="forward"))

    @classmethod
    def mean_of(cls, response: Response) -> "Modulation":
        """Of channels that keep the means of these waveforms."""
        return cls(*(each.mean(axis=1, keepdims=True) + 0j for each in (response.conductance, response.capacitance)))

    def deeper(self, factor: float) -> "Modulation":
        """With all but the means so many times as strong."""
        factors = np.append(1.0, np.full(self.conductance.shape[1] - 1, factor))
        return replace(self, conductance=self.conductance * factors, capacitance=self.capacitance * factors)

    def blocks(self, order: int) -> tuple[Complex, Complex]:
        """The conductance and capacitance from sideband l to sideband k; each of shape (channels, k, l)."""
        places = self.places(order)
        return self.conductance[:, places], self.capacitance[:, places]

    def places(self, order: int) -> Index:
        """Which harmonic leads from sideband l to sideband k; shape (k, l)."""
        orders = np.arange(2 * order + 1)
        return orders[:, None] - orders[None, :]

    def admittance(self, s: Complex) -> Complex:
        """The `blocks` of conductance and capacitance together, for sidebands at `s`."""
        conductance, blocks = self.blocks(len(s) // 2)
        blocks *= s[:, None]
        blocks += conductance
        return blocks


class _SparseIncidence:
    """A sparse matrix that multiplies the vectors of every sideband, as an array would."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self._matrix = matrix

    @cached_property
    def T(self) -> "_SparseIncidence":
        return _SparseIncidence(self._matrix.T)

    def __neg__(self) -> "_SparseIncidence":
        return _SparseIncidence(-self._matrix)

    def __matmul__(self, vectors: Complex) -> Complex:
        by_row = np.moveaxis(vectors, -2, 0)
        product = self._matrix @ by_row.reshape(len(by_row), by_row[0].size)
        return np.asarray(np.moveaxis(product.reshape(len(product), *by_row.shape[1:]), 0, -2))


def _incidence(pairs: Index, size: int) -> Complex:
    """Shape (unknowns, channels): +1 and -1 at each channel's two ends."""
    matrix = np.zeros((size + 1, len(pairs)), complex)
    for end, sign in ((0, 1), (1, -1)):
        matrix[pairs[:, end], np.arange(len(pairs))] += sign
    return matrix[:-1]


def _sparse_incidence(pairs: Index, size: int) -> _SparseIncidence:
    channels, ends = np.nonzero(pairs >= 0)
    return _SparseIncidence(sparse.csr_array((1.0 - 2 * ends, (pairs[channels, ends], channels)), (size, len(pairs))))


def regular(factors: SuperLU | None, equations: Equations) -> SuperLU:
    """The `factors` of a matrix of these `equations`, if it has any."""
    if factors is None:
        raise SimulationError(
            f"{equations.flat.name}: the circuit's equations are singular. "
            "Look for a loop of voltage sources, or for a node that only current sources touch."
        )
    return factors


class ReducedNetwork:
    """The linear network at the complex frequencies `s`, one a sideband; with `transposed`, its adjoint.

    It is factorised when it is first solved. `spread` and `impedance` take a solution for each channel, so use
    `answer` for given currents.
    """

    #: Whether dense matrices with a column for each channel are the quickest form.
    has_few_channels = True

    def __init__(self, equations: Equations, s: Complex, mean: Modulation, transposed: bool = False) -> None:
        self.equations, self.s, self.transposed = equations, s, transposed
        self.driven, self.sensed = (equations.driven, equations.sensed)[:: -1 if transposed else 1]
        conductance = mean.conductance[:, 0].real + _SHUNT * (self.driven == self.sensed).all(axis=1)
        #: Shape (sidebands, channels): the admittance that the linear network has been lent.
        self.conditioning_admittance = conductance + s[:, None] * mean.capacitance[:, 0].real
        self._places = (equations.stamps.rows, equations.stamps.columns)[:: -1 if transposed else 1]
        self.has_few_channels = len(self.sensed) <= FEW_CHANNELS
        incidence = _incidence if self.has_few_channels else _sparse_incidence
        self.injection = incidence(self.driven, equations.size)
        self.sensing = incidence(self.sensed, equations.size).T

    @cached_property
    def _factors(self) -> SuperLU | OrderedFactors:
        size, count = self.equations.size, len(self.s)
        ends = np.repeat(self.driven, 2, axis=1).ravel(), np.tile(self.sensed, 2).ravel()
        present = (ends[0] >= 0) & (ends[1] >= 0)
        lent = (self.conditioning_admittance[:, :, None] * np.array([1, -1, -1, 1])).reshape(count, -1)[:, present]
        places = np.array([np.append(own, end[present]) for own, end in zip(self._places, ends, strict=True)])
        values = np.hstack((self.equations.stamps.at(self.s), lent))
        if self.equations.flat.copper and (ordered := OrderedFactors.of(places, values, self.equations.is_current)):
            return ordered
        rows, columns = (places[:, None] + size * np.arange(count)[:, None]).reshape(2, -1)
        matrix = sparse.csc_array((values.ravel(), (rows, columns)), shape=(size * count,) * 2)
        return regular(lu_of(matrix), self.equations)

    @cached_property
    def spread(self) -> Complex:
        """The network's answer to a unit current into each channel; shape (sidebands, unknowns, channels)."""
        units = _incidence(self.driven, self.equations.size)
        return self.solve(np.broadcast_to(units, (len(self.s), *units.shape)))

    @cached_property
    def impedance(self) -> Complex:
        """Between the channels; shape (sidebands, channels, channels)."""
        return self.sense(self.spread)

    def answer(self, currents: Complex) -> Complex:
        """Every unknown, for `currents` into the channels, shape (sidebands, channels, columns)."""
        return self.solve(self.injection @ currents)

    def solve(self, right: Complex, transposed: bool = False) -> Complex:
        """The linear network's answer, or its adjoint's, with the channels at their lent admittance."""
        if not right.size:
            return np.zeros(right.shape, complex)
        answer: Complex = self._factors.solve(right.reshape(-1, right.shape[2]), "T" if transposed else "N")
        return answer.reshape(right.shape)

    def sense(self, vectors: Complex) -> Complex:
        """What the channels sense; shape (sidebands, channels, columns)."""
        return self.sensing @ vectors

    def storage(self) -> sparse.csr_array:
        """The linear network's capacitances and inductances at every sideband: its derivative with respect to s."""
        c, size = self.equations.stamps.c, self.equations.size
        offsets = size * np.arange(len(self.s))[:, None]
        places = [(index[c != 0] + offsets).ravel() for index in self._places]
        return sparse.csr_array((np.tile(c[c != 0] + 0j, len(self.s)), places), shape=(size * len(self.s),) * 2)


def mix(blocks: Complex, vectors: Complex) -> Complex:
    """Apply each channel's block, (channels, k, l), to (l, channels, columns)."""
    mixed: Complex = (blocks @ vectors.transpose(1, 0, 2)).transpose(1, 0, 2)
    return mixed


class ConversionSystem(ABC):
    """The whole small-signal matrix, factorised. At s = jk·ωm it is also the Jacobian of harmonic balance."""

    def __init__(self, network: ReducedNetwork, modulation: Modulation) -> None:
        self.network, self._modulation = network, modulation

    @abstractmethod
    def solve(self, right: Complex) -> Complex:
        """Every unknown at every sideband, for the injected currents `right`."""

    @abstractmethod
    def solve_transposed(self, right: Complex) -> Complex:
        """As `solve`, for the transposed matrix, from the same factors."""

    @abstractmethod
    def solve_channels(self, right: Complex) -> Complex:
        """What the channels sense, given what they would sense at their lent admittance."""

    def solve_vector(self, right: Complex) -> Complex:
        """`solve_channels` for one flat vector."""
        return self.solve_channels(right.reshape(len(self.network.s), -1, 1)).ravel()

    @cached_property
    def _storage(self) -> tuple[sparse.csr_array, Complex]:
        blocks = self._modulation.blocks(len(self.network.s) // 2)[1]
        return self.network.storage(), blocks.swapaxes(1, 2) if self.network.transposed else blocks

    def storage_by_unknown(self) -> Real:
        """About the farads or henries that each unknown acts on. `shift_inverse` reads no unknown that has none."""
        (linear, capacitance), size = self._storage, self.network.equations.size
        farads = np.repeat(np.abs(capacitance[:, 0]).max(axis=1), 2)
        own = np.bincount(self.network.sensed.ravel() + 1, farads, size + 1)[1:]
        return np.asarray(own + abs(linear[:size]).sum(axis=0)[:size])

    def shift_inverse(self, vectors: Complex) -> Complex:
        """M·vectors, where the matrix at s + δ is the matrix at s times (1 + δ·M). Holds only without exact lines."""
        linear, capacitance = self._storage
        charge = (linear @ vectors.reshape(-1, vectors.shape[2])).reshape(vectors.shape)
        return self.solve(charge + self.network.injection @ mix(capacitance, self.network.sense(vectors)))


def sideband_frequencies(s: complex, fm: float, order: int) -> Complex:
    """s + jk·ωm for k = -order .. order."""
    return s + 2j * np.pi * fm * np.arange(-order, order + 1)
