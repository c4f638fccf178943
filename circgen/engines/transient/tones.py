"""Large tones in ngspice: the waves that leave at each power, extrapolated to a time step of zero."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from circgen.arrays import Complex, Index, Real
from circgen.circuit.flat import FlatCircuit
from circgen.design.quantity import format_quantity
from circgen.engines import pss
from circgen.engines.junctions import JunctionSwing, junction_swings
from circgen.engines.transient.properties import CircuitProperties
from circgen.engines.transient.settling import PumpStart, settle_pump
from circgen.engines.transient.tone_run import ToneReading, ToneRun, read_tones, spur_after, widest
from circgen.errors import SimulationError
from circgen.ngspice import workers

_STEPS_A_CYCLE = 16
_STEP_RATIOS = (1.0, 1.4, 2.0)
#: Each step size has its own phase, so that a line which should not be there shows as an error between them.
_PHASES = (0.0, 2.0, 4.2)
_GUARDED_BELOW = 7  # times fm: here the pump's harmonics are strong
_GUARD_PHASES = 4
_SLOW_PERIODS = 300
_BIAS_OHMS, _CHOKE_OHMS = (1e4, 1e6), 1.0  # what a capacitor and a coil may settle through


@dataclass(frozen=True)
class ToneResponse:
    """The circuit at one power."""

    dbm: float  #: available, in each tone
    waves: Complex  #: leaving, over one tone's incident wave; shape (line, port), from the driven port on
    by_step: list[ToneReading]  #: from the coarsest step to the finest

    @property
    def finest(self) -> ToneReading:
        """The run with the smallest step."""
        return self.by_step[-1]

    @property
    def junction_volts(self) -> dict[str, Real]:
        """Each junction's least and greatest reverse voltage. The runs differ in the tone's phase against the pump."""
        return widest([each.junction_volts for each in self.by_step[-2:]])

    @property
    def is_steady(self) -> bool:
        """Whether every run settled."""
        return all(each.is_steady for each in self.by_step)

    @property
    def error(self) -> Real:
        """Of each of `waves`: how far it moves without the coarsest step, and how far it was from having settled."""
        step = np.abs(self.waves - _at_zero_step(self.by_step[1:])) if self.by_step[1:] else 0.0
        slow = sum(
            abs(weight) * each.slow_error for weight, each in zip(_weights(self.by_step), self.by_step, strict=True)
        )
        return np.asarray(step + self.finest.moving / 4 + slow)

    def steady(self) -> "ToneResponse":
        """Itself, if it is a steady state."""
        if self.is_steady:
            return self
        run = next(each.run for each in self.by_step if not each.is_steady)
        seconds = format_quantity(run.periods / run.fm, "s", 3)
        raise SimulationError(
            f"{run.flat.name} does not settle at {self.dbm:+.1f} dBm, in {seconds}. "
            "It may oscillate at this power, rectify and lose its bias, or have a resonance with almost no loss. "
            "Lower the power, or add loss."
        )


def _weights(by_step: list[ToneReading]) -> list[float]:
    """Of Richardson's extrapolation: the polynomial in step² through all the runs."""
    steps = [each.run.steps for each in by_step]
    return [math.prod(n**2 / (n**2 - other**2) for other in steps if other != n) for n in steps]


def _at_zero_step(by_step: list[ToneReading]) -> Complex:
    return np.tensordot(_weights(by_step), [each.waves for each in by_step], axes=1)


def is_locked(flat: FlatCircuit, start: PumpStart, hertz: float, multiples: int = 3) -> bool:
    """Whether one of the first `multiples` of a tone mixes with the pump to 0 Hz, where there may be slow states.

    Those then depend on the tone's phase against the pump.
    """
    turns = hertz / (flat.fm or math.nan) * np.arange(1, multiples + 1)
    if not (np.abs(turns - np.round(turns)) < 1e-9 * turns).any():
        return False
    ohms = np.clip(max(each.value for each in flat.elements if each.kind == "r"), *_BIAS_OHMS)
    seconds = [each.value * {"c": ohms, "l": 1 / _CHOKE_OHMS}.get(each.kind, 0.0) for each in flat.elements]
    return bool(max(seconds) * start.mesh.fm > _SLOW_PERIODS) and (
        start.rectifies or CircuitProperties(flat).moves_the_bias
    )


class ToneBench:
    """A circuit with one tone at `centre`, or two `spacing` apart, into `port`.

    The lines that are read lie `lines` hertz from `centre`, or from its `multiples` if those are given.
    `start` is what `settle_pump` gives, if that is known already.
    """

    def __init__(
        self,
        flat: FlatCircuit,
        centre: float,
        lines: Sequence[float],
        spacing: float = 0.0,
        port: int = 1,
        multiples: Index | None = None,
        start: PumpStart | None = None,
    ) -> None:
        pss.check_capacitances(flat)
        # Other lines than the tone's own may lie close to the pump's strong harmonics.
        converted = round(max(map(abs, lines)) / flat.fm) if flat.fm and multiples is None else 0
        guarded = (multiples is not None and flat.fm is not None) or bool(converted)
        multiples = np.ones(len(lines), np.intp) if multiples is None else multiples
        fm = flat.fm or centre / 8
        start = start or settle_pump(flat, fm)
        locked = not spacing and is_locked(flat, start, centre)
        self.flat = flat
        self._guarded = (
            guarded or locked or (flat.fm is not None and centre < _GUARDED_BELOW * fm * flat.highest_source_harmonic)
        )
        pump_cycles = max((10 if start.rectifies else 4) * flat.highest_source_harmonic, start.mesh.harmonic)
        self._steps: float = max(_STEPS_A_CYCLE * max(centre / fm + 1 + converted, pump_cycles), start.least_steps)
        run = ToneRun(flat, start, fm, centre, spacing, port, multiples, np.array(lines, float), 0.0, 0.0, 1, 1, 0, {})
        # One tone is read far less finely than the pump was settled, and a run that is too short is made again.
        periods = math.ceil(max(start.periods * (1.0 if spacing else 0.6), 3 * run.edge * fm))
        # A pump that had to settle has shown how slow the circuit is.
        self._first = replace(run, periods=periods, is_locked=locked, patience=periods * (4 if start.means else 16))
        self._known: list[ToneReading] = []

    def _run(self, dbm: float, size: int) -> ToneRun:
        """The run at one step size. It starts from what the nearest power so far turned out to need."""
        run = self._first
        if self._known:
            nearest = min(self._known[::-1], key=lambda each: abs(each.run.dbm - dbm))
            run, more = nearest.run, dbm - nearest.run.dbm
            # What is rectified grows with the power, and later only with the voltage. Too little is the safer start.
            scale = 10 ** (more / (20 if nearest.rectifies and more > 0 else 10)) if more <= 10 else 0.0
            run = replace(run, lift={node: volts * scale for node, volts in run.lift.items()}, patience=2 * run.periods)
        steps, phases = 2 * math.ceil(self._steps * _STEP_RATIOS[size] / 2), _GUARD_PHASES if self._guarded else 1
        return replace(run, dbm=dbm, steps=steps, phase=_PHASES[size], phases=phases)

    def _read(self, wanted: list[tuple[float, int]]) -> list[ToneReading]:
        runs = [self._run(dbm, size) for dbm, size in wanted]
        title = f"ngspice at {', '.join(dict.fromkeys(f'{dbm:+.1f}' for dbm, _ in wanted))} dBm"
        readings = workers.call_all(read_tones, [(run,) for run in runs], title, [run.steps for run in runs])
        self._known += [each for each in readings if each.is_steady]
        return readings

    def measure(self, powers: Sequence[float], sizes: int = 2) -> list[ToneResponse]:
        """The response at each of `powers`, in dBm, from 1 to 3 step `sizes`. It may not be steady."""
        readings = self._read([(dbm, size) for dbm in powers for size in range(sizes)])
        by_power = [readings[n * sizes : (n + 1) * sizes] for n in range(len(powers))]
        return [ToneResponse(dbm, _at_zero_step(each), each) for dbm, each in zip(powers, by_power, strict=True)]

    def watch(self, dbm: float, periods: int) -> tuple[float, float]:
        """After one long run at the finest step: the strongest line that no mixing explains, as `largest_spur`."""
        return workers.call(spur_after, replace(self._run(dbm, 2), periods=periods))

    def checked(self, responses: Sequence[ToneResponse]) -> list[ToneResponse]:
        """`responses` of two step sizes with the third added, which tells their error."""
        finest = self._read([(each.dbm, 2) for each in responses])
        by_power = [[*each.by_step, more] for each, more in zip(responses, finest, strict=True)]
        return [ToneResponse(each[0].run.dbm, _at_zero_step(each), each).steady() for each in by_power]

    def refine(self) -> None:
        """Take more care from now on: half the step and, with a pump that is rich in harmonics, several phases."""
        self._guarded |= self.flat.fm is not None and self._first.start.rectifies
        self._steps *= 2

    def junctions(self, response: ToneResponse) -> list[JunctionSwing]:
        """The junctions' swings at a power that is reported, with a warning of conduction or breakdown."""
        return junction_swings(
            f"{self.flat.name} at {response.dbm:+.1f} dBm", self.flat.diodes, response.junction_volts
        )
