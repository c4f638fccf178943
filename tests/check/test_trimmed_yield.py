"""The yield with the conditions combined, against boards that `check` judges one by one."""

from dataclasses import replace

import numpy as np
import pytest

import circgen
from circgen.check import trimmed_yield
from circgen.measure.limits import Verdict
from circgen.netlist.render import build_circuit

pytestmark = pytest.mark.slow
TARGETS = {"band": "902MHz:928MHz", "rl": 22.5, "leakage": -24.5, "oscillation_margin": 0}
SPREAD = {"tolerances": {"parts": "2%", "Vdc": "5%"}, "samples": 12, "seed": 3, "oscillation_margin": 0}


def test_trimming_saves_boards_and_the_untrimmed_yield_is_the_plain_one():
    plain, combined = (circgen.check("board-915", combined=each, **SPREAD) for each in (False, True))
    assert combined["untrimmed_yield_percent"].value == plain["yield_percent"].value <= 60
    assert combined["yield_percent"].value >= 90 and combined.met and not plain.met


@pytest.fixture(scope="module")
def sheet():
    options = {"tolerances": SPREAD["tolerances"], "samples": 10, "seed": 3, "power_margin": 0}
    return circgen.check("board-915", combined=True, power=19, **TARGETS, **options)


def test_a_board_has_the_verdict_and_the_figures_of_its_own_check(sheet, tmp_path):
    """The third board misses its return loss under power until it is trimmed. The first leaks too much."""
    assert sheet["untrimmed_yield_percent"].value < 30 < sheet["yield_percent"].value < 100
    assert any(note.startswith("Trimmed boards miss: Leakage") for note in sheet.notes)
    bench = trimmed_yield._Bench(sheet)
    untrimmed = bench.judged(bench.spread.sample(3, 3, "uniform"))
    for board, key in (
        (untrimmed, "power_rl_db"),
        (bench.trimmed(3, 3).board, None),
        (bench.trimmed(3, 1).board, "leakage_dbm"),
    ):
        (tmp_path / "board.cir").write_text("board\n" + build_circuit(sheet.design, board.deviations).text)
        own = circgen.check(tmp_path / "board.cir", power=None if key == "leakage_dbm" else 19, **TARGETS)
        assert (
            [line.key for line in board.faults] == [line.key for line in own.lines if not line.met] == [key] * bool(key)
        )
        assert all(own[line.key].value == pytest.approx(line.value, abs=0.03) for line in board.faults)


def test_a_board_that_oscillates_under_power_does_not_count(sheet):
    boards = [trimmed_yield.TrimmedBoard(Verdict.MET, trimmed_yield.JudgedBoard({}), np.zeros(2))]
    trimmed_yield._with_stability(replace(sheet, targets=replace(sheet.targets, power_dbm=23.5)), boards)
    assert boards[0].before is boards[0].board.verdict is Verdict.MISSED
