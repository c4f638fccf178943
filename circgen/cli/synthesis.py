"""Commands that check a design against targets, rank its parts, and make a new one."""

from pathlib import Path
from typing import Annotated, Any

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
from circgen.errors import InputError, SimulationError
from circgen.files import check_output, old_copy_kept

commands = typer.Typer()


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


Band = Annotated[str | None, _option("--band", "LOW:HIGH", "The band by its ends, as in 902MHz:928MHz.")]
Bandwidth = Annotated[
    str | None, _option("--bandwidth", "WIDTH", "Or the band around frf, as in 30MHz or 3%. Default: 1.5%.")
]
MostIl = Annotated[str | None, _option("--il", "DB", "The most insertion loss. Default: 2.")]
LeastIx = Annotated[str | None, _option("--ix", "DB", "The least isolation. Default: 20.")]
LeastRl = Annotated[str | None, _option("--rl", "DB", "The least return loss. Default: 20.")]
Power = Annotated[
    str | None, _option("--power", "DBM", "IL, IX, RL and the junctions' rating must hold for a tone this strong.")
]
Leakage = Annotated[str | None, _option("--leakage", "DBM", "The most of any harmonic of the modulation at a port.")]
Sidebands = Annotated[str | None, _option("--sidebands", "DBC", "The most of any sideband at a port, as in -30.")]
Yield = Annotated[str | None, _option("--yield", "SHARE", "The share of boards that keep IL, IX and RL, as in 90%.")]
Tolerance = Annotated[
    list[str] | None, _option("--tolerance", "NAME=AMOUNT", "For --yield, as in sweep. Repeatable. Default: parts=2%.")
]
Temperature = Annotated[str | None, _option("--temperature", "LOW:HIGH", "The range in deg C, as in -40:85.")]
Margin = Annotated[
    str | None,
    _option("--oscillation-margin", "DB", "It must stay stable with the modulation this much stronger. Default: 0.83."),
]
Combined = Annotated[
    bool | None,
    typer.Option(
        "--combined/--not-combined",
        help="The conditions hold at once, and --yield is of trimmed boards that keep every target.",
        show_default=False,
    ),
]
PowerMargin = Annotated[
    str | None, _option("--power-margin", "DB", "It must stay stable so far above --power. With --combined: 2.")
]
Vswr = Annotated[
    str | None, _option("--vswr", "N", "Stability and ratings at --power hold with this mismatch at port 2.")
]
ReceiverNf = Annotated[
    str | None, _option("--receiver-nf", "DB[@OFFSET]", "The most noise figure, port 2 to 3, 300 kHz beside --power.")
]
Mask = Annotated[
    str | None,
    _option("--mask", "LIMIT", "For all that leaves port 2 but the tone: dBm, en300220, fcc15.247 or a CSV."),
]
AntennaFilter = Annotated[
    Path | None, _option("--antenna-filter", "FILE.s2p", "A filter between port 2 and the antenna.")
]
Samples = Annotated[int, _option("--samples", "N", "The boards that are drawn for --yield.")]
Seed = Annotated[int, _option("--seed", "S", "Chooses those boards.")]


def _tolerances(items: list[str] | None) -> dict[str, str] | None:
    """An amount with no name, such as ``2%``, is that of all the parts."""
    return assignments([item if "=" in item else f"parts={item}" for item in items or ()], "--tolerance") or None


@commands.command()
def check(
    design: DesignArgument,
    frf: Annotated[str | None, _option("--frf", "F", "The band's centre. Default: the design's frf.")] = None,
    band: Band = None,
    bandwidth: Bandwidth = None,
    spec: SpecOption = None,
    il: MostIl = None,
    ix: LeastIx = None,
    rl: LeastRl = None,
    power: Power = None,
    leakage: Leakage = None,
    sidebands: Sidebands = None,
    min_yield: Yield = None,
    tolerance: Tolerance = None,
    temperature: Temperature = None,
    oscillation_margin: Margin = None,
    combined: Combined = None,
    power_margin: PowerMargin = None,
    vswr: Vswr = None,
    receiver_nf: ReceiverNf = None,
    mask: Mask = None,
    antenna_filter: AntennaFilter = None,
    samples: Samples = 500,
    seed: Seed = 0,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE.html", help="The page. Default: runs/NAME-check.html."),
    ] = None,
    page: Annotated[bool, typer.Option(help="Write the datasheet as a page.")] = True,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Hold a design or a netlist against targets: a pass-or-fail datasheet.

    Each target must hold across the band and at every port. Unless all are met, the exit status is 1.
    The targets that a design file states come before the defaults below.
    """
    if output and not page:
        raise InputError("-o names the page, and --no-page leaves it out. Give one of them.")
    check_name(output, "-o", ".html", ".htm")
    from circgen.check import checking as study
    from circgen.measure.limits import Verdict
    from circgen.output.reports import datasheet_report as text

    board = design_from(design, settings)
    files = [output or Path("runs") / f"{board.name}-check.html"] if page else []
    check_output(*files)
    sheet = study.check(
        board,
        frf,
        band=band,
        bandwidth=bandwidth,
        spec=spec,
        il=il,
        ix=ix,
        rl=rl,
        power=power,
        leakage=leakage,
        sidebands=sidebands,
        min_yield=min_yield,
        tolerances=_tolerances(tolerance),
        temperature=temperature,
        oscillation_margin=oscillation_margin,
        combined=combined,
        power_margin=power_margin,
        vswr=vswr,
        receiver_nf=receiver_nf,
        mask=mask,
        antenna_filter=antenna_filter,
        samples=samples,
        seed=seed,
    )
    for file in files:
        text.write_datasheet(sheet, file)
    lines = [text.datasheet_heading(sheet), "", table(text.datasheet_rows(sheet)), "", *sheet.notes]
    emit(
        as_json,
        text.datasheet_summary(sheet) | {"files": files},
        "\n".join(lines + [f"Wrote {each}" for each in files]),
    )
    if not sheet.met:
        outcome = "misses its targets" if sheet.verdict is Verdict.MISSED else "is not shown to meet its targets"
        raise SimulationError(f"{board.name} {outcome}: {'; '.join(sheet.failures)}.")


@commands.command()
def sensitivities(
    design: DesignArgument,
    band: Band = None,
    bandwidth: Bandwidth = None,
    il: Annotated[str | None, _option("--il", "DB", "The most insertion loss. Default: 3.")] = None,
    ix: LeastIx = None,
    rl: LeastRl = None,
    min_yield: Annotated[
        str | None, _option("--yield", "SHARE", "The share of boards that must keep IL, IX and RL. Default: 95%.")
    ] = None,
    top: Annotated[int, typer.Option("--top", metavar="N", min=1, help="Print so many rows; the JSON has all.")] = 30,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Rank the parts by their effect on S, with the tolerance that each needs.

    The targets that a design file states come before the defaults below.
    """
    from circgen.check.sensitivity import sensitivities_for, with_usual_limits
    from circgen.design.stated_targets import targets_for
    from circgen.output.reports import datasheet_report as text

    board = design_from(design, settings)
    given = {"band": band, "bandwidth": bandwidth, "il": il, "ix": ix, "rl": rl, "min_yield": min_yield}
    found = sensitivities_for(board, with_usual_limits(targets_for(board, None, "--set frf=915MHz", **given)))
    lines = [
        f"{found.name}: the rms change if each part of a kind is off by 1 % (a phase by 1°), at the worst port and",
        "frequency. An IX or RL of 20 dB is a wave of 0.1.",
        "",
        table(text.ranking_rows(found, top)),
        "",
        *([f"{len(found.ranking) - top} more matter less."] if len(found.ranking) > top else []),
        found.criterion,
    ]
    if found.parameters:
        lines += ["", "The change if a parameter is 1 % higher, or 0.01 higher if it is 0:", ""]
        lines.append(table(text.parameter_rows(found, top)))
    emit(as_json, text.sensitivities_summary(found), "\n".join(lines))


@commands.command(name="design")
def new_design(
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE.toml", help="The design. FILE-parts.csv goes beside it.")
    ],
    frf: Annotated[
        str | None, _option("--frf", "F", "The centre frequency, as in 915MHz. Default: the middle of --band.")
    ] = None,
    band: Band = None,
    bandwidth: Bandwidth = None,
    topology: Annotated[
        str | None, _option("--topology", "T", "voltage-mode or current-mode. Default: the better.")
    ] = None,
    varactor: Annotated[
        str | None, _option("--varactor", "PART", "A bundled name, FILE or FILE#NAME. Default: the best checked part.")
    ] = None,
    il: MostIl = None,
    ix: LeastIx = None,
    rl: LeastRl = None,
    power: Power = None,
    leakage: Leakage = None,
    sidebands: Sidebands = None,
    min_yield: Yield = None,
    tolerance: Tolerance = None,
    temperature: Temperature = None,
    oscillation_margin: Margin = None,
    combined: Combined = None,
    power_margin: PowerMargin = None,
    vswr: Vswr = None,
    receiver_nf: ReceiverNf = None,
    mask: Mask = None,
    filters: Annotated[
        str, _option("--filters", "N", "Resonators at each port: 0, 1, 2, or auto for the fewest that will do.")
    ] = "auto",
    samples: Samples = 500,
    seed: Seed = 0,
    e24: Annotated[bool, typer.Option("--e24", help="Use E24 inductors and capacitors, and retune.")] = False,
    confirm: Annotated[
        bool | None,
        typer.Option(
            help="Check the result with an ngspice transient. Default: yes, unless there is a pcb.", show_default=False
        ),
    ] = None,
    time_limit: Annotated[
        str | None,
        _option("--time-limit", "SECONDS", "Then stop, and check and write the best so far. Ctrl-C does too."),
    ] = None,
    page: Annotated[bool, typer.Option(help="Also write FILE.html: the response before and after the search.")] = False,
    settings: Annotated[
        list[str] | None,
        _option("--set", "KEY=VALUE", "Fix a key of the design, such as fm, Cpad or Q_L0. Repeatable."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Design a whole circulator, with its parts list.

    Each target holds across the band and at every port. The board is taken to have pads of 0.15 pF, and the inductors
    a Q of 60 at frf or, for Lm and Ld, of 40 at fm; change those with --set.
    If a target is out of reach, the best design found is written, with what limits it and exit status 1.
    """
    check_name(output, "-o", ".toml")
    parts, pages = output.with_name(f"{output.stem}-parts.csv"), [output.with_suffix(".html")] * page
    check_output(parts, *pages)
    from circgen.design.design_files import save_design
    from circgen.output.exports.parts_list import parts_rows, save_parts_list
    from circgen.output.reports import synthesis_text as text
    from circgen.output.reports.datasheet_report import datasheet_rows
    from circgen.output.reports.optimised_report import write_synthesis
    from circgen.synthesis.synthesise import synthesise

    found = synthesise(
        frf,
        topology=topology,
        varactor=varactor,
        il=il,
        ix=ix,
        rl=rl,
        bandwidth=bandwidth,
        band=band,
        power=power,
        leakage=leakage,
        sidebands=sidebands,
        min_yield=min_yield,
        tolerances=_tolerances(tolerance),
        temperature=temperature,
        oscillation_margin=oscillation_margin,
        filters=filters,
        samples=samples,
        seed=seed,
        e24=e24,
        fixed=assignments(settings),
        confirm=confirm,
        name=output.stem,
        time_limit=time_limit,
        combined=combined,
        power_margin=power_margin,
        vswr=vswr,
        receiver_nf=receiver_nf,
        mask=mask,
    )
    new, files = found.design, [output, parts, *pages]
    with old_copy_kept(output), old_copy_kept(parts):
        save_design(new, output, text.synthesis_comment(found))
        save_parts_list(new, parts, found.datasheet)
    listed = [(part, f"{count} x", value, role) for part, count, value, *_, role in parts_rows(new)]
    for file in pages:
        write_synthesis(found, file)
    lines = [text.synthesis_heading(found), "", table(listed), "", table(datasheet_rows(found.datasheet)), ""]
    lines += [*text.synthesis_notes(found), f"Wrote {', '.join(map(str, files))}"]
    emit(as_json, text.synthesis_summary(found) | {"files": files}, "\n".join(lines))
    if not found.met:
        raise SimulationError(
            f"{output} is the best design found, but {'; '.join(found.failures)}. {text.what_limits(found)}"
        )
