"""The subcircuit that a user takes away, and the times of a plain transient of it."""

import math
import textwrap

from circgen.circuit.subcircuit import Circuit
from circgen.design.schema import Design, FullDesign, IdealDesign, centre_frequency
from circgen.files import one_line
from circgen.layout.components import components
from circgen.netlist.fitted_text import fitted_circuit
from circgen.version import __version__

_STEPS_A_CYCLE = 100
_NETLIST_PERIODS = 100


def header(design: Design, circuit: Circuit) -> str:
    """The comment that a file begins with."""
    values = ", ".join(one_line(f"{key}={value}").replace(" ", "~") for key, value in design.shown_values().items())
    ohms = [f"{each:g}" for each in circuit.impedances]
    impedances = f"each {ohms[0]}" if len(set(ohms)) == 1 else f"in turn {', '.join(ohms)}"
    lines = [
        f"Design {one_line(design.name)}, written by circgen {__version__}",
        *(line.replace("~", " ") for line in textwrap.wrap(values, 110, break_on_hyphens=False)),
        f"The pins of subcircuit {circuit.subckt} are its {circuit.ports} ports, {impedances} Ohm to ground.",
    ]
    if not isinstance(design, IdealDesign) and design.temperature is not None:
        lines += [
            f"The values below are those at {design.temperature:g} C, so set no temperature in your simulator.",
            "Its noise analysis will then take the resistors at room temperature. For noise, use the design file.",
        ]
    if isinstance(design, FullDesign) and "parts list" in design.record.supports and (parts := components(circuit)):
        names = [f"{each.designator}={each.element}" for each in parts]
        lines += textwrap.wrap(f"Designators in the schematic and the parts list: {' '.join(names)}", 110)
    return "".join(f"* {line}\n" for line in lines)


def subcircuit_file(design: Design, circuit: Circuit) -> str:
    """The self-contained subcircuit, to include in another deck."""
    return f"{header(design, circuit)}\n{fitted_circuit(design, circuit).text}"


def _settling_periods(design: Design) -> int:
    """Periods of fm. A real pump network is slow to settle, and an ideal circuit has none."""
    if isinstance(design, IdealDesign):
        return 0
    return design.record.settling_periods if isinstance(design, FullDesign) else _NETLIST_PERIODS


def bench_timing(design: Design, fm: float | None) -> tuple[float, float, float]:
    """In seconds: a plain transient's longest step, its time to settle, and the window in which it then measures."""
    frf = centre_frequency(design)
    fm = fm or frf / 20
    window = math.ceil(max(4, 40 * fm / frf)) / fm
    return 1 / (_STEPS_A_CYCLE * max(frf, fm)), max(_settling_periods(design) / fm, 200 / frf, 2 * window), window
