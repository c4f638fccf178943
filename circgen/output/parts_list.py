"""The parts of a full design, as a table for a spreadsheet."""

import csv
import io
import os
from collections import Counter
from pathlib import Path

from circgen.design.keys import NUMBERS, WORKS_AT
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign
from circgen.files import spreadsheet_text, write_atomic
from circgen.netlist.render import physical_parts
from circgen.parts.varactor import load_varactor

COLUMNS = ("part", "quantity", "value", "value_si", "Q", "Q_at", "self_resonance", "role")


def parts_rows(design: FullDesign) -> list[tuple[str, ...]]:
    """A row of `COLUMNS` for each kind of part. The quantities are counted in the design's own netlist."""
    counts = Counter(part.partition(".")[0] for part in physical_parts(design))
    rows: list[tuple[str, ...]] = [
        ("varactor", str(counts["varactor"]), load_varactor(design.varactor).name, "", "", "", "", "tank varactor")
    ]
    roles = {
        "Vdc": "bias supply",
        "Vm": f"50 Ohm generator at {format_quantity(design.fm, 'Hz', 9)}, 120 deg from the next; rms into 50 Ohm",
    }
    for key in (*design.passives(), "RB", "Vdc", "Vm"):
        value, q, srf = (getattr(design, each, None) for each in (key, f"Q_{key}", f"SRF_{key}"))
        if isinstance(value, str):  # a maker's model, which has its own Q and self-resonance
            cells: tuple[str, ...] = (Path(value).name, "", "", "", "")
        else:
            assert value is not None
            quality = (f"{q:.4g}", format_quantity(getattr(design, WORKS_AT[key]), "Hz")) if q else ("", "")
            resonance = format_quantity(srf, "Hz", 3) if srf else ""
            cells = (format_quantity(value, NUMBERS[key].unit, 6), f"{value:.6g}", *quality, resonance)
        rows.append((key, str(counts[key]), *cells, roles.get(key, NUMBERS[key].meaning)))
    return rows


def save_parts_list(design: FullDesign, path: str | os.PathLike[str]) -> None:
    """Write the parts as CSV. A name that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(
        [COLUMNS, *(map(spreadsheet_text, row) for row in parts_rows(design))]
    )
    content = text.getvalue()
    write_atomic(Path(path), content if content.isascii() else "\ufeff" + content)  # Excel needs the mark for UTF-8
