"""One large tone on a point of the quick model, by harmonic balance at fixed orders. It states no error."""

import math
from collections.abc import Sequence

import numpy as np

from circgen.arrays import Complex, Real
from circgen.circuit.element import Element
from circgen.engines.pss.derivatives.quick_model import QuickSolution
from circgen.engines.pss.large_signal.driven import DrivenState, Tone, find_driven_state
from circgen.engines.pss.large_signal.spectra import PortLines, every_line
from circgen.engines.pss.large_signal.stresses import stresses
from circgen.engines.pss.small_signal.conversion import ConversionSystem
from circgen.engines.pss.stability.hill import box
from circgen.engines.pss.stability.under_tone import periodic

_TONE_ORDER = 3  # the multiples of the tone that are kept
_SIDEBANDS = box(range(-2, 3), range(-3, 4))  # of a disturbance: its multiples of the tone and of the pump
_LOWEST, _LEAST_Q = 0.005, 6.0  # of the resonances that are looked at: a share of the tone's frequency, and their Q
#: As shares of a frequency: resonances that are taken together, how far the tone and the pump move one, and a search.
_SAME, _NEAR, _FOLLOWED = 0.03, 0.1, 0.4
_CONVERGED = 0.2  # the residual of a mode that counts


def _fastest_growth(system: ConversionSystem, omega: float) -> float:
    """In 1/s, among the modes near the system's frequency `omega`. Those are what a current into a channel excites."""
    network, (sidebands, channels) = system.network, system.network.conditioning_admittance.shape
    currents = network.injection @ np.multiply.outer(np.arange(sidebands) == sidebands // 2, np.eye(channels) + 0j)
    mapped: Complex = system.shift_inverse(system.solve(currents)).reshape(-1, currents.shape[2])
    for _ in range(2):
        basis = np.linalg.qr(mapped)[0]
        mapped = system.shift_inverse(basis.reshape(currents.shape)).reshape(basis.shape)
    lags, mixes = np.linalg.eig(basis.conj().T @ mapped)
    misses = np.linalg.norm(mapped @ mixes - basis @ mixes * lags, axis=0)
    kept = lags[(misses < _CONVERGED * np.abs(lags)) & (np.abs(lags) * omega * _NEAR > 1)]
    return float((-1 / kept).real.max(initial=-_NEAR * omega))


class QuickTone:
    """The steady state under the tone."""

    def __init__(self, state: DrivenState) -> None:
        self._state = state
        #: What leaves each port at the tone's frequency, over its incident wave.
        self.s = state.scattering()
        #: Each junction's lowest and highest reverse volts; shape (2, junctions).
        self.junction_range = np.reshape(list(state.junction_volts().values()), (-1, 2)).T
        state.balance.free_memory()

    def spectrum(self) -> PortLines:
        """Every line that is kept."""
        multiples = every_line(self._state)
        waves = self._state.waves_at(multiples)
        return PortLines(self._state.tones[0], multiples, waves, np.zeros(waves.shape), 0.0, {})

    def stresses(self, elements: Sequence[Element]) -> Real:
        """The rms current of each inductor among `elements`, and the peak voltage of each capacitor."""
        return stresses(self._state, elements)

    @classmethod
    def of(cls, solution: QuickSolution, tone: Tone, near: "QuickTone | None" = None) -> "QuickTone | None":
        """None if no steady state is found. `near` is the same tone in a circuit with other values."""
        pumped = solution._state
        state = find_driven_state(pumped, [tone], (_TONE_ORDER, pumped.order), near._state if near else None)
        return cls(state) if state else None

    def loop_gains(self, near: float | None = None) -> dict[float, float]:
        """By each low resonance in hertz, or each `near` one: the share of its damping that is taken away.

        The tone is a pump too. It turns a disturbance at a resonance f1, such as a choke's, into one at f - f1 and
        back. This smooth measure passes 1 where that makes the circuit oscillate.
        """
        state, dampings, last = periodic(self._state), dict[float, float](), 0.0
        tone = 2 * np.pi * state.bases[0]
        for s in state.mean.resonances(_LOWEST * tone, tone / 2).s.tolist():
            if s.imag > -2 * _LEAST_Q * s.real and not (near and abs(math.log(s.imag / 2 / np.pi / near)) > _FOLLOWED):
                last = s.imag if s.imag > (1 + _SAME) * last else last
                dampings[last] = min(-s.real, dampings.get(last, math.inf))
        around = state.linearised_on(_SIDEBANDS)
        return {
            omega / (2 * np.pi): 1 + _fastest_growth(around.system(1j * omega), omega) / damping
            for omega, damping in dampings.items()
        }
