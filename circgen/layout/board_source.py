"""The board that a design's ``pcb`` names: the user's own file, or a floor plan on a bundled stack-up."""

from collections.abc import Sequence
from pathlib import Path

from circgen.design.schema import FullDesign, is_board_file
from circgen.errors import naming_file
from circgen.layout.board_files import board_file_text
from circgen.layout.components import Component
from circgen.layout.floor_plan import board_text, land_patterns
from circgen.layout.plan.land_patterns import LIBRARY
from circgen.layout.reading.sexpr import Item, parse


def own_file(design: FullDesign) -> Path | None:
    """The user's own board, if the design has one."""
    return Path(str(design.pcb)) if is_board_file(design.pcb) else None


def simulated_board(design: FullDesign, parts: Sequence[Component]) -> str:
    """The text of the board whose copper a design with ``pcb`` has."""
    return board_file_text(path) if (path := own_file(design)) else board_text(design, parts)


def footprint_fields(footprint: Item) -> dict[str, str]:
    """By name in lower case, such as ``reference``, the texts of a footprint of any version of KiCad."""
    texts = [each.words for each in footprint.items() if each.name in ("property", "fp_text")]
    return {words[0].lower(): words[1] for words in reversed(texts) if len(words) > 1}


def footprint_names(design: FullDesign, parts: Sequence[Component]) -> dict[str, str]:
    """By designator, the ``LIBRARY:NAME`` of each footprint on a design's board; none if it has no ``pcb``."""
    if not design.pcb:
        return {}
    if not (path := own_file(design)):
        return {designator: f"{LIBRARY}:{each.name}" for designator, each in land_patterns(design, parts).items()}
    text = board_file_text(path)
    with naming_file(path):
        footprints = [each for each in parse(text).items("footprint") if each.words]
    return {footprint_fields(each).get("reference", "").upper(): each.words[0] for each in footprints}
