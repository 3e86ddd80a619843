"""The default method: the steps of the reduction loop, for scenarios that follow the decision.

    solve_master        minimise inside the trust region, then test the scenarios' validity
    search              look for the worst cases, starting also from where the scenarios stand
    check_optimality    look afresh for a descent direction, and behind each set that is kept empty
    add_scenarios       turn violated peaks into scenarios, and resize the trust region

`scenarios` says what such a scenario is, and `validity` when it can be trusted. The master's bound
is a local value, not a lower bound: it can fall as well as rise.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..statement.inputs import Array
from .lower_level import LowerLevel
from .master import CHECK_RADIUS, SMALLEST_RADIUS, MasterProblem, TrustRegion
from .model import Model
from .programs import LocalSolution
from .reduction import Decision, Finding, Method, Price, Start, StartState, Stuck, check_bounded
from .sampling import without_repeats
from .scales import FINE_SHARE, SMALL_SHARE, VERY_DIFFERENT, Tolerances, measure
from .scenarios import Scenario, ScenarioConstraints, follow
from .search import Examination, Peak, examine
from .sqp import WarmStart
from .validity import check_validity, emptying_new_parts, loosened


class LastMaster(NamedTuple):
    """The master problem that was solved last."""

    origin: Array  # the decision that it began at
    constraints: ScenarioConstraints
    was_misled: bool = False  # a scenario that held it back failed the validity test


@dataclass(frozen=True)
class FollowingState(StartState):
    """One start of the following method, between two steps."""

    inherited: tuple[Array, ...]  # points of the best start so far, for the search to try
    scenarios: list[Scenario]  # for the next master
    master: LastMaster
    hessian: Array | None = None  # of that master's Lagrangian, if the next one may start from it
    decision: Decision | None = None  # its answer; None if the next one begins without scenarios
    latest: Examination | None = None  # the last search
    earlier: Finding | None = None  # the last search whose scenarios have been added
    feasible_u: Array | None = None  # the last decision without a violation
    left_at: tuple[float, ...] = ()  # the bounds at which a check of optimality found a descent
    misled_at: tuple[float, ...] = ()  # and those at which a scenario failed the validity test


def begin(tolerances: Tolerances, start: Start, known: Array) -> FollowingState:
    """No scenarios yet: the first master takes them from the first guess."""
    scales = tolerances.scales
    rng, trust = np.random.default_rng(start.seed), TrustRegion(start.radius * scales.u)
    master = LastMaster(start.u, ScenarioConstraints(scales.level, []))
    return FollowingState(tolerances, known, rng, start.u, trust, start.inherited, [], master)


MASTER_ITERATIONS = 40  # of SQP in one round; the next round takes up an unfinished master
ROUGH_ITERATIONS = 8  # while scenarios are missing, more would only exploit their absence
ROUGHNESS = 0.01  # while the search finds errors in the master, solve it to this share of them
OVERSTATEMENT = 0.1  # and let a scenario overstate its target by this share of them
RETURNS = 2  # to the same bound; whatever sent the master away from it then gains nothing
SHORTEST_RETREAT = 1e-4  # scales; a shorter way back would lead to the same dead end


def solve_master(state: FollowingState) -> tuple[FollowingState, Decision]:
    """While the search still finds large errors in the master, it is solved only roughly."""
    if state.scales.are_stale_at(state.u):
        state = _rescaled(state)
    if state.decision and state.earlier:
        last_bound = state.decision.bound
        errors = _errors(state.model, state.decision, state.earlier)
        prices = _prices(state, state.decision)
        error = 0.0 if state.earlier.is_robust else ROUGHNESS * float(prices @ errors)
    else:
        state = _with_first_scenarios(state)
        last_bound, errors, error = -np.inf, np.zeros(len(state.model.is_cost)), 0.0

    # Solve. If no feasible point is near, and the trust region is not to blame, back out.
    constraints, found = _solve(state, error)
    is_inside = not state.trust.after(found.x - state.u).is_at_edge
    if found.outcome == "infeasible" and is_inside and (retreat := _backed_out(state, constraints)):
        state, (constraints, found) = retreat, _solve(retreat, error)
    trust = state.trust.after(found.x - state.u)

    # Test the scenarios that held the master back, as finely as it was solved.
    flat = SMALL_SHARE * state.tolerances.of_objective(found.objective)
    is_precise = error <= flat
    allowed = state.tolerances.of_targets(found.objective)
    allowed = allowed if is_precise else np.maximum(allowed, OVERSTATEMENT * errors)
    limits = np.where(state.model.is_cost, found.objective, 0.0)
    scenarios, was_misled = check_validity(
        state.scales, constraints, found, trust.move, limits, allowed, is_precise, state.rng
    )

    # Mending a scenario can lead round in a circle. The check of optimality then has the last word.
    is_doubtful = was_misled and not _keeps_returning(state, found.objective, state.misled_at)
    state = replace(state, misled_at=state.misled_at + (found.objective,) * was_misled)

    is_minimum = found.outcome in ("converged", "infeasible") and not trust.is_at_edge
    is_still = found.is_feasible and not abs(last_bound - found.objective) > flat
    decision = Decision(
        found.x,
        found.objective,
        is_feasible=found.is_feasible or found.outcome == "stopped",
        is_settled=(is_minimum or is_still) and not is_doubtful,
        is_precise=is_precise,
        has_failed=found.outcome == "failed",
        prices=tuple(
            Price(s.target, w.copy(), multiplier)
            for s, w, multiplier in zip(
                state.scenarios, constraints.points(found.x), found.multipliers, strict=False
            )
            if multiplier > 0 and s.target is not None and not state.model.is_cost[s.target]
        ),
    )
    master = LastMaster(state.u, constraints, was_misled)
    state = replace(state, u=found.x, trust=trust, scenarios=scenarios, hessian=found.hessian)
    return replace(state, master=master, decision=decision), decision


def _keeps_returning(state: FollowingState, bound: float, earlier: tuple[float, ...]) -> bool:
    """Whether the master is back at several `earlier` bounds, or within a tolerance above them."""
    tolerance = state.tolerances.of_objective(bound)
    return sum(-FINE_SHARE <= (bound - each) / tolerance <= 1 for each in earlier) >= RETURNS


def _solve(state: FollowingState, error: float) -> tuple[ScenarioConstraints, LocalSolution]:
    """Solve the master problem to within `error`, with what the last one has taught."""
    constraints = ScenarioConstraints(state.scales.level, state.scenarios)
    master, warm = _master_within(state, constraints, state.trust), None
    if state.hessian is not None:
        multipliers = np.zeros(len(master.program.kinds))
        multipliers[: len(state.scenarios)] = [s.multiplier for s in state.scenarios]
        warm = WarmStart(state.hessian, multipliers)
    iterations = ROUGH_ITERATIONS if error else MASTER_ITERATIONS
    return constraints, master.solve(state.u, error, iterations, warm)


def _master_within(
    state: FollowingState, constraints: ScenarioConstraints, region: TrustRegion
) -> MasterProblem:
    """The master problem for these constraints, in this region around the present u."""
    box = region.box(state.u, state.model.bounds)
    return constraints.master(state.tolerances, box, region.unit(state.scales.u))


def _rescaled(state: FollowingState) -> FollowingState:
    """With the scales measured again. If the old ones misjudged the set, the scenarios go."""
    old, scales = state.scales, measure(state.model, state.u, state.scales)
    radii = np.where(VERY_DIFFERENT * scales.u < old.u, scales.u, state.trust.radii)
    state = replace(state, tolerances=replace(state.tolerances, scales=scales))
    if not (state.model.conditions.depend_on_u and scales.has_other_set(old)):
        return replace(state, trust=replace(state.trust, radii=radii))
    trust = TrustRegion(np.minimum(radii, CHECK_RADIUS * scales.u))
    return replace(state, trust=trust, scenarios=[], hessian=None, decision=None)


def _with_first_scenarios(state: FollowingState) -> FollowingState:
    """From the peaks at the first guess itself, violated or not."""
    u = state.u
    state, finding = search(state, Decision(u, -np.inf), False)
    if finding.is_undefined:
        raise Stuck("subproblem failed")
    assert state.latest
    _, peaks, failing = state.latest
    slack = [peak for peak in peaks if not any(peak is other for other in failing)]
    state = _with_peaks(state, u, failing, may_empty=True)
    state = _with_peaks(state, u, slack, may_empty=False)
    return replace(state, earlier=finding, feasible_u=u if finding.is_feasible else None)


def _backed_out(state: FollowingState, constraints: ScenarioConstraints) -> FollowingState | None:
    """From a local minimum of the violation, back to a feasible decision, if one is known."""
    u = state.feasible_u
    if u is None or state.scales.distance(state.u, u) < SHORTEST_RETREAT:
        return None
    # A scenario that forbids a feasible decision is false there.
    allowed = np.where(state.model.is_cost, np.inf, state.tolerances.of_targets(0.0))
    scenarios = [
        s
        for s, value in zip(state.scenarios, constraints.values(u), strict=False)
        if value <= (s.margin if s.target is None else allowed[s.target])
    ]
    trust = state.trust.retreated(state.u - u, state.scales.u)
    return replace(state, u=u, trust=trust, scenarios=scenarios, hessian=None)


def search(
    state: FollowingState, decision: Decision, thorough: bool
) -> tuple[FollowingState, Finding]:
    """From samples, from where the scenarios stand, and from the peaks of the last search."""
    constraints, peaks = state.master.constraints, state.latest.peaks if state.latest else []
    points = constraints.points(decision.u)
    inherited = [*state.inherited] if state.decision else []  # a start first finds its own way
    known = without_repeats(np.vstack([state.known, *inherited, points, *(p.w for p in peaks)]))
    latest = examine(state.tolerances, decision, known, thorough, state.rng)
    rules = tuple(s.rule for s in constraints.scenarios if s.target is not None)
    record = replace(latest.finding.record, scenarios=points, rules=rules)
    return replace(state, latest=latest), replace(latest.finding, record=record)


REOPENED_RADIUS = 0.01  # scales: a set that has just appeared changes fast, so go slowly


def check_optimality(state: FollowingState, decision: Decision) -> tuple[FollowingState, bool]:
    """If a better decision is found, the next master begins there."""
    state = _rescaled(state)
    if state.decision is None:
        return state, False
    if reopened := _reopened(state, decision):
        return reopened, False
    better = _nearby_master(state, state.scenarios).improvement_on(decision.u)
    if better is None or _keeps_returning(state, decision.bound, state.left_at):
        return state, True
    # The scenarios may be too hopeful so far from u. Go only as far as a search there bears out.
    there = replace(decision, u=better.x, bound=better.objective, is_settled=False)
    known = state.master.constraints.points(better.x)
    landing, _, failing = examine(state.tolerances, there, known, False, state.rng)
    if not landing.is_undefined:  # keep what it finds, or the next check would go the same way
        state = _with_peaks(state, better.x, failing, may_empty=False)
    loss = float(_prices(state, decision) @ _errors(state.model, there, landing))
    gain, loss = decision.bound - better.objective, 0.0 if landing.is_robust else loss
    hessian = better.hessian if loss <= gain else state.hessian
    state = replace(state, hessian=hessian, left_at=(*state.left_at, decision.bound))
    move = (better.x - decision.u) * gain / max(gain, loss)
    return replace(state, u=decision.u + move, trust=state.trust.allowing(move)), False


def _nearby_master(state: FollowingState, scenarios: list[Scenario]) -> MasterProblem:
    """For a test of optimality, which must not depend on the present trust region."""
    constraints = ScenarioConstraints(state.scales.level, scenarios)
    return _master_within(state, constraints, TrustRegion(CHECK_RADIUS * state.scales.u))


def _reopened(state: FollowingState, decision: Decision) -> FollowingState | None:
    """Where the set is kept empty, let it appear a little. If that harms nothing, go on there."""
    if not any(s.target is None and s.multiplier > 0 for s in state.scenarios):
        return None
    master = _nearby_master(state, loosened(state.scenarios))
    found = master.solve(decision.u, 0.0, MASTER_ITERATIONS)
    if not (found.is_feasible and found.objective < decision.bound):
        return None
    opened = replace(decision, u=found.x, bound=found.objective)
    known = state.master.constraints.points(decision.u)
    if not examine(state.tolerances, opened, known, False, state.rng).finding.is_robust:
        return None
    scenarios = [s for s in state.scenarios if s.target is not None]
    trust = TrustRegion(REOPENED_RADIUS * state.scales.u)
    return replace(state, u=found.x, trust=trust, scenarios=scenarios, feasible_u=found.x)


BLOW_UP = 1e6  # times the last violation and every size: the step has met a pole


def add_scenarios(state: FollowingState, finding: Finding) -> FollowingState:
    """Where something was not finite, or nearly so, the step is taken back to try a shorter one."""
    u, origin = finding.record.u, state.master.origin
    if finding.is_undefined:
        if state.scales.distance(u, origin) < SMALLEST_RADIUS:
            raise Stuck("subproblem failed")
        return replace(
            state, u=origin, trust=state.trust.retreated(state.trust.move, state.scales.u)
        )
    check_bounded(state.tolerances, finding)
    decision, before, latest = state.decision, state.earlier, state.latest
    if not (decision and before and latest):  # the next master begins afresh
        return state
    state = _with_peaks(state, u, latest.failing, may_empty=True)
    harm = max(finding.violation, finding.worst_case.objective - before.worst_case.objective)
    usual = max(
        before.violation, state.scales.target_sizes.max(initial=state.tolerances.objective_size)
    )
    if harm > BLOW_UP * usual and state.u is u and not before.is_vacuous:
        trust = state.trust.retreated(state.trust.move, state.scales.u)
        return replace(state, u=origin, trust=trust, hessian=None)
    ratio = _gain_ratio(state, decision, before, finding)
    trust = state.trust.resized(state.scales.u, ratio, finding.is_robust, state.master.was_misled)
    feasible_u = u if finding.is_feasible and state.u is u else state.feasible_u
    return replace(state, trust=trust, earlier=finding, feasible_u=feasible_u)


def _with_peaks(
    state: FollowingState, u: Array, peaks: list[Peak], may_empty: bool
) -> FollowingState:
    """With a scenario for each of the `peaks` at u.

    With `may_empty`, a part of the set that has only just appeared is kept empty instead.
    """
    scales, peaks = state.scales, _worth_adding(state.scales.level, peaks, len(u))
    emptying: list[Scenario | None] = [None] * len(peaks)
    earlier = next((s.rule.anchor for s in state.scenarios if s.target is None), state.feasible_u)
    if may_empty and peaks and earlier is not None and state.model.conditions.depend_on_u:
        emptying = emptying_new_parts(scales, u, np.array([peak.w for peak in peaks]), earlier)
    scenarios, next_u = list(state.scenarios), state.u
    for peak, scenario in zip(peaks, emptying, strict=True):
        if scenario:  # go back to where it was made, since only there is its slope known
            next_u = scenario.rule.anchor
        scenarios.append(
            scenario or follow(scales, u, state.trust.move, peak.w, peak.target, state.rng)
        )
    return replace(state, u=next_u, scenarios=_worth_keeping(scales.level, scenarios, len(u)))


# With n decisions, at most n + 1 scenarios need bind at an optimum. Others only slow the master
# problem down, and the search finds one again if it comes to matter.
SPARE_SCENARIOS = 8  # new ones in one round, beyond one for each decision
SAME_POINT = 1e-4  # windows; closer scenarios would give the master nearly dependent constraints
ROOM_PER_DECISION, LEAST_ROOM = 3, 15  # with less, scenarios are dropped and found again in turn
RECENT = 2  # rounds: a scenario that has bound as lately as this is kept, even without room
MOST_WEIGHTS = 20_000_000  # of all scenarios together: 160 MB


def _worth_adding(level: LowerLevel, peaks: list[Peak], decisions: int) -> list[Peak]:
    """The first of the `peaks`, without repeats."""
    chosen: list[Peak] = []
    for peak in peaks[: decisions + SPARE_SCENARIOS]:
        near = SAME_POINT * level.region.units(peak.w)
        rivals = (other.w for other in chosen if other.target == peak.target)
        if not any((abs(w - peak.w) <= near).all() for w in rivals):
            chosen.append(peak)
    return chosen


def _worth_keeping(level: LowerLevel, scenarios: list[Scenario], decisions: int) -> list[Scenario]:
    """Those that have been idle for the shortest time."""
    ranked = sorted(scenarios, key=lambda scenario: scenario.idle)
    room = ROOM_PER_DECISION * decisions + LEAST_ROOM
    room = min(room, MOST_WEIGHTS // (level.targets.width + 1))
    return ranked[:room] + [scenario for scenario in ranked[room:] if scenario.idle < RECENT]


def _gain_ratio(
    state: FollowingState, decision: Decision, before: Finding, after: Finding
) -> float:
    """The real gain of the step to `decision`, over the gain that the master promised.

    Gains are in the exact penalty function (Nocedal and Wright, Numerical Optimization, 17.2):

        merit = worst cost + Σ_i price_i * max(worst g_i, 0)
    """
    if not decision.is_feasible:
        return 1.0  # nothing was promised, and the way to a feasible decision may be long
    model, prices = state.model, _prices(state, decision)

    def merit(values: Array, finding: Finding) -> float:
        priced = prices @ np.where(model.is_cost, values, np.maximum(values, 0))
        return float(priced + (0.0 if model.is_min_max else finding.worst_case.objective))

    # What the last search overlooked was there before the step, and is not the step's fault.
    new = [s for s in state.scenarios if s.idle < 0 and s.target is not None]
    overlooked = ScenarioConstraints(state.scales.level, new).values(before.record.u)[: len(new)]
    old_values = _worst_values(model, before)
    np.fmax.at(old_values, np.array([s.target for s in new], dtype=int), overlooked)

    old_merit = merit(old_values, before)
    gained = old_merit - merit(_worst_values(model, after), after)
    promised = old_merit - decision.bound
    return gained / promised if promised > 0 else 1.0


def _prices(state: FollowingState, decision: Decision) -> Array:
    """What it would cost to remove a unit of each target's violation: its scenarios' multipliers.

    Those of an infeasible master are no prices.
    """
    sums = np.zeros(len(state.model.is_cost))
    for price in decision.prices if decision.is_feasible else ():
        sums[price.row] += price.multiplier
    return np.where(state.model.is_cost, 1.0, sums)


def _errors(model: Model, decision: Decision, finding: Finding) -> Array:
    """By how much the search found each target to pass the limit that the master had kept."""
    limits = np.where(model.is_cost, decision.bound, 0.0)
    return np.nan_to_num(np.maximum(_worst_values(model, finding) - limits, 0), posinf=0)


def _worst_values(model: Model, finding: Finding) -> Array:
    worst = finding.worst_case
    return np.append(worst.row_values, [worst.objective] * model.is_min_max)


FOLLOWING = Method(begin, solve_master, search, check_optimality, add_scenarios)
