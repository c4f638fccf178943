"""Boards that follow from their deviations alone, and the copper's own tolerances."""

import numpy as np
import pytest
from synthetic_copper import circuit_of, random_block

import circgen
from circgen.batch.plan import Plan
from circgen.circuit.deviations import with_deviations
from circgen.engines import pss
from circgen.engines.preparation import flatten
from circgen.netlist.render import build_circuit

NETS = [["a", "ta"], ["k", "k1", "k2"], ["b", "tb"], ["0", "g"]]


@pytest.fixture(scope="module")
def deck(tmp_path_factory):
    path = tmp_path_factory.mktemp("deck") / "dut.cir"
    pins = [node for net in NETS for node in net if node != "0"]
    path.write_text("* dut\n" + circuit_of(random_block(pins, NETS)).text)
    return circgen.load_design(path, frf=0.9e9)


@pytest.mark.parametrize(
    ("name", "keys"), [("board-915", {"temperature": 70}), ("current-mode", {}), ("ideal-voltage-mode", {})]
)
def test_a_boards_text_is_the_templates(name, keys):
    design = circgen.load_design(name, **keys)
    _, job = next(Plan(design, monte_carlo=1, tolerances={"all": "5%"}, reels={"parts": "2%"}).points())
    assert job.by_part and ".subckt" not in job.text()
    ours, rendered = (
        pss.scattering(each, np.array([design.frf])) for each in (job.circuit, build_circuit(design, job.by_part))
    )
    assert np.abs(ours.s - rendered.s).max() < 1e-7


def test_a_sweep_moves_the_copper_only_by_its_own_names(deck, tmp_path):
    tolerances = {"all": "1%", "copper": "sold", "copper.etching": "10 um", "copper.L": "10%"}
    done = circgen.sweep(
        deck, tmp_path, monte_carlo=3, tolerances=tolerances, frequencies=0.9e9, workers=1, report=False
    )
    spread = Plan(deck, monte_carlo=1, tolerances=tolerances, frequencies=0.9e9).spread_of(1).limits
    own = {name: limit for name, limit in spread.items() if "copper" in name}
    assert own == pytest.approx({"copper.L": 0.1, "copper.er": 0.05, "copper.thickness": 0.1, "copper.etching": 0.01})
    row, flat = done.row(3), flatten(build_circuit(deck))
    exact = pss.scattering(with_deviations(flat, {name: row[f"{name}_dev"] for name in spread}), np.array([0.9e9]))
    assert np.abs(done.network(3).s - exact.s).max() < row["error"] - exact.copper_error
    (tmp_path / "third.cir").write_text(done.netlist(3, subckt=True))
    assert circgen.simulate(tmp_path / "third.cir", 0.9e9).s == pytest.approx(exact.s, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("copper", "5%", "copper=sold, or each by itself"),
        ("copper.etching", "5%", "like 25um"),
        ("copper.er", "0.2", "like 5%"),
        ("copper.etching", "0.9mm", "does not reach"),
        ("copper.thikness", "5%", "copper.thickness"),
    ],
)
def test_a_wrong_tolerance_of_the_copper_is_refused(deck, name, value, message):
    with pytest.raises(circgen.InputError, match=message):
        Plan(deck, monte_carlo=1, tolerances={name: value}, frequencies=0.9e9)


def test_a_design_with_no_copper_says_so():
    with pytest.raises(circgen.InputError, match="no copper"):
        Plan("table1", monte_carlo=1, tolerances={"copper": "sold"})


@pytest.mark.slow
def test_the_sensitivities_give_the_coppers_effect(deck):
    found = circgen.sensitivities(deck, il=6, rl=1, ix=0, min_yield=0.5)
    own = {each.name: each for each in found.copper}["copper.C"]
    flat = flatten(build_circuit(deck))
    above, below = (pss.scattering(with_deviations(flat, {"copper.C": x}), found.frequencies).s for x in (0.05, -0.05))
    assert own.reflection == pytest.approx(np.abs(above - below)[:, [0, 1], [0, 1]].max(), rel=0.01)
    assert "copper.C by 10 %" in found.criterion and not [name for name in found.parts if "copper" in name]
