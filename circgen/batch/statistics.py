"""What a batch comes to: the spread of each figure, the yield, and what went wrong."""

from collections import Counter
from typing import Any

import numpy as np

from circgen.arrays import Real
from circgen.batch.axes import Value
from circgen.batch.columns import verdict_on
from circgen.batch.store import Record, Store
from circgen.measure.limits import Limit, Verdict
from circgen.measure.yields import Yield

MAX_MESSAGES = 20


def spec_of(description: dict[str, Any]) -> list[Limit]:
    """The limits of a stored batch."""
    return [Limit(**limit) for limit in description["spec"]]


class Tally:
    """One pass over a batch, which keeps a few numbers a point."""

    def __init__(self, store: Store) -> None:
        self.description = description = store.description()
        self.spec = spec_of(description)
        self._leads_with_worst = description["samples"] and (description.get("band") or store.job(1).stated.ports == 3)
        shape = description["variants"], max(description["samples"], 1)
        #: By name, of shape (variant, sample); NaN where a point lacks the figure.
        self.figures: dict[str, Real] = {name: np.full(shape, np.nan) for name in description["figures"]}
        self.verdicts = np.full(shape, Verdict.NOT_JUDGED, object)  #: of each point, on the whole spec
        self.untrimmed = np.zeros(shape, bool)  #: with trimming, the points that passed before it
        self.misses = Counter[Limit]()  #: how many solved points miss each limit
        self.doubts = Counter[Limit]()  #: and how many are not judged on it
        self.unjudged = Counter[str]()  #: by figure, the solved points that miss no limit but are not known to pass
        self.statuses = Counter[str]()
        self.variants: list[tuple[str | None, dict[str, Value | None]]] = []  #: each one's label and values
        self.failures: list[tuple[int, str]] = []  #: the first few, with their points' numbers
        self.warnings: list[tuple[int, str]] = []
        self.warned = self.open_bands = 0
        self.sampled_bands = 0  #: the points whose engine could not look between the band's frequencies
        for record in store.records():
            self._add(record)
        self.passes = self.verdicts == Verdict.MET
        self.figures = {name: values for name, values in self.figures.items() if not np.isnan(values).all()}

    def _add(self, record: Record) -> None:
        point = record.point
        place = point.variant - 1, (point.sample or 1) - 1
        if place[1] == 0:
            self.variants.append((point.label, point.values))
        for name, values in self.figures.items():
            if (value := record.figures.get(name)) is not None:
                values[place] = value
        self.verdicts[place] = verdict_on(record.figures, self.spec)
        self.untrimmed[place] = bool(record.figures.get("meets_spec_untrimmed"))
        self.statuses[record.status] += 1
        verdicts = {limit: verdict_on(record.figures, [limit]) for limit in self.spec if record.engine}
        doubts = [limit for limit, each in verdicts.items() if each is Verdict.NOT_JUDGED]
        self.misses.update(limit for limit, each in verdicts.items() if each is Verdict.MISSED)
        self.doubts.update(doubts)
        if doubts and self.verdicts[place] is Verdict.NOT_JUDGED:
            self.unjudged[doubts[0].column] += 1
        self.sampled_bands += record.figures.get("band_is_assured") is False
        self.warned += bool(record.warnings)
        self.open_bands += bool(record.figures.get("bandwidth_is_lower_bound"))
        if record.reason and len(self.failures) < MAX_MESSAGES:
            self.failures.append((point.number, record.reason))
        if record.warnings and len(self.warnings) < MAX_MESSAGES:
            self.warnings.append((point.number, " ".join(record.warnings)))

    def yields(self) -> list[Yield]:
        """The yield of each variant of a finished Monte Carlo batch with a spec.

        Variants share their draws, so they are not independent, and are never pooled.
        """
        if not (self.spec and self.description["samples"]) or self.statuses["pending"]:
            return []
        return [Yield.of(boards, variant) for variant, boards in enumerate(self.verdicts.tolist(), 1)]

    def featured_variant(self) -> int:
        """The variant that is looked at closely: that of the best yield, or else the first with most solved."""
        solved = np.isfinite(self.figures.get("rl_db", np.zeros(self.passes.shape))).sum(axis=1)
        passed = self.passes.sum(axis=1) if self.spec else solved
        return max(range(len(solved)), key=lambda index: (passed[index], solved[index])) + 1

    def ranges(self) -> dict[str, dict[str, float]]:
        """The lowest, median and highest value of each figure, over all the points that have it."""
        return {
            name: dict(zip(("min", "median", "max"), np.nanpercentile(values, (0, 50, 100)).tolist(), strict=True))
            for name, values in self.figures.items()
        }

    def headline_figures(self, most: int = 6) -> list[str]:
        """The figures to show first: those of the spec, the further measurements, and then the usual ones."""
        usual = ["il_db", "ix_db", "rl_db", "sideband_dbc", "bandwidth_hz"]
        worst = [f"worst_{name}" for name in usual] if self._leads_with_worst else []
        usual = [name for name in worst if name in self.figures] or usual
        names = [
            *(limit.column for limit in self.spec),
            *usual[:2],
            "nf_db",
            "p1db_dbm",
            "iip3_dbm",
            *usual[2:],
            "leakage_dbm",
        ]
        return [name for name in dict.fromkeys(names) if name in self.figures][: max(most, len(self.spec))]
