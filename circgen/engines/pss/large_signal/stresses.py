"""What a state under a tone asks of its coils and capacitors."""

from collections.abc import Sequence

import numpy as np

from circgen.arrays import Real
from circgen.circuit.element import GROUND, Element
from circgen.engines.pss.large_signal.driven import DrivenState


def stresses(state: DrivenState, elements: Sequence[Element]) -> Real:
    """The rms current of each inductor among `elements`, and the peak voltage of each capacitor. DC counts in both."""
    if not elements:
        return np.zeros(0)
    places = {**state.equations.unknowns, GROUND: -1}
    ends = [(f"{each.name}#branch", GROUND) if each.kind == "l" else each.nodes for each in elements]
    found = np.array([places[name] for pair in ends for name in pair])
    lines = state.balance.unknowns(state.solution, found.tolist()) * (found >= 0)
    waveforms = state.lines.finer.to_grid(lines[:, :, ::2] - lines[:, :, 1::2]).reshape(len(elements), -1)
    is_coil = [each.kind == "l" for each in elements]
    return np.asarray(np.where(is_coil, np.sqrt((waveforms**2).mean(axis=1)), np.abs(waveforms).max(axis=1)))
