"""Extractions on disk, by the content of their copper. A cache that cannot be read or written only costs time."""

from __future__ import annotations

import hashlib
import io
import json
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import numpy as np

from circgen.copper.geometry import Copper
from circgen.copper.network import Extraction, Network
from circgen.errors import InputError
from circgen.files import write_atomic

FORMAT = 1
#: The files that were used longest ago go when the cache is larger than this.
MAX_BYTES = 200_000_000
_ARRAYS = ("inductance", "resistance", "skin_resistance", "capacitance", "loss_capacitance")
_WAIT_SECONDS, _IN_MEMORY = 120, 4
_recent: dict[tuple[Path | None, str], Extraction] = {}


def folder() -> Path | None:
    """Where the extractions are: under ``CIRCGEN_CACHE``, or else in the system's place for a user's caches."""
    try:
        if chosen := os.environ.get("CIRCGEN_CACHE"):
            return Path(chosen).expanduser() / "copper"
        variable, usual = {
            "win32": ("LOCALAPPDATA", "AppData/Local"),
            "darwin": ("XDG_CACHE_HOME", "Library/Caches"),
        }.get(sys.platform, ("XDG_CACHE_HOME", ".cache"))
        return Path(os.environ.get(variable) or Path.home() / usual) / "circgen" / "copper"
    except RuntimeError:  # a user with no home
        return None


@cache
def _method(package: Path = Path(__file__).parent) -> bytes:
    """Changes whenever the solver does, or the code of another `package`."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(package.rglob("*.py")))).digest()


def key_of_plan(plan: object, package: Path) -> str:
    """For copper that the code of `package` draws from the plain values `plan` alone, without drawing it."""
    return hashlib.sha256(repr((FORMAT, _method(), _method(package), plan)).encode()).hexdigest()[:40]


def key_of(copper: Copper, highest: float) -> str:
    """The same for the same copper, in whatever order its shapes come."""
    terminals = [
        (each.name, each.layer, each.net, each.x, each.y, each.angle, each.pad.wkb_hex) for each in copper.terminals
    ]
    digest = hashlib.sha256(
        repr((FORMAT, _method(), highest, copper.stackup, copper.ground, copper.vias, terminals)).encode()
    )
    shapes = (hashlib.sha256(repr((each.layer, each.net)).encode() + each.outline.wkb) for each in copper.shapes)
    digest.update(b"".join(sorted(each.digest() for each in shapes)))
    return digest.hexdigest()[:40]


def _packed(key: str, extraction: Extraction) -> bytes:
    first = extraction.network
    networks = [first, extraction.whole_pads, *extraction.variants.values(), *extraction.error_networks]
    head = [FORMAT, key, first.terminals, first.nets, list(extraction.variants), extraction.valid_to]
    arrays = {name: np.array([getattr(network, name) for network in networks]) for name in _ARRAYS}
    data = io.BytesIO()
    np.savez_compressed(data, head=json.dumps(head), branches=first.branches, **arrays)  # type: ignore[arg-type]
    return data.getvalue()


def _read(path: Path, key: str) -> Extraction | None:
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as file:  # each array has a checksum
            version, own_key, terminals, nets, names, valid_to = json.loads(file["head"].item())
            branches, arrays = file["branches"], zip(*(file[name] for name in _ARRAYS), strict=True)
        first, whole, *others = (Network(terminals, tuple(nets), branches, *values) for values in arrays)
    except Exception:  # a damaged archive raises errors of many kinds
        return None
    if (version, own_key) != (FORMAT, key):
        return None
    with suppress(OSError):
        path.touch()
    return Extraction(first, tuple(others[len(names) :]), whole, dict(zip(names, others, strict=False)), valid_to)


def _trim(where: Path) -> None:
    files = sorted(((path.stat(), path) for path in where.glob("?" * 40 + ".npz")), key=lambda each: -each[0].st_mtime)
    for total, (_, path) in zip(np.cumsum([status.st_size for status, _ in files]), files, strict=True):
        if total > MAX_BYTES:
            path.unlink()


def _solved_once(path: Path, key: str, solve: Callable[[], Extraction]) -> Extraction:
    """Another process that wants the same board waits for this one."""
    from filelock import FileLock

    lock = path.with_suffix(".lock")
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(lock, timeout=_WAIT_SECONDS))
        try:
            if (extraction := _read(path, key)) is None:
                extraction = solve()
                with suppress(InputError, OSError):
                    write_atomic(path, _packed(key, extraction), may_be_input=True)
                    _trim(path.parent)
        finally:
            with suppress(OSError):
                lock.unlink()
    return extraction


def remembered(key: str, solve: Callable[[], Extraction]) -> Extraction:
    """The extraction of `key`, from memory, from disk, or from `solve`."""
    where = folder()
    if (extraction := _recent.pop((where, key), None)) is None:
        path = where and where / f"{key}.npz"
        extraction = (_read(path, key) or _solved_once(path, key, solve)) if path else solve()
    _recent[where, key] = extraction
    for old in list(_recent)[:-_IN_MEMORY]:
        _recent.pop(old, None)
    return extraction
