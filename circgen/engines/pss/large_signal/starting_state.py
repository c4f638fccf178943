"""The way into harmonic balance with large tones: from a flat circuit to one that is pumped, checked and ready."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from circgen.arrays import Complex
from circgen.circuit.flat import FlatCircuit
from circgen.engines.pss.accuracy.convergence import DEFAULT_TOLERANCE, converged, working_on
from circgen.engines.pss.small_signal.analyses import WaveAnalysis
from circgen.engines.pss.steady_state.pumped_state import PumpedState
from circgen.engines.result import SIDEBANDS


@dataclass(frozen=True)
class StartingState:
    """A circuit under its pump alone, with the harmonics that a small signal at one frequency needs. It is stable."""

    pumped: PumpedState
    waves: Complex  #: what leaves for a unit wave that enters; shape (sideband out, port out, port in)
    error: float  #: the estimated largest error of S


@contextmanager
def small_signal(flat: FlatCircuit, hertz: float, sideband: int = 0) -> Iterator[StartingState]:
    """The circuit's small signal at `hertz`, out to `sideband` at least. The engine's time limit runs inside."""
    with working_on(flat) as equations:
        analysis = WaveAnalysis(np.array([hertz]), 0, max(SIDEBANDS, sideband) if flat.fm else 0)
        # A large tone starts a step below this order, and must keep the sideband there too.
        pumped, (waves, _), error = converged(equations, analysis, DEFAULT_TOLERANCE, sideband and 2 * sideband + 1)
        yield StartingState(pumped, waves[0, :, :, 0], error)
