"""Filling the two ground planes, as KiCad stores a fill. Its command line cannot fill them."""

import shapely

from circgen.circuit.element import GROUND
from circgen.layout.plan.artwork import FRONT, VIA_DIAMETER, Artwork, disc, hexagon, polygon, rectangle, towards
from circgen.layout.plan.land_patterns import EDGE_CLEARANCE, MOUNTING_HOLE

PLANE_CLEARANCE, BRIDGE_WIDTH, LEAST_WIDTH = 0.3, 0.5, 0.2


def plane_outline(board: Artwork) -> list[complex]:
    """The corners of each plane, before anything is cut from it."""
    return hexagon(board.apothem - EDGE_CLEARANCE - 0.01)


def plane(board: Artwork, face: str) -> shapely.Polygon:
    """The copper of the plane under one face. A ground pin has a thermal relief, so that it can be soldered."""
    gaps = [disc(at, VIA_DIAMETER + 2 * PLANE_CLEARANCE) for node, at in board.vias if node != GROUND]
    gaps += [polygon(corners) for corners in board.cut_outs if face == FRONT]
    for part in board.parts:
        for land in (land for land in part.pattern.lands if land.drill and part.pattern is not MOUNTING_HOLE):
            centre = part.centre_of(land)
            gap = disc(centre, land.size.real + 2 * PLANE_CLEARANCE)
            if part.nodes[land.number] == GROUND:
                bridge = complex(2 * land.size.real, BRIDGE_WIDTH)
                bars = [polygon(rectangle(centre, bridge, towards(angle))) for angle in (45, 135)]
                gap -= shapely.union_all([part.outline_of(land), *bars])
            gaps.append(gap)
    return polygon(plane_outline(board)) - shapely.union_all(gaps)


def as_one_outline(copper: shapely.Polygon) -> list[complex]:
    """A polygon's outline, which reaches each hole through a slit of no width."""
    copper = shapely.orient_polygons(copper)
    outline, *holes = ([complex(x, y) for x, y in ring.coords[:-1]] for ring in (copper.exterior, *copper.interiors))
    # From the left, so that each slit ends on the outline or on a hole that is part of it already.
    for hole in sorted(holes, key=lambda points: min((point.real, point.imag) for point in points)):
        first = min(range(len(hole)), key=lambda n: (hole[n].real, hole[n].imag))
        x, y = hole[first].real, hole[first].imag
        crossings = [
            (a.real + (b - a).real * (y - a.imag) / (b - a).imag, n)
            for n, (a, b) in enumerate(zip(outline, [*outline[1:], outline[0]], strict=True))
            if (a.imag <= y) != (b.imag <= y)
        ]
        left, edge = max(crossing for crossing in crossings if crossing[0] < x)
        outline[edge + 1 : edge + 1] = [complex(left, y), *hole[first:], *hole[: first + 1], complex(left, y)]
    return outline
