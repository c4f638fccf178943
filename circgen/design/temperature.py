"""How the parts' values follow the temperature: each in a straight line, from its value at 27 °C.

ngspice and `pss` always run at 27 °C. Only the values in the netlist change.
"""

import re
from collections.abc import Mapping
from typing import Any

from circgen.design.quantity import parse_quantity
from circgen.errors import InputError, quoted

NOMINAL_C = 27.0
#: Where a straight line serves.
BOARD_RANGE_C = (-100.0, 200.0)
#: By design key: the coefficient, per kelvin, where a design gives none. All are assumed.
ASSUMED_COEFFICIENTS = {
    "TC_L": 75e-6,  # wire-wound on ceramic: +25 to +125 ppm/K
    "TC_C": 30e-6,  # the limit of C0G
    "TC_R": 100e-6,  # thick film
    "TC_varactor": 300e-6,  # silicon, at a few volts of reverse bias
    "TC_loss": 2000e-6,  # copper under skin effect: half of its 3900 ppm/K
}
_DEGREES = r"(?:[°º˚]|deg(?:rees?)?)?\s*"


def parse_temperature(value: object) -> float:
    """Degrees Celsius, from a number or from text such as ``"85 C"``, ``"-40 °C"``, ``"358 K"`` or ``"185 °F"``."""
    text = str(value)[:100].replace("℃", "C").replace("–", "-").strip()
    match = re.fullmatch(rf"(.*[\d.])\s*{_DEGREES}(c|celsius|k|kelvin|f|fahrenheit)?", text, re.IGNORECASE)
    if not match:
        raise InputError(f'{quoted(value)} is not a temperature. Write it like "85 C".')
    number, scale = parse_quantity(match[1]), (match[2] or "c")[0].lower()
    return {"c": number, "k": round(number - 273.15, 10), "f": (number - 32) / 1.8}[scale]


def parse_coefficient(value: object) -> float:
    """A relative change per kelvin, from a number or from text such as ``"75 ppm/K"`` or ``"0.2 %/°C"``."""
    text = re.sub(rf"(?i)\s*(?:/|per)\s*{_DEGREES}[ck]$", "", str(value)[:100].replace("℃", "C").strip())
    try:
        return parse_quantity(text[:-3]) / 1e6 if text.lower().endswith("ppm") else parse_quantity(text)
    except InputError:
        raise InputError(f'{quoted(value)} is not a temperature coefficient. Write it like "75 ppm/K".') from None


def coefficients(values: Mapping[str, Any]) -> dict[str, float]:
    """Each coefficient, per kelvin, of a design with these `values()`: its own, or else the assumed one."""
    return {key: values.get(key, assumed) for key, assumed in ASSUMED_COEFFICIENTS.items()}


def drift(values: Mapping[str, Any], key: str) -> float:
    """The value of `key` at the design's temperature, over its value at 27 °C."""
    if "temperature" not in values:
        return 1.0
    factors = {name: 1 + each * (values["temperature"] - NOMINAL_C) for name, each in coefficients(values).items()}
    if key.startswith("Q_L"):  # Q = ωL/R
        return float(factors["TC_L"] / factors["TC_loss"])
    if key == "Cpad":
        return 1.0
    return float(factors.get("TC_varactor" if key == "varactor" else f"TC_{key[0]}", 1.0))
