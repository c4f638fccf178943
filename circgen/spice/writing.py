"""Elements as SPICE text again, with numbers for values, in forms that every ngspice from 36 on reads alike."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import replace

from circgen.circuit.element import CHARGE, GROUND, PREFIX, Element, path_of
from circgen.circuit.expression import Expression, Node
from circgen.circuit.waveform import source_cards
from circgen.design.quantity import spice_number
from circgen.errors import InputError
from circgen.spice.devices import diode_cards
from circgen.spice.devices.copper import copper_subckt
from circgen.spice.devices.stored import stored_cards
from circgen.spice.roles import role_note
from circgen.spice.syntax import read_number

#: What a resistor of 0 Ω becomes. ngspice's versions would make it 1 mΩ or 1 pΩ, and lose digits on the latter.
SHORT_OHMS = 1e-9

Rename = Callable[[str], str]
_COPPER_SUBCKT = "board_copper"
_STRENGTH = {"+": 1, "-": 1, "*": 2, "/": 2}
_FUNCTIONS = {"?": "ternary_fcn", "log": "ln"}


def solvable(element: Element) -> Element:
    """The element as both engines solve it: a diode that ngspice does not clamp, or a short that is no resistor."""
    if element.kind == "d":
        return diode_cards.for_ngspice(element)
    if element.kind == "r" and element.value == 0:
        name = f"h{element.name[1:]}"
        return replace(element, name=name, kind="h", value=SHORT_OHMS, references=(name,), parameters={})
    return element


def local_name(name: str) -> str:
    """A flat name for use inside a subcircuit: ``k``, ``r1`` or ``r.x1.r1``. It reads back as the same name."""
    path = path_of(name)
    if name == GROUND or name.startswith(PREFIX) or (path[0] == name[0] and "." not in path):
        return path
    return f"{name[0]}.{path}"


def _number(value: float) -> str:
    """With a suffix, if that loses nothing."""
    short = spice_number(value)
    return short if read_number(short) == value else repr(value)


def expression_text(expression: Expression, rename: Rename = str) -> str:
    """An expression, with the names of its nodes and sources passed through `rename`."""
    probes = [
        f"{kind}({','.join(map(rename, names[:1] if names[-1] == GROUND else names))})"
        for kind, *names in expression.controls
    ]

    def text(node: Node, around: int = 0) -> str:
        """`around` is how strongly the operator outside binds."""
        name, operands = node.name, node.operands
        if name == "number":
            return f"({float(node.value)!r})" if node.value < 0 else repr(abs(float(node.value)))
        if not operands:
            return probes[int(node.value)] if name == "control" else name
        if name in _STRENGTH and len(operands) == 2:
            joined = f"{text(operands[0], _STRENGTH[name])}{name}{text(operands[1], _STRENGTH[name] + 1)}"
            return f"({joined})" if _STRENGTH[name] < around else joined
        if name == "-":
            return f"(-{text(operands[0], 3)})"
        if name == "!":
            return f"({text(operands[0])} == 0)"
        if name == "pow":
            return f"pow(abs({text(operands[0])}),{text(operands[1])})"
        if name != "?" and not name.isidentifier():
            return f"({text(operands[0])} {name} {text(operands[1])})"
        return f"{_FUNCTIONS.get(name, name)}({','.join(map(text, operands))})"

    return text(expression.root)


def _model(letter: str, text: str) -> tuple[str, str]:
    """A name that only this model has, and its card."""
    name = f"{letter}_{hashlib.sha256(text.encode()).hexdigest()[:12]}"
    return name, f".model {name} {text}"


def _behavioural(element: Element, rename: Rename, readable: bool) -> list[str]:
    assert element.expression is not None
    name, ends = rename(element.name), " ".join(map(rename, element.nodes))
    if readable and element.resistance is not None:
        noise = "".join(f" {key}={_number(value)}" for key, value in element.parameters.items())
        return [f"{rename(f'r{element.name[1:]}')} {ends} R='{expression_text(element.resistance, rename)}'{noise}"]
    formula = expression_text(element.expression, rename)
    formula = formula if element.value == 1 else f"{element.value!r}*({formula})"
    if element.kind != CHARGE:
        return [f"{name} {ends} {'V' if 'voltage' in element.parameters else 'I'}={formula}"]
    if readable:
        return [f"{name} {ends} Q='{formula}'"]
    rate = f"{name}_int1"  # the charge flows as a current through 1 H, whose voltage is then dQ/dt
    return [f"g{name} {ends} {rate} 0 1", f"l{name} {rate} 0 1", f"b{name} 0 {rate} I={formula}"]


def element_cards(element: Element, rename: Rename = str, readable: bool = True) -> list[str]:
    """The cards of one element, and of its model.

    `readable` cards read back as the same element. The others are for ngspice to run, and may be several.
    """
    if element.device.is_given_in_frequency:
        if readable:
            return stored_cards(element, rename)
        raise InputError(f"{element.label} depends on frequency, and has no form in time.")
    if element.copper:
        assert readable, "ngspice is given the copper's plain elements"
        card = " ".join([f"x{path_of(element.name).removeprefix('x')}", *map(rename, element.nodes), _COPPER_SUBCKT])
        return [card, copper_subckt(element.copper, _COPPER_SUBCKT).rstrip()]
    element = solvable(element)
    name, nodes, values = rename(element.name), [*map(rename, element.nodes)], element.parameters
    words = [name, *nodes, *map(rename, element.references)]
    if element.expression is not None:
        return _behavioural(element, rename, readable)
    if element.source is not None:
        exact = element.source.spice()
        if readable and element.source.formula:
            return [" ".join([*words, exact])]
        cards = source_cards(name, nodes[0], nodes[1], element.source)
        if readable and exact.startswith("PULSE") and exact != element.source.card:
            return [f"{cards[0]} ; circgen: exactly {exact}"]  # ngspice's card has no edge of zero length
        return cards
    if element.ngspice_only_device is not None:
        model, card = _model(element.kind, element.model)
        return [f"{name} {element.wiring.format(*nodes, model)}", card]
    if element.kind == "d":
        model, card = _model("d", diode_cards.card_text("", diode_cards.values_of(element)).removeprefix(".model  "))
        return [" ".join([*words, model, *["pj=1"] * ("pj" in values)]), card]
    if element.device.is_switch:
        law = " ".join(f"{key}={_number(value)}" for key, value in values.items() if key != "on")
        model, card = _model(element.kind, f"{'SW' if element.kind == 's' else 'CSW'}({law})")
        return [" ".join([*words, model, *["ON"] * ("on" in values)]), card]
    words.append(f"{'Z0=' * (element.kind == 't')}{_number(element.value)}")
    return [" ".join([*words, *(f"{key}={_number(value)}" for key, value in values.items())])]


def circuit_cards(elements: Iterable[Element], rename: Rename = str, readable: bool = True) -> list[str]:
    """The cards of all `elements`, and then each of their models once."""
    cards, models = [], dict[str, None]()
    for element in elements:
        note = f"{f'block={element.block} ' * bool(element.block)}{role_note(element)}".strip() if readable else ""
        for card in element_cards(element, rename, readable):
            if card.startswith((".model ", ".subckt ")):
                models[card] = None
            else:
                cards.append(f"{card} ; circgen: {note}" if note and ";" not in card else card)
    return [*cards, *models]
