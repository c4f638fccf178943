"""The linear network's matrix, entry by entry, at any frequency."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from circgen.arrays import Complex, Index, Real

if TYPE_CHECKING:
    from circgen.parts.in_frequency.responses import FrequencyResponse

SMALL_OHMS = 1e-3  #: below this a conductance would swamp its neighbours, so the resistor gets a branch current
LOOP_DECAY = 1e-6  #: R/L in 1/s, which gives a loop of ideal inductors a DC solution


@dataclass(frozen=True)
class Stamps:
    """Entry (row, column) gains (g + s·c)·e^{-s·delay}, times a law of frequency where it has one."""

    rows: Index
    columns: Index
    g: Real
    c: Real
    delay: Real
    owners: Index  #: the element that made each stamp, by its place in the flat circuit
    law: Index  #: its place among the entries of all `responses`, or -1 if it has none
    responses: tuple["FrequencyResponse", ...] = ()

    @property
    def is_lumped(self) -> bool:
        """Whether the matrix is linear in s."""
        return not (self.responses or self.delay.any())

    def only(self, chosen: Index | NDArray[np.bool_]) -> "Stamps":
        """Some of them."""
        arrays = ("rows", "columns", "g", "c", "delay", "owners", "law")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})

    def factors(self, s: Complex) -> Complex:
        """What multiplies g + s·c; shape (*s.shape, stamps). A law is known only on the axis, and is taken there."""
        factors: Complex = np.exp(-s[..., None] * self.delay)
        if self.responses:
            omega = s.imag.ravel()
            laws = np.hstack([*(each.at(omega) for each in self.responses), np.ones((len(omega), 1))])
            factors = factors * laws[:, self.law].reshape(factors.shape)
        return factors

    def at(self, s: Complex) -> Complex:
        """The entries at the complex frequencies `s`, in rad/s; shape (*s.shape, stamps)."""
        entries: Complex = self.g + s[..., None] * self.c
        return entries if self.is_lumped else entries * self.factors(s)
