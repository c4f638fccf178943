"""Sort a board's copper into planes, pieces on its faces and the conductors that vias make of them, or refuse it."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from circgen.copper.geometry import LIGHT_SPEED, Copper, Dielectric, Stackup, Terminal, Via
from circgen.copper.network import GROUND
from circgen.errors import InputError

MAX_TERMINALS, MAX_VIAS, MAX_SPAN = 600, 2000, 0.5
#: Copper further than this many heights from every signal is not felt: a field over a plane falls as distance cubed.
REACH = 6.0
# A speck of copper, such as a via's ring, is felt only from nearer.
_LONE_AREA, _LONE_REACH = 1.5e-6, 1.2
# Copper that reaches further than this and a drill's width from a via is a trace, not that via's land.
_WIDEST_LAND = 0.75e-3
# How far a signal may lie from its plane's copper, over a cut-out and past the plane's edge.
_OVER_CUT_OUT, _PAST_EDGE = 3e-3, 1e-3
# Shapes that only abut are joined by growing each this much.
_WELD = 1e-7


@dataclass(frozen=True, eq=False)
class Face:
    """An outer layer with signals on it."""

    layers: tuple[int, ...]  #: the numbers of all layers, from this one through the board
    gaps: tuple[tuple[Dielectric, ...], ...]  #: the sheets between those layers, in that order
    mask: tuple[Dielectric, ...]
    thickness: float
    signals: shapely.Geometry  #: the copper of signals with a terminal, and the terminals' pads

    @property
    def height(self) -> float:
        """Above its plane."""
        return sum(sheet.thickness for sheet in self.gaps[0])


@dataclass(frozen=True, eq=False)
class Piece:
    """Connected copper on a face."""

    face: Face
    net: str
    outline: shapely.Polygon
    conductor: int  #: the same for pieces that vias join; `GROUND` if they join it to the planes
    terminals: tuple[Terminal, ...]
    vias: tuple[int, ...]  #: places in `Conductors.vias`


@dataclass(frozen=True, eq=False)
class Conductors:
    """The copper that the terminals feel."""

    stackup: Stackup
    faces: tuple[Face, ...]
    pieces: tuple[Piece, ...]
    vias: tuple[Via, ...]
    #: For each via, the copper that it joins on each layer that it passes; None where it joins none.
    lands: tuple[dict[int, shapely.Polygon | None], ...]
    grounded: tuple[bool, ...]  #: for each via
    planes: tuple[shapely.Geometry, ...]  #: for each layer, its copper that is joined to the planes
    on_plane: tuple[Terminal, ...]  #: terminals on a plane itself

    @property
    def wave_speed(self) -> float:
        """In the slowest dielectric under a face, m/s."""
        sheets = [sheet for face in self.faces for sheet in face.gaps[0]]
        return LIGHT_SPEED / math.sqrt(max((sheet.permittivity for sheet in sheets), default=1))

    def stitches(self, first: int, second: int) -> list[Via]:
        """The vias that join the ground of two layers."""
        ends = zip(self.vias, self.lands, self.grounded, strict=True)
        return [via for via, lands, grounded in ends if grounded and lands.get(first) and lands.get(second)]


def place(geometry: shapely.Geometry) -> str:
    """Where some copper is, for a message."""
    point = shapely.point_on_surface(geometry)
    return f"({point.x * 1e3:.2f}, {point.y * 1e3:.2f}) mm"


def _named(net: str) -> str:
    return f"net {net}" if net else "copper with no net"


def _check(copper: Copper) -> None:
    stackup, smaller = copper.stackup, "Extract only the RF part of the board, as a board of its own."
    names = [layer.name for layer in stackup.layers]
    if len(names) < 2 or len(stackup.dielectrics) != len(names) - 1 or not all(stackup.dielectrics):
        raise InputError("the stack-up needs two or more copper layers, with a dielectric between each and the next.")
    for layer, sheets in zip(stackup.layers, [*stackup.dielectrics, filter(None, stackup.masks)], strict=True):
        if not 1e-8 <= layer.thickness <= 1e-3:
            raise InputError(f"{layer.name} is {layer.thickness * 1e3:g} mm thick. Give from 0.00001 to 1 mm.")
        for sheet in sheets:
            if not (
                1e-6 <= sheet.thickness <= 0.02 and 1 <= sheet.permittivity <= 200 and 0 <= sheet.loss_tangent <= 0.1
            ):
                raise InputError(
                    f"a dielectric next to {layer.name} is {sheet.thickness * 1e3:g} mm thick, with εr "
                    f"{sheet.permittivity:g} and loss tangent {sheet.loss_tangent:g}.",
                    advice="Give 0.001 to 20 mm, an εr of 1 to 200, and a loss tangent of 0 to 0.1.",
                )
    used = {each.layer for each in copper.shapes} | {each.layer for each in copper.terminals}
    if unknown := used.union(*(via.layers or () for via in copper.vias)) - set(names):
        raise InputError(f"there is copper on {min(unknown)}, which the stack-up lacks. Add that layer to it.")
    if not copper.terminals:
        raise InputError("the copper has no terminal. Name the pads that are its ports.")
    for kind, count, most in ("terminals", len(copper.terminals), MAX_TERMINALS), ("vias", len(copper.vias), MAX_VIAS):
        if count > most:
            raise InputError(f"the board has {count} {kind}, and at most {most} can be extracted.", advice=smaller)
    for via in copper.vias:
        if not via.drill >= 1e-5:
            raise InputError(f"the via at {place(shapely.Point(via.x, via.y))} has no hole. Give it a drill size.")
    points = shapely.get_coordinates([shape.outline for shape in copper.shapes])
    if len(points) and not (span := np.ptp(points, axis=0).max()) <= MAX_SPAN:
        cause = f"the copper spans {span * 1e3:.0f} mm, and at most {MAX_SPAN * 1e3:.0f} mm can be extracted."
        raise InputError(cause, advice=smaller)


@dataclass(eq=False)
class _Island:
    """A connected area of one net on one layer."""

    layer: int
    net: str
    outline: shapely.Polygon
    conductor: int = 0
    terminals: tuple[Terminal, ...] = ()
    vias: tuple[int, ...] = ()


def _islands(copper: Copper) -> list[_Island]:
    names, grouped = [layer.name for layer in copper.stackup.layers], defaultdict(list)
    for shape in copper.shapes:
        grouped[names.index(shape.layer), shape.net].append(shape.outline)
    islands = []
    for (layer, net), outlines in sorted(grouped.items()):
        whole = shapely.union_all(shapely.buffer(shapely.make_valid(outlines), _WELD, join_style="mitre"))
        for part in shapely.get_parts(whole):
            if part.area > 10 * _WELD * part.length:
                holes = [hole for hole in part.interiors if shapely.Polygon(hole).area > 10 * _WELD * hole.length]
                islands.append(_Island(layer, net, shapely.Polygon(part.exterior, holes)))
    return islands


def _face(stackup: Stackup, layer: int, signals: shapely.Geometry) -> Face:
    step, mask = (-1, stackup.masks[1]) if layer else (1, stackup.masks[0])
    gaps = tuple(tuple(sheets[::step]) for sheets in stackup.dielectrics[::step])
    layers = tuple(range(len(stackup.layers)))[::step]
    return Face(layers, gaps, (mask,) if mask else (), stackup.layers[layer].thickness, signals)


def _check_plane_under(piece: Piece, plane: shapely.Geometry, stackup: Stackup, ground: str) -> None:
    pads = [terminal.pad for terminal in piece.terminals]
    bare = outline = shapely.union_all(pads) if piece.conductor == GROUND else piece.outline
    if not plane.is_empty:
        if plane.contains(bare):
            return
        nearby = shapely.get_parts(plane.intersection(bare.buffer(2 * _OVER_CUT_OUT)))
        held = shapely.union_all(shapely.buffer(nearby, _OVER_CUT_OUT))
        bare = bare.difference(held.intersection(plane.convex_hull.buffer(_PAST_EDGE)))
        under = [part for part in shapely.get_parts(plane) if part.intersects(outline)]
        if bare.is_empty and len(under) > 1:  # across a split, the return is unknown
            bare = outline.difference(shapely.union_all(under))
    if not bare.is_empty:
        face, below = (stackup.layers[layer].name for layer in piece.face.layers[:2])
        raise InputError(
            f"{_named(piece.net)} on {face} has no plane under it at {place(bare)}.",
            advice=f"Fill {below} there with one zone of {ground}.",
        )


def _connect(copper: Copper, islands: list[_Island]) -> list[dict[int, _Island | None]]:
    """Give each island its terminals, vias and conductor. Returns what each via joins on each layer that it passes."""
    names = [layer.name for layer in copper.stackup.layers]
    tree = shapely.STRtree([island.outline for island in islands])
    for a, b in tree.query(tree.geometries, "intersects").T:
        if a < b and (first := islands[a]).layer == (second := islands[b]).layer:
            raise InputError(
                f"{_named(first.net)} touches {_named(second.net)} on {names[first.layer]} at "
                f"{place(first.outline.intersection(second.outline))}. Part them, or give both one net."
            )
    shapely.prepare(tree.geometries)

    def found(net: str, layers: range, where: shapely.Geometry) -> list[int]:
        hits = [
            each for each in sorted(tree.query(where)) if islands[each].layer in layers and islands[each].net == net
        ]
        return [each for each in hits if islands[each].outline.intersects(where)]

    for terminal in copper.terminals:
        layer, centre = names.index(terminal.layer), shapely.Point(terminal.x, terminal.y)
        hits = found(terminal.net, range(layer, layer + 1), terminal.pad)
        if not hits or layer not in (0, len(names) - 1):
            raise InputError(f"{terminal.name} is not on copper of {_named(terminal.net)} on an outer layer.")
        islands[min(hits, key=lambda each: islands[each].outline.distance(centre))].terminals += (terminal,)
    lands, joins = [], []
    for number, via in enumerate(copper.vias):
        top, bottom = sorted(map(names.index, via.layers)) if via.layers else (0, len(names) - 1)
        hits = found(via.net, range(top, bottom + 1), shapely.Point(via.x, via.y).buffer(0.51 * via.drill))
        lands.append(dict.fromkeys(range(top, bottom + 1)) | {islands[each].layer: islands[each] for each in hits})
        for each in hits:
            islands[each].vias += (number,)
            joins.append((hits[0], each))
    graph = sparse.coo_array((np.ones(len(joins)), tuple(np.array(joins, int).reshape(-1, 2).T)), (len(islands),) * 2)
    for island, conductor in zip(islands, connected_components(graph, directed=False)[1].tolist(), strict=True):
        island.conductor = conductor
    return lands


def _signal_layers(copper: Copper, islands: list[_Island]) -> list[int]:
    """The outer layers, or the one with the parts if there are only two. The rest may hold ground and vias' lands."""
    names = [layer.name for layer in copper.stackup.layers]
    sides = {each.layer: each.terminals[0].name for each in islands if each.terminals and each.net != copper.ground}
    if len(names) == 2 == len(sides):
        raise InputError(
            f"{sides[0]} is on {names[0]} and {sides[1]} on {names[1]}, so neither layer is a plane.",
            advice="Put all parts of a two-layer board on one side, or use four layers.",
        )
    outer = [0, len(names) - 1] if len(names) > 2 else list(sides) or [names.index(copper.terminals[0].layer)]
    for island in (each for each in islands if each.layer not in outer and each.net != copper.ground):
        own = [copper.vias[each] for each in island.vias]
        beyond = [shapely.Point(via.x, via.y).hausdorff_distance(island.outline) - via.drill for via in own]
        if len(own) != 1 or beyond[0] > _WIDEST_LAND:
            raise InputError(
                f"{_named(island.net)} lies on {names[island.layer]} at {place(island.outline)}, and "
                f"{'an inner layer' if len(names) > 2 else 'the plane under the parts'} may hold only {copper.ground}.",
                advice=f"Route it on {' or '.join(names[each] for each in outer)}.",
            )
    return outer


def sort_copper(copper: Copper) -> Conductors:
    """The conductors of `copper`. Raises `InputError` for what the method cannot solve."""
    _check(copper)
    stackup, islands = copper.stackup, _islands(copper)
    joined = _connect(copper, islands)
    outer = _signal_layers(copper, islands)
    sheets = (each for each in islands if each.layer not in outer and each.net == copper.ground)
    largest = {each.layer: each.conductor for each in sorted(sheets, key=lambda each: each.outline.area)}
    for island in islands:
        island.conductor = GROUND if island.conductor in largest.values() else island.conductor
    by_layer = [[each for each in islands if each.layer == layer] for layer in range(len(stackup.layers))]
    planes = tuple(shapely.MultiPolygon([each.outline for each in own if each.conductor == GROUND]) for own in by_layer)
    shapely.prepare(planes)
    live = {each.conductor for each in islands if each.terminals} - {GROUND}

    faces, pieces = [], []
    for layer in outer:
        pads = [terminal.pad for each in by_layer[layer] for terminal in each.terminals]
        if not (signals := [each.outline for each in by_layer[layer] if each.conductor in live] + pads):
            continue
        faces.append(face := _face(stackup, layer, shapely.union_all(signals)))
        shapely.prepare(face.signals)
        for each in by_layer[layer]:
            piece = Piece(face, each.net, each.outline, each.conductor, each.terminals, each.vias)
            if each.conductor in live or each.terminals:
                _check_plane_under(piece, planes[face.layers[1]], stackup, copper.ground)
            reach = _LONE_REACH if each.outline.area < _LONE_AREA else REACH
            if shapely.dwithin(face.signals, each.outline, reach * face.height):
                pieces.append(piece)
    off_faces = [each for each in islands if each.terminals and each.layer not in outer]
    for lost in (each.terminals[0] for each in off_faces if each.conductor != GROUND):
        raise InputError(f"{lost.name} is not joined to the plane on {lost.layer}. Join it, and fill the zones.")
    lands = tuple({layer: each and each.outline for layer, each in own.items()} for own in joined)
    grounded = tuple(any(each and each.conductor == GROUND for each in own.values()) for own in joined)
    on_plane = tuple(terminal for each in off_faces for terminal in each.terminals)
    return Conductors(stackup, tuple(faces), tuple(pieces), copper.vias, lands, grounded, planes, on_plane)
