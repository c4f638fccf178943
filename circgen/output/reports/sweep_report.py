"""The HTML report of a batch."""

from collections.abc import Callable
from itertools import islice

import numpy as np
from matplotlib.figure import Figure

from circgen.batch.columns import Figures, verdict_on
from circgen.batch.results import Sweep, scattering_of
from circgen.batch.statistics import Tally
from circgen.batch.store import Store
from circgen.measure.figures import figure_named
from circgen.measure.limits import Verdict
from circgen.measure.yields import CONFIDENCE
from circgen.output.plots import sweep_plots
from circgen.output.reports import sweep_text
from circgen.output.reports.page import Block, Missed, Paragraph, Picture, Section, Table, Warnings, plot, render_page

MAX_TRACES = 100
MAX_ROWS = 50


class _Report:
    def __init__(self, tally: Tally, result: Sweep) -> None:
        self.tally, self.result = tally, result
        self.batch, self.variant = tally.description, tally.featured_variant()
        self.name = self.featured = self.batch["name"]
        if self.batch["variants"] > 1 and self.batch["samples"]:
            self.featured += f", {sweep_text.variant_name(tally, self.variant)}"
        self.pictures: dict[str, Picture] = {}

    def _plot(self, name: str, figure: Figure, caption: str) -> Picture:
        self.pictures[name] = plot(figure, caption)
        return self.pictures[name]

    def problems(self) -> list[Block]:
        tally, messages = self.tally, list(self.batch["warnings"])
        if self.result.failed:
            messages.append(
                f"{self.result.failed} of {self.result.total} points failed. The next run tries them again."
            )
        if tally.warned:
            messages.append(f"{tally.warned} of {self.result.total} points have warnings.")
        blocks: list[Block] = [Warnings(messages)] if messages else []
        for heading, found, count in (
            ("Why it failed", tally.failures, self.result.failed),
            ("Warning", tally.warnings[:5], tally.warned),
        ):
            if found:
                caption = f"The first {len(found)}; results.csv has them all." if count > len(found) else ""
                blocks.append(Table(["Point", heading], found, caption))
        return blocks

    def against_spec(self) -> list[Block]:
        tally, yields = self.tally, self.result.yields
        if not tally.spec:
            return []
        misses = [
            [str(limit), f"{tally.misses[limit]} of {tally.statuses['ok']}", tally.doubts[limit]]
            for limit in tally.spec
        ]
        blocks: list[Block] = [
            Paragraph(sweep_text.verdict(tally, self.result)),
            Table(["Limit", "Solved points that miss it", "Not judged"], misses),
        ]
        if len(yields) > 1:
            caption = f"The yield of each variant, with its {100 * CONFIDENCE:g} % Clopper–Pearson interval."
            blocks.append(self._plot("yield", sweep_plots.yield_figure(tally, yields, self.name), caption))
            rows = [
                [
                    sweep_text.variant_name(tally, each.variant),
                    sweep_text.percent(each.fraction),
                    sweep_text.interval(each),
                ]
                for each in sorted(yields, key=lambda each: -each.passed)[:MAX_ROWS]
            ]
            blocks.append(
                Table(["Variant", "Yield", "Interval"], rows, f"The best {MAX_ROWS}." * (len(yields) > MAX_ROWS))
            )
        return blocks

    def figures(self) -> list[Block]:
        tally, samples = self.tally, self.batch["samples"]
        if not tally.figures:
            return []
        blocks: list[Block] = []
        limits = " A dashed line is a limit of the spec." if tally.spec else ""
        if self.batch["variants"] > 1:
            caption = "The median, and the 5th to 95th percentile." if samples > 1 else "The figures of each point."
            blocks.append(self._plot("trends", sweep_plots.trends_figure(tally, self.name), caption + limits))
        if samples:
            figure = sweep_plots.histograms_figure(tally, self.variant, self.featured)
            blocks.append(self._plot("histograms", figure, f"How the samples spread.{limits}"))
        rows = [[figure_named(row[0]).title, *row] for row in sweep_text.range_rows(self.result)]
        caption = f"Over all solved points, at frf, for a wave into port 1. {sweep_text.worst_means(tally)}"
        caption = f"{caption} {sweep_text.open_bands(tally)}".strip()
        return [*blocks, Table(["Figure", "Column", "Lowest", "Median", "Highest"], rows, caption)]

    def influence(self) -> list[Block]:
        blocks: list[Block] = []
        if ranked := {name: each for name, each in self.result.influences.items() if each.parts}:
            caption = (
                "The share of each figure's variance that would go if all the parts of one key were exact. "
                "Parts also act together, so the shares may add up to more than 100 %."
            )
            blocks.append(self._plot("influence", sweep_plots.influence_figure(ranked, self.featured), caption))
            header = ["Figure", "By key", "By part", "Explained"]
            caption = (
                "The shares come from a model of the waves. The last column is how much of the spread it predicts."
            )
            blocks.append(Table(header, sweep_text.influence_rows(self.result, 3), caption))
        if reason := sweep_text.unranked(self.tally, self.result):
            blocks.append(Paragraph(reason))
        return blocks

    def traces(self, store: Store) -> list[Block]:
        if "rl_db" not in self.tally.figures:
            return []
        solved = np.flatnonzero(np.isfinite(self.tally.figures["rl_db"]).ravel()) + 1
        if samples := self.batch["samples"]:
            solved = solved[(solved - 1) // samples + 1 == self.variant]
        chosen = solved[np.unique(np.linspace(0, len(solved) - 1, MAX_TRACES).round().astype(int))].tolist()
        results = [scattering_of(store, store.record(number), {})[0] for number in chosen]
        caption = f"One line for each of {len(chosen)} points" + (
            f", of {len(solved)}." if solved[MAX_TRACES:].size else "."
        )
        is_few = not samples and 1 < len(chosen) <= sweep_plots.MAX_CURVES
        names = [sweep_text.variant_name(self.tally, number) for number in chosen] if is_few else []
        passes = self.tally.passes.ravel()[np.array(chosen) - 1].tolist() if self.tally.spec else []
        job = store.job(chosen[0])
        is_at_frf = {limit: limit.column == limit.figure and "worst" not in limit.figure for limit in self.tally.spec}
        limits = [(limit, [job.frf] if at else limit.band or job.band or [job.frf]) for limit, at in is_at_frf.items()]
        figure = sweep_plots.traces_figure(results, self.featured, names, passes, limits)
        return [self._plot("s-parameters", figure, caption)]

    def _cell(self, figures: Figures, name: str) -> Missed | str | None:
        value, verdict = (
            figures.get(name),
            verdict_on(figures, (each for each in self.tally.spec if each.column == name)),
        )
        text = None if value is None else figure_named(name).text(value)
        if verdict is Verdict.NOT_JUDGED:
            return Missed(f"{text}, not judged" if text else "not judged")
        return Missed(text or "missed") if verdict is Verdict.MISSED else text

    def points(self, store: Store) -> list[Block]:
        if self.batch["samples"]:
            return []
        names = self.tally.headline_figures(5)
        rows = [
            [
                record.point.number,
                sweep_text.variant_name(self.tally, record.point.variant),
                *(self._cell(record.figures, name) for name in names),
            ]
            for record in islice(store.records(), MAX_ROWS)
        ]
        caption = f"The first {MAX_ROWS}; results.csv has them all." if self.result.total > MAX_ROWS else ""
        return [Table(["Point", "Variant", *(figure_named(name).title for name in names)], rows, caption)]


#: Sections by their titles, and their pictures by name.
Drawn = tuple[dict[str, list[Block]], dict[str, Picture]]


def statistics_sections(result: Sweep) -> Drawn:
    """The first part of the report. It needs no run folder, so a worker can draw it."""
    report, batch = _Report(result.tally, result), result.tally.description
    sections = {
        "Failures and warnings": report.problems(),
        "Yield" if batch["samples"] else "Spec": report.against_spec(),
        "Figures of merit": report.figures(),
        "The parts that matter most": report.influence(),
    }
    return sections, report.pictures


def sweep_report(store: Store, result: Sweep, statistics: Callable[[], Drawn]) -> tuple[str, dict[str, bytes]]:
    """One self-contained HTML page, and its plots as PNG by name. `statistics` gives `statistics_sections`."""
    tally = result.tally
    report, batch = _Report(tally, result), tally.description
    own = {"S-parameters": report.traces(store), "Points": report.points(store)}
    sections, pictures = statistics()
    sections |= own
    facts = [f"{result.total} points" + (f", varying {', '.join(batch['keys'])}." if batch["keys"] else ".")]
    facts += [sweep_text.sampling(tally)] if batch["samples"] else []
    facts += [f"Simulated with ngspice {batch['versions']['ngspice']}."] if "ngspice" in batch["versions"] else []
    title = f"{batch['name']}: {'Monte Carlo' if batch['samples'] else 'sweep'}"
    page = render_page(title, [Section(name, blocks) for name, blocks in sections.items() if blocks], " ".join(facts))
    return page, {name: picture.content for name, picture in (pictures | report.pictures).items()}
