"""Sequential quadratic programming (SQP), which can take up where an earlier solve left off.

    repeat
        d = the solution of the quadratic program at x
        x = x + t d, with t short enough to lower the merit, objective + Σ penalty * violation
        update the approximate Hessian H by the damped BFGS formula

This is Algorithm 18.3 of Nocedal and Wright, Numerical Optimization (2nd edition), with a
second-order correction. One master problem is much like the last, so keeping H and the active set
saves most of the work. SciPy's and CasADi's SQP methods cannot be given an H to start from.
"""

from typing import NamedTuple

import numpy as np

from ...statement.inputs import Array
from .program import Outcome, SmoothProgram, WarmStart
from .quadratic import Inconsistent, Step, solve_quadratic

SUFFICIENT_DECREASE = 0.1  # the share of its promise that a step must keep (Armijo's rule)
PENALTY_FACTOR = 1.2  # a penalty must exceed its multiplier, or a feasible point is no minimum
SHORTENING = (0.1, 0.5)  # the least and the most of a rejected step that the next trial keeps
SHORTEST = 1e-14  # a step below this many units is lost in rounding
DAMPING = 0.2  # Powell's: one update lowers the curvature along a step at most this far
SELF_SCALING = 0.7  # and in all other directions at most this far
NEARLY_ACTIVE = 4  # steps like the last: a function that so few would make active needs its slope
ROUNDING = 4 * float(np.finfo(float).eps)


class Result(NamedTuple):
    x: Array
    outcome: Outcome
    multipliers: Array
    hessian: Array | None


class _Merit(NamedTuple):
    """The function that a step must lower."""

    program: SmoothProgram
    penalties: Array

    def __call__(self, values: Array) -> float:
        merit = self.program.objective(values) + self.penalties @ self.program.violations(values)
        return float(merit) if np.isfinite(values).all() else np.inf


def sqp(program: SmoothProgram, accuracy: float, iterations: int, warm: WarmStart | None) -> Result:
    """Iterate from 0 until a feasible point promises to gain no more than `accuracy`."""
    x = np.zeros(len(program.lower))
    values, first = program.values(x), program.objectives
    is_fresh = np.ones(len(values), dtype=bool)
    slopes = program.jacobian(x, is_fresh)
    if not np.isfinite(values).all():
        return Result(x, "failed", np.zeros(len(values)), None)
    # With no better knowledge, this curvature makes the first step about one unit long.
    steepness = max(abs(slopes[values[:first].argmax()]).max(), accuracy)
    hessian = warm.hessian if warm else steepness * np.eye(len(x))
    multipliers = warm.multipliers if warm else np.zeros(len(values))
    penalties = np.zeros(len(values) - first)

    for _ in range(iterations):
        try:
            step = solve_quadratic(program, x, values, slopes, hessian, multipliers)
            while step and (is_stale := (step.multipliers != 0) & ~is_fresh).any():
                slopes[is_stale] = program.jacobian(x, is_stale)[is_stale]
                is_fresh = is_fresh | is_stale
                step = solve_quadratic(program, x, values, slopes, hessian, step)
        except Inconsistent:
            return Result(x, "infeasible", multipliers, hessian)
        if step is None:
            return Result(x, "failed", multipliers, None)
        multipliers, prices = step.multipliers, abs(step.multipliers[first:])
        penalties = np.maximum(PENALTY_FACTOR * prices, (penalties + prices) / 2)  # Powell's rule
        merit = _Merit(program, penalties)
        promised = merit(values) - merit(values + slopes @ step.direction)
        is_feasible = program.is_feasible(values)
        if is_feasible and promised <= accuracy:
            return Result(x, "converged", multipliers, hessian)

        least_gain = accuracy if is_feasible else 0.0
        taken = _line_search(merit, x, values, slopes, hessian, step, promised, least_gain)
        if taken is None or np.array_equal(taken[1], values):  # no step, or one lost in rounding
            return Result(x, "converged" if is_feasible else "infeasible", multipliers, hessian)
        move, values = taken
        # Gradients are the main cost. A function that is far from active keeps its old one.
        x, before = x + move, slopes
        is_fresh = (multipliers != 0) | (
            program.slacks(values) <= NEARLY_ACTIVE * abs(slopes @ move)
        )
        slopes = np.where(is_fresh[:, None], program.jacobian(x, is_fresh), slopes)
        hessian = _damped_bfgs(hessian, move, multipliers @ (slopes - before))
    return Result(x, "stopped", multipliers, hessian)


def _line_search(
    merit: _Merit,
    x: Array,
    values: Array,
    slopes: Array,
    hessian: Array,
    step: Step,
    promised: float,
    least_gain: float,
) -> tuple[Array, Array] | None:
    """A move that lowers the merit, and the values after it. None if no gain can be measured."""
    program, direction, start = merit.program, step.direction, merit(values)

    def is_enough(trial: Array, length: float) -> bool:
        least = SUFFICIENT_DECREASE * length * promised
        return merit(trial) <= start - least + ROUNDING * abs(start)

    if not promised > 0:
        return None
    trial = program.values(x + direction)
    if is_enough(trial, 1.0):
        return direction, trial

    # A straight step leaves curved constraints. The second-order correction bends it back, by
    # solving the same QP again with the error of the linearisation included.
    bend = np.zeros(len(x))
    if np.isfinite(trial).all() and len(values) > 1:
        try:
            shifted = trial - slopes @ direction
            corrected = solve_quadratic(program, x, shifted, slopes, hessian, step)
        except Inconsistent:
            corrected = None
        if corrected and merit(bent := program.values(x + corrected.direction)) < merit(trial):
            bend, trial = corrected.direction - direction, bent

    length = 1.0
    while not is_enough(trial, length):
        # The minimum of the parabola that has the promised slope and passes through the trial.
        expected = length * promised
        ratio = expected / (2 * max(merit(trial) - start + expected, expected))
        length *= min(max(ratio, SHORTENING[0]), SHORTENING[1])
        is_lost = not length * abs(direction).max() > SHORTEST
        if is_lost or length * promised <= SUFFICIENT_DECREASE * least_gain:
            return None
        trial = program.values(x + length * direction + length**2 * bend)
    return length * direction + length**2 * bend, trial


def _damped_bfgs(hessian: Array, move: Array, change: Array) -> Array:
    """Fit H to the `change` of the Lagrangian's gradient, but keep it positive definite."""
    expected = hessian @ move
    believed, seen = float(move @ expected), float(move @ change)
    if 0 < seen < believed:  # self-scaling: a curvature too high here is likely too high elsewhere
        factor = max(seen / believed, SELF_SCALING)
        hessian, expected, believed = factor * hessian, factor * expected, factor * believed
    if seen < DAMPING * believed:
        share = (1 - DAMPING) * believed / (believed - seen)
        change = share * change + (1 - share) * expected
    updated = hessian + np.outer(change, change / (move @ change))
    updated -= np.outer(expected, expected) / believed
    return updated if believed > 0 and np.isfinite(updated).all() else hessian
