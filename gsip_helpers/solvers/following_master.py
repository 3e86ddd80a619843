"""The master problem for following scenarios: x = (u, γ), inside a trust region."""

import numpy as np

from ..statement.inputs import Array
from .compiled import NO_W, CompiledGSIP
from .master import MasterPoint, solve_with_recovery
from .nlp import IGNORED, INEQUALITY, OBJECTIVE, SWITCH, Program, WarmStart
from .scenarios import Scenario, Stack
from .trust_region import TrustRegion


class FollowingMaster:
    """Rows: γ, the rows without w, the switches of g's kinks in u alone, and the scenarios."""

    def __init__(self, model: CompiledGSIP, scenarios: list[Scenario], tol: float) -> None:
        self.model, self.tol = model, tol
        levels = dict.fromkeys(scenario.level for scenario in scenarios)
        groups = [[s for s in scenarios if s.level is level] for level in levels]
        self.scenarios = [scenario for group in groups for scenario in group]
        self.stacks = [Stack(level, group) for level, group in zip(levels, groups, strict=True)]
        self.is_cost = np.array(
            [s.level is model.level and model.is_cost[s.row] for s in self.scenarios], dtype=bool
        )
        self.sizes = np.array(
            [
                model.violation_scales[s.row] if s.level is model.level else 1.0
                for s in self.scenarios
            ]
        )
        self.is_unpriced = np.zeros(len(self.scenarios), dtype=bool)  # known to have no multiplier
        targets = model.level.targets
        self.shared_kinks = np.flatnonzero(~targets.kink_moves_with_w)
        self.switch_rows = targets.count + self.shared_kinks

    def rows(self, u: Array) -> Array:
        """Each scenario's constraint, before γ is subtracted from a cost."""
        return np.concatenate([np.empty(0), *(stack.values(u) for stack in self.stacks)])

    def slopes(self, u: Array) -> Array:
        return np.vstack([np.empty((0, len(u))), *(stack.jacobian(u) for stack in self.stacks)])

    def points(self, u: Array) -> Array:
        """Where each scenario stands."""
        size = len(self.model.region.span)
        return np.vstack([np.empty((0, size)), *(s.points(u)[0][:, :size] for s in self.stacks)])

    def binding(self, u: Array, bound: float) -> np.ndarray:
        """Which scenarios have no slack at u."""
        reach = abs(self.slopes(u) * self.model.span).max(axis=1, initial=0)
        limits = np.where(self.is_cost, bound, 0.0) - 1e-6 * reach - 1e-12 * self.sizes
        rows = self.rows(u)
        # In an infeasible master, only the largest violations decide anything.
        level = np.nanmax(np.where(self.is_cost, 0.0, rows / self.sizes), initial=0)
        return np.asarray(
            ~(rows < limits + np.where(self.is_cost | (level < 1e-3), 0, 0.9 * level * self.sizes))
        )

    def solve(
        self, u: Array, trust: TrustRegion, was_feasible: bool, curvature: Array | None
    ) -> tuple[MasterPoint, bool]:
        """Solve from u, and an earlier master's `curvature`. Say if that was to full precision."""
        model, radius, unit = self.model, trust.radius, trust.unit
        steps = unit * model.span
        self._freeze(model.level.targets.signs(u, model.region.lower))
        rows, reach = self.rows(u), abs(self.slopes(u) * steps).max(axis=1, initial=0)
        gamma, gamma_unit, gamma_bounds = 0.0, 1.0, (0.0, 0.0)
        if self.is_cost.any():
            gamma = float(np.fmax.reduce(rows[self.is_cost]))
            gamma_unit = max(float(np.median(reach[self.is_cost])), 1e-6 * abs(gamma), 1e-100)
            gamma_bounds = (-np.inf, np.inf)
        # A trace of slack keeps a row that is 0 up to rounding from acting as a wall. A very
        # steep row needs the opposite: aiming slightly inside, to meet its tolerance at all.
        slack = 1e-3 * self.tol * np.minimum(self.sizes, 1)
        self._margins = np.where(reach < 100 * unit, -slack, 1e-11 * reach / unit) * ~self.is_cost

        kinds = np.concatenate(
            [
                [OBJECTIVE if model.is_min_max else IGNORED],
                model.certain_kinds,
                np.full(len(self.shared_kinks), SWITCH),
                np.full(len(rows), INEQUALITY),
            ]
        )
        program = Program(
            self._values,
            self._jacobian,
            kinds,
            np.append(np.maximum(model.lower, u - radius * model.span), gamma_bounds[0]),
            np.append(np.minimum(model.upper, u + radius * model.span), gamma_bounds[1]),
            np.append(steps, gamma_unit),
            self._warm_start(u, curvature, len(kinds), gamma_unit) if len(u) > 8 else None,
        )
        sizes = np.concatenate(
            [[1], model.certain_sizes, np.ones(len(self.shared_kinks)), self.sizes]
        )
        # While new scenarios still move the answer a long way, its last digits are wasted work.
        fresh = np.array([scenario.idle < 0 for scenario in self.scenarios], dtype=bool)
        settled_cost = rows[self.is_cost & ~fresh].max(initial=-np.inf)
        shortfall = (rows - np.where(self.is_cost, settled_cost, 0)) / (reach + 1e-300)
        precision = float(np.clip(1e-3 * np.nanmax(shortfall[fresh], initial=0), 0, 1e-4))
        if len(u) <= 8 or precision < 1e-8:
            precision = 1e-11
        if len(u) > 40 and trust.is_at_edge:  # so are those of a large master that is on its way
            precision = max(precision, 1e-5)
        point = solve_with_recovery(
            program, np.append(u, gamma), sizes, precision, 40 + min(len(u), 40), was_feasible
        )
        self._freeze(model.level.targets.signs(point.x[:-1], model.region.lower))
        if point.multipliers is not None:
            for scenario, found in zip(self.scenarios[::-1], point.multipliers[::-1], strict=False):
                scenario.multiplier = found
        if point.curvature is not None:  # DAQP's multipliers are exactly 0 on inactive rows
            self.is_unpriced = np.array([s.multiplier == 0 for s in self.scenarios], dtype=bool)
        return point, precision <= 1e-10

    def _warm_start(
        self, u: Array, curvature: Array | None, rows: int, gamma_unit: float
    ) -> WarmStart | None:
        in_u = self._curvature(u) if curvature is None else curvature[:-1, :-1]
        if in_u is None:
            return None
        curvature = np.pad(in_u, (0, 1))
        curvature[-1, -1] = 0.01 / gamma_unit  # γ has none, but DAQP needs some
        multipliers = np.array([scenario.multiplier for scenario in self.scenarios])
        return WarmStart(curvature, np.pad(multipliers, (rows - len(multipliers), 0)))

    def _curvature(self, u: Array) -> Array | None:
        """The Hessian of the last master's Lagrangian, by differences of its gradient."""
        model, active = self.model, [s for s in self.scenarios if s.multiplier > 0]
        if not active:
            return None
        master, signs = FollowingMaster(model, active, self.tol), model.certain.signs(u, NO_W)
        multipliers = np.array([scenario.multiplier for scenario in master.scenarios])
        steps = np.where(model.upper - u > u - model.lower, 1e-6, -1e-6) * model.span
        probes = np.vstack([u, u + np.diag(steps)])
        gradients = np.array([multipliers @ master.slopes(probe) for probe in probes])
        gradients += model.certain.weighted(probes, NO_W, signs, model.certain_kinds == OBJECTIVE)[
            0
        ]
        hessian = np.nan_to_num((gradients[1:] - gradients[0]) / steps[:, None], posinf=0, neginf=0)
        return np.asarray(hessian + hessian.T) / 2

    def _freeze(self, signs: Array) -> None:
        """A kink in u alone is on the same side for every scenario."""
        for stack in self.stacks:
            if stack.level is self.model.level:
                stack.signs[0][:, self.shared_kinks] = signs[self.shared_kinks]

    def _target_signs(self, signs: Array) -> Array:
        targets = self.model.level.targets
        ours = np.zeros(targets.kinks)
        if self.shared_kinks.size:
            ours[self.shared_kinks] = signs[self.model.certain.kinks :]
            self._freeze(ours)
        return ours

    def _values(self, x: Array, signs: Array) -> Array:
        model, u, gamma = self.model, x[:-1], x[-1]
        ours, parts = self._target_signs(signs), [x[-1:]]
        parts.append(model.certain.values(u, NO_W, signs[: model.certain.kinks])[0])
        if self.shared_kinks.size:
            parts.append(
                model.level.targets.values(u, model.region.lower, ours)[0, self.switch_rows]
            )
        return np.concatenate([*parts, self.rows(u) - gamma * self.is_cost + self._margins])

    def _jacobian(self, x: Array, signs: Array) -> Array:
        model, u = self.model, x[:-1]
        ours, parts = self._target_signs(signs), [np.zeros((1, len(u)))]
        parts.append(model.certain.jacobians(u, NO_W, signs[: model.certain.kinks])[0][0])
        if self.shared_kinks.size:
            parts.append(
                model.level.targets.jacobians(u, model.region.lower, ours)[0][0, self.switch_rows]
            )
        by_u = np.vstack([*parts, self.slopes(u)])
        by_gamma = np.eye(1, len(by_u))[0]
        by_gamma[len(by_u) - len(self.is_cost) :] -= self.is_cost
        return np.column_stack([by_u, by_gamma])
