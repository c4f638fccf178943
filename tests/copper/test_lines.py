"""Uniform lines, against Hammerstad and Jensen and against finite differences across the true section."""

import math

import numpy as np
import pytest
import shapely
from copper_shapes import LIGHT, MM, MU_0, Board, capacitances, hammerstad_jensen, inductances, resistance
from cross_sections import per_metre

from circgen.copper.solver import solve

ALL, THICK = math.inf, 0.035


class Line:
    """Two lengths of a line, whose difference is free of its ends."""

    def __init__(self, board, length, nets="a"):
        self.pair, self.length, self.nets = [solve(board(n * length).copper, 1.4e9) for n in (1, 2)], length, nets

    def per_metre(self, value, pick=lambda each: each.network):
        short, long = (value(pick(each)) for each in self.pair)
        return (long - short) / (self.length * MM)

    def inductance(self, network):
        return inductances(network, *((f"{net}1", f"{net}2") for net in self.nets))

    def capacitance(self, network):
        return capacitances(network, *self.nets)

    def check(self, section, within):
        """L and C are `within` a share of the section's, and the stated errors cover what they miss."""
        longer, missed, stated = self.pair[1], 0, 0
        kinds = zip((self.inductance, self.capacitance), section, longer.error_networks, strict=True)
        for value, truth, erring in kinds:
            miss = np.abs(self.per_metre(value) - truth).max() / truth[0, 0]
            assert miss < within
            missed += miss
            stated += np.abs(value(erring) - value(longer.network)).max() / value(longer.network)[0, 0]
        assert missed < stated < 0.03 + 8 * missed


def slab(height):
    return [((-ALL, ALL, -height, 0), 4.4)]


def plane(height, left=-ALL, right=ALL):
    return [(left, right, -height - THICK, -height)]


def strip(left, right, thickness=THICK):
    return (left, right, 0, thickness)


@pytest.mark.parametrize(
    ("width", "height", "er", "thickness"),
    [
        (1, 0.5, 4.4, 0.001),
        (0.15, 0.21, 4.4, 0.035),
        (0.3, 0.2, 4.4, 0.105),
        (3, 1.5, 2.2, 0.035),
        (0.6, 0.635, 10, 0.017),
        (2, 0.2, 3, 0.018),
    ],
)
def test_a_microstrip_is_that_of_hammerstad_and_jensen(width, height, er, thickness):
    line = Line(lambda length: Board(height, er, thickness).line(width, length), 10 * max(height, width / 2) + 2)
    henries, farads = (line.per_metre(each).item() for each in (line.inductance, line.capacitance))
    found = math.sqrt(henries / farads), henries * farads * LIGHT**2
    assert found == pytest.approx(hammerstad_jensen(width, height, er, thickness), rel=0.01)
    ohms = line.per_metre(lambda network: resistance(network, "a1", "a2"))
    assert ohms == pytest.approx(1.72e-8 / (width * thickness * MM**2), rel=0.005)


def test_the_losses_and_the_slopes_of_a_microstrip_are_those_of_the_closed_form():
    line = Line(lambda length: Board(0.4, tan=0.02).line(0.7, length), 8)

    def closed(width=0.7, height=0.4, er=4.4, thickness=THICK):
        z0, effective = hammerstad_jensen(width, height, er, thickness)
        return np.array([z0, 1 / z0]) * math.sqrt(effective) / LIGHT

    def both(network):
        return np.array([line.inductance(network).item(), line.capacitance(network).item()])

    for name, moved in {"er": closed(er=4.62), "thickness": closed(height=0.42), "etching": closed(width=0.72)}.items():
        found = line.per_metre(both, lambda each, name=name: each.variants[name]) / line.per_metre(both)
        assert found - 1 == pytest.approx(moved / closed() - 1, rel=0.1, abs=1e-6), name
    receded = (closed(0.7 - 2e-4, 0.4 + 2e-4, thickness=THICK - 2e-4) - closed())[0] / 1e-7  # Wheeler's rule
    skin = receded / MU_0 * math.sqrt(math.pi * 1e9 * MU_0 * 1.72e-8)
    assert line.per_metre(lambda network: network.skin_resistance.sum()) == pytest.approx(skin, rel=0.1)
    in_dielectric = (closed(er=4.4044) - closed())[1] / 0.001
    assert line.per_metre(lambda each: each.loss_capacitance.sum()) == pytest.approx(0.02 * in_dielectric, rel=0.05)


def test_a_long_line_has_its_phase_within_the_stated_error():
    """With no terminal but at its ends, 60 mm are a wavelength at the top."""
    extraction = solve(Board(0.2, 3, 0.018).line(0.48, 60).copper, 2.8e9)
    hertz, (z0, effective) = np.array([0.5e9, 1e9, 2e9, 2.8e9]), hammerstad_jensen(0.48, 0.2, 3, 0.018)
    lossless = [each.scaled(resistance=1e-6) for each in (extraction.network, *extraction.error_networks)]
    waves, *erring = (each.s_parameters(hertz, ["a1", "a2"], z0) for each in lossless)
    missed = np.abs(np.angle(waves[:, 1, 0] * np.exp(2j * np.pi * hertz * 0.06 * math.sqrt(effective) / LIGHT)))
    stated = sum(np.abs(each - waves).max(axis=(1, 2)) for each in erring)
    assert (missed < stated).all() and (stated < 0.05 * hertz / 1e9).all() and extraction.valid_to > 2.8e9


def test_solder_mask_adds_its_capacitance():
    line = Line(lambda length: Board(0.21, mask=(0.02, 3.8)).line(0.3, length), 6)
    mask = [((-ALL, ALL, 0, 0.02), 3.8), ((-0.17, 0.17, 0, THICK + 0.02), 3.8)]
    line.check(per_metre([strip(-0.15, 0.15)], plane(0.21), slab(0.21) + mask, 10), 0.007)


@pytest.mark.parametrize(("width", "gap", "height", "thickness"), [(0.4, 0.15, 0.21, THICK), (0.2, 0.1, 0.5, 0.07)])
def test_coupled_lines(width, gap, height, thickness):
    def board(length):
        return Board(height, copper=thickness).line(width, length).line(width, length, "b", width + gap)

    strips = [strip(0, width, thickness), strip(width + gap, 2 * width + gap, thickness)]
    Line(board, 20 * height + 4, "ab").check(per_metre(strips, plane(height), slab(height), 10), 0.015)


@pytest.mark.slow
def test_a_line_between_ground_pours():
    def board(length):
        drawn = Board(0.43).line(0.7, length)
        for side in (1, -1):
            drawn.draw("GND", shapely.box(-2, side * 0.55, length + 2, side * 6))
            for x in range(-1, length + 2, 2):
                drawn.via("GND", x, side * 1.5)
        return drawn

    grounds = [*plane(0.43), strip(0.55, 6), strip(-6, -0.55)]
    Line(board, 12).check(per_metre([strip(-0.35, 0.35)], grounds, slab(0.43), 10), 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "slot", "height", "core"), [(1.5, 2, 0.43, 0.7), (1, 3, 0.5, None)])
def test_a_line_over_a_slot_in_its_plane(width, slot, height, core):
    def board(length):
        drawn = Board(height, core=core).line(width, length).cut(shapely.box(-1, -slot / 2, length + 1, slot / 2))
        for x in range(-1, length + 2, 2) if core else ():
            drawn.via("GND", x, 4.5).via("GND", x, -4.5)
        return drawn

    depth = height + THICK + core if core else height
    grounds = plane(height, right=-slot / 2) + plane(height, left=slot / 2) + (plane(depth) if core else [])
    Line(board, 12).check(per_metre([strip(-width / 2, width / 2)], grounds, slab(depth), 10), 0.03)


@pytest.mark.slow
def test_a_line_over_a_narrow_plane():
    line = Line(lambda length: Board().plane(shapely.box(-2, -2, length + 2, 2)).line(1, length), 20)
    line.check(per_metre([strip(-0.5, 0.5)], plane(0.5, -2, 2), [((-2, 2, -0.5, 0), 4.4)], 10), 0.008)
