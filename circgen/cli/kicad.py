"""The command that hands a design over to KiCad."""

from pathlib import Path
from typing import Annotated, Any

import typer

from circgen.cli.common import DesignArgument, JsonOption, SetOption, design_from, emit, table

_SHOWN = {
    "part": "Part",
    "quantity": "Count",
    "value": "Value",
    "tolerance": "Worst-case tolerance",
    "statistical_tolerance": "Statistical",
    "package": "Package",
}


def kicad(
    design: DesignArgument,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The project's folder.")],
    band: Annotated[
        str | None,
        typer.Option(
            metavar="LOW:HIGH", help="The band for the parts' limits. Default: the design's, or 1.5 % of frf."
        ),
    ] = None,
    min_yield: Annotated[
        str | None,
        typer.Option("--yield", metavar="SHARE", help="Also find the looser tolerances for this yield, as in 95%."),
    ] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """A KiCad 9 project, with a bill of materials, and with the board if the design has pcb.

    The schematic has designators, footprints and simulation models. Its RF ports are the nets P1, P2 and P3.
    """
    from circgen.output.exports.kicad.project import export_kicad

    written = export_kicad(design_from(design, settings), output, band=band, min_yield=min_yield)
    details: dict[str, Any] = written.details
    shown = {column: title for column, title in _SHOWN.items() if min_yield or column != "statistical_tolerance"}
    rows = [list(shown.values()), *([row[column] for column in shown] for row in details["parts"])]
    names = [path.name for path in details["files"] if path not in details["kept"]]
    lines = [table(rows), "", *written.notes, f"Wrote {', '.join(names)} in {output}"]
    emit(as_json, {"file": written.path, "ports": written.ports, "notes": written.notes, **details}, "\n".join(lines))
