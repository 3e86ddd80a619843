"""Step 3 of the search: from one local maximum to a higher one, which no gradient shows.

A convex target has a local maximum at many corners of its set, and at a min-max optimum many of
them are nearly equal. Finding the highest is NP-hard, so the set's structure picks the method:

    a box with few corners           list them all, which is exact for a convex target
    a product of small sets          tabu search
    a set that links many entries    iterated local search: kick a peak, and climb again

A coordinate scan then does the same job for maxima inside the set.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from ..statement.inputs import Array
from .climbing import ACROSS_THE_SET, PEAKS_KEPT, SAME_PEAK, STEP_SWEEPS, Candidates, SearchTask
from .lower_level import LowerLevel
from .sampling import kicked

AGREEING_CLIMBS = 4  # fewer could all end at one peak of several by chance
SHARE_IF_SMOOTH = 0.1  # of the usual work on corners, if there is no sign of several peaks
LARGEST_FLIP = 3  # entries; a larger group has too many corners for flipping it to mean much
JUMP_REPEATS = 4  # of the kicks, and of the scan; each needs the one before to have gained
KICKS_OF_COST = 4  # times those of a constraint, since the cost has the most near-equal peaks


def jump(task: SearchTask, found: Candidates, targets: np.ndarray, centre: Array) -> Candidates:
    """Add to the peaks of the `targets`. `centre` is a point in the middle of the set."""
    region, is_box = task.level.region, not task.level.region.conditions.count
    if not targets.size or region.dimension < 2:
        return found
    if (is_rugged := _may_have_several_peaks(task, found)[targets]).any():
        targets = targets[is_rugged]
    elif not is_box or region.dimension > _affordable_entries(task.level, SHARE_IF_SMOOTH):
        return found

    group_sizes = np.bincount(region.conditions.groups)
    if is_box and region.dimension <= _affordable_entries(task.level):
        found = found.plus(_from_corners(task, targets))
    elif group_sizes.max() > LARGEST_FLIP:
        found = _while_gaining(_from_kicks, task, found, targets)
    elif len(group_sizes) > 2:
        found = found.plus(_from_tabu_walks(task, found, targets, centre))
    return _while_gaining(_from_scans, task, found, targets)


def _may_have_several_peaks(task: SearchTask, found: Candidates) -> np.ndarray:
    """If many climbs of a target all ended at the same height, nothing suggests another peak."""
    lowest = np.full(len(task.limits), np.inf)
    np.minimum.at(lowest, found.targets, found.values)
    is_uneven = found.best() - lowest > task.tolerances
    return np.asarray(is_uneven | (np.bincount(found.targets) < AGREEING_CLIMBS))


def _while_gaining(
    move: Callable[[SearchTask, Candidates, np.ndarray], Candidates],
    task: SearchTask,
    found: Candidates,
    targets: np.ndarray,
) -> Candidates:
    """Repeat the `move` for each target, until it finds no higher peak."""
    for _ in range(JUMP_REPEATS):
        if targets.size:
            before, found = found.best(), found.plus(move(task, found, targets))
            targets = targets[(found.best() > before + task.tolerances)[targets]]
    return found


def _from_kicks(task: SearchTask, found: Candidates, targets: np.ndarray) -> Candidates:
    """Push a few entries of the best peaks hard, and climb again."""
    each = max(task.effort.climbs // (2 * len(targets)), PEAKS_KEPT)
    counts = each * np.where(task.is_cost, KICKS_OF_COST, 1)
    leads = [np.resize(task.leads(found, t, task.cost_peaks), counts[t]) for t in targets]
    chosen = np.concatenate(leads)
    points, reached = kicked(task.level.region, task.u, found.points[chosen], task.rng)
    return task.climb(points[reached], found.targets[chosen][reached], 1.0)


TABU_POINTS = 16_000  # evaluated in one tabu search; about what the climbs of step 2 cost
TABU_STEPS = 24  # enough to cross valleys that are a dozen flips wide
TENURE = (0.1, 0.4)  # a flipped group stays put for a random time, in this share of all groups


def _from_tabu_walks(
    task: SearchTask, found: Candidates, targets: np.ndarray, centre: Array
) -> Candidates:
    """Half of the walkers go to the cost, and the constraints share the others."""
    groups = task.level.region.conditions.groups.max() + 1
    walkers = max(TABU_POINTS // (TABU_STEPS * groups), PEAKS_KEPT)
    each = max(walkers // (2 * len(targets)), 1)
    leads = [task.leads(found, t, walkers // 2 if task.is_cost[t] else each) for t in targets]
    chosen = np.concatenate(leads)[-2 * walkers :]
    starts, of = found.points[chosen], found.targets[chosen]
    ends = _tabu_search(task, starts, of, centre)
    return task.climb(ends, of, 1.0)


def _tabu_search(task: SearchTask, w: Array, targets: np.ndarray, centre: Array) -> Array:
    """The best point for targets[k] that a walk from w[k] meets, apart from w[k], for each k.

    A step flips one group of entries to the other side of the set's `centre`. The walk takes the
    best flip, downhill if it must, and may not undo its recent ones (Glover, 1989).
    """
    level, u, rng = task.level, task.u, task.rng
    region, groups = level.region, level.region.conditions.groups
    count, walkers = groups.max() + 1, np.arange(len(w))
    members = np.equal.outer(np.arange(count), groups)
    free_from, best, best_values = np.zeros((len(w), count)), w.copy(), np.full(len(w), -np.inf)
    for step in range(TABU_STEPS):
        across = np.where(w > centre, -ACROSS_THE_SET, ACROSS_THE_SET) * region.width
        flips = (across[:, None, :] * members).reshape(-1, w.shape[1])
        points, reached = region.project(u, np.repeat(w, count, axis=0), flips, STEP_SWEEPS)
        values = level.values(u, points)[np.arange(len(points)), np.repeat(targets, count)]
        values = np.where(reached, values, -np.inf).reshape(len(w), count)
        is_allowed = (free_from <= step) | (values > best_values[:, None])
        chosen = np.where(is_allowed, values, -np.inf).argmax(axis=1)
        heights = values[walkers, chosen]
        w = np.where(heights[:, None] > -np.inf, points[walkers * count + chosen], w)
        free_from[walkers, chosen] = step + 2 + count * rng.uniform(*TENURE, len(w))
        is_best = heights > best_values
        best[is_best], best_values[is_best] = w[is_best], heights[is_best]
    return best


SCAN_POINTS = 1024  # in one scan, shared among the entries of w
SCAN_PLACES = (4, 32)  # the least and the most for one entry
HALVINGS = 15  # of the spacing, to a millionth of the window: tops can be nearly equal


def _from_scans(task: SearchTask, found: Candidates, targets: np.ndarray) -> Candidates:
    """Scan from the best peak of each target, and climb from what that finds."""
    bests = [found.points[task.leads(found, target, 1)[0]] for target in targets]
    moved = [_scan(task.level, task.u, w, t, task.rng) for w, t in zip(bests, targets, strict=True)]
    return task.climb(
        np.vstack(moved), np.repeat(targets, [len(some) for some in moved]), SAME_PEAK
    )


def _scan(level: LowerLevel, u: Array, w: Array, target: int, rng: np.random.Generator) -> Array:
    """Try each entry of the single point w across the window, with the others held.

    Returns the best point found, and the one that makes every entry's best move together.
    """
    region, sets = level.region, level.region.conditions.independent_sets
    entries = np.flatnonzero(np.isin(sets, sets[level.targets.contain_w[target]]))
    if not (size := len(entries)):  # no other entry can change the target
        return np.empty((0, len(w)))
    count = int(np.clip(SCAN_POINTS // size, *SCAN_PLACES))
    inside = (np.arange(count - 2) + rng.random()) / (count - 2)
    places = np.r_[-1, inside, 2]  # in windows; the first and last overshoot, to reach both ends
    moves = np.zeros((size, count, len(w)))
    to_lower_end = (region.window[0] - w)[entries, None]
    moves[range(size), :, entries] = to_lower_end + np.outer(region.width[entries], places)

    def moved(origins: Array, steps: Array) -> tuple[Array, Array]:
        ends, reached = region.project(u, origins, steps, STEP_SWEEPS)
        return ends, np.where(reached, level.values(u, ends)[:, target], -np.inf)

    points, values = moved(np.tile(w, (size * count, 1)), moves.reshape(-1, len(w)))
    heights = values.reshape(size, count)  # a view, with a line for each entry

    # The top of a sharp hill, as in a table of data, lies between two places. Close in on it.
    is_hill = (heights[:, 1:-1] > heights[:, :-2]) & (heights[:, 1:-1] > heights[:, 2:])
    hills = np.flatnonzero(np.pad(is_hill, [(0, 0), (1, 1)]))
    spacing = np.eye(len(w))[entries[hills // count]] * region.width / (count - 2)
    for halving, side in product(range(1, HALVINGS + 1), (1, -1)) if hills.size else ():
        trials, new = moved(points[hills], side * spacing / 2**halving)
        is_higher = new > values[hills]
        points[hills[is_higher]], values[hills[is_higher]] = trials[is_higher], new[is_higher]

    winners = points[np.arange(size) * count + heights.argmax(axis=1)]
    gains = heights.max(axis=1) - level.values(u, w)[0, target]
    if not (gains > 0).any():
        return np.empty((0, len(w)))
    together, reached = region.project(u, w[None], (winners - w)[gains > 0].sum(axis=0))
    return np.vstack([winners[gains.argmax()], together[reached]])


LISTING_OPERATIONS = 5e7  # list all corners if that takes no more: about what a tabu search costs
MOST_LISTED = 20  # entries, however cheap the targets are, since storing a corner takes time too
CORNERS_AT_ONCE = 2**12  # enough for NumPy to run at full speed


def _affordable_entries(level: LowerLevel, share: float = 1.0) -> float:
    """For how many entries of w the corners can be listed, with this `share` of the usual work."""
    return float(
        min(np.log2(LISTING_OPERATIONS / level.targets.operations), MOST_LISTED) + np.log2(share)
    )


def _from_corners(task: SearchTask, targets: np.ndarray) -> Candidates:
    """Climb from the highest corners of the host box."""
    level, count = task.level, 2 * task.cost_peaks
    lower, upper = level.region.conditions.lower, level.region.conditions.upper

    def best_of(corners: Array) -> np.ndarray:
        """Shape (count, targets): the lines of the highest corners."""
        values, first = level.values(task.u, corners)[:, targets], max(len(corners) - count, 0)
        return np.argpartition(values, first, axis=0)[first:]

    # Each binary digit of a corner's number says whether one free entry is at its upper bound.
    digits = np.maximum(np.cumsum(lower < upper) - 1, 0)
    numbers, leaders = np.arange(2 ** (digits[-1] + 1)), []
    for some in np.array_split(numbers, len(numbers) // CORNERS_AT_ONCE + 1):
        corners = np.where((some[:, None] >> digits) & 1, upper, lower)
        leaders.append(corners[np.unique(best_of(corners))])
    corners = np.vstack(leaders)
    best = best_of(corners)
    return task.climb(corners[best.T.ravel()], np.repeat(targets, len(best)), SAME_PEAK)
