"""What the error of the copper's extraction does to a small signal and to the spurs, through the pump too."""

from dataclasses import dataclass

import numpy as np

from circgen.engines.pss.accuracy.convergence import Analysis, Result
from circgen.engines.pss.small_signal.across_band import AroundPump
from circgen.engines.pss.steady_state.pumped_state import PumpedState, find_pumped_state

_RESIDUAL = 1e-6  # of each solution; the estimates of the copper's errors are far rougher
_COARSER = 1.4  # the order before a converged one agrees with it, and so serves here


@dataclass(frozen=True)
class CopperError:
    """The sum of what each source of error does to a result."""

    size: float = 0.0  #: in the unit of the result's tolerance
    states: tuple[PumpedState, ...] = ()  #: with each source in turn

    @classmethod
    def of(cls, state: PumpedState, analysis: Analysis[Result], result: Result) -> "CopperError":
        """For a `result` that has converged at `state`."""
        equations, copper, order = state.equations, state.equations.flat.copper, round(state.order / _COARSER)
        moved = [equations.with_copper(each) for each in (copper.with_each_error() if copper else ())]
        states = tuple(filter(None, (find_pumped_state(each, order, state) for each in moved)))
        if len(states) < len(moved):
            return cls(np.inf)
        changes = [analysis.difference(result, analysis.solve(AroundPump(each), _RESIDUAL)) for each in states]
        return cls(float(sum(changes)), states)
