"""The conversion matrix as one sparse matrix. Along a line or a chain, its factors grow only as the length does.

Each channel gets two more unknowns, its current i and what it senses, v, so that its full block Y appears only once::

    network·x + injection·i = right        sensing·x - v = 0        Y·v - i = 0

The transpose has the same form. A vector of the whole has the shape (sidebands, unknowns + 2·channels, columns).
"""

import math
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from circgen.arrays import Complex, Index, Real
from circgen.engines.pss import budget
from circgen.engines.pss.factorisation.pivot_order import PivotOrder, plan_pivots
from circgen.engines.pss.factorisation.superlu import lu_of
from circgen.engines.pss.small_signal.conversion import ConversionSystem, Modulation, ReducedNetwork, regular
from circgen.engines.pss.steady_state.equations import Equations

#: SuperLU keeps a planned pivot while it is this part of its column's largest entry.
_THRESHOLD = 3e-3
#: If a trial solution's backward error is larger, the matrix is factorised again with the largest pivots.
_MOST_BACKWARD_ERROR = 1e-11
_PANEL = 4  # columns that SuperLU updates together
_PLAN_SERVES = 12.0  # times its own frequency, and so many times less


class Layout:
    """Where the entries of one circuit's matrix lie, and in which order they are eliminated."""

    def __init__(self, equations: Equations) -> None:
        size, channels, stamps = equations.size, len(equations.sensed), equations.stamps
        self.size = size + 2 * channels
        currents, self._mixed = size + np.arange(channels), size + channels + np.arange(channels)
        rows = np.concatenate((*equations.driven.T, currents, currents, currents, self._mixed))
        columns = np.concatenate((currents, currents, *equations.sensed.T, self._mixed, currents))
        present = (rows >= 0) & (columns >= 0)
        self._joints = np.repeat([1.0, -1, 1, -1, -1, -1], channels)[present]
        places = np.append(stamps.rows, rows[present]) * self.size + np.append(stamps.columns, columns[present])
        places, place_of = np.unique(places, return_inverse=True)
        self._rows, self._columns = np.divmod(places, self.size)
        self._sum = sparse.csr_array((np.ones(len(place_of)), (place_of, np.arange(len(place_of)))))
        self._stamps, self._siemens = stamps, 1 / equations.impedances.mean()
        self._plans: dict[float, PivotOrder | None] = {}
        self._last_pattern: tuple[tuple[int, int], tuple[Index, Index, Index]] | None = None

    def thin(self, s: Complex, admittance: Complex) -> tuple[Complex, Real]:
        """The thin entries, (entries, sidebands), with each row scaled to a largest entry of 1; and those scales.

        `admittance` is the diagonal of the channels' blocks, shape (channels, sidebands).
        """
        values = self._sum @ np.vstack((self._stamps.at(s).T, np.repeat(self._joints[:, None], len(s), axis=1)))
        largest = np.zeros((self.size, len(s)))
        rows, firsts = np.unique(self._rows, return_index=True)
        largest[rows] = np.maximum.reduceat(np.abs(values), firsts)
        largest[self._mixed] = np.maximum(largest[self._mixed], np.abs(admittance))
        scales = 1 / np.where(largest > 0, largest, 1)
        return values * scales[self._rows], scales

    def plan(self, omega: float) -> PivotOrder | None:
        """For sidebands at about `omega` rad/s. None if the network is not sparse."""
        omega = max(omega, 1.0)
        for known, plan in self._plans.items():
            if abs(math.log(known / omega)) < math.log(_PLAN_SERVES):
                return plan
        # Off the axis nothing resonates, so that no pivot is large or small by chance.
        values, scales = self.thin(np.array([omega * (0.6 + 0.8j)]), np.full((len(self._mixed), 1), self._siemens))
        entries = np.append(values, self._siemens * scales[self._mixed])
        places = np.append(self._rows, self._mixed), np.append(self._columns, self._mixed)
        self._plans[omega] = plan_pivots(sparse.coo_array((entries, places), (self.size,) * 2), self._mixed)
        return self._plans[omega]

    def matrix(self, plan: PivotOrder | None, thin: Complex, blocks: Complex) -> sparse.csc_array:
        """In the order of `plan`, with each unknown's sidebands together. `blocks` has the shape (channels, k, l)."""
        count, last = thin.shape[1], self._last_pattern
        if last is None or last[0] != (count, id(plan)):
            last = self._last_pattern = (count, id(plan)), self._pattern(plan, count)
        sources, rows, starts = last[1]
        values = np.concatenate((thin.ravel(), blocks.ravel()))[sources]
        return sparse.csc_array((values, rows, starts), (self.size * count,) * 2)

    def _pattern(self, plan: PivotOrder | None, count: int) -> tuple[Index, Index, Index]:
        sidebands, places = np.arange(count, dtype=np.int32), []
        orders = (plan.rows, plan.columns) if plan else (np.arange(self.size),) * 2
        for order, own, within in zip(
            orders, (self._rows, self._columns), (sidebands[:, None], sidebands), strict=True
        ):
            first = count * np.argsort(order).astype(np.int32)
            mixed = np.broadcast_to(first[self._mixed, None, None] + within, (len(self._mixed), count, count))
            places.append(np.append(first[own, None] + sidebands, mixed))
        pattern = sparse.csc_array((np.arange(len(places[0]), dtype=np.int32), places), (self.size * count,) * 2)
        return pattern.data, pattern.indices, pattern.indptr


@lru_cache(maxsize=2)
def layout_of(equations: Equations) -> Layout:
    """Made once for each circuit."""
    return Layout(equations)


def typical(s: Complex) -> float:
    """The frequency, in rad/s, for which these sidebands are planned."""
    return float(np.median(np.abs(s)))


def _is_accurate(factors: SuperLU | None, matrix: sparse.csc_array) -> bool:
    """Whether a trial solution has a small backward error. The matrix's rows have a largest entry of about 1."""
    if factors is None:
        return False
    right = np.resize(np.exp(1j * np.arange(997) ** 2), matrix.shape[0])
    found = factors.solve(right)
    return bool(np.linalg.norm(matrix @ found - right) <= _MOST_BACKWARD_ERROR * np.linalg.norm(found))


class SparseSystem(ConversionSystem):
    """The back end for many channels. With no `plan`, SuperLU orders the matrix by itself."""

    def __init__(self, network: ReducedNetwork, modulation: Modulation, plan: PivotOrder | None) -> None:
        super().__init__(network, modulation)
        budget.check()
        layout = layout_of(network.equations)
        blocks = modulation.admittance(network.s)
        thin, scales = layout.thin(network.s, blocks.diagonal(0, 1, 2))
        blocks *= scales[layout.size - len(blocks) :, :, None]
        matrix = layout.matrix(plan, thin, blocks)
        del blocks, thin
        self._rows, self._columns = (plan.rows, plan.columns) if plan else (np.arange(layout.size),) * 2
        self._scales = scales[self._rows, :, None]
        if plan is None:
            factors = lu_of(matrix)
        elif not _is_accurate(factors := lu_of(matrix, "NATURAL", _THRESHOLD, _PANEL), matrix):
            del factors
            factors = lu_of(matrix, "NATURAL", 1.0, _PANEL)
        self._lu = regular(factors, network.equations)

    def _whole(self, parts: dict[int, Complex], transposed: bool) -> Complex:
        """The solution by unknown, (all unknowns, sidebands, columns), for `parts` of the right side by first row."""
        count, _, columns = next(iter(parts.values())).shape
        right = np.zeros((len(self._rows), count, columns), complex)
        for first, part in parts.items():
            right[first : first + part.shape[1]] = part.swapaxes(0, 1)
        if transposed != self.network.transposed:
            right[self._rows] = self._scales * self._solved(right[self._columns], "T")
        else:
            right[self._columns] = self._solved(np.asarray(right[self._rows] * self._scales, complex), "N")
        return right

    def _solved(self, right: Complex, how: str) -> Complex:
        answer: Complex = self._lu.solve(right.reshape(-1, right.shape[2]), how)
        return answer.reshape(right.shape)

    def _unknowns(self, right: Complex, transposed: bool) -> Complex:
        if not right.size:
            return np.zeros(right.shape, complex)
        return np.ascontiguousarray(self._whole({0: right}, transposed)[: right.shape[1]].swapaxes(0, 1))

    def solve(self, right: Complex) -> Complex:
        return self._unknowns(right, False)

    def solve_transposed(self, right: Complex) -> Complex:
        return self._unknowns(right, True)

    def solve_channels(self, right: Complex) -> Complex:
        size, channels = self.network.equations.size, right.shape[1]
        parts = {size: -right, size + channels: self.network.conditioning_admittance[:, :, None] * right}
        return np.ascontiguousarray(self._whole(parts, False)[size + channels :].swapaxes(0, 1))
