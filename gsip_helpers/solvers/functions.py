"""A vector of functions F(u, w), with its exact derivatives from CasADi, and its kinks.

The solvers mostly need derivatives of one weighted sum, weights · F: a single constraint, or a
Lagrangian. Reverse-mode differentiation gives that gradient for about three times the cost of F,
however many variables there are.

A function that contains abs, fmax or fmin is split into smooth pieces:

    |a| = s a,    max(a, b) = (a + b) / 2 + s (a - b) / 2,    where s = ±1

Each kink has a *switching function*, whose sign is s: a in |a|, and a - b in max(a, b). Fixing
every s gives a smooth function, which is exact for as long as no switching function crosses 0.
"""

from collections.abc import Callable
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
STEEPEST = 1e100  # stands in for an infinite derivative, and can still be squared
CHEAP = 5000  # operations in the targets: a start then takes about a tenth of a second
SECONDS_PER_OPERATION = 2e-6  # to build a derivative. That cannot be interrupted, so it is foreseen


class Stack:
    """`width` expressions in u, w and the `signs` of some `kinks`, as numerical functions.

    In every method, u and w are one point or a stack of points, and `signs` selects a side of
    each kink. The default, 0, evaluates the functions as they were written.
    """

    def __init__(self, stacked: Any, u: Any, w: Any, signs: Any) -> None:
        self._stacked, self.u, self.w, self._signs = stacked, u, w, signs
        self.width, self.kinks = stacked.numel(), signs.numel()
        self._values = Batched([u, w, signs], [stacked], checkpoint)
        self.operations = self._values.operations

    def followed_by(self, other: "Stack") -> "Stack":
        """What the two have in common, such as the states of a run, is then computed once."""
        if not other.width:
            return self
        stacked = ca.vertcat(self._stacked, other._stacked)
        return Stack(stacked, self.u, self.w, ca.vertcat(self._signs, other._signs))

    def values(self, u: Array, w: Array, signs: Array | float = 0.0) -> Array:
        """Shape (points, width)."""
        return self._values(u, w, signs)[0]

    def gradients(
        self, u: Array, w: Array, weights: Array, signs: Array | float = 0.0
    ) -> tuple[Array, Array, Array]:
        """The values, and the gradients of weights · values in u and in w."""
        values, by_u, by_w = self.raw_gradients(u, w, signs, weights)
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

    # Each derivative is built when it is first asked for, since many solves never need it.

    @cached_property
    def _weighted_gradient(self) -> tuple[Any, Any]:
        checkpoint(SECONDS_PER_OPERATION * self.operations)
        weights = ca.SX.sym("weights", self.width)
        return weights, ca.gradient(ca.dot(weights, self._stacked), ca.vertcat(self.u, self.w))

    def _split(self, gradient: Any) -> list[Any]:
        return list(ca.vertsplit(gradient, [0, self.u.numel(), gradient.numel()]))

    @cached_property
    def raw_gradients(self) -> Batched:
        """Like `gradients`, of (u, w, signs, weights), but with any NaN or infinity left in."""
        weights, gradient = self._weighted_gradient
        inputs = [self.u, self.w, self._signs, weights]
        return Batched(inputs, [self._stacked, *self._split(gradient)], checkpoint)

    @cached_property
    def _hessian_products(self) -> Batched:
        weights, gradient = self._weighted_gradient
        checkpoint(SECONDS_PER_OPERATION * self.raw_gradients.operations)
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


class Functions(Stack):
    """`count` functions of (u, w), followed by the switching functions of their kinks."""

    def __init__(self, expressions: Any, u: Any, w: Any) -> None:
        self.count, symbols = expressions.numel(), ca.vertcat(u, w)
        as_written = ca.Function("functions", [symbols], [expressions])
        no_kinks = expressions, ca.SX(0, 1), ca.SX(0, 1)
        operations = operations_in(as_written, checkpoint)
        smooth, switches, signs = _unfold(as_written, symbols, operations) or no_kinks
        super().__init__(ca.vertcat(smooth, switches), u, w, signs)
        self._expressions, self._may_jump = expressions, bool(operations & JUMPS)
        self.has_calls = ca.OP_CALL in operations
        self.kinks_of = dependence(smooth, signs)  # which kinks each function contains
        self.kink_has_w = dependence(switches, w).any(axis=1)
        self.kink_has_u = dependence(switches, u).any(axis=1)

    def signs(self, u: Array, w: Array) -> Array:
        """The side of each kink on which the single point (u, w) lies."""
        if not self.kinks:
            return np.empty(0)
        return np.where(self.values(u, w)[0, self.count :] < 0, -1.0, 1.0)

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


def _unfold(function: ca.Function, symbols: Any, operations: set[int]) -> tuple[Any, ...] | None:
    """The output of `function` with a symbol s for each kink, the switching functions, and the s.

    s = ±1 selects one side of a kink, and s = 0 leaves the kink as it is. `symbols` is the
    function's input. The result is None if there is nothing to rewrite.
    """
    if not operations & {*KINKS, *WITH_FINITE_SLOPE}:
        return None
    switches, signs = [ca.SX(0, 1)], [ca.SX(0, 1)]

    def with_sign(instruction: Instruction, operands: list[Any]) -> Any:
        checkpoint()
        operation = instruction.operation
        if operation in WITH_FINITE_SLOPE:
            return WITH_FINITE_SLOPE[operation](*operands)
        if operation not in KINKS:
            return apply(operation, operands)
        sign = ca.SX.sym("sign")
        switch, one_side = _one_side(operation, operands, sign)
        switches.append(switch)
        signs.append(sign)
        return ca.if_else(sign, one_side, apply(operation, operands))

    rewritten = rewrite(instructions_of(function, checkpoint), symbols, with_sign)
    return rewritten, ca.vertcat(*switches), ca.vertcat(*signs)


UNDER_ROOT = 1e-60  # added under each root: too little to matter, and its slope can be squared


def _root(x: Any) -> Any:
    return ca.sqrt(x + UNDER_ROOT)


def _power(base: Any, exponent: Any) -> Any:
    """A small power of UNDER_ROOT is not small, so at 0 it is taken off again."""
    excess = (base == 0) * (exponent > 0) * UNDER_ROOT ** ca.fabs(exponent)
    return (base + UNDER_ROOT) ** exponent - excess


# Each of these has a point with a value but no finite slope. There the chain rule would give
# 0 times infinity, and a whole gradient would be NaN. The replacements have the same values.
WITH_FINITE_SLOPE: dict[int, Callable[..., Any]] = {
    ca.OP_SQRT: _root,
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_HYPOT: lambda x, y: ca.hypot(x + UNDER_ROOT, y),
    ca.OP_ATAN2: lambda y, x: ca.atan2(y, x + UNDER_ROOT),
    ca.OP_ASIN: lambda x: ca.atan2(x, _root((1 - x) * (1 + x))),
    ca.OP_ACOS: lambda x: ca.atan2(_root((1 - x) * (1 + x)), x),
    ca.OP_ACOSH: lambda x: ca.log(x + _root((x - 1) * (x + 1))),
}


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
