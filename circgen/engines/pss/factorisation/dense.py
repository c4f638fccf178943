"""The conversion matrix, reduced to the channels.

The linear network becomes an impedance matrix between the channels, one for each sideband. Only that small matrix
meets the channels' full, mixing (Toeplitz) blocks. The work goes as the cube of channels × sidebands.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from circgen.arrays import Complex, Index
from circgen.engines.pss.small_signal.conversion import ConversionSystem, Modulation, ReducedNetwork, mix


def _permutation(pivots: Index) -> Index:
    """The order of the rows after LAPACK's exchanges."""
    rows = list(range(len(pivots)))
    for row, other in enumerate(pivots.tolist()):
        rows[row], rows[other] = rows[other], rows[row]
    return np.array(rows)


class DenseSystem(ConversionSystem):
    """The back end for few channels."""

    def __init__(self, network: ReducedNetwork, modulation: Modulation) -> None:
        super().__init__(network, modulation)
        count, channels = network.conditioning_admittance.shape
        self._admittance = modulation.admittance(network.s)
        if network.transposed:
            self._admittance = self._admittance.swapaxes(1, 2)
        self._admittance[:, range(count), range(count)] -= network.conditioning_admittance.T
        if channels:
            # [k, a, l, b] = Z_k[a, b]·Y_b[k, l], built as its transpose so that LAPACK needs no copy.
            dense = np.multiply(
                network.impedance.transpose(2, 0, 1), self._admittance.transpose(2, 0, 1)[..., None], order="C"
            )
            dense = dense.reshape(count * channels, -1)
            dense.flat[:: count * channels + 1] += 1
            self._lu, self._pivots, _ = lapack.zgetrf(dense.T, overwrite_a=True)

    def solve_channels(self, right: Complex) -> Complex:
        if not right.size:
            return right
        if right.shape[2] == 1:
            return self.solve_vector(right.ravel()).reshape(right.shape)
        answer: Complex = lapack.zgetrs(self._lu, self._pivots, right.reshape(-1, right.shape[2]))[0]
        return answer.reshape(right.shape)

    def solve_vector(self, right: Complex) -> Complex:
        """On one vector, two triangular solves are three times as fast as LAPACK's."""
        lower = blas.ztrsv(self._lu, right[self._permutation], lower=1, diag=1, overwrite_x=1)
        answer: Complex = blas.ztrsv(self._lu, lower, overwrite_x=1)
        return answer

    @cached_property
    def _permutation(self) -> Index:
        return _permutation(self._pivots)

    def solve(self, right: Complex) -> Complex:
        unmixed = self.network.solve(right)
        return unmixed - self.network.spread @ mix(self._admittance, self.solve_channels(self.network.sense(unmixed)))

    def solve_transposed(self, right: Complex) -> Complex:
        network = self.network
        unmixed = network.solve(right, transposed=True)
        if not network.conditioning_admittance.size:
            return unmixed
        mixed = mix(self._admittance.swapaxes(1, 2), network.injection.T @ unmixed)
        currents = lapack.zgetrs(self._lu, self._pivots, mixed.reshape(-1, right.shape[2]), trans=1)[0]
        return unmixed - network.solve(network.sensing.T @ currents.reshape(mixed.shape), transposed=True)


class RealJacobian:
    """`ConversionSystem.solve_vector` at s = jk·ωm, for real waveforms only: a quarter of the work, half the memory.

    Its unknowns are the mean and then the real and imaginary part of each harmonic, by channel.
    """

    def __init__(self, network: ReducedNetwork, modulation: Modulation) -> None:
        count, channels = self._shape = network.conditioning_admittance.shape
        order = count // 2
        conductance, capacitance = (each[:, order:] for each in modulation.blocks(order))
        admittance = conductance + network.s[order:, None] * capacitance
        admittance[:, range(order + 1), range(order, count)] -= network.conditioning_admittance[order:].T
        above, below = admittance[:, :, order + 1 :], admittance[:, :, :order][:, :, ::-1]
        parts = np.stack((above + below, 1j * (above - below)), axis=3).reshape(channels, order + 1, 2 * order)
        by_part = np.concatenate((admittance[:, :, order, None], parts), axis=2)
        # [part, b, k, a] = Z_k[a, b]·Y_b[k, part], which is the matrix's transpose, so that LAPACK needs no copy.
        dense = np.empty((count, channels, count, channels))
        for channel in range(channels):
            column = by_part[channel].T[:, :, None] * network.impedance[order:, :, channel]
            dense[:, channel, 0], dense[:, channel, 1::2] = column[:, 0].real, column[:, 1:].real
            dense[:, channel, 2::2] = column[:, 1:].imag
        matrix = dense.reshape(count * channels, -1)
        matrix.flat[:: count * channels + 1] += 1
        self._lu, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
        self._permutation = _permutation(pivots)

    def solve_vector(self, right: Complex) -> Complex:
        """What the channels sense, given what they would sense at their lent admittance; both flat."""
        half, parts = right.reshape(self._shape)[self._shape[0] // 2 :], np.empty(self._shape)
        parts[0], parts[1::2], parts[2::2] = half[0].real, half[1:].real, half[1:].imag
        lower = blas.dtrsv(self._lu, parts.ravel()[self._permutation], lower=1, diag=1, overwrite_x=1)
        parts = blas.dtrsv(self._lu, lower, overwrite_x=1).reshape(self._shape)
        harmonics = parts[1::2] + 1j * parts[2::2]
        return np.concatenate((harmonics[::-1].conj(), parts[:1], harmonics)).ravel()
