"""Check a design or netlist against a specification: limits on any figures, and no others."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from circgen.check.datasheet import Datasheet, Line
from circgen.check.worst_cases import junction_lines
from circgen.design.frequencies import parse_band, parse_frequencies
from circgen.design.quantity import format_quantity
from circgen.design.schema import Design, FullDesign
from circgen.design.targets import ANY_FRF, Given, Span, Targets, parse_targets
from circgen.engines import pss
from circgen.engines.preparation import flatten
from circgen.errors import InputError, OscillationError, SimulationError
from circgen.measure.band import UNSEEN_RESONANCE
from circgen.measure.figures import SIDEBAND
from circgen.measure.limits import Limit, Reading, circulation_limits, parse_spec
from circgen.measure.specification import Measured, Measurement, require_figures
from circgen.netlist.render import build_circuit

_OF_A_TRANSMITTER = ("combined", "power_margin", "vswr", "receiver_nf", "mask", "antenna_filter")


def spec_targets(
    design: Design, limits: Sequence[Limit], frf: Given | None, band: Span | None, bandwidth: Given | None
) -> Targets:
    """Targets that hold only frf, and the band of the limits that have none of their own: by default frf alone."""
    if not limits:
        raise InputError('--spec holds no limit. Write one like "s21_db>=-2".')
    if band is not None and bandwidth is not None:
        raise InputError("band and bandwidth both give the band. Give one of them.")
    centre = design.frf
    if frf is not None:
        if len(given := parse_frequencies(frf)) > 1:
            raise InputError("frf: give one frequency, such as 1030MHz.")
        centre = float(given[0])
    elif band is None and bandwidth is None:
        band = design.stated_targets().get("target_band")
    if band is not None:
        low, high = parse_band(band, centre)
    elif bandwidth is not None:
        low, high = parse_targets(centre, bandwidth=bandwidth, frf_range=ANY_FRF).band
    elif centre is not None:
        low = high = centre
    else:
        own = [each.band for each in limits if each.band and each.has_frequency]
        if not own or any(each.band is None and (each.has_frequency or "bandwidth" in each.figure) for each in limits):
            raise InputError(
                f"{design.name}: the band is not known. Give it like --band 902MHz:928MHz, or --frf 915MHz."
            )
        low, high = own[0]
    centre = centre if centre is not None and low <= centre <= high else (low + high) / 2
    return Targets(centre, math.inf, 0.0, 0.0, high - low, (low + high) / 2 - centre, oscillation_margin_db=0.0)


def with_options(
    design: Design,
    spec: str | Iterable[str],
    frf: Given | None,
    band: Span | None,
    bandwidth: Given | None,
    options: Mapping[str, Any],
) -> tuple[list[Limit], Targets]:
    """The limits of `spec`, and those that the other `options` of `check` state; and the rest of them as targets."""
    given = {name: value for name, value in options.items() if value is not None}
    if "power" in given:
        raise InputError('--power holds IL, IX and RL under a tone. With --spec, limit the power like "pmax_dbm>=20".')
    if name := next((each for each in _OF_A_TRANSMITTER if given.get(each, False) is not False), None):
        raise InputError(f"--{name.replace('_', '-')} goes with a circulator's own targets. Leave it out, or --spec.")
    asked, limits = parse_targets(1e9, **given), list(parse_spec(spec))
    losses = circulation_limits(asked.il_db, asked.rl_db, asked.ix_db)
    limits += [limit for name, limit in losses.items() if name in given]
    spurs = {"leakage_dbm": asked.leakage_dbm, SIDEBAND.name: asked.sideband_dbc}
    limits += [Limit(name, "<=", most) for name, most in spurs.items() if most is not None]
    return list(dict.fromkeys(limits)), replace(
        spec_targets(design, limits, frf, band, bandwidth),
        min_yield=asked.min_yield,
        tolerances=asked.tolerances,
        temperature_c=asked.temperature_c,
        oscillation_margin_db=asked.oscillation_margin_db if "oscillation_margin" in given else 0.0,
    )


def _line(limit: Limit, key: str, found: Measured, is_solved: bool) -> Line:
    row, at = limit.row, format_quantity(found.hertz, "Hz", 6) if found.hertz else ""
    own = " to ".join(format_quantity(end, "Hz", 6) for end in dict.fromkeys(limit.band or ()))
    title = f"{row.title} {'from' if limit.band[0] < limit.band[1] else 'at'} {own}" if limit.band else row.title
    least, most = (limit.value, None) if limit.is_lower else (None, limit.value)
    where, reading = ", ".join(filter(None, (at, found.note))), found.reading if is_solved else None
    return Line(key, "spec", title, row.unit, found.reading.value, least, most, where, found.hertz, reading)


def _keys(limits: Sequence[Limit]) -> list[str]:
    """A figure's own name, unless it has several limits."""
    counts = Counter(each.figure for each in limits)
    return [each.figure if counts[each.figure] == 1 else each.worst_name for each in limits]


def spec_sheet(design: Design, limits: Sequence[Limit], targets: Targets) -> Datasheet:
    """A line for each limit. The varactors of a full design must also stay within their rating."""
    circuit = build_circuit(design)
    require_figures(flat := flatten(circuit), limits)
    measurement = Measurement(circuit, limits, targets.band, targets.frf, pss.NoiseModel.of(design.values()))
    found, lines, oscillation = dict[Limit, Measured](), [], None
    for limit, key in zip(limits, _keys(limits), strict=True):
        try:
            found[limit] = oscillation or measurement.of(limit)
        except SimulationError as error:  # an oscillation is a miss; any other failure has shown nothing
            found[limit] = Measured(Reading(), note=error.within_engine)
            if isinstance(error, OscillationError):
                oscillation = Measured(Reading(), note="the circuit oscillates")
        lines.append(_line(limit, key, found[limit], is_solved=oscillation is None))
    sweeps, notes = [each.sweep for each in measurement.sweeps.values()], []
    if sweeps:
        count, roughest = sum(len(each.frequencies) for each in sweeps), max(sweeps, key=lambda each: each.error)
        is_assured = all(each.is_assured for each in found.values())
        where = f"{count} frequencies{' and between them' * is_assured}" if count > 1 else "one frequency"
        notes.append(f"S is by the {roughest.engine} engine at {where}, within {roughest.shown_error('.0e')}.")
        notes += [f"For this circuit {UNSEEN_RESONANCE}"] * (not is_assured)
        volts = np.array([[each.min(), each.max()] for each in sweeps[0].junction_volts.values()])
        lines += junction_lines(design, flat, volts, isinstance(design, FullDesign))
    return Datasheet(design, targets, lines, sweeps[0] if sweeps else None, notes, found)
