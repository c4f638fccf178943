"""What each element is for: as its card implies, as a note states, or as a piece of a maker's model of one part.

A note is a comment on a card, such as ``; circgen: parasitic=L0.u1``. It gives a role, and may give the component to
which the card belongs. ``kind=L`` gives the kind of part, where the card's own letter does not.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

from circgen.circuit.connections import Groups
from circgen.circuit.devices import LAPLACE
from circgen.circuit.element import GROUND, Element, Role, path_of, plain

#: A coil's model has a winding capacitance that leaves √(L/C) above this, in ohms. A tank's is far lower.
_LEAST_COIL_IMPEDANCE = 200.0
#: No package has more inductance, in henries; and no lead or winding has more resistance, in ohms.
_MOST_LEAD_HENRIES, _MOST_LEAD_OHMS = 5e-9, 20.0
_LEAST_LEAK_OHMS = 1e6


@lru_cache(maxsize=1024)
def note_fields(note: str) -> Mapping[str, str]:
    """The words of a note, each with what follows its equals sign."""
    return {key: value for key, _, value in (word.partition("=") for word in note.split())}


@lru_cache(maxsize=1024)
def stated_role(note: str) -> tuple[Role, str] | None:
    """The role that a note states, and the component as the note writes it, which may be empty."""
    return next(((Role(key), value) for key, value in note_fields(note).items() if key in tuple(Role)), None)


@lru_cache(maxsize=1024)
def component_name(path: str, written: str) -> str:
    """The flat path of a component that a note names, in the instance `path`."""
    return plain(path, written.lower())


def _implied(element: Element) -> tuple[Role, str]:
    """The role and the kind of part of an element that has a card to itself."""
    if element.source is not None or (element.kind == "b" and not element.controls):
        return Role.SOURCE, ""
    if element.resistance is not None:
        return Role.PART, "R"
    if element.kind == "d" and not (element.parameters.get("cjo") or element.parameters.get("cjp")):
        return Role.PART, ""
    return Role.PART, element.device.part if element.value and not element.block else ""


def role_note(element: Element) -> str:
    """The note with which the element's card reads back with its role. It is empty where the card says enough."""
    is_own = element.component in ("", path_of(element.name))
    role, part = _implied(element)
    words = [] if is_own and role is element.role else [f"{element.role}{'' if is_own else f'={element.component}'}"]
    return " ".join(words + [f"kind={element.part}"] * (element.role is Role.PART and element.part != part))


def with_roles(made: Sequence[Element], letter: str, label: str, note: str, path: str) -> list[Element]:
    """The elements that one card became, with their roles. The card's flat name is `label`, in the instance `path`."""
    main = made[0] if len(made) == 1 else next((each for each in made if path_of(each.name) == label), made[-1])
    role, part = _implied(main)
    if letter in "rlc" and main.value and not main.block:
        part = letter.upper()
    elif letter in "sw":
        part = "switch"
    elif letter in "vi":
        role = Role.SOURCE
    component = label
    if note:
        role, name = stated_role(note) or (role, "")
        component, part = component_name(path, name) if name else label, note_fields(note).get("kind", part)
    others = Role.PARASITIC if role is Role.PART and letter != "k" else role
    roles = [(each, role if each is main else others) for each in made]
    return [each.in_role(own, part * (own is Role.PART), component) for each, own in roles]


def _joins(elements: Sequence[Element], pins: Sequence[str], conducts: Callable[[Element], bool]) -> bool:
    """Whether the elements that `conducts` chooses make a path between two pins."""
    groups = Groups(each.nodes[:2] for each in elements if conducts(each))
    return groups[pins[0]] == groups[pins[1]]


def _is_junction(element: Element) -> bool:
    return element.part == "varactor" or (element.part == "C" and bool(element.controls) and element.kind != LAPLACE)


def _is_of_a_circuit(element: Element, pins: Sequence[str]) -> bool:
    """Whether it is something that no model of one coil, capacitor or varactor holds."""
    is_driven = bool(element.source and (element.source.mean or element.source.frequency))
    is_grounded = bool(element.part) and GROUND in element.nodes and GROUND not in pins
    return is_driven or is_grounded or element.part == "switch" or element.device.is_transistor


def _kind_of_model(elements: Sequence[Element], pins: Sequence[str], is_stated: bool) -> str:
    """The kind of the one part that these elements model. It is empty if they look like a circuit of several parts."""
    coils, capacitors = ([each.value for each in elements if each.kind == kind] for kind in "lc")
    junctions = [each for each in elements if _is_junction(each)]
    if junctions and is_stated:
        return "varactor"
    winding_ohms = min(_MOST_LEAD_OHMS, max(coils, default=0) * 1e9)

    def is_wire(each: Element, ohms: float) -> bool:
        return each.part == "L" or each.kind in ("v", LAPLACE) or (each.kind == "r" and each.value < ohms)

    passes_dc = len(pins) == 2 and _joins(elements, pins, lambda each: is_wire(each, _LEAST_LEAK_OHMS))
    has_short_leads = max(coils, default=0) <= _MOST_LEAD_HENRIES
    if junctions:
        own = [each.parameters.get("cjo") or each.parameters.get("cjp") or 2e-12 for each in junctions]
        return "varactor" if has_short_leads and max(capacitors, default=0) <= max(own) / 2 and not passes_dc else ""
    if len(pins) != 2:
        return ""
    if passes_dc:
        if is_stated:
            return "L" if any(each.part == "L" for each in elements) else "R"
        is_wound = bool(coils) and max(coils) > _LEAST_COIL_IMPEDANCE**2 * max(capacitors, default=0)
        return "L" if is_wound and _joins(elements, pins, lambda each: is_wire(each, winding_ohms)) else ""
    has_low_loss = _joins(elements, pins, lambda each: each.kind == "c" or is_wire(each, _MOST_LEAD_OHMS))
    return "C" if capacitors and (is_stated or (coils and has_short_leads and has_low_loss)) else ""


def as_one_component(elements: Sequence[Element], pins: Sequence[str], name: str, role: Role | None) -> list[Element]:
    """The elements of one instance as the component `name`, if they are a model of one part; or else as they are.

    `role` is the one that a note states. Without one, the instance must look like a coil, a capacitor or a varactor.
    The part's value is then in all its inductors, its capacitors or its junctions, and the rest are its parasitics.
    Junctions between different nodes, as in a pair, stay parts of their own.
    """
    if role is not None and role is not Role.PART:
        return [each.in_role(role, "", name) for each in elements]
    if role and not any(each.part for each in elements) and all(each.device.is_lumped for each in elements):
        elements = [each.in_role(role, each.device.part, name) for each in elements]  # a fitted model
    if (role is None and any(_is_of_a_circuit(each, pins) for each in elements)) or not (
        kind := _kind_of_model(elements, pins, bool(role))
    ):
        return list(elements)
    valued = [each for each in elements if (_is_junction(each) if kind == "varactor" else each.part == kind)]
    chips = {frozenset(each.nodes): each.component for each in reversed(valued)}
    is_pair = kind == "varactor" and len(chips) > 1
    owners = {each.name: chips[frozenset(each.nodes)] if is_pair else name for each in valued}
    return [
        each.in_role(Role.PART, kind, owners[each.name])
        if each.name in owners
        else each.in_role(Role.PARASITIC, "", name)
        for each in elements
    ]
