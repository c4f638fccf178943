"""The search's model, against differences and against the exact engines."""

from dataclasses import replace

import numpy as np
import pytest

import circgen
from circgen.design.targets import parse_targets
from circgen.engines import pss
from circgen.engines.preparation import flatten
from circgen.engines.variables import variable_keys
from circgen.errors import SimulationError
from circgen.netlist.render import build_circuit
from circgen.optimiser.quick_circuit import quick_circuit
from circgen.optimiser.scoring import Model
from circgen.parts.varactors.varactor import load_varactor
from circgen.synthesis import search, stages
from circgen.synthesis.candidate import Candidate, Improver
from circgen.synthesis.sizing import Sizing
from circgen.synthesis.statement import design_problem

#: Each choke resonates with its varactors and the balun near fm/2.
DIVIDER = {"fm": 148e6, "Vdc": 8.2, "Lm": 68.2e-9, "Cm": 17.2e-12, "Ld": 108e-9}
#: With two filter sections. A tone at 865 MHz pumps the chokes' resonance, at 56 MHz.
PUMPED_BY_A_TONE = {
    **{"frf": 866.5e6, "fm": 101e6, "Vdc": 6.335, "Vm": 2.227, "L0": 5.935e-9, "Lrf": 10.54e-9, "Crf": 3.039e-12},
    **{"Lm": 130.2e-9, "Cm": 19.81e-12, "Ld": 224.7e-9, "Lf": 1.265e-9, "Cf": 6.359e-12, "Lf2": 7.416e-9},
    **{"Q_Lf2": 60, "Cf2": 1.077e-12, "SRF_L0": 6.533e9, "SRF_Lrf": 4.902e9, "SRF_Ld": 867.1e6, "SRF_Lf": 14.15e9},
    "SRF_Lf2": 5.844e9,
}


def sizing_of(design, **pins):
    return Sizing(design.name, design.record, design.frf, load_varactor(design.varactor), pins)


def solved(design, accuracy=pss.Accuracy.GOOD):
    return pss.QuickModel(variable_keys(design, {"Vm": design.Vm})).solve(np.zeros(1), accuracy)


def problem_of(design, **targets):
    return design_problem(sizing_of(design), design, parse_targets(design.frf, **targets), (905e6, 915e6))


def test_every_rows_slope_is_its_finite_difference():
    problem = problem_of(circgen.load_design("board-915"), leakage=-36, sidebands=-25, temperature=85, power=15)
    model, point = Model(replace(problem, most_loop_gain=0.7)), problem.start - 0.01
    direction = np.random.default_rng(1).normal(size=len(point))
    here = model.score(point)
    above, below = (model.score(point + step * direction, -np.inf) for step in (1e-5, -1e-5))
    names = {"ix_db", "rl_db", "il_db", "leakage_dbm", "sideband_dbc", "swing", "oscillation", "temperature_ix_db"}
    assert names | {"power_ix_db", "swing with power"} <= set(here.names)
    for name in set(here.names) - {""}:
        expected = (above.values - below.values)[here.names == name] / 2e-5
        # The loop gain's peak is only found to a share of its width, and a tone's slopes are rough differences.
        # Under a tone, the extremes are also those of coarser samples.
        share = 0.2 if name == "swing with power" else 0.02 if name == "oscillation" or "power" in name else 2e-3
        allowed = share * np.abs(expected).max()
        assert np.abs((here.slopes @ direction)[here.names == name] - expected).max() < allowed, name


@pytest.mark.parametrize(
    ("keys", "targets", "is_cyclic"),
    [
        ({}, {"tolerance": "2%"}, True),
        ({"Lrf_l": "7 nH"}, {}, True),
        ({"L0_u2": "5.5 nH"}, {}, False),
        ({}, {"tolerance": {"L0.u2": "5%"}}, False),
    ],
)
def test_symmetry_is_found_and_without_it_every_port_counts(keys, targets, is_cyclic):
    design = circgen.load_design("board-915", **keys)
    problem = problem_of(design, **targets)
    score = Model(problem).score(problem.start, -np.inf)
    s = np.abs(circgen.simulate(problem.design_at(problem.start), [905e6, 915e6]).s)
    assert quick_circuit(problem).is_cyclic == is_cyclic
    worst = 10 * s[:, [2, 0, 1], [0, 1, 2]].max() - 1
    assert score.levels()[score.names == "ix_db"].max() == pytest.approx(worst, abs=5e-3)


def test_the_cubic_model_follows_harmonic_balance_at_each_port():
    design = circgen.load_design("board-915", L0_u2="5.2 nH")
    signal = solved(design).signal(920e6, [0, 1])
    change, volts = signal.under_tone(12.0)
    (exact,) = pss.tone_spectra(flatten(build_circuit(design)), 920e6, 2, [12.0], 1e-4)
    (own,), swings = exact.waves[(exact.multiples == (1, 0)).all(axis=1)], np.array(list(exact.junction_volts.values()))
    expected = own / exact.tone.wave - signal.waves()[0, :, 1]
    assert np.abs(change[:, 1] - expected).max() < 0.05 * np.abs(expected).max()
    assert pytest.approx(swings, abs=0.04) == volts[1].T


def test_the_loop_gain_passes_one_where_pss_finds_an_oscillation():
    weak, strong = (circgen.load_design("table1", **DIVIDER, Vm=volts) for volts in (1.0, 2.5))
    assert solved(weak).loop_gain()[0] < 1 < solved(strong).loop_gain()[0]
    assert circgen.simulate(weak, 1e9).error < 1e-4
    with pytest.raises(SimulationError, match="oscillates"):
        circgen.simulate(strong, 1e9)


def candidate_of(design, targets, free):
    sizing = sizing_of(design, **{key: value for key, value in design.values().items() if key not in free})
    return Candidate(sizing, design, design, targets, design_problem(sizing, design, targets, targets.across(3)))


@pytest.mark.slow
def test_a_tones_loop_gain_passes_one_where_it_oscillates_and_the_search_keeps_below():
    design = circgen.load_design("board-915", **PUMPED_BY_A_TONE)
    flat, solution = flatten(build_circuit(design)), solved(design, pss.Accuracy.FAIR)
    gains = [max(pss.QuickTone.of(solution, pss.Tone(865e6, dbm, 1)).loop_gains().values()) for dbm in (19.0, 19.8)]
    assert gains[0] < 1 < gains[1] and pss.tone_spectra(flat, 865e6, 1, [19.0], 1e-3)
    with pytest.raises(SimulationError, match="oscillates"):
        pss.tone_spectra(flat, 865e6, 1, [19.8], 1e-3)

    targets = parse_targets(None, band="865MHz:868MHz", power=22)
    start = candidate_of(design, targets, ("Vdc", "Vm", "L0", "Lrf", "Crf", "Lm", "Cm"))
    found = Improver().steadied(start, stages.POLISH)
    assert found.cost < 0 and pss.tone_spectra(flatten(build_circuit(found.design)), 865e6, 1, [22.0], 1e-3)


@pytest.mark.slow
def test_a_model_with_too_few_harmonics_is_not_trusted():
    too_rough = int.__new__(pss.Accuracy, 2)  # every named level is good enough for this circuit
    too_rough._name_, too_rough._value_ = "TOO_ROUGH", 2
    start = candidate_of(circgen.load_design("board-915"), parse_targets(915e6), ("Vdc", "Vm"))
    found = search.finished_again(replace(start, problem=replace(start.problem, accuracy=too_rough)))
    exact = circgen.simulate(found.design, 915e6).s[0, :, 0]

    def miss(accuracy):
        return np.abs(solved(found.design, accuracy).signal(915e6, [0]).waves()[0, :, 0] - exact).max()

    assert found.is_met and miss(found.problem.accuracy) < 1e-3 < miss(too_rough)
