"""The text of a user's board, which is read again only when its file has changed."""

import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from circgen.files import note_input, read_text

MAX_BOARD_BYTES = 32 * 2**20
#: Seconds. A newer file may change again with no change of its time, which some file systems keep no more finely.
_SETTLED = 2.0


@lru_cache(maxsize=8)
def _kept(path: Path, _state: tuple[int, ...]) -> str:
    return read_text(path, MAX_BOARD_BYTES)


def board_file_text(path: Path) -> str:
    """The same string each time while the file stays the same, so a cache finds it at no cost."""
    with suppress(OSError, ValueError):
        state = path.stat()
        if abs(time.time() - state.st_ctime) > _SETTLED:
            note_input(path)
            return _kept(path, (state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns))
    return read_text(path, MAX_BOARD_BYTES)
