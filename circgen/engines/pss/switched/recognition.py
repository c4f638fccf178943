"""Whether a circuit is one of linear parts and clocked switches, and if so, its network and its schedule."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from circgen.arrays import Complex
from circgen.circuit.clocks.timing import may_jump
from circgen.circuit.element import CHARGE, Element
from circgen.circuit.expression import Expression, Node
from circgen.circuit.flat import FlatCircuit
from circgen.engines.pss import budget
from circgen.engines.pss.accuracy.convergence import thread_pools
from circgen.engines.pss.steady_state.equations import check_supported
from circgen.engines.pss.switched.clocks import Clocks
from circgen.engines.pss.switched.network import Network, Terms
from circgen.engines.pss.switched.schedule import BeyondReachError, Schedule
from circgen.engines.pss.switched.steps import piece_modes
from circgen.errors import InputError, UnsupportedError

MAX_UNKNOWNS = 400
_KINDS = (*"rlckvigfehtdb", CHARGE)
_MOST_EDGE = 0.5  # terms that vary for less than this part of the period are switches with edges


@dataclass(frozen=True)
class SwitchedCircuit:
    """A linear circuit whose terms the clocks set."""

    flat: FlatCircuit
    network: Network
    schedule: Schedule
    owners: list[Element]  #: of each term
    clocks: Clocks

    @cached_property
    def modes(self) -> list[Complex]:
        """The natural frequencies in each piece of the schedule."""
        return piece_modes(self.network, self.schedule)

    @cached_property
    def is_passive(self) -> bool:
        """Whether plainly nothing in it can add energy. A fitted block is passive as a whole."""
        g, c = self.schedule.states
        is_own = (self.network.driven == self.network.sensed).all(axis=1)
        for term, each in enumerate(self.owners):
            if each.kind in ("l", "k"):
                is_safe = c[0, term] <= 0  # a branch's equation has -L
            elif each.kind in ("r", "c", "t", "v"):
                is_safe = each.value >= 0
            elif each.kind in ("s", "w", "b"):
                is_safe = not g[:, term].any() or (
                    is_own[term] and g[:, term].min() >= 0 and "voltage" not in each.parameters
                )
            else:
                is_safe = False
            if not (is_safe or each.block):
                return False
        return bool((c == c[0]).all())

    @property
    def details(self) -> dict[str, object]:
        """How the period was cut, as plain JSON values."""
        schedule = self.schedule
        return {"method": "switched", "switching_times_s": schedule.edges[:-1][schedule.is_instant].tolist()}


@contextmanager
def working_on(name: str) -> Iterator[None]:
    """Around all work on the circuit `name`: the time limit, one thread, and a message for what stops it."""
    try:
        with budget.limited(name), thread_pools().limit(limits=1):
            yield
    except BeyondReachError as error:
        raise UnsupportedError(
            f"{name}: {error}, which the pss engine does not solve.", other_engine="transient"
        ) from None
    except np.linalg.LinAlgError:
        raise InputError(
            f"{name}: its equations have no single solution, in at least one state of its switches. Look for a loop of "
            "voltage sources, or a node that only current sources reach, and add a resistor there."
        ) from None


def _as_channels(switch: Element) -> Element:
    """A stand-in that has a switch's place in the equations: it reads its own voltage, and then its control."""
    control = ("v", *switch.nodes[2:]) if switch.kind == "s" else ("i", switch.references[0])
    reads = Expression((("v", *switch.nodes[:2]), control), Node("control"))
    return replace(switch, kind="b", nodes=switch.nodes[:2], value=1.0, references=(), parameters={}, expression=reads)


def may_switch(flat: FlatCircuit) -> bool:
    """Whether one of its expressions might step, as a switch does."""
    expressions = [each.expression for each in flat.elements if each.expression is not None]
    has_corners = any(each.source and each.source.points for each in flat.elements)
    clips = any(node.name in ("min", "max", "abs", "uramp") for each in expressions for node in each.root.walk())
    return bool(flat.fm and expressions and (has_corners or clips or any(map(may_jump, expressions))))


def _prepared(flat: FlatCircuit, switches: dict[str, Element], also_smooth: bool) -> SwitchedCircuit | FlatCircuit:
    stand_in = replace(flat, elements=[_as_channels(each) if each.name in switches else each for each in flat.elements])
    check_supported(stand_in)
    try:
        if flat.copper:
            raise BeyondReachError("it has switches and a board's copper")
        if strange := [each.label for each in stand_in.elements if each.kind not in _KINDS]:
            raise BeyondReachError(f"{strange[0]} depends on frequency, and the circuit has switches")
        terms = Terms(stand_in)
        if terms.size > MAX_UNKNOWNS:
            raise BeyondReachError(f"it has switches and more than {MAX_UNKNOWNS} nodes and branches")
        clocks = Clocks(terms, switches, 1 / (flat.fm or 1e6))
    except (BeyondReachError, np.linalg.LinAlgError):
        if switches:
            raise
        return flat
    linear, obstacles = [], []
    for each, channels in terms.expressions:
        try:
            clocks.parts(each, channels)
            linear.append((each, channels))
        except BeyondReachError as error:
            if each.name in switches:
                raise
            obstacles.append(str(error))
    schedule = clocks.schedule(linear)
    stepping = schedule.stepping() or next(
        (law.label for law in schedule.laws if terms.owners[law.term].name in switches), None
    )
    if stepping and flat.diodes:
        raise BeyondReachError(f"{stepping} is a switch in a circuit with the junction {flat.diodes[0].label}")
    if stepping and obstacles:
        raise BeyondReachError(obstacles[0])
    has_edges = np.diff(schedule.edges) @ ~schedule.is_constant < _MOST_EDGE * schedule.period
    if stepping or (schedule.laws and (has_edges or also_smooth) and not (flat.diodes or obstacles)):
        network = replace(clocks.network, roots=np.sqrt(np.abs(schedule.states[1]).max(axis=0)))
        return SwitchedCircuit(
            flat, network, schedule, [switches.get(each.name, each) for each in terms.owners], clocks
        )
    ohms = {each.name: 1 / schedule.g[terms.first_channel + own.start] for each, own in linear if each.name in switches}
    elements = [
        replace(each, kind="r", nodes=each.nodes[:2], value=ohms[each.name], references=())
        if each.name in ohms
        else each
        for each in flat.elements
    ]
    return replace(flat, elements=elements) if ohms else flat


def prepare(flat: FlatCircuit, also_smooth: bool = False) -> SwitchedCircuit | FlatCircuit:
    """The circuit as one to be solved in time, if it has a clocked switch, or a term that steps or has short edges.

    Otherwise it is one for harmonic balance, and comes back with each switch that never moves as a resistor.
    `also_smooth` takes any linear circuit that varies. A switch that cannot be solved raises `UnsupportedError`.
    """
    switches = {each.name: each for each in flat.elements if each.device.is_switch}
    if not (switches or may_switch(flat) or (also_smooth and flat.fm)):
        return flat
    with working_on(flat.name):
        return _prepared(flat, switches, also_smooth)
