"""Leaving out what a deck holds besides its circuit: another bench, that shares only ground and the supplies."""

from collections import defaultdict
from collections.abc import Sequence

from circgen.circuit.connections import Groups, read_by
from circgen.circuit.element import GROUND, Element
from circgen.errors import warn


def _is_supply(element: Element) -> bool:
    return element.kind == "v" and GROUND in element.nodes and not (element.source and element.source.frequency)


def without_other_benches(elements: list[Element], pins: Sequence[str]) -> list[Element]:
    """`elements`, but for those that cannot act on any port. What hangs on their supplies alone, stays."""
    reads = {each.name: read_by(each) for each in elements if each.references or each.expression}
    read = set().union(*reads.values())
    supplies = {each.name: each for each in elements if _is_supply(each) and each.name not in read}
    supplies = {name: each for name, each in supplies.items() if set(each.nodes).isdisjoint(pins)}
    shared = {GROUND}.union(*(each.nodes for each in supplies.values()))

    def links(each: Element) -> list[str]:
        names = [name for name in (*each.nodes, *reads.get(each.name, ())) if name not in shared]
        return [*names, each.name] if each.name in read or not names else names

    linked = [*map(links, elements)]
    groups, benches = Groups([pins, *linked]), defaultdict[str, list[Element]](list)
    for each, names in zip(elements, linked, strict=True):
        if each.name not in supplies:
            benches[groups[names[0]]].append(each)
    own = benches.pop(groups[pins[0]], [])
    if not benches:
        return elements
    rails = shared.intersection(name for each in own for name in (*each.nodes, *read_by(each)))
    left_out = [
        each
        for bench in benches.values()
        if any(each.source for each in bench) or not any(rails.intersection(each.nodes) - {GROUND} for each in bench)
        for each in bench
    ]
    if not left_out:
        return elements
    labels = [each.label for each in left_out]
    listed = ", ".join(labels[:6]) + f" and {len(labels) - 6} more" * (len(labels) > 6)
    warn(
        f"{left_out[0].where}: no port is connected to {listed}. That part is left out. Check its nodes if it matters."
    )
    gone = {each.name for each in left_out}
    return [each for each in elements if each.name not in gone]
