"""The modulation at which the voltage mode isolates port 3 completely: Eqs. (19) and (20).

The paper prints the denominator of (20) as ω²·(ω² ± ωm²); it should be ω²·(ω ± ωm)², which (19) already assumes.
So corrected, both are exact without loss, and approximate with it. Neither reads `tanks.fm` or `tanks.depth`.
"""

import numpy as np
from numpy.polynomial import Polynomial

from circgen.arrays import Real
from circgen.engines.theory.closed_forms import Tanks, Values


def _detuning(tanks: Tanks, frf: float, sign: int) -> float:
    """ω² ± √3·ω0·ω/Ql − ω0², in units of ω0², with Ql = Q0 ∥ Qr."""
    x = frf / tanks.f0
    return float(x**2 + sign * 3**0.5 * x * (1 / tanks.Q0 + 2 * tanks.impedance / (3 * tanks.Z0)) - 1)


def isolating_depth(tanks: Tanks, frf: float, fm: Values, sign: int) -> Real:
    """The depth that Eq. (20) asks for at each `fm`, with its upper (+1) or lower (−1) signs; NaN where none does."""
    x, side = frf / tanks.f0, np.asarray((frf + sign * fm) / tanks.f0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(2 * np.sqrt((side**2 - 1) * _detuning(tanks, frf, sign) / (x * side) ** 2))


def isolating_modulation(tanks: Tanks, frf: float) -> tuple[float, float] | None:
    """The lowest fm that meets Eq. (19), and its depth from Eq. (20); None if there is none with a depth below 1."""
    above, below = (Polynomial([float(frf / tanks.f0), sign]) ** 2 for sign in (1, -1))
    condition = (above - 1) * below * _detuning(tanks, frf, 1) - (below - 1) * above * _detuning(tanks, frf, -1)
    for root in np.sort(condition.roots()):
        fm = float(root.real * tanks.f0)
        if abs(root.imag) < 1e-9 and 0 < fm < frf and 0 < (depth := float(isolating_depth(tanks, frf, fm, 1))) < 1:
            return fm, depth
    return None
