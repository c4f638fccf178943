"""How a finished design does by each engine, and what holds it back."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from circgen.check.datasheet import Datasheet
from circgen.design.design_rules import RANGES
from circgen.design.keys import NUMBERS, WORKS_AT
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign
from circgen.design.targets import Targets
from circgen.engines import pss
from circgen.engines.result import Scattering
from circgen.errors import CircgenWarning, SimulationError
from circgen.measure.figures import CIRCULATION, IL
from circgen.netlist.render import build_circuit
from circgen.optimiser.rows import OSCILLATION, SWING_WITH_TONE, TONE_OSCILLATION
from circgen.parts.packages import largest_in
from circgen.synthesis.candidate import Candidate
from circgen.synthesis.statement import COPPER_SIDEBAND_DBC, COPPER_SIDEBANDS, allowed_range, part_of

#: A value within this share of a limit counts as held by it.
_NEAR = 0.03


@dataclass(frozen=True)
class InBand:
    """One engine's figures, in decibels: IL at frf, and the worst of each figure across the target's band."""

    il_db: float
    worst_il_db: float
    worst_ix_db: float
    worst_rl_db: float


def in_band(result: Scattering, targets: Targets, sheet: Datasheet | None = None) -> InBand:
    """Of a result at frf and in the band. The worst are those of its `sheet`, or else those of its own frequencies."""
    at_frf = IL.driving(0).of(result.s[np.abs(result.frequencies - targets.frf).argmin()])
    worst = {
        each.name: (sheet[f"{name}_db"].value or 0.0) if sheet else float(each.worst(each.of(result.s)))
        for name, each in CIRCULATION.items()
    }
    return InBand(float(at_frf), **worst)


def swing_of(result: Scattering) -> tuple[float, float]:
    """The lowest and the highest reverse voltage on any junction."""
    volts = np.array(list(result.junction_volts.values()))
    return float(volts.min()), float(volts.max())


def limits_reached(candidate: Candidate, swing: tuple[float, float]) -> tuple[list[str], list[str]]:
    """A phrase for each limit that the design passes, and for each that it only touches."""
    sizing, design = candidate.sizing, candidate.design
    low, high = sizing.windows.pump
    found = {
        f"the junctions swing down to {swing[0]:.2f} V, where the limit is {low:g} V": (low - swing[0]) / (1 + low),
        f"the junctions swing up to {swing[1]:.2f} V, where the limit is {high:.3g} V": swing[1] / high - 1,
    }
    for key, value in candidate.values.items():
        text = NUMBERS[part := part_of(key)].text
        for limit, sign in zip(allowed_range(sizing, key), (-1, 1), strict=True):
            phrase = f"{key} is {text(value, 4)}, where the limit is {text(limit, 4)}"
            if sign > 0 and part in RANGES and limit < RANGES[part][1]:
                phrase = f"a larger {key} would resonate by itself too low for this frf"
                if limit == largest_in(key[0], package := sizing.pins.get(f"package_{part}")):
                    phrase = f"a larger {key} is not usual in its package, {package}"
            found[phrase] = sign * math.log(value / limit) - 1e-9
    touched = [phrase for phrase, excess in found.items() if -_NEAR < excess <= 0]
    diode = sizing.varactor
    resonance = 1 / (2 * math.pi * math.sqrt(diode.ls * float(diode.capacitance(high)))) if diode.ls else math.inf
    if resonance < design.frf:
        at = format_quantity(resonance, "Hz", 3)
        touched.append(f"{diode.name} resonates with its own leads at {at} or below, so it is too large for this frf")
    if candidate.found:
        for name, phrase in (
            (OSCILLATION, "a stronger pump could make the chokes and varactors oscillate at fm/2"),
            (TONE_OSCILLATION, "a stronger tone could make the circuit oscillate"),
            (COPPER_SIDEBANDS, f"the sidebands are at {COPPER_SIDEBAND_DBC:g} dBc, their limit without --sidebands"),
            (SWING_WITH_TONE, "with the tone on top, the junctions use all of their range"),
        ):
            if candidate.found.levels.get(name, -1.0) > -_NEAR:
                touched.append(phrase)
    return [phrase for phrase, excess in found.items() if excess > 0], touched


def loss_budget(design: FullDesign, il_db: float) -> dict[str, float]:
    """By how many decibels IL at frf falls as each RF inductor in turn becomes lossless; ``rest`` is what remains."""
    budget = {}
    for key in design.passives():
        if key[0] == "L" and WORKS_AT[key] == "frf" and isinstance(getattr(design, key), float):
            design = design.replace(**{f"Q_{key}": 1e6})
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CircgenWarning)  # the design itself has given them
                try:
                    s = pss.scattering(build_circuit(design), np.array([design.frf]), 1e-3).s
                except SimulationError:
                    break
            remaining = float(IL.driving(0).of(s[0]))
            budget[key], il_db = il_db - remaining, remaining
    return budget | {"rest": il_db}
