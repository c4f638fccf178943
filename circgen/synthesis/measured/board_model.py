"""A built board as a function of all that may be off in it, and how far each is expected to be off."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from circgen.arrays import Complex, Real
from circgen.circuit.copper_block import UNKNOWNS
from circgen.design.keys import PASSIVES
from circgen.design.schema import FullDesign
from circgen.engines import pss
from circgen.engines.preparation import flatten
from circgen.engines.variables import variable_parts
from circgen.errors import InputError, SimulationError
from circgen.netlist.render import build_circuit, physical_parts
from circgen.parts.spread import Stray, resonance_stray, value_stray

#: Assumed standard deviations, by kind: of each by itself, and of what all share. A phase is in degrees.
_ASSUMED = {"Vdc": (0.01, 0.0), "Vm": (0.03, 0.08), "phase": (2.5, 0.0), "Cpad": (0.1, 0.4), "Q": (0.0, 0.25)}
_UNLISTED = Stray(0.05, 0.05, 0.1)  # a part whose tolerance is not known
_LEAST_SHARED = 0.02  # mounting, and the error of a part's model, move all parts of a kind together
_UNIFORM = 1 / math.sqrt(3)  # the standard deviation within a limit


def _spreads(design: FullDesign) -> Iterator[tuple[str, float, str, float]]:
    """Each variable, its own standard deviation, the name of those that move with it, and theirs."""
    for name in physical_parts(design):
        kind, _, position = name.partition(".")
        key = kind.removeprefix("SRF_")
        if key in (*PASSIVES, "varactor"):
            try:
                stray = (value_stray if key == kind else resonance_stray)(design, key, position)
            except InputError:
                stray = _UNLISTED
            reel = next((each for each, own in design.distinct_parts(key).items() if position in own), key)
            shared = max(_UNIFORM * stray.reel, _LEAST_SHARED)
            yield name, _UNIFORM * stray.own, kind.removesuffix(key) + reel, shared
        elif assumed := _ASSUMED.get(kind.partition("_")[0]):
            yield name, assumed[0], kind, assumed[1]
    if copper := flatten(build_circuit(design)).copper:
        yield from ((name, _UNIFORM * most, name, 0.0) for name, most in UNKNOWNS.items() if name in copper.variables)


class BoardModel:
    """A *point* holds each variable's logarithm over its nominal value, or a phase's degrees.

    The boards that may be built are the points ``spread @ z``, for z of the standard normal distribution.
    """

    def __init__(self, design: FullDesign) -> None:
        spreads = {name: rest for name, *rest in _spreads(design)}
        variables = variable_parts(design, spreads)
        if of_copper := [name for name in spreads if name not in variables.names]:
            variables = replace(variables, groups=[*variables.groups, of_copper])
        self.design, self.names, self._model = design, variables.names, pss.QuickModel(variables)
        own, kinds, shared = zip(*(spreads[name] for name in self.names), strict=True)
        #: By the name of parts that are alike, such as ``L0`` or ``Q_Lm``: 1 for each variable among them.
        self.kinds: dict[str, Real] = {str(kind): 1.0 * (np.array(kinds) == kind) for kind in dict.fromkeys(kinds)}
        columns = np.column_stack([np.diag(own), *(each * shared for each in self.kinds.values())])
        self.spread: Real = columns[:, columns.any(axis=0)]
        #: What the logarithms of Vdc and Vm add to a point; shape (variables, 2).
        self.knobs: Real = np.column_stack((self.kinds["Vdc"], self.kinds["Vm"]))
        self._last: pss.QuickSolution | None = None

    def dialled(self, setting: tuple[float, float]) -> Real:
        """What a setting of Vdc and Vm adds to a point."""
        return np.asarray(self.knobs @ np.log(np.divide(setting, (self.design.Vdc, self.design.Vm))))

    def solve(self, point: Real) -> pss.QuickSolution:
        """The pumped board."""
        if (found := self._model.solve(point, pss.Accuracy.GOOD, self._last, only_near=False)) is None:
            raise SimulationError(f"{self.design.name}: no steady state was found for the fitted board.")
        self._last = found
        return found

    def deviations(self, point: Real) -> dict[str, float]:
        """A point as `build_circuit` takes it."""
        pairs = zip(self.names, point.tolist(), strict=True)
        return {name: each if name.startswith("phase.") else math.expm1(each) for name, each in pairs}


def scattering(solution: pss.QuickSolution, hertz: Real) -> tuple[Complex, Complex]:
    """S, of shape (frequency, out, in), and its slopes by the variables."""
    signals = [solution.signal(each, range(3)) for each in hertz.tolist()]
    return np.array([each.waves()[0] for each in signals]), np.array([each.slopes()[0] for each in signals])
