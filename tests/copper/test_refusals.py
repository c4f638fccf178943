"""Copper that the method cannot solve is refused by name, and the frequency to which it holds is stated."""

from dataclasses import replace

import pytest
import shapely
from copper_shapes import Board, capacitances

from circgen.copper import nodes
from circgen.copper.conductors import MAX_VIAS
from circgen.copper.geometry import Via
from circgen.copper.network import GROUND
from circgen.copper.solver import solve
from circgen.errors import InputError


def line(**stackup):
    return Board(**stackup).line(0.4, 10)


def both_faces():
    return line(core=1).line(0.4, 10, "b", layer="B.Cu")


def through():
    return line(core=1).via("a", 5, 0).pad("back", "a", 5, 0, layer="B.Cu")


REFUSED = {
    r"net a on F.Cu has no plane under it at \(.*Fill B.Cu": lambda: line().plane(shapely.box(-5, -5, 5, 5)),
    "net a on F.Cu has no plane under it": lambda: line().plane(shapely.Polygon()),
    r"no plane under it at \(5.": lambda: line().cut(shapely.box(1, -9, 9, 9)),
    r"no plane under it at \(5.0": lambda: (
        line(core=1).via("GND", 0, 3).via("GND", 9, 3).cut(shapely.box(4.9, -300, 5.1, 300))
    ),
    "net b lies on In1.Cu": lambda: (
        line(core=1).cut(shapely.box(0, 2, 9, 4)).track("b", 0.3, (1, 3), (8, 3), layer="In1.Cu")
    ),
    "a1 is on F.Cu and b1 on B.Cu": lambda: line().cut(shapely.box(-1, 4, 11, 6)).line(0.4, 10, "b", 5, "B.Cu"),
    "net a touches net b on F.Cu": lambda: line().line(0.4, 10, "b", 0.3),
    "no via joins In1.Cu and In2.Cu": through,
    "net a and net b have no plane between": lambda: both_faces().cut(shapely.box(4, -1, 6, 1), "In1.Cu", "In2.Cu"),
    "with εr 0.5": lambda: line(er=0.5),
    "F.Cu is 0 mm thick": lambda: line(copper=0),
    "no terminal": Board,
    "spans 900 mm": lambda: Board().line(0.4, 700),
}


@pytest.mark.parametrize("message", REFUSED)
def test_it_is_refused(message):
    with pytest.raises(InputError, match=message):
        solve(REFUSED[message]().copper, 1e9)


def test_a_board_past_the_limits_is_refused(monkeypatch):
    copper = line().copper
    with pytest.raises(InputError, match=f"at most {MAX_VIAS}"):
        solve(replace(copper, vias=(Via("GND", 0, 0.005, 3e-4),) * (MAX_VIAS + 1)), 1e9)
    with pytest.raises(InputError, match=r"via of net a at \(5.00, 0.00\) mm touches the plane on B.Cu"):
        solve(replace(copper, vias=(Via("a", 0.005, 0, 3e-4),)), 1e9)
    monkeypatch.setattr(nodes, "MAX_TRIANGLES", 20)
    with pytest.raises(InputError, match="triangles on one face"):
        solve(copper, 1e9)


def test_one_pad_is_a_capacitor_and_terminals_that_touch_share_a_node():
    board = Board().pad("p", "a", 0, 0).pad("q", "a", 0.05, 0).pad("g", "GND", 0, 5, layer="B.Cu")
    network = solve(board.copper, 1e9).network
    assert network.terminals == {"p": 0, "q": 0, "g": GROUND}
    assert [card.value for card in network.cards(1e9, 1e9)] == [capacitances(network, "a").item()]


def test_planes_that_no_via_joins_each_serve_their_own_face():
    front, back = capacitances(solve(both_faces().copper, 1e9).network, "a", "b").diagonal()
    assert back == pytest.approx(front, rel=0.005)


def test_a_thick_board_floating_copper_and_few_stitches_each_lower_the_valid_frequency():
    def valid_to(board):
        return solve(board.copper, 4e9).valid_to

    assert valid_to(line(height=0.2)) > 4e9 > 2e9 > valid_to(line(height=1.6))
    assert valid_to(line(height=0.2).track("", 0.3, (-20, 0.8), (20, 0.8))) < 1e9
    # 24 × 16 mm of planes are 15 pF, and resonate with one via's 0.7 nH at 1.55 GHz.
    stitched = through().plane(shapely.box(-7, -8, 17, 8).difference(shapely.Point(5, 0).buffer(0.5))).via("GND", 5, 2)
    assert valid_to(stitched) == pytest.approx(1.55e9 / 2, rel=0.15)
