"""What every engine returns."""

from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.quantity import format_quantity
from circgen.display import Displayed
from circgen.engines.drive import Drive
from circgen.engines.junctions import JunctionSwing
from circgen.engines.spurs import Leakage, StrongestSideband

if TYPE_CHECKING:
    import skrf

#: How many sidebands on each side of the signal the simulating engines report.
SIDEBANDS = 3


@dataclass(frozen=True)
class TheoryModel:
    """Which analytical model gave a result."""

    method: str
    leaves_out: list[str]  #: of this design, each as a phrase
    equivalent: dict[str, float] | None = None  #: for a full design, the values of its equivalent ideal circuit


@dataclass(frozen=True, repr=False)
class Scattering(Displayed):
    """S-parameters, indexed ``[frequency, port out, port in]``, with phasors of e^{+jωt}."""

    name: str
    engine: str
    frequencies: Real  #: hertz, shape (F,)
    s: Complex  #: shape (F, P, P)
    z0: float | tuple[float, ...]  #: ohms: one value if all ports share it, and otherwise one a port
    error: float  #: the estimated largest error of any entry of `s`
    fm: float | None = None  #: hertz; None if nothing is modulated
    #: By order k ≠ 0: the wave that leaves at f + k·fm for a unit wave that enters at f; each of shape (F, P, P).
    sidebands: dict[int, Complex] = field(default_factory=dict)
    #: By junction: its reverse voltage under the pump alone, at even times over one period.
    junction_volts: dict[str, Real] = field(default_factory=dict)
    #: How the engine went about it, as plain JSON values. It is only ever printed: code reads the other fields.
    details: dict[str, object] = field(default_factory=dict)
    #: The decks that ngspice ran and their logs, by file name.
    records: dict[str, str] = field(default_factory=dict)
    #: How far each junction swings, with the large tone if there is one; None if the engine knows no junctions.
    junctions: list[JunctionSwing] | None = None
    #: Every line of the pump, and the strongest of all sidebands. They are found on request, with ``spurs=True``;
    #: each is None without that, and where the engine cannot say.
    leakage: Leakage | None = None
    strongest_sideband: StrongestSideband | None = None
    #: The poles near a band that was asked for, each as its frequency + j·its half width, in hertz. None if no band
    #: was asked for, and where the engine cannot find them.
    poles: Complex | None = None
    #: Where a block's data bends in that band, each as its frequency + j·the data's own step there, in hertz.
    bends: Complex | None = None
    delay_s: float = 0.0  #: of all the circuit's lines together, whose echoes make a ripple with no pole
    drive: Drive | None = None  #: the large tone beside which the signal is small
    fit_errors: dict[str, float] = field(default_factory=dict)  #: by fitted part: how far it misses its own data
    ngspice: str | None = None  #: its version, if it ran
    theory: TheoryModel | None = None
    copper_error: float = 0.0  #: the part of `error` that comes of the extraction of the board's copper

    def __post_init__(self) -> None:
        """`details` repeats the typed fields that have a key in JSON."""
        typed: dict[str, object] = {"ngspice": self.ngspice, "junctions": self.junctions}
        typed |= {"fit_errors": self.fit_errors or None, "copper_error": self.copper_error or None}
        stated = typed | (asdict(self.theory) if self.theory else {}) | (self.drive.details() if self.drive else {})
        object.__setattr__(self, "details", self.details | {k: each for k, each in stated.items() if each is not None})

    def __repr__(self) -> str:
        count, ends = len(self.frequencies), [*self.frequencies[:1], *self.frequencies[1:][-1:]]
        span = " to ".join(format_quantity(each, "Hz", 7) for each in ends)
        where = f"at {span}" if count == 1 else f"{count} frequencies from {span}"
        facts = f"{self.s.shape[1]}-port, {where}, error {self.shown_error('.1g')}"
        return f"<Scattering of {self.name} by {self.engine}: {facts}>"

    @property
    def solver_error(self) -> float:
        """The `error` for the copper as it was extracted. Two engines agree within the sum of theirs."""
        return self.error - self.copper_error if np.isfinite(self.copper_error) else self.error

    def at(self, hertz: Real) -> "Scattering":
        """The part of the result at `hertz`, which must be among its frequencies."""
        if np.array_equal(self.frequencies, hertz):
            return self
        kept = np.isin(self.frequencies, hertz)
        sidebands = {order: waves[kept] for order, waves in self.sidebands.items()}
        strongest = self.strongest_sideband.at(kept) if self.strongest_sideband else None
        return replace(
            self, frequencies=self.frequencies[kept], s=self.s[kept], sidebands=sidebands, strongest_sideband=strongest
        )

    def shown_error(self, form: str) -> str:
        """The error in a number's format, or that the engine does not know it."""
        return format(self.error, form) if np.isfinite(self.error) else "not known"

    def network(self) -> "skrf.Network":
        """The S-parameters as a scikit-rf network."""
        import skrf

        frequency = skrf.Frequency.from_f(self.frequencies, unit="Hz")
        z0 = np.broadcast_to(self.z0, self.s.shape[:2])
        return skrf.Network(frequency=frequency, s=self.s, z0=z0, name=self.name)
