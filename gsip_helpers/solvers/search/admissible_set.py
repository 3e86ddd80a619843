"""The admissible set Y(u): test points, move points into it, and sample it.

The host box may be far larger than the set. So lengths in w are measured against a *window*, a
box that fits the set at decisions near the present one (see `scaling`). The window guides the
search but never limits it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...statement.inputs import Array, Bounds
from ..evaluation.conditions import Conditions
from .sampling import latin_hypercube, logarithmic, spans_decades

# A point counts as admissible if it lies within this distance of the set, up to rounding.
SLACK = 1e-10  # as a fraction of the window
ROUNDING = 1e-15  # as a fraction of the point itself
LARGEST_MISS = 1e-8  # of a condition's size: where its slope is infinite, distance says nothing

SWEEPS = 30  # from a few windows away, Newton's method needs fewer than half of these
ROUGH_SWEEPS = 8  # come first; see `Conditions.sweep`
RELEASE_EVERY = 3  # sweeps, the entries that rest against the host box may move too
HELD = 1e-5  # in the other sweeps they move this much as readily, in case no other entry can
TINY_SWEEP = 300  # slacks; a longer move from an admissible point is not to be trusted
OVERSHOOT, OVERSHOOT_EVERY = 1.5, 9  # now and then, to end a slow zigzag into a sharp corner
NEARBY = 0.1  # of the window: a point that must move farther has jumped to another part of the set
CARRYING_STEPS = 10  # so that a set may cross the whole window
PUSH = (0.5, 4.0)  # windows by which a sample is pushed outward before it is projected

# The kinds of sample, and their shares: even over the window, and over the host box; logarithmic
# towards 0, and towards the ends; pushed in every entry, and in some; and a known point, pushed
# in a few entries, or in a few whole groups.
EVEN, IN_HOST, NEAR_ZERO, NEAR_ENDS, CORNER, EDGE, VARIED, FLIPPED = range(8)
SHARES = np.array([2, 1, 1, 2, 4, 2, 2, 2]) / 16
ON_A_LINE = 0.5  # of the pushes are made if w has one entry, since there are only two corners
FLIPPED_GROUPS = 3  # on average, in a variation on a known point


@dataclass(frozen=True)
class AdmissibleSet:
    """The `conditions`, with the yardsticks that make sense of them."""

    conditions: Conditions
    window: Bounds
    sizes: Array  # the typical absolute value of each condition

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

    def units(self, w: Array) -> Array:
        """The length that counts as a long way, for each entry, near w."""
        if not self.spans_decades.any():
            return self.width
        return np.where(self.spans_decades, np.minimum(self.width, 2 * abs(w)), self.width)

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

    def project(
        self, u: Array, w: Array, step: Any = 0.0, sweeps: int = SWEEPS
    ) -> tuple[Array, np.ndarray]:
        """Points of the set near w + step, one a line; and for which lines one was reached."""
        conditions, most = self.conditions, LARGEST_MISS * self.sizes
        reached = np.full(len(w), not conditions.count)
        if not conditions.count:
            return np.minimum(np.maximum(w + step, conditions.lower), conditions.upper), reached
        u = np.broadcast_to(u, (len(w), u.shape[-1]))
        units = np.broadcast_to(self.units(w), w.shape)
        slack = SLACK * units + ROUNDING * abs(w)
        w = conditions.sweep(u, w, step, units, slack, most, 1.0, True)[0]
        if conditions.is_chained or conditions.functions.are_linear.all():  # one sweep often does
            reached = self._holds_exactly(u, w)
        pending = np.flatnonzero(~reached)
        for sweep in range(1, sweeps):
            if not pending.size:
                break
            here, free = w[pending], units[pending]
            if sweep % RELEASE_EVERY:  # the host box would undo a push on the entries at its sides
                at_box = (here <= conditions.lower) | (here >= conditions.upper)
                free = np.where(at_box & ~at_box.all(axis=1, keepdims=True), HELD * free, free)
            reach = OVERSHOOT if sweep % OVERSHOOT_EVERY == 0 else 1.0
            moved, is_inside = conditions.sweep(
                u[pending], here, 0.0, free, slack[pending], most, reach, sweep < ROUGH_SWEEPS
            )
            # A last, tiny sweep takes a point from within the slack to within rounding.
            stays = is_inside & (abs(moved - here) > TINY_SWEEP * slack[pending]).any(axis=1)
            w[pending], reached[pending] = np.where(stays[:, None], here, moved), is_inside
            pending = pending[~is_inside]
        return w, reached

    def _holds_exactly(self, u: Array, w: Array) -> np.ndarray:
        """A test that needs no slack, and so costs much less than a sweep."""
        values, is_equality = self.conditions.values(u, w), self.conditions.is_equality
        holds = np.where(is_equality, abs(values) <= ROUNDING * self.sizes, values >= 0)
        return np.asarray(holds.all(axis=1))

    def nearby(self, u: Array, w: Array) -> tuple[Array, np.ndarray]:
        """Like `project`, but a point counts only if it is close to the one that it came from."""
        points, reached = self.project(u, w)
        return points, reached & (abs(points - w) <= NEARBY * self.units(w)).all(axis=1)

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

    def kicked(self, u: Array, w: Array, rng: np.random.Generator) -> tuple[Array, np.ndarray]:
        """Each point with a few entries pushed hard either way, and projected."""
        draws = rng.random(w.shape)
        is_pushed = draws < rng.uniform(1, 2 * FLIPPED_GROUPS, (len(w), 1)) / w.shape[1]
        return self.project(u, w, is_pushed * rng.choice([-1.0, 1.0], w.shape) * self.width)

    def sample(
        self, u: Array, count: int, known: Array, rng: np.random.Generator, sweeps: int = SWEEPS
    ) -> tuple[Array, np.ndarray]:
        """Candidates for the worst case, projected; and which of them are admissible.

        Spread-out samples find hills inside the set. Pushing them outward before they are
        projected reaches corners without listing them. See `SHARES` for the mixture.
        """
        host, groups = (self.conditions.lower, self.conditions.upper), self.conditions.groups
        lower, upper = self.window
        kind = np.searchsorted(np.cumsum(SHARES), rng.permutation(count) / count, side="right")
        w = latin_hypercube(self.window, count, rng)
        if self.spans_decades.any():
            w[::2] = np.where(
                self.spans_decades, logarithmic(self.window, len(w[::2]), rng), w[::2]
            )

        def many(chosen: int) -> int:
            return int(np.count_nonzero(kind == chosen))

        if (self.width < host[1] - host[0]).any():
            w[kind == IN_HOST] = latin_hypercube(host, many(IN_HOST), rng)
        w[kind == NEAR_ZERO] = logarithmic(self.window, many(NEAR_ZERO), rng)
        gaps = logarithmic((-self.width, self.width), many(NEAR_ENDS), rng)
        w[kind == NEAR_ENDS] = gaps + np.where(gaps > 0, lower, upper)
        if len(known):
            w[kind >= VARIED] = known[rng.integers(len(known), size=many(VARIED) + many(FLIPPED))]
        few = min(FLIPPED_GROUPS / (groups.max() + 1), 0.5)
        pushed_kinds = [kind == CORNER, kind == EDGE, kind >= VARIED]
        chances = np.select(pushed_kinds, [1, rng.random(count), few])
        is_pushed = rng.random(w.shape) < chances[:, None] * (1 if len(lower) > 1 else ON_A_LINE)
        is_pushed[kind == FLIPPED] = is_pushed[kind == FLIPPED][:, groups]
        outward = rng.choice([-1.0, 1.0], w.shape) * rng.uniform(*PUSH, w.shape) * self.width
        return self.project(u, w, outward * is_pushed, sweeps)
