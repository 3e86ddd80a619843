"""Evaluate CasADi expressions at many points at once, and list their elementary operations.

`Batched` is the package's one evaluator. An ordinary call of a CasADi function, even a mapped one,
spends most of its time converting the arguments. Here CasADi reads from and writes to NumPy arrays
that are kept between calls, which is about five times faster.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import repeat
from threading import get_ident
from typing import Any, NamedTuple, Self

import casadi as ca
import numpy as np

from .inputs import Array

# Called now and then during long work, which it may stop by raising an exception.
Checkpoint = Callable[[], None]

MOST_POINTS = 512  # in one call: the overhead is negligible by then, and the arrays fit the cache
MOST_OPERATIONS = 20_000_000  # in one call: well under a second, so that a time limit can hold
LARGEST_BUFFER = 500_000  # numbers: 4 MB, and one buffer is kept for each size of batch
SIZES_PER_DOUBLING = 4  # batches of similar size share arrays, and waste at most a fifth of them
BETWEEN_CHECKPOINTS = 100_000  # operations that are listed: a few hundredths of a second
VECTORISED_FROM = 200  # points; for so many, NumPy is faster (see `Vectorised`)
MOST_VECTORISED = 4096  # points at once; more would not fit the cache
LARGEST_WORK_ARRAY = 4_000_000  # numbers: 32 MB
LONGEST_VECTORISED = 200_000  # operations; listing more of them takes over a second


def _go_on() -> None:
    """The checkpoint of work that has no time limit."""


class _Buffer(NamedTuple):
    inputs: list[Array]
    outputs: list[Array]
    evaluate: Any
    owner: Any  # CasADi's own object, which must live as long as `evaluate` is used


class Batched:
    """The `outputs`, a list of expressions, as a fast function of the `inputs`, a list of symbols.

        values, slopes = Batched([u, w], [g, casadi.jacobian(g, w)])(decision, points)

    Each argument is a stack with one point on each line, or else a number or a flat array that
    stands for every point. Each result has one line for each point. A matrix comes flattened,
    column by column. For arguments with more axes, use `over`.
    """

    def __init__(
        self, inputs: Sequence[Any], outputs: Sequence[Any], checkpoint: Checkpoint = _go_on
    ) -> None:
        self.function = ca.Function("f", list(inputs), [ca.densify(out) for out in outputs])
        self.operations = int(self.function.n_instructions())  # the cost of one point
        numbers = self.function.nnz_in() + self.function.nnz_out()
        most = min(MOST_OPERATIONS // (self.operations + 1), LARGEST_BUFFER // (numbers + 1))
        self._most = int(np.clip(most, 1, MOST_POINTS))
        self._buffers: dict[tuple[int, int], _Buffer] = {}  # threads must not share one
        self._checkpoint = checkpoint

    @classmethod
    def of(cls, function: ca.Function) -> Self:
        """With the inputs and outputs of a CasADi function."""
        symbols = function.sx_in()
        return cls(symbols, function.call(symbols))

    def __call__(self, *arguments: Array | float) -> list[Array]:
        count = next((len(a) for a in arguments if isinstance(a, np.ndarray) and a.ndim == 2), 1)
        self._checkpoint()
        if count >= VECTORISED_FROM and (vectorised := self._vectorised):
            most = min(LARGEST_WORK_ARRAY // max(vectorised.lines, 1), MOST_VECTORISED)
            if count > most:
                return self._in_parts(arguments, count, most)
            return vectorised(arguments, count)
        if count > self._most:
            return self._in_parts(arguments, count, self._most)
        buffer = self._buffers.get((get_ident(), count)) or self._buffer_for(count)
        inputs, outputs, evaluate, _ = buffer
        for array, argument in zip(inputs, arguments, strict=True):
            array[:count] = argument
        evaluate()
        return [array[:count].copy() for array in outputs]

    def over(self, *points: Any) -> list[Array]:
        """Like a call, for grids: the last axis holds one point, and the other axes broadcast."""
        arrays = [np.atleast_1d(np.asarray(point, dtype=float)) for point in points]
        shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        count = int(np.prod(shape))
        spread = (np.broadcast_to(array, (*shape, array.shape[-1])) for array in arrays)
        results = self(*(array.reshape(count, array.shape[-1]) for array in spread))
        return [result.reshape(*shape, result.shape[-1]) for result in results]

    @cached_property
    def _vectorised(self) -> "Vectorised | None":
        if self.operations > LONGEST_VECTORISED:
            return None
        vectorised = Vectorised(self.function)
        fits = vectorised.lines * VECTORISED_FROM <= LARGEST_WORK_ARRAY
        return vectorised if vectorised.is_complete and fits else None

    def _in_parts(self, arguments: tuple[Any, ...], count: int, most: int) -> list[Array]:
        cuts = range(most, count, most)
        parts = [np.split(a, cuts) if np.ndim(a) == 2 else repeat(a) for a in arguments]
        function = self.function
        results = [np.empty((count, function.numel_out(i))) for i in range(function.n_out())]
        for first, part in zip(range(0, count, most), zip(*parts, strict=False), strict=False):
            for result, block in zip(results, self(*part), strict=True):
                result[first : first + most] = block
        return results

    def _buffer_for(self, count: int) -> _Buffer:
        """Arrays with at least `count` lines, and a mapped function that works on them."""
        spacing = max(2 ** count.bit_length() // (2 * SIZES_PER_DOUBLING), 1)
        lines, function = max(int(np.ceil(count / spacing)) * spacing, 1), self.function
        if (key := (get_ident(), lines)) not in self._buffers:
            inputs = [np.zeros((lines, function.numel_in(i))) for i in range(function.n_in())]
            outputs = [np.zeros((lines, function.numel_out(i))) for i in range(function.n_out())]
            owner, evaluate = function.map(lines).buffer()
            for i, array in enumerate(inputs):
                owner.set_arg(i, array.data)
            for i, array in enumerate(outputs):
                owner.set_res(i, array.data)
            self._buffers[key] = _Buffer(inputs, outputs, evaluate, owner)
        return self._buffers.setdefault((get_ident(), count), self._buffers[key])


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
        for k in range(function.n_instructions()):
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

    @np.errstate(all="ignore")  # as in CasADi, overflow and NaN show only in the values
    def __call__(self, arguments: tuple[Any, ...], count: int) -> list[Array]:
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


class Instruction(NamedTuple):
    """One operation. Its operands are the results of earlier instructions."""

    operation: int  # one of CasADi's codes, such as ca.OP_ADD
    operands: tuple[int, ...]  # their places in the list
    # The value of a constant, or the index of an input or an output. A call, such as that of an
    # interpolant, is listed once for each result: this is then its function and the result's index.
    number: Any = 0.0


def operations_in(function: ca.Function, checkpoint: Checkpoint = _go_on) -> set[int]:
    """The codes of all the operations that an SX function uses."""
    operations: set[int] = set()
    every = range(function.n_instructions())
    for first in every[::BETWEEN_CHECKPOINTS]:
        checkpoint()
        operations.update(map(function.instruction_id, every[first : first + BETWEEN_CHECKPOINTS]))
    return operations


def instructions_of(function: ca.Function, checkpoint: Checkpoint = _go_on) -> list[Instruction]:
    """The operations of an SX function, in order. `checkpoint` may stop a long listing."""
    listed: list[Instruction] = []
    last_writer: dict[int, int] = {}  # CasADi reuses its registers
    nodes = function.instructions_sx()
    for k in range(function.n_instructions()):
        checkpoint()
        operation = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            listed.append(Instruction(operation, (last_writer[reads[0]],), writes[1]))
            continue
        if operation == ca.OP_CONST:
            made = [Instruction(operation, (), function.instruction_constant(k))]
        elif operation == ca.OP_INPUT:
            made = [Instruction(operation, (), reads[1])]
        elif operation == ca.OP_CALL:
            callee = nodes[k].which_function()
            operands = tuple(last_writer[r] for r in reads)
            made = [Instruction(operation, operands, (callee, j)) for j in range(len(writes))]
        else:
            made = [Instruction(operation, tuple(last_writer[r] for r in reads))]
        last_writer.update({register: len(listed) + j for j, register in enumerate(writes)})
        listed += made
    return listed


def apply(operation: int, operands: list[Any]) -> Any:
    """The expression that `operation` makes of one operand or two."""
    return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(operation, *operands)


def _call(function: ca.Function, operands: list[Any]) -> Any:
    """The operands, and the column that is returned, hold the nonzeros of each matrix in turn."""
    ends = np.cumsum([0, *map(function.nnz_in, range(function.n_in()))]).tolist()
    columns = ca.vertsplit(ca.vertcat(*operands), ends)
    results = function.call([ca.SX(function.sparsity_in(i), c) for i, c in enumerate(columns)])
    return ca.vertcat(*(entry for result in results for entry in result.nonzeros()))


def rewrite(
    instructions: list[Instruction], inputs: Any, rule: Callable[[Instruction, list[Any]], Any]
) -> Any:
    """Build the expressions again from the column `inputs`, with `rule` in place of `apply`."""
    results: list[Any] = []
    outputs, returned = {}, ca.SX()
    for instruction in instructions:
        operands = [results[k] for k in instruction.operands]
        if instruction.operation == ca.OP_CONST:
            results.append(ca.SX(instruction.number))
        elif instruction.operation == ca.OP_INPUT:
            results.append(inputs[int(instruction.number)])
        elif instruction.operation == ca.OP_OUTPUT:
            results.append(operands[0])
            outputs[instruction.number] = operands[0]
        elif instruction.operation == ca.OP_CALL:
            callee, index = instruction.number
            returned = returned if index else _call(callee, operands)
            results.append(returned[index])
        else:
            results.append(rule(instruction, operands))
    return ca.vertcat(ca.SX(0, 1), *(outputs[index] for index in sorted(outputs)))
