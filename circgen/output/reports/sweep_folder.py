"""Running a batch into its folder: ``results.csv``, a Touchstone file a point, the summary and the report."""

import csv
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from circgen import progress
from circgen.batch.cases import Cases
from circgen.batch.executors import executor_for, local_processes
from circgen.batch.monte_carlo.slopes import add_slopes
from circgen.batch.plan import Plan
from circgen.batch.results import Sweep, point_name, rows, scattering_of, summarise
from circgen.batch.running import solve_missing, store_plan
from circgen.batch.statistics import Tally
from circgen.batch.store import DRAFT, Store, check_folder, writing
from circgen.design.design_files import DesignLike
from circgen.design.frequencies import Band, Frequencies
from circgen.errors import InputError, warn
from circgen.files import json_text, replacing, spreadsheet_text, write_atomic
from circgen.ngspice.workers import call
from circgen.output.exports.touchstone import point_text
from circgen.output.reports.sweep_text import unjudged

if TYPE_CHECKING:
    from distributed import Client

    from circgen.output.reports.sweep_report import Drawn

TABLE, SUMMARY, REPORT, PREVIOUS = "results.csv", "summary.json", "report.html", "previous"
#: The files that a run writes, by subfolder. No other file is ever moved or deleted.
_OUTPUTS = {
    "": re.compile("|".join(map(re.escape, (TABLE, SUMMARY, REPORT)))),
    "touchstone": re.compile(r"point-\d{6}\.s\d+p"),
    "plots": re.compile(r"(s-parameters|histograms|influence|trends|yield)\.png"),
}


def _outputs(folder: Path) -> Iterator[Path]:
    """A run's files and abandoned drafts, relative to `folder`."""
    for name, pattern in _OUTPUTS.items():
        if (folder / name).is_dir():
            with os.scandir(folder / name) as entries:
                found = [
                    entry.name for entry in entries if pattern.fullmatch(entry.name) or DRAFT.fullmatch(entry.name)
                ]
            yield from (Path(name, each) for each in sorted(found))


def _discard(folder: Path) -> None:
    for path in _outputs(folder):
        (folder / path).unlink()
    for name in reversed(_OUTPUTS):
        with suppress(OSError):  # it is gone, or holds something else
            (folder / name).rmdir()


def _set_aside(folder: Path) -> None:
    """Leave no file that could pass for the new batch's. A finished run's files wait in ``previous`` until it ends."""
    if (folder / TABLE).is_file():
        _discard(folder / PREVIOUS)
        for path in _outputs(folder):
            (folder / PREVIOUS / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).replace(folder / PREVIOUS / path)
    _discard(folder)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return spreadsheet_text(value)
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def _write_table(store: Store) -> None:
    with replacing(store.folder / TABLE, durable=True) as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in rows(store):
            if row["point"] == 1:
                writer.writerow(map(_cell, row))
            writer.writerow(map(_cell, row.values()))


def _write_touchstone(store: Store, total: int) -> None:
    versions, folder = store.description()["versions"], store.folder / "touchstone"
    folder.mkdir(exist_ok=True)
    last, values = None, dict[str, str]()
    with progress.bar("writing Touchstone files", total) as advance:
        for record in (each for each in store.records() if each.status == "ok"):
            point, (result, design) = record.point, scattering_of(store, record, versions)
            last, values = design, values if design is last else design.shown_values()
            notes = [f"point {point.number} of a batch"]
            notes += [f"Monte Carlo sample {point.sample}; {TABLE} gives each part's deviation"] * bool(point.sample)
            name = f"{point_name(point.number)}.s{result.s.shape[1]}p"
            with replacing(folder / name, durable=False) as file:  # any run makes them again from the store
                file.write(point_text(result, values, notes))
            advance(1)


def _statistics(result: Sweep) -> "Drawn":
    from circgen.output.reports.sweep_report import statistics_sections

    return statistics_sections(result)


def _write_outputs(store: Store, result: Sweep, report: bool, has_idle_core: bool) -> None:
    with ThreadPoolExecutor(1) as thread:
        statistics: Callable[[], Drawn] = partial(_statistics, result)
        if report and has_idle_core:
            statistics = thread.submit(call, _statistics, result).result
        _write_touchstone(store, result.tally.statuses["ok"])
        if report:
            from circgen.output.reports.sweep_report import sweep_report

            page, plots = sweep_report(store, result, statistics)
    if report:
        for name, picture in plots.items():
            write_atomic(store.folder / "plots" / f"{name}.png", picture)
        write_atomic(store.folder / REPORT, page)
    write_atomic(store.folder / SUMMARY, json_text(result.summary()))
    _write_table(store)  # last, so that it marks a finished run
    _discard(store.folder / PREVIOUS)


@contextmanager
def _disk_faults(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Free some space, check the permissions, and run the same "
            "command again; the finished points are kept."
        ) from None


def sweep(
    design: DesignLike,
    out: str | os.PathLike[str],
    *,
    vary: Mapping[str, object] | None = None,
    cases: Cases | None = None,
    monte_carlo: int | None = None,
    tolerances: Mapping[str, object] | None = None,
    distribution: str = "uniform",
    seed: int = 0,
    frequencies: "Frequencies | None" = None,
    engine: str | None = None,
    measure: str | Iterable[str] = (),
    spec: str | Iterable[str] = (),
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    time_limit: float | None = None,
    report: bool = True,
    band: Band | None = None,
    reels: Mapping[str, object] | None = None,
    trim: str | Iterable[str] = (),
) -> Sweep:
    """Simulate every case, at every grid point, for every Monte Carlo sample. Only what `out` lacks is computed.

    A point that fails is recorded with its reason, and counted in ``failed``; it raises nothing.

    Parameters
    ----------
    design
        What `load_design` returns or takes.
    out
        The run folder: a new one, an empty one, or that of an earlier batch.
    vary
        By key: ``"7V:7.6V:13"``, a comma list, or a sequence of values.
    cases
        A CSV file with a header of keys, or a sequence of mappings from keys to values.
    monte_carlo
        The number of samples of each variant.
    tolerances
        By key (``"L0"``), part (``"L0.u1"``), ``"parts"`` or ``"all"``: ``"2%"``, a fraction, or an amount such as
        ``"0.1 pF"``. That of ``"phase"`` is in degrees.
    distribution
        ``"uniform"``, or ``"normal"``, for which a tolerance is 3σ and nothing lies beyond it.
    seed
        With a sample's number and a part's name, it alone decides that part's draw.
    frequencies, engine
        As for `simulate`. By default, 41 frequencies over frf ± 5 %.
    measure
        Any of ``"noise"``, ``"compression"`` and ``"iip3"``.
    spec
        Limits such as ``"worst_ix_db>=20"``.
    workers
        The number of local processes; by default, one a core.
    scheduler
        The address of a Dask scheduler, or a ``distributed.Client``, on which to solve the points.
    time_limit
        The seconds that one point may take.
    report
        Whether to draw the plots and write ``report.html``.
    band
        ``"902MHz:928MHz"``, a pair in hertz, or a width around frf. The ``worst_`` figures are then taken across it.
    reels
        As `tolerances`, for an error that all the parts of one reel share on a board.
    trim
        ``"Vdc,Vm"``, or a netlist's sources: what is adjusted on each board, to meet `spec`.

    Returns
    -------
    Sweep
        The counts, the yields and the ranking of the parts; its methods read the table and the networks.
    """
    folder, local = Path(out), local_processes(workers, time_limit)
    plan = Plan(
        design,
        vary=vary,
        cases=cases,
        monte_carlo=monte_carlo,
        tolerances=tolerances,
        distribution=distribution,
        seed=seed,
        frequencies=frequencies,
        engine=engine,
        measure=measure,
        spec=spec,
        band=band,
        reels=reels,
        trim=trim,
    )
    check_folder(folder)
    if scheduler is not None and plan.reads_files:
        warn("the theory engine reads your part files, which Dask's workers lack, so this batch runs locally.")
        scheduler = None
    with executor_for(local, scheduler) as executor:
        versions = executor.versions(plan.needs_ngspice)
        with writing(folder) as store:
            with store.replacing_batch():
                store_plan(plan, store, versions)
                with _disk_faults(folder):
                    _set_aside(folder)
            reused = store.solved()
            solve_missing(store, executor, versions)
            tally = Tally(store)
            add_slopes(plan, store, tally.featured_variant())
            result = summarise(store, tally, reused)
            with _disk_faults(folder):
                _write_outputs(store, result, report, scheduler is None and min(local.count, result.computed) > 1)
    for number, message in tally.warnings[:1]:
        warn(f"{tally.warned} of {result.total} points have warnings, which {TABLE} lists. Point {number}: {message}")
    if tally.unjudged:
        warn(unjudged(tally))
    return result
