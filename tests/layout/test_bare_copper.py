"""A board's bare copper as a design, from its file to its S-parameters."""

import cmath
import math
from pathlib import Path

import numpy as np
import pytest
import skrf
from kicad_boards import LINE, board, footprint, pad, points, track, zone

import circgen

PORTS = "--set", "ports=TP1.1,TP2.1"


def line(layer="F.Cu", degrees=0, length=12, width=0.5):
    """A microstrip, which ends just past the centres of its two pads."""
    end = cmath.rect(length, -math.radians(degrees))
    ends = [f"{each.real:f} {each.imag:f}" for each in (0j, end)]
    own = pad(at=f"0 0 {degrees}", size=f"0.3 {width}", layers=f'"{layer}"')
    strip = f'(fp_rect (start 0 {-width / 2}) (end {length} {width / 2}) (width 0) (fill yes) (layer "{layer}"))'
    return [footprint(f"TP{n + 1}", f"{ends[n]} {degrees}", own, strip * (n == 0), layer=layer) for n in (0, 1)]


def solved(folder, text, **keys):
    (file := folder / "own.kicad_pcb").write_text(text)
    return circgen.simulate(circgen.load_design(file, ports=["TP1.1", "TP2.1"], **keys), 1e8)


@pytest.mark.filterwarnings("ignore:In1.Cu has no plane")
def test_a_microstrip_is_that_of_hammerstad_and_jensen_on_any_layers(tmp_path):
    found = solved(tmp_path, board(*line(), zone()), Z0=40)
    # The difference of two lengths leaves the ends out.
    longer, shorter = found.network().a[0], solved(tmp_path, board(*line(length=6), zone())).network().a[0]
    strip = skrf.media.MLine(skrf.Frequency(100, 100, 1, "MHz"), w=0.5e-3, h=0.5e-3, t=0, ep_r=4.4, tand=0)
    added = (longer - shorter).imag
    assert math.sqrt(added[0, 1] / added[1, 0]) == pytest.approx(strip.z0[0].real, rel=0.02)
    assert math.sqrt(added[0, 1] * added[1, 0]) == pytest.approx(strip.beta[0] * 6e-3, rel=0.02)
    assert found.z0 == 40 and found.error > 1e-5
    for text in (
        board(*line("B.Cu", 20), zone("F.Cu")),
        board(*line("B.Cu", -25), zone("In2.Cu"), heights=(0.2, 1.0, 0.5)),
        board(*line(), zone("In2.Cu"), heights=(0.2, 0.3, 1.0)),
    ):
        assert np.abs(solved(tmp_path, text, Z0=40).s - found.s).max() < 2e-5


def test_drawn_shapes_that_abut_stay_joined_when_they_are_turned_and_rounded(tmp_path):
    def stepped(degrees):
        def turned(x, y):
            point = complex(x, y) * cmath.rect(1, math.radians(degrees))
            return round(point.real, 4), round(point.imag, 4)

        steps = [
            [turned(x, -y), turned(x + 2, -y), turned(x + 2, y), turned(x, y)] for x, y in ((0, 0.3), (2, 1), (4, 0.3))
        ]
        own = pad(at=f"0 0 {-degrees}", size="0.4 0.4")
        ends = [footprint(f"TP{n}", "{} {}".format(*turned(x, 0)), own) for n, x in ((1, 0.4), (2, 5.6))]
        return board(*ends, *(f'(gr_poly {points(*each)} (width 0) (layer "F.Cu"))' for each in steps), zone())

    straight, *others = (solved(tmp_path, stepped(degrees)).s for degrees in (0, 37, 113))
    assert np.abs(np.array(others) - straight).max() < 2e-5


def test_the_ports_are_in_the_order_named_and_the_subcircuit_gives_the_same(cli):
    Path("own.kicad_pcb").write_text(board(*LINE, zone(), track("0 0", "0 4"), track("0 -2", "8 -2", "")))
    assert cli("sparams", "own.kicad_pcb", "--set", "ports=TP2,TP1", "--freq", "3GHz", "-o", "a.s2p").status == 0
    assert cli("netlist", "own.kicad_pcb", *PORTS, "--set", "fmax=3GHz", "--subckt", "-o", "own.cir").status == 0
    backward, forward = skrf.Network("a.s2p").s[0], circgen.s_parameters("own.cir", 3e9).s[0]
    assert abs(forward[0, 0] - forward[1, 1]) > 0.05 and np.abs(forward - backward[::-1, ::-1]).max() < 1e-9


def test_a_sweep_notices_changed_copper_alone_and_needs_no_board_afterwards(cli):
    file, counts = Path("own.kicad_pcb"), []
    for text in (board(*LINE, zone()), board(*LINE, zone(), "(paper A3)"), board(*LINE, zone(), track("4 0", "4 3"))):
        file.write_text(text)
        found = circgen.sweep(
            circgen.load_design(file, ports="TP1,TP2", frf=1e9), "out", vary={"Z0": [50]}, frequencies=1e9, report=False
        )
        counts.append(found.computed)
    file.unlink()
    Path("kept.cir").write_text(found.netlist(1, subckt=True))
    assert counts == [1, 0, 1] and np.abs(circgen.s_parameters("kept.cir", 1e9).s - found.network(1).s).max() < 1e-6


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (board(*LINE, zone(corners=((-3, -3), (3, -3), (3, 3), (-3, 3)))), (), "net a on F.Cu has no plane under it"),
        (board(*LINE, zone("In1.Cu"), track("0 1", "5 1", "b", "In2.Cu"), heights=(1, 1, 1)), (), "b lies on In2.Cu"),
        (board(*LINE, zone(is_filled=False)), (), "own.kicad_pcb, line 18: the zone of net GND on B.Cu is not filled"),
        (board(*LINE, zone()), ("--set", "port=TP1"), "no key 'port'. Did you mean ports?"),
        (board(*LINE, zone()), ("--set", "fmax=3nH"), "fmax: "),
    ],
    ids=lambda value: "",
)
def test_bad_input_gets_one_message(cli, text, settings, message):
    Path("own.kicad_pcb").write_text(text)
    done = cli("sparams", "own.kicad_pcb", *PORTS, "--freq", "1GHz", *settings)
    assert done.status == 2 and message in done.err and done.err.count("\n") == 1
