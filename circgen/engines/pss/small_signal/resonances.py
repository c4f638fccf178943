"""The poles near a band: where a response may change faster than any grid of frequencies shows.

A pole is given in hertz, as its frequency + j·its half width. Under a pump, a mode of the circuit is a pole wherever a
sideband meets it. The searches excite every unknown at random, so they find a mode however weakly the ports see it.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from circgen.arrays import Complex, Real
from circgen.engines.pss import budget
from circgen.engines.pss.accuracy.convergence import thread_pools
from circgen.engines.pss.factorisation.choice import factorised
from circgen.engines.pss.small_signal.conversion import (
    ConversionSystem,
    Modulation,
    ReducedNetwork,
    sideband_frequencies,
)
from circgen.engines.pss.small_signal.krylov import Arnoldi, ShiftInverse
from circgen.engines.pss.small_signal.modal import ModalNetwork, ModalSystem
from circgen.engines.pss.stand_in import MOST_MISS, StandIn
from circgen.engines.pss.steady_state.pumped_state import PumpedState

Band = tuple[float, float]
#: A search covers this much more than its band, since a pole just outside still bends the response inside.
_WIDER = 1.15
#: A mode that the basis lacks would leave a residual as large as its share of the random start.
_RESIDUAL = 1e-8
_FIRST_VECTORS, _MOST_VECTORS, _MOST_DENSE = 16, 90, 30
_SAMPLES, _MOST_TERMS, _FIT = 32, 13, 1e-9
_MOST_SEARCHES = 200
#: Data is no smoother than this, so a pole that is narrower than this share of a search gets a closer one.
_FIT_OF_DATA, _CLOSER, _MOST_SEARCHES_IN_DATA = 1e-3, 0.02, 40
#: Data bends if it would leave a straight line by this much within this share of the band.
_BEND, _BEND_REACH = 1e-3, 1 / 40
#: Sidebands of up to twice the pump's order are searched, while the channels times the sidebands stay below this.
_MOST_MIXED = 700
#: Where a sideband beyond a Monte Carlo board's order meets a mode of a higher Q, the board is solved by itself.
_SHARP_Q = 300.0


def _in_hertz(s: Complex, band: Band) -> Complex:
    """The poles among the complex frequencies `s`, in rad/s, that lie near the band."""
    poles, half = (s.imag + 1j * np.abs(s.real)) / (2 * np.pi), (band[1] - band[0]) / 2
    return np.asarray(poles[(np.abs(poles.real - sum(band) / 2) < _WIDER * half) & (poles.imag < half)])


def _across(band: Band, places: Real) -> Real:
    """The frequencies at `places` from -1 to 1, over a little more than the band."""
    return np.asarray(sum(band) / 2 + _WIDER * (band[1] - band[0]) / 2 * places)


def _near(system: ShiftInverse, shape: tuple[int, int], centre: complex, band: Band) -> Complex | None:
    """By a Krylov basis, from a `system` that is factorised at `centre`. None if the band holds too many modes."""
    if (size := shape[0] * shape[1]) <= _MOST_DENSE:
        whole = system.shift_inverse(np.eye(size, dtype=complex).reshape(*shape, size)).reshape(size, size)
        values = np.linalg.eigvals(whole)
        return _in_hertz(centre - 1 / values[np.abs(values) > 1e-30], band)
    start = np.random.default_rng(0).standard_normal((*shape, 1)).astype(complex)
    if not (start := system.shift_inverse(start)).any():  # nothing stores energy
        return np.zeros(0, complex)
    search = Arnoldi(system, start, _MOST_VECTORS)
    shifts: Complex = 2j * np.pi * _across(band, np.linspace(-1, 1, 5)) - 1j * centre.imag
    search.grow(_FIRST_VECTORS)
    while not search.solve(shifts)[1].max() <= _RESIDUAL:
        if search.size == search.capacity:
            return None
        search.grow(max(3, search.size // 4))
    return _in_hertz(centre + search.modes()[0], band)


def _by_krylov(system_at: Callable[[complex], ConversionSystem], shape: tuple[int, int], band: Band) -> Complex | None:
    centre = 2 * np.pi * (1j * sum(band) / 2 + (band[1] - band[0]) / 16)
    return _near(system_at(centre), shape, centre, band)


def _by_samples(
    system_at: Callable[[complex], ConversionSystem], shape: tuple[int, int], band: Band, tolerance: float
) -> Complex | None:
    """For a matrix that is not linear in frequency, as with lines: the poles of a rational fit to all the unknowns."""
    from scipy.interpolate import AAA

    random, places = np.random.default_rng(0), np.cos(np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    right = random.standard_normal((*shape, 1)).astype(complex)
    unknowns = np.array([system_at(2j * np.pi * hertz).solve(right).ravel() for hertz in _across(band, places)])
    # At equal sizes, the few unknowns that a mode lives in count as much as any.
    mixed = unknowns / (np.median(np.abs(unknowns), axis=0) + 1e-300) @ random.standard_normal(right.size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # that it did not converge, which its errors show
        fit = AAA(places, mixed, rtol=tolerance, max_terms=_MOST_TERMS, clean_up=False)
    if not fit.errors[-1] <= tolerance * np.abs(mixed).max():
        return None
    return _in_hertz(np.asarray(2j * np.pi * _across(band, fit.poles()), complex), band)


def _by_stand_in(state: PumpedState, band: Band, order: int) -> Complex | None:
    """None unless its miss is too small to move any pole by much of its width, even one that the pump has sharpened."""
    with thread_pools().limit(limits=1):
        stand_in = StandIn.of(state.equations, Modulation.mean_of(state.response))
    highest = 2 * np.pi * (band[1] + order * state.fm)
    if stand_in is None or not stand_in.miss(highest) <= MOST_MISS:
        return None
    if (poles := poles_of(replace(state, equations=stand_in.equations), band)) is None:
        return None
    # A mode that does not ring, as of the bias network, lies at a multiple of fm whatever the parts are.
    is_fixed = np.abs(poles.real - state.fm * np.rint(poles.real / state.fm)) < poles.imag + 1e-9 * band[1]
    return poles if (is_fixed | (2 * np.pi * poles.imag > stand_in.shift(highest))).all() else None


def poles_of(state: PumpedState, band: Band) -> Complex | None:
    """The poles of the small signal around `state`; None if they are too many to be found."""
    equations, order = state.equations, state.order
    order = max(order, min(2 * order, _MOST_MIXED // (2 * max(len(equations.sensed), 1))))
    if not equations.stamps.is_lumped and (near := _by_stand_in(state, band, order)) is not None:
        return near

    def system_at(s: complex) -> ConversionSystem:
        budget.check()
        network = ReducedNetwork(equations, sideband_frequencies(s, state.fm, order), state.modulation)
        return factorised(network, state.modulation)

    shape, has_data = (2 * order + 1, equations.size), bool(equations.flat.tables)
    by_samples = partial(_by_samples, tolerance=_FIT_OF_DATA if has_data else _FIT)
    pending, found = [band], []
    with budget.limited(equations.flat.name), thread_pools().limit(limits=1):
        for _ in range(_MOST_SEARCHES_IN_DATA if has_data else _MOST_SEARCHES):
            low, high = part = pending.pop()
            poles = (
                _by_krylov(system_at, shape, part) if equations.stamps.is_lumped else by_samples(system_at, shape, part)
            )
            if poles is None:
                pending += [(low, (low + high) / 2), ((low + high) / 2, high)]
            else:
                found.append(poles)
                if has_data and (reach := _CLOSER * (high - low)) > 1e-10 * high:
                    pending += [(each - reach, each + reach) for each in poles.real[poles.imag < reach / 2].tolist()]
            if not pending:
                return np.concatenate(found)
    return None


def bends_of(state: PumpedState, band: Band) -> Complex:
    """The signal's frequencies at which a sideband meets a bend in some data, + j·the data's step there."""
    found, offsets = [np.zeros(0, complex)], state.fm * np.arange(-state.order, state.order + 1)
    for table in (each for each in state.equations.flat.tables if len(each.hertz) > 2):
        values, steps = table.values.reshape(len(table.hertz), -1), np.diff(table.hertz)
        slopes, shorter = np.diff(values, axis=0) / steps[:, None], np.minimum(steps[:-1], steps[1:])
        curvatures = np.abs(np.diff(slopes, axis=0)).max(axis=1) / (steps[:-1] + steps[1:])
        is_bent = curvatures * (_BEND_REACH * (band[1] - band[0])) ** 2 > _BEND
        for sign in (1, -1):
            bends = (sign * table.hertz[1:-1] + 1j * shorter)[is_bent, None] - offsets
            found.append(bends[(bends.real > band[0]) & (bends.real < band[1])])
    return np.concatenate(found)


def board_poles(
    state: PumpedState, network: ModalNetwork, system: ModalSystem, centre: complex, band: Band
) -> Complex | None:
    """As `poles_of`, from a Monte Carlo board's own `system`. None if that has too few sidebands for a sharp mode."""
    modes = network.shift - 1 / network.lags[network.lags != 0]
    sharp = modes[np.abs(modes.imag) > 2 * _SHARP_Q * np.abs(modes.real)]
    beyond = np.arange(state.order + 1, 2 * state.order + 1)
    if len(_in_hertz((sharp[:, None] + 2j * np.pi * state.fm * np.append(beyond, -beyond)).ravel(), band)):
        return None
    return _near(system, (2 * state.order + 1, len(network.lags)), centre, band)


def poles_of_period(multipliers: Complex, fm: float, band: Band) -> Complex:
    """From the eigenvalues of a monodromy matrix. Each is a pole once in every fm."""
    exponents = np.log(multipliers[np.abs(multipliers) > 1e-300].astype(complex)) * fm
    low, high = _across(band, np.array([-1.0, 1.0])) / fm
    turns = np.arange(math.floor(low), math.ceil(high) + 1)
    return _in_hertz((exponents[:, None] + 2j * np.pi * fm * turns).ravel(), band)
