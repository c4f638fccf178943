"""The lines that leave a circuit's ports, as each engine finds them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from circgen.arrays import Complex, Index, Real
from circgen.circuit.flat import FlatCircuit
from circgen.design.quantity import format_quantity
from circgen.engines import pss
from circgen.engines.fits import FittedCircuit
from circgen.engines.junctions import junction_swings
from circgen.engines.result import SIDEBANDS
from circgen.errors import SimulationError, UnsupportedError, warn
from circgen.measure.power.setup import Swings, is_linear, is_linear_and_quiet

#: Of any wave, over the incident one. Past ten times the transients' tolerance, there is no result.
PSS_TOLERANCE, TRANSIENT_TOLERANCE = 1e-5, 3e-3
#: How many sidebands on each side of the tone a linear circuit reports.
LINEAR_SIDEBANDS = 10
#: The transients read so many harmonics of the tone, and of the pump.
TRANSIENT_HARMONICS = (3, 6)
_MOST_REFINEMENTS = 2


@dataclass(frozen=True)
class FoundLines:
    """Waves in rms √W, shape (lines, ports). Of two lines that are each other's conjugates, one is given."""

    engine: str
    multiples: Index  #: of the tone and of the pump, shape (lines, 2)
    waves: Complex
    errors: Real
    error: float  #: the estimated largest error of the tone's own sidebands, over its incident wave
    junctions: Swings = field(default_factory=list)
    delivered_w: float | None = None
    doubts: Real | float = 0.0  #: the part of `errors` that comes of data, or of a fit

    @property
    def solver_errors(self) -> Real:
        """The rest of `errors`."""
        is_known = np.isfinite(self.doubts)
        return np.where(is_known, self.errors - np.where(is_known, self.doubts, 0.0), 0.0)


def _sidebands(tone: int, reach: int) -> Index:
    return np.array([(tone, k) for k in range(-reach, reach + 1)])


def _found(flat: FlatCircuit, lines: pss.PortLines, name: str) -> FoundLines:
    swings = junction_swings(name, flat.diodes, lines.junction_volts)
    found = lines.multiples, lines.waves, lines.errors, lines.error
    return FoundLines("pss", *found, swings, lines.delivered_w, lines.doubts)


def _warn_of_higher_lines(flat: FlatCircuit, found: FoundLines, hertz: float) -> None:
    """A clock may leak most at a harmonic far above those that a large tone is solved with."""
    if not any(
        each.expression or (each.source and each.source.frequency and not each.source.is_sine) for each in flat.elements
    ):
        return
    leakage = pss.scattering(flat, np.array([hertz]), spurs=True).leakage
    if leakage and (line := leakage.strongest)[1] > (found.multiples[:, 1].max() + 0.5) * leakage.fm:
        warn(
            f"{flat.name}: with no tone, the strongest line of the modulation is {line[0]:.1f} dBm at "
            f"{format_quantity(line[1], 'Hz')}, above the harmonics that are listed. Leave --power out to see it."
        )


def by_pss(flat: FlatCircuit, tones: Sequence[pss.Tone], tolerance: float | None = None) -> list[FoundLines]:
    """Every line that harmonic balance keeps, for one tone at each of several powers. One ramp serves them all.

    In a linear circuit, the tone and the pump leave each other alone.
    """
    hertz, port, powers = tones[0].hertz, tones[0].port, [each.dbm for each in tones]
    solve = partial(pss.tone_spectra, flat, hertz, port, powers, tolerance or PSS_TOLERANCE)
    if is_linear(flat):
        found = [_found(flat, pss.weak_tone_spectrum(flat, each, LINEAR_SIDEBANDS), flat.name) for each in tones]
        if not is_linear_and_quiet(flat):
            with suppress(UnsupportedError, pss.TooSharpError, pss.TooManyLinesError):  # it gives only the power
                return [
                    replace(each, delivered_w=lines.delivered_w) for each, lines in zip(found, solve(), strict=True)
                ]
        return found
    found = [_found(flat, lines, f"{flat.name} at {lines.tone.dbm:+.1f} dBm") for lines in solve()]
    _warn_of_higher_lines(flat, min(found, key=lambda each: each.multiples[:, 1].max()), hertz)
    return found


def small_signal_by_pss(flat: FlatCircuit, tone: pss.Tone) -> FoundLines:
    """The pump's own lines, and the nearest and the strongest sidebands that the tone would have if it were small."""
    return _found(flat, pss.weak_tone_spectrum(flat, tone), flat.name)


def fit_misses(
    flat: FlatCircuit, fit: FittedCircuit, tone: pss.Tone, multiples: Index, waves: Complex, is_small: bool = False
) -> Real:
    """How far the `fit` and the data may have moved the `waves` that a transient found at the lines `multiples`."""
    if fit.flat is flat:
        return np.zeros(waves.shape)
    both = pss.solved_both(
        flat, fit, lambda each: small_signal_by_pss(each, tone) if is_small else by_pss(each, [tone])[0]
    )
    if both is None:
        # A line is made from the tone or the pump, at a strength that is not known, and has its own way to the ports.
        sizes, hertz = np.abs(waves).max(axis=1), np.abs(multiples @ (tone.hertz, flat.fm or 0.0))
        of_tone, *own = (pss.network_miss(flat, fit, np.array([each or tone.hertz])) for each in (tone.hertz, *hertz))
        sources = np.maximum(np.where(multiples[:, 0], tone.wave, 0.0), sizes.max())
        return np.outer(multiples[:, 0] * of_tone * sizes + sources * own, np.ones(waves.shape[1]))
    picks = [(multiples[:, None] == each.multiples).all(axis=2) for each in both]  # a line that neither kept is none
    exact, model = (pick @ each.waves for pick, each in zip(picks, both, strict=True))
    errors = (np.where(pick[..., None], each.errors, 0).sum(axis=1) for pick, each in zip(picks, both, strict=True))
    return np.asarray(np.abs(exact - model) + sum(errors))


def by_transients(flat: FlatCircuit, tone: pss.Tone, tolerance: float | None = None) -> FoundLines:
    """The first harmonics of the pump and of the tone, each of the latter with its nearest sidebands."""
    from circgen.engines.transient.tones import ToneBench

    (tones, pump), reach = TRANSIENT_HARMONICS, SIDEBANDS if flat.fm else 0
    multiples = np.vstack([_sidebands(m, reach) for m in range(1, tones + 1)])
    if flat.fm:
        multiples = np.vstack((_sidebands(0, pump)[pump + 1 :], multiples))
    tolerance = tolerance or TRANSIENT_TOLERANCE
    offsets, is_own = multiples[:, 1] * (flat.fm or 0.0), multiples[:, 0] == 1
    fit = pss.for_ngspice(flat, tone.hertz, tone.hertz)
    bench = ToneBench(fit.told(), tone.hertz, offsets.tolist(), port=tone.port, multiples=multiples[:, 0])
    for _ in range(_MOST_REFINEMENTS + 1):
        response = bench.measure([tone.dbm])[0].steady()
        if response.error[is_own].max() > tolerance:  # with two step sizes that is only a bound
            (response,) = bench.checked([response])
        if (error := float(response.error[is_own].max())) <= tolerance:
            break
        bench.refine()
    else:
        message = f"{flat.name}: at {tone.dbm:+.1f} dBm the spectrum changes with the time step, by {error:.1e}."
        if error > 10 * max(tolerance, TRANSIENT_TOLERANCE):
            raise SimulationError(f"{message} Its waveforms are too sharp. Lower the power.")
        warn(message)
    waves = np.roll(response.waves, tone.port - 1, axis=1) * tone.wave
    errors = np.roll(response.error, tone.port - 1, axis=1) * tone.wave
    misses = fit_misses(flat, fit, tone, multiples, waves)
    found = multiples, waves, errors + misses, error + float(misses[is_own].max()) / tone.wave
    return FoundLines("transient", *found, bench.junctions(response), response.finest.delivered_w, misses)
