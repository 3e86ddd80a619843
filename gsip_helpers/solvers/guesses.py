"""Where each start begins. A local method finds the optimum of the basin that it starts in.

The first start is at *home*: the user's guess, or else the centre of the box. With few decisions,
samples can cover the box, so later starts are the most promising of many samples, with now and then
a hop from an optimum already found ("basin hopping"). With many decisions a random sample is
hopeless. So the next starts are *releases*: each begins at the best optimum so far, but without the
scenarios that held it there, and can slip out of a shallow basin. A long search goes on with hops.

Everything here rests on samples, and can be wrong. That costs time, or a better optimum; it never
makes a violated decision pass.
"""

from functools import cached_property

import numpy as np

from ..statement.inputs import Array, Bounds
from .admissible import spans_decades
from .functions import CHEAP
from .master import WHOLE_BOX
from .model import NO_W, Model
from .programs import EQUALITY
from .reduction import Start
from .sampling import distinct, latin_hypercube, logarithmic, sample_set
from .scales import VERY_DIFFERENT, Scales, home_of, measure

FEW_DECISIONS = 12  # with more, the 2,048 screened samples are fewer than two along each axis

# Lengths are in scales. These are radii of the first trust region.
WARM_RADIUS = 0.002  # so that a warm start stays in its basin
CAUTIOUS_RADIUS = 0.03  # so that a start explores the basin that it was put in
RELEASE_RADIUS = 0.2  # so that a start at an optimum can leave it, if that basin is shallow
# A pair is a range, from which a length is drawn logarithmically.
FIRST_JITTER = 2e-3  # gradients often vanish at a symmetric point, so the first start steps off it
RELEASE_JITTER = 3e-4  # breaks the ties among an optimum's worst cases, but keeps them all near
LATER_JITTER = (RELEASE_JITTER, CAUTIOUS_RADIUS)  # or later releases would repeat the first
HOP_LENGTH = (0.025, 0.25)  # from an optimum: out of its basin, but not out of its neighbourhood
HOP_ENTRIES, HOP_SHIFT = (2, 7), 0.4  # with many decisions, a hop changes a few neighbours by much

HOP_EVERY = 4  # starts; the others go to places that no start has seen
RELEASES = 3  # starts, after the first, that begin almost exactly at the best optimum
HOP_RANK = 3  # a hop usually leaves from one of the best three optima
NEAR_ZERO_EVERY = 3  # starts, while all have failed: a wide box can be flat except near 0


class Guesses:
    """Start k depends only on the seed, on k, and on the optima that it is told about."""

    def __init__(self, model: Model, guess: Array | None, is_warm: bool, seed: int) -> None:
        self.model, self.is_warm, self.seed = model, is_warm, seed
        self.home = home_of(model) if guess is None else guess
        self.free_decisions = int((model.lower < model.upper).sum())
        self.has_few_decisions = self.free_decisions <= FEW_DECISIONS
        self.has_guess = guess is not None
        self.first_sampled = 1  # the start that takes the best screened sample

    @cached_property
    def scales(self) -> Scales:
        """Those at home."""
        return measure(self.model, self.home)

    @property
    def box(self) -> Bounds:
        """The decisions within one scale of home: all of them, unless their box is too wide."""
        return self.scales.box(self.model, self.home, 1.0)

    @cached_property
    def looks_convex(self) -> bool:
        """If so, there is only one basin."""
        return looks_convex(self.model, self.scales, self.box)

    @cached_property
    def is_sampled(self) -> bool:
        """Whether later starts come from samples of the whole box."""
        if self.has_few_decisions:
            return True
        return not self.has_guess and has_alternatives(self.model, self.scales, self.box)

    def moved_to(self, optimum: Array, k: int) -> "Guesses":
        """The guesses from start k on. If the first scales were far too long, home moves."""
        scales = measure(self.model, optimum)
        if not (VERY_DIFFERENT * scales.u < self.scales.u).any():
            return self
        moved = Guesses(self.model, optimum, False, self.seed)
        moved.has_guess, moved.first_sampled, moved.scales = self.has_guess, k, scales
        return moved

    def start(self, k: int, optima: list[Array], is_release: bool) -> Start:
        """`optima` are the decisions of the starts that have finished, best first."""
        rng, seed = np.random.default_rng((self.seed, k, 0)), (self.seed, k)
        if k == 0 and self.is_warm:
            return Start(self.home, seed, WHOLE_BOX if self.looks_convex else WARM_RADIUS)
        noise = rng.standard_normal(len(self.home)) * self.scales.u
        if k == 0:
            is_cautious = self.has_guess and not self.has_few_decisions
            u, radius = (
                self.home + FIRST_JITTER * noise,
                CAUTIOUS_RADIUS if is_cautious else WHOLE_BOX,
            )
        elif self.is_sampled:
            u, radius = self._sampled(k, optima, noise, rng), CAUTIOUS_RADIUS
        elif not optima:  # home may be a dead end, so try the least violating samples
            u, radius = self._sampled(k, [], noise, rng), CAUTIOUS_RADIUS
        elif is_release:
            jitter = RELEASE_JITTER if k <= RELEASES else _log_uniform(LATER_JITTER, rng)
            u, radius = optima[0] + jitter * noise, RELEASE_RADIUS
        else:
            u, radius = self._partly_changed(_one_of(optima, rng), rng), CAUTIOUS_RADIUS
        return Start(_reflected(u, self.model.bounds), seed, radius)

    def _sampled(
        self, k: int, optima: list[Array], noise: Array, rng: np.random.Generator
    ) -> Array:
        """The next screened sample; or, now and then, a hop from an optimum."""
        if optima and k % (HOP_EVERY if self.has_few_decisions else 2) == 0:
            return _one_of(optima, rng) + _log_uniform(HOP_LENGTH, rng) * noise
        if not optima and k % NEAR_ZERO_EVERY == 0:
            nearest = np.clip(0.0, *self.model.bounds)
            return nearest + FIRST_JITTER * measure(self.model, nearest).u * rng.normal(
                size=len(nearest)
            )
        hops = k // HOP_EVERY - (self.first_sampled - 1) // HOP_EVERY if optima else 0
        index = k - self.first_sampled - hops
        if index < len(self._screened):
            return np.asarray(self._screened[index])
        return np.asarray(latin_hypercube(self.box, 1, rng)[0])

    @cached_property
    def _screened(self) -> Array:
        return screen(self.model, self.scales, self.box, np.random.default_rng((self.seed, 0, 1)))

    def _partly_changed(self, optimum: Array, rng: np.random.Generator) -> Array:
        """A few neighbouring entries, as of one stretch of a plan, mirrored, shifted or redrawn."""
        u, (lower, upper), first = optimum.copy(), self.box, rng.integers(len(optimum) - 1)
        changed = slice(first, first + rng.integers(*HOP_ENTRIES))
        mirrored, shifted = lower + upper - u, u + HOP_SHIFT * rng.standard_normal() * self.scales.u
        options = mirrored, mirrored, shifted, rng.uniform(lower, upper)
        u[changed] = options[rng.integers(len(options))][changed]
        return u


def _one_of(optima: list[Array], rng: np.random.Generator) -> Array:
    """At random, but usually one of the best."""
    return optima[min(int(rng.exponential(HOP_RANK)), len(optima) - 1)]


def _reflected(u: Array, bounds: Bounds) -> Array:
    """Reflecting, unlike clipping, leaves no start on a bound, where a root or a log may fail."""
    lower, upper = bounds
    u = np.select([u < lower, u > upper], [2 * lower - u, 2 * upper - u], u)
    return u.clip(lower, upper)


def _log_uniform(limits: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(limits))))


GLANCE = 4  # samples, for a first look; most problems that are not convex show it on so few chords
SOME_CHORDS = 64  # a function that is curved both ways will not lie above all of so many
CHORDS = 1024  # enough to meet a bulge that covers a few thousandths of the box
LEAST_BULGE = 1e-11  # of a function's largest value: a smaller bulge is rounding
LEAST_GAP = 2e-3  # of a target's size: a smaller gap between its pieces is not worth a start


def looks_convex(model: Model, scales: Scales, box: Bounds) -> bool:
    """Whether every sampled chord in the `box` of u has  f(middle) <= (f(a) + f(b)) / 2.

    If each g and the cost are convex in u, so are their maxima over a fixed set. Then every local
    optimum is the global one. For an ESIP, each g must be convex in u and z together.
    """
    if model.conditions.depend_on_u:
        return False
    return all((_bulges(model, scales, box, count) <= 0).all() for count in (GLANCE, CHORDS))


def _bulges(model: Model, scales: Scales, box: Bounds, chords: int) -> Array:
    """1 where a function (column) lies above a chord (line), -1 below, 0 on it, and NaN if unknown.

    The functions are the upper level's, the targets, and the blocks'.
    """
    rng, upper_count = np.random.default_rng(0), model.upper_level.count
    w = latin_hypercube(scales.level.region.window, chords, rng)
    firsts, lasts = (
        [latin_hypercube(b, chords, rng) for b in (box, *scales.z_windows)] for _ in "ab"
    )
    lengths = rng.random((chords, 1))

    def functions(share: float) -> Array:
        u, *z = (a + (b - a) * lengths * share for a, b in zip(firsts, lasts, strict=True))
        upper = model.upper_level.values(u, NO_W)[:, :upper_count]
        of_blocks = [block.evaluate(u, w, its) for block, its in zip(model.blocks, z, strict=True)]
        return np.hstack([upper, model.targets.values(u, w)[:, : model.targets.count], *of_blocks])

    kinds = [model.upper_kinds[:upper_count] == EQUALITY, np.zeros_like(model.is_cost)]
    equalities = np.concatenate([*kinds, *(block.is_equality for block in model.blocks)])
    a, b = functions(0.0), functions(1.0)
    bulge = functions(0.5) - (a + b) / 2
    bulge[:, equalities] = abs(bulge[:, equalities])  # these must be linear
    is_straight = abs(bulge) <= LEAST_BULGE * (abs(a) + abs(b)).max(axis=0)
    return np.where(is_straight, 0.0, np.sign(bulge))


def has_alternatives(model: Model, scales: Scales, box: Bounds) -> bool:
    """Whether a constraint can be met in separate ways, as an obstacle can be passed.

    A choice of z is one sign of that. Another is a kink like that of fmin, where one of the
    smooth pieces lies above the function. Where starts are cheap, two weaker signs count too: a
    concave g, such as "keep out of this disc", and a constraint on u alone that is not convex.
    """
    targets, rng = model.targets, np.random.default_rng(0)
    if model.blocks:
        return True
    of_u, of_targets = np.hsplit(
        _bulges(model, scales, box, SOME_CHORDS), [model.upper_level.count]
    )
    is_concave = (of_targets[:, ~model.is_cost] > 0).all(axis=0)
    if targets.operations < CHEAP and ((of_u[:, 1:] > 0).any() or is_concave.any()):
        return True
    if not targets.kinks:
        return False
    u, w = (
        latin_hypercube(box, GLANCE, rng),
        latin_hypercube(scales.level.region.window, GLANCE, rng),
    )
    exact, *pieces = (targets.values(u, w, side)[:, : targets.count] for side in (0.0, 1.0, -1.0))
    return bool((np.maximum(*pieces) > exact + LEAST_GAP * scales.target_sizes).any())


SCREENED = 2048  # decisions; judging them costs about as much as one start of a small problem
LEADERS, SECOND_LOOK = 256, 16  # are judged again, on more samples of w, as few flatter a decision
SHRUNK_EVERY, SHRUNK_DECADES = 4, 4  # every fourth decision is drawn towards 0, by up to 10⁴
MOST_SHRUNK = 2  # of those become guesses; they all lie in one corner of the box
A_LITTLE_APART, FAR_APART = 0.08, 0.35  # scales: another basin is then possible, and likely
USUAL_STARTS = 12  # where samples can cover the box; so each ranking supplies as many guesses


def screen(model: Model, scales: Scales, box: Bounds, rng: np.random.Generator) -> Array:
    """Promising decisions from the `box`, one a line, in the order in which to try them.

    The best samples tend to crowd into one basin. So the choice takes turns among several rankings:
    the best that are a little apart, the best that are far apart, and the cheapest of all.
    """
    u = latin_hypercube(box, SCREENED, rng)
    u[::2] = np.where(spans_decades(box), logarithmic(box, SCREENED // 2, rng), u[::2])
    # The box may be too wide without its centre showing it.
    is_shrunk, nearest = np.arange(SCREENED) % SHRUNK_EVERY == 1, np.clip(0.0, *box)
    factors = 10 ** -rng.uniform(0, SHRUNK_DECADES, (is_shrunk.sum(), 1))
    u[is_shrunk] = nearest + factors * (u[is_shrunk] - nearest)

    objective, violation = _judge(model, scales, u, GLANCE, rng)
    leaders, others = np.split(np.lexsort((objective, violation)), [LEADERS])
    new_objective, new_violation = _judge(model, scales, u[leaders], SECOND_LOOK, rng)
    objective[leaders] = np.maximum(objective[leaders], new_objective)
    violation[leaders] = np.maximum(violation[leaders], new_violation)
    violation[others] += violation[leaders].max()  # so that they stay behind the leaders

    def apart(ranked: np.ndarray, distance: float) -> np.ndarray:
        ranked = ranked[~is_shrunk[ranked]]
        return ranked[distinct(u[ranked], scales.u, distance, USUAL_STARTS)]

    feasible_first = np.lexsort((objective, violation))
    shrunk_count = MOST_SHRUNK if is_shrunk[feasible_first[0]] else 0
    shrunk = feasible_first[is_shrunk[feasible_first]][:shrunk_count]
    best, far = apart(feasible_first, A_LITTLE_APART), apart(feasible_first, FAR_APART)[1:]
    rankings = best[::2], shrunk, far, best[1::2], apart(np.argsort(objective), A_LITTLE_APART)
    order = [each[i] for i in range(USUAL_STARTS) for each in rankings if i < len(each)]
    return u[list(dict.fromkeys(order))]


def _judge(
    model: Model, scales: Scales, u: Array, samples: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The objective and the violation of each decision, against so many `samples` of w."""
    level, count = scales.level, model.targets.count
    worst = np.full((len(u), count), -np.inf)
    parts = len(u) * samples // SCREENED if count else 1  # this limits the memory
    for some in np.array_split(np.arange(len(u)), parts):
        repeated = np.repeat(u[some], samples, axis=0)
        w, reached = sample_set(level.region, repeated, len(repeated), u[:0], rng)
        values = np.where(reached[:, None], level.values(repeated, w), -np.inf)
        worst[some] = values.reshape(len(some), samples, count).max(axis=1)

    # No random decision meets an equality, so those are left out.
    of_u = (model.upper_violations(u) / scales.upper_sizes)[:, model.upper_kinds != EQUALITY]
    of_g = (worst / scales.target_sizes)[:, ~model.is_cost]
    violation = np.hstack([of_u, of_g]).max(axis=1)
    objective = worst[:, -1] if model.is_min_max else model.upper_level.values(u, NO_W)[:, 0]
    return np.fmin(objective, np.inf), np.where(np.isnan(objective), np.inf, violation)
