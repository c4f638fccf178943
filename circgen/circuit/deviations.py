"""What can deviate in a flat circuit, as its elements' roles say, and the circuit with those deviations."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from circgen.circuit.copper_block import COPPER_PREFIX
from circgen.circuit.devices import LAPLACE, SOLDERED_KINDS
from circgen.circuit.element import Element, Role, label
from circgen.circuit.expression import apply
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.waveform import Waveform

#: The kinds of a source's variables.
SOURCE_KINDS = ("dc", "amplitude", "phase")


@dataclass(frozen=True)
class Variable:
    """One value that can deviate: by a share of itself, or by degrees if its kind is ``phase``."""

    name: str  #: such as ``l1``, ``x1.dj`` or ``vp.amplitude``
    #: One of `SOLDERED_KINDS` or `SOURCE_KINDS`; ``line``, ``coupling``, ``switch`` or ``copper``; or empty for a
    #: parasitic.
    kind: str
    elements: tuple[Element, ...]  #: those that hold it
    #: The parameters that it scales; or none, and it scales the element's own value.
    parameters: tuple[str, ...] = ()

    @property
    def is_usual(self) -> bool:
        """Whether it is a soldered part's or a source's. The others deviate only where they are named."""
        return self.kind in SOLDERED_KINDS or self.kind in SOURCE_KINDS

    @property
    def nominal(self) -> float | None:
        """Its value, if that is one fixed number."""
        first, *others = self.elements
        if others or not (first.device.is_lumped or self.kind in ("line", "coupling") or self.parameters == ("ron",)):
            return None
        return first.parameters[self.parameters[0]] if self.parameters else first.value


def _capacitances(element: Element) -> tuple[str, ...]:
    return tuple(key for key in ("cjo", "cjp") if key in element.parameters) if element.kind == "d" else ()


def _of_one_element(each: Element) -> Iterator[Variable]:
    if each.source is not None:
        own = ["dc"] * bool(each.source.mean) + ["amplitude", "phase"] * bool(each.source.frequency)
        yield from (Variable(f"{each.label}.{kind}", kind, (each,)) for kind in own if each.role is not Role.PARASITIC)
    elif each.copper:
        yield from (Variable(name, Role.COPPER.value, (each,)) for name in each.copper.variables)
    elif each.part == "line" and each.kind == "t":
        yield Variable(f"{each.label}.z0", "line", (each,))
        yield Variable(f"{each.label}.delay", "line", (each,), ("td",))
    elif each.part in ("coupling", "switch"):
        yield Variable(each.label, each.part, (each,), ("ron",) * each.device.is_switch)
    elif each.device.is_lumped and each.value and each.role is not Role.PORT and not each.block:
        yield Variable(each.label, "", (each,))


def variables_of(flat: FlatCircuit) -> dict[str, Variable]:
    """By name, all that can deviate.

    A soldered part is one variable, however many elements it became. It goes by the label of the element that holds
    its value, or by its instance's if several do, as in a maker's model.
    """
    holders: dict[str, list[Element]] = defaultdict(list)
    for each in flat.elements:
        if each.part in SOLDERED_KINDS:
            holders[each.component or each.name].append(each)
    found: dict[str, Variable] = {}
    for each in flat.elements:
        own = holders[each.component or each.name] if each.part in SOLDERED_KINDS else []
        if own and each is own[0]:
            name = label(each.component) if own[1:] else each.label
            found[name] = Variable(name, each.part, tuple(own))
        if len(own) != 1:
            found |= {variable.name: variable for variable in _of_one_element(each) if variable.name not in found}
    return found


def usual_kinds(flat: FlatCircuit) -> dict[str, str]:
    """By name, the kind of each variable of the soldered parts and the sources."""
    return {name: each.kind for name, each in variables_of(flat).items() if each.is_usual}


def _at_rest(element: Element, fm: float | None) -> complex:
    """What an element's law comes to for a small signal, in the mean over the modulation."""
    times, count = np.arange(32) / 32 / (fm or 1.0), len(element.controls)
    if element.kind == LAPLACE and element.expression is not None:
        return element.value * complex(element.expression.at_frequency([1 + 0j] * count, np.array(2e9j * np.pi)))
    if element.resistance is not None:
        return float(np.mean(element.resistance.at([0.0] * count, times)))
    if element.expression is None:
        return element.value
    return element.value * float(np.mean(np.imag(element.expression.at([1e-20j] * count, times)))) / 1e-20


def reels_of(flat: FlatCircuit, variables: Mapping[str, Variable]) -> dict[str, str]:
    """For each soldered part, the first part of the same kind and value, with which it shares a reel."""
    laws: dict[str, list[Element]] = defaultdict(list)
    for each in flat.elements:
        if each.expression is not None:
            laws[each.component].append(each)
    first: dict[object, str] = {}
    reels = {}
    for name, part in variables.items():
        if part.kind in SOLDERED_KINDS:
            fixed = [(each.value, *sorted(each.parameters.items())) for each in part.elements]
            varying = [f"{_at_rest(each, flat.fm):.6g}" for each in laws[part.elements[0].component]]
            reels[name] = first.setdefault((part.kind, *fixed, *varying), name)
    return reels


def moved_source(source: Waveform, kind: str, deviation: float) -> Waveform:
    """The source with one of `SOURCE_KINDS` changed."""
    dc, amplitude, degrees = (deviation * (kind == each) for each in SOURCE_KINDS)
    mean, early = source.mean * (1 + dc), degrees and degrees / 360 / source.frequency
    sines = [(n, phasor * cmath.rect(1 + amplitude, n * math.radians(degrees))) for n, phasor in source.sines]
    points = [(time - early, mean + (value - source.mean) * (1 + amplitude)) for time, value in source.points]
    return Waveform(mean, source.frequency, sines=tuple(sines), points=tuple(points))


def _moved(element: Element, variable: Variable, deviation: float) -> Element:
    factor = 1 + deviation
    if element.source is not None:
        return replace(element, source=moved_source(element.source, variable.kind, deviation))
    if keys := variable.parameters or _capacitances(element):
        return replace(element, parameters=element.parameters | {key: element.parameters[key] * factor for key in keys})
    if (ohms := element.resistance) is not None:  # its expression is the current
        return replace(
            element, value=element.value / factor, resistance=replace(ohms, root=apply("*", factor, ohms.root))
        )
    return replace(element, value=element.value * factor)


def with_deviations(
    flat: FlatCircuit, deviations: Mapping[str, float], variables: Mapping[str, Variable] | None = None
) -> FlatCircuit:
    """The circuit with some variables changed. A caller that has its `variables_of` saves time by giving them."""
    variables, moved = variables or variables_of(flat), dict[str, Element]()
    of_copper = {name: each for name, each in deviations.items() if name.startswith(COPPER_PREFIX) and flat.copper}
    if flat.copper and any(of_copper.values()):
        flat = flat.with_copper(flat.copper.deviated(of_copper))
    for name, deviation in deviations.items():
        for each in variables[name].elements if deviation and name not in of_copper else ():
            moved[each.name] = _moved(moved.get(each.name, each), variables[name], deviation)
    return replace(flat, elements=[moved.get(each.name, each) for each in flat.elements])
