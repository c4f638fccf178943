"""Reading a board: what its copper joins, and what is refused."""

import math
import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kicad_boards import LINE, board, footprint, pad, point, points, track, via, zone

from circgen.errors import CircgenWarning, InputError
from circgen.layout.matching import port_copper
from circgen.layout.reading.board import read_board
from circgen.layout.reading.nets import trace_nets

GOOD = board(*LINE, zone())
FOUR = (0.2, 1.0, 0.3)
EDGE = '(gr_rect (start -9 -9) (end 17 9) (stroke (width 0.05) (type dash)) (layer "Edge.Cuts"))'


def copper(text, ports="TP1.1,TP2.1"):
    return port_copper(trace_nets(read_board(text)), ports)


def facts(found):
    shapes = [(each.layer, each.net, each.outline.wkb) for each in found.shapes]
    return found.stackup, shapes, found.vias, [(each.name, each.x, each.y) for each in found.terminals], found.ground


def test_the_copper_is_in_metres_with_its_stack_up():
    sheets = '(loss_tangent 0.02) addsublayer (thickness 0.1 locked) (material "x") (epsilon_r 3) (loss_tangent 0.001)'
    text = board(*LINE, zone(), via("0 3"), loss=0.02, copper=0.035).replace("(loss_tangent 0.02)", sheets)
    found = copper(text.replace("(stackup", '(stackup (layer "F.SilkS") (layer "F.Mask" (thickness 0.01))'))
    assert [(each.name, each.thickness) for each in found.stackup.layers] == [
        (name, pytest.approx(35e-6)) for name in ("F.Cu", "B.Cu")
    ]
    assert [vars(each) for each in found.stackup.dielectrics[0]] == [
        {"thickness": 0.5e-3, "permittivity": 4.4, "loss_tangent": 0.02},
        {"thickness": 0.1e-3, "permittivity": 3, "loss_tangent": 0.001},
    ]
    assert found.stackup.masks[0].permittivity == 3.3 and found.stackup.masks[1] is None
    assert [(each.name, each.net, each.x) for each in found.terminals] == [("TP1.1", "a", 0), ("TP2.1", "a", 8e-3)]
    assert [(each.net, each.y, each.drill) for each in found.vias] == [("GND", 3e-3, 0.3e-3)] and found.ground == "GND"


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace(" (", "\n\t("),
        lambda text: "# a comment (\n" + text,
        lambda text: re.sub(r'"([\w.]+)"', r"\1", text),
        lambda text: text.replace("20241229", "20211014").replace('property "Reference"', "fp_text reference"),
        lambda text: text.replace("(segment", "(segment locked").replace("smd rect", "smd rect locked"),
        lambda text: text.replace("(setup", '(title_block (title "a \\"b\\" ) #1\\\\")) ' + EDGE + "(setup"),
        lambda text: text.replace('(layer "F.Fab")', '(layer "F.Cu") (hide yes)'),
        lambda text: text[:-2] + '(zone (layer "F.Cu") (keepout (tracks allowed))) (generated (layer "F.Cu")))',
    ],
)
def test_other_spellings_give_the_same_copper(respell):
    assert facts(copper(respell(GOOD))) == facts(copper(GOOD))


def test_kicad_10_names_its_nets_and_is_read_with_a_warning():
    text = re.sub(r'\(net \d ("\w*")\)', r"(net \1)", GOOD).replace("(net 2)", '(net "a")')
    with pytest.warns(CircgenWarning, match="newer than KiCad 9"):
        found = copper(text.replace("(net 1)", '(net "GND")').replace("20241229", "20260206"))
    assert facts(found) == facts(copper(GOOD))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (board(*LINE, zone(is_filled=False)), r"line \d+: the zone of net GND on B.Cu is not filled"),
        (board(*LINE), r"no plane under pad TP1.1 \(net a, on F.Cu\): B.Cu has no filled zone"),
        (re.sub(r"(?s)\(setup.*?\n\)\)", "", GOOD), "no stack-up"),
        (GOOD.replace("(epsilon_r 4.4)", ""), "no epsilon_r for 'dielectric 1'"),
        (GOOD.replace("(thickness 0.5)", "(thickness 500)"), "thickness of 'dielectric 1' is 500"),
        (GOOD.replace('(2 "B.Cu"', '(4 "In1.Cu" signal) (2 "B.Cu"'), "the board has F.Cu, In1.Cu, B.Cu"),
        (board(*LINE, zone(), version=20171130), "before KiCad 6"),
        (board(*LINE, zone(), version=20300101), "newer than circgen reads"),
        (board(*LINE, '(gr_text "Rev A" (at 0 3) (layer "F.Cu"))'), "text 'Rev A' on F.Cu is copper"),
        (board(*LINE, '(gr_blob (layer "B.Cu"))'), "'gr_blob' on B.Cu is copper"),
        (board('(gr_line (start 0 0) (end 1 0) (stroke (width 1) (type dash)) (layer "F.Cu"))'), "style 'dash'"),
        (board(point("TP1", "0 0", shape="smd star")), "shape 'star'"),
        (board(track("0 0", "1 0", layer="In1.Cu")), "on 'In1.Cu', which the board lacks"),
        (board(via("0 0", more="(backdrill (size 1))")), "back-drilled"),
        (GOOD.replace("(width 0.4)", "(width 0,4)"), "'0,4' in .width .... is no number"),
        (GOOD.replace("(end 8 0)", "(end 1e99 0)"), "'1e99' in .end .... is no number"),
        (GOOD.replace("(net 2))", "(net 9))"), "the net '9' of this segment is not in"),
        (GOOD[:-30], "the file ends inside"),
        (GOOD + GOOD, "after the board's last bracket"),
        (GOOD.replace("(segment", "<<<<<<< HEAD\n(segment"), "'<<<<<<<' is out of place"),
        ("(kicad_pcb " + "(" * 100_000, "nested more than 32 deep"),
        ("(kicad_pcb " + "()" * 600_000, "more than 500,000 entries"),
        (board(*[track("0 0", "1 0")] * 10_001), "the limit is 10,000 pieces"),
        ("(kicad_sch (version 20250114))", "no KiCad board"),
        (board(*LINE, zone(), track("4 -1", "4 1", "b")), r"nets a and b are shorted near \(4.00, .*\) mm on F.Cu"),
        (board(*LINE, zone(), via("4 0", "a")), "are shorted .* on B.Cu.* fill the zones again"),
        (board(*LINE, zone(), point("TP3", "4 2", "b"), track("4 0", "4 2", "")), "nets [ab] and [ab] are shorted"),
        (board(*LINE, zone("In1.Cu"), track("0 1", "5 1", "b", "In1.Cu"), heights=FOUR), "In1.Cu.* An inner layer"),
        (board(*LINE, zone(), point("TP1", "4 2")), "2 footprints are called TP1"),
        (board(point("TP1", "0 0"), point("TP2", "30 0"), zone(), EDGE), "pad TP2.1 is off the board"),
    ],
    ids=lambda value: value[:30] if "kicad_" not in value else "",
)
def test_a_bad_board_is_refused_by_name(text, message):
    with pytest.raises(InputError, match=message):
        copper(text)


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        (None, "Its pads are TP1.1, TP2.1"),
        ("TP1.1,TP3.1", "no pad 'TP3.1'"),
        ("TP1.2", "TP1 has no pad '2'.* Its pads are 1"),
        ("TP1.1,tp1", "TP1.1 is named twice"),
    ],
)
def test_bad_ports_are_named(ports, message):
    with pytest.raises(InputError, match=message):
        copper(GOOD, ports)


@pytest.mark.parametrize(
    "cut",
    [
        [track("0 0", "3.7 0"), track("4.3 0", "8 0")],
        [LINE[2], footprint("H1", "4 0", pad("", "", shape="np_thru_hole circle", layers='"*.Cu"', more="(drill 1)"))],
        [LINE[2], EDGE, '(gr_circle (center 4 0) (end 4 1) (layer "Edge.Cuts"))'],
    ],
)
def test_an_open_is_found_though_the_labels_agree(cut):
    with pytest.warns(CircgenWarning, match=r"net a is open: no copper joins pad TP2.1 to pad TP1.1.*\(4.00, "):
        found = copper(board(*LINE[:2], *cut, zone()))
    assert [each.net for each in found.terminals] == ["a", "a (island 2)"]


def test_drawn_copper_takes_the_net_that_it_touches_and_a_net_tie_joins_two():
    bar = f'(fp_poly {points((0, -0.2), (2, -0.2), (2, 0.2), (0, 0.2))} (layer "F.Cu"))'
    tie = footprint("NT1", "3 0", '(net_tie_pad_groups "1, 2")', pad(), pad("2", "b", "2 0"), bar)
    ends = point("TP1", "0 0"), point("TP2", "8 0", "b"), track("0 0", "3 0"), track("5 0", "8 0", "b")
    found = copper(board(*ends, tie, zone(), track("0 3", "8 3", "")))
    assert len({each.net for each in found.terminals}) == 1 and len({each.net for each in found.shapes}) == 3
    with pytest.raises(InputError, match="shorted"):
        copper(board(*ends, tie.replace("net_tie_pad_groups", "descr"), zone()))


def test_a_ring_that_kicad_removes_makes_no_short():
    """The plane's fill then keeps its clearance from the hole alone."""
    plane = zone("In1.Cu", corners=((-8, 0.25), (16, 0.25), (16, 8), (-8, 8)))
    copper(board(*LINE, plane, via("4 0", "a", "(remove_unused_layers yes) (keep_end_layers yes)"), heights=FOUR))
    with pytest.raises(InputError, match=r"shorted .* on In1.Cu"):
        copper(board(*LINE, plane, via("4 0", "a", "(remove_unused_layers no)"), heights=FOUR))


def test_an_empty_inner_layer_is_none_and_all_inner_planes_are_ground():
    with pytest.warns(CircgenWarning, match="In1.Cu has no plane, so the plane under F.Cu is taken to be In2.Cu"):
        found = copper(board(*LINE, zone("In2.Cu"), via("0 3"), heights=FOUR))
    assert [each.name for each in found.stackup.layers] == ["F.Cu", "In2.Cu", "B.Cu"]
    assert [[each.thickness for each in gap] for gap in found.stackup.dielectrics] == [[0.2e-3, 1e-3], [0.3e-3]]
    assert {each.net for each in copper(board(*LINE, zone("In1.Cu"), zone("In2.Cu"), heights=FOUR)).shapes} == {
        "a",
        "GND",
    }


@given(st.floats(-360, 360), st.floats(-5, 5), st.floats(-5, 5))
def test_a_terminal_turns_with_its_footprint(degrees, x, y):
    turned = footprint("U1", f"4 0 {degrees:f}", pad(at=f"{x:f} {y:f} {degrees:f}", size="1 1"))
    (end,) = copper(board(turned, zone()), "U1.1").terminals
    turn = complex(math.cos(math.radians(degrees)), -math.sin(math.radians(degrees)))  # y is down
    assert complex(end.x, end.y) * 1e3 == pytest.approx(4 + complex(x, y) * turn, abs=1e-5)
    corner = complex(*end.pad.exterior.coords[0]) - complex(end.x, end.y)
    assert math.sin(2 * (math.atan2(corner.imag, corner.real) - end.angle)) ** 2 == pytest.approx(1)


@given(st.data())
def test_a_damaged_board_is_read_or_refused_and_never_crashes(data):
    holed = point("J1", "4 4", "GND", shape="thru_hole roundrect", more="(drill oval 0.2 0.3 (offset 0.1 0))")
    arc = '(arc (start 0 2) (mid 1 3) (end 2 2) (width 0.2) (layer "F.Cu") (net 3))'
    words = re.findall(r'"[^"]*"|[()]|[^\s()]+', board(*LINE, zone(), via("0 -3"), holed, arc, EDGE))
    for _ in range(8):
        damaged = list(words)
        damaged[data.draw(st.integers(2, len(words) - 1))] = data.draw(st.sampled_from(["", "0", "-1", "x", "()"]))
        with suppress(InputError, CircgenWarning):
            copper(" ".join(damaged))
