"""Spread points over a box, and choose well-separated points among many."""

import numpy as np

from ...statement.inputs import Array, Bounds

DECADES = 9  # that logarithmic samples cover, in a range that reaches 0
MANY_DECADES = 100  # a range whose ends differ by this factor is better seen logarithmically


def spans_decades(bounds: Bounds) -> np.ndarray:
    """Which entries range over many powers of ten, and never reach 0."""
    lower, upper = bounds
    ratio = np.maximum(upper / lower, lower / upper)
    return np.asarray((lower * upper > 0) & (ratio > MANY_DECADES))


def latin_hypercube(bounds: Bounds, count: int, rng: np.random.Generator) -> Array:
    """Random points that cover the range of every entry evenly."""
    lower, upper = bounds
    strata = rng.permuted(np.tile(np.arange(count), (len(lower), 1)), axis=1).T
    return lower + (upper - lower) * (strata + rng.random(strata.shape)) / count


def logarithmic(bounds: Bounds, count: int, rng: np.random.Generator) -> Array:
    """Random points whose magnitudes cover each decade evenly, as a frequency axis needs."""
    lower, upper = bounds
    ends = np.where(rng.random((count, len(lower))) < np.where(lower < 0, 0.5, 0), lower, upper)
    ends = np.where(upper <= 0, lower, ends)
    least = np.maximum(abs(np.clip(0.0, lower, upper)), abs(ends) * 10.0**-DECADES)
    share = latin_hypercube((np.zeros(len(lower)), np.ones(len(lower))), count, rng)
    return np.asarray(np.sign(ends) * least**share * abs(ends) ** (1 - share)).clip(lower, upper)


def without_repeats(points: Array) -> Array:
    return points[list({point.tobytes(): k for k, point in enumerate(points)}.values())]


def distinct(points: Array, units: Array, distance: float, most: int) -> list[int]:
    """The first `most` points that differ from all before by `distance` units in some entry."""
    chosen: list[int] = []
    remaining, limits = np.arange(len(points)), np.broadcast_to(distance * units, points.shape)
    while remaining.size and len(chosen) < most:
        chosen.append(int(remaining[0]))
        is_apart = abs(points[remaining] - points[chosen[-1]]) > limits[chosen[-1]]
        remaining = remaining[is_apart.any(axis=1)]
    return chosen


def best_and_spread(
    points: Array, values: Array, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The indices of the highest few points, and of the highest in each of some random cells.

    The highest points alone might all lie on one hill. `points` must be in comparable units.
    """
    ranked = np.argsort(-values, kind="stable")
    if count < 2:
        return ranked[:count]
    if points.shape[1] == 1:  # along a line, every hill can be seen
        order = np.unique(points[:, 0], return_index=True)[1]
        heights = np.pad(values[order], 1, constant_values=-np.inf)
        tops = order[(heights[1:-1] >= heights[:-2]) & (heights[1:-1] >= heights[2:])]
        return tops[np.argsort(-values[tops], kind="stable")[:count]]
    ranked = ranked[np.append(True, values[ranked[1:]] != values[ranked[:-1]])]  # no repeats
    centres = points[rng.integers(len(points), size=count // 2)]
    cells = ((centres**2).sum(axis=1) - 2 * points[ranked] @ centres.T).argmin(axis=1)
    return np.union1d(ranked[: count - count // 2], ranked[np.unique(cells, return_index=True)[1]])
