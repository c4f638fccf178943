"""Third-order intermodulation in the limit of weak tones, by perturbation of the pumped state (a Volterra series).

With f for the channels' laws and v = v0 + v1 + v2 + ..., each order is a small-signal solution. Its sources are
f''[v1, v1]/2 for v2, and f''[v1, v2] + f'''[v1, v1, v1]/6 for v3. The laws give f' exactly, so the higher derivatives
are its differences along v1. Seven conversion matrices are factorised, and nothing is iterated.
"""

from dataclasses import dataclass

import numpy as np

from circgen.arrays import Complex, Real
from circgen.engines.pss.steady_state.pumped_state import SAMPLES_AN_ORDER, PumpedState
from circgen.engines.pss.steady_state.spectral_lines import Lines

_PROBE = 2e-3  # the largest change of what any channel senses, in volts or amperes
#: The multiples of the two tones at which the second order feeds the products 2·f1 - f2 and 2·f2 - f1.
_SECOND_ORDER = ((2, 0), (0, 2), (1, -1))


@dataclass(frozen=True)
class WeakTones:
    """What leaves the ports for two equal tones, each with an incident wave of a rms √W. Shapes are (2, ports)."""

    linear: Complex  #: times a, at f1 and f2
    cubic: Complex  #: times a³, at 2·f1 - f2 and 2·f2 - f1
    cubic_error: Real  #: from the differences; as large as `cubic` itself where a law has a corner

    def iip3_dbm(self, port: int) -> float:
        """The input intercept of the stronger product out of `port`, from 1; infinite if there is no product."""
        gain, product = np.sqrt(np.abs(self.linear[:, port - 1]).prod()), np.abs(self.cubic[:, port - 1]).max()
        return float(30 + 10 * np.log10(gain / product)) if product and gain else np.inf

    def is_resolved(self, port: int) -> bool:
        """Whether the stronger product out of `port` stands clear of its error, so that it defines an intercept."""
        return bool(self.cubic_error[:, port - 1].max() < 0.02 * np.abs(self.cubic[:, port - 1]).max())


def weak_tones(pumped: PumpedState, hertz: tuple[float, float], port: int = 1, sideband: int = 0) -> WeakTones:
    """The linear and the third-order response to two tones at `hertz` into `port`, at the order of `pumped`.

    Both are read `sideband`·fm higher.
    """
    equations, order, ports = pumped.equations, pumped.order, pumped.equations.ports
    # A diamond of order 3 on a grid with no room to spare is exact here: no term is above the third degree.
    lines = Lines((*hertz, pumped.fm), (3, 3, max(order, 1)), 2, SAMPLES_AN_ORDER * bool(order) or 2)
    kept = slice(None) if order else slice(1, 2)
    rows = {tuple(each): row for row, each in enumerate(lines.multiples[:, 0, :2].tolist())}
    shape = (*lines.s.shape, len(equations.sensed))

    def solve(multiples: tuple[int, int], drawn: Complex | None, read: int = sideband) -> tuple[Complex, Complex]:
        """For the currents that the channels draw, shape (sidebands, channels, columns), or else for a tone."""
        system = pumped.system(2j * np.pi * np.dot(multiples, hertz))
        right = np.zeros((2 * order + 1, equations.size, 1), complex)
        right[order, ports[port - 1]] = np.sqrt(2 / equations.impedances[port - 1])
        unknowns = system.solve(right if drawn is None else -system.network.injection @ drawn)
        return system.network.sense(unknowns), unknowns[order + read, ports].T * np.sqrt(2 / equations.impedances)

    def currents(waveforms: Real) -> Complex:
        current, charge = map(lines.from_grid, waveforms)
        return np.asarray(current + lines.s[:, :, None] * charge)[:, kept]

    first, second, linear = np.zeros(shape, complex), np.zeros(shape, complex), []
    for tone in ((1, 0), (0, 1)):
        sensed, waves = solve(tone, None)
        first[rows[tone], kept] = sensed[:, :, 0]
        linear.append(waves[0] - np.eye(len(ports))[port - 1] * (not sideband))
    v0, v1 = np.tile(pumped.waveforms(lines.grid[1]), lines.grid[0]), lines.to_grid(first)
    step = _PROBE / (np.abs(v1).max(initial=0.0) or 1.0)
    responses = [equations.respond(v0 + n * step * v1, lines.times) for n in (-2, -1, 0, 1, 2)]
    slopes = np.array([(each.conductance, each.capacitance) for each in responses])
    bend = (8 * (slopes[3] - slopes[1]) - (slopes[4] - slopes[0])) / (12 * step)
    near, far = ((slopes[2 + n] + slopes[2 - n] - 2 * slopes[2]) / (n * step) ** 2 for n in (1, 2))
    drawn = currents(bend * v1 / 2)
    for multiples in _SECOND_ORDER:
        second[rows[multiples], kept] = solve(multiples, drawn[rows[multiples], :, :, None])[0][:, :, 0]
    # The second column is the correction that the wider difference makes, and so tells the error.
    correction = (near - far) / 3 * v1 / 6
    sources = (bend * lines.to_grid(second) + near * v1 / 6 + correction, correction)
    drawn = np.stack([currents(each) for each in sources], axis=3)
    # 2·f2 - f1 is kept as its conjugate, f1 - 2·f2.
    lower, upper = solve((2, -1), drawn[rows[2, -1]])[1], solve((1, -2), drawn[rows[1, -2]], -sideband)[1].conj()
    return WeakTones(np.array(linear), np.array([lower[0], upper[0]]), np.abs([lower[1], upper[1]]))
