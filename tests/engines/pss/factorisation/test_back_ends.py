"""The sparse back end against the dense one, and its cost along a line."""

import numpy as np
import pytest

import circgen
from circgen.engines import pss
from circgen.engines.preparation import flatten
from circgen.engines.pss.factorisation import choice, sparse
from circgen.engines.pss.factorisation.dense import DenseSystem
from circgen.engines.pss.factorisation.sparse import SparseSystem
from circgen.engines.pss.small_signal import conversion
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.pumped_state import find_pumped_state
from circgen.engines.variables import variable_parts
from circgen.errors import SimulationError
from tests.circuits import bundled, two_port
from tests.long_circuits import random_ladder, varactor_line

HERTZ = np.array([0.53e9, 0.8e9])  # the second is a multiple of fm, so that a sideband lies at 0 Hz


def equations_of(cards):
    return Equations(flatten(two_port(cards)))


def by_both(monkeypatch, work):
    """The results of `work` by the sparse back end, and as for a circuit with few junctions."""
    with monkeypatch.context() as patch:
        patch.setattr(choice, "_DENSE_PRODUCT", np.inf)
        patch.delattr(DenseSystem, "solve_channels")
        found = work()
    with monkeypatch.context() as patch:
        for module in (choice, conversion):
            patch.setattr(module, "FEW_CHANNELS", 1000)
        patch.delattr(SparseSystem, "_whole")
        return found, work()


@pytest.mark.parametrize("seed", range(8))
def test_every_solution_is_that_of_the_dense_back_end(seed):
    state = find_pumped_state(equations := equations_of(random_ladder(seed, lines=seed % 2)), 3)
    random = np.random.default_rng(seed)
    for s, transposed in ((0, False), (3.3e9j, False), (2e8 + 4e10j, True), (2j * np.pi * 400e6, True)):
        frequencies = conversion.sideband_frequencies(s, state.fm, 3)
        network = conversion.ReducedNetwork(equations, frequencies, state.modulation, transposed)
        plan = sparse.layout_of(equations).plan(sparse.typical(frequencies))
        systems = SparseSystem(network, state.modulation, plan), DenseSystem(network, state.modulation)
        for method in ("solve", "solve_transposed", "shift_inverse", "solve_channels"):
            rows = len(equations.sensed) if method == "solve_channels" else equations.size
            right = random.standard_normal((7, rows, 4)).view(complex)
            found, wanted = (getattr(each, method)(right) for each in systems)
            assert np.abs(found - wanted).max() <= 1e-8 * np.abs(wanted).max()


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_waves_errors_spurs_and_noise_are_those_of_the_dense_back_end(seed, monkeypatch):
    circuit = two_port(random_ladder(seed))
    found, wanted = by_both(monkeypatch, lambda: pss.scattering(circuit, HERTZ, spurs=True))
    assert found.s == pytest.approx(wanted.s, abs=1e-9)
    assert found.error == pytest.approx(wanted.error, rel=0.01)
    assert found.leakage.waves == pytest.approx(wanted.leakage.waves, abs=1e-9)
    found, wanted = by_both(monkeypatch, lambda: pss.noise_factors(circuit, HERTZ[:1]))
    assert found.with_load == pytest.approx(wanted.with_load, rel=1e-8)


@pytest.mark.slow
def test_derivatives_and_a_large_tone_are_those_of_the_dense_back_end(tmp_path, monkeypatch):
    (path := tmp_path / "line.cir").write_text(f"line\n.subckt line p1 pb\n{varactor_line(26)}\n.ends\n")
    variables = variable_parts(circgen.load_design(path))
    found, wanted = by_both(monkeypatch, lambda: pss.wave_slopes(variables, HERTZ[:1], (0, 1)).slopes)
    assert found == pytest.approx(wanted, abs=1e-8) and np.abs(wanted).max() > 0.1
    found, wanted = by_both(monkeypatch, lambda: circgen.simulate(path, 0.53e9, drive=-10, drive_frequency=0.71e9))
    assert found.s == pytest.approx(wanted.s, abs=1e-7)


def test_poor_pivots_are_noticed_and_replaced(monkeypatch):
    """In the order of the unknowns' numbers, with any pivot allowed, a coil's 1e-15 Ω at DC becomes one."""
    state = find_pumped_state(equations := equations_of(varactor_line(30)), 2)
    network, size = state.system(0).network, sparse.layout_of(equations).size
    right = np.ones((5, equations.size, 1), complex)
    wanted = DenseSystem(network, state.modulation).solve(right)
    coils_first = np.argsort([not name.startswith("l") for name in equations.unknowns], kind="stable")
    order = np.append(coils_first, np.arange(equations.size, size))
    plan = choice.PivotOrder(order, order, 0, 0, 0)
    monkeypatch.setattr(sparse, "_THRESHOLD", 0.0)
    assert SparseSystem(network, state.modulation, plan).solve(right) == pytest.approx(wanted, rel=1e-8)
    monkeypatch.setattr(sparse, "_MOST_BACKWARD_ERROR", np.inf)
    assert SparseSystem(network, state.modulation, plan).solve(right) != pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize(("rs", "blocks"), [(0, 4), (0.5, 6.5)])
def test_the_factors_of_a_line_hold_a_few_blocks_a_cell_even_with_a_sideband_at_dc(rs, blocks):
    for cells in (40, 160):
        state = find_pumped_state(equations_of(varactor_line(cells, rs)), 10)
        assert state.system(0)._lu.nnz < blocks * cells * 21**2


def test_a_small_circuit_stays_dense_and_a_line_does_not():
    assert not choice.choose(Equations(flatten(bundled("table1"))), 15, 6e9).is_sparse
    assert choice.choose(equations_of(varactor_line(50)), 15, 6e9).is_sparse


def test_a_loop_of_sources_in_a_line_is_named():
    with pytest.raises(SimulationError, match="singular"):
        find_pumped_state(equations_of(varactor_line(30) + "\nE1 x 0 y 0 1\nE2 y 0 x 0 1"), 3)
