"""The model that a search moves on: a circuit read once, solved at one accuracy, with the slopes of all that it gives.

It states no error, and tests no stability unless asked. What a search finds on it is judged by `scattering`.
Slopes have one more axis than their values, for the N variables: by the logarithm of a value, or by an amount.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from circgen.arrays import Complex, Real
from circgen.circuit.stronger_pump import with_stronger_pump
from circgen.engines.pss.derivatives.adjoint import Derivatives, SmallSignal, across
from circgen.engines.pss.derivatives.cubic import CubicModel
from circgen.engines.pss.derivatives.subharmonic import loop_gain
from circgen.engines.pss.derivatives.variable_circuit import VariableCircuit
from circgen.engines.pss.small_signal.across_band import AroundPump
from circgen.engines.pss.small_signal.noise_sources import NoiseModel, NoisePath, output_noise
from circgen.engines.pss.stability.under_pump import check_stable
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.pumped_state import PumpedState, find_pumped_state
from circgen.engines.variables import Variables
from circgen.errors import SimulationError

_NOISE_RESIDUAL = 1e-11  # small enough for differences
_FINER_TIMES = 4  # a junction's extremes are looked for at this many times as many instants as the pump was solved at


class Accuracy(IntEnum):
    """How closely the model follows the circuit. Each value is the harmonics that are kept of the fastest pump."""

    SCAN = 3  #: tells a promising region from a poor one
    ROUGH = 4  #: leads a search to the neighbourhood of an optimum
    FAIR = 5  #: ranks one optimum against another
    GOOD = 7  #: enough for the final values of most circuits
    FINE = 10
    FINEST = 14

    def finer(self) -> "Accuracy":
        """The next level; the finest stays as it is."""
        return min((each for each in Accuracy if each > self), default=self)


class QuickSignal:
    """The response at one frequency to a unit wave into each of some ports."""

    def __init__(self, solution: "QuickSolution", signal: SmallSignal) -> None:
        self._solution, self._signal, self.inputs = solution, signal, signal.inputs

    def waves(self, sidebands: Sequence[int] = (0,)) -> Complex:
        """The waves that leave at f + k·fm for each k of `sidebands`; shape (sidebands, ports, inputs)."""
        return self._signal.waves(sidebands)

    def slopes(self, sidebands: Sequence[int] = (0,)) -> Complex:
        """Of `waves`."""
        return self._solution._derivatives.waves(self._signal, sidebands)

    def under_tone(self, dbm: float) -> tuple[Complex, Real]:
        """With a tone into each input in turn, to third order: the change of S, and by input the `junction_range`."""
        return self._solution._cubic.driven(self._signal, dbm)


class QuickSolution:
    """The pumped circuit at one point."""

    def __init__(self, circuit: VariableCircuit, point: Real, state: PumpedState) -> None:
        self._circuit, self._point, self._state = circuit, point, state

    @cached_property
    def _derivatives(self) -> Derivatives:
        return Derivatives(self._state, self._circuit.directions(self._point, self._state.equations))

    @cached_property
    def _cubic(self) -> CubicModel:
        return CubicModel(self._state, self._derivatives.jacobian)

    def _guess_at(self, point: Real) -> PumpedState:
        """The state, moved along its slopes if they have been found."""
        if "_derivatives" not in vars(self):
            return self._state
        change = self._derivatives.pump_slopes @ (point - self._point)[:, None]
        return replace(
            self._state, harmonics=self._state.harmonics + across(self._state.equations.sensed, change)[:, :, 0]
        )

    @property
    def sidebands(self) -> list[int]:
        """Every k ≠ 0 for which the model holds the wave at f + k·fm."""
        return [k for k in range(-self._state.order, self._state.order + 1) if k]

    def signal(self, hertz: float, inputs: Sequence[int]) -> QuickSignal:
        """The small signal into each of the ports `inputs`, which count from 0."""
        return QuickSignal(self, SmallSignal(self._state, hertz, inputs))

    @cached_property
    def _reverse_volts(self) -> Real:
        state = self._state
        return -state.waveforms(_FINER_TIMES * state.response.current.shape[1])[: state.equations.junction_count]

    def junction_range(self) -> Real:
        """Each junction's lowest and highest reverse volts; shape (2, junctions)."""
        return np.array([self._reverse_volts.min(axis=1), self._reverse_volts.max(axis=1)])

    def junction_range_slopes(self) -> Real:
        """Of `junction_range`."""
        volts = self._reverse_volts
        lines = np.fft.rfft(self._derivatives.volts[: len(volts)], axis=1)
        slopes = -_FINER_TIMES * np.fft.irfft(lines, volts.shape[1], axis=1)
        return np.asarray(slopes[np.arange(len(volts)), np.array([volts.argmin(axis=1), volts.argmax(axis=1)])])

    def leakage(self) -> tuple[Complex, Complex]:
        """The pump's own waves at fm, 2·fm, ..., in rms √W, shape (harmonics, ports); and their slopes."""
        return self._derivatives.port_lines()

    @property
    def fm(self) -> float:
        """The pump's frequency, in hertz."""
        return self._state.fm

    def noise_factors(self, hertz: Real, sideband: int, model: NoiseModel) -> Real:
        """From port 1 to port 2, without the load's own noise and with it; shape (2, frequencies). It has no slopes."""
        return output_noise(AroundPump(self._state), hertz, NoisePath(1, 2, sideband), _NOISE_RESIDUAL, model).factors

    def loop_gain(self) -> tuple[float, Real]:
        """A smooth measure that passes 1 before two frequencies that add up to fm can oscillate; and its slopes."""
        return loop_gain(self._derivatives)

    def is_stable(self, pump: float = 1.0) -> bool:
        """Whether no disturbance grows, with all the modulation `pump` times as strong."""
        state: PumpedState | None = self._state
        if pump != 1:
            stronger = Equations(with_stronger_pump(self._circuit.reread(self._point).flat, pump))
            state = find_pumped_state(stronger, self._state.order, self._state)
        if state is None:
            return False
        try:
            check_stable(state)
        except SimulationError:
            return False
        return True


class QuickModel:
    """A circuit as a function of its `variables`. `UnsupportedError` says that harmonic balance cannot hold it.

    `is_rough` halves the time of reading it, and takes each value to enter the circuit as a power.
    """

    def __init__(self, variables: Variables, is_rough: bool = False) -> None:
        self._circuit = VariableCircuit(variables, is_rough)
        flat = self._circuit.nominal.flat
        self.ports = flat.circuit.ports
        self._fastest_pump = flat.highest_source_harmonic if flat.fm else 0

    def solve(
        self, point: Real, accuracy: Accuracy, near: QuickSolution | None = None, only_near: bool = True
    ) -> QuickSolution | None:
        """The circuit at `point`, or None if no steady state is found.

        `point` has, for each variable, the logarithm of its value over the nominal one, or its amount.
        Newton's method starts from the solution `near`. If that fails and `only_near`, no other start is tried.
        """
        start = near._guess_at(point) if near else None
        state = find_pumped_state(self._circuit.at(point), accuracy * self._fastest_pump, start, only_near)
        return QuickSolution(self._circuit, point, state) if state else None
