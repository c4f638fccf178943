"""Joining copper and circuit, on copper that is made up: a star of short wires for each net."""

import os

import numpy as np
import pytest
from boards import board

import circgen
from circgen.copper.network import GROUND, Extraction, Network
from circgen.errors import CircgenWarning, InputError
from circgen.layout import board_files, joining
from circgen.layout.components import components
from circgen.layout.floor_plan import board_text
from circgen.netlist.render import build_circuit, parts_circuit


def forget():
    """As a new process has."""
    joining._extracted.cache_clear()
    joining._joints.cache_clear()


@pytest.fixture
def wires(monkeypatch, tmp_path):
    """By terminal, the henries of its wire where they are not negligible. ``calls`` counts the extractions."""
    henries = {"calls": 0}

    def extract(copper, _highest):
        henries["calls"] += 1
        ends, nets = copper.terminals, sorted({each.net for each in copper.terminals} - {copper.ground})
        stars = [GROUND if each.net == copper.ground else len(ends) + nets.index(each.net) for each in ends]
        inductance, ohms = np.diag([henries.get(each.name, 1e-16) for each in ends]), np.full(len(ends), 1e-6)
        farads, none = 1e-19 * np.eye(len(ends) + len(nets)), np.zeros(len(ends) + len(nets))
        names = {each.name: n for n, each in enumerate(ends)}
        network = Network(names, ("",) * len(none), np.array([*enumerate(stars)]), inductance, ohms, ohms, farads, none)
        return Extraction(network, (), network, {}, 2e9)

    monkeypatch.setattr(joining, "extract", extract)
    monkeypatch.setenv("CIRCGEN_CACHE", str(tmp_path / "cache"))
    forget()
    yield henries
    forget()


@pytest.mark.parametrize("name", ["current mode, two sections", "delta, two sections", "pairs and makers' parts"])
def test_ideal_copper_gives_the_schematics_result(wires, name, tmp_path):
    design = board(name, tmp_path).replace(pcb="fr4")
    joined, bare = (circgen.s_parameters(each, design.frf).s for each in (design, design.replace(pcb=None)))
    assert np.abs(joined - bare).max() < 2e-5


def test_a_wire_to_one_pad_is_in_series_with_that_part_alone(wires):
    design = circgen.load_design("delta-915", pcb="fr4", SRF_Lf=None, Q_Lf=1e6)
    wires["L204 at node j2"] = 2e-9
    longer = design.replace(pcb=None, Lf_2=design.Lf + 2e-9)
    assert np.abs(circgen.s_parameters(design, 915e6).s - circgen.s_parameters(longer, 915e6).s).max() < 2e-5


def test_new_values_extract_nothing_and_a_changed_file_is_read_again(wires, tmp_path, monkeypatch):
    monkeypatch.setattr(board_files, "_SETTLED", -1)
    design = circgen.load_design("delta-915", pcb="fr4")
    text, file = board_text(design, components(parts_circuit(design))), tmp_path / "Own.kicad_pcb"
    file.write_text(text)
    design = circgen.load_design(design, pcb=file)
    texts = {build_circuit(each).text for each in (design, design.replace(Vdc=5), design.replace(frf="916 MHz"))}
    assert len(texts) == 3 and wires["calls"] == 1
    assert build_circuit(design, {"copper.L": 0.1, "L0.u1": 0.1}).text not in texts and wires["calls"] == 1
    before = file.stat()
    file.write_text(text.replace('"L101"', '"L909"'))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match=r"Own.kicad_pcb: the board lacks L101"):
        build_circuit(design)


def test_a_floor_plan_is_found_in_the_cache_by_its_packages_and_its_stack_up(wires):
    design, calls = circgen.load_design("delta-915", pcb="fr4"), []
    for each in (design, design.replace(Vm=1), design.replace(package_L0="0805"), design.replace(pcb="fr4-thin")):
        forget()
        build_circuit(each)
        calls.append(wires["calls"])
    assert calls == [1, 1, 2, 3]


def test_a_frequency_past_the_coppers_model_is_warned_of(wires):
    with pytest.warns(CircgenWarning, match="holds up to 2 GHz, and is used at 2.5 GHz"):
        circgen.simulate(circgen.load_design("delta-915", pcb="fr4"), 2.5e9)


def test_pcb_replaces_cpad_and_its_file_is_relative_to_the_design(tmp_path):
    design = circgen.load_design("board-915", pcb=tmp_path / "boards" / "A#1.kicad_pcb")
    assert design.Cpad is None and circgen.load_design("board-915", pcb="none").Cpad
    circgen.save_design(design, tmp_path / "a.toml")
    assert 'pcb = "./boards/A#1.kicad_pcb"' in (tmp_path / "a.toml").read_text()
    assert circgen.load_design(tmp_path / "a.toml").pcb == design.pcb
    with pytest.warns(CircgenWarning, match="takes the place of Cpad"):
        assert circgen.load_design("board-915", pcb=" FR4", Cpad="1 pF").pcb == "fr4"


@pytest.mark.parametrize(
    ("pcb", "message"),
    [("fr-4", "Did you mean fr4"), ("a.kicad_sch", "neither a bundled"), ("a.kicad_pcb", "not exist"), (4, "no board")],
)
def test_a_bad_pcb_is_named(pcb, message):
    with pytest.raises(InputError, match=message):
        build_circuit(circgen.load_design("board-915", pcb=pcb))


def test_theory_and_the_datasheet_say_whether_the_copper_is_in(wires, cli):
    with pytest.warns(CircgenWarning, match="theory leaves out all the copper"):
        found = circgen.simulate(circgen.load_design("board-915", pcb="fr4"), 915e6, "theory")
    assert "all of the board's copper" in found.theory.leaves_out
    arguments = "check", "delta-915", "--spec", "s21_db>=-20", "--band", "915MHz:916MHz", "--no-page"
    assert "PASS, from 915 MHz to 916 MHz, with the copper left out" in cli(*arguments).out
    assert "PASS, from 915 MHz to 916 MHz, with the copper of fr4" in cli(*arguments, "--set", "pcb=fr4").out
