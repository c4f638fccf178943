"""What the harmonics and sidebands that were left out would do to a result.

Two orders can agree because both miss something: a source's ninth harmonic that meets a resonance, an idler far from
the signal, or a narrow strobe. So the kept solution is put into the equations that were dropped.

1. The pump's harmonics beyond the order change the channels' admittance by δY.
   The result moves by adjoint · δY · signal.
2. The signal spills currents into the sidebands beyond the order, and so does the adjoint. They meet in the network's
   impedance Z there. The result moves by the sum of spill · Z · spill.
"""

import numpy as np
from numpy import fft

from circgen.arrays import Complex, Index, Real
from circgen.circuit.laws import UniformLine
from circgen.engines.pss import budget
from circgen.engines.pss.accuracy.completion import MOST_UNKNOWNS, CompletedPump, highest_harmonic, in_pieces
from circgen.engines.pss.small_signal.across_band import across, solved_one_by_one, sweep
from circgen.engines.pss.small_signal.conversion import Modulation, ReducedNetwork
from circgen.engines.pss.steady_state.equations import Equations

#: The highest Q of a resonance beyond the kept sidebands, where nothing is known of a channel's loss.
HIGHEST_Q = 1e5
_HIGHEST_GAIN = 10.0  # from any channel and sideband to a port, on top of that Q, if there are controlled sources
_MOST_VALUES = 3_000_000  # of the signal, at all frequencies, channels, times and columns
_ROUGH = 1e-3  # the residual of solutions that serve only for an estimate
_MARGIN = 2.0  # for the higher orders of these first-order estimates


def _is_reciprocal(equations: Equations) -> bool:
    """Whether all is plainly passive and reciprocal at each instant: no gain, and only two-terminal channels."""
    has_gain = any(
        each.device.is_controlled
        or (each.device.is_lumped and each.value < 0)
        or (
            each.device.is_given_in_frequency
            and not (isinstance(each.law, UniformLine) or getattr(each.law, "duty", None))
        )
        for each in equations.flat.elements
    )
    return not has_gain and bool((np.sort(equations.driven) == np.sort(equations.sensed)).all())


def _series_ohms(equations: Equations) -> Real:
    """By channel: a resistance that all of its current flows through, as a junction's RS is; 0 if none is known."""
    stamps, driven, size = equations.stamps, equations.driven, equations.size
    on_diagonal = stamps.rows == stamps.columns
    diagonal = np.bincount(stamps.rows[on_diagonal], stamps.g[on_diagonal], size)
    channels_at, ohms = np.bincount(driven[driven >= 0], minlength=size), np.zeros(len(driven))
    by_row = np.argsort(stamps.rows, kind="stable")
    starts = np.searchsorted(stamps.rows[by_row], np.arange(size + 1))
    for channel, ends in enumerate(driven.tolist()):
        for row in ends:
            own = by_row[starts[row] : starts[row + 1]]
            if not len(own) or channels_at[row] > 1 or np.ptp(stamps.owners[own]):
                continue
            kind = equations.flat.elements[stamps.owners[own[0]]].kind
            if kind == "l":  # its branch holds its series resistor too
                ohms[channel] -= diagonal[stamps.columns[own[0]]]
            elif kind in ("r", "d") and diagonal[row]:
                ohms[channel] += 1 / diagonal[row]
    return ohms


class TruncationError:
    """Estimates of what is missing from the results of one state."""

    def __init__(self, pump: CompletedPump) -> None:
        self.pump = pump
        self.state = state = pump.state
        self.equations, self.order = state.equations, state.order
        self._is_reciprocal = _is_reciprocal(self.equations)
        self._series_ohms = _series_ohms(self.equations) if self._is_reciprocal else 0.0
        fine, order = Modulation.of(pump.response), state.order
        samples = fine.conductance.shape[1]
        width = highest_harmonic(fine.conductance[:, : samples // 2], fine.capacitance[:, : samples // 2])
        reach = min(max(width, 1) + order, samples // 2 - 1)
        #: The sidebands beyond the order that the signal spills into.
        self.beyond: Index = np.r_[-reach:-order, order + 1 : reach + 1]
        self._samples = min(samples, *(odd << (2 * reach // odd).bit_length() for odd in (1, 3, 5, 9, 15)))
        places = np.r_[0 : (self._samples + 1) // 2, -(self._samples // 2) : 0]
        self._harmonics = fine.conductance[:, places], fine.capacitance[:, places]
        kept, own = np.r_[0 : 2 * order + 1, -2 * order : 0], state.modulation
        pairs = (fine.conductance, own.conductance), (fine.capacitance, own.capacitance)
        self._changes = Modulation(*(new[:, kept] - old[:, kept] for new, old in pairs)).blocks(order)

    def _s(self, hertz: Real, sidebands: Index) -> Complex:
        return np.asarray(2j * np.pi * (hertz[:, None] + self.state.fm * sidebands))

    def _spill(self, sensed: Complex | Real, harmonics: Complex | Real) -> Complex:
        """Beyond the order, the product of waveforms with these `harmonics` and `sensed`.

        `sensed` has the shape (F, sidebands, channels, columns), and so has the result.
        """
        if not harmonics[:, 1:].any():
            return np.zeros((len(sensed), len(self.beyond), *sensed.shape[2:]), complex)
        padded = np.zeros((len(sensed), *sensed.shape[2:], self._samples), complex)
        padded[..., np.arange(-self.order, self.order + 1)] = np.moveaxis(sensed, 1, -1)
        product = fft.ifft(padded, out=padded) * fft.ifft(harmonics, norm="forward")[:, None]
        return np.asarray(np.moveaxis(fft.fft(product, out=product)[..., self.beyond], -1, 1))

    def _highest_impedance(self, s: Complex) -> Real:
        """The most that a passive network can present to each channel; shape (*s.shape, channels)."""
        conductance, capacitance = (np.abs(each[:, 0]) for each in self._harmonics)
        susceptance, series = np.abs(s)[..., None] * capacitance, self._series_ohms
        least_loss = conductance + susceptance / HIGHEST_Q + series * susceptance**2 / (1 + (series * susceptance) ** 2)
        ohms: Real = 1 / np.maximum(least_loss, 1e-12)
        return ohms

    def quick_bound(self, hertz: Real, peaks: Real) -> float:
        """A bound that needs no further solution.

        `peaks` is the most that each channel senses at each sideband, for a unit wave into any port, at any of `hertz`.
        In a reciprocal circuit the adjoint is half the signal under a pump that runs backwards, and so of that size.
        In any other we must allow for far more, and the bound serves only if next to nothing is left out.
        """
        ends, ohms = hertz[[0, -1]], self.equations.impedances.max()
        adjoint = peaks / 2 if self._is_reciprocal else np.full(peaks.shape, _HIGHEST_GAIN * np.sqrt(ohms))
        kept = np.abs(self._s(ends, np.arange(-self.order, self.order + 1))).max(axis=0)
        change = np.abs(self._changes[0]) + kept[:, None] * np.abs(self._changes[1])
        from_pump = np.einsum("kc,ckl,lc->", adjoint, change, peaks)
        s, both = self._s(ends, self.beyond), np.stack((adjoint, peaks), axis=2)[None]
        current, charge = (np.abs(self._spill(both, np.abs(each))) for each in self._harmonics)
        left, right = np.moveaxis(current + np.abs(s)[..., None, None] * charge, 3, 0)
        return float(_MARGIN * from_pump + self._ceiling(s, left, right).max(axis=0).sum())

    def _ceiling(self, s: Complex, left: Real, right: Real) -> Real:
        """The most that left · Z · right can be, for spills of these sizes, shape (F, sidebands, channels)."""
        if self._is_reciprocal:
            return np.asarray((left * right * self._highest_impedance(s)).sum(axis=2))
        # Gain may lie between any two channels.
        return np.asarray(left.sum(axis=2) * right.sum(axis=2) * HIGHEST_Q * self.equations.impedances.max())

    def _sensed(self, hertz: Real, injected: Complex, transposed: bool) -> Complex:
        pairs = self.equations.driven if transposed else self.equations.sensed

        def read(basis: Complex, coordinates: Complex) -> Complex:
            return across(basis, pairs)[None] @ coordinates[:, None]

        return sweep(self.state, hertz, injected, read, _ROUGH, transposed)

    def _signal_and_adjoint(self, hertz: Real, inputs: Complex, outputs: Complex) -> tuple[Complex, Complex]:
        equations = self.equations
        if len(hertz) > solved_one_by_one(equations):
            return self._sensed(hertz, inputs, False), self._sensed(hertz, outputs, True)

        def both(s: complex) -> tuple[Complex, Complex]:
            budget.check()
            system = self.state.system(s)
            signal, adjoint = system.solve(inputs), system.solve_transposed(outputs)
            return across(signal, equations.sensed), across(adjoint, equations.driven)

        signal, adjoint = map(np.array, zip(*map(both, 2j * np.pi * hertz), strict=True))
        return signal, adjoint

    def _through_network(self, s: Complex, left: Complex, right: Complex, enough: float) -> Real:
        """The sum over the sidebands of |left · Z · right|; shape (F, left's columns, right's columns).

        The network is solved where the most could come of it. For the rest, the ceiling on Z stands, if it adds less
        than `enough`, and otherwise is scaled like the least of those that were solved.
        """
        ceiling = self._ceiling(s, np.abs(left).max(axis=3), np.abs(right).max(axis=3))
        ascending = np.argsort(ceiling, axis=1)
        is_needed = np.zeros(ceiling.shape, bool)
        np.put_along_axis(is_needed, ascending, np.take_along_axis(ceiling, ascending, 1).cumsum(axis=1) > enough, 1)
        is_chosen = is_needed.copy()
        np.put_along_axis(is_chosen, ascending[:, : -max(8, MOST_UNKNOWNS // (self.equations.size * len(s)))], False, 1)
        chosen = np.nonzero(is_chosen)
        terms = np.zeros((len(chosen[0]), left.shape[3], right.shape[3]))
        for piece in in_pieces(len(terms), self.equations):
            budget.check()
            at = chosen[0][piece], chosen[1][piece]
            network = ReducedNetwork(self.equations, s[at], self.state.modulation)
            terms[piece] = np.abs(left[at].swapaxes(1, 2) @ network.sense(network.answer(right[at])))
        total = np.zeros((len(s), *terms.shape[1:]))
        np.add.at(total, chosen[0], terms)
        rest = (ceiling * ~is_needed).sum(axis=1)
        if (is_needed != is_chosen).any():
            least = ceiling[chosen] <= np.median(ceiling[chosen])
            rest += (
                (ceiling * (is_needed & ~is_chosen)).sum(axis=1)
                * terms[least].max(axis=(1, 2)).sum()
                / ceiling[chosen][least].sum()
            )
        return np.asarray(total + rest[:, None, None])

    def estimate(self, hertz: Real, inputs: Complex, outputs: Complex, enough: float) -> tuple[Index, Real, Real]:
        """How far each response is off, for currents `inputs` and readings `outputs`, (sidebands, unknowns, columns).

        Returns the places in `hertz` that were looked at, which are all unless the waveforms are sharp; the error of
        each response there, shape (places, outputs, inputs); and the most thermal noise, in units of kT, that the
        dropped sidebands bring to each output, shape (places, outputs). Less than `enough` is not worked out closely.
        """
        values = len(self.equations.sensed) * self._samples * max(inputs.shape[2], outputs.shape[2])
        places = np.unique(np.linspace(0, len(hertz) - 1, max(3, min(len(hertz), _MOST_VALUES // values))).astype(int))
        hertz = hertz[places]
        signal, adjoint = self._signal_and_adjoint(hertz, inputs, outputs)
        kept, s = self._s(hertz, np.arange(-self.order, self.order + 1))[..., None, None], self._s(hertz, self.beyond)
        moved = [(change @ signal.swapaxes(1, 2)).swapaxes(1, 2) for change in self._changes]
        from_pump = np.abs(adjoint.transpose(0, 2, 3, 1) @ (moved[0] + kept * moved[1]).swapaxes(1, 2)).sum(axis=1)
        conductance, capacitance = self._harmonics
        right = self._spill(signal, conductance) + s[..., None, None] * self._spill(signal, capacitance)
        left = self._spill(adjoint, conductance.conj()) + self._spill(kept * adjoint, capacitance.conj())
        both = self._through_network(s, left, np.concatenate((right, 4 * left.conj()), axis=3), enough / _MARGIN)
        count = inputs.shape[2]
        return places, _MARGIN * (from_pump + both[..., :count]), _MARGIN * both[..., count:].diagonal(0, 1, 2)

    def _ceiling_at_ports(self, s: Complex, spill: Real) -> Real:
        """The most that can leave any port, for a `spill` of this size, shape (F, sidebands, channels).

        In a passive network that is all the power which it puts in.
        """
        ohms = _HIGHEST_GAIN**2 * HIGHEST_Q * self.equations.impedances.max()
        return np.asarray((spill * np.sqrt(self._highest_impedance(s) if self._is_reciprocal else ohms)).sum(axis=2))

    def strongest_beyond(self, hertz: Real, peaks: Real, inputs: Complex, enough: float) -> float:
        """A bound on every wave that leaves at a sideband beyond the order, for the currents `inputs`.

        `peaks` is as for `quick_bound`. The network is solved only where more than `enough` could come of it.
        """
        equations, s = self.equations, self._s(hertz[[0, -1]], self.beyond)
        current, charge = (
            np.abs(self._spill(peaks[None, :, :, None], np.abs(each)))[..., 0] for each in self._harmonics
        )
        if (bound := _MARGIN * self._ceiling_at_ports(s, current + np.abs(s)[..., None] * charge).max()) <= enough:
            return float(bound)
        signal, bound = self._sensed(hertz, inputs, False), 0.0
        rows = max(1, _MOST_VALUES // (signal[0, 0].size * self._samples))
        for first in range(0, len(hertz), rows):
            s, own = self._s(hertz[first : first + rows], self.beyond), signal[first : first + rows]
            spill = self._spill(own, self._harmonics[0]) + s[..., None, None] * self._spill(own, self._harmonics[1])
            most = _MARGIN * self._ceiling_at_ports(s, np.abs(spill).max(axis=3)).ravel()
            count = min((most > enough).sum(), max(8, MOST_UNKNOWNS // equations.size * len(s) // len(hertz)))
            chosen = np.argsort(-most)[:count]
            for piece in in_pieces(count, equations):
                budget.check()
                at = np.unravel_index(chosen[piece], s.shape)
                volts = ReducedNetwork(equations, s[at], self.state.modulation).answer(spill[at])[:, equations.ports]
                most[chosen[piece]] = _MARGIN * np.abs(volts / np.sqrt(equations.impedances)[:, None]).max(axis=(1, 2))
            bound = np.maximum(bound, most.max())
        return float(bound) if bound < np.inf else np.inf
