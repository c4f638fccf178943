"""Small KiCad boards, written as text. Lengths are in millimetres."""


def points(*corners):
    return "(pts " + " ".join(f"(xy {x:.6f} {y:.6f})" for x, y in corners) + ")"


NETS = ("", "GND", "a", "b", "c")


def on(net):
    return f'(net {NETS.index(net)} "{net}")'


def pad(number="1", net="a", at="0 0", shape="smd rect", size="0.6 0.6", layers='"F.Cu"', more=""):
    return f'(pad "{number}" {shape} (at {at}) (size {size}) (layers {layers}) {on(net)} {more})'


def footprint(name, at, *items, layer="F.Cu"):
    field = f'(property "Reference" "{name}" (at 0 0) (layer "F.Fab"))'
    return f'(footprint "own" (layer "{layer}") (at {at}) {field}\n' + "\n".join(items) + ")"


def point(name, at, net="a", layer="F.Cu", **more):
    """A test point."""
    return footprint(name, at, pad(net=net, layers=f'"{layer}"', **more), layer=layer)


def track(start, end, net="a", layer="F.Cu", width=0.4):
    return f'(segment (start {start}) (end {end}) (width {width}) (layer "{layer}") (net {NETS.index(net)}))'


def via(at, net="GND", more=""):
    return f'(via (at {at}) (size 0.6) (drill 0.3) (layers "F.Cu" "B.Cu") (net {NETS.index(net)}) {more})'


def zone(layer="B.Cu", net="GND", corners=((-8, -8), (16, -8), (16, 8), (-8, 8)), is_filled=True):
    fill = f'(filled_polygon (layer "{layer}") {points(*corners)})' * is_filled
    head = f'(zone (net {NETS.index(net)}) (net_name "{net}") (layer "{layer}") (min_thickness 0.2)'
    return f"{head} (filled_areas_thickness no) (fill yes) (polygon {points(*corners)}) {fill})"


def board(*items, heights=(0.5,), permittivity=4.4, loss=0.0, copper=0.001, version=20241229):
    """With a dielectric of each of `heights` between its copper layers."""
    names = ["F.Cu", *(f"In{n}.Cu" for n in range(1, len(heights))), "B.Cu"]
    numbers = [0, *range(4, 2 * len(heights) + 2, 2), 2]
    layers = " ".join(f'({number} "{name}" signal)' for number, name in zip(numbers, names, strict=True))
    stackup = [f'(layer "{name}" (type "copper") (thickness {copper}))' for name in names]
    for n, height in enumerate(heights, 1):
        figures = f"(thickness {height}) (epsilon_r {permittivity}) (loss_tangent {loss})"
        stackup.insert(2 * n - 1, f'(layer "dielectric {n}" (type "core") {figures})')
    lines = [f'(kicad_pcb (version {version}) (generator "pcbnew")', f'(layers {layers} (25 "Edge.Cuts" user))']
    return "\n".join([*lines, "(setup (stackup", *stackup, "))", *map(on, NETS), *items, ")\n"])


#: A line of 8 mm between two test points.
LINE = (point("TP1", "0 0"), point("TP2", "8 0"), track("0 0", "8 0"))
