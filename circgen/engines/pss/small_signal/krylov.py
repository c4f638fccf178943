"""A block Arnoldi basis: one factorisation then serves a whole band, or finds the modes near one point."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack, schur

from circgen.arrays import Complex, Real

_SCHUR_PAYS_FROM = 50  # shifts; fewer are solved one by one


class ShiftInverse(Protocol):
    """A matrix that is factorised at one complex frequency s."""

    def shift_inverse(self, vectors: Complex) -> Complex:
        """M·vectors, where the matrix at s + δ is the matrix at s times (1 + δ·M)."""


def _qr(block: Complex) -> tuple[Complex, Complex]:
    if block.shape[1] == 1 and (length := np.sqrt(np.vdot(block, block).real)) > 1e-140:
        return block / length, np.full((1, 1), length, complex)
    packed, reflectors, _, _ = lapack.zgeqrf(block, overwrite_a=True)
    width = block.shape[1]
    triangle = packed[:width] * (np.arange(width)[:, None] <= np.arange(width))
    return lapack.zungqr(packed, reflectors, overwrite_a=True)[0], triangle


def units_of(start: Complex) -> Real:
    """What to divide each unknown of vectors like `start` by; shape (unknowns, 1).

    An unknown far larger than the others would drown them: ngspice's C='...' has a current through one farad.
    """
    sizes = np.abs(start).max(axis=(0, 2))
    present = np.sort(sizes[sizes > 0]) if sizes.any() else np.ones(1)
    median = (present[len(present) // 2] + present[(len(present) - 1) // 2]) / 2  # NumPy's takes ten times as long
    return np.asarray(np.maximum(1, sizes / (100 * median))[:, None])


class Arnoldi:
    """An orthonormal basis V of start, M·start, M²·start, ..., with M·V = V·H + (the next block)·(H's last rows)."""

    def __init__(self, system: ShiftInverse, start: Complex, most_blocks: int, for_modes: bool = False) -> None:
        self._system, self._shape, self.width = system, start.shape, start.shape[2]
        rows = start.shape[0] * start.shape[1]
        #: The most vectors that the basis can take.
        self.capacity = self.width * min(most_blocks, rows // self.width - 1)
        self._vectors = np.empty((self.capacity + self.width, rows), complex)
        self._h = np.zeros((self.capacity + self.width, self.capacity), complex)
        self._unit: NDArray[Any] = units_of(start)
        first, self._start = _qr((start / self._unit).reshape(rows, -1))
        self._vectors[: self.width] = first.T
        # A solution's residual is exact whether or not the basis is orthogonal; a mode's uncertainty is not.
        self._enough_left = 1.0 if for_modes else 0.03
        self.size = 0
        self._schur: tuple[Complex, Complex] | None = None

    def _add_vector(self, vector: Complex) -> bool:
        """The step of `grow` for a block of one, in half the calls. False if next to nothing is left of `vector`."""
        known = self._vectors[: self.size]
        overlap = (known @ vector.conj()).conj()
        vector = vector - overlap @ known
        again = (known @ vector.conj()).conj()
        vector -= again @ known
        overlap += again
        if not (length := blas.dznrm2(vector)) > max(1e-12 * blas.dznrm2(overlap), 1e-140):
            return False
        self._h[: self.size, self.size - 1], self._h[self.size, self.size - 1] = overlap, length
        self._vectors[self.size] = vector / length
        return True

    def grow(self, blocks: int) -> None:
        """Add up to `blocks` blocks."""
        width, identity = self.width, np.eye(self.width, dtype=complex)
        for self.size in range(self.size + width, min(self.size + blocks * width, self.capacity) + 1, width):  # noqa: B020
            known, last = self._vectors[: self.size].T, slice(self.size - width, self.size)
            block = self._system.shift_inverse(known[:, last].reshape(self._shape) * self._unit) / self._unit
            block = block.reshape(-1, width)
            if width == 1 and self._add_vector(block[:, 0]):
                continue
            weight = identity
            for is_last in (False, True):
                overlap = (block.conj().T @ known).conj().T
                block, triangle = _qr((block.T - overlap.T @ known.T).T)
                self._h[: self.size, last] += overlap @ weight
                weight = triangle @ weight
                # Where little was left, rounding has spoiled its orthogonality, which a second pass restores.
                if is_last or (np.abs(triangle.diagonal()) > self._enough_left * np.abs(overlap).max(axis=0)).all():
                    break
            self._vectors[self.size : self.size + width] = block.T
            self._h[self.size : self.size + width, last] = weight

    @property
    def basis(self) -> Complex:
        """Shape (sidebands, unknowns, size)."""
        basis: Complex = self._vectors[: self.size].T.reshape(*self._shape[:2], -1) * self._unit
        return basis

    def combined(self, coordinates: Complex) -> Complex:
        """``basis @ coordinates`` for one vector, with no copy of the basis; shape (sidebands, unknowns)."""
        return np.asarray((coordinates @ self._vectors[: self.size]).reshape(self._shape[:2]) * self._unit.T)

    def _projection(self) -> tuple[Complex, Complex]:
        return self._h[: self.size, : self.size], self._h[self.size : self.size + self.width, : self.size]

    def solve(self, shifts: Complex) -> tuple[Complex, Real]:
        """Solve (1 + δ·M)·x = start for each δ in `shifts`.

        Returns x's coordinates in the basis, shape (shifts, size, columns), and each solution's relative residual.
        """
        projected, spill = self._projection()
        each = np.repeat(shifts, self.width)
        if len(shifts) <= _SCHUR_PAYS_FROM:
            right = np.concatenate((self._start, np.zeros((self.size - self.width, self.width))))
            solved = np.linalg.solve(np.eye(self.size) + shifts[:, None, None] * projected, right)
            coordinates: Complex = np.asarray(solved.swapaxes(0, 1).reshape(self.size, -1), complex)
        else:
            if self._schur is None or len(self._schur[0]) != self.size:
                self._schur = schur(projected, output="complex", check_finite=False)
            triangle, unitary = self._schur
            rotated = np.tile(unitary[: self.width].conj().T @ self._start, len(shifts))
            for row in range(self.size - 1, -1, -1):
                rotated[row] -= each * (triangle[row, row + 1 :] @ rotated[row + 1 :])
                rotated[row] /= 1 + each * triangle[row, row]
            coordinates = unitary @ rotated
        residual = np.abs(each * (spill @ coordinates)).max(axis=0).reshape(len(shifts), -1).max(axis=1)
        return coordinates.reshape(self.size, len(shifts), -1).swapaxes(0, 1), residual / np.abs(self._start).max()

    def modes(self) -> tuple[Complex, Real]:
        """The δ at which 1 + δ·M is singular, as far as the basis shows them, and the uncertainty of each."""
        projected, spill = self._projection()
        values, vectors = np.linalg.eig(projected)
        kept = np.abs(values) > 1e-30
        return -1 / values[kept], np.linalg.norm(spill @ vectors[:, kept], axis=0) / np.abs(values[kept]) ** 2
