"""Static Green's functions of a stack of dielectrics, and their means over pairs of triangles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from circgen.arrays import Index, Real
from circgen.copper.geometry import Dielectric
from circgen.copper.mesh import areas

Single = NDArray[np.float32]
Sheets = tuple[Dielectric, ...]

# Distances are tabulated from 10 nm to 2 m.
_SHORTEST, _LONGEST = 1e-8, 2.0
_STEP, _WIDEST_ANGLE = 0.03, 15.0
# The leading bits of a float32 are its place in a logarithmic table, with 2048 entries to the octave.
_DROPPED_BITS = 12
# Triangles nearer than these multiples of their radii's sum get an exact inner integral, and 3 × 3 points.
_NEAR, _MIDDLE = 1.25, 4.0
# A triangle thinner than this is integrated badly. Its own energy is raised, so that little flows in it.
_SLIVER = 0.7e-6
_BLOCK = 4096


def _rule(*orbits: tuple[float, float]) -> tuple[Single, Single]:
    points = [np.roll([1 - 2 * a, a, a], turn) for a, _ in orbits for turn in range(3)]
    return np.array(points, np.float32), np.repeat([weight for _, weight in orbits], 3).astype(np.float32)


_THREE_POINTS = _rule((1 / 6, 1 / 3))
_SIX_POINTS = _rule((0.445948490915965, 0.223381589678011), (0.091576213509771, 0.109951743655322))


def _admittance(k: Real, sheets: Sequence[Dielectric], grounded: bool) -> Real:
    """D/(ε0·k·φ) at wavenumber `k`, looking through `sheets` at a plane or at open air."""
    seen = np.full_like(k, 1e30 if grounded else 1.0)
    for sheet in reversed(sheets):
        own, tanh = sheet.permittivity, np.tanh(k * sheet.thickness)
        seen = own * (seen + own * tanh) / (own + seen * tanh)
    return seen


class Kernel:
    """A function of distance in a plane, as a sum of images, from its spectrum.

    The transform is `spectrum(k)/k`, or with `flux` it is `spectrum(k)`. The spectrum varies between the
    wavenumbers of the lengths `shortest` and `longest`.
    """

    def __init__(self, spectrum: Callable[[Real], Real], shortest: float, longest: float, flux: bool = False) -> None:
        count = int(np.log(longest / shortest) / np.log(1.4)) + 2
        depths = np.geomspace(shortest, longest, count)
        depths = depths if flux else np.append(0.0, depths)
        k = np.geomspace(0.01 / longest, 20 / shortest, 12 * count)
        wanted = spectrum(k)
        scale = np.ones_like(k) if flux else wanted
        strengths = np.linalg.lstsq(np.exp(-np.outer(k, depths)) / scale[:, None], wanted / scale, rcond=1e-10)[0]

        logs = np.arange(np.log(_SHORTEST), np.log(_LONGEST) + _WIDEST_ANGLE, _STEP / 4)
        radii = np.exp(logs)[:, None]
        slant = np.hypot(radii, depths)
        rise = radii**2 / (slant + depths)
        value = (depths / slant**3 if flux else 1 / slant) @ strengths / (2 * np.pi)
        enclosed = (rise / slant if flux else rise) @ strengths / (2 * np.pi)  # ∫ value·ρ dρ

        first, last = np.array([_SHORTEST**2, _LONGEST**2], np.float32).view(np.int32) >> _DROPPED_BITS
        squares = ((2 * np.arange(first, last, dtype=np.int32) + 1) << (_DROPPED_BITS - 1)).view(np.float32)
        self._by_square = np.zeros(last + 1, np.float32)
        self._by_square[first:last] = np.interp(np.log(squares) / 2, logs, value)

        # Over a right triangle with legs d and d·sinh(τ), seen from the end of d, the integral is d·_wedges[ln d, τ].
        feet = np.arange(np.log(_SHORTEST), np.log(_LONGEST), _STEP)[:, None]
        angles = np.arange(_STEP / 2, _WIDEST_ANGLE, _STEP)
        slopes = np.interp(feet + np.log(np.cosh(angles)), logs, enclosed / radii[:, 0])
        self._wedges = np.pad(np.cumsum(slopes * _STEP, axis=1), ((0, 0), (1, 0))).astype(np.float32)

    def _at(self, squares: Single) -> Single:
        return self._by_square.take(squares.view(np.int32) >> _DROPPED_BITS, mode="clip")

    def _by_points(self, first: Single, second: Single) -> Single:
        """Means over pairs of triangles, each given by (2, 3 points, pairs)."""
        x, y = first[:, :, None] - second[:, None]
        means: Single = self._at(x * x + y * y).mean(axis=(0, 1))
        return means

    def _by_wedges(self, outer: Single, inner: Single) -> Single:
        """Integrals over `inner`, averaged over `outer`. Both are (2, 3 corners, pairs)."""
        rule, weights = _SIX_POINTS
        along = np.roll(inner, -1, axis=1) - inner
        length = np.maximum(np.hypot(*along), np.float32(1e-12))
        tx, ty = along / length
        x, y = inner[:, None] - (rule @ outer)[:, :, None]
        foot, start = x * ty - y * tx, x * tx + y * ty
        distance = np.maximum(np.abs(foot), np.float32(1.01 * _SHORTEST))
        row = np.log(distance / np.float32(_SHORTEST)) / np.float32(_STEP)
        whole_row = np.floor(row)
        row -= whole_row
        columns = self._wedges.shape[1]
        table, base = self._wedges.ravel(), whole_row.astype(np.int32) * columns

        def wedge(end: Single) -> Single:
            ratio = np.abs(end) / distance
            column = np.minimum(np.log(ratio + np.sqrt(ratio * ratio + 1)) / np.float32(_STEP), columns - 2)
            whole = np.floor(column)
            column -= whole
            at = (base + whole.astype(np.int32)).astype(np.intp)
            a, b, c, d = (table[shift:].take(at, mode="clip") for shift in (0, 1, columns, columns + 1))
            a += (b - a) * column
            c += (d - c) * column
            signed: Single = (a + (c - a) * row) * np.sign(end)
            return signed

        integrals: Single = weights @ (foot * (wedge(start + length) - wedge(start))).sum(axis=1)
        return integrals

    def means(self, first: Real, second: Real | None = None) -> Single:
        """The mean over each pair of triangles, from (count, 3, 2) corners. Without `second` it is symmetric."""
        both = first if second is None else np.concatenate([first, second])
        rows, offset = len(first), 0 if second is None else len(first)
        area = areas(both).astype(np.float32)
        corners = np.ascontiguousarray((both - both.mean(axis=(0, 1))).T, dtype=np.float32)
        x, y = centres = corners.mean(axis=1)
        radius = np.hypot(*(corners - centres[:, None])).max(axis=0)
        sliver = area < _SLIVER * radius
        reach = radius * np.float32(_MIDDLE)
        result = np.empty((rows, len(both) - offset), np.float32)
        found: list[Index] = []
        for start in range(0, rows, 64):
            own = slice(start, min(start + 64, rows))
            others = slice(0, own.stop) if second is None else slice(offset, None)
            squares = (x[own, None] - x[others]) ** 2 + (y[own, None] - y[others]) ** 2
            result[own, : squares.shape[1]] = block = self._at(squares)
            if second is None:
                result[others, own] = block.T
            i, j = np.divmod(np.flatnonzero(squares < (reach[own, None] + reach[others]) ** 2), squares.shape[1])
            found.append(np.array([i + start, j + offset])[:, (j <= i + start) | (second is not None)])
        pairs = np.concatenate(found, axis=1)
        i, j = pairs
        near = (x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 < (_NEAR * (radius[i] + radius[j])) ** 2
        points = _THREE_POINTS[0] @ corners
        for is_near in (False, True):
            chosen = pairs[:, near == is_near]
            for start in range(0, chosen.shape[1], _BLOCK):
                i, j = chosen[:, start : start + _BLOCK]
                if is_near:
                    # A sliver takes the points, or else the smaller. The factor keeps rounding from choosing.
                    takes = np.where(sliver[i] == sliver[j], radius[i] < 1.0137 * radius[j], sliver[i])
                    outer, inner = np.where(takes, [i, j], [j, i])
                    values = self._by_wedges(corners.take(outer, axis=2), corners.take(inner, axis=2)) / area[inner]
                else:
                    values = self._by_points(points.take(i, axis=2), points.take(j, axis=2))
                result[i, j - offset] = values
                if second is None:
                    result[j, i] = values
        if second is None:
            result[sliver, sliver] *= 1.5
        return result


def in_air(sheets: Sheets) -> Sheets:
    """The same thickness of air, which is what a magnetic field sees."""
    return (Dielectric(sum(sheet.thickness for sheet in sheets), 1.0),) if sheets else ()


def _lengths(sheets: Sheets) -> tuple[float, float]:
    contrast = max(sheet.permittivity for sheet in sheets)
    return min(sheet.thickness for sheet in sheets) / 2, 30 * contrast * sum(sheet.thickness for sheet in sheets)


@lru_cache(maxsize=8)
def potential(below: Sheets, above: Sheets) -> Kernel:
    """ε0 times the potential of a unit charge on a face, with the sheets `below` between it and its plane."""
    return Kernel(lambda k: 1 / (_admittance(k, below, True) + _admittance(k, above, False)), *_lengths(below + above))


@lru_cache(maxsize=8)
def induced(below: Sheets, above: Sheets) -> Kernel:
    """The density that a unit charge on a face draws in its plane, without its sign."""

    def spectrum(k: Real) -> Real:
        share = _admittance(k, below, True) / (_admittance(k, below, True) + _admittance(k, above, False))
        for index, sheet in enumerate(below):
            depth = np.minimum(k * sheet.thickness, 200)
            share /= np.cosh(depth) + sheet.permittivity / _admittance(k, below[index + 1 :], True) * np.sinh(depth)
        return share

    return Kernel(spectrum, sum(sheet.thickness for sheet in below) / 1.4**2, _lengths(below)[1], flux=True)


@lru_cache(maxsize=16)
def aperture(outwards: Sheets, inwards: Sheets, backed: bool) -> Kernel:
    """The energy of the field in a plane's opening, over ε0. With `backed`, another plane lies behind `inwards`."""
    far = 0.3  # m. A backed opening's kernel grows as the logarithm of this, which no field with zero sum feels.

    def spectrum(k: Real) -> Real:
        return _admittance(k, outwards, False) + _admittance(np.hypot(k, 1 / far), inwards, backed)

    return Kernel(spectrum, _lengths(outwards + inwards)[0], 10 * far)
