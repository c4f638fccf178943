"""The quick Touchstone text of a batch, against scikit-rf's."""

import numpy as np
import pytest
import skrf

from circgen.touchstone.formatting import batch_text, network_text


@pytest.mark.parametrize("z0", [[50.0], [50.0, 50.0], [75.0] * 3, [50.0] * 5, [50.0, 12.25]])
def test_it_is_the_same_text(z0):
    hertz, comments = np.array([1000.25, 9.15e8]), ["100 % of a note", "Port impedance ! odd"]
    s = np.random.default_rng(0).standard_normal((2, len(z0), 2 * len(z0))).view(complex) * [[[1e-7]], [[1.0]]]
    network = skrf.Network(frequency=skrf.Frequency.from_f(hertz, unit="Hz"), s=s, z0=np.broadcast_to(z0, s.shape[:2]))
    assert batch_text(hertz, s, z0, comments) == network_text(network, comments, [], 1, "RI")
