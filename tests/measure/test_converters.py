"""Compression and intercept at a sideband: against closed forms, the small signal, and the other engine."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import circgen
from circgen.cli.app import app

CUBIC = 2.0
#: A matched mixer. Only the way to its two sidebands compresses; the feedthrough, 26 dB down, is linear.
MIXER = f"R1 p1 0 50\nB2 0 p2 I=(0.05*v(p1)+(v(p1)-{CUBIC}*v(p1)*v(p1)*v(p1))*cos(2*pi*70e6*time))/50"
UPCONVERTER = """
Vp p 0 SIN(4 6 900meg)
Rp p k 300
Cin p1 a 100p
Lin a k 100n
D1 0 k dv
Cout k b 0.5p
Lout b p2 55n
.model dv D(CJO=8p VJ=1.5 M=0.8 RS=0.5 BV=30)
"""


def netlist(folder, cards, **settings):
    (path := folder / "converter.cir").write_text(f"converter\n.subckt dut p1 p2\n{cards}\n.ends\n")
    return circgen.load_design(path, **settings)


def dbm(peak_volts):
    return 10 * np.log10(peak_volts**2 / 100 * 1000)


@pytest.mark.parametrize(
    ("engine", "hertz", "sideband"),
    [
        ("pss", 93.7e6, 1),
        ("pss", 93.7e6, -1),
        ("pss", 47e6, -1),  # below 0 Hz, so the output is inverted
        pytest.param("transient", 93.7e6, -1, marks=pytest.mark.slow),
    ],
)
def test_a_cubic_mixer_has_the_textbook_p1db_and_iip3(tmp_path, engine, hertz, sideband):
    mixer = netlist(tmp_path, MIXER, frf=hertz)
    one_tone = circgen.compression(mixer, engine=engine, sideband=sideband)
    two_tones = circgen.intercept(mixer, "2MHz", engine=engine, sideband=sideband)
    assert one_tone.p1db_dbm == pytest.approx(dbm(np.sqrt((1 - 10**-0.05) * 4 / 3 / CUBIC)), abs=0.02)
    assert one_tone.curve[0].il_db == pytest.approx(6.02, abs=0.02)
    assert one_tone.curve[0].rl_db > 60 and one_tone.curve[0].ix_db is None
    assert one_tone.output_frequency_hz == pytest.approx(abs(hertz + sideband * 70e6))
    assert two_tones.iip3_dbm == pytest.approx(dbm(np.sqrt(4 / 3 / CUBIC)), abs=0.01)
    assert two_tones.oip3_dbm == pytest.approx(two_tones.iip3_dbm - 6.02, abs=0.02)


@pytest.mark.filterwarnings("ignore:.*driven into conduction")
def test_a_varactor_upconverter_starts_from_its_small_signal_and_its_intercept_is_that_of_perturbation(tmp_path):
    design = netlist(tmp_path, UPCONVERTER, frf=97e6)
    small = circgen.simulate(design, 97e6)
    one_tone, two_tones = circgen.compression(design, sideband=1), circgen.intercept(design, sideband=1)
    assert one_tone.curve[0].il_db == pytest.approx(-20 * np.log10(abs(small.sidebands[1][0, 1, 0])), abs=0.01)
    assert one_tone.curve[0].rl_db == pytest.approx(-20 * np.log10(abs(small.s[0, 0, 0])), abs=0.01)
    at_limit = circgen.spectrum(design, power=one_tone.p1db_dbm)
    assert -at_limit.levels_db[at_limit.orders.index(1), 1] == pytest.approx(one_tone.curve[0].il_db + 1, abs=0.05)
    assert two_tones.iip3_dbm == pytest.approx(two_tones.small_signal_iip3_dbm, abs=0.02)


def test_a_linear_converter_gives_its_conversion_gain():
    found, small = circgen.compression("upconverter", sideband=1), circgen.simulate("upconverter", 144e6)
    assert found.is_linear and found.p1db_dbm is None
    assert found.curve[0].il_db == pytest.approx(-20 * np.log10(abs(small.sidebands[1][0, 1, 0])), abs=1e-4)


def test_the_feedthrough_of_a_converter_is_measured_with_a_warning(tmp_path):
    with pytest.warns(circgen.CircgenWarning, match=r"converts.*Add --sideband -?1"):
        assert circgen.intercept(netlist(tmp_path, MIXER, frf=93.7e6)).iip3_dbm is None


@pytest.mark.parametrize(
    ("cards", "hertz", "sideband", "message"),
    [
        ("R1 p1 p2 5", 1e8, 1, "no pump"),
        (MIXER, 70e6, -1, "reach 0 Hz"),
        (MIXER, 1e8, 11, "no sideband '?11"),
        (MIXER, 1e8, 4, "almost nothing passes.*the sideband"),
    ],
)
def test_a_sideband_that_is_not_there_is_named(tmp_path, cards, hertz, sideband, message):
    with pytest.raises(circgen.CircgenError, match=message):
        circgen.compression(netlist(tmp_path, cards, frf=hertz), sideband=sideband)


@pytest.mark.parametrize(("command", "key"), [("compression", "p1db_dbm"), ("iip3", "iip3_dbm")])
def test_the_commands_take_the_sideband(tmp_path, command, key):
    path = netlist(tmp_path, MIXER).path
    result = CliRunner().invoke(app, [command, str(path), "--freq", "93.7MHz", "--sideband", "-1", "--json"])
    found = json.loads(result.stdout)
    assert found["sideband"] == -1 and found[key] is not None
