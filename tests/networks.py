"""Networks with closed-form S-parameters, and a Touchstone writer that owes nothing to circgen's."""

import numpy as np

WIDE = np.linspace(0, 3e9, 151)[1:]


def jw(hertz):
    return 2j * np.pi * np.asarray(hertz)


def pi_network(series, first=0, second=0, z0=50):
    """S of an impedance between two ports, with an admittance from each to ground."""
    y = 1 / series
    nodal = z0 * np.moveaxis(np.array([[y + first, -y], [-y, y + second]]), 2, 0)
    return 2 * np.linalg.inv(np.eye(2) + nodal) - np.eye(2)


def line(hertz, seconds):
    """A matched, lossless line."""
    return np.exp(-jw(hertz) * seconds)[:, None, None] * np.array([[0, 1], [1, 0]])


def antenna(hertz, z0=50):
    """A series resonance of 35 Ohm at 997 MHz, behind 0.2 ns of 50 Ohm line. It is open at DC."""
    ohms = 35 + jw(hertz) * 30e-9 + 1 / (jw(hertz) * 0.85e-12)
    at_50 = (ohms - 50) / (ohms + 50) * np.exp(-jw(hertz) * 0.4e-9)
    ohms = 50 * (1 + at_50) / (1 - at_50)
    return ((ohms - z0) / (ohms + z0))[:, None, None]


def noisy(s, size):
    random = np.random.default_rng(1)
    return s + size * (random.normal(size=s.shape) + 1j * random.normal(size=s.shape))


def save(path, hertz, s, z0=50, unit="GHz"):
    lines = [f"# {unit} S RI R {z0}"]
    for f, matrix in zip(hertz / {"Hz": 1, "MHz": 1e6, "GHz": 1e9}[unit], s, strict=True):
        rows = [matrix.T.ravel()] if len(matrix) == 2 else matrix
        lines.append(f"{f:.12g} " + "\n ".join(" ".join(f"{z.real:.11e} {z.imag:.11e}" for z in row) for row in rows))
    path.write_text("\n".join(lines) + "\n")
    return path
