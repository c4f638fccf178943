"""A design on its board's copper, against the exact engine on boards whose copper is off."""

import numpy as np
import pytest

import circgen
from circgen.circuit.copper_block import UNKNOWNS
from circgen.engines import pss
from circgen.errors import InputError
from circgen.measure.figures import IX, RL
from circgen.netlist.render import build_circuit

BAND = np.linspace(902e6, 928e6, 3)


@pytest.mark.slow
def test_a_design_on_copper_keeps_its_targets_and_trimming_restores_them_where_the_copper_is_off(monkeypatch):
    monkeypatch.setattr("circgen.synthesis.stages.CIRCUITS", 1)
    monkeypatch.setattr("circgen.synthesis.stages.STARTS", 1)
    monkeypatch.setattr("circgen.synthesis.synthesise.extreme_boards", lambda: [UNKNOWNS])
    circuit = {"topology": "voltage-mode", "varactor": "BBY55", "filters": 1, "fixed": {"pcb": "fr4"}}
    found = circgen.synthesise(band="902MHz:928MHz", il=2.5, confirm=False, **circuit)
    design, margin = found.design, found.copper_margin
    assert found.met and design.pcb == "fr4" and design.Cpad is None and design.package_L0
    assert found.datasheet["sideband_dbc"].value < -19.5

    def worst(design):
        s = pss.scattering(build_circuit(design, UNKNOWNS), BAND, 1e-3).s
        return IX.of(s).min(), RL.of(s).min()

    trimmed = worst(design.replace(Vdc=margin.vdc[0], Vm=margin.vm[0]))
    assert trimmed == pytest.approx((margin.ix_db, margin.rl_db), abs=0.05)
    assert margin.is_kept and min(trimmed) > 20 and min(worst(design)) < min(trimmed) - 1


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"pcb": "fr5"}, "stack-ups are fr4"),
        ({"pcb": "no.kicad_pcb"}, "no.kicad_pcb"),
        ({"part_L0": "0402DC-5N6XGRW"}, "not sold parts"),
    ],
)
def test_a_board_that_cannot_be_designed_on_is_refused_before_the_search(fixed, message):
    with pytest.raises(InputError, match=message):
        circgen.synthesise(915e6, varactor="BBY55", fixed=fixed)
