"""A small circuit's linear network as a sum of modes, so that it is factorised once for every frequency and sideband.

This is `conversion` in other coordinates, for batches of similar circuits: a step then takes a few dense products,
where the sparse form takes many small calls. It does not suit every circuit, and `ModalNetwork.of` says when not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from circgen.arrays import Complex, Index, Real
from circgen.engines.pss.small_signal.conversion import Modulation
from circgen.engines.pss.small_signal.network_basis import NetworkBasis, incidence, network_inputs, source_rows
from circgen.engines.pss.steady_state.equations import Equations

MOST_UNKNOWNS = 250
_SHUNT = 1e-6  # siemens, added across each two-terminal channel for conditioning, and subtracted in its block
_FASTEST_MODE = 1e6  # times the shift; a faster one is taken as instantaneous
_ACCURACY = 1 / 300  # of the modes, over the residual that the solutions on them are allowed


@dataclass(frozen=True)
class ModalNetwork:
    """outputs = `left` · diag(1/(1 + (s - `shift`)·`lags`)) · `right` · inputs.

    The inputs are currents into the channels, the ports and the `source_rows`, in that order. The outputs are what the
    channels sense, and then the ports' voltages. Each channel's mean admittance is part of the network.
    """

    channels: int
    source_rows: Index
    shift: float  #: rad/s
    lags: Complex  #: seconds, one a mode; 0 for the direct path to each output
    left: Complex  #: shape (outputs, modes)
    right: Complex  #: shape (modes, inputs)
    at_dc: Real  #: shape (outputs, inputs), solved directly, since the slow bias modes would lose digits
    conductance: Real  #: the part of each channel that the network holds
    capacitance: Real

    @classmethod
    def of(
        cls, equations: Equations, mean: Modulation, checked_hz: Real, basis: NetworkBasis | None, residual: float
    ) -> "ModalNetwork | None":
        """None unless the modes all decay, and give the network's own response at the frequencies `checked_hz`.

        With a `basis`, they are the modes of the network's projection on it.
        """
        stamps, size, channels = equations.stamps, equations.size, len(equations.sensed)
        if not stamps.is_lumped or (not basis.fits(equations) if basis else size > MOST_UNKNOWNS):
            return None
        inputs, sensed = network_inputs(equations), incidence(equations.sensed, size)
        if basis:
            (g, c), inputs, sensed = basis.matrices(equations), basis.shapes.T @ inputs, basis.shapes.T @ sensed
        else:
            places = stamps.rows * size + stamps.columns
            g, c = np.array([np.bincount(places, each, size**2) for each in (stamps.g, stamps.c)]).reshape(2, size, -1)
        conductance = mean.conductance[:, 0].real + _SHUNT * (equations.driven == equations.sensed).all(axis=1)
        capacitance, rows = mean.capacitance[:, 0].real, np.array(source_rows(equations), np.intp)
        g, c = (each + (inputs[:, :channels] * own) @ sensed.T for each, own in ((g, conductance), (c, capacitance)))
        shift, stores = 2 * np.pi * float(np.sqrt(checked_hz.min() * checked_hz.max())), np.flatnonzero(c.any(axis=0))
        outputs = np.hstack((sensed, inputs[:, channels : channels + len(equations.ports)])).T
        try:
            at_dc = outputs @ np.linalg.solve(g, inputs)
            lagging, direct = np.hsplit(
                np.linalg.solve(g + shift * c, np.hstack((c[:, stores], inputs))), [len(stores)]
            )
            lags, shapes = np.linalg.eig(lagging[stores])
            kept = np.abs(lags) * shift * _FASTEST_MODE > 1
            left = outputs @ lagging @ shapes[:, kept] / lags[kept]
            right = np.linalg.solve(shapes, direct[stores])[kept]
            exact = [outputs @ np.linalg.solve(g + 2j * np.pi * each * c, inputs.sum(axis=1)) for each in checked_hz]
        except np.linalg.LinAlgError:
            return None
        # Each mode is scaled so that its size is that of its effect on the outputs.
        sizes = np.abs(left).max(axis=0, initial=0) + 1e-300
        left, right = left / sizes, right * sizes[:, None]
        right = np.vstack((right, outputs @ direct - left @ right), dtype=complex)
        left = np.hstack((left, np.eye(len(outputs))), dtype=complex)
        poles, lags = shift - 1 / lags[kept], np.concatenate((lags[kept], np.zeros(len(outputs))), dtype=complex)
        network = cls(len(conductance), rows, shift, lags, left, right, at_dc, conductance, capacitance)
        found = network.transfer(2j * np.pi * checked_hz.astype(complex)).sum(axis=2)
        is_exact = np.abs(found - exact).max() <= _ACCURACY * residual * np.abs(exact).max()
        return network if is_exact and (poles.real < 0).all() else None

    def gains(self, s: Complex) -> Complex:
        """Each mode's response at the complex frequencies `s`; shape (*s.shape, modes)."""
        return 1 / (1 + (s[..., None] - self.shift) * self.lags)

    def transfer(self, s: Complex) -> Complex:
        """Shape (len(s), outputs, inputs)."""
        scaled = (self.left * self.gains(s)[:, None]).reshape(-1, len(self.lags))
        matrices: Complex = (scaled @ self.right).reshape(len(s), len(self.left), -1)
        matrices[s == 0] = self.at_dc
        return matrices

    def held(self, s: Complex) -> Complex:
        """The admittance of each channel that is part of the network; shape (len(s), channels)."""
        return self.conductance + s[:, None] * self.capacitance


class ModalSystem:
    """The small-signal matrix at the sidebands `s`, factorised. Vectors have the shape (sidebands, modes, columns)."""

    def __init__(self, network: ModalNetwork, modulation: Modulation, s: Complex) -> None:
        count, channels = len(s), network.channels
        conductance, capacitance = modulation.blocks(count // 2)
        capacitance[:, range(count), range(count)] -= network.capacitance[:, None]
        conductance[:, range(count), range(count)] -= network.conductance[:, None]
        self._capacitance, self._admittance = capacitance, conductance + s[:, None] * capacitance
        self._gains = network.gains(s)[:, :, None]
        self._lagged = self._gains * network.lags[:, None]
        self._left, self._right = network.left[:channels], np.ascontiguousarray(network.right[:, :channels])
        impedance = network.transfer(s)[:, :channels, :channels]
        # [a, k, b, l] = Y_a[k, l]·Z_l[a, b], built as its transpose so that LAPACK needs no copy.
        dense = np.multiply(impedance.transpose(2, 0, 1)[..., None], self._admittance.transpose(2, 0, 1), order="C")
        dense = dense.reshape(count * channels, -1)
        dense.flat[:: count * channels + 1] += 1
        self._lu, self._pivots, _ = lapack.zgetrf(dense.T, overwrite_a=True)

    def _currents(self, unloaded: Complex) -> Complex:
        """The channels' currents, from those that would flow if they loaded nothing; (channels, k, columns)."""
        columns = unloaded.reshape(-1, unloaded.shape[2])
        if columns.shape[1] > 1:
            return np.asarray(lapack.zgetrs(self._lu, self._pivots, columns)[0]).reshape(unloaded.shape)
        # For one vector, two triangular solves are three times as fast.
        lower = blas.ztrsv(self._lu, lapack.zlaswp(columns, self._pivots)[:, 0], lower=1, diag=1, overwrite_x=1)
        return np.asarray(blas.ztrsv(self._lu, lower, overwrite_x=1)).reshape(unloaded.shape)

    def _sensed(self, vectors: Complex) -> Complex:
        """Shape (channels, k, columns). One product for all sidebands is quicker than one for each."""
        by_mode = vectors.swapaxes(0, 1).reshape(vectors.shape[1], -1)
        return (self._left @ by_mode).reshape(-1, len(vectors), vectors.shape[2])

    def _answer(self, currents: Complex) -> Complex:
        """The modes, for `currents` into the channels."""
        by_mode = (self._right @ currents.reshape(len(currents), -1)).reshape(-1, *currents.shape[1:])
        return self._gains * by_mode.swapaxes(0, 1)

    def solve(self, right: Complex) -> Complex:
        """Every mode at every sideband, for the modes' excitation `right`."""
        free = self._gains * right
        return free - self._answer(self._currents(self._admittance @ self._sensed(free)))

    def shift_inverse(self, vectors: Complex) -> Complex:
        """M·vectors, where the matrix at s + δ is the matrix at s times (1 + δ·M)."""
        free = self._lagged * vectors
        unloaded = self._capacitance @ self._sensed(vectors) - self._admittance @ self._sensed(free)
        return free + self._answer(self._currents(unloaded))
