"""A network as Touchstone text, through scikit-rf."""

import os
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from circgen.arrays import Complex, Index, Real
from circgen.errors import InputError, quoted
from circgen.files import check_output, one_line

if TYPE_CHECKING:
    import skrf

FORMS = ("RI", "MA", "DB")
_SMALLEST = 1e-20  # -400 dB stands for zero, which has no value in decibels


def check_touchstone_options(version: int = 1, form: str = "RI") -> None:
    """Refuse a version or a number format that Touchstone does not have."""
    if version not in (1, 2):
        raise InputError(f"There is no Touchstone version {quoted(version)}. Give 1 or 2.")
    if form.upper() not in FORMS:
        raise InputError(f"{quoted(form)} is not a Touchstone format. Give RI, MA or DB.")


def check_touchstone_path(path: str | os.PathLike[str], ports: int, *, version: int = 1) -> None:
    """Refuse a path that cannot be written, or whose name does not tell the port count, as version 1 needs."""
    path = Path(path)
    allowed = [f".s{ports}p"] + ([".ts"] if version == 2 else [])
    if os.path.isdir(path):  # noqa: PTH112  (Path.is_dir raises on an overlong name)
        raise InputError(f"{path} is a folder. Give a file name that ends in {allowed[0]}.")
    if path.suffix.lower() not in allowed and str(path) not in (os.devnull, "/dev/stdout"):
        raise InputError(
            f"{path}: a Touchstone {version} file of {ports} port{'s' * (ports > 1)} must end in "
            f"{' or '.join(allowed)}, or other tools will misread it. Name it {path.stem}{allowed[0]}."
        )
    check_output(path)


@lru_cache(maxsize=256)
def _harmless(text: str) -> str:
    """`text` without the phrases from which readers take port names and impedances."""
    plain = re.sub(r":(?=:)", ": ", one_line(text).replace("!", "."))
    return re.sub(r"(?i)\b(port) ?(impedance)|\b(s-parameter) (uses)", lambda hit: "_".join(hit[0].split()), plain)


def network_text(
    network: "skrf.Network", comments: Sequence[str], port_names: Sequence[str], version: int, form: str
) -> str:
    """`network` as a Touchstone file. Ports that differ in impedance get version 2."""
    check_touchstone_options(version, form)
    network = network.copy()
    if form.upper() == "DB":
        network.s = np.where(np.abs(network.s) < _SMALLEST, _SMALLEST, network.s)
    network.comments = "\n".join(f" {_harmless(line)}" for line in comments)
    network.port_names = [_harmless(name) for name in port_names] or None
    text = network.write_touchstone(
        "unused.ts",
        return_string=True,
        skrf_comment=False,
        form=form.lower(),
        version=f"{version if np.ptp(network.z0.real) == 0 else 2}.0",
        format_spec_A="{:.12g}",
        format_spec_B="{:.12g}",
        format_spec_freq="{:.17g}",
    )
    return str(text)


@lru_cache(maxsize=4)
def _blank_form(hertz: bytes, z0: tuple[float, ...]) -> tuple[str, Index]:
    """What `network_text` gives with no comments, with a blank for each number of S; and which number goes in each."""
    import skrf

    frequency, ports = skrf.Frequency.from_f(np.frombuffer(hertz), unit="Hz"), len(z0)
    codes = (-0.25 - np.arange(2 * len(frequency) * ports**2)).view(complex).reshape(-1, ports, ports)
    text = network_text(
        skrf.Network(frequency=frequency, s=codes, z0=np.broadcast_to(z0, codes.shape[:2])), [], [], 1, "RI"
    )
    pieces = re.split(r"-(\d+)\.25", text.replace("%", "%%"))
    return "%.12g".join(pieces[::2]), np.array(pieces[1::2], np.intp)


def batch_text(hertz: Real, s: Complex, z0: float | Sequence[float], comments: Sequence[str]) -> str:
    """As `network_text` in version 1 and RI. For many networks at the same frequencies, it is ten times as fast."""
    form, order = _blank_form(np.asarray(hertz, float).tobytes(), tuple(np.broadcast_to(z0, s.shape[1]).tolist()))
    numbers = np.ascontiguousarray(s, complex).view(float).ravel()[order]
    return "".join(f"! {_harmless(line)}\n" for line in comments) + form % tuple(numbers.tolist())


def with_noise(text: str, hertz: Real, nf_min_db: Real, best_ohms: Complex, resistance: Real, ohms: float) -> str:
    """What `network_text` gives for a two-port, and its noise parameters. `ohms` is the impedance of its port 1.

    scikit-rf would resample them on the way out, and writes NaN if there is only one frequency.
    """
    is_version_2, best = text.endswith("[End]\n"), (best_ohms - ohms) / (best_ohms + ohms)
    columns = hertz, nf_min_db, np.abs(best), np.angle(best, deg=True), resistance / (1 if is_version_2 else ohms)
    rows = "".join("{:.17g} {:.12g} {:.12g} {:.12g} {:.12g}\n".format(*row) for row in zip(*columns, strict=True))
    table = f"! Noise: frequency, NFmin in dB, size and angle of the best source's reflection, Rn\n{rows}"
    if not is_version_2:
        return text + table
    text = re.sub(r"(?m)^\[Number of Frequencies\].*\n", rf"\g<0>[Number of Noise Frequencies] {len(hertz)}\n", text)
    return text.removesuffix("[End]\n") + f"[Noise Data]\n{table}[End]\n"
