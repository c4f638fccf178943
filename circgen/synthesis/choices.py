"""What the user has fixed of a new design, and the circuits that remain to choose from."""

from collections.abc import Mapping
from typing import Any

from circgen.design.design_files import load_design
from circgen.design.design_rules import ASSUMED_PAD
from circgen.design.keys import FILTER_KEYS, PASSIVES
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign, canonical_keys
from circgen.design.target_keys import TARGET_KEYS
from circgen.design.topologies import find_topology, topologies
from circgen.errors import InputError, quoted
from circgen.parts.varactors.varactor import Varactor, checked_varactors, load_varactor
from circgen.synthesis.sizing import Sizing, swing_windows

_PINNED_FM_SHARES = (0.002, 0.5)
#: Completes `table1`, so that any one key of a filter can be validated on it.
_ANY_FILTERS = {key: value for (L, C) in FILTER_KEYS for key, value in ((L, 1e-8), (f"Q_{L}", 60), (C, 1e-12))}


def parsed_pins(fixed: Mapping[str, object], frf: float, **chosen: str | None) -> dict[str, Any]:
    """`fixed` and the `chosen` topology and varactor, validated as the keys of a design file are; and the pads."""
    given = canonical_keys(fixed, FullDesign)
    if key := next((key for key in given if key in TARGET_KEYS), None):
        raise InputError(f"{key}: give a target by its option, --{key.removeprefix('target_').replace('_', '-')}.")
    for key, value in {"frf": frf, **chosen}.items():
        if value is not None and key in given:
            raise InputError(f"{key} is given twice. Give it as --{key} alone.")
    given |= {key: value for key, value in chosen.items() if value is not None}
    for key in given:
        if (
            (key in PASSIVES or key.startswith("Q_L"))
            and key != "Q_Ld_rf"
            and str(given[key]).strip().lower() == "none"
        ):
            raise InputError(f"{key}: a part cannot be left out here. For a design with no filter, give --filters 0.")
    parsed = load_design(load_design("table1").replace(**_ANY_FILTERS), **given)
    pins = {"Cpad": ASSUMED_PAD} | {key: parsed.value_of(key) for key in given}
    least, most = (share * frf for share in _PINNED_FM_SHARES)
    if not least <= pins.get("fm", least) <= most:
        span = " to ".join(format_quantity(end, "Hz") for end in (least, most))
        raise InputError(f"fm: {format_quantity(pins['fm'], 'Hz')} does not suit this frf. Give {span}.")
    if pins.get("Vm") == 0:
        raise InputError("Vm: without modulation nothing circulates. Give more than 0 V, or leave it to be chosen.")
    if "topology" in pins:
        record = find_topology(pins["topology"], "full")
        record.require("sizing", "design")
        if not record.has_rf_baluns and (unused := [key for key in pins if key.endswith(("Lrf", "Crf"))]):
            raise InputError(f"{unused[0]}: a {record.name} circuit has no RF baluns. Remove it.")
    return pins


def filter_counts(filters: int | str | None, pins: Mapping[str, Any]) -> list[int]:
    """The numbers of filter sections to try, in turn."""
    fewest = max((n for n, keys in enumerate(FILTER_KEYS, 1) if pins.keys() & keys), default=0)
    counts = list(range(fewest, len(FILTER_KEYS) + 1))
    if filters is None or str(filters).strip().lower() == "auto":
        return counts
    if str(filters).strip() not in map(str, range(len(FILTER_KEYS) + 1)):
        raise InputError(f"filters: {quoted(filters)} is no number of sections. Give 0 to {len(FILTER_KEYS)}, or auto.")
    if int(filters) < fewest:
        raise InputError(f"filters: {' or '.join(FILTER_KEYS[fewest - 1])} is fixed, so give at least {fewest}.")
    return [int(filters)]


def _varactors(pins: Mapping[str, Any]) -> dict[str, Varactor]:
    """The varactors to try, by the text that names each in a design file."""
    parts = {name: load_varactor(name) for name in ([pins["varactor"]] if "varactor" in pins else checked_varactors())}
    windows = {name: swing_windows(part).pump for name, part in parts.items()}
    if "Vdc" not in pins:
        return parts
    if not (fitting := {name: parts[name] for name, (low, high) in windows.items() if low < pins["Vdc"] < high}):
        low, high = max(windows.values(), key=lambda window: window[1])
        raise InputError(f"Vdc: {pins['Vdc']:g} V leaves the junctions no room. Give between {low:g} and {high:.3g} V.")
    return fitting


def sizings(name: str, frf: float, pins: Mapping[str, Any]) -> list[Sizing]:
    """Each topology with each varactor that the pins allow."""
    records = [each for each in topologies("full", "sizing") if pins.get("topology", each.name) == each.name]
    records = [each for each in records if each.has_rf_baluns or not {"Lrf", "Crf"} & pins.keys()]
    own = {key: value for key, value in pins.items() if key != "pcb"}
    return [
        Sizing(name, record, frf, varactor, {**own, "varactor": spec}, pins.get("pcb"))
        for spec, varactor in _varactors(pins).items()
        for record in records
    ]
