"""What a board's copper costs: board-915 on fr4, against the same commands with no pcb.

The first command extracts the copper into an empty cache. All others find it there. Each pair is timed back to back.
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from measuring import command

REPEATS, BOARDS = (1, 20) if "--small" in sys.argv else (3, 1000)
COPPER = "--set pcb=fr4"
COMMANDS = {
    "sparams, 101 frequencies": ("sparams board-915 --freq 870MHz:960MHz:101 -o {out}.s3p", ""),
    f"Monte Carlo, {BOARDS} boards": (
        f"sweep board-915 --monte-carlo {BOARDS} --tolerance parts=2% --seed 1 --out {{out}}",
        "--tolerance copper=sold",
    ),
}

with tempfile.TemporaryDirectory() as folder:
    if "--small" not in sys.argv:
        os.environ["CIRCGEN_CACHE"] = str(Path(folder, "cache"))
    seconds, megabytes = command(*f"netlist board-915 {COPPER} --subckt -o board.cir".split(), folder=folder)
    print(f"Laying out and extracting the board: {seconds:.1f} s, and {megabytes:.0f} MB.", flush=True)
    for place, (title, (plain, more)) in enumerate(COMMANDS.items()):
        pairs = [
            [
                command(*each.format(out=f"{place}-{turn}-{side}").split(), folder=folder)[0]
                for side, each in enumerate((plain, f"{plain} {COPPER} {more}"))
            ]
            for turn in range(REPEATS)
        ]
        without, on_copper = map(statistics.median, zip(*pairs, strict=True))
        ratio = statistics.median(second / first for first, second in pairs)
        print(f"{title}: {without:.1f} s without copper, {on_copper:.1f} s with it, or {ratio:.1f} times.", flush=True)
