"""A circuit as the engines take it."""

from dataclasses import dataclass

from circgen.design.quantity import spice_number

#: The instance of the circuit in every bench. ngspice names an inner node ``xdut.NODE``.
INSTANCE = "xdut"


@dataclass(frozen=True)
class Circuit:
    """Self-contained SPICE text, with no include left to resolve: it alone decides a simulation's result."""

    name: str  #: for messages and titles
    text: str  #: the ``.subckt``, and all that it uses
    subckt: str  #: the name of the outermost subcircuit
    ports: int  #: its pins, each referred to ground
    z0: float  #: the impedance of every port, in ohms
    fm: float | None = None  #: the pump's frequency in hertz; None to take it from the sources

    def terminated(self) -> str:
        """The circuit with Z0 from each port (nodes ``port1``, ``port2``, ...) to ground.

        A current ``2·a/Z0`` into a port's node launches a wave of `a` volts at that port.
        """
        numbers = range(1, self.ports + 1)
        lines = [self.text.rstrip(), f"{INSTANCE} {' '.join(f'port{n}' for n in numbers)} {self.subckt}"]
        lines += [f"Rport{n} port{n} 0 {spice_number(self.z0)}" for n in numbers]
        return "\n".join(lines) + "\n"
