"""A result as a Touchstone file, whose header tells where it came from."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from circgen.design.schema import Design
from circgen.engines.result import Scattering
from circgen.errors import InputError, SimulationError, warn
from circgen.files import write_atomic
from circgen.touchstone.formatting import (
    batch_text,
    check_touchstone_options,
    check_touchstone_path,
    network_text,
    with_noise,
)
from circgen.version import __version__

if TYPE_CHECKING:
    from circgen.measure.noise_parameters import NoiseParameters


def _header(result: Scattering, values: Mapping[str, str], notes: Sequence[str]) -> list[str]:
    """Every line starts with a word of ours: readers give meaning to comments that start with Gamma or Port."""
    lines = [
        f"Written by circgen {__version__}" + (f", with ngspice {result.ngspice}" if result.ngspice else ""),
        f"Design: {result.name}",
        f"Engine: {result.engine}",
        f"Estimated largest error of any S entry: {result.shown_error('.2g')}",
        "Convention: S[out, in], with phasors of exp(+jwt)",
        *(f"Note: {note}" for note in notes),
    ]
    return lines + [f"Key {key} = {value}" for key, value in values.items()]


def _check_result(result: Scattering, version: int) -> None:
    if not np.isfinite(result.s).all():
        raise SimulationError(f"{result.name}: the S-parameters are not all finite, so no file is written.")
    if version == 1 and isinstance(result.z0, tuple):
        listed = ", ".join(f"{each:g}" for each in result.z0)
        warn(
            f"{result.name}: the ports are {listed} Ohm, which Touchstone 1 cannot say, so the file is Touchstone 2. "
            "For a tool that reads only version 1, use `circgen export touchstone --renormalise 50`."
        )


def point_text(result: Scattering, values: Mapping[str, str], notes: Sequence[str]) -> str:
    """As `touchstone_text`, for one point of a batch, whose design has these `shown_values`."""
    _check_result(result, 1)
    return batch_text(result.frequencies, result.s, result.z0, _header(result, values, notes))


def touchstone_text(
    result: Scattering,
    design: Design | None = None,
    *,
    version: int = 1,
    form: str = "RI",
    port_names: Sequence[str] = (),
    notes: Sequence[str] = (),
    noise: "NoiseParameters | None" = None,
) -> str:
    """`result` as a Touchstone file, whose header gives the design's values, the versions and the error."""
    check_touchstone_options(version, form)
    _check_result(result, version)
    network = result.network()
    text = network_text(
        network, _header(result, design.shown_values() if design else {}, notes), port_names, version, form
    )
    if noise is None:
        return text
    if version == 1 and len(network.f) == 1 and not isinstance(result.z0, tuple):
        warn(
            f"{result.name}: in Touchstone 1, some tools find the noise data only where the frequency falls. "
            "Give two frequencies or more, or --version 2."
        )
    ohms = network.z0[0, 0].real
    return with_noise(text, network.f, noise.nf_min_db, noise.best_source_ohms, noise.resistance, ohms)


def write_touchstone(
    result: Scattering,
    path: str | os.PathLike[str],
    design: Design | None = None,
    *,
    version: int = 1,
    form: str = "RI",
    port_names: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> None:
    """Write S-parameters as a Touchstone file, whole or not at all.

    Parameters
    ----------
    result
        What `simulate` returns.
    path
        The file. Its name must end in ``.sNp`` for N ports, or in ``.ts`` for version 2.
    design
        If given, its values go into the file's header.
    version
        Touchstone 1 or 2. Ports that differ in impedance are always written as version 2.
    form
        ``"RI"``, ``"MA"`` or ``"DB"``.
    port_names
        One name for each port.
    notes
        Further lines for the header.
    """
    if not isinstance(result, Scattering):
        raise InputError("write_touchstone takes what `simulate` returns. A network has its own write_touchstone().")
    check_touchstone_options(version, form)
    check_touchstone_path(path, result.s.shape[1], version=version)
    text = touchstone_text(result, design, version=version, form=form, port_names=port_names, notes=notes)
    write_atomic(Path(path), text)
