"""Circuits with many junctions, as cards between the pins p1 and pb."""

import numpy as np


def _nodes(cells):
    return ["p1", *(f"n{n}" for n in range(1, cells)), "pb"]


def varactor_line(cells, rs=0.5, fm=100e6, volts=0.5, degrees=30.0):
    """5 nH and a junction of 2 pF a cell, so 50 Ω up to 3.2 GHz. The pump's phase lags by `degrees` a cell."""
    nodes, cards = _nodes(cells), [f".model dv D(CJO=4.6p VJ=0.7 M=0.5 RS={rs})"]
    for n in range(cells):
        cards += [
            f"L{n} {nodes[n]} {nodes[n + 1]} 5n",
            f"D{n} {nodes[n + 1]} m{n} dv",
            f"V{n} m{n} 0 SIN(3 {volts} {fm} 0 0 {-degrees * n})",
        ]
    return "\n".join(cards)


def random_ladder(seed, cells=26, lines=False):
    """Cells of every kind that the equations hold, with a few branches that join distant ones."""
    random, nodes = np.random.default_rng(seed), _nodes(cells)
    cards = [".model dv D(CJO=2p M=0.5)", ".model dr D(CJO=2p M=0.8 VJ=1.5 RS=2 TT=10p)"]

    def value(low, high):
        return f"{np.exp(random.uniform(np.log(low), np.log(high))):.5g}"

    for n in range(cells):
        a, b, far = nodes[n], nodes[n + 1], nodes[random.integers(cells)]
        pump = f"SIN({value(2, 5)} {value(0.1, 0.6)} 200meg 0 0 {random.uniform(0, 360):.1f})"
        model, coil = random.choice(["dv", "dr"]), value(1e-9, 4e-9)
        series = [
            f"L{n} {a} {b} {coil}",
            f"L{n} {a} s{n} {coil}\nRs{n} s{n} {b} {value(1e-4, 3)}",
            f"L{n} {a} {b} {coil}\nLk{n} k{n} 0 5n\nRk{n} k{n} 0 80\nK{n} L{n} Lk{n} 0.4",
            f"Rs{n} {a} {b} {value(0.1, 3)}",
            f"Et{n} t{n} 0 {a} 0 1\nVt{n} t{n} u{n} 0\nFt{n} {a} 0 Vt{n} 1\nL{n} u{n} {b} {coil}",
            f"T{n} {a} 0 {b} 0 Z0={value(40, 70)} TD={value(2e-11, 1e-10)}",
        ]
        shunt = [
            f"D{n} {b} m{n} {model}\nV{n} m{n} 0 {pump}",
            f"D{n} {b} m{n} {model}\nRm{n} m{n} q{n} {value(1, 20)}\nV{n} q{n} 0 {pump}",
            f"D{n} 0 m{n} {model}\nCm{n} m{n} {b} 20p\nRm{n} m{n} q{n} {value(100, 1e5)}\nV{n} q{n} 0 {pump}",
            f"B{n} {b} 0 I=v({b})*v(m{n})*{value(1e-5, 3e-4)}\nV{n} m{n} 0 {pump}",
        ]
        cards += [series[random.integers(len(series) - (not lines))], shunt[random.integers(len(shunt))]]
        if random.random() < 0.15 and far != b:
            cards.append(random.choice([f"Cf{n} {b} {far} 0.05p", f"Gf{n} {b} 0 {far} 0 1e-4"]))
    return "\n".join(cards)
