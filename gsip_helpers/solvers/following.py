"""The default method for a GSIP: local reduction with scenarios that follow the decision."""

from dataclasses import replace
from itertools import compress

import numpy as np

from ..statement.inputs import Array
from ..statement.results import WorstCase
from .branches import Branches
from .compiled import CompiledGSIP
from .findings import examine
from .following_master import FollowingMaster
from .run import Decision, Finding, Stuck
from .scenarios import Rule
from .search import Peak
from .starts import Start
from .trust_region import TrustRegion


class Following:
    """The state of one start: its decision, its scenarios and its trust region."""

    def __init__(self, model: CompiledGSIP, start: Start, tol: float) -> None:
        self.model, self.start, self.tol = model, start, tol
        self.rng = np.random.default_rng(start.seed)
        self.branches = Branches(model, start.prefers_empty, self.rng)
        self.trust = TrustRegion(model.span, start.radius, start.widest)
        self.u = self.previous = start.u
        self.decision: Decision | None = None
        self.feasible: Array | None = None  # the latest decision without a violation
        self.curvature: Array | None = None  # of the last master's Lagrangian
        self.points = model.w_samples[:0]  # where the master's scenarios stand
        self.rules: tuple[Rule, ...] = ()
        self.peaks: list[Peak] = []
        self.failing: list[Peak] = []
        self.was_misled = self.is_undefined = False

    def solve_master(self) -> Decision:
        model, trust, last = self.model, self.trust, self.decision or self._begin()
        master = FollowingMaster(model, self.branches.scenarios, self.tol)
        point, is_precise = master.solve(self.u, trust, last.is_feasible, self.curvature)
        if point.violation > 0 and self._backs_out(master, point.x[:-1]):
            master = FollowingMaster(model, self.branches.scenarios, self.tol)
            point, is_precise = master.solve(self.u, trust, True, None)
        self.curvature = point.curvature
        self.previous, self.u = self.u, point.x[:-1]
        u, is_feasible = self.u, point.violation == 0
        bound = point.objective
        if model.is_min_max:
            bound = float(master.rows(u)[master.is_cost].max(initial=-np.inf))
        trust.note(u - self.previous)
        self.points = master.points(u)
        self.rules = tuple(s.rule for s in master.scenarios if s.level is model.level)
        allowance = model.allowance(self.tol, bound)
        leeway = None if is_precise else self._leeway(last, allowance)
        self.was_misled = self.branches.review(master, u, bound, allowance, leeway)

        # After a very long step, the master was not scaled for the place where it ended.
        is_minimum = point.converged and not trust.is_at_edge and trust.step < 30 * trust.unit
        is_flat = abs(last.bound - bound) <= 0.1 * self.tol * abs(bound) or not np.isfinite(bound)
        is_still = is_feasible and (is_flat or trust.step < 1e-9)
        is_settled = (is_minimum or is_still) and not self.was_misled
        self.decision = Decision(u, bound, is_feasible, is_settled, is_precise, point.has_failed)
        return self.decision

    def search(self, decision: Decision, thorough: bool) -> Finding:
        known = np.vstack([self.points, *(peak.w for peak in self.peaks)])
        finding, self.peaks, self.failing = examine(
            self.model, decision, known, self.tol, thorough, self.rng
        )
        if finding.is_feasible:
            self.branches.refuge = self.feasible = decision.u
        self.is_undefined, self.worst = finding.is_undefined, finding.worst_case
        return replace(
            finding, record=replace(finding.record, scenarios=self.points, rules=self.rules)
        )

    def add_scenarios(self) -> None:
        if self.is_undefined:
            if self.trust.step < 1e-6:
                raise Stuck("subproblem failed", "")
            self.trust.retreat(self.u - self.previous)
            self.u = self.previous
            return
        self.u = self.branches.add(self.u, self.failing)
        self.trust.resize(not self.failing, self.was_misled, self._payoff())
        self.last_worst = self.worst

    def _leeway(self, last: Decision, allowance: Array) -> Array:
        """An error that is small beside those that the last search found in the last master."""
        worst = self.worst
        errors = np.where(
            self.model.is_cost, worst.objective - last.bound, worst.row_values.max(initial=0)
        )
        return np.maximum(allowance, 0.1 * np.nan_to_num(errors, posinf=0))

    def _backs_out(self, master: FollowingMaster, least: Array) -> bool:
        """At a local minimum of the violation, return to a feasible decision if one is known."""
        can_go_on = (abs(least - self.u) > 0.99 * self.trust.radius * self.model.span).any()
        if self.feasible is None or can_go_on or self.start.prefers_empty:
            return False
        if (self.u != self.feasible).any():
            self.trust.retreat(self.u - self.feasible)
        self.u, self.feasible = self.feasible, None
        is_false = ~master.is_cost & (master.rows(self.u) > self.tol * master.sizes)
        self.branches.scenarios = list(compress(master.scenarios, ~is_false))
        return True

    def _payoff(self) -> float:
        """The last step's real gain over its promised gain, with violations priced by multipliers.

        With few decisions a few scenarios describe the problem, and a bad step costs little.
        """
        model, decision = self.model, self.decision
        if len(self.u) <= 12 or not decision or not decision.is_feasible:
            return 1.0
        scenarios = [s for s in self.branches.scenarios if s.level is model.level]
        prices = np.zeros(len(model.is_cost))
        np.add.at(
            prices, np.array([s.row for s in scenarios], int), [s.multiplier for s in scenarios]
        )
        prices[model.is_cost] = 1.0

        def merit(rows: Array, worst: WorstCase) -> float:
            priced = prices @ np.where(model.is_cost, rows, rows.clip(min=0))
            return float(priced + (0.0 if model.is_min_max else worst.objective))

        old, new = (
            np.append(worst.row_values, [worst.objective] * model.is_min_max)
            for worst in (self.last_worst, self.worst)
        )
        # What the last search overlooked was there before the step, and is not the step's fault.
        fresh = FollowingMaster(model, [s for s in scenarios if s.idle < 0], self.tol)
        np.fmax.at(old, np.array([s.row for s in fresh.scenarios], int), fresh.rows(self.previous))
        before, after = merit(old, self.last_worst), merit(new, self.worst)
        return (before - after) / (before - decision.bound) if before > decision.bound else 1.0

    def _begin(self) -> Decision:
        """Take the first scenarios from the starting point itself."""
        decision = Decision(self.u, -np.inf, is_feasible=True, is_settled=False)
        if self.search(decision, thorough=self.start.is_warm).is_undefined:
            raise Stuck("subproblem failed", "")
        self.branches.add(self.u, self.failing)
        self.branches.add(
            self.u, [p for p in self.peaks if p not in self.failing], are_violated=False
        )
        self.last_worst = self.worst
        return decision
