"""Lists of frequencies, from the command line or from Python."""

import numpy as np

from circgen.arrays import Real
from circgen.design.quantity import parse_quantity
from circgen.errors import InputError, quoted

MAX_POINTS = 100_001
LOWEST_HZ, HIGHEST_HZ = 1e3, 1e12


def _from_text(text: str) -> Real:
    if ":" not in text:
        return np.array([parse_quantity(item, "Hz") for item in text.split(",") if item.strip()])
    fields = [field.strip() for field in text.split(":")]
    if len(fields) != 3 or not fields[2].isdecimal():
        raise InputError(f"{quoted(text)} is not START:STOP:POINTS. Write it like 950MHz:1050MHz:101.")
    start, stop = (parse_quantity(field, "Hz") for field in fields[:2])
    if len(fields[2]) > 9 or not 1 <= int(fields[2]) <= MAX_POINTS:
        raise InputError(f"POINTS is {quoted(fields[2])}. Give 1 to {MAX_POINTS}.")
    points = int(fields[2])
    if stop < start or (points == 1) != (start == stop):
        raise InputError(f"{quoted(text)} is no sweep. Give START below STOP, and at least 2 POINTS.")
    return np.linspace(start, stop, points)


def parse_frequencies(frequencies: object) -> Real:
    """Hertz, rising and without repeats.

    Takes ``"START:STOP:POINTS"``, a comma list, a number, a sequence, or a ``skrf.Frequency``.
    """
    try:
        if isinstance(frequencies, str):
            hertz = _from_text(frequencies)
        else:
            given = np.atleast_1d(np.asarray(getattr(frequencies, "f", frequencies))).ravel()
            hertz = (
                given.astype(float)
                if given.dtype.kind in "iuf"
                else np.array([parse_quantity(f, "Hz") for f in given.tolist()])
            )
        if not 1 <= hertz.size <= MAX_POINTS:
            raise InputError(f"there are {hertz.size}. Give 1 to {MAX_POINTS}.")
        outside = hertz[~((hertz >= LOWEST_HZ) & (hertz <= HIGHEST_HZ))]
        if outside.size:
            raise InputError(f"{outside[0]:g} Hz is outside 1 kHz to 1 THz. A plain number is in hertz; write 950MHz.")
    except InputError as error:
        raise InputError(f"frequencies: {error}") from None
    return np.unique(hertz)


def default_band(frf: float, points: int = 101) -> Real:
    """The band that is swept when none is given: frf ± 5 %."""
    return frf * np.linspace(95, 105, points) / 100
