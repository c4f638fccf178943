"""What lies between the analyser and the board: each cable's loss, phase and delay, and the load on an idle port.

A sweep's numbers are the cables' losses in nepers, their phases at the sweep's middle, and their further phases at
its end; for two ports also the real and the imaginary part of the load's reflection.
"""

import numpy as np

from circgen.arrays import Complex, Real
from circgen.synthesis.measured.sweeps import Sweep

#: Assumed standard deviations: of a cable's loss, and of each part of a load's reflection. Phases are free.
_NEPERS, _LOAD, _FREE = 0.1, 0.015, 1e3
_TRIALS_A_POINT = 8


def spreads(sweep: Sweep) -> Real:
    """The standard deviation of each of the sweep's numbers."""
    ports = len(sweep.ports)
    return np.array([_NEPERS] * ports + [_FREE] * 2 * ports + [_LOAD] * 2 * (ports == 2))


def _places(sweep: Sweep) -> Real:
    """Its frequencies, from -1 to 1."""
    return np.asarray(2 * (sweep.hertz - sweep.hertz[0]) / np.ptp(sweep.hertz) - 1)


def seen(sweep: Sweep, numbers: Real, s: Complex, slopes: Complex) -> tuple[Complex, Complex, Complex]:
    """What the analyser reads of a board's `s`; and its slopes by the board's variables, and by the `numbers`."""
    count, own = len(sweep.ports), list(sweep.ports)
    ends = np.eye(count)[:, None] + np.eye(count)  # how often each entry's wave passes each cable
    exponents = np.concatenate([each[:, None, None, None] * ends for each in _kinds(sweep)], axis=-1)
    cables = np.exp(exponents @ numbers[: 3 * count])
    board, moves, loads = s[:, own][:, :, own], slopes[:, own][:, :, own], []
    if count == 2:
        idle, load = 3 - sum(own), complex(*numbers[-2:])
        out, back = s[:, own, idle][:, :, None], s[:, idle, own][:, None]
        board, loads = board + load * out * back, [(cables * out * back)[..., None] * [1, 1j]]
        moves = moves + load * (slopes[:, own, idle][:, :, None] * back[..., None])
        moves = moves + load * (out[..., None] * slopes[:, idle, own][:, None])
    read = cables * board
    return read, cables[..., None] * moves, np.concatenate([read[..., None] * exponents, *loads], axis=-1)


def _kinds(sweep: Sweep) -> Complex:
    """The exponent of one pass, by frequency, for a unit of loss, of phase and of further phase."""
    ones = np.ones(len(sweep.hertz))
    return -np.array([ones, 1j * ones, 1j * _places(sweep)])


def _line(sweep: Sweep, waves: Complex) -> Real:
    """The phase and the further phase that best describe `waves`, shape (frequency,)."""
    count = len(sweep.hertz)
    trials = np.linspace(-1, 1, _TRIALS_A_POINT * count) * np.pi * (count - 1) / 2
    sums = np.exp(1j * np.outer(trials, _places(sweep))) @ waves
    best = np.abs(sums).argmax()
    return np.array([-np.angle(sums[best]), trials[best]])


def with_phases_found(sweep: Sweep, numbers: Real, s: Complex) -> Real:
    """`numbers` with the phases that bring a board's `s` nearest to the sweep, among all delays."""
    own, count = list(sweep.ports), len(sweep.ports)
    ratio = sweep.s * s[:, own][:, :, own].conj()
    # The way from one port to another tells the sum of their cables.
    sums = [_line(sweep, ratio[:, n, n - 1] + ratio[:, n - 1, n]) for n in range(count)]
    if count == 3:
        phases = np.sum(sums, axis=0) / 2 - np.roll(sums, 1, axis=0)
    else:  # and the reflections tell their difference
        both = np.exp(1j * (sums[0][0] + sums[0][1] * _places(sweep)))
        apart = _line(sweep, ratio[:, 0, 0] * both + (ratio[:, 1, 1] * both).conj())
        phases = (sums[0] + np.outer([1, -1], apart)) / 2
    return np.concatenate((numbers[:count], phases.T.ravel(), numbers[3 * count :]))
