"""Trimming one board's Vdc and Vm for the most margin on all its targets, on the quick model."""

from collections.abc import Sequence

import numpy as np

from circgen.arrays import Complex, Real
from circgen.batch.monte_carlo.trimming import REACH
from circgen.check.board_judge import on_top
from circgen.check.quick_boards import QuickBoards
from circgen.check.tolerancing.boards import Deviations
from circgen.engines import pss
from circgen.measure.figures import CIRCULATION
from circgen.optimiser.minimax import Score, minimise

KNOBS = ("Vdc", "Vm")
_MOST_SOLUTIONS, _TOLERANCE = 5, 0.02
#: A margin of IX or RL is a share of its wave. That of IL counts this many times its share, and so much a volt.
_IL_WEIGHT, _VOLT_WEIGHT = 10.0, 0.5


class BoardTrimming:
    """A board's slopes are taken to be those of exact parts, and so is what a tone or the temperature adds to it."""

    def __init__(self, boards: QuickBoards, drifts: Sequence[Deviations], has_tone: bool) -> None:
        self._boards, targets, nominal = boards, boards.sheet.targets, boards.nominal
        self._turns = np.array([[name.partition(".")[0] == knob for knob in KNOBS] for name in boards.variables.names])
        self._slopes = np.array([nominal.signal(f, range(3)).slopes()[0] for f in boards.hertz]) @ self._turns
        self._volt_slopes = nominal.junction_range_slopes() @ self._turns
        self._leaks, self._leak_slopes = nominal.leakage()[0], nominal.leakage()[1] @ self._turns
        own, volts = self._waves(nominal), nominal.junction_range()
        offsets = [self._waves(each) - own for drift in drifts if (each := boards.solve(drift))] or [0 * own]
        under_tone = boards.s_of(boards.nominal_tones) - own if has_tone else 0 * own
        self._offsets = np.array([*offsets, *(each + under_tone for each in offsets if has_tone)])
        self._error = boards.sheet.sweep.error if boards.sheet.sweep else 0.0
        self._bounds = {name: 10 ** (-getattr(targets, f"{name}_db") / 20) for name in CIRCULATION}
        self._most_leak = None if targets.leakage_dbm is None else 10 ** ((targets.leakage_dbm - 30) / 20)
        # How far the pump's own extremes may go, with room for all that the conditions add to them.
        low, high = ([x.margin for x in boards.sheet.lines if x.key.endswith(end)] for end in ("_min_v", "_max_v"))
        least, most = (min((each for each in side if each is not None), default=1e3) for side in (low, high))
        self._volt_ends = np.array([[volts.min() - least], [volts.max() + most]])

    def _waves(self, board: pss.QuickSolution) -> Complex:
        return np.array([board.signal(each, range(3)).waves()[0] for each in self._boards.hertz])

    def _score(self, board: pss.QuickSolution, with_leakage: bool) -> Score:
        waves, rows = self._waves(board) + self._offsets, list[tuple[Complex, Complex, float]]()
        slopes = np.broadcast_to(self._slopes, (*waves.shape, len(KNOBS)))
        for name, bound in self._bounds.items():
            own, moves = waves[:, :, CIRCULATION[name].entries(3)], slopes[:, :, CIRCULATION[name].entries(3)]
            if name == "il":
                outward = (moves * np.exp(-1j * np.angle(own))[..., None]).real
                rows.append((_IL_WEIGHT * (1 - (np.abs(own) - self._error) / bound), -_IL_WEIGHT * outward / bound, 0))
            elif bound < 1:
                rows.append((own / bound, moves / bound, max(1 - self._error / bound, 0.1)))
        signs = _VOLT_WEIGHT * np.array([[-1], [1]])
        rows.append((signs * (board.junction_range() - self._volt_ends) + 0j, signs[..., None] * self._volt_slopes, 0))
        if with_leakage and self._most_leak:  # what mismatch adds to a line grows with the modulation
            leaks = board.leakage()[0]
            mismatch = (leaks - self._leaks)[..., None] * np.array([0, 1])
            rows.append((leaks / self._most_leak, (self._leak_slopes + mismatch) / self._most_leak, 1))
        radii = np.concatenate([np.full(each.size, float(radius)) for each, _, radius in rows])
        values = np.concatenate([each.ravel() for each, _, _ in rows])
        moves = np.concatenate([each.reshape(-1, len(KNOBS)) for _, each, _ in rows])
        return Score(values, moves, radii, np.zeros(len(radii), bool), np.full(len(radii), "trim"))

    def turned(self, deviations: Deviations, setting: Real) -> dict[str, float]:
        """The board with each knob turned by that share."""
        turns = zip(self._boards.variables.names, (self._turns @ setting).tolist(), strict=True)
        return on_top(deviations, {name: each for name, each in turns if each})

    def setting(self, deviations: Deviations, before: Real | None = None) -> Real:
        """The best turn of each of `KNOBS`, as a share. Leakage counts only in a second search, from `before`."""

        def score(setting: Real) -> Score | None:
            board = self._boards.solve(self.turned(deviations, setting))
            return self._score(board, with_leakage=before is not None) if board else None

        reach, start = np.full(len(KNOBS), REACH), np.zeros(len(KNOBS)) if before is None else before
        found = minimise(score, start, -reach, reach, evaluations=_MOST_SOLUTIONS, radius=0.15, tolerance=_TOLERANCE)
        return found.point if found else start
