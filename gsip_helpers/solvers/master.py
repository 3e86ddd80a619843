"""The master problem: the user's problem, with a few scenarios in place of "for every w".

    minimise    the objective; or the worst cost over the scenarios
    subject to  u_ineq <= 0,  u_eq == 0,  u within the trust region,  each scenario's constraints

The methods differ in what a scenario's constraints are, and hand them over as a `Program`. Its
variables are u, followed by any that the scenarios bring with them.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..statement.inputs import Array
from .evaluation.model import NO_W
from .nlp.program import IGNORED, OBJECTIVE, Program, Solution, WarmStart, join
from .nlp.restoration import solve_program
from .scaling.tolerances import MASTER_SHARE, Tolerances

FINEST = 1e-6  # of the objective's tolerance: the error in u is about the root of the error in it
WEAK_CURVATURE = 1e-4  # of the objective's size, for the check of optimality
CHECK_ACCURACY = 1e-3  # of the objective's tolerance
CHECK_ITERATIONS = 6  # the first finds a descent direction; the others cope with curvature
THREE_DIGITS, TIGHTEST = 1e-3, 0.01  # a tiny objective is checked more finely, up to 100 times
LEAST_GAIN = 0.01  # of the objective's tolerance; an attempt that gains less has found no descent
CHECK_ATTEMPTS = 30  # enough for gains of a few percent each to add up to the tolerance
OFF_SADDLE = 1e-3  # modest steps: enough for a downward curvature to show as a slope
FINISHING_ITERATIONS = 60  # for a check that has left the feasible set to come back
SAME_UNITS = 100  # constraints whose sizes differ by less are taken to share their units


@dataclass(frozen=True)
class Master:
    """`program` has the functions of the scenarios first, and then those of the upper level."""

    program: Program
    sizes: Array  # for weighing one violation against another
    tolerances: Tolerances
    has_objective: bool  # False for a worst cost over no scenarios at all

    def solve(
        self, x: Array, error: float, iterations: int, warm: WarmStart | None = None
    ) -> Solution:
        """From x. The objective is wanted to within `error`, or as finely as is useful."""
        accuracy = max(error, FINEST * self.tolerances.of_objective(self.objective(x)))
        found = solve_program(self.program, x, self.sizes, accuracy, iterations, warm)
        return found if self.has_objective else replace(found, objective=-np.inf)

    def objective(self, x: Array) -> float:
        return float(self.program.exact_values(x)[self.program.kinds == OBJECTIVE].max())

    def improvement_on(self, x: Array) -> Solution | None:
        """The check of first-order optimality: a better point, if a descent direction leads to one.

        A local solver can stop early, misled by a curvature that it learnt elsewhere. So this
        starts afresh with almost none, and its first step follows any slope that is left. In a
        flat, curved valley each such attempt gains little, so they go on while they gain at all.
        Where no slope is left, one more attempt begins a little way off.
        """
        first = last = self.objective(x)
        usual = self.tolerances.of_objective(first)
        tolerance = float(np.clip(THREE_DIGITS * abs(first), TIGHTEST * usual, usual))
        for _ in range(CHECK_ATTEMPTS if self.has_objective else 0):
            tries = (self._descend_afresh(y, CHECK_ACCURACY * tolerance) for y in (x, self._off(x)))
            enough = last - LEAST_GAIN * tolerance
            found = next((t for t in tries if t.is_feasible and t.objective < enough), None)
            if found is None:
                break
            if found.objective < first - tolerance:
                return found
            x, last = found.x, found.objective
        return None

    def _off(self, x: Array) -> Array:
        """At a saddle point or a maximum there is no slope either. A little way off, there is."""
        nudge = OFF_SADDLE * self.program.unit * np.random.default_rng(0).uniform(-1, 1, len(x))
        is_outside = (x + nudge < self.program.lower) | (x + nudge > self.program.upper)
        return np.asarray(x + np.where(is_outside, -nudge, nudge))

    def _descend_afresh(self, x: Array, accuracy: float) -> Solution:
        units = np.where(self.program.unit > 0, self.program.unit, 1.0)
        hessian = np.diag(WEAK_CURVATURE * self.tolerances.objective_size / units**2)
        warm = WarmStart(hessian, np.zeros(len(self.program.kinds)))
        found = self.solve(x, accuracy, CHECK_ITERATIONS, warm)
        if not found.is_feasible:  # it was cut short on its way
            found = self.solve(found.x, accuracy, FINISHING_ITERATIONS)
        return found


def build_master(scenarios: Program, sizes: Array, tolerances: Tolerances) -> Master:
    """Add the upper level to the `scenarios`, whose functions have these `sizes`."""
    model, upper_sizes = tolerances.model, tolerances.scales.upper_sizes
    size, upper_level = len(model.lower), model.upper_level
    kinds, has_cost = model.upper_kinds.copy(), bool((scenarios.kinds == OBJECTIVE).any())
    if has_cost:
        kinds[0] = IGNORED

    def jacobian(x: Array, signs: Array, _: np.ndarray) -> Array:
        matrix = np.zeros((len(kinds), len(x)))
        matrix[:, :size] = upper_level.jacobians(x[:size], NO_W, signs)[0][0]
        return matrix

    upper = replace(
        scenarios,
        values=lambda x, signs: upper_level.values(x[:size], NO_W, signs)[0],
        jacobian=jacobian,
        kinds=kinds,
        tolerances=MASTER_SHARE * tolerances.of_constraints(upper_sizes),
    )
    has_objective = has_cost or not model.is_min_max
    return Master(join(scenarios, upper), np.append(sizes, upper_sizes), tolerances, has_objective)


def comparable(sizes: Array) -> Array:
    """Sizes for weighing violations, which leave constraints in the same units as they are."""
    usual = np.median(sizes) if sizes.size else 1.0
    return np.where(np.maximum(sizes / usual, usual / sizes) < SAME_UNITS, usual, sizes)
