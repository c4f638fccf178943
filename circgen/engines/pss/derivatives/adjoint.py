"""Derivatives of the pumped circuit's response with respect to any number of parts, for the cost of a few solutions.

A part acts on the small signal in two ways: directly, and by moving the pump, and with it each junction's capacitance
over the period. The pump's change is one linear solution with the Jacobian of harmonic balance. The small signal's is
found by the adjoint method: if M·x = b and Mᵀ·y = e, then the output eᵀ·x changes by -yᵀ·dM·x.

Vectors have shape (sidebands, unknowns, columns). P is the number of variables, and T of the times in a period.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from circgen.arrays import Complex, Index, Real
from circgen.engines.pss import memory
from circgen.engines.pss.derivatives.variable_circuit import Directions
from circgen.engines.pss.small_signal.conversion import ConversionSystem, sideband_frequencies
from circgen.engines.pss.steady_state.equations import Equations, Response
from circgen.engines.pss.steady_state.pumped_state import PumpedState

_BYTES_A_SAMPLE, _BYTES_A_LINE = 120, 100  # for each variable: of a channel's waveform, and of an unknown
_VOLT_STEP = 1e-4
_FREQUENCY_STEP = 1e-7  # relative


def across(pairs: Index, vectors: Complex) -> Complex:
    """The difference between each pair of unknowns, of which ground is -1; shape (sidebands, pairs, columns)."""
    padded = np.concatenate((vectors, np.zeros_like(vectors[:, :1])), axis=1)
    difference: Complex = padded[:, pairs[:, 0]] - padded[:, pairs[:, 1]]
    return difference


def port_currents(state: PumpedState, ports: Sequence[int], sidebands: Sequence[int] = (0,)) -> Complex:
    """A column for each sideband and port: 1/√Z0 there. It reads the outgoing wave, and twice it sends in a unit."""
    equations = state.equations
    currents = np.zeros((2 * state.order + 1, equations.size, len(sidebands), len(ports)), complex)
    for row, k in enumerate(sidebands):
        for column, port in enumerate(ports):
            currents[state.order + k, equations.ports[port], row, column] = equations.impedances[port] ** -0.5
    return currents.reshape(*currents.shape[:2], -1)


def _stacked(response: Response) -> Real:
    return np.stack((response.current, response.charge, response.conductance, response.capacitance))


class SmallSignal:
    """The response at one frequency to a unit wave into each of the ports `inputs`, which count from 0."""

    def __init__(self, state: PumpedState, hertz: float, inputs: Sequence[int]) -> None:
        self.state, self.hertz, self.inputs = state, hertz, list(inputs)
        self.system = state.system(2j * np.pi * hertz)
        self.solution = self.system.solve(2 * port_currents(state, inputs))

    def waves(self, sidebands: Sequence[int] = (0,)) -> Complex:
        """The waves that leave; shape (sidebands, ports, inputs)."""
        equations = self.state.equations
        volts = self.solution[self.state.order + np.array(sidebands)][:, equations.ports]
        waves: Complex = volts / np.sqrt(equations.impedances)[:, None]
        if 0 in sidebands:
            waves[list(sidebands).index(0), self.inputs, range(len(self.inputs))] -= 1
        return waves

    def adjoint(self, sidebands: Sequence[int] = (0,)) -> Complex:
        """The adjoint solution of each of those outgoing waves, a column for each sideband and port."""
        return self.system.solve_transposed(
            port_currents(self.state, range(len(self.state.equations.ports)), sidebands)
        )


class Derivatives:
    """The derivatives of a pumped state, and of the small signal around it, along `directions`."""

    def __init__(self, state: PumpedState, directions: Directions, jacobian: ConversionSystem | None = None) -> None:
        self.state, self.directions, equations = state, directions, state.equations
        self._orders = np.arange(-state.order, state.order + 1)
        samples = state.response.current.shape[1]
        each_variable = (
            _BYTES_A_SAMPLE * state.response.current.size + _BYTES_A_LINE * len(self._orders) * equations.size
        )
        count = len(directions.fm)
        memory.require(equations.flat.name, f"{count} derivatives", count * each_variable, "Vary fewer parts")
        self._shares = np.arange(samples) / samples
        self._phases = np.exp(2j * np.pi * self._orders[:, None] * self._shares)  # shape (sidebands, T)
        self._volts = state.waveforms(samples)
        here = self._respond(equations, self._volts)
        #: Shape (4, channels, T, P): the current, charge, conductance and capacitance, at unchanged volts.
        laws = np.zeros((*here.shape, len(directions.fm)))
        for further, owners in directions.laws:
            own, change = np.flatnonzero(owners >= 0), (self._respond(further, self._volts) - here) / directions.step
            laws[:, own, :, owners[own]] = change[:, own].swapaxes(0, 1)
        # fm moves the entry of every stamp that depends on frequency, as a fourth kind of number.
        stamps, by_fm = equations.stamps, np.flatnonzero(directions.fm)
        reactive = np.flatnonzero((stamps.c != 0) | (stamps.delay != 0) | (stamps.law >= 0))
        self._kinds = np.append(directions.kinds, np.full(len(by_fm) * len(reactive), 3))
        self._stamps = np.append(directions.stamps, np.tile(reactive, len(by_fm)))
        self._variables = np.append(directions.variables, np.repeat(by_fm, len(reactive)))
        self._slopes = np.append(directions.slopes, np.repeat(directions.fm[by_fm], len(reactive)))
        # A variable that changes a law of frequency is a fifth kind.
        for variable in directions.responses:
            given = np.flatnonzero(stamps.law >= 0)
            self._kinds, self._stamps = np.append(self._kinds, np.full(len(given), 4)), np.append(self._stamps, given)
            self._variables = np.append(self._variables, np.full(len(given), variable))
            self._slopes = np.append(self._slopes, np.full(len(given), 1 / directions.step))
        entries, shape = np.arange(len(self._slopes)), (len(directions.fm), len(self._slopes))
        self._sum = sparse.csr_array((np.ones(len(entries)), (self._variables, entries)), shape)
        self.jacobian = jacobian or state.system(0)
        #: The pump itself, shape (harmonics, unknowns), and its derivatives, (harmonics, unknowns, P).
        self.pump, self.pump_slopes = self._pump(here, laws)
        #: Of what the channels sense over the period; shape (channels, T, P).
        self.volts = (self._phases.T @ across(equations.sensed, self.pump_slopes).swapaxes(0, 1)).real
        #: Of the channels' conductance and capacitance; shape (2, channels, T, P).
        self.admittance = laws[2:] + self._through_the_pump()

    def _respond(self, equations: Equations, volts: Real) -> Real:
        return _stacked(equations.respond(volts, self._shares / (equations.flat.fm or 1.0)))

    def _harmonics(self, waveforms: Real) -> Complex:
        """From shape (channels, T, ...) to (harmonics, channels, ...)."""
        return np.moveaxis(np.fft.fft(waveforms, axis=1, norm="forward")[:, self._orders], 1, 0)

    def _entry_slopes(self, s: Complex, orders: Index) -> Complex:
        """The derivative of each moving stamp's entry; shape (entries, sidebands)."""
        stamps, kinds = self.state.equations.stamps, self._kinds[:, None]
        slopes = np.array([np.ones_like(s), s, -s, 2j * np.pi * orders, np.ones_like(s)])[self._kinds]
        slopes = slopes * self._slopes[:, None]
        if stamps.is_lumped:
            return np.asarray(slopes * np.where(kinds < 2, 1.0, stamps.c[self._stamps, None]))
        own, step = stamps.only(self._stamps), 1j * _FREQUENCY_STEP * (np.abs(s) + 1)
        factors, plain = own.factors(s).T, own.g[:, None] + s * own.c[:, None]
        laws = replace(own, delay=0 * own.delay)
        by_law = ((laws.factors(s + step) - laws.factors(s - step)) / (2 * step[:, None])).T
        by_s = (own.c[:, None] - own.delay[:, None] * plain) * factors + plain * by_law * np.exp(
            -s * own.delay[:, None]
        )
        found = np.where(kinds < 2, factors, np.where(kinds == 2, plain * factors, by_s))
        for variable, further in self.directions.responses.items():
            mine = (self._kinds == 4) & (self._variables == variable)
            found[mine] = plain[mine] * (further.only(self._stamps[mine]).factors(s).T - factors[mine])
        return np.asarray(slopes * found)

    def _pump(self, here: Real, laws: Real) -> tuple[Complex, Complex]:
        state, equations, directions = self.state, self.state.equations, self.directions
        network, stamps, s = self.jacobian.network, equations.stamps, sideband_frequencies(0, state.fm, state.order)
        sources, charge = equations.excitation(state.fm, state.order), self._harmonics(here[1])
        drawn = self._harmonics(here[0]) + s[:, None] * charge - network.conditioning_admittance * state.harmonics
        pump = network.solve(sources[:, :, None] - network.injection @ drawn[:, :, None])[:, :, 0]
        # How the current that is left over at each node changes, if the voltages stay as they are.
        left = np.zeros((equations.size, len(directions.fm), len(s)), complex)
        moved = self._entry_slopes(s, self._orders) * pump[:, stamps.columns[self._stamps]].T
        np.add.at(left, (stamps.rows[self._stamps], self._variables), moved)
        left = left.transpose(2, 0, 1)
        if directions.laws:
            left = left + network.injection @ (self._harmonics(laws[0]) + s[:, None, None] * self._harmonics(laws[1]))
        if directions.fm.any():
            stored = network.injection @ charge.T
            left = left + (2j * np.pi * self._orders * stored).T[:, :, None] * directions.fm
        for place, further in directions.sources.items():
            left[:, :, place] -= (further.excitation(further.flat.fm or 1.0, state.order) - sources) / directions.step
        return pump, -self.jacobian.solve(left)

    def _through_the_pump(self) -> Real:
        """The change of conductance and capacitance that comes of the change of the volts."""
        equations, change = self.state.equations, np.zeros((2, *self.volts.shape))
        # An expression's channels, which drive the same rows, depend on each other's volts; so they are moved in turn.
        families: dict[tuple[int, ...], list[int]] = {}
        for channel, rows in enumerate(equations.driven.tolist()):
            families.setdefault(tuple(rows) if channel >= equations.junction_count else (channel,), []).append(channel)
        for rank in range(max(map(len, families.values()), default=0)):
            step, moved = np.zeros((len(self._volts), 1)), np.arange(len(self._volts))
            for solver in families.values():
                if rank < len(solver):
                    step[solver[rank]], moved[solver] = _VOLT_STEP, solver[rank]
            above, below = (self._respond(equations, self._volts + sign * step)[2:] for sign in (1, -1))
            change += ((above - below) / (2 * _VOLT_STEP))[..., None] * self.volts[moved]
        return change

    def port_lines(self) -> tuple[Complex, Complex]:
        """The pump's own waves out of the ports at fm, 2·fm, ..., in rms √W, (order, ports); and their derivatives."""
        equations, first = self.state.equations, self.state.order + 1
        scale = np.sqrt(2 / equations.impedances)
        return self.pump[first:, equations.ports] * scale, self.pump_slopes[first:, equations.ports] * scale[:, None]

    def linear_form(self, s: Complex, orders: Index, left: Complex, right: Complex) -> Complex:
        """leftᵀ·dM·right of the linear network alone, at the sidebands `orders`, whose frequencies are `s`.

        Shape (left's columns, right's columns, P).
        """
        stamps = self.state.equations.stamps
        rows = left.transpose(1, 2, 0)[stamps.rows[self._stamps]]
        columns = right.transpose(1, 0, 2)[stamps.columns[self._stamps]] * self._entry_slopes(s, orders)[:, :, None]
        form: Complex = self._sum @ (rows @ columns).reshape(len(rows), left.shape[2] * right.shape[2])
        return form.T.reshape(left.shape[2], right.shape[2], -1)

    def channel_form(self, s: Complex, orders: Index, left: Complex, right: Complex, mixing: complex = 1) -> Complex:
        """The same of the channels; what they pass from one sideband to another is weighted by `mixing`."""
        state, equations = self.state, self.state.equations
        phases = self._phases[orders + state.order]
        driven, sensed = across(equations.driven, left), across(equations.sensed, right)
        # Shapes (columns, channels, T). A mean over the period of a product of three is a sum over pairs of sidebands.
        signal = sensed.T @ phases
        weights = (
            driven.T @ phases.conj(),
            (s * driven.T) @ phases.conj(),
            (2j * np.pi * orders * driven.T) @ phases.conj(),
        )
        slopes = (*self.admittance, state.response.capacitance[..., None] * self.directions.fm)
        form = np.zeros((left.shape[2] * right.shape[2], len(self.directions.fm)), complex)
        for weight, slope in zip(weights, slopes, strict=True):
            product = weight[:, None] * signal
            if mixing != 1:
                product = mixing * product + (1 - mixing) * product.mean(axis=-1, keepdims=True)
            product, slope = product.reshape(len(form), -1), slope.reshape(-1, form.shape[1])
            form += product.real @ slope + 1j * (product.imag @ slope)
        return np.asarray(form / len(self._shares), complex).reshape(left.shape[2], right.shape[2], -1)

    def waves(self, signal: SmallSignal, sidebands: Sequence[int] = (0,)) -> Complex:
        """The derivatives of ``signal.waves(sidebands)``; shape (sidebands, ports, inputs, P)."""
        arguments = (signal.system.network.s, self._orders, signal.adjoint(sidebands), signal.solution)
        form = self.linear_form(*arguments) + self.channel_form(*arguments)
        return -form.reshape(len(sidebands), -1, *form.shape[1:])
