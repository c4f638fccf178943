"""The time limit of one pss analysis. Its loops call `check`, so no thread or signal is needed to stop them."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from circgen.engines.pss.memory import TooLargeError
from circgen.errors import InputError, SimulationError, quoted

VARIABLE = "CIRCGEN_PSS_SECONDS"
DEFAULT_SECONDS = 300.0

#: The circuit's name, the seconds that it may take, and the clock's reading when they end.
_running: ContextVar[tuple[str, float, float] | None] = ContextVar("running", default=None)


class TimeLimitError(SimulationError):
    """The analysis has used up its time."""


def _allowed_seconds() -> float:
    text = os.environ.get(VARIABLE, "").strip()
    try:
        seconds = float(text or DEFAULT_SECONDS)
    except ValueError:
        seconds = math.nan
    if not seconds > 0:
        raise InputError(f"{VARIABLE} is {quoted(text)}. Set it to a positive number of seconds, or to inf.")
    return seconds


@contextmanager
def limited(name: str) -> Iterator[None]:
    """Start the clock for the circuit `name`, and report a lack of memory. Inside another limit, the outer holds."""
    seconds = _allowed_seconds()
    token = _running.set(_running.get() or (name, seconds, time.monotonic() + seconds))
    try:
        yield
    except MemoryError:  # the estimates do not cover everything
        raise TooLargeError(
            f"{name}: the pss engine ran out of memory.",
            advice="Ask for fewer frequencies, shorten the circuit, or allow more memory.",
        ) from None
    finally:
        _running.reset(token)


def check() -> None:
    """Raise `TimeLimitError` if the time is up. Outside `limited` it does nothing."""
    if (running := _running.get()) and time.monotonic() > running[2]:
        name, seconds, _ = running
        raise TimeLimitError(
            f"{name}: the pss engine stopped at its time limit of {seconds:g} s. Ask for fewer frequencies, lower the "
            f"drive, or allow more seconds in the environment variable {VARIABLE}."
        )
