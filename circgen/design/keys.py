"""The keys of a design file: what each means, its unit, and the values that it may take."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from circgen.design.quantity import format_quantity, parse_quantity, parse_rms_voltage
from circgen.design.temperature import parse_coefficient, parse_temperature
from circgen.errors import InputError, quoted

_NAMES_A_FILE = re.compile(r"#|[/\\]|\.[a-z]\w*$", re.IGNORECASE)


@dataclass(frozen=True)
class Number:
    """A numeric key. Its range is far wider than real use, and is there to catch a forgotten prefix."""

    meaning: str
    unit: str
    lowest: float
    highest: float
    may_be_file: bool = False
    read: Callable[[object], float] | None = None  #: in place of `parse_quantity`

    def parse(self, value: object) -> float | str:
        """The value in SI units, or the ``FILE[#NAME]`` of a maker's model where the key takes one."""
        if self.may_be_file and isinstance(value, str) and _NAMES_A_FILE.search(value.strip()):
            return value.strip()
        if self.highest == math.inf and str(value).strip().lower() == "inf":
            return math.inf
        number = self.read(value) if self.read else parse_quantity(value, self.unit)
        if not self.lowest <= number <= self.highest:
            span = " to ".join(self.text(end) for end in (self.lowest, self.highest))
            hint = f" (a plain number is in {self.unit})" if self.unit and number > 0 else ""
            fault = "negative" if number < 0 <= self.lowest else "out of range"
            raise InputError(f"{quoted(value)} is {fault}. Give {span}{hint}.")
        return number

    def text(self, value: float, digits: int = 4) -> str:
        """`value` with its unit, in ASCII. `parse` reads it back."""
        if self.unit == "°C":
            return f"{value:.{digits}g} C"
        if self.unit == "1/K":
            return f"{value * 1e6:.{max(digits, 5)}g} ppm/K"
        return format_quantity(value, self.unit, digits)


def _frequency(meaning: str) -> Number:
    return Number(meaning, "Hz", 1e3, 1e12)


def _inductor(meaning: str) -> Number:
    return Number(meaning, "H", 1e-13, 0.1, may_be_file=True)


def _capacitor(meaning: str) -> Number:
    return Number(meaning, "F", 1e-16, 1e-3, may_be_file=True)


def _coefficient(what: str) -> Number:
    return Number(f"temperature coefficient of {what}", "1/K", -5e-3, 5e-3, read=parse_coefficient)


PASSIVES = {
    "L0": _inductor("tank inductor"),
    "Lrf": _inductor("RF balun inductor"),
    "Crf": _capacitor("RF balun capacitor"),
    "Lm": _inductor("modulation balun inductor"),
    "Cm": _capacitor("modulation balun capacitor"),
    "Ld": _inductor("choke that feeds each varactor pair"),
    "CB": _capacitor("DC block at each generator"),
    "Lf": _inductor("port filter inductor"),
    "Cf": _capacitor("port filter capacitor"),
    "Lf2": _inductor("inductor of the port filter's second section"),
    "Cf2": _capacitor("capacitor of the port filter's second section"),
}
#: The inductor and the capacitor of each filter section, from the junction outward.
FILTER_KEYS = (("Lf", "Cf"), ("Lf2", "Cf2"))
#: The key of the frequency at which each part's Q holds, and each maker's part is characterised.
WORKS_AT = {key: "fm" if key in ("Lm", "Cm", "Ld", "CB") else "frf" for key in PASSIVES}

NUMBERS = {
    "frf": _frequency("centre frequency"),
    "fm": _frequency("modulation frequency"),
    "Z0": Number("port impedance", "Ω", 0.1, 1e5),
    "Vdc": Number("reverse bias", "V", 0, 1e3),
    "Vm": Number("each generator's rms voltage into a matched load", "V", 0, 100, read=parse_rms_voltage),
    "RB": Number("bias resistor", "Ω", 1, 1e10),
    "C0": Number("mean tank capacitance", "F", 1e-16, 1e-3),
    "depth": Number("modulation depth, dC/C0", "", 0, 0.9999),
    "Q0": Number("unloaded Q of each tank", "", 0.1, math.inf),
    **PASSIVES,
    **{f"Q_{key}": Number(f"Q of {key} at {WORKS_AT[key]}", "", 0.1, 1e9) for key in PASSIVES},
    "Q_Ld_rf": Number("Q of Ld at frf", "", 0.1, 1e9),
    **{f"SRF_{key}": _frequency(f"self-resonance of {key}") for key in PASSIVES},
    "Cpad": Number("capacitance to ground at each node of the RF path", "F", 0, 1e-9),
    "Cdc": Number("bypass capacitor of the bias", "F", 1e-16, 1e-3),  # fixed: no design sets it
    "temperature": Number("temperature of the circuit", "°C", -273.15, 1000, read=parse_temperature),
    "TC_L": _coefficient("each inductance"),
    "TC_C": _coefficient("each capacitor"),
    "TC_R": _coefficient("each bias resistor"),
    "TC_varactor": _coefficient("each varactor's capacitance"),
    "TC_loss": _coefficient("each inductor's loss resistance"),
}
