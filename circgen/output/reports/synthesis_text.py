"""What `tune` and `design` found, as plain values for JSON and as rows for people."""

from dataclasses import asdict

from circgen.circuit.copper_block import UNKNOWNS
from circgen.design.keys import NUMBERS
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign
from circgen.measure.limits import Verdict
from circgen.measure.merit import MIN_IX_DB
from circgen.output.reports.datasheet_report import band_text, line_summaries
from circgen.synthesis.synthesise import Synthesis
from circgen.synthesis.tune import Channel

_REST = "the varactors, chokes, mismatch and sidebands"
_TARGETS = {
    "il": "the insertion loss",
    "ix and rl": "the isolation and return loss",
    "oscillation": "the margin to oscillation",
    "temperature": "the temperature range",
    "e24": "the E24 series",
    "receiver": "the receiver's noise figure",
}


def _hz(hertz: float | None, digits: int = 6) -> str:
    return format_quantity(hertz or 0.0, "Hz", digits)


def channel_summary(channel: Channel) -> dict[str, object]:
    """One tuned channel. A netlist's tuned values are under ``parameters`` too."""
    low, high = channel.junction_v
    values = {**channel.values, "frf": channel.frf, **asdict(channel.merit)}
    values |= {"parameters": channel.parameters} if channel.parameters else {}
    return values | {"junction_min_v": low, "junction_max_v": high, "met": channel.met}


def channel_rows(channels: list[Channel]) -> list[tuple[str, ...]]:
    """A heading, and a row for each channel."""
    is_design = isinstance(channels[0].design, FullDesign)
    names = ("Vdc", "Vm (rms)") if is_design else channels[0].values
    rows: list[tuple[str, ...]] = [("channel", *names, "IL", "RL", "IX", "bandwidth", "junctions", "")]
    for each in channels:
        merit = each.merit
        figures = ((merit.il_db, 2), (merit.rl_db, 1), (merit.ix_db, 1))
        losses = ["" if loss is None else f"{loss:.{digits}f} dB" for loss, digits in figures]
        swing = "{:.2f} to {:.2f} V".format(*each.junction_v) if each.sweep.junction_volts else ""
        values = [f"{value:g}{' V' * is_design}" for value in each.values.values()]
        rows.append((_hz(each.frf), *values, *losses, _hz(merit.bandwidth_hz, 3), swing, "" if each.met else "missed"))
    return rows


def channel_fault(channel: Channel) -> str:
    """Why a channel is not met."""
    (low, high), (least, most) = channel.junction_v, channel.window_v
    window = f"their limits of {least:g} to {most:.3g} V"
    if channel.verdict is Verdict.NOT_JUDGED:
        return f"at {_hz(channel.frf)} IX or RL is within its error of {MIN_IX_DB:g} dB, and so is not judged."
    if channel.verdict is Verdict.MET:
        return f"at {_hz(channel.frf)} the junctions swing past {window}."
    near = low < least + 0.1 or high > most - 0.1
    return (
        f"at {_hz(channel.frf)} no values of {' and '.join(channel.values)} that were tried bring both IX and RL "
        f"above {MIN_IX_DB:g} dB{f'; the junctions have reached {window}' if near else ''}."
    )


def synthesis_heading(found: Synthesis) -> str:
    """What was designed, with the verdict unless that is a plain pass."""
    design, verdict = found.design, f": {found.outcome}" * bool(found.stopped or not found.met)
    scope = f"{band_text(found.targets)}, {found.datasheet.copper_text}"
    return f"{design.name}: a {design.topology} circulator for {scope}{verdict}"


def synthesis_summary(found: Synthesis) -> dict[str, object]:
    """A new design. The figures at the top level are by ``pss``, at frf; ``lines`` has the worst across the band."""
    low, high = found.junction_v
    return {
        "met": found.met,
        "verdict": found.verdict.value,
        "design": found.design.values(),
        "targets": asdict(found.targets),
        **asdict(found.merit),
        "error": found.sweep.error,
        "pss": asdict(found.pss),
        "transient": found.transient and asdict(found.transient),
        "max_difference": found.difference,
        "junction_min_v": low,
        "junction_max_v": high,
        "sideband_dbc": found.sideband_dbc,
        "loss_budget_db": found.loss_budget_db,
        "lines": line_summaries(found.datasheet),
        "failures": found.failures,
        "limited_by": found.limited_by,
        "limiting_target": found.limiting_target,
        "relaxations": [asdict(each) for each in found.relaxations],
        "stopped": found.stopped,
        "copper_margin": found.copper_margin and asdict(found.copper_margin),
    }


def _copper_note(found: Synthesis) -> str:
    if (margin := found.copper_margin) is None:
        return ""
    return (
        f"With the copper's L and C off by {100 * UNKNOWNS['copper.L']:g} % and the parts' joints moved, trimming "
        f"keeps IL {margin.il_db:.2f} dB, RL {margin.rl_db:.1f} dB and IX {margin.ix_db:.1f} dB at worst. That takes a "
        f"Vdc of {margin.vdc[0]:.2f} to {margin.vdc[1]:.2f} V and a Vm of {margin.vm[0]:.2f} to {margin.vm[1]:.2f} V."
    )


def _stop_note(found: Synthesis) -> str:
    return f"This is only the best so far ({found.stopped}): a better design may exist." if found.stopped else ""


def synthesis_notes(found: Synthesis) -> list[str]:
    """What else a user should know of a new design, a sentence a line."""
    design = found.design
    qs = ", ".join(f"{key} {value:g}" for key, value in design.values().items() if key.startswith("Q_"))
    pads = f"pads of {NUMBERS['Cpad'].text(design.Cpad, 4)}" if design.Cpad else "no pads"
    pads = f"the copper of {found.datasheet.copper}" if design.pcb else pads
    shares = ", ".join(f"{db:.2f} dB in {_REST if key == 'rest' else key}" for key, db in found.loss_budget_db.items())
    bound = "at least " if found.merit.bandwidth_is_lower_bound and found.merit.bandwidth_hz else ""
    notes = [
        f"The bandwidth at 20 dB is {bound}{_hz(found.merit.bandwidth_hz, 3)}.",
        f"The figures hold for {pads}{f', and for {qs}' if qs else ''}.",
        f"IL at frf is {found.pss.il_db:.2f} dB: {shares}.",
        f"Limits reached: {'; '.join(found.limited_by)}." if found.limited_by else "",
        *found.datasheet.notes[1:],
        _copper_note(found),
        _stop_note(found),
    ]
    if (figures := found.transient) is not None:
        notes.append(
            f"An ngspice transient gives IL {figures.worst_il_db:.2f} dB, RL {figures.worst_rl_db:.2f} dB and IX "
            f"{figures.worst_ix_db:.2f} dB at worst (frf and the band's ends), within {found.difference:.1e} of pss."
        )
    elif design.pcb:
        notes.append("No ngspice transient has checked it. On copper that takes minutes: add --confirm.")
    return [note for note in notes if note]


def synthesis_comment(found: Synthesis) -> str:
    """The heading of a new design's file."""
    judged = [line for line in found.datasheet.lines if line.is_judged]
    lines = [
        f"Made by `circgen design` for {band_text(found.targets)}. The worst figures by pss, and their targets:",
        *(f"  {line.title}: {line.value_text} ({line.limit_text})" for line in judged),
        "Checked by an ngspice transient." if found.transient else "Not checked by a transient.",
        *filter(None, [_stop_note(found)]),
        *(f"NOT MET: {each}." for each in found.failures),
        *map(str, found.relaxations),
        f"The {'pads (Cpad) and the ' * (not found.design.pcb)}inductors' Q and self-resonance are assumed, where they "
        "were not given.",
        "Put in those of your board and parts.",
    ]
    return "\n".join(lines)


def what_limits(found: Synthesis) -> str:
    """For a design that misses a target: which one limits it, what relaxing it would gain, and what else to change."""
    targets, figures, budget = found.targets, found.pss, found.loss_budget_db
    causes = [_stop_note(found)] if found.stopped else []
    if name := found.limiting_target:
        causes += [f"The limiting target is {_TARGETS.get(name, f'the {name}')}.", *map(str, found.relaxations)]
    if figures.worst_il_db > targets.il_db:
        key = max(budget, key=lambda each: budget[each])
        where, remedy = (_REST, "try another varactor") if key == "rest" else (key, f"raise Q_{key}")
        causes.append(f"The largest loss, {budget[key]:.2f} dB, is in {where}: {remedy}, or allow more IL.")
    if found.limited_by:
        causes.append(f"Limits reached: {'; '.join(found.limited_by)}.")
    return " ".join(causes)
