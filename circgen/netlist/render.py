"""From a design to SPICE text, through the templates."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2

from circgen.circuit.copper_block import COPPER_PREFIX
from circgen.circuit.subcircuit import Circuit
from circgen.design.keys import WORKS_AT
from circgen.design.part_record import BYPASS, narrowest_key, part_key
from circgen.design.quantity import spice_number
from circgen.design.schema import Design, FullDesign, IdealDesign, NetlistDesign, is_board_file
from circgen.design.temperature import drift
from circgen.errors import InputError
from circgen.files import bundled_folder, one_line
from circgen.version import __version__

SUBCKT = "circulator"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(bundled_folder("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
    )
    environment.filters.update(si=spice_number, one_line=one_line)
    environment.globals.update(pi=math.pi, infinity=math.inf, version=__version__, bypass=BYPASS)
    return environment


def render_template(template: str, /, **context: object) -> str:
    """One of the bundled templates, filled in."""
    return _environment().get_template(template).render(context)


def _render(
    design: IdealDesign | FullDesign, deviations: Mapping[str, float], balanced: bool = False
) -> tuple[str, list[str]]:
    """The subcircuit, and the names of all the values in it that may deviate."""
    values = design.values()
    asked: dict[str, None] = {}

    def deviation(key: str, part: object) -> float:
        asked[f"{key}.{part}"] = None
        own, factor = deviations.get(f"{key}.{part}", 0.0), drift(values, key)
        return own if factor == 1 else (1 + own) * factor - 1

    @cache
    def record(key: str, position: str) -> Mapping[str, Any]:
        return design.part(key, position).figures if isinstance(design, FullDesign) else values

    def figures(key: str, part: object) -> Mapping[str, Any]:
        return record(own.part, str(part)) if design.model_extra and (own := part_key(key)) else values

    context: dict[str, object] = {
        "name": SUBCKT,
        "topology": design.record,
        "values": values,
        "deviation": deviation,
        "value": lambda key, part: figures(key, part)[key] * (1 + deviation(key, part)),
        "is_stated": lambda key, part: key in figures(key, part),
        "omega": lambda key: 2 * math.pi * values[WORKS_AT[key]],
    }
    if isinstance(design, FullDesign):
        filters = [] if balanced else design.filter_sections()
        context |= _part_models(design, balanced) | {"balanced": balanced, "filters": filters}
        # Port n of the junction is the pin pn, or the node jn behind a series resonator.
        context["inner"] = "j" if any(section.connection == "series" for section in filters) else "p"
    return render_template(design.record.templates[design.level], **context), list(asked)


def _part_models(design: FullDesign, balanced: bool) -> dict[str, object]:
    from circgen.parts.varactors.varactor import load_varactor

    makers = {}
    for key in [key for key in design.record.passives if not key.endswith("rf")] if balanced else design.passives():
        for positions in design.distinct_parts(key).values():
            if design.part(key, positions[0]).is_model:
                from circgen.parts.passives.makers_model import load_passive

                model = load_passive(design, narrowest_key(design.values(), key, positions[0]) or key)
                makers.update(dict.fromkeys((f"{key}_{each}" for each in positions), model))
    varactor = load_varactor(design.varactor)
    varactor.warn_outside_table(design.Vdc)
    return {
        "makers": makers,
        "maker_models": list(dict.fromkeys(each.definition for each in makers.values())),
        "varactor_is_pair": varactor.is_pair,
        "varactor_model": varactor.subckt(f"{SUBCKT}_varactor"),
    }


def balanced_subcircuit(design: FullDesign) -> str:
    """A voltage-mode design without its RF baluns and port filters: the pins are u1 l1 u2 l2 u3 l3."""
    return _render(design, {}, balanced=True)[0]


def physical_parts(design: IdealDesign | FullDesign) -> list[str]:
    """The values that can deviate by themselves, as ``KEY.PART``: ``L0.u1``, ``varactor.l2a``, ``phase.3``."""
    return _render(design, {})[1]


def _has_no_gain(design: IdealDesign | FullDesign) -> bool:
    """Whether all its controlled sources are circgen's own: those of an ideal circuit, or of a fitted C(V)."""
    if isinstance(design, IdealDesign):
        return True
    from circgen.parts.varactors.varactor import read_varactor

    has_models = any(part.is_model for part in design.parts().values())
    return not has_models and read_varactor(design.varactor).law is not None


def parts_circuit(design: IdealDesign | FullDesign, deviations: Mapping[str, float] | None = None) -> Circuit:
    """A built-in circuit as its schematic shows it: the parts are joined directly, whatever its `pcb`."""
    text, parts = _render(design, deviations or {})
    if unknown := set(deviations or ()) - set(parts):
        raise InputError(f"{design.name} has no part {min(unknown)} to deviate.")
    return Circuit(design.name, text, SUBCKT, ports=3, z0=design.Z0, fm=design.fm, has_no_gain=_has_no_gain(design))


def build_circuit(design: Design, deviations: Mapping[str, float] | None = None) -> Circuit:
    """The circuit of a design, with the copper of its `pcb`.

    `deviations` maps names from `physical_parts` to relative errors (0.02 is 2 % high), or to degrees for a phase.
    It may also name the copper's variables, such as ``copper.L``.
    """
    if isinstance(design, NetlistDesign):
        assert not deviations, "a netlist deviates element by element"
        if is_board_file(design.path):
            from circgen.layout.bare_copper import bare_circuit

            return bare_circuit(design)
        from circgen.netlist.user.building import read_user_circuit

        return read_user_circuit(design)
    if not (isinstance(design, FullDesign) and design.pcb):
        return parts_circuit(design, deviations)
    from circgen.layout.joining import with_copper

    of_parts = dict(deviations or {})
    of_copper = {name: of_parts.pop(name) for name in list(of_parts) if name.startswith(COPPER_PREFIX)}
    return with_copper(design, parts_circuit(design, of_parts), of_copper)
