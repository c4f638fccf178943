"""The linear network of a circuit on copper, factorised in an order that is found once for its wiring.

Copper couples everything to its neighbours. SuperLU's own ordering allows for any pivot, and then fills in twice as
much as a symmetric one that keeps to the diagonal wherever that is sound.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from circgen.arrays import Complex, Index, Real
from circgen.engines.pss.factorisation.superlu import lu_of

_THRESHOLD = 1e-3  # a diagonal pivot is kept down to this part of its column's largest entry, as in SPICE
_CURRENT_UNIT = 0.03  # amperes, in which a branch's entries are about as large as a node's


@dataclass(frozen=True)
class _Plan:
    order: Index  #: the unknowns, as they are eliminated
    units: Real  #: of each unknown, in that order
    gather: sparse.csr_array  #: from the entries as they are given to those of the ordered matrix, by column
    rows: Index
    starts: Index


@lru_cache(maxsize=8)
def _plan(places: bytes, currents: bytes) -> _Plan:
    rows, columns = np.frombuffer(places, np.intp).reshape(2, -1)
    units = np.where(np.frombuffer(currents, bool), _CURRENT_UNIT, 1.0)
    size, count = len(units), len(rows)
    pattern = sparse.csc_array((np.ones(count), (rows, columns)), shape=(size, size)) + count * sparse.eye_array(size)
    rank = splu(sparse.csc_array(pattern), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c.astype(np.intp)
    distinct, entry = np.unique(rank[columns] * size + rank[rows], return_inverse=True)
    gather = sparse.csr_array((units[rows] * units[columns] + 0j, (entry, np.arange(count))), (len(distinct), count))
    order = np.argsort(rank)
    return _Plan(order, units[order], gather, distinct % size, np.searchsorted(distinct, size * np.arange(size)))


@dataclass(frozen=True)
class OrderedFactors:
    """It solves as SuperLU's own factors do."""

    factors: SuperLU
    order: Index
    units: Real  #: shape (unknowns, 1)

    @classmethod
    def of(cls, places: Index, values: Complex, is_current: NDArray[np.bool_]) -> "OrderedFactors | None":
        """Of a matrix with a block for each row of `values`, whose entries are at `places`; None if it is singular."""
        plan, blocks = _plan(places.tobytes(), is_current.tobytes()), np.arange(len(values))[:, None]
        size, entries = len(is_current), len(plan.rows)
        starts = np.append(plan.starts + entries * blocks, entries * len(values))
        arrays = (plan.gather @ values.T).T.ravel(), (plan.rows + size * blocks).ravel(), starts
        if (factors := lu_of(sparse.csc_array(arrays, (size * len(values),) * 2), "NATURAL", _THRESHOLD)) is None:
            return None
        return cls(factors, (plan.order + size * blocks).ravel(), np.tile(plan.units, len(values))[:, None])

    def solve(self, right: Complex, trans: str) -> Complex:
        """For the columns `right`; `trans` is ``T`` for the transposed matrix, or ``N``."""
        answer = np.empty(right.shape, complex)
        answer[self.order] = self.factors.solve(right[self.order] * self.units, trans) * self.units
        return answer
