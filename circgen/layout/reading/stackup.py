"""The stack-up in a board's setup."""

from circgen.copper.geometry import Dielectric, Layer, Stackup
from circgen.errors import InputError, quoted
from circgen.layout.reading.sexpr import Item

MM = 1e-3
_REMEDY = "In KiCad, fill in File > Board Setup > Physical Stackup with your board house's figures, and save."
#: The least and the most of each figure, thicknesses in millimetres. Beyond them is a slip of the unit.
_RANGES = {"thickness": (1e-4, 20.0), "epsilon_r": (1.0, 200.0), "loss_tangent": (0.0, 0.5)}
#: KiCad shows these for a solder mask, and stores them only once the mask's material is named.
_MASK_DEFAULTS = {"epsilon_r": 3.3, "loss_tangent": 0.0}


def copper_layers(board: Item) -> list[str]:
    """The names of the board's copper layers, from the front to the back."""
    names = {each.words[0] for each in board["layers"].items() if each.words}
    return [name for name in ("F.Cu", *(f"In{n}.Cu" for n in range(1, 31)), "B.Cu") if name in names]


def _figure(layer: Item, sheet: list[Item], key: str, default: float | None = None) -> float:
    name, (least, most) = quoted(layer.words[0]), _RANGES[key]
    value = next((each.numbers()[0] for each in sheet if each.name == key), default)
    if value is None:
        hint = " KiCad saves it only if the layer's material is named." * (key != "thickness")
        raise layer.error(f"the stack-up gives no {key} for {name}. {_REMEDY}{hint}")
    if not least <= value <= most:
        limits = f"{least:g} to {most:g}{' mm' * (key == 'thickness')}"
        raise layer.error(f"the stack-up's {key} of {name} is {value:g}, and must be from {limits}. {_REMEDY}")
    return value


def _sheets(layer: Item, defaults: dict[str, float]) -> list[Dielectric]:
    """One for each of a layer's sublayers."""
    sheets: list[list[Item]] = [[]]
    for entry in layer.entries:
        if isinstance(entry, Item):
            sheets[-1].append(entry)
        elif entry == "addsublayer":
            sheets.append([])
    figures = [[_figure(layer, sheet, key, defaults.get(key)) for key in _RANGES] for sheet in sheets]
    return [Dielectric(thickness * MM, permittivity, loss) for thickness, permittivity, loss in figures]


def read_stackup(board: Item) -> Stackup:
    """No figure of the copper or of the dielectric between it is ever assumed."""
    if (stackup := (board.get("setup") or board).get("stackup")) is None:
        raise InputError(f"the board has no stack-up, so its dielectric is not known. {_REMEDY}")
    layers: list[Layer] = []
    below: list[list[Dielectric]] = []
    masks: dict[str, Dielectric] = {}
    for each in stackup.items("layer"):
        name = each.words[0] if each.words else ""
        if name.endswith(".Cu"):
            layers.append(Layer(name, _figure(each, [*each.items()], "thickness") * MM))
            below.append([])
        elif name.endswith(".Mask"):
            if each.number("thickness", 0.0):
                masks[name] = _sheets(each, _MASK_DEFAULTS)[0]
        elif not name.endswith((".SilkS", ".Paste")):
            if not name or not layers or layers[-1].name == "B.Cu":
                raise each.error(f"the stack-up's layer {quoted(name)} does not lie between copper layers. {_REMEDY}")
            below[-1] += _sheets(each, {})
    names, expected = [each.name for each in layers], copper_layers(board)
    if names != expected or len(names) < 2:
        raise stackup.error(
            f"the stack-up has the copper layers {', '.join(names)[:200] or 'none'}, and the board has "
            f"{', '.join(expected) or 'none'}. Both need the same, and two at least. {_REMEDY}"
        )
    if bare := [name for name, sheets in zip(names[:-1], below, strict=False) if not sheets]:
        raise stackup.error(f"the stack-up has no dielectric below {bare[0]}. {_REMEDY}")
    return Stackup(tuple(layers), tuple(map(tuple, below[:-1])), (masks.get("F.Mask"), masks.get("B.Mask")))
