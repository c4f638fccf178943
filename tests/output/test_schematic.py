"""The drawings are wired as the netlists are."""

import re
import xml.etree.ElementTree as ET
from collections import Counter
from pathlib import Path

import pytest

from circgen.design.files import load_design
from circgen.design.quantity import parse_any_quantity
from circgen.netlist.render import build_circuit
from circgen.output.schematic import draw_schematic, schematic_svg

IMAGES = Path(__file__).parents[2] / "docs" / "images"
NAMES = ["table1", "current-mode", "ideal-voltage-mode", "ideal-current-mode", "ideal-delta", "ideal-wye"]


def texts(svg):
    return ["".join(element.itertext()).strip() for element in ET.fromstring(svg).findall(".//{*}text")]


def connections(parts, named):
    """Each part's kind and nodes. Nodes that the drawing leaves unnamed are all alike; a varactor has a direction."""
    found = Counter()
    for kind, *nodes in parts:
        nodes = [node if node in named else "?" for node in nodes]
        found[(kind, *(nodes if kind == "D" else sorted(nodes)))] += 1
    return found


def drawn_parts(sheet):
    """The parts with the names of their nodes, found by following the wires."""
    points = {point for part in sheet.parts for point in (part.start, part.end)}
    points |= {point for wire in sheet.wires for point in wire} | {point for _, point in sheet.names}
    net = {point: {point} for point in points}
    for ends in [*sheet.wires, *((point, point) for point in points)]:
        (x0, x1), (y0, y1) = (sorted(axis) for axis in zip(*ends, strict=True))
        touched = [net[x, y] for x, y in points if x0 - 1e-6 < x < x1 + 1e-6 and y0 - 1e-6 < y < y1 + 1e-6]
        joined = set().union(*touched)
        net |= dict.fromkeys(joined, joined)

    def name(point):
        (only,) = {name for name, place in sheet.names if place in net[point]} or {"?"}
        return only

    return [(re.sub("^C[+−]$", "C0", part.name), name(part.start), name(part.end)) for part in sheet.parts]


def netlist_parts(design):
    """The same from the netlist, with each inductor's loss, the modulating sources and the DC aids folded away."""
    body = build_circuit(design).text.split(".subckt circulator p1")[1]
    cards = [line.split()[:3] for line in body.splitlines() if re.match(r"\w+_\w+ ", line)]
    merged = {
        b if name[0] in "HV" else a: a if name[0] in "HV" else b
        for name, a, b in cards
        if re.match("RL|.ring|Bmod", name)
    }

    def node(name):
        return node(merged[name]) if name in merged else name

    kept = [card for card in cards if not re.match("RL|.ring|Bmod|.balun|G", card[0])]
    return [(name.split("_")[0].removeprefix("X"), node(a), node(b)) for name, a, b in kept]


@pytest.mark.parametrize("name", NAMES)
def test_the_drawing_is_wired_as_the_netlist_and_is_the_one_in_the_docs(name):
    design = load_design(name)
    sheet = draw_schematic(design)
    named = {name for name, _ in sheet.names}
    assert connections(drawn_parts(sheet), named) == connections(netlist_parts(design), named)
    in_docs = (IMAGES / f"schematic-{name}.svg").read_bytes()
    assert texts(sheet.svg()) == texts(in_docs), "run scripts/draw_schematics.py"


def test_the_values_are_the_designs():
    shown = texts(schematic_svg(load_design("table1", L0="3.9 nH", Cm="47 pF", SRF_Ld="1.2 GHz", Vdc=6)))
    assert (shown.count("3.9 nH"), shown.count("47 pF"), shown.count("4.3 nH")) == (6, 6, 0)
    assert "Self-resonance: Ld 1.2 GHz." in shown
    assert any("Vdc = 6 V" in line for line in shown)


@pytest.mark.parametrize("name", ["ideal-delta", "ideal-wye"])
def test_loss_and_phases_are_the_netlists(name):
    design = load_design(name, Q0=31)
    shown, netlist = texts(schematic_svg(design)), build_circuit(design).text
    ohms = float(re.search(r"(?m)^R0_u1 \S+ \S+ (\S+)", netlist)[1])
    assert parse_any_quantity(shown[shown.index("R0") + 1].replace("Ω", "Ohm")) == pytest.approx(ohms, rel=1e-3)
    phases = [int(line[4:-1].replace("−", "-")) for line in shown if line.startswith("φ = ")]
    assert phases == [int(degrees) for degrees in re.findall(r"\((-?\d+)\)\*degree", netlist)]
    assert "R0" not in texts(schematic_svg(design.replace(Q0="inf")))


def test_a_name_stays_text():
    design = load_design("ideal-wye").model_copy(update={"name": "<script>&$x^$\n\x00_é"})
    assert not ET.fromstring(svg := schematic_svg(design)).findall(".//{*}script")
    assert any("script" in line and "_é" in line for line in texts(svg))
