"""Pilot runs of the pump alone, which find how long it takes to become periodic, and at what bias."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from circgen import progress
from circgen.arrays import Real
from circgen.circuit.element import label
from circgen.circuit.flat import FlatCircuit
from circgen.design.quantity import format_quantity
from circgen.engines.junctions import BREAKDOWN_MARGIN_V
from circgen.engines.ngspice_decks import operating_point
from circgen.engines.transient import bias
from circgen.engines.transient.clocked_laws import UNKNOWN_START, Observed
from circgen.engines.transient.mesh import Mesh, find_mesh
from circgen.engines.transient.pilots import Pilot, run_pilot
from circgen.engines.transient.properties import CircuitProperties
from circgen.engines.transient.ringing_harmonics import resonant_steps
from circgen.engines.transient.slow_search import SlowSearch
from circgen.engines.transient.stability import check_stable
from circgen.errors import InputError, SimulationError

MAX_PERIODS = 4000
_MOST_PILOTS = 80
_STILL_PERIODS = 4e6  # a drift that would take so long to matter is none
_STEPS = 80
_SCOUTS = 2  # pilots that only look for the edges which the circuit times itself


@dataclass(frozen=True)
class SolvedStates:
    """The pilot in which nothing drifted."""

    lift: dict[str, float]
    at_rest: dict[str, float]
    charged_after: int
    periods: int


@dataclass(frozen=True)
class PumpStart:
    """How to start a transient so that the pump is in its periodic steady state after `periods` periods."""

    periods: int
    mesh: Mesh
    cards: list[str] = field(default_factory=list)  #: sources to add to the deck
    means: dict[str, float] = field(default_factory=dict)  #: every node's mean voltage in the steady state
    rectifies: bool = False  #: whether anything conducts nonlinearly
    records: dict[str, str] = field(default_factory=dict)  #: the last pilot's deck and log
    least_steps: float = 0.0  #: in a period, for the pump's resonances and the shortest line
    small_volts: float = 1e-2  #: the peak of a signal that counts as small
    has_lines: bool = False
    is_silent: bool = False  #: whether the circuit is linear, and no pump reaches the signal's nodes
    solved: SolvedStates | None = None  #: if a nonlinear element may depend on slow states that were searched for


def _rectifies(flat: FlatCircuit, junction_range: dict[str, tuple[float, float]]) -> bool:
    """If nothing does, the steady state's mean voltages are exactly those of the operating point."""
    for each in flat.diodes:
        lowest, highest = junction_range[f"@{each.name}[vd]"]
        if highest > 0 or -lowest > each.parameters.get("bv", math.inf) - 3 * BREAKDOWN_MARGIN_V:
            return True
    return False


@dataclass
class _Search:
    """The next pilot's length and starting charge, from what the earlier ones showed."""

    flat: FlatCircuit
    fm: float
    at_rest: dict[str, float]
    periods: int
    steps: int
    cards: list[str] = field(default_factory=list)
    rectifies: bool = False
    is_hopeless: bool = False
    charged_after: int = 0  #: periods
    _lift: Real | float = 0.0  # volts by which the cards raise each node
    slow: SlowSearch | None = None  #: once the operating point has proved to be the wrong target
    _first: Pilot | None = None
    _aimed: bias.AimedSearch = field(default_factory=bias.AimedSearch)
    _offset_before: float = math.inf
    _wanders: list[float] = field(default_factory=list)

    def expect_rectifying(self) -> None:
        """From now on, take finer steps, and do not aim at the operating point."""
        self.rectifies, self.steps, self.slow = True, 3 * self.steps, SlowSearch(self.flat, self.fm)
        self.cards, self.charged_after = [], 0

    def learn(self, pilot: Pilot) -> dict[str, float] | None:
        """The steady state's mean voltages, if this pilot reached them."""
        if not self.rectifies and _rectifies(self.flat, pilot.junction_range):
            self.expect_rectifying()
            return None
        self._first = self._first or pilot
        if self.slow is None:
            return self._aim(pilot)
        means = dict(zip(pilot.nodes, pilot.means.tolist(), strict=True))
        on_target = self.slow.learn(pilot.slow, pilot.slow_allowed(self._first))
        if on_target and pilot.settled_from <= 0.75 * self.periods:
            return means
        self.cards = bias.charging_cards(self.flat, self.fm, self.at_rest, self.slow.lift, self.charged_after)
        self._wait(pilot, on_target or self.slow.is_stuck)
        return None

    def _aim(self, pilot: Pilot) -> dict[str, float] | None:
        """As `learn`, while the means are taken to end at those of the operating point."""
        offset = pilot.means - [self.at_rest.get(name, 0.0) for name in pilot.nodes]
        means, worst = dict(zip(pilot.nodes, (pilot.means - offset).tolist(), strict=True)), float(np.abs(offset).max())
        on_target = worst <= pilot.allowed / 4
        if on_target and pilot.settled_from <= 0.75 * self.periods:
            return means
        lift_before = dict(zip(pilot.nodes, (self._lift + 0 * offset).tolist(), strict=True))
        lift = self._aimed.step(self._lift + 0 * offset, offset)
        is_undone = len(self._aimed.tried) == 2 and worst > self._offset_before / 2
        if is_undone and not (on_target or self.charged_after) and _rectifies(self.flat, pilot.start_range):
            self._charge_late()
            return None
        is_stuck = worst > self._offset_before / 2 and len(self._aimed.tried) > 4
        is_still = np.abs(pilot.drift).max() * _STILL_PERIODS < pilot.allowed
        if not on_target and (is_still or (is_stuck and self.periods > 300)):
            self.slow = SlowSearch(self.flat, self.fm, lift_before)
            return self.learn(pilot)
        self._offset_before, self._lift = worst, lift
        self.cards = bias.charging_cards(
            self.flat, self.fm, means, dict(zip(pilot.nodes, lift.tolist(), strict=True)), self.charged_after
        )
        self._wait(pilot, on_target or is_stuck)
        return None

    def _wait(self, pilot: Pilot, is_charged: bool) -> None:
        """Make the pilots longer, unless more charge may do. It will not if the bias `is_charged` as it should be."""
        # While a bias is on its way, the waveforms change with it. That is no ringing, and a longer run would not help.
        drifts = not is_charged and pilot.wander < 2 * np.abs(pilot.drift).max() * self.periods
        if pilot.shape_settled_from > 0.75 * self.periods and not drifts:
            self._wanders.append(pilot.wander)
            self.is_hopeless = len(self._wanders) > 2 and self._wanders[-1] > 0.7 * self._wanders[-3]
            self._lengthen()
        elif is_charged:
            self._lengthen()

    def _charge_late(self) -> None:
        """Start again, with the charge after the overshoot. What the overshoot conducts needs finer steps."""
        self.charged_after, self.steps, self.cards = bias.LATE_CHARGING, 4 * self.steps, []
        self._lift, self._offset_before, self._aimed = 0.0, math.inf, bias.AimedSearch()

    def _lengthen(self) -> None:
        self.periods, self._offset_before = 2 * self.periods, math.inf
        self.slow, self._aimed = self.slow and SlowSearch(self.flat, self.fm, self.slow.lift), bias.AimedSearch()
        self.is_hopeless |= self.periods > MAX_PERIODS


def _run_pilots(properties: CircuitProperties, search: _Search, first: PumpStart) -> tuple[PumpStart, float]:
    """The start that reaches the steady state, and the volts to within which it does."""
    flat, fm, mesh = properties.flat, search.fm, first.mesh
    times_itself = any(not properties.is_linear(each) and each.kind != "d" for each in properties.active)
    with progress.bar("settling the pump", 1) as advance:
        for attempt in range(_MOST_PILOTS):
            steps = max(search.steps, 2 * math.ceil(first.least_steps / 2))
            pilot = run_pilot(properties, fm, [*search.cards, *mesh.cards(steps, 1.0)], search.periods, steps)
            advance(0.3 * 0.7**attempt)
            observed = Observed(search.at_rest, pilot.last_period, 1 / fm)
            if times_itself and attempt < _SCOUTS:
                before, mesh = mesh, find_mesh(properties, fm, observed)
                if not np.array_equal(mesh.stops(steps, 1.0), before.stops(steps, 1.0)):
                    continue
                times_itself = False
            if (means := search.learn(pilot)) is not None:
                return replace(
                    first,
                    periods=max(pilot.settled_from, search.charged_after + bias.CHARGING_PERIODS + 2, first.periods),
                    mesh=find_mesh(properties, fm, observed) if len(mesh.loose) else mesh,
                    cards=search.cards,
                    means={name: volts for name, volts in search.at_rest.items() if "#" not in name} | means,
                    rectifies=search.rectifies,
                    # In plain ngspice, a measurement beside `.save all` draws a warning.
                    records={"pump.cir": pilot.run.deck.replace(".save all\n", ""), "pump.log": pilot.log},
                    solved=SolvedStates(search.slow.lift, search.at_rest, search.charged_after, search.periods)
                    if search.slow and search.slow.lift and properties.sensed
                    else None,
                ), pilot.allowed
            if search.is_hopeless:
                break
    raise _does_not_settle(flat, pilot)


def _does_not_settle(flat: FlatCircuit, pilot: Pilot) -> SimulationError:
    return SimulationError(
        f"{flat.name} does not settle: after {format_quantity(pilot.run.stop, 's', 3)}, node {label(pilot.worst_node)} "
        "still does not repeat with the pump. The circuit may oscillate, or have a resonance with almost no loss. "
        "Lower the pump, or add loss."
    )


def cards_at_step(flat: FlatCircuit, start: PumpStart, steps: int, fineness: float) -> list[str]:
    """The cards of `start` for another step. A rectified bias moves with the step, and a slow one cannot follow."""
    assert start.solved is not None
    properties, fm, solved = CircuitProperties(flat), start.mesh.fm, start.solved
    search, first = SlowSearch(flat, fm, solved.lift), None
    while True:
        cards = bias.charging_cards(flat, fm, solved.at_rest, search.lift, solved.charged_after)
        pilot = run_pilot(properties, fm, [*cards, *start.mesh.cards(steps, fineness)], solved.periods, steps)
        first = first or pilot
        if search.learn(pilot.slow, pilot.slow_allowed(first)):
            return cards
        if search.is_stuck:
            raise _does_not_settle(flat, pilot)


def settle_pump(flat: FlatCircuit, fm: float) -> PumpStart:
    """`find_start`, of a circuit that has passed its test of stability."""
    start, check = find_start(flat, fm)
    check()
    return start


def find_start(flat: FlatCircuit, fm: float) -> tuple[PumpStart, Callable[[], None]]:
    """The start that reaches the steady state; and the test, still to be made, that raises if that is unstable.

    Parameters
    ----------
    flat
        The circuit.
    fm
        Hertz: the pump's frequency, or any for a circuit in which nothing varies.
    """
    if line := next((each for each in flat.elements if each.kind == "p"), None):
        raise InputError(
            f"{line.where or flat.name}: {line.label} is a set of coupled lines (CPL), which neither engine solves.",
            advice="Give it as a Touchstone block, or as sections of L, K and C.",
        )
    properties = CircuitProperties(flat)
    delay = math.ceil(
        fm * (properties.start + (2 * flat.line_delay if properties.varies and not properties.is_silent else 0))
    )
    delay = max(delay, UNKNOWN_START if properties.unknown else 0)
    at_rest = {} if properties.is_silent else operating_point(flat)
    at_rest = {name: value for name, value in at_rest.items() if "@" not in name}
    mesh = find_mesh(properties, fm, Observed(at_rest))
    for_lines = max((1 / (fm * each.parameters["td"]) for each in properties.active if each.kind == "t"), default=0.0)
    least_steps = max(resonant_steps(properties, fm), for_lines)
    has_lines = any(each.kind in ("t", "o", "y") for each in properties.active)
    start = PumpStart(delay + 2, mesh, least_steps=least_steps, has_lines=has_lines, is_silent=properties.is_silent)
    search = _Search(flat, fm, at_rest, 96 + delay, _STEPS * max(mesh.fastest, math.ceil(mesh.harmonic / 4)))
    if properties.moves_the_bias and (mesh.has_edges or not properties.is_silent):
        search.expect_rectifying()
        search.periods = 32 + 4 * delay // 3
    allowed, is_at_rest = 0.0, not properties.varies and not delay and not properties.moves_the_bias
    if properties.is_silent or is_at_rest:
        start = replace(start, rectifies=bool(flat.diodes))
    else:
        start, allowed = _run_pilots(properties, search, start)
    # A conducting junction is linear only well below 26 mV, and an expression may be one. A FET takes far more.
    if start.rectifies and any(
        each.kind not in tuple("mjzsw") and not properties.is_linear(each) for each in properties.active
    ):
        start = replace(start, small_volts=5e-4)
    elif properties.is_all_linear:
        start = replace(start, small_volts=1.0)  # any size is small, and this is far above ngspice's tolerances
    steps = max(search.steps, 2 * math.ceil(least_steps / 2))
    cards = [*start.cards, *start.mesh.cards(steps, 1.0)]
    return start, partial(check_stable, properties, fm, cards, start.means or at_rest, start.periods, steps, allowed)
