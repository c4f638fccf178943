"""The error that comes of the extraction of a board's copper."""

from collections.abc import Iterator

import numpy as np

from circgen.engines.pss.accuracy.convergence import Analysis, Result
from circgen.engines.pss.small_signal.across_band import AroundPump
from circgen.engines.pss.steady_state.pumped_state import PumpedState, find_pumped_state

_RESIDUAL = 1e-6  # of each solution; the estimates of the copper's errors are far rougher


def with_each_error(state: PumpedState) -> Iterator[PumpedState | None]:
    """The same state with the copper moved by each source of its error; None where none is found."""
    copper = state.equations.flat.copper
    for moved in copper.with_each_error() if copper else ():
        yield find_pumped_state(state.equations.with_copper(moved), state.order, state)


def copper_error(state: PumpedState, analysis: Analysis[Result], result: Result) -> float:
    """How far `result` may be off: the sum of what each source of error does to it, through the pump too."""
    return sum(
        np.inf if other is None else analysis.difference(result, analysis.solve(AroundPump(other), _RESIDUAL))
        for other in with_each_error(state)
    )
