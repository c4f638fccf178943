"""What `circgen new` writes: a design to edit, with each key that it does not use yet as a comment."""

import math
import os
from collections.abc import Mapping
from pathlib import Path

from circgen.design.design_files import (
    TARGETS_HEADING,
    bundled_designs,
    bundled_netlists,
    design_path,
    design_text,
    load_design,
)
from circgen.design.keys import FILTER_KEYS, NUMBERS
from circgen.design.part_record import number_of
from circgen.design.schema import FullDesign
from circgen.design.temperature import ASSUMED_COEFFICIENTS
from circgen.errors import InputError
from circgen.files import read_text

_FILTER_Q = 60.0


def _examples(design: FullDesign) -> dict[str, dict[str, float]]:
    """Under each heading, optional keys with values that suit the design's frequency."""
    omega, examples = 2 * math.pi * design.frf, {"The board": {"Cpad": 0.15e-12}}
    for (coil, capacitor), connection in zip(FILTER_KEYS, design.record.filters, strict=False):
        is_series = connection == "series"
        kind = (
            "a series resonator in each port's line" if is_series else "a parallel resonator from each port to ground"
        )
        ohms = design.Z0 * (2 if is_series else 0.5)
        values = {coil: ohms / omega, capacitor: 1 / (ohms * omega), f"Q_{coil}": _FILTER_Q}
        examples[f"Port filter: {kind}"] = values | {f"SRF_{coil}": 4 * design.frf}
    losses = {"Q_Cm": 300.0, "SRF_Ld": 1.5 * design.frf} | ({"Q_Ld_rf": design.Q_Ld} if design.Q_Ld else {})
    examples["Any capacitor may have a Q, and any inductor or capacitor a self-resonance"] = losses
    heat = {"temperature": 85.0, **ASSUMED_COEFFICIENTS}
    examples["Values are given at 27 C. These coefficients are the assumed ones"] = heat
    return examples


def _optional_keys(design: FullDesign) -> str:
    lines = ["", "# Optional keys. Remove the # to use one, and then retune: all but the targets change the circuit."]
    for heading, values in _examples(design).items():
        unused = {key: value for key, value in values.items() if getattr(design, key) is None}
        if design.pcb:
            unused.pop("Cpad", None)
        lines += ["", f"# {heading}"] * bool(unused)
        for key, value in unused.items():
            number = NUMBERS[key]
            written = f'"{number.text(value, 3)}"' if number.unit else number.text(value)
            lines.append(f"{f'# {key} = {written}':<29} # {number.meaning}")
    makers = """# Any inductor or capacitor may be a maker's model, as in L0 = "coil.s2p" or L0 = "coils.lib#NAME"."""
    lines += ["", "# A part's key may name a side (u, l) or one position (u1 to l3). The narrowest key holds"]
    records = {"Lm_u": design.Lm, "Ld_u2": design.Ld, "tol_L0": "2 %", "package_L0": "0603"}
    for key, given in records.items():
        if key not in design.values() and (number_of(key) is None or isinstance(given, float)):
            text = NUMBERS["L0"].text(given, 4) if isinstance(given, float) else given
            lines.append(f"""{f'# {key} = "{text}"':<29} # {design.meaning_of(key)}""")
    lines += [
        "",
        '# A sold part brings all its figures, as in part_L0 = "0402DC-5N6XGRW". `circgen parts 5.6nH` lists them.',
    ]
    if not design.pcb:
        lines += ["", '# For real copper in the place of Cpad, add pcb = "fr4" or pcb = "FILE.kicad_pcb".']
    if not design.stated_targets():
        band = ":".join(NUMBERS["frf"].text(share * design.frf, 4) for share in (0.99, 1.01))
        examples = {"band": band, "il": "2 dB", "ix": "20 dB", "rl": "20 dB"}
        lines += ["", TARGETS_HEADING, *(f'# target_{key} = "{text}"' for key, text in examples.items())]
    return "\n".join([*lines, "", makers, ""])


def starter_text(source: str | os.PathLike[str], overrides: Mapping[str, object], folder: Path) -> str:
    """A commented design to edit, for a file in `folder`. An unchanged bundled design says where each value is from."""
    if isinstance(source, str) and source.lower() in bundled_netlists():
        if overrides:
            raise InputError(f"{source} is a netlist, so --set cannot change it here. Write it, and edit its .param.")
        return read_text(design_path(source))
    design = load_design(source, **overrides)
    if not overrides and design_path(source) in bundled_designs().values():
        text = read_text(design_path(source))
    else:
        text = design_text(design, f"Based on {design.name}.", folder)
    return text + (_optional_keys(design) if isinstance(design, FullDesign) else "")
