"""The currents and voltages of a design's coils and capacitors, against the ratings of those that are sold parts."""

from dataclasses import dataclass

import numpy as np

from circgen.arrays import Real
from circgen.check.datasheet import Line
from circgen.circuit.element import Element, Role
from circgen.circuit.flat import FlatCircuit
from circgen.design.quantity import format_quantity
from circgen.design.schema import Design, FullDesign


@dataclass(frozen=True)
class Ratings:
    """The elements that have a rating: in rms amperes for a coil, and in peak volts for a capacitor."""

    elements: tuple[Element, ...]
    most: Real

    @classmethod
    def of(cls, design: Design, flat: FlatCircuit) -> "Ratings":
        """Only a part from the catalogue has one."""
        rated = {}
        if isinstance(design, FullDesign):
            for key, position in [(name, each) for name in design.passives() for each in design.positions(name)]:
                if (sold := design.part(key, position).sold) and (most := sold.rated_amps or sold.rated_volts):
                    rated[f"{key}_{position}".lower()] = most
        elements = tuple(each for each in flat.elements if each.role is Role.PART and each.label in rated)
        return cls(elements, np.array([rated[each.label] for each in elements]))

    def lines(self, stresses: Real) -> list[Line]:
        """The part that is nearest to its rating, if any has one. `stresses` are the highest of each element."""
        if not self.elements:
            return []
        worst = int((shares := stresses / self.most).round(6).argmax())
        element, percent = self.elements[worst], 100 * float(shares[worst])
        unit, kind = ("A", "rms") if element.kind == "l" else ("V", "peak")
        found, most = (format_quantity(float(each[worst]), unit, 3) for each in (stresses, self.most))
        where = f"{element.label}: {found} {kind}, rated {most}"
        return [Line("rating_percent", "power", "Share of a part's rating", "%", percent, None, 100, where)]
