"""The record of one soldered part, and the keys that fill it in.

A key is for every position of its part, or for those that it names: ``Lrf``, ``Lrf_u``, ``Lrf_u1``. The narrowest wins.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from circgen.design.keys import NUMBERS, PASSIVES, Number
from circgen.design.quantity import parse_quantity
from circgen.errors import InputError, quoted

#: The parts that have a record. All of a design's varactors are alike.
PART_KEYS = (*PASSIVES, "RB", "varactor")
#: By the key's prefix, what the keys say that are text. They do not change the circuit.
TEXT_MEANINGS = {"tol": "tolerance of", "package": "package of", "order": "order number of"}
#: By the size in inches, that in millimetres.
CHIP_SIZES = {
    **{"0201": "0603", "0402": "1005", "0603": "1608", "0805": "2012"},
    **{"1008": "2520", "1206": "3216", "1812": "4532"},
}
DIODE_CASES = ("SC79", "SOD323", "TSLP-2-1")
_KEY = re.compile(
    rf"(?:(q|srf|{'|'.join(TEXT_MEANINGS)})_)?({'|'.join(PART_KEYS)})(_rf)?(?:[_.]((?:u|l|j)?[1-3]|u|l|j|star[ul]?))?",
    re.IGNORECASE,
)
_LONGEST_ORDER_NUMBER = 100


class PartKey(NamedTuple):
    """A key of a part's record, taken apart."""

    general: str  #: the key without its position, such as ``Q_Lrf``
    part: str  #: such as ``Lrf``
    position: str  #: such as ``u`` or ``u1``; empty for all

    @property
    def name(self) -> str:
        """The key in its proper spelling."""
        return at_position(self.general, self.position)

    @property
    def prefix(self) -> str:
        """What it says of the part, such as ``Q`` or ``package``; empty for its value."""
        return self.general.partition("_")[0] if "_" in self.general else ""

    @property
    def meaning(self) -> str:
        """For a design file's comment."""
        what = NUMBERS[self.general].meaning if self.general in NUMBERS else f"{TEXT_MEANINGS[self.prefix]} {self.part}"
        return f"{what}, position {self.position}" if self.position else what

    def parse(self, value: object) -> float | str:
        """The value as a design holds it."""
        if self.general in NUMBERS:
            return NUMBERS[self.general].parse(value)
        if self.prefix == "tol":
            return _tolerance_text(self.part, value)
        if self.prefix == "package":
            return parse_package(self.part[0], value)
        if not isinstance(value, str | int) or not 0 < len(text := str(value).strip()) <= _LONGEST_ORDER_NUMBER:
            raise InputError(f"{quoted(value)} is no order number. Give up to {_LONGEST_ORDER_NUMBER} characters.")
        return " ".join(text.split())


def at_position(key: str, position: str) -> str:
    """The key that holds at one position, or at a group of them."""
    return f"{key}_{position}" if position else key


@lru_cache(maxsize=1024)
def part_key(name: str) -> PartKey | None:
    """`name` in any letter case, with ``_`` or ``.`` before its position; None if it is no key of a part's record."""
    if not (match := _KEY.fullmatch(name.strip())):
        return None
    prefix, position = (match[1] or "").lower(), (match[4] or "").lower()
    part = next(key for key in PART_KEYS if key.lower() == match[2].lower())
    general = f"{prefix if prefix in TEXT_MEANINGS else prefix.upper()}_{part}".lstrip("_") + "_rf" * bool(match[3])
    is_known = general in NUMBERS or (prefix in TEXT_MEANINGS and not match[3])
    return PartKey(general, part, position) if is_known and not (position and part == "varactor") else None


def number_of(key: str) -> Number | None:
    """The unit and the range of a numeric key, with or without a position."""
    own = part_key(key)
    return NUMBERS.get(own.general if own and own.name == key else key)


def unit_of(key: str) -> str:
    """The unit of a numeric key; empty for any other name."""
    return number.unit if (number := number_of(key)) else ""


@lru_cache(maxsize=128)
def scopes(position: str) -> tuple[str, ...]:
    """The positions whose keys hold at `position`, the narrowest first: ``u1``, ``u``, and all."""
    group = "star" if position.startswith("star") else position.rstrip("123")
    return tuple(dict.fromkeys((position, group, "")))


def narrowest_key(values: Mapping[str, Any], key: str, position: str) -> str | None:
    """Of `key` and its forms with a position, the one in `values` that holds at `position`."""
    return next((name for scope in scopes(position) if values.get(name := at_position(key, scope)) is not None), None)


def parse_package(letter: str, value: object) -> str:
    """The package of a part whose key starts with `letter`: a chip's size in inches, or a varactor's case."""
    chips = [size for size in CHIP_SIZES if size != "1008" or letter == "L"]
    offered = DIODE_CASES if letter == "v" else chips
    text = f"{value:04d}" if isinstance(value, int) else re.sub(r"[\s-]", "", str(value)[:100]).upper()
    text = {"SOD523": "SC79", "SOD882": "TSLP21"}.get(text, text)
    if found := next((each for each in offered if each.replace("-", "") == text), None):
        return found
    raise InputError(f"{quoted(value)} is no package that circgen has for it. Write one of {', '.join(offered)}.")


def _tolerance_text(part: str, value: object) -> str:
    text = re.sub(r"^\s*(±|\+/?-)", "", str(value)[:100]).strip()
    if text.endswith("%"):
        if 0 <= (share := parse_quantity(text)) < 1:
            return f"{100 * share:.6g} %"
    elif part in NUMBERS and re.match(r"[\d.,]+\s*[^\d\s.,]", text):
        return NUMBERS[part].text(parse_quantity(text, NUMBERS[part].unit), 6)
    raise InputError(f'{quoted(value)} is no tolerance. Write a percentage such as "2 %", or an amount with its unit.')


@dataclass(frozen=True)
class Part:
    """All that a design says of the part at one position. Parts that are equal are bought as one."""

    key: str
    value: float | str  #: in SI units at 27 °C, or the ``FILE[#NAME]`` of a maker's model
    q: float | None = None  #: at the frequency at which it works
    q_rf: float | None = None  #: a choke's, at frf
    srf: float | None = None  #: its self-resonance, in hertz
    tolerance: str | None = None  #: such as ``2 %`` or ``200 pH``
    package: str | None = None
    order_number: str | None = None

    @property
    def is_model(self) -> bool:
        """Whether a maker's file describes it, with its loss and its resonance."""
        return isinstance(self.value, str)

    @property
    def figures(self) -> dict[str, float | str]:
        """What the circuit is made from, by key: ``L0``, ``Q_L0`` and ``SRF_L0``, as far as it has them."""
        key = self.key
        given = {key: self.value, f"Q_{key}": self.q, f"Q_{key}_rf": self.q_rf, f"SRF_{key}": self.srf}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def relative_tolerance(self) -> float | None:
        """The tolerance as a share of the value."""
        if self.tolerance is None or self.tolerance.endswith("%"):
            return None if self.tolerance is None else parse_quantity(self.tolerance)
        if (
            isinstance(self.value, str)
            or (amount := parse_quantity(self.tolerance, NUMBERS[self.key].unit)) >= self.value
        ):
            raise InputError(f"tol_{self.key}: a tolerance must be less than the part's value. Give a percentage.")
        return amount / self.value


#: A design with copper has three. It only has to be a low impedance at fm, so it has no key and no tolerance.
BYPASS = Part("Cdc", 10e-9, package="0402")


def part_at(values: Mapping[str, Any], key: str, position: str) -> Part:
    """The record of the part `key` at `position`, in a design with these `values`."""
    if key == BYPASS.key:
        return BYPASS

    def stated(general: str) -> Any:
        return values.get(narrowest_key(values, general, position) or "")

    value, tolerance, package = stated(key), stated(f"tol_{key}"), stated(f"package_{key}")
    # An order number is that of one value, so it does not reach a position that has another.
    number = narrowest_key(values, f"order_{key}", position)
    is_its_value = (
        number and values[narrowest_key(values, key, number.removeprefix(f"order_{key}")[1:]) or key] == value
    )
    order_number = values[number] if number and is_its_value else None
    if isinstance(value, str):
        return Part(key, value, tolerance=tolerance, package=package, order_number=order_number)
    return Part(
        key, value, stated(f"Q_{key}"), stated(f"Q_{key}_rf"), stated(f"SRF_{key}"), tolerance, package, order_number
    )
