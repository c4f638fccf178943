"""What a design is asked to do, for `circgen design` and `circgen check`."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from circgen.arrays import Real
from circgen.design.design_rules import FRF_RANGE, OSCILLATION_MARGIN_DB
from circgen.design.emission_mask import mask_text
from circgen.design.frequencies import parse_band
from circgen.design.quantity import format_quantity, parse_quantity
from circgen.design.temperature import BOARD_RANGE_C, parse_temperature
from circgen.errors import InputError, quoted

Given = float | str
#: Two ends, as text such as ``"902MHz:928MHz"`` or as a pair.
Span = str | Sequence[Given]
#: By the name of a part or of a group, as in ``{"parts": "2%"}``; one value alone is that of all the parts.
GivenTolerances = Mapping[str, Given] | Given

#: The targets where none is given, in decibels.
USUAL_DB = {"il": 2.0, "ix": 20.0, "rl": 20.0}
USUAL_BANDWIDTH = "1.5%"
USUAL_YIELD, USUAL_TOLERANCE = 0.9, {"parts": "2%"}
#: The power's margin to oscillation where conditions are combined, and the receiver's offset: that of an RFID tag.
USUAL_POWER_MARGIN_DB, USUAL_OFFSET_HZ = 2.0, 300e3
#: The range of frf for a circuit that is only checked, in hertz.
ANY_FRF = (1.0, 1e12)


@dataclass(frozen=True)
class Targets:
    """Each target is to be met across the band and at every port. None stands for one that is not asked."""

    frf: float
    il_db: float
    ix_db: float
    rl_db: float
    bandwidth_hz: float
    offset_hz: float = 0.0  #: of the band's middle from frf
    power_dbm: float | None = None  #: IL, IX and RL hold for a tone this strong, and the junctions keep their rating
    leakage_dbm: float | None = None  #: the most of any harmonic of the modulation out of a port
    sideband_dbc: float | None = None  #: the most of any sideband at any port, relative to the through wave
    min_yield: float | None = None  #: the share of boards within `tolerances` that keep IL, IX and RL
    tolerances: dict[str, Given] = field(default_factory=dict)
    temperature_c: tuple[float, float] | None = None
    oscillation_margin_db: float = OSCILLATION_MARGIN_DB  #: how much stronger the modulation may be, and stay stable
    #: Those of ``il``, ``ix``, ``rl`` and ``oscillation_margin`` that nobody gave.
    defaults: tuple[str, ...] = field(default=(), compare=False)
    origin: str = field(default="", compare=False)  #: a sentence that names those which a design file gave, if any
    #: Whether the conditions hold at once: the power at each temperature, and every target on each trimmed board.
    is_combined: bool = False
    power_margin_db: float | None = None  #: how much stronger the tone may be, and the circuit stay stable
    vswr: float | None = None  #: at port 2 and any phase, the power keeps its stability, its margin and its voltages
    receiver_nf_db: float | None = None  #: the most noise figure from port 2 to port 3, beside the tone
    receiver_offset_hz: float = USUAL_OFFSET_HZ  #: from the tone, for that noise figure
    mask: str | None = None  #: for all that leaves port 2 but the tone: a level, a bundled name or a file
    antenna_filter: str | None = None  #: a Touchstone file, which stands at port 2 for every target

    @property
    def band(self) -> tuple[float, float]:
        """Its two ends, in hertz."""
        middle = self.frf + self.offset_hz
        return middle - self.bandwidth_hz / 2, middle + self.bandwidth_hz / 2

    def across(self, points: int) -> Real:
        """So many even frequencies from one end of the band to the other, in hertz."""
        return np.linspace(*self.band, points)

    def edges_and_centre(self) -> Real:
        """The band's lower edge, frf and its upper edge, in hertz."""
        return np.unique([*self.band, self.frf])


def _within(name: str, given: Given, unit: str, lowest: float, highest: float, hint: str) -> float:
    try:
        value = parse_quantity(re.sub(r"(?i)dbc\s*$", "dB", given) if isinstance(given, str) else given, unit)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if not lowest <= value <= highest:
        ends = [format_quantity(end, unit) if unit == "Hz" else f"{end:g} {unit}".strip() for end in (lowest, highest)]
        raise InputError(f"{name}: {quoted(given)} is out of range. Give {' to '.join(ends)}; {hint}.")
    return value


def _dbm(name: str, given: Given | None, lowest: float, highest: float, example: str) -> float | None:
    """A power in dBm, which may be written in watts."""
    if isinstance(given, str) and (unit := re.search(r"(?i)([mµμun]?)w(?:atts?)?\s*$", given)):
        watts = _within(name, given[: unit.start()], "", 1e-30, 1e9, f"write it like {example}")
        given = round(float(10 * np.log10(watts)) + {"": 30, "m": 0, "n": -60}.get(unit[1].lower(), -30), 6)
    return None if given is None else _within(name, given, "dBm", lowest, highest, f"write it like {example}")


def parse_yield(given: Given) -> float:
    """A share from ``"90%"``, 0.9 or 90."""
    share = _within("yield", given, "", 0, 100, "write it like 90%")
    share = share / 100 if share > 1 and "%" not in str(given) else share
    if not 0.01 <= share <= 0.999:
        raise InputError(f"yield: {quoted(given)} is out of range. Give 1% to 99.9%, since no sample can show 100%.")
    return share


def _temperatures(given: Span) -> tuple[float, float]:
    if isinstance(given, str):
        # A dash after a digit or a unit parts the two ends; any other is a sign.
        ends: Sequence[Given] = re.split(
            r"\s*(?::|\.\.\.?|;|\bto\b|,(?!\d\b)|(?<=[\dCKFckf])\s*[-–])\s*", given[:200].strip()
        )
    else:
        ends = [given] if isinstance(given, int | float) else list(given)
    if not 1 <= len(ends) <= 2:
        raise InputError(f"temperature: {quoted(given)} is no range. Give its two ends, like -40:85, in °C.")
    if len(ends) == 2 and str(ends[0])[-1:].isdigit() and (unit := re.search(r"(?i)[kf]$", str(ends[1]))):
        ends = [f"{ends[0]}{unit[0]}", ends[1]]  # 233:358K
    try:
        celsius = sorted(parse_temperature(end) for end in ends)
    except InputError as error:
        raise InputError(f"temperature: {error} A range is written like -40:85.") from None
    if not BOARD_RANGE_C[0] <= celsius[0] <= celsius[-1] <= BOARD_RANGE_C[1]:
        raise InputError("temperature: {} is out of range. Give {:g} to {:g} °C.".format(quoted(given), *BOARD_RANGE_C))
    return celsius[0], celsius[-1]


def _band(frf: Given | None, bandwidth: Given | None, band: Span | None, frf_range: tuple[float, float]) -> list[float]:
    """frf, the band's width, and its middle's offset from frf."""
    if band is not None and bandwidth is not None:
        raise InputError("band and bandwidth both give the band. Give one of them.")
    centre = None if frf is None else _within("frf", frf, "Hz", *frf_range, "a plain number is in hertz")
    if band is not None:
        low, high = parse_band(band, centre)
        if centre is None:
            centre = _within("band", (low + high) / 2, "Hz", *frf_range, "a plain number is in hertz")
        if not low <= centre <= high:
            at = format_quantity(centre, "Hz", 6)
            raise InputError(f"band: {quoted(band)} does not hold frf, which is {at}. Change one, or leave frf out.")
        width = _within("band", high - low, "Hz", 1e-4 * centre, 0.5 * centre, "that is its width")
        return [centre, width, (low + high) / 2 - centre]
    if centre is None:
        raise InputError("the frequency is not known. Give it like --frf 915MHz, or --band 902MHz:928MHz.")
    bandwidth = USUAL_BANDWIDTH if bandwidth is None else bandwidth
    if isinstance(bandwidth, str) and bandwidth.strip().endswith("%"):
        return [centre, centre * _within("bandwidth", bandwidth, "", 1e-4, 0.5, "that is, 0.01 % to 50 % of frf"), 0.0]
    return [
        centre,
        _within("bandwidth", bandwidth, "Hz", 1e-4 * centre, 0.5 * centre, "write it like 30MHz or 3%"),
        0.0,
    ]


def _yes(given: bool | str | None) -> bool:
    if (text := str(given or False).strip().lower()) not in ("yes", "true", "no", "false"):
        raise InputError(f"combined: {quoted(given)} is neither yes nor no.")
    return text in ("yes", "true")


def _receiver(given: Given | None) -> tuple[float | None, float]:
    """The most noise figure, and the offset at which it holds."""
    if given is None:
        return None, USUAL_OFFSET_HZ
    most, mark, offset = str(given).partition("@")
    hint = "write it like 10dB, or 10dB@1MHz for another offset from the carrier"
    hertz = _within("receiver nf", offset.strip(), "Hz", 100, 1e9, hint) if mark else USUAL_OFFSET_HZ
    return _within("receiver nf", most.strip(), "dB", 0.01, 100, hint), hertz


def _vswr(given: Given) -> float:
    ratio = re.sub(r":\s*1\s*$", "", given) if isinstance(given, str) else given
    return _within("vswr", ratio, "", 1, 10, "write it like 2 or 2:1")


def _mask(given: Given | os.PathLike[str]) -> str:
    try:
        return mask_text(given)
    except InputError as error:
        raise InputError(f"mask: {error}") from None


def parse_targets(
    frf: Given | None,
    il: Given | None = None,
    ix: Given | None = None,
    rl: Given | None = None,
    bandwidth: Given | None = None,
    *,
    band: Span | None = None,
    power: Given | None = None,
    leakage: Given | None = None,
    sidebands: Given | None = None,
    min_yield: Given | None = None,
    tolerance: GivenTolerances | None = None,
    temperature: Span | None = None,
    oscillation_margin: Given | None = None,
    combined: bool | str | None = None,
    power_margin: Given | None = None,
    vswr: Given | None = None,
    receiver_nf: Given | None = None,
    mask: Given | os.PathLike[str] | None = None,
    antenna_filter: str | os.PathLike[str] | None = None,
    frf_range: tuple[float, float] = FRF_RANGE,
) -> Targets:
    """Targets from numbers, or text with units, as `circgen.check` describes them."""
    centre, width, offset = _band(frf, bandwidth, band, frf_range)
    hint = "a loss is a positive number"
    given = {name: value for name, value in {"il": il, "ix": ix, "rl": rl}.items() if value is not None}
    losses = USUAL_DB | given
    tolerances = (
        dict(tolerance) if isinstance(tolerance, Mapping) else {} if tolerance is None else {"parts": tolerance}
    )
    share = parse_yield(min_yield) if min_yield is not None else USUAL_YIELD if tolerances else None
    margin = OSCILLATION_MARGIN_DB if oscillation_margin is None else oscillation_margin
    if power_margin is None and power is not None and _yes(combined):
        power_margin = USUAL_POWER_MARGIN_DB
    return Targets(
        centre,
        _within("il", losses["il"], "dB", 0.01, 100, hint),
        _within("ix", losses["ix"], "dB", 0, 80, hint),
        _within("rl", losses["rl"], "dB", 0, 80, hint),
        width,
        offset,
        _dbm("power", power, -100, 60, "+20dBm"),
        _dbm("leakage", leakage, -150, 20, "-36dBm"),
        None if sidebands is None else _within("sidebands", sidebands, "dB", -150, 0, "write it like -30dBc"),
        share,
        tolerances or (dict(USUAL_TOLERANCE) if share else {}),
        None if temperature is None else _temperatures(temperature),
        _within("oscillation margin", margin, "dB", 0, 12, "it is how much stronger the modulation may be"),
        tuple(name for name in USUAL_DB if name not in given) + ("oscillation_margin",) * (oscillation_margin is None),
        "",
        _yes(combined),
        None if power_margin is None else _within("power margin", power_margin, "dB", 0, 12, "write it like 2dB"),
        None if vswr is None else _vswr(vswr),
        *_receiver(receiver_nf),
        None if mask is None else _mask(mask),
        None if antenna_filter is None else str(Path(antenna_filter).absolute()),
    )
