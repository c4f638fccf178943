"""How much S depends on what nobody knows exactly of the copper, for each stack-up and for other ring copper.

``python benchmarks/floor_plans.py [CANDIDATE...]``. Each candidate is board-915 on its copper. Its parts are retuned
from one start, by least squares: the reflection and the isolation at 902, 915 and 928 MHz go to zero, and a weak term
holds each value near its start. Then, one at a time, all the copper's L and all its C rise by 10 %, and each part's
joint goes half way to its whole pad. A figure is the largest change of any entry of S at those frequencies. The least
sum is the best.
"""

import re
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import circgen
from circgen.engines import pss
from circgen.engines.variables import variable_keys
from circgen.layout.components import components
from circgen.layout.floor_plan import lay_out
from circgen.layout.plan.kicad_text import pcb_text
from circgen.netlist.render import parts_circuit

HERTZ, HOLD = np.array([902e6, 915e6, 928e6]), 0.1
START = {"L0": 4.6e-9, "Lrf_u": 11e-9, "Lrf_l": 9e-9, "Crf_u": 2e-12, "Crf_l": 2.3e-12, "Lf": 15e-9, "Cf": 1.9e-12}
START |= {"Lm": 90e-9, "Cm": 22e-12, "Vdc": 6.2}
CHANGES = {"copper.L": 0.1, "copper.C": 0.1, "copper.joints": -0.5}
RING = re.compile(r"k?[ul]\d")


def with_tracks(width):
    """Tracks of this width in the rings, in the place of solid copper."""

    def text(board):
        board.patches = []
        board.tracks = [replace(each, width=width) if RING.fullmatch(each.node) else each for each in board.tracks]
        return pcb_text(board, {})

    return text


#: The design's keys, and what makes another board from the floor plan's.
CANDIDATES = {
    "fr4-thin": ({"pcb": "fr4-thin"}, None),
    "fr4": ({"pcb": "fr4"}, None),
    "fr4-thick": ({"pcb": "fr4-thick"}, None),
    "fr4,0.3mm": ({"pcb": "fr4"}, with_tracks(0.3)),
    "fr4,0.55mm": ({"pcb": "fr4"}, with_tracks(0.55)),
    "fr4,0603": ({"pcb": "fr4", "package_L0": "0603", "package_Lrf": "0603", "package_Lf": "0603"}, None),
}


def retuned(design):
    variables = variable_keys(design, START)
    model, kept = pss.QuickModel(variables), {}

    def solved(point):
        if not np.array_equal(kept.get("point"), point):
            kept["solution"] = model.solve(point, pss.Accuracy.FAIR, kept.get("solution"), only_near=False)
            kept["point"], kept["signals"] = point.copy(), [kept["solution"].signal(each, [0]) for each in HERTZ]
        return kept["signals"]

    def misses(point):
        waves = np.concatenate([signal.waves()[0, ::2, 0] for signal in solved(point)])
        return np.concatenate([waves.real, waves.imag, HOLD * point])

    def slopes(point):
        waves = np.concatenate([signal.slopes()[0, ::2, 0] for signal in solved(point)])
        return np.concatenate([waves.real, waves.imag, HOLD * np.eye(len(point))])

    best = least_squares(misses, np.zeros(len(START)), slopes, x_scale=0.1, ftol=1e-3, max_nfev=40).x
    return design.replace(**{key: START[key] * np.exp(step) for key, step in zip(variables.names, best, strict=True)})


def scattering(design, deviations):
    model = pss.QuickModel(variable_keys(design, {"Vdc": design.Vdc}, deviations=deviations))
    solution = model.solve(np.zeros(1), pss.Accuracy.GOOD)
    return np.array([solution.signal(each, [0, 1, 2]).waves()[0] for each in HERTZ])


def measured(name, folder):
    keys, edit = CANDIDATES[name]
    design = circgen.load_design("board-915", **{"package_Lm": "0402"} | START | keys)
    if edit:
        (path := folder / f"{name}.kicad_pcb").write_text(edit(lay_out(design, components(parts_circuit(design)))))
        design = design.replace(pcb=path)
    design = retuned(design)
    s = scattering(design, {})
    moved = [np.abs(scattering(design, {key: by}) - s) for key, by in CHANGES.items()]
    nulls = ~np.roll(np.eye(3, dtype=bool), 1, axis=0)
    decibels = [-20 * np.log10(size) for size in (np.abs(s[:, nulls]).max(), np.abs(s[:, ~nulls]).min())]
    figures = [each.max() for each in moved]
    return [*decibels, *figures, sum(figures), sum(each[:, nulls].max() for each in moved)]


def main():
    warnings.simplefilter("ignore", circgen.CircgenWarning)
    columns = ("RL, IX dB", "IL dB", "L +10 %", "C +10 %", "joints", "sum", "of RL, IX")
    print(" " * 16 + "".join(f"{column:>12}" for column in columns))
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or CANDIDATES:
            print(f"{name:16}" + "".join(f"{figure:12.3f}" for figure in measured(name, Path(folder))), flush=True)


if __name__ == "__main__":
    main()
