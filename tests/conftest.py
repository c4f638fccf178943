"""Fixtures that all tests share."""

import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from circgen.cli.app import main

settings.register_profile(
    "seeded", derandomize=True, max_examples=30, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
#: These start first, so that no core is left with one of them at the end.
LONGEST_FILES = (
    "test_tutorial.py",
    "test_synthesis_commands.py",
    "test_faults.py",
    "test_released.py",
    "test_kicad.py",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda each: each.path.name not in LONGEST_FILES)


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """Keeps the tests out of the user's cache. The workers of one run share it, so that a board is extracted once."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CIRCGEN_CACHE", str(folder))
        yield folder


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder: ``cli("list", "--json").json``."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code, *capsys.readouterr())

    return run
