"""What a design is: frozen, validated values, in SI units and the paper's symbols."""

import html
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator, model_validator

from circgen.design.generator_noise import GENERATOR_KEYS
from circgen.design.keys import FILTER_KEYS, NUMBERS, PASSIVES, WORKS_AT
from circgen.design.part_record import (
    Part,
    at_position,
    layered,
    narrowest_key,
    number_of,
    part_at,
    part_key,
    scopes,
    sold_part,
)
from circgen.design.target_keys import TARGET_KEYS, checked_target
from circgen.design.temperature import BOARD_RANGE_C, drift
from circgen.design.topologies import Connection, Topology, find_topology
from circgen.errors import InputError, quoted, suggestion

FORMAT = 1
BOARD_SUFFIX = ".kicad_pcb"


def is_board_file(name: object) -> bool:
    """Whether the name is that of a KiCad board."""
    return str(name).strip().lower().endswith(BOARD_SUFFIX)


class FilterSection(NamedTuple):
    """One resonator of a port filter: the keys of its two parts, and how it is connected."""

    inductor: str
    capacitor: str
    connection: Connection  #: a series resonator in the line, or a parallel one to ground


class _Values(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    _NOT_KEYS: ClassVar[tuple[str, ...]] = ("name", "path", "parameters", "z0_stated")

    name: str

    @field_validator("*", mode="before")
    @classmethod
    def _parse(cls, value: object, info: ValidationInfo) -> object:
        key = info.field_name or ""
        is_optional = cls.model_fields[key].default is None
        if value is None or (is_optional and isinstance(value, str) and value.strip().lower() == "none"):
            return None
        if key in TARGET_KEYS:
            return checked_target(key, str(value).strip())
        if key in GENERATOR_KEYS:
            return GENERATOR_KEYS[key](value)
        if key in NUMBERS:
            return NUMBERS[key].parse(value)
        if key == "pcb":
            if not isinstance(value, str | Path) or not str(value).strip():
                raise InputError(f'{quoted(value)} names no board. Write "fr4", or the name of a {BOARD_SUFFIX} file.')
            return str(value).strip() if is_board_file(value) else str(value).strip().lower()
        if key == "ports":
            return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        if key in ("topology", "level", "dialect") and isinstance(value, str):
            value = re.sub(r"[\s_–-]+", "-", value.strip().lower())
        return find_topology(value, cls.model_fields["level"].default).name if key == "topology" else value

    @classmethod
    def known_keys(cls) -> list[str]:
        """The keys that a file or ``--set`` may give."""
        return [key for key in cls.model_fields if key not in cls._NOT_KEYS]

    @classmethod
    def build(cls, values: Mapping[str, object]) -> Self:
        """Validate `values`, turning the first fault into one message that names its key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            faults = sorted(error.errors(), key=lambda fault: fault["type"] == "missing")
            fault, key = faults[0], str(faults[0]["loc"][0]) if faults[0]["loc"] else ""
            if fault["type"] == "missing":
                raise InputError(_missing([str(each["loc"][0]) for each in faults])) from None
            reason = fault.get("ctx", {}).get("error") or f"{quoted(fault['input'])} cannot be used. {fault['msg']}."
            raise InputError(f"{key}: {reason}" if key else str(reason)) from None

    def values(self) -> dict[str, Any]:
        """The keys that are set, with their values, apart from the targets."""
        keys = [key for key in self.known_keys() if key not in TARGET_KEYS]
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}

    def value_of(self, key: str) -> Any:
        """The value that holds for a key in its proper spelling. ``Lrf_u`` falls back on ``Lrf``."""
        return getattr(self, key)

    def meaning_of(self, key: str) -> str:
        """What a key in its proper spelling means, if there is anything to say."""
        return NUMBERS[key].meaning if key in NUMBERS and key in self.known_keys() else ""

    def stated_targets(self) -> dict[str, str]:
        """The ``target_`` keys that are set. They say what the design is for, and do not change its circuit."""
        return {key: text for key in TARGET_KEYS if (text := getattr(self, key, None)) is not None}

    def replace(self, **changes: object) -> Self:
        """A copy with some keys changed. Keys may be in any letter case, and values may carry units."""
        return self.build(layered(dict(self), canonical_keys(changes, type(self))))

    def shown_values(self, digits: int = 12) -> dict[str, str]:
        """Every key that is set, as text with its unit. Paths are cut to their names."""
        return {key: _shown(key, value, digits) for key, value in self.values().items()}

    def __repr__(self) -> str:
        shown = self.shown_values(6)
        first = [f"{key}={shown[key]}" for key in ("netlist", "topology", "frf", "fm", "varactor") if key in shown]
        return f"<{type(self).__name__} {', '.join([self.name, *first])}>"

    def __str__(self) -> str:
        return f"{self.name}: {', '.join(f'{key}={text}' for key, text in self.shown_values(6).items())}"

    def _repr_html_(self) -> str:
        rows = [(key, text, self.meaning_of(key)) for key, text in self.shown_values(6).items()]
        cells = ["".join(f'<td style="text-align:left">{html.escape(cell)}</td>' for cell in row) for row in rows]
        body = "".join(f"<tr>{row}</tr>" for row in cells)
        return f"<table><caption>{html.escape(self.name)}</caption>{body}</table>"


def _shown(key: str, value: float | str, digits: int) -> str:
    if isinstance(value, str):
        file, mark, part = value.partition("#")
        return f"{Path(file).name}{mark}{part}" if Path(file).is_absolute() else value
    return number.text(value, digits) if (number := number_of(key)) else f"{value:.{digits}g}"


class _BuiltIn(_Values):
    topology: str
    target_band: str | None = None
    target_il: str | None = None
    target_ix: str | None = None
    target_rl: str | None = None
    target_power: str | None = None
    target_leakage: str | None = None
    target_sidebands: str | None = None
    target_yield: str | None = None
    target_tolerance: str | None = None
    target_temperature: str | None = None
    target_oscillation_margin: str | None = None
    target_combined: str | None = None
    target_power_margin: str | None = None
    target_vswr: str | None = None
    target_receiver_nf: str | None = None
    target_mask: str | None = None
    target_antenna_filter: str | None = None

    @property
    def record(self) -> Topology:
        """How this design's topology is wired, and what circgen can do with it."""
        return find_topology(self.topology, type(self).model_fields["level"].default)


class IdealDesign(_BuiltIn):
    """Lumped tanks with sinusoidally modulated capacitors: the paper's Figs. 1, 4(b) and 15(b)."""

    level: Literal["ideal"] = "ideal"
    frf: float
    fm: float
    Z0: float = 50.0
    L0: float
    C0: float
    depth: float
    Q0: float
    noise_floor: str | None = None
    phase_noise: str | None = None
    generator_noise: str | None = None


class FullDesign(_BuiltIn):
    """Varactors, baluns and bias: the paper's Figs. 1(a), 4(a) and 15(a).

    An inductor or a capacitor is its value, or the ``FILE[#NAME]`` of a maker's model. Beside the fields, it has
    the keys of the parts' records that it was given, such as ``Lrf_u`` or ``package_L0``. `part` gives each record.
    """

    model_config = ConfigDict(extra="allow")

    level: Literal["full"] = "full"
    frf: float
    fm: float
    Z0: float = 50.0
    L0: float | str
    Q_L0: float | None = None
    varactor: str
    Vdc: float
    Vm: float
    Lrf: float | str | None = None
    Q_Lrf: float | None = None
    Crf: float | str | None = None
    Q_Crf: float | None = None
    Lm: float | str
    Q_Lm: float | None = None
    Cm: float | str
    Q_Cm: float | None = None
    Ld: float | str
    Q_Ld: float | None = None
    Q_Ld_rf: float | None = None
    RB: float
    CB: float | str
    Q_CB: float | None = None
    Lf: float | str | None = None
    Q_Lf: float | None = None
    Cf: float | str | None = None
    Q_Cf: float | None = None
    Lf2: float | str | None = None
    Q_Lf2: float | None = None
    Cf2: float | str | None = None
    Q_Cf2: float | None = None
    Cpad: float | None = None
    catalogue: str | None = None
    pcb: str | None = None  #: a bundled stack-up, or a ``.kicad_pcb`` file. Its copper takes the place of `Cpad`.
    SRF_L0: float | None = None
    SRF_Lrf: float | None = None
    SRF_Crf: float | None = None
    SRF_Lm: float | None = None
    SRF_Cm: float | None = None
    SRF_Ld: float | None = None
    SRF_CB: float | None = None
    SRF_Lf: float | None = None
    SRF_Cf: float | None = None
    SRF_Lf2: float | None = None
    SRF_Cf2: float | None = None
    temperature: float | None = None
    TC_L: float | None = None
    TC_C: float | None = None
    TC_R: float | None = None
    TC_varactor: float | None = None
    TC_loss: float | None = None
    noise_floor: str | None = None
    phase_noise: str | None = None
    generator_noise: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _parse_part_keys(cls, given: Mapping[str, object]) -> dict[str, object]:
        fields = cls.model_fields
        values = {key: value for key, value in given.items() if key in fields}
        for key, value in canonical_keys({key: given[key] for key in sorted(given.keys() - fields)}, cls).items():
            if (own := part_key(key)) and str(value).strip().lower() != "none":
                try:
                    values[key] = own.parse(value)
                except InputError as error:
                    raise InputError(f"{key}: {error}") from None
        file = values.get("catalogue")
        catalogue = {"catalogue": None if str(file).strip().lower() == "none" else str(file)}
        for own in filter(None, map(part_key, [key for key in values if key.startswith("part_")])):
            sold = sold_part(values | catalogue, own.name)
            values[own.name] = sold.name
            if str(values.get(name := at_position(own.part, own.position))).strip().lower() == "none":
                values[name] = sold.value
        if str(values.get("pcb")).strip().lower() != "none":
            values.pop("Cpad", None)
        return values

    def values(self) -> dict[str, Any]:
        """The keys that are set, with their values, apart from the targets. A part's further keys follow its value."""
        values = super().values()
        if not self.model_extra:
            return values
        order = {key: rank for rank, key in enumerate(self.known_keys())}

        def rank(key: str) -> tuple[int, bool, str]:
            if key in order or not (own := part_key(key)):
                return order[key], False, key
            return order.get(own.general, order[own.part]), True, key

        values |= {key: value for key, value in self.model_extra.items() if value is not None}
        return {key: values[key] for key in sorted(values, key=rank)}

    def value_of(self, key: str) -> Any:
        """The value that holds for a key in its proper spelling. ``Lrf_u`` falls back on ``Lrf``."""
        if not (own := part_key(key)):
            return getattr(self, key)
        values = self._stated()
        return values.get(narrowest_key(values, own.general, own.position) or "")

    def meaning_of(self, key: str) -> str:
        """What a key in its proper spelling means, if there is anything to say."""
        if key == "catalogue":
            return "a CSV file of your own sold parts"
        if key == "pcb":
            return f"the copper: a bundled stack-up, or FILE{BOARD_SUFFIX}"
        return own.meaning if (own := part_key(key)) else super().meaning_of(key)

    def _stated(self) -> dict[str, Any]:
        return vars(self) | (self.model_extra or {})

    def positions(self, key: str) -> list[str]:
        """Where the parts of this key are, as the netlist names them: ``u1`` is port 1's, on the upper side."""
        ports, record = ["1", "2", "3"], self.record
        if key == "RB":
            sections = self.filter_sections()
            returns = [f"j{n}" for n in ports] * bool(sections and sections[0].connection == "series")
            return [*ports, *returns, *(f"star{side}" for side in record.sides if not record.has_parallel_tanks)]
        if key == "CB" or any(key in keys for keys in FILTER_KEYS):
            return ports
        return [""] if key == "varactor" else [side + n for side in record.sides for n in ports]

    def part(self, key: str, position: str = "") -> Part:
        """The record of the part at one position; with none, what the keys without a position say."""
        return part_at(self._stated(), key, position if key != "varactor" else "")

    def distinct_parts(self, key: str) -> dict[str, list[str]]:
        """The positions of each distinct part of this key, under a name: ``Lrf``, or ``Lrf_u`` and ``Lrf_l``."""
        positions = self.positions(key)
        if not self.model_extra:
            return {key: positions}
        alike: dict[Part, list[str]] = {}
        for position in positions:
            alike.setdefault(self.part(key, position), []).append(position)

        def name(part: Part, own: list[str]) -> str:
            for scope in reversed(scopes(own[0])):
                if own == [each for each in positions if scope in scopes(each)]:
                    return at_position(key, scope)
            return next((at_position(key, s) for s in reversed(scopes(own[0])) if self.part(key, s) == part), key)

        return {name(part, own): own for part, own in alike.items()}

    def parts(self) -> dict[str, Part]:
        """Each distinct inductor and capacitor, under its name in `distinct_parts`."""
        return {
            name: self.part(key, own[0]) for key in self.passives() for name, own in self.distinct_parts(key).items()
        }

    def filter_sections(self) -> list[FilterSection]:
        """The resonators of each port's filter, from the junction outward; none if the design has no filter."""
        given = [n for n, keys in enumerate(FILTER_KEYS, 1) if any(getattr(self, key) is not None for key in keys)]
        count, offered = max(given, default=0), self.record.filters
        if count > len(offered):
            keys = " and ".join(FILTER_KEYS[count - 1])
            raise InputError(f"the topology {self.topology} has no filter section for {keys}. Remove them.")
        return [FilterSection(*FILTER_KEYS[n], offered[n]) for n in range(count)]

    def passives(self) -> list[str]:
        """The keys of the inductors and capacitors that this design has, its filters' included."""
        return [*self.record.passives, *(key for section in self.filter_sections() for key in section[:2])]

    def drift(self, key: str) -> float:
        """The value of `key` at this design's temperature, over its value at 27 °C."""
        return 1.0 if self.temperature is None else drift(self.values(), key)

    def unused_keys(self) -> list[str]:
        """The keys that are set, and that belong to a part which this design does not have."""
        absent = set(PASSIVES) - set(self.passives())
        return [key for key in self.values() if absent.intersection(key.split("_"))]

    def past_resonance(self) -> list[str]:
        """The names of the parts whose stated self-resonance is not above the frequency at which they work."""
        return [
            name
            for name, part in self.parts().items()
            # A DC block needs only a low impedance, which it has on either side.
            if part.srf and part.key != "CB" and part.srf <= getattr(self, WORKS_AT[part.key])
        ]

    def _filter_advice(self, missing: list[str]) -> str:
        """How to have no filter, or a shorter one, where a part of the filter is missing."""
        parts = [key for section in self.filter_sections() for key in section[:2]]
        gaps = [n for n, key in enumerate(parts) if key in missing]
        if not gaps:
            return ""
        rest = [key for key in parts[gaps[0] // 2 * 2 :] if key not in missing]
        return f" Or remove {' and '.join(rest)}: a filter section needs both its parts, and any section before it."

    @model_validator(mode="after")
    def _complete(self) -> Self:
        missing = [key for key in self.passives() if getattr(self, key) is None]
        parts = self.parts()
        missing += dict.fromkeys(f"Q_{p.key}" for p in parts.values() if p.key[0] == "L" and not (p.q or p.is_model))
        if missing:
            raise InputError(_missing(missing) + self._filter_advice(missing))
        if self.temperature is not None and not BOARD_RANGE_C[0] <= self.temperature <= BOARD_RANGE_C[1]:
            raise InputError(
                "temperature: {:g} °C is out of range for its parts' coefficients. Give {:g} to {:g} °C, or use a "
                "netlist.".format(self.temperature, *BOARD_RANGE_C)
            )
        for name, part in parts.items():
            if part.q and part.q_rf:
                least, most = sorted((part.q * self.fm / self.frf, part.q * self.frf / self.fm))
                if not least < part.q_rf < most:
                    raise InputError(
                        f"Q_Ld_rf{name.removeprefix('Ld')}: a choke whose Q is {part.q:g} at fm cannot have a Q of "
                        f"{part.q_rf:g} at frf. Give more than {least:.4g} and less than {most:.4g}."
                    )
        for own in filter(None, map(part_key, self.model_extra or ())):
            if own.part not in PASSIVES or own.part in self.passives():
                self._check_position(own.name, own.part, own.position)
        return self

    def _check_position(self, name: str, key: str, position: str) -> None:
        offered = dict.fromkeys(scope for each in self.positions(key) for scope in reversed(scopes(each)))
        if position not in offered:
            raise InputError(
                f"{name}: this design has no {key} at {position}. Its positions are {', '.join(filter(None, offered))}."
            )
        for each in self.positions(key):
            _ = self.part(key, each).relative_tolerance


class NetlistDesign(_Values):
    """A user's own netlist or Jinja template, or a board's bare copper.

    `parameters` set its ``.param`` values or its variables.
    """

    path: Path
    frf: float | None = None
    fm: float | None = None
    Z0: float = 50.0
    z0_stated: bool = False  #: whether Z0 was given, and is not merely the default
    ports: str | None = None  #: nodes or resistors, in order, with commas between them
    dialect: Literal["ngspice", "ltspice", "pspice", "xyce"] | None = None
    parameters: dict[str, float | str] = {}
    temperature: float | None = None  #: °C, of every element that has none of its own
    noise_floor: str | None = None
    phase_noise: str | None = None
    generator_noise: str | None = None

    def shown_values(self, digits: int = 12) -> dict[str, str]:
        """The netlist's name, and every key and parameter that is set, as text. Paths are cut to their names."""
        parameters = {key: _shown("", value, digits) for key, value in self.parameters.items()}
        return {"netlist": self.path.name, **super().shown_values(digits), **parameters}

    def replace(self, **changes: object) -> Self:
        """A copy with some keys changed; any key that a design does not have is a parameter of the netlist."""
        own = {key.lower(): key for key in self.known_keys()}
        values, parameters = dict(self), dict(self.parameters)
        for key, value in changes.items():
            if key.lower() in own:
                values[own[key.lower()]] = value
                values["z0_stated"] |= key.lower() == "z0"
            else:
                parameters = {name: kept for name, kept in parameters.items() if name.lower() != key.lower()}
                parameters[key] = value  # type: ignore[assignment]  # validated by build
        return self.build({**values, "parameters": parameters})


Design = IdealDesign | FullDesign | NetlistDesign


def _missing(keys: list[str]) -> str:
    return f"no value for {', '.join(keys)}. Add {'it' if len(keys) == 1 else 'them'}; `circgen new` writes an example."


def _hint(given: str, known: Iterable[str], kind: type[_Values]) -> str:
    head, _, tail = given.strip().replace(".", "_").rpartition("_")
    if kind is FullDesign and re.fullmatch(r"[ul]?\d*[ab]?|upper|lower", tail.lower()):
        if head.lower() in ("varactor", "vm", "vdc", "cpad"):
            return f" {head} is the same at every position."
        if part_key(head):
            return " A position is a side, u or l; a side and a port, such as u1; or a port, 1 to 3."
    return suggestion(given, known) or " `circgen new` writes a design with all its keys."


def canonical_keys(values: Mapping[str, object], kind: type[_Values]) -> dict[str, object]:
    """`values` under the keys' proper spelling; an unknown or repeated key is refused."""
    spelling = {key.lower(): key for key in kind.known_keys()}
    result: dict[str, object] = {}
    for given, value in values.items():
        key, own = spelling.get(given.strip().lower()), part_key(given)
        if key is None and own and kind is FullDesign:
            key = own.name
        if key is None:
            for other, level in ((IdealDesign, "ideal"), (FullDesign, "full")):
                if given.strip().lower() in map(str.lower, other.known_keys()) or (own and other is FullDesign):
                    raise InputError(f'{given}: only a design with level = "{level}" has this key. Remove it.')
            hint = _hint(given, spelling.values(), kind)
            raise InputError(f"unknown key {quoted(given)}.{hint}")
        if key in result:
            raise InputError(f"{key}: given twice, in different letter case or spelling. Keep one.")
        result[key] = value
    return result


def centre_frequency(design: Design) -> float:
    """The design's frf, which a user's netlist need not state until it is needed."""
    if design.frf is None:
        raise InputError(f"{design.name}: the centre frequency is not known. Add --set frf=1GHz, with your frequency.")
    return design.frf
