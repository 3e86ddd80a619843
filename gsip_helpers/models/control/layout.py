"""Where each part of a run stands in the GSIP's two flat vectors.

`Policy` lays out the GSIP's u, and `Uncertainty` its w. Each joins the parts, and splits them.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...statement.inputs import Array, Bounds, as_lines, as_numbers, as_table, as_vector


class Record:
    """A dataclass that pickles as its fields alone. CasADi would refuse the symbols it caches."""

    def __getstate__(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True, eq=False)
class Policy(Record):
    """The decision: the plan, step by step; then the free gains, line by line; then the design.

    A gain with equal bounds is fixed, and takes no place in the decision. Nor does a gain at
    step 0 if x0 is known, since there is then nothing to correct.
    """

    steps: int
    u_bounds: Bounds
    feedback: str | None
    gain_bounds: Bounds
    design_bounds: Bounds
    first_corrected_step: int  # 0 if the first output is uncertain, and otherwise 1

    @property
    def has_feedback(self) -> bool:
        return self.feedback is not None

    @cached_property
    def bounds(self) -> Bounds:
        lower, upper = map(self.join, self.u_bounds, self.gain_bounds, self.design_bounds)
        return lower, upper

    @cached_property
    def symbols(self) -> Any:
        return ca.SX.sym("u", self.bounds[0].size)

    def split(self, decision: Array) -> tuple[Array, Array, Array]:
        """The plan (steps, inputs), the gains (steps, inputs, outputs), and the design.

        The decision is a NumPy array, of numbers or of symbols.
        """
        ends = [self.steps * self.u_bounds[0].size, decision.size - self.design_bounds[0].size]
        plan, free, design = np.split(decision, ends)
        gains = np.zeros((self.steps, *self._is_free.shape), dtype=decision.dtype)
        acting = gains[self.first_corrected_step :]  # a view
        acting[:] = self.gain_bounds[0]
        if free.size:  # one line if the gain is constant, and NumPy then repeats it
            acting[:, self._is_free] = free.reshape(-1, self._is_free.sum())
        return plan.reshape(self.steps, self.u_bounds[0].size), gains, design

    def join(self, plan: Array, gains: Array, design: Array) -> Array:
        """The reverse of `split`. A single input or gain stands for that of every step."""
        plan = np.broadcast_to(plan, (self.steps, self.u_bounds[0].size))
        gains = np.broadcast_to(gains, (self.steps, *self._is_free.shape))
        acting = gains[self.first_corrected_step :]
        decided = acting if self.feedback == "varying" else acting[:1]
        return np.concatenate([plan.ravel(), decided[:, self._is_free].ravel(), design])

    def as_decision(self, decision: Any) -> Array:
        """A flat decision. If it is only a plan, it may be a table with a line for each step."""
        table = as_numbers("decision", decision)
        flat = table.ravel() if table.shape == (self.steps, self.u_bounds[0].size) else table
        if 0 < flat.size == self.steps * self.u_bounds[0].size < self.bounds[0].size:
            raise ValueError(
                f"decision has {flat.size} numbers, a plan alone. Give {self.bounds[0].size}: "
                "add the gains or the design with the method decision(plan, gains, design)."
            )
        return as_vector("decision", flat, self.bounds[0].size)

    def pack(self, name: str, plan: Any, gains: Any, design: Any) -> Array:
        """The decision with these parts. By default, the gains are the allowed ones nearest 0."""
        if gains is not None and not self.has_feedback:
            raise ValueError("gains were given, but this problem has no feedback. Omit them.")
        design_size = self.design_bounds[0].size
        if design is not None and not design_size:
            raise ValueError("design was given, but this problem has none. Omit it.")
        if design is None and design_size:
            raise ValueError("design is missing. Give its value: decision(plan, design=...).")
        gains = np.clip(0.0, *self.gain_bounds) if gains is None else gains
        inputs = self.u_bounds[0].size
        if (plan is None) != (inputs == 0):
            raise ValueError(
                f"{name} goes with u. Give it if the model has an input, and only then."
            )
        plan = as_numbers(name, [] if plan is None else plan)
        if plan.shape == (inputs, 1):  # a column, such as a casadi.DM, is one input
            plan = plan.ravel()
        return self.join(
            as_table(name, plan, (self.steps, inputs)),
            as_table("gains", gains, (self.steps, *self._is_free.shape)),
            as_vector("design", design, design_size, spread=True) if design_size else np.empty(0),
        )

    def typical_design(self) -> Array:
        """A first guess: the middle of the bounds, or 1 inside the only bound, or 0."""
        lower, upper = self.design_bounds
        guess = np.clip(0.0, lower + 1, upper - 1)
        is_bounded = np.isfinite(lower) & np.isfinite(upper)
        guess[is_bounded] = (lower[is_bounded] + upper[is_bounded]) / 2
        return np.asarray(guess)

    @property
    def _is_free(self) -> np.ndarray:
        return self.gain_bounds[0] < self.gain_bounds[1]


class Parts(NamedTuple):
    """Of several points of the GSIP's w. The first index of each part is the run."""

    disturbances: Array  # (runs, steps, entries of w)
    p: Array
    noise: Array  # (runs, noisy steps, outputs)
    instant: Array  # the fraction of each step at which g_between is evaluated


@dataclass(frozen=True, eq=False)
class Uncertainty(Record):
    """A *point* is one value of the GSIP's w: its `Parts` in turn, of which any may be empty.

    One instant serves all steps. Each step has constraints of its own, and each of those must hold
    for every point, so it is still held at every instant of its step.
    """

    steps: int
    w_bounds: Bounds  # of one step
    p_bounds: Bounds
    noise_bounds: Bounds  # of one measurement
    noisy_steps: int  # how many measurements act on the run: all with feedback, and else none
    has_instant: bool

    @cached_property
    def bounds(self) -> Bounds:
        lower, upper = map(self.join, self.w_bounds, self.p_bounds, self.noise_bounds, (0.0, 1.0))
        return lower[0], upper[0]

    @cached_property
    def symbols(self) -> Any:
        return ca.SX.sym("w", self.bounds[0].size)

    @property
    def nominal_w(self) -> Array:
        """The disturbance nearest to none."""
        return np.asarray(np.clip(0.0, *self.w_bounds))

    @property
    def nominal_p(self) -> Array:
        """The middle of the bounds. Zero is no natural value for a mass or a rate."""
        return (self.p_bounds[0] + self.p_bounds[1]) / 2

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """Of each of the `Parts`, for one run."""
        w, p, noise = (box[0].size for box in (self.w_bounds, self.p_bounds, self.noise_bounds))
        return [(self.steps, w), (p,), (self.noisy_steps, noise), (int(self.has_instant),)]

    def split(self, points: Array) -> Parts:
        parts = np.split(points, np.cumsum([prod(shape) for shape in self.shapes[:-1]]), axis=1)
        return Parts(*(a.reshape(len(a), *s) for a, s in zip(parts, self.shapes, strict=True)))

    def join(self, disturbances: Array, p: Array, noise: Array, instant: Any = 1.0) -> Array:
        """The reverse of `split`. A part that is given for one run, or one step, is repeated."""
        runs = np.broadcast_shapes((1,), disturbances.shape[:-2], p.shape[:-1], noise.shape[:-2])
        points = np.empty((*runs, sum(map(prod, self.shapes))))
        for view, part in zip(self.split(points), (disturbances, p, noise, instant), strict=True):
            view[:] = part
        return points

    def as_points(self, disturbances: Any, p: Any, noise: Any) -> Array:
        """A point for each run, from the arguments of `simulate`."""
        table, size = as_numbers("disturbances", disturbances), self.bounds[0].size
        one_run, (n_p,), one_noise, _ = self.shapes
        if p is not None and not n_p:
            raise ValueError("p was given, but this problem has none. Omit it.")
        if noise is not None and 0 in one_noise:
            raise ValueError("noise was given, but it needs noise_bounds and feedback. Omit it.")
        are_whole = table.shape in ((size,), (size, 1)) or table.shape[1:] == (size,)
        if are_whole and table.size and size > prod(one_run):
            if p is not None or noise is not None:
                name = "noise" if p is None else "p"
                raise ValueError(
                    f"{name} was given, but disturbances holds whole points of the GSIP's w, which "
                    f"contain {name} already. Omit {name}, or give the disturbances alone."
                )
            return table.reshape(-1, size)
        if table.any() and 0 in one_run:
            raise ValueError(
                "disturbances were given, but this problem has no w. Give the constants as "
                f"p=..., with a line of {n_p} numbers for each run."
            )
        parts = {
            "disturbances": _as_runs("disturbances", table, one_run),
            "p": self.nominal_p[None] if p is None else as_lines("p", p, n_p, "run"),
            "noise": _as_runs("noise", 0 if noise is None else noise, one_noise),
        }
        batches = {name: len(part) for name, part in parts.items() if len(part) > 1}
        if len(set(batches.values())) > 1:
            counts = ", but ".join(f"{name} has {batches[name]} runs" for name in reversed(batches))
            raise ValueError(
                f"{counts}. Give as many of each, or a single one to use in every run."
            )
        return self.join(**parts)


def _as_runs(name: str, value: Any, one_run: tuple[int, ...]) -> Array:
    """A table of the shape `one_run` for each run, from one such table or from several."""
    table, flat = as_numbers(name, value), prod(one_run)
    if not flat:
        return np.empty((1, *one_run))
    if table.shape[1:] in (one_run, (flat,)) and table.size:
        return table.reshape(len(table), *one_run)
    if table.ndim == 0 or table.shape in (one_run, one_run[1:], (flat,), (flat, 1)):
        return as_table(name, table, one_run)[None]
    raise ValueError(
        f"{name} has shape {table.shape}. Give {one_run} or ({flat},) for one run, with an index "
        "in front for several."
    )
