"""Projected gradient ascent from many points at once, and the records of a search that uses it.

    w_new = projection of  w + length * gradient / |gradient|

Each group of entries (see `Conditions.groups`) has its own length and its own normalisation. So an
entry with a faint effect reaches its bound as fast as any other, and a target that is linear in w
reaches the best corner of a box exactly. A length grows while the ascent goes on, and is cut back
by the secant rule when a step passes the top. A local maximum of a target is called a *peak*.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..statement.inputs import Array
from .lower_level import NUMBERS_AT_ONCE, LowerLevel
from .sampling import distinct

LENGTH_GROWTH, LENGTH_SHRINKAGE = 3.0, 0.25  # after a step that succeeds, and one that fails
SECANT = (0.05, 0.7)  # the least and the most of a length that the secant rule keeps
ACROSS_THE_SET = 4.0  # windows: a step this long crosses the set in any entry that matters
STEP_SWEEPS = 10  # a step that takes longer to project is better shortened
SPENT = 1e-6  # of the rise across the window: once so small a step fails, leave the rest to SQP
AT_REST = 1e-9  # of the window: a shorter move is no move


def climb(
    level: LowerLevel, u: Array, w: Array, targets: np.ndarray, steps: int, first_length: float
) -> tuple[Array, Array]:
    """Raise targets[k] from the admissible w[k], for each k. Returns the points and values."""
    region, groups = level.region, _Groups(level.region.conditions.groups)
    w, lengths = w.copy(), np.full(w.shape, first_length)
    values, slopes = level.slopes(u, w, targets)
    moving = np.flatnonzero(np.isfinite(values))
    for _ in range(steps):
        here, units = w[moving], region.units(w[moving])
        direction = _direction(level, groups, here, slopes[moving])
        trial, reached = region.project(u, here, lengths[moving] * direction, STEP_SWEEPS)
        move = trial - here
        promised, in_reach = (abs(slopes[moving] * way).sum(axis=1) for way in (move, direction))
        goes_on = ~reached | (abs(move) > AT_REST * units).any(axis=1)
        is_small = (reached & (promised < SPENT * in_reach))[goes_on]
        moving, trial, move, reached = (a[goes_on] for a in (moving, trial, move, reached))
        if not moving.size:
            break
        trial_values, trial_slopes = level.slopes(u, trial, targets[moving])
        is_better = reached & (trial_values > values[moving])

        # The slope along each group's move, at its start and at its end, locates the top.
        before, after = (groups.total(np.add, s * move) for s in (slopes[moving], trial_slopes))
        has_passed = (after < 0) & (before > 0) & reached[:, None]
        top = before / (before - after)
        secant = np.where(is_better[:, None], 1 - top, top).clip(*SECANT)
        is_explained = has_passed.any(axis=1, keepdims=True)
        otherwise = np.where(
            is_better[:, None], LENGTH_GROWTH, np.where(is_explained, 0.5, LENGTH_SHRINKAGE)
        )
        moved_by = abs(move) / region.units(trial)  # projection may have shortened the step
        taken = np.where(groups.is_single & has_passed, moved_by, lengths[moving])
        lengths[moving] = np.minimum(
            taken * np.where(has_passed, secant, otherwise), ACROSS_THE_SET
        )

        improved = moving[is_better]
        w[improved], values[improved] = trial[is_better], trial_values[is_better]
        slopes[improved] = trial_slopes[is_better]
        moving = moving[np.isfinite(values[moving]) & (is_better | ~is_small)]
    return w, values


def possible_gains(level: LowerLevel, u: Array, w: Array, slopes: Array) -> Array:
    """What one long step promises to first order, for the group of each entry; 0 at a maximum.

    Summed over the groups, it is an estimate of the Frank-Wolfe gap, which bounds what a concave
    target can still gain.
    """
    groups = _Groups(level.region.conditions.groups)
    far, reached = level.region.project(u, w, _direction(level, groups, w, slopes), STEP_SWEEPS)
    gains = abs(groups.total(np.add, slopes * (far - w))) / groups.sizes
    return np.where(reached[:, None], gains, abs(slopes) * level.region.units(w))


def _direction(level: LowerLevel, groups: "_Groups", w: Array, slopes: Array) -> Array:
    """Uphill, one window long in each group's steepest entry that the host box leaves free."""
    conditions, units = level.region.conditions, level.region.units(w)
    is_blocked = np.where(slopes > 0, w >= conditions.upper, w <= conditions.lower)
    scaled = np.where(is_blocked, 0.0, slopes * units)
    steepest = groups.total(np.maximum, abs(scaled))
    return np.asarray(units * scaled / np.where(steepest > 0, steepest, 1.0))


class _Groups:
    """The entries of w, sorted so that one NumPy call can sum over every group."""

    def __init__(self, labels: np.ndarray) -> None:
        counts = np.bincount(labels)
        self.labels, self.sizes = labels, counts[labels]
        self.is_single = self.sizes == 1
        self.order, self.firsts = np.argsort(labels, kind="stable"), np.cumsum(counts) - counts

    def total(self, operation: Any, array: Array) -> Array:
        """Combine the columns of each group, and give the result to each of its columns."""
        if len(self.firsts) == len(self.labels):
            return array
        totals = operation.reduceat(array[:, self.order], self.firsts, axis=1)
        return np.asarray(totals[:, self.labels])


SAME_PEAK = 0.02  # of the window: climbs that end closer together have found the same peak
PEAKS_KEPT = 3  # for each constraint; more would seldom bind before u has moved on
DECISIONS_PER_PEAK = 4  # the cost gets one more for every so many decisions


@dataclass(frozen=True)
class Effort:
    """How hard a search tries."""

    samples: int
    climbs: int  # for the cost; all the constraints that are near their limits share as many again
    steps: int  # of each climb
    is_precise: bool  # polish every peak that could matter, even by its last digits
    is_thorough: bool


class Candidates(NamedTuple):
    """Points, each with the target that it is good for and that target's value."""

    targets: np.ndarray
    points: Array
    values: Array

    def plus(self, *others: "Candidates") -> "Candidates":
        return Candidates(*(np.concatenate(parts) for parts in zip(self, *others, strict=True)))

    def best(self) -> Array:
        """The highest value of each target."""
        best = np.full(self.targets.max() + 1, -np.inf)
        np.maximum.at(best, self.targets, self.values)
        return best


@dataclass(frozen=True)
class SearchTask:
    """The search at one decision. A target is violated if it passes its limit by its tolerance."""

    level: LowerLevel
    u: Array
    limits: Array
    tolerances: Array
    is_cost: np.ndarray
    effort: Effort
    rng: np.random.Generator

    @property
    def cost_peaks(self) -> int:
        """At a min-max optimum, the cost can have one equally high peak for each decision."""
        return PEAKS_KEPT + len(self.u) // DECISIONS_PER_PEAK

    def climb(self, points: Array, targets: np.ndarray, first_length: float) -> Candidates:
        """Raise targets[k] from points[k], with a first step of so many windows."""
        parts, steps = [Candidates(targets[:0], points[:0], np.empty(0))], self.effort.steps
        for some in _batches(points):
            tops, values = climb(
                self.level, self.u, points[some], targets[some], steps, first_length
            )
            parts.append(Candidates(targets[some], tops, values))
        return parts[0].plus(*parts[1:])

    def gains(self, points: Array, targets: np.ndarray) -> Iterator[Array]:
        """The `possible_gains` of each point in turn."""
        for some in _batches(points):
            slopes = self.level.slopes(self.u, points[some], targets[some])[1]
            yield from possible_gains(self.level, self.u, points[some], slopes)

    def leads(self, found: Candidates, target: int, most: int) -> np.ndarray:
        """The indices of the highest different peaks of one target."""
        own = np.flatnonzero(found.targets == target)
        if most == 1 or len(own) == 1:
            return own[[found.values[own].argmax()]]
        ranked = own[np.argsort(-found.values[own], kind="stable")]
        points = found.points[ranked]
        return ranked[distinct(points, self.level.region.units(points), SAME_PEAK, most)]


def _batches(points: Array) -> list[slice]:
    size = NUMBERS_AT_ONCE // points.shape[1] + 1
    return [slice(first, first + size) for first in range(0, len(points), size)]
