"""What lies between a port and the junction, or its RF balun: the filter, and the pads on the way."""

from collections.abc import Iterator

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.schema import FullDesign
from circgen.design.topologies import Connection
from circgen.engines.theory.impedances import bias_ohms, pad_admittance, passive_impedance


def _ladder(design: FullDesign, hertz: Real) -> Iterator[tuple[Connection, Complex]]:
    """From the junction outward: siemens to ground, and ohms in the line."""
    pad, record = pad_admittance(design, hertz), design.record
    if record.has_rf_baluns or not record.has_parallel_tanks:  # else this node is the ring's, and its pad the tank's
        yield "shunt", pad
    for n, section in enumerate(design.filter_sections()):
        coil, capacitor = (passive_impedance(design, key, hertz) for key in section[:2])
        if section.connection == "shunt":
            yield "shunt", 1 / coil + 1 / capacitor
            continue
        if n == 0:
            yield "shunt", np.full_like(pad, 1 / bias_ohms(design, "j1"))
        yield from (("series", coil), ("shunt", pad), ("series", capacitor), ("shunt", pad))


def _through(admittance: Complex, steps: list[tuple[Connection, Complex]]) -> Complex:
    for connection, value in steps:
        admittance = admittance + value if connection == "shunt" else admittance / (1 + admittance * value)
    return admittance


def port_admittance(design: FullDesign, hertz: Real) -> Complex:
    """The siemens that the junction, or its balun, sees towards a terminated port."""
    return _through(np.full(hertz.shape, 1 / design.Z0, complex), list(_ladder(design, hertz))[::-1])


def port_reflection(design: FullDesign, hertz: Real, junction_siemens: Complex) -> Complex:
    """The reflection at the port, of a mode in which the junction, or its balun, has this admittance."""
    relative = design.Z0 * _through(junction_siemens, list(_ladder(design, hertz)))
    return (1 - relative) / (1 + relative)
