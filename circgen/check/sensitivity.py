"""Which parts matter, and which tolerance each needs, from the derivatives of S."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from circgen.arrays import Complex, Real
from circgen.check.tolerancing.boards import remembering
from circgen.check.tolerancing.first_order import POINTS, FirstOrder
from circgen.check.tolerancing.grading import find_tolerances, tolerance_text
from circgen.circuit.copper_block import AS_MADE, UNKNOWNS
from circgen.circuit.flat import FlatCircuit
from circgen.design.design_files import DesignLike, load_design
from circgen.design.frequencies import Band, parse_band
from circgen.design.schema import Design, NetlistDesign, centre_frequency
from circgen.design.stated_targets import targets_for
from circgen.design.targets import Targets
from circgen.display import Displayed
from circgen.engines import pss
from circgen.engines.variables import part_kinds, variable_elements, variable_keys, variable_parts
from circgen.errors import CircgenError, InputError, UnsupportedError, warn
from circgen.measure.figures import IL, IX, RL
from circgen.measure.yields import Yield
from circgen.netlist.render import build_circuit

MAX_PARTS, MAX_PARAMETERS = 3000, 100
#: What tolerances keep where neither an option nor the design says: the most insertion loss in dB, and the yield.
_USUAL_IL_DB, _USUAL_YIELD = 3.0, 0.95


@dataclass(frozen=True)
class Influence:
    """What one kind of part does, if each such part is off by 1 % (a phase: by 1°), in a random direction."""

    name: str  #: a design's key, or one element of a netlist
    count: int  #: of such parts
    is_phase: bool
    isolation: float  #: the rms change of the isolated wave, at the worst port and frequency; 20 dB is a wave of 0.1
    reflection: float  #: the same of the reflected wave
    il_db: float  #: the rms change of the insertion loss
    tolerance: float  #: that it needs: a share of its value, or degrees for a phase

    @property
    def tolerance_text(self) -> str:
        """Such as ``2 %`` or ``0.5°``."""
        return tolerance_text(self.tolerance, self.is_phase)


@dataclass(frozen=True)
class ParameterInfluence:
    """What one ``.param`` does, if it is 1 % higher. One that is 0 has no such share, and is 0.01 higher."""

    name: str
    value: float
    isolation: float  #: the change of the isolated wave, at the worst port and frequency
    reflection: float  #: the same of the reflected wave
    il_db: float  #: the change of the insertion loss, of either sign
    slopes: Complex = field(repr=False, compare=False)  #: dS per 100 such steps; shape (frequency, out, in)


@dataclass(frozen=True)
class CopperInfluence:
    """What one variable of the board's copper does, if it is off by as much as it is assumed to be."""

    name: str  #: such as ``copper.er``
    deviation: float  #: a share of its value; for ``copper.etching``, millimetres
    isolation: float  #: the change of the isolated wave, at the worst port and frequency
    reflection: float  #: the same of the reflected wave
    il_db: float  #: the change of the insertion loss, of either sign

    def __str__(self) -> str:
        amount = f"{1e3 * self.deviation:g} um" if self.name == "copper.etching" else f"{100 * self.deviation:g} %"
        return f"{self.name} by {amount}: {self.isolation:.3f}, {self.reflection:.3f} and {self.il_db:.2f} dB"


@dataclass(frozen=True, repr=False)
class Sensitivities(Displayed):
    """The derivatives of S with respect to every part, and what follows from them."""

    name: str
    frequencies: Real  #: hertz
    s: Complex  #: shape (frequency, port out, port in)
    parts: list[str]  #: such as ``L0.u1``, or a netlist's elements
    slopes: Complex  #: dS per unit of relative change (per degree for a phase); shape (frequency, out, in, parts)
    ranking: list[Influence]  #: the most important first
    limits_db: dict[str, float]  #: the ``il``, ``rl`` and ``ix`` that the tolerances keep: the targets, unless `missed`
    #: The share of boards that keep `limits_db` with those tolerances: the lower of an estimate and of `boards`.
    expected_yield: float
    boards: Yield  #: of boards with those tolerances that were solved in full
    targets: Targets  #: as they were asked
    missed: list[str]  #: those of ``il``, ``rl`` and ``ix`` whose target even exact parts miss
    criterion: str  #: exactly what the tolerances achieve, and what they do not
    parameters: list[ParameterInfluence] = field(default_factory=list)  #: of a netlist, the most important first
    copper: list[CopperInfluence] = field(default_factory=list)  #: of a design with `pcb`, the most important first

    def __repr__(self) -> str:
        return f"<Sensitivities of {self.name}: {', '.join(each.name for each in self.ranking[:3])} matter most>"

    @property
    def tolerances(self) -> dict[str, float]:
        """By name, the tolerance that each kind of part needs: a share of its value, or degrees for a phase."""
        return {each.name: each.tolerance for each in self.ranking}


def with_usual_limits(targets: Targets) -> Targets:
    """The targets that tolerances have to keep."""
    il_db = _USUAL_IL_DB if "il" in targets.defaults else targets.il_db
    return replace(targets, il_db=il_db, min_yield=targets.min_yield or _USUAL_YIELD)


def tolerance_targets(design: Design, band: Band | None = None, **given: float | None) -> Targets:
    """`band` and what is `given` of ``il``, ``ix``, ``rl`` and ``yield``; then the design's; then the usual ones.

    The numbers are taken as they are, and so may lie outside the ranges of `circgen check`.
    """
    values = {name: float(value) for name, value in given.items() if value is not None}
    replaced = [f"target_{name}" for name in (*values, *["band"] * (band is not None))]
    rest = design.replace(**{key: None for key in replaced if key in design.stated_targets()})
    fields: dict[str, Any] = {"min_yield" if name == "yield" else f"{name}_db": each for name, each in values.items()}
    if band is None:
        centre_frequency(design)
        return replace(with_usual_limits(targets_for(rest)), **fields)
    low, high = parse_band(band, design.frf)
    frf = design.frf if design.frf and low <= design.frf <= high else (low + high) / 2
    fields |= {"bandwidth_hz": high - low, "offset_hz": (low + high) / 2 - frf}
    return replace(with_usual_limits(targets_for(rest, frf)), **fields)


def _members(design: Design) -> dict[str, list[str]]:
    """The parts that share a tolerance: those of one key of a design, and each by itself in a netlist."""
    if len(kinds := part_kinds(design)) > MAX_PARTS:
        raise InputError(f"{design.name} has {len(kinds)} parts, more than the limit of {MAX_PARTS}. Simplify it.")
    if not kinds:
        raise InputError(f"{design.name} has no R, L, C, varactor or source, so nothing in it can deviate.")
    members: dict[str, list[str]] = {}
    for part, kind in kinds.items():
        members.setdefault(part if isinstance(design, NetlistDesign) else kind, []).append(part)
    return members


def _influence(name: str, s: Complex, slopes: Complex, is_phase: bool, tolerance: float) -> Influence:
    moves = slopes * (1.0 if is_phase else 0.01)
    decibels = 20 / math.log(10) * (moves / np.where(s == 0, np.inf, s)[..., None]).real
    isolation, reflection, il_db = (
        float(np.linalg.norm(each, axis=-1)[:, figure.entries(s.shape[1])].max(initial=0.0))
        for each, figure in ((moves, IX), (moves, RL), (decibels, IL))
    )
    return Influence(name, slopes.shape[-1], is_phase, isolation, reflection, il_db, tolerance)


def _parameter_slopes(design: Design, values: dict[str, float], hertz: Real) -> dict[str, Complex]:
    """Of all `values` at once; or, if one of them has no derivative, of the others."""
    try:
        variables = variable_keys(design, values, [name for name, value in values.items() if not value])
        found = pss.wave_slopes(variables, hertz)
    except CircgenError as error:
        if len(names := list(values)) == 1:
            warn(f"the parameter {names[0]} is not ranked: {error.cause}")
            return {}
        first, second = ({name: values[name] for name in names[n::2]} for n in (0, 1))
        return _parameter_slopes(design, first, hertz) | _parameter_slopes(design, second, hertz)
    return {name: found.slopes[:, 0, :, :, place] for place, name in enumerate(found.names)}


def _parameters(design: Design, hertz: Real, s: Complex) -> list[ParameterInfluence]:
    values = dict(build_circuit(design).parameters) if isinstance(design, NetlistDesign) else {}
    if len(values) > MAX_PARAMETERS:
        warn(f"{design.name} has {len(values)} parameters, and only the first {MAX_PARAMETERS} by name are ranked.")
    values, ranked = dict(sorted(values.items())[:MAX_PARAMETERS]), []
    for name, slopes in _parameter_slopes(design, values, hertz).items() if values else ():
        own = _influence(name, s, slopes[..., None], False, 0.0)
        if not values[name] and np.abs(slopes).max() > 100:  # as in farads, where 0.01 is no small step
            warn(f"the parameter {name} is 0, and is not ranked. Give it a small value with --set.")
            continue
        ranked.append(ParameterInfluence(name, values[name], own.isolation, own.reflection, own.il_db, slopes))
    return sorted(ranked, key=lambda each: -round(max(each.isolation, each.reflection), 9))


def _copper(flat: FlatCircuit, hertz: Real, s: Complex) -> list[CopperInfluence]:
    assumed = {name: x for name, x in (AS_MADE | UNKNOWNS).items() if flat.copper and name in flat.copper.variables}
    if not assumed:
        return []
    found, ranked = pss.wave_slopes(variable_elements(flat, assumed), hertz, tolerance=1e-3), []
    for place, name in enumerate(found.names):
        own = _influence(name, s, 100 * assumed[name] * found.slopes[:, 0, :, :, place, None], False, 0.0)
        ranked.append(CopperInfluence(name, assumed[name], own.isolation, own.reflection, own.il_db))
    return sorted(ranked, key=lambda each: -max(each.isolation, each.reflection))


def _copper_text(copper: list[CopperInfluence]) -> str:
    if not copper:
        return ""
    return (
        "Those boards all have the same copper. If that is off, it moves the isolated wave, the reflected wave and IL "
        f"too: {'; '.join(map(str, copper))}. For the yield with it, give `circgen check` --tolerance copper=sold."
    )


def sensitivities_for(design: Design, targets: Targets) -> Sensitivities:
    """As `sensitivities`, for targets that state a yield."""
    members, variables = _members(design), variable_parts(design)
    try:
        circuit = FirstOrder.of(variables if isinstance(design, NetlistDesign) else remembering(variables), targets)
    except (UnsupportedError, pss.TooSharpError) as error:
        advice = "So it has no derivatives; `circgen sweep --monte-carlo` ranks its parts."
        raise type(error)(error.cause, advice=advice) from None
    found, places = find_tolerances(circuit, members), {name: n for n, name in enumerate(variables.names)}
    ranking = []
    for name, parts in members.items():
        slopes = circuit.slopes[..., [places[each] for each in parts]]
        ranking.append(_influence(name, circuit.s, slopes, parts[0] in variables.additive, found.by_kind[name]))
    ranking.sort(key=lambda each: -max(each.isolation, each.reflection))
    copper = _copper(variables.read({}), targets.across(POINTS), circuit.s)
    return Sensitivities(
        design.name,
        targets.across(POINTS),
        circuit.s,
        variables.names,
        circuit.slopes,
        ranking,
        circuit.limits.limits_db,
        found.expected_yield,
        found.boards,
        targets,
        circuit.limits.missed,
        " ".join(filter(None, [found.promise(), targets.origin, _copper_text(copper)])),
        _parameters(design, targets.across(POINTS), circuit.s),
        copper,
    )


def sensitivities(
    design: DesignLike,
    band: str | float | Sequence[float | str] | None = None,
    *,
    il: float | None = None,
    ix: float | None = None,
    rl: float | None = None,
    min_yield: float | None = None,
) -> Sensitivities:
    """Rank the parts by their effect on S, and find the tolerance that each needs.

    What is not given is the design's own target, if its file states one.

    Parameters
    ----------
    design
        What `load_design` returns or takes; a netlist's parts are its R, L, C, varactors and sources.
    band
        Its two ends, as ``"902MHz:928MHz"`` or a pair in hertz, or its width around frf. By default 1.5 % of frf.
    il, ix, rl
        In decibels, the limits that a board must keep across the band and at every port. By default 3, 20 and 20.
        No tolerance can keep a limit that exact parts miss: see `Sensitivities.missed` and `Sensitivities.limits_db`.
    min_yield
        The share of boards that must keep them; by default 0.95.

    Returns
    -------
    Sensitivities
        The derivatives at five frequencies, the ranking and the tolerances; and the effect of a netlist's parameters.
    """
    design = load_design(design)
    if min_yield is not None and not 0 < min_yield <= 1:
        raise InputError(f"yield: {min_yield:g} is no share. Give more than 0 and at most 1, as in 0.95.")
    return sensitivities_for(design, tolerance_targets(design, band, il=il, ix=ix, rl=rl, **{"yield": min_yield}))
