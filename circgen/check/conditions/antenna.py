"""What may stand at the antenna's port: a filter, and a mismatched load."""

import cmath
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from circgen.circuit.subcircuit import Circuit
from circgen.design.quantity import format_quantity, spice_number
from circgen.design.schema import Design
from circgen.design.targets import Targets
from circgen.errors import InputError
from circgen.netlist.render import build_circuit

#: The transmitter's port, the antenna's and the receiver's.
TRANSMITTER, ANTENNA, RECEIVER = 1, 2, 3
_FILTER = "circgen_antenna_filter"
_NO_REACTANCE = 1e-6


def _at_antenna(circuit: Circuit, cards: list[str], outer: str = "", definition: str = "") -> Circuit:
    """With `cards`, in which ``{pin}`` is the antenna's pin. The node `outer`, if given, takes that pin's place."""
    header = re.search(rf"(?im)^\.subckt {re.escape(circuit.subckt)} .*", circuit.text)
    assert header is not None
    words = header[0].split()
    pin, words[1 + ANTENNA] = words[1 + ANTENNA], outer or words[1 + ANTENNA]
    lines = [" ".join(words), *(f"{card.replace('{pin}', pin)} ; circgen: port" for card in cards)]
    text = circuit.text[: header.start()] + definition + "\n".join(lines) + circuit.text[header.end() :]
    return replace(circuit, text=text)


@lru_cache(maxsize=2)
def _filter_definition(path: Path, stamp: int, band: tuple[float, float]) -> str:
    """`stamp` tells a changed file from the one that was read before."""
    from circgen.parts.in_frequency.table_fits import samples_in
    from circgen.touchstone.as_table import block_subcircuit, block_table
    from circgen.touchstone.fitting import refuse_gain
    from circgen.touchstone.reading import read_touchstone

    if (network := read_touchstone(path)).nports != 2:
        raise InputError(f"{path} has {network.nports} port{'s' * (network.nports > 1)}. Give the filter's .s2p file.")
    table = block_table(path, network)
    if outside := [end for end in band if not table.covers(end)]:
        raise InputError(
            f"{path} has data from {table.span()}, and none at {format_quantity(outside[0], 'Hz')}. "
            "Give a file that covers the band and the lines beside it, and check its frequency unit."
        )
    refuse_gain(samples_in(table, float(table.hertz[-1])))
    return block_subcircuit(table, _FILTER)


def circuit_for(design: Design, targets: Targets, deviations: Mapping[str, float] | None = None) -> Circuit:
    """The circuit that is held against `targets`: with their antenna filter, whose port 2 is then the antenna's."""
    circuit = build_circuit(design, deviations)
    if targets.antenna_filter is None:
        return circuit
    from circgen.netlist.antenna_load import BLEED

    path = Path(targets.antenna_filter)
    definition = _filter_definition(path, path.stat().st_mtime_ns if path.is_file() else 0, targets.band)
    # Anodes may reach DC ground only through this port, and a filter may be open at DC.
    bleed = f"Rantenna_bleed {{pin}} 0 {spice_number(BLEED * circuit.impedances[ANTENNA - 1])}"
    return _at_antenna(circuit, [f"Xantenna_filter {{pin}} circgen_ant {_FILTER}", bleed], "circgen_ant", definition)


def mismatched(circuit: Circuit, vswr: float, degrees: float, hertz: float) -> Circuit:
    """With a load at the antenna's port that has this VSWR, and this phase of reflection, at `hertz`.

    It is a resistor with a series coil or a parallel capacitor: the simplest real load, which keeps the path for DC.
    The resistor is the port's, so the waves at that port are no longer those of a matched line.
    """
    reflection, impedances = cmath.rect((vswr - 1) / (vswr + 1), math.radians(degrees)), list(circuit.impedances)
    load, omega = impedances[ANTENNA - 1] * (1 + reflection) / (1 - reflection), 2 * math.pi * hertz
    impedances[ANTENNA - 1] = load.real if load.imag > 0 else 1 / (1 / load).real
    circuit = replace(circuit, port_z0=tuple(impedances))
    if abs(load.imag) < _NO_REACTANCE * load.real:
        return circuit
    if load.imag > 0:
        coil = f"Lantenna_load {{pin}} circgen_load {spice_number(load.imag / omega)}"
        return _at_antenna(circuit, [coil], "circgen_load")
    return _at_antenna(circuit, [f"Cantenna_load {{pin}} 0 {spice_number((1 / load).imag / omega)}"])
