"""The keys by which a design file states its targets."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from circgen.design.frequencies import parse_band
from circgen.design.targets import Given, parse_targets
from circgen.errors import InputError, quoted


class TargetKey(NamedTuple):
    """A key that states a target. Its value is text, as the option of `circgen check` takes it."""

    argument: str  #: of `parse_targets`
    meaning: str


TARGET_KEYS = {
    "target_band": TargetKey("band", "the band in which the targets hold"),
    "target_il": TargetKey("il", "the most insertion loss"),
    "target_ix": TargetKey("ix", "the least isolation"),
    "target_rl": TargetKey("rl", "the least return loss"),
    "target_power": TargetKey("power", "the tone that it must carry"),
    "target_leakage": TargetKey("leakage", "the most leakage of the modulation"),
    "target_sidebands": TargetKey("sidebands", "the strongest sideband"),
    "target_yield": TargetKey("min_yield", "the share of boards that keep IL, IX and RL"),
    "target_tolerance": TargetKey("tolerance", "for that yield"),
    "target_temperature": TargetKey("temperature", "the range of temperature"),
    "target_oscillation_margin": TargetKey("oscillation_margin", "how much stronger the modulation may be"),
    "target_combined": TargetKey("combined", "whether the conditions hold at once, on trimmed boards"),
    "target_power_margin": TargetKey("power_margin", "how much stronger the tone may be"),
    "target_vswr": TargetKey("vswr", "of the antenna, at any phase"),
    "target_receiver_nf": TargetKey("receiver_nf", "the most noise figure beside the tone"),
    "target_mask": TargetKey("mask", "for all that leaves port 2 but the tone"),
    "target_antenna_filter": TargetKey("antenna_filter", "a Touchstone file, at port 2"),
}


def _tolerances(text: str) -> dict[str, Given]:
    items = [item.strip() for item in re.split(r";|,(?!\d)", text) if item.strip()]
    pairs = [item.partition("=")[::2] if "=" in item else ("parts", item) for item in items]
    if not pairs or not all(name.strip() and amount.strip() for name, amount in pairs):
        raise InputError(f'{quoted(text)} is no list of tolerances. Write it like "parts=2%, varactor=5%".')
    return {name.strip(): amount.strip() for name, amount in pairs}


def target_argument(key: str, text: str) -> Any:
    """A key's value as `parse_targets` takes it."""
    return _tolerances(text) if key == "target_tolerance" else text


@lru_cache(maxsize=64)  # every copy of a design is validated again
def checked_target(key: str, text: str) -> str:
    """`text`, unless the option of the same name would refuse it."""
    try:
        if key == "target_band":
            parse_band(text)
        else:
            parse_targets(1e9, **{TARGET_KEYS[key].argument: target_argument(key, text)})
    except InputError as error:  # the caller names the key
        raise InputError(re.sub(r"^(--band:?|[a-z ]+:) ", "", str(error))) from None
    return text
