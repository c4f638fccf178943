"""Met, missed or not judged: in `check` and in `sweep`, and against brute force on random circuits."""

import json
from pathlib import Path

import pytest
from verdict_trials import run_trial

import circgen
from circgen.batch.columns import verdict_on
from circgen.check import board_yield
from circgen.errors import OscillationError, SimulationError
from circgen.measure.limits import Limit, Verdict

#: 6.02 dB each way. With Rb off by a share x, port 2 reflects about x/9.
PAD = "* pad\n.param rb={50/3}\n.subckt pad a b\nRa a m {50/3}\nRm m 0 {200/3}\nRb m b {rb}\n.ends\n"
LOAD = "* load\n.subckt load a\nR1 a 0 50\nC1 a 0 Q='0.1p*(1+0.5*sin(2*pi*90e6*time))*v(a)'\n.ends\n"


def checked(cli, text, options):
    Path("dut.cir").write_text(text)
    done = cli("check", "dut.cir", "--frf", "700MHz", "-o", "sheet.html", "--json", *options.split())
    return done.status, json.loads(done.out)


@pytest.mark.parametrize(
    ("option", "key"), [("--ix 20", "ix_db"), ("--il 2", "il_db"), ("--sidebands -20", "sideband_dbc")]
)
def test_a_target_that_a_one_port_lacks_is_not_judged(cli, option, key):
    status, sheet = checked(cli, LOAD, option)
    assert (status, sheet["met"], sheet["verdict"], sheet[key]) == (1, False, "not judged", None)
    assert {line["key"]: line["verdict"] for line in sheet["lines"] if not line["met"]}[key] == "not judged"
    assert "NOT JUDGED" in Path("sheet.html").read_text("utf-8")


def test_a_one_port_is_not_held_to_defaults_that_it_lacks(cli):
    status, sheet = checked(cli, LOAD, "--tolerance R1=1% --samples 10")
    assert (status, sheet["verdict"], sheet["yield_percent"]) == (0, "met", 100)


@pytest.mark.parametrize(("il", "verdict"), [(6.0207, "met"), (6.0205999133, "not judged"), (6.0205, "missed")])
def test_a_value_within_its_error_of_the_limit_is_not_judged(cli, il, verdict):
    status, sheet = checked(cli, PAD, f"--il {il} --ix 0 --leakage -100 --sidebands -100")
    assert (status, sheet["verdict"]) == (verdict != "met", verdict)


def test_every_target_of_a_circuit_that_oscillates_is_listed(cli):
    text = "* tank\n.subckt tank a b\nR1 a b 1\nR2 a 0 -10\nL1 a 0 10n\nC1 a 0 5p\n.ends\n"
    status, sheet = checked(cli, text, "--rl 10 --leakage -50 --tolerance parts=1%")
    assert (status, sheet["verdict"]) == (1, "missed")
    assert {line["target"]: line["verdict"] for line in sheet["lines"]} == {
        "il": "missed",
        **dict.fromkeys(("rl", "leakage", "yield"), "not judged"),
    }


def test_a_two_port_has_one_isolation_and_one_yield_in_every_command(tmp_path):
    (path := tmp_path / "pad.cir").write_text(PAD)
    sheet = circgen.check(path, 1e9, il=7, ix=6, rl=46, tolerances={"rb": "10%"}, samples=40)
    options = {"monte_carlo": 40, "tolerances": {"rb": "10%"}, "frequencies": 1e9, "report": False}
    batch = circgen.sweep(
        circgen.load_design(path, frf=1e9), tmp_path / "out", spec="worst_ix>=6,worst_rl>=46", **options
    )
    extra = batch.table()["rb_dev"] * 50 / 3  # ohms in series with port 2
    passes = ((extra / (100 + extra)).abs() <= 10 ** (-46 / 20)) & (0.5 / (1 + extra / 100) <= 10 ** (-6 / 20))
    assert 0 < passes.sum() == batch.passed == sheet["yield_percent"].value * 0.4 < 20
    merit = circgen.figures_of_merit(circgen.simulate(path, 1e9), 1e9)
    assert merit.ix_db == pytest.approx(sheet["ix_db"].value) == pytest.approx(6.0206, abs=1e-4)


@pytest.mark.parametrize(("error", "verdict"), [(OscillationError, "missed"), (SimulationError, "not judged")])
def test_boards_that_fail_never_pass_and_only_an_oscillation_is_a_miss(error, verdict, tmp_path, monkeypatch):
    solved = board_yield.figures_of_points
    monkeypatch.setattr(board_yield, "figures_of_points", lambda plan: [error("It broke.")] * 3 + solved(plan)[3:])
    (path := tmp_path / "pad.cir").write_text(PAD)
    sheet = circgen.check(path, 1e9, il=7, ix=0, tolerances="1%", samples=10)
    assert (sheet["yield_percent"].value, sheet.verdict.value) == (70, verdict)
    assert any("It broke." in note for note in sheet.notes) == (verdict == "not judged")


@pytest.mark.parametrize(
    ("spec", "passed", "reason"),
    [
        ("pmax_dbm>=20,iip3_dbm>=60,leakage_dbm<=-90,worst_sideband_dbc<=-90", 1, None),
        ("p1db_dbm<=20", 0, None),
        ("bandwidth_hz>=1MHz", 0, "not judged: bandwidth_hz >= 1 MHz"),
    ],
)
@pytest.mark.filterwarnings("ignore::circgen.CircgenWarning")
def test_a_bound_passes_a_limit_that_it_proves(spec, passed, reason, tmp_path):
    (path := tmp_path / "pad.cir").write_text(PAD)
    options = {"vary": {"frf": [1e9]}, "measure": "compression,iip3", "report": False}
    row = circgen.sweep(path, tmp_path / "out", spec=spec, **options).row(1)
    assert (row["meets_spec"], row["reason"], row["pmax_dbm"]) == (passed, reason, None)


def test_a_stored_point_without_bounds_is_judged_by_its_values():
    figures = {"ix_db": 21.0, "bandwidth_hz": 1e7, "bandwidth_is_lower_bound": True}
    limits = Limit("ix_db", ">=", 20), Limit("bandwidth_hz", "<", 5e6), Limit("bandwidth_hz", ">", 2e7)
    assert [verdict_on(figures, [limit]) for limit in limits] == [*Verdict]


@pytest.mark.filterwarnings("ignore::circgen.CircgenWarning")
@pytest.mark.slow
def test_a_transient_says_what_it_cannot_see(tmp_path):
    (path := tmp_path / "pad.cir").write_text(PAD.replace(".ends", "M1 a 0 0 0 nch\n.model nch NMOS(VTO=5)\n.ends"))
    sheet = circgen.check(path, 1e9, il=7, ix=0)
    assert sheet.met and sheet.sweep.engine == "transient" and "narrow resonance" in sheet.notes[1]


@pytest.mark.parametrize("seed", [3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (4, 9, 28))])
@pytest.mark.filterwarnings("ignore::circgen.CircgenWarning")
def test_random_circuits_agree_with_brute_force(seed, tmp_path):
    trial = run_trial(seed, tmp_path)
    assert trial.faults == [] and len(trial.compared) > 2
