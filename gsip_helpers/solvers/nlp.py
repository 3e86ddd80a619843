"""Solve a small nonlinear program locally, kinks included."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..statement.inputs import Array
from .backends import Backend, Outcome, slsqp
from .sqp import WarmSQP
from .stopping import checkpoint

OBJECTIVE, INEQUALITY, EQUALITY, SWITCH, IGNORED = range(5)
_MAX_PIECES = 25


@dataclass(frozen=True)
class WarmStart:
    """What is roughly known from a similar program."""

    curvature: Array  # the Lagrangian's Hessian
    multipliers: Array


@dataclass(frozen=True)
class Program:
    """Minimise the OBJECTIVE row, with each INEQUALITY row <= 0 and each EQUALITY row == 0.

    `values` and `jacobian` take x and one sign for each SWITCH row (see `kinks`).
    """

    values: Callable[[Array, Array], Array]
    jacobian: Callable[[Array, Array], Array]
    kinds: np.ndarray
    lower: Array
    upper: Array
    unit: Array  # the length of a modest step in each variable
    warm_start: WarmStart | None = None  # with one, `WarmSQP` replaces the back end


@dataclass(frozen=True)
class Solution:
    """Where a local solver stopped. Solvers return a point even when they fail."""

    x: Array
    objective: float
    infeasibility: float  # roughly the distance to the feasible set, in units of a modest step
    outcome: Outcome
    multipliers: Array  # of each row
    curvature: Array | None = None  # that of the warm start, brought up to date


def minimise(
    program: Program,
    x: Array,
    precision: float = 1e-11,
    iterations: int = 100,
    backend: Backend = slsqp,
) -> Solution:
    """Minimise on one smooth piece. If that ends on a kink, try the piece on its other side."""
    x = x.clip(program.lower, program.upper)
    is_switch = program.kinds == SWITCH
    signs = np.zeros(is_switch.sum())
    if signs.size:
        signs = np.where(program.values(x, signs)[is_switch] < 0, -1.0, 1.0)
    best, on_kink = _minimise_piece(program, x, signs, precision, iterations, backend)
    for _ in range(_MAX_PIECES):
        if not on_kink.any():
            break
        signs = np.where(on_kink, -signs, signs)
        other, on_kink = _minimise_piece(program, best.x, signs, precision, iterations, backend)
        if best.infeasibility > 1e-7:
            is_better = other.infeasibility < 0.999 * best.infeasibility
        else:
            gain = best.objective - other.objective
            is_better = other.infeasibility <= 1e-7 and gain > 1e-11 * abs(best.objective)
        if not is_better:
            break
        best = other
    return best


def _minimise_piece(
    program: Program,
    start: Array,
    signs: Array,
    precision: float,
    iterations: int,
    backend: Backend,
) -> tuple[Solution, np.ndarray]:
    """Scale variables and rows to slopes of about 1, which is what the back ends assume."""
    kinds, free = program.kinds, program.upper > program.lower
    unit, is_switch = program.unit[free], kinds == SWITCH
    order = np.concatenate(
        [np.flatnonzero(kinds == kind) for kind in (OBJECTIVE, EQUALITY, INEQUALITY, SWITCH)]
    )
    equalities = int((kinds == EQUALITY).sum())
    initial, slopes = program.values(start, signs), program.jacobian(start, signs)
    size = np.maximum(abs(slopes[:, free] * unit).max(axis=1, initial=0), 1e-6 * abs(initial))
    # At a stationary point the slope says nothing about scale, but a short step does.
    inward = np.where(program.upper - start > start - program.lower, 0.1, -0.1) * free
    probe = (start + inward * program.unit / np.sqrt(len(start))).clip(program.lower, program.upper)
    size = np.fmax(size, np.nan_to_num(abs(program.values(probe, signs) - initial), posinf=0))
    factor = 1 / np.where(np.isfinite(size) & (size > 1e-100), size, 1.0)
    factor[is_switch] *= -signs  # so that "<= 0" means "on this piece"
    factor = factor[order]
    offset = np.zeros(len(order))
    offset[0] = initial[order[0]]

    def point(step: Array) -> Array:
        x = start.copy()
        x[free] += unit * step
        return x.clip(program.lower, program.upper)

    def values(step: Array) -> Array:
        checkpoint()
        raw = program.values(point(step), signs) if step.any() else initial
        scaled = (raw[order] - offset) * factor
        # A huge value in place of NaN makes the line search step back.
        return np.fmin(scaled, 1e12).clip(min=-1e12)

    def jacobian(step: Array) -> Array:
        raw = program.jacobian(point(step), signs) if step.any() else slopes
        return raw[order][:, free] * unit * factor[:, None]

    step, multipliers = np.zeros(len(unit)), np.zeros(len(kinds))
    outcome: Outcome = "converged"
    curvature = None
    if unit.size:
        box = (program.lower - start)[free] / unit, (program.upper - start)[free] / unit
        block, scale = np.ix_(free, free), np.outer(unit, unit) * factor[0]
        if warm := program.warm_start:
            curvature, guess = warm.curvature.copy(), (warm.multipliers[order] / factor)[1:]
            backend = sqp = WarmSQP(curvature[block] * scale, guess)
        step, outcome, found = backend(values, jacobian, equalities, box, precision, iterations)
        multipliers[order] = np.append(1.0, found) * factor / factor[0]
        if curvature is not None:
            curvature[block] = sqp.hessian / scale
    step = np.nan_to_num(step)
    final = values(step)
    infeasibility = np.append(abs(final[1 : 1 + equalities]), final[1 + equalities :]).max(
        initial=0
    )
    objective = float(np.fmin(program.values(point(step), signs)[order[0]], np.inf))
    solution = Solution(point(step), objective, infeasibility, outcome, multipliers, curvature)
    return solution, final[len(final) - len(signs) :] > -1e-7


def minimise_violation(
    program: Program,
    x: Array,
    sizes: Array,
    floor: float = 0.0,
    precision: float = 1e-11,
    backend: Backend = slsqp,
) -> Solution:
    """Ignore the objective; minimise the largest of row / size, but not below `floor`.

    The multipliers are those of `program`'s rows.
    """
    mirrored = np.flatnonzero(program.kinds == EQUALITY)  # |e| <= t is two inequalities
    source = np.append(np.arange(len(sizes)), mirrored)
    direction = np.append(np.ones(len(sizes)), -np.ones(len(mirrored)))
    kinds = program.kinds[source]
    kinds[kinds == OBJECTIVE] = IGNORED
    kinds[kinds == EQUALITY] = INEQUALITY
    relief = np.where(kinds == INEQUALITY, sizes[source], 0.0)

    def values(xt: Array, signs: Array) -> Array:
        return np.append(
            program.values(xt[:-1], signs)[source] * direction - relief * xt[-1], xt[-1]
        )

    def jacobian(xt: Array, signs: Array) -> Array:
        matrix = np.zeros((len(source) + 1, len(xt)))
        matrix[:-1, :-1] = program.jacobian(xt[:-1], signs)[source] * direction[:, None]
        matrix[:, -1] = np.append(-relief, 1.0)
        return matrix

    def largest(x: Array) -> tuple[float, Array]:
        soft = np.flatnonzero(relief)
        ratios = (program.values(x, exact)[source] * direction)[soft] / relief[soft]
        return float(np.nan_to_num(ratios, nan=np.inf).max(initial=floor)), ratios

    x, exact = x.clip(program.lower, program.upper), np.zeros((kinds == SWITCH).sum())
    level, ratios = largest(x)
    if level == np.inf:
        return Solution(x, level, 0.0, "failed", np.zeros(len(sizes)))
    unit = 1.0
    if ratios.size:
        worst = np.flatnonzero(relief)[ratios.argmax()]
        slope = abs(program.jacobian(x, exact)[source[worst]] * program.unit).max() / relief[worst]
        unit = max(slope, 1e-3 * abs(level), 1e-9)
    elastic = Program(
        values,
        jacobian,
        np.append(kinds, OBJECTIVE),
        np.append(program.lower, floor),
        np.append(program.upper, np.inf),
        np.append(program.unit, unit),
    )
    solution = minimise(elastic, np.append(x, level), precision, backend=backend)
    reached = largest(solution.x[:-1])[0]
    if reached > level:
        return Solution(x, level, 0.0, solution.outcome, np.zeros(len(sizes)))
    multipliers = np.bincount(source, solution.multipliers[:-1] * direction).astype(float)
    return replace(solution, x=solution.x[:-1], objective=reached, multipliers=multipliers)
