"""SPICE files as cards: comments dropped, continuations joined, includes and library sections resolved.

ngspice never sees other people's text, only what is written from the elements. No comment survives, because ngspice
runs those that begin ``*#`` as commands.
"""

import hashlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from circgen.errors import InputError, nearest, quoted, warn
from circgen.files import MAX_FILE_BYTES, note_input, read_text

MAX_INCLUDE_DEPTH = 20
MAX_INCLUDES = 2000
MAX_CARDS = 2_000_000
MAX_CARD_LENGTH = 1_000_000
#: On a ``.subckt`` card, this marks a board's copper, whose many cards are read together.
COPPER_NOTE = " ; circgen: copper"

# A dollar starts a comment, except in PSpice's node names ($N_0001, $G_VDD).
_COMMENT = re.compile(r";|//|(?<![^\s,])\$(?![NG]_|N\d)", re.IGNORECASE)
_INCLUDE = re.compile(r"\.(inc\w*|lib\w*)(?=[\s\"']|$)\s*(?:\"([^\"]*)\"|'([^']*)')?(.*)", re.IGNORECASE)
_ENCRYPTED = re.compile(r"\$CDNENCSTART|\*\s*LTspice Encrypted|\.prot\w*\s+\w*(lib|custom)|<Binary File>", re.I)
_DECRYPTED = re.compile(r"\$CDNENCFINISH|\*\s*End \w+ \w+|\.unprot", re.IGNORECASE)
# The bench of circgen's own decks only counts its runs.
_ALTERS = re.compile(
    r"(\*#\s*)?(alter(?!param bench_run=)\w*|pre_\w+|(options?|set)\s.*\b(temp|tnom|scale|[rc]shunt))\b", re.IGNORECASE
)
_NOTE = re.compile(r"; circgen: ([\w .=()+-]+)$")
_KICAD_NET = re.compile(r"\b(Net|unconnected)-\(([^\s()]*)\)", re.IGNORECASE)
_WORD = re.compile(r"[^\s,()]+")
_ASSIGNMENT = re.compile(r"(?<![\w.])([A-Za-z_]\w*) ?=(?!=) ?")


class PlacedError(InputError):
    """An error whose message already names its file and line."""


class Card(NamedTuple):
    """One logical line, with single spaces. A card with a `fault` stands for text that could not be read."""

    text: str
    file: Path
    line: int
    section: str = ""  #: the ``.lib`` section that holds it
    fault: str = ""
    note: str = ""  #: what follows ``; circgen:``, in text that circgen wrote
    body: str = ""  #: of the ``.subckt`` card of copper: the lines up to its ``.ends``, unread

    @property
    def keyword(self) -> str:
        """The first word, in lower case."""
        return self.text.partition(" ")[0].lower()

    @property
    def where(self) -> str:
        """The file and the line, for a message."""
        return f"{self.file}, line {self.line}"

    def error(self, message: str) -> InputError:
        """An error that names this card's place."""
        return PlacedError(f"{self.where}: {message}")


class blaming:
    """Inside, an error that names no place gets that of `card`."""

    def __init__(self, card: Card) -> None:
        self.card = card

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError) and not isinstance(error, PlacedError):
            raise self.card.error(str(error)) from None


def fingerprint(path: Path) -> bytes | None:
    """A digest of a file's content; None if it cannot be read."""
    try:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            return None
        note_input(path)  # a part that is served from a cache is an input too
        return hashlib.sha256(path.read_bytes()).digest()
    except (OSError, ValueError):
        return None


def masked(text: str) -> str:
    """`text` with the inside of every ``{...}``, ``'...'`` and ``"..."`` blanked out."""
    text = re.sub(r'"[^"]*"', lambda found: "#" * (len(found[0]) - 1) + '"', text) if '"' in text else text
    if "{" not in text and "'" not in text:
        return text
    depth, in_quotes, result = 0, False, []
    for letter in text:
        in_quotes ^= letter == "'"
        depth += (letter == "{") - (letter == "}")
        result.append("#" if depth > 0 or in_quotes else letter)
    return "".join(result)


def words_of(text: str) -> list[str]:
    """`text` split at spaces, commas and round brackets, but not inside ``{...}`` or ``'...'``."""
    return [text[match.start() : match.end()] for match in _WORD.finditer(masked(text))]


@lru_cache(maxsize=1024)
def split_pairs(text: str) -> tuple[str, tuple[tuple[str, str], ...]]:
    """What comes before the first ``NAME=VALUE``, and all those pairs with their names in lower case."""
    found = list(_ASSIGNMENT.finditer(masked(text))) if "=" in text else []
    starts = [match.start() for match in found] + [len(text)]
    ends = zip(found, starts[1:], strict=True)
    return text[: starts[0]].strip(), tuple((key[1].lower(), text[key.end() : end].strip(" ,")) for key, end in ends)


def split_card(text: str) -> tuple[list[str], dict[str, str]]:
    """A card's leading words, and the ``NAME=VALUE`` pairs after them under lower-case names."""
    head, pairs = split_pairs(text)
    return [word for word in words_of(head) if word.lower() != "params:"], dict(pairs)


def copper_spans(text: str) -> Iterator[tuple[int, int, int]]:
    """Where each subcircuit of copper starts, where its body does, and where its ``.ends`` does."""
    end = 0
    while (note := text.find(COPPER_NOTE, end)) >= 0 and (end := text.find("\n", note) + 1):
        start = text.rfind("\n", 0, note) + 1
        if text.startswith(".subckt ", start) and (last := text.find("\n.", end - 1) + 1):
            if text.startswith(".ends", last):
                yield start, end, last
            end = last


def _logical_lines(text: str, file: Path, commands: list[Card]) -> list[Card]:
    """The cards of one file. Those of its commands that would change the circuit are added to `commands`."""
    pieces: list[tuple[int, list[str], str]] = []
    notes: dict[int, str] = {}
    in_control = in_cipher = in_aliases = continued = False
    bodies: dict[int, str] = {}
    for start, begin, end in reversed([*copper_spans(text)]):
        bodies[text.count("\n", 0, start) + 1] = body = text[begin:end]
        text = text[:begin] + "\n" * body.count("\n") + text[end:]
    text = _KICAD_NET.sub(r"\1-_\2_", text) if "-(" in text else text
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.strip()
        if not line:
            continue
        first = line[0]
        if in_cipher:
            in_cipher = not _DECRYPTED.match(line)
        elif first in "$*.<" and _ENCRYPTED.match(line):
            in_cipher = True
            pieces.append((number, [".encrypted"], "this block is encrypted. Ask the maker for a plain SPICE model."))
        elif in_aliases or (first == "." and line.lower() == ".aliases"):  # PSpice's names for its plots
            if not in_aliases:
                pieces.append((number, [line], "this block has no .endaliases. Add it, or remove the block."))
            if not (in_aliases := line.lower() != ".endaliases"):
                pieces.pop()
        elif in_control or line.startswith("*#"):
            if _ALTERS.match(line):
                commands.append(Card(line, file, number))
            if line[:5].lower() == ".endc":
                in_control = False
                pieces.pop()
        elif line[:8].lower() == ".control":
            in_control = True
            pieces.append((number, [".control"], "this .control block has no .endc. Add it, or remove the block."))
        elif first == "." and _INCLUDE.match(line):  # a path may hold what looks like a comment
            pieces.append((number, [line], ""))
        elif first not in "*#" and (line := _COMMENT.split(line, maxsplit=1)[0].rstrip()):
            joined, continued = first == "+" or continued, line.endswith("\\\\")
            line = " ".join(line.removeprefix("+").removesuffix("\\\\").split())
            if joined and pieces:
                pieces[-1][1].append(line)
            else:
                pieces.append((number, [line], ""))
            if ";" in raw and (note := _NOTE.search(raw)):
                notes[pieces[-1][0]] = note[1]
    cards = [
        Card(" ".join(filter(None, parts)), file, n, "", fault, notes.get(n, ""), bodies.get(n, ""))
        for n, parts, fault in pieces
    ]
    too_long = f"this card is longer than the limit of {MAX_CARD_LENGTH} characters. Split it."
    return [
        card if len(card.text) <= MAX_CARD_LENGTH else card._replace(text=card.text[:80], fault=too_long)
        for card in cards
        if card.text
    ]


def _reference(card: Card) -> tuple[bool, str, str] | None:
    """Of an include or a ``.lib`` card: whether it is the latter, its file, and its section."""
    match = _INCLUDE.match(card.text) if card.text[0] == "." else None
    if match is None:
        return None
    is_lib, target = match[1].lower().startswith("lib"), match[2] or match[3]
    rest = re.split(r";|(?<!\S)(?:\$|//)(?!\S)", match[4])[0].strip()
    if target is None:
        target, rest = (*rest.rsplit(None, 1), "", "")[:2] if is_lib else (rest, "")
    return is_lib, target, rest.strip("\"'").lower() if is_lib else ""


def _with_sections(cards: list[Card]) -> list[Card]:
    """`cards` marked with their sections. ``.lib WORD`` opens one if an ``.endl`` closes it, and else names a file."""
    result: list[Card] = []
    opened: tuple[int, str] | None = None
    for card in cards:
        if card.text[0] == "." and card.keyword == ".endl":
            if opened:
                result[opened[0] :] = [inner._replace(section=opened[1]) for inner in result[opened[0] + 1 :]]
            opened = None
            continue
        reference = _reference(card)
        if reference and reference[0] and not reference[2] and not (opened and "." in reference[1]):
            opened = len(result), reference[1].lower()
        result.append(card)
    return result


def locate(name: str, folder: Path) -> Path:
    """The file `name`, relative to `folder`. Files from Windows may use backslashes, and another letter case."""
    path = folder / os.path.expanduser(name.replace("\\", "/").replace("\0", "?"))  # noqa: PTH111  (Path's raises on an unknown user)
    found = Path(path.anchor)
    for part in path.parts[bool(path.anchor) :]:
        alike = []
        if not os.path.lexists(found / part) and os.path.isdir(found) and os.access(found, os.R_OK):  # noqa: PTH112
            alike = [entry.name for entry in found.iterdir() if entry.name.lower() == part.lower()]
        found /= alike[0] if len(alike) == 1 else part
    return found


def _moved(card: Card, path: Path, name: str, section: str) -> tuple[Path, str]:
    """For a full path from another computer: the file of the same name beside the card's own, if there is one."""
    for written, wanted in ((f"{name} {section}".strip(), ""), (name, section)):
        beside = locate(re.split(r"[/\\]", written)[-1], card.file.parent)
        if re.match(r"[a-z]:[/\\]|[/\\]", written, re.I) and os.path.isfile(beside) and beside != card.file:  # noqa: PTH113
            warn(f"{card.where}: {quoted(written)} is not on this computer, so {beside} is read in its place.")
            return beside, wanted
    is_one_name = re.search(r"[/\\]", section)
    return (locate(f"{name} {section}", card.file.parent), "") if is_one_name else (path, section)


@dataclass
class Reader:
    """Reads one file with all that it includes, and remembers what it read."""

    sources: dict[Path, bytes | None] = field(default_factory=dict)  #: every file asked for, with its fingerprint
    commands: list[Card] = field(default_factory=list)  #: commands, not run, that would have changed the circuit
    _files: dict[Path, list[Card]] = field(default_factory=dict)
    _includes: int = 0
    _characters: int = 0

    def text(self, path: Path) -> str:
        """The text of a file."""
        self.sources[path] = fingerprint(path)
        return read_text(path)

    def cards(self, path: Path, text: str, sections: str = "") -> list[Card]:
        """The cards of `text`, which stands in the file `path`; with the section named, or all of them for ``*``."""
        real = Path(os.path.realpath(path))
        own = self._files[path] = _with_sections(_logical_lines(text, path, self.commands))
        if sections not in ("", "*"):
            self._section(own, path, sections)
        result: list[Card] = []
        self._expand([card for card in own if sections == "*" or card.section in ("", sections)], [(real, "")], result)
        return result

    @staticmethod
    def _section(cards: list[Card], path: Path, name: str) -> list[Card]:
        chosen = [card for card in cards if card.section == name]
        if name and not chosen:
            alike = ", ".join(nearest(name, {card.section for card in cards} - {""}, 5))
            advice = f"The nearest are {alike}." if alike else "It has no sections: name the file alone."
            raise InputError(f"{path} has no .lib section {quoted(name)}. {advice}")
        return chosen

    def _expand(self, cards: list[Card], chain: list[tuple[Path, str]], result: list[Card], section: str = "") -> None:
        for card in cards:
            self._characters += len(card.text)
            if len(result) >= MAX_CARDS or self._characters > MAX_FILE_BYTES:
                limits = f"{MAX_CARDS} cards or {MAX_FILE_BYTES // 2**20} MiB"
                raise card.error(f"with its includes, the text passes the limit of {limits}. Keep only what you need.")
            if (reference := _reference(card)) is None:
                result.append(card._replace(section=section) if section else card)
                continue
            self._includes += 1
            if len(chain) > MAX_INCLUDE_DEPTH or self._includes > MAX_INCLUDES:
                limits = f"{MAX_INCLUDE_DEPTH} deep or {MAX_INCLUDES} in all"
                raise card.error(f"the includes pass the limit of {limits}. Merge some files.")
            _, name, wanted = reference
            path = locate(name, card.file.parent)
            if (
                wanted
                and not os.path.lexists(path)
                and os.path.lexists(whole := locate(f"{name} {wanted}", path.parent))
            ):
                path, wanted = whole, ""  # one name with a space in it, not a file and a section
            elif not os.path.lexists(path):
                path, wanted = _moved(card, path, name, wanted)
            real = Path(os.path.realpath(path))
            if (real, wanted) in chain:
                cycle = " -> ".join(file.name for file, _ in [*chain, (path, "")])
                raise card.error(f"the includes form a cycle ({cycle}). Remove one of them.")
            try:
                if path not in self._files:
                    self._files[path] = _with_sections(_logical_lines(self.text(path), path, self.commands))
                included = self._section(self._files[path], path, wanted)
            except InputError as error:
                result.append(card._replace(fault=str(error)))
            else:
                self._expand(included, [*chain, (real, wanted)], result, section or card.section)
