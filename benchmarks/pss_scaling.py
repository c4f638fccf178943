"""How the pss engine's time and memory grow with the frequencies and with the circuit, as whole commands."""

import tempfile
from pathlib import Path

from measuring import command

import circgen


def chain(count):
    """`count` prototypes in a row, port 2 of each to port 1 of the next, with the isolated ports terminated."""
    cards = [f"X{n} n{n} n{n + 1} t{n} circulator" for n in range(count)] + [f"R{n} t{n} 0 50" for n in range(1, count)]
    return (
        f"{circgen.render_netlist('table1', subckt=True)}\n.subckt chain n0 n{count} t0\n"
        + "\n".join(cards)
        + "\n.ends\n"
    )


with tempfile.TemporaryDirectory() as folder:
    first = None
    for count, points in ((1, 1001), (1, 10_001), (3, 1001), (10, 1001), (40, 1001)):
        Path(folder, "chain.cir").write_text(chain(count))
        sweep = f"950MHz:1050MHz:{points}"
        seconds, megabytes = command(
            "sparams", "chain.cir", "--engine", "pss", "--freq", sweep, "-o", "a.s3p", folder=folder
        )
        first = first or seconds
        print(
            f"{count:2} × table1, {points:5} points: {seconds:5.1f} s ({seconds / first:4.1f} ×), {megabytes:4.0f} MB"
        )
