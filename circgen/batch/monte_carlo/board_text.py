"""The netlists of all the boards of a Monte Carlo, as one text and how its numbers follow the parts.

Rendering a template takes half as long as solving the board. With this, a board's text is made only when someone
asks for it, and from nothing but the run folder.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from circgen.arrays import Real
from circgen.circuit.copper_block import COPPER_PREFIX
from circgen.design.keys import PASSIVES
from circgen.design.quantity import spice_number
from circgen.spice.devices.copper import with_deviated_copper
from circgen.spice.syntax import read_number

_NUMBER = re.compile(r"((?:(?<=[\s=(+*,])-)?(?<![\w.])\d+\.?\d*(?:e[-+]?\d+)?[a-zA-Z]*)")
_BASE = 1e-3  # every part is this far off in the base text, so that each has a number of its own there
_STEP = 0.02
_SAME = 1e-8

Render = Callable[[Mapping[str, float]], str]


def is_additive(part: str) -> bool:
    """Whether a design's part deviates by an amount, as a phase does."""
    return part.startswith("phase.")


def in_groups(parts: Iterable[str]) -> list[list[str]]:
    """A design's parts, in groups of which no number follows two."""
    groups = defaultdict(list)
    for part in parts:
        key = part.partition(".")[0]
        groups["" if key in (*PASSIVES, "RB", "Cpad") else key].append(part)  # plain parts share no card
    return [*groups.values()]


def _moved(base: Sequence[str], text: str) -> dict[tuple[int, int], float] | None:
    """The numbers in which `text` differs from the lines `base`, by line and place; None if more than those differ."""
    lines, found = text.split("\n"), {}
    if len(lines) != len(base):
        return None
    for n in (n for n, line in enumerate(lines) if line != base[n]):
        before, after = _NUMBER.split(base[n]), _NUMBER.split(lines[n])
        if before[::2] != after[::2]:
            return None
        for place in (place for place in range(1, len(after), 2) if after[place] != before[place]):
            if (value := read_number(after[place])) is None or read_number(before[place]) is None:
                return None
            found[n, place] = value
    return found


def _coordinate(part: str, deviation: float) -> float:
    return deviation - _BASE if is_additive(part) else math.log((1 + deviation) / (1 + _BASE))


@dataclass(frozen=True)
class BoardText:
    """Each moving number is a product of powers of some parts' values, or goes in step with a phase."""

    base: str
    #: For each such number: its line, its place in that line's `_NUMBER.split`, and its parts with their powers.
    laws: list[tuple[int, int, dict[str, float]]]

    @classmethod
    def learnt(
        cls, render: Render, parts: Sequence[str], tests: Iterable[tuple[Mapping[str, float], str]]
    ) -> "BoardText | None":
        """From two renderings for each group of parts. None unless it then gives the text of each of `tests`."""
        parts = [part for part in parts if not part.startswith(COPPER_PREFIX)]
        at_base = dict.fromkeys(parts, _BASE)
        base, laws = render(at_base), defaultdict[tuple[int, int], dict[str, float]](dict)
        lines = base.split("\n")
        for group in in_groups(parts):
            steps: Real = np.array([np.full(len(group), _STEP), np.linspace(1, 2, len(group)) * _STEP])
            alike, apart = (
                _moved(lines, render(at_base | dict(zip(group, each, strict=True)))) for each in steps.tolist()
            )
            if alike is None or apart is None or alike.keys() != apart.keys():
                return None
            coordinates = np.array([[_coordinate(group[0], step) for step in each] for each in steps])
            for (line, place), first in alike.items():
                values = np.array([read_number(_NUMBER.split(lines[line])[place]), first, apart[line, place]])
                if not (is_additive(group[0]) or (values * values[0] > 0).all()):
                    return None
                changes = values[1:] - values[0] if is_additive(group[0]) else np.log(values[1:] / values[0])
                power = float(f"{changes[0] / coordinates[0, 0]:.9g}")
                laws[line, place][group[np.abs(power * coordinates[1] - changes[1]).argmin()]] = power
        model = cls(base, [(*places, powers) for places, powers in laws.items()])
        return model if all(_are_alike(model.text(deviations), text) for deviations, text in tests) else None

    def text(self, deviations: Mapping[str, float]) -> str:
        """The netlist of the board with these `deviations`."""
        lines = self.base.split("\n")
        pieces = {line: _NUMBER.split(lines[line]) for line, _, _ in self.laws}
        for line, place, powers in self.laws:
            value = read_number(pieces[line][place]) or 0.0
            for part, power in powers.items():
                change = power * _coordinate(part, deviations.get(part, 0.0))
                value = value + change if is_additive(part) else value * math.exp(change)
            pieces[line][place] = spice_number(value)
        text = "\n".join("".join(pieces[n]) if n in pieces else line for n, line in enumerate(lines))
        return with_deviated_copper(text, {name: x for name, x in deviations.items() if name.startswith(COPPER_PREFIX)})


def _are_alike(first: str, second: str) -> bool:
    ours, theirs = _moved(second.split("\n"), first), _moved(first.split("\n"), second)
    if ours is None or theirs is None:
        return False
    return all(math.isclose(value, theirs[place], rel_tol=_SAME) for place, value in ours.items())
