"""A vector of functions F(u, w), with its exact derivatives from CasADi, and its kinks.

The solvers mostly need derivatives of one weighted sum, weights · F: a single constraint, or a
Lagrangian. Reverse-mode differentiation gives that gradient for about three times the cost of F,
however many variables there are.

A function that contains abs, fmax or fmin is split into smooth pieces:

    |a| = s a,    max(a, b) = (a + b) / 2 + s (a - b) / 2,    where s = ±1

Each kink has a *switching function*, whose sign is s: a in |a|, and a - b in max(a, b). Fixing
every s gives a smooth function, which is exact for as long as no switching function crosses 0.
"""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..statement.evaluation import (
    Batched,
    Instruction,
    apply,
    instructions_of,
    operations_in,
    rewrite,
)
from ..statement.inputs import Array
from .monitoring import checkpoint

KINKS = {ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN}
# A function with one of these can jump, although its derivative is constant.
JUMPS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_IF_ELSE_ZERO, ca.OP_CALL}
JUMPS |= {ca.OP_SIGN, ca.OP_COPYSIGN, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD, ca.OP_REMAINDER}
UNDER_ROOT = 1e-60  # added under each root, whose infinite slope at 0 would make gradients NaN
STEEPEST = 1e100  # stands in for an infinite derivative, and can still be squared
CHEAP = 5000  # operations in the targets: a start then takes about a tenth of a second
SECONDS_PER_OPERATION = 2e-6  # to build a derivative. That cannot be interrupted, so it is foreseen


class Functions:
    """`count` functions of (u, w), followed by the switching functions of their `kinks`.

    In every method, u and w are one point or a stack of points, and `signs` selects a side of
    each kink. The default, 0, evaluates the functions as they were written.
    """

    def __init__(self, expressions: Any, u: Any, w: Any) -> None:
        self.count, self.u, self.w = expressions.numel(), u, w
        symbols = ca.vertcat(u, w)
        as_written = ca.Function("functions", [symbols], [expressions])
        no_kinks = expressions, ca.SX(0, 1), ca.SX(0, 1)
        operations = operations_in(as_written, checkpoint)
        smooth, switches, self._signs = _unfold(as_written, symbols, operations) or no_kinks
        self._expressions, self._may_jump = expressions, bool(operations & JUMPS)
        self.kinks, self.has_calls = self._signs.numel(), ca.OP_CALL in operations
        self.width = self.count + self.kinks  # the functions, and then their switching functions
        self.kinks_of = dependence(smooth, self._signs)  # which kinks each function contains
        self.kink_has_w = dependence(switches, w).any(axis=1)
        self.kink_has_u = dependence(switches, u).any(axis=1)
        self._stacked = ca.vertcat(smooth, switches)
        self._values = Batched([u, w, self._signs], [self._stacked], checkpoint)
        self.operations = self._values.operations

    def values(self, u: Array, w: Array, signs: Array | float = 0.0) -> Array:
        """Shape (points, width)."""
        return self._values(u, w, signs)[0]

    def signs(self, u: Array, w: Array) -> Array:
        """The side of each kink on which the single point (u, w) lies."""
        if not self.kinks:
            return np.empty(0)
        return np.where(self.values(u, w)[0, self.count :] < 0, -1.0, 1.0)

    def gradients(
        self, u: Array, w: Array, weights: Array, signs: Array | float = 0.0
    ) -> tuple[Array, Array, Array]:
        """The values, and the gradients of weights · values in u and in w."""
        values, by_u, by_w = self._gradients(u, w, signs, weights)
        return values, _finite(by_u), _finite(by_w)

    def jacobians(self, u: Array, w: Array, signs: Array | float = 0.0) -> tuple[Array, Array]:
        """Shapes (points, width, entries of u) and (points, width, entries of w)."""
        function, lines, columns = self._jacobian
        nonzeros, split = function(u, w, signs)[0], self.u.numel()
        dense = np.zeros((len(nonzeros), self.width, split + self.w.numel()))
        dense[:, lines, columns] = _finite(nonzeros)
        return dense[:, :, :split], dense[:, :, split:]

    def hessian_products(
        self, u: Array, w: Array, weights: Array, signs: Array, directions: Array
    ) -> tuple[Array, Array]:
        """How the two gradients of weights · values change along each of the `directions` in w."""
        by_u, by_w = self._hessian_products(u, w, signs, weights, directions)
        return _finite(by_u), _finite(by_w)

    def as_written(self) -> Any:
        """The expressions and their switching functions, with no side of a kink selected."""
        return ca.substitute(self._stacked, self._signs, ca.SX.zeros(self.kinks))

    @cached_property
    def contain_w(self) -> np.ndarray:
        """Which entries of w each function contains: shape (width, entries of w)."""
        return dependence(self._stacked, self.w)

    @cached_property
    def are_linear(self) -> np.ndarray:
        """Which of the `count` functions are linear in w, at every fixed u."""
        if self._may_jump or not self.count:
            return np.zeros(self.count, dtype=bool)
        checkpoint(SECONDS_PER_OPERATION * self.operations)
        return ~np.array(ca.which_depends(self._expressions, self.w, 2, True), dtype=bool)

    # Each derivative is built when it is first asked for, since many solves never need it.

    @cached_property
    def _weighted_gradient(self) -> tuple[Any, Any]:
        checkpoint(SECONDS_PER_OPERATION * self.operations)
        weights = ca.SX.sym("weights", self.width)
        return weights, ca.gradient(ca.dot(weights, self._stacked), ca.vertcat(self.u, self.w))

    def _split(self, gradient: Any) -> list[Any]:
        return list(ca.vertsplit(gradient, [0, self.u.numel(), gradient.numel()]))

    @cached_property
    def _gradients(self) -> Batched:
        weights, gradient = self._weighted_gradient
        inputs = [self.u, self.w, self._signs, weights]
        return Batched(inputs, [self._stacked, *self._split(gradient)], checkpoint)

    @cached_property
    def _hessian_products(self) -> Batched:
        weights, gradient = self._weighted_gradient
        checkpoint(SECONDS_PER_OPERATION * self._gradients.operations)
        direction = ca.SX.sym("direction", self.w.numel())
        inputs = [self.u, self.w, self._signs, weights, direction]
        return Batched(inputs, self._split(ca.jtimes(gradient, self.w, direction)), checkpoint)

    @cached_property
    def _jacobian(self) -> tuple[Batched, np.ndarray, np.ndarray]:
        checkpoint(SECONDS_PER_OPERATION * self.operations)
        jacobian = ca.jacobian(self._stacked, ca.vertcat(self.u, self.w))
        lines, columns = (np.array(index, dtype=int) for index in jacobian.sparsity().get_triplet())
        nonzeros = Batched([self.u, self.w, self._signs], [ca.vec(jacobian.nz[:])], checkpoint)
        return nonzeros, lines, columns


def _unfold(function: ca.Function, symbols: Any, operations: set[int]) -> tuple[Any, ...] | None:
    """The output of `function` with a symbol s for each kink, the switching functions, and the s.

    s = ±1 selects one side of a kink, and s = 0 leaves the kink as it is. `symbols` is the
    function's input. The result is None if there is nothing to rewrite.
    """
    if not operations & (KINKS | {ca.OP_SQRT}):
        return None
    switches, signs = [ca.SX(0, 1)], [ca.SX(0, 1)]

    def with_sign(instruction: Instruction, operands: list[Any]) -> Any:
        checkpoint()
        operation = instruction.operation
        if operation == ca.OP_SQRT:
            return ca.sqrt(operands[0] + UNDER_ROOT)
        if operation not in KINKS:
            return apply(operation, operands)
        sign = ca.SX.sym("sign")
        switch, one_side = _one_side(operation, operands, sign)
        switches.append(switch)
        signs.append(sign)
        return ca.if_else(sign, one_side, apply(operation, operands))

    rewritten = rewrite(instructions_of(function, checkpoint), symbols, with_sign)
    return rewritten, ca.vertcat(*switches), ca.vertcat(*signs)


def _one_side(operation: int, operands: list[Any], sign: Any) -> tuple[Any, Any]:
    """The switching function, and the smooth piece that `sign` selects."""
    if operation == ca.OP_FABS:
        return operands[0], sign * operands[0]
    a, b = operands
    switch = a - b if operation == ca.OP_FMAX else b - a
    return switch, (1 + sign) / 2 * a + (1 - sign) / 2 * b


def dependence(expressions: Any, symbols: Any) -> np.ndarray:
    """Whether each expression (line) contains each symbol (column)."""
    contains = np.zeros((expressions.numel(), symbols.numel()), dtype=bool)
    if contains.size:
        lines, columns = ca.jacobian_sparsity(expressions, symbols).get_triplet()
        contains[lines, columns] = True
    return contains


def linked_columns(contain: np.ndarray) -> np.ndarray:
    """A label for each column. Columns get the same label if some chain of lines links them."""
    links = csr_array(contain, dtype=float)
    return np.asarray(connected_components(links.T @ links)[1])


def _finite(derivative: Array) -> Array:
    """NaN becomes 0 and infinity STEEPEST, so that one bad entry cannot spoil a whole step."""
    if np.isfinite(derivative).all():
        return derivative
    return np.nan_to_num(derivative, nan=0.0, posinf=STEEPEST, neginf=-STEEPEST)
