"""Where jobs are solved: in local worker processes. `cluster` does the same on Dask."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any, Protocol

from circgen.batch.jobs import Job, Solution, Solved, versions
from circgen.batch.point import solve
from circgen.errors import CircgenError, CircgenWarning, InputError, quoted
from circgen.ngspice import workers
from circgen.ngspice.workers import Outcome

MAX_WORKERS = 1024
#: A worker waits a millisecond or two between calls, and the last call of a batch leaves the other workers idle.
_STACK_SECONDS, _LARGEST_STACK = 0.2, 32


class Executor(Protocol):
    """Solves jobs, in any order."""

    def versions(self, with_ngspice: bool) -> dict[str, str]:
        """The versions of the software that will solve them."""

    def solve(self, jobs: Iterable[tuple[str, Job]], versions: dict[str, str]) -> Solved:
        """Each job's key and outcome, as it ends. `jobs` is read lazily, and closing the generator stops the work."""


@dataclass(frozen=True)
class Processes:
    """Local worker processes."""

    count: int
    time_limit: float

    def versions(self, with_ngspice: bool) -> dict[str, str]:
        """See `Executor`."""
        return workers.call(versions, True) if with_ngspice else versions(False)

    def solve(self, jobs: Iterable[tuple[str, Job]], versions: dict[str, str]) -> Solved:
        """See `Executor`."""
        alone: list[tuple[str, Job]] = []
        yield from self._in_stacks(jobs, _LARGEST_STACK, alone)
        yield from self._in_stacks(alone, 1, [])

    def _in_stacks(self, jobs: Iterable[tuple[str, Job]], largest: int, failed: list[tuple[str, Job]]) -> Solved:
        """A call takes as many boards as have been solved in `_STACK_SECONDS`. Other jobs go one by one.

        If a call of several crashes or passes one point's time limit, they are added to `failed`.
        """
        running: dict[int, list[tuple[str, Job]]] = {}
        size = 1

        def stacks() -> Iterator[list[tuple[str, Job]]]:
            for key, variant in groupby(jobs, lambda each: each[1].pilots and each[1].pilots.key):
                while stack := list(islice(variant, size if key else 1)):
                    yield stack

        def calls() -> Iterator[tuple[object, list[Job]]]:
            for index, stack in enumerate(stacks()):
                running[index] = stack
                yield solve, [job for _, job in stack]

        with closing(workers.outcomes(_each, calls(), workers=self.count, time_limit=self.time_limit)) as each:
            for outcome in each:
                stack = running.pop(outcome.index)
                if outcome.value is not None:
                    found, seconds = outcome.value
                    size = min(max(1, int(len(stack) * _STACK_SECONDS / (seconds + 1e-9))), largest, 2 * len(stack))
                    yield from zip((key for key, _ in stack), found, strict=True)
                elif len(stack) > 1:
                    failed += stack
                else:
                    yield stack[0][0], Outcome(0, None, outcome.error, outcome.warnings)


def _each(function: Callable[[Job], Solution], jobs: list[Job]) -> tuple[list[Outcome[Solution]], float]:
    """In a worker: each job's outcome, and the seconds that all took."""
    found, start = list[Outcome[Solution]](), time.monotonic()
    for job in jobs:
        with warnings.catch_warnings(record=True, action="always", category=CircgenWarning) as caught:
            try:
                solution, error = function(job), None
            except CircgenError as raised:
                solution, error = None, raised
        notes = dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, CircgenWarning))
        found.append(Outcome(0, solution, error, [*notes]))
    return found, time.monotonic() - start


def local_processes(count: int | None, time_limit: float | None) -> Processes:
    """`count` workers, by default one a core, with `time_limit` seconds a point."""
    if count is not None and not (isinstance(count, int) and 1 <= count <= MAX_WORKERS):
        raise InputError(f"--workers is {quoted(count)}. Give 1 to {MAX_WORKERS}.")
    if time_limit is not None and not 0 < time_limit <= 1e6:
        raise InputError(f"--time-limit is {quoted(time_limit)}. Give a positive number of seconds, up to a million.")
    return Processes(count or workers.core_count(), time_limit or workers.default_time_limit())


@contextmanager
def executor_for(local: Processes, scheduler: Any) -> Iterator[Executor]:
    """Dask, if `scheduler` is its address or a client; otherwise `local`."""
    if scheduler is None:
        yield local
        return
    from circgen.batch.cluster import connected

    with connected(scheduler, local.time_limit) as cluster:
        yield cluster
