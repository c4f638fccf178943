"""Monte Carlo of table1 at 41 frequencies, every part within 2 %: against VACASK, by workers, and by size.

A sample of VACASK's work is timed on the same cores and scaled up: mismatched boards, three columns each.
"""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import vacask
from measuring import command

import circgen
from circgen.engines.pss.analysis import scattering
from circgen.netlist.circuit import Circuit

BOARDS = 8
hertz = np.linspace(950e6, 1050e6, 41)


def batch(folder, samples, workers):
    arguments = f"sweep table1 --monte-carlo {samples} --tolerance all=2% --seed 1 --workers {workers}"
    seconds, megabytes = command(*arguments.split(), "--out", f"{samples}-{workers}", folder=folder)
    print(f"{samples:6} samples, {workers} worker(s): {seconds:6.1f} s, largest process {megabytes:.0f} MB", flush=True)
    return seconds


with tempfile.TemporaryDirectory() as folder:
    two = batch(folder, 1000, 2)
    done = circgen.load_sweep(f"{folder}/1000-2")
    texts = [done.netlist(n).split("\nxdut ")[0] for n in range(1, BOARDS + 1)]
    boards = [Circuit("board", text, "circulator", 3, 50.0, 1e8) for text in texts]
    decks = [(vacask.deck(board, hertz, port), port) for board in boards for port in (1, 2, 3)]
    with ThreadPoolExecutor(2) as pool:
        start = time.perf_counter()
        columns = [column for column, _ in pool.map(lambda job: vacask.column(*job), decks)]
        theirs = (time.perf_counter() - start) / BOARDS * 1000
    exact = np.array([scattering(board, hertz, 1e-8).s for board in boards])
    errors = [
        np.abs(found - exact).max()
        for found in (
            np.reshape(columns, (BOARDS, 3, -1, 3)).transpose(0, 2, 3, 1),
            [done.network(n + 1).s for n in range(BOARDS)],
        )
    ]
    print(
        f"VACASK, scaled from {BOARDS} boards on 2 cores: {theirs:.0f} s. circgen is {theirs / two:.1f} times faster."
    )
    print(f"Errors: VACASK {errors[0]:.1e}, circgen {errors[1]:.1e}", flush=True)
    print(f"Two workers are {batch(folder, 1000, 1) / two:.2f} times as fast as one.")
    print(f"Ten times the samples take {batch(folder, 10_000, 2) / two:.1f} times as long.")
