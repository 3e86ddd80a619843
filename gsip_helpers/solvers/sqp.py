"""Sequential quadratic programming that takes up where an earlier solve left off.

SLSQP starts every solve from the identity matrix and every quadratic program from nothing. One
master problem is much like the last, so keeping the curvature and the active rows saves most of
that work. The method is the textbook's (Nocedal and Wright, Numerical Optimization, chapter 18).
"""

import daqp
import numpy as np

from ..statement.inputs import Array, Bounds
from .backends import Map, Outcome

_SOLVED, _INFEASIBLE, _EQUALITY = 1, -1, 5  # DAQP's codes
_UNBOUNDED = 1e30


class WarmSQP:
    """A back end (see `backends`), for one solve. Afterwards `hessian` holds what it learned."""

    def __init__(self, hessian: Array, multipliers: Array) -> None:
        self.hessian, self._guess = _positive(hessian, 1e-6), multipliers

    def __call__(
        self,
        values: Map,
        jacobian: Map,
        equalities: int,
        box: Bounds,
        precision: float,
        iterations: int,
    ) -> tuple[Array, Outcome, Array]:
        self._values, self._equalities, self._box = values, equalities, box
        x = np.zeros(len(box[0]))
        rows, slopes = values(x), jacobian(x)
        # DAQP reads only the signs, as a guess of which sides of the box and which rows are active.
        self._duals = np.append(1.0 * (box[1] < 1e-9) - (box[0] > -1e-9), self._guess)
        self._penalties = multipliers = np.zeros(len(rows) - 1)
        for _ in range(iterations):
            if (solved := self._solve_qp(x, rows, slopes)) is None:
                return x, "failed", multipliers
            direction, self._duals = solved
            multipliers = self._duals[len(x) :]
            prices = abs(multipliers)
            self._penalties = np.maximum(1.2 * prices, (self._penalties + prices) / 2)
            promised = self._penalties @ self._violations(rows) - slopes[0] @ direction
            violation = self._violations(rows).max(initial=0)
            if promised < precision and violation < max(precision, 1e-9):
                return x, "converged", multipliers
            if (taken := self._search(x, rows, slopes, direction, promised)) is None:
                return x, "stopped" if violation < 1e-7 else "failed", multipliers
            step, rows = taken
            x, before = x + step, slopes
            slopes = jacobian(x)
            self._learn(step, np.append(1, multipliers) @ (slopes - before))
        return x, "stopped", multipliers

    def _solve_qp(self, x: Array, rows: Array, slopes: Array) -> tuple[Array, Array] | None:
        """The best step for the linearised rows, and the multipliers of the box and the rows."""
        upper = np.append(self._box[1] - x, -rows[1:]).clip(max=_UNBOUNDED)
        lower = np.append(self._box[0] - x, np.full(len(rows) - 1, -np.inf)).clip(min=-_UNBOUNDED)
        senses = np.zeros(len(upper), dtype=np.intc)
        equalities = slice(len(x), len(x) + self._equalities)
        lower[equalities], senses[equalities] = upper[equalities], _EQUALITY
        slopes = np.ascontiguousarray(slopes)
        # A nearly singular Hessian can make DAQP cycle. More curvature only shortens the step.
        for floor in (None, 1e-6, 1e-4, 1e-2):
            if floor:
                self.hessian = _positive(self.hessian, floor)
            step, _, status, details = daqp.solve(
                self.hessian,
                slopes[0],
                slopes[1:],
                upper,
                lower,
                senses.copy(),
                dual_start=None if floor else self._duals,
                primal_tol=1e-10,
                eps_prox=0,
            )
            if status == _SOLVED:
                return np.array(step), np.array(details["lam"])
            if status == _INFEASIBLE and floor:
                break
        return None

    def _search(
        self, x: Array, rows: Array, slopes: Array, direction: Array, promised: float
    ) -> tuple[Array, Array] | None:
        """A step that keeps a tenth of its promise, and the rows after it."""

        def is_enough(new: Array, length: float) -> bool:
            return self._merit(new) <= self._merit(rows) - 0.1 * length * promised + 1e-13

        step, new = direction, self._values(x + direction)
        for _ in range(2):  # a straight step leaves curved rows, so first try bending it back
            if is_enough(new, 1.0) or not (bent := self._solve_qp(x, new - slopes @ step, slopes)):
                break
            trial = self._values(x + bent[0])
            if self._merit(trial) > self._merit(new):
                break
            step, new = bent[0], trial
        length, bend = 1.0, step - direction
        while not is_enough(new, length):
            length *= 0.4
            if length < 1e-5:
                return None
            step = length * direction + length**2 * bend
            new = self._values(x + step)
        return step, new

    def _violations(self, rows: Array) -> Array:
        split = 1 + self._equalities
        return np.append(abs(rows[1:split]), rows[split:].clip(min=0))

    def _merit(self, rows: Array) -> float:
        return float(rows[0] + self._penalties @ self._violations(rows))

    def _learn(self, step: Array, change: Array) -> None:
        """BFGS, from the `change` in the Lagrangian's gradient, damped to stay positive."""
        expected = self.hessian @ step
        believed, seen = step @ expected, step @ change
        if not believed > 1e-300:
            return
        if seen < 0.2 * believed:
            share = 0.8 * believed / (believed - seen)
            change = share * change + (1 - share) * expected
        gained = np.outer(change, change) / (step @ change)
        self.hessian = self.hessian + gained - np.outer(expected, expected) / believed


def _positive(hessian: Array, floor: float) -> Array:
    """The same axes, with curvatures that a dual active-set method can work with."""
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian, posinf=0, neginf=0))
    return np.asarray((axes * abs(curvatures).clip(floor, 1e4)) @ axes.T)
