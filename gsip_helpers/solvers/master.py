"""Solve a master problem, and recover when the local solver fails on it."""

from dataclasses import dataclass, replace

import numpy as np

from ..statement.inputs import Array
from .backends import ipopt
from .nlp import EQUALITY, INEQUALITY, SWITCH, Program, Solution, minimise, minimise_violation

_FEASIBLE = 1e-7


@dataclass(frozen=True)
class MasterPoint:
    x: Array
    objective: float
    violation: float  # 0 if the master is feasible; otherwise the least found, in row sizes
    converged: bool
    multipliers: Array | None = None
    curvature: Array | None = None
    has_failed: bool = False  # both solvers broke down, so x shows nothing about the master


def solve_with_recovery(
    program: Program,
    x: Array,
    sizes: Array,
    precision: float = 1e-11,
    iterations: int = 100,
    was_feasible: bool = True,
) -> MasterPoint:
    """Try once; then look for a feasible point and try SLSQP from it; then try Ipopt.

    A failure is never taken as a sign that the master is infeasible. Only a violation that
    cannot be lowered further is. If the last master was infeasible, the first try is skipped.
    """
    slack = max(_FEASIBLE, 10 * precision)

    def accepted(found: Solution) -> MasterPoint | None:
        # A warm solve that was cut short is worth keeping: the next round takes it up.
        can_resume = found.curvature is not None and found.outcome == "stopped"
        if (found.infeasibility > slack and not can_resume) or found.outcome == "failed":
            return None
        converged = found.outcome == "converged"
        return MasterPoint(
            found.x, found.objective, 0.0, converged, found.multipliers, found.curvature
        )

    if was_feasible:
        solution = minimise(program, x, precision, iterations)
        if point := accepted(solution):
            return point
        x = min(x, solution.x, key=lambda point: _violation(program, point, sizes))

    program = replace(program, warm_start=None)
    least = minimise_violation(program, x, sizes, precision=min(precision, 1e-8))
    if least.outcome == "failed" and least.objective > 1e-9:
        least = minimise_violation(program, least.x, sizes, backend=ipopt)
    if least.objective > 1e-9 and _violation(program, least.x, _slopes(program, least.x)) > slack:
        objective, has_failed = _objective(program, least.x), least.outcome == "failed"
        return MasterPoint(least.x, objective, least.objective, True, has_failed=has_failed)

    solution = minimise(program, least.x, precision, iterations)
    if solution.infeasibility > max(slack, 1e-3) or solution.outcome == "failed":
        solution = minimise(program, least.x, precision, iterations, backend=ipopt)
    if point := accepted(solution):
        return point
    mended = minimise_violation(program, solution.x, sizes, precision=precision)
    x = mended.x if mended.objective <= max(least.objective, 1e-9) else least.x
    return MasterPoint(
        x, _objective(program, x), 0.0, False, has_failed=solution.outcome == "failed"
    )


def _exact(program: Program) -> Array:
    return np.zeros((program.kinds == SWITCH).sum())


def _objective(program: Program, x: Array) -> float:
    return float(program.values(x, _exact(program))[program.kinds.argmin()])


def _slopes(program: Program, x: Array) -> Array:
    return np.asarray(abs(program.jacobian(x, _exact(program)) * program.unit).max(axis=1) + 1e-300)


def _violation(program: Program, x: Array, sizes: Array) -> float:
    rows, kinds = program.values(x, _exact(program)), program.kinds
    ratios = np.where(kinds == EQUALITY, abs(rows), rows) / sizes
    counted = (kinds == EQUALITY) | (kinds == INEQUALITY)
    return float(np.nan_to_num(ratios[counted], nan=np.inf).max(initial=0))
