"""Holding any design or netlist against targets, by the exact engines."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from circgen.arrays import Real
from circgen.batch.monte_carlo.tolerances import states_tolerances
from circgen.check.against_spec import spec_sheet, with_options
from circgen.check.board_yield import validate_boards, with_yield
from circgen.check.conditions.antenna import ANTENNA, RECEIVER, circuit_for
from circgen.check.conditions.emission import above_the_mask, emission_notes
from circgen.check.conditions.mismatch import mismatch_lines
from circgen.check.conditions.receiver import receiver_line
from circgen.check.datasheet import Datasheet, Line
from circgen.check.stress import UnderPower, oscillation_line, under_power
from circgen.check.worst_cases import band_lines, junction_lines, lines_under, loss_line, unreached_lines
from circgen.design.design_files import DesignLike, load_design
from circgen.design.emission_mask import load_mask
from circgen.design.schema import Design, FullDesign
from circgen.design.stated_targets import targets_for
from circgen.design.targets import USUAL_TOLERANCE, Given, GivenTolerances, Span, Targets
from circgen.design.temperature import ASSUMED_COEFFICIENTS
from circgen.engines.preparation import flatten
from circgen.engines.result import Scattering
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
        band = circuit_across(circuit := circuit_for(design, targets, deviations), hertz)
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


def _transmitting(
    design: Design, targets: Targets, deviations: Deviations | None, sweep: Scattering, small: list[Line]
) -> UnderPower:
    """Every line that needs the large tone. `sweep` and `small` are those of a small signal."""
    if (dbm := targets.power_dbm) is None:
        return UnderPower([])
    circuit = circuit_for(design, targets, deviations)
    found = under_power(design, flatten(circuit), targets, dbm, sweep, small)
    if found.lines[0].value is not None:  # it has a steady state
        if targets.vswr is not None:
            found.lines.extend(mismatch_lines(design, circuit, targets, targets.vswr, sweep, small))
        if targets.receiver_nf_db is not None:
            found.lines.append(receiver_line(design, circuit, targets, dbm))
    return found


def _validate_conditions(design: Design, targets: Targets) -> None:
    given = {"power-margin": targets.power_margin_db, "vswr": targets.vswr, "receiver-nf": targets.receiver_nf_db}
    asked = [name for name, each in (given | {"mask": targets.mask}).items() if each is not None]
    if asked and targets.power_dbm is None:
        raise InputError(f"--{asked[0]} is judged under the transmitter's tone. Give its power too, like --power 20.")
    needed = {"vswr": ANTENNA, "mask": ANTENNA, "antenna-filter": ANTENNA, "receiver-nf": RECEIVER}
    for name in [*asked, *["antenna-filter"] * bool(targets.antenna_filter)]:
        if needed.get(name, 0) > build_circuit(design).ports:
            raise InputError(f"--{name} needs a port {needed[name]}, and {design.name} has none. Leave it out.")
    if targets.min_yield and targets.is_combined and not isinstance(design, FullDesign):
        raise InputError(
            f'--combined trims the Vdc and Vm of a design with level = "full", and {design.name} is none. '
            "Leave it out, or use `circgen sweep --monte-carlo --trim`."
        )
    if targets.min_yield and targets.antenna_filter and not targets.is_combined:
        raise InputError("only the combined yield has the antenna filter in its boards. Add --combined.")
    if targets.mask:
        load_mask(targets.mask)
    if targets.antenna_filter:
        circuit_for(design, targets)


def validate(design: Design, targets: Targets, samples: int, seed: int) -> None:
    """Refuse, before any simulation, a target against which this design cannot be held."""
    if targets.temperature_c is not None and not isinstance(design, FullDesign):
        raise InputError(
            f'temperature: only a design with level = "full" has temperature coefficients, and {design.name} is none. '
            "Leave --temperature out; in a netlist, check each end with --set on a parameter of your own."
        )
    _validate_conditions(design, targets)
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
    if sweep.fm:
        lines.append(oscillation_line(design, flatten(circuit_for(design, targets, deviations)), targets, is_brief))
    powered = [_transmitting(design, targets, deviations, sweep, lines)]
    lines += powered[0].lines

    def heated_lines(heated: Design) -> list[Line]:
        own, found = _small_signal(heated, targets, deviations)
        if own and targets.is_combined:
            powered.append(_transmitting(heated, targets, deviations, own.sweep, found))
            return found + powered[-1].lines
        return found

    if targets.temperature_c is not None:
        heated, assumed = _temperature(design, targets.temperature_c, heated_lines)
        lines, notes = lines + heated, notes + assumed
    over = above_the_mask([each for found in powered for each in found.emissions])
    notes += emission_notes(over, targets)
    lines += unreached_lines(lines, replace(targets, min_yield=None), "it could not be found for this circuit")
    if not any(line.is_judged for line in lines):
        raise InputError(f"{design.name} is a one-port, and --rl 0 leaves it with no target. Give --rl a limit.")
    return Datasheet(design, targets, lines, sweep, notes, emissions=over)


def judge(design: Design, targets: Targets, samples: int = USUAL_SAMPLES, seed: int = 0) -> Datasheet:
    """The whole datasheet, with every condition of `targets` and the yield."""
    validate(design, targets, samples, seed)
    return with_yield(datasheet(design, targets), samples, seed)[0]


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
    combined: bool | None = None,
    power_margin: Given | None = None,
    vswr: Given | None = None,
    receiver_nf: Given | None = None,
    mask: Given | os.PathLike[str] | None = None,
    antenna_filter: str | os.PathLike[str] | None = None,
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
    combined
        Whether the conditions hold at once. The power then holds at both temperatures and has a margin, and the yield
        is the share of boards that keep every target once their Vdc and Vm are trimmed.
    power_margin
        In decibels: how much stronger the tone may be with the circuit still stable. With `combined`, by default 2.
    vswr
        The tone must keep its stability, its margin and the parts' ratings with this mismatch at port 2, at any phase.
    receiver_nf
        The most noise figure from port 2 to port 3, 300 kHz from the tone; or at another offset, as ``"10dB@1MHz"``.
    mask
        For all that leaves port 2 but the tone: a level in dBm, ``"en300220"``, ``"fcc15.247"`` or a CSV file.
    antenna_filter
        A two-port Touchstone file. It stands between port 2 and the antenna, for every target.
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
        "combined": combined,
        "power_margin": power_margin,
        "vswr": vswr,
        "receiver_nf": receiver_nf,
        "mask": mask,
        "antenna_filter": antenna_filter,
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
    if limits:
        validate(design, targets, samples, seed)
        sheet = with_yield(_spec_datasheet(design, limits, targets), samples, seed)[0]
    else:
        sheet = judge(design, targets, samples, seed)
    return replace(sheet, notes=[*sheet.notes, *filter(None, [targets.origin])])
