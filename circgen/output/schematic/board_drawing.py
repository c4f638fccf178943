"""The drawing of a full circuit: three like columns, one for each port, with the upper side above the lower.

Every end of a part lies on KiCad's grid, which is a quarter of a unit, and so does the middle of each part.
A coil, capacitor or resistor is drawn from its first node in the netlist to its second.
"""

import textwrap
from pathlib import PurePath

from circgen.design.keys import NUMBERS, WORKS_AT
from circgen.design.schema import FullDesign, IdealDesign
from circgen.design.temperature import NOMINAL_C, coefficients
from circgen.layout.components import Component
from circgen.output.schematic.sheet import LETTER_WIDTH, Place, Sheet, Side, Symbol

#: By side: the sign of its y, and the direction away from the ports.
SIDES: dict[str, tuple[int, Side]] = {"u": (1, "above"), "l": (-1, "below")}
#: The heights of the baluns' outputs, of the varactors, and of each L0 or star point beyond them.
_BALUN_Y, _TANK_Y, _OUTER_Y = 3.5, 7.5, 9.5
#: From a junction's port: to its cathodes, and to the end of its column.
_CATHODE_X, _WIDTH = 9.0, 14.5
_SYMBOLS: dict[str, Symbol] = {"L": "L", "C": "C", "R": "R"}
_LONGEST_NAME = 13


def value_text(design: IdealDesign | FullDesign, key: str, digits: int = 4) -> str:
    """A key's value with its unit, in an engineer's symbols."""
    return _symbols(NUMBERS[key].text(getattr(design, key), digits))


def _symbols(text: str) -> str:
    return text.replace("Ohm", "Ω").replace(" u", " µ").replace(" C", " °C")


def phase_text(design: IdealDesign | FullDesign, n: int) -> str:
    """The phase of tank n's modulation."""
    return f"{design.record.phase_step_deg * (n - 1):+d}°".replace("-", "−") if n > 1 else "0°"


def model_name(spec: str) -> str:
    """A bundled name, or a file's name without its folder."""
    path, mark, part = spec.partition("#")
    return " ".join((PurePath(path).name + mark + part).split())[-60:]


def part_value(design: FullDesign, key: str, position: str = "") -> str:
    """What stands beside a part. A number is exact to seven digits, so that KiCad can simulate it."""
    value = design.part(key, position).value
    if isinstance(value, str):
        return name if len(name := model_name(value)) <= (_LONGEST_NAME if key == "varactor" else 9) else "(model)"
    return _symbols(NUMBERS[key].text(value, 7))


class _Drawing:
    """A sheet in the making. In each method, x is where port n meets the junction or its balun."""

    def __init__(self, design: FullDesign, components: list[Component]) -> None:
        self.design, self.record, self.sheet = design, design.record, Sheet()
        self.components = components
        self.designators = {(each.key, each.place): each.designator for each in components}

    def part(self, key: str, place: object, start: Place, end: Place, side: Side) -> None:
        label = f"{self.designators[key, str(place)]}\n{key}\n{part_value(self.design, key, str(place))}"
        self.sheet.part(_SYMBOLS[key[0]], start, end, label, side)

    def to_ground(self, key: str, place: object, start: Place, end: Place, side: Side) -> None:
        self.part(key, place, start, end, side)
        self.sheet.grounds.append(end)

    def port(self, n: int, x: float) -> float:
        """The filter and the connector, leftward from x. Returns the width that they take."""
        sheet, at, is_inner = self.sheet, x, True
        for number, section in enumerate(self.design.filter_sections()):
            if section.connection == "series":
                if number == 0:
                    sheet.wire((at, 0), (at := at - 1.5, 0))
                    self.to_ground("RB", f"j{n}", (at, 0), (at, -3), "left")
                sheet.name(f"j{n}", (x - 0.25, 0), "left")
                self.part(section.inductor, n, (at - 3, 0), (at, 0), "above")
                self.part(section.capacitor, n, (at - 6, 0), (at - 3, 0), "above")
                sheet.name(f"f{n}", (at - 3, 0), "left")
                at, is_inner = at - 6, False
                continue
            if is_inner:
                sheet.wire((at, 0), (at := at - 4, 0))
            left, right = at - 0.75, at + 0.75
            sheet.wire((at, 0), (at, -2))
            self.part(section.inductor, n, (left, -2), (left, -4.5), "left")
            self.part(section.capacitor, n, (right, -2), (right, -4.5), "right")
            for y in (-2, -4.5):
                sheet.wire((left, y), (right, y))
            sheet.grounds.append((at, -4.5))
        sheet.wire((at, 0), (at - 1.5, 0))
        sheet.name(f"p{n}", (at - 1, 0))
        sheet.connector("coaxial", (at - 1.5, 0), f"{self.designators['port', str(n)]}\nPort {n}")
        return x - at + 3.5

    def rf_balun(self, n: int, x: float) -> None:
        for side, series, shunt in (("u", "Lrf", "Crf"), ("l", "Crf", "Lrf")):
            sign, outward = SIDES[side]
            y = _BALUN_Y * sign
            self.part(series, f"{side}{n}", (x, 0), (x, y), "right")
            self.to_ground(shunt, f"{side}{n}", (x, y), (x + 3.5, y), outward)
            self.sheet.wire((x, y), (x, _TANK_Y * sign))

    def modulation(self, n: int, x: float) -> None:
        """The generator's connector, its balun or its match, the bias and the chokes."""
        sheet, x = self.sheet, x + _CATHODE_X
        sheet.connector("coaxial", (x - 3.5, 0), f"{self.designators['Vm', str(n)]}\n{phase_text(self.design, n)}\nVm")
        self.part("CB", n, (x - 3.5, 0), (x, 0), "above")
        sheet.name(f"ms{n}", (x - 3.5, 0))
        sheet.name(f"mi{n}", (x - 0.25, 0), "left")
        for side in self.record.sides:
            (sign, outward), place = SIDES[side], f"{side}{n}"
            y, (series, shunt) = _BALUN_Y * sign, ("Lm", "Cm")[::sign]
            self.part(series, place, (x, 0), (x, y), "right")
            self.part(shunt, place, (x, y), (x - 3.5, y), outward)
            self.part("Ld", place, (x, y), (x, (_TANK_Y - 1) * sign), "right")
            sheet.wire((x, y), (x + 3.5, y))
            sheet.name(f"m{place}", (x + 3.25, y), "left")
        sheet.grounds.append((x - 3.5, _BALUN_Y))
        if self.record.is_differential:
            self.part("RB", n, (x + 3.5, _BALUN_Y), (x + 3.5, -_BALUN_Y), "right")
            self.rail((x - 3.5, -_BALUN_Y))
        else:
            self.part("RB", n, (x + 3.5, _BALUN_Y), (x + 3.5, -1.5), "right")
            self.rail((x + 3.5, -1.5))

    def rail(self, at: Place) -> None:
        self.sheet.wire(at, (at[0] - 1, at[1]))
        self.sheet.name("rail", (at[0] - 1, at[1]))

    def varactors(self, side: str, n: int, x: float) -> tuple[Place, Place]:
        """Returns the two anodes."""
        (sign, outward), place = SIDES[side], f"{side}{n}"
        x, y, value = x + _CATHODE_X, _TANK_Y * sign, part_value(self.design, "varactor")
        anodes = (x - 4, y), (x + 4, y)
        if ("varactor", place) in self.designators:
            self.sheet.pair(*anodes, -sign, f"{self.designators['varactor', place]}\n{value}")
        else:
            for anode, letter in zip(anodes, "ab", strict=True):
                self.sheet.part("D", anode, (x, y), f"{self.designators['varactor', place + letter]}\n{value}", outward)
            self.sheet.wire((x, y), (x, y - sign))
        self.sheet.name(f"k{place}", (x, y - sign), "left")
        return anodes

    def tank(self, side: str, n: int, x: float, pitch: float) -> None:
        sheet, (sign, outward), place = self.sheet, SIDES[side], f"{side}{n}"
        (left, y), (right, _) = self.varactors(side, n, x)
        outer = _OUTER_Y * sign
        sheet.wire((x, y), (left, y))
        sheet.wire((right, y), (right, outer))
        if self.record.has_rf_baluns or not self.record.has_parallel_tanks:
            sheet.name(place, (x + 0.25, y))
        else:
            sheet.wire((x, 0), (x, y))
        if self.record.has_parallel_tanks:
            sheet.wire((left, y), (left, outer))
            self.part("L0", place, (left, outer), (right, outer), outward)
            sheet.wire((right, y), (x + (pitch if n < 3 else _WIDTH), y))
            if n == 3:
                sheet.wire((x + _WIDTH, y), (x + _WIDTH, outer + 2.5 * sign), (0, outer + 2.5 * sign), (0, y))
            return
        self.part("L0", place, (x, 0), (x, y), "right")
        sheet.wire((right - (pitch if n > 1 else 9), outer), (right, outer))
        if n == 1:
            sheet.name(f"star{side}", (right + 0.25, outer))
            self.to_ground("RB", f"star{side}", (right - 9, outer), (right - 12, outer), outward)

    def shared(self, left: float, right: float, top: float) -> None:
        """The bias connector, its bypass capacitors and the pads, in rows below `top`."""
        sheet, y = self.sheet, top - 2.5
        sheet.connector("header", (left + 2, y), f"{self.designators['Vdc', '']}\nVdc")
        sheet.wire((left + 2, y), (left + 3.5, y))
        sheet.name("rail", (left + 3.5, y), "left")
        x = start = left + 6
        for number, bypass in enumerate(each for each in self.components if each.key == "Cdc"):
            sheet.wire((left + 3.5, y) if number == 0 else (x - 3, y), (x, y))
            self.to_ground(bypass.key, bypass.place, (x, y), (x, y - 2.5), "right")
            x += 3
        if not (pads := [each for each in self.components if each.key == "Cpad"]):
            return
        sheet.text((x, y + 1.25), "Pads (Cpad): the board's own capacitance. They are only simulated.", "right")
        step = 1.25 + 0.25 * max(6, len(part_value(self.design, "Cpad")))
        for pad in pads:
            if x + step > right:
                x, y = start, y - 3.75
            sheet.name(pad.place, (x, y))
            sheet.part("C", (x, y), (x, y - 2), f"{pad.designator}\n{part_value(self.design, 'Cpad')}", "right")
            sheet.grounds.append((x, y - 2))
            x += step


def _notes(design: FullDesign) -> list[str]:
    notes = [
        f"D: varactor {model_name(design.varactor)}, reverse biased by Vdc = {value_text(design, 'Vdc')} on the rail.",
        f"Vm: a 50 Ω generator of {value_text(design, 'Vm')} rms into a matched load, at fm = "
        f"{value_text(design, 'fm', 7)}. Its EMF is 2√2·Vm peak.",
    ]
    losses, resonances = [], []
    for name, part in design.parts().items():
        if isinstance(part.value, str):
            notes.append(f"{name}: {model_name(part.value)}")
        losses += [f"{name} {q:.4g} at {hertz}" for q, hertz in ((part.q, WORKS_AT[part.key]), (part.q_rf, "frf")) if q]
        if part.srf:
            resonances.append(f"{name} {NUMBERS['frf'].text(part.srf)}")
    notes += [f"{title}: {', '.join(each)}." for title, each in (("Q", losses), ("Self-resonance", resonances)) if each]
    if design.temperature is not None:
        rates = ", ".join(f"{key} {NUMBERS[key].text(rate)}" for key, rate in coefficients(design.values()).items())
        notes.append(
            f"Values are at {NOMINAL_C:g} °C. They are simulated at {value_text(design, 'temperature')}, with {rates}."
        )
    return notes


def add_captions(sheet: Sheet, design: IdealDesign | FullDesign, notes: list[str]) -> Sheet:
    """Put the title above the drawing and the notes below it."""
    floating = isinstance(design, IdealDesign) and design.record.has_rf_baluns
    ports = f"Ports: Z0 = {value_text(design, 'Z0')}, {'differential' if floating else 'to ground'}."
    name = " ".join(design.name.split())[:40]
    sheet.title = f"{name} ({design.level}, {design.topology}) at {value_text(design, 'frf')}"
    (left, _), (_, top) = sheet.bounds()
    sheet.text((left, top + 1), sheet.title, "right", scale=1.3)
    add_notes(sheet, [*notes, f"{ports} Power goes from 1 to 2 to 3."])
    return sheet


def add_notes(sheet: Sheet, notes: list[str]) -> None:
    """Lines of text below all that is drawn, no wider than it."""
    (left, bottom), (right, _) = sheet.bounds()
    lines = [line for note in notes for line in textwrap.wrap(note, max(60, int((right - left) / LETTER_WIDTH / 1.1)))]
    for number, line in enumerate(lines):
        sheet.text((left, bottom - 0.9 - 0.65 * number), line, "right", scale=1.1)


def draw_board(design: FullDesign, components: list[Component]) -> Sheet:
    """The schematic of a full design, whose netlist has these `components`."""
    board, x, lead = _Drawing(design, components), 0.0, 0.0
    for n in (1, 2, 3):
        lead = board.port(n, x)
        if design.record.has_rf_baluns:
            board.rf_balun(n, x)
        board.modulation(n, x)
        for side in design.record.sides:
            board.tank(side, n, x, _WIDTH + lead)
        x += _WIDTH + lead
    bottom = board.sheet.bounds()[0][1]
    board.shared(-lead, x - lead, round(bottom * 4) / 4)
    return add_captions(board.sheet, design, _notes(design))
