"""Insertion loss and isolation against the power into port 1, and the powers at which they give way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.files import DesignLike, load_design
from circgen.design.schema import centre_frequency
from circgen.engines.flatten import FlatCircuit, flatten
from circgen.engines.transient.generators import available_power
from circgen.engines.transient.tones import HIGHEST_DBM, LOWEST_DBM, Response, ToneBench, is_linear
from circgen.errors import InputError, SimulationError, warn
from circgen.measure.merit import MIN_IX_DB, loss_db
from circgen.netlist.circuit import Circuit
from circgen.netlist.render import build_circuit

#: A crossing is sought to this many dB of power. Past ten times as much, there is no result.
TOLERANCE_DB = 0.1
#: The search for the isolation's limit ends this far above P1dB.
BEYOND_P1DB = 5.0
_SMALL = 3e-3  # the most that S may change over the lowest 10 dB, if the lower power is to count as small
_MOST_REFINEMENTS = 2
_MOST_GUESSES = 8
_UNSTEADY_WITHIN_DB = 0.6
#: How far a column of S, shape (..., port), is on the good side of a limit, in dB.
_Margin = Callable[[Complex], Real]


@dataclass(frozen=True)
class PowerPoint:
    """The circuit at one power. Losses are positive decibels; `ix_db` is None without a third port."""

    power_dbm: float
    il_db: float
    rl_db: float
    ix_db: float | None
    junction_min_v: float | None  #: the least reverse voltage on any junction; below zero it is forward
    junction_max_v: float | None
    modulation_delivered_w: float | None


@dataclass(frozen=True)
class Compression:
    """Powers are those available at port 1, of a continuous wave. One that is None was not reached: see `notes`."""

    name: str
    frequency_hz: float
    p1db_dbm: float | None  #: IL is 1 dB above its small-signal value
    ix20_dbm: float | None  #: IX has fallen to 20 dB
    pmax_dbm: float | None  #: the lower of the two; None if IX is below 20 dB at small signal
    error_db: float  #: the estimated error of those powers
    unsteady_dbm: float | None  #: the lowest power tried at which the circuit did not settle
    curve: list[PowerPoint]  #: by rising power, from small signal
    modulation_available_w: float | None  #: of all generators together
    notes: list[str]

    def nearest(self, dbm: float) -> PowerPoint:
        """The simulated point nearest to a power. There is one close to each crossing."""
        return min(self.curve, key=lambda point: abs(point.power_dbm - dbm))


def through_circuit(circuit: Circuit) -> FlatCircuit:
    """The flat circuit, which must have a port 2."""
    if circuit.ports < 2:
        raise InputError(f"{circuit.name} has one port, and this is measured from port 1 to port 2. Add a second pin.")
    return flatten(circuit)


def _change(first: Response, second: Response) -> float:
    return float(np.abs(first.waves - second.waves).max())


def _small_signal(bench: ToneBench) -> list[Response]:
    curve = bench.measure([-10.0, 0.0])
    while not curve[0].is_steady and curve[0].dbm > -30:
        curve = bench.measure([curve[0].dbm - 10]) + curve
    while not curve[1].is_steady or _change(curve[0].steady(), curve[1]) > _SMALL:
        curve[0].steady()
        if curve[0].dbm <= LOWEST_DBM:
            raise SimulationError(
                f"{bench.flat.name}: its response still changes with power at {LOWEST_DBM:g} dBm, so it has no "
                "small-signal loss to compress from. Check that it does not oscillate."
            )
        curve = bench.measure([curve[0].dbm - 10]) + curve
    return curve


def _margins(small: Response) -> dict[str, _Margin]:
    column = small.waves[0]
    margins: dict[str, _Margin] = {"P1dB": lambda s: loss_db(column[1]) + 1 - loss_db(s[..., 1])}
    if len(column) > 2 and loss_db(column[2]) > MIN_IX_DB:
        margins["IX"] = lambda s: loss_db(s[..., 2]) - MIN_IX_DB
    return margins


def _first_past(curve: list[Response], margin: _Margin) -> int | None:
    return next((n for n, each in enumerate(curve) if margin(each.waves[0]) < 0), None)


def _next_powers(curve: list[Response], margins: list[_Margin]) -> list[float]:
    """Strides shorten as S begins to move, and do not go far past where one of `margins` is heading for zero."""
    before, last = curve[-2:]
    moved, ahead = _change(curve[0], last), np.inf
    for margin in margins:
        if (fall := float(margin(before.waves[0]) - margin(last.waves[0]))) > 0:
            ahead = min(ahead, round(float(margin(last.waves[0])) / fall * (last.dbm - before.dbm) + 0.3, 1))
    strides = (10, 15) if moved < _SMALL else (4, 7) if moved < 0.04 else (2,)
    return [last.dbm + min(stride, ahead) for stride in strides]


def _climb(bench: ToneBench, tried: list[Response], margins: dict[str, _Margin]) -> tuple[list[Response], float]:
    """The steady points up to past every limit, and the lowest power tried that was not steady, or infinity."""
    while True:
        unsteady = min((each.dbm for each in tried if not each.is_steady), default=np.inf)
        curve = sorted((each for each in tried if each.dbm < unsteady), key=lambda each: each.dbm)
        past = {name: _first_past(curve, margin) for name, margin in margins.items()}
        top = HIGHEST_DBM if past["P1dB"] is None else min(HIGHEST_DBM, curve[past["P1dB"]].dbm + BEYOND_P1DB)
        if None not in past.values() or curve[-1].dbm >= min(top, unsteady - _UNSTEADY_WITHIN_DB):
            return curve, unsteady
        top = min(top, round((curve[-1].dbm + unsteady) / 2, 1))
        powers = _next_powers(curve, [margins[name] for name, index in past.items() if index is None])
        tried = tried + bench.measure(sorted({min(top, dbm) for dbm in powers}))


def _crossing(curve: list[Response], margin: _Margin) -> tuple[float, float]:
    """Where the margin first vanishes, and its slope there in dB/dB. S is smooth in watts; its decibels are not."""
    past = _first_past(curve, margin)
    assert past
    near = curve[max(0, past - 2) : past + 1]
    dbm = np.linspace(curve[past - 1].dbm, curve[past].dbm, 401)
    watts, wanted = 10 ** ((np.array([each.dbm for each in near]) - dbm[-1]) / 10), 10 ** ((dbm - dbm[-1]) / 10)
    polynomial = np.linalg.solve(np.vander(watts), np.array([each.waves[0] for each in near]))
    margins = margin(np.vander(wanted, len(near)) @ polynomial)
    n = max(1, int(np.argmax(margins < 0)) if margins.min() < 0 else len(dbm) - 1)
    slope = (margins[n] - margins[n - 1]) / (dbm[n] - dbm[n - 1])
    return float(dbm[n] - margins[n] / slope), float(slope)


def _nearest(curve: list[Response], dbm: float) -> Response:
    return min(curve, key=lambda each: abs(each.dbm - dbm))


def _close_in(bench: ToneBench, curve: list[Response], margins: dict[str, _Margin]) -> dict[str, tuple[float, float]]:
    """Each crossing's power and its error, from a point simulated there with a third step size."""
    for attempt in range(_MOST_GUESSES + 1):
        found = {name: _crossing(curve, margin) for name, margin in margins.items() if _first_past(curve, margin)}
        guesses = {round(dbm, 1) for dbm, _ in found.values() if abs(_nearest(curve, dbm).dbm - dbm) > TOLERANCE_DB}
        if not guesses or attempt == _MOST_GUESSES:
            break
        curve += [each.steady() for each in bench.measure(sorted(guesses))]
        curve.sort(key=lambda each: each.dbm)
    rough = [_nearest(curve, dbm) for dbm, _ in found.values()]
    results = {}
    for (name, (dbm, slope)), before, after in zip(found.items(), rough, bench.checked(rough), strict=True):
        margin, port = margins[name], 1 if name == "P1dB" else 2
        shift = float(margin(before.waves[0]) - margin(after.waves[0])) / slope
        doubt = float(20 * np.log10(1 + after.error[0, port] / abs(after.waves[0, port])))
        results[name] = dbm + shift, doubt / abs(slope) + max(0.0, abs(before.dbm - dbm) - TOLERANCE_DB)
        curve[:] = [after if each is before else each for each in curve]
    return results


def _point(response: Response) -> PowerPoint:
    rl, il, *others = loss_db(response.waves[0]).tolist()
    volts = [float(each) for extremes in response.junction_volts.values() for each in extremes]
    lowest, highest = min(volts, default=None), max(volts, default=None)
    return PowerPoint(response.dbm, il, rl, others[0] if others else None, lowest, highest, response.finest.delivered_w)


def _search(bench: ToneBench) -> tuple[list[Response], dict[str, float], float, float | None]:
    for refinement in range(_MOST_REFINEMENTS + 1):
        curve = _small_signal(bench)
        if abs(curve[0].waves[0, 1]) < 10 * _SMALL:
            raise SimulationError(
                f"{bench.flat.name}: almost nothing passes from port 1 to port 2 "
                f"({loss_db(curve[0].waves[0, 1]):.0f} dB of loss). Check frf, and the order of the ports."
            )
        margins = _margins(curve[0])
        curve, unsteady = _climb(bench, curve, margins)
        found = _close_in(bench, curve, margins)
        error = max((error for _, error in found.values()), default=0.0)
        if error <= (1 + refinement) * 2 * TOLERANCE_DB:
            break
        bench.refine()
    message = f"{bench.flat.name}: the limits of power change with the time step, and are uncertain by {error:.2f} dB."
    if error > 10 * TOLERANCE_DB:
        raise SimulationError(f"{message} IX may be too near 20 dB at small signal, or the waveforms too sharp.")
    if error > 2 * TOLERANCE_DB:
        warn(message)
    return curve, {name: dbm for name, (dbm, _) in found.items()}, error, unsteady if unsteady < np.inf else None


def compression_of(circuit: Circuit, frf: float) -> Compression:
    """As `compression`, for a circuit that is already built."""
    flat = through_circuit(circuit)
    bench, linear = ToneBench(flat, frf, [0.0]), is_linear(flat)
    responses, limits, error, unsteady = (
        ([bench.measure([0.0], 3)[0].steady()], {}, 0.0, None) if linear else _search(bench)
    )
    for dbm in sorted(limits.values()) or [responses[-1].dbm]:
        bench.junctions(_nearest(responses, dbm))
    curve = [_point(each) for each in responses]
    isolation, top = curve[0].ix_db, f"up to {curve[-1].power_dbm:+.1f} dBm"
    never_isolates = isolation is not None and isolation <= MIN_IX_DB
    reasons = {
        "The circuit is linear: its losses are the same at every power.": linear,
        f"IL does not rise by 1 dB {top}.": not linear and "P1dB" not in limits,
        "IX is below 20 dB even at small signal, so there is no Pmax.": never_isolates,
        f"IX stays above 20 dB {top}.": not (linear or never_isolates or isolation is None or "IX" in limits),
    }
    pmax = None if never_isolates else min(limits.values(), default=None)
    notes = [note for note, holds in reasons.items() if holds]
    if unsteady is not None:
        notes.append(
            f"At {unsteady:+.1f} dBm the circuit does not settle: it oscillates, or rectifies and loses its bias."
        )
        warn(f"{flat.name}: {notes[-1]}")
    p1db, ix20 = limits.get("P1dB"), limits.get("IX")
    return Compression(flat.name, frf, p1db, ix20, pmax, error, unsteady, curve, available_power(flat), notes)


def compression(design: DesignLike) -> Compression:
    """IL and IX against power at frf, from ngspice transients, with P1dB, the limit of 20 dB isolation, and Pmax."""
    design = load_design(design)
    return compression_of(build_circuit(design), centre_frequency(design))
