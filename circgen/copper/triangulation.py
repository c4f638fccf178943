"""Cut a polygon into a `Mesh`, the same way wherever it lies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from circgen.arrays import Index, Real
from circgen.copper.mesh import EDGE_DEFICIT, Mesh, areas
from circgen.errors import InputError

_GRID, _HAIR = 1e-9, 4e-6
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


class TooManyTrianglesError(Exception):
    """A mesh would pass `Sizes.most`."""


def _check_count(edge: Real, inner: Real, most: int) -> None:
    if 3 * len(edge) + 2 * len(inner) > most:
        raise TooManyTrianglesError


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
    most: int  #: triangles
    #: Where little field reaches, the least length that cells need at these points of the board.
    relaxed: Callable[[Real], Real] | None = None


def _following(rings: Index) -> Index:
    following = np.arange(1, len(rings) + 1)
    starts = np.searchsorted(rings, np.arange(rings[-1] + 2))
    following[starts[1:] - 1] = starts[:-1]
    return following


def _mitres(edge: Real, rings: Index) -> Real:
    """The move of each vertex that takes both its sides one unit out, shortened at sharp corners."""
    following = _following(rings)
    along = edge[following] - edge
    after = along[:, ::-1] * [1, -1] / np.hypot(*along.T)[:, None]
    before = after[np.argsort(following)]
    bisectors, cosines = before + after, (before * after).sum(axis=1)
    lengths = np.sqrt(2 / np.maximum(1 + cosines, 0.4)) / np.maximum(np.hypot(*bisectors.T), 1e-12)
    mitres: Real = bisectors * lengths[:, None]
    return mitres


def _in_chords(polygon: shapely.Polygon, tolerance: float) -> shapely.Polygon:
    """With few vertices, each moved so that the chords beside it lose no area. So an arc keeps its radius."""
    # Cracks and whiskers that no etching leaves would only give slivers.
    for sign in (1, -1):
        tidy = polygon.buffer(sign * _HAIR, quad_segs=1).buffer(-sign * _HAIR, join_style="mitre", mitre_limit=2)
        polygon = tidy if tidy.geom_type == "Polygon" and not tidy.is_empty else polygon
    exact = shapely.orient_polygons(shapely.normalize(shapely.set_precision(polygon, _GRID, "pointwise")))
    simple, loops = shapely.simplify(exact, tolerance), []
    for whole, few in zip(shapely.get_rings(exact), shapely.get_rings(simple), strict=True):
        fine, kept = (shapely.get_coordinates(ring) @ [1, 1j] for ring in (whole, few))
        swept = np.append(0, np.cumsum((fine[:-1].conj() * fine[1:]).imag))
        order = np.argsort(fine[:-1])
        places = order[np.searchsorted(fine[order], kept)]
        lost = np.diff(swept[places]) + swept[-1] * (np.diff(places) < 0) - (kept[:-1].conj() * kept[1:]).imag
        lengths, loop = np.abs(np.diff(kept)), shapely.get_coordinates(few)[:-1]
        moves = ((lost + np.roll(lost, 1)) / (2 * (lengths + np.roll(lengths, 1)))).clip(-tolerance, tolerance)
        loops.append(np.round((loop + _mitres(loop, np.zeros(len(loop), np.intp)) * moves[:, None]) / _GRID) * _GRID)
    moved = shapely.Polygon(loops[0], loops[1:])
    return moved if moved.is_valid else simple


def _halved(edge: Real, rings: Index, which: Index) -> tuple[Real, Index]:
    following = _following(rings)
    along = (edge[following] - edge) @ [1, 1j]
    # Sides that meet at a sharp corner are cut at the same distances from it, or each would spoil the other for ever.
    sharp = np.abs(np.angle(along / along[np.argsort(following)])) > 2.2
    share = 2 ** np.round(np.log2(np.abs(along) / 2)) / np.abs(along)
    share = np.where(sharp, share, np.where(sharp[following], 1 - share, 0.5))
    middles = (edge + share[:, None] * (edge[following] - edge))[which]
    return np.insert(edge, which + 1, middles, axis=0), np.insert(rings, which + 1, rings[which])


def _split_at_joints(edge: Real, rings: Index, joints: Real) -> tuple[Real, Index]:
    """Add a vertex beside each corner of a joint that is near the edge, so that its current enters where it should."""
    sides = np.repeat(np.hypot(*(joints[:, 1] - joints[:, 0]).T), 4)
    corners, starts = joints.reshape(-1, 2) @ [1, 1j], edge @ [1, 1j]
    along = starts[_following(rings)] - starts
    added: list[tuple[int, float]] = []
    for corner, least in zip(corners, 0.41 * sides, strict=True):
        shares = ((corner - starts) / along).real.clip(0, 1)
        distances = np.abs(starts + shares * along - corner).round(8)
        if distances[at := int(distances.argmin())] < least:
            taken = [0.0, 1.0, *(share for side, share in added if side == at)]
            if min(abs(share - shares[at]) for share in taken) * abs(along[at]) > least:
                added.append((at, shares[at]))
    added.sort()
    after = np.array([side for side, _ in added], np.intp)
    feet = starts[after] + along[after] * [share for _, share in added]
    edge = np.insert(edge, after + 1, np.column_stack([feet.real, feet.imag]), axis=0)
    return edge, np.insert(rings, after + 1, rings[after])


def _inner_points(
    polygon: shapely.Polygon, edge: Real, rings: Index, joints: Real, sizes: Sizes, least: Callable[[Real], Real]
) -> Real:
    """Points at the joints, then on rows that widen inwards, then at squares' centres where there is still room."""
    rim = polygon.boundary
    shapely.prepare(rim)

    hubs = joints.mean(axis=1) @ [1, 1j]
    radii = np.abs(joints[:, 0] @ [1, 1j] - hubs)

    def clear(points: Real, depth: float) -> Real:
        kept: Real = points[shapely.contains_xy(polygon, points) & ~shapely.dwithin(rim, shapely.points(points), depth)]
        return kept

    def spread(taken: Real, points: Real, apart: float) -> Real:
        points = points[(np.abs((points @ [1, 1j])[:, None] - hubs) > 0.99 * radii).all(axis=1)]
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
        radius = float(radii.min())
        taken = spread(
            taken,
            clear(joints.reshape(-1, 2), 0.21 * radius),
            0.45 * radius,
        )
        spokes = (joints + np.roll(joints, 1, axis=1)) / 2 - centres
        while radius < sizes.longest / 2:
            radius, spokes = 2.3 * radius, (spokes + np.roll(spokes, 1, axis=1)) * 2.3 / np.sqrt(2)
            around = centres + np.concatenate([spokes * np.sqrt(2), spokes + np.roll(spokes, 1, axis=1)], axis=1)
            taken = spread(taken, clear(around.reshape(-1, 2), 0.4 * radius), 0.45 * radius)
    mitres, depth = _mitres(edge, rings), 5.7 * sizes.row
    while depth < 2 * sizes.longest and len(deeper := clear(edge - 1.7 * depth * mitres, 1.45 * depth)):
        roomy = np.isin((edge - 1.7 * depth * mitres) @ [1, 1j], deeper @ [1, 1j])
        taken = spread(taken, clear((edge - depth * mitres)[roomy], 0.8 * depth), 0.7 * depth)
        depth *= 3
    low, high = np.reshape(polygon.bounds, (2, 2))
    centres, pitch = (low + high)[None] / 2, sizes.longest * 2 ** np.ceil(np.log2((high - low).max() / sizes.longest))
    while len(centres):  # squares are quartered until they are small enough
        _check_count(edge, centres, 8 * sizes.most)
        done = pitch < 1.2 * np.maximum(sizes.longest, least(centres))
        taken = spread(taken, clear(centres[done], pitch / 3), 0.6 * pitch)
        centres = (centres[~done, None] + _CORNERS * pitch / 4).reshape(-1, 2)
        centres, pitch = centres[shapely.dwithin(polygon, shapely.points(centres), pitch / 3)], pitch / 2
    return taken


def _conforming(edge: Real, rings: Index, inner: Real, most: int) -> tuple[Real, Index, Index]:
    """Delaunay's triangles inside the edge, whose sides are halved until each is a side of a triangle."""
    span = np.ptp(edge, axis=0).max()
    box = edge.mean(axis=0) + 3 * span * _CORNERS
    for _ in range(300):
        _check_count(edge, inner, most)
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


def _with_hubs(points: Real, triangles: Index, joints: Real) -> tuple[Real, Index]:
    """Add each joint's centre, and fan out from it whatever lies wholly in the joint. So its square stays whole."""
    for square in joints:
        hub = square.mean(axis=0)
        within = np.hypot(*(points - hub).T) < 1.05 * np.hypot(*(square[0] - hub))
        chosen = within[triangles].all(axis=1)
        sides = {(a, b) for own in triangles[chosen].tolist() for a, b in zip(own, own[1:] + own[:1], strict=True)}
        fan = np.array([(a, b, len(points)) for a, b in sorted(sides) if (b, a) not in sides], np.intp).reshape(-1, 3)
        more = np.vstack([points, hub])
        if len(fan) == chosen.sum() + 2 and (sizes := areas(more[fan])).min() > 0.05 * sizes.sum():
            points, triangles = more, np.concatenate([triangles[~chosen], fan])
    return points, triangles


def triangulate(outline: shapely.Polygon, frame: Frame, sizes: Sizes, joints: Real, growth: float = 0.0) -> Mesh:
    """Mesh `outline`, finely about the (count, 4, 2) squares `joints`, so that it can be grown by `growth`."""
    polygon = _in_chords(shapely.transform(outline, frame.local), sizes.tolerance)
    shapely.prepare(polygon)
    loops = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygon)]
    edge, rings = np.concatenate(loops), np.repeat(np.arange(len(loops)), [len(loop) for loop in loops])
    joints = frame.local(joints)
    turns = np.angle((joints - joints.mean(axis=1, keepdims=True)) @ [1, 1j] * np.exp(0.1j))
    joints = np.take_along_axis(joints, turns.argsort(axis=1)[..., None], axis=1)

    def least(points: Real) -> Real:
        return sizes.relaxed(points @ frame.axes.T + frame.origin) if sizes.relaxed else np.zeros(len(points))

    features = KDTree(np.concatenate([edge, joints.mean(axis=1)]))
    edge, rings = _split_at_joints(edge, rings, joints)
    while True:
        _check_count(edge, edge[:0], sizes.most)
        ends = edge[_following(rings)]
        middles, lengths = (edge + ends) / 2, np.hypot(*(ends - edge).T)
        allowed = np.minimum(sizes.corner + 0.9 * features.query(middles)[0], sizes.longest)
        long = np.flatnonzero(lengths > 1.0137 * np.maximum(allowed, least(middles) - lengths / 2))
        if not len(long):
            break
        edge, rings = _halved(edge, rings, long)
    inner = _inner_points(polygon, edge, rings, joints, sizes, least)
    edge, rings, core = _conforming(edge, rings, inner, sizes.most)
    points, core = _with_hubs(np.concatenate([edge, inner]), core, joints)
    inner = points[len(edge) :]

    # The edge's vertices move in, and the thin row fills the space. Each moves less where a triangle would fold.
    count, following, mitres = len(edge), _following(rings), _mitres(edge, rings)
    own = np.arange(count)
    row = [np.column_stack([own, following, following + count]), np.column_stack([own, following + count, own + count])]
    triangles = np.concatenate([*row, core + count])
    before = areas(np.concatenate([edge, inner])[core])
    along = edge[following] - edge
    spans = [0.1 * sizes.row * np.abs((mitres[end] * along[:, ::-1]) @ [1, -1]) for end in (following, own)]
    most = (1 + EDGE_DEFICIT) * growth + EDGE_DEFICIT * sizes.row
    inward, outward = np.ones(count), np.ones(count)
    for _ in range(40):
        points = np.concatenate([edge, edge - mitres * (sizes.row * inward)[:, None], inner])
        floor = np.concatenate([spans[0] * inward[following], spans[1] * inward, 0.3 * before])
        folded = triangles[areas(points[triangles]) < floor] - count
        folded = np.unique(folded[(folded >= 0) & (folded < count)])
        moved = points.copy()
        moved[:count] += mitres * (most * outward)[:, None]
        crossed = triangles[: 2 * count][areas(moved[triangles[: 2 * count]]) < floor[: 2 * count]]
        if not folded.size and not crossed.size:
            break
        inward[folded] *= 0.7
        outward[crossed[crossed < count]] *= 1 if folded.size else 0.6
    if np.linalg.det(frame.axes) < 0:
        triangles = triangles[:, ::-1]
    outwards = mitres * outward[:, None] @ frame.axes.T
    return Mesh(points @ frame.axes.T + frame.origin, triangles, rings, outwards, sizes.row * inward)
