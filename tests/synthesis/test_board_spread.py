"""The first-order spread of trimmed boards, against boards that are drawn and trimmed."""

import numpy as np
import pytest

from circgen import load_design
from circgen.batch.monte_carlo.tolerances import Tolerances
from circgen.design.targets import parse_targets
from circgen.engines import pss
from circgen.measure.limits import circulation_limits
from circgen.netlist.render import build_circuit
from circgen.optimiser.knobs import Knob
from circgen.optimiser.problem import Goal, Problem
from circgen.optimiser.quick_circuit import quick_circuit
from circgen.optimiser.scoring import Model
from circgen.synthesis.board_spread import spread_of

BOARD = load_design("board-915", Lrf_l="12.1 nH")
HERTZ = np.array([902e6, 928e6])


def first_order(tolerances, keys, is_trimmed):
    targets = parse_targets(915e6, min_yield=0.9, tolerance=tolerances)
    goal = Goal("ix", circulation_limits(2, 20, 20)["ix"], tuple(HERTZ), has_spread=True)
    knobs = tuple(Knob(key, value := BOARD.value_of(key), (value / 2, value * 2)) for key in keys)
    problem = Problem(BOARD, knobs, (goal,), pss.Accuracy.GOOD, spread=spread_of(BOARD, targets, keys, is_trimmed))
    signals = [Model(problem).solution(problem.start).signal(hertz, range(3)) for hertz in HERTZ]
    s, slopes = np.array([each.waves()[0] for each in signals]), np.array([each.slopes()[0] for each in signals])
    return slopes, quick_circuit(problem).errors(s, slopes)


@pytest.mark.parametrize("keys", [("Vdc",), ("Vdc", "Lrf", "Lrf_l")])
def test_the_spread_is_that_of_drawn_boards_whether_or_not_a_key_stands_for_a_reel(keys):
    slopes, errors = first_order({"Lrf": "sold"}, keys, is_trimmed=False)
    spread, moves = Tolerances(BOARD, {"Lrf": "sold"}).spread(BOARD), []
    nominal = pss.scattering(build_circuit(BOARD), HERTZ, 1e-6).s
    for name in (name for name in spread.limits if name.startswith("Lrf") or name in spread.reels):
        moved = pss.scattering(spread.board({name: spread.limits[name] / 10})[1], HERTZ, 1e-6).s
        moves.append((moved - nominal) * 10 / 3**0.5)
    assert np.linalg.norm(slopes @ errors, axis=-1) == pytest.approx(np.linalg.norm(moves, axis=0), rel=0.05)


def test_trimming_takes_back_most_of_a_reel_of_varactors_and_nothing_of_their_mismatch():
    (slopes, before), (_, after) = (first_order({"varactor": "sold"}, ("Vdc", "Vm"), each) for each in (False, True))
    isolated = slopes[:, 2, 0]
    assert np.abs(isolated @ after[:, -1]).max() < np.abs(isolated @ before[:, -1]).max() / 4
    assert np.array_equal(before[:, :-1], after[:, :-1])
