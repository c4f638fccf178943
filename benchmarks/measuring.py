"""Time and memory, for the benchmarks."""

import contextlib
import statistics
import subprocess
import sys
import time

import psutil


def median_seconds(work, repeats=5):
    """The median duration of `work()`."""
    durations = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        durations.append(time.perf_counter() - start)
    return statistics.median(durations)


def command(*arguments, folder):
    """Run ``circgen ARGUMENTS`` in `folder`. Returns its seconds, and the peak megabytes of its largest process."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "circgen", *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    while True:
        try:
            status = process.wait(0.02 if time.perf_counter() - start < 5 else 0.25)
            break
        except psutil.TimeoutExpired:
            with contextlib.suppress(psutil.Error, OSError):
                peak = max([peak, *map(_peak_bytes, [process, *process.children()])])
    if status:
        raise SystemExit(f"circgen {' '.join(arguments)} ended with status {status}")
    return time.perf_counter() - start, peak / 1e6


def _peak_bytes(process):
    if sys.platform != "linux":
        return process.memory_info().rss
    with open(f"/proc/{process.pid}/status") as status:  # noqa: PTH123
        return sum(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
