"""Commands that measure large signals."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from circgen.cli.common import DesignArgument, EngineOption, JsonOption, SetOption, design_from, emit, table

commands = typer.Typer()
PlotOption = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]


def _check(plot: Path | None) -> None:
    if plot is not None:
        from circgen.output.power_plots import check_plot_path

        check_plot_path(plot)


def _draw(figure: str, result: object, plot: Path | None) -> list[str]:
    """Save the named figure of `output.power_plots`, if one is wanted, and return the line that says so."""
    if plot is None:
        return []
    from circgen.output import plots, power_plots

    plots.save_figure(getattr(power_plots, figure)(result), plot)
    return [f"Wrote {plot}"]


def _number(value: float | None, form: str, unit: str = "") -> str:
    return "-" if value is None or math.isnan(value) else f"{value:{form}} {unit}".strip()


def _modulation(available: float | None, delivered: float | None) -> list[str]:
    from circgen.design.quantity import format_quantity

    powers = {"available": available, "delivered": delivered}
    known = [f"{format_quantity(watts, 'W', 3)} {kind}" for kind, watts in powers.items() if watts is not None]
    return [f"Modulation power, all generators together: {', '.join(known)}."] if known else []


def _swing(junctions: Sequence[dict[str, float | str]], when: str = "") -> list[str]:
    if not junctions:
        return []
    low, high = min(float(each["min_v"]) for each in junctions), max(float(each["max_v"]) for each in junctions)
    return [f"The junctions' reverse voltage swings from {low:.2f} to {high:.2f} V{when}."]


def _paragraphs(*parts: Sequence[str]) -> str:
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


@commands.command()
def spectrum(
    design: DesignArgument,
    freq: Annotated[str | None, typer.Option("--freq", metavar="F", help="The tone. Default: frf.")] = None,
    power: Annotated[
        str | None, typer.Option("--power", metavar="DBM", help="The tone's power. Default: a small signal.")
    ] = None,
    engine: EngineOption = None,
    plot: PlotOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the sidebands at each port, for a tone into port 1.

    With --power, they come from ngspice transients at that power.
    """
    from circgen.design.quantity import format_quantity
    from circgen.measure.spectrum import spectrum as measure

    _check(plot)
    result = measure(design_from(design, settings), freq, power, engine)
    ports, levels = range(1, result.waves.shape[1] + 1), result.levels_db
    rows = [["Line", "Frequency", *(f"Port {n} (dB)" for n in ports), f"Port {ports[:2][-1]} (dBc)"]]
    for k, hertz, level, dbc in zip(result.orders, result.frequencies, levels, result.levels_dbc, strict=True):
        cells = [_number(each, "7.2f") for each in (*level, dbc[:2][-1])]
        rows.append([f"f {k:+d} fm" if k else "f", format_quantity(hertz, "Hz", 6), *cells])
    drive = "a small signal" if result.power_dbm is None else f"{result.power_dbm:+g} dBm"
    text = _paragraphs(
        [f"{result.name}, with {drive} into port 1 ({result.engine})"],
        [table(rows), "dB is relative to the input. A dash is a line below -100 dB, or below its own error."],
        _swing(result.junctions) + _modulation(result.modulation_available_w, result.modulation_delivered_w),
        _draw("lines_figure", result, plot),
    )
    data = {key: value for key, value in asdict(result).items() if key not in ("waves", "frequency", "fm")}
    data |= {"frequency_hz": result.frequency, "fm_hz": result.fm, "frequencies_hz": result.frequencies}
    emit(as_json, data | {"levels_db": levels, "levels_dbc": result.levels_dbc, "plot": plot}, text)


@commands.command()
def compression(
    design: DesignArgument, plot: PlotOption = None, settings: SetOption = None, as_json: JsonOption = False
) -> None:
    """Find P1dB, the 20 dB isolation limit and Pmax.

    Sweeps the power into port 1 at frf, in ngspice transients. Pmax is the lower of the two limits.
    """
    from circgen.design.quantity import format_quantity
    from circgen.measure.compression import compression as measure

    _check(plot)
    result = measure(design_from(design, settings))
    rows = [["Input (dBm)", "IL (dB)", "RL (dB)", "IX (dB)", "Junctions from (V)", "to (V)"]]
    for point in result.curve:
        values = (point.il_db, point.rl_db, point.ix_db, point.junction_min_v, point.junction_max_v)
        rows.append([f"{point.power_dbm:+.1f}", *(_number(each, ".2f") for each in values)])
    limits = {"P1dB": result.p1db_dbm, "IX falls to 20 dB": result.ix20_dbm, "Pmax": result.pmax_dbm}
    error = [f"The estimated error is {max(result.error_db, 0.01):.2f} dB."] if result.error_db else []
    text = _paragraphs(
        [f"{result.name} at {format_quantity(result.frequency_hz, 'Hz')}"],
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
    plot: PlotOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the third-order intercept with two tones.

    Runs ngspice transients with two equal tones about frf, from port 1 to port 2. Fails unless the third-order
    products rise by 3 dB for each dB.
    """
    from circgen.design.quantity import format_quantity
    from circgen.measure.intercept import intercept

    _check(plot)
    result = intercept(design_from(design, settings), spacing)
    centre, apart = (format_quantity(hertz, "Hz") for hertz in (result.frequency_hz, result.spacing_hz))
    rows = [["Each tone in (dBm)", "Out (dBm)", "Lower IM3 (dBm)", "Upper IM3 (dBm)"]]
    rows += [[f"{dbm:+.2f}" for dbm in asdict(point).values()] for point in result.curve]
    figures = [
        ("IIP3", _number(result.iip3_dbm, "+.2f", f"dBm, with an estimated error of {result.error_db:.2f} dB")),
        ("OIP3", _number(result.oip3_dbm, "+.2f", "dBm")),
        ("Slope of IM3", _number(result.slope, ".2f")),
    ]
    text = _paragraphs(
        [f"{result.name} at {centre}, with tones {apart} apart"],
        [table(rows)] if result.curve else [],
        [table(figures)],
        result.notes
        + _swing(result.junctions, " at the higher power")
        + _modulation(result.modulation_available_w, result.modulation_delivered_w),
        _draw("intercept_figure", result, plot),
    )
    emit(as_json, asdict(result) | {"plot": plot}, text)
