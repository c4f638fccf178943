"""Openings in a face's plane: cut-outs, slots, antipads and the plane's own edge.

The face is solved over a whole plane. Each opening then adds the energy of the field that leaks through it, which is
found from the charge and current that the whole plane would carry there. That energy is never negative.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from circgen.arrays import Index, Real
from circgen.copper import kernels
from circgen.copper.conductors import Conductors, Face, place
from circgen.copper.geometry import TERMINAL_SIDE
from circgen.copper.kernels import Single
from circgen.copper.mesh import Mesh, areas, by_corner, opposite_sides
from circgen.copper.triangulation import Frame, Sizes, TooManyTrianglesError, triangulate
from circgen.copper.vias import between_planes, with_zero_sum
from circgen.errors import InputError

MAX_CUT_OUTS, MAX_TRIANGLES = 200, 4000
# A plane's edge is felt within the first of these heights from a signal, and the space past it is solved to the second.
_EDGE_REACH, _OPEN_SPACE = 8.0, 80.0


@dataclass(frozen=True, eq=False)
class CutOut:
    """The squares of `electric @ charges` sum to ε0 times twice the energy; those of `magnetic`, to that over μ0."""

    corners: Real  #: (cells, 3, 2)
    electric: Single  #: (modes, cells), on the whole plane's density of charge
    magnetic: Single  #: (2, modes, cells), on x and y of its density of current
    #: How many times less sure than in a closed or backed opening its magnetic energy is.
    doubt: float
    reach: float
    vertices: KDTree

    def felt_by(self, centres: Real, radii: Real) -> Index:
        """Which of a face's triangles are near enough to matter."""
        distances = self.vertices.query(centres, distance_upper_bound=self.reach + radii.max(initial=0))[0]
        return np.flatnonzero(distances < self.reach + radii)

    def spreading(self, feet: Real, height: float) -> Single:
        """(modes, feet): the magnetic field of a unit current that rises from the plane to the face at each of `feet`.

        It closes the face's currents, whose image alone would end in mid-air.
        """
        sides = opposite_sides(self.corners)
        points = self.corners[:, [1, 2, 0]] + np.array([0.211, 0.789])[:, None, None, None] * sides
        distances = np.hypot(np.abs((points @ [1, 1j])[..., None] - feet @ [1, 1j]), TERMINAL_SIDE / 3)
        potentials = np.arcsinh(height / distances).mean(axis=0) / (2 * np.pi * areas(self.corners)[:, None, None])
        y, x = np.einsum("csa,csf->acf", sides, potentials)
        fields: Single = (self.magnetic[1] @ y - self.magnetic[0] @ x).astype(np.float32)
        return fields


def _openings(face: Face, plane: shapely.Geometry) -> list[shapely.Polygon]:
    hull, around = plane.convex_hull, face.signals.convex_hull
    # The longer a signal runs near the edge, the further its field reaches past it.
    outer = shapely.get_parts(face.signals.difference(hull.buffer(-_EDGE_REACH * face.height)))
    outer = shapely.convex_hull(outer[~shapely.is_empty(outer)])
    spaces = (0.6 * shapely.length(outer)).clip(1.5 * _EDGE_REACH * face.height, _OPEN_SPACE * face.height)
    hull = shapely.union_all([hull, *shapely.buffer(outer, spaces, quad_segs=2)])
    hair = min(face.height / 10, 2e-5)
    bare = hull.intersection(around.buffer(_OPEN_SPACE * face.height + 0.02, quad_segs=2)).difference(plane)
    parts = shapely.get_parts(bare.buffer(-hair, join_style="mitre").buffer(hair, join_style="mitre"))
    # A small hole is felt only from nearer than its own size.
    reach = np.minimum(np.sqrt(shapely.area(parts)) / 2, _EDGE_REACH * face.height)
    return list(parts[shapely.dwithin(face.signals, parts, reach)])


def _backing(board: Conductors, face: Face, opening: shapely.Polygon) -> int | None:
    """How many layers from the face the next plane behind an opening is."""
    seen = opening.intersection(face.signals.buffer(face.height, quad_segs=2))
    seen = opening if seen.is_empty else seen
    for depth, layer in list(enumerate(face.layers))[2:]:
        if board.planes[layer].intersection(seen).area > seen.area / 2:
            return depth
    through = shapely.difference(opening, shapely.union_all([board.planes[layer] for layer in face.layers[2:-1]]))
    near = [piece for piece in board.pieces if piece.conductor >= 0 and piece.outline.intersects(through)]
    for own in (piece for piece in near if piece.face is face):
        for other in near:
            if other.face is not face and other.conductor != own.conductor:
                raise InputError(
                    f"net {own.net} and net {other.net} have no plane between them at {place(through)}.",
                    advice="Leave one plane whole there, or move one of the nets.",
                )
    return None


def _solved(board: Conductors, face: Face, opening: shapely.Polygon, mesh: Mesh) -> CutOut:
    depth = _backing(board, face, opening)
    outwards = (*face.gaps[0][::-1], *face.mask)
    inwards = tuple(sheet for gap in face.gaps[1:depth] for sheet in gap)
    curls = [by_corner(side / 2, mesh.triangles) for side in np.moveaxis(opposite_sides(mesh.corners), 2, 0)]
    hats, area = by_corner(np.full(mesh.triangles.shape, 1 / 3), mesh.triangles), mesh.areas

    # The unknown is the potential, which is zero at the rim.
    inner = slice(len(mesh.rings), None)
    means = kernels.aperture(outwards, inwards, depth is not None).means(mesh.corners).astype(float)
    stiffness = sum(curl[:, inner].T @ (curl[:, inner].T @ means).T for curl in curls)
    electric = solve_triangular(np.linalg.cholesky(stiffness), hats[:, inner].T.toarray() * area, lower=True)

    # The unknown is each cell's flux, of zero sum. It is driven by the stream function of the plane's current.
    laplacian = sparse.csc_array(sum(curl.T @ sparse.diags_array(1 / area) @ curl for curl in curls))[1:, 1:]
    fitted = splu(laplacian).solve(hats[:, 1:].T.toarray())
    stream = np.array([(curl[:, 1:] @ fitted).T for curl in curls])
    behind = kernels.in_air(inwards)
    reluctance = kernels.aperture(kernels.in_air(outwards), behind, depth is not None).means(mesh.corners).astype(float)
    stitches = board.stitches(face.layers[1], face.layers[depth]) if depth else []
    if len(stitches) > 1:  # no flux passes between two vias that join the planes
        apart = (mesh.corners.mean(axis=1) @ [1, 1j])[:, None] - [complex(via.x, via.y) for via in stitches]
        spreading = apart / np.maximum(np.abs(apart), 1e-4) ** 2 / (2 * np.pi)
        linked = stream[0] @ spreading.real + stream[1] @ spreading.imag
        reluctance += linked @ with_zero_sum(between_planes(stitches)) @ linked.T / behind[0].thickness
    reluctance = reluctance[1:, 1:] - reluctance[:1, 1:] - reluctance[1:, :1] + reluctance[0, 0]
    factor = np.linalg.cholesky(reluctance)
    magnetic = np.array([solve_triangular(factor, each[1:] - each[0], lower=True) for each in stream])
    doubt = 1.0 if depth or board.planes[face.layers[1]].convex_hull.covers(opening) else 4.0
    reach = min((_EDGE_REACH + 2) * face.height, 2 * face.height + opening.area**0.5) + 0.25e-3
    return CutOut(
        mesh.corners, electric.astype(np.float32), magnetic.astype(np.float32), doubt, reach, KDTree(mesh.points)
    )


def cut_outs(board: Conductors, face: Face, frame: Frame) -> list[CutOut]:
    """The openings that the signals of `face` feel."""
    openings, height = _openings(face, board.planes[face.layers[1]]), face.height

    def relaxed(points: Real) -> Real:
        distances: Real = shapely.distance(face.signals, shapely.points(points))
        return distances / 1.3

    meshes, cell = [], max(1.3 * height, 0.35e-3)
    for opening in openings:
        width, most = 2 * opening.area / opening.length, MAX_TRIANGLES if len(openings) <= MAX_CUT_OUTS else 0
        sizes = Sizes(min(width / 8, height / 3), cell, cell, min(width / 10, height / 3), most, relaxed)
        try:
            meshes.append(triangulate(opening, frame, sizes, np.empty((0, 4, 2))).grown(0.0))
        except TooManyTrianglesError:
            raise InputError(
                f"the plane on {board.stackup.layers[face.layers[1]].name} has too many or too large openings under "
                f"the signals, as at {place(opening)}.",
                advice="Fill it solid there, not hatched, and keep its edge further from the signals.",
            ) from None
    return [_solved(board, face, opening, mesh) for opening, mesh in zip(openings, meshes, strict=True)]
