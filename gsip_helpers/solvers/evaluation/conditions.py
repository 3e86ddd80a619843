"""The conditions that make w admissible, and one sweep of a projection onto them.

    Y(u) = {w in the host box: h(u, w) >= 0 and h_eq(u, w) == 0}

A sweep linearises every condition at w, and then projects onto each linearisation in turn. That
is Kaczmarz's method; repeating it is Newton's method for the conditions that fail. It needs no
linear algebra, so CasADi can run it on thousands of points at once.

In a control problem the sets can form a *chain*: each step's set depends on the state, and so on
the earlier disturbances. A rough sweep then takes the steps in turn, and linearises each one only
after those before it have moved (the Gauss-Seidel order). One such sweep is often exact.
"""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...statement.inputs import Array, Bounds
from ..stopping import checkpoint
from .batched import Batched
from .functions import Functions

AIM_INSIDE = 1e-3  # of a condition's slack, so that rounding leaves a projected point inside
PARALLEL = 1e-3  # the squared sine of an angle at which two planes meet too far away
LARGEST_GROUP = 32  # entries; in a larger group, sliding would make every sweep slow
DEPENDENT = 1e-12  # a normal that keeps less of its squared length lies in the span of the others


class Conditions:
    """h and h_eq, in this order, as functions of (u, w); and the host box."""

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
        return _linked(self.contain)

    @cached_property
    def groups(self) -> np.ndarray:
        """A label for each entry of w. A search may treat each group as a set of its own."""
        return _linked(self._own_entries)

    @cached_property
    def _own_entries(self) -> np.ndarray:
        """For each condition, the entries of w that no simpler one contains, if there are any.

        In a control problem, the set of one step contains all earlier disturbances through the
        state. But it is there to limit its own.
        """
        contain = self.contain[: self.count]
        links, counts = contain.copy(), contain.sum(axis=1)
        claimed = np.zeros(contain.shape[1], dtype=bool)
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            own = contain[alike] & ~claimed
            links[alike] = np.where(own.any(axis=1, keepdims=True), own, contain[alike])
            claimed |= contain[alike].any(axis=0)
        return links

    def sweep(
        self,
        u: Array,
        w: Array,
        step: Any,
        units: Array,
        slack: Array,
        most: Array,
        reach: float,
        is_rough: bool,
    ) -> tuple[Array, np.ndarray]:
        """w + step, projected; and whether w itself was admissible.

        Distances are measured in `units`. A condition may fail by as much as moving w by `slack`
        would mend, but never by more than `most`. A `reach` above 1 overshoots each inequality.
        In a rough sweep, which can be far cheaper, each condition moves only its own entries.
        """
        sweep = self._rough_sweep if is_rough else self._full_sweep
        moved, failures = sweep(u, w, step, units, slack, most, reach)
        return moved, failures[:, 0] == 0

    @cached_property
    def is_chained(self) -> bool:
        """Whether some conditions contain more than their own entries, as through a state."""
        return not np.array_equal(self._own_entries, self.contain[: self.count])

    @cached_property
    def _rough_sweep(self) -> Batched:
        return self._build_sweep(in_turn=True) if self.is_chained else self._full_sweep

    @cached_property
    def _full_sweep(self) -> Batched:
        return self._build_sweep(in_turn=False)

    @cached_property
    def _turns(self) -> np.ndarray:
        """For each entry, the place of its group in the chain: simple conditions come first."""
        counts = self._own_entries * self.contain[: self.count].sum(axis=1, keepdims=True)
        of_groups = np.zeros(self.groups.max() + 1)
        np.maximum.at(of_groups, self.groups, counts.max(axis=0))
        return np.argsort(np.argsort(of_groups, kind="stable"))[self.groups]

    def _seen_in_turn(self, old: Any) -> Any:
        """The conditions, with `old` in place of the entries that have not moved by their turn."""
        w, values = self.functions.w, self.functions.as_written()[: self.count, 0]
        turn_of_condition = (self._own_entries * self._turns).max(axis=1)
        for turn in np.unique(turn_of_condition):
            checkpoint()
            lines = np.flatnonzero(turn_of_condition == turn).tolist()
            waiting = np.flatnonzero(self._turns >= turn).tolist()
            values[lines] = ca.substitute(values[lines], w[waiting], old[waiting])
        return values

    def _build_sweep(self, in_turn: bool) -> Batched:
        u, w = self.functions.u, self.functions.w
        old, step, units, slack = ca.horzsplit(ca.SX.sym("vectors", w.numel(), 4))
        most, reach = ca.SX.sym("most", self.count), ca.SX.sym("reach")
        values, switches = ca.vertsplit(
            ca.substitute(self.functions.as_written(), w, old),
            [0, self.count, self.functions.width],
        )
        movable = self.contain
        if in_turn:
            values, movable = self._seen_in_turn(old), self._own_entries
        normals = ca.jacobian(values, old).T
        move, failures = ca.SX(step), ca.SX(0)
        planes = _Planes(units**2, self.groups)
        # Equalities come first, and simple bounds last: they would cut a long step short before it
        # had slid along the others.
        for i in map(int, np.lexsort((-movable[: self.count].sum(axis=1), ~self.is_equality))):
            checkpoint()
            normal = ca.project(normals[:, i], ca.sparsify(ca.DM(1.0 * movable[i])).sparsity())
            allowed = ca.fmin(ca.dot(ca.fabs(normal), slack), most[i])
            miss = ca.fabs(values[i]) if self.is_equality[i] else -values[i]
            failures += miss > allowed  # false for NaN, which thus rules nothing out
            if not normal.nnz():
                continue
            shortfall = values[i] + ca.dot(normal, move)
            if self.is_equality[i]:
                direction = planes.add_equality(normal)
            else:
                shortfall = reach * ca.fmin(shortfall - AIM_INSIDE * allowed, 0)
                direction = planes.add_inequality(normal, shortfall < 0)
            changed = direction.row()
            move[changed] -= shortfall * direction[changed]
        move = ca.if_else(ca.fabs(move) < np.inf, move, step)  # as where a function overflows
        end = self._stopped_at_kinks(switches, old, old + step, old + move)
        moved = ca.fmin(ca.fmax(end, self.lower), self.upper)
        if in_turn:  # what is left of w stands for the entries that have already moved
            order = np.argsort(self._turns, kind="stable").tolist()
            (moved[order],), (failures,) = ca.substitute_inplace(
                [w[order]], [moved[order]], [failures], False
            )
        return Batched([u, old, step, units, slack, most, reach], [moved, failures])

    def _stopped_at_kinks(self, switches: Any, w: Any, start: Any, end: Any) -> Any:
        """An entry that would cross a kink of its own, as in |w_j|, stops there.

        On a budget such as Σ |w_j| <= r, the sweeps then become Michelot's exact projection.
        """
        for switch, contains in zip(switches.elements(), self.contain[self.count :], strict=True):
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
        direction = self.metric * normal
        full_rate = ca.dot(normal, direction)
        for other_normal, other_direction in self.equalities:
            if not set(other_normal.row()).isdisjoint(direction.row()):
                direction -= other_direction * ca.dot(other_normal, direction)
        rate = ca.dot(normal, direction)
        return ca.if_else(rate > DEPENDENT * full_rate, 1 / rate, 0) * direction


def _linked(contain: np.ndarray) -> np.ndarray:
    """The connected components of the columns, where each line links the columns that it has."""
    links = csr_array(contain, dtype=float)
    return np.asarray(connected_components(links.T @ links)[1])
