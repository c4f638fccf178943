"""The record of one soldered part, and the keys that fill it in.

A key is for every position of its part, or for those that it names: ``Lrf``, ``Lrf_u``, ``Lrf_u1``. The narrowest wins.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from circgen.design.keys import NUMBERS, PASSIVES, WORKS_AT, Number
from circgen.design.sold.catalogue_file import find_part
from circgen.design.sold.grades import parse_package, parse_tolerance, relative_tolerance
from circgen.design.sold.sold_part import SoldPart
from circgen.errors import InputError, quoted

#: The parts that have a record. All of a design's varactors are alike.
PART_KEYS = (*PASSIVES, "RB", "varactor")
#: By the key's prefix, what the keys say that are text.
TEXT_MEANINGS = {"tol": "tolerance of", "package": "package of", "order": "order number of", "part": "sold part for"}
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
            return parse_tolerance(value, unit_of(self.part))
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
    is_known = general in NUMBERS or (prefix in TEXT_MEANINGS and not match[3] and general != "part_varactor")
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
    sold: SoldPart | None = None  #: its row in a catalogue, with its ratings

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
    def tolerance_text(self) -> str:
        """The tolerance as a datasheet writes it; empty if it has none."""
        is_listed = self.sold and self.sold.tolerance == self.tolerance
        return self.sold.tolerance_text if self.sold and is_listed else self.tolerance or ""

    @property
    def relative_tolerance(self) -> float | None:
        """The tolerance as a share of the value."""
        try:
            return None if self.tolerance is None else relative_tolerance(self.tolerance, self.value, unit_of(self.key))
        except InputError as error:
            raise InputError(f"tol_{self.key}: {error}") from None


@lru_cache(maxsize=256)
def sold_figures(sold: SoldPart, key: str, frf: float, fm: float) -> dict[str, Any]:
    """By a design's key, what a sold part gives."""
    q = sold.q_at(frf if WORKS_AT.get(key, "frf") == "frf" else fm) if key in PASSIVES else None
    q_rf = sold.q_at(frf) if key == "Ld" else None
    if q and q_rf:  # a series and a shunt loss can give no more than this between the two
        least, most = sorted((q * fm / frf, q * frf / fm))
        q_rf = min(max(q_rf, 1.001 * least), most / 1.001)
    figures = {f"Q_{key}": q, f"Q_{key}_rf": q_rf, f"SRF_{key}": sold.srf if key in PASSIVES else None}
    return figures | {f"tol_{key}": sold.tolerance, f"package_{key}": sold.package, f"order_{key}": sold.order_number}


def sold_part(values: Mapping[str, Any], name: str) -> SoldPart:
    """The part that the key `name`, such as ``part_L0_u``, names in a design with these `values`."""
    try:
        return find_part(name.removeprefix("part_")[0], values[name], values.get("catalogue"))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


#: A design with copper has three. It only has to be a low impedance at fm, so it has no key and no tolerance.
BYPASS = Part("Cdc", 10e-9, package="0402")


def part_at(values: Mapping[str, Any], key: str, position: str) -> Part:
    """The record of the part `key` at `position`, in a design with these `values`.

    A sold part gives each figure that no key as narrow as its own gives.
    """
    if key == BYPASS.key:
        return BYPASS
    found: dict[str, Any] = {}
    sold, ordered = None, None
    for scope in reversed(scopes(position)):
        suffix = f"_{scope}" if scope else ""
        if values.get(name := f"part_{key}{suffix}") is not None:
            sold = sold_part(values, name)
            found |= sold_figures(sold, key, values["frf"], values["fm"])
            ordered = sold.value
        for general in _record_keys(key):
            if (value := values.get(general + suffix)) is not None:
                found[general] = value
        if values.get(f"order_{key}{suffix}") is not None:
            ordered = found.get(key)
    value, q, q_rf, srf, tolerance, package, number = (found.get(general) for general in _record_keys(key))
    if isinstance(value, str):  # the file has the loss and the resonance
        q = q_rf = srf = None

    def is_same(other: object) -> bool:
        """An order number is that of one value, so it does not reach a position that has another."""
        if isinstance(value, float) and isinstance(other, float):
            return math.isclose(value, other, rel_tol=1e-9)
        return value == other or (isinstance(value, str) and isinstance(other, float))

    sold = sold if sold and is_same(sold.value) else None
    return Part(key, value, q, q_rf, srf, tolerance, package, (number or None) if is_same(ordered) else None, sold)  # type: ignore[arg-type]


@lru_cache(maxsize=32)
def _record_keys(key: str) -> tuple[str, ...]:
    return key, f"Q_{key}", f"Q_{key}_rf", f"SRF_{key}", f"tol_{key}", f"package_{key}", f"order_{key}"


def layered(values: Mapping[str, object], changes: Mapping[str, object]) -> dict[str, object]:
    """`values` with `changes` on top. Naming a sold part drops what `values` said of the part that it replaces."""
    replaced = {
        at_position(general, own.position)
        for name, value in changes.items()
        if (own := part_key(name)) and own.prefix == "part" and str(value).strip().lower() != "none"
        for general in _record_keys(own.part)
    }
    return {key: value for key, value in values.items() if key not in replaced} | dict(changes)
