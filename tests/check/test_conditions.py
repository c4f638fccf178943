"""A transmitter's conditions: the mask, the antenna's filter and mismatch, the margin, the receiver and ratings."""

import cmath
import json
import math

import numpy as np
import pytest
import skrf

import circgen
from circgen.check.conditions.antenna import mismatched
from circgen.engines import pss
from circgen.engines.dispatch import simulate_circuit
from circgen.engines.preparation import flatten
from circgen.errors import InputError
from circgen.netlist.render import build_circuit

#: Matched, with unit gain. A tone of V peak volts gives 0.1·V²/2 at twice its frequency.
DOUBLER = "R1 a 0 50\nR2 b 0 50\nB1 0 b I=(v(a)+0.1*v(a)*v(a))/25"
#: A varactor across a line, which sees the standing wave.
ACROSS = "C1 a b 1n\nC2 b k 1n\nD1 0 k dv\nR1 k v 10k\nV1 v 0 6\n.model dv D(CJO=2p M=0.5 BV=12)"
BAND = {"band": "900MHz:930MHz", "ix": 0, "rl": 0}


def netlist(tmp_path, cards):
    (tmp_path / "dut.cir").write_text(f"dut\n.subckt dut a b\n{cards}\n.ends\n")
    return tmp_path / "dut.cir"


def harmonic_dbm(dbm):
    return 10 * math.log10((0.1 * 100e-3 * 10 ** (dbm / 10) / 2) ** 2 / 100e-3)


def test_a_mask_gives_the_line_and_the_rejection_that_it_needs(tmp_path, cli):
    options = (str(netlist(tmp_path, DOUBLER)), "--band", BAND["band"], "--ix", "0", "--rl", "0", "--power", "10")
    finished = cli("check", *options, "--mask", "-36", "--no-page", "--json")
    found = json.loads(finished.out)
    assert found["emission_dbm"] == pytest.approx(harmonic_dbm(10), abs=1e-3) and finished.status == 1
    (line,) = found["above_mask"]
    assert (line["name"], line["low_hz"], line["high_hz"]) == ("2 f", 1800e6, 1860e6)
    assert line["rejection_db"] == pytest.approx(harmonic_dbm(10) + 36, abs=1e-3)
    assert (
        "must reject: 20 dB at 1.8 GHz to 1.86 GHz (2 f)" in found["notes"][1]
        and "no certification" in found["notes"][2]
    )
    assert circgen.check(tmp_path / "dut.cir", power=-1, mask=-36, **BAND).met


def test_a_narrow_row_between_the_solved_frequencies_is_not_missed(tmp_path):
    (tmp_path / "m.csv").write_text("from_mhz,to_mhz,limit_dbm\n,,0\n1807,1807.01,-50\n")
    sheet = circgen.check(netlist(tmp_path, DOUBLER), power=10, mask=tmp_path / "m.csv", **BAND)
    assert sheet["emission_dbm"].most == -50 and sheet["emission_dbm"].hertz == pytest.approx(1807e6, abs=0.3e6)
    (tmp_path / "m.csv").write_text("from_hz,to_hz,limit_dbm\n30,1000,-36\n")
    with pytest.raises(InputError, match="no limit at any line"):
        circgen.check(tmp_path / "dut.cir", power=10, mask=tmp_path / "m.csv", **BAND)


@pytest.mark.filterwarnings("ignore::circgen.errors.CircgenWarning")
def test_a_filter_takes_off_its_own_rejection_and_only_where_it_has_data(tmp_path):
    def sheet(top):
        hertz = np.linspace(0, top, 201)
        through, reflected = np.array([np.ones(201), 1j * hertz / 1.5e9]) / (1 + 1j * hertz / 1.5e9)
        s = np.moveaxis([[reflected, through], [through, reflected]], -1, 0)
        skrf.Network(f=hertz, f_unit="Hz", s=s).write_touchstone(tmp_path / f"coil{top:.0f}")
        options = {"power": 10, "mask": -19, "antenna_filter": tmp_path / f"coil{top:.0f}.s2p"}
        return circgen.check(netlist(tmp_path, DOUBLER), **options, **BAND)

    wide = sheet(8e9)
    assert wide["emission_dbm"].value == pytest.approx(harmonic_dbm(10) - 10 * math.log10(1 + 1.2**2), abs=0.01)
    assert wide["il_db"].value == pytest.approx(10 * math.log10(1 + 0.62**2), abs=1e-3) and wide.met
    assert not sheet(1e9)["emission_dbm"].met


@pytest.mark.parametrize("degrees", [0, 50, 180, 290])
def test_the_load_has_its_reflection(tmp_path, degrees):
    circuit = mismatched(build_circuit(circgen.load_design(netlist(tmp_path, "R1 a b 1u"))), 3, degrees, 1e9)
    assert simulate_circuit(circuit, [1e9]).s[0, 0, 0] == pytest.approx(
        cmath.rect(0.5, math.radians(degrees)), abs=1e-6
    )


def test_a_mismatch_raises_the_voltage_by_its_standing_wave(tmp_path):
    sheet = circgen.check(netlist(tmp_path, ACROSS), "915MHz", bandwidth="1MHz", ix=0, rl=0, power=10, vswr=3)
    # 1 V is incident. The varactor's 0.756 pF reflects too, which moves the worst phase off those that are tried.
    own = 1 / (1 + 25 * (1e-4 + 2j * np.pi * 915e6 * 0.756e-12))
    loads = 0.5 * np.exp(2j * np.pi * np.arange(360) / 360)
    swings = np.abs(own * (1 + loads) / (1 - (own - 1) * loads))
    for key, swing in (("power", abs(own)), ("vswr", swings.max())):
        assert (sheet[f"{key}_junction_max_v"].value - sheet[f"{key}_junction_min_v"].value) / 2 == pytest.approx(
            swing, rel=2e-3
        )
    assert sheet["vswr_power_margin_db"].load_deg == pytest.approx(swings.argmax(), abs=6) and sheet.met


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vswr": 2}, "--vswr is judged under the transmitter's tone"),
        ({"mask": "etsi", "power": 0}, "is no mask.*en300220"),
        ({"mask": "absent.csv", "power": 0}, "absent.csv"),
        ({"vswr": 0.5, "power": 0}, "vswr: 0.5 is out of range"),
        ({"receiver_nf": 5, "power": 0}, "needs a port 3"),
        ({"antenna_filter": "absent.s2p"}, "absent.s2p"),
        ({"combined": True, "min_yield": 0.9}, "trims the Vdc and Vm"),
        ({"mask": 0, "spec": "s21_db>=-3"}, "--mask goes with"),
    ],
)
def test_a_condition_that_cannot_be_judged_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        circgen.check(netlist(tmp_path, DOUBLER), **BAND, **options)


NARROW = {"frf": "915MHz", "bandwidth": "0.1MHz", "oscillation_margin": 0}


@pytest.mark.slow
def test_the_powers_margin_ends_where_it_oscillates_and_a_mismatch_lowers_it():
    """`compression` finds the oscillation at +22.87 dBm."""
    sheet = circgen.check("board-915", power=21.5, combined=True, **NARROW)
    assert sheet["power_margin_db"].value == pytest.approx(1.37, abs=0.1) and not sheet["power_margin_db"].met
    assert sheet["power_il_db"].value < 2
    sheet = circgen.check("board-915", power=21.5, power_margin=1, vswr=2, **NARROW)
    assert sheet["power_margin_db"].met and sheet["vswr_power_margin_db"].verdict.value == "missed"


@pytest.mark.slow
def test_the_receivers_noise_and_a_coils_rating(tmp_path):
    (tmp_path / "stock.csv").write_text(
        "order_number,value,tolerance,package,q,srf,current\nWEAK,85.24 nH,2 %,0603,40 at 109.7 MHz,2 GHz,20 mA\n"
    )
    design = circgen.load_design("board-915", catalogue=tmp_path / "stock.csv", part_Lm="WEAK")
    sheet = circgen.check(design, power=10, receiver_nf="3dB@100kHz", **NARROW)
    noise = circgen.noise_figure(design, [914.9e6, 915.1e6], source=2, output=3, drive=10)
    assert (
        sheet["receiver_nf_db"].value == pytest.approx(noise.nf_db.max(), abs=0.02) and not sheet["receiver_nf_db"].met
    )
    assert not sheet["power_rating_percent"].met and sheet["power_rating_percent"].where.startswith("lm_")


def test_a_coils_rms_current_and_a_capacitors_peak_voltage_count_their_dc(tmp_path):
    """A tone of 1 V peak into a series resonator between two ports, 3 V across its capacitor, and 20 mA in its coil."""
    cards = "C1 a m 1p\nL1 m b 25.33029591n\nI1 0 m 20m\nI2 b 0 20m\nI3 0 a 60m\nD1 0 a dv\n.model dv D(CJO=1e-18)"
    flat = flatten(build_circuit(circgen.load_design(netlist(tmp_path, cards))))
    parts = [each for label in ("l1", "c1") for each in flat.elements if each.label == label]
    small, hertz = simulate_circuit(flat.circuit, [1e9]), np.array([1e9])
    found = pss.tone_across(flat, 10, [0], small, hertz, None, pss.Further(stressed=parts))
    assert found.stresses == pytest.approx(
        [math.hypot(0.02, 0.02 / 2**0.5), 3 + 0.02 / (2e9 * np.pi * 1e-12)], rel=1e-3
    )
