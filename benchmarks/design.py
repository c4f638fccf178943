"""Time `circgen design` as a whole command, transient included, and check what it makes.

Run it on an idle machine: ``python benchmarks/design.py``. Words after it keep only the cases that hold them all.
"""

import json
import os
import subprocess
import sys
import tempfile
import time

from circgen.cli.common import table

MOST_SECONDS = 60
PROTOTYPE = (
    "--frf 1GHz --topology voltage-mode --varactor table1 --il 1.7 --bandwidth 30MHz "
    "--set Q_L0=100 --set Q_Lrf=16 --set Q_Lm=40 --set Q_Ld=40"
)
CASES = [
    *(
        f"--frf {frf} {options}"
        for frf in ("433MHz", "915MHz", "2.4GHz")
        for options in ("--topology voltage-mode", "--topology current-mode", "--e24")
    ),
    PROTOTYPE,
    f"{PROTOTYPE} --set fm=100MHz",
]


def measure(options: str) -> tuple[list[str], bool]:
    """A row of the table, and whether the case met its targets in time."""
    command = [sys.executable, "-m", "circgen", "design", *options.split(), "-o", "case.toml", "--json"]
    before, start = os.times(), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        finished = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    seconds, after = time.perf_counter() - start, os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    sys.stderr.write(finished.stderr)
    if not finished.stdout:
        sys.exit(f"circgen design {options} gave no design.")
    found = json.loads(finished.stdout)
    design, figures = found["design"], found["transient"] or dict.fromkeys(found["pss"], float("nan"))
    passed = found["met"] and seconds < MOST_SECONDS
    row = [
        f"{design['frf'] / 1e6:g}",
        design["topology"] + (", E24" if "--e24" in options else ""),
        design["varactor"],
        f"{design['fm'] / 1e6:g}",
        f"{found['targets']['bandwidth_hz'] / 1e6:.1f}",
        *(f"{figures[key]:.2f}" for key in ("il_db", "worst_il_db")),
        *(f"{figures[key]:.1f}" for key in ("worst_ix_db", "worst_rl_db")),
        f"{found['bandwidth_hz'] / 1e6:.1f}",
        f"{found['sideband_dbc']:.0f}",
        f"{seconds:.0f}",
        f"{cpu:.0f}",
        "yes" if passed else "NO",
    ]
    print(*row, file=sys.stderr, flush=True)
    return row, passed


def main() -> None:
    heading = "frf|topology|varactor|fm|band|IL|worst IL|worst IX|worst RL|bandwidth|sideband|seconds|CPU s|met"
    results = [measure(case) for case in CASES if all(word in case for word in sys.argv[1:])]
    print(table([heading.split("|"), *(row for row, _ in results)]))
    print("MHz, dB and dBc. IL, IX and RL are by the transient, over the band; the 20 dB bandwidth is by pss.")
    sys.exit(not all(passed for _, passed in results))


if __name__ == "__main__":
    main()
