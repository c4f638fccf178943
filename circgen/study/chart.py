"""The paper's Fig. 5: the figures of merit at frf, over the frequency and the depth of the modulation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from circgen.arrays import Complex, Real
from circgen.design.design_files import DesignLike, load_design
from circgen.design.schema import FullDesign, NetlistDesign
from circgen.design.topologies import Topology
from circgen.display import Displayed
from circgen.engines.theory.analysis import warn_of_copper
from circgen.engines.theory.closed_forms import Tanks, delta, oscillates, voltage_mode
from circgen.engines.theory.equivalent import equivalent_circuit
from circgen.engines.theory.isolation import isolating_depth, isolating_modulation
from circgen.engines.theory.series_harmonics import series_junction
from circgen.errors import InputError
from circgen.measure import figures
from circgen.measure.merit import bandwidth_margin

#: The four maps, in the paper's order, and whether more of each is better.
FIGURES = {name: figures.FIGURES[name].direction for name in ("rl_db", "il_db", "ix_db", "bandwidth_hz")}
POINTS = 120
MAX_DEPTH = 0.96
#: Where the band's edges are first looked for, as fractions of frf on either side of it.
_OFFSETS = np.concatenate([[0], np.geomspace(1e-4, 0.9, 56)])


@dataclass(frozen=True)
class ChartPoint:
    """A modulation, and the figures of merit that it gives at frf."""

    fm: float
    depth: float
    rl_db: float
    il_db: float
    ix_db: float
    bandwidth_hz: float


@dataclass(frozen=True)
class Chart(Displayed):
    """The maps of an ideal circuit. A figure is NaN where the circuit oscillates."""

    name: str
    topology: str
    frf: float
    fm: Real  #: hertz, shape (M,)
    depth: Real  #: shape (D,)
    maps: dict[str, Real]  #: by the keys of `FIGURES`; shape (D, M)
    optima: dict[str, ChartPoint]  #: the best point of each map; none for a bandwidth that is zero everywhere
    own: ChartPoint  #: the design's own modulation
    #: Voltage mode only: Eqs. (19) and (20) solved with the circuit's Q0, and what that gives in this circuit.
    conditions: ChartPoint | None
    lossless: tuple[float, float] | None  #: voltage mode only: their fm and depth without loss, where they are exact
    curves: dict[int, Real]  #: voltage mode only: the depth of Eq. (20) along `fm`, for each of its signs
    equivalent: dict[str, float] | None  #: for a full design, the values of the ideal circuit that is charted

    def __repr__(self) -> str:
        return f"<Chart of {self.name}: {', '.join(self.maps)} at {len(self.fm)} fm by {len(self.depth)} depths>"

    def on_edge(self, point: ChartPoint) -> bool:
        """Whether a point lies on the chart's border, so that a better one may lie outside."""
        return point.fm in self.fm[[0, -1]] or point.depth in self.depth[[0, -1]]


@dataclass(frozen=True)
class _Circuit:
    """An ideal circuit whose modulation is left open. Every `fm` and `depth` below has shape (N,)."""

    tanks: Tanks
    topology: Topology
    frf: float

    def s(self, fm: Real, depth: Real, hertz: float | Real) -> Complex:
        """Shape (..., port out, port in)."""
        tanks = replace(self.tanks, fm=fm, depth=depth)
        if self.topology.has_parallel_tanks and self.topology.is_differential:
            s = voltage_mode(tanks, hertz)
        elif self.topology.has_parallel_tanks:
            s = delta(tanks, hertz)[0]
        else:  # the first-harmonic forms lose their accuracy at large depths
            s = series_junction(tanks, hertz, differential=self.topology.is_differential, tolerance=1e-6)[0][0]
        return s

    def in_band(self, fm: Real, depth: Real, offset: float | Real) -> Real:
        """Above zero where RL and IX are above 20 dB and IL is below 3 dB, at frf·(1 + `offset`)."""
        return bandwidth_margin(self.s(fm, depth, self.frf * (1 + offset)))

    def bandwidth(self, fm: Real, depth: Real) -> Real:
        """The width in hertz of the unbroken band around frf."""
        hertz, works = np.zeros(fm.shape), self.in_band(fm, depth, 0.0) > 0
        if works.any():
            fm, depth, side = fm[works], depth[works], np.array([[1.0], [-1.0]])
            passes = self.in_band(fm, depth, _OFFSETS[:, None, None] * side) > 0
            passes[0], passes[-1] = True, False
            first_failure = passes.argmin(axis=0)
            inside, outside = _OFFSETS[first_failure - 1], _OFFSETS[first_failure]
            for _ in range(14):
                middle = (inside + outside) / 2
                good = self.in_band(fm, depth, middle * side) > 0
                inside, outside = np.where(good, middle, inside), np.where(good, outside, middle)
            hertz[works] = self.frf * (inside + outside).sum(axis=0) / 2
        return hertz

    def figure(self, key: str, fm: Real, depth: Real) -> Real:
        """One of `FIGURES`; NaN where the circuit oscillates."""
        if key == "bandwidth_hz":
            values = self.bandwidth(fm, depth)
        else:
            values = figures.WAVE_FIGURES[key].of(self.s(fm, depth, self.frf))
        if fm.max() > self.tanks.f0 / 2:  # parametric gain needs an fm near the sum of two resonances
            return np.where(oscillates(replace(self.tanks, fm=fm, depth=depth), self.topology), np.nan, values)
        return values

    def point(self, fm: float, depth: float) -> ChartPoint:
        """All the figures at one modulation."""
        return ChartPoint(
            fm, depth, *(float(self.figure(key, np.array([fm]), np.array([depth]))[0]) for key in FIGURES)
        )

    def optimum(self, key: str, fm: Real, depth: Real, values: Real) -> ChartPoint:
        """The best point of a map, refined between its grid lines by a shrinking pattern search."""
        row, column = np.unravel_index(np.nanargmax(FIGURES[key] * values), values.shape)
        best = np.array([fm[column], depth[row]])
        pattern = np.array(np.meshgrid(np.arange(-4, 5), np.arange(-4, 5))).reshape(2, -1)
        pattern = pattern[:, np.argsort(np.abs(pattern).sum(axis=0))]  # the centre first, so that it wins a tie
        cell, scale = np.array([[fm[1] - fm[0]], [depth[1] - depth[0]]]), 0.5
        for _ in range(60):
            trials = np.clip(best[:, None] + scale * cell * pattern, [fm[:1], depth[:1]], [fm[-1:], depth[-1:]])
            winner = np.nanargmax(FIGURES[key] * self.figure(key, *trials))
            best = trials[:, winner]
            scale /= 1 if np.abs(pattern[:, winner]).max() == 4 else 3
            if scale < (1e-2 if key == "bandwidth_hz" else 1e-5):
                break
        return self.point(float(best[0]), float(best[1]))


def modulation_chart(design: DesignLike) -> Chart:
    """Return loss, insertion loss, isolation and bandwidth over fm and depth, with the best point of each.

    A full design is charted as its equivalent ideal circuit, without its baluns and filters.

    Parameters
    ----------
    design
        A bundled name, a ``.toml`` file or a loaded design. A user's netlist has no chart.

    Returns
    -------
    Chart
        Maps of shape (depths, values of fm), in dB and in hertz, and the best point of each.
    """
    design = load_design(design)
    if isinstance(design, NetlistDesign):
        raise InputError(
            f"{design.name}: a chart comes from the closed forms, which a netlist does not have. "
            "Give a bundled design or a .toml file, or use `circgen sweep`."
        )
    design.record.require("theory", design.name)
    equivalent = None
    if isinstance(design, FullDesign):
        warn_of_copper(design)
        derived = equivalent_circuit(design)
        tanks, equivalent = derived.tanks, derived.values()
    else:
        tanks = Tanks.of(design)
    circuit = _Circuit(tanks, design.record, design.frf)
    fm = np.linspace(0, max(0.3 * design.frf, 1.5 * design.fm), POINTS + 1)[1:]
    depth = np.linspace(0, max(MAX_DEPTH, float(tanks.depth)), POINTS + 1)[1:]
    grid = [axis.ravel() for axis in np.meshgrid(fm, depth)]
    maps = {key: circuit.figure(key, *grid).reshape(POINTS, POINTS) for key in FIGURES}
    optima = {
        key: circuit.optimum(key, fm, depth, values)
        for key, values in maps.items()
        if key != "bandwidth_hz" or np.nanmax(values) > 0
    }
    conditions, lossless, curves = None, None, {}
    if design.record.has_parallel_tanks and design.record.is_differential:
        if solution := isolating_modulation(tanks, design.frf):
            conditions = circuit.point(*solution)
        lossless = isolating_modulation(replace(tanks, Q0=math.inf), design.frf)
        curves = {sign: isolating_depth(tanks, design.frf, fm, sign) for sign in (1, -1)}
    own = circuit.point(design.fm, float(tanks.depth))
    return Chart(
        design.name, design.topology, design.frf, fm, depth, maps, optima, own, conditions, lossless, curves, equivalent
    )
