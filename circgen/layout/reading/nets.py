"""What a board's copper really joins, found from its geometry, and that copper as the extraction takes it."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import shapely

from circgen.copper.geometry import Copper, Shape, Stackup, Terminal, Via
from circgen.errors import InputError, warn
from circgen.layout.reading.board import Board, Pad, Piece
from circgen.layout.reading.stackup import MM

#: Millimetres. Shapes that abut are a little apart once they are turned and rounded. The extraction welds such a gap.
_TOUCHING = 1.9e-4
#: Millimetres. An edge connector's pad may lie so far beyond its plane.
_BESIDE_PLANE = 3.0


@dataclass(frozen=True)
class Nets:
    """A board whose pieces are grouped into islands: the copper that is really joined."""

    board: Board
    islands: list[int]  #: of each piece
    labels: dict[int, str]  #: each island's net in the file; empty for none

    def piece(self, pad: Pad) -> Piece:
        """A pad's copper."""
        return self.board.pieces[pad.piece]

    def island(self, pad: Pad) -> int:
        """A pad's island."""
        return self.islands[pad.piece]

    def name(self, island: int) -> str:
        """An island's net, for a message."""
        return f"net {self.labels[island]}" if self.labels[island] else "copper with no net"

    def gap(self, first: int, second: int) -> str:
        """Where two islands come closest, as ``near (x, y) mm on F.Cu``; empty if they share no layer."""
        lines = []
        for layer in self.board.layers:
            own = [
                (at, each.outline)
                for at, each in zip(self.islands, self.board.pieces, strict=True)
                if each.layer == layer
            ]
            ends = [shapely.GeometryCollection([shape for at, shape in own if at == each]) for each in (first, second)]
            lines += [(shapely.shortest_line(*ends), layer)] * (not ends[0].is_empty and not ends[1].is_empty)
        line, layer = min(lines, key=lambda each: each[0].length, default=(None, ""))
        return _near(line, layer) if line else ""

    def ground(self, pad: Pad) -> int:
        """The island of the plane under a pad: the one with the most copper on the next layer that has any there."""
        piece, layers = self.piece(pad), self.board.layers
        below = layers[1:] if piece.layer == layers[0] else layers[-2::-1]
        for layer in below:
            areas: Counter[int] = Counter()
            for island, each in zip(self.islands, self.board.pieces, strict=True):
                is_sheet = each.layer == layer and each.kind in ("zone", "shape")
                if is_sheet and each.outline.convex_hull.distance(piece.outline) < _BESIDE_PLANE:
                    areas[island] += each.outline.area
            if areas:
                return areas.most_common(1)[0][0]
        raise InputError(
            f"there is no plane under {piece} ({self.name(self.island(pad))}, on {piece.layer}): {below[0]} has no "
            "filled zone there. Add a zone of the ground net, and fill it."
        )

    def _names(self, ground: int) -> dict[int, str]:
        """Each island is a net of its own, but all inner planes with the label of `ground` are that net."""
        pieces, inner = zip(self.islands, self.board.pieces, strict=True), self.board.layers[1:-1]
        planes = {island for island, each in pieces if each.kind == "zone" and each.layer in inner}
        names, counts = dict[int, str](), Counter[str]()
        for island in dict.fromkeys([ground, *self.islands]):
            label = self.labels[island] or "(no net)"
            if island in planes and label == names.get(ground):
                names[island] = label
            else:
                counts[label] += 1
                names[island] = label if counts[label] == 1 else f"{label} (island {counts[label]})"
        return names

    def copper(self, terminals: Mapping[str, Pad], ground: int) -> Copper:
        """In metres, with a terminal at each of these pads."""
        board, names = self.board, self._names(ground)
        pieces = [each for each in zip(self.islands, board.pieces, strict=True) if not each[1].outline.is_empty]
        used = {each.layer for _, each in pieces if each.hole is None}
        used |= {end for each in board.holes for end in each.layers}
        stackup = _without_empty_layers(board.stackup, used)
        kept = {layer.name for layer in stackup.layers}
        for outer, left in ((board.layers, stackup.layers), (board.layers[::-1], stackup.layers[::-1])):
            if outer[1] not in kept and any(self.piece(pad).layer == outer[0] for pad in terminals.values()):
                warn(f"{outer[1]} has no plane, so the plane under {outer[0]} is taken to be {left[1].name}.")
        shapes = [Shape(each.layer, names[at], _in_metres(each)) for at, each in pieces if each.layer in kept]
        vias = []
        for number, island in {each.hole: at for at, each in pieces if each.hole is not None}.items():
            hole = board.holes[number]
            span = None if hole.layers == ("F.Cu", "B.Cu") else hole.layers
            vias.append(Via(names[island], hole.at[0] * MM, hole.at[1] * MM, hole.diameter * MM, span))
        ends = []
        for name, pad in terminals.items():
            piece, (x, y, degrees) = self.piece(pad), pad.at
            if not piece.outline.intersects(shapely.Point(x, y)):
                raise InputError(f"{piece} is off the board, or its centre is cut away. Move it inside Edge.Cuts.")
            net, angle = names[self.island(pad)], -math.radians(round(degrees % 90, 6))
            ends.append(Terminal(name, piece.layer, net, round(x, 6) * MM, round(y, 6) * MM, _in_metres(piece), angle))
        return Copper(stackup, tuple(shapes), tuple(vias), tuple(ends), names[ground])


def _in_metres(piece: Piece) -> shapely.Geometry:
    """On KiCad's own grid of 1 nm, so that two ways to draw one shape give the same numbers."""
    return shapely.normalize(shapely.transform(piece.outline, lambda points: points.round(6) * MM + 0.0))


def _without_empty_layers(stackup: Stackup, used: set[str]) -> Stackup:
    """An inner layer with no copper but the rings of vias is none: the dielectrics on its two sides are one."""
    layers, dielectrics = [stackup.layers[0]], [stackup.dielectrics[0]]
    for layer, below in zip(stackup.layers[1:-1], stackup.dielectrics[1:], strict=True):
        if layer.name in used:
            layers.append(layer)
            dielectrics.append(below)
        else:
            dielectrics[-1] += below
    return replace(stackup, layers=(*layers, stackup.layers[-1]), dielectrics=tuple(dielectrics))


def _near(shape: shapely.Geometry, layer: str) -> str:
    return f"near ({shape.centroid.x:.2f}, {shape.centroid.y:.2f}) mm on {layer}"


def _in_parts(board: Board) -> Board:
    """`board` with each piece in one part. The first stays in its place, and is the one under a pad's centre."""
    pieces, centres = list(board.pieces), {pad.piece: pad.at for each in board.footprints for pad in each.pads}
    for n, piece in enumerate(board.pieces):
        if piece.outline.geom_type != "Polygon":
            parts = [each for each in shapely.get_parts(shapely.get_parts(piece.outline)) if each.area > 0]
            if n in centres:
                parts.sort(key=shapely.Point(centres[n][:2]).distance)
            pieces[n] = replace(piece, outline=parts[0] if parts else shapely.Polygon())
            pieces += [replace(piece, outline=part) for part in parts[1:]]
    return replace(board, pieces=pieces)


def _contacts(board: Board) -> Iterable[tuple[int, int]]:
    """The pairs of pieces that touch, or that a plated hole joins."""
    for layer in board.layers:
        own = [n for n, each in enumerate(board.pieces) if each.layer == layer]
        shapes = [board.pieces[n].outline for n in own]
        pairs = shapely.STRtree(shapes).query(shapes, "dwithin", distance=_TOUCHING).T.tolist() if own else []
        yield from ((own[a], own[b]) for a, b in pairs if a < b)
    first: dict[int, int] = {}
    for n, each in enumerate(board.pieces):
        if each.hole is not None and not each.outline.is_empty:
            yield first.setdefault(each.hole, n), n


def _short(board: Board, first: Piece, second: Piece, nets: str) -> InputError:
    overlap, kinds = first.outline.intersection(second.outline), {first.kind, second.kind}
    at = shapely.shortest_line(first.outline, second.outline) if overlap.is_empty else overlap.representative_point()
    remedy = "Part them, or correct the net."
    if "track" in kinds and first.layer in board.layers[1:-1]:
        remedy = "An inner layer may hold only the ground plane: route signals on F.Cu or B.Cu."
    elif "zone" in kinds:
        remedy = "In KiCad, press B to fill the zones again, and save."
    return InputError(f"{nets} are shorted {_near(at, first.layer)}, where {first} touches {second}. {remedy}")


def trace_nets(board: Board) -> Nets:
    """Group a board's copper by what touches. Copper that joins two nets is refused, unless a net tie is meant to."""
    board, tied = _in_parts(board), dict[str, set[str]]()
    for nets in (nets - {""} for footprint in board.footprints for nets in footprint.ties):
        nets = nets.union(*(tied.get(net, ()) for net in nets))
        tied |= dict.fromkeys(nets, nets)
    pieces, parents = board.pieces, list(range(len(board.pieces)))
    labelled = {n: piece for n, piece in enumerate(pieces) if piece.net}  # by island, a piece that has a net

    def root(n: int) -> int:
        while parents[n] != n:
            parents[n] = parents[parents[n]]
            n = parents[n]
        return n

    # Pieces of one net are joined first, so that a short is found where it is.
    for a, b in sorted(_contacts(board), key=lambda pair: pieces[pair[0]].net != pieces[pair[1]].net):
        first, second = root(a), root(b)
        one, other = labelled.get(first), labelled.get(second)
        if one and other and other.net not in tied.get(one.net, {one.net}):
            raise _short(board, pieces[a], pieces[b], f"the nets {one.net} and {other.net}")
        parents[second] = first
        if other and not one:
            labelled[first] = other
    islands = [root(n) for n in range(len(pieces))]
    return Nets(board, islands, {n: labelled[n].net if n in labelled else "" for n in islands})
