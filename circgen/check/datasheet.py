"""A datasheet: each figure beside its limit."""

import math
from dataclasses import dataclass, field

from circgen.design.quantity import format_quantity
from circgen.design.schema import Design, NetlistDesign, is_board_file
from circgen.design.targets import Targets
from circgen.display import Displayed
from circgen.engines.result import Scattering
from circgen.measure.limits import Limit, Reading, Verdict
from circgen.measure.specification import Measured


@dataclass(frozen=True)
class Line:
    """One figure, at its worst across the band and the ports."""

    key: str  #: such as ``ix_db`` or ``power_ix_db``
    target: str  #: the target to which it belongs, such as ``ix`` or ``power``
    title: str
    unit: str
    value: float | None  #: None if it could not be found
    least: float | None = None  #: its limits; with neither, the figure is only reported
    most: float | None = None
    where: str = ""  #: the frequency and the ports at which it is worst, or why it has no value
    hertz: float | None = None
    #: What is known of the true value. Without it, `value` is exact, and no value is a miss: there is no steady state.
    reading: Reading | None = None
    load_deg: float | None = None  #: the phase of a mismatched antenna's reflection at which the junctions swing most

    @property
    def is_judged(self) -> bool:
        """Whether it has a limit; `verdict` tells what came of that."""
        return self.least is not None or self.most is not None

    @property
    def margin(self) -> float | None:
        """How far it is inside its limit, in its own unit; below 0 it fails."""
        if self.value is None or not self.is_judged:
            return None
        return self.value - self.least if self.least is not None else (self.most or 0.0) - self.value

    @property
    def verdict(self) -> Verdict | None:
        """None if it has no limit."""
        if not self.is_judged:
            return None
        if self.value is None and self.reading is None:
            return Verdict.MISSED
        return self.limit_on(self.key).judge(self.reading or Reading.within(self.value or 0.0))

    def limit_on(self, figure: str) -> Limit:
        """Its limit, under that figure's name."""
        return Limit(figure, "<=", self.most or 0.0) if self.least is None else Limit(figure, ">=", self.least)

    @property
    def met(self) -> bool:
        """False if it has a limit, and is not known to keep it."""
        return self.verdict in (None, Verdict.MET)

    @property
    def limit_text(self) -> str:
        """Such as ``>= 20 dB``."""
        if self.least is not None:
            return f">= {self._amount(self.least)}"
        return "" if self.most is None else f"<= {self._amount(self.most)}"

    def _amount(self, value: float, digits: int = 6) -> str:
        return format_quantity(value, "Hz", digits) if self.unit == "Hz" else f"{value:.{digits}g} {self.unit}".strip()

    @property
    def value_text(self) -> str:
        """With enough digits to show on which side of its limit it is."""
        if self.value is None:
            return "none"
        if self.unit in ("Hz", ""):
            return self._amount(self.value, 4)
        digits = 1 if self.unit in ("%", "dBm", "dBc") else 2
        while not self.met and digits < 5 and abs(self.margin or 0.0) < 0.6 * 10.0**-digits:
            digits += 1
        return f"{round(self.value, digits) + 0.0:.{digits}f} {self.unit}"

    @property
    def fault(self) -> str:
        """A phrase for a line that is not met."""
        title = self.title if not self.title[1].islower() else self.title[0].lower() + self.title[1:]
        if self.value is None:
            return f"{title} {'is not judged' if self.reading else 'has no value'}: {self.where.rstrip('.')}"
        if self.reading and self.verdict is Verdict.NOT_JUDGED:
            low, high = (self._amount(end) for end in (self.reading.low, self.reading.high))
            known = f"at least {low}" if self.reading.high == math.inf else f"between {low} and {high}"
            known = f"at most {high}" if self.reading.low == -math.inf else known
            known = (
                "near " + self.value_text if (self.reading.low, self.reading.high) == (-math.inf, math.inf) else known
            )
            return f"{title} is not judged: it must be {self.limit_text}, and is only known to be {known}"
        side, limit = ("below", self.least) if self.least is not None else ("above", self.most or 0.0)
        return f"{title} is {self.value_text}, {side} {self._amount(limit)}"


@dataclass(frozen=True)
class Emission:
    """One line out of the antenna's port, as the carrier moves across the band."""

    name: str  #: such as ``f + fm``
    hertz: float  #: where it is furthest above its limit
    low_hz: float  #: the range in which it is above its limit
    high_hz: float
    dbm: float
    limit_dbm: float
    reading: Reading

    @property
    def rejection_db(self) -> float:
        """How far it is above its limit."""
        return self.dbm - self.limit_dbm


@dataclass(frozen=True, repr=False)
class Datasheet(Displayed):
    """How a design does against its targets."""

    design: Design
    targets: Targets
    lines: list[Line]
    sweep: Scattering | None  #: across the band; None if the circuit has no steady state
    notes: list[str] = field(default_factory=list)  #: what was assumed, and what was not judged
    #: If it was held against a specification: each limit, in the order of the first `lines`, with what was found.
    spec: dict[Limit, Measured] = field(default_factory=dict)
    emissions: list[Emission] = field(default_factory=list)  #: the lines that are above the mask, the worst first

    def __repr__(self) -> str:
        return f"<Datasheet of {self.design.name}: {': '.join(filter(None, (self.outcome, '; '.join(self.failures))))}>"

    def __getitem__(self, key: str) -> Line:
        return {line.key: line for line in self.lines}[key]

    @property
    def verdict(self) -> Verdict:
        """On all the lines that have a limit."""
        return Verdict.of_all(line.verdict for line in self.lines if line.verdict)

    @property
    def outcome(self) -> str:
        """The verdict as a heading gives it."""
        return {Verdict.MET: "PASS", Verdict.MISSED: "FAIL", Verdict.NOT_JUDGED: "NOT JUDGED"}[self.verdict]

    @property
    def copper(self) -> str | None:
        """The stack-up or the board whose copper the figures include. None without `pcb`, and for a user's netlist."""
        if isinstance(self.design, NetlistDesign):
            return self.design.path.name if is_board_file(self.design.path) else None
        return self.design.shown_values().get("pcb")

    @property
    def copper_text(self) -> str:
        """What to say of the copper beside the verdict. Nothing is known of what a user's netlist includes."""
        if self.copper:
            return f"with the copper of {self.copper}"
        return "" if isinstance(self.design, NetlistDesign) else "with the copper left out (no pcb)"

    @property
    def met(self) -> bool:
        """Whether every line that has a limit is known to keep it."""
        return self.verdict is Verdict.MET

    @property
    def failures(self) -> list[str]:
        """A phrase for each line that is missed or not judged."""
        return [line.fault for line in self.lines if not line.met]
