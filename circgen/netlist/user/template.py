"""Rendering a user's Jinja template: its variables, its helper functions, and the files that it may import."""

import math
import os
import re
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jinja2
import jinja2.meta
from jinja2.runtime import Context

from circgen.design.keys import WORKS_AT
from circgen.design.part_record import narrowest_key
from circgen.design.quantity import parse_any_quantity, spice_number
from circgen.design.schema import NetlistDesign
from circgen.errors import InputError, quoted
from circgen.files import bundled_folder, one_line, read_text
from circgen.netlist.user.sandbox import Sandbox

MAX_TEMPLATE_BYTES = 2**20
MAX_TEMPLATES = 100
_MACROS = "macros.cir.j2"
_MATHEMATICS = ("pi", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "atan")


class _Loader(jinja2.BaseLoader):
    """The main template, files in or below its folder, and the bundled macros."""

    def __init__(self, path: Path, text: str) -> None:
        self.folder = path.parent.resolve()
        self.sources = {path.name: (text, str(path))}

    def get_source(self, environment: jinja2.Environment, template: str) -> tuple[str, str, Callable[[], bool]]:
        if template not in self.sources:
            path = Path(os.path.realpath(self.folder / template.replace("\\", "/")))
            if not path.is_relative_to(self.folder):
                raise InputError(f"{quoted(template)} is outside the template's folder. Move it inside.")
            if template == _MACROS and not path.exists():
                path = bundled_folder("templates") / _MACROS
            if len(self.sources) >= MAX_TEMPLATES:
                raise InputError(f"it uses more than {MAX_TEMPLATES} other templates. Merge some.")
            if not os.path.lexists(path):
                raise jinja2.TemplateNotFound(template, f"{quoted(template)} is not in the template's folder")
            self.sources[template] = read_text(path, MAX_TEMPLATE_BYTES), str(path)
        return *self.sources[template], lambda: True


def _subcircuit_name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII):
        raise InputError(f"{quoted(name)} cannot name a subcircuit. Use a letter, then letters, digits and _.")
    return name


def _part_functions(design: NetlistDesign) -> dict[str, Callable[..., str]]:
    """The functions that give a part as a subcircuit. Their modules are loaded only if they are called."""

    def anchored(spec: object) -> str:
        """A path in a template is relative to the template; one that was set, to the working folder if it is there."""
        text = str(spec).strip().replace("\\", "/")
        was_set = spec in design.parameters.values() and os.path.lexists(text.partition("#")[0])
        return os.path.join(Path.cwd() if was_set else design.path.parent, text)  # noqa: PTH118  (keeps a part's name whole)

    def varactor(spec: object, name: object) -> str:
        from circgen.parts.varactors.varactor import load_varactor

        is_file = re.search(r"[#/\\.]", str(spec))
        text = load_varactor(anchored(spec) if is_file else str(spec)).subckt(_subcircuit_name(name))
        return re.sub(r"(?m)^\.subckt .*", r"\g<0> ; circgen: part", text)

    def passive(spec: object, name: object) -> str:
        from circgen.parts.library import extract_subcircuit

        return extract_subcircuit(anchored(spec), _subcircuit_name(name))

    def touchstone(file: object, name: object) -> str:
        from circgen.touchstone.as_table import block_subcircuit, block_table
        from circgen.touchstone.reading import read_touchstone

        subckt, path = _subcircuit_name(name), Path(anchored(file))
        return block_subcircuit(block_table(path, read_touchstone(path)), subckt)

    return {"varactor": varactor, "passive": passive, "touchstone": touchstone}


def _macro_functions() -> dict[str, object]:
    """What the bundled macros call. They read the mapping ``values`` of the template that imports them."""

    @jinja2.pass_context
    def stated(context: Context, key: str, part: object = "") -> str | None:
        values = context.get("values")
        return narrowest_key(values, key, str(part)) if isinstance(values, dict) else None

    @jinja2.pass_context
    def value(context: Context, key: str, part: object = "") -> float:
        if not (name := stated(context, key, part)):
            raise InputError(
                f'the macros need {quoted(key)}. Before the import, write {{% set values = {{"{key}": ...}} %}}.'
            )
        return parse_any_quantity(context["values"][name])

    omega = jinja2.pass_context(lambda context, key: 2 * math.pi * value(context, WORKS_AT.get(key, "frf")))
    return {"value": value, "is_stated": stated, "omega": omega, "deviation": lambda key, part: 0.0, "makers": {}}


def _si(value: object) -> str:
    if isinstance(value, jinja2.Undefined):
        str(value)  # raises, naming the variable
    return spice_number(parse_any_quantity(value))


def _variables(sandbox: Sandbox, loader: _Loader) -> list[str]:
    """The variables that the template, and those that it names, leave to be set."""
    found: set[str] = set()
    names = list(loader.sources)
    for name in names:
        tree = sandbox.parse(loader.get_source(sandbox, name)[0], name, loader.sources[name][1])
        found |= jinja2.meta.find_undeclared_variables(tree)
        for other in jinja2.meta.find_referenced_templates(tree):
            if other and other not in names and os.path.isfile(loader.folder / other):  # noqa: PTH113
                names.append(other)
    return sorted(found)


def _failure(error: Exception, loader: _Loader, design: NetlistDesign) -> InputError:
    """A template's failure, with the file and the line where it happened."""
    files = {file for _, file in loader.sources.values()} - {str(bundled_folder("templates") / _MACROS)}
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, jinja2.TemplateSyntaxError):
        places.append((error.filename or str(design.path), error.lineno))
    where = next((f"{file}, line {line}" for file, line in reversed(places) if file in files), str(design.path))
    said = " ".join(str(getattr(error, "message", None) or error).split())[:600].rstrip(".")
    if isinstance(error, jinja2.UndefinedError) and (match := re.fullmatch(r"'(\w+)' is undefined", said)):
        said = f"{match[1]} has no value. Add --set {match[1]}=VALUE, or write {match[1]} | default(VALUE)"
    elif isinstance(error, RecursionError):
        said = "it is nested too deeply, or includes or calls itself without end. Break the cycle"
    elif not isinstance(error, InputError):
        said += ". Correct the template"
    return InputError(f"{where}: {said}.")


def render_user_template(design: NetlistDesign, text: str, given: Mapping[str, float | str]) -> tuple[str, list[str]]:
    """The netlist that the template `text` gives, and the names of its variables, which `given` sets in any case."""
    if len(text) > MAX_TEMPLATE_BYTES:
        raise InputError(f"{design.path} passes a template's limit of 1 MiB. Move its models to an .include file.")
    loader = _Loader(design.path, text)
    sandbox = Sandbox(loader)
    sandbox.filters |= {"si": _si, "one_line": one_line}
    sandbox.globals |= {name: getattr(math, name) for name in _MATHEMATICS} | (
        _macro_functions() if _MACROS in text else {}
    )
    sandbox.globals |= {name: sandbox.untimed(function) for name, function in _part_functions(design).items()}
    settings: dict[str, Any] = {key: getattr(design, key) for key in design.known_keys()} | dict(given)
    by_lower = {key.lower(): value for key, value in settings.items() if value is not None}
    try:
        names = _variables(sandbox, loader)
        values = {key: value for key, value in settings.items() if value is not None and key not in sandbox.globals}
        values |= {name: by_lower[name.lower()] for name in names if name.lower() in by_lower}
        for key, value in values.items():
            if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
                values[key] = int(value)  # so that it can count a loop, or name a node
        sandbox.globals |= values  # so that imported macros see them too
        return sandbox.text(sandbox.get_template(design.path.name), values), names
    except Exception as error:  # a template can fail in any of Python's ways
        raise _failure(error, loader, design) from None
