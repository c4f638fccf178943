"""What a floor plan draws. A point is x + jy in millimetres from the board's centre, seen from the front, y down."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import shapely

from circgen.layout.plan.land_patterns import MOUNTING_HOLE, Land, LandPattern
from circgen.layout.stackups import SoldStackup

FRONT, BACK = "F", "B"
CLEARANCE, VIA_DIAMETER, VIA_DRILL = 0.2, 0.6, 0.3


def towards(degrees: float) -> complex:
    """The unit step at this angle, clockwise from the right."""
    return cmath.rect(1, math.radians(degrees))


def hexagon(apothem: float) -> list[complex]:
    """The corners of the hexagon whose sides face the spokes."""
    return [apothem / math.cos(math.pi / 6) * towards(30 + 60 * n) for n in range(6)]


def polygon(corners: list[complex]) -> shapely.Polygon:
    """The polygon with these corners."""
    return shapely.Polygon([(corner.real, corner.imag) for corner in corners])


def rectangle(centre: complex, size: complex, direction: complex = 1) -> list[complex]:
    """The corners of a rectangle whose length, the real part of `size`, lies along `direction`."""
    return [centre + direction * half / 2 for half in (size, size.conjugate(), -size, -size.conjugate())]


def disc(centre: complex, diameter: float) -> shapely.Polygon:
    """A polygon of 24 sides that just covers the disc."""
    return shapely.Point(centre.real, centre.imag).buffer(diameter / 2 / math.cos(math.pi / 24), quad_segs=6)


@dataclass(frozen=True)
class Mounted:
    """A footprint in its place."""

    designator: str
    pattern: LandPattern
    nodes: dict[str, str]  #: by pad number
    face: str = FRONT
    at: complex = 0j
    direction: complex = 1  #: of the pattern's x

    def centre_of(self, land: Land) -> complex:
        """Where one of its lands lies on the board."""
        return self.at + self.direction * (land.at if self.face == FRONT else land.at.conjugate())

    def faces_of(self, land: Land) -> tuple[str, ...]:
        """The faces on which one of its lands has copper."""
        return tuple(face for face in (FRONT, BACK) if land.drill or (face != self.face) == land.is_behind)

    def outline_of(self, land: Land) -> shapely.Polygon:
        """The copper of one of its lands."""
        centre = self.centre_of(land)
        return disc(centre, land.size.real) if land.drill else polygon(rectangle(centre, land.size, self.direction))

    @property
    def courtyard(self) -> shapely.Polygon:
        """The room that it takes."""
        if self.pattern is MOUNTING_HOLE:
            return disc(self.at, self.pattern.length)
        return polygon(rectangle(self.at, self.pattern.courtyard, self.direction))


@dataclass(frozen=True)
class Track:
    """A straight track."""

    node: str
    face: str
    start: complex
    end: complex
    width: float

    @property
    def outline(self) -> shapely.Polygon:
        """Its copper."""
        line = shapely.LineString([(end.real, end.imag) for end in (self.start, self.end)])
        return line.buffer(self.width / 2, quad_segs=6)


@dataclass(frozen=True)
class Legend:
    """One line of text on the silkscreen, centred at `at`."""

    text: str
    face: str
    at: complex
    direction: complex
    height: float = 0.9

    @property
    def outline(self) -> shapely.Polygon:
        """About the room that it takes."""
        return polygon(rectangle(self.at, self.height * complex(0.9 * len(self.text), 1.2), self.direction))


@dataclass
class Artwork:
    """A whole board: a hexagon, with two ground planes inside."""

    stackup: SoldStackup
    apothem: float = 0.0  #: from its centre to each edge
    parts: list[Mounted] = field(default_factory=list)
    tracks: list[Track] = field(default_factory=list)
    vias: list[tuple[str, complex]] = field(default_factory=list)  #: each with its node
    patches: list[tuple[str, str, shapely.Polygon]] = field(default_factory=list)  #: each with its node and its face
    legends: list[Legend] = field(default_factory=list)
    cut_outs: list[list[complex]] = field(default_factory=list)  #: of the front's plane

    def copper(self, face: str) -> Iterator[tuple[str, shapely.Polygon]]:
        """Each land, track, patch and via of one face, with its node."""
        for part in self.parts:
            for land in part.pattern.lands:
                if face in part.faces_of(land):
                    yield part.nodes[land.number], part.outline_of(land)
        yield from ((track.node, track.outline) for track in self.tracks if track.face == face)
        yield from ((node, outline) for node, own, outline in self.patches if own == face)
        yield from ((node, disc(at, VIA_DIAMETER)) for node, at in self.vias)
