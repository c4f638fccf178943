"""Finite differences across a line, with its true thickness: a reference that shares nothing with the extraction."""

from itertools import pairwise

import numpy as np
from copper_shapes import EPSILON_0, MU_0
from scipy import sparse
from scipy.sparse.linalg import splu


def _lines(edges, steps):
    edges = np.unique(np.round(edges, 9))
    share = np.linspace(0, 1, steps + 1)[1:]
    share = share**3 / (share**3 + (1 - share) ** 3)
    beyond = np.geomspace(1e-4, 300, 2 * steps)
    inner = [low + (high - low) * share for low, high in pairwise(edges)]
    return np.concatenate([edges[0] - beyond[::-1], edges[:1], *inner, edges[-1] + beyond])


def _capacitance(signals, grounds, dielectrics, steps):
    boxes = np.array([*signals, *grounds, *(box for box, _ in dielectrics)])
    x, y = (_lines(each[np.isfinite(each)], steps) for each in (boxes[:, :2], boxes[:, 2:]))

    def inside(box, x, y):
        return np.outer((x > box[0] - 1e-9) & (x < box[1] + 1e-9), (y > box[2] - 1e-9) & (y < box[3] + 1e-9))

    er = np.ones((len(x) - 1, len(y) - 1))
    for box, value in dielectrics:
        er[inside(box, (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2)] = value
    aspect, matrix = np.diff(y) / np.diff(x)[:, None], 0
    steps = [sparse.eye(len(each) - 1, len(each), 1) - sparse.eye(len(each) - 1, len(each)) for each in (x, y)]
    for side in (0, 1):
        across = sparse.kron(steps[0], sparse.eye(len(y) - 1, len(y), side))
        up = sparse.kron(sparse.eye(len(x) - 1, len(x), side), steps[1])
        matrix += across.T @ sparse.diags((er * aspect).ravel() / 2) @ across
        matrix += up.T @ sparse.diags((er / aspect).ravel() / 2) @ up
    volts = np.array([inside(box, x, y).ravel() for box in signals], float).T
    free, matrix = ~sum(inside(box, x, y).ravel() for box in [*signals, *grounds]).astype(bool), matrix.tocsr()
    volts[free] = -splu(matrix[free][:, free].tocsc()).solve((matrix @ volts)[free])
    return volts.T @ matrix @ volts


def per_metre(signals, grounds, dielectrics, steps=7):
    """Matrices L and C of the lines `signals`. A box is (left, right, bottom, top) in mm; a dielectric, (box, εr)."""

    def extrapolated(dielectrics):
        coarse, fine = (_capacitance(signals, grounds, dielectrics, each) for each in (steps, 2 * steps))
        return (4 * fine - coarse) / 3

    in_air = extrapolated([(box, 1) for box, _ in dielectrics])
    return MU_0 * np.linalg.inv(in_air), EPSILON_0 * extrapolated(dielectrics)
