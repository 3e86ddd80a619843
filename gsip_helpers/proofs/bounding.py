"""A lower bound on a subproblem that can be trusted, in whatever units it is stated.

MAiNGO does no scaling, and its tolerances are absolute. Its linear programs overlook a coefficient
below 1e-9, however wide the variable's range, and its relaxation of a product takes two numbers
within 1e-12 of each other to be equal. So:

1. Restate the subproblem in numbers near 1, and let MAiNGO bound that.
2. Lower the bound by the error that MAiNGO's tolerances allow.
3. Test it against direct evaluation, which shares nothing with the relaxations behind it.
4. If the error is too large for the gap, shrink the box around the points that matter, and repeat.
"""

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
import scipy.optimize

from ..statement.evaluation import Instruction, apply, instructions_of, rewrite
from ..statement.inputs import Array, Bounds
from . import maingo
from .maingo import LAST_DIGITS, MAINGO_TOLERANCE, NO_ROWS, Minimum, Subproblem, Targets

MAX_SHRINKS = 6  # one can gain seven digits, so these cover any range that a double can resolve
SHRINK_GAP = 100 * MAINGO_TOLERANCE  # of the box's width; well above the error of such a bound
ROUGH_BOXES = 50  # for a bound that only has to give a variable its range
SIGN_GAP, SIGN_BOXES = 0.1, 2000  # relative, and few: any bound that is clear of 0 will do
# The operations that are not defined for every number, and which of their operands must take care.
_RESTRICTED_OPERAND = {ca.OP_DIV: 1} | dict.fromkeys(
    (ca.OP_INV, ca.OP_LOG, ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW), 0
)


class Contradiction(maingo.SolverError):
    """The feasible point `x` lies below a bound of MAiNGO's."""

    def __init__(self, x: Array) -> None:
        super().__init__(
            "Direct evaluation contradicts a bound of MAiNGO's, so that bound is not used. "
            "Narrower bounds on the variables may help."
        )
        self.x = x


class GlobalSolver(maingo.Maingo):
    """A context that minimises until `time_limit` seconds have passed, then raises TimeoutError."""

    def minimise(
        self,
        x: Any,
        box: Bounds,
        objective: Any,
        ineq: Any = NO_ROWS,
        eq: Any = NO_ROWS,
        *,
        strictness: float = 1.0,
        may_shrink: bool = True,
        **options: Any,
    ) -> Minimum:
        """Minimise with ineq <= 0 and eq == 0, each to 1e-9 of its size divided by `strictness`.

        The `options` are the fields of `Targets`.
        """
        problem, targets = Subproblem(x, box, objective, ineq, eq), Targets(**options)
        try:
            best, error = self._bound(problem, targets, strictness)
        except maingo.MaingoFailed:
            problem = self._with_proved_signs(problem)
            best, error = self._bound(problem, targets, strictness)
        ceiling = np.inf  # every feasible point that was cut off lies above it
        for _ in range(MAX_SHRINKS * may_shrink):
            value = np.inf if best.x is None else problem.values(best.x)[0, 0]
            relative = 0.0 if best.x is None else targets.relative_gap * abs(value)
            if error <= max(targets.gap / 2, relative) or best.bound >= targets.enough:
                break
            smaller = self._shrunk(problem, np.inf)
            if smaller is None:
                ceiling = min(ceiling, value + 2 * error + targets.gap)
                smaller = self._shrunk(problem, ceiling) if ceiling < np.inf else None
            if smaller is None:
                break
            problem = smaller
            inside, error = self._bound(problem, targets, strictness)
            bound = max(best.bound, min(inside.bound, ceiling))
            best = Minimum(bound, best.x if inside.x is None else inside.x)
        return best

    def _bound(
        self, problem: Subproblem, targets: Targets, strictness: float
    ) -> tuple[Minimum, float]:
        """Steps 1 to 3. Also returns the error that the tolerances allow."""
        with np.errstate(all="ignore"):
            scaled = ScaledSubproblem(problem, targets.gap, strictness)
            origin, unit = scaled.objective_origin, scaled.objective_unit
            error = MAINGO_TOLERANCE * unit
            # MAiNGO gets half of the gap. The other half, or more, is set aside for its errors.
            margin = max(targets.gap / 2, error)
            its_own = targets._replace(
                gap=margin / unit,
                relative_gap=0.0 if origin else targets.relative_gap,
                enough=(targets.enough + margin - origin) / unit,
                good=(targets.good - origin) / unit,
            )
            bound, y = self.branch_and_bound(scaled.problem, its_own)
            bound -= margin / unit
            if (point := _counterexample(scaled.problem, bound, y)) is not None:
                raise Contradiction(scaled.original(point).clip(*problem.box))
        x = None if y is None else scaled.original(y).clip(*problem.box)
        return Minimum(origin + bound * unit, x), error

    def _with_proved_signs(self, problem: Subproblem) -> Subproblem:
        """The same functions, written so that MAiNGO sees which operands stay away from 0.

        It bounds 1 - w + w**2 on [0, 2] term by term, finds [-1, 5], and refuses to divide by it.
        Once branch and bound has proved that it is at least 0.7, we write max(1 - w + w**2, 0.7).
        """

        def away_from_zero(operand: Any) -> Any:
            for sign in () if operand.is_constant() else (1, -1):
                extent = Subproblem(problem.x, problem.box, sign * operand, NO_ROWS, NO_ROWS)
                targets = Targets(0.0, SIGN_GAP, good=0.0, max_boxes=SIGN_BOXES)
                if 0 < (least := self._bound(extent, targets, 1.0)[0].bound) < np.inf:
                    return sign * ca.fmax(sign * operand, least)
            return operand

        def rewritten(step: Instruction, operands: list[Any]) -> Any:
            if (place := _RESTRICTED_OPERAND.get(step.operation)) is not None:
                operands[place] = away_from_zero(operands[place])
            return apply(step.operation, operands)

        program = instructions_of(ca.Function("functions", [problem.x], [problem.functions]))
        functions = rewrite(program, problem.x, rewritten)
        parts = ca.vertsplit(functions, [0, 1, 1 + problem.ineq.numel(), functions.numel()])
        return Subproblem(problem.x, problem.box, *parts)

    def _shrunk(self, problem: Subproblem, ceiling: float) -> Subproblem | None:
        """The subproblem on a box that holds its feasible points up to `ceiling`, if that is
        much smaller. Each side of the new box is a proved bound on one variable.
        """
        below = problem.objective - ceiling if ceiling < np.inf else NO_ROWS
        ineq = ca.vertcat(problem.ineq, below)
        if not ineq.numel() + problem.eq.numel():
            return None
        lower, upper = (side.copy() for side in problem.box)
        for i in np.flatnonzero(lower < upper):
            for sign, side in ((1, lower), (-1, upper)):
                gap = max(SHRINK_GAP * (upper[i] - lower[i]), LAST_DIGITS * abs(side[i]))
                entry = sign * problem.x[i]
                extent = Subproblem(problem.x, (lower, upper), entry, ineq, problem.eq)
                found, _ = self._bound(extent, Targets(gap, max_boxes=ROUGH_BOXES), 1.0)
                if np.isfinite(found.bound):
                    side[i] = np.clip(sign * found.bound, lower[i], upper[i])
        has_halved = upper - lower < (problem.box[1] - problem.box[0]) / 2
        return replace(problem, box=(lower, upper)) if has_halved.any() else None


# Step 1: scaling. Every factor is a power of two, so that it adds no rounding.

LARGEST_CONSTRAINT = 1e4  # at this size, MAiNGO's tolerance is still a thousand times the rounding
LEAST_CHANGE = LAST_DIGITS / MAINGO_TOLERANCE  # relative; a tolerance on less is lost in rounding
FAR_FROM_ZERO = 16  # widths of the box; nearer than this, moving the origin gains few digits
SMALL_OPERAND = 2.0**-6  # ordinary models stay above it, and so pass unchanged
TINY_OPERAND = 2.0**-100  # below it, the samples have more likely missed a narrow peak
CENTRAL_SHARE = (0.1, 0.9)  # of the samples: a pole or an overflow should not set the scale
_EXPONENTS = {ca.OP_SQ: 2, ca.OP_FABS: 1, ca.OP_SQRT: 0.5, ca.OP_INV: -1}  # f(s a) = s**p f(a)


class ScaledSubproblem:
    """`problem` is the given one in the variables y = (x - origin) / unit, and its objective
    likewise. It suits a bound within `gap`. Constraints get a size of at least `strictness`.
    """

    def __init__(self, given: Subproblem, gap: float, strictness: float) -> None:
        lower, upper = given.box
        is_far = np.minimum(abs(lower), abs(upper)) > FAR_FROM_ZERO * (upper - lower)
        self.origin = origin = np.where(is_far, lower, 0.0)
        self.unit = unit = _power_of_two((upper - lower) / 2)
        box = (lower - origin) / unit, (upper - origin) / unit

        typical, change = _sizes_of(given)
        sizes = np.maximum(typical, change)
        divisors = _power_of_two(sizes / sizes.clip(strictness, LARGEST_CONSTRAINT))
        # A nearly constant objective is not magnified beyond what the gap calls for.
        divisors[0] = _power_of_two(max(change[0], gap))

        # MAiNGO stops at a relative gap of its tolerance, which a large constant term would widen.
        offsets = np.zeros(len(divisors))
        if typical[0] > FAR_FROM_ZERO * change[0]:
            offsets[0] = np.median(np.nan_to_num(given.values(given.samples)[:, 0]))
        self.objective_origin, self.objective_unit = float(offsets[0]), float(divisors[0])

        y = ca.SX.sym("y", len(unit))
        functions = ca.substitute(given.functions, given.x, ca.DM(origin) + ca.DM(unit) * y)
        functions = _magnify_operands(functions, y, (given.samples - origin) / unit)
        functions = (functions - ca.DM(offsets)) / ca.DM(divisors)
        parts = ca.vertsplit(functions, [0, 1, 1 + given.ineq.numel(), functions.numel()])
        self.problem = Subproblem(y, box, *parts)

    def original(self, y: Array) -> Array:
        return self.origin + self.unit * y


def _sizes_of(problem: Subproblem) -> tuple[Array, Array]:
    """For each function, its typical absolute value, and how much it changes across the box."""
    lower, upper = problem.box
    values = np.nan_to_num(problem.values(problem.samples), posinf=0, neginf=0)
    typical = np.median(abs(values), axis=0)
    reach = np.maximum((upper - lower) / 2, LEAST_CHANGE * np.maximum(*np.abs(problem.box)))
    by_slopes = [abs(slopes) @ reach for slopes in problem.sampled_slopes]
    by_values = np.ptp(np.quantile(values, CENTRAL_SHARE, axis=0), axis=0) / 2
    change = np.maximum(np.median(by_slopes, axis=0), by_values)
    return typical, np.maximum(change, LEAST_CHANGE * typical)


def _magnify_operands(functions: Any, y: Any, samples: Array) -> Any:
    """Write a product of tiny numbers, a * b, as (s a) * (t b) / (s t); and likewise the others."""
    function = ca.Function("functions", [y], [functions])
    program = instructions_of(function)
    intermediates = ca.Function("intermediates", [y], [function.instructions_sx()])
    sizes = np.nan_to_num(abs(intermediates(samples.T).full()), posinf=1).max(axis=1)
    is_variable = np.array([step.operation != ca.OP_CONST for step in program])
    factors = np.where(sizes < SMALL_OPERAND, 1 / _power_of_two(sizes.clip(min=TINY_OPERAND)), 1.0)

    def magnified(step: Instruction, operands: list[Any]) -> Any:
        operation, (a, *rest) = step.operation, operands
        s, t = factors[step.operands[0]], factors[step.operands[-1]]
        if operation == ca.OP_MUL and is_variable[list(step.operands)].all():
            return (s * a) * (t * rest[0]) / (s * t)
        if operation == ca.OP_DIV and is_variable[step.operands[1]]:
            return (s * a) / (t * rest[0]) * (t / s)
        if operation in (ca.OP_FMIN, ca.OP_FMAX, ca.OP_HYPOT):
            common = min(s, t)
            return apply(operation, [common * a, common * rest[0]]) / common
        if operation in (ca.OP_POW, ca.OP_CONSTPOW) and rest[0].is_constant():
            exponent = float(rest[0])
            if abs(exponent * np.log(s)) < -np.log(TINY_OPERAND):  # s**exponent cannot overflow
                return apply(operation, [s * a, rest[0]]) / s**exponent
        if operation in _EXPONENTS:
            return apply(operation, [s * a]) / s ** _EXPONENTS[operation]
        if operation == ca.OP_LOG:
            return ca.log(s * a) - np.log(s)
        return apply(operation, operands)

    return rewrite(program, y, magnified) if (factors[is_variable] > 1).any() else functions


def _power_of_two(size: Any) -> Any:
    """The nearest power of two; 1 where `size` is 0."""
    return 2.0 ** np.round(np.log2(np.where(size > 0, size, 1.0)))


# Step 3: a second line of defence.

SURELY_FEASIBLE = MAINGO_TOLERANCE / 10  # a bound covers points that miss by up to the tolerance
DESCENT_ITERATIONS = 30  # a false bound is usually far off, so a rough local minimum exposes it


def _counterexample(problem: Subproblem, bound: float, hint: Array | None) -> Array | None:
    """The best feasible point below `bound`, among the samples and the local minima near the best
    sample and near `hint`. `problem` must be well scaled.
    """

    def judge(points: Array) -> tuple[Array, Array]:
        objective, ineq, eq = np.hsplit(problem.values(points), [1, 1 + problem.ineq.numel()])
        return objective[:, 0], np.hstack([ineq, abs(eq)]).max(axis=1, initial=0)

    best_sample = problem.samples[np.lexsort(judge(problem.samples))[0]]  # least violation first
    starts = [best_sample] if hint is None else [best_sample, hint]
    points = np.vstack([problem.samples, *starts, *(_descend(problem, x) for x in starts)])
    objective, violation = judge(points)
    contradicts = (violation <= SURELY_FEASIBLE) & (objective < bound)
    return points[contradicts][objective[contradicts].argmin()] if contradicts.any() else None


def _descend(problem: Subproblem, start: Array) -> Array:
    """A rough local minimum, by SciPy's SLSQP, which wants its inequalities >= 0."""
    split = 1 + problem.ineq.numel()
    blocks = ("ineq", slice(1, split)), ("eq", slice(split, problem.functions.numel()))
    if problem.eq.numel() > len(start):  # SLSQP refuses these
        return start
    constraints = [
        {
            "type": kind,
            "fun": lambda x, block=block: -problem.values(x)[0, block],
            "jac": lambda x, block=block: -problem.slopes(x)[block],
        }
        for kind, block in blocks
        if block.stop > block.start
    ]
    found = scipy.optimize.minimize(
        lambda x: problem.values(x)[0, 0],
        start,
        jac=lambda x: problem.slopes(x)[0].copy(),
        method="SLSQP",
        bounds=scipy.optimize.Bounds(*problem.box),
        constraints=constraints,
        options={"ftol": SURELY_FEASIBLE / 10, "maxiter": DESCENT_ITERATIONS},
    )
    return np.asarray(np.nan_to_num(found.x).clip(*problem.box))
