"""`tune --measured` on 50 simulated boards: how near one measurement comes to each board's best trim.

Method. The design is the first argument, or else board-915; give one with `pcb` for a board with copper.
tests/bench.py draws boards 0 to 49: parts as they are sold, generators within 6 % together and 3 % and 3 degrees
each, and the copper within its margins. Each is measured once at the design's settings, at 101 points over 10 % of
frf, through cables of up to 8 ns and 0.5 dB, with noise of 0.003. A board's figure is the lower of its isolation and
return loss, at any port across the band, by pss on the true board. Its best trim is the better of two searches on the
true board, from the design's settings and from the suggested ones, with the junctions between 0 V and their rating.
A refusal counts as a miss. The time is that of one whole command.
"""

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from measuring import command

import circgen

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from bench import best_trim_db, drawn_board, measured, worst_db

SOURCE = str(Path(sys.argv[1]).resolve()) if sys.argv[1:] else "board-915"
DESIGN = circgen.load_design(SOURCE)


def trial(seed, band, volts):
    """The board's figure before, after and at best; and what the fit expected after."""
    warnings.simplefilter("ignore")
    board = drawn_board(DESIGN, seed)
    try:
        found = circgen.tune_measured(DESIGN, measured(DESIGN, board, seed))
    except circgen.CircgenError as error:
        print(f"board {seed}: {error}")
        return worst_db(DESIGN, board, band), -np.inf, best_trim_db(DESIGN, board, band, volts), np.nan
    best = max(best_trim_db(start, board, band, volts) for start in (DESIGN, found.design))
    expected = min(found.datasheet[key].value for key in ("ix_db", "rl_db"))
    return worst_db(DESIGN, board, band), worst_db(found.design, board, band), best, expected


if __name__ == "__main__":
    sheet = circgen.check(DESIGN.replace(target_yield=None, target_power=None))
    limits = [sheet.targets.band] * 50, [(0, sheet["junction_max_v"].most)] * 50
    with tempfile.TemporaryDirectory() as folder:
        measured(DESIGN, drawn_board(DESIGN, 1), 1).write_touchstone(Path(folder, "board"))
        arguments = ("tune", SOURCE, "--measured", "board.s3p", "--set", "target_ix=10", "--set", "target_rl=10")
        print(f"one fit, as a whole command: {command(*arguments, '--set', 'target_il=6', folder=folder)[0]:.1f} s")
    with ProcessPoolExecutor(2) as pool:
        before, after, best, expected = np.array(list(pool.map(trial, range(50), *limits))).T
    print(f"medians: {np.median(before):.1f} dB before, {np.median(after):.1f} after, {np.median(best):.1f} at best")
    print(
        f"within 1.5 dB of the best trim: {(best - after <= 1.5).sum()} of 50; at worst {(best - after).max():.2f} dB"
    )
    print(f"the expected figure is off by {np.nanmax(np.abs(expected - after)):.2f} dB at most")
