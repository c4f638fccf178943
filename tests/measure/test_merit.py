import numpy as np
import pytest

import circgen
from circgen.engines.result import Scattering
from circgen.measure.merit import figures_of_merit


def notch(hertz, reflection=0.01):
    """S31 rises linearly from 1.002 GHz, and passes 0.1 at 12.5 MHz on either side."""
    s = np.zeros((len(hertz), 3, 3), complex)
    s[:, :, 0] = np.stack(np.broadcast_arrays(reflection, 0.9, 1j * (hertz - 1.002e9) / 125e6), axis=1)
    return Scattering("notch", "test", hertz, s, 50.0, 0.0)


def test_figures_are_interpolated_between_points():
    merit = figures_of_merit(notch(np.linspace(950e6, 1050e6, 8)), 1e9)
    assert (merit.il_db, merit.rl_db, merit.ix_db) == pytest.approx(-20 * np.log10([0.9, 0.01, 2 / 125]))
    assert (merit.bandwidth_hz, merit.ix_bandwidth_hz) == pytest.approx((25e6, 25e6), rel=1e-5)
    assert not merit.bandwidth_is_lower_bound


def test_a_poor_match_leaves_only_the_isolation_bandwidth():
    merit = figures_of_merit(notch(np.linspace(950e6, 1050e6, 8), reflection=0.2), 1e9)
    assert (merit.bandwidth_hz, merit.ix_bandwidth_hz) == pytest.approx((0, 25e6), rel=1e-5)


def test_a_band_past_the_sweep_is_marked_and_a_missed_centre_gives_nothing():
    assert figures_of_merit(notch(np.linspace(995e6, 1050e6, 8)), 1e9).shown()["bandwidth_hz"] == ">= 19.5 MHz"
    assert figures_of_merit(notch(np.linspace(1010e6, 1050e6, 8)), 1e9).il_db is None


def test_a_coarse_sweep_gives_the_papers_bandwidth():
    merit = figures_of_merit(circgen.simulate("ideal-voltage-mode", "900M:1100M:22"), 1e9)
    assert merit.bandwidth_hz == pytest.approx(36e6, abs=0.5e6)


def test_a_sweep_that_is_too_coarse_gives_no_figure_rather_than_a_wrong_one():
    assert figures_of_merit(circgen.simulate("ideal-voltage-mode", "900M,1100M"), 1e9).il_db is None
    merit = figures_of_merit(circgen.simulate("ideal-voltage-mode", "900M,1G,1100M"), 1e9)
    assert merit.il_db == pytest.approx(0.58, abs=0.005) and merit.bandwidth_hz is None
