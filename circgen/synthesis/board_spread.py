"""How boards differ, as the optimiser takes it: to first order, and with what trimming takes back."""

import math
from collections.abc import Collection, Sequence

from circgen.batch.monte_carlo.tolerances import Tolerances
from circgen.circuit.copper_block import AS_MADE, UNKNOWNS
from circgen.design.part_record import narrowest_key, part_key
from circgen.design.schema import FullDesign
from circgen.design.targets import Targets
from circgen.optimiser.problem import Spread

#: What is set on each board after it is soldered.
TRIMS = ("Vdc", "Vm")
_SLIGHT = ("RB", "CB", "SRF_")


def _keys_of(design: FullDesign, parts: Sequence[str], keys: Collection[str]) -> tuple[str, ...]:
    """The varied keys that hold for exactly these `parts`, so that they can stand for their reel; or none."""
    kind, values = parts[0].partition(".")[0], design.values()
    if not (own := part_key(kind)):
        return ()
    holders = {f"{kind}.{each}": narrowest_key(values, kind, each) or "" for each in design.positions(own.part)}
    found = tuple(dict.fromkeys(holders[part] for part in parts))
    is_exact = all(key in keys for key in found) and {p for p, key in holders.items() if key in found} == set(parts)
    return found if is_exact else ()


def spread_of(design: FullDesign, targets: Targets, keys: Collection[str], is_trimmed: bool) -> Spread:
    """For a problem that varies the design's `keys`. Trimmed boards also differ by their copper."""
    spread, share = Tolerances(design, targets.tolerances).spread(design), 1 / math.sqrt(3)
    limits = (UNKNOWNS | AS_MADE if is_trimmed and design.pcb else {}) | spread.limits
    shared: dict[str, tuple[str, ...]] = {name: (name,) for name in limits if name.startswith("copper.")}
    sigmas = {name: limit * share for name, limit in limits.items() if name not in spread.reels}
    # Each variable costs time. As they are sold, these differ too little along a reel to matter.
    sigmas = {name: x for name, x in sigmas.items() if not (name in spread.bounds and name.startswith(_SLIGHT))}
    for reel, parts in spread.reels.items():
        if moved := _keys_of(design, parts, keys):
            shared[reel] = moved
        elif not parts[0].startswith(("RB", "CB", "SRF_CB")):
            shared[reel] = tuple(parts)
            sigmas |= {part: 0.0 for part in parts if part not in sigmas}
    sigmas |= {name: 0.0 for name in shared if name in sigmas}
    return Spread(
        sigmas,
        targets.min_yield or 0.0,
        tuple((limits[name] * share, parts) for name, parts in shared.items()),
        tuple(key for key in TRIMS if is_trimmed and key in keys),
    )
