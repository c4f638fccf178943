"""The rotating modes of a threefold-symmetric junction, Eqs. (2) and (3).

Mode m has the phase e^{jm(n−1)·120°} at port n. The paper's "+" is the mode that the modulation couples to
ω + ωm, and its "−" the one coupled to ω − ωm. With power going 1 → 2, these are m = −1 and m = +1 for parallel
tanks, and m = +1 and m = −1 for series tanks.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from circgen.arrays import Complex

#: The step of the modulation's phase from one tank to the next, in units of 120°.
PARALLEL_STEP, SERIES_STEP = -1, 1


def port_matrix(reflections: Mapping[int, ArrayLike], shift: int = 0) -> Complex:
    """S[..., out, in] from the reflection of each mode m, which leaves as mode m + `shift`."""
    port = np.arange(3)
    terms = [
        np.asarray(reflection)[..., None, None]
        * np.exp(2j * np.pi / 3 * ((mode + shift) * port[:, None] - mode * port))
        for mode, reflection in reflections.items()
    ]
    return np.asarray(sum(terms) / 3, dtype=complex)


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Complex:
    """The quotient, with 0/0 = 0: a lossless resonance that nothing couples to stays at rest."""
    return np.asarray(np.divide(numerator, np.where(np.equal(numerator, 0), 1, denominator)), dtype=complex)
