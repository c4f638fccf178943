"""The error that comes of a table's gaps, between its points and beyond them, and of a fit in the place of a law."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from circgen.arrays import Complex, Real
from circgen.circuit.element import BLOCK, GROUND, Element, Role
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.laws import FrequencyTable
from circgen.circuit.waveform import Waveform
from circgen.design.quantity import format_quantity
from circgen.engines.pss.accuracy.completion import in_pieces
from circgen.engines.pss.accuracy.convergence import RESIDUAL, Analysis, Result
from circgen.engines.pss.small_signal.across_band import AroundPump
from circgen.engines.pss.small_signal.conversion import Modulation, ReducedNetwork
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.pumped_state import PumpedState, find_pumped_state
from circgen.errors import warn
from circgen.parts.in_frequency.responses import is_in_doubt

DATA_MARGIN = 2.0  #: of the stated error over the change that one other reading of the data makes
_LINEAR_MARGIN = 3.0  # the same, where the circuit that is solved is only its linear network
_NOTABLE = 3e-3
_STAND_IN_OHMS = (1.0, 50.0, 1e6)


def _varied(equations: Equations) -> Equations:
    other, responses = copy.copy(equations), equations.stamps.responses
    other.stamps = replace(equations.stamps, responses=tuple(replace(each, varied=True) for each in responses))
    return other


def is_doubtful(flat: FlatCircuit) -> bool:
    """Whether some part's data leaves its response open."""
    return any(map(is_in_doubt, flat.elements))


def read_otherwise(state: PumpedState) -> PumpedState | None:
    """The same state with another reading of all such data, if it is found."""
    return find_pumped_state(_varied(state.equations), state.order, state)


def other_readings(state: PumpedState) -> list[tuple[float, PumpedState | None]]:
    """The state with its data `read_otherwise`, and with each error of its copper; each after the margin that it gets.

    A result's error is the sum of what they do to it.
    """
    equations, copper = state.equations, state.equations.flat.copper
    moved = map(equations.with_copper, copper.with_each_error() if copper else ())
    of_copper = [(1.0, find_pumped_state(each, state.order, state)) for each in moved]
    return [(DATA_MARGIN, read_otherwise(state)), *of_copper] if is_doubtful(equations.flat) else of_copper


def data_error(state: PumpedState, analysis: Analysis[Result], result: Result, tolerance: float) -> float:
    """How far `result` may be off because data is known only at its points. All is solved again, the pump too."""
    if not is_doubtful(state.equations.flat):
        return 0.0
    other = read_otherwise(state)
    found = None if other is None else analysis.solve(AroundPump(other), RESIDUAL * tolerance)
    error = np.inf if found is None else DATA_MARGIN * analysis.difference(result, found)
    warn_of_doubt(state.equations.flat, error)
    return error


def warn_of_doubt(flat: FlatCircuit, error: float, unit: str = "", notable: float = _NOTABLE) -> None:
    """Name the data that leaves a result with this `error`, if that is `notable`."""
    if error > notable and is_doubtful(flat):
        causes = {
            f"{each.law.name} is known only at {len(each.law.hertz)} points from {each.law.span()}"
            if isinstance(each.law, FrequencyTable)
            else f"{each.label} is solved as the uniform line that its lumps stand for": None
            for each in filter(is_in_doubt, flat.elements)
        }
        amount = f"{error:.1g} {unit}".rstrip()
        warn(f"{flat.name}: {'; '.join([*causes][:4])}. That leaves the result uncertain by {amount}, as stated.")


def warn_of_gaps(flat: FlatCircuit, signals: Iterable[tuple[str, float]]) -> None:
    """Name each table that lacks one of these frequencies, which are given by name, and in hertz."""
    signals = list(signals)
    for table in flat.tables:
        if lacking := {f"{name} ({format_quantity(f, 'Hz')})": None for name, f in signals if not table.covers(f)}:
            warn(
                f"{table.name} has data from {table.span()}. "
                f"That does not cover {', '.join(lacking)}, where its values are a guess."
            )


def warn_of_dc(equations: Equations) -> None:
    """Say what each block without data at DC is taken to do there, if the circuit's bias could depend on it."""
    blocks = [each for each in equations.flat.elements if each.kind == BLOCK and each.role is not Role.PORT]
    for each in {each.law: each for each in blocks if len(equations.sensed)}.values():
        if isinstance(table := each.law, FrequencyTable) and table.hertz[0] and not table.duty:
            from circgen.parts.in_frequency.responses import FrequencyResponse
            from circgen.touchstone.fitting import dc_paths

            dc = FrequencyResponse.of(each).at(np.zeros(1)).real.reshape(table.values.shape[1:])
            warn(f"{table.name} has data from {table.span()}. At DC it is taken to have {dc_paths(dc, table.ohms)}.")


def _linear_network(flat: FlatCircuit, ohms: float) -> FlatCircuit:
    """With `ohms` in the place of each element that is not linear and fixed."""
    elements = []
    for each in flat.elements:
        is_fixed = each.expression is None and not (each.kind == "d" or each.device.is_switch)
        if each.device.is_given_in_frequency or (is_fixed and not each.ngspice_only_device):
            elements.append(each)
        elif "voltage" in each.parameters:
            elements.append(Element(each.name, "v", each.nodes, source=Waveform(0.0)))
        else:
            first, *others = each.nodes if each.ngspice_only_device else each.nodes[:2]
            elements += [Element(f"{each.name}#{n}", "r", (first, node), ohms) for n, node in enumerate(others)]
            elements += [Element(f"{each.name}#leak{n}", "r", (node, GROUND), 1e9) for n, node in enumerate(each.nodes)]
    return replace(flat, elements=elements)


def _linear_waves(equations: Equations, hertz: Real) -> Complex:
    ports, roots, none = equations.ports, np.sqrt(equations.impedances), np.zeros((0, 1), complex)
    waves = []
    for piece in in_pieces(len(hertz), equations):
        right = np.zeros((len(hertz[piece]), equations.size, len(ports)), complex)
        right[:, ports, range(len(ports))] = 2 / roots
        network = ReducedNetwork(equations, np.asarray(2j * np.pi * hertz[piece]), Modulation(none, none))
        waves.append(network.solve(right)[:, ports] / roots[:, None])
    return np.concatenate(waves)


def linear_miss(flat: FlatCircuit, fitted: FlatCircuit, errors: Mapping[str, float], hertz: Real) -> float:
    """How far the fits move S, where the laws cannot be solved in the whole circuit. `errors` are the parts' own.

    It is what they do to the linear network, at the signal and its first sidebands, with every other element nearly a
    short, a matched load, and nearly open. It is never less than a part's own miss.
    """
    hertz = np.unique(np.abs(hertz[:, None] + (flat.fm or 0.0) * np.arange(-1, 2)))
    hertz, changes = hertz[hertz > 0], [each for each in errors.values() if each < np.inf]
    for ohms in _STAND_IN_OHMS:
        laws = Equations(_linear_network(flat, ohms))
        exact, *others = (
            _linear_waves(each, hertz) for each in (laws, _varied(laws), Equations(_linear_network(fitted, ohms)))
        )
        changes.append(float(np.abs(np.array(others) - exact).sum(axis=0).max()))
    return _LINEAR_MARGIN * max(changes)
