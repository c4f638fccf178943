"""Writing a design's targets into it, and how a command's options override them."""

import math
import re
from dataclasses import replace
from typing import Any

from circgen.design.design_rules import OSCILLATION_MARGIN_DB
from circgen.design.frequencies import parse_band
from circgen.design.keys import PASSIVES
from circgen.design.quantity import format_quantity
from circgen.design.schema import Design, FullDesign
from circgen.design.target_keys import TARGET_KEYS, target_argument
from circgen.design.targets import ANY_FRF, Given, Span, Targets, parse_targets
from circgen.errors import InputError


def _band_text(low: float, high: float) -> str:
    return f"{format_quantity(low, 'Hz', 12)}:{format_quantity(high, 'Hz', 12)}"


def with_targets(design: FullDesign, targets: Targets) -> FullDesign:
    """The design, stating that it was made for `targets`."""

    def shown(value: float | None, unit: str) -> str | None:
        return None if value is None else f"{value:.10g} {unit}"

    margin, heat = targets.oscillation_margin_db, targets.temperature_c
    noise = shown(targets.receiver_nf_db, "dB")
    # A search may have chosen a circuit that lacks a part which a tolerance names.
    absent = {key.lower() for key in PASSIVES if key not in design.passives()}
    amounts = {
        name: each for name, each in targets.tolerances.items() if absent.isdisjoint(re.split(r"[._]", name.lower()))
    }
    return design.replace(
        target_band=_band_text(*targets.band),
        target_il=shown(targets.il_db, "dB"),
        target_ix=shown(targets.ix_db, "dB"),
        target_rl=shown(targets.rl_db, "dB"),
        target_power=shown(targets.power_dbm, "dBm"),
        target_leakage=shown(targets.leakage_dbm, "dBm"),
        target_sidebands=shown(targets.sideband_dbc, "dBc"),
        target_yield=shown(100 * targets.min_yield, "%") if targets.min_yield and amounts else None,
        target_tolerance=", ".join(f"{name}={_amount(each)}" for name, each in amounts.items()) or None,
        target_temperature=heat and f"{heat[0]:.10g} C:{heat[1]:.10g} C",
        target_oscillation_margin=shown(None if margin == OSCILLATION_MARGIN_DB else margin, "dB"),
        target_combined="yes" if targets.is_combined else None,
        target_power_margin=shown(targets.power_margin_db, "dB"),
        target_vswr=targets.vswr and f"{targets.vswr:.10g}",
        target_receiver_nf=noise and f"{noise} @ {format_quantity(targets.receiver_offset_hz, 'Hz', 10)}",
        target_mask=targets.mask,
        target_antenna_filter=targets.antenna_filter,
    )


def _amount(given: Given) -> str:
    return given if isinstance(given, str) else f"{100 * given:.10g}%"


def band_moved_to(design: FullDesign, frf: float) -> str | None:
    """The design's ``target_band`` for a new channel: as wide as it was, around `frf`."""
    if design.target_band is None or frf == design.frf:
        return design.target_band
    low, high = parse_band(design.target_band)
    return _band_text(frf - (high - low) / 2, frf + (high - low) / 2)


def centre_of(design: Design, band: Span | None, option: str) -> float | None:
    """The design's frf, or None if `band` lies elsewhere. With neither, the user is told to give `option`."""
    if band is None and design.frf is None:
        raise InputError(f"{design.name}: the band is not known. Give it like --band 902MHz:928MHz, or {option}.")
    low, high = (-math.inf, math.inf) if band is None else parse_band(band, design.frf)
    return design.frf if design.frf and low <= design.frf <= high else None


def targets_for(design: Design, frf: Given | None = None, frf_option: str = "--frf 915MHz", **options: Any) -> Targets:
    """The targets of a command: the `options` that are not None, then the design's own, and then the usual ones.

    `options` are those of `parse_targets`. The design's band gives only its width if `frf` is given, or if the design's
    own frf has left it. `Targets.origin` says what was taken from the design.
    """
    given = {name: value for name, value in options.items() if value is not None}
    overridden = {*given, *["band"] * ("bandwidth" in given)}
    own = {key: text for key, text in design.stated_targets().items() if TARGET_KEYS[key].argument not in overridden}
    arguments = {TARGET_KEYS[key].argument: target_argument(key, text) for key, text in own.items()} | given
    taken = [key.removeprefix("target_").replace("_", " ") for key in own]
    if "target_band" in own and (frf is not None or centre_of(design, own["target_band"], frf_option) is None):
        low, high = parse_band(arguments.pop("band"))
        arguments["bandwidth"], taken[0] = high - low, "band's width"
    centre = centre_of(design, arguments.get("band"), frf_option) if frf is None else frf
    try:
        targets = parse_targets(centre, **arguments, frf_range=ANY_FRF)
    except InputError as error:
        if "target_band" in own:
            parse_targets(centre, **given, frf_range=ANY_FRF)  # an option's own fault comes first
            raise InputError(f"{design.name}: target_band: {error} Correct it, or give --band.") from None
        raise
    names = ", ".join(name.upper() if len(name) == 2 else name for name in taken)
    return replace(targets, origin=f"These targets are from the design file of {design.name}: {names}." * bool(taken))
