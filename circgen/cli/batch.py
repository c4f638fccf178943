"""The batch commands."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from circgen.cli.common import (
    DesignArgument,
    EngineOption,
    FreqOption,
    JsonOption,
    SetOption,
    assignments,
    design_from,
    emit,
    table,
)
from circgen.errors import InputError, SimulationError
from circgen.files import check_netlist_name, write_atomic

if TYPE_CHECKING:
    from circgen.batch.results import Sweep

commands = typer.Typer()


def _each_once(items: Iterable[str] | None, option: str, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or ():
        if not all(part.strip() for part in item.partition("=")):
            raise InputError(f"{option} {item[:60]!r} is not KEY=VALUE. Write it like {option} {example}.")
        for key, value in assignments([item], option).items():
            if key.lower() in map(str.lower, pairs):
                raise InputError(f"{option} {key} is given twice. Keep one.")
            pairs[key] = value
    return pairs


def _text(result: "Sweep", out: Path, report: bool) -> str:
    from circgen.output.reports import sweep_text

    tally = result.tally
    paragraphs = [
        f"Points: {result.total} in all, {result.computed} computed, {result.reused} reused, {result.failed} failed."
    ]
    if tally.description["samples"]:
        paragraphs[0] += f"\n{sweep_text.sampling(tally)}"
    if rows := sweep_text.range_rows(result):
        paragraphs.append(table([["", "lowest", "median", "highest"], *rows]))
    paragraphs.append(sweep_text.open_bands(tally))
    if rows := sweep_text.influence_rows(result, 3):
        paragraphs.append(table([["Share of the variance", "by key", "by part"], *(row[:3] for row in rows)]))
    paragraphs += [sweep_text.unranked(tally, result), sweep_text.verdict(tally, result)]
    paragraphs.append(f"Wrote {out / 'results.csv'}" + (f" and {out / 'report.html'}" if report else ""))
    return "\n\n".join(filter(None, paragraphs))


@commands.command()
def sweep(
    design: DesignArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. Default: runs/NAME-sweep.", show_default=False)
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="START:STOP:POINTS or a comma list. Repeat it for a grid."),
    ] = None,
    cases: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV file with a header of keys, and one case a row.")
    ] = None,
    monte_carlo: Annotated[
        int | None, typer.Option(metavar="N", help="Draw N boards of each variant, every part by itself.")
    ] = None,
    tolerance: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=2%", help="L0=2%, Crf=0.1pF, phase=2deg, all=2%, parts=2% or parts=sold. Repeatable."
        ),
    ] = None,
    reel: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=1%", help="An error that all parts of one reel share: L0=1% or parts=1%. Repeatable."
        ),
    ] = None,
    distribution: Annotated[
        str, typer.Option(metavar="NAME", help="uniform, or normal with the tolerance as 3 sigma.")
    ] = "uniform",
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed draws the same boards.")] = 0,
    spec: Annotated[
        list[str] | None,
        typer.Option(metavar="LIMIT", help='A limit for the yield, in quotes: "worst_ix_db>=20". Repeatable.'),
    ] = None,
    band: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="Take the worst_ figures across this band, not at frf alone.")
    ] = None,
    trim: Annotated[
        list[str] | None, typer.Option(metavar="Vdc,Vm", help="Adjust these on each board, to meet --spec.")
    ] = None,
    measure: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="Further columns: noise, compression, iip3.")
    ] = None,
    freq: FreqOption = None,
    engine: EngineOption = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes. Default: one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve the points on this Dask scheduler's workers.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Fail a point that takes longer. Default: 600.")
    ] = None,
    report: Annotated[bool, typer.Option(help="Draw the plots, and write report.html.")] = True,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a grid, cases or Monte Carlo, and find the yield.

    Writes results.csv, a Touchstone file a point and a report. The same command again computes only what is
    missing. Exits with status 1 if a point failed.

    \b
    circgen sweep table1 --vary Vdc=7V:7.6V:13 --out bias
    circgen sweep table1 --monte-carlo 200 --tolerance parts=2% --spec "worst_ix_db>=20" --out yield
    """
    from circgen.ngspice.workers import core_count, warm_up

    if scheduler is None and monte_carlo and engine in (None, "pss"):
        count = min(workers or core_count(), core_count(), monte_carlo)
        warm_up(count, ["circgen.batch.executors", "circgen.engines.pss.small_signal.monte_carlo"])
    elif scheduler is None:
        warm_up()  # ngspice's process starts while the numerical libraries load
    from circgen.output.reports import sweep_folder

    loaded = design_from(design, settings)
    out = out or Path("runs", f"{loaded.name}-sweep")
    try:
        result = sweep_folder.sweep(
            loaded,
            out,
            vary=_each_once(vary, "--vary", "Vdc=7V:7.6V:13"),
            cases=cases,
            monte_carlo=monte_carlo,
            tolerances=_each_once(tolerance, "--tolerance", "L0=2% or all=2%"),
            distribution=distribution,
            seed=seed,
            frequencies=freq,
            engine=engine,
            measure=measure or (),
            spec=spec or (),
            workers=workers,
            scheduler=scheduler,
            time_limit=time_limit,
            report=report,
            band=band,
            reels=_each_once(reel, "--reel", "L0=1% or parts=1%"),
            trim=trim or (),
        )
    except KeyboardInterrupt:
        print("Stopped. The finished points are kept: run the same command again to go on.", file=sys.stderr)
        raise typer.Exit(130) from None
    emit(as_json, {**result.summary(), "out": out}, _text(result, out, report))
    for number, reason in result.tally.failures[:1]:
        raise SimulationError(
            f"{result.failed} of {result.total} points failed, and results.csv says why. Point {number}: {reason}"
        )


@commands.command()
def point(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run folder of a sweep.")],
    number: Annotated[int, typer.Argument(metavar="POINT", help="The number in the first column of results.csv.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write it here instead of printing it.")
    ] = None,
    subckt: Annotated[bool, typer.Option("--subckt", help="Only the subcircuit, without its bench.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Print the exact netlist of one point of a sweep.

    It comes from the run folder, so it is what was simulated even if the design or a model file has since changed.
    """
    from circgen.batch.results import load_sweep

    result = load_sweep(folder)
    netlist = result.netlist(number, subckt=subckt)
    if output is not None:
        check_netlist_name(output)
        write_atomic(output, netlist)
    emit(as_json, {**result.row(number), "netlist": netlist}, netlist if output is None else f"Wrote {output}")
