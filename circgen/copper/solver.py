"""Solve a board on two meshes, for its network, that network's error, and its slopes."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from circgen.arrays import Index, Real
from circgen.copper import reduction, vias
from circgen.copper.conductors import Conductors, sort_copper
from circgen.copper.cutouts import cut_outs
from circgen.copper.geometry import LIGHT_SPEED, MU_0, Copper
from circgen.copper.mesh import Mesh
from circgen.copper.network import GROUND, SKIN_FREQUENCY, STEPS, Extraction, Network
from circgen.copper.nodes import MAX_TRIANGLES, choose_nodes, frame_of, mesh_pieces, widening
from circgen.copper.problem import RESISTIVITY, Problem, Setting
from circgen.errors import InputError

#: Radians between neighbouring nodes at the highest frequency, in the dielectric.
_NODE_ANGLE = 0.45
#: The second mesh's cells are this much larger. A board too large for the first starts from the second.
_COARSER = 1.8
#: The second solution also moves each approximation by its doubt, the way that a coarser mesh errs: more L, less C.
_DOUBTS = Setting(widening=0.92, electric_leak=1.07, magnetic_leak=1.12, barrels=1.06)
#: Errors that no mesh shows: of the edges' correction, the mask's shape, dispersion, and the laws of loss.
_LEAST_ERROR, _MASK_ERROR, _LOSS_ERROR = 0.005, 0.005, 0.3
#: The weakest coupling factor and capacitor that are kept. The error networks keep a quarter of each.
_LEAST_COUPLING, _LEAST_MUTUAL = 0.002, 0.2e-15
#: Nodes within this reactance, at a third of the highest frequency, share one card for their dielectric loss.
_SHARED_LOSS = 8.0


def _wavelength_at_1hz(board: Conductors) -> float:
    return LIGHT_SPEED / math.sqrt(max(sheet.permittivity for face in board.faces for sheet in face.gaps[0]))


def _meshes(board: Conductors, spacing: float) -> tuple[list[Mesh], list[Mesh]]:
    growth = STEPS["etching"] * 1e-3
    for coarseness in (1.0, _COARSER):
        fine = mesh_pieces(board, spacing, coarseness, growth)
        if fine and (coarse := mesh_pieces(board, spacing, coarseness * _COARSER, growth)):
            return fine, coarse
    raise InputError(
        f"the copper needs more than {MAX_TRIANGLES} triangles on one face, which is the most that can be solved.",
        advice="Extract only the RF part of the board, remove pours from its outer layers, or lower the frequency.",
    )


def _valid_to(board: Conductors, conductors: Index, spacing: float) -> float:
    """The lowest frequency at which something that the method leaves out may exceed the stated error."""
    speed = _wavelength_at_1hz(board)
    limits = [1.5 * _NODE_ANGLE * speed / (2 * math.pi * max(spacing, 1e-6))]
    for face in board.faces:  # dispersion and radiation
        permittivity = max(sheet.permittivity for sheet in face.gaps[0])
        limits.append(0.018 * LIGHT_SPEED / (face.height * math.sqrt(max(permittivity - 1, 1))))
    floating = [piece.outline for piece in board.pieces if piece.conductor not in (GROUND, *conductors)]
    limits += [speed / (16 * shapely.minimum_bounding_radius(each)) for each in floating]
    if (
        len(board.faces) == 2
        and len(board.planes) > 3
        and any(len(link.pieces) == 2 for link in vias.find_links(board))
    ):
        # Half the first resonance between the planes, which is that of the largest area without a via.
        first, second = (face.layers[1] for face in board.faces)
        stitches, plane = board.stitches(first, second), board.planes[first].intersection(board.planes[second])
        low, high = np.reshape(plane.bounds, (2, 2))
        grid = np.stack(np.meshgrid(*np.linspace(low, high, 60).T), axis=-1).reshape(-1, 2)
        far = (
            KDTree([(via.x, via.y) for via in stitches]).query(grid[shapely.contains_xy(plane, grid)])[0].max(initial=0)
        )
        far = max(far, 2 * stitches[0].drill)
        limits.append(speed / (4 * math.pi * far * math.sqrt(math.log(2 * far / stitches[0].drill) / 2)))
    return min(limits)


def _groups(problem: Problem) -> list[Index]:
    """The nodes of each conductor, where each grounded piece counts as one, with `GROUND` among its nodes."""
    pieces, conductors = np.array([node.piece for node in problem.nodes]), problem.conductors
    own = [np.flatnonzero(conductors == each) for each in dict.fromkeys(conductors) if each != GROUND]
    return own + [np.append(np.flatnonzero(pieces == each), GROUND) for each in np.unique(pieces[conductors == GROUND])]


def _lowered(groups: list[Index], sizes: tuple[Real, Real], least: float) -> Real:
    """For each node, the factor that puts its conductor's size on the coarse mesh below that on the fine one, by
    their difference and by `least`. So the two never cancel."""
    factors = np.ones(len(sizes[0]) + 1)
    for group in groups:
        fine, coarse = (each[group[group != GROUND]].sum() for each in sizes)
        if fine > 0 and coarse > 0:
            factors[group] = math.exp(-abs(math.log(coarse / fine)) - least) * fine / coarse
    return factors[:-1]


def _skin_resistance(coarse: Problem, base: Real, higher: Real, wider: Real) -> Real:
    """The nodes' matrix at `SKIN_FREQUENCY`, by Wheeler's rule: from the inductance gained as all walls recede."""
    board, joined = coarse.board, coarse.inductance(base, _DOUBTS)
    heights, thicknesses = np.array(
        [(board.pieces[n].face.height, board.pieces[n].face.thickness) for n in coarse.port_pieces]
    ).T
    thinning = [
        2 * (widening(1.01 * t, h, 2 * h) - widening(t, h, 2 * h)) / (0.01 * t)
        for h, t in zip(heights, thicknesses, strict=True)
    ]
    by_height = 2 * (higher - base) / (STEPS["thickness"] * heights)
    by_edges = (base - wider) / (STEPS["etching"] * 0.5e-3) * (1 + np.array(thinning))
    squares = joined.sources.T @ (by_height + by_edges) @ joined.sources / MU_0
    squares += joined.barrels.T * 1.5 * vias.squares(board, coarse.links) @ joined.barrels  # half again for the planes
    result: Real = squares * math.sqrt(math.pi * SKIN_FREQUENCY * MU_0 * RESISTIVITY)
    return result


def solve(copper: Copper, highest: float) -> Extraction:
    """Extract `copper`, with nodes enough for `highest` Hz."""
    board = sort_copper(copper)
    links = vias.find_links(board)
    spacing = min(_NODE_ANGLE * _wavelength_at_1hz(board) / (2 * math.pi * highest), 20e-3)
    meshes, coarse_meshes = _meshes(board, spacing)
    nodes, reached = choose_nodes(board, meshes, links, spacing)
    cuts = {face: cut_outs(board, face, frame_of(face, list(copper.terminals))) for face in board.faces}
    barrels = {
        via: vias.barrel_capacitance(board, via, [board.pieces[each].face for each in ends])
        for via, ends in vias.pieces_of_vias(board).items()
        if not board.grounded[via]
    }
    fine, coarse = (Problem(board, each, nodes, links, cuts) for each in (meshes, coarse_meshes))
    conductors, groups = fine.conductors, _groups(fine)

    settings = {
        "base": _DOUBTS,
        "thickness": replace(_DOUBTS, height=1 + STEPS["thickness"]),
        "etching": replace(_DOUBTS, etching=STEPS["etching"] * 1e-3),
    }
    partials = {name: coarse.partial_inductances(setting)[0] for name, setting in settings.items()}
    skin = _skin_resistance(coarse, *partials.values())
    branches = reduction.Branches.of(fine.resistance, skin, groups, np.array([bool(node.terminals) for node in nodes]))
    coarse_l = {
        name: branches.inductance(coarse.inductance(partials[name], settings[name]).matrix) for name in settings
    }
    settings["er"] = replace(_DOUBTS, permittivity=1 + STEPS["er"])
    coarse_c = {name: coarse.capacitance(setting, barrels) for name, setting in settings.items()}
    among_nodes, on_whole_pads = (
        fine.inductance(each, Setting()).matrix for each in fine.partial_inductances(Setting(), True)
    )
    inductance, whole_pads = branches.inductance(among_nodes), branches.inductance(on_whole_pads)
    capacitance = fine.capacitance(Setting(), barrels)

    def moved_l(name: str) -> Real:
        scale = np.sqrt(np.diag(inductance) / np.diag(coarse_l["base"]))
        changed: Real = inductance + np.outer(scale, scale) * (coarse_l.get(name, coarse_l["base"]) - coarse_l["base"])
        return changed if reduction.is_definite(changed) else inductance * np.trace(changed) / np.trace(inductance)

    apart = conductors[:, None] != conductors

    def lumped(matrix: Real, kept: reduction.Mask) -> Real:
        return reduction.with_mutuals(matrix, conductors, np.maximum(-matrix[:, :-1], 0) * kept)

    inductances = {"": inductance, "joints": whole_pads} | {name: moved_l(name) for name in STEPS}
    coupled = reduction.strong_couplings(list(inductances.values()), _LEAST_COUPLING)
    mutual = apart & (-capacitance[:, :-1] > _LEAST_MUTUAL)
    moved_c = {name: lumped(capacitance + coarse_c[name] - coarse_c["base"], mutual) for name in STEPS}
    nominal_c = lumped(capacitance, mutual)

    def loss_tangent(piece: int) -> float:
        sheets = board.pieces[piece].face.gaps[0]
        return float(
            np.average([s.loss_tangent for s in sheets], weights=[s.thickness / s.permittivity for s in sheets])
        )

    in_dielectric = np.maximum((moved_c["er"] - nominal_c).sum(axis=1) / STEPS["er"], 0)
    hosts = reduction.hosts(branches, inductance, nominal_c, _SHARED_LOSS / (2 * math.pi * highest / 3))
    loss = np.bincount(hosts, in_dielectric * [loss_tangent(node.piece) for node in nodes], len(nodes)).astype(float)
    terminals = {terminal.name: number for number, node in enumerate(nodes) for terminal in node.terminals}
    network = Network(
        terminals | {terminal.name: GROUND for terminal in board.on_plane},
        tuple(board.pieces[node.piece].net for node in nodes),
        branches.ends,
        inductance * coupled,
        branches.resistance,
        branches.skin_resistance,
        nominal_c,
        loss,
    )

    # Less inductance errs the same way as capacitance spread along the branches, which the nodes have lumped.
    spreads = [
        np.diag(each) - (each * ~apart).sum(axis=1) / (~apart).sum(axis=1) * (conductors != GROUND)
        for each in (among_nodes, coarse.inductance(partials["base"], _DOUBTS).matrix)
    ]
    scale = np.sqrt(_lowered(groups, (spreads[0], spreads[1]), _LEAST_ERROR))[branches.ends[:, 0]]
    less_l = coarse_l["base"] * np.outer(scale, scale)
    less_l *= reduction.strong_couplings([less_l], _LEAST_COUPLING / 4)
    spread = np.where(apart, -nominal_c, -capacitance[:, :-1] * (np.abs(capacitance[:, :-1]) > _LEAST_MUTUAL))
    charges = [np.diag(lumped(each, mutual & False)) for each in (capacitance, coarse_c["base"])]
    least = _LEAST_ERROR + _MASK_ERROR * any(face.mask for face in board.faces)
    scale = np.sqrt(_lowered(groups, (charges[0], charges[1]), least))
    less_c = lumped(coarse_c["base"], apart & (-capacitance[:, :-1] > _LEAST_MUTUAL / 4)) * np.outer(scale, scale)
    errors = (
        replace(network, inductance=less_l, capacitance=reduction.with_mutuals(capacitance, conductors, spread)),
        replace(
            network,
            capacitance=less_c,
            skin_resistance=network.skin_resistance * (1 + _LOSS_ERROR),
            loss_capacitance=loss * (1 + _LOSS_ERROR / 2),
        ),
    )
    variants = {
        name: replace(network, inductance=inductances[name] * coupled, capacitance=moved_c[name]) for name in STEPS
    }
    whole = replace(network, inductance=whole_pads * coupled)
    return Extraction(network, errors, whole, variants, _valid_to(board, conductors, reached))
