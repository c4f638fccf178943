"""The most likely board behind some sweeps: least squares, with each value held near its nominal by its spread."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import least_squares

from circgen.arrays import Complex, Real
from circgen.errors import InputError, SimulationError
from circgen.synthesis.measured import cables
from circgen.synthesis.measured.board_model import BoardModel, scattering
from circgen.synthesis.measured.sweeps import Sweep

_NODES = 13  # at which the model is solved; a polynomial gives it at the measured frequencies
#: The assumed error of the calibration and of the model, which more points do not average out; and how many
#: independent values of it a sweep has.
_SYSTEMATIC, _INDEPENDENT = 0.004, 6
#: A fit stands if no file's rms residual passes its noise by more than the first, no value is off by the second
#: number of its spreads, and its `distance` is below the third. Boards within their tolerances are at 2 to 4.
MOST_RESIDUAL, _MOST_SPREADS, _MOST_DISTANCE = 0.025, 6.0, 8.0
_GOOD_RESIDUAL = 0.006
_MOST_NOISE = 0.05


@dataclass(frozen=True)
class Fit:
    """A board, and how well it is known."""

    point: Real  #: as `BoardModel` has it
    doubt: Real  #: the boards that fit as well are ``point + doubt @ z``, for z of the standard normal distribution
    fitted: list[Complex]  #: each sweep as this board would give it
    residuals: list[float]  #: for each sweep, the rms of its distance from that
    excess: float  #: the most by which one of those passes what its noise explains
    strays: Real  #: how many of its spreads each variable is off
    distance: float  #: from the design, as the length of z
    cost: float


class _Problem:
    """The unknowns are the board's z, and then each sweep's numbers."""

    def __init__(self, model: BoardModel, sweeps: Sequence[Sweep]) -> None:
        self.model, self.sweeps = model, sweeps
        spreads = [np.ones(model.spread.shape[1]), *map(cables.spreads, sweeps)]
        self.spreads, self.ends = np.concatenate(spreads), np.cumsum([len(each) for each in spreads])
        low, high = min(each.hertz[0] for each in sweeps), max(each.hertz[-1] for each in sweeps)
        places = chebyshev.chebpts2(_NODES)
        self.nodes, inverse = (
            low + (places + 1) / 2 * (high - low),
            np.linalg.inv(chebyshev.chebvander(places, _NODES - 1)),
        )
        self.between = [
            chebyshev.chebvander(2 * (e.hertz - low) / (high - low) - 1, _NODES - 1) @ inverse for e in sweeps
        ]
        self.errors = [np.hypot(each.noise, _SYSTEMATIC * np.sqrt(len(each.hertz) / _INDEPENDENT)) for each in sweeps]
        self._boards = lru_cache(2)(self._solved)

    def _solved(self, z: bytes) -> list[tuple[Complex, Complex]]:
        """For each sweep, the board's S and its slopes by z."""
        point, at_nodes = self.model.spread @ np.frombuffer(z), {}
        for setting in dict.fromkeys(each.setting for each in self.sweeps):
            s, slopes = scattering(self.model.solve(point + self.model.dialled(setting)), self.nodes)
            at_nodes[setting] = s, slopes @ self.model.spread
        return [
            (np.tensordot(between, at_nodes[each.setting][0], 1), np.tensordot(between, at_nodes[each.setting][1], 1))
            for each, between in zip(self.sweeps, self.between, strict=True)
        ]

    def parts(self, x: Real) -> list[tuple[Sweep, Real, tuple[Complex, Complex]]]:
        z, *numbers = np.split(x, self.ends[:-1])
        return list(zip(self.sweeps, numbers, self._boards(z.tobytes()), strict=True))

    def rows(self, x: Real, sizes_only: bool) -> tuple[Real, Real]:
        """The weighted residuals, and their Jacobian."""
        values, slopes = [x / self.spreads], [np.diag(1 / self.spreads)]
        for n, (sweep, numbers, board) in enumerate(self.parts(x)):
            read, by_board, by_numbers = cables.seen(sweep, numbers, *board)
            moves = np.zeros((read.size, len(x)), complex)
            moves[:, : self.ends[0]] = by_board.reshape(read.size, -1)
            moves[:, self.ends[n] : self.ends[n + 1]] = by_numbers.reshape(read.size, -1)
            if sizes_only:
                miss, moves = np.abs(read) - np.abs(sweep.s), moves * np.exp(-1j * np.angle(read)).reshape(-1, 1)
            else:
                miss = read - sweep.s
            for part in (np.real,) if sizes_only else (np.real, np.imag):
                values.append(part(miss).ravel() / self.errors[n])
                slopes.append(part(moves) / self.errors[n])
        return np.concatenate(values), np.vstack(slopes)

    def improved(self, x: Real, sizes_only: bool) -> Real:
        rows = lru_cache(1)(lambda x: self.rows(np.frombuffer(x), sizes_only))
        count = len(rows(x.tobytes())[0])

        def residuals(step: Real) -> Real:
            try:
                return rows((x + step).tobytes())[0]
            except SimulationError:
                return np.full(count, np.inf)

        found = least_squares(
            residuals,
            0 * x,
            lambda step: rows((x + step).tobytes())[1],
            x_scale=3 * np.minimum(self.spreads, 0.3),
            ftol=0.05 if sizes_only else 0.01,
            max_nfev=25,
        )
        return np.asarray(x + found.x)

    def fitted(self, x: Real) -> Fit:
        """From a board, whose cables are not known yet."""
        phases = [cables.with_phases_found(sweep, numbers, board[0]) for sweep, numbers, board in self.parts(x)]
        x, spread = self.improved(np.concatenate((x[: self.ends[0]], *phases)), sizes_only=False), self.model.spread
        values, slopes = self.rows(x, sizes_only=False)
        root = np.linalg.inv(np.linalg.qr(slopes, "r"))[: self.ends[0]]
        read = [cables.seen(sweep, numbers, *board)[0] for sweep, numbers, board in self.parts(x)]
        rms = np.array([np.sqrt(np.mean(np.abs(e.s - own) ** 2)) for e, own in zip(self.sweeps, read, strict=True)])
        excess = np.sqrt(max(0.0, (rms**2 - [2 * each.noise**2 for each in self.sweeps]).max()))
        point, widening = spread @ x[: self.ends[0]], max(1.0, excess / _SYSTEMATIC / np.sqrt(2))
        strays = point / np.linalg.norm(spread, axis=1)
        return Fit(
            point,
            spread @ root * widening,
            read,
            rms.tolist(),
            float(excess),
            strays,
            float(np.linalg.norm(x[: self.ends[0]])),
            float(values @ values),
        )


def fit_board(model: BoardModel, sweeps: Sequence[Sweep]) -> Fit:
    """Sizes come first, since they need no phase of any cable. Refuses what no board near the design could give."""
    for each in (each for each in sweeps if each.noise > _MOST_NOISE):
        raise InputError(
            f"{each.name}: its points scatter by {each.noise:.2g}. Measure more points, with more averaging, and "
            "check that no line of the modulation falls into the sweep."
        )
    problem = _Problem(model, sweeps)
    nominal = np.zeros(len(problem.spreads))
    fit = problem.fitted(problem.improved(nominal, sizes_only=True))
    if fit.excess > _GOOD_RESIDUAL:
        fit = min(fit, problem.fitted(nominal), key=lambda each: each.cost)
    worst = int(np.abs(fit.strays).argmax())
    if fit.excess > MOST_RESIDUAL or abs(fit.strays[worst]) > _MOST_SPREADS or fit.distance > _MOST_DISTANCE:
        copper = "" if model.design.pcb else " The design has no pcb, so its copper is left out: add it."
        raise InputError(
            f"{sweeps[int(np.argmax(fit.residuals))].name}: no board near {model.design.name} could give this. The "
            f"best fit is {max(fit.residuals):.2g} from it, and needs values far beyond their "
            f"tolerances, {model.names[worst]} most of all. Look for a wrong, missing or reversed part and a dead "
            f"generator, and check Vdc, Vm, fm and the calibration.{copper}"
        )
    return fit
