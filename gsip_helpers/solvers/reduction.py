"""Local reduction: the one loop behind every local method (Blankenship and Falk, 1976).

    repeat
        u = the answer of the master problem, which knows finitely many scenarios
        search for the w that u handles worst
        if there is no violation and u is optimal for the master: stop
        keep that w as a scenario

One run of the loop, from one first guess, is a *start*. The methods differ only in what a scenario
is (see `following` and `fixed`). Each of their steps takes the start's state and returns a new one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..statement.inputs import Array
from ..statement.results import Round, Status, WorstCase
from .master import TrustRegion
from .model import Model
from .monitoring import OutOfTime, Report
from .scales import ROUNDING_SHARE, Scales, Tolerances

State = TypeVar("State")
OVERFLOW = 1e150  # the solvers square values and slopes, so a larger one is as bad as infinity


def local_reduction(
    method: "Method[State]", state: State, max_iterations: int, cutoff: float, report: Report
) -> "Run":
    """One start. It is cut short if it cannot reach an objective below `cutoff`."""
    decisions: list[Decision] = []
    findings: list[Finding] = []
    try:
        for iteration in range(1, max_iterations + 1):
            state, decision = method.solve_master(state)
            if cannot_beat(cutoff, [*decisions, decision]):
                return Run([*decisions, decision], findings, None)

            # Three tests stand between a decision and "solved". The cheapest comes first.
            state, finding = method.search(state, decision, False)
            is_solved = decision.is_final and finding.is_robust
            if is_solved:
                state, is_solved = method.check_optimality(state, decision)
            if is_solved:
                state, finding = method.search(state, decision, True)
                is_solved = finding.is_robust

            decisions.append(decision)
            findings.append(finding)
            violation = finding.record.violation
            report(f"round {iteration}, bound {decision.bound:.5g}, violation {violation:.1e}")
            if is_solved:
                return Run(decisions, findings, "solved")

            check_progress(decisions, findings)
            state = method.add_scenarios(state, finding)
        return Run(decisions, findings, "iteration limit")
    except OutOfTime:
        return Run(decisions, findings, "time limit")
    except Stuck as stuck:
        return Run(decisions, findings, stuck.status, stuck.reason)


def search_alone(
    method: "Method[State]",
    tolerances: Tolerances,
    decision: "Decision",
    known: Array,
    seed: int,
    is_first_thorough: bool = False,
) -> Iterator["Finding"]:
    """Search twice, outside any start. The first pass supplies the points that rounds would."""
    state = method.begin(tolerances, Start(decision.u, (seed, 0)), known)
    for thorough in (is_first_thorough, True):
        state, finding = method.search(state, decision, thorough)
        yield finding


@dataclass(frozen=True)
class Start:
    """Where one run of the loop begins."""

    u: Array
    seed: tuple[int, int]
    radius: float = 1.0  # of the first trust region, in scales
    inherited: tuple[Array, ...] = ()  # the best start's scenarios, for the search to try


@dataclass(frozen=True)
class StartState:
    """What every method carries from one step to the next. Each adds fields of its own."""

    tolerances: Tolerances  # they hold the model, and the scales that were measured last
    known: Array  # points that every search examines
    rng: np.random.Generator  # the one field that changes in place
    u: Array  # where the next master problem begins
    trust: TrustRegion  # and how far it may go

    @property
    def model(self) -> Model:
        return self.tolerances.model

    @property
    def scales(self) -> Scales:
        return self.tolerances.scales


class Price(NamedTuple):
    """The multiplier of one entry of g, at one scenario of a master problem."""

    row: int
    w: Array
    multiplier: float


@dataclass(frozen=True)
class Decision:
    """The master problem's answer."""

    u: Array
    bound: float  # its objective value
    is_feasible: bool = True  # for the scenarios so far; if not, u has the least violation found
    is_settled: bool = False  # solving the same master again would hardly improve it
    is_precise: bool = True  # it was not solved roughly on purpose
    has_failed: bool = False  # the local solver broke down on it
    prices: tuple[Price, ...] = ()  # of the scenarios that held it back

    @property
    def is_final(self) -> bool:
        """Whether u would be the answer, if the search found nothing wrong with it."""
        return self.is_settled and self.is_feasible and self.is_precise and not self.has_failed


@dataclass(frozen=True)
class Finding:
    """What the search made of a decision."""

    record: Round
    worst_case: WorstCase
    violation: float  # of g, u_ineq and u_eq: unlike the record's, without cost minus bound
    is_feasible: bool  # those hold, within the tolerance
    is_robust: bool  # and the worst cost is no higher than the bound
    is_vacuous: bool = False  # no admissible w was found

    @property
    def is_undefined(self) -> bool:
        """Whether something overflowed, or left its domain."""
        return not (self.worst_case.objective < OVERFLOW and self.violation < OVERFLOW)


@dataclass(frozen=True)
class Method(Generic[State]):
    """The steps of the loop, for one kind of scenario."""

    # The first state. The array holds points that every search examines.
    begin: Callable[[Tolerances, Start, Array], State]
    # Minimise the objective against the scenarios so far.
    solve_master: Callable[[State], tuple[State, Decision]]
    # Look for the w that the decision handles worst: thoroughly (True), or quickly.
    search: Callable[[State, Decision, bool], tuple[State, Finding]]
    # Measure the scales at the decision, and say whether, in them, no descent is left.
    check_optimality: Callable[[State, Decision], tuple[State, bool]]
    # Keep what the last search found.
    add_scenarios: Callable[[State, Finding], State]
    has_own_restarts: bool = False  # its master tries several first guesses in every round


@dataclass(frozen=True)
class Run:
    """One start, from its first round to its last."""

    decisions: list[Decision]
    findings: list[Finding]
    status: Status | None  # None if it was cut short, because it could not beat an earlier start
    reason: str = ""

    @property
    def objective(self) -> float:
        return self.findings[-1].worst_case.objective

    @property
    def scenarios(self) -> tuple[Array, ...]:
        """Those of the last round."""
        return tuple(self.findings[-1].record.scenarios)


class Stuck(Exception):
    """A run cannot go on."""

    def __init__(self, status: Status, reason: str = "") -> None:
        super().__init__(status, reason)
        self.status, self.reason = status, reason


# The signs that more rounds of one start would be wasted.
TREND, OPTIMISM = 6, 4  # a bound is not expected to fall by more than 4 times its last 6 changes
FAILURES = 3  # of SQP in a row; new scenarios often mend a single one
STANDSTILL = 8  # rounds in which u and the bound change only by rounding
# Infeasible masters without progress. One that was not solved to the end proves less.
PATIENCE_IF_SETTLED, PATIENCE_OTHERWISE = 2, 6
PROGRESS = 0.95  # a violation must fall below this share of the least so far
RUNAWAY = 1e14  # first scales: a double that large can no longer resolve one of them
LEAST_SCALE = 1e-6  # where every function vanishes, a scale can come out absurdly short


def cannot_beat(cutoff: float, decisions: list[Decision]) -> bool:
    """Whether the bound has settled above `cutoff`, or is falling too slowly to get there."""
    last = decisions[-1]
    if last.is_settled and not last.has_failed and cutoff < np.inf:
        return last.bound > cutoff or not last.is_feasible
    recent = [decision.bound for decision in decisions[-TREND:]]
    return len(recent) == TREND and min(recent) - OPTIMISM * np.ptp(recent) > cutoff


def check_progress(decisions: list[Decision], findings: list[Finding]) -> None:
    """Raise `Stuck` if more rounds will not help."""
    if sum(decision.has_failed for decision in decisions[-FAILURES:]) == FAILURES:
        raise Stuck("subproblem failed", "The local solver failed on the master problem.")
    if _stays_infeasible(decisions, findings):
        raise Stuck("no feasible point found")
    places = np.array([[*decision.u, decision.bound] for decision in decisions[-STANDSTILL:]])
    if len(places) == STANDSTILL and np.allclose(places, places[0], rtol=ROUNDING_SHARE, atol=0):
        raise Stuck("stalled", "New scenarios no longer moved the decision.")


def _stays_infeasible(decisions: list[Decision], findings: list[Finding]) -> bool:
    """Whether the last masters were all infeasible, and the violation has stopped falling."""
    last = decisions[-1]
    is_reliable = last.is_settled and not last.has_failed
    patience = PATIENCE_IF_SETTLED if is_reliable else PATIENCE_OTHERWISE
    infeasible = len(list(takewhile(lambda each: not each.is_feasible, reversed(decisions))))
    if infeasible <= patience:
        return False
    violations = [finding.violation for finding in findings[-infeasible - 1 :]]
    if not last.is_settled and violations[-1] < min(violations[:-1]):
        return False  # it is still on its way, held back by the trust region
    earlier = min(violations[1:-patience] or violations[:1])
    return min(violations[-patience:]) > PROGRESS * earlier


def check_bounded(tolerances: Tolerances, finding: Finding) -> None:
    """Raise `Stuck` if a feasible decision has run off in a direction that has no bound."""
    model, scales, u = tolerances.model, tolerances.scales, finding.record.u
    first = scales.first or scales
    is_open = np.isinf(np.where(u > first.centre, model.upper, model.lower))
    has_run_off = is_open & (abs(u - first.centre) > RUNAWAY * np.maximum(first.u, LEAST_SCALE))
    largest_size = scales.target_sizes.max(initial=scales.upper_sizes.max())
    if has_run_off.any() and finding.violation <= tolerances.tol * largest_size:
        i = int(has_run_off.argmax())
        raise Stuck("unbounded", f"The objective was still falling at u[{i}] = {u[i]:.3g}.")
