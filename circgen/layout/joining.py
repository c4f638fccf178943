"""A board's copper between the parts of a design. A search changes values only, so all else is worked out once."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Generic, TypeVar

from circgen.circuit.element import GROUND
from circgen.circuit.subcircuit import Circuit
from circgen.copper.cache import key_of_plan, remembered
from circgen.copper.extraction import ceiling, extract
from circgen.copper.network import Extraction
from circgen.design.schema import FullDesign, is_board_file
from circgen.errors import naming_file, warn, warnings_noted
from circgen.layout.board_files import board_file_text
from circgen.layout.components import Component, components
from circgen.layout.copper_text import CopperText, copper_text
from circgen.layout.matching import joined_copper, terminal_name
from circgen.layout.reading.board import read_board
from circgen.layout.reading.nets import trace_nets
from circgen.spice.devices.copper import with_deviated_copper

#: The copper is extracted up to so many times frf, or a little more.
HARMONICS = 3
#: A card's name and its first two nodes.
_WIRING = re.compile(r"(?m)^\w+ \w+ \w+")
Value = TypeVar("Value")


@dataclass(frozen=True)
class _Keyed(Generic[Value]):
    """What is dear to make, and is known to a cache by its `key` alone."""

    key: tuple[Hashable, ...]
    make: Callable[[], Value] = field(compare=False)


@dataclass(frozen=True)
class _Joints:
    """How a circuit's text takes its copper."""

    copper: CopperText
    moves: dict[str, dict[str, str]]  #: by card, the new name of each node that is a pin of its part
    instance: str  #: the copper's X card
    warnings: list[str]


@lru_cache(maxsize=8)
def _parts(wiring: _Keyed[list[Component]]) -> list[Component]:
    return wiring.make()


def _board(design: FullDesign, parts: list[Component]) -> _Keyed[str]:
    """The text of the design's ``.kicad_pcb``: the user's file, or a floor plan. Its key begins with its name."""
    assert design.pcb is not None
    if is_board_file(design.pcb):
        return _Keyed((design.pcb, text := board_file_text(Path(design.pcb))), lambda: text)
    from circgen.layout.floor_plan import board_text, plan_key

    return _Keyed((f"the floor plan on {design.pcb}", plan_key(design, parts)), lambda: board_text(design, parts))


@lru_cache(maxsize=8)
def _extracted(board: _Keyed[str], parts: _Keyed[list[Component]], highest: float) -> tuple[Extraction, list[str]]:
    """With the warnings of reading the board. A floor plan has none, so one that is in the cache is not even drawn."""
    warnings: list[str] = []

    def solved() -> Extraction:
        text = board.make()
        with naming_file(board.key[0]), warnings_noted() as heard:
            extraction = extract(joined_copper(trace_nets(read_board(text)), parts.make())[0], highest)
        warnings.extend(heard)
        return extraction

    if is_board_file(str(board.key[0])):
        return solved(), warnings
    return remembered(key_of_plan((board.key, parts.key, highest), Path(__file__).parent), solved), warnings


@lru_cache(maxsize=16)
def _joints(board: _Keyed[str], wiring: _Keyed[list[Component]], frf: float, name: str) -> _Joints:
    """A connector's pad keeps the name of its node. Any other pad's is that name and its designator: ``u1_l101``."""
    parts = _parts(wiring)
    pins = _Keyed(tuple((each.designator, *each.pins.values()) for each in parts), lambda: parts)
    extraction, warnings = _extracted(board, pins, ceiling(HARMONICS * frf))
    copper, names = copper_text(extraction, name, frf, frf), {GROUND: GROUND}
    moves: dict[str, dict[str, str]] = {}
    for part in sorted(parts, key=lambda each: not each.is_connector):
        own = {}
        for node in (node for node in part.pins.values() if node != GROUND or not part.is_connector):
            new = node if part.is_connector else f"{'gnd' if node == GROUND else node}_{part.designator.lower()}"
            own[node] = names.setdefault(copper.nodes[terminal_name(part.designator, node)], new)
        moves |= dict.fromkeys(part.cards, own)
    instance = f"Xcopper {' '.join(names[pin] for pin in copper.pins)} {name}"
    return _Joints(copper, moves, instance, warnings)


def _moved(line: str, moves: dict[str, dict[str, str]]) -> str:
    name, *words = line.split(" ")
    if not (own := moves.get(name)):
        return line
    count = 3 if name[0] == "X" else 2  # the third word of an X card is a node, or else its subcircuit
    return " ".join([name, *(own.get(word, word) for word in words[:count]), *words[count:]])


def with_copper(design: FullDesign, circuit: Circuit, deviations: Mapping[str, float]) -> Circuit:
    """The template's `circuit` of a design that has `pcb`, with each part's pins moved to its pads on that copper.

    `deviations` are of the copper's own variables.
    """
    head, start, body = circuit.text.rpartition(f"\n.subckt {circuit.subckt} ")
    body, end, tail = body.rpartition("\n.ends")
    wiring = _Keyed(tuple(_WIRING.findall(body)), lambda: components(circuit))
    board = _board(design, _parts(wiring))
    joints = _joints(board, wiring, design.frf, f"{circuit.subckt}_copper")
    for message in joints.warnings:
        warn(message)
    lines = [_moved(line, joints.moves) for line in body.split("\n")]
    lines += ["", "* The board: each part's pins are on its own pads, and only this copper joins them", joints.instance]
    copper = with_deviated_copper(joints.copper.definition, deviations)
    text = "".join([head, "\n* The board's copper\n", copper, start, "\n".join(lines), end, tail])
    joined = replace(circuit, text=text, valid_to=joints.copper.valid_to)
    joined.warn_if_past_copper(design.frf + design.fm)
    return joined
