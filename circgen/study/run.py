"""The main job: one design in ngspice, checked against the pss engine and set beside the theory."""

from dataclasses import dataclass

import numpy as np

from circgen.design.files import DesignLike, load_design
from circgen.design.frequencies import default_band, parse_frequencies
from circgen.design.schema import Design, NetlistDesign, centre_frequency
from circgen.engines.dispatch import simulate, simulate_circuit
from circgen.engines.result import Scattering
from circgen.errors import SimulationError, UnsupportedError, warn, warnings_noted
from circgen.measure.merit import Merit, figures_of_merit, with_points_for_figures
from circgen.netlist.bench import bench_deck
from circgen.netlist.render import build_circuit


@dataclass(frozen=True)
class Run:
    """One design's results, by engine: always ``transient``, and ``pss`` and ``theory`` where they apply."""

    design: Design
    frf: float
    deck: str
    results: dict[str, Scattering]
    merits: dict[str, Merit]
    warnings: list[str]

    @property
    def differences(self) -> dict[str, float]:
        """Each other engine's largest difference from the transient, in any S entry."""
        others = {engine: result for engine, result in self.results.items() if engine != "transient"}
        return {engine: float(np.abs(each.s - self.results["transient"].s).max()) for engine, each in others.items()}

    @property
    def allowed_difference(self) -> float | None:
        """The sum of the transient's and pss's stated errors; None without pss."""
        return self.results["transient"].error + self.results["pss"].error if "pss" in self.results else None

    @property
    def agrees(self) -> bool:
        """False if pss and the transient are further apart than their errors allow."""
        return self.allowed_difference is None or self.differences["pss"] <= self.allowed_difference


def run_design(design: DesignLike, frequencies: object = None) -> Run:
    """Simulate a design with every engine that applies, at `frequencies` or else at 101 points over frf ± 5 %."""
    with warnings_noted() as warnings:
        design = load_design(design)
        hertz = default_band(centre_frequency(design)) if frequencies is None else parse_frequencies(frequencies)
        if design.frf is None:
            design = design.replace(frf=(hertz[0] + hertz[-1]) / 2)
        frf, circuit = centre_frequency(design), build_circuit(design)
        if not hertz[0] <= frf <= hertz[-1]:
            warn(f"{design.name}: the sweep misses frf, so there are no figures of merit. Widen --freq, or set frf.")
        results, asked, hertz = {}, hertz, with_points_for_figures(hertz, frf)
        try:  # first, since it tells at once if the circuit oscillates
            results["pss"] = simulate_circuit(circuit, hertz, "pss")
        except UnsupportedError as error:
            warn(str(error).replace("Use --engine transient.", "So the transient has no second engine to check it."))
        results = {"transient": simulate_circuit(circuit, hertz, "transient"), **results}
        if not isinstance(design, NetlistDesign):
            try:
                results["theory"] = simulate(design, hertz, "theory")
            except (SimulationError, UnsupportedError) as error:
                warn(f"There is no theory to compare with. {error}")
    merits = {engine: figures_of_merit(result, frf) for engine, result in results.items()}
    results = {engine: result.at(asked) for engine, result in results.items()}
    return Run(design, frf, bench_deck(design, circuit), results, merits, warnings)
