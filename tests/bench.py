"""Simulated boards on a simulated bench: parts, copper and generators off by their spreads, cables and noise."""

import warnings

import numpy as np
import skrf
from scipy.optimize import minimize

from circgen.batch.monte_carlo.tolerances import Tolerances
from circgen.circuit.copper_block import UNKNOWNS
from circgen.engines import pss
from circgen.netlist.render import build_circuit

NOISE = 0.003


def drawn_board(design, seed):
    """The deviations of one board. Each is uniform, as `sweep` draws them, and not normal, as the fit takes them."""
    spread, random = (
        Tolerances(design, {"parts": "sold", "Vm": "3%", "phase": "3deg"}).spread(design),
        np.random.default_rng(seed),
    )
    board = spread.of_parts(spread.sample(seed, 0, "uniform"))
    level = random.uniform(-0.06, 0.06)
    board |= {f"Vm.{n}": (1 + board[f"Vm.{n}"]) * (1 + level) - 1 for n in (1, 2, 3)}
    return board | {name: random.uniform(-most, most) for name, most in UNKNOWNS.items() if design.pcb}


def true_s(design, board, hertz):
    with warnings.catch_warnings(action="ignore"):
        return pss.scattering(build_circuit(design, board), np.asarray(hertz), 1e-4).s


def through_cables(hertz, s, random):
    """Each port has up to 8 ns of cable, with 0.1 to 0.5 dB of loss."""
    count = s.shape[1]
    cables = 10 ** (-random.uniform(0.1, 0.5, count) / 20) * np.exp(
        -2j * np.pi * np.outer(hertz, random.uniform(0, 8e-9, count))
    )
    noise = NOISE * (random.normal(size=s.shape) + 1j * random.normal(size=s.shape))
    return skrf.Network(f=hertz, f_unit="Hz", s=cables[:, :, None] * s * cables[:, None] + noise, z0=50, name="board")


def measured(design, board, seed):
    hertz = design.frf * np.linspace(0.95, 1.05, 101)
    return through_cables(hertz, true_s(design, board, hertz), np.random.default_rng(seed))


def worst_db(design, board, band):
    """The lower of isolation and return loss, at any port across the band."""
    s = true_s(design, board, np.linspace(*band, 9))
    return -20 * np.log10(np.abs(s[:, [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]).max())


def best_trim_db(design, board, band, volts=(0, np.inf)):
    """By Nelder and Mead's search on the true board, from the design's settings. The junctions stay within `volts`."""

    def cost(knobs):
        trimmed = design.replace(Vdc=design.Vdc * knobs[0], Vm=design.Vm * knobs[1])
        with warnings.catch_warnings(action="ignore"):
            found = pss.scattering(build_circuit(trimmed, board), np.linspace(*band, 9), 1e-4)
        swing = np.concatenate(list(found.junction_volts.values()))
        beyond = max(0, volts[0] - swing.min(), swing.max() - volts[1])
        return 20 * np.log10(np.abs(found.s[:, [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]).max()) + 50 * beyond

    options = {"initial_simplex": [[1, 1], [1.02, 1], [1, 1.04]], "xatol": 0.004, "fatol": 0.1}
    return -minimize(cost, [1, 1], method="Nelder-Mead", options=options).fun
