"""The package of each component, and its footprint in KiCad's standard libraries."""

import math
from dataclasses import dataclass

from circgen.design.part_record import BYPASS
from circgen.design.schema import FullDesign
from circgen.design.sold.grades import CHIP_SIZES
from circgen.parts.varactors.varactor import Varactor

#: By letter: the footprints' library, the kind of part, and the largest value that is usual in each size.
_CHIPS = {
    "L": ("Inductor_SMD", " wire-wound", {"0402": 100e-9, "0603": 390e-9, "0805": 1e-6, "1008": 8.2e-6, "1812": 1.0}),
    "C": ("Capacitor_SMD", " C0G", {"0402": 1e-9, "0603": 10e-9, "0805": 47e-9, "1206": 1.0}),
    "R": ("Resistor_SMD", "", {"0402": 1e12}),
}
#: SC-79 is also called SOD-523, and TSLP-2-1 has the outline of SOD-882.
_DIODES = {"SC79": "D_SOD-523", "SOD323": "D_SOD-323", "TSLP-2-1": "D_SOD-882"}


@dataclass(frozen=True)
class Footprint:
    """What a component comes in."""

    name: str
    footprint: str  #: ``LIBRARY:NAME``
    is_placeholder: bool = False  #: the user chose the part, and circgen does not know its package


def usual_size(letter: str, value: float) -> str:
    """The smallest chip in which an L, a C or an R of this value is usual."""
    return next(size for size, largest in _CHIPS[letter][2].items() if value <= largest * (1 + 1e-9))


def largest_in(letter: str, size: str | None) -> float:
    """The largest value that is usual in a chip of this size; infinite if that is not known."""
    return _CHIPS[letter][2].get(size, math.inf) if size else math.inf


def package_of(design: FullDesign, key: str, varactor: Varactor, position: str = "") -> Footprint:
    """The package of a component: that in its record, a checked varactor's own, or else a usual one for its value."""
    if key in ("port", "Vm"):
        return Footprint("SMA jack, edge mount", "Connector_Coaxial:SMA_Amphenol_132289_EdgeMount")
    if key == "Vdc":
        return Footprint("2-pin header, 2.54 mm", "Connector_PinHeader_2.54mm:PinHeader_1x02_P2.54mm_Vertical")
    part = design.part(key, position)
    if key == "varactor":
        if varactor.is_pair:
            return Footprint("SOT-23", "Package_TO_SOT_SMD:SOT-23", is_placeholder=True)
        if (case := part.package or (varactor.datasheet.case if varactor.datasheet else "")) in _DIODES:
            return Footprint(case, f"Diode_SMD:{_DIODES[case]}")
        return Footprint("SC79", f"Diode_SMD:{_DIODES['SC79']}", is_placeholder=True)
    library, kind, _ = _CHIPS[key[0]]
    kind = " X7R" if part is BYPASS else kind
    size = part.package or ("0603" if part.is_model else usual_size(key[0], float(part.value)))
    footprint = f"{library}:{key[0]}_{size}_{CHIP_SIZES[size]}Metric"
    return Footprint(size + kind * (not part.is_model), footprint, part.is_model and not part.package)
