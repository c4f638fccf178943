"""The errors that a second mesh does not show, and the frequency up to which they are covered.

Each share covers what the tests find against closed forms and against finite differences.
"""

from __future__ import annotations

import math

import numpy as np
import shapely
from scipy.spatial import KDTree

from circgen.arrays import Index, Real
from circgen.copper import vias
from circgen.copper.conductors import Conductors, Face
from circgen.copper.geometry import LIGHT_SPEED
from circgen.copper.network import GROUND, STEPS
from circgen.copper.nodes import NODE_ANGLE, widening

#: Shares of what the openings in a plane take from C and add to L, of the vias' L and C, and of the losses.
ELECTRIC_LEAK, MAGNETIC_LEAK, BARRELS, SKIN_LOSS, DIELECTRIC_LOSS = 0.05, 0.08, 0.05, 0.3, 0.15
# Shares of all L, from corners, where the two meshes are alike; and more where a pour runs beside all of a conductor.
_CORNERS, _POUR = 0.01, 0.02
# Shares of all C: from quadrature, from the mask's shape, and from dispersion at its limit.
_QUADRATURE, _MASK, _DISPERSION = 0.004, 0.002, 0.013
# A share of the widening that stands for the copper's thickness.
_WIDENING = 0.05


def _dispersion_limit(face: Face) -> float:
    """Where dispersion has raised a 50 Ω line's εeff by about `_DISPERSION`."""
    permittivity = max(sheet.permittivity for sheet in face.gaps[0])
    return 0.018 * LIGHT_SPEED / (face.height * math.sqrt(max(permittivity - 1, 1)))


def least_of_capacitance(board: Conductors, highest: float) -> float:
    """The least error of any capacitance, as a share."""
    nearness = min(highest / 2 / min(map(_dispersion_limit, board.faces)), 1)
    return float(_QUADRATURE + _MASK * any(face.mask for face in board.faces) + _DISPERSION * nearness**1.6)


def least_of_inductance(board: Conductors) -> Real:
    """The least error of each piece's inductance, as a share."""
    shares = np.full(len(board.pieces), _CORNERS)
    for face in board.faces:
        own = [(number, piece) for number, piece in enumerate(board.pieces) if piece.face is face]
        pours = [piece.outline for _, piece in own if piece.conductor == GROUND and len(piece.vias) > 1]
        beside = shapely.union_all(shapely.buffer(np.array(pours, object), face.height, quad_segs=2))
        for number, piece in own:
            shares[number] += _POUR * piece.outline.boundary.intersection(beside).length / piece.outline.length
    return shares


def of_edges(board: Conductors) -> float:
    """The error of the edges that stand for thick copper, in steps of etching."""
    edges = max(widening(face.thickness, face.height, face.height) for face in board.faces)
    return _WIDENING * 2 * edges / (STEPS["etching"] * 1e-3)


def of_couplings(board: Conductors) -> float:
    """A share of the coupling between two conductors, which those edges fit less well than each one's own values."""
    return 0.025 + 0.3 * max(face.thickness / face.height for face in board.faces)


def valid_to(board: Conductors, conductors: Index, spacing: float) -> float:
    """The lowest frequency at which something that the method leaves out may exceed the stated error."""
    speed = board.wave_speed
    limits = [1.5 * NODE_ANGLE * speed / (2 * math.pi * max(spacing, 1e-6))]
    limits += map(_dispersion_limit, board.faces)
    floating = [piece.outline for piece in board.pieces if piece.conductor not in (GROUND, *conductors)]
    limits += [speed / (16 * shapely.minimum_bounding_radius(each)) for each in floating]
    if (
        len(board.faces) == 2
        and len(board.planes) > 3
        and any(len(link.pieces) == 2 for link in vias.find_links(board))
    ):
        # Half the first resonance between the planes, which is that of the via with the most plane to itself.
        first, second = (face.layers[1] for face in board.faces)
        stitches, plane = board.stitches(first, second), board.planes[first]
        low, high = np.reshape(plane.bounds, (2, 2))
        grid = np.stack(np.meshgrid(*np.linspace(low, high, 100).T), axis=-1).reshape(-1, 2)
        grid = grid[shapely.contains_xy(plane, grid) & shapely.contains_xy(board.planes[second], grid)]
        distances, nearest = KDTree([(via.x, via.y) for via in stitches]).query(grid)
        logs = np.log1p(2 * distances / np.array([via.drill for via in stitches])[nearest])
        moment = np.bincount(nearest, logs, 1).max() * np.prod(high - low) / 99**2
        limits.append(speed / 2 / math.sqrt(2 * math.pi * max(moment, 1e-9)))
    return min(limits)
