"""What a new design is asked to do."""

from dataclasses import dataclass

import numpy as np

from circgen.arrays import Real
from circgen.design.limits import FRF_RANGE
from circgen.design.quantity import format_quantity, parse_quantity
from circgen.errors import InputError, quoted

Given = float | str


@dataclass(frozen=True)
class Targets:
    """IL is to be met at frf. IX and RL are to be met across the band, which is centred on frf."""

    frf: float
    il_db: float
    ix_db: float
    rl_db: float
    bandwidth_hz: float

    def edges_and_centre(self) -> Real:
        """The band's lower edge, frf and its upper edge, in hertz."""
        return np.array([self.frf + share * self.bandwidth_hz for share in (-0.5, 0.0, 0.5)])


def _within(name: str, given: Given, unit: str, lowest: float, highest: float, hint: str) -> float:
    try:
        value = parse_quantity(given, unit)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if not lowest <= value <= highest:
        ends = [format_quantity(end, unit) if unit == "Hz" else f"{end:g} {unit}".strip() for end in (lowest, highest)]
        raise InputError(f"{name}: {quoted(given)} is out of range. Give {' to '.join(ends)}; {hint}.")
    return value


def parse_targets(frf: Given, il: Given, ix: Given, rl: Given, bandwidth: Given) -> Targets:
    """Targets from numbers, or text with units. `bandwidth` may be a percentage of `frf`."""
    centre = _within("frf", frf, "Hz", *FRF_RANGE, "a plain number is in hertz")
    if isinstance(bandwidth, str) and bandwidth.strip().endswith("%"):
        width = centre * _within("bandwidth", bandwidth, "", 1e-4, 0.5, "that is, 0.01 % to 50 % of frf")
    else:
        width = _within("bandwidth", bandwidth, "Hz", 1e-4 * centre, 0.5 * centre, "write it like 30MHz or 3%")
    hint = "a loss is a positive number"
    il_db = _within("il", il, "dB", 0.01, 20, hint)
    return Targets(centre, il_db, _within("ix", ix, "dB", 3, 80, hint), _within("rl", rl, "dB", 3, 80, hint), width)
