"""What `circgen design` and `circgen tune` take to be safe and buildable. All of it is assumed."""

import math

#: The least reverse voltage on a junction, and the greatest as a share of its breakdown voltage.
LOWEST_JUNCTION_V = 0.5
SHARE_OF_BREAKDOWN = 0.9
#: The greatest reverse voltage where the model gives no breakdown, and no table ends sooner.
UNRATED_JUNCTION_V = 20.0


def junction_window(breakdown_v: float, tabulated_v: list[float]) -> tuple[float, float]:
    """The reverse voltages between which a junction may swing. A C-V table is not extrapolated."""
    highest = SHARE_OF_BREAKDOWN * breakdown_v if math.isfinite(breakdown_v) else math.inf
    highest = min(highest, max(tabulated_v, default=math.inf))
    return max(LOWEST_JUNCTION_V, min(tabulated_v, default=0.0)), highest if highest < 1e3 else UNRATED_JUNCTION_V
