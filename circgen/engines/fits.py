"""A circuit for the solvers that work in time, with fitted networks in the place of what is given in frequency."""

from dataclasses import dataclass, replace

from circgen.arrays import Real
from circgen.circuit.element import LAPLACE, label
from circgen.circuit.fit_errors import fit_errors
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.laws import FrequencyTable
from circgen.errors import warn


@dataclass(frozen=True)
class FittedCircuit:
    """What `fitted` gives."""

    flat: FlatCircuit
    errors: dict[str, float]  #: by part: the largest miss of its own S-parameters
    notes: list[str]  #: of rough fits, and of data that does not reach

    def told(self) -> FlatCircuit:
        """The circuit, after the user has been warned of its `notes`."""
        for note in self.notes:
            warn(note)
        return self.flat


def fitted(flat: FlatCircuit, lowest: float, highest: float) -> FittedCircuit:
    """With fits that are closest from `lowest` to `highest` hertz. A circuit that needs none comes back itself."""
    if not flat.is_given_in_frequency:
        return FittedCircuit(flat, {}, [])
    from circgen.parts.in_frequency.time_networks import in_time
    from circgen.parts.passives.fitted import Duty

    found = in_time(flat.elements, flat.port_nodes, Duty.across(lowest, highest, flat.fm), flat.fm)
    return FittedCircuit(replace(flat, elements=found.elements), fit_errors(found.misses, lowest, highest), found.notes)


def errors_without_fits(flat: FlatCircuit, hertz: Real) -> dict[str, float]:
    """As `FittedCircuit.errors`, where the laws themselves are solved: 0, or the error between a table's points."""
    from circgen.parts.in_frequency.responses import interpolation_error

    errors = {}
    for each in (each for each in flat.elements if each.device.is_given_in_frequency):
        if isinstance(each.law, FrequencyTable):
            errors[each.law.name] = interpolation_error(each.law, hertz[0], hertz[-1])
        else:
            errors[label(each.component) if each.kind == LAPLACE and each.component else each.label] = 0.0
    return errors
