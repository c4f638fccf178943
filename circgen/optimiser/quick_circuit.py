"""A problem's circuit on the quick model: read once in a process, with whatever symmetry it is found to have."""

from functools import cached_property

import numpy as np

from circgen.arrays import Complex, Index, Real
from circgen.design.schema import FullDesign, NetlistDesign
from circgen.engines import pss
from circgen.engines.variables import variable_keys
from circgen.optimiser.problem import Problem

_MOST_KEPT = 16  # circuits in one process: a few candidates, each with its corners
#: What counts as the same, as a share. A board's copper is never quite alike from each port, nor is its mesh; the exact
#: check sees what is left.
_SAME, _SAME_ON_COPPER, _NUDGE = 1e-4, 0.01, 1e-6
_LEAK, _LEAST_EFFECT = 0.6, 0.02  # the size below which a wave is unwanted; a weaker trim than this share is not made


def _trimmed(moved: Real, trims: list[int], s: Complex, slopes: Complex) -> Real:
    """Each column of `moved`, with the turns of `trims` that best undo its change in the small entries of `s`."""
    moved = moved.copy()
    if trims and moved.size and len(leaks := slopes[np.abs(s) < _LEAK]):
        parts: Real = np.concatenate((leaks.real, leaks.imag))
        moved[trims] -= np.linalg.lstsq(parts[:, trims], parts @ moved, rcond=_LEAST_EFFECT)[0]
    return moved


class QuickCircuit:
    """Its P directions are the knobs, their followers, the parts of the spread, and the unknowns."""

    def __init__(self, problem: Problem) -> None:
        self._problem, knobs = problem, problem.knobs
        self._same = _SAME_ON_COPPER if isinstance(problem.design, FullDesign) and problem.design.pcb else _SAME
        origin = np.array([each.coordinate(each.value) for each in knobs])
        if isinstance(problem.design, NetlistDesign) or any(each.span for each in knobs):
            # At the start, values often coincide, and that hides which element follows which.
            lower, upper = problem.bounds
            steps = np.random.default_rng(0).uniform(0.002, 0.004, len(knobs)) * np.minimum(upper - lower, 1)
            origin = problem.start + np.where(problem.start + steps < upper, steps, -steps)
        spans = {each.name: each.span for each in knobs if each.span}
        elements = [each.name for each in knobs if each.is_element and not each.span]
        values, sigmas = problem.values_at(origin), problem.spread.sigmas if problem.spread else {}
        parts = list({**sigmas, **problem.unknowns})
        variables = variable_keys(problem.design, values, spans, elements, parts, problem.deviations)
        self.model = pss.QuickModel(variables)
        self._places = np.array([variables.names.index(name) for name in values], int)
        self.sigmas = np.array([sigmas.get(name, 0.0) for name in variables.names])  #: from board to board; shape (P,)
        shared, trimmed = (problem.spread.shared, problem.spread.trimmed) if problem.spread else ((), ())
        self._shared = np.array([[sigma * (name in own) for sigma, own in shared] for name in variables.names])
        self._trims = [variables.names.index(name) for name in trimmed]
        self._unknowns = np.array(
            [[x * (name == own) for own, x in problem.unknowns.items()] for name in variables.names]
        )
        self._unknowns_trims = [variables.names.index(name) for name in problem.trimmed]
        self._origin = self._absolute(origin)

    def errors(self, s: Complex, slopes: Complex) -> Real:
        """How a trimmed board's directions move with each independent error, by one sigma; shape (P, errors)."""
        return np.hstack((np.diag(self.sigmas)[:, self.sigmas > 0], _trimmed(self._shared, self._trims, s, slopes)))

    def unknowns(self, s: Complex, slopes: Complex) -> Real:
        """The same with each of the unknowns, at its end."""
        return _trimmed(self._unknowns, self._unknowns_trims, s, slopes)

    def _absolute(self, point: Real) -> Real:
        values, directions = self._problem.values_at(point), np.zeros(len(self.sigmas))
        followers = np.log([values[each.name] for each in self._problem.followers])
        directions[self._places] = np.append(point, followers)
        return directions

    def coordinates(self, point: Real) -> Real:
        """A problem's point, as `pss.QuickModel.solve` takes it."""
        return self._absolute(point) - self._origin

    def chain(self, point: Real) -> Real:
        """The slopes of `coordinates`; shape (P, the point's size)."""
        names = [each.name for each in self._problem.knobs]
        columns = [*range(len(names)), *(names.index(each.knob) for each in self._problem.followers)]
        chain = np.zeros((len(self.sigmas), len(point)))
        slopes = (self._absolute(point + _NUDGE) - self._absolute(point))[self._places] / _NUDGE
        chain[self._places, columns] = slopes.round(6)
        return chain

    @cached_property
    def _probe(self) -> pss.QuickSolution | None:
        """The circuit at the knobs' own values."""
        return self.model.solve(np.zeros(len(self.sigmas)), pss.Accuracy.SCAN)

    def _fingerprints(self, values: Complex | Real, slopes: Complex | Real) -> Complex:
        """Of each value: itself, its slope with each knob, and how it spreads from board to board."""
        moves = slopes * self.sigmas
        spread = np.stack(((np.abs(moves) ** 2).sum(axis=-1), (moves**2).sum(axis=-1)), axis=-1)
        return np.concatenate((values[..., None], slopes[..., self._places], spread), axis=-1, dtype=complex)

    @cached_property
    def is_cyclic(self) -> bool:
        """Whether the circuit is the same from every port, however the knobs are set. One port then tells all."""
        if self.model.ports < 3 or self._probe is None:
            return False
        signal = self._probe.signal(self._problem.goals[0].hertz[0], range(self.model.ports))
        marks = self._fingerprints(signal.waves()[0], signal.slopes()[0])
        turned = np.abs(marks - np.roll(marks, 1, (0, 1))).max(axis=(0, 1))
        sizes = np.abs(marks).max(axis=(0, 1))
        return bool((turned <= self._same * np.maximum(sizes, (self._same > _SAME) * sizes[0])).all())

    @cached_property
    def alike_junctions(self) -> Index | None:
        """For each junction, the first that swings as it does however the knobs are set; None if that is not known."""
        if self._probe is None or not self.is_cyclic:
            return None
        # The extremes are those of samples, which fall differently on each junction's waveform.
        volts, slopes = self._probe.junction_range(), self._probe.junction_range_slopes()[..., self._places]
        marks = np.concatenate((volts[..., None], slopes / 20), axis=-1)
        apart = np.abs(marks[:, :, None] - marks[:, None]).max(axis=(0, 3), initial=0.0)
        return (
            (apart <= max(10 * _SAME, self._same / 4) * np.abs(volts).max(initial=0.0)).argmax(axis=0)
            if volts.size
            else None
        )


_kept: dict[str, QuickCircuit] = {}


def quick_circuit(problem: Problem) -> QuickCircuit:
    """`UnsupportedError` says that harmonic balance cannot hold it."""
    _kept[problem.circuit_key] = circuit = _kept.pop(problem.circuit_key, None) or QuickCircuit(problem)
    if len(_kept) > _MOST_KEPT:
        del _kept[next(iter(_kept))]
    return circuit
