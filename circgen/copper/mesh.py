"""Triangles for one polygon, with a thin row along its edge, where charge and current crowd."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

from circgen.arrays import Index, Real
from circgen.errors import InputError

# Cells of constant density act as if the edge lay this share of the thin row further in.
_EDGE_DEFICIT = 0.12
_GRID = 1e-9


def areas(corners: Real) -> Real:
    """Signed areas of (count, 3, 2) triangles."""
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


@dataclass(frozen=True)
class Frame:
    """Axes that move with the copper, so that its mesh is the same wherever it lies."""

    origin: Real
    axes: Real  #: (2, 2), orthogonal

    @classmethod
    def at(cls, origin: Real, angle: float, mirrored: bool) -> Frame:
        """Axes at an odd angle to `angle`, so that no edge of ordinary copper lies along one."""
        turn = -1 if mirrored else 1
        cos, sin = np.cos(angle + 0.3 * turn), np.sin(angle + 0.3 * turn)
        return cls(origin, np.array([[cos, -sin * turn], [sin, cos * turn]]))

    def local(self, points: Real) -> Real:
        """Points in these axes, rounded so that the last bits of their place on the board are lost."""
        return np.round((points - self.origin) @ self.axes / _GRID) * _GRID


@dataclass(frozen=True)
class Sizes:
    """How fine a mesh is, in metres."""

    row: float  #: the thin row's depth
    corner: float  #: cells' length at corners and joints
    longest: float
    tolerance: float  #: how far a curve's chords may stray
    #: Where little field reaches, the least length that cells need at these points of the board.
    relaxed: Callable[[Real], Real] | None = None


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles, anticlockwise. The first vertices are those of the edge."""

    points: Real  #: (vertices, 2)
    triangles: Index  #: (triangles, 3)
    rings: Index  #: (edge vertices,): 0 on the outline, and from 1 on each hole
    outwards: Real  #: (edge vertices, 2): the move of each for a unit of growth
    rows: Real  #: (edge vertices,): the thin row's depth
    shortfall: float  #: the growth that restores the area which chords cut off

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
        move = by + self.shortfall + for_fields * _EDGE_DEFICIT * (self.rows + by)
        points = self.points.copy()
        points[: len(self.rings)] += self.outwards * np.maximum(move, -self.rows / 2)[:, None]
        return Mesh(points, self.triangles, self.rings, self.outwards, self.rows, 0.0)

    def curls(self) -> list[sparse.csr_array]:
        """x and y of the curl of each vertex's hat function, times the area: (triangles, vertices) each."""
        opposite = (np.roll(self.corners, -2, axis=1) - np.roll(self.corners, -1, axis=1)) / 2
        starts, shape = np.arange(0, self.triangles.size + 1, 3), (len(self.triangles), len(self.points))
        return [
            sparse.csr_array((opposite[..., axis].ravel(), self.triangles.flatten(), starts), shape) for axis in (0, 1)
        ]

    def shares(self, patch: shapely.Geometry) -> Real:
        """The share of `patch` in each triangle. One that misses them all goes to the nearest."""
        low, high = np.reshape(patch.bounds, (2, 2))
        near = ((self.corners.max(axis=1) > low) & (self.corners.min(axis=1) < high)).all(axis=1)
        overlap = np.zeros(len(near))
        overlap[near] = shapely.area(shapely.intersection(shapely.polygons(self.corners[near]), patch))
        if not overlap.any():
            overlap[np.argmin(shapely.distance(shapely.polygons(self.corners), patch))] = 1
        overlap /= overlap.sum()
        return overlap


def _following(rings: Index) -> Index:
    following = np.arange(1, len(rings) + 1)
    last = np.append(rings[1:] != rings[:-1], True)
    following[last] = np.flatnonzero(np.roll(last, 1))
    return following


def _mitres(edge: Real, rings: Index) -> Real:
    """The move of each vertex that takes both its sides one unit out, shortened at sharp corners."""
    following = _following(rings)
    along = edge[following] - edge
    after = along[:, ::-1] * [1, -1] / np.hypot(*along.T)[:, None]
    before = after[np.argsort(following)]
    mitres: Real = (before + after) / np.maximum(1 + (before * after).sum(axis=1), 0.4)[:, None]
    return mitres


def _halved(edge: Real, rings: Index, which: Index) -> tuple[Real, Index]:
    middles = (edge[which] + edge[_following(rings)[which]]) / 2
    return np.insert(edge, which + 1, middles, axis=0), np.insert(rings, which + 1, rings[which])


def _split_at_joints(edge: Real, rings: Index, joints: Real) -> tuple[Real, Index]:
    """Add a vertex beside each corner of a joint that is near the edge, so that its current enters where it should."""
    for square in joints:
        side = np.hypot(*(square[1] - square[0]))
        for corner in square:
            along = edge[_following(rings)] - edge
            feet = edge + along * (((corner - edge) * along).sum(axis=1) / (along**2).sum(axis=1)).clip(0, 1)[:, None]
            distances = np.round(np.hypot(*(feet - corner).T), 8)
            at = int(np.argmin(distances))
            to_ends = np.hypot(*(feet[at] - [edge[at], edge[at] + along[at]]).T)
            if distances[at] < 0.41 * side and to_ends.min() > 0.41 * side:
                edge, rings = np.insert(edge, at + 1, feet[at], axis=0), np.insert(rings, at + 1, rings[at])
    return edge, rings


def _inner_points(
    polygon: shapely.Polygon, edge: Real, rings: Index, joints: Real, sizes: Sizes, least: Callable[[Real], Real]
) -> Real:
    """Points at the joints, then on rows that widen inwards, then on a lattice where there is still room."""
    rim = polygon.boundary
    shapely.prepare(rim)

    def clear(points: Real, depth: float) -> Real:
        kept: Real = points[shapely.contains_xy(polygon, points) & ~shapely.dwithin(rim, shapely.points(points), depth)]
        return kept

    def spread(taken: Real, points: Real, apart: float) -> Real:
        if not len(points):
            return taken
        room = np.maximum(apart, 0.6 * least(points))
        free = KDTree(np.concatenate([edge, taken])).query(points)[0] > room
        for index, close in enumerate(KDTree(points).query_ball_point(points, room)):
            if free[index]:
                free[close] = False
                free[index] = True
        return np.concatenate([taken, points[free]])

    taken = np.empty((0, 2))
    if len(joints):
        centres = joints.mean(axis=1, keepdims=True)
        radius = float(np.hypot(*(joints - centres).reshape(-1, 2).T).min())
        taken = spread(
            taken,
            clear(np.concatenate([joints, centres], axis=1).reshape(-1, 2), min(2.1 * sizes.row, radius / 2)),
            0.45 * radius,
        )
        spokes = (joints + np.roll(joints, 1, axis=1)) / 2 - centres
        while radius < sizes.longest / 2:
            radius, spokes = 2.3 * radius, (spokes + np.roll(spokes, 1, axis=1)) * 2.3 / np.sqrt(2)
            around = centres + np.concatenate([spokes * np.sqrt(2), spokes + np.roll(spokes, 1, axis=1)], axis=1)
            taken = spread(taken, clear(around.reshape(-1, 2), 0.4 * radius), 0.45 * radius)
    mitres, depth = _mitres(edge, rings), 5.7 * sizes.row
    while depth < sizes.longest and len(deeper := clear(edge - 1.7 * depth * mitres, 1.45 * depth)):
        roomy = np.isin((edge - 1.7 * depth * mitres) @ [1, 1j], deeper @ [1, 1j])
        taken = spread(taken, clear((edge - depth * mitres)[roomy], 0.8 * depth), 0.7 * depth)
        depth *= 3
    low, high = np.reshape(polygon.bounds, (2, 2))
    pitch = max(sizes.longest, float(np.sqrt(np.prod(high - low) / 1e5)))
    x, y = np.meshgrid(*(np.arange(a + pitch / 2, b, pitch) for a, b in zip(low, high, strict=True)))
    y[:, ::2] += pitch / 2
    return spread(taken, clear(np.column_stack([x.ravel(), y.ravel()]), pitch / 3), 0.7 * pitch)


def _conforming(edge: Real, rings: Index, inner: Real) -> tuple[Real, Index, Index]:
    """Delaunay's triangles inside the edge, whose sides are halved until each is a side of a triangle."""
    span = np.ptp(edge, axis=0).max()
    box = edge.mean(axis=0) + 3 * span * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    for _ in range(12):
        points, following = np.concatenate([edge, inner, box]), _following(rings)
        triangles = Delaunay(points * [1, 1.003] / span).simplices.astype(np.intp)  # the stretch settles ties
        sides = triangles * len(points) + np.roll(triangles, -1, axis=1)
        missing = np.flatnonzero(~np.isin(np.arange(len(edge)) * len(points) + following, sides))
        if not len(missing):
            outline, *holes = (edge[rings == ring] for ring in range(rings[-1] + 1))
            triangles = triangles[shapely.contains_xy(shapely.Polygon(outline, holes), points[triangles].mean(axis=1))]
            first = triangles.argmin(axis=1)[:, None]
            triangles = np.take_along_axis(triangles, (first + np.arange(3)) % 3, axis=1)
            return edge, rings, triangles[np.lexsort(triangles.T[::-1])]
        edge, rings = _halved(edge, rings, missing)
    raise InputError("its outline touches itself, and cannot be meshed.", advice="Widen its narrowest neck or gap.")


def triangulate(outline: shapely.Polygon, frame: Frame, sizes: Sizes, joints: Real, growth: float = 0.0) -> Mesh:
    """Mesh `outline`, finely about the (count, 4, 2) squares `joints`, so that it can be grown by `growth`."""
    exact = shapely.normalize(shapely.transform(outline, frame.local))
    polygon = shapely.orient_polygons(shapely.simplify(exact, sizes.tolerance))
    shapely.prepare(polygon)
    loops = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygon)]
    edge, rings = np.concatenate(loops), np.repeat(np.arange(len(loops)), [len(loop) for loop in loops])
    joints = frame.local(joints)

    def least(points: Real) -> Real:
        return sizes.relaxed(points @ frame.axes.T + frame.origin) if sizes.relaxed else np.zeros(len(points))

    features = KDTree(np.concatenate([edge, joints.mean(axis=1)]))
    edge, rings = _split_at_joints(edge, rings, joints)
    while True:
        ends = edge[_following(rings)]
        middles, lengths = (edge + ends) / 2, np.hypot(*(ends - edge).T)
        allowed = np.minimum(sizes.corner + 0.9 * features.query(middles)[0], sizes.longest)
        long = np.flatnonzero(lengths > 1.0137 * np.maximum(allowed, least(middles) - lengths / 2))
        if not len(long):
            break
        edge, rings = _halved(edge, rings, long)
    inner = _inner_points(polygon, edge, rings, joints, sizes, least)
    edge, rings, core = _conforming(edge, rings, inner)

    # The edge's vertices move in, and the thin row fills the space. Each moves less where a triangle would fold.
    count, following, mitres = len(edge), _following(rings), _mitres(edge, rings)
    own = np.arange(count)
    row = [np.column_stack([own, following, following + count]), np.column_stack([own, following + count, own + count])]
    triangles = np.concatenate([*row, core + count])
    before = areas(np.concatenate([edge, inner])[core])
    lengths = np.hypot(*(edge[following] - edge).T)
    shortfall = (exact.area - polygon.area) / polygon.length
    most = (1 + _EDGE_DEFICIT) * growth + _EDGE_DEFICIT * sizes.row + max(shortfall, 0)
    inward, outward = np.ones(count), np.ones(count)
    for _ in range(40):
        points = np.concatenate([edge, edge - mitres * (sizes.row * inward)[:, None], inner])
        floor = np.concatenate([*[0.1 * lengths * sizes.row * inward[end] for end in (following, own)], 0.3 * before])
        folded = triangles[areas(points[triangles]) < floor] - count
        inward[folded[(folded >= 0) & (folded < count)]] *= 0.7
        moved = points.copy()
        moved[:count] += mitres * (most * outward)[:, None]
        crossed = triangles[: 2 * count][areas(moved[triangles[: 2 * count]]) < floor[: 2 * count]]
        outward[crossed[crossed < count]] *= 0.7
        if not folded.size and not crossed.size:
            break
    if np.linalg.det(frame.axes) < 0:
        triangles = triangles[:, ::-1]
    outwards = mitres * outward[:, None] @ frame.axes.T
    return Mesh(points @ frame.axes.T + frame.origin, triangles, rings, outwards, sizes.row * inward, shortfall)
