"""What every count of a datasheet's yield shares: how far the parts deviate, and the line that states it."""

import re
from dataclasses import replace

from circgen.batch.monte_carlo.tolerances import Spread, Tolerances, states_tolerances
from circgen.check.datasheet import Datasheet, Line
from circgen.design.keys import PASSIVES
from circgen.design.schema import Design, FullDesign, IdealDesign, NetlistDesign
from circgen.design.targets import Targets
from circgen.measure.yields import CONFIDENCE, Yield


def _absent_parts(design: FullDesign | IdealDesign) -> set[str]:
    return {key.lower() for key in PASSIVES if key not in design.values()}


def for_own_parts(design: Design, targets: Targets) -> Targets:
    """A search may have chosen a circuit that lacks a part which a tolerance names."""
    absent = set() if isinstance(design, NetlistDesign) else _absent_parts(design)
    own = {name: each for name, each in targets.tolerances.items() if not absent & set(re.split(r"[._]", name.lower()))}
    return replace(targets, tolerances=own or {"parts": "0%"})


def spread_for(design: Design, targets: Targets) -> Spread:
    """How far each part may deviate."""
    return Tolerances(design, for_own_parts(design, targets).tolerances).spread(design)


def yield_line(sheet: Datasheet, found: Yield) -> Line:
    """The line of the yield that the datasheet's targets ask for."""
    stated = [f"{name}={value}" for name, value in sheet.targets.tolerances.items()]
    title = "Yield with " + ", ".join(stated + ["the netlist's own tolerances"] * states_tolerances(sheet.design))
    where = f"{found.passed} of {found.total} boards" + f", and {found.not_judged} not judged" * bool(found.not_judged)
    where += f"; {100 * found.low:.1f} to {100 * found.high:.1f} % with {100 * CONFIDENCE:g} % confidence"
    least, percent = round(100 * (sheet.targets.min_yield or 0.0), 9), found.percent
    return Line("yield_percent", "yield", title, "%", percent.value, least, None, where, None, percent)
