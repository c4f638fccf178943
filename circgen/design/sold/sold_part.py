"""One part that is sold, and the figures that a circuit takes from it."""

import math
from dataclasses import dataclass

import numpy as np

from circgen.design.quantity import format_quantity, parse_quantity

UNITS = {"L": "H", "C": "F", "R": "Ω"}
_KINDS = {"L": "inductor", "C": "C0G", "R": "resistor"}
#: A self-resonance that is only a minimum may be up to this many times as high. Makers' own models are.
_MOST_OVER_MINIMUM = 1.4
#: How far a typical self-resonance may be off. No datasheet says, so it is assumed.
TYPICAL_SRF_SPREAD = 0.15
#: Below its lowest listed frequency, a coil's Q goes as this power of frequency: 18 at 100 MHz for 45 at 450 MHz.
_Q_EXPONENT = 0.6


@dataclass(frozen=True)
class SoldPart:
    """A row of a catalogue, in SI units."""

    letter: str  #: ``L``, ``C`` or ``R``
    value: float
    tolerance: str  #: such as ``2 %`` or ``100 fF``
    package: str
    order_number: str = ""
    maker: str = ""
    q_points: tuple[tuple[float, float], ...] = ()  #: hertz and Q, as measured between the pins; rising in frequency
    esr: float | None = None
    listed_srf: float | None = None
    srf_is_minimum: bool = False
    rated_amps: float | None = None  #: rms
    rated_volts: float | None = None
    assumed: tuple[str, ...] = ()  #: the columns whose figure is not from `source`
    source: str = ""

    @property
    def description(self) -> str:
        """What a distributor's search takes, such as ``C0G 0402 24pF 1% 50V``."""
        volts = format_quantity(self.rated_volts, "V") if self.rated_volts else ""
        amounts = (self._amount(self.value), self.tolerance_text, volts)
        return " ".join([_KINDS[self.letter], self.package, *(each.replace(" ", "") for each in amounts if each)])

    def _amount(self, value: float) -> str:
        """Distributors write 0.1 pF, and not 100 fF."""
        least, unit = {"L": (1e-9, "nH"), "C": (1e-12, "pF"), "R": (1.0, "Ohm")}[self.letter]
        return f"{value / least:.6g} {unit}" if value < least else format_quantity(value, UNITS[self.letter], 6)

    @property
    def tolerance_text(self) -> str:
        """The tolerance as a datasheet writes it."""
        is_relative = self.tolerance.endswith("%")
        return self.tolerance if is_relative else self._amount(parse_quantity(self.tolerance, UNITS[self.letter]))

    @property
    def name(self) -> str:
        """What a design's ``part_`` key calls it: its order number, or else its description."""
        return self.order_number or self.description

    @property
    def srf(self) -> float | None:
        """The middle of the range in which its self-resonance lies."""
        return self.listed_srf and self.listed_srf * ((1 + _MOST_OVER_MINIMUM) / 2 if self.srf_is_minimum else 1)

    @property
    def srf_spread(self) -> float:
        """Half of that range, as a share of `srf`."""
        return (_MOST_OVER_MINIMUM - 1) / (_MOST_OVER_MINIMUM + 1) if self.srf_is_minimum else TYPICAL_SRF_SPREAD

    def q_at(self, hertz: float) -> float | None:
        """The reactance of its value over its series loss: the design's ``Q_`` key. None if it has no stated loss.

        A listed Q is measured between the pins, and so is lower by 1 - (f/SRF)². Above the last point Q stays flat.
        """
        if not self.q_points:
            reactance = 2 * math.pi * hertz * self.value
            return self.esr and (1 / reactance if self.letter == "C" else reactance) / self.esr
        listed, q = np.array(self.q_points).T
        q = q / np.maximum(1 - (listed / (self.srf or math.inf)) ** 2, 0.25)
        if self.letter == "C":  # its series resistance, which is what a capacitor's Q follows
            return float(np.exp(np.interp(math.log(hertz), np.log(listed), np.log(q * listed)))) / hertz
        within = float(np.exp(np.interp(math.log(hertz), np.log(listed), np.log(q))))
        return float(within * min(1.0, hertz / listed[0]) ** _Q_EXPONENT)
