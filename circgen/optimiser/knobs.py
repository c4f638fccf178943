"""What a search may set: a design's keys, or a netlist's parameters and elements, each within its range."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from circgen.arrays import Real
from circgen.circuit.element_values import element_values
from circgen.circuit.flat import FlatCircuit
from circgen.design.design_files import is_hidden
from circgen.design.part_record import number_of
from circgen.design.quantity import parse_any_quantity
from circgen.design.schema import Design, NetlistDesign, canonical_keys
from circgen.engines.preparation import flatten
from circgen.errors import CircgenWarning, InputError, quoted, suggestion
from circgen.netlist.render import build_circuit

#: Names, or names with the two ends of their range: ``["Vdc", "Vm=0.2:2"]`` or ``{"Vm": (0.2, 2)}``.
Varied = str | Sequence[str] | Mapping[str, str | Sequence[float | str] | None]
_Span = str | Sequence[float | str] | None

MAX_KNOBS = 100
#: A range that ends at 0 is searched to this share of its length from there, since at 0 an element may vanish.
_NEAR_ZERO = 1e-6


@dataclass(frozen=True)
class Knob:
    """A value that may be set. If its range is above 0, the search moves its logarithm."""

    name: str
    value: float  #: where the search starts
    allowed: tuple[float, float]
    is_element: bool = False

    @property
    def span(self) -> float | None:
        """The length of its range, if the search moves it by amounts."""
        return None if self.allowed[0] > 0 else self.allowed[1] - self.allowed[0]

    def coordinate(self, value: float) -> float:
        """The search's variable: a logarithm, or a share of the range."""
        return value / self.span if self.span else math.log(value)

    def value_at(self, coordinate: float) -> float:
        """The inverse of `coordinate`."""
        return coordinate * self.span if self.span else math.exp(coordinate)

    @property
    def ends(self) -> tuple[float, float]:
        """The coordinates between which it is searched."""
        low, high = map(self.coordinate, self.allowed)
        return low + _NEAR_ZERO * (self.allowed[0] == 0), high - _NEAR_ZERO * (self.allowed[1] == 0)


def _source_parameters(design: NetlistDesign, values: Mapping[str, float]) -> list[str]:
    """The parameters that set only the DC value or the amplitude of sources."""

    def parts(flat: FlatCircuit) -> tuple[object, Real]:
        sources = [each.source for each in flat.elements if each.source]
        lines = np.array([each.harmonics(flat.fm or 1.0, 3) for each in sources]).reshape(-1, 4)
        rest = [(each.name, each.value, each.parameters, each.expression) for each in flat.elements]
        return (rest, flat.fm, [each.frequency for each in sources]), np.abs(lines)

    (rest, levels), found = parts(flatten(build_circuit(design))), []
    least = 1e-3 * np.abs(levels[levels > 1e-9]).min(initial=1)
    for name, value in list(values.items())[:200]:
        try:
            moved = parts(flatten(build_circuit(design.replace(**{name: value * 1.01}))))
        except InputError:
            continue
        if moved[0] == rest and np.abs(moved[1] - levels).max(initial=0.0) > least:
            found.append(name)
    return found


def _spans(vary: Varied | None) -> dict[str, _Span]:
    if isinstance(vary, Mapping):
        pairs = list(vary.items())
    else:
        items = [vary] if isinstance(vary, str) else vary or ()
        words = [word for item in items for word in re.split(r"[,;](?!\s*[-+]?[\d.])", item) if word.strip()]
        pairs = [(name.strip(), span if equals else None) for name, equals, span in (w.partition("=") for w in words)]
    if len(pairs) > MAX_KNOBS:
        raise InputError(f"{len(pairs)} variables are more than the limit of {MAX_KNOBS}. Name fewer with --vary.")
    names = [name.lower() for name, _ in pairs]
    if twice := [name for name, _ in pairs if names.count(name.lower()) > 1]:
        raise InputError(f"--vary {twice[-1][:60]}: it is given twice. Keep one.")
    return dict(pairs)


def _range(design: Design, name: str, given: str | Sequence[float | str]) -> tuple[float, float]:
    ends = re.split(r"\s*(?::|\.\.|\bto\b)\s*", given.strip()) if isinstance(given, str) else given
    if not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
        raise InputError(f"--vary {name}: {quoted(given)} is no range. Give its two ends, like --vary {name}=3:12.")
    try:
        number = number_of(name) if design.meaning_of(name) else None
        values = [number.parse(end) if number else parse_any_quantity(end) for end in ends]
    except InputError as error:
        raise InputError(f"--vary {name}: {error}") from None
    numbers = sorted(each for each in values if isinstance(each, float) and math.isfinite(each))
    if len(set(numbers)) < 2:
        raise InputError(f"--vary {name}: {quoted(given)} is no range. Give its two ends, like --vary {name}=3:12.")
    if numbers[1] > 1e8 * numbers[0] > 0 and min(abs(math.log10(each)) for each in numbers) < 3:
        raise InputError(f"--vary {name}: {quoted(given)} spans over eight decades. Give each end its own suffix.")
    return numbers[0], numbers[1]


def _knob(name: str, value: float | None, ends: tuple[float, float] | None, is_element: bool = False) -> Knob:
    """With no `ends`, it goes from half to twice its value; with no `value`, it starts in the middle."""
    if ends is None and not (value and math.isfinite(value)):
        state = "it has no value" if value is None else f"its value is {value:g}"
        raise InputError(f"--vary {name}: {state}, so it needs a range, like --vary {name}=LOW:HIGH.")
    low, high = ends or sorted(((value or 0.0) / 2, (value or 0.0) * 2))
    if value and math.isfinite(value) and not low / 1e5 < abs(value) < max(high, -low) * 1e5:
        raise InputError(
            f"--vary {name}: its value is {value:.4g}, far from the range of {low:.4g} to {high:.4g}. "
            "Give each end its suffix, as in 1p:3p."
        )
    return Knob(name, (low + high) / 2 if value is None else min(max(value, low), high), (low, high), is_element)


def _netlist_knobs(design: NetlistDesign, spans: Mapping[str, _Span]) -> list[Knob]:
    ranges = {name: _range(design, name, span) for name, span in spans.items() if span is not None}
    stated = {name.lower(): value for name, value in (design.values() | design.parameters).items()}
    try:
        circuit = build_circuit(design)
    except InputError:  # a template's variable may have no value but its range
        unset = {name: sum(ends) / 2 for name, ends in ranges.items() if name.lower() not in stated}
        circuit = build_circuit(design.replace(**unset))
    values, elements = dict(circuit.parameters), element_values(flatten(circuit).elements)
    offered = ", ".join(list(values)[:12]) or "none"
    if not (names := list(spans) or _source_parameters(design, values)[:MAX_KNOBS]):
        raise InputError(
            f"{design.name}: no parameter sets only a source's bias or amplitude. Name those to tune, as in "
            f"--vary NAME or --vary NAME=LOW:HIGH. Its parameters are: {offered}."
        )
    knobs = []
    for name in names:
        key = name.lower()
        is_element = key in elements and key not in values
        value = values.get(key, elements.get(key))
        if value is None and key in stated:
            value = parse_any_quantity(stated[key])
        if value is None:  # only the reader knows a template's variables, and the parameters that nothing uses
            try:
                unset = {each: sum(ends) / 2 for each, ends in ranges.items() if each.lower() not in stated}
                build_circuit(
                    design.replace(
                        **{name: sum(ranges.get(name, (1.0, 1.0))) / 2}
                        | {each: middle for each, middle in unset.items() if each.lower() not in values | elements}
                    )
                )
            except InputError as error:
                raise InputError(f"--vary {name[:60]}: {error}") from None
            if name not in ranges:
                raise InputError(
                    f"--vary {name[:60]}: {design.name} uses no such parameter.{suggestion(name, values)} "
                    f"Its parameters are: {offered}. A template's variable needs a range, like --vary {name[:60]}=3:12."
                )
        knobs.append(_knob(name, value, ranges.get(name), is_element))
    return knobs


def _key_knob(design: Design, name: str, span: _Span) -> Knob:
    try:
        key = next(iter(canonical_keys({name: None}, type(design))))
    except InputError as error:
        raise InputError(f"--vary {name[:60]}: {error}") from None
    if not (number := number_of(key)) or isinstance(value := design.value_of(key), str):
        raise InputError(
            f"--vary {key}: in {design.name} it is no number. `circgen sweep --vary` compares such choices."
        )
    if is_hidden(design, key):
        raise InputError(f"--vary {key}: it changes nothing, since each of its positions has its own. Vary those.")
    knob = _knob(key, value, None if span is None else _range(design, key, span))
    low, high = max(knob.allowed[0], number.lowest), min(knob.allowed[1], number.highest)
    try:
        design.replace(**{key: knob.value})
    except InputError as error:
        raise InputError(f"--vary {key}: {error}") from None
    return Knob(key, knob.value, (low, high))


def knobs_of(design: Design, vary: Varied | None) -> list[Knob]:
    """Those in `vary`. Without it, a netlist's are the parameters that set only its sources."""
    spans = _spans(vary)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CircgenWarning)  # they are given for the setting that is chosen
        if isinstance(design, NetlistDesign):
            return _netlist_knobs(design, spans)
        return [_key_knob(design, name, span) for name, span in spans.items()]
