"""The impedances of a full design's parts, in ohms, at any frequency above zero."""

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.keys import WORKS_AT
from circgen.design.part_record import narrowest_key
from circgen.design.schema import FullDesign
from circgen.errors import UnsupportedError
from circgen.parts.varactors.varactor import Varactor


def passive_impedance(design: FullDesign, key: str, hertz: float | Real) -> Complex:
    """The first inductor or capacitor of this key, with its loss and self-resonance, at the design's temperature."""
    position = design.positions(key)[0]
    part = design.part(key, position)
    value, q, q_rf, srf = part.value, part.q, part.q_rf, part.srf
    if isinstance(value, str):
        from circgen.parts.passives.makers_model import load_passive

        ohms = load_passive(design, narrowest_key(design.values(), key, position) or key).impedance(hertz)
        return np.asarray(ohms * design.drift(key) ** (1 if key.startswith("L") else -1))
    value, q = value * design.drift(key), q and q * design.drift(f"Q_{key}")
    omega, working = 2 * np.pi * np.asarray(hertz), 2 * np.pi * getattr(design, WORKS_AT[key])
    partner = 1 / ((2 * np.pi * srf) ** 2 * value) if srf else 0.0
    if key.startswith("L"):
        across = 1j * omega * partner
        if q and q_rf:  # a series and a shunt loss, which together give the Q at fm and the Q at frf
            ratio, q_rf = design.fm / design.frf, q_rf * design.drift(f"Q_{key}_rf")
            across = across + (1 / q_rf - ratio / q) / (1 - ratio**2) / (2 * np.pi * design.frf * value)
            q = (1 - ratio**2) / (1 / q - ratio / q_rf)
        coil = 1j * omega * value + (working * value / q if q else 0.0)
        return np.asarray(coil / (1 + across * coil))
    return np.asarray(1 / (1j * omega * value) + 1j * omega * partner + (1 / (working * value * q) if q else 0.0))


def bias_ohms(design: FullDesign, position: str) -> float:
    """The bias resistor at one position."""
    return float(design.part("RB", position).value)


def require_like_parts(design: FullDesign) -> None:
    """Refuse a design whose sides or ports differ: the theory splits the circuit into the modes of its symmetry."""
    groups = [(key, design.positions(key)) for key in design.passives()]
    groups += [("RB", [each for each in design.positions("RB") if each[:-1] == kind]) for kind in ("", "j")]
    for key, positions in groups:
        if len({tuple(design.part(key, each).figures.items()) for each in positions}) > 1:
            raise UnsupportedError(
                f"{design.name}: the theory takes both sides and all three ports to be alike, and {key} differs from "
                "one position to another. Use the pss or transient engine."
            )


def pad_admittance(design: FullDesign, hertz: float | Real) -> Complex:
    """The siemens from one node of the RF path to ground."""
    return np.asarray(2j * np.pi * np.asarray(hertz) * (design.Cpad or 0.0))


def cathode_impedance(design: FullDesign, hertz: float | Real, shared_henries: float = 0.0) -> Complex:
    """From a pair's cathodes to RF ground: the lead that they share, if any, and then the choke and the pad."""
    outside = 1 / (1 / passive_impedance(design, "Ld", hertz) + pad_admittance(design, hertz))
    return np.asarray(outside + 2j * np.pi * np.asarray(hertz) * shared_henries)


def varactor_impedance(varactor: Varactor, junction_farads: Real, hertz: float | Real) -> Complex:
    """A packaged varactor whose junction has the given capacitance."""
    s = 2j * np.pi * np.asarray(hertz)
    return np.asarray(s * varactor.ls + 1 / (s * varactor.cp + 1 / (varactor.rs + 1 / (s * junction_farads))))
