"""The conditions h and h_eq: which entries of w belong together, and one sweep towards their set.

A *sweep* linearises every condition at w, and then projects onto each linearisation in turn. That
is Kaczmarz's method; repeating it is Newton's method for the conditions that fail. It needs no
linear algebra, so `_build_sweep` can write it out as a CasADi expression, to run on thousands of
points at once. `admissible` repeats sweeps until the points have arrived.
"""

from collections import Counter
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ..statement.evaluation import Batched
from ..statement.inputs import Array, Bounds
from .functions import Functions, linked_columns
from .monitoring import checkpoint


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
        return own_entries(self.contain[: self.count])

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


def own_entries(contain: np.ndarray) -> np.ndarray:
    """For each condition (line), the entries of w that no simpler one contains, if it has any."""
    links, counts = contain.copy(), contain.sum(axis=1)
    claimed = np.zeros(contain.shape[1], dtype=bool)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        own = contain[alike] & ~claimed
        links[alike] = np.where(own.any(axis=1, keepdims=True), own, contain[alike])
        claimed |= contain[alike].any(axis=0)
    return links


POINT_ROUNDING = 1e-15  # of a number: what is left when a condition holds as exactly as it can
LARGEST_MISS = 1e-8  # of a condition's size: where its slope is infinite, distance says nothing
AIM_INSIDE = 1e-3  # of a condition's slack, so that rounding leaves a projected point inside


def _build_sweep(conditions: Conditions, in_turn: bool) -> Batched:
    """The function from a point `old` to the projection of `old + step`. Distances are in `units`.

    Its other two results count the conditions that fail at `old`, and at the projection. At `old`,
    one may miss by as much as moving the point by `slack` would mend, up to LARGEST_MISS of its
    size. At the projection no slopes are known, so only rounding is allowed.
    """
    u, w = conditions.functions.u, conditions.functions.w
    old, step, units, slack = ca.horzsplit(ca.SX.sym("vectors", w.numel(), 4))
    sizes, written = ca.SX.sym("sizes", conditions.count), conditions.functions.as_written()
    is_equality = ca.DM(1.0 * conditions.is_equality)

    # 1. Linearise. Condition i becomes the plane  values[i] + normals[:, i] · move.
    at_old = ca.substitute(written, w, old)
    values, switches = ca.vertsplit(at_old, [0, conditions.count, at_old.numel()])
    movable, labels = conditions.contain[: conditions.count], conditions.independent_sets
    if in_turn:
        values = _seen_in_turn(conditions, old)
        movable, labels = conditions.own_entries, conditions.groups
    normals = ca.project(ca.jacobian(values, old), _sparse(movable).sparsity()).T
    allowed = ca.fmin(ca.fabs(normals).T @ slack, LARGEST_MISS * sizes)
    misses = ca.if_else(is_equality, ca.fabs(values), -values)
    failed = ca.sum1(misses > allowed)  # false for NaN, which thus rules nothing out

    # 2. Move onto each plane that the point is on the wrong side of.
    move, planes = ca.SX(step), _Planes(units, labels)
    may_curve = in_turn or not conditions.is_chained  # a whole chain's curvature is too dear
    for lines in _batches(conditions.is_equality, movable, labels):
        checkpoint()
        normal, value = normals[:, lines], values[lines]
        direction = planes.raising(normal)
        if conditions.is_equality[lines[0]]:
            move -= direction @ (value + normal.T @ move)
            planes.equalities.append((normal, direction))
            continue
        if is_curved := may_curve and ca.depends_on(normal, old):
            value *= _newton_factor(value, _curvatures(normal, old, direction))
        shortfall = ca.fmax(AIM_INSIDE * allowed[lines] - value - normal.T @ move, 0)
        move += planes.sliding(movable[lines], normal, direction, shortfall > 0) @ shortfall
        if is_curved:
            move -= _overshoot(move, shortfall, normal, direction, old, units)

    # 3. Stop at kinks and at the host box. Where a function overflowed, take the bare step.
    move = ca.if_else(ca.fabs(move) < np.inf, move, step)
    end = _stopped_at_kinks(conditions, switches, old, old + step, old + move)
    moved = ca.fmin(ca.fmax(end, conditions.lower), conditions.upper)

    # 4. Test the result, for which the symbols w stand. In a chain they stood for it in step 1 too.
    at_end = written[: conditions.count, 0]
    room = ca.if_else(is_equality, POINT_ROUNDING * sizes - ca.fabs(at_end), at_end)
    counts = ca.vertcat(failed, conditions.count - ca.sum1(room >= 0))
    if in_turn:
        order = np.argsort(conditions.turns, kind="stable").tolist()
        (moved[order],), (counts,) = ca.substitute_inplace(
            [w[order]], [moved[order]], [counts], False
        )
    else:
        counts = ca.substitute(counts, w, moved)
    return Batched([u, old, step, units, slack, sizes], [moved, *counts.elements()], checkpoint)


def _batches(is_equality: np.ndarray, movable: np.ndarray, labels: np.ndarray) -> list[list[int]]:
    """The conditions in *batches*, whose members move entries with different `labels`.

    CasADi writes out a batch as fast as one condition, in matrices with a column for each member.
    Equalities come first, and simple bounds last: they would cut a long step short before it had
    slid along the others.
    """
    batches: dict[tuple[bool, int], list[int]] = {}
    counts: Counter[tuple[bool, int]] = Counter()
    for i in np.lexsort((-movable.sum(axis=1), ~is_equality)).tolist():
        if movable[i].any():
            kind, label = is_equality[i], labels[movable[i].argmax()]
            batches.setdefault((kind, counts[kind, label]), []).append(i)
            counts[kind, label] += 1
    return list(batches.values())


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


PARALLEL = 1e-3  # the squared sine of an angle at which two planes meet too far away
LARGEST_GROUP = 32  # entries; in a larger group, sliding would make every sweep slow
IN_SPAN = 1e-12  # a normal that keeps less of its squared length lies in the span of the others


class _Planes:
    """The linearised conditions that a sweep has met so far. Later moves slide along them.

    Without that, the sweeps would zigzag between two planes that meet at a sharp angle. Each
    method returns directions that raise the conditions of a batch by 1.
    """

    def __init__(self, units: Any, labels: np.ndarray) -> None:
        self.metric, self.labels = ca.diag(units**2), labels
        self.equalities: list[tuple[Any, Any]] = []  # the normals and directions of each batch
        # The same for the first inequality that was hit, added up over the labels.
        self.first_hit = ca.SX(len(labels), 1), ca.SX(len(labels), 1)

    def raising(self, normal: Any) -> Any:
        """The shortest such directions that leave the equalities as they are (Gram-Schmidt)."""
        direction = self.metric @ normal
        full_rate = _dots(normal, direction)
        for other_normal, other_direction in self.equalities:
            direction -= other_direction @ (other_normal.T @ direction)
        rate = _dots(normal, direction)
        return direction @ ca.diag(ca.if_else(rate > IN_SPAN * full_rate, 1 / rate, 0))

    def sliding(self, movable: np.ndarray, normal: Any, direction: Any, is_hit: Any) -> Any:
        """Along the first hit too. That is known only at run time, so it enters as a factor."""
        entries = np.equal.outer(self.labels, self.labels[movable.argmax(axis=1)])
        entries &= entries.sum(axis=0) <= LARGEST_GROUP
        hit_normal, hit_direction = (ca.diag(each) @ _sparse(entries) for each in self.first_hit)
        if hit_normal.nnz():
            slide = direction - hit_direction @ ca.diag(_dots(hit_normal, direction))
            rate = _dots(normal, slide)
            change = slide @ ca.diag(1 / ca.fmax(rate, PARALLEL)) - direction
            direction += change @ ca.diag(rate > PARALLEL)
        is_slanted = _sparse(((movable.sum(axis=1) > 1) & entries.any(axis=0))[:, None])
        is_first = is_slanted * is_hit * (_dots(hit_normal, hit_normal) == 0)
        normals, directions = self.first_hit
        self.first_hit = normals + normal @ is_first, directions + direction @ is_first
        return direction


# Of the way to a top. Exactly there, the points would show nothing of an empty set's scale.
TOWARDS_TOP = 0.75
SHORTEST_NEWTON = 0.5  # beside a square root, the parabola would allow almost no step at all


def _newton_factor(value: Any, curvature: Any) -> Any:
    """Far from a ball, Newton's step goes only half of the way. This factor corrects that.

    It leads to the root of the parabola  value + t + curvature t²/2;  or else towards its top.
    """
    discriminant = ca.fmin(1 - 2 * value * curvature, 1)
    to_top = ca.fmax(TOWARDS_TOP * 2 / (1 - discriminant), SHORTEST_NEWTON)
    return ca.if_else(discriminant < 0, to_top, 2 / (1 + ca.sqrt(discriminant)))


def _overshoot(move: Any, shortfall: Any, normal: Any, direction: Any, w: Any, units: Any) -> Any:
    """The part of a `move` along the planes that a projection onto the curved set would not make.

    A step that presses against a ball of radius r, by a length p, slides only r / (r + p) as far as
    it would on a plane. With the whole slide, a climb would pass the top again and again.
    """
    along = ca.diag(move) @ ca.SX.ones(normal.sparsity()) - direction @ ca.diag(normal.T @ move)
    weights = ca.diag(ca.if_else(units > 0, 1 / units**2, 0))
    bend = -_curvatures(normal, w, along) / _dots(along, weights @ along)
    p_over_r = ca.fmax(shortfall * bend * _dots(direction, weights @ direction), 0)
    return along @ (1 - 1 / (1 + p_over_r))


def _curvatures(normal: Any, w: Any, directions: Any) -> Any:
    """The second derivative of each condition of a batch, along its column of `directions`."""
    gradient, way = (ca.densify(ca.sum2(each)) for each in (normal, directions))
    return ca.densify(directions.T @ ca.jtimes(gradient, w, way))


def _dots(first: Any, second: Any) -> Any:
    """Of each column of the first matrix with that of the second."""
    return ca.densify(ca.sum1(first * second).T)


def _sparse(mask: np.ndarray) -> Any:
    """1 where the `mask` is true. Elsewhere there is no entry, so products need no operation."""
    lines, columns = (index.tolist() for index in np.nonzero(mask))
    return ca.DM.ones(ca.Sparsity.triplet(*mask.shape, lines, columns))
