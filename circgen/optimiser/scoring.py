"""How one setting of a problem does, with its slopes.

Waves, leakage and the junctions' swing have adjoint derivatives. Noise and power have none, and nor has anything in
a circuit that harmonic balance cannot hold: their slopes are found by differences, at the points that are moved to.
"""

import math
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.schema import FullDesign, NetlistDesign
from circgen.engines import pss
from circgen.engines.dispatch import simulate_circuit
from circgen.engines.variables import variable_keys
from circgen.errors import CircgenWarning, InputError, SimulationError
from circgen.measure.figures import NoiseFigureRow, WaveFigure, waves_of
from circgen.measure.limits import Limit
from circgen.measure.specification import POWER_FIGURES, measure_for, power_readings, sideband_of
from circgen.netlist.render import build_circuit
from circgen.ngspice import workers
from circgen.optimiser.minimax import Score
from circgen.optimiser.problem import Goal, Problem, is_on_waves
from circgen.optimiser.rows import Rows, add_swing, figure_rows, leakage_rows, radius_of, wave_rows, with_slopes

FAILURES = (SimulationError, InputError, np.linalg.LinAlgError)
_PER_VOLT = 10.0  # the weight of a swing past its window; a volt of bias can be worth many times a leak's limit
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


class _Circuit:
    """The quick model of a problem's circuit. Its nominal point is off the start, where values often coincide."""

    def __init__(self, problem: Problem) -> None:
        lower, upper = problem.bounds
        self.origin, knobs = problem.start, problem.knobs
        if isinstance(problem.design, NetlistDesign) or any(each.span for each in knobs):
            steps = np.random.default_rng(0).uniform(0.002, 0.004, len(knobs)) * np.minimum(upper - lower, 1)
            self.origin = self.origin + np.where(self.origin + steps < upper, steps, -steps)
        spans = {each.name: each.span for each in knobs if each.span}
        elements = [each.name for each in knobs if each.is_element and not each.span]
        variables = variable_keys(problem.design, problem.values_at(self.origin), spans, elements)
        self.model = pss.QuickModel(variables)
        names = [each.name for each in knobs]
        self.order = np.array([names.index(name) for name in variables.names])  #: each variable's knob
        self.is_cyclic: bool | None = None


_last_circuit: dict[str, _Circuit] = {}


def _circuit(problem: Problem) -> _Circuit:
    if problem.circuit_key not in _last_circuit:
        _last_circuit.clear()
        _last_circuit[problem.circuit_key] = _Circuit(problem)
    return _last_circuit[problem.circuit_key]


def has_quick_model(problem: Problem) -> bool:
    """Whether harmonic balance holds the circuit, and its ports stay as they are."""
    try:
        lower, upper = problem.bounds
        moved = problem.start + (lower + np.linspace(0.3, 0.6, len(lower)) * (upper - lower) - problem.start) / 100
        circuits = [build_circuit(problem.design_at(each)) for each in (problem.start, moved)]
        return circuits[0].impedances == circuits[1].impedances and _circuit(problem) is not None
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
                error = result.error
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
    """Scores the points of one search. Each solution starts from the one before."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._last: pss.QuickSolution | None = None
        #: The goals whose slopes are differences, with the last that were found: on the exact engines, and of noise.
        self._exact = [each for each in problem.goals if problem.accuracy is None or each.limit.figure in POWER_FIGURES]
        self._noise = [e for e in problem.goals if e not in self._exact and isinstance(e.limit.row, NoiseFigureRow)]
        self._slopes: dict[Goal, Complex] = {}

    def solution(self, point: Real, only_near: bool = True) -> pss.QuickSolution:
        """The quick model at `point`. With `only_near`, Newton's method starts only from the last solution, if any."""
        circuit = _circuit(self.problem)
        assert self.problem.accuracy is not None
        found = circuit.model.solve(
            (point - circuit.origin)[circuit.order], self.problem.accuracy, self._last, only_near
        )
        if found is None:
            raise SimulationError("no steady state was found.")
        self._last = found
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

    def _is_cyclic(self) -> bool:
        """Whether the circuit is the same from every port, however the knobs are set. One port then tells all."""
        circuit, problem = _circuit(self.problem), self.problem
        if circuit.is_cyclic is None:
            circuit.is_cyclic, ports = False, circuit.model.ports
            found = ports > 2 and circuit.model.solve(np.zeros(len(circuit.origin)), pss.Accuracy.SCAN)
            if found:
                signal = found.signal(problem.goals[0].hertz[0], range(ports))
                both = np.concatenate((signal.waves()[0, :, :, None], signal.slopes()[0]), axis=2)
                turned = np.abs(both - np.roll(both, 1, (0, 1))).max(axis=(0, 1))
                circuit.is_cyclic = bool((turned <= 1e-4 * np.abs(both).max(axis=(0, 1))).all())
        return circuit.is_cyclic

    @cached_property
    def inputs(self) -> list[int]:
        """The ports, from 0, that the limits drive."""
        ports = {row.port for each in self.problem.goals if isinstance(row := each.limit.row, WaveFigure)}
        if None in ports and not self._is_cyclic():
            return list(range(_circuit(self.problem).model.ports))
        return sorted({port or 0 for port in ports})

    def waves(self, solution: pss.QuickSolution, with_slopes: bool = True) -> tuple[Complex, Complex]:
        """At the problem's frequencies, shape (frequency, order, out, `inputs`); and the slopes, if they are wanted."""
        reach = self.problem.reach if solution.sidebands else 0
        orders = [0, *range(-reach, 0), *range(1, reach + 1)]
        signals = [solution.signal(hertz, self.inputs) for hertz in self.problem.hertz.tolist()]
        slopes = [each.slopes(orders) for each in signals if with_slopes]
        return np.array([each.waves(orders) for each in signals]), np.array(slopes)

    def _quick_noise(self, solution: pss.QuickSolution, point: Real) -> list[Complex]:
        model = pss.NoiseModel.of(self.problem.design_at(point).values())
        return [
            _noise_rows(each.limit, *solution.noise_factors(np.array(each.hertz), sideband_of(each.limit), model))
            for each in self._noise
        ]

    def _add_adjoint_rows(self, rows: Rows, solution: pss.QuickSolution) -> None:
        problem = self.problem
        waves, slopes = self.waves(solution)
        for goal in problem.goals:
            if is_on_waves(goal.limit):
                own = np.searchsorted(problem.hertz, goal.hertz)
                found = with_slopes(partial(wave_rows, goal.limit, inputs=self.inputs), waves[own], slopes[own])
            elif goal.limit.figure == "leakage_dbm":
                found = with_slopes(partial(leakage_rows, goal.limit, fm=solution.fm), *solution.leakage())
            else:
                continue
            rows.add(goal.name, *found, radius=radius_of(goal.limit))
        if math.isfinite(problem.window_v[1]):
            add_swing(
                rows,
                solution,
                problem.window_v,
                _PER_VOLT,
                is_cyclic=isinstance(problem.design, FullDesign) and self._is_cyclic(),
            )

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

        def whole() -> Score:
            rest = Rows(np.eye(count), {})
            for goal, own in values.items():
                slopes = self._slopes.get(goal, np.zeros((len(own), count), complex))
                rest.add(goal.name, own, slopes, radius=radius_of(goal.limit))
            rest.add("", max(problem.enough, -1e3), np.zeros(count))
            return rows.joined(rest).score()[0]

        try:
            if problem.accuracy is None:
                rows = Rows(np.eye(count), {})
            else:
                rows, solution = Rows(np.eye(count)[_circuit(problem).order], {}), self.solution(point)
                self._add_adjoint_rows(rows, solution)
                values |= zip(self._noise, self._quick_noise(solution, point) if self._noise else (), strict=True)
            if self._exact:
                if (found := _exact_rows(problem, self._exact, point)) is None:
                    return None
                values, error = values | dict(zip(self._exact, found[0], strict=True)), found[1]
            if (score := whole()).cost < below and values:
                self._differentiate(point, values, error, time.perf_counter() - began)
                score = whole()
        except FAILURES:
            return None
        return score if np.isfinite(score.values).all() and np.isfinite(score.slopes).all() else None
