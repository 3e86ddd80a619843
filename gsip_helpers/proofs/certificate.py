"""Prove or refute that one decision meets every requirement; and repair it, if it does not.

A decision is proved once a bound puts every constraint at or below the tolerance. It is refuted
once a checked point, the *witness*, puts one above it. Anything else is "undecided".

`solve(problem, prove=True)` is local reduction (Blankenship and Falk) with this as its search:
solve locally, certify the answer, and if it is refuted, solve again knowing the witness.
"""

import time
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..statement.evaluation import operations_in
from ..statement.guard import guarded
from ..statement.inputs import Array, Bounds, as_positive, as_vector
from ..statement.problems import ESIP, GSIP, as_problem
from ..statement.results import Certificate, Result, Status, show_vector
from ..statement.transform import TransformedGSIP
from .bounding import GlobalSolver
from .lower_level import CheckedSet, ExistenceProof, Maximum, evaluate
from .maingo import NO_ROWS, SolverError, require_maingo, translate

PROOF_TOLERANCE = 1e-5  # ten times the local solver's, so that its answers can be proved
TOLERANCE_RATIO = 10  # the same room, for a solve that was given a tolerance of its own
PROOF_SECONDS = 120.0  # a proof that takes longer usually takes far longer
OBJECTIVE_ACCURACY = 1e-3  # each further digit of a bound costs many more boxes
FIRST_BOXES = 60  # for each constraint before any gets more, so that none hides a violation


@guarded()
def certify(
    problem: GSIP | ESIP,
    u: Any,
    *,
    tol: float = PROOF_TOLERANCE,
    time_limit: float = PROOF_SECONDS,
    bound: float | None = None,
) -> Certificate:
    """Prove or refute, with the global solver MAiNGO, that the decision `u` is feasible.

    The status is "proved", "refuted" (with a witness), or "undecided". If the objective contains
    w, its worst case is bounded too: to 1e-3, or the message says that the bound may be loose.

    - `tol`: by how much g, u_ineq and u_eq may fail. It never applies to the admissible set.
    - `time_limit`: seconds, after which the status is "undecided".
    - `bound`: adds the claim that the objective never exceeds `bound + tol`.
    """
    problem = as_problem(problem)
    u, tol = problem.as_decision("u", u), as_positive("tol", tol)
    claim = np.inf if bound is None else float(as_vector("bound", bound, 1)[0])
    return inspect(problem, u, tol, as_positive("time_limit", time_limit), claim).certificate()


def inspect(
    problem: GSIP | ESIP, u: Array, tol: float, seconds: float, claim: float
) -> "Inspection":
    """The proof for `u`, taken as far as the time and the global solver allow."""
    with GlobalSolver(seconds) as solver:
        found = Inspection(problem, u, tol, OBJECTIVE_ACCURACY, claim)
        try:
            found.run(solver)
        except TimeoutError:
            found.obstacle = "The time limit was reached; a larger time_limit may help."
        except SolverError as failure:
            found.obstacle = str(failure)
    return found


class Requirements(NamedTuple):
    """For every w with h >= 0 and h_eq == 0, some z in `z_box` has g <= 0 and g_eq == 0."""

    h: Any
    h_eq: Any
    g: Any
    g_eq: Any = NO_ROWS
    z: Any = NO_ROWS  # a GSIP has none
    z_box: Bounds = (np.empty(0), np.empty(0))


def requirements_of(problem: GSIP | ESIP, tol: float = 0.0) -> Requirements:
    """What must be proved of a problem of any kind."""
    if isinstance(problem, TransformedGSIP):
        # Its constraint says min(min h + ε, max g) <= tol. Half of ε is kept whatever tol is, so
        # that a proof always covers the GSIP too.
        gsip, margin = problem.gsip, max(problem.epsilon - tol, problem.epsilon / 2)
        return Requirements(ca.vertcat(gsip.h, gsip.h_eq, -gsip.h_eq) + margin, NO_ROWS, gsip.g)
    if isinstance(problem, GSIP):
        return Requirements(problem.h, problem.h_eq, problem.g)
    z_box = finite_box("z_bounds", problem.z_bounds)
    return Requirements(problem.h, problem.h_eq, problem.g, problem.g_eq, problem.z, z_box)


def finite_box(name: str, bounds: Bounds) -> Bounds:
    """Branch and bound splits a box, so it needs one."""
    if not np.isfinite(bounds).all():
        raise ValueError(
            f"{name} must be finite for a proof. Replace each infinite bound by a number that "
            "is sure to hold the answer, or use a local method."
        )
    return bounds


def _substituted(rows: Any, symbols: Any, values: Array) -> Any:
    """The rows at these values. CasADi alone would not evaluate a call of a function."""
    fixed = ca.substitute(rows, symbols, ca.DM(values))
    if ca.OP_CALL not in operations_in(ca.Function("rows", ca.symvar(fixed), [fixed])):
        return fixed
    rows, stand_ins, parts = ca.extract_parametric(rows, symbols, {"extract_trivial": True})
    numbers = evaluate(ca.vertcat(NO_ROWS, *parts), symbols, values)
    return ca.substitute(rows, ca.vertcat(NO_ROWS, *stand_ins), ca.DM(numbers))


class Inspection:
    """The proof for one decision. It keeps what it has learnt when `run` is cut short.

    The objective is claimed to be at most `claim`, and its bound should be within `accuracy`.
    """

    def __init__(
        self, problem: GSIP | ESIP, u: Array, tol: float, accuracy: float, claim: float = np.inf
    ) -> None:
        h, h_eq, g, g_eq, z, z_box = requirements_of(problem, tol)

        def at_u(name: str, rows: Any) -> Any:
            fixed = _substituted(rows, problem.u, u)
            program = translate(ca.vertcat(problem.w, z), fixed)  # or refuse it, before any work
            if any(kind == "const" and np.isnan(data[0]) for kind, data in program):
                self.undefined = f"Part of {name} is not a number at this u; check sqrt, log and /."
            return fixed

        self.u, self.tol, self.claim, self.is_min_max = u, tol, claim, problem.is_min_max
        self.name_of = problem.name_of
        self.obstacle = ""  # why the proof was cut short, if it was
        self.undefined = ""  # which function is NaN at u, if one is
        self.set = CheckedSet(problem.w, problem.w_bounds, at_u("h", h), at_u("h_eq", h_eq))
        self.n_rows, g, g_eq = g.numel(), at_u("g", g), at_u("g_eq", g_eq)
        self.existence = ExistenceProof(self.set, z, z_box, g, g_eq) if z.numel() else None
        rows = [self.existence.violation] if self.existence else g.elements()
        self.rows = [Maximum(row, tol) for row in rows]
        self.cost = Maximum(at_u("objective", problem.objective), claim + tol, accuracy)
        if not self.is_min_max:
            self.cost.bound = self.cost.value = float(evaluate(problem.objective, problem.u, u)[0])
        self.own_rows = {
            f"{name}[{i}]": np.inf if np.isnan(value) else float(value)
            for name, rows in (("u_ineq", problem.u_ineq), ("u_eq", ca.fabs(problem.u_eq)))
            for i, value in enumerate(evaluate(rows, problem.u, u))
        }

    @property
    def is_infeasible(self) -> bool:
        """Whether a constraint is refuted, and not just the claim about the objective."""
        is_outside = max(self.own_rows.values(), default=0.0) > self.tol
        return is_outside or any(known.refuted for known in self.rows)

    @property
    def refuted(self) -> bool:
        return self.is_infeasible or self.cost.refuted

    @property
    def proved(self) -> bool:
        return not self.refuted and all(known.proved for known in [*self.rows, self.cost])

    @property
    def is_vacuous(self) -> bool:
        return any(known.bound == -np.inf for known in [*self.rows, self.cost])

    def run(self, solver: GlobalSolver) -> None:
        """A short look at each constraint, and then as much work as each verdict needs."""
        if self.undefined and self.existence:  # its largest constraint would drop the NaN
            raise SolverError(self.undefined)
        gap, failures = self.tol / 4, []  # so that a constraint that holds exactly is proved
        searched = ([] if self.existence else self.rows) + [self.cost] * self.is_min_max
        for known in searched:
            try:
                self.set.tighten(solver, known, gap=gap, max_boxes=FIRST_BOXES, may_shrink=False)
            except SolverError as failure:  # another constraint may still refute
                failures.append(failure)
        if self.existence and not self.refuted:
            self.existence.decide(solver, self.rows[0], gap)
        if failures:
            raise failures[0]
        for known in searched:
            if not self.refuted:
                self.set.decide(solver, known, gap)
        if not solver.has_time and not (self.refuted or (self.proved and self.cost.settled)):
            raise TimeoutError

    def certificate(self) -> Certificate:
        """The verdict that the work so far supports."""
        bounds = [known.bound for known in self.rows]
        row_bounds = np.resize(bounds, self.n_rows)  # the constraints of an ESIP share one
        figures = self.tol, max(bounds, default=-np.inf), row_bounds, self.cost.bound
        if self.refuted:
            message, witness, row, violation = self._refutation()
            return Certificate("refuted", message, *figures, witness, row, violation)
        if self.proved:
            return Certificate("proved", f"{self._proof()} {self.obstacle}".strip(), *figures)
        row = next((i for i, known in enumerate(self.rows) if not known.proved), None)
        name = "the objective" if row is None else "g" if self.existence else self.name_of(row)
        too_close = "It is too close to call, or the set is too thin to hold a checked point."
        why = self.undefined or self.obstacle or too_close
        return Certificate("undecided", f"No proof and no witness for {name}. {why}", *figures)

    def _refutation(self) -> tuple[str, Array | None, int | None, float]:
        """The message, the witness, the index into g, and the violation."""
        for name, value in self.own_rows.items():
            if value > self.tol:
                return f"u misses {name} by {value:.4g}.", None, None, value
        refuted = [i for i, known in enumerate(self.rows) if known.refuted]
        row = max(refuted, key=lambda i: self.rows[i].value, default=None)
        known = self.cost if row is None else self.rows[row]
        w, value = known.w, known.value
        place = "" if w is None else f" at w = {show_vector(w)}"
        if row is None:
            message = f"The objective is {value:.6g}{place}, above the bound {self.claim:.6g}."
            return message, w, None, value - self.claim
        if self.existence:
            return f"Every z misses a constraint by at least {value:.3g}{place}.", w, None, value
        return f"{self.name_of(row)} = {value:.4g}{place}, which is admissible.", w, row, value

    def _proof(self) -> str:
        if self.is_vacuous:
            return "No w is admissible at this u, so the requirements are vacuous."
        holds = "Every constraint holds for every admissible w."
        if self.existence:
            holds = "For every w, some z meets every constraint."
        if not self.is_min_max:
            return holds
        shown = np.ceil(self.cost.bound * 1e3) / 1e3 + 0.0  # rounded up, so that it stays true
        loose = "" if self.cost.settled else " That bound may be loose."
        return f"{holds} The objective is at most {shown:.3f}.{loose}"


@guarded()
def solve_and_prove(
    problem: GSIP | ESIP,
    solve_locally: Callable[[Array, Array | None, float], Result],
    tol: float,
    time_limit: float | None,
    report: Callable[[str], None],
) -> Result:
    """A locally optimal decision with its certificate. A refuted decision is never a success.

    `solve_locally` takes the witnesses, one a line, the refuted decision if any, and a deadline.
    """
    began, tol = time.time(), max(PROOF_TOLERANCE, TOLERANCE_RATIO * tol)
    require_maingo()
    Inspection(problem, np.clip(0.0, *problem.u_bounds), tol, np.inf)  # can it be translated?

    witnesses = np.empty((0, problem.w.numel()))
    result = solve_locally(witnesses, None, began + (time_limit or np.inf))
    deadline = began + time_limit if time_limit else time.time() + PROOF_SECONDS
    while result.success:
        report(f"proving, with {len(witnesses)} witnesses so far")
        # A cost of -inf says that the set is empty. Any admissible w refutes the least number too.
        claim = max(result.objective, -np.finfo(float).max) if problem.is_min_max else np.inf
        u = problem.as_decision("u", result.u)
        found = inspect(problem, u, tol, deadline - time.time(), claim)
        certificate = found.certificate()
        if not found.refuted:
            caveat = "It comes from a local search, so a better one may exist."
            message = f"u is proved feasible. {caveat}"
            if not found.proved:
                message = f"Nothing was proved. {result.message}"
            result = replace(result, certificate=certificate, message=message)
            break
        witness = certificate.witness
        if witness is None or any(np.array_equal(witness, old) for old in witnesses):
            result = _corrected(result, found, "stalled")
            break
        witnesses = np.vstack([witnesses, witness])
        refuted, result = result, solve_locally(witnesses, result.u, deadline)
        if result.status == "time limit":
            result = _corrected(refuted, found, "time limit")
        result = replace(result, certificate=certificate)
    return replace(result, seconds=time.time() - began)


def _corrected(result: Result, found: Inspection, status: Status) -> Result:
    """A refuted `result` that could not be repaired, with what the witness shows of it."""
    certificate = found.certificate()
    worst, witness, violation = result.worst_case, certificate.witness, certificate.violation
    assert violation is not None
    largest, objective = result.max_violation, result.objective
    if witness is not None and found.is_min_max:
        objective = max(objective, float(evaluate(found.cost.row, found.set.w, witness)[0]))
        if objective > result.objective:
            worst = replace(worst, objective=objective, objective_w=witness)
    if found.is_infeasible:
        largest = max(largest, violation)
        if witness is not None:
            row, values, points = certificate.row, worst.row_values.copy(), copy(worst.row_points)
            if row is not None and values.size:
                values[row] = violation
                if points is not None:
                    points[row] = witness
            worst = replace(worst, w=witness, row=row, value=violation, name=found.name_of(row))
            worst = replace(worst, row_values=values, row_points=points, z=None)
    advice = (
        "Raise time_limit to let the solver repair it."
        if status == "time limit"
        else "The local solver could not repair it; a smaller tol may help."
    )
    return replace(
        result,
        status=status,
        message=f"u is refuted. {advice}",
        objective=objective,
        worst_case=worst,
        max_violation=largest,
        certificate=certificate,
    )
