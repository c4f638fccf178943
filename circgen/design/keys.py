"""The keys of a design file: what each means, its unit, and the values that it may take."""

import math
import re
from dataclasses import dataclass

from circgen.design.quantity import format_quantity, parse_quantity, parse_rms_voltage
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
    rms: bool = False

    def parse(self, value: object) -> float | str:
        """The value in SI units, or the ``FILE[#NAME]`` of a maker's model where the key takes one."""
        if self.may_be_file and isinstance(value, str) and _NAMES_A_FILE.search(value.strip()):
            return value.strip()
        if self.highest == math.inf and str(value).strip().lower() == "inf":
            return math.inf
        number = parse_rms_voltage(value) if self.rms else parse_quantity(value, self.unit)
        if not self.lowest <= number <= self.highest:
            span = " to ".join(format_quantity(end, self.unit) for end in (self.lowest, self.highest))
            hint = f" (a plain number is in {self.unit})" if self.unit and number > 0 else ""
            raise InputError(f"{quoted(value)} is {'negative' if number < 0 else 'out of range'}. Give {span}{hint}.")
        return number


def _frequency(meaning: str) -> Number:
    return Number(meaning, "Hz", 1e3, 1e12)


def _inductor(meaning: str) -> Number:
    return Number(meaning, "H", 1e-13, 0.1, may_be_file=True)


def _capacitor(meaning: str) -> Number:
    return Number(meaning, "F", 1e-16, 1e-3, may_be_file=True)


PASSIVES = {
    "L0": _inductor("tank inductor"),
    "Lrf": _inductor("RF balun inductor"),
    "Crf": _capacitor("RF balun capacitor"),
    "Lm": _inductor("modulation balun inductor"),
    "Cm": _capacitor("modulation balun capacitor"),
    "Ld": _inductor("choke that feeds each varactor pair"),
    "CB": _capacitor("DC block at each generator"),
}
#: The key of the frequency at which each inductor's Q holds, and each maker's part is characterised.
WORKS_AT = {"L0": "frf", "Lrf": "frf", "Crf": "frf", "Lm": "fm", "Cm": "fm", "Ld": "fm", "CB": "fm"}

NUMBERS = {
    "frf": _frequency("centre frequency"),
    "fm": _frequency("modulation frequency"),
    "Z0": Number("port impedance", "Ω", 0.1, 1e5),
    "Vdc": Number("reverse bias", "V", 0, 1e3),
    "Vm": Number("each generator's rms voltage into a matched load", "V", 0, 100, rms=True),
    "RB": Number("bias resistor", "Ω", 1, 1e10),
    "C0": Number("mean tank capacitance", "F", 1e-16, 1e-3),
    "depth": Number("modulation depth, dC/C0", "", 0, 0.9999),
    "Q0": Number("unloaded Q of each tank", "", 0.1, math.inf),
    **PASSIVES,
    **{f"Q_{key}": Number(f"Q of {key} at {WORKS_AT[key]}", "", 0.1, 1e9) for key in PASSIVES if key[0] == "L"},
    **{f"SRF_{key}": _frequency(f"self-resonance of {key}") for key in PASSIVES},
}
