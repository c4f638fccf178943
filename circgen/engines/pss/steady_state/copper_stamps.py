"""The copper's part of the nodal equations. Its pattern is worked out once, and its numbers are then one product."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from circgen.arrays import Index, Real
from circgen.circuit.copper_block import CopperBlock, CopperCards
from circgen.engines.pss.steady_state.stamps import LOOP_DECAY, SMALL_OHMS


@dataclass(frozen=True)
class CopperPattern:
    """Its unknowns are its pins, and then its own `inner` nodes and branch currents."""

    inner: list[str]
    rows: Index
    columns: Index
    #: Shape (stamps, cards + 1): g and c from each card's siemens, ohms, henries or farads, and last from 1.
    to_g: sparse.csr_array
    to_c: sparse.csr_array
    inverted: Index  #: the resistors that are stamped by their siemens
    inductor_of: dict[int, int]  #: each resistor that is part of an inductor's branch
    between: Index  #: as the cards have it, but such an inductor ends beyond its resistor

    def quantities(self, block: CopperBlock) -> Real:
        """What `to_g` and `to_c` multiply."""
        values, couplings = np.append(block.values, 1.0), block.cards.of_letter["k"]
        values[couplings] *= np.sqrt(values[block.cards.between[couplings]].prod(axis=1))
        values[self.inverted] = 1 / values[self.inverted]
        return values

    def numbers(self, block: CopperBlock) -> tuple[Real, Real]:
        """Each stamp's g and c."""
        quantities = self.quantities(block)
        return self.to_g @ quantities, self.to_c @ quantities


def _merged(cards: CopperCards) -> tuple[Index, dict[int, int]]:
    """An inductor and a resistor that alone meet at an inner node share one branch, and that node goes.

    Returns the cards' ends after that, and each such resistor's inductor.
    """
    between, at = cards.between.copy(), defaultdict[int, list[int]](list)
    for card in np.concatenate([cards.of_letter[letter] for letter in "lrc"]).tolist():
        for node in between[card].tolist():
            at[node].append(card)
    inductor_of: dict[int, int] = {}
    for node in range(len(cards.pins), len(cards.nodes) - 1):
        if [cards.names[card][0] for card in at[node]] == ["l", "r"] and at[node][1] not in inductor_of:
            coil, resistor = at[node]
            between[coil, between[coil] == node] = between[resistor].sum() - node
            inductor_of[resistor] = coil
    return between, inductor_of


@lru_cache(maxsize=8)
def pattern_of(cards: CopperCards) -> CopperPattern:
    """The stamps of these cards, with those that share a place added up."""
    between, inductor_of = _merged(cards)
    resistors, coils, couplings, capacitors = cards.of_letter.values()
    merged = np.array([*inductor_of], np.intp)
    resistors = np.setdiff1d(resistors, merged)
    is_small = cards.nominal[resistors] < SMALL_OHMS
    small, inverted, unit = resistors[is_small], resistors[~is_small], len(cards.names)
    branches, nodes = np.append(coils, small), len(cards.nodes)
    current = np.zeros(unit, np.intp)
    current[branches] = nodes + np.arange(len(branches))
    current[merged] = current[[*inductor_of.values()]]
    entries: list[Real] = []

    def stamp(rows: Index, columns: Index, card: Index | int, g: float = 0.0, c: float = 0.0) -> None:
        entries.append(np.array(np.broadcast_arrays(rows, columns, card, g, c), float))

    for first, second, sign in ((0, 0, 1), (0, 1, -1), (1, 0, -1), (1, 1, 1)):
        stamp(between[inverted, first], between[inverted, second], inverted, g=sign)
        stamp(between[capacitors, first], between[capacitors, second], capacitors, c=sign)
    for end, sign in ((0, 1), (1, -1)):
        stamp(between[branches, end], current[branches], unit, g=sign)
        stamp(current[branches], between[branches, end], unit, g=sign)
        stamp(current[between[couplings, end]], current[between[couplings, 1 - end]], couplings, c=-1)
    in_series = np.append(small, merged)
    stamp(current[in_series], current[in_series], in_series, g=-1)
    stamp(current[coils], current[coils], coils, g=-LOOP_DECAY, c=-1)
    table = np.hstack(entries)
    table = table[:, (table[:2] != nodes - 1).all(axis=0)]  # ground has no row
    rows, columns, card = table[:3].astype(np.intp)
    used = np.union1d(np.arange(len(cards.pins)), rows)
    places, stamps = np.unique(np.searchsorted(used, [rows, columns]), axis=1, return_inverse=True)
    to_g, to_c = (
        sparse.csr_array((each, (stamps.ravel(), card)), shape=(places.shape[1], unit + 1)) for each in table[3:]
    )
    names = [f"copper#{name}" for name in (*cards.nodes, *(f"{cards.names[card]}#branch" for card in branches))]
    inner = [names[n] for n in used[len(cards.pins) :]]
    return CopperPattern(inner, places[0], places[1], to_g, to_c, inverted, inductor_of, between)
