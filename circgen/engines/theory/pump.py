"""The modulation's swing across the junctions of a full design.

One modulation network drives an upper and a lower pair. Each pair is taken as two like junctions in parallel,
with their anodes near ground. A hyperabrupt junction behind a choke is far from linear, so harmonics are kept.
"""

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.schema import FullDesign
from circgen.engines.theory.impedances import passive_impedance
from circgen.errors import SimulationError
from circgen.parts.varactor import Varactor

GENERATOR_OHMS = 50.0
HARMONICS = 8
SAMPLES = 2 * HARMONICS + 1


def thevenin(design: FullDesign, varactor: Varactor, hertz: Real) -> tuple[Complex, Complex]:
    """What the upper and the lower junction see: volts per volt of EMF (H, 2), and ohms (H, 2, 2)."""
    y_l, y_c = (1 / passive_impedance(design, key, hertz) for key in ("Lm", "Cm"))
    y_g = 1 / (GENERATOR_OHMS + passive_impedance(design, "CB", hertz))
    y_b = np.full_like(y_l, 1 / design.RB)
    both = y_l + y_c
    # The lattice's nodes: its input, its upper output and its lower output.
    nodal = np.array([[both + y_g, -y_l, -y_c], [-y_l, both + y_b, -y_b], [-y_c, -y_b, both + y_b]])
    lattice = np.linalg.inv(nodal.transpose(2, 0, 1))
    # The pair's current returns through the ring of L0, or half of it through one L0.
    anodes = passive_impedance(design, "L0", hertz) / (12 if design.topology == "voltage-mode" else 4)
    s = 2j * np.pi * hertz
    series = 2 * (passive_impedance(design, "Ld", hertz) + anodes) + s * varactor.ls
    pins = 2 * lattice[:, 1:, 1:] + series[:, None, None] * np.eye(2)  # a junction carries half of the current
    past_cp = np.linalg.inv(np.eye(2) + (s * varactor.cp)[:, None, None] * pins)
    gain = (past_cp @ lattice[:, 1:, :1])[..., 0] * y_g[:, None]
    return gain, past_cp @ pins + varactor.rs * np.eye(2)


def junction_voltages(design: FullDesign, varactor: Varactor, samples: int = 64) -> Real:
    """The reverse volts on an upper and a lower junction over one period of fm, shape (2, `samples`)."""
    order = np.arange(1, HARMONICS + 1, dtype=float)
    gain, ohms = thevenin(design, varactor, order * design.fm)
    phasors = np.exp(2j * np.pi * np.outer(np.arange(SAMPLES), order) / SAMPLES)

    def in_time(response: Complex) -> Real:
        """The matrix that applies a response, given at each harmonic, to a sampled waveform."""
        return np.asarray((phasors * response @ phasors.conj().T).real * 2 / SAMPLES)

    derivative = np.kron(np.eye(2), in_time(np.asarray(2j * np.pi * design.fm * order)))
    impedance = np.block([[in_time(ohms[:, row, column]) for column in range(2)] for row in range(2)])
    drive = (8**0.5 * design.Vm * np.outer(gain[0], phasors[:, 0])).real.ravel()

    def solve(swing: Real, level: float) -> Real | None:
        """Newton's method on: swing = level·drive − impedance·C(v)·dv/dt."""
        for _ in range(15):
            volts, slope = design.Vdc + swing, derivative @ swing
            farads, above = varactor.junction_capacitance(volts), varactor.junction_capacitance(volts + 1e-6)
            residual = swing + impedance @ (farads * slope) - level * drive
            current = farads[:, None] * derivative + np.diag((above - farads) / 1e-6 * slope)
            step = np.linalg.solve(np.eye(swing.size) + impedance @ current, residual)
            swing = swing - step
            if not np.abs(step).max() < 1e4:
                break
            if np.abs(step).max() < 1e-10:
                return swing
        return None

    swing, level, stride = np.zeros(2 * SAMPLES), 0.0, 0.5
    while level < 1:
        with np.errstate(all="ignore"):
            solved = solve(swing, min(1.0, level + stride))
        if solved is not None:
            swing, level = solved, level + stride
        elif (stride := stride / 2) < 1e-3:
            raise SimulationError(f"{design.name}: the theory finds no steady pump swing. Lower Vm, or raise Vdc.")
    spectrum = np.fft.rfft(swing.reshape(2, SAMPLES)) / SAMPLES
    return np.asarray(design.Vdc + np.fft.irfft(spectrum, samples) * samples)
