"""The targets of a new design, stated as a problem for the optimiser.

A goal has the name of the datasheet's line that judges it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from circgen.circuit.copper_block import UNKNOWNS
from circgen.design.design_rules import FM_SHARES, LEAST_SRF, RANGES, inductance_resonant_at, self_resonance
from circgen.design.part_record import part_key
from circgen.design.schema import FullDesign
from circgen.design.targets import Targets
from circgen.engines import pss
from circgen.measure.figures import SIDEBAND
from circgen.measure.limits import Limit, circulation_limits
from circgen.measure.merit import MAX_IL_DB, MIN_IX_DB, MIN_RL_DB
from circgen.optimiser.knobs import Knob
from circgen.optimiser.problem import Corner, Follower, Goal, LargeTone, Problem
from circgen.parts.packages import largest_in
from circgen.synthesis.board_spread import TRIMS, spread_of
from circgen.synthesis.sizing import Sizing

#: The names of the goals at frf that come first, and of those of the yield.
CIRCULATION, YIELD = "circulation", "yield_percent"
#: What the names of the rows begin with that hold the margin for the copper's unknowns.
UNASKED = "spare"
#: Copper makes the halves unlike, and a search would gladly pay for its match with the sidebands that they cancel.
COPPER_SIDEBANDS, COPPER_SIDEBAND_DBC = "sidebands on copper", -20.0
_ROOM_TO_TRIM = 1.08  # between Vm and the most that a generator gives
_PART_GUARD = 1.001  # keeps a value inside its limit when it is rounded
_FLOOR_GUARD_DB = 0.09
_SPARE_POWER_DB = 0.5  # between the power that is asked for and an oscillation
_FELT_REFLECTION = 0.6  # about the share of an antenna's reflection that adds to a junction's tone
_WIDE_BAND = 0.04  # of frf: in a narrower band, a filter has no ripple between the edges and the centre


def part_of(key: str) -> str:
    """A key without its position."""
    return own.general if (own := part_key(key)) else key


def free_keys(sizing: Sizing, design: FullDesign) -> list[str]:
    """The keys that a search may move, with those that the design has by position."""
    free = [key for key in ("fm", "Vdc", "Vm", *design.passives()) if key not in sizing.pins and key != "CB"]
    return free + [key for key in design.values() if key not in (*free, *sizing.pins) and part_of(key) in free]


def _resonates(sizing: Sizing, key: str) -> bool:
    """Whether it is a coil whose self-resonance follows from its value."""
    return part_of(key) in LEAST_SRF and not {f"SRF_{key}", f"SRF_{part_of(key)}"} & sizing.pins.keys()


def allowed_range(sizing: Sizing, key: str) -> tuple[float, float]:
    """The least and the most value of a free key."""
    if key in ("fm", "Vdc"):
        return sizing.windows.pump if key == "Vdc" else (FM_SHARES[0] * sizing.frf, FM_SHARES[1] * sizing.frf)
    least, most = RANGES[part := part_of(key)]
    if _resonates(sizing, key):
        most = min(most, inductance_resonant_at(LEAST_SRF[part] * sizing.frf))
    most = min(most, largest_in(part[0], sizing.pins.get(f"package_{part}")))
    return least, max(least * 1.01, most)


def searched_range(sizing: Sizing, key: str) -> tuple[float, float]:
    """`allowed_range`, with room for rounding."""
    least, most = allowed_range(sizing, key)
    return least * _PART_GUARD, most / (_ROOM_TO_TRIM if key == "Vm" and sizing.pcb else _PART_GUARD)


def is_demanding(targets: Targets) -> bool:
    """Whether some target is among those that `roughened` leaves out."""
    return targets != roughened(targets)


def roughened(targets: Targets) -> Targets:
    """Without the power and what goes with it, the yield and the temperature, which cost most."""
    quiet = replace(targets, power_dbm=None, power_margin_db=None, vswr=None, receiver_nf_db=None, mask=None)
    return replace(quiet, min_yield=None, temperature_c=None)


def first_frequencies(targets: Targets, sections: int) -> list[float]:
    """As few as will do. A filter's ripple needs more than the band's edges and frf."""
    hertz = targets.across(3 + 2 * sections if targets.bandwidth_hz > _WIDE_BAND * targets.frf else 3)
    return [*hertz[np.abs(hertz - targets.frf) > 1e-6 * targets.frf].tolist(), targets.frf]


def _goals(targets: Targets, hertz: tuple[float, ...], has_copper: bool) -> Iterator[Goal]:
    for name, limit in circulation_limits(targets.il_db, targets.rl_db, targets.ix_db).items():
        yield Goal(f"{name}_db", limit, hertz)
        if targets.power_dbm is not None:
            yield Goal(f"power_{name}_db", limit, hertz, has_tone=True)
        if targets.min_yield is not None:
            has_tone = targets.is_combined and targets.power_dbm is not None
            yield Goal(YIELD, limit, hertz, has_tone=has_tone, has_spread=True)
        if has_copper:
            yield Goal(f"{UNASKED}_{name}_db", limit, hertz, has_unknowns=True)
    # Chasing a target that is out of reach must not cost the circulation at frf: the paper's limits come first.
    rl, ix = (min(*pair) + _FLOOR_GUARD_DB for pair in ((targets.rl_db, MIN_RL_DB), (targets.ix_db, MIN_IX_DB)))
    for limit in circulation_limits(max(targets.il_db, MAX_IL_DB), rl, ix).values():
        yield Goal(CIRCULATION, limit, (targets.frf,), is_kept=True)
    if targets.leakage_dbm is not None:
        yield (leakage := Goal("leakage_dbm", Limit("leakage_dbm", "<=", targets.leakage_dbm), (targets.frf,)))
        if targets.is_combined and targets.min_yield is not None:
            yield replace(leakage, name=YIELD, has_spread=True)
    if targets.sideband_dbc is not None:
        yield Goal("sideband_dbc", Limit(SIDEBAND.name, "<=", targets.sideband_dbc), hertz)
    elif has_copper:
        ends = min(hertz), max(hertz)
        yield Goal(COPPER_SIDEBANDS, Limit(SIDEBAND.name, "<=", COPPER_SIDEBAND_DBC), ends, is_kept=True)


def restated(problem: Problem, targets: Targets, hertz: Sequence[float]) -> Problem:
    """The same circuit and kinds of target, with other values, or at other frequencies."""
    tone, spread, ends = problem.tone, problem.spread, dict.fromkeys(targets.temperature_c or ())
    return replace(
        problem,
        goals=tuple(_goals(targets, tuple(sorted(hertz)), bool(problem.unknowns))),
        # A strict target gains more from passing a limit, so the limits weigh more.
        steepness=max(1.0, 10 ** (max(targets.ix_db, targets.rl_db) / 20 - 1)),
        tone=replace(tone, dbm=targets.power_dbm) if tone and targets.power_dbm is not None else None,
        spread=replace(spread, share=targets.min_yield) if spread and targets.min_yield else None,
        corners=tuple(Corner("temperature_", {"temperature": end}) for end in ends),
    )


def _spare_db(targets: Targets) -> float:
    """How much stronger a tone must be stable on a matched board."""
    vswr = targets.vswr or 1.0
    reflected = 20 * math.log10(1 + _FELT_REFLECTION * (vswr - 1) / (vswr + 1))
    return _SPARE_POWER_DB + (targets.power_margin_db or 0.0) + reflected


def design_problem(sizing: Sizing, design: FullDesign, targets: Targets, hertz: Sequence[float]) -> Problem:
    """For every design that differs from this one only in the `free_keys`."""
    keys = free_keys(sizing, design)
    problem = Problem(
        design,
        tuple(Knob(key, design.value_of(key), searched_range(sizing, key)) for key in keys),
        (),
        pss.Accuracy.FAIR,
        sizing.windows.pump,
        tone=LargeTone(0.0, sizing.windows.with_rf, _spare_db(targets)),
        spread=spread_of(design, targets, keys, targets.is_combined) if targets.min_yield else None,
        unknowns=UNKNOWNS if design.pcb else {},
        trimmed=tuple(key for key in TRIMS if key in keys),
        followers=tuple(Follower(f"SRF_{key}", key, self_resonance) for key in keys if _resonates(sizing, key)),
    )
    return restated(problem, targets, hertz)
