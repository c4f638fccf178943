"""The steady state under the pump and one or two large tones, at fixed orders, and the small signal around it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from circgen.arrays import Complex, Index, Real
from circgen.engines.generators import delivered_power, generator_waveforms
from circgen.engines.pss.accuracy.data import other_readings, warn_of_gaps
from circgen.engines.pss.large_signal.linearised import Linearisation, sidebands_within
from circgen.engines.pss.steady_state.balance import Balance, Balanced, SourceLevels, extremes
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.pumped_state import SAMPLES_AN_ORDER, PumpedState
from circgen.engines.pss.steady_state.spectral_lines import Lines
from circgen.errors import warnings_withheld

#: Of Newton's method, relative to the tones' lines.
TOLERANCE = 1e-8
_ITERATIONS_A_STRIDE = 12
#: A stride in power that fails is shortened, down to this.
SHORTEST_STRIDE_DB = 0.02


@dataclass(frozen=True)
class Tone:
    """A continuous wave into a port."""

    hertz: float
    dbm: float  #: available from the source
    port: int = 1
    sideband: int = 0  #: in a converter, that at which it is read at the next port

    @property
    def wave(self) -> float:
        """Its incident wave, in rms √W."""
        return math.pow(10, (self.dbm - 30) / 20)


@dataclass(frozen=True)
class Resolution:
    """How finely a state is solved."""

    tones: int  #: the highest multiple kept of the tones, together
    pump: int  #: and of the pump
    is_sharp: bool = False  #: whether the grid of phases must resolve a junction's short pulses of current


@dataclass(frozen=True, repr=False)
class DrivenState:
    """The solution under `tones`. A line is named by its multiple of each tone, and last of the pump."""

    tones: tuple[Tone, ...]
    resolution: Resolution
    balance: Balance
    solution: Balanced

    def __repr__(self) -> str:
        return f"DrivenState({self.equations.flat.name!r}, {self.tones}, orders={self.orders})"

    @property
    def equations(self) -> Equations:
        """The circuit's equations."""
        return self.balance.equations

    @property
    def dbm(self) -> float:
        """The first tone's power."""
        return self.tones[0].dbm

    @property
    def lines(self) -> Lines:
        """The frequencies that were kept."""
        return self.balance.lines

    @property
    def orders(self) -> tuple[int, int]:
        """The highest multiple kept of the tones, together, and of the pump."""
        return self.lines.orders[0], self.lines.orders[-1]

    @cached_property
    def waves(self) -> Complex:
        """What leaves the ports at each of `lines`, in rms √W; shape (rows, sidebands, ports)."""
        volts = self.balance.unknowns(self.solution, self.equations.ports.tolist())
        peak_to_rms = np.where(self.lines.multiples.any(axis=2), math.sqrt(2), 1.0)
        waves: Complex = volts * peak_to_rms[:, :, None] / np.sqrt(self.equations.impedances)
        for tone, line in zip(self.tones, self.balance.tone_lines, strict=True):
            waves[:, :, tone.port - 1] -= tone.wave * line
        return waves

    def waves_at(self, multiples: Index | Sequence[int] | Sequence[Sequence[int]]) -> Complex:
        """`waves` at the lines `multiples`, shape (..., tones + 1); returns shape (..., ports)."""
        return self.lines.pick(self.waves, np.asarray(multiples))

    def scattering(self) -> Complex:
        """What leaves each port at the first tone's frequency, over its incident wave: a large-signal column of S."""
        return self.waves_at([1] + [0] * len(self.tones)) / self.tones[0].wave

    def sensed_on(self, lines: Lines) -> Complex:
        """The lines of what the channels sense, moved to another set."""
        return self.lines.pick(self.solution.sensed, lines.multiples)

    def junction_volts(self) -> dict[str, Real]:
        """By junction: its least and greatest reverse voltage, at any phase of the tones and the pump."""
        volts = -self.lines.finer.to_grid(self.solution.sensed[:, :, : self.equations.junction_count])
        return {each.label: row for each, row in zip(self.equations.flat.diodes, extremes(volts), strict=True)}

    def delivered_power(self) -> float | None:
        """The watts that the modulation's generators put into the circuit; None unless each is a voltage source."""
        flat, places = self.equations.flat, self.equations.unknowns
        names = sorted(generator_waveforms(flat) & places.keys())
        waveforms = self.lines.to_grid(self.balance.unknowns(self.solution, [places[name] for name in names]))
        weights = np.full(len(self.lines.times), 1 / len(self.lines.times))
        return delivered_power(flat, dict(zip(names, waveforms, strict=True)), weights)

    @cached_property
    def conducts(self) -> bool:
        """Whether some junction is driven near enough to conduction or breakdown for its current to matter."""
        return self.balance.would_conduct(self.solution.sensed)

    def linearised(self, tone_order: int, pump_order: int) -> Linearisation:
        """The small signal beside the one tone, with its sidebands up to these multiples of the tone and the pump."""
        return self.linearised_on(sidebands_within(tone_order, pump_order if self.orders[1] else 0))

    def linearised_on(self, sidebands: Index) -> Linearisation:
        """As `linearised`, with any `sidebands`: multiples of the tone and the pump, shape (rows, 2)."""
        spans = np.ptp(sidebands, axis=0)
        orders = [
            max(own, math.ceil(span / 2)) if own else 0 for own, span in zip(self.lines.orders, spans, strict=True)
        ]
        grid = Lines(self.lines.bases, orders, max(4.0, self.lines.density))
        return Linearisation(self.equations, grid, grid.to_grid(self.sensed_on(grid)), sidebands)


class DrivenCircuit:
    """A pumped circuit with tones at fixed frequencies and ports. It keeps the work that does not depend on power."""

    def __init__(self, pumped: PumpedState, tones: Sequence[Tone], tolerance: float = TOLERANCE) -> None:
        self.tolerance = tolerance
        self.pumped, self.equations, self.tones = pumped, pumped.equations, tuple(tones)
        self._balances: dict[Resolution, Balance] = {}
        names = ("the tone", "its second harmonic", "its third harmonic")[: 3 if len(self.equations.sensed) else 1]
        warn_of_gaps(self.equations.flat, [(name, n * tones[-1].hertz) for n, name in enumerate(names, 1)])

    @cached_property
    def otherwise(self) -> "list[tuple[float, DrivenCircuit | None]]":
        """As `other_readings`. A circuit is None if its pump has no steady state."""
        others = other_readings(self.pumped)
        with warnings_withheld():
            return [
                (margin, DrivenCircuit(each, self.tones, self.tolerance) if each else None) for margin, each in others
            ]

    def read_otherwise(self, state: DrivenState) -> Iterator[tuple[float, DrivenState | None]]:
        """`state` in each circuit of `otherwise`, if it is found."""
        for margin, other in self.otherwise:
            yield margin, other.continued(state.dbm, state.resolution, state) if other else None
            if other:
                other.balance(state.resolution).free_memory()

    def doubts(self, state: DrivenState, multiples: Index | Sequence[Sequence[int]]) -> Real:
        """The error of ``state.waves_at(multiples)`` that comes of data and of the copper's extraction."""
        waves = state.waves_at(multiples)
        doubts = np.zeros(waves.shape)
        for margin, other in self.read_otherwise(state):
            doubts += margin * np.abs(waves - other.waves_at(multiples)) if other else np.inf
        return doubts

    def lines(self, resolution: Resolution) -> Lines:
        """The lines and the grid of a resolution. A varactor's law is so smooth that few samples an order do."""
        orders = (*[resolution.tones] * len(self.tones), resolution.pump if self.pumped.order else 0)
        is_sharp = resolution.is_sharp or self.equations.has_expressions
        density = (SAMPLES_AN_ORDER if np.count_nonzero(orders) < 3 else 5) if is_sharp else 3
        return Lines((*(each.hertz for each in self.tones), self.pumped.fm), orders, density)

    def balance(self, resolution: Resolution) -> Balance:
        """The equations at a resolution."""
        if (balance := self._balances.pop(resolution, None)) is None:
            ports = [each.port - 1 for each in self.tones]
            balance = Balance(self.equations, self.lines(resolution), self.pumped.modulation, ports)
        for other in self._balances.values():
            other.free_memory()
        self._balances = {**dict(list(self._balances.items())[-2:]), resolution: balance}
        return balance

    def undriven(self, lines: Lines) -> Complex:
        """The pumped state as an array of `lines`."""
        pump, pumped = lines.multiples[:, :, -1], self.pumped
        is_known = ~lines.multiples[:, :, :-1].any(axis=2) & (np.abs(pump) <= pumped.order)
        sensed = np.zeros((*pump.shape, pumped.harmonics.shape[1]), complex)
        sensed[is_known] = pumped.harmonics[pump[is_known] + pumped.order]
        return sensed

    def guess(self, dbm: float, lines: Lines, known: Sequence[DrivenState]) -> Complex:
        """The lines at `dbm`, from the last two `known` states.

        In a weak drive, a line grows as the tones' amplitude to the power of its order, and the pump's own lines move
        with its square. Between powers that are close together, a straight line is the better guide.
        """
        rest = self.undriven(lines)
        if not known:
            return rest
        last, gain = known[-1].sensed_on(lines), 10 ** ((dbm - known[-1].dbm) / 20)
        if len(known) > 1 and 0 < abs(apart := known[-2].dbm - known[-1].dbm) < 3 and abs(dbm - known[-1].dbm) < 3:
            return np.asarray(last + (last - known[-2].sensed_on(lines)) * (gain - 1) / (1 - 10 ** (apart / 20)))
        if gain > 1 and known[-1].conducts:  # a junction holds its voltage
            return last
        order = np.abs(lines.multiples[:, :, :-1]).sum(axis=2, keepdims=True)
        return np.asarray(rest + (last - rest) * gain ** np.where(order, np.minimum(order, 3 if gain > 1 else 99), 2))

    def solve(
        self,
        dbm: float,
        resolution: Resolution,
        known: Sequence[DrivenState] = (),
        most: int = _ITERATIONS_A_STRIDE,
    ) -> DrivenState | None:
        """The state with the first tone at `dbm`, in `most` iterations from a guess; a second tone moves with it."""
        balance = self.balance(resolution)
        tones = tuple(replace(each, dbm=dbm + (each.dbm - self.tones[0].dbm)) for each in self.tones)
        drive = SourceLevels(tuple(each.wave for each in tones))
        reach = extremes(
            known[-1].lines.to_grid(known[-1].solution.sensed)
            if known
            else self.pumped.waveforms(self.pumped.response.current.shape[1])
        )
        with np.errstate(all="ignore"):  # a wild trial step may overflow; it is then rejected
            solution = balance.newton(self.guess(dbm, balance.lines, known), drive, self.tolerance, most, reach)
        return DrivenState(tones, resolution, balance, solution) if solution else None

    def continued(self, dbm: float, resolution: Resolution, start: DrivenState | None = None) -> DrivenState | None:
        """As `solve`, but where that fails, by strides in power from a state that can be found."""
        if start and (state := self.solve(dbm, resolution, [start], 3 * _ITERATIONS_A_STRIDE)):
            return state
        firsts = (self.solve(dbm - back_off, resolution) for back_off in (0, 6, 15, 30, 60, 100))
        if not (known := list(islice(filter(None, firsts), 1))):
            return None
        stride = (dbm - known[0].dbm) / 2
        while (reached := known[-1].dbm) < dbm:
            if further := self.solve(goal := min(dbm, reached + stride), resolution, known):
                known, stride = [known[-1], further], 1.5 * stride
            elif (stride := (goal - reached) / 3) < SHORTEST_STRIDE_DB:
                return None
        return known[-1]


def find_driven_state(
    pumped: PumpedState, tones: Sequence[Tone], orders: tuple[int, int], start: DrivenState | None = None
) -> DrivenState | None:
    """The steady state at fixed orders, with no check of its convergence or stability.

    Parameters
    ----------
    pumped
        The circuit's state with no tone, at any order.
    tones
        One or two.
    orders
        The highest multiple to keep of the tones, together, and of the pump.
    start
        A state to begin from: at another power, frequency or order, or of a circuit that differs only in its values.

    Returns
    -------
    DrivenState or None
        None if the solution cannot be followed up to the tones' power.
    """
    if start and (start.solution.sensed.shape[2], len(start.tones)) != (pumped.harmonics.shape[1], len(tones)):
        start = None
    resolution = Resolution(*orders, is_sharp=bool(start and start.conducts))
    return DrivenCircuit(pumped, tones).continued(tones[0].dbm, resolution, start)
