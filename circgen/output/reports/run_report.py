"""The HTML report of one run."""

from typing import TYPE_CHECKING

from circgen.circuit.fit_errors import described
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign, NetlistDesign
from circgen.engines.theory.equivalent import describe
from circgen.layout.components import components
from circgen.measure.figures import FIGURES
from circgen.measure.merit import BANDWIDTH_LIMITS, Merit
from circgen.netlist.render import parts_circuit
from circgen.output.plots.s_parameters import comparison_figure, smith_figure, spectrum_figure
from circgen.output.reports.page import (
    Block,
    Listing,
    Missed,
    Paragraph,
    Section,
    Table,
    Warnings,
    drawing,
    plot,
    render_page,
)
from circgen.output.schematic.drawing import schematic_svg
from circgen.parts.varactors.varactor import load_varactor

if TYPE_CHECKING:
    from circgen.study.run import Run

#: The engines in the order in which they are shown, with their names on the page.
ENGINE_NAMES = {"transient": "ngspice", "pss": "pss", "theory": "theory"}
MAX_JUNCTIONS = 24
MAX_LISTING_LETTERS = 200_000


def _engines(run: "Run") -> dict[str, str]:
    return {engine: name for engine, name in ENGINE_NAMES.items() if engine in run.results}


def _judged(merit: Merit, key: str, ports: int) -> Missed | str | None:
    """A figure as a cell. Only a circuit of three ports or more is held to a circulator's limits."""
    value, text = getattr(merit, key), merit.shown()[key]
    if text is None or ports < 3:
        return text
    limit = BANDWIDTH_LIMITS.get(key.removesuffix("_db"))
    return Missed(text) if (limit.margin(value) < 0 if limit else not value) else text


def _leakage(run: "Run") -> list[Block]:
    if not ((leakage := run.leakage) and run.leakage_dbm):
        return []
    header = ["Line", "Frequency", *(f"Port {n + 1}" for n in range(len(run.leakage_dbm[0])))]
    rows = [
        [f"{k}·fm" if k > 1 else "fm", format_quantity(k * leakage.fm, "Hz"), *map(_dbm, leakage.dbm[k - 1])]
        for k in leakage.listed
    ]
    caption = "The modulation and its harmonics leave the ports even with no input. A port filter blocks them."
    return [Table(header, rows, caption)]


def _dbm(level: float) -> str:
    return f"{level:.1f} dBm" if level > -150 else "below -150 dBm"


def _merits(run: "Run") -> list[Block]:
    engines, ports = _engines(run), run.results["transient"].s.shape[1]
    rows = [
        [FIGURES[key].title, *(_judged(run.merits[engine], key, ports) for engine in engines)]
        for key in run.merits["transient"].shown()
    ]
    caption = (
        "For a wave into port 1. The bandwidth is the unbroken band around the centre in which isolation and return "
        "loss are above 20 dB and insertion loss is below 3 dB; the isolation bandwidth asks only for the isolation."
    )
    if any(merit.ix_bandwidth_is_lower_bound for merit in run.merits.values()):
        caption += " >= marks a band that may go on past the end of the sweep."
    return [Table([f"At {format_quantity(run.frf, 'Hz')}", *engines.values()], rows, caption)]


def _plots(run: "Run") -> list[Block]:
    networks = {name: run.results[engine].network() for engine, name in _engines(run).items()}
    name, simulated = run.design.name, run.results["transient"]
    caption = "Magnitude and phase of the waves that leave, for a wave into port 1."
    blocks: list[Block] = [
        plot(comparison_figure(networks, name, limits=True), caption),
        plot(smith_figure(networks, name), "The same on a Smith chart. The grid's impedances apply to S11."),
    ]
    if simulated.sidebands:
        caption = "What leaves each port in ngspice, for a tone into port 1. Lines below −80 dB are left out."
        blocks.append(plot(spectrum_figure(simulated, name, run.frf), caption))
    return blocks


def _small(number: float | None) -> str | None:
    return None if number is None else f"{number:.1e}"


def _agreement(run: "Run") -> list[Block]:
    rows = [
        [
            name,
            run.results[engine].shown_error(".1e"),
            None if engine == "transient" else _small(run.differences.get(engine)),
        ]
        for engine, name in _engines(run).items()
    ]
    caption = "The largest complex difference of any S entry, at any frequency."
    blocks: list[Block] = [Table(["Engine", "Its estimated error", "Difference from ngspice"], rows, caption)]
    blocks += [Paragraph(text) for text in [described(run.results["transient"].fit_errors)] if text]
    if run.allowed_difference is None:
        return [Paragraph("No second engine can solve this circuit, so nothing checks ngspice's transient."), *blocks]
    allowed = f"their estimated errors allow ({_small(run.allowed_difference)})"
    if run.agrees:
        return [Paragraph(f"pss and ngspice's transient agree as closely as {allowed}."), *blocks]
    return [Warnings([f"pss and ngspice's transient differ by more than {allowed}."]), *blocks]


def _theory(run: "Run") -> list[Block]:
    model = run.results["theory"].theory if "theory" in run.results else None
    if model is None or model.equivalent is None:
        return [Paragraph(f"The paper's small-signal model: {model.method}.")] if model else []
    text = (
        "The theory replaces the circuit by the paper's ideal one, with the values below. They are derived from the "
        "parts and the pump's swing, and are not fitted to the simulation. It is an approximation, and need not "
        "agree with ngspice."
    )
    text += f" It leaves out {'; '.join(model.leaves_out)}." if model.leaves_out else ""
    return [Paragraph(text), Table(["Equivalent", "Value", "Meaning"], describe(model.equivalent))]


def _junctions(run: "Run") -> list[Block]:
    by_engine = {name: run.results[key].junctions for key, name in _engines(run).items()}
    spans = {
        engine: {each["name"]: f"{each['min_v']:.2f} to {each['max_v']:.2f} V" for each in junctions}
        for engine, junctions in by_engine.items()
        if junctions
    }
    # Junctions that swing alike share a row.
    groups: dict[tuple[str | None, ...], list[str]] = {}
    for name in dict.fromkeys(name for junctions in spans.values() for name in junctions):
        groups.setdefault(tuple(junctions.get(name) for junctions in spans.values()), []).append(name)
    rows = [[", ".join(names[:6]) + (", …" if names[6:] else ""), *swing] for swing, names in groups.items()]
    caption = "Reverse voltage under the pump alone; a negative one is forward bias."
    if len(rows) > MAX_JUNCTIONS:
        caption += f" The first {MAX_JUNCTIONS} of {len(rows)} rows."
    return [Table(["Junctions", *spans], rows[:MAX_JUNCTIONS], caption)] if rows else []


def _board(design: FullDesign) -> Block:
    from circgen.layout.board_source import simulated_board
    from circgen.output.plots.board_picture import board_svg

    caption = (
        f"The board, pcb = {design.shown_values()['pcb']}. Each face lies over its plane, which is dark green. "
        "Coils are blue, capacitors brown, resistors black and varactors red."
    )
    return drawing(board_svg(simulated_board(design, components(parts_circuit(design)))), caption)


def _circuit(run: "Run") -> list[Block]:
    cut = "\n* ... the rest is in circuit.cir\n" if len(run.deck) > MAX_LISTING_LETTERS else ""
    netlist = Listing("The netlist", run.deck[:MAX_LISTING_LETTERS] + cut)
    if isinstance(run.design, NetlistDesign):
        return [netlist]
    blocks: list[Block] = []
    if "schematic" in run.design.record.supports:
        blocks.append(drawing(schematic_svg(run.design), "The circuit, with the netlist's node names in blue."))
    if isinstance(run.design, FullDesign) and run.design.pcb:
        blocks.append(_board(run.design))
    if isinstance(run.design, FullDesign):
        blocks.append(Paragraph(" ".join(load_varactor(run.design.varactor).origin)))
    return [*blocks, netlist]


def run_report(run: "Run") -> str:
    """One self-contained HTML page: the figures of merit, the plots, the circuit, and how far the engines agree."""
    warnings = list(run.warnings)
    if not run.agrees:
        warnings.insert(0, "The engines disagree, so these figures are in doubt. See the agreement between engines.")
    warnings += filter(None, [run.theory_caveat])
    sections: dict[str, list[Block]] = {
        "Warnings": [Warnings(warnings)] if warnings else [],
        "Figures of merit": _merits(run),
        "S-parameters": _plots(run),
        "Leakage": _leakage(run),
        "Circuit": _circuit(run),
        "Agreement between engines": _agreement(run),
        "Theory": _theory(run),
        "Junction swings": _junctions(run),
    }
    simulated = run.results["transient"]
    hertz = [format_quantity(float(end), "Hz") for end in simulated.frequencies[[0, -1]]]
    count = len(simulated.frequencies)
    facts = [f"{count} points from {hertz[0]} to {hertz[1]}" if count > 1 else f"One point, at {hertz[0]}"]
    facts += [
        f"ports of {', '.join(f'{z:g}' for z in simulated.z0)} Ω"
        if isinstance(simulated.z0, tuple)
        else f"{simulated.s.shape[1]} × {simulated.z0:g} Ω ports"
    ]
    facts += [f"modulated at {format_quantity(simulated.fm, 'Hz')}"] if simulated.fm else []
    facts += [] if warnings else ["no warnings"]
    shown = [Section(heading, blocks) for heading, blocks in sections.items() if blocks]
    return render_page(run.design.name, shown, "; ".join(facts) + ".")
