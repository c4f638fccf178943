"""Plots of a batch."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from circgen.arrays import Real
from circgen.batch.monte_carlo.influence import VarianceShares
from circgen.batch.statistics import Tally
from circgen.design.part_record import unit_of
from circgen.engines.result import Scattering
from circgen.measure.figures import EntryFigure, WaveFigure, figure_named, loss_db
from circgen.measure.limits import Limit
from circgen.measure.specification import sideband_of
from circgen.measure.yields import Yield
from circgen.output.plots.s_parameters import COLOURS, MISSED, frequency_unit, new_figure, plain, style_axes
from circgen.output.reports.sweep_text import setting_words, variant_name

MAX_CURVES = 8
MAX_NAMED = 16
_PREFIXES = dict(zip(range(-5, 5), ("f", "p", "n", "µ", "m", "", "k", "M", "G", "T"), strict=True))


def _panels(title: str, count: int, height: float = 2.9) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    lines = math.ceil(count / columns)
    figure = new_figure(title, 10 if columns > 1 else 6.5, 0.4 + height * lines)
    return figure, [figure.add_subplot(lines, columns, place + 1) for place in range(count)]


def _scale(name: str, unit: str, values: Real) -> tuple[float, str]:
    """The divisor that suits `values`, and the axis's label."""
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    if not unit or unit.startswith("dB") or not largest:
        return 1.0, plain(f"{name} ({unit})" if unit else name)
    group = min(max(math.floor(math.log10(largest / 2) / 3) + (unit == "V" and largest < 2), -5), 4)
    return 1000.0**group, plain(f"{name} ({_PREFIXES[group]}{unit})")


def _limits(tally: Tally, name: str, divisor: float) -> list[float]:
    return [limit.value / divisor for limit in tally.spec if limit.column == name]


def _colour(place: int, count: int) -> str:
    return COLOURS[place] if count < 5 else to_hex(colormaps["viridis"](0.9 * place / count))


def _legend(figure: Figure, axes: Axes, names: Sequence[str], title: str | None = None) -> None:
    columns = max(1, min(4, int(11 * figure.get_figwidth()) // (8 + max(map(len, names)))))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns, title=title)


def traces_figure(
    results: Sequence[Scattering],
    title: str,
    names: Sequence[str] = (),
    passes: Sequence[bool] = (),
    limits: Sequence[tuple[Limit, Sequence[float]]] = (),
) -> Figure:
    """The magnitudes of the first column of S, with one line for each point.

    With `names`, each has its own colour; otherwise `passes` colours those that miss the spec. Each of `limits` comes
    with the frequency, or the two ends of the band, at which it holds.
    """
    ports = min(3, *(result.s.shape[1] for result in results))
    divisor, unit = frequency_unit(max(result.frequencies[-1] for result in results))
    figure, panels = _panels(title, ports, 3.2)
    for port, axes in enumerate(panels):
        lines = [np.column_stack((each.frequencies / divisor, -loss_db(each.s[:, port, 0]))) for each in results]
        colour, opacity = COLOURS[port], max(0.15, len(lines) ** -0.35)
        if names:
            for place, (name, line) in enumerate(zip(names, lines, strict=True)):
                axes.plot(*line.T, "-" if len(line) > 1 else "o", color=_colour(place, len(names)), label=plain(name))
        for label, wanted in () if names else (("meets the spec", True), ("misses the spec", False)):
            own = [line for line, met in zip(lines, passes or [True] * len(lines), strict=True) if met == wanted]
            style: dict[str, Any] = {"alpha": opacity, "label": label if passes else "_"}
            style["color"] = (COLOURS[0] if wanted else MISSED) if passes else colour
            if own and len(own[0]) > 1:
                axes.add_collection(LineCollection(own, linewidths=1, **style))
                axes.autoscale_view()
            elif own:
                axes.plot(*np.vstack(own).T, "o", **style)
        for limit, hertz in limits:
            judged = limit.row
            if not isinstance(judged, WaveFigure) or judged.unit != "dB" or sideband_of(limit):
                continue
            if judged.entries(results[0].s.shape[1])[port, 0]:
                level = limit.value if isinstance(judged, EntryFigure) else -limit.value
                x = np.array(hertz) / divisor
                axes.plot(x, np.full(len(x), level), "k+-", linewidth=2, markersize=9, label="limit")
        style_axes(axes, f"Frequency ({unit})", f"S{port + 1}1 (dB)")
    keys = {label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    if keys:
        columns = max(1, min(4, int(11 * figure.get_figwidth()) // (8 + max(map(len, keys)))))
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=columns)
    return figure


def histograms_figure(tally: Tally, variant: int, title: str) -> Figure:
    """How the samples of one variant spread; those that miss the spec are in another colour."""
    names = tally.headline_figures()
    figure, panels = _panels(title, len(names))
    for name, axes in zip(names, panels, strict=True):
        values = tally.figures[name][variant - 1]
        divisor, label = _scale(figure_named(name).title, figure_named(name).unit, values)
        known = np.isfinite(values)
        values, passes = values[known] / divisor, tally.passes[variant - 1][known]
        edges = np.histogram_bin_edges(values, min(40, max(5, round(len(values) ** 0.5))))
        for limit in _limits(tally, name, divisor)[:1]:
            if edges[0] < limit < edges[-1]:  # no bar straddles it
                width = edges[1] - edges[0]
                edges = np.append(edges[0] - width, edges) + (limit - edges[0]) % width
        axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color=COLOURS[4], label="misses the spec")
        axes.stairs(np.histogram(values[passes], edges)[0], edges, fill=True, color=COLOURS[0], label="meets it")
        for limit in _limits(tally, name, divisor):
            axes.axvline(limit, color="0.1", linestyle="--")
        style_axes(axes, label, "Samples")
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.ticklabel_format(useOffset=False)
    if tally.spec:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def influence_figure(influences: Mapping[str, VarianceShares], title: str) -> Figure:
    """The keys whose parts do most to each figure."""
    figure, panels = _panels(title, len(influences), 2.5)
    for (name, influence), axes in zip(influences.items(), panels, strict=True):
        leading = list(influence.keys.items())[:7]
        axes.barh(range(len(leading)), [100 * share for _, share in leading], color=COLOURS[0])
        axes.set_yticks(range(len(leading)), [plain(key)[:20] for key, _ in leading])
        axes.invert_yaxis()
        style_axes(axes, "Share of the variance (%)", "")
        axes.grid(False, axis="y")
        axes.set_title(figure_named(name).title, fontsize=10)
    return figure


class _Layout:
    """Where each variant goes: along the numeric key with most values, on one curve for each value of the others."""

    def __init__(self, tally: Tally) -> None:
        settings = [values for _, values in tally.variants]
        columns = {key: [values[key] for values in settings] for key in settings[0]}
        numeric = {
            key: column
            for key, column in columns.items()
            if all(isinstance(value, float) and math.isfinite(value) for value in column)
        }
        key = max(numeric, key=lambda key: len(set(numeric[key])), default="")
        self.curves: dict[str, list[int]] = {}
        for index, values in enumerate(settings):
            self.curves.setdefault(setting_words({k: v for k, v in values.items() if k != key}), []).append(index)
        self.names: list[str] = []
        self.joined = bool(key) and len(self.curves) <= len(settings) / 2
        if self.joined:
            x = np.array(numeric[key], float)
            divisor, self.label = _scale(key, unit_of(key), x)
            self.x = x / divisor
            self.curves = {name: sorted(members, key=lambda n: x[n]) for name, members in self.curves.items()}
        else:
            self.x, self.curves = np.arange(1.0, len(settings) + 1), {"": list(range(len(settings)))}
            self.label = "Variant" if len(settings) > MAX_NAMED else ""
            if not self.label:
                only = f"{next(iter(columns))} = " if len(columns) == 1 else ""
                self.names = [plain(variant_name(tally, n + 1).removeprefix(only))[-30:] for n in range(len(settings))]
        names = list(self.curves)
        #: Of many curves, a few evenly spaced ones.
        self.shown = [names[n] for n in np.unique(np.linspace(0, len(names) - 1, MAX_CURVES).round().astype(int))]

    def draw(self, axes: Axes, y_label: str, middle: Real, ends: tuple[Real, Real] | None) -> None:
        for place, name in enumerate(self.shown):
            members = self.curves[name]
            x = self.x[members]
            colour = _colour(place, len(self.shown))
            marker = "o" if len(x) < 30 or not self.joined else ""
            axes.plot(x, middle[members], f"{marker}{'-' * self.joined}", color=colour, markersize=4, label=plain(name))
            if ends is not None and self.joined:
                axes.fill_between(x, ends[0][members], ends[1][members], color=colour, alpha=0.15, linewidth=0)
            elif ends is not None:
                axes.vlines(x, ends[0][members], ends[1][members], color=colour)
        style_axes(axes, self.label, y_label)
        axes.ticklabel_format(useOffset=False)
        if self.names:
            axes.set_xticks(self.x, self.names, rotation=35, ha="right", fontsize=8)
            axes.set_xlim(0.5, len(self.x) + 0.5)

    def legend(self, figure: Figure, axes: Axes) -> None:
        if len(self.curves) > 1:
            title = f"{len(self.shown)} of {len(self.curves)} curves" if len(self.shown) < len(self.curves) else None
            _legend(figure, axes, self.shown, title)


def trends_figure(tally: Tally, title: str) -> Figure:
    """The leading figures across the variants: with Monte Carlo, the median and the 5th to 95th percentile."""
    names, layout = tally.headline_figures(), _Layout(tally)
    figure, panels = _panels(title, len(names), 3.6 if layout.names else 3.0)
    for name, axes in zip(names, panels, strict=True):
        values = tally.figures[name]
        divisor, label = _scale(figure_named(name).title, figure_named(name).unit, values)
        if values.shape[1] > 1:
            known, spread = np.isfinite(values).any(axis=1), np.full((3, len(values)), np.nan)
            spread[:, known] = np.nanpercentile(values[known], (5, 50, 95), axis=1) / divisor
            layout.draw(axes, label, spread[1], (spread[0], spread[2]))
        else:
            layout.draw(axes, label, values[:, 0] / divisor, None)
        for limit in _limits(tally, name, divisor):
            axes.axhline(limit, color="0.1", linestyle="--", linewidth=1)
    layout.legend(figure, panels[0])
    return figure


def yield_figure(tally: Tally, yields: Sequence[Yield], title: str) -> Figure:
    """The yield across the variants, with its confidence interval."""
    figure, (axes,) = _panels(title, 1, 3.6)
    low, middle, high = 100 * np.array([(each.low, each.fraction, each.high) for each in yields]).T
    layout = _Layout(tally)
    layout.draw(axes, "Yield (%)", middle, (low, high))
    axes.set_ylim(-2, 102)
    layout.legend(figure, axes)
    return figure
