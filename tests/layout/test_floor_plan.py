"""The floor plans, as the reader of KiCad boards finds them. KiCad's own checks are in test_kicad_board."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
import skrf
from boards import BOARDS, board
from hypothesis import given, settings
from hypothesis import strategies as st
from skrf.media import MLine

import circgen
from circgen.design.sold.grades import CHIP_SIZES, DIODE_CASES
from circgen.errors import InputError
from circgen.layout.components import components
from circgen.layout.floor_plan import board_text, land_patterns, lay_out, plan_key
from circgen.layout.matching import joined_copper, terminal_name
from circgen.layout.plan.artwork import BACK, FRONT, Track, disc, polygon
from circgen.layout.plan.ground_planes import as_one_outline
from circgen.layout.plan.kicad_text import CENTRE, pcb_text
from circgen.layout.plan.land_patterns import SMA, pattern_for
from circgen.layout.plan.routing import crowded
from circgen.layout.reading.board import read_board
from circgen.layout.reading.nets import trace_nets
from circgen.layout.reading.sexpr import parse
from circgen.layout.stackups import STACKUPS
from circgen.netlist.render import parts_circuit
from circgen.parts.packages import package_of
from circgen.parts.varactors.varactor import load_varactor

FOOTPRINTS = Path("/usr/share/kicad/footprints")
pytestmark = pytest.mark.filterwarnings("ignore:the bundled model .* misses its datasheet")


def with_parts(design, **keys):
    design = circgen.load_design(design, **{"pcb": "fr4"} | keys)
    return design, components(parts_circuit(design))


@pytest.fixture(scope="module")
def laid_out():
    return lay_out(*with_parts("board-915"))


@settings(max_examples=5)
@given(st.data())
def test_any_packages_get_a_board_that_is_wired_as_the_circuit(tmp_path_factory, data):
    design = board(data.draw(st.sampled_from(list(BOARDS))), tmp_path_factory.mktemp("parts"))
    keys = {"pcb": st.sampled_from(list(STACKUPS)), "package_varactor": st.sampled_from(DIODE_CASES)}
    for key in [*design.passives(), "RB", "L0_u2"]:
        keys[f"package_{key}"] = st.sampled_from([size for size in CHIP_SIZES if size != "1008" or key[0] == "L"])
    design, parts = with_parts(design, **data.draw(st.fixed_dictionaries(keys)))
    _, terminals = joined_copper(trace_nets(read_board(board_text(design, parts))), parts)
    assert {designator for designator, _ in terminals} == {part.designator for part in parts}


def test_the_copper_follows_the_packages_and_never_the_values():
    first, second = with_parts("board-915"), with_parts("board-915", L0="4 nH", Lrf_l="7 nH", frf="868 MHz", Z0=45)
    assert plan_key(*first) == plan_key(*second) and board_text(*first) == board_text(*second)
    others = [{"package_L0": "0603"}, {"package_Crf_l3": "0603"}, {"pcb": "fr4-thin"}, {"Ld": "90 nH"}]
    assert len({plan_key(*first), *(plan_key(*with_parts("board-915", **keys)) for keys in others)}) == 5


def test_each_port_has_the_same_copper(laid_out):
    for face in (FRONT, BACK):
        copper = shapely.union_all([shape for node, shape in laid_out.copper(face) if node not in ("rail", "0")])
        assert copper.symmetric_difference(shapely.affinity.rotate(copper, 120, (0, 0))).area < 1e-3 * copper.area


def test_the_connectors_fit_the_edge_with_room_for_their_nuts(laid_out):
    jacks = [part for part in laid_out.parts if part.pattern is SMA]
    assert len(jacks) == 6 and 2 * laid_out.apothem / 3**0.5 > SMA.width
    # An 8 mm spanner is about 17 mm across its jaws, and a nut begins 4 mm from the edge.
    nuts = [jack.direction * (laid_out.apothem + 4) for jack in jacks]
    assert min(abs(a - b) for a, b in itertools.combinations(nuts, 2)) > 17
    for jack in jacks:
        assert any(polygon(corners).covers(jack.outline_of(SMA.lands[0])) for corners in laid_out.cut_outs)


def test_a_port_is_at_the_outer_end_of_its_pad_and_a_part_at_the_centre_of_its_own(laid_out):
    parts = with_parts("board-915")[1]
    copper, _ = joined_copper(trace_nets(read_board(pcb_text(laid_out, {}))), parts)
    found = {each.name: complex(each.x, each.y) * 1e3 - CENTRE for each in copper.terminals}
    for part in (each for each in laid_out.parts if each.designator[0] != "H"):
        outer_end = part.direction * (laid_out.apothem - 0.8)
        expected = outer_end if part.pattern is SMA else part.centre_of(part.pattern.lands[0])
        assert abs(found[terminal_name(part.designator, part.nodes["1"])] - expected) < 0.01, part.designator


def test_copper_that_is_too_close_is_found():
    plan = lay_out(*with_parts("delta-915"))
    coil = next(part for part in plan.parts if part.designator == "L101")
    assert crowded(plan) == []
    plan.tracks.append(Track("other", FRONT, coil.at, coil.at + 0.01, 0.1))
    assert crowded(plan)[0] == "L101"


def test_a_design_with_copper_has_bypass_capacitors_and_keeps_its_other_designators():
    before = components(parts_circuit(circgen.load_design("board-915", Cpad=None)))
    added = [part for part in with_parts("board-915")[1] if part not in before]
    assert [(part.designator, part.pins) for part in added] == [(f"C{n}07", {"1": "rail", "2": "0"}) for n in "123"]


def test_an_unknown_stack_up_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match=r"'fr-4' is neither .* fr4-thin"):
        land_patterns(*with_parts("board-915", pcb="fr-4"))


@given(st.sets(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), max_size=12))
def test_a_fill_with_slits_has_the_area_and_the_holes_of_its_plane(places):
    copper = disc(0j, 12) - shapely.union_all([shapely.Polygon(), *(disc(complex(*at), 0.7) for at in places)])
    outline = polygon(as_one_outline(copper))
    assert outline.area == pytest.approx(copper.area)
    assert shapely.make_valid(outline, method="structure").symmetric_difference(copper).area < 1e-9


@pytest.mark.parametrize("name", STACKUPS)
def test_each_stack_up_fits_an_edge_connector_and_has_a_line_of_50_ohms(name):
    own = STACKUPS[name]
    sizes = {"w": own.line_width / 1e3, "h": own.prepreg / 1e3, "t": own.outer_copper / 1e3}
    line = MLine(skrf.Frequency(1, 1, 1, "GHz"), **sizes, ep_r=own.prepreg_permittivity)
    assert line.z0_characteristic.real[0] == pytest.approx(50, abs=1.2)
    assert own.thickness == pytest.approx(1.6, abs=0.08)


@pytest.mark.skipif(not FOOTPRINTS.is_dir(), reason="needs KiCad's footprints: scripts/install_kicad.sh")
def test_each_land_lies_where_kicads_library_has_that_pad():
    design, varactor = circgen.load_design("board-915"), load_varactor("BBY55")
    offered = [
        ("varactor", DIODE_CASES),
        ("L0", CHIP_SIZES),
        *((key, set(CHIP_SIZES) - {"1008"}) for key in ("Cm", "RB")),
    ]
    names = {"Package_TO_SOT_SMD:SOT-23", package_of(design, "port", varactor).footprint}
    for key, sizes in offered:
        names |= {package_of(design.replace(**{f"package_{key}": size}), key, varactor).footprint for size in sizes}
    assert len(names) == 24
    for name in names:
        pads = parse((FOOTPRINTS / (re.sub(":", ".pretty/", name) + ".kicad_mod")).read_text()).items("pad")
        for pad in (each for each in pads if each.words[0]):
            at = complex(*pad.point("at"))
            own = min((land for land in pattern_for(name).lands), key=lambda land: abs(land.at - at))
            off = np.abs([(own.at - at).real / own.size.real, (own.at - at).imag / own.size.imag])
            assert own.number == pad.words[0] and off.max() < 0.2, name
