"""What `circgen design` and `circgen tune` take to be safe and buildable. All of it is assumed."""

import math

#: The least reverse voltage on a junction, and the greatest as a share of its breakdown voltage.
LOWEST_JUNCTION_V = 0.5
SHARE_OF_BREAKDOWN = 0.9
#: The greatest reverse voltage where the model gives no breakdown, and no table ends sooner.
UNRATED_JUNCTION_V = 20.0


def junction_window(breakdown_v: float, tabulated_v: list[float]) -> tuple[float, float]:
    """The reverse voltages between which a junction may swing. A C-V table is not extrapolated."""
    highest = SHARE_OF_BREAKDOWN * breakdown_v if math.isfinite(breakdown_v) else math.inf
    highest = min(highest, max(tabulated_v, default=math.inf))
    return max(LOWEST_JUNCTION_V, min(tabulated_v, default=0.0)), highest if highest < 1e3 else UNRATED_JUNCTION_V


#: The range of each designed value, in SI units. Vm's upper end is +20 dBm from each generator.
RANGES = {
    **dict.fromkeys(("L0", "Lrf", "Lm", "Ld"), (1e-9, 100e-6)),
    **dict.fromkeys(("Crf", "Cm"), (0.3e-12, 100e-9)),
    "Vm": (1e-3, 5**0.5),
}
#: fm, as a share of frf.
FM_SHARES = (0.02, 0.2)
#: The least self-resonance of each inductor that carries RF, as a multiple of frf.
LEAST_SRF = {"L0": 1.5, "Lrf": 1.5, "Ld": 1.0}
#: Of a good wire-wound chip inductor, at frf for L0 and Lrf and at fm for Lm and Ld.
ASSUMED_Q = {"Q_L0": 60.0, "Q_Lrf": 60.0, "Q_Lm": 40.0, "Q_Ld": 40.0}
#: The greatest gain of the modulation network as a parametric divider, which can oscillate from 1.
MOST_SUBHARMONIC_GAIN = 0.85
#: A design must keep a stable steady state with its Vm times this.
OVERDRIVE = 1.1
#: The centre frequencies that may be asked for.
FRF_RANGE = (10e6, 10e9)


def winding_capacitance(henry: float) -> float:
    """Of a wire-wound chip inductor, in farads: 0.1 pF up to 100 nH, and then rising as the root of the inductance."""
    return 0.1e-12 * math.sqrt(max(1.0, henry / 100e-9))


def self_resonance(henry: float) -> float:
    """Of such an inductor, in hertz: 5 GHz for 10 nH, 1.6 GHz for 100 nH and 280 MHz for 1 µH."""
    return 1 / (2 * math.pi * math.sqrt(henry * winding_capacitance(henry)))


def inductance_resonant_at(hertz: float) -> float:
    """The inverse of `self_resonance`."""
    knee = self_resonance(100e-9)
    return float(100e-9 * (knee / hertz) ** (2 if hertz > knee else 4 / 3))
