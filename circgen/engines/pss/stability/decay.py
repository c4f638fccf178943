"""Showing that no mode grows, where there are too many to be found one by one, as on a long line.

A random disturbance holds every mode with an amplitude of about 1. It is multiplied, again and again, by functions
of the matrix whose size is at least 1 for every growing mode within reach. If it dies out all the same, there is no
such mode. What does not die out is rid of all that is well damped, and a short search finds its modes. If they are
still too many, as at the cut-off of a lossless line, each half of the frequencies is treated in the same way.

Each step takes one solution. The steps that are needed go as the number of pump periods for which the circuit rings.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from circgen.arrays import Complex, Real
from circgen.engines.pss import budget
from circgen.engines.pss.small_signal.conversion import ConversionSystem
from circgen.engines.pss.small_signal.krylov import Arnoldi
from circgen.engines.pss.stability.mean_circuit import SLOWEST_GROWTH
from circgen.engines.pss.stability.mode_search import (
    UndecidedError,
    covers,
    grows,
    is_decided,
    search_in,
    sharpening_modes,
)

_LEAST_AMPLITUDE = 0.01  # a mode's amplitude in the first disturbance is less than this once in 10,000 times
#: The steps between two looks at the disturbance, and the fall of its logarithm below which what is left is searched.
_STEPS, _LEAST_FALL = 32, 0.3
_VECTORS = 44
_MOST_REMOVED, _WORTH_REMOVING = 8, 0.1  # modes after one search, and the fall of the logarithm that each must bring
#: The most solutions, and the most solutions times unknowns, which take about a minute.
_MOST_SOLUTIONS, _MOST_WORK = 20_000, 300_000_000


@dataclass(frozen=True)
class Region:
    """The exponents within `reach` of `centre`, of which those within `height` of its frequency count; in rad/s."""

    centre: complex
    reach: float
    height: float

    def halves(self, fastest: float) -> list["Region"]:
        """For modes that are known to grow by no more than `fastest`, in 1/s."""
        half = self.height / 2
        rate = max(0.8 * half, min(fastest, self.centre.real + self.reach) / 2)
        reach = 1.02 * math.hypot(rate, half)
        return [Region(complex(rate, self.centre.imag + side * half), reach, half) for side in (1, -1)]


@dataclass(frozen=True)
class _Disturbance:
    vector: Complex  #: of size 1
    weights: Real  #: √F for volts and √H for amperes, so that a size is the root of an energy
    log_size: float
    seconds: float = 0.0  #: every mode that grows has done so for at least this long

    @classmethod
    def random(cls, system: ConversionSystem) -> "_Disturbance":
        weights = np.sqrt(system.storage_by_unknown())[:, None]
        random = np.random.default_rng(1).standard_normal((len(system.network.s), len(weights), 2)).view(complex)
        vector = np.divide(random / math.sqrt(2), weights, out=0 * random, where=weights > 0)
        size = float(np.linalg.norm(weights * vector)) + 1e-300
        return cls(vector / size, weights, math.log(size))

    def stepped(self, system: ConversionSystem, region: Region) -> "_Disturbance":
        """After a step of the trapezoidal rule in time, or one that keeps only what is near: whichever leaves less."""
        budget.check()
        rate, inverse = region.centre.real, system.shift_inverse(self.vector)  # for a mode at s, 1/(centre - s)
        choices = [(self.vector - 2 * rate * inverse, 2 * rate / (5 * rate**2 + region.height**2))]
        choices.append((region.reach * inverse, 0.0))
        sizes = [float(np.linalg.norm(self.weights * vector)) + 1e-300 for vector, _ in choices]
        vector, seconds = choices[sizes[1] < sizes[0]]
        size = min(sizes)
        return _Disturbance(vector / size, self.weights, self.log_size + math.log(size), self.seconds + seconds)

    @property
    def fastest(self) -> float:
        """The most that a mode within reach can grow, in 1/s. Below 0, there is none that grows."""
        return (self.log_size - math.log(_LEAST_AMPLITUDE)) / (self.seconds + 1e-300)

    @property
    def has_died(self) -> bool:
        return self.fastest < 0


def _without_slowest(
    left: _Disturbance, system_at: Callable[[complex], ConversionSystem], region: Region, s: Complex
) -> _Disturbance:
    """Without the least damped of the exponents `s`, while that helps. One step at its mirror image removes a mode."""
    for each in sorted(s.tolist(), key=lambda each: -each.real)[:_MOST_REMOVED]:
        apart = abs((mirror := -each.conjugate()) - region.centre)
        before = left.log_size
        left = left.stepped(system_at(mirror), Region(mirror, region.reach + apart, region.height + apart))
        if left.has_died or left.log_size > before - _WORTH_REMOVING:
            break
    return left


def growing_after_decay(
    system_at: Callable[[complex], ConversionSystem], whole: Region, omega: float
) -> Iterator[tuple[Arnoldi, complex, complex]]:
    """Modes that grow, each as a search that shows it, that search's centre, and its exponent.

    `omega` is the frequency scale of the search, in rad/s. Raises `UndecidedError` when the work allowed is done.
    """
    pending: list[tuple[Region, _Disturbance | None]] = [(whole, None)]
    solutions = 0
    while pending:
        region, left = pending.pop()
        system, centre, before = system_at(region.centre), region.centre, math.inf
        left = left or _Disturbance.random(system)
        while not left.has_died and left.log_size < before - _LEAST_FALL:
            if solutions > min(_MOST_SOLUTIONS, _MOST_WORK / left.vector.size):
                raise UndecidedError(system.network.equations.flat.name, "rings for too many periods of its pump")
            before, last = left.log_size, solutions + _STEPS
            while solutions < last and not left.has_died:
                left, solutions = left.stepped(system, region), solutions + 1
        if not left.has_died:
            search = search_in(system, left.vector, region.reach, _VECTORS)
            s, uncertainty = next(sharpening_modes(search, centre, region.reach, 3 * region.reach, omega))
            solutions += search.size
            is_whole = covers(search, centre, region.height, omega, _LEAST_AMPLITUDE * math.exp(-left.log_size))
            if len(growing := s[grows(s, uncertainty, omega)]):
                yield search, centre, complex(growing[growing.real.argmax()])
            elif not (is_whole and is_decided(s, uncertainty, centre, region.reach, omega)):
                is_sharp = (-s.real > 30 * uncertainty + SLOWEST_GROWTH * omega) & (np.abs(s - centre) < region.reach)
                rest = _without_slowest(left, system_at, region, s[is_sharp])
                parts = [region] if rest.log_size < left.log_size - 1 else region.halves(rest.fastest)
                pending += [(each, rest) for each in parts if not rest.has_died]
            del search
        del system  # before the next one takes as much memory again
