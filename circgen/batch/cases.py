"""A table of cases, as spreadsheets save it: a header of design keys, and then one case a row."""

import itertools
import os
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from circgen import tables
from circgen.batch.axes import MAX_POINTS, Axis, AxisValue, proper_key, too_many
from circgen.design.design_files import anchored
from circgen.design.part_record import part_key
from circgen.design.schema import Design, NetlistDesign
from circgen.errors import InputError, LineError, naming_file, quoted, warn
from circgen.files import read_text

Cases = str | os.PathLike[str] | Iterable[Mapping[str, object]]
MAX_COLUMNS = 1000
_LABELS = (
    "#",
    "case",
    "name",
    "label",
    "id",
    "note",
    "notes",
    "comment",
    "comments",
    "remark",
    "remarks",
    "description",
)
_HEADING = re.compile(r"([A-Za-z_]\w*) ?(?:[(\[（] ?([^()\[\]）]*?) ?[)\]）]|/ ?(\S+))?")
_PLAIN_NUMBER = re.compile(r"[+\-−]?[\d.,]*\d[.,]?(e[+-]?\d+)?", re.IGNORECASE)
_ADVICE = "Write a header of keys, such as Vdc,L0 (nH), and then one case a row."
_REMARK = re.compile(r"#|//")


def _header_rank(design: Design, cells: list[str]) -> tuple[int, int]:
    """How much a row looks like the header: how many keys it names, and how many names it has."""
    names = [match[1].lower() for cell in cells if (match := _HEADING.fullmatch(cell[:200]))]
    if not isinstance(design, NetlistDesign):
        known = {key.lower() for key in design.known_keys()}
        return sum(name in known or bool(part_key(name)) for name in set(names)), len(names)
    return (len(names), 0) if len(names) == sum(map(bool, cells)) else (0, 0)


def _without_remarks(rows: list[tables.Row]) -> list[tables.Row]:
    return [(line, cells) for line, cells in rows if cells[0] == "#" or not _REMARK.match(cells[0])]


def _layout(design: Design, text: str) -> tuple[str, int]:
    """The separator, and the header's line."""

    def header(rows: list[tables.Row]) -> tuple[tuple[int, int], int]:
        return max(
            ((_header_rank(design, cells), -line) for line, cells in _without_remarks(rows)[:30]), default=((0, 0), 0)
        )

    separator = tables.find_separator(text, lambda rows, _: header(rows)[0])
    rank, line = header(tables.first_rows(text, separator))
    if rank == (0, 0):
        raise InputError(f"there is no header. {_ADVICE}")
    return separator, -line


def _is_remark(cells: list[str], keys: Collection[int]) -> bool:
    """Whether a row is a comment. One that starts like a comment, but fills its keys' cells, is a case."""
    if not _REMARK.match(cells[0]):
        return False
    if 0 in keys:  # in a key's column, # starts a comment unless it is a spreadsheet's #VALUE!
        return not re.match(r"#[A-Z/0]+[!?]|#N/A", cells[0])
    values = [cell for index in keys for cell in cells[index : index + 1] if cell]
    return not any(re.match(r"[+\-−]?[.,]?\d", cell) or " " not in cell for cell in values)


def _columns(design: Design, header: list[str]) -> dict[int, tuple[str, str]]:
    """The key and the unit of each column that sets a key."""
    if sum(map(bool, header)) > MAX_COLUMNS:
        raise InputError(f"there are more than the limit of {MAX_COLUMNS} columns. Keep those that you need.")
    columns: dict[int, tuple[str, str]] = {}
    for index, cell in enumerate(header):
        if cell and cell.lower() not in _LABELS:
            if not (match := _HEADING.fullmatch(cell[:200])):
                raise InputError(f"the heading {quoted(cell)} is not a key. {_ADVICE}")
            key = proper_key(design, match[1])
            if any(key.lower() == other.lower() for other, _ in columns.values()):
                raise InputError(f"{key} heads two columns. Keep one.")
            columns[index] = key, (match[2] or match[3] or "").strip("-")
    if not columns:
        raise InputError(f"no column is a key. {_ADVICE}")
    return columns


def _check_row(header: list[str], cells: list[str], separator: str, last_key: int) -> None:
    for index, cell in enumerate(cells[1:], 1):
        if cell and not "".join(header[index : index + 1]):
            hint = " If its comma marks decimals, write a point instead." if separator == "," else ""
            raise InputError(f"the cell {quoted(cell)} has no heading. Give its column a key, or remove it.{hint}")
    if len(cells) <= last_key:
        raise InputError(
            f"the row ends before the column {header[last_key]}. Complete it; an empty cell keeps the design's value."
        )


def _read(design: Design, path: Path, text: str) -> Axis:
    separator, first = _layout(design, text)
    rows = itertools.dropwhile(lambda row: row[0] < first, tables.rows(text, separator))
    _, header = next(rows)
    line, steps = first, list[AxisValue]()
    try:
        columns = _columns(design, header)
        labels = [index for index, cell in enumerate(header) if index not in columns and (cell or index == 0)]
        decimal_commas = separator != "," and re.search(r"\d,\d", text)
        for line, cells in rows:
            if cells == header:  # two tables, joined
                continue
            if _is_remark(cells, columns):
                if 0 in labels and len(cells) > max(columns):
                    warn(f"{path}, line {line}: {quoted(cells[0])} is taken as a comment. If it is a case, drop its #.")
                continue
            if len(steps) == MAX_POINTS:
                raise too_many("the table")
            _check_row(header, cells, separator, max(columns))
            typed = {}
            for index, (key, unit) in columns.items():
                cell = cells[index]
                if decimal_commas and re.match(r"[1-9]\d{0,2}\.\d{3}(?!\d)", cell):
                    raise InputError(f"the point in {quoted(cell)} may mark decimals or thousands. Write it without.")
                if cell:
                    typed[key] = f"{cell} {unit}" if unit and _PLAIN_NUMBER.fullmatch(cell[:100]) else cell
            label = " ".join(cell for index in labels for cell in cells[index : index + 1] if cell)
            if label.lower() in ("total", "sum"):
                raise InputError(f"the row {quoted(label)} looks like a sum. Remove it, or give the case another name.")
            steps.append(
                AxisValue(anchored(typed, path.parent), f"{path}, line {line}", typed, label if labels else None)
            )
    except InputError as error:
        raise LineError(line, str(error)) from None
    if not steps:
        raise InputError(f"there is no case under the header. {_ADVICE}")
    return Axis([key for key, _ in columns.values()], steps)


def _given(design: Design, cases: Iterable[Mapping[str, object]]) -> Axis:
    steps, keys = list[AxisValue](), dict[str, str]()
    for number, case in enumerate(itertools.islice(cases, MAX_POINTS + 1), 1):
        if not isinstance(case, Mapping):
            raise InputError(f"case {number} is {quoted(case)}. Give a mapping of keys to values, or a file's path.")
        label = " ".join(str(value) for key, value in case.items() if key.lower() in _LABELS)
        settings = {
            keys.setdefault(key.lower(), proper_key(design, key)): value
            for key, value in case.items()
            if key.lower() not in _LABELS
        }
        typed = {key: value for key, value in settings.items() if isinstance(value, str)}
        steps.append(AxisValue(settings, f"case {number}", typed, label or None))
    if not steps:
        raise InputError("there are no cases. Give at least one.")
    return Axis(list(keys.values()), steps)


def case_axis(design: Design, cases: Cases) -> Axis:
    """The cases of a CSV file, whose paths are relative to itself; or of a sequence of mappings."""
    if not isinstance(cases, str | os.PathLike):
        return _given(design, cases)
    path = Path(cases)
    if path.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise InputError(f"{path} is a workbook. Save its sheet as CSV.")
    text = read_text(path)
    with naming_file(path):
        return _read(design, path, text)
