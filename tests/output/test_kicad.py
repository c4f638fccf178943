"""The KiCad project, as KiCad itself reads, checks, exports and draws it."""

import csv
import itertools
import re
import shutil
import subprocess
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest
from boards import BOARDS, board

import circgen
from circgen.check.part_requirements import Needs
from circgen.errors import CircgenWarning, InputError
from circgen.output.exports.kicad import project
from circgen.output.exports.kicad.project import export_kicad
from circgen.parts.packages import package_of
from circgen.parts.varactors.varactor import checked_varactors, load_varactor

FOOTPRINTS = Path("/usr/share/kicad/footprints")
needs_kicad = pytest.mark.skipif(not shutil.which("kicad-cli"), reason="needs KiCad: scripts/install_kicad.sh")


@pytest.fixture
def no_tolerances(monkeypatch):
    """They take most of an export's time, and have tests of their own."""
    monkeypatch.setattr(project, "part_needs", lambda *_, **__: Needs())


def kicad(schematic, *words, into):
    output = schematic.parent / into
    subprocess.run(["kicad-cli", "sch", *words, "-o", output, schematic], check=True, capture_output=True, timeout=200)
    return output


def spice_netlist(schematic):
    return kicad(schematic, "export", "netlist", "--format", "spice", into="exported.cir")


def strokes(element):
    """The box (left, top, right, bottom) of each straight piece, arc and circle."""
    if element.tag.endswith("circle"):
        x, y, r = (float(element.get(key)) for key in ("cx", "cy", "r"))
        return [(x - r, y - r, x + r, y + r)]
    path = re.sub(r"A(\s*[\d.-]+){5}", "L", element.get("d", ""))
    points = np.array(re.findall(r"-?[\d.]+", path), float).reshape(-1, 2)
    grown = 0.635 * ("A" in element.get("d", ""))
    return [(*np.minimum(a, b) - grown, *np.maximum(a, b) + grown) for a, b in itertools.pairwise(points)]


def overlaps(svg):
    """Each text of KiCad's picture whose box meets another text, a wire, a symbol or the frame."""
    root, texts, lettering = ET.parse(svg).getroot(), {}, set()
    for group in root.findall(".//{*}g[@class='stroked-text']"):
        if boxes := [box for path in group for box in strokes(path)]:
            texts[(*np.min(boxes, axis=0)[:2], *np.max(boxes, axis=0)[2:])] = group[0].text
        lettering.update(group)
    others = np.array([*texts, *(box for each in root.iter() if each not in lettering for box in strokes(each))])
    assert len(texts) > 100 and len(others) > len(texts) + 300
    return [
        text
        for box, text in texts.items()
        if np.all((others[:, :2] < box[2:]) & (others[:, 2:] > box[:2]), axis=1).sum() > 1
    ]


@pytest.mark.slow
@needs_kicad
@pytest.mark.filterwarnings("ignore:.*is taken as a port's test signal")
@pytest.mark.parametrize("name", BOARDS)
def test_kicad_finds_no_fault_exports_the_same_circuit_and_draws_it_clearly(name, tmp_path, no_tolerances):
    design = board(name, tmp_path)
    # With copper, the sheet also has the bypass capacitors. They lie across an ideal supply there, and change nothing.
    design, keys = (design.replace(Cpad=None), {"pcb": "fr4"}) if name == "delta, one section" else (design, {})
    schematic = export_kicad(design.replace(**keys), tmp_path / "my board").path
    kicad(schematic, "erc", "--severity-all", "--exit-code-violations", into="erc.txt")
    exported, hertz = circgen.load_design(spice_netlist(schematic), ports="P1,P2,P3"), design.frf * np.array([0.98, 1])
    ours, theirs = (circgen.s_parameters(each, hertz, engine="pss").s for each in (design, exported))
    assert np.abs(ours - theirs).max() < 1e-6
    assert overlaps(kicad(schematic, "export", "svg", into="svg") / f"{design.name}.svg") == []


@pytest.mark.slow
@needs_kicad
@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs the ngspice command")
@pytest.mark.filterwarnings("ignore:.*is taken as a port's test signal")
def test_plain_ngspice_runs_the_exported_netlist_with_the_values_edited_in_kicad(tmp_path, no_tolerances):
    schematic = export_kicad("board-915", tmp_path).path
    edits = {'"Value" "5.648nH"': '"Value" "5.3nH"', '"Value" "2.258pF"': '"Value" "2.4pF"', "vdc=6.95": "vdc=7.2"}
    text = schematic.read_text("utf-8")
    schematic.write_text(re.sub("|".join(edits), lambda match: edits[match[0]], text), "utf-8")
    edited = circgen.load_design("board-915", L0="5.3 nH", Crf="2.4 pF", Vdc=7.2)
    netlist, s = spice_netlist(schematic), circgen.s_parameters(edited, 915e6).s
    assert np.abs(circgen.s_parameters(netlist, 915e6).s - s).max() < 1e-6
    done = subprocess.run(["ngspice", "-b", netlist], capture_output=True, text=True, check=True, timeout=200)
    assert not re.search(r"warning|error|failed|limited", done.stdout + done.stderr, re.IGNORECASE)
    volts = float(re.search(r"p2_rms\s*=\s*(\S+)", done.stdout)[1])
    assert volts / 0.05**0.5 == pytest.approx(abs(s[0, 1, 0]), abs=0.01)


@pytest.mark.slow
@needs_kicad
def test_kicads_own_list_has_our_designators_and_footprints_and_a_name_stays_text(tmp_path, no_tolerances):
    design = circgen.load_design("board-915").model_copy(update={"name": '.include "x" ${é}/\\'})
    written = export_kicad(design, tmp_path)
    listed = kicad(written.path, "export", "bom", "--fields", "Reference,Footprint", into="own.csv")
    ours = {(name, row["footprint"]) for row in written.details["parts"] for name in row["designators"].split(", ")}
    assert set(map(tuple, list(csv.reader(listed.read_text().splitlines()))[1:])) == ours
    assert spice_netlist(written.path).read_text().count("\n.include") == 1


@pytest.mark.skipif(not FOOTPRINTS.is_dir(), reason="needs KiCad's footprints: scripts/install_kicad.sh")
def test_every_footprint_is_one_of_kicads(tmp_path):
    design = board("pairs and makers' parts", tmp_path)
    varactors = [load_varactor(name) for name in (*checked_varactors(), "table1", design.varactor)]
    found = {package_of(design, key, each) for each in varactors for key in ("varactor", "port", "Vdc", "RB", "L0")}
    for power in np.arange(-12, -3, 0.2):
        found |= {package_of(design.replace(Lm=10**power, Cm=10**power), key, varactors[0]) for key in ("Lm", "Cm")}
    paths = [FOOTPRINTS / (each.footprint.replace(":", ".pretty/") + ".kicad_mod") for each in found]
    assert len(paths) > 15 and [path for path in paths if not path.is_file()] == []


def test_the_command_writes_the_same_designators_everywhere(cli, tmp_path):
    written = cli("export", "kicad", "delta-915", "-o", "out", "--band", "902MHz:928MHz", "--json").json
    assert written["ports"] == ["P1", "P2", "P3"] and all(Path(path).is_file() for path in written["files"])
    with Path("out/delta-915-bom.csv").open(encoding="utf-8-sig") as file:
        rows = {row["part"]: row for row in csv.DictReader(file)}
    listed = {
        f"{designator}={name}"
        for row in rows.values()
        for designator, name in zip(row["designators"].split(", "), row["netlist_names"].split(", "), strict=True)
    }
    in_netlist = set(
        re.findall(r"\b[LCRDJ]\d{1,3}=\w+", circgen.render_netlist("delta-915").partition("Designators")[2])
    )
    drawn = re.findall(r'"Reference" "([LCRDJ]\d+)"', Path(written["file"]).read_text("utf-8"))
    assert listed == in_netlist and sorted(drawn) == sorted(each.partition("=")[0] for each in listed)
    assert re.search(
        r"164.1 MHz .* 1.61 V rms .*\(\+17.1 dBm\).* -120° at J202.* amplitude .* phase", rows["Vm"]["notes"]
    )
    assert "from 902 MHz to 928 MHz" in rows["varactor"]["notes"]


def test_a_second_export_loses_nothing(tmp_path, no_tolerances):
    schematic = export_kicad("table1", tmp_path).path
    export_kicad("table1", tmp_path)
    assert not list(tmp_path.glob("*.bak"))
    schematic.write_text("edited")
    (tmp_path / "table1.kicad_pro").write_text("my rules")
    with pytest.warns(CircgenWarning, match="old content is kept"):
        kept = export_kicad("table1", tmp_path).details["kept"]
    assert [path.name for path in kept] == ["table1.kicad_pro", "sym-lib-table", "fp-lib-table"]
    assert (tmp_path / "table1.kicad_sch.1.bak").read_text() == "edited"
    assert (tmp_path / "table1.kicad_pro").read_text() == "my rules"


@pytest.mark.parametrize("name", ["ideal-delta", "n-path"])
def test_what_has_no_board_is_refused(name, tmp_path):
    with pytest.raises(InputError, match="full level"):
        export_kicad(name, tmp_path)
