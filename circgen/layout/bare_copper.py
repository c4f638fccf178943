"""A ``.kicad_pcb`` as a design of its own: its copper alone, with a port from each named pad to the plane."""

from dataclasses import replace
from functools import lru_cache

from circgen.circuit.element import GROUND
from circgen.circuit.subcircuit import Circuit
from circgen.copper.extraction import ceiling, extract
from circgen.design.keys import NUMBERS
from circgen.design.schema import NetlistDesign
from circgen.errors import InputError, naming_file, quoted, suggestion, warn, warnings_noted
from circgen.files import one_line
from circgen.layout.board_files import board_file_text
from circgen.layout.copper_text import copper_text
from circgen.layout.joining import HARMONICS
from circgen.layout.matching import port_copper
from circgen.layout.reading.board import read_board
from circgen.layout.reading.nets import trace_nets

MAX_PORTS = 64
_USUAL_HIGHEST = 4e9
#: The loss follows the frequency over this ratio below the highest, and is right at DC.
_LOSS_SPAN = 100.0
_SUBCKT = "board"


def _highest(design: NetlistDesign) -> float:
    """The frequency up to which the copper is extracted."""
    highest = HARMONICS * design.frf if design.frf else _USUAL_HIGHEST
    for key, value in design.parameters.items():
        if key.lower() != "fmax":
            hint = suggestion(key, ("ports", "Z0", "frf", "fmax"))
            raise InputError(f"bare copper has no key {quoted(key)}.{hint} Its keys are ports, Z0, frf and fmax.")
        with naming_file("fmax"):
            highest = float(NUMBERS["frf"].parse(value))
    return ceiling(highest)


@lru_cache(maxsize=4)
def _circuit(text: str, ports: str | None, highest: float) -> tuple[Circuit, list[str]]:
    """The terminals are extracted in the order of their names, so the ports' order changes no number."""
    with warnings_noted() as warnings:
        copper = port_copper(trace_nets(read_board(text)), ports)
        if len(copper.terminals) > MAX_PORTS:
            raise InputError(f"ports: {len(copper.terminals)} pass the limit of {MAX_PORTS}. Name fewer.")
        ordered = replace(copper, terminals=tuple(sorted(copper.terminals, key=lambda each: each.name)))
        found = copper_text(extract(ordered, highest), f"{_SUBCKT}_copper", highest / _LOSS_SPAN, highest)
    pads = [each.name for each in copper.terminals]
    names = {GROUND: "the plane"}
    for pad in pads:
        if (other := names.setdefault(found.nodes[pad], pad)) != pad:
            raise InputError(f"ports: {pad} and {other} are one point of the copper. Name pads that lie apart.")
    ports_of = {pad: f"p{n}" for n, pad in enumerate(pads, 1)}
    lines = [f"* Port {n} is from the pad {one_line(pad)} to the plane." for n, pad in enumerate(pads, 1)]
    lines += [found.definition, f".subckt {_SUBCKT} {' '.join(ports_of.values())}"]
    lines += [f"Xcopper {' '.join(ports_of[names[pin]] for pin in found.pins)} {_SUBCKT}_copper", f".ends {_SUBCKT}\n"]
    return Circuit("", "\n".join(lines), _SUBCKT, len(pads), 50.0, has_no_gain=True, valid_to=found.valid_to), warnings


def bare_circuit(design: NetlistDesign) -> Circuit:
    """The circuit of a design whose file is a board. Its parts are left out, and their pads are open."""
    text = board_file_text(design.path)
    with naming_file(design.path):
        circuit, warnings = _circuit(text, design.ports, _highest(design))
    for message in warnings:
        warn(message)
    return replace(circuit, name=design.name, z0=design.Z0)
