"""Monte Carlo: which parts deviate, by how much, and the draw of each sample."""

import hashlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from statistics import NormalDist

from circgen.batch.axes import proper_key, value_of
from circgen.circuit.copper_block import AS_MADE, COPPER_PREFIX, UNKNOWNS
from circgen.circuit.deviations import SOURCE_KINDS, reels_of, variables_of
from circgen.circuit.devices import SOLDERED_KINDS
from circgen.circuit.distribution import Distribution
from circgen.circuit.element import Role
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.subcircuit import Circuit
from circgen.design.keys import NUMBERS, PASSIVES
from circgen.design.part_record import part_key, scopes
from circgen.design.quantity import parse_any_quantity, parse_quantity
from circgen.design.schema import Design, FullDesign, IdealDesign, NetlistDesign
from circgen.engines.preparation import flatten
from circgen.errors import InputError, quoted, suggestion
from circgen.netlist.flat_text import deviated
from circgen.netlist.render import build_circuit, physical_parts
from circgen.parts.spread import AS_SOLD, resonance_stray, value_stray
from circgen.spice.devices.copper import copper_in

DISTRIBUTIONS = {
    "uniform": "uniform within its tolerance",
    "normal": "normal, with its tolerance as 3σ, and cut off there",
}
GROUPS = ("all", "parts")
_SOLDERED = (*PASSIVES, "RB", "C0", "varactor")
_MILLIMETRES = {"um": 1e-3, "\u00b5m": 1e-3, "\u03bcm": 1e-3, "mm": 1.0, "mil": 0.0254}
_NORMAL = NormalDist()
_TAIL = _NORMAL.cdf(-3)


def draw(seed: int, sample: int, part: str, distribution: str) -> float:
    """A number that depends on nothing but the arguments. Stored batches rely on this formula.

    It is between -1 and 1, but for a netlist's own normal distribution, which has σ = 1 and is not cut off.
    """
    digest = hashlib.blake2b(f"{seed}/{sample}/{part.lower()}".encode(errors="replace"), digest_size=6).digest()
    uniform = (int.from_bytes(digest, "big") + 0.5) / 2**48
    if distribution == Distribution.GAUSS:
        return _NORMAL.inv_cdf(uniform)
    if distribution == Distribution.EXTREMES:
        return math.copysign(1.0, uniform - 0.5)
    return 2 * uniform - 1 if distribution == "uniform" else _NORMAL.inv_cdf(_TAIL + uniform * (1 - 2 * _TAIL)) / 3


@dataclass(frozen=True)
class _Tolerance:
    amount: float
    is_relative: bool
    is_as_sold: bool = False  #: each part then has its own amount


def _parse(design: Design, name: str, given: object) -> _Tolerance:
    key = name.partition(".")[0].lower()
    text = re.sub(r"^\s*(±|\+/?-)", "", given).strip() if isinstance(given, str) else None
    if key == "copper" and (not isinstance(design, NetlistDesign) or copper_in(build_circuit(design).text)):
        return _parse_copper(name.lower(), text, given)
    if text is not None and text.lower().removeprefix("as").strip(" -_") == AS_SOLD:
        if not isinstance(design, FullDesign) or key not in (*GROUPS, *map(str.lower, _SOLDERED)):
            raise InputError(f"only the soldered parts of a full design are {AS_SOLD}. Give a percentage, such as 2%.")
        return _Tolerance(1.0, True, is_as_sold=True)
    in_percent = text is not None and text.endswith("%")
    value = given if text is None else text
    if key == "phase" and not isinstance(design, NetlistDesign):
        if in_percent:
            raise InputError("a phase's tolerance is in degrees. Write it like phase=2deg.")
        tolerance, most = _Tolerance(parse_quantity(value, "°"), False), 180.0
    elif text is None or in_percent or re.fullmatch(r"[0.]+", text):
        tolerance, most = _Tolerance(parse_quantity(value), True), 1.0
    elif re.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)?", text, re.IGNORECASE):
        raise InputError(f"{quoted(text)} has no unit. Write a percentage such as 2%, or an amount such as 0.1pF.")
    elif isinstance(design, NetlistDesign):
        tolerance, most = _Tolerance(parse_any_quantity(text), False), math.inf
    elif number := next((each for known, each in NUMBERS.items() if known.lower() == key and each.unit), None):
        tolerance, most = _Tolerance(parse_quantity(text, number.unit), False), math.inf
    else:
        raise InputError(f"{quoted(text)} is no percentage. Write it like 2%.")
    if not 0 <= tolerance.amount < most:
        span = "100 %" if tolerance.is_relative else "180°" if most < math.inf else "the value itself"
        raise InputError(f"{quoted(given)} is out of range. Give at least 0, and less than {span}.")
    return tolerance


def _parse_copper(name: str, text: str | None, given: object) -> _Tolerance:
    """Etching is an amount, which the copper takes in millimetres. All else is a share."""
    if text is not None and text.lower().removeprefix("as").strip(" -_") == AS_SOLD:
        return _Tolerance(1.0, True, is_as_sold=True)
    if name == "copper":
        raise InputError(
            f"give copper={AS_SOLD}, or each by itself: copper.er=5%, copper.thickness=10%, copper.etching=25um."
        )
    written = str(given) if text is None else text
    if re.fullmatch(r"[0.]+", written):
        return _Tolerance(0.0, True)
    if name == "copper.etching":
        if not (length := re.fullmatch(rf"(\d+\.?\d*|\.\d+) ?({'|'.join(_MILLIMETRES)})", written.lower())):
            raise InputError("write it like 25um: the most that a trace is wider or narrower, in um, mm or mil.")
        amount, span = float(length[1]) * _MILLIMETRES[length[2]], "1 mm"
    elif text is None or text.endswith("%"):
        amount, span = parse_quantity(text or given), "100 %"
    else:
        raise InputError(f"{quoted(text)} is no percentage. Write it like 5%.")
    if not 0 <= amount < 1:
        raise InputError(f"{quoted(given)} is out of range. Give at least 0, and less than {span}.")
    return _Tolerance(amount, True)


def _parameter(design: NetlistDesign, circuit: Circuit, key: str) -> float | None:
    """The nominal value of a netlist's parameter or a template's variable; None if it has none of this name."""
    value = value_of(design, key)
    return value if isinstance(value, float) else circuit.parameters.get(key.lower())


@dataclass(frozen=True)
class Spread:
    """How far each part of one variant may deviate."""

    design: Design
    limits: dict[str, float]  #: relative; but degrees for a phase, and a netlist's own unit if given in it
    scales: dict[str, tuple[float, float]]  #: a netlist's parameter is ``nominal + scale·deviation``
    #: Among `limits`, each error that a reel gives to all its parts, with those parts.
    reels: dict[str, list[str]] = field(default_factory=dict)
    #: Among `scales`, each random number that the netlist itself states, with its distribution.
    stated: Mapping[str, Distribution] = field(default_factory=dict)
    #: For a part as it is sold, the most that it and its reel deviate together.
    bounds: dict[str, float] = field(default_factory=dict)

    def sample(self, seed: int, sample: int, distribution: str) -> dict[str, float]:
        """The deviations of one board. `distribution` is that of the tolerances which are not the netlist's own."""
        return {
            part: float(f"{limit * draw(seed, sample, part, self.stated.get(part, distribution)):.6g}")
            for part, limit in self.limits.items()
        }

    def of_parts(self, deviations: Mapping[str, float]) -> dict[str, float]:
        """The whole deviation of each part or element: its own, on top of its reel's."""
        whole = {
            name: value for name, value in deviations.items() if name not in self.reels and name not in self.scales
        }
        for reel, parts in self.reels.items():
            whole |= {part: (1 + whole.get(part, 0.0)) * (1 + deviations.get(reel, 0.0)) - 1 for part in parts}
        return whole | {part: min(max(whole[part], -most), most) for part, most in self.bounds.items() if part in whole}

    @cached_property
    def _flat(self) -> FlatCircuit:
        return flatten(build_circuit(self.design))

    def board(self, deviations: Mapping[str, float]) -> tuple[Design, Circuit]:
        """The design and the circuit of one sample."""
        design, parts = self.design, self.of_parts(deviations)
        if not isinstance(design, NetlistDesign):
            return design, build_circuit(design, parts)
        if parts and not self.scales:
            return design, deviated(self._flat, parts)
        values = {
            key: float(f"{nominal + scale * deviations.get(key, 0.0):.12g}")
            for key, (nominal, scale) in self.scales.items()
        }
        circuit = build_circuit(design := design.replace(**values))
        return design, deviated(flatten(circuit), parts) if parts else circuit


@dataclass(frozen=True)
class _Part:
    """Something that can deviate."""

    name: str
    answers_to: list[str]  #: the lower-case names of the tolerances that apply to it; the first that is given holds
    kind: str
    nominal: object
    reel: str  #: the same for parts that come off one reel; empty for what is not soldered


def _parts_of_design(design: IdealDesign | FullDesign) -> Iterator[_Part]:
    for part in physical_parts(design):
        key, _, position = part.partition(".")
        own = [f"{key}.{scope}".rstrip(".").lower() for scope in scopes(position.rstrip("ab"))]
        names = [part.lower(), *own, *["parts"] * (key in _SOLDERED), "all"]
        nominal, reel = value_of(design, key) if key != "phase" else None, key * (key in _SOLDERED)
        if isinstance(design, FullDesign) and design.model_extra and (of_part := part_key(key)):
            nominal = design.part(of_part.part, position).figures[key]
            reel = reel and next((name for name, each in design.distinct_parts(key).items() if position in each), key)
        yield _Part(part, names, key, nominal, reel)


def _parts_of_netlist(circuit: Circuit) -> Iterator[_Part]:
    """A soldered part answers to its kind and to ``parts``. A parasitic answers to nothing but its own name."""
    flat = flatten(circuit)
    variables = variables_of(flat)
    reels = reels_of(flat, variables)
    for name, each in variables.items():
        if each.kind == Role.COPPER:
            continue
        instances = [".".join(name.split(".")[:depth]) for depth in range(name.count("."), 0, -1)]
        if each.kind in SOLDERED_KINDS:
            is_varying = each.kind == "C" and each.nominal is None and each.elements[0].controls
            names = [*instances, *["varactor"] * bool(is_varying), each.kind.lower(), "parts", "all"]
        elif each.kind in SOURCE_KINDS:
            names = [each.kind, "all"]
        else:
            names = [*instances[:1] * (each.kind == "line"), each.kind] if each.kind else []
        yield _Part(name, [name, *names], each.kind, each.nominal, reels.get(name, ""))


def states_tolerances(design: Design) -> bool:
    """Whether it is a netlist with random values of its own, such as ``mc(1k, 0.05)``."""
    return isinstance(design, NetlistDesign) and bool(build_circuit(design).random_numbers)


class Tolerances:
    """Tolerances by name. One on a part (``L0.u1``) overrides one on its key (``L0``), then ``parts``, then ``all``.

    Those in `reels` are errors that all the parts of one reel share. The tolerance ``sold`` is each part's own, with
    its reel's and that of its self-resonance.
    """

    def __init__(self, design: Design, given: Mapping[str, object], reels: Mapping[str, object] | None = None) -> None:
        self._given: dict[str, dict[str, _Tolerance]] = {"--tolerance": {}, "--reel": {}}
        self._unused: dict[tuple[str, str], str] = {}
        self._offered: dict[str, bool] = {}  #: by name, whether a message lists it
        for option, stated in zip(self._given, (given, reels or {}), strict=True):
            for name, value in stated.items():
                if isinstance(design, FullDesign) and (own := part_key(name)) and own.position:
                    name = f"{own.general}.{own.position}"
                self._unused[option, name.strip().lower()] = name.strip()
                try:
                    self._given[option][name.strip().lower()] = _parse(design, name.strip(), value)
                except InputError as error:
                    raise InputError(f"{option} {name[:60]}: {error}") from None
        self._spelling = dict(self._unused)

    def _applying(self, option: str, names: Sequence[str]) -> _Tolerance | None:
        for name in names:
            self._unused.pop((option, name), None)
        found = next((self._given[option][name] for name in names if name in self._given[option]), None)
        return found if found and found.amount else None

    def _parameters(self, design: NetlistDesign, circuit: Circuit) -> Spread:
        limits, scales = {}, {}
        self._offered |= dict.fromkeys(circuit.parameters, True)
        for name in self._given["--tolerance"]:
            key = proper_key(design, self._spelling["--tolerance", name])
            if name in GROUPS or (nominal := _parameter(design, circuit, key)) is None:
                continue
            tolerance = self._applying("--tolerance", [name]) or _Tolerance(0.0, True)
            if tolerance.amount and tolerance.is_relative and not nominal:
                raise InputError(f"--tolerance {key}: a percentage of 0 is nothing. Give an amount, such as 2deg.")
            limits[key], scales[key] = tolerance.amount, (nominal, nominal if tolerance.is_relative else 1.0)
        for name, distribution in circuit.random_numbers.items():
            if distribution is Distribution.UNKNOWN:
                raise InputError(
                    f"{design.path}: circgen cannot draw {name}: of PSpice's DEV and LOT, it knows only the plain "
                    "uniform ones. Write the value as gauss(nominal, tolerance, sigmas), or with unif()."
                )
        drawn = {name: each for name, each in circuit.random_numbers.items() if value_of(design, name) is None}
        limits, scales = limits | dict.fromkeys(drawn, 1.0), scales | dict.fromkeys(drawn, (0.0, 1.0))
        return Spread(design, limits, scales, stated=drawn)

    def spread(self, design: Design) -> Spread:
        """The limits of every part that deviates. A netlist's parameter comes before an element of its name."""
        spread = Spread(design, {}, {})
        if isinstance(design, NetlistDesign):
            circuit = build_circuit(design)
            spread, parts = self._parameters(design, circuit), _parts_of_netlist(circuit)
        else:
            parts = _parts_of_design(design)
        parameters = {key.lower() for key in spread.scales}
        for key in [key for key, limit in spread.limits.items() if not limit]:
            del spread.limits[key], spread.scales[key]
        sold: list[_Part] = []
        for part in parts:
            self._offered[part.name] = isinstance(design, NetlistDesign) and bool(part.kind)
            self._offered |= {part.kind: True} if part.kind else {}
            own = self._applying("--tolerance", [name for name in part.answers_to if name not in parameters])
            if own and not own.is_as_sold:
                spread.limits[part.name] = _limit(design, part, own)
            reel = part.reel.lower() if isinstance(design, NetlistDesign) else part.reel.lower().replace("_", ".")
            wider = [name for name in part.answers_to if name != part.name.lower()]
            # A side's name is a reel's only if that side has a part of its own.
            names = [reel, *(name for name in wider if isinstance(design, NetlistDesign) or "." not in name)]
            if part.reel and (common := self._applying("--reel", names)):
                if common.is_as_sold:
                    raise InputError(
                        f"--reel: {AS_SOLD} has its reels already. Give it as --tolerance parts={AS_SOLD}."
                    )
                spread.limits[f"{part.reel}.reel"] = _limit(design, part, common)
                spread.reels.setdefault(f"{part.reel}.reel", []).append(part.name)
            if own and own.is_as_sold and part.reel:
                sold.append(part)
        self._add_copper(spread)
        for part in sold:
            _add_as_sold(spread, part)
        return spread

    def _add_copper(self, spread: Spread) -> None:
        """The copper is no part: it answers to its own names, and to ``copper`` and ``all`` as it is sold."""
        given = self._given["--tolerance"]
        groups = ["copper", *["all"] * ("all" in given and given["all"].is_as_sold)]
        if not any(name.partition(".")[0] in groups for name in given):
            return
        if (copper := copper_in(build_circuit(spread.design).text)) is None:
            return
        for name in copper.variables:
            self._offered[name] = True
            own = self._applying("--tolerance", [name.lower(), *groups * (name in AS_MADE)])
            if own and (limit := (AS_MADE | UNKNOWNS).get(name) if own.is_as_sold else own.amount):
                spread.limits[name] = limit
        limits = {name: limit for name, limit in spread.limits.items() if name in copper.variables}
        for sides in product((1, -1), repeat=len(limits)):  # it refuses what its model does not reach
            copper.deviated({name: side * limit for (name, limit), side in zip(limits.items(), sides, strict=True)})

    def require_used(self) -> None:
        """Refuse a name that no variant so far has had a part for."""
        for (option, _), name in self._unused.items():
            listed = [key for key, is_listed in self._offered.items() if is_listed]
            what = "reel of soldered parts" if option == "--reel" else "part or parameter"
            if name.lower().partition(".")[0] == "copper" and not any(key.startswith(COPPER_PREFIX) for key in listed):
                raise InputError(f"{option} {name[:60]}: this circuit has no copper. Give it some with --set pcb=fr4.")
            if not listed:
                raise InputError(
                    f"{option} {name[:60]}: this circuit has no {what} that can deviate. Controlled sources and ports "
                    "stay exact: put a value into a .param, and give that a tolerance."
                )
            raise InputError(
                f"{option} {name[:60]}: no {what} has this name.{suggestion(name, {*self._offered, *GROUPS} - {name})} "
                f"These can deviate: {', '.join(listed[:30])}{', ...' * (len(listed) > 30)}."
            )


def _add_as_sold(spread: Spread, part: _Part) -> None:
    """The part's value and its self-resonance, each with its reel. A limit that was given by name stays."""
    design, position = spread.design, part.name.partition(".")[2]
    assert isinstance(design, FullDesign)
    strays = {"": value_stray(design, part.kind, position)}
    if design.part(part.kind, position).srf and f"SRF_{part.name}" not in spread.limits:
        strays["SRF_"] = resonance_stray(design, part.kind, position)
    for prefix, stray in strays.items():
        name, reel = prefix + part.name, f"{prefix}{part.reel}.reel"
        if stray.whole:
            spread.limits[name] = stray.own
        if stray.whole and name not in spread.reels.get(reel, ()):
            spread.limits[reel], spread.bounds[name] = stray.reel, stray.whole
            spread.reels.setdefault(reel, []).append(name)


def _limit(design: Design, part: _Part, tolerance: _Tolerance) -> float:
    if part.kind == "phase":  # an error of x in a phasor is x in its amplitude, or x radians
        return math.degrees(tolerance.amount) if tolerance.is_relative else tolerance.amount
    limit = tolerance.amount
    if not tolerance.is_relative:
        if not isinstance(part.nominal, float) or limit >= part.nominal:
            raise InputError(f"{part.name}: a tolerance must be less than the part's value. Give a percentage.")
        limit /= part.nominal
    if part.kind == "coupling" and isinstance(part.nominal, float) and abs(part.nominal) * (1 + limit) > 1:
        raise InputError(f"--tolerance: the coupling {part.name} would pass 1. Give it a smaller tolerance, or none.")
    if isinstance(design, IdealDesign) and part.kind == "depth" and design.depth * (1 + limit) >= 1:
        raise InputError(f"--tolerance: a depth of {design.depth:g} would reach 1. Give depth a smaller tolerance.")
    return limit
