"""Writing the KiCad project, with its bill of materials."""

import os
import re
from contextlib import ExitStack
from pathlib import Path

from circgen.check.part_requirements import part_needs
from circgen.check.sensitivity import tolerance_targets
from circgen.design.design_files import DesignLike, load_design
from circgen.design.frequencies import Band
from circgen.design.schema import FullDesign
from circgen.design.targets import Given, parse_yield
from circgen.errors import InputError
from circgen.files import check_can_hold_results, check_output, json_text, old_copy_kept, write_together
from circgen.layout.board_source import footprint_names
from circgen.layout.components import Component, components
from circgen.layout.plan.kicad_text import SymbolLink, identifier
from circgen.netlist.render import parts_circuit, render_template
from circgen.output.exports.kicad import models, pcb
from circgen.output.exports.kicad.schematic import Fields, is_turned, plain, schematic_text, symbol_library
from circgen.output.exports.network_files import Exported
from circgen.output.exports.parts_list import bill_of_materials, csv_text
from circgen.output.schematic.board_drawing import add_notes, draw_board
from circgen.output.schematic.sheet import Sheet

#: By column of the bill of materials, the symbol's field.
_FIELDS = {
    "footprint": "Footprint",
    "role": "Description",
    "tolerance": "Tolerance",
    "Q_needed": "Q",
    "self_resonance_needed": "SRF",
    "package": "Package",
    "manufacturer": "Manufacturer",
    "part_number": "MPN",
}
_SIMULATION_NOTE = (
    "In the simulator each port's connector is Z0 to ground, and port 1 sends 0 dBm at frf. The other connectors "
    "are the generators and the bias. Write a part's value like 5.6nH, and not 5.6 nH or 5n6."
)
_COPPER_NOTE = (
    "These values are for the board with its copper, which KiCad's simulator leaves out. "
    "`circgen netlist` writes a deck that has it."
)


def _fields(design: FullDesign, component: Component, shown: str, row: dict[str, str], library: str) -> Fields:
    key = component.key
    is_number = key not in ("Vm", "Vdc", "port") and not design.part(key, component.place).is_model
    hidden = {name: plain(row[column]) for column, name in _FIELDS.items() if row.get(column)}
    hidden |= {"circgen": component.element} | models.simulation_fields(design, component, library)
    value = models.spice_value(design, component) if is_number else plain(shown)
    return Fields(f"{key}.{component.place}", value, hidden, is_soldered=bool(row))


def _links(sheet: Sheet, fields: dict[str, Fields], schematic: Path) -> dict[str, SymbolLink]:
    """By designator, what each footprint takes from its symbol."""
    links = {}
    for part in sheet.parts:
        own = fields[part.name]
        texts = {name: text for name, text in own.hidden.items() if name != "Footprint"}
        texts |= {"Role": part.label[1].text} if len(part.label) > 2 else {}
        links[part.name] = SymbolLink(schematic.name, own.identity, own.value, texts, is_turned(part))
    return links


def _remarks(rows: dict[str, dict[str, str]]) -> list[str]:
    """What the user must still see to."""
    remarks = []
    if unknown := [key for key, row in rows.items() if "placeholder" in row["notes"]]:
        remarks.append(f"The footprint of {', '.join(unknown)} is a placeholder. Give it that of your part.")
    return [*remarks, rows["Vm"]["notes"]]


def export_kicad(
    design: DesignLike, folder: str | os.PathLike[str], *, band: Band | None = None, min_yield: Given | None = None
) -> Exported:
    """Write a KiCad 9 project: a schematic that KiCad can simulate, a bill of materials, and the design's board.

    A file that changes keeps its old content beside it as ``NAME.1.bak``. The project's settings and its tables of
    libraries are written only if they do not exist. A board that has been edited is never replaced.

    Parameters
    ----------
    design
        A design of the full level: a bundled name, a ``.toml`` file or a loaded design.
    folder
        Gets ``NAME.kicad_pro``, ``NAME.kicad_sch``, ``NAME-bom.csv``, the models and the symbols. For a design with
        ``pcb``, also ``NAME.kicad_pcb`` and its footprints.
    band
        Where the parts must keep the design's targets: its two ends, as ``"902MHz:928MHz"`` or a pair in hertz, or its
        width around frf. For a design that states none, they are 20 dB of isolation and return loss, and 3 dB of
        insertion loss, over 1.5 % of frf.
    min_yield
        A share such as ``"95%"``. The bill then also has the looser tolerances with which so many boards pass.

    Returns
    -------
    Exported
        The schematic's path and the ports' nets. ``details`` has ``files``; ``kept``, those of them that were
        left as they were; and ``parts``, the bill of materials as a row for each distinct part. ``board`` is the path
        of the ``.kicad_pcb``, or None if the design has no ``pcb``.
    """
    design, folder = load_design(design), Path(folder)
    if not isinstance(design, FullDesign):
        raise InputError(
            f"{design.name}: only a built-in circuit of the full level has a board. "
            "Give one, such as board-915 or a file from `circgen design`."
        )
    design.record.require("schematic", design.name)
    design.record.require("parts list", design.name)
    name = re.sub(r'[\x00-\x1f/\\:*?"<>|${}]', "_", design.name)
    library = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII) + ".lib"
    schematic, bill = folder / f"{name}.kicad_sch", folder / f"{name}-bom.csv"
    check_can_hold_results(folder)
    check_output(schematic, bill, folder / library)
    circuit = parts_circuit(design)
    targets = tolerance_targets(design, band, **{"yield": None if min_yield is None else parse_yield(min_yield)})
    listed = components(circuit)
    footprints = footprint_names(design, listed)
    found = part_needs(design, targets, is_statistical=min_yield is not None)
    rows = {row["part"]: row for row in bill_of_materials(design, found)}
    notes = [*_remarks(rows), *filter(None, [found.criterion])]
    sheet = draw_board(design, listed)
    add_notes(sheet, [*_remarks(rows), _SIMULATION_NOTE, *[_COPPER_NOTE] * bool(design.pcb)])
    shown = {part.name: part.label[-1].text for part in sheet.parts}
    row_of = {designator: row for row in rows.values() for designator in row["designators"].split(", ")}
    for designator, footprint in footprints.items():
        row_of[designator] = row_of.get(designator, {}) | {"footprint": footprint}
    fields = {
        each.designator: _fields(design, each, shown[each.designator], row_of.get(each.designator, {}), library)
        for each in listed
    }
    contents = {
        schematic: schematic_text(sheet, name, fields, models.directives(design)),
        bill: csv_text(list(rows.values())),
        folder / library: models.model_library(design, circuit, listed),
        folder / "circgen.kicad_sym": symbol_library(),
    }
    libraries = [] if design.pcb else sorted({row["footprint"].partition(":")[0] for row in rows.values()})
    project = {"meta": {"filename": f"{name}.kicad_pro", "version": 3}, "sheets": [[identifier("root"), "Root"]]}
    table, board = folder / "fp-lib-table", folder / f"{name}.kicad_pcb"
    settings = {
        folder / f"{name}.kicad_pro": json_text(project | (pcb.RULES if design.pcb else {})),
        folder / "sym-lib-table": render_template("kicad/sym-lib-table.j2"),
        table: render_template("kicad/fp-lib-table.j2", libraries=libraries),
    }
    files = [*settings, *contents]
    new: dict[Path, str | bytes] = {path: text for path, text in settings.items() if not path.exists()}
    if design.pcb:
        files += [board, folder / pcb.LIBRARY_FOLDER]
        new |= pcb.board_file(design, listed, _links(sheet, fields, schematic), board)
        contents |= pcb.library_files(folder) | pcb.table_with_library(table)
    with ExitStack() as stack:
        for path in contents:
            stack.enter_context(old_copy_kept(path))
        write_together(written := new | contents)
    details: dict[str, object] = {"files": files, "parts": list(rows.values()), "board": board if design.pcb else None}
    details["kept"] = [path for path in files if path not in written and path not in {each.parent for each in written}]
    return Exported(schematic, ["P1", "P2", "P3"], notes, details)
