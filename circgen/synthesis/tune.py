"""Tuning a built circulator to another channel by its bias and its modulation voltage alone: the paper's Fig. 11."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from circgen.design.design_files import DesignLike, load_design
from circgen.design.design_rules import RANGES
from circgen.design.frequencies import Frequencies, parse_frequencies
from circgen.design.keys import WORKS_AT
from circgen.design.part_record import at_position, part_key
from circgen.design.quantity import format_quantity
from circgen.design.schema import FullDesign, IdealDesign, centre_frequency
from circgen.design.stated_targets import band_moved_to
from circgen.display import Displayed
from circgen.engines.result import Scattering
from circgen.errors import InputError, SimulationError, warn
from circgen.measure.band import circuit_across
from circgen.measure.limits import Limit, Reading, Verdict
from circgen.measure.merit import MAX_IL_DB, Merit, figures_of_merit
from circgen.measure.readings import readings_at
from circgen.netlist.centre_frequency import with_frf
from circgen.netlist.render import build_circuit
from circgen.ngspice import workers
from circgen.optimiser.knobs import Knob, Varied
from circgen.synthesis.channel_search import TUNING_LIMITS, Tunable, best_setting, channel_knobs, channel_problem

MAX_CHANNELS = 200
#: The range is walked in steps of this share of frf, for so many steps each way; its ends are found to `_RESOLUTION`.
_STEP, _MOST_STEPS, _RESOLUTION = 0.05, 10, 0.002


@dataclass(frozen=True, repr=False)
class Channel(Displayed):
    """A design at its best Vdc and Vm, or a netlist at its best parameters, for one frequency."""

    design: Tunable  #: the same board with those values; a design's frf is moved to the channel
    merit: Merit  #: for a wave into port 1
    sweep: Scattering  #: over the channel ± 6 %, and finer at any narrow resonance
    window_v: tuple[float, float]  #: the reverse voltages between which a junction may swing
    parameters: dict[str, float] = field(default_factory=dict)  #: a netlist's tuned parameters
    hertz: float | None = None  #: a netlist's channel

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self.values.items())
        verdict = "" if self.met else ", NOT MET"
        return f"<Channel {format_quantity(self.frf, 'Hz', 6)} of {self.design.name}: {values}{verdict}>"

    @property
    def frf(self) -> float:
        """The channel, in hertz."""
        return self.hertz or centre_frequency(self.design)

    @property
    def values(self) -> dict[str, float]:
        """What was tuned, by name."""
        return (
            {"Vdc": self.design.Vdc, "Vm": self.design.Vm} if isinstance(self.design, FullDesign) else self.parameters
        )

    @property
    def margin_db(self) -> float:
        """How far the worse of IX and RL is above 20 dB, at the worst port."""
        return min(float(limit.margin(each.value or 0.0)) for limit, each in self._readings().items())

    @property
    def verdict(self) -> Verdict:
        """On IX and RL alone."""
        return Verdict.of_all(limit.judge(each) for limit, each in self._readings().items())

    def _readings(self) -> dict[Limit, Reading]:
        found = readings_at(self.sweep, int(np.abs(self.sweep.frequencies - self.frf).argmin()))
        return {limit: found[limit.figure] for limit in TUNING_LIMITS.values() if limit.figure in found}

    @property
    def met(self) -> bool:
        """Whether IX and RL both pass 20 dB at the channel, with the junctions inside their window."""
        (least, most), (low, high) = self.window_v, self.junction_v
        return self.verdict is Verdict.MET and least <= low <= high <= most

    @property
    def junction_v(self) -> tuple[float, float]:
        """The lowest and the highest reverse voltage on any junction; zeros if there is none."""
        volts = np.array(list(self.sweep.junction_volts.values()) or [np.zeros(1)])
        return float(volts.min()), float(volts.max())


@dataclass(frozen=True, repr=False)
class TuningRange(Displayed):
    """The unbroken range around frf in which every channel that was tried passes."""

    name: str
    channels: list[Channel]  #: rising; the first and the last are the range's ends. Only frf, if that fails.
    is_lower_bound: bool = False  #: the search stopped at frf ± 50 %, with the channel there still passing

    def __repr__(self) -> str:
        span = " to ".join(format_quantity(end, "Hz", 6) for end in self.span_hz or ())
        return f"<TuningRange of {self.name}: {span or 'none'}>"

    @property
    def span_hz(self) -> tuple[float, float] | None:
        """The lowest and the highest channel; None if frf itself cannot be tuned."""
        return (self.channels[0].frf, self.channels[-1].frf) if self.channels[0].met else None


def moved_to(design: FullDesign, frf: float) -> FullDesign:
    """The same board and targets at another frf. A Q at frf is restated, so that its resistance is unchanged."""
    ratio, qs = frf / design.frf, {}
    for own in filter(None, map(part_key, design.values())):
        if own.prefix == "Q" and WORKS_AT[own.part] == "frf":
            qs[own.name] = design.value_of(own.name) * (ratio if own.part[0] == "L" else 1 / ratio)
        elif own.prefix == "Q" and (choke := design.part(own.part, own.position)).q and choke.q_rf:
            # A series loss and a shunt loss together give both Qs.
            share, low, high = design.fm / design.frf, 1 / choke.q, 1 / choke.q_rf
            moved = (1 - share**2) / ((low - share * high) * share / ratio + (high - share * low) * ratio)
            qs[at_position("Q_Ld_rf", own.position)] = moved
    return design.replace(frf=frf, target_band=band_moved_to(design, frf), **qs)


def _tunable(design: DesignLike) -> Tunable:
    if isinstance(loaded := load_design(design), IdealDesign):
        raise InputError(
            f'{loaded.name}: only a design file with level = "full" has a Vdc and a Vm to tune. '
            "For an ideal design use `circgen chart`, or give --spec and --vary."
        )
    return loaded


def _tune(design: Tunable, knobs: Sequence[Knob], frf: float, neighbour: Channel | None = None) -> Channel:
    """From a `neighbour` the search is local."""
    problem = channel_problem(design, knobs, frf)
    if (values := (neighbour and best_setting(problem, neighbour.values)) or best_setting(problem)) is None:
        raise SimulationError(
            f"{design.name}: no setting that was tried for {format_quantity(frf, 'Hz')} has a steady state. "
            "`circgen sparams` shows what is wrong with the circuit as it stands."
        )
    tuned = (moved_to(design, frf) if isinstance(design, FullDesign) else design).replace(**values)
    tuned = with_frf(tuned, frf)
    hertz = frf * np.linspace(0.94, 1.06, 121)
    sweep = circuit_across(build_circuit(tuned), hertz, figures=()).sweep
    merit = figures_of_merit(sweep, frf)
    if isinstance(tuned, FullDesign):
        return Channel(tuned, merit, sweep, problem.window_v)
    return Channel(tuned, merit, sweep, problem.window_v, values, frf)


def _with_warnings(channels: list[Channel]) -> list[Channel]:
    lossiest = max(channels, key=lambda each: each.merit.il_db or 0.0)
    if (loss := lossiest.merit.il_db or 0.0) > MAX_IL_DB:
        warn(
            f"{lossiest.design.name}: at {format_quantity(lossiest.frf, 'Hz')} the insertion loss is {loss:.1f} dB. "
            'Without --spec, tune looks only at IX and RL. To limit it too: --spec "il_db<=3,ix_db>=20,rl_db>=20".'
        )
    if designs := [each.design for each in channels if isinstance(each.design, FullDesign)]:
        hardest = max(designs, key=lambda design: design.Vm)
        dbm, most_dbm = np.round(10 * np.log10(np.array([hardest.Vm, RANGES["Vm"][1]]) ** 2 / 50 / 1e-3), 1)
        if dbm > most_dbm:
            warn(
                f"{hardest.name}: at {format_quantity(hardest.frf, 'Hz')}, Vm is {hardest.Vm:g} V, or {dbm:+.1f} dBm "
                "from each generator. Check that yours can give that."
            )
    return channels


def tune_channels(design: DesignLike, frequencies: Frequencies, vary: Varied | None = None) -> list[Channel]:
    """`tune` for each of `frequencies`, on all cores. The channels come in rising order."""
    board, hertz = _tunable(design), parse_frequencies(frequencies)
    if len(hertz) > MAX_CHANNELS:
        raise InputError(f"{len(hertz)} channels are more than the limit of {MAX_CHANNELS}. Ask for fewer.")
    if board.frf and len(far := hertz[(hertz < board.frf / 10) | (hertz > board.frf * 10)]):
        raise InputError(
            f"{format_quantity(far[0], 'Hz')} is more than ten times away from the {format_quantity(board.frf, 'Hz')} "
            f"of {board.name}. Check its unit, or make a new board with `circgen design`."
        )
    board = with_frf(board, float(hertz[0])) if board.frf is None else board
    knobs = channel_knobs(board, vary)
    return _with_warnings(workers.call_all(_tune, [(board, knobs, frf) for frf in hertz.tolist()], "tuning"))


def tune(design: DesignLike, frf: float | str | None = None, vary: Varied | None = None) -> Channel:
    """Find the setting that makes the worse of IX and RL at one frequency as good as it can be.

    A design is tuned by Vdc and Vm. Its parts and fm stay, and its junctions stay clear of conduction and breakdown.

    Parameters
    ----------
    design
        What `load_design` returns or takes: a full-level design, or a netlist.
    frf
        The channel, in hertz or as text; by default the design's frf.
    vary
        A netlist's parameters to tune, each with its range or else from half to twice its value:
        ``["Vdc", "Vm=0.2:2"]`` or ``{"Vm": (0.2, 2)}``. By default, those that set only sources' bias or amplitude.

    Returns
    -------
    Channel
        The best setting, even if it misses 20 dB: see `Channel.met`.
    """
    design = _tunable(design)
    if frf is None and design.frf is None:
        raise InputError(f"{design.name}: the channel is not known. Give it like --frf 915MHz.")
    if len(hertz := parse_frequencies(centre_frequency(design) if frf is None else frf)) > 1:
        raise InputError("frf: give one frequency, such as 1030MHz.")
    return tune_channels(design, hertz, vary)[0]


def _walk(design: Tunable, knobs: Sequence[Knob], centre: Channel, direction: int) -> list[Channel]:
    """The channels that pass on one side of frf, going outwards; the last is the end of the range."""
    passing = [centre]
    for count in range(1, _MOST_STEPS + 1):
        outer = _tune(design, knobs, float(f"{centre.frf * (1 + direction * _STEP * count):.10g}"), passing[-1])
        if not outer.met:
            break
        passing.append(outer)
    else:
        return passing[1:]
    # False position on the margin, on a grid of the resolution, so that each try narrows the bracket.
    inner, unit = passing[-1], _RESOLUTION * centre.frf
    while (gap := round(abs(outer.frf - inner.frf) / unit)) > 1:
        share = inner.margin_db / (inner.margin_db - outer.margin_db) if outer.margin_db < 0 else 0.5
        units = max(1, int(gap * np.clip(share, 0.25, 0.75)))
        between = _tune(design, knobs, float(f"{inner.frf + direction * units * unit:.10g}"), inner)
        inner, outer = (between, outer) if between.met else (inner, between)
    return passing[1:] + ([] if inner is passing[-1] else [inner])


def tuning_range(design: DesignLike, vary: Varied | None = None) -> TuningRange:
    """Find how far `tune` can move the channel with IX and RL above 20 dB.

    Parameters
    ----------
    design, vary
        As for `tune`.

    Returns
    -------
    TuningRange
        The channels that pass. They are tried every 5 % of frf, and each end is found to 0.2 %.
    """
    board = _tunable(design)
    centre, knobs = tune(board, centre_frequency(board), vary), channel_knobs(board, vary)
    if not centre.met:
        return TuningRange(board.name, [centre])
    below, above = workers.call_all(_walk, [(board, knobs, centre, side) for side in (-1, 1)], "finding the range")
    channels = _with_warnings([*below[::-1], centre, *above])
    reach = max(abs(each.frf / centre.frf - 1) for each in channels)
    return TuningRange(board.name, channels, reach > _STEP * _MOST_STEPS - _RESOLUTION / 2)
