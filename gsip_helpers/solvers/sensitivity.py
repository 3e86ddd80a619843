"""How a lower-level maximum moves with the decision, by the implicit function theorem.

At a maximum w of g over {c(u, w) >= 0}, the Karush-Kuhn-Tucker (KKT) conditions give multipliers
μ for the *active* constraints, those that are 0. When u moves, the slope D = dw/du must keep them
active, and keep the Lagrangian L = g + μ' c stationary in the directions Z that run along them:

    (1)  ∇_w g + μ' ∇_w c = 0,    μ >= 0 for inequalities
    (2)  ∇_u c + ∇_w c D = 0
    (3)  Z' (L_wu + L_ww D) = 0

(2) and (3) are the KKT system differentiated with respect to u (Fiacco, 1976). The active gradients
need not be independent (on the quadrotor they never are), so `find_active_set` solves (1) and (2)
in the least-squares sense. `_with_slide` adds (3).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..statement.inputs import Array
from .admissible import SET_SLACK
from .lower_level import ACTIVE_GAP, LowerLevel
from .programs import EQUALITY, IGNORED, INEQUALITY, SWITCH, violation_terms


class Sensitivity(NamedTuple):
    """What a scenario needs to know of its maximum."""

    weights: Array  # of the Lagrangian, on the lower level's stack of functions
    signs: Array  # the side of each kink
    slope: Array  # dw/du
    is_degenerate: bool  # an equality has next to no normal here, so the slope cannot be trusted
    residual: float = 0.0  # μ' c at w. It would be 0 if the active constraints held exactly


@dataclass(frozen=True)
class Linearisation:
    """A lower-level problem near one w, with w in fractions of the window."""

    gradient: Array  # of the function that is maximised
    at_lower: np.ndarray  # which entries rest against the host box
    at_upper: np.ndarray
    values: Array  # of the constraints, one a line from here on
    kinds: np.ndarray
    by_u: Array
    by_w: Array

    def part(self, constraints: np.ndarray, entries: np.ndarray) -> "Linearisation":
        """With only these constraints, and these entries of w."""
        return Linearisation(
            self.gradient[entries],
            self.at_lower[entries],
            self.at_upper[entries],
            self.values[constraints],
            self.kinds[constraints],
            self.by_u[constraints],
            self.by_w[np.ix_(constraints, entries)],
        )


class ActiveSet(NamedTuple):
    """The solution of (1) and (2)."""

    multipliers: Array  # μ, one for each constraint
    slope: Array  # D
    free: Array  # the directions in which w can slide along the active constraints, one a column


PART_SIZE = 32  # entries of w: smaller matrices cost more in Python than they save in algebra
DEGENERATE = 1e-5  # an equality's normal is shorter than this, as a share of that equality's size


def of_maximum(
    level: LowerLevel, u: Array, w: Array, target: int, step: Array | float = 0.0
) -> Sensitivity:
    """For the local maximum w of `target`. The next move of u is expected to be like `step`."""
    kinds, signs, units = level.kinds(target), level.signs(u, w), level.region.units(w)
    used = np.flatnonzero(kinds != IGNORED)
    by_u, by_w = level.jacobians(u, w, signs, used)
    by_w, values = by_w * units, level.stack(u, w, signs, used)
    local = Linearisation(
        by_w[0], *_at_box(level, w), values[1:], kinds[used[1:]], by_u[1:], by_w[1:]
    )

    # Split the work by independent sets, joined into parts of about PART_SIZE entries.
    labels = level.region.conditions.independent_sets
    labels = ((np.cumsum(np.bincount(labels)) - 1) // PART_SIZE)[labels]
    has_own_kinks = (kinds[: level.targets.width] == SWITCH).any()  # they can link any entries
    active = find_active_set(local, labels * (not has_own_kinks))
    weights = np.zeros(len(kinds))
    weights[used] = np.append(1.0, active.multipliers)

    region = level.region
    normals = np.linalg.norm(local.by_w[local.kinds == EQUALITY], axis=1)
    is_degenerate = (normals < DEGENERATE * region.sizes[region.conditions.is_equality]).any()
    gradient = weights[used] @ by_w
    slope = _with_slide(level, u, w, weights, signs, active, gradient, step)
    residual = float(np.nansum(active.multipliers * local.values))
    return Sensitivity(weights, signs, slope, bool(is_degenerate), residual)


def of_deepest(level: LowerLevel, u: Array, w: Array, depth: float) -> Sensitivity:
    """For the local maximum w of the depth: maximise t, with each condition / size at least t."""
    kinds, signs, region = level.kinds(None), level.signs(u, w), level.region
    used = np.flatnonzero(kinds != IGNORED)
    source, factors = violation_terms(kinds[used], level.sizes(len(used)))
    by_u, by_w = (block[source] * factors[:, None] for block in level.jacobians(u, w, signs, used))
    by_w, has_t = by_w * region.units(w), kinds[used][source] != SWITCH
    at_lower, at_upper = _at_box(level, w)
    local = Linearisation(
        np.eye(1, len(w) + 1, len(w))[0],
        np.append(at_lower, False),
        np.append(at_upper, False),
        level.stack(u, w, signs, used)[source] * factors - depth * has_t,
        np.where(has_t, INEQUALITY, SWITCH),
        by_u,
        np.column_stack([by_w, -1.0 * has_t]),
    )
    multipliers, slope, free = find_active_set(local, np.zeros(len(w) + 1, dtype=int))
    weights = np.zeros(len(kinds))
    weights[used] = np.bincount(source, multipliers * factors)
    active = ActiveSet(multipliers, slope[:-1], free[:-1])
    return Sensitivity(
        weights, signs, _with_slide(level, u, w, weights, signs, active, multipliers @ by_w), False
    )


def _at_box(level: LowerLevel, w: Array) -> tuple[np.ndarray, np.ndarray]:
    conditions, slack = level.region.conditions, SET_SLACK * level.region.units(w)
    return w - conditions.lower <= slack, conditions.upper - w <= slack


NO_CURVATURE = 1e-7  # a curvature below this share of the largest one is rounding
CLEAR_PEAK = 10  # the curvature must exceed the remaining slope by this factor
LARGEST_SLIDE = 100_000  # numbers in a dense slope; beyond that, they would fill the memory


def _with_slide(
    level: LowerLevel,
    u: Array,
    w: Array,
    weights: Array,
    signs: Array,
    active: ActiveSet,
    gradient: Array,
    step: Array | float = 0.0,
) -> Array:
    """The whole slope, in the problem's own units. `gradient` is that of the Lagrangian.

    In a direction in which the maximum is not a clear peak, it has no definite place to move to,
    and stays put. So it does if a `step` of u would carry it far: a linear rule holds only nearby.
    """
    units, free = level.region.units(w), active.free
    contains = level.targets.contain_w[weights[: level.targets.width] != 0].any(axis=0)
    contains |= level.region.conditions.contain[weights[level.targets.width :] != 0].any(axis=0)
    has_effect = abs(free[contains]).max(axis=0, initial=0) > NO_CURVATURE
    free = free[:, has_effect]
    if not free.size or free.shape[1] * len(u) > LARGEST_SLIDE:
        return active.slope * units[:, None]
    mixed, pure = level.functions.hessian_products(u, w, weights, signs, free.T * units)
    pure = pure * units
    curvatures, axes = np.linalg.eigh(pure @ free)
    is_peak = curvatures < -max(
        NO_CURVATURE * abs(curvatures).max(), CLEAR_PEAK * abs(gradient @ free).max()
    )
    axes = axes[:, is_peak]
    rates = -(axes / curvatures[is_peak]).T @ (mixed + pure @ active.slope)
    stays = abs(rates * step).sum(axis=1) < 1  # window; a longer slide would leave the set
    slide = free @ axes[:, stays] @ rates[stays]
    return np.asarray((active.slope + slide) * units[:, None])


# Distances are fractions of the window.
IN_REACH = 1.5  # a constraint that so short a slide would meet could catch up with w as u moves
CRAMPED = 0.02  # and one this near leaves w no room to slide
DEPENDENT = 1e-9  # a singular value of the unit normals that counts as 0
PRESSED = 1e-10  # a multiplier that counts as positive, relative to the gradient
BOX_WEIGHT = 1e-4  # where a constraint and a side of the host box coincide, prefer the constraint
SPARE_STEPS = 100  # for least squares; dependent normals need more than SciPy's default


def find_active_set(local: Linearisation, labels: np.ndarray) -> ActiveSet:
    """Solve (1) and (2). No constraint may contain entries of w with different `labels`.

    In a control problem every step has its own set, so the work grows only with their number.
    """
    if not (labels.any() and local.values.size):
        return _of_one_part(local, abs(local.gradient).max())
    owners = labels[abs(local.by_w).argmax(axis=1)]
    multipliers, slope = np.zeros(len(local.values)), np.zeros((len(labels), local.by_u.shape[1]))
    free = []
    for label in np.unique(labels):
        constraints, entries = np.flatnonzero(owners == label), np.flatnonzero(labels == label)
        part = _of_one_part(local.part(constraints, entries), abs(local.gradient).max())
        multipliers[constraints], slope[entries] = part.multipliers, part.slope
        free.append(np.zeros((len(labels), part.free.shape[1])))
        free[-1][entries] = part.free
    return ActiveSet(multipliers, slope, np.hstack(free))


def _of_one_part(local: Linearisation, steepest: float) -> ActiveSet:
    """Find the constraints that hold w in place, and the motion of w that keeps them active.

    `steepest` is the largest entry of the whole gradient, against which multipliers are judged.
    """
    gradient, kinds, by_u = local.gradient, local.kinds, local.by_u
    norms = np.linalg.norm(local.by_w, axis=1)
    normals = local.by_w / np.where(norms > 0, norms, 1.0)[:, None]
    is_touching = (abs(local.values) <= ACTIVE_GAP * norms) & (norms > 0)
    equalities = np.flatnonzero((kinds == EQUALITY) & (norms > 0) | (kinds == SWITCH) & is_touching)
    pressed = np.flatnonzero((kinds == INEQUALITY) & is_touching)
    if (equalities.size or pressed.size) and steepest > 0:
        pressed, is_held = _pressed(local, steepest, normals, equalities, pressed)
    else:
        pressed = pressed[:0]
        is_held = local.at_lower & (gradient <= 0) | local.at_upper & (gradient >= 0)

    # The pseudo-inverse of the active normals gives μ and D, and their null space gives Z.
    active = np.append(equalities, pressed)
    loose = np.flatnonzero(~is_held & ~(local.at_lower & local.at_upper))
    multipliers, slope = np.zeros(len(kinds)), np.zeros((len(gradient), by_u.shape[1]))
    basis = np.eye(len(loose))
    if active.size and loose.size:
        left, singular, right = np.linalg.svd(normals[active][:, loose])
        rank = np.count_nonzero(singular > DEPENDENT)
        inverse = right[:rank].T / singular[:rank] @ left[:, :rank].T / norms[active]
        slope[loose], multipliers[active] = -inverse @ by_u[active], -gradient[loose] @ inverse
        basis = right[rank:].T
    free = np.zeros((len(gradient), basis.shape[1]))
    free[loose] = basis

    # Slide along Z, out of the way of inactive constraints that are closing in.
    gaps = np.where(kinds == INEQUALITY, abs(local.values) / norms, np.inf)
    gaps[pressed] = np.inf
    # A constraint that sliding hardly affects would ask for a very long slide.
    rates = np.linalg.norm(normals @ free, axis=1)
    if (others := np.flatnonzero(gaps < IN_REACH * rates)).size:
        closing = by_u[others] / norms[others, None] + normals[others] @ slope
        slope += free @ _keep_place(normals[others] @ free, closing, gaps[others])
        if (cramped := others[gaps[others] < CRAMPED]).size:
            blocking = normals[cramped] @ free
            free = free @ _null_space(np.where(abs(blocking) > DEPENDENT, blocking, 0), ACTIVE_GAP)
    return ActiveSet(multipliers, slope, free)


def _pressed(
    local: Linearisation,
    steepest: float,
    normals: Array,
    equalities: np.ndarray,
    touching: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Of the inequalities and the box's sides that w touches, those with a positive multiplier."""
    sides = np.append(np.flatnonzero(local.at_lower), np.flatnonzero(local.at_upper))
    inward = np.append(np.ones(local.at_lower.sum()), -np.ones(local.at_upper.sum()))
    is_held = np.zeros(len(local.gradient), dtype=bool)
    along = np.eye(len(is_held))
    if equalities.size:
        along = _null_space(normals[equalities], DEPENDENT)
    # Non-negative least squares takes the longest useful column first.
    columns = np.vstack([normals[touching] @ along, BOX_WEIGHT * inward[:, None] * along[sides]]).T
    if not columns.size:
        return touching[:0], is_held
    columns[:, abs(columns).max(axis=0) < PRESSED] = 0
    pressure = nnls(
        columns, -local.gradient @ along / steepest, maxiter=SPARE_STEPS + columns.size
    )[0]
    is_held[sides[BOX_WEIGHT * pressure[len(touching) :] > PRESSED]] = True
    return touching[pressure[: len(touching)] > PRESSED], is_held


def _keep_place(normals: Array, closing: Array, gaps: Array) -> Array:
    """The slide that keeps w between inactive constraints which are closing in on it.

    Least squares with weights of 1 / gap shrinks the gaps on either side by the same factor.
    """
    weights = 1 / np.sqrt(gaps + ACTIVE_GAP)[:, None]
    damped = np.vstack([weights * normals, np.sqrt(DEPENDENT) * np.eye(normals.shape[1])])
    targets = np.vstack([weights * closing, np.zeros((normals.shape[1], closing.shape[1]))])
    return np.asarray(-np.linalg.lstsq(damped, targets)[0])


def _null_space(matrix: Array, negligible: float) -> Array:
    """Like SciPy's `null_space`, whose checks take longer than the work on so small a matrix."""
    _, singular, right = np.linalg.svd(matrix)
    return np.asarray(right[np.count_nonzero(singular > negligible * singular.max()) :].T)
