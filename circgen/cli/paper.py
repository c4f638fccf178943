"""Commands that reproduce the paper."""

from pathlib import Path
from typing import Annotated

import typer

from circgen.cli.common import DesignArgument, JsonOption, SetOption, design_from, emit, table

commands = typer.Typer()


@commands.command()
def chart(
    design: DesignArgument,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Where to write. Default: runs/NAME-chart.")
    ] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Map return loss, insertion loss, isolation and bandwidth over fm and depth (the paper's Fig. 5).

    The maps come from the theory. A full design is charted as its equivalent ideal circuit, without its baluns.
    """
    from circgen.design.quantity import format_quantity
    from circgen.engines.theory.equivalent import describe
    from circgen.output.chart_plot import chart_rows, chart_summary, write_chart
    from circgen.study.chart import modulation_chart

    result = modulation_chart(design_from(design, settings))
    files = write_chart(result, out or Path("runs") / f"{result.name}-chart")
    lines = [f"{result.name} at {format_quantity(result.frf, 'Hz')}"]
    if result.equivalent:
        lines += ["Charted as its equivalent ideal circuit, without baluns; `circgen run` gives the real figures."]
        lines += [", ".join(f"{key} {value}" for key, value, _ in describe(result.equivalent)[:5])]
    lines += ["", table(chart_rows(result)), ""]
    if result.lossless:
        fm, depth = result.lossless
        lines += [f"Without loss, Eqs. (19) and (20) are exact: fm {format_quantity(fm, 'Hz')}, depth {depth:.3f}."]
    if result.topology != "voltage-mode":
        lines += ["Eqs. (19) and (20) are for the voltage mode only."]
    elif result.conditions is None:
        lines += ["Eqs. (19) and (20) have no solution with a depth below 1 for these tanks."]
    lines += [f"Wrote {', '.join(map(str, files))}"]
    emit(as_json, chart_summary(result) | {"files": files}, "\n".join(lines))
