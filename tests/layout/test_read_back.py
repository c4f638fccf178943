"""An exported board, read back as the design's pcb."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
import skrf
from shapely.ops import substring

import circgen
from circgen.check.part_requirements import Needs
from circgen.engines.dispatch import simulate_circuit
from circgen.layout.reading.board import read_board
from circgen.layout.stackups import STACKUPS
from circgen.netlist.render import build_circuit
from circgen.output.exports.kicad import project


def roomiest_stub(board):
    """4 mm of open track from a pad of the RF path: the pad's node, its ends, and its length outside other copper."""
    front = shapely.union_all([each.outline for each in board.pieces if each.layer == "F.Cu"])
    stubs = [
        (f"{net.strip('/')}_{each.designator}".lower(), (pad.at[:2], pad.at._replace(degrees=degrees).point(4, 0)))
        for each in board.footprints
        for pad in each.pads
        for degrees in range(0, 360, 10)
        if each.designator[0] != "J" and (net := board.pieces[pad.piece].net) in ("P2", "/f2", "/j2")
    ]
    node, ends = max(stubs, key=lambda each: substring(shapely.LineString(each[1]), 1.2, 4).distance(front))
    return node, ends, shapely.LineString(ends).buffer(0.25).difference(front).area / 0.5


@pytest.mark.slow
def test_the_exported_board_gives_the_same_s_and_a_stub_on_it_adds_its_capacitance(tmp_path, monkeypatch):
    monkeypatch.setattr(project, "part_needs", lambda *_, **__: Needs())  # the bill's limits have their own tests
    design = circgen.load_design("delta-915", pcb="fr4")
    file = circgen.export_kicad(design, tmp_path).details["board"]
    own = design.replace(pcb=file)
    laid_out, read_back = (circgen.s_parameters(each, 915e6).s for each in (design, own))
    assert np.abs(laid_out - read_back).max() < 1e-6

    text, circuit = file.read_text("utf-8"), build_circuit(own)
    node, (start, end), bare_mm = roomiest_stub(read_board(text))
    stub = f'(segment (start {start[0]:f} {start[1]:f}) (end {end[0]:f} {end[1]:f}) (width 0.5) (layer "F.Cu"))'
    file.write_text(f"{text.rstrip()[:-1]} {stub})", "utf-8")
    stackup, hertz = STACKUPS["fr4"], skrf.Frequency(915, 915, 1, "MHz")
    sizes = {"h": stackup.prepreg * 1e-3, "t": stackup.outer_copper * 1e-3, "ep_r": stackup.prepreg_permittivity}
    line = skrf.media.MLine(hertz, w=0.5e-3, **sizes)
    farads = bare_mm * 1e-3 * line.beta[0] / (2 * math.pi * 915e6 * line.z0[0].real)
    lumped = replace(circuit, text=circuit.text.replace("\nXcopper ", f"\nCstub {node} 0 {farads:g}\nXcopper "))
    expected, found = simulate_circuit(lumped, 915e6).s, circgen.s_parameters(own, 915e6).s
    assert np.abs(expected - read_back).max() > 0.03
    assert np.abs(found - expected).max() < 0.15 * np.abs(expected - read_back).max()
