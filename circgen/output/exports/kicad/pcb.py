"""The board of a KiCad project: its file, linked to the schematic, and the library of its footprints."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from circgen.design.schema import FullDesign
from circgen.errors import warn
from circgen.layout.board_source import own_file
from circgen.layout.components import Component
from circgen.layout.floor_plan import lay_out
from circgen.layout.plan.artwork import CLEARANCE, VIA_DIAMETER, VIA_DRILL
from circgen.layout.plan.kicad_text import SymbolLink, library_text, pcb_text
from circgen.layout.plan.land_patterns import EDGE_CLEARANCE, LIBRARY, PATTERNS
from circgen.layout.plan.routing import TRACK_WIDTH

#: The part of the project's settings that holds the rules which the floor plans keep.
RULES = {
    "board": {
        "design_settings": {
            "rules": {
                "min_clearance": CLEARANCE,
                "min_track_width": 0.2,
                "min_via_diameter": VIA_DIAMETER,
                "min_through_hole_diameter": VIA_DRILL,
                "min_copper_edge_clearance": EDGE_CLEARANCE,
            }
        }
    },
    "net_settings": {
        "meta": {"version": 4},
        "classes": [
            {"name": "Default", "clearance": CLEARANCE, "track_width": TRACK_WIDTH}
            | {"via_diameter": VIA_DIAMETER, "via_drill": VIA_DRILL}
        ],
    },
}
LIBRARY_FOLDER = f"{LIBRARY}.pretty"
_STAMP = re.compile(rb'\n  \(title_block \(comment 1 "As circgen wrote it: (\w+)"\)\)')


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _stamped(text: str) -> bytes:
    """A floor plan with a checksum in its title block, by which a later export knows that nobody has edited it."""
    stamp = f'\n  (title_block (comment 1 "As circgen wrote it: {_checksum(text.encode())}"))'
    return text.replace("\n  (layers ", f"{stamp}\n  (layers ", 1).encode()


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes().replace(b"\r\n", b"\n")
    except OSError:
        return None


def _is_unedited(content: bytes) -> bool:
    stamp = _STAMP.search(content)
    return stamp is not None and stamp[1].decode() == _checksum(_STAMP.sub(b"", content, count=1))


def board_file(
    design: FullDesign, parts: Sequence[Component], links: Mapping[str, SymbolLink], path: Path
) -> dict[Path, bytes]:
    """The project's board, to be written at `path`; or nothing, if a board is there that must stay as it is."""
    source, old = own_file(design), _content(path)
    if source and old is not None and old == _content(source):
        return {}
    if path.exists() and not (old and _is_unedited(old)):
        warn(
            f"{path} has been edited, so it is left as it is, and may not be the copper of this design. "
            f"To simulate it, add --set pcb={path}. To get the design's own board, move it away and export again."
        )
        return {}
    return {path: source.read_bytes() if source else _stamped(pcb_text(lay_out(design, parts), links))}


def library_files(folder: Path) -> dict[Path, str]:
    """By path, those files of our library of footprints that the project in `folder` lacks, or has otherwise."""
    files = {folder / LIBRARY_FOLDER / f"{name}.kicad_mod": library_text(each) for name, each in PATTERNS.items()}
    return {path: text for path, text in files.items() if _content(path) != text.encode()}


def table_with_library(path: Path) -> dict[Path, str]:
    """The project's table of footprint libraries, with ours added; or nothing, if it has ours already."""
    entry = f'(name "{LIBRARY}") (type "KiCad") (uri "${{KIPRJMOD}}/{LIBRARY_FOLDER}") (options "") (descr "")'
    text = (_content(path) or b"(fp_lib_table\n  (version 7)\n)").decode(errors="replace")
    if re.search(rf'\(name\s+"?{LIBRARY}"?\)', text):
        return {}
    return {path: f"{text.rpartition(')')[0].rstrip()}\n  (lib {entry})\n)\n"}
