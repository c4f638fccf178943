"""One tone at a rising power: up the ramp until its limits are passed, and then to each one exactly.

A *column* is one line of the tone out of each port, over the incident wave, from the driven port on.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from circgen import progress
from circgen.arrays import Complex, Real
from circgen.circuit.flat import FlatCircuit
from circgen.engines.pss.accuracy.data import warn_of_doubt
from circgen.engines.pss.accuracy.refinement import refined
from circgen.engines.pss.large_signal.driven import DrivenCircuit, DrivenState, Tone
from circgen.engines.pss.large_signal.ramp import ONSET_DB, Onset, PowerRamp, zero_between
from circgen.engines.pss.large_signal.spectra import PortLines
from circgen.engines.pss.large_signal.starting_state import small_signal
from circgen.errors import SimulationError

_SOLVER_TOLERANCE = 3e-6
#: The error allowed in S at a limit, elsewhere on the curve, and there while a junction conducts.
_AT_LIMITS, _ON_THE_CURVE, _CONDUCTING = 1e-4, 1e-3, 1e-2
_CROSSING_DB = 0.04  # a state is solved this near to each limit, and the rest is interpolated
_NOTABLE_DB = 0.2  # of a limit's error that comes of the data
_JUMP_REACH_DB = 6.0  # how far beyond a jump it is sought, with another reading of the data
#: How far a column is on the good side of a limit, in dB; and several, by name.
Margin = Callable[[Complex], Real]
Margins = Mapping[str, Margin]


@dataclass(frozen=True)
class PowerLimit:
    """Where a margin first vanishes."""

    dbm: float
    error_db: float
    nearest: PortLines  #: the point of the curve that was solved for it


@dataclass(frozen=True)
class PowerCurve:
    """What `power_curve` found."""

    points: list[PortLines]  #: by rising power, from small signal; all are stable
    limits: dict[str, PowerLimit]
    onset: Onset | None  #: where the stable steady state ends, if the search came to that
    remarks: list[str]  #: on its jumps and its end, for the user


class _Curve:
    def __init__(self, circuit: DrivenCircuit, margins: Margins) -> None:
        self.line = np.array([(1, k) for k in dict.fromkeys((circuit.tones[0].sideband, 0))])
        self.ramp = PowerRamp(circuit, lambda state: all(each(self.column(state)) > 0 for each in margins.values()))

    def column(self, state: DrivenState) -> Complex:
        return np.roll(state.waves_at(self.line[0]) / state.tones[0].wave, 1 - state.tones[0].port)

    def exact(self, state: DrivenState, tolerance: float) -> PortLines:
        return PortLines.of(refined(self.ramp.circuit, state, tolerance, self.line), self.line)

    def _doubt_of_margin(self, margin_from: Callable[[Complex], Margin], near: DrivenState) -> float:
        """The dB by which data and copper leave a margin open: at the state `near`, and at the small signal."""
        states, doubt = (self.ramp.states[0], near), 0.0
        small, large = own = np.array([*map(self.column, states)])
        margin = margin_from(small)
        for (weight, weak), (_, strong) in zip(*map(self.ramp.circuit.read_otherwise, states), strict=True):
            if weak is None or strong is None:
                return math.inf
            if weak.equations.flat.copper is near.equations.flat.copper:  # a gap in data may hit one state alone
                sizes = np.abs(own) + weight * np.abs([self.column(weak), self.column(strong)] - own) + 0j
                moved = [margin(sizes[1]), margin_from(sizes[0])(large)]
            else:
                moved = [margin_from(self.column(weak))(self.column(strong))]
            doubt += float(np.abs(np.array(moved) - margin(large)).sum())
        return doubt

    @staticmethod
    def _shift_of_jump(dbm: float, other: DrivenCircuit | None) -> float:
        """The dB by which the power of a jump differs in the `other` circuit."""
        if other is None:
            return math.inf
        try:
            ramp = PowerRamp(other)
            while not ramp.onset and max([ramp.states[-1].dbm - _JUMP_REACH_DB, *ramp.jumps]) < dbm:
                ramp.advance(dbm + _JUMP_REACH_DB + 1)
        except SimulationError:
            return math.inf
        return min((abs(each - dbm) for each in ramp.jumps), default=math.inf)

    def limit(self, margin: Margin, past: int, margin_from: Callable[[Complex], Margin]) -> PowerLimit:
        """From the ramp's first state that is `past` the limit. `margin_from` gives it for another small signal."""
        found, slope, near = self._crossing(margin, past)
        if not (circuit := self.ramp.circuit).otherwise:
            return found
        of_jump = (weight * self._shift_of_jump(found.dbm, other) for weight, other in circuit.otherwise)
        doubt = self._doubt_of_margin(margin_from, near) / abs(slope) if slope else sum(of_jump)
        warn_of_doubt(circuit.equations.flat, doubt, "dB", _NOTABLE_DB)
        return replace(found, error_db=found.error_db + doubt)

    def _crossing(self, margin: Margin, past: int) -> tuple[PowerLimit, float, DrivenState]:
        """With the margin's slope there in dB/dB, which is 0 at a jump, and the nearest state."""
        ramp, tried = self.ramp, self.ramp.states[past - 1 : past + 1]
        if jumps := [each for each in ramp.jumps if tried[0].dbm < each < tried[1].dbm]:
            return PowerLimit(jumps[0], ONSET_DB, self.exact(tried[0], _AT_LIMITS)), 0.0, tried[0]

        def of(state: DrivenState) -> float:
            return float(margin(self.column(state)))

        def margin_at(dbm: float) -> float:
            tried.append(ramp.at(dbm, tried))
            return of(tried[-1])

        dbm = zero_between(margin_at, (tried[0].dbm, of(tried[0])), (tried[1].dbm, of(tried[1])), _CROSSING_DB)
        near = tried[-1]
        others = [each for each in tried if abs(each.dbm - near.dbm) > 0.01] or tried[:1]
        other = min(others, key=lambda each: abs(each.dbm - dbm))
        slope, exact = (of(other) - of(near)) / (other.dbm - near.dbm), self.exact(near, _AT_LIMITS)
        column = np.roll(exact.column, 1 - exact.tone.port)
        shift = (of(near) - float(margin(column))) / slope
        doubt = abs(float(margin((np.abs(column) + exact.error).astype(complex)) - margin(column)) / slope)
        return PowerLimit(dbm + shift, doubt + (abs(dbm - near.dbm) + abs(shift)) / 4, exact), slope, near

    def deepest_null(self) -> list[DrivenState]:
        """The state at which the isolation peaks, if that is between two. The leak is about linear in watts."""
        states = self.ramp.states
        if len(self.column(states[0])) < 3 or len(states) < 2 or self.ramp.jumps:
            return []
        leak, watts = np.array([self.column(each)[2] for each in states]), [each.tones[0].wave ** 2 for each in states]
        change = np.diff(leak)
        part = np.clip(-(leak[:-1] * change.conj()).real / (np.abs(change) ** 2 + 1e-300), 0, 1)
        least = np.abs(leak[:-1] + part * change)
        if least[n := int(least.argmin())] > 0.98 * np.abs(leak).min():
            return []
        return [self.ramp.at(round(30 + 10 * math.log10(watts[n] + part[n] * (watts[n + 1] - watts[n])), 1))]


def power_curve(
    flat: FlatCircuit,
    hertz: float,
    port: int,
    margins_from: Callable[[Complex], Margins],
    next_power: Callable[[Margins, list[float], list[Complex]], float | None],
    sideband: int = 0,
) -> PowerCurve:
    """The line at `hertz` + `sideband`·fm against the power into `port`, for as long as the circuit is stable.

    Each point has that line first, and the one at `hertz` last.

    Parameters
    ----------
    margins_from
        The limits that are sought, from the small signal's column.
    next_power
        From those, and the powers and columns so far: the highest power to try next, or None to stop.
    """
    with small_signal(flat, hertz, abs(sideband)) as small, progress.bar("pss: power", 1) as advance:
        margins = margins_from(np.roll(small.waves[len(small.waves) // 2 + sideband, :, port - 1], 1 - port))
        curve = _Curve(DrivenCircuit(small.pumped, [Tone(hertz, 0.0, port, sideband)], _SOLVER_TOLERANCE), margins)
        ramp = curve.ramp
        while ramp.onset is None:
            dbm = next_power(margins, [each.dbm for each in ramp.states], list(map(curve.column, ramp.states)))
            if dbm is None:
                ramp.is_stable()
                break
            ramp.advance(dbm)
            advance(0.9 / (len(ramp.states) + 3) ** 1.2)
        limits = {}

        def margin_from(name: str, column: Complex) -> Margin:
            return margins_from(column).get(name, margins[name])

        for name, margin in margins.items():
            if past := next((n for n, each in enumerate(ramp.states) if margin(curve.column(each)) < 0), None):
                limits[name] = curve.limit(margin, past, partial(margin_from, name))
        nearest = [each.nearest for each in limits.values()]
        others = [
            curve.exact(each, _CONDUCTING if each.conducts else _ON_THE_CURVE)
            for each in ramp.states + curve.deepest_null()
            if all(abs(each.dbm - point.tone.dbm) > 0.05 for point in nearest)
        ]
    points = {each.tone.dbm: each for each in others + nearest}
    return PowerCurve([points[dbm] for dbm in sorted(points)], limits, ramp.onset, ramp.remarks())
