"""The copper as a passive network: coupled branches between nodes, and a matrix of capacitances."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from circgen.arrays import Complex, Index, Real

#: The node number of the planes.
GROUND = -1
#: `Network.skin_resistance` is that at this frequency.
SKIN_FREQUENCY = 1e9
#: The changes of `Extraction.variants`: shares of the dielectric's εr and thickness, and mm added to every width.
STEPS = {"er": 0.05, "thickness": 0.05, "etching": 0.02}
# Ratios of a band's ends. Up to the first it counts as one frequency; past the second its low end is left out.
_NARROW_BAND, _WIDEST_BAND = 1.2, 300.0
# Hz. From here up a branch's Q is high enough for a resistor across it to stand for its loss.
_LEAST_SHUNTED = 1e8
_LEAST_FARADS = 1e-19
# Of a section of a branch's loss. With far less, rounding stops ngspice's transient.
_LEAST_OHMS = 1e-5


def incidence(branches: Index, nodes: int) -> Real:
    """(nodes, branches): 1 where a branch's current leaves a node, and −1 where it enters."""
    matrix = np.zeros((nodes + 1, len(branches)))
    matrix[branches, np.arange(len(branches))[:, None]] = 1.0, -1.0
    return matrix[:nodes]


def _above_diagonal(matrix: Real) -> Iterable[tuple[int, int, float]]:
    rows, columns = np.nonzero(np.triu(matrix, 1))
    return zip(rows.tolist(), columns.tolist(), matrix[rows, columns].tolist(), strict=True)


def _corners(band: Real) -> Real:
    """The corner frequencies of the sections that follow a loss across `band`."""
    if len(band) == 1:
        return band
    return np.geomspace(band[0] / 1.5, 2 * band[-1], math.ceil(1.2 * math.log10(band[-1] / band[0]) + 1.2))


def _strengths(sections: Real, losses: Real) -> Real:
    """Positive amounts of (frequencies, sections) that sum to each row of `losses`, by Richardson and Lucy's steps."""
    relative = sections / losses[:, :, None]
    amounts: Real = 1 / relative.max(axis=1)
    for _ in range(100):
        amounts *= (relative / (relative @ amounts[:, :, None])).sum(axis=1) / relative.sum(axis=1)
    return amounts


class Card(NamedTuple):
    """A plain SPICE element."""

    kind: Literal["R", "L", "C", "K"]
    name: str  #: begins with `kind`; letters, digits and underscores
    between: tuple[str, str]  #: two nodes, or for a K the names of two L cards
    value: float


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes are numbered from 0, and the planes are `GROUND`."""

    terminals: dict[str, int]  #: the node of each terminal; terminals that touch share one
    nets: tuple[str, ...]  #: the net of each node
    branches: Index  #: (branches, 2): the nodes that each one's current leaves and enters
    inductance: Real  #: (branches, branches), H
    resistance: Real  #: (branches,), Ω at DC
    skin_resistance: Real  #: (branches,), Ω at `SKIN_FREQUENCY` if the copper were many skin depths thick
    capacitance: Real  #: (nodes, nodes), F: charges from voltages, so a row's sum is the capacitance to the planes
    loss_capacitance: Real  #: (nodes,), F: the dielectric's conductance to the planes, over ω

    def scaled(self, *, inductance: float = 1.0, capacitance: float = 1.0, resistance: float = 1.0) -> Network:
        """This network with all of each kind of value multiplied."""
        return replace(
            self,
            inductance=self.inductance * inductance,
            resistance=self.resistance * resistance,
            skin_resistance=self.skin_resistance * resistance,
            capacitance=self.capacitance * capacitance,
            loss_capacitance=self.loss_capacitance * capacitance,
        )

    def node_name(self, node: int) -> str:
        """A node's name in `cards`: ``0`` for the planes, and otherwise ``n`` and its number."""
        return "0" if node == GROUND else f"n{node}"

    def _copper_loss(self, frequencies: Real) -> Complex:
        """(branches, frequencies): what the skin effect adds to each branch's resistance at DC."""
        direct, skin = self.resistance[:, None], self.skin_resistance[:, None]
        return np.asarray(np.sqrt(direct**2 + 2j * skin**2 * frequencies / SKIN_FREQUENCY) - direct, complex)

    def _branch_cards(self, band: Real) -> list[Card]:
        cards, excess = [], self._copper_loss(band)
        own = np.diag(self.inductance).copy()
        if len(band) == 1 and band[0] >= _LEAST_SHUNTED:
            # A resistor across the branch needs no node. It sees what a current through the neighbours induces too.
            omega, joins = 2 * math.pi * band[0], incidence(self.branches, len(self.nets))
            onward = joins.T @ (joins / np.maximum(np.abs(joins).sum(axis=1, keepdims=True) - 1, 1))
            linked = own - ((onward - np.diag(np.diag(onward))) * self.inductance).sum(axis=1)
            shunts: Real | None = (omega * np.maximum(linked, own / 2)) ** 2 / excess[:, 0].real
            own += excess[:, 0].imag / omega
            corners = band[:0]
            ladders: Real = np.empty((len(own), 0))
        else:
            shunts, corners = None, _corners(band)
            ladders = np.maximum(_strengths(1 / (1 + (corners / band[:, None]) ** 2), excess.real), _LEAST_OHMS)
        for branch, (start, end) in enumerate(self.branches.tolist()):
            chain = [self.node_name(start), *(f"b{branch}_{n}" for n in range(len(corners) + 1)), self.node_name(end)]
            cards.append(Card("L", f"L{branch}", (chain[0], chain[1]), float(own[branch])))
            cards.append(Card("R", f"R{branch}", (chain[1], chain[2]), float(self.resistance[branch])))
            if shunts is not None:
                cards.append(Card("R", f"Rs{branch}", (chain[0], chain[2]), float(shunts[branch])))
            for n, (corner, ohms) in enumerate(zip(corners.tolist(), ladders[branch].tolist(), strict=True)):
                cards.append(Card("R", f"Rs{branch}_{n}", (chain[n + 2], chain[n + 3]), ohms))
                cards.append(Card("L", f"Ls{branch}_{n}", (chain[n + 2], chain[n + 3]), ohms / (2 * math.pi * corner)))
        factors = self.inductance / np.sqrt(np.outer(own, own))
        return cards + [Card("K", f"K{i}_{j}", (f"L{i}", f"L{j}"), factor) for i, j, factor in _above_diagonal(factors)]

    def _capacitor_cards(self, band: Real) -> list[Card]:
        cards, corners = [], _corners(band)
        shares = _strengths(1 / (corners / band[:, None] + band[:, None] / corners), np.ones((1, len(band))))[0]
        # A lossy capacitor's value falls with frequency. It has the stated value at the top of the band.
        rest = self.capacitance.sum(axis=1) - self.loss_capacitance * (shares / (1 + (band[-1] / corners) ** 2)).sum()
        for node, (farads, loss) in enumerate(zip(rest.tolist(), self.loss_capacitance.tolist(), strict=True)):
            name = self.node_name(node)
            if farads > _LEAST_FARADS:
                cards.append(Card("C", f"C{node}", (name, "0"), farads))
            for n, (corner, share) in enumerate(zip(corners.tolist(), shares.tolist(), strict=True)):
                if loss > _LEAST_FARADS:
                    inner = f"d{node}_{n}"
                    cards.append(Card("C", f"Cd{node}_{n}", (name, inner), share * loss))
                    cards.append(Card("R", f"Rd{node}_{n}", (inner, "0"), 1 / (2 * math.pi * corner * share * loss)))
        mutuals = _above_diagonal(-self.capacitance)
        return cards + [Card("C", f"C{i}_{j}", (self.node_name(i), self.node_name(j)), each) for i, j, each in mutuals]

    def cards(self, low: float, high: float) -> list[Card]:
        """The network as plain elements, whose loss is right at DC and from `low` to `high` Hz.

        One frequency takes the fewest cards. Nodes that are not of `node_name` lie inside a branch or a capacitor.
        """
        high = max(high, 1e6)
        low = max(low, high / _WIDEST_BAND)
        band = np.geomspace(low, high, 25) if high > _NARROW_BAND * low else np.array([math.sqrt(low * high)])
        return self._branch_cards(band) + self._capacitor_cards(band)

    def s_parameters(self, frequencies: Real, ports: list[str], z0: float = 50.0) -> Complex:
        """(frequencies, ports, ports): S from the terminals `ports` to the planes, with the others open."""
        count = len(self.nets)
        joins = incidence(self.branches, count)
        at_ports = np.eye(count + 1)[:count, [self.terminals[port] for port in ports]]
        waves = []
        for frequency in np.atleast_1d(frequencies):
            omega = 2 * math.pi * frequency
            series = 1j * omega * self.inductance + np.diag(self.resistance + self._copper_loss(frequency)[:, 0])
            nodal = omega * (1j * self.capacitance + np.diag(self.loss_capacitance)) + at_ports @ at_ports.T / z0
            nodal += joins @ np.linalg.solve(series, joins.T)
            waves.append(2 / z0 * at_ports.T @ np.linalg.solve(nodal, at_ports) - np.eye(len(ports)))
        return np.array(waves)


@dataclass(frozen=True, eq=False)
class Extraction:
    """A board's network, with what is uncertain about it. All its networks have the same nodes and branches."""

    network: Network
    #: Each differs from `network` by one source of error. A result's error is the sum of how far each one moves it.
    error_networks: tuple[Network, ...]
    #: With each part joined to its whole pad. It is for a design's margin, and is no error of the extraction.
    whole_pads: Network
    #: The network with each change of `STEPS`.
    variants: dict[str, Network]
    #: Hz. Above it the board is electrically too large for the method, and the error may not cover the true one.
    valid_to: float
