"""The catalogue of sold parts, designs that name them, and their spread."""

import math
import re

import numpy as np
import pytest

import circgen
from circgen import load_design
from circgen.batch.monte_carlo.tolerances import Tolerances
from circgen.check.part_requirements import Needs
from circgen.design.sold.catalogue_file import find_part, parts_by_nearness
from circgen.engines import pss
from circgen.engines.theory.impedances import passive_impedance
from circgen.errors import CircgenWarning, InputError
from circgen.output.exports.parts_list import bill_of_materials

BOARD = load_design("board-915")
SOLD = BOARD.replace(
    part_L0="0402dc-5n6xgrw", part_Ld="0603CS-R18XJRW", part_Cm="C0G 0402 24 pF 1% 50V", part_Lrf_l="0603CT-12NXGRW"
)
OWN = """order_number,maker,value,tolerance,package,q,srf,current
AB-5N6,Acme,5.6 nH,0.1 nH,0603,40 at 250 MHz / 80 at 1 GHz,6 GHz min,700 mA
"""


def written(folder, text):
    (folder / "own.csv").write_bytes(text.encode())
    return folder / "own.csv"


def test_each_order_number_spells_its_value_and_its_grade():
    for part in parts_by_nearness("L", 1e-9):
        code, grade = re.fullmatch(r"\d{4}[A-Z]{2}-(\w{3})[XT]([FGJ])\w\w", part.order_number).groups()
        if "N" in code or "R" in code:
            assert part.value * 1e9 == pytest.approx(float(re.sub("[NR]", ".", code)) * (1000 if "R" in code else 1))
        elif code[0] != "0":  # the oldest codes only round their values
            assert part.value * 1e9 == pytest.approx(int(code[:2]) * 10 ** int(code[2]))
        assert part.tolerance == {"F": "1 %", "G": "2 %", "J": "5 %"}[grade]
        assert part.package == part.order_number[:4]
        assert part.source
        assert 0.02e-12 < 1 / (2 * math.pi * part.listed_srf) ** 2 / part.value < 1.3e-12
    for part in parts_by_nearness("C", 1e-12):
        if "R" in (code := part.order_number[10:13]):
            assert part.value * 1e12 == pytest.approx(float(code.replace("R", ".")))


def test_a_coil_in_the_circuit_has_the_q_and_the_inductance_that_its_datasheet_lists():
    design = SOLD.replace(
        frf=900e6, fm=100e6, part_Lf="0603CT-56NXGRW", part_Lrf="0603CT-5N6XGRW", part_Lrf_l=None, Lrf_l=None
    )
    for key, hertz, q in (("Lrf", 900e6, 67), ("Ld", 100e6, 25), ("Ld", 900e6, 22)):
        ohms = complex(passive_impedance(design, key, hertz))
        assert ohms.imag / ohms.real == pytest.approx(q, rel=0.01)
    assert passive_impedance(design, "Lf", 900e6).imag / (2 * math.pi * 900e6) == pytest.approx(59.4e-9, rel=0.01)
    ohms = complex(passive_impedance(design, "Cm", 900e6))
    assert ohms == pytest.approx(0.15 + 2j * math.pi * 900e6 * 0.3e-9 + 1 / (2j * math.pi * 900e6 * 24e-12))


def test_a_named_part_replaces_the_designs_own_figures_and_a_later_key_holds_over_it(tmp_path):
    assert (SOLD.L0, SOLD.Q_L0, SOLD.SRF_L0, SOLD.part_L0) == (5.6e-9, None, None, "0402DC-5N6XGRW")
    lower, upper = SOLD.part("Lrf", "l1"), SOLD.part("Lrf", "u1")
    assert (lower.value, lower.package, lower.tolerance, lower.order_number) == (12e-9, "0603", "2 %", "0603CT-12NXGRW")
    assert upper == BOARD.part("Lrf", "u1")
    assert SOLD.replace(Q_L0=33).part("L0", "u1").q == 33
    other = SOLD.replace(L0_u="6 nH")
    assert [other.part("L0", each).order_number for each in ("u1", "l1")] == [None, "0402DC-5N6XGRW"]
    circgen.save_design(SOLD, path := tmp_path / "board-915.toml")
    assert load_design(path) == SOLD
    assert load_design(path, part_L0="0402DC-5N7XGRW").L0 == 5.7e-9
    with pytest.warns(CircgenWarning, match="L0 is 6 nH, which is not the value of 0402DC-5N6XGRW"):
        assert load_design(path, L0="6 nH").part("L0").sold is None


def test_the_bill_has_the_order_number_or_words_to_search_for():
    rows = {row["part"]: row for row in bill_of_materials(SOLD, Needs())}
    shown = ("manufacturer", "part_number", "description", "tolerance_sold")
    assert [rows["Lrf_l"][each] for each in shown] == ["Coilcraft", "0603CT-12NXGRW", "inductor 0603 12nH 2%", "2 %"]
    assert [rows["Cm"][each] for each in shown] == ["", "", "C0G 0402 24pF 1% 50V", "1 %"]
    assert "Assumed" in rows["L0"]["notes"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("0402DC-5N6XGR", "part_L0: .* in no catalogue. The nearest name is 0402DC-5N6XGRW"), ("RC0402FR-071ML", "kind")],
)
def test_a_wrong_name_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        BOARD.replace(part_L0=name)


@pytest.mark.parametrize(
    "text",
    [
        OWN,
        "Our stock\r\n\r\nMPN;Manufacturer;Value (nH);Tolerance;Package;Q;SRF;Current (mA);Notes\r\n"
        "AB-5N6;Acme;5,6;±0,1nH;603;80@1GHz / 40@250MHz;>6000 MHz;700;shelf 3\r\n",
    ],
)
def test_a_users_catalogue_travels_with_its_design(tmp_path, text):
    design = load_design(BOARD, catalogue=written(tmp_path, text), part_L0="AB-5N6", frf=500e6)
    circgen.save_design(design, tmp_path / "d.toml")
    assert 'catalogue = "own.csv"' in (tmp_path / "d.toml").read_text()
    part = load_design(tmp_path / "d.toml").part("L0")
    assert (part.value, part.srf, part.sold.rated_amps, part.package) == (5.6e-9, 7.2e9, 0.7, "0603")
    assert part.q == pytest.approx(math.sqrt(40 * 80), rel=0.02)
    assert circgen.sold_parts("5.6nH", catalogue=tmp_path / "own.csv", count=1) == [part.sold]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5.6 nH", "5.6", "own.csv, line 2: value: '5.6' has no unit"),
        ("700 mA", "700", "current: '700' has no unit"),
        ("6 GHz min", "", "a coil needs its q and its srf"),
        (" at 250 MHz", "", "no Q with its frequency"),
        ("0.1 nH", "6 nH", "tolerance: a tolerance must be less"),
        ("5.6 nH", "5,6 nH", "has no heading"),
        ("current", "curent", "line 1: the heading 'curent' .* Did you mean current"),
        ("700 mA\n", "700 mA\nAB-5N6,,1 pF,1%,0402\n", "line 3: AB-5N6 is listed twice"),
        (OWN, "", "no header"),
    ],
)
def test_a_faulty_catalogue_is_refused_by_line_and_column(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        find_part("L", "AB-5N6", str(written(tmp_path, OWN.replace(old, new))))


def test_boards_as_sold_fill_each_tolerance_and_never_leave_it():
    spread = Tolerances(SOLD, {"parts": "sold", "Cf": "1%"}).spread(SOLD)
    boards = [spread.of_parts(spread.sample(1, n, "uniform")) for n in range(200)]
    drawn = {name: np.array([each[name] for each in boards]) for name in boards[0]}
    limits = {"L0.u1": 0.02, "Ld.l2": 0.05, "Cm.u3": 0.01, "Crf.u1": 0.1 / 2.3, "Cf.1": 0.01, "RB.1": 0.01}
    assert {name: np.abs(drawn[name]).max() for name in limits} == pytest.approx(limits, rel=0.02)
    assert 0.075 < np.abs(drawn["varactor.u1a"]).max() < 1 / 11  # BBY55: 10 to 12 pF at 4 V, and 5.5 to 6.5 pF at 10 V
    resonance = SOLD.part("Ld").srf * (1 + drawn["SRF_Ld.u1"])
    assert (resonance.min(), resonance.max()) == pytest.approx((990e6, 1.4 * 990e6))
    same_reel, other_reel = (np.corrcoef(drawn["Lrf.u1"], drawn[each])[0, 1] for each in ("Lrf.u2", "Lrf.l2"))
    assert same_reel > 0.1 > abs(other_reel)


def test_varactors_that_are_matched_along_a_reel_differ_by_no_more_than_that():
    design = BOARD.replace(varactor="BB555-02V")
    spread = Tolerances(design, {"varactor": "as sold"}).spread(design)
    assert spread.limits["varactor.u1a"] == 0.01
    assert spread.limits["varactor.reel"] == pytest.approx(0.06, abs=0.005)


@pytest.mark.parametrize(
    ("design", "name", "message"),
    [
        ("table1", "varactor", "tol_varactor"),
        ("board-915", "Vm", "only the soldered"),
        ("ideal-wye", "all", "only the"),
    ],
)
def test_what_is_not_sold_has_no_such_tolerance(design, name, message):
    with pytest.raises(InputError, match=message):
        Tolerances(load_design(design), {name: "sold"}).spread(load_design(design))


@pytest.mark.slow
def test_a_monte_carlo_as_sold_agrees_with_its_boards_solved_one_by_one(tmp_path):
    circgen.sweep(SOLD, monte_carlo=2, tolerances={"L0": "sold", "varactor": "sold"}, seed=3, out=tmp_path)
    spread, results = (
        Tolerances(SOLD, {"L0": "sold", "varactor": "sold"}).spread(SOLD),
        (tmp_path / "results.csv").read_text().splitlines(),
    )
    row = dict(zip(results[0].split(","), results[1].split(","), strict=True))
    circuit = spread.board(spread.sample(3, int(row["sample"]), "uniform"))[1]
    s = pss.scattering(circuit, np.array([SOLD.frf]), 1e-4).s[0]
    assert float(row["ix_db"]) == pytest.approx(-20 * np.log10(abs(s[2, 0])), abs=0.1)


def test_the_command_lists_parts(cli):
    listed = cli("parts", "2.2pF", "--count", "2", "--json").json["parts"]
    assert [each["name"] for each in listed] == ["GJM1555C1H2R2BB01D", "C0G 0402 2.2pF 0.05pF 50V"]
