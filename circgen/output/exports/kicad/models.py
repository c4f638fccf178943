"""Each component's simulation model in KiCad, made from its own elements in the design's netlist.

A part's model follows the symbol's Value field, and the sources follow the sheet's ``.param`` line.
"""

import math
import re

from circgen.circuit.subcircuit import Circuit
from circgen.design.keys import NUMBERS
from circgen.design.quantity import spice_number
from circgen.design.schema import FullDesign
from circgen.layout.components import Component
from circgen.netlist.fitted_text import fitted_circuit
from circgen.netlist.render import SUBCKT
from circgen.netlist.standalone import bench_timing
from circgen.spice.parameters import constant

_TONE_WATTS = 1e-3


def _value(design: FullDesign, component: Component) -> float:
    return float(design.part(component.key, component.place).value)


def _model_name(design: FullDesign, component: Component) -> str:
    """Like parts share one model."""
    names = design.distinct_parts(component.key).items()
    return f"kicad_{next((name for name, places in names if component.place in places), component.key).lower()}"


def spice_value(design: FullDesign, component: Component) -> str:
    """A part's value as both KiCad and SPICE read it, such as ``5.648nH``."""
    return spice_number(float(f"{_value(design, component):.7g}")) + NUMBERS[component.key].unit.replace("Ω", "")


def _is_plain(design: FullDesign, component: Component) -> bool:
    """Whether it is one R or C with the symbol's own value, which KiCad simulates without a model, to six digits."""
    if len(component.cards) != 1 or component.element[0] not in "RC" or design.drift(component.key) != 1:
        return False
    value = _value(design, component)
    return math.isclose(float(f"{value:.6g}"), value, rel_tol=1e-8)


def _subcircuit(design: FullDesign, component: Component) -> list[str]:
    key, cards = component.key, component.cards
    name = _model_name(design, component)
    if key == "Vm":
        ohms = cards[f"Rg_{component.place}"][-1]
        source = "Vm emf ground DC 0 SIN(0 {sqrt(8)*vm} {fm} {delay/fm})"
        return [f".subckt {name} out ground params: delay=0", source, f"Rg emf out {ohms}", f".ends {name}"]
    if component.element[0] == "X":  # a varactor or a maker's part, which keeps its mark of a fitted model
        words = cards[component.element]
        count = next(n for n, word in enumerate(words) if word.startswith(SUBCKT))
        pins = "a b c" if count == 3 else "a b"
        card = " ".join([component.element.rpartition("_")[0], pins, *words[count:]])
        return [f".subckt {name} {pins}", card, f".ends {name}"]
    nominal = spice_number(_value(design, component))
    nodes = dict.fromkeys(node for words in cards.values() for node in words[:2])
    pins_of = dict(zip((node for node in nodes if not node.startswith(f"{key.lower()}_")), "ab", strict=True))
    lines = [f".subckt {name} a b params: value={nominal}"]
    for element, words in cards.items():
        # The Q and the self-resonance stay as they are, so every impedance follows that of the part.
        follows = f"*value/{nominal}" if (element[0] == "C") == (key[0] == "C") else f"*{nominal}/value"
        ends = " ".join(pins_of.get(node, f"n{node[-1]}") for node in words[:2])
        lines.append(f"{element.rpartition('_')[0]} {ends} {{{words[2]}{follows}}}")
    return [*lines, f".ends {name}"]


def model_library(design: FullDesign, circuit: Circuit, components: list[Component]) -> str:
    """The file of all the subcircuits that the symbols name."""
    text = fitted_circuit(design, circuit).text
    parts = text.partition(f"\n.subckt {SUBCKT} ")[0].partition("* The models of the parts:\n")[2]
    lines = [
        "* Simulation models, written by circgen. The generator reads the schematic's parameters vm and fm.",
        parts,
    ]
    for component in {
        _model_name(design, each): each for each in components if each.key not in ("port", "Vdc")
    }.values():
        if not _is_plain(design, component):
            lines += [*_subcircuit(design, component), ""]
    return "\n".join(lines)


def simulation_fields(design: FullDesign, component: Component, library: str) -> dict[str, str]:
    """The fields that tell KiCad how to simulate a component. `library` is the name of `model_library`'s file."""
    key = component.key
    if key in ("port", "Vdc"):
        # A port is a source behind Z0, which ngspice and circgen both understand.
        emf = f"{math.sqrt(8 * design.Z0 * _TONE_WATTS):.4g}"
        tone = f" SIN(0 {emf} {{frf}})" if component.place == "1" else ""
        source = "DC {vdc}" if key == "Vdc" else f"DC 0{tone} portnum {component.place} z0 {spice_number(design.Z0)}"
        return {"Sim.Device": "SPICE", "Sim.Pins": "1=1 2=2", "Sim.Params": f'type="V" model="{source}" lib=""'}
    if _is_plain(design, component):
        return {}
    fields = {"Sim.Library": library, "Sim.Name": _model_name(design, component), "Sim.Device": "SUBCKT"}
    if key == "Vm":
        delay = constant(component.cards[component.element][-1].rstrip(")")) * design.fm
        return fields | {"Sim.Pins": "1=out 2=ground", "Sim.Params": f"delay={delay:.10g}"}
    if key == "varactor":  # a diode's pin 1 is its cathode; a pair's pins 1 and 2 are its anodes
        return fields | {"Sim.Pins": "1=b 2=a" if re.search("[ab]$", component.place) else "1=a 2=b 3=c"}
    fields["Sim.Pins"] = "1=a 2=b"
    return fields if design.part(key, component.place).is_model else fields | {"Sim.Params": "value=${VALUE}"}


def directives(design: FullDesign) -> list[str]:
    """The SPICE lines on the sheet: the sources' values, and a transient that shows the settled ports."""
    step, settle, window = bench_timing(design, design.fm)
    start, stop, longest = (spice_number(float(f"{seconds:.4g}")) for seconds in (settle, settle + window, step))
    values = " ".join(f"{key.lower()}={spice_number(getattr(design, key))}" for key in ("frf", "fm", "Vm", "Vdc"))
    return [
        f".param {values}",
        f".tran {spice_number(100 * constant(longest))} {stop} {start} {longest}",
        *(f".meas tran p{n}_rms RMS v(P{n}) FROM={start} TO={stop}" for n in (1, 2, 3)),
    ]
