"""The ranges that a bill of materials may print for a value, a Q or a self-resonance; and the widest that fit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from circgen.arrays import Real
from circgen.check.tolerancing.grading import GRADES, PHASE_GRADES
from circgen.design.keys import NUMBERS
from circgen.design.part_record import at_position
from circgen.design.schema import FullDesign
from circgen.netlist.render import physical_parts

#: These stand for a part with no loss and no resonance, and still suit the boards' quick solver.
_IDEAL_Q, _IDEAL_SRF_OVER_FRF = 1e6, 150.0
_ROUND_NUMBERS = [step * 10.0**power for power in range(1, 12) for step in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)]
#: How many times a stated Q a part's may be; the first stands for any number.
_ANY, _Q_FACTORS = 1000.0, (3, 2, 1.5, 1.3, 1.2, 1.1, 1.05, 1.02, 1.01, 1)
#: S is about linear in 1/Q and in 1/SRF².
_POWERS = {"Q": 1, "SRF": 2}


def _ideal(design: FullDesign, prefix: str) -> float:
    return _IDEAL_Q if prefix == "Q" else min(_IDEAL_SRF_OVER_FRF * design.frf, NUMBERS["SRF_L0"].highest)


def _plain_parts(design: FullDesign) -> dict[str, list[str]]:
    """The positions of each distinct inductor and capacitor that is no maker's model."""
    found = [(key, *each) for key in design.passives() for each in design.distinct_parts(key).items()]
    return {label: positions for key, label, positions in found if not design.part(key, positions[0]).is_model}


def with_every_parasitic(design: FullDesign) -> FullDesign:
    """The design with a Q and a self-resonance for each part. Those that it leaves out are too good to matter."""
    added = {}
    for label, positions in _plain_parts(design).items():
        part = design.part(key := label.partition("_")[0], positions[0])
        for prefix in ["Q"] * (part.q is None) + ["SRF"] * (part.srf is None):
            for position in [""] if label == key and len(design.distinct_parts(key)) == 1 else positions:
                added[at_position(f"{prefix}_{key}", position)] = _ideal(design, prefix)
    return design.replace(**added)


@dataclass
class Kind:
    """The values that share one printed limit. A choke's two Qs move together, since each bounds the other."""

    key: str  #: such as ``L0``, ``Q_L0``, ``SRF_Lrf_u`` or ``phase``
    parts: list[str]  #: its variables
    ranges: list[tuple[float, float]]  #: the deviations at its two ends, the widest first
    value: float = 1.0  #: of a Q or a self-resonance, the one from which those deviate
    is_open: bool = False  #: whether it has no upper limit, however narrow its range
    step: int = 0

    @property
    def ends(self) -> tuple[float, float]:
        """Its least and its most, as deviations."""
        return self.ranges[self.step]

    @property
    def factors(self) -> tuple[float, float]:
        """Its least and its most over the design's value. The most may be infinite."""
        least, most = (1 + end for end in self.ends)
        return least, math.inf if self.is_open or most == _ANY else most

    @property
    def power(self) -> int:
        """S is about linear in its value to the minus this power; 0 for a value with a tolerance."""
        return _POWERS.get(self.key.partition("_")[0], 0)

    @property
    def moves(self) -> Real:
        """For each end, the number by which a derivative is multiplied to give the change from the design."""
        ends = np.array(self.ends)
        if self.is_open:  # the design has none of this parasitic at all
            return np.array([-((1 + ends[0]) ** -self.power) / self.power, 0.0])
        return (1 - (1 + ends) ** -self.power) / self.power if self.power else ends

    def narrow(self, steps: int = 1) -> bool:
        """False if it is as narrow as it can be."""
        before, self.step = self.step, min(self.step + steps, len(self.ranges) - 1)
        return self.step > before


def _qualities(design: FullDesign, label: str, positions: list[str], highest_hz: float) -> Iterator[Kind]:
    """The Q and the self-resonance of one distinct part."""
    part = design.part(key := label.partition("_")[0], positions[0])
    for prefix, stated in (("Q", part.q), ("SRF", part.srf)):
        names = [f"{prefix}_{key}", *[f"Q_{key}_rf"] * bool(prefix == "Q" and part.q_rf)]
        own, parts = f"{prefix}_{label}", [f"{name}.{position}" for name in names for position in positions]
        if stated is None:
            # A parasitic adds resonances near the part's own and above it. None may fall on the signal or its
            # sidebands, where a better part could do worse. The generator's 50 Ω damps those of the DC block.
            lowest = 1.0 if prefix == "Q" else 1.5 * design.fm if key == "CB" else highest_hz + 2 * design.fm
            ideal = _ideal(design, prefix)
            leasts = [*(each for each in _ROUND_NUMBERS if lowest <= each < ideal), ideal]
            yield Kind(own, parts, [(least / ideal - 1, 0.0) for least in leasts], ideal, is_open=True)
        elif prefix == "Q":
            yield Kind(own, parts, [(0.0, factor - 1) for factor in (_ANY, *_Q_FACTORS)], stated)
        else:  # the design is tuned with it, so higher is not better
            yield Kind(own, parts, [(-grade, grade) for grade in (*GRADES, 0.0)], stated)


def bought_kinds(design: FullDesign, highest_hz: float) -> list[Kind]:
    """What is bought or dialled, as variables of the design `with_every_parasitic`."""
    names, kinds = physical_parts(design), []
    for key in ("varactor", *design.passives(), "RB", "Vdc", "Vm", "phase"):
        ranges = [(-grade, grade) for grade in (PHASE_GRADES if key == "phase" else GRADES)]
        kinds.append(Kind(key, [name for name in names if name.partition(".")[0] == key], ranges))
    for label, positions in _plain_parts(design).items():
        kinds += _qualities(design, label, positions, highest_hz)
    return kinds


def harm(kind: Kind, used: Real) -> Real:
    """The room that it uses in each row, with each part at the end that is worse there. `used` has its columns."""
    return np.asarray(np.max([used * move for move in kind.moves], axis=0).sum(axis=1))


def fit_into(kinds: Sequence[Kind], used: dict[str, Real], room: Real) -> Real:
    """Narrow `kinds` until no mix of their ends uses more than `room` in any row. Gives the room that they use.

    The one that does most harm in the worst row goes first. The steps are coarse, so some may then be widened again.
    """
    harms = np.array([harm(each, used[each.key]) for each in kinds]).reshape(len(kinds), len(room))
    starts = [each.step for each in kinds]
    while (excess := harms.sum(axis=0) - room).max() > 0:
        order = np.argsort(-harms[:, excess.argmax()]).tolist()
        if (worst := next((n for n in order if harms[n, excess.argmax()] and kinds[n].narrow()), None)) is None:
            break
        harms[worst] = harm(kinds[worst], used[kinds[worst].key])
    for n in sorted(range(len(kinds)), key=lambda n: harms[n].max()):
        if (kind := kinds[n]).step > starts[n]:
            wider = harm(replace(kind, step=kind.step - 1), used[kind.key])
            if (harms.sum(axis=0) - harms[n] + wider <= room).all():
                kind.step, harms[n] = kind.step - 1, wider
    return np.asarray(harms.sum(axis=0))
