"""The drawings are wired as the netlists are."""

import re
import xml.etree.ElementTree as ET
from collections import Counter
from itertools import takewhile
from pathlib import Path

import pytest
from boards import BOARDS, board

from circgen.design.design_files import bundled_designs, load_design
from circgen.design.quantity import parse_any_quantity
from circgen.layout.components import components, outer_cards
from circgen.netlist.render import build_circuit
from circgen.output.schematic.drawing import draw_schematic, schematic_svg

IMAGES = Path(__file__).parents[2] / "docs" / "images"


def texts(svg):
    return ["".join(element.itertext()).strip() for element in ET.fromstring(svg).findall(".//{*}text")]


def connections(parts, named):
    """Each part's kind and nodes. Nodes that the drawing leaves unnamed are all alike."""
    found = Counter()
    for kind, *nodes in parts:
        nodes = [node if node in named else "?" for node in nodes]
        found[(kind, *sorted(nodes))] += 1
    return found


def drawn_nodes(sheet):
    """By part, the names of the nodes at its ends, found by following the wires."""
    names = [(node.name, node.at) for node in sheet.names] + [("0", place) for place in sheet.grounds]
    points = {point for part in sheet.parts for point in part.ends}
    points |= {point for wire in sheet.wires for point in wire} | {point for _, point in names}
    # A name may stand on a lead, which belongs to the nearer end of its part.
    leads = [
        (end, tuple(0.6 * a + 0.4 * b for a, b in zip(end, other, strict=True)))
        for part in sheet.parts
        if part.symbol in ("L", "C", "R")
        for end, other in (part.ends, part.ends[::-1])
    ]
    net = {point: {point} for point in points}
    for ends in [*sheet.wires, *leads]:
        (x0, x1), (y0, y1) = (sorted(axis) for axis in zip(*ends, strict=True))
        touched = [net[x, y] for x, y in points if x0 - 1e-6 < x < x1 + 1e-6 and y0 - 1e-6 < y < y1 + 1e-6]
        joined = set().union(*touched)
        net |= dict.fromkeys(joined, joined)

    def name(point):
        (only,) = {name for name, place in names if place in net[point]} or {"?"}
        return only

    return [(part.name, *map(name, part.ends)) for part in sheet.parts]


def ideal_parts(design):
    """The same from an ideal netlist, with the modulating sources and the DC aids folded away."""
    cards = [words[:3] for card in outer_cards(build_circuit(design)) if "_" in (words := card.text.split())[0]]
    merged = {b if name[0] == "H" else a: a if name[0] == "H" else b for name, a, b in cards if name[0] in "HB"}
    kept = [card for card in cards if card[0][0] in "RLC"]
    return [(name.split("_")[0], merged.get(a, a), merged.get(b, b)) for name, a, b in kept]


def outer_nodes(component):
    """Where a component of the netlist meets the others."""
    if component.key in ("port", "Vm"):
        return [f"{'p' if component.key == 'port' else 'ms'}{component.place}", "0"]
    if component.element.startswith("X"):
        return list(takewhile(lambda word: "circulator" not in word, component.cards[component.element]))
    nodes = dict.fromkeys(node for words in component.cards.values() for node in words[:2])
    return [node for node in nodes if "_" not in node]


@pytest.mark.parametrize("name", [name for name in bundled_designs() if "ideal" in name])
def test_an_ideal_drawing_is_wired_as_the_netlist(name):
    sheet = draw_schematic(design := load_design(name))
    drawn = [(re.sub("^C[+−]$", "C0", name), *nodes) for name, *nodes in drawn_nodes(sheet)]
    named = {node.name for node in sheet.names}
    assert connections(drawn, named) == connections(ideal_parts(design), named)


@pytest.mark.parametrize("name", BOARDS)
def test_each_designator_is_drawn_between_its_own_nodes(name, tmp_path):
    design = board(name, tmp_path)
    drawn, listed = drawn_nodes(draw_schematic(design)), components(build_circuit(design))

    def ordered(designator, nodes):
        return designator, nodes if designator[0] in "DJ" else sorted(nodes)

    assert sorted(ordered(name, nodes) for name, *nodes in drawn) == sorted(
        ordered(each.designator, outer_nodes(each)) for each in listed
    )


@pytest.mark.parametrize("name", bundled_designs())
def test_the_docs_show_todays_drawing(name):
    in_docs = (IMAGES / f"schematic-{name}.svg").read_bytes()
    assert texts(schematic_svg(name)) == texts(in_docs), "run scripts/draw_schematics.py"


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
