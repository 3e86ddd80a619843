"""The package's one sampler: spread points over a box, or over an admissible set.

Worst cases lie on hills inside a set, and in its corners. Latin hypercubes (McKay, Beckman and
Conover, 1979) find the hills. Pushing a sample outward before it is projected onto the set reaches
the corners without listing them. Every stack of points has one point on each line.
"""

import numpy as np

from ..statement.inputs import Array, Bounds
from .admissible import AdmissibleSet

GUESSES_APART = 0.1  # of a window or a scale: closer first guesses would probably end together
DECADES = 9  # that logarithmic samples cover, in a range that reaches 0
PUSH = (0.5, 4.0)  # windows by which a sample is pushed outward before it is projected
FEW_AXES = 3  # entries of w: such a set has few corners, so half of the pushes are left out
PUSHED_GROUPS = 3  # on average, in a variation on a known point
MIXTURE = {  # the kinds of sample of a set, in sixteenths
    "even": 2,  # over the window
    "in the host box": 1,  # in case the window has missed a part of the set
    "near zero": 1,  # logarithmically
    "near the ends": 2,  # likewise
    "corner": 4,  # pushed in every entry
    "edge": 2,  # pushed in some
    "varied": 2,  # a known point, pushed in a few entries
    "flipped": 2,  # a known point, pushed in a few whole groups
}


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


def sample_set(
    region: AdmissibleSet, u: Array, count: int, known: Array, rng: np.random.Generator
) -> tuple[Array, np.ndarray]:
    """Candidates for the worst case in Y(u), and which of them are admissible.

    Some are variations on the `known` points, of which there may be none. They crowd at the edges
    of the set. For even odds, draw from the box and reject the points that fall outside instead.
    """
    window, width, groups = region.window, region.width, region.conditions.groups
    host = region.conditions.lower, region.conditions.upper
    shares = np.cumsum(list(MIXTURE.values())) / sum(MIXTURE.values())
    kind = np.searchsorted(shares, rng.permutation(count) / count, side="right")
    _, in_host, near_zero, near_ends, corner, edge, varied, flipped = np.equal.outer(
        np.arange(len(MIXTURE)), kind
    )
    from_known = varied | flipped

    w = latin_hypercube(window, count, rng)
    if region.spans_decades.any():
        w[::2] = np.where(region.spans_decades, logarithmic(window, len(w[::2]), rng), w[::2])
    if (width < host[1] - host[0]).any():
        w[in_host] = latin_hypercube(host, in_host.sum(), rng)
    w[near_zero] = logarithmic(window, near_zero.sum(), rng)
    gaps = logarithmic((-width, width), near_ends.sum(), rng)
    w[near_ends] = gaps + np.where(gaps > 0, *window)
    if len(known):
        w[from_known] = known[rng.integers(len(known), size=from_known.sum())]

    few = min(PUSHED_GROUPS / (groups.max() + 1), 0.5)
    chances = np.select([corner, edge, from_known], [1, rng.random(count), few])
    is_pushed = rng.random(w.shape) < chances[:, None] * (1 if len(width) > FEW_AXES else 0.5)
    is_pushed[flipped] = is_pushed[flipped][:, groups]
    outward = rng.choice([-1.0, 1.0], w.shape) * rng.uniform(*PUSH, w.shape) * width
    return region.project(u, w, outward * is_pushed)


def kicked(
    region: AdmissibleSet, u: Array, w: Array, rng: np.random.Generator
) -> tuple[Array, np.ndarray]:
    """Each point with a few entries pushed hard either way, and projected."""
    draws = rng.random(w.shape)
    is_pushed = draws < rng.uniform(1, 2 * PUSHED_GROUPS, (len(w), 1)) / w.shape[1]
    return region.project(u, w, is_pushed * rng.choice([-1.0, 1.0], w.shape) * region.width)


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

    The highest points alone might all lie on one hill. `points` must be in comparable units,
    and in increasing order if they have one entry.
    """
    if count == 1:
        return np.array([values.argmax()])
    if points.shape[1] == 1:  # along a line, every hill can be seen
        heights = np.concatenate([[-np.inf], values, [-np.inf]])
        tops = np.flatnonzero((values >= heights[:-2]) & (values >= heights[2:]))
        return tops[np.argsort(-values[tops], kind="stable")[:count]]
    ranked = np.argsort(-values, kind="stable")
    ranked = ranked[np.append(True, values[ranked[1:]] != values[ranked[:-1]])]  # no repeats
    centres = points[rng.integers(len(points), size=count // 2)]
    cells = ((centres**2).sum(axis=1) - 2 * points[ranked] @ centres.T).argmin(axis=1)
    return np.union1d(ranked[: count - count // 2], ranked[np.unique(cells, return_index=True)[1]])
