"""A record for each part, and values that hold at one side or one position."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import circgen
from circgen import load_design
from circgen.batch.monte_carlo.tolerances import Tolerances
from circgen.check.part_requirements import Needs
from circgen.design.part_record import Part
from circgen.engines.preparation import flatten
from circgen.errors import CircgenWarning, InputError, UnsupportedError
from circgen.layout.components import components
from circgen.netlist.render import build_circuit, physical_parts
from circgen.optimiser.knobs import knobs_of
from circgen.output.exports.kicad import models
from circgen.output.exports.parts_list import bill_of_materials
from circgen.output.schematic.board_drawing import draw_board
from circgen.synthesis.tune import moved_to

BOARD = load_design("board-915")
UNEQUAL = BOARD.replace(Lrf_l="11 nH", SRF_Lrf_l="5 GHz", Q_L0_u2=30, RB_j="1 MOhm", package_Lrf_l="0603")
SECOND_SECTION = {"Lf": "4n", "Q_Lf": 60, "Cf": "7p", "Lf2": "4n", "Q_Lf2": 60, "Cf2": "7p"}


def elements(design, deviations=None):
    return {each.name: each.value for each in flatten(build_circuit(design, deviations)).elements}


@pytest.mark.parametrize("name", ["table1", "current-mode", "delta-915"])
@pytest.mark.parametrize("filters", [{}, SECOND_SECTION])
def test_the_positions_are_those_of_the_templates(name, filters):
    design = load_design(name, **filters)
    placed = [part.split(".") for part in physical_parts(design)]
    for key in (*design.passives(), "RB"):
        assert sorted(design.positions(key)) == sorted(place for own, place in placed if own == key)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from(["u", "l", "u1", "u3", "l2"]), st.floats(0.5, 2), max_size=4), st.data())
def test_a_value_at_a_position_is_that_part_deviated_and_the_narrowest_key_holds(factors, data):
    key = data.draw(st.sampled_from(["L0", "Crf", "Q_Lm", "SRF_Ld"]))
    design = BOARD.replace(**{f"{key}_{place}": getattr(BOARD, key) * each for place, each in factors.items()})
    errors = {f"{key}.{s}{n}": factors.get(s + n, factors.get(s, 1)) - 1 for s in "ul" for n in "123"}
    assert elements(design) == pytest.approx(elements(BOARD, errors), rel=1e-10, abs=0)


def test_a_record_and_the_distinct_parts():
    assert UNEQUAL.part("Lrf", "l2") == Part("Lrf", 11e-9, 60, None, 5e9, package="0603")
    assert UNEQUAL.distinct_parts("Lrf") == {"Lrf_u": ["u1", "u2", "u3"], "Lrf_l": ["l1", "l2", "l3"]}
    assert UNEQUAL.distinct_parts("L0") == {"L0": ["u1", "u3", "l1", "l2", "l3"], "L0_u2": ["u2"]}
    assert (UNEQUAL.Lrf, UNEQUAL.Lrf_l, UNEQUAL.value_of("Lrf_l3")) == (BOARD.Lrf, 11e-9, 11e-9)
    assert BOARD.replace(Lrf_l=11e-9).replace(lrf_L=None) == BOARD


def test_an_order_number_does_not_reach_a_position_with_another_value():
    design = UNEQUAL.replace(order_Lrf="ABC-12N", order_L0="ABC-5N6")
    assert [design.part("Lrf", each).order_number for each in ("u1", "l1")] == ["ABC-12N", None]
    assert design.part("L0", "u2").order_number == "ABC-5N6"


def test_files_keep_the_keys_in_any_spelling(tmp_path):
    design = UNEQUAL.replace(tol_Crf="±0.1pF", order_varactor="X-1", package_varactor="sod-523", package_L0=402)
    circgen.save_design(design, path := tmp_path / "board-915.toml")
    assert load_design(path) == design
    assert (design.tol_Crf, design.package_varactor, design.package_L0) == ("100 fF", "SC79", "0402")
    path.write_text(path.read_text().replace("\nLrf_l", "\nlrf.L").replace("\nRB_j", '\n"RB.j"'))
    assert load_design(path) == design


def test_a_makers_model_at_one_side_alone(tmp_path):
    ohms = 2 * np.pi * BOARD.fm * BOARD.Lm / 40
    (tmp_path / "coil.lib").write_text(f".subckt coil a b\nL1 a m {BOARD.Lm}\nR1 m b {ohms}\n.ends\n")
    design = load_design(BOARD, Lm_l=tmp_path / "coil.lib")
    assert build_circuit(design).text.count("\nXLm_") == 3
    assert np.allclose(*(circgen.s_parameters(each, [915e6]).s for each in (design, BOARD)), atol=1e-7)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"Lrf_u4": "1n"}, "A position is a side"),
        ({"Lf_u": "1n"}, "Lf_u: this design has no Lf at u. Its positions are 1, 2, 3"),
        ({"RB_star": "1k"}, "no RB at star"),
        ({"varactor_u": "BBY55"}, "the same at every position"),
        ({"Lrf_l": "3 pF"}, "Lrf_l: '3 pF' is not a value in H"),
        ({"Lrf_l": "3n", "Lrf.l": "4n"}, "given twice"),
        ({"Q_Ld_rf_l": 1}, "Q_Ld_rf_l: a choke whose Q is 40"),
        ({"package_Cm": "1008"}, "package_Cm: '1008' is no package"),
        ({"tol_L0": "2"}, "tol_L0: '2' is no tolerance"),
        ({"tol_L0": "6 nH"}, "less than the part's value"),
    ],
)
def test_bad_keys_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        BOARD.replace(**settings)


def test_a_key_that_holds_nowhere_is_not_varied_in_silence():
    both = UNEQUAL.replace(Lrf_u="12 nH")
    with pytest.warns(CircgenWarning, match="Lrf changes nothing"):
        load_design(both, Lrf="9 nH")
    with pytest.raises(InputError, match="Lrf: it changes nothing"):
        knobs_of(both, ["Lrf"])
    assert [(each.name, each.value) for each in knobs_of(both, ["lrf.l2", "Crf_u"])] == [
        ("Lrf_l2", 11e-9),
        ("Crf_u", BOARD.Crf),
    ]


def test_a_sweep_varies_one_side(tmp_path):
    circgen.sweep(BOARD, vary={"Lrf.l": "11nH:12.08nH:2"}, out=tmp_path / "side")
    circgen.sweep(BOARD, vary={"Vdc": [BOARD.Vdc]}, out=tmp_path / "plain")
    rows, plain = (
        list(csv.DictReader((tmp_path / each / "results.csv").read_text().splitlines())) for each in ("side", "plain")
    )
    assert [float(row["Lrf_l"]) for row in rows] == [11e-9, 12.08e-9]
    assert float(rows[0]["ix_db"]) < float(rows[1]["ix_db"]) == pytest.approx(float(plain[0]["ix_db"]))


def test_tolerances_go_by_each_parts_own_value_and_each_distinct_part_has_a_reel():
    spread = Tolerances(UNEQUAL, {"Lrf": "0.2nH", "L0_l": "1%"}, {"Lrf": "1%", "varactor": "3%"}).spread(UNEQUAL)
    assert (spread.limits["Lrf.u1"], spread.limits["Lrf.l1"]) == pytest.approx((0.2 / 12.08, 0.2 / 11))
    assert [name for name in spread.limits if name.startswith("L0")] == ["L0.l1", "L0.l2", "L0.l3"]
    assert {reel: len(parts) for reel, parts in spread.reels.items()} == {
        "Lrf_u.reel": 3,
        "Lrf_l.reel": 3,
        "varactor.reel": 12,
    }


def test_moving_frf_keeps_every_resistance():
    design = UNEQUAL.replace(Q_Ld_rf=30, Q_Ld_l=25, Q_Crf_u1=200)
    assert elements(moved_to(design, 868e6)) == pytest.approx(elements(design), rel=1e-9, abs=0)


def test_theory_refuses_unlike_sides_and_takes_like_ones():
    with pytest.raises(UnsupportedError, match="L0 differs from one position to another"):
        circgen.s_parameters(UNEQUAL, [915e6], engine="theory")
    by_side, plain = BOARD.replace(Lrf_u=11e-9, Lrf_l=11e-9, package_Lrf_l="0603"), BOARD.replace(Lrf=11e-9)
    assert np.array_equal(*(circgen.s_parameters(each, [915e6], engine="theory").s for each in (by_side, plain)))


def test_the_bill_the_schematic_and_kicads_models_show_each_distinct_part():
    rows = {row["part"]: row for row in bill_of_materials(UNEQUAL.replace(order_Lrf_l="ABC-11N"), Needs())}
    shown = ("quantity", "value", "self_resonance", "package", "part_number", "netlist_names")
    assert [rows["Lrf_l"][column] for column in shown] == [
        *("3", "11 nH", "5 GHz", "0603 wire-wound", "ABC-11N", "Lrf_l1, Lrf_l2, Lrf_l3")
    ]
    assert (rows["L0"]["quantity"], rows["L0_u2"]["Q"], rows["RB_j"]["value"]) == ("5", "30", "1 MOhm")
    listed = components(circuit := build_circuit(UNEQUAL))
    labels = {part.name: part.label[-1].text for part in draw_board(UNEQUAL, listed).parts}
    assert {labels[name] for name in rows["Lrf_l"]["designators"].split(", ")} == {"11 nH"}
    library = models.model_library(UNEQUAL, circuit, listed)
    assert ".subckt kicad_lrf_l a b params: value=11n" in library
    assert ".subckt kicad_lrf_u a b params: value=12.08n" in library
