import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import circgen
from circgen.design.design_files import load_design
from circgen.engines.dispatch import simulate
from circgen.measure.figures import loss_db

E24 = {10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91}
#: All of the prototype's parts, which leaves a search only the two voltages.
PROTOTYPE = {key: value for key, value in load_design("table1").values().items() if key not in ("frf", "Vdc", "Vm")}
TABLE1 = [word for key, value in PROTOTYPE.items() for word in ("--set", f"{key}={value}")]
ONE_CIRCUIT = ["--varactor", "BBY55", "--topology", "voltage-mode"]


def is_e24(value):
    return float(f"{value:e}".split("e")[0]) * 10 in [pytest.approx(each) for each in E24]


@pytest.fixture(autouse=True)
def one_start(monkeypatch):
    """Only the most promising starts are followed, to save time."""
    monkeypatch.setattr("circgen.synthesis.stages.CIRCUITS", 1)
    monkeypatch.setattr("circgen.synthesis.stages.FINALISTS", 1)


@pytest.mark.slow
def test_an_e24_design_beats_the_prototype_and_ngspice_confirms_it(cli):
    options = "--frf 1GHz --topology voltage-mode --varactor table1 --il 1.8 --bandwidth 30MHz --e24"
    options += " --filters 0 --set Cpad=none"
    found = cli("design", *options.split(), "--set", "q_l0=100", "--set", "Q_Lrf=16", "-o", "a b/é.toml", "--json").json
    assert found["met"] and found["max_difference"] < 3e-3
    assert found["transient"]["il_db"] <= 1.7 and found["transient"]["worst_il_db"] <= 1.8
    assert min(found["transient"]["worst_ix_db"], found["transient"]["worst_rl_db"]) >= 20

    design = load_design("a b/é.toml")
    assert (design.Q_L0, design.Q_Lrf, design.Q_Lm, design.Q_Ld) == (100, 16, 40, 40)
    result = simulate(design, "985MHz:1015MHz:31", "pss")
    rl, il, ix = loss_db(result.s[:, :, 0]).T
    assert il[15] == pytest.approx(found["il_db"], abs=1e-3) and min(rl.min(), ix.min()) >= 20
    volts = np.array(list(result.junction_volts.values()))
    assert 0.5 <= volts.min() < volts.max() <= 13.5
    assert design.SRF_Ld >= 1e9 and design.Vm <= 2.24
    assert abs(round(1e9 / design.fm) * design.fm - 1e9) > 15e6  # no harmonic of the pump in the band
    with Path("a b/é-parts.csv").open(newline="", encoding="utf-8-sig") as file:
        values = {row["part"]: row["value_si"] for row in csv.DictReader(file)}
    for key in (*design.passives(), "RB"):
        assert float(values[key]) == getattr(design, key)
        assert is_e24(getattr(design, key))


def test_a_target_out_of_reach_gets_the_best_design_and_the_cause(cli):
    done = cli(
        "design",
        "--frf",
        "1GHz",
        *TABLE1,
        *["--set", "Cpad=none", "--filters", "0", "--il", "1", "--no-confirm", "-o", "best.toml"],
    )
    assert done.status == 1
    assert "above 1 dB" in done.err and "raise Q_Lrf" in done.err
    assert "limiting target is the insertion loss. With an IL of 1." in done.err
    assert "NOT MET" in Path("best.toml").read_text()
    advised = re.search(r"With an IL of ([\d.]+) dB, every other target can be met\.", done.err)[1]
    assert circgen.synthesise(1e9, il=advised, fixed=PROTOTYPE | {"Cpad": "none"}, filters=0, confirm=False).met
    rl, il, ix = loss_db(simulate("best.toml", 1e9, "pss").s[0, :, 0])
    assert il < 1.75 and min(rl, ix) >= 20  # still a circulator


def test_a_plain_design_has_pads_and_no_filter_and_passes_its_own_check(cli):
    done = cli("design", "--frf", "868MHz", *ONE_CIRCUIT, "--no-confirm", "-o", "a.toml", "--json")
    design = load_design("a.toml")
    assert done.json["met"] and done.json["stopped"] is None and (design.Cpad, design.Lf) == (0.15e-12, None)
    assert re.search(r"designing a, \d+ s: best margin so far [-+]\d", done.err)
    assert cli("check", "a.toml", "--no-page").status == 0


@pytest.mark.parametrize("stop", ["time limit", pytest.param("interrupted", marks=pytest.mark.slow)])
def test_a_stopped_search_writes_its_best_so_far_checked_and_marked(cli, monkeypatch, stop):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("circgen.synthesis.tournament.Tournament._winner", interrupt)
    options = ["--time-limit", "1ms", "--no-page"] if stop == "time limit" else ["--e24", "--page"]
    done = cli("design", "--frf", "868MHz", *ONE_CIRCUIT, *options, "-o", "a.toml", "--json")
    found, design, sheet = json.loads(done.out), load_design("a.toml"), circgen.check("a.toml")
    assert found["stopped"] == stop and f"only the best so far ({stop})" in Path("a.toml").read_text()
    assert found["met"] == sheet.met == (done.status == 0)
    assert found["pss"]["worst_ix_db"] == pytest.approx(sheet["ix_db"].value, abs=1e-3)
    if stop == "interrupted":
        assert sheet.met and all(is_e24(getattr(design, key)) for key in design.passives())
        assert "Before and after" in (page := Path("a.html").read_text("utf-8")) and "(interrupted)" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o a.txt", "ends in .toml"),
        ("--topology delta", "no sizing rules"),
        ("--filters 3", "0 to 2"),
        ("--filters 0 --set Lf=10nH", "at least 1"),
        ("--tolerance L9=2%", "has this name"),
        ("--ix 0", "too little"),
        ("--time-limit soon", "number of seconds"),
        ("--varactor SMV1234", "SMV1233"),
        ("--set Q_L1=50", "Did you mean Q_L"),
        ("--set L0=4pF", "not a value in H"),
        ("--set fm=900MHz", "does not suit"),
        ("--set Vm=0", "nothing circulates"),
        ("--set frf=1GHz", "given twice"),
        ("--varactor BBY56 --set Vdc=12", "no room"),
        ("--topology current-mode --set Lrf=10nH", "no RF baluns"),
    ],
)
def test_design_refuses_bad_input_and_writes_nothing(cli, options, message):
    done = cli("design", "--frf", "1GHz", "-o", "a.toml", *options.split())
    assert (done.status, done.out) == (2, "") and message in done.err
    assert not list(Path().iterdir())


def test_tune_starts_from_any_voltages_and_writes_the_design_that_it_reports(cli):
    found = cli("tune", "table1", "--set", "Vdc=0", "--set", "Vm=0", "--frf", "970MHz", "-o", "low.toml", "--json").json
    assert min(found["rl_db"], found["ix_db"]) > 22
    assert loss_db(simulate("low.toml", 970e6, "pss").s[0, :, 0]) == pytest.approx(
        [found["rl_db"], found["il_db"], found["ix_db"]], abs=0.01
    )
    assert load_design("low.toml").frf == 970e6


def test_a_channel_out_of_reach_is_not_bought_with_breakdown(cli):
    done = cli("tune", "table1", "--frf", "1200MHz", "-o", "high.toml", "--json")
    found = json.loads(done.out)
    assert done.status == 1 and not found["met"] and "13.5 V" in done.err
    assert found["junction_max_v"] <= 13.5
    assert "NOT MET" in Path("high.toml").read_text()


@pytest.mark.slow
def test_the_range_ends_where_the_margin_does(cli):
    # A lossier board ends the range sooner below, and a lower breakdown voltage above.
    Path("low.lib").write_text(".model low D(CJO=72.8p VJ=4 M=1.934 RS=0.15 BV=13)\n")
    found = cli("tune", "table1", "--set", "varactor=low.lib", "--set", "Q_L0=42", "--range", "--json").json
    first, *_, last = found["channels"]
    assert 900e6 < found["low_hz"] == first["frf"] < 1e9 < last["frf"] == found["high_hz"] < 1100e6
    assert all(20 <= min(each["ix_db"], each["rl_db"]) < 20.4 for each in (first, last))
    assert Path("runs/table1-tuning.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("options", ["--frf 1GHz --range", "--range -o a.toml", "--plot a.gif", "--frf 1GHz,2GHz"])
def test_tune_refuses_options_that_do_not_fit(cli, options):
    assert cli("tune", "table1", *options.split()).status == 2


@pytest.mark.slow
def test_rb_rises_for_the_receiver_and_a_mask_is_judged_but_not_chased(cli):
    board = {key: value for key, value in load_design("board-915").values().items() if key not in ("frf", "Vdc", "RB")}
    options = [word for key, value in board.items() for word in ("--set", f"{key}={value}")]
    options += ["--frf", "915MHz", "--power", "17", "--receiver-nf", "4", "--mask", "-36", "--filters", "1"]
    done = cli("design", *options, "--no-confirm", "-o", "a.toml", "--json")
    found = json.loads(done.out)
    assert [line["key"] for line in found["lines"] if line["met"] is False] == ["emission_dbm"]
    assert (done.status, found["limiting_target"], load_design("a.toml").RB) == (1, "mask", 1e6)
