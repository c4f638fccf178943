"""The tutorial, run as it is written."""

import json
import runpy
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = runpy.run_path(str(ROOT / "scripts" / "walk_docs.py"))["examples"]


@pytest.mark.slow
def test_the_tutorial_leads_from_a_requirement_to_a_checked_design_and_a_project(cli):
    said = {}
    for _, line, _ in EXAMPLES(ROOT / "docs" / "tutorial.md"):
        words = shlex.split(line)[1:]
        # The later steps are the design's confirmation: by ngspice, and on fresh boards.
        quicker = ["--samples", "60", "--no-confirm"] * (words[0] == "design")
        said[words[0]] = cli(*words, *quicker, "--json").json
    assert {"power_ix_db", "yield_percent"} <= {line["key"] for line in said["design"]["lines"]}
    assert "Lf" in said["design"]["design"] and "Lf2" not in said["design"]["design"]  # one filter, for the leakage
    assert said["design"]["met"] and said["check"]["met"] and said["run"]["engines_agree"]
    assert min(said["run"]["ix_db"], said["run"]["rl_db"]) > 20 and said["run"]["bandwidth_hz"] > 26e6
    assert max(map(max, said["run"]["leakage_dbm"])) < -36
    assert max(line["dbm"][1] for line in said["spectrum"]["lines"]) > 18
    assert all(
        said["compression"][key] is None or said["compression"][key] > 20 for key in ("pmax_dbm", "unsteady_dbm")
    )
    assert said["noise"]["nf_db"][0] > said["run"]["il_db"] + 1
    assert said["sweep"]["failed"] == 0 and said["sweep"]["yields"][0]["high"] > 0.9
    for name in ("runs/reader/report.html", "runs/reader/ngspice.s3p", "datasheet.html", "boards/report.html"):
        assert Path(name).stat().st_size > 1000
    assert json.loads(Path("kicad/reader.kicad_pro").read_text()) and Path("kicad/reader-bom.csv").is_file()
