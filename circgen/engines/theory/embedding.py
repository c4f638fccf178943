"""A full design's equivalent tanks, with what the paper's small-signal model leaves out around them."""

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.schema import FullDesign
from circgen.engines.theory.closed_forms import Tanks, current_mode
from circgen.engines.theory.equivalent import Equivalent
from circgen.engines.theory.impedances import passive_impedance
from circgen.engines.theory.modes import PARALLEL_STEP, port_matrix


def embedded(design: FullDesign, equivalent: Equivalent, hertz: Real) -> Complex:
    """S[frequency, out, in] at the design's own ports."""
    choke = passive_impedance(design, "Ld", hertz)
    varactor = 1 / (2j * np.pi * hertz * equivalent.varactor_farads)
    # The in-phase mode does not enter the tanks; it reaches ground only through the chokes.
    if design.topology == "current-mode":
        ohms = (passive_impedance(design, "L0", hertz) + varactor + choke) / 2
        return current_mode(equivalent.tanks, hertz, in_phase=(ohms - design.Z0) / (ohms + design.Z0))
    balun, coupling = _lattice(design, hertz)
    chokes = np.eye(2) / (choke + varactor / 2)[:, None, None]
    modes = {0: _reflection(design, coupling, balun + chokes)}
    for sign in (1, -1):
        junction = _rotating_mode(design, equivalent.tanks, hertz, hertz + sign * design.fm)
        modes[sign * PARALLEL_STEP] = _reflection(design, coupling, balun + junction)
    return port_matrix(modes)


def _lattice(design: FullDesign, hertz: Real) -> tuple[Complex, Complex]:
    """A terminated RF balun, in siemens a node, for the voltages (common, differential) of Eqs. (9) and (10).

    Returns its admittance (F, 2, 2), and how the port's voltage drives each of the two (F, 2).
    """
    y_l, y_c = (1 / passive_impedance(design, key, hertz) for key in ("Lrf", "Crf"))
    coupling = np.stack([y_l + y_c, y_l - y_c], axis=1)
    at_port = (1 / design.Z0 + y_l + y_c)[:, None, None]
    through_port = coupling[:, :, None] * coupling[:, None, :] / (2 * at_port)
    return (y_l + y_c)[:, None, None] * np.eye(2) - through_port, coupling


def _reflection(design: FullDesign, coupling: Complex, admittance: Complex) -> Complex:
    """The reflection at the port of a balun whose nodes have this whole `admittance`, its own included."""
    at_port = 1 / design.Z0 + coupling[:, 0]
    unloaded = 2 / design.Z0 / at_port
    nodes = np.linalg.solve(admittance, (coupling * unloaded[:, None] / 2)[..., None])[..., 0]
    return np.asarray(unloaded + (coupling * nodes).sum(axis=1) / at_port - 1)


def _rotating_mode(design: FullDesign, tanks: Tanks, hertz: Real, sideband_hz: Real) -> Complex:
    """The two junctions' admittance (F, 2, 2) to one rotating mode: Eqs. (11) and (12), a node's worth.

    The paper's ideal balun is open to the common-mode sideband. A lattice is so only at its own resonance.
    """

    def ring(frequency: Real) -> Complex:
        x = frequency / tanks.f0
        return np.asarray(np.multiply.outer(3 * (1 / tanks.Q0 + 1j * (x - 1 / x)) / tanks.impedance, np.eye(2)))

    # At 0 Hz the inductors short the sideband; 1 Hz away they do so as well, with no division by zero.
    sideband_hz = np.where(np.abs(sideband_hz) < 1, 1.0, sideband_hz)
    balun = _lattice(design, np.abs(sideband_hz))[0]
    balun = np.where((sideband_hz < 0)[:, None, None], balun.conj(), balun)
    conversion = (3 * np.pi * tanks.depth * tanks.C0) ** 2 * hertz * sideband_hz
    # The modulation swaps common and differential.
    sideband = np.linalg.inv(ring(sideband_hz) + balun)[:, ::-1, ::-1]
    return np.asarray(ring(hertz) + conversion[:, None, None] * sideband)
