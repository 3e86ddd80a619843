"""The last check: before an answer is called solved, a second method tries to find fault with it.

The engine tests an answer with the scales and the searches that produced it, so one mistake can
pass both. This module imports none of that. It takes the problem as the user stated it, and asks:

    1. Is some admissible w a violation, or dearer than was claimed?   sample, and climb by SLSQP
    2. Does a short step lower the objective and every active constraint?   plain derivatives

The second is the method of feasible directions (Polak, Optimization, 1997, section 2.2). The check
is also handed the engine's last scenarios, as hints. It evaluates them itself, like any sample.
"""

from functools import cache
from typing import Any, NamedTuple

import casadi as ca
import daqp
import numpy as np
from scipy.optimize import OptimizeResult, minimize, nnls

from ..statement.evaluation import Batched
from ..statement.inputs import Array, Bounds
from ..statement.problems import ESIP, GSIP
from .monitoring import checkpoint

BLOCKS = ("objective", "g", "g_eq", "h", "h_eq", "u_ineq", "u_eq")
TOO_STEEP = 1e100
CLEARLY = 10  # tolerances: a smaller fault could be the rounding of either method


class Doubt(NamedTuple):
    """What the check has found. Either `w` is bad for the decision, or `better` has decisions."""

    w: Array | None = None
    is_certain: bool = False  # a w for which no z was found may still have one
    better: tuple[Array, ...] = ()


class Stated:
    """All the problem's functions in one vector, and the gradient of any weighted sum of them."""

    def __init__(self, problem: GSIP | ESIP) -> None:
        blocks = [getattr(problem, name, ca.SX(0, 1)) for name in BLOCKS]
        self.block = np.repeat(BLOCKS, [block.numel() for block in blocks])
        self.is_esip, stack = isinstance(problem, ESIP), ca.vertcat(*blocks)
        symbols = [problem.u, problem.w, problem.z if self.is_esip else ca.SX(0, 1)]
        weights = ca.SX.sym("weights", stack.numel())
        gradient = ca.gradient(ca.dot(weights, stack), ca.vertcat(*symbols))
        by_each = ca.vertsplit(gradient, np.cumsum([0, *(s.numel() for s in symbols)]).tolist())
        self._values = Batched(symbols, [stack], checkpoint)
        self._slopes = Batched([*symbols, weights], by_each, checkpoint)

    def rows(self, *blocks: str) -> np.ndarray:
        return np.flatnonzero(np.isin(self.block, blocks))

    def alone(self, rows: np.ndarray) -> Array:
        """The weights that pick each of these `rows`."""
        return np.equal.outer(rows, np.arange(len(self.block))).astype(float)

    def values(self, u: Array, w: Array, z: Array | float = 0.0) -> Array:
        return self._values(u, w, z)[0]

    def slopes(self, u: Array, w: Array, z: Array | float, weights: Array) -> list[Array]:
        """In u, in w and in z. One that is not finite, or too large to square, counts as 0."""
        return [np.where(abs(s) < TOO_STEEP, s, 0.0) for s in self._slopes(u, w, z, weights)]


class Cut(NamedTuple):
    """weights · values(u, w, z): the cost or a constraint, to first order in u."""

    w: Array
    z: Array
    weights: Array


def last_check(
    problem: GSIP | ESIP,
    stated: Stated,
    u: Array,
    cost: float,
    hints: Array,
    answers: list[Array],
    tol: float,
    least_h: float = 0.0,
) -> Doubt | None:
    """None if no fault is found with u and its claimed `cost`.

    `hints` holds points w, and `answers` points z. A violation counts where every h >= `least_h`.
    """
    rng, least_gain = np.random.default_rng(0), CLEARLY * tol * max(1, abs(cost))
    rows = stated.rows("objective") if stated.is_esip else stated.rows("objective", "g")
    rows = rows if problem.is_min_max else rows[1:]
    limits = np.where(rows == 0, cost + least_gain if cost > -np.inf else cost, CLEARLY * tol)
    points = np.vstack([hints, _samples(problem.w_bounds, hints, rng)])
    search = _Search(stated, u, problem.w_bounds, least_h, points)

    if (w := search.above(limits, rows)) is not None:
        return Doubt(w, is_certain=True)
    if not np.isfinite(cost):
        return None
    if problem.is_min_max and (w := search.pole(cost, hints)) is not None:
        return Doubt(w, is_certain=True)
    hints = hints[search.is_nearly_inside[: len(hints)]]
    moves = isinstance(problem, GSIP) and not problem.is_plain
    cuts = search.cuts(hints, rows, np.where(rows == 0, cost, 0.0), moves)
    no_z = np.empty(0)
    if isinstance(problem, ESIP):
        no_z = np.clip(0.0, *problem.z_bounds)
        inside = points[search.is_inside]
        corners = inside[
            (np.equal(inside, problem.w_bounds[0]) | (inside == problem.w_bounds[1])).all(axis=1)
        ]
        hints = np.vstack([hints, np.unique(corners, axis=0)[:NEW_ANSWERS]])
        admissible = np.vstack([hints, inside])
        w, more = _unanswered(stated, u, admissible, len(hints), answers, problem.z_bounds, tol)
        if w is not None:
            return Doubt(w)
        cuts = [cut._replace(z=no_z) for cut in cuts] + more
    of_u_alone = stated.rows("u_ineq") if problem.is_min_max else stated.rows("objective", "u_ineq")
    cuts += [Cut(points[0], no_z, weights) for weights in stated.alone(of_u_alone)]
    better: tuple[Array, ...] = ()
    for units in _units_to_try(u, problem.u_bounds):
        better += _better_decisions(stated, u, units, cuts, problem.u_bounds, least_gain)
    return Doubt(better=better) if better else None


# Question 1.

SAMPLES_OF_A_KIND = 64  # few, since the engine has taken thousands; these only need to differ
NEARNESS = 6  # decades, that the distance of a sample from a hint covers
CLIMBS, SLSQP_ITERATIONS = 3, 20  # each iteration costs about as much as a hundred samples
SMALL_SET = 24  # entries of w; SLSQP's work grows with their cube, so a larger set gets one climb
INSIDE = 1e-9  # of the box: a climb aims this far inside the set, so that it ends in it
ON_EQUALITY = 1e-12  # of the box: a point this near to h_eq == 0 is on it
POLE_HEIGHT = 1e9  # times the usual cost; if it also halves within INSIDE, it is no peak
TOUCHING = 1e-6  # of a function's range over the samples, or of the box
CUTS_PER_DECISION = 8  # shared among the constraints; one of them can bind at very many hints
NEARLY_BINDING = 1e-3  # of such a range; a constraint that is slacker cannot stop a short step


def _samples(box: Bounds, hints: Array, rng: np.random.Generator) -> Array:
    """Inside the box, on its faces and corners, and at many distances from the hints."""
    (lower, upper), shape = box, (SAMPLES_OF_A_KIND, len(box[0]))
    inside, faces = rng.random(shape), rng.uniform(-1, 2, shape)
    centres = hints[rng.integers(len(hints), size=shape[0])] if len(hints) else (lower + upper) / 2
    steps = rng.normal(size=shape) * 10 ** -rng.uniform(0, NEARNESS, (shape[0], 1))
    in_box = lower + (upper - lower) * np.vstack([inside, faces, rng.random(shape).round()])
    return np.vstack([in_box, centres + steps * (upper - lower)]).clip(lower, upper)


def _ranges(values: Array) -> Array:
    """Of each column, leaving out its extremes, which may have overflowed."""
    ranked = np.sort(np.where(np.isfinite(values), values, 0.0), axis=0)
    ranges = ranked[-len(ranked) // 4] - ranked[len(ranked) // 4]
    return np.where(ranges > 0, ranges, 1.0)


class _Search:
    """The search of the set at one decision, from some `points`, for the functions without z."""

    def __init__(
        self, stated: Stated, u: Array, box: Bounds, least_h: float, points: Array
    ) -> None:
        self.stated, self.u, self.box, self.least_h = stated, u, box, least_h
        self.width, self.conditions = box[1] - box[0], stated.rows("h", "h_eq")
        self.is_equality = stated.block[self.conditions] == "h_eq"
        self.points, self.values = points, stated.values(u, points)
        depths = self._depths(self.values)
        self.is_inside = np.asarray((depths >= least_h).all(axis=1))
        self.is_nearly_inside = np.asarray((depths >= -TOUCHING * _ranges(depths)).all(axis=1))

    def _depths(self, values: Array) -> Array:
        """Each condition among the `values`, as a number that must be at least 0."""
        depths = values[:, self.conditions]
        return np.where(self.is_equality, -abs(depths), depths)

    def _normals(self, w: Array, rows: np.ndarray) -> Array:
        """The gradients of these rows, for a w that is measured in widths of the box."""
        return np.asarray(self.stated.slopes(self.u, w, 0, self.stated.alone(rows))[1] * self.width)

    def above(self, limits: Array, rows: np.ndarray) -> Array | None:
        """An admissible w at which one of the `rows` passes its limit."""
        if not rows.size:
            return None
        points, values, is_inside = self.points, self.values[:, rows], self.is_inside
        excess = np.nan_to_num((values - limits) / _ranges(values), nan=np.inf)
        if (excess[is_inside] > 0).any():
            return np.asarray(points[is_inside][excess[is_inside].max(axis=1).argmax()])

        # The hints are peaks already, so climb from the best samples; admissible ones first.
        fresh = slice(-4 * SAMPLES_OF_A_KIND, -SAMPLES_OF_A_KIND)
        climbs = CLIMBS if len(self.width) <= SMALL_SET else 1
        nearest = np.resize(np.argsort(-excess[is_inside].max(axis=0, initial=-np.inf)), climbs)
        for turn, k in enumerate(nearest):
            ranked = np.lexsort((-excess[fresh, k], ~is_inside[fresh]))
            w = self._climb(points[fresh][ranked[turn**3]], rows[k])
            if w is not None and self.stated.values(self.u, w)[0, rows[k]] > limits[k]:
                return w
        return None

    def pole(self, cost: float, hints: Array) -> Array | None:
        """A hint at which the cost is really infinite, and only rounding gave it a value."""
        if not cost > POLE_HEIGHT * np.nanmedian(abs(self.values[:, 0])):
            return None
        w = hints[self.values[: len(hints), 0].argmax()]
        beside = w + np.outer([-1, 1], INSIDE * self.width)
        return w if (self.stated.values(self.u, beside)[:, 0] < cost / 2).all() else None

    def _climb(self, start: Array, row: int) -> Array | None:
        """A local maximum of the `row`, if SLSQP ends in the set."""
        rows, lower = np.append(self.conditions, row), self.box[0]
        lengths = np.linalg.norm(self._normals(start, rows), axis=1)
        lengths[lengths == 0] = 1.0
        aims = np.append(np.where(self.is_equality, 0, self.least_h / lengths[:-1] + INSIDE), 0)

        def point(x: Array) -> Array:
            return np.asarray((lower + self.width * x).clip(*self.box))

        found = _slsqp(
            lambda x: self.stated.values(self.u, point(x))[0, rows] / lengths - aims,
            lambda x: self._normals(point(x), rows) / lengths[:, None],
            self.is_equality,
            (start - lower) / np.where(self.width > 0, self.width, 1.0),
            (np.zeros(len(start)), np.ones(len(start))),
        )
        w, equalities = point(found.x), self.conditions[self.is_equality]
        if equalities.size:  # one step of Newton's method doubles the digits to which they hold
            misses = np.nan_to_num(self.stated.values(self.u, w)[0, equalities])
            w = point(found.x - np.linalg.lstsq(self._normals(w, equalities), misses)[0])
        near = ON_EQUALITY * np.linalg.norm(self._normals(w, self.conditions), axis=1)
        least = np.where(self.is_equality, -near, self.least_h)
        return w if (self._depths(self.stated.values(self.u, w)) >= least).all() else None

    def cuts(self, hints: Array, rows: np.ndarray, limits: Array, moves: bool) -> list[Cut]:
        """For each row that nearly binds at a hint, the Lagrangian of the lower level there.

        Its gradient in u is that of the row's worst value, even if the set `moves` (lesson 09).
        """
        stated, cuts = self.stated, []
        slack = NEARLY_BINDING * _ranges(self.values[:, rows])
        values = stated.values(self.u, hints)[:, rows]
        is_binding, ranks = (
            values >= limits - slack,
            np.argsort(np.argsort(-values, axis=0), axis=0),
        )
        most = CUTS_PER_DECISION * (len(self.u) + 1)
        is_binding &= (ranks <= most // max(is_binding.any(axis=0).sum(), 1)) | (rows == 0)
        for k in np.flatnonzero(is_binding.any(axis=1)):
            w, weights = hints[k], stated.alone(rows[is_binding[k]])
            if moves:
                gradients = self._normals(w, rows[is_binding[k]])
                weights[:, self.conditions] = self._multipliers(w, gradients)
            cuts += [Cut(w, np.empty(0), each) for each in weights]
        return cuts

    def _multipliers(self, w: Array, gradients: Array) -> Array:
        """For each gradient, the μ that makes gradient + μ·∇h smallest, with the box's help."""
        normals, sides = self._normals(w, self.conditions), np.eye(len(w))
        depths = self._depths(self.stated.values(self.u, w))[0]
        is_active = depths <= TOUCHING * np.linalg.norm(normals, axis=1)
        signs = np.eye(len(normals))
        signs = np.vstack([signs[is_active], -signs[self.is_equality]])
        at_lower, at_upper = (abs(w - side) <= TOUCHING * self.width for side in self.box)
        columns = np.vstack([signs @ normals, sides[at_lower], -sides[at_upper], 0 * w]).T
        shares = [nnls(columns, -each, maxiter=100 + columns.size)[0] for each in gradients]
        return np.asarray(np.array(shares)[:, : len(signs)] @ signs)


def _slsqp(
    values: Any, slopes: Any, is_equality: np.ndarray, start: Array, box: Bounds
) -> OptimizeResult:
    """Maximise the last of the `values`, and keep the others at 0 or above it."""
    value, slope = (cache(lambda x, f=f: f(np.array(x))) for f in (values, slopes))

    def part(k: Any, sign: float = 1.0) -> dict[str, Any]:
        return {
            "fun": lambda x: sign * value(tuple(x))[k],
            "jac": lambda x: sign * slope(tuple(x))[k],
        }

    kinds = {"eq": np.flatnonzero(is_equality), "ineq": np.flatnonzero(~is_equality)}
    return minimize(
        x0=start,
        **part(-1, sign=-1.0),
        method="SLSQP",
        bounds=np.transpose(box),
        constraints=[{"type": kind} | part(k) for kind, k in kinds.items() if k.size],
        options={"maxiter": SLSQP_ITERATIONS, "ftol": INSIDE},
    )


NEW_ANSWERS = 8  # for the corners of an ESIP's box, and as many for its other samples


def _unanswered(
    stated: Stated,
    u: Array,
    points: Array,
    hints: int,
    known: list[Array],
    box: Bounds,
    tol: float,
) -> tuple[Array | None, list[Cut]]:
    """For an ESIP: a w for which no z is found, or else a cut for each w that was answered.

    The first `hints` points are answered in turn. Then comes, again and again, the point that the
    answers so far serve worst.
    """
    rows, cuts = stated.rows("g", "g_eq"), []
    is_equality = stated.block[rows] == "g_eq"
    centre = np.clip(0.0, *box)
    reach = np.where(np.isfinite(box[1] - box[0]), box[1] - box[0], 1 + abs(centre))
    shares = np.random.default_rng(0).uniform(-1, 1, (SAMPLES_OF_A_KIND, len(reach)))
    answers = np.vstack([*known, centre + reach * shares]).clip(*box)

    def violations(w: Array, z: Array) -> Array:
        values = stated.values(u, w, z)[:, rows]
        return np.asarray(np.fmin(np.where(is_equality, abs(values), values), np.inf).max(axis=1))

    served = np.full(len(points), np.inf)
    for turn in range(min(hints + NEW_ANSWERS, len(points))):
        if turn >= hints and served.max() <= CLEARLY * tol:
            break
        k = turn if turn < hints else served.argmax()
        for start in answers[np.argsort(violations(points[k], answers))[:CLIMBS]]:
            cut = _best_answer(stated, u, points[k], start, box)
            if violations(cut.w, cut.z)[0] <= CLEARLY * tol:
                break
        else:
            return points[k], []
        cuts.append(cut)
        answers, served = np.vstack([answers, cut.z]), np.minimum(served, violations(points, cut.z))
    return None, cuts


def _best_answer(stated: Stated, u: Array, w: Array, z: Array, box: Bounds) -> Cut:
    """Maximise the margin t over (z, t), with g + t <= 0 and g_eq == 0."""
    rows = stated.rows("g", "g_eq")
    is_equality, weights = stated.block[rows] == "g_eq", np.zeros(len(stated.block))
    has_t, last = 1.0 * ~is_equality, np.eye(len(z) + 1)[-1]

    def values(x: Array) -> Array:
        return np.append(-stated.values(u, w, x[:-1])[0, rows] - has_t * x[-1], x[-1])

    def slopes(x: Array) -> Array:
        by_z = stated.slopes(u, w, x[:-1], stated.alone(rows))[2]
        return np.vstack([np.column_stack([-by_z, -has_t]), last])

    start = np.append(z, values(np.append(z, 0))[:-1][~is_equality].min(initial=0))
    found = _slsqp(values, slopes, is_equality, start, (np.r_[box[0], -np.inf], np.r_[box[1], 1]))
    weights[np.append(rows[is_equality], rows[~is_equality])] = found.multipliers
    return Cut(w, found.x[:-1].clip(*box), np.nan_to_num(weights))


# Question 2. Lengths are in the `_units_to_try`.

SHORT_STEP = 1e-3  # constraints that are farther off do not steer the direction
LEAST_SLOPE = 1e-3  # of the steepest cost; a direction that falls less shows only inexact cuts
LADDER = 10.0 ** np.arange(0.0, -6.1, -0.5)  # the lengths that are tried along a direction
DIRECTIONS = 4  # a direction that fails has met a kink, whose other slope then steers the next
NEWTON_STEPS = 4  # back onto u_eq == 0; enough after a short step


def _units_to_try(u: Array, box: Bounds) -> list[Array]:
    """The size of each entry, or 1 if more, or its box if less. But a large entry may only be far
    from its origin, as an angle can be. So then 1 is tried too.
    """
    sizes = np.minimum(np.maximum(abs(u), 1), box[1] - box[0])
    return [sizes, sizes.clip(max=1)] if SHORT_STEP * sizes.max() > 1 else [sizes]


def _better_decisions(
    stated: Stated, u: Array, units: Array, cuts: list[Cut], box: Bounds, least_gain: float
) -> tuple[Array, ...]:
    """The best and the nearest step that gains, and breaks no cut. Cuts can mislead far from u."""
    if not any(cut.weights[0] for cut in cuts):
        return ()
    w, z, weights = map(np.array, zip(*cuts, strict=True))
    is_cost = weights[:, 0] != 0

    def heights(decision: Array) -> Array:
        return np.asarray((np.where(weights, stated.values(decision, w, z), 0) * weights).sum(1))

    def slopes(decision: Array) -> Array:
        return np.asarray(stated.slopes(decision, w, z, weights)[0] * units)

    at_u, equalities = heights(u), stated.rows("u_eq")
    at_u = np.where(is_cost, at_u - (cost := at_u[is_cost].max()), at_u)
    normals = stated.slopes(u, w[0], z[0], stated.alone(equalities))[0] * units
    onto = np.linalg.pinv(normals * ((box[0] < u) & (u < box[1]))) * units[:, None]
    room = [(side - u) / np.where(units > 0, units, 1.0) for side in box]
    known = [slopes(u)]
    for count in range(1, DIRECTIONS + 1):
        direction = _direction(
            np.tile(at_u, count), np.vstack(known), np.tile(is_cost, count), normals, room
        )
        if direction is None:
            break
        trials = (u + np.outer(LADDER, direction * units)).clip(*box)
        for _ in range(NEWTON_STEPS if equalities.size else 0):
            trials = (trials - stated.values(trials, w[0], z[0])[:, equalities] @ onto.T).clip(*box)
        values = np.array([heights(trial) for trial in trials])
        gains = cost - values[:, is_cost].max(axis=1)
        holds = (values[:, ~is_cost] <= at_u[~is_cost].clip(min=0)).all(axis=1)
        if (good := np.flatnonzero(holds & (gains > least_gain))).size:
            return tuple(trials[np.unique([good[gains[good].argmax()], good[-1]])])
        known.append(slopes((u + SHORT_STEP * direction * units).clip(*box)))
    return ()


def _direction(
    values: Array, slopes: Array, is_cost: np.ndarray, normals: Array, room: list[Array]
) -> Array | None:
    """Minimise t + |d|²/2, with value + slope·d <= t for every cut. If t < 0, all of them fall.

    Here d is in short steps. Each constraint is divided by its steepness, and the costs by theirs.
    """
    steepness = np.linalg.norm(slopes, axis=1)
    steepness[is_cost] = steepness[is_cost].max()
    if not steepness[is_cost].all():
        return None
    counts = (steepness > 0) & np.isfinite(values)
    lines = np.column_stack([slopes[counts] / steepness[counts, None], -np.ones(counts.sum())])
    limits, zeros = -values[counts] / steepness[counts] / SHORT_STEP, np.zeros(len(normals))
    solution, _, status, _ = daqp.solve(
        np.diag(np.append(np.ones(slopes.shape[1]), LEAST_SLOPE)),  # DAQP needs t to curve a little
        np.eye(slopes.shape[1] + 1)[-1],
        np.vstack([lines, np.column_stack([normals, zeros])]),
        np.concatenate([room[1] / SHORT_STEP, limits.clip(min=0), zeros]),
        np.concatenate([room[0] / SHORT_STEP, np.full(len(limits), -np.inf), zeros]),
    )
    length = np.linalg.norm(solution[:-1])
    return solution[:-1] / length if status > 0 and length > LEAST_SLOPE else None
