"""The land pattern of each package, in millimetres. A point is x + jy, with y down, seen from the part's own face.

The lands are circgen's own, and are small, since each is a capacitor in the circuit.
"""

from dataclasses import dataclass, replace

LIBRARY = "circgen"
#: From a body or a land to the edge of its courtyard.
_MARGIN = 0.125
#: From a diode's cathode to the middle of the silkscreen's tick on each side of it.
_TICK_GAP = 0.2
SILK_WIDTH = 0.15


@dataclass(frozen=True)
class Land:
    """One pad: a rectangle, or a disc round a plated hole."""

    number: str
    at: complex
    size: complex
    drill: float = 0.0
    is_behind: bool = False  #: on the other face


@dataclass(frozen=True)
class LandPattern:
    """A footprint. A two-pin part lies along x, with pad 1 first."""

    name: str
    lands: tuple[Land, ...]
    body: complex  #: its length and width, round the origin
    courtyard: complex  #: likewise
    marks: tuple[tuple[complex, complex], ...] = ()  #: lines of the silkscreen

    @property
    def length(self) -> float:
        """The room that it takes along x."""
        return self.courtyard.real

    @property
    def width(self) -> float:
        """The room that it takes along y."""
        return self.courtyard.imag


def _pattern(name: str, body: complex, *lands: Land, marks: tuple[tuple[complex, complex], ...] = ()) -> LandPattern:
    x = max(body.real / 2, *(abs(land.at.real) + land.size.real / 2 for land in lands))
    y = max(body.imag / 2, *(abs(land.at.imag) + land.size.imag / 2 for land in lands))
    y = max([y + _MARGIN, *(abs(start.imag) + 0.7 * SILK_WIDTH for start, _ in marks)])
    return LandPattern(name, lands, body, complex(round(2 * (x + _MARGIN), 3), round(2 * y, 3)), marks)


def _chip(name: str, body: complex, pitch: float, land: complex) -> LandPattern:
    return _pattern(name, body, Land("1", -pitch / 2, land), Land("2", pitch / 2, land))


def _diode(name: str, body: complex, pitch: float, land: complex) -> LandPattern:
    start, end, y = -(pitch + land.real) / 2, -(pitch - land.real) / 2, land.imag / 2 + _TICK_GAP
    ticks = tuple((complex(start, side), complex(end, side)) for side in (-y, y))
    return _pattern(name, body, *_chip(name, body, pitch, land).lands, marks=ticks)


#: By size: the body, the lands' pitch and a land. A wire-wound coil is wider than a capacitor or a resistor.
_COILS = {
    "0201": (0.6 + 0.45j, 0.6, 0.32 + 0.45j),
    "0402": (1.15 + 0.65j, 0.9, 0.5 + 0.65j),
    "0603": (1.8 + 1.1j, 1.35, 0.7 + 1.0j),
    "0805": (2.3 + 1.75j, 1.85, 1.0 + 1.75j),
    "1008": (2.9 + 2.8j, 2.3, 1.05 + 2.5j),
    "1206": (3.55 + 2.15j, 2.9, 1.1 + 1.95j),
    "1812": (4.95 + 3.8j, 4.15, 1.15 + 3.3j),
}
_CHIPS = {
    "0201": (0.6 + 0.3j, 0.6, 0.32 + 0.35j),
    "0402": (1.05 + 0.55j, 0.9, 0.5 + 0.55j),
    "0603": (1.7 + 0.9j, 1.4, 0.7 + 0.85j),
    "0805": (2.1 + 1.35j, 1.85, 0.85 + 1.35j),
    "1206": (3.35 + 1.75j, 2.95, 1.0 + 1.7j),
    "1812": (4.7 + 3.4j, 4.15, 1.15 + 3.3j),
}
_LEAD = 0.9 + 0.7j
PAIR = _pattern(
    "SOT-23", 1.4 + 3j, Land("1", -1 - 0.95j, _LEAD), Land("2", -1 + 0.95j, _LEAD), Land("3", 1 + 0j, _LEAD)
)
#: On the back, a pair's anodes lie the other way round. Its two diodes are alike, so their numbers change places.
PAIR_ON_BACK = replace(
    PAIR, name="SOT-23_anodes_exchanged", lands=tuple(replace(each, at=each.at.conjugate()) for each in PAIR.lands)
)

#: The lands of an edge SMA end this far from the board's edge, as all copper does. The edge is towards +x.
EDGE_CLEARANCE = 0.5
_LEG = 4.4 + 2.4j
SMA = _pattern(
    "SMA_EdgeMount",
    4.4 + 10.2j,
    Land("1", 0j, 4.4 + 1.8j),
    *(Land("2", side * 4j, _LEG, is_behind=is_behind) for side in (-1, 1) for is_behind in (False, True)),
)
HEADER = _pattern(
    "PinHeader_1x02_P2.54mm", 5.1 + 2.55j, Land("1", -1.27, 1.7 + 1.7j, 1.0), Land("2", 1.27, 1.7 + 1.7j, 1.0)
)
#: Its body is the screw's head.
MOUNTING_HOLE = _pattern("MountingHole_M2.5", 5 + 5j, Land("1", 0j, 4.6 + 4.6j, 2.7))

#: By the start of the name of the same package's footprint in KiCad's own libraries.
_BY_STANDARD_NAME = {
    **{f"L_{size}": _chip(f"L_{size}", *lands) for size, lands in _COILS.items()},
    **{f"{kind}_{size}": _chip(f"{kind}_{size}", *lands) for kind in "CR" for size, lands in _CHIPS.items()},
    "D_SOD-523": _diode("D_SOD-523", 1.25 + 0.85j, 1.4, 0.55 + 0.5j),
    "D_SOD-323": _diode("D_SOD-323", 1.8 + 1.35j, 2.2, 0.7 + 0.55j),
    "D_SOD-882": _diode("D_SOD-882", 1.05 + 0.65j, 0.7, 0.4 + 0.65j),
    "SOT-23": PAIR,
    "SMA_": SMA,
    "PinHeader_1x02_P2.54mm": HEADER,
}
PATTERNS = {each.name: each for each in (*_BY_STANDARD_NAME.values(), PAIR_ON_BACK, MOUNTING_HOLE)}


def pattern_for(standard_footprint: str) -> LandPattern | None:
    """Our pattern for the package that has this ``LIBRARY:NAME`` in KiCad's libraries, if there is one."""
    name = standard_footprint.rpartition(":")[2]
    return next((each for start, each in _BY_STANDARD_NAME.items() if name.startswith(start)), None)
