"""Looking up the inductors, capacitors and resistors that are sold."""

import os
from pathlib import Path

from circgen.design.sold.catalogue_file import kind_and_value, parts_by_nearness
from circgen.design.sold.sold_part import SoldPart
from circgen.errors import InputError


def sold_parts(value: str, *, catalogue: str | os.PathLike[str] | None = None, count: int = 10) -> list[SoldPart]:
    """The sold parts that are nearest to a value, in rising order.

    Parameters
    ----------
    value
        With its unit, which tells the kind of part: ``"5.6 nH"``, ``"2.2 pF"`` or ``"100 kOhm"``.
    catalogue
        A CSV file of your own parts, which are added to the bundled ones.
    count
        How many to list.

    Returns
    -------
    list of SoldPart
        Each one's ``name`` is what a design's ``part_`` key takes, and ``q_at(hertz)`` gives its Q.
    """
    if count < 1:
        raise InputError(f"count: {count} is out of range. Give 1 or more.")
    letter, number = kind_and_value(str(value).strip())
    nearest = parts_by_nearness(letter, number, None if catalogue is None else str(Path(catalogue).absolute()))
    return sorted(nearest[:count], key=lambda part: part.value)
