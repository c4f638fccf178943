"""Showing that a network's couplings and controlled sources are only transformers, which add no energy.

That spares a long circuit the searches for gain, whose work goes as the cube of its length.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from circgen.circuit.element import GROUND, Element
from circgen.engines.pss.steady_state.equations import Equations

_KINDS = ("k", "e", "f")
_ROUNDING = 1e-9  # so that a coupling of exactly 1 counts as passive


def _couplings_store_energy(elements: list[Element]) -> bool:
    """Whether the matrix of the coupling factors has no negative eigenvalue."""
    places: dict[str, int] = {}
    couplings = [each for each in elements if each.kind == "k"]
    pairs = [[places.setdefault(name, len(places)) for name in each.references] for each in couplings]
    if not couplings:
        return True
    half = sparse.csc_array(([each.value for each in couplings], np.transpose(pairs)), (len(places),) * 2)
    try:
        factors = splu((half + half.T + (1 + _ROUNDING) * sparse.eye_array(len(places))).tocsc(), "MMD_AT_PLUS_A", 0.0)
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())


def _winding(meter: Element, users: dict[str, list[Element]]) -> tuple[Element, int] | None:
    """The E that carries the current of `meter`, and with which sign."""
    if meter.kind == "e":
        return meter, 1
    for end, node in enumerate(meter.nodes if meter.kind == "v" else ()):
        others = [each for each in users[node] if each is not meter]
        if node != GROUND and len(others) == 1 and others[0].kind == "e" and node in others[0].nodes[:2]:
            return others[0], -1 if others[0].nodes.index(node) == end else 1
    return None


def _sources_are_transformers(elements: list[Element]) -> bool:
    """Whether each E has one F that takes from its controlling nodes just the power that it gives."""
    by_name, users = {each.name: each for each in elements}, defaultdict(list)
    for each in elements:
        for node in each.nodes:
            users[node].append(each)
    unpaired = {each.name for each in elements if each.kind == "e"}
    for each in (each for each in elements if each.kind == "f"):
        if (found := _winding(by_name[each.references[0]], users)) is None or found[0].name not in unpaired:
            return False
        source, sign = found
        side = {source.nodes[2:]: 1, source.nodes[:1:-1]: -1}.get(each.nodes)
        if side is None or sign * source.value + side * each.value != 0:
            return False
        unpaired.remove(source.name)
    return not unpaired


def has_only_transformers(equations: Equations) -> bool:
    """Whether all that `gain_in` suspects is coupled coils, and pairs of an E and an F that make ideal transformers."""
    elements = equations.flat.elements
    for each in elements:
        is_suspect = each.value < 0 or each.device.is_controlled or each.device.is_given_in_frequency
        if (is_suspect and each.kind not in _KINDS and not each.block) or (each.block and each.kind in _KINDS):
            return False
    return _couplings_store_energy(elements) and _sources_are_transformers(elements)
