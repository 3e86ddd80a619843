"""The global method: a proved lower bound and a proved feasible point, moving together.

It follows the restriction methods of Mitsos and Tsoukalas for GSIPs, and of Djelassi and Mitsos
for ESIPs. Finitely many scenarios relax the problem, which gives the lower bound. Asking each
scenario for a margin gives candidates, and a candidate that is proved feasible an upper bound.
Each round does both, until the two bounds are within the gap.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..statement.guard import guarded
from ..statement.inputs import Array
from ..statement.problems import ESIP, GSIP
from ..statement.results import Result, Round, Status, WorstCase
from ..statement.transform import TransformedGSIP
from .bounding import ROUGH_BOXES, GlobalSolver
from .certificate import PROOF_SECONDS, Inspection, finite_box, requirements_of
from .lower_level import MANY_BOXES, CheckedSet, eliminate, evaluate
from .maingo import NO_ROWS, Minimum, SolverError, translate

GLOBAL_GAP, GLOBAL_ROUNDS = 1e-3, 100  # the gap closes slowly, so few digits are asked for
GLOBAL_TOLERANCE = 1e-6  # on the constraints; the same as the local solver's
# The margin asked of each scenario: from generous down to what MAiNGO can resolve, in a few steps.
FIRST_RESTRICTION, LAST_RESTRICTION, RESTRICTION_RATIO = 0.1, 1e-8, 4.0
# Shares of the gap. Together they leave room for the two bounds to meet.
MASTER_GAP_SHARE, COST_GAP_SHARE = 1 / 10, 1 / 4  # a master's error; that of a worst cost
LEAST_DEPTH = 1e-8  # any shallower in the set, and MAiNGO's tolerance lets a scenario be ignored
VIOLATION_SHARES = (0.99, 0.5, 0.05)  # that a cut keeps: a sharp one, a deep one, a last resort


@guarded()
def solve_globally(
    problem: GSIP | ESIP,
    *,
    tol: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    report: Callable[[str], None] = lambda line: None,
    prove: bool = False,
) -> Result:
    """Bracket the optimum to within `tol`. `report` receives one line for each round."""
    started, gap = time.perf_counter(), tol or GLOBAL_GAP
    finite_box("u_bounds", problem.u_bounds)
    history: list[Round] = []
    status: Status = "iteration limit"
    reason = "A larger max_iterations may help."
    with GlobalSolver(time_limit or PROOF_SECONDS) as solver:
        bracket = GlobalBracket(problem, gap)
        try:
            if problem.is_min_max:
                bracket.master.bound_the_cost(solver)
            while len(history) < (max_iterations or GLOBAL_ROUNDS) and not bracket.is_closed:
                if not bracket.can_rise and bracket.restriction < LAST_RESTRICTION:
                    status, reason = "stalled", "No further scenario moves either bound."
                    break
                known = list(bracket.relaxed)
                if bracket.can_rise:
                    bracket.raise_lower(solver)
                if not bracket.is_closed and bracket.restriction >= LAST_RESTRICTION:
                    bracket.reduce_upper(solver)
                history.append(bracket.round(known))
                bounds = f"{history[-1].bound:.6g} <= optimum <= {bracket.upper:.6g}"
                report(f"round {len(history)}: {bounds}")
        except TimeoutError:
            status, reason = "time limit", "A larger time_limit may help."
        except SolverError as failure:
            status, reason = "subproblem failed", str(failure)

    # A point that uses the feasibility tolerance can be better than the exact optimum.
    found, lower = bracket.best or bracket.latest, min(bracket.lower, bracket.upper)
    if bracket.best and bracket.is_closed:
        status = "solved"
        message = f"u is proved feasible, and no feasible point is better by more than {gap:g}."
    elif bracket.best:
        left = bracket.upper - lower
        message = f"u is proved feasible, but a gap of {left:.3g} remains. {reason}"
    elif lower == np.inf:
        status, message = "proved infeasible", "No u serves even the scenarios that were collected."
    else:
        message = f"No point is proved feasible, so the gap is infinite. {reason}"
    if bracket.best and found.is_vacuous:
        message += " The admissible set is empty at u, so the requirements are vacuous."
    return Result(
        status=status,
        message=message,
        u=found.u,
        objective=found.cost.bound,
        worst_case=_worst_case(found),
        max_violation=max([0.0, *(known.value for known in found.rows), *found.own_rows.values()]),
        history=tuple(history),
        method="global",
        evidence="proof" if bracket.best or lower == np.inf else "local search",
        lower_bound=float(lower),
        seconds=time.perf_counter() - started,
        certificate=found.certificate() if prove else None,
    )


class RowScenario(NamedTuple):
    """A point w at which one constraint is imposed."""

    w: Array
    row: int  # the index into `GlobalMaster.rows`


class GlobalBracket:
    """The two bounds on the optimum, and the steps that move them."""

    def __init__(self, problem: GSIP | ESIP, gap: float) -> None:
        self.problem, self.gap, self.master = problem, gap, GlobalMaster(problem)
        self.lower, self.upper, self.restriction = -np.inf, np.inf, FIRST_RESTRICTION
        self.relaxed: list[RowScenario] = []
        self.restricted: list[RowScenario] = []
        self.can_rise = True  # whether the relaxation has gained a scenario since it was solved
        self.best: Inspection | None = None  # the best decision that is proved feasible
        self.latest = self._inspection(np.mean(problem.u_bounds, axis=0))  # of the relaxation

    @property
    def is_closed(self) -> bool:
        return self.upper <= self.lower + self.gap  # also when the lower bound is inf

    def _inspection(self, u: Array) -> Inspection:
        return Inspection(self.problem, u, GLOBAL_TOLERANCE, self.gap * COST_GAP_SHARE)

    def _inspect(self, solver: GlobalSolver, x: Array) -> Inspection:
        found = self._inspection(x[: self.problem.u.numel()])
        found.run(solver)
        if found.proved and found.cost.bound < self.upper:
            self.best, self.upper = found, found.cost.bound
        return found

    def raise_lower(self, solver: GlobalSolver) -> None:
        """Solve the relaxation, and add scenarios that cut its answer off."""
        bound, x = self.master.solve(solver, self.relaxed, 0.0, self.gap * MASTER_GAP_SHARE)
        self.lower, cuts = max(self.lower, bound), []
        if x is not None and not self.is_closed:
            self.latest = self._inspect(solver, x)
            cuts = self.master.cuts(solver, self.latest, x)
        self.can_rise = _extend(self.relaxed, cuts)

    def reduce_upper(self, solver: GlobalSolver) -> None:
        """Solve the restriction. Then add what its answer violates, or ask for less margin."""
        scenarios = self.relaxed + self.restricted
        bound, x = self.master.solve(
            solver, scenarios, self.restriction, self.gap * MASTER_GAP_SHARE
        )
        gain = self.gap * COST_GAP_SHARE  # any less is lost in the error of a worst cost
        if x is not None and bound < self.upper - gain:
            points = [point for point, _ in self.master.violated(self._inspect(solver, x), x)]
            if _extend(self.restricted, points) and bound < self.upper - gain:
                return
        self.restriction /= RESTRICTION_RATIO  # this margin has nothing better to offer

    def round(self, known: list[RowScenario]) -> Round:
        worst = _worst_case(self.latest)
        w, violation = worst.w, worst.value
        if worst.objective_w is not None and (
            not self.latest.rows or worst.objective - self.lower > violation
        ):
            w, violation = worst.objective_w, worst.objective - self.lower
        scenarios = np.reshape([point.w for point in known], (-1, self.problem.w.numel()))
        upper = self.upper if self.best else None
        lower = min(self.lower, self.upper)
        return Round(self.latest.u, lower, scenarios, w, violation, upper_bound=upper)


def _extend(scenarios: list[RowScenario], new: list[RowScenario]) -> bool:
    """Add the scenarios that are really new, and say whether there were any."""
    count = len(scenarios)
    for w, row in new:
        if not any(row == old.row and np.array_equal(w, old.w) for old in scenarios):
            scenarios.append(RowScenario(w, row))
    return len(scenarios) > count


def _worst_case(found: Inspection) -> WorstCase:
    values = np.array([known.value for known in found.rows])
    row = int(values.argmax()) if found.rows else None
    known, cost = found.cost if row is None else found.rows[row], found.cost
    worst = WorstCase(known.w, None, known.value, np.empty(0), cost.value, cost.w, known.z)
    if found.existence:  # its constraints are not told apart
        return worst
    nowhere = np.full(found.set.w.numel(), np.nan)
    each = [nowhere if known.w is None else known.w for known in found.rows]
    points = np.reshape(each, (-1, nowhere.size))
    return replace(worst, row=row, name=found.name_of(row), row_values=values, row_points=points)


class GlobalMaster:
    """Minimise over u, such that each scenario is harmless or not admissible.

    An objective that contains w becomes one more constraint, objective <= gamma.
    """

    def __init__(self, problem: GSIP | ESIP) -> None:
        self.problem, u, w = problem, problem.u, problem.w
        h, h_eq, g, g_eq, self.z, self.z_box = requirements_of(problem)
        everything = ca.vertcat(problem.objective, g, g_eq, h, h_eq, problem.u_ineq, problem.u_eq)
        translate(ca.vertcat(u, w, self.z), everything)  # refuse now what MAiNGO cannot take

        # A scenario on an equality has no depth, so its solved entries follow u instead.
        solved, outside, h_eq = eliminate(w, problem.w_bounds, -h, h_eq)
        (moving, fixed), (moving_eq, fixed_eq) = _by_u(-outside, u), _by_u(h_eq, u)
        self.depths = ca.vertcat(moving, -ca.fabs(moving_eq))  # all above 0 inside the set
        margin = LEAST_DEPTH if isinstance(problem, TransformedGSIP) else 0.0  # its set is open
        self.host = CheckedSet(w, problem.w_bounds, fixed - margin, fixed_eq)
        self.can_be_empty = outside.numel() + h_eq.numel() > 0

        _, g, g_eq = eliminate(self.z, self.z_box, g, g_eq)
        g, self.z_eq = ca.substitute(g, w, solved), ca.substitute(g_eq, w, solved)
        self.rows: list[Any] = [g] if self.z.numel() else g.elements()  # one z must serve them all
        self.gamma = ca.SX.sym("gamma", int(problem.is_min_max))
        self.gamma_box = np.empty(0), np.empty(0)
        if problem.is_min_max:
            self.rows.append(ca.substitute(problem.objective, w, solved) - self.gamma)

    def bound_the_cost(self, solver: GlobalSolver) -> None:
        """Find a box for gamma, the bound on an objective that contains w."""
        problem = self.problem
        both = ca.vertcat(problem.u, problem.w)
        lower, upper = np.hstack([problem.u_bounds, problem.w_bounds])

        def bound(objective: Any) -> float:
            box, gap = (lower, upper), GLOBAL_TOLERANCE
            return solver.minimise(both, box, objective, gap=gap, max_boxes=ROUGH_BOXES).bound

        self.least_cost, most = bound(problem.objective), -bound(-problem.objective)
        # Only a decision whose set is empty can take gamma below the least cost.
        self.gamma_box = np.array([self.least_cost - self.can_be_empty]), np.array([most + 1])

    def solve(
        self, solver: GlobalSolver, scenarios: list[RowScenario], restriction: float, gap: float
    ) -> Minimum:
        """With no restriction, the bound holds for the problem itself. `x` is u, then gamma."""
        problem = self.problem
        x, boxes = [problem.u, self.gamma], [problem.u_bounds, self.gamma_box]
        ineq, eq = [problem.u_ineq], [problem.u_eq]
        for w, row in scenarios:
            rows, z_eq = self.rows[row], self.z_eq if row == 0 else NO_ROWS
            if self.depths.numel():
                rows = ca.fmin(rows, ca.mmin(self.depths))
            x.append(ca.SX.sym("z", self.z.numel()))  # each scenario has an answer of its own
            boxes.append(self.z_box)
            general, special = ca.vertcat(problem.w, self.z), ca.vertcat(ca.SX(w), x[-1])
            ineq.append(ca.substitute(rows, general, special) + restriction)
            eq.append(ca.substitute(z_eq, general, special))
        objective = self.gamma if problem.is_min_max else problem.objective
        lower, upper = np.hstack(boxes)
        bound, point = solver.minimise(
            ca.vertcat(*x), (lower, upper), objective, ca.vertcat(*ineq), ca.vertcat(*eq),
            gap=gap, max_boxes=MANY_BOXES,
        )  # fmt: skip
        if problem.is_min_max and self.can_be_empty and bound < self.least_cost - 0.5:
            bound = -np.inf  # the worst case over an empty set
        return Minimum(bound, None if point is None else point[: ca.vertcat(*x[:2]).numel()])

    def violated(self, found: Inspection, x: Array) -> list[tuple[RowScenario, float]]:
        """The worst point and the violation of each g that the master's answer `x` may miss."""
        knowns, zeros = [*found.rows, found.cost], [0.0] * len(found.rows) + list(x[len(found.u) :])
        points = []
        for row, (known, zero) in enumerate(zip(knowns, zeros, strict=False)):
            w = known.suspect if known.w is None else known.w
            if w is not None and known.bound > zero + found.tol:
                points.append((RowScenario(w, row), known.value - zero))
        return points

    def cuts(self, solver: GlobalSolver, found: Inspection, x: Array) -> list[RowScenario]:
        """Scenarios that exclude `x` from the relaxation.

        The relaxation releases a scenario at min h <= 0, so one on the edge of the set is no use.
        As Mitsos and Tsoukalas do, give up part of the violation for a point deep inside.
        """
        cuts, decision = [], ca.vertcat(self.problem.u, self.gamma)
        for (w, row), violation in self.violated(found, x):
            if violation <= LEAST_DEPTH:
                continue
            if not self.depths.numel():
                cuts.append(RowScenario(w, row))
                continue
            depth = ca.substitute(ca.mmin(self.depths), decision, ca.DM(x))
            at_x = ca.substitute(self.rows[row], decision, ca.DM(x))
            for share in VIOLATION_SHARES:
                deep = self.host.deepest(solver, depth, at_x, share * violation)
                if deep is not None and evaluate(depth, self.host.w, deep)[0] > LEAST_DEPTH:
                    cuts.append(RowScenario(deep, row))
                    if share != VIOLATION_SHARES[0]:  # the sharp one alone gains little
                        break
        return cuts


def _by_u(rows: Any, u: Any) -> tuple[Any, Any]:
    """The constraints that depend on u, and the others."""
    moving = [row for row in rows.elements() if ca.depends_on(row, u)]
    fixed = [row for row in rows.elements() if not ca.depends_on(row, u)]
    return ca.vertcat(NO_ROWS, *moving), ca.vertcat(NO_ROWS, *fixed)
