"""The small signal beside a large tone, with ever more sidebands until two sets in a row agree.

The tone at f0 modulates the circuit as the pump does, so a signal at f has sidebands at f + m·f0 + k·fm.
"""

import math
from collections.abc import Iterator

import numpy as np

from circgen import progress
from circgen.arrays import Index, Real
from circgen.engines.drive import Drive
from circgen.engines.pss import budget
from circgen.engines.pss.accuracy.convergence import RESIDUAL, WORST_ACCEPTED, Analysis, Result, error_from_changes
from circgen.engines.pss.accuracy.data import warn_of_doubt
from circgen.engines.pss.accuracy.refinement import refined
from circgen.engines.pss.large_signal.driven import DrivenCircuit, DrivenState, Tone
from circgen.engines.pss.large_signal.ramp import PowerRamp
from circgen.engines.pss.steady_state.pumped_state import PumpedState
from circgen.errors import SimulationError, warn

#: The tolerance beside a tone, over that without one. The matrices are five to twenty times as large.
LOOSER = 10
#: The most nonlinear branches × sidebands. One factorisation then takes some seconds.
MOST_UNKNOWNS = 4500
_STEEPER = 3  # the signal follows the slope of the tone's response with its amplitude, whose error is larger
# Sets grow by two orders at least, since a symmetric circuit has only every second sideband.
_TONE_ORDERS = (2, 4, 6, 8, 12, 16, 22, 32, 46, 64)
_FARTHEST_IMAGE = 3  # multiples of the tone


def _sidebands(tone_order: int, pump_order: int, taper: int, image: int) -> Index:
    """Multiples of the tone and the pump, shape (rows, 2).

    They reach `tone_order` beyond the signal, at m = 0, and beyond its image, at m = `image`, which meets the same
    resonances. Each multiple of the tone beyond those has `taper` fewer of the pump.
    """
    rows = []
    for m in range(image - tone_order, tone_order + 1):
        reach = max(pump_order - taper * max(0, m, image - m), math.ceil(pump_order / 2))
        rows += [(m, k) for k in range(-reach, reach + 1)]
    return np.array(rows)


def _sets(state: DrivenState, hertz: Real, pump_order: int, at_least: int) -> Iterator[Index]:
    """Ever larger sets, from a step below the `pump_order` that the signal needs without the tone."""
    lowest, highest = np.rint(hertz[[0, -1]] / state.tones[0].hertz).astype(int).tolist()
    image = -2 * min(highest, _FARTHEST_IMAGE) if lowest <= _FARTHEST_IMAGE else 0
    first = max(math.ceil(pump_order / 1.4), at_least) if pump_order else 0
    step = 2 * math.ceil(first / 8)
    for n, tone_order in enumerate(_TONE_ORDERS):
        sidebands = _sidebands(tone_order, first + n * step, step, image)
        if len(sidebands) * max(len(state.equations.sensed), 2) > MOST_UNKNOWNS:
            return
        yield sidebands


def converged_beside(
    pumped: PumpedState,
    undriven_error: float,
    drive: Drive,
    analysis: Analysis[Result],
    tolerance: float,
    at_least: int,
) -> tuple[DrivenState, Result, float]:
    """The stable state under the tone, the small signal's result, and its error with that of the data.

    `pumped` and `undriven_error` are what `converged` gave without the tone, for the same other arguments.
    """
    equations, name = pumped.equations, pumped.equations.flat.name
    circuit = DrivenCircuit(pumped, [Tone(drive.hertz, drive.dbm, drive.port)])
    large = refined(circuit, PowerRamp(circuit).stable_state(drive.dbm), tolerance, wanted=np.array([[1, 0]]))
    aim, inherited = LOOSER * tolerance, undriven_error + _STEEPER * large.error
    results: list[Result] = []
    changes: list[float] = []
    error, sets = np.inf, list(_sets(large.state, analysis.hertz, pumped.order, at_least))
    with progress.bar("pss: sidebands beside the tone", len(sets)) as advance:
        for sidebands in sets:
            budget.check()
            results = [*results[-1:], analysis.solve(large.state.linearised_on(sidebands), RESIDUAL * tolerance)]
            changes += [analysis.difference(results[1], results[0])] if results[1:] else []
            error = error_from_changes(changes, aim)
            advance(1)
            if error <= max(aim - inherited, inherited, aim / 2):
                break
    if not changes:
        raise SimulationError(
            f"{name}: beside a large tone, its {len(equations.sensed)} nonlinear branches, times the sidebands that it "
            f"needs, pass the limit of {MOST_UNKNOWNS}. Simplify the circuit, or leave --drive out."
        )
    error += inherited
    message = f"{name}: beside {drive}, with the most sidebands that pss keeps, the error is still {error:.1e}."
    if not error <= WORST_ACCEPTED * LOOSER:
        raise SimulationError(f"{message} The tone drives the circuit too hard. Lower --drive.")
    if error > 1.5 * aim:
        warn(message)
    for margin, other in circuit.read_otherwise(large.state):
        found = None if other is None else analysis.solve(other.linearised_on(sidebands), RESIDUAL * tolerance)
        doubt = np.inf if found is None else margin * analysis.difference(results[-1], found)
        warn_of_doubt(equations.flat, doubt)
        error += doubt
    return large.state, results[-1], float(error)
