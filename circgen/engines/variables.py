"""What can vary in a circuit: a design's physical parts, its keys, or the elements of any netlist."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from circgen.circuit.copper_block import COPPER_PREFIX
from circgen.circuit.deviations import usual_kinds, variables_of, with_deviations
from circgen.circuit.flat import FlatCircuit
from circgen.design.keys import PASSIVES
from circgen.design.schema import Design, NetlistDesign
from circgen.engines.preparation import flatten
from circgen.errors import CircgenWarning
from circgen.netlist.render import build_circuit, physical_parts

#: Gives the circuit with some variables changed: by a share of their value (0.02 is 2 % high), or by an amount.
Reading = Callable[[Mapping[str, float]], FlatCircuit]


@dataclass(frozen=True)
class Variables:
    """A circuit as a function of some of its values."""

    read: Reading
    #: Their names. Those of one group are tried together, which is quick if no element depends on two of them.
    groups: Sequence[Sequence[str]]
    additive: Collection[str] = ()  #: those that deviate by an amount, as a phase does; the others do by a share
    is_opaque: bool = False  #: whether they may enter by a user's own formulas, which no few trials can show

    @property
    def names(self) -> list[str]:
        """In the order of every array over the variables."""
        return [name for group in self.groups for name in group]


def _quiet(read: Reading) -> Reading:
    """Only the nominal circuit gives its warnings."""

    def quiet_read(deviations: Mapping[str, float]) -> FlatCircuit:
        with warnings.catch_warnings():
            if deviations:
                warnings.simplefilter("ignore", CircgenWarning)
            return read(deviations)

    return quiet_read


def _grouped(kinds: Mapping[str, str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for name, kind in kinds.items():
        groups.setdefault(kind, []).append(name)
    return list(groups.values())


def variable_elements(flat: FlatCircuit, names: Collection[str] | None = None) -> Variables:
    """A netlist as a function of its soldered parts and its sources, or of the variables in `names`."""
    known = variables_of(flat)
    kinds = {name: each.kind for name, each in known.items() if (each.is_usual if names is None else name in names)}
    phases = [name for name, kind in kinds.items() if kind == "phase"]
    return Variables(lambda deviations: with_deviations(flat, deviations, known), _grouped(kinds), phases)


def part_kinds(design: Design) -> dict[str, str]:
    """Each part that can deviate, with its kind: ``L0.u1`` is an ``L0``. For a netlist, its `usual_kinds`."""
    if isinstance(design, NetlistDesign):
        return usual_kinds(flatten(build_circuit(design)))
    return {part: part.partition(".")[0] for part in physical_parts(design)}


def _family(design: Design, kind: str) -> str:
    """Plain parts share no element, so all their values can be tried together; and so can their Qs, and resonances."""
    prefix, _, key = kind.rpartition("_")
    if key not in (*PASSIVES, "RB", "Cpad") or not isinstance(getattr(design, key, None), float):
        return kind
    return kind if prefix == "Q" and getattr(design, f"{kind}_rf", None) else prefix


def variable_parts(design: Design, names: Collection[str] | None = None) -> Variables:
    """A design or a netlist as a function of its `part_kinds`; or of `names`, which may be the copper's too."""
    if isinstance(design, NetlistDesign):
        return variable_elements(flatten(build_circuit(design)), names)
    kinds = {name: kind for name, kind in part_kinds(design).items() if names is None or name in names}
    phases = [name for name, kind in kinds.items() if kind == "phase"]
    groups = _grouped({name: _family(design, kind) for name, kind in kinds.items()})
    groups += [[name] for name in names or () if name.startswith(COPPER_PREFIX)]
    return Variables(_quiet(lambda deviations: flatten(build_circuit(design, deviations))), groups, phases)


def variable_keys(
    design: Design,
    values: Mapping[str, float],
    additive: Iterable[str] | Mapping[str, float] = (),
    elements: Collection[str] = (),
    parts: Collection[str] = (),
    deviations: Mapping[str, float] | None = None,
) -> Variables:
    """A design as a function of some keys, or a netlist of some parameters and `elements`, at the nominal `values`.

    Those in `additive` deviate by an amount, for which a mapping gives each one's unit. A design's physical `parts`
    are further variables, and its `deviations` hold throughout.
    """
    units = dict(additive) if isinstance(additive, Mapping) else dict.fromkeys(additive, 1.0)
    is_netlist, kinds = isinstance(design, NetlistDesign), {part: part.partition(".")[0] for part in parts}

    def read(moved: Mapping[str, float]) -> FlatCircuit:
        changed = {key: value + moved.get(key, 0.0) * units.get(key, value) for key, value in values.items()}
        own = {**(deviations or {}), **{part: moved[part] for part in parts if part in moved}}
        # A search may try values that no design file may hold, so a design's are not validated.
        board = design.replace(**changed) if is_netlist else design.model_copy(update=changed)
        return flatten(build_circuit(board, own))

    # The values of a design's parts and sources enter different elements, and so do their self-resonances.
    groups = {key: "" if key in elements else key if is_netlist else _group_of(key) for key in values}
    phases = {part for part, kind in kinds.items() if kind == "phase"}
    is_opaque = is_netlist and any(groups.values())
    return Variables(_quiet(read), _grouped(groups) + _grouped(kinds), {*units, *phases}, is_opaque)


def _group_of(key: str) -> str:
    stem = key.partition("_")[0]
    return "values" if stem in (*PASSIVES, "Vdc", "Vm") else stem if stem in ("Q", "SRF") else key
