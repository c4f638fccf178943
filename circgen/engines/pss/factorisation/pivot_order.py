"""The order in which the sparse conversion matrix is eliminated, planned on one sideband.

An entry of the linear network is *thin*: it stands for a diagonal, since it joins each sideband only to itself. A
channel's entry is *mixed*: it stands for a full block, and so does all that is computed from one. SuperLU's own
orderings cannot tell the two apart, and fill ten times as much on a line of varactors. So Markowitz's rule picks the
pivots here, with a higher price on what is mixed. SuperLU may still exchange rows where a sideband needs it.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from circgen.arrays import Index

_LEAST_PIVOT = 0.05  # of its column's largest entry
#: Against one thin update: a mixed update, and a mixed pivot. They keep a line's nodes from being joined in long steps.
_MIXED_UPDATE, _MIXED_PIVOT = 3, 4
_UPDATES_AN_UNKNOWN, _FREE_UPDATES = 40, 200_000  # a network that needs more is not sparse


@dataclass(frozen=True)
class PivotOrder:
    """The pivots in turn, and the size of the factors."""

    rows: Index
    columns: Index
    thin: int  #: entries of the factors that are diagonals
    mixed: int  #: those that are full blocks
    products: int  #: of two blocks, in the elimination


class _Elimination:
    """Gaussian elimination of one sideband's matrix, which keeps track of the entries that are mixed."""

    def __init__(self, matrix: sparse.coo_array, mixed: Index) -> None:
        size = matrix.shape[0]
        self.rows: list[dict[int, complex]] = [{} for _ in range(size)]
        self.columns: list[set[int]] = [set() for _ in range(size)]
        self.mixed_in_row: list[set[int]] = [set() for _ in range(size)]
        self.mixed_in_column = [0] * size
        for row, column, value in zip(*(each.tolist() for each in (*matrix.coords, matrix.data)), strict=True):
            self.rows[row][column] = value
            self.columns[column].add(row)
        for place in mixed.tolist():
            self.mixed_in_row[place].add(place)
            self.mixed_in_column[place] = 1
        self.thin = self.mixed = self.products = self.updates = 0

    def cheapest(self, column: int) -> tuple[float, int]:
        """The price and the row of the column's best pivot."""
        rows, own = self.rows, self.columns[column]
        least = _LEAST_PIVOT * max([abs(rows[row][column]) for row in own], default=0.0)
        below, mixed_below, best = len(own) - 1, self.mixed_in_column[column], (math.inf, -1)
        for row in own:
            entries, mixed = rows[row], self.mixed_in_row[row]
            if abs(entries[column]) > least:
                beside = len(entries) - 1
                if column in mixed:
                    price = _MIXED_UPDATE * beside * below + _MIXED_PIVOT
                else:
                    thin = (beside - len(mixed)) * (below - mixed_below)
                    price = thin + _MIXED_UPDATE * (beside * below - thin)
                if price < best[0]:
                    best = price, row
        return best

    def eliminate(self, row: int, column: int) -> tuple[list[int], list[int]]:
        """Take one pivot. Returns the other rows and the other columns that it changes."""
        entries, mixed, others = self.rows[row], self.mixed_in_row[row], self.columns[column]
        pivot, is_mixed, mixed_below = entries.pop(column), column in mixed, self.mixed_in_column[column]
        others.remove(row)
        count = len(entries) + len(others) + 1
        blocks = count if is_mixed else len(mixed) + mixed_below
        self.mixed, self.thin = self.mixed + blocks, self.thin + count - blocks
        self.products += (len(entries) + 1) * (len(others) + 1) if is_mixed else len(mixed) * mixed_below
        self.updates += len(entries) * len(others)
        for each in entries:
            self.columns[each].remove(row)
            self.mixed_in_column[each] -= each in mixed
        for other in others:
            target, mixed_there = self.rows[other], self.mixed_in_row[other]
            factor = target.pop(column) / pivot
            for each, value in entries.items():
                target[each] = target.get(each, 0) - factor * value
                self.columns[each].add(other)
            for each in entries if is_mixed or column in mixed_there else mixed:
                if each not in mixed_there:
                    mixed_there.add(each)
                    self.mixed_in_column[each] += 1
            mixed_there.discard(column)
        return list(others), list(entries)


def _as_late_as_possible(pivots: list[tuple[int, int, bool, list[int], list[int]]]) -> Index:
    """The same elimination, with each thin pivot put off until just before one that needs it.

    At DC a line's coils are shorts, and SuperLU must exchange rows there. Were all the coils eliminated first, those
    exchanges would join the whole line into one row.
    """
    row_turn, column_turn, turns = [0] * len(pivots), [0] * len(pivots), [0] * len(pivots)
    for place in range(len(pivots) - 1, -1, -1):
        row, column, is_mixed, rows, columns = pivots[place]
        needed = [row_turn[each] for each in rows] + [column_turn[each] for each in columns]
        turns[place] = row_turn[row] = column_turn[column] = place if is_mixed else min(needed, default=place)
    return np.argsort(turns, kind="stable")


def plan_pivots(matrix: sparse.coo_array, mixed: Index) -> PivotOrder | None:
    """For one sideband's `matrix`, whose diagonal is mixed at the places `mixed`. None if it fills or is singular."""
    size, work = matrix.shape[0], _Elimination(matrix, mixed)
    prices = [work.cheapest(column)[0] for column in range(size)]
    queue = sorted(zip(prices, range(size), strict=True))
    pivots: list[tuple[int, int, bool, list[int], list[int]]] = []
    while len(pivots) < size:
        listed, column = heapq.heappop(queue)
        if listed != prices[column]:
            continue
        price, row = work.cheapest(column)
        if price > listed:
            prices[column] = price
            heapq.heappush(queue, (price, column))
            continue
        if row < 0 or work.updates > _FREE_UPDATES + _UPDATES_AN_UNKNOWN * size:
            return None
        is_mixed, prices[column] = column in work.mixed_in_row[row], -1
        rows, columns = work.eliminate(row, column)
        pivots.append((row, column, is_mixed, rows, columns))
        for each in columns:
            if (price := work.cheapest(each)[0]) != prices[each]:
                prices[each] = price
                heapq.heappush(queue, (price, each))
    places = np.array([each[:2] for each in pivots], np.intp)[_as_late_as_possible(pivots)]
    return PivotOrder(places[:, 0], places[:, 1], work.thin, work.mixed, work.products)
