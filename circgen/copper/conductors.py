"""Sort a board's copper into planes, pieces on its faces and the conductors that vias make of them, or refuse it."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from circgen.copper.geometry import Copper, Dielectric, Stackup, Terminal, Via
from circgen.copper.network import GROUND
from circgen.errors import InputError

MAX_TERMINALS, MAX_VIAS, MAX_SPAN = 600, 2000, 0.5
#: Copper further than this many heights from every signal is not felt: a field over a plane falls as distance cubed.
REACH = 6.0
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


def _islands(copper: Copper) -> list[tuple[int, str, shapely.Polygon]]:
    """Each connected area of one net, with its layer's number."""
    names, grouped = [layer.name for layer in copper.stackup.layers], defaultdict(list)
    for shape in copper.shapes:
        grouped[names.index(shape.layer), shape.net].append(shape.outline)
    islands = []
    for (layer, net), outlines in sorted(grouped.items()):
        whole = shapely.union_all(shapely.buffer(shapely.make_valid(outlines), _WELD, join_style="mitre"))
        for part in shapely.get_parts(whole):
            if part.area > 10 * _WELD * part.length:
                holes = [hole for hole in part.interiors if shapely.Polygon(hole).area > 10 * _WELD * hole.length]
                islands.append((layer, net, shapely.Polygon(part.exterior, holes)))
    return islands


def _face(stackup: Stackup, layer: int, signals: shapely.Geometry) -> Face:
    step, mask = (-1, stackup.masks[1]) if layer else (1, stackup.masks[0])
    gaps = tuple(tuple(sheets[::step]) for sheets in stackup.dielectrics[::step])
    layers = tuple(range(len(stackup.layers)))[::step]
    return Face(layers, gaps, (mask,) if mask else (), stackup.layers[layer].thickness, signals)


def _check_plane_under(piece: Piece, plane: shapely.Geometry, stackup: Stackup, ground: str) -> None:
    bare = piece.outline
    if not plane.is_empty:
        if plane.contains(bare):
            return
        nearby = shapely.get_parts(plane.intersection(bare.buffer(2 * _OVER_CUT_OUT)))
        held = shapely.union_all(shapely.buffer(nearby, _OVER_CUT_OUT))
        bare = bare.difference(held.intersection(plane.convex_hull.buffer(_PAST_EDGE)))
        if (
            bare.is_empty
            and len(under := [part for part in shapely.get_parts(plane) if part.intersects(piece.outline)]) > 1
        ):
            bare = piece.outline.difference(shapely.union_all(under))  # across a split, the return is unknown
    if not bare.is_empty:
        face, below = (stackup.layers[layer].name for layer in piece.face.layers[:2])
        raise InputError(
            f"{_named(piece.net)} on {face} has no plane under it at {place(bare)}.",
            advice=f"Fill {below} there with one zone of {ground}.",
        )


def sort_copper(copper: Copper) -> Conductors:
    """The conductors of `copper`. Raises `InputError` for what the method cannot solve."""
    _check(copper)
    stackup, islands = copper.stackup, _islands(copper)
    names = [layer.name for layer in stackup.layers]
    back, outlines = len(names) - 1, np.array([outline for *_, outline in islands], dtype=object)
    tree = shapely.STRtree(outlines)
    for a, b in tree.query(outlines, "intersects").T:
        if a < b and islands[a][0] == islands[b][0]:
            raise InputError(
                f"{_named(islands[a][1])} touches {_named(islands[b][1])} on {names[islands[a][0]]} at "
                f"{place(outlines[a].intersection(outlines[b]))}. Part them, or give both one net."
            )

    def found(net: str, layers: range, where: shapely.Geometry) -> list[int]:
        hits = sorted(tree.query(where, "intersects"))
        return [each for each in hits if islands[each][0] in layers and islands[each][1] == net]

    spans = [sorted(map(names.index, via.layers)) if via.layers else [0, back] for via in copper.vias]
    joined = [
        found(via.net, range(first, last + 1), shapely.Point(via.x, via.y).buffer(0.51 * via.drill))
        for via, (first, last) in zip(copper.vias, spans, strict=True)
    ]
    links = np.array([(each[0], other) for each in joined for other in each], dtype=int).reshape(-1, 2)
    graph = sparse.coo_array((np.ones(len(links)), tuple(links.T)), shape=(len(islands),) * 2)
    conductor = connected_components(graph, directed=False)[1]

    terminals, vias = defaultdict(list), defaultdict(list)
    for terminal in copper.terminals:
        layer = names.index(terminal.layer)
        hits = found(terminal.net, range(layer, layer + 1), terminal.pad)
        if not hits or layer not in (0, back):
            raise InputError(f"{terminal.name} is not on copper of {_named(terminal.net)} on an outer layer.")
        terminals[min(hits, key=lambda each: outlines[each].distance(shapely.Point(terminal.x, terminal.y)))].append(
            terminal
        )
    for index, each in enumerate(joined):
        for island in each:
            vias[island].append(index)

    sides = sorted({islands[each][0] for each in terminals if islands[each][1] != copper.ground})
    if back == 1 and len(sides) == 2:
        first, second = (
            next(
                terminals[each][0].name
                for each in terminals
                if islands[each][0] == side and islands[each][1] != copper.ground
            )
            for side in sides
        )
        raise InputError(
            f"{first} is on {names[0]} and {second} on {names[1]}, so neither layer is a plane.",
            advice="Put all parts of a two-layer board on one side, or use four layers.",
        )
    outer = [0, back] if back > 1 else sides or [names.index(copper.terminals[0].layer)]
    for index, (layer, net, outline) in enumerate(islands):
        if layer not in outer and net != copper.ground:
            drills = [copper.vias[each] for each in vias[index]]
            centre = shapely.Point(drills[0].x, drills[0].y) if drills else None
            if len(drills) != 1 or centre.hausdorff_distance(outline) > drills[0].drill + 0.75e-3:  # type: ignore[union-attr]
                raise InputError(
                    f"{_named(net)} lies on {names[layer]} at {place(outline)}, and "
                    f"{'an inner layer' if back > 1 else 'the plane under the parts'} may hold only {copper.ground}.",
                    advice=f"Route it on {' or '.join(names[each] for each in outer)}.",
                )

    sheets = [each for each, (layer, net, _) in enumerate(islands) if layer not in outer and net == copper.ground]
    earth = conductor[max(sheets, key=lambda each: outlines[each].area)] if sheets else None
    conductor = np.where(conductor == earth, GROUND, conductor)
    on_layer = np.array([layer for layer, *_ in islands])
    planes = tuple(
        shapely.MultiPolygon(list(outlines[(conductor == GROUND) & (on_layer == layer)])) for layer in range(back + 1)
    )
    live = np.isin(conductor, [conductor[each] for each in terminals]) & (conductor != GROUND)

    faces, pieces = [], []
    for layer in outer:
        here = np.flatnonzero(on_layer == layer)
        pads = [terminal.pad for each in here for terminal in terminals.get(int(each), [])]
        face = _face(stackup, layer, shapely.union_all([*outlines[here[live[here]]], *pads]))
        if face.signals.is_empty:
            continue
        faces.append(face)
        shapely.prepare([face.signals, planes[face.layers[1]]])
        for each in here[shapely.dwithin(face.signals, outlines[here], REACH * face.height)]:
            own = tuple(terminals.pop(each, ()))
            piece = Piece(face, islands[each][1], outlines[each], int(conductor[each]), own, tuple(vias[each]))
            if live[each] or own:
                needs_plane = piece if live[each] else replace(piece, outline=shapely.union_all([t.pad for t in own]))
                _check_plane_under(needs_plane, planes[face.layers[1]], stackup, copper.ground)
            # The ring of a lone ground via matters only when it is close.
            lone = not (live[each] or own) and math.sqrt(piece.outline.area) < 1.2e-3
            if not lone or shapely.dwithin(face.signals, piece.outline, 2 * face.height):
                pieces.append(piece)
    for island, left in terminals.items():
        if conductor[island] != GROUND:
            raise InputError(
                f"{left[0].name} is not joined to the plane on {left[0].layer}. Join it, and fill the zones."
            )

    lands = tuple(
        dict.fromkeys(range(first, last + 1)) | {islands[each][0]: outlines[each] for each in hits}
        for hits, (first, last) in zip(joined, spans, strict=True)
    )
    grounded = tuple(bool(hits) and conductor[hits[0]] == GROUND for hits in joined)
    on_plane = tuple(terminal for left in terminals.values() for terminal in left)
    return Conductors(stackup, tuple(faces), tuple(pieces), copper.vias, lands, grounded, planes, on_plane)
