"""From a file's definitions to a flat list of elements with numbers for values.

Every card on the way is understood, or refused with its file and line.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from circgen.circuit.element import COPPER, GROUND, PREFIX, Element, Role
from circgen.circuit.expression import Node, number
from circgen.circuit.scaling import in_parallel
from circgen.errors import InputError, quoted
from circgen.spice.arguments import given_values, own_formulas
from circgen.spice.cards import Card, blaming, words_of
from circgen.spice.definitions import MAX_NESTING, Model, Scope, called
from circgen.spice.devices.blocks import block_reader, card_name, read_lossy_line
from circgen.spice.devices.controlled import read_behavioural, read_controlled
from circgen.spice.devices.copper import read_copper
from circgen.spice.devices.modelled import bare_diode, read_diode, read_switch
from circgen.spice.devices.ngspice_only import KINDS, read_foreign
from circgen.spice.devices.passives import read_coupling, read_line, read_lumped
from circgen.spice.devices.sources import read_source
from circgen.spice.dialect import TOOLS, Dialect
from circgen.spice.directives import check_directive, chosen_branches
from circgen.spice.instance import Device, Instance, Shared
from circgen.spice.parameters import STEPS_A_CARD, Parameters, Work
from circgen.spice.random_values import Draws
from circgen.spice.references import linked
from circgen.spice.roles import as_one_component, component_name, stated_role, with_roles
from circgen.spice.strings import taken_strings

MAX_ELEMENTS = 200_000
MAX_PART_ELEMENTS = 2000
#: As a comment after ``; circgen:`` on its ``.subckt`` card, this marks a fitted block that is passive as a whole.
PASSIVE_BLOCK = "passive block"

_MOST_COPIES = 1000  # up to this m, each copy of a subcircuit has its own parts; beyond it, one copy is scaled
_STATE_SPACE = ["Rp1 p1 ref", "Gp1 ref p1 b1 ref", "Rb1 b1 ref"]
_READERS: dict[str, Callable[[Device], None]] = {
    **dict.fromkeys(KINDS, read_foreign),
    **dict.fromkeys("oy", read_lossy_line),
    **dict.fromkeys("rlc", read_lumped),
    **dict.fromkeys("vi", read_source),
    **dict.fromkeys("efgh", read_controlled),
    **dict.fromkeys("sw", read_switch),
    "b": read_behavioural,
    "d": read_diode,
    "k": read_coupling,
    "t": read_line,
}


@dataclass
class Flat:
    """A flattened file or subcircuit."""

    root: Instance
    elements: list[Element] = field(default_factory=list)
    instances: list[Instance] = field(default_factory=list)  #: all below `root`, each before those inside it
    pins: dict[Instance, list[str]] = field(default_factory=dict)  #: the flat nodes of each instance, `root` too


def _is_passive_block(scope: Scope) -> bool:
    # Netlists from before the mark are known by the state-space form in which they were written.
    is_state_space = [card.text.rpartition(" ")[0] for card in scope.body[:3]] == _STATE_SPACE
    return scope.header.note == PASSIVE_BLOCK or is_state_space


def _check_m(scope: Scope, dialect: Dialect, is_used: bool) -> None:
    """An ``m`` that the subcircuit does not declare is a count of copies in some tools, and a parameter in others."""
    if is_used and dialect == "xyce":
        raise InputError(f"m may be a parameter of {scope.name}, or a number of copies of it. Rename the parameter.")
    if not is_used and dialect in ("ltspice", "pspice"):
        raise InputError(
            f"{scope.name} has no parameter m, and {TOOLS[dialect]} documents no other m on an X card. "
            "For copies in parallel, repeat the card, or add --set dialect=ngspice."
        )


@dataclass
class _Walk:
    settings: Mapping[Scope, Mapping[str, float]]
    limit: int
    devices: dict[str, Device] = field(default_factory=dict)
    pins: dict[Instance, list[str]] = field(default_factory=dict)
    sizes: dict[Scope, int] = field(default_factory=dict)
    count: int = 0

    def too_large(self, name: str) -> str:
        return f"{name} passes the limit of {self.limit} elements. Simplify it."

    def size(self, scope: Scope, depth: int = 0) -> int:
        """At least how many cards a scope expands to, so that one far too large is refused before any work."""
        if scope not in self.sizes and depth <= MAX_NESTING and not scope.has_conditions:
            self.sizes[scope] = 0
            calls = [card for card in scope.body if card.text[0] in "xX"]
            inner = [max(1, self.size(scope.subckt(called(card)[1], card), depth + 1)) for card in calls]
            self.sizes[scope] = sum(inner) + sum(card.text[0] not in ".xX" for card in scope.body)
            if self.sizes[scope] > self.limit and scope.card:
                raise scope.card.error(self.too_large(scope.name))
        return self.sizes.get(scope, 0)

    def instance(self, scope: Scope, parameters: Parameters, shared: Shared, **fields: object) -> Instance:
        parameters.known |= {key: number(value) for key, value in self.settings.get(scope, {}).items()}
        chosen = chosen_branches(scope, parameters) if scope.has_conditions else scope
        return Instance(scope, chosen, parameters, shared, {}, **fields)  # type: ignore[arg-type]

    def enter(self, at: Instance, scope: Scope, nodes: Sequence[str], given: dict[str, Node], path: str) -> Instance:
        pins, formulas = scope.interface()[0], own_formulas(scope, at.shared)
        block = at.block or (path[:-1] if _is_passive_block(scope) else "")
        inner = self.instance(scope, at.parameters.inner(formulas, given), at.shared, path=path, caller=at, block=block)
        for pin, node in zip(pins, nodes, strict=False):
            if inner.nodes.setdefault(pin.lower(), node) != node or (pin == GROUND and node != GROUND):
                raise InputError(f"the pin {pin} of {scope.name} would join two nodes. Give each pin its own name.")
        self.pins[inner] = list(nodes)
        return inner

    def add_copper(self, device: Device, scope: Scope, nodes: Sequence[str]) -> None:
        with blaming(scope.header):
            device.add(COPPER, [*map(device.at.node, nodes)], copper=read_copper(scope.header))
        own = {"name": f"x.{PREFIX}{device.label}", "block": "copper", "role": Role.COPPER, "component": device.label}
        device.made = [replace(device.made[0], **own)]  # type: ignore[arg-type]
        self.devices[device.label] = device

    def call(self, at: Instance, card: Card, own: str, depth: int) -> None:
        words, name, texts = called(card)
        scope = at.scope.subckt(name, card)
        if len(words) != (count := len(scope.interface()[0])):
            raise InputError(f"{scope.name} has {count} pins, not {len(words)}. Correct the card.")
        if scope.header.body:
            if texts or any(each.copper for device in self.devices.values() for each in device.made):
                raise InputError(f"{scope.name} is a board's copper. A circuit has one, and it takes no parameters.")
            self.add_copper(Device(card, at, card.keyword, own), scope, words)
            return
        if depth >= MAX_NESTING:
            callers = [at]
            while callers[-1].caller:
                callers.append(callers[-1].caller)
            is_cycle = any(each.written is scope for each in callers)
            fault = "uses itself" if is_cycle else f"is nested deeper than the limit of {MAX_NESTING} levels"
            raise InputError(f"subcircuit {scope.name} {fault}. Correct the X cards that lead to it.")
        declared = scope.formulas().keys() | scope.interface()[1].keys() if texts else set()
        strings = taken_strings(at.parameters, card, texts)
        given = given_values(at, card, scope, texts, self.settings.get(scope, {})) if texts else {}
        has_m = "m" in given and "m" not in declared
        multiple = given["m"].value if has_m and at.shared.dialect in ("ngspice", "xyce") else 1
        if not 0 < multiple < 1e30:
            raise InputError(f"m={texts['m'][:40]} is no number of copies. Give a fixed number above zero.")
        copies = 1 if multiple % 1 or multiple > _MOST_COPIES else int(multiple)
        for copy in range(copies):
            path = at.shared.labels.new(f"{own}_{copy + 1}") if copy else own
            inner = self.enter(at, scope, [*map(at.node, words)], dict(given), f"{path}.")
            if strings:
                inner.parameters.formulas = inner.parameters.formulas | strings
            at.children.setdefault(card.keyword, inner)
            inner.copies = multiple
            before = len(self.devices)
            self.expand(inner, depth + 1)
            self.join(at, card, inner, len(self.devices) - before)
            for device in islice(reversed(self.devices.values()), (len(self.devices) - before) * (copies != multiple)):
                device.made = [in_parallel(each, multiple) for each in device.made]
                at.shared.sources.pop(f"i.{PREFIX}{device.label}", None)  # its card's DC value no longer holds
            if has_m and given["m"] != number(1):
                _check_m(scope, at.shared.dialect, is_used="m" in inner.parameters.used)
            if unknown := given.keys() - declared - inner.parameters.used - {"m"}:
                raise InputError(f"{scope.name} has no parameter {min(unknown)}. Remove it, or declare it.")

    def join(self, at: Instance, card: Card, inner: Instance, count: int) -> None:
        """Make the last `count` cards one component, if a note says so, or if they are a library's one part."""
        header, pins = inner.written.header, self.pins[inner]
        role, name = stated_role(card.note) or stated_role(header.note) or (None, "")
        if role or (header.file != card.file and 2 <= len(pins) <= 3 and count <= MAX_PART_ELEMENTS):
            devices = list(islice(reversed(self.devices.values()), count))[::-1]
            name = component_name(at.path, name) if name else inner.path[:-1]
            joined = iter(as_one_component([each for device in devices for each in device.made], pins, name, role))
            for device in devices:
                device.made = list(islice(joined, len(device.made)))

    def expand(self, at: Instance, depth: int) -> None:
        names: dict[str, Card] = {}
        self.count += not at.scope.body
        for card in at.scope.body:
            with blaming(card):
                letter, name = card.text[0].lower(), card_name(card.text)
                self.count += letter != "x"
                if len(self.devices) >= self.limit + (letter == ".") or self.count > 10 * self.limit:
                    raise InputError(self.too_large("the circuit"))
                at.parameters.work.steps_left += STEPS_A_CARD
                if letter == ".":
                    if not card.fault:
                        check_directive(card, at.parameters)
                    continue
                if card.fault or (letter not in _READERS and letter != "x"):
                    unknown = f"{quoted(card.text)} is no element that circgen takes. A comment starts with *."
                    raise InputError(card.fault or unknown)
                if (other := names.setdefault(name.lower(), card)) is not card:
                    raise InputError(f"{name} is also the name of the card at {other.where}. Rename one.")
                if card.text == f"{name} __{name}":
                    raise InputError(f'KiCad has no model for {name}. Give it one, or tick "Exclude from simulation".')
                at.parameters.work.draws.subject = at.path + name.lower()
                if letter == "x":
                    self.call(at, card, at.label(name), depth)
                    continue
                device = Device(card, at, name[:60], at.label(name))
                is_port = letter == "p" and re.search(r"(?i)\bport ?=", card.text)
                (read_source if is_port else block_reader(device) or _READERS[letter])(device)
                device.made = with_roles(device.made, letter, device.label, card.note, at.path)
                self.devices[device.label] = device
                self.count += len(device.made) - 1


def _shared(top: Scope, dialect: Dialect) -> Shared:
    scopes, declared = [top], set[str]()
    for scope in scopes:
        scopes += [inner for found in scope.subckts.values() for inner in found if inner.parent is scope]
        for card in scope.body:
            if card.text[:8].lower() == ".global ":
                declared.update(card.text.lower().split(" ")[1:])
    grounds = {"gnd"}
    if dialect in ("pspice", "xyce"):  # there GND is a node like any other, in a deck that has a node 0
        if any(re.match(r"(?i)\.preprocess replaceground true", card.text) for card in top.body):
            grounds |= {"gnd!", "ground"}
        elif any(GROUND in words_of(card.text)[1:3] for card in top.body if card.text[0] != "."):
            grounds = set()
    return Shared(dialect, frozenset(grounds), declared)


def flatten(
    top: Scope,
    dialect: Dialect = "ngspice",
    subckt: Scope | None = None,
    *,
    nodes: Sequence[str] | None = None,
    use: Card | None = None,
    settings: Mapping[Scope, Mapping[str, float]] | None = None,
    limit: int = MAX_ELEMENTS,
    placed: bool = True,
    is_part: bool = False,
    draws: Mapping[str, float] | None = None,
    celsius: float | None = None,
) -> Flat:
    """The elements of a file's top level, or of one of its subcircuits.

    Parameters
    ----------
    top
        The file's definitions.
    dialect
        Decides where one text has two meanings.
    subckt
        The subcircuit to flatten in place of the top level's own elements.
    nodes, use
        The flat nodes for its pins, if they are not to keep their names; and an X card whose parameters hold.
    settings
        Values that replace parameters, by scope and lower-case name.
    limit
        The most cards of elements.
    placed
        Whether each element is told its file and line. Text that circgen wrote has none that a user knows.
    is_part
        Whether it is a maker's. Their files seldom mark their dialect, and are seldom written for ngspice.
    draws
        The standard random numbers of ``mc()`` and its like, by name. Without one, such a value is nominal.
    celsius
        The temperature of every element that has none of its own.
    """
    walk, shared = _Walk(settings or {}, limit), _shared(top, dialect)
    shared.placed, shared.has_ngspice_scopes = placed, dialect == "ngspice" and not is_part
    work = Work(dialect, is_part=is_part, celsius=celsius, draws=Draws(draws or {}), unread=top.unread())
    root = walk.instance(top, Parameters(top.formulas(), work=work), shared)
    walk.size(subckt or top)
    if subckt is not None and subckt.header.body:
        raise subckt.header.error(f"{subckt.name} is a board's copper. Put it in a circuit, with an X card.")
    if subckt is not None:
        with blaming(subckt.header):
            if nodes is None:
                pins = [pin.lower() for pin in subckt.interface()[0]]
                outside = Instance(top, top, root.parameters, replace(shared, grounds=frozenset()), {})
                nodes = [*map(outside.node, pins)]
            values = given_values(root, use, subckt, called(use)[2], walk.settings.get(subckt, {})) if use else {}
            root = walk.enter(root, subckt, nodes, values, "")
    walk.expand(root, 0 if subckt else -1)
    instances = [each for each in walk.pins if each is not root]
    return Flat(root, linked(walk.devices, nodes or ()), instances, walk.pins)


def part_elements(part: Scope | Model, top: Scope, dialect: Dialect = "ngspice") -> tuple[list[str], list[Element]]:
    """The pins and the elements of a maker's subcircuit or bare diode card, which `top` defines."""
    if isinstance(part, Model):
        pins, work = [f"{PREFIX}a", f"{PREFIX}k"], Work(dialect, is_part=True, unread=top.unread())
        values = bare_diode(part, Parameters(top.formulas(), work=work))
        return pins, [Element(f"d.{PREFIX}dj", "d", tuple(pins), parameters=values, where=part.card.where)]
    flat = flatten(top, dialect, part, limit=MAX_PART_ELEMENTS, is_part=True)
    return flat.pins[flat.root], flat.elements
