"""A meshed board, solved for the matrices among its nodes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy.linalg import block_diag

from circgen.arrays import Index, Real
from circgen.copper import fields, vias
from circgen.copper.conductors import Conductors, Face
from circgen.copper.cutouts import CutOut
from circgen.copper.kernels import Sheets
from circgen.copper.mesh import Mesh
from circgen.copper.network import GROUND
from circgen.copper.nodes import Node, via_patch, widening, width_of

RESISTIVITY = 1.72e-8  # Ω·m, of annealed copper at 20 °C


@dataclass(frozen=True)
class Setting:
    """Changes to the board as it is drawn. All but `etching` are factors."""

    permittivity: float = 1.0
    height: float = 1.0
    etching: float = 0.0  #: metres added to the width of all copper
    widening: float = 1.0  #: of the edges, which stands for the copper's thickness
    electric_leak: float = 1.0
    magnetic_leak: float = 1.0
    barrels: float = 1.0  #: multiplies the vias' inductance, and divides their capacitance

    def sheets(self, sheets: Sheets) -> Sheets:
        """The dielectric between a face and its plane."""
        return tuple(
            replace(each, thickness=each.thickness * self.height, permittivity=each.permittivity * self.permittivity)
            for each in sheets
        )


@dataclass(frozen=True, eq=False)
class Joined:
    """The response to a unit current into each node."""

    matrix: Real  #: (nodes, nodes): voltages, from the planes or from the first node of the same conductor
    sources: Real  #: (ports, nodes): currents into the pieces
    barrels: Real  #: (links, nodes): currents in the vias
    levels: Real  #: (pieces, nodes): the voltage to add to each piece's own solution


@dataclass(frozen=True, eq=False)
class Problem:
    """A port is a patch of a piece where current enters: a node, or a via's end."""

    board: Conductors
    meshes: list[Mesh]
    nodes: list[Node]
    links: list[vias.Link]
    cuts: dict[Face, list[CutOut]]

    @cached_property
    def conductors(self) -> Index:
        """The conductor of each node."""
        return np.array([self.board.pieces[node.piece].conductor for node in self.nodes])

    @cached_property
    def _ports(self) -> tuple[list[Real], Index, Real, Real]:
        """Each piece's (triangles, ports) shares; each port's piece; and the currents into the ports for a unit
        current into each node and through each link."""
        patches = [(node.piece, node.patch) for node in self.nodes]
        through = np.zeros((len(patches) + sum(len(link.pieces) for link in self.links), len(self.links)))
        for number, link in enumerate(self.links):
            for sign, piece in zip((-1, 1), link.pieces, strict=False):
                through[len(patches), number] = sign
                patches.append((piece, via_patch(self.board.vias[link.via])))
        pieces = np.array([piece for piece, _ in patches])
        shares = [
            np.reshape(
                [mesh.shares(patches[port][1]) for port in np.flatnonzero(pieces == number)], (-1, len(mesh.areas))
            ).T
            for number, mesh in enumerate(self.meshes)
        ]
        order = np.argsort(pieces, kind="stable")
        return shares, pieces[order], np.eye(len(patches), len(self.nodes))[order], through[order]

    @property
    def port_pieces(self) -> Index:
        """The piece of each port."""
        return self._ports[1]

    def _joined(self, among_ports: Real, among_links: Real) -> Joined:
        """Join the pieces by their vias. Each conductor that is not grounded returns its current at its first node."""
        _, pieces, into, through = self._ports
        names, firsts = np.unique(self.conductors, return_index=True)
        paths = np.hstack([through, -into[:, firsts[names != GROUND]]])
        used = np.unique(pieces)
        sums, scale = (used[:, None] == pieces).astype(float), np.abs(among_ports).max()
        loops = paths.T @ among_ports @ paths
        loops[: len(self.links), : len(self.links)] += among_links
        system = np.block([[loops / scale, (sums @ paths).T], [sums @ paths, np.zeros((len(used),) * 2)]])
        solved = np.linalg.solve(system, -np.vstack([paths.T @ among_ports @ into / scale, sums @ into]))
        sources, levels = into + paths @ solved[: len(loops)], np.zeros((len(self.meshes), len(self.nodes)))
        levels[used] = scale * solved[len(loops) :]
        matrix = into.T @ (among_ports @ sources + levels[pieces])
        return Joined((matrix + matrix.T) / 2, sources, solved[: len(self.links)], levels)

    @cached_property
    def _direct_current(self) -> tuple[Real, list[Real]]:
        shares, pieces, _, _ = self._ports
        potentials = [
            fields.direct_current(mesh.grown(0.0, for_fields=False), own).potentials
            * RESISTIVITY
            / piece.face.thickness
            for piece, mesh, own in zip(self.board.pieces, self.meshes, shares, strict=True)
        ]
        barrels = np.diag(vias.squares(self.board, self.links) * RESISTIVITY / vias.PLATING)
        joined = self._joined(
            block_diag(*(own.T @ each for own, each in zip(shares, potentials, strict=True))), barrels
        )
        # The currents that hold one node at 1 V and the others at none.
        first = np.argmax(self.conductors[:, None] == self.conductors, axis=1)
        floats = self.conductors != GROUND
        free = ~(floats & (first == np.arange(len(first))))
        steps = np.eye(len(first)) - np.eye(len(first))[first] * floats[:, None]
        currents = np.linalg.solve(joined.matrix[np.ix_(free, free)], steps[free])
        weights = []
        for number, (piece, each) in enumerate(zip(self.board.pieces, potentials, strict=True)):
            own = (each @ joined.sources[pieces == number] + joined.levels[number])[:, free] @ currents
            if piece.conductor != GROUND and piece.conductor in self.conductors:
                own[:, np.argmax(self.conductors == piece.conductor)] += 1
            weights.append(own)
        return joined.matrix, weights

    @property
    def resistance(self) -> Real:
        """The nodes' impedance matrix at DC."""
        return self._direct_current[0]

    @cached_property
    def _gaps(self) -> list[Real]:
        """For each piece, how far its edge's vertices are from the other pieces of its face."""
        gaps, tree = [], shapely.STRtree([piece.outline for piece in self.board.pieces])
        for piece, mesh in zip(self.board.pieces, self.meshes, strict=True):
            near = [self.board.pieces[each] for each in tree.query(piece.outline, "dwithin", 8 * piece.face.thickness)]
            others = shapely.MultiPolygon(
                [each.outline for each in near if each.face is piece.face and each is not piece]
            )
            gaps.append(
                np.nan_to_num(shapely.distance(others, shapely.points(mesh.points[: len(mesh.rings)])), nan=1.0)
            )
        return gaps

    def _on(self, face: Face) -> list[int]:
        return [number for number, piece in enumerate(self.board.pieces) if piece.face is face]

    def _grown(self, face: Face, setting: Setting, share: float = 1.0) -> list[Mesh]:
        meshes = []
        for number in self._on(face):
            width = width_of(self.board.pieces[number])
            out = np.minimum(widening(face.thickness, face.height * setting.height, width), 0.35 * self._gaps[number])
            meshes.append(self.meshes[number].grown(share * setting.widening * out + setting.etching / 2))
        return meshes

    def _uneven(self, number: int, whole_pads: bool) -> Real:
        """(triangles, modes): ways in which a current can enter a piece's terminals other than evenly.

        They are to first order over each terminal's square, or to second order over its whole pad.
        """
        mesh, modes = self.meshes[number], [np.zeros((len(self.meshes[number].areas), 0))]
        centres, own = mesh.corners.mean(axis=1), [node for node in self.nodes if node.piece == number]
        for node, square in zip(own, self._ports[0][number].T, strict=False):
            if node.terminals:
                patch = shapely.union_all([terminal.pad for terminal in node.terminals]) if whole_pads else node.patch
                even = mesh.shares(patch) if whole_pads else square
                places = (centres - even @ centres) @ [1, 1j] * np.exp(-1j * node.terminals[0].angle) / patch.area**0.5
                x, y = places.real, places.imag
                laws = [x, y, x**0, x * x, np.sqrt(2) * x * y, y * y] if whole_pads else [x, y]
                uneven = even[:, None] * np.column_stack(laws)
                modes.append(uneven - np.outer(square, uneven.sum(axis=0)))
        stacked = np.hstack(modes)
        return stacked[:, np.abs(stacked).sum(axis=0) > 1e-6]

    def partial_inductances(self, setting: Setting, whole_pads: bool = False) -> list[Real]:
        """Among the ports, with each terminal at one voltage; and with `whole_pads`, again with its whole pad so."""
        kinds = [
            [own, *(self._uneven(number, whole) for whole in (False, True)[: 1 + whole_pads])]
            for number, own in enumerate(self._ports[0])
        ]
        sources = [np.hstack(each) for each in kinds]
        kind = np.concatenate([np.full(part.shape[1], n) for each in kinds for n, part in enumerate(each)])
        matrix = block_diag(
            *(
                fields.inductances(
                    self._grown(face, setting),
                    [sources[number] for number in self._on(face)],
                    setting.sheets(face.gaps[0]),
                    self.cuts[face],
                    setting.magnetic_leak,
                )
                for face in self.board.faces
            )
        )
        results = []
        for last in range(1, 2 + whole_pads):
            shorted = matrix[(kind > 0) & (kind <= last)]
            mixed, modes = shorted[:, kind == 0], shorted[:, (kind > 0) & (kind <= last)]
            # A little of each mode stays, so that two nodes in one pad keep an inductance between them.
            results.append(
                matrix[kind == 0][:, kind == 0]
                - mixed.T @ np.linalg.solve(modes + np.diag(0.01 * np.diag(modes)), mixed)
            )
        return results

    @cached_property
    def _barrel_inductances(self) -> Real:
        return vias.inductances(self.board, self.links)

    def inductance(self, partial: Real, setting: Setting) -> Joined:
        """The nodes' matrix of inductances, from the ports' `partial` ones."""
        return self._joined(partial, self._barrel_inductances * setting.barrels * setting.height)

    def capacitance(self, setting: Setting, barrels: dict[int, float]) -> Real:
        """(nodes, nodes + 1): charges, with the voltage between nodes as at DC. The last is for grounded copper."""
        count, pieces = len(self.nodes), self.board.pieces
        others = [GROUND, *sorted({piece.conductor for piece in pieces} - {GROUND, *self.conductors})]
        volts = [
            np.hstack([own, np.tile(np.equal(others, piece.conductor), (len(own), 1))])
            for piece, own in zip(pieces, self._direct_current[1], strict=True)
        ]
        matrix = np.zeros((count + len(others),) * 2)
        for face in self.board.faces:
            below, own = setting.sheets(face.gaps[0]), np.vstack([volts[number] for number in self._on(face)])
            # Thickness adds capacitance in the air alone. This is the share of Hammerstad and Jensen.
            contrast = below[0].permittivity / (face.mask[0].permittivity ** 0.5 if face.mask else 1)
            meshes = self._grown(face, setting, 1 / np.cosh(np.sqrt(max(contrast - 1, 0))))
            used = np.flatnonzero(np.abs(own).max(axis=0) > 1e-9)
            leak = setting.electric_leak / setting.permittivity
            matrix[np.ix_(used, used)] += fields.capacitances(
                meshes, own[:, used], below, face.mask, self.cuts[face], leak
            )
        for via, ends in vias.pieces_of_vias(self.board).items():
            for number in ends if via in barrels else ():
                at_via = self.meshes[number].shares(via_patch(self.board.vias[via])) @ volts[number]
                matrix += np.outer(at_via, at_via) * barrels[via] * setting.permittivity / setting.barrels / len(ends)
        floating = slice(count + 1, None)
        matrix -= matrix[:, floating] @ np.linalg.solve(matrix[floating, floating], matrix[floating])
        return matrix[:count, : count + 1]
