"""Two ways to try many corners and hills of the set at once; `jumps` chooses among them."""

import numpy as np

from ...statement.inputs import Array
from .climbing import LONGEST, SWEEPS
from .lower_level import LowerLevel

TENURE = (0.1, 0.4)  # a flipped group stays put for a random time, in this share of all groups
SCAN_POINTS = 1024  # in one scan, shared among the entries of w
SCAN_PLACES = (4, 32)  # the least and the most for one entry


def tabu_search(
    level: LowerLevel,
    u: Array,
    w: Array,
    targets: np.ndarray,
    centre: Array,
    steps: int,
    rng: np.random.Generator,
) -> Array:
    """The best point for targets[k] that a walk from w[k] meets, apart from w[k], for each k.

    A step flips one group of entries to the other side of the set's `centre`. The walk takes the
    best flip, downhill if it must, and may not undo its recent ones (Glover, 1989).
    """
    region, groups = level.region, level.region.conditions.groups
    count, walkers = groups.max() + 1, np.arange(len(w))
    members = np.equal.outer(np.arange(count), groups)
    free_from, best, best_values = np.zeros((len(w), count)), w.copy(), np.full(len(w), -np.inf)
    for step in range(steps):
        across = np.where(w > centre, -LONGEST, LONGEST) * region.width
        flips = (across[:, None, :] * members).reshape(-1, w.shape[1])
        points, reached = region.project(u, np.repeat(w, count, axis=0), flips, SWEEPS)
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


def scan(level: LowerLevel, u: Array, w: Array, target: int, rng: np.random.Generator) -> Array:
    """Try each entry of the single point w across the window, with the others held.

    Returns the best point found, and the one that makes every entry's best move together.
    """
    region, sets = level.region, level.region.conditions.independent_sets
    entries = np.flatnonzero(np.isin(sets, sets[level.targets.contain_w[target]]))
    if not (size := len(entries)):  # no other entry can change the target
        return np.empty((0, len(w)))
    count = int(np.clip(SCAN_POINTS // size, *SCAN_PLACES))
    inside = (np.arange(count - 2) + rng.random()) / (count - 2)
    places = np.append(inside, [-1, 2])  # in windows; the last two overshoot, to reach both ends
    moves = np.zeros((size, count, len(w)))
    to_lower_end = (region.window[0] - w)[entries, None]
    moves[range(size), :, entries] = to_lower_end + np.outer(region.width[entries], places)
    copies = np.tile(w, (size * count, 1))
    points, reached = region.project(u, copies, moves.reshape(-1, len(w)), SWEEPS)
    heights = np.where(reached, level.values(u, points)[:, target], -np.inf).reshape(size, count)
    winners = points[np.arange(size) * count + heights.argmax(axis=1)]
    gains = heights.max(axis=1) - level.values(u, w)[0, target]
    if not (gains > 0).any():
        return np.empty((0, len(w)))
    together, reached = region.project(u, w[None], (winners - w)[gains > 0].sum(axis=0))
    return np.vstack([winners[gains.argmax()], together[reached]])
