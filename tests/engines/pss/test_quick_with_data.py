"""The short cuts for circuits with laws and data change no result and no verdict."""

from dataclasses import replace

import numpy as np
import pytest
from measured_blocks import PORTS, low_pass, s_of, series, write_s2p

import circgen
from circgen.engines import pss
from circgen.engines.preparation import flatten
from circgen.engines.pss.small_signal import across_band
from circgen.engines.pss.stability import counting as nyquist
from circgen.errors import OscillationError
from circgen.netlist.render import build_circuit

pytestmark = pytest.mark.filterwarnings("ignore::circgen.errors.CircgenWarning")

MIXER = """YLIN f in 0 a 0 blk
.model blk lin tstonefile=f.s2p
O1 a 0 b 0 cable
.model cable ltra r=20 l=400n c=60p len=0.2
T1 b 0 c 0 Z0=70 TD=0.4n
L1 c d 9n
R1 d m R='2*pi*hertz*9n/20'
Vp p 0 SIN(5 2.7 130Meg)
Rp p k 25
D1 m k var
Ck k 0 10p
Co m out 20p
.model var D(CJO=25p VJ=0.8 M=0.5 RS=0.5)
"""


def load(tmp_path, cards):
    (tmp_path / "deck.cir").write_text(f"a deck\n{PORTS}{cards}\n.end\n")
    return circgen.load_design(tmp_path / "deck.cir")


def counting(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or original(*given))
    return calls


@pytest.mark.parametrize("scatter", [0.0, 1e-3])
def test_a_projected_band_is_that_of_its_frequencies_one_by_one(tmp_path, monkeypatch, scatter):
    points, hertz = np.r_[0, np.linspace(1e7, 3e9, 900)], np.linspace(290e6, 330e6, 48)
    noise = scatter * np.random.default_rng(0).standard_normal((len(points), 2, 2))
    write_s2p(tmp_path / "f.s2p", points, 0.99 * low_pass(points) + noise)
    design, solves = load(tmp_path, MIXER), counting(monkeypatch, across_band.AroundPump, "system")
    found, noise_figures, quick = circgen.simulate(design, hertz), circgen.noise_figure(design, hertz), len(solves)
    monkeypatch.setattr(across_band, "_LEAST_PROJECTED", np.inf)
    expected = circgen.simulate(design, hertz)
    assert found.s == pytest.approx(expected.s, abs=2e-7)
    assert found.sidebands[-1] == pytest.approx(expected.sidebands[-1], abs=2e-7)
    assert noise_figures.nf_db == pytest.approx(circgen.noise_figure(design, hertz).nf_db, abs=1e-5)
    assert scatter or quick < (len(solves) - quick) / 2


def tank(tmp_path, volts, dip=0.0, more=""):
    """A maker's coil and a varactor, pumped at twice their resonance. With 2 Ω it oscillates from about 2.2 V."""
    hertz = np.geomspace(1e6, 3e9, 2000)
    ohms = 2 - dip / (1 + ((hertz - 1e8) / 4e6) ** 4)
    write_s2p(tmp_path / "coil.s2p", hertz, s_of(series(ohms + 2j * np.pi * hertz * 1e-7)))
    cards = (
        "YLIN f m 0 x 0 blk\n.model blk lin tstonefile=coil.s2p\nRx x 0 1m\nR1 in m 1Meg\nR2 m out 1Meg\n"
        f"Vp p 0 SIN(5 {volts} 200Meg)\nD1 m p var\n.model var D(CJO=68.2p VJ=0.8 M=0.5)"
    )
    flat, duty = flatten(build_circuit(load(tmp_path, cards + more))), ((1e8,), (1e8, 2e8), (0.85e8, 1.15e8))
    elements = [replace(each, law=replace(each.law, duty=duty)) if each.law else each for each in flat.elements]
    return replace(flat, elements=elements)


def test_a_stand_in_spares_the_count_only_far_from_oscillation(tmp_path, monkeypatch):
    counts, hertz = counting(monkeypatch, nyquist, "_by_counting"), np.array([1.01e8])
    poles = pss.scattering(tank(tmp_path, 0.01), hertz, poles_in=(0.9e8, 1.1e8)).poles
    assert np.abs(poles - (1e8 + 1j / (2 * np.pi * 1e-7))).max() < 5e4  # its half width is R/(4πL)
    pss.scattering(tank(tmp_path, 2.0), hertz)
    assert not counts
    with pytest.raises(OscillationError):
        pss.scattering(tank(tmp_path, 2.4), hertz)
    assert counts


def test_a_stand_in_serves_beside_gain_too(tmp_path, monkeypatch):
    """The source takes half of the tank's loss away, and so halves the pump at which it oscillates."""
    counts, hertz, gain = counting(monkeypatch, nyquist, "_by_counting"), np.array([1.01e8]), "\nG1 0 m m 0 {}"
    pss.scattering(tank(tmp_path, 0.9, more=gain.format("0.253m")), hertz)
    assert not counts
    for volts, siemens in ((1.3, "0.253m"), (0.1, "0.6m")):
        with pytest.raises(OscillationError):
            pss.scattering(tank(tmp_path, volts, more=gain.format(siemens)), hertz)


def test_data_that_oscillates_is_refused_though_its_fit_would_not(tmp_path):
    from circgen.engines.fits import fitted

    flat, hertz = tank(tmp_path, 1.2, dip=1.5), np.array([1.01e8])
    assert np.isfinite(pss.scattering(fitted(flat, 1e8, 1e8).flat, hertz).s).all()
    with pytest.raises(OscillationError):
        pss.scattering(flat, hertz)
