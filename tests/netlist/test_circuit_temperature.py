"""A netlist's `temperature`: its noise against a closed form, and its values against ngspice's own ``.temp``."""

import numpy as np
import pytest
from circuits import ngspice

import circgen

PAD = "R1 p1 a 16.6667\nR2 a 0 66.6667\nR3 a p2 {16.6667}"  # matched, with a loss of 4
WARM_PARTS = """R1 p1 a 20 tc1=3e-3
R2 a b {10*(1+temper/300)}
R3 b k 5 dtemp=30 tc1=4e-3
C1 k p2 20p tc1=1e-3
Rb k v 5k
Vb v 0 2
D1 0 k dv
.model dv D(CJO=12p VJ=0.8 M=0.5 RS=2 TRS=2e-3)"""


def netlist(folder, cards, head="", **settings):
    (path := folder / "cold.cir").write_text(f"cold\n{head}\n.subckt dut p1 p2\n{cards}\n.ends\n")
    return circgen.load_design(path, frf=2e8, **settings)


@pytest.mark.parametrize(
    ("given", "kelvin"), [("77K", 77), ("77 k", 77), ("4.2 kelvin", 4.2), (85, 358.15), ("-40 °C", 233.15), ("0K", 0)]
)
def test_a_pad_adds_the_noise_of_its_temperature(tmp_path, given, kelvin):
    noise = circgen.noise_figure(netlist(tmp_path, PAD, temperature=given))
    assert noise.nf_db[0] == pytest.approx(10 * np.log10(1 + 3 * kelvin / 290), abs=1e-4)


@pytest.mark.parametrize("celsius", [-150, 110])
def test_values_follow_it_as_they_follow_ngspice_s_temp(tmp_path, celsius):
    ports = [f"V{n} p{n} 0 DC 0 AC 1 portnum {n} z0 50" for n in (1, 2)]
    theirs = ngspice(WARM_PARTS, *ports, f".temp {celsius}", ".sp lin 3 2e8 4e8")
    design = netlist(tmp_path, WARM_PARTS, ".temp 60", temperature=celsius)
    ours = circgen.simulate(design, 2e8).s[0]
    assert ours[:, 0] == pytest.approx([theirs["s_1_1"][0], theirs["s_2_1"][0]], abs=2e-6)
    assert abs(ours - circgen.simulate(netlist(tmp_path, WARM_PARTS), 2e8).s[0]).max() > 0.02


def test_a_sweep_varies_it_in_kelvin(tmp_path):
    done = circgen.sweep(
        netlist(tmp_path, PAD), vary={"temperature": "77K:290K:2"}, measure=["noise"], out=tmp_path / "out", workers=1
    )
    assert done.table()["nf_db"].tolist() == pytest.approx(10 * np.log10([1 + 3 * 77 / 290, 4]), abs=1e-4)


def test_a_parameter_of_that_name_keeps_its_meaning(tmp_path):
    design = netlist(tmp_path, "R1 p1 p2 {temperature} tc1=1e-2", ".param temperature=1", temperature=100)
    with pytest.warns(circgen.CircgenWarning, match="its own parameter temperature gets the number 100"):
        assert circgen.simulate(design, 2e8).s[0, 1, 0] == pytest.approx(0.5)


def test_kelvin_for_another_parameter_is_not_taken_for_kilo_in_silence(tmp_path):
    with pytest.warns(circgen.CircgenWarning, match="plain number 77000"):
        circgen.simulate(netlist(tmp_path, "R1 p1 p2 {Tamb}", ".param Tamb=290", Tamb="77K"), 2e8)


def test_what_does_not_hold_there_is_refused(tmp_path):
    with pytest.raises(circgen.InputError, match="diode's model does not hold at -269"):
        circgen.simulate(netlist(tmp_path, WARM_PARTS.replace("4e-3", "0"), temperature="4.15K"), 2e8)
    with pytest.raises(circgen.InputError, match="Add --set temperature=85"):
        circgen.simulate(netlist(tmp_path, PAD, ".temp 85"), 2e8)
    with pytest.raises(circgen.InputError, match=r"temperature: -196.15 °C is out of range"):
        circgen.load_design("table1", temperature="77K")
