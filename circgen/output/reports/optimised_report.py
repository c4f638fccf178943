"""What `tune --spec` found, as rows for people and as plain values for JSON; and the pages of `tune` and `design`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from circgen.design.quantity import spice_number
from circgen.files import write_atomic
from circgen.output.reports.datasheet_report import (
    datasheet_rows,
    datasheet_summary,
    figure_blocks,
    line_summaries,
    scope_text,
)
from circgen.output.reports.datasheet_report import has_curves as has_curves
from circgen.output.reports.synthesis_text import synthesis_notes, what_limits
from circgen.synthesis.synthesise import Synthesis, before_and_after
from circgen.synthesis.to_spec import Optimised

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def optimised_heading(found: Optimised) -> str:
    """The verdict, in one line."""
    return f"{found.design.name}: {found.outcome}, {scope_text(found.datasheet)}"


def value_rows(found: Optimised) -> list[tuple[str, ...]]:
    """A heading, and a row for each variable. The values are written as a netlist and ``--set`` both take them."""
    rows: list[tuple[str, ...]] = [("variable", "before", "after", "range", "")]
    for name, value in found.values.items():
        span = " to ".join(spice_number(float(f"{end:.6g}")) for end in found.ranges[name])
        end = "at an end of its range" * (name in found.at_range_ends)
        rows.append((name, spice_number(float(f"{found.start[name]:.6g}")), spice_number(value), span, end))
    return rows


def limit_rows(found: Optimised) -> list[tuple[str, ...]]:
    """The datasheet's rows, with each figure before the tuning too."""
    before = {line.key: line.value_text for line in found.before.lines}
    pairs = zip(found.datasheet.lines, datasheet_rows(found.datasheet)[1:], strict=True)
    rows = [(*row[:2], before.get(line.key, "none"), *row[2:]) for line, row in pairs]
    return [("", "limit", "before", "after", "", "where"), *rows]


def what_binds(found: Optimised) -> str:
    """What keeps the result from being better."""
    if found.stopped:
        return f"The search was stopped ({found.stopped}), so a better setting may exist."
    first, *others = found.binding
    text = f"The limit that binds is {first}{', together with ' * bool(others)}{' and '.join(others)}."
    ends = f", or widen the range of {', '.join(found.at_range_ends[:8])}" if found.at_range_ends else ", or vary more"
    return text if found.met else f"{text} Ease {'one' if others else 'it'}{ends}."


def optimised_comment(found: Optimised) -> str:
    """For the top of the design file."""
    sheet = found.datasheet
    lines = [f"{found.design.name}, tuned by `circgen tune` {scope_text(sheet)}: {found.outcome}."]
    return "\n".join([*lines, *(f"  {each}" for each in sheet.spec), *(f"NOT MET: {each}" for each in sheet.failures)])


def optimised_summary(found: Optimised) -> dict[str, object]:
    """The datasheet after tuning, with the values, and the lines before it."""
    return datasheet_summary(found.datasheet) | {
        "values": found.values,
        "parameters": found.values,
        "start": found.start,
        "at_range_ends": found.at_range_ends,
        "binding": found.binding,
        "starts": found.starts,
        "stopped": found.stopped,
        "lines_before": line_summaries(found.before),
    }


def optimised_figure(found: Optimised) -> "Figure":
    """Each figure before and after, against its limits."""
    from circgen.output.plots.limit_plots import limits_figure

    return limits_figure(found.design.name, found.datasheet.spec, found.before.spec)


def write_optimised(found: Optimised, path: str | os.PathLike[str]) -> None:
    """Write the result of `optimise` as one self-contained page.

    Parameters
    ----------
    found
        What `optimise` returns.
    path
        The ``.html`` file.
    """
    from circgen.output.reports.page import Paragraph, Section, Table, plot, render_page

    sections = [Section("After tuning", [*figure_blocks(found.datasheet), Paragraph(what_binds(found))])]
    if has_curves(found.datasheet):
        caption = "Each figure before and after tuning. A black dashed line is a limit."
        sections.append(Section("Before and after", [plot(optimised_figure(found), caption)]))
    sections.append(Section("Values", [Table(["Variable", "Before", "After", "Range", ""], value_rows(found)[1:])]))
    scope = scope_text(found.datasheet)
    write_atomic(Path(path), render_page(f"{found.design.name}: {found.outcome}", sections, f"Tuned {scope}"))


def write_synthesis(found: Synthesis, path: Path) -> None:
    """Write a new design as one self-contained page, beside the values from which its search began."""
    from circgen.output.plots.limit_plots import limits_figure
    from circgen.output.reports.page import Paragraph, Section, Table, plot, render_page

    before, after = before_and_after(found)
    notes = [note for note in synthesis_notes(found) if note not in found.datasheet.notes]
    notes += [] if found.met else [what_limits(found)]
    caption = (
        "The worst port, for a small signal. Before are the closed forms' values. A black dashed line is a target."
    )
    first, last = before.design.shown_values(4), found.design.shown_values(5)
    values = [(key, first.get(key, ""), text) for key, text in last.items()]
    sections = [
        Section("Figures", [*figure_blocks(found.datasheet), *map(Paragraph, notes)]),
        Section("Before and after", [plot(limits_figure(found.design.name, after.spec, before.spec), caption)]),
        Section("Values", [Table(["Key", "Before", "After"], values)]),
    ]
    scope = f"Designed {scope_text(found.datasheet)}"
    write_atomic(path, render_page(f"{found.design.name}: {found.outcome}", sections, scope))
