"""The validity test: is each scenario that holds the master back a real one?

Far from where it was found, a scenario may stand outside the set, and forbid a decision that is in
fact feasible. So each one with a positive multiplier must pass this test at the master's answer u:

    some admissible w near w(u) has   target(u, w) >= the scenario's value - error.

One that fails is put back on the set and given a new rule. But its part of the set may have
vanished, and some optima lie just there. A GSIP asks, for each w, that g <= 0 *or* some h < 0, so a
scenario can take the second branch instead, and keep its part of the set empty. It then follows the
point of greatest *depth*, min_i h_i / size_i, and asks

    depth + EMPTY_MARGIN <= 0.

The margin stands in for the strict inequality, as ε does in the paper's ESIP.
"""

from dataclasses import replace

import numpy as np

from ..statement.inputs import Array
from . import sensitivity
from .climbing import SAME_PEAK, climb
from .programs import LocalSolution
from .scales import SMALL_SHARE, Scales
from .scenarios import Scenario, ScenarioConstraints, follow, from_sensitivity

DRIFT = 1e-5  # windows: a scenario farther from the set than this has no reliable slope
CLIMB_BACK = 3  # steps; a scenario that is put back is still near its peak


def check_validity(
    scales: Scales,
    constraints: ScenarioConstraints,
    master: LocalSolution,
    step: Array | float,
    limits: Array,
    errors: Array,
    is_precise: bool,
    rng: np.random.Generator,
) -> tuple[list[Scenario], bool]:
    """The scenarios for the next master, and whether one that held this master back has failed.

    Each target has a limit, and an allowed error. `step` is the move that the master made.
    """
    u, level, region = master.x, scales.level, scales.level.region
    claims, points = constraints.values(u), constraints.points(u)
    projected, reached = region.project(u, points)
    # Near the end of a solve, a wrong slope could show the master a minimum that does not exist.
    drifts = is_precise & (abs(projected - points) > DRIFT * region.units(points))
    real_values = np.where(reached[:, None], level.values(u, projected), -np.inf)

    kept, was_misled = [], False
    for k, scenario in enumerate(constraints.scenarios):
        multiplier, target = master.multipliers[k], scenario.target
        successor: Scenario | None = scenario
        if target is None:
            if multiplier > 0:
                successor = _corrected(scales, u, points[k], claims[k]) or scenario
        elif multiplier > 0:
            overstates = claims[k] - real_values[k, target] > errors[target]
            if overstates or drifts[k].any():
                successor = _put_back(scales, u, step, points[k], scenario, rng)
        elif claims[k] - real_values[k, target] > max(limits[target] - claims[k], errors[target]):
            continue  # it is mostly error, and would soon mislead a master in its turn
        was_misled |= successor is not scenario
        if successor:
            idle = 0 if multiplier > 0 else max(scenario.idle, 0) + 1
            kept.append(replace(successor, multiplier=multiplier, idle=idle))
    return kept, was_misled


def _put_back(
    scales: Scales,
    u: Array,
    step: Array | float,
    w: Array,
    scenario: Scenario,
    rng: np.random.Generator,
) -> Scenario | None:
    """The successor of a scenario that has strayed to w: on the set if it can be reached."""
    level, rule, target = scales.level, scenario.rule, scenario.target
    assert target is not None
    (near,), (is_near,) = level.region.nearby(u, w[None])
    if not is_near:
        (near,), (is_near,) = level.region.carry(rule.point[None], rule.anchor, u)
    if not is_near:
        near, depth = level.deepest(u, w)
        if depth < 0:
            can_vanish = level.region.conditions.depend_on_u
            return _emptying(scales, u, near, depth) if can_vanish else None
    top = climb(level, u, near[None], np.array([target]), CLIMB_BACK, SAME_PEAK)[0][0]
    return follow(scales, u, step, top, target, rng)


EMPTY_MARGIN = 1e-6  # in sizes of the conditions: far above their slack, and too small to cost much
MARGIN_ERROR = 0.3  # by this share of itself, the margin that a scenario keeps may be off
APPROACHES = 3  # halvings of the way between two decisions; later rounds correct what is left
OPENING = 10  # margins: enough for a set to appear, and too little to change the objective much


def _emptying(scales: Scales, u: Array, w: Array, depth: float) -> Scenario:
    """The scenario that keeps the set empty near w, a local maximum of the depth at u."""
    found = sensitivity.of_deepest(scales.level, u, w, depth)
    return from_sensitivity(scales.level, u, scales.u, w, None, found, EMPTY_MARGIN)


def _corrected(scales: Scales, u: Array, w: Array, claim: float) -> Scenario | None:
    """A new scenario, if the one at w is wrong to `claim` that value of depth + EMPTY_MARGIN."""
    point, depth = scales.level.deepest(u, w)
    is_too_strict = depth + EMPTY_MARGIN < claim - MARGIN_ERROR * EMPTY_MARGIN
    is_too_lax = -(1 - MARGIN_ERROR) * EMPTY_MARGIN < depth < 0
    return _emptying(scales, u, point, depth) if is_too_strict or is_too_lax else None


def emptying_new_parts(
    scales: Scales, u: Array, points: Array, earlier: Array
) -> list[Scenario | None]:
    """For each point whose part of the set did not exist at `earlier`, a scenario to empty it."""
    existed = scales.level.region.carry(points, u, earlier)[1]
    pairs = zip(points, existed, strict=True)
    return [None if is_old else _if_just_appeared(scales, u, w, earlier) for w, is_old in pairs]


def _if_just_appeared(scales: Scales, u: Array, w: Array, earlier: Array) -> Scenario | None:
    """A scenario that keeps the set empty near w, if it was empty there at `earlier`."""
    level, inside, outside, clearly = scales.level, u, earlier, SMALL_SHARE * EMPTY_MARGIN
    point, depth = level.deepest(earlier, w)
    if depth >= 0:
        return None
    here = level.deepest(u, w)
    if here[1] > clearly:
        return _emptying(scales, u, *here)
    # Inside a thin set the depth has no slope, so close in from outside.
    for _ in range(APPROACHES):
        middle = (inside + outside) / 2
        probe = level.deepest(middle, point)
        if probe[1] < -clearly:
            outside, (point, depth) = middle, probe
        else:
            inside = middle
    return _emptying(scales, outside, point, depth)


def loosened(scenarios: list[Scenario]) -> list[Scenario]:
    """The same, except that each part that was kept empty may now just appear."""
    return [replace(s, margin=-OPENING * s.margin) if s.target is None else s for s in scenarios]
