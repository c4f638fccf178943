"""The main job: one design in ngspice, checked against the pss engine and set beside the theory."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from circgen.design.design_files import DesignLike, load_design
from circgen.design.frequencies import Frequencies, parse_frequencies
from circgen.design.quantity import format_quantity
from circgen.design.schema import Design, NetlistDesign, centre_frequency
from circgen.display import Displayed
from circgen.engines import pss
from circgen.engines.dispatch import simulate, simulate_circuit
from circgen.engines.plain_deck import bench_deck
from circgen.engines.result import Scattering
from circgen.engines.spurs import FIRST_HARMONICS, Leakage
from circgen.errors import SimulationError, UnsupportedError, warn, warnings_noted
from circgen.measure.merit import Merit, figures_of_merit, with_points_for_figures
from circgen.netlist.default_band import default_frequencies, with_centre
from circgen.netlist.render import build_circuit

#: Theory counts as far off past this difference in S, or if one of these figures is far off.
_THEORY_FAR = 0.05
_THEORY_FIGURES: list[tuple[str, str, Callable[[float, float], bool]]] = [
    ("il_db", "an insertion loss", lambda a, b: abs(a - b) > 0.2),
    ("rl_db", "a return loss", lambda a, b: abs(a - b) > 3 and min(a, b) < 35),
    ("ix_db", "an isolation", lambda a, b: abs(a - b) > 3 and min(a, b) < 35),
    ("bandwidth_hz", "a bandwidth", lambda a, b: abs(a - b) > 0.2 * max(a, b)),
]


@dataclass(frozen=True, repr=False)
class Run(Displayed):
    """One design's results, by engine: always ``transient``, and ``pss`` and ``theory`` where they apply."""

    design: Design
    frf: float
    deck: str
    results: dict[str, Scattering]
    merits: dict[str, Merit]
    warnings: list[str]

    def __repr__(self) -> str:
        shown = self.merits["transient"].shown()
        figures = [f"{key[:2].upper()} {shown[key]}" for key in ("il_db", "rl_db", "ix_db") if shown[key]]
        figures += ["THE ENGINES DISAGREE"] * (not self.agrees) + [f"{len(self.warnings)} warnings"] * bool(
            self.warnings
        )
        return f"<Run of {self.design.name} at {format_quantity(self.frf, 'Hz')}: {', '.join(figures) or 'no figures'}>"

    @property
    def differences(self) -> dict[str, float]:
        """Each other engine's largest difference from the transient, in any S entry."""
        others = {engine: result for engine, result in self.results.items() if engine != "transient"}
        return {engine: float(np.abs(each.s - self.results["transient"].s).max()) for engine, each in others.items()}

    @property
    def allowed_difference(self) -> float | None:
        """The sum of the transient's and pss's stated errors; None without pss."""
        return sum(self.results[name].solver_error for name in ("transient", "pss")) if "pss" in self.results else None

    @property
    def agrees(self) -> bool:
        """False if pss and the transient are further apart than their errors allow."""
        return self.allowed_difference is None or self.differences["pss"] <= self.allowed_difference

    @property
    def leakage(self) -> Leakage | None:
        """Every line that leaves the ports with no input; None if pss does not give them."""
        return self.results["pss"].leakage if "pss" in self.results else None

    @property
    def leakage_dbm(self) -> list[list[float]]:
        """With no input, the dBm out of each port at fm, 2·fm and so on, from pss: ``[harmonic - 1][port - 1]``."""
        return list(self.leakage.dbm[:FIRST_HARMONICS].tolist()) if self.leakage else []

    @property
    def theory_caveat(self) -> str | None:
        """If theory is far from the simulation, a sentence on how far, and on what it leaves out."""
        if "theory" not in self.results:
            return None
        theory, simulated = self.merits["theory"], self.merits["transient"]
        apart = [
            f"{name} of {theory.shown()[key]} against {simulated.shown()[key]}"
            for key, name, far in _THEORY_FIGURES
            if None not in (pair := (getattr(theory, key), getattr(simulated, key))) and far(*pair)
        ]
        if not apart and self.differences["theory"] <= _THEORY_FAR:
            return None
        model = self.results["theory"].theory
        omitted = f" It leaves out {'; '.join(model.leaves_out)}." if model and model.leaves_out else ""
        figures = f", and gives {', '.join(apart)}" if apart else ""
        return (
            f"Trust the simulation, not theory, which is up to {self.differences['theory']:.2g} away in S{figures}."
            f"{omitted}"
        )


def run_design(design: DesignLike, frequencies: "Frequencies | None" = None) -> Run:
    """Simulate a design with every engine that applies.

    Parameters
    ----------
    design
        What `load_design` returns or takes.
    frequencies
        In hertz. By default, 101 points over frf ± 5 %, or those of a netlist's own analysis if no frf is set.

    Returns
    -------
    Run
        `results` and `merits` by engine, whether the engines agree, and the warnings. `write_run` saves it.
    """
    with warnings_noted() as warnings:
        design = load_design(design)
        hertz = default_frequencies(design) if frequencies is None else parse_frequencies(frequencies)
        design = with_centre(design, hertz)
        frf, circuit = centre_frequency(design), build_circuit(design)
        if not hertz[0] <= frf <= hertz[-1]:
            warn(f"{design.name}: the sweep misses frf, so there are no figures of merit. Widen --freq, or set frf.")
        results, asked, hertz = {}, hertz, with_points_for_figures(hertz, frf)
        try:  # first, since it tells at once if the circuit oscillates
            results["pss"] = simulate_circuit(circuit, hertz, "pss", spurs=True)
        except (UnsupportedError, pss.TooSharpError) as error:
            warn(f"{error.within_engine} So the transient has no second engine to check it.")
        results = {"transient": simulate_circuit(circuit, hertz, "transient"), **results}
        if not isinstance(design, NetlistDesign):
            try:
                results["theory"] = simulate(design, hertz, "theory")
            except (SimulationError, UnsupportedError) as error:
                warn(f"There is no theory to compare with. {error}")
    merits = {engine: figures_of_merit(result, frf) for engine, result in results.items()}
    results = {engine: result.at(asked) for engine, result in results.items()}
    return Run(design, frf, bench_deck(design, circuit), results, merits, warnings)
