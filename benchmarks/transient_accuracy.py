"""Whether the transient engine's stated error covers its true error, on designs with values drawn at random.

The truth is the pss engine at a tolerance of 1e-7.
"""

import time
import warnings

import numpy as np

import circgen
from circgen.engines.pss.analysis import scattering
from circgen.netlist.render import build_circuit

NAMES = ["table1", "table1", "current-mode", "ideal-voltage-mode", "table1", "ideal-wye"] * 3
SPREADS = {"fm": 1.2, "Z0": 1.3, "L0": 1.05, "Vdc": 1.1, "Vm": 1.25, "CB": 8, "RB": 3, "depth": 1.4, "Q0": 3, "Q_L0": 2}
random = np.random.default_rng(1)
warnings.simplefilter("ignore", circgen.CircgenWarning)
found = []
for name in NAMES:
    nominal = circgen.load_design(name).values()
    values = {key: nominal[key] * spread ** random.uniform(-1, 1) for key, spread in SPREADS.items() if key in nominal}
    design, hertz = circgen.load_design(name, **values), np.sort(random.uniform(0.95e9, 1.05e9, 12))
    start = time.perf_counter()
    result = circgen.simulate(design, hertz, "transient")
    seconds, true = (
        time.perf_counter() - start,
        np.abs(result.s - scattering(build_circuit(design), hertz, 1e-7).s).max(),
    )
    found.append((true, true / result.error))
    print(f"{name:20} true error {true:.1e}, stated {result.error:.1e}, {seconds:4.1f} s", flush=True)
worst, ratio = np.max(found, axis=0)
print(f"{len(NAMES)} designs: the largest true error is {worst:.1e}, and at most {ratio:.2f} of the stated one.")
