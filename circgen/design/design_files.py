"""Reading and writing design files."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from circgen.design.keys import NUMBERS, PASSIVES, WORKS_AT
from circgen.design.part_record import at_position, layered, narrowest_key, number_of, part_key, sold_part
from circgen.design.schema import FORMAT, Design, FullDesign, IdealDesign, NetlistDesign, canonical_keys
from circgen.design.target_keys import TARGET_KEYS
from circgen.errors import InputError, quoted, suggestion, warn
from circgen.files import bundled_folder, is_touchstone, one_line, read_text, write_atomic

MAX_DESIGN_BYTES = 2**20
DesignLike = Design | str | os.PathLike[str]
TARGETS_HEADING = "# What it is for: the defaults of check, sensitivities and the bill of materials"
_FILE_KEYS = ("varactor", "pcb", "catalogue", "target_mask", "target_antenna_filter", *PASSIVES)


def bundled_designs() -> dict[str, Path]:
    """The bundled designs' files, by name."""
    return {path.stem: path for path in sorted(bundled_folder("designs").glob("*.toml"))}


def bundled_netlists() -> dict[str, Path]:
    """The bundled example netlists, by name."""
    return {path.stem: path for path in sorted(bundled_folder("designs").glob("*.cir"))}


def design_path(source: str | os.PathLike[str]) -> Path:
    """The file that a bundled name or a path stands for."""
    bundled = bundled_designs() | bundled_netlists()
    if isinstance(source, str) and source.lower() in bundled:
        return bundled[source.lower()]
    path = Path(source)
    if not path.suffix and not os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises on an overlong name)
        own = [name for name in (f"{source}.toml", f"{source}.cir") if os.path.isfile(name)]  # noqa: PTH113
        hint = f" Did you mean {own[0]}?" if own else suggestion(str(source), bundled)
        raise InputError(
            f"{quoted(str(source))} is neither a file nor a bundled design.{hint} "
            "`circgen list` shows the bundled ones."
        )
    if is_touchstone(path) or path.suffix.lower() in (".csv", ".tsv"):
        raise InputError(
            f"{source} holds data, and is no design. Give a bundled name, a .toml file or a netlist. "
            "`circgen compare` reads Touchstone files, and `circgen model` C-V tables."
        )
    return path


def load_design(source: DesignLike, /, **overrides: object) -> Design:
    """Read a design, and check its values.

    Parameters
    ----------
    source
        A bundled name, a ``.toml`` file, your own netlist or template, a ``.kicad_pcb`` file, or a loaded design.
    **overrides
        Keys to replace, in any letter case, as in ``load_design("table1", Vdc="7.5 V")``. A number is in SI units
        (a temperature in °C), and text may carry a unit. None removes an optional key. Paths here are relative to
        the working folder, and paths in a file to that file.

    Returns
    -------
    IdealDesign, FullDesign or NetlistDesign
        Frozen. Each key is an attribute, and ``replace`` gives a changed copy.
    """
    if isinstance(source, Design):
        changed = source.replace(**anchored(overrides, Path.cwd())) if overrides else source
        _warn_of_hidden_settings(changed, overrides)
        return changed
    path = design_path(source)
    is_toml = path.suffix.lower() == ".toml"
    text = read_text(path, MAX_DESIGN_BYTES) if is_toml else read_text(path)
    label = str(source) + (" with the given settings" if overrides else "")
    try:
        if not is_toml:
            return _from_netlist(_netlist_name(path), path, text).replace(**overrides)
        stored = _parse_toml(text)
        _check_format({**stored, **overrides})
        if any(key.lower() == "netlist" for key in stored):
            return _from_named_netlist(path, stored).replace(**overrides)
        design = _from_values(path.stem, anchored(stored, path.parent), anchored(overrides, Path.cwd()))
        if isinstance(design, FullDesign):
            _warn_of_unused_keys(design)
            _warn_of_low_resonances(design)
            _warn_of_altered_parts(design)
            _warn_of_hidden_settings(design, overrides)
        return design
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _from_netlist(name: str, path: Path, text: str) -> NetlistDesign:
    return NetlistDesign(name=name, path=path.resolve()).replace(**_stated_frf(text))


def _from_named_netlist(path: Path, stored: dict[str, object]) -> NetlistDesign:
    """A design file that names a netlist, and gives its settings and parameters."""
    spellings = {key.lower(): key for key in stored}
    if twice := [key for key in stored if spellings[key.lower()] != key]:
        raise InputError(f"{twice[0]}: given twice, in different letter case. Keep one.")
    named = stored[spellings["netlist"]]
    if not isinstance(named, str) or not named.strip() or named.strip().lower().endswith(".toml"):
        raise InputError(f'netlist: {quoted(named)} names no netlist. Write it like netlist = "deck.cir".')
    netlist = bundled_netlists().get(named.strip().lower()) or path.parent / named.strip().replace("\\", "/")
    settings = {key: value for key, value in stored.items() if key.lower() not in ("format", "netlist")}
    return _from_netlist(path.stem, netlist, read_text(netlist)).replace(**_files_anchored(settings, path.parent))


def _files_anchored(parameters: Mapping[str, object], folder: Path) -> dict[str, object]:
    """A template's parameter may be a part's file. Those that name a file in `folder` are made absolute."""
    result = dict(parameters)
    for key, value in parameters.items():
        file, mark, part = str(value).partition("#")
        if isinstance(value, str) and Path(file).suffix and os.path.isfile(target := folder.absolute() / file):  # noqa: PTH113
            result[key] = f"{os.path.normpath(target)}{mark}{part}"
    return result


def _check_format(values: Mapping[str, object]) -> None:
    for key, value in values.items():
        if key.strip().lower() == "format" and str(value).strip() not in (str(FORMAT), f"{FORMAT}.0"):
            raise InputError(f"format: this circgen reads format {FORMAT}, not {quoted(value)}. Upgrade circgen.")


def _netlist_name(path: Path) -> str:
    """The file's name without its suffixes: ``bpf_2.4GHz`` for ``bpf_2.4GHz.cir``, and ``x`` for ``x.cir.j2``."""
    name = re.sub(r"(?i)\.(j2|jinja2?)$", "", path.name)
    return re.sub(r"(?i)\.[a-z]\w*$", "", name).strip(". ") or "netlist"


def _stated_frf(netlist: str) -> dict[str, object]:
    """frf, where a netlist has a plain ``.param frf=1G``. SPICE reads a bare M as milli, so that is passed over."""
    pattern = r"^[ \t]*\.param[ \t][^\n;$]*?\bfrf[ \t]*=[ \t]*([\d.]+(?:e\+?\d+|k|meg|g|t)?)(?:hz)?(?=\s|$)"
    match = re.search(pattern, netlist, re.IGNORECASE | re.MULTILINE)
    return {"frf": match[1]} if match else {}


def _parse_toml(text: str) -> dict[str, object]:
    # A word processor's quotes around a whole value can mean only one thing.
    text = re.sub(r'(?m)^([^#"\n=]+=[ \t]*)[“”„‘]([^"“”’\n]*)[”“’]', r'\1"\2"', text)
    # So can a Windows path between double quotes, whose backslashes TOML would take for escapes.
    text = re.sub(r'(?m)^([^#"\n=]+=[ \t]*)"([^"\'\\\n]*(?:\\(?!u[0-9a-fA-F]{4})[^"\'\\\n]+)+)"', r"\1'\2'", text)
    # And Lrf.u, which TOML would take for a table, is the key of a position.
    text = re.sub(r"(?m)^[ \t]*(\w+\.\w+)(?=[ \t]*=)", lambda key: f'"{key[1]}"' if part_key(key[1]) else key[0], text)
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        reason = error if isinstance(error, tomllib.TOMLDecodeError) else "a value is too long or too deeply nested"
        raise InputError(
            f'not valid TOML: {reason}. Write each key once, like L0 = "4.3 nH"; comments start with #.'
        ) from None
    for key, value in values.items():
        if isinstance(value, dict | list) and key.lower() not in ("ports", "phase_noise"):
            raise InputError(
                f"{quoted(key)} is a table or a list. A design file is flat: one key and one value a line."
            )
    return values


def anchored(values: Mapping[str, object], folder: Path) -> dict[str, object]:
    """`values` with the paths of part files made absolute, so that a design means the same from any folder."""
    result = dict(values)
    for key, value in values.items():
        text = os.fspath(value) if isinstance(value, os.PathLike) else value
        general = own.general if (own := part_key(key)) else key
        if general.lower() in map(str.lower, _FILE_KEYS) and isinstance(text, str):
            file, mark, part = text.strip().partition("#")
            target = folder.absolute() / Path(file.replace("\\", "/")).expanduser() if file else folder
            if mark or re.search(r"[/\\]|\.[a-z]\w*$", file, re.IGNORECASE):
                result[key] = f"{os.path.normpath(target)}{mark}{part}"
    return result


def _from_values(name: str, stored: dict[str, object], overrides: dict[str, object]) -> IdealDesign | FullDesign:
    given = {key.strip().lower(): value for key, value in (*stored.items(), *overrides.items())}
    level = str(given.get("level", "ideal" if "c0" in given or "depth" in given else "full")).strip().lower()
    if level not in ("full", "ideal"):
        raise InputError(f'level: {quoted(given["level"])} is not a level. Write "full" or "ideal".')
    kind = FullDesign if level == "full" else IdealDesign
    values: dict[str, object] = {"name": name}
    for layer in (stored, overrides):
        keys = canonical_keys({key: value for key, value in layer.items() if key.lower() != "format"}, kind)
        values = layered(values, keys)
    return kind.build(values)


def _warn_of_low_resonances(design: FullDesign) -> None:
    for name in design.past_resonance():
        part = design.parts()[name]
        srf, works_at = (NUMBERS["frf"].text(each or 0) for each in (part.srf, getattr(design, WORKS_AT[part.key])))
        warn(
            f"{design.name}: SRF_{name} is {srf}, and {name} works at {works_at}. Past its "
            f"self-resonance, it acts as {'a capacitor' if name[0] == 'L' else 'an inductor'}. Check the value's unit."
        )


def _warn_of_altered_parts(design: FullDesign) -> None:
    values = design.values()
    for own in filter(None, map(part_key, values)):
        if own.prefix == "part" and not design.part(own.part, own.position).sold:
            name, sold = at_position(own.part, own.position), sold_part(values, own.name)
            warn(
                f"{design.name}: {name} is {design.shown_values(6)[name]}, which is not the value of {sold.name}. "
                f"It has that part's Q and self-resonance, but no order number. Remove {name} or {own.name}."
            )


def is_hidden(design: Design, key: str) -> bool:
    """Whether `key` holds nowhere, since each of its positions has a narrower key."""
    if not (isinstance(design, FullDesign) and design.model_extra and (own := part_key(key))):
        return False
    values = design.values() | {own.name: True}
    return all(narrowest_key(values, own.general, each) != own.name for each in design.positions(own.part))


def _warn_of_hidden_settings(design: Design, settings: Mapping[str, object]) -> None:
    for key, value in settings.items():
        if str(value).strip().lower() != "none" and is_hidden(design, key):
            warn(f"{design.name}: {key} changes nothing, since each of its positions has its own. Set those instead.")
        if key.strip().lower() == "cpad" and str(value).strip().lower() != "none" and getattr(design, "pcb", None):
            warn(f"{design.name}: the copper of pcb takes the place of Cpad, so setting Cpad changes nothing.")


def _warn_of_unused_keys(design: FullDesign) -> None:
    unused = design.unused_keys()
    if baluns := [key for key in unused if {"Lrf", "Crf"} & {*key.split("_")}]:
        warn(f"{design.name}: a {design.topology} circuit has no RF baluns, so it does not use {', '.join(baluns)}.")
    if others := [key for key in unused if key not in baluns]:
        warn(f"{design.name}: {', '.join(others)} would describe a filter section that this design does not have.")
    if design.Lf2 is None and {"Lf_2", "Cf_2"} <= design.values().keys():
        warn(f"{design.name}: Lf_2 and Cf_2 are port 2's filter. For a second section, write Lf2 and Cf2.")


def _stored_values(design: Design) -> dict[str, Any]:
    if not isinstance(design, NetlistDesign):
        return design.values()
    if taken := [key for key in design.parameters if key.lower() in ("format", "netlist")]:
        raise InputError(f"a design file cannot hold a parameter named {taken[0]}. Rename it in {design.path.name}.")
    bundled = [name for name, path in bundled_netlists().items() if path.resolve() == design.path]
    settings = {key: value for key, value in design.values().items() if key != "Z0" or design.z0_stated}
    return {"netlist": bundled[0] if bundled else str(design.path), **settings} | _files_anchored(
        design.parameters, Path.cwd()
    )


def _written(text: str, folder: Path | None) -> str:
    """In quotes, and relative to `folder` if it is a whole path."""
    file, mark, part = text.partition("#")
    if folder is not None and Path(file).is_absolute() and Path(file).anchor == folder.absolute().anchor:
        relative = Path(os.path.relpath(file, folder)).as_posix()
        text = f"{'' if '.' in relative else './'}{relative}{mark}{part}"
    return json.dumps(text, ensure_ascii=False)


def design_text(design: Design, comment: str = "", folder: Path | None = None) -> str:
    """A commented design file. Paths are written relative to `folder`, if one is given."""
    lines = [f"# {one_line(line)}".rstrip() for line in comment.splitlines()] + [f"format = {FORMAT}"]
    for key, value in _stored_values(design).items():
        number = number_of(key) if design.meaning_of(key) else None
        name = key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key)
        if isinstance(value, str):
            written = _written(value, folder)
        elif number is not None and number.unit:
            written = f'"{number.text(value, 12)}"'
        else:
            written = f"{value:.12g}"
        meaning = "a bundled model, FILE or FILE#NAME" if key == "varactor" else design.meaning_of(key)
        lines.append(f"{f'{name} = {written}':<27} # {meaning}" if meaning else f"{name} = {written}")
    if targets := design.stated_targets():
        lines += ["", TARGETS_HEADING]
        for key, text in targets.items():
            lines.append(f"{f'{key} = {_written(text, folder)}':<27} # {TARGET_KEYS[key].meaning}")
    return "\n".join(lines) + "\n"


def check_design_name(path: Path) -> None:
    """Refuse a name under which a design file would be taken for a netlist."""
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a design file's name must end in .toml.")


def save_design(design: DesignLike, path: str | os.PathLike[str], comment: str = "") -> None:
    """Write a design as a commented file that `load_design` reads back.

    Parameters
    ----------
    design
        What `load_design` returns or takes. For a netlist, the file names it and holds the settings and parameters.
    path
        The file, whose name must end in ``.toml``. The paths of parts are written relative to it.
    comment
        Lines of text for the top of the file.
    """
    check_design_name(Path(path))
    write_atomic(Path(path), design_text(load_design(design), comment, Path(path).parent), may_be_input=True)
