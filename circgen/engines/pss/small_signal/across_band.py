"""The small signal across many frequencies.

Where the network is lumped, the matrix is linear in s. One factorisation and a Krylov basis then give a rational
model of a whole band, and its residual is checked at every frequency that was asked for: none is merely interpolated.
Frequencies that fail the check are split off and solved again, in the end one by one. With laws or data
in frequency, exact solutions at a few frequencies are the basis, and the same check is made.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from circgen import progress
from circgen.arrays import Complex, Index, Real
from circgen.engines.pss import budget, memory
from circgen.engines.pss.small_signal.conversion import FEW_CHANNELS, ConversionSystem
from circgen.engines.pss.small_signal.krylov import Arnoldi
from circgen.engines.pss.small_signal.projection import Projection
from circgen.engines.pss.steady_state.equations import Equations, Response
from circgen.engines.pss.steady_state.pumped_state import PumpedState

_FEW, _FEW_IF_LARGE = 3, 12
_LARGE = 5000  # unknowns
_FIRST_BLOCKS, _MOST_BLOCKS = 7, 28
_BYTES_A_MODEL = 4 * 16 * _MOST_BLOCKS  # for each entry of the right side: the basis, its copies, and room to spare
_WIDEST_BLOCK, _MOST_WHOLE = 8, 24
_CHUNK = 256
#: A `Projection` pays from so many frequencies on. It starts from the first number of solutions, adds the second at a
#: time, and ends at the third, or if the residual falls by less than the fourth.
_LEAST_PROJECTED = 20
_FIRST_SOLUTIONS, _MORE_SOLUTIONS, _MOST_SOLUTIONS, _LEAST_FALL = 6, 2, 24, 3.0
_MOST_LAW_STAMPS, _MOST_PROJECTED = 400, 8_000_000  # and entries of the laws' projections, or of the basis

#: Takes a basis (sidebands, unknowns, B) and solutions' coordinates in it (F, B, columns); returns F rows.
Reader = Callable[[Complex, Complex], Complex]


class Linearised(Protocol):
    """A circuit around its large signals, as the small signal meets it. Vectors have a row for each sideband."""

    equations: Equations
    fm: float
    lines: Index  #: shape (rows, 2): each sideband's multiple of the large tone, if there is one, and of the pump
    offsets: Real  #: hertz from the signal, by row
    times: Real  #: each sample's time in the pump's period, in seconds
    sensed: Real  #: shape (channels, samples)
    response: Response

    @property
    def phasors(self) -> Complex:
        """Each sideband at each sample; shape (samples, rows)."""

    def row(self, tone: int, pump: int) -> int:
        """The place of one sideband."""

    def system(self, s: complex, transposed: bool = False) -> ConversionSystem:
        """The small-signal matrix, with the signal at the complex frequency `s`."""


class AroundPump:
    """The `Linearised` circuit under the pump alone."""

    def __init__(self, state: PumpedState) -> None:
        self.equations, self.fm, self.response, self._state = state.equations, state.fm, state.response, state
        sidebands, samples = np.arange(-state.order, state.order + 1), state.response.current.shape[1]
        self.lines: Index = np.stack((0 * sidebands, sidebands), axis=1)
        self.offsets: Real = np.asarray(state.fm * sidebands)
        self.times: Real = np.arange(samples) / (samples * state.fm)
        self.sensed = state.waveforms(samples)

    @cached_property
    def phasors(self) -> Complex:
        return np.asarray(np.exp(2j * np.pi * np.outer(self.times, self.offsets)))

    def row(self, tone: int, pump: int) -> int:
        return self._state.order + pump

    def system(self, s: complex, transposed: bool = False) -> ConversionSystem:
        return self._state.system(s, transposed)


def _projected_parts(
    state: Linearised | PumpedState, hertz: Real, right: Complex, read: Reader, residual: float, transposed: bool
) -> Generator[tuple[Index, Complex], None, Index]:
    """As `_solved_parts`, for as many as a `Projection` gives. Returns the places that are left."""
    s, columns, stamps = 2j * np.pi * hertz, right.shape[2], state.equations.stamps
    centre, pending = (s[0] + s[-1]) / 2 + abs(s[-1] - s[0]) / 16, np.arange(len(s))
    terms = len(right) * (stamps.law.max() + 1 + len(np.unique(stamps.delay)))
    vectors = min(math.sqrt(_MOST_PROJECTED / terms), _MOST_PROJECTED / right[..., 0].size, right[..., 0].size / 2)
    if (room := min(_MOST_SOLUTIONS, len(s) // 2, int(vectors) // columns)) < _FIRST_SOLUTIONS:
        return pending
    model, before = Projection(state.system(centre, transposed), right), np.inf
    chosen = np.unique(np.rint((1 - np.cos(np.linspace(0.1, np.pi - 0.1, _FIRST_SOLUTIONS))) / 2 * (len(s) - 1)))
    chosen = chosen.astype(np.intp)
    while (room := room - len(chosen)) >= 0:
        solutions = [state.system(each, transposed).solve(right) for each in s[chosen]]
        for place, solution in zip(chosen, solutions, strict=True):
            yield np.array([place]), read(solution, np.eye(columns, dtype=complex)[None])
        model.add(np.concatenate(solutions, axis=2))
        if not len(pending := np.setdiff1d(pending, chosen)):
            break
        tried = pending[np.unique(np.linspace(0, len(pending) - 1, 7).astype(int))]
        left = model.solve(s[tried] - centre)[1]
        is_last = room < _MORE_SOLUTIONS or not left.max() < before / _LEAST_FALL
        if left.max() <= residual / 2 or (is_last and left.min() <= residual):
            basis, lefts = model.basis, []
            for chunk in np.array_split(pending, -(-len(pending) // _CHUNK)):
                coordinates, left = model.solve(s[chunk] - centre)
                yield chunk[left <= residual], read(basis, coordinates[left <= residual])
                lefts.append(left)
            left = np.concatenate(lefts)
            tried = pending = pending[is_open := ~(left <= residual)]
            left = left[is_open]
        if is_last or len(pending) <= _FEW:
            break
        chosen, before = tried[np.argsort(left)[-_MORE_SOLUTIONS:]], left.max()
    return pending


def solved_one_by_one(equations: Equations) -> int:
    """Up to so many frequencies are solved sooner one by one than by a model of their band."""
    return _FEW if len(equations.sensed) <= FEW_CHANNELS and equations.size < _LARGE else _FEW_IF_LARGE


def _solved_parts(
    state: Linearised | PumpedState, hertz: Real, right: Complex, read: Reader, residual: float, transposed: bool
) -> Iterator[tuple[Index, Complex]]:
    """Places in `hertz`, each time with their rows, until all have come."""
    columns = right.shape[2]
    may_model = columns <= _WIDEST_BLOCK and right[..., 0].size > 3 * columns and state.equations.stamps.is_lumped
    may_model = may_model and memory.fits(_BYTES_A_MODEL * right.size)
    size, is_narrow = right[..., 0].size, len(hertz) > _FEW and hertz[-1] < 2 * hertz[0]
    if size <= min(3 * columns, _MOST_WHOLE) and is_narrow and state.equations.stamps.is_lumped:
        # Too few unknowns for a Krylov basis: they are their own.
        centre, identity = 2 * np.pi * (1j * hertz.mean() + np.ptp(hertz) / 16), np.eye(size, dtype=complex)
        system, basis = state.system(centre, transposed), identity.reshape(*right.shape[:2], size)
        whole, driven = system.shift_inverse(basis).reshape(size, size), system.solve(right).reshape(size, columns)
        for places in np.array_split(np.arange(len(hertz)), -(-len(hertz) // _CHUNK)):
            shifts = 2j * np.pi * hertz[places, None, None] - centre
            yield places, read(basis, np.asarray(np.linalg.solve(identity + shifts * whole, driven), complex))
        return
    pending, stamps = [np.arange(len(hertz))], state.equations.stamps
    if len(hertz) >= _LEAST_PROJECTED and 0 < np.count_nonzero(stamps.law >= 0) <= _MOST_LAW_STAMPS and right.any():
        pending = [(yield from _projected_parts(state, hertz, right, read, residual, transposed))]
    few = solved_one_by_one(state.equations)
    while pending:
        band = pending.pop()
        s = 2j * np.pi * hertz[band]
        if len(band) <= few or not may_model:
            for place, each in zip(band, s, strict=True):
                solution = state.system(each, transposed).solve(right)
                yield np.array([place]), read(solution, np.eye(columns, dtype=complex)[None])
            continue
        # A centre off the axis keeps clear of sharp resonances, and of a sideband at 0 Hz.
        centre = (s[0] + s[-1]) / 2 + abs(s[-1] - s[0]) / 16
        system = state.system(centre, transposed)
        model = Arnoldi(system, system.solve(right), _MOST_BLOCKS)
        probes = s[np.linspace(0, len(s) - 1, 5).astype(int)] - centre
        model.grow(max(_FIRST_BLOCKS, round(-1.5 * np.log10(residual))))
        while model.size < model.capacity and model.solve(probes)[1].max() > residual / 2:
            model.grow(1 + model.size // 40)
        basis, failed = model.basis, []
        for start in range(0, len(band), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            coordinates, left = model.solve(s[chunk] - centre)
            passed = left <= residual
            yield band[chunk][passed], read(basis, coordinates[passed])
            failed.append(band[chunk][~passed])
        rest = np.concatenate(failed)
        below = hertz[rest] < centre.imag / (2 * np.pi)
        halves = [rest[below], rest[~below]]
        if few > _FEW and len(rest) == len(band):  # a long line's phase turns many times even in half of this band
            halves = np.array_split(rest, 4)
        pending += [half for half in halves if len(half)]
        del system, model, basis  # before the next ones take as much memory again


def sweep(
    state: Linearised | PumpedState,
    hertz: Real,
    right: Complex,
    read: Reader,
    residual: float,
    transposed: bool = False,
) -> Complex:
    """Solve for the injected currents `right`, (sidebands, unknowns, columns), and keep what `read` takes from it.

    `residual` is the largest relative residual of any solution.
    """
    parts = []
    with progress.bar("pss: frequencies", len(hertz)) as advance:
        for part in _solved_parts(state, hertz, right, read, residual, transposed):
            parts.append(part)
            advance(len(part[0]))
            budget.check()
    result = np.empty((len(hertz), *parts[0][1].shape[1:]), parts[0][1].dtype)
    for places, rows in parts:
        result[places] = rows
    return result


def across(vectors: Complex, pairs: Index) -> Complex:
    """The differences between `pairs` of unknowns, in which ground is -1; the unknowns are the last axis but one."""
    plus, minus = (vectors[..., end, :] * (end >= 0)[:, None] for end in pairs.T)
    differences: Complex = plus - minus
    return differences


def port_currents(state: Linearised, rows: Sequence[int]) -> Complex:
    """The currents that launch a unit power wave at each of `rows` and each port; shape (rows, unknowns, columns).

    Half of each, as the right side of the adjoint, reads the wave that leaves there.
    """
    equations = state.equations
    ports = len(equations.ports)
    right = np.zeros((len(state.offsets), equations.size, len(rows), ports), complex)
    for n, row in enumerate(rows):
        right[row, equations.ports, n, range(ports)] = 2 / np.sqrt(equations.impedances)
    return right.reshape(*right.shape[:2], -1)


def port_waves(state: Linearised, hertz: Real, inputs: int, outputs: int, residual: float) -> tuple[Complex, Real]:
    """The power waves that leave at sidebands -outputs .. outputs, for unit waves that enter at -inputs .. inputs.

    Returns them with the shape (frequency, sideband out, port out, sideband in, port in), and the most that each
    channel senses in any of these solutions, with the shape (sidebands, channels).
    """
    equations = state.equations
    entering, leaving = ([state.row(0, k) for k in range(-reach, reach + 1)] for reach in (inputs, outputs))
    ports, root_ohms = len(equations.ports), np.sqrt(equations.impedances)
    incident = np.einsum("kl,pq->kplq", np.equal.outer(leaving, entering), np.eye(ports))
    peaks = np.zeros((len(state.offsets), len(equations.sensed)))

    def at_ports(basis: Complex, coordinates: Complex) -> Complex:
        if coordinates.size and peaks.size:
            sensed = across(basis, equations.sensed).reshape(peaks.size, -1) @ coordinates.swapaxes(0, 1).reshape(
                basis.shape[2], -1
            )
            np.maximum(peaks, np.sqrt((sensed.real**2 + sensed.imag**2).max(axis=1)).reshape(peaks.shape), out=peaks)
        volts = basis[leaving][:, equations.ports]
        return np.asarray((volts / root_ohms[:, None]).reshape(len(leaving) * ports, -1) @ coordinates)

    waves = sweep(state, hertz, port_currents(state, entering), at_ports, residual)
    return waves.reshape(len(hertz), *incident.shape) - incident, peaks
