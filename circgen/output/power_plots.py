"""Plots of large signals: the spectrum at a power, compression, and the two-tone test."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from circgen.design.quantity import format_quantity
from circgen.engines.result import Scattering
from circgen.errors import InputError
from circgen.files import check_can_hold_results
from circgen.measure.compression import Compression
from circgen.measure.intercept import Intercept
from circgen.measure.merit import MIN_IX_DB
from circgen.measure.spectrum import Spectrum
from circgen.output.plots import COLOURS, new_figure, spectrum_figure, style_axes


def check_plot_path(path: Path) -> None:
    """Refuse, before a long simulation, a file that `save_figure` could not write."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf") or path.is_dir():
        raise InputError(f"{path} cannot take a picture. Give a file name that ends in .png, .svg or .pdf.")
    check_can_hold_results(path.parent)


def lines_figure(result: Spectrum, title: str | None = None) -> Figure:
    """The lines at each port, as bars."""
    lines = {order: waves[None, :, None] for order, waves in zip(result.orders, result.waves, strict=True)}
    column = Scattering(result.name, result.engine, np.array([result.frequency]), lines.pop(0), 0, 0, result.fm, lines)
    power = "small signal" if result.power_dbm is None else f"{result.power_dbm:+g} dBm into port 1"
    return spectrum_figure(column, title or f"{result.name}, {power}")


def _mark(axes: Axes, name: str, dbm: float | None, level: float) -> None:
    axes.axhline(level, color="0.5", linewidth=0.8)
    if dbm is not None:
        axes.plot(dbm, level, "D", color="k", label=f"{name}: {dbm:+.1f} dBm")


def compression_figure(result: Compression, title: str | None = None) -> Figure:
    """IL, IX and RL, and the junctions' swing, against power. The first two axes are those of IL and IX."""
    figure = new_figure(title or f"{result.name} at {format_quantity(result.frequency_hz, 'Hz')}", 10, 4)
    curve, power = result.curve, [point.power_dbm for point in result.curve]
    has_junctions = curve[0].junction_max_v is not None
    loss, leak, *swing = figure.subplots(1, 2 + has_junctions, sharex=True)
    loss.plot(power, [point.il_db for point in curve], ".-", color=COLOURS[1], label="IL")
    _mark(loss, "P1dB", result.p1db_dbm, curve[0].il_db + 1)
    loss.invert_yaxis()
    leak.plot(power, [point.rl_db for point in curve], ".-", color=COLOURS[0], label="RL")
    if curve[0].ix_db is not None:
        leak.plot(power, [point.ix_db for point in curve], ".-", color=COLOURS[2], label="IX")
        _mark(leak, "IX at 20 dB", result.ix20_dbm, MIN_IX_DB)
    for axes in swing:
        axes.plot(power, [point.junction_max_v for point in curve], ".-", color=COLOURS[3], label="highest")
        axes.plot(power, [point.junction_min_v for point in curve], ".-", color=COLOURS[4], label="lowest")
        axes.axhline(0, color="0.5", linewidth=0.8)
    labels = ("Insertion loss (dB)", "Isolation and return loss (dB)", "Reverse voltage on the junctions (V)")
    for axes, label in zip(figure.axes, labels, strict=False):
        style_axes(axes, "Input power (dBm)", label)
        axes.legend(fontsize=9)
    return figure


def intercept_figure(result: Intercept, title: str | None = None) -> Figure:
    """The simulated tones and products, with the lines of slope 1 and 3 through the weakest."""
    where = f"{format_quantity(result.frequency_hz, 'Hz')}, tones {format_quantity(result.spacing_hz, 'Hz')} apart"
    figure = new_figure(title or f"{result.name} at {where}", 7, 4.6)
    axes = figure.subplots()
    style_axes(axes, "Input power of each tone (dBm)", "Out of port 2 (dBm)")
    if result.iip3_dbm is None or result.oip3_dbm is None:
        axes.text(0.5, 0.5, " ".join(result.notes), ha="center", wrap=True, transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return figure
    power = [point.power_dbm for point in result.curve]
    span = np.array([power[0] - 3, result.iip3_dbm + 3])
    for slope, colour in ((1, COLOURS[0]), (3, COLOURS[1])):
        axes.plot(span, result.oip3_dbm + slope * (span - result.iip3_dbm), "--", color=colour, linewidth=1)
    axes.plot(power, [point.fundamental_dbm for point in result.curve], "o", color=COLOURS[0], label="each tone")
    products = f"third-order product (slope {result.slope:.2f})"
    axes.plot(power, [point.im3_dbm for point in result.curve], "s", color=COLOURS[1], label=products)
    axes.plot(result.iip3_dbm, result.oip3_dbm, "D", color="k", label=f"IIP3: {result.iip3_dbm:+.1f} dBm")
    axes.plot([], [], "--", color="0.4", linewidth=1, label="extrapolated, with slopes 1 and 3")
    axes.legend(loc="lower right", fontsize=9)
    return figure
