"""A voltage-mode design without its RF baluns, on differential ports.

The lattice baluns also return the anodes to DC ground, and leave the common mode, in which the sidebands at frf ± fm
live, nearly open. Here RB from each pin gives the return, and the common mode is quite open. The pump needs no path
through the ports: its three phases cancel round each ring of tanks.
"""

from circgen.circuit.subcircuit import Circuit
from circgen.design.schema import Design, FullDesign, NetlistDesign
from circgen.errors import InputError
from circgen.netlist.render import SUBCKT, balanced_subcircuit, build_circuit, render_template

_WRAPPER = f"{SUBCKT}_wrapped"


def differential_ohms(design: Design) -> float:
    """The impedance across each pair of pins: a lattice balun doubles Z0, and the ideal circuit's balun is 1:1."""
    if isinstance(design, NetlistDesign) or not design.record.has_rf_baluns:
        raise InputError(f"{design.name} has no RF baluns to leave out. Give a voltage-mode design, such as table1.")
    if isinstance(design, FullDesign) and design.pcb:
        raise InputError(f"{design.name}: its copper needs the RF baluns. Add --set pcb=none to leave out both.")
    return design.Z0 * (2 if isinstance(design, FullDesign) else 1)


def six_pin_circuit(design: Design) -> Circuit:
    """The subcircuit whose pins are the pairs u1 l1, u2 l2 and u3 l3."""
    ohms = differential_ohms(design)
    if isinstance(design, FullDesign):
        return Circuit(design.name, balanced_subcircuit(design), SUBCKT, 6, ohms / 2, design.fm)
    text = _wrapped(build_circuit(design).text, outward=True)
    return Circuit(design.name, text, _WRAPPER, 6, ohms / 2, design.fm)


def differential_circuit(design: Design) -> Circuit:
    """A circuit whose three ports are the differential modes of `six_pin_circuit`."""
    ohms = differential_ohms(design)
    if not isinstance(design, FullDesign):
        return build_circuit(design)
    return Circuit(design.name, _wrapped(balanced_subcircuit(design), outward=False), _WRAPPER, 3, ohms, design.fm)


def _wrapped(text: str, outward: bool) -> str:
    return render_template("balanced-ports.cir.j2", text=text, inner=SUBCKT, name=_WRAPPER, outward=outward)
