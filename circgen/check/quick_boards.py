"""Boards of one design on the quick model of `pss`, with the lines that they have under a large tone."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from circgen.arrays import Complex, Real
from circgen.check.conditions.antenna import circuit_for
from circgen.check.conditions.emission import emissions
from circgen.check.conditions.ratings import Ratings
from circgen.check.datasheet import Datasheet, Line
from circgen.check.stress import first_frequencies
from circgen.check.worst_cases import circulation_lines
from circgen.design.emission_mask import EmissionMask, load_mask
from circgen.design.schema import Design
from circgen.design.targets import Targets
from circgen.engines import pss
from circgen.engines.preparation import flatten
from circgen.engines.variables import Variables, variable_parts
from circgen.errors import SimulationError
from circgen.measure.limits import Reading

#: The accuracy is the lowest at which the next changes no wave by more than this.
_SETTLED = 2e-4
_UNDER_TONE = ("power", "vswr", "mask")


def board_variables(design: Design, targets: Targets, names: Collection[str]) -> Variables:
    """The circuit that is held against `targets`, as a function of these parts and variables of its copper."""
    variables = variable_parts(design, names)
    if targets.antenna_filter is None:
        return variables
    return replace(variables, read=lambda deviations: flatten(circuit_for(design, targets, deviations)))


class QuickBoards:
    """The boards of the design whose datasheet is `sheet`.

    A board's figure is that of the datasheet, moved by the difference between that board and exact parts on this
    model. So the model's own error cancels, and the datasheet's stated error is kept, but for the part
    `covered_error` of each wave's, which the boards' own deviations cover.
    """

    def __init__(self, variables: Variables, sheet: Datasheet, covered_error: float = 0.0) -> None:
        self.variables, self.sheet, self._model = variables, sheet, pss.QuickModel(variables)
        self._is_additive = np.array([name in variables.additive for name in variables.names])
        self.accuracy, self.nominal = self._settled()
        lines = [line for line in sheet.lines if line.target in _UNDER_TONE and line.is_judged]
        self._lines = [_narrowed(line, covered_error) for line in lines]
        #: Of the tones: the band's ends and middle, and where exact parts are worst under one.
        self.hertz = first_frequencies(sheet.targets, [line for line in self._lines if line.target == "power"])

    def _settled(self) -> tuple[pss.Accuracy, pss.QuickSolution]:
        accuracy, before, ports = pss.Accuracy.ROUGH, None, range(self._model.ports)
        while solution := self._model.solve(np.zeros(len(self._is_additive)), accuracy):
            waves = np.array([solution.signal(each, ports).waves() for each in self.sheet.targets.band])
            if accuracy is accuracy.finer() or (before is not None and np.abs(waves - before).max() < _SETTLED):
                return accuracy, solution
            accuracy, before = accuracy.finer(), waves
        raise SimulationError(f"{self.sheet.design.name}: the pump's steady state does not converge.")

    def solve(self, deviations: Mapping[str, float], near: pss.QuickSolution | None = None) -> pss.QuickSolution | None:
        """None if the board has no steady state."""
        amounts = np.array([deviations.get(name, 0.0) for name in self.variables.names])
        point = np.where(self._is_additive, amounts, np.log1p(np.where(self._is_additive, 0, amounts)))
        return self._model.solve(point, self.accuracy, near or self.nominal, only_near=False)

    def tones(self, board: pss.QuickSolution) -> list[pss.QuickTone] | None:
        """At each of `hertz`, into each port. None if one has no steady state."""
        dbm, ports, found = self.sheet.targets.power_dbm or 0.0, range(1, self._model.ports + 1), []
        near = None if board is self.nominal else self.nominal_tones
        for n, tone in enumerate(pss.Tone(hertz, dbm, port) for hertz in self.hertz.tolist() for port in ports):
            if (state := pss.QuickTone.of(board, tone, near[n] if near else None)) is None:
                return None
            found.append(state)
        return found

    @cached_property
    def nominal_tones(self) -> list[pss.QuickTone]:
        """`tones` of exact parts."""
        if (tones := self.tones(self.nominal)) is None:
            raise SimulationError(f"{self.sheet.design.name}: no steady state was found under the tone.")
        return tones

    def s_of(self, tones: Sequence[pss.QuickTone]) -> Complex:
        """Shape (frequency, port out, port in)."""
        return np.array([each.s for each in tones]).reshape(len(self.hertz), -1, self._model.ports).mT

    @cached_property
    def _ratings(self) -> Ratings:
        return Ratings.of(self.sheet.design, self.variables.read({}))

    @cached_property
    def _mask(self) -> EmissionMask | None:
        return load_mask(mask) if (mask := self.sheet.targets.mask) else None

    def _figures(self, tones: Sequence[pss.QuickTone]) -> dict[str, float]:
        lines = circulation_lines(self.s_of(tones), self.hertz, range(self._model.ports), self.sheet.targets)
        lines += self._ratings.lines(np.max([each.stresses(self._ratings.elements) for each in tones], axis=0))
        found = {line.key: line.value or 0.0 for line in lines} | _extremes([each.junction_range for each in tones])
        if self._mask:
            spectra = [each.spectrum() for each in tones[:: self._model.ports]]
            found["emission_dbm"] = emissions(spectra, self.nominal.fm, self._mask)[0].rejection_db
        return found

    @cached_property
    def _nominal_figures(self) -> dict[str, float]:
        return self._figures(self.nominal_tones)

    def under_tone(self, tones: Sequence[pss.QuickTone] | None) -> list[Line]:
        """A board's own version of each line under the tone, from its `tones`. Its stability is not among them.

        A mismatched antenna is taken to add as much to its voltages and currents as to those of exact parts.
        """
        names = {line.key: line.key.removeprefix(f"{line.target}_") for line in self._lines}
        lines = [line for line in self._lines if names[line.key] in self._nominal_figures]
        if tones is None:
            return [replace(line, value=None, reading=None) for line in lines]
        found = self._figures(tones)
        return [_moved(line, self._nominal_figures[names[line.key]], found[names[line.key]]) for line in lines]

    def junction_lines(self, board: pss.QuickSolution) -> list[Line]:
        """Those with no tone."""
        before, after = (_extremes([each.junction_range()]) for each in (self.nominal, board))
        lines = [line for line in self.sheet.lines if line.target == "junctions" and line.is_judged]
        return [_moved(line, before[line.key], after[line.key]) for line in lines]


def _extremes(ranges: Sequence[Real]) -> dict[str, float]:
    return {"junction_min_v": float(np.min(ranges)), "junction_max_v": float(np.max(ranges))}


def _narrowed(line: Line, error: float) -> Line:
    """A loss under the tone, with so much less doubt in its wave."""
    if not (error and line.key.endswith(("il_db", "rl_db", "ix_db")) and line.reading and line.value is not None):
        return line
    wave, most, least = (10 ** (-each / 20) for each in (line.value, line.reading.low, line.reading.high))
    doubt = max(max(most - wave, wave - least) - error, _SETTLED)
    low, high = (-20 * np.log10(max(wave + sign * doubt, 1e-20)) for sign in (1, -1))
    return replace(line, reading=Reading(line.value, max(low, line.reading.low), min(high, line.reading.high)))


def _moved(line: Line, before: float, after: float) -> Line:
    """`line`, changed by as much as the figure is from `before` to `after`. A loss is changed by its wave."""

    def move(value: float) -> float:
        if line.unit != "dB":
            return value + after - before
        waves = 10 ** (-np.array([value, after, before]) / 20)
        return float(-20 * np.log10(max(waves[0] + waves[1] - waves[2], 1e-20)))

    if line.value is None:
        return line
    reading = line.reading or Reading.within(line.value)
    moved = Reading(move(line.value), move(reading.low), move(reading.high))
    return replace(line, value=moved.value, reading=moved)
