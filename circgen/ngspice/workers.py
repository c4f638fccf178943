"""Replaceable worker processes, each with its own ngspice and a time limit.

They are plain subprocesses, not a pool from multiprocessing or loky: one crash or one overrun must cost one call
rather than the pool, scripts need no ``__main__`` guard, and Dask's daemonic workers must be able to start them.
"""

import atexit
import contextlib
import math
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Generic, TypeVar

from circgen import progress
from circgen.errors import CircgenError, InputError, SimulationError, quoted, warn
from circgen.ngspice.worker_process import in_worker

T = TypeVar("T")
DEFAULT_TIME_LIMIT = 600.0
_START = "import sys; sys.path[:] = sys.argv[1:]; from circgen.ngspice.worker_process import serve; serve({!r})"
_NGSPICE = ("circgen.ngspice.session", "PySpice.Spice.NgSpice.Shared")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
#: Without these, glibc returns each freed array to the system, and page faults take 7 % of a ``pss`` point.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(4 << 20), "MALLOC_TRIM_THRESHOLD_": str(32 << 20)}


def _setting(variable: str, default: float) -> float:
    text = os.environ.get(variable)
    if not text:
        return default
    with contextlib.suppress(ValueError):
        if 0 < float(text) <= 1e6:
            return float(text)
    raise InputError(f"{variable} is {quoted(text)}. Set it to a positive number, or unset it.")


def core_count() -> int:
    """How many workers run at once: ``CIRCGEN_WORKERS``, or every core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, int(_setting("CIRCGEN_WORKERS", cores)))


def default_time_limit() -> float:
    """The seconds that one call may take: ``CIRCGEN_TIME_LIMIT``, or ten minutes."""
    return _setting("CIRCGEN_TIME_LIMIT", DEFAULT_TIME_LIMIT)


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """How one call ended: with a value, or with an error."""

    index: int
    value: T | None
    error: CircgenError | None
    warnings: Sequence[str] = ()

    def result(self) -> T:
        """The value, after repeating the call's warnings here; or raise its error."""
        for message in self.warnings:
            warn(message)
        if self.error is not None:
            raise self.error
        return self.value  # type: ignore[return-value]  # None only if T allows it


def _folder() -> str:
    """Where a call is made. A worker outlives the folder in which it was started, which may be deleted by now."""
    try:
        return str(Path.cwd())
    except OSError:
        return tempfile.gettempdir()


class _Worker:
    def __init__(self, modules: Sequence[str] = _NGSPICE) -> None:
        self.library = os.environ.get("NGSPICE_LIBRARY_PATH")
        self.parent = os.getpid()
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START.format([*modules]), *(path or os.curdir for path in sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_KEEP_MEMORY | os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C reaches the parent alone, which then ends its workers
        )

    def is_usable(self) -> bool:
        same_setting = (self.parent, self.library) == (os.getpid(), os.environ.get("NGSPICE_LIBRARY_PATH"))
        return same_setting and self.process.poll() is None

    def end(self) -> None:
        if self.parent == os.getpid():
            self.process.kill()
            self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with contextlib.suppress(OSError):
                assert pipe is not None
                pipe.close()

    def call(self, index: int, request: bytes, limit: float, on_progress: Callable[[Any], None]) -> Outcome[Any]:
        assert self.process.stdin is not None and self.process.stdout is not None
        overran = threading.Event()

        def cut_off() -> None:
            overran.set()
            self.process.kill()

        timer = threading.Timer(limit, cut_off)
        timer.daemon = True
        timer.start()
        try:
            self.process.stdin.write(pickle.dumps(request))
            self.process.stdin.flush()
            while (reply := pickle.load(self.process.stdout))[0] == "progress":
                on_progress(reply[1])
        except (EOFError, OSError, pickle.UnpicklingError):
            self.end()
            return Outcome(index, None, SimulationError(_overrun(limit) if overran.is_set() else self._crash()))
        finally:
            timer.cancel()
            timer.join()
        state, value, notes, needs_restart = reply
        if needs_restart:
            self.end()
        return Outcome(index, value, None, notes) if state == "done" else Outcome(index, None, value, notes)

    def _crash(self) -> str:
        status = self.process.returncode
        cause = (signal.strsignal(-status) or f"signal {-status}") if status < 0 else f"exit status {status}"
        return f"the ngspice worker crashed ({cause}), and gave no result. Check the circuit, and the free memory."


def _overrun(limit: float) -> str:
    return f"the simulation was stopped at its time limit of {limit:g} s. Set CIRCGEN_TIME_LIMIT to allow more seconds."


_idle: list[_Worker] = []
_lock = threading.Lock()


def _take(modules: Sequence[str] = _NGSPICE) -> _Worker:
    with _lock:
        while _idle:
            worker = _idle.pop()
            if worker.is_usable():
                return worker
            worker.end()
    return _Worker(modules)


def _put_back(worker: _Worker) -> None:
    if worker.is_usable():
        with _lock:
            _idle.append(worker)
    else:
        worker.end()


def warm_up(count: int = 1, modules: Sequence[str] = _NGSPICE) -> None:
    """Have `count` workers waiting. New ones import `modules` now, while this process is still busy."""
    if not in_worker():
        for worker in [_take(modules) for _ in range(count)]:
            _put_back(worker)


@atexit.register
def end_workers() -> None:
    """End the workers that are kept for the next call."""
    with _lock:
        while _idle:
            _idle.pop().end()


def outcomes(
    function: Callable[..., T],
    calls: Iterable[Sequence[object]],
    *,
    workers: int | None = None,
    time_limit: float | None = None,
    deadline: float = math.inf,
    on_progress: Callable[[int, Any], None] = lambda index, news: None,
) -> Generator[Outcome[T], None, None]:
    """Make ``function(*arguments)`` for each of `calls` in workers, and yield the outcomes as they come.

    `calls` is read lazily. A crash, more than `time_limit` seconds, or passing the `time.time` of `deadline`, fails
    that call alone.
    Closing the generator, as Ctrl-C does, ends the calls in flight. Inside a worker, the calls are made in turn.
    """
    numbered = enumerate(calls)
    if in_worker():
        for index, arguments in numbered:
            try:
                yield Outcome(index, function(*arguments), None)
            except CircgenError as error:
                yield Outcome(index, None, error)
        return
    count = workers or core_count()
    limit = time_limit or default_time_limit()
    busy: dict[Future[Outcome[T]], _Worker] = {}

    def start_more() -> None:
        for index, arguments in islice(numbered, count - len(busy)):
            request, worker = pickle.dumps((_folder(), function, tuple(arguments))), _take()
            seconds = min(limit, deadline - time.time())
            busy[threads.submit(worker.call, index, request, seconds, partial(on_progress, index))] = worker

    with ThreadPoolExecutor(count) as threads:
        try:
            start_more()
            while busy:
                finished = wait(busy, return_when=FIRST_COMPLETED).done
                for future in finished:
                    _put_back(busy.pop(future))
                start_more()
                for future in finished:
                    yield future.result()
        finally:
            for worker in busy.values():
                worker.process.kill()
            wait(busy)
            for worker in busy.values():
                worker.end()


def call_all(
    function: Callable[..., T],
    calls: Sequence[Sequence[object]],
    description: str = "simulating",
    costs: Sequence[float] | None = None,
) -> list[T]:
    """The results of all `calls`, in order, under a progress bar. The first failure ends the rest, and is raised.

    `costs` are the calls' relative durations: the longest start first.
    """
    costs = costs or [1.0] * len(calls)
    order = sorted(range(len(calls)), key=lambda index: -costs[index])
    done = [0.0] * len(calls)
    results: dict[int, T] = {}
    with progress.bar(description, sum(costs)) as advance:

        def moved(place: int, fraction: float) -> None:
            advance(max(0.0, fraction - done[place]) * costs[order[place]])
            done[place] = max(done[place], fraction)

        with contextlib.closing(outcomes(function, [calls[index] for index in order], on_progress=moved)) as each:
            for outcome in each:
                results[order[outcome.index]] = outcome.result()
                moved(outcome.index, 1.0)
    return [results[index] for index in range(len(calls))]


def call(function: Callable[..., T], *arguments: object) -> T:
    """``function(*arguments)``, made in a worker."""
    with contextlib.closing(outcomes(function, [arguments], workers=1)) as each:
        return next(each).result()
