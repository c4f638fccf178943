"""Schematics of the built-in circuits, with a design's values and the netlist's node names.

Each circuit is three like columns, one for each port, with the upper side above the ports and the lower below.
"""

import math
from pathlib import PurePath

from circgen.design.files import DesignLike, load_design
from circgen.design.keys import NUMBERS, WORKS_AT
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign, IdealDesign, NetlistDesign
from circgen.errors import InputError
from circgen.output.sheet import Sheet, Side

_SIDES: dict[str, tuple[int, Side, Side]] = {"u": (1, "above", "below"), "l": (-1, "below", "above")}
_FULL_PITCH, _CATHODE_X, _TANK_Y = 13.4, 8.2, 6.0


def _value(design: IdealDesign | FullDesign, key: str) -> str:
    value = getattr(design, key)
    if isinstance(value, str):
        return "(model)"
    return format_quantity(value, NUMBERS[key].unit).replace("Ohm", "Ω").replace(" u", " µ")


def _passive(design: FullDesign, key: str) -> str:
    return f"{key}\n{_value(design, key)}"


def _phase(design: IdealDesign | FullDesign, n: int) -> str:
    step = -120 if design.topology in ("voltage-mode", "delta") else 120
    return f"{step * (n - 1):+d}°".replace("-", "−") if n > 1 else "0°"


def _modulation(sheet: Sheet, design: FullDesign, n: int, x: float) -> None:
    """The generator, its lattice balun, the bias and the chokes, below and above the cathodes at `x`."""
    sheet.ground((x - 5.4, 0))
    sheet.part("V", (x - 5.4, 0), (x - 3.6, 0), f"Vm\n{_phase(design, n)}", "above")
    sheet.part("R", (x - 3.6, 0), (x - 2.0, 0), "Rg\n50 Ω", "above")
    sheet.part("C", (x - 2.0, 0), (x, 0), _passive(design, "CB"), "above")
    sheet.node((x, 0), f"mi{n}")
    for side, series, shunt in (("u", "Lm", "Cm"), ("l", "Cm", "Lm")):
        sign, outward, _ = _SIDES[side]
        y = 3.0 * sign
        sheet.part(series[0], (x, 0), (x, y), _passive(design, series), "right")
        sheet.part(shunt[0], (x, y), (x - 2.6, y), _passive(design, shunt), outward)
        sheet.part("L", (x, y), (x, _TANK_Y * sign), _passive(design, "Ld"), "right")
        sheet.wire((x, y), (x + 2.5, y))
        sheet.node((x, y), f"m{side}{n}", rise=0.3 * sign)
    sheet.ground((x - 2.6, 3))
    sheet.terminal((x - 2.6, -3), "rail", "Vdc", "left")
    sheet.part("R", (x + 2.5, 3), (x + 2.5, -3), _passive(design, "RB"), "right")


def _rf_balun(sheet: Sheet, design: FullDesign, x: float) -> None:
    for side, series, shunt in (("u", "Lrf", "Crf"), ("l", "Crf", "Lrf")):
        sign, outward, _ = _SIDES[side]
        y = 3.8 * sign
        sheet.part(series[0], (x, 0), (x, y), _passive(design, series), "right")
        sheet.part(shunt[0], (x, y), (x + 2.6, y), _passive(design, shunt), outward)
        sheet.ground((x + 2.6, y))
        sheet.wire((x, y), (x, _TANK_Y * sign))
        sheet.dots((x, y))


def _full_tank(sheet: Sheet, design: FullDesign, side: str, n: int, x: float) -> None:
    sign, outward, _ = _SIDES[side]
    y, outer = _TANK_Y * sign, (_TANK_Y + 1.6) * sign
    left, cathode, right = x + _CATHODE_X - 2.5, x + _CATHODE_X, x + _CATHODE_X + 2.5
    sheet.wire((x, y), (left, y))
    sheet.part("D", (left, y), (cathode, y), "D", outward)
    sheet.part("D", (right, y), (cathode, y), "D", outward)
    sheet.node((cathode, y), f"k{side}{n}", outward)
    sheet.wire((right, y), (right, outer))
    if design.topology == "voltage-mode":
        sheet.node((x, y), f"{side}{n}", rise=0.3 * sign)
        sheet.wire((left, y), (left, outer))
        sheet.part("L", (left, outer), (right, outer), _passive(design, "L0"), outward)
        sheet.dots((left, y), (right, y))
        sheet.wire((right, y), (x + _FULL_PITCH - (n == 3), y))
        if n == 3:
            _close_ring(sheet, x + _FULL_PITCH - 1, y, outer + 1.9 * sign)
        return
    sheet.node((x, y), f"{side}{n}", outward)
    sheet.part("L", (x, 0), (x, y), _passive(design, "L0"), "right")
    sheet.wire((right - (_FULL_PITCH if n > 1 else 7), outer), (right, outer))
    if n < 3:
        sheet.node((right, outer), f"star{side}", outward) if n == 2 else sheet.dots((right, outer))
    if n == 1:
        sheet.part("R", (right - 7, outer), (right - 9.5, outer), _passive(design, "RB"), outward)
        sheet.ground((right - 9.5, outer))


def _close_ring(sheet: Sheet, x: float, y: float, around: float) -> None:
    sheet.wire((x, y), (x, around), (0, around), (0, y))


def _port(sheet: Sheet, n: int, x: float) -> None:
    sheet.wire((x, 0), (x + 1, 0))
    sheet.dots((x, 0))
    sheet.terminal((x + 1, 0), f"p{n}", f"p{n}", "right")


def _model_name(spec: str) -> str:
    path, mark, part = spec.partition("#")
    return " ".join((PurePath(path).name + mark + part).split())[-60:]


def _full(sheet: Sheet, design: FullDesign) -> tuple[float, list[str]]:
    """Draw a full circuit. Returns how far it reaches above and below the ports, and its notes."""
    for n in (1, 2, 3):
        x = (n - 1) * _FULL_PITCH
        _port(sheet, n, x)
        _modulation(sheet, design, n, x + _CATHODE_X)
        if design.topology == "voltage-mode":
            _rf_balun(sheet, design, x)
        for side in _SIDES:
            _full_tank(sheet, design, side, n, x)
    notes = [
        f"D: varactor {_model_name(design.varactor)}, reverse biased by Vdc = {_value(design, 'Vdc')}.",
        f"Vm: {_value(design, 'Vm')} rms into a matched load, at fm = {_value(design, 'fm')}; its EMF is 2√2·Vm peak.",
    ]
    losses, resonances = [], []
    for key in design.passives():
        if isinstance(spec := getattr(design, key), str):
            notes.append(f"{key}: {_model_name(spec)}")
            continue
        if key.startswith("L"):
            losses.append(f"{key} {_value(design, f'Q_{key}')} at {WORKS_AT[key]}")
        if getattr(design, f"SRF_{key}"):
            resonances.append(f"{key} {_value(design, f'SRF_{key}')}")
    notes += [
        f"{title}: {', '.join(items)}." for title, items in (("Q", losses), ("Self-resonance", resonances)) if items
    ]
    return _TANK_Y + 3.5, notes


def _ideal_tank(design: IdealDesign, side: str, n: int) -> list[tuple[str, str]]:
    """The symbol and label of each part of one tank."""
    reactance = math.sqrt(design.L0 / design.C0)
    ohms = reactance * design.Q0 if design.topology in ("voltage-mode", "delta") else reactance / design.Q0
    parts = [("R", f"R0\n{format_quantity(ohms, 'Ω').replace('Ohm', 'Ω')}")] if math.isfinite(design.Q0) else []
    capacitor = f"C{'+' if side == 'u' else '−'}\nφ = {_phase(design, n)}"
    return [*parts, ("L", f"L0\n{_value(design, 'L0')}"), ("C(t)", capacitor)]


def _ideal_parallel(sheet: Sheet, design: IdealDesign, side: str, n: int) -> None:
    sign, outward, _ = _SIDES[side]
    x, y = 7.0 * (n - 1), 3.6 * sign
    levels = [y + sign * offset for offset in (2.0, 0.0, -2.0)]
    parts = _ideal_tank(design, side, n)[::-1]
    for level, (symbol, label) in zip(levels, parts, strict=False):
        sheet.part(symbol, (x + 2.6, level), (x + 5.8, level), label, outward)
    for edge in (x + 2.6, x + 5.8):
        sheet.wire((edge, levels[0]), (edge, levels[len(parts) - 1]))
        sheet.dots((edge, y))
    sheet.wire((x, y), (x + 2.6, y))
    sheet.wire((x + 5.8, y), (x + 7, y))
    sheet.node((x, y), f"{'p' if design.topology == 'delta' else side}{n}", rise=0.3 * sign)
    sheet.wire((x, y), (x, 0.7 * sign))
    if design.topology == "delta":
        sheet.terminal((x, 0.7), f"p{n}", f"port {n}", "right")
    else:
        sheet.terminal((x, 0.7 * sign), f"{side}{n}", "+" if side == "u" else "−", "right")
        if side == "u":
            sheet.text((x - 0.2, 0), f"port {n}", "right")
    if n == 3:
        _close_ring(sheet, x + 7, y, 7.8 * sign)


def _ideal_series(sheet: Sheet, design: IdealDesign, side: str, n: int) -> None:
    sign, outward, _ = _SIDES[side]
    x, parts = 7.0 * (n - 1), _ideal_tank(design, side, n)
    ends = [(x, sign * 7.2 * position / len(parts)) for position in range(len(parts) + 1)]
    for start, end, (symbol, label) in zip(ends, ends[1:], parts, strict=False):
        sheet.part(symbol, start, end, label, "right")
    sheet.node(ends[-2], f"{side}{n}", "left")
    if side == "u":
        _port(sheet, n, x)
    if n == 2:
        sheet.wire((0, ends[-1][1]), (14, ends[-1][1]))
        sheet.node(ends[-1], f"star{side}", outward)


def _ideal(sheet: Sheet, design: IdealDesign) -> tuple[float, list[str]]:
    """Draw an ideal circuit. Returns how far it reaches from the ports, and its notes."""
    both = design.topology.endswith("mode")
    draw = _ideal_parallel if design.topology in ("voltage-mode", "delta") else _ideal_series
    for n in (1, 2, 3):
        for side in "ul" if both else "u":
            draw(sheet, design, side, n)
    sign = "±" if both else "+"
    return 7.9, [
        f"C{sign} = C0·(1 {sign} depth·cos(2π·fm·t + φ))",
        ", ".join(f"{key} = {_value(design, key)}" for key in ("C0", "depth", "fm", "Q0")),
    ]


def draw_schematic(design: IdealDesign | FullDesign) -> Sheet:
    """The drawing itself."""
    sheet = Sheet()
    reach, notes = _full(sheet, design) if isinstance(design, FullDesign) else _ideal(sheet, design)
    floating = (design.level, design.topology) == ("ideal", "voltage-mode")
    ports = f"Ports: Z0 = {_value(design, 'Z0')}, {'differential' if floating else 'to ground'}."
    notes.append(f"{ports} Power goes from 1 to 2 to 3.")
    title = f"{' '.join(design.name.split())[:40]} ({design.level}, {design.topology}) at {_value(design, 'frf')}"
    sheet.text((-0.2, reach + 0.9), title, "right", size=14)
    bottom = -reach if design.topology.endswith("mode") else -0.4
    for number, note in enumerate(notes):
        sheet.text((-0.2, bottom - 0.9 - 0.65 * number), note, "right", size=12)
    return sheet


def schematic_svg(design: DesignLike) -> str:
    """The schematic of a design, as an SVG document."""
    design = load_design(design)
    if isinstance(design, NetlistDesign):
        raise InputError(
            f"{design.name}: only the built-in circuits can be drawn. Give a bundled name or a .toml file."
        )
    return draw_schematic(design).svg()
