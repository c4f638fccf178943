"""The run folder: its mark, its lock, and an SQLite database of the points and of every result so far.

Each change is one transaction, so a kill or a full disk leaves the state before it. Nothing is pickled.
"""

import json
import os
import re
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any

import filelock
import numpy as np

from circgen.arrays import Complex
from circgen.batch.jobs import Job, Pilots, Solution
from circgen.batch.plan import Point
from circgen.errors import InputError, quoted
from circgen.files import check_can_hold_results, json_text, read_text, write_atomic

FORMAT = 1
MARK, DATABASE, LOCK = "sweep.json", "points.sqlite", ".lock"
#: What `write_atomic` leaves if it is killed.
DRAFT = re.compile(r"\.[0-9a-f]{12}\.tmp")
_KIND = "circgen sweep"
_NOT_CONTENT = (LOCK, ".DS_Store", "Thumbs.db", "desktop.ini")
_PAGE = 100
_SCHEMA = """
CREATE TABLE IF NOT EXISTS batch (description TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS points (number INTEGER PRIMARY KEY, key TEXT NOT NULL, point BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS jobs (key TEXT PRIMARY KEY, job BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS pilots (key TEXT PRIMARY KEY, pilots BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS failures (key TEXT PRIMARY KEY, reason TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS results (key TEXT PRIMARY KEY, result BLOB NOT NULL, waves BLOB NOT NULL, s BLOB NOT NULL);
"""
_RECORDS = (
    "SELECT number, point, result, reason FROM points LEFT JOIN results USING (key) LEFT JOIN failures USING (key)"
)


@dataclass(frozen=True)
class Record:
    """A point as it stands: solved, failed, or still pending."""

    point: Point
    engine: str | None
    figures: dict[str, float | bool | None]
    warnings: list[str]
    reason: str | None

    @property
    def status(self) -> str:
        """``ok``, ``failed`` or ``pending``."""
        return "ok" if self.engine else "failed" if self.reason else "pending"


def _packed(text: str) -> bytes:
    return zlib.compress(text.encode(), 1)  # its checksum also shows damage, which SQLite would not


def _unpacked(blob: bytes) -> Any:
    return json.loads(zlib.decompress(blob))


def _record(point: bytes, blob: bytes | None, reason: str | None) -> Record:
    result: dict[str, Any] = _unpacked(blob) if blob else {"engine": None, "figures": {}, "warnings": []}
    return Record(Point(**_unpacked(point)), result["engine"], result["figures"], result["warnings"], reason)


def _array_bytes(array: Complex) -> bytes:
    return zlib.compress(np.ascontiguousarray(array, "<c16").tobytes(), 0)


class Store:
    """An open database. Get one from `writing` or `reading`."""

    def __init__(self, folder: Path, connection: sqlite3.Connection) -> None:
        self.folder, self._db = folder, connection
        self._pilots_of = lru_cache(maxsize=1)(self._read_pilots)  # the boards of a variant follow one another

    def _read_pilots(self, key: str) -> Pilots:
        row = self._db.execute("SELECT pilots FROM pilots WHERE key = ?", (key,)).fetchone()
        return Pilots.parse(zlib.decompress(row[0]).decode())

    @contextmanager
    def replacing_batch(self) -> Iterator[None]:
        """Forget the last batch's points, but not its results, and take new ones; or, on any error, change nothing."""
        with self._db:
            self._db.execute("BEGIN")
            for table in ("batch", "points", "jobs", "pilots", "failures"):
                self._db.execute(f"DELETE FROM {table}")
            yield

    def add_point(self, point: Point, key: str, job_text: str) -> None:
        """Add a point to the batch."""
        self._db.execute("INSERT INTO points VALUES (?, ?, ?)", (point.number, key, _packed(json.dumps(vars(point)))))
        self._db.execute("INSERT OR IGNORE INTO jobs VALUES (?, ?)", (key, _packed(job_text)))

    def add_pilots(self, pilots: Pilots) -> None:
        """Keep what the boards of one variant share."""
        self._db.execute("INSERT OR IGNORE INTO pilots VALUES (?, ?)", (pilots.key, _packed(pilots.text)))

    def describe(self, description: dict[str, Any]) -> None:
        """State the batch's settings, in place of those stated before."""
        self._db.execute("REPLACE INTO batch (rowid, description) VALUES (1, ?)", (json.dumps(description),))

    def description(self) -> dict[str, Any]:
        """The batch's settings."""
        tables = self._db.execute("SELECT count(*) FROM sqlite_master WHERE name = 'batch'").fetchone()[0]
        if not (tables and (row := self._db.execute("SELECT description FROM batch").fetchone())):
            raise _no_batch(self.folder)
        return dict(json.loads(row[0]))

    def solved(self) -> int:
        """How many points have a result."""
        return int(self._db.execute("SELECT count(*) FROM points JOIN results USING (key)").fetchone()[0])

    def unsolved_jobs(self) -> int:
        """How many jobs have no result. Points that are alike share one job."""
        return int(
            self._db.execute("SELECT count(*) FROM jobs WHERE key NOT IN (SELECT key FROM results)").fetchone()[0]
        )

    def _paged(self, query: str, after: int = 0) -> Iterator[tuple[Any, ...]]:
        """The rows of a query whose first column rises, a page at a time, so that no statement stays open."""
        while rows := self._db.execute(f"{query} ORDER BY 1 LIMIT {_PAGE}", (after,)).fetchall():
            yield from rows
            after = rows[-1][0]

    def jobs_to_do(self) -> Iterator[tuple[str, Job]]:
        """The jobs that have no result, with their keys."""
        query = "SELECT rowid, key, job FROM jobs WHERE rowid > ? AND key NOT IN (SELECT key FROM results)"
        for _, key, blob in self._paged(query):
            yield key, Job.parse(zlib.decompress(blob).decode(), self._pilots_of)

    def add_result(self, key: str, solution: Solution, warnings: Sequence[str]) -> None:
        """Keep a job's result."""
        result = {"engine": solution.engine, "figures": solution.figures, "warnings": [*warnings]}
        blobs = (
            _packed(json.dumps({**result, "ports": solution.s.shape[1]})),
            *map(_array_bytes, (solution.waves, solution.s)),
        )
        self._db.execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?)", (key, *blobs))

    def add_failure(self, key: str, reason: str) -> None:
        """Note why a job failed, until the next run."""
        text = reason.encode(errors="replace").decode()
        self._db.execute("INSERT OR REPLACE INTO failures VALUES (?, ?)", (key, text))

    def records(self, first: int = 1) -> Iterator[Record]:
        """The points in order, from the number `first`."""
        return (_record(*row[1:]) for row in self._paged(f"{_RECORDS} WHERE number > ?", first - 1))

    def record(self, number: int) -> Record:
        """One point."""
        return _record(*self._db.execute(f"{_RECORDS} WHERE number = ?", (number,)).fetchone()[1:])

    def job(self, number: int) -> Job:
        """The job of a point."""
        row = self._db.execute("SELECT job FROM points JOIN jobs USING (key) WHERE number = ?", (number,)).fetchone()
        return Job.parse(zlib.decompress(row[0]).decode(), self._pilots_of)

    def solution(self, number: int) -> Solution:
        """The result of a solved point."""
        query = "SELECT result, s, waves FROM points JOIN results USING (key) WHERE number = ?"
        blob, *arrays = self._db.execute(query, (number,)).fetchone()
        result = _unpacked(blob)
        shape = (-1, result["ports"], result["ports"])
        s, waves = (np.frombuffer(zlib.decompress(each), "<c16").reshape(shape).copy() for each in arrays)
        return Solution(result["engine"], result["figures"], s, waves)


def _no_batch(folder: Path) -> InputError:
    return InputError(f"{folder} holds no batch. Give the --out folder of a `circgen sweep`.")


def _busy(folder: Path) -> InputError:
    return InputError(f"{folder} is in use by another sweep. Wait for it to end, or choose another folder.")


def _is_marked(folder: Path) -> bool:
    """Whether `folder` is a run folder. One of another format is refused."""
    try:
        mark = json.loads(read_text(folder / MARK, 2**16))
    except (ValueError, RecursionError):
        return False
    if not isinstance(mark, dict) or mark.get("kind") != _KIND:
        return False
    if mark.get("format") != FORMAT:
        raise InputError(
            f"{folder} has format {quoted(mark.get('format'))}, and this circgen reads format {FORMAT}. "
            "Upgrade circgen, or choose another folder."
        )
    return True


def check_folder(folder: Path) -> None:
    """Refuse a folder that is neither new, nor empty, nor a run folder of this format."""
    check_can_hold_results(folder)
    try:
        names = [path.name for path in folder.iterdir()] if os.path.lexists(folder) else []
    except OSError as error:
        raise InputError(f"{folder} cannot be used: {error.strerror}. Give --out a new or an empty folder.") from None
    others = sorted(name for name in names if name not in _NOT_CONTENT and not DRAFT.fullmatch(name))
    if others and not _is_marked(folder):
        raise InputError(
            f"{folder} is not a sweep's folder, and holds {quoted(others[0])}. Give --out a new or an empty folder."
        )


def sqlite_uri(path: PurePath) -> str:
    r"""The URI of an absolute path. SQLite refuses a host name, so ``\\server\share`` becomes part of the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else f"file://{uri.removeprefix('file:')}"


@contextmanager
def _database(folder: Path, mode: str) -> Iterator[sqlite3.Connection]:
    path = folder / DATABASE
    damaged = f"{path} is damaged. Delete it, and run the sweep again."
    try:
        address = f"{sqlite_uri(path.absolute())}?mode={mode}"
        with closing(
            sqlite3.connect(address, uri=True, isolation_level=None, timeout=10 if mode == "rwc" else 1)
        ) as db:
            yield db
    except zlib.error:
        raise InputError(damaged) from None
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            raise _busy(folder) from None
        raise InputError(
            f"{path} cannot be used: {error}. Free some space, check the permissions, and run the same command "
            "again; the finished points are kept."
        ) from None
    except sqlite3.DatabaseError:
        raise InputError(damaged) from None


@contextmanager
def writing(folder: Path) -> Iterator[Store]:
    """The store of a run folder, which is made if need be, and is locked against other runs."""
    check_folder(folder)
    lock = filelock.FileLock(folder / LOCK, blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise _busy(folder) from None
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Choose another place.") from None
    try:
        if not _is_marked(folder):
            write_atomic(folder / MARK, json_text({"kind": _KIND, "format": FORMAT}))
        with _database(folder, "rwc") as db:
            # The write-ahead log makes a commit cheap enough for every point. Held exclusively, it needs no shared
            # memory, which a network file system would not give.
            db.executescript("PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL;")
            db.executescript(f"BEGIN; {_SCHEMA} COMMIT;")
            try:
                yield Store(folder, db)
            finally:
                with suppress(sqlite3.Error):  # a plain file can be read from a read-only folder
                    db.execute("PRAGMA journal_mode=DELETE")
    finally:
        lock.release()


@contextmanager
def reading(folder: Path) -> Iterator[Store]:
    """The store of a run folder, as the last run left it."""
    if not (_is_marked(folder) and (folder / DATABASE).is_file()):
        raise _no_batch(folder)
    with _database(folder, "rw") as db:  # rw lets SQLite recover after a kill; a read-only file is opened as it is
        # A run that was killed leaves its write-ahead log. As in `writing`, take it in without shared memory.
        db.execute("PRAGMA locking_mode=EXCLUSIVE")
        if db.execute("PRAGMA journal_mode").fetchone() == ("wal",) and os.access(folder, os.W_OK):
            db.execute("PRAGMA journal_mode=DELETE")
        db.executescript("PRAGMA locking_mode=NORMAL; PRAGMA query_only=ON;")
        yield Store(folder, db)
