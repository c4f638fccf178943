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
from circgen.copper.geometry import MU_0, TERMINAL_SIDE
from circgen.copper.kernels import Sheets
from circgen.copper.mesh import Mesh
from circgen.copper.network import GROUND
from circgen.copper.nodes import Node, via_patch, widening, width_of

RESISTIVITY = 1.72e-8  # Ω·m, of annealed copper at 20 °C


@dataclass(frozen=True)
class Setting:
    """Changes to the board as it is drawn."""

    permittivity: float = 1.0  #: a factor
    height: float = 1.0  #: a factor
    etching: float = 0.0  #: metres added to the width of all copper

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
        flows = fields.direct_current([mesh.grown(0.0, for_fields=False) for mesh in self.meshes], shares)
        ohms = [RESISTIVITY / piece.face.thickness for piece in self.board.pieces]
        potentials = [each * square for (_, each), square in zip(flows, ohms, strict=True)]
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
            # Between nodes the voltage lies between theirs, so that every lumped capacitor is positive.
            own = np.column_stack([own, 1 - own.sum(axis=1)]).clip(min=0)
            weights.append(own[:, :-1] / own.sum(axis=1, keepdims=True))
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

    def _sheet(self, face: Face, setting: Setting, share: float = 1.0) -> fields.Sheet:
        """A face, whose edges are moved out by `share` of what stands for the copper's thickness."""
        meshes = []
        for number in self._on(face):
            width = width_of(self.board.pieces[number])
            out = share * widening(face.thickness, face.height * setting.height, width)
            meshes.append(self.meshes[number].grown(np.minimum(out, 0.35 * self._gaps[number]) + setting.etching / 2))
        return fields.Sheet(meshes, setting.sheets(face.gaps[0]), face.mask, self.cuts[face], 1 / setting.permittivity)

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

    @cached_property
    def _terminal_modes(self) -> list[Real]:
        return [self._uneven(number, whole_pads=False) for number in range(len(self.meshes))]

    def _least_energies(self, number: int, setting: Setting) -> Real:
        """The inductance of each terminal's mode if its current stayed within the square.

        Large cells spread that current and so lower it. Holding it up makes a terminal the same on every mesh.
        """
        moments = self._terminal_modes[number].T @ self.meshes[number].corners.mean(axis=1)
        apart, depth = TERMINAL_SIDE / 2.8, 2 * self.board.pieces[number].face.height * setting.height
        energies: Real = MU_0 / (4 * np.pi) * (1 / apart - 1 / np.hypot(apart, depth)) * (moments**2).sum(axis=1)
        return energies

    def partial_inductances(self, setting: Setting, whole_pads: bool = False) -> tuple[list[Real], Real]:
        """Among the ports, with each terminal at one voltage; with `whole_pads`, again with its whole pad so.

        Also gives the part that is in the planes' openings.
        """
        kinds = [list(each) for each in zip(self._ports[0], self._terminal_modes, strict=True)]
        for number, each in enumerate(kinds if whole_pads else []):
            each.append(self._uneven(number, whole_pads=True))
        kind = np.concatenate([np.full(part.shape[1], n) for each in kinds for n, part in enumerate(each)])
        by_face = [
            fields.inductances(self._sheet(face, setting), [np.hstack(kinds[number]) for number in self._on(face)])
            for face in self.board.faces
        ]
        matrix, leak = (block_diag(*each) for each in zip(*by_face, strict=True))
        firsts = np.flatnonzero(kind == 1)
        least = np.concatenate([self._least_energies(number, setting) for number in range(len(self.meshes))])
        matrix[firsts, firsts] = np.maximum(matrix[firsts, firsts], least)
        results, ports = [], np.ix_(kind == 0, kind == 0)
        for last in range(1, 2 + whole_pads):
            shorted = (kind > 0) & (kind <= last)
            mixed, modes = matrix[np.ix_(shorted, kind == 0)], matrix[np.ix_(shorted, shorted)]
            # A little of each mode stays, so that two nodes in one pad keep an inductance between them.
            results.append(matrix[ports] - mixed.T @ np.linalg.solve(modes + np.diag(0.01 * np.diag(modes)), mixed))
        return results, leak[ports]

    @cached_property
    def barrel_inductances(self) -> Real:
        """(links, links), H"""
        return vias.inductances(self.board, self.links)

    def inductance(self, partial: Real, height: float = 1.0) -> Joined:
        """The nodes' inductances, from the ports' `partial` ones, with the vias longer by the factor `height`."""
        return self._joined(partial, self.barrel_inductances * height)

    def capacitances(self, settings: list[Setting], barrels: dict[int, float]) -> tuple[list[Real], Real, Real]:
        """For each setting, (nodes, nodes + 1) charges, with the voltage between nodes as at DC.

        The last column is for all grounded copper at 1 V. Also gives what the first setting loses for a share more
        leak through the openings, and its part that is in the vias' `barrels`.
        """
        count, pieces = len(self.nodes), self.board.pieces
        others = [GROUND, *sorted({piece.conductor for piece in pieces} - {GROUND, *self.conductors})]
        volts = [
            np.hstack([own, np.tile(np.equal(others, piece.conductor), (len(own), 1))])
            for piece, own in zip(pieces, self._direct_current[1], strict=True)
        ]
        *matrices, leak, in_barrels = np.zeros((len(settings) + 2, count + len(others), count + len(others)))
        for face in self.board.faces:
            # Thickness adds capacitance only in the air or the mask, which is this share of a strip's edge.
            share = 2 / (1 + face.gaps[0][0].permittivity / (face.mask[0].permittivity ** 0.5 if face.mask else 1))
            own = np.vstack([volts[number] for number in self._on(face)])
            used = np.flatnonzero(own.max(axis=0) > 1e-9)
            sheets = [self._sheet(face, each, min(share, 1) / each.permittivity**0.8) for each in settings]
            found, leaked = fields.capacitances(sheets, own[:, used])
            for matrix, part in zip([*matrices, leak], [*found, leaked], strict=True):
                matrix[np.ix_(used, used)] += part
        for via, ends in vias.pieces_of_vias(self.board).items():
            for number in ends if via in barrels else ():
                at_via = self.meshes[number].shares(via_patch(self.board.vias[via])) @ volts[number]
                in_barrels += np.outer(at_via, at_via) * barrels[via] / len(ends)
        floating = slice(count + 1, None)
        for matrix, setting in zip(matrices, settings, strict=True):
            matrix += in_barrels * setting.permittivity
            matrix -= matrix[:, floating] @ np.linalg.solve(matrix[floating, floating], matrix[floating])
        kept = np.s_[:count, : count + 1]
        return [matrix[kept] for matrix in matrices], leak[kept], in_barrels[kept]
