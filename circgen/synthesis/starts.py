"""Starting points for a design, from the paper's closed forms.

The full circuit has many local optima, mostly because the modulation network has resonances to keep clear of. So there
is a start for each of several fm, and each gets its own network.
"""

import math

import numpy as np

from circgen.arrays import Real
from circgen.design.design_rules import ASSUMED_Q, LEAST_SRF, RANGES, inductance_resonant_at
from circgen.design.schema import FullDesign
from circgen.design.targets import Targets
from circgen.engines.theory.closed_forms import Tanks, current_mode, voltage_mode
from circgen.engines.theory.impedances import passive_impedance
from circgen.engines.theory.pump_swing import GENERATOR_OHMS
from circgen.measure.figures import IL, IX, RL, loss_db
from circgen.optimiser.rows import IL_SCALE_DB
from circgen.synthesis.sizing import CYCLE, Proportions, Sizing

USUAL_FM_SHARE = 0.14
#: For a wave into port 1 of a circulator, the place of each figure's wave.
REFLECTED, THROUGH, ISOLATED = (int(each.entries(3)[:, 0].argmax()) for each in (RL, IL, IX))
_FM_SHARES = (0.04, 0.06, 0.085, 0.115, 0.15, 0.19)
_RF_OHMS = np.exp(np.linspace(-0.6, 1.2, 9))  # as multiples of Z0
#: The highest junction voltage within its window, and how far down from there it swings; on a scale of ln(1 + V).
_PEAKS, _SWINGS = np.linspace(0.98, 0.3, 9), np.linspace(0.15, 0.93, 7)
_TUNINGS = np.exp(np.linspace(-0.03, 0.15, 7))  # of L0: a deep modulation moves the best frequency above the resonance
_FILTER_WIDENING = 1.8
_LEAST_LOAD_OHMS, _USUAL_VM = 25.0, 0.95 * RANGES["Vm"][1]


def _swings(sizing: Sizing) -> tuple[Real, Real]:
    """The lowest and highest volts that are tried."""
    bottom, top = np.log1p(sizing.windows.pump)
    peaks, swings = (each.ravel() for each in np.meshgrid(bottom + (top - bottom) * _PEAKS, _SWINGS))
    return np.expm1(peaks - swings * (peaks - bottom)), np.expm1(peaks)


def _tanks(sizing: Sizing, design: FullDesign, volts: Real) -> tuple[Real, Real, Real, Real]:
    """For each swing, the ideal tank at resonance: its reactance, C0, Q0 and depth."""
    pair, omega = sizing.pair_impedance(design, volts), 2 * math.pi * sizing.frf
    immittance = 1 / pair if sizing.record.has_parallel_tanks else pair.conj()
    mean = np.where((immittance.imag > 0).all(axis=1), immittance.imag.mean(axis=1), np.nan)
    depth = np.abs(2 * (immittance.imag * CYCLE).mean(axis=1)) / mean
    q = 1 / (1 / sizing.pins.get("Q_L0", ASSUMED_Q["Q_L0"]) + immittance.real.mean(axis=1) / mean)
    if sizing.record.has_parallel_tanks:
        return 1 / mean, mean / omega, q, np.minimum(depth, 0.95)
    depth = np.minimum(4 * depth / (4 + depth**2), 0.95)  # from that of the elastance, by Eqs. (52) and (53)
    return mean, 1 / (omega * mean * np.sqrt(1 - depth**2)), q, depth


def _beyond(value: Real, key: str) -> Real:
    least, most = RANGES[key]
    return np.asarray(np.maximum(0, np.maximum(np.log(least / value), np.log(value / most))))


def _pinned_ohms(design: FullDesign, key: str, hertz: float) -> float | None:
    return abs(complex(passive_impedance(design, key, hertz))) if getattr(design, key, None) is not None else None


def _best(sizing: Sizing, targets: Targets, sections: int, fm: float, choke: float) -> tuple[float, Proportions]:
    """For this fm and choke, the swing and the port impedance of least cost by Eqs. (13)-(18) or (62)-(71)."""
    design, record, omega = sizing.bare(fm, choke), sizing.record, 2 * math.pi * sizing.frf
    lowest, highest = _swings(sizing)
    volts, charge = sizing.waveform(lowest, highest)
    ohms, farads, q, depth = (each[:, None, None] for each in _tanks(sizing, design, volts))
    given = _pinned_ohms(design, "Lrf", sizing.frf) or _pinned_ohms(design, "Crf", sizing.frf)
    ratios = np.array([given / design.Z0]) if given else _RF_OHMS if record.has_rf_baluns else np.ones(1)
    tunings = _TUNINGS if record.has_parallel_tanks else 1 / _TUNINGS**0.5
    ratios, tunings = (each.ravel() for each in np.meshgrid(ratios, tunings))
    tanks = Tanks(ohms * tunings[:, None] / omega, farads, q, design.Z0 * ratios[:, None] ** 2, fm, depth)
    hertz = sizing.frf + np.array([-0.5, 0, 0.5]) * targets.bandwidth_hz / _FILTER_WIDENING ** min(sections, 1.3)
    waves = (voltage_mode if record.has_parallel_tanks else current_mode)(tanks, hertz)[..., 0]
    balun_db = record.has_rf_baluns * 4.3 * (ratios + 1 / ratios) / sizing.pins.get("Q_Lrf", ASSUMED_Q["Q_Lrf"])
    losses = (loss_db(waves[..., THROUGH]).max(axis=-1) + balun_db + 0.25 * sections - targets.il_db) / IL_SCALE_DB
    limits = 10 ** (np.array([targets.rl_db, targets.ix_db]) / 20)
    leaks = (np.abs(waves[..., [REFLECTED, ISOLATED]]) * limits).max(axis=(-2, -1)) - 1
    # The modulation balun is an impedance inverter. The higher its reactance, the more it acts as a current source,
    # which the parts' spread moves least; so it gets the highest at which the generators can still pump this swing.
    load, current = sizing.pump_load(design, volts, charge, fm)
    reflected, most = GENERATOR_OHMS * np.maximum(2 * np.abs(load), _LEAST_LOAD_OHMS), sizing.pins.get("Vm", _USUAL_VM)
    half = (8**0.5 * most / np.abs(current)) ** 2 / 2
    pump_ohms = np.sqrt(np.maximum(half + np.sqrt(np.maximum(half**2 - reflected**2, 0)), reflected))
    further = 0.1 * np.maximum(np.log(reflected / half), 0) + _beyond(ohms.ravel() / omega, "L0")
    if tank_ohms := _pinned_ohms(design, "L0", sizing.frf):
        further += 10 * np.abs(np.log(ohms.ravel() / tank_ohms))
    if "Vdc" in sizing.pins:
        further += 5 * np.abs(np.log((1 + volts.mean(axis=1)) / (1 + sizing.pins["Vdc"])))
    costs = np.maximum(leaks, losses) + further[:, None]
    if targets.power_dbm is not None:
        # The tone's peak voltage on a junction, roughly: a share of the port's voltage, or of its current.
        port = math.sqrt(2e-3 * design.Z0 * 10 ** (targets.power_dbm / 10))
        tone = (
            0.4 * port * ratios * np.ones_like(ohms[:, 0])
            if record.has_parallel_tanks
            else 0.4 * port * ohms[:, 0] / design.Z0
        )
        least, most = sizing.windows.with_rf
        past = np.maximum(least + 0.8 * tone - lowest[:, None], highest[:, None] + 1.2 * tone - most)
        costs += np.maximum(past, 0) / 2 + 3 * (tone / (volts.mean(axis=1)[:, None] + 3)) ** 2
    costs = np.nan_to_num(costs, nan=np.inf)
    swing, ratio = np.unravel_index(costs.argmin(), costs.shape)
    chosen = (lowest[swing], highest[swing], fm, design.Z0 * ratios[ratio], tunings[ratio], pump_ohms[swing], choke)
    return float(costs.min()), Proportions(*np.array(chosen).tolist())


def starts(sizing: Sizing, targets: Targets, sections: int) -> list[tuple[float, FullDesign]]:
    """Designs with so many filter sections, each after its estimated cost; the most promising first."""
    largest = inductance_resonant_at(LEAST_SRF["Ld"] * sizing.frf)
    fms = [sizing.pins["fm"]] if "fm" in sizing.pins else [share * sizing.frf for share in _FM_SHARES]
    chokes = [largest] if "Ld" in sizing.pins else [0.98 * largest, 0.5 * largest]
    with np.errstate(all="ignore"):
        rated = [_best(sizing, targets, sections, fm, choke) for fm in fms for choke in chokes]
        rated = sorted((each for each in rated if each[0] < math.inf), key=lambda each: each[0])
        return [(cost, sizing.filtered(sizing.design(proportions), sections)) for cost, proportions in rated]
