"""The harmonic-balance equations on any set of lines, and Newton's method on them.

The linear network is reduced to an impedance matrix between the channels, so the equations are V - V_open + Z·I(V) = 0,
for the lines V of what the channels sense. The Jacobian is never built: GMRES applies it on the grid of phases. Its
preconditioner is each row's small-signal conversion matrix. With the pump alone there is one row, and that is exact.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from circgen.arrays import Complex, Real
from circgen.engines.pss import budget
from circgen.engines.pss.factorisation.choice import Jacobian, factorised, is_sparse, real_jacobian
from circgen.engines.pss.small_signal.conversion import Modulation, ReducedNetwork
from circgen.engines.pss.steady_state.equations import Equations, Response
from circgen.engines.pss.steady_state.gmres import gmres
from circgen.engines.pss.steady_state.limiting import JunctionLimiter
from circgen.engines.pss.steady_state.spectral_lines import Lines

_MOST_ITERATIONS = 80
_MOST_HALVINGS = 14
_MOST_KRYLOV_STEPS = 200
_SPARSE_STEPS = 8  # of GMRES, which cost about as much as one sparse factorisation
_DIVERGED = 8  # times the shortest step so far: where steps are costly, a shorter stride is the quicker way
_SHORTEST_STRIDE = 2e-3
_NO_SLOPE = 1e20  # where a law has no real value, its complex step gives a slope beyond this
_SMALL_FACTORS = 1_000_000  # matrix entries
_ROUNDING = 1e-13  # of all the lines together, bias included


@dataclass(frozen=True)
class SourceLevels:
    """How strongly each source acts."""

    tones: tuple[float, ...] = ()  #: each tone's incident wave, in rms √W
    pump: float = 1.0  #: scales the alternating part of the circuit's own sources
    bias: float = 1.0  #: scales their mean
    shunt: float = 0.0  #: siemens added across each two-terminal channel, for gmin stepping


@dataclass(frozen=True)
class Balanced:
    """What the channels sense and do under a drive."""

    drive: SourceLevels
    sensed: Complex  #: two-sided Fourier coefficients, shape (rows, sidebands, channels)
    response: Response  #: on the grid of phases


@dataclass(frozen=True)
class _Point:
    """One of Newton's iterates."""

    sensed: Complex
    place: Real  #: the waveforms about which the channels were linearised
    is_limited: bool  #: whether those differ from the waveforms of `sensed`
    response: Response
    residual: Complex


def extremes(waveforms: Real) -> Real:
    """Each channel's least and greatest value; shape (channels, 2)."""
    return np.stack((waveforms.min(axis=1), waveforms.max(axis=1)), axis=1)


def _size(lines: Complex) -> float:
    return float(np.linalg.norm(lines))


class Balance:
    """The equations of a circuit on `lines`, with a tone into each of `ports`, counted from 0.

    `mean` holds the channels' rough mean admittance, which the linear network is lent for the sake of conditioning.
    A caller who has that network already, one for each row of lines, gives those instead.
    """

    def __init__(
        self, equations: Equations, lines: Lines, mean: Modulation | list[ReducedNetwork], ports: Sequence[int] = ()
    ) -> None:
        self.equations, self.lines, self.ports = equations, lines, tuple(ports)
        self.networks = mean if isinstance(mean, list) else [ReducedNetwork(equations, s, mean) for s in lines.s]
        is_reduced = self.networks[0].has_few_channels
        self._impedance = np.array([each.impedance for each in self.networks]) if is_reduced else None
        self._conditioning_admittance = np.array([each.conditioning_admittance for each in self.networks])
        self._is_pumps = ~lines.multiples[:, :, :-1].any(axis=2)
        self._is_dc = ~lines.multiples.any(axis=2)
        #: By tone: 1 at its own line.
        self.tone_lines = [lines.only(each) for each in np.eye(len(ports), len(ports) + 1, dtype=int).tolist()]
        order = lines.orders[-1]
        sources = np.zeros((*lines.s.shape, equations.size), complex)
        sources[self._is_pumps] = equations.excitation(lines.bases[-1], order)[
            lines.multiples[self._is_pumps, -1] + order
        ]
        for port, line in zip(ports, self.tone_lines, strict=True):
            sources[:, :, equations.ports[port]] += line * np.sqrt(2 / equations.impedances[port])
        outputs = self.networks[0].spread.shape[1] if is_reduced else equations.size
        self._open_unknowns = np.zeros((*lines.s.shape, outputs), complex)
        self._open = np.zeros_like(self._conditioning_admittance)
        for row in np.flatnonzero(sources.any(axis=(1, 2))):
            unknowns = self.networks[row].solve(sources[row, :, :, None])
            self._open_unknowns[row], self._open[row] = unknowns[:, :, 0], self.networks[row].sense(unknowns)[:, :, 0]
        self._limiter = JunctionLimiter(equations)
        self._factors: list[Jacobian] = []
        #: What has been spent so far, in products with the Jacobian or their like.
        self.work = 0
        #: The label of an element whose law a solution took out of its range, as a root or a logarithm below zero.
        self.out_of_range: str | None = None

    def free_memory(self) -> None:
        """Drop the factorisations, if they are large. They are made again when they are needed."""
        if self._conditioning_admittance.size * self._conditioning_admittance[0].size > _SMALL_FACTORS:
            self._factors.clear()

    def _weights(self, drive: SourceLevels) -> Real:
        weights = np.where(self._is_dc, drive.bias, drive.pump * self._is_pumps)
        return np.asarray(weights + sum(map(np.multiply, drive.tones, self.tone_lines)))[:, :, None]

    def open_circuit(self, drive: SourceLevels) -> Complex:
        """What the channels would sense if they had only their lent admittance."""
        return np.asarray(self._open * self._weights(drive))

    def drawn(self, sensed: Complex, current: Real, charge: Real) -> Complex:
        """The lines of the channels' currents beyond those of their lent admittance, from waveforms on the grid."""
        both = self.lines.from_grid(np.concatenate((current, charge)))
        count, s = len(current), self.lines.s[:, :, None]
        return np.asarray(both[:, :, :count] + s * both[:, :, count:] - self._conditioning_admittance * sensed)

    def _drop(self, sensed: Complex, current: Real, charge: Real) -> Complex:
        self.work += 1
        drawn = self.drawn(sensed, current, charge)[..., None]
        if self._impedance is not None:
            return np.asarray((self._impedance @ drawn)[..., 0])
        return np.array([each.sense(each.answer(row))[..., 0] for each, row in zip(self.networks, drawn, strict=True)])

    def unknowns(self, solution: Balanced, places: Sequence[int]) -> Complex:
        """The lines of some of the equations' unknowns; shape (rows, sidebands, len(`places`))."""
        drawn = self.drawn(solution.sensed, solution.response.current, solution.response.charge)
        which = np.array(places, np.intp)
        rows = zip(self.networks, drawn[..., None], strict=True)
        if self._impedance is not None:
            moved = np.array([each.spread[:, which] @ row for each, row in rows])
        else:
            moved = np.array([each.answer(row)[:, which] for each, row in rows])
        undisturbed = self._open_unknowns[:, :, which] * self._weights(solution.drive)
        return np.asarray(undisturbed - moved[..., 0])

    def would_conduct(self, sensed: Complex) -> bool:
        """Whether these lines take some junction near enough to conduction or breakdown for its current to matter."""
        return self._limiter.conducts(self.lines.finer.to_grid(sensed[:, :, : self.equations.junction_count]))

    def _evaluate(self, sensed: Complex, drive: SourceLevels, last: Real | None) -> _Point:
        """Junctions are limited from the `last` place of linearisation, unless that is None."""
        waveforms = self.lines.to_grid(sensed)
        place = waveforms if last is None else self._limiter.limited(waveforms, last)
        response = self.equations.respond(place, self.lines.times)
        if is_limited := place is not waveforms:
            current = response.current + response.conductance * (waveforms - place)
            response = replace(
                response, current=current, charge=response.charge + response.capacitance * (waveforms - place)
            )
        if drive.shunt:
            shunt = drive.shunt * (self.equations.driven == self.equations.sensed).all(axis=1)[:, None]
            current, conductance = response.current + shunt * waveforms, response.conductance + shunt
            response = replace(response, current=current, conductance=conductance)
        self.work += 4
        residual = sensed - self.open_circuit(drive) + self._drop(sensed, response.current, response.charge)
        return _Point(sensed, place, is_limited, response, residual)

    def _is_defined(self, response: Response) -> bool:
        for each, channels in self.equations.expressions:
            if np.abs([response.conductance[channels], response.capacitance[channels]]).max() > _NO_SLOPE:
                self.out_of_range = each.label
                return False
        return True

    def _factorise(self, response: Response) -> None:
        mean = Modulation(*map(self.lines.inner_harmonics, (response.conductance, response.capacitance)))
        self._factors.clear()  # before the new ones take as much memory again
        if self._conditioning_admittance.size:
            self._factors += [
                real_jacobian(self.networks[0], mean),
                *(factorised(each, mean) for each in self.networks[1:]),
            ]

    def _precondition(self, lines: Complex) -> Complex:
        if not lines.size:
            return lines
        rows = zip(self._factors, lines.reshape(len(lines), -1), strict=True)
        return np.array([factors.solve_vector(row) for factors, row in rows]).reshape(lines.shape)

    def _krylov(self, response: Response, right: Complex, residual: float, most: int) -> tuple[Complex, int, float]:
        def jacobian(change: Complex) -> Complex:
            waveforms = self.lines.to_grid(change)
            drop = self._drop(change, response.conductance * waveforms, response.capacitance * waveforms)
            return self._precondition(change + drop)

        return gmres(jacobian, right, residual, most)

    def newton(
        self,
        sensed: Complex,
        drive: SourceLevels,
        tolerance: float = 1e-10,
        most: int = _MOST_ITERATIONS,
        reach: Real | None = None,
    ) -> Balanced | None:
        """The solution near `sensed`, or None if `most` iterations do not reach it.

        `tolerance` is relative to the tones' lines, or to all lines if there is no tone. `reach`, shape (channels, 2),
        is the range within which the first guess is trusted: junctions are limited beyond it. By default that is short
        of all conduction. If it is infinite there is no limiting, and every step must lower the residual.
        """
        is_exact = len(self.networks) == 1  # a fresh preconditioner is then the Jacobian itself
        gmres_steps_per_factorisation = _SPARSE_STEPS if is_sparse(self.networks[0]) else sensed[0].size // 40
        gmres_steps_per_factorisation += 0 if is_exact else 10
        low, high = (np.zeros((sensed.shape[2], 2)) if reach is None else reach).T[:, :, None]
        is_limited = bool(np.isfinite(high).all())
        point = self._evaluate(sensed, drive, np.clip(self.lines.to_grid(sensed), low, high) if is_limited else None)
        is_stale = is_exact or not self._factors
        least = np.inf
        for _ in range(most):
            budget.check()
            if is_fresh := is_stale:
                self._factorise(point.response)
            # Progress is measured after the preconditioner, so that it does not depend on how the rows are scaled.
            step = self._precondition(point.residual)
            size, whole = _size(step), _size(point.sensed) + 1e-3
            scale = _size(point.sensed[~self._is_pumps]) if self.ports else whole
            enough, steps = max(tolerance * scale, _ROUNDING * whole), 0
            if not size < np.inf:
                return None
            is_chord = is_exact and not is_fresh and gmres_steps_per_factorisation < 10
            if not (is_exact and is_fresh) and not is_chord and size > enough:
                forcing = max(min(0.02, size / (scale + size)), 0.3 * enough / size, 1e-4)
                limit = gmres_steps_per_factorisation if is_exact else _MOST_KRYLOV_STEPS
                step, steps, left = self._krylov(point.response, step, forcing, limit)
                if left > (0.1 if is_exact else 0.5):
                    if is_stale := not is_fresh:
                        continue
                    return None
            length = _size(step)
            if not is_exact and length > max(_DIVERGED * least, 0.01 * scale):
                return None
            least = min(least, length)
            for damping in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = self._evaluate(point.sensed - damping * step, drive, point.place if is_limited else None)
                remaining = _size(self._precondition(trial.residual))
                is_rounding = is_fresh and size / 2 < remaining <= 1e3 * enough and size <= 1e3 * enough
                if (remaining <= enough or is_rounding) and not trial.is_limited:
                    return Balanced(drive, trial.sensed, trial.response) if self._is_defined(trial.response) else None
                # Where a junction was limited, the two residuals are of different equations.
                residuals_not_comparable = (point.is_limited or trial.is_limited) and damping * length < whole + 1
                if (
                    remaining <= (1 - damping / 4) * size
                    or is_chord
                    or (residuals_not_comparable and remaining < np.inf)
                ):
                    break
            else:
                return None
            point = trial
            is_slow = (
                not remaining < 0.02 * size
                if is_exact and gmres_steps_per_factorisation < 10
                else steps >= gmres_steps_per_factorisation
            )
            is_stale = is_slow or damping < 1 or trial.is_limited
        return None

    def step_and_slope(self, sensed: Complex, drive: SourceLevels) -> tuple[Response, Complex, Complex]:
        """At `sensed`: the response, Newton's step (to subtract), and the derivative by the tones' log amplitude."""
        point = self._evaluate(sensed, drive, None)
        self._factorise(point.response)
        tones = self.open_circuit(replace(drive, pump=0.0, bias=0.0))
        sides = [self._precondition(each) for each in (point.residual, tones)]
        if len(self.networks) > 1:
            sides = [self._krylov(point.response, each, 1e-4, _MOST_KRYLOV_STEPS)[0] for each in sides]
        step, slope = sides
        return point.response, step, slope

    def follow(self, start: Complex, path: Callable[[float], SourceLevels]) -> Balanced | None:
        """The solution at the end of `path`, followed from near `start` as its argument rises from 0 to 1."""
        reached, stride, solution = 0.0, 0.25, self.newton(start, path(0.0))
        while solution is not None and reached < 1:
            drive, reach = path(min(1.0, reached + stride)), extremes(self.lines.to_grid(solution.sensed))
            if (further := self.newton(solution.sensed, drive, most=20, reach=reach)) is not None:
                solution, reached, stride = further, reached + stride, stride * 1.5
            elif (stride := stride / 3) < _SHORTEST_STRIDE:
                return None
        return solution
