"""The outline of each of KiCad's shapes, in its own frame: millimetres, with y down."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from shapely import LineString, Point, Polygon, affinity
from shapely.geometry.base import BaseGeometry

from circgen.errors import quoted
from circgen.layout.reading.sexpr import Item

#: Millimetres between a curve and its chords. It is KiCad's own default, as for the edges of a zone.
CHORD_ERROR = 0.005
#: KiCad draws an unfilled shape of no width with this one.
_DEFAULT_WIDTH = 0.1
SHAPES = ("line", "rect", "circle", "arc", "poly", "curve")
#: The sign of x and of y at each corner of a pad.
_CORNERS = {"top_left": (-1, -1), "top_right": (1, -1), "bottom_right": (1, 1), "bottom_left": (-1, 1)}
XY = tuple[float, float]


class Placement(NamedTuple):
    """Where a footprint or a pad lies."""

    x: float = 0.0
    y: float = 0.0
    degrees: float = 0.0  #: anticlockwise, as the board is seen from the front

    @classmethod
    def of(cls, item: Item) -> "Placement":
        """As its ``(at X Y ANGLE)`` says."""
        return cls(*item["at"].numbers(2)[:3])

    def point(self, x: float, y: float) -> XY:
        """Where a point of the placed thing comes to lie."""
        cos, sin = math.cos(math.radians(self.degrees)), math.sin(math.radians(self.degrees))
        return self.x + x * cos + y * sin, self.y - x * sin + y * cos

    def shape(self, outline: BaseGeometry) -> BaseGeometry:
        """The same for a shape."""
        cos, sin = math.cos(math.radians(self.degrees)), math.sin(math.radians(self.degrees))
        return affinity.affine_transform(outline, [cos, sin, -sin, cos, self.x, self.y])


def _chords(radius: float, radians: float) -> int:
    step = 2 * math.acos(1 - min(CHORD_ERROR / radius, 1.0))
    return math.ceil(abs(radians) / min(step, math.pi / 8) - 1e-6) or 1


def widened(shape: BaseGeometry, radius: float) -> BaseGeometry:
    """All that lies within `radius` of a point, a line or an area."""
    return shape.buffer(radius, quad_segs=_chords(radius, math.pi / 2)) if radius > 0 else shape.buffer(0)


def _arc(item: Item) -> list[XY]:
    start, middle, end = (complex(*item.point(name)) for name in ("start", "mid", "end"))
    a, b = middle - start, end - start
    cross = (a.conjugate() * b).imag
    if abs(b) < 1e-6 < abs(a):  # a whole circle
        centre, turn = start + a / 2, 2 * math.pi
    elif abs(cross) <= 1e-4 * abs(b):  # straight, to 0.1 µm
        return [(each.real, each.imag) for each in (start, end)]
    else:
        centre = start + (abs(a) ** 2 * b - abs(b) ** 2 * a) / (2j * cross)
        turn = float(np.angle((end - centre) / (start - centre))) % math.copysign(2 * math.pi, cross)
    if (radius := abs(start - centre)) * abs(turn) > 1e4:
        raise item.damaged("this arc is longer than any board")
    points = centre + (start - centre) * np.exp(1j * np.linspace(0, turn, _chords(radius, turn) + 1))
    return [(each.real, each.imag) for each in points.tolist()]


def _points(item: Item) -> list[XY]:
    """Those of its ``(pts ...)``, where arcs may stand between them."""
    points: list[XY] = []
    for each in item["pts"].items():
        if each.name not in ("xy", "arc"):
            raise each.damaged(f"{quoted(each.name)} is no point of an outline")
        x, y, *_ = each.numbers(2) if each.name == "xy" else (0.0, 0.0)
        points += [(x, y)] if each.name == "xy" else _arc(each)
    return points


def _bezier(item: Item) -> list[XY]:
    if len(points := np.array(_points(item))) != 4:
        raise item.damaged("a curve needs four points")
    bend = float(np.hypot(*np.diff(points, 2, axis=0).T).max())
    t = np.linspace(0, 1, math.ceil(math.sqrt(0.75 * bend / CHORD_ERROR)) + 2)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return [(x, y) for x, y in (weights @ points).tolist()]


def area_of(item: Item) -> BaseGeometry:
    """What its points enclose. A zone's fill reaches its holes through slits of no width, which vanish here."""
    return _enclosed(_points(item))


def _enclosed(points: list[XY]) -> BaseGeometry:
    if len(points) < 3:
        return Polygon()
    area = Polygon(points)
    return area if area.is_valid else shapely.make_valid(area, method="structure", keep_collapsed=False)


def path_of(item: Item, kind: str) -> list[XY]:
    """The centre line of one of the `SHAPES`. That of a closed shape ends where it begins."""
    if kind == "line":
        return [item.point("start"), item.point("end")]
    if kind in ("arc", "curve"):
        return _arc(item) if kind == "arc" else _bezier(item)
    if kind == "poly":
        if not (points := _points(item)):
            raise item.damaged("this polygon has no points")
        return [*points, points[0]]
    if kind == "circle":
        centre = item.point("center")
        outline = widened(Point(centre), max(math.dist(centre, item.point("end")), 1e-6))
    else:
        (x0, y0), (x1, y1) = item.point("start"), item.point("end")
        if not (radius := min(item.number("radius", 0.0), abs(x1 - x0) / 2, abs(y1 - y0) / 2)) > 0:
            return [(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)]
        outline = affinity.translate(_rounded(abs(x1 - x0), abs(y1 - y0), radius), (x0 + x1) / 2, (y0 + y1) / 2)
    return [(x, y) for x, y in shapely.get_coordinates(outline).tolist()]


def drawn(item: Item, kind: str) -> BaseGeometry:
    """The copper of a track, or of one of the `SHAPES`, with its line's width and its fill."""
    stroke, fill = item.get("stroke") or item, item.words_of("fill")
    width, is_closed = stroke.number("width", 0.0), kind in ("rect", "circle", "poly")
    for style in (*stroke.words_of("type"), *fill):
        if style not in ("default", "solid", "yes", "no", "none"):
            raise item.error(f"copper in the style {quoted(style)} is not supported. Make the {item.name} solid.")
    is_filled = is_closed and (fill[0] in ("yes", "solid") if fill else kind == "poly" or width == 0)
    if item.name in ("segment", "arc") and width <= 0:
        raise item.error("this track has no width. Give it one, or delete it.")
    if is_filled and kind == "circle":
        return widened(Point(centre := item.point("center")), math.dist(centre, item.point("end")) + max(width, 0) / 2)
    path = path_of(item, kind)
    if not is_filled:
        return widened(LineString(path), (width if width > 0 else _DEFAULT_WIDTH) / 2)
    return _enclosed(path).union(widened(LineString(path), width / 2)) if width > 0 else _enclosed(path)


def _rounded(width: float, height: float, radius: float) -> BaseGeometry:
    x, y = width / 2 - radius, height / 2 - radius
    core = shapely.multipoints([(a * x, b * y) for a, b in _CORNERS.values()]).convex_hull
    return widened(core, radius)


def oval(width: float, height: float) -> BaseGeometry:
    """A circle, or a slot with round ends."""
    return _rounded(width, height, min(width, height) / 2)


def _rectangle(pad: Item, width: float, height: float, is_rounded: bool) -> BaseGeometry:
    """With its rounded corners, and those that are cut off instead."""
    side = min(width, height)
    outline = _rounded(width, height, side * min(max(pad.number("roundrect_rratio", 0.25), 0), 0.5) * is_rounded)
    cut = side * min(max(pad.number("chamfer_ratio", 0.2), 0), 0.5)
    for name in pad.words_of("chamfer") if cut else ():
        if name not in _CORNERS:
            raise pad.damaged(f"{quoted(name)} is no corner of a pad")
        (a, b), x, y = _CORNERS[name], width / 2, height / 2
        square = shapely.box(0, 0, a * x, b * y)
        corner = Polygon([(a * x, b * y), (a * (x - cut), b * y), (a * x, b * (y - cut))])
        outline = outline.union(square).difference(corner).convex_hull
    return outline


def pad_outline(pad: Item, shape: str) -> BaseGeometry:
    """A pad of this shape, around its own centre. `pad` may be one layer of a padstack."""
    width, height = pad.point("size")
    if min(width, height) <= 0:
        raise pad.error("this pad has no size. Give it one, or delete it.")
    if shape in ("circle", "oval"):
        return oval(width, width if shape == "circle" else height)
    if shape in ("rect", "roundrect"):
        return _rectangle(pad, width, height, shape == "roundrect" or bool(pad.words_of("chamfer")))
    if shape == "trapezoid":
        dx, dy = pad.point("rect_delta") if pad.get("rect_delta") else (0.0, 0.0)
        return _enclosed([(a * (width + b * dy) / 2, b * (height - a * dx) / 2) for a, b in _CORNERS.values()])
    if shape != "custom":
        raise pad.error(f"a pad of the shape {quoted(shape)} is not supported. Give it another.")
    anchor = options.words_of("anchor") if (options := pad.get("options")) else []
    pieces = [pad_outline(pad, "rect" if anchor == ["rect"] else "circle")]
    for each in primitives.items() if (primitives := pad.get("primitives")) else ():
        if (kind := each.name.removeprefix("gr_")) in SHAPES:
            pieces.append(drawn(each, kind))
        elif kind not in ("bbox", "vector"):  # the box for the pad's number, and guides for thermal spokes
            raise each.error(f"{quoted(each.name)} in a custom pad is not supported. Draw it as a polygon.")
    return shapely.union_all(pieces)


def board_area(edges: list[LineString]) -> BaseGeometry | None:
    """What the lines on Edge.Cuts enclose, less its cut-outs. None if there are none, or if some do not close."""
    loops = shapely.get_parts(shapely.union_all([each.buffer(2 * CHORD_ERROR, quad_segs=1) for each in edges]))
    if not edges or not all(len(each.interiors) == 1 for each in loops):
        return None
    area: BaseGeometry = Polygon()
    for loop in loops:
        area = area.symmetric_difference(Polygon(loop.exterior))
    return area
