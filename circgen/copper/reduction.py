"""From matrices among the nodes to branches and capacitors that plain cards can say."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from circgen.arrays import Index, Real
from circgen.copper.network import GROUND, incidence

Mask = NDArray[np.bool_]

# Branches are added to a conductor's tree until the resistance between its terminals is within this share, and ohms.
_SHARE, _OHMS = 0.02, 2e-4
_MOST_PAIRS = 2000


def _between(matrix: Real) -> Real:
    """The resistance or inductance between each two nodes, from an impedance matrix."""
    own = np.diag(matrix)
    pairs: Real = own[:, None] + own - 2 * matrix
    return pairs


def _sized(ends: Index, wanted: Real, outer: Mask) -> tuple[Real, float]:
    """Resistors on `ends` for the resistances `wanted`, above all among the nodes `outer`; and the worst miss there,
    over what is allowed."""
    own = wanted[tuple(ends.T)]
    if len(ends) == 1:
        return own, 0.0
    pairs = np.argwhere(np.triu(np.outer(outer, outer), 1))
    pairs = np.concatenate([pairs[:: 1 + len(pairs) // _MOST_PAIRS], ends])
    is_outer = np.arange(len(pairs)) < len(pairs) - len(ends)
    targets, joins, drives = wanted[tuple(pairs.T)], incidence(ends, len(wanted))[1:], incidence(pairs, len(wanted))[1:]
    weights = np.where(is_outer, targets / (targets + _OHMS / _SHARE), 0.03 * np.sqrt(targets / own.sum()))
    logs = np.log(own)
    for _ in range(10):  # Gauss and Newton
        values = np.exp(logs)
        powers = (drives.T @ np.linalg.solve(joins / values @ joins.T, joins)) ** 2 / values
        totals = powers.sum(axis=1)
        slopes, misses = weights[:, None] * powers / totals[:, None], weights * np.log(targets / totals)
        stay = 0.1 * weights[-len(ends) :] ** 2
        step = np.linalg.solve(slopes.T @ slopes + np.diag(stay), slopes.T @ misses + stay * (np.log(own) - logs))
        logs = logs + step.clip(-0.7, 0.7)
    return values, float(np.abs(misses[is_outer]).max(initial=0)) / _SHARE


def _mesh_of_resistors(resistance: Real, outer: Mask) -> tuple[Index, Real]:
    """The shortest tree among the nodes of the impedance matrix `resistance`, and such other branches as it needs."""
    count, wanted = len(resistance), _between(resistance)
    rounded = np.exp(np.round(np.log(wanted / wanted.max() + 1e-9), 4))  # so that equals are equal
    tree = minimum_spanning_tree(sparse.csr_array(np.triu(rounded, 1))).toarray() > 0
    ends = np.argwhere(np.triu(tree | tree.T))
    values, miss = _sized(ends, wanted, outer)
    best = miss, ends, values
    centring = np.eye(count) - 1 / count
    # The share of a current between two nodes that takes no path through the others.
    shares = -np.linalg.pinv(centring @ resistance @ centring, rcond=1e-10, hermitian=True) * wanted
    shares = np.round(np.triu(shares * ~(tree | tree.T), 1), 4)
    while miss > 1 and shares.max() > 0.03:
        chords = np.argwhere(shares >= shares.max() * (1 if count < 30 else 0.7))
        ends, shares[tuple(chords.T)] = np.concatenate([ends, chords]), 0
        values, miss = _sized(ends, wanted, outer)
        if miss < 0.9 * best[0] or miss <= 1:
            best = miss, ends, values
    return best[1:]


@dataclass(frozen=True, eq=False)
class Branches:
    """Resistors among the nodes, each of which is also an inductor."""

    ends: Index  #: (branches, 2)
    resistance: Real
    skin_resistance: Real
    groups: Index  #: (branches,): the same for those of one conductor
    joins: Real  #: (nodes, branches): the incidence matrix
    drops: Real  #: (branches, branches): the voltage across each, for a direct current between each one's ends

    @classmethod
    def of(cls, resistance: Real, skin: Real, groups: list[Index], outer: Mask) -> Branches:
        """From the nodes' matrices of resistance. Each of `groups` is the nodes of one conductor."""
        padded, outer = np.pad(resistance, (0, 1)), np.append(outer, True)
        ends, values, owners = np.empty((0, 2), np.intp), np.empty(0), np.empty(0, np.intp)
        skin, skin_values = np.pad(skin + skin.T, (0, 1)) / 2, np.empty(0)
        for number, group in enumerate(each for each in groups if len(each) > 1):
            own, ohms = _mesh_of_resistors(padded[np.ix_(group, group)], outer[group])
            ends, values = np.concatenate([ends, group[own]]), np.append(values, ohms)
            wanted = np.maximum(_between(skin[np.ix_(group, group)]), 1e-5)
            skin_values = np.append(skin_values, _sized(own, wanted, outer[group])[0])
            owners = np.append(owners, [number] * len(ohms))
        joins, drops = incidence(ends, len(resistance)), np.zeros((len(ends),) * 2)
        for number in np.unique(owners):
            own = np.flatnonzero(owners == number)
            scaled = joins[:, own][joins[:, own].any(axis=1)] / np.sqrt(values[own])
            drops[np.ix_(own, own)] = (
                np.linalg.pinv(scaled, rcond=1e-9) @ scaled * np.sqrt(np.outer(values[own], values[own]))
            )
        return cls(ends, values, skin_values, owners, joins, drops)

    def inductance(self, matrix: Real) -> Real:
        """The branches' inductances that give the nodes exactly `matrix`.

        Round a loop of branches, the inductance is in proportion to the resistance, so that a current divides at
        every frequency as it does at DC.
        """
        across = self.joins.T @ matrix @ self.joins
        times = np.bincount(self.groups, np.diag(across)) / np.bincount(self.groups, np.diag(self.drops))
        result: Real = across + times[self.groups, None] * (np.diag(self.resistance) - self.drops)
        return (result + result.T) / 2


def is_definite(matrix: Real) -> bool:
    """Whether a matrix of inductances stores energy for every current, with a margin for rounding."""
    try:
        np.linalg.cholesky(matrix - 1e-4 * np.diag(np.diag(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def strong_couplings(inductances: list[Real], least: float) -> Mask:
    """The couplings of the first matrix above `least`, or above less if one of them would not stay passive."""
    own = np.sqrt(np.diag(inductances[0]))
    factors = np.abs(inductances[0]) / np.outer(own, own)
    while least > 1e-7 and not all(is_definite(each * (factors >= least)) for each in inductances):
        least /= 3
    kept: Mask = factors >= least
    return kept


def with_mutuals(capacitance: Real, conductors: Index, mutuals: Real) -> Real:
    """A capacitance matrix with only the capacitors `mutuals` between nodes.

    `capacitance` has one more column, for grounded copper at 1 V. A node's charge stays the same when its whole
    conductor is at 1 V. So a dropped capacitor goes to the planes, if it was between two conductors.
    """
    same = conductors[:, None] == conductors
    charges = np.where(conductors == GROUND, capacitance[:, -1], (capacitance[:, :-1] * same).sum(axis=1))
    mutuals = mutuals - np.diag(np.diag(mutuals))
    to_planes = np.maximum(charges - (mutuals * ~same).sum(axis=1), 0)
    matrix: Real = np.diag(to_planes + mutuals.sum(axis=1)) - mutuals
    return matrix


def hosts(branches: Branches, inductance: Real, capacitance: Real, most: float) -> Index:
    """For each node, the one that carries its dielectric loss: the largest of those within `most` henries in all."""
    group, sums = np.arange(len(capacitance)), np.zeros(len(capacitance))
    own = np.diag(inductance)
    for branch in np.argsort(np.round(own / most, 3), kind="stable"):
        if GROUND not in branches.ends[branch]:
            first, second = group[branches.ends[branch]]
            if first != second and (total := sums[first] + sums[second] + own[branch]) < most:
                group[group == second], sums[first] = first, total
    sizes = np.round(capacitance.sum(axis=1) / capacitance.max(), 3)
    return np.array([np.argmax(np.where(group == each, sizes, -1)) for each in group])
