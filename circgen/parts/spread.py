"""How far parts as they are sold stray from their values: each by itself, and all those of one reel together.

A datasheet gives only the limit of the two together. How it divides is assumed.
"""

from typing import NamedTuple

import numpy as np

from circgen.design.part_record import unit_of
from circgen.design.schema import FullDesign
from circgen.design.sold.catalogue_file import parts_by_nearness
from circgen.design.sold.grades import relative_tolerance
from circgen.design.sold.sold_part import TYPICAL_SRF_SPREAD
from circgen.errors import InputError
from circgen.parts.varactors.varactor import load_varactor

#: The word for this spread, where a tolerance is asked for.
AS_SOLD = "sold"
#: Of a varactor whose datasheet, as far as it was read, gives no limits. Others have 5 to 12 % at most biases.
_UNLISTED_VARACTOR = 0.10
#: A value with no part's name takes the grade of a sold part whose value is within this factor.
_NEAR = 1.3


class Stray(NamedTuple):
    """Relative limits of a deviation."""

    own: float  #: of each part
    reel: float  #: of what a reel's parts share
    whole: float  #: of the two together: the maker sorts out what lies beyond


def varactor_stray(design: FullDesign) -> Stray:
    """Of the capacitance at the design's bias. Half is the reel's, or more where the maker matches a reel's parts."""
    sheet, whole = load_varactor(design.varactor).datasheet, design.part("varactor").relative_tolerance
    if whole is None and sheet is None:
        raise InputError(
            f"the tolerance of {design.shown_values()['varactor']} is not known, since it has no datasheet here. "
            'Give it as tol_varactor = "8 %", or choose a checked varactor.'
        )
    if whole is None:
        assert sheet is not None
        whole = float(np.interp(design.Vdc, *np.array(sheet.tolerances).T)) if sheet.tolerances else _UNLISTED_VARACTOR
    own = min(whole, sheet.matching or whole) / 2 if sheet else whole / 2
    return Stray(own, whole - own, whole)


def value_stray(design: FullDesign, key: str, position: str) -> Stray:
    """Each inductor, capacitor or resistor may lie anywhere in its tolerance, and its reel shifts it by up to half."""
    if key == "varactor":
        return varactor_stray(design)
    part = design.part(key, position)
    if (whole := part.relative_tolerance) is None:
        value = 0.0 if isinstance(part.value, str) else part.value
        sold = parts_by_nearness(key[0], value, design.catalogue)[0] if value else None
        if sold is None or (key[0] != "R" and not 1 / _NEAR < sold.value / value < _NEAR):
            raise InputError(
                f"the tolerance of {key} is not known, since no catalogue has a part of its value. "
                f'Give it as tol_{key} = "2 %", or name a part with part_{key}.'
            )
        whole = relative_tolerance(sold.tolerance, sold.value, unit_of(key))
    return Stray(whole, whole / 2, whole)


def resonance_stray(design: FullDesign, key: str, position: str) -> Stray:
    """A self-resonance follows the winding or the body, so most of its error is the same along a reel."""
    sold = design.part(key, position).sold
    whole = sold.srf_spread if sold else TYPICAL_SRF_SPREAD
    return Stray(whole / 4, whole, whole)
