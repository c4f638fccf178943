"""A large linear network, such as a board on its copper, projected on the few shapes that its boards' solutions have.

The shapes are found once, from solutions of trial boards. Voltages and currents each have their own, so a passive
network stays passive, and the error of a reciprocal one goes as the square of what they leave out.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from circgen.arrays import Complex, Index, Real
from circgen.engines.pss.derivatives.adjoint import SmallSignal
from circgen.engines.pss.small_signal.conversion import ReducedNetwork, sideband_frequencies
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.pumped_state import PumpedState, find_pumped_state

_TRIAL_BOARDS = 6
_INPUT_WEIGHT = 0.005  # of the answer to one input, beside the circuit's own solutions
_DC_WEIGHT = 10.0  # a bias behind megohms must not leak through a shape's error
#: How far the copper's variables deviate in a trial board: most of them, and the others by name.
_COPPER_SHARE, _COPPER_SHARES = 0.07, {"copper.etching": 0.02, "copper.joints": 0.5}


def network_inputs(equations: Equations) -> Real:
    """Unit currents into the channels, the ports and the sources' rows; shape (unknowns, inputs)."""
    rows = [*equations.ports, *source_rows(equations)]
    ends = np.vstack((equations.driven, np.column_stack((rows, np.full(len(rows), -1)))))
    return incidence(ends, equations.size)


def source_rows(equations: Equations) -> list[int]:
    """The rows that the sources drive."""
    return sorted({row for pair, _ in equations.sources for row in pair} - {-1})


def incidence(pairs: Index, size: int) -> Real:
    """Shape (unknowns, pairs): +1 and -1 at each pair's two ends."""
    matrix, columns = np.zeros((size + 1, len(pairs))), np.arange(len(pairs))
    matrix[pairs[:, 0], columns] = 1
    matrix[pairs[:, 1], columns] -= 1
    return matrix[:-1]


def _trial_boards(nominal: Equations, pilots: Sequence[Equations]) -> Iterator[Equations]:
    """Each element is as far off as in a pilot, to a random side. So the pilots themselves remain a test."""
    random, stamps, copper = np.random.default_rng(0), nominal.stamps, nominal.flat.copper
    for trial in range(_TRIAL_BOARDS):
        board = copy.copy(pilot := pilots[trial % len(pilots)])
        sides = random.choice((-1.0, 1.0), stamps.owners.max() + 1)[stamps.owners]
        sides[nominal.copper_stamps] = 1
        g, c = (own + sides * (other - own) for own, other in ((stamps.g, pilot.stamps.g), (stamps.c, pilot.stamps.c)))
        board.stamps = replace(stamps, g=g, c=c)
        if copper and pilot.flat.copper != copper and trial >= len(pilots):
            shares = {
                name: _COPPER_SHARES.get(name, _COPPER_SHARE) * random.uniform(-1, 1) for name in copper.variables
            }
            board = board.with_copper(copper.deviated(shares))
        yield board


def _solutions(board: Equations, start: PumpedState, hertz: float) -> Complex:
    """Shape (unknowns, columns): the pump, a signal at `hertz` and its adjoint, and answers to each input alone."""
    units, inputs, order = _units(board)[:, None], network_inputs(board), start.order
    state = find_pumped_state(board, order, start, only_near=True) or replace(start, equations=board)
    signal = SmallSignal(state, hertz, range(len(board.ports)))
    waves = np.concatenate((signal.solution, signal.adjoint()), axis=2)
    network = ReducedNetwork(board, sideband_frequencies(0, state.fm, order)[order:], state.modulation)
    sources = network.solve(board.excitation(state.fm, order)[order:, :, None])
    own = [np.hstack(each / (np.linalg.norm(each * units, axis=(0, 1)) + 1e-300)) for each in (waves, sources[1:])]
    # The pump's harmonics, and the search for a mode that grows, need every channel at every frequency, though roughly.
    alone = [
        each.solve(np.broadcast_to(inputs + 0j, (len(each.s), *inputs.shape)))
        for each in (network, signal.system.network)
    ]
    alone = [each / np.linalg.norm(each * units, axis=1, keepdims=True) for each in alone]
    return np.hstack(
        (*own, _DC_WEIGHT * alone[0][0], *(_INPUT_WEIGHT * alone[0][1:]), *(_INPUT_WEIGHT * alone[1][1::2]))
    )


def _units(equations: Equations) -> Real:
    """What turns each unknown into volts."""
    return np.where(equations.is_current, equations.flat.circuit.z0, 1.0)


@dataclass(frozen=True)
class NetworkBasis:
    """The unknowns of boards like `nominal` are nearly `shapes` times a few coordinates."""

    nominal: Equations
    shapes: Real  #: shape (unknowns, coordinates)
    g: Real  #: the nominal network's matrices, projected
    c: Real

    @classmethod
    def ever_finer(
        cls, start: PumpedState, pilots: Sequence[Equations], hertz: Real, shares: Sequence[float]
    ) -> Iterator["NetworkBasis"]:
        """Each keeps the shapes that make up more than one of `shares` of a solution."""
        nominal = start.equations
        if not all(_are_wired_alike(nominal, each) for each in pilots):
            return
        places = np.linspace(hertz[0], hertz[-1], _TRIAL_BOARDS)
        boards = zip(_trial_boards(nominal, pilots), places, strict=True)
        found = np.hstack([_solutions(board, start, place) for board, place in boards])
        units, parts = _units(nominal), []
        for own in (~nominal.is_current, nominal.is_current):
            columns = np.ascontiguousarray(found[own] * units[own, None]).view(float)
            squares, vectors = np.linalg.eigh(columns @ columns.T / _TRIAL_BOARDS)
            whole = np.zeros((nominal.size, len(squares)))
            whole[own] = vectors / units[own, None]
            parts.append((squares, whole))
        stamps = nominal.stamps
        for share in shares:
            shapes = np.hstack([whole[:, squares > share**2] for squares, whole in parts])
            yield cls(nominal, shapes, *(_projected(nominal, shapes, each) for each in (stamps.g, stamps.c)))

    def matrices(self, board: Equations) -> tuple[Real, Real]:
        """The `board`'s g and c, projected."""
        own, nominal = board.stamps, self.nominal.stamps
        return (
            self.g + _projected(board, self.shapes, own.g - nominal.g),
            self.c + _projected(board, self.shapes, own.c - nominal.c),
        )

    def fits(self, board: Equations) -> bool:
        """Whether the `board` is wired as the nominal one is."""
        return _are_wired_alike(self.nominal, board)


def _are_wired_alike(first: Equations, second: Equations) -> bool:
    own, other = first.stamps, second.stamps
    return np.array_equal(own.rows, other.rows) and np.array_equal(own.columns, other.columns)


def _projected(equations: Equations, shapes: Real, values: Real) -> Real:
    stamps, used = equations.stamps, np.flatnonzero(values)
    rows, places = np.unique(stamps.rows[used], return_inverse=True)
    matrix = sparse.csr_array((values[used], (places, stamps.columns[used])), shape=(len(rows), equations.size))
    return np.asarray(shapes[rows].T @ (matrix @ shapes))
