"""A board's copper in far fewer cards, which do the same in this circuit and this band.

ngspice factorises its whole matrix at every iteration, and a board's thousands of couplings make that hundreds of
times slower. So the card that matters least goes, again and again, and those that are left take over its effect by
least squares. What is matched is the linear network between the junctions, the ports and the sources. Harmonic balance
has no part in that: it only measures afterwards how far the result has moved.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from circgen.arrays import Complex, Real
from circgen.circuit.connections import Groups
from circgen.circuit.copper_block import CopperBlock, PlainCard
from circgen.circuit.element import GROUND
from circgen.circuit.flat import FlatCircuit
from circgen.engines.pss import budget
from circgen.engines.pss.small_signal.conversion import Modulation, ReducedNetwork
from circgen.engines.pss.small_signal.network_basis import network_inputs
from circgen.engines.pss.steady_state.copper_stamps import pattern_of
from circgen.engines.pss.steady_state.equations import Equations
from circgen.engines.pss.steady_state.pumped_state import find_pumped_state
from circgen.spice.references import rewired

_FEW_CARDS = 350  # ngspice takes so many in a few times the time of the circuit without them
_AIM = 1e-2  # the root sum of squares of all the weighted misses; S moves about a tenth as far
_NEGLIGIBLE = 2e-3
_DEPTH = 0.25  # the share of a junction's admittance that is taken to mix
_MOST_FITTED, _KEPT_A_ROUND, _MOST_KEPT, _MOST_ROUNDS = 1000, 0.65, 0.95, 20
#: To double a card's value counts as a miss of so much, and of such a share of the card's own effect.
_RIDGE, _OWN_RIDGE = 1e-4, 0.01
#: What a card adds to ngspice's work, by its letter. An inductor is two more unknowns, and a coupling fills the matrix.
_COSTS = {"l": 4.0, "k": 3.0, "c": 1.0, "r": 1.5}
_LEAST_SCALE, _MOST_COUPLING = 0.05, 0.9


@dataclass(frozen=True)
class _Probe:
    """The frequencies at which the network is matched, and the weight of each entry there."""

    s: Complex
    mean: Modulation
    weights: Real  #: shape (frequencies, inputs, inputs)

    @classmethod
    def of(cls, equations: Equations, mean: Modulation, lowest: float, highest: float) -> "_Probe":
        fm, ports, channels = equations.flat.fm or 0.0, len(equations.ports), len(equations.sensed)
        band = np.linspace(lowest, highest, 2 + int(8 * (highest - lowest) / highest))
        lines = dict.fromkeys(band.tolist(), 1.0) | {2 * highest: 0.02}
        if fm:
            middle = (lowest + highest) / 2
            lines |= {abs(middle + k * fm): share for k, share in ((-2, 0.3), (-1, 1.0), (1, 1.0), (2, 0.3))}
            lines |= {fm: 1.0, 2 * fm: 0.1}
        hertz, shares = np.array([each for each in lines.items() if each[0]]).T
        s = np.asarray(2j * np.pi * hertz)
        mixing = _DEPTH * np.abs(mean.conductance[:, 0] + s[:, None] * mean.capacitance[:, 0])
        roots = np.zeros((len(s), network_inputs(equations).shape[1]))
        roots[:, :channels], roots[:, channels : channels + ports] = np.sqrt(mixing), np.sqrt(2 / equations.impedances)
        weights = shares[:, None, None] * roots[:, :, None] * roots[:, None]
        probe = cls(s, mean, weights)
        # Of the pump, it is each junction's share that counts, and what leaks to the ports beside that.
        pumped = np.abs(probe.transfer(equations)[0][hertz == fm, :channels, channels + ports :]).max(initial=0.0)
        weights[hertz == fm, : channels + ports, channels + ports :] = 1 / pumped if pumped else 0.0
        return cls(s, mean, np.triu(weights))

    def transfer(self, equations: Equations) -> tuple[Complex, Complex]:
        """Between all inputs, shape (frequencies, inputs, inputs); and every unknown for each input."""
        inputs = network_inputs(equations).astype(complex)
        answers = ReducedNetwork(equations, self.s, self.mean).solve(
            np.broadcast_to(inputs, (len(self.s), *inputs.shape))
        )
        return inputs.T @ answers, answers

    def leverages(self, flat: FlatCircuit) -> Real:
        """By card: how many times more it does to short an inductor than its derivative says, less one."""
        assert flat.copper is not None
        equations, cards = Equations(flat), flat.copper.cards
        coils, found = cards.of_letter["l"], np.zeros(len(cards.names))
        rows = [equations.unknowns[f"copper#{cards.names[coil]}#branch"] for coil in coils]
        drives = np.zeros((len(self.s), equations.size, len(rows)), complex)
        drives[:, rows, range(len(rows))] = self.s[:, None] * flat.copper.values[coils]
        own = ReducedNetwork(equations, self.s, self.mean).solve(drives)[:, rows, range(len(rows))]
        found[coils] = np.abs(own / (1 + own)).max(axis=0)
        return found

    def measured(self, flat: FlatCircuit) -> tuple[Real, Real]:
        """The weighted entries, and their derivatives by the logarithm of each card's stamp; (cards, entries)."""
        assert flat.copper is not None
        equations, pattern = Equations(flat), pattern_of(flat.copper.cards)
        (transfer, answers), places = self.transfer(equations), equations.copper_places
        answers, entries, slopes = np.pad(answers, ((0, 0), (0, 1), (0, 0)))[:, places], [], []
        for s, weights, own, answer in zip(self.s, self.weights, transfer, answers, strict=True):
            first, second = np.nonzero(weights)
            products = answer[:, first][pattern.rows] * (answer[:, second] * weights[first, second])[pattern.columns]
            slopes.append(-((pattern.to_g + s * pattern.to_c).T @ products)[:-1])
            entries.append((weights * own)[first, second])
        sizes = pattern.quantities(flat.copper)[:-1, None]
        return np.concatenate(entries).view(float), np.ascontiguousarray(sizes * np.hstack(slopes)).view(float)


class _Wiring:
    """Which of a block's cards go together, and in what order they may go."""

    def __init__(self, block: CopperBlock) -> None:
        cards, pattern = block.cards, pattern_of(block.cards)
        letters, between = [name[0] for name in cards.names], pattern.between.tolist()
        at, across = defaultdict(list), {}
        for card, letter in enumerate(letters):
            for node in between[card] if letter != "k" and card not in pattern.inductor_of else ():
                at[node].append(card)
            if letter == "l":
                across[frozenset(between[card])] = card
        #: The resistor of a lossy capacitor is scaled with it.
        self.leader = np.arange(len(letters))
        for node in range(len(cards.pins), len(cards.nodes) - 1):
            if sorted(letters[card] for card in at[node]) == ["c", "r"]:
                self.leader[at[node]] = min(at[node], key=letters.__getitem__)
        #: By card, the inductors that cannot go before it.
        self.holds: dict[int, list[int]] = {card: [coil] for card, coil in pattern.inductor_of.items()}
        self.holds |= {card: between[card] for card in cards.of_letter["k"].tolist()}
        self.is_fixed = np.zeros(len(letters), bool)
        for card in set(cards.of_letter["r"].tolist()) - pattern.inductor_of.keys():
            if (coil := across.get(frozenset(between[card]))) is not None and card in pattern.inverted:
                self.holds[card] = [coil]
            else:
                self.is_fixed[card] = True
        self.costs = np.bincount(self.leader, [_COSTS[letter] for letter in letters], len(letters))
        self.is_in_loop = np.zeros(len(letters), bool)
        coils = cards.of_letter["l"]
        if len(coils):
            joins = np.zeros((len(coils), len(cards.nodes)))
            np.add.at(joins, (np.arange(len(coils))[:, None], pattern.between[coils]), (1, -1))
            self.is_in_loop[coils] = np.diag(joins @ np.linalg.pinv(joins)) < 1 - 1e-6


def _scales(block: CopperBlock, slopes: Real, miss: Real, share: float, leverages: Real) -> Real:
    """What to multiply each card's stamp by, so that `miss` goes and only that `share` of the cards is left."""
    wiring, count, is_signed = _Wiring(block), len(block.values), np.array([n[0] == "k" for n in block.cards.names])
    slopes = sparse.csr_array((np.ones(count), (wiring.leader, np.arange(count))), (count, count)) @ slopes
    sizes, scales = np.linalg.norm(slopes, axis=1), np.ones(count)
    stays = wiring.is_fixed.copy()
    in_series = pattern_of(block.cards).inductor_of
    stays[[*in_series]] = (wiring.is_in_loop & (sizes > _NEGLIGIBLE))[[*in_series.values()]]
    used = np.flatnonzero(wiring.leader == np.arange(count))
    if share < 1 and len(used) > _MOST_FITTED:
        weakest = sorted(set(used) - set(block.cards.of_letter["l"]), key=lambda card: (stays[card], sizes[card]))
        scales[weakest[: len(used) - _MOST_FITTED]] = 0
        used = used[scales[used] > 0]
    miss, own = miss - slopes[scales == 0].sum(axis=0), slopes[used]
    inverse = np.asfortranarray(
        np.linalg.inv(own @ own.T + (_RIDGE + ((_OWN_RIDGE + leverages) * sizes)[used]) ** 2 * np.eye(len(used)))
    )
    found, is_gone = 1 - inverse @ (own @ miss), np.zeros(len(used), bool)
    held = np.zeros(count, int)
    np.add.at(held, [coil for card in used.tolist() for coil in wiring.holds.get(card, ())], 1)
    for _ in range(round((1 - share) * len(used))):
        losses = (
            np.where((found > 0) | is_signed[used], found**2 / (inverse.diagonal() + 1e-300), 0) / wiring.costs[used]
        )
        losses[is_gone | stays[used] | (held[used] > 0)] = np.inf
        if losses[least := int(losses.argmin())] == np.inf:
            break
        column = inverse[:, least].copy()
        found -= column * found[least] / column[least]
        inverse = blas.dger(-1 / column[least], column, column, a=inverse, overwrite_a=True)
        is_gone[least] = True
        held[wiring.holds.get(int(used[least]), [])] -= 1
    scales[used] = np.where(is_gone, 0, np.where(is_signed[used], found, np.maximum(found, _LEAST_SCALE)))
    for resistor, coil in in_series.items():
        if scales[coil] and wiring.is_in_loop[coil] and not scales[resistor]:  # ngspice takes no loop of ideal coils
            scales[resistor] = _LEAST_SCALE
    return scales[wiring.leader]


def _rescaled(flat: FlatCircuit, scales: Real) -> FlatCircuit:
    """With each card's stamp multiplied. At zero, a card in series becomes a short, and any other an open."""
    element = next(each for each in flat.elements if each.copper)
    assert element.copper is not None
    cards, old, pattern = element.copper.cards, element.copper.values, pattern_of(element.copper.cards)
    values, couplings = old * scales, cards.of_letter["k"]
    values[pattern.inverted] = (old / np.where(scales, scales, np.inf))[pattern.inverted]
    values[couplings] /= np.sqrt(scales[cards.between[couplings]].prod(axis=1)) + 1e-300
    limits = np.maximum(np.abs(old[couplings]), _MOST_COUPLING)
    values[couplings] = np.clip(values[couplings], -limits, limits)
    outer = {node: node for node in cards.nodes} | dict(zip(cards.pins, element.nodes, strict=True))
    shorts = [card for card in (*cards.of_letter["l"], *pattern.inductor_of) if not scales[card]]
    groups = Groups([outer[end] for end in cards.ends[card]] for card in shorts)
    # Of the nodes that are now one, the last of these gives the name.
    names = {groups[node]: node for node in (*outer.values(), *element.nodes, *flat.port_nodes, GROUND)}

    def renamed(node: str) -> str:
        return names.get(groups[node], node)

    kept: dict[object, PlainCard] = {}
    for card in np.concatenate([cards.of_letter[letter] for letter in "rlck"]).tolist():
        name, ends = cards.names[card], cards.ends[card]
        first, second = ends if name[0] == "k" else (renamed(outer[end]) for end in ends)
        if values[card] and first != second and (name[0] != "k" or (first in kept and second in kept)):
            key = frozenset((first, second)) if name[0] == "c" else name
            kept[key] = name[0], name, (first, second), values[card] + (kept[key][3] if key in kept else 0.0)
    used = {end for _, _, ends, _ in kept.values() for end in ends} - {GROUND}
    pins = tuple(node for node in dict.fromkeys(map(renamed, element.nodes)) if node in used)
    others = [rewired(each, renamed) for each in flat.elements if not each.copper]
    return replace(flat, elements=[*others, replace(element, nodes=pins, copper=CopperBlock.of(pins, kept.values()))])


def _fitted(flat: FlatCircuit, probe: _Probe, target: Real, share: float) -> tuple[FlatCircuit, float]:
    """With that `share` of its cards; and how far it is from the `target`, which is infinite if it is of no use."""
    entries, slopes = probe.measured(flat)
    for kept in (share, 1.0, 1.0):
        assert flat.copper is not None
        flat = _rescaled(flat, _scales(flat.copper, slopes, entries - target, kept, probe.leverages(flat)))
        if not (flat.copper and flat.nodes.issuperset(flat.port_nodes)):
            return flat, np.inf
        entries, slopes = probe.measured(flat)
    return flat, float(np.linalg.norm(entries - target)) if flat.copper and flat.copper.is_passive else np.inf


def with_fewer_cards(flat: FlatCircuit, lowest: float, highest: float) -> FlatCircuit:
    """The circuit for signals from `lowest` to `highest` hertz. Its copper is passive, and states no error."""
    assert flat.copper is not None
    best = _rescaled(flat, np.ones(len(flat.copper.values)))
    if len(flat.copper.values) <= _FEW_CARDS or (rest := find_pumped_state(equations := Equations(flat), 0)) is None:
        return best
    probe, share = _Probe.of(equations, rest.modulation, lowest, highest), _KEPT_A_ROUND
    target = probe.measured(flat)[0]
    for _ in range(_MOST_ROUNDS):
        if not best.copper or (count := len(best.copper.values)) <= _FEW_CARDS or share > _MOST_KEPT:
            break
        budget.check()
        trial, miss = _fitted(best, probe, target, max(share, 0.9 * _FEW_CARDS / count))
        if miss <= _AIM and trial.copper and len(trial.copper.values) < count:
            best, share = trial, max(_KEPT_A_ROUND, 2 * share - 1)
        else:
            share = (1 + share) / 2
    return best
