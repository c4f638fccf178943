"""Boards of one design on the quick model of `pss`, with the lines that they have under a large tone."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from circgen.arrays import Real
from circgen.check.datasheet import Datasheet, Line
from circgen.check.worst_cases import circulation_lines
from circgen.engines import pss
from circgen.engines.variables import Variables
from circgen.errors import SimulationError
from circgen.measure.limits import Reading

#: The accuracy is the lowest at which the next changes no wave by more than this.
_SETTLED = 2e-4


class QuickBoards:
    """The boards of the design whose datasheet is `sheet`.

    A board's figure is that of the datasheet, moved by the difference between that board and exact parts on this
    model. So the model's own error cancels, and the datasheet's stated error is kept.
    """

    def __init__(self, variables: Variables, sheet: Datasheet) -> None:
        self.variables, self.sheet, self._model = variables, sheet, pss.QuickModel(variables)
        self._is_additive = np.array([name in variables.additive for name in variables.names])
        self.accuracy, self.nominal = self._settled()

    def _settled(self) -> tuple[pss.Accuracy, pss.QuickSolution]:
        accuracy, before, ports = pss.Accuracy.ROUGH, None, range(self._model.ports)
        while solution := self._model.solve(np.zeros(len(self._is_additive)), accuracy):
            waves = np.array([solution.signal(each, ports).waves() for each in self.sheet.targets.band])
            if accuracy is accuracy.finer() or (before is not None and np.abs(waves - before).max() < _SETTLED):
                return accuracy, solution
            accuracy, before = accuracy.finer(), waves
        raise SimulationError(f"{self.sheet.design.name}: the pump's steady state does not converge.")

    def point(self, deviations: Mapping[str, float]) -> Real:
        """As `pss.QuickModel` takes it."""
        amounts = np.array([deviations.get(name, 0.0) for name in self.variables.names])
        return np.where(self._is_additive, amounts, np.log1p(np.where(self._is_additive, 0, amounts)))

    def solve(self, deviations: Mapping[str, float]) -> pss.QuickSolution | None:
        """None if the board has no steady state."""
        return self._model.solve(self.point(deviations), self.accuracy, self.nominal, only_near=False)

    @cached_property
    def _power_lines(self) -> list[Line]:
        return [line for line in self.sheet.lines if line.target == "power" and line.is_judged and line.met]

    @cached_property
    def _hertz(self) -> Real:
        """The band's ends and middle, and where exact parts are worst under the tone."""
        hertz = self.sheet.targets.across(3)
        for line in self._power_lines:
            if line.hertz and np.abs(hertz - line.hertz).min() > 0.06 * np.ptp(hertz):
                hertz = np.append(hertz, line.hertz)
        return hertz

    def _tones(self, board: pss.QuickSolution, near: "list[pss.QuickTone] | None") -> "list[pss.QuickTone] | None":
        dbm, ports, found = self.sheet.targets.power_dbm or 0.0, range(1, self._model.ports + 1), []
        for n, tone in enumerate(pss.Tone(hertz, dbm, port) for hertz in self._hertz.tolist() for port in ports):
            if (state := pss.QuickTone.of(board, tone, near[n] if near else None)) is None:
                return None
            found.append(state)
        return found

    def _figures(self, tones: "list[pss.QuickTone]") -> dict[str, float]:
        s = np.array([each.s for each in tones]).reshape(len(self._hertz), -1, self._model.ports).mT
        lines = circulation_lines(s, self._hertz, range(self._model.ports), self.sheet.targets)
        volts = np.array([each.junction_range for each in tones])
        extremes = {"junction_min_v": volts.min(initial=np.inf), "junction_max_v": volts.max(initial=-np.inf)}
        return {line.key: line.value or 0.0 for line in lines} | extremes

    @cached_property
    def _exact_parts(self) -> "tuple[list[pss.QuickTone], dict[str, float]]":
        if (tones := self._tones(self.nominal, None)) is None:
            raise SimulationError(f"{self.sheet.design.name}: no steady state was found under the tone.")
        return tones, self._figures(tones)

    def under_tone(self, board: pss.QuickSolution | None) -> list[Line]:
        """The board's own version of each line of the power that exact parts meet. Its stability is not tested."""
        near, nominal = self._exact_parts
        if board is None or (tones := self._tones(board, near)) is None:
            return [replace(line, value=None, reading=None) for line in self._power_lines]
        found = self._figures(tones)
        keys = [line.key.removeprefix("power_") for line in self._power_lines]
        return [_moved(line, nominal[key], found[key]) for line, key in zip(self._power_lines, keys, strict=True)]


def _moved(line: Line, before: float, after: float) -> Line:
    """`line`, with its wave or its voltage changed by as much as that between the figures `before` and `after`."""

    def move(value: float) -> float:
        if line.unit == "V":
            return value + after - before
        waves = 10 ** (-np.array([value, after, before]) / 20)
        return float(-20 * np.log10(max(waves[0] + waves[1] - waves[2], 1e-20)))

    reading = line.reading or Reading.within(line.value or 0.0)
    moved = Reading(move(line.value or 0.0), move(reading.low), move(reading.high))
    return replace(line, value=moved.value, reading=moved)
