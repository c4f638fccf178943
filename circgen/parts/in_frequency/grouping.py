"""Which elements of a flat circuit make up one passive part that is given in frequency.

A loss that rises with frequency is written as a controlled source, and a measured block as several. Only together with
the elements around them are they passive, so that is how they make their noise, and how they are fitted.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from circgen.arrays import Complex, Real
from circgen.circuit.connections import read_by
from circgen.circuit.element import BLOCK, GROUND, LAPLACE, PREFIX, Element, label, path_of
from circgen.circuit.laws import MEASURED_GAIN, FrequencyTable
from circgen.errors import warn
from circgen.parts.nodal import solve

LINEAR_KINDS = ("r", "l", "c", "k", "t", "e", "f", "g", "h", "v", LAPLACE)
MAX_PINS = 16
MAX_ELEMENTS = 400
_ANY_FREQUENCY = (1e3, 1e11)
_NO_NOISE = {"temp": -273.15}


def noise_temperature(element: Element) -> dict[str, float]:
    """The ``temp`` or ``dtemp`` of the element's own card, if it has one. One that makes no noise is at 0 K."""
    own = element.parameters
    return {key: own[key] for key in ("temp", "dtemp") if key in own} if own.get("noisy", 1) else _NO_NOISE


@dataclass(frozen=True)
class Group:
    """Linear elements that meet the rest of the circuit only at `pins`, and at ground."""

    name: str  #: a flat path
    elements: list[Element]
    pins: list[str]

    @property
    def label(self) -> str:
        """Its name as the user's netlist has it."""
        return label(self.name)

    @property
    def temperature(self) -> dict[str, float] | None:
        """The `noise_temperature` of all its losses; None if they differ."""
        if any(each.law for each in self.elements):
            return {}  # the resistors around a table only shape its waves
        first, *others = (noise_temperature(each) for each in self.elements if each.kind in ("r", LAPLACE))
        return first if all(each == first for each in others) else None

    def scattering(self, hertz: Real, ohms: float = 50.0) -> Complex:
        """With a port at each pin; shape (F, pins, pins). Raises `LinAlgError` if the elements form no circuit."""
        # Behind a resistor, even an ideal source at a pin has an admittance.
        ports = [f"port {n}" for n in range(len(self.pins))]
        feeds = [Element(f"r {port}", "r", (port, pin), ohms) for port, pin in zip(ports, self.pins, strict=True)]
        return np.asarray(np.eye(len(ports)) - 2 * ohms * solve([*self.elements, *feeds], ports, hertz).admittances)

    def mixed_temperatures(self) -> str:
        """A warning if its noise cannot follow its cards. A noiseless helper resistor in a model needs none."""
        if self.temperature is None and any(noise_temperature(each) not in ({}, _NO_NOISE) for each in self.elements):
            return f"{self.label} makes noise as a whole, at the circuit's temperature. Give its losses the same temp=."
        return ""

    def is_passive(self, span: tuple[float, float]) -> bool:
        """Whether it has no gain from the lowest to the highest hertz of `span`, or where its tables have data."""
        tables = [each.law.hertz for each in self.elements if isinstance(each.law, FrequencyTable)]
        hertz = tables[0][tables[0] > 0][:: 1 + len(tables[0]) // 100] if tables else np.geomspace(*span, 41)
        try:
            gain = np.linalg.norm(self.scattering(hertz), 2, axis=(1, 2)).max(initial=0.0)
        except np.linalg.LinAlgError:
            return False
        return bool(gain <= (MEASURED_GAIN if tables else 1 + 1e-7))


def touched(element: Element) -> list[str]:
    """The nodes that it joins or reads, and the elements whose currents it needs."""
    return [name for name in dict.fromkeys((*element.nodes, *read_by(element))) if name != GROUND]


def is_linear(element: Element) -> bool:
    """Whether it is linear, fixed in time, and no source of power."""
    return element.kind in LINEAR_KINDS and not (element.source and (element.source.mean or element.source.frequency))


def _instances(name: str) -> list[str]:
    """The paths of the subcircuits around an element, from the outermost in."""
    steps = path_of(name).split(".")
    return [".".join(steps[:depth]) for depth in range(1, len(steps))]


class Surroundings:
    """Who uses what among `elements`, which the outside meets at `ports`."""

    def __init__(self, elements: Sequence[Element], ports: Sequence[str] = ()) -> None:
        self._elements = {each.name: each for each in elements}
        self._users: dict[str, set[str]] = defaultdict(set, {pin: {"port"} for pin in ports})
        self._inside: dict[str, list[Element]] = defaultdict(list)
        for each in elements:
            for name in touched(each):
                self._users[name].add(each.name)
            for path in _instances(each.name):
                self._inside[path].append(each)

    def _group(self, name: str, elements: list[Element]) -> Group | None:
        own = {each.name for each in elements}
        if len(own) > MAX_ELEMENTS or not all(is_linear(each) and self._users[each.name] <= own for each in elements):
            return None
        met = [other for other in dict.fromkeys(n for each in elements for n in touched(each)) if other not in own]
        pins = [node for node in met if self._users[node] - own]
        is_whole = not any(other in self._elements for other in met) and 0 < len(pins) <= MAX_PINS
        return Group(name, elements, pins) if is_whole else None

    def subcircuits(self, seed: Element) -> list[Group]:
        """The linear subcircuits around `seed`, from the outermost in."""
        return [group for path in _instances(seed.name) if (group := self._group(path, self._inside[path]))]

    def _branch(self, seed: Element, kinds: Sequence[str]) -> list[Element]:
        """`seed`, the sources whose currents it reads, and the elements of these `kinds` in series with them."""
        branch, names = [seed], {seed.name}
        for each in branch:
            for name in touched(each):
                is_read = name in self._elements
                others = {name} if is_read else self._users[name] if len(self._users[name]) == 2 else set()
                for other in (self._elements[key] for key in sorted(others - names) if key in self._elements):
                    is_own = other.name.startswith(PREFIX, 2) and other.kind in kinds and is_linear(other)
                    if is_read or is_own:
                        branch.append(other)
                        names.add(other.name)
        return branch

    def candidates(self, seed: Element) -> Iterator[Group]:
        """The groups around `seed`, best first: subcircuits with two pins, other subcircuits, and its own branch."""
        around = self.subcircuits(seed)
        yield from (group for group in around if len(group.pins) <= 2)
        yield from (group for group in reversed(around) if len(group.pins) > 2)
        for kinds in (("r", "l", "c", "v", LAPLACE), ()):
            yield from filter(None, [self._group(path_of(seed.name), self._branch(seed, kinds))])


def passive_groups(
    elements: Sequence[Element],
    ports: Sequence[str] = (),
    span: tuple[float, float] = _ANY_FREQUENCY,
    by_temperature: bool = False,
) -> list[Group]:
    """The passive parts that hold the `LAPLACE` elements. One that is in none of them is a source with gain.

    With `by_temperature`, a part whose losses are all at one temperature comes before any other.
    """
    if not (seeds := [each for each in elements if each.kind == LAPLACE]):
        return []
    surroundings, found, taken = Surroundings(elements, ports), list[Group](), set[str]()
    for seed in (each for each in seeds if each.name not in taken):
        candidates: Iterable[Group] = surroundings.candidates(seed)
        for group in sorted(candidates, key=lambda each: each.temperature is None) if by_temperature else candidates:
            if taken.isdisjoint(own := {each.name for each in group.elements}) and group.is_passive(span):
                found.append(group)
                taken |= own
                break
    return found


def with_passive_blocks(
    elements: Sequence[Element], ports: Sequence[str] = (), span: tuple[float, float] = _ANY_FREQUENCY
) -> list[Element]:
    """`elements`, with `Element.block` set in every passive part that is given in frequency, for its noise."""
    made = {}
    for group in passive_groups(elements, ports, span, by_temperature=True):
        if note := group.mixed_temperatures():
            warn(note)
        for each in (each for each in group.elements if not each.block):
            others = {key: value for key, value in each.parameters.items() if key not in ("temp", "dtemp")}
            made[each.name] = replace(each, block=group.name, parameters=others | (group.temperature or {}))
    for each in (each for each in elements if each.kind == BLOCK and not each.block):
        if not (isinstance(each.law, FrequencyTable) and each.law.has_gain):
            made[each.name] = replace(each, block=path_of(each.name))
    return [made.get(each.name, each) for each in elements]
