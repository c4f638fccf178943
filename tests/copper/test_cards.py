"""The plain cards, in either engine, are the network."""

import numpy as np
import pytest
from copper_shapes import Board

from circgen import load_design, s_parameters
from circgen.copper.solver import solve


@pytest.fixture(scope="module")
def network():
    board = Board(0.3, tan=0.02).line(0.3, 25).pad("p", "GND", 3, 0.7).via("GND", 6, 0.7)
    return solve(board.track("GND", 0.3, (3, 0.7), (6, 0.7)).copper, 2e9).network


@pytest.mark.parametrize(
    ("band", "hertz", "engine"),
    [
        pytest.param((1e9, 1e9), [1e9], "transient", marks=pytest.mark.slow),
        ((1e9, 1e9), [1e9], "pss"),
        ((2e7, 2e7), [2e7], "pss"),
        ((2e7, 2e9), [2e7, 7e7, 3e8, 1e9, 2e9], "pss"),
    ],
)
def test_the_cards_have_the_networks_waves_and_loss(network, band, hertz, engine, tmp_path):
    ports = ["a1", "a2", "p"]
    lines = [f"{card.name} {' '.join(card.between)} {card.value:.9g}" for card in network.cards(*band)]
    pins = " ".join(network.node_name(network.terminals[port]) for port in ports)
    (tmp_path / "cards.cir").write_text("\n".join(["cards", f".subckt copper {pins}", *lines, ".ends\n"]))
    found = s_parameters(load_design(tmp_path / "cards.cir"), hertz, engine=engine).s
    ideal = network.s_parameters(np.array(hertz), ports)
    assert found == pytest.approx(ideal, abs=0.004)
    lost, ideally = (1 - (np.abs(each[:, :, 0]) ** 2).sum(axis=1) for each in (found, ideal))
    assert lost == pytest.approx(ideally, rel=0.12)
