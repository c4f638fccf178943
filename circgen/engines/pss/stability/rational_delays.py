"""Lossless lines as lumped all-pass sections, so that a circuit with hundreds of them has eigenvalues.

Each delay τ becomes its Padé approximant. With x = s·τ/2 that is (1 - t)/(1 + t), where t is the continued fraction of
tanh x, x/(1 + x²/(3 + x²/(5 + ...))). Its size on the axis is exactly 1, so it adds neither loss nor gain.
"""

import copy
import math

import numpy as np

from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.stamps import Stamps

_MOST_TERMS = 24
_PHASE_ERROR = 1e-6  # radians, of all the delays together


def _terms(radians: float, error: float) -> int | None:
    """How many terms follow a phase of up to `radians` within `error`."""
    for terms in range(1, _MOST_TERMS + 1):
        if radians ** (2 * terms + 1) / (math.comb(2 * terms, terms) * math.factorial(2 * terms + 1)) <= error:
            return terms
    return None


def with_rational_delays(equations: Equations, omega: float) -> Equations | None:
    """Lumped equations that hold up to `omega` rad/s. None if a line is too long, or some part is given by a law."""
    stamps, size = equations.stamps, equations.size
    if stamps.responses or stamps.c[stamps.delay != 0].any():
        return None
    ends: dict[tuple[int, float], list[int]] = {}
    for place in np.flatnonzero(stamps.delay).tolist():
        ends.setdefault((int(stamps.rows[place]), float(stamps.delay[place])), []).append(place)
    added: list[tuple[int, int, float, float, int]] = []
    for (row, delay), places in ends.items():
        if (terms := _terms(omega * delay, _PHASE_ERROR / len(ends))) is None:
            return None
        # The delayed sum u becomes u - 2·w₁, with (1 + x)·w₁ + x·w₂ = x·u and (2k - 1)·wₖ + x·(wₖ₊₁ - wₖ₋₁) = 0.
        own = [(row, size, -2.0, 0.0), (size, size, 0.0, delay / 2)]
        own += [(size, int(stamps.columns[each]), 0.0, -stamps.g[each] * delay / 2) for each in places]
        own += [(size + k, size + k, 2.0 * k + 1, 0.0) for k in range(terms)]
        for k in range(size, size + terms - 1):
            own += [(k, k + 1, 0.0, delay / 2), (k + 1, k, 0.0, -delay / 2)]
        added += [(*each, int(stamps.owners[places[0]])) for each in own]
        size += terms
    table = np.vstack((np.column_stack((stamps.rows, stamps.columns, stamps.g, stamps.c, stamps.owners)), added)).T
    (rows, columns, owners), (g, c) = table[[0, 1, 4]].astype(np.intp), table[2:4]
    lumped = copy.copy(equations)
    lumped.size, lumped.stamps = size, Stamps(rows, columns, g, c, 0 * g, owners, np.full(len(g), -1))
    return lumped
