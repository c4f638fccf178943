"""The wheel, the layout and the docs."""

import ast
import graphlib
import os
import re
import runpy
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import typer.main

import circgen
from circgen.cli.app import app
from circgen.engines import pss

ROOT = Path(__file__).resolve().parent.parent
DOCS = runpy.run_path(str(ROOT / "scripts" / "walk_docs.py"))
FLOW = ["design", "circuit", "spice", "touchstone", "parts", "copper", "layout", "netlist", "ngspice", "engines"]
FLOW += ["measure", "optimiser", "batch", "check", "synthesis", "study", "output", "cli"]


def test_the_wheel_works_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    code = "import circgen; print(circgen.__file__, circgen.s_parameters('table1', 1e9).s_db[0, 1, 0])"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    where, decibels = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
    ).rsplit(" ", 1)
    assert Path(where).is_relative_to(tmp_path) and float(decibels) == pytest.approx(-1.70, abs=0.005)


@pytest.mark.parametrize("layer", FLOW)
def test_imports_point_up_the_flow_and_only_ngspice_knows_pyspice(layer):
    barred = [f"circgen.{later}" for later in FLOW[FLOW.index(layer) + 1 :]] + ["PySpice"] * (layer != "ngspice")
    for path in (ROOT / "circgen" / layer).rglob("*.py"):
        imported = [
            node.module for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        assert not [name for name in imported if name.startswith(tuple(barred))], path


def test_pss_is_used_through_its_front_door_alone():
    inside, used = ROOT / "circgen" / "engines" / "pss", set()
    for path in (each for each in (ROOT / "circgen").rglob("*.py") if not each.is_relative_to(inside)):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        imported = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        imported += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        used |= {node.attr for node in nodes if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "pss"}
        assert not [name for name in imported if name.startswith("circgen.engines.pss")], path
    assert used == set(pss.__all__)
    assert not used & {each.stem for each in inside.iterdir()}  # importing such a module would hide the name


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [name for name in circgen.__all__ if not (getattr(circgen, name).__doc__ and f"`{name}" in manual)] == []


@pytest.mark.parametrize("page", DOCS["PAGES"], ids=lambda page: page.name)
def test_the_docs_commands_parse_and_their_links_lead_somewhere(page):
    """scripts/walk_docs.py really runs them, which takes too long for here."""
    for _, line, _ in (each for each in DOCS["examples"](page) if each[1].startswith("circgen ")):
        command, words = typer.main.get_command(app), shlex.split(line.split(" >")[0], comments=True)[1:]
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        assert command.make_context("circgen", words).params, line
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_no_module_is_part_of_an_import_cycle():
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "circgen").rglob("*.py")}
    imports = {
        module: {
            name
            for node in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(node, ast.ImportFrom)
            for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
            if name in paths
        }
        for module, path in paths.items()
    }
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(paths)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "sparams table1 -o a.s3p",
        "sparams pad.cir --freq 1G",
        "noise table1",
        "iip3 table1",
        "check board-915 --power 20",
        "tune table1 --frf 1.01G -o a.toml",
        "sweep pad.cir --freq 1G --monte-carlo 2 --tolerance parts=1% --no-report",
        "export kicad table1 -o board",
    ],
)
def test_all_but_the_transients_work_without_ngspice(command, cli, tmp_path, monkeypatch):
    (tmp_path / "pad.cir").write_text("* pad\n.subckt pad a b\nR1 a b 100\n.ends\n")
    monkeypatch.setenv("NGSPICE_LIBRARY_PATH", str(tmp_path / "missing.so"))
    assert cli(*command.split(), "--json").json
    assert "ngspice" in cli("sparams", "pad.cir", "--freq", "1G", "--engine", "transient").err
