"""The text, the JSON and the plot of `tune --measured`."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from circgen.design.keys import NUMBERS
from circgen.design.quantity import format_quantity
from circgen.measure.figures import CIRCULATION
from circgen.output.reports.datasheet_report import band_text, line_summaries
from circgen.synthesis.measured.next_step import BringUp, FittedValue

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def settings_text(found: BringUp) -> str:
    """The two settings to dial."""
    volts = found.design.Vm
    level = f"{10 * np.log10(volts**2 / 0.05):+.2f} dBm into 50 Ohm"
    return f"Vdc = {format_quantity(found.design.Vdc, 'V')} and Vm = {format_quantity(volts, 'V')} rms ({level})"


def expected_rows(found: BringUp) -> list[tuple[str, ...]]:
    """A heading, and a row for each figure that has a limit."""
    rows: list[tuple[str, ...]] = [
        (f"Worst in {band_text(found.datasheet.targets)}", "target", "now", "expected", "likely", "")
    ]
    for line in (each for each in found.datasheet.lines if each.is_judged):
        now = f"{found.now[line.key]:.2f} dB" if line.key in found.now else ""
        likely = "{:.1f} to {:.1f} dB".format(*found.ranges[line.key]) if line.key in found.ranges else ""
        rows.append((line.title, line.limit_text, now, line.value_text, likely, "" if line.met else "NOT MET"))
    return rows


def _value_text(value: FittedValue) -> str:
    scale, unit = (1, "deg") if value.name.startswith("phase.") else (100, "%")
    return f"{value.name} {scale * value.off:+.1f} +-{scale * value.doubt:.1f} {unit}"


def change_text(found: BringUp) -> str:
    """What to do where trimming is not enough."""
    if (change := found.change) is None:
        return "No change of one part, or of all of one kind, helps. Ease the targets, or narrow the band."
    to = "" if change.value is None else f", to {NUMBERS[change.key].text(change.value, 3)}"
    figures = ", ".join(f"{name.upper()} {change.expected[f'{name}_db']:.1f} dB" for name in CIRCULATION)
    return (
        f"Change {', '.join(change.designators)} ({change.key}) by {100 * change.share:+.1f} %{to}. Trimmed again, "
        f"expect {figures}{'' if change.met else ', which still misses'}."
    )


def fit_notes(found: BringUp) -> list[str]:
    """How well it fits, and what the data does and does not decide."""
    decided = [_value_text(each) for each in found.values if each.is_decided]
    return [
        f"The fit is {found.residual:.4f} from the measured S (rms). Every figure above is the fitted model's.",
        f"Fitted, as the mean of each kind: {'; '.join(decided) or 'nothing'}.",
        f"The data does not decide: {', '.join(each.name for each in found.values if not each.is_decided)}; nor "
        "what each part does by itself, and so nor the leakage.",
    ]


def measured_comment(found: BringUp) -> str:
    """What the next design file begins with."""
    files = ", ".join(dict.fromkeys(each.name for each in found.sweeps))
    lines = [
        f"The Vdc and Vm to dial on the one board that was measured in {files}, by `circgen tune --measured`.",
        "Its parts are the nominal ones, so other commands do not show that board.",
    ]
    return "\n".join([*lines, *(f"NOT MET: {each}" for each in found.datasheet.failures)])


def measured_summary(found: BringUp) -> dict[str, object]:
    """As plain values."""
    return {
        "Vdc": found.design.Vdc,
        "Vm": found.design.Vm,
        "met": found.met,
        "residual": found.residual,
        "now": found.now,
        "expected": {each.key: each.value for each in found.datasheet.lines if each.key in found.now},
        "likely": found.ranges,
        "lines": line_summaries(found.datasheet),
        "fitted": [asdict(each) for each in found.values],
        "undecided": [each.name for each in found.values if not each.is_decided],
        "change": found.change and asdict(found.change),
    }


def measured_figure(found: BringUp) -> "Figure":
    """Each entry as it was measured and as it is fitted, and what the next settings should give with no cables."""
    from circgen.output.plots.s_parameters import COLOURS, frequency_unit, new_figure, style_axes

    figure, after = new_figure(f"{found.design.name}: measured, fitted and expected", 10, 4), found.datasheet.sweep
    divisor, unit = frequency_unit(found.design.frf)
    for axes, step, title in zip(figure.subplots(1, 3), (1, 0, 2), ("Through", "Reflection", "Leak"), strict=True):
        for port, colour in enumerate(COLOURS[:3]):
            out, label = (port + step) % 3, f"S{(port + step) % 3 + 1}{port + 1}"
            for sweep, fitted in zip(found.sweeps, found.fit.fitted, strict=True):
                if {port, out} <= set(sweep.ports):
                    entry, x = (slice(None), sweep.ports.index(out), sweep.ports.index(port)), sweep.hertz / divisor
                    axes.plot(x, 20 * np.log10(np.abs(sweep.s[entry]) + 1e-9), ".", color=colour, markersize=3)
                    axes.plot(x, 20 * np.log10(np.abs(fitted[entry])), color=colour, linewidth=1, label=label)
                    label = ""
            if after:
                axes.plot(after.frequencies / divisor, 20 * np.log10(np.abs(after.s[:, out, port])), "--", color=colour)
        style_axes(axes, f"Frequency ({unit})", f"{title} (dB)")
        axes.legend(fontsize=9)
    figure.supxlabel(
        "Dots: measured. Lines: fitted. Dashes: expected at the next settings, without cables.", fontsize=9
    )
    return figure
