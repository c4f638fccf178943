"""Boards that are solved in full, and the limits that they have to keep."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from circgen.arrays import Real
from circgen.design.quantity import format_quantity
from circgen.design.targets import Targets
from circgen.engines import pss
from circgen.engines.result import Scattering
from circgen.engines.variables import Variables
from circgen.errors import SimulationError, UnsupportedError, warnings_withheld
from circgen.measure.band import AcrossBand, across_band
from circgen.measure.figures import CIRCULATION, IL, IX, RL, SIDEBAND
from circgen.measure.limits import Limit, Reading, Verdict
from circgen.measure.readings import leakage_reading

Deviations = Mapping[str, float]

_POINTS = 13
#: How far the solver's pilot boards deviate: as a share, and for a phase in degrees.
_PILOT_SHARE, _PILOT_DEGREES = 0.02, 2.0
#: A limit that exact parts miss is replaced by one this far beyond what they reach, in decibels.
_ROOM_DB = {"ix": 2.0, "rl": 2.0, "il": 0.3}


@dataclass(frozen=True)
class BoardLimits:
    """What a board has to keep, at every port and across the band."""

    targets: Targets
    #: By ``ix``, ``rl`` and ``il``, each figure that the circuit has: its worst with exact parts, and its limit.
    #: That is the target, unless exact parts miss the target. An IX or RL of 0 is no limit.
    nominal_db: dict[str, float]
    limits_db: dict[str, float]
    spurs: tuple[Limit, ...]  #: the targets for leakage and sidebands that exact parts keep

    @classmethod
    def of(cls, nominal: Mapping[str, Reading], targets: Targets) -> "BoardLimits":
        """From the figures with exact parts, by name."""
        found = cls(targets, {}, {}, ())
        for name, room in _ROOM_DB.items():
            if (worst := nominal.get((figure := CIRCULATION[name]).name)) and worst.value is not None:
                found.nominal_db[name], found.limits_db[name] = worst.value, getattr(targets, f"{name}_db")
                if name in found.circulation and found.circulation[name].judge(worst) is not Verdict.MET:
                    sure = worst.low if figure.direction > 0 else worst.high  # on copper, the error exceeds the room
                    reached = sure if math.isfinite(sure) else worst.value
                    found.limits_db[name] = round(reached - figure.direction * room, 2 if room < 1 else 1)
        stated = {"leakage_dbm": targets.leakage_dbm, SIDEBAND.name: targets.sideband_dbc}
        spurs = [Limit(name, "<=", value) for name, value in stated.items() if value is not None]
        return replace(found, spurs=tuple(each for each in spurs if judge(nominal, [each]) is Verdict.MET))

    @property
    def circulation(self) -> dict[str, Limit]:
        """The limits on IL, RL and IX."""
        return {
            name: Limit(CIRCULATION[name].name, "<=" if name == "il" else ">=", value)
            for name, value in self.limits_db.items()
            if value > 0 or name == "il"
        }

    @property
    def missed(self) -> list[str]:
        """The names of the targets that exact parts miss."""
        return [name for name, value in self.limits_db.items() if value != getattr(self.targets, f"{name}_db")]

    @property
    def text(self) -> str:
        """Such as ``IX above 20 dB and IL below 2 dB at every port from 902 MHz to 928 MHz``."""
        terms = [
            f"{name.upper()} {'above' if each.is_lower else 'below'} {each.value:g} dB"
            for name, each in self.circulation.items()
        ]
        ends = " to ".join(format_quantity(end, "Hz", 6) for end in self.targets.band)
        return f"{in_words(terms) or 'a steady state'} at every port from {ends}"

    def nominal_text(self, names: Iterable[str]) -> str:
        """What exact parts reach, such as ``IX 24.5 dB and IL 1.69 dB``."""
        return in_words([f"{name.upper()} {self.nominal_db[name]:.{2 if name == 'il' else 1}f} dB" for name in names])

    @property
    def shortfall(self) -> str:
        """What exact parts miss, and what stands in its place; empty if they miss nothing."""
        if not (missed := self.missed):
            return ""
        asked = [f"{getattr(self.targets, f'{name}_db'):g} dB" for name in missed]
        is_within_error = any(
            CIRCULATION[name].direction * (self.nominal_db[name] - getattr(self.targets, f"{name}_db")) >= 0
            for name in missed
        )
        less = ", less the error of the result" * is_within_error
        return (
            f"NOT MET: even with exact parts, the design has only {self.nominal_text(missed)} at worst in this band"
            f"{less}, against {in_words(asked)}. No tolerance can keep that, so the limits that follow are easier than "
            "the targets. Check the band and the design before you buy parts."
        )


def in_words(items: list[str]) -> str:
    """``a, b and c``."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def readings_of(board: AcrossBand) -> dict[str, Reading]:
    """By name, each figure at its worst."""
    return {name: each.reading for name, each in board.worst.items()} | {"leakage_dbm": leakage_reading(board.sweep)}


def judge(readings: Mapping[str, Reading] | None, limits: Iterable[Limit]) -> Verdict:
    """A board with no steady state has no readings, and misses every limit."""
    if readings is None:
        return Verdict.MISSED
    return Verdict.of_all(
        each.judge(readings[each.figure]) if each.figure in readings else Verdict.NOT_JUDGED for each in limits
    )


def remembering(variables: Variables) -> Variables:
    """The derivatives and the boards' solver make the same trial readings, and a template is slow to read."""
    read = lru_cache(128)(lambda items: variables.read(dict(items)))
    return replace(variables, read=lambda deviations: read(tuple(deviations.items())))


class Boards:
    """The boards of one circuit."""

    def __init__(self, variables: Variables, targets: Targets) -> None:
        self._variables, self._band, self._hertz = variables, targets.band, targets.across(_POINTS)
        self._has_spurs = (targets.leakage_dbm, targets.sideband_dbc) != (None, None)
        self._figures = (IL, RL, IX, *[SIDEBAND] * (targets.sideband_dbc is not None))
        self.pilot: Deviations = {}  #: large deviations that many boards will have; set it before the first is solved

    def _in_full(self, deviations: Deviations) -> Callable[[Real], Scattering]:
        return lambda hertz: pss.scattering(
            self._variables.read(deviations), hertz, spurs=self._has_spurs, poles_in=self._band
        )

    @cached_property
    def nominal(self) -> AcrossBand:
        """The response with exact parts."""
        return across_band(self._in_full({}), self._hertz, self._band, self._figures)

    @cached_property
    def _solver(self) -> "pss.MonteCarloSolver":
        variables, signs = self._variables, np.random.default_rng(0).choice([-1, 1], len(self._variables.names))
        sizes = [_PILOT_DEGREES if name in variables.additive else _PILOT_SHARE for name in variables.names]
        ends = [dict(zip(variables.names, (side * signs * sizes).tolist(), strict=True)) for side in (1, -1)]
        pilots = [variables.read(ends[0] | dict(self.pilot)), variables.read(ends[1])]
        return pss.MonteCarloSolver(variables.read({}), pilots, self._hertz, variables, is_rough=True)

    def readings(self, deviations: Deviations, limits: Collection[Limit]) -> dict[str, Reading] | None:
        """Of one board. It is solved in full only if the quick solution leaves a limit open."""
        found = self._solved(deviations, is_quick=True)
        if judge(found, limits) is not Verdict.NOT_JUDGED or self.nominal.sweep.copper_error:
            return found  # the copper's error is most of the doubt, and stays
        return self._solved(deviations, is_quick=False)

    def verdict(self, deviations: Deviations, limits: Collection[Limit]) -> Verdict:
        """On those `readings`."""
        return judge(self.readings(deviations, limits), limits)

    def _solved(self, deviations: Deviations, is_quick: bool) -> dict[str, Reading] | None:
        """One board's figures; None if it has no steady state."""

        def solve(hertz: Real) -> Scattering:
            quick = self._solver.scattering(deviations, hertz, self._band) if is_quick else None
            return quick or self._in_full(deviations)(hertz)

        with warnings_withheld():  # they would be taken for the nominal circuit's
            try:
                return readings_of(across_band(solve, self._hertz, self._band, self._figures))
            except (SimulationError, UnsupportedError):
                return None

    def keep(self, limits: BoardLimits, boards: Iterable[Deviations]) -> bool:
        """Whether each of these boards is known to keep all the limits, those on spurs too."""
        every = [*limits.circulation.values(), *limits.spurs]
        return all(self.verdict(each, every) is Verdict.MET for each in boards)
