"""Reading catalogues: the bundled ones in ``models/catalogue/``, and a user's own, all CSV."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from circgen import tables
from circgen.design.keys import NUMBERS
from circgen.design.quantity import parse_quantity
from circgen.design.sold.grades import parse_package, parse_tolerance, relative_tolerance
from circgen.design.sold.sold_part import UNITS, SoldPart
from circgen.errors import InputError, LineError, naming_file, nearest, quoted, suggestion, warn
from circgen.files import bundled_folder, note_input, read_text

MAX_BYTES, MAX_PARTS = 2**22, 20_000
_NEEDED = ("value", "tolerance", "package")
_COLUMNS = ("order_number", "maker", *_NEEDED, "q", "esr", "srf", "esl", "current", "voltage", "assumed", "source")
_ALIASES = {"part_number": "order_number", "mpn": "order_number", "manufacturer": "maker", "size": "package"}
#: Columns that a stock list has, and that say nothing about the circuit.
_IGNORED = ("notes", "note", "comment", "remarks", "description", "price", "stock", "series", "quantity")
_RANGES = {"L": NUMBERS["L0"], "C": NUMBERS["Cm"], "R": NUMBERS["RB"]}
_EXAMPLE = "order_number,value,tolerance,package,q,srf"


def _column(cell: str) -> tuple[str, str]:
    """A heading's column, and the unit that it gives in brackets."""
    name, unit = re.fullmatch(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]])?", cell[:200]).groups("")  # type: ignore[union-attr]
    name = re.sub(r"[\s-]+", "_", name.strip().lower())
    return _ALIASES.get(name, name), unit.strip()


def _known(cells: list[str]) -> int:
    return sum(_column(cell)[0] in _COLUMNS for cell in cells)


def kind_and_value(text: str) -> tuple[str, float]:
    """The letter of the kind of part, and the value, that text such as ``5.6 nH`` names."""
    letter = "R" if re.search(r"(?i)(ohms?|Ω|Ω)$", text) else {"h": "L", "f": "C"}.get(text[-1:].lower())
    if letter is None:
        raise InputError(f'{quoted(text)} has no unit, which tells the kind of part. Write it like "5.6 nH".')
    return letter, _positive(text, UNITS[letter], _RANGES[letter].lowest, _RANGES[letter].highest)


def _positive(text: str, unit: str, lowest: float, highest: float) -> float:
    # A bare "700" for a current, or "900" for a frequency, is seldom meant in SI units.
    if unit and unit not in "VΩ" and re.fullmatch(r"[\d.,]+", text):
        raise InputError(f"{quoted(text)} has no unit. Add it to the cell, or in brackets to the column's heading.")
    number = parse_quantity(text[:-1]) if unit == "A" and text[-1] in "Aa" else parse_quantity(text, unit)
    if not lowest <= number <= highest:
        raise InputError(f"{quoted(text)} is out of range. Check its unit.")
    return number


def _q_points(text: str) -> tuple[tuple[float, float], ...]:
    pairs = [re.split(r"\s*(?:@|\bat\b)\s*", each.strip(), flags=re.IGNORECASE) for each in re.split(r"[/;]", text)]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f'{quoted(text)} is no Q with its frequency. Write it like "45 at 450 MHz / 64 at 900 MHz".')
    points = {_positive(hertz, "Hz", 1e3, 1e12): _positive(q, "", 0.1, 1e6) for q, hertz in pairs}
    if len(points) < len(pairs):
        raise InputError(f"{quoted(text)} has one frequency twice. Keep one.")
    return tuple(sorted(points.items()))


def _cell(cells: Mapping[str, str], column: str, parse: Callable[..., Any], *arguments: object) -> Any:
    """A column's figure; None if the cell is empty."""
    try:
        return parse(cells[column], *arguments) if cells.get(column) else None
    except InputError as error:
        raise InputError(f"{column}: {error}") from None


def _resonance(text: str) -> tuple[float, bool]:
    bare = re.sub(r"(?i)\s*(?:\b(?:min|typ)[a-z]*\.?|[>≥]=?)\s*", " ", text).strip()
    return _positive(bare, "Hz", 1e5, 1e12), bool(re.search(r"(?i)min|[>≥]", text))


def _part(cells: Mapping[str, str]) -> SoldPart:
    if missing := [column for column in _NEEDED if not cells.get(column)]:
        raise InputError(f"the part has no {missing[0]}. Fill that cell, or remove the row.")
    letter, value = _cell(cells, "value", kind_and_value)
    tolerance = _cell(cells, "tolerance", parse_tolerance, UNITS[letter])
    _cell(cells, "tolerance", lambda _: relative_tolerance(tolerance, value, UNITS[letter]))
    for one, other in (("q", "esr"), ("srf", "esl")):
        if cells.get(one) and cells.get(other):
            raise InputError(f"the part has both {one} and {other}, which say the same. Keep one.")
    if letter == "L" and not (cells.get("q") and cells.get("srf")):
        raise InputError('a coil needs its q and its srf. Write them like "64 at 900 MHz" and "5.9 GHz min".')
    srf, is_minimum = _cell(cells, "srf", _resonance) or (None, False)
    if henries := _cell(cells, "esl", _positive, "H", 1e-12, 1e-7):
        srf = 1 / (2 * math.pi * math.sqrt(henries * value))
    return SoldPart(
        letter,
        value,
        tolerance,
        _cell(cells, "package", lambda text: parse_package(letter, text.zfill(4))),  # a spreadsheet drops the 0
        cells.get("order_number", "")[:100],
        cells.get("maker", "")[:100],
        _cell(cells, "q", _q_points) or (),
        _cell(cells, "esr", _positive, "Ω", 1e-4, 1e3),
        srf,
        is_minimum,
        _cell(cells, "current", _positive, "A", 1e-4, 100),
        _cell(cells, "voltage", _positive, "V", 0.1, 1e5),
        tuple(cells.get("assumed", "").lower().split()),
        cells.get("source", "")[:200],
    )


def _header(cells: list[str]) -> list[tuple[str, str]]:
    columns = [_column(cell) for cell in cells]
    names = [name for name, _ in columns if name]
    for name in (name for name in names if name not in (*_COLUMNS, *_IGNORED)):
        if meant := suggestion(name, set(_COLUMNS) - set(names)):
            raise InputError(f"the heading {quoted(name)} is no column of a catalogue.{meant}")
        warn(f"A catalogue's column {quoted(name)} is not used. These are: {', '.join(_COLUMNS)}.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]} heads two columns. Keep one.")
    if missing := [name for name in _NEEDED if name not in names]:
        raise InputError(f"there is no column {missing[0]}. Write a header such as {_EXAMPLE}.")
    return columns


def _cells(columns: list[tuple[str, str]], row: list[str]) -> dict[str, str]:
    if stray := [cell for n, cell in enumerate(row) if cell and not (n < len(columns) and columns[n][0])]:
        raise InputError(f"the cell {quoted(stray[0])} has no heading. If a comma marks decimals, write a point.")
    return {
        name: f"{cell} {unit}" if unit and name != "package" and re.fullmatch(r"[±\d.,]+", cell) else cell
        for (name, unit), cell in zip(columns, row, strict=False)
        if cell.lower() not in ("-", "–", "—", "n/a")
    }


def _parts(text: str) -> Iterator[tuple[int, SoldPart]]:
    separator = tables.find_separator(text, lambda rows, _: max((_known(cells) for _, cells in rows), default=0))
    rows = (row for row in tables.rows(text, separator) if not row[1][0].startswith(("# ", "//")) and row[1][0] != "#")
    line, header = next((row for row in rows if _known(row[1]) > 1), (0, []))
    if not header:
        raise InputError(f"there is no header. Write one such as {_EXAMPLE}.")
    try:
        columns = _header(header)
        for line, row in rows:
            if row != header:
                yield line, _part(_cells(columns, row))
    except LineError:
        raise
    except InputError as error:
        raise LineError(line, str(error)) from None


def _spelling(name: str) -> str:
    return "".join(name.split()).upper()


def _read(path: Path) -> dict[str, SoldPart]:
    text, found = read_text(path, MAX_BYTES), dict[str, SoldPart]()
    with naming_file(path):
        for line, part in _parts(text):
            if found.setdefault(_spelling(part.name), part) != part:
                raise LineError(line, f"{part.name} is listed twice, with other figures. Keep one.")
            if len(found) > MAX_PARTS:
                raise InputError(f"it passes the limit of {MAX_PARTS:,} parts. Keep those that you would use.")
        if not found:
            raise InputError("it lists no part. Add a row for each.")
    return found


@cache
def _bundled() -> dict[str, SoldPart]:
    files = sorted((bundled_folder("models") / "catalogue").glob("*.csv"))
    return {name: part for path in files for name, part in _read(path).items()}


@lru_cache(maxsize=4)
def _with_own(path: Path, _stamp: object) -> dict[str, SoldPart]:
    own = _read(path)
    return own | {name: part for name, part in _bundled().items() if name not in own}


def _by_name(file: str | None) -> dict[str, SoldPart]:
    if file is None:
        return _bundled()
    try:
        stamp = (status := Path(file).stat()).st_mtime_ns, status.st_size, status.st_ino
    except (OSError, ValueError):
        return _read(Path(file))  # which names the fault
    note_input(Path(file))
    return _with_own(Path(file), stamp)


def parts_by_nearness(letter: str, value: float, file: str | None = None) -> list[SoldPart]:
    """Every sold part of one kind, the nearest to `value` first. Those in the catalogue `file` precede their equals."""
    parts = [part for part in _by_name(file).values() if part.letter == letter]
    return sorted(parts, key=lambda part: round(abs(math.log(part.value / value)), 9))


def find_part(letter: str, name: str, file: str | None = None) -> SoldPart:
    """The part with this order number or description, in the user's catalogue `file` or else in the bundled one."""
    parts = _by_name(file)
    if (part := parts.get(_spelling(name))) is None:
        close = nearest(name, [each.name for each in parts.values() if each.letter == letter][:2000])
        raise InputError(
            f"{quoted(name)} is in no catalogue.{f' The nearest name is {close[0]}.' if close else ''} "
            "`circgen parts VALUE` lists what is sold. Add your own with the key catalogue."
        )
    if part.letter != letter:
        raise InputError(f"{part.name} is another kind of part: {part.description}. Choose one in {UNITS[letter]}.")
    return part
