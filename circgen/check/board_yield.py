"""The yield of a design: how many boards keep IL, IX and RL, across the band and at every port."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from circgen.arrays import Real
from circgen.batch.columns import Figures, in_a_sweep, verdict_on
from circgen.batch.plan import Plan
from circgen.batch.running import figures_of_points
from circgen.check.datasheet import Datasheet, Line
from circgen.check.tolerancing.sampling import for_own_parts, yield_line
from circgen.design.frequencies import default_band
from circgen.design.schema import Design
from circgen.design.targets import Targets
from circgen.errors import CircgenError, InputError, OscillationError
from circgen.measure.band import UNSEEN_RESONANCE
from circgen.measure.figures import FIGURES, SIDEBAND
from circgen.measure.limits import Limit, Verdict, board_limits
from circgen.measure.yields import Yield
from circgen.netlist.render import build_circuit

MAX_SAMPLES = 100_000


def _plan(design: Design, targets: Targets, samples: int, seed: int, spec: Iterable[Limit] = ()) -> Plan:
    """The boards of `circgen sweep` with the same tolerances and seed."""
    band, limits = targets.band if targets.bandwidth_hz else None, [str(each) for each in spec]
    hertz = default_band(targets.frf) if any("bandwidth" in each.figure for each in spec) else [targets.frf]
    tolerances, spurs = targets.tolerances, bool(limits) or (targets.leakage_dbm, targets.sideband_dbc) != (None, None)
    return Plan(
        design,
        monte_carlo=samples,
        tolerances=tolerances,
        seed=seed,
        band=band,
        frequencies=hertz,
        spec=limits,
        spurs=spurs,
    )


def validate_boards(design: Design, targets: Targets, samples: int, seed: int) -> None:
    """Refuse a number of samples that is out of range, and a tolerance that names no part."""
    if not 10 <= samples <= MAX_SAMPLES:
        raise InputError(f"samples: {samples} is out of range. Give 10 to {MAX_SAMPLES}.")
    tolerances = _plan(design, targets, samples, seed).tolerances
    spread = tolerances.spread(design)
    tolerances.require_used()
    if not spread.limits:
        raise InputError("tolerance: no part deviates, so there is no yield to find. Give one like parts=2%.")


def _boards(
    design: Design, targets: Targets, samples: int, seed: int, spec: Iterable[Limit] = ()
) -> list[Figures | CircgenError]:
    return figures_of_points(_plan(design, for_own_parts(design, targets), samples, seed, spec))


def _verdict(board: Figures | CircgenError, limits: Collection[Limit]) -> Verdict:
    if isinstance(board, CircgenError):
        return Verdict.MISSED if isinstance(board, OscillationError) else Verdict.NOT_JUDGED
    return verdict_on(board, limits) if limits else Verdict.NOT_JUDGED


def _values(boards: Sequence[Figures | CircgenError], name: str) -> Real:
    """NaN where a board lacks the figure."""
    return np.array([None if isinstance(board, CircgenError) else board.get(name) for board in boards], float)


def _spur_lines(boards: Sequence[Figures | CircgenError], targets: Targets, share: float) -> Iterator[Line]:
    """Mismatch spoils the cancellation of spurs, so the user is shown what the boards do."""
    for name, target, title, most in (
        ("leakage_dbm", "leakage", "Leakage", targets.leakage_dbm),
        (SIDEBAND.name, "sidebands", "Strongest sideband", targets.sideband_dbc),
    ):
        levels, unit = _values(boards, name), FIGURES[name].unit
        if most is not None and len(levels := levels[np.isfinite(levels)]):
            kept = Yield.of(_verdict(board, [Limit(name, "<=", most)]) for board in boards).fraction
            key, where = f"boards_{name.removeprefix('worst_')}", f"{100 * kept:.0f} % of boards keep {most:g} {unit}"
            level = float(np.quantile(levels, share))
            yield Line(key, target, f"{title} of {100 * share:.4g} % of boards", unit, level, where=where)


def _doubts(found: Yield, boards: Sequence[Figures | CircgenError], limits: Collection[Limit]) -> str:
    """Why some boards are not judged."""
    failed = [each for each in boards if isinstance(each, CircgenError) and not isinstance(each, OscillationError)]
    why = "A figure of theirs is missing, or within its error of its limit."
    if failed:
        why = f"{len(failed)} could not be solved, as this one: {failed[0].within_engine}"
    elif not limits:
        why = "There is no limit on IL, RL or IX for them to keep."
    return f"{found.not_judged} boards are not judged, and do not count as passing. {why}"


def with_yield(sheet: Datasheet, samples: int, seed: int) -> tuple[Datasheet, Real]:
    """The datasheet with its yield, if that is a target; and by how many dB each board misses IL, and RL or IX."""
    targets, excess = sheet.targets, np.full((samples, 2), -math.inf)
    if (wanted := targets.min_yield) is None or all(line.value is None for line in sheet.lines):
        return sheet, excess
    if targets.is_combined:
        from circgen.check.trimmed_yield import with_trimmed_yield

        return with_trimmed_yield(sheet, samples, seed)
    boards = _boards(sheet.design, targets, samples, seed, sheet.spec)
    limits = {str(each): in_a_sweep(each, bool(targets.bandwidth_hz)) for each in sheet.spec}
    limits = limits or board_limits(targets, build_circuit(sheet.design).ports)
    for name, limit in limits.items():
        missed = np.nan_to_num(-limit.margin(_values(boards, limit.column)), nan=math.inf)
        excess[:, int(name != "il")] = np.maximum(excess[:, int(name != "il")], missed)
    found = Yield.of(_verdict(board, limits.values()) for board in boards)
    lines = [yield_line(sheet, found)]
    lines += _spur_lines(boards, targets, wanted)
    kept = "every limit of the specification" if sheet.spec else "IL, RL and IX for a small signal"
    notes = [f"A board passes if it keeps {kept}. The other targets are for the nominal board."]
    if found.not_judged:
        notes.append(_doubts(found, boards, limits.values()))
    elif found.low < wanted < found.high:
        notes.append(f"{samples} boards cannot tell the yield from its target for certain. More --samples would.")
    if sampled := int((_values(boards, "band_is_assured") == 0).sum()):
        notes.append(f"On {sampled} boards, {UNSEEN_RESONANCE}")
    return replace(sheet, lines=[*sheet.lines, *lines], notes=[*sheet.notes, *notes]), excess
