"""The `theory` engine."""

import math

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.schema import FullDesign, IdealDesign
from circgen.engines.result import SIDEBANDS, Scattering, TheoryModel
from circgen.engines.theory.closed_forms import Tanks, current_mode, delta, oscillates, voltage_mode
from circgen.engines.theory.series_harmonics import series_junction
from circgen.errors import OscillationError, warn


def scattering(design: IdealDesign | FullDesign, hertz: Real) -> Scattering:
    """The S-parameters of the analytical model.

    For a full design they are those of its equivalent ideal circuit (``theory.equivalent``) between its
    baluns and filters. That model cannot tell its own error, so `error` is NaN, and it gives no sidebands.
    ``theory.leaves_out`` lists what the model leaves out of this design.
    """
    record = design.record
    record.require("theory", design.name)
    hertz = np.atleast_1d(np.asarray(hertz, dtype=float))
    if isinstance(design, FullDesign):
        return _full(design, hertz)
    tanks = Tanks.of(design)
    _require_stable(design, tanks)
    error = _rounding(tanks, hertz)
    waves: dict[int, Complex]
    leaves_out: list[str] = []
    if record.has_parallel_tanks and record.is_differential:
        waves, method = {0: voltage_mode(tanks, hertz)}, "Eqs. (13)-(18), exact"
    elif record.has_parallel_tanks:
        waves, method = delta(tanks, hertz), "Eqs. (13)-(15) with the sidebands loaded by the ports, exact"
    else:
        waves, truncation = series_junction(tanks, hertz, differential=record.is_differential, kept=SIDEBANDS)
        error, method = error + truncation, "all harmonics of 1/C(t)"
        if record.is_differential:
            first_harmonic = current_mode(tanks, hertz)
            error += float(np.abs(first_harmonic - waves[0]).max())
            waves[0] = first_harmonic
            method = "Eqs. (62)-(71), first harmonic of 1/C(t); the sidebands and the error are from all harmonics"
            leaves_out = ["the higher harmonics of 1/C(t)"]
    s = waves[0]
    waves = {k: waves.get(k, np.zeros_like(s)) for k in range(-SIDEBANDS, SIDEBANDS + 1) if k}
    model = TheoryModel(method, leaves_out)
    return Scattering(design.name, "theory", hertz, s, design.Z0, error, design.fm, waves, theory=model)


def warn_of_copper(design: FullDesign) -> None:
    """Say so, if the design has copper: no closed form holds it."""
    if design.pcb:
        warn(f"{design.name}: theory leaves out all the copper of pcb, so its figures are not the board's.")


def _full(design: FullDesign, hertz: Real) -> Scattering:
    from circgen.engines.theory.embedding import embedded
    from circgen.engines.theory.equivalent import equivalent_circuit

    warn_of_copper(design)
    equivalent = equivalent_circuit(design)
    _require_stable(design, equivalent.tanks)
    method = "the equivalent ideal circuit, with the baluns, chokes and filters around it"
    model = TheoryModel(method, _left_out(design, equivalent.values()), equivalent.values())
    s = embedded(design, equivalent, hertz)
    return Scattering(design.name, "theory", hertz, s, design.Z0, math.nan, design.fm, theory=model)


def _left_out(design: FullDesign, equivalent: dict[str, float]) -> list[str]:
    """What the equivalent circuit does not have, as short phrases."""
    left_out = [
        "the higher harmonics of the modulated capacitance, and the power that they send to frf ± 2·fm and beyond",
        "how the varactors' leads and the chokes change the tanks' loss and depth between frf and its sidebands",
    ]
    if design.pcb:
        left_out.insert(0, "all of the board's copper")
    if "imbalance" in equivalent:
        left_out.append(f"the difference between the two sides' pump swings, which is {equivalent['imbalance']:.0%}")
    if makers := [name for name, part in design.parts().items() if part.is_model]:
        left_out.append(f"any capacitance to ground in the maker's model of {', '.join(makers)}")
    return [*left_out, "conduction and breakdown of the varactors"]


def _rounding(tanks: Tanks, hertz: Real) -> float:
    """Rounding, as a resonance magnifies it: by the loaded Q, and by that of a sideband which no port damps."""
    mismatch = max(float(tanks.impedance / tanks.Z0), float(tanks.Z0 / tanks.impedance))
    trapped = min(float(tanks.Q0), 16 / max(float(tanks.depth) ** 2, 1e-16))
    return 32 * float(np.finfo(float).eps) * (mismatch + trapped + float(hertz.max() / tanks.f0))


def _require_stable(design: IdealDesign | FullDesign, tanks: Tanks) -> None:
    if oscillates(tanks, design.record):
        raise OscillationError(
            f"{design.name}: the circuit oscillates parametrically, so it has no S-parameters. "
            "Move fm away from twice the tanks' resonance, or modulate less deeply."
        )
