"""The modified nodal equations of a flat circuit: linear stamps, sources, and nonlinear channels.

A *channel* is one way in which a nonlinear element acts: it senses one voltage (or branch current), and drives a
current between two rows. A junction is one channel; a behavioural source has one for each thing that it reads.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from circgen.arrays import Complex, Real
from circgen.circuit.clocks.timing import steady_form, timing
from circgen.circuit.copper_block import CopperBlock
from circgen.circuit.element import BLOCK, CHARGE, COPPER, GROUND, LAPLACE, Element, Role, label
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.laws import FrequencyTable, UniformLine
from circgen.engines.pss.steady_state import junction_law
from circgen.engines.pss.steady_state.copper_stamps import pattern_of
from circgen.engines.pss.steady_state.stamps import LOOP_DECAY, SMALL_OHMS, Stamps
from circgen.errors import InputError, UnsupportedError
from circgen.parts.in_frequency.responses import FrequencyResponse

_COMPLEX_STEP = 1e-30
_MOST_LOOP_LOSS = (
    1e-10  # the R of `LOOP_DECAY` is at most this part of the ports' impedance, however large the inductor
)
_IDEAL_CHOKE, _USUAL_COIL = 1e12, 1e-9  # L/Z0 in seconds. Such a choke holds a floating node
_LINE_LOSS = 1e-12  # of each wave, which does the same for a loop of lines, and for a block's open port
_Pair = tuple[int, int]
_EARTH = -1


@dataclass(frozen=True)
class Response:
    """What the channels do at given times; each array has shape (channels, times)."""

    current: Real
    charge: Real
    conductance: Real
    capacitance: Real


def check_supported(flat: FlatCircuit) -> None:
    """Refuse, by name, the first element that these equations cannot hold."""
    for each in flat.elements:
        problem = "is a switch" if each.device.is_switch else each.ngspice_only_device
        if problem is None and each.kind == "d" and (key := junction_law.unsupported_parameter(each)):
            problem = f"has the diode parameter {key.upper()}"
        if problem is None and each.expression is not None:
            problem = timing(each.expression).problem
        if problem is not None:
            raise UnsupportedError(
                f"{each.where or flat.name}: {each.label} {problem}, which the pss engine does not solve.",
                other_engine="transient",
            )


def _series_losses(elements: Sequence[Element], ports: Collection[str]) -> dict[str, tuple[Element, Element]]:
    """By node: an inductor and a resistor that alone meet there. They can share one branch, and the node can go."""
    users: dict[str, list[Element]] = defaultdict(list)
    for each in elements:
        for node in (*each.nodes, *(name for control in each.controls for name in control[1:])):
            users[node].append(each)
    pairs, taken = {}, set[str]()
    for node, found in users.items():
        found.sort(key=lambda each: each.kind)
        names = {each.name for each in found}
        is_pair = [each.kind for each in found] == ["l", "r"] and found[1].value and not names & taken
        is_pair = is_pair and found[0].block == found[1].block  # a block's noise is summed over its own branches
        if is_pair and node != GROUND and node not in ports:
            pairs[node] = (found[0], found[1])
            taken |= names
    return pairs


class Equations:
    """Unknowns are node voltages and branch currents."""

    def __init__(self, flat: FlatCircuit) -> None:
        self.flat = flat
        self.unknowns: dict[str, int] = {}
        self.sources: list[tuple[_Pair, Element]] = []
        self._entries: list[tuple[int, int, float, float, float, int]] = []
        self._owner = 0
        self._copper_owners: list[int] = []
        self._law_of: dict[int, int] = {}  # by entry
        self._responses: dict[FrequencyResponse, int] = {}  # each with the place of its first entry
        self._laws = 0
        self._by_name = {each.name: each for each in flat.elements}
        self._channels: list[tuple[_Pair, _Pair]] = []
        #: Each element that has an expression, with its channels.
        self.expressions: list[tuple[Element, slice]] = []
        self._same_node: dict[str, str] = {}
        self._in_branch_of: dict[str, str] = {}
        port_nodes = [f"port{n + 1}" for n in range(flat.circuit.ports)]
        for node, (inductor, resistor) in _series_losses(flat.elements, port_nodes).items():
            self._same_node[node] = resistor.nodes[resistor.nodes[0] == node]
            self._in_branch_of[resistor.name] = inductor.name
        # Junctions first, so that junction n is channel n.
        for self._owner, each in sorted(enumerate(flat.elements), key=lambda item: item[1].kind != "d"):
            self._add(each)
        #: The copper's stamps, which come last.
        self.copper_stamps = slice(len(self._entries), None)
        table = np.hstack((np.array(self._entries).T, *map(self._copper, self._copper_owners)))
        self.size = len(self.unknowns)
        rows, columns, owners = (table[n].astype(np.intp) for n in (0, 1, 5))
        law = np.full(len(rows), -1)
        law[list(self._law_of)] = list(self._law_of.values())
        # With nothing nonlinear, no result depends on DC.
        responses = tuple(replace(each, needs_dc=bool(self._channels)) for each in self._responses)
        self.stamps = Stamps(rows, columns, table[2], table[3], table[4], owners, law, responses)
        self.ports = np.array([self.unknowns[node] for node in port_nodes])
        self.impedances = np.array(flat.circuit.impedances, float)  #: ohms, one a port
        self.junctions = junction_law.Junctions(flat.diodes, flat.circuit.gmin)
        self.junction_count = len(flat.diodes)
        #: Shape (channels, 2): the rows that each channel drives, and the columns that it senses. Ground is -1.
        self.driven, self.sensed = np.array(self._channels, np.intp).reshape(-1, 2, 2).transpose(1, 0, 2)

    def _index(self, name: str) -> int:
        name = self._same_node.get(name, name)
        return _EARTH if name == GROUND else self.unknowns.setdefault(name, len(self.unknowns))

    def _current_of(self, name: str, user: Element) -> _Pair:
        other = self._by_name.get(name)
        if other is None or not (other.device.holds_voltage or other.kind == "l" or "voltage" in other.parameters):
            raise InputError(
                f"{self.flat.name}: {user.label} needs the current of {label(name)}. Name a voltage source."
            )
        return self._index(f"{name}#branch"), _EARTH

    def _stamp(self, rows: _Pair, columns: _Pair, g: float = 0.0, c: float = 0.0, delay: float = 0.0) -> None:
        (first, second), (plus, minus) = rows, columns
        for row, column, sign in ((first, plus, 1), (first, minus, -1), (second, plus, -1), (second, minus, 1)):
            if row != _EARTH and column != _EARTH:
                self._entries.append((row, column, sign * g, sign * c, delay, self._owner))

    def _branch(self, name: str, across: _Pair, unit: float = 1.0) -> _Pair:
        """A current through `across`, in `unit` amperes, with a row that starts as `unit` times the voltage there."""
        branch = (self._index(f"{name}#branch"), _EARTH)
        self._stamp(across, branch, unit)
        self._stamp(branch, across, unit)
        return branch

    def _resistor(self, name: str, across: _Pair, ohms: float) -> None:
        if abs(ohms) >= SMALL_OHMS:
            self._stamp(across, across, 1 / ohms)
        else:
            branch = self._branch(name, across)
            self._stamp(branch, branch, -ohms)

    def _add(self, each: Element) -> None:
        nodes = [*map(self._index, each.nodes), _EARTH, _EARTH, _EARTH, _EARTH]
        across, second = (nodes[0], nodes[1]), (nodes[2], nodes[3])
        match each.kind:
            case "r" if each.name in self._in_branch_of:
                branch = self._current_of(self._in_branch_of[each.name], each)
                self._stamp(branch, branch, -each.value)
            case "r":
                self._resistor(each.name, across, each.value)
            case "c":
                self._stamp(across, across, c=each.value)
            case "l" if each.value > _IDEAL_CHOKE * self.flat.circuit.z0 and each.role is Role.PARASITIC:
                # In amperes, its row would outweigh all others by 30 decades, and its rounding would look like growth.
                henries = _USUAL_COIL * self.flat.circuit.z0
                branch = self._branch(each.name, across, math.sqrt(henries / each.value))
                self._stamp(branch, branch, c=-henries)
            case "l":
                branch = self._branch(each.name, across)
                ohms = min(LOOP_DECAY * each.value, _MOST_LOOP_LOSS * self.flat.circuit.z0)
                self._stamp(branch, branch, -ohms, -each.value)
            case "k":
                first, other = (self._current_of(name, each) for name in each.references)
                mutual = each.value * math.sqrt(abs(math.prod(self._by_name[name].value for name in each.references)))
                self._stamp(first, other, c=-mutual)
                self._stamp(other, first, c=-mutual)
            case "v":
                self.sources.append((self._branch(each.name, across), each))
            case "i":
                self.sources.append((across[::-1], each))
            case "g" | "f" | "e" | "h":
                control = second if each.kind in "eg" else self._current_of(each.references[0], each)
                rows = across if each.kind in "gf" else self._branch(each.name, across)[::-1]
                self._stamp(rows, control, each.value)
            case "t":
                self._line(each, across, second)
            case "d":
                if ohms := junction_law.series_resistance(each):
                    inner = self._index(f"{each.name}#internal")
                    self._resistor(each.name, (across[0], inner), ohms)
                    across = (inner, across[1])
                self._channels.append((across, across))
            case kind if kind == BLOCK:
                self._block(each, nodes)
            case kind if kind == COPPER:
                self._copper_owners.append(self._owner)
            case kind if kind == LAPLACE:
                self._gain(each, across)
            case _:
                self._behavioural(each, across)

    def _copper(self, owner: int) -> Real:
        """Its stamps, as columns of the table of entries. Its inner unknowns come last."""
        each = self.flat.elements[owner]
        assert each.copper is not None
        pattern, first = pattern_of(each.copper.cards), len(self.unknowns)
        #: The place of each unknown of the copper's pattern. Ground is -1.
        self.copper_places = places = np.array(
            [*map(self._index, each.nodes), *range(first, first + len(pattern.inner))]
        )
        self.unknowns.update(zip(pattern.inner, range(first, first + len(pattern.inner)), strict=True))
        table = np.zeros((6, len(pattern.rows)))
        table[:4], table[5] = (places[pattern.rows], places[pattern.columns], *pattern.numbers(each.copper)), owner
        self._copper_kept = (table[:2] != _EARTH).all(axis=0)
        return table[:, self._copper_kept]

    def with_copper(self, copper: CopperBlock) -> "Equations":
        """The same equations with other values of their copper."""
        other, g, c = copy.copy(self), self.stamps.g.copy(), self.stamps.c.copy()
        for whole, own in zip((g, c), pattern_of(copper.cards).numbers(copper), strict=True):
            whole[self.copper_stamps] = own[self._copper_kept]
        other.flat, other.stamps = self.flat.with_copper(copper), replace(self.stamps, g=g, c=c)
        return other

    def _sensed_by(self, each: Element, kind: str, *names: str) -> _Pair:
        return (self._index(names[0]), self._index(names[1])) if kind == "v" else self._current_of(names[0], each)

    def _first_law(self, each: Element, count: int) -> int:
        """Where the `count` entries of an element's response begin. Equal responses are worked out once."""
        if (response := FrequencyResponse.of(each)) not in self._responses:
            self._responses[response], self._laws = self._laws, self._laws + count
        return self._responses[response]

    def _stamp_with_law(self, rows: _Pair, columns: _Pair, g: float, law: int) -> None:
        first = len(self._entries)
        self._stamp(rows, columns, g)
        self._law_of |= dict.fromkeys(range(first, len(self._entries)), law)

    def _gain(self, each: Element, across: _Pair) -> None:
        """A current has a row of its own too, so that a gain which is huge near DC swamps no neighbour."""
        if "voltage" in each.parameters:
            row = self._branch(each.name, across)
        else:
            row = (self._index(f"{each.name}#branch"), _EARTH)
            self._stamp(across, row, 1.0)
            self._stamp(row, row, 1.0)
        for law, control in enumerate(each.controls, self._first_law(each, len(each.controls))):
            self._stamp_with_law(row, self._sensed_by(each, *control), -each.value, law)

    def _block(self, each: Element, nodes: list[int]) -> None:
        """At each port, v - Z0·i is the sum over all ports of S·(v + Z0·i). That holds for shorts and opens too."""
        assert isinstance(each.law, FrequencyTable | UniformLine)
        ohms = each.value * (each.law.ohms if isinstance(each.law, FrequencyTable) else each.law.reference)
        pairs = [(nodes[n], nodes[n + 1]) for n in range(0, len(each.nodes), 2)]
        ports = [(across, self._branch(f"{each.name}#{n}", across)) for n, across in enumerate(pairs)]
        law = self._first_law(each, len(ports) ** 2)
        for _, row in ports:
            self._stamp(row, row, -ohms)
            for voltage, current in ports:
                self._stamp_with_law(row, voltage, _LINE_LOSS - 1, law)
                self._stamp_with_law(row, current, (_LINE_LOSS - 1) * ohms, law)
                law += 1

    def _behavioural(self, each: Element, across: _Pair) -> None:
        assert each.expression is not None
        rows = self._branch(each.name, across)[::-1] if "voltage" in each.parameters else across
        first = len(self._channels)
        for control in each.controls or [("v", GROUND, GROUND)]:
            self._channels.append((rows, self._sensed_by(each, *control)))
        self.expressions.append((each, slice(first, len(self._channels))))

    def _line(self, each: Element, near: _Pair, far: _Pair) -> None:
        """At each end, v - Z0·i is what v + Z0·i was at the other end one delay before."""
        ends = [(across, self._branch(f"{each.name}#{n}", across)) for n, across in enumerate((near, far))]
        for (_, row), (voltage, current) in (ends, ends[::-1]):
            self._stamp(row, row, -each.value)
            wave, delay = [(voltage, 1.0), (current, each.value)], each.parameters["td"]
            for columns, weight in wave:
                self._stamp(row, columns, -weight * (1 - _LINE_LOSS), delay=delay)

    def excitation(self, fm: float, order: int) -> Complex:
        """The sources' right-hand side at harmonics -order .. order; shape (harmonics, unknowns)."""
        side = np.zeros((order + 1, self.size + 1), complex)
        for (plus, minus), each in self.sources:
            assert each.source is not None
            coefficients = each.value * each.source.harmonics(fm, order)
            side[:, plus] += coefficients
            side[:, minus] -= coefficients
        return np.concatenate((side[:0:-1].conj(), side))[:, :-1]

    @cached_property
    def is_current(self) -> NDArray[np.bool_]:
        """Which of the unknowns are currents."""
        return np.array([name.endswith("#branch") for name in self.unknowns])

    @property
    def has_expressions(self) -> bool:
        """Whether some channel is a user's expression, which may be far less smooth than a junction."""
        return bool(self.expressions)

    def respond(self, sensed: Real, times: Real) -> Response:
        """The channels' currents, charges and derivatives when they sense `sensed`, shape (channels, times)."""
        count = self.junction_count
        if count == len(sensed) and count:
            return Response(*self.junctions.respond(sensed))
        current, charge, conductance, capacitance = parts = np.zeros((4, *sensed.shape))
        if count:
            parts[:, :count] = self.junctions.respond(sensed[:count])
        for each, channels in self.expressions:
            assert each.expression is not None
            width = channels.stop - channels.start
            stepped = sensed[channels, None, :] + 1j * _COMPLEX_STEP * np.eye(width)[:, :, None]
            found = np.broadcast_to(
                each.value * steady_form(each.expression).at(list(stepped), times), stepped.shape[1:]
            )
            values, slopes = (charge, capacitance) if each.kind == CHARGE else (current, conductance)
            # The element's first channel carries all of its value.
            values[channels.start], slopes[channels] = found[0].real, found.imag / _COMPLEX_STEP
        return Response(current, charge, conductance, capacitance)
