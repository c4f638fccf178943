"""The front door: a board's network, from the cache if it has been solved before."""

from __future__ import annotations

import math

from circgen.copper import cache
from circgen.copper.geometry import Copper
from circgen.copper.network import Extraction


def ceiling(hertz: float) -> float:
    """Rounded up to a half octave, so that a change of band seldom needs a new extraction."""
    return float(1e9 * 2 ** (math.ceil(2 * math.log2(max(hertz, 1e8) / 1e9) - 1e-9) / 2))


def extract(copper: Copper, highest: float) -> Extraction:
    """The network of `copper`, with nodes enough for frequencies up to `highest` Hz.

    Raises `InputError` for copper that the method cannot solve, or that is too large.
    """
    highest = ceiling(highest)

    def solved() -> Extraction:
        from circgen.copper.solver import solve  # SciPy takes longer to import than the cache does to read

        return solve(copper, highest)

    return cache.remembered(cache.key_of(copper, highest), solved)
