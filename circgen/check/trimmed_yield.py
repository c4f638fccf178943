"""The yield with the conditions combined: the boards that keep every target at once, once Vdc and Vm are trimmed."""

import math
import uuid
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from circgen import progress
from circgen.arrays import Real
from circgen.batch.monte_carlo.tolerances import Spread
from circgen.check.board_judge import BoardJudge, JudgedBoard, stability_under_power
from circgen.check.datasheet import Datasheet, Line
from circgen.check.tolerancing.board_trimming import KNOBS, BoardTrimming
from circgen.check.tolerancing.boards import in_words
from circgen.check.tolerancing.sampling import spread_for, yield_line
from circgen.circuit.copper_block import AS_MADE, UNKNOWNS
from circgen.design.schema import FullDesign
from circgen.engines.preparation import flatten
from circgen.errors import warnings_withheld
from circgen.measure.figures import CIRCULATION
from circgen.measure.limits import Reading, Verdict
from circgen.measure.yields import Yield
from circgen.netlist.render import build_circuit, physical_parts
from circgen.ngspice import workers

_BOARDS_A_CALL = 10
#: Copper whose L and C are drawn over this share is further off than its extraction may be.
_COVERS_ERROR = 0.05
#: Stability under power is tested on the boards that swing most, until so many in a row are stable, or so many in all.
_STABLE_IN_A_ROW, _MOST_TESTED = 3, 20


@dataclass(frozen=True)
class TrimmedBoard:
    """A board as it is soldered, and after trimming. One that passes as it is stays as it is."""

    before: Verdict
    board: JudgedBoard
    setting: Real  #: the turn of each of `KNOBS`, as a share


def _spread(sheet: Datasheet) -> Spread:
    """With its copper's unknowns and its maker's spread, where the targets give those no tolerance."""
    spread, copper = spread_for(sheet.design, sheet.targets), flatten(build_circuit(sheet.design)).copper
    unknowns = {name: each for name, each in (UNKNOWNS | AS_MADE).items() if copper and name in copper.variables}
    return replace(spread, limits=unknowns | spread.limits)


class _Bench:
    """All that the boards of one datasheet share."""

    def __init__(self, sheet: Datasheet) -> None:
        assert isinstance(sheet.design, FullDesign)
        self.spread = _spread(sheet)
        signs = np.random.default_rng(0).choice([-1, 1], len(limits := self.spread.limits)).tolist()
        ends = self.spread.of_parts({name: sign * limits[name] for sign, name in zip(signs, limits, strict=True)})
        knobs = [name for name in physical_parts(sheet.design) if name.startswith(KNOBS)]
        covers = all(limits.get(name, 0.0) >= _COVERS_ERROR for name in ("copper.L", "copper.C"))
        judge = BoardJudge(sheet.design, sheet, [*ends, *knobs], covers)
        judge.small.pilot, self.judged = ends, judge.judged
        self.trimmer = BoardTrimming(judge.quick, judge.drifts, judge.has_tone)

    def trimmed(self, seed: int, sample: int) -> TrimmedBoard:
        deviations = self.spread.of_parts(self.spread.sample(seed, sample, "uniform"))
        if (board := self.judged(deviations)).verdict is Verdict.MET:
            return TrimmedBoard(Verdict.MET, board, np.zeros(len(KNOBS)))
        setting = self.trimmer.setting(deviations)
        found = TrimmedBoard(board.verdict, self.judged(self.trimmer.turned(deviations, setting)), setting)
        # Less modulation leaks less. A board that this does not save keeps its first setting, which shows its fault.
        if {line.key for line in found.board.faults} == {"leakage_dbm"}:
            setting = self.trimmer.setting(deviations, setting)
            if (quieter := self.judged(self.trimmer.turned(deviations, setting))).verdict is Verdict.MET:
                return TrimmedBoard(board.verdict, quieter, setting)
        return found


_last: dict[str, _Bench] = {}


def _some_boards(run: str, sheet: Datasheet, seed: int, samples: range) -> list[TrimmedBoard]:
    """In a worker, which keeps the bench of one `run`."""
    with warnings_withheld():
        if run not in _last:
            _last.clear()
            _last[run] = _Bench(sheet)
        return [_last[run].trimmed(seed, each) for each in samples]


def trimmed_boards(sheet: Datasheet, samples: int, seed: int) -> list[TrimmedBoard]:
    """The boards of `circgen sweep` with the same tolerances and seed, on all cores."""
    run, numbers, found = uuid.uuid4().hex, range(1, samples + 1), {}
    calls = [(run, sheet, seed, numbers[n : n + _BOARDS_A_CALL]) for n in range(0, samples, _BOARDS_A_CALL)]
    with progress.bar("trimming boards", samples) as advance, closing(workers.outcomes(_some_boards, calls)) as each:
        for outcome in each:
            found[outcome.index] = outcome.result()
            advance(len(found[outcome.index]))
    return [board for index in sorted(found) for board in found[index]]


def _with_stability(sheet: Datasheet, boards: list[TrimmedBoard]) -> int:
    """Fail those of `boards` that oscillate under the transmitter's tone. Gives how many were tested."""
    assert isinstance(sheet.design, FullDesign)
    passing, stable, tested = [n for n, each in enumerate(boards) if each.board.verdict is Verdict.MET], 0, 0
    for n in sorted(passing, key=lambda n: -boards[n].board.swing):
        own, verdict = boards[n], Verdict.NOT_JUDGED
        if tested < _MOST_TESTED:
            with warnings_withheld():
                tested, verdict = tested + 1, stability_under_power(sheet.design, sheet, own.board.deviations, 0.0)
        if (stable := stable + 1 if verdict is Verdict.MET else 0) == _STABLE_IN_A_ROW:
            break
        if not stable:
            reading = None if verdict is Verdict.MISSED else Reading()
            own.board.lines.append(Line("stability", "power", "Stability under power", "", None, 0.0, reading=reading))
            boards[n] = replace(own, before=verdict if own.before is Verdict.MET else own.before)
    return tested


def _notes(sheet: Datasheet, boards: list[TrimmedBoard], tested: int) -> list[str]:
    nominal_only = [line.title for line in sheet.lines if line.is_judged and line.key.endswith(("margin_db", "nf_db"))]
    copper = " Their copper varies too, by more than the error of its extraction." * bool(sheet.copper)
    notes = [f"A board passes if it keeps every target at once, with its Vdc and Vm trimmed once.{copper}"]
    if turns := [np.abs(each.setting) for each in boards if each.board.verdict is Verdict.MET and each.setting.any()]:
        most = in_words(
            [f"{knob} by up to {math.ceil(100 * x)} %" for knob, x in zip(KNOBS, np.max(turns, axis=0), strict=True)]
        )
        notes[0] += f" Trimming moved {most}."
    if tested:
        notes.append(f"Stability under power was tested on the {tested} passing boards whose junctions swing most.")
    if nominal_only:
        notes.append("The margins to oscillation, and any noise figure, are for the nominal board.")
    for verdict, words in ((Verdict.MISSED, "Trimmed boards miss"), (Verdict.NOT_JUDGED, "They are not judged on")):
        own = (each.board for each in boards if each.board.verdict is verdict)
        counts = Counter(title for each in own for title in {x.title for x in each.faults if x.verdict is verdict})
        if counts:
            listed = [f"{title} ({count})" for title, count in sorted(counts.items(), key=lambda x: (-x[1], x[0]))]
            notes.append(f"{words}: {'; '.join(listed)}.")
    return notes


def with_trimmed_yield(sheet: Datasheet, samples: int, seed: int) -> tuple[Datasheet, Real]:
    """As `with_yield`. A board's excess is that after trimming, and is 0 where it misses nothing."""
    excess = np.zeros((samples, 2))
    if sheet.sweep is None:
        return sheet, excess
    if unsolved := [x for x in sheet.lines if x.target == "power" and x.is_judged and x.value is None]:
        line = replace(yield_line(sheet, Yield.of([Verdict.NOT_JUDGED])), value=None, reading=Reading())
        where = f"even exact parts give no {unsolved[0].title.lower()}"
        return replace(sheet, lines=[*sheet.lines, replace(line, where=where)]), excess
    boards = trimmed_boards(sheet, samples, seed)
    tested = 0 if sheet.targets.power_dbm is None else _with_stability(sheet, boards)
    for row, each in zip(excess, boards, strict=True):
        for line in (line for line in each.board.faults if line.key[-5:-3] in CIRCULATION):
            column = int(not line.key.endswith("il_db"))
            row[column] = max(row[column], math.inf if line.margin is None else -line.margin)
    trimmed = yield_line(sheet, Yield.of(each.board.verdict for each in boards))
    before = yield_line(sheet, Yield.of(each.before for each in boards))
    lines = [
        replace(trimmed, title=f"Trimmed {trimmed.title.replace('Yield', 'yield', 1)}"),
        replace(before, key="untrimmed_yield_percent", title="Untrimmed yield", least=None),
    ]
    return replace(sheet, lines=[*sheet.lines, *lines], notes=[*sheet.notes, *_notes(sheet, boards, tested)]), excess
