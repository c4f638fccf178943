"""Plots of large signals: the spectrum at a power, compression, and the two-tone test."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from circgen.design.quantity import format_quantity
from circgen.engines.result import Scattering
from circgen.measure.compression import Compression
from circgen.measure.intercept import Intercept
from circgen.measure.merit import MIN_IX_DB
from circgen.measure.spectrum import Spectrum
from circgen.output.plots.s_parameters import COLOURS, frequency_unit, new_figure, spectrum_figure, style_axes

_SPAN_DB = 90.0  # of a spectrum's axis, below its strongest line
_KINDS = ("the modulation's own", "the tone and its sidebands", "harmonics of the tone, and their sidebands")


def _sidebands_figure(result: Spectrum, title: str) -> Figure:
    lines = {order: waves[None, :, None] for order, waves in zip(result.orders, result.waves, strict=True)}
    column = Scattering(result.name, result.engine, np.array([result.frequency]), lines.pop(0), 0, 0, result.fm, lines)
    return spectrum_figure(column, title)


def lines_figure(result: Spectrum, title: str | None = None) -> Figure:
    """With a power, every line in dBm, a port to a row. For a small signal, its sidebands as bars."""
    power = "a small signal" if result.power_dbm is None else f"{result.power_dbm:+g} dBm"
    title = title or f"{result.name}, {power} into port {result.port}"
    if result.power_dbm is None or not result.lines:
        return _sidebands_figure(result, title)
    top = max(max(each.dbm) for each in result.lines)
    floor, ports = 10 * np.ceil((top - _SPAN_DB) / 10), result.waves.shape[1]
    highest = max(each.frequency_hz for each in result.lines if max(each.dbm) > floor)
    divisor, unit = frequency_unit(highest)
    figure = new_figure(title, 10, 1.4 + 1.9 * ports)
    for port, axes in enumerate(figure.subplots(ports, 1, sharex=True, squeeze=False)[:, 0]):
        shown = [each for each in result.lines if each.dbm[port] > max(floor, each.error_dbm)]
        for kind, label in enumerate(_KINDS):
            lines = [each for each in shown if min(abs(each.tone), 2) == kind]
            hertz, dbm = [each.frequency_hz / divisor for each in lines], [each.dbm[port] for each in lines]
            axes.vlines(hertz, floor, dbm, color=COLOURS[kind], linewidth=1.2)
            axes.plot(hertz, dbm, "o", color=COLOURS[kind], markersize=3.5, label=label if lines and not port else None)
            for each in sorted(lines, key=lambda each: -each.dbm[port])[:1]:
                place, text = (each.frequency_hz / divisor, each.dbm[port]), f"{each.label}: {each.dbm[port]:+.1f}"
                axes.annotate(
                    text.replace("-", "−"), place, (0, 4), textcoords="offset points", ha="center", fontsize=8
                )
        axes.set(xlim=(-0.03 * highest / divisor, 1.05 * highest / divisor), ylim=(floor, top + 14))
        style_axes(axes, f"Frequency ({unit})" if port == ports - 1 else "", f"Out of port {port + 1} (dBm)")
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def _frequencies(result: Compression | Intercept) -> str:
    ends = (result.frequency_hz, result.output_frequency_hz or 0.0)[: 1 + bool(result.sideband)]
    return " to ".join(format_quantity(each, "Hz") for each in ends)


def _mark(axes: Axes, name: str, dbm: float | None, level: float) -> None:
    axes.axhline(level, color="0.5", linewidth=0.8)
    if dbm is not None:
        axes.plot(dbm, level, "D", color="k", label=f"{name}: {dbm:+.1f} dBm")


def compression_figure(result: Compression, title: str | None = None) -> Figure:
    """IL, IX and RL, and the junctions' swing, against power. The first two axes are those of IL and IX."""
    figure = new_figure(title or f"{result.name} at {_frequencies(result)}", 10, 4)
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
        if result.unsteady_dbm is not None:
            end = f"not steady from {result.unsteady_dbm:+.1f} dBm" if axes is loss else None
            axes.axvline(result.unsteady_dbm, color="k", linestyle=":", linewidth=1, label=end)
        style_axes(axes, "Input power (dBm)", label)
        axes.legend(fontsize=9)
    return figure


def intercept_figure(result: Intercept, title: str | None = None) -> Figure:
    """The simulated tones and products, with the lines of slope 1 and 3 through the weakest."""
    where = f"{_frequencies(result)}, tones {format_quantity(result.spacing_hz, 'Hz')} apart"
    figure = new_figure(title or f"{result.name} at {where}", 7, 4.6)
    axes = figure.subplots()
    style_axes(axes, "Input power of each tone (dBm)", "Out of the through port (dBm)")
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
