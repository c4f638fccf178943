"""What to do with a measured board: the settings to dial, what to expect of them, and else the part to change."""

from dataclasses import dataclass

import numpy as np

from circgen import progress
from circgen.check.checking import datasheet
from circgen.check.datasheet import Datasheet
from circgen.design.design_files import DesignLike, load_design
from circgen.design.schema import FullDesign
from circgen.design.stated_targets import targets_for
from circgen.design.targets import Span, Targets
from circgen.display import Displayed
from circgen.errors import InputError
from circgen.optimiser.scoring import quietly
from circgen.synthesis.measured.board_model import BoardModel, scattering
from circgen.synthesis.measured.fit import Fit, fit_board
from circgen.synthesis.measured.sweeps import Measurement, Sweep, read_sweeps
from circgen.synthesis.measured.trimmer import PartChange, Trimmer, worst_figures

_BEYOND, _LEAST_SPAN = 0.5, 0.08  # the fit reads half a band further on each side, and at least 8 % of frf in all
_UNDECIDED = 0.7  # the share of a value's spread that is left after the fit
_BOARDS_DRAWN = 400


@dataclass(frozen=True)
class FittedValue:
    """What parts of one kind share, or one variable. It is fitted, and no measurement of that part."""

    name: str
    off: float  #: from the design's value: a share of it, or degrees for a phase
    doubt: float  #: its standard deviation after the fit
    is_decided: bool  #: False if the data has hardly narrowed it, so that `off` means little


@dataclass(frozen=True, repr=False)
class BringUp(Displayed):
    """A fit to a board's measurements, and the next step. Every figure in it is the fitted model's."""

    design: FullDesign  #: with the Vdc and Vm to dial next
    datasheet: Datasheet  #: of the fitted board at those
    now: dict[str, float]  #: its worst IL, RL and IX at the settings that it was given with
    ranges: dict[str, tuple[float, float]]  #: four in five of the boards that fit as well are between these
    values: list[FittedValue]
    sweeps: list[Sweep]
    fit: Fit
    change: PartChange | None  #: if trimming is not enough, and a part would help

    def __repr__(self) -> str:
        return f"<BringUp of {self.design.name}: dial Vdc={self.design.Vdc:g} V, Vm={self.design.Vm:g} V>"

    @property
    def met(self) -> bool:
        """Whether the fitted board keeps its targets at the next settings."""
        return self.datasheet.met

    @property
    def residual(self) -> float:
        """The rms distance of the fit from the measured S, in the worst file."""
        return max(self.fit.residuals)


def _fitted_values(model: BoardModel, fit: Fit) -> list[FittedValue]:
    """The mean of each kind, and each generator's phase against the three's mean."""
    weights = {kind: each / each.sum() for kind, each in model.kinds.items() if kind != "phase"}
    for place in np.flatnonzero(phases := model.kinds["phase"]):
        weights[model.names[place]] = (np.arange(len(phases)) == place) - phases / 3
    values = []
    for name, each in weights.items():
        off, before, after = each @ fit.point, np.linalg.norm(each @ model.spread), np.linalg.norm(each @ fit.doubt)
        share = off if name.startswith("phase.") else np.expm1(off)
        values.append(FittedValue(name, float(share), float(min(after, before)), bool(after < _UNDECIDED * before)))
    return values


def tune_measured(design: DesignLike, *measured: Measurement, band: Span | None = None) -> BringUp:
    """Fit a design to a built board's measurement, and find the Vdc and Vm to dial next.

    Parameters
    ----------
    design
        A full design, with the Vdc and Vm at which the board was measured, and with its targets.
    measured
        A ``.s3p`` file, ``"p12.s2p,p23.s2p,p31.s2p"`` or a ``skrf.Network``. The cables need not be calibrated out.
        Earlier measurements of the same board refine the fit: ``"first.s3p@7.3V,0.8V"``, or ``(network, 7.3, 0.8)``.
    band
        Where the targets hold. By default the design's own.

    Returns
    -------
    BringUp
        The design with its next settings, what to expect of them, and what the fit found.

    Raises
    ------
    InputError
        If the ports are swapped, the modulation is off or reversed, or no board near the design gives such data.
    """
    design = load_design(design)
    if not isinstance(design, FullDesign):
        raise InputError(f'--measured needs a design with level = "full", and {design.name} is none.')
    targets = targets_for(design, band=band)
    # The data says nothing of the leakage, which comes of small differences between the two sides.
    targets = Targets(
        targets.frf,
        targets.il_db,
        targets.ix_db,
        targets.rl_db,
        targets.bandwidth_hz,
        targets.offset_hz,
        targets.power_dbm,
    )
    low, high = targets.band
    beyond = max(_BEYOND * (high - low), (_LEAST_SPAN * targets.frf - high + low) / 2)
    sweeps = read_sweeps(design, measured, targets.band, (low - beyond, high + beyond))
    with progress.status(f"fitting {design.name}") as say, quietly():
        fit = fit_board(model := BoardModel(design), sweeps)
        say("trimming the fitted board")
        trimmer = Trimmer(model, fit.point, targets)
        now, trimmed = scattering(model.solve(fit.point), trimmer.hertz)[0], trimmer.best()
        bias, drive = (float(f"{each:.4g}") for each in np.exp(trimmed.point) * (design.Vdc, design.Vm))
        s, slopes = scattering(model.solve(fit.point + model.dialled((bias, drive))), trimmer.hertz)
        draws = fit.doubt @ np.random.default_rng(0).normal(size=(fit.doubt.shape[1], _BOARDS_DRAWN))
        likely = worst_figures(s + np.moveaxis(slopes @ draws, -1, 0))
        change = trimmer.change(trimmed) if trimmed.score.cost > 0 else None
    after = design.replace(Vdc=bias, Vm=drive)
    return BringUp(
        after,
        datasheet(after, targets, deviations=model.deviations(fit.point)),
        {name: float(each) for name, each in worst_figures(now).items()},
        {name: (float(np.quantile(each, 0.1)), float(np.quantile(each, 0.9))) for name, each in likely.items()},
        _fitted_values(model, fit),
        sweeps,
        fit,
        change,
    )
