"""One large tone on a point of the quick model, by harmonic balance at fixed orders. It states no error."""

import numpy as np

from circgen.engines.pss.derivatives.quick_model import QuickSolution
from circgen.engines.pss.large_signal.driven import DrivenState, Tone, find_driven_state

_TONE_ORDER = 3  # the multiples of the tone that are kept


class QuickTone:
    """The steady state under the tone."""

    def __init__(self, state: DrivenState) -> None:
        self._state = state
        #: What leaves each port at the tone's frequency, over its incident wave.
        self.s = state.scattering()
        #: Each junction's lowest and highest reverse volts; shape (2, junctions).
        self.junction_range = np.reshape(list(state.junction_volts().values()), (-1, 2)).T
        state.balance.free_memory()

    @classmethod
    def of(cls, solution: QuickSolution, tone: Tone, near: "QuickTone | None" = None) -> "QuickTone | None":
        """None if no steady state is found. `near` is the same tone in a circuit with other values."""
        pumped = solution._state
        state = find_driven_state(pumped, [tone], (_TONE_ORDER, pumped.order), near._state if near else None)
        return cls(state) if state else None
