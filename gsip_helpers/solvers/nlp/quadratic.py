"""The quadratic program (QP) that gives one step d of sequential quadratic programming.

    minimise    max_i (f_i + ∇f_i d) + d' H d / 2
    subject to  c + ∇c d <= 0 (or == 0),  and the bounds

DAQP (Arnström, Bemporad and Axehill, 2022) solves it by a dual active-set method, which can start
from a guess of the active set.
"""

from typing import NamedTuple

import daqp
import numpy as np

from ...statement.inputs import Array
from .program import SmoothProgram

SOLVED, INFEASIBLE, IS_EQUALITY, NO_LIMIT = 1, -1, 5, 1e30  # DAQP's own codes
PRECISION = 1e-11  # of each linearised constraint, as a distance in the scaled variables

# DAQP needs some curvature in every direction, and can cycle if there is very little. Each of these
# is added in turn, relative to the objective's slope. More curvature only shortens the step.
EXTRA_CURVATURES = (1e-7, 1e-4, 1e-1)
EPIGRAPH_CURVATURE = 1e-3  # the same, for the variable that bounds several objective functions

# Far from a feasible point, the linearised constraints may contradict each other. As Powell (1978)
# suggests, the step is then asked to remove only a share of each violation.
SHARES = (1.0, 0.3, 0.1, 0.01)


class Step(NamedTuple):
    direction: Array
    multipliers: Array  # of every function
    of_bounds: Array  # the multipliers of the bounds
    share: float  # of each violation that the step removes, to first order


class Inconsistent(Exception):
    """No step reduces the violation of the linearised constraints."""


def solve_quadratic(
    program: SmoothProgram,
    x: Array,
    values: Array,
    slopes: Array,
    hessian: Array,
    guess: Array | Step,
) -> Step | None:
    """The step from x, or None if DAQP breaks down.

    The `guess` of the active set is an earlier step from x, or just earlier multipliers.
    """
    size, first = len(x), program.objectives
    objectives = values[:first] - values[:first].max()
    leader = int(objectives.argmax())
    scale = max(abs(slopes[leader]).max(), np.trace(hessian) / size)

    # With several objective functions, a last variable s bounds them all, and s is minimised.
    extra = int(first > 1)
    skipped = first * (1 - extra)
    matrix = np.zeros((len(values) - skipped, size + extra))
    matrix[:, :size] = slopes[skipped:]
    curvature = np.zeros((size + extra, size + extra))
    curvature[:size, :size] = hessian / scale
    limits = -values[skipped:]
    if extra:
        matrix[:first, -1], limits[:first] = -scale, -objectives
        curvature[-1, -1], cost = EPIGRAPH_CURVATURE, np.eye(1, size + 1, size)[0]
    else:
        cost = slopes[0] / scale
    norms = abs(matrix).max(axis=1, initial=0)
    norms[norms == 0] = 1.0
    matrix /= norms[:, None]
    limits /= norms

    equalities = slice(first - skipped, first - skipped + program.equalities)
    is_violated = limits < 0
    is_violated[equalities] = True
    senses = np.zeros(size + len(limits), dtype=np.intc)
    senses[size:][equalities] = IS_EQUALITY
    below, above = np.maximum(program.lower - x, -NO_LIMIT), np.minimum(program.upper - x, NO_LIMIT)
    if isinstance(guess, Step):
        active = np.concatenate([guess.of_bounds, guess.multipliers[skipped:]])
    else:
        at_bounds = (above < PRECISION) * 1.0 - (below > -PRECISION)
        active = np.concatenate([at_bounds, guess[skipped:]])

    # A point within the tolerances need not come any closer, so there a share of 0 is allowed.
    for share in (1.0, 0.0) if program.is_feasible(values) else SHARES:
        upper = np.concatenate([above, np.where(is_violated, share * limits, limits)])
        upper = np.minimum(upper, NO_LIMIT)
        lower = np.concatenate([below, np.full(len(limits), -NO_LIMIT)])
        lower[size:][equalities] = upper[size:][equalities]
        status, step, duals = _daqp(curvature, cost, matrix, upper, lower, senses, active, size)
        if status == SOLVED:
            multipliers = np.concatenate([np.ones(skipped), duals[size:] * scale / norms])
            multipliers[:first] /= max(multipliers[:first].sum(), PRECISION)
            return Step(step[:size], multipliers, duals[:size], share)
    if program.is_feasible(values):
        return None
    raise Inconsistent


def _daqp(
    curvature: Array,
    cost: Array,
    matrix: Array,
    upper: Array,
    lower: Array,
    senses: np.ndarray,
    active: Array,
    size: int,
) -> tuple[int, Array, Array]:
    for attempt, extra in enumerate(EXTRA_CURVATURES):
        regularised = curvature.copy()
        regularised.flat[: size * (len(cost) + 1) : len(cost) + 1] += extra  # the diagonal, for d
        step, _, status, details = daqp.solve(
            regularised,
            cost,
            matrix,
            upper,
            lower,
            senses.copy(),
            dual_start=None if attempt else active,
            primal_tol=PRECISION,
            eps_prox=0,
        )
        if status == SOLVED and np.isfinite(step).all():
            return SOLVED, np.array(step), np.array(details["lam"])
        if status == INFEASIBLE and attempt:  # the first verdict may be due to rounding
            break
    return INFEASIBLE, cost, cost
