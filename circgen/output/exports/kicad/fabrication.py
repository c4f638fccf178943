"""What a board house needs, from a ``.kicad_pcb`` file as it stands: placement, Gerbers and drill files."""

import csv
import io
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from circgen.errors import InputError, SimulationError, naming_file
from circgen.files import (
    check_can_hold_results,
    check_output,
    one_line,
    read_text,
    spreadsheet_text,
    write_atomic,
    write_together,
)
from circgen.layout.board_source import footprint_fields
from circgen.layout.reading.outlines import Placement
from circgen.layout.reading.sexpr import Item, parse

_OTHER_LAYERS = ("F.Paste", "B.Paste", "F.SilkS", "B.SilkS", "F.Mask", "B.Mask", "Edge.Cuts")
_COLUMNS = ("Ref", "Val", "Package", "PosX", "PosY", "Rot", "Side")
_MOST_SECONDS = 300


def _read(board: Path) -> Item:
    text = read_text(board)
    with naming_file(board):
        if (top := parse(text)).name != "kicad_pcb":
            raise InputError("this is no KiCad board. Give a .kicad_pcb file.")
    return top


def save_placement(board: str | os.PathLike[str], path: str | os.PathLike[str]) -> None:
    """Write where each part lies, as CSV with the columns of KiCad's own position file. KiCad is not needed.

    Positions are in millimetres from the board's drill origin, with y up, and are seen from the front on both faces.
    """
    check_output(path)
    top, rows = _read(Path(board)), []
    with naming_file(board):
        setup = top.get("setup")
        x, y = setup.point("aux_axis_origin") if setup and setup.get("aux_axis_origin") else (0.0, 0.0)
        for footprint in top.items("footprint"):
            if {"exclude_from_pos_files", "dnp"} & set(footprint.words_of("attr")):
                continue
            at, fields = Placement.of(footprint), footprint_fields(footprint)
            names = fields.get("reference", ""), fields.get("value", ""), "".join(footprint.words[:1]).split(":")[-1]
            place = (f"{round(number, 4) + 0.0:.4f}" for number in (at.x - x, y - at.y, 180 - (180 - at.degrees) % 360))
            side = "top" if footprint.words_of("layer") == ["F.Cu"] else "bottom"
            rows.append((*map(spreadsheet_text, names), *place, side))
        if not rows:
            raise InputError("the board has no part to place. Give a board with footprints.")
    text = io.StringIO()
    csv.writer(text).writerows([_COLUMNS, *sorted(rows, key=lambda row: (row[-1] != "top", row))])
    write_atomic(Path(path), text.getvalue())


def has_kicad() -> bool:
    """Whether KiCad's command line is there, which `save_gerbers` needs."""
    return shutil.which("kicad-cli") is not None


def _export(board: Path, *words: str) -> None:
    try:
        command = ["kicad-cli", "pcb", "export", *words, str(board.absolute())]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_MOST_SECONDS)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SimulationError(f"kicad-cli did not finish: {one_line(error)}. Plot {board} in KiCad itself.") from None
    if done.returncode:
        said = one_line(done.stderr or done.stdout).rstrip(".")
        raise SimulationError(f"kicad-cli could not plot {board}: {said}. It must be of KiCad 9 or later.")


def save_gerbers(board: str | os.PathLike[str], folder: str | os.PathLike[str]) -> list[Path]:
    """Have ``kicad-cli`` write the Gerbers and the drill files of a board into `folder`. Returns their paths.

    They have the origin of `save_placement`. A zone that is not filled is refused, since KiCad would leave it out.
    """
    board, folder = Path(board), Path(folder)
    if not has_kicad():
        raise InputError(f"Gerbers need kicad-cli, which is not on the PATH. Install KiCad 9, or plot {board} in it.")
    check_can_hold_results(folder)
    top = _read(board)
    with naming_file(board):
        copper = [each.words[0] for each in top["layers"].items() if "".join(each.words[:1]).endswith(".Cu")]
        for zone in top.items("zone"):
            if not (zone.get("keepout") or zone.get("filled_polygon")):
                raise zone.error("this zone is not filled, so the Gerbers would lack it. In KiCad, press B, and save.")
    with tempfile.TemporaryDirectory() as draft:
        layers = ",".join([*copper, *_OTHER_LAYERS])
        _export(board, "gerbers", "-o", draft + os.sep, "--layers", layers, "--use-drill-file-origin")
        _export(board, "drill", "-o", draft + os.sep, "--drill-origin", "plot", "--excellon-separate-th")
        contents = {folder / path.name: path.read_bytes() for path in sorted(Path(draft).iterdir())}
    write_together(contents)
    return list(contents)
