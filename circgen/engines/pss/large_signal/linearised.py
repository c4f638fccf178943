"""The small signal beside a large tone: a conversion matrix whose sidebands lie at m·f + k·fm from the signal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from circgen.arrays import Complex, Index, Real
from circgen.engines.pss.factorisation.choice import MAX_DENSE, choose, factorised
from circgen.engines.pss.small_signal.conversion import ConversionSystem, Modulation, ReducedNetwork
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.spectral_lines import Lines
from circgen.errors import SimulationError


def sidebands_within(tone_order: int, pump_order: int) -> Index:
    """Every (m, k) up to these orders, shape (rows, 2). (0, 0) is in the middle."""
    tone, pump = np.mgrid[-tone_order : tone_order + 1, -pump_order : pump_order + 1]
    return np.stack((tone.ravel(), pump.ravel()), axis=1)


@dataclass(frozen=True)
class _TwoToneModulation(Modulation):
    """The harmonics are by multiple of both tone and pump, flattened; `differences` points into them."""

    differences: Index

    def places(self, order: int) -> Index:
        return self.differences


class Linearisation:
    """The circuit around the waveforms `sensed` on `grid`, for a small signal with the sidebands `lines`.

    It serves wherever a `PumpedState` does for a small signal: vectors have a row for each of `lines`.
    """

    def __init__(self, equations: Equations, grid: Lines, sensed: Real, lines: Index) -> None:
        omega = 2 * np.pi * float(np.median(np.abs(lines @ np.array(grid.bases))))
        if len(lines) * len(sensed) > MAX_DENSE and not choose(equations, len(lines), omega).is_within_limit:
            raise SimulationError(
                f"{equations.flat.name}: its {len(sensed)} nonlinear branches, times the {len(lines)} sidebands that a "
                f"small signal needs beside this tone, pass the limit of {MAX_DENSE}. Lower the tone's power."
            )
        self.equations, self._grid = equations, grid
        self.fm = grid.bases[-1]
        self.lines = lines  #: shape (rows, 2): each sideband's multiple of the tone and of the pump
        self.offsets: Real = lines @ np.array(grid.bases)  #: hertz from the signal, by row
        self.order = len(lines) // 2  #: the middle row
        self.sensed = sensed  #: shape (channels, samples)
        self.times = grid.times  #: each sample's time in the pump's period, in seconds
        self.response = equations.respond(sensed, grid.times)
        apart = lines[:, None] - lines[None, :]
        outer, inner = apart[..., 1 - grid.inner] % grid.grid[0], apart[..., grid.inner] % grid.grid[1]
        conductance, capacitance = (
            np.fft.fft2(each.reshape(len(each), *grid.grid), norm="forward").reshape(each.shape)
            for each in (self.response.conductance, self.response.capacitance)
        )
        self.modulation: Modulation = _TwoToneModulation(conductance, capacitance, outer * grid.grid[1] + inner)

    @cached_property
    def phasors(self) -> Complex:
        """Each sideband at each sample, e^{j(m·θ_tone + k·θ_pump)}; shape (samples, rows)."""
        return np.asarray(np.exp(1j * (self.lines @ self._grid.phases).T))

    def row(self, tone: int, pump: int) -> int:
        """The place of one sideband."""
        return int(np.flatnonzero((self.lines == (tone, pump)).all(axis=1))[0])

    def system(self, s: complex, transposed: bool = False) -> ConversionSystem:
        """The small-signal matrix, with the sideband (0, 0) at the complex frequency `s`."""
        frequencies = s + 2j * np.pi * self.offsets
        network = ReducedNetwork(self.equations, frequencies, self.modulation, transposed)
        return factorised(network, self.modulation)
