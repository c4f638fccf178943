"""The cache gives the same network again, and never a wrong one or an error."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from copper_shapes import Board

from circgen.copper import cache, solver
from circgen.copper.extraction import extract

COPPER = Board(tan=0.02).line(0.4, 3).copper


@pytest.fixture(scope="module")
def solved():
    return solver.solve(COPPER, 1e9)


@pytest.fixture
def solutions(solved, tmp_path, monkeypatch):
    """The frequencies at which the solver was called. Nothing stays in memory between calls."""
    calls = []
    monkeypatch.setenv("CIRCGEN_CACHE", str(tmp_path))
    monkeypatch.setattr(solver, "solve", lambda copper, highest: calls.append(highest) or solved)
    monkeypatch.setattr(cache, "_recent", type("Forgetful", (dict,), {"__setitem__": lambda *_: None})())
    return calls


def whole(extraction):
    networks = extraction.network, extraction.whole_pads, *extraction.error_networks, *extraction.variants.values()
    cards = [(each.terminals, each.nets, each.cards(1e8, 1e9)) for each in networks]
    return cards, list(extraction.variants), extraction.valid_to


def test_the_same_copper_is_solved_once_and_any_change_again(solutions, solved):
    extract(COPPER, 1e9)
    assert whole(extract(replace(COPPER, shapes=COPPER.shapes[::-1]), 0.9e9)) == whole(solved) and solutions == [1e9]
    changed = [Board(tan=0.01).line(0.4, 3), Board(tan=0.02).line(0.401, 3), Board(tan=0.02).line(0.4, 3, "b")]
    for copper in [*(each.copper for each in changed), replace(COPPER, terminals=COPPER.terminals[:1])]:
        extract(copper, 1e9)
    extract(COPPER, 1.1e9)
    assert len(solutions) == 6


@pytest.mark.parametrize("damage", ["empty", "cut short", "overwritten", "another board's", "objects"])
def test_a_damaged_file_is_solved_again_and_mended(damage, solutions, solved, tmp_path):
    extract(COPPER, 1e9)
    (path,) = (tmp_path / "copper").iterdir()
    data = path.read_bytes()
    spoiled = {"empty": b"", "cut short": data[:-40], "overwritten": data[:800] + bytes(200) + data[1000:]}
    path.write_bytes(spoiled.get(damage, cache._packed("0" * 40, solved)))
    if damage == "objects":
        np.savez(path, head=np.array([{}], object))
    assert whole(extract(COPPER, 1e9)) == whole(extract(COPPER, 1e9)) == whole(solved) and len(solutions) == 2


def test_a_folder_that_cannot_be_written_only_costs_time(solutions, solved, tmp_path):
    (tmp_path / "copper").write_text("a file, which even root cannot write into")
    assert extract(COPPER, 1e9) is extract(COPPER, 1e9) is solved and len(solutions) == 2


def test_the_oldest_files_go_when_it_is_full(solutions, solved, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 2.5 * len(cache._packed("0" * 40, solved)))
    for highest in (1e9, 2e9, 4e9, 4e9):
        extract(COPPER, highest)
    assert len(list((tmp_path / "copper").iterdir())) == 2 and len(solutions) == 3


@pytest.mark.slow
def test_of_two_processes_one_solves_and_the_other_never_imports_the_solver(tmp_path, monkeypatch):
    monkeypatch.setenv("CIRCGEN_CACHE", str(tmp_path))
    code = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent.parent)!r}); from copper_shapes import Board;"
        "from circgen.copper.extraction import extract; found = extract(Board().line(0.4, 3).copper, 1e9);"
        "print('scipy' in sys.modules, found.network.inductance.sum())"
    )
    both = [subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) for _ in range(2)]
    waited, solving = sorted(each.communicate()[0].split() for each in both)
    assert (waited[0], solving[0]) == ("False", "True") and waited[1] == solving[1]
