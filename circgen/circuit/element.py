"""One element of a flat circuit, and how flat names are spelt.

A node is ``0``, ``portN`` or ``xdut.PATH``, and an element is ``rportN`` or ``LETTER.xdut.PATH``. These are also the
names in every deck that ngspice gets. So no name of a user's can meet one that an engine adds.
"""

import hashlib
import re
from dataclasses import dataclass, field
from enum import StrEnum
from functools import lru_cache

from circgen.circuit.copper_block import CopperBlock
from circgen.circuit.devices import BLOCK as BLOCK
from circgen.circuit.devices import CHARGE as CHARGE
from circgen.circuit.devices import COPPER as COPPER
from circgen.circuit.devices import DEVICES, DeviceType
from circgen.circuit.devices import LAPLACE as LAPLACE
from circgen.circuit.expression import Expression
from circgen.circuit.laws import Law
from circgen.circuit.waveform import Waveform

GROUND = "0"
#: The instance of the circuit in every bench. An inner node is named ``xdut.NODE``.
INSTANCE = "xdut"
PREFIX = f"{INSTANCE}."

_LONGEST_NAME = 200
_ESCAPED = re.compile(r"__u([0-9a-f]{2,5})_")
# Words that ngspice looks for on a card, wherever they stand.
_KEYWORDS = (
    "gnd|time|temper|hertz|params|value|vol|cur|table|poly|laplace|freq|ac|dc|off|on|q|thermal|tnodeout|vcvs|vccs|cccs"
    "|ccvs|noise|null|agauss|gauss|aunif|unif|limit|pwl|if|par|all"
)
_NOT_PLAIN = re.compile(rf"[^a-z0-9_.]|(?<![^.])(?=(?:{_KEYWORDS})$)[a-z]|^\.|\.$")


class Role(StrEnum):
    """What an element is for. Only a part has a tolerance of its own, and a place in a bill of materials."""

    PART = "part"  #: it holds the value of a component on the board
    PARASITIC = "parasitic"  #: the rest of a part's model, a pad, or what circgen adds to solve the circuit
    SOURCE = "source"  #: a supply or a generator, and its own resistance
    PORT = "port"  #: a port's termination, its bias and its balun
    COPPER = "copper"  #: the board's own traces, pads and vias


@dataclass(frozen=True)
class Element:
    """One element of the flat circuit.

    A switch ``s`` has the nodes (a, b, control +, control -) and the parameters ``vt``, ``vh``, ``ron`` and ``roff``.
    A switch ``w`` has two nodes, the source whose current controls it, and ``it``, ``ih``, ``ron`` and ``roff``.
    A resistor whose value varies is of kind ``b``, and has a `resistance`.
    """

    name: str  #: the flat name, such as ``d.xdut.xd_u1a.d1``
    kind: str
    nodes: tuple[str, ...] = ()
    value: float = 1.0  #: ohms, henries, farads or a gain, with ``m`` and ``scale`` applied
    references: tuple[str, ...] = ()  #: the inductors of a K; the source whose current controls an F, H or W
    parameters: dict[str, float] = field(default_factory=dict)  #: a diode's are its model's, with its area applied
    source: Waveform | None = None
    expression: Expression | None = None  #: a B's current (or voltage, if `parameters` has ``voltage``), or a charge
    ngspice_only_device: str | None = None  #: what it is, if only ngspice solves it, as in "is a MOSFET"
    resistance: Expression | None = None  #: ohms, over the same controls as `expression`
    #: A `BLOCK`'s S-parameters or line, whose impedance its `value` multiplies; or a table that multiplies the
    #: `expression` of a `LAPLACE`.
    law: Law | None = None
    copper: CopperBlock | None = None  #: of the kind `COPPER`, whose nodes are on its pins
    block: str = ""  #: the label of the block that it is part of, which is passive as a whole
    wiring: str = ""  #: of a device that only ngspice solves: its card, with ``{}`` for each node and for its model
    model: str = ""  #: of such a device: the type and the values of its ``.model`` card
    where: str = field(default="", compare=False)  #: the file and the line of its card; empty in a bundled circuit
    role: Role = field(default=Role.PARASITIC, compare=False)
    #: The kind of part that it is, however it is solved: ``R``, ``L``, ``C``, ``varactor``, ``line``, ``coupling`` or
    #: ``switch``. A ``Flux=`` coil is an ``L``, though its `kind` is ``e``. Empty for anything else.
    part: str = field(default="", compare=False)
    component: str = field(default="", compare=False)  #: the flat path of the part or the source to which it belongs

    @property
    def device(self) -> DeviceType:
        """What holds for every element of its kind."""
        return DEVICES[self.kind]

    @property
    def controls(self) -> tuple[tuple[str, ...], ...]:
        """What its expression reads: ``("v", node, node)`` and ``("i", element)``."""
        return self.expression.controls if self.expression else ()

    @property
    def label(self) -> str:
        """The name as the user's netlist has it, such as ``xd_u1a.d1``."""
        return label(self.name)

    def in_role(self, role: Role, part: str, component: str) -> "Element":
        """A copy with these three fields. Every element is read through here, and `replace` is five times slower."""
        copy = object.__new__(Element)
        vars(copy).update(vars(self), role=role, part=part, component=component)
        return copy


def plain(path: str, name: str) -> str:
    """`path`, which is plain, and then the lower-case `name` in letters that mean nothing to ngspice."""
    spelt = path + _NOT_PLAIN.sub(lambda found: f"__u{ord(found[0]):02x}_", name)
    if len(spelt) > _LONGEST_NAME:
        return f"{spelt[:60]}_{hashlib.sha256(spelt.encode()).hexdigest()[:16]}_{spelt[-100:]}"
    return spelt


def path_of(name: str) -> str:
    """A flat element or node name without its letter and the bench's instance."""
    return name.split(PREFIX, 1)[-1]


@lru_cache(maxsize=4096)
def label(name: str) -> str:
    """A flat element or node name as the user's netlist has it, in lower case."""

    def letter(found: re.Match[str]) -> str:
        return meant if (meant := chr(int(found[1], 16))).isprintable() else found[0]

    return _ESCAPED.sub(letter, path_of(name))
