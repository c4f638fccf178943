"""The copper as a passive network: coupled branches between nodes, and a matrix of capacitances."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from circgen.arrays import Complex, Index, Real

#: The node number of the planes.
GROUND = -1
#: `Network.skin_resistance` is that at this frequency.
SKIN_FREQUENCY = 1e9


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
    dielectric_capacitance: Real  #: (nodes, nodes), F: the part that is in the dielectric, εr·∂C/∂εr
    loss_capacitance: Real  #: (nodes,), F: the dielectric's conductance to the planes, over ω

    def scaled(self, *, inductance: float = 1.0, capacitance: float = 1.0, resistance: float = 1.0) -> Network:
        """This network with all of each kind of value multiplied."""
        return replace(
            self,
            inductance=self.inductance * inductance,
            resistance=self.resistance * resistance,
            skin_resistance=self.skin_resistance * resistance,
            capacitance=self.capacitance * capacitance,
            dielectric_capacitance=self.dielectric_capacitance * capacitance,
            loss_capacitance=self.loss_capacitance * capacitance,
        )

    def node_name(self, node: int) -> str:
        """A node's name in `cards`: ``0`` for the planes, and otherwise ``n`` and its number."""
        return "0" if node == GROUND else f"n{node}"

    def cards(self, low: float, high: float) -> list[Card]:
        """The network as plain elements, whose loss is right at DC and from `low` to `high` Hz.

        A wider band takes more cards. Nodes that are not of `node_name` lie inside a branch or a lossy capacitor.
        """
        centre, cards = math.sqrt(low * high), []
        omega = 2 * math.pi * centre
        for branch, (start, end) in enumerate(self.branches):
            chain = self.node_name(start), f"a{branch}", f"b{branch}", self.node_name(end)
            cards.append(Card("L", f"L{branch}", chain[:2], self.inductance[branch, branch]))
            cards.append(Card("R", f"R{branch}", chain[1:3], self.resistance[branch]))
            skin = 2 * self.skin_resistance[branch] * math.sqrt(centre / SKIN_FREQUENCY)
            cards += [Card("R", f"Rs{branch}", chain[2:], skin), Card("L", f"Ls{branch}", chain[2:], skin / omega)]
        own = np.sqrt(np.diag(self.inductance))
        for i, j in np.argwhere(np.triu(self.inductance, 1)):
            cards.append(Card("K", f"K{i}_{j}", (f"L{i}", f"L{j}"), self.inductance[i, j] / (own[i] * own[j])))
        for node, (whole, loss) in enumerate(zip(self.capacitance.sum(axis=1), self.loss_capacitance, strict=True)):
            name = self.node_name(node)
            if whole > loss:
                cards.append(Card("C", f"C{node}", (name, "0"), whole - loss))
            if loss > 0:
                cards.append(Card("C", f"Cd{node}", (name, f"d{node}"), 2 * loss))
                cards.append(Card("R", f"Rd{node}", (f"d{node}", "0"), 1 / (2 * omega * loss)))
        for i, j in np.argwhere(np.triu(self.capacitance, 1)):
            cards.append(Card("C", f"C{i}_{j}", (self.node_name(i), self.node_name(j)), -self.capacitance[i, j]))
        return cards

    def s_parameters(self, frequencies: Real, ports: list[str], z0: float = 50.0) -> Complex:
        """(frequencies, ports, ports): S from the terminals `ports` to the planes, with the others open."""
        count = len(self.nets)
        incidence = np.zeros((count + 1, len(self.branches)))
        np.add.at(incidence, (self.branches, np.arange(len(self.branches))[:, None]), [1.0, -1.0])
        incidence = incidence[:count]
        at_ports = np.eye(count + 1)[:count, [self.terminals[port] for port in ports]]
        waves = []
        for frequency in np.atleast_1d(frequencies):
            omega = 2 * math.pi * frequency
            skin = self.skin_resistance**2 * 2j * frequency / SKIN_FREQUENCY
            series = 1j * omega * self.inductance + np.diag(np.sqrt(self.resistance**2 + skin))
            nodal = omega * (1j * self.capacitance + np.diag(self.loss_capacitance)) + at_ports @ at_ports.T / z0
            nodal += incidence @ np.linalg.solve(series, incidence.T)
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
    #: Hz. Above it the board is electrically too large for the method, and the error may not cover the true one.
    valid_to: float
