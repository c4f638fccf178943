"""The method of moments on one face: constant charge and constant current in each triangle, over the plane's image."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, block_diag, cholesky, solve_triangular
from scipy.sparse.linalg import splu

from circgen.arrays import Index, Real
from circgen.copper import kernels
from circgen.copper.cutouts import CutOut
from circgen.copper.geometry import EPSILON_0, MU_0
from circgen.copper.kernels import Sheets, Single
from circgen.copper.mesh import Mesh
from circgen.errors import SimulationError


@dataclass(frozen=True, eq=False)
class Flow:
    """Direct current in a sheet of 1 Ω a square. What a source's sum leaves over drains at one fixed place."""

    currents: Real  #: (2, triangles, sources): x and y of the density, times the area
    potentials: Real  #: (triangles, sources)


def direct_current(mesh: Mesh, sources: Real) -> Flow:
    """The flow from (triangles, sources) injected currents, in edge (RWG) functions, by Crouzeix and Raviart."""
    count = len(mesh.triangles)
    if not sources.size:
        return Flow(np.zeros((2, count, 0)), sources)
    ends = np.sort([np.roll(mesh.triangles, -1, axis=1), np.roll(mesh.triangles, -2, axis=1)], axis=0)
    sides = np.unique((ends[0] * len(mesh.points) + ends[1]).ravel(), return_inverse=True)[1]
    starts = np.arange(0, 3 * count + 1, 3)
    along = np.roll(mesh.corners, -2, axis=1) - np.roll(mesh.corners, -1, axis=1)
    normals = np.array([along[..., 1], -along[..., 0]]).ravel()
    gradient = sparse.csr_array((normals, np.tile(sides, 2), np.arange(0, 6 * count + 1, 3)))[:, 1:]
    mean = sparse.csr_array((np.full(3 * count, 1 / 3), sides, starts))[:, 1:]
    solved = splu((gradient.T @ gradient.multiply(1 / np.tile(mesh.areas, 2)[:, None])).tocsc()).solve(mean.T @ sources)
    within = (along**2).sum(axis=(1, 2)) / (144 * mesh.areas)
    return Flow(-(gradient @ solved).reshape(2, count, -1), mean @ solved + within[:, None] * sources)


def _eliminated(matrix: Single | Real, right: Single | Real) -> Real:
    """rightᵀ · matrix⁻¹ · right. The matrix is overwritten."""
    if not len(matrix):
        return np.zeros((right.shape[1],) * 2)
    diagonal = matrix.diagonal().copy()
    # Between slivers, the quadrature's error can exceed the smallest eigenvalue.
    for lift in (1.0, 1.003, 1.02):
        np.fill_diagonal(matrix, diagonal * lift)
        try:
            factor = cholesky(matrix.T, lower=True, overwrite_a=len(matrix) > 6000 and lift > 1.01, check_finite=False)
        except LinAlgError:
            continue
        half = solve_triangular(factor, right.astype(matrix.dtype), lower=True, check_finite=False).astype(float)
        product: Real = half.T @ half
        return product
    raise SimulationError(
        "The copper's field could not be solved.", advice="Look for slivers of copper, and remove them."
    )


def _leaks(corners: Real, cuts: list[CutOut], below: Sheets, above: Sheets) -> list[tuple[CutOut, Index, Single]]:
    """For each opening, the triangles near it, and the density that each would draw in its cells."""
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    near = [cut.felt_by(centres, radii, sum(sheet.thickness for sheet in below)) for cut in cuts]
    return [
        (cut, cells, kernels.induced(below, above).means(cut.corners, corners[cells]))
        for cut, cells in zip(cuts, near, strict=True)
    ]


def capacitances(
    meshes: list[Mesh], volts: Real, below: Sheets, above: Sheets, cuts: list[CutOut], leak: float
) -> Real:
    """The capacitance matrix among the (triangles, patterns) potentials `volts`. `leak` scales the openings' effect."""
    corners = np.concatenate([mesh.corners for mesh in meshes])
    elastance = kernels.potential(below, above).means(corners)
    for cut, cells, drawn in _leaks(corners, cuts, below, above):
        modes = (np.sqrt(leak) * cut.electric).astype(np.float32) @ drawn
        elastance[np.ix_(cells, cells)] += modes.T @ modes
    return EPSILON_0 * _eliminated(elastance, volts)


def _loops(mesh: Mesh) -> list[sparse.csr_array]:
    """Currents with no source: one round each inner vertex, and one round each hole."""
    holes, inner = int(mesh.rings[-1]), len(mesh.points) - len(mesh.rings)
    columns = np.concatenate([mesh.rings, holes + 1 + np.arange(inner)])
    gather = sparse.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)))[:, 1:]
    return [curl @ gather for curl in mesh.curls()]


def inductances(meshes: list[Mesh], sources: list[Real], below: Sheets, cuts: list[CutOut], leak: float) -> Real:
    """Partial inductances among the sources of all pieces, with the current spread as in a perfect conductor."""
    air, corners = kernels.in_air(below), np.concatenate([mesh.corners for mesh in meshes])
    flows = [direct_current(mesh, own).currents for mesh, own in zip(meshes, sources, strict=True)]
    loops = [sparse.block_diag(each, format="csc") for each in zip(*map(_loops, meshes), strict=True)]
    free = loops[0].shape[1]
    currents = [
        sparse.hstack(
            [loops[axis], sparse.csc_array(block_diag(*(flow[axis].astype(np.float32) for flow in flows)))],
            dtype=np.float32,
        ).T.tocsr()
        for axis in (0, 1)
    ]
    count = currents[0].shape[0]
    energy = np.zeros((count, count), np.float32)
    means = kernels.potential(air, ()).means(corners)
    for start in range(0, count, 512):
        rows = slice(start, start + 512)
        for current in currents:
            energy[start:, rows] += current[start:] @ np.ascontiguousarray((current[rows] @ means).T)
    del means
    energy = np.tril(energy) + np.tril(energy, -1).T
    by_cell = [current.tocsc() for current in currents]
    for cut, cells, drawn in _leaks(corners, cuts, air, ()):
        near = sparse.hstack([each[:, cells] for each in by_cell], format="csr")
        felt = np.flatnonzero(np.diff(near.indptr))
        modes = near[felt] @ np.hstack((np.sqrt(leak) * cut.magnetic).astype(np.float32) @ drawn).T
        energy[np.ix_(felt, felt)] += modes @ modes.T
    shielded: Real = MU_0 * (
        energy[free:, free:] - _eliminated(energy[:free, :free].astype(float), energy[:free, free:])
    )
    return shielded
