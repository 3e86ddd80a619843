"""The lower-level problem at a fixed decision u, as a nonlinear program.

    maximise over w    target(u, w)
    subject to         h(u, w) >= 0,  h_eq(u, w) == 0,  w in the host box

Its functions are stacked in one vector, *the stack*: the targets, their switching functions, the
conditions, and theirs. Weights and multipliers follow the same order. SQP solves it from one point
to the last digits (`polish`); `climbing` solves it roughly, from many points at once.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..statement.inputs import Array
from .admissible import SET_SLACK, AdmissibleSet
from .functions import Functions, Stack
from .programs import (
    COLD_ITERATIONS,
    EQUALITY,
    IGNORED,
    INEQUALITY,
    OBJECTIVE,
    SWITCH,
    Program,
    least_violation,
    minimise,
)
from .sqp import QP_PRECISION

WINDOW_STEP = 0.5  # of the window: the modest step for which a program in w, or in z, is scaled
COARSE, FINER = 100, 1e-4  # a polish that misses its accuracy 100-fold is repeated, this much finer
ACTIVE_GAP = 1e-7  # of the window; SQP stops nearer than this to whatever holds it back
DEPTH_ACCURACY = 1e-12  # in sizes of the conditions; far below the margin that keeps a set empty
NUMBERS_AT_ONCE = 2**19  # in an array with a line for each point: 4 MB, and there may be a dozen


@dataclass(frozen=True)
class LowerLevel:
    """The `targets` over the set `region`."""

    targets: Functions
    region: AdmissibleSet
    functions: Stack  # the whole stack

    def values(self, u: Array, w: Array) -> Array:
        """Each target at each point. One that is NaN cannot be said to hold, so it is +inf."""
        values = self.targets.values(u, w)[:, : self.targets.count]
        values[np.isnan(values)] = np.inf
        return values

    def slopes(self, u: Array, w: Array, targets: np.ndarray) -> tuple[Array, Array]:
        """The value of targets[k] at w[k], and its gradient in w, for each k."""
        if len(w) > 1 and len(w) * self.targets.width > NUMBERS_AT_ONCE:
            halves = zip(np.array_split(w, 2), np.array_split(targets, 2), strict=True)
            heights, slopes = zip(*(self.slopes(u, *half) for half in halves), strict=True)
            return np.concatenate(heights), np.vstack(slopes)
        weights = np.equal.outer(targets, np.arange(self.targets.width))
        values, _, by_w = self.targets.gradients(u, w, weights)
        return np.fmin(values[np.arange(len(w)), targets], np.inf), by_w

    def polish(
        self, u: Array, w: Array, target: int, accuracy: float, moves: np.ndarray | None = None
    ) -> tuple[Array, float]:
        """The local maximum near the admissible w. Only the entries `moves` change, if given."""
        program = self.program(u, w, target, moves)
        found = minimise(program, w, accuracy, COLD_ITERATIONS).x
        # In a huge set, the rounding of so long a step hides the last digits. So take short ones.
        slope = self.slopes(u, found[None], np.array([target]))[1]
        if QP_PRECISION * abs(slope * program.unit).max() > COARSE * accuracy:
            finer = replace(
                program, unit=FINER * program.unit, tolerances=FINER * program.tolerances
            )
            found = minimise(finer, found, accuracy, COLD_ITERATIONS).x
        kink = self.kink_at(u, found, target)  # at a cusp, as of |w|^(1/3), the last digit matters
        points, reached = self.region.project(u, np.array([found, kink[0]] if kink else [found]))
        points = np.vstack([w, points[reached]])
        values = self.values(u, points)[:, target]
        return points[values.argmax()], float(values.max())

    def kink_at(self, u: Array, w: Array, target: int) -> tuple[Array, bool] | None:
        """If w is at a kink of the `target`: the point exactly on it, and whether u moves it."""
        switches = np.flatnonzero(self.kinds(target)[: self.targets.width] == SWITCH)
        if not switches.size:
            return None
        unsigned = np.zeros_like(self.signs(u, w))
        values = self.stack(u, w, unsigned, switches)
        by_u, by_w = self.jacobians(u, w, unsigned, switches)
        is_at = abs(values) < ACTIVE_GAP * abs(by_w) @ self.region.units(w)
        if not is_at.any():
            return None
        k = is_at.argmax()  # the innermost: one that contains a cusp only seems near, being steep
        return w - values[k] * by_w[k] / (by_w[k] @ by_w[k]), bool(by_u[k].any())

    def deepest(self, u: Array, w: Array) -> tuple[Array, float]:
        """The point near w that lies deepest in the set, or least far outside it; and its depth."""
        region, inner = self.region, self.program(u, w, None)
        program = least_violation(inner, self.sizes(len(inner.kinds)))
        point = minimise(program, w, DEPTH_ACCURACY, COLD_ITERATIONS).x
        depth = float(region.depth(u, point[None])[0])
        (inside,), (is_near,) = region.nearby(u, point[None])  # a thin set has no depth to find
        return (inside, 0.0) if depth < 0 and is_near else (point, depth)

    def sizes(self, count: int) -> Array:
        """Those of the conditions, and 1 for each switching function, up to this `count`."""
        return np.append(self.region.sizes, np.ones(count - len(self.region.sizes)))

    def program(
        self, u: Array, w: Array, target: int | None, moves: np.ndarray | None = None
    ) -> Program:
        """The lower-level problem near w, as a minimisation. With no target, its constraints."""
        conditions, first, kinds = self.region.conditions, self.targets.width, self.kinds(target)
        lower, upper = conditions.lower, conditions.upper
        if moves is not None:
            lower, upper = np.where(moves, lower, w), np.where(moves, upper, w)
            kinds[first:][~conditions.contain[:, moves].any(axis=1)] = IGNORED
        used = np.flatnonzero(kinds != IGNORED)
        flips = np.where(kinds[used] == SWITCH, 1.0, -1.0)  # maximise, and h >= 0 is -h <= 0
        is_kink = np.ones(len(kinds), dtype=bool)
        is_kink[: self.targets.count] = is_kink[first : first + conditions.count] = False
        tolerances = np.zeros(len(kinds))
        tolerances[first : first + conditions.count] = SET_SLACK * self.region.sizes
        is_selected = kinds[is_kink] == SWITCH

        def all_signs(selected: Array) -> Array:
            signs = np.zeros(len(is_selected))
            signs[is_selected] = selected
            return signs

        return Program(
            lambda w, signs: flips * self.stack(u, w, all_signs(signs), used),
            lambda w, signs, _: flips[:, None] * self.jacobians(u, w, all_signs(signs), used)[1],
            kinds[used],
            tolerances[used],
            lower,
            upper,
            WINDOW_STEP * self.region.units(w),
        )

    def kinds(self, target: int | None) -> np.ndarray:
        """The part that each function of the stack plays when `target` is maximised."""
        targets, conditions = self.targets, self.region.conditions
        of_targets = np.full(targets.width, IGNORED)
        if target is not None:
            of_targets[target] = OBJECTIVE
            of_targets[targets.count :][targets.kinks_of[target] & targets.kink_has_w] = SWITCH
        of_conditions = np.where(conditions.is_equality, EQUALITY, INEQUALITY)
        of_their_kinks = np.where(conditions.functions.kink_has_w, SWITCH, IGNORED)
        return np.concatenate([of_targets, of_conditions, of_their_kinks])

    def signs(self, u: Array, w: Array) -> Array:
        """The side of each kink on which (u, w) lies, the targets' kinks first."""
        return np.append(self.targets.signs(u, w), self.region.conditions.functions.signs(u, w))

    def stack(self, u: Array, w: Array, signs: Array, used: np.ndarray) -> Array:
        """The functions of the stack with the indices `used`, at a single point."""
        targets, conditions = self.targets, self.region.conditions.functions
        if (used >= targets.width).all():  # the targets may be far dearer
            return conditions.values(u, w, signs[targets.kinks :])[0, used - targets.width]
        return self.functions.values(u, w, signs)[0, used]

    def jacobians(self, u: Array, w: Array, signs: Array, used: np.ndarray) -> tuple[Array, Array]:
        """The Jacobians of those functions in u and in w. `used` must be in increasing order."""
        conditions, targets = self.region.conditions.functions, self.targets
        ours, theirs = used[used < targets.width], used[used >= targets.width] - targets.width
        by_u, by_w = np.empty((0, len(u))), np.empty((0, len(w)))
        if ours.size:
            weights = np.equal.outer(ours, np.arange(targets.width))
            _, by_u, by_w = targets.gradients(u, w, weights, signs[: targets.kinks])
        if theirs.size:
            (more_u,), (more_w,) = conditions.jacobians(u, w, signs[targets.kinks :])
            by_u, by_w = np.vstack([by_u, more_u[theirs]]), np.vstack([by_w, more_w[theirs]])
        return by_u, by_w
