"""The frequencies at which a design is simulated when none are given, and the one at which its figures are taken."""

from contextlib import suppress

import numpy as np

from circgen.arrays import Real
from circgen.design.frequencies import HIGHEST_HZ, LOWEST_HZ, default_band
from circgen.design.schema import Design, NetlistDesign, is_board_file
from circgen.errors import InputError
from circgen.netlist.render import build_circuit


def default_frequencies(design: Design, points: int = 101) -> Real:
    """frf ± 5 %; for a netlist with no frf, those of its own ``.sp`` or ``.ac`` analysis that are in range."""
    if design.frf is not None:
        return default_band(design.frf, points)
    if isinstance(design, NetlistDesign) and is_board_file(design.path):
        raise InputError(f"{design.name} is bare copper, so its frequencies are not known. Give --freq 100MHz:3GHz:30.")
    if own := [hertz for hertz in build_circuit(design).band if LOWEST_HZ <= hertz <= HIGHEST_HZ]:
        return np.array(own)
    raise InputError(
        f"{design.name} has no .sp or .ac analysis, so its frequencies are not known. "
        "Give --freq 950MHz:1050MHz:101, or its centre frequency with --set frf=1GHz."
    )


def with_highest(design: Design, hertz: Real) -> Design:
    """Bare copper that is extracted up to the highest of `hertz`, unless it states its ``fmax``; any other as it is."""
    if not isinstance(design, NetlistDesign) or not is_board_file(design.path):
        return design
    return design if "fmax" in map(str.lower, design.parameters) else design.replace(fmax=float(hertz.max()))


def with_centre(design: Design, hertz: Real) -> Design:
    """The design with an frf: its own, or its netlist's parameter of that name, or else the middle of `hertz`."""
    design = with_highest(design, hertz)
    if design.frf is not None:
        return design
    with suppress(InputError):  # a template may need frf in order to be rendered at all
        if written := build_circuit(design).parameters.get("frf"):
            return design.replace(frf=written)
    return design.replace(frf=(hertz[0] + hertz[-1]) / 2)
