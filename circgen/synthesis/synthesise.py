"""A whole full-level design from a frequency and some targets."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from circgen import progress
from circgen.check.against_spec import spec_sheet
from circgen.check.checking import USUAL_SAMPLES, judge, validate
from circgen.check.datasheet import Datasheet
from circgen.design.keys import PASSIVES
from circgen.design.schema import FullDesign, is_board_file
from circgen.design.stated_targets import with_targets
from circgen.design.targets import Given, GivenTolerances, Span, Targets, parse_targets
from circgen.display import Displayed
from circgen.engines.dispatch import simulate
from circgen.engines.result import Scattering
from circgen.errors import InputError, OscillationError, SimulationError, quoted, warn
from circgen.layout.stackups import STACKUPS
from circgen.measure.band import circuit_across
from circgen.measure.figures import SIDEBAND, waves_of
from circgen.measure.limits import Limit, Verdict, circulation_limits
from circgen.measure.merit import Merit, figures_of_merit
from circgen.netlist.render import build_circuit
from circgen.ngspice import workers
from circgen.optimiser.multistart import OutOfTimeError, deadline_after, why_stopped
from circgen.optimiser.scoring import quietly
from circgen.synthesis.candidate import Candidate
from circgen.synthesis.choices import filter_counts, parsed_pins, sizings
from circgen.synthesis.on_copper import CopperMargin, circuit_of_board, extreme_boards, trimmed_board, worst_of
from circgen.synthesis.relax import E24, Relaxation, as_it_stands, best_first, limiting_targets, relaxed
from circgen.synthesis.rounding import clear_fm
from circgen.synthesis.sizing import Sizing
from circgen.synthesis.starts import USUAL_FM_SHARE, starts
from circgen.synthesis.tournament import Tournament
from circgen.synthesis.verdict import InBand, in_band, limits_reached, loss_budget, swing_of

#: The accuracy for which the transient engine is built. Engines that are further apart do not confirm each other.
_AGREEMENT = 3e-3
_LEAST_DB, _MOST_IL_DB = 3.0, 20.0


@dataclass(frozen=True, repr=False)
class Synthesis(Displayed):
    """The best design that was found, and how it does."""

    design: FullDesign
    targets: Targets
    sweep: Scattering  #: by ``pss``
    merit: Merit  #: of `sweep`; its bandwidths are the paper's, at 20 dB whatever the targets
    pss: InBand
    transient: InBand | None  #: at frf and the band's edges; None if it was not asked for, or failed
    difference: float | None  #: the largest of any S entry between the two engines
    failures: list[str]  #: the targets that are missed, the limits that are passed, and a failed confirmation
    limited_by: list[str]  #: the limits against which the design rests
    loss_budget_db: dict[str, float]  #: the shares of IL at frf: each RF inductor's, such as ``L0``, and the ``rest``
    datasheet: Datasheet  #: every target beside the worst figure that ``pss`` finds for it
    limiting_target: str | None = None  #: if a target is missed, the one that holds the design back most
    relaxations: list[Relaxation] = field(default_factory=list)  #: if so, what easing a target would gain
    start: FullDesign | None = None  #: the closed forms' values, from which the search came to `design`
    stopped: str | None = None  #: ``"interrupted"`` or ``"time limit"``, if this is only the best so far
    copper_margin: CopperMargin | None = None  #: with ``pcb``, what the copper's unknowns leave of the figures

    def __repr__(self) -> str:
        verdict = "met" if self.met else f"{self.outcome}: {'; '.join(self.failures)}"
        return f"<Synthesis of {self.design.name}, {self.design.topology}: {verdict}>"

    @property
    def met(self) -> bool:
        """Whether every target is met, within the limits, and every engine that was asked agrees."""
        return not self.failures

    @property
    def verdict(self) -> Verdict:
        """It is not judged if nothing is missed, but a target is not known to be met."""
        return self.datasheet.verdict if self.failures == self.datasheet.failures else Verdict.MISSED

    @property
    def outcome(self) -> str:
        """The verdict as a heading gives it."""
        words = {Verdict.MET: "MET", Verdict.MISSED: "NOT MET", Verdict.NOT_JUDGED: "NOT JUDGED"}[self.verdict]
        return words + f", the best so far ({self.stopped})" * bool(self.stopped)

    @property
    def junction_v(self) -> tuple[float, float]:
        """The lowest and the highest reverse voltage on any junction, under the modulation alone."""
        return swing_of(self.sweep)

    @property
    def sideband_dbc(self) -> float:
        """The strongest sideband at any port for a tone at frf, relative to the wave at the through port."""
        at = np.abs(self.sweep.frequencies - self.targets.frf).argmin()
        return float(SIDEBAND.driving(0).of_waves(waves_of(self.sweep)[at]))


def before_and_after(found: Synthesis) -> tuple[Datasheet, Datasheet]:
    """The search's start and its result, each held against the targets of a small signal as a specification."""
    targets = found.targets
    limits = list(circulation_limits(targets.il_db, targets.rl_db, targets.ix_db).values())
    limits += [Limit(SIDEBAND.name, "<=", most) for most in (targets.sideband_dbc,) if most is not None]
    with quietly():
        return spec_sheet(found.start or found.design, limits, targets), spec_sheet(found.design, limits, targets)


def judged(best: Candidate, targets: Targets) -> Synthesis:
    """A checked candidate, with all else that a user is told of it."""
    assert best.sheet is not None
    # Both grids are whole multiples of a fortieth of the band, so that no two points nearly coincide.
    step, reach = targets.bandwidth_hz / 40, max(0.1 * targets.frf, 0.75 * targets.bandwidth_hz)
    steps = np.union1d(np.arange(-20, 21), np.round(np.linspace(-reach, reach, 161) / step))
    hertz = sum(targets.band) / 2 + step * steps
    if np.abs(hertz - targets.frf).min() > 1e-9 * targets.frf:
        hertz = np.union1d(hertz, targets.frf)
    sweep = circuit_across(build_circuit(best.design), hertz, figures=()).sweep
    figures, (passed, touched) = in_band(sweep, targets, best.sheet), limits_reached(best, swing_of(sweep))
    merit, budget = figures_of_merit(sweep, targets.frf), loss_budget(best.design, figures.il_db)
    failures = best.sheet.failures + passed
    design = with_targets(best.design, targets)
    found = Synthesis(design, targets, sweep, merit, figures, None, None, failures, touched, budget, best.sheet)
    return replace(found, start=best.start)


def _with_copper_margin(found: Synthesis, best: Candidate, tournament: Tournament) -> Synthesis:
    margin = worst_of(tournament.each(trimmed_board, [(best, each) for each in extreme_boards()]))
    if found.met and not (margin and margin.is_kept):
        warn(
            f"{found.design.name} meets its targets, but not with all the copper's unknowns at their worst, even after "
            "trimming. Ease a target, or allow another filter section."
        )
    return replace(found, copper_margin=margin)


def _advised(found: Synthesis, best: Candidate, tournament: Tournament) -> Synthesis:
    """With what relaxing each limiting target, or the bandwidth, would gain."""
    missed = list(dict.fromkeys(line.target for line in found.datasheet.lines if not line.met))
    if missed and set(missed) <= {"mask", "receiver"}:
        return replace(found, limiting_target=missed[0], relaxations=best_first([as_it_stands(found.datasheet)]))
    limiting = limiting_targets(best)
    names = [*limiting, "bandwidth", *[E24] * tournament.e24]
    eased = best_first(tournament.each(relaxed, [(best, name) for name in names], is_heard=False))
    if "mask" in missed:  # the search has not held it, so no eased design is known to meet every other target
        eased = [each for each in eased if not each.meets_all]
    return replace(
        found, limiting_target=next(iter([*(each.target for each in eased), *limiting]), None), relaxations=eased
    )


def _with_mask(best: Candidate, targets: Targets, samples: int, seed: int) -> Candidate:
    """No choice of values meets a mask, so only the result is held against it."""
    return best if targets.mask is None else replace(best, sheet=judge(best.design, targets, samples, seed))


def confirmed(found: Synthesis) -> Synthesis:
    """With the verdict of an ngspice transient at frf and at the band's edges."""
    targets, sweep = found.targets, found.sweep
    try:
        result = simulate(found.design, targets.edges_and_centre(), "transient")
    except OscillationError as error:
        return replace(found, failures=[*found.failures, f"by the transient, {error.within_engine.rstrip('.')}"])
    except SimulationError as error:
        # It has shown nothing against the design, which pss has found stable.
        cause = error.cause.partition(". ")[0].rstrip(".")
        warn(f"the design is not checked by a transient, which gave no result: {cause}. By pss it is stable.")
        return found
    same = np.abs(sweep.frequencies[:, None] - result.frequencies).argmin(axis=0)
    difference, allowed = (
        float(np.abs(sweep.s[same] - result.s).max()),
        max(result.solver_error + sweep.solver_error, _AGREEMENT),
    )
    failures = found.failures
    if not difference <= allowed:
        failures = [*failures, f"the transient differs from pss by {difference:.2g}, more than {allowed:.2g}"]
    return replace(found, transient=in_band(result, targets), difference=difference, failures=failures)


def validate_circuits(circuits: list[Sizing], targets: Targets, sections: int, samples: int, seed: int) -> None:
    """Refuse, before the search, targets that are none for a circulator, and a tolerance that names no part."""
    for name, value in (("ix", targets.ix_db), ("rl", targets.rl_db)):
        if value < _LEAST_DB:
            raise InputError(f"{name}: {value:g} dB is too little to design for. Give {_LEAST_DB:g} to 80 dB.")
    if targets.il_db > _MOST_IL_DB:
        raise InputError(f"il: {targets.il_db:g} dB is too much to design for. Give 0.01 to {_MOST_IL_DB:g} dB.")
    fullest = sorted(circuits, key=lambda each: -len(each.record.passives))
    if found := next(filter(None, (starts(each, targets, sections) for each in fullest)), None):
        validate(FullDesign.build(dict(found[0][1])), targets, samples, seed)


def _validate_board(pins: Mapping[str, Any]) -> None:
    if sold := next((key for key in pins if key.startswith("part_")), None):
        raise InputError(f"{sold}: `design` takes values, not sold parts. Give its value and its Q.")
    if (pcb := pins.get("pcb")) and not is_board_file(pcb) and pcb not in STACKUPS:
        raise InputError(
            f"pcb: {quoted(pcb)} is neither a bundled stack-up nor a .kicad_pcb file. "
            f"The stack-ups are {', '.join(STACKUPS)}."
        )


def synthesise(
    frf: Given | None = None,
    *,
    topology: str | None = None,
    varactor: str | None = None,
    il: Given | None = None,
    ix: Given | None = None,
    rl: Given | None = None,
    bandwidth: Given | None = None,
    band: Span | None = None,
    power: Given | None = None,
    leakage: Given | None = None,
    sidebands: Given | None = None,
    min_yield: Given | None = None,
    tolerances: GivenTolerances | None = None,
    temperature: Span | None = None,
    oscillation_margin: Given | None = None,
    filters: int | str | None = None,
    samples: int = USUAL_SAMPLES,
    seed: int = 0,
    e24: bool = False,
    fixed: Mapping[str, object] | None = None,
    confirm: bool | None = None,
    name: str = "design",
    time_limit: Given | None = None,
    combined: bool | None = None,
    power_margin: Given | None = None,
    vswr: Given | None = None,
    receiver_nf: Given | None = None,
    mask: Given | os.PathLike[str] | None = None,
) -> Synthesis:
    """Design a circulator, with as much margin on its worst target as the search finds.

    The best design is returned even if it misses a target: see `Synthesis.met`. The same call gives the same design.

    Parameters
    ----------
    frf
        The centre frequency, in hertz or as text such as ``"915 MHz"``. By default the middle of `band`.
    topology, varactor
        By default the better of ``"voltage-mode"`` and ``"current-mode"``, and the best of the bundled parts that
        are checked against their datasheets.
    il, ix, rl, bandwidth, band, power, leakage, sidebands, min_yield, tolerances, temperature, oscillation_margin
        The targets, as `check` takes them. Each holds across the band and at every port.
    filters
        The number of resonators at each port: 0, 1 or 2. By default the fewest that meet the targets.
    samples, seed
        How many boards are drawn to confirm the yield, and which.
    e24
        Take the inductors and capacitors from the E24 series, and retune Vdc, Vm and fm.
    fixed
        Keys of a design file that are not to be chosen, such as ``{"fm": "100 MHz", "Q_L0": 45, "Cpad": "0.2 pF"}``.
    confirm
        Check the result with an ngspice transient. By default that is left out only on copper, where it takes minutes.
    name
        Of the design.
    time_limit
        In seconds. The best design so far is then checked and returned, as it is after Ctrl-C.
    combined, power_margin, vswr, receiver_nf, mask
        A transmitter's conditions, as `check` takes them. The `mask` is judged, but steers nothing.

    Returns
    -------
    Synthesis
        The design, its datasheet, and, if a target is missed, what limits it.
    """
    deadline = deadline_after(time_limit)
    targets = parse_targets(
        frf,
        il,
        ix,
        rl,
        bandwidth,
        band=band,
        power=power,
        leakage=leakage,
        sidebands=sidebands,
        min_yield=min_yield,
        tolerance=tolerances,
        temperature=temperature,
        oscillation_margin=oscillation_margin,
        combined=combined,
        power_margin=power_margin,
        vswr=vswr,
        receiver_nf=receiver_nf,
        mask=mask,
    )
    pins = parsed_pins(fixed or {}, targets.frf, topology=topology, varactor=varactor)
    if "fm" not in pins and any(isinstance(pins.get(key), str) for key in PASSIVES):
        pins["fm"] = clear_fm(USUAL_FM_SHARE * targets.frf, targets)[0]  # a maker's model is fitted anew for each fm
    _validate_board(pins)
    sections, circuits = filter_counts(filters, pins), sizings(name, targets.frf, pins)
    validate_circuits(circuits, targets, sections[-1], samples, seed)
    workers.warm_up()
    if is_board_file(pins.get("pcb")):
        circuits, count = circuit_of_board(circuits, sections, targets)
        sections = [count]
    with progress.status(f"designing {name}") as say:
        tournament, found = Tournament(replace(targets, mask=None), e24, samples, seed, deadline, say), None
        try:
            best = _with_mask(tournament.best(circuits, sections), targets, samples, seed)
            found = judged(best, targets)
            if best.design.pcb:
                say("trimming boards whose copper is off")
                found = _with_copper_margin(found, best, tournament)
            if not found.met:
                say("a target is missed; finding what would meet it")
                found = _advised(found, best, tournament)
        except (KeyboardInterrupt, OutOfTimeError) as stop:
            found = found or judged(_with_mask(tournament.best_so_far(), targets, samples, seed), targets)
            return replace(found, stopped=why_stopped(stop))
    try:
        return confirmed(found) if (not found.design.pcb if confirm is None else confirm) else found
    except KeyboardInterrupt as stop:
        return replace(found, stopped=why_stopped(stop))
