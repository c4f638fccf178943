"""Vias: their coupled inductances, their resistance, and what their barrels add to the capacitance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.linalg import spsolve

from circgen.arrays import Real
from circgen.copper.conductors import Conductors, Face, place
from circgen.copper.geometry import EPSILON_0, MU_0, Stackup, Via
from circgen.copper.network import GROUND
from circgen.errors import InputError

#: The copper on a hole's wall. It is assumed, as a board's file does not give it.
PLATING = 20e-6


@dataclass(frozen=True)
class Link:
    """A via's barrel, from a piece of copper to the planes or to a piece on the other face."""

    via: int
    pieces: tuple[int, ...]  #: one or two
    length: float


def _between(stackup: Stackup, first: int, second: int) -> float:
    first, second = sorted((first, second))
    sheets = sum(sheet.thickness for gap in stackup.dielectrics[first:second] for sheet in gap)
    return sheets + sum(layer.thickness for layer in stackup.layers[first + 1 : second])


def pieces_of_vias(board: Conductors) -> dict[int, list[int]]:
    """The pieces that each via joins. Of holes that overlap, only the first counts."""
    ends: dict[int, list[int]] = {}
    for number, piece in enumerate(board.pieces):
        for via in piece.vias:
            ends.setdefault(via, []).append(number)
    order = sorted(ends)
    distances, radii = _distances([board.vias[via] for via in order])
    for later, first in np.argwhere(np.tril(distances < radii[:, None] + radii, -1)):
        if set(ends.get(order[later], ())) <= set(ends.get(order[first], ())):
            ends.pop(order[later], None)
    return dict(sorted(ends.items()))


def find_links(board: Conductors) -> list[Link]:
    """The barrels that can carry current."""
    live = {piece.conductor for piece in board.pieces if piece.terminals}
    links = []
    for via, ends in pieces_of_vias(board).items():
        conductor = board.pieces[ends[0]].conductor
        if conductor == GROUND:
            for end in ends:
                own, *others = board.pieces[end].face.layers
                if reached := [layer for layer in others if board.lands[via].get(layer)]:
                    links.append(Link(via, (end,), _between(board.stackup, own, reached[0])))
        elif len(ends) == 2 and conductor in live:
            links.append(Link(via, tuple(ends), _between(board.stackup, 0, len(board.stackup.layers) - 1)))
    return links


def _distances(vias: list[Via]) -> tuple[Real, Real]:
    centres = np.array([complex(via.x, via.y) for via in vias])
    return np.abs(centres[:, None] - centres), np.array([via.drill / 2 for via in vias])


def between_planes(vias: list[Via]) -> Real:
    """Inductances of posts between two planes, over μ0 and their length, for currents whose sum is zero."""
    distances, radii = _distances(vias)
    inductance: Real = -np.log(np.maximum(distances, np.maximum.outer(radii, radii) * (1 + 0.01 * (distances > 0))))
    return (inductance + 1e-3 * np.eye(len(vias))) / (2 * np.pi)  # the last term parts holes that coincide


def with_zero_sum(matrix: Real) -> Real:
    """The inverse of a symmetric matrix among vectors whose sum is zero."""
    shifted = np.linalg.inv(matrix + np.abs(matrix).max())
    sums = shifted.sum(axis=1)
    inverse: Real = shifted - np.outer(sums, sums) / sums.sum()
    return inverse


def _over_plane(vias: list[Via], heights: Real) -> Real:
    """Partial inductances, over μ0, of tubes that stand on a plane, with their images."""

    def filaments(apart: Real, first: Real, second: Real) -> Real:
        def primitive(z: Real) -> Real:
            return z * np.arcsinh(z / apart) - np.hypot(z, apart)

        return (primitive(first + second) - primitive(first - second)) / (4 * np.pi)

    distances, radii = _distances(vias)
    inductance = filaments(np.maximum(distances, radii[:, None] + radii), heights[:, None], heights)
    chords = 2 * np.sin(np.pi * (np.arange(16)[:, None] + 0.5) / 32)  # of a unit circle; their mean logarithm is zero
    smooth = filaments(chords * radii, heights, heights) + heights * np.log(chords) / (2 * np.pi)
    np.fill_diagonal(inductance, smooth.mean(axis=0))
    return inductance


def inductances(board: Conductors, links: list[Link]) -> Real:
    """(links, links), H. A link's current flows from its first piece."""
    result = np.zeros((len(links), len(links)))
    for face in board.faces:
        ends = [
            (n, 1 - 2 * side)
            for n, link in enumerate(links)
            for side, piece in enumerate(link.pieces)
            if board.pieces[piece].face is face
        ]
        if ends:
            chosen, signs = np.array(ends).T
            heights = np.array([face.height if len(links[n].pieces) == 2 else links[n].length for n in chosen])
            tubes = _over_plane([board.vias[links[n].via] for n in chosen], heights)
            result[np.ix_(chosen, chosen)] += np.outer(signs, signs) * tubes
    through = [n for n, link in enumerate(links) if len(link.pieces) == 2]
    if through and len(board.stackup.layers) > 3:
        first, second = (face.layers[1] for face in board.faces)
        vias, stitches = [board.vias[links[n].via] for n in through], board.stitches(first, second)
        if not stitches:
            names = " and ".join(board.stackup.layers[layer].name for layer in (first, second))
            raise InputError(
                f"the via of net {vias[0].net} at {place(shapely.Point(vias[0].x, vias[0].y))} has no "
                f"return: no via joins {names}.",
                advice="Put a ground via beside it.",
            )
        admittance = with_zero_sum(between_planes(vias + stitches))[: len(vias), : len(vias)]
        length = links[through[0]].length - sum(face.height for face in board.faces)
        result[np.ix_(through, through)] += length * np.linalg.inv(admittance)
    return MU_0 * result


def squares(board: Conductors, links: list[Link]) -> Real:
    """(links,): each barrel's length over its circumference."""
    return np.array([link.length / (np.pi * board.vias[link.via].drill) for link in links])


def _graded(edges: list[float]) -> Real:
    """Grid lines that crowd towards each of `edges`."""
    lines = [edges[:1]]
    for low, high in pairwise(edges):
        steps = int(np.clip(3 * math.log2(1 + (high - low) / 20e-6), 2, 14))
        share = np.linspace(0, 1, steps + 1)[1:]
        lines.append(list(low + (high - low) * share**2.5 / (share**2.5 + (1 - share) ** 2.5)))
    return np.concatenate(lines)


@lru_cache(maxsize=256)
def _round_capacitance(
    stackup: Stackup, lands: tuple[float, ...], antipads: tuple[float, ...], barrel: tuple[float, int, int] | None
) -> float:
    """Capacitance to the planes, by finite volumes about the axis, of discs on each layer and a barrel.

    A land of negative radius only shapes the grid, and an infinite antipad is no plane.
    `barrel` is a radius, and its first and last layer.
    """
    levels, permittivities, metal = [0.0], [1.0], []
    for layer, gap in zip(stackup.layers, [*stackup.dielectrics, ()], strict=True):
        metal.append((levels[-1], levels[-1] + layer.thickness))
        levels.append(metal[-1][1])
        permittivities.append(gap[0].permittivity if gap and len(metal) > 1 else 1.0)
        for sheet in gap:
            levels.append(levels[-1] + sheet.thickness)
            permittivities.append(sheet.permittivity)
    radii = sorted({0.0, *map(abs, lands), *antipads} - {math.inf})
    beyond = (radii[-1] + levels[-1]) * np.geomspace(0.004, 8, 14)
    r = np.append(_graded(radii), radii[-1] + beyond)
    z = np.concatenate([-beyond[::-1], _graded(levels), levels[-1] + beyond])
    permittivity = np.array([*permittivities, 1.0])[np.searchsorted(levels, (z[1:] + z[:-1]) / 2)]

    def stiffness(weights: Real) -> sparse.csr_array:
        steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(len(weights), len(weights) + 1))
        return steps.T @ sparse.diags_array(weights) @ steps

    def lumped(weights: Real) -> sparse.dia_array:
        return sparse.diags_array(np.convolve(weights, [0.5, 0.5]))

    rims = np.pi * (r[1:] + r[:-1])
    matrix = sparse.kron(stiffness(permittivity / np.diff(z)), lumped(rims * np.diff(r)))
    matrix = (matrix + sparse.kron(lumped(permittivity * np.diff(z)), stiffness(rims / np.diff(r)))).tocsr()
    volts, hair = np.full((len(z), len(r)), np.nan), 1e-12
    volts[:, -1] = 0
    for (top, bottom), land, antipad in zip(metal, lands, antipads, strict=True):
        rows = (z > top - hair) & (z < bottom + hair)
        volts[np.ix_(rows, r > antipad - hair)] = 0
        if land > 0:
            volts[np.ix_(rows, r < land + hair)] = 1
    if barrel:
        volts[np.ix_((z > metal[barrel[1]][0]) & (z < metal[barrel[2]][1]), r < barrel[0] + hair)] = 1
    free = np.isnan(volts.ravel())
    potential = np.nan_to_num(volts.ravel())
    potential[free] = spsolve(matrix[free][:, free].tocsc(), -(matrix @ potential)[free])
    return EPSILON_0 * float(potential @ matrix @ potential)


def barrel_capacitance(board: Conductors, number: int, faces: list[Face]) -> float:
    """What a signal's via adds to the capacitance of its lands on `faces`, with each antipad taken as round."""
    via, lands, meshed = board.vias[number], board.lands[number], {face.layers[0] for face in faces}
    centre, radius = shapely.Point(via.x, via.y), round(via.drill / 2, 6)
    discs, antipads = [], []
    for layer, plane in enumerate(board.planes):
        land = lands.get(layer)
        disc = (
            0.0 if land is None else centre.distance(land.exterior) if layer in meshed else math.sqrt(land.area / np.pi)
        )
        clear = math.inf if plane.is_empty or layer in meshed else centre.distance(plane)
        if layer in lands:
            if clear <= radius + 1e-5:
                raise InputError(
                    f"the via of net {via.net} at {place(centre)} touches the plane on "
                    f"{board.stackup.layers[layer].name}.",
                    advice="Fill the zones again.",
                )
            disc = max(round(min(disc, clear - 1e-5, 3e-3), 5), radius)
        discs.append(disc)
        antipads.append(max(round(clear, 5), disc + 5e-6 * bool(disc)) if clear < 5e-3 else math.inf)
    whole = _round_capacitance(board.stackup, tuple(discs), tuple(antipads), (radius, min(lands), max(lands)))
    alone = tuple(disc if layer in meshed else -disc for layer, disc in enumerate(discs))
    return max(whole - _round_capacitance(board.stackup, alone, tuple(antipads), None), 0.0)
