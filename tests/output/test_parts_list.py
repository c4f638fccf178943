import csv

import pytest

from circgen.design.files import load_design
from circgen.output.parts_list import save_parts_list


def listed(design, path):
    save_parts_list(design, path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {row["part"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("name", "own"), [("table1", {"Lrf": "6", "Crf": "6", "RB": "3"}), ("current-mode", {"RB": "5"})]
)
def test_the_quantities_are_those_of_the_papers_figures(name, own, tmp_path):
    shared = {"varactor": "12", "L0": "6", "Lm": "6", "Cm": "6", "Ld": "6", "CB": "3", "Vdc": "1", "Vm": "3"}
    rows = listed(load_design(name), tmp_path / "parts.csv")
    assert {part: row["quantity"] for part, row in rows.items()} == shared | own


def test_an_inductor_is_listed_with_what_to_buy(tmp_path):
    row = listed(load_design("table1", SRF_Ld="1.3 GHz"), tmp_path / "parts.csv")["Ld"]
    wanted = {"value": "150 nH", "value_si": "1.5e-07", "Q": "40", "Q_at": "100 MHz", "self_resonance": "1.3 GHz"}
    assert wanted.items() <= row.items()


def test_a_users_name_stays_text(tmp_path):
    table = tmp_path / "=1+1;é,x.csv"
    table.write_text("RS = 0.5 Ohm\nV,pF\n0,20\n2,12\n4,8.5\n6,6.7\n8,5.6\n10,4.9\n")
    rows = listed(load_design("table1", varactor=str(table)), tmp_path / "parts.csv")
    assert rows["varactor"]["value"] == "'=1+1;é,x"
