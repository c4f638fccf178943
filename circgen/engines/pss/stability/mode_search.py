"""The modes near one point, of a matrix that is linear in s: Arnoldi's method on its shifted inverse."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from circgen.arrays import Complex, Real
from circgen.engines.pss import budget
from circgen.engines.pss.small_signal.conversion import ConversionSystem
from circgen.engines.pss.small_signal.krylov import Arnoldi, ShiftInverse
from circgen.engines.pss.stability.mean_circuit import SLOWEST, SLOWEST_GROWTH
from circgen.errors import SimulationError

FIRST_VECTORS, MOST_VECTORS = 32, 400
_LEAST_ROOM, _MOST_ENTRIES = 54, 20_000_000  # a basis has room for so many vectors, and for more within 0.3 GB
_CROWDED = 0.03  # of the search's scale: the slow bias modes crowd at 0, and count only if one seems to grow


class UndecidedError(SimulationError):
    """No mode was found to grow, but one cannot be ruled out."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"{name} {reason}: its stability is not known.")


def search_in(system: ShiftInverse, start: Complex, scale: float, vectors: int = FIRST_VECTORS) -> Arnoldi:
    """A basis that shows those modes of `start` that are nearest to the centre of `system`, some `scale` rad/s away."""
    room = min(MOST_VECTORS, max(_LEAST_ROOM, _MOST_ENTRIES // start.size))
    search = Arnoldi(system, system.shift_inverse(system.shift_inverse(start) * scale), room, for_modes=True)
    search.grow(vectors)
    return search


def search_from(system: ShiftInverse, shape: tuple[int, int], scale: float, vectors: int = FIRST_VECTORS) -> Arnoldi:
    """`search_in` a random start, which holds every mode."""
    return search_in(system, np.random.default_rng(0).standard_normal((*shape, 1)).astype(complex), scale, vectors)


def start_search(system: ConversionSystem, scale: float, vectors: int = FIRST_VECTORS) -> Arnoldi:
    """`search_from` for a circuit's own unknowns."""
    return search_from(system, (len(system.network.s), system.network.equations.size), scale, vectors)


def is_decided(s: Complex, uncertainty: Real, centre: complex, reach: float, omega: float) -> bool:
    """Whether each of these exponents, within `reach` of `centre`, is known to grow or not to."""
    in_doubt = (np.abs(s - centre) < reach) & (uncertainty > np.maximum(1e-5 * omega, -s.real / 2))
    in_doubt &= np.abs(s) > _CROWDED * omega
    seems_to_grow = s.real > np.maximum(1e-4 * omega, uncertainty)
    return not (in_doubt | (seems_to_grow & ~grows(s, uncertainty, omega))).any()


def covers(search: Arnoldi, centre: complex, height: float, omega: float, share: float) -> bool:
    """Whether the basis holds all but a `share` of its start's modes near the axis, within `height` of `centre`.

    Along a long line a short basis shows no mode at all, so that none of its exponents is in doubt.
    """
    s = 1j * centre.imag + height * (0.03 + 1j * np.linspace(-1, 1, 25))
    s = s[np.abs(s) > _CROWDED * omega]
    return not len(s) or bool(search.solve(s - centre)[1].max() <= share)


def sharpening_modes(
    search: Arnoldi, centre: complex, reach: float, horizon: float, omega: float, most: int = MOST_VECTORS
) -> Iterator[tuple[Complex, Real]]:
    """Floquet exponents and their uncertainties, ever better, until all within `reach` of `centre` are decided.

    Those beyond `horizon` are left out. `omega` is the frequency scale of the search. All are in rad/s. It ends
    undecided at `most` so many vectors.
    """
    while True:
        shifts, uncertainty = search.modes()
        near = np.abs(shifts) < horizon
        s, uncertainty = centre + shifts[near], uncertainty[near]
        yield s, uncertainty
        if search.size >= min(search.capacity, most) or is_decided(s, uncertainty, centre, reach, omega):
            return
        budget.check()
        search.grow(max(12, search.size // 3))


def grows(s: Complex, uncertainty: Real, omega: float) -> NDArray[np.bool_]:
    """Which of the exponents `s` are surely in the right half plane."""
    return (s.real > max(SLOWEST, SLOWEST_GROWTH * omega) + 10 * uncertainty) & (uncertainty < 1e-6 * omega)


def strip_centre(fm: float) -> complex:
    """Where the search starts. Each mode has a copy with 0 ≤ Im s ≤ ωm/2, so one search serves."""
    return 2 * np.pi * fm * (0.2 + 0.25j)


def strip_modes(search: Arnoldi, fm: float) -> Iterator[tuple[Complex, Real]]:
    """`sharpening_modes` from `strip_centre`. The strip's corners on the axis are 0.32·ωm from it."""
    omega = 2 * np.pi * fm
    return sharpening_modes(search, strip_centre(fm), 0.37 * omega, omega, omega)
