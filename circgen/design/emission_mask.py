"""A limit on what leaves the antenna port, by frequency: one level, a bundled table, or a user's CSV file."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from circgen.arrays import Real
from circgen.design.quantity import parse_quantity
from circgen.errors import InputError, LineError, quoted, suggestion
from circgen.files import bundled_folder, read_text
from circgen.tables import Row, find_separator, rows

_MOST_BYTES = 200_000
_LEVEL = re.compile(r"(?i)([-+−–]?\s*[\d.,]+)\s*(dbm|dbc)?(?:\s+ei?rp)?")
_HEADINGS = {
    "from": {"from", "start", "low", "min"},
    "to": {"to", "stop", "end", "high", "max"},
    "limit": {"limit", "level", "dbm", "dbc"},
}


@dataclass(frozen=True)
class MaskRow:
    """One limit, from one frequency to another, in hertz."""

    low: float
    high: float
    level: float
    is_relative: bool = False  #: in dBc, and not in dBm


@dataclass(frozen=True)
class EmissionMask:
    """Where rows overlap, the strictest holds. A frequency that no row covers has no limit."""

    name: str
    rows: tuple[MaskRow, ...]

    def limits_dbm(self, low: Real, high: Real, carrier_dbm: Real | float) -> Real:
        """The strictest limit anywhere between the frequencies `low` and `high`."""
        limits = np.full(np.shape(low), math.inf)
        for row in self.rows:
            own = row.level + (carrier_dbm if row.is_relative else 0.0)
            limits = np.where((high >= row.low) & (low <= row.high), np.minimum(limits, own), limits)
        return limits


def bundled_masks() -> dict[str, Path]:
    """By name."""
    return {path.stem: path for path in sorted((bundled_folder("models") / "masks").glob("*.csv"))}


def _level(text: str, unit: str) -> tuple[float, bool]:
    if not (match := _LEVEL.fullmatch(text := text.strip())) or not (own := (match[2] or unit).lower()):
        raise InputError(f"{quoted(text)} is no limit. Write it like -36 dBm or -20 dBc.")
    level = parse_quantity(match[1].replace("–", "-").replace(" ", ""))
    if not -200 <= level <= (0 if own == "dbc" else 60):
        raise InputError(f"{quoted(text)} is out of range. Give -200 to +60 dBm, or -200 to 0 dBc.")
    return level, own == "dbc"


def _hertz(text: str, unit: str, open_end: float) -> float:
    if not text:
        return open_end
    is_plain = not re.search(r"(?i)hz|[kmg]$", text)
    hertz = parse_quantity(f"{text} {unit}".strip() if is_plain else text, "Hz")
    if hertz < 0 or (is_plain and not unit and 0 < hertz < 1e5):
        raise InputError(f"{quoted(text)} is no frequency. Write it like 960 MHz, or head its column from_mhz.")
    return hertz


def _columns(cells: list[str]) -> dict[str, int]:
    """The place of each column that a heading names."""
    found: dict[str, int] = {}
    for place, cell in enumerate(cells):
        words = set(re.findall(r"[a-z]+", cell.lower()))
        names = ["limit"] if words & {"dbm", "dbc"} else list(_HEADINGS)
        if name := next((each for each in names if words & _HEADINGS[each]), "unit" * (words == {"unit"})):
            found.setdefault(name, place)
    return found


def _row(cells: list[str], heading: list[str]) -> MaskRow:
    if any(cells[len(heading) :]):
        raise InputError("it has more cells than the heading. Put a number with a decimal comma in quotes.")
    places = _columns(heading)
    own = {name: cells[place] if place < len(cells) else "" for name, place in places.items()}
    units = {name: re.findall(r"(?i)[kmg]?hz|db[mc]", heading[place]) or [""] for name, place in places.items()}
    spelt = {"hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz"}
    low, high = (
        _hertz(own[name], spelt.get(units[name][0].lower(), ""), end) for name, end in (("from", 0.0), ("to", math.inf))
    )
    if low > high:
        raise InputError("it ends below its start. Give the lower frequency first.")
    return MaskRow(low, high, *_level(f"{own['limit']} {own.get('unit', '')}", units["limit"][0]))


def _heading(table: list[Row]) -> int | None:
    return next((n for n, (_, cells) in enumerate(table[:20]) if _columns(cells).keys() >= _HEADINGS.keys()), None)


def _read(path: Path) -> tuple[MaskRow, ...]:
    text, found = re.sub(r"(?m)^[ \t\"]*#.*$", "", read_text(path, _MOST_BYTES)), []
    try:
        table = list(rows(text, find_separator(text, lambda first, _: _heading(first) is not None)))
    except LineError as error:
        raise InputError(f"{path}: {error}") from None
    if (start := _heading(table)) is None:
        raise InputError(f"{path} is no mask. Head its columns from_mhz, to_mhz and limit_dbm.")
    for line, cells in table[start + 1 :]:
        try:
            found.append(_row(cells, table[start][1]))
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    if not found:
        raise InputError(f"{path} has no limit below its heading. Add a row such as 30,1000,-36.")
    return tuple(found)


def mask_text(given: object) -> str:
    """A level, a bundled name or a file's whole path, as `load_mask` takes it. No file is read."""
    text, known = str(given).strip(), list(bundled_masks())
    if _LEVEL.fullmatch(text):
        level, is_relative = _level(text, "dBm")
        return f"{level:g} {'dBc' if is_relative else 'dBm'}"
    if name := next((each for each in known if each.replace(".", "") == re.sub(r"[\W_]", "", text.lower())), None):
        return name
    if not re.search(r"(?i)[/\\]|\.[a-z]\w*$", text):
        raise InputError(
            f"{quoted(text)} is no mask.{suggestion(text, known)} "
            f"Give a level such as -36dBm, a CSV file, or one of {', '.join(known)}."
        )
    return str(Path(text).absolute())


def load_mask(text: str) -> EmissionMask:
    """From what `mask_text` gives."""
    if _LEVEL.fullmatch(text):
        return EmissionMask(text, (MaskRow(0.0, math.inf, *_level(text, "dBm")),))
    path = bundled_masks().get(text)
    return EmissionMask(text if path else Path(text).name, _read(path or Path(text)))
