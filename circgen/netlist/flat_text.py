"""A flat circuit as text again."""

import re
from collections.abc import Mapping
from dataclasses import replace

from circgen.circuit.deviations import with_deviations
from circgen.circuit.element_values import with_card
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.subcircuit import Circuit
from circgen.spice.writing import circuit_cards, local_name


def written(flat: FlatCircuit) -> Circuit:
    """Its own circuit, with the text of its elements as they are now."""
    circuit = flat.circuit
    header = re.search(rf"(?im)^\.subckt {re.escape(circuit.subckt)} (.*)", circuit.text)
    assert header is not None
    pins = {f"port{n}": pin.lower() for n, pin in enumerate(header[1].split()[: circuit.ports], 1)}
    loads = {f"r{port}" for port in pins}  # a bench adds these again
    elements = [with_card(each) for each in flat.elements if each.name not in loads]
    cards = circuit_cards(elements, lambda name: pins.get(name) or local_name(name))
    lines = [f".subckt {circuit.subckt} {' '.join(pins.values())}", *cards, f".ends {circuit.subckt}"]
    return replace(circuit, text="\n".join(lines) + "\n")


def deviated(flat: FlatCircuit, deviations: Mapping[str, float]) -> Circuit:
    """The circuit with some of its variables changed, written out flat."""
    return written(with_deviations(flat, deviations))
