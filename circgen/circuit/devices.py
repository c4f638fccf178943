"""One table of what each kind of element is."""

from dataclasses import dataclass

#: The kind of a capacitor that is given by its charge.
CHARGE = "charge"
#: The kind of a source whose gain depends on frequency. All kinds but these four are SPICE's letters.
LAPLACE = "laplace"
#: The kind of an N-port that is given by its S-parameters, or of a lossy line. Its nodes are pairs, one a port.
BLOCK = "y-block"
#: The kind of a board's copper: a whole passive network, which every engine takes as its plain cards.
COPPER = "x-copper"
#: The kinds of part that are bought with a tolerance on their value. A varactor's is on its capacitance.
SOLDERED_KINDS = ("R", "L", "C", "varactor")


@dataclass(frozen=True)
class DeviceType:
    """What holds for every element of one kind."""

    part: str = ""  #: the kind of part that it is, where its card says nothing else
    is_lumped: bool = False  #: a plain R, L or C, which is the same from either end
    is_passive: bool = False  #: it gives no power and mixes nothing, if its value is positive
    is_controlled: bool = False  #: a source whose value is a fixed gain times a voltage or a current
    is_switch: bool = False
    is_transistor: bool = False
    holds_voltage: bool = False  #: an ideal voltage source, whose current is an unknown of the circuit
    blocks_dc: bool = False  #: it gives its nodes no DC path
    stores_energy: bool = False
    senses_nodes: bool = False  #: only its first two nodes carry current
    is_given_in_frequency: bool = False  #: it has no form in time until it is fitted


_TRANSISTOR = DeviceType(is_transistor=True, stores_energy=True)
_LOSSY_LINE = DeviceType("line", stores_energy=True)

DEVICES = {
    "r": DeviceType("R", is_lumped=True, is_passive=True),
    "l": DeviceType("L", is_lumped=True, is_passive=True, stores_energy=True),
    "c": DeviceType("C", is_lumped=True, is_passive=True, blocks_dc=True, stores_energy=True),
    CHARGE: DeviceType("C", blocks_dc=True, stores_energy=True),
    "capacitance": DeviceType("C", blocks_dc=True, stores_energy=True),  # a maker's C(v), while it is read
    "d": DeviceType("varactor", stores_energy=True),
    "k": DeviceType("coupling", blocks_dc=True),
    "t": DeviceType("line", is_passive=True, stores_energy=True),
    "s": DeviceType("switch", is_switch=True, senses_nodes=True),
    "w": DeviceType("switch", is_switch=True),
    "v": DeviceType(holds_voltage=True),
    "i": DeviceType(blocks_dc=True),
    "e": DeviceType(is_controlled=True, holds_voltage=True, senses_nodes=True),
    "f": DeviceType(is_controlled=True),
    "g": DeviceType(is_controlled=True, senses_nodes=True),
    "h": DeviceType(is_controlled=True, holds_voltage=True),
    "b": DeviceType(),
    LAPLACE: DeviceType(is_given_in_frequency=True),
    BLOCK: DeviceType(stores_energy=True, is_given_in_frequency=True),
    COPPER: DeviceType(is_passive=True, stores_energy=True),
    "a": DeviceType(stores_energy=True),
    **dict.fromkeys("qmjz", _TRANSISTOR),
    **dict.fromkeys("ouyp", _LOSSY_LINE),
}
