"""Pads, port filters, losses and temperature, against reference values and closed forms."""

import html
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import BOARD_915, BOARD_HZ, matrices

import circgen
from circgen.design.keys import NUMBERS
from circgen.design.starter import starter_text
from circgen.engines.dispatch import simulate
from circgen.errors import CircgenWarning, InputError
from circgen.layout.components import components, outer_cards
from circgen.netlist.render import build_circuit, physical_parts
from circgen.spice.parameters import constant

SERIES, SHUNT = ("14 nH", "1.7 pF"), ("3 nH", "9 pF")


def cards_of(circuit):
    return {card.text.split()[0]: card.text.split()[1:] for card in outer_cards(circuit)}


def values(design):
    cards = cards_of(build_circuit(design))
    return {name: constant(words[-1]) for name, words in cards.items() if name[0] in "RLC"}


def test_the_reference_board_in_pss():
    assert np.abs(simulate("board-915", BOARD_HZ, "pss").s - matrices(BOARD_915)).max() < 5e-5


@pytest.mark.slow
def test_the_reference_board_in_a_transient():
    result = simulate("board-915", BOARD_HZ, "transient")
    assert np.abs(result.s - matrices(BOARD_915)).max() < result.error < 0.01


def test_the_delta_isolates_across_its_band():
    solved = simulate("delta-915", BOARD_HZ, "pss")
    assert np.abs(solved.s[:, 2, 0]).max() < 0.1 and np.abs(solved.s[:, 1, 0]).min() > 10 ** (-3.3 / 20)


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [("table1", SERIES, SHUNT), ("current-mode", SHUNT, SERIES), ("delta-915", SERIES, SHUNT)],
)
def test_without_a_pump_a_filter_is_a_ladder_in_front_of_each_port(name, first, second):
    bare = circgen.load_design(name).replace(Vm=0, Cpad=None, Lf=None, Cf=None, SRF_Lf=None)
    design = bare.replace(Lf=first[0], Cf=first[1], Lf2=second[0], Cf2=second[1], Q_Lf=50, Q_Lf2=50, Q_Cf=90, Q_Cf2=90)
    s, ports, omega = circgen.s_parameters(bare, 0.97e9).s[0], np.eye(3), 2 * np.pi * 0.97e9
    ohms, at_frf = 50 * (ports + s) @ np.linalg.inv(ports - s), 2 * np.pi * design.frf
    if first is SERIES:  # the anodes' DC return
        ohms = np.linalg.inv(np.linalg.inv(ohms) + ports / design.RB)
    for section, henry, farad in ((first, design.Lf, design.Cf), (second, design.Lf2, design.Cf2)):
        coil, capacitor = (1j * omega + at_frf / 50) * henry, (1 / (1j * omega) + 1 / (at_frf * 90)) / farad
        if section is SERIES:
            ohms = ohms + (coil + capacitor) * ports
        else:
            ohms = np.linalg.inv(np.linalg.inv(ohms) + (1 / coil + 1 / capacitor) * ports)
    expected = (ohms - 50 * ports) @ np.linalg.inv(ohms + 50 * ports)
    assert np.abs(circgen.s_parameters(design, 0.97e9).s[0] - expected).max() < 1e-6


@pytest.mark.parametrize(
    ("name", "keys", "nodes"),
    [
        ("table1", {}, "p u l ku kl"),
        ("board-915", {}, "p f j u l ku kl"),
        ("delta-915", {}, "p f j ku"),
        ("current-mode", {"Lf": "3 nH", "Cf": "9 pF", "Q_Lf": 50}, "p u l ku kl staru starl"),
    ],
)
def test_each_node_of_the_rf_path_has_one_pad(name, keys, nodes):
    cards = cards_of(build_circuit(circgen.load_design(name, Cpad="0.2 pF", **keys)))
    expected = {node if "star" in node else f"{node}{n}" for node in nodes.split() for n in (1, 2, 3)}
    assert sorted(words for name, words in cards.items() if "pad" in name) == [
        [n, "0", "200f"] for n in sorted(expected)
    ]


def test_keys_at_their_neutral_values_change_nothing():
    plain = circgen.load_design("table1")
    assert build_circuit(plain.replace(Cpad=0, temperature=27, TC_L=1e-3)).text == build_circuit(plain).text
    bare = circgen.load_design("table1", Lf="9 nH", Cf="2 pF", Q_Lf=50).replace(Lf="none", Cf=None, Q_Lf="None")
    assert bare == plain


@given(st.floats(20, 100), st.floats(0.15, 6))
def test_a_choke_has_both_its_qs(q, share):
    found = values(circgen.load_design("table1", Q_Ld=q, Q_Ld_rf=q * share))
    for hertz, wanted in ((1e8, q), (1e9, q * share)):
        siemens = 1 / (found["RLd_u1"] + 2j * np.pi * hertz * found["Ld_u1"]) + 1 / found["RPLd_u1"]
        assert -siemens.imag / siemens.real == pytest.approx(wanted, rel=3e-3)


def test_temperature_moves_each_kind_of_part_by_its_own_coefficient():
    cold = circgen.load_design("board-915", Q_Cf=200)
    hot = cold.replace(temperature="127 C", TC_C="-750 ppm/K")
    ratios = {name: value / values(cold)[name] for name, value in values(hot).items() if name.endswith("1")}
    expected = {"L0_u1": 1.0075, "RL0_u1": 1.2, "Cm_l1": 0.925, "RB_1": 1.01, "Cpad_u1": 1, "Rg_1": 1}
    assert {name: ratios[name] for name in expected} == pytest.approx(expected)
    assert "XD_u1a u1 ku1 circulator_varactor scale=1.03 ;" in build_circuit(hot).text


@pytest.mark.parametrize("text", [85, "85", "85C", "85 °C", "+85 degC", "85℃", "358.15 K", "185 °F", "85,0 celsius"])
def test_a_temperature_as_people_write_it(text):
    assert circgen.load_design("table1", temperature=text).temperature == pytest.approx(85)


@pytest.mark.parametrize("text", [2e-4, "200ppm", "200 ppm/K", "+200 PPM/°C", "0.02 %/K", "200 ppm per degC"])
def test_a_coefficient_as_people_write_it(text):
    assert pytest.approx(2e-4) == circgen.load_design("table1", TC_L=text).TC_L


@given(st.floats(-100, 200), st.floats(-4e-3, 4e-3))
def test_they_read_back(celsius, rate):
    for key, value in (("temperature", celsius), ("TC_C", rate)):
        assert NUMBERS[key].parse(NUMBERS[key].text(value, 12)) == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"Lf": "10 nH"}, "no value for Cf, Q_Lf.* Or remove Lf:"),
        ({"Lf2": "3 nH", "Cf2": "9 pF", "Q_Lf2": 50}, "no value for Lf, Cf, Q_Lf.* Or remove Lf2 and Cf2:"),
        ({"Cpad": 0.15}, "Cpad: 0.15 is out of range"),
        ({"temperature": 300}, "Give -100 to 200 °C"),
        ({"temperature": "hot"}, "not a temperature"),
        ({"temperature": True}, "not a temperature"),
        ({"TC_L": 75}, "Give -5000 ppm/K to 5000 ppm/K"),
        ({"Q_Ld_rf": 500}, "more than 4 and less than 400"),
        ({"temp": 85}, "Did you mean temperature"),
        ({"colour": 1}, r"unknown key 'colour'\. `circgen new`"),
    ],
)
def test_a_fault_is_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        circgen.load_design("table1", **keys)


@pytest.mark.parametrize(
    ("key", "low", "works_at", "kind"),
    [("L0", "6 MHz", "1 GHz", "capacitor"), ("Crf", "1 GHz", "1 GHz", "inductor"), ("Ld", "1 MHz", "100 MHz", "cap")],
)
def test_a_part_past_its_self_resonance_is_warned_of(key, low, works_at, kind):
    with pytest.warns(CircgenWarning, match=f"SRF_{key} is {low}, and {key} works at {works_at}.* an? {kind}"):
        circgen.load_design("table1", **{f"SRF_{key}": low})


def test_a_choke_and_a_dc_block_may_resonate_low():
    assert circgen.load_design("table1", SRF_Ld="600 MHz", SRF_CB="80 MHz").past_resonance() == []


def test_a_netlist_says_that_it_holds_the_values_but_not_the_noise_of_its_temperature():
    assert "those at 85 C" in circgen.render_netlist(circgen.load_design("table1", temperature=85), subckt=True)
    assert "temperature" not in circgen.render_netlist("table1", subckt=True)


def test_a_q_without_its_part_is_not_dropped_in_silence():
    with pytest.warns(CircgenWarning, match="Q_Lf would describe a filter section"):
        circgen.load_design("table1", Q_Lf=50)


@pytest.mark.parametrize("name", ["table1", "current-mode", "board-915", "delta-915"])
def test_every_optional_key_of_a_new_file_works(name, tmp_path):
    text = re.sub(r"(?m)^# (\w+ = )", r"\1", starter_text(name, {}, tmp_path))
    (tmp_path / "a.toml").write_text(text)
    design = circgen.load_design(tmp_path / "a.toml")
    assert {"Cpad", "Lf", "Cf2", "Q_Ld_rf", "Q_Cm", "temperature", "TC_loss"} <= set(design.values())
    circgen.save_design(design, tmp_path / "b.toml")
    assert circgen.load_design(tmp_path / "b.toml").values() == design.values()


def test_the_elements_of_a_part_are_those_that_change_with_it():
    design = circgen.load_design("board-915", Q_Cf=200, SRF_Cf="9 GHz")
    nominal = cards_of(build_circuit(design))
    found = {f"{each.key}.{each.place}": set(each.cards) for each in components(build_circuit(design))}
    assert found["Cf.2"] == {"Cf_2", "LCf_2", "RCf_2"} and found["Vm.1"] == {"Vm_1", "Rg_1"}
    for part in [part for part in physical_parts(design) if part in found and part[:2] != "Vm"][::5]:
        cards = cards_of(build_circuit(design, {part: 0.01}))
        assert {name for name in cards if cards[name] != nominal[name]} == found[part], part


def test_a_design_shows_as_a_line_and_as_a_table():
    design = circgen.load_design("board-915").model_copy(update={"name": "<b>"})
    assert len(repr(design)) < 120 and "frf=915 MHz" in repr(design)
    assert html.escape("<b>") in design._repr_html_() and "5.648 nH</td>" in design._repr_html_()
