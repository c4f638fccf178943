"""Solving jobs on Dask distributed. A job carries its whole netlist, so the workers need none of the client's files.

Each task hands its job to a process of its own, so a crash or a hang costs that point, and not the Dask worker.
"""

import queue
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from circgen.batch.jobs import Job, Solution, Solved, versions
from circgen.batch.point import solve
from circgen.errors import CircgenError, InputError, SimulationError, quoted, warn
from circgen.files import one_line
from circgen.ngspice import workers
from circgen.ngspice.workers import Outcome

CONNECT_SECONDS = 10
_POLL_SECONDS = 1.0
#: How often a job is sent again after Dask has given up on it, because too many workers died while they held it.
_RESENDS = 5
_RESUME = "The finished points are kept: run the same command again."


def _versions_here(with_ngspice: bool) -> dict[str, str]:
    try:
        return workers.call(versions, with_ngspice)
    except CircgenError as error:
        raise SimulationError(f"on the Dask worker {socket.gethostname()}: {error}") from None


def _listed(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def _require_same(expected: dict[str, str], found: dict[str, str], who: str) -> None:
    if any(found.get(name) != version for name, version in expected.items()):
        raise SimulationError(
            f"{who} has {_listed(found)}, and this batch needs {_listed(expected)}. "
            "Install the same circgen everywhere, and the same ngspice on every worker."
        )


def _solve_if_fit(job: Job, expected: dict[str, str]) -> Solution | CircgenError:
    """The solution, or why this very process is unfit for the batch."""
    try:
        _require_same(expected, versions("ngspice" in expected), "it")
    except CircgenError as error:
        return error
    return solve(job)


def solve_point(job: Job, expected: dict[str, str], time_limit: float) -> Outcome[Any]:
    """A task. It raises only if its worker is unfit for the batch; the job's own failure is in the outcome."""
    with closing(workers.outcomes(_solve_if_fit, [(job, expected)], workers=1, time_limit=time_limit)) as each:
        outcome = next(each)
    if isinstance(outcome.value, CircgenError):
        raise SimulationError(f"the Dask worker on {socket.gethostname()} cannot be used: {outcome.value}")
    return outcome


def _silence_allowed(time_limit: float) -> float:
    """The seconds after which a worker is taken as frozen. On a large cluster, heartbeats are a few seconds apart."""
    return max(time_limit, 5.0)


def _heartbeats(dask_scheduler: Any) -> dict[str, tuple[float, list[Any]]]:
    """On the scheduler, by worker: the seconds since it was last heard, and its tasks and their results."""
    return {
        address: (time.time() - each.last_seen, [task.key for task in (*each.processing, *each.has_what)])
        for address, each in dask_scheduler.workers.items()
    }


@dataclass(frozen=True)
class _Call:
    name: str
    arguments: tuple[Any, ...]
    resends: int = 0
    allowed: frozenset[str] | None = None  #: the workers that may take it, while others are frozen


class Cluster:
    """A Dask client as an executor."""

    def __init__(self, client: Any, time_limit: float) -> None:
        self.client, self.time_limit = client, time_limit
        self._threads, self._counted, self._listened = 0, -_POLL_SECONDS, time.monotonic()
        self._silence = _silence_allowed(time_limit)
        self._silent: set[str] = set()
        self._answering: frozenset[str] | None = None  # None while no worker is frozen

    def _stranded(self, running: dict[Any, _Call]) -> list[Any]:
        """The futures that wait for a frozen worker. Dask itself would leave them there for five minutes."""
        if time.monotonic() - self._listened < _POLL_SECONDS:
            return []
        heard, self._listened = self.client.run_on_scheduler(_heartbeats), time.monotonic()
        silent = {address for address, (seconds, _) in heard.items() if seconds > self._silence}
        frozen, self._silent = silent & self._silent, silent  # once only, it may be the scheduler that has paused
        answering = frozenset(heard.keys() - frozen)
        if frozen and not answering:
            raise SimulationError(f"no Dask worker has answered for {self._silence:g} s. Restart them. {_RESUME}")
        if frozen and self._answering is None:
            warn(f"the Dask worker {min(frozen)} has not answered for {self._silence:g} s. Others take its points.")
        self._answering = answering if frozen else None
        held = {key for address in frozen for key in heard[address][1]}
        return [
            each
            for each, call in running.items()
            if each.key in held or (call.allowed and not call.allowed & answering)
        ]

    def _thread_count(self) -> int:
        """How many tasks the cluster can run at once, just now."""
        if self.client.status != "running":
            raise CancelledError
        if time.monotonic() - self._counted >= _POLL_SECONDS:
            before, self._threads = self._threads, sum(self.client.nthreads().values())
            if not self._threads and (before or self._counted < 0):
                warn("the Dask scheduler has no workers. Waiting for one; start it with `dask worker ADDRESS`.")
            self._counted = time.monotonic()
        return self._threads

    def _results(self, function: Callable[..., Any], calls: Iterator[tuple[str, tuple[Any, ...]]]) -> Solved:
        """Each call's name and result. Only a few calls for each thread are sent ahead, so memory stays flat."""
        from distributed import KilledWorker

        running: dict[Any, _Call] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def send(call: _Call) -> None:
            allowed = self._answering
            future = self.client.submit(function, *call.arguments, pure=False, workers=allowed and sorted(allowed))
            running[future] = replace(call, allowed=allowed)
            future.add_done_callback(finished.put)

        def send_again(future: Any) -> None:
            future.cancel()
            send(running.pop(future))

        try:
            while True:
                for name, arguments in islice(calls, max(0, 3 * self._thread_count() + 2 - len(running))):
                    send(_Call(name, arguments))
                if not running:
                    return
                for future in self._stranded(running):
                    send_again(future)
                try:
                    future = finished.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    continue
                if (call := running.get(future)) is None:  # it has been sent again
                    continue
                try:
                    result = future.result(self._silence)  # if its worker has just died, Dask solves it again first
                except TimeoutError:  # its worker has frozen with the result
                    send_again(future)
                    continue
                except KilledWorker:
                    if call.resends < _RESENDS:
                        running[future] = replace(call, resends=call.resends + 1)
                        send_again(future)
                        continue
                    result = Outcome(
                        0, None, SimulationError("every Dask worker that took it died. Check their memory.")
                    )
                del running[future]
                future.release()
                yield call.name, result
        except CircgenError:
            raise
        except (CancelledError, OSError):
            raise SimulationError(f"the connection to the Dask scheduler was lost. {_RESUME}") from None
        except Exception as error:  # whatever a worker or the scheduler raised, such as a failed import
            if self.client.status != "running":
                raise SimulationError(f"the connection to the Dask scheduler was lost. {_RESUME}") from None
            raise SimulationError(
                f"Dask could not run a point: {one_line(repr(error))}. Install the same circgen and Dask for the "
                f"scheduler and every worker. {_RESUME}"
            ) from None
        finally:
            if running and self.client.status == "running":
                with suppress(CancelledError, OSError):
                    self.client.cancel(list(running))

    def versions(self, with_ngspice: bool) -> dict[str, str]:
        """The versions on one worker, whose circgen must be this one. Every task then holds its own worker to them."""
        answer: Any = dict(self._results(_versions_here, iter([("", (with_ngspice,))])))[""]
        found: dict[str, str] = answer.result() if isinstance(answer, Outcome) else answer
        _require_same(versions(False), found, "a Dask worker")
        return found

    def solve(self, jobs: Iterable[tuple[str, Job]], versions: dict[str, str]) -> Solved:
        """See `Executor`."""
        return self._results(solve_point, ((key, (job, versions, self.time_limit)) for key, job in jobs))


def _is_address(text: str) -> bool:
    """A client that is given a malformed address takes 20 s to close, and then prints a traceback."""
    from distributed.comm.addressing import get_address_host_port

    try:
        host, port = get_address_host_port(text)
    except (ValueError, NotImplementedError):
        return False
    return bool(host) and 0 < port < 2**16


@contextmanager
def connected(scheduler: Any, time_limit: float) -> Iterator[Cluster]:
    """The cluster behind an address, or behind a client, which is left open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    if isinstance(scheduler, Client):
        yield Cluster(scheduler, time_limit)
        return
    if not (isinstance(scheduler, str) and _is_address(scheduler.strip())):
        raise InputError(
            f"--scheduler is {quoted(scheduler)}. Give an address such as tcp://127.0.0.1:8786, or a Client."
        )
    try:
        client = Client(scheduler.strip(), timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {quoted(scheduler)}: {one_line(error)}. "
            "Start `dask scheduler`, and give the address that it prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield Cluster(client, time_limit)
