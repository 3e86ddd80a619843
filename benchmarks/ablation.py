"""Does each heuristic earn its place? Switch it off, and solve the collection again.

A trial ends at the first right answer that is lost. If none is, it reports the change in CPU time.
"""

import argparse
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cache
from itertools import product
from typing import Any, NamedTuple
from unittest.mock import patch

import casadi as ca
import numpy as np

from gsip_helpers import GSIP, worst_case
from tests.collection import CASES, Grade, attempt
from tests.collection.report import TIME_LIMIT, matching
from tests.collection.tables import print_header, print_row
from tests.collection.trials import Trial


class Ablation(NamedTuple):
    changes: dict[str, Any]  # names within gsip_helpers, and what replaces them
    cases: tuple[str, ...]  # patterns of the names on which it could matter
    restatement: str = "plain"
    starts: int | None = None  # 1, where other starts would hide a wrong one
    seeds: int = 1  # more, where the loss is a matter of chance


def _always(value: Any) -> Callable[..., Any]:
    return lambda *_, **__: value


def _nothing_found(task: Any, found: Any, *_: Any, **__: Any) -> Any:
    return found


def _flat(level: Any, u: Any, w: Any, weights: Any, signs: Any, active: Any, *_: Any) -> Any:
    return active.slope * level.region.units(w)[:, None]


def _box_as_scale(probe: Any, x: Any, bounds: Any) -> Any:
    return np.minimum(bounds[1] - bounds[0], np.finfo(np.float32).max)


QUADRATICS, ENTRIES, SAME_PEAK = 30, 40, 1e-6
MOVING = "catalogue: G", "disconnected", "empty", "curved", "thin"
LINEAR_CONTROL = "mayne", "building", "docking", "car_following"
ABLATIONS = {
    "Scales by probing": Ablation(
        {"solvers.scales.natural_scale": _box_as_scale}, ("box:", "fit:")
    ),
    "A window in the host box": Ablation(
        {"solvers.scales.ZOOMS": 0}, ("box:", "curved"), "host-1e6"
    ),
    "Logarithmic units": Ablation(
        {"solvers.admissible.MANY_DECADES": np.inf}, ("resonance",), starts=1
    ),
    "The check of optimality": Ablation(
        {"solvers.master.MasterProblem.improvement_on": _always(None)},
        ("three exponentials",),
        "origins",
    ),
    "Several starts": Ablation({"solvers.starts.USUAL_STARTS": 1}, ("basins",)),
    "More starts where they disagree": Ablation(
        {"solvers.starts.CHEAP_ROUNDS": 0}, ("box_obstacle",)
    ),
    "Samples drawn towards 0": Ablation({"solvers.guesses.MOST_SHRUNK": 0}, ("oasis",), "wide-1e3"),
    "Widening a set that has shrunk to a point": Ablation(
        {"solvers.scales._not_too_narrow": lambda model, u, window: window}, ("thin: circle",)
    ),
    "Sliding along an inequality in a sweep": Ablation(
        {"solvers.conditions.LARGEST_GROUP": 0}, ("lens", "capped simplex", "rate limit")
    ),
    "Curvature in a sweep": Ablation(
        {
            "solvers.conditions._newton_factor": _always(1),
            "solvers.conditions._overshoot": _always(0),
        },
        ("curved", "many: ball", "centring"),
    ),
    "Polishing in a quick search": Ablation(
        {"solvers.search._roughly": lambda task, peak, gains: peak}, ("capped simplex",), "units"
    ),
    "Screened first guesses": Ablation(
        {"solvers.guesses.screen": _always([])}, ("basins", "centring", *MOVING)
    ),
    "One start if convex": Ablation(
        {"solvers.guesses.looks_convex": _always(False)}, LINEAR_CONTROL
    ),
    "Cutting starts short": Ablation(
        {"solvers.reduction.cannot_beat": _always(False)}, ("basins", "curved")
    ),
    "Reopening an empty set": Ablation(
        {"solvers.following._reopened": _always(None)}, ("empty",), starts=1
    ),
    "Backing out of a dead end": Ablation(
        {"solvers.following._backed_out": _always(None)}, ("growing", *MOVING), "wide-1e3"
    ),
    "Projecting a chain of sets in turn": Ablation(
        {"solvers.conditions.Conditions.is_chained": False}, ("fishery", "race_car", "unicycle")
    ),
    "Moving home out of a wide box": Ablation(
        {"solvers.starts._some_failed": _always(False)}, ("two discs",), "wide-1e9", seeds=8
    ),
    "Rough early masters": Ablation({"solvers.following.ROUGHNESS": 0.0}, ("control:",)),
    "Sliding along active constraints": Ablation(
        {"solvers.sensitivity._with_slide": _flat}, ("curved", "many: ball", "Largest", "centring")
    ),
    "All jumps": Ablation({"solvers.search.jump": _nothing_found}, ("mayne", "many:")),
    "Listing corners": Ablation(
        {"solvers.jumps._affordable_entries": _always(0)}, ("mayne", "farthest")
    ),
    "Tabu search": Ablation({"solvers.jumps.TABU_STEPS": 1}, ("many:", "control:")),
    "Both of those": Ablation(
        {"solvers.jumps._affordable_entries": _always(0), "solvers.jumps.TABU_STEPS": 1},
        ("mayne_at_rest",),
        seeds=10,
    ),
    "Kicks": Ablation(
        {"solvers.jumps._from_kicks": _nothing_found}, ("many:", "kinked", "portfolio")
    ),
    "Coordinate scans": Ablation({"solvers.jumps._from_scans": _nothing_found}, ("many:", "spike")),
    "One climb for a linear target": Ablation(
        {"solvers.admissible.AdmissibleSet.looks_convex": _always(False)}, LINEAR_CONTROL
    ),
    "NumPy for large batches": Ablation(
        {"statement.evaluation.VECTORISED_FROM": np.inf}, ("control:",)
    ),
    "A second, finer polish": Ablation(
        {"solvers.lower_level.COARSE": np.inf}, ("above an exponential",), "host-1e6"
    ),
    "A start near 0": Ablation(
        {"solvers.guesses.NEAR_ZERO_EVERY": np.inf}, ("Largest",), "wide-1e9"
    ),
    "Shrinking the trust region in a zigzag": Ablation(
        {"solvers.master.ZIGZAG_SHRINKAGE": 1.0}, ("G4",), "wide-1e9"
    ),
    "Giving up an unused radius": Ablation(
        {"solvers.master.STEPS_IN_RADIUS": 1e300}, ("three exponentials",), "wide-1e9"
    ),
}


def _solve(name: str, restatement: str, starts: int | None, seed: int) -> Trial | None:
    return attempt(CASES[name], restatement, seed, time_limit=TIME_LIMIT, starts=starts)


_by_default = cache(_solve)


def _outcome(ablation: Ablation, whole_collection: bool) -> str:
    patterns = [*ablation.cases, *[""] * whole_collection]
    names = dict.fromkeys(name for pattern in patterns for name in matching(pattern))
    seconds = []
    for name, seed in product(names, range(ablation.seeds)):
        before = _by_default(name, ablation.restatement, ablation.starts, seed)
        if before is None or before.grade != Grade.RIGHT:
            continue
        with ExitStack() as changes:
            for target, replacement in ablation.changes.items():
                changes.enter_context(patch(f"gsip_helpers.{target}", replacement))
            after = _solve(name, ablation.restatement, ablation.starts, seed)
        assert after
        if after.grade != Grade.RIGHT:
            return f'loses "{name}": {after.grade}'
        seconds.append((before.seconds, after.seconds))
    with_it, without = np.sum(seconds, axis=0)
    return f"loses none of {len(seconds)}; takes {without / with_it:.2f} times as long"


def _on_random_quadratics(change: Any, has_budget: bool) -> str:
    """No case with a known value needs tabu search or kicks, so compare the peaks they find."""
    u, w, differences = ca.SX.sym("u"), ca.SX.sym("w", ENTRIES), []
    for seed in range(QUADRATICS):
        matrix = np.random.default_rng(seed).normal(size=(ENTRIES, ENTRIES))
        g, h = ca.sumsqr(matrix @ w) + u, ENTRIES / 2 - ca.norm_1(w) if has_budget else None
        problem = GSIP(u=u, w=w, u_bounds=(0, 1), w_bounds=(-1, 1), objective=g, h=h)
        with change:
            without = worst_case(problem, 0).objective
        differences.append(worst_case(problem, 0).objective / without - 1)
    lower = np.count_nonzero(np.array(differences) > SAME_PEAK)
    return f"finds a lower peak for {lower} of {QUADRATICS}, by up to {max(differences):.1%}"


def print_table(names: Sequence[str] = tuple(ABLATIONS), whole_collection: bool = False) -> None:
    print_header("Heuristic", "Without it, the solver")
    for name in names:
        print_row([name, _outcome(ABLATIONS[name], whole_collection)])
        if name == "Kicks":
            no_kicks = patch("gsip_helpers.solvers.jumps._from_kicks", _nothing_found)
            print_row(["Kicks, on a budget set", _on_random_quadratics(no_kicks, True)])
        if name == "Tabu search":
            only_kicks = patch("gsip_helpers.solvers.jumps.LARGEST_FLIP", 0)
            print_row(["Tabu search, with kicks instead", _on_random_quadratics(only_kicks, False)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("patterns", nargs="*", default=[""], help="parts of the heuristics' names")
    parser.add_argument("--all", action="store_true", help="go on through the whole collection")
    options = parser.parse_args()
    chosen = [
        name for name in ABLATIONS if any(p.lower() in name.lower() for p in options.patterns)
    ]
    if not chosen:
        parser.error(f"no heuristic matches. The names are: {'; '.join(ABLATIONS)}")
    print_table(chosen, options.all)
