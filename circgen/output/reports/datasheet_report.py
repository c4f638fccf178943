"""A datasheet, and a ranking of the parts: as rows for people, as plain values for JSON, and as a page."""

import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from circgen.check.datasheet import Datasheet, Line
from circgen.check.sensitivity import Sensitivities
from circgen.design.quantity import format_quantity
from circgen.design.targets import Targets
from circgen.files import write_atomic
from circgen.measure.figures import CIRCULATION, loss_db
from circgen.measure.limits import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from circgen.output.reports.page import Block

_MOST_CURVES = 12


def band_text(targets: Targets) -> str:
    """Such as ``902 MHz to 928 MHz``."""
    return " to ".join(format_quantity(end, "Hz", 6) for end in dict.fromkeys(targets.band))


def scope_text(sheet: Datasheet) -> str:
    """Where the limits hold, and whether that is with the board's copper."""
    return ", ".join(filter(None, (_bands_text(sheet), sheet.copper_text)))


def _bands_text(sheet: Datasheet) -> str:
    if not sheet.spec:
        return f"from {band_text(sheet.targets)} at every port"
    if all(each.band for each in sheet.spec):
        return "with each limit across its own band"
    others = ", or across a limit's own band" * any(each.band for each in sheet.spec)
    return f"{'from' if sheet.targets.bandwidth_hz else 'at'} {band_text(sheet.targets)}{others}"


def _verdict(line: Line) -> str:
    return {Verdict.MET: "pass", Verdict.MISSED: "FAIL", Verdict.NOT_JUDGED: "NOT JUDGED", None: ""}[line.verdict]


def datasheet_rows(sheet: Datasheet) -> list[tuple[str, ...]]:
    """A heading, and a row for each line."""
    rows = [(line.title, line.limit_text, line.value_text, _verdict(line), line.where) for line in sheet.lines]
    return [("", "target", "worst", "", "where"), *rows]


def datasheet_heading(sheet: Datasheet) -> str:
    """The verdict, in one line."""
    return f"{sheet.design.name}: {sheet.outcome}, {scope_text(sheet)}"


def _line_summary(line: Line) -> dict[str, object]:
    values = asdict(line)
    known = values.pop("reading") or {"low": line.value, "high": line.value}
    values |= {end: known[end] if known[end] is None or math.isfinite(known[end]) else None for end in ("low", "high")}
    verdict = line.verdict and line.verdict.value
    return values | {"margin": line.margin, "met": line.met if line.is_judged else None, "verdict": verdict}


def line_summaries(sheet: Datasheet) -> list[dict[str, object]]:
    """Each line as plain values. ``met`` and ``verdict`` are null for a figure with no limit."""
    return [_line_summary(line) for line in sheet.lines]


def datasheet_summary(sheet: Datasheet) -> dict[str, object]:
    """The datasheet as plain values. Each line's worst value is also at the top level, under its key."""
    return {
        "met": sheet.met,
        "verdict": sheet.verdict.value,
        "copper": sheet.copper,
        "name": sheet.design.name,
        "targets": {"frf": sheet.targets.frf} if sheet.spec else asdict(sheet.targets),
        "spec": [str(each) for each in sheet.spec],
        "band_hz": list(sheet.targets.band),
        **{line.key: line.value for line in sheet.lines},
        "lines": line_summaries(sheet),
        "failures": sheet.failures,
        "above_mask": [
            {key: value for key, value in vars(each).items() if key != "reading"} | {"rejection_db": each.rejection_db}
            for each in sheet.emissions
        ],
        "engine": sheet.sweep and sheet.sweep.engine,
        "error": sheet.sweep and sheet.sweep.error,
        "notes": sheet.notes,
    }


def datasheet_figure(sheet: Datasheet) -> "Figure":
    """IL, RL and IX of each port across the band, with their limits. The sheet must have a sweep."""
    from circgen.output.plots.s_parameters import COLOURS, MISSED, frequency_unit, new_figure, style_axes

    if sheet.spec:
        from circgen.output.plots.limit_plots import limits_figure

        return limits_figure(sheet.design.name, sheet.spec)
    assert sheet.sweep is not None
    loss, ports = loss_db(sheet.sweep.s), sheet.sweep.s.shape[1]
    shown = {name: each for name, each in CIRCULATION.items() if each.entries(ports).any()}
    divisor, unit = frequency_unit(sheet.targets.frf)
    figure, x = new_figure(f"{sheet.design.name}, for a small signal", 10, 3.8), sheet.sweep.frequencies / divisor
    for axes, (name, each) in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown.items(), strict=True):
        line = sheet[f"{name}_db"]
        for n, (source, out) in enumerate(np.argwhere(each.entries(ports).T)[:_MOST_CURVES].tolist()):
            style = {"color": COLOURS[n % len(COLOURS)], "linestyle": ("-", "--", ":")[n % 3]}
            axes.plot(x, np.minimum(loss[:, out, source], 100), label=f"S{out + 1}{source + 1}", **style)
        if (limit := line.least or line.most) is not None:
            axes.axhline(limit, color="0.1", linewidth=1.2, linestyle="--")
            worst = each.direction * (each.of(sheet.sweep.s) - limit)
            for first, last in np.flatnonzero(np.diff(np.r_[0, worst < 0, 0])).reshape(-1, 2):
                axes.axvspan(x[first], x[last - 1], color=MISSED, alpha=0.08)
        style_axes(axes, f"Frequency ({unit})", f"{line.title} (dB)")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, borderaxespad=0)
    return figure


def has_curves(sheet: Datasheet) -> bool:
    """Whether `datasheet_figure` has something to show."""
    return any(each.curve for each in sheet.spec.values()) if sheet.spec else sheet.sweep is not None


def figure_blocks(sheet: Datasheet) -> list["Block"]:
    """For a page: the failures, the table of figures, and the notes."""
    from circgen.output.reports.page import Missed, Paragraph, Table, Warnings

    rows = [
        [cell if line.met or place not in (2, 3) else Missed(cell) for place, cell in enumerate(row)]
        for line, row in zip(sheet.lines, datasheet_rows(sheet)[1:], strict=True)
    ]
    return [
        Warnings([f"{each[0].upper()}{each[1:]}." for each in sheet.failures]),
        Table(["Figure", "Target", "Worst", "Verdict", "Where"], rows),
        *map(Paragraph, sheet.notes),
    ]


def write_datasheet(sheet: Datasheet, path: str | os.PathLike[str]) -> None:
    """Write a datasheet as one self-contained page.

    Parameters
    ----------
    sheet
        What `check` returns, or a `Synthesis.datasheet`.
    path
        The ``.html`` file.
    """
    from circgen.output.reports.page import Section, Table, plot, render_page

    sections = [Section("Figures", figure_blocks(sheet))]
    if has_curves(sheet):
        caption = "Each port's losses. The black dashed line is the target, and a tint marks where it is missed."
        caption = "Each figure of the specification. A black dashed line is a limit." if sheet.spec else caption
        sections.append(Section("Across the band", [plot(datasheet_figure(sheet), caption)]))
    sections.append(Section("The design", [Table(["Key", "Value"], list(sheet.design.shown_values(6).items()))]))
    title = f"{sheet.design.name}: {sheet.outcome}"
    write_atomic(Path(path), render_page(title, sections, scope_text(sheet)[0].upper() + scope_text(sheet)[1:]))


def ranking_rows(found: Sensitivities, most: int) -> list[tuple[str, ...]]:
    """A heading, and a row for each of the `most` important kinds of part."""
    rows = [
        (
            each.name,
            str(each.count),
            f"{each.isolation:.4f}",
            f"{each.reflection:.4f}",
            f"{each.il_db:.3f} dB",
            each.tolerance_text,
        )
        for each in found.ranking[:most]
    ]
    return [("part", "count", "isolated wave", "reflected wave", "IL", "tolerance needed"), *rows]


def parameter_rows(found: Sensitivities, most: int) -> list[tuple[str, ...]]:
    """A heading, and a row for each of a netlist's `most` important parameters."""
    rows = [
        (each.name, f"{each.value:.6g}", f"{each.isolation:.4f}", f"{each.reflection:.4f}", f"{each.il_db:.3f} dB")
        for each in found.parameters[:most]
    ]
    return [(".param", "value", "isolated wave", "reflected wave", "IL"), *rows]


def sensitivities_summary(found: Sensitivities) -> dict[str, object]:
    """The ranking and the tolerances as plain values."""
    return {
        "name": found.name,
        "band_hz": found.frequencies[[0, -1]].tolist(),
        "ranking": [asdict(each) for each in found.ranking],
        "parameters": [
            {key: value for key, value in vars(each).items() if key != "slopes"} for each in found.parameters
        ],
        "copper": [asdict(each) for each in found.copper],
        "tolerances": found.tolerances,
        "limits_db": found.limits_db,
        "expected_yield": found.expected_yield,
        "boards": {key: value for key, value in asdict(found.boards).items() if key != "variant"},
        "targets": asdict(found.targets),
        "missed": found.missed,
        "criterion": found.criterion,
    }
