"""A board's copper, as the extraction takes it. Lengths are in metres, and every layer is seen from the front."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

#: A terminal is a square of this side at its pad's centre, cut to the pad.
TERMINAL_SIDE = 0.3e-3
EPSILON_0, MU_0, LIGHT_SPEED = 8.8541878e-12, 1.2566371e-6, 299792458.0


@dataclass(frozen=True)
class Dielectric:
    """One sheet of core, prepreg or solder mask."""

    thickness: float
    permittivity: float  #: relative
    loss_tangent: float = 0.0


@dataclass(frozen=True)
class Layer:
    """One layer of copper."""

    name: str
    thickness: float


@dataclass(frozen=True)
class Stackup:
    """The layers from the front to the back. The plane of an outer layer is the layer next to it."""

    layers: tuple[Layer, ...]
    dielectrics: tuple[tuple[Dielectric, ...], ...]  #: the sheets between each layer and the next, front first
    masks: tuple[Dielectric | None, Dielectric | None] = (None, None)  #: solder mask on the front and on the back


@dataclass(frozen=True)
class Shape:
    """Copper of one net on one layer: a pad, a track, a via's ring or a zone's fill. Shapes may overlap."""

    layer: str
    net: str
    outline: BaseGeometry  #: a polygon or several, with any holes


@dataclass(frozen=True)
class Via:
    """A plated hole, of a via or a through-hole pad. It joins its net's shapes on each layer that it passes."""

    net: str
    x: float
    y: float
    drill: float  #: diameter
    layers: tuple[str, str] | None = None  #: its first and last layer; None for the whole board


@dataclass(frozen=True)
class Terminal:
    """Where a part or a port joins the copper: at the centre of a pad on an outer layer."""

    name: str
    layer: str
    net: str
    x: float
    y: float
    pad: BaseGeometry  #: the pad's outline, which is among the shapes too
    angle: float = 0.0  #: of the square, in radians from x towards y


@dataclass(frozen=True)
class Copper:
    """All the copper of a board. The planes are the shapes of the net `ground`, with their cut-outs as holes."""

    stackup: Stackup
    shapes: tuple[Shape, ...]
    vias: tuple[Via, ...]
    terminals: tuple[Terminal, ...]
    ground: str
