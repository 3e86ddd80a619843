"""Find how far a variable must move before the problem's functions change.

    scale_j = the width of the box, unless a thousandth of it already changes most functions;
              then, 30 times the shortest step in x_j that changes most of them by a tenth

Steps are tried rather than derivatives read, because a derivative can vanish at one point.
"""

from collections.abc import Callable

import numpy as np

from ...statement.inputs import Array, Bounds

# Evaluates the functions at a stack of points, with the other variables in one of the CONTEXTS.
Probe = Callable[[Array, int], Array]

CONTEXTS = 4  # values of w at which each variable is probed; at one alone, a term may vanish
NOTICEABLE = 0.1  # a function has changed once it has moved by this share of its magnitude
MOST = 0.75  # of the functions. Not fewer, since one that happens to be 0 changes at any step
TOO_WIDE = 1000  # a box is too wide if this fraction of it changes most functions noticeably
LONG_WAY = 30  # noticeable changes; so over one scale, functions change by a few times their size
OUTLANDISH = 1e4  # a function that grows this much on the way to the centre of a box
FAR = 1e20  # stands in for an infinite bound, when probing
FINEST = (1e-14, 1e-30)  # the shortest probes, as fractions of the variable, and of its box or of 1
NUDGE, CANCELLED = 1e-4, 100  # a function that so small a nudge of x multiplies by 100 was 0
BISECTIONS = 7  # of the logarithm of a length, which is then known to a factor of about 2
SHORTER = (1.0, 0.7, 0.4)  # of a step, all tried: an angle can come full circle in any one
PROBED_AT_ONCE = 32  # variables; this limits the memory
QUARTILE = 0.25  # lower than the median, since too large a size would loosen a tolerance


def natural_scale(probe: Probe, x: Array, bounds: Bounds) -> Array:
    """A long step in each entry of x."""
    lower, upper = bounds
    at_x = np.array([probe(x[None], k)[0] for k in range(CONTEXTS)])
    magnitudes = np.nan_to_num(abs(at_x), posinf=0).max(axis=0)
    magnitudes[_have_cancelled(probe, x, bounds, magnitudes)] = 0.0

    def changed(entries: np.ndarray, lengths: Array) -> np.ndarray:
        """Which functions (columns) change noticeably when each entry (line) moves either way."""
        is_changed = np.zeros((len(entries), len(magnitudes)), dtype=bool)
        steps = np.equal.outer(entries, np.arange(len(x))) * lengths[:, None]
        points = np.vstack([x + steps, x - steps]).clip(lower, upper)
        for k in range(CONTEXTS if entries.size else 0):
            is_still = abs(probe(points, k) - at_x[k]) <= NOTICEABLE * magnitudes
            forwards, backwards = np.split(is_still, 2)
            is_changed |= ~(forwards & backwards) & np.isfinite(at_x[k])
        return np.asarray(is_changed & (magnitudes > 0))

    scale, free = np.minimum(upper - lower, FAR), np.flatnonzero(lower < upper)
    for entries in np.array_split(free, len(free) // PROBED_AT_ONCE + 1):
        early = changed(entries, scale[entries] / TOO_WIDE)
        entries, early = entries[early.any(axis=1)], early[early.any(axis=1)]
        ever = np.count_nonzero(changed(entries, scale[entries]) | early, axis=1)
        is_too_wide = early.sum(axis=1) > MOST * ever
        entries, ever = entries[is_too_wide], ever[is_too_wide]

        long = scale[entries] / TOO_WIDE
        finest = np.maximum(FINEST[0] * abs(x[entries]), FINEST[1] * scale[entries].clip(max=1))
        short = finest = np.minimum(finest, long)
        for _ in range(BISECTIONS if entries.size else 0):
            middle = np.sqrt(long * short)
            by_any = np.any([changed(entries, share * middle) for share in SHORTER], axis=0)
            is_long = by_any.sum(axis=1) > MOST * ever
            long, short = np.where(is_long, middle, long), np.where(is_long, short, middle)
        # If even the shortest probes change them, the functions are 0 here, and say nothing.
        scale[entries] = np.where(long > LONG_WAY * finest, LONG_WAY * long, scale[entries])
        for entry, length in zip(entries, long, strict=True):
            if _only_overflows(probe, x, bounds, entry, length):
                scale[entry] = FAR
    return np.where(scale < FAR, scale, np.maximum(abs(x), 1.0))  # nothing depends on these


def _only_overflows(probe: Probe, x: Array, bounds: Bounds, entry: int, length: float) -> bool:
    """Whether a step changes nothing but by NaN, as b does in a exp(b) while a is 0."""
    points = np.clip(x + np.outer([0, length, -length], np.arange(len(x)) == entry), *bounds)
    values = np.array([probe(points, k) for k in range(CONTEXTS)])
    return bool(((values == values[:, :1]) | np.isnan(values)).all())


def _have_cancelled(probe: Probe, x: Array, bounds: Bounds, magnitudes: Array) -> np.ndarray:
    """Which functions are 0 at x but for a remainder, as an active constraint is.

    The least step would change them noticeably, so they say nothing about scale.
    """
    nudge = NUDGE * x * np.random.default_rng(0).uniform(-1, 1, len(x))
    nearby = probe(np.clip([x + nudge, x - nudge], *bounds), 0)
    return np.asarray(abs(nearby).max(axis=0) > CANCELLED * magnitudes)


def centre_of(bounds: Bounds) -> Array:
    """The middle of a box; in an entry that is unbounded, the value nearest to 0."""
    lower, upper = bounds
    is_bounded = np.isfinite(upper - lower)
    return np.where(is_bounded, lower / 2 + upper / 2, np.clip(0.0, lower, upper))


def modest_centre(probe: Probe, bounds: Bounds) -> Array:
    """The centre of a box, except in entries where that lies far out, as it does in [0, 1e9].

    There the point nearest to 0 is taken. One sign of a far centre is a function that is vastly
    larger at it. Another, as for an angle, is that it lies very many scales from 0.
    """
    centre, nearest = centre_of(bounds), np.clip(0.0, *bounds)
    x = _modest_moves(probe, nearest, centre)
    is_far = abs(x - nearest) > OUTLANDISH * natural_scale(probe, x, bounds)
    return _modest_moves(probe, x, np.where(is_far, nearest, x))


def _modest_moves(probe: Probe, x: Array, goal: Array) -> Array:
    """Move x to `goal` in those entries where no function becomes outlandish."""
    usual = np.array([abs(probe(x[None], k)[0]) for k in range(CONTEXTS)]).max(axis=0)
    is_telling = (usual > 0) & (usual < np.inf)

    def is_modest(point: Array) -> bool:
        values = (abs(probe(point[None], k)[0]) for k in range(CONTEXTS))
        return all((each < OUTLANDISH * usual)[is_telling].all() for each in values)

    if is_modest(goal):
        return goal
    for entry in np.flatnonzero(goal != x):
        trial = np.where(np.arange(len(x)) == entry, goal, x)
        x = trial if is_modest(trial) else x
    return x


def typical_sizes(samples: Array) -> Array:
    """The lower quartile of each column's absolute values, which a few huge ones cannot inflate."""
    usable = np.sort(np.where(np.isfinite(samples) & (samples != 0), abs(samples), np.inf), axis=0)
    ranks = (QUARTILE * np.isfinite(usable).sum(axis=0)).astype(int)
    quartiles = usable[ranks, np.arange(samples.shape[1])]
    return np.where(np.isfinite(quartiles), quartiles, 1.0)
