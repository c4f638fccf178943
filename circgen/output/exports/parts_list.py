"""The parts of a full design: the bill of materials, as a table for a spreadsheet."""

import csv
import io
import os
from pathlib import Path

from circgen.check.datasheet import Datasheet
from circgen.check.part_requirements import Needs, part_needs, source_needs
from circgen.check.sensitivity import Sensitivities, tolerance_targets
from circgen.design.design_files import DesignLike, load_design
from circgen.design.keys import NUMBERS, PASSIVES, WORKS_AT
from circgen.design.part_record import PART_KEYS
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign
from circgen.errors import InputError
from circgen.files import check_output, spreadsheet_text, write_atomic
from circgen.layout.board_source import footprint_names
from circgen.layout.components import Component, components
from circgen.netlist.render import parts_circuit
from circgen.parts.packages import package_of
from circgen.parts.varactors.varactor import load_varactor

#: What the design says of each kind of part.
COLUMNS = ("part", "quantity", "value", "value_si", "Q", "Q_at", "self_resonance", "role")


def distinct_components(design: FullDesign) -> dict[str, list[Component]]:
    """The components of the design's own netlist, under the name of each distinct part. Pads are no parts."""
    design.record.require("parts list", design.name)
    listed, found = components(parts_circuit(design)), dict[str, list[Component]]()
    for key in ("varactor", *design.passives(), "RB", "Cdc", "Vdc", "Vm", "port"):
        own = sorted((each for each in listed if each.key == key), key=_number)
        if key in PASSIVES or key == "RB":
            found |= {
                name: [c for c in own if c.place in places] for name, places in design.distinct_parts(key).items()
            }
        elif own:
            found[key] = own
    return found


def _number(component: Component) -> int:
    return int(component.designator[1:])


def _row(design: FullDesign, name: str, own: list[Component]) -> tuple[str, ...]:
    key, count = own[0].key, len(own)
    if key == "varactor":
        varactor = load_varactor(design.varactor)
        role = "common-cathode pair of tank varactors" if varactor.is_pair else "tank varactor"
        return key, str(count), varactor.name, "", "", "", "", role
    if key == "port":
        return key, str(count), format_quantity(design.Z0, "Ω"), f"{design.Z0:.6g}", "", "", "", "RF connector"
    roles = {
        "Vdc": "bias supply",
        "Vm": f"50 Ohm generator at {format_quantity(design.fm, 'Hz', 9)}, 120 deg from the next; rms into 50 Ohm",
    }
    role = roles.get(key, NUMBERS[key].meaning)
    role = role if design.record.is_differential else role.replace("modulation balun", "modulation match")
    part = design.part(key, own[0].place)
    if isinstance(value := part.value, str):  # a maker's model, which has its own Q and self-resonance
        return name, str(count), Path(value).name, "", "", "", "", role
    quality = (f"{part.q:.4g}", format_quantity(getattr(design, WORKS_AT[key]), "Hz")) if part.q else ("", "")
    resonance = format_quantity(part.srf, "Hz", 3) if part.srf else ""
    return name, str(count), NUMBERS[key].text(value, 6), f"{value:.6g}", *quality, resonance, role


def parts_rows(design: FullDesign) -> list[tuple[str, ...]]:
    """A row of `COLUMNS` for each distinct part, without the RF connectors. It runs no simulation."""
    return [_row(design, name, own) for name, own in distinct_components(design).items() if name != "port"]


def _tolerance(by_key: dict[str, str], key: str) -> str:
    own = by_key.get(key, "")
    return f"{own} in amplitude, {by_key['phase']} in phase" if own and key == "Vm" else own


def bill_of_materials(design: FullDesign, needs: Needs) -> list[dict[str, str]]:
    """A row for each distinct part, by column."""
    varactor, rows = load_varactor(design.varactor), []
    distinct = distinct_components(design)
    on_board = footprint_names(design, [each for own in distinct.values() for each in own])
    for name, own in distinct.items():
        key, designators = own[0].key, [each.designator for each in own]
        package = package_of(design, key, varactor, own[0].place)
        part = design.part(key, own[0].place) if key in PART_KEYS else None
        sheet = varactor.datasheet if key == "varactor" else None
        number = (part and part.order_number) or (sheet.part_number if sheet else "")
        sold = part.sold if part else None
        notes = ["The package is a placeholder: use that of your part."] * package.is_placeholder
        if sold:
            notes += ["No order number was checked: search for the description."] * (not number)
            notes += [f"Assumed, and not from its datasheet: {', '.join(sold.assumed)}."] * bool(sold.assumed)
        if key == "varactor":
            notes += ["The model is not checked against a datasheet, so there is no part number."] * (not number)
            notes += [f"All parts: {needs.criterion}"] * bool(needs.criterion)
        if key == "Cdc":
            notes.append("Any tolerance will do. Its rated voltage must be twice Vdc or more.")
        if key == "Vm":
            notes.append(source_needs(design, needs, designators))
        notes += ["The worst case needs a tolerance tighter than such parts are sold with."] * (key in needs.not_sold)
        buying = {
            "designators": ", ".join(designators),
            "tolerance": _tolerance(needs.tolerance, name if name in needs.tolerance else key),
            "Q_needed": needs.q.get(name, ""),
            "self_resonance_needed": needs.self_resonance.get(name, ""),
            "package": package.name,
            "footprint": on_board.get(designators[0], package.footprint),
            "manufacturer": sheet.maker if sheet else sold.maker if sold else "",
            "part_number": number,
            "netlist_names": ", ".join(each.element for each in own),
            "notes": " ".join(notes),
            "statistical_tolerance": _tolerance(needs.statistical, key),
            "tolerance_sold": part.tolerance_text if part else "",
            "description": sold.description if sold else "",
        }
        rows.append(dict(zip(COLUMNS, _row(design, name, own), strict=True)) | buying)
    return rows


def csv_text(rows: list[dict[str, str]]) -> str:
    """The rows as CSV. A name that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows([rows[0], *(map(spreadsheet_text, row.values()) for row in rows)])
    content = text.getvalue()
    return content if content.isascii() else "\ufeff" + content  # Excel needs the mark for UTF-8


def save_parts_list(
    design: DesignLike, path: str | os.PathLike[str], needs: Sensitivities | Datasheet | None = None
) -> None:
    """Write the bill of materials as CSV: a row for each distinct part, with its designators and what it needs.

    Parameters
    ----------
    design
        A design of the full level: a bundled name, a ``.toml`` file or a loaded design.
    path
        The file to write.
    needs
        What `check` or `sensitivities` gives for your own band and limits; the second also fills the column
        ``statistical_tolerance``. By default the list is for the targets that the design states; or else for 20 dB of
        isolation and return loss, and 3 dB of insertion loss, over 1.5 % of frf.
    """
    design = load_design(design)
    if not isinstance(design, FullDesign):
        raise InputError(f"{design.name}: only a design of the full level has parts. Give one, such as board-915.")
    design.record.require("parts list", design.name)
    check_output(path)
    if isinstance(needs, Datasheet) and needs.spec:
        raise InputError("needs: a parts list is for IL, IX and RL. Give what `check` finds without a spec.")
    sheet = needs if isinstance(needs, Datasheet) and needs.design.values() == design.values() else None
    targets = needs.targets if needs else tolerance_targets(design)
    found = part_needs(design, targets, sheet, is_statistical=isinstance(needs, Sensitivities))
    write_atomic(Path(path), csv_text(bill_of_materials(design, found)))
