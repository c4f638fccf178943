"""The parameters and functions in force at one place of a circuit, and expressions worked out with them."""

import math
import re
from dataclasses import dataclass, field

from circgen.circuit.distribution import Distribution
from circgen.circuit.expression import Expression, Node, Probe, apply, number, numbered
from circgen.design.quantity import damaged_suffix
from circgen.errors import InputError, quoted, suggestion
from circgen.spice.cards import PlacedError, blaming
from circgen.spice.definitions import Formula, Model, defined_twice
from circgen.spice.dialect import TOOLS, Dialect
from circgen.spice.functions import call
from circgen.spice.random_values import Draws, is_random
from circgen.spice.syntax import ends_in_a, parse, read_number

#: Steps of arithmetic for one circuit, beyond `STEPS_A_CARD` for each of its cards.
MAX_STEPS = 300_000
STEPS_A_CARD = 100
MAX_CALL_DEPTH = 50
_DIRECT_DEPTH = 20  # parameters that wait on each other on Python's own stack

_HERTZ = apply("/", apply("abs", Node("s")), 2 * math.pi)
_CONSTANTS = {"pi": math.pi, "e": math.e, "temp": 27.0, "temper": 27.0, "tnom": 27.0, "true": 1.0, "false": 0.0}
_CONSTANTS |= {"boltz": 1.380649e-23, "echarge": 1.602176634e-19, "kelvin": -273.15, "gmin": 1e-12}
_CONSTANTS |= {"planck": 6.62607015e-34}
_BUILT_IN = {name: number(value) for name, value in _CONSTANTS.items()} | {"time": Node("time"), "hertz": _HERTZ}
_TWO_PI = r"(?:2(?:\.0*)?\*(?:pi|3\.14\d*)|pi\*2|6\.28\d*)"


class CircularError(PlacedError):
    """A parameter needs its own value."""


class _TooDeepError(Exception):
    """A parameter must be worked out first, from the bottom of the stack."""

    def __init__(self, owner: "Parameters", name: str) -> None:
        self.wanted = owner, name


@dataclass
class Work:
    """What all the parameters of one circuit share."""

    dialect: Dialect = "ngspice"
    steps_left: int = MAX_STEPS
    depth: int = 0
    calls: int = 0
    is_part: bool = False  #: whether it is a maker's part. Their files seldom mark their dialect
    celsius: float | None = None  #: the circuit's temperature, if the user has set one
    draws: Draws = field(default_factory=Draws)
    unread: str = ""  #: a note on what could not be read, and so may hide a definition


@dataclass(eq=False)
class Parameters:
    """The names of one instance, then those of its callers. Each is worked out when it is first used."""

    formulas: dict[str, list[Formula]] = field(default_factory=dict)
    known: dict[str, Node] = field(default_factory=dict)
    outer: "Parameters | None" = None
    work: Work = field(default_factory=Work)
    used: set[str] = field(default_factory=set)
    _open: set[str] = field(default_factory=set)
    _redrawn: set[str] = field(default_factory=set)

    def inner(self, formulas: dict[str, list[Formula]], known: dict[str, Node]) -> "Parameters":
        """These parameters with others in front of them."""
        return Parameters(formulas, known, self, self.work)

    def owner(self, name: str) -> "Parameters | None":
        """The nearest level that defines `name`."""
        level: Parameters | None = self
        while level is not None and name not in level.known and name not in level.formulas:
            level = level.outer
        return level

    def literal(self, word: str, of: str = "") -> float | None:
        """The value of a number; None if `word` is none. `of` is the card or the key, whose letter tells the unit."""
        work = self.work
        if (value := read_number(word, work.dialect == "xyce")) is None or not ends_in_a(word):
            return value
        is_ngspice, letter = work.dialect == "ngspice", of[:1].lower()
        if letter in ("c", "l") and is_ngspice:
            return value * 1e-18
        if letter in ("c", "l") or (is_ngspice and value and letter not in ("i", "j", "g") and not work.is_part):
            other = "earlier versions pass" if is_ngspice else f"{TOOLS[work.dialect]} passes"
            raise InputError(
                f"ngspice now reads the {word[-1]} of {quoted(word)} as 1e-18, but {other} over it. "
                f"Write {value * 1e-18:g}, or {value:g}."
            )
        return value

    def number(self, text: str, of: str = "") -> float:
        """The value of a number, or of an expression that is constant. For `of`, see `literal`."""
        value = self.literal(text, of)
        if value is None:
            if (node := self.tree(text, varies=False, of=of)).name != "number":
                raise InputError(f"{quoted(text)} varies, and must be a fixed value here. Correct it.")
            value = node.value
        if not math.isfinite(value):
            raise InputError(f"{quoted(text)} has no finite value. Correct it.")
        return value

    def of_model(self, model: Model, key: str) -> float:
        """One of a model's values, for one device."""
        value = nominal = self.number(model.values[key], key)
        for each in (each for each in model.tolerances if each.key == key):
            draws, spread = (
                self.work.draws,
                Distribution.UNIFORM if each.options in ("", "/uniform") else Distribution.UNKNOWN,
            )
            if width := self.number(each.amount, key) * (nominal / 100 if each.is_percent else 1):
                lot = f"{model.name.lower()}.{key}.lot"
                value += width * (draws.new("dev", spread) if each.scope == "dev" else draws.shared(lot, spread))
        return value

    def tree(self, text: str, varies: bool = True, of: str = "") -> Node:
        """An expression with its parameters and functions put in. `varies` says that it is a source's."""
        waiting: list[tuple[Parameters, str]] = []
        while True:
            try:
                if not waiting:
                    return self._bound(text, varies, of=of)
                owner, name = waiting[-1]
                owner._open.discard(name)
                owner._parameter(name)
                waiting.pop()
            except _TooDeepError as deeper:
                if waiting:
                    waiting[-1][0]._open.add(waiting[-1][1])
                waiting.append(deeper.wanted)
            except RecursionError:
                raise InputError("this expression and its functions are nested too deeply. Simplify them.") from None

    def _bound(self, text: str, varies: bool, defining: str = "", of: str = "") -> Node:
        work, stack = self.work, list[Node]()
        is_laplace = self.known.get("s") == Node("s")  # there, every tool's ^ is a power
        steps = parse(text.replace("^", "**"), "ngspice") if is_laplace else parse(text, work.dialect)
        work.steps_left -= len(steps)
        if work.steps_left < 0:
            raise InputError(f"the expressions pass the limit of {MAX_STEPS} steps to work out. Simplify them.")
        for kind, word, count in steps:
            if kind == "number":
                if (value := self.literal(word, of)) is None:
                    raise damaged_suffix(word) or InputError(f"{quoted(word)} is not a number. Write it like 4.7p.")
                stack.append(number(value))
            elif kind == "probe":
                stack.append(_probe(word))
            elif kind == "name":
                # As in the default vdc={vdc}, a parameter's own name stands for the one further out.
                is_outer = word == defining and self.outer is not None and self.outer.owner(word) is not None
                stack.append((self.outer if is_outer and self.outer else self)._named(word, text))
            else:
                operands = stack[len(stack) - count :]
                stack[len(stack) - count :] = [self._called(word, operands, varies)]
        return stack[0]

    def _named(self, name: str, text: str) -> Node:
        if (owner := self.owner(name)) is not None:
            owner.used.add(name)
            is_known = name in owner.known and (name not in owner._redrawn or self.work.depth >= _DIRECT_DEPTH)
            return owner.known[name] if is_known else owner._parameter(name)
        if name in ("temp", "temper") and self.work.celsius is not None:
            return number(self.work.celsius)
        if name in _BUILT_IN:
            return _BUILT_IN[name]
        if name == "freq":
            return self._frequency(text)
        levels, names = [self], list[str]()
        for level in levels:
            names += [key for key in (*level.known, *level.formulas) if not key.endswith(")")]
            levels += [level.outer] if level.outer else []
        advice = suggestion(name, names) or " Add a .param card for it."
        raise InputError(f"parameter {quoted(name)} is not defined.{advice} {self.work.unread}".rstrip())

    def _frequency(self, text: str) -> Node:
        """FREQ is in hertz in Xyce, and in rad/s in IsSpice. Elsewhere a factor of 2π beside it shows which."""
        code = re.sub(r"[\s()]", "", text.lower())
        if self.work.dialect == "xyce" or re.search(rf"{_TWO_PI}\*freq|freq\*{_TWO_PI}", code):
            return _HERTZ
        if re.search(rf"freq/(?:{_TWO_PI}|2/pi)", code):
            return apply("abs", Node("s"))
        raise InputError("FREQ is in hertz in some simulators and in rad/s in others. Write hertz, or 2*pi*hertz.")

    def _formula(self, key: str) -> Formula:
        *earlier, formula = self.formulas[key]
        for other in earlier:
            if other.card.section != formula.card.section and other.expression != formula.expression:
                raise defined_twice(key, other.card, formula.card)
        return formula

    def _parameter(self, name: str) -> Node:
        formula = self._formula(name)
        if name in self._open:
            raise CircularError(f"{formula.card.where}: {name} is defined by itself. Give it a value.")
        if self.work.depth >= _DIRECT_DEPTH:
            raise _TooDeepError(self, name)
        self._open.add(name)
        self.work.depth += 1
        draws, user = self.work.draws, self.work.draws.subject
        try:
            with blaming(formula.card):
                # ngspice draws a parameter's own random value anew wherever the parameter is used.
                steps = parse(formula.expression) if self.work.dialect == "ngspice" else ()
                is_redrawn = any(kind == "call" and is_random(word, count) for kind, word, count in steps)
                draws.subject = user if is_redrawn else name
                value = self._bound(formula.expression, varies=False, defining=name)
        finally:
            self._open.discard(name)
            self.work.depth -= 1
            draws.subject = user
        self.known[name] = value
        self._redrawn.update([name] * is_redrawn)
        return value

    def _called(self, name: str, operands: list[Node], varies: bool) -> Node:
        if not name.isidentifier() or (owner := self.owner(f"{name}()")) is None:
            if is_random(name, len(operands)):
                return self.work.draws.call(name, operands)
            if (found := call(name, operands, self.work.dialect, varies)) is None:
                raise InputError(f"function {name[:60]}() is not known. Define it with .func, or write the value.")
            self.work.steps_left -= len(operands) if name in ("table", "pwl") else 0
            return found
        formula = owner._formula(f"{name}()")
        if len(operands) != len(formula.arguments or ()):
            raise InputError(f"{name}() does not take {len(operands)} arguments. Correct the call.")
        if self.work.calls >= MAX_CALL_DEPTH:
            raise InputError(f"{name}() is defined by itself, or through {MAX_CALL_DEPTH} others. Break the cycle.")
        # The body sees the parameters of the card that uses it, but not the arguments of a function that calls it.
        place = self.outer if isinstance(self, _Arguments) and self.outer else self
        body = _Arguments({}, dict(zip(formula.arguments or (), operands, strict=True)), place, self.work)
        self.work.calls += 1
        try:
            return body._bound(formula.expression, varies)
        finally:
            self.work.calls -= 1


class _Arguments(Parameters):
    """The arguments of one call of a ``.func``."""


def _probe(text: str) -> Probe:
    kind, *names = text.replace(",", " ").split()
    if not 1 <= len(names) <= (2 if kind == "v" else 1):
        raise InputError(f"{kind}({quoted(','.join(names))}) cannot be read. Write v(NODE), v(NODE,NODE) or i(SOURCE).")
    return Probe("probe", control=(kind, *names, "0")[: 3 if kind == "v" else 2])


def constant(text: str) -> float:
    """The value of a number (``4.7pF``, ``4k7``), or of an expression of numbers. As in SPICE, ``M`` is milli."""
    return Parameters(work=Work(is_part=True)).number(text)


def parse_expression(text: str) -> Expression:
    """An expression that has no parameters, with its nodes and sources named as they are written."""

    def named(node: Node) -> tuple[str, ...]:
        if not isinstance(node, Probe):
            raise InputError("ddt() needs a circuit around it. Put it in a B source.")
        return node.control

    return numbered(Parameters().tree(text), named)
