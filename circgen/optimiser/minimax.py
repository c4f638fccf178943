"""Minimax optimisation of a costly model with known slopes: sequential convex steps inside a trust region.

What is linearised is the complex wave, not its magnitude: a wave is nearly linear in the parts' values where its
magnitude, near a null, is not. The curvature that remains is learned on the way, by the BFGS formula.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from circgen.arrays import Complex, Real

_PENALTY = 5.0  # the cost of a unit of excess; more than passing a limit can gain
_FIRST_CURVATURE = 0.05  # keeps still a variable that decides nothing
_SMALLEST_RADIUS, _LARGEST_RADIUS = 5e-4, 0.4
_MOST_ROWS = 60


@dataclass(frozen=True)
class Score:
    """How one point does, row by row. It meets every goal and keeps every limit if its `cost` is at most 0."""

    values: Complex  #: shape (rows,)
    slopes: Complex  #: shape (rows, variables)
    #: Above 0, the row is a wave whose magnitude should be below this. At 0, its real part should be below 0.
    radii: Real
    is_limit: NDArray[np.bool_]  #: a limit must be kept; the other rows are goals, of which the worst is minimised
    names: NDArray[np.str_]  #: the target or the limit to which each row belongs

    def levels(self, values: Complex | None = None) -> Real:
        """By how much each row is missed; below 0 it has a margin."""
        values = self.values if values is None else values
        return np.where(self.radii > 0, np.abs(values) - self.radii, values.real)

    def cost_of(self, values: Complex) -> float:
        """The worst goal, plus a penalty for the worst limit that is passed, if the rows had these values."""
        levels = self.levels(values)
        return float(levels[~self.is_limit].max() + _PENALTY * levels[self.is_limit].max(initial=0.0))

    @property
    def cost(self) -> float:
        """Of its own values."""
        return self.cost_of(self.values)

    def directions(self, values: Complex) -> Complex:
        """The factor that turns a change of each row's value into that of its level, by its real part."""
        return np.where(self.radii > 0, np.exp(-1j * np.angle(values)), 1.0)


@dataclass(frozen=True)
class Optimum:
    """The best point that was reached."""

    point: Real
    score: Score
    weights: Real  #: how much the cost falls as each row is eased by one unit: its Lagrange multiplier
    curvature: Real  #: what has been learned, from which a further search may start


#: Scores a point; None if it cannot be solved.
Model = Callable[[Real], Score | None]


def _best_step(score: Score, curvature: Real, lower: Real, upper: Real) -> tuple[Real, Real]:
    """The step between `lower` and `upper` of least predicted cost, and each row's multiplier."""
    from scipy.optimize import minimize  # slow to load

    levels, count = score.levels(), len(lower)
    worst, excess = levels[~score.is_limit].max(), levels[score.is_limit].max(initial=0.0)
    # Only the rows that may come to matter are kept; one that the step then passes is added.
    reach = np.abs(score.slopes) @ np.maximum(upper, -lower) + 1e-9
    kept = np.argsort((np.where(score.is_limit, 0.0, worst) - levels) / reach)[: max(_MOST_ROWS, 2 * count)]
    prices, scale = np.array([1.0, _PENALTY]), max(float(np.maximum(upper, -lower).max()), 1e-9) ** 0.5
    step, weights = np.zeros(count), np.zeros(len(levels))
    for _ in range(3):
        values, slopes, radii = score.values[kept], scale * score.slopes[kept], score.radii[kept]
        # The last two unknowns are the worst goal and the worst excess, each of which bounds its own rows.
        bounded, is_wave = np.eye(2)[score.is_limit[kept].astype(int)], radii > 0

        def slack(unknowns: Real, rows: tuple[Complex, Complex, Real, Real] = (values, slopes, radii, bounded)) -> Real:
            moved = rows[0] + rows[1] @ unknowns[:-2]
            return np.asarray(rows[3] @ unknowns[-2:] - np.where(rows[2] > 0, np.abs(moved) - rows[2], moved.real))

        def slack_slopes(
            unknowns: Real, rows: tuple[Complex, Complex, NDArray[np.bool_], Real] = (values, slopes, is_wave, bounded)
        ) -> Real:
            turned = np.where(rows[2], np.exp(-1j * np.angle(rows[0] + rows[1] @ unknowns[:-2])), 1.0)
            return np.hstack((-(turned[:, None] * rows[1]).real, rows[3]))

        def predicted(unknowns: Real) -> tuple[float, Real]:
            bend = scale**2 * curvature @ unknowns[:-2]
            return prices @ unknowns[-2:] + bend @ unknowns[:-2] / 2, np.concatenate((bend, prices))

        found = minimize(
            predicted,
            np.concatenate((np.zeros(count), [worst, excess])),
            jac=True,
            method="SLSQP",
            bounds=[*zip(lower / scale, upper / scale, strict=True), (worst - 10, None), (0, None)],
            constraints={"type": "ineq", "fun": slack, "jac": slack_slopes},
            options={"maxiter": 50, "ftol": 1e-6},
        )
        step = np.clip(scale * np.nan_to_num(found.x[:-2]), lower, upper)
        weights[:] = 0
        weights[kept] = np.nan_to_num(found.multipliers[: len(kept)]).clip(0, _PENALTY)
        passed = score.levels(score.values + score.slopes @ step) > found.x[-2:][score.is_limit.astype(int)] + 1e-4
        if not len(missing := np.setdiff1d(np.flatnonzero(passed), kept)):
            break
        kept = np.concatenate((kept, missing))
    return step, weights


def _learned(curvature: Real, step: Real, change: Real) -> Real:
    """Powell's damped BFGS update, which stays positive definite."""
    bent = curvature @ step
    expected, seen = step @ bent, step @ change
    if not expected > 1e-14:
        return curvature
    share = 1.0 if seen >= 0.2 * expected else 0.8 * expected / (expected - seen)
    change = share * change + (1 - share) * bent
    return np.asarray(curvature - np.outer(bent, bent) / expected + np.outer(change, change) / (step @ change))


def minimise(
    model: Model,
    start: Real,
    lower: Real,
    upper: Real,
    *,
    evaluations: int,
    radius: float = 0.1,
    tolerance: float = 1e-3,
    curvature: Real | None = None,
    accepted: Callable[[Real, Score], Score] = lambda point, score: score,
) -> Optimum | None:
    """The point of least cost that is reached from `start`; None if `start` cannot be solved.

    The variables should be logarithms, or of like scale. The search ends when two steps in a row promise less than
    `tolerance`. `accepted` is told of each point that the search moves to, and may give it better slopes.
    """
    point = np.clip(start, lower, upper)
    if (score := model(point)) is None:
        return None
    score, weights, idle = accepted(point, score), np.zeros(len(score.values)), 0
    curvature = _FIRST_CURVATURE * np.eye(len(point)) if curvature is None else curvature
    while len(point) and radius >= _SMALLEST_RADIUS:
        box = np.maximum(lower - point, -radius), np.minimum(upper - point, radius)
        step, weights = _best_step(score, curvature, *box)
        promised = score.cost - score.cost_of(score.values + score.slopes @ step) - step @ curvature @ step / 2
        idle = idle + 1 if promised < tolerance else 0
        if evaluations <= 0 or idle > 2 or promised < tolerance / 20:
            break
        trial, evaluations = model(point + step), evaluations - 1
        if trial is not None and score.cost - trial.cost < 0.4 * promised:
            # A second-order correction: allow for the curvature that the trial has shown, and aim again.
            bent = replace(score, values=trial.values - score.slopes @ step)
            again = _best_step(bent, curvature, *box)[0]
            if score.cost - bent.cost_of(bent.values + bent.slopes @ again) > 0.5 * promised:
                second, evaluations = model(point + again), evaluations - 1
                if second is not None and second.cost < trial.cost:
                    step, trial = again, second
        gained, length = -np.inf if trial is None else score.cost - trial.cost, float(np.abs(step).max())
        if gained < 0.2 * promised:
            radius = length / 2
        elif gained > 0.6 * promised:
            radius = max(radius, min(_LARGEST_RADIUS, 2 * length))
        if trial is not None:
            turned = weights * score.directions(score.values + score.slopes @ step)
            curvature = _learned(curvature, step, (turned @ (trial.slopes - score.slopes)).real)
            if gained > 0:
                point = point + step
                score = accepted(point, trial)
    return Optimum(point, score, weights, curvature)
