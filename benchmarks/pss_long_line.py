"""A line of pumped varactors, as whole commands: its time and memory by length, against `transient` and VACASK.

A cell is 5 nH and a junction of 2 pF and 0.5 Ω. Each junction has a source of its own, 0.5 V at 100 MHz on 3 V, which
lags the one before by 30°. Every command solves seven frequencies from 0.7 to 1.3 GHz, and checks stability. VACASK's
hbac has 7 harmonics, as pss comes to have, and gives one of the two columns, with no check of stability.
Last, a ladder of 10,000 and of 100,000 coils and capacitors, with one such junction, under a cap of 4 GB.

    python benchmarks/pss_long_line.py [--shorter 10]
"""

import argparse
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import skrf
import vacask
from measuring import command

import circgen
from circgen.netlist.render import build_circuit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from long_circuits import varactor_line

HERTZ, SWEEP = np.linspace(0.7e9, 1.3e9, 7), "0.7GHz:1.3GHz:7"


def ladder(elements):
    nodes = ["p1", *(f"a{n}" for n in range(elements // 2))]
    cells = [f"La{n} {nodes[n]} {nodes[n + 1]} 50p\nCa{n} {nodes[n + 1]} 0 20f" for n in range(elements // 2)]
    return "\n".join([*cells, varactor_line(1).replace("p1", nodes[-1])])


def solved(cards, folder):
    """The file, its S, and the command's seconds and megabytes."""
    (path := Path(folder, "line.cir")).write_text(f"line\n.subckt line p1 pb\n{cards}\n.ends\n")
    seconds, megabytes = command("sparams", path.name, "--engine", "pss", "--freq", SWEEP, "-o", "a.s2p", folder=folder)
    return path, skrf.Network(Path(folder, "a.s2p")).s, seconds, megabytes


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--shorter", type=int, default=1, help="divide every length by this, for a trial")
shorter = parser.parse_args().shorter

with tempfile.TemporaryDirectory() as folder:
    for rs in (0.5, 0):
        times = {}
        for cells in (50, 150, 500, 600, 2000):
            path, s, times[cells], megabytes = solved(varactor_line(cells // shorter, rs), folder)
            print(f"RS = {rs}, {cells // shorter:4} cells: {times[cells]:5.1f} s, {megabytes:4.0f} MB", flush=True)
            if rs and cells == 50:
                other = circgen.simulate(path, HERTZ, "transient")
                print(f"    transient differs by {np.abs(other.s - s).max():.1e}, and states {other.error:.1e}")
            if rs and cells in (50, 150, 600):
                deck = vacask.deck(build_circuit(circgen.load_design(path)), HERTZ, 1)
                column, seconds = vacask.column(deck, 1, ports=2)
                print(
                    f"    VACASK, one column: {seconds:5.1f} s; it differs by {np.abs(column - s[:, :, 0]).max():.1e}"
                )
        ratios = times[600] / times[150], times[2000] / times[500]
        print("Four times the cells take {:.1f} and {:.1f} times as long; the limit is 6.".format(*ratios))

    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
    for elements in (10_000 // shorter, 100_000 // shorter):
        _, _, seconds, megabytes = solved(ladder(elements), folder)
        print(f"A ladder of {elements:6} elements: {seconds:5.1f} s, {megabytes:4.0f} MB", flush=True)
