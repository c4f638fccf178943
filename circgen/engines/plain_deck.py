"""The deck for plain ngspice: the circuit, and a bench that measures S and its own error. Writing needs no ngspice."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from circgen.circuit.connections import Groups
from circgen.circuit.element import CHARGE, GROUND, Element
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.subcircuit import Circuit
from circgen.design.design_files import DesignLike, load_design
from circgen.design.quantity import format_quantity
from circgen.design.schema import Design, NetlistDesign, centre_frequency
from circgen.engines import pss
from circgen.engines.fits import FittedCircuit
from circgen.engines.preparation import flatten
from circgen.engines.transient.bias import Capacitance, capacitance
from circgen.engines.transient.properties import CircuitProperties, has_edges, start_of
from circgen.errors import CircgenError, warnings_withheld
from circgen.netlist.default_band import with_centre
from circgen.netlist.fitted_text import fitted_circuit
from circgen.netlist.flat_text import written
from circgen.netlist.render import build_circuit, render_template
from circgen.netlist.standalone import header, subcircuit_file

#: The deck raises its alarm if the uncertainty that it measures is above this.
STATED_ERROR = 0.01
_STEPS_A_CYCLE, _STEPS_WITH_EDGES = 28, 100  # in the coarsest run
_PUMP_HARMONICS = 4  # that the step must follow
_SETTLING_PERIODS = 120  # of a pump that reaches something nonlinear
_SETTLING_CYCLES = 200  # of the tone
_LONGEST_RINGING = 5000  # cycles of the tone that the bench waits for a resonance
_RINGING_LEFT, _MOST_RESONANCES = 1e-3, 8
_LONGEST_START = 500  # periods of a source's start-up that the bench waits for
_BIAS_OHMS = 40  # times Z0: from here on, a resistor only feeds a bias
_MOST_STORES = 16  # of each kind: the largest are taken
_VARACTOR_FARADS = 1e-12  # a junction with less is taken to be there to conduct
_FEWER_CARDS = """\
* The board's copper is here in as few cards as do the same near {}, since ngspice is far too slow with all.
* For other frequencies or much other values, take the whole copper from `circgen netlist --subckt`.
"""
_LINE = re.compile(r"(?im)^t\S* .* td=\S+")


@dataclass(frozen=True)
class _Nonlinearity:
    """What the bench assumes of a kind of circuit."""

    dbm: float  #: a tone that is small
    per_volt: float  #: how far a wrong bias moves S


_VARACTORS, _DIODES, _TRANSISTORS = _Nonlinearity(-10, 1), _Nonlinearity(-30, 10), _Nonlinearity(-50, 40)


def _nonlinearity(nonlinear: list[Element]) -> _Nonlinearity:
    if any(each.kind not in ("d", CHARGE) for each in nonlinear):
        return _TRANSISTORS
    is_small = any(each.kind == "d" and capacitance(each, {}, 1.0) < _VARACTOR_FARADS for each in nonlinear)
    return _DIODES if is_small else _VARACTORS


def _biased_nodes(flat: FlatCircuit, fm: float) -> list[Capacitance]:
    """One node of each part of the circuit that only large resistors feed, with all the capacitance on that part."""
    feeds = [each for each in flat.elements if each.kind == "r" and each.value >= _BIAS_OHMS * flat.circuit.z0]
    fed_by = {each.name for each in feeds}
    joining = [each.nodes[:2] for each in flat.elements if each.kind in tuple("rlveh") and each.name not in fed_by]
    joining += [each.nodes[side::2] for each in flat.elements if each.kind == "t" for side in (0, 1)]
    groups, farads = Groups(joining), defaultdict[str, float](float)
    for each in flat.elements:
        if (own := capacitance(each, {}, fm)) and groups[each.nodes[0]] != groups[each.nodes[1]]:
            for node in each.nodes:
                farads[groups[node]] += own
    fed = {groups[node]: node for each in reversed(feeds) for node in each.nodes if groups[node] != groups[GROUND]}
    return [Capacitance((node, GROUND), farads[group]) for group, node in fed.items() if farads[group] > 0]


def _largest(stores: list[Capacitance]) -> list[Capacitance]:
    return sorted(stores, key=lambda each: (-each.farads, each.nodes))[:_MOST_STORES]


def _slow_parts(properties: CircuitProperties, fm: float, settle: float) -> dict[str, object]:
    """The nodes that are `held` at their bias, and the capacitances and `chokes` whose drift is `watched`."""
    flat, z0 = properties.flat, properties.flat.circuit.z0
    if not (properties.varies and properties.sensed):
        return {"held": [], "watched": [], "chokes": []}  # the operating point is the bias, or none matters
    biased = _largest(_biased_nodes(flat, fm))
    large = [Capacitance(each.nodes, each.value) for each in flat.elements if each.kind == "c"]
    chokes = [each for each in flat.elements if each.kind == "l" and each.value / z0 > settle / 50]
    # At the start, the bench reads each node's voltage at rest. That must also be its mean in the end.
    ramps = any(start_of(each) and not (each.source and each.source.frequency) for each in flat.elements)
    return {
        "held": [] if properties.moves_the_bias or ramps else biased,
        "watched": [*biased, *_largest([each for each in large if each.farads * _BIAS_OHMS * z0 > settle / 4])],
        "chokes": sorted(chokes, key=lambda each: -each.value)[:_MOST_STORES],
    }


def _window(hertz: float, fm: float) -> float:
    """Whole periods, which tell the tone from the pump's harmonics and from its own images, unless very near."""
    apart = [abs(turns - round(turns)) for turns in (hertz / fm, 2 * hertz / fm)]
    return math.ceil(max(4, 20 * fm / hertz, *(3 / each for each in apart if each > 0.05))) / fm


def _ringing(flat: FlatCircuit, hertz: float, settle: float, window: float) -> list[tuple[float, float]]:
    """Each resonance that still moves S after `settle`: by how much at the start, and its time constant in seconds.

    The runs cannot show one that is far slower than they are, so it comes from the poles, where `pss` finds them.
    """
    reach = min(8 / window, hertz / 2)
    try:
        with warnings_withheld():
            poles = pss.scattering(
                flat, np.array([hertz]), _RINGING_LEFT, poles_in=(hertz - reach, hertz + reach)
            ).poles
            if poles is None or not len(poles := poles[(poles.imag > 0) & (2 * np.pi * poles.imag * settle < 8)]):
                return []
            sides, places = np.unique([poles.real - poles.imag, poles.real + poles.imag], return_inverse=True)
            below, above = pss.scattering(flat, sides, _RINGING_LEFT).s[places.reshape(2, -1), :, 0]
    except CircgenError:
        return []
    # From one half-power point to the other, S moves by the diameter of the resonance's circle.
    sizes = np.abs(above - below).max(axis=1) * poles.imag / np.abs(poles - hertz)
    turns = np.abs(poles.real - hertz) * window
    sizes *= np.minimum(1, 3 / np.maximum(turns, 1) ** 2)  # what the bench's window lets through
    found = zip(sizes.tolist(), (1 / (2 * np.pi * poles.imag)).tolist(), strict=True)
    left = [(size * math.exp(-settle / tau), size, tau) for size, tau in found]
    return [(size, tau) for rest, size, tau in sorted(left, reverse=True)[:_MOST_RESONANCES] if rest > 1e-5]


def _tolerances(flat: FlatCircuit, step: float) -> str:
    """As tight as rounding allows. Newton's error in each step is a stray current, and moves a bias by millivolts."""
    capacitors = [each for each in flat.elements if each.kind == "c"]
    rounding = [1e-12 * each.value / step for each in capacitors]  # amperes
    floating = [amperes for amperes, each in zip(rounding, capacitors, strict=True) if GROUND not in each.nodes]
    least = 1e-6 if any(each.kind == CHARGE for each in flat.elements) else 1e-7
    volts = max(least, flat.circuit.z0 * max(floating, default=0.0))
    return f"reltol=1e-9 vntol={volts:.1g} abstol={max([1e-7, *rounding]):.1g} itl4=50"


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def bench_deck(design: Design, circuit: Circuit) -> str:
    """A deck that measures the first column of S at frf, and prints it."""
    comment, given, circuit = header(design, circuit), circuit, fitted_circuit(design, circuit)
    hertz, flat = centre_frequency(design), flatten(circuit)
    if flat.copper:
        flat = flatten(circuit := written(pss.for_ngspice(flat, hertz, hertz).flat))
        comment += _FEWER_CARDS.format(format_quantity(hertz, "Hz"))
    miss, whole, at = 0.0, flatten(given), np.array([hertz])
    if circuit is not given:
        miss = pss.fit_miss(whole, FittedCircuit(flat, {}, []), at) + pss.copper_miss(whole, at)
    properties, fm, edges = CircuitProperties(flat), flat.fm or hertz / 8, has_edges(flat)
    fastest = (flat.fm or 0.0) * flat.highest_source_harmonic
    steps = (
        _STEPS_WITH_EDGES * max(hertz, fastest)
        if edges
        else _STEPS_A_CYCLE * max(hertz + fm, _PUMP_HARMONICS * fastest)
    )
    window, start = _window(hertz, fm), max(map(start_of, flat.elements))
    settle = max(_SETTLING_PERIODS / fm * bool(properties.varies and properties.sensed), _SETTLING_CYCLES / hertz)
    settle = max(settle, 1.5 * window) + 8 * flat.line_delay + start * (start < _LONGEST_START / fm)
    ringing = _ringing(flat, hertz, settle, window) if isinstance(design, NetlistDesign) else []
    waits = [tau * math.log(size / _RINGING_LEFT) for size, tau in ringing]
    settle = max([settle, *(each for each in waits if each < _LONGEST_RINGING / hertz)])
    kind = _nonlinearity([each for each in properties.active if not properties.is_linear(each)])
    ports = range(1, circuit.ports + 1)
    return render_template(
        "bench.cir.j2",
        header=comment,
        # A line's own breakpoints would multiply with each echo, until ngspice stalls.
        circuit=_LINE.sub(r"\g<0> rel=1e9 abs=1e30", circuit.terminated()),
        ports=ports,
        z0=circuit.impedances[0],
        # A power wave is its voltage over the root of its port's impedance.
        weights=[math.sqrt(circuit.impedances[0] / ohms) for ohms in circuit.impedances],
        losses=[{1: "rl_db", 2: "il_db", 3: "ix_db"}.get(n, f"loss{n}_db") for n in ports],
        stated_error=_rounded(STATED_ERROR + miss) if miss > STATED_ERROR / 10 else STATED_ERROR,
        fit_miss=f"{1.05 * miss:.2g}" if miss else "",
        ringing=[(_rounded(size), _rounded(tau)) for size, tau in ringing],
        frf=hertz,
        wave=_rounded(math.sqrt(2e-3 * circuit.impedances[0] * 10 ** (kind.dbm / 10))),
        per_volt=kind.per_volt,
        step=_rounded(1 / steps),
        settle=_rounded(settle),
        window=window,
        late_start=start if start > settle else 0.0,
        has_edges=edges,
        tolerances=_tolerances(flat, 1 / steps),
        is_prewarped=any(each.kind == "l" for each in flat.elements),
        **_slow_parts(properties, fm, settle),
    )


def render_netlist(design: DesignLike, *, subckt: bool = False) -> str:
    """A design as SPICE text.

    Parameters
    ----------
    design
        A bundled name, a ``.toml`` file, a netlist, or a loaded design.
    subckt
        Give only the self-contained subcircuit, whose pins are the ports, without a test bench.

    Returns
    -------
    str
        By default a deck that plain ``ngspice -b`` runs. It prints S11, S21 and S31 at frf, and their uncertainty.
    """
    design = load_design(design)
    circuit = build_circuit(design)
    if subckt:
        return subcircuit_file(design, circuit)
    if circuit.band or circuit.parameters.get("frf"):
        design = with_centre(design, np.array(circuit.band))
    return bench_deck(design, circuit)
