"""Raising a tone's power from a small signal, as on a bench, for as long as the circuit keeps a stable steady state."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from circgen.design.quantity import format_quantity
from circgen.engines.pss.accuracy.refinement import first_resolution, refine_for_continuation
from circgen.engines.pss.large_signal.driven import SHORTEST_STRIDE_DB, DrivenCircuit, DrivenState
from circgen.engines.pss.large_signal.folds import beyond_the_fold
from circgen.engines.pss.large_signal.windows import powers_at_risk
from circgen.engines.pss.stability.hill import Mode
from circgen.engines.pss.stability.under_tone import followed, growing_mode
from circgen.errors import OscillationError, SimulationError

#: A power at which the steady state ends is found to this many dB.
ONSET_DB = 0.05
#: The most that S may change over 10 dB, if the lower power is to count as small.
SMALL = 3e-3
_LOWEST_DBM = -130.0
_LEAST_OUTPUT = 0.01  # of the incident wave: a converter's output that is weaker counts as this large
_CHECK_EVERY = 0.15  # stability is checked whenever S has moved by this much
_CAUTIOUS_DB = 0.5  # the stride into a junction's conduction
_JUMP = 0.02  # the least change of S at a fold that is told as a jump
#: A stride may have passed over a fold or a resonance if it changes S by more than the first, or what some channel
#: senses of the tone, for each unit of its wave, by more than the second part of it.
_MOST_MOVE, _MOST_CHANGE = 0.25, 0.35


@dataclass(frozen=True)
class Onset:
    """Where the stable steady state ends."""

    dbm: float
    hertz: float | None  #: the strongest line of the oscillation that starts; None if the state jumps or runs away
    conducts: bool
    out_of_range: str | None = None  #: the element whose law has no value beyond it

    def __str__(self) -> str:
        if self.hertz is not None:
            near = format_quantity(self.hertz, "Hz", 4)
            return f"From {self.dbm:+.1f} dBm it oscillates parametrically, with a line near {near}."
        cause = "its junctions rectify, and its bias runs away" if self.conducts else "its response jumps"
        if self.out_of_range:
            cause = f"the law of {self.out_of_range} leaves its range, as a root or a logarithm does below zero"
        return f"At {self.dbm:+.1f} dBm its steady state ends: {cause}."


class NoSteadyStateError(OscillationError):
    """The power is beyond the one at which the stable steady state ends."""


def _moved(state: DrivenState, other: DrivenState) -> float:
    """The largest change of S; or that of a converter's output, in parts of its size."""
    moved, tone = float(np.abs(state.scattering() - other.scattering()).max()), state.tones[0]
    if not tone.sideband:
        return moved
    own, others = (
        np.roll(each.waves_at([1, tone.sideband]), -tone.port)[0] / each.tones[0].wave for each in (state, other)
    )
    return max(moved, float(abs(own - others) / max(abs(own), abs(others), _LEAST_OUTPUT)))


def _is_far(state: DrivenState, other: DrivenState, small: DrivenState) -> bool:
    """Whether two states differ too much to be taken for neighbours on one branch.

    Each channel is measured against the most that it senses in these and in a `small` signal, so it may have a null.
    """
    reach = min(each.orders[1] for each in (state, other, small))
    own = np.array([(1, k) for k in range(-reach, reach + 1)])
    sensed = np.array(
        [each.lines.pick(each.solution.sensed, own) / each.tones[0].wave for each in (state, other, small)]
    )
    sizes = np.linalg.norm(sensed, axis=1).max(axis=0)
    change = np.linalg.norm(sensed[0] - sensed[1], axis=0) / (sizes + 0.02 * sizes.max(initial=0.0) + 1e-9)
    return _moved(state, other) > _MOST_MOVE or bool(change.max(initial=0.0) > _MOST_CHANGE)


def zero_between(
    function: Callable[[float], float], low: tuple[float, float], high: tuple[float, float], within: float
) -> float:
    """Where `function` vanishes between two points (x, value) of opposite sign, by secants.

    SciPy's root finders would evaluate both ends again, and each evaluation here is a steady state.
    """
    (a, fa), (b, fb) = low, high
    guess = b - fb * (b - a) / (fb - fa)
    for _ in range(40):
        value = function(guess)
        # The two latest points give the best estimate, and the bracket keeps it safe.
        secant = guess - value * (guess - b) / (value - fb) if value != fb else math.inf
        a, fa = (b, fb) if value * fb < 0 else (a, fa / 2)
        b, fb = guess, value
        guess = secant if min(a, b) <= secant <= max(a, b) else b - fb * (b - a) / (fb - fa)
        if abs(guess - b) < within / 2:
            break
    return guess


class PowerRamp:
    """The states of a circuit under one tone, by rising power. They are rough: `refined` makes one exact."""

    def __init__(self, circuit: DrivenCircuit, is_small: Callable[[DrivenState], bool] = lambda _: True) -> None:
        self.circuit = circuit
        self.states = self._small_signal(is_small)
        #: Known once the ramp has come to it. No state beyond it is kept.
        self.onset: Onset | None = None
        #: The powers at which the response jumped to another stable state.
        self.jumps: list[float] = []
        self._stable: DrivenState | None = None  # the highest state that was checked
        self._longest = math.inf  # of the next stride, in dB

    def _small_signal(self, is_small: Callable[[DrivenState], bool]) -> list[DrivenState]:
        """Two states, 10 dB apart, of which the lower has the S of a small signal, and `is_small`."""
        resolution, upper = first_resolution(self.circuit), None
        for power in np.arange(0.0, _LOWEST_DBM - 1, -10).tolist():
            lower = self.circuit.solve(power, resolution, [upper] if upper else [], 30)
            if upper and lower and _moved(lower, upper) <= SMALL and is_small(lower):
                return [lower, upper] if not upper.conducts or lower.conducts else [lower]
            upper = lower
        raise SimulationError(
            f"{self.circuit.equations.flat.name}: its response still changes with power at {_LOWEST_DBM:g} dBm, so it "
            "has no small-signal state to start from. Check that it does not oscillate."
        )

    def _branch(self, dbm: float = math.inf) -> list[DrivenState]:
        """The states that no jump parts from `dbm`."""
        return [each for each in self.states if all((each.dbm < jump) == (dbm < jump) for jump in self.jumps)]

    def moved(self, state: DrivenState) -> float:
        """The largest change of S from small signal to `state`."""
        return _moved(state, self.states[0])

    def stride(self) -> float:
        """The next stride in dB. Strides shorten as S begins to move, and where a junction is about to conduct."""
        last = self.states[-1]
        moved, lines = self.moved(last), last.lines
        stride = min(self._longest, 10 if moved < SMALL else 5 if moved < 0.03 else 3 if moved < 0.1 else 2)
        while not last.conducts and stride > _CAUTIOUS_DB:
            guess = self.circuit.guess(last.dbm + stride, lines, self._branch()[-2:])
            if not last.balance.would_conduct(guess):
                break
            stride = max(_CAUTIOUS_DB, round(stride / 2, 1))
        return stride

    def advance(self, most_dbm: float) -> None:
        """Add one state, at `most_dbm` or below; or find the `onset`."""
        last, has_failed, leap = self.states[-1], False, None
        while True:
            dbm = min(most_dbm, round(last.dbm + self.stride(), 3))
            state = self.circuit.solve(dbm, last.resolution, self._branch()[-2:])
            if state := state and refine_for_continuation(self.circuit, state):
                if not self._is_leap(state):
                    break
                leap = state
            # An oscillation is cheaper to find than the end of a branch, and often comes just before it.
            if not has_failed and not self.is_stable():
                return
            has_failed, self._longest = True, (dbm - last.dbm) / 3
            if self._longest < SHORTEST_STRIDE_DB:
                self._pass_the_end(most_dbm, leap)
                return
        is_entering = state.conducts and not last.conducts
        self._longest = _CAUTIOUS_DB if is_entering and not has_failed else self._longest * (1 if has_failed else 1.6)
        self.states.append(state)
        if _moved(state, self._stable or self.states[0]) > _CHECK_EVERY and dbm < most_dbm:
            self.is_stable()

    def _is_leap(self, state: DrivenState) -> bool:
        """Whether Newton's method may have left the branch of the last state, which the circuit would not."""
        return _is_far(state, self.states[-1], self.states[0])

    def _pass_the_end(self, most_dbm: float, leap: DrivenState | None) -> None:
        """The branch ends at the last state. Go on along the one that the circuit jumps to, if that is stable.

        `leap` is a state on another branch that a stride has come upon.
        """
        last, state = self.states[-1], None
        end, goal = last.dbm + SHORTEST_STRIDE_DB, min(most_dbm, last.dbm + 2 * ONSET_DB)
        if len(self.states) > 1 and self.is_stable() and not last.balance.out_of_range:
            state = beyond_the_fold(self.circuit, self.states[-2], last, goal)
            state = state or (leap and self.circuit.solve(goal, leap.resolution, [leap], 40))
        if (state := state and refine_for_continuation(self.circuit, state)) and growing_mode(state) is None:
            self.jumps += [end] if _moved(state, last) > _JUMP or self._is_leap(state) else []
            self.states.append(state)
            self._stable, self._longest = state, _CAUTIOUS_DB
        else:
            self.onset = self.onset or Onset(end, None, last.conducts, last.balance.out_of_range)

    def remarks(self, dbm: float = math.inf) -> list[str]:
        """What the user should know about the way up to `dbm`: its jumps, and its end."""
        hysteresis = "the response jumps as the power rises; on the way down it jumps back at a lower power."
        remarks = [f"At {each:+.1f} dBm {hysteresis}" for each in self.jumps if each < dbm]
        return [*remarks, str(self.onset)] if self.onset and self.onset.dbm < dbm else remarks

    def _found_at(self, dbm: float, known: Sequence[DrivenState] = ()) -> DrivenState | None:
        known = known or self._branch(dbm)
        near = sorted(known, key=lambda each: -abs(each.dbm - dbm))[-2:]
        if near[-1].dbm == dbm:
            return near[-1]
        resolution = max(near, key=lambda each: each.dbm).resolution
        below = [each for each in known if each.dbm < dbm]
        state = self.circuit.solve(dbm, resolution, near, 30)
        if state is None and below:  # the nearest states may lie on two branches
            state = self.circuit.solve(dbm, resolution, sorted(below, key=lambda each: each.dbm)[-2:], 30)
        return state if below else state or self.circuit.continued(dbm, resolution)

    def at(self, dbm: float, known: Sequence[DrivenState] = ()) -> DrivenState:
        """The state at a power within the ramp so far, or below it; from the nearest of `known`, if any are given."""
        if (state := self._found_at(dbm, known)) is None:
            name = self.circuit.equations.flat.name
            raise SimulationError(f"{name}: no steady state was found at {dbm:+.2f} dBm.", other_engine="transient")
        return state

    def is_stable(self, dbm: float | None = None) -> bool:
        """Check the state at `dbm`, or else the last. If it is unstable, find the `onset`, and drop what is beyond."""
        state = self.states[-1] if dbm is None else self.at(dbm)
        if self._stable and self._stable.dbm >= state.dbm:
            return True
        if (found := self._unstable_up_to(state)) is None:
            self._stable = state
            return True
        while found is not None:  # another mode may have started before this one
            onset, hertz = self._onset_of(*found)
            below = round(onset - 2 * ONSET_DB, 2)
            state = self._found_at(below) or [self.states[0], *(each for each in self.states if each.dbm < below)][-1]
            self.onset = Onset(onset, hertz if hertz > 1e-9 * state.tones[0].hertz else None, state.conducts)
            self.jumps = [each for each in self.jumps if each < state.dbm]
            self.states = [*(each for each in self.states if each.dbm < state.dbm), state]
            is_known = state.dbm < _LOWEST_DBM or (self._stable and self._stable.dbm >= state.dbm)
            found = None if is_known else self._unstable_up_to(state)
        self._stable = state
        return False

    def _unstable_up_to(self, state: DrivenState) -> tuple[Mode, DrivenState] | None:
        """A mode that grows in `state`, or in a window of powers since the last check; and its state."""
        if mode := growing_mode(state):
            return mode, state
        known = [*(each for each in self._branch(state.dbm) if each.dbm < state.dbm), state]
        since = [each for each in known if each.dbm >= (self._stable or known[0]).dbm]
        for dbm in powers_at_risk(self.circuit, since, lambda dbm: self.at(dbm, known)):
            if mode := growing_mode(between := self.at(dbm, known)):
                return mode, between
        return None

    def _onset_of(self, mode: Mode, unstable: DrivenState) -> tuple[float, float]:
        """The power at which `mode` starts to grow, and its frequency there. Short strides down do not lose it."""
        modes = {unstable.dbm: mode}

        def growth(dbm: float) -> float:
            if (state := self._found_at(dbm)) is None:  # between two branches, where the circuit cannot stay either
                return mode.growth
            modes[dbm] = followed(state, modes[min(modes, key=lambda each: abs(each - dbm))])
            return modes[dbm].growth

        high, stride = (unstable.dbm, mode.growth), 0.4
        while (low := (high[0] - stride, growth(high[0] - stride)))[1] > 0 and low[0] > _LOWEST_DBM:
            high, stride = low, 1.5 * stride
        below, above = low[0], high[0]
        # A mode that was only counted, or lost among the slow ones, shows no damping. Then only the sign tells.
        if -low[1] > 0.01 * high[1]:
            below = above = zero_between(growth, low, high, ONSET_DB / 2)
        while above - below > ONSET_DB:
            middle = (below + above) / 2
            below, above = (below, middle) if growth(middle) > 0 else (middle, above)
        return (below + above) / 2, modes[min(dbm for dbm, each in modes.items() if each.grows)].hertz

    def stable_state(self, dbm: float) -> DrivenState:
        """The state at `dbm`. Raises `NoSteadyStateError` if the ramp ends before it."""
        while self.onset is None and self.states[-1].dbm < dbm:
            self.advance(dbm)
        if self.onset is None:
            self.is_stable(dbm)
        if self.onset and self.onset.dbm <= dbm:
            raise NoSteadyStateError(
                f"{self.circuit.equations.flat.name} has no stable steady state at {dbm:+g} dBm. {self.onset} "
                f"Give a power below {math.floor(10 * self.onset.dbm) / 10:+.1f} dBm."
            )
        return self.at(dbm)
