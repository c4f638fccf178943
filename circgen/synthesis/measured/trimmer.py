"""Trimming a fitted board by its Vdc and Vm; and where that is not enough, by one change of parts too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from circgen.arrays import Complex, Real
from circgen.batch.monte_carlo.trimming import REACH
from circgen.design.keys import PASSIVES
from circgen.design.targets import Targets
from circgen.errors import SimulationError
from circgen.layout.components import components
from circgen.measure.figures import CIRCULATION
from circgen.measure.limits import Limit, board_limits
from circgen.netlist.render import parts_circuit
from circgen.optimiser.minimax import Optimum, Score, minimise
from circgen.optimiser.rows import Rows, add_swing, radius_of, wave_rows, with_slopes
from circgen.synthesis.channel_search import bias_and_drive
from circgen.synthesis.measured.board_model import BoardModel, scattering

_POINTS = 7  # across the band
_PER_VOLT = 10.0  # the weight of a junction's swing past its window
_LARGEST_CHANGE, _CHANGES_TRIED = 0.3, 3
_WORTH_A_CHANGE = 0.03  # in the optimiser's cost: about a quarter of a decibel of isolation


@dataclass(frozen=True)
class PartChange:
    """The change of one part, or of all of a kind, that helps most."""

    designators: list[str]
    key: str
    share: float  #: of the value that is on the board now
    value: float | None  #: the nominal value to fit, in SI units; None for a maker's model
    expected: dict[str, float]  #: IL, RL and IX after trimming again
    met: bool


def worst_figures(s: Complex) -> dict[str, Real]:
    """IL, RL and IX, from S of shape (..., frequency, out, in)."""
    return {f"{name}_db": figure.worst(figure.of(s), -1) for name, figure in CIRCULATION.items()}


class Trimmer:
    """Moves a fitted board along some directions, of which the first two are the knobs."""

    def __init__(self, model: BoardModel, point: Real, targets: Targets) -> None:
        self.model, self.point, self.hertz = model, point, targets.across(_POINTS)
        self.limits = board_limits(targets, 3)
        low, high = bias_and_drive(model.design)[0].allowed
        if targets.power_dbm is not None:  # leave room for the tone's own swing
            solution = model.solve(point)
            driven = solution.signal(targets.frf, [0]).under_tone(targets.power_dbm)[1]
            further = np.abs(driven - solution.junction_range()).max(axis=1)
            low, high = low + further[0], high - further[1]
        self.window = low, high

    def score(self, moved: Real, directions: Real, limits: Mapping[str, Limit]) -> Score | None:
        try:
            solution = self.model.solve(self.point + directions @ moved)
        except SimulationError:
            return None
        rows, (s, slopes) = Rows(directions, {}), scattering(solution, self.hertz)
        for name, limit in limits.items():
            rows.add(
                name, *with_slopes(partial(wave_rows, limit), s[:, None], slopes[:, None]), radius=radius_of(limit)
            )
        add_swing(rows, solution, self.window, _PER_VOLT, alike=None)
        return rows.score()[0]

    def best(self, further: Sequence[Real] = ()) -> Optimum:
        """The loss is trimmed for only if that meets every limit, since it would else cost isolation for nothing."""
        directions = np.column_stack((self.model.knobs, *further))
        reach, start = np.array([REACH] * 2 + [_LARGEST_CHANGE] * len(further)), np.zeros(directions.shape[1])
        results: list[Optimum] = []
        for limits in ({name: each for name, each in self.limits.items() if name != "il"} or self.limits, self.limits):
            score = partial(self.score, directions=directions, limits=limits)
            if (found := minimise(score, start, -reach, reach, evaluations=12, tolerance=2e-3)) is None:
                raise SimulationError(f"{self.model.design.name}: no steady state was found for the fitted board.")
            whole = self.score(start := found.point, directions, self.limits) or found.score
            results.append(replace(found, score=whole))
            if whole.cost < 0 or found.score.cost > 0:
                break
        return results[-1] if results[-1].score.cost < 0 else results[0]

    def _choices(self, trimmed: Optimum) -> list[Real]:
        """The few changes, of one part or of all of a kind, that promise most to first order."""
        model, unit = self.model, np.eye(len(self.point))
        choices = [unit[n] for n, name in enumerate(model.names) if name.partition(".")[0] in PASSIVES]
        choices += [each for kind, each in model.kinds.items() if kind.partition("_")[0] in PASSIVES]
        here, reach = self.score(model.knobs @ trimmed.point, unit, self.limits), np.full(3, _LARGEST_CHANGE / 3)
        assert here is not None

        def promise(choice: Real) -> float:
            slopes = here.slopes @ np.column_stack((model.knobs, choice))

            def linear(step: Real) -> Score:
                return replace(here, values=here.values + slopes @ step, slopes=slopes)

            found = minimise(linear, 0 * reach, -reach, reach, evaluations=1)
            return found.score.cost if found else np.inf

        return sorted(choices, key=promise)[:_CHANGES_TRIED]

    def change(self, trimmed: Optimum) -> PartChange | None:
        """Of the changes that meet every limit, that of the fewest parts; else the best, if it is worth making."""
        model, tried = self.model, [(self.best([each]), each) for each in self._choices(trimmed)]
        best, choice = min(tried, key=lambda each: (max(each[0].score.cost, 0.0), each[1].sum()))
        if best.score.cost > max(trimmed.score.cost - _WORTH_A_CHANGE, 0.0):
            return None
        changed = [name for name, is_changed in zip(model.names, choice, strict=True) if is_changed]
        designators = {f"{each.key}.{each.place}": each.designator for each in components(parts_circuit(model.design))}
        key, position = changed[0].split(".")
        share, value = float(np.expm1(best.point[2])), model.design.part(key, position).value
        s, _ = scattering(model.solve(self.point + np.column_stack((model.knobs, choice)) @ best.point), self.hertz)
        return PartChange(
            sorted(designators[each] for each in changed),
            key,
            share,
            None if isinstance(value, str) else value * (1 + share),
            {name: float(each) for name, each in worst_figures(s).items()},
            best.score.cost < 0,
        )
