"""A circuit as the engines take it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from circgen.circuit.distribution import Distribution
from circgen.circuit.element import INSTANCE
from circgen.design.quantity import format_quantity, spice_number
from circgen.errors import warn

GMIN = 1e-12  #: siemens, which SPICE puts across every junction
USUAL_OHMS = 50.0  #: the ports' impedance at which SPICE's absolute sizes, such as `GMIN`, do not show


@dataclass(frozen=True)
class Circuit:
    """Self-contained SPICE text, with no include left to resolve: it alone decides a simulation's result."""

    name: str  #: for messages and titles
    text: str  #: the ``.subckt``, and all that it uses
    subckt: str  #: the name of the outermost subcircuit
    ports: int  #: its pins, each referred to ground
    z0: float  #: ohms, of every port unless `port_z0` says otherwise
    fm: float | None = None  #: the pump's frequency in hertz; None to take it from the sources
    port_z0: tuple[float, ...] = ()  #: ohms, one a port; empty if all are `z0`
    #: Whether its controlled sources are known to be only transformers and capacitors. It spares a search for gain.
    has_no_gain: bool = field(default=False, compare=False, repr=False)
    #: Hertz above which its board is too large for the extraction of its copper; None if it has no copper.
    valid_to: float | None = field(default=None, compare=False, repr=False)
    # What the reader noted of a user's netlist. None of it changes a result.
    #: The frequencies, in hertz, of the deck's own ``.sp`` or ``.ac`` analysis.
    band: tuple[float, ...] = field(default=(), compare=False, repr=False)
    #: The values of the parameters that it uses and that a setting can replace, by lower-case name.
    parameters: Mapping[str, float] = field(default_factory=dict, compare=False, repr=False)
    #: The random numbers behind its own tolerances, such as ``mc(1k, 0.05)``. A setting of the same name gives one.
    random_numbers: Mapping[str, Distribution] = field(default_factory=dict, compare=False, repr=False)
    #: Each element's file and line, by its flat path.
    places: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)

    @property
    def impedances(self) -> tuple[float, ...]:
        """Each port's impedance, in ohms. S is the ratio of power waves, each referred to its own port."""
        return self.port_z0 or (self.z0,) * self.ports

    @property
    def gmin(self) -> float:
        """The siemens across each junction: `GMIN`, and less beside ports of a higher impedance than the usual."""
        return GMIN * min(1.0, USUAL_OHMS / max(self.impedances))

    @property
    def reference(self) -> float | tuple[float, ...]:
        """The impedance that all ports share, or else each port's."""
        return self.impedances if len(set(self.impedances)) > 1 else self.impedances[0]

    def warn_if_past_copper(self, hertz: float) -> None:
        """Say so, if its copper's model does not hold at this frequency."""
        if self.valid_to is not None and hertz > self.valid_to * (1 + 1e-9):
            limit, used = (format_quantity(each, "Hz", 3) for each in (self.valid_to, hertz))
            warn(
                f"{self.name}: the copper's model holds up to {limit}, and is used at {used}. There the error may not "
                "cover the true one: use a full-wave solver."
            )

    def terminated(self) -> str:
        """The circuit with its impedance from each port (nodes ``port1``, ``port2``, ...) to ground.

        A current ``2·a/Z0`` into a port's node launches a wave of `a` volts at that port.
        """
        numbers = range(1, self.ports + 1)
        lines = [self.text.rstrip(), f"{INSTANCE} {' '.join(f'port{n}' for n in numbers)} {self.subckt}"]
        lines += [f"Rport{n} port{n} 0 {spice_number(ohms)}" for n, ohms in enumerate(self.impedances, 1)]
        return "\n".join(lines) + "\n"
