"""What a large tone does to S and to the junctions' swing, to third order in the tone: a Volterra series.

It guides the search, for a small part of the cost of harmonic balance, which then judges the result.
Each nonlinear charge is taken to depend on its own voltage alone, as a varactor's does.
"""

import numpy as np

from circgen.arrays import Complex, Real
from circgen.engines.pss.derivatives.adjoint import SmallSignal, across
from circgen.engines.pss.small_signal.conversion import ConversionSystem
from circgen.engines.pss.steady_state.pumped_state import PumpedState

_VOLT_STEP = 0.02
_TONE_PHASES = np.exp(2j * np.pi * np.arange(24) / 24)


class CubicModel:
    """The capacitances' first and second derivatives along the pump's waveform. `jacobian` is the system at 0 Hz."""

    def __init__(self, state: PumpedState, jacobian: ConversionSystem) -> None:
        self.state, self.jacobian = state, jacobian
        samples = state.response.current.shape[1]
        shares = np.arange(samples) / samples
        self._phases = np.exp(2j * np.pi * np.arange(-state.order, state.order + 1)[:, None] * shares)
        self._volts = state.waveforms(samples)
        above, below = (
            state.equations.respond(self._volts + step, shares / state.fm).capacitance
            for step in (_VOLT_STEP, -_VOLT_STEP)
        )
        self._slope = (above - below) / (2 * _VOLT_STEP)
        self._bend = (above + below - 2 * state.response.capacitance) / _VOLT_STEP**2

    def _waveform(self, solution: Complex) -> Complex:
        """What the channels sense over the pump's period; shape (columns, channels, times)."""
        return np.asarray(across(self.state.equations.sensed, solution).T @ self._phases)

    def _answer(self, system: ConversionSystem, charge: Complex) -> Complex:
        """Every unknown, for a further `charge` in the channels; its shape is (columns, channels, times)."""
        current = system.network.s[:, None, None] * (charge @ self._phases.conj().T).T / charge.shape[-1]
        return system.solve(-system.network.injection @ current)

    def _tone(self, signal: SmallSignal, dbm: float) -> tuple[float, Complex]:
        """Half the incident wave's peak, and the `_waveform` that it gives."""
        half_wave = float(np.sqrt(2e-3 * 10 ** (dbm / 10)) / 2)
        return half_wave, half_wave * self._waveform(signal.solution)

    def driven(self, signal: SmallSignal, dbm: float) -> tuple[Complex, Real]:
        """For a tone into each of the signal's inputs in turn: the change of S, and each junction's reverse volts.

        The shapes are (ports, inputs) and, for the lowest and the highest volts, (inputs, 2, junctions).
        """
        equations, (half_wave, tone) = self.state.equations, self._tone(signal, dbm)
        power = np.abs(tone) ** 2
        doubled = self._waveform(self._answer(self.state.system(4j * np.pi * signal.hertz), self._slope * tone**2 / 2))
        rectified = self._waveform(self._answer(self.jacobian, self._slope * power + 0j)).real
        charge = self._slope * (rectified * tone + doubled * tone.conj()) + self._bend * power * tone / 2
        change = self._answer(signal.system, charge)
        lines = (tone + self._waveform(change))[..., None] * _TONE_PHASES + doubled[..., None] * _TONE_PHASES**2
        volts = ((self._volts + rectified)[..., None] + 2 * lines.real)[:, : equations.junction_count]
        waves = change[self.state.order, equations.ports] / np.sqrt(equations.impedances)[:, None] / half_wave
        return waves, -np.stack((volts.max(axis=(2, 3)), volts.min(axis=(2, 3))), axis=1)
