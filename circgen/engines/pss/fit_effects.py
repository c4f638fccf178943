"""A circuit as a solver in time needs it, and how far that moves its S-parameters."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from circgen.arrays import Complex, Real
from circgen.circuit.flat import FlatCircuit
from circgen.engines.fits import FittedCircuit, fitted
from circgen.engines.pss.accuracy.convergence import thread_pools
from circgen.engines.pss.accuracy.data import linear_miss
from circgen.engines.pss.analysis import scattering
from circgen.engines.pss.steady_state.equations import check_supported
from circgen.engines.result import Scattering
from circgen.engines.spurs import Leakage, StrongestSideband
from circgen.errors import CircgenError, warnings_withheld

_TOLERANCE = 1e-4
_PILOTS, _MARGIN, _MOST_ERROR = 2, 3.0, 2e-3
Result = TypeVar("Result")


def for_ngspice(flat: FlatCircuit, lowest: float, highest: float) -> FittedCircuit:
    """As `fitted`, and with the copper in as few cards as do the same from `lowest` to `highest` hertz."""
    if flat.copper is None:
        return fitted(flat, lowest, highest)
    from circgen.engines.pss.fewer_cards import with_fewer_cards

    fewer = flat.with_plain_copper()  # where harmonic balance does not apply, ngspice gets every card
    with suppress(CircgenError), warnings_withheld(), thread_pools().limit(limits=1):
        check_supported(flat)
        fewer = with_fewer_cards(flat, lowest, highest).with_plain_copper()
    return fitted(fewer, lowest, highest)


def solved_both(flat: FlatCircuit, fit: FittedCircuit, solve: Callable[[FlatCircuit], Result]) -> list[Result] | None:
    """What `solve` gives for `flat` and for its `fit`, with no warnings; None where harmonic balance does not apply."""
    if any(each.device.is_switch or each.ngspice_only_device for each in flat.elements):
        return None
    try:
        with warnings_withheld():
            return [solve(flat), solve(fit.flat)]
    except CircgenError:
        return None


def network_miss(flat: FlatCircuit, fit: FittedCircuit, hertz: Real) -> float:
    """How far the `fit` moves the waves of the linear network alone, for a unit wave at any of `hertz`."""
    with warnings_withheld():
        return linear_miss(flat, fit.flat, fit.errors, hertz)


def fit_miss(flat: FlatCircuit, fit: FittedCircuit, hertz: Real, gain: float = 1.0) -> float:
    """The most that an entry of S at `hertz` differs between `flat` and its `fit`, with the error of the data itself.

    Where harmonic balance applies, it solves both. Elsewhere the miss is that of the linear network, times `gain`: the
    largest entry of the whole circuit's S.
    """
    if fit.flat is flat:
        return 0.0
    if both := solved_both(flat, fit, lambda each: scattering(each, hertz, _TOLERANCE)):
        return float(np.abs(both[0].s - both[1].s).max()) + both[0].solver_error + both[1].solver_error
    return max(1.0, gain) * network_miss(flat, fit, hertz)


def copper_miss(flat: FlatCircuit, hertz: Real, gain: float = 1.0) -> float:
    """As `fit_miss`: the most that the error of the copper's extraction moves an entry of S."""
    if not (flat.copper and (moved := flat.copper.with_each_error())):
        return 0.0
    with suppress(CircgenError), warnings_withheld():
        return scattering(flat, hertz, _TOLERANCE).copper_error
    return max(1.0, gain) * sum(linear_miss(flat, flat.with_copper(each), {}, hertz) for each in moved)


def _spur_misses(exact: Scattering, model: Scattering) -> tuple[float, float]:
    """Bounds on what the fit and the data do to the leakage and the strongest sideband of any board like this one."""
    if not (exact.leakage and model.leakage and exact.strongest_sideband and model.strongest_sideband):
        return 0.0, 0.0
    common = min(len(exact.leakage.waves), len(model.leakage.waves))
    lines = np.abs(exact.leakage.waves[:common] - model.leakage.waves[:common]).max(initial=0.0)
    sizes = np.abs(exact.strongest_sideband.size - model.strongest_sideband.size).max()
    return (
        _MARGIN * float(lines + exact.leakage.error),
        _MARGIN * float(sizes) + exact.strongest_sideband.error + model.strongest_sideband.error,
    )


@dataclass(frozen=True)
class FitCorrection:
    """What the laws add to the waves of a fitted circuit. It is nearly the same for all boards of a Monte Carlo."""

    hertz: Real
    waves: Complex  #: of the nominal board; shape (frequency, sideband, port out, port in)
    error: float  #: how far another board's may differ, with the error of the data itself
    leakage_error: float  #: √W: what the fit and the data leave open of any board's leakage
    sideband_error: float  #: and of the size of its strongest sideband

    @classmethod
    def of(cls, nominal: FlatCircuit, pilots: Sequence[FlatCircuit], hertz: Real) -> "FitCorrection | None":
        """From boards at the ends of their tolerances. None if it varies too much, or if each board needs new fits."""
        if not nominal.has_makers_parts_only:
            return None
        changes, errors = [], []
        with warnings_withheld():
            for flat in (nominal, *pilots[:_PILOTS]):
                both = [scattering(each, hertz, spurs=True) for each in (flat, fitted(flat, hertz[0], hertz[-1]).flat)]
                waves = [[each for _, each in sorted((one.sidebands | {0: one.s}).items())] for one in both]
                changes.append(np.subtract(waves[0], waves[1]).swapaxes(0, 1))
                errors.append((both[0].solver_error + both[1].solver_error, *_spur_misses(*both)))
        error, *of_spurs = np.max(errors, axis=0).tolist()
        spread = _MARGIN * float(np.abs(np.array(changes) - changes[0]).max())
        return cls(hertz, changes[0], error + spread, *of_spurs) if spread <= _MOST_ERROR else None

    def widened(self, leakage: Leakage, sidebands: StrongestSideband) -> tuple[Leakage, StrongestSideband]:
        """A fitted board's spurs, with errors that cover the fit and the data."""
        return (
            replace(leakage, error=leakage.error + self.leakage_error),
            replace(sidebands, error=sidebands.error + self.sideband_error),
        )

    def at(self, hertz: Real, sidebands: int) -> tuple[Complex, float]:
        """What to add to the waves of so many `sidebands` at `hertz`, which lie within its own; and their error."""
        further = (sidebands - self.waves.shape[1]) // 2
        waves = np.pad(self.waves, ((0, 0), (further, further), (0, 0), (0, 0)))
        if np.array_equal(hertz, self.hertz):
            return waves, self.error
        waves = np.apply_along_axis(lambda each: np.interp(hertz, self.hertz, each), 0, waves)
        return np.asarray(waves, complex), self.error + float(np.abs(np.diff(self.waves, axis=0)).max(initial=0.0))
