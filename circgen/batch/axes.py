"""The variants of a design that a batch runs: the cases of a table, times a grid over keys."""

import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from circgen.design.design_files import load_design
from circgen.design.part_record import number_of
from circgen.design.quantity import parse_any_quantity
from circgen.design.ranges import parse_range
from circgen.design.schema import Design, NetlistDesign, canonical_keys
from circgen.errors import InputError, quoted

MAX_POINTS = 200_000
Value = float | str


@dataclass(frozen=True)
class AxisValue:
    """One value of a varied key, or one row of a table of cases."""

    settings: Mapping[str, object]  #: by key, as `load_design` takes them
    where: str  #: for messages
    shown: Mapping[str, str] = field(default_factory=dict)  #: text as it was typed, where `settings` has a whole path
    label: str | None = None


@dataclass(frozen=True)
class Axis:
    """Steps that set the same keys."""

    keys: Sequence[str]
    steps: Sequence[AxisValue]


def proper_key(design: Design, key: str) -> str:
    """A key of `design` in its proper spelling. Any name may be a parameter of a user's netlist."""
    key = key.strip()
    if isinstance(design, NetlistDesign):
        return next((own for own in design.known_keys() if own.lower() == key.lower()), key)
    return next(iter(canonical_keys({key: None}, type(design))))


def value_of(design: Design, key: str) -> Value | None:
    """What `key` is in `design`: a number in SI units, or text; None if it is not set."""
    if isinstance(design, NetlistDesign) and key not in design.known_keys():
        value = next((value for name, value in design.parameters.items() if name.lower() == key.lower()), None)
        try:
            return parse_any_quantity(value)
        except InputError:
            return value
    given: Value | None = design.value_of(key)
    return given


def too_many(what: str) -> InputError:
    """The error for a batch past the limit."""
    return InputError(f"{what} passes the limit of {MAX_POINTS:,} points a batch. Ask for fewer, or split the batch.")


def _require_one_notation(key: str, texts: Sequence[str], is_range: bool) -> None:
    """In ``700,800mV`` and ``7,1V,7,3V`` a bare number is not what was meant. Other keys' ranges catch such slips."""
    bare = [text for text in texts if re.fullmatch(r"[\d.]*[1-9][\d.]*", text)]
    written = [text for text in texts if re.search(r"(?i)(m|v\w+)$|mv$" if is_range else r"(?i)[mv]", text)]
    if key in ("Vdc", "Vm") and bare and written:
        raise InputError(
            f"{quoted(bare[0])} has no unit, beside {quoted(written[0])}. Give each its unit, and decimals a point."
        )


def _range(design: Design, key: str, text: str) -> list[float]:
    parse = number.parse if design.meaning_of(key) and (number := number_of(key)) else parse_any_quantity
    _require_one_notation(key, [end.strip() for end in text.split(":")[:2]], is_range=True)
    return [float(f"{value:.12g}") for value in parse_range(text, parse, "7V:7.6V:13", MAX_POINTS)]


def _values(design: Design, key: str, given: object) -> Sequence[object]:
    if isinstance(given, str):
        if re.match(r"\s*[+\-−]?[\d.][^/\\#]*:", given):  # not the colon of a Windows drive
            return _range(design, key, given)
        given = [item.strip() for item in given.split(",") if item.strip()]
        _require_one_notation(key, given, is_range=False)
    values = list(itertools.islice(given, MAX_POINTS + 1)) if isinstance(given, Iterable) else [given]
    if not values:
        raise InputError("there are no values. Give START:STOP:POINTS or a comma list.")
    return [os.fspath(value) if isinstance(value, os.PathLike) else value for value in values]


def grid_axes(design: Design, vary: Mapping[str, object]) -> list[Axis]:
    """One axis for each key. Its values are ``START:STOP:POINTS``, a comma list, or a sequence."""
    values: list[tuple[str, Sequence[object]]] = []
    for name, given in vary.items():
        try:
            key = proper_key(design, name)
            values.append((key, _values(design, key, given)))
        except InputError as error:
            raise InputError(f"--vary {name[:60]}: {error}") from None
        if math.prod(len(each) for _, each in values) > MAX_POINTS:
            raise too_many(f"a grid of {' × '.join(str(len(each)) for _, each in values)}")
    return [
        Axis(
            [key], [AxisValue({key: one}, f"--vary {key}", {key: one} if isinstance(one, str) else {}) for one in each]
        )
        for key, each in values
    ]


def combined(design: Design, steps: Sequence[AxisValue]) -> Design:
    """`design` with the settings of all `steps`."""
    return load_design(design, **{key: value for step in steps for key, value in step.settings.items()})


def variants(design: Design, axes: Sequence[Axis]) -> Iterator[tuple[Design, dict[str, Value | None], str | None]]:
    """Each variant, the values of the varied keys in it, and its case's label. The last axis changes fastest."""
    keys = [key for axis in axes for key in axis.keys]
    for steps in itertools.product(*(axis.steps for axis in axes)):
        try:
            variant = combined(design, steps)
        except InputError as error:
            raise InputError(f"{' with '.join(step.where for step in steps)}: {error}") from None
        typed = {key: text for step in steps for key, text in step.shown.items()}
        values = {key: value_of(variant, key) for key in keys}
        values |= {key: text for key, text in typed.items() if isinstance(values[key], str)}
        yield variant, values, steps[0].label if steps else None
