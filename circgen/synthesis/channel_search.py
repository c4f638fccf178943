"""The problem of tuning a built circulator to one frequency, and the starts that suit it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from circgen.arrays import Real
from circgen.circuit.flat import FlatCircuit
from circgen.design.design_rules import junction_window
from circgen.design.schema import Design, FullDesign, NetlistDesign
from circgen.engines import pss
from circgen.engines.dispatch import simulate
from circgen.engines.preparation import flatten
from circgen.errors import InputError
from circgen.measure.figures import IL, WAVE_FIGURES
from circgen.measure.merit import BANDWIDTH_LIMITS
from circgen.netlist.render import build_circuit
from circgen.optimiser.knobs import Knob, Varied, knobs_of
from circgen.optimiser.multistart import Descent, Effort, Found
from circgen.optimiser.problem import Goal, Problem
from circgen.optimiser.scoring import FAILURES, Model, has_quick_model, quietly
from circgen.parts.varactors.varactor import load_varactor
from circgen.synthesis.sizing import swing_windows

Tunable = FullDesign | NetlistDesign

TUNING_LIMITS = {name: BANDWIDTH_LIMITS[name] for name in ("rl", "ix")}
_VM_RANGE, _USUAL_VM = (1e-3, 30.0), (0.15, 3.5)
_WELL_MET = -0.1  # a setting near the present one that does this well ends the search
_ROUGH, _FINE = Effort(12, 0.02), Effort(15, 1e-3)
_GROUPS, _SAMPLES_A_KNOB, _MOST_SAMPLES = 4, 24, 288


def bias_and_drive(design: FullDesign) -> list[Knob]:
    """A design's Vdc and Vm."""
    window = swing_windows(load_varactor(design.varactor)).pump
    bias, drive = min(max(design.Vdc, window[0]), window[1]), min(max(design.Vm or 0.5, _VM_RANGE[0]), _VM_RANGE[1])
    return [Knob("Vdc", bias, window), Knob("Vm", drive, _VM_RANGE)]


def channel_knobs(design: Tunable, vary: Varied | None = None) -> list[Knob]:
    """A design's Vdc and Vm. Or a netlist's values: those in `vary`, or else the parameters of its sources."""
    if isinstance(design, NetlistDesign):
        return knobs_of(design, vary)
    if vary:
        raise InputError(
            "A design is tuned to a channel by Vdc and Vm. Leave --vary out, or give your limits with --spec."
        )
    return bias_and_drive(design)


def window_of(design: Design, flat: FlatCircuit) -> tuple[float, float]:
    """The reverse voltages between which a junction may swing. In a netlist, only a diode with a BV has any."""
    if isinstance(design, FullDesign):
        return swing_windows(load_varactor(design.varactor)).pump
    ratings = [each.parameters.get("bv", math.inf) for each in flat.diodes]
    return junction_window(min(ratings), []) if ratings and max(ratings) < 1e3 else (-math.inf, math.inf)


def channel_problem(design: Tunable, knobs: Sequence[Knob], hertz: float) -> Problem:
    """The worse of IX and RL at every port."""
    with quietly():
        flat = flatten(build_circuit(design.replace(**{each.name: each.value for each in knobs})))
        goals = tuple(
            Goal(name, limit, (hertz,))
            for name, limit in TUNING_LIMITS.items()
            if WAVE_FIGURES[limit.figure].entries(flat.circuit.ports).any()
        )
        problem = Problem(design, tuple(knobs), goals, pss.Accuracy.GOOD, window_of(design, flat))
        return problem if has_quick_model(problem) else replace(problem, accuracy=None)


def _at(problem: Problem, accuracy: pss.Accuracy) -> Problem:
    return replace(problem, accuracy=problem.accuracy and accuracy)


def _promise(model: Model, point: Real) -> tuple[float, bool]:
    """How much passes through, less what goes elsewhere or passes the junctions' window; and whether they conduct.

    Far from the best setting this is a better guide than the leaks, whose nulls are narrow.
    """
    problem, volts = model.problem, np.zeros(0)
    try:
        if problem.accuracy is None:
            s = simulate(problem.design_at(point), problem.hertz).s[0]
            through = IL.entries(len(s))
        else:
            solution = model.solution(point, only_near=False)
            s, volts = model.signals(solution)[0].waves()[0], solution.junction_range()
            through = IL.entries(len(s))[:, model.inputs]
    except FAILURES:
        return -math.inf, False
    past = max(0.0, problem.window_v[0] - volts.min(initial=math.inf), volts.max(initial=0.0) - problem.window_v[1])
    return float(np.abs(s[through]).sum() - np.abs(s[~through]).sum() / 4 - past / 4), volts.min(initial=0.0) < 0


def _starts(problem: Problem) -> list[Real]:
    """The best of a scatter at each strength of the last knob, since a weak pump's poor optimum is broadest."""
    from scipy.stats import qmc  # slow to load, and most searches need no scatter

    (low, high), is_design = problem.bounds, isinstance(problem.design, FullDesign)
    if is_design:
        least, most = problem.window_v
        low, high = np.log([[least + (most - least) / 8, _USUAL_VM[0]], [most, _USUAL_VM[1]]])
    shares = qmc.Halton(len(low), scramble=False).random(min(_SAMPLES_A_KNOB * len(low), _MOST_SAMPLES) + 1)[1:]
    starts = []
    for group in range(_GROUPS):
        own = shares[(shares[:, -1] * _GROUPS).astype(int) == group]
        points, model, promises = low + (high - low) * own[np.argsort(-own[:, 0])], Model(problem), []
        for point in points:
            promise, conducts = _promise(model, point)
            promises.append(promise)
            if is_design and conducts:  # with less bias still they would only conduct harder, which is slow to solve
                break
        starts += [points[np.argmax(promises)]] if promises else []
    return starts


def best_setting(problem: Problem, near: Mapping[str, float] | None = None) -> dict[str, float] | None:
    """The best stable setting, to four digits. From one that is `near`, the search is only local."""

    def roughly(start: Real) -> Found | None:
        return Descent(_at(problem, pss.Accuracy.ROUGH)).unguarded(start, _ROUGH)

    with quietly():
        rough = [roughly(problem.point_of(near) if near else problem.start)]
        if not near and not (rough[0] and rough[0].cost < _WELL_MET and Model(problem).is_stable(rough[0].point)):
            rough += map(roughly, _starts(_at(problem, pss.Accuracy.SCAN)))
        for each in sorted(filter(None, rough), key=lambda each: round(each.cost, 2)):
            descent = Descent(problem)
            if (found := descent.unguarded(each.point, _FINE)) and descent.model.is_stable(found.point):
                return {name: float(f"{value:.4g}") for name, value in problem.values_at(found.point).items()}
    return None
