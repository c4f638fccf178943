"""What is on the board of a full design, as the notes on its netlist state it: each component, with its designator.

Designators count from 101, 201 and 301 for the three ports' components, and from 1 for what all ports share.
"""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from circgen.circuit.element import GROUND, Role
from circgen.circuit.subcircuit import Circuit
from circgen.design.keys import PASSIVES
from circgen.spice.cards import Card, Reader
from circgen.spice.definitions import read_definitions
from circgen.spice.roles import stated_role

#: By key, in the order in which they are numbered. The key ``port`` is an RF connector.
_LETTERS = {key: key[0] for key in PASSIVES} | {"RB": "R", "varactor": "D", "Cpad": "CP", "Cdc": "C"}
_LETTERS |= dict.fromkeys(("port", "Vm", "Vdc"), "J")


@dataclass(frozen=True)
class Component:
    """One part, one connector or one pad."""

    designator: str  #: such as ``L101``
    key: str  #: the design's key for it, or ``port``
    place: str  #: which of them it is, such as ``u1``
    cards: dict[str, list[str]]  #: by name, the nodes and values of its elements in the netlist
    element: str  #: the name of the card that is the part or the source itself; for a port, its pin

    @property
    def pins(self) -> dict[str, str]:
        """By the number of each pad, its node in the circuit. Pad 1 is a diode's cathode, and a connector's signal."""
        if self.key == "port":
            return {"1": self.element, "2": GROUND}
        if self.element[0] == "X":
            words = self.cards[self.element]
            nodes = [word for word in words if "=" not in word][:-1]
            nodes = nodes[::-1] if self.key == "varactor" and len(nodes) == 2 else nodes
        else:
            inner = (f"{self.key.lower()}_", f"mg{self.place}")
            cards = [self.cards[self.element], *self.cards.values()]
            nodes = [*dict.fromkeys(node for words in cards for node in words[:2] if not node.startswith(inner))]
            nodes.sort(key=lambda node: node == GROUND)
        return {str(number): node for number, node in enumerate(nodes, 1)}

    @property
    def is_connector(self) -> bool:
        """Whether it stands for a port, a generator or the supply."""
        return _LETTERS[self.key] == "J"

    def alike(self, pad: str) -> tuple[str, ...]:
        """The pads that may change places with this one, itself included: a part may stand either way round."""
        is_symmetric = len(self.pins) == 3 if self.key == "varactor" else not self.is_connector
        return ("1", "2") if is_symmetric and pad in ("1", "2") else (pad,)


def outer_cards(circuit: Circuit) -> list[Card]:
    """The cards of the elements in a circuit's outermost subcircuit."""
    top = read_definitions(Reader().cards(Path("circuit"), circuit.text))
    return [card for card in top.subckts[circuit.subckt.lower()][0].body if card.text[0] != "."]


def components(circuit: Circuit) -> list[Component]:
    """The components of a full design's `circuit`, in the order of their keys.

    There are none unless every card states its role, as a template's do. A trimmed board's do not, nor do those in a
    sweep folder of an earlier release.
    """
    found: dict[tuple[str, str], dict[str, list[str]]] = {("port", str(n)): {} for n in (1, 2, 3)}
    main = {(key, place): f"p{place}" for key, place in found}
    for card in outer_cards(circuit):
        stated, (name, *words) = stated_role(card.note), card.text.split()
        if name == "Xcopper":
            continue
        if not stated:
            return []
        key, _, place = stated[1].partition(".")
        found.setdefault((key, place), {})[name] = words
        if stated[0] is Role.PART or (key, place) not in main:
            main[key, place] = name
    counts: Counter[tuple[str, int]] = Counter()
    listed = []
    for key, place in sorted(found, key=lambda each: list(_LETTERS).index(each[0])):
        letter, port = _LETTERS[key], int(re.sub(r"\D", "", place) or 0)
        counts[letter, port] += 1
        designator = f"{letter}{100 * port + counts[letter, port]}"
        listed.append(Component(designator, key, place, found[key, place], main[key, place]))
    return listed
