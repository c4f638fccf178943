"""A circuit that is read once, and whose values can then be changed without reading it again.

Nearly every number in the equations is a product of powers of the parts' values: a loss is ωL/Q, a winding's
capacitance 1/(ω²L). Two trial readings for each kind of part find those powers, and test them. Where the test fails,
as for a value inside an expression, a change of that part reads the circuit again, so the result is always exact.
The copper's own variables are never read: its block gives their numbers.
"""

import copy
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from circgen.arrays import Complex, Index, Real
from circgen.circuit.copper_block import COPPER_PREFIX
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.waveform import Waveform
from circgen.engines.pss.derivatives.law_constants import Law, split, with_constants
from circgen.engines.pss.steady_state import junction_law
from circgen.engines.pss.steady_state.equations import Equations, check_supported
from circgen.engines.pss.steady_state.stamps import Stamps
from circgen.engines.variables import Reading, Variables
from circgen.errors import InputError, suggestion

_STEP = 1e-5  # of a derivative; a netlist's numbers have 12 digits
_COPPER_STEP = 1e-6
_TRIAL_STEPS = (0.01, 0.04)
_NOISE, _EXACT = 2e-11, 1e-9


@dataclass(frozen=True)
class Directions:
    """How the equations change with each of P variables: with the logarithm of a value, or with an amount."""

    #: One entry for each number of a stamp that a variable moves: which number (0 to 2 for g, c and delay), the stamp,
    #: the variable, and the derivative.
    kinds: Index
    stamps: Index
    variables: Index
    slopes: Real
    fm: Real  #: hertz; shape (P,)
    sources: dict[int, Equations]  #: by variable, the equations one `step` further on, if its sources differ there
    #: Equations one `step` further on, each with the variable that has changed each channel's law there, or -1.
    laws: list[tuple[Equations, Index]]
    #: By variable, the stamps one `step` further on, if it changes a law of frequency.
    responses: dict[int, Stamps]
    step: float = _STEP


def _factored(flat: FlatCircuit) -> FlatCircuit:
    """With the number that multiplies each whole expression moved into its element's value, where it can be scaled."""
    elements = list(flat.elements)
    for place, each in enumerate(elements):
        if each.expression and (root := each.expression.root).name == "*" and root.operands[0].name == "number":
            factor, law = root.operands
            elements[place] = replace(
                each, value=each.value * factor.value, expression=replace(each.expression, root=law)
            )
    return replace(flat, elements=elements)


def _laws(equations: Equations, nominal: Sequence[Law]) -> list[Law]:
    return [law.reading(each.expression) for law, (each, _) in zip(nominal, equations.expressions, strict=True)]


def _numbers(equations: Equations, nominal: Sequence[Law]) -> Complex:
    """Every number that can be scaled: the stamps, fm, the sources' values, and those of the nonlinear laws."""
    stamps, rest = equations.stamps, list[complex]([equations.flat.fm or 0.0])
    for _, each in equations.sources:
        assert each.source is not None
        rest += [each.source.mean, each.source.frequency, *(phasor for _, phasor in each.source.sines)]
    rest += [value for each in equations.flat.diodes for value in each.parameters.values()]
    for (each, _), law in zip(equations.expressions, _laws(equations, nominal), strict=True):
        rest += [each.value, *law.constants]
    return np.concatenate((stamps.g, stamps.c, stamps.delay, rest)).astype(complex)


def _layout(equations: Equations) -> object:
    """What must stay the same for two readings to be compared number by number."""
    places = (equations.stamps.rows, equations.stamps.columns, equations.driven, equations.sensed)
    sines = [each.source and [multiple for multiple, _ in each.source.sines] for _, each in equations.sources]
    return [each.tobytes() for each in places], sines, [list(each.parameters) for each in equations.flat.diodes]


def _unscalable(equations: Equations, nominal: Sequence[Law]) -> tuple[object, object, object]:
    """What `_numbers` leaves out of the sources, of the nonlinear laws, and of the laws of frequency."""
    sources = [(each.value, each.source and each.source.points) for _, each in equations.sources]
    return sources, [each.form for each in _laws(equations, nominal)], equations.stamps.responses


class VariableCircuit:
    """The equations of a circuit as a function of its parts' deviations.

    If `is_rough`, the powers of a part that is alone in its group are not tested, which halves the time.
    """

    def __init__(self, variables: Variables, is_rough: bool = False) -> None:
        self._is_rough, self._is_opaque = is_rough, variables.is_opaque
        self._read: Reading = lambda deviations: _factored(variables.read(deviations))
        self.names = variables.names
        self._places = {name: place for place, name in enumerate(self.names)}
        self.is_additive = np.array([name in variables.additive for name in self.names], bool)
        flat = self._read({})
        check_supported(flat)
        self.nominal = Equations(flat)
        #: Only a user's parameters are sought among the constants of the laws.
        self._laws = [(split if self._is_opaque else Law)(each.expression) for each, _ in self.nominal.expressions]
        self._numbers = _numbers(self.nominal, self._laws)
        self._stamps = len(self.nominal.stamps.g)
        #: For each number of the nonlinear laws, the channels on which it acts.
        self._channels_of = [[n] for n, each in enumerate(flat.diodes) for _ in each.parameters]
        for (_, own), law in zip(self.nominal.expressions, self._laws, strict=True):
            self._channels_of += [list(range(own.start, own.stop))] * (1 + len(law.constants))
        self._first_law = len(self._numbers) - len(self._channels_of)
        self._divisors = np.where(self._numbers == 0, 1, self._numbers)
        #: Whether each part's effect is known exactly; and whether it reaches each of the `_unscalable` things.
        self._is_exact = np.ones(len(self.names), bool)
        self._reaches = np.zeros((len(self.names), 3), bool)
        self._powers = sparse.lil_array((len(self._numbers), len(self.names)), dtype=complex)
        self._of_copper = [n for n, name in enumerate(self.names) if flat.copper and name.startswith(COPPER_PREFIX)]
        for whole in variables.groups:
            group = [name for name in whole if self._places[name] not in self._of_copper]
            if group and not self._learn([self._places[name] for name in group]):
                for name in group:
                    self._learn([self._places[name]])
        self._powers, self._entries = self._powers.tocsr(), self._powers.tocoo()
        self._moving = np.unique(self._entries.row)
        self._at_nominal: Directions | None = None

    def coordinates(self, deviations: Mapping[str, float]) -> Real:
        """The deviations in the order of `names`: an amount as it is, and a share d as ln(1 + d)."""
        values = np.zeros(len(self.names))
        for name, deviation in deviations.items():
            if name not in self._places:
                raise InputError(f"{self.nominal.flat.name} has no part {name}.{suggestion(name, self.names)}")
            values[self._places[name]] = deviation
        return np.where(self.is_additive, values, np.log1p(np.where(self.is_additive, 0, values)))

    def reread(self, point: Real) -> Equations:
        """The equations at `point`, with every element at its true value."""
        deviations = np.where(self.is_additive, point, np.expm1(np.where(self.is_additive, 0, point)))
        deviations[self._of_copper] = 0
        flat = self._read({name: x for name, x in zip(self.names, deviations.tolist(), strict=True) if x})
        return self._with_copper_at(point, Equations(flat))

    def _with_copper_at(self, point: Real, equations: Equations) -> Equations:
        """`equations`, whose copper is nominal, with the copper of `point`."""
        if not (equations.flat.copper and point[self._of_copper].any()):
            return equations
        shares = {self.names[place]: math.expm1(point[place]) for place in self._of_copper}
        return equations.with_copper(equations.flat.copper.deviated(shares))

    def _copper_slopes(self, point: Real) -> Iterator[tuple[int, Real]]:
        """For each of the copper's variables, the derivatives of all stamps' g, and then of their c."""
        here = self._with_copper_at(point, self.nominal).stamps
        for place in self._of_copper:
            further = self._with_copper_at(point + _COPPER_STEP * (np.arange(len(point)) == place), self.nominal).stamps
            yield place, np.append(further.g - here.g, further.c - here.c) / _COPPER_STEP

    def _changes(self, places: list[int], steps: Real | float) -> tuple[Complex, list[bool]] | None:
        """The logarithm of each number's change (a zero's change as it is), and whether the rest has changed too."""
        point = np.zeros(len(self.names))
        point[places] = steps
        tried = self.reread(point)
        if _layout(tried) != _layout(self.nominal):
            return None
        changes = np.log1p((_numbers(tried, self._laws) - self._numbers) / self._divisors)
        changes[np.abs(changes) < _NOISE] = 0
        return changes, self._differences(self.nominal, tried)

    def _learn(self, places: list[int]) -> bool:
        """Find the powers of these parts. False if they must be tried one by one."""
        steps = np.linspace(*_TRIAL_STEPS, len(places) + 1)
        steps = steps[:-1] + np.diff(steps) * [random.Random(place).uniform(0, 0.5) for place in places]
        if (small := self._changes(places, _STEP)) is None:
            raise InputError(
                f"{self.nominal.flat.name}: a small change of {self.names[places[0]]} adds or removes an element, so "
                "it has no derivative. Give it a value that is not zero, or leave it out."
            )
        rows = np.flatnonzero(small[0])
        powers, owners = small[0][rows] / _STEP, np.zeros(len(rows), int)
        is_exact = self._is_rough and len(places) == 1 and not any(small[1])
        try:
            large = None if is_exact else self._changes(places, steps)
        except InputError:  # the value is near the end of its range
            large = None
        if large is not None and not any(large[1]) and self._numbers[rows].all():
            owners = np.abs((large[0][rows] / powers).real[:, None] - steps).argmin(axis=1)
            exact = large[0][rows] / steps[owners]
            # The small step's power is good to about 1e-6; a curved law would miss it by far more.
            is_exact = np.allclose(exact, powers, rtol=1e-5, atol=2e-6)
            is_exact &= bool(np.abs(np.delete(large[0], rows)).max() < _EXACT)
            powers = exact if is_exact else powers
        if not is_exact and len(places) > 1:
            return False
        self._powers[rows, np.array(places)[owners]] = powers
        self._is_exact[places], self._reaches[places] = is_exact, small[1]
        return True

    def _with_numbers(self, base: Equations, numbers: Complex, laws: bool) -> Equations:
        """A copy of `base` with other numbers; its nonlinear laws are made anew only if `laws`."""
        equations, count = copy.copy(base), self._stamps
        g, c, delay = numbers[: 3 * count].real.reshape(3, count).copy()
        equations.stamps = replace(base.stamps, g=g, c=c, delay=delay)
        rest = iter(numbers[3 * count :].tolist())
        fm, changed, equations.sources = next(rest).real, {}, []
        for rows, each in base.sources:
            assert each.source is not None
            mean, frequency = next(rest).real, next(rest).real
            sines = tuple((multiple, next(rest)) for multiple, _ in each.source.sines)
            source = Waveform(mean, frequency, sines=sines, points=each.source.points)
            changed[each.name] = replace(each, source=source)
            equations.sources.append((rows, changed[each.name]))
        for each in base.flat.diodes if laws else ():
            changed[each.name] = replace(each, parameters={key: next(rest).real for key in each.parameters})
        if laws:
            equations.expressions = []
            for (each, own), law in zip(base.expressions, _laws(base, self._laws), strict=True):
                value, *constants = (next(rest).real for _ in range(1 + len(law.constants)))
                expression = with_constants(each.expression, (*constants,) * (law.constants != (*constants,)))
                equations.expressions.append((replace(each, value=value, expression=expression), own))
            changed |= {each.name: each for each, _ in equations.expressions}
        elements = [changed.get(each.name, each) for each in base.flat.elements]
        equations.flat = replace(base.flat, elements=elements, fm=fm or None)
        if laws:
            equations.junctions = junction_law.Junctions(equations.flat.diodes, equations.flat.circuit.gmin)
        return equations

    def at(self, point: Real) -> Equations:
        """The equations at `point`, which is what `coordinates` gives.

        They are for ``pss`` alone: their `flat` has the true sources and diodes, but may keep its other nominal values.
        """
        must_read = self._is_opaque or self.nominal.stamps.delay.any()
        if not self._is_exact[point != 0].all() or (must_read and point.any()):
            return self.reread(point)  # the test of stability makes lines anew from the elements
        growth, numbers = self._powers @ point, self._numbers.copy()
        if growth[: 3 * self._stamps].reshape(3, -1)[:, self.nominal.copper_stamps].any():
            return self.reread(point)
        numbers[self._moving] *= np.exp(growth[self._moving])
        return self._with_copper_at(point, self._with_numbers(self.nominal, numbers, growth[self._first_law :].any()))

    def directions(self, point: Real | None = None, equations: Equations | None = None) -> Directions:
        """The change with each variable at `point`, whose `equations` may be given; by default at the nominal."""
        if point is None or not point.any():
            self._at_nominal = self._at_nominal or self._directions(np.zeros(len(self.names)), self.nominal)
            return self._at_nominal
        return self._directions(point, equations or self.at(point))

    def _differences(self, first: Equations, second: Equations) -> list[bool]:
        """Which of the `_unscalable` things differ."""
        return [a != b for a, b in zip(_unscalable(first, self._laws), _unscalable(second, self._laws), strict=True)]

    def _batches_at(self, point: Real, equations: Equations) -> list[list[int]]:
        """The variables whose powers do not hold at `point`. Those of one batch move different numbers."""
        unknown = np.flatnonzero(~self._is_exact).tolist() if point.any() else []
        if self._is_opaque and point.any():  # a formula such as max() may break the exact ones too
            misses = ~np.isclose(_numbers(equations, self._laws), self._numbers * np.exp(self._powers @ point), 1e-6, 0)
            misses[self._entries.row[np.isin(self._entries.col, unknown)]] = False
            differs = np.array(self._differences(self.nominal, equations))
            has_new_form = differs[1]
            if misses.any() or has_new_form or (differs & ~self._reaches.any(axis=0)).any():
                return [[place] for place in range(len(point))]
        batches: list[tuple[list[int], set[int]]] = []
        for place in unknown:
            own = set(self._entries.row[self._entries.col == place].tolist())
            own = set(range(len(self._numbers))) if self._reaches[place].any() or not own else own
            if (batch := next((each for each in batches if not each[1] & own), None)) is None:
                batches.append(batch := ([], set()))
            batch[0].append(place)
            batch[1].update(own)
        return [members for members, _ in batches]

    def _directions(self, point: Real, equations: Equations) -> Directions:
        layout, count, channels = _layout(equations), self._stamps, len(equations.sensed)
        if layout != _layout(self.nominal):
            raise InputError(f"{self.nominal.flat.name}: its variables add or remove an element there.")

        @cache
        def neighbour(*moved: int) -> Equations:
            if _layout(found := self.reread(point + _STEP * np.isin(np.arange(len(point)), moved))) != layout:
                raise InputError(f"{self.nominal.flat.name}: {self.names[moved[0]]} adds or removes an element there.")
            return found

        numbers, batches = _numbers(equations, self._laws), self._batches_at(point, equations)
        reaches = self._reaches.copy()
        is_known = ~np.isin(self._entries.col, [place for batch in batches for place in batch])
        rows, places = self._entries.row[is_known], self._entries.col[is_known]
        slopes = self._entries.data[is_known] * np.where(self._numbers == 0, 1, numbers)[rows]
        for batch in batches:
            changes = _numbers(neighbour(*batch), self._laws) - numbers
            changed = np.flatnonzero(np.abs(changes) > _NOISE * np.abs(numbers))
            rest, mover = self._differences(equations, neighbour(*batch)), np.full(len(numbers), batch[0])
            if batch[1:]:
                mover[:], is_own = -1, np.isin(self._entries.col, batch)
                mover[self._entries.row[is_own]] = self._entries.col[is_own]
                if any(rest) or (mover[changed] < 0).any():  # they reach further here than at the nominal point
                    batches += [[place] for place in batch]
                    continue
            rows, places = np.append(rows, changed), np.append(places, mover[changed])
            slopes, reaches[batch] = np.append(slopes, changes[changed] / _STEP), rest

        for place, own_slopes in self._copper_slopes(point):
            changed = np.flatnonzero(own_slopes)
            rows, places = np.append(rows, changed), np.append(places, np.full(len(changed), place))
            slopes = np.append(slopes, own_slopes[changed])

        def further(chosen: list[int], laws: bool) -> Equations:
            if reaches[chosen].any():
                return neighbour(*chosen)
            moved, own = numbers.copy(), np.isin(places, chosen) & (rows >= 3 * count)
            moved[rows[own]] += _STEP * slopes[own]
            return self._with_numbers(equations, moved, laws)

        is_source = (rows > 3 * count) & (rows < self._first_law)
        moving = np.union1d(places[is_source], np.flatnonzero(reaches[:, 0])).tolist()
        sources = {place: further([place], laws=False) for place in moving}
        # Variables that change different channels share one neighbour.
        owners = [np.full(channels, place) for place in np.flatnonzero(reaches[:, 1])]
        is_shared = False
        for place in np.setdiff1d(places[rows >= self._first_law], np.flatnonzero(reaches[:, 1])):
            moved = rows[(places == place) & (rows >= self._first_law)] - self._first_law
            own = [channel for row in moved for channel in self._channels_of[row]]
            if not is_shared or (owners[-1][own] >= 0).any() or reaches[place].any():
                owners.append(np.full(channels, -1))
            is_shared = not reaches[place].any()
            owners[-1][own] = place
        laws = [(further(np.unique(each[each >= 0]).tolist(), laws=True), each) for each in owners if channels]
        fm, is_stamp = np.zeros(len(point)), rows < 3 * count
        fm[places[rows == 3 * count]] = slopes[rows == 3 * count].real
        kinds, stamps = np.divmod(rows[is_stamp].astype(np.intp), count)
        responses = {n: further([n], laws=False).stamps for n in np.flatnonzero(reaches[:, 2]).tolist()}
        variables = places[is_stamp].astype(np.intp)
        return Directions(kinds, stamps, variables, slopes[is_stamp].real, fm, sources, laws, responses)
