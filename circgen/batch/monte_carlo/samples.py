"""Solving a board of a Monte Carlo with what its variant shares."""

import warnings

from circgen.arrays import Real
from circgen.batch.jobs import Job, Pilots
from circgen.batch.monte_carlo.board_text import in_groups, is_additive
from circgen.circuit.flat import FlatCircuit
from circgen.engines import pss
from circgen.engines.preparation import flatten
from circgen.engines.result import Scattering
from circgen.engines.variables import Variables, variable_elements
from circgen.errors import CircgenError, CircgenWarning

_last: dict[tuple[str, bytes], "pss.MonteCarloSolver | None"] = {}


def _variables(pilots: Pilots, nominal: FlatCircuit) -> Variables | None:
    if pilots.parts is None:
        return None
    if pilots.board_text is None:
        return variable_elements(nominal, pilots.parts)
    phases = [*filter(is_additive, pilots.parts)]
    return Variables(lambda deviations: flatten(pilots.board(deviations)), in_groups(pilots.parts), phases)


def _solver(pilots: Pilots, hertz: Real) -> "pss.MonteCarloSolver | None":
    """It depends on nothing but the arguments, so a board's result is the same in every worker."""
    if (key := (pilots.key, hertz.tobytes())) not in _last:
        _last.clear()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CircgenWarning)  # they are not of the board that happens to come first
            try:
                nominal, corners = flatten(pilots.nominal), [flatten(each) for each in pilots.corners]
                solver = pss.MonteCarloSolver(nominal, corners, hertz, _variables(pilots, nominal))
                _last[key] = solver if solver.applies else None
            except CircgenError:
                _last[key] = None
    return _last[key]


def quick_scattering(
    job: Job,
    hertz: Real,
    flat: FlatCircuit | None = None,
    finer: Real | None = None,
    poles_in: tuple[float, float] | None = None,
) -> Scattering | None:
    """The result of a job's board, or of `flat` in its place; None if it must be solved by itself.

    All the boards of a variant share `hertz`. One that needs more frequencies gives them all as `finer`.
    """
    if job.pilots is None or (solver := _solver(job.pilots, hertz)) is None:
        return None
    return solver.scattering(flat or job.by_part or flatten(job.circuit), finer, poles_in)
