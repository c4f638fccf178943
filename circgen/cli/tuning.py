"""The command that tunes a circuit."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from circgen.cli.common import (
    DesignArgument,
    JsonOption,
    SetOption,
    SpecOption,
    assignments,
    check_name,
    design_from,
    emit,
    table,
)
from circgen.errors import InputError, SimulationError, warn
from circgen.files import check_output, old_copy_kept

if TYPE_CHECKING:
    from circgen.synthesis.measured.next_step import BringUp
    from circgen.synthesis.to_spec import Optimised

commands = typer.Typer()


def _hand_over(
    found: "Optimised", source: str, output: Path | None, pages: list[Path], plot: Path | None, as_json: bool
) -> None:
    """Write and print what `tune --spec` found."""
    from circgen.design.design_files import design_path, save_design
    from circgen.output.reports import optimised_report as text

    files, notes = [], [*found.datasheet.notes, *[text.what_binds(found)] * found.met]
    if output and not found.met and output.exists() and output.samefile(design_path(source)):
        notes.append(f"{output} is left as it was.")
    elif output:
        with old_copy_kept(output):
            save_design(found.design, output, text.optimised_comment(found))
        files.append(output)
    else:
        notes.append("Add -o FILE.toml to keep these values, with a page of the response before and after.")
    if plot and text.has_curves(found.datasheet):
        from circgen.output.plots.s_parameters import save_figure

        save_figure(text.optimised_figure(found), plot)
        files.append(plot)
    for page in pages:
        text.write_optimised(found, page)
        files.append(page)
    notes += [f"Wrote {', '.join(map(str, files))}"] if files else []
    lines = [text.optimised_heading(found), "", table(text.value_rows(found)), "", table(text.limit_rows(found)), ""]
    emit(as_json, text.optimised_summary(found) | {"files": files}, "\n".join(lines + notes))
    if not found.met:
        failures = "; ".join(found.datasheet.failures)
        raise SimulationError(f"{found.design.name} is NOT MET: {failures}. {text.what_binds(found)}")


def _bring_up(found: "BringUp", output: Path | None, plot: Path | None, as_json: bool) -> None:
    """Write and print what `tune --measured` found."""
    from circgen.design.design_files import save_design
    from circgen.output.reports import measured_report as text

    if output:
        with old_copy_kept(output):
            save_design(found.design, output, text.measured_comment(found))
    if plot:
        from circgen.output.plots.s_parameters import save_figure

        save_figure(text.measured_figure(found), plot)
    files, last = [each for each in (output, plot) if each], "@{:g}V,{:g}V".format(*found.sweeps[-1].setting)
    lines = [f"{found.design.name}: dial {text.settings_text(found)}.", "", table(text.expected_rows(found)), ""]
    lines += [*text.fit_notes(found), f"To refine it, measure there, and give this file too, as --measured FILE{last}."]
    lines += [f"Wrote {', '.join(map(str, files))}"] if files else []
    emit(as_json, text.measured_summary(found) | {"files": files}, "\n".join(lines))
    if not found.met:
        failures = "; ".join(found.datasheet.failures)
        raise SimulationError(f"{found.design.name}: trimmed, it is NOT MET: {failures}. {text.change_text(found)}")


@commands.command()
def tune(
    design: DesignArgument,
    frf: Annotated[
        str | None, typer.Option("--frf", metavar="F", help="The channel, as in 1030MHz. Default: the design's frf.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE.toml", help="Write the tuned design.")
    ] = None,
    freq: Annotated[
        str | None,
        typer.Option("--freq", metavar="F", help="Several channels: START:STOP:POINTS, or a comma list."),
    ] = None,
    whole_range: Annotated[bool, typer.Option("--range", help="Find how far the design can be tuned.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option("--plot", metavar="FILE", help="Draw the channels. Default with --range: runs/NAME-tuning.png."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="NAME[=LOW:HIGH]",
            help="A key, .param or element to tune. Default: the bias and the pump.",
        ),
    ] = None,
    spec: SpecOption = None,
    measured: Annotated[
        list[str] | None,
        typer.Option(
            "--measured",
            metavar="FILE[@VDC,VM]",
            help="A built board's .s3p, or p12.s2p,p23.s2p,p31.s2p, at the design's Vdc and Vm. Repeat it to refine.",
        ),
    ] = None,
    band: Annotated[
        str | None, typer.Option("--band", metavar="LOW:HIGH", help="For --spec or --measured. Default: the design's.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option("--seed", metavar="S", help="With --spec: chooses the further starts. Default: 0.")
    ] = None,
    time_limit: Annotated[
        str | None,
        typer.Option(
            "--time-limit", metavar="SECONDS", help="With --spec: then stop, with the best so far. Ctrl-C does too."
        ),
    ] = None,
    page: Annotated[
        bool | None,
        typer.Option(help="With --spec: a page beside -o. Without -o, --page writes it as runs/NAME-tune.html."),
    ] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Tune a circuit to a specification, a circulator to a channel, or a built board.

    With --spec, the values in --vary are set for the best worst margin. Without it, Vdc and Vm or a netlist's
    parameters are set for IX and RL of 20 dB. If a limit is missed, the best setting is given, with exit status 1.
    With --measured, the design is fitted to the board, which gives the Vdc and Vm to dial next.
    """
    check_name(output, "-o", ".toml", may_be_input=True)
    check_name(plot, "--plot", ".png", ".svg", ".pdf")
    if measured:
        from circgen.synthesis.measured.next_step import tune_measured

        if any(each is not None for each in (spec, frf, freq, seed, time_limit, page)) or vary or whole_range:
            raise InputError(
                "--measured sets Vdc and Vm for the design's own targets. Beside it, give only --band, -o, --plot, "
                "or a target such as --set target_ix=18dB."
            )
        _bring_up(tune_measured(design_from(design, settings), *measured, band=band), output, plot, as_json)
        return
    if spec is None and (band, seed, time_limit) != (None, None, None):
        raise InputError('--band, --seed and --time-limit belong to --spec. Add it, as in --spec "ix_db>=20,il_db<=2".')
    if spec is not None and (freq is not None or whole_range):
        raise InputError("--freq and --range tune channel by channel. With --spec, give --band or --frf.")
    if (frf is not None) + (freq is not None) + whole_range > 1:
        raise InputError("--frf, --freq and --range each choose the channels. Give one of them.")
    if output and (freq is not None or whole_range):
        raise InputError("-o writes the design of one channel. Choose that channel with --frf.")
    if spec is not None:
        from circgen.synthesis.to_spec import optimise

        board = design_from(design, settings)
        report = output.with_suffix(".html") if output else Path("runs") / f"{board.name}-tune.html"
        check_output(*(pages := [report] if page or (page is None and output) else []))
        best = optimise(board, spec, vary, band=band, frf=frf, seed=seed or 0, time_limit=time_limit)
        _hand_over(best, design, output, pages, plot, as_json)
        return
    from circgen.design.design_files import design_path, save_design
    from circgen.design.quantity import format_quantity
    from circgen.design.schema import FullDesign
    from circgen.output.reports.synthesis_text import channel_fault, channel_rows, channel_summary
    from circgen.synthesis import tune as study

    board, notes, files = design_from(design, settings), [], []
    for key in assignments(settings):
        if key.lower() in ("vdc", "vm") and isinstance(board, FullDesign):
            warn(f"tune chooses Vdc and Vm, so --set {key} only says where it starts. `circgen sweep` can hold one.")
    data: dict[str, object]
    if whole_range:
        check_output(plot := plot or Path("runs") / f"{board.name}-tuning.png")
        found = study.tuning_range(board, vary)
        channels = found.channels
        low, high = found.span_hz or (None, None)
        data = {"low_hz": low, "high_hz": high, "range_is_lower_bound": found.is_lower_bound}
        if found.span_hz:
            span = " to ".join(format_quantity(end, "Hz", 6) for end in found.span_hz)
            notes.append(f"IX and RL pass 20 dB from {span}{', at least' if found.is_lower_bound else ''}.")
    elif freq is not None:
        channels, data = study.tune_channels(board, freq, vary), {}
    else:
        channels = [study.tune(board, frf, vary)]
        data = channel_summary(channels[0])
        if parameters := channels[0].parameters:
            notes.append(f"To use these: {' '.join(f'--set {name}={value:g}' for name, value in parameters.items())}")
    faults = [channel_fault(each) for each in channels if not each.met]
    if output and faults and output.exists() and output.samefile(design_path(design)):
        notes.append(f"{output} is left as it was.")
    elif output:
        comment = f"{board.name}, retuned by `circgen tune` for {format_quantity(channels[0].frf, 'Hz', 10)}."
        comment += " A Q at frf is restated, to keep its resistance." * isinstance(board, FullDesign)
        if channels[0].design.stated_targets() != board.stated_targets():
            comment += "\nIts target band has moved with it. `circgen check` shows whether it keeps its targets there."
        with old_copy_kept(output):
            save_design(channels[0].design, output, "\n".join([comment, *(f"NOT MET: {each}" for each in faults)]))
        files.append(output)
    if plot:
        from circgen.output.plots.s_parameters import save_figure
        from circgen.output.plots.tuning_plot import tuning_figure

        save_figure(tuning_figure(channels, f"{board.name}, tuned by {' and '.join(channels[0].values)}"), plot)
        files.append(plot)
    data |= {"channels": [channel_summary(each) for each in channels], "met": not faults, "files": files}
    notes += [f"Wrote {', '.join(map(str, files))}"] if files else []
    emit(as_json, data, "\n".join([table(channel_rows(channels)), *notes]))
    if faults:
        more = f" {len(faults) - 1} more of the channels are missed." if len(faults) > 1 else ""
        raise SimulationError(f"{board.name}: {faults[0]}{more} `circgen design` makes a board for any frequency.")
