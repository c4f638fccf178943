import csv

import pytest
from boards import board

from circgen.check.part_requirements import Needs
from circgen.design.design_files import load_design, save_design
from circgen.errors import InputError
from circgen.output.exports.parts_list import bill_of_materials, parts_rows, save_parts_list


@pytest.fixture(autouse=True)
def no_limits(monkeypatch):
    """They take seconds to find, and tests/check/test_part_requirements.py reads them from the same file."""
    monkeypatch.setattr("circgen.output.exports.parts_list.part_needs", lambda *_, **__: Needs())


def listed(design, path):
    save_parts_list(design, path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {row["part"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("name", "own"),
    [
        ("table1", {"Lrf": 6, "Crf": 6, "RB": 3}),
        ("current-mode", {"RB": 5}),
        ("delta-915", {"varactor": 6, "L0": 3, "Lm": 3, "Cm": 3, "Ld": 3, "Lf": 3, "Cf": 3, "RB": 6}),
    ],
)
def test_the_quantities_are_those_of_the_papers_figures(name, own):
    shared = {"varactor": 12, "L0": 6, "Lm": 6, "Cm": 6, "Ld": 6, "CB": 3, "Vdc": 1, "Vm": 3}
    assert {part: int(count) for part, count, *_ in parts_rows(load_design(name))} == shared | own


def test_an_inductor_is_listed_with_what_to_buy(tmp_path):
    row = listed(load_design("table1", SRF_Ld="1.3 GHz"), tmp_path / "parts.csv")["Ld"]
    wanted = {"value": "150 nH", "value_si": "1.5e-07", "Q": "40", "Q_at": "100 MHz", "self_resonance": "1.3 GHz"}
    wanted |= {"designators": "L107, L108, L207, L208, L307, L308", "package": "0603 wire-wound", "part_number": ""}
    assert wanted.items() <= row.items()


def test_a_users_name_stays_text(tmp_path):
    table = tmp_path / "=1+1;é,x.csv"
    table.write_text("RS = 0.5 Ohm\nV,pF\n0,20\n2,12\n4,8.5\n6,6.7\n8,5.6\n10,4.9\n")
    rows = listed(load_design("table1", varactor=str(table)), tmp_path / "parts.csv")
    assert rows["varactor"]["value"] == "'=1+1;é,x"


def test_only_a_checked_varactor_has_a_part_number(tmp_path):
    def varactor(design):
        row = bill_of_materials(design, Needs())[0]
        return row["quantity"], row["part_number"], "placeholder" in row["notes"]

    assert varactor(load_design("board-915")) == ("12", "BBY55-02V", False)
    assert varactor(load_design("table1")) == ("12", "", True)
    assert varactor(board("pairs and makers' parts", tmp_path)) == ("6", "", True)


def test_an_ideal_design_has_no_parts(tmp_path):
    with pytest.raises(InputError, match="full level"):
        save_parts_list(load_design("ideal-delta"), tmp_path / "parts.csv")


def test_a_name_or_a_path_does_for_a_design(tmp_path):
    save_design("current-mode", tmp_path / "mine.toml")
    assert listed(tmp_path / "mine.toml", tmp_path / "parts.csv")["varactor"]["quantity"] == "12"
