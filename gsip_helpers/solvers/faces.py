"""Which rows hold a local maximum in place, and how it must move to stay on them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components

from ..statement.inputs import Array
from .nlp import EQUALITY, INEQUALITY, SWITCH

_TOUCHING = 1e-7  # a row is active within this distance, as a fraction of the box
_PART_SIZE = 32  # below this, splitting a matrix costs more in Python than it saves in algebra

Part = tuple[np.ndarray, np.ndarray]  # some rows, and the only entries of w that they contain


@dataclass(frozen=True)
class Face:
    """The rows that hold a local maximum in place. Directions in w are in fractions of the box."""

    weights: Array  # the Lagrangian's weights on the lower level's rows
    slope: Array  # a motion dw/du that keeps those rows active
    free: Array  # the directions along the face in which w has room to move, one a column
    is_loose: np.ndarray  # which entries of w the face leaves undecided
    residual: float  # the row's slope along the face, which is 0 at a maximum
    is_on_kink: bool  # then the other side may still lead up
    is_degenerate: bool  # an equality row has no normal here, so `slope` cannot be trusted


@dataclass(frozen=True)
class Linearisation:
    """A lower-level problem near one w, in fractions of the box."""

    gradient: Array  # of the row that is maximised
    values: Array
    kinds: np.ndarray
    by_u: Array
    by_w: Array
    least_norms: Array  # an equality row with a shorter normal is degenerate
    at_lower: np.ndarray
    at_upper: np.ndarray

    def part(self, rows: np.ndarray, entries: np.ndarray) -> "Linearisation":
        return Linearisation(
            self.gradient[entries],
            self.values[rows],
            self.kinds[rows],
            self.by_u[rows],
            self.by_w[np.ix_(rows, entries)],
            self.least_norms[rows],
            self.at_lower[entries],
            self.at_upper[entries],
        )


def independent_parts(contains: np.ndarray) -> list[Part]:
    """Split w into groups that no row links, given which entries each row `contains`.

    In a control problem every step has its own set, so the work grows only with their number.
    """
    links = contains.astype(float)
    labels = connected_components(links.T @ links)[1]
    groups = ((np.cumsum(np.bincount(labels)) - 1) // _PART_SIZE)[labels]
    owners = groups[contains.argmax(axis=1)]
    return [(np.flatnonzero(owners == k), np.flatnonzero(groups == k)) for k in np.unique(groups)]


def find_face(local: Linearisation, parts: list[Part], row: int) -> Face:
    """Solve the optimality conditions of each part, and put the answers together."""
    size, steepest = len(local.gradient), abs(local.gradient).max()
    faces = [_face_of_part(local.part(*part), steepest) for part in parts]
    weights, slope = np.zeros(len(local.values)), np.zeros((size, local.by_u.shape[1]))
    free = [np.zeros((size, face.free.shape[1])) for face in faces]
    is_loose = np.zeros(size, dtype=bool)
    for (rows, entries), face, directions in zip(parts, faces, free, strict=True):
        weights[rows], slope[entries] = face.weights, face.slope
        directions[entries], is_loose[entries] = face.free, face.is_loose
    weights[row] = 1.0
    return Face(
        weights,
        slope,
        np.hstack(free),
        is_loose,
        max(face.residual for face in faces),
        any(face.is_on_kink for face in faces),
        any(face.is_degenerate for face in faces),
    )


def _face_of_part(local: Linearisation, steepest: float) -> Face:
    gradient, kinds, by_u = local.gradient, local.kinds, local.by_u
    norms = np.linalg.norm(local.by_w, axis=1)
    normals = local.by_w / np.where(norms > 0, norms, 1.0)[:, None]
    touching = (abs(local.values) <= _TOUCHING * norms) & (norms > 0)
    pinned = np.flatnonzero((kinds == EQUALITY) & (norms > 0) | (kinds == SWITCH) & touching)
    walls = np.flatnonzero((kinds == INEQUALITY) & touching)
    if pinned.size or walls.size:
        walls, held = _holding(local, steepest, normals, pinned, walls)
    else:
        held = local.at_lower & (gradient <= 0) | local.at_upper & (gradient >= 0)

    active = np.append(pinned, walls)
    loose = np.flatnonzero(~held & ~(local.at_lower & local.at_upper))
    weights, slope = np.zeros(len(kinds)), np.zeros((len(gradient), by_u.shape[1]))
    basis = np.eye(len(loose))
    if active.size and loose.size:
        left, singular, right = np.linalg.svd(normals[np.ix_(active, loose)])
        rank = int((singular > 1e-9).sum())
        inverse = right[:rank].T / singular[:rank] @ left[:, :rank].T / norms[active]
        slope[loose], weights[active] = -inverse @ by_u[active], -gradient[loose] @ inverse
        basis = right[rank:].T
    free = np.zeros((len(gradient), basis.shape[1]))
    free[loose] = basis
    is_loose = abs(free).max(axis=1, initial=0) > 1e-9
    residual = float(abs(gradient @ free).max(initial=0))

    gaps = np.where(kinds == INEQUALITY, abs(local.values) / norms, np.inf)
    gaps[walls] = np.inf
    if (others := np.flatnonzero(gaps < 1.5)).size and free.size:
        closing = by_u[others] / norms[others, None] + normals[others] @ slope
        slope += free @ _keep_place(normals[others] @ free, closing, gaps[others])
        if (cramped := others[gaps[others] < 0.02]).size:
            free = free @ null_space(np.round(normals[cramped] @ free, 9), rcond=1e-7)
    is_on_kink, is_degenerate = (kinds[pinned] == SWITCH).any(), (norms < local.least_norms).any()
    return Face(weights, slope, free, is_loose, residual, bool(is_on_kink), bool(is_degenerate))


def _keep_place(normals: Array, closing: Array, gaps: Array) -> Array:
    """The motion along a face that keeps w between walls which are closing in on it.

    Least squares with weights of 1 / gap shrinks the gaps on either side by the same factor.
    """
    weighted = normals.T / (gaps + 1e-6)
    gram = weighted @ normals + 1e-9 * np.eye(normals.shape[1])
    return np.asarray(-np.linalg.solve(gram, weighted @ closing))


def _holding(
    local: Linearisation, steepest: float, normals: Array, pinned: np.ndarray, walls: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the walls and the box's sides that w touches, those that the gradient presses on."""
    gradient, at_lower, at_upper = local.gradient, local.at_lower, local.at_upper
    sides = np.append(np.flatnonzero(at_lower), np.flatnonzero(at_upper))
    inward = np.append(np.ones(at_lower.sum()), -np.ones(at_upper.sum()))
    held = np.zeros(len(gradient), dtype=bool)
    if not gradient.any():
        return walls[:0], held
    along = null_space(normals[pinned], rcond=1e-9) if pinned.size else np.eye(len(gradient))
    # Where a wall and a side coincide, the wall is the one that moves with u. NNLS takes the
    # longest useful column first, so the sides are shortened.
    columns = np.vstack([normals[walls] @ along, 1e-4 * inward[:, None] * along[sides]]).T
    if not columns.size:
        return walls[:0], held
    columns[:, abs(columns).max(axis=0) < 1e-10] = 0
    pressure = nnls(columns, -gradient @ along / steepest, maxiter=30 * columns.size)[0]
    held[sides[pressure[len(walls) :] > 1e-6]] = True
    return walls[pressure[: len(walls)] > 1e-10], held
