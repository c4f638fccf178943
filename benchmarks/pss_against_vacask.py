"""A 1001-point 3×3 sweep of table1: the pss engine against VACASK's hbac, pump included."""

import tempfile

import numpy as np
import vacask
from measuring import command, median_seconds

import circgen
from circgen.engines.pss.analysis import scattering
from circgen.netlist.render import build_circuit

hertz = np.linspace(950e6, 1050e6, 1001)
circuit = build_circuit(circgen.load_design("table1"))
exact = scattering(circuit, hertz, tolerance=2e-9).s
columns, seconds = zip(*(vacask.column(vacask.deck(circuit, hertz, port), port) for port in (1, 2, 3)), strict=True)
theirs, ours = np.stack(columns, axis=2), circgen.s_parameters("table1", hertz).s
warm = median_seconds(lambda: circgen.s_parameters("table1", hertz), 11)
with tempfile.TemporaryDirectory() as folder:
    arguments = ("sparams", "table1", "--freq", "950MHz:1050MHz:1001", "-o", "a.s3p")
    whole = np.median([command(*arguments, folder=folder)[0] for _ in range(5)])

print(f"VACASK: {sum(seconds):.1f} s, or {min(seconds):.1f} s a column; error {abs(theirs - exact).max():.1e}")
print(f"pss: error {abs(ours - exact).max():.1e}; {abs(ours - theirs).max():.1e} from VACASK")
for name, taken in (("warm process", warm), ("whole command", whole)):
    print(
        f"{name}: {taken:.3f} s, {sum(seconds) / taken:.1f} times faster ({min(seconds) / taken:.1f} than one column)"
    )
