"""Which scenarios the master gets, and on which branch of the ESIP's "either, or".

A violated w can be answered in two ways: satisfy g there, or make that part of the set vanish.
Each scenario takes one branch. That can be too strict, so each one that binds is reviewed.
"""

from dataclasses import replace

import numpy as np

from ..statement.inputs import Array
from .admissible import SLACK
from .compiled import EPSILON, CompiledGSIP
from .following_master import FollowingMaster
from .scenarios import Scenario, following
from .search import QUICK, Peak


class Branches:
    """The scenarios of one start. Those on `model.depth` keep a part of the set empty."""

    def __init__(self, model: CompiledGSIP, prefers_empty: bool, rng: np.random.Generator) -> None:
        self.model, self.region, self.prefers_empty, self.rng = (
            model,
            model.region,
            prefers_empty,
            rng,
        )
        self.scenarios: list[Scenario] = []
        self.has_reopened = False
        self.refuge: Array | None = None  # a recent decision that met one branch or the other

    def add(self, u: Array, peaks: list[Peak], are_violated: bool = True) -> Array:
        """Make scenarios of peaks found at u. Return where the next master should start."""
        kept: list[Peak] = []
        restart = u
        for peak in peaks:
            if len(kept) > len(u) + 8:  # far more than can bind at once
                break
            if peak.face and not any(self._coincide(peak, other) for other in kept):
                kept.append(peak)
                emptying = self._try_emptying(u, peak.w) if are_violated else None
                self.scenarios.append(emptying or self._follow(u, peak))
                restart = emptying.rule.anchor if emptying else restart
        # Slack scenarios only slow the master down; the search finds one again if it matters.
        self.scenarios.sort(key=lambda scenario: scenario.idle)
        room = 3 * len(u) + 15
        self.scenarios[room:] = [s for s in self.scenarios[room:] if s.idle < 2]
        return restart

    def review(
        self,
        master: FollowingMaster,
        u: Array,
        bound: float,
        allowance: Array,
        leeway: Array | None,
    ) -> bool:
        """Replace any scenario that holds u back but is no real w there; say if one did.

        After a rough master, one may stay that overstates its row by no more than `leeway`.
        So may one with no multiplier, if its value is right: its slope decides nothing.
        """
        rows, points, was_misled = master.rows(u), master.points(u), False
        projected, reached = self.region.project(u, points)
        is_real = reached & (abs(projected - points) <= 1e-6 * self.region.span).all(axis=1)
        real_values = self.model.level.values(u, projected)
        is_near = is_real | reached & (master.is_unpriced | (leeway is not None))
        limits = allowance if leeway is None else leeway
        for k, is_binding in enumerate(master.binding(u, bound)):
            scenario, row = master.scenarios[k], master.scenarios[k].row
            scenario.idle = 0 if is_binding else max(scenario.idle, 0) + 1
            if not is_binding:
                continue
            if scenario.level is not self.model.level:
                successor = self._review_emptying(u, scenario, points[k], rows[k])
            elif is_near[k] and real_values[k, row] >= rows[k] - limits[row]:
                continue
            else:
                successor = self._put_back(u, scenario, points[k])
            if successor is not scenario:
                was_misled = True
                self.scenarios.remove(scenario)
                if successor:
                    self.scenarios.append(replace(successor, multiplier=scenario.multiplier))
        return was_misled

    def _put_back(self, u: Array, scenario: Scenario, w: Array) -> Scenario | None:
        """Return a scenario that has drifted to the set, or note that its part has vanished."""
        model, rule, row = self.model, scenario.rule, scenario.row
        near = self.region.nearby(u, w)
        if near is None:
            near = self.region.carry(rule.point, rule.anchor, u)
        if near is None:
            deepest = model.deepest(u, w)
            if deepest[-1] < -SLACK:
                return None if model.problem.is_plain else self._emptying(u, deepest)
            near = deepest[:-1]
        tops, values = model.level.climb(u, near[None], np.array([row]), steps=3)
        return self._follow(u, Peak(row, tops[0], values[0], model.level.face(u, tops[0], row)))

    def _review_emptying(
        self, u: Array, scenario: Scenario, w: Array, claim: float
    ) -> Scenario | None:
        model = self.model
        deepest = model.deepest(u, w)
        if deepest[-1] + EPSILON < claim - 0.3 * EPSILON or -0.7 * EPSILON < deepest[-1] < -SLACK:
            return self._emptying(u, deepest)
        is_harmful = model.is_cost.any() or (model.level.values(u, deepest[:-1]) > 0).any()
        if is_harmful or self.has_reopened:
            return scenario
        # The set may as well appear here. Try that once: it can turn harmful as soon as it grows.
        self.refuge, self.prefers_empty, self.has_reopened = None, False, True
        return None

    def _try_emptying(self, u: Array, w: Array) -> Scenario | None:
        """Take the empty branch if the set has just appeared at w, or this start prefers it."""
        model, outside, inside = self.model, self.refuge, u
        if model.problem.is_plain:
            return None
        if self.prefers_empty:
            return self._emptying(u, model.deepest(u, w))
        if outside is None or outside is u or self.region.carry(w, u, outside) is not None:
            return None
        deepest = model.deepest(outside, w)
        if deepest[-1] >= -SLACK:
            return None
        if (here := model.deepest(u, w))[-1] > 0.1 * EPSILON:
            return self._emptying(u, here)
        for _ in range(3):  # inside a thin set the depth has no slope, so close in from outside
            middle = (inside + outside) / 2
            probe = model.deepest(middle, deepest[:-1])
            if probe[-1] < -0.1 * EPSILON:
                outside, deepest = middle, probe
            else:
                inside = middle
        return self._emptying(outside, deepest)

    def _emptying(self, u: Array, deepest: Array) -> Scenario:
        depth = self.model.depth
        if deepest[-1] < -SLACK:
            self.refuge = u
        return following(depth, u, deepest, 0, depth.face(u, deepest, 0))

    def _follow(self, u: Array, peak: Peak) -> Scenario:
        model, level = self.model, self.model.level
        assert peak.face
        if peak.face.is_degenerate:  # the face shows its direction at a decision close by
            nudge = 1e-5 * model.span * level.way_out(u, peak.w, model.span, self.rng)
            nudged = (u + nudge).clip(model.lower, model.upper)
            if (w := self.region.nearby(nudged, peak.w)) is not None:
                w = level.climb(nudged, w[None], np.array([peak.row]), QUICK.steps)[0][0]
                return following(level, nudged, w, peak.row, level.face(nudged, w, peak.row))
        return following(level, u, peak.w, peak.row, peak.face)

    def _coincide(self, a: Peak, b: Peak) -> bool:
        return a.row == b.row and bool((abs(a.w - b.w) <= 1e-4 * self.region.span).all())
