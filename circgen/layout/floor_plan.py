"""Laying out a full design on a bundled stack-up.

The copper depends on the topology, the filter sections, the packages and the stack-up, and never on a value.
"""

from collections.abc import Hashable, Sequence

from circgen.design.schema import FullDesign
from circgen.errors import InputError, UnsupportedError, quoted, suggestion
from circgen.layout.components import Component
from circgen.layout.plan.artwork import BACK, Artwork, Mounted
from circgen.layout.plan.kicad_text import pcb_text
from circgen.layout.plan.land_patterns import PAIR, PAIR_ON_BACK, LandPattern, pattern_for
from circgen.layout.plan.routing import crowded
from circgen.layout.plan.spokes import FACES, Arrangement
from circgen.layout.plan.surround import complete
from circgen.layout.stackups import STACKUPS
from circgen.parts.packages import package_of
from circgen.parts.varactors.varactor import load_varactor

_OWN_BOARD = 'or lay the board out in KiCad and give pcb = "FILE.kicad_pcb"'


def land_patterns(design: FullDesign, parts: Sequence[Component]) -> dict[str, LandPattern]:
    """By designator, the land pattern of each part and connector."""
    if design.pcb not in STACKUPS:
        raise InputError(
            f"{design.name}: pcb: {quoted(design.pcb)} is neither a bundled stack-up nor a .kicad_pcb file."
            f"{suggestion(str(design.pcb), STACKUPS)} The stack-ups are {', '.join(STACKUPS)}."
        )
    varactor, found = load_varactor(design.varactor), {}
    for part in parts:
        package = package_of(design, part.key, varactor, part.place)
        if not (pattern := pattern_for(package.footprint)):
            raise UnsupportedError(
                f"{design.name}: the floor plan has no footprint for {part.designator} ({part.key}) in "
                f"{package.name}. Set another package_{part.key}, {_OWN_BOARD}."
            )
        found[part.designator] = PAIR_ON_BACK if pattern is PAIR and FACES[part.place[0]] == BACK else pattern
    return found


def plan_key(design: FullDesign, parts: Sequence[Component]) -> Hashable:
    """What the copper depends on. Designs with equal keys have the same board."""
    patterns = land_patterns(design, parts)
    return design.pcb, design.topology, tuple((part.key, part.place, patterns[part.designator].name) for part in parts)


def lay_out(design: FullDesign, parts: Sequence[Component]) -> Artwork:
    """The board of a design whose ``pcb`` is a bundled stack-up. `parts` are the components of its netlist."""
    patterns, board = land_patterns(design, parts), Artwork(STACKUPS[str(design.pcb)])
    unplaced = {
        (each.key, each.place): Mounted(each.designator, patterns[each.designator], each.pins) for each in parts
    }
    complete(board, Arrangement(design.record, unplaced), design.record)
    if touching := crowded(board):
        named = [
            f"{each.designator} ({each.key}, {patterns[each.designator].name})"
            for each in parts
            if each.designator in touching
        ]
        raise UnsupportedError(
            f"{design.name}: the floor plan has no room between {' and '.join(named)}. "
            f"Give them packages that are more alike in size, {_OWN_BOARD}."
        )
    return board


def board_text(design: FullDesign, parts: Sequence[Component]) -> str:
    """The ``.kicad_pcb`` file of `lay_out`'s board, with no values in it and no links to a schematic."""
    return pcb_text(lay_out(design, parts), {})
