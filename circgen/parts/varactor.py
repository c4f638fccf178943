"""Varactors."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from circgen.arrays import Real
from circgen.errors import InputError, nearest, quoted
from circgen.files import bundled_folder


@dataclass(frozen=True)
class Varactor:
    """A two-pin varactor."""

    name: str
    cjo: float
    vj: float
    m: float
    cp: float
    rs: float
    ls: float
    bv: float

    def junction_capacitance(self, reverse_volts: Real) -> Real:
        """The junction's capacitance in farads."""
        return self.cjo / (1 + np.maximum(reverse_volts, -self.vj / 2) / self.vj) ** self.m

    def capacitance(self, reverse_volts: Real) -> Real:
        """The low-frequency capacitance between the pins."""
        return self.junction_capacitance(reverse_volts) + self.cp

    def subckt(self, name: str) -> str:
        """Self-contained SPICE."""
        law = f"CJO=0 CJP={{{self.cjo:.12g}*scale}} PHP={self.vj} MJSW={self.m} FCS={min(0.5, 0.99 / self.vj):.6g}"
        lines = [f"* Varactor {self.name}", f".subckt {name} anode cathode params: scale=1"]
        lines += [f"LS anode lead {self.ls:.12g}"] + [f"CP lead cathode {self.cp:.12g}"] * bool(self.cp)
        lines += [f"RS lead junction {self.rs}", "DJ junction cathode chip pj=1"]
        return "\n".join([*lines, f".model chip D(IS=1e-14 BV={self.bv} {law})", f".ends {name}\n"])


def bundled_varactors() -> list[str]:
    """The names of the bundled varactors."""
    return sorted(path.stem for path in bundled_folder("models").glob("*.lib"))


@cache
def load_varactor(spec: str) -> Varactor:
    """A bundled varactor."""
    name = {name.lower(): name for name in bundled_varactors()}.get(spec.lower())
    if name is None:
        raise InputError(f"no varactor {quoted(spec)}. Did you mean {nearest(spec, bundled_varactors())[0]}?")
    text = (bundled_folder("models") / f"{name}.lib").read_text()
    given = {key: float(value) for key, value in re.findall(r"(?m)(\w+)(?:=|(?<=^..) \w+ \w+ )(\d[\d.]*)", text)}
    cjo, cp, ls = given["CJO"] * 1e-12, given.get("CP", 0) * 1e-12, given["LS"] * 1e-9
    return Varactor(name, cjo, given["VJ"], given["M"], cp, given["RS"], ls, given["BV"])
