"""A board's copper as one element: a passive network of plain R, L, K and C cards, and how their values can move."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from circgen.arrays import Index, Real
from circgen.errors import InputError

#: A card's letter, its name, its two nodes (for a K, the names of two inductors), and its value. Ground is ``0``.
PlainCard = tuple[str, str, tuple[str, str], float]
#: What the name of each of the copper's variables begins with.
COPPER_PREFIX = "copper."
#: What nobody knows exactly of a board's copper, each as a share. These are assumed, and a design must survive them.
UNKNOWNS = {"copper.L": 0.1, "copper.C": 0.1, "copper.joints": 0.5}
#: How far a board house's boards stray: in the dielectric's εr and thickness, and in millimetres of a trace's width.
#: These are assumed.
AS_MADE = {"copper.er": 0.05, "copper.thickness": 0.1, "copper.etching": 0.025}
#: The variables that multiply all cards of one letter. Every block has them.
_SCALES = ("L", "C", "R")
_ERROR = "error"
_ROUNDING = 1e-5  # of a matrix's diagonal: a card's slopes have five digits


def _coordinate(variant: str, deviation: float) -> float:
    """That in which the cards' values are most nearly straight."""
    return math.log1p(deviation) if variant == "thickness" else deviation


@dataclass(frozen=True, eq=False)
class CopperCards:
    """What a block shares with its deviations. Names are in lower case, and each begins with its card's letter."""

    pins: tuple[str, ...]
    names: tuple[str, ...]
    ends: tuple[tuple[str, str], ...]
    nominal: Real  #: ohms, henries, a coupling factor or farads; one a card
    #: By variant, each card's change for a unit of it. A name that begins with ``error`` is no variable, but one
    #: source of the extraction's error.
    slopes: Mapping[str, Real]

    @cached_property
    def as_exact(self) -> "CopperCards":
        """With no error of extraction: for a board whose copper is drawn over a far wider range than that."""
        return replace(self, slopes={name: each for name, each in self.slopes.items() if not name.startswith(_ERROR)})

    @cached_property
    def of_letter(self) -> dict[str, Index]:
        """The places of the cards of each letter."""
        letters = np.array([name[0] for name in self.names], "U1")
        return {letter: np.flatnonzero(letters == letter) for letter in "rlkc"}

    @cached_property
    def nodes(self) -> dict[str, int]:
        """The number of each node: the pins first, and ground last."""
        inner = (node for name, ends in zip(self.names, self.ends, strict=True) if name[0] != "k" for node in ends)
        names = [node for node in dict.fromkeys([*self.pins, *inner]) if node != "0"]
        return {node: n for n, node in enumerate([*names, "0"])}

    @cached_property
    def between(self) -> Index:
        """Shape (cards, 2): the numbers of each card's nodes; for a K, the places of its inductors' cards."""
        places = {name: n for n, name in enumerate(self.names)}
        pairs = zip(self.names, self.ends, strict=True)
        found = [(places if name[0] == "k" else self.nodes)[end] for name, ends in pairs for end in ends]
        return np.array(found, np.intp).reshape(-1, 2)

    @cached_property
    def dc_groups(self) -> Index:
        """By node, the lowest node that resistors and inductors join it to."""
        groups, links = np.arange(len(self.nodes)), self.between[np.append(self.of_letter["r"], self.of_letter["l"])]
        while (groups[links[:, 0]] != groups[links[:, 1]]).any():
            np.minimum.at(groups, links, groups[links].min(axis=1, keepdims=True))
            groups = groups[groups]
        return groups


def _symmetric(pairs: Index, values: Real) -> Real:
    """The matrix with each value at its pair and at the mirror image, over the places that the pairs use, rising."""
    used, places = np.unique(pairs, return_inverse=True)
    upper = np.bincount(places.reshape(-1, 2) @ (len(used), 1), values, len(used) ** 2).reshape(len(used), len(used))
    return np.asarray(upper + upper.T, float)


def _is_semidefinite(matrix: Real) -> bool:
    try:
        np.linalg.cholesky(matrix + np.diag(_ROUNDING * np.diag(matrix) + 1e-300))
    except np.linalg.LinAlgError:
        return False
    return True


@dataclass(frozen=True, eq=False)
class CopperBlock:
    """The `cards` with these `values`."""

    cards: CopperCards
    values: Real

    @classmethod
    def of(
        cls,
        pins: Sequence[str],
        cards: Iterable[PlainCard],
        variants: Mapping[str, tuple[float, Iterable[PlainCard]]] | None = None,
        errors: Iterable[Iterable[PlainCard]] = (),
    ) -> "CopperBlock":
        """A block whose `pins` are among the nodes of its `cards`.

        Parameters
        ----------
        variants
            By name, a step and the cards at that step. ``er`` and ``thickness`` step by a share of the dielectric's
            value, and ``etching`` by millimetres of each trace's width. ``joints`` is -1 where each part joins its
            whole pad.
        errors
            For each source of error, cards that are as far from `cards` as the true ones may be.

        A K or a C that one set lacks is zero there. Any other card that a variant lacks keeps its value.
        """

        def by_name(each: Iterable[PlainCard]) -> dict[str, tuple[tuple[str, str], float]]:
            return {name.lower(): ((a.lower(), b.lower()), float(value)) for _, name, (a, b), value in each}

        steps = {**(variants or {}), **{f"{_ERROR}{n}": (1.0, each) for n, each in enumerate(errors, 1)}}
        own, others = by_name(cards), {name: by_name(each) for name, (_, each) in steps.items()}
        known = {"0", *own, *(end for ends, _ in own.values() for end in ends)}
        for other in others.values():
            own |= {
                name: (ends, 0.0)
                for name, (ends, _) in other.items()
                if name not in own and name[0] in "kc" and known.issuperset(ends)
            }
        nominal = np.array([value for _, value in own.values()])
        slopes = {}
        for variant, other in others.items():
            moved = [other.get(name, (ends, value * (name[0] in "rl")))[1] for name, (ends, value) in own.items()]
            slopes[variant] = (moved - nominal) / _coordinate(variant, steps[variant][0])
        ends = tuple(ends for ends, _ in own.values())
        return cls(CopperCards(tuple(pin.lower() for pin in pins), tuple(own), ends, nominal, slopes), nominal)

    def __hash__(self) -> int:
        return hash(self.cards.pins)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, CopperBlock)
            and (self.cards is other.cards or self.cards.ends == other.cards.ends)
            and np.array_equal(self.values, other.values)
        )

    @property
    def variables(self) -> list[str]:
        """The names of all that can deviate in it, such as ``copper.L`` and ``copper.er``."""
        return [COPPER_PREFIX + name for name in (*_SCALES, *self.cards.slopes) if not name.startswith(_ERROR)]

    def deviated(self, deviations: Mapping[str, float]) -> "CopperBlock":
        """With some of its `variables` changed, each by a share."""
        if unknown := deviations.keys() - self.variables:
            raise InputError(f"the copper has no {min(unknown)}. It has {', '.join(self.variables)}.")
        own = {name.removeprefix(COPPER_PREFIX): share for name, share in deviations.items() if share}
        changes = [_coordinate(name, x) * self.cards.slopes[name] for name, x in own.items() if name not in _SCALES]
        values = sum(changes, self.values.copy())
        for name in _SCALES:
            values[self.cards.of_letter[name.lower()]] *= 1 + own.get(name, 0.0)
        moved = replace(self, values=values)
        if min(own.values(), default=0.0) <= -1 or (changes and not moved.is_passive):
            listed = ", ".join(f"{name} by {share:.3g}" for name, share in deviations.items() if share)
            raise InputError(f"the copper's model does not reach as far as {listed}. Give a smaller tolerance.")
        return moved

    def with_each_error(self) -> list["CopperBlock"]:
        """Itself, moved by each source of the extraction's error in turn."""
        errors = [slopes for name, slopes in self.cards.slopes.items() if name.startswith(_ERROR)]
        scales, positive = np.ones(len(self.values)), np.append(*(self.cards.of_letter[letter] for letter in "rl"))
        scales[positive] = self.values[positive] / self.cards.nominal[positive]  # so that a short branch stays above 0
        return [replace(self, values=self.values + scales * each) for each in errors if each.any()]

    @property
    def is_passive(self) -> bool:
        """Whether its resistors take power, and its inductances and capacitances store energy."""
        resistors, coils, couplings, capacitors = self.cards.of_letter.values()
        between, values = self.cards.between, self.values
        if not (np.isfinite(values).all() and (values[resistors] > 0).all() and (values[coils] > 0).all()):
            return False
        if (values[capacitors] < 0).any():
            mutual = _symmetric(between[capacitors], values[capacitors])
            if not _is_semidefinite(np.diag(mutual.sum(axis=1)) - mutual):
                return False
        coupled = _symmetric(between[couplings], values[couplings])
        return _is_semidefinite(np.eye(len(coupled)) + coupled)
