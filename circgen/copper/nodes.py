"""Mesh the pieces, and choose the network's nodes on them: the terminals, and inner nodes where those lie far apart."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from circgen.arrays import Real
from circgen.copper.conductors import REACH, Conductors, Face, Piece, place
from circgen.copper.geometry import TERMINAL_SIDE, Terminal, Via
from circgen.copper.mesh import Mesh
from circgen.copper.network import GROUND
from circgen.copper.triangulation import Frame, Sizes, TooManyTrianglesError, triangulate
from circgen.copper.vias import Link
from circgen.errors import InputError

MAX_TRIANGLES, MAX_INNER_NODES = 11000, 300
#: Radians between neighbouring nodes at the highest frequency. Up to this many nodes cost little, and are set closer.
NODE_ANGLE, _FEW_NODES = 0.45, 50
_SQUARE = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])


@dataclass(frozen=True, eq=False)
class Node:
    """A node's current enters evenly over its patch, and its voltage is the mean there."""

    piece: int
    patch: shapely.Geometry
    terminals: tuple[Terminal, ...] = ()


def _square(x: float, y: float, half: float, angle: float) -> Real:
    corners = complex(x, y) + half * _SQUARE * np.exp(1j * angle)
    return np.column_stack([corners.real, corners.imag])


def _terminal_patch(terminal: Terminal) -> shapely.Geometry:
    square = shapely.Polygon(_square(terminal.x, terminal.y, TERMINAL_SIDE / 2, terminal.angle))
    within = square.intersection(terminal.pad)
    return within if within.area > 0 else square


def via_patch(via: Via) -> shapely.Geometry:
    """The disc that spreads a current as the via's wall does."""
    return shapely.Point(via.x, via.y).buffer(0.6 * via.drill, quad_segs=16)


def frame_of(face: Face, terminals: list[Terminal]) -> Frame:
    """Axes at the first of `terminals`, towards the next one that lies elsewhere."""
    first = terminals[0]
    steps = [step for each in terminals if abs(step := complex(each.x - first.x, each.y - first.y)) > 1e-5]
    return Frame.at(
        np.array([first.x, first.y]), float(np.angle(steps[0])) if steps else first.angle, face.layers[0] > 0
    )


def width_of(piece: Piece) -> float:
    """That of a long strip with the same area and perimeter."""
    return float(2 * piece.outline.area / piece.outline.length)


def widening(thickness: float, height: float, width: float) -> float:
    """How far out each edge of a thin strip lies, for the inductance of a thick one (Hammerstad and Jensen)."""
    narrow = math.tanh(math.sqrt(6.517 * width / height)) ** 2
    return thickness / (2 * math.pi) * math.log(1 + 4 * math.e * narrow * height / thickness)


def node_spacing(board: Conductors, highest: float) -> float:
    """The most that nodes may lie apart along the copper."""
    signals = [face.signals for face in board.faces]
    length, area = shapely.length(signals).sum() / 2, shapely.area(signals).sum()
    terminals = sum(len(piece.terminals) for piece in board.pieces)
    spacing = NODE_ANGLE * board.wave_speed / (2 * math.pi * highest)
    for closer in (spacing / 2, spacing / 1.4):
        if terminals + 1.4 * length / closer + 2 * area / closer**2 < _FEW_NODES:
            return min(closer, 20e-3)
    # Nodes past their greatest number would only cost triangles.
    return max(min(spacing, 20e-3), math.sqrt(area / MAX_INNER_NODES))


def _mesh(board: Conductors, piece: Piece, spacing: float, coarseness: float, growth: float, most: int) -> Mesh:
    face, width = piece.face, width_of(piece)
    shapely.prepare(piece.outline)
    own = [*piece.terminals, *(each for other in board.pieces for each in other.terminals)]
    frame = frame_of(face, own)
    turn = math.atan2(frame.axes[1, 0], frame.axes[0, 0])
    joints = [_square(each.x, each.y, TERMINAL_SIDE / 2, each.angle) for each in piece.terminals]
    vias = [board.vias[each] for each in piece.vias]
    joints += [
        _square(via.x, via.y, 0.53 * via.drill, turn)
        for via in vias
        if shapely.dwithin(face.signals, shapely.Point(via.x, via.y), 2 * face.height)
    ]

    def relaxed(points: Real) -> Real:
        distances: Real = shapely.distance(face.signals, shapely.points(points))
        return 1.2 * np.maximum(distances - 1.5 * face.height, 0)

    corner = max(1.5 * min(width, 2 * face.height), 0.3e-3)
    others = [each.outline for each in board.pieces if each.face is face and each is not piece]
    near = np.array(others, object)[shapely.dwithin(piece.outline, others, face.height)]
    gap = max(shapely.distance(piece.outline, near).min(initial=1.0), 1e-4)
    sizes = Sizes(
        row=round(min(face.height / 7, width / 9, gap / 4), 8) * coarseness,
        corner=min(corner * coarseness, spacing / 2),
        longest=min(4 * corner * coarseness, spacing / 3 * coarseness**0.7),
        tolerance=min(25e-6, width / 12) * coarseness,
        most=most,
        relaxed=None if face.signals.covers(piece.outline) else relaxed,
    )
    if not (piece.terminals or sizes.relaxed is None):
        sizes = replace(sizes, tolerance=2 * sizes.tolerance)
    growth += widening(face.thickness, face.height, width)
    try:
        return triangulate(piece.outline, frame, sizes, np.reshape(joints, (-1, 4, 2)), growth)
    except InputError as error:
        raise InputError(f"net {piece.net} at {place(piece.outline)}: {error}") from None


def mesh_pieces(board: Conductors, spacing: float, coarseness: float, growth: float) -> list[Mesh] | None:
    """A mesh of each piece, or None if a face would have too many triangles."""
    meshes, counts = [], dict.fromkeys(board.faces, 0)
    for piece in board.pieces:
        try:
            meshes.append(_mesh(board, piece, spacing, coarseness, growth, MAX_TRIANGLES - counts[piece.face]))
        except TooManyTrianglesError:
            return None
        counts[piece.face] += len(meshes[-1].triangles)
    return meshes


def _terminal_nodes(board: Conductors) -> list[Node]:
    nodes: list[Node] = []
    for number, piece in enumerate(board.pieces):
        first = len(nodes)
        for terminal in piece.terminals:
            patch = _terminal_patch(terminal)
            for index, node in enumerate(nodes[first:], first):
                if node.patch.intersects(patch) and node.patch.intersection(patch).area > patch.area / 10:
                    nodes[index] = Node(number, node.patch.union(patch), (*node.terminals, terminal))
                    break
            else:
                nodes.append(Node(number, patch, (terminal,)))
    return nodes


def choose_nodes(board: Conductors, meshes: list[Mesh], links: list[Link], spacing: float) -> tuple[list[Node], float]:
    """Nodes at most `spacing` apart along the copper, unless they would be too many; and the spacing reached."""
    nodes = _terminal_nodes(board)
    starts = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    points = np.concatenate([mesh.points for mesh in meshes])
    triangles = np.concatenate([mesh.triangles + start for mesh, start in zip(meshes, starts, strict=False)])

    def vertex(piece: int, at: Terminal | Via) -> int:
        return int(starts[piece] + np.argmin(np.round(np.hypot(*(meshes[piece].points - [at.x, at.y]).T), 8)))

    sides = np.column_stack([triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()])
    lengths = np.hypot(*(points[sides[:, 0]] - points[sides[:, 1]]).T)
    graph = sparse.coo_array((lengths, tuple(sides.T.astype(np.int32))), shape=(len(points),) * 2).tolil()
    seeds = [vertex(node.piece, node.terminals[0]) for node in nodes]
    for link in links:
        ends = [vertex(piece, board.vias[link.via]) for piece in link.pieces]
        if len(ends) == 2:
            graph[ends[0], ends[1]] = 1.5 * link.length
        else:
            seeds += ends
    graph = graph.tocsr()
    distances = dijkstra(graph, directed=False, indices=seeds, min_only=True) if seeds else np.zeros(len(points))
    distances[np.isinf(distances)] = 0  # floating copper
    for piece, start, stop in zip(board.pieces, starts, starts[1:], strict=False):
        if piece.conductor == GROUND:
            felt = shapely.dwithin(piece.face.signals, shapely.points(points[start:stop]), REACH * piece.face.height)
            distances[start:stop] *= felt

    inner: list[tuple[int, float]] = []
    while len(inner) < MAX_INNER_NODES:
        furthest = int(np.argmax(np.round(distances, 8)))
        if distances[furthest] <= spacing / 2:
            break
        inner.append((furthest, float(distances[furthest])))
        distances = np.minimum(distances, dijkstra(graph, directed=False, indices=furthest, limit=distances[furthest]))
    for chosen, _ in inner:
        number, centre = int(np.searchsorted(starts, chosen, side="right")) - 1, shapely.Point(points[chosen])
        parts = shapely.get_parts(
            centre.buffer(0.45 * inner[-1][1], quad_segs=16).intersection(board.pieces[number].outline)
        )
        nodes.append(Node(number, parts[np.argmin(shapely.distance(parts, centre))]))
    return nodes, 2 * float(distances.max())
