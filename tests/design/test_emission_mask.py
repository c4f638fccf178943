"""A mask as people write it, and the transmitter's targets in a design file."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import circgen
from circgen.design.design_files import save_design
from circgen.design.emission_mask import load_mask, mask_text
from circgen.design.stated_targets import targets_for, with_targets
from circgen.errors import InputError

HERTZ = np.array([50e6, 500e6, 1.5e9])


def limits(given, hertz=HERTZ):
    return load_mask(mask_text(given)).limits_dbm(hertz, hertz, 20.0).tolist()


@pytest.mark.parametrize(
    "content",
    [
        b"from_mhz,to_mhz,limit_dbm\n,1000,-36.5\n47,74,-54\n",
        "\ufeffMy limits\r\nStart (GHz);Stop (GHz);Max level (dBm)\r\n0;1;−36,5\r\n0,047;0,074;-54\r\n".encode(),
        "# a note\nlimit\tfrom\tto\n-56.5 dBc\t9 kHz\t1 GHz\n-54dBm\t47MHz\t74M\n".encode("utf-16"),
        b"case,from_hz,to_hz,limit,unit\nall,0,1e9,-36.5,dBm ERP\ntv,47e6,74e6,-54,dBm\n",
    ],
)
def test_a_table_in_any_form_gives_the_strictest_limit(tmp_path, content):
    (tmp_path / "mask.csv").write_bytes(content)
    assert limits(tmp_path / "mask.csv") == [-54, -36.5, math.inf]


def test_levels_and_bundled_tables():
    assert limits(-36) == limits("−36 dBm") == limits("-56dBc") == [-36] * 3
    assert limits("EN 300 220") == [-54, -54, -30]
    assert limits("FCC 15.247", np.array([110e6, 800e6, 1.02e9])) == [-51.7, 0, -41.2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "is no mask. Head its columns"),
        ("from,to,limit_dbm\n30,1000,-36\n", "line 2: '30' is no frequency"),
        ("from_mhz,to_mhz,limit\n30,1000,-36\n", "line 2: '-36' is no limit"),
        ("from_mhz,to_mhz,limit,unit\n30,88,100,uV/m\n", "line 2: .* is no limit"),
        ("from_mhz,to_mhz,limit_dbm\n\n1000,30,-36\n", "line 3: it ends below its start"),
        ("from_mhz,to_mhz,limit_dbm\n30,1000,-36,5\n", "more cells than the heading"),
        ("from_mhz,to_mhz,limit_dbm\n", "has no limit below its heading"),
    ],
)
def test_what_is_not_understood_is_refused_by_line(tmp_path, text, message):
    (tmp_path / "mask.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        limits(tmp_path / "mask.csv")


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.text('0123456789-.,;\n" dBmcMHz', max_size=30))
def test_any_rows_give_limits_or_a_message(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "any-mask.csv").write_text(f"from_mhz,to_mhz,limit_dbm\n{text}")
    try:
        assert all(-200 <= each <= 60 or each == math.inf for each in limits(path))
    except InputError as error:
        assert "any-mask.csv" in str(error)


def test_a_design_file_keeps_the_targets_and_finds_its_files_from_anywhere(tmp_path):
    design, folder = circgen.load_design("board-915"), tmp_path / "a"
    given = {"power": 17, "combined": True, "vswr": "2:1", "receiver_nf": "9dB@1MHz"}
    targets = targets_for(design, mask=folder / "m.csv", antenna_filter=folder / "f.s2p", **given)
    assert (targets.power_margin_db, targets.vswr, targets.receiver_nf_db, targets.receiver_offset_hz) == (2, 2, 9, 1e6)
    save_design(with_targets(design, targets), folder / "d.toml")
    assert targets_for(circgen.load_design(folder / "d.toml")) == targets
    moved = folder.rename(tmp_path / "b")
    again = targets_for(circgen.load_design(moved / "d.toml"), combined=False)
    assert (again.mask, again.antenna_filter, again.is_combined) == (str(moved / "m.csv"), str(moved / "f.s2p"), False)
