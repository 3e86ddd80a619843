"""Which peaks become scenarios, and which scenarios are kept.

With n decisions, at most n + 1 scenarios need bind at an optimum. Others only slow the master
problem down, and the search finds one again if it comes to matter. So a scenario is dropped when
there is no room for it, or when it is so far below its limit that many steps would not bring it up.
"""

import numpy as np

from ...statement.inputs import Array
from ..search.lower_level import LowerLevel
from ..search.peaks import Peak
from .scenario import Scenario

SPARE = 8  # new scenarios in one round, beyond one for each decision
ROOM_PER_DECISION, LEAST_ROOM = 3, 15  # with less, scenarios are dropped and found again in turn
RECENT = 2  # rounds: a scenario that has bound as lately as this is kept, even without room
FAR_STEPS, FAR_SHARE = 10, 0.01  # a limit is far off at so many steps, and this share of a size
MOST_NUMBERS = 20_000_000  # in the weights of all scenarios together: 160 MB
SAME_POINT = 1e-4  # windows; closer scenarios would give the master nearly dependent constraints


def worth_adding(level: LowerLevel, peaks: list[Peak], decisions: int) -> list[Peak]:
    """The first of the `peaks`, without repeats."""
    chosen: list[Peak] = []
    for peak in peaks[: decisions + SPARE]:
        near = SAME_POINT * level.region.units(peak.w)
        rivals = (other.w for other in chosen if other.target == peak.target)
        if not any((abs(w - peak.w) <= near).all() for w in rivals):
            chosen.append(peak)
    return chosen


def are_far_from_binding(gaps: Array, changes: Array, sizes: Array) -> np.ndarray:
    """From each scenario's gap to its limit, its change over the last step, and its size."""
    return np.asarray(gaps > np.maximum(FAR_STEPS * abs(changes), FAR_SHARE * sizes))


def worth_keeping(level: LowerLevel, scenarios: list[Scenario], decisions: int) -> list[Scenario]:
    """Those that have been idle for the shortest time."""
    ranked = sorted(scenarios, key=lambda scenario: scenario.idle)
    room = ROOM_PER_DECISION * decisions + LEAST_ROOM
    room = min(room, MOST_NUMBERS // (level.targets.width + 1))
    return ranked[:room] + [scenario for scenario in ranked[room:] if scenario.idle < RECENT]
