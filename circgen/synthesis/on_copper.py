"""Taking a design onto its board's copper, and what the copper's unknowns can do to it.

The circuit is chosen without copper, which is ten times as quick. Its packages are then fixed, so that the copper is
extracted once, and its values are searched again.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from circgen.circuit.copper_block import UNKNOWNS
from circgen.design.schema import FullDesign, is_board_file
from circgen.design.targets import Targets
from circgen.engines import pss
from circgen.errors import InputError, SimulationError
from circgen.measure.figures import IL, IX, RL
from circgen.measure.limits import circulation_limits
from circgen.netlist.render import build_circuit
from circgen.optimiser.knobs import Knob
from circgen.optimiser.multistart import Descent
from circgen.optimiser.problem import Goal, Problem
from circgen.optimiser.scoring import quietly
from circgen.parts.packages import usual_size
from circgen.synthesis import stages
from circgen.synthesis.board_spread import TRIMS
from circgen.synthesis.candidate import Candidate, Improver
from circgen.synthesis.sizing import Sizing
from circgen.synthesis.starts import starts
from circgen.synthesis.statement import UNASKED, allowed_range, design_problem, part_of, roughened
from circgen.synthesis.verdict import swing_of

#: The lower half is reached through vias. So these parts may have a value of their own there.
_BY_HALF = ("L0", "Lrf", "Crf", "Cm")
_BINDS = 0.05  # of the weight of all goals
_ROOM_IN_PACKAGE = 1.3  # how far a value can rise before its package is too small
_SAME_VALUE, _SAME_COST = 0.05, 0.02  # halves that are this close get one value, if that costs no more than this


@dataclass(frozen=True)
class CopperMargin:
    """The worst of the boards with each of the copper's unknowns at either end, after trimming Vdc and Vm."""

    il_db: float
    rl_db: float
    ix_db: float
    vdc: tuple[float, float]  #: the least and the most that those boards need
    vm: tuple[float, float]
    is_kept: bool  #: whether every one keeps IL, RL and IX, with its junctions within their rating


def _restated(candidate: Candidate, design: FullDesign, targets: Targets) -> Candidate:
    problem = design_problem(candidate.sizing, design, targets, candidate.problem.hertz.tolist())
    return replace(candidate, design=design, targets=targets, problem=problem, found=None, sheet=None)


def circuit_of_board(sizings: Sequence[Sizing], sections: Sequence[int], targets: Targets) -> tuple[list[Sizing], int]:
    """Those of the topology that a user's own board is laid out for, and its number of filter sections."""
    faults = []
    for sizing, count in itertools.product({each.record.name: each for each in sizings}.values(), sections):
        for _, design in starts(sizing, targets, count)[:1]:
            try:
                build_circuit(design.replace(pcb=sizing.pcb))
            except InputError as fault:
                faults.append(fault)
            else:
                return [each for each in sizings if each.record == sizing.record], count
    if len({str(each) for each in faults}) == 1:
        raise faults[0]
    raise InputError(
        f"{sizings[0].pcb} is the board of no circuit that was tried. Give its --topology and --filters, to be told "
        "what differs."
    )


def laid_out(candidate: Candidate) -> Candidate:
    """The candidate with its copper and its packages, on a problem of the small signal. It is not solved yet."""
    sizing, design = candidate.sizing, candidate.sizing.biased(candidate.design)
    free = [key for key in (*design.passives(), "RB") if key not in sizing.pins]
    packages = {f"package_{key}": usual_size(key[0], _ROOM_IN_PACKAGE * design.value_of(key)) for key in free}
    packages = {} if is_board_file(sizing.pcb) else packages  # a user's own board has its footprints
    pins = {**packages, **sizing.pins, "pcb": sizing.pcb, "Cpad": None}
    halves = {f"{key}_l": design.value_of(f"{key}_l") for key in _BY_HALF if key in free}
    design = design.replace(**{key: pins[key] for key in (*packages, "pcb")}, **halves)
    on_board = replace(candidate, sizing=replace(sizing, pins=pins), start=design)
    stated = _restated(on_board, design, roughened(candidate.targets))
    # Far from the optimum, a margin only slows the search.
    goals = tuple(each for each in stated.problem.goals if not each.has_unknowns)
    return replace(stated, problem=replace(stated.problem, goals=goals, unknowns={}))


def with_fewer_values(candidate: Candidate, improver: Improver) -> Candidate:
    """With one value for both halves of each part that does not need two."""
    values, problem = candidate.values, candidate.problem
    alike = [key for key in values if key != part_of(key) and abs(values[key] / values[part_of(key)] - 1) < _SAME_VALUE]
    if not alike:
        return candidate
    dropped = {*alike, *(f"SRF_{key}" for key in alike)}
    kept = {key: value for key, value in candidate.design.values().items() if key not in dropped}
    means = {part_of(key): math.sqrt(values[key] * values[part_of(key)]) for key in alike}
    merged = _restated(candidate, FullDesign.build({"name": candidate.design.name, **kept, **means}), candidate.targets)
    merged = replace(merged, problem=replace(merged.problem, allowances=problem.allowances, tone=problem.tone))
    merged = improver.improved(merged, stages.FIX_FM_EASILY)
    return merged if merged.cost < (allowed := candidate.cost + _SAME_COST) and merged.cost * allowed > 0 else candidate


def with_targets_first(candidate: Candidate, improver: Improver) -> Candidate:
    """If a target is missed for the sake of the margin for the copper's unknowns, that margin is given up."""
    weights = candidate.found.weights if candidate.found and 0 < candidate.cost < stages.HOPELESS else {}
    if sum(weight for name, weight in weights.items() if name.startswith(UNASKED)) < _BINDS:
        return candidate
    allowances = {**candidate.problem.allowances, **{name: -1.0 for name in weights if name.startswith(UNASKED)}}
    return improver.improved(
        replace(candidate, problem=replace(candidate.problem, allowances=allowances)), stages.POLISH
    )


def extreme_boards() -> list[dict[str, float]]:
    """The deviations of each board that has all the copper's unknowns at one of their ends."""
    ends = itertools.product(*((-limit, limit) for limit in UNKNOWNS.values()))
    return [dict(zip(UNKNOWNS, each, strict=True)) for each in ends]


def trimmed_board(candidate: Candidate, deviations: Mapping[str, float]) -> CopperMargin | None:
    """One board, trimmed on the search's model and then solved by ``pss``; None if it has no stable steady state."""
    design, targets, hertz = candidate.design, candidate.targets, tuple(candidate.problem.hertz.tolist())
    limits = circulation_limits(targets.il_db, targets.rl_db, targets.ix_db)
    problem = Problem(
        design,
        tuple(Knob(key, design.value_of(key), allowed_range(candidate.sizing, key)) for key in TRIMS),
        tuple(Goal(name, limit, hertz) for name, limit in limits.items()),
        pss.Accuracy.FAIR,
        candidate.problem.window_v,
        deviations=deviations,
    )
    with quietly():
        if (found := Descent(problem).unguarded(problem.start, stages.TRIM)) is None:
            return None
        trimmed = design.replace(**problem.values_at(found.point))
        try:
            result = pss.scattering(build_circuit(trimmed, deviations), np.array(hertz), 1e-3)
        except SimulationError:
            return None
    il, rl, ix = (float(each.worst(each.of(result.s))) for each in (IL, RL, IX))
    (low, high), (least, most) = swing_of(result), candidate.sizing.windows.with_rf
    is_kept = il <= targets.il_db and rl >= targets.rl_db and ix >= targets.ix_db and least <= low <= high <= most
    return CopperMargin(il, rl, ix, (trimmed.Vdc, trimmed.Vdc), (trimmed.Vm, trimmed.Vm), is_kept)


def worst_of(boards: Iterable[CopperMargin | None]) -> CopperMargin | None:
    """None if one of them is."""
    every = list(boards)
    if len(solved := [each for each in every if each]) < len(every):
        return None

    def span(values: Sequence[tuple[float, float]]) -> tuple[float, float]:
        return min(low for low, _ in values), max(high for _, high in values)

    return CopperMargin(
        max(each.il_db for each in solved),
        min(each.rl_db for each in solved),
        min(each.ix_db for each in solved),
        span([each.vdc for each in solved]),
        span([each.vm for each in solved]),
        all(each.is_kept for each in solved),
    )
