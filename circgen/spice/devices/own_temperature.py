"""An element's own temperature: what it does to a value, and to a junction. The engines work at 27 °C."""

import math
from collections.abc import Mapping
from dataclasses import replace

from circgen.errors import InputError
from circgen.spice.cards import words_of
from circgen.spice.devices.diode_cards import THERMAL_VOLTS, Values
from circgen.spice.instance import Device

COEFFICIENTS = ("tc", "tc1", "tc2", "tce")
_ROOM, _ZERO = 27.0, 273.15
_REFERENCE = _ROOM + _ZERO
#: A diode's coefficients that `junction_at` does not apply.
_OTHER_LAWS = "tikf tbv tbv1 tbv2 tm1 tm2 ttt1 ttt2 tcv cta ctc ctp tpb tvj tphp tlev tlevc jsw jtun jtunsw"

Own = dict[str, float]  #: ``temp`` in °C, or ``dtemp`` above the circuit's, or neither


def own_temperature(device: Device, keys: dict[str, str], model: Mapping[str, float] | None = None) -> Own:
    """Take ``temp`` and ``dtemp`` out of `keys`. The first wins, and PSpice gives both on the `model`.

    In a circuit whose temperature is set, every element has one of its own.
    """
    spellings = {"temp": "t_abs", "dtemp": "t_rel_global"}
    given = {key: model[other] for key, other in spellings.items() if model and other in model}
    given |= {key: device.number(keys.pop(key)) for key in spellings if key in keys}
    if (ambient := device.at.parameters.work.celsius) is not None:
        given.setdefault("temp", ambient + given.get("dtemp", 0.0))
    own = {"temp": given["temp"]} if "temp" in given else {key: value for key, value in given.items() if value}
    if not -_ZERO - 0.01 <= celsius(own) <= 1e6:
        raise InputError(f"{device.name} is at {celsius(own):g} °C, which is not physical. Give degrees Celsius.")
    return own


def celsius(own: Own) -> float:
    """The temperature at which the element's values are taken."""
    return own.get("temp", _ROOM + own.get("dtemp", 0.0))


def value_factor(device: Device, keys: dict[str, str], own: Own, model: Mapping[str, float] | None = None) -> float:
    """Take the temperature coefficients out of `keys`, and give their factor. The card's win over the `model`'s."""
    model, texts = model or {}, {key: keys.pop(key) for key in COEFFICIENTS if key in keys}
    if not (rise := celsius(own) - model.get("tnom", model.get("t_measured", _ROOM))):
        return 1.0
    texts = {f"tc{order}": word for order, word in enumerate(words_of(texts.pop("tc", "")), 1)} | texts
    given = {key: model[key] for key in COEFFICIENTS[1:] if key in model}
    given |= {key: device.number(text) for key, text in texts.items()}
    try:
        if "tce" in given:
            return math.pow(1.01, given["tce"] * rise)
        factor = 1 + sum(value * rise ** int(key[2:]) for key, value in given.items())
    except OverflowError:
        factor = math.inf
    if not 0 < factor < math.inf:
        raise InputError(f"at {celsius(own):g} °C, {device.name} has {factor:g} times its value. Correct its TC.")
    return factor


def warm_resistors(device: Device, own: Own) -> None:
    """Give every resistance that the card has become the card's temperature, for its noise."""
    for place, each in enumerate(device.made if own else ()):
        if each.kind == "r" or each.resistance is not None or each.device.is_given_in_frequency:
            device.made[place] = replace(each, parameters=each.parameters | own)


def _potential_offset(kelvin: float) -> float:
    """A junction's potential at `kelvin` is this, plus its potential at 27 °C in proportion to the temperature."""
    gap, ratio = 1.16 - 7.02e-4 * kelvin**2 / (kelvin + 1108), kelvin / _REFERENCE
    return gap - 1.1150877 * ratio - 3 * THERMAL_VOLTS * ratio * math.log(ratio)


def junction_at(card: Mapping[str, float], laws: Mapping[str, float], own: Own) -> Values:
    """The card of a diode that does at 27 °C what this one does at its own temperature, by SPICE3's laws.

    `laws` holds the card's EG, XTI and other coefficients, which have no effect at its nominal temperature.
    """
    values = {"is": 1e-14, "n": 1.0} | {key: value for key, value in card.items() if not key.startswith(("t_", "tnom"))}
    kelvin, nominal = celsius(own) + _ZERO, card.get("tnom", _ROOM) + _ZERO
    rise = kelvin - nominal
    if rise and (odd := [key for key in _OTHER_LAWS.split() if laws.get(key) or card.get(key)]):
        raise InputError(
            f"{odd[0].upper()} cannot be honoured for a diode with a temperature of its own. "
            "Remove it, and give the model's values at that temperature, with TNOM equal to it."
        )
    out_of_range = InputError(f"the diode's model does not hold at {celsius(own):g} °C. Give one for that temperature.")
    if not (50 < kelvin < 700 and 50 < nominal < 700 and min(values["n"], values.get("nr", 2.0)) > 0.1):
        raise out_of_range
    volts = THERMAL_VOLTS * kelvin / _REFERENCE
    growth = rise / nominal * laws.get("eg", 1.11) / volts + laws.get("xti", 3.0) * math.log(kelvin / nominal)
    for current, slope in (("is", "n"), ("isr", "nr")):
        if values.get(current):
            values[current] *= math.exp(min(growth / values.setdefault(slope, 2.0), 200))
    values |= {key: values[key] * kelvin / _REFERENCE for key in ("n", "nr", "nbv") if key in values}
    if "rs" in values:
        values["rs"] *= 1 + laws.get("trs", laws.get("trs1", 0.0)) * rise + laws.get("trs2", 0.0) * rise**2
    for farads, potential, grading in (("cjo", "vj", values.get("m", 0.5)), ("cjp", "php", values.get("mjsw", 0.33))):
        if rise and values.get(farads):
            before = values.get(potential, 1.0)
            at_room = (before - _potential_offset(nominal)) * _REFERENCE / nominal
            values[potential] = _potential_offset(kelvin) + at_room * kelvin / _REFERENCE
            old, new = (
                1 + grading * (4e-4 * (at - _REFERENCE) + 1 - level / at_room)
                for at, level in ((nominal, before), (kelvin, values[potential]))
            )
            if min(old, new, values[potential]) <= 0:
                raise out_of_range
            values[farads] *= new / old
    return values
