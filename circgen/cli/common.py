"""The arguments that commands share, and how they print. Nothing here imports a numerical library."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from circgen.errors import InputError, quoted, warn
from circgen.files import check_output, json_text

if TYPE_CHECKING:
    from circgen.design.schema import Design

DesignArgument = Annotated[
    str,
    typer.Argument(
        metavar="DESIGN", help="A bundled name, a .toml file, your own netlist or template, or a .kicad_pcb."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a design's key or a netlist's .param. Repeatable."),
]


def _changes_nothing(settings: list[str] | None) -> None:
    if settings:
        warn("this command takes no design, so --set changes nothing.")


#: For the commands that have no design, so that a script may give every command the same options.
IdleSetOption = Annotated[list[str] | None, typer.Option("--set", hidden=True, callback=_changes_nothing)]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
FreqOption = Annotated[
    str | None,
    typer.Option("--freq", metavar="F", help="START:STOP:POINTS, a comma list or one value: 950MHz:1050MHz:101."),
]
EngineOption = Annotated[
    str | None,
    typer.Option("--engine", metavar="NAME", help="pss, transient or theory. Default: pss where it applies."),
]


SpecOption = Annotated[
    list[str] | None,
    typer.Option(
        "--spec",
        metavar="LIMITS",
        help='In quotes, in place of the default targets: "s21_db>=-2,s21_db<=-30@1.1GHz:1.3GHz".',
    ),
]


def check_name(path: Path | None, option: str, *suffixes: str, may_be_input: bool = False) -> None:
    """Refuse before the search what would otherwise fail after it."""
    if path is not None and (path.suffix.lower() not in suffixes or path.is_dir()):
        raise InputError(f"{option} {path}: give the name of a file that ends in {' or '.join(suffixes)}.")
    check_output(path, may_be_input=may_be_input)


def assignments(items: Iterable[str] | None, option: str = "--set") -> dict[str, str]:
    """``KEY=VALUE`` items as a mapping. Of two that name one key, in any letter case, the later holds."""
    pairs: dict[str, tuple[str, str]] = {}
    for item in items or ():
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise InputError(f"{option} {quoted(item)} is not KEY=VALUE. Write it like {option} Vdc=7.5V.")
        quoted_value = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
        pairs[key.lower()] = (key, value[1:-1] if quoted_value else value)
    return dict(pairs.values())


def design_from(source: str, settings: Iterable[str] | None) -> "Design":
    """The DESIGN argument with its ``--set`` options."""
    from circgen.design.design_files import load_design

    return load_design(source, **assignments(settings))


def table(rows: Sequence[Sequence[object]]) -> str:
    """`rows` in left-aligned columns."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def emit(as_json: bool, data: Mapping[str, object], text: str) -> None:
    """Print a command's result: `data` with ``--json``, otherwise `text`."""
    typer.echo(json_text(data) if as_json else text.rstrip("\n"), nl=not as_json)
