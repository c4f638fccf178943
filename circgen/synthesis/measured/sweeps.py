"""A board's measurements, as the fit takes them; and those that show a slip at the bench."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import skrf

from circgen.arrays import Complex, Index, Real
from circgen.design.keys import NUMBERS
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign
from circgen.errors import InputError, quoted
from circgen.touchstone.pairs import read_pairs, split_pairs
from circgen.touchstone.reading import read_touchstone, referred_to

#: A three-port, or ``p12.s2p,p23.s2p,p31.s2p``. Text may end in ``@VDC,VM``; a network's settings go in a tuple.
Measurement: TypeAlias = "str | os.PathLike[str] | skrf.Network | tuple[skrf.Network, float | str, float | str]"

MAX_MEASUREMENTS = 10
_SETTINGS = re.compile(r"(?i)\.(s\d+p|ts)(#[^@]*)?@[^@/\\]*$")
_LEAST_POINTS, _MOST_POINTS = 5, 61
_LEAST_CIRCULATION = 0.04  # the difference of |S| between the two ways that shows a modulation


@dataclass(frozen=True)
class Sweep:
    """One file: some ports of the board, each through a cable of its own."""

    name: str
    setting: tuple[float, float]  #: Vdc and Vm, as they were dialled
    ports: tuple[int, ...]  #: the board's, from 0, in the order of the analyser's
    hertz: Real
    s: Complex  #: shape (frequency, out, in)

    @property
    def noise(self) -> float:
        """Of the real or the imaginary part of an entry, from how its size scatters from point to point."""
        scatter = np.abs(np.diff(np.abs(self.s), 4, axis=0))
        return float(np.median(scatter) / (0.6745 * np.sqrt(70)))  # 70 is the sum of the squared weights


def _hertz(*values: float) -> str:
    return " to ".join(format_quantity(each, "Hz", 6) for each in values)


def _with_setting(design: FullDesign, given: Measurement) -> tuple[object, tuple[float, float]]:
    source: object = given
    stated: Sequence[object] = design.Vdc, design.Vm
    if isinstance(given, tuple):
        source, *stated = given
    elif isinstance(given, str) and _SETTINGS.search(given):
        source, _, text = given.rpartition("@")
        stated = text.split(",")
    try:
        if len(stated) != 2:
            raise InputError(f"{quoted(','.join(map(str, stated)))} is not Vdc and Vm.")
        bias, drive = (float(NUMBERS[key].parse(each)) for key, each in zip(("Vdc", "Vm"), stated, strict=True))
    except InputError as error:
        raise InputError(f"--measured: {error} Write its settings like first.s3p@7.3V,0.8V.") from None
    if not bias * drive:
        raise InputError(f"{design.name}: it was measured with Vdc or Vm at 0. Give the settings that were dialled.")
    return source, (bias, drive)


def _networks(source: object) -> list[tuple[str, tuple[int, ...], skrf.Network]]:
    if files := split_pairs(source):
        return [(path.name, (a, b), network) for path, a, b, network in read_pairs(files, ports=3)]
    if not isinstance(source, skrf.Network | str | os.PathLike):
        raise InputError(f"{quoted(source)} is no measurement. Give a .s3p file, or three .s2p files.")
    if isinstance(source, str | os.PathLike):
        name, network = os.fspath(source), read_touchstone(source)
    else:
        name, network = source.name or "the network", source
    if network.nports != 3:
        raise InputError(
            f"{name} has {network.nports} port(s). Give a .s3p file, or all three pairs: p12.s2p,p23.s2p,p31.s2p."
        )
    return [(name, (0, 1, 2), network)]


def _within(name: str, hertz: Real, band: tuple[float, float], span: tuple[float, float]) -> Index:
    """The places of the points that are used."""
    inside = np.flatnonzero((hertz >= span[0] * (1 - 1e-9)) & (hertz <= span[1] * (1 + 1e-9)))
    if hertz[0] > band[0] * (1 + 1e-6) or hertz[-1] < band[1] * (1 - 1e-6):
        raise InputError(
            f"{name} goes from {_hertz(hertz[0], hertz[-1])}, and the band from {_hertz(*band)}. "
            f"Measure from {_hertz(*span)}, or check the unit in its option line."
        )
    if len(inside) < _LEAST_POINTS:
        raise InputError(f"{name} has {len(inside)} point(s) from {_hertz(*span)}. Measure 51 or more there.")
    return inside[:: -(-len(inside) // _MOST_POINTS)]


def _check_circulation(sweeps: Sequence[Sweep]) -> None:
    """Power must go from each port to the next. Only sizes are read, so the cables do not matter."""
    forward = {}
    for sweep in sweeps:
        for n, port in enumerate(sweep.ports):
            if (port + 1) % 3 in sweep.ports:
                after = sweep.ports.index((port + 1) % 3)
                gains = np.abs(sweep.s[:, after, n]) - np.abs(sweep.s[:, n, after])
                means = [float(each.mean()) for each in np.array_split(gains, _LEAST_POINTS)]
                forward[sweep.name, port + 1, (port + 1) % 3 + 1] = max(means, key=abs)
    names = ", ".join(each.name for each in sweeps)
    backward = [key for key, gain in forward.items() if gain < -_LEAST_CIRCULATION]
    if max(map(abs, forward.values())) < _LEAST_CIRCULATION:
        raise InputError(
            f"{names}: the board is reciprocal, so the modulation is off. Check that all three generators run at fm, "
            "120° apart, and that the bias is on. Then measure again."
        )
    if len(backward) == 3:
        raise InputError(
            f"{names}: power goes the other way round, from port 1 to port 3. Either the modulation's phases are "
            "reversed, or two ports are swapped. Exchange two generators' cables, or two of the analyser's."
        )
    for name, a, b in backward if len(sweeps) > 1 else ():
        raise InputError(
            f"{name}: its ports are swapped, for power goes from port {b} to port {a}, against the other files. "
            "Write FILE#1-2 for the board's ports on the analyser's port 1 and port 2."
        )


def read_sweeps(
    design: FullDesign, measurements: Sequence[Measurement], band: tuple[float, float], span: tuple[float, float]
) -> list[Sweep]:
    """Each file's points within `span`, at the design's Z0. Each must cover the `band`."""
    if not 0 < len(measurements) <= MAX_MEASUREMENTS:
        raise InputError(f"--measured: give from 1 to {MAX_MEASUREMENTS} measurements of one board.")
    found = []
    for given in measurements:
        source, setting = _with_setting(design, given)
        own = []
        for name, ports, network in _networks(source):
            places = _within(name, np.array(network.f), band, span)
            own.append(Sweep(name, setting, ports, network.f[places], referred_to(network, design.Z0)[places]))
        _check_circulation(own)
        found += own
    return found
