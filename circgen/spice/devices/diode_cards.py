"""Diode cards that mean the same in every ngspice.

Before version 43, ngspice clamps M to 0.9 and VJ to 1/FC, which can double a hyperabrupt varactor's capacitance.
It does not clamp the sidewall's grading, so such a card's junction law is moved there.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from circgen.arrays import Real
from circgen.circuit.element import Element
from circgen.design.quantity import spice_number
from circgen.errors import InputError, quoted
from circgen.spice.definitions import Model

#: A model that was measured in this range of °C is taken as it stands, at ngspice's 27 °C.
ROOM_TEMPERATURE = (20.0, 30.0)
THERMAL_VOLTS = 1.38064852e-23 * 300.15 / 1.6021766208e-19  #: kT/q at 27 °C, with ngspice's constants

_SPELLINGS = {"cj0": "cjo", "cj": "cjo", "pb": "vj", "mj": "m", "cjsw": "cjp", "js": "is", "ik": "ikf", "ib": "ibv"}
_SPELLINGS |= {"nz": "nbv", "tref": "tnom", "t_measured": "tnom", "vjsw": "php", "isw": "jsw"}
_BOTTOM = {"cjo": 0.0, "vj": 1.0, "m": 0.5, "fc": 0.5}
_SIDEWALL = {"cjp": 0.0, "php": 1.0, "mjsw": 0.33, "fcs": 0.5}
_SOLVED = {"is", "n", "rs", "tt", "bv", "ibv", "nbv", "isr", "nr", "ikf", "kf", *_BOTTOM, *_SIDEWALL}
_RATINGS = "mfg type pn vpk iave ipk irms diss vceo icrating fv_max bv_max id_max pd_max te_max"
# At the nominal temperature these change nothing. (KF stays, so that `noise` can say that it leaves it out.)
_WITHOUT_EFFECT = (
    "eg xti af ffe tikf tbv tbv1 tbv2 trs trs1 trs2 tm1 tm2 ttt1 ttt2 tcv cta ctc ctp tpb tvj tphp tlev tlevc nbvl"
)
_OFF_AT_ZERO = ("bv", "ibv", "nbv", "ikf", "ikr", "isr", "kf", "ibvl", "jsw", "cp", "t_rel_global", "t_rel_local")
#: What ngspice solves besides.
_ONLY_NGSPICE = {"jsw", "ns", "ikr", "jtun", "jtunsw", "ntun", "xtitun", "keg", "level"}
_BY_AREA = ("is", "isr", "ikf", "ikr", "cjo", "jtun")
_BY_PERIMETER = ("cjp", "jsw", "jtunsw")

Values = dict[str, float]  #: a card's parameters, with the grading under ``m``


def require_room_temperature(what: str, celsius: float, advice: str = "") -> None:
    """Refuse a temperature at which a circuit would differ from itself at 27 °C."""
    low, high = ROOM_TEMPERATURE
    if not low <= celsius <= high:
        raise InputError(
            f"{what}={celsius:g} cannot be honoured: circgen simulates "
            f"at 27 °C, and takes {low:g} to {high:g} °C as that.",
            advice=advice or "Remove it, and give values for room temperature.",
        )


def written_keys(model: Model, of_temperature: bool = False) -> dict[str, str]:
    """A diode card's keys, by one spelling each: those that have an effect, or else those `of_temperature`."""
    if model.flags:
        raise InputError(f"{quoted(model.flags[0])} is not NAME=VALUE. Correct the card of {model.name}.")
    ratings, laws = _RATINGS.split(), _WITHOUT_EFFECT.split()
    keys = [key for key in model.values if key not in ratings and (key in laws) == of_temperature]
    return {_SPELLINGS.get(key, key): key for key in keys}


def _tidied(given: Mapping[str, float]) -> Values:
    """Values whose meaning differs between simulators, written so that ngspice reads what the maker meant."""
    values = {key: value for key, value in given.items() if not (value == 0 and key in _OFF_AT_ZERO)}
    for key in ("tnom", "t_abs"):
        if key in values:
            require_room_temperature(key.upper(), values.pop(key))
    if values.get("level") == 1:
        del values["level"]
    if "bv" in values:
        values["bv"] = abs(values["bv"])
    if "isr" in values:
        values.setdefault("nr", 2.0)
    for key, value in values.items():
        if key in _SOLVED and (value < 0 or (value == 0 and key in ("vj", "php", "n"))):
            raise InputError(f"{key.upper()}={value:g} is not physical. Give a positive value.")
    return values


def sized(card: Mapping[str, float], instance: Mapping[str, float], known: set[str] | None = None) -> Values:
    """The values of a card for one diode, whose ``area``, ``pj`` and ``m`` are folded in."""
    values = {"is": 1e-14} | _tidied(card)
    own = {"area": values.pop("area", 1.0), "pj": values.pop("pj", 0.0), "m": 1.0} | dict(instance)
    area, perimeter = own["area"] * own["m"], own["pj"] * own["m"]
    if unknown := [key.upper() for key in values if key not in (known or _SOLVED | _ONLY_NGSPICE)]:
        raise InputError(
            f"the diode parameter {', '.join(unknown)[:200]} cannot be honoured. "
            "Use a standard SPICE junction model, or the datasheet's C-V table."
        )
    if area <= 0 or perimeter < 0:
        raise InputError("the diode's area is not positive. Correct it.")
    factors = dict.fromkeys(_BY_AREA, area) | dict.fromkeys(_BY_PERIMETER, perimeter) | {"rs": 1 / area}
    factors["ibv"] = own["m"]
    values = {key: value * factors.get(key, 1) for key, value in values.items()}
    idle = [key for key in _BY_PERIMETER if not values.get(key)] + list(() if values.get("cjp") else _SIDEWALL)
    return {key: value for key, value in values.items() if key not in idle}


def as_parameters(values: Values) -> dict[str, float]:
    """An `Element`'s parameters. There ``mj`` is the grading, and ``pj`` is 1 if it has a sidewall."""
    parameters = {"mj" if key == "m" else key: value for key, value in values.items()}
    return parameters | {"pj": 1.0} if any(key in values for key in _BY_PERIMETER) else parameters


def values_of(diode: Element) -> Values:
    """The card of a diode that was read here."""
    return {"m" if key == "mj" else key: value for key, value in diode.parameters.items() if key != "pj"}


def _as_sidewall(cjo: float, vj: float, m: float, fc: float) -> Values:
    grading = 1.000001 if abs(m - 1) < 0.999e-6 else m  # the charge divides by 1 - M
    knee = min(fc, 0.95, 0.99 / vj)  # PHP is clamped to 1/FCS
    # Beyond the knee, ngspice adds the bottom junction's charge per farad where it should add the sidewall's, so the
    # charge would jump. With CJO = 0, the bottom's VJ, M and FC are free to make the two equal.
    charge = vj * math.expm1(min((1 - grading) * math.log1p(-knee), 700)) / (grading - 1)
    idle = {"cjo": 0.0, "vj": min(charge / (10 * (1 - 0.05**0.1)), 1.05) or 1.0, "m": 0.9, "fc": 0.95}
    return {"cjp": cjo, "php": vj, "mjsw": grading, "fcs": knee} | idle


def unclamped(values: Values) -> tuple[Values, bool]:
    """The card for ngspice, and whether its junction moved to the sidewall: its instances then need ``pj=AREA``."""
    bottom, sidewall = ([values.get(key, default) for key, default in law.items()] for law in (_BOTTOM, _SIDEWALL))
    others = {key: value for key, value in values.items() if key not in _BOTTOM | _SIDEWALL}
    if bottom[0] == 0:
        return others | (_as_sidewall(*sidewall) if sidewall[0] != 0 else {}), False
    _, vj, m, fc = bottom
    clamped = m > 0.9 or vj * fc > 1 or fc > 0.95
    in_the_way = [key for key in ("cjp", "jsw", "jtunsw", "pj", "area", "level") if values.get(key, 0) != 0]
    if clamped and in_the_way:
        raise InputError(
            f"ngspice would clamp this card's M or VJ, and {in_the_way[0].upper()} prevents the rewriting that avoids "
            "it. Remove that parameter, or split the diode in two."
        )
    if not clamped:
        return values, False
    return others | _as_sidewall(*bottom), True


def for_ngspice(diode: Element) -> Element:
    """The diode with a card that no ngspice clamps. Both engines solve this one."""
    return replace(diode, parameters=as_parameters(unclamped(values_of(diode))[0]))


def card_text(name: str, values: Mapping[str, float | str]) -> str:
    """The ``.model`` card. A value that is text is an expression."""
    terms = (f"{key.upper()}={f'{{{v}}}' if isinstance(v, str) else spice_number(v)}" for key, v in values.items())
    return f".model {name} D({' '.join(terms)})"


def _depletion(reverse_volts: Real, cjo: float, vj: float, m: float, fc: float) -> Real:
    """SPICE's power law, continued along its tangent beyond a forward bias of FC·VJ."""
    knee = min(fc, 0.95)
    beyond = np.maximum(-reverse_volts / vj - knee, 0)
    return np.asarray(cjo * (1 + np.maximum(reverse_volts / vj, -knee)) ** -m * (1 + m * beyond / (1 - knee)))


@dataclass(frozen=True)
class Junction:
    """One diode of a part, with its area folded into its parameters."""

    parameters: tuple[tuple[str, float], ...]

    @classmethod
    def sized(cls, card: Mapping[str, float], instance: Mapping[str, float]) -> "Junction":
        """From the values of a card, and an instance's ``area``, ``pj`` and ``m``."""
        junction = cls(tuple(sized(card, instance, _SOLVED).items()))
        junction.card("checked")
        return junction

    @classmethod
    def of(cls, diode: Element) -> "Junction":
        """From a diode that was read here."""
        return cls.sized(values_of(diode), {"pj": 1.0})

    def get(self, key: str, default: float = 0.0) -> float:
        """One parameter, by its lower-case name."""
        return dict(self.parameters).get(key, default)

    def capacitance(self, reverse_volts: Real) -> Real:
        """The depletion capacitance in farads."""
        bottom, sidewall = ([self.get(*item) for item in law.items()] for law in (_BOTTOM, _SIDEWALL))
        return _depletion(reverse_volts, *bottom) + _depletion(reverse_volts, *sidewall)

    def card(self, name: str) -> tuple[str, bool]:
        """Its card, with the capacitance times the parameter ``scale``; and whether its instance needs ``pj=1``."""
        values, _ = unclamped(dict(self.parameters))
        scaled = {key: f"{spice_number(values[key])}*scale" for key in ("cjo", "cjp") if values.get(key)}
        return card_text(name, {**values, **scaled}), "cjp" in scaled
