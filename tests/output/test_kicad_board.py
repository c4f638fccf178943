"""The exported board, as KiCad itself checks and plots it, and what a second export does to it."""

import csv
import json
import re
import shutil
import subprocess
import xml.etree.ElementTree as ET
from types import SimpleNamespace

import pytest
import shapely
from boards import BOARDS, board

import circgen
from circgen.check.part_requirements import Needs, part_needs
from circgen.errors import CircgenWarning, InputError
from circgen.layout.board_source import simulated_board
from circgen.layout.components import components
from circgen.layout.reading.board import read_board
from circgen.layout.reading.sexpr import parse
from circgen.layout.stackups import STACKUPS
from circgen.netlist.render import parts_circuit
from circgen.output.exports.kicad import fabrication, project
from circgen.output.exports.kicad.fabrication import save_gerbers, save_placement
from circgen.output.exports.kicad.project import export_kicad
from circgen.output.reports import run_report
from circgen.output.reports.page import Picture

needs_kicad = pytest.mark.skipif(not shutil.which("kicad-cli"), reason="needs KiCad: scripts/install_kicad.sh")
pytestmark = pytest.mark.filterwarnings("ignore:the bundled model .* misses its datasheet")
#: Larger packages, and the smallest, for some of the boards.
PACKAGES = {
    "voltage mode, two sections": {"package_L0": "0603", "package_Lrf": "0603", "package_Ld": "0805"},
    "current mode, one section": {"package_varactor": "TSLP-2-1", "package_Cm": "0201", "package_Ld": "1812"},
    "delta, two sections": {"package_varactor": "SOD323", "package_Lf": "1008", "package_RB": "1206"},
}


@pytest.fixture(autouse=True)
def no_tolerances(monkeypatch):
    """They need the copper's extraction, and have tests of their own."""
    monkeypatch.setattr(project, "part_needs", lambda *_, **__: Needs())


def exported(folder, design="delta-915", **keys):
    return export_kicad(circgen.load_design(design, **{"pcb": "fr4"} | keys), folder).details["board"]


def kicad(*words):
    subprocess.run(["kicad-cli", "pcb", *words], check=True, capture_output=True, timeout=300)


def faults(pcb):
    """All that KiCad's check reports, warnings included. Its exit status says nothing of parity."""
    kicad("drc", "--schematic-parity", "--severity-all", "--format", "json", "-o", pcb.with_name("drc.json"), pcb)
    report = json.loads(pcb.with_name("drc.json").read_text("utf-8"))
    return [each for kind in ("violations", "unconnected_items", "schematic_parity") for each in report[kind]]


def region_area(gerber):
    """Of the regions in a Gerber file, in mm²."""
    regions = re.findall(r"G36\*(.*?)G37\*", gerber.read_text(), re.DOTALL)
    return sum(shapely.Polygon(re.findall(r"X(-?\d+)Y(-?\d+)", region)).area for region in regions) / 1e12


@pytest.mark.slow
@needs_kicad
@pytest.mark.parametrize("name", BOARDS)
def test_kicad_finds_no_fault_in_the_board_and_plots_its_planes(name, tmp_path):
    stackup = list(STACKUPS)[list(BOARDS).index(name) // 2 % len(STACKUPS)]
    pcb = exported(tmp_path / "my board", board(name, tmp_path), pcb=stackup, **PACKAGES.get(name, {}))
    assert faults(pcb) == []
    kicad("export", "gerbers", "--layers", "In1.Cu,In2.Cu", "-o", tmp_path / "planes", pcb)
    areas = [region_area(path) for path in sorted((tmp_path / "planes").glob("*.g[12]"))]
    fills = [piece.outline.area for piece in read_board(pcb.read_text("utf-8")).pieces if piece.kind == "zone"]
    assert areas == pytest.approx(fills, rel=1e-4) and 800 < areas[0] < areas[1] - 120


@pytest.mark.slow
@needs_kicad
def test_that_check_sees_a_wrong_net_and_the_files_for_a_board_house_agree_with_kicads(tmp_path):
    pcb = exported(tmp_path, "board-915")
    save_placement(pcb, tmp_path / "ours.csv")
    kicad(
        "export", "pos", "--format", "csv", "--units", "mm", "--use-drill-file-origin", "-o", tmp_path / "own.csv", pcb
    )
    ours, theirs = (sorted(csv.reader((tmp_path / name).read_text().splitlines())) for name in ("ours.csv", "own.csv"))
    assert len(ours) == len(theirs) == 1 + 3 * 24 + 1
    for row, own in zip(ours, theirs, strict=True):
        assert (row[:3], row[6]) == (own[:3], own[6])
        assert row[0] == "Ref" or [*map(float, row[3:6])] == pytest.approx([*map(float, own[3:6])], abs=1e-4)
    files = {path.name.removeprefix("board-915-"): path for path in save_gerbers(pcb, tmp_path / "gerbers")}
    assert {"F_Cu.gtl", "B_Cu.gbl", "F_Mask.gts", "B_Paste.gbp", "Edge_Cuts.gm1"} < files.keys()
    assert region_area(files["In1_Cu.g1"]) > 800 and region_area(files["In2_Cu.g2"]) > 800
    assert files["PTH.drl"].read_text().count("\nX") == len(read_board(pcb.read_text("utf-8")).holes)
    pcb.write_text(pcb.read_text("utf-8").replace('"/ku1"', '"/other"'), "utf-8")
    assert {each["type"] for each in faults(pcb)} == {"net_conflict"}


def test_each_footprint_is_linked_to_its_symbol_and_the_copper_is_that_which_is_simulated(tmp_path):
    pcb, design = exported(tmp_path), circgen.load_design("delta-915", pcb="fr4")
    symbols = parse(pcb.with_suffix(".kicad_sch").read_text("utf-8")).items("symbol")
    paths = {each["property"].words[1]: f"/{each['uuid'].words[0]}" for each in symbols}
    footprints = [each for each in parse(pcb.read_text("utf-8")).items("footprint") if each.get("path")]
    linked = {each["property"].words[1]: each["path"].words[0] for each in footprints}
    assert linked == {name: path for name, path in paths.items() if name[0] != "#"}
    texts = pcb.read_text("utf-8"), simulated_board(design, components(parts_circuit(design)))
    for layer in ("F.Cu", "In1.Cu", "B.Cu"):
        first, second = (
            shapely.union_all([each.outline for each in read_board(text).pieces if each.layer == layer])
            for text in texts
        )
        assert first.symmetric_difference(second).area < 1e-4


def test_a_runs_report_shows_the_board_if_the_design_has_one():
    def pictures(**keys):
        blocks = run_report._circuit(SimpleNamespace(design=circgen.load_design("delta-915", **keys), deck=""))
        return [ET.fromstring(each.content) for each in blocks if isinstance(each, Picture)]

    (_,), (_, picture) = pictures(), pictures(pcb="fr4")
    assert {"Front", "Back", "J101", "J302", "J1"} <= {each.text for each in picture.iterfind(".//{*}text")}


@pytest.mark.filterwarnings("ignore:.*old content is kept")
def test_an_edited_board_is_never_replaced_and_an_untouched_one_follows_the_design(tmp_path):
    export_kicad("delta-915", tmp_path)
    pcb = exported(tmp_path)
    table = (tmp_path / "fp-lib-table").read_text()
    assert parse(table) and table.count("circgen.pretty") == 1 and "Inductor_SMD" in table
    assert '"Value" "3.21nH"' in exported(tmp_path, L0="3.21 nH").read_text("utf-8")
    pcb.write_bytes(edited := pcb.read_bytes().replace(b"(width 0.3)", b"(width 0.31)", 1))
    with pytest.warns(CircgenWarning, match="has been edited, so it is left as it is"):
        details = export_kicad(circgen.load_design("delta-915", pcb="fr4"), tmp_path).details
    assert pcb in details["kept"] and pcb.read_bytes() == edited
    assert exported(tmp_path, pcb=pcb).read_bytes() == exported(tmp_path / "copy", pcb=pcb).read_bytes() == edited


def test_a_board_that_lacks_a_part_still_gets_the_schematic_to_mend_it_from(tmp_path, monkeypatch):
    pcb = exported(tmp_path)
    pcb.write_text(pcb.read_text("utf-8").replace('"C104"', '"C999"'), "utf-8")
    monkeypatch.setattr(project, "part_needs", part_needs)
    with pytest.warns(CircgenWarning, match="no tolerances.* lacks C104"):
        schematic = exported(tmp_path / "new", pcb=pcb).with_suffix(".kicad_sch").read_text("utf-8")
    assert re.search(r'"Reference" "C104"(?:(?!"Reference").)*"Footprint" "\w+:C_0402', schematic, re.DOTALL)


def test_gerbers_are_refused_without_kicad_or_with_an_unfilled_plane(tmp_path, monkeypatch):
    pcb = exported(tmp_path)
    pcb.write_text(pcb.read_text("utf-8").replace("(filled_polygon", "(no_polygon", 1), "utf-8")
    for is_there, cause in ((False, "not on the PATH"), (True, r"line \d+: this zone is not filled")):
        monkeypatch.setattr(fabrication, "has_kicad", lambda is_there=is_there: is_there)
        with pytest.raises(InputError, match=cause):
            save_gerbers(pcb, tmp_path / "gerbers")
    assert not (tmp_path / "gerbers").exists()
