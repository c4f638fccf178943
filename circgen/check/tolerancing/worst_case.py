"""Limits with which a design keeps its targets, wherever within them each value, Q and self-resonance lies.

The derivatives give the limits, and the corners that are worst. Those corners are then solved.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from circgen import progress
from circgen.arrays import Real
from circgen.check.board_judge import BoardJudge, stability_under_power
from circgen.check.datasheet import Datasheet, Line
from circgen.check.stress import oscillation_line
from circgen.check.tolerancing.boards import Deviations
from circgen.check.tolerancing.ranges import Kind, bought_kinds, fit_into, harm, with_every_parasitic
from circgen.check.tolerancing.room import figure_of, room_of, rows_by_figure
from circgen.design.schema import FullDesign
from circgen.engines.variables import Variables
from circgen.errors import SimulationError, warnings_withheld
from circgen.measure.limits import Verdict

#: To first order, the Qs and self-resonances may use the first share of the room, and all limits together the second.
_QUALITY_SHARE, _WHOLE_SHARE = 0.4, 0.85
#: A solved corner must leave this share of the room, for the corners beside it.
_SPARE = 0.04
#: A figure's worst corner is solved if it uses this share of the room, to first order.
_WORTH_SOLVING = 0.3
#: The power at which a board oscillates falls as 1/Q², and has no rows. So a Q may be only this much higher.
_MOST_Q_UNDER_POWER = 0.051


@dataclass(frozen=True)
class WorstCase:
    """The limits that were found."""

    variables: Variables
    kinds: list[Kind]
    kept: list[Line]  #: the lines of the datasheet that every solved corner keeps
    corners: int  #: how many were solved


def all_at(kinds: Sequence[Kind], end: int) -> dict[str, float]:
    """Every part at its least (0) or at its most (1)."""
    return {part: each.ends[end] for each in kinds for part in each.parts}


class _Search:
    def __init__(self, design: FullDesign, sheet: Datasheet) -> None:
        self.design, self.sheet = with_every_parasitic(design), sheet
        self.kinds = bought_kinds(design, sheet.targets.band[1])
        self.kept = [line for line in sheet.lines if line.is_judged and line.met and line.target != "yield"]
        # The corners are held only to the limits that exact parts keep at every temperature.
        missed = {line.key.removeprefix("temperature_") for line in sheet.lines if not line.met}
        own = replace(sheet, lines=[line for line in self.kept if line.key not in missed])
        self.judge = BoardJudge(self.design, own, [part for each in self.kinds for part in each.parts])
        self.variables = self.judge.variables
        by_figure = rows_by_figure(self.judge.quick.nominal, sheet.targets, self.kept)
        self.figures = np.repeat(list(by_figure), [len(each) for each in by_figure.values()])
        rows, places = np.concatenate(list(by_figure.values())), {x: n for n, x in enumerate(self.variables.names)}
        self.used = {each.key: rows[:, [places[part] for part in each.parts]] for each in self.kinds}

    def fit(self) -> None:
        ones = np.ones(len(self.figures))
        taken = fit_into([each for each in self.kinds if each.power], self.used, _QUALITY_SHARE * ones)
        fit_into([each for each in self.kinds if not each.power], self.used, _WHOLE_SHARE - taken)

    def _worst_rows(self) -> Iterator[tuple[int, float]]:
        total: Real = np.sum([harm(each, self.used[each.key]) for each in self.kinds], axis=0)
        for figure in dict.fromkeys(self.figures.tolist()):
            row = int(np.where(self.figures == figure, total, -np.inf).argmax())
            yield row, float(total[row])

    def corners(self) -> list[dict[str, float]]:
        """All at their least; and for each figure, each part at the end that is worse for it."""
        found = [all_at(self.kinds, 0)]
        for row, share in self._worst_rows():
            if share >= _WORTH_SOLVING:
                found.append({})
                for kind in self.kinds:
                    slopes = dict(zip(kind.parts, self.used[kind.key][row].tolist(), strict=True))
                    for part in kind.parts:  # a choke's two Qs share an end
                        own = sum(x for each, x in slopes.items() if each.partition(".")[2] == part.partition(".")[2])
                        found[-1][part] = kind.ends[own > 0]
        return found

    def liveliest(self) -> Deviations:
        """The corner nearest to oscillating: the least loss, the strongest modulation and the lowest bias."""
        return all_at(self.kinds, 1) | all_at([each for each in self.kinds if each.key == "Vdc"], 0)

    def keeps_at(self, corner: Deviations) -> bool:
        """Whether the corner keeps each line, with some room to spare."""
        rooms: dict[str, float] = {}
        for line in filter(figure_of, self.kept):
            key = line.key.removeprefix("temperature_")
            rooms[key] = min(rooms.get(key, math.inf), room_of(line))
        lines = self.judge.judged(corner).lines
        return all(room_of(line) >= _SPARE * rooms[line.key] if line.key in rooms else line.met for line in lines)

    def is_steady_at(self, corner: Deviations) -> bool:
        """Whether it keeps the margins to oscillation, and is stable under the tone."""
        kept, targets = {line.key for line in self.kept}, self.sheet.targets
        flat = self.variables.read(corner)
        if "oscillation_margin_db" in kept and not oscillation_line(self.design, flat, targets, is_brief=True).met:
            return False
        if not self.judge.has_tone:
            return True
        is_loaded = "vswr_power_margin_db" in kept
        sheet = replace(self.sheet, targets=replace(targets, vswr=targets.vswr if is_loaded else None))
        margin = (targets.power_margin_db or 0.0) * (is_loaded or "power_margin_db" in kept)
        return stability_under_power(self.design, sheet, corner, margin) is Verdict.MET


def find_worst_case(design: FullDesign, sheet: Datasheet) -> WorstCase:
    """The limits that keep every line of `sheet`, the design's own datasheet, that exact parts meet."""
    search = _Search(design, sheet)
    stated_qs = [each for each in search.kinds if each.power == 1 and not each.is_open]
    for kind in stated_qs if any(line.target == "power" for line in search.kept) else ():
        while kind.ends[1] > _MOST_Q_UNDER_POWER:
            kind.narrow()
    search.fit()
    search.judge.small.pilot = all_at(search.kinds, 0)
    with warnings_withheld(), progress.status("solving the worst corners of the parts' limits"):
        while True:
            corners, is_steady = [*search.corners(), search.liveliest()], search.is_steady_at(search.liveliest())
            if is_steady and all(map(search.keeps_at, corners)):
                return WorstCase(search.variables, search.kinds, search.kept, len(corners))
            if not is_steady and sum(each.narrow(3) for each in stated_qs):
                continue
            if not sum(each.narrow(2 if each.power else 1) for each in search.kinds):
                raise SimulationError(f"{design.name} has no room: the least deviation makes it miss a target.")
