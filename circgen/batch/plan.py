"""What a batch is to do: its settings, checked, and its points in order."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from circgen.batch.axes import MAX_POINTS, Axis, Value, combined, grid_axes, too_many, value_of, variants
from circgen.batch.cases import Cases, case_axis
from circgen.batch.columns import in_a_sweep, own_columns, parse_measures
from circgen.batch.jobs import Job, Pilots, design_record
from circgen.batch.monte_carlo.board_text import BoardText
from circgen.batch.monte_carlo.tolerances import DISTRIBUTIONS, Spread, Tolerances, draw, states_tolerances
from circgen.batch.monte_carlo.trimming import knobs, trimmed_for
from circgen.design.design_files import DesignLike, load_design
from circgen.design.frequencies import Band, Frequencies, default_band, parse_band, parse_frequencies
from circgen.design.quantity import format_quantity
from circgen.design.schema import Design, FullDesign, NetlistDesign, centre_frequency, is_board_file
from circgen.engines.dispatch import engine_name
from circgen.engines.preparation import flatten
from circgen.errors import InputError, SimulationError, quoted, warn, warnings_withheld
from circgen.measure.figures import NoiseFigureRow
from circgen.measure.limits import listed, parse_spec
from circgen.measure.specification import require_figures
from circgen.netlist.default_band import default_frequencies
from circgen.netlist.render import build_circuit
from circgen.ngspice import session, workers

DEFAULT_FREQUENCIES = 41
_NOISE_KEYS = ("temperature", "noise_floor", "phase_noise", "generator_noise")
#: Points times frequencies: about 60 GB of Touchstone files.
MAX_MATRICES = 200_000_000


@dataclass(frozen=True)
class Point:
    """One row of a batch, before it is solved."""

    number: int  #: from 1
    variant: int  #: from 1; the samples of one case and grid point share it
    sample: int | None  #: from 1; None without Monte Carlo
    label: str | None
    values: dict[str, Value | None]  #: of the varied keys
    deviations: dict[str, float]
    design: dict[str, Any]  #: as `design_record` gives it


def _whole_number(option: str, value: object, lowest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < lowest:
        raise InputError(f"{option} is {quoted(value)}. Give a whole number, {lowest} or more.")
    return int(value)


def _names_a_file(design: Design) -> bool:
    from circgen.parts.varactors.varactor import bundled_varactors

    if not isinstance(design, FullDesign):
        return False
    has_files = is_board_file(design.pcb) or any(part.is_model for part in design.parts().values())
    has_files = has_files or design.catalogue is not None
    return has_files or design.varactor.strip().lower() not in map(str.lower, bundled_varactors())


class Plan:
    """A batch's settings. Making one checks each of them; `points` checks every combination."""

    def __init__(
        self,
        design: DesignLike,
        *,
        vary: Mapping[str, object] | None = None,
        cases: Cases | None = None,
        monte_carlo: int | None = None,
        tolerances: Mapping[str, object] | None = None,
        distribution: str = "uniform",
        seed: int = 0,
        frequencies: "Frequencies | None" = None,
        engine: str | None = None,
        measure: str | Iterable[str] = (),
        spec: str | Iterable[str] = (),
        band: Band | None = None,
        reels: Mapping[str, object] | None = None,
        trim: str | Iterable[str] = (),
        spurs: bool = True,
    ) -> None:
        self.design = load_design(design)
        self.engine = engine_name(engine)
        self.spec = tuple(in_a_sweep(each, band is not None) for each in parse_spec(spec))
        self.measures = parse_measures(measure, self.spec)
        self.hertz = None if frequencies is None else parse_frequencies(frequencies)
        if self.hertz is None and band is None and self.design.frf is None and "frf" not in map(str.lower, vary or {}):
            with suppress(InputError):  # the cases may give frf
                self.hertz = default_frequencies(self.design)
        self.samples = 0 if monte_carlo is None else _whole_number("--monte-carlo", monte_carlo, 1)
        self.seed = _whole_number("--seed", seed, 0)
        self.distribution = distribution.strip().lower().replace("gaussian", "normal")
        self.stated_tolerances = {name: str(value) for name, value in (tolerances or {}).items()}
        self.stated_reels = {name: str(value) for name, value in (reels or {}).items()}
        self.tolerances = Tolerances(self.design, tolerances or {}, reels)
        self.band, self.trim, self.spurs = band, listed(trim), spurs
        self.band_text: str | None = None  #: for people; known once there has been a point
        self.knobs: dict[str, list[str]] = {}
        self.axes: list[Axis] = [] if cases is None else [case_axis(self.design, cases)]
        self.axes += grid_axes(self.design, vary or {})
        self.keys = [key for axis in self.axes for key in axis.keys]
        self.variants = math.prod(len(axis.steps) for axis in self.axes)
        self.total = self.variants * max(self.samples, 1)
        self.parts: dict[str, None] = {}  #: those that deviate, in any variant so far
        self.reads_files = False  #: whether solving reads a user's file, as the theory engine does for its parts
        self._check_settings()
        self._check_steps()

    def _check_settings(self) -> None:
        deviates = bool(self.stated_tolerances or self.stated_reels)
        if not (self.axes or self.samples or deviates):
            raise InputError("there is nothing to sweep. Give --vary, --cases or --monte-carlo.")
        if self.total > MAX_POINTS:
            raise too_many(f"a batch of {self.total:,}")
        if self.hertz is not None and self.total * len(self.hertz) > MAX_MATRICES:
            raise InputError(f"points times frequencies pass the limit of {MAX_MATRICES:,}. Ask for fewer of either.")
        lowered = [key.lower() for key in self.keys]
        for key in self.keys:
            if lowered.count(key.lower()) > 1:
                raise InputError(f"{key} is varied twice. Keep it in one --vary, or in the cases.")
        if self.distribution not in DISTRIBUTIONS:
            raise InputError(f"--distribution {quoted(self.distribution)} is not known. Give uniform or normal.")
        if self.samples and not deviates and not states_tolerances(self.design):
            raise InputError("--monte-carlo needs tolerances. Add --tolerance all=2%, or one for each key.")
        if deviates and not self.samples:
            raise InputError("--tolerance needs a number of samples. Add --monte-carlo 200.")
        if self.trim and not trimmed_for(self.spec):
            raise InputError(
                '--trim needs a limit on IL, RL, IX or a sideband to trim for. Add --spec "worst_ix_db>=20".'
            )
        if self.trim and self.engine not in (None, "pss"):
            raise InputError("--trim needs the speed of the pss engine. Remove --engine.")
        if self.engine == "theory" and isinstance(self.design, NetlistDesign):
            raise InputError("theory knows only the paper's circuits. Use --engine pss or --engine transient.")
        if self.engine == "theory" and self.samples:
            raise InputError("theory takes all three tanks to be alike, so it has no Monte Carlo. Use --engine pss.")

    def _check_steps(self) -> None:
        """Try each step by itself beside the other axes' first, and read each file that one names."""
        firsts = [axis.steps[0] for axis in self.axes]
        first = next(variants(self.design, self.axes))[0]
        read: set[tuple[Value | None, ...]] = set()
        for place, axis in enumerate(self.axes):
            for step in axis.steps:
                try:
                    design = combined(self.design, [*firsts[:place], step, *firsts[place + 1 :]])
                except InputError as error:
                    raise InputError(f"{step.where}: {error}") from None
                values = [value_of(design, key) for key in self.keys]
                if (texts := tuple(value if isinstance(value, str) else None for value in values)) not in read:
                    read.add(texts)
                    try:
                        build_circuit(design)
                    except InputError as error:
                        raise InputError(f"{step.where}: {error}" if len(read) > 1 else str(error)) from None
                    self._spread(design)
                    self.reads_files |= self.engine == "theory" and _names_a_file(design)
        self._spread(first)
        if self.samples:
            self.tolerances.require_used()
        next(self.points())

    def _spread(self, design: Design) -> Spread:
        return self.tolerances.spread(design) if self.samples else Spread(design, {}, {})

    def _centre(self, design: Design) -> float:
        if design.frf is None and self.band is not None:
            return sum(parse_band(self.band)) / 2
        if design.frf is None and self.hertz is not None:
            middle = float(self.hertz[0] + self.hertz[-1]) / 2
            warn(
                f"{design.name} states no frf, so its figures are at the middle of --freq. --set frf= chooses another."
            )
            return middle
        return centre_frequency(design)

    def _frequencies(self, frf: float) -> list[float]:
        hertz = default_band(frf, DEFAULT_FREQUENCIES) if self.hertz is None else self.hertz
        if not (len(hertz) > 1 and hertz[0] <= frf <= hertz[-1]):
            for limit in self.spec:
                if "bandwidth" in limit.figure:
                    raise InputError(f"--spec {limit}: a bandwidth needs a band around frf. Widen --freq.")
        return [float(each) for each in hertz]

    def _pilots(self, spread: Spread) -> Pilots | None:
        if not spread.limits or self.engine not in (None, "pss"):
            return None
        signs = {part: draw(0, 0, part, "uniform") > 0 for part in spread.limits}
        ends = [
            {part: limit if signs[part] == side else -limit for part, limit in spread.limits.items()}
            for side in (True, False)
        ]
        design, parts = spread.design, list(spread.of_parts(spread.limits))
        pilots = Pilots(build_circuit(design), [spread.board(each)[1] for each in ends])
        if isinstance(design, NetlistDesign):
            return pilots if spread.scales else replace(pilots, parts=parts)
        tests = [(spread.of_parts(each), corner.text) for each, corner in zip(ends, pilots.corners, strict=True)]
        with warnings_withheld():  # the corners have given them
            board_text = BoardText.learnt(lambda deviations: build_circuit(design, deviations).text, parts, tests)
        return replace(pilots, parts=parts, board_text=board_text) if board_text else pilots

    def _shared_job(self, design: Design, spread: Spread) -> Job:
        """The job of a variant's nominal board."""
        frf, circuit = self._centre(design), build_circuit(design)
        band = None if self.band is None else list(parse_band(self.band, frf))
        if band:
            text = " to ".join(format_quantity(end, "Hz", 6) for end in band)
            self.band_text = (
                text if self.band_text in (None, text) else f"{format_quantity(band[1] - band[0], 'Hz')} around frf"
            )
        turned = knobs(flatten(circuit), self.trim) if self.trim else {}
        self.knobs |= turned
        record = design_record(design) if self.engine == "theory" else None
        if added := own_columns(self.spec).values():
            require_figures(flatten(circuit), [*added])
        # Without their values, so that a point is not solved again for a new limit.
        spec = [vars(limit) for limit in (self.spec if turned else (replace(each, value=0.0) for each in added))]
        job = Job(circuit, self._frequencies(frf), frf, self.engine, [*self.measures], record, band, turned, spec)
        has_noise = "noise" in self.measures or any(isinstance(each.row, NoiseFigureRow) for each in self.spec)
        noise = {key: value for key, value in design.values().items() if key in _NOISE_KEYS and has_noise}
        return replace(job, noise=noise, spurs=self.spurs, pilots=self._pilots(spread))

    def points(self) -> Iterator[tuple[Point, Job]]:
        """Every point, with its job. The samples of a variant follow one another."""
        number = 0
        for variant, (design, values, label) in enumerate(variants(self.design, self.axes), 1):
            spread = self._spread(design)
            job, record = self._shared_job(design, spread), design_record(design)
            self.parts |= dict.fromkeys(spread.limits)
            for sample in range(1, max(self.samples, 1) + 1):
                deviations = spread.sample(self.seed, sample, self.distribution)
                if job.pilots and job.pilots.parts:
                    whole = spread.of_parts(deviations)
                    job = replace(job, deviations=[whole[part] for part in job.pilots.parts])
                elif deviations:
                    board, circuit = spread.board(deviations)
                    job, record = replace(job, stated=circuit), design_record(board)
                number += 1
                place = sample if self.samples else None
                yield Point(number, variant, place, label, values, deviations, record), job

    def spread_of(self, variant: int) -> Spread:
        """How far the parts of one variant may deviate, by its number from 1."""
        return self._spread(next(islice(variants(self.design, self.axes), variant - 1, None))[0])

    @property
    def needs_ngspice(self) -> bool:
        """Whether a point may call ngspice: a user's netlist goes to the transient engine if pss cannot solve it."""
        if self.engine is None and isinstance(self.design, NetlistDesign):
            with suppress(SimulationError):
                return bool(workers.call(session.version))
        return self.engine == "transient"
