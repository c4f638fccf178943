"""Joining the placed parts with straight tracks, and checking that nothing touches."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from itertools import combinations

import shapely

from circgen.circuit.element import GROUND
from circgen.layout.plan.artwork import BACK, CLEARANCE, FRONT, Artwork, Track
from circgen.layout.plan.spokes import RAIL, Bend

TRACK_WIDTH = 0.3
_GROUND_WIDTH = 0.5
_LEAST_GAP = CLEARANCE + 1e-3
#: A patch reaches so far past the centres of its lands, and stays so far from other nodes.
_PATCH_MARGIN, _PATCH_GAP = 0.2, CLEARANCE + 0.01


def _shortest_tree(points: list[complex]) -> list[tuple[complex, complex]]:
    """Kruskal's tree. Equal lengths are taken in the points' order, so that rounding never decides."""
    group, tree = list(range(len(points))), []
    for a, b in sorted(combinations(group, 2), key=lambda pair: round(abs(points[pair[0]] - points[pair[1]]), 4)):
        if group[a] != group[b]:
            group = [group[a] if each == group[b] else each for each in group]
            tree.append((points[a], points[b]))
    return tree


def _clear_way(straight: Track, copper: list[tuple[str, shapely.Polygon]]) -> list[Track]:
    """The straight track; or, if another node's copper is in its way, the shortest one with a bend that is clear."""
    others = [shape for node, shape in copper if node != straight.node]
    start, end = straight.start, straight.end

    def is_clear(way: list[Track]) -> bool:
        return not any(shapely.dwithin(each.outline, others, _LEAST_GAP).any() for each in way)

    if is_clear([straight]):
        return [straight]
    aside = 1j * (end - start) / abs(end - start)
    bends = [start + (end - start) * n / 8 + aside * step / 10 for n in range(9) for step in range(-10, 11) if step]
    bends.sort(key=lambda at: round(abs(at - start) + abs(at - end), 4))
    ways = ([replace(straight, end=at), replace(straight, start=at)] for at in bends)
    return next(filter(is_clear, ways), [straight])


def route(board: Artwork, bends: list[Bend]) -> None:
    """Join each node's lands, vias and bends on each face, and each ground land to its via. The bias is left out."""
    points: dict[tuple[str, str], list[complex]] = defaultdict(list)
    grounds, wanted = [at for node, at in board.vias if node == GROUND], []
    for part in board.parts:
        for land in part.pattern.lands:
            node, at = part.nodes[land.number], part.centre_of(land)
            if node == GROUND:
                via = min(grounds, key=lambda each: round(abs(each - at), 4))
                wanted.append(Track(node, part.face, at, via, min(_GROUND_WIDTH, land.size.real, land.size.imag)))
            else:
                points[node, part.face].append(at)
    for bend in bends:
        points[bend.node, bend.face].append(bend.at)
    for (node, face), own in points.items():
        if node != RAIL:
            own += [at for each, at in board.vias if each == node]
            wanted += [Track(node, face, start, end, TRACK_WIDTH) for start, end in _shortest_tree(own)]
    copper = {face: list(board.copper(face)) for face in (FRONT, BACK)}
    board.tracks += [track for straight in wanted for track in _clear_way(straight, copper[straight.face])]


def fill_in(board: Artwork, nodes: Collection[str]) -> None:
    """Make each of these nodes solid copper between its lands, so far as other nodes leave room."""
    for face in (FRONT, BACK):
        copper = list(board.copper(face))
        lands = [(part, land) for part in board.parts if part.face == face for land in part.pattern.lands]
        for node in nodes:
            centres = [part.centre_of(land) for part, land in lands if part.nodes[land.number] == node]
            if len(centres) < 3:
                continue
            patch = shapely.MultiPoint([(at.real, at.imag) for at in centres]).convex_hull
            patch = patch.buffer(_PATCH_MARGIN, join_style="bevel")
            others = [shape for own, shape in copper if own != node and shape.distance(patch) < _PATCH_GAP]
            patch -= shapely.union_all(others).buffer(_PATCH_GAP, join_style="mitre", mitre_limit=1.5)
            patch = max(shapely.get_parts(patch), key=lambda piece: piece.area)
            if not patch.interiors:
                copper.append((node, patch))
                board.patches.append((node, face, patch))


def crowded(board: Artwork) -> list[str]:
    """The two parts nearest to where copper is too close or parts overlap; none if all has room."""
    for face in (FRONT, BACK):
        parts = [part for part in board.parts if part.face == face]
        courtyards = [(part.designator, part.courtyard.buffer(-1e-3)) for part in parts]
        for named, gap in ((list(board.copper(face)), _LEAST_GAP), (courtyards, 0.0)):
            shapes = [shape for _, shape in named]
            for a, b in shapely.STRtree(shapes).query(shapes, "dwithin", gap).T if shapes else ():
                if named[a][0] != named[b][0]:
                    where = shapely.shortest_line(shapes[a], shapes[b])
                    return [
                        part.designator for part in sorted(parts, key=lambda each: each.courtyard.distance(where))[:2]
                    ]
    return []
