"""A floor plan as the text of a KiCad 9 board, and its land patterns as the files of a library."""

import cmath
import math
import re
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from circgen.circuit.element import GROUND
from circgen.layout.plan.artwork import BACK, FRONT, VIA_DIAMETER, VIA_DRILL, Artwork, Mounted, hexagon
from circgen.layout.plan.ground_planes import (
    BRIDGE_WIDTH,
    LEAST_WIDTH,
    PLANE_CLEARANCE,
    as_one_outline,
    plane,
    plane_outline,
)
from circgen.layout.plan.land_patterns import LIBRARY, MOUNTING_HOLE, SILK_WIDTH, Land, LandPattern
from circgen.layout.stackups import SoldStackup

#: Where the board's centre lies on KiCad's sheet. It is also the origin of the placement and drill files.
CENTRE = 150 + 100j
PLANES = {FRONT: "In1.Cu", BACK: "In2.Cu"}
_VERSION = '(version 20241229) (generator "circgen") (generator_version "9.0")'
_LAYERS = """(layers (0 "F.Cu" signal) (4 "In1.Cu" power) (6 "In2.Cu" power) (2 "B.Cu" signal)
    (13 "F.Paste" user) (15 "B.Paste" user) (5 "F.SilkS" user "F.Silkscreen") (7 "B.SilkS" user "B.Silkscreen")
    (1 "F.Mask" user) (3 "B.Mask" user) (17 "Dwgs.User" user "User.Drawings") (19 "Cmts.User" user "User.Comments")
    (25 "Edge.Cuts" user) (27 "Margin" user) (31 "F.CrtYd" user "F.Courtyard") (29 "B.CrtYd" user "B.Courtyard")
    (35 "F.Fab" user) (33 "B.Fab" user))"""
_NAMESPACE = uuid.uuid5(uuid.NAMESPACE_OID, "circgen")


@dataclass(frozen=True)
class SymbolLink:
    """What a footprint repeats of its symbol in the schematic."""

    sheet_file: str
    identity: str  #: what the symbol's UUID is made from
    value: str
    fields: Mapping[str, str]
    is_turned: bool = False  #: the symbol's pin 1 is the component's pad 2


def identifier(name: str) -> str:
    """A UUID that depends on nothing but `name`."""
    return str(uuid.uuid5(_NAMESPACE, name))


def in_quotes(text: object) -> str:
    """A string, as KiCad's files write it."""
    return '"' + str(text).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def net_name(node: str) -> str:
    """The schematic's name for a node of the circuit."""
    return "GND" if node == GROUND else node.upper() if re.fullmatch(r"p\d", node) else f"/{node}"


def _number(value: float) -> str:
    return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")


def _xy(point: complex) -> str:
    return f"{_number(point.real)} {_number(point.imag)}"


def _degrees(direction: complex) -> float:
    """KiCad's angle, which is anticlockwise."""
    return round(-math.degrees(cmath.phase(direction)), 6) % 360


def _points(points: list[complex]) -> str:
    return "(pts " + " ".join(f"(xy {_xy(CENTRE + point)})" for point in points) + ")"


def _stroke(width: float, layer: str) -> str:
    return f'(stroke (width {width}) (type solid)) (layer "{layer}")'


def _lettering(at: complex, direction: complex, layer: str, height: float) -> str:
    """The place and the look of a text, which is never upside down."""
    angle, mirror = 90 - (90 - _degrees(direction)) % 180, " (justify mirror)" * layer.startswith(BACK)
    font = f"(font (size {height:g} {height:g}) (thickness {_number(height / 6)}))"
    return f'(at {_xy(at)} {_number(angle % 360)}) (layer "{layer}") (effects {font}{mirror})'


def _pad(part: Mounted, land: Land, at: str, net: str) -> str:
    size = f"(at {at} {_number(_degrees(part.direction))}) (size {_xy(land.size)})"
    if land.drill:
        hole = f"(drill {land.drill})" + " (zone_connect 2)" * (part.pattern is MOUNTING_HOLE)
        return f'(pad "{land.number}" thru_hole circle {size} {hole} (layers "*.Cu" "*.Mask"){net}'
    (face,) = part.faces_of(land)
    # A connector is soldered by hand afterwards, so its lands get no paste.
    paste = f' "{face}.Paste"' * (not any(each.is_behind for each in part.pattern.lands))
    return f'(pad "{land.number}" smd rect {size} (layers "{face}.Cu" "{face}.Mask"{paste}){net}'


def _footprint_body(part: Mounted, value: str, fields: Mapping[str, str], nets: Mapping[str, int]) -> Iterator[str]:
    pattern, face = part.pattern, part.face

    def xy(point: complex) -> str:
        return _xy(point if face == FRONT else point.conjugate())

    lettering = _lettering(0j, part.direction, f"{face}.Fab", min(1.0, round(pattern.length / 4.8, 2)))
    yield f'(property "Reference" "{part.designator}" {lettering}'
    for name, text in {"Value": value, **fields}.items():
        yield f"(property {in_quotes(name)} {in_quotes(text)} (hide yes) {lettering}"
    if pattern is not MOUNTING_HOLE:
        for size, width, layer in ((pattern.body, 0.04, "Fab"), (pattern.courtyard, 0.05, "CrtYd")):
            yield f"(fp_rect (start {xy(-size / 2)}) (end {xy(size / 2)}) (fill no) {_stroke(width, f'{face}.{layer}')}"
    else:
        for layer in ("F.CrtYd", "B.CrtYd"):
            yield f"(fp_circle (center 0 0) (end {xy(pattern.length / 2)}) (fill no) {_stroke(0.05, layer)}"
    for start, end in pattern.marks:
        yield f"(fp_line (start {xy(start)}) (end {xy(end)}) {_stroke(SILK_WIDTH, f'{face}.SilkS')}"
    for land in pattern.lands:
        node = part.nodes.get(land.number)
        yield _pad(part, land, xy(land.at), f' (net {nets[node]} "{net_name(node)}")' if node else "")


def _footprint(head: str, part: Mounted, value: str, fields: Mapping[str, str], nets: Mapping[str, int]) -> str:
    kind = "through_hole" if part.pattern.lands[0].drill else "smd"
    kind += " board_only exclude_from_pos_files exclude_from_bom" * (part.pattern is MOUNTING_HOLE)
    body = enumerate(_footprint_body(part, value, fields, nets))
    lines = [f'{item} (uuid "{identifier(f"{part.designator} {part.pattern.name} {n}")}"))' for n, item in body]
    return "\n    ".join([f'(footprint {head} (layer "{part.face}.Cu") (attr {kind})', *lines]) + "\n  )"


def _placed_footprint(part: Mounted, link: SymbolLink | None, nets: Mapping[str, int]) -> str:
    if link and link.is_turned:
        part = replace(part, direction=-part.direction, nodes={"1": part.nodes["2"], "2": part.nodes["1"]})
    head = f'"{LIBRARY}:{part.pattern.name}" (uuid "{identifier(f"footprint {part.designator}")}")'
    head += f" (at {_xy(CENTRE + part.at)} {_number(_degrees(part.direction))})"
    if not link:
        return _footprint(head, part, part.pattern.name, {}, nets)
    head += f' (path "/{identifier(link.identity)}") (sheetname "/") (sheetfile {in_quotes(link.sheet_file)})'
    return _footprint(head, part, link.value, link.fields, nets)


def library_text(pattern: LandPattern) -> str:
    """The ``.kicad_mod`` file of a land pattern."""
    return _footprint(f'"{pattern.name}" {_VERSION}', Mounted("REF**", pattern, {}), pattern.name, {}, {}) + "\n"


def _setup(stackup: SoldStackup) -> str:
    def copper(name: str, thickness: float) -> str:
        return f'(layer "{name}" (type "copper") (thickness {thickness}))'

    def sheet(name: str, kind: str, thickness: float, permittivity: float) -> str:
        electrical = f"(epsilon_r {permittivity}) (loss_tangent {stackup.loss_tangent})"
        material = ' (material "FR4")' * name.startswith("dielectric")
        return f'(layer "{name}" (type "{kind}") (thickness {thickness}){material} {electrical})'

    layers = [
        '(layer "F.SilkS" (type "Top Silk Screen")) (layer "F.Paste" (type "Top Solder Paste"))',
        sheet("F.Mask", "Top Solder Mask", stackup.mask, stackup.mask_permittivity),
        copper("F.Cu", stackup.outer_copper),
        sheet("dielectric 1", "prepreg", stackup.prepreg, stackup.prepreg_permittivity),
        copper("In1.Cu", stackup.inner_copper),
        sheet("dielectric 2", "core", stackup.core, stackup.core_permittivity),
        copper("In2.Cu", stackup.inner_copper),
        sheet("dielectric 3", "prepreg", stackup.prepreg, stackup.prepreg_permittivity),
        copper("B.Cu", stackup.outer_copper),
        sheet("B.Mask", "Bottom Solder Mask", stackup.mask, stackup.mask_permittivity),
        '(layer "B.Paste" (type "Bottom Solder Paste")) (layer "B.SilkS" (type "Bottom Silk Screen"))',
        "(dielectric_constraints yes))",
    ]
    rest = f"(pad_to_mask_clearance 0) (tenting front back) (aux_axis_origin {_xy(CENTRE)}))"
    return "\n      ".join(["(setup (stackup", *layers]) + f"\n    {rest}"


def _drawn(board: Artwork, nets: Mapping[str, int]) -> Iterator[str]:
    """Everything but the footprints, each without its UUID and its last bracket."""
    yield f"(gr_poly {_points(hexagon(board.apothem))} (fill no) {_stroke(0.05, 'Edge.Cuts')}"
    for legend in board.legends:
        lettering = _lettering(CENTRE + legend.at, legend.direction, f"{legend.face}.SilkS", legend.height)
        yield f"(gr_text {in_quotes(legend.text)} {lettering}"
    for track in board.tracks:
        ends = f"(start {_xy(CENTRE + track.start)}) (end {_xy(CENTRE + track.end)})"
        yield f'(segment {ends} (width {_number(track.width)}) (layer "{track.face}.Cu") (net {nets[track.node]})'
    for node, face, outline in board.patches:
        corners = [complex(x, y) for x, y in outline.exterior.coords[:-1]]
        yield f"(gr_poly {_points(corners)} (fill yes) {_stroke(0, f'{face}.Cu')} (net {nets[node]})"
    for node, at in board.vias:
        size = f"(size {VIA_DIAMETER}) (drill {VIA_DRILL})"
        yield f'(via (at {_xy(CENTRE + at)}) {size} (layers "F.Cu" "B.Cu") (net {nets[node]})'
    allowed = " ".join(f"({kind} allowed)" for kind in ("tracks", "vias", "pads", "footprints"))
    for corners in board.cut_outs:
        yield (
            f'(zone (net 0) (net_name "") (layer "{PLANES[FRONT]}") (name "SMA cut-out") (hatch edge 0.5) '
            f"(keepout {allowed} (copperpour not_allowed)) (polygon {_points(corners)})"
        )
    for face, layer in PLANES.items():
        yield (
            f'(zone (net {nets[GROUND]}) (net_name "GND") (layer "{layer}") (hatch edge 0.5)\n'
            f"    (connect_pads (clearance {PLANE_CLEARANCE})) (min_thickness {LEAST_WIDTH})\n"
            f"    (filled_areas_thickness no) (fill yes (thermal_gap {PLANE_CLEARANCE})"
            f" (thermal_bridge_width {BRIDGE_WIDTH}))\n    (polygon {_points(plane_outline(board))})\n"
            f'    (filled_polygon (layer "{layer}") {_points(as_one_outline(plane(board, face)))})'
        )


def pcb_text(board: Artwork, links: Mapping[str, SymbolLink]) -> str:
    """The ``.kicad_pcb`` file. `links` are by designator; a part with none has no value and no symbol."""
    nodes = sorted({node for part in board.parts for node in part.nodes.values()})
    nets = {node: number for number, node in enumerate(nodes, 1)}
    items = [
        f"(kicad_pcb {_VERSION}",
        f'(general (thickness {_number(board.stackup.thickness)})) (paper "A4")',
        _LAYERS,
        _setup(board.stackup),
        '(net 0 "")',
        *(f'(net {number} "{net_name(node)}")' for node, number in nets.items()),
        *(_placed_footprint(part, links.get(part.designator), nets) for part in board.parts),
        *(f'{item} (uuid "{identifier(f"drawn {n}")}"))' for n, item in enumerate(_drawn(board, nets))),
    ]
    return "\n  ".join(items) + "\n)\n"
