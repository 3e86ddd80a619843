"""The constraints of many following scenarios, evaluated together for the master problem.

By the chain rule, the gradient of a scenario's constraint L(u, w(u)) is  L_u + L_w D.
"""

import numpy as np
from scipy.sparse import csr_array

from ...statement.inputs import Array, Bounds
from ..master import Master, build_master, comparable
from ..nlp.program import INEQUALITY, OBJECTIVE, SWITCH, Program
from ..scaling.tolerances import MASTER_SHARE, Tolerances
from ..search.lower_level import LowerLevel
from .scenario import Rule, Scenario

CLIPPED = 1e-9  # windows beyond the host box, from where a rule no longer moves
AT_SIDE = 1e-6  # windows; a master problem that stops at a rule's kink ends nearer to it than this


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
        moves = self.slopes @ (u - self.anchors).ravel()
        return np.asarray(self.points + moves.reshape(self.points.shape))

    def times_slopes(self, by_w: Array) -> Array:
        """Each line of `by_w`, times the D of its rule."""
        return np.asarray(self.transposed @ by_w.ravel()).reshape(self.anchors.shape)


class ScenarioConstraints:
    """One function of u for each scenario, then the switching functions of g's kinks in u alone.

    Such a kink, as in a cost |u|, is on the same side for every scenario. So the master problem
    chooses that side, whereas a kink that contains w stays on the side where it was found.
    """

    def __init__(self, level: LowerLevel, scenarios: list[Scenario]) -> None:
        self.level, self.scenarios = level, scenarios
        targets, conditions, count = level.targets, level.region.conditions, len(scenarios)
        self.shared = np.flatnonzero(~targets.kink_has_w)
        functions = conditions.functions
        weights = np.reshape(
            [s.weights for s in scenarios], (count, targets.width + functions.width)
        )
        signs = np.reshape([s.signs for s in scenarios], (count, targets.kinks + functions.kinks))
        self.margins = np.array([scenario.margin for scenario in scenarios])
        self._known_values: dict[bytes, Array] = {}  # several parts of a round ask for the same
        self.rules = _Rules([s.rule for s in scenarios], targets.w.numel(), targets.u.numel())

        # L has a part for the targets, and one for the conditions if any has a multiplier.
        of_targets, of_conditions = np.hsplit(weights, [targets.width])
        self.target_signs, condition_signs = np.hsplit(signs, [targets.kinks])
        self.parts = [(targets, of_targets, self.target_signs)]
        if of_conditions.any():
            self.parts.append((functions, of_conditions, condition_signs))
        self.terms = [np.nonzero(weights) for _, weights, _ in self.parts]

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
        self.target_signs[:, self.shared] = shared
        w, total = self.points(u)[self.evaluated], self.margins
        for (functions, weights, signs), (lines, used) in zip(self.parts, self.terms, strict=True):
            values = functions.values(u, w, signs[self.evaluated])[self.copies[lines], used]
            total = total + np.bincount(lines, values * weights[lines, used], len(total))
        if not self.shared.size:
            return total
        targets, any_w = self.level.targets, self.level.region.window[0]
        switches = targets.values(u, any_w, self._only(shared))[0, targets.count + self.shared]
        return np.append(total, switches)

    def jacobian(self, u: Array, shared: Array, wanted: np.ndarray) -> Array:
        self.target_signs[:, self.shared] = shared
        w, chosen = self.points(u), np.flatnonzero(wanted[: len(self.scenarios)])
        by_u, by_w = np.zeros((len(w), len(u))), np.zeros_like(w)
        for functions, weights, signs in self.parts:
            _, more_u, more_w = functions.gradients(u, w[chosen], weights[chosen], signs[chosen])
            by_u[chosen] += more_u
            by_w[chosen] += more_w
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
        return np.asarray((abs(w - self.rules.at(u)) > CLIPPED * width) | (gaps < AT_SIDE * width))

    def _only(self, shared: Array | float) -> Array:
        signs = np.zeros(self.level.targets.kinks)
        signs[self.shared] = shared
        return signs

    def master(self, tolerances: Tolerances, box: Bounds, unit: Array) -> Master:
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
            np.append(MASTER_SHARE * allowed, switches),
            *box,
            unit,
        )
        return build_master(program, np.append(weighed, switches), tolerances)
