"""Two equal tones into one port."""

from collections.abc import Iterator
from contextlib import contextmanager

from circgen.arrays import Index
from circgen.circuit.flat import FlatCircuit
from circgen.engines.pss.accuracy.refinement import first_resolution, refined
from circgen.engines.pss.large_signal.driven import DrivenCircuit, DrivenState, Tone
from circgen.engines.pss.large_signal.perturbation import weak_tones
from circgen.engines.pss.large_signal.ramp import PowerRamp
from circgen.engines.pss.large_signal.spectra import PortLines
from circgen.engines.pss.large_signal.starting_state import small_signal
from circgen.engines.pss.steady_state.pumped_state import PumpedState
from circgen.errors import SimulationError

_SOLVER_TOLERANCE = 1e-10


class TwoToneBench:
    """What `two_tones` gives. Each measurement goes on from the one before, if that was at a lower power."""

    def __init__(self, pumped: PumpedState, centre: float, spacing: float, port: int, sideband: int) -> None:
        self._pumped, self._centre, self._port, self._sideband = pumped, centre, port, sideband
        self._hertz = (centre - spacing / 2, centre + spacing / 2)
        self._circuit = DrivenCircuit(pumped, [Tone(each, 0.0, port) for each in self._hertz], _SOLVER_TOLERANCE)
        self._last: DrivenState | None = None

    def weak_intercept_dbm(self, port: int) -> float | None:
        """The exact IIP3 of weak tones, read at `port`; None if no product stands clear of its error."""
        weak = weak_tones(self._pumped, self._hertz, self._port, self._sideband)
        return weak.iip3_dbm(port) if weak.is_resolved(port) else None

    def nearly_linear_dbm(self, most_dbm: float, change: float) -> float:
        """The highest power up to `most_dbm` at which one tone leaves the circuit stable, and S within `change`."""
        ramp = PowerRamp(DrivenCircuit(self._pumped, [Tone(self._centre, most_dbm, self._port, self._sideband)], 1e-5))
        while ramp.onset is None and ramp.states[-1].dbm < most_dbm and ramp.moved(ramp.states[-1]) < change:
            ramp.advance(most_dbm)
        dbm = min(most_dbm, max(each.dbm for each in ramp.states if ramp.moved(each) < change))
        return dbm if ramp.is_stable(dbm) else ramp.states[-1].dbm

    def measure(self, dbm: float, multiples: Index, tolerance: float) -> PortLines:
        """The lines `multiples`, of both tones and the pump, to `tolerance` of the wave of each tone of `dbm`."""
        start = self._last if self._last and self._last.dbm < dbm else None
        if (rough := self._circuit.continued(dbm, first_resolution(self._circuit), start)) is None:
            raise SimulationError(
                f"{self._pumped.equations.flat.name}: no steady state was found with two tones of {dbm:+.1f} dBm.",
                other_engine="transient",
            )
        exact = refined(self._circuit, rough, tolerance, multiples)
        self._last = exact.state
        return PortLines.of(exact, multiples).with_doubts(self._circuit.doubts(exact.state, multiples))


@contextmanager
def two_tones(flat: FlatCircuit, centre: float, spacing: float, port: int, sideband: int = 0) -> Iterator[TwoToneBench]:
    """Tones `spacing` hertz apart about `centre`, into `port`, to be read `sideband`·fm higher.

    The engine's time limit runs while it is open.
    """
    with small_signal(flat, centre, abs(sideband)) as small:
        yield TwoToneBench(small.pumped, centre, spacing, port, sideband)
