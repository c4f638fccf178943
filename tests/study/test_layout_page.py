"""The Touchstone example of docs/layout.md, run as the page gives it."""

import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

import circgen
from circgen.touchstone.reading import read_touchstone

ROOT = Path(__file__).parents[2]
STEPS = list(runpy.run_path(str(ROOT / "scripts" / "walk_docs.py"))["examples"](ROOT / "docs" / "layout.md"))[-4:]
#: The copper that the page's first script stands for, as elements.
RING = ".subckt ring 1 2 3 4 5 6\nK1 L1 L2 L3 0.08\n" + "".join(
    f"L{n} {n} m{n} 0.25n\nR{n} m{n} {n + 3} 0.02\nCa{n} {n} 0 0.2p\nCb{n} {n + 3} 0 0.2p\n"
    f"Cc{n} {n + 3} {n % 3 + 4} 0.25p\n"
    for n in (1, 2, 3)
)


def follow(cli, steps):
    for kind, text, name in steps:
        if kind == "file":
            Path(name).write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(text, {})
        else:
            done = cli(*shlex.split(text)[1:])
            assert (done.status, done.err) == (0, "")


def test_the_block_between_the_parts_acts_as_its_copper(cli):
    follow(cli, STEPS[:3])
    template = Path("board.cir.j2").read_text(encoding="utf-8")
    Path("lumped.cir.j2").write_text(template.replace('{{ touchstone("ring.s6p", "ring") }}', f"{RING}.ends"))
    found = read_touchstone("untuned.s3p")
    lumped = circgen.s_parameters(circgen.load_design("lumped.cir.j2", frf=1e9, fm=1e8), found.f)
    assert np.abs(found.s - lumped.s).max() < 2e-4


@pytest.mark.slow
def test_retuning_restores_the_isolation(cli):
    follow(cli, STEPS)
    untuned = read_touchstone("untuned.s3p")["1GHz"].s_db[0, :, 0]
    tuned = circgen.s_parameters("tuned.toml", 1e9).s_db[0, :, 0]
    assert max(untuned[0], untuned[2]) > -20 > max(tuned[0], tuned[2])
