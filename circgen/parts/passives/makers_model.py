"""A maker's inductor or capacitor in place of a design's value: a subcircuit, or S-parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from circgen.arrays import Complex, Real
from circgen.circuit.element import BLOCK, CHARGE, GROUND, Element
from circgen.circuit.laws import FrequencyTable
from circgen.design.keys import WORKS_AT
from circgen.design.part_record import at_position
from circgen.design.quantity import format_quantity, spice_number
from circgen.design.schema import FullDesign
from circgen.errors import InputError, warn
from circgen.files import is_touchstone
from circgen.parts.flat_part import renamed, scalable_lines
from circgen.parts.in_frequency.grouping import Group, is_linear
from circgen.parts.in_frequency.table_fits import two_pin_fit
from circgen.parts.library import TwoPins, cached_on_content, read_two_pins, split_spec
from circgen.parts.nodal import series_impedance
from circgen.parts.passives.fitted import Duty
from circgen.parts.passives.rlc_fit import LEAST_OHMS
from circgen.parts.passives.two_terminal import CAPACITOR, INDUCTOR, NEAR_DC_HZ, OPEN_OHMS, RESISTOR, kind_of, measured
from circgen.spice.cards import Reader
from circgen.spice.devices.stored import stored_cards
from circgen.touchstone import fitting
from circgen.touchstone.reading import read_touchstone

_PROBES = np.geomspace(1e-11, 1, 34)  # shares of the working frequency at which a part shows its kind
#: A formula is tabulated from this share of the circuit's lowest frequency to this many times its highest.
_TABLE_SPAN, _POINTS_A_DECADE = (1e-4, 300.0), 60
_SMALL_BLOCK_OHMS = 5.0  # a DC block of less does its job, on either side of its self-resonance


@dataclass(frozen=True)
class Passive:
    """A two-pin part."""

    subckt: str
    definition: str  #: a two-pin ``.subckt``, whose parameter z multiplies the impedance
    is_inductor: bool
    #: Henries or farads, and Q, at the key's working frequency. Both are negative above the self-resonance.
    value: float
    q: float
    summary: str  #: what the file was found to hold, and how well the model follows it
    is_doubtful: bool  #: whether the summary deserves a warning
    impedance: Callable[[ArrayLike], Complex] = field(repr=False)  #: ohms between its pins, at any hertz above 0

    def instance(self, label: str, a: object, b: object, scale: float = 1.0) -> str:
        """One use of the part, between the nodes `a` and `b`, with its henries or farads times `scale`."""
        scaled = f" z={spice_number(scale if self.is_inductor else 1 / scale)}" if scale != 1 else ""
        return f"X{label} {a} {b} {self.subckt}{scaled}"


@dataclass(frozen=True)
class _Use:
    """What a design asks of a part."""

    key: str
    frf: float
    fm: float
    position: str = ""

    @property
    def hertz(self) -> float:
        return self.frf if WORKS_AT[self.key] == "frf" else self.fm

    @property
    def is_inductor(self) -> bool:
        return self.key.startswith("L")

    @property
    def subckt(self) -> str:
        return f"circulator_{at_position(self.key, self.position).lower()}"

    @property
    def duty(self) -> Duty:
        is_choke = self.key == "Ld"  # it passes fm, and must stop frf
        return Duty.around(self.frf, self.fm, (self.hertz, *[self.frf] * is_choke))

    def check_kind(self, label: str, kind: str, advice: str = "") -> None:
        if kind != (wanted := INDUCTOR if self.is_inductor else CAPACITOR):
            raise InputError(
                f"{label} behaves as {kind}, and {self.key} is {wanted}. Name the file of {wanted}.{advice}"
            )

    def part(self, label: str, elements: Sequence[Element], notes: Sequence[str] = (), loud: bool = False) -> Passive:
        """The part that `elements` make between ``a`` and ``b``; `loud` if its `notes` deserve a warning."""

        def impedance(hertz: ArrayLike) -> Complex:
            return series_impedance(elements, "ab", np.ravel(hertz).astype(float)).reshape(np.shape(hertz))

        ohms, omega = complex(impedance(self.hertz)), 2 * math.pi * self.hertz
        where, reactance = format_quantity(self.hertz, "Hz"), ohms.imag if self.is_inductor else -ohms.imag
        if reactance <= 0 and WORKS_AT[self.key] == "frf":
            raise InputError(f"{label} is past its self-resonance at {where}. Choose a part that resonates higher.")
        value = reactance / omega if self.is_inductor else 1 / (omega * reactance)
        q = reactance / ohms.real if ohms.real > 1e-9 * abs(reactance) else math.copysign(math.inf, reactance)
        kinds = {each.kind for each in elements}
        is_fixed = not kinds & {"b", CHARGE}
        size = f"{format_quantity(value, 'H' if self.is_inductor else 'F')} with a Q of {q:.3g}"
        state = size if reactance > 0 else "past its self-resonance"
        notes = [f"{self.key}: {label} is {state} at {where}{'' if is_fixed else ', without bias'}.", *notes]
        # Where sources or negative resistors shape the loss, the resistors are not the true sources of the noise.
        is_block = is_fixed and (kinds & {*"efgh"} or any(each.kind == "r" and each.value < 0 for each in elements))
        header = f".subckt {self.subckt} a b params: z=1{fitting.BLOCK_MARK if is_block else ''}"
        definition = fitting.commented(notes) + "\n".join([header, *scalable_lines(elements), f".ends {self.subckt}\n"])
        is_good_block = self.key == "CB" and abs(ohms) < _SMALL_BLOCK_OHMS
        loud = loud or (reactance <= 0 and not is_good_block)
        return Passive(self.subckt, definition, self.is_inductor, value, q, " ".join(notes), loud, impedance)

    def table(self, label: str, hertz: Real, s: Complex, ohms: float) -> FrequencyTable:
        """The part's S-parameters: in series between two ports, or as one port."""
        return FrequencyTable(
            f"{self.key} ({label})", hertz, s, ohms, duty=astuple(self.duty), blocks_dc=not self.is_inductor
        )

    def tabulated_part(
        self, label: str, table: FrequencyTable, what: str, more: Sequence[str] = (), loud: bool = False
    ) -> Passive:
        """As `part`, for a `table` of `what`. Its value, its Q and its form in time are those of a fitted network."""
        fitted = two_pin_fit(table)
        elements = renamed(fitted.elements("a", "b"), {"a": "a", "b": "b"})
        part = self.part(label, elements, [fitted.summary(what), *more], loud or fitted.is_rough)
        nodes = ("a", GROUND, "b", GROUND) if table.values.shape[1] == 2 else ("a", "b")
        cards = stored_cards(Element("ydata", BLOCK, nodes, law=table), value="{z}")
        definition = "\n".join([f".subckt {self.subckt} a b params: z=1", *cards, f".ends {self.subckt}\n"])
        return replace(part, definition=fitting.commented([part.summary]) + definition)


def _kind_at_dc(dc: complex, others: Sequence[complex]) -> str:
    """What a part is, from its ohms near DC and at rising frequencies. A capacitor may leak, and a coil resonate."""
    reactive = [z.imag for z in (dc, *others) if abs(z.imag) > 0.1 * z.real]
    if abs(dc) > OPEN_OHMS:
        return CAPACITOR if min(reactive, default=0) < 0 else RESISTOR
    return RESISTOR if not reactive else INDUCTOR if reactive[0] > 0 else CAPACITOR


def _tabulated(part: TwoPins, use: _Use) -> FrequencyTable:
    """A part with formulas, at so many frequencies that it is one block whose impedance a tolerance can scale."""
    if odd := next((each for each in part.elements if not is_linear(each)), None):
        raise InputError(
            f"{part.label} depends on frequency, and its {odd.label} is not linear and passive. "
            "Use the maker's linear model."
        )
    lowest, highest = _TABLE_SPAN[0] * min(use.frf, use.fm), _TABLE_SPAN[1] * max(use.frf, use.fm)
    hertz = np.geomspace(lowest, highest, round(_POINTS_A_DECADE * math.log10(highest / lowest)))
    try:
        s = Group(part.label, list(part.elements), ["a", "b"]).scattering(np.r_[NEAR_DC_HZ**2, hertz])
    except np.linalg.LinAlgError:
        raise InputError(f"{part.label} has no finite impedance at some frequency. Check its formulas.") from None
    s[0], hertz = s[0].real, np.r_[0, hertz]
    fitting.refuse_gain(fitting.fitted_part_of(fitting.Samples(Path(part.label), hertz, s, 50.0), max(use.frf, use.fm)))
    return use.table(part.label, hertz, s, 50.0)


@lru_cache(maxsize=64)
def _from_subcircuit(part: TwoPins, use: _Use) -> Passive:
    try:
        dc, *others = series_impedance(part.elements, "ab", np.array([NEAR_DC_HZ, *use.hertz * _PROBES])).tolist()
    except np.linalg.LinAlgError:
        raise InputError(f"the elements of {part.label} form no circuit between its pins. Check its nodes.") from None
    use.check_kind(part.label, _kind_at_dc(dc, others))
    if part.depends_on_frequency:
        return use.tabulated_part(part.label, _tabulated(part, use), "its formulas")
    elements = part.elements
    if use.is_inductor and dc.real < LEAST_OHMS:
        elements = renamed([*elements, Element("rwire", "r", ("pin", "a"), LEAST_OHMS)], {"pin": "a", "b": "b"})
    return use.part(part.label, elements)


class _File:
    """A file's data. One object stands for one content, so it can key a cache."""

    def __init__(self, spec: str, reader: Reader) -> None:
        self.path = Path(spec)
        reader.text(self.path)
        self.network = read_touchstone(self.path)


_file = cached_on_content(_File)


def _measured_table(file: _File, use: _Use, mounting: str) -> FrequencyTable:
    """All of a file's data, but for a row at DC: the part's kind decides that."""
    samples = fitting.samples_of(file.path, file.network, None)
    hertz, s = samples.hertz[samples.hertz > 0], samples.s[samples.hertz > 0]
    if mounting == "shunt-through":
        through, across = s[:, 0, 1] + s[:, 1, 0], (1 - s[:, 0, 0]) * (1 - s[:, 1, 1]) - s[:, 0, 1] * s[:, 1, 0]
        s = ((through - across) / (through + across))[:, None, None]
    return use.table(file.path.name, hertz, s, samples.z0)


@lru_cache(maxsize=64)
def _from_samples(file: _File, use: _Use) -> Passive:
    samples = fitting.samples_of(file.path, file.network, max(use.frf, use.fm))
    if not (samples.covers(use.hertz) or samples.covers(use.frf)):
        raise InputError(
            f"{file.path} has data from {samples.span()}, and {use.key} works at {format_quantity(use.hertz, 'Hz')}. "
            "Give a file that covers it, and check the file's frequency unit."
        )
    fitting.refuse_gain(samples)
    part = measured(samples)
    is_late = samples.hertz[0] > 1e6
    advice = f" If it is one, give data from below its self-resonance: this has {samples.span()}." * bool(is_late)
    use.check_kind(str(file.path), kind_of(samples.hertz, part.ohms), advice)
    table, notes = _measured_table(file, use, part.mounting), []
    if uncovered := samples.uncovered(use.frf, use.fm):
        dc = format_quantity(two_pin_fit(table).network.ohms, "Ω", 2) if use.is_inductor else "open"
        missing = ", ".join(["DC"] * (not samples.covers(0)) + uncovered)
        notes.append(f"The data does not cover {missing}, where the model is extrapolated; at DC it is {dc}.")
    loud = bool(uncovered) or part.mounting == "shunt-through"
    return use.tabulated_part(file.path.name, table, f"its {part.mounting} data", notes, loud)


def load_passive(design: FullDesign, key: str) -> Passive:
    """The maker's model that holds for `key`, such as ``L0`` or ``L0_u``: ``FILE.s2p``, ``FILE`` or ``FILE#NAME``."""
    general, _, position = key.partition("_")
    spec, use = str(design.value_of(key)), _Use(general, design.frf, design.fm, position)
    try:
        path, name = split_spec(spec)
        if is_touchstone(path) and name:
            raise InputError(f"{path} is a Touchstone file, which holds one part. Leave out #{name}.")
        if is_touchstone(path):
            part = _from_samples(_file(str(path)), use)
        else:
            part = _from_subcircuit(read_two_pins(spec), use)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    keys = [at_position(each, position) for each in (f"Q_{general}", f"Q_{general}_rf", f"SRF_{general}")]
    if not position and not all(each.is_model for each in design.parts().values() if each.key == general):
        keys = []  # they hold at the other positions
    if unused := [each for each in keys if getattr(design, each, None) is not None]:
        warn(f"{part.summary} The file gives the loss and the resonance, in place of {' and '.join(unused)}.")
    elif part.is_doubtful:
        warn(part.summary)
    return part
