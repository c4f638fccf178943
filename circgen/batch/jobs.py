"""One point's work, as plain values: all that decides its result, and the key under which that is kept."""

import hashlib
import json
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

from circgen.arrays import Complex
from circgen.batch.monte_carlo.board_text import BoardText
from circgen.circuit.subcircuit import Circuit
from circgen.design.schema import Design, FullDesign, IdealDesign, NetlistDesign
from circgen.engines.preparation import flatten
from circgen.netlist.flat_text import deviated
from circgen.ngspice import session
from circgen.ngspice.workers import Outcome
from circgen.version import __version__

_KINDS: dict[str, type[Design]] = {"ideal": IdealDesign, "full": FullDesign, "netlist": NetlistDesign}
_CIRCUIT_FIELDS = ("name", "text", "subckt", "ports", "z0", "fm", "port_z0", "has_no_gain", "valid_to")


def design_record(design: Design) -> dict[str, Any]:
    """A design as plain values."""
    values = {key: str(value) if isinstance(value, Path) else value for key, value in design if value is not None}
    return {"kind": next(name for name, kind in _KINDS.items() if isinstance(design, kind)), **values}


def recorded_design(record: dict[str, Any]) -> Design:
    """The design that `design_record` was given. No file is read."""
    return _built(json.dumps(record))


@lru_cache(maxsize=1)  # the samples of a variant share it
def _built(text: str) -> Design:
    record = json.loads(text)
    return _KINDS[record.pop("kind")].build(record)


def _circuit_record(circuit: Circuit) -> dict[str, Any]:
    return {key: getattr(circuit, key) for key in _CIRCUIT_FIELDS if key != "valid_to" or circuit.valid_to}


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _recorded_circuit(record: dict[str, Any]) -> Circuit:
    return Circuit(**{key: _tuples(record[key]) for key in _CIRCUIT_FIELDS if key in record})


@dataclass(frozen=True)
class Pilots:
    """What the Monte Carlo boards of one variant share."""

    nominal: Circuit
    corners: list[Circuit]  #: boards with every part at an end of its tolerance
    #: The parts that deviate, if each `board` follows from their deviations alone.
    parts: list[str] | None = None
    board_text: BoardText | None = None  #: for a design's parts. A netlist's are its own elements

    def board(self, deviations: Mapping[str, float]) -> Circuit:
        """The circuit with some of the `parts` changed."""
        if self.board_text is None:
            return deviated(flatten(self.nominal), deviations)
        return replace(self.nominal, text=self.board_text.text(deviations))

    @cached_property
    def text(self) -> str:
        """As JSON."""
        circuits = [_circuit_record(each) for each in (self.nominal, *self.corners)]
        board_text = self.board_text and vars(self.board_text)
        return json.dumps({"circuits": circuits, "parts": self.parts, "board_text": board_text}, sort_keys=True)

    @cached_property
    def key(self) -> str:
        """The name under which jobs refer to it."""
        return hashlib.sha256(self.text.encode()).hexdigest()

    @classmethod
    def parse(cls, text: str) -> "Pilots":
        """The pilots that have this `text`."""
        values = json.loads(text)
        nominal, *corners = map(_recorded_circuit, values["circuits"])
        return cls(nominal, corners, values["parts"], BoardText(**laws) if (laws := values.get("board_text")) else None)


@dataclass(frozen=True)
class Job:
    """What a worker needs. It names no file, except that the theory engine reads the design's own."""

    #: The point's `circuit`; or, if that follows from its `deviations`, the nominal one, which has the same ports.
    stated: Circuit
    hertz: list[float]
    frf: float
    engine: str | None
    measures: list[str]
    design: dict[str, Any] | None  #: for the theory engine alone, which works from the values
    band: list[float] | None = None  #: its two ends in hertz, if the worst figures are taken across a band
    #: By name, the sources' values that one trimming knob turns; and the limits that it is turned for.
    trim: dict[str, list[str]] = field(default_factory=dict)
    spec: list[dict[str, Any]] = field(default_factory=list)
    noise: dict[str, Any] = field(default_factory=dict)  #: the design's keys that bear on its noise figure alone
    spurs: bool = True  #: whether the leakage and the sidebands are wanted; they are dear with sharp clocks
    pilots: Pilots | None = None
    deviations: list[float] = field(default_factory=list)  #: of ``pilots.parts``

    @property
    def by_part(self) -> dict[str, float]:
        """The `deviations` by name. It is empty unless the circuit follows from them."""
        return dict(zip(self.pilots.parts or (), self.deviations, strict=False)) if self.pilots else {}

    @property
    def circuit(self) -> Circuit:
        """The point's circuit. Most boards of a Monte Carlo are solved without it, so it is made when it is needed."""
        return self.pilots.board(self.by_part) if self.pilots and self.by_part else self.stated

    def text(self) -> str:
        """The job as JSON, in which the pilots stand by their key, and hold the circuit if they can."""
        values = vars(self) | {"pilots": self.pilots and self.pilots.key}
        del values["stated"]
        return json.dumps(values | {"circuit": None if self.by_part else _circuit_record(self.stated)}, sort_keys=True)

    @classmethod
    def parse(cls, text: str, pilots_of: Callable[[str], Pilots]) -> "Job":
        """The job that has this `text`. `pilots_of` finds its pilots by their key."""
        values = json.loads(text)
        key, record = values.pop("pilots", None), values.pop("circuit")
        if record and values.get("deviations"):  # an earlier release kept each board's own text
            return cls(_recorded_circuit(record), **values)
        pilots = pilots_of(key) if key else None
        return cls(pilots.nominal if pilots and not record else _recorded_circuit(record), **values, pilots=pilots)


@dataclass(frozen=True)
class Solution:
    """What a job gives."""

    engine: str
    figures: dict[str, float | bool | None]
    s: Complex  #: shape (frequency, port out, port in)
    #: Shape (order, port out, port in): S, and then the sidebands in rising order, at frf. With a band, the same again
    #: at its low end, its middle and its high end.
    waves: Complex


Solved = Generator[tuple[str, Outcome[Solution]], None, None]


@cache
def _code_digest() -> str:
    """A checkout changes under one version number, so the code that works out results is part of the version."""
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    folders = [
        package / name
        for name in ("engines", "measure", "netlist", "parts", "spice", "optimiser", "batch", "circuit", "touchstone")
    ]
    for path in (path for folder in folders for path in sorted(folder.rglob("*.py"), key=Path.as_posix)):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def versions(with_ngspice: bool) -> dict[str, str]:
    """The versions that results depend on. For ngspice's, call this in a worker."""
    own = {"circgen": __version__, "code": _code_digest()}
    return own | {"ngspice": session.version()} if with_ngspice else own


def result_key(job_text: str, versions: dict[str, str]) -> str:
    """The name under which a job's result is kept."""
    return hashlib.sha256((json.dumps(versions, sort_keys=True) + job_text).encode()).hexdigest()
