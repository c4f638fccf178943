"""Time `circgen design` as a whole command, without its transient check; and the adjoint against differences.

Each case runs once, on all cores. A plain design must take under 10 s, and one with all four targets under 60 s,
whether it meets them or must fail. One on copper, from an empty cache, must take under 120 s.
The derivatives of board-915's S at five frequencies, with respect to all its parts, are timed in one process: by the
adjoint method, reading the circuit included, and by one further solution for each part, of which 8 are timed and
scaled up. Run it on an idle machine: ``python benchmarks/design.py``. Words after it keep the cases that hold them all.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import circgen
from circgen.cli.common import table
from circgen.engines.pss import scattering, wave_slopes
from circgen.engines.variables import variable_parts
from circgen.netlist.render import build_circuit

ALL_FOUR = "--power 20 --leakage -36 --yield 90% --tolerance parts=2%"
#: The options, the most seconds, and whether the targets can be met.
CASES = [
    *((f"--frf {frf}", 10, True) for frf in ("433MHz", "915MHz", "2.4GHz")),
    ("--frf 915MHz --varactor BBY55 --bandwidth 70MHz", math.inf, True),
    (f"--band 902MHz:928MHz {ALL_FOUR}", 60, True),
    (f"--frf 2.4GHz {ALL_FOUR}", 60, False),
    ("--band 865MHz:868MHz --power 23 --leakage -36 --e24 --filters 1", math.inf, True),
    ("--band 865MHz:868MHz --power 23 --leakage -36 --filters 2 --varactor BBY55", math.inf, True),
    ("--band 902MHz:928MHz --il 2.5 --set pcb=fr4", 120, True),
]


def measure(options, most_seconds, can_be_met):
    """A row of the table, and whether the case gave the right verdict in time."""
    command = [sys.executable, "-m", "circgen", "design", *options.split(), "--no-confirm", "-o", "case.toml", "--json"]
    before, start = os.times(), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"CIRCGEN_CACHE": folder}
        finished = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    seconds, after = time.perf_counter() - start, os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    sys.stderr.write(finished.stderr)
    if not finished.stdout:
        sys.exit(f"circgen design {options} gave no design.")
    found = json.loads(finished.stdout)
    design, worst = found["design"], {line["key"]: line["value"] for line in found["lines"]}
    row = [
        options.replace(ALL_FOUR, "and all four targets"),
        f"{design['topology']}, {design['varactor']}, {sum(key in design for key in ('Lf', 'Lf2'))} filter sections",
        *(f"{worst[key]:.2f}" for key in ("il_db", "ix_db", "rl_db")),
        f"{found['bandwidth_hz'] / 1e6:.1f}",
        f"{seconds:.1f}",
        f"{cpu:.0f}",
        "yes" if found["met"] else "NO",
        "yes" if seconds < most_seconds else "NO",
    ]
    print(*row, file=sys.stderr, flush=True)
    return row, found["met"] == can_be_met and seconds < most_seconds


def derivatives():
    design, hertz = circgen.load_design("board-915"), np.linspace(902e6, 928e6, 5)
    nominal = scattering(build_circuit(design), hertz, 1e-4).s
    start = time.process_time()
    circuit = variable_parts(design)
    slopes = wave_slopes(circuit, hertz).slopes[:, 0]
    middle, places = time.process_time(), range(0, len(circuit.names), math.ceil(len(circuit.names) / 8))
    moved = [scattering(build_circuit(design, {circuit.names[n]: 1e-4}), hertz, 1e-4).s for n in places]
    differences = (time.process_time() - middle) * len(circuit.names) / len(places)
    error = np.abs((np.stack(moved, axis=-1) - nominal[..., None]) / 1e-4 - slopes[..., places]).max()
    print(
        f"Derivatives for {len(circuit.names)} parts: {middle - start:.2f} s by the adjoint, {differences:.1f} s by "
        f"differences, or {differences / (middle - start):.0f} times as long. They agree within {error:.0e}."
    )


def main():
    heading = "case|design|IL|IX|RL|bandwidth|seconds|CPU s|met|in time"
    results = [measure(*case) for case in CASES if all(word in case[0] for word in sys.argv[1:])]
    print(table([heading.split("|"), *(row for row, _ in results)]))
    print("IL, IX and RL are the worst across the band, in dB; the bandwidth is that at 20 dB, in MHz. All by pss.")
    derivatives()
    sys.exit(not all(passed for _, passed in results))


if __name__ == "__main__":
    main()
