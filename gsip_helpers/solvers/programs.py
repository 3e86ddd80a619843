"""A finite nonlinear program, in the form that every subproblem takes, and its local solution.

    minimise    the largest of the OBJECTIVE functions
    subject to  INEQUALITY functions <= 0,  EQUALITY functions == 0,  lower <= x <= upper

Allowing several objective functions covers the worst cost over some scenarios, and the largest
violation of some constraints, with no extra variable. Nothing here knows of w.

There are three layers. `solve_program` copes with a program that has no feasible point, `minimise`
copes with kinks, and the module `sqp` solves each smooth piece.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..statement.inputs import Array
from .sqp import LAST_BITS, QP_PRECISION, Ending, SmoothProgram, SqpResult, WarmStart, sqp

# The part that a function plays. A SWITCH is the switching function of a kink: see `functions`.
OBJECTIVE, EQUALITY, INEQUALITY, SWITCH, IGNORED = range(5)
COLD_ITERATIONS = 100  # of SQP, when it starts without a Hessian; one near its answer needs few


@dataclass(frozen=True)
class Program:
    """`values` and `jacobian` take x, and one sign for each SWITCH function.

    `jacobian` is also told which functions' gradients are wanted. It may leave the others at 0.
    """

    values: Callable[[Array, Array], Array]
    jacobian: Callable[[Array, Array, np.ndarray], Array]
    kinds: np.ndarray
    tolerances: Array  # by how much each constraint may fail, in its own units
    lower: Array
    upper: Array
    unit: Array  # the length of a modest step in each variable

    @staticmethod
    def without_functions(lower: Array, upper: Array, unit: Array) -> "Program":
        """Just the variables, for `join` to add to."""
        none, slopes = np.empty(0), np.empty((0, len(unit)))
        return Program(
            lambda *_: none, lambda *_: slopes, np.empty(0, int), none, lower, upper, unit
        )

    def with_functions(self, values: Any, jacobian: Any, kinds: np.ndarray) -> "Program":
        """Other functions of the same variables, with tolerances of 0."""
        return Program(values, jacobian, kinds, 0.0 * kinds, self.lower, self.upper, self.unit)

    @property
    def is_constraint(self) -> np.ndarray:
        return np.asarray((self.kinds == EQUALITY) | (self.kinds == INEQUALITY))

    def exact_values(self, x: Array) -> Array:
        """The functions as they were written, with no side of a kink selected."""
        return self.values(x, np.zeros(np.count_nonzero(self.kinds == SWITCH)))


@dataclass(frozen=True)
class LocalSolution:
    """Where a local solver stopped. There is always a point, even after a failure."""

    x: Array
    objective: float
    is_feasible: bool
    outcome: Ending
    multipliers: Array  # one for each function
    hessian: Array | None = None  # for the next warm start


def join(first: Program, second: Program) -> Program:
    """The functions of both programs, over the variables and the bounds of the first."""
    split, count = np.count_nonzero(first.kinds == SWITCH), len(first.kinds)

    def values(x: Array, signs: Array) -> Array:
        return np.concatenate([first.values(x, signs[:split]), second.values(x, signs[split:])])

    def jacobian(x: Array, signs: Array, wanted: np.ndarray) -> Array:
        top = first.jacobian(x, signs[:split], wanted[:count])
        return np.vstack([top, second.jacobian(x, signs[split:], wanted[count:])])

    kinds = np.append(first.kinds, second.kinds)
    tolerances = np.append(first.tolerances, second.tolerances)
    return replace(first, values=values, jacobian=jacobian, kinds=kinds, tolerances=tolerances)


# As a share of the violation. So fine, since a constraint such as 1 - u exp(-12) is nearly flat.
RESTORATION_ACCURACY = 1e-10


def solve_program(
    program: Program,
    x: Array,
    sizes: Array,
    accuracy: float,
    iterations: int,
    warm: WarmStart | None = None,
) -> LocalSolution:
    """A local minimum; or, with the outcome "infeasible", a point of locally least violation.

    If SQP ends at an infeasible point, a *restoration phase* ignores the objective and minimises
    max_i violation_i(x) / size_i. If that reaches 0, SQP goes on from there. If not, x is a local
    minimum of the violation. Only that is evidence of infeasibility; a solver's failure never is.
    """
    found = minimise(program, x, accuracy, iterations, warm, is_exact=True)
    if found.outcome == "failed":  # the Hessian is the usual cause, so go on without it
        found = minimise(program, found.x, accuracy, iterations, is_exact=True)
    if found.is_feasible or found.outcome == "stopped":
        return found

    nearer = min(found.x, x, key=lambda point: _worst_violation(program, point, sizes))
    least = minimise_violation(program, nearer, sizes, iterations)
    again = minimise(program, least.x, accuracy, iterations, is_exact=True)
    if again.is_feasible:
        return again
    values = program.exact_values(least.x)
    objective = float(values[program.kinds == OBJECTIVE].max())
    if (violations(program.kinds, values) <= program.tolerances).all():
        return LocalSolution(least.x, objective, True, "stopped", np.zeros(len(values)))
    outcome: Ending = "failed" if least.outcome == "failed" else "infeasible"
    return LocalSolution(least.x, objective, False, outcome, least.multipliers)


def violation_terms(kinds: np.ndarray, sizes: Array) -> tuple[np.ndarray, Array]:
    """The violation is the largest of factor * function, in which |e| is the larger of e and -e."""
    mirrored = np.flatnonzero(kinds == EQUALITY)
    factors = np.append(np.where(kinds == SWITCH, 1.0, 1 / sizes), -1 / sizes[mirrored])
    return np.append(np.arange(len(kinds)), mirrored), factors


def least_violation(program: Program, sizes: Array) -> Program:
    """Minimise the largest of the `violation_terms`. It is negative where all hold with room."""
    source, factors = violation_terms(program.kinds, sizes)
    kinds = np.select(
        [program.kinds == SWITCH, program.is_constraint], [SWITCH, OBJECTIVE], IGNORED
    )

    def jacobian(x: Array, signs: Array, wanted: np.ndarray) -> Array:
        slopes = program.jacobian(x, signs, np.bincount(source, wanted) > 0)
        return np.asarray(slopes[source] * factors[:, None])

    return program.with_functions(
        lambda x, signs: program.values(x, signs)[source] * factors, jacobian, kinds[source]
    )


def minimise_violation(program: Program, x: Array, sizes: Array, iterations: int) -> LocalSolution:
    """The restoration phase. The multipliers are those of the functions of `program`."""
    # A last objective function, the constant 0, ends the descent at the first feasible point.
    floor = program.with_functions(
        lambda *_: np.zeros(1), lambda *_: np.zeros((1, len(x))), np.array([OBJECTIVE])
    )
    restoration = join(least_violation(program, sizes), floor)
    least_tolerance = (program.tolerances / sizes)[program.is_constraint].min(initial=1.0)
    accuracy = RESTORATION_ACCURACY * max(
        min(_worst_violation(program, x, sizes), 1.0), least_tolerance
    )
    found = minimise(restoration, x, accuracy, iterations)
    source, factors = violation_terms(program.kinds, sizes)
    multipliers = np.bincount(source, found.multipliers[:-1] * factors).astype(float)
    return replace(found, multipliers=multipliers, hessian=None)


def _worst_violation(program: Program, x: Array, sizes: Array) -> float:
    """The largest violation of a constraint at x, as a share of that constraint's size."""
    return float((violations(program.kinds, program.exact_values(x)) / sizes).max(initial=0))


def violations(kinds: np.ndarray, values: Array) -> Array:
    """By how much each constraint fails, with NaN as infinity; 0 for the other functions."""
    failing = np.where(kinds == INEQUALITY, np.maximum(values, 0.0), 0.0)
    failing = np.where(kinds == EQUALITY, abs(values), failing)
    return np.where(np.isnan(failing), np.inf, failing)


MOST_PIECES = 25  # each must improve on the last, so this limit is seldom met
ON_KINK = 1e-8  # the distance, in modest steps, within which a point counts as on a kink
LOOSENING = 1e-3  # of the tolerance: it keeps a constraint that is 0 up to rounding from binding


def minimise(
    program: Program,
    x: Array,
    accuracy: float,
    iterations: int,
    warm: WarmStart | None = None,
    is_exact: bool = False,
) -> LocalSolution:
    """A local minimum near x, to within about `accuracy` in the objective.

    A smooth solver alone would zigzag across a kink and never settle on it. So:

        fix the sign s of every switching function, and add the constraint s * switch >= 0
        minimise on that smooth piece
        if kinks hold the answer back, flip their signs and go on, for as long as that helps

    Where several kinks meet, the way down may cross only some. With `is_exact`, it is looked for.
    """
    x, is_switch = x.clip(program.lower, program.upper), program.kinds == SWITCH
    signs = np.empty(0)
    if is_switch.any():
        signs = np.where(program.exact_values(x)[is_switch] < 0, -1.0, 1.0)
    best, on_kink = _minimise_piece(program, x, signs, accuracy, iterations, warm)
    crossed = on_kink
    for _ in range(MOST_PIECES):
        if not crossed.any():
            break
        if best.hessian is not None:
            warm = WarmStart(best.hessian, np.zeros(len(program.kinds)))
        flipped = np.where(crossed, -signs, signs)
        other, its_kinks = _minimise_piece(program, best.x, flipped, accuracy, iterations, warm)
        if other.is_feasible and (
            other.objective < best.objective - accuracy or not best.is_feasible
        ):
            best, signs, on_kink, crossed = other, flipped, its_kinks, its_kinks
        elif is_exact and crossed is on_kink and on_kink.sum() > 1:
            crossed = _kinks_to_cross(program, best.x, signs, on_kink, accuracy)
        else:
            break
    return best


def _kinks_to_cross(
    program: Program, x: Array, signs: Array, on_kink: np.ndarray, accuracy: float
) -> np.ndarray:
    """Linearise at x, with each kink as a variable and two inequalities, and see which it crosses.

    Write |a| = s a + e, with e >= 0 and e >= -2 s a. If a larger |a| is never an advantage, the
    kink is convex, and minimising makes e as small as these allow, so this is exact. Other kinks
    stay on their side.
    """
    kinds, everything = program.kinds, np.ones(len(program.kinds), dtype=bool)
    switches, chosen = np.flatnonzero(kinds == SWITCH), np.flatnonzero(on_kink)
    values, slopes = program.values(x, signs), program.jacobian(x, signs, everything)
    normals = signs[chosen, None] * slopes[switches[chosen]] * program.unit

    # Flipping one sign changes each gradient by 2 s ∇a, times that function's slope in e.
    by_e = np.zeros((len(kinds), len(chosen)))
    for column, (k, normal) in enumerate(zip(chosen, normals, strict=True)):
        change = slopes - program.jacobian(
            x, np.where(switches == switches[k], -signs, signs), everything
        )
        by_e[:, column] = change * program.unit @ normal / (2 * normal @ normal)
    by_e = np.nan_to_num(by_e)
    gains = np.where(kinds[:, None] == EQUALITY, abs(by_e), -by_e)[kinds <= INEQUALITY]
    is_convex = (gains <= LAST_BITS * abs(by_e).max()).all(axis=0)

    # The variables are the step and the e. Each switch gives the inequality -2 s a - e <= 0.
    factors = np.ones(len(kinds))
    factors[switches] = -2 * signs
    matrix, lengths = np.hstack([slopes, by_e]) * factors[:, None], abs(normals).max(axis=1)
    matrix[switches[chosen], len(x) + np.arange(len(chosen))] = -1.0
    linear = Program(
        lambda y, _: values * factors + matrix @ y,
        lambda *_: matrix,
        np.where(kinds == SWITCH, INEQUALITY, kinds),
        np.where(kinds == SWITCH, ON_KINK * lengths.max(), program.tolerances),
        np.append(np.maximum(program.lower - x, -program.unit), np.zeros(len(chosen))),
        np.append(np.minimum(program.upper - x, program.unit), np.where(is_convex, np.inf, 0)),
        np.append(program.unit, lengths),
    )
    found = minimise(linear, np.zeros(matrix.shape[1]), accuracy, COLD_ITERATIONS)
    crossed = np.zeros(len(signs), dtype=bool)
    if found.objective < values[kinds == OBJECTIVE].max() - accuracy:
        beyond = (matrix @ found.x)[switches[chosen]] + found.x[len(x) :]  # that is -2 s a
        crossed[chosen] = beyond > ON_KINK * lengths
    return crossed


def _minimise_piece(
    program: Program,
    start: Array,
    signs: Array,
    accuracy: float,
    iterations: int,
    warm: WarmStart | None,
) -> tuple[LocalSolution, np.ndarray]:
    """The minimum on one piece, and on which kinks it lies.

    SQP sees the free variables y, in modest steps from `start`, and the functions by kind.
    """
    kinds, free = program.kinds, np.flatnonzero(program.upper > program.lower)
    order = np.argsort(kinds, kind="stable")[: np.count_nonzero(kinds != IGNORED)]
    kinds, unit = kinds[order], program.unit[free]
    flips = np.ones(len(order))
    flips[kinds == SWITCH] = -signs  # so that "<= 0" means "on this piece"

    def point(y: Array) -> Array:
        x = start.copy()
        x[free] += unit * y
        return np.minimum(np.maximum(x, program.lower), program.upper)

    def scaled_jacobian(y: Array, wanted: np.ndarray) -> Array:
        in_program = np.zeros(len(program.kinds), dtype=bool)
        in_program[order] = wanted
        return program.jacobian(point(y), signs, in_program)[order][:, free] * unit * flips[:, None]

    # From the slopes at the start: how finely can each constraint be met?
    first_slopes = scaled_jacobian(np.zeros(len(free)), np.ones(len(order), dtype=bool))
    reach = abs(first_slopes).max(axis=1, initial=0)
    noise = QP_PRECISION * reach + LAST_BITS * abs(first_slopes) @ abs(start[free] / unit)
    wanted = np.where(kinds == SWITCH, ON_KINK * reach, program.tolerances[order])
    # A very steep inequality can only be met for sure by aiming inside it by more than the noise.
    margins = np.where(noise > wanted / 2, 2 * noise, -LOOSENING * wanted)
    margins[(kinds == OBJECTIVE) | (kinds == EQUALITY)] = 0.0
    latest: dict[bytes, Array] = {}

    def values(y: Array) -> Array:
        key = y.tobytes()
        if key not in latest:
            latest.clear()
            latest[key] = program.values(point(y), signs)[order] * flips + margins
        return latest[key]

    objectives = np.count_nonzero(kinds == OBJECTIVE)
    # No constraint is asked to hold more finely than its noise allows.
    tolerances = np.maximum(wanted, np.where(kinds == EQUALITY, LOOSENING * noise, margins))
    smooth = SmoothProgram(
        values,
        lambda y, chosen: scaled_jacobian(y, chosen) if y.any() else first_slopes.copy(),
        int(objectives),
        int(np.count_nonzero(kinds == EQUALITY)),
        tolerances[objectives:],
        (program.lower - start)[free] / unit,
        (program.upper - start)[free] / unit,
    )

    # Solve, with the warm start and the answer converted between the two sets of units.
    block, units = np.ix_(free, free), np.outer(unit, unit)
    if warm:
        warm = WarmStart(warm.hessian[block] * units, warm.multipliers[order])
    found = SqpResult(np.empty(0), "converged", np.zeros(len(order)), None)
    if free.size:
        found = sqp(smooth, accuracy, iterations, warm)

    final, multipliers, hessian = values(found.x), np.zeros(len(program.kinds)), None
    multipliers[order] = found.multipliers * flips
    if found.hessian is not None:
        hessian = np.zeros((len(start), len(start)))
        hessian[block] = found.hessian / units
    objective = float(np.fmin(smooth.objective(final), np.inf))
    solution = LocalSolution(
        point(found.x), objective, smooth.is_feasible(final), found.outcome, multipliers, hessian
    )
    return solution, (final >= -2 * wanted)[kinds == SWITCH] & (reach > 0)[kinds == SWITCH]
