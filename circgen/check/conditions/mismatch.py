"""The transmitter's power into a mismatched antenna, at any phase: its stability, and the parts' voltages."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from circgen import progress
from circgen.arrays import Real
from circgen.check.conditions.antenna import TRANSMITTER, mismatched
from circgen.check.conditions.ratings import Ratings
from circgen.check.datasheet import Line
from circgen.check.stress import junction_badness, margin_line, unresolved
from circgen.check.worst_cases import junction_lines, lines_under
from circgen.circuit.subcircuit import Circuit
from circgen.design.schema import Design
from circgen.design.targets import Targets
from circgen.engines import pss
from circgen.engines.dispatch import simulate_circuit
from circgen.engines.preparation import flatten
from circgen.engines.result import Scattering
from circgen.errors import SimulationError, UnsupportedError
from circgen.measure.power.setup import is_linear

_PHASES, _FINER = 8, 9


def loaded_sweep(
    circuit: Circuit, targets: Targets, sweep: Scattering, nominal: Sequence[Line], degrees: float, further: pss.Further
) -> pss.ToneSweep:
    """The transmitter across the band, with the targets' VSWR at this phase. It raises what `pss.tone_across` does."""
    flat = flatten(mismatched(circuit, targets.vswr or 1.0, degrees, targets.frf))
    ends = [each for each in nominal if each.target == "junctions"]
    hertz, badness = targets.across(3), partial(junction_badness, ends)
    return pss.tone_across(flat, targets.power_dbm or 0.0, [TRANSMITTER - 1], sweep, hertz, badness, further)


def _between_phases(values: Real) -> Real:
    """Along the first axis, the curve through the phases, which passes through each of them."""
    from scipy.signal import resample

    return np.asarray(resample(values, _FINER * _PHASES)) if values.size else values


def mismatch_lines(
    design: Design, circuit: Circuit, targets: Targets, vswr: float, sweep: Scattering, nominal: Sequence[Line]
) -> list[Line]:
    """`sweep` and the `nominal` lines are those of a small signal, with a matched load."""
    condition, flat, found = f"with a VSWR of {vswr:g}", flatten(circuit), []
    # A wave is at most this much stronger between two of the phases than at the nearer.
    reflection = (vswr - 1) / (vswr + 1)
    between_db = 20 * math.log10((1 + reflection) / (1 + reflection * math.cos(math.pi / _PHASES)))
    ratings = Ratings.of(design, flat)
    further = pss.Further((targets.power_margin_db or 0.0) + between_db, stressed=ratings.elements)
    with progress.bar("trying the antenna's phases", _PHASES) as advance:
        for degrees in np.arange(0, 360, 360 / _PHASES).tolist():
            try:
                if is_linear(flat):  # its stability does not depend on power
                    simulate_circuit(mismatched(circuit, vswr, degrees, targets.frf), targets.across(3))
                else:
                    found.append(loaded_sweep(circuit, targets, sweep, nominal, degrees, further))
            except (SimulationError, UnsupportedError) as error:
                line = margin_line(targets, error)
                return lines_under("vswr", condition, [replace(line, where=f"load at {degrees:g}°: {line.where}")])
            advance(1)
    lines = [margin_line(targets)]
    if found:
        lows = _between_phases(np.array([each.junction_volts[..., 0].min(axis=(0, 1)) for each in found]))
        highs = _between_phases(np.array([each.junction_volts[..., 1].max(axis=(0, 1)) for each in found]))
        lines += junction_lines(design, flat, np.column_stack((lows.min(axis=0), highs.max(axis=0))), is_judged=True)
        lines += ratings.lines(_between_phases(np.array([each.stresses for each in found])).max(axis=0))
        if lows.size:
            lines[0] = replace(lines[0], load_deg=360 * int((highs - lows).max(axis=1).argmax()) / len(lows))
        if rough := next((each for each in found if not each.is_complete), None):
            lines = unresolved(lines, rough)
    return lines_under("vswr", condition, lines)
