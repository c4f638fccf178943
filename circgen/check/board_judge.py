"""Any board of a design against every target of its datasheet, quickly."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from circgen.check.conditions.antenna import circuit_for
from circgen.check.conditions.mismatch import loaded_sweep
from circgen.check.datasheet import Datasheet, Line
from circgen.check.quick_boards import QuickBoards, board_variables
from circgen.check.tolerancing.boards import Boards, Deviations
from circgen.circuit.flat import FlatCircuit
from circgen.design.schema import FullDesign
from circgen.design.temperature import drift
from circgen.engines import pss
from circgen.engines.variables import Variables
from circgen.errors import OscillationError, SimulationError, UnsupportedError
from circgen.measure.figures import CIRCULATION, SIDEBAND
from circgen.measure.limits import Verdict
from circgen.netlist.render import physical_parts

#: By the key of its line, the name of each figure of a small signal.
_SMALL_SIGNAL = {f"{name}_db": each.name for name, each in CIRCULATION.items()}
_SMALL_SIGNAL |= {"leakage_dbm": "leakage_dbm", "sideband_dbc": SIDEBAND.name}
_UNSTEADY = Line("steady_state", "il", "A stable steady state", "", None, least=0.0)


@dataclass(frozen=True)
class JudgedBoard:
    """One board, with its own version of the datasheet's lines: one for each temperature."""

    deviations: Deviations
    lines: list[Line] = field(default_factory=list)
    swing: float = 0.0  #: the most that a junction's voltage swings under the tone

    @property
    def faults(self) -> list[Line]:
        """The lines that it misses, or is not known to keep."""
        return [line for line in self.lines if not line.met]

    @property
    def verdict(self) -> Verdict:
        """On all its lines."""
        return Verdict.of_all(line.verdict for line in self.lines if line.verdict)


def on_top(deviations: Deviations, more: Mapping[str, float]) -> dict[str, float]:
    """Relative deviations, one on top of the other."""
    return {**deviations, **{name: (1 + deviations.get(name, 0.0)) * (1 + each) - 1 for name, each in more.items()}}


def _drifts(design: FullDesign, ends: Collection[float]) -> list[Deviations]:
    """What each of these temperatures does to the parts."""
    found, own, keys = list[Deviations](), design.values(), {x: x.partition(".")[0] for x in physical_parts(design)}
    for values in (design.replace(temperature=each).values() for each in dict.fromkeys(ends)):
        ratios = {name: drift(values, key) / drift(own, key) for name, key in keys.items()}
        found.append({name: each - 1 for name, each in ratios.items() if each != 1})
    return found


def _with_exact_copper(variables: Variables) -> Variables:
    """The extraction's error is one more unknown of the copper, which the draw covers and trimming takes back."""

    def read(deviations: Mapping[str, float]) -> FlatCircuit:
        flat = variables.read(deviations)
        return flat.with_copper(replace(flat.copper, cards=flat.copper.cards.as_exact)) if flat.copper else flat

    return replace(variables, read=read)


class BoardJudge:
    """For boards of `design` on which the variables `names` deviate. Only the lines of `sheet` with a limit count.

    The margins to oscillation and the noise figure are left out. If `is_copper_drawn`, the boards' copper is further
    off than its extraction may be, and that error is not counted again.
    """

    def __init__(
        self, design: FullDesign, sheet: Datasheet, names: Collection[str], is_copper_drawn: bool = False
    ) -> None:
        self.sheet, targets = sheet, sheet.targets
        #: At the design's own temperature, and at the ends of the targets' range.
        self.drifts: list[Deviations] = [{}, *_drifts(design, targets.temperature_c or ())]
        self.variables = board_variables(design, targets, sorted(set(names).union(*self.drifts)))
        covered = sheet.sweep.copper_error if sheet.sweep and is_copper_drawn else 0.0
        self.variables = _with_exact_copper(self.variables) if covered else self.variables
        self.small, self.quick = Boards(self.variables, targets), QuickBoards(self.variables, sheet, covered)
        self.has_tone = any(line.target == "power" and line.is_judged for line in sheet.lines)
        self._lines = {_SMALL_SIGNAL[x.key]: x for x in sheet.lines if x.key in _SMALL_SIGNAL and x.is_judged}

    def _small_signal(self, deviations: Deviations) -> list[Line]:
        readings = self.small.readings(deviations, [line.limit_on(name) for name, line in self._lines.items()])
        if readings is None:
            return [_UNSTEADY]
        return [replace(line, value=readings[name].value, reading=readings[name]) for name, line in self._lines.items()]

    def judged(self, deviations: Deviations) -> JudgedBoard:
        """The dearer lines are left out once one is missed. Its stability under the tone is not tested."""
        board, solutions = JudgedBoard(deviations), []
        for own in (on_top(deviations, each) for each in self.drifts):
            if (solution := self.quick.solve(own)) is None:
                return JudgedBoard(deviations, [_UNSTEADY])
            solutions.append(solution)
            board.lines.extend(self._small_signal(own) + self.quick.junction_lines(solution))
            if board.verdict is Verdict.MISSED:
                return board
        for solution in solutions[: None if self.sheet.targets.is_combined else 1] if self.has_tone else ():
            tones = self.quick.tones(solution)
            board.lines.extend(self.quick.under_tone(tones))
            swings = [float(np.ptp(each.junction_range, axis=0).max()) for each in tones or ()]
            board = replace(board, swing=max([board.swing, *swings]))
            if board.verdict is Verdict.MISSED:
                break
        return board


def stability_under_power(design: FullDesign, sheet: Datasheet, deviations: Deviations, margin_db: float) -> Verdict:
    """Of one board, with the transmitter across the band; and with any mismatch at the nominal board's worst phase."""
    assert sheet.sweep is not None
    degrees = next((line.load_deg for line in sheet.lines if line.load_deg is not None), 0.0)
    try:
        circuit = circuit_for(design, sheet.targets, deviations)
        found = loaded_sweep(circuit, sheet.targets, sheet.sweep, (), degrees, pss.Further(margin_db))
    except (SimulationError, UnsupportedError) as error:
        return Verdict.MISSED if isinstance(error, OscillationError) else Verdict.NOT_JUDGED
    return Verdict.MET if found.is_complete else Verdict.NOT_JUDGED
