"""The admissible set, and the package's one way to move points into such a set.

    Y(u) = {w in the host box: h(u, w) >= 0 and h_eq(u, w) == 0}

`AdmissibleSet.project` repeats *sweeps*, each of which is a step of Newton's method for the
conditions that fail (see `conditions`).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..statement.inputs import Array, Bounds
from .conditions import LARGEST_MISS, POINT_ROUNDING, Conditions

SET_SLACK = 1e-10  # of the window: a point this near to the set counts as admissible

SWEEPS = 30  # from a few windows away, Newton's method needs fewer than half of these
SLOW_SWEEPS = 60  # at a multiple root, or far from a steep set, each sweep gains only a factor
ROUGH_SWEEPS = 8  # of them come first; see `Conditions.rough_sweep`
RELEASE_EVERY = 3  # sweeps, the entries that rest against the host box may move too
HELD = 1e-5  # in the other sweeps they move this much as readily, in case no other entry can
TINY_SWEEP = 300  # slacks; a longer move from an admissible point is not to be trusted
SAME_PART = 0.1  # of the window: a point that must move farther has jumped to another part
CARRYING_STEPS = 10  # so that a set may cross the whole window
MANY_DECADES = 100  # a range whose ends differ by this factor is better seen logarithmically


@dataclass(frozen=True)
class AdmissibleSet:
    """The set Y(u), with the yardsticks that say what is near it.

        region = AdmissibleSet.of(u, w, h, h_eq, w_bounds)
        points, reached = region.project(decision, guesses)

    In every method, w is a stack with one point on each line. u is one decision, or a stack with
    one for each point. A condition that is NaN rules nothing out.

    The host box may be far larger than the set. So lengths are measured against the *window*, a
    box that fits the set (see `scales`). It guides a search but never limits it.
    """

    conditions: "Conditions"
    window: Bounds
    sizes: Array  # the typical absolute value of each condition

    @classmethod
    def of(cls, u: Any, w: Any, h: Any, h_eq: Any, box: Bounds) -> Self:
        """From SX columns, with the box as the window and sizes of 1. Only w must have entries."""
        conditions = Conditions(u, w, h, h_eq, box)
        return cls(conditions, box, np.ones(conditions.count))

    def project(
        self, u: Array, w: Array, step: Any = 0.0, sweeps: int = SWEEPS
    ) -> tuple[Array, np.ndarray]:
        """Points of the set near w + step; and for which lines one was reached.

        The others end somewhere in the host box. The set may be empty, or just hard to reach.
        """
        conditions = self.conditions
        if not conditions.count:
            inside = np.minimum(np.maximum(w + step, conditions.lower), conditions.upper)
            return inside, np.ones(len(w), dtype=bool)
        units = self.units(w)
        slack = SET_SLACK * units + POINT_ROUNDING * abs(w)
        w, _, failures = conditions.rough_sweep(u, w, step, units, slack, self.sizes)
        reached = failures[:, 0] == 0
        pending = np.flatnonzero(~reached)
        if pending.size:
            u, units = np.broadcast_to(u, (len(w), u.shape[-1])), np.broadcast_to(units, w.shape)
        for k in range(1, sweeps):
            if not pending.size:
                break
            here, free = w[pending], units[pending]
            if k % RELEASE_EVERY:  # the host box would undo a push on the entries at its sides
                at_box = (here <= conditions.lower) | (here >= conditions.upper)
                free = np.where(at_box & ~at_box.all(axis=1, keepdims=True), HELD * free, free)
            sweep = conditions.rough_sweep if k < ROUGH_SWEEPS else conditions.full_sweep
            moved, failed, failures = sweep(u[pending], here, 0.0, free, slack[pending], self.sizes)
            was_inside = failed[:, 0] == 0
            is_inside = was_inside | (failures[:, 0] == 0)
            # A last, tiny sweep takes a point from within the slack to within rounding.
            stays = was_inside & (abs(moved - here) > TINY_SWEEP * slack[pending]).any(axis=1)
            w[pending], reached[pending] = np.where(stays[:, None], here, moved), is_inside
            pending = pending[~is_inside]
        return w, reached

    def nearby(self, u: Array, w: Array) -> tuple[Array, np.ndarray]:
        """Like `project`, but a point counts only if it is close to the one that it came from."""
        points, reached = self.project(u, w)
        return points, reached & (abs(points - w) <= SAME_PART * self.units(w)).all(axis=1)

    def carry(self, w: Array, start: Array, end: Array) -> tuple[Array, np.ndarray]:
        """Keep each point in the set while u moves from `start` to `end`; and say which stayed."""
        points, has_stayed = self.nearby(end, w)
        pending = np.flatnonzero(~has_stayed)
        points[pending] = w[pending]
        for u in np.linspace(start, end, CARRYING_STEPS + 1)[1:]:
            if pending.size:
                points[pending], is_near = self.nearby(u, points[pending])
                pending = pending[is_near]
        has_stayed[pending] = True
        return points, has_stayed

    def depth(self, u: Array, w: Array) -> Array:
        """How far inside each point is, in sizes of the conditions; negative outside."""
        values = self.conditions.values(u, w) / self.sizes
        values = np.where(self.conditions.is_equality, -abs(values), values)
        return np.asarray(np.fmin.reduce(values, axis=1, initial=np.inf))

    def looks_convex(self, u: Array, points: Array, rng: np.random.Generator) -> bool:
        """Whether random chords between these admissible points all stay in the set."""
        if not self.conditions.count:
            return True
        between = points + rng.random((len(points), 1)) * (rng.permutation(points) - points)
        return bool((self.depth(u, between) >= -LARGEST_MISS).all())

    def units(self, w: Array) -> Array:
        """The length that counts as a long way, for each entry, near w."""
        if not self.spans_decades.any():
            return self.width
        return np.where(self.spans_decades, np.minimum(self.width, 2 * abs(w)), self.width)

    @cached_property
    def width(self) -> Array:
        return np.asarray(self.window[1] - self.window[0])

    @property
    def dimension(self) -> int:
        """How many entries of w can vary."""
        return int(np.count_nonzero(self.width))

    @cached_property
    def spans_decades(self) -> np.ndarray:
        return spans_decades(self.window)


@np.errstate(all="ignore")  # an end may be 0
def spans_decades(bounds: Bounds) -> np.ndarray:
    """Which entries range over many powers of ten, and never reach 0."""
    lower, upper = bounds
    ratio = np.maximum(upper / lower, lower / upper)
    return np.asarray((lower * upper > 0) & (ratio > MANY_DECADES))
