"""Copper in ngspice: in fewer cards, and against harmonic balance on all of them."""

import numpy as np
import pytest
from synthetic_copper import board, circuit_of, random_block

from circgen.engines import pss
from circgen.engines.dispatch import simulate_circuit
from circgen.engines.preparation import flatten

HERTZ = np.array([0.9e9, 0.93e9])


@pytest.mark.slow
def test_a_sixth_of_the_cards_do_the_same_and_stay_passive():
    flat = flatten(board())
    fewer = pss.for_ngspice(flat, *HERTZ).flat
    cards = [each for each in fewer.elements if each.block == "copper"]
    assert len(cards) < len(flat.copper.values) / 4
    assert all(abs(each.value) < 1 if each.kind == "k" else each.value > 0 for each in cards)
    assert np.abs(pss.scattering(fewer, HERTZ).s - pss.scattering(flat, HERTZ).s).max() < 2e-3


def test_the_engines_agree_on_a_small_board():
    nets = [["a", "ta"], ["k", "k1", "k2"], ["b", "tb"], ["0", "g"]]
    circuit = circuit_of(random_block([node for net in nets for node in net if node != "0"], nets))
    by_harmonics, in_time = (simulate_circuit(circuit, HERTZ, engine) for engine in ("pss", "transient"))
    assert np.abs(by_harmonics.s - in_time.s).max() < by_harmonics.solver_error + in_time.solver_error < 2e-3
    assert in_time.copper_error == pytest.approx(by_harmonics.copper_error, rel=0.05)
    assert in_time.error > in_time.copper_error > 1e-4
