"""The pumped periodic steady state: harmonic balance with no tone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from circgen.arrays import Complex, Real
from circgen.engines.pss.factorisation.choice import factorised
from circgen.engines.pss.small_signal.conversion import (
    ConversionSystem,
    Modulation,
    ReducedNetwork,
    sideband_frequencies,
)
from circgen.engines.pss.steady_state.balance import Balance, Balanced, SourceLevels, extremes
from circgen.engines.pss.steady_state.equations import Equations, Response
from circgen.engines.pss.steady_state.spectral_lines import Lines

#: The conversion matrix reads harmonics up to twice the order, and those must be free of aliases.
SAMPLES_AN_ORDER = 8
_LIMITED_ITERATIONS = 30  # junction limiting converges soon, or wanders; damped steps are slower and surer
_NEAR_ITERATIONS = 12  # from the state of a similar circuit, where a failure should be heard of quickly
_WILDEST = 1e9  # amperes, siemens or farads
_FIRST_SHUNT, _SHUNT_DECADES = 1.0, 12  # siemens across each junction where gmin stepping starts, and how far it falls


@dataclass(frozen=True)
class PumpedState:
    """The large-signal solution, with `order` harmonics."""

    equations: Equations
    fm: float  #: hertz; arbitrary when `order` is 0
    order: int
    harmonics: Complex  #: of what the channels sense, -order .. order; shape (harmonics, channels)
    response: Response
    modulation: Modulation

    def waveforms(self, samples: int) -> Real:
        """What the channels sense at `samples` even times over one period; shape (channels, samples)."""
        return _waveforms(self.harmonics, samples)

    def port_lines(self) -> Complex:
        """The waves that leave the ports at 0, fm, 2·fm, ..., in rms √W; shape (order + 1, ports)."""
        s = sideband_frequencies(0, self.fm, self.order)[self.order :]
        network = ReducedNetwork(self.equations, s, self.modulation)
        current, charge = (
            _harmonics(each, self.order)[self.order :] for each in (self.response.current, self.response.charge)
        )
        drawn = current + s[:, None] * charge - network.conditioning_admittance * self.harmonics[self.order :]
        sources = self.equations.excitation(self.fm, self.order)[self.order :, :, None]
        volts = network.solve(sources - network.injection @ drawn[:, :, None])[:, self.equations.ports, 0]
        volts[1:] *= np.sqrt(2)
        lines: Complex = volts / np.sqrt(self.equations.flat.circuit.impedances)
        return lines

    @property
    def is_driven(self) -> bool:
        """Whether anything drives the circuit by itself: a source, or a law such as that of a B source."""
        return bool(
            self.order and (self.equations.sources or self.response.current.any() or self.response.charge.any())
        )

    def system(self, s: complex, transposed: bool = False) -> ConversionSystem:
        """The small-signal matrix, with its centre sideband at the complex frequency `s`."""
        frequencies = sideband_frequencies(s, self.fm, self.order)
        network = ReducedNetwork(self.equations, frequencies, self.modulation, transposed)
        return factorised(network, self.modulation)


def _waveforms(harmonics: Complex, samples: int) -> Real:
    return np.fft.irfft(harmonics[len(harmonics) // 2 :].T, samples, norm="forward")


def _harmonics(waveforms: Real, order: int) -> Complex:
    return np.fft.fft(waveforms, norm="forward")[:, np.arange(-order, order + 1)].T


def _falling_shunt(progress: float) -> SourceLevels:
    return SourceLevels(shunt=_FIRST_SHUNT * 10 ** (-_SHUNT_DECADES * progress) if progress < 1 else 0.0)


def _resized(harmonics: Complex, order: int) -> Complex:
    """As the one row of an array of lines."""
    extra = order - len(harmonics) // 2
    return (np.pad(harmonics, ((extra, extra), (0, 0))) if extra >= 0 else harmonics[-extra:extra])[None]


@lru_cache(maxsize=8)
def _lines(fm: float, order: int) -> Lines:
    return Lines([fm], [order], SAMPLES_AN_ORDER)


def _balance(equations: Equations, start: Complex) -> Balance:
    lines = _lines(equations.flat.fm or 1.0, start.shape[1] // 2)
    return Balance(equations, lines, Modulation.of(equations.respond(lines.to_grid(start), lines.times)))


def _is_tame(equations: Equations, start: Complex) -> bool:
    """Whether Newton's method can begin at `start`. A law that divides by a voltage rules out 0 V."""
    response = equations.respond(start[0].real.T, np.zeros(1))
    return bool(np.abs([response.current, response.conductance, response.capacitance]).max() < _WILDEST)


def _operating_point(equations: Equations) -> Complex:
    """What the channels sense with every source at its mean, shape (1, channels); the first guess if none is found."""
    rest = np.zeros((1, 1, len(equations.sensed)), complex)
    if not (rest.size and equations.sources):
        return np.asarray(rest[0])
    if equations.has_expressions and not _is_tame(equations, rest):
        rest += np.random.default_rng(0).uniform(0.5, 1.5, rest.shape)
    balance = _balance(equations, rest)
    solution = (
        balance.newton(rest, SourceLevels())
        or balance.newton(balance.open_circuit(SourceLevels()), SourceLevels())
        or balance.follow(rest, lambda progress: SourceLevels(bias=progress))
        or balance.follow(rest, _falling_shunt)
    )
    return np.asarray((solution.sensed if solution else rest)[0])


def _state(equations: Equations, found: Balanced | None) -> PumpedState | None:
    if found is None:
        return None
    fm, harmonics = equations.flat.fm or 1.0, found.sensed[0]
    return PumpedState(equations, fm, len(harmonics) // 2, harmonics, found.response, Modulation.of(found.response))


def find_pumped_state(
    equations: Equations, order: int, coarser: PumpedState | None = None, only_near: bool = False
) -> PumpedState | None:
    """The steady state with `order` harmonics, or None if Newton's method does not reach it from any start.

    `coarser` is the first start: a state of any order, of this circuit or of one that differs only in its values.
    With `only_near` it is the only start, and gets few iterations: a search wants to hear of a failure quickly.
    """

    unlimited = np.tile((-np.inf, np.inf), (len(equations.sensed), 1))

    def attempts() -> Iterator[Balanced | None]:
        if coarser and coarser.harmonics.shape[1] == len(equations.sensed):
            start = _resized(coarser.harmonics, order)
            near, reach = _balance(equations, start), extremes(coarser.waveforms(coarser.response.current.shape[1]))
            yield near.newton(
                start, SourceLevels(), most=_NEAR_ITERATIONS if only_near else _LIMITED_ITERATIONS, reach=reach
            )
            if only_near:
                return
            yield near.newton(start, SourceLevels(), reach=unlimited)
        rest = _resized(_operating_point(equations), order)
        balance = _balance(equations, rest)
        yield balance.newton(rest, SourceLevels(), most=_LIMITED_ITERATIONS)
        yield balance.newton(rest, SourceLevels(), reach=unlimited)
        if order:
            yield balance.follow(rest, lambda progress: SourceLevels(pump=progress))
            yield balance.follow(rest, _falling_shunt)

    with np.errstate(all="ignore"):  # a wild trial step may overflow; it is then rejected
        found = next(filter(None, attempts()), None)
    return _state(equations, found)


def state_on(network: ReducedNetwork, near: PumpedState, tolerance: float) -> PumpedState | None:
    """As `find_pumped_state` from `near` alone, for a caller who has the linear `network` at that state's harmonics."""
    balance = Balance(network.equations, _lines(near.fm, near.order), [network])
    reach = np.tile((-np.inf, np.inf), (len(network.equations.sensed), 1))
    with np.errstate(all="ignore"):
        found = balance.newton(near.harmonics[None], SourceLevels(), tolerance, _NEAR_ITERATIONS, reach)
    return _state(network.equations, found)
