"""Circuits on made-up copper: seeded, passive networks of the size and the form that the extraction gives."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

import circgen
from circgen.circuit.copper_block import CopperBlock
from circgen.circuit.subcircuit import Circuit
from circgen.netlist.render import build_circuit
from circgen.spice.devices.copper import copper_subckt

PARTS = """C1 ta k 20p
D1 g k1 dv
L1 k2 m 30n
Rg m s 50
Vp s 0 SIN(3 2 100Meg)
C2 k2 tb 10p
.model dv D(CJO=4p M=0.5)"""


def random_cards(nets, henries=1.0, farads=1.0, ohms=1.0, neighbours=4):
    """Each net, a list of nodes, becomes a chain of lossy branches. Each branch and node couples to its neighbours."""
    random, omega, cards = np.random.default_rng(1), 2e9 * np.pi, []
    branches = [pair for net in nets for pair in pairwise(net)]
    nodes = [node for net in nets for node in net if node != "0"]
    for n, (start, end) in enumerate(branches):
        own, skin = random.uniform(0.02e-9, 0.1e-9) * henries, random.uniform(5e-3, 2e-2) * ohms
        cards += [("L", f"L{n}", (start, f"a{n}"), own), ("R", f"R{n}", (f"a{n}", f"b{n}"), 5e-4 * ohms)]
        cards += [("R", f"Rs{n}", (f"b{n}", end), skin), ("L", f"Ls{n}", (f"b{n}", end), skin / omega)]
        for other in range(n + 1, min(n + 1 + neighbours, len(branches))):
            cards.append(("K", f"K{n}_{other}", (f"L{n}", f"L{other}"), random.uniform(-0.1, 0.1)))
    for n, node in enumerate(nodes):
        own = random.uniform(2e-14, 6e-14) * farads
        cards += [("C", f"C{n}", (node, "0"), own), ("C", f"Cd{n}", (node, f"d{n}"), 0.04 * own)]
        cards.append(("R", f"Rd{n}", (f"d{n}", "0"), 25 / (omega * own)))
        for other in sorted(set(random.integers(n + 1, n + 20, neighbours).tolist()) & set(range(len(nodes)))):
            cards.append(("C", f"C{n}_{other}", (node, nodes[other]), random.uniform(1e-16, 1e-15) * farads))
    return cards


def random_block(pins, nets, has_errors=True, **more):
    """Its errors are 0.5 % of its inductance and of its capacitance."""
    variants = {
        "er": (0.05, random_cards(nets, farads=1.04, **more)),
        "thickness": (0.05, random_cards(nets, henries=1.03, farads=0.96, **more)),
        "etching": (0.02, random_cards(nets, henries=0.98, farads=1.03, ohms=0.96, **more)),
        "joints": (-1.0, random_cards(nets, henries=0.7, **more)),
    }
    errors = [random_cards(nets, henries=1.005, **more), random_cards(nets, farads=1.005, **more)] * has_errors
    return CopperBlock.of(pins, random_cards(nets, **more), variants, errors)


def on_copper(circuit, has_errors=True):
    """A bundled full design's circuit, with a terminal for each pin of each part, in the place of its pads."""
    head, mark, body = circuit.text.partition(".subckt circulator p1 p2 p3\n")
    lines = [line for line in body.split("\n") if "parasitic=Cpad" not in line]
    cards = [(line.split(), found[1]) for line in lines if (found := re.search(r"; circgen: \w+=(\S+)", line))]
    users = defaultdict(dict)
    for words, component in cards:
        for node in words[1:3]:
            users[node][component] = None
    terminals = {}
    for node, components in users.items():
        if len(components) > 1 or node in ("p1", "p2", "p3"):
            parts = [each for each in components if not each.startswith("V")]
            terminals |= {(node, each): f"t{len(terminals) + n}" for n, each in enumerate(parts)}
    nets = {node: [node] for node, _ in terminals if node != "0"}
    for (node, _), terminal in terminals.items():
        nets.setdefault(terminal if node == "0" else node, ["0"]).append(terminal)
    pins = [node for net in nets.values() for node in net if node != "0"]
    moved = [[words[0], *(terminals.get((node, own), node) for node in words[1:3]), *words[3:]] for words, own in cards]
    inner = [f"Xcopper {' '.join(pins)} circulator_copper", *map(" ".join, moved), ".ends circulator\n"]
    block = _subckt(tuple(pins), tuple(map(tuple, nets.values())), has_errors)
    return replace(circuit, text=block + head + mark + "\n".join(inner))


@cache
def _subckt(pins, nets, has_errors):
    return copper_subckt(random_block(pins, nets, has_errors), "circulator_copper")


@cache
def board(has_errors=True):
    return on_copper(build_circuit(circgen.load_design("board-915")), has_errors)


def circuit_of(block, parts=PARTS):
    body = f".subckt dut a b\nXcopper {' '.join(block.cards.pins)} traces\n{parts}\n.ends\n"
    return Circuit("dut", copper_subckt(block, "traces") + body, "dut", 2, 50.0)
