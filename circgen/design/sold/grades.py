"""Packages and tolerances, as a design's keys and a catalogue's cells state them."""

import re

from circgen.design.quantity import format_quantity, parse_quantity
from circgen.errors import InputError, quoted

#: By the size in inches, that in millimetres.
CHIP_SIZES = {
    **{"0201": "0603", "0402": "1005", "0603": "1608", "0805": "2012"},
    **{"1008": "2520", "1206": "3216", "1812": "4532"},
}
DIODE_CASES = ("SC79", "SOD323", "TSLP-2-1")


def parse_package(letter: str, value: object) -> str:
    """The package of a part whose key starts with `letter`: a chip's size in inches, or a varactor's case."""
    chips = [size for size in CHIP_SIZES if size != "1008" or letter == "L"]
    offered = DIODE_CASES if letter == "v" else chips
    text = f"{value:04d}" if isinstance(value, int) else re.sub(r"[\s-]", "", str(value)[:100]).upper()
    text = {"SOD523": "SC79", "SOD882": "TSLP21"}.get(text, text)
    if found := next((each for each in offered if each.replace("-", "") == text), None):
        return found
    raise InputError(f"{quoted(value)} is no package that circgen has for it. Write one of {', '.join(offered)}.")


def parse_tolerance(value: object, unit: str) -> str:
    """A tolerance in one spelling, such as ``2 %`` or ``200 pH``. With no `unit`, it must be a percentage."""
    text = re.sub(r"^\s*(±|\+/?-)", "", str(value)[:100]).strip()
    if text.endswith("%"):
        if 0 <= (share := parse_quantity(text)) < 1:
            return f"{100 * share:.6g} %"
    elif unit and re.match(r"[\d.,]+\s*[^\d\s.,]", text):
        return format_quantity(parse_quantity(text, unit), unit, 6)
    raise InputError(f'{quoted(value)} is no tolerance. Write a percentage such as "2 %", or an amount with its unit.')


def relative_tolerance(tolerance: str, value: float | str, unit: str) -> float:
    """What `parse_tolerance` gave, as a share of the part's `value`."""
    if tolerance.endswith("%"):
        return parse_quantity(tolerance)
    if isinstance(value, str) or (amount := parse_quantity(tolerance, unit)) >= value:
        raise InputError("a tolerance must be less than the part's value. Give a percentage.")
    return amount / value
