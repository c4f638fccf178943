"""The comparison with the paper, as rows of text and as Markdown."""

from collections.abc import Sequence

from circgen.measure.spectrum import FLOOR_DB
from circgen.study.paper import DIFFERENTIAL, PROTOTYPE, SINGLE_ENDED
from circgen.study.paper_table import Claim

TITLES = {
    PROTOTYPE: "The prototype",
    DIFFERENTIAL: "The ideal differential circuit",
    SINGLE_ENDED: "The ideal single-ended circuit",
}
KEY = (
    "Ours is held against the paper's computed value, or its measured one where it gives no other. "
    "A fitted figure is no prediction: values that the paper leaves out were chosen to give it."
)


def _shown(value: float | None, unit: str, form: str) -> str:
    if value is None:
        return "-"
    if unit == "dBc" and value <= FLOOR_DB:
        return "none"
    return f"{value:{'+' * (unit == 'dBm')}{form}} {unit}"


def claim_rows(claims: Sequence[Claim], design: str) -> list[list[str]]:
    """The claims about one design, with the header first."""
    own = [each for each in claims if each.design == design]
    rows = [["Figure", "Source", "Paper, computed", "Paper, measured", "Ours", "Basis", "Criterion", "Result"]]
    for each in own:
        papers = [_shown(value, each.unit, "g") for value in (each.computed, each.measured)]
        ours = _shown(each.ours, each.unit, ".2f" if each.unit == "dB" and (each.ours or 0) < 5 else ".1f")
        basis, result = "fitted" if each.fitted else "predicted", "met" if each.met else "MISSED"
        rows.append([each.quantity, each.source, *papers, ours, basis, each.criterion, result])
    was_built = any(each.measured is not None for each in own)
    return rows if was_built else [row[:3] + row[4:] for row in rows]


def verdict(claims: Sequence[Claim]) -> str:
    """How many predictions hold, and every miss by name."""
    predictions = [each for each in claims if not each.fitted]
    text = f"{sum(each.met for each in predictions)} of {len(predictions)} predicted figures are met."
    missed = [
        each.quantity + ("" if each.ours is None else f" by {abs(each.ours - each.target):.1f} {each.difference_unit}")
        for each in claims
        if not each.met
    ]
    return f"{text} Missed: {'; '.join(missed)}." if missed else text


def claims_markdown(claims: Sequence[Claim]) -> str:
    """A table for each design."""
    parts = [f"{verdict(claims)} {KEY}"]
    for design, title in TITLES.items():
        header, *rows = claim_rows(claims, design)
        lines = [f"| {' | '.join(row)} |".replace("MISSED", "**missed**") for row in (header, *rows)]
        lines.insert(1, "|---" * len(header) + "|")
        parts += [f"{title}, `{design}`:", "\n".join(lines)] if rows else []
    return "\n\n".join(parts) + "\n"
