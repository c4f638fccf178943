"""Schematics of the built-in circuits, with a design's values and the netlist's node names.

The ideal circuits are drawn here, and the full ones in `board_drawing`.
"""

import math

from circgen.design.design_files import DesignLike, load_design
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign, IdealDesign, NetlistDesign
from circgen.errors import InputError
from circgen.layout.components import components
from circgen.netlist.render import parts_circuit
from circgen.output.schematic.board_drawing import SIDES, add_captions, draw_board, phase_text, value_text
from circgen.output.schematic.sheet import Sheet, Symbol
from circgen.output.schematic.sheet_svg import sheet_svg

_PITCH = 7.0


def _tank_parts(design: IdealDesign, side: str, n: int) -> list[tuple[Symbol, str]]:
    """The symbol and label of each part of one tank."""
    reactance = math.sqrt(design.L0 / design.C0)
    ohms = reactance * design.Q0 if design.record.has_parallel_tanks else reactance / design.Q0
    parts: list[tuple[Symbol, str]] = []
    if math.isfinite(design.Q0):
        parts.append(("R", f"R0\n{format_quantity(ohms, 'Ω').replace('Ohm', 'Ω')}"))
    capacitor = f"C{'+' if side == 'u' else '−'}\nφ = {phase_text(design, n)}"
    return [*parts, ("L", f"L0\n{value_text(design, 'L0')}"), ("C(t)", capacitor)]


def _parallel_tank(sheet: Sheet, design: IdealDesign, side: str, n: int) -> None:
    sign, outward = SIDES[side]
    x, y = _PITCH * (n - 1), 3.5 * sign
    levels = [y + sign * offset for offset in (2.0, 0.0, -2.0)]
    parts = _tank_parts(design, side, n)[::-1]
    for level, (symbol, label) in zip(levels, parts, strict=False):
        sheet.part(symbol, (x + 2.5, level), (x + 5.75, level), label, outward)
    for edge in (x + 2.5, x + 5.75):
        sheet.wire((edge, levels[0]), (edge, levels[len(parts) - 1]))
    sheet.wire((x, 0.75 * sign), (x, y), (x + 2.5, y))
    sheet.wire((x + 5.75, y), (x + _PITCH, y))
    sheet.terminals.append((x, 0.75 * sign))
    is_floating = design.record.has_rf_baluns
    sheet.name(f"{side if is_floating else 'p'}{n}", (x + 0.25, y))
    if is_floating:
        sheet.text((x + 0.3, 0.75 * sign), "+" if side == "u" else "−", "right")
    if side == "u":
        sheet.text((x - 0.2, 0), f"port {n}", "right")
    if n == 3:
        sheet.wire((x + _PITCH, y), (x + _PITCH, 7.75 * sign), (0, 7.75 * sign), (0, y))


def _series_tank(sheet: Sheet, design: IdealDesign, side: str, n: int) -> None:
    x, parts = _PITCH * (n - 1), _tank_parts(design, side, n)
    ends = [(x, SIDES[side][0] * 7.5 * position / len(parts)) for position in range(len(parts) + 1)]
    for start, end, (symbol, label) in zip(ends, ends[1:], parts, strict=False):
        sheet.part(symbol, start, end, label, "right")
    sheet.name(f"{side}{n}", ends[-2], "left")
    if side == "u":
        sheet.wire((x, 0), (x - 1.5, 0))
        sheet.terminals.append((x - 1.5, 0))
        sheet.name(f"p{n}", (x - 1.25, 0))
    if n == 2:
        sheet.wire((0, ends[-1][1]), (2 * _PITCH, ends[-1][1]))
        sheet.name(f"star{side}", (x + 3.5, ends[-1][1]))


def draw_schematic(design: IdealDesign | FullDesign) -> Sheet:
    """The description of the drawing."""
    design.record.require("schematic", design.name)
    if isinstance(design, FullDesign):
        return draw_board(design, components(parts_circuit(design)))
    sheet, record = Sheet(), design.record
    for n in (1, 2, 3):
        for side in record.sides:
            (_parallel_tank if record.has_parallel_tanks else _series_tank)(sheet, design, side, n)
    sign = "±" if record.is_differential else "+"
    values = ", ".join(f"{key} = {value_text(design, key)}" for key in ("C0", "depth", "fm", "Q0"))
    return add_captions(sheet, design, [f"C{sign} = C0·(1 {sign} depth·cos(2π·fm·t + φ))", values])


def schematic_svg(design: DesignLike) -> str:
    """Draw a built-in circuit with a design's values.

    Parameters
    ----------
    design
        A bundled name, a ``.toml`` file or a loaded design. A user's netlist cannot be drawn.

    Returns
    -------
    str
        An SVG document. A full circuit has the designators of its parts list and of its KiCad project.
    """
    design = load_design(design)
    if isinstance(design, NetlistDesign):
        raise InputError(
            f"{design.name}: only the built-in circuits can be drawn. Give a bundled name or a .toml file."
        )
    return sheet_svg(draw_schematic(design))
