"""The modulation's swing across the junctions of a full design.

One modulation network drives a pair on each side. Each pair is taken as two like junctions in parallel,
with their anodes near ground. A hyperabrupt junction behind a choke is far from linear, so harmonics are kept.
"""

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.schema import FullDesign
from circgen.engines.theory.impedances import bias_ohms, pad_admittance, passive_impedance
from circgen.errors import SimulationError
from circgen.parts.varactors.varactor import Varactor

GENERATOR_OHMS = 50.0
HARMONICS = 8
SAMPLES = 2 * HARMONICS + 1


def _network(design: FullDesign, hertz: Real) -> tuple[Complex, Complex]:
    """What each side's choke sees: volts per volt of EMF (H, sides, 1), and ohms (H, sides, sides)."""
    y_l, y_c = (1 / passive_impedance(design, key, hertz) for key in ("Lm", "Cm"))
    y_g = 1 / (GENERATOR_OHMS + passive_impedance(design, "CB", hertz))
    y_b = np.full_like(y_l, 1 / bias_ohms(design, "1"))
    both = y_l + y_c
    if design.record.is_differential:  # the lattice's nodes: its input, its upper output and its lower output
        nodal = np.array([[both + y_g, -y_l, -y_c], [-y_l, both + y_b, -y_b], [-y_c, -y_b, both + y_b]])
    else:
        nodal = np.array([[y_l + y_g, -y_l], [-y_l, both + y_b]])
    ohms = np.linalg.inv(nodal.transpose(2, 0, 1))
    return ohms[:, 1:, :1] * y_g[:, None, None], ohms[:, 1:, 1:]


def thevenin(design: FullDesign, varactor: Varactor, hertz: Real) -> tuple[Complex, Complex]:
    """What a junction of each side sees: volts per volt of EMF (H, sides), and ohms (H, sides, sides)."""
    gain, ohms = _network(design, hertz)
    sides, s = np.eye(len(design.record.sides)), 2j * np.pi * hertz

    def each_side(value: Complex) -> Complex:
        return np.asarray(np.multiply.outer(value, sides))

    ohms = ohms + each_side(passive_impedance(design, "Ld", hertz))
    past_pad = np.linalg.inv(sides + each_side(pad_admittance(design, hertz)) @ ohms)
    # The pair's current returns through the ring of L0, or half of it through one L0.
    anodes = passive_impedance(design, "L0", hertz) / (12 if design.record.has_parallel_tanks else 4)
    # A junction carries half of the current.
    pins = 2 * past_pad @ ohms + each_side(2 * (anodes + s * varactor.ls_shared) + s * varactor.ls)
    past_cp = np.linalg.inv(sides + each_side(s * varactor.cp) @ pins)
    return (past_cp @ past_pad @ gain)[..., 0], np.asarray(past_cp @ pins + varactor.rs * sides, complex)


def junction_voltages(design: FullDesign, varactor: Varactor, samples: int = 64) -> Real:
    """The reverse volts on a junction of each side over one period of fm, shape (sides, `samples`)."""
    sides, scale = len(design.record.sides), design.drift("varactor")
    order = np.arange(1, HARMONICS + 1, dtype=float)
    gain, ohms = thevenin(design, varactor, order * design.fm)
    phasors = np.exp(2j * np.pi * np.outer(np.arange(SAMPLES), order) / SAMPLES)

    def in_time(response: Complex) -> Real:
        """The matrix that applies a response, given at each harmonic, to a sampled waveform."""
        return np.asarray((phasors * response @ phasors.conj().T).real * 2 / SAMPLES)

    derivative = np.kron(np.eye(sides), in_time(np.asarray(2j * np.pi * design.fm * order)))
    impedance = np.block([[in_time(ohms[:, row, column]) for column in range(sides)] for row in range(sides)])
    drive = (8**0.5 * design.Vm * np.outer(gain[0], phasors[:, 0])).real.ravel()

    def solve(swing: Real, level: float) -> Real | None:
        """Newton's method on: swing = level·drive − impedance·C(v)·dv/dt."""
        for _ in range(15):
            volts, slope = design.Vdc + swing, derivative @ swing
            farads, above = (scale * varactor.junction_capacitance(volts + nudge) for nudge in (0, 1e-6))
            residual = swing + impedance @ (farads * slope) - level * drive
            current = farads[:, None] * derivative + np.diag((above - farads) / 1e-6 * slope)
            step = np.linalg.solve(np.eye(swing.size) + impedance @ current, residual)
            swing = swing - step
            if not np.abs(step).max() < 1e4:
                break
            if np.abs(step).max() < 1e-10:
                return swing
        return None

    swing, level, stride = np.zeros(sides * SAMPLES), 0.0, 0.5
    while level < 1:
        with np.errstate(all="ignore"):
            solved = solve(swing, min(1.0, level + stride))
        if solved is not None:
            swing, level = solved, level + stride
        elif (stride := stride / 2) < 1e-3:
            raise SimulationError(f"{design.name}: the theory finds no steady pump swing. Lower Vm, or raise Vdc.")
    spectrum = np.fft.rfft(swing.reshape(sides, SAMPLES)) / SAMPLES
    return np.asarray(design.Vdc + np.fft.irfft(spectrum, samples) * samples)
