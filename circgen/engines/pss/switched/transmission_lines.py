"""A network with transmission lines, or with no storage at all: the steps of one period as one sparse system."""

import math
from functools import cached_property

import numpy as np
import scipy  # loads scipy.special on first use
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, gmres, splu

from circgen.arrays import Complex, Index, Real
from circgen.engines.pss import budget
from circgen.engines.pss.switched.network import Network
from circgen.engines.pss.switched.period_steps import PeriodSteps
from circgen.engines.pss.switched.schedule import BeyondReachError, Schedule
from circgen.engines.pss.switched.steps import Step

_MOST_DIRECT = 2000  # unknowns that are solved at once; more are marched through the period, again and again
_MOST_HISTORY = 2500  # values that one period hands to the next, if its stability is to be found


def legendre_moments(omega: Real, begins: Real, lengths: Real, terms: int) -> Complex:
    """The mean over each step of each Legendre polynomial times e^{-jωt}; shape (ω, steps, `terms`)."""
    sizes, kinds = np.unique(np.log(lengths + 1e-300).round(11), return_index=True, return_inverse=True)[1:]
    half, degrees = np.outer(omega, lengths[sizes] / 2)[..., None], np.arange(terms)
    moments = (-1j * np.sign(half)) ** degrees * scipy.special.spherical_jn(degrees, np.abs(half))
    return np.asarray(np.exp(-1j * np.outer(omega, begins + lengths / 2))[..., None] * moments[:, kinds])


class Meshed:
    """The unknowns of each step are the state after it, and the waves that enter the lines during it.

    With no storage, a signal is its carrier times an envelope that only the switches change. The steps then hold the
    envelope, and need not follow the carrier.
    """

    rounding = 0.0
    _rings = False  # once marching has failed, it is not tried again

    def __init__(self, network: Network, schedule: Schedule, mesh: PeriodSteps) -> None:
        self.period, self.states, self.lines = schedule.period, len(network.storing), len(network.delays)
        self.gauss, self.edges, self.lengths, self.is_closed = mesh.gauss, mesh.edges, mesh.lengths, mesh.is_closed
        self.times = self.edges[:-1, None] + np.outer(self.lengths, self.gauss.places)
        pieces = np.searchsorted(schedule.edges[1:-1], self.edges[:-1] + self.lengths / 2, "right")
        is_constant = schedule.is_constant[pieces]
        # Steps of one length in one state share their map. Without storage, the length does not matter.
        keys = np.where(is_constant, np.round(np.log(self.lengths), 11) * bool(self.states), np.arange(len(pieces)))
        _, firsts, self._kinds = np.unique(pieces + 1j * keys, return_index=True, return_inverse=True)
        g, c = schedule.at(np.where(is_constant[:, None], schedule.middles[pieces, None], self.times)[firsts])
        self.steps = [Step(network, self.gauss, self.lengths[first], g[n], c[n]) for n, first in enumerate(firsts)]
        points, inputs = len(self.gauss.places), len(network.inputs)
        columns = self.states + np.arange(points * inputs).reshape(points, inputs)
        self._inner = np.concatenate((np.arange(self.states), columns[:, : self.lines].ravel()))
        self._outer = columns[:, self.lines :]
        size = self.states + points * inputs
        passed = np.array(
            [np.vstack((each.state, each.outputs[:, : self.lines].reshape(-1, size))) for each in self.steps]
        )
        self._passed, self._read = passed[self._kinds], np.array([each.outputs[:, self.lines :] for each in self.steps])
        self._link(mesh, network.delays)

    def _link(self, mesh: PeriodSteps, delays: Real) -> None:
        """The sparse map from the unknowns to what enters each step, and how far back each of its entries reaches."""
        count, width, points = len(self.lengths), len(self._inner), np.arange(len(self.gauss.places))
        states = (np.arange(count)[:, None] * width + np.arange(self.states)).ravel()
        entries = [(states, (states - width) % (count * width), np.ones(len(states)), states < width, 0.0 * states)]
        overlaps = {delay: mesh.delayed(delay) for delay in set(delays)}
        for line, delay in enumerate(delays):
            later, earlier, wraps, matrices = overlaps[delay]
            rows, columns = (
                each[:, None] * width + self.states + points * self.lines + line for each in (later, earlier)
            )
            spread = np.broadcast_arrays(rows[:, :, None], columns[:, None], matrices, wraps[:, None, None], delay)
            entries.append(tuple(each[np.abs(matrices) > 1e-13] for each in spread))  # type: ignore[arg-type]
        rows, columns, self._weights, self._wraps, self._delays = map(np.concatenate, zip(*entries, strict=True))
        self._places, self._size = (rows, columns), count * width
        if width:
            blocks = self._passed[..., self._inner], np.arange(count), np.arange(count + 1)
            self._marching = sparse.bsr_array(blocks, shape=(self._size, self._size)).tocsr()
            self._marching.eliminate_zeros()

    @property
    def work(self) -> int:
        """The products in one march through the period, for all inputs."""
        return int(self._passed.size * self._outer.shape[1])

    def _earlier(self, factors: Complex | Real) -> sparse.csr_array:
        return sparse.csr_array((self._weights * factors, self._places), shape=(self._size, self._size))

    def _system(self, earlier: sparse.csr_array) -> sparse.csc_array:
        return sparse.csc_array(sparse.eye_array(self._size) - self._marching @ earlier)

    @cached_property
    def _within(self) -> SuperLU:
        """One period from rest. In the order of time its matrix is triangular, but for the blocks of the steps."""
        return splu(self._system(self._earlier(1.0 * (self._wraps == 0))), "NATURAL", diag_pivot_thresh=0.0)

    def _marched(self, factors: Complex | Real, sides: Complex) -> Complex | None:
        """The solution by GMRES, each of whose steps is one period; None if the echoes last too long for that."""
        is_handed = self._wraps > 0
        rows, (handed, columns) = self._places[0][is_handed], np.unique(self._places[1][is_handed], return_inverse=True)
        weights = (self._weights * factors)[is_handed]
        source = self._marching @ sparse.csr_array((weights, (rows, columns)), shape=(self._size, len(handed)))

        def march(side: Complex) -> Complex:
            budget.check()
            return np.asarray(self._within.solve(np.column_stack((side.real, side.imag))) @ [1, 1j])

        operator = LinearOperator((len(handed),) * 2, lambda each: each - march(source @ each)[handed], dtype=complex)
        found = []
        for side in sides.T:
            history, failed = gmres(operator, march(side)[handed], rtol=1e-11, restart=150, maxiter=1)
            if failed:
                return None
            found.append(march(side + source @ history))
        return np.column_stack(found)

    def _entering(self, factors: Complex | Real, drive: Complex | Real) -> Complex:
        """All that goes into each step, shape (steps, in, cases). `drive` is (steps, points, inputs, cases)."""
        entering = np.zeros((len(drive), self._passed.shape[2], drive.shape[-1]), complex)
        entering[:, self._outer] = drive
        if self._size:
            budget.check()
            earlier, sides = self._earlier(factors), (self._passed @ entering).reshape(self._size, -1)
            may_march = self.states and self._size > _MOST_DIRECT and not self._rings
            if (unknowns := self._marched(factors, sides) if may_march else None) is None:
                unknowns, self._rings = splu(self._system(earlier)).solve(sides), True
            entering[:, self._inner] = (earlier @ unknowns).reshape(len(drive), len(self._inner), -1)
        return entering

    def _outputs(self, entering: Complex) -> Complex:
        return np.asarray(self._read[self._kinds] @ entering[:, None])

    def periodic(self, drive: Real) -> Real:
        """The outputs, shape (steps, points, outputs), for inputs that have the period and are `drive` at `times`."""
        return self._outputs(self._entering(np.ones(1, complex), drive[..., None]))[..., 0].real

    def _driven(self, s: complex) -> Complex:
        """`_entering` for a unit of each input at s."""
        carrier = s if self.states else 0j
        factors = np.exp(-carrier * self.period * self._wraps - (s - carrier) * self._delays)
        return self._entering(factors, np.exp(carrier * self.times)[..., None, None] * np.eye(self._outer.shape[1]))

    def envelopes(self, s: complex) -> Complex:
        """The outputs over e^{s·t}, for a unit of each input at s; shape (steps, points, outputs, inputs)."""
        carrier = np.exp(s * bool(self.states) * self.times)
        return np.asarray(self._outputs(self._driven(s)) / carrier[..., None, None])

    def _at(self, s: complex, offsets: Complex) -> tuple[Complex, Complex]:
        entering = self._driven(s)
        if self.states:
            reading = np.exp(-(s + offsets[:, None, None]) * self.times)
        else:  # the exact integrals of polynomials against a phasor
            moments = legendre_moments(offsets.imag, self.edges[:-1], self.lengths, len(self.gauss.places))
            reading = moments @ self.gauss.series / self.gauss.weights
        weights = np.outer(self.lengths / self.period, self.gauss.weights)
        return entering, np.tensordot(reading * weights, self._outputs(entering), 2)

    def phasors(self, s: Complex, offsets: Complex) -> Complex:
        """Each output at s + each offset, for a unit of each input at s; shape (F, offsets, outputs, inputs)."""
        return np.array([self._at(each, offsets)[1] for each in s])

    def powers(self, s: Complex, offsets: Complex, terms: Index) -> tuple[Complex, Real]:
        """`phasors`, and the mean power that each of `terms` takes from the first input; shape (F, terms)."""
        driven, sensed = np.array([each.across(terms) for each in self.steps]).swapaxes(0, 1)[:, self._kinds]
        weights = np.outer(self.lengths / self.period, self.gauss.weights)[..., None]
        weights = weights * np.array([each.g[:, terms] for each in self.steps])[self._kinds]
        phasors, powers = [], []
        for each in s:
            entering, found = self._at(each, offsets)
            first = entering[:, None, :, :1]
            phasors.append(found)
            powers.append((weights * ((driven @ first) * (sensed @ first).conj()).real[..., 0]).sum(axis=(0, 1)))
        return np.array(phasors), np.array(powers)

    def growth(self) -> complex:
        """What a period does to the disturbance that grows most."""
        return complex(max(self.multipliers(), key=abs))

    def multipliers(self, most_history: int = _MOST_HISTORY) -> Complex:
        """The monodromy matrix's eigenvalues. Its state is that of the storage, and all that is in the lines."""
        if not self._size:
            return np.zeros(1, complex)
        handed = np.unique(self._places[1][self._wraps > 0])
        periods = int(self._wraps.max())
        if len(handed) * periods > most_history:
            raise BeyondReachError("it has gain, and its lines hold too many cycles for its stability to be found")
        monodromy = np.eye(len(handed) * periods, k=-len(handed))
        for back in range(periods):
            source = (self._marching @ self._earlier(1.0 * (self._wraps == back + 1)))[:, handed]
            monodromy[: len(handed), back * len(handed) :][:, : len(handed)] = self._within.solve(source.toarray())[
                handed
            ]
        if not np.isfinite(monodromy).all():
            return np.full(1, math.inf, complex)
        return np.asarray(np.linalg.eigvals(monodromy), complex)
