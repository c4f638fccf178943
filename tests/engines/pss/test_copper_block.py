"""Copper as one element, against the same cards solved plainly."""

import numpy as np
import pytest
from synthetic_copper import board, circuit_of, random_block

from circgen.circuit.copper_block import CopperBlock
from circgen.circuit.deviations import usual_kinds, variables_of, with_deviations
from circgen.circuit.subcircuit import Circuit
from circgen.engines import pss
from circgen.engines.preparation import flatten
from circgen.engines.variables import variable_elements
from circgen.errors import InputError
from circgen.spice.devices.copper import with_deviated_copper

HERTZ = np.array([0.9e9, 0.93e9])
NETS = [["a", "ta", "stub"], ["k", "k1", "k2"], ["b", "tb"], ["0", "g"]]


def plainly(circuit):
    """Without its note, the copper is a subcircuit like any other."""
    text = "\n".join(line.partition(";")[0] for line in circuit.text.split("\n"))
    return Circuit("plain", text, circuit.subckt, circuit.ports, circuit.z0, circuit.fm)


@pytest.fixture(scope="module")
def small():
    return circuit_of(random_block([node for net in NETS for node in net if node not in ("0", "stub")], NETS))


@pytest.mark.parametrize("is_whole_board", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_it_gives_what_its_plain_cards_give(small, is_whole_board):
    flat = flatten(board(False) if is_whole_board else small)
    cards = flat.with_plain_copper() if is_whole_board else flatten(plainly(small))
    block, plain = (pss.scattering(each, HERTZ) for each in (flat, cards))
    assert cards.copper is None and len(cards.elements) > len(flat.copper.values)
    assert np.abs(block.s - plain.s).max() < 1e-8
    assert np.abs(block.sidebands[2] - plain.sidebands[2]).max() < 1e-8


def test_its_noise_is_that_of_its_resistors(small):
    block, plain = (pss.noise_factors(each, HERTZ) for each in (small, plainly(small)))
    resistors = sum(share for name, share in plain.shares.items() if name.startswith("xcopper."))
    assert block.shares["copper"] == pytest.approx(resistors, rel=1e-6)
    assert block.with_load == pytest.approx(plain.with_load, rel=1e-7)
    assert block.error_db > 5 * plain.error_db


def test_the_error_is_the_sum_of_what_each_source_does(small):
    flat = flatten(small)
    result = pss.scattering(flat, HERTZ)
    moved = [pss.scattering(with_deviations(flat, {name: 0.005}), HERTZ).s for name in ("copper.L", "copper.C")]
    assert result.copper_error == pytest.approx(sum(np.abs(each - result.s).max() for each in moved), rel=0.02)
    assert 0 < result.error - result.copper_error < 1e-5


def test_a_capacitance_moves_as_its_closed_form():
    def cards(farads):
        return [("R", "R1", ("a", "b"), 1e-6), ("C", "C1", ("b", "0"), farads)]

    circuit = circuit_of(CopperBlock.of("ab", cards(2e-12), {"er": (0.1, cards(2.16e-12))}), parts="")
    deviations = {"copper.er": -0.05, "copper.C": 0.1}
    written = Circuit("dut", with_deviated_copper(circuit.text, deviations), "dut", 2, 50.0)
    for each in (with_deviations(flatten(circuit), deviations), written):
        s21 = pss.scattering(each, HERTZ).s[:, 1, 0]
        assert s21 == pytest.approx(1 / (1 + 1j * np.pi * HERTZ * 50 * 2e-12 * 0.96 * 1.1), abs=1e-7)


def test_it_is_no_part_but_its_variables_have_slopes(small):
    flat = flatten(small)
    assert not [name for name in usual_kinds(flat) if "copper" in name]
    names = ["c2", *flat.copper.variables]
    assert set(names) <= variables_of(flat).keys()
    found = pss.wave_slopes(variable_elements(flat, names), HERTZ, tolerance=1e-6)
    for name, slopes in zip(found.names, np.moveaxis(found.slopes, -1, 0), strict=True):
        above, below = (pss.scattering(with_deviations(flat, {name: x}), HERTZ).s for x in (2e-3, -2e-3))
        assert np.abs(slopes[:, 0] - (above - below) / 4e-3).max() < 1e-3 * np.abs(slopes).max(), name


def test_a_search_model_follows_the_copper_far_from_its_nominal(small):
    flat, shares = flatten(small), {"c2": 0.2, "copper.joints": -0.6, "copper.L": 0.1}
    variables = variable_elements(flat, shares)
    model, point = pss.QuickModel(variables), np.log1p([shares[name] for name in variables.names])

    def signal(at):
        return model.solve(at, pss.Accuracy.FINE).signal(HERTZ[0], [0, 1])

    assert signal(point).waves()[0] == pytest.approx(
        pss.scattering(with_deviations(flat, shares), HERTZ).s[0], abs=1e-6
    )
    by_steps = [(signal(point + step).waves() - signal(point - step).waves()) / 2e-4 for step in 1e-4 * np.eye(3)]
    assert signal(point).slopes() == pytest.approx(np.stack(by_steps, axis=-1), abs=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("k0_1 l0 l1 ", "k0_1 l0 l1 1.5 ;", "not passive"),
        ("k0_1 l0 l1 ", "k0_1 l0 r1 ", "couples what is no inductor"),
        ("rd0 d0 0 ", "rd0 d0 0 {x} ", "not as circgen writes it"),
        ("rd0 d0 0 ", "*", "node d0 of the copper traces has no DC path"),
        ("L1 k2 m", "C9 k2 m", "node k .* is floating"),
        ("C1 ta k 20p", "X2 a ta k k1 k2 b tb g traces", "A circuit has one"),
    ],
)
def test_damaged_copper_is_refused_by_name(small, old, new, message):
    assert old in small.text
    with pytest.raises(InputError, match=message):
        flatten(Circuit("dut", small.text.replace(old, new).replace("D1 g k1 dv", ""), "dut", 2, 50.0))


def test_a_deviation_past_the_model_is_refused(small):
    with pytest.raises(InputError, match=r"does not reach as far as copper\.etching by 0\.9"):
        with_deviations(flatten(small), {"copper.etching": 0.9})


def test_large_signals_and_spurs_carry_its_error(small):
    flat, tone = flatten(small), pss.Tone(0.93e9, 5.0)
    moved = [with_deviations(flat, {name: 0.005}) for name in ("copper.L", "copper.C")]
    own, *others = (pss.tone_spectra(each, tone.hertz, 1, [tone.dbm], 1e-4)[0] for each in (flat, *moved))
    plain = pss.tone_spectra(flat.with_plain_copper(), tone.hertz, 1, [tone.dbm], 1e-4)[0]
    assert np.abs(own.waves - plain.waves).max() < 1e-7 * tone.wave
    assert own.doubts == pytest.approx(sum(np.abs(each.waves - own.waves) for each in others), rel=0.02, abs=1e-9)
    own, *others = (pss.scattering(each, HERTZ, spurs=True) for each in (flat, *moved))
    for each in others:
        assert np.abs(np.abs(each.leakage.waves[:3]) - np.abs(own.leakage.waves[:3])).max() < own.leakage.error
        assert np.abs(each.strongest_sideband.size - own.strongest_sideband.size).max() < own.strongest_sideband.error
    assert own.strongest_sideband.error < own.error


@pytest.mark.slow
def test_monte_carlo_stays_quick_on_a_whole_board_and_covers_its_error():
    flat, random, hertz = flatten(board()), np.random.default_rng(2), np.linspace(0.9e9, 0.93e9, 5)
    limits = dict.fromkeys(usual_kinds(flat), 0.02) | {"copper.er": 0.05, "copper.joints": 0.3}
    corner = {name: limit * random.choice((-1, 1)) for name, limit in limits.items()}
    pilots = [with_deviations(flat, {name: side * x for name, x in corner.items()}) for side in (1, -1)]
    solver = pss.MonteCarloSolver(flat, pilots, hertz, variable_elements(flat, limits))
    boards = [{name: limit * random.uniform(-1, 1) for name, limit in limits.items()} for _ in range(6)]
    quick = [solver.scattering(each) for each in boards]
    assert None not in quick
    exact = pss.scattering(with_deviations(flat, boards[0]), hertz)
    assert np.abs(quick[0].s - exact.s).max() < quick[0].solver_error < exact.copper_error / 4
    assert exact.copper_error < quick[0].copper_error < 2 * exact.copper_error


def test_its_error_leaves_a_nearly_shorted_joint_passive():
    def cards(henries):
        return [("L", "L1", ("a", "b"), henries), ("C", "C1", ("b", "0"), 1e-12)]

    block = CopperBlock.of("ab", cards(1e-9), {"joints": (-1.0, cards(1e-11))}, [cards(0.9e-9)])
    assert all(each.is_passive for each in block.deviated({"copper.joints": -0.99}).with_each_error())
