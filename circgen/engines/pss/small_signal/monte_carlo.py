"""Many boards of one circuit, quickly: each starts from the nominal steady state, and is solved at one order only.

Pilot boards, with every part at an end of its tolerance, are converged in full. They choose the order, and give the
error that it leaves. Each board then scales that error by what it spills into the first dropped harmonic and sidebands,
where a resonance might lie for it alone. A board that is in any doubt is handed back, to be converged in full too.
A large network, such as that of a board on its copper, is first projected on a small basis, which the pilots test too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from circgen.arrays import Complex, Real
from circgen.circuit.flat import FlatCircuit
from circgen.engines.fits import fitted
from circgen.engines.pss.accuracy.convergence import DEFAULT_TOLERANCE, converged, thread_pools
from circgen.engines.pss.analysis import scattering_of
from circgen.engines.pss.derivatives.variable_circuit import VariableCircuit
from circgen.engines.pss.fit_effects import FitCorrection
from circgen.engines.pss.small_signal.modal import MOST_UNKNOWNS
from circgen.engines.pss.small_signal.network_basis import NetworkBasis
from circgen.engines.pss.small_signal.resonances import Band, board_poles
from circgen.engines.pss.small_signal.sample import LEAST_ORDER, Method, Sample, band_centre, is_stable, solved_sample
from circgen.engines.pss.spurs.by_harmonics import NO_LEAKAGE, EverySideband, spurs_of
from circgen.engines.pss.stability.mean_circuit import gain_in
from circgen.engines.pss.steady_state.equations import Equations, check_supported
from circgen.engines.pss.steady_state.negative_capacitance import check_pumped
from circgen.engines.pss.steady_state.pumped_state import PumpedState, find_pumped_state
from circgen.engines.result import Scattering
from circgen.engines.spurs import AIM, Leakage, StrongestSideband
from circgen.engines.variables import Variables
from circgen.errors import CircgenError

_ORDERS = (LEAST_ORDER, 6, 7, 8, 10, 12, 14)
_MOST_DENSE = 400  # channels times sidebands; past this the factorisation dominates, and nothing is gained
_MARGIN = 3.0  # of a board's stated error over the pilots' true one
_RESIDUAL = 0.03  # of each solution, over the tolerance
#: On copper, a board is solved to this part of the extraction's own error, but no worse than the second number.
_OF_COPPER_ERROR, _MOST_TOLERANCE = 0.2, 5e-3
_LOOSER_ON_COPPER = 3  # and its spurs to so many times the usual share of the strongest
_COPPER_MARGIN = 1.05  # of a board's error from its copper over the pilots'
_SHAPE_SHARES = (1e-3, 5e-4, 2e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6)
_MOST_PROJECTED, _MOST_SHAPES = 4000, 400  # unknowns before and after; past these, nothing is gained
_SCATTER = 2.0  # what a basis loses differs so much by chance, even among boards nearer to the nominal than the pilots
_HELPS = 0.9
_FINER_FOR_LEAKAGE = 2  # further bases that are tried, once one suits the pilots
_ROUGH_TOLERANCE = 5e-4
#: What a board may leave unknown of its leakage in √W, and of its sidebands, however weak they are.
_NEGLIGIBLE = np.array([NO_LEAKAGE, DEFAULT_TOLERANCE])


def _equations(flat: FlatCircuit) -> Equations:
    check_supported(flat)
    return Equations(flat)


@dataclass(frozen=True)
class _Exact:
    """A pilot, converged in full."""

    waves: Complex  #: in the shape of a `Sample`'s, with its own order
    error: float
    leakage: Leakage
    sidebands: StrongestSideband

    @classmethod
    def of(cls, pilot: Equations, hertz: Real, tolerance: float) -> "_Exact":
        analysis = EverySideband(hertz, 0, 0)
        state, _, error = converged(pilot, analysis, tolerance)
        return cls(analysis.waves_of(state), error, *spurs_of(state, analysis, error))

    def misses(self, board: Sample) -> Real:
        """The `board`'s errors of S, of its leakage and of its sidebands; and the strongest that it lacks of each."""
        order, centre, lines = board.state.order, self.waves.shape[1] // 2, len(board.leakage)
        exact = np.pad(self.leakage.waves, ((0, lines), (0, 0)))
        strongest = StrongestSideband.among(board.waves, 0.0, 0.0).size
        further = np.abs(self.waves[:, np.abs(np.arange(-centre, centre + 1)) > order]).max(initial=0.0)
        return np.array(
            [
                np.abs(board.waves[:, order] - self.waves[:, centre]).max() + self.error,
                np.abs(board.leakage - exact[:lines]).max(initial=0.0) + self.leakage.error,
                np.abs(strongest - self.sidebands.size).max() + self.sidebands.error,
                max(np.abs(exact[lines:]).max(initial=0.0), self.leakage.beyond / _MARGIN),
                max(further, self.sidebands.beyond / _MARGIN),
            ]
        )


@dataclass(frozen=True)
class _Calibration:
    method: Method
    misses: Real  #: the largest `_Exact.misses` of any pilot at that order
    spills: Real  #: the largest of the pilots'
    tolerance: float
    is_rough: bool  #: as `MonteCarloSolver` has it
    of_copper: Real  #: as `_copper_errors` has them

    def judged(self, board: Sample) -> tuple[float, Leakage, StrongestSideband] | None:
        """The solver's error of the board's S, and its spurs; None if any of them is in doubt."""
        bounds = _MARGIN * self.misses * max(1.0, *(board.spills / np.maximum(self.spills, 1e-12)))
        error, errors = float(bounds[0]) + self.method.residual, bounds[1:3] + np.array([0, self.method.residual])
        beyond = np.maximum(bounds[3:], _MARGIN * board.dropped)
        leakage = Leakage(board.state.fm, board.leakage, float(errors[0] + self.of_copper[1]), float(beyond[0]))
        sidebands = StrongestSideband.among(board.waves, float(errors[1] + self.of_copper[2]), float(beyond[1]))
        strongest = np.array([np.abs(board.leakage).max(initial=0.0), sidebands.size.max()])
        share = _MARGIN * AIM * (_LOOSER_ON_COPPER if self.of_copper[0] else 1)
        is_known = (np.maximum(errors / share, beyond) <= np.maximum(strongest, _NEGLIGIBLE / AIM)).all()
        return (error, leakage, sidebands) if (is_known or self.is_rough) and error <= self.tolerance else None


def _bases(start: PumpedState, pilots: Sequence[Equations], hertz: Real) -> Sequence[NetworkBasis | None]:
    """Ever finer. A small network needs none. One with gain gets none, which might hide a mode that grows."""
    nominal = start.equations
    if nominal.size <= MOST_UNKNOWNS:
        return [None]
    is_passive = nominal.flat.circuit.has_no_gain or not gain_in(nominal)
    if not (is_passive and nominal.stamps.is_lumped and nominal.size <= _MOST_PROJECTED):
        return []
    found = NetworkBasis.ever_finer(start, pilots, hertz, _SHAPE_SHARES)
    return [each for each in found if each.shapes.shape[1] <= _MOST_SHAPES]


def _copper_errors(boards: Sequence[Equations], method: Method, hertz: Real) -> Real | None:
    """The most that the copper's error moves S, the leakage and the strongest sideband of any of these `boards`."""
    found = [np.zeros(3)]
    for board in boards:
        if not (board.flat.copper and (moved := board.flat.copper.with_each_error())):
            break
        samples = [
            *filter(None, (solved_sample(each, method, hertz) for each in (board, *map(board.with_copper, moved))))
        ]
        if len(samples) <= len(moved):
            return None
        kinds = (
            np.array([each.waves[:, method.start.order] for each in samples]),
            np.abs([each.leakage for each in samples]),
            np.array([StrongestSideband.among(each.waves, 0.0, 0.0).size for each in samples]),
        )
        found.append(np.array([np.abs(each[1:] - each[0]).sum(axis=0).max(initial=0.0) for each in kinds]))
    return np.asarray(_COPPER_MARGIN * np.max(found, axis=0))


def _calibration(nominal: Equations, pilots: Sequence[Equations], hertz: Real, is_rough: bool) -> _Calibration | None:
    """At the lowest order, and on the smallest basis, that are enough for every pilot."""
    if nominal.flat.fm is None or not len(nominal.sensed) or nominal.flat.highest_source_harmonic > 1:
        return None
    orders = [order for order in _ORDERS if (2 * order + 1) * len(nominal.sensed) <= _MOST_DENSE]
    start = find_pumped_state(nominal, orders[0]) if orders else None
    if start is None or not (bases := _bases(start, pilots, hertz)):
        return None
    first = Method(start, _RESIDUAL * DEFAULT_TOLERANCE, bases[:3][-1])
    if solved_sample(nominal, first, hertz) is None:
        return None
    if (of_copper := _copper_errors([nominal, *pilots], first, hertz)) is None:
        return None
    aim = float(np.clip(_OF_COPPER_ERROR * of_copper[0], DEFAULT_TOLERANCE, _MOST_TOLERANCE))
    exact = [_Exact.of(each, hertz, aim / 10) for each in pilots]
    tolerance, before = max(aim, _ROUGH_TOLERANCE * is_rough), np.inf
    bases, enough = list(bases), list[_Calibration]()
    while orders and bases:
        if (start := find_pumped_state(nominal, orders[0], start)) is None:
            break
        method = Method(start, _RESIDUAL * aim, bases[0])
        boards = [board for each in pilots if (board := solved_sample(each, method, hertz))]
        if len(boards) < len(pilots):
            del bases[0]
            continue
        misses = np.max([pilot.misses(board) for board, pilot in zip(boards, exact, strict=True)], axis=0)
        spills = np.max([board.spills for board in boards], axis=0) * (1, 1, _SCATTER)
        found = _Calibration(method, misses, spills, tolerance, is_rough, of_copper)
        if _MARGIN * misses[0] <= tolerance / 2 and all(map(found.judged, boards)):
            # Mismatch makes the pilots leak more than most boards do. Those need a basis that suits a weak leakage too.
            enough.append(found)
            if len(bases) == 1 or len(enough) > _FINER_FOR_LEAKAGE:
                break
            if (quiet := solved_sample(nominal, method, hertz)) and found.judged(quiet):
                break
            del bases[0]
            continue
        if enough:
            break
        # A finer basis is tried for as long as that helps, and then more harmonics.
        needs_order = len(bases) == 1 or misses[0] > _HELPS * before
        del (orders if needs_order else bases)[0]
        before = np.inf if needs_order else misses[0]
    return enough[-1] if enough else None


class MonteCarloSolver:
    """Solves the boards of one `nominal` circuit at the rising frequencies `hertz`.

    `pilots` are boards with every part at an end of its tolerance. With `variables`, a board may be given by its
    deviations alone, which saves reading it. If `is_rough`, a board's stated error may be up to 5e-4, and its spurs
    may be only bounded. That suits more circuits, and is enough for most verdicts.
    """

    def __init__(
        self,
        nominal: FlatCircuit,
        pilots: Sequence[FlatCircuit],
        hertz: Real,
        variables: Variables | None = None,
        is_rough: bool = False,
    ) -> None:
        self._hertz = hertz
        self._correction: FitCorrection | None = None
        try:
            if nominal.is_given_in_frequency:
                # This method needs a lumped network, so a maker's part is fitted, and the result is corrected for it.
                self._correction = FitCorrection.of(nominal, pilots, hertz)
                nominal, pilots = self._lumped(nominal), [*map(self._lumped, pilots)]
                if variables:
                    read = variables.read
                    variables = replace(variables, read=lambda deviations: self._lumped(read(deviations)))
            with thread_pools().limit(limits=1):
                self._calibration = _calibration(_equations(nominal), [*map(_equations, pilots)], hertz, is_rough)
                self._model = VariableCircuit(variables) if variables and self._calibration else None
        except CircgenError:
            self._calibration = self._model = None

    def _lumped(self, flat: FlatCircuit) -> FlatCircuit:
        return fitted(flat, self._hertz[0], self._hertz[-1]).flat if self._correction else flat

    @property
    def applies(self) -> bool:
        """False if every board must be solved by itself."""
        return self._calibration is not None

    def scattering(
        self, board: FlatCircuit | Mapping[str, float], finer: Real | None = None, poles_in: Band | None = None
    ) -> Scattering | None:
        """One board's result, with its spurs. None if its error would pass the tolerance, or if it may oscillate.

        `finer` takes the place of the solver's frequencies, and has the same ends.
        """
        if self._calibration is None:
            return None
        with thread_pools().limit(limits=1):
            if isinstance(board, FlatCircuit):
                equations = _equations(self._lumped(board))
            else:
                assert self._model is not None
                equations = self._model.at(self._model.coordinates(board))
            return self._scattering(self._calibration, equations, self._hertz if finer is None else finer, poles_in)

    def _scattering(
        self, known: _Calibration, equations: Equations, hertz: Real, band: Band | None
    ) -> Scattering | None:
        start = known.method.start
        if equations.flat.fm != start.fm or equations.sensed.shape != start.equations.sensed.shape:
            return None
        if (board := solved_sample(equations, known.method, hertz)) is None:
            return None
        if (judged := known.judged(board)) is None or not is_stable(board):
            return None
        poles = None
        if band and (poles := board_poles(board.state, board.network, board.system, band_centre(hertz), band)) is None:
            return None
        check_pumped(board.state)
        change, miss = self._correction.at(hertz, board.waves.shape[1]) if self._correction else (0.0, 0.0)
        spurs = self._correction.widened(*judged[1:]) if self._correction else judged[1:]
        result = scattering_of(board.state, hertz, board.waves + change, judged[0], *spurs)
        of_copper = float(known.of_copper[0])
        return replace(result, error=result.error + miss + of_copper, poles=poles, copper_error=of_copper)
