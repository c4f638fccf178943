"""All the copper that a ``.kicad_pcb`` file draws, piece by piece, in millimetres.

Only what the file holds is read: a zone is its stored fill, as in the Gerbers that KiCad would plot from it.
"""

import re
from dataclasses import dataclass, field, replace
from typing import Literal

import shapely
from shapely import LineString, Point
from shapely.geometry.base import BaseGeometry

from circgen.copper.geometry import Stackup
from circgen.errors import InputError, quoted, warn
from circgen.layout.reading.outlines import (
    SHAPES,
    XY,
    Placement,
    area_of,
    board_area,
    drawn,
    oval,
    pad_outline,
    path_of,
    widened,
)
from circgen.layout.reading.sexpr import Item, parse
from circgen.layout.reading.stackup import read_stackup

MAX_PIECES, MAX_CORNERS = 10_000, 300_000
#: The versions of the format that KiCad 6.0 and 9.0 write, and the last whose keywords are known here.
_KICAD_6, _KICAD_9, _NEWEST = 20211014, 20241229, 20260206
#: What has a layer, and puts no copper on it. A tuning pattern's tracks stand in the file by themselves.
_NO_COPPER = ("image", "generated", "group", "point")
_TEXTS = ("gr_text", "fp_text", "property", "gr_text_box", "fp_text_box")


@dataclass(frozen=True)
class Piece:
    """One item's copper on one layer."""

    kind: Literal["pad", "track", "via", "zone", "shape"]
    layer: str
    net: str  #: as the file labels it; empty for none
    outline: BaseGeometry
    owner: str = ""  #: of a pad, such as ``L101.1``; of a footprint's own copper, its designator
    hole: int | None = None  #: the plated hole that joins it to other layers, in `Board.holes`

    def __str__(self) -> str:
        return f"pad {self.owner}" if self.kind == "pad" else f"a {self.kind}{f' of {self.owner}' * bool(self.owner)}"


@dataclass(frozen=True)
class Hole:
    """A plated hole."""

    at: XY
    diameter: float  #: of a slot, that of the round hole with about its inductance
    layers: tuple[str, str]  #: the first and the last


@dataclass(frozen=True)
class Pad:
    """A footprint's pad, on the face where its part is soldered."""

    number: str
    piece: int  #: in `Board.pieces`
    at: Placement  #: of its centre


@dataclass(frozen=True, eq=False)
class Footprint:
    """A part's place on the board."""

    designator: str
    face: str  #: ``F.Cu`` or ``B.Cu``
    pads: list[Pad]
    is_fitted: bool  #: False if it is marked "Do not populate"
    ties: list[set[str]]  #: if it is a net tie, the nets that its copper is meant to join


@dataclass
class Board:
    """What `read_board` gives."""

    stackup: Stackup
    pieces: list[Piece] = field(default_factory=list)
    holes: list[Hole] = field(default_factory=list)
    footprints: list[Footprint] = field(default_factory=list)

    @property
    def layers(self) -> list[str]:
        """The copper layers, from the front to the back."""
        return [layer.name for layer in self.stackup.layers]


def _plain(text: str) -> str:
    """A name from the file, short and on one line. KiCad spells a slash inside a net's name ``{slash}``."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text.replace("{slash}", "/"))
    return text if len(text) <= 200 else f"{text[:100]}...{text[-97:]}"


def _check_size(pieces: int, corners: int) -> None:
    if pieces > MAX_PIECES or corners > MAX_CORNERS:
        raise InputError(
            f"the board is too large: the limit is {MAX_PIECES:,} pieces of copper, with {MAX_CORNERS:,} corners. "
            "Keep only the RF circuit."
        )


class _Reader:
    """A board in the making."""

    def __init__(self, top: Item, version: int) -> None:
        self.version, self.board = version, Board(read_stackup(top))
        self.layers = self.board.layers
        self.nets = {each.words[0]: each.words[-1] for each in top.items("net") if len(each.words) == 2} | {"0": ""}
        self.edges: list[LineString] = []
        self.unplated: list[BaseGeometry] = []
        #: By piece, the barrel that is left of a ring which KiCad removes where nothing joins it.
        self.barrels: dict[int, BaseGeometry] = {}
        self.corners = 0

    def net(self, item: Item) -> str:
        words = item.words_of("net") or ["0"]
        if words[0] not in self.nets and len(words) == 1 and self.version <= _KICAD_9:
            raise item.damaged(f"the net {quoted(words[0])} of this {item.name} is not in the board's list")
        return _plain(self.nets.get(words[0], words[-1]))

    def layers_of(self, item: Item) -> list[str]:
        """The copper layers that an item is on."""
        names = {*item.words_of("layer"), *item.words_of("layers")}
        names |= {"F.Cu", "B.Cu"} if "F&B.Cu" in names else set()
        names |= set(self.layers[1:-1]) if "*In.Cu" in names else set()
        known = {*self.layers, "*.Cu", "F&B.Cu", "*In.Cu"}
        # A footprint from a library may name inner layers that this board lacks, beside those that it has.
        if (others := [name for name in names - known if name.lower().endswith(".cu")]) and not names & known:
            raise item.error(f"this {item.name} is on {quoted(min(others))}, which the board lacks. Move or delete it.")
        return [layer for layer in self.layers if layer in names or "*.Cu" in names]

    def add(self, piece: Piece) -> None:
        self.board.pieces.append(piece)
        self.corners += int(shapely.get_num_coordinates(piece.outline))
        _check_size(len(self.board.pieces), self.corners)

    def item(self, item: Item, place: Placement, owner: str = "") -> None:
        """Anything but a footprint or a pad, on the board itself or in the footprint `owner`."""
        kind = "line" if item.name == "segment" else re.sub("^(gr|fp)_", "", item.name)
        if item.name in ("via", "zone"):
            self.via(item) if item.name == "via" else self.zone(item, owner)
        elif kind in SHAPES:
            if not item.words_of("layer") + item.words_of("layers"):
                raise item.damaged(f"this {item.name} has no layer")
            if item.words_of("layer") == ["Edge.Cuts"]:
                self.edges.append(LineString([place.point(*each) for each in path_of(item, kind)]))
            for layer in self.layers_of(item):
                outline, is_track = place.shape(drawn(item, kind)), item.name in ("segment", "arc")
                self.add(Piece("track" if is_track else "shape", layer, self.net(item), outline, owner))
        elif item.name not in _NO_COPPER and (layers := self.layers_of(item)):
            words = item.words[item.name in ("fp_text", "property") :]
            is_hidden = "hide" in words[1:] or any(each.says("hide") for each in item.items("effects"))
            is_hidden |= (flag := item.get("hide")) is not None and flag.words != ["no"]
            if item.name in _TEXTS[:3] and (is_hidden or not "".join(words).strip()):
                return
            what = f"text {quoted(words[0], 30)}" if item.name in _TEXTS and words else quoted(item.name)
            raise item.error(
                f"the {what}{f' of {owner}' * bool(owner)} on {layers[0]} is copper whose shape circgen does not know. "
                "Move it to the silkscreen, or draw it as a polygon."
            )

    def zone(self, zone: Item, owner: str) -> None:
        """A zone has the board's own coordinates, in a footprint too."""
        if zone.get("keepout") or not (layers := self.layers_of(zone)):
            return
        net, fills = self.net(zone), [*zone.items("filled_polygon")]
        # A zone on several layers may rightly have no fill on one, where another zone takes its place.
        if not fills or zone.get("fill_segments"):
            raise zone.error(
                f"the zone of {f'net {net}' if net else 'no net'} on {', '.join(layers)} is not filled. "
                "In KiCad, press B to fill all zones, and save. Delete a zone that stays empty."
            )
        # KiCad 5 drew a line round each fill, and later versions keep that until the zone is filled again.
        has_line = self.version <= _KICAD_9 and zone.words_of("filled_areas_thickness") != ["no"]
        for fill in fills:
            outline = widened(area_of(fill), zone.number("min_thickness", 0.0) / 2) if has_line else area_of(fill)
            for layer in self.layers_of(fill) or layers[:1]:
                self.add(Piece("zone", layer, net, outline, owner))

    def plated(self, item: Item, rings: list[Piece], at: Placement, drill: XY, span: list[str]) -> None:
        """A plated hole through the layers `span`, with its `rings`. On any other of them, its barrel is copper."""
        if min(drill) <= 0:
            raise item.error(f"this {item.name} has no drill. Give it one.")
        if item.get("backdrill") or item.get("tertiary_drill"):
            raise item.error(f"this {item.name} is back-drilled, which is not supported. Use a blind via.")
        barrel, by_layer = at.shape(oval(*drill)), {ring.layer: ring.outline for ring in rings}
        kept = {span[0], span[-1]} if item.says("keep_end_layers") or item.says("start_end_only") else set()
        for layer in span:
            if layer not in kept and (item.says("remove_unused_layers") or item.says("start_end_only")):
                self.barrels[len(self.board.pieces)] = barrel
            ring = by_layer.get(layer, barrel)
            outline = ring if ring.covers(barrel) else ring.union(barrel)
            self.add(replace(rings[0], layer=layer, outline=outline, hole=len(self.board.holes)))
        self.board.holes.append(Hole((at.x, at.y), sum(drill) / 2, (span[0], span[-1])))

    def on_layer(self, item: Item, layer: str) -> Item:
        """What describes a pad or a via on one layer: its padstack's entry, or else the item itself."""
        names = (layer, "Inner") if layer in self.layers[1:-1] else (layer,)
        own = stack.items("layer") if (stack := item.get("padstack")) else ()
        return next((each for each in own if each.words and each.words[0] in names), item)

    def via(self, via: Item) -> None:
        ends = self.layers_of(via) if {"blind", "buried", "micro"} & set(via.words) else self.layers
        if len(ends) < 2:
            raise via.error("this via does not join two of the board's layers. Give it two, or delete it.")
        span, at = self.layers[self.layers.index(ends[0]) : self.layers.index(ends[-1]) + 1], Placement.of(via)
        sizes = {layer: self.on_layer(via, layer).number("size") for layer in span}
        rings = [Piece("via", layer, self.net(via), widened(Point(at[:2]), size / 2)) for layer, size in sizes.items()]
        self.plated(via, rings, at, (via.number("drill"),) * 2, span)

    def pad(self, pad: Item, place: Placement, designator: str, face: str) -> Pad | None:
        """A pad's position is its footprint's own, but its angle is the board's. None if it has no copper outside."""
        if len(pad.words) < 3 or pad.words[1] not in ("smd", "connect", "thru_hole", "np_thru_hole"):
            raise pad.damaged(f"this pad of {designator} has no number, no known type or no shape")
        (number, kind, shape), own, drill = pad.words[:3], Placement.of(pad), pad.get("drill")
        at, first = Placement(*place.point(own.x, own.y), own.degrees), len(self.board.pieces)
        sizes = (drill.numbers(0) if drill else []) or [0.0]
        hole = sizes[0], sizes[-1] if drill and "oval" in drill.words else sizes[0]
        rings, centres, name = [], {}, f"{designator}.{_plain(number)}"
        for layer in self.layers_of(pad) if pad["layers"].words else ():
            entry = self.on_layer(pad, layer)
            holder = drill if entry is pad else entry
            offset = holder.point("offset") if holder and holder.get("offset") else (0.0, 0.0)
            centres[layer] = Placement(*at.point(*offset), at.degrees)
            outline = pad_outline(entry, "".join(entry.words_of("shape")) or shape)
            rings.append(Piece("pad", layer, self.net(pad), centres[layer].shape(outline), name))
        if kind == "np_thru_hole" and min(hole) > 0:
            self.unplated.append(drilled := at.shape(oval(*hole)))
            rings = [ring for ring in rings if not widened(drilled, 0.01).covers(ring.outline)]
        if kind == "thru_hole":
            self.plated(pad, rings or [Piece("pad", face, self.net(pad), Point(), name)], at, hole, self.layers)
        else:
            for ring in rings:
                self.add(ring)
        made = {piece.layer: n for n, piece in enumerate(self.board.pieces[first:], first)}
        outer = [layer for layer in (face, "F.Cu", "B.Cu") if layer in made]
        return Pad(_plain(number), made[outer[0]], centres.get(outer[0], at)) if outer else None

    def footprint(self, footprint: Item) -> None:
        """The file holds a footprint on the back already mirrored."""
        fields = [each.words for each in footprint.items() if each.name in ("property", "fp_text")]
        names = [words[1] for words in fields if len(words) > 1 and words[0].lower() == "reference"]
        place = Placement.of(footprint) if footprint.get("at") else Placement()
        face = "".join(footprint.words_of("layer"))
        designator = _plain("".join(names[:1]).strip()) or f"the footprint at ({place.x:g}, {place.y:g}) mm"
        pads = []
        for each in footprint.items():
            if each.name != "pad":
                self.item(each, place, designator)
            elif pad := self.pad(each, place, designator, face):
                pads.append(pad)
        groups = [re.split(r"\s*,\s*", group.strip()) for group in footprint.words_of("net_tie_pad_groups")]
        if not groups and "".join(footprint.words_of("tags")).startswith("net tie"):  # KiCad 6
            groups = [[pad.number for pad in pads]]
        ties = [{self.board.pieces[pad.piece].net for pad in pads if pad.number in group} for group in groups]
        self.board.footprints.append(Footprint(designator, face, pads, "dnp" not in footprint.words_of("attr"), ties))

    def machined(self) -> Board:
        """The board without its unused rings, and without the copper that is drilled or milled away."""
        pieces = self.board.pieces
        tree = shapely.STRtree([piece.outline for piece in pieces])
        for n, barrel in self.barrels.items():
            own, near = pieces[n], (pieces[k] for k in tree.query(pieces[n].outline, "intersects") if k != n)
            if not any((each.layer, each.net) == (own.layer, own.net) for each in near):
                pieces[n] = replace(own, outline=barrel)
        for hole in self.unplated:
            for n in tree.query(hole, "intersects"):
                pieces[n] = replace(pieces[n], outline=pieces[n].outline.difference(hole))
        if (area := board_area(self.edges)) is not None:
            shapely.prepare(area)
            for n, piece in enumerate(pieces):
                if not area.covers(piece.outline):
                    pieces[n] = replace(piece, outline=piece.outline.intersection(area).buffer(0))
        return self.board


def _version(top: Item) -> int:
    written = "".join(top["version"].words)
    if not re.fullmatch(r"\d{1,8}", written, re.ASCII):
        raise top["version"].damaged(f"{quoted(written)} is no version of the format")
    if (version := int(written)) < _KICAD_6:
        raise InputError(
            f"its format, {version}, is from before KiCad 6.0. Open it in KiCad 6 or later, "
            "fill in Board Setup > Physical Stackup, and save it."
        )
    if version > _NEWEST:
        raise InputError(f"its format, {version}, is newer than circgen reads. Save it with KiCad 6 to 9.")
    if version > _KICAD_9:
        warn(f"The board's format, {version}, is newer than KiCad 9's, the last that circgen was checked against.")
    return version


def read_board(text: str) -> Board:
    """The board of a ``.kicad_pcb`` file's text. A piece that lies off the board has an empty outline."""
    if not re.match(r"(?:\s|#.*\n)*+\(\s*kicad_pcb\b", text):
        raise InputError("this is no KiCad board: it does not begin with (kicad_pcb. Save it from KiCad's PCB Editor.")
    _check_size(len(re.findall(r"\((?:segment|via|pad)\s", text)), text.count("(xy "))  # before the time to parse it
    top = parse(text)
    reader = _Reader(top, _version(top))
    for item in top.items():
        if item.name in ("footprint", "module"):
            reader.footprint(item)
        elif item.name != "setup":
            reader.item(item, Placement())
    return reader.machined()
