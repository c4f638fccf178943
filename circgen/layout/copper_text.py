"""An extraction as a subcircuit of plain cards, with its error and its tolerances."""

from dataclasses import dataclass

from circgen.circuit.copper_block import CopperBlock, PlainCard
from circgen.circuit.element import GROUND
from circgen.copper.network import STEPS, Extraction, Network
from circgen.spice.devices.copper import copper_subckt

#: Ohms from copper that floats to ground. SPICE needs a DC path from every node.
_LEAK = 1e9


@dataclass(frozen=True)
class CopperText:
    """What `copper_text` gives."""

    definition: str  #: the ``.subckt``
    pins: list[str]
    nodes: dict[str, str]  #: each terminal's: one of `pins`, or ground. Terminals that touch share one.
    valid_to: float  #: hertz


def copper_text(extraction: Extraction, name: str, low: float, high: float) -> CopperText:
    """The subcircuit `name`, whose loss is right at DC and from `low` to `high` hertz."""
    network = extraction.network
    nodes = {terminal: network.node_name(node) for terminal, node in network.terminals.items()}
    pins = [node for node in dict.fromkeys(nodes.values()) if node != GROUND]
    own = CopperBlock.of(pins, nominal := network.cards(low, high)).cards
    reached, names = set(own.dc_groups[[*range(len(pins)), -1]].tolist()), list(own.nodes)
    floating = sorted(set(own.dc_groups.tolist()) - reached)
    leaks: list[PlainCard] = [("R", f"Rleak{n}", (names[n], GROUND), _LEAK) for n in floating]

    def cards(each: Network) -> list[PlainCard]:
        return [*each.cards(low, high), *leaks]

    variants = {key: (STEPS[key], cards(each)) for key, each in extraction.variants.items()}
    variants["joints"] = -1.0, cards(extraction.whole_pads)
    block = CopperBlock.of(pins, [*nominal, *leaks], variants, map(cards, extraction.error_networks))
    return CopperText(copper_subckt(block, name), pins, nodes, extraction.valid_to)
