"""How one setting of a problem does, with its slopes.

Waves, leakage and the junctions' swing have adjoint derivatives. Noise and power have none, and nor has anything in
a circuit that harmonic balance cannot hold: their slopes are found by differences, at the points that are moved to.
"""

import math
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from circgen.arrays import Complex, Real
from circgen.engines import pss
from circgen.engines.dispatch import simulate_circuit
from circgen.errors import CircgenWarning, InputError, SimulationError
from circgen.measure.figures import NoiseFigureRow, WaveFigure, waves_of
from circgen.measure.limits import Limit
from circgen.measure.specification import POWER_FIGURES, measure_for, power_readings, sideband_of
from circgen.netlist.render import build_circuit
from circgen.ngspice import workers
from circgen.optimiser.conditions import Shifts, ToneStates, add_conditions
from circgen.optimiser.minimax import Score
from circgen.optimiser.problem import Goal, Problem, is_on_waves
from circgen.optimiser.quick_circuit import quick_circuit
from circgen.optimiser.rows import (
    OSCILLATION,
    Rows,
    add_swing,
    figure_rows,
    leakage_rows,
    radius_of,
    wave_rows,
    with_slopes,
)

FAILURES = (SimulationError, InputError, np.linalg.LinAlgError)
_KEPT_WEIGHT = 0.3  # of a goal that is kept and of a loop gain, as a share of the problem's steepness
#: The steps of a difference: on the quick model, on the exact engines (times their error), and of a power.
_QUICK_STEP, _EXACT_STEPS, _POWER_STEP = 5e-7, (2e-4, 5e-3), 5e-3
_UNKNOWN_POWER_DB = 30.0  # how far from its limit a power is taken to be, if it is unknown or infinite
#: A result must be stable with its pump so many times as strong: an amplifier then has under about 26 dB of gain.
#: Where that cannot be tried, it must be so with its values moved on by this share.
_STRONGER_PUMP, _FURTHER = 1.05, 0.02
_WORTH_A_WORKER = 0.15  # seconds


@contextmanager
def quietly() -> Iterator[None]:
    """Around a search: warnings are given only for the setting that is chosen."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", CircgenWarning)
        yield


def has_quick_model(problem: Problem) -> bool:
    """Whether harmonic balance holds the circuit, and its ports stay as they are."""
    try:
        lower, upper = problem.bounds
        moved = problem.start + (lower + np.linspace(0.3, 0.6, len(lower)) * (upper - lower) - problem.start) / 100
        circuits = [build_circuit(problem.design_at(each)) for each in (problem.start, moved)]
        return circuits[0].impedances == circuits[1].impedances and quick_circuit(problem) is not None
    except InputError:
        return False


def _power_rows(problem: Problem, goal: Goal, point: Real) -> Complex:
    circuit, limit = build_circuit(problem.design_at(point)), goal.limit
    values = [power_readings(circuit, hertz, measure_for(limit))[0][limit.figure].value for hertz in goal.hertz]
    far = limit.value - _UNKNOWN_POWER_DB, limit.value + _UNKNOWN_POWER_DB
    return figure_rows(limit, np.clip(np.nan_to_num(np.array(values, float), nan=far[not limit.is_lower]), *far))


def _noise_rows(limit: Limit, without_load: Real, with_load: Real) -> Complex:
    row = limit.row
    assert isinstance(row, NoiseFigureRow)
    return figure_rows(limit, 10 * np.log10(with_load if row.has_load else without_load))


def _exact_rows(problem: Problem, goals: Sequence[Goal], point: Real) -> tuple[list[Complex], float] | None:
    """Each goal's rows by the exact engines, and their error; None if the circuit cannot be solved there."""
    try:
        with quietly():
            design, rows, error = problem.design_at(point), [], 0.0
            circuit, has_leakage = build_circuit(design), any(each.limit.figure == "leakage_dbm" for each in goals)
            if has_leakage or any(is_on_waves(each.limit) for each in goals):
                hertz = problem.hertz if len(problem.hertz) else np.array(goals[0].hertz[:1])
                result = simulate_circuit(circuit, hertz, spurs=has_leakage, sidebands=problem.reach)
                error = result.solver_error
            for goal in goals:
                if goal.limit.figure in POWER_FIGURES:
                    rows.append(_power_rows(problem, goal, point))
                elif is_on_waves(goal.limit):
                    rows.append(wave_rows(goal.limit, waves_of(result)[np.searchsorted(hertz, goal.hertz)]))
                elif goal.limit.figure == "leakage_dbm":
                    lines = result.leakage.waves if result.leakage else np.zeros((0, circuit.ports), complex)
                    rows.append(leakage_rows(goal.limit, lines, result.fm or 0.0))
                else:
                    model, sideband = pss.NoiseModel.of(design.values()), sideband_of(goal.limit)
                    found = pss.noise_factors(circuit, np.array(goal.hertz), sideband=sideband, model=model)
                    rows.append(_noise_rows(goal.limit, found.without_load, found.with_load))
            return rows, error
    except FAILURES:
        return None


class Model:
    """Scores the points of one search. Each solution starts from the last, or from that of an `earlier` model."""

    def __init__(self, problem: Problem, earlier: "Model | None" = None) -> None:
        self.problem, self._has_solved = problem, False
        earlier = earlier if earlier and earlier.problem.circuit_key == problem.circuit_key else None
        self._last: pss.QuickSolution | None = earlier._last if earlier else None
        self._shifts: Shifts | None = earlier._shifts if earlier and earlier.problem.tone == problem.tone else None
        self._has_own_shifts = False
        self._tones: ToneStates = earlier._tones if earlier else {}
        known = {each.problem.circuit_key: each for each in (earlier._corners if earlier else ())}
        self._corners: list[Model] = [
            Model(own, known.get(own.circuit_key)) for own in map(problem.at, problem.corners)
        ]
        #: The goals whose slopes are differences, with the last that were found: on the exact engines, and of noise.
        self._exact = [each for each in problem.goals if problem.accuracy is None or each.limit.figure in POWER_FIGURES]
        self._noise = [e for e in problem.goals if e not in self._exact and isinstance(e.limit.row, NoiseFigureRow)]
        self._slopes: dict[Goal, Complex] = {}

    def solution(self, point: Real, only_near: bool = True) -> pss.QuickSolution:
        """The quick model at `point`. With `only_near`, Newton's method starts only from the last solution, if any."""
        circuit, accuracy = quick_circuit(self.problem), self.problem.accuracy
        assert accuracy is not None
        found = circuit.model.solve(circuit.coordinates(point), accuracy, self._last, only_near and self._has_solved)
        if found is None:
            raise SimulationError("no steady state was found.")
        self._last, self._has_solved = found, True
        return found

    def is_stable(self, point: Real) -> bool:
        """Whether the circuit has a steady state there, which it keeps."""
        try:
            if self.problem.accuracy is not None:
                return self.solution(point, only_near=False).is_stable()
            simulate_circuit(build_circuit(self.problem.design_at(point)), self.problem.goals[0].hertz[:1])
        except FAILURES:
            return False
        return True

    def is_clear(self, point: Real, origin: Real | None = None) -> bool:
        """Whether it is stable with some way to spare: with a stronger pump, or else further on from `origin`.

        With no `origin` it is a start. That needs a little less, since it may be an earlier result that was rounded.
        """
        if not self.is_stable(point):
            return False
        with suppress(*FAILURES):
            if self._last is not None and self._last.sidebands:
                return self._last.is_stable(_STRONGER_PUMP ** (0.9 if origin is None else 1))
        way = point - (point if origin is None else origin)
        further = np.clip(point + _FURTHER * way / max(np.abs(way).max(), 1e-12), *self.problem.bounds)
        return not way.any() or self.is_stable(further)

    @cached_property
    def inputs(self) -> list[int]:
        """The ports, from 0, that the limits drive."""
        ports = {row.port for each in self.problem.goals if isinstance(row := each.limit.row, WaveFigure)}
        if None in ports and not (circuit := quick_circuit(self.problem)).is_cyclic:
            return list(range(circuit.model.ports))
        return sorted({port or 0 for port in ports})

    def signals(self, solution: pss.QuickSolution) -> list[pss.QuickSignal]:
        """At the problem's frequencies, into the `inputs`."""
        return [solution.signal(hertz, self.inputs) for hertz in self.problem.hertz.tolist()]

    def _waves(self, solution: pss.QuickSolution, signals: Sequence[pss.QuickSignal]) -> tuple[Complex, Complex]:
        """Shape (frequency, order, out, `inputs`); and their slopes, which are true only where a limit reads them."""
        reach = self.problem.reach if solution.sidebands else 0
        orders = [0, *range(-reach, 0), *range(1, reach + 1)]
        slopes = [
            each.slopes(orders) if hertz in self.problem.sideband_hertz else each.slopes().repeat(len(orders), axis=0)
            for hertz, each in zip(self.problem.hertz.tolist(), signals, strict=True)
        ]
        return np.array([each.waves(orders) for each in signals]), np.array(slopes)

    def _quick_noise(self, solution: pss.QuickSolution, point: Real) -> list[Complex]:
        model = pss.NoiseModel.of(self.problem.design_at(point).values())
        return [
            _noise_rows(each.limit, *solution.noise_factors(np.array(each.hertz), sideband_of(each.limit), model))
            for each in self._noise
        ]

    def _adjoint_rows(self, point: Real, solution: pss.QuickSolution) -> Rows:
        problem, circuit = self.problem, quick_circuit(self.problem)
        rows, signals = Rows(circuit.chain(point), problem.allowances), self.signals(solution)
        (waves, slopes), kept = self._waves(solution, signals), _KEPT_WEIGHT * problem.steepness
        if not all(each.is_plain for each in problem.goals):
            add_conditions(rows, problem, solution, signals, waves, slopes, self._tones)
        for goal in (each for each in problem.goals if each.is_plain):
            if is_on_waves(goal.limit):
                own = np.searchsorted(problem.hertz, goal.hertz)
                found = with_slopes(partial(wave_rows, goal.limit, inputs=self.inputs), waves[own], slopes[own])
            elif goal.limit.figure == "leakage_dbm":
                found = with_slopes(partial(leakage_rows, goal.limit, fm=solution.fm), *solution.leakage())
            else:
                continue
            scale = kept if goal.is_kept else 1.0
            rows.add(goal.name, scale * found[0], scale * found[1], 0, scale * radius_of(goal.limit), goal.is_kept)
        if math.isfinite(problem.window_v[1]):
            add_swing(rows, solution, problem.window_v, problem.steepness, circuit.alike_junctions)
        if problem.most_loop_gain is not None:
            gain, moves = solution.loop_gain()
            excess = math.log((gain := max(gain, 1e-3)) / problem.most_loop_gain)
            rows.add(OSCILLATION, kept * excess, kept / gain * moves, is_limit=True)
        return rows

    def _rough_shifts(self, point: Real) -> Complex | None:
        """Those of the first rows of `_adjoint_rows`. The model's last solution stays as it is."""
        problem, circuit = self.problem, quick_circuit(self.problem)
        with suppress(*FAILURES):
            accuracy = min(problem.accuracy or pss.Accuracy.ROUGH, pss.Accuracy.ROUGH)
            if solution := circuit.model.solve(circuit.coordinates(point), accuracy, self._last):
                rows, signals = Rows(circuit.chain(point), {}), self.signals(solution)
                add_conditions(rows, problem, solution, signals, *self._waves(solution, signals), self._tones)
                return rows.score()[1]
        return None

    def _with_shift_slopes(self, point: Real, score: Score, shifts: Complex, is_moved_to: bool) -> Score:
        known = self._shifts if self._shifts and self._shifts.slopes.shape == score.slopes.shape else None
        if is_moved_to and shifts.any():
            # What unknowns add changes slowly, so Broyden's formula alone will do for it.
            is_needed = any(each.has_tone or each.has_spread for each in self.problem.goals)
            moving = np.flatnonzero(is_needed * np.subtract(*self.problem.bounds)).tolist()
            known = known.moved_to(point, shifts, self._has_own_shifts) if known and known.places >= {*moving} else None
            self._has_own_shifts = True
            self._shifts = known = known or Shifts.by_differences(point, shifts, moving, self._rough_shifts)
        return replace(score, slopes=score.slopes + known.slopes) if known else score

    def _with_corners(self, point: Real, score: Score) -> Score:
        scores = [score]
        for corner, model in zip(self.problem.corners, self._corners, strict=True):
            own = model._adjoint_rows(point, model.solution(point)).score()[0]
            scores.append(replace(own, names=np.char.add(corner.prefix, own.names)))
        return Score(*map(np.concatenate, zip(*(vars(each).values() for each in scores), strict=True)))

    def _nudges(self, point: Real, step: float) -> Real:
        return np.where(point + step <= self.problem.bounds[1], step, -step)

    def _keep_differences(self, here: Mapping[Goal, Complex], moved: Sequence[Sequence[Complex]], nudges: Real) -> None:
        for place, (goal, values) in enumerate(here.items()):
            self._slopes[goal] = (np.array([each[place] for each in moved]) - values).T / (nudges + 0j)

    def _differentiate(self, point: Real, values: Mapping[Goal, Complex], error: float, seconds: float) -> None:
        if self._noise:
            centre, nudges, moved = self._last, self._nudges(point, _QUICK_STEP), []
            for further in point + np.diag(nudges):
                moved.append(self._quick_noise(self.solution(further), further))
                self._last = centre
            self._keep_differences({each: values[each] for each in self._noise}, moved, nudges)
        if self._exact:
            has_power = any(each.limit.figure in POWER_FIGURES for each in self._exact)
            nudges = self._nudges(point, _POWER_STEP if has_power else float(np.clip(20 * error, *_EXACT_STEPS)))
            calls = [(self.problem, self._exact, further) for further in point + np.diag(nudges)]
            if seconds > _WORTH_A_WORKER:
                found = workers.call_all(_exact_rows, calls, "differences")
            else:
                found = [_exact_rows(*each) for each in calls]
            here = {each: values[each] for each in self._exact}
            self._keep_differences(here, [each[0] if each else [*here.values()] for each in found], nudges)

    def score(self, point: Real, below: float = math.inf) -> Score | None:
        """None if the circuit cannot be solved there. Differences are taken anew only if the cost is `below` this."""
        problem, count, began = self.problem, len(point), time.perf_counter()
        values, error = dict[Goal, Complex](), 0.0

        def whole() -> tuple[Score, Complex]:
            rest = Rows(np.eye(count), {})
            for goal, own in values.items():
                slopes = self._slopes.get(goal, np.zeros((len(own), count), complex))
                rest.add(goal.name, own, slopes, radius=radius_of(goal.limit))
            rest.add("", max(problem.enough, -1e3), np.zeros(count))
            return rows.joined(rest).score()

        try:
            if problem.accuracy is None:
                rows = Rows(np.eye(count), {})
            else:
                rows = self._adjoint_rows(point, solution := self.solution(point))
                values |= zip(self._noise, self._quick_noise(solution, point) if self._noise else (), strict=True)
            if self._exact:
                if (found := _exact_rows(problem, self._exact, point)) is None:
                    return None
                values, error = values | dict(zip(self._exact, found[0], strict=True)), found[1]
            score, shifts = whole()
            if score.cost < below and values:
                self._differentiate(point, values, error, time.perf_counter() - began)
                score = whole()[0]
            score = self._with_shift_slopes(point, score, shifts, score.cost < below)
            score = self._with_corners(point, score) if self._corners else score
        except FAILURES:
            return None
        return score if np.isfinite(score.values).all() and np.isfinite(score.slopes).all() else None
