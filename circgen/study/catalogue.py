"""What is bundled."""

import math

import numpy as np

from circgen.design.files import bundled_designs
from circgen.files import read_text
from circgen.parts.varactor import bundled_varactors, load_varactor


def _varactor(name: str) -> str:
    part = load_varactor(name)
    low, high = part.capacitance(np.array([1.0, 7.3])) * 1e12
    breakdown = f", BV {part.bv:g} V" if math.isfinite(part.bv) else ""
    return f"{low:5.2f} pF at 1 V, {high:5.2f} pF at 7.3 V, RS {part.rs:g} Ohm{breakdown}"


def catalogue() -> dict[str, dict[str, str]]:
    """The bundled ``designs`` and ``varactors``, each name with a line about it."""
    return {
        "designs": {name: read_text(path).splitlines()[0].lstrip("# ") for name, path in bundled_designs().items()},
        "varactors": {name: _varactor(name) for name in bundled_varactors()},
    }
