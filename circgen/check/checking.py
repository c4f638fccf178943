"""Holding any design or netlist against targets, by the exact engines."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from circgen.arrays import Real
from circgen.batch.monte_carlo.tolerances import states_tolerances
from circgen.check.against_spec import spec_sheet, with_options
from circgen.check.board_yield import validate_boards, with_yield
from circgen.check.datasheet import Datasheet, Line
from circgen.check.stress import oscillation_line, power_lines
from circgen.check.worst_cases import band_lines, junction_lines, lines_under, loss_line, unreached_lines
from circgen.design.design_files import DesignLike, load_design
from circgen.design.schema import Design, FullDesign
from circgen.design.stated_targets import targets_for
from circgen.design.targets import USUAL_TOLERANCE, Given, GivenTolerances, Span, Targets
from circgen.design.temperature import ASSUMED_COEFFICIENTS
from circgen.engines.preparation import flatten
from circgen.errors import InputError, OscillationError, SimulationError
from circgen.measure.band import STEPS, UNSEEN_RESONANCE, AcrossBand, circuit_across
from circgen.measure.figures import IL, loss_db
from circgen.measure.limits import Limit, Reading, Verdict
from circgen.netlist.centre_frequency import with_frf
from circgen.netlist.render import build_circuit

USUAL_SAMPLES = 500
Deviations = Mapping[str, float]


def band_grid(targets: Targets) -> Real:
    """The frequencies from which a check starts: even steps across the band, with the nearest moved to frf."""
    hertz = targets.across(STEPS + 1)
    hertz[np.abs(hertz - targets.frf).argmin().clip(1, STEPS - 1)] = np.clip(targets.frf, *hertz[[1, -2]])
    return hertz


def _small_signal(
    design: Design, targets: Targets, deviations: Deviations | None
) -> tuple[AcrossBand | None, list[Line]]:
    hertz = band_grid(targets)
    try:
        band = circuit_across(circuit := build_circuit(design, deviations), hertz)
    except SimulationError as error:
        # An oscillation is a miss. Any other failure has shown nothing.
        reading = None if isinstance(error, OscillationError) else Reading()
        return None, [loss_line("il", targets, error.within_engine, reading)]
    volts = np.array([[each.min(), each.max()] for each in band.sweep.junction_volts.values()])
    # In a user's netlist a junction may be meant to conduct, so it is judged only if the power is.
    is_judged = isinstance(design, FullDesign) or targets.power_dbm is not None
    return band, band_lines(band, targets) + junction_lines(design, flatten(circuit), volts, is_judged)


def _badness(line: Line) -> tuple[bool, bool, float]:
    return line.verdict is Verdict.MISSED, not line.met, math.inf if line.margin is None else -line.margin


def _temperature(
    design: Design, ends: tuple[float, float], lines_of: Callable[[Design], list[Line]]
) -> tuple[list[Line], list[str]]:
    """The worse of each line at the two ends, and a note of what was assumed."""
    worst: dict[str, Line] = {}
    for celsius in dict.fromkeys(ends):
        lines = lines_of(design.replace(temperature=celsius))
        for line in (replace(each, where=f"{celsius:g} °C, {each.where}") for each in lines if each.is_judged):
            worst[line.key] = max(worst.get(line.key, line), line, key=_badness)
    condition = f"from {ends[0]:g} to {ends[1]:g} °C" if ends[0] < ends[1] else f"at {ends[0]:g} °C"
    assumed = ", ".join(key for key in ASSUMED_COEFFICIENTS if getattr(design, key) is None)
    notes = [f"These temperature coefficients are assumed: {assumed}."] if assumed else []
    return lines_under("temperature", condition, list(worst.values())), notes


def _at_temperatures(design: Design, targets: Targets, deviations: Deviations | None) -> tuple[list[Line], list[str]]:
    if targets.temperature_c is None:
        return [], []
    return _temperature(design, targets.temperature_c, lambda each: _small_signal(each, targets, deviations)[1])


def small_signal_lines(design: Design, targets: Targets, deviations: Deviations) -> list[Line]:
    """One board's lines for a small signal, at the design's temperature and at the ends of the targets' range."""
    return _small_signal(design, targets, deviations)[1] + _at_temperatures(design, targets, deviations)[0]


def validate(design: Design, targets: Targets, samples: int, seed: int) -> None:
    """Refuse, before any simulation, a target against which this design cannot be held."""
    if targets.temperature_c is not None and not isinstance(design, FullDesign):
        raise InputError(
            f'temperature: only a design with level = "full" has temperature coefficients, and {design.name} is none. '
            "Leave --temperature out; in a netlist, check each end with --set on a parameter of your own."
        )
    if targets.min_yield is not None:
        validate_boards(design, targets, samples, seed)
    is_asked = targets.oscillation_margin_db and "oscillation_margin" not in targets.defaults
    if is_asked and flatten(build_circuit(design)).fm is None:
        raise InputError(
            f"oscillation margin: {design.name} has no source of modulation to make stronger. "
            "Leave --oscillation-margin out."
        )


def datasheet(
    design: Design, targets: Targets, is_brief: bool = False, deviations: Deviations | None = None
) -> Datasheet:
    """Every line but the yield, of exact parts or of a board with `deviations`.

    If `is_brief`, the margin to oscillation is followed only up to its target.
    """
    band, lines = _small_signal(design, targets, deviations)
    if band is None:
        return Datasheet(design, targets, lines + unreached_lines(lines, targets, "the circuit was not solved"), None)
    sweep = band.sweep
    method = f"S is by the {sweep.engine} engine at {len(sweep.frequencies)} frequencies"
    notes = [f"{method}{' and between them' * band.is_assured}, within {sweep.shown_error('.0e')}."]
    if not band.is_assured:
        notes.append(f"For this circuit {UNSEEN_RESONANCE}")
    if sweep.s.shape[1] > 2 and IL.of(sweep.s.mT).max() < loss_db(IL.sizes(sweep.s[:, None])).min():
        notes.append(
            "Its power goes the other way round, from port 1 to the last. Swap two ports, as with --set ports=."
        )
    flat = flatten(build_circuit(design, deviations))
    if sweep.fm:
        lines.append(oscillation_line(design, flat, targets, is_brief))
    if targets.power_dbm is not None:
        lines += power_lines(design, flat, targets, targets.power_dbm, sweep, lines)
    heated, assumed = _at_temperatures(design, targets, deviations)
    lines, notes = lines + heated, notes + assumed
    lines += unreached_lines(lines, replace(targets, min_yield=None), "it could not be found for this circuit")
    if not any(line.is_judged for line in lines):
        raise InputError(f"{design.name} is a one-port, and --rl 0 leaves it with no target. Give --rl a limit.")
    return Datasheet(design, targets, lines, sweep, notes)


def _spec_datasheet(design: Design, limits: list[Limit], targets: Targets) -> Datasheet:
    """As `datasheet`, for a specification."""
    sheet = spec_sheet(design, limits, targets)
    lines, notes = list(sheet.lines), list(sheet.notes)
    is_solved = any(line.value is not None for line in lines)
    if is_solved and targets.oscillation_margin_db:
        lines.append(oscillation_line(design, flatten(build_circuit(design)), targets, is_brief=False))
    if is_solved and targets.temperature_c is not None:
        heated, assumed = _temperature(
            design, targets.temperature_c, lambda each: spec_sheet(each, limits, targets).lines
        )
        lines, notes = lines + heated, notes + assumed
    return replace(sheet, lines=lines, notes=notes)


def check(
    design: DesignLike,
    frf: Given | None = None,
    *,
    band: Span | None = None,
    bandwidth: Given | None = None,
    spec: str | Iterable[str] | None = None,
    il: Given | None = None,
    ix: Given | None = None,
    rl: Given | None = None,
    power: Given | None = None,
    leakage: Given | None = None,
    sidebands: Given | None = None,
    min_yield: Given | None = None,
    tolerances: GivenTolerances | None = None,
    temperature: Span | None = None,
    oscillation_margin: Given | None = None,
    samples: int = USUAL_SAMPLES,
    seed: int = 0,
) -> Datasheet:
    """Hold a design or a netlist against targets, each across the band and at every port.

    A miss raises nothing: see `Datasheet.met`. Every number may be text with its unit. A target that is not
    given is the design's own, if its file states one.

    Parameters
    ----------
    design
        What `load_design` returns or takes.
    frf
        The band's centre, in hertz; by default the design's. It does not change the circuit.
    band, bandwidth
        The band's two ends, as ``"902MHz:928MHz"`` or a pair; or its width, in hertz or as a percentage of frf.
        By default 1.5 % of frf.
    spec
        Limits on any figures, such as ``"s21_db>=-2,s21_db<=-30@1.1GHz:1.3GHz"``. No default target then applies, nor
        any of the design's but its band. With no band, they hold at frf.
    il, ix, rl
        In decibels: the most insertion loss, and the least isolation and return loss. An IX or RL of 0 is not judged.
    power
        In dBm: a tone this strong must keep IL, IX and RL, with the junctions between 0 V and their rating.
    leakage
        In dBm: the most of any harmonic of the modulation out of a port.
    sidebands
        In dBc: the most of any sideband at any port, relative to the through wave.
    min_yield, tolerances
        The share of boards that must keep IL, IX and RL, as 0.9 or ``"90%"``; and the parts' tolerances as `sweep`
        takes them, such as ``{"parts": "2%"}``. If only one is given, the other is that of these examples.
    temperature
        The range's two ends in °C, as ``"-40:85"`` or a pair. The small-signal targets must hold at both.
    oscillation_margin
        In decibels: how much stronger the modulation may be with the circuit still stable. By default 0.83, a tenth.
    samples, seed
        How many boards are drawn for the yield, and which.

    Returns
    -------
    Datasheet
        A line for each figure, with its worst value and where that is.
    """
    design = load_design(design)
    options = {
        "il": il,
        "ix": ix,
        "rl": rl,
        "power": power,
        "leakage": leakage,
        "sidebands": sidebands,
        "min_yield": min_yield,
        "tolerance": tolerances,
        "temperature": temperature,
        "oscillation_margin": oscillation_margin,
    }
    if spec is None:
        limits, targets = (
            list[Limit](),
            targets_for(design, frf, "--frf 915MHz", band=band, bandwidth=bandwidth, **options),
        )
    else:
        limits, targets = with_options(design, spec, frf, band, bandwidth, options)
    design = with_frf(design, targets.frf) if design.frf is None else design
    if not tolerances and targets.tolerances == USUAL_TOLERANCE and states_tolerances(design):
        targets = replace(targets, tolerances={})
    validate(design, targets, samples, seed)
    sheet = _spec_datasheet(design, limits, targets) if limits else datasheet(design, targets)
    sheet = with_yield(sheet, samples, seed)[0]
    return replace(sheet, notes=[*sheet.notes, *filter(None, [targets.origin])])
