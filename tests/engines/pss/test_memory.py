"""A circuit that is too large for the memory is refused in plain words."""

import subprocess
import sys

import numpy as np
import pytest

from circgen.engines import pss
from circgen.engines.pss import memory
from circgen.engines.pss.factorisation import superlu
from circgen.engines.pss.small_signal import across_band
from tests.circuits import two_port
from tests.long_circuits import varactor_line

HERTZ = np.linspace(0.9e9, 1.1e9, 15)


def test_the_estimate_refuses_before_anything_is_factorised(monkeypatch):
    monkeypatch.setattr(memory, "_ALWAYS_THERE", 0)
    monkeypatch.setattr(memory, "available", lambda: 2e6)
    monkeypatch.delattr(superlu, "splu")
    with pytest.raises(memory.TooLargeError, match=r"about 0\.0\d+ GB of memory, and there is 0\.002 GB\. Shorten"):
        pss.scattering(two_port(varactor_line(60)), HERTZ)


def test_with_little_address_space_the_waves_are_the_same(monkeypatch):
    circuit = two_port(varactor_line(100))
    wanted = pss.scattering(circuit, HERTZ[:2]).s
    monkeypatch.setattr(memory, "address_space", lambda: 2e8)
    real, used = superlu.spilu, []
    monkeypatch.setattr(superlu, "spilu", lambda *arguments, **keys: used.append(1) or real(*arguments, **keys))
    assert pss.scattering(circuit, HERTZ[:2]).s == pytest.approx(wanted, abs=1e-12) and used


def test_an_allocation_that_fails_all_the_same_is_no_traceback(monkeypatch):
    monkeypatch.setattr(across_band, "port_currents", lambda *_: np.empty(2**58, complex))
    with pytest.raises(memory.TooLargeError, match="ran out of memory"):
        pss.scattering(two_port("R1 p1 pb 50"), HERTZ)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_the_command_sees_a_cap_on_its_address_space(tmp_path):
    (tmp_path / "line.cir").write_text(f"line\n.subckt line p1 pb\n{varactor_line(2000)}\n.ends\n")
    command = (
        f"ulimit -v 550000; OPENBLAS_NUM_THREADS=1 {sys.executable} -m circgen sparams line.cir --freq 1GHz -o a.s2p"
    )
    ended = subprocess.run(command, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 1 and "GB of memory" in ended.stderr and "Traceback" not in ended.stderr
