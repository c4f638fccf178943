"""The method of moments on one face: constant charge and constant current in each triangle, over the plane's image."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.sparse.linalg import splu

from circgen.arrays import Index, Real
from circgen.copper import kernels
from circgen.copper.cutouts import CutOut
from circgen.copper.geometry import EPSILON_0, MU_0
from circgen.copper.kernels import Sheets, Single
from circgen.copper.mesh import Mesh, areas, by_corner, opposite_sides
from circgen.errors import SimulationError


@dataclass(frozen=True, eq=False)
class Sheet:
    """The pieces of one face, with what lies under and over them."""

    meshes: list[Mesh]
    below: Sheets
    above: Sheets
    cuts: list[CutOut]
    #: Multiplies the openings' electric effect, which was solved for the nominal εr.
    leak: float = 1.0

    @property
    def corners(self) -> Real:
        """(triangles, 3, 2)"""
        return np.concatenate([mesh.corners for mesh in self.meshes])

    def drawn(self, below: Sheets, above: Sheets) -> Iterator[tuple[CutOut, Index, Single]]:
        """For each opening, the triangles near it, and the density that each would draw in its cells."""
        corners = self.corners
        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        for cut in self.cuts:
            if len(cells := cut.felt_by(centres, radii)):
                yield cut, cells, kernels.induced(below, above).means(cut.corners, corners[cells])


def direct_current(meshes: list[Mesh], sources: list[Real]) -> list[tuple[Real, Real]]:
    """Currents and potentials in sheets of 1 Ω a square, in edge (RWG) functions, by Crouzeix and Raviart's elements.

    Each piece has (triangles, sources) injected currents, which drain at one fixed place. It gets (2, triangles,
    sources) x and y of the density times the area, and (triangles, sources) potentials.
    """
    corners = np.concatenate([mesh.corners for mesh in meshes])
    offsets = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    starts = np.cumsum([0, *(len(mesh.triangles) for mesh in meshes)])
    triangles = np.concatenate([mesh.triangles + offset for mesh, offset in zip(meshes, offsets, strict=False)])
    ends = np.sort([triangles[:, [1, 2, 0]], triangles[:, [2, 0, 1]]], axis=0)
    sides = np.unique((ends[0] * offsets[-1] + ends[1]).ravel(), return_inverse=True)[1].reshape(-1, 3)
    free = np.delete(np.arange(sides.max() + 1), np.minimum.reduceat(sides.min(axis=1), starts[:-1]))
    along, area = opposite_sides(corners), areas(corners)
    gradient = sparse.vstack([by_corner(along[..., 1], sides), by_corner(-along[..., 0], sides)], format="csr")[:, free]
    mean = by_corner(np.full(sides.shape, 1 / 3), sides)[:, free]
    # The pieces do not touch, so they share the columns.
    packed = np.zeros((len(corners), max(1, *(own.shape[1] for own in sources))))
    places = [np.s_[start : start + len(own), : own.shape[1]] for start, own in zip(starts, sources, strict=False)]
    for place, own in zip(places, sources, strict=True):
        packed[place] = own
    stiffness = (gradient.T @ sparse.diags_array(1 / np.tile(area, 2)) @ gradient).tocsc()
    solved = splu(stiffness, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(mean.T @ packed)
    currents = -(gradient @ solved).reshape(2, len(corners), -1)
    potentials = mean @ solved + ((along**2).sum(axis=(1, 2)) / (144 * area))[:, None] * packed
    return [(currents[:, *place], potentials[place]) for place in places]


def _solved(filled: Callable[[], Single], right: Single) -> Single:
    """Solve a symmetric positive matrix, which `filled` makes and this overwrites."""
    # Between slivers, the quadrature's error can exceed the smallest eigenvalue.
    for lift in (1.0, 1.003, 1.02):
        matrix = filled()
        np.fill_diagonal(matrix, matrix.diagonal() * lift)
        try:
            factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            del matrix
        else:
            solution: Single = cho_solve(factor, right, check_finite=False)
            return solution
    raise SimulationError("The copper's field could not be solved.", advice="Remove any slivers of copper.")


def capacitances(sheets: list[Sheet], volts: Real) -> tuple[list[Real], Real]:
    """The capacitance matrix of each sheet among the (triangles, patterns) potentials `volts`.

    The later sheets are small changes of the first. Also gives what the first loses for a share more of its leak.
    """

    def leaks(sheet: Sheet) -> list[tuple[Index, Single]]:
        drawn = sheet.drawn(sheet.below, sheet.above)
        return [(cells, np.float32(sheet.leak**0.5) * cut.electric @ each) for cut, cells, each in drawn]

    def leaked(modes: list[tuple[Index, Single]]) -> Real:
        fields: Real = np.vstack([charges[:0], *(each @ charges[cells] for cells, each in modes)]).astype(float)
        return fields.T @ fields

    def elastance() -> Single:
        matrix = kernels.potential(sheets[0].below, sheets[0].above).means(sheets[0].corners)
        for cells, modes in own:
            matrix[np.ix_(cells, cells)] += modes.T @ modes
        return matrix

    own = leaks(sheets[0])
    charges = _solved(elastance, volts.astype(np.float32))
    results = [volts.T @ charges]
    for sheet in sheets[1:]:  # the energy of the same charges, which is right to first order
        potentials = kernels.potential(sheet.below, sheet.above).means(sheet.corners) @ charges
        results.append(2 * results[0] - charges.T.astype(float) @ potentials - leaked(leaks(sheet)))
    return [EPSILON_0 * (each + each.T) / 2 for each in results], EPSILON_0 * leaked(own)


def _currents(meshes: list[Mesh], sources: list[Real]) -> list[sparse.csr_array]:
    """x and y of (currents, triangles): a loop round each inner vertex and each hole, then one from each source."""
    numbers, count = [], 1  # the outlines are all loop 0, which is none
    for mesh in meshes:
        holes, inner = int(mesh.rings[-1]), len(mesh.points) - len(mesh.rings)
        own = np.concatenate([mesh.rings, holes + 1 + np.arange(inner)])[mesh.triangles]
        numbers.append(np.where(own > 0, own + count - 1, 0))
        count += holes + inner
    along = opposite_sides(np.concatenate([mesh.corners for mesh in meshes])) / 2
    starts = np.cumsum([0, *(len(mesh.triangles) for mesh in meshes)])
    cells = [np.tile(start + np.arange(len(own)), own.shape[1]) for start, own in zip(starts, sources, strict=False)]
    rows = np.cumsum([0, *(len(own) for own in sources for _ in own.T)])
    flows, currents = direct_current(meshes, sources), []
    for axis in (0, 1):
        loops = by_corner(along[..., axis], np.concatenate(numbers)).T.tocsr()[1:]
        values = np.concatenate([flow[axis].T.ravel() for flow, _ in flows])
        driven = sparse.csr_array((values, np.concatenate(cells), rows), shape=(len(rows) - 1, starts[-1]))
        currents.append(sparse.vstack([loops, driven], format="csr", dtype=np.float32))
    return currents


def inductances(sheet: Sheet, sources: list[Real]) -> tuple[Real, Real]:
    """Partial inductances among the sources of all pieces, with the current spread as in a perfect conductor; and
    the part of them that is in the openings, each weighted by its doubt."""
    air, currents = kernels.in_air(sheet.below), _currents(sheet.meshes, sources)
    count = currents[0].shape[0]
    free = count - sum(own.shape[1] for own in sources)
    energy = np.zeros((count, count), np.float32)  # only its upper triangle is filled
    means = kernels.potential(air, ()).means(sheet.corners)
    for start in range(0, count, 256):
        rows = slice(start, start + 256)
        for current in currents:
            energy[: rows.stop, rows] += current[: rows.stop] @ np.ascontiguousarray((current[rows] @ means).T)
    del means
    by_cell, leaks = sparse.hstack(currents, format="csc"), []
    totals = np.concatenate([own.sum(axis=0) for own in sources])
    feet = np.vstack([own.T @ mesh.corners.mean(axis=1) for mesh, own in zip(sheet.meshes, sources, strict=True)])
    for cut, cells, drawn in sheet.drawn(air, ()):
        near = by_cell[:, np.append(cells, cells + currents[0].shape[1])].tocsr()
        rising = cut.felt_by(feet, np.zeros(len(feet)))
        rising = rising[totals[rising] > 0.5]
        felt = np.union1d(np.flatnonzero(np.diff(near.indptr)), free + rising)
        modes = near[felt] @ np.hstack(list(cut.magnetic @ drawn)).T
        modes[np.searchsorted(felt, free + rising)] += cut.spreading(feet[rising], air[0].thickness).T
        leaks.append((felt, modes * np.float32(cut.doubt**0.5)))
        energy[np.ix_(felt, felt)] += modes @ modes.T
    eddies = _solved(energy[:free, :free].copy, energy[:free, free:])
    total = np.triu(energy[free:, free:] - energy[:free, free:].T.astype(float) @ eddies)
    solution = np.vstack([-eddies, np.eye(count - free, dtype=np.float32)])
    fields = np.vstack([solution[:0], *(modes.T @ solution[felt] for felt, modes in leaks)]).astype(float)
    return MU_0 * (total + np.triu(total, 1).T), MU_0 * fields.T @ fields
