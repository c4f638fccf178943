"""circgen spectrum, compression and iip3, on a user's own netlist and a bundled design."""

from pathlib import Path

import pytest

CUBIC = """* y = x - 0.01 x^3, with a leak that grows
.param frf=100meg
.subckt cubic in out leak
R1 in 0 50
B1 0 out I=(v(in)-0.01*v(in)*v(in)*v(in))/50
B2 0 leak I=(0.05*v(in)+0.01*v(in)*v(in)*v(in))/50
.ends
"""


@pytest.fixture
def cubic(cli):
    Path("cubic.cir").write_text(CUBIC)
    return "cubic.cir"


def test_compression_of_a_users_netlist(cli, cubic):
    data = cli("compression", cubic, "--json", "--plot", "pictures/power.png").json
    assert (data["p1db_dbm"], data["ix20_dbm"], data["pmax_dbm"]) == pytest.approx((21.61, 18.24, 18.24), abs=0.02)
    assert Path("pictures/power.png").read_bytes().startswith(b"\x89PNG")


def test_iip3_of_a_users_netlist(cli, cubic):
    done = cli("iip3", cubic, "--spacing", "5MHz", "--plot", "tones.svg")
    assert (done.status, done.err) == (0, "")
    assert "tones 5 MHz apart" in done.out and "+31.25 dBm" in done.out
    assert "IIP3: +31.2 dBm" in Path("tones.svg").read_text()


def test_spectrum_at_a_power(cli, cubic):
    data = cli("spectrum", cubic, "--power", "20 dBm", "--json").json
    assert data["orders"] == [0]
    assert data["levels_db"] == [[None, pytest.approx(-0.677, abs=0.002), pytest.approx(-18.062, abs=0.002)]]


def test_spectrum_of_the_prototype(cli):
    data = cli("spectrum", "table1", "--json").json
    assert data["frequencies_hz"][2:5] == [0.9e9, 1e9, 1.1e9]
    assert [line[1] for line in data["levels_dbc"][2:5]] == pytest.approx([-28.9, 0, -28.8], abs=0.06)
    assert "from 4.55 to 11.31 V" in cli("spectrum", "table1").out


@pytest.mark.parametrize("command", ["spectrum", "compression", "iip3"])
def test_a_plot_that_cannot_be_written_is_refused_first(cli, command):
    done = cli(command, "no-such-design", "--plot", "plot.doc")
    assert done.status == 2 and ".png, .svg or .pdf" in done.err


def test_paper_refuses_a_file_as_its_folder(cli):
    Path("taken").write_text("mine")
    done = cli("paper", "--out", "taken")
    assert done.status == 2 and "cannot hold the results" in done.err
