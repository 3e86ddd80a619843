"""Sequential quadratic programming (SQP), which can take up where an earlier solve left off.

    repeat
        d = the solution of the quadratic program (QP) at x:
            minimise    max_i (f_i + ∇f_i d) + d' H d / 2
            subject to  c + ∇c d <= 0 (or == 0),  and the bounds
        x = x + t d, with t short enough to lower the merit, objective + Σ penalty * violation
        update the approximate Hessian H by the damped BFGS formula

This is Algorithm 18.3 of Nocedal and Wright, Numerical Optimization (2nd edition), with a
second-order correction. DAQP (Arnström, Bemporad and Axehill, 2022) solves each QP by a dual
active-set method, which can start from a guess of the active set.

One master problem is much like the last, so keeping H and the active set saves most of the work.
SciPy's and CasADi's SQP methods cannot be given an H to start from, and CasADi's must be built anew
whenever the scenarios change. `benchmarks/masters.py` compares them on real master problems.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import daqp
import numpy as np

from ..statement.inputs import Array

# "stopped": out of iterations. "infeasible": the linearised constraints cannot be met.
Ending = Literal["converged", "stopped", "infeasible", "failed"]


@dataclass(frozen=True)
class SmoothProgram:
    """A program without kinks, in variables that start at 0 and have modest steps of about 1.

    Its functions come in the order: objectives, equalities, inequalities.
    """

    values: Callable[[Array], Array]
    jacobian: Callable[[Array, np.ndarray], Array]
    objectives: int
    equalities: int
    tolerances: Array  # of the constraints
    lower: Array
    upper: Array

    def objective(self, values: Array) -> float:
        return float(values[: self.objectives].max())

    def violations(self, values: Array) -> Array:
        """By how much each constraint fails."""
        violations = np.maximum(values[self.objectives :], 0.0)
        violations[: self.equalities] = abs(values[self.objectives :][: self.equalities])
        return violations

    def slacks(self, values: Array) -> Array:
        """How far each function is from being the largest objective, or an active constraint."""
        slacks = -values
        slacks[: self.objectives] += self.objective(values)
        slacks[self.objectives : self.objectives + self.equalities] = 0.0
        return slacks

    def is_feasible(self, values: Array) -> bool:
        return bool((self.violations(values) <= self.tolerances).all())


@dataclass(frozen=True)
class WarmStart:
    """What a similar program has taught, in the program's own units."""

    hessian: Array  # an approximation to the Hessian of the Lagrangian
    multipliers: Array  # one for each function; they suggest the active set


class SqpResult(NamedTuple):
    """Where the iteration stopped, and what a warm start can take from it."""

    x: Array
    outcome: Ending
    multipliers: Array
    hessian: Array | None


class QpStep(NamedTuple):
    """The solution of one quadratic program."""

    direction: Array
    multipliers: Array  # of every function
    of_bounds: Array  # the multipliers of the bounds


class Inconsistent(Exception):
    """No step reduces the violation of the linearised constraints."""


class _Merit(NamedTuple):
    """The function that a step must lower."""

    program: SmoothProgram
    penalties: Array

    def __call__(self, values: Array) -> float:
        merit = self.program.objective(values) + self.penalties @ self.program.violations(values)
        return float(merit) if np.isfinite(values).all() else np.inf


PENALTY_FACTOR = 1.2  # a penalty must exceed its multiplier, or a feasible point is no minimum
NEARLY_ACTIVE = 4  # steps like the last: a function that so few would make active needs its slope


def sqp(
    program: SmoothProgram, accuracy: float, iterations: int, warm: WarmStart | None
) -> SqpResult:
    """Iterate from 0 until a feasible point promises to gain no more than `accuracy`."""
    x = np.zeros(len(program.lower))
    values, first = program.values(x), program.objectives
    is_fresh = np.ones(len(values), dtype=bool)
    slopes = program.jacobian(x, is_fresh)
    if not np.isfinite(values).all():
        return SqpResult(x, "failed", np.zeros(len(values)), None)
    # With no better knowledge, this curvature makes the first step about one unit long.
    steepness = max(abs(slopes[values[:first].argmax()]).max(), accuracy)
    hessian = warm.hessian if warm else steepness * np.eye(len(x))
    multipliers = warm.multipliers if warm else np.zeros(len(values))
    penalties = np.zeros(len(values) - first)

    for _ in range(iterations):
        try:
            step = _solve_quadratic(program, x, values, slopes, hessian, multipliers)
            while step and (is_stale := (step.multipliers != 0) & ~is_fresh).any():
                slopes[is_stale] = program.jacobian(x, is_stale)[is_stale]
                is_fresh = is_fresh | is_stale
                step = _solve_quadratic(program, x, values, slopes, hessian, step)
        except Inconsistent:
            return SqpResult(x, "infeasible", multipliers, hessian)
        if step is None:
            return SqpResult(x, "failed", multipliers, None)
        multipliers, prices = step.multipliers, abs(step.multipliers[first:])
        penalties = np.maximum(PENALTY_FACTOR * prices, (penalties + prices) / 2)  # Powell's rule
        merit = _Merit(program, penalties)
        promised = merit(values) - merit(values + slopes @ step.direction)
        is_feasible = program.is_feasible(values)
        if is_feasible and promised <= accuracy:
            return SqpResult(x, "converged", multipliers, hessian)

        least_gain = accuracy if is_feasible else 0.0
        taken = _line_search(merit, x, values, slopes, hessian, step, promised, least_gain)
        if taken is None or np.array_equal(taken[1], values):  # no step, or one lost in rounding
            return SqpResult(x, "converged" if is_feasible else "infeasible", multipliers, hessian)
        move, values = taken
        # Gradients are the main cost. A function that is far from active keeps its old one.
        x, before = x + move, slopes
        is_fresh = (multipliers != 0) | (
            program.slacks(values) <= NEARLY_ACTIVE * abs(slopes @ move)
        )
        slopes = np.where(is_fresh[:, None], program.jacobian(x, is_fresh), slopes)
        hessian = _damped_bfgs(hessian, move, multipliers @ (slopes - before))
    return SqpResult(x, "stopped", multipliers, hessian)


SUFFICIENT_DECREASE = 0.1  # the share of its promise that a step must keep (Armijo's rule)
SHORTENING = (0.1, 0.5)  # the least and the most of a rejected step that the next trial keeps
SHORTEST_STEP = 1e-14  # a step below this many units is lost in rounding
LAST_BITS = 4 * float(np.finfo(float).eps)  # of a number: the error of a few operations on it


def _line_search(
    merit: _Merit,
    x: Array,
    values: Array,
    slopes: Array,
    hessian: Array,
    step: QpStep,
    promised: float,
    least_gain: float,
) -> tuple[Array, Array] | None:
    """A move that lowers the merit, and the values after it. None if no gain can be measured."""
    program, direction, start = merit.program, step.direction, merit(values)

    def is_enough(trial: Array, length: float) -> bool:
        least = SUFFICIENT_DECREASE * length * promised
        return merit(trial) <= start - least + LAST_BITS * abs(start)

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
            corrected = _solve_quadratic(program, x, shifted, slopes, hessian, step)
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
        is_lost = not length * abs(direction).max() > SHORTEST_STEP
        if is_lost or length * promised <= SUFFICIENT_DECREASE * least_gain:
            return None
        trial = program.values(x + length * direction + length**2 * bend)
    return length * direction + length**2 * bend, trial


BFGS_DAMPING = 0.2  # Powell's: one update lowers the curvature along a step at most this far
SELF_SCALING = 0.7  # and in all other directions at most this far


def _damped_bfgs(hessian: Array, move: Array, change: Array) -> Array:
    """Fit H to the `change` of the Lagrangian's gradient, but keep it positive definite."""
    expected = hessian @ move
    believed, seen = float(move @ expected), float(move @ change)
    if 0 < seen < believed:  # self-scaling: a curvature too high here is likely too high elsewhere
        factor = max(seen / believed, SELF_SCALING)
        hessian, expected, believed = factor * hessian, factor * expected, factor * believed
    if seen < BFGS_DAMPING * believed:
        share = (1 - BFGS_DAMPING) * believed / (believed - seen)
        change = share * change + (1 - share) * expected
    updated = hessian + np.outer(change, change / (move @ change))
    updated -= np.outer(expected, expected) / believed
    return updated if believed > 0 and np.isfinite(updated).all() else hessian


# DAQP's own codes. It has solved the QP (4: up to rounding), or found that the constraints
# contradict each other (-6: the equalities do). Any other, such as -2 for cycling, is a breakdown.
QP_SOLVED, QP_INFEASIBLE, QP_EQUALITY, QP_NO_LIMIT = (1, 2, 4), (-1, -6), 5, 1e30
QP_PRECISION = 1e-11  # of each linearised constraint, as a distance in the scaled variables
# DAQP needs some curvature in every direction, and can cycle if there is very little. Each of these
# is added in turn, relative to the objective's slope. More curvature only shortens the step.
EXTRA_CURVATURES = (1e-7, 1e-4, 1e-1)
EPIGRAPH_CURVATURE = 1e-3  # the same, for the variable that bounds several objective functions
# Far from a feasible point, the linearised constraints may contradict each other. As Powell (1978)
# suggests, the step is then asked to remove only a share of each violation.
SHARES_REMOVED = (1.0, 0.3, 0.1, 0.01)


def _solve_quadratic(
    program: SmoothProgram,
    x: Array,
    values: Array,
    slopes: Array,
    hessian: Array,
    guess: Array | QpStep,
) -> QpStep | None:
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

    # DAQP takes the bounds first, and then the lines of the matrix.
    equalities = slice(first - skipped, first - skipped + program.equalities)
    is_violated = limits < 0
    is_violated[equalities] = True
    senses = np.zeros(size + len(limits), dtype=np.intc)
    senses[size:][equalities] = QP_EQUALITY
    below, above = (
        np.maximum(program.lower - x, -QP_NO_LIMIT),
        np.minimum(program.upper - x, QP_NO_LIMIT),
    )
    if isinstance(guess, QpStep):
        active = np.concatenate([guess.of_bounds, guess.multipliers[skipped:]])
    else:
        at_bounds = (above < QP_PRECISION) * 1.0 - (below > -QP_PRECISION)
        active = np.concatenate([at_bounds, guess[skipped:]])

    diagonal, verdicts = np.arange(size), []

    def solution(upper: Array, lower: Array) -> QpStep | None:
        for attempt, more in enumerate(EXTRA_CURVATURES):
            regularised = curvature.copy()
            regularised[diagonal, diagonal] += more
            options = {"dual_start": None if attempt else active, "primal_tol": QP_PRECISION}
            step, _, status, details = daqp.solve(
                regularised, cost, matrix, upper, lower, senses.copy(), eps_prox=0, **options
            )
            if status in QP_SOLVED and np.isfinite(step).all():
                duals = np.array(details["lam"])
                multipliers = np.concatenate([np.ones(skipped), duals[size:] * scale / norms])
                multipliers[:first] /= max(multipliers[:first].sum(), QP_PRECISION)
                return QpStep(np.array(step[:size]), multipliers, duals[:size])
            verdicts.append(status)
            if status in QP_INFEASIBLE and attempt:  # the first verdict may be due to rounding
                break
        return None

    # A point within the tolerances need not come any closer, so there a share of 0 is allowed.
    for share in (1.0, 0.0) if program.is_feasible(values) else SHARES_REMOVED:
        upper = np.concatenate([above, np.where(is_violated, share * limits, limits)])
        upper = np.minimum(upper, QP_NO_LIMIT)
        lower = np.concatenate([below, np.full(len(limits), -QP_NO_LIMIT)])
        lower[size:][equalities] = upper[size:][equalities]
        if step := solution(upper, lower):
            return step
    if program.is_feasible(values) or verdicts[-1] not in QP_INFEASIBLE:
        return None
    raise Inconsistent
