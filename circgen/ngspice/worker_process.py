"""The worker's side: take a call from stdin, make it, and send its outcome to stdout."""

import contextlib
import importlib
import os
import pickle
import queue
import sys
import threading
import traceback
import warnings
from pathlib import Path
from typing import Any, BinaryIO

from circgen.errors import CircgenError, CircgenWarning, SimulationError

_replies: BinaryIO | None = None


def in_worker() -> bool:
    """Whether this process is a worker, which makes any further calls itself."""
    return _replies is not None


def _send(*message: object) -> None:
    assert _replies is not None
    _replies.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    _replies.flush()


def report_progress(news: object) -> None:
    """Tell the parent how the present call stands: a transient's share that is done, or a search's best so far."""
    if _replies is not None:
        _send("progress", news)


def _listen(pipe: BinaryIO, calls: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes when the parent ends, however it ends; the worker then goes too, even in mid-run."""
    try:
        while True:
            calls.put(pickle.load(pipe))
    finally:
        os._exit(0)


def serve(modules: list[str]) -> None:
    """Import `modules`, and answer calls until the parent goes away."""
    global _replies
    _replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a C library prints must not land among the replies
    # On Windows, a library that is loading inspects standard input, and hangs while a thread is reading that
    # (numpy/numpy#24290). So the calls come through a private copy, and NumPy is loaded before the thread starts.
    requests = os.fdopen(os.dup(0), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    with contextlib.suppress(Exception):  # while the parent is still busy; a fault shows again when a module is needed
        for module in modules:
            importlib.import_module(module)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
    while True:
        call = calls.get()
        outcome: tuple[str, Any]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CircgenWarning)
            try:
                folder, function, arguments = pickle.loads(call)
                os.chdir(folder)
                outcome = ("done", function(*arguments))
            except CircgenError as error:
                outcome = ("failed", error)
            except Exception as error:
                fault = SimulationError(f"a worker met a fault in circgen itself: {error!r}")
                fault.add_note(traceback.format_exc())
                outcome = ("failed", fault)
        notes = [str(each.message) for each in caught if issubclass(each.category, CircgenWarning)]
        session = sys.modules.get("circgen.ngspice.session")
        _send(*outcome, list(dict.fromkeys(notes)), bool(session and session.needs_restart()))
