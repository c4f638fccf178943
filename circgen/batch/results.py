"""A batch's results, read from its folder."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from circgen.batch.axes import Value
from circgen.batch.columns import verdict_on
from circgen.batch.jobs import recorded_design
from circgen.batch.monte_carlo.influence import VarianceShares, stored_influences
from circgen.batch.point import trimmed_circuit
from circgen.batch.statistics import Tally, spec_of
from circgen.batch.store import Record, Store, reading
from circgen.design.schema import Design
from circgen.display import Displayed
from circgen.engines.result import Scattering
from circgen.errors import InputError, quoted
from circgen.measure.figures import FIGURES
from circgen.measure.limits import Limit, Verdict
from circgen.measure.yields import Yield

if TYPE_CHECKING:
    import pandas
    import skrf
    from skrf.networkSet import NetworkSet

_OWN_COLUMNS = ("point", "case", "sample", "status", "meets_spec", "engine", "reason", "warnings", *FIGURES)
Row = dict[str, Value | int | bool | None]


def point_name(number: int) -> str:
    """The name of a point's network and of its Touchstone file."""
    return f"point-{number:06d}"


def _inputs(record: Record, description: dict[str, Any]) -> Row:
    """The columns that say which point it is."""
    point = record.point
    row: Row = {"point": point.number} | ({"case": point.label} if description["labelled"] else {})
    row |= {f"param_{key}" if key.lower() in _OWN_COLUMNS else key: value for key, value in point.values.items()}
    return row | ({"sample": point.sample} if description["samples"] else {})


def _not_judged(record: Record, spec: Sequence[Limit]) -> str | None:
    """The limits that keep a solved point from passing, if it misses none."""
    if not record.engine or verdict_on(record.figures, spec) is not Verdict.NOT_JUDGED:
        return None
    return "not judged: " + ", ".join(
        str(each) for each in spec if verdict_on(record.figures, [each]) is not Verdict.MET
    )


def rows(store: Store, first: int = 1) -> Iterator[Row]:
    """The rows of ``results.csv``, from the point `first`."""
    description = store.description()
    spec = spec_of(description)
    for record in store.records(first):
        row = _inputs(record, description) | {"status": record.status}
        if spec:
            row["meets_spec"] = verdict_on(record.figures, spec) is Verdict.MET
        if knobs := description.get("trim"):
            row |= {
                name: record.figures.get(name) for name in ("meets_spec_untrimmed", *(f"{each}_trim" for each in knobs))
            }
        row |= {name: record.figures.get(name) for name in (*description["figures"], "bandwidth_is_lower_bound")}
        row |= {
            "engine": record.engine,
            "reason": record.reason or _not_judged(record, spec),
            "warnings": " ".join(record.warnings) or None,
        }
        yield row | {f"{part}_dev": record.point.deviations.get(part) for part in description["parts"]}


def scattering_of(store: Store, record: Record, versions: dict[str, str]) -> tuple[Scattering, Design]:
    """The S-parameters of a solved point, and its design."""
    job, solution = store.job(record.point.number), store.solution(record.point.number)
    error = solution.figures["error"]
    circuit = job.stated
    result = Scattering(
        circuit.name,
        solution.engine,
        np.array(job.hertz),
        solution.s,
        circuit.reference,
        np.nan if error is None else error,
        circuit.fm,
        details=dict(versions),
        ngspice=versions.get("ngspice"),
    )
    return result, recorded_design(record.point.design)


@dataclass(frozen=True, repr=False)
class Sweep(Displayed):
    """A batch in its folder. ``total`` is ``computed + reused + failed + pending``.

    The counts and statistics are held here; the methods read the points from the folder.
    """

    folder: Path
    total: int
    computed: int  #: solved by this run
    reused: int  #: solved by an earlier run
    failed: int
    pending: int  #: not reached, because the run was stopped
    passed: int | None  #: how many points meet the spec; None without one
    #: One for each variant, if the batch is a finished Monte Carlo with a spec.
    yields: list[Yield]
    #: By figure: its ``min``, ``median`` and ``max``.
    ranges: dict[str, dict[str, float]]
    #: By figure: the parts that matter most in the variant of the best yield.
    influences: dict[str, VarianceShares]
    tally: Tally = field(compare=False)  #: internal: what the report and the command line show

    def __repr__(self) -> str:
        counts = {name: getattr(self, name) for name in ("computed", "reused", "failed", "pending", "passed")}
        told = ", ".join(
            f"{count} {name}" for name, count in counts.items() if count or (count == 0 and name == "passed")
        )
        return f"<Sweep of {self.tally.description['name']}, {self.total} points: {told}>"

    @contextmanager
    def _store(self) -> Iterator[Store]:
        with reading(self.folder) as store:
            if store.description()["digest"] != self.tally.description["digest"]:
                raise InputError(f"{self.folder} now holds another batch. Run this one again, or use load_sweep.")
            yield store

    def _require_point(self, point: int) -> int:
        if not (isinstance(point, int | np.integer) and 1 <= point <= self.total):
            raise InputError(f"{self.folder} has no point {quoted(point)}. Give 1 to {self.total}.")
        return int(point)

    def table(self) -> "pandas.DataFrame":
        """The rows of ``results.csv``, indexed by the point's number. A missing figure is NaN."""
        import pandas

        with self._store() as store:
            table = pandas.DataFrame(rows(store)).set_index("point")
        return table.astype(dict.fromkeys(self.tally.description["figures"], float))

    def row(self, point: int) -> Row:
        """One point's row."""
        with self._store() as store:
            return next(rows(store, self._require_point(point)))

    def _network(self, store: Store, record: Record) -> "skrf.Network":
        network = scattering_of(store, record, {})[0].network()
        network.name, network.params = point_name(record.point.number), _inputs(record, self.tally.description)
        return network

    def network(self, point: int) -> "skrf.Network":
        """One point's S-parameters."""
        with self._store() as store:
            record = store.record(self._require_point(point))
            if record.status != "ok":
                raise InputError(f"point {point} has no result: {record.reason or 'it was not reached.'}")
            return self._network(store, record)

    def networks(self) -> "NetworkSet":
        """The S-parameters of every solved point. Each network's ``params`` are its number and its varied keys."""
        from skrf.networkSet import NetworkSet

        with self._store() as store:
            networks = [self._network(store, record) for record in store.records() if record.status == "ok"]
        if any(each.s.shape != networks[0].s.shape or (each.f != networks[0].f).any() for each in networks):
            raise InputError(
                "the points differ in their frequencies or ports, which a NetworkSet cannot hold. "
                "Give the batch one list of frequencies, or take each point with network()."
            )
        return NetworkSet(networks, name=self.tally.description["name"])

    def netlist(self, point: int, *, subckt: bool = False) -> str:
        """A point's circuit exactly as it was simulated, in a deck for ``ngspice -b``; or only its subcircuit."""
        from circgen.engines.plain_deck import bench_deck
        from circgen.netlist.standalone import subcircuit_file

        with self._store() as store:
            record = store.record(self._require_point(point))
            job = store.job(record.point.number)
        design = recorded_design({**record.point.design, "frf": job.frf})
        circuit = trimmed_circuit(job, record.figures)
        return subcircuit_file(design, circuit) if subckt else bench_deck(design, circuit)

    def summary(self) -> dict[str, object]:
        """The counts and the statistics as plain values: what ``--json`` prints."""
        tally = self.tally
        counts = {name: getattr(self, name) for name in ("total", "computed", "reused", "failed", "pending", "passed")}
        settings = {name: tally.description[name] for name in ("samples", "seed", "distribution", "tolerances")}
        settings["reels"] = tally.description.get("reels", {})
        return {
            **counts,
            "unjudged": tally.unjudged.total(),
            "spec": [str(limit) for limit in tally.spec],
            "monte_carlo": settings if settings["samples"] else None,
            "band": tally.description.get("band"),
            "passed_untrimmed": int(tally.untrimmed.sum()) if tally.description.get("trim") else None,
            "yields": [vars(each) | {"values": tally.variants[each.variant - 1][1]} for each in self.yields],
            "ranges": self.ranges,
            "influences": {name: vars(each) for name, each in self.influences.items()},
            "versions": {"ngspice": None} | tally.description["versions"],
        }


def summarise(store: Store, tally: Tally, reused: int | None = None) -> Sweep:
    """The batch in `store`, of whose points `reused` had been solved before this run; by default, all."""
    description, statuses = tally.description, tally.statuses
    reused = statuses["ok"] if reused is None else reused
    names = tally.headline_figures()
    return Sweep(
        folder=store.folder.absolute(),
        total=description["total"],
        computed=statuses["ok"] - reused,
        reused=reused,
        failed=statuses["failed"],
        pending=statuses["pending"],
        passed=int(tally.passes.sum()) if tally.spec else None,
        yields=tally.yields(),
        ranges=tally.ranges(),
        influences=stored_influences(store, tally.featured_variant(), names) if description["samples"] else {},
        tally=tally,
    )


def load_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Open the last batch that was started in a folder, finished or not. It simulates nothing, and needs no input file.

    Parameters
    ----------
    folder
        The `out` of `sweep`.

    Returns
    -------
    Sweep
        The counts, the yields and the ranking of the parts; its methods read the table and the networks.
    """
    with reading(Path(folder)) as store:
        return summarise(store, Tally(store))
