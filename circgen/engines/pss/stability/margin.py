"""The margin to oscillation: how much stronger all the modulation may be, with the steady state still stable."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from circgen.circuit.flat import FlatCircuit
from circgen.circuit.stronger_pump import with_stronger_pump
from circgen.engines.pss import budget
from circgen.engines.pss.accuracy.convergence import thread_pools
from circgen.engines.pss.analysis import port_waves
from circgen.engines.pss.small_signal.analyses import WaveAnalysis
from circgen.engines.pss.stability.resonant_pairs import levels_in_tune, resonances_of
from circgen.engines.pss.stability.under_pump import check_stable, periodic
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.pumped_state import PumpedState, find_pumped_state
from circgen.errors import CircgenError, OscillationError, SimulationError

_STRIDE_DB, _RESOLUTION_DB = 0.5, 0.05
_TOLERANCE, _IN_TIME_TOLERANCE = 1e-5, 1e-3


@dataclass(frozen=True)
class OscillationMargin:
    """In decibels of the modulation's amplitude. The true margin lies between the two levels."""

    stable_db: float | None  #: the highest level up to which it is stable; None if it could not be judged at all
    oscillates_db: float = math.inf  #: a level at which it oscillates, if one was found
    obstacle: str = ""  #: why it could not be raised further, if that was not an oscillation


class _Levels:
    """The circuit at each level of its modulation."""

    def __init__(self, flat: FlatCircuit, hertz: float) -> None:
        self._flat, self._analysis = flat, WaveAnalysis(np.array([hertz]), 0, 0)
        nominal = port_waves(flat, self._analysis, _TOLERANCE).state
        self._states = {0.0: nominal} if nominal else {}
        # Only stability matters, so the junctions may conduct without the harmonics that this would need.
        self._order = math.ceil(nominal.order / 1.45) if nominal else 0

    def _state(self, level: float) -> PumpedState:
        if level not in self._states:
            equations = Equations(with_stronger_pump(self._flat, 10 ** (level / 20)))
            near = self._states[min(self._states, key=lambda each: (each > level, abs(each - level)))]
            states = (find_pumped_state(equations, order, near) for order in (self._order, 2 * self._order))
            if (found := next(filter(None, states), None)) is None:
                raise SimulationError("no steady state is found")
            self._states[level] = found
        return self._states[level]

    def fault(self, level: float) -> CircgenError | None:
        """Why the circuit is not known to be stable at a level."""
        try:
            if self._states:
                check_stable(self._state(level), must_decide=True)
            else:  # it is solved in time
                port_waves(with_stronger_pump(self._flat, 10 ** (level / 20)), self._analysis, _IN_TIME_TOLERANCE)
        except budget.TimeLimitError:
            raise
        except CircgenError as error:
            return error
        return None

    def in_tune(self, top: float) -> list[float]:
        """The levels below `top` at which the pump pulls a pair of resonances through its tuning."""
        if not (self._states and top and len(self._states[0.0].equations.sensed)):
            return []
        resonances = resonances_of(periodic(self._state(top)))
        return levels_in_tune(lambda level: periodic(self._state(level)), 0.0, top, resonances)

    def first_fault(self, stable: Sequence[float], levels: Sequence[float]) -> OscillationMargin | None:
        """Among rising `levels`, and closed in on from those that are known to be `stable`."""
        passed = list(stable)
        for level in levels:
            if fault := self.fault(level):
                reached = max(each for each in passed if each < level)
                while level - reached > _RESOLUTION_DB:
                    if nearer := self.fault(middle := (reached + level) / 2):
                        level, fault = middle, nearer
                    else:
                        reached = middle
                is_found = isinstance(fault, OscillationError)
                return OscillationMargin(reached, level if is_found else math.inf, "" if is_found else fault.cause)
            passed.append(level)
        return None


def oscillation_margin(flat: FlatCircuit, hertz: float, marks: Sequence[float]) -> OscillationMargin:
    """The margin of a stable circuit that works at `hertz`, in small steps through each of `marks` dB."""
    steps, low = [0.0], 0.0
    for mark in sorted(marks):
        steps += np.linspace(low, mark, math.ceil((mark - low) / _STRIDE_DB) + 1)[1:].tolist()
        low = mark
    try:
        with_stronger_pump(flat, 1.0)
        with budget.limited(flat.name), thread_pools().limit(limits=1):
            levels = _Levels(flat, hertz)
            found = levels.first_fault([0.0], steps[1:]) or OscillationMargin(steps[-1])
            return levels.first_fault(steps, levels.in_tune(found.stable_db or 0.0)) or found
    except CircgenError as error:
        return OscillationMargin(None, obstacle=error.cause)
