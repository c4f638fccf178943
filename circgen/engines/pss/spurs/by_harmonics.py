"""The spurs of a circuit that harmonic balance solves.

They start from the state at which S has converged. S may be blind to a line that the ports still give out, so the
order rises further while a spur is in doubt. S itself stays as it was.
"""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from circgen.arrays import Complex, Real
from circgen.engines.pss.accuracy.completion import complete_pump
from circgen.engines.pss.accuracy.convergence import DEFAULT_TOLERANCE, RESIDUAL, error_from_changes
from circgen.engines.pss.accuracy.copper import CopperError
from circgen.engines.pss.accuracy.data import DATA_MARGIN, is_doubtful, read_otherwise
from circgen.engines.pss.accuracy.truncation import TruncationError
from circgen.engines.pss.small_signal.across_band import AroundPump, Linearised, port_currents, port_waves
from circgen.engines.pss.small_signal.analyses import WaveAnalysis
from circgen.engines.pss.spurs.pump_lines import leakage_of
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.pumped_state import PumpedState, find_pumped_state
from circgen.engines.spurs import AIM, Leakage, StrongestSideband

_FINER = 1.4
_MOST_DENSE, _MOST_RISES = 1500, 9  # channels times sidebands, and further orders
NO_LEAKAGE = 1e-8  # √W, or -130 dBm: an error below this is not worth another order


@dataclass(frozen=True)
class EverySideband(WaveAnalysis):
    """A `WaveAnalysis` of a wave that enters at f. It keeps every sideband of each state that it is given."""

    #: For each reading of the circuit, of its last few states: the waves, shape (frequency, sideband, out, in), and
    #: the most that the channels sense.
    solved: dict[Equations, list[tuple[Complex, Real]]] = field(default_factory=dict)
    tails: list[TruncationError] = field(default_factory=list)

    def solve(self, state: Linearised, residual: float) -> tuple[Complex, Real]:
        order = len(state.offsets) // 2
        waves, peaks = port_waves(state, self.hertz, 0, order, residual)
        self.solved[state.equations] = [*self.solved.get(state.equations, [])[-2:], (waves[:, :, :, 0], peaks)]
        return waves[:, order - self.outputs : order + self.outputs + 1], peaks

    def waves_of(self, state: PumpedState) -> Complex:
        """Of the `state` that was solved last."""
        return self.solved[state.equations][-1][0]

    def left_out(self, tail: TruncationError, result: tuple[Complex, Real], allowed: float) -> float:
        self.tails[:] = [tail]
        return super().left_out(tail, result, allowed)


def _change(finer: Complex, coarser: Complex) -> float:
    """Of the sidebands that both have, and of the strongest."""
    more = (finer.shape[1] - coarser.shape[1]) // 2
    sizes = [StrongestSideband.among(each, 0.0, 0.0).size for each in (finer, coarser)]
    return float(max(np.abs(finer[:, more : finer.shape[1] - more] - coarser).max(), np.abs(sizes[0] - sizes[1]).max()))


def _sidebands(analysis: EverySideband, tail: TruncationError, error: float) -> StrongestSideband:
    """From the last of the `analysis`, whose `tail` this is. `error` is that of S."""
    solved = analysis.solved[tail.equations]
    every, (waves, peaks) = [each for each, _ in solved], solved[-1]
    found = StrongestSideband.among(waves, 0.0, 0.0)
    aim = max(AIM * float(found.size.max()), DEFAULT_TOLERANCE)
    changes = [_change(finer, coarser) for coarser, finer in itertools.pairwise(every)]
    inputs = port_currents(AroundPump(tail.state), [tail.order])
    beyond = tail.strongest_beyond(
        analysis.hertz, peaks, inputs, max(float(found.size.max()) / 2, DEFAULT_TOLERANCE / 10)
    )
    return StrongestSideband(found.size, found.order, error + error_from_changes(changes, aim), beyond)


def _converged(
    state: PumpedState, analysis: EverySideband, error: float
) -> tuple[PumpedState, Leakage, StrongestSideband]:
    equations, (frequencies, _, ports, _) = state.equations, analysis.waves_of(state).shape
    sidebands = None if len(equations.sensed) else StrongestSideband.none(frequencies, ports)
    leakage, enough = None, max(DEFAULT_TOLERANCE, 3 * error)

    def is_leakage_known() -> bool:
        return leakage is not None and leakage.error <= max(AIM * np.abs(leakage.waves).max(initial=0), NO_LEAKAGE)

    with np.errstate(all="ignore"):  # a first-order step through a junction's exponential may overflow
        for rises in range(_MOST_RISES + 1):
            known = [each for each in analysis.tails if each.state is state]
            pump = known[0].pump if known else complete_pump(state)
            if not is_leakage_known():
                leakage = min(
                    filter(None, (leakage, leakage_of(pump))), key=lambda each: np.nan_to_num(each.error, nan=np.inf)
                )
            if sidebands is None or not sidebands.is_known(enough):
                if rises:
                    analysis.solve(AroundPump(state), RESIDUAL * DEFAULT_TOLERANCE)
                sidebands = _sidebands(analysis, known[0] if known else TruncationError(pump), error)
            order = round(_FINER * state.order)
            if (is_leakage_known() and sidebands.is_known(enough)) or 2 * order * len(equations.sensed) > _MOST_DENSE:
                break
            if (finer := find_pumped_state(equations, order, state, only_near=True)) is None:
                break
            state = finer
    assert leakage is not None and sidebands is not None
    return state, leakage, sidebands


def copper_errors(state: PumpedState, analysis: EverySideband, copper: CopperError) -> tuple[float, float]:
    """What the `copper`'s error does to the leakage and to the sidebands of the state that was solved last."""
    if not copper.states:
        return copper.size, copper.size
    lines = state.port_lines()[1 : copper.states[0].order + 1]
    own, *others = (StrongestSideband.among(analysis.waves_of(each), 0, 0).size for each in (state, *copper.states))
    changes = np.abs([each.port_lines()[1:] for each in copper.states]) - np.abs(lines), np.array(others) - own
    of_lines, of_sidebands = (float(np.abs(each).sum(axis=0).max(initial=0.0)) for each in changes)
    return of_lines, of_sidebands


def spurs_of(state: PumpedState, analysis: EverySideband, error: float) -> tuple[Leakage, StrongestSideband]:
    """For the `state` at which the `analysis` has converged, to this `error`."""
    state, leakage, sidebands = _converged(state, analysis, error)
    if not is_doubtful(state.equations.flat):
        return leakage, sidebands
    # A spur may lie where a table has no data, though the signal does not.
    of_lines = of_sidebands = np.inf
    if (other := read_otherwise(state)) is not None:
        with np.errstate(all="ignore"):
            lines = leakage_of(complete_pump(other)).waves
        common = min(len(lines), len(leakage.waves))
        of_lines = DATA_MARGIN * float(np.abs(lines[:common] - leakage.waves[:common]).max(initial=0.0))
        analysis.solve(AroundPump(other), RESIDUAL * DEFAULT_TOLERANCE)
        sizes = StrongestSideband.among(analysis.waves_of(other), 0.0, 0.0).size
        of_sidebands = DATA_MARGIN * float(np.abs(sizes - sidebands.size).max())
    return replace(leakage, error=leakage.error + of_lines), replace(sidebands, error=sidebands.error + of_sidebands)
