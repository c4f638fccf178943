"""A circuit element by element."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from circgen.circuit.copper_block import CopperBlock
from circgen.circuit.element import GROUND, PREFIX, Element, Role, path_of, plain
from circgen.circuit.laws import FrequencyTable, UniformLine
from circgen.circuit.solvability import source_frequencies
from circgen.circuit.subcircuit import Circuit


def _plain_cards(element: Element) -> Iterator[Element]:
    """The copper card by card. Those that are zero are left out."""
    assert element.copper is not None
    cards, path = element.copper.cards, f"{path_of(element.name)}."
    nodes = {node: PREFIX + plain(path, node) for node in cards.nodes} | {GROUND: GROUND}
    nodes |= zip(cards.pins, element.nodes, strict=True)
    names = {name: f"{name[0]}.{PREFIX}{plain(path, name)}" for name in cards.names}
    for name, (first, second), value in zip(cards.names, cards.ends, element.copper.values.tolist(), strict=True):
        if value:
            ends, coils = ((), (names[first], names[second])) if name[0] == "k" else ((nodes[first], nodes[second]), ())
            yield Element(
                names[name], name[0], ends, value, coils, block=element.block, role=Role.COPPER, component=path[:-1]
            )


@dataclass(frozen=True)
class FlatCircuit:
    """The circuit with its port resistors, element by element."""

    circuit: Circuit
    elements: list[Element]
    fm: float | None  #: hertz; None if nothing is driven or modulated

    @property
    def name(self) -> str:
        """The circuit's name."""
        return self.circuit.name

    @cached_property
    def nodes(self) -> frozenset[str]:
        """All its nodes but ground, as ngspice's results name them."""
        return frozenset(node for each in self.elements for node in each.nodes) - {GROUND}

    @cached_property
    def diodes(self) -> list[Element]:
        """Its junctions."""
        return [each for each in self.elements if each.kind == "d"]

    @cached_property
    def copper(self) -> CopperBlock | None:
        """Its board's copper, if it has any."""
        return next((each.copper for each in self.elements if each.copper), None)

    def with_copper(self, copper: CopperBlock) -> "FlatCircuit":
        """With other values of its `copper`."""
        return replace(self, elements=[replace(each, copper=copper) if each.copper else each for each in self.elements])

    def with_plain_copper(self) -> "FlatCircuit":
        """With its `copper` as plain elements, as ngspice needs it. A circuit that has none comes back itself."""
        if self.copper is None:
            return self
        return replace(
            self, elements=[card for each in self.elements for card in (_plain_cards(each) if each.copper else [each])]
        )

    @property
    def line_delay(self) -> float:
        """The delays of all its transmission lines together, in seconds."""
        lossy = [
            (each.law.henries * each.law.farads) ** 0.5 for each in self.elements if isinstance(each.law, UniformLine)
        ]
        return float(sum(lossy) + sum(each.parameters.get("td", 0.0) for each in self.elements if each.kind == "t"))

    @property
    def port_nodes(self) -> list[str]:
        """The node of each port."""
        return [f"port{n + 1}" for n in range(self.circuit.ports)]

    @property
    def is_given_in_frequency(self) -> bool:
        """Whether some element is, so that it needs a fit before it can be solved in time."""
        return any(each.device.is_given_in_frequency for each in self.elements)

    @property
    def has_makers_parts_only(self) -> bool:
        """Whether all that is given in frequency is a design's own coils and capacitors, which each keep one fit."""
        return all(getattr(each.law, "duty", None) for each in self.elements if each.device.is_given_in_frequency)

    @property
    def tables(self) -> list[FrequencyTable]:
        """The data that its elements hold, each table once."""
        return list(dict.fromkeys(each.law for each in self.elements if isinstance(each.law, FrequencyTable)))

    @property
    def highest_source_harmonic(self) -> int:
        """The multiple of fm at which the fastest source runs."""
        sources = source_frequencies(self.elements)
        return round(sources[-1][0] / self.fm) if sources and self.fm else 1
