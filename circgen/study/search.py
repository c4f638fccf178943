"""The search for one design: from the closed forms, through the theory of the full circuit, to ``pss``."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.limits import FM_SHARES, LEAST_SRF, RANGES, inductance_resonant_at
from circgen.design.preferred import e24_neighbours
from circgen.design.schema import FullDesign
from circgen.design.targets import Targets
from circgen.engines.theory.closed_forms import Tanks, current_mode, voltage_mode
from circgen.engines.theory.equivalent import equivalent_circuit
from circgen.errors import CircgenWarning, SimulationError
from circgen.measure.merit import MAX_IL_DB, MIN_IX_DB, MIN_RL_DB, loss_db
from circgen.study.optimise import Model, Score, minimise
from circgen.study.sizing import PROPORTIONS, TANK_SCALE, Proportions, Sizing
from circgen.study.trial import swing_excesses, try_design

USUAL_FM_SHARE = 0.14
_IL_SCALE_DB = 2.0  # a shortfall of this much IL costs as much as a leak of twice its limit
_PART_GUARD = 0.003  # keeps a value inside its limit when it is rounded
_SNAPPED = ("L0", "Lrf", "Crf", "Ld", "Lm", "Cm")


@dataclass(frozen=True)
class Candidate:
    """A design on its way, with its score by the last model that judged it."""

    sizing: Sizing
    proportions: Proportions
    score: Score | None = None

    @property
    def cost(self) -> float:
        """At most 0 if every target is met within the limits."""
        return self.score.cost if self.score else math.inf

    def design(self) -> FullDesign:
        """Its parts and voltages."""
        return self.sizing.design(self.proportions)


def _goals(targets: Targets, waves: Complex) -> tuple[Complex, Real]:
    """The leaks over their limits (..., 3, 2) and the shortfall of IL (...), from waves (..., frequency, port)."""
    limits = 10 ** (-np.array([targets.rl_db, targets.ix_db]) / 20)
    return waves[..., ::2] / limits, (loss_db(waves[..., 1, 1]) - targets.il_db) / _IL_SCALE_DB


def part_excesses(sizing: Sizing, design: FullDesign) -> dict[tuple[str, float], float]:
    """By key and limit, the logarithm of how far each sized value passes that limit."""
    excesses: dict[tuple[str, float], float] = {}
    for key in (*design.passives(), "Vm"):
        if key in RANGES and key not in sizing.pins:
            value, (least, most) = getattr(design, key), RANGES[key]
            excesses |= {(key, least): math.log(least / value), (key, most): math.log(value / most)}
            if key in ("L0", "Lrf") and f"SRF_{key}" not in sizing.pins:  # Ld's is a bound of its proportion
                least = LEAST_SRF[key] * design.frf
                excesses[f"SRF_{key}", least] = math.log(least / getattr(design, f"SRF_{key}"))
    return excesses


def _score(sizing: Sizing, targets: Targets, proportions: Proportions, exact: bool) -> Score | None:
    design = sizing.design(proportions)
    if (trial := try_design(design, targets.edges_and_centre(), exact)) is None:
        return None
    leaks, il = _goals(targets, trial.waves)
    # Chasing a target that is out of reach must not cost the circulation at frf: there, the paper's limits come first.
    floors = Targets(0, max(targets.il_db, MAX_IL_DB), min(targets.ix_db, MIN_IX_DB), min(targets.rl_db, MIN_RL_DB), 0)
    floor_leaks, floor_il = _goals(floors, trial.waves)
    excesses = np.concatenate(
        (
            0.3 * np.append(np.abs(floor_leaks[1]) - 0.99, floor_il),
            swing_excesses(trial, sizing.window),
            3 * (np.array(list(part_excesses(sizing, design).values())) + _PART_GUARD),
        )
    )
    steepness = max(1.0, 10 ** (max(targets.ix_db, targets.rl_db) / 20 - 1))
    return Score(leaks.ravel(), np.array([il]), steepness * excesses)


def _model(candidate: Candidate, targets: Targets, exact: bool, correction: Complex | None = None) -> Model:
    """The score of the candidate's free proportions. A `correction` is added to the score's first entries."""
    keys = list(candidate.sizing.bounds())

    def one(point: Real) -> Score | None:
        proportions = {**candidate.proportions, **dict(zip(keys, point.tolist(), strict=True))}
        score = _score(candidate.sizing, targets, proportions, exact)
        if score is None or correction is None:
            return score
        vector = score.vector()
        vector[: len(correction)] += correction
        return score.with_vector(vector)

    return lambda points: [one(point) for point in points]


def _improved(
    candidate: Candidate, model: Model, iterations: int, radius: float, guide: Model | None = None
) -> Candidate:
    bounds = candidate.sizing.bounds()
    start = np.array([candidate.proportions[key] for key in bounds])
    lower, upper = np.array(list(bounds.values())).reshape(-1, 2).T
    found = minimise(model, start, lower, upper, iterations=iterations, radius=radius, tolerance=2e-3, guide=guide)
    if found is None:
        return replace(candidate, score=None)
    proportions = {**candidate.proportions, **dict(zip(bounds, found[0].tolist(), strict=True))}
    return Candidate(candidate.sizing, proportions, found[1])


def _best_ideal_tanks(sizing: Sizing, targets: Targets, proportions: Proportions) -> tuple[float, Proportions]:
    """For this swing, the closed forms' least cost over fm, the port impedance and the tuning, and where it is."""
    design, free = sizing.design(proportions), sizing.bounds()
    try:
        equivalent = equivalent_circuit(design)
    except (SimulationError, np.linalg.LinAlgError):
        return math.inf, proportions
    axes = {
        "fm": np.log(np.geomspace(*FM_SHARES, 12)),
        "rf_ohms": np.linspace(-0.8, 1.2, 11),
        "tank": np.linspace(-0.4, 0.4, 17),
    }
    grid = np.meshgrid(*(axis if key in free else [proportions[key]] for key, axis in axes.items()))
    fm, ohms, tank = (np.exp(each - proportions[key])[..., None] for key, each in zip(axes, grid, strict=True))
    own = equivalent.tanks
    tanks = Tanks(own.L0 / tank ** (2 * TANK_SCALE), own.C0, own.Q0, own.Z0 * ohms**2, own.fm * fm, own.depth)
    closed_form = voltage_mode if sizing.topology == "voltage-mode" else current_mode
    waves = closed_form(tanks, targets.edges_and_centre())[..., 0] * abs(equivalent.balun_transmission or 1) ** 2
    leaks, il = _goals(targets, waves)
    costs = np.maximum(np.abs(leaks).max(axis=(-2, -1)) - 1, il)
    best = np.unravel_index(np.argmin(np.nan_to_num(costs, nan=np.inf)), costs.shape)
    excess = max([0.0, *part_excesses(sizing, design).values()])
    return costs[best] + excess, {**proportions, **{key: each[best] for key, each in zip(axes, grid, strict=True)}}


def _closed_form_starts(sizing: Sizing, targets: Targets) -> list[Proportions]:
    """Starting points over the whole of the varactor's window, the most promising first."""
    low, high = np.log1p(sizing.window)
    neutral = dict.fromkeys(PROPORTIONS, 0.0) | {"fm": math.log(USUAL_FM_SHARE), "rf_ohms": math.log(2) / 2}
    neutral["pump_ohms"] = 0.3 if sizing.topology == "voltage-mode" else 1.2
    found = [
        _best_ideal_tanks(sizing, targets, neutral | {"peak": low + (high - low) * peak, "swing": swing})
        for peak in np.linspace(0.98, 0.3, 16 if "L0" in sizing.pins or "Vdc" in sizing.pins else 4)
        for swing in (0.2, 0.4, 0.65, 0.9)
    ]
    return [proportions for _, proportions in sorted(found, key=lambda each: each[0])]


def by_theory(candidate: Candidate, targets: Targets, iterations: int) -> Candidate:
    """The candidate, improved on the theory of the full circuit."""
    return _improved(candidate, _model(candidate, targets, exact=False), iterations, radius=0.25)


def first_draft(sizing: Sizing, targets: Targets, rank: int) -> Candidate:
    """The closed forms' start of this `rank`, from 0 for the best, after a few steps on the theory."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", CircgenWarning)
        starts = _closed_form_starts(sizing, targets)
    solvable = (start for start in starts if _score(sizing, targets, start, exact=False))
    return by_theory(Candidate(sizing, next(islice(solvable, rank, None), starts[0])), targets, iterations=4)


def clear_fm(fm: float, targets: Targets) -> float:
    """The nearest fm of three digits that has no harmonic within a bandwidth of frf, or else is as clear as can be."""
    choices = np.unique([float(f"{each:.3g}") for each in fm * np.linspace(0.85, 1.15, 301)])
    choices = choices[(choices >= FM_SHARES[0] * targets.frf) & (choices <= FM_SHARES[1] * targets.frf)]
    distance = np.abs(np.round(targets.frf / choices) * choices - targets.frf)
    clear = choices[distance >= min(targets.bandwidth_hz, 0.3 * fm)]
    return float(clear[np.abs(clear - fm).argmin()])


def _by_pss(candidate: Candidate, targets: Targets, iterations: int) -> Candidate:
    pss, theory = (_model(candidate, targets, exact) for exact in (True, False))
    candidate = _improved(candidate, pss, 5, radius=0.1, guide=theory)
    return _improved(candidate, pss, iterations, radius=0.1) if candidate.score else candidate


def _snapped(candidate: Candidate, targets: Targets) -> Candidate:
    """Each part in turn goes to the better of its two E24 neighbours, and the parts that are still free make up for it.

    The model is the theory, corrected by its difference from ``pss`` at the start.
    """
    exact, rough = candidate.score, _score(candidate.sizing, targets, candidate.proportions, exact=False)
    correction = None
    if exact and rough:  # up to the parts' limits, which are the same by either model
        count = len(exact.vector()) - len(part_excesses(candidate.sizing, candidate.design()))
        correction = (exact.vector() - rough.vector())[:count]
    for key in _SNAPPED:
        design, sizing = candidate.design(), candidate.sizing
        if key in design.passives() and key not in sizing.pins:
            options = [replace(candidate, sizing=sizing.pinned(**{key: value})) for value in _e24_choices(design, key)]
            options = [_improved(each, _model(each, targets, False, correction), 6, radius=0.1) for each in options]
            candidate = min(options, key=lambda each: each.cost)
    return candidate


def _e24_choices(design: FullDesign, key: str) -> Sequence[float]:
    least, most = RANGES[key]
    if key in LEAST_SRF:
        most = min(most, inductance_resonant_at(LEAST_SRF[key] * design.frf))
    neighbours = e24_neighbours(getattr(design, key))
    return [value for value in neighbours if least <= value <= most] or neighbours


def finished(candidate: Candidate, targets: Targets, e24: bool) -> Candidate:
    """The candidate, optimised on ``pss``. It has no score if no steady state is found near it."""
    if "fm" not in candidate.sizing.pins:
        sizing = candidate.sizing.pinned(fm=clear_fm(candidate.design().fm, targets))
        candidate = by_theory(replace(candidate, sizing=sizing), targets, iterations=4)
    candidate = _by_pss(candidate, targets, 2 if e24 else 5)
    return _by_pss(_snapped(candidate, targets), targets, 4) if e24 and candidate.score else candidate
