"""How good each part and the modulation source must be for a design to keep its targets."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from circgen.check.checking import datasheet
from circgen.check.datasheet import Datasheet, Line
from circgen.check.tolerancing.boards import BoardLimits, in_words, remembering
from circgen.check.tolerancing.first_order import FirstOrder
from circgen.check.tolerancing.grading import Grading, Setting, find_tolerances, tolerance_text
from circgen.check.tolerancing.ranges import Kind
from circgen.check.tolerancing.worst_case import WorstCase, all_at, find_worst_case
from circgen.design.keys import WORKS_AT
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign, is_board_file
from circgen.design.targets import Targets
from circgen.errors import InputError, SimulationError, UnsupportedError, warn
from circgen.measure.figures import CIRCULATION
from circgen.measure.limits import Reading
from circgen.parts.spread import AS_SOLD, varactor_stray

#: The closest tolerance that is commonly sold, by the first letter of a key: chip coils, C0G capacitors, resistors
#: and varactors.
_LEAST_SOLD = {"L": 0.02, "C": 0.01, "R": 0.001, "v": 0.05}
_AT_LIMITS = ", and each Q and self-resonance within its limits"


@dataclass(frozen=True)
class Needs:
    """By key, what the parts need, as text. All is empty if the design could not be solved."""

    tolerance: dict[str, str] = field(default_factory=dict)  #: for the worst case
    q: dict[str, str] = field(default_factory=dict)  #: this and the next are by distinct part, such as ``Lrf_u``
    self_resonance: dict[str, str] = field(default_factory=dict)
    criterion: str = ""  #: exactly what these limits achieve, and what they do not
    not_sold: tuple[str, ...] = ()  #: the keys whose tolerance is tighter than such parts are sold
    statistical: dict[str, str] = field(default_factory=dict)  #: looser tolerances, for a yield; if they were asked for


def _q_text(design: FullDesign, kind: Kind) -> str:
    name, _, position = kind.parts[0].partition(".")
    key, texts = name.removeprefix("Q_"), []
    for q, hertz in ((kind.value, getattr(design, WORKS_AT[key])), (design.part(key, position).q_rf, design.frf)):
        if q:
            least, most = (q * factor for factor in kind.factors)
            reach = "or more" if most == math.inf else f"to {most:.6g}" if most > least else "exactly"
            texts.append(f"{least:.6g} {reach} at {format_quantity(hertz, 'Hz')}")
    return ", and ".join(texts)


def _resonance_text(kind: Kind) -> str:
    if kind.is_open:
        return f"{format_quantity(kind.value * kind.factors[0], 'Hz', 6)} or more"
    return f"{format_quantity(kind.value, 'Hz', 6)} within {tolerance_text(kind.ends[1], is_phase=False)}"


def _eased(sheet: Datasheet) -> tuple[Datasheet, BoardLimits]:
    """With an easier limit in place of each target for IL, RL or IX that exact parts miss."""
    small = {CIRCULATION[line.target].name: line for line in sheet.lines if line.target in CIRCULATION}
    limits = BoardLimits.of({name: line.reading or Reading() for name, line in small.items()}, sheet.targets)
    decibels = {f"{name}_db": max(limits.limits_db[name], 0.0) for name in limits.missed}

    def eased(line: Line) -> Line:
        if not line.is_judged or (limit := decibels.get(line.key[-5:])) is None:
            return line
        return replace(line, most=limit) if line.least is None else replace(line, least=limit or None)

    targets = replace(sheet.targets, **decibels)  # type: ignore[arg-type]
    return replace(sheet, targets=targets, lines=[*map(eased, sheet.lines)]), limits


def _promise(found: WorstCase, sheet: Datasheet, limits: BoardLimits) -> list[str]:
    missed = [line for line in sheet.lines if not line.met and line.target != "yield"]
    further = ("power", "temperature", "leakage", "sidebands")
    kept = [name for name in further if name in {x.target for x in found.kept} - {x.target for x in missed}]
    also = f", and the {'target' if len(kept) == 1 else 'targets'} for {in_words(kept)}" * bool(kept)
    return [
        limits.shortfall,
        f"NOT MET, even with exact parts: {'; '.join(line.fault for line in missed)}." * bool(missed),
        f"The limits are for the worst case. With each value, Q and self-resonance anywhere within its limits, all at "
        f"once, a board keeps {limits.text}{also}. The {found.corners} worst corners were solved.",
    ]


def _statistical(found: WorstCase, targets: Targets) -> Grading:
    """The tolerances for a yield, with the Qs and self-resonances all at their least, and all at their most."""
    circuit = FirstOrder.of(remembering(found.variables), targets)
    qualities, settings = [each for each in found.kinds if each.power], []
    for end in (0, 1):
        moves = {part: each.moves[end] for each in qualities for part in each.parts}
        used = circuit.used @ np.array([moves.get(name, 0.0) for name in found.variables.names])
        settings.append(Setting(all_at(qualities, end), used))
    circuit.boards.pilot = settings[0].deviations
    return find_tolerances(circuit, {each.key: each.parts for each in found.kinds if not each.power}, settings)


def _as_sold(design: FullDesign, targets: Targets) -> Needs | None:
    """For a design of named parts that is made to be trimmed: the grades in which they are sold. Else None."""
    given = {name.lower(): str(each) for name, each in targets.tolerances.items()}
    parts = design.parts() | {name: design.part("RB", own[0]) for name, own in design.distinct_parts("RB").items()}
    if not (targets.is_combined and given.get("parts") == AS_SOLD and all(each.sold for each in parts.values())):
        return None
    if given.keys() != {"parts", "vm", "phase"}:
        return None
    tolerance = {name: part.tolerance_text for name, part in parts.items()} | {
        "Vm": given["vm"],
        "phase": given["phase"],
    }
    return Needs(
        tolerance | {"varactor": f"{100 * varactor_stray(design).whole:.2g} %"},
        criterion="The tolerances are those with which the parts are sold. They are no worst case: each board's Vdc "
        "and Vm are to be trimmed, and `circgen check` gives the share of boards that then keep every target.",
    )


def part_needs(
    design: FullDesign, targets: Targets, sheet: Datasheet | None = None, is_statistical: bool = False
) -> Needs:
    """What the parts need to keep `targets`. A caller that has the design's datasheet for them saves time by `sheet`.

    If `is_statistical`, the tolerances for the targets' yield are found as well, which takes several times as long.
    """
    if not is_statistical and (sold := _as_sold(design, targets)):
        return sold
    try:
        sheet = sheet or datasheet(design, targets, is_brief=True)
        if sheet.sweep is None:
            raise SimulationError(sheet.lines[0].where)
        sheet, limits = _eased(sheet)
        found = find_worst_case(design, sheet)
        grading = _statistical(found, targets) if is_statistical else None
    except (SimulationError, InputError) as error:
        # The exported schematic is what mends a user's board that differs from the circuit.
        if not (isinstance(error, SimulationError | UnsupportedError) or is_board_file(design.pcb)):
            raise
        warn(f"The parts list has no tolerances, and no limits on Q or self-resonance. {error}")
        return Needs()
    valued = {each.key: each.ends[1] for each in found.kinds if not each.power}
    q = {each.key.removeprefix("Q_"): _q_text(design, each) for each in found.kinds if each.power == 1}
    resonance = {each.key.removeprefix("SRF_"): _resonance_text(each) for each in found.kinds if each.power == 2}
    sentences = _promise(found, sheet, limits)
    if not_sold := [key for key, each in valued.items() if each < _LEAST_SOLD.get(key[0], 0.0)]:
        sentences.append(
            f"Parts that close are not sold for {in_words(not_sold)}. With looser parts some boards miss a target, "
            "unless each is trimmed."
        )
    if grading:
        sentences.append(f"The statistical tolerances are no such limits. {grading.promise(_AT_LIMITS * bool(q))}")
    elif not_sold:
        sentences.append("`circgen export kicad --yield 95%` adds the tolerances with which that share of boards pass.")
    return Needs(
        {key: tolerance_text(each, key == "phase") for key, each in valued.items()},
        q,
        resonance,
        " ".join(filter(None, [*sentences, targets.origin])),
        tuple(not_sold),
        {key: tolerance_text(each, key == "phase") for key, each in grading.by_kind.items()} if grading else {},
    )


def source_needs(design: FullDesign, needs: Needs, connectors: list[str]) -> str:
    """What the three-phase source must deliver at these three connectors."""
    level = f" ({10 * math.log10(design.Vm**2 / 50e-3):+.1f} dBm)" if design.Vm else ""
    phases = ", ".join(f"{design.record.phase_step_deg * n}° at {name}" for n, name in enumerate(connectors))
    text = (
        f"The source must deliver a sine of {format_quantity(design.fm, 'Hz', 9)} from each of three 50 Ohm outputs: "
        f"{format_quantity(design.Vm, 'V')} rms into 50 Ohm{level}, with the phase {phases}."
    )
    if needs.tolerance:
        text += f" Each may be off by {needs.tolerance['Vm']} in amplitude and {needs.tolerance['phase']} in phase."
    return text
