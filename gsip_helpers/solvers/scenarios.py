"""A scenario that follows the decision, and its constraint in the master problem.

The search finds a worst case w̄ at the decision ū. A fixed copy of it may stop being admissible as
soon as u moves. So it is stored as a *rule*, with the slope D from the lower level's sensitivity:

    w(u) = w̄ + D (u - ū),    clipped to the host box.

Its constraint on u is the lower level's Lagrangian L at that point, whose gradient is L_u + L_w D:

    g(u, w(u)) + μ' h(u, w(u)) <= 0.

Where the active conditions are linear, h stays 0 and this is just g <= 0. Where they are curved,
the rule drifts off the set, and μ' h makes up for that to second order. This is the local
reduction of Hettich and Kortanek (SIAM Review 35, 1993); lesson 04 derives it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..statement.inputs import Array, Bounds
from . import sensitivity
from .climbing import AT_REST, climb
from .lower_level import LowerLevel
from .master import MasterProblem, build_master, comparable
from .programs import INEQUALITY, OBJECTIVE, SWITCH, Program
from .scales import ROUNDING_SHARE, SMALL_SHARE, Scales, Tolerances
from .sensitivity import DEGENERATE, Sensitivity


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

    target: int | None  # None if it keeps a part of the set empty: see `validity`
    rule: Rule
    weights: Array
    signs: Array  # the side of each kink at w̄
    margin: float = 0.0
    multiplier: float = 0.0  # in the last master problem
    idle: int = -1  # rounds since it last held the master back; -1 while it is new


LONG_STEP = 0.05  # scales: while u moves so fast, a slope in a box is not worth its cost
DECISIONS_PER_ENTRY = 10  # of w; with more, as in a filter, fixed points do as well
FEW_ENTRIES = 2  # of w: fixed points are fast enough, and unlike a rule they never cross a cusp
OPENING_STEP = 1e-5  # scales: far enough for a vanishing normal to show, and too near to matter
OPENING_CLIMB = 2  # steps; the set that has opened is tiny, so the first step crosses it
NORMAL_PROBE = 1e-3  # windows: a step in w over which the change of a gradient is still linear


def follow(
    scales: Scales, u: Array, step: Array | float, w: Array, target: int, rng: np.random.Generator
) -> Scenario:
    """The scenario that tracks the local maximum w of `target`, as the decision leaves u.

    `step` is the move that led to u. The next one is likely to be about as long.
    """
    level, scale, conditions = scales.level, scales.u, scales.level.region.conditions
    if not conditions.depend_on_u and not _gains_by_moving(scales, u, step, w, target):
        weights = np.eye(1, level.functions.width, target)[0]
        found = Sensitivity(weights, level.signs(u, w), np.zeros((len(w), len(u))), False)
        return from_sensitivity(level, u, scale, w, target, found)
    found = sensitivity.of_maximum(level, u, w, target, step)
    if found.is_degenerate:
        # As at zero thrust, where the set is one point. A decision close by shows how it opens.
        nudged = u + OPENING_STEP * scale * _opening_direction(level, u, scale, w, rng)
        moved, (is_near,) = level.region.nearby(nudged, w[None])
        if is_near:
            top = climb(level, nudged, moved, np.array([target]), OPENING_CLIMB, 1.0)[0][0]
            found = sensitivity.of_maximum(level, nudged, top, target, step)
            scenario = from_sensitivity(level, nudged, scale, top, target, found)
            return _raised_to(level.values(u, w)[0, target], level, u, scenario)
    return from_sensitivity(level, u, scale, w, target, found)


def _gains_by_moving(scales: Scales, u: Array, step: Array | float, w: Array, target: int) -> bool:
    """In a set that does not move, a fixed point is exact: it stays admissible wherever u goes.

    But fixed points close in slowly on a peak that moves: in 15 dimensions, hundreds are too few.
    So that is followed, whether it is smooth or lies on a kink that moves with u.
    """
    targets, conditions = scales.level.targets, scales.level.region.conditions
    is_corner = ((w <= conditions.lower) | (w >= conditions.upper))[targets.contain_w[target]].all()
    is_linear = targets.are_linear[target] and conditions.functions.are_linear.all()
    if conditions.functions.kinks or is_linear or (is_corner and not conditions.count):
        return False
    if (kink := scales.level.kink_at(u, w, target)) and kink[1]:
        return True
    if (targets.kinks_of[target] & ~targets.kink_has_u).any() and len(w) <= FEW_ENTRIES:
        return False
    has_many_peaks = len(u) > DECISIONS_PER_ENTRY * len(w)
    return conditions.count > 0 or not (has_many_peaks or scales.distance(u + step, u) > LONG_STEP)


def from_sensitivity(
    level: LowerLevel,
    u: Array,
    scale: Array,
    w: Array,
    target: int | None,
    found: Sensitivity,
    margin: float = 0.0,
) -> Scenario:
    """The scenario that stands at w when the decision is u, and moves as was `found`."""
    matters = abs(found.slope * scale) > ROUNDING_SHARE * level.region.units(w)[:, None]
    entries, decisions = np.nonzero(matters)
    box = level.region.conditions.lower, level.region.conditions.upper
    rule = Rule(u, w, entries, decisions, found.slope[entries, decisions], box)
    # Without its residual, the constraint equals the target where the scenario was found.
    return Scenario(target, rule, found.weights, found.signs, margin - found.residual)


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
    noise = ROUNDING_SHARE * rng.standard_normal((len(short), len(w))) * conditions.contain[short]
    probes = w + NORMAL_PROBE * region.width * _unit_lines(normals[short] + noise)
    turned = functions.gradients(
        u, probes, np.equal.outer(short, np.arange(functions.width)), signs
    )[1]
    ways = _unit_lines((turned - by_u[short]) * scale)
    return np.asarray(ways.sum(axis=0) if ways.any(axis=1).all() else rng.normal(size=len(u)))


def _unit_lines(lines: Array) -> Array:
    norms = np.linalg.norm(lines, axis=1, keepdims=True)
    return np.asarray(lines / np.where(norms > 0, norms, 1.0))


AT_SIDE = 1e-6  # windows; a master problem that stops at a rule's kink ends nearer to it than this


class ScenarioConstraints:
    """One function of u for each scenario, then the switching functions of g's kinks in u alone.

    Such a kink, as in a cost |u|, is on the same side for every scenario. So the master problem
    chooses that side, whereas a kink that contains w stays on the side where it was found.
    """

    def __init__(self, level: LowerLevel, scenarios: list[Scenario]) -> None:
        self.level, self.scenarios = level, scenarios
        targets, stack, count = level.targets, level.functions, len(scenarios)
        self.shared = np.flatnonzero(~targets.kink_has_w)
        weights = np.reshape([s.weights for s in scenarios], (count, stack.width))
        signs = np.reshape([s.signs for s in scenarios], (count, stack.kinks))
        self.margins = np.array([scenario.margin for scenario in scenarios])
        self._known_values: dict[bytes, Array] = {}  # several parts of a round ask for the same
        self.rules = _Rules([s.rule for s in scenarios], targets.w.numel(), targets.u.numel())

        # The conditions are left out of L unless one of them has a multiplier.
        self.functions = stack if weights[:, targets.width :].any() else targets
        self.weights = weights[:, : self.functions.width]
        self.signs, self.terms = signs[:, : self.functions.kinks], np.nonzero(self.weights)

        # Scenarios of different targets often rest at the same corner, and share one evaluation.
        first_at: dict[int | bytes, int] = {}
        keys = [
            k if len(s.rule.slopes) else s.rule.point.tobytes() + s.signs.tobytes()
            for k, s in enumerate(scenarios)
        ]
        firsts = np.array([first_at.setdefault(key, k) for k, key in enumerate(keys)], dtype=int)
        self.evaluated, self.copies = np.unique(firsts, return_inverse=True)

    def points(self, u: Array) -> Array:
        """Where each scenario stands at u."""
        conditions = self.level.region.conditions
        return np.minimum(np.maximum(self.rules.at(u), conditions.lower), conditions.upper)

    def values(self, u: Array, shared: Array | float = 0.0) -> Array:
        """`shared` selects the sides of the kinks in u alone."""
        key = u.tobytes() + np.full(self.shared.shape, shared).tobytes()
        if key not in self._known_values:
            self._known_values[key] = self._evaluate(u, shared)
        return self._known_values[key]

    def _evaluate(self, u: Array, shared: Array | float) -> Array:
        """Each scenario is its margin, plus the terms of its Lagrangian that have a weight."""
        self.signs[:, self.shared] = shared
        w, (lines, used) = self.points(u)[self.evaluated], self.terms
        values = self.functions.values(u, w, self.signs[self.evaluated])[self.copies[lines], used]
        terms = values * self.weights[lines, used]
        total = self.margins + np.bincount(lines, terms, len(self.margins))
        if not self.shared.size:
            return total
        targets, any_w = self.level.targets, self.level.region.window[0]
        switches = targets.values(u, any_w, self._only(shared))[0, targets.count + self.shared]
        return np.append(total, switches)

    def jacobian(self, u: Array, shared: Array, wanted: np.ndarray) -> Array:
        """The gradients of the `values`. Those of the scenarios that are not `wanted` stay at 0."""
        self.signs[:, self.shared] = shared
        w, chosen = self.points(u), np.flatnonzero(wanted[: len(self.scenarios)])
        by_u, by_w = np.zeros((len(w), len(u))), np.zeros_like(w)
        _, by_u[chosen], by_w[chosen] = self.functions.raw_gradients(
            u, w[chosen], self.signs[chosen], self.weights[chosen]
        )
        # 0 times NaN is NaN, so even a function without a weight can spoil the gradient of a sum.
        for k in np.flatnonzero(~np.isfinite(by_u.sum(axis=1) + by_w.sum(axis=1))):
            used = np.flatnonzero(self.weights[k])
            terms = self.level.jacobians(u, w[k], self.signs[k], used)
            by_u[k], by_w[k] = (self.weights[k, used] @ each for each in terms)
        if self.rules.slopes.nnz:
            by_w[self._is_held(u, w, by_w)] = 0
            by_u += self.rules.times_slopes(by_w)
        if not self.shared.size:
            return by_u
        targets, any_w = self.level.targets, self.level.region.window[0]
        one_each = np.equal.outer(targets.count + self.shared, np.arange(targets.width))
        return np.vstack([by_u, targets.gradients(u, any_w, one_each, self._only(shared))[1]])

    def _is_held(self, u: Array, w: Array, by_w: Array) -> np.ndarray:
        """Which entries of the points w stay at a side of the host box, whatever their rules say.

        Clipping puts a kink into a rule. If L rises towards the side, the worst case stays there.
        The slope from inside would then show the master a minimum that does not exist.
        """
        conditions, width = self.level.region.conditions, self.level.region.width
        gaps = np.where(by_w > 0, conditions.upper - w, w - conditions.lower)
        return np.asarray((abs(w - self.rules.at(u)) > AT_REST * width) | (gaps < AT_SIDE * width))

    def _only(self, shared: Array | float) -> Array:
        """Signs that select the sides of the kinks in u alone, and of no others."""
        signs = np.zeros(self.level.targets.kinks)
        signs[self.shared] = shared
        return signs

    def master(self, tolerances: Tolerances, box: Bounds, unit: Array) -> MasterProblem:
        """The master problem over the decisions in `box`."""
        is_cost, sizes = tolerances.model.is_cost, tolerances.scales.target_sizes
        # A scenario without a target takes the last entry: it is in sizes of the conditions.
        targets = np.array([-1 if s.target is None else s.target for s in self.scenarios], int)
        kinds = np.where(np.append(is_cost, False)[targets], OBJECTIVE, INEQUALITY)
        of_targets = tolerances.of_constraints(np.append(sizes, 1)[targets])
        allowed = np.where(targets < 0, abs(self.margins), of_targets)
        weighed = np.concatenate([comparable(sizes[~is_cost]), sizes[is_cost], [1.0]])[targets]
        switches = np.ones(len(self.shared), dtype=int)
        program = Program(
            self.values,
            self.jacobian,
            np.append(kinds, SWITCH * switches),
            np.append(SMALL_SHARE * allowed, switches),
            *box,
            unit,
        )
        return build_master(program, np.append(weighed, switches), tolerances)


class _Rules:
    """Many rules, with their slopes stacked in one sparse matrix.

    It has a line for each entry of each point, and a column for each decision of each rule.
    """

    def __init__(self, rules: list[Rule], entries: int, decisions: int) -> None:
        self.points = np.reshape([rule.point for rule in rules], (len(rules), entries))
        self.anchors = np.reshape([rule.anchor for rule in rules], (len(rules), decisions))
        none = np.empty(0, dtype=int)
        owners = np.repeat(np.arange(len(rules)), [len(rule.slopes) for rule in rules] or 0)
        lines = owners * entries + np.concatenate([none, *(rule.entries for rule in rules)])
        columns = owners * decisions + np.concatenate([none, *(rule.decisions for rule in rules)])
        slopes = np.concatenate([np.empty(0), *(rule.slopes for rule in rules)])
        starts = np.searchsorted(lines, np.arange(self.points.size + 1))
        self.slopes = csr_array((slopes, columns, starts), (self.points.size, self.anchors.size))
        self.transposed = self.slopes.T

    def at(self, u: Array) -> Array:
        """w̄ + D (u - ū) for each rule, before it is clipped."""
        if not self.slopes.nnz:
            return self.points
        moves = self.slopes @ (u - self.anchors).ravel()
        return np.asarray(self.points + moves.reshape(self.points.shape))

    def times_slopes(self, by_w: Array) -> Array:
        """Each line of `by_w`, times the D of its rule."""
        return np.asarray(self.transposed @ by_w.ravel()).reshape(self.anchors.shape)
