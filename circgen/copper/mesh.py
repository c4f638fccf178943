"""A polygon's triangles, with a thin row along its edge, where charge and current crowd."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from circgen.arrays import Index, Real

# Cells of constant density act as if the edge lay this share of the thin row further in.
EDGE_DEFICIT = 0.09


def areas(corners: Real) -> Real:
    """Signed areas of (count, 3, 2) triangles."""
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def opposite_sides(corners: Real) -> Real:
    """The side across from each corner. It is the curl of that corner's hat function, times twice the area."""
    return corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]


def by_corner(values: Real, columns: Index) -> sparse.csr_array:
    """A matrix with a row for each triangle, from three values and their columns."""
    return sparse.csr_array((values.flatten(), columns.flatten(), np.arange(0, values.size + 1, 3)))


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles, anticlockwise. The first vertices are those of the edge."""

    points: Real  #: (vertices, 2)
    triangles: Index  #: (triangles, 3)
    rings: Index  #: (edge vertices,): 0 on the outline, and from 1 on each hole
    outwards: Real  #: (edge vertices, 2): the move of each for a unit of growth
    rows: Real  #: (edge vertices,): the thin row's depth

    @cached_property
    def corners(self) -> Real:
        """(triangles, 3, 2)"""
        return self.points[self.triangles]

    @cached_property
    def areas(self) -> Real:
        """(triangles,)"""
        return areas(self.corners)

    def grown(self, by: Real | float, *, for_fields: bool = True) -> Mesh:
        """With the edge moved out, and with `for_fields` also by what cells of constant density miss at an edge."""
        move = by + for_fields * EDGE_DEFICIT * (self.rows + by)
        points = self.points.copy()
        points[: len(self.rings)] += self.outwards * np.maximum(move, -self.rows / 2)[:, None]
        return Mesh(points, self.triangles, self.rings, self.outwards, self.rows)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.polygons(self.corners))

    def shares(self, patch: shapely.Geometry) -> Real:
        """The share of `patch` in each triangle, tilted so that its centre stays where it is."""
        cells, overlap = self._tree.geometries, np.zeros(len(self.triangles))
        near = self._tree.query(patch, "intersects")
        overlap[near] = shapely.area(shapely.intersection(cells[near], patch))
        if not overlap.any():
            overlap[np.argmin(shapely.distance(cells, patch))] = 1
        overlap /= overlap.sum()
        centres = self.corners.mean(axis=1)
        offsets, missed = centres - overlap @ centres, patch.centroid.coords[0] - overlap @ centres
        spread = offsets.T * overlap @ offsets + 0.003 * patch.area * np.eye(2)
        overlap *= (1 + offsets @ np.linalg.solve(spread, missed)).clip(0.05, 5)
        overlap /= overlap.sum()
        return overlap
