"""`tune --measured`, on simulated boards whose true S is known at any setting."""

import json

import numpy as np
import pytest
import skrf
from bench import best_trim_db, drawn_board, measured, through_cables, true_s, worst_db

import circgen
from circgen.netlist.render import physical_parts

DESIGN, BAND = circgen.load_design("board-915"), (902e6, 928e6)
HERTZ = np.linspace(870e6, 960e6, 61)


def all_of(**kinds):
    return {part: kinds[kind] for part in physical_parts(DESIGN) if (kind := part.partition(".")[0]) in kinds}


SEVEN_FAULTS = all_of(L0=0.02, varactor=0.05, Cpad=0.3, Q_L0=-0.15, Vm=-0.08, SRF_Ld=0.05) | {"phase.2": 3.0}


@pytest.fixture(scope="module")
def faulty():
    return true_s(DESIGN, SEVEN_FAULTS, HERTZ)


def network(s, hertz=HERTZ):
    return skrf.Network(f=hertz, f_unit="Hz", s=s, z0=50, name="board")


def test_one_measurement_through_cables_brings_a_board_up_as_it_says(cli, faulty):
    through_cables(HERTZ, faulty, np.random.default_rng(1)).write_touchstone("first")
    found = cli("tune", "board-915", "--measured", "first.s3p", "-o", "next.toml", "--plot", "fit.png", "--json").json
    after = circgen.load_design("next.toml")
    assert (after.Vdc, after.Vm) == (found["Vdc"], found["Vm"]) and found["residual"] < 0.006
    before, reached = worst_db(DESIGN, SEVEN_FAULTS, BAND), worst_db(after, SEVEN_FAULTS, BAND)
    assert before < 14 and reached > 20
    assert min(found["now"]["ix_db"], found["now"]["rl_db"]) == pytest.approx(before, abs=0.4)
    assert min(found["expected"]["ix_db"], found["expected"]["rl_db"]) == pytest.approx(reached, abs=0.7)
    assert {"CB", "Q_Ld"} <= set(found["undecided"])
    truths = {part.partition(".")[0]: off for part, off in SEVEN_FAULTS.items()}
    for each in (each for each in found["fitted"] if "phase" not in each["name"]):
        assert abs(each["off"] - truths.get(each["name"], 0.0)) < 3 * each["doubt"], each


@pytest.mark.slow
def test_three_two_ports_and_a_second_measurement_come_near_the_best_trim(tmp_path):
    board, random = drawn_board(DESIGN, 1), np.random.default_rng(2)
    s = true_s(DESIGN, board, HERTZ)
    for a, b in ((0, 1), (2, 1), (2, 0)):
        idle, own = 3 - a - b, [a, b]
        loaded = s[:, own][:, :, own] + 0.02j * s[:, own, idle][:, :, None] * s[:, idle, own][:, None]
        through_cables(HERTZ, loaded, random).write_touchstone(tmp_path / f"p{a + 1}{b + 1}")
    files = ",".join(str(tmp_path / f"p{ports}.s2p") for ports in (12, 32, 31))
    first = circgen.tune_measured(DESIGN, files)
    second = circgen.tune_measured(first.design, f"{files}@{DESIGN.Vdc}V,{DESIGN.Vm}", measured(first.design, board, 3))
    best = best_trim_db(second.design, board, BAND)
    assert worst_db(first.design, board, BAND) > best - 1 and worst_db(second.design, board, BAND) > best - 0.5
    assert np.ptp(second.ranges["ix_db"]) < np.ptp(first.ranges["ix_db"])


@pytest.mark.slow
def test_a_part_that_trimming_cannot_make_up_for_is_named(cli):
    board = {"Cf.2": 0.16}
    measured(DESIGN, board, 4).write_touchstone("first")
    done = cli("tune", "board-915", "--measured", "first.s3p", "--json")
    change = json.loads(done.out)["change"]
    assert done.status == 1 and f"Change {change['designators'][0]} " in done.err and change["designators"][0][1] == "2"
    part = f"{change['key']}.2"
    mended = {part: (1 + board.get(part, 0)) * (1 + change["share"]) - 1}
    assert change["met"] and best_trim_db(DESIGN, board | mended, BAND) > 20 > best_trim_db(DESIGN, board, BAND)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: network(s[:, [0, 2, 1]][:, :, [0, 2, 1]]), "two ports are swapped"),
        (lambda s: network(s.mT), "phases are reversed"),
        (lambda s: network(true_s(DESIGN.replace(Vm=0), {}, HERTZ)), "modulation is off"),
        (lambda s: network(s[:, :2, :2]), "has 2 port"),
        (lambda s: network(s, HERTZ / 1000), "check the unit"),
        (lambda s: network(s[::20], HERTZ[::20]), "Measure 51 or more"),
        (lambda s: network(s + np.random.default_rng(0).normal(size=s.shape) / 10), "scatter"),
        (lambda s: (network(s), "7 V", "loud"), "first.s3p@7.3V,0.8V"),
        pytest.param(
            lambda s: network(true_s(DESIGN, {"phase.2": 60.0}, HERTZ)), "no board near", marks=pytest.mark.slow
        ),
    ],
)
def test_a_slip_at_the_bench_is_named(faulty, spoil, message):
    with pytest.raises(circgen.InputError, match=message):
        circgen.tune_measured(DESIGN, spoil(faulty))


def test_one_file_with_its_cables_swapped_is_named_and_no_settings_are_written(cli, faulty, tmp_path):
    for name, own in (("p12", [0, 1]), ("p23", [2, 1]), ("p31", [2, 0])):
        network(faulty[:, own][:, :, own]).write_touchstone(name)
    done = cli("tune", "board-915", "--measured", "p12.s2p,p23.s2p,p31.s2p", "-o", "next.toml")
    assert done.status == 2 and "p23.s2p: its ports are swapped" in done.err and not done.out
    assert not (tmp_path / "next.toml").exists()
