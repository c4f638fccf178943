"""From a model's optimum to values that can be ordered and dialled: a clear fm, E24 parts, and few digits."""

import math
from collections.abc import Sequence

import numpy as np

from circgen.design.design_rules import FM_SHARES
from circgen.design.preferred import e24_neighbours
from circgen.design.schema import FullDesign
from circgen.design.targets import Targets
from circgen.synthesis import stages
from circgen.synthesis.candidate import Candidate, Improver
from circgen.synthesis.statement import allowed_range, part_of

_SNAPPED = ("L0", "Lf", "Cf", "Lf2", "Cf2", "Lrf", "Crf", "Ld", "Lm", "Cm")
_FM_REACH, _FM_TRIALS = 0.15, 301  # fm moves by up to this share to clear the band, in steps finer than three digits
_FM_GUARD = 0.05  # of fm, between a harmonic and the band's edge
_FM_CROWDED, _FM_CROWDED_GUARD = 0.45, 0.1  # a band that fills the gap between two harmonics keeps its centre clear
_SAME_FM, _SAME_PART = 0.005, 0.01  # a value this near to a round one does not try the other side
_SLIM = 0.02  # with a cost this near to 0, what is dialled gets a fifth digit


def _clearance(fm: float, targets: Targets) -> float:
    """How far a harmonic should be from the band's middle."""
    wanted = 0.5 * targets.bandwidth_hz + _FM_GUARD * fm
    return wanted if wanted < _FM_CROWDED * fm else _FM_CROWDED_GUARD * fm


def clear_fm(fm: float, targets: Targets) -> list[float]:
    """The nearest fm of three digits on either side that keeps its harmonics clear of the band, as far as one can."""
    choices = np.unique([float(f"{each:.3g}") for each in fm * np.linspace(1 - _FM_REACH, 1 + _FM_REACH, _FM_TRIALS)])
    choices = choices[(choices >= FM_SHARES[0] * targets.frf) & (choices <= FM_SHARES[1] * targets.frf)]
    middle = sum(targets.band) / 2
    clear = choices[np.abs(np.round(middle / choices) * choices - middle) >= _clearance(fm, targets)]
    clear = clear if len(clear) else choices
    nearest = float(clear[np.abs(clear - fm).argmin()])
    other = clear[(clear - fm) * (nearest - fm) < 0]
    is_close = abs(nearest / fm - 1) < _SAME_FM or not len(other)
    return [nearest] if is_close else [nearest, float(other[np.abs(other - fm).argmin()])]


def clear_range(fm: float, targets: Targets) -> tuple[float, float]:
    """How far a clear `fm` can move before a harmonic comes to the band."""
    middle, clearance = sum(targets.band) / 2, _clearance(fm, targets)
    below = math.floor(middle / fm)
    least, most = ((middle + clearance) / (below + 1), (middle - clearance) / below)
    return min(fm, max(least, FM_SHARES[0] * targets.frf)), max(fm, min(most, FM_SHARES[1] * targets.frf))


def with_clear_fm(candidate: Candidate, improver: Improver, is_hurried: bool = False) -> Candidate:
    """With fm held at the better of its `clear_fm`, if it is free."""
    if "fm" not in candidate.values:
        return candidate
    choices = clear_fm(candidate.design.fm, candidate.targets)
    if is_hurried or candidate.cost < stages.COMFORTABLE:
        return improver.held_at(candidate, "fm", choices[:1], stages.FIX_FM_EASILY)
    return improver.held_at(candidate, "fm", choices, stages.FIX_FM)


def _parts(candidate: Candidate) -> list[str]:
    return [key for part in _SNAPPED for key in candidate.values if part_of(key) == part]


def _allowed(candidate: Candidate, key: str, values: Sequence[float]) -> list[float]:
    least, most = allowed_range(candidate.sizing, key)
    return [value for value in values if least <= value <= most]


def in_e24(candidate: Candidate, improver: Improver, is_hurried: bool = False) -> Candidate:
    """Each part in turn goes to the better of its two neighbours, and then what is continuous is retuned.

    If a target is missed, each part tries a step. Meanwhile fm, which was held, may move within its `clear_range`.
    """
    keys = _parts(candidate)
    if "fm" in candidate.values:
        candidate = candidate.within({"fm": clear_range(candidate.design.fm, candidate.targets)})
    for key in keys:
        neighbours = e24_neighbours(value := candidate.values[key])
        values = _allowed(candidate, key, neighbours) or neighbours[:1]
        is_plain = is_hurried or abs(values[0] / value - 1) < _SAME_PART
        if not (candidate := improver.held_at(candidate, key, values[:1] if is_plain else values, stages.SNAP)).found:
            return candidate
    candidate, tried = improver.improved(candidate, stages.RETUNE), 0
    for key in keys * 2:
        if is_hurried or tried >= len(keys) or not 0 < candidate.cost < stages.HOPELESS:
            break
        value = candidate.values[key]
        steps = _allowed(candidate, key, [min(e24_neighbours(value * 0.99)), max(e24_neighbours(value * 1.01))])
        stepped, tried = improver.held_at(candidate, key, steps or [value], stages.STEP), tried + 1
        if stepped.cost < candidate.cost:
            candidate, tried = improver.improved(stepped, stages.RETUNE), 1
    return candidate


def is_in_e24(candidate: Candidate) -> bool:
    """Whether every part that was free has been given its E24 value."""
    return set(_parts(candidate)) <= set(candidate.held)


def rounded(candidate: Candidate) -> FullDesign:
    """With four digits in each value that was chosen."""
    design, is_slim = candidate.design, abs(candidate.cost) < _SLIM
    chosen = {
        key: float(f"{value:.{5 if is_slim and key in ('Vdc', 'Vm', 'fm') else 4}g}")
        for key, value in design.values().items()
        if key in candidate.values or (key.startswith("SRF_") and key not in candidate.sizing.pins)
    }
    values = {key: value for key, value in (design.values() | chosen).items() if key not in design.unused_keys()}
    return FullDesign.build({"name": candidate.sizing.name, **values})
