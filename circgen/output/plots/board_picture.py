"""Both faces of a board as one SVG picture, drawn from the copper that circgen reads in its file."""

from html import escape

import shapely
from shapely.geometry.base import BaseGeometry

from circgen.layout.reading.board import Board, read_board

_FACE_PIXELS = 540
_PLANE, _COPPER, _PAD, _HOLE = "#1d5c3a", "#5fb483", "#e2c477", "#10261a"
#: By a designator's letter.
_PARTS = {"L": "#3f7fd6", "C": "#b5651d", "R": "#222", "D": "#c0392b"}


def _path(shape: BaseGeometry, colour: str) -> str:
    polygons = [each for each in shapely.get_parts(shape.simplify(0.012)) if each.geom_type == "Polygon"]
    rings = (" ".join(f"{x:.2f},{y:.2f}" for x, y in ring.coords) for ring in shapely.get_rings(polygons or [None]))
    return f'<path fill="{colour}" fill-rule="evenodd" d="{"".join(f"M{ring}Z" for ring in rings)}"/>'


def _face(board: Board, face: str, plane: str, mirror: int) -> list[str]:
    """`mirror` is −1 for the back, whose lettering must still read from the left."""

    def copper(layer: str, *kinds: str) -> BaseGeometry:
        return shapely.union_all([each.outline for each in board.pieces if each.layer == layer and each.kind in kinds])

    drawn = [_path(copper(plane, "zone", "shape", "via"), _PLANE)]
    drawn += [_path(copper(face, "zone", "shape", "via", "track"), _COPPER), _path(copper(face, "pad"), _PAD)]
    drawn += [
        f'<circle cx="{h.at[0]:.3f}" cy="{h.at[1]:.3f}" r="{h.diameter / 2:g}" fill="{_HOLE}"/>' for h in board.holes
    ]
    names = []
    for part in (each for each in board.footprints if each.face == face and each.pads):
        pads = shapely.MultiPoint([(pad.at.x, pad.at.y) for pad in part.pads])
        (x, y), colour = pads.centroid.coords[0], _PARTS.get(part.designator[:1])
        if colour:
            drawn.append(_path(pads.convex_hull.buffer(0.17, cap_style="flat", join_style="bevel"), colour))
        else:
            names.append(
                f'<text transform="translate({x:.3f} {y + 0.4:.3f}) scale({mirror} 1)" font-size="1.2" fill="#fff" '
                f'stroke="#000" stroke-width="0.2" paint-order="stroke">{escape(part.designator[:12])}</text>'
            )
    return drawn + names


def board_svg(text: str) -> str:
    """The picture of the board in a ``.kicad_pcb`` file's `text`: the front, and the back as it is seen from behind."""
    board = read_board(text)
    left, top, right, bottom = shapely.total_bounds([each.outline for each in board.pieces])
    layers, wide, high = board.layers, (right - left) * 1.06, bottom - top
    margin, middle = 0.05 * max(wide, high), (left + right) / 2
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{2 * _FACE_PIXELS}" font-family="sans-serif" '
        f'text-anchor="middle" viewBox="0 {top - margin:.3f} {2 * wide:.3f} {high + 1.4 * margin:.3f}">',
        f'<rect y="{top - margin:.3f}" width="100%" height="100%" fill="#fff"/>',
    ]
    for name, (face, plane), mirror in (("Front", layers[:2], 1), ("Back", layers[:-3:-1], -1)):
        centre = wide * (1 - mirror / 2)
        parts.append(
            f'<text x="{centre - 0.4 * wide:.3f}" y="{top + margin:.3f}" font-size="{wide / 30:.3f}">{name}</text>'
        )
        parts.append(f'<g transform="translate({centre:.3f}) scale({mirror} 1) translate({-middle:.3f})">')
        parts += [*_face(board, face, plane, mirror), "</g>"]
    return "\n".join([*parts, "</svg>\n"])
