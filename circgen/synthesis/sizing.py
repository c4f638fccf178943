"""First values for every part, from a few proportions: L0 at resonance, baluns that balance, and Vm for the swing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.design_rules import ASSUMED_Q, LEAST_SRF, junction_window, self_resonance, winding_capacitance
from circgen.design.keys import FILTER_KEYS
from circgen.design.preferred import e24_neighbours
from circgen.design.schema import FullDesign
from circgen.design.topologies import Topology
from circgen.engines.theory.impedances import cathode_impedance, passive_impedance, varactor_impedance
from circgen.engines.theory.pump_swing import GENERATOR_OHMS
from circgen.errors import InputError
from circgen.parts.varactors.varactor import Varactor

_RB_OHMS, _CB_OHMS = 100e3, 1.6  # as in Table I; CB's at fm
_STAR_PERIODS = 5
#: The modulation over one period.
CYCLE = np.cos(2 * np.pi * np.arange(32) / 32)
#: The loaded Q of each filter resonator, from the junction outward, times fm/frf: for one section, and for two.
_FILTER_Q = {1: (0.22,), 2: (0.3, 0.1)}


@dataclass(frozen=True)
class Windows:
    """The reverse voltages between which a junction may swing: under the pump alone, and with the tone on top."""

    pump: tuple[float, float]
    with_rf: tuple[float, float]


@dataclass(frozen=True)
class Proportions:
    """What a start chooses. All else follows."""

    lowest_v: float  #: the junctions' reverse voltage
    highest_v: float
    fm: float
    rf_ohms: float  #: the reactance of the RF balun's parts
    tuning: float  #: L0, over the value that resonates at frf
    pump_ohms: float  #: the reactance of the modulation balun's
    choke: float  #: henries


def swing_windows(varactor: Varactor) -> Windows:
    """The reverse voltages between which this varactor's junction may swing."""
    table = [volts for volts, _ in varactor.points]
    low, high = junction_window(varactor.rated_v, table)
    if high < 2 * low:
        raise InputError(
            f"{varactor.name}: between {low:g} V and {high:.3g} V, its limits of conduction and breakdown (or the ends "
            "of its table), there is no room to modulate. Check its BV, or choose another varactor."
        )
    return Windows((low, high), junction_window(varactor.rated_v, table, with_rf=True))


def _reactance(design: FullDesign, key: str, hertz: float) -> float:
    return abs(complex(passive_impedance(design, key, hertz)))


def _coil(ohms: float, hertz: float) -> float:
    """The inductance that has this reactance, its winding's capacitance included."""
    omega, henry = 2 * math.pi * hertz, 0.0
    for _ in range(4):
        henry = 1 / (omega * (1 / ohms + omega * winding_capacitance(henry)))
    return henry


@dataclass(frozen=True)
class Sizing:
    """One topology with one varactor. `pins` are design keys whose values are given, and so are not sized."""

    name: str
    record: Topology
    frf: float
    varactor: Varactor = field(repr=False)
    pins: Mapping[str, Any]
    pcb: str | None = None  #: the board for which it is meant. That joins the `pins` once a design is laid out.

    @cached_property
    def windows(self) -> Windows:
        """The reverse voltages between which a junction may swing."""
        return swing_windows(self.varactor)

    @cached_property
    def _charge(self) -> tuple[Real, Real]:
        """The junction's reverse volts, and its charge at each."""
        volts = np.expm1(np.linspace(-0.5, math.log1p(self.windows.pump[1]) + 0.2, 500))
        steps = self.varactor.junction_capacitance((volts[1:] + volts[:-1]) / 2) * np.diff(volts)
        return volts, np.concatenate(([0.0], np.cumsum(steps)))

    def waveform(self, lowest_v: float | Real, highest_v: float | Real) -> tuple[Real, Real]:
        """The junction's volts over a period, (..., times), and the amplitude of its charge, which is a sine."""
        volts, charge = self._charge
        least, most = (np.asarray(np.interp(each, volts, charge)) for each in (lowest_v, highest_v))
        swing = (most - least) / 2
        return np.interp((least + swing)[..., None] + swing[..., None] * CYCLE, charge, volts), swing

    def with_values(self, design: FullDesign, **sized: float) -> FullDesign:
        """Set values that are not pinned; an inductor gets its Q and its self-resonance too."""
        values: dict[str, Any] = {key: self.pins.get(key, float(value)) for key, value in sized.items()}
        for key in sized:
            if key[0] == "L" and not isinstance(values[key], str):
                values[f"Q_{key}"] = self.pins.get(f"Q_{key}", ASSUMED_Q[f"Q_{key}"])
                if key in LEAST_SRF:
                    values[f"SRF_{key}"] = self.pins.get(f"SRF_{key}", self_resonance(values[key]))
        return design.model_copy(update=values)

    def bare(self, fm: float, choke: float) -> FullDesign:
        """A design with only its pins, fm and the choke. It is not validated."""
        given: dict[str, Any] = {"name": self.name, "topology": self.record.name, "frf": self.frf, **self.pins}
        return self.with_values(FullDesign.model_construct(**given), fm=fm, Ld=choke)

    def pair_impedance(self, design: FullDesign, volts: Real) -> Complex:
        """What L0 must resonate with, at each of the junctions' `volts`: two varactors, their choke and their pads."""
        diode = varactor_impedance(self.varactor, self.varactor.junction_capacitance(volts), self.frf)
        pad, cathode = 2j * np.pi * self.frf * (design.Cpad or 0.0), cathode_impedance(design, self.frf)
        if self.record.has_parallel_tanks:  # in a ring, what leads from each corner to ground acts as a third of it
            return np.asarray(1 / (1 / (2 * diode) + (pad + 0.25 / cathode) / 3))
        return np.asarray(1 / (pad + 1 / (diode + diode * cathode / (diode + cathode))))

    def pump_load(self, design: FullDesign, volts: Real, charge: Real, fm: float | Real) -> tuple[Complex, Complex]:
        """The impedance of a choke and its pair at fm, and the current that pumps this `charge`."""
        s, swing = 2j * np.pi * fm, 2 * (volts * CYCLE).mean(axis=-1)
        pair = 1 / (2 * s * (charge / swing + self.varactor.cp))
        load = pair + passive_impedance(design, "Ld", fm) + (self.varactor.rs + s * self.varactor.ls) / 2
        return np.asarray(load), np.asarray(swing / pair)

    def _drive(self, design: FullDesign, volts: Real, charge: Real) -> float:
        """The Vm that pumps this charge, from the fundamental alone."""
        load, current = self.pump_load(design, volts, charge, design.fm)
        y_l, y_c = (1 / passive_impedance(design, key, design.fm) for key in ("Lm", "Cm"))
        at_output = y_l + y_c + 1 / load
        at_input = 1 / GENERATOR_OHMS + y_l + y_c - (y_l**2 + y_c**2) / at_output
        gain = (y_l - y_c) / 2 / at_output / at_input / GENERATOR_OHMS / load
        return float(abs(current / gain) / 8**0.5)

    def biased(self, design: FullDesign) -> FullDesign:
        """With the E24 values of CB and RB that suit the design's fm and Vdc."""
        ohms = _RB_OHMS
        if not self.record.has_parallel_tanks:  # RB also charges the star points, which then settle in a few periods
            farads = float(self.varactor.capacitance(design.Vdc))
            ohms = min(max(_STAR_PERIODS / (3 * design.fm * farads), 1e3), _RB_OHMS)
        block = 1 / (2 * math.pi * design.fm * _CB_OHMS)
        return self.with_values(design, CB=e24_neighbours(block)[0], RB=e24_neighbours(ohms)[0])

    def design(self, proportions: Proportions) -> FullDesign:
        """The design of these proportions, without the filters."""
        volts, charge = self.waveform(proportions.lowest_v, proportions.highest_v)
        design = self.bare(proportions.fm, proportions.choke)
        pump, omega = 2 * math.pi * design.fm, 2 * math.pi * self.frf
        design = self.biased(self.with_values(design, Vdc=volts.mean(), Lm=proportions.pump_ohms / pump))
        design = self.with_values(design, Cm=1 / (pump * _reactance(design, "Lm", design.fm)))
        if self.record.has_rf_baluns:
            design = self.with_values(design, Lrf=_coil(proportions.rf_ohms, self.frf))
            design = self.with_values(design, Crf=1 / (omega * _reactance(design, "Lrf", self.frf)))
        pair = self.pair_impedance(design, volts)
        ohms = 1 / max((1 / pair).imag.mean(), 1e-5) if self.record.has_parallel_tanks else max(-pair.imag.mean(), 0.1)
        henry = _coil(ohms * proportions.tuning, self.frf)
        return self.with_values(design, L0=henry, Vm=self._drive(design, volts, charge))

    def filtered(self, design: FullDesign, sections: int) -> FullDesign:
        """The design with so many resonators at each port, each tuned to frf."""
        omega = 2 * math.pi * self.frf
        for keys, connection, q in zip(FILTER_KEYS, self.record.filters, _FILTER_Q.get(sections, ()), strict=False):
            inductor, capacitor = keys
            ohms = design.Z0 * min(q * self.frf / design.fm, 4.0) ** (1 if connection == "series" else -1)
            if capacitor in self.pins:
                ohms = _reactance(design, capacitor, self.frf)
            design = self.with_values(design, **{inductor: _coil(ohms, self.frf)})
            farads = 1 / (omega * _reactance(design, inductor, self.frf))
            design = self.with_values(design, **{capacitor: max(farads - (design.Cpad or 0.0), farads / 2)})
        return design
