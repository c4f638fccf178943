"""KiCad's S-expressions: nested lists of words, each of which knows its line."""

import math
import re
from collections.abc import Iterator

from circgen.errors import InputError, LineError, quoted
from circgen.spice.bulk import collection_paused

MAX_DEPTH = 32  # KiCad's own files go about 8 deep
MAX_LISTS = 500_000
#: Millimetres. KiCad's own coordinates end here, at 2**31 nm.
_LARGEST_NUMBER = 2147.5
# In turn: a whole list of bare words, which most lists are; a string; a comment line; a word, or one other mark.
_TOKEN = re.compile(r'\(([^()"#]*)\)|"((?:[^"\\\n]|\\.)*+)"|(^[ \t]*#.*)|[^\s()"]+|\S', re.MULTILINE)
_ESCAPE = re.compile(r"\\(.)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class Item:
    """One list, such as ``(at 1 2)``: its first word is its `name`."""

    __slots__ = ("_offset", "_text", "entries")

    def __init__(self, entries: "list[str | Item]", text: str, offset: int) -> None:
        self.entries, self._text, self._offset = entries, text, offset

    @property
    def name(self) -> str:
        """Its first word; empty if it begins with none."""
        return self.entries[0] if self.entries and isinstance(self.entries[0], str) else ""

    @property
    def words(self) -> list[str]:
        """The words and strings after its name."""
        return [each for each in self.entries[1:] if isinstance(each, str)]

    def items(self, name: str | None = None) -> "Iterator[Item]":
        """The lists in it, or those of one name."""
        return (each for each in self.entries if isinstance(each, Item) and name in (None, each.name))

    def get(self, name: str) -> "Item | None":
        """The first list of this name."""
        return next(self.items(name), None)

    def __getitem__(self, name: str) -> "Item":
        if (found := self.get(name)) is None:
            raise self.damaged(f"this {self.name[:40]} has no ({name} ...)")
        return found

    def words_of(self, name: str) -> list[str]:
        """The words of the first list of this name; none if there is no such list."""
        return found.words if (found := self.get(name)) else []

    def says(self, name: str) -> bool:
        """Whether a flag is set, in any version's spelling: ``hide``, ``(hide)`` or ``(hide yes)``."""
        return name in self.words or ((found := self.get(name)) is not None and found.words != ["no"])

    def numbers(self, least: int = 1) -> list[float]:
        """Its words as numbers, of which it must have so many."""
        words = [word for word in self.words if word not in ("locked", "unlocked", "oval")]
        for word in words:
            if not _NUMBER.fullmatch(word) or not math.fabs(float(word)) <= _LARGEST_NUMBER:
                raise self.damaged(f"{quoted(word)} in ({self.name} ...) is no number that a board can hold")
        if len(words) < least:
            raise self.damaged(f"({self.name} ...) needs {least} number{'s' * (least > 1)}")
        return [float(word) for word in words]

    def number(self, name: str, default: float | None = None) -> float:
        """The number in the list of this name, which may be absent only if there is a `default`."""
        return default if default is not None and self.get(name) is None else self[name].numbers()[0]

    def point(self, name: str) -> tuple[float, float]:
        """The first two numbers in the list of this name."""
        x, y, *_ = self[name].numbers(2)
        return x, y

    def error(self, cause: str) -> InputError:
        """A fault at this list's line."""
        return LineError(self._text.count("\n", 0, self._offset) + 1, cause)

    def damaged(self, cause: str) -> InputError:
        """A fault that no file of KiCad's own has."""
        return self.error(f"{cause}. The file is damaged: open it in KiCad and save it again, or use its backup.")


@collection_paused()
def parse(text: str) -> Item:
    """The one list that `text` holds."""
    if text.count("(") > MAX_LISTS:
        raise InputError(f"it has more than {MAX_LISTS:,} entries, which is the limit. Keep only the RF circuit.")
    top = Item([], text, 0)
    unclosed, entries = [top], top.entries
    for token in _TOKEN.finditer(text):
        if (group := token.lastindex) == 1:
            entries.append(Item([*token[1].split()], text, token.start()))
        elif group == 2:
            entries.append(_ESCAPE.sub(lambda found: found[1].replace("n", " "), token[2]))
        elif group == 3:
            continue
        elif (word := token[0]) == "(":
            entries.append(item := Item([], text, token.start()))
            unclosed.append(item)
            entries = item.entries
            if len(unclosed) > MAX_DEPTH:
                raise item.damaged(f"brackets are nested more than {MAX_DEPTH} deep")
        elif word == ")" and len(unclosed) > 1:
            unclosed.pop()
            entries = unclosed[-1].entries
        elif word in ')"' or len(unclosed) == 1 or word.startswith(("<<<<<<<", ">>>>>>>")):
            raise Item([], text, token.start()).damaged(f"{quoted(word)} is out of place")
        else:
            entries.append(word)
    if len(unclosed) > 1:
        raise unclosed[-1].damaged(f"the file ends inside this {unclosed[-1].name[:40]}")
    first, *others = top.items()
    if others:
        raise others[0].damaged("this stands after the board's last bracket")
    return first
