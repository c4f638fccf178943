"""Plates, rings, vias and holes against closed forms, and random copper against the laws that any copper obeys."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from copper_shapes import EPSILON_0, MM, MU_0, Board, capacitances, inductances, placed, random_board, resistance

from circgen.copper import nodes, solver
from circgen.copper.geometry import Layer
from circgen.copper.solver import solve


def network(board):
    return solve(board.copper, 1e9).network


def test_a_disc_has_the_capacitance_of_kirchhoff():
    """With its image it is his condenser, here with the next term of the series."""
    radius, apart = 4, 0.8
    board = Board(apart / 2, 1, 1e-4).draw("a", shapely.Point(0, 0).buffer(radius)).pad("p", "a", 0, 0)
    log = math.log(16 * math.pi * radius / apart)
    closed = math.pi * radius**2 / apart + radius * (log - 1) + apart / (4 * math.pi) * (log**2 - 2)
    assert capacitances(network(board), "a").item() == pytest.approx(2 * EPSILON_0 * closed * MM, rel=0.006)


def test_an_arc_has_the_inductance_of_a_curved_wire_with_its_image():
    """Nearly a whole turn, less half a turn, so that the ends drop out."""
    radius, width, height, found, neumann = 4, 0.2, 1.5, [], []
    for angle in (2 * math.pi - 0.2, math.pi):
        places = radius * np.exp(1j * np.linspace(-angle / 2, angle / 2, 801))
        points = np.column_stack([places.real, places.imag])
        board = Board(height, copper=1e-4).track("a", width, *points[::10])
        board.pad("p", "a", *points[0], (width, width)).pad("q", "a", *points[-1], (width, width))
        found.append(inductances(network(board), ("p", "q")).item())
        steps, apart = np.diff(places), np.abs(places[1:, None] - places[1:])
        kernel = 1 / np.hypot(apart, width / 4) - 1 / np.hypot(apart, 2 * height)  # a strip is a wire of that radius
        neumann.append(MU_0 / (4 * math.pi) * MM * (steps.conj() @ kernel @ steps).real)
    assert np.diff(found) == pytest.approx(np.diff(neumann), rel=0.01)


def partial(length, apart):
    """Of two filaments side by side, in mm."""
    return MU_0 / (2 * math.pi) * MM * (length * math.asinh(length / apart) - math.hypot(length, apart) + apart)


def test_a_via_to_the_plane_is_a_tube_with_its_image_and_two_are_coupled():
    board = Board(1.5)
    for name, x in ("p", 0), ("q", 2):
        board.pad(name, "GND", x, 0).via("GND", x, 0)
    found = network(board)
    own = partial(3, 0.15) + MU_0 / (2 * math.pi) * MM * 0.15 * (4 / math.pi - 1)
    expected = np.array([[own, partial(3, 2)], [partial(3, 2), own]]) / 2
    assert inductances(found, ("p", None), ("q", None)) == pytest.approx(expected, rel=0.02)
    assert resistance(found, "p", None) == pytest.approx(1.72e-8 * 1.5 / (math.pi * 0.3 * 20e-6), rel=0.03)


def through(stitches, core=1.0, planes=0.035):
    board = Board(0.2, core=core).pad("p", "a", 0, 0).pad("q", "a", 0, 0, layer="B.Cu").via("a", 0, 0)
    layers = [Layer(each.name, planes * MM) if "In" in each.name else each for each in board.stackup.layers]
    board.stackup = replace(board.stackup, layers=tuple(layers))
    for turn in np.linspace(0, 2 * math.pi, stitches, endpoint=False):
        board.via("GND", 2 * math.cos(turn), 2 * math.sin(turn))
    return network(board)


@pytest.mark.parametrize("stitches", [1, 4])
def test_a_through_via_returns_by_the_ground_vias(stitches):
    thin, thick = (inductances(through(stitches, core), ("p", "q")).item() for core in (1, 2))
    log = math.log(2 / 0.15) + math.log(2 / (stitches * 0.15)) / stitches
    assert thick - thin == pytest.approx(MU_0 / (2 * math.pi) * MM * log, rel=0.005)


def test_a_via_in_its_antipads_is_coaxial():
    thin, thick = (capacitances(through(1, planes=each), "a").item() for each in (0.4, 0.9))
    assert thick - thin == pytest.approx(2 * math.pi * EPSILON_0 * 4.4 * MM / math.log(0.5 / 0.15), rel=0.04)


@pytest.mark.slow
def test_a_small_hole_in_the_plane_has_the_polarisabilities_of_bethe():
    """Under a thin line in air. The whole plane has its hole too far away to be felt."""
    radius, height = 0.25, 1.0
    lines = [Board(height, 1, 1e-3).line(0.3, 12) for _ in range(2)]
    lines[1].cut(shapely.Point(6, 0).buffer(radius))
    lines[0].cut(shapely.Point(6, 60).buffer(radius))
    whole, holed = map(network, lines)
    field = 1 / (math.pi * height)  # on the plane, for a unit of current or of charge per length
    gained = (inductances(holed, ("a1", "a2")) - inductances(whole, ("a1", "a2"))).item()
    assert gained == pytest.approx(MU_0 * MM * 4 / 3 * radius**3 * field**2, rel=0.15)
    farads = capacitances(whole, "a").item()
    lost = 2 / 3 * radius**3 * (field * farads / (12.3 * MM)) ** 2 * MM / EPSILON_0
    assert farads - capacitances(holed, "a").item() == pytest.approx(lost, rel=0.25)


def test_a_star_and_a_ring_are_right_at_dc():
    square = 1.72e-8 / 35e-6
    star = Board().track("a", 0.3, (0, 0), (30, 0)).track("a", 0.3, (10, 0), (10, 15))
    ends = {"p": (0, 0), "q": (30, 0), "r": (10, 15)}
    ring = Board().draw("a", shapely.box(-0.15, -0.15, 30.15, 15.15) - shapely.box(0.15, 0.15, 29.85, 14.85))
    for name, at in ends.items():
        star.pad(name, "a", *at, (0.3, 0.3))
        ring.pad(name, "a", *at, (0.3, 0.3))
    for board, lengths in (star, (30, 25, 35)), (ring, (30 * 60 / 90, 25 * 65 / 90, 35 * 55 / 90)):
        found = solve(board.copper, 1e8).network
        ohms = [resistance(found, *pair) for pair in ("pq", "pr", "qr")]
        assert ohms == pytest.approx([square * each / 0.3 for each in lengths], rel=0.03)


def test_floating_copper_carries_the_field_across_and_has_no_node():
    apart = Board().pad("p", "a", 0, 0, (1, 1)).pad("q", "b", 2, 0, (1, 1))
    alone = capacitances(network(apart), "a", "b")
    floating = network(apart.draw("", shapely.box(0.65, -0.5, 1.35, 0.5)))
    three = capacitances(network(apart.pad("r", "", 1, 0)), "a", "b", "")
    assert capacitances(floating, "a", "b") == pytest.approx(
        three[:2, :2] - np.outer(three[2, :2], three[2, :2]) / three[2, 2], rel=0.02
    )
    assert floating.nets == ("a", "b") and capacitances(floating, "a", "b")[0, 1] < 2 * alone[0, 1] < 0


@pytest.mark.parametrize("seed", [0, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (5, 10, 13, 22))])
def test_random_copper_is_passive_and_reciprocal_wherever_it_lies(seed):
    copper, hertz = random_board(seed), np.array([1e6, 1e9, 3e10])
    found, ports = solve(copper, 2e9), [terminal.name for terminal in copper.terminals]
    for each in (found.network, found.whole_pads, *found.error_networks, *found.variants.values()):
        waves = each.s_parameters(hertz, ports)
        assert np.linalg.norm(waves, 2, axis=(1, 2)).max() < 1 + 1e-9
        assert waves == pytest.approx(waves.transpose(0, 2, 1), abs=1e-9)
        assert np.linalg.eigvalsh(each.inductance).min() > 0 and np.linalg.eigvalsh(each.capacitance).min() > -1e-20
    assert {card.value > 0 for card in found.network.cards(1e7, 2e9) if card.kind != "K"} == {True}
    elsewhere = solve(placed(copper, 1.1 + seed, (0.1, -0.03), flipped=seed % 3 > 0), 2e9).network
    assert elsewhere.s_parameters(hertz[:2], ports) == pytest.approx(
        found.network.s_parameters(hertz[:2], ports), abs=2e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 7])
def test_the_stated_error_covers_a_much_finer_solution(seed, monkeypatch):
    copper, hertz = random_board(seed), np.array([0.7e9, 2e9])
    found, ports = solve(copper, 2e9), [terminal.name for terminal in copper.terminals]
    waves, *erring = (each.s_parameters(hertz, ports) for each in (found.network, *found.error_networks))
    monkeypatch.setattr(
        solver, "mesh_pieces", lambda b, s, size, g: nodes.mesh_pieces(b, s, size if size > 1 else 0.5, g)
    )
    monkeypatch.setattr(solver, "node_spacing", lambda *each: nodes.node_spacing(*each) / 2)
    for name in ("_LEAST_COUPLING", "_LEAST_MUTUAL"):
        monkeypatch.setattr(solver, name, getattr(solver, name) / 100)
    missed = np.abs(solve(copper, 2e9).network.s_parameters(hertz, ports) - waves).max(axis=(1, 2))
    assert (missed < sum(np.abs(each - waves).max(axis=(1, 2)) for each in erring)).all()


def test_needles_cracks_and_a_long_meander_are_meshed():
    def farads(*more):
        board = Board().draw("a", shapely.union_all([shapely.box(0, 0, 3, 2), *more])).pad("p", "a", 1, 1)
        return capacitances(network(board), "a").item()

    block = shapely.box(3, 0, 5, 2)
    cracked = block - shapely.Polygon([(3.2, 1), (5.1, 0.98), (5.1, 1.02)])
    needle = shapely.Polygon([(4.9, 0.2), (5.6, 0.21), (4.9, 0.22)])
    assert farads(block) < farads(cracked, needle) < 1.03 * farads(block)
    points = [(x, 0.5 * row) for row in range(14) for x in ((0, 6.2) if row % 2 else (6.2, 0))]
    meander = Board(0.2).track("a", 0.2, *points).pad("p", "a", *points[0], (0.2, 0.2))
    found = solve(meander.pad("q", "a", *points[-1], (0.2, 0.2)).copper, 3e8).network
    assert resistance(found, "p", "q") == pytest.approx(1.72e-8 / 35e-6 * (93.3 / 0.2 - 26 * 0.5), rel=0.02)
