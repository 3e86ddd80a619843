"""Run a CasADi function's instructions on whole NumPy arrays.

CasADi interprets one instruction for one point at a time, at about 6 ns each. NumPy takes about
500 ns to start an operation, but then under 1 ns a point. So for hundreds of points at once, this
is several times faster, and it needs no compiler.
"""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ...statement.inputs import Array
from ..stopping import checkpoint, in_stages


def _if_else_zero(condition: Array, value: Array, out: Array) -> None:
    """The bits are multiplied as integers, since 0 times NaN must be 0. np.where is slower."""
    np.multiply(value.view(np.int64), condition != 0, out.view(np.int64))


UNARY: dict[int, Callable[..., Any]] = {
    ca.OP_NEG: np.negative, ca.OP_SQ: np.square, ca.OP_SQRT: np.sqrt, ca.OP_INV: np.reciprocal,
    ca.OP_EXP: np.exp, ca.OP_LOG: np.log, ca.OP_SIN: np.sin, ca.OP_COS: np.cos, ca.OP_TAN: np.tan,
    ca.OP_ATAN: np.arctan, ca.OP_TANH: np.tanh, ca.OP_FABS: np.fabs, ca.OP_SIGN: np.sign,
    ca.OP_NOT: np.logical_not, ca.OP_TWICE: lambda x, out: np.add(x, x, out),
}  # fmt: skip
BINARY: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: np.add, ca.OP_SUB: np.subtract, ca.OP_MUL: np.multiply, ca.OP_DIV: np.divide,
    ca.OP_POW: np.power, ca.OP_CONSTPOW: np.power, ca.OP_FMIN: np.fmin, ca.OP_FMAX: np.fmax,
    ca.OP_LT: np.less, ca.OP_LE: np.less_equal, ca.OP_EQ: np.equal, ca.OP_NE: np.not_equal,
    ca.OP_AND: np.logical_and, ca.OP_OR: np.logical_or, ca.OP_IF_ELSE_ZERO: _if_else_zero,
}  # fmt: skip


class Vectorised:
    """The function as steps (operation, operands, result), on the lines of one work array.

    Its lines are CasADi's registers, the inputs, the outputs, and then the constants. An input or
    a constant is read where it lies, which saves copying it to a register.
    """

    def __init__(self, function: ca.Function) -> None:
        inputs = [function.numel_in(i) for i in range(function.n_in())]
        outputs = [function.numel_out(i) for i in range(function.n_out())]
        self.starts = np.cumsum([function.sz_w(), *inputs, *outputs]).tolist()
        self.inputs = len(inputs)
        self.constants: dict[float, int] = {}  # the line of each
        self.steps: list[tuple[Any, int, int | None, int]] = []
        self.is_complete = True  # False if some operation has no NumPy counterpart above
        line_of: dict[int, int] = {}  # where the present value of each register lies
        for stage in in_stages(function.n_instructions()):
            for k in stage:
                self._translate(function, k, line_of)
        self.lines = self.starts[-1] + len(self.constants)

    def _translate(self, function: ca.Function, k: int, line_of: dict[int, int]) -> None:
        operation, written = function.instruction_id(k), function.instruction_output(k)
        if operation == ca.OP_CONST:
            value, new_line = (
                function.instruction_constant(k),
                self.starts[-1] + len(self.constants),
            )
            line_of[written[0]] = self.constants.setdefault(value, new_line)
            return
        read = function.instruction_input(k)
        if operation == ca.OP_INPUT:
            line_of[written[0]] = self.starts[read[0]] + read[1]
        elif operation == ca.OP_OUTPUT:
            output = self.starts[self.inputs + written[0]] + written[1]
            self.steps.append((np.positive, line_of[read[0]], None, output))
        elif operation in BINARY:
            self.steps.append((BINARY[operation], line_of[read[0]], line_of[read[1]], written[0]))
            line_of[written[0]] = written[0]
        elif operation in UNARY:
            self.steps.append((UNARY[operation], line_of[read[0]], None, written[0]))
            line_of[written[0]] = written[0]
        else:
            self.is_complete = False
            line_of.update({register: register for register in written})

    def __call__(self, arguments: tuple[Any, ...], count: int) -> list[Array]:
        checkpoint()
        work = np.empty((self.lines, count))
        _, *blocks, constants = np.split(work, self.starts)
        constants.T[:] = list(self.constants)
        for block, argument in zip(blocks, arguments, strict=False):
            block.T[:] = argument
        lines = list(work)
        for operation, first, second, result in self.steps:
            if second is None:
                operation(lines[first], lines[result])
            else:
                operation(lines[first], lines[second], lines[result])
        return [block.T.copy() for block in blocks[self.inputs :]]
