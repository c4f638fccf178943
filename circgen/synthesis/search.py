"""The search for one design: from a start, through ever more exact models, to values that the exact check accepts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from circgen.check.checking import datasheet
from circgen.check.datasheet import Datasheet, Line
from circgen.design.design_rules import QUIET_RB
from circgen.design.schema import FullDesign
from circgen.design.targets import Targets
from circgen.engines import pss
from circgen.errors import SimulationError
from circgen.ngspice.worker_process import report_progress
from circgen.optimiser.conditions import watching
from circgen.optimiser.multistart import Effort, Found
from circgen.optimiser.problem import Problem
from circgen.optimiser.rows import SWING, SWING_WITH_TONE
from circgen.optimiser.scoring import Model, quietly
from circgen.synthesis import stages
from circgen.synthesis.candidate import Candidate, Improver
from circgen.synthesis.on_copper import laid_out, with_fewer_values, with_targets_first
from circgen.synthesis.rounding import in_e24, rounded, with_clear_fm
from circgen.synthesis.sizing import Sizing
from circgen.synthesis.statement import design_problem, first_frequencies, restated

_CONVERGED = 0.01  # the model stands if S is within this share of the leaks' limit of the converged circuit's
_MOST_FREQUENCIES, _SAME_FREQUENCY = 12, 0.01  # in the model; and the share of the band within which two are one
LOOP_GAIN_POWER = 2.5  # the loop gain grows about as this power of the pump's amplitude
_BELOW_SAFE, _BELOW_LAST = 0.95, 0.85  # its new limit, as a share of the safe gain and of the one that failed
_SUSPECT_GAIN, _MORE_SPARE_DB = 0.3, 0.7  # after an oscillation under the tone: where to watch, and the further room
_LARGEST_ALLOWANCE = 0.3  # in one round, since a large miss says little about the model near the optimum
_ALLOWANCE_GUARD, _SAME_MISS = 0.003, 0.01  # added so that the next check passes; and a gap that needs no mending


def entered(sizing: Sizing, designs: Sequence[FullDesign], targets: Targets) -> list[Candidate]:
    """A candidate for each start of one circuit."""
    hertz = first_frequencies(targets, len(designs[0].filter_sections()))
    problem = design_problem(sizing, designs[0], targets, hertz)
    return [Candidate(sizing, design, design, targets, problem) for design in designs]


def screened(candidates: Sequence[Candidate], stage: Effort) -> list[Candidate]:
    """Each of one circuit's candidates, after its first steps."""
    return [Improver().improved(each, stage) for each in candidates]


def _stated_in_full(candidate: Candidate, targets: Targets) -> Candidate:
    return candidate.for_targets(targets, first_frequencies(targets, len(candidate.design.filter_sections())))


def refined(candidate: Candidate, targets: Targets) -> Candidate:
    """The candidate, after its first steps against every target."""
    return Improver().steadied(_stated_in_full(candidate, targets), stages.REFINE, below=0.0)


def checked(candidate: Candidate, is_reported: bool = True) -> Candidate:
    """The candidate, rounded, with its datasheet but for the yield. It gets none if the engines fail."""
    design = rounded(candidate)
    try:
        with quietly():
            candidate = replace(candidate, design=design, sheet=datasheet(design, candidate.targets, is_brief=True))
    except SimulationError:
        return candidate
    if is_reported:
        report_progress(candidate)
    return candidate


def allowing_for(problem: Problem, modelled: Mapping[str, float], levels: Mapping[str, float]) -> Problem:
    """With an allowance for each name whose true level, which is a miss, is above the `modelled` one."""
    allowances = dict(problem.allowances)
    for name, level in levels.items():
        if name in modelled and level > max(0.0, modelled[name] + _SAME_MISS * (modelled[name] > 0)):
            more = min(level - modelled[name], _LARGEST_ALLOWANCE) + _ALLOWANCE_GUARD
            allowances[name] = allowances.get(name, 0.0) + more
    return replace(problem, allowances=allowances)


def _is_converged(solution: pss.QuickSolution, sheet: Datasheet) -> bool:
    assert sheet.sweep is not None
    rows, targets = [0, len(sheet.sweep.frequencies) // 2, -1], sheet.targets
    modelled = [solution.signal(hertz, range(3)).waves()[0] for hertz in sheet.sweep.frequencies[rows]]
    error = np.abs(np.array(modelled) - sheet.sweep.s[rows]).max()
    return bool(error < _CONVERGED * 10 ** (-max(targets.ix_db, targets.rl_db, 20) / 20))


def _rows_of(line: Line) -> str:
    """The name of the rows that model a line."""
    if line.unit != "V":
        return line.key
    if "power" in line.key or line.target == "vswr":
        return SWING_WITH_TONE
    return f"temperature_{SWING}" if line.target == "temperature" else SWING


def _is_unsteady(line: Line) -> bool:
    """Of a line that is missed: whether the tone has no stable state, or too little margin to that."""
    has_tone = "power" in line.key or line.target in ("vswr", "receiver")
    return has_tone and (line.value is None or line.key.endswith("power_margin_db"))


def _quietened(candidate: Candidate) -> Candidate:
    """With the highest RB, if that is free and the receiver's noise figure is missed."""
    sizing, lines = candidate.sizing, candidate.sheet.lines if candidate.sheet else []
    if "RB" in sizing.pins or not any(line.target == "receiver" and not line.met for line in lines):
        return candidate
    design = candidate.design.model_copy(update={"RB": QUIET_RB})
    problem = replace(candidate.problem, design=design, circuit_key=f"{candidate.problem.circuit_key} quiet")
    return replace(
        candidate, sizing=replace(sizing, pins={**sizing.pins, "RB": QUIET_RB}), design=design, problem=problem
    )


def _corrected(candidate: Candidate, sheet: Datasheet, earlier: Model | None) -> Problem:
    """The problem, with all that the exact check has shown the model to lack."""
    problem, targets, model = candidate.problem, candidate.targets, Model(candidate.problem, earlier)
    point = candidate.point
    if (score := model.score(point, -math.inf)) is None or problem.accuracy is None:
        return problem
    solution, missed = model.solution(point), [line for line in sheet.lines if not line.met]
    if sheet.sweep is None or any(line.target == "oscillation" for line in missed):
        safe = 10 ** (-LOOP_GAIN_POWER * targets.oscillation_margin_db / 20)
        return replace(problem, most_loop_gain=min(_BELOW_SAFE * safe, _BELOW_LAST * solution.loop_gain()[0]))
    if problem.tone and any(map(_is_unsteady, missed)):
        # If the model sees no reason, nothing more can be done.
        watched = watching(problem, solution, model.inputs, _SUSPECT_GAIN).tone or problem.tone
        return replace(
            problem, tone=replace(watched, spare_db=watched.spare_db + _MORE_SPARE_DB * bool(watched.watched))
        )
    if problem.accuracy < pss.Accuracy.FINEST and not _is_converged(solution, sheet):
        return replace(problem, accuracy=problem.accuracy.finer())
    spacing = _SAME_FREQUENCY * targets.bandwidth_hz
    unseen = {line.hertz for line in missed if line.hertz and np.abs(problem.hertz - line.hertz).min() > spacing}
    if unseen and len(problem.hertz) < _MOST_FREQUENCIES:
        return restated(problem, targets, [*problem.hertz.tolist(), *unseen])
    levels = {SWING: candidate.swing_excess * problem.steepness}
    for line in missed:
        levels[_rows_of(line)] = max(levels.get(_rows_of(line), 0.0), candidate.level_of(line))
    return allowing_for(problem, Found.of(point, score).levels, levels)


def _is_sound(candidate: Candidate) -> bool:
    """Whether the check has found it stable, with its junctions in their window."""
    if (sheet := candidate.sheet) is None or sheet.sweep is None:
        return False
    is_steady = all(line.met or line.value is not None for line in sheet.lines)
    return is_steady and sheet["oscillation_margin_db"].met and candidate.swing_excess <= 0


def verified(candidate: Candidate, improver: Improver) -> Candidate:
    """The candidate, rounded and checked. Where the check and the model differ, the model is mended and used again."""
    best: Candidate | None = None
    for rounds in range(1, stages.CHECKS + 1):
        if candidate.found is None or (sheet := (candidate := checked(candidate)).sheet) is None:
            break
        if best and best.problem.accuracy != candidate.problem.accuracy and (candidate.is_met or not best.is_met):
            best = None  # its cost was that of a model with too few harmonics
        best = min(candidate, best or candidate, key=lambda each: each.rank)
        if rounds == stages.CHECKS or (candidate.cost > stages.WORTH_CHECKING and _is_sound(candidate)):
            break
        stated, candidate = candidate.problem, _quietened(candidate)
        with quietly():
            problem = _corrected(candidate, sheet, improver.model)
        if problem == stated:
            break
        candidate = improver.improved(replace(candidate, problem=problem), stages.CORRECT)
    return best or candidate


def _closer(candidate: Candidate) -> Candidate:
    accuracy = max(candidate.problem.accuracy or pss.Accuracy.GOOD, pss.Accuracy.GOOD)
    return replace(candidate, problem=replace(candidate.problem, accuracy=accuracy))


def _on_copper(candidate: Candidate, targets: Targets, improver: Improver) -> Candidate:
    """Laid out and improved until it circulates again; then on the whole problem, with the error of the copper."""
    candidate = improver.improved(laid_out(candidate), stages.LAY_OUT)
    sheet = checked(replace(candidate, targets=replace(candidate.targets, oscillation_margin_db=0.0)), False).sheet
    candidate = _stated_in_full(candidate, targets)
    return candidate.with_doubts(sheet) if sheet else candidate


def finished(candidate: Candidate, targets: Targets, e24: bool) -> Candidate:
    """The candidate at its optimum, rounded and checked. It has no datasheet if no steady state is found near it."""
    stage, improver = stages.OPTIMISE if candidate.cost > stages.COMFORTABLE else stages.POLISH, Improver()
    if has_copper := candidate.lacks_copper:
        candidate, stage = _on_copper(candidate, targets, improver), stages.OPTIMISE
    candidate = improver.steadied(_stated_in_full(candidate, targets), stage)
    if has_copper and candidate.found:
        candidate = with_fewer_values(with_targets_first(candidate, improver), improver)
    if 0 < candidate.cost < stages.HOPELESS:
        candidate = improver.steadied(candidate, stages.PERSIST)
    if candidate.found:
        candidate = with_clear_fm(_closer(candidate), improver)
    if e24 and candidate.found:
        # An oscillation or a ripple is best found while the parts can still move.
        candidate = verified(candidate, improver)
        candidate = in_e24(candidate, improver, is_hurried=not _is_sound(candidate))
    return verified(candidate, improver)


def finished_again(candidate: Candidate) -> Candidate:
    """A `finished` candidate, after its problem has been mended."""
    improver = Improver()
    return verified(improver.improved(candidate, stages.PERSIST), improver)


def finished_in_haste(candidate: Candidate, targets: Targets, e24: bool) -> Candidate:
    """As `finished`, with only the steps that give the values their form, and one check."""
    improver = Improver()
    if candidate.lacks_copper:
        candidate = improver.improved(laid_out(candidate), stages.SCREEN)
    candidate = candidate if candidate.targets == targets else _stated_in_full(candidate, targets)
    candidate = with_clear_fm(candidate, improver, is_hurried=True)
    if e24:
        candidate = in_e24(candidate, improver, is_hurried=True)
    return checked(candidate if candidate.found else improver.improved(candidate, stages.SNAP))
