"""From the user's problem to numerical functions, sorted by the part that they play.

    upper level    the objective (unless it contains w), u_ineq and u_eq: functions of u alone
    targets        what the search maximises over w: each g, and last the cost if it contains w
    conditions     h and h_eq, which say which w are admissible
    blocks         for an ESIP, the constraints that contain z, in groups that share none of it

First, `presolve` removes the conditions that only restate a bound, or tie one entry to another:

    a w_i + b >= 0            becomes a bound on w_i
    a w_i + b w_j + c == 0    replaces w_j by -(a w_i + c) / b, and hands its bounds to w_i

Solvers of linear programs do the same ("singleton rows" and "doubleton equations": Andersen and
Andersen, 1995). A parameter that is constant over a run, stated as w_k == w_(k+1) for each step,
then costs no more than one variable. And a search of a box is exact more often than any other.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from ..statement.inputs import Array, Bounds
from ..statement.problems import ESIP, GSIP
from ..statement.results import Binding, InnerRound, Round, WorstCase
from ..statement.transform import TransformedGSIP
from .conditions import Conditions, own_entries
from .functions import Functions, dependence, linked_columns
from .monitoring import checkpoint
from .programs import EQUALITY, INEQUALITY, OBJECTIVE, SWITCH, violations

NO_W = np.empty(0)  # the w of a function that has none


class Model:
    """A problem as numerical functions. It never changes, so all starts of a solve share one."""

    def __init__(self, problem: GSIP | ESIP, vertices: Array | None = None) -> None:
        self.problem, self.is_min_max = problem, problem.is_min_max
        self.lower, self.upper = problem.u_bounds
        u, w, nothing = problem.u, problem.w, ca.SX(0, 1)

        objective = ca.SX(0) if self.is_min_max else problem.objective
        of_u_alone = ca.vertcat(objective, problem.u_ineq, problem.u_eq)
        self.upper_level = Functions(of_u_alone, u, nothing)
        counts = 1, problem.u_ineq.numel(), problem.u_eq.numel(), self.upper_level.kinks
        self.upper_kinds = np.repeat([OBJECTIVE, INEQUALITY, EQUALITY, SWITCH], counts)

        source = problem.gsip if isinstance(problem, TransformedGSIP) else problem
        self.conditions = Conditions(u, w, source.h, source.h_eq, problem.w_bounds)
        # Entries of u that stand for parameters do not move the set.
        self.conditions.depend_on_u = isinstance(source, GSIP) and not source.is_plain
        g, self.rows = source.g, np.arange(source.g.numel())
        self.blocks: list[Block] = []
        if isinstance(source, ESIP):
            g, self.rows, self.blocks = _split_by_z(source, vertices)
        self.targets = Functions(
            ca.vertcat(g, problem.objective if self.is_min_max else nothing), u, w
        )
        self.stack = self.targets.followed_by(self.conditions.functions)
        self.z_bounds = problem.z_bounds if isinstance(problem, ESIP) else (NO_W, NO_W)
        self.is_cost = np.arange(self.targets.count) >= g.numel()

    @property
    def bounds(self) -> Bounds:
        return self.lower, self.upper

    @property
    def no_points(self) -> Array:
        """An empty stack of points w."""
        return np.empty((0, len(self.conditions.lower)))

    def within(self, bounds: Bounds) -> "Model":
        """The same functions, with other bounds on u."""
        other = copy(self)
        other.problem, (other.lower, other.upper) = self.problem.replaced(u_bounds=bounds), bounds
        return other

    def objective(self, u: Array) -> float:
        """The objective, if it does not contain w."""
        return float(self.upper_level.values(u, NO_W)[0, 0])

    def upper_violations(self, u: Array) -> Array:
        """By how much u_ineq and u_eq fail, at each u; 0 for the other upper-level functions."""
        return violations(self.upper_kinds, self.upper_level.values(u, NO_W))


@dataclass(frozen=True)
class Block:
    """Constraints that some z must meet, as functions of u and of (w, z)."""

    functions: Functions
    is_equality: np.ndarray
    rows: np.ndarray  # the place of each constraint in g, which is followed by g_eq
    entries: np.ndarray  # which entries of the problem's z this block has
    z_bounds: Bounds
    vertices: Array | None = None  # if it is known that one of these z is always a best answer

    def evaluate(self, u: Array, w: Array, z: Array) -> Array:
        """Shape (points, constraints). One w or one z may stand for all points."""
        count = next((len(part) for part in (u, w, z) if part.ndim == 2), 1)
        both = np.hstack([np.broadcast_to(part, (count, part.shape[-1])) for part in (w, z)])
        return self.functions.values(u, both)[:, : self.functions.count]


def _split_by_z(problem: ESIP, vertices: Array | None) -> tuple[Any, np.ndarray, list[Block]]:
    """The constraints without z, as inequalities, with their rows; and the blocks of the others.

    Each block can be met by its own part of z, so it gets its own search and its own scenarios.
    """
    constraints = ca.vertcat(problem.g, problem.g_eq)
    is_equality = np.arange(constraints.numel()) >= problem.g.numel()
    contain = dependence(constraints, problem.z)
    has_z, labels = np.asarray(contain.any(axis=1)), linked_columns(contain)

    def select(chosen: np.ndarray) -> Any:
        return constraints[np.flatnonzero(chosen).tolist(), 0]

    blocks = []
    for label in np.unique(labels[contain.any(axis=0)]):
        entries = np.flatnonzero(labels == label)
        members = np.asarray(contain[:, entries].any(axis=1))
        both = ca.vertcat(problem.w, problem.z[entries.tolist()])
        bounds = problem.z_bounds[0][entries], problem.z_bounds[1][entries]
        functions = Functions(select(members), problem.u, both)
        rows = np.flatnonzero(members)
        blocks.append(Block(functions, is_equality[rows], rows, entries, bounds, vertices))
    mirrored = ~has_z & is_equality
    rows = np.append(np.flatnonzero(~has_z), np.flatnonzero(mirrored))
    return ca.vertcat(select(~has_z), -select(mirrored)), rows, blocks


W_FIELDS = {
    WorstCase: ("w", "objective_w", "row_points"),
    Round: ("scenarios", "worst_point"),
    InnerRound: ("w",),
    Binding: ("w",),
}


@dataclass(frozen=True)
class Substitution:
    """From the entries that remain, the original w = offset + factor * remaining[source]."""

    source: np.ndarray
    factor: Array
    offset: Array
    kept: np.ndarray  # the places, in the original w, of the entries that remain

    def expand(self, remaining: Array) -> Array:
        """One point, or a stack of points, with every entry of the original w."""
        return np.asarray(self.offset + self.factor * remaining[..., self.source])

    def in_record(self, record: Any) -> Any:
        """A record of one of the kinds in `W_FIELDS`, with each of its points expanded."""
        if len(self.kept) == len(self.source):
            return record
        points = {name: getattr(record, name) for name in W_FIELDS[type(record)]}
        changes: dict[str, Any] = {k: self.expand(w) for k, w in points.items() if w is not None}
        if isinstance(record, Round):
            changes["inner"] = tuple(self.in_record(inner) for inner in record.inner)
            changes["rules"] = tuple(partial(self._expand_rule, rule) for rule in record.rules)
        return replace(record, **changes)

    def _expand_rule(self, rule: Callable[[Array], Array], u: Array) -> Array:
        return self.expand(rule(u))


def presolve(problem: GSIP | ESIP) -> tuple[GSIP | ESIP, Substitution]:
    """An equivalent problem with fewer conditions, and how its w gives the original's."""
    size = problem.w.numel()
    source, factor, offset = np.arange(size), np.ones(size), np.zeros(size)
    unchanged = problem, Substitution(source.copy(), factor.copy(), offset.copy(), source.copy())
    if isinstance(problem, TransformedGSIP):
        return unchanged
    lower, upper = (side.copy() for side in problem.w_bounds)
    bounds, ties = _linear(problem, problem.h, entries=1), _linear(problem, problem.h_eq, entries=2)
    for (i,), (a,), b in bounds.values():
        if a > 0:
            lower[i] = max(lower[i], -b / a)
        else:
            upper[i] = min(upper[i], -b / a)
    for index, ((i, j), (a, b), c) in list(ties.items()):
        if source[i] == source[j]:  # both follow one entry already, so this is no new tie
            del ties[index]
            continue
        tied, divisor = source == source[j], b * factor[j]
        ratio, shift = -a * factor[i] / divisor, -(a * offset[i] + b * offset[j] + c) / divisor
        offset[tied] += factor[tied] * shift
        factor[tied] *= ratio
        source[tied] = source[i]

    # Each entry that remains takes the tightest bounds of all that follow it.
    kept, source = np.unique(source, return_inverse=True)
    ends = np.sort([(lower - offset) / factor, (upper - offset) / factor], axis=0)
    box = np.full(len(kept), -np.inf), np.full(len(kept), np.inf)
    np.maximum.at(box[0], source, ends[0])
    np.minimum.at(box[1], source, ends[1])
    is_empty = (lower > upper).any() or (box[0] > box[1]).any()

    # The first set of a chain is often a fixed box. Without its conditions, its entries would seem
    # to belong to the second set (see `Conditions`), and no sweep would be exact.
    others = ca.vertcat(_without(problem.h, bounds), _without(problem.h_eq, ties))
    rest = dependence(others, problem.w)
    if not np.array_equal(own_entries(rest), rest):
        bounds = {k: bound for k, bound in bounds.items() if not rest[:, bound[0]].any()}
    if is_empty or not (bounds or ties):
        return unchanged

    blocks = {"h": _without(problem.h, bounds), "h_eq": _without(problem.h_eq, ties)}
    remaining = problem.w[kept.tolist()]
    if ties:
        blocks |= {
            name: getattr(problem, name)
            for name in ("objective", "g", "g_eq")
            if hasattr(problem, name)
        }
        original = ca.DM(offset) + ca.DM(factor) * remaining[source.tolist(), 0]
        replaced = ca.substitute(list(blocks.values()), [problem.w], [original])
        blocks = dict(zip(blocks, replaced, strict=True))
    smaller = problem.replaced(w=remaining, w_bounds=box, **blocks)
    return smaller, Substitution(source, factor, offset, kept)


def _linear(
    problem: GSIP | ESIP, conditions: Any, entries: int
) -> dict[int, tuple[Any, Any, float]]:
    """The conditions that are linear in just so many entries of w, and contain no u.

    Each index maps to those entries, their coefficients, and the constant term.
    """
    contain, found = dependence(conditions, problem.w), {}
    is_candidate = (contain.sum(axis=1) == entries) & ~dependence(conditions, problem.u).any(axis=1)
    for index in np.flatnonzero(is_candidate).tolist():
        checkpoint()
        places = np.flatnonzero(contain[index])
        condition, symbols = conditions[index], problem.w[places.tolist()]
        slopes = ca.gradient(condition, symbols)
        if slopes.is_constant() and condition.is_smooth() and ca.evalf(slopes).full().all():
            constant = float(ca.evalf(ca.substitute(condition, symbols, ca.DM.zeros(entries))))
            found[index] = places, ca.evalf(slopes).full().ravel(), constant
    return found


def _without(conditions: Any, removed: dict[int, Any]) -> Any:
    return conditions[[i for i in range(conditions.numel()) if i not in removed], 0]
