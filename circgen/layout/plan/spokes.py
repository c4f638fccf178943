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
class _Rung:
    """The parts that meet at one step of a ladder, on either face. Each has the node at which it joins the ladder."""

    series: list[tuple[Mounted, str]]
    shunts: list[tuple[Mounted, str]]

    @property
    def lane(self) -> float:
        """How far from the spoke a shunt part or a via lies, when it is alongside."""
        return (max(_largest(self.series).imag, _LANE) + max(_largest(self.shunts).imag, _LANE)) / 2


def _far_node(part: Mounted, near: str) -> str:
    return next(node for node in part.nodes.values() if node != near)


def _largest(parts: list[tuple[Mounted, str]]) -> complex:
    """The length and the width of the room that holds any of the parts."""
    rooms = [0j, *(part.pattern.courtyard for part, _ in parts)]
    return complex(max(room.real for room in rooms), max(room.imag for room in rooms))


def _lead(part: Mounted) -> float:
    """From an end of a part's courtyard to the centre of the land there."""
    return part.pattern.length / 2 + part.pattern.lands[0].at.real


class Placement:
    """The places of a circuit's parts, all but the connectors', and of the vias and bends that go with them."""

    def __init__(self, topology: Topology, parts: Parts) -> None:
        self.placed: list[Mounted] = []
        self.vias: list[tuple[str, complex]] = []
        self.bends: list[Bend] = []
        self.spokes: list[Spoke] = []
        #: For each modulation spoke, its axis and the bends of the bias, from a part's land outwards.
        self.feeds: list[tuple[complex, list[Bend]]] = []
        self._topology, self._left, self._axis = topology, dict(parts), 1 + 0j
        tanks = [self._tanks(n) for n in (1, 2, 3)]
        anodes = [{face: [nodes[0], tanks[n - 1][face][1]] for face, nodes in tanks[n].items()} for n in range(3)]
        cathodes = [{face: [nodes[2]] for face, nodes in tank.items()} for tank in tanks]
        #: The nodes of the rings of parallel tanks, whose inductance matters more than their capacitance.
        self.ring = [
            node for tank in tanks for nodes in tank.values() for node in nodes[::2] if topology.has_parallel_tanks
        ]
        first, chokes = ([self._rung(each) for each in nodes] for nodes in (anodes, cathodes))
        # An RF spoke begins where it has room between the tanks on its two sides.
        half = max(self._tank_width(), *(_largest(rung.series).imag for rung in chokes)) / 2
        reach = max(
            max(_largest(rung.series).imag / 2, (rung.lane + _largest(rung.shunts).imag / 2) * bool(rung.shunts))
            for rung in first
        )
        tanks_end = self._place_tanks()
        for n in (1, 2, 3):
            self._axis = towards(60 + 120 * n)
            self._ladder(self._left.pop(("port", str(n))), first[n - 1], (2 * half + reach) / _ROOT_3, is_tight=True)
            self._axis *= towards(60)
            self._ladder(self._left.pop(("Vm", str(n))), chokes[n - 1], tanks_end)
        self.supply = self._left.pop(("Vdc", ""))
        assert not self._left, f"the floor plan has no place for {list(self._left)}"

    def _varactors(self, place: str) -> list[Mounted]:
        return [self._left[key] for end in ("", "a", "b") if (key := ("varactor", place + end)) in self._left]

    def _tanks(self, n: int) -> dict[str, list[str]]:
        """By face, the nodes of tank n's two anodes and its cathode."""
        found = {}
        for side in self._topology.sides:
            first, *second = (each.nodes for each in self._varactors(f"{side}{n}"))
            found[FACES[side]] = [first["2"], second[0]["2"], first["1"]] if second else [first[pad] for pad in "123"]
        return found

    def _places(self) -> list[tuple[int, str]]:
        return [(n, f"{side}{n}") for n in (1, 2, 3) for side in self._topology.sides]

    def _tank_width(self) -> float:
        widths = [sum(each.pattern.width for each in self._varactors(place)) for _, place in self._places()]
        if self._topology.has_parallel_tanks:
            widths += [self._left["L0", place].pattern.length for _, place in self._places()]
        return max(widths)

    def _place_tanks(self) -> float:
        """A triangle of coils, or a bare star point, and the varactors round it. Returns where they end."""
        places, is_ring = self._places(), self._topology.has_parallel_tanks
        coils = [self._left["L0", place] for _, place in places if is_ring]
        coil = _largest([(each, "") for each in coils])
        inner = coil.real / 2 / _ROOT_3
        side_by_side = max(sum(each.pattern.width for each in self._varactors(place)) for _, place in places)
        start, end = max(inner + coil.imag, side_by_side / 2 / _ROOT_3), 0.0
        for n, place in places:
            self._axis, face = towards(120 + 120 * n), FACES[place[0]]
            varactors = self._varactors(place)
            anodes = (
                [varactors[0].nodes[pad] for pad in "12"] if len(varactors) == 1 else [d.nodes["2"] for d in varactors]
            )
            if is_ring:
                part = self._left.pop(("L0", place))
                middle = start - part.pattern.width / 2
                self._put(replace(part, face=face), anodes[0], complex(middle, -part.pattern.length / 2), 1j)
            elif n == 1:
                self.bends.append(Bend(anodes[1], face, 0j))
            for varactor, anode, side in zip(varactors, anodes, (-1, 1), strict=False):
                lane = side * varactor.pattern.width / 2 * (len(varactors) - 1)
                self._put(replace(varactor, face=face), anode, complex(start, lane), 1)
                end = max(end, start + varactor.pattern.length)
        for key in [key for key in self._left if key[0] == "varactor"]:
            del self._left[key]
        return end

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
                is_ring_coil = key == "L0" and self._topology.has_parallel_tanks
                near = next((node for node in own if node in part.nodes.values()), None)
                if near and key[0] in "LCR" and not is_ring_coil:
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
