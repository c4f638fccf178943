"""The wye junction and the differential current mode, with every harmonic of 1/C(t) kept.

A wave of mode m at ω sets up mode m + k at ω + k·ωm. The capacitor's voltages v_k obey a three-term recurrence,
because its charge is q_k = C0·(v_k + depth/2·(v_(k−1) + v_(k+1))). It is solved as a continued fraction.
"""

import numpy as np

from circgen.arrays import Complex
from circgen.engines.theory.closed_forms import Tanks, Values
from circgen.engines.theory.modes import SERIES_STEP, port_matrix, ratio
from circgen.errors import SimulationError

MAX_ORDER = 4096


def _mode_waves(tanks: Tanks, hertz: Values, mode: int, differential: bool, order: int, kept: int) -> Complex:
    """The waves that leave at k = −`kept` ... `kept`, along the first axis, with |k| ≤ `order` in the circuit."""
    half_depth, f0, port = tanks.depth / 2, tanks.f0, tanks.Z0 / tanks.impedance

    def frequency(k: int) -> Values:
        return (hertz + k * tanks.fm) / f0

    def load(k: int) -> Values:
        # The two sides share a port. Their even orders add in it, and their odd orders cancel.
        return port * (1 if not differential else 0 if k % 2 else 2)

    def drop(k: int) -> Complex:
        """The voltage across L0, R0 and the port, for a charge of C0 × 1 V."""
        x = frequency(k)
        return np.asarray(1j * x * (1 / tanks.Q0 + load(k)) - x**2)

    steps = {}  # v_k over its neighbour on the side of k = 0
    for sign in (1, -1):
        step = np.zeros((), dtype=complex)
        for k in range(sign * order, 0, -sign):
            if (mode + k) % 3:
                across = drop(k)
                step = ratio(-half_depth * across, 1 + across * (1 + half_depth * step))
            else:  # the in-phase mode carries no charge, since the star point floats
                step = ratio(-half_depth, 1 + half_depth * step)
            if abs(k) <= kept + 1:
                steps[k] = step
    voltage = {0: 2 / (1 + drop(0) * (1 + half_depth * (steps[1] + steps[-1])))}
    for k in sorted(steps, key=abs):
        voltage[k] = steps[k] * voltage[k - int(np.sign(k))]
    waves = [
        (k == 0) - 1j * frequency(k) * load(k) * (voltage[k] + half_depth * (voltage[k - 1] + voltage[k + 1]))
        for k in range(-kept, kept + 1)
    ]
    return np.stack(np.broadcast_arrays(*waves))


def series_junction(
    tanks: Tanks, hertz: Values, *, differential: bool, kept: int = 0, tolerance: float = 1e-11
) -> tuple[dict[int, Complex], float]:
    """By order |k| ≤ `kept`, the waves [..., out, in] that leave at f + k·fm; and their largest error."""
    order, before = max(12, kept + 4), None
    while order <= MAX_ORDER:
        waves = np.stack([_mode_waves(tanks, hertz, mode, differential, order, kept) for mode in (1, -1)])
        if before is not None and (error := float(np.abs(waves - before).max())) < tolerance:
            return {
                k: port_matrix({0: float(k == 0), 1: waves[0, kept + k], -1: waves[1, kept + k]}, k * SERIES_STEP)
                for k in range(-kept, kept + 1)
            }, error
        order, before = 2 * order, waves
    raise SimulationError(f"the theory does not converge with {MAX_ORDER} sidebands. Lower depth, or raise fm.")
