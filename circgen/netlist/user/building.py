"""A user's own netlist or template, as a circuit for the engines."""

import math
import re
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from circgen.circuit.distribution import Distribution
from circgen.circuit.element import GROUND, Element, path_of
from circgen.circuit.element_values import element_values, with_values
from circgen.circuit.subcircuit import USUAL_OHMS, Circuit
from circgen.design.keys import NUMBERS
from circgen.design.quantity import parse_any_quantity
from circgen.design.schema import NetlistDesign
from circgen.errors import InputError, quoted, suggestion, warn
from circgen.netlist.user.bench_detection import NotPlain, no_ports, terminations
from circgen.netlist.user.data_blocks import with_data
from circgen.netlist.user.deck import outermost, own_band, read_deck, take_first_steps
from circgen.netlist.user.floating import with_dc_paths
from circgen.netlist.user.other_benches import without_other_benches
from circgen.netlist.user.port_signals import warn_of_silenced
from circgen.netlist.user.ports import MAX_PORTS, OpenDeck, Port, declared_ports, named_ports
from circgen.spice.bulk import collection_paused
from circgen.spice.cards import Card, PlacedError, Reader, blaming
from circgen.spice.definitions import Scope, called
from circgen.spice.dialect import TOOLS, Dialect, detect_dialect
from circgen.spice.directives import check_directive
from circgen.spice.flatten import Flat, flatten
from circgen.spice.random_values import is_draw_name
from circgen.spice.writing import circuit_cards, local_name, solvable

_TEMPLATE_SUFFIXES = (".j2", ".jinja", ".jinja2")
_JINJA = re.compile(r"\{%|\{#|\{\{[^{}\n]*\}\}")
_TEMPERATURE = re.compile(r"(?i).*temp.*|t_?(amb\w*|phys\w*|k|0|n)?")
_MEGA = re.compile(r"(?<![\w.])[\d.]+M(?:Hz|[Oo]hm)|^[Rr]\S* \S+ \S+ [\d.]+M\b")


def _is_template(path: Path, text: str) -> bool:
    code = re.sub(r"(?m)^[ \t]*\*.*|;.*", "", text)
    return path.suffix.lower() in _TEMPLATE_SUFFIXES or bool(_JINJA.search(code))


def _checked(key: str, value: float | str, number: float) -> float:
    """A netlist says nothing of units, so a unit that does not suit a well-known name, or a decibel, gets a warning."""
    known = next((each for name, each in NUMBERS.items() if name.lower() == key.lower() and each.unit), None)
    is_odd = "db" in str(value).lower() and "db" not in key.lower()
    if known and number > 0:
        try:
            known.parse(value)
        except InputError:
            is_odd = True
    if is_odd or (_TEMPERATURE.fullmatch(key) and str(value).strip().endswith("K")):
        usual = f" By its name, it is in {known.unit}." if known else ""
        warn(f"{key}={value} reaches the netlist as the plain number {number:g}, with no conversion.{usual}")
    return number


def _typed(key: str, value: float | str) -> float | str:
    """A setting as a number in SI units if it is one, and otherwise as the text that it is."""
    try:
        return _checked(key, value, parse_any_quantity(value))
    except InputError as error:
        # SPICE would take such text for a number, and not always for the one that was meant.
        if not isinstance(value, str) or re.fullmatch(r"\s*[+-]?[\d.,]+(e[+-]?\d+)?\s*[^\W\d]*\s*", value, re.I):
            raise InputError(f"{key}: {error}") from None
    if not value.isprintable():
        raise InputError(f"{key}: {quoted(value)} holds a line break or a control character. Give one line of text.")
    return value


def _names(scope: Scope) -> list[str]:
    """The parameters that a subcircuit or the top level defines."""
    return [key for key in (*scope.formulas(), *(scope.interface()[1] if scope.card else ())) if not key.endswith(")")]


@dataclass
class _Deck:
    """A user's file, and the values that are to replace its parameters."""

    design: NetlistDesign
    file: Path
    text: str
    dialect: Dialect
    top: Scope
    given: dict[str, float]  #: by lower-case name
    draws: dict[str, float] = field(default_factory=dict)  #: of its own random values, by lower-case name
    others: dict[str, float | str] = field(default_factory=dict)  #: the settings that name no parameter
    offered: list[str] = field(default_factory=list)  #: its parameters and its template's variables
    celsius: float | None = None  #: of all its elements

    @classmethod
    def read(cls, design: NetlistDesign) -> "_Deck":
        reader, file = Reader(), design.path
        text = reader.text(file)
        given = {key: _typed(key, value) for key, value in design.parameters.items()}
        variables: list[str] = []
        if _is_template(file, text):
            from circgen.netlist.user.template import render_user_template

            text, variables = render_user_template(design, text, given)
            given = {key: value for key, value in given.items() if key.lower() not in map(str.lower, variables)}
            file = file.with_name(f"{file.name} (rendered)")
        dialect = design.dialect or detect_dialect(text)
        top = read_deck(reader, file, text, dialect)
        stated = {"frf": design.frf, "fm": design.fm, "z0": design.Z0 if design.z0_stated else None}
        stated["temperature"] = design.temperature
        deck = cls(design, file, text, dialect, top, {key: value for key, value in stated.items() if value is not None})
        take_first_steps(top, {*deck.given, *map(str.lower, given)})
        known = [name for scope in (top, *deck.mains()) for name in _names(scope)]
        deck.offered = list(dict.fromkeys([*known, *variables]))
        if design.temperature is not None and "temperature" in map(str.lower, deck.offered):
            warn(
                f"{design.path}: its own parameter temperature gets the number {design.temperature:g}, and alone sets "
                "its values. Its losses make noise at as many °C. If that parameter is in kelvin, rename it."
            )
        else:
            deck.celsius = design.temperature
        for key, value in given.items():
            if key.lower() not in known and not is_draw_name(key):
                deck.others[key] = value
                continue
            if isinstance(value, str):
                raise InputError(f'{key}: {quoted(value)} is not a number, as a .param needs. Write it like "4.3 nH".')
            (deck.draws if is_draw_name(key) else deck.given)[key.lower()] = value
        return deck

    @property
    def is_whole(self) -> bool:
        """Whether it has elements outside all subcircuits."""
        return any(card.text[0] != "." for card in self.top.body)

    def mains(self) -> list[Scope]:
        """The subcircuits that the top level uses, or else the outermost one."""
        if not self.is_whole:
            return [outermost(self.top, self.file)]
        calls = {called(card)[1].lower(): card for card in self.top.body if card.text[0] in "xX"}
        return [self.top.subckt(name, card) for name, card in calls.items() if name in self.top.subckts]

    def flat(self, subckt: Scope | None, use: Card | None = None) -> Flat:
        """A setting reaches the top level and `subckt`. In a whole deck, a part gets only what the top level lacks."""
        at_top = set(_names(self.top))
        settings = {self.top: {key: value for key, value in self.given.items() if key in at_top}}
        for scope in [subckt] if subckt else self.mains():
            names = set(_names(scope)) - (set() if subckt else at_top)
            settings[scope] = {key: value for key, value in self.given.items() if key in names}
        flat = flatten(
            self.top, self.dialect, subckt, use=use, settings=settings, draws=self.draws, celsius=self.celsius
        )
        if subckt is not None and flat.root.caller is not None:
            for card in (card for card in flat.root.caller.scope.body if card.text[0] == "." and not card.fault):
                with blaming(card):
                    check_directive(card, flat.root.caller.parameters)
        return flat


def _pins_as_ports(flat: Flat, ohms: list[float | None], z0: float) -> list[Port]:
    pins, scope = flat.pins[flat.root], flat.root.scope
    is_ground = {GROUND, *flat.root.shared.grounds}.intersection(map(str.lower, scope.interface()[0]))
    if not 0 < len(pins) <= MAX_PORTS or len(set(pins)) < len(pins) or is_ground:
        raise scope.header.error(
            f"the pins of {scope.name} are its ports, so it needs from 1 to {MAX_PORTS}, each once, and no ground pin. "
            "Use node 0 inside it, or add an X card that grounds the pin and name the ports with --set ports=."
        )
    return [Port(pin, GROUND, own or z0) for pin, own in zip(pins, ohms or [None] * len(pins), strict=True)]


def _with_ports(deck: _Deck) -> tuple[OpenDeck, list[Port]]:
    """The circuit, and its ports by the first rule that applies: named, declared, or the pins of its subcircuit."""
    design = deck.design
    board = OpenDeck(deck.flat(None if deck.is_whole else deck.mains()[0]), design.fm)
    if design.ports is not None:
        try:
            return board, named_ports(board, design.ports, design.Z0, design.z0_stated)
        except PlacedError:
            raise
        except InputError as error:
            raise InputError(f"{design.path}: ports: {error}") from None
    if ports := declared_ports(board):
        if design.z0_stated and any(port.ohms != design.Z0 for port in ports):
            warn(f"{design.path}: its ports keep the impedances that it declares, and Z0 does not change them.")
        return board, ports
    if not deck.is_whole:
        return board, _pins_as_ports(board.flat, [], design.Z0)
    calls = [card for card in board.flat.root.scope.body if card.text[0] in "xX"]
    placed = [each for each in board.flat.instances if each.caller is board.flat.root]
    if len(placed) != 1 or placed[0].copies != 1:
        raise no_ports(deck.file, board, "")
    ohms = terminations(board, placed[0])
    if isinstance(ohms, NotPlain):
        reason = f", and holds more than a test bench around {placed[0].scope.name}: {ohms.reason}"
        raise no_ports(deck.file, board, reason)
    board = OpenDeck(deck.flat(placed[0].written, calls[0]), design.fm)
    return board, _pins_as_ports(board.flat, [] if design.z0_stated else ohms, design.Z0)


def _warn_of_slips(deck: _Deck, flat: Flat, ports: list[Port]) -> None:
    """Settings that change nothing, a Z0 that is not the ports', and an M that was meant as mega."""
    design, instances = deck.design, [*filter(None, [flat.root.caller]), flat.root, *flat.instances]
    used = set().union(*(each.parameters.used for each in instances))
    for key in design.parameters:
        if key.lower() in deck.given.keys() - used:
            warn(f"{design.path}: the circuit does not use the parameter {key}, so setting it changes nothing.")
    own = _values(flat).get("z0", design.Z0)
    if own != design.Z0 and not deck.is_whole and all(port.ohms == design.Z0 for port in ports):
        warn(f"{design.path}: the ports are {design.Z0:g} Ohm, though it has .param Z0={own:g}. --set Z0 sets both.")
    cards = [card for scope in dict.fromkeys(each.written for each in instances) for card in scope.body]
    cards = [card for card in cards if card.text[0] != "." or card.keyword == ".param"]
    if not all(card.text.isupper() for card in cards):
        for card in (card for card in cards if "M" in card.text):
            if mega := _MEGA.search(card.text):
                warn(f"{card.where}: SPICE reads the M of {quoted(mega[0])} as milli. If you mean mega, write Meg.")
                break


def _warn_of_sources(deck: _Deck, board: OpenDeck) -> None:
    """Sources that the user's own simulator may take otherwise, in one analysis or another."""
    has_own_edges = deck.dialect == "ltspice" or any(card.keyword == ".tran" for card in deck.top.body)
    for name, card in board.sources.items():
        if name not in board.elements or (source := (each := board.elements[name]).source) is None:
            continue
        if card.dc and (source.is_sine or not source.frequency) and not math.isclose(card.dc, source.mean):
            board.flat.root.shared.warn(
                each.where,
                f"{each.label} has DC {card.dc:g}, but its waveform's mean is {source.mean:g}. "
                "The waveform counts, as in a transient.",
            )
        jumps = any(first[0] == second[0] and first != second for first, second in pairwise(source.points))
        if jumps and has_own_edges and source.spice().startswith("PULSE"):
            board.flat.root.shared.warn(
                each.where,
                f"an edge of {each.label} has no length, and is taken as instant. "
                f"{TOOLS[deck.dialect]} gives it a length of its own. Write the edges that you mean.",
            )


def _values(flat: Flat) -> dict[str, float]:
    """The parameters that `--set` reaches and that the circuit uses, with their values."""
    inner = [] if flat.root.caller else [each for each in flat.instances if each.caller is flat.root]
    levels = [each.parameters for each in (*inner, *filter(None, [flat.root.caller]), flat.root)]
    known = {key: level.known[key] for level in levels for key in level.used if key in level.known}
    return {key: node.value for key, node in known.items() if node.name == "number"}


def _random_numbers(deck: _Deck, flat: Flat) -> dict[str, Distribution]:
    found = flat.root.parameters.work.draws.spreads()
    if unknown := deck.draws.keys() - found.keys():
        meant = suggestion(min(unknown), found) or " Remove that setting."
        raise InputError(f"{deck.design.path} has no random value {quoted(min(unknown))}.{meant}")
    return found


def _with_shorts(elements: list[Element], ohms: float) -> list[Element]:
    """Beside ports of a low impedance, what stands for a resistor of 0 Ω is smaller in proportion."""
    for place, each in enumerate(elements if ohms < USUAL_OHMS else ()):
        if each.kind == "r" and not each.value:
            elements[place] = replace(short := solvable(each), value=short.value * ohms / USUAL_OHMS)
    return elements


def _with_elements_set(deck: _Deck, elements: list[Element]) -> list[Element]:
    """A setting that names no parameter may name an element."""
    design, known, values = deck.design, element_values(elements) if deck.others else {}, {}
    for key, value in deck.others.items():
        if key.lower() in known:
            if isinstance(value, str):
                raise InputError(
                    f'{key}: {quoted(value)} is not a number, as an element needs. Write it like "4.3 nH".'
                )
            values[key.lower()] = value
        elif own := [name for name in known if name.startswith(f"{key.lower()}.")]:
            raise InputError(f"{design.path}: {key} has several values. Name one, such as {' or '.join(own[:3])}.")
        elif any(each.label == key.lower() for each in elements):
            raise InputError(f"{design.path}: the value of {key} is no single number. Give it a .param, and name that.")
        else:
            meant = suggestion(key, [*deck.offered, *design.known_keys(), *list(known)[:2000]])
            raise InputError(
                f"{design.path} has no parameter {quoted(key)}, and no such element.{meant} "
                f"Its parameters are: {', '.join(deck.offered[:12]) or 'none'}."
            )
    return with_values(elements, values) if values else elements


@collection_paused()
def read_user_circuit(design: NetlistDesign) -> Circuit:
    """The circuit of a netlist or a template, flat, with its ports chosen and the design's parameters set."""
    deck = _Deck.read(design)
    board, ports = _with_ports(deck)
    _warn_of_slips(deck, board.flat, ports)
    _warn_of_sources(deck, board)
    pins, root = board.pins(ports), board.flat.root
    elements = without_other_benches(list(board.elements.values()), pins)
    warn_of_silenced(board.silenced, elements)
    elements = with_data(_with_elements_set(deck, elements), pins)
    elements = with_dc_paths(elements, pins, ports[0].ohms, board.flat)
    elements = _with_shorts(elements, min(port.ohms for port in ports))
    name = re.sub(r"\W", "_", root.scope.name[:60], flags=re.ASCII) if root.scope.card else "circuit"
    lines = [f".subckt {name} {' '.join(map(local_name, pins))}", *circuit_cards(elements, local_name), f".ends {name}"]
    ohms = tuple(port.ohms for port in ports)
    return Circuit(
        design.name,
        "\n".join(lines) + "\n",
        name,
        len(ports),
        ohms[0],
        design.fm,
        ohms if len(set(ohms)) > 1 else (),
        parameters=_values(board.flat),
        band=own_band(deck.text, (root.caller or root).parameters),
        random_numbers=_random_numbers(deck, board.flat),
        places={path_of(each.name): each.where for each in elements},
    )
