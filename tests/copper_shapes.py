"""Small boards for the extraction's tests, drawn in millimetres, and closed forms to check them by."""

import math
from dataclasses import replace

import numpy as np
import shapely
from shapely import affinity

from circgen.copper.geometry import Copper, Dielectric, Layer, Shape, Stackup, Terminal, Via

MM = 1e-3
LIGHT, MU_0, EPSILON_0 = 299792458.0, 4e-7 * math.pi, 8.854187817e-12


def in_metres(outline):
    return affinity.scale(outline, MM, MM, origin=(0, 0))


class Board:
    """Two layers, or four with a `core`. All but F.Cu, and B.Cu of four, are planes unless `plane` draws them."""

    def __init__(self, height=0.5, er=4.4, copper=0.035, tan=0.0, core=None, mask=None):
        self.names = ["F.Cu", "In1.Cu", "In2.Cu", "B.Cu"] if core else ["F.Cu", "B.Cu"]
        gaps = [(Dielectric(each * MM, er, tan),) for each in ([height, core, height] if core else [height])]
        mask = mask and Dielectric(mask[0] * MM, mask[1])
        self.stackup = Stackup(tuple(Layer(name, copper * MM) for name in self.names), tuple(gaps), (mask, mask))
        self.planes = dict.fromkeys(self.names[1:3], shapely.box(-200, -200, 200, 200))
        self.shapes, self.vias, self.terminals = [], [], []

    def draw(self, net, outline, layer="F.Cu"):
        self.shapes.append(Shape(layer, net, in_metres(outline)))
        return self

    def track(self, net, width, *points, layer="F.Cu", cap="flat"):
        return self.draw(net, shapely.LineString(points).buffer(width / 2, cap_style=cap), layer)

    def pad(self, name, net, x, y, size=(0.6, 0.6), layer="F.Cu"):
        outline = shapely.box(x - size[0] / 2, y - size[1] / 2, x + size[0] / 2, y + size[1] / 2)
        self.terminals.append(Terminal(name, layer, net, x * MM, y * MM, in_metres(outline)))
        return self.draw(net, outline, layer)

    def via(self, net, x, y, drill=0.3, ring=0.6, antipad=1.0):
        self.vias.append(Via(net, x * MM, y * MM, drill * MM))
        for layer in {"F.Cu", "B.Cu"}:
            self.draw(net, shapely.Point(x, y).buffer(ring / 2), layer)
        return self if net == "GND" else self.cut(shapely.Point(x, y).buffer(antipad / 2), *self.planes)

    def cut(self, outline, *layers):
        for layer in layers or self.names[1:2]:
            self.planes[layer] = self.planes[layer].difference(outline)
        return self

    def plane(self, outline):
        self.planes = dict.fromkeys(self.planes, outline)
        return self

    def line(self, width, length, net="a", y=0.0, layer="F.Cu"):
        """A strip with the terminals NET1 and NET2, `length` apart."""
        size = (0.3, width)
        self.pad(f"{net}1", net, 0, y, size, layer).pad(f"{net}2", net, length, y, size, layer)
        return self.track(net, width, (0, y), (length, y), layer=layer)

    @property
    def copper(self):
        planes = [Shape(layer, "GND", in_metres(outline)) for layer, outline in self.planes.items()]
        return Copper(self.stackup, (*self.shapes, *planes), tuple(self.vias), tuple(self.terminals), "GND")


def placed(copper, angle=0.0, shift=(0.0, 0.0), flipped=False):
    """The same board turned over, turned and moved."""
    names = [layer.name for layer in copper.stackup.layers]
    other = dict(zip(names, names[::-1] if flipped else names, strict=True))
    sign, cos, sin = -1 if flipped else 1, math.cos(angle), math.sin(angle)
    matrix = np.array([[cos, sin], [-sin * sign, cos * sign]])

    def moved(outline):
        return shapely.transform(outline, lambda points: points @ matrix + shift)

    def at(each):
        return dict(zip("xy", (np.array([each.x, each.y]) @ matrix + shift).tolist(), strict=True))

    return replace(
        copper,
        shapes=tuple(Shape(other[each.layer], each.net, moved(each.outline)) for each in copper.shapes),
        vias=tuple(replace(each, **at(each)) for each in copper.vias),
        terminals=tuple(
            replace(each, layer=other[each.layer], pad=moved(each.pad), angle=sign * each.angle + angle, **at(each))
            for each in copper.terminals
        ),
    )


def hammerstad_jensen(width, height, er, thickness):
    """Z0 and εeff of a microstrip."""

    def in_air(u):
        shape = 6 + (2 * math.pi - 6) * math.exp(-((30.666 / u) ** 0.7528))
        return MU_0 * LIGHT / (2 * math.pi) * math.log(shape / u + math.sqrt(1 + 4 / u**2))

    u, t = width / height, thickness / height
    wider = t / math.pi * math.log(1 + 4 * math.e * math.tanh(math.sqrt(6.517 * u)) ** 2 / t)
    u1, ur = u + wider, u + wider * (1 + 1 / math.cosh(math.sqrt(er - 1))) / 2
    a = 1 + math.log((ur**4 + (ur / 52) ** 2) / (ur**4 + 0.432)) / 49 + math.log(1 + (ur / 18.1) ** 3) / 18.7
    effective = (er + 1) / 2 + (er - 1) / 2 * (1 + 10 / ur) ** (-a * 0.564 * ((er - 0.9) / (er + 3)) ** 0.053)
    return in_air(ur) / math.sqrt(effective), effective * (in_air(u1) / in_air(ur)) ** 2


def inductances(network, *pairs):
    """The matrix among currents that enter and leave at these pairs of terminals. None is the plane."""
    count = len(network.nets)
    joins, drives = np.zeros((count + 1, len(network.branches))), np.zeros((count + 1, len(pairs)))
    for matrix, ends in (joins, network.branches), (drives, [[network.terminals.get(n, -1) for n in p] for p in pairs]):
        for column, (start, end) in enumerate(ends):
            matrix[start, column], matrix[end, column] = 1, -1
    nodal = joins[:-1] @ np.linalg.solve(network.inductance, joins[:-1].T)
    return drives[:-1].T @ np.linalg.pinv(nodal, rcond=1e-11, hermitian=True) @ drives[:-1]


def resistance(network, first, second):
    return inductances(replace(network, inductance=np.diag(network.resistance)), (first, second)).item()


def capacitances(network, *nets):
    """The Maxwell matrix among whole nets."""
    volts = np.array([np.equal(network.nets, net) for net in nets], float)
    return volts @ network.capacitance @ volts.T


def random_board(seed):
    """Three nets of pads, bent tracks and blobs, with vias, on a random stack-up. Some have a cut-out."""
    random = np.random.default_rng(seed)
    pick = random.uniform
    mask = (0.015, 3.6) if seed % 3 == 0 else None
    board = Board(pick(0.1, 1.2), pick(2, 10), pick(0.01, 0.07), pick(0, 0.02), seed % 2 * 0.8 or None, mask)
    board.plane(shapely.box(-20, -20, 30, 30)).via("GND", -2, 1)
    for row, net in enumerate(("a", "b", "GND")):
        points = np.column_stack([np.sort(pick(0, 7, 4)) + np.arange(4), 2.6 * row + pick(-0.7, 0.7, 4)]).round(3)
        board.track(net, pick(0.12, 0.9), *points, cap="round")
        board.draw(net, shapely.Point(points[1] + pick(-0.1, 0.1, 2)).buffer(pick(0.2, 0.45), quad_segs=row + 2))
        for number in (0, 1, 3):
            board.pad(f"{net}{number}", net, *points[number], pick(0.25, 0.7, 2))
        if net == "GND" or (net == "a" and seed % 2):
            board.via(net, *points[2])
        if net == "a" and seed % 2:
            end = points[2] + [pick(-2, 2), -2]
            board.track(net, 0.3, points[2], end, layer="B.Cu").pad("back", net, *end, layer="B.Cu")
    if seed % 4 > 1:
        board.cut(shapely.Point(pick(2, 8), 2.6).buffer(pick(0.3, 0.9), quad_segs=2))
    return board.copper
