"""Call a CasADi function on many points at once, straight from NumPy's memory.

An ordinary call spends most of its time converting the arguments. Here CasADi reads from and
writes to arrays that are kept between calls.
"""

from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...statement.inputs import Array
from ..stopping import checkpoint
from .vectorised import Vectorised

MOST_POINTS = 512  # in one call: the overhead is negligible by then, and the arrays fit the cache
MOST_OPERATIONS = 20_000_000  # in one call: well under a second, so that a time limit can hold
LARGEST_BUFFER = 500_000  # numbers: 4 MB, and one buffer is kept for each size of batch
VECTORISED_FROM = 200  # points; for so many, NumPy is faster (see `vectorised`)
MOST_VECTORISED = 4096  # points at once; more would not fit the cache
MOST_NUMBERS = 4_000_000  # in its work array: 32 MB
LONGEST_VECTORISED = 200_000  # operations; listing more of them takes over a second
SIZES_PER_DOUBLING = 4  # batches of similar size share arrays, and waste at most a fifth of them


class _Buffer(NamedTuple):
    inputs: list[Array]
    outputs: list[Array]
    evaluate: Any
    owner: Any  # CasADi's own object, which must live as long as `evaluate` is used


class Batched:
    """A function of flat arrays, or of stacks of them with one point on each line.

    A flat argument stands for every point. Each result has one line for each point.
    """

    def __init__(self, inputs: list[Any], outputs: list[Any]) -> None:
        self.function = ca.Function("f", inputs, [ca.densify(out) for out in outputs])
        self.operations = int(self.function.n_instructions())
        numbers = self.function.nnz_in() + self.function.nnz_out()
        most = min(MOST_OPERATIONS // (self.operations + 1), LARGEST_BUFFER // (numbers + 1))
        self._most = int(np.clip(most, 1, MOST_POINTS))
        self._buffers: dict[int, _Buffer] = {}

    def __call__(self, *arguments: Array | float) -> list[Array]:
        count = next((len(a) for a in arguments if isinstance(a, np.ndarray) and a.ndim == 2), 1)
        if count >= VECTORISED_FROM and (vectorised := self._vectorised):
            most = min(MOST_NUMBERS // vectorised.lines, MOST_VECTORISED)
            if count > most:
                return self._in_parts(arguments, count, most)
            return vectorised(arguments, count)
        if count > self._most:
            return self._in_parts(arguments, count, self._most)
        checkpoint()
        inputs, outputs, evaluate, _ = self._buffers.get(count) or self._buffer_for(count)
        for array, argument in zip(inputs, arguments, strict=True):
            array[:count] = argument
        evaluate()
        return [array[:count].copy() for array in outputs]

    @cached_property
    def _vectorised(self) -> Vectorised | None:
        if self.operations > LONGEST_VECTORISED:
            return None
        vectorised = Vectorised(self.function)
        fits = vectorised.lines * VECTORISED_FROM <= MOST_NUMBERS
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
        spacing = max(2 ** count.bit_length() // (2 * SIZES_PER_DOUBLING), 1)
        lines, function = max(int(np.ceil(count / spacing)) * spacing, 1), self.function
        if lines not in self._buffers:
            inputs = [np.zeros((lines, function.numel_in(i))) for i in range(function.n_in())]
            outputs = [np.zeros((lines, function.numel_out(i))) for i in range(function.n_out())]
            owner, evaluate = function.map(lines).buffer()
            for i, array in enumerate(inputs):
                owner.set_arg(i, array.data)
            for i, array in enumerate(outputs):
                owner.set_res(i, array.data)
            self._buffers[lines] = _Buffer(inputs, outputs, evaluate, owner)
        self._buffers[count] = self._buffers[lines]
        return self._buffers[count]
