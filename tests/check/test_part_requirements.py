"""Every limit in a bill of materials is true. The limits are read from the file, and tried by `check`."""

import csv
import re

import numpy as np
import pytest

import circgen
from circgen.design.quantity import parse_quantity
from circgen.engines import pss
from circgen.engines.variables import variable_parts
from circgen.netlist.render import build_circuit, physical_parts

FAR_BETTER = 30
BAND = "902MHz:928MHz"


class Bill:
    def __init__(self, design, folder, needs=None):
        circgen.save_parts_list(design, folder / "parts.csv", needs)
        with (folder / "parts.csv").open(encoding="utf-8-sig", newline="") as file:
            self.rows = {row["part"]: row for row in csv.DictReader(file)}
        self.design, self.folder, self.notes = design, folder, self.rows["varactor"]["notes"]
        qualities = {}
        for key, row in self.rows.items():
            for name, text in zip((f"Q_{key}", f"Q_{key}_rf"), row["Q_needed"].split(", and "), strict=False):
                if q := re.match(r"([\d.]+) (?:or more|to ([\d.]+)|(exactly))", text):
                    qualities[name] = float(q[1]), float(q[2] or q[1]) * (1 if q[2] or q[3] else FAR_BETTER)
            if srf := re.fullmatch(r"(.*Hz) (?:or more|within (.*))", row["self_resonance_needed"]):
                hertz, share = parse_quantity(srf[1], "Hz"), parse_quantity(srf[2] or 0)
                most = hertz * (1 + share) if srf[2] else min(hertz * FAR_BETTER, 1e12)
                qualities[f"SRF_{key}"] = hertz * (1 - share), most
        self.least = design.replace(**{key: each[0] for key, each in qualities.items()})
        #: By kind, its two ends as deviations from `least`.
        self.ends = {key: (0.0, most / least - 1) for key, (least, most) in qualities.items()}
        for key, text in self.tolerances("tolerance").items():
            end = parse_quantity(text, "°" if key == "phase" else "")
            self.ends[key] = -end, end
        self.parts = [name for name in physical_parts(self.least) if name.partition(".")[0] in self.ends]

    def tolerances(self, column):
        found = {key: row[column].split(" in ")[0] for key, row in self.rows.items() if row[column]}
        return found | {"phase": re.search(r"([\d.]+°) in phase", self.rows["Vm"][column])[1]}

    def corner(self, is_high, times=1):
        """Each part at one of its ends. A tolerance is taken so many `times`."""
        ends = [self.ends[part.partition(".")[0]] for part in self.parts]
        pairs = zip(self.parts, ends, np.resize(is_high, len(ends)), strict=True)
        return {part: each[int(high)] * (times if each[0] else 1) for part, each, high in pairs}

    def check(self, deviations, design=None, **targets):
        """The board as a plain netlist, which has no targets or tolerances of its own."""
        (self.folder / "board.cir").write_text("board\n" + build_circuit(design or self.least, deviations).text)
        return circgen.check(self.folder / "board.cir", band=BAND, **{"il": 2, "oscillation_margin": 0} | targets)


@pytest.fixture(scope="module")
def bill(tmp_path_factory):
    return Bill(circgen.load_design("board-915"), tmp_path_factory.mktemp("bill"))


def test_the_bill_is_for_the_files_targets_and_says_what_is_not_sold(bill):
    assert "IL below 2 dB at every port from 902 MHz to 928 MHz" in bill.notes
    assert "design file" in bill.notes and "NOT MET" not in bill.notes
    assert {f"{kind}{key}" for key in bill.design.passives() for kind in ("", "Q_", "SRF_")} <= set(bill.ends)
    assert bill.ends["L0"][1] < 0.02 and "tighter than" in bill.rows["L0"]["notes"]
    assert bill.ends["RB"][1] >= 0.05 and "tighter than" not in bill.rows["RB"]["notes"]


def test_all_kinds_at_their_limits_together_keep_the_targets(bill):
    for is_high in (0, 1, np.random.default_rng(0).integers(2, size=len(bill.parts))):
        assert bill.check(bill.corner(is_high)).met


@pytest.mark.slow
def test_each_kind_alone_keeps_them_at_its_limits(bill):
    for key, ends in bill.ends.items():
        if ends[0]:
            assert bill.check(
                {x: ends[n % 2] for n, x in enumerate(bill.parts) if x.startswith(f"{key}.")}, bill.design
            ).met
        else:  # a Q or a self-resonance: the end that is further from the design's
            least = getattr(bill.least, key)
            value = least * (1 + ends[1]) if least == getattr(bill.design, key) else least
            assert bill.check({}, bill.design.replace(**{key: value})).met, key


@pytest.mark.slow
def test_the_worst_signs_keep_them_and_the_limits_are_not_needlessly_tight(bill):
    found = pss.wave_slopes(variable_parts(bill.least), np.array([902e6]))
    slopes = found.slopes[0, 0, :, 0][:, [found.names.index(part) for part in bill.parts]]
    moves = (slopes / found.waves[0, 0, :, :1]).real.T  # of the size of each wave from port 1, where it is worst
    for key, is_worse in (("rl_db", moves[:, 0] > 0), ("il_db", moves[:, 1] < 0), ("ix_db", moves[:, 2] > 0)):
        sheet = bill.check(bill.corner(is_worse))
        assert sheet.met, key
    assert sheet["ix_db"].value < 22 and not bill.check(bill.corner(is_worse, times=3)).met


@pytest.mark.slow
def test_the_limits_keep_the_targets_for_power_and_leakage_too(tmp_path):
    bill = Bill(circgen.load_design("board-915", target_power=20, target_leakage=-38.5), tmp_path)
    assert "the targets for power and leakage" in bill.notes
    assert bill.check(bill.corner(0), power=20, leakage=-38.5).met
    for seed in range(4):
        assert bill.check(bill.corner(np.random.default_rng(seed).integers(2, size=len(bill.parts))), leakage=-38.5).met


@pytest.mark.slow
def test_other_boards_with_the_statistical_tolerances_give_the_printed_yield(tmp_path):
    design = circgen.load_design("board-915")
    rows = {row["part"]: row for row in circgen.export_kicad(design, tmp_path, min_yield="90%").details["parts"]}
    bill = Bill(design, tmp_path)
    assert all(
        row["statistical_tolerance"] == "" and row["tolerance"] == rows[key]["tolerance"]
        for key, row in bill.rows.items()
    )
    bill.rows, printed = rows, int(re.search(r"about (\d+) % of boards", rows["varactor"]["notes"])[1])
    sheet = circgen.check(bill.least, tolerances=bill.tolerances("statistical_tolerance"), samples=60, seed=11)
    assert printed >= 90 and sheet["yield_percent"].value >= printed - 8


@pytest.mark.slow
def test_a_design_that_misses_its_targets_says_so_and_gives_true_limits_for_easier_ones(tmp_path):
    bill = Bill(circgen.load_design("delta-915", target_rl=20, target_ix=15, Q_Ld_rf=30), tmp_path)
    assert "NOT MET: even with exact parts, the design has only RL" in bill.notes and "against 20 dB" in bill.notes
    rl = float(re.search(r"RL above ([\d.]+) dB", bill.notes)[1])
    assert rl < 11 and all(bill.check(bill.corner(end), il=3.5, rl=rl, ix=15).met for end in (0, 1))
