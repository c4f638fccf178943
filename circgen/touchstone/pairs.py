"""One network from the two-port files of each pair of its ports, as a two-port analyser measures a circulator."""

import os
import re
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import skrf

from circgen.arrays import Complex
from circgen.errors import InputError, warn
from circgen.touchstone.reading import read_touchstone

#: A port's reflection is measured once with each other port. More of a difference than this is warned of.
REPEATS_WITHIN = 0.05
_ENDING = r"\.s2p(?:#[^,]{0,20})?"
_STATED = re.compile(r"([1-9])[-_ ]?([1-9])")
_DATE_OR_PLURAL = re.compile(r"\d{4}[-_]\d\d[-_]\d\d|(?<=[a-z])s(?=\d)", re.IGNORECASE)
# p12, 1_2, port1-port2, 1to2; but not S21, which names its ports the other way round.
_IN_NAME = re.compile(r"(?<![\ds])([1-9])[-_ ]?(?:to)?[-_ ]?(?:p|port)?([1-9])(?![\d.]| ?[kmg]?hz|v|dbm)", re.I)


def split_pairs(given: object) -> list[str]:
    """The files in a list, or in a text such as ``p12.s2p,p23.s2p,p31.s2p``. Empty if `given` is neither."""
    if isinstance(given, list | tuple):
        if not given:
            raise InputError("the list of files is empty. Give a .s2p file for each pair of ports.")
        return [os.fspath(each) for each in given]
    if not isinstance(given, str) or os.path.isfile(given):  # noqa: PTH113  (Path.is_file raises on an overlong name)
        return []
    files = re.sub(rf"(?i)({_ENDING}) *, *", "\\1\n", given).split("\n")
    return files if len(files) > 1 else []


def _ports_of(spec: str) -> tuple[Path, int, int]:
    """The file, and the ports, counted from 0, that were on the analyser's port 1 and port 2."""
    if stated := re.fullmatch(r"(?is)(.*\.s2p)#(.*)", spec):
        path, found = Path(stated[1]), [match.groups() for match in [_STATED.fullmatch(stated[2].strip())] if match]
    else:
        path, found = Path(spec), _IN_NAME.findall(_DATE_OR_PLURAL.sub("", Path(spec).stem))
    if len(found) != 1 or found[0][0] == found[0][1]:
        raise InputError(
            f"{spec}: its name does not tell which two ports it holds. Write {path}#1-2 if the analyser's port 1 was "
            "on port 1 and its port 2 on port 2, and so for each file."
        )
    return path, int(found[0][0]) - 1, int(found[0][1]) - 1


def _check_sense(s: Complex) -> None:
    """Warn if the three pairs of a circulator do not all pass power the same way round."""
    forward = np.array([np.mean(np.abs(s[:, (n + 1) % 3, n]) - np.abs(s[:, n, (n + 1) % 3])) for n in range(3)])
    if np.abs(forward).min() > 0.02 and abs(np.sign(forward).sum()) < 3:
        odd = int(np.argmin(np.sign(forward) * np.sign(forward).sum()))
        a, b = sorted((odd + 1, (odd + 1) % 3 + 1))
        warn(
            f"the file of ports {a} and {b} passes power the other way round than the other two. If the cables were "
            f"swapped, write FILE#{b}-{a} in place of FILE#{a}-{b}, or the reverse."
        )


def read_pairs(specs: Sequence[str], ports: int | None = None) -> list[tuple[Path, int, int, skrf.Network]]:
    """One two-port for each pair of ports: its file, the ports from 0 on the analyser's ports 1 and 2, and its data."""
    files = [_ports_of(spec) for spec in specs]
    count = max(3, 1 + max(port for _, *own in files for port in own))
    if ports and count != ports:
        raise InputError(f"the files' names give a port {count}, and the circuit has {ports}. Write each as FILE#1-2.")
    for pair in combinations(range(count), 2):
        if len(having := [path.name for path, *own in files if set(own) == set(pair)]) != 1:
            which = f"{' and '.join(having)} both hold" if having else "no file holds"
            raise InputError(f"{which} ports {pair[0] + 1} and {pair[1] + 1}. Give one .s2p file for each pair.")
    found = [(path, a, b, read_touchstone(path)) for path, a, b in files]
    for path, _, _, network in found:
        if network.nports != 2:
            raise InputError(f"{path} has {network.nports} ports. Give two-port files, or one file of all the ports.")
    return found


def from_pairs(specs: Sequence[str]) -> tuple[skrf.Network, list[str]]:
    """The whole network, and notes on how it was put together. The idle ports are taken to have had matched loads."""
    files = read_pairs(specs)
    first, count = files[0][3], 1 + max(max(a, b) for _, a, b, _ in files)
    s = np.zeros((len(first.f), count, count), complex)
    reflections: list[list[Complex]] = [[] for _ in range(count)]
    for path, a, b, network in files:
        if len(network.f) != len(first.f) or not np.allclose(network.f, first.f, rtol=1e-9, atol=0):
            raise InputError(f"{path} has other frequencies than {files[0][0]}. Measure all pairs with one sweep.")
        if (network.z0 != first.z0[0, 0]).any():
            raise InputError(f"{path} and {files[0][0]} must have one reference impedance at all ports. Convert them.")
        s[:, b, a], s[:, a, b] = network.s[:, 1, 0], network.s[:, 0, 1]
        reflections[a].append(network.s[:, 0, 0])
        reflections[b].append(network.s[:, 1, 1])
    repeats = np.array(reflections)  # port, file, frequency
    s[:, range(count), range(count)] = repeats.mean(axis=1).T
    spread = float(np.abs(repeats[:, :, None] - repeats[:, None]).max())
    if spread > REPEATS_WITHIN:
        warn(
            f"a port's reflection differs by {spread:.2g} between two files. Check which ports each file holds, and "
            "that the idle port had a matched load."
        )
    if count == 3:
        _check_sense(s)
    held = ", ".join(f"{path.name} as ports {a + 1}-{b + 1}" for path, a, b, _ in files)
    notes = [f"took {held}", f"averaged each port's reflections, which differ by at most {spread:.2g}"]
    return skrf.Network(frequency=first.frequency, s=s, z0=first.z0[0, 0]), notes
