import numpy as np
import pytest

import circgen
from circgen.design.schema import FullDesign
from circgen.design.targets import parse_targets
from circgen.design.topologies import TOPOLOGIES
from circgen.engines.theory.equivalent import equivalent_circuit
from circgen.parts.varactors.varactor import checked_varactors, load_varactor
from circgen.synthesis.choices import filter_counts, parsed_pins, sizings
from circgen.synthesis.rounding import clear_fm, clear_range
from circgen.synthesis.sizing import Proportions, Sizing
from circgen.synthesis.statement import free_keys
from circgen.synthesis.verdict import swing_of


def sizing(topology, frf, varactor, **pins):
    return Sizing("sized", TOPOLOGIES[topology], frf, load_varactor(varactor), {"varactor": varactor, **pins})


@pytest.mark.parametrize(
    ("topology", "frf", "varactor", "pump_ohms", "choke"),
    [("voltage-mode", 300e6, "BB639-SOD323", 67, 900e-9), ("current-mode", 1.5e9, "SMV1245", 220, 100e-9)],
)
def test_the_sized_parts_give_the_resonance_and_the_swing_asked_for(topology, frf, varactor, pump_ohms, choke):
    sized = sizing(topology, frf, varactor).design(Proportions(5, 10, 0.1 * frf, 50, 1, pump_ohms, choke))
    design = FullDesign.build(dict(sized))
    assert swing_of(circgen.simulate(design, frf)) == pytest.approx((5, 10), rel=0.05)
    assert equivalent_circuit(design).tanks.f0 == pytest.approx(frf, rel=0.02)


def test_a_pinned_value_is_kept_and_no_longer_searched():
    pinned = sizing("voltage-mode", 1e9, "BBY55", L0=5e-9, fm=90e6, Q_Lrf=33.0, SRF_Ld=2e9, Cf=2e-12)
    design = pinned.filtered(pinned.design(Proportions(5, 10, 1e8, 70, 1, 70, 1e-7)), 1)
    assert (design.L0, design.fm, design.Q_Lrf, design.SRF_Ld, design.Cf) == (5e-9, 90e6, 33, 2e9, 2e-12)
    assert set(free_keys(pinned, design)) == {"Vdc", "Vm", "Lrf", "Crf", "Lm", "Cm", "Ld", "Lf"}
    assert 1 / (2 * np.pi * np.sqrt(design.Lf * design.Cf)) == pytest.approx(1e9, rel=0.03)


def test_only_checked_varactors_are_chosen_and_pads_are_assumed():
    circuits = sizings("new", 1e9, parsed_pins({}, 1e9))
    assert {each.pins["varactor"] for each in circuits} == set(checked_varactors())
    assert {each.pins["Cpad"] for each in circuits} == {0.15e-12}
    assert parsed_pins({"cpad": "0.3 pF"}, 1e9)["Cpad"] == 0.3e-12


def test_a_fixed_part_of_a_filter_brings_its_section():
    assert filter_counts("auto", {}) == [0, 1, 2]
    assert filter_counts(None, {"Cf": 1e-12}) == [1, 2]


@pytest.mark.parametrize("fm", [91.5e6, 101e6, 114e6, 130e6])
def test_no_harmonic_of_the_chosen_fm_is_in_the_band(fm):
    for clear in clear_fm(fm, targets := parse_targets(None, band="902MHz:928MHz")):
        low, high = clear_range(clear, targets)
        assert abs(clear / fm - 1) < 0.04 and low <= clear <= high and high > 1.03 * low
        assert not any(k * high >= 902e6 and k * low <= 928e6 for k in range(20))
