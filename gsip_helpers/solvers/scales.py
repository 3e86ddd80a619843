"""What counts as long, large and close enough, near one decision.

A user's boxes say where the variables may go, not how sensitive the problem is to them: a bound of
1e9 often means "no bound". So every step, margin and tolerance of the solvers is a fraction of
something that is measured here, by evaluating the problem's own functions:

    the *scale* of an entry of u or z    a long step in it                  `natural_scale`
    the *window*                         a box that fits the set of w       `find_window`
    the *size* of a function             its typical absolute value         `typical_sizes`

They are measured again when the decision has moved far, and before any answer is accepted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..statement.inputs import Array, Bounds
from .admissible import SLOW_SWEEPS, AdmissibleSet
from .conditions import Conditions
from .lower_level import LowerLevel
from .model import NO_W, Block, Model
from .sampling import latin_hypercube, logarithmic

VERY_DIFFERENT = 1000  # a scale that was this far off has spoilt whatever was built on it
MOVED_FAR = 0.3  # of a scale; over a shorter way, sizes keep their order of magnitude


@dataclass(frozen=True)
class Scales:
    """The yardsticks at the decision `centre`."""

    centre: Array
    u: Array  # a long step in each decision
    level: LowerLevel  # its region has the window, and the sizes of the conditions
    upper_sizes: Array  # of the upper-level functions; for the objective, of its changes
    target_sizes: Array  # likewise for the targets
    z_windows: list[Bounds]  # for each block of an ESIP, where z is sampled
    block_sizes: list[Array]
    first: "Scales | None"  # those that were measured first

    def box(self, model: Model, u: Array, radius: float) -> Bounds:
        """The decisions within `radius` scales of u."""
        reach = radius * self.u
        return np.maximum(model.lower, u - reach), np.minimum(model.upper, u + reach)

    def distance(self, a: Array, b: Array) -> float:
        """Between two decisions, in scales."""
        return float((abs(a - b) / np.where(self.u > 0, self.u, 1.0)).max())

    def has_other_set(self, other: "Scales") -> bool:
        """Whether the two see the admissible set on very different scales."""
        ours, theirs = (
            np.append(s.level.region.width, s.level.region.sizes) for s in (self, other)
        )
        return bool((np.maximum(ours, theirs) > VERY_DIFFERENT * np.minimum(ours, theirs)).any())

    def are_stale_at(self, u: Array) -> bool:
        return self.distance(u, self.centre) > MOVED_FAR


ROUNDING_SHARE = 1e-13  # of a number: a few hundred units in its last place, and so no real change
SMALL_SHARE = 0.1  # of a tolerance: a master may use this up, and a bound that moves less is still
THREE_DIGITS, TIGHTEST = 1e-3, 0.01  # see `of_small_objective`
FINE_SHARE = 1e-3  # of a tolerance: the accuracy of a subproblem whose value is compared with it


@dataclass(frozen=True)
class Tolerances:
    """By how much each function may miss, given the user's `tol` and the scales.

        a constraint       tol * min(size, 1)
        the objective      tol * min(size, max(|objective|, 1))

    So `tol` is never exceeded in a constraint's own units, and tiny units hide nothing.
    """

    model: Model
    scales: Scales
    tol: float

    def of_constraints(self, sizes: Array) -> Array:
        return self.tol * np.minimum(sizes, 1)

    @property
    def objective_size(self) -> float:
        scales = self.scales
        return float(scales.target_sizes[-1] if self.model.is_min_max else scales.upper_sizes[0])

    def of_objective(self, value: float) -> float:
        magnitude = abs(value) if np.isfinite(value) else 0.0
        return self.tol * min(self.objective_size, max(magnitude, 1)) + ROUNDING_SHARE * magnitude

    def of_small_objective(self, value: float) -> float:
        """The same, but up to 100 times finer, so that a tiny objective still has three digits."""
        usual = self.of_objective(value)
        return float(np.clip(THREE_DIGITS * abs(value), TIGHTEST * usual, usual))

    def of_targets(self, bound: float) -> Array:
        """For each g, and for the cost's excess over the master's `bound`."""
        constraints = self.of_constraints(self.scales.target_sizes)
        return np.where(self.model.is_cost, self.of_small_objective(bound), constraints)

    def upper_level_holds(self, u: Array) -> bool:
        """Whether u_ineq and u_eq are met."""
        allowed = self.of_constraints(self.scales.upper_sizes)
        return bool((self.model.upper_violations(u) <= allowed).all())


SIZE_SAMPLES = 32  # enough for an order of magnitude
CONTEXTS = 4  # values of w at which each variable is probed; at one alone, a term may vanish
SMALLEST_SIZE = 1e-6  # of the first size, or of 1: a function that vanishes keeps a tolerance


def measure(model: Model, u: Array, previous: Scales | None = None) -> Scales:
    """The scales at u. They belong to the problem, so they use a seed of their own."""
    rng, conditions = np.random.default_rng(0), model.conditions
    window = find_window(conditions, u[None], rng)
    w = latin_hypercube(window, CONTEXTS, rng)
    z_windows = (
        previous.z_windows if previous else [_z_window(b, model, u, w) for b in model.blocks]
    )
    z = [latin_hypercube(each, SIZE_SAMPLES, rng) for each in z_windows]

    scale = natural_scale(partial(_all_functions, model, w, z), u, model.bounds)
    if (wider := _not_too_narrow(model, u, window)) is not window:
        probe = partial(_all_functions, model, latin_hypercube(wider, CONTEXTS, rng), z)
        scale = np.maximum(scale, natural_scale(probe, u, model.bounds))

    # The window and the sizes must serve all decisions within half a scale.
    around = np.maximum(model.lower, u - scale / 2), np.minimum(model.upper, u + scale / 2)
    decisions = latin_hypercube(around, SIZE_SAMPLES, rng)
    if conditions.depend_on_u:
        window = find_window(conditions, np.vstack([u, decisions]), rng)
    points = latin_hypercube(window, SIZE_SAMPLES, rng)
    region = AdmissibleSet(conditions, window, typical_sizes(conditions.values(decisions, points)))
    points = region.project(decisions, points)[0]

    upper = model.upper_level.values(decisions, NO_W)
    targets = model.targets.values(decisions, points)[:, : model.targets.count]
    # A constant term says nothing about a cost, so its size is that of its changes.
    upper[:, 0] -= np.median(upper[:, 0])
    targets[:, model.is_cost] -= np.median(targets[:, model.is_cost], axis=0)
    upper_sizes, target_sizes = typical_sizes(upper), typical_sizes(targets)
    first = previous and (previous.first or previous)
    if first:
        upper_sizes = np.maximum(upper_sizes, SMALLEST_SIZE * np.minimum(first.upper_sizes, 1))
        target_sizes = np.maximum(target_sizes, SMALLEST_SIZE * np.minimum(first.target_sizes, 1))
    block_sizes = [
        typical_sizes(b.evaluate(decisions, points, its))
        for b, its in zip(model.blocks, z, strict=True)
    ]
    level = LowerLevel(model.targets, region, model.stack)
    return Scales(u, scale, level, upper_sizes, target_sizes, z_windows, block_sizes, first)


def home_of(model: Model) -> Array:
    """The first guess, if the user gives none."""
    rng, bounds = np.random.default_rng(0), (model.lower, model.upper)
    u = np.clip(0.0, *bounds)
    window = _not_too_narrow(model, u, find_window(model.conditions, u[None], rng))
    w = latin_hypercube(window, CONTEXTS, rng)
    z = [np.tile(np.clip(1.0, *block.z_bounds), (CONTEXTS, 1)) for block in model.blocks]
    return _modest_centre(partial(_all_functions, model, w, z), bounds)


def _all_functions(model: Model, w: Array, z: list[Array], u: Array, k: int) -> Array:
    """At each decision of the stack u, with the k-th w and z."""
    parts = [model.upper_level.values(u, NO_W)[:, : model.upper_level.count]]
    parts += [model.targets.values(u, w[k])[:, : model.targets.count]]
    parts += [model.conditions.values(u, w[k])]
    parts += [block.evaluate(u, w[k], its[k]) for block, its in zip(model.blocks, z, strict=True)]
    return np.hstack(parts)


BESIDE_GUESS = 0.01  # of an entry of u, or of 1, or of its box if that is less


def _z_window(block: Block, model: Model, u: Array, w: Array) -> Bounds:
    """The z within one scale of a modest centre.

    It is probed beside u, since a constraint that is 0 at u would seem to notice any change of z.
    """
    (lower, upper), reach = (
        block.z_bounds,
        np.minimum(np.maximum(abs(u), 1), model.upper - model.lower),
    )
    nudges = BESIDE_GUESS * reach * np.random.default_rng(0).uniform(-1, 1, (CONTEXTS, len(u)))
    beside = (u + nudges).clip(*model.bounds)

    def probe(zs: Array, k: int) -> Array:
        return block.evaluate(beside[k], w[k], zs)

    z = _modest_centre(probe, block.z_bounds)
    scale = natural_scale(probe, z, block.z_bounds)

    # An angle comes full circle many times in a wide box: its slopes then far exceed its range.
    window = np.maximum(lower, z - scale), np.minimum(upper, z + scale)
    samples = latin_hypercube(window, SIZE_SAMPLES, np.random.default_rng(0))
    both = np.hstack([np.tile(w[0], (SIZE_SAMPLES, 1)), samples])
    slopes = block.functions.jacobians(beside[0], both)[1][:, : block.functions.count, len(w[0]) :]
    rates = np.median(abs(slopes), axis=0) / np.ptp(probe(samples, 0), axis=0)[:, None]
    turn = 1 / np.fmax.reduce(rates, axis=0)
    is_periodic = (turn > 0) & (TOO_WIDE * turn < scale)
    z = np.where(is_periodic, np.clip(0.0, lower, upper), z)
    scale = np.where(is_periodic, LONG_WAY * turn, scale)
    return np.maximum(lower, z - scale), np.minimum(upper, z + scale)


def typical_sizes(samples: Array) -> Array:
    """The lower quartile of each column's absolute values: a size too large loosens a tolerance."""
    usable = np.sort(np.where(np.isfinite(samples) & (samples != 0), abs(samples), np.inf), axis=0)
    ranks = np.isfinite(usable).sum(axis=0) // 4
    quartiles = usable[ranks, np.arange(samples.shape[1])]
    return np.where(np.isfinite(quartiles), quartiles, 1.0)


WINDOW_GAIN = 10  # the window stays the host box unless it can be this much narrower
NARROWEST = (1e-6, 1e-9)  # a window, as fractions of its distance from 0 and of the host box
VAST = 1e9  # times the set's distance from 0, or 1: a wider host box says nothing of the set
ZOOMS = 5  # each can narrow the window by many powers of ten


def find_window(conditions: Conditions, decisions: Array, rng: np.random.Generator) -> Bounds:
    """A box around the admissible sets of all the `decisions`, if the host box is far wider.

    Samples of the window, projected onto the set, land on its edge and show its extent. The window
    shrinks to that extent, with as much again on each side, and then this is repeated.
    """
    window = host = conditions.lower, conditions.upper
    u, groups = np.resize(decisions, (2 * SIZE_SAMPLES, decisions.shape[1])), conditions.groups
    for _ in range(ZOOMS if conditions.count else 0):
        points = _points_at_the_set(conditions, window, u, rng)
        low, high = points.min(axis=0), points.max(axis=0)
        host_width = np.minimum(host[1] - host[0], VAST * np.maximum(abs(low), 1))
        least = np.maximum(NARROWEST[0] * abs(low), NARROWEST[1] * host_width)
        padding = np.maximum(high - low, least)
        lower, upper = np.maximum(low - padding, host[0]), np.minimum(high + padding, host[1])
        is_far_narrower = WINDOW_GAIN * (upper - lower) < window[1] - window[0]
        has_extent = high - low > ROUNDING_SHARE * host_width
        # A group shrinks as a whole. Otherwise a ball could look like a thin ellipse.
        shrinks = has_extent & np.isin(groups, groups[is_far_narrower & has_extent])
        if not shrinks.any():
            break
        window = np.where(shrinks, lower, window[0]), np.where(shrinks, upper, window[1])
    return window


def _points_at_the_set(
    conditions: Conditions, window: Bounds, u: Array, rng: np.random.Generator
) -> Array:
    """Project one sample for each line of u. A tiny set is likely to lie near 0, or the centre."""
    centre, width = centre_of(window), window[1] - window[0]
    about_centre = centre + logarithmic((-width / 2, width / 2), SIZE_SAMPLES // 2, rng)
    even, about_zero = (
        latin_hypercube(window, SIZE_SAMPLES, rng),
        logarithmic(window, SIZE_SAMPLES // 2, rng),
    )
    w = np.vstack([even, about_zero, about_centre])
    region = AdmissibleSet(conditions, window, typical_sizes(conditions.values(u, w)))
    points, reached = region.project(u, w, sweeps=SLOW_SWEEPS)
    # If few arrive, the nearest of the others still show where the set is, or would appear.
    depths = np.where(reached, np.inf, np.nan_to_num(region.depth(u, points), neginf=-ENDLESS))
    return np.asarray(points[depths >= np.sort(depths)[-SIZE_SAMPLES // 2]])


def _not_too_narrow(model: Model, u: Array, window: Bounds) -> Bounds:
    """A set that moves with u may have shrunk to a point, which says nothing about scale.

    So widen its window to a length that the targets notice.
    """
    host, centre = (model.conditions.lower, model.conditions.upper), centre_of(window)
    if not model.conditions.depend_on_u or np.array_equal(window, host):
        return window
    scale = natural_scale(lambda w, _: model.targets.values(u, w), centre, host)
    reach = scale / LONG_WAY * model.targets.contain_w.any(axis=0)
    lower, upper = np.minimum(window[0], centre - reach), np.maximum(window[1], centre + reach)
    return lower.clip(*host), upper.clip(*host)


# Evaluates the functions at a stack of points, with the other variables in one of the CONTEXTS.
Probe = Callable[[Array, int], Array]

NOTICEABLE = 0.1  # a function has changed once it has moved by this share of its magnitude
MOST_FUNCTIONS = 0.75  # of them. Not fewer, since one that happens to be 0 changes at any step
TOO_WIDE = 1000  # a box is too wide if this fraction of it changes most functions noticeably
LONG_WAY = 30  # noticeable changes; so over one scale, functions change by a few times their size
ENDLESS = 1e20  # stands in for an infinite bound, when probing
FINEST_PROBE = (1e-14, 1e-30)  # as fractions of the variable, and of its box or of 1
PROBE_BISECTIONS = 7  # of the logarithm of a length, which is then known to a factor of about 2
SHORTER = (1.0, 0.7, 0.4)  # of a step, all tried: an angle can come full circle in any one
PROBED_AT_ONCE = 32  # variables; this limits the memory
WIGGLE, CANCELLED = 1e-4, 100  # a function that so small a change of x multiplies by 100 was 0


def natural_scale(probe: Probe, x: Array, bounds: Bounds) -> Array:
    """A long step in each entry of x.

    That is the width of the box, unless a thousandth of it already changes most functions. Then it
    is 30 times the shortest step that changes most of them by a tenth. Steps are tried rather than
    derivatives read, because a derivative can vanish at one point.
    """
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

    scale, free = np.minimum(upper - lower, ENDLESS), np.flatnonzero(lower < upper)
    for entries in np.array_split(free, len(free) // PROBED_AT_ONCE + 1):
        early = changed(entries, scale[entries] / TOO_WIDE)
        entries, early = entries[early.any(axis=1)], early[early.any(axis=1)]
        ever = np.count_nonzero(changed(entries, scale[entries]) | early, axis=1)
        is_too_wide = early.sum(axis=1) > MOST_FUNCTIONS * ever
        entries, ever = entries[is_too_wide], ever[is_too_wide]

        # In those entries, bisect for the shortest step that still changes most functions.
        long = scale[entries] / TOO_WIDE
        finest = np.maximum(
            FINEST_PROBE[0] * abs(x[entries]), FINEST_PROBE[1] * scale[entries].clip(max=1)
        )
        short = finest = np.minimum(finest, long)
        for _ in range(PROBE_BISECTIONS if entries.size else 0):
            middle = np.sqrt(long * short)
            by_any = np.any([changed(entries, share * middle) for share in SHORTER], axis=0)
            is_long = by_any.sum(axis=1) > MOST_FUNCTIONS * ever
            long, short = np.where(is_long, middle, long), np.where(is_long, short, middle)
        # If even the shortest probes change them, the functions are 0 here, and say nothing.
        scale[entries] = np.where(long > LONG_WAY * finest, LONG_WAY * long, scale[entries])
        for entry, length in zip(entries, long, strict=True):
            if _only_overflows(probe, x, bounds, entry, length):
                scale[entry] = ENDLESS
    return np.where(scale < ENDLESS, scale, np.maximum(abs(x), 1.0))  # nothing depends on these


def _only_overflows(probe: Probe, x: Array, bounds: Bounds, entry: int, length: float) -> bool:
    """Whether a step changes nothing but by NaN, as b does in a exp(b) while a is 0."""
    points = np.clip(x + np.outer([0, length, -length], np.arange(len(x)) == entry), *bounds)
    values = np.array([probe(points, k) for k in range(CONTEXTS)])
    return bool(((values == values[:, :1]) | np.isnan(values)).all())


def _have_cancelled(probe: Probe, x: Array, bounds: Bounds, magnitudes: Array) -> np.ndarray:
    """Which functions are 0 at x but for a remainder, as an active constraint is.

    The least step would change them noticeably, so they say nothing about scale.
    """
    nudge = WIGGLE * x * np.random.default_rng(0).uniform(-1, 1, len(x))
    nearby = probe(np.clip([x + nudge, x - nudge], *bounds), 0)
    return np.asarray(abs(nearby).max(axis=0) > CANCELLED * magnitudes)


OUTLANDISH = 1e4  # a function that grows this much on the way to the centre of a box


def centre_of(bounds: Bounds) -> Array:
    """The middle of a box; in an entry that is unbounded, the value nearest to 0."""
    lower, upper = bounds
    is_bounded = np.isfinite(upper - lower)
    return np.where(is_bounded, lower / 2 + upper / 2, np.clip(0.0, lower, upper))


def _modest_centre(probe: Probe, bounds: Bounds) -> Array:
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
