"""A scenario that follows the decision.

The search finds a worst case w̄ at the decision ū. A fixed copy of it may stop being admissible as
soon as u moves. So it is stored as a *rule*, with the slope D from the lower level's sensitivity:

    w(u) = w̄ + D (u - ū),    clipped to the host box.

Its constraint on u is the lower level's Lagrangian at that point,

    g(u, w(u)) + μ' h(u, w(u)) <= 0.

Where the active conditions are linear, h stays 0 and this is just g <= 0. Where they are curved,
the rule drifts off the set, and μ' h makes up for that to second order. This is the local
reduction of Hettich and Kortanek (SIAM Review 35, 1993); lesson 04 derives it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...statement.inputs import Array, Bounds
from ..scaling.scales import Scales
from ..search import sensitivity
from ..search.climbing import climb
from ..search.lower_level import LowerLevel
from ..search.sensitivity import DEGENERATE, Sensitivity

NEGLIGIBLE = 1e-13  # an entry of D, in windows for each scale of u, that is only rounding
NUDGE = 1e-5  # scales: far enough for a vanishing normal to show, near enough to change little
LONG_STEP = 0.05  # scales: while u moves so fast, a slope in a box is not worth its cost
NUDGE_STEPS = 2  # of climbing; the set that has opened is tiny, so the first step crosses it
PROBE = 1e-3  # windows: a step in w over which the change of a gradient is still linear


@dataclass(frozen=True, eq=False)
class Rule:
    """w(u). The slope is stored by its nonzeros: D[entries[k], decisions[k]] = slopes[k]."""

    anchor: Array  # ū
    point: Array  # w̄
    entries: np.ndarray
    decisions: np.ndarray
    slopes: Array
    box: Bounds

    def __call__(self, u: Array) -> Array:
        terms = self.slopes * (u - self.anchor)[self.decisions]
        move = np.bincount(self.entries, terms, len(self.point))
        return np.asarray(np.clip(self.point + move, *self.box))


@dataclass(frozen=True, eq=False)
class Scenario:
    """The constraint  weights · stack(u, rule(u)) + margin <= 0; see `LowerLevel` for the stack."""

    target: int | None  # None if it keeps a part of the set empty: see `emptying`
    rule: Rule
    weights: Array
    signs: Array  # the side of each kink at w̄
    margin: float = 0.0
    multiplier: float = 0.0  # in the last master problem
    idle: int = -1  # rounds since it last held the master back; -1 while it is new


def from_sensitivity(
    level: LowerLevel,
    u: Array,
    scale: Array,
    w: Array,
    target: int | None,
    found: Sensitivity,
    margin: float = 0.0,
) -> Scenario:
    matters = abs(found.slope * scale) > NEGLIGIBLE * level.region.units(w)[:, None]
    entries, decisions = np.nonzero(matters)
    box = level.region.conditions.lower, level.region.conditions.upper
    rule = Rule(u, w, entries, decisions, found.slope[entries, decisions], box)
    # Without its residual, the constraint equals the target where the scenario was found.
    return Scenario(target, rule, found.weights, found.signs, margin - found.residual)


def follow(
    scales: Scales, u: Array, step: Array | float, w: Array, target: int, rng: np.random.Generator
) -> Scenario:
    """The scenario that tracks the local maximum w of `target`, as the decision leaves u.

    `step` is the move that led to u. The next one is likely to be about as long.
    """
    level, scale, conditions = scales.level, scales.u, scales.level.region.conditions
    is_corner = not conditions.count and ((w <= conditions.lower) | (w >= conditions.upper)).all()
    # In a fixed set any point is a valid scenario. On a box or a budget, maxima seldom move.
    is_far_from_done = not conditions.count and scales.distance(u + step, u) > LONG_STEP
    if is_corner or is_far_from_done or (conditions.functions.kinks and not conditions.depend_on_u):
        weights = np.eye(1, level.targets.width + conditions.functions.width, target)[0]
        found = Sensitivity(weights, level.signs(u, w), np.zeros((len(w), len(u))), False)
        return from_sensitivity(level, u, scale, w, target, found)
    found = sensitivity.of_maximum(level, u, w, target, step)
    if found.is_degenerate:
        # As at zero thrust, where the set is one point. A decision close by shows how it opens.
        nudged = u + NUDGE * scale * _opening_direction(level, u, scale, w, rng)
        moved, (is_near,) = level.region.nearby(nudged, w[None])
        if is_near:
            top = climb(level, nudged, moved, np.array([target]), NUDGE_STEPS, 1.0)[0][0]
            found = sensitivity.of_maximum(level, nudged, top, target, step)
            scenario = from_sensitivity(level, nudged, scale, top, target, found)
            return _raised_to(level.values(u, w)[0, target], level, u, scenario)
    return from_sensitivity(level, u, scale, w, target, found)


def _raised_to(peak: float, level: LowerLevel, u: Array, scenario: Scenario) -> Scenario:
    """A scenario that understated its peak at u would leave the master problem where it is."""
    used = np.flatnonzero(scenario.weights)
    value = scenario.weights[used] @ level.stack(u, scenario.rule(u), scenario.signs, used)
    return replace(scenario, margin=float(np.fmax(scenario.margin, peak - value)))


def _opening_direction(
    level: LowerLevel, u: Array, scale: Array, w: Array, rng: np.random.Generator
) -> Array:
    """A direction in u, in scales, that lengthens the normal of each degenerate equality.

    A random one would also turn the normals, and so lead to another peak than the one at w.
    """
    region, conditions = level.region, level.region.conditions
    functions, signs = conditions.functions, conditions.functions.signs(u, w)
    (by_u,), (by_w,) = functions.jacobians(u, w, signs)
    normals = by_w[: conditions.count] * region.width / region.sizes[:, None]
    short = np.flatnonzero(conditions.is_equality & (np.linalg.norm(normals, axis=1) < DEGENERATE))
    # A normal that has vanished altogether may grow in any direction.
    noise = NEGLIGIBLE * rng.standard_normal((len(short), len(w))) * conditions.contain[short]
    probes = w + PROBE * region.width * _unit_lines(normals[short] + noise)
    turned = functions.gradients(
        u, probes, np.equal.outer(short, np.arange(functions.width)), signs
    )[1]
    ways = _unit_lines((turned - by_u[short]) * scale)
    return np.asarray(ways.sum(axis=0) if ways.any(axis=1).all() else rng.normal(size=len(u)))


def _unit_lines(lines: Array) -> Array:
    norms = np.linalg.norm(lines, axis=1, keepdims=True)
    return np.asarray(lines / np.where(norms > 0, norms, 1.0))
