"""The time-averaged circuit, in which each nonlinear branch has its mean slope: its modes, at any frequency.

Its lumped part is linear in s, so that its modes are eigenvalues. Lines and the elements that are given in frequency
close a loop around that part, in which each line and each block is matched. `Nyquist` counts what they add.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import SuperLU, splu

from circgen.arrays import Complex, Index, Real
from circgen.circuit.laws import FrequencyTable
from circgen.engines.pss.factorisation.superlu import lu_of
from circgen.engines.pss.small_signal.conversion import Modulation, ReducedNetwork
from circgen.engines.pss.stability.winding import MOST_TURN, Nyquist, around_poles, grid_within, resolved
from circgen.engines.pss.steady_state.equations import Equations

#: A mode counts as growing if it does so faster than this part of its frequency, and than `SLOWEST`.
SLOWEST_GROWTH = 1e-6
#: The range of the modes that are judged, in rad/s.
SLOWEST, FASTEST = 1.0, 1e13
#: The most capacitors and inductors whose modes are found.
MOST_STATES = 2000
#: Each search for eigenvalues: its centre, and the range in which rounding leaves it right. All are in rad/s.
_SEARCHES = ((3e4, 0.0, 2.718e6), (3e10, 2.718e6, FASTEST))
#: A bound on a loop's gain that passes this on a grid may pass 1 between its points.
LEAST_BOUND = 0.8
_POINTS_A_DECADE = 20
_MOST_UNKNOWNS = 300_000  # in one factorisation, and in all the points that follow the echoes of long lines
_LEAST_ECHO_POINTS = 48  # in each step of the grid
_AXIS = 1j + SLOWEST_GROWTH


@dataclass(frozen=True)
class Resonances:
    """Poles of the impedance that the nonlinear branches see."""

    s: Complex  #: each one's exponent, in 1/s, at a positive frequency
    impedance: Complex  #: ohms between the branches, at each one's frequency; shape (resonances, channels, channels)


def _real_matrix(rows: Index, columns: Index, values: Real, size: int) -> sparse.csc_array:
    kept = (rows >= 0) & (columns >= 0) & (values != 0)
    return sparse.csc_array((values[kept], (rows[kept], columns[kept])), shape=(size, size))


def _factors(matrix: sparse.sparray) -> SuperLU:
    # Without the elements that are given in frequency, a node may be left open.
    return lu_of(sparse.csc_array(matrix)) or splu(sparse.csc_array(matrix + 1e-12 * sparse.eye_array(matrix.shape[0])))


def gain_in(equations: Equations) -> bool:
    """Whether the linear network has an element that might add energy."""
    elements = [each for each in equations.flat.elements if not each.block]
    one_of_each_kind = {each.kind: each for each in elements}.values()  # a Monte Carlo asks this of every board
    return any(each.value < 0 for each in elements) or any(
        each.device.is_controlled or each.device.is_given_in_frequency or each.kind == "k" for each in one_of_each_kind
    )


class MeanCircuit:
    """The circuit of `equations` with its channels at the mean of `modulation`."""

    def __init__(self, equations: Equations, modulation: Modulation) -> None:
        self.equations, self._modulation, stamps = equations, modulation, equations.stamps
        is_given = (stamps.delay != 0) | (stamps.law >= 0)
        lumped, self._given = stamps.only(~is_given), stamps.only(is_given)
        rows = np.append(lumped.rows, np.repeat(equations.driven, 2, axis=1))
        columns = np.append(lumped.columns, np.tile(equations.sensed, 2))
        self._g, self._c = (
            _real_matrix(rows, columns, np.append(own, np.outer(mean[:, 0].real, (1, -1, -1, 1))), equations.size)
            for own, mean in ((lumped.g, modulation.conductance), (lumped.c, modulation.capacitance))
        )
        self._storing = np.flatnonzero(np.diff(self._c.indptr))
        self._ends, self._end_of = np.unique(self._given.rows, return_inverse=True)

    @property
    def is_too_large(self) -> bool:
        """Whether its modes are beyond reach."""
        return len(self._storing) > MOST_STATES

    @cached_property
    def lumped_modes(self) -> Complex:
        """The exponents of its lumped part, in 1/s."""
        found, storage = [np.zeros(0, complex)], self._c[:, self._storing]
        for centre, low, high in _SEARCHES if len(self._storing) and not self.is_too_large else ():
            lags = np.linalg.eigvals(_factors(self._g + centre * self._c).solve(storage.toarray())[self._storing])
            s = centre - 1 / lags[np.abs(lags) * high > 0.5].astype(complex)
            found.append(s[(np.abs(s) >= low) & (np.abs(s) < high)])
        return np.concatenate(found)

    def has_modes_below(self, omega: float) -> bool:
        """Whether its lumped part has a mode that is slower than `omega` rad/s."""
        return bool((np.abs(self.lumped_modes) < omega).any())

    def _surely_grows(self, s: complex) -> bool:
        """Whether an eigenvalue is still there when it is solved by itself, and further right than rounding reaches."""
        factors = _factors(self._g + s * (1 + 1e-9 + 1e-9j) * self._c)
        right = left = np.random.default_rng(0).standard_normal(self.equations.size).astype(complex)
        for _ in range(3):
            right, left = factors.solve(self._c @ right), factors.solve(self._c.T @ left, "T")
            right, left = (each / (np.abs(each).max() + 1e-300) for each in (right, left))
        stored = left @ (self._c @ right)
        miss = left @ (self._g @ right) + s * stored
        rounding = 1e-15 * np.abs(left) @ ((abs(self._g) + abs(s) * abs(self._c)) @ np.abs(right))
        return bool(abs(miss) + rounding < 0.5 * s.real * abs(stored))

    def growing_lumped_modes(self) -> list[complex]:
        """Of the lumped part, the fastest first. One that oscillates comes with its conjugate."""
        s = self.lumped_modes
        seeming = sorted(s[s.real > np.maximum(SLOWEST, SLOWEST_GROWTH * np.abs(s))].tolist(), key=lambda s: -s.real)
        return list(filter(self._surely_grows, seeming))

    def _loop(self, omegas: Real) -> Complex:
        """The return ratio, from each row that an element given in frequency drives to each such row."""
        size, count, parts = self.equations.size, len(self._ends), []
        gather, g, c = np.eye(count)[:, self._end_of], self._g.tocoo(), self._c.tocoo()
        for s in np.array_split(_AXIS * omegas, min(len(omegas), 1 + len(omegas) * size * count // _MOST_UNKNOWNS)):
            offsets = size * np.arange(len(s))[:, None]
            places = [(np.append(own, other) + offsets).ravel() for own, other in zip(g.coords, c.coords, strict=True)]
            entries = np.hstack((np.tile(g.data, (len(s), 1)), s[:, None] * c.data)).ravel()
            matrix = sparse.csc_array((entries, places), shape=(size * len(s),) * 2)
            right = np.zeros((len(s), size, count), complex)
            right[:, self._ends, range(count)] = 1
            answers = _factors(matrix).solve(right.reshape(-1, count)).reshape(right.shape)
            parts.append(gather @ (self._given.at(s)[:, :, None] * answers[:, self._given.columns]))
        return np.concatenate(parts)

    def _by_end(self, values: Real) -> Real:
        """The largest of `values`, shape (points, stamps), in each row."""
        return np.stack([values[:, self._end_of == end].max(axis=1) for end in range(len(self._ends))], axis=1)

    def grid(self, low: float, high: float) -> Real:
        """Angular frequencies that resolve everything but the echoes."""
        modes = self.lumped_modes[self.lumped_modes.imag > 0]
        modes = 1j * modes.imag + np.maximum(np.abs(modes.real), SLOWEST_GROWTH * modes.imag)
        tables = [2 * np.pi * each.law.hertz for each in self._given.responses if isinstance(each.law, FrequencyTable)]
        even = np.geomspace(low, high, 3 + int(_POINTS_A_DECADE * math.log10(high / low)))
        grid = grid_within(low, high, even, around_poles(modes, 0.1 * modes.imag), *tables)

        def sizes(omegas: Real) -> Complex:
            return np.log(self._by_end(np.abs(self._given.factors(np.asarray(1j * omegas)))) + 1e-12).astype(complex)

        return resolved(sizes, grid)[0] if self._given.responses else grid

    def delays(self, omegas: Real) -> Real:
        """The group delays of all lines and laws together, in seconds, at these angular frequencies."""
        here, beside = (self._given.factors(1j * omegas * each) for each in (1, 1 + 1e-9))
        turns = self._by_end(np.abs(beside - here)) / (self._by_end(np.abs(here)) + 1e-6)
        return np.asarray(turns.sum(axis=1) / (1e-9 * np.abs(omegas)))

    def _with_echoes(self, grid: Real, wanted: Index) -> list[Real]:
        """The steps `wanted` of a grid, divided so as to follow the delays, as bands that each have no gap.

        Of a step that holds too many echoes only the first are kept, since all of them are alike.
        """
        delays, widths = self.delays(grid), np.diff(grid)
        counts = np.ceil(np.maximum(delays[1:], delays[:-1]) * widths / MOST_TURN + 1e-9)
        most = max(_LEAST_ECHO_POINTS, _MOST_UNKNOWNS // self.equations.size // max(1, (counts[wanted] > 8).sum()))
        bands: list[list[Real]] = []
        for step in wanted.tolist():
            if not bands or bands[-1][-1][-1] != grid[step]:
                bands.append([grid[[step]]])
            shares = np.arange(1, min(counts[step], most) + 1) / counts[step]
            bands[-1].append(grid[step + 1] - widths[step] * (1 - shares))
        return [np.concatenate(each) for each in bands]

    def returned_waves(self, grid: Real) -> Complex:
        """The return ratio between power waves, whose norm is at most 1 if all is passive."""
        roots = np.sqrt(np.abs(self._g.diagonal()[self._ends]) + 1e-12)  # of each line's or block's impedance
        return np.asarray(self._loop(grid) * roots / roots[:, None])

    def growing_in_loops(self) -> complex | None:
        """A mode that grows, with the lines and laws. Its real part is 0 if only its frequency is known."""
        lumped, grid = self.growing_lumped_modes(), self.grid(SLOWEST, FASTEST)
        is_risky = loop_gain_bounds([self], grid) > 0
        bands = self._with_echoes(grid, np.flatnonzero(is_risky[1:] | is_risky[:-1]))
        plots = [Nyquist(self._loop, len(self._ends), band, from_dc=band[0] == SLOWEST) for band in bands]
        counts = [plot.count() * (1 if band[0] == SLOWEST else 2) for plot, band in zip(plots, bands, strict=True)]
        if len(lumped) + sum(counts) <= 0:
            return None
        if not (crossed := [plot for plot, count in zip(plots, counts, strict=True) if count > 0]):
            return 1j * lumped[0].imag
        omega = next(crossed[0].crossings()).omega
        return 1j * omega if omega > SLOWEST else 0j

    def impedance(self, omegas: Real) -> Complex:
        """Between the channels, which are in place; shape (points, channels, channels)."""
        size = self.equations.size * (len(self.equations.sensed) + 1)
        parts = np.array_split(_AXIS * omegas, min(len(omegas), 1 + len(omegas) * size // _MOST_UNKNOWNS))
        return np.concatenate([ReducedNetwork(self.equations, s, self._modulation).impedance for s in parts])

    def resonances(self, low: float, high: float) -> Resonances:
        """Those from `low` to `high` rad/s, whose Q is 2 or more. A lossless one is given a little damping."""
        s = self.lumped_modes
        if len(self._ends):
            grid = self.grid(low, high)
            bands = self._with_echoes(grid, np.arange(len(grid) - 1))
            s = np.concatenate([self._peaks(Nyquist(self._loop, len(self._ends), band).grid) for band in bands])
        s = s[(s.imag > low) & (s.imag < high) & (s.imag > 4 * np.abs(s.real))]
        s = np.sort(s.imag) * 1j - np.maximum(np.abs(s.real), SLOWEST_GROWTH * s.imag)[np.argsort(s.imag)]
        s = s[np.abs(np.diff(s, prepend=0)) > -0.1 * s.real]  # a symmetric circuit has each one twice
        channels = len(self.equations.sensed)
        return Resonances(s, self.impedance(s.imag) if len(s) else np.zeros((0, channels, channels), complex))

    def _peaks(self, grid: Real) -> Complex:
        """The poles that the peaks of any channel's own impedance stand for. Near one, 1/|Z|² is a parabola."""
        inverse = 1 / (np.abs(np.diagonal(self.impedance(grid), axis1=1, axis2=2)) ** 2 + 1e-200)
        places, channels = np.nonzero((inverse[1:-1] < inverse[:-2]) & (inverse[1:-1] <= inverse[2:]))
        before, here, after = (inverse[places + n, channels] for n in range(3))
        back, ahead = grid[places + 1] - grid[places], grid[places + 2] - grid[places + 1]
        curvature = ((after - here) / ahead + (before - here) / back) / (back + ahead)
        shift = ahead / 2 - (after - here) / ahead / (2 * curvature)
        return np.asarray(1j * (grid[places + 1] + shift) - np.sqrt(np.maximum(here / curvature - shift**2, 0)))


def loop_gain_bounds(states: Sequence[MeanCircuit], grid: Real) -> Real:
    """At each frequency, a bound on the gain around the lines and laws, at any phase and in any order of `states`.

    It is 0 where no loop can give back more than it takes.
    """
    ratios = np.array([each.returned_waves(grid) for each in states])
    _, loops = csgraph.connected_components(np.abs(ratios).max(axis=(0, 1)) > 1e-13, connection="strong")
    ratios *= loops == loops[:, None]
    norms = np.linalg.norm(ratios, 2, axis=(2, 3)).max(axis=0)
    sides = np.array([np.append(norms[0], norms[:-1]), np.append(norms[1:], norms[-1])])
    norms += (norms >= sides.max(axis=0)) * (norms - sides.min(axis=0))  # a peak may be higher between the points
    radii = np.abs(np.linalg.eigvals(np.abs(ratios).max(axis=0))).max(axis=1)
    return np.where((norms > 1 + 1e-9) & (radii > LEAST_BOUND), np.minimum(norms, radii), 0.0)
