"""Choosing an engine."""

from dataclasses import replace
from typing import TYPE_CHECKING

from circgen.arrays import Real
from circgen.circuit.flat import FlatCircuit
from circgen.circuit.subcircuit import Circuit
from circgen.design.design_files import DesignLike, load_design
from circgen.design.frequencies import Frequencies, parse_frequencies
from circgen.design.schema import NetlistDesign
from circgen.engines import pss
from circgen.engines.drive import Drive, read_drive
from circgen.engines.preparation import flatten
from circgen.engines.result import Scattering
from circgen.engines.spurs import Leakage, StrongestSideband
from circgen.errors import InputError, UnsupportedError, quoted, suggestion, warn
from circgen.netlist.default_band import with_highest
from circgen.netlist.render import build_circuit

if TYPE_CHECKING:
    import skrf

ENGINES = ("pss", "transient", "theory")


def engine_name(engine: str | None) -> str | None:
    """`engine` in its proper spelling; None stands for the default."""
    if engine is not None and engine.lower() not in ENGINES:
        raise InputError(
            f"unknown engine {quoted(engine)}.{suggestion(engine, ENGINES)} The engines are {', '.join(ENGINES)}."
        )
    return engine and engine.lower()


def simulate_circuit(
    circuit: Circuit,
    frequencies: Frequencies,
    engine: str | None = None,
    drive: Drive | None = None,
    spurs: bool = False,
    poles_in: tuple[float, float] | None = None,
    sidebands: int = 0,
) -> Scattering:
    """As `simulate`, for a circuit that is already built. `poles_in` is a band in which to find its `poles`.

    With `sidebands`, ``pss`` gives at least so many on each side, and its error covers those too.
    """
    hertz, engine = parse_frequencies(frequencies), engine_name(engine)
    if drive is not None and engine not in (None, "pss"):
        raise InputError(f"{circuit.name}: only pss computes a small signal beside a large tone. Leave --engine out.")
    if engine == "theory":
        raise _no_theory(circuit.name)
    circuit.warn_if_past_copper(float(hertz[-1]))
    result = _simulated(flatten(circuit), hertz, engine, drive, spurs, poles_in, sidebands)
    if spurs and result.fm is None and drive is None:  # every engine can say this
        ports = circuit.ports
        result = replace(
            result, leakage=Leakage.none(None, ports), strongest_sideband=StrongestSideband.none(len(hertz), ports)
        )
    return result


def _simulated(
    flat: FlatCircuit,
    hertz: Real,
    engine: str | None,
    drive: Drive | None,
    spurs: bool,
    poles_in: tuple[float, float] | None,
    sidebands: int,
) -> Scattering:
    if engine == "transient":
        return _transient(flat, hertz)
    try:
        return pss.scattering(flat, hertz, drive=drive, spurs=spurs, poles_in=poles_in, sidebands=sidebands)
    except (UnsupportedError, pss.TooSharpError) as error:
        # Junctions that conduct too hard are more often a wrong drive, and a transient of them is slow.
        is_overdriven = isinstance(error, pss.TooSharpError) and not any(each.expression for each in flat.elements)
        if engine is not None or is_overdriven or not error.other_engine:
            raise
        warn(f"{error.within_engine} Using the transient engine.")
    return _transient(flat, hertz)


def _transient(flat: FlatCircuit, hertz: Real) -> Scattering:
    from circgen.ngspice import workers

    workers.warm_up(min(workers.core_count(), 4))  # ngspice starts while the numerical libraries load
    from circgen.engines.transient import analysis as transient

    pss.check_capacitances(flat)
    fit = pss.for_ngspice(flat, hertz[0], hertz[-1])
    result = transient.scattering(fit.told(), hertz)
    gain = float(abs(result.s).max())
    miss, of_copper = pss.fit_miss(flat, fit, hertz, gain), pss.copper_miss(flat, hertz, gain)
    return replace(result, error=result.error + miss + of_copper, fit_errors=fit.errors, copper_error=of_copper)


def _no_theory(name: str) -> InputError:
    return UnsupportedError(f"{name}: theory knows only the paper's circuits. Leave --engine out.")


def simulate(
    design: DesignLike,
    frequencies: Frequencies,
    engine: str | None = None,
    *,
    drive: float | str | None = None,
    drive_frequency: float | str | None = None,
    drive_port: int | None = None,
    spurs: bool = False,
) -> Scattering:
    """The S-parameters of a design, with their estimated error, the sidebands and the junctions' waveforms.

    Parameters
    ----------
    design
        What `load_design` returns or takes.
    frequencies
        Hertz, as a number or a sequence; a ``skrf.Frequency``; or text such as ``"950MHz:1050MHz:101"``.
        They are sorted, and repeats are dropped.
    engine
        ``"pss"``, ``"transient"`` or ``"theory"``. By default ``pss`` where it applies, and otherwise ``transient``.
    drive
        The available power of a large tone, in dBm. The result is then that of a small signal beside it.
    drive_frequency, drive_port
        The tone's frequency in hertz, and its port. By default frf and port 1.
    spurs
        Also find every line of the pump and the strongest of all sidebands, as `leakage` and `strongest_sideband`.

    Returns
    -------
    Scattering
        Its ``s`` has the shape (frequency, port out, port in).
    """
    design = load_design(design)
    if engine_name(engine) != "theory" or (drive, drive_frequency, drive_port) != (None, None, None):
        circuit = build_circuit(with_highest(design, frequencies := parse_frequencies(frequencies)))
        tone = read_drive(design, circuit.ports, drive, drive_frequency, drive_port)
        return simulate_circuit(circuit, frequencies, engine, tone, spurs)
    if isinstance(design, NetlistDesign):
        raise _no_theory(design.name)
    from circgen.engines.theory import analysis as theory

    return theory.scattering(design, parse_frequencies(frequencies))


def s_parameters(
    design: DesignLike,
    frequencies: Frequencies,
    engine: str | None = None,
    *,
    drive: float | str | None = None,
    drive_frequency: float | str | None = None,
    drive_port: int | None = None,
) -> "skrf.Network":
    """The S-parameters of a design as a scikit-rf network.

    Parameters
    ----------
    design, frequencies, engine, drive, drive_frequency, drive_port
        As for `simulate`: frequencies are in hertz, and `drive` is in dBm.

    Returns
    -------
    skrf.Network
        With each port at its own impedance.
    """
    result = simulate(design, frequencies, engine, drive=drive, drive_frequency=drive_frequency, drive_port=drive_port)
    return result.network()
