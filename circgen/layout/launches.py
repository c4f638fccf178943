"""Where an edge connector joins its pad: at the board's edge, where its signal arrives, and not at the pad's centre.

The pin lies along a pad that is several millimetres long. Fed at its centre, half of that pad would be an open stub.
"""

from collections.abc import Collection
from dataclasses import replace

import shapely

from circgen.copper.geometry import Copper, Terminal

#: Metres. A pad this near the rim of the ground is an edge connector's; the connector joins so much of its length.
_AT_EDGE, _JOINED = 1e-3, 0.6e-3


def fed_at_the_edge(copper: Copper, connectors: Collection[str]) -> Copper:
    """The same copper, with each of the terminals `connectors` moved to its pad's outer end if it is at the edge."""
    ground = [shape.outline for shape in copper.shapes if shape.net == copper.ground]
    hull = shapely.convex_hull(shapely.GeometryCollection(ground))
    holes = shapely.MultiPoint([(via.x, via.y) for via in copper.vias])

    def moved(terminal: Terminal) -> Terminal:
        pad = terminal.pad
        if terminal.name not in connectors or pad.intersects(holes) or pad.distance(hull.boundary) > _AT_EDGE:
            return terminal
        end = pad.difference(hull.buffer(-(pad.distance(hull.boundary) + _JOINED), join_style="mitre"))
        centre = end.centroid
        return replace(terminal, x=centre.x, y=centre.y, pad=end) if end.contains(centre) else terminal

    return replace(copper, terminals=tuple(map(moved, copper.terminals)))
