"""Evaluate a block of rows, and its derivatives, at many points at once."""

from functools import cached_property
from itertools import repeat
from typing import Any

import casadi as ca
import numpy as np

from ..statement.inputs import Array
from .kinks import unfold


class Batched:
    """A CasADi function of flat arrays, or of stacks of them (one point a line).

    CasADi reads and writes NumPy's memory directly; an ordinary call would spend most of its
    time converting the arguments.
    """

    _LARGEST = 256

    def __init__(self, inputs: list[Any], outputs: list[Any]) -> None:
        dense = [ca.densify(out) for out in outputs]
        self._function = ca.Function("f", inputs, dense, {"cse": True})  # repeated terms, once
        self._buffers: dict[int, tuple[list[Array], list[Array], Any, Any]] = {}

    def __call__(self, *arguments: Array | float) -> list[Array]:
        stacked = [a for a in arguments if isinstance(a, np.ndarray) and a.ndim == 2]
        count = len(stacked[0]) if stacked else 1
        if count > self._LARGEST:
            cuts = range(self._LARGEST, count, self._LARGEST)
            parts = [np.split(a, cuts) if np.ndim(a) == 2 else repeat(a) for a in arguments]
            results = (self(*part) for part in zip(*parts, strict=False))
            return [np.vstack(blocks) for blocks in zip(*results, strict=True)]
        inputs, outputs, evaluate, _ = self._buffers.get(count) or self._prepare(count)
        for array, argument in zip(inputs, arguments, strict=True):
            array[:count] = argument
        evaluate()
        return [array[:count].copy() for array in outputs]

    def _prepare(self, count: int) -> tuple[list[Array], list[Array], Any, Any]:
        """Similar counts share one mapped function, at the price of a few spare lines."""
        grain = 2 ** max(count.bit_length() - 3, 0)
        lines, function = max(-(-count // grain) * grain, 1), self._function
        if lines not in self._buffers:
            inputs = [np.zeros((lines, function.numel_in(i))) for i in range(function.n_in())]
            outputs = [np.zeros((lines, function.numel_out(i))) for i in range(function.n_out())]
            buffer, evaluate = function.map(lines).buffer()
            for i, array in enumerate(inputs):
                buffer.set_arg(i, array.data)
            for i, array in enumerate(outputs):
                buffer.set_res(i, array.data)
            self._buffers[lines] = inputs, outputs, evaluate, buffer
        self._buffers[count] = self._buffers[lines]
        return self._buffers[count]


def pattern(rows: Any, symbols: Any) -> np.ndarray:
    """Whether each row depends on each symbol."""
    if rows.numel() == 0 or symbols.numel() == 0:
        return np.zeros((rows.numel(), symbols.numel()), dtype=bool)
    return np.asarray(ca.DM.ones(ca.jacobian_sparsity(rows, symbols)).full() > 0)


def typical_size(samples: Array) -> Array:
    """A yardstick for each column. The lower quartile is not fooled by huge values."""
    sizes = np.ones(samples.shape[1])
    for i, column in enumerate(abs(samples).T):
        usable = np.sort(column[np.isfinite(column) & (column > 0)])
        if usable.size:
            sizes[i] = usable[usable.size // 4]
    return sizes


class Rows:
    """`count` rows in (u, w), followed by the switches of their kinks (see `kinks`)."""

    def __init__(self, rows: Any, u: Any, w: Any) -> None:
        self.count = rows.numel()
        smooth, switches, signs = unfold(rows)
        self.kinks = signs.numel()
        self.kinks_of_row = pattern(smooth, signs)
        self.kink_moves_with_w = pattern(switches, w).any(axis=1)
        self._inputs, self._stacked = [u, w, signs], ca.vertcat(smooth, switches)
        self._values = Batched(self._inputs, [self._stacked])

    def values(self, u: Array, w: Array, signs: Array | float = 0.0) -> Array:
        """Shape (points, rows and switches)."""
        return self._values(u, w, signs)[0]

    def signs(self, u: Array, w: Array) -> Array:
        """The side of each kink that the single point (u, w) lies on."""
        if not self.kinks:
            return np.empty(0)
        return np.where(self.values(u, w)[0, self.count :] < 0, -1.0, 1.0)

    def weighted(self, u: Array, w: Array, signs: Array | float, weights: Array) -> list[Array]:
        """The gradients of weights · values, in u and in w."""
        return [_finite(gradient) for gradient in self._weighted(u, w, signs, weights)]

    def jacobians(self, u: Array, w: Array, signs: Array | float = 0.0) -> tuple[Array, Array]:
        """Shapes (points, rows and switches, entries of u), and likewise for w."""
        function, (lines, columns) = self._jacobian
        nonzeros, split = function(u, w, signs)[0], self._inputs[0].numel()
        dense = np.zeros((len(nonzeros), self.count + self.kinks, split + self._inputs[1].numel()))
        dense[:, lines, columns] = _finite(nonzeros)
        return dense[:, :, :split], dense[:, :, split:]

    @cached_property
    def contains_w(self) -> np.ndarray:
        """Shape (rows and switches, entries of w)."""
        return pattern(self._stacked, self._inputs[1])

    @cached_property
    def _weighted(self) -> Batched:
        weights = ca.SX.sym("weights", self._stacked.numel())
        u, w, _ = self._inputs
        gradient = ca.gradient(ca.dot(weights, self._stacked), ca.vertcat(u, w))
        return Batched(
            [*self._inputs, weights], ca.vertsplit(gradient, [0, u.numel(), gradient.numel()])
        )

    @cached_property
    def _jacobian(self) -> tuple[Batched, tuple[np.ndarray, np.ndarray]]:
        jacobian = ca.jacobian(self._stacked, ca.vertcat(*self._inputs[:2]))
        lines, columns = (np.array(index, dtype=int) for index in jacobian.sparsity().get_triplet())
        return Batched(self._inputs, [ca.vec(jacobian.nz[:])]), (lines, columns)


def _finite(derivative: Array) -> Array:
    if np.isfinite(derivative).all():
        return derivative
    return np.nan_to_num(derivative, nan=0.0, posinf=1e15, neginf=-1e15)
