"""Placing the parts: one junction on each face, and six spokes that lead from it to the connectors.

The tanks lie at the centre, and the RF and modulation spokes alternate round them. Each spoke is a ladder that follows
the circuit's own nodes: a series part lies along it, and the shunt parts across it. No track has to cross another.
In a spoke's own frame, a point is r + jt: r outwards, and t clockwise.
"""

import math
from dataclasses import dataclass, replace

from circgen.circuit.element import GROUND
from circgen.design.topologies import Topology
from circgen.layout.plan.artwork import BACK, FRONT, Mounted, towards

RAIL = "rail"
FACES = {"u": FRONT, "l": BACK}
#: The room that a via takes, and the least that a shunt part beside a spoke is given.
_VIA, _LANE = 0.8, 0.9
_ROOT_3 = math.sqrt(3)

#: By key and place, as a `Component` has them.
Parts = dict[tuple[str, str], Mounted]


@dataclass(frozen=True)
class Bend:
    """A point through which a node's tracks pass."""

    node: str
    face: str
    at: complex


@dataclass(frozen=True)
class Spoke:
    """Where a ladder ends, and its connector's line begins."""

    connector: Mounted
    axis: complex
    end: float


@dataclass(frozen=True)
class _Tank:
    """The parts of one tank that lie at the centre. A series tank's coil is not among them: it starts an RF spoke."""

    varactors: list[Mounted]  #: two, or one pair
    coil: Mounted | None
    anodes: tuple[str, str]  #: that of the tank's own port first
    cathode: str

    @property
    def width(self) -> float:
        """Of its varactors, side by side."""
        return sum(each.pattern.width for each in self.varactors)


@dataclass(frozen=True)
class _Rung:
    """The parts that meet at one step of a ladder, on either face. Each has the node at which it joins the ladder."""

    series: list[tuple[Mounted, str]]
    shunts: list[tuple[Mounted, str]]

    @property
    def lane(self) -> float:
        """How far from the spoke a shunt part or a via lies, when it is alongside."""
        return (max(_largest(self.series).imag, _LANE) + max(_largest(self.shunts).imag, _LANE)) / 2

    @property
    def reach(self) -> float:
        """How far from the spoke its parts end, with the shunt ones alongside."""
        return self.lane + _largest(self.shunts).imag / 2 if self.shunts else _largest(self.series).imag / 2


def _far_node(part: Mounted, near: str) -> str:
    return next(node for node in part.nodes.values() if node != near)


def _largest(parts: list[tuple[Mounted, str]]) -> complex:
    """The length and the width of the room that holds any of the parts."""
    rooms = [0j, *(part.pattern.courtyard for part, _ in parts)]
    return complex(max(room.real for room in rooms), max(room.imag for room in rooms))


def _lead(part: Mounted) -> float:
    """From an end of a part's courtyard to the centre of the land there."""
    return part.pattern.length / 2 + part.pattern.lands[0].at.real


class Arrangement:
    """The places of a circuit's parts, all but the connectors', and of the vias and bends that go with them."""

    def __init__(self, topology: Topology, parts: Parts) -> None:
        self.placed: list[Mounted] = []
        self.vias: list[tuple[str, complex]] = []
        self.bends: list[Bend] = []
        self.spokes: list[Spoke] = []
        #: For each modulation spoke, its axis and the bends of the bias, from a part's land outwards.
        self.feeds: list[tuple[complex, list[Bend]]] = []
        self._topology, self._left, self._axis = topology, dict(parts), 1 + 0j
        tanks = [{FACES[side]: self._take_tank(f"{side}{n}") for side in topology.sides} for n in (1, 2, 3)]
        every = [tank for by_face in tanks for tank in by_face.values()]
        #: The nodes of the rings of parallel tanks, whose inductance matters more than their capacitance.
        self.ring = [node for tank in every if tank.coil for node in (tank.anodes[0], tank.cathode)]
        # An RF spoke starts at the anodes on its two sides, which in a ring are one node.
        inlets = [
            self._rung({face: [tank.anodes[0], tanks[n - 1][face].anodes[1]] for face, tank in tanks[n].items()})
            for n in range(3)
        ]
        chokes = [self._rung({face: [tank.cathode] for face, tank in by_face.items()}) for by_face in tanks]
        widths = [tank.width for tank in every] + [tank.coil.pattern.length for tank in every if tank.coil]
        widths += [_largest(rung.series).imag for rung in chokes]
        rf_start = (max(widths) + max(rung.reach for rung in inlets)) / _ROOT_3
        tanks_end = self._place_tanks(tanks)
        for n in (1, 2, 3):
            self._axis = towards(60 + 120 * n)
            self._ladder(self._left.pop(("port", str(n))), inlets[n - 1], rf_start, is_tight=True)
            self._axis *= towards(60)
            self._ladder(self._left.pop(("Vm", str(n))), chokes[n - 1], tanks_end)
        self.supply = self._left.pop(("Vdc", ""))
        assert not self._left, f"the floor plan has no place for {list(self._left)}"

    def _take_tank(self, place: str) -> _Tank:
        varactors = [self._left.pop(key) for end in ("", "a", "b") if (key := ("varactor", place + end)) in self._left]
        coil = self._left.pop(("L0", place)) if self._topology.has_parallel_tanks else None
        first, *second = (each.nodes for each in varactors)
        if second:
            return _Tank(varactors, coil, (first["2"], second[0]["2"]), first["1"])
        return _Tank(varactors, coil, (first["1"], first["2"]), first["3"])

    def _place_tanks(self, tanks: list[dict[str, _Tank]]) -> float:
        """A triangle of coils, or a bare star point, and the varactors round it. Returns where they end."""
        every = [(n, face, tank) for n, by_face in enumerate(tanks, 1) for face, tank in by_face.items()]
        coil = _largest([(tank.coil, "") for *_, tank in every if tank.coil])
        start = max(coil.real / 2 / _ROOT_3 + coil.imag, *(tank.width / 2 / _ROOT_3 for *_, tank in every))
        for n, face, tank in every:
            self._axis = towards(120 + 120 * n)
            if tank.coil:
                corner = complex(start - tank.coil.pattern.width / 2, -tank.coil.pattern.length / 2)
                self._put(replace(tank.coil, face=face), tank.anodes[0], corner, 1j)
            elif n == 1:
                self.bends.append(Bend(tank.anodes[1], face, 0j))
            for varactor, anode, side in zip(tank.varactors, tank.anodes, (-1, 1), strict=False):
                lane = side * (tank.width - varactor.pattern.width) / 2
                self._put(replace(varactor, face=face), anode, complex(start, lane), 1)
        return start + max(tank.varactors[0].pattern.length for *_, tank in every)

    def _put(self, part: Mounted, near: str, start: complex, heading: complex) -> complex:
        """Lay a part from `start` along `heading`, its land of the node `near` first. Returns the other's centre."""
        length = part.pattern.length
        direction = self._axis * (heading if part.nodes["1"] == near else -heading)
        self.placed.append(replace(part, at=self._axis * (start + heading * length / 2), direction=direction))
        return start + heading * (length - _lead(part))

    def _via(self, node: str, at: complex) -> None:
        self.vias.append((node, self._axis * at))

    def _rung(self, nodes: dict[str, list[str]]) -> _Rung:
        """Take the coils, capacitors and resistors that are left at these nodes, which are by face."""
        rung = _Rung([], [])
        for face, own in nodes.items():
            for (key, place), part in list(self._left.items()):
                near = next((node for node in own if node in part.nodes.values()), None)
                if near and key[0] in "LCR":
                    is_shunt = key == "RB" or _far_node(part, near) in (GROUND, RAIL)
                    (rung.shunts if is_shunt else rung.series).append((replace(part, face=face), near))
                    del self._left[key, place]
        return rung

    def _ladder(self, connector: Mounted, rung: _Rung, r: float, is_tight: bool = False) -> None:
        """Place rung after rung from `r` outwards. A tight first rung has its shunt parts alongside."""
        free = 0.0  # beside the spoke, from here outwards
        while True:
            series, shunt = _largest(rung.series), _largest(rung.shunts)
            if is_tight:
                for part, near in rung.shunts:
                    self._put(part, near, complex(r, -rung.lane), 1)
                end = r + max(series.real, shunt.real)
            elif rung.shunts:
                r, free = self._across(connector, rung, max(r, free))
                end = r + max(series.real, shunt.imag, _VIA)
            else:
                r = max(r, free) if series.imag > _LANE else r
                end = r + series.real
            for part, near in rung.series:
                self._put(part, near, complex(r), 1)
            nodes = {part.face: [_far_node(part, near)] for part, near in rung.series}
            do_faces_meet = len(nodes) == 2 and nodes[FRONT] == nodes[BACK]
            if do_faces_meet or (is_tight and rung.shunts):
                # The shunt parts' ground, and the way from one plane to the other for a via's return current
                self._via(GROUND, complex(end + _VIA / 2, -(rung.lane if is_tight else _LANE)))
                free = max(free, end + _VIA)
            if do_faces_meet:
                self._via(nodes.pop(BACK)[0], complex(end + _VIA / 2))
                end += _VIA
            if not rung.series:
                self.spokes.append(Spoke(connector, self._axis, max(end, free)))
                return
            rung, r, is_tight = self._rung(nodes), end, False

    def _across(self, connector: Mounted, rung: _Rung, r: float) -> tuple[float, float]:
        """Lay a rung's shunt parts across the spoke. Returns where the rung starts, and where they end."""
        beside, width = max(_largest(rung.series).imag, _LANE) / 2, max(_largest(rung.shunts).imag, _VIA)
        sides: dict[int, list[tuple[Mounted, str]]] = {1: [], -1: []}
        for part, near in rung.shunts:
            sides[-1 if any(other.face == part.face for other, _ in sides[1]) else 1].append((part, near))
        r = max(r, _ROOT_3 * (beside + _largest(rung.shunts).real + _VIA))  # inside the spoke's own 60°
        middle = r + max([width / 2, *(_lead(part) for part, _ in rung.series)])
        end = middle + width / 2
        if not rung.series:
            self.bends.append(Bend(connector.nodes["1"], FRONT, self._axis * middle))
        for side, parts in sides.items():
            for part, near in parts:
                land = self._put(part, near, complex(middle, side * beside), side * 1j)
                if (far := _far_node(part, near)) == RAIL:
                    end = self._bypass(connector, part.face, land, end)
                else:
                    self._via(far, complex(middle, side * (beside + _largest(parts).real + _VIA / 2)))
        return r, end

    def _bypass(self, connector: Mounted, face: str, land: complex, r: float) -> float:
        """Lay the bias's bypass capacitor just outside `land`, where the bias enters. Returns where it ends."""
        bends = [land]
        key = next((key for key in self._left if key[0] == "Cdc"), None)
        if key:
            part, side = replace(self._left.pop(key), face=face), math.copysign(1, land.imag)
            start, width = abs(land.imag) - _lead(part), max(part.pattern.width, _VIA)
            middle = max(r, _ROOT_3 * (start + part.pattern.length + _VIA)) + width / 2
            self._put(part, RAIL, complex(middle, side * start), side * 1j)
            self._via(GROUND, complex(middle, side * (start + part.pattern.length + _VIA / 2)))
            bends, r = [land, complex(middle, land.imag)], middle + width / 2
        self.feeds.append((self._axis, [Bend(RAIL, face, self._axis * at) for at in bends]))
        return r
