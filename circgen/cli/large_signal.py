"""Commands that measure large signals."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from circgen.cli.common import DesignArgument, EngineOption, JsonOption, SetOption, design_from, emit, table

if TYPE_CHECKING:
    from circgen.engines.junctions import JunctionSwing
    from circgen.measure.compression import Compression
    from circgen.measure.intercept import Intercept
    from circgen.measure.spectrum import Spectrum

commands = typer.Typer()
PlotOption = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]
ToneOption = Annotated[str | None, typer.Option("--freq", metavar="F", help="The tone. Default: frf.")]
PortOption = Annotated[int, typer.Option("--port", "--drive-port", metavar="N", help="The port that is driven.")]
LargeEngineOption = Annotated[
    str | None, typer.Option("--engine", metavar="NAME", help="pss or transient. Default: pss where it applies.")
]
SidebandOption = Annotated[
    int, typer.Option("--sideband", metavar="K", help="Take the output at the input's frequency + K*fm, as in a mixer.")
]
#: The table of `spectrum` ends this far below its strongest line, unless --all is given.
_SHOWN_DB = 80.0


def _check(plot: Path | None) -> None:
    if plot is not None:
        from circgen.output.plots.s_parameters import check_figure_path

        check_figure_path(plot)


def _draw(figure: str, result: object, plot: Path | None) -> list[str]:
    """Save the named figure of `output.power_plots`, if one is wanted, and return the line that says so."""
    if plot is None:
        return []
    from circgen.output.plots import power_plots
    from circgen.output.plots import s_parameters as plots

    plots.save_figure(getattr(power_plots, figure)(result), plot)
    return [f"Wrote {plot}"]


def _number(value: float | None, form: str, unit: str = "") -> str:
    return "-" if value is None or math.isnan(value) else f"{value:{form}} {unit}".strip()


def _modulation(available: float | None, delivered: float | None) -> list[str]:
    from circgen.design.quantity import format_quantity

    powers = {"available": available, "delivered": delivered}
    known = [f"{format_quantity(watts, 'W', 3)} {kind}" for kind, watts in powers.items() if watts is not None]
    return [f"Modulation power, all generators together: {', '.join(known)}."] if known else []


def _swing(junctions: Sequence["JunctionSwing"], when: str = "") -> list[str]:
    if not junctions:
        return []
    low, high = min(float(each["min_v"]) for each in junctions), max(float(each["max_v"]) for each in junctions)
    return [f"The junctions' reverse voltage swings from {low:.2f} to {high:.2f} V{when}."]


def _output(result: "Compression | Intercept") -> str:
    from circgen.design.quantity import format_quantity

    return f", read at {format_quantity(result.output_frequency_hz or 0.0, 'Hz', 6)}" * bool(result.sideband)


def _paragraphs(*parts: Sequence[str]) -> str:
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _sideband_table(result: "Spectrum") -> list[str]:
    from circgen.design.quantity import format_quantity

    ports, through = range(1, result.waves.shape[1] + 1), result.through_port
    rows = [["Line", "Frequency", *(f"Port {n} (dB)" for n in ports), f"Port {through} (dBc)"]]
    for k, hertz, level, dbc in zip(
        result.orders, result.frequencies, result.levels_db, result.levels_dbc, strict=True
    ):
        cells = [_number(each, "7.2f") for each in (*level, dbc[through - 1])]
        rows.append([f"f {k:+d} fm" if k else "f", format_quantity(hertz, "Hz", 6), *cells])
    return [table(rows), "dB is relative to the input. A dash is a line below -100 dB, or below its own error."]


def _line_table(result: "Spectrum", show_all: bool) -> list[str]:
    from circgen.design.quantity import format_quantity

    if not result.lines:
        return []
    floor = -math.inf if show_all else max(max(each.dbm) for each in result.lines) - _SHOWN_DB
    shown = [each for each in result.lines if max(each.dbm) > floor]
    rows = [["Line", "Frequency", *(f"Port {n + 1} (dBm)" for n in range(result.waves.shape[1]))]]
    for each in shown:
        cells = [_number(dbm if dbm > each.error_dbm else None, "7.2f") for dbm in each.dbm]
        rows.append([each.label, format_quantity(each.frequency_hz, "Hz", 6), *cells])
    title = "The modulation's own lines, which need no input:" if result.power_dbm is None else "Every line:"
    hidden = len(result.lines) - len(shown)
    return [title, table(rows)] + [f"--all adds {hidden} more, below {floor:+.0f} dBm."] * bool(hidden)


@commands.command()
def spectrum(
    design: DesignArgument,
    freq: ToneOption = None,
    power: Annotated[
        str | None, typer.Option("--power", metavar="DBM", help="The tone's power. Default: a small signal.")
    ] = None,
    port: PortOption = 1,
    engine: EngineOption = None,
    show_all: Annotated[bool, typer.Option("--all", help="List the weakest lines too.")] = False,
    plot: PlotOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the lines out of each port, for one tone.

    These are its sidebands and the modulation's own leakage; with --power, also its harmonics and every mixing product.
    """
    from circgen.measure.spectrum import spectrum as measure

    _check(plot)
    result = measure(design_from(design, settings), freq, power, engine, port)
    drive = "a small signal" if result.power_dbm is None else f"{result.power_dbm:+g} dBm"
    text = _paragraphs(
        [f"{result.name}, with {drive} into port {port} ({result.engine})"],
        _sideband_table(result),
        _line_table(result, show_all),
        _swing(result.junctions) + _modulation(result.modulation_available_w, result.modulation_delivered_w),
        _draw("lines_figure", result, plot),
    )
    data = {key: value for key, value in asdict(result).items() if key not in ("waves", "frequency", "fm")}
    data |= {"frequency_hz": result.frequency, "fm_hz": result.fm, "frequencies_hz": result.frequencies}
    emit(as_json, data | {"levels_db": result.levels_db, "levels_dbc": result.levels_dbc, "plot": plot}, text)


@commands.command()
def compression(
    design: DesignArgument,
    freq: ToneOption = None,
    port: PortOption = 1,
    engine: LargeEngineOption = None,
    oscillation: Annotated[
        bool, typer.Option("--oscillation", help="Go on past the limits, to the power at which it oscillates.")
    ] = False,
    sideband: SidebandOption = 0,
    plot: PlotOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find P1dB, the 20 dB isolation limit and Pmax.

    Raises the power of one tone. Pmax is the lower of the two limits. No figure lies beyond an oscillation.
    """
    from circgen.design.quantity import format_quantity
    from circgen.measure.compression import compression as measure

    _check(plot)
    result = measure(design_from(design, settings), freq, engine, port, oscillation, sideband)
    rows = [["Input (dBm)", "IL (dB)", "RL (dB)", "IX (dB)", "Junctions from (V)", "to (V)"]]
    for point in result.curve:
        values = (point.il_db, point.rl_db, point.ix_db, point.junction_min_v, point.junction_max_v)
        rows.append([f"{point.power_dbm:+.1f}", *(_number(each, ".2f") for each in values)])
    limits = {"P1dB": result.p1db_dbm, "IX falls to 20 dB": result.ix20_dbm, "Pmax": result.pmax_dbm}
    limits = {"P1dB": result.p1db_dbm} if sideband else limits
    limits |= {} if result.unsteady_dbm is None else {"Not steady from": result.unsteady_dbm}
    tone = format_quantity(result.frequency_hz, "Hz")
    error = [f"The estimated error is {max(result.error_db, 0.01):.2f} dB."] if result.error_db else []
    text = _paragraphs(
        [f"{result.name} at {tone}, into port {port}{_output(result)} ({result.engine})"],
        [table(rows)],
        [table([(name, _number(dbm, "+.2f", "dBm")) for name, dbm in limits.items()])],
        error + result.notes + _modulation(result.modulation_available_w, result.curve[0].modulation_delivered_w),
        _draw("compression_figure", result, plot),
    )
    emit(as_json, asdict(result) | {"plot": plot}, text)


@commands.command()
def iip3(
    design: DesignArgument,
    spacing: Annotated[
        str | None, typer.Option(metavar="F", help="Between the tones. Default: 1 MHz, or fm/10 if that is less.")
    ] = None,
    freq: Annotated[str | None, typer.Option("--freq", metavar="F", help="Halfway between them. Default: frf.")] = None,
    port: PortOption = 1,
    engine: LargeEngineOption = None,
    sideband: SidebandOption = 0,
    plot: PlotOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the third-order intercept with two tones.

    Two equal tones go into one port, and the products are read at the next. Fails unless they rise by 3 dB for each dB.
    """
    from circgen.design.quantity import format_quantity
    from circgen.measure.intercept import intercept

    _check(plot)
    result = intercept(design_from(design, settings), spacing, freq, engine, port, sideband)
    centre, apart = (format_quantity(hertz, "Hz") for hertz in (result.frequency_hz, result.spacing_hz))
    rows = [["Each tone in (dBm)", "Out (dBm)", "Lower IM3 (dBm)", "Upper IM3 (dBm)"]]
    rows += [[f"{dbm:+.2f}" for dbm in asdict(point).values()] for point in result.curve]
    figures = [
        (
            "IIP3",
            _number(result.iip3_dbm, "+.2f", f"dBm, with an estimated error of {max(result.error_db, 0.01):.2f} dB"),
        ),
        ("OIP3", _number(result.oip3_dbm, "+.2f", "dBm")),
        ("Slope of IM3", _number(result.slope, ".2f")),
    ]
    if result.small_signal_iip3_dbm is not None:
        figures.insert(1, ("Its exact limit for weak tones", _number(result.small_signal_iip3_dbm, "+.2f", "dBm")))
    text = _paragraphs(
        [f"{result.name} at {centre}, with tones {apart} apart, into port {port}{_output(result)} ({result.engine})"],
        [table(rows)] if result.curve else [],
        [table(figures)],
        result.notes
        + _swing(result.junctions, " at the higher power")
        + _modulation(result.modulation_available_w, result.modulation_delivered_w),
        _draw("intercept_figure", result, plot),
    )
    emit(as_json, asdict(result) | {"plot": plot}, text)
