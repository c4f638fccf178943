"""The memory that this process may still take, against which an analysis holds its estimate before it starts."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from circgen.errors import SimulationError

_ALWAYS_THERE = 100e6  # bytes that nobody is asked for
_LIBRARIES = 150e6  # of address space, for BLAS's buffers and for what is still to be imported
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(SimulationError):
    """The analysis needs more memory than there is."""


def _in_use() -> tuple[int, int]:
    """Bytes of address space, and of real memory; 0 where the system does not tell."""
    with suppress(OSError):
        whole, resident, *_ = Path("/proc/self/statm").read_text().split()
        return int(whole) * os.sysconf("SC_PAGE_SIZE"), int(resident) * os.sysconf("SC_PAGE_SIZE")
    return 0, 0


def address_space() -> float:
    """The bytes that are left under ``ulimit -v`` and ``ulimit -d``, which count memory that is never touched too."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = [resource.getrlimit(each)[0] for each in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    limits = [each for each in limits if each != resource.RLIM_INFINITY]
    return min(limits) - _in_use()[0] if limits else math.inf


def available() -> float:
    """Bytes: the least that the machine, its container and `address_space` leave. Other programs are not counted."""
    limits = [math.inf]
    if sys.platform != "win32":
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # it may say "max"
            limits.append(int(Path(path).read_text()))
    return min(min(limits) - _in_use()[1], address_space() - _LIBRARIES)


def fits(needed: float) -> bool:
    """Whether there is room for so many bytes."""
    return needed <= _ALWAYS_THERE or needed <= available()


def require(name: str, task: str, needed: float, advice: str) -> None:
    """Refuse the `task` of the circuit `name`, unless there is room for `needed` bytes."""
    if not fits(needed):
        raise TooLargeError(
            f"{name}: {task} would take about {needed / 1e9:.2g} GB of memory, and there is "
            f"{max(available(), 0) / 1e9:.2g} GB.",
            advice=f"{advice}, or allow more memory.",
        )
