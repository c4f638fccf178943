"""A drawing sheet over schemdraw, on which everything is placed by its coordinates."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import schemdraw
from schemdraw import elements

Place = tuple[float, float]
Side = Literal["left", "right", "above", "below"]

NODE_COLOUR = "#0072B2"
_FONT_SIZE = 11
_LINE_HEIGHT = 0.52
_SYMBOLS: dict[str, Any] = {
    "L": elements.Inductor,
    "C": elements.Capacitor,
    "C(t)": elements.CapacitorVar,
    "R": elements.Resistor,
    "D": elements.Varactor,
    "V": elements.SourceSin,
}


@dataclass(frozen=True)
class Part:
    """A two-pin part as drawn. A varactor's anode is its `start`."""

    name: str
    start: Place
    end: Place


class Sheet:
    """A schematic. It keeps a list of what was drawn, so that the wiring can be checked against a netlist."""

    def __init__(self) -> None:
        self._drawing = schemdraw.Drawing(canvas="svg", show=False)
        self._drawing.config(inches_per_unit=0.34, lw=1.3, font="sans-serif", bgcolor="white", margin=0.5)
        self.parts: list[Part] = []
        self.wires: list[tuple[Place, Place]] = []
        self.names: list[tuple[str, Place]] = []

    def text(self, at: Place, text: str, side: Side, colour: str = "black", size: float = _FONT_SIZE) -> None:
        """Lines of text on one side of a point."""
        # schemdraw reads a label as XML and as mathtext, and a part's name may come from a user's file.
        lines = re.sub(r"[^\w\n .,:;()+=#%°·×√−±/'-]", "?", text).split("\n")
        rise = {"above": len(lines) - 0.5, "below": -0.5}.get(side, (len(lines) - 1) / 2)
        align: Any = {"left": "right", "right": "left"}.get(side, "center")
        label: Any = elements.Element()
        for number, line in enumerate(lines):
            place = (0, (rise - number) * _LINE_HEIGHT)
            label.segments.append(
                schemdraw.SegmentText(place, line, align=(align, "center"), fontsize=size, color=colour)
            )
        if side == "right":  # schemdraw guesses text too narrow, and would cut it off at the sheet's edge
            width = 0.024 * size * max(map(len, lines))
            label.segments.append(schemdraw.Segment([(0, 0), (width, 0)], visible=False))
        self._drawing.add(label.at(at).theta(0))

    def part(self, symbol: str, start: Place, end: Place, label: str, side: Side) -> None:
        """A part between two points. The first line of its label is its name."""
        self._drawing.add(_SYMBOLS[symbol]().endpoints(start, end))
        self.parts.append(Part(label.split("\n")[0], start, end))
        gap = 0.62 if symbol in ("V", "C(t)") else 0.42
        x = (start[0] + end[0]) / 2 + {"left": -gap, "right": gap}.get(side, 0)
        y = (start[1] + end[1]) / 2 + {"below": -gap, "above": gap}.get(side, 0)
        self.text((x, y), label, side)

    def wire(self, *points: Place) -> None:
        """A wire through the points."""
        for start, end in pairwise(points):
            self._drawing.add(elements.Line().endpoints(start, end))
            self.wires.append((start, end))

    def dots(self, *points: Place) -> None:
        """Dots where wires join."""
        for point in points:
            self._drawing.add(elements.Dot(radius=0.09).at(point))

    def node(self, at: Place, name: str, side: Side = "right", rise: float = 0.0) -> None:
        """A joint, with the name that the netlist gives it. `rise` lifts the name clear of a wire."""
        self.dots(at)
        self.names.append((name, at))
        x, y = (
            at[0] + {"left": -0.2, "right": 0.2}.get(side, 0),
            at[1] + {"below": -0.15, "above": 0.15}.get(side, rise),
        )
        self.text((x, y), name, side, NODE_COLOUR)

    def terminal(self, at: Place, name: str, label: str, side: Side) -> None:
        """An open terminal on the netlist's node `name`."""
        self._drawing.add(elements.Dot(open=True, radius=0.14).at(at))
        self.names.append((name, at))
        self.text((at[0] + (0.3 if side == "right" else -0.3), at[1]), label, side, NODE_COLOUR)

    def ground(self, at: Place) -> None:
        """A ground symbol."""
        self._drawing.add(elements.Ground().at(at).theta(0))
        self.names.append(("0", at))

    def svg(self) -> str:
        """The sheet as an SVG document."""
        return str(self._drawing.get_imagedata("svg").decode())
