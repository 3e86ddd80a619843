"""The worst-case search: find the high local maxima, or *peaks*, of every target over Y(u).

    1. Sample the set, and add the points that earlier rounds found.
    2. Climb from the best samples of each target that comes near its limit.
    3. If thorough: jump from the best peaks to other corners and hills, and climb again.
    4. Polish the peaks whose last digits could matter.

`examine` then compares each peak with its limit: 0 for an entry of g, and the master's bound for
the cost. This is a multistart local search. It can miss a peak that is narrower than the gaps
between samples, or the best of very many.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..statement.inputs import Array
from ..statement.results import Round, WorstCase
from .admissible import SLOW_SWEEPS
from .climbing import ACROSS_THE_SET, PEAKS_KEPT, Candidates, Effort, SearchTask
from .functions import CHEAP
from .jumps import jump
from .lower_level import LowerLevel
from .model import Model
from .reduction import OVERFLOW, Decision, Finding
from .sampling import FEW_AXES, best_and_spread, distinct, sample_set
from .scales import FINE_SHARE, Tolerances

# A peak that a quick search misses costs a round. One that a thorough one misses is a wrong answer.
QUICK = Effort(128, 16, 6, is_precise=False, is_thorough=False)  # in most rounds
CAREFUL = replace(QUICK, is_precise=True)  # once the master has settled
THOROUGH = Effort(2048, 192, 20, is_precise=True, is_thorough=True)  # before any success


class Peak(NamedTuple):
    """A local maximum of one target."""

    target: int
    w: Array
    value: float


class Examination(NamedTuple):
    """The outcome of one search, and the peaks that it rests on."""

    finding: Finding
    peaks: list[Peak]  # highest first
    failing: list[Peak]  # those that break a constraint or the bound on the cost, worst first


def examine(
    tolerances: Tolerances,
    decision: Decision,
    known: Array,
    thorough: bool,
    rng: np.random.Generator,
) -> Examination:
    """Search at the decision, from samples and from the `known` points."""
    model, u = tolerances.model, decision.u
    limits = np.where(model.is_cost, decision.bound, 0.0)
    allowed = tolerances.of_targets(decision.bound)
    effort = THOROUGH if thorough else CAREFUL if decision.is_final else QUICK
    task = SearchTask(tolerances.scales.level, u, limits, allowed, model.is_cost, effort, rng)
    peaks = find_peaks(task, known)

    def excess(peak: Peak) -> float:
        return float(peak.value - limits[peak.target])

    failing = sorted((p for p in peaks if excess(p) > allowed[p.target]), key=excess, reverse=True)
    record, worst_case = Round(u, decision.bound, known, None, -np.inf), _summarise(model, u, peaks)
    if peaks:
        worst = max(failing or peaks, key=excess)
        record = replace(record, worst_point=worst.w, violation=excess(worst))
    violation = max(model.upper_violations(u).max(), worst_case.row_values.max(initial=0))
    is_feasible = (
        tolerances.upper_level_holds(u)
        and worst_case.objective < OVERFLOW
        and all(model.is_cost[peak.target] for peak in failing)
    )
    is_robust, is_vacuous = is_feasible and not failing, not peaks and limits.size > 0
    finding = Finding(record, worst_case, float(violation), is_feasible, is_robust, is_vacuous)
    return Examination(finding, peaks, failing)


def _summarise(model: Model, u: Array, peaks: list[Peak]) -> WorstCase:
    """What the user is told about a search. The peaks come highest first."""
    values = np.full(len(model.is_cost), -np.inf)
    points = np.full((len(values), model.no_points.shape[1]), np.nan)
    for peak in reversed(peaks):
        values[peak.target], points[peak.target] = peak.value, peak.w
    values, points = values[~model.is_cost], points[~model.is_cost]
    cost = next((peak for peak in peaks if model.is_cost[peak.target]), None)
    worst = next((peak for peak in peaks if not model.is_cost[peak.target]), None)
    objective = -np.inf if model.is_min_max else model.objective(u)
    objective, objective_w = (cost.value, cost.w) if cost else (objective, None)
    w, row, value = objective_w, None, objective if cost else -np.inf
    if worst:
        w, row, value = worst.w, worst.target, worst.value
    return WorstCase(w, row, value, values, objective, objective_w, row_points=points)


# These are shares of a target's range, from its lowest sample to its highest.
NEAR_LIMIT = 0.3  # climbing is unlikely to gain more than this on the samples
AT_LIMIT = 0.03  # a peak this near the limit may soon bind, or hide a higher one
HIDDEN_GAIN = 0.003  # what a polish may gain on a lesser peak, although climbing has stopped


class Outlook(NamedTuple):
    """What the samples suggest about each target. It decides how much work the target gets."""

    ranges: Array
    is_near: np.ndarray  # climbing might bring it to its limit
    has_one_peak: np.ndarray  # it is linear, and the set looks convex


def find_peaks(task: SearchTask, known: Array) -> list[Peak]:
    """At least one peak of each target, highest first; none if the set seems to be empty."""
    level, u, every_target = task.level, task.u, np.arange(len(task.limits))
    if not every_target.size:
        return []
    points = admissible_points(level, u, known, task.effort, task.rng)
    if not len(points):
        return []
    values = level.values(u, points)
    found = Candidates(every_target, points[values.argmax(axis=0)], values.max(axis=0))
    if task.effort.is_thorough:  # with many entries, samples alone understate a target badly
        found = task.climb(found.points, every_target, 1.0)

    # The worst cost is wanted even if it lies below the master's bound.
    limits = np.where(task.is_cost, np.minimum(task.limits, found.values), task.limits)
    task, is_linear = replace(task, limits=limits), level.targets.are_linear
    ranges = np.nan_to_num(found.values - values.min(axis=0), nan=np.inf)
    outlook = Outlook(
        ranges,
        is_near=found.values + NEAR_LIMIT * ranges >= limits,
        has_one_peak=is_linear
        & (is_linear.any() and level.region.looks_convex(u, points, task.rng)),
    )

    if (
        not task.effort.is_thorough
    ):  # a target with one peak needs one climb, made above if thorough
        linear = np.flatnonzero(outlook.is_near & outlook.has_one_peak)
        found = found.plus(task.climb(found.points[linear], linear, ACROSS_THE_SET))
    counts = _climbs_for_each(task, outlook.is_near, outlook.has_one_peak)
    found = found.plus(_climb_from_samples(task, points, values, counts))
    if task.effort.is_thorough:
        is_at_limit = found.best() + AT_LIMIT * ranges >= limits
        targets = np.flatnonzero(is_at_limit & ~outlook.has_one_peak)
        found = jump(task, found, targets, centre=points.mean(axis=0))
    return sorted(_polished_peaks(task, outlook, found), key=lambda peak: -peak.value)


SAMPLES_PER_ENTRY = 1 / 4  # of a quick search's samples, for each entry of w; a short w needs few
MORE_IF_SMALL = 4  # times a thorough search's samples, where they can find nearly every peak
HIDDEN_PIECES, PIECES_APART = 4, 0.2  # looked for where projection failed, so many windows apart
TRIED_AGAIN = 16  # samples that did not arrive get more sweeps; if that helps, all of them do
BARELY_EMPTY = 1e-11  # a depth that only rounding tells from 0, where the set is a single point


def admissible_points(
    level: LowerLevel, u: Array, known: Array, effort: Effort, rng: np.random.Generator
) -> Array:
    """Step 1: the `known` points and new samples, as far as they can be moved into the set."""
    region = level.region
    share = min(SAMPLES_PER_ENTRY * len(region.width), 1.0)
    if effort.is_thorough:
        is_small = region.dimension <= (FEW_AXES if level.targets.operations < CHEAP else 1)
        share = MORE_IF_SMALL if is_small else 1.0
    old, was_reached = region.project(u, known)
    new, is_reached = sample_set(region, u, int(share * effort.samples), old[was_reached], rng)
    points, reached = np.vstack([old, new]), np.append(was_reached, is_reached)
    if reached.all() or (reached.any() and not effort.is_thorough):
        return points[reached]

    # Projection can miss a tiny piece of the set. Maximising the depth is slower, but surer.
    missed = points[~reached][np.argsort(-region.depth(u, points[~reached]), kind="stable")]
    late, has_arrived = region.project(u, missed[:: 1 + len(missed) // TRIED_AGAIN], 0, SLOW_SWEEPS)
    if has_arrived.mean() > 0.5:
        late, has_arrived = region.project(u, missed, 0.0, SLOW_SWEEPS)
    leads = missed[distinct(missed, region.width, PIECES_APART, HIDDEN_PIECES)]
    deep, depths = map(np.array, zip(*(level.deepest(u, w) for w in leads), strict=True))
    inside, is_inside = region.project(u, deep)
    is_point = ~is_inside & (depths > -BARELY_EMPTY) & ~region.conditions.is_equality.any()
    return np.vstack([points[reached], late[has_arrived], inside[is_inside], deep[is_point]])


def _climbs_for_each(task: SearchTask, is_near: np.ndarray, needs_none: np.ndarray) -> np.ndarray:
    """The cost gets a share of its own, and the constraints divide one among them."""
    climbs, sharing = task.effort.climbs, int((is_near & ~task.is_cost & ~needs_none).sum())
    if_cost, if_near = climbs + 2 * task.cost_peaks, max(climbs // max(sharing, 1), 1)
    if_far = task.effort.is_thorough * (climbs // len(is_near))  # a narrow peak looks far off
    return np.select([needs_none, task.is_cost, is_near], [0, if_cost, if_near], if_far)


def _climb_from_samples(
    task: SearchTask, points: Array, values: Array, counts: np.ndarray
) -> Candidates:
    """Step 2: counts[t] climbs for target t, whose first step is the spacing of the samples."""
    region = task.level.region
    scaled = np.divide(points, region.width, out=np.zeros_like(points), where=region.width > 0)
    scaled[:, region.spans_decades] = np.log10(abs(points[:, region.spans_decades]))
    targets, spacing = np.flatnonzero(counts), len(points) ** (-1 / max(region.dimension, 1))
    if points.shape[1] == 1:
        order = np.unique(scaled[:, 0], return_index=True)[1]
        points, scaled, values = points[order], scaled[order], values[order]
    chosen = [best_and_spread(scaled, values[:, t], counts[t], task.rng) for t in targets]
    starts = points[np.concatenate([targets[:0], *chosen])]
    return task.climb(starts, np.repeat(targets, [len(some) for some in chosen]), spacing)


def _polished_peaks(task: SearchTask, outlook: Outlook, found: Candidates) -> list[Peak]:
    """Step 4. A precise search polishes all that could matter; a quick one, the highest roughly."""
    far, highest, lesser = _worth_keeping(task, outlook, found)
    peaks, chosen = [_peak(found, k) for k in far], highest + lesser
    reported = np.where(task.is_cost[found.targets], -np.inf, found.values).argmax()
    all_gains = task.gains(found.points[chosen], found.targets[chosen])
    for place, (k, gains) in enumerate(zip(chosen, all_gains, strict=True)):
        peak, is_highest = _peak(found, k), place < len(highest)
        if task.effort.is_precise:
            doubt = outlook.ranges[peak.target] * (AT_LIMIT if is_highest else HIDDEN_GAIN)
            doubt = np.inf if k == reported else doubt  # the user will see that one
            peak = _precisely(
                task, peak, gains.sum(), doubt, is_highest and task.effort.is_thorough
            )
        elif is_highest:
            peak = _roughly(task, peak, gains)
        peaks.append(peak)
    return peaks


def _worth_keeping(
    task: SearchTask, outlook: Outlook, found: Candidates
) -> tuple[list[int], list[int], list[int]]:
    """Three lists of indices into `found`: the highest peak of each target that needs no polish,
    the highest of each other target, and the next few of those that are at their limits.
    """
    is_thorough, floors = task.effort.is_thorough, task.limits - AT_LIMIT * outlook.ranges
    far, highest, lesser = [], [], []
    for target, is_cost in enumerate(task.is_cost):
        most = (task.cost_peaks if is_cost else PEAKS_KEPT) * (1 + is_thorough)
        wants_several = outlook.is_near[target] and not outlook.has_one_peak[target]
        best, *others = task.leads(found, target, most if wants_several else 1)
        if (is_thorough or outlook.is_near[target]) and np.isfinite(found.values[best]):
            highest.append(best)
            lesser += [k for k in others if found.values[k] >= floors[target]]
        else:
            far.append(best)
    return far, highest, lesser


def _peak(found: Candidates, k: int) -> Peak:
    """With a copy of the point: a view would keep all the others in memory."""
    return Peak(int(found.targets[k]), found.points[k].copy(), float(found.values[k]))


def _precisely(task: SearchTask, peak: Peak, gain: float, doubt: float, is_wanted: bool) -> Peak:
    """Polish a peak that could pass its limit, or whose value `is_wanted` in any case.

    Projection is not exact. So in a set with conditions, `gain` may be too low by `doubt`.
    """
    excess = peak.value - task.limits[peak.target]
    accuracy = FINE_SHARE * task.tolerances[peak.target]
    is_doubtful = task.level.region.conditions.count and excess + doubt > 0
    if is_doubtful or ((is_wanted or excess + gain > 0) and gain > accuracy):
        return Peak(peak.target, *task.level.polish(task.u, peak.w, peak.target, accuracy))
    return peak


WELL_KNOWN = 0.3  # a violation that is known to within this share of itself makes a good scenario


def _roughly(task: SearchTask, peak: Peak, gains: Array) -> Peak:
    """Polish a peak whose violation is still vague, and only in the entries that promise a gain."""
    excess, tolerance = peak.value - task.limits[peak.target], task.tolerances[peak.target]
    if not gains.sum() > max(WELL_KNOWN * abs(excess), -excess, tolerance):
        return peak
    accuracy = FINE_SHARE * max(tolerance, abs(excess) if np.isfinite(excess) else 0)
    moves = gains > FINE_SHARE * gains.max()
    return Peak(peak.target, *task.level.polish(task.u, peak.w, peak.target, accuracy, moves))
