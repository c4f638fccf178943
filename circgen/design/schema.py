"""What a design is: frozen, validated values, in SI units and the paper's symbols."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator, model_validator

from circgen.design.keys import NUMBERS, WORKS_AT
from circgen.errors import InputError, nearest, quoted

FORMAT = 1
Topology = Literal["voltage-mode", "current-mode", "delta", "wye"]


class _Values(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    _NOT_KEYS: ClassVar[tuple[str, ...]] = ("name", "path", "parameters")

    name: str

    @field_validator("*", mode="before")
    @classmethod
    def _parse(cls, value: object, info: ValidationInfo) -> object:
        if info.field_name in NUMBERS and value is not None:
            return NUMBERS[info.field_name].parse(value)
        if info.field_name in ("topology", "level") and isinstance(value, str):
            return re.sub(r"[\s_–-]+", "-", value.strip().lower())
        return value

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
        """The keys that are set, with their values."""
        return {key: getattr(self, key) for key in self.known_keys() if getattr(self, key) is not None}

    def replace(self, **changes: object) -> Self:
        """A copy with some keys changed. Keys may be in any letter case, and values may carry units."""
        return self.build({**dict(self), **canonical_keys(changes, type(self))})


class IdealDesign(_Values):
    """Lumped tanks with sinusoidally modulated capacitors: the paper's Figs. 1, 4(b) and 15(b)."""

    topology: Topology
    level: Literal["ideal"] = "ideal"
    frf: float
    fm: float
    Z0: float = 50.0
    L0: float
    C0: float
    depth: float
    Q0: float


class FullDesign(_Values):
    """Varactors, baluns and bias: the paper's Figs. 4(a) and 15(a).

    An inductor or a capacitor is its value, or the ``FILE[#NAME]`` of a maker's model.
    """

    topology: Literal["voltage-mode", "current-mode"]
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
    Lm: float | str
    Q_Lm: float | None = None
    Cm: float | str
    Ld: float | str
    Q_Ld: float | None = None
    RB: float
    CB: float | str
    SRF_L0: float | None = None
    SRF_Lrf: float | None = None
    SRF_Crf: float | None = None
    SRF_Lm: float | None = None
    SRF_Cm: float | None = None
    SRF_Ld: float | None = None
    SRF_CB: float | None = None

    def passives(self) -> list[str]:
        """The keys of the inductors and capacitors that this topology has."""
        return [key for key in WORKS_AT if self.topology == "voltage-mode" or not key.endswith("rf")]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = self.passives()
        needed += [f"Q_{key}" for key in needed if key[0] == "L" and not isinstance(getattr(self, key), str)]
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise InputError(_missing(missing))
        return self


class NetlistDesign(_Values):
    """A user's own netlist or Jinja template. `parameters` set its ``.param`` values or its variables."""

    path: Path
    frf: float | None = None
    fm: float | None = None
    Z0: float = 50.0
    parameters: dict[str, float | str] = {}

    def replace(self, **changes: object) -> Self:
        """A copy with some keys changed; any key but frf, fm and Z0 is a parameter of the netlist."""
        own = {key.lower(): key for key in self.known_keys()}
        values, parameters = dict(self), dict(self.parameters)
        for key, value in changes.items():
            if key.lower() in own:
                values[own[key.lower()]] = value
            else:
                parameters = {name: kept for name, kept in parameters.items() if name.lower() != key.lower()}
                parameters[key] = value  # type: ignore[assignment]  # validated by build
        return self.build({**values, "parameters": parameters})


Design = IdealDesign | FullDesign | NetlistDesign


def _missing(keys: list[str]) -> str:
    return f"no value for {', '.join(keys)}. Add {'it' if len(keys) == 1 else 'them'}; `circgen new` writes an example."


def canonical_keys(values: Mapping[str, object], kind: type[_Values]) -> dict[str, object]:
    """`values` under the keys' proper spelling; an unknown or repeated key is refused."""
    spelling = {key.lower(): key for key in kind.known_keys()}
    result: dict[str, object] = {}
    for given, value in values.items():
        key = spelling.get(given.strip().lower())
        if key is None:
            for other, level in ((IdealDesign, "ideal"), (FullDesign, "full")):
                if given.strip().lower() in map(str.lower, other.known_keys()):
                    raise InputError(f'{given}: only a design with level = "{level}" has this key. Remove it.')
            raise InputError(f"unknown key {quoted(given)}. Did you mean {nearest(given, spelling.values())[0]}?")
        if key in result:
            raise InputError(f"{key}: given twice, in different letter case. Keep one.")
        result[key] = value
    return result


def centre_frequency(design: Design) -> float:
    """The design's frf, which a user's netlist need not state until it is needed."""
    if design.frf is None:
        raise InputError(f"{design.name}: the centre frequency is not known. Add --set frf=1GHz, with your frequency.")
    return design.frf
