"""For a design that misses its targets: which one limits it, and what relaxing that would gain."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from circgen.check.datasheet import Datasheet
from circgen.design.quantity import format_quantity
from circgen.design.targets import Targets
from circgen.design.temperature import NOMINAL_C
from circgen.optimiser.rows import OSCILLATION, SWING_WITH_TONE
from circgen.synthesis import stages
from circgen.synthesis.candidate import Candidate, Improver
from circgen.synthesis.search import LOOP_GAIN_POWER, checked
from circgen.synthesis.statement import CIRCULATION, YIELD, is_demanding, restated, searched_range

_TRIES, _FEW_TRIES = 6, 3
_LEAST_AMOUNT, _MOST_AMOUNT = 0.02, 1.6  # less would be rounded back to what was asked for
_AIM = -0.01
_LEAST_WEIGHT = 0.1
#: The target that is no number: what ``--e24`` asks for.
E24 = "e24"
#: The target to which rows belong, by the start of their name.
_OWNERS = {
    "il_": "il",
    **dict.fromkeys(("ix_", "rl_", CIRCULATION), "ix and rl"),
    "leakage": "leakage",
    "sideband": "sidebands",
    **dict.fromkeys(("power", SWING_WITH_TONE), "power"),
    YIELD: "yield",
    "temperature": "temperature",
    OSCILLATION: "oscillation",
}


@dataclass(frozen=True)
class Relaxation:
    """What the search's model reaches with one target eased, and the design optimised again."""

    target: str  #: such as ``leakage`` or ``bandwidth``
    eased_to: str  #: such as ``a leakage of -31.2 dBm``
    meets_all: bool  #: whether every target is then met
    gain_db: float  #: by how much the worst miss falls, on the scale of IX; 1 dB of it is 0.23 dB of IL
    is_checked: bool = False  #: whether `check` has passed that design

    def __str__(self) -> str:
        if self.meets_all:
            return f"With {self.eased_to}, every other target can be met{'' if self.is_checked else ', by estimate'}."
        return f"With {self.eased_to}, the worst miss is {self.gain_db:.1f} dB smaller, but remains."


def _eased(targets: Targets, name: str, amount: float) -> tuple[Targets, str]:
    """One target, eased by about as much as makes up a cost of `amount`; and its new value in words."""
    match name:
        case "il":
            eased = replace(targets, il_db=round(targets.il_db + 2 * amount, 2))
            return eased, f"an IL of {eased.il_db:g} dB"
        case "ix and rl":
            ix, rl = (round(max(each - 10 * amount, 3), 1) for each in (targets.ix_db, targets.rl_db))
            return replace(targets, ix_db=ix, rl_db=rl), f"an IX of {ix:g} dB and an RL of {rl:g} dB"
        case "leakage":
            eased = replace(targets, leakage_dbm=round((targets.leakage_dbm or 0.0) + 25 * amount, 1))
            return eased, f"a leakage of {eased.leakage_dbm:g} dBm"
        case "sidebands":
            eased = replace(targets, sideband_dbc=round((targets.sideband_dbc or 0.0) + 25 * amount, 1))
            return eased, f"sidebands at {eased.sideband_dbc:g} dBc"
        case "power":
            eased = replace(targets, power_dbm=round((targets.power_dbm or 0.0) - 15 * amount, 1))
            return eased, f"a power of {eased.power_dbm:+g} dBm"
        case "yield":
            share = max(round((targets.min_yield or 1.0) ** math.exp(12 * amount), 2), 0.1)
            return replace(targets, min_yield=share), f"a yield of about {share:.0%}"
        case "temperature":
            low, high = (
                round(NOMINAL_C + (end - NOMINAL_C) * math.exp(-3 * amount)) for end in targets.temperature_c or ()
            )
            return replace(targets, temperature_c=(low, high)), f"a temperature from {low} to {high} °C"
        case "oscillation":
            eased = replace(
                targets, oscillation_margin_db=round(max(targets.oscillation_margin_db - 10 * amount, 0), 1)
            )
            return eased, f"a margin to oscillation of {eased.oscillation_margin_db:g} dB"
    width = float(f"{targets.bandwidth_hz * math.exp(-amount):.3g}")
    eased = replace(targets, bandwidth_hz=width, offset_hz=targets.offset_hz * width / targets.bandwidth_hz)
    return eased, f"a band of {format_quantity(width, 'Hz')}"


def _with_targets(candidate: Candidate, targets: Targets) -> Candidate:
    old, problem = candidate.targets, candidate.problem
    hertz = old.frf + (problem.hertz - old.frf) * targets.bandwidth_hz / old.bandwidth_hz
    room = 10 ** (LOOP_GAIN_POWER * (old.oscillation_margin_db - targets.oscillation_margin_db) / 20)
    problem = replace(problem, most_loop_gain=problem.most_loop_gain and problem.most_loop_gain * room)
    return replace(candidate, targets=targets, problem=restated(problem, targets, hertz.tolist()))


def _outcome(name: str, eased_to: str, before: Candidate, after: Candidate) -> Relaxation | None:
    """A design that meets every target on the model is checked, unless that would take a Monte Carlo."""
    gain = 20 * math.log10((1 + max(before.cost, 0)) / (1 + max(after.cost, -0.5)))
    if after.cost > 0:
        return Relaxation(name, eased_to, False, gain) if gain >= 0.1 else None
    if after.targets.min_yield is not None:
        return Relaxation(name, eased_to, True, gain) if before.cost > 0 else None
    is_met = (after := checked(after)).is_met
    return Relaxation(name, eased_to, True, gain, is_met) if is_met or after.rank[1] < stages.WORTH_CHECKING else None


def relaxed(candidate: Candidate, name: str) -> Relaxation | None:
    """By false position on the amount. What is held stays so, unless `name` is `E24`."""
    improver, targets, tried = Improver(), candidate.targets, {0.0: candidate}
    if name == E24:
        freed = candidate.within({key: searched_range(candidate.sizing, key) for key in candidate.held if key != "fm"})
        return _outcome(name, "parts of any value, without --e24", candidate, improver.improved(freed, stages.PERSIST))
    amount = min(math.log1p(max(candidate.cost, 1.5 * _LEAST_AMOUNT)), _MOST_AMOUNT / 2)
    for _ in range(_FEW_TRIES if is_demanding(targets) else _TRIES):
        # An eased design is the better start, since one that missed by far has bent itself out of shape.
        start = tried[min((each for each in tried if each > amount), default=max(tried))]
        eased = _with_targets(candidate, _eased(targets, name, amount)[0])
        if eased.targets == targets:
            break
        if (
            moved := improver.improved(replace(eased, design=start.design, found=start.found), stages.RELAX)
        ).found is None:
            break
        tried[amount] = moved
        passing = [each for each in tried if each and tried[each].cost <= 0]
        high = min(passing) if passing else amount
        low = max(each for each in tried if each < high)
        above, below = (math.log1p(max(tried[each].cost, -0.5)) for each in (low, high))
        is_stuck = not passing and (amount == _MOST_AMOUNT or above - below < 0.02 * above)
        if is_stuck or 2 * _AIM < below <= 0 or high - low < 0.005 or high <= _LEAST_AMOUNT:
            break
        share = (above - _AIM) / (above - below + 1e-12)
        amount = low + (high - low) * (min(max(share, 0.2), 0.8) if passing else min(share, 4))
        amount = min(max(amount, _LEAST_AMOUNT), _MOST_AMOUNT)
    passing = [each for each in tried if each and tried[each].cost <= 0]
    # If no amount is enough, the one is shown beyond which little more is gained.
    amount = min(passing) if passing else min(tried, key=lambda each: tried[each].cost + 0.2 * each)
    return _outcome(name, _eased(targets, name, amount)[1], candidate, tried[amount]) if amount else None


def _owner(name: str) -> str | None:
    return next((target for start, target in _OWNERS.items() if name.startswith(start)), None)


def as_it_stands(sheet: Datasheet) -> Relaxation | None:
    """For a datasheet whose only miss is the receiver's noise figure, which no row of the search holds."""
    missed = [line for line in sheet.lines if not line.met]
    if (
        [line.target for line in missed] != ["receiver"]
        or not (reading := missed[0].reading)
        or reading.high == math.inf
    ):
        return None
    return Relaxation("receiver", f"a noise figure of {math.ceil(10 * reading.high) / 10:g} dB", True, 0.0, True)


def limiting_targets(candidate: Candidate) -> list[str]:
    """The targets against which the optimum rests, the one that weighs most first."""
    assert candidate.found is not None and candidate.sheet is not None
    weights: dict[str, float] = {}
    for name, weight in candidate.found.weights.items():
        if owner := _owner(name):
            weights[owner] = weights.get(owner, 0.0) + weight
    ranked = sorted(weights, key=lambda name: -weights[name])
    heavy = ranked[:1] + [name for name in ranked[1:2] if weights[name] > _LEAST_WEIGHT]
    # The rows of the yield and the power hide those of IL, so a target that is missed by itself counts too.
    missed = [line for line in candidate.sheet.lines if not line.met]
    unsteady = [line.target for line in missed if line.value is None and line.target in weights]
    alone = [line.target for line in missed if line.target in ("il", "leakage", "sidebands")]
    return list(dict.fromkeys(unsteady + heavy + alone))


def best_first(found: Iterable[Relaxation | None]) -> list[Relaxation]:
    """Those that are enough come first."""
    return sorted(filter(None, found), key=lambda each: (not each.meets_all, 0 if each.meets_all else -each.gain_db))
