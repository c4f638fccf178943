"""Which pad of a board is which pin of a circuit: parts go by designator, and nets by what the copper joins."""

from collections import Counter
from collections.abc import Sequence

from circgen.circuit.element import GROUND
from circgen.copper.geometry import Copper
from circgen.errors import InputError, quoted, suggestion, warn
from circgen.layout.components import Component
from circgen.layout.launches import fed_at_the_edge
from circgen.layout.reading.board import Footprint, Pad
from circgen.layout.reading.nets import Nets

_MOST_NAMED = 8
_UPDATE = "In KiCad, use Tools > Update PCB from Schematic, with the schematic that `circgen export kicad` writes."
#: A part's designator, and its node in the circuit.
Pin = tuple[str, str]


def terminal_name(designator: str, node: str) -> str:
    """Not by the pad's number: a part that is turned round has the same copper, and so the same entry in the cache."""
    return f"{designator} at node {node}"


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def _footprint(nets: Nets, designator: str) -> Footprint | None:
    found = [each for each in nets.board.footprints if each.designator.lower() == designator.lower()]
    if len(found) > 1:
        raise InputError(f"{len(found)} footprints are called {designator}. Give each a designator of its own.")
    return found[0] if found else None


def _pads(nets: Nets, footprint: Footprint, number: str) -> list[Pad]:
    """Those of one number. The first is where the part joins: on its own face, and then the largest."""
    if not (pads := [each for each in footprint.pads if each.number.lower() == number.lower()]):
        own = _listed([*dict.fromkeys(each.number for each in footprint.pads if each.number)])
        raise InputError(
            f"{footprint.designator} has no pad {quoted(number)} with copper on an outer face. "
            + (f"Its pads are {own}." if own else "Give it another footprint.")
        )
    if any(nets.piece(each).outline.is_empty for each in pads):
        raise InputError(f"{nets.piece(pads[0])} is off the board. Move {footprint.designator} inside Edge.Cuts.")
    return sorted(
        pads, key=lambda pad: (nets.piece(pad).layer != footprint.face, -round(nets.piece(pad).outline.area, 4))
    )


def _open(nets: Nets, pad: Pad, island: int, other: str) -> str:
    gap = nets.gap(nets.island(pad), island)
    where = f"The gap is {gap}" if gap else "They are on different layers, with no via"
    return f"{nets.name(island)} is open: no copper joins {nets.piece(pad)} to {other}. {where}."


def port_copper(nets: Nets, ports: str | None) -> Copper:
    """The bare copper, with a terminal for each of `ports`, which are ``REF.PAD`` with commas between them."""
    footprints = [each for each in nets.board.footprints if each.pads]
    known = [*dict.fromkeys(nets.piece(pad).owner for each in footprints for pad in each.pads if pad.number)]
    if not ports or not ports.strip(", "):
        raise InputError(
            "name the pads that are its ports, as in --set ports=J1.1,J2.1. "
            + (f"Its pads are {_listed(known)}." if known else "It has none: place a test point at each port.")
        )
    terminals: dict[str, Pad] = {}
    for written in (each.strip() for each in ports.split(",") if each.strip()):
        designator, _, number = written.rpartition(".")
        if (footprint := _footprint(nets, written)) and len({pad.number for pad in footprint.pads}) == 1:
            number = footprint.pads[0].number
        elif not (footprint := _footprint(nets, designator)):
            hint = suggestion(written, known[:2000]) or f" Its pads are {_listed(known) or 'none'}."
            raise InputError(f"ports: the board has no pad {quoted(written)}. Write each as REF.PAD.{hint}")
        pad = _pads(nets, footprint, number)[0]
        if (name := nets.piece(pad).owner) in terminals:
            raise InputError(f"ports: {name} is named twice. Give each port a pad of its own.")
        terminals[name] = pad
    ground = nets.ground(next(iter(terminals.values())))
    copper = nets.copper(terminals, ground)
    joined = {nets.labels[ground]: (ground, "the plane")}
    for pad in (*terminals.values(), *(pad for each in footprints for pad in each.pads)):
        label = nets.labels[own := nets.island(pad)]
        island, other = joined.setdefault(label, (own, str(nets.piece(pad))))
        if label and island != own and not nets.piece(pad).outline.is_empty:
            warn(f"On this board, {_open(nets, pad, island, other)} It is simulated as it is drawn.")
            break
    return copper


def _footprints(nets: Nets, parts: Sequence[Component]) -> dict[str, Footprint]:
    """Each part's, after a check that the board has those parts and no others."""
    found = {each.designator: _footprint(nets, each.designator) for each in parts}
    fitted = {designator: each for designator, each in found.items() if each and each.is_fitted}
    if missing := [each for each in parts if each.designator not in fitted]:
        names = [
            f"{each.designator} ({each.key}{', marked Do not populate' * bool(found[each.designator])})"
            for each in missing
        ]
        raise InputError(f"the board lacks {_listed(names)}, which the circuit has. {_UPDATE}")
    others = [each for each in nets.board.footprints if each.is_fitted and each not in fitted.values()]
    if extra := [each.designator for each in others if len({nets.island(pad) for pad in each.pads if pad.number}) > 1]:
        raise InputError(
            f"the board has {_listed(extra)}, which the circuit lacks. Delete such a part, or mark it Do not populate "
            "to simulate its pads alone."
        )
    return fitted


def _islands(
    nets: Nets, parts: Sequence[Component], pads: dict[str, dict[str, list[Pad]]], ground: int
) -> dict[str, int]:
    """Each node's island: the one that most of its parts touch."""
    votes: Counter[tuple[str, int]] = Counter()
    for part in parts:
        for number, node in part.pins.items():
            for other, own in pads[part.designator].items():
                votes[node, nets.island(own[0])] += 100 * (other in part.alike(number)) + (other == number)
    islands = {GROUND: ground}
    for (node, island), count in votes.most_common():
        if count and node not in islands and island not in islands.values():
            islands[node] = island
    return islands


def joined_copper(nets: Nets, parts: Sequence[Component]) -> tuple[Copper, dict[Pin, str]]:
    """The copper with a terminal at each part's pins, and the terminals' names. It must be wired as the circuit is."""
    footprints = _footprints(nets, parts)
    pads = {
        each.designator: {number: _pads(nets, footprints[each.designator], number) for number in each.pins}
        for each in parts
    }
    ground = nets.ground(pads[next(each for each in parts if each.key == "port").designator]["1"][0])
    islands = _islands(nets, parts, pads, ground)
    placed: dict[Pin, list[Pad]] = {}
    for part in parts:
        own, nodes = pads[part.designator], part.pins
        if len(part.alike("1")) == 2:
            turned = nodes | {"1": nodes["2"], "2": nodes["1"]}
            nodes = max(nodes, turned, key=lambda way: sum(islands.get(way[n]) == nets.island(own[n][0]) for n in way))
        placed |= {(part.designator, node): own[number] for number, node in nodes.items()}
    for (designator, node), lands in placed.items():
        for pad in (pad for pad in lands if nets.island(pad) != islands.get(node)):
            others = [each[0] for (name, at), each in placed.items() if at == node and name != designator]
            raise _miswired(nets, pad, node, islands.get(node), others)
    # A connector's ground pads are its port's reference, which is the plane.
    connectors = {(each.designator, GROUND) for each in parts if each.is_connector}
    terminals = {pin: own[0] for pin, own in placed.items() if pin not in connectors}
    names = {pin: terminal_name(*pin) for pin in sorted(terminals)}
    copper = nets.copper({name: terminals[pin] for pin, name in names.items()}, ground)
    return fed_at_the_edge(copper, {name for pin, name in names.items() if (pin[0], GROUND) in connectors}), names


def _miswired(nets: Nets, pad: Pad, node: str, island: int | None, others: list[Pad]) -> InputError:
    """`pad` should be on the circuit's `node`, whose `island` it is not on."""
    own, kept = nets.island(pad), [each for each in others if nets.island(each) == island] or others
    other = "the plane" if node == GROUND else str(nets.piece(kept[0])) if kept else "no other pad"
    if island is not None and nets.labels[own] and nets.labels[own] == nets.labels[island]:
        return InputError(f"{_open(nets, pad, island, other)} Route it, and fill the zones again.")
    meant = "ground" if node == GROUND else f"node {node}"
    meant += f" ({nets.name(island)}), with {other}" if island is not None else ", which is a net of its own"
    return InputError(f"{nets.piece(pad)} is on {nets.name(own)}, but the circuit has it on {meant}. {_UPDATE}")
