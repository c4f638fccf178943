"""Draw the bundled designs and one board into docs/images/. Run it after changing a design or a drawing."""

from pathlib import Path

from circgen.design.design_files import bundled_designs, load_design
from circgen.files import write_atomic
from circgen.layout.components import components
from circgen.layout.floor_plan import board_text
from circgen.netlist.render import parts_circuit
from circgen.output.plots.board_picture import board_svg
from circgen.output.schematic.drawing import schematic_svg

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"


if __name__ == "__main__":
    for name in bundled_designs():
        write_atomic(IMAGES / f"schematic-{name}.svg", schematic_svg(name))
    design = load_design("board-915", pcb="fr4")
    write_atomic(IMAGES / "board-915.svg", board_svg(board_text(design, components(parts_circuit(design)))))
