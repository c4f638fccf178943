"""What the makers' datasheets say about the bundled varactors, from ``models/datasheets.toml``."""

import tomllib
from dataclasses import dataclass
from functools import cache
from typing import Any

from circgen.files import bundled_folder
from circgen.parts.varactors.cv_law import SteppedLaw


@dataclass(frozen=True)
class MakersFigures:
    """One part's typical figures, in SI units."""

    maker: str
    part_number: str
    case: str  #: the package's name
    source: str  #: where the figures were read
    rated_v: float
    rs: float
    ls: float
    cp: float  #: assumed, since no datasheet separates it
    points: tuple[tuple[float, float], ...]  #: reverse volts, and farads between the pins
    law: SteppedLaw | None  #: the junction's capacitance, where no diode card follows the points
    is_extrapolated: bool  #: whether its law may be used beyond the points
    tolerances: tuple[tuple[float, float], ...] = ()  #: reverse volts, and half the range of capacitance as a share
    matching: float | None = None  #: the most by which neighbours on a reel differ, as a share
    rs_most: float | None = None


def _datasheet(record: dict[str, Any]) -> MakersFigures:
    steps = tuple((height * 1e-12, centre, width) for height, centre, width in record.get("steps", ()))
    return MakersFigures(
        record["maker"],
        record["part_number"],
        record["case"],
        record["source"],
        float(record["rated_v"]),
        float(record["rs_ohm"]),
        float(f"{record['ls_nh']}e-9"),
        float(f"{record['cp_pf']}e-12"),
        tuple((float(v), c * 1e-12) for v, c in zip(record["volts"], record["picofarads"], strict=True)),
        SteppedLaw(record["floor_pf"] * 1e-12, steps) if steps else None,
        record.get("extrapolated", False),
        tuple((float(volts), (most - least) / (most + least)) for volts, least, most in record.get("limits", ())),
        record["matching_percent"] / 100 if "matching_percent" in record else None,
        record.get("rs_max_ohm"),
    )


@cache
def _records() -> dict[str, Any]:
    return tomllib.loads((bundled_folder("models") / "datasheets.toml").read_text(encoding="utf-8"))


@cache
def datasheets() -> dict[str, MakersFigures]:
    """The datasheet of each checked part, by its bundled name."""
    return {name: _datasheet(record) for name, record in _records()["checked"].items()}


def checked_twin(name: str) -> str | None:
    """The checked part that stands for the same diode as the unchecked part `name`, if there is one."""
    twin: str | None = _records()["unchecked"].get(name, {}).get("checked")
    return twin


def known_miss(name: str) -> str | None:
    """The warning for a bundled part whose card is known to miss its datasheet."""
    if miss := _records()["unchecked"].get(name, {}).get("miss"):
        advice = f"For a real board, use varactor={checked_twin(name)}, which is checked against the datasheet."
        return f"the bundled model {name} misses its datasheet: {miss}. {advice}"
    return None
