"""The lines of a datasheet: each figure at its worst, from waves and voltages."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from circgen.arrays import Complex, Real
from circgen.check.datasheet import Line
from circgen.circuit.flat import FlatCircuit
from circgen.design.design_rules import OSCILLATION_MARGIN_DB
from circgen.design.emission_mask import load_mask
from circgen.design.quantity import format_quantity
from circgen.design.schema import Design, FullDesign
from circgen.design.targets import Targets
from circgen.measure.band import AcrossBand, Worst
from circgen.measure.figures import CIRCULATION, FIGURES, SIDEBAND
from circgen.measure.limits import Reading, board_limits, circulation_limits
from circgen.measure.readings import NO_SPUR, leakage_reading
from circgen.parts.varactors.varactor import load_varactor

_LEAKAGE, _SIDEBAND = "Leakage with no tone", "Strongest sideband"


def _at(hertz: float) -> str:
    return format_quantity(hertz, "Hz", 6)


def loss_line(name: str, targets: Targets, where: str, reading: Reading | None = None, at: float | None = None) -> Line:
    """The line of ``il``, ``rl`` or ``ix``. With no `reading` it is a miss: there is no steady state."""
    limit = circulation_limits(targets.il_db, targets.rl_db, targets.ix_db).get(name)
    least, most = (None, None) if limit is None else (limit.value, None) if limit.is_lower else (None, limit.value)
    value = reading.value if reading else None
    return Line(f"{name}_db", name, FIGURES[f"{name}_db"].title, "dB", value, least, most, where, at, reading)


def _worst_line(name: str, targets: Targets, worst: Worst) -> Line:
    where = f"{_at(worst.hertz)}, port {worst.input + 1}" + f" to {worst.output + 1}" * (worst.output != worst.input)
    return loss_line(name, targets, where, worst.reading, worst.hertz)


def circulation_lines(s: Complex, hertz: Real, inputs: Sequence[int], targets: Targets, error: float = 0) -> list[Line]:
    """IL, RL and IX at some frequencies, from S of shape (frequency, port out, `inputs`) and its `error`."""
    lines = []
    for name, figure in CIRCULATION.items():
        if figure.entries(s.shape[1])[:, inputs].any():
            value, row, _, output, column = figure.locate(s[:, None], inputs)
            reading = Reading.of_waves(figure, value, error)
            lines.append(_worst_line(name, targets, Worst(reading, float(hertz[row]), 0, output, inputs[column])))
    return lines


def band_lines(band: AcrossBand, targets: Targets) -> list[Line]:
    """IL, RL, IX, the leakage and the sidebands: each that the circuit has, and each that was asked for."""
    lines = []
    for name, figure in CIRCULATION.items():
        if figure.name in band.worst:
            lines.append(_worst_line(name, targets, band.worst[figure.name]))
        elif name in board_limits(targets, band.sweep.s.shape[1]):
            lines.append(loss_line(name, targets, f"a one-port has none. Leave --{name} out", Reading()))
    spurs = _leakage_line(band, targets), _sideband_line(band, targets)
    return lines + [each for each in spurs if each.is_judged or (each.value is not None and band.sweep.fm)]


def _leakage_line(band: AcrossBand, targets: Targets) -> Line:
    sweep, reading = band.sweep, leakage_reading(band.sweep)
    if sweep.fm and sweep.leakage is None:
        where = f"the {sweep.engine} engine does not bound it for this circuit. See `circgen spectrum`"
    elif sweep.fm and sweep.leakage and sweep.leakage.waves.size:
        where = f"{_at(sweep.leakage.strongest[1])}, port {sweep.leakage.strongest[2]}"
    else:
        where = "no source of modulation reaches a port"
    most = targets.leakage_dbm
    return Line("leakage_dbm", "leakage", _LEAKAGE, "dBm", reading.value, None, most, where, None, reading)


def _sideband_line(band: AcrossBand, targets: Targets) -> Line:
    reading, hertz = Reading(), None
    if worst := band.worst.get(SIDEBAND.name):
        reading, hertz, order = worst.reading, worst.hertz, f"{'+' if worst.order > 0 else '-'} {abs(worst.order)} fm"
        where = f"{_at(hertz)} {order}, port {worst.input + 1} to {worst.output + 1}"
    elif band.sweep.fm is None:
        reading, where = NO_SPUR, "nothing in the circuit is modulated"
    else:
        where = "a one-port has no through wave to compare it with. Leave --sidebands out, and see `circgen spectrum`"
    most = targets.sideband_dbc
    return Line("sideband_dbc", "sidebands", _SIDEBAND, "dBc", reading.value, None, most, where, hertz, reading)


def lines_under(target: str, condition: str, lines: Sequence[Line]) -> list[Line]:
    """The same lines, as those of the `target` that sets a `condition`."""
    return [
        replace(each, key=f"{target}_{each.key}", target=target, title=f"{each.title} {condition}") for each in lines
    ]


def unreached_lines(lines: Sequence[Line], targets: Targets, why: str) -> list[Line]:
    """A line that is not judged, for each target that was given and has none among `lines`."""
    unknown = partial(Line, value=None, where=why, reading=Reading())
    losses = [name for name in CIRCULATION if name not in targets.defaults]
    margin = None if targets.oscillation_margin_db in (0, OSCILLATION_MARGIN_DB) else targets.oscillation_margin_db
    share = targets.min_yield and round(100 * targets.min_yield, 9)
    asked = [
        *(loss_line(name, targets, why, Reading()) for name in losses),
        unknown("leakage_dbm", "leakage", _LEAKAGE, "dBm", most=targets.leakage_dbm),
        unknown("sideband_dbc", "sidebands", _SIDEBAND, "dBc", most=targets.sideband_dbc),
        unknown("oscillation_margin_db", "oscillation", "Modulation's margin to oscillation", "dB", least=margin),
        unknown(
            "power_margin_db",
            "power_margin",
            "Power's margin to oscillation",
            "dB",
            least=targets.power_margin_db or None,
        ),
        unknown(
            "vswr_power_margin_db",
            "vswr",
            "Stability with a mismatch",
            "dB",
            least=targets.vswr and (targets.power_margin_db or 0.0),
        ),
        unknown("receiver_nf_db", "receiver", "Noise figure beside the tone", "dB", most=targets.receiver_nf_db),
        unknown(
            "emission_dbm",
            "mask",
            "Emission from port 2",
            "dBm",
            most=max(row.level for row in load_mask(targets.mask).rows) if targets.mask else None,
        ),
        unknown("yield_percent", "yield", "Yield", "%", least=share),
    ]
    for target, value in (("power", targets.power_dbm), ("temperature", targets.temperature_c)):
        most = None if value is None else targets.il_db
        asked.append(unknown(f"{target}_il_db", target, f"Insertion loss at the {target}", "dB", most=most))
    return [each for each in asked if each.is_judged and not any(line.target == each.target for line in lines)]


def junction_lines(design: Design, flat: FlatCircuit, volts: Real, is_judged: bool) -> list[Line]:
    """From each junction's lowest and highest reverse volts, shape (junctions, 2)."""
    if not len(volts):
        return []
    ratings = np.array([each.parameters.get("bv", math.inf) for each in flat.diodes])
    if isinstance(design, FullDesign):
        ratings = np.full(len(volts), load_varactor(design.varactor).rated_v)
    low, high = volts[:, 0].round(6).argmin(), (volts[:, 1] - np.minimum(ratings, 1e6)).round(6).argmax()
    least, most = (0.0, float(ratings[high]) if ratings[high] < 1e6 else None) if is_judged else (None, None)
    names = [each.label for each in flat.diodes]
    return [
        Line(
            "junction_min_v", "junctions", "Lowest reverse voltage", "V", float(volts[low, 0]), least, None, names[low]
        ),
        Line(
            "junction_max_v",
            "junctions",
            "Highest reverse voltage",
            "V",
            float(volts[high, 1]),
            None,
            most,
            names[high],
        ),
    ]
