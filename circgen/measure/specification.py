"""What a circuit does against a specification: each limit's figure, at its worst across that limit's band."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Protocol

import numpy as np

from circgen.arrays import Real
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.subcircuit import Circuit
from circgen.design.frequencies import default_band
from circgen.engines import pss
from circgen.engines.dispatch import simulate_circuit
from circgen.engines.preparation import flatten
from circgen.engines.result import Scattering
from circgen.errors import InputError, SimulationError, UnsupportedError
from circgen.measure.band import STEPS, AcrossBand, across_band
from circgen.measure.figures import IL, MEASURES, EntryFigure, NoiseFigureRow, SidebandFigure, WaveFigure
from circgen.measure.limits import Limit, Reading, Verdict
from circgen.measure.merit import merit_from_port
from circgen.measure.readings import NO_SPUR, leakage_reading, readings_at, waves_with_strongest

Band = tuple[float, float]
POWER_FIGURES = (*MEASURES["compression"], *MEASURES["iip3"])
_BELOW_INTERCEPT_DB = 20  # where a tone shows the distortion, and hardly compresses
_MOST_DIPS, _ZOOMS, _ZOOM_POINTS = 6, 2, 7


class Solver(Protocol):
    """As `simulate_circuit`, for one circuit."""

    def __call__(self, hertz: Real, /, *, spurs: bool, poles_in: Band | None, sidebands: int) -> Scattering: ...


@dataclass(frozen=True)
class Measured:
    """One limit's figure."""

    reading: Reading  #: at its worst
    hertz: float | None = None  #: where that is
    curve: tuple[Real, Real] | None = None  #: the frequencies that were solved, and the figure at each
    note: str = ""  #: why it is not known, or how it was found
    is_assured: bool = True  #: False if a narrow resonance could lie unseen between the frequencies


def sideband_of(limit: Limit) -> int:
    """The sideband that a limit names, or 0."""
    row = limit.row
    return row.sideband if isinstance(row, EntryFigure | NoiseFigureRow) else 0


def require_figures(flat: FlatCircuit, limits: Sequence[Limit]) -> None:
    """Refuse a limit on a port or a sideband that the circuit lacks."""
    ports = flat.circuit.ports
    for limit in limits:
        row = limit.row
        if sideband_of(limit) and flat.fm is None:
            raise InputError(
                f"--spec {limit}: {flat.name} has no pump, and so no sidebands. Remove [{sideband_of(limit):+d}]."
            )
        if isinstance(row, EntryFigure) and not row.entries(ports).any():
            port = max(row.output, row.port or 0) + 1
            raise InputError(f"--spec {limit}: {flat.name} has no port {port}. Choose from 1 to {ports}.")


def measure_for(limit: Limit) -> str:
    """The name in `MEASURES` of the measurement that gives a limit's figure."""
    return next(name for name, figures in MEASURES.items() if limit.figure in figures)


def power_readings(circuit: Circuit, hertz: float, measure: str) -> tuple[dict[str, Reading], list[str]]:
    """The figures of ``compression`` or of ``iip3``, and the notes that say why one is not known."""
    if measure == "compression":
        from circgen.measure.compression import compression_of

        power = compression_of(circuit, hertz)
        return power.readings, power.notes
    from circgen.measure.intercept import intercept_of

    tones = intercept_of(circuit, hertz)
    return {"iip3_dbm": tones.reading}, tones.notes


def bandwidth_readings(result: Scattering, frf: float) -> tuple[dict[str, Reading], bool]:
    """The three bandwidths around `frf`, with three ports or more; and whether any port's reaches the sweep's end."""

    def reading(hertz: float | None, is_open: bool) -> Reading:
        return Reading() if hertz is None else Reading.at_least(hertz) if is_open else Reading.within(hertz)

    merits = [merit_from_port(result.frequencies, result.s, frf, port) for port in range(result.s.shape[1])]
    widths = [reading(each.bandwidth_hz, each.bandwidth_is_lower_bound) for each in merits]
    low, high = min(each.low for each in widths), min(each.high for each in widths)
    return {
        "bandwidth_hz": widths[0],
        "ix_bandwidth_hz": reading(merits[0].ix_bandwidth_hz, merits[0].ix_bandwidth_is_lower_bound),
        "worst_bandwidth_hz": Reading(low, low, high),
    }, any(each.bandwidth_is_lower_bound for each in merits)


def _worst_among(limit: Limit, hertz: Real, readings: Sequence[Reading]) -> Measured:
    """Of figures that were found at some frequencies only."""
    pick, values = min if limit.is_lower else max, np.array([each.value for each in readings], float)
    ends = pick(each.low for each in readings), pick(each.high for each in readings)
    if np.isnan(values).any():
        return Measured(Reading(None, *ends), float(hertz[np.isnan(values).argmax()]))
    place = int((values if limit.is_lower else -values).argmin())
    return Measured(Reading(float(values[place]), *ends), float(hertz[place]), (hertz, values))


def _zoomed(limit: Limit, hertz: Real, read: Callable[[Real], list[Reading]]) -> Measured:
    """Of a figure that is no single wave. `hertz` resolves every resonance, and each dip is then sampled closer."""
    found = dict(zip(hertz.tolist(), read(hertz), strict=True))
    first = latest = _worst_among(limit, hertz, list(found.values()))
    for _ in range(_ZOOMS):
        if latest.curve is None:
            return latest
        margins = limit.margin(latest.curve[1])
        inner = np.arange(1, len(hertz) - 1)
        bends = margins[inner - 1] + margins[inner + 1] - 2 * margins[inner]
        is_dip = margins[inner] <= np.minimum(margins[inner - 1], margins[inner + 1])
        dips = [*inner[is_dip & (margins[inner] - bends < margins.min())], margins.argmin()]
        dips = sorted(dips, key=lambda dip: margins[dip])[:_MOST_DIPS]
        ends = [hertz[np.clip([dip - 1, dip + 1], 0, len(hertz) - 1)] for dip in dips]
        closer = np.unique([np.linspace(low, high, _ZOOM_POINTS + 3)[1:-1] for low, high in ends])
        if not len(closer := np.setdiff1d(closer, hertz)):
            break
        found |= dict(zip(closer.tolist(), read(closer), strict=True))
        hertz = np.array(sorted(found))
        first, latest = latest, _worst_among(limit, hertz, [found[each] for each in hertz.tolist()])
    reading, step = latest.reading, abs((latest.reading.value or 0.0) - (first.reading.value or 0.0))
    wider = replace(reading, low=reading.low - step) if limit.is_lower else replace(reading, high=reading.high + step)
    return replace(latest, reading=wider)


def _is_reversed(limit: Limit) -> bool:
    """Whether it asks one frequency's figure to be no better than a value, as ``il_db>=3`` does."""
    row = limit.row
    return isinstance(row, WaveFigure) and row.port is not None and (row.direction > 0) != limit.is_lower


class Measurement:
    """One circuit against some limits. Those with no band of their own hold across `band`."""

    def __init__(
        self,
        circuit: Circuit,
        limits: Sequence[Limit],
        band: Band,
        frf: float,
        noise: pss.NoiseModel,
        solve: Solver | None = None,
    ) -> None:
        self.circuit, self.limits, self.band, self.frf, self.noise = circuit, limits, band, frf, noise
        self._solve: Solver = solve or partial(simulate_circuit, circuit)
        self._power = cache(partial(power_readings, circuit))
        self.sweeps: dict[Band, AcrossBand] = {}

    def _band_of(self, limit: Limit) -> Band:
        """Where its small signal is solved. The band of a leakage says which lines count."""
        return limit.band if limit.band and limit.figure != "leakage_dbm" else self.band

    def _searched(self, limit: Limit) -> WaveFigure | None:
        """The figure whose true worst is sought, under a name that tells a lower limit's from an upper one's."""
        row = limit.row
        if not isinstance(row, WaveFigure) or _is_reversed(limit):
            return None
        return replace(row, name=limit.worst_name) if isinstance(row, EntryFigure) else row

    def across(self, band: Band) -> AcrossBand:
        """The small signal in one of the bands."""
        if band not in self.sweeps:
            own = [each for each in self.limits if self._band_of(each) == band]
            figures = list(dict.fromkeys(filter(None, map(self._searched, own))))
            figures = [IL, *figures] if any(isinstance(each, SidebandFigure) for each in figures) else figures
            solve = partial(
                self._solve,
                spurs=any(isinstance(each.row, SidebandFigure) or each.figure == "leakage_dbm" for each in own),
                poles_in=band if band[0] < band[1] else None,
                sidebands=max((abs(sideband_of(each)) for each in own if isinstance(each.row, EntryFigure)), default=0),
            )
            found = across_band(solve, np.unique(np.linspace(*band, STEPS + 1)), band, figures)
            self.sweeps[band] = replace(found, is_assured=found.is_assured or band[0] == band[1])
        return self.sweeps[band]

    def _waves(self, limit: Limit, row: WaveFigure, band: AcrossBand) -> Measured:
        sweep, waves = band.sweep, waves_with_strongest(band.sweep)
        if isinstance(row, SidebandFigure) and sweep.fm is None:
            return Measured(NO_SPUR, note="nothing in the circuit is modulated")
        if not row.applies(waves):
            lack = "a one-port has none" if waves.shape[-1] == 1 else f"the {sweep.engine} engine does not give it"
            return Measured(Reading(), note=lack)
        if searched := self._searched(limit):
            worst = band.worst[searched.name]
            return Measured(worst.reading, worst.hertz, (sweep.frequencies, row.of_waves(waves)))

        def read(hertz: Real) -> list[Reading]:
            result = self._solve(hertz, spurs=isinstance(row, SidebandFigure), poles_in=None, sidebands=0)
            return [readings_at(result, n)[limit.figure] for n in range(len(hertz))]

        return _zoomed(limit, sweep.frequencies, read)

    def _noise(self, limit: Limit, row: NoiseFigureRow, hertz: Real) -> Measured:
        if self.circuit.ports < 2:
            return Measured(Reading(), note="a one-port has no port 2")

        def read(hertz: Real) -> list[Reading]:
            found = pss.noise_factors(self.circuit, hertz, sideband=row.sideband, model=self.noise)
            decibels = 10 * np.log10(found.with_load if row.has_load else found.without_load)
            return [
                Reading.within(value, found.error_db) if gain else Reading.at_least(value)
                for value, gain in zip(decibels.tolist(), found.gain, strict=True)
            ]

        found = _zoomed(limit, hertz, read)
        return replace(found, note="no signal gets to port 2 there") if found.reading.high == math.inf else found

    def _power_among(self, limit: Limit, hertz: Real, note: str) -> Measured:
        results = [self._power(each, measure_for(limit)) for each in hertz.tolist()]
        found = _worst_among(limit, hertz, [readings[limit.figure] for readings, _ in results])
        is_open = found.reading.high == math.inf or limit.judge(found.reading) is Verdict.NOT_JUDGED
        notes = results[int(np.argmax(hertz == found.hertz))][1] if is_open else []
        return replace(found, note=" ".join(notes).rstrip(".") or note * (len(hertz) > 1))

    def _large_signal(self, limit: Limit) -> Measured:
        """At the band's ends and middle. If it is met there, also where a tone at the limit does most harm."""
        from circgen.measure.power.weak_spots import weak_spots

        hertz = np.unique(np.linspace(*(band := self._band_of(limit)), 3))
        found = self._power_among(limit, hertz, "of the band's ends and middle")
        is_met = limit.is_lower and limit.judge(found.reading) is Verdict.MET
        if len(hertz) == 1 or not is_met or found.reading.low == math.inf:
            return found
        dbm = limit.value - _BELOW_INTERCEPT_DB * (limit.figure in MEASURES["iip3"])
        try:
            spots = weak_spots(flatten(self.circuit), band, dbm)
        except UnsupportedError:
            return replace(found, is_assured=False)
        except SimulationError as error:
            return replace(found, reading=replace(found.reading, low=-math.inf), note=error.cause.rstrip("."))
        return self._power_among(limit, np.union1d(hertz, spots), "")

    def _bandwidth(self, limit: Limit) -> Measured:
        if self.circuit.ports < 3:
            return Measured(Reading(), note="a bandwidth needs three ports")
        hertz = self.frf + (default_band(self.frf) - self.frf) * min(max(1.0, 20 * limit.value / self.frf), 19.0)
        solve = partial(self._solve, spurs=False, poles_in=(hertz[0], hertz[-1]), sidebands=0)
        sweep = across_band(solve, hertz, (hertz[0], hertz[-1]), ()).sweep
        return Measured(bandwidth_readings(sweep, self.frf)[0][limit.figure])

    def of(self, limit: Limit) -> Measured:
        """The figure of one of the limits."""
        if limit.figure in POWER_FIGURES:
            return self._large_signal(limit)
        if "bandwidth" in limit.figure:
            return self._bandwidth(limit)
        row, band = limit.row, self.across(self._band_of(limit))
        if limit.figure == "leakage_dbm":
            return Measured(leakage_reading(band.sweep, limit.band))
        if isinstance(row, WaveFigure):
            found = self._waves(limit, row, band)
        elif isinstance(row, NoiseFigureRow):
            found = self._noise(limit, row, band.sweep.frequencies)
        else:
            found = Measured(Reading.within(band.sweep.error))
        return replace(found, is_assured=band.is_assured)
