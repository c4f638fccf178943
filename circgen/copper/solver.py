"""Solve a board on two meshes, for its network, that network's error, and its slopes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from circgen.arrays import Index, Real
from circgen.copper import accuracy, reduction, vias
from circgen.copper.conductors import Conductors, Face, sort_copper
from circgen.copper.cutouts import cut_outs
from circgen.copper.geometry import MU_0, Copper
from circgen.copper.mesh import Mesh
from circgen.copper.network import GROUND, SKIN_FREQUENCY, STEPS, Extraction, Network
from circgen.copper.nodes import MAX_TRIANGLES, choose_nodes, frame_of, mesh_pieces, node_spacing, widening
from circgen.copper.problem import RESISTIVITY, Problem, Setting
from circgen.errors import InputError

#: The second mesh's cells are this much larger. A board too large for the first starts from the second.
_COARSER = 1.8
#: The weakest coupling factor and capacitor that are kept. The error networks keep a quarter of each.
_LEAST_COUPLING, _LEAST_MUTUAL = 0.002, 0.2e-15
_SETTINGS = {
    "nominal": Setting(),
    "thickness": Setting(height=1 + STEPS["thickness"]),
    "etching": Setting(etching=STEPS["etching"] * 1e-3),
    "er": Setting(permittivity=1 + STEPS["er"]),
}
#: Nodes within this reactance, at a third of the highest frequency, share one card for their dielectric loss.
_SHARED_LOSS = 8.0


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


def _groups(problem: Problem) -> list[Index]:
    """The nodes of each conductor, where each grounded piece counts as one, with `GROUND` among its nodes."""
    pieces, conductors = np.array([node.piece for node in problem.nodes]), problem.conductors
    own = [np.flatnonzero(conductors == each) for each in dict.fromkeys(conductors) if each != GROUND]
    return own + [np.append(np.flatnonzero(pieces == each), GROUND) for each in np.unique(pieces[conductors == GROUND])]


def _error_factors(groups: list[Index], least: Real, sizes: list[Real]) -> tuple[Real, Real]:
    """Two factors for each node, from the `sizes` of its value: fine, coarse, and that of each doubt.

    The first puts a conductor's coarse value below its fine one, by their difference and by `least`, so that no
    error cancels another. The errors are independent, so the second takes their sum down to their root sum of squares.
    """
    lower, share = np.ones((2, len(least)))
    for own in (group[group != GROUND] for group in groups):
        fine, coarse, *doubts = (each[own].sum() for each in sizes)
        if fine > 0 and coarse > 0:
            errors = np.abs([math.log(coarse / fine), least[own].mean(), *np.divide(doubts, fine)])
            lower[own] = math.exp(-errors[:2].sum()) * fine / coarse
            share[own] = np.linalg.norm(errors) / errors.sum()
    return lower, share


def _skin_resistance(coarse: Problem, base: Real, higher: Real, wider: Real) -> Real:
    """The nodes' matrix at `SKIN_FREQUENCY`, by Wheeler's rule: from the inductance gained as all walls recede."""
    board, joined = coarse.board, coarse.inductance(base)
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


@dataclass(frozen=True, eq=False)
class _Matrices:
    """One kind of value, as it is, as it may be in error, and with each variant that changes it."""

    nominal: Real
    erring: Real
    variants: dict[str, Real]


def _inductances(fine: Problem, coarse: Problem, partials: dict[str, Real], branches: reduction.Branches) -> _Matrices:
    (own, on_whole_pads), leak = fine.partial_inductances(Setting(), whole_pads=True)
    joined, conductors = fine.inductance(own), fine.conductors
    rough = {name: coarse.inductance(each, _SETTINGS[name].height).matrix for name, each in partials.items()}
    nominal, base = branches.inductance(joined.matrix), branches.inductance(rough["nominal"])
    variants = {"joints": branches.inductance(fine.inductance(on_whole_pads).matrix)}
    scale = np.sqrt(np.diag(nominal) / np.diag(base))
    for name in ("thickness", "etching"):
        changed = nominal + np.outer(scale, scale) * (branches.inductance(rough[name]) - base)
        variants[name] = changed if reduction.is_definite(changed) else nominal * changed.trace() / nominal.trace()
    kept = reduction.strong_couplings([nominal, *variants.values()], _LEAST_COUPLING)

    def spread(matrix: Real) -> Real:
        same = conductors[:, None] == conductors
        own: Real = np.diag(matrix) - (matrix * same).sum(axis=1) / same.sum(axis=1) * (conductors != GROUND)
        return own

    doubts = [
        accuracy.MAGNETIC_LEAK * joined.sources.T @ leak @ joined.sources,
        accuracy.BARRELS * joined.barrels.T @ fine.barrel_inductances @ joined.barrels,
        accuracy.of_edges(fine.board) * (rough["nominal"] - rough["etching"]),
    ]
    least = accuracy.least_of_inductance(fine.board)[[node.piece for node in fine.nodes]]
    factors = _error_factors(
        _groups(fine), least, [spread(each) for each in (joined.matrix, rough["nominal"], *doubts)]
    )
    lower, share = (np.sqrt(np.outer(*[each[branches.ends[:, 0]]] * 2)) for each in factors)
    lowered, doubt = base * lower, branches.joins.T @ sum(doubts) @ branches.joins
    erring = lowered @ np.linalg.solve(lowered + doubt, lowered)  # less by `doubt`, and still positive
    erring = (erring + erring.T) / 2
    couplings = accuracy.of_couplings(fine.board) * nominal * (branches.groups[:, None] != branches.groups)
    if reduction.is_definite(independent := nominal + share * (erring - nominal) + couplings):
        erring = independent
    erring *= reduction.strong_couplings([erring], _LEAST_COUPLING / 4)
    return _Matrices(nominal * kept, erring, {name: each * kept for name, each in variants.items()})


def _capacitances(fine: Problem, coarse: Problem, highest: float) -> tuple[_Matrices, Real]:
    """The matrices, and the nominal one with the capacitance spread along the copper, not lumped at the nodes."""
    board, conductors = fine.board, fine.conductors
    barrels = {
        via: vias.barrel_capacitance(board, via, [board.pieces[each].face for each in ends])
        for via, ends in vias.pieces_of_vias(board).items()
        if not board.grounded[via]
    }
    (own,), leak, in_barrels = fine.capacitances([Setting()], barrels)
    rough = dict(zip(_SETTINGS, coarse.capacitances(list(_SETTINGS.values()), barrels)[0], strict=True))
    apart = conductors[:, None] != conductors

    def lumped(matrix: Real, least: float = _LEAST_MUTUAL) -> Real:
        kept = apart & (-own[:, :-1] > least)
        return reduction.with_mutuals(matrix, conductors, np.maximum(-matrix[:, :-1], 0) * kept)

    nominal = lumped(own)
    variants = {name: lumped(own + rough[name] - rough["nominal"]) for name in STEPS}
    least = np.full(len(conductors), accuracy.least_of_capacitance(board, highest))
    doubts = [
        accuracy.ELECTRIC_LEAK * leak,
        accuracy.BARRELS * in_barrels,
        accuracy.of_edges(board) * (rough["etching"] - rough["nominal"]),
    ]
    sizes = [np.diag(lumped(each, math.inf)) for each in (own, rough["nominal"], *doubts)]
    lower, share = (
        np.sqrt(np.outer(each, np.append(each, each[conductors == GROUND].min(initial=1))))
        for each in _error_factors(_groups(fine), least, sizes)
    )
    erring = own + share * (rough["nominal"] * lower - sum(doubts) - own)
    erring[:, :-1] += accuracy.of_couplings(board) * own[:, :-1] * apart
    erring = lumped(erring, _LEAST_MUTUAL / 4)
    within = np.where(apart, -nominal, -own[:, :-1] * (np.abs(own[:, :-1]) > _LEAST_MUTUAL))
    spread = reduction.with_mutuals(own, conductors, within)
    return _Matrices(nominal, erring, variants), spread


def _loss_tangent(face: Face) -> float:
    sheets = face.gaps[0]
    weights = [sheet.thickness / sheet.permittivity for sheet in sheets]
    return float(np.average([sheet.loss_tangent for sheet in sheets], weights=weights))


def solve(copper: Copper, highest: float) -> Extraction:
    """Extract `copper`, with nodes enough for `highest` Hz."""
    board = sort_copper(copper)
    links, spacing = vias.find_links(board), node_spacing(board, highest)
    meshes, coarse_meshes = _meshes(board, spacing)
    nodes, reached = choose_nodes(board, meshes, links, spacing)
    cuts = {face: cut_outs(board, face, frame_of(face, list(copper.terminals))) for face in board.faces}
    fine, coarse = (Problem(board, each, nodes, links, cuts) for each in (meshes, coarse_meshes))

    partials = {name: coarse.partial_inductances(_SETTINGS[name])[0][0] for name in ("nominal", "thickness", "etching")}
    skin, outer = _skin_resistance(coarse, *partials.values()), np.array([bool(node.terminals) for node in nodes])
    branches = reduction.Branches.of(fine.resistance, skin, _groups(fine), outer)
    henries = _inductances(fine, coarse, partials, branches)
    farads, spread = _capacitances(fine, coarse, highest)
    in_dielectric = np.maximum((farads.variants["er"] - farads.nominal).sum(axis=1) / STEPS["er"], 0)
    hosts = reduction.hosts(branches, henries.nominal, farads.nominal, _SHARED_LOSS / (2 * math.pi * highest / 3))
    loss = np.zeros(len(nodes))
    np.add.at(loss, hosts, in_dielectric * [_loss_tangent(board.pieces[node.piece].face) for node in nodes])

    terminals = {terminal.name: number for number, node in enumerate(nodes) for terminal in node.terminals}
    network = Network(
        terminals | {terminal.name: GROUND for terminal in board.on_plane},
        tuple(board.pieces[node.piece].net for node in nodes),
        branches.ends,
        henries.nominal,
        branches.resistance,
        branches.skin_resistance,
        farads.nominal,
        loss,
    )
    lossier = replace(network, skin_resistance=network.skin_resistance * (1 + accuracy.SKIN_LOSS))
    errors = (
        # Less inductance errs the same way as capacitance that is spread, so the two do not cancel.
        replace(network, inductance=henries.erring, capacitance=spread),
        replace(lossier, capacitance=farads.erring, loss_capacitance=loss * (1 + accuracy.DIELECTRIC_LOSS)),
    )
    variants = {
        name: replace(network, inductance=henries.variants.get(name, henries.nominal), capacitance=capacitance)
        for name, capacitance in farads.variants.items()
    }
    whole_pads = replace(network, inductance=henries.variants["joints"])
    return Extraction(network, errors, whole_pads, variants, accuracy.valid_to(board, fine.conductors, reached))
