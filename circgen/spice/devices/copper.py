"""A board's copper as text: one subcircuit of plain R, L, K and C cards, which any SPICE runs as it is.

Its header's note, ``; circgen: copper er thickness error1``, makes it one element, and names its variants. Each card's
note has that card's change for a unit of each. The same text is read only once.
"""

import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from circgen.circuit.copper_block import CopperBlock, CopperCards
from circgen.errors import InputError, quoted
from circgen.spice.cards import COPPER_NOTE, Card, copper_spans
from circgen.spice.syntax import read_number

#: Of a block: its dense matrices are tested for passivity.
MAX_COPPER_NODES = 6000
_REMEDY = "Export it again, or remove the note from its .subckt card, to have its cards read as any others."


@lru_cache(maxsize=8)
def _notes(cards: CopperCards) -> list[str]:
    rows = np.array([*cards.slopes.values()]).reshape(-1, len(cards.names)).T.tolist()
    return [COPPER_NOTE + "".join(f" {slope + 0.0:.5g}" for slope in row) if any(row) else "" for row in rows]


def copper_subckt(block: CopperBlock, name: str) -> str:
    """The definition of the subcircuit `name`, down to its ``.ends`` and a newline."""
    cards = block.cards
    rows = zip(cards.names, cards.ends, block.values.tolist(), _notes(cards), strict=True)
    lines = [f"{card} {first} {second} {value:.12g}{note}" for card, (first, second), value, note in rows]
    return "\n".join([" ".join([".subckt", name, *cards.pins]) + " ".join([COPPER_NOTE, *cards.slopes]), *lines]) + (
        f"\n.ends {name}\n"
    )


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        if (value := read_number(text)) is None:
            raise
        return value


@lru_cache(maxsize=8)
def _read(header: str, note: str, body: str) -> CopperBlock:
    (_, name, *pins), variants = header.lower().split(), note.split()[1:]
    found: dict[str, tuple[tuple[str, str], list[float]]] = {}
    for line in body.lower().split("\n"):
        card, _, comment = line.partition(";")
        if not (words := card.split()) or words[0][0] == "*":
            continue
        try:
            slopes = comment.split()[2:] if f" ;{comment}".startswith(COPPER_NOTE) else ["0"] * len(variants)
            numbers = [*map(_number, [*words[3:], *slopes])]
        except ValueError:
            numbers = []
        is_plain = len(words) == 4 and words[0][0] in "rlkc" and "gnd" not in words
        if not is_plain or len(numbers) != 1 + len(variants) or words[0] in found:
            raise InputError(f"{quoted(card.strip())} in the copper {name} is not as circgen writes it. {_REMEDY}")
        found[words[0]] = (words[1], words[2]), numbers
    for card, (ends, _) in found.items():
        if card[0] == "k" and not all(end[0] == "l" and end in found for end in ends):
            raise InputError(f"{card} in the copper {name} couples what is no inductor of it. {_REMEDY}")
    if not found or len(set(pins)) < len(pins) or any(pin in ("0", "gnd") or re.search("[=:]", pin) for pin in pins):
        raise InputError(f"the copper {name} needs cards, pins that each have a name of their own, and no parameters.")
    values, *moves = np.array([numbers for _, numbers in found.values()]).T.copy()
    ends_of = tuple(ends for ends, _ in found.values())
    cards = CopperCards(tuple(pins), tuple(found), ends_of, values, dict(zip(variants, moves, strict=True)))
    if max(len(cards.nodes), len(cards.of_letter["l"])) > MAX_COPPER_NODES:
        raise InputError(f"the copper {name} passes the limit of {MAX_COPPER_NODES} nodes or inductors. Simplify it.")
    if not (block := CopperBlock(cards, values)).is_passive or not np.isfinite(moves).all():
        raise InputError(f"the copper {name} is not passive. {_REMEDY}")
    reached = cards.dc_groups[[*range(len(pins)), -1]]
    if floating := [node for node, n in cards.nodes.items() if cards.dc_groups[n] not in reached]:
        raise InputError(f"node {floating[0]} of the copper {name} has no DC path to a pin or to ground. {_REMEDY}")
    return block


def read_copper(header: Card) -> CopperBlock:
    """The block whose ``.subckt`` card this is."""
    return _read(header.text, header.note, header.body)


def _found(text: str) -> tuple[int, int, str, CopperBlock] | None:
    """Where the definition of a circuit's copper starts and ends, its name, and the block."""
    for start, body, end in copper_spans(text):
        header, _, note = text[start:body].partition("; circgen: ")
        block = _read(" ".join(header.split()), note.strip(), text[body:end])
        return start, text.find("\n", end) + 1 or len(text), header.split()[1], block
    return None


def copper_in(text: str) -> CopperBlock | None:
    """The copper of a circuit's text, if it has any."""
    return found[3] if (found := _found(text)) else None


def with_deviated_copper(text: str, deviations: Mapping[str, float]) -> str:
    """A circuit's text, with some of its copper's `variables` changed."""
    if not deviations:
        return text
    if (found := _found(text)) is None:
        raise InputError(f"{min(deviations)} cannot deviate: this circuit has no copper. Give it a pcb.")
    start, end, name, block = found
    return text[:start] + copper_subckt(block.deviated(deviations), name) + text[end:]
