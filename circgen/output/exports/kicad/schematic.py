"""A sheet as a KiCad schematic: where each symbol, field, wire and label lies, in millimetres with y down."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from circgen.layout.plan.kicad_text import identifier, in_quotes
from circgen.netlist.render import render_template
from circgen.output.schematic.sheet import LINE_HEIGHT, Place, PlacedSymbol, Sheet, Text

_MM = 5.08
_LETTER_MM = 1.27
#: From a symbol's centre to each of its pins, in units, as ``templates/kicad/symbols.j2`` draws them.
_HALF_LENGTH, _HALF_PAIR = 0.75, 2.0
_PAPERS = {"A4": (297, 210), "A3": (420, 297), "A2": (594, 420)}
_MARGIN_MM, _TITLE_BLOCK_MM = 15.24, 32


@dataclass(frozen=True)
class Fields:
    """What KiCad knows of one part, beyond the drawing."""

    identity: str  #: stays the same when a design changes, so that a layout keeps its link to the symbol
    value: str
    hidden: Mapping[str, str]
    is_soldered: bool = True


def plain(text: str) -> str:
    """Text that KiCad shows as it is. Braces would be markup or variables, and some first letters a SPICE line."""
    text = re.sub(r"[\x00-\x1f\x7f]", "?", text).translate(str.maketrans("{}", "()"))
    return "\u00a0" + text if re.match(r"\s*[.+Kk]", text) else text


def _placement(part: PlacedSymbol) -> tuple[Place, int, list[Place]]:
    """A symbol's centre, its angle, and the pin that leads to each of the part's ends."""
    if part.symbol in ("coaxial", "header"):
        return (part.ends[1][0], part.ends[0][1]), 0, list(part.ends)
    (x0, y0), (x1, y1) = part.ends[:2]
    x, y, length = (x0 + x1) / 2, (y0 + y1) / 2, math.hypot(x1 - x0, y1 - y0)
    reach = (_HALF_PAIR if part.symbol == "pair" else _HALF_LENGTH) / length
    pins = [(x + sign * reach * (x1 - x0), y + sign * reach * (y1 - y0)) for sign in (-1, 1)]
    if part.symbol == "pair":
        return (x, y), 0, [*pins, part.ends[2]]
    angle = round(math.degrees(math.atan2(y1 - y0, x1 - x0))) % 360
    return (x, y), angle if part.symbol == "D" else angle % 180, pins


def is_turned(part: PlacedSymbol) -> bool:
    """Whether pin 1 of a coil, capacitor or resistor leads to its second end. That pin is at the left, or below."""
    return part.symbol in ("L", "C", "R") and part.ends[1] < part.ends[0]


class _Page:
    """The smallest paper that holds the sheet, and the sheet's place on it."""

    def __init__(self, sheet: Sheet) -> None:
        (left, bottom), (right, top) = sheet.bounds()
        self.left, self.top = math.floor(left * 4) / 4, math.ceil(top * 4) / 4
        wide, high = (right - left) * _MM + 2 * _MARGIN_MM, (top - bottom) * _MM + 2 * _MARGIN_MM + _TITLE_BLOCK_MM
        self.paper = next((name for name, size in _PAPERS.items() if wide <= size[0] and high <= size[1]), "A1")

    def at(self, place: Place) -> str:
        x, y = (place[0] - self.left) * _MM + _MARGIN_MM, (self.top - place[1]) * _MM + _MARGIN_MM
        return f"{round(x, 4):g} {round(y, 4):g}"

    def field(self, name: str, text: str, line: Text, angle: int) -> dict[str, object]:
        """KiCad turns a field with its symbol, and mirrors its alignment where it would stand upside down."""
        align = {"left": "right", "right": "left"}.get(line.align, "") if angle in (90, 180) else line.align
        turn, justify = angle % 180, "" if align == "center" else align
        return {"name": name, "text": text, "at": f"{self.at(line.at)} {turn}", "justify": justify}


def symbol_library() -> str:
    """The file of the symbols that the schematic embeds."""
    return render_template("kicad/library.kicad_sym.j2")


def schematic_text(sheet: Sheet, project: str, fields: Mapping[str, Fields], directives: list[str]) -> str:
    """The ``.kicad_sch`` file. `fields` are by designator; `directives` are SPICE lines, and go below the sheet."""
    (left, bottom), _ = sheet.bounds()
    room = Text((left, bottom - 1 - LINE_HEIGHT * len(directives)), "", "left")
    page = _Page(Sheet(parts=sheet.parts, wires=sheet.wires, grounds=sheet.grounds, texts=[*sheet.texts, room]))
    symbols, wires = [], sheet.segments()
    for part in sheet.parts:
        (centre, angle, pins), own = _placement(part), fields[part.name]
        wires += [(pin, end) for pin, end in zip(pins, part.ends, strict=True) if math.dist(pin, end) > 1e-6]
        shown = [page.field("Reference", part.name, part.label[0], angle)]
        shown += [page.field("Value", own.value, part.label[-1], angle)]
        shown += [page.field("Role", line.text, line, angle) for line in part.label[1:-1]]
        is_flipped = part.symbol == "pair" and part.ends[2][1] > centre[1]
        symbols.append(
            {"kind": part.symbol, "at": page.at(centre), "angle": angle, "is_flipped": is_flipped}
            | {"reference": part.name, "shown": shown, "fields": own}
        )
    # The ground of the last connector, the bias supply's, gets the flag that tells ERC where power comes in.
    supply = next(part for part in sheet.parts if part.symbol == "header").ends[1]
    flag = (supply[0] + 1, supply[1])
    return render_template(
        "kicad/schematic.kicad_sch.j2",
        quoted=in_quotes,
        plain=plain,
        identifier=identifier,
        page=page,
        sheet=sheet,
        project=project,
        symbols=symbols,
        wires=[*wires, (supply, flag)],
        junctions=[*sheet.junctions(), supply],
        flag=flag,
        letter_mm=_LETTER_MM,
        directives="\n".join(directives),
        directives_at=(left, bottom - 0.75),
    )
