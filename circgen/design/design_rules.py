"""What `circgen design` and `circgen tune` take to be safe and buildable. All of it is assumed."""

import math

#: Under the modulation alone: the least reverse voltage on a junction, and the greatest as a share of its rating.
LOWEST_JUNCTION_V = 0.5
SHARE_OF_RATING = 0.9
#: The greatest reverse voltage where the model gives no breakdown, and no table ends sooner.
UNRATED_JUNCTION_V = 20.0


def junction_window(rated_v: float, tabulated_v: list[float], with_rf: bool = False) -> tuple[float, float]:
    """The reverse voltages between which a junction may swing. A C-V table is not extrapolated.

    `with_rf` gives the limits with a tone on top of the modulation: from 0 V to the whole rating.
    """
    lowest, share = (0.0, 1.0) if with_rf else (LOWEST_JUNCTION_V, SHARE_OF_RATING)
    highest = min(share * rated_v, max(tabulated_v, default=math.inf))
    unrated = UNRATED_JUNCTION_V * share / SHARE_OF_RATING
    return max(lowest, min(tabulated_v, default=0.0)), highest if highest < 1e3 else unrated


#: The range of each designed value, in SI units. Vm's upper end is +20 dBm from each generator.
RANGES = {
    **dict.fromkeys(("L0", "Lrf", "Lm", "Ld", "Lf", "Lf2"), (1e-9, 100e-6)),
    **dict.fromkeys(("Crf", "Cm", "Cf", "Cf2"), (0.3e-12, 100e-9)),
    "Vm": (1e-3, 5**0.5),
}
#: fm, as a share of frf.
FM_SHARES = (0.02, 0.2)
#: The least self-resonance of each inductor that carries RF, as a multiple of frf.
LEAST_SRF = {"L0": 1.5, "Lrf": 1.5, "Lf": 1.5, "Lf2": 1.5, "Ld": 1.0}
#: Of a good wire-wound chip inductor, at fm for Lm and Ld and at frf for the others.
ASSUMED_Q = {"Q_L0": 60.0, "Q_Lrf": 60.0, "Q_Lf": 60.0, "Q_Lf2": 60.0, "Q_Lm": 40.0, "Q_Ld": 40.0}
#: Farads to ground at each node of the RF path: the pads of two or three small chip parts, on a thin board.
ASSUMED_PAD = 0.15e-12
#: The highest bias resistor that is chosen. Its noise reaches the receiver less the higher it is, but a varactor's
#: leakage current then moves the bias.
QUIET_RB = 1e6
#: A design must keep a stable steady state with its modulation stronger by this: a tenth more Vm.
OSCILLATION_MARGIN_DB = 0.83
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
