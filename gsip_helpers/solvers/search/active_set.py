"""Which constraints hold a lower-level maximum in place, and how it must move to stay on them.

At a maximum w of g over {c(u, w) >= 0}, the Karush-Kuhn-Tucker (KKT) conditions give multipliers
μ for the *active* constraints, those that are 0:

    ∇_w g + μ' ∇_w c = 0,    μ >= 0 for inequalities.

When u moves, a slope D = dw/du keeps them active if  ∇_u c + ∇_w c D = 0. The active gradients
need not be independent (on the quadrotor they never are), so both equations are solved in the
least-squares sense.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ...statement.inputs import Array
from ..nlp.program import EQUALITY, INEQUALITY, SWITCH

# Distances are fractions of the window.
ACTIVE = 1e-7  # a constraint this near is active
IN_REACH = 1.5  # an inactive one that so short a slide would meet could catch up with w as u moves
CRAMPED = 0.02  # and one this near leaves w no room to slide
DEPENDENT = 1e-9  # a singular value of the unit normals that counts as 0
PRESSED = 1e-10  # a multiplier that counts as positive, relative to the gradient
BOX_WEIGHT = 1e-4  # where a constraint and a side of the host box coincide, prefer the constraint
SPARE_STEPS = 100  # for least squares; dependent normals need more than SciPy's default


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
    multipliers: Array  # μ, one for each constraint
    slope: Array  # D
    free: Array  # the directions in which w can slide along the active constraints, one a column


def find_active_set(local: Linearisation, labels: np.ndarray) -> ActiveSet:
    """Solve the two equations. No constraint may contain entries of w with different `labels`.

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
    gradient, kinds, by_u = local.gradient, local.kinds, local.by_u
    norms = np.linalg.norm(local.by_w, axis=1)
    normals = local.by_w / np.where(norms > 0, norms, 1.0)[:, None]
    is_touching = (abs(local.values) <= ACTIVE * norms) & (norms > 0)
    equalities = np.flatnonzero((kinds == EQUALITY) & (norms > 0) | (kinds == SWITCH) & is_touching)
    pressed = np.flatnonzero((kinds == INEQUALITY) & is_touching)
    if (equalities.size or pressed.size) and steepest > 0:
        pressed, is_held = _pressed(local, steepest, normals, equalities, pressed)
    else:
        pressed = pressed[:0]
        is_held = local.at_lower & (gradient <= 0) | local.at_upper & (gradient >= 0)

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

    gaps = np.where(kinds == INEQUALITY, abs(local.values) / norms, np.inf)
    gaps[pressed] = np.inf
    # A constraint that sliding hardly affects would ask for a very long slide.
    rates = np.linalg.norm(normals @ free, axis=1)
    if (others := np.flatnonzero(gaps < IN_REACH * rates)).size:
        closing = by_u[others] / norms[others, None] + normals[others] @ slope
        slope += free @ _keep_place(normals[others] @ free, closing, gaps[others])
        if (cramped := others[gaps[others] < CRAMPED]).size:
            blocking = normals[cramped] @ free
            free = free @ _null_space(np.where(abs(blocking) > DEPENDENT, blocking, 0), ACTIVE)
    return ActiveSet(multipliers, slope, free)


def _null_space(matrix: Array, negligible: float) -> Array:
    """Like SciPy's `null_space`, whose checks take longer than the work on so small a matrix."""
    _, singular, right = np.linalg.svd(matrix)
    return np.asarray(right[np.count_nonzero(singular > negligible * singular.max()) :].T)


def _keep_place(normals: Array, closing: Array, gaps: Array) -> Array:
    """The slide that keeps w between inactive constraints which are closing in on it.

    Least squares with weights of 1 / gap shrinks the gaps on either side by the same factor.
    """
    weights = 1 / np.sqrt(gaps + ACTIVE)[:, None]
    damped = np.vstack([weights * normals, np.sqrt(DEPENDENT) * np.eye(normals.shape[1])])
    targets = np.vstack([weights * closing, np.zeros((normals.shape[1], closing.shape[1]))])
    return np.asarray(-np.linalg.lstsq(damped, targets)[0])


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
