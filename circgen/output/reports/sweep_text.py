"""A batch in words, for the terminal and for the report."""

import math
from collections.abc import Mapping

from circgen.batch.monte_carlo.influence import LEAST_SAMPLES, samples_needed
from circgen.batch.monte_carlo.tolerances import DISTRIBUTIONS
from circgen.batch.results import Sweep
from circgen.batch.statistics import Tally
from circgen.design.part_record import unit_of
from circgen.design.quantity import format_quantity
from circgen.measure.band import UNSEEN_RESONANCE
from circgen.measure.figures import figure_named
from circgen.measure.yields import CONFIDENCE, Yield
from circgen.spice.random_values import is_draw_name


def setting_words(values: Mapping[str, float | str | None]) -> str:
    """Keys and their values, as in ``Vdc = 7.3 V, varactor = BB639``."""
    return ", ".join(
        f"{key} = {format_quantity(value, unit_of(key), 6)}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in values.items()
        if value is not None
    )


def variant_name(tally: Tally, variant: int) -> str:
    """A variant's label, or the values of its varied keys, or both if the label is not its own."""
    label, values = tally.variants[variant - 1]
    if label and sum(other == label for other, _ in tally.variants) == 1:
        return label
    return ", ".join(filter(None, (label, setting_words(values)))) or "the design"


def percent(fraction: float) -> str:
    """A fraction as a percentage, which is 0 or 100 only if it is exactly so."""
    nearest_end = min(fraction, 1 - fraction)
    digits = 1 if nearest_end <= 0 else max(1, math.ceil(-math.log10(100 * nearest_end)))
    return f"{100 * fraction:.{digits}f} %"


def interval(each: Yield) -> str:
    """A yield's confidence interval."""
    return f"{percent(each.low)} to {percent(each.high)}"


def unjudged(tally: Tally) -> str:
    """Why some points are neither known to meet the spec nor to miss it."""
    names = " or ".join(tally.unjudged)
    remedy = (
        "Widen --freq, if the circuit has the three ports that a bandwidth needs"
        if "bandwidth" in names
        else "Check that the engine and the circuit give that figure"
    )
    return (
        f"{tally.unjudged.total()} of the points could not be judged, which counts as not meeting the spec: "
        f"{names} is missing, only a bound, or within its error of the limit. {remedy}."
    )


def open_bands(tally: Tally) -> str:
    """That some bandwidths are only lower bounds; empty if none is."""
    if not tally.open_bands:
        return ""
    return f"In {tally.open_bands} points a band reaches the end of the sweep, and may be wider."


def worst_means(tally: Tally) -> str:
    """Over what the worst figures are taken."""
    if band := tally.description.get("band"):
        caveat = f" In {tally.sampled_bands} points, {UNSEEN_RESONANCE}" if tally.sampled_bands else ""
        return f"Worst means at any port, anywhere in the band of {band}.{caveat}"
    return "Worst means at any port, but at frf alone: --band takes it across a band."


def verdict(tally: Tally, result: Sweep) -> str:
    """How the batch stands against its spec; empty if it has none."""
    if result.passed is None:
        return ""
    spec = " and ".join(map(str, tally.spec))
    failed = f" The {result.failed} failed points are not judged, and count as not meeting it." if result.failed else ""
    failed += f" {unjudged(tally)}" if tally.unjudged else ""
    failed += f" {worst_means(tally)}" if any(limit.figure.startswith("worst_") for limit in tally.spec) else ""
    if across := [limit.figure for limit in tally.spec if limit.is_across_band and not limit.band]:
        failed += (
            f" The limits on {', '.join(dict.fromkeys(across))} hold across the band of {tally.description['band']}."
        )
    if knobs := tally.description.get("trim"):
        before = tally.untrimmed[tally.featured_variant() - 1] if result.yields else tally.untrimmed
        failed = f" That is with {' and '.join(knobs)} trimmed on each board; {before.sum()} meet it untrimmed.{failed}"
    if not result.yields:
        return f"{result.passed} of {result.total} points meet {spec}.{failed}"
    best = result.yields[tally.featured_variant() - 1]
    start = f"The best yield, for {variant_name(tally, best.variant)}, is" if result.yields[1:] else "The yield is"
    return (
        f"{start} {percent(best.fraction)} ({interval(best)} at {100 * CONFIDENCE:g} % confidence): "
        f"{best.passed} of {best.total} samples meet {spec}.{failed}"
    )


def sampling(tally: Tally) -> str:
    """How the samples were drawn."""
    batch = tally.description
    own, reels = (
        ", ".join(f"{name} {amount}" for name, amount in batch.get(kind, {}).items())
        for kind in ("tolerances", "reels")
    )
    stated = "; ".join(filter(None, (own, reels and f"for a whole reel, {reels}")))
    drawn = f", and is {DISTRIBUTIONS[batch['distribution']]}: {stated}" if stated else ", as the netlist states"
    of_netlist = " The netlist's own random values are drawn as it states." * bool(
        stated and any(map(is_draw_name, batch["parts"]))
    )
    return (
        f"{batch['samples']} samples with seed {batch['seed']}. Each value ({len(batch['parts'])} in all) is drawn "
        f"by itself{drawn}.{of_netlist}"
    )


def range_rows(result: Sweep) -> list[list[str]]:
    """Each figure's column, and its lowest, median and highest value."""
    return [
        [name, *(figure_named(name).text(value) for value in span.values())] for name, span in result.ranges.items()
    ]


def _leading(shares: Mapping[str, float], count: int) -> str:
    return ", ".join(f"{name} ({share:.0%})" for name, share in list(shares.items())[:count] if share >= 0.005)


def influence_rows(result: Sweep, count: int) -> list[list[str]]:
    """For each figure that could be ranked: its title, the leading keys and parts, and what the model explains."""
    return [
        [figure_named(name).title, _leading(each.keys, count), _leading(each.parts, count), f"{each.explained:.0%}"]
        for name, each in result.influences.items()
        if each.parts
    ]


def unranked(tally: Tally, result: Sweep) -> str:
    """Why some figure has no ranking of the parts; empty if all have one."""
    parts = len(tally.description["parts"])
    if names := [name for name, each in result.influences.items() if not each.parts]:
        return f"No ranking for {', '.join(names)}: the samples do not show which parts matter. More samples may."
    samples = tally.description["samples"]
    if parts and not result.influences and samples < samples_needed(parts):
        if samples < LEAST_SAMPLES:
            return "There are too few samples to rank the parts by their effect."
        return f"To rank these parts by their effect takes at least {samples_needed(parts)} samples."
    return ""
