"""The lower-level problem at a fixed decision: maximise one row over the admissible set."""

from functools import cached_property

import numpy as np

from ..statement.inputs import Array
from .admissible import AdmissibleSet
from .faces import Face, Linearisation, Part, find_face, independent_parts
from .nlp import EQUALITY, IGNORED, INEQUALITY, OBJECTIVE, SWITCH, Program, minimise
from .rows import Rows
from .stopping import checkpoint

_DEGENERATE = 1e-5  # an equality row's normal is shorter than this, as a fraction of the row's size


class LowerLevel:
    """The rows `targets` over the set `region`."""

    def __init__(self, targets: Rows, region: AdmissibleSet) -> None:
        self.targets, self.region = targets, region
        self.split = targets.count + targets.kinks  # where the region's rows start in a stack

    def values(self, u: Array, w: Array) -> Array:
        """Each row at each point. A row that is NaN cannot be said to hold, so it is +inf."""
        values = self.targets.values(u, w)[:, : self.targets.count]
        return np.where(np.isnan(values), np.inf, values)

    def climb(self, u: Array, w: Array, rows: np.ndarray, steps: int) -> tuple[Array, Array]:
        """Projected gradient ascent of rows[k] from the admissible w[k], for all k at once."""
        w, weights = w.copy(), np.eye(self.split)[rows]
        values = self.values(u, w)[np.arange(len(w)), rows]
        span, directions = self.region.span, np.zeros_like(w)
        lengths = np.full(len(w), 0.25)
        moving = improved = np.flatnonzero(np.isfinite(values))
        for _ in range(steps):
            checkpoint()
            slopes = self.targets.weighted(u, w[improved], 0.0, weights[improved])[1] * span
            directions[improved] = slopes / (abs(slopes).max(axis=1, keepdims=True) + 1e-300) * span
            step = lengths[moving, None] * directions[moving]
            trial, reached = self.region.project(u, w[moving], step, sweeps=10)
            trial_values = self.values(u, trial)[np.arange(len(trial)), rows[moving]]
            better = reached & (trial_values > values[moving])
            blocked = (abs(trial - w[moving]) <= 1e-12 * span).all(axis=1)
            improved = moving[better]
            w[improved], values[improved] = trial[better], trial_values[better]
            lengths[moving] *= np.where(better, 4.0, 0.2)
            moving = moving[~blocked & (lengths[moving] > 1e-7)]
            if not moving.size:
                break
        return w, values

    def scan(self, u: Array, w: Array, row: int, rng: np.random.Generator) -> Array:
        """Try each coordinate of w across the whole box, to cross valleys that stop a gradient."""
        region, size = self.region, len(w)
        count = int(np.clip(1000 // size, 2, 32))
        places = np.append((np.arange(count) + rng.random()) / count, [-2, 0, 1, 3])
        best = self.values(u, w)[0, row]
        for _ in range(8):
            lines = np.zeros((size, len(places), size))
            lines[range(size), :, range(size)] = (region.lower - w)[:, None] + np.outer(
                region.span, places
            )
            steps = lines.reshape(-1, size)
            points, reached = region.project(u, np.tile(w, (len(steps), 1)), steps, sweeps=10)
            heights = np.where(reached, self.values(u, points)[:, row], -np.inf).reshape(size, -1)
            winners = points[np.arange(size) * len(places) + heights.argmax(axis=1)]
            gains = heights.max(axis=1) - best
            if not (gains > 1e-9 * abs(best)).any():
                break
            together, reached = region.project(u, w[None], (winners - w)[gains > 0].sum(axis=0))
            starts = np.vstack([winners[gains.argmax()], together[reached]])
            tops, values = self.climb(u, starts, np.full(len(starts), row), 15)
            w, best = tops[values.argmax()], values.max()
        return w

    def polish(
        self, u: Array, w: Array, row: int, moves: np.ndarray | None = None
    ) -> tuple[Array, float]:
        """The local maximum near w, to full precision; -inf if no admissible point is reached.

        If `moves` is given, the other entries of w stay where they are.
        """
        kinds, region = self._kinds(row), self.region
        box = region.lower, region.upper
        if moves is not None:
            box = np.where(moves, region.lower, w), np.where(moves, region.upper, w)
            kinds[(kinds != OBJECTIVE) & ~self._contains[:, moves].any(axis=1)] = IGNORED
        is_switch = self._is_switch
        flip = np.where(is_switch, 1.0, -1.0)  # maximise the row, and h >= 0 is -h <= 0
        chosen, signs = kinds[is_switch] == SWITCH, np.zeros(is_switch.sum())

        def values(x: Array, frozen: Array) -> Array:
            signs[chosen] = frozen
            ours, theirs = signs[: self.targets.kinks], signs[self.targets.kinks :]
            stack = self.targets.values(u, x, ours)[0], self.region.rows.values(u, x, theirs)[0]
            return flip * np.concatenate(stack)

        def jacobian(x: Array, frozen: Array) -> Array:
            signs[chosen] = frozen
            return flip[:, None] * self._jacobians(u, x, signs, kinds)[1]

        program = Program(values, jacobian, kinds, *box, 0.1 * region.span)
        found = minimise(program, w, 1e-10, iterations=60 + 2 * len(w)).x
        points, reached = region.project(u, np.array([w, found]))
        heights = np.where(reached, self.values(u, points)[:, row], -np.inf)
        return points[heights.argmax()], float(heights.max())

    def signs(self, u: Array, w: Array) -> Array:
        """The side of each kink, the targets' first."""
        return np.append(self.targets.signs(u, w), self.region.rows.signs(u, w))

    def face(self, u: Array, w: Array, row: int) -> Face:
        """Find the active rows and their multipliers from the optimality conditions at w."""
        kinds, region, span = self._kinds(row), self.region, self.region.span
        by_u, by_w = self._jacobians(u, w, self.signs(u, w), kinds)
        least_norms = np.zeros(len(kinds))
        least_norms[kinds == EQUALITY] = _DEGENERATE * region.sizes[region.is_equality]
        local = Linearisation(
            gradient=by_w[row] * span,
            values=np.append(self.targets.values(u, w), region.rows.values(u, w)),
            kinds=kinds,
            by_u=by_u,
            by_w=by_w * span,
            least_norms=least_norms,
            at_lower=w - region.lower <= 1e-9 * span,
            at_upper=region.upper - w <= 1e-9 * span,
        )
        return find_face(local, self._parts, row)

    def way_out(self, u: Array, w: Array, u_span: Array, rng: np.random.Generator) -> Array:
        """A direction in u, in fractions of its box, that lengthens each degenerate row's normal.

        A random one would also turn the normals, and so lead to the peak of another face.
        """
        region, conditions, span = self.region, self.region.rows, self.region.span
        signs = conditions.signs(u, w)
        (by_u,), (by_w,) = conditions.jacobians(u, w, signs)
        normals = by_w[: conditions.count] * span / region.sizes[:, None]
        rows = np.flatnonzero(region.is_equality & (np.linalg.norm(normals, axis=1) < _DEGENERATE))
        # A normal that has vanished altogether may grow in any direction.
        noise = 1e-12 * rng.standard_normal((len(rows), len(w))) * conditions.contains_w[rows]
        probes = w + 1e-3 * span * _unit(normals[rows] + noise)
        turned = conditions.weighted(u, probes, signs, np.eye(len(by_u))[rows])[0] - by_u[rows]
        ways = _unit(np.nan_to_num(turned, posinf=0, neginf=0) * u_span)
        return np.asarray(ways.sum(axis=0) if ways.any(axis=1).all() else rng.normal(size=len(u)))

    @cached_property
    def _contains(self) -> np.ndarray:
        """Which entries of w each row of a stack constrains. The targets constrain none."""
        contains = np.vstack([self.targets.contains_w, self.region.rows.contains_w])
        contains[: self.targets.count] = False
        return contains

    @cached_property
    def _parts(self) -> list[Part]:
        return independent_parts(self._contains)

    @cached_property
    def _is_switch(self) -> np.ndarray:
        blocks = self.targets, self.region.rows
        return np.concatenate([np.arange(b.count + b.kinks) >= b.count for b in blocks])

    def _kinds(self, row: int) -> np.ndarray:
        """The part that each entry of a stack plays when `row` is maximised."""
        targets, conditions = self.targets, self.region.rows
        return np.concatenate(
            [
                np.where(np.arange(targets.count) == row, OBJECTIVE, IGNORED),
                np.where(targets.kinks_of_row[row] & targets.kink_moves_with_w, SWITCH, IGNORED),
                np.where(self.region.is_equality, EQUALITY, INEQUALITY),
                np.where(conditions.kink_moves_with_w, SWITCH, IGNORED),
            ]
        )

    def _jacobians(
        self, u: Array, w: Array, signs: Array, kinds: np.ndarray
    ) -> tuple[Array, Array]:
        """Of a stack, in u and in w. Ignored targets are left at 0: they are costly."""
        by_u, by_w = np.zeros((len(kinds), len(u))), np.zeros((len(kinds), len(w)))
        needed = np.flatnonzero(kinds[: self.split] != IGNORED)
        weights = np.equal.outer(needed, np.arange(self.split)).astype(float)
        ours, theirs = signs[: self.targets.kinks], signs[self.targets.kinks :]
        by_u[needed], by_w[needed] = self.targets.weighted(u, w, ours, weights)
        if self.region.rows.count:
            by_u[self.split :], by_w[self.split :] = self.region.rows.jacobians(u, w, theirs)
        return by_u, by_w


def _unit(lines: Array) -> Array:
    return np.asarray(lines / (np.linalg.norm(lines, axis=1, keepdims=True) + 1e-300))
