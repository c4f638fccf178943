"""Choosing among varactors, topologies and filters: ever fewer candidates are judged by ever better models."""

import math
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TypeVar

import numpy as np

from circgen.batch.monte_carlo.tolerances import Tolerances
from circgen.check.board_yield import with_yield
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign
from circgen.design.targets import Targets
from circgen.errors import SimulationError
from circgen.ngspice import workers
from circgen.optimiser.multistart import OutOfTimeError, margin_text
from circgen.optimiser.rows import IL_SCALE_DB
from circgen.synthesis import search, stages
from circgen.synthesis.candidate import Candidate
from circgen.synthesis.rounding import is_in_e24
from circgen.synthesis.sizing import Sizing
from circgen.synthesis.starts import starts
from circgen.synthesis.statement import YIELD, is_demanding, roughened

T = TypeVar("T")
_DETUNING, _MOST_SPREAD = 0.8, 0.1  # the band's widening for each share of the tanks' spread, up to this spread
_CONFIDENCE = 2  # standard errors by which a yield is to pass, so that a fresh sample confirms it


def _by_cost(candidates: Sequence[Candidate]) -> list[Candidate]:
    return sorted((each for each in candidates if each.found), key=lambda each: each.cost)


def _entrants(
    sizings: Sequence[Sizing], targets: Targets, sections: int, earlier: Sequence[Candidate]
) -> list[tuple[Sizing, list[FullDesign]]]:
    """The circuits whose starts promise most, with one of each topology among them; and the best with fewer filters."""
    rated = [(sizing, found) for sizing in sizings if (found := starts(sizing, targets, sections))]
    rated.sort(key=lambda each: each[1][0][0] + stages.SLOW_LAW_PRICE * bool(each[0].varactor.law))
    leaders = {each[0].record.name: place for place, each in reversed(list(enumerate(rated)))}
    places = list(dict.fromkeys([*sorted(leaders.values()), *range(len(rated))]))[: stages.CIRCUITS]
    entrants = []
    for turn in range(stages.CIRCUITS if places else 0):  # with fewer circuits, each gets more starts
        sizing, found = rated[places[turn % len(places)]]
        first = stages.STARTS * (turn // len(places))
        if designs := [design for _, design in found[first : first + stages.STARTS]]:
            entrants.append((sizing, designs))
    return entrants + [
        (each.sizing, [each.sizing.filtered(each.design, sections)]) for each in earlier[: stages.CARRIED_OVER]
    ]


def _distinct(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Without those that have come to nearly the same design as a better one."""
    kept: list[Candidate] = []
    for each in candidates:
        own = [
            other.design
            for other in kept
            if (other.design.varactor, other.design.topology) == (each.design.varactor, each.design.topology)
        ]
        if all(
            max(abs(np.log(getattr(other, key) / getattr(each.design, key))) for key in ("fm", "Vdc", "Vm"))
            > stages.ALIKE
            for other in own
        ):
            kept.append(each)
    return kept


def _widened(targets: Targets, sizing: Sizing) -> Targets:
    """For the rough model, which knows no yield: a band that is wider by about as much as the tanks are detuned."""
    if targets.min_yield is None or not (found := starts(sizing, targets, 0)):
        return targets
    limits = Tolerances(found[0][1], targets.tolerances).spread(found[0][1]).limits
    share = max((each for part, each in limits.items() if part.startswith(("L0.", "varactor."))), default=0.0)
    return replace(targets, bandwidth_hz=targets.bandwidth_hz + _DETUNING * min(share, _MOST_SPREAD) * targets.frf)


def _sections_of(candidate: Candidate) -> int:
    return len(candidate.design.filter_sections())


class Tournament:
    """The search for the best design. It can be stopped at any time; `say` is told how it stands."""

    def __init__(
        self, targets: Targets, e24: bool, samples: int, seed: int, deadline: float, say: Callable[[str], None]
    ) -> None:
        self.targets, self.e24, self.samples, self.seed = targets, e24, samples, seed
        self._deadline, self._say = deadline, say
        #: By lineage, the latest of each; and every one that has been checked.
        self._latest: dict[str, Candidate] = {}
        self._checked: list[Candidate] = []

    def _promise(self, candidate: Candidate) -> tuple[bool, bool, bool, float]:
        """Sorts the best first. The cost on a problem that lacks the copper or some targets says less."""
        cost = candidate.rank[1] if candidate.sheet else candidate.cost
        return not candidate.is_met, candidate.lacks_copper, candidate.targets != self.targets or cost == math.inf, cost

    def _hear(self, candidate: Candidate) -> None:
        self._latest[candidate.lineage] = candidate
        self._checked += [candidate] * (candidate.sheet is not None)
        best = min([*self._latest.values(), *self._checked], key=self._promise)
        if best.found:
            circuit = f"{best.design.topology}, {best.sizing.varactor.name}, {_sections_of(best)} filter sections"
            scope = "" if best.targets == self.targets else "for a small signal, "
            scope += "without the copper, " * best.lacks_copper
            self._say(f"{scope}{margin_text(best.problem, best.found)} ({circuit})")

    def each(
        self, function: Callable[..., T], calls: Sequence[Sequence[object]], is_heard: bool = True
    ) -> Generator[T, None, None]:
        """The results of `calls`, in order. If `is_heard`, the candidates that they report compete.

        Raises `OutOfTimeError` at the deadline. Closing it ends the calls that are left.
        """
        waiting, place = dict[int, T](), 0

        def hear(_: int, candidate: Candidate) -> None:
            if is_heard:
                self._hear(candidate)

        outcomes = workers.outcomes(function, calls, time_limit=1e6, deadline=self._deadline, on_progress=hear)
        with closing(outcomes):
            for outcome in outcomes:
                if outcome.error and time.time() >= self._deadline:
                    raise OutOfTimeError
                waiting[outcome.index] = outcome.result()
                while place in waiting:
                    yield waiting.pop(place)
                    place += 1

    def _heard(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        for each in (heard := list(candidates)):
            self._hear(each)
        return heard

    def shortlist(self, sizings: Sequence[Sizing], sections: int, earlier: Sequence[Candidate]) -> list[Candidate]:
        """The best candidates with so many filter sections, without copper; `earlier` are those with fewer."""
        wider = _widened(self.targets, sizings[0])
        stage = replace(stages.SCREEN, evaluations=stages.SCREEN.evaluations + stages.PER_SECTION * sections)
        entrants = _entrants(sizings, wider, sections, earlier)
        calls = [(self._heard(search.entered(*each, roughened(wider))), stage) for each in entrants]
        found = _distinct(
            _by_cost([each for batch in self.each(search.screened, calls) for each in self._heard(batch)])
        )
        if not (found and found[0].cost < stages.WORTH_REFINING):
            return found
        return self._refined(found, min(sum(each.cost < stages.HOPELESS for each in found), 2 * stages.FINALISTS))

    def _refined(self, shortlist: list[Candidate], count: int) -> list[Candidate]:
        """The first `count`, improved against the targets that their problem has left out, if there are any."""
        if shortlist[0].targets == self.targets:
            return shortlist
        return _by_cost(self._heard(self.each(search.refined, [(each, self.targets) for each in shortlist[:count]])))

    def _with_yield(self, candidate: Candidate, checks: int = stages.YIELD_CHECKS) -> Candidate:
        """With its yield. If a fresh sample might not confirm that, the model is mended and used again."""
        wanted, best = self.targets.min_yield, None
        for rounds_left in reversed(range(checks)):
            if wanted is None or not (candidate.found and candidate.sheet and candidate.sheet.sweep):
                break
            if any(line.target == "yield" for line in candidate.sheet.lines):
                break
            self._say(f"finding the yield on {self.samples} boards")
            unsampled, (sheet, excess) = candidate, with_yield(candidate.sheet, self.samples, self.seed)
            self._checked = [each for each in self._checked if each.design != candidate.design]
            self._hear(candidate := replace(candidate, sheet=sheet))
            levels = np.maximum(excess[:, 0] / IL_SCALE_DB, 10 ** (np.minimum(excess[:, 1], 20) / 20) - 1).clip(None, 1)
            share = min(1.0, wanted + _CONFIDENCE * (wanted * (1 - wanted) / self.samples) ** 0.5)
            level = float(np.quantile(levels, share))
            if best is None or (not candidate.is_met, level) < best[0]:
                best = ((not candidate.is_met, level), candidate)
            assert unsampled.found is not None
            problem = search.allowing_for(candidate.problem, unsampled.found.levels, {YIELD: level})
            if not (unsampled.is_met and rounds_left) or problem == candidate.problem:
                break
            (candidate,) = self.each(search.finished_again, [(replace(candidate, problem=problem),)])
        return best[1] if best else candidate

    def _winner(self, shortlist: Sequence[Candidate]) -> Candidate | None:
        done: list[Candidate] = []
        if is_laid_out := shortlist[0].lacks_copper:
            # Copper harms one topology far more than another, so the best of each that may do is tried.
            leaders = {each.design.topology: each for each in reversed(shortlist) if each.cost < 0}
            shortlist = _by_cost([*leaders.values()]) if len(leaders) > 1 else shortlist
        for first in (0,) if is_laid_out else (0, stages.FINALISTS):
            # A second turn is only for those that may meet the targets which the first has missed.
            finalists = [each for each in shortlist[first : first + stages.FINALISTS] if not done or each.cost < 0]
            with closing(self.each(search.finished, [(each, self.targets, self.e24) for each in finalists])) as results:
                for place, each in enumerate(results, 1):
                    self._hear(each)
                    done += [each] if each.sheet and each.sheet.sweep else []
                    # A refined cost seldom falls much, so a finalist that is well behind is not waited for.
                    # On copper, where each takes long, none is once there is a design with a margin.
                    rest = min((other.cost for other in finalists[place:]), default=-math.inf)
                    is_ahead = is_demanding(self.targets) and each.cost < rest - stages.BEHIND
                    if each.is_met and (each.cost < -stages.BEHIND if is_laid_out else is_ahead):
                        break
            if any(each.is_met for each in done):
                break
        return min(done, key=lambda each: each.rank, default=None)

    def _nothing_found(self, advice: str) -> SimulationError:
        at = format_quantity(self.targets.frf, "Hz")
        return SimulationError(f"no design that was tried at {at} has a steady state. {advice}")

    def best(self, sizings: Sequence[Sizing], sections: Sequence[int]) -> Candidate:
        """The best design with the fewest filter sections that meet the targets, or else the one that misses least."""
        shortlists: dict[int, list[Candidate]] = {}
        winners: dict[int, Candidate | None] = {}
        earlier: list[Candidate] = []
        for count in sections:
            if shortlist := self.shortlist(sizings, count, earlier):
                shortlists[count] = earlier = shortlist
            # SCREEN leaves a filter far from its optimum, so it may still gain more.
            reach = stages.HOPELESS if count and not is_demanding(self.targets) else stages.WORTH_CHECKING
            if shortlist and shortlist[0].cost < (stages.WORTH_LAYING_OUT if sizings[0].pcb else reach):
                winners[count] = winner = self._winner(shortlist)
                if winner and winner.is_met:
                    winners[count] = winner = self._with_yield(winner)
                    if winner.is_met:
                        return winner
                earlier = [winner, *earlier] if winner and not winner.design.pcb else earlier
        for count in sorted(shortlists, key=lambda n: shortlists[n][0].cost):
            # A rough cost seldom falls, so only one that may still be the best is refined.
            known = [each[0].cost for each in shortlists.values() if each and each[0].targets == self.targets]
            known += [each.rank[1] for each in winners.values() if each]
            if count not in winners and shortlists[count][0].cost < min(known, default=np.inf):
                shortlists[count] = self._refined(shortlists[count], stages.FINALISTS)
        leaders = {n: each[0].cost + stages.SECTION_PRICE * n for n, each in shortlists.items() if each}
        # One that is finished already is worth the price of a section.
        leaders |= {n: each.rank[1] + stages.SECTION_PRICE * (n - 1) for n, each in winners.items() if each}
        for count in sorted(leaders, key=lambda n: leaders[n]):
            if count not in winners:
                winners[count] = self._winner(shortlists[count])
            if winners[count]:
                break
        if not (done := [each for each in winners.values() if each]):
            raise self._nothing_found("Choose another varactor, or fix fewer values.")
        return self._with_yield(
            min(done, key=lambda c: (c.rank[0], c.rank[1] + stages.SECTION_PRICE * _sections_of(c)))
        )

    def best_so_far(self) -> Candidate:
        """After a stop: the most promising design, given its final form and checked, unless a checked one is better."""
        self._deadline = math.inf
        for each in sorted([*self._latest.values(), *self._checked], key=self._promise)[: stages.LAST_TRIES]:
            self._say("stopped; checking the best design so far")
            is_final = each.sheet and (not self.e24 or is_in_e24(each))
            hurried = each if is_final else search.finished_in_haste(each, self.targets, self.e24)
            done = [each for each in (hurried, *self._checked) if each.found and each.rank[1] < math.inf]
            if done := [each for each in done if not self.e24 or is_in_e24(each)]:
                return self._with_yield(min(done, key=lambda each: each.rank), checks=1)
        raise self._nothing_found("The search was stopped, so give it more time.")
