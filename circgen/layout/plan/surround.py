"""What surrounds the circuit: the bias rail, the connectors and their lines, holes, legends and stitching."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import shapely

from circgen.circuit.element import GROUND
from circgen.design.topologies import Topology
from circgen.layout.plan.artwork import (
    BACK,
    FRONT,
    Artwork,
    Legend,
    Mounted,
    Track,
    hexagon,
    polygon,
    rectangle,
    towards,
)
from circgen.layout.plan.land_patterns import EDGE_CLEARANCE, MOUNTING_HOLE, SMA
from circgen.layout.plan.routing import TRACK_WIDTH, fill_in, route
from circgen.layout.plan.spokes import RAIL, Arrangement, Bend, Spoke

#: On a smaller board, a screw's head would touch a connector.
_LEAST_APOTHEM = 18.0
#: The front's plane is cut away under an SMA's signal land, which is then near 50 Ω over the other plane.
_CUT_OUT_WIDTH, _CUT_OUT_GAP = 5.0, 0.3
#: From the inner end of an SMA's lands to its legend, and to the last part of its spoke.
_LEGEND_GAP, _LINE_LENGTH = 1.7, 2.6
#: The least distance of a stitching via from any other ground via, and from the circuit; the step of the search.
_STITCH_PITCH, _STITCH_GAP, _STITCH_STEP = 2.6, 1.0, 0.53
_LAUNCH = SMA.lands[0].size.real + EDGE_CLEARANCE


def _rail(board: Artwork, arrangement: Arrangement, apothem: float) -> None:
    """A closed hexagon on the back, a feed to each modulation spoke, and the supply's header in one corner."""
    corners = hexagon(apothem)
    board.tracks += [Track(RAIL, BACK, start, end, TRACK_WIDTH) for start, end in pairwise([*corners, corners[0]])]
    for axis, bends in arrangement.feeds:
        tap, face = axis * complex(apothem, (bends[-1].at / axis).imag), bends[0].face
        board.tracks += [Track(RAIL, face, *ends, TRACK_WIDTH) for ends in pairwise([*(b.at for b in bends), tap])]
        if face == FRONT:
            board.vias.append((RAIL, tap))
    down = towards(90)
    header = replace(arrangement.supply, at=hexagon(board.apothem)[1] - 4.1 * down, direction=down)
    plus = header.centre_of(header.pattern.lands[0])
    board.parts.append(header)
    board.tracks.append(Track(RAIL, BACK, corners[1], plus, TRACK_WIDTH))
    board.legends.append(Legend("+Vdc", FRONT, plus - 2.1 * down, 1, 0.8))


def _connector(board: Artwork, spoke: Spoke, start: float, legend: str) -> None:
    """An edge SMA with its line, the cut-out under it, the vias of its ground, and its legend."""
    axis, inner = spoke.axis, board.apothem - _LAUNCH
    jack = replace(spoke.connector, at=axis * (inner + SMA.lands[0].size.real / 2), direction=axis)
    board.parts.append(jack)
    board.tracks.append(Track(jack.nodes["1"], FRONT, axis * start, jack.at, board.stackup.line_width))
    cut = complex(_LAUNCH + _CUT_OUT_GAP, _CUT_OUT_WIDTH)
    board.cut_outs.append(rectangle(axis * (board.apothem - cut.real / 2), cut, axis))
    for side in (-1, 1):
        # Here the line's return current passes from one plane to the other.
        board.vias.append((GROUND, axis * complex(inner - _CUT_OUT_GAP - 0.4, side * 1.6)))
        board.vias += [(GROUND, axis * complex(inner + 0.6 + 1.6 * n, side * 3.3)) for n in range(3)]
    board.legends.append(Legend(f"{jack.designator} {legend}", FRONT, axis * (inner - _LEGEND_GAP), axis * 1j))


def _stitch(board: Artwork) -> None:
    """Join the planes wherever there is room, from the centre outwards, and alike round each port."""
    taken = [shape for face in (FRONT, BACK) for _, shape in board.copper(face)]
    taken += [part.courtyard for part in board.parts] + [polygon(corners) for corners in board.cut_outs]
    taken += [legend.outline.buffer(-0.4) for legend in board.legends]
    steps = _STITCH_STEP * np.arange(math.ceil(1.2 * board.apothem / _STITCH_STEP))
    third = (steps[1:, None] * towards(30) + steps * towards(150)).ravel()
    triples = third[np.argsort(np.abs(third).round(4), kind="stable"), None] * [towards(120 * n) for n in range(3)]
    points = shapely.points(triples.real, triples.imag).ravel()
    is_free = shapely.contains(polygon(hexagon(board.apothem - EDGE_CLEARANCE - 0.5)), points)
    is_free[shapely.STRtree(points).query(taken, "dwithin", _STITCH_GAP)[1]] = False
    grounds = np.array([at for node, at in board.vias if node == GROUND])
    for triple in triples[is_free.reshape(-1, 3).all(axis=1)]:
        if np.abs(triple[:, None] - grounds).min() > _STITCH_PITCH:
            grounds = np.append(grounds, triple)
            board.vias += [(GROUND, complex(at)) for at in triple]


def complete(board: Artwork, arrangement: Arrangement, topology: Topology) -> None:
    """Draw the placed parts on an empty board, with their tracks and all that surrounds them."""
    board.parts, board.vias = list(arrangement.placed), list(arrangement.vias)
    starts = [spoke.end + board.stackup.line_width / 2 for spoke in arrangement.spokes]
    lines = [Bend(s.connector.nodes["1"], FRONT, s.axis * r) for s, r in zip(arrangement.spokes, starts, strict=True)]
    route(board, [*arrangement.bends, *lines])
    fill_in(board, arrangement.ring)
    rail = max((at / spoke.axis).real for _, at in board.vias for spoke in arrangement.spokes) + 1.0
    board.apothem = max(_LEAST_APOTHEM, math.ceil(max(rail + 1.5, max(starts) + _LINE_LENGTH) + _LAUNCH))
    for number, (spoke, start) in enumerate(zip(arrangement.spokes, starts, strict=True)):
        n, is_modulation = divmod(number, 2)
        phase = f"{topology.phase_step_deg * n:+d}" if n else "0"
        _connector(board, spoke, start, f"fm {phase}°" if is_modulation else f"PORT {n + 1}")
    _rail(board, arrangement, rail)
    for n, corner in enumerate(hexagon(board.apothem)[::2], 1):
        board.parts.append(Mounted(f"H{n}", MOUNTING_HOLE, {"1": GROUND}, at=corner * (1 - 3.6 / abs(corner))))
    for spoke, text in zip(arrangement.spokes[::2], ("circgen", topology.name, board.stackup.order_as), strict=True):
        at = spoke.axis * (board.apothem - _LAUNCH - _LEGEND_GAP)
        board.legends.append(Legend(text, BACK, at, spoke.axis * 1j))
    _stitch(board)
