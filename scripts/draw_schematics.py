"""Draw the bundled designs into docs/images/. Run it after changing a design or a drawing."""

from pathlib import Path

from circgen.files import write_atomic
from circgen.output.schematic import schematic_svg

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
DESIGNS = ("table1", "current-mode", "ideal-voltage-mode", "ideal-current-mode", "ideal-delta", "ideal-wye")

if __name__ == "__main__":
    for name in DESIGNS:
        write_atomic(IMAGES / f"schematic-{name}.svg", schematic_svg(name))
