"""Scenarios that follow the decision."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..statement.inputs import Array, Bounds
from .faces import Face
from .lower_level import LowerLevel


@dataclass(frozen=True, eq=False)
class Rule:
    """w(u) = point + slope (u - anchor), kept inside the box."""

    anchor: Array
    point: Array
    slope: csr_array
    box: Bounds

    def __call__(self, u: Array) -> Array:
        return np.asarray(self.point + self.slope @ (u - self.anchor)).clip(*self.box)


@dataclass(eq=False)
class Scenario:
    """A local worst case of one row, as a constraint on the decision.

    The constraint is the lower level's Lagrangian, g + μ·h <= 0, at w = rule(u). On a flat face
    h stays 0 and it is just g <= 0. On a curved face the rule drifts off, and μ·h makes up for
    that to second order. It is the ESIP's row with λ proportional to (μ, 1).
    """

    level: LowerLevel
    row: int
    rule: Rule
    weights: Array
    signs: Array
    multiplier: float = 0.0  # in the last master
    idle: int = -1  # rounds since it last held the master back; -1 while it is new


def following(level: LowerLevel, u: Array, w: Array, row: int, face: Face) -> Scenario:
    """The scenario that tracks the local maximum w of `row` as the decision leaves u."""
    region, signs, slope = level.region, level.signs(u, w), face.slope
    if face.free.size:
        slope = slope + _slide(level, u, w, signs, face)
    slope = np.where(abs(slope) > 1e-13 * abs(slope).max(), slope, 0.0) * region.span[:, None]
    rule = Rule(u, w, csr_array(slope), (region.lower, region.upper))
    return Scenario(level, row, rule, face.weights, signs)


def _slide(level: LowerLevel, u: Array, w: Array, signs: Array, face: Face) -> Array:
    """How the maximum moves along its face: what keeps the Lagrangian stationary there."""
    span, split, kinks = level.region.span, level.split, level.targets.kinks
    probes = w + 1e-6 * np.vstack([face.free.T, -face.free.T]) * span
    by_u, by_w = level.targets.weighted(u, probes, signs[:kinks], face.weights[:split])
    if face.weights[split:].any():
        more = level.region.rows.weighted(u, probes, signs[kinks:], face.weights[split:])
        by_u, by_w = by_u + more[0], by_w + more[1]
    count = face.free.shape[1]
    mixed, pure = ((d[:count] - d[count:]) / 2e-6 for d in (by_u, by_w * span))
    curvatures, axes = np.linalg.eigh(np.nan_to_num(pure @ face.free))
    # Only where the maximum is a clear peak does it have a definite place to move to.
    noise = 1e-7 * max(abs(curvatures).max(), abs(by_w * span).max())
    peaked = curvatures < -max(noise, 10 * face.residual)
    axes = axes[:, peaked]
    return np.asarray(
        -face.free @ (axes / curvatures[peaked]) @ axes.T @ (mixed + pure @ face.slope)
    )


class Stack:
    """The constraints of several scenarios of one lower level, evaluated together."""

    def __init__(self, level: LowerLevel, scenarios: list[Scenario]) -> None:
        self.level, rules = level, [scenario.rule for scenario in scenarios]
        self.offsets = np.array([rule.point - rule.slope @ rule.anchor for rule in rules])
        weights = np.array([scenario.weights for scenario in scenarios])
        signs = np.array([scenario.signs for scenario in scenarios])
        self.weights = np.hsplit(weights, [level.split])
        self.signs = np.hsplit(signs, [level.targets.kinks])
        self.blocks = [level.targets, level.region.rows][: 1 + bool(self.weights[1].any())]
        # The nonzeros of every slope: scenario `owner` moves its `entry` with u[`column`].
        size = self.offsets.shape[1]
        counts = np.concatenate([np.diff(rule.slope.indptr) for rule in rules])
        self.entry = np.repeat(np.arange(len(rules) * size), counts)
        self.owner = self.entry // size
        self.column = np.concatenate([rule.slope.indices for rule in rules])
        self.slopes = np.concatenate([rule.slope.data for rule in rules])
        self._last: dict[str, tuple[bytes, Array]] = {}

    def points(self, u: Array) -> tuple[Array, Array]:
        """Each scenario at u: inside the box, and before clipping."""
        shift = np.bincount(self.entry, self.slopes * u[self.column], self.offsets.size)
        raw = self.offsets + shift.reshape(self.offsets.shape)
        return raw.clip(self.level.region.lower, self.level.region.upper), raw

    def values(self, u: Array) -> Array:
        return self._remembered(self._values, u)

    def jacobian(self, u: Array) -> Array:
        return self._remembered(self._jacobian, u)

    def _remembered(self, function: Callable[[Array], Array], u: Array) -> Array:
        """The solver and the review ask about the same decision several times over."""
        name, key = function.__name__, u.tobytes() + self.signs[0].tobytes()
        if name not in self._last or self._last[name][0] != key:
            self._last[name] = key, function(u)
        return self._last[name][1]

    def _values(self, u: Array) -> Array:
        w, total = self.points(u)[0], np.zeros(len(self.offsets))
        for rows, signs, weights in zip(self.blocks, self.signs, self.weights, strict=False):
            total += np.where(weights != 0, rows.values(u, w, signs) * weights, 0.0).sum(axis=1)
        return total

    def _jacobian(self, u: Array) -> Array:
        w, raw = self.points(u)
        by_u, by_w = np.zeros((len(w), len(u))), np.zeros_like(w)
        for rows, signs, weights in zip(self.blocks, self.signs, self.weights, strict=False):
            gradients = rows.weighted(u, w, signs, weights)
            by_u, by_w = by_u + gradients[0], by_w + gradients[1]
        by_w[abs(w - raw) > 1e-9 * self.level.region.span] = 0
        chained = by_w.ravel()[self.entry] * self.slopes
        return by_u + np.bincount(self.owner * len(u) + self.column, chained, by_u.size).reshape(
            by_u.shape
        )
