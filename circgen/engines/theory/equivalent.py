"""The ideal circuit that stands for a full design, derived from its parts and its pump swing.

The equivalent tank has the real tank's loss, mean reactance and slope of reactance at frf, and the same first
harmonic of the modulation. So it absorbs the packages, the chokes, the pads and the self-resonances, and its L0 is not
quite the design's. Nothing is fitted to a simulation.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign
from circgen.engines.junctions import CONDUCTION_V
from circgen.engines.theory.closed_forms import Tanks
from circgen.engines.theory.impedances import (
    cathode_impedance,
    pad_admittance,
    passive_impedance,
    require_like_parts,
    varactor_impedance,
)
from circgen.engines.theory.pump_swing import junction_voltages
from circgen.errors import SimulationError, warn
from circgen.parts.varactors.varactor import Varactor, load_varactor

#: The unit and the meaning of each of `Equivalent.values`.
MEANINGS = {
    "L0": ("H", "tank inductance"),
    "C0": ("F", "mean tank capacitance"),
    "depth": ("", "modulation depth, dC/C0"),
    "Q0": ("", "unloaded Q of each tank"),
    "Z0": ("Ω", "port impedance that the junction sees"),
    "f0": ("Hz", "resonance of L0 with C0"),
    "swing_v": ("V", "half the peak-to-peak pump swing on a junction"),
    "min_v": ("V", "lowest reverse voltage on a junction"),
    "max_v": ("V", "highest reverse voltage on a junction"),
    "imbalance": ("", "difference of the two sides' swings, over their mean; the theory takes them as equal"),
    "balun_loss_db": ("dB", "loss of one RF balun"),
    "balun_phase_deg": ("°", "phase of one RF balun"),
}


@dataclass(frozen=True)
class Equivalent:
    """A full design, as the paper's small-signal model sees it."""

    tanks: Tanks
    junction_volts: Real  #: reverse volts over a period of fm, upper side first; shape (sides, T)
    varactor: Varactor
    varactor_farads: float  #: the mean capacitance of one varactor
    balun_transmission: complex | None  #: of one RF balun at frf, into `tanks.Z0`; None where there is none

    def values(self) -> dict[str, float]:
        """Plain numbers, in the units of `MEANINGS`."""
        values = {key: float(getattr(self.tanks, key)) for key in ("L0", "C0", "depth", "Q0", "Z0", "f0")}
        swings = np.ptp(self.junction_volts, axis=1) / 2
        values["swing_v"] = float(swings.mean())
        values |= {"min_v": float(self.junction_volts.min()), "max_v": float(self.junction_volts.max())}
        if len(swings) > 1:
            values["imbalance"] = float(np.ptp(swings)) / (values["swing_v"] or 1.0)
        if self.balun_transmission is not None:
            values["balun_loss_db"] = float(-20 * np.log10(abs(self.balun_transmission)))
            values["balun_phase_deg"] = float(np.degrees(np.angle(self.balun_transmission)))
        return values


def describe(values: Mapping[str, float]) -> list[tuple[str, str, str]]:
    """`Equivalent.values` for people: each key, its value with its unit, and its meaning."""
    return [
        (key, f"{values[key]:.2f} {unit}" if unit in ("dB", "°") else format_quantity(values[key], unit), meaning)
        for key, (unit, meaning) in MEANINGS.items()
        if key in values
    ]


def _immittance(design: FullDesign, varactor: Varactor, farads: Real, hertz: float) -> Complex:
    """A parallel tank's admittance, or a series tank's impedance, at each instant of the modulation."""
    diode = varactor_impedance(varactor, farads, hertz)
    coil, choke = passive_impedance(design, "L0", hertz), cathode_impedance(design, hertz, varactor.ls_shared)
    pad = pad_admittance(design, hertz)
    if design.record.has_parallel_tanks:
        # In a rotating mode a node of the ring carries 1/√3 of the tank's voltage, and the cathode 1/√12.
        return 1 / coil + 1 / (2 * diode) + pad / 3 + 1 / (12 * (choke + diode / 2))
    pair = diode + diode * choke / (diode + choke)  # the star point is a virtual ground
    return coil + pair / (1 + pad * pair)


def _balun(design: FullDesign) -> tuple[float, complex]:
    """The differential resistance that an RF balun presents at frf, and its transmission into that resistance."""
    y_l, y_c = (complex(1 / passive_impedance(design, key, design.frf)) for key in ("Lrf", "Crf"))
    at_port = 1 / design.Z0 + y_l + y_c
    output = (y_l + y_c) / 2 - (y_l - y_c) ** 2 / (4 * at_port)
    ohms = (1 / output).real
    volts = (y_l - y_c) / (design.Z0 * at_port) / (output + 1 / ohms)  # for an incident wave of 1 V
    return ohms, volts * (design.Z0 / ohms) ** 0.5


def equivalent_circuit(design: FullDesign) -> Equivalent:
    """The equivalent L0, C0, depth, Q0 and Z0 of a full design."""
    record = design.record
    record.require("theory", design.name)
    require_like_parts(design)
    varactor = load_varactor(design.varactor)
    volts = junction_voltages(design, varactor)
    if volts.min() < -CONDUCTION_V or volts.max() > varactor.bv:
        warn(
            f"{design.name}: the pump swings a junction from {volts.min():.3g} V to {volts.max():.3g} V, into "
            "conduction or breakdown, which the theory leaves out. Lower Vm, or change Vdc."
        )
    varactor.warn_outside_table([volts.min(), volts.max()])
    farads = design.drift("varactor") * varactor.junction_capacitance(volts.ravel()).reshape(volts.shape)
    omega, nudge = 2 * np.pi * design.frf, 1e-5
    below, at, above = (_immittance(design, varactor, farads, design.frf * (1 + n * nudge)) for n in (-1, 0, 1))
    loss, mean, slope = at.real.mean(), at.imag.mean(), (above - below).imag.mean() / (2 * nudge)
    # Im = ω·rising − falling/ω: these are C0 and 1/L0 in parallel, and L0 and the mean of 1/C(t) in series.
    rising, falling = (slope + mean) / (2 * omega), (slope - mean) * omega / 2
    first_harmonic = 2 * abs(np.fft.rfft(at.imag[0] - at.imag[1:].sum(axis=0))[1]) / volts.size
    ohms, transmission = _balun(design) if record.has_rf_baluns else (design.Z0, None)
    if record.has_parallel_tanks:
        henry, farad, depth = 1 / falling, rising, first_harmonic / (omega * rising)
    else:
        decay = first_harmonic * omega / (2 * falling)  # |ρ|/2σ, from which Eqs. (52) and (53) give the depth
        henry, farad, depth = rising, (1 + decay**2) / (1 - decay**2) / falling, 2 * decay / (1 + decay**2)
    if not (henry > 0 and farad > 0 and 0 <= depth < 1):
        raise SimulationError(
            f"{design.name}: no ideal tank stands for this one, because a part resonates by itself near frf. "
            "Use the pss or transient engine."
        )
    q0 = np.sqrt(rising * falling if record.has_parallel_tanks else henry / farad) / loss
    tanks = Tanks(float(henry), float(farad), float(q0), ohms, design.fm, float(depth))
    return Equivalent(tanks, volts, varactor, float(farads.mean() + varactor.cp), transmission)
