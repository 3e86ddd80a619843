"""The admissible set, and the package's one way to move points into such a set.

    Y(u) = {w in the host box: h(u, w) >= 0 and h_eq(u, w) == 0}

A *sweep* linearises every condition at w, and then projects onto each linearisation in turn. That
is Kaczmarz's method; repeating it is Newton's method for the conditions that fail. It needs no
linear algebra, so CasADi can run it on thousands of points at once.

`AdmissibleSet.project` repeats sweeps, `Conditions` knows which entries of w belong together, and
`_build_sweep` writes one sweep out as a CasADi expression.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import casadi as ca
import numpy as np

from ..statement.evaluation import Batched
from ..statement.inputs import Array, Bounds
from .functions import Functions, linked_columns
from .monitoring import checkpoint

# A point counts as admissible if it lies within this distance of the set, up to rounding.
SET_SLACK = 1e-10  # as a fraction of the window
POINT_ROUNDING = 1e-15  # as a fraction of the point itself
LARGEST_MISS = 1e-8  # of a condition's size: where its slope is infinite, distance says nothing

SWEEPS = 30  # from a few windows away, Newton's method needs fewer than half of these
SLOW_SWEEPS = 60  # at a double root, or far from a ball, each sweep only halves the distance
ROUGH_SWEEPS = 8  # of them come first; see `Conditions.rough_sweep`
RELEASE_EVERY = 3  # sweeps, the entries that rest against the host box may move too
HELD = 1e-5  # in the other sweeps they move this much as readily, in case no other entry can
TINY_SWEEP = 300  # slacks; a longer move from an admissible point is not to be trusted
SAME_PART = 0.1  # of the window: a point that must move farther has jumped to another part
CARRYING_STEPS = 10  # so that a set may cross the whole window
MANY_DECADES = 100  # a range whose ends differ by this factor is better seen logarithmically


@dataclass(frozen=True)
class AdmissibleSet:
    """The set Y(u), with the yardsticks that say what is near it.

        region = AdmissibleSet.of(u, w, h, h_eq, w_bounds)
        points, reached = region.project(decision, guesses)

    In every method, w is a stack with one point on each line. u is one decision, or a stack with
    one for each point. A condition that is NaN rules nothing out.

    The host box may be far larger than the set. So lengths are measured against the *window*, a
    box that fits the set (see `scales`). It guides a search but never limits it.
    """

    conditions: "Conditions"
    window: Bounds
    sizes: Array  # the typical absolute value of each condition

    @classmethod
    def of(cls, u: Any, w: Any, h: Any, h_eq: Any, box: Bounds) -> Self:
        """From SX columns, with the box as the window and sizes of 1. Only w must have entries."""
        conditions = Conditions(u, w, h, h_eq, box)
        return cls(conditions, box, np.ones(conditions.count))

    def project(
        self, u: Array, w: Array, step: Any = 0.0, sweeps: int = SWEEPS
    ) -> tuple[Array, np.ndarray]:
        """Points of the set near w + step; and for which lines one was reached.

        The others end somewhere in the host box. The set may be empty, or just hard to reach.
        """
        conditions, most = self.conditions, LARGEST_MISS * self.sizes
        reached = np.full(len(w), not conditions.count)
        if not conditions.count:
            return np.minimum(np.maximum(w + step, conditions.lower), conditions.upper), reached
        u = np.broadcast_to(u, (len(w), u.shape[-1]))
        units = np.broadcast_to(self.units(w), w.shape)
        slack = SET_SLACK * units + POINT_ROUNDING * abs(w)
        w = conditions.rough_sweep(u, w, step, units, slack, most)[0]
        if conditions.is_chained or conditions.functions.are_linear.all():  # one sweep often does
            reached = self._holds_exactly(u, w)
        pending = np.flatnonzero(~reached)
        for k in range(1, sweeps):
            if not pending.size:
                break
            here, free = w[pending], units[pending]
            if k % RELEASE_EVERY:  # the host box would undo a push on the entries at its sides
                at_box = (here <= conditions.lower) | (here >= conditions.upper)
                free = np.where(at_box & ~at_box.all(axis=1, keepdims=True), HELD * free, free)
            sweep = conditions.rough_sweep if k < ROUGH_SWEEPS else conditions.full_sweep
            moved, failures = sweep(u[pending], here, 0.0, free, slack[pending], most)
            is_inside = failures[:, 0] == 0
            # A last, tiny sweep takes a point from within the slack to within rounding.
            stays = is_inside & (abs(moved - here) > TINY_SWEEP * slack[pending]).any(axis=1)
            w[pending], reached[pending] = np.where(stays[:, None], here, moved), is_inside
            pending = pending[~is_inside]
        return w, reached

    def _holds_exactly(self, u: Array, w: Array) -> np.ndarray:
        """A test that needs no slack, and so costs much less than a sweep."""
        values, is_equality = self.conditions.values(u, w), self.conditions.is_equality
        holds = np.where(is_equality, abs(values) <= POINT_ROUNDING * self.sizes, values >= 0)
        return np.asarray(holds.all(axis=1))

    def nearby(self, u: Array, w: Array) -> tuple[Array, np.ndarray]:
        """Like `project`, but a point counts only if it is close to the one that it came from."""
        points, reached = self.project(u, w)
        return points, reached & (abs(points - w) <= SAME_PART * self.units(w)).all(axis=1)

    def carry(self, w: Array, start: Array, end: Array) -> tuple[Array, np.ndarray]:
        """Keep each point in the set while u moves from `start` to `end`; and say which stayed."""
        points, has_stayed = self.nearby(end, w)
        pending = np.flatnonzero(~has_stayed)
        points[pending] = w[pending]
        for u in np.linspace(start, end, CARRYING_STEPS + 1)[1:]:
            if pending.size:
                points[pending], is_near = self.nearby(u, points[pending])
                pending = pending[is_near]
        has_stayed[pending] = True
        return points, has_stayed

    def depth(self, u: Array, w: Array) -> Array:
        """How far inside each point is, in sizes of the conditions; negative outside."""
        values = self.conditions.values(u, w) / self.sizes
        values = np.where(self.conditions.is_equality, -abs(values), values)
        return np.asarray(np.fmin.reduce(values, axis=1, initial=np.inf))

    def looks_convex(self, u: Array, points: Array, rng: np.random.Generator) -> bool:
        """Whether random chords between these admissible points all stay in the set."""
        if not self.conditions.count:
            return True
        between = points + rng.random((len(points), 1)) * (rng.permutation(points) - points)
        return bool((self.depth(u, between) >= -LARGEST_MISS).all())

    def units(self, w: Array) -> Array:
        """The length that counts as a long way, for each entry, near w."""
        if not self.spans_decades.any():
            return self.width
        return np.where(self.spans_decades, np.minimum(self.width, 2 * abs(w)), self.width)

    @cached_property
    def width(self) -> Array:
        return np.asarray(self.window[1] - self.window[0])

    @property
    def dimension(self) -> int:
        """How many entries of w can vary."""
        return int(np.count_nonzero(self.width))

    @cached_property
    def spans_decades(self) -> np.ndarray:
        return spans_decades(self.window)


@np.errstate(all="ignore")  # an end may be 0
def spans_decades(bounds: Bounds) -> np.ndarray:
    """Which entries range over many powers of ten, and never reach 0."""
    lower, upper = bounds
    ratio = np.maximum(upper / lower, lower / upper)
    return np.asarray((lower * upper > 0) & (ratio > MANY_DECADES))


class Conditions:
    """h and h_eq, in this order, as functions of (u, w); and the host box.

    In a control problem the sets can form a *chain*: each step's set depends on the state, and so
    contains all earlier disturbances. But it is there to limit its *own* entries of w.
    """

    def __init__(self, u: Any, w: Any, h: Any, h_eq: Any, bounds: Bounds) -> None:
        self.functions = Functions(ca.vertcat(h, h_eq), u, w)
        self.count = self.functions.count
        self.is_equality = np.arange(self.count) >= h.numel()
        self.lower, self.upper = bounds
        self.depend_on_u = bool(ca.depends_on(ca.vertcat(h, h_eq), u))
        self.contain = self.functions.contain_w  # switching functions included

    def values(self, u: Array, w: Array) -> Array:
        """Shape (points, conditions)."""
        return self.functions.values(u, w)[:, : self.count]

    @cached_property
    def independent_sets(self) -> np.ndarray:
        """A label for each entry of w. Y(u) is the product of one set for each label."""
        return linked_columns(self.contain)

    @cached_property
    def groups(self) -> np.ndarray:
        """A label for each entry of w. A search may treat each group as a set of its own."""
        return linked_columns(self.own_entries)

    @cached_property
    def own_entries(self) -> np.ndarray:
        """For each condition, the entries of w that no simpler one contains, if there are any."""
        contain = self.contain[: self.count]
        links, counts = contain.copy(), contain.sum(axis=1)
        claimed = np.zeros(contain.shape[1], dtype=bool)
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            own = contain[alike] & ~claimed
            links[alike] = np.where(own.any(axis=1, keepdims=True), own, contain[alike])
            claimed |= contain[alike].any(axis=0)
        return links

    @cached_property
    def is_chained(self) -> bool:
        """Whether some conditions contain more than their own entries, as through a state."""
        return not np.array_equal(self.own_entries, self.contain[: self.count])

    @cached_property
    def turns(self) -> np.ndarray:
        """For each entry, the place of its group in the chain: simple conditions come first."""
        counts = self.own_entries * self.contain[: self.count].sum(axis=1, keepdims=True)
        of_groups = np.zeros(self.groups.max() + 1)
        np.maximum.at(of_groups, self.groups, counts.max(axis=0))
        return np.argsort(np.argsort(of_groups, kind="stable"))[self.groups]

    @cached_property
    def full_sweep(self) -> Batched:
        """A sweep in which each condition moves every entry that it contains."""
        return _build_sweep(self, in_turn=False)

    @cached_property
    def rough_sweep(self) -> Batched:
        """A sweep that takes the steps of a chain in turn, and moves only each one's own entries.

        Each step is linearised after those before it have moved (the Gauss-Seidel order). That is
        far cheaper than a full sweep, and one such sweep is often exact.
        """
        # CasADi's substitute_inplace crashes on a call, such as that of an interpolant.
        in_turn = self.is_chained and not self.functions.has_calls
        return _build_sweep(self, in_turn=True) if in_turn else self.full_sweep


AIM_INSIDE = 1e-3  # of a condition's slack, so that rounding leaves a projected point inside
PARALLEL = 1e-3  # the squared sine of an angle at which two planes meet too far away
LARGEST_GROUP = 32  # entries; in a larger group, sliding would make every sweep slow
IN_SPAN = 1e-12  # a normal that keeps less of its squared length lies in the span of the others


def _build_sweep(conditions: Conditions, in_turn: bool) -> Batched:
    """The function from a point `old` to the projection of `old + step`.

    Its second result is how many conditions `old` itself fails. One may miss by as much as moving
    the point by `slack` would mend, but never by more than `most`. Distances are in `units`.
    """
    u, w = conditions.functions.u, conditions.functions.w
    old, step, units, slack = ca.horzsplit(ca.SX.sym("vectors", w.numel(), 4))
    most = ca.SX.sym("most", conditions.count)

    # 1. Linearise. Condition i becomes the plane  values[i] + normals[:, i] · move.
    at_old = ca.substitute(conditions.functions.as_written(), w, old)
    values, switches = ca.vertsplit(at_old, [0, conditions.count, at_old.numel()])
    movable = conditions.contain[: conditions.count]
    if in_turn:
        values, movable = _seen_in_turn(conditions, old), conditions.own_entries
    normals = ca.jacobian(values, old).T

    # 2. Move onto each plane that the point is on the wrong side of. Equalities come first, and
    # simple bounds last: they would cut a long step short before it had slid along the others.
    move, failures, planes = ca.SX(step), ca.SX(0), _Planes(units**2, conditions.groups)
    for i in map(int, np.lexsort((-movable.sum(axis=1), ~conditions.is_equality))):
        checkpoint()
        normal = ca.project(normals[:, i], ca.sparsify(ca.DM(1.0 * movable[i])).sparsity())
        allowed = ca.fmin(ca.dot(ca.fabs(normal), slack), most[i])
        miss = ca.fabs(values[i]) if conditions.is_equality[i] else -values[i]
        failures += miss > allowed  # false for NaN, which thus rules nothing out
        if not normal.nnz():
            continue
        shortfall = values[i] + ca.dot(normal, move)
        if conditions.is_equality[i]:
            direction = planes.add_equality(normal)
        else:
            shortfall = ca.fmin(shortfall - AIM_INSIDE * allowed, 0)
            direction = planes.add_inequality(normal, shortfall < 0)
        changed = direction.row()
        move[changed] -= shortfall * direction[changed]

    # 3. Stop at kinks and at the host box. Where a function overflowed, take the bare step.
    move = ca.if_else(ca.fabs(move) < np.inf, move, step)
    end = _stopped_at_kinks(conditions, switches, old, old + step, old + move)
    moved = ca.fmin(ca.fmax(end, conditions.lower), conditions.upper)

    # 4. In a chain, the symbols w stood for entries that have already moved. Fill those in.
    if in_turn:
        order = np.argsort(conditions.turns, kind="stable").tolist()
        (moved[order],), (failures,) = ca.substitute_inplace(
            [w[order]], [moved[order]], [failures], False
        )
    return Batched([u, old, step, units, slack, most], [moved, failures], checkpoint)


def _seen_in_turn(conditions: Conditions, old: Any) -> Any:
    """The conditions, with `old` in place of the entries that have not moved by their turn."""
    w, values = conditions.functions.w, conditions.functions.as_written()[: conditions.count, 0]
    turn_of_condition = (conditions.own_entries * conditions.turns).max(axis=1)
    for turn in np.unique(turn_of_condition):
        checkpoint()
        lines = np.flatnonzero(turn_of_condition == turn).tolist()
        waiting = np.flatnonzero(conditions.turns >= turn).tolist()
        values[lines] = ca.substitute(values[lines], w[waiting], old[waiting])
    return values


def _stopped_at_kinks(conditions: Conditions, switches: Any, w: Any, start: Any, end: Any) -> Any:
    """An entry that would cross a kink of its own, as in |w_j|, stops there.

    On a budget such as Σ |w_j| <= r, the sweeps then become Michelot's exact projection.
    """
    in_switches = conditions.contain[conditions.count :]
    for switch, contains in zip(switches.elements(), in_switches, strict=True):
        if contains.sum() == 1:
            j = int(contains.argmax())
            kink = w[j] - switch / ca.gradient(switch, w[j])
            end[j] = ca.if_else((start[j] - kink) * (end[j] - kink) < 0, kink, end[j])
    return end


class _Planes:
    """The linearised conditions that a sweep has met so far. Later moves slide along them.

    Without that, the sweeps would zigzag between two planes that meet at a sharp angle. Each
    method returns the direction that raises its own condition by 1.
    """

    def __init__(self, metric: Any, groups: np.ndarray) -> None:
        self.metric, self.groups = metric, groups
        self.equalities: list[tuple[Any, Any]] = []  # the normal and the direction of each
        self.first_hit: dict[int, tuple[Any, Any]] = {}  # the same, for one inequality of a group

    def add_equality(self, normal: Any) -> Any:
        direction = self._along_equalities(normal)
        self.equalities.append((normal, direction))
        return direction

    def add_inequality(self, normal: Any, is_hit: Any) -> Any:
        """Whether a plane `is_hit` is known only at run time, so it enters as a factor 0 or 1."""
        direction, group = self._along_equalities(normal), int(self.groups[normal.row()[0]])
        if group in self.first_hit:
            other_normal, other_direction = self.first_hit[group]
            sliding = direction - other_direction * ca.dot(other_normal, direction)
            rate = ca.dot(normal, sliding)
            direction += (rate > PARALLEL) * (sliding / ca.fmax(rate, PARALLEL) - direction)
            if normal.nnz() > 1:
                is_first = ca.logic_and(is_hit, ca.sumsqr(other_normal) == 0)
                self.first_hit[group] = (
                    other_normal + is_first * normal,
                    other_direction + is_first * direction,
                )
        elif normal.nnz() > 1 and np.count_nonzero(self.groups == group) <= LARGEST_GROUP:
            self.first_hit[group] = is_hit * normal, is_hit * direction
        return direction

    def _along_equalities(self, normal: Any) -> Any:
        """The shortest such direction that leaves the equalities as they are (Gram-Schmidt)."""
        direction = self.metric * normal
        full_rate = ca.dot(normal, direction)
        for other_normal, other_direction in self.equalities:
            if not set(other_normal.row()).isdisjoint(direction.row()):
                direction -= other_direction * ca.dot(other_normal, direction)
        rate = ca.dot(normal, direction)
        return ca.if_else(rate > IN_SPAN * full_rate, 1 / rate, 0) * direction
