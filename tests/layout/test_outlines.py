"""Each of KiCad's shapes, against the copper that KiCad 9.0.8 itself makes of it."""

import pytest
import shapely
from kicad_boards import board, footprint, pad, points, via, zone

from circgen.layout.reading.board import read_board

T = points((0, 0), (2, 0), (0, 1))


def placed(*items, layer="F.Cu"):
    return footprint("U1", "3 2 30", *items, layer=layer)


def padded(shape, more="", size="2 1"):
    return placed(pad(at="1 0.5 70", shape=shape, size=size, more=more))


def drawn(kind, text, style="(stroke (width 0.2) (type solid))"):
    return placed(f'(fp_{kind} {text} {style} (layer "F.Cu"))')


#: With its area and its centroid, from BOARD.ConvertBrdLayerToPolygonalContours in pcbnew, at a chord error of 0.5 µm.
SHAPES = {
    "rect pad": (padded("smd rect"), 2.000, 4.116, 1.933),
    "circle pad": (padded("connect circle"), 3.140, 4.116, 1.933),
    "oval pad": (padded("smd oval"), 1.784, 4.116, 1.933),
    "rounded pad": (padded("smd roundrect", "(roundrect_rratio 0.4)"), 1.862, 4.116, 1.933),
    "rect pad with an idle ratio": (padded("smd rect", "(roundrect_rratio 0.4)"), 2.000, 4.116, 1.933),
    "chamfered pad": (
        padded("smd roundrect", "(roundrect_rratio 0) (chamfer_ratio 0.4) (chamfer top_left)"),
        1.920,
        4.143,
        1.904,
    ),
    "chamfered and rounded pad": (
        padded("smd roundrect", "(roundrect_rratio 0.45) (chamfer_ratio 0.2) (chamfer top_right bottom_right)"),
        1.873,
        4.124,
        1.912,
    ),
    "chamfered rect": (padded("smd rect", "(chamfer_ratio 0.4) (chamfer top_left)"), 1.879, 4.138, 1.909),
    "trapezoid in x": (padded("smd trapezoid", "(rect_delta 0.6 0)"), 2.000, 4.048, 2.121),
    "trapezoid in y": (padded("smd trapezoid", "(rect_delta 0 0.8)"), 2.000, 4.179, 1.956),
    "pad beside its hole": (padded("thru_hole rect", "(drill 0.4 (offset 0.5 0.2))"), 2.000, 4.475, 1.532),
    "slot": (padded("thru_hole oval", "(drill oval 1.2 0.4)"), 1.784, 4.116, 1.933),
    "custom pad": (
        padded(
            "smd custom",
            f"(options (anchor rect)) (primitives (gr_poly {T} (width 0.1)) "
            "(gr_circle (center -1 0) (end -1 1) (width 0.2)) "
            "(gr_bbox (start 0 0) (end 5 5) (width 0)))",
            "0.5 0.4",
        ),
        2.541,
        4.214,
        2.126,
    ),
    "custom pad with a disc": (
        padded(
            "smd custom",
            "(options (anchor circle)) (primitives (gr_circle (center 1 0) (end 1 1) (width 0)) "
            "(gr_arc (start 0 0) (mid -1 1) (end -2 0) (width 0.2)))",
            "0.5 0.5",
        ),
        3.835,
        4.433,
        1.362,
    ),
    "arc track": (
        '(arc (start 1 0) (mid -0.6 -0.8) (end 0 1) (width 0.3) (layer "F.Cu") (net 2))',
        1.473,
        -0.175,
        -0.175,
    ),
    "line": (drawn("line", "(start 0 0) (end 2 1)"), 0.478, 4.116, 1.933),
    "line of no width": (
        drawn("line", "(start 0 0) (end 2 1)", "(stroke (width 0) (type solid))"),
        0.231,
        4.116,
        1.933,
    ),
    "frame": (drawn("rect", "(start 0 0) (end 2 1) (fill no)"), 1.191, 4.116, 1.933),
    "rectangle": (drawn("rect", "(start 0 0) (end 2 1) (fill yes)"), 2.631, 4.116, 1.933),
    "KiCad 6's rectangle": (drawn("rect", "(start 0 0) (end 2 1)", "(width 0)"), 2.000, 4.116, 1.933),
    "ring": (drawn("circle", "(center 1 0) (end 2 0) (fill none)"), 1.253, 3.866, 1.500),
    "disc": (drawn("circle", "(center 1 0) (end 2 0) (fill solid)"), 3.799, 3.866, 1.500),
    "arc": (drawn("arc", "(start 0 0) (mid 1 -1) (end 2 0)"), 0.658, 3.563, 0.975),
    "polygon": (drawn("poly", T), 1.555, 3.785, 1.922),
    "open polygon": (drawn("poly", T + " (fill no)"), 1.010, 3.838, 1.878),
    "polygon with an arc": (
        drawn("poly", "(pts (xy 0 -1) (arc (start 0 0) (mid 1 1) (end 2 0))) (fill yes)", "(width 0)"),
        2.570,
        3.818,
        1.677,
    ),
    "curve": (drawn("curve", points((0, 0), (1, 2), (2, -2), (4, 0))), 0.985, 4.647, 0.986),
    "zone in a footprint": (placed(zone("F.Cu", corners=((0, 0), (2, 0), (0, 1)))), 1.000, 0.667, 0.333),
    "zone with a hole": (
        zone("F.Cu", corners=((0, 0), (4, 0), (4, 3), (0, 3), (0, 1), (1, 1), (1, 2), (2, 2), (2, 1), (1, 1), (0, 1))),
        11.000,
        2.045,
        1.500,
    ),
    "KiCad 5's fill": (
        zone("F.Cu", corners=((0, 0), (2, 0), (0, 1))).replace("(filled_areas_thickness no)", ""),
        1.554,
        0.718,
        0.325,
    ),
    "padstack": (
        placed(
            pad(
                at="1 0.5 70",
                shape="thru_hole circle",
                size="1 1",
                layers='"*.Cu"',
                more='(drill 0.4) (padstack (mode front_inner_back) (layer "Inner" (shape circle) (size 0.8 0.8)) '
                '(layer "B.Cu" (shape rect) (size 2 1) (offset 0.3 0)))',
            )
        ),
        2.000,
        4.219,
        1.651,
    ),
    "pad on the back": (
        placed(
            pad(at="1 0.5 70", shape="smd trapezoid", size="2 1", layers='"B.Cu"', more="(rect_delta 0.6 0)"),
            layer="B.Cu",
        ),
        2.000,
        4.048,
        2.121,
    ),
    "via stack": (
        via("1 2", more='(padstack (mode front_inner_back) (layer "Inner" (size 0.5)) (layer "B.Cu" (size 1.2)))'),
        1.130,
        1.000,
        2.000,
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_has_the_area_and_the_place_that_kicad_gives_it(name):
    item, area, x, y = SHAPES[name]
    layer = "B.Cu" if "B.Cu" in item else "F.Cu"
    copper = shapely.union_all([each.outline for each in read_board(board(item)).pieces if each.layer == layer])
    assert copper.area == pytest.approx(area, rel=0.008)
    assert (copper.centroid.x, copper.centroid.y) == pytest.approx((x, y), abs=0.004)
