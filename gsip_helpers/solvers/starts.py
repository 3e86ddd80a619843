"""Run the reduction loop from several starts, to find more than one local optimum.

A start is cut short as soon as it cannot beat the best so far. Unless the user asks for a number
of starts, they end early if all have reached the same optimum, and go on longer if they have
reached very different ones.

Starts run in batches whose members know nothing of each other. So it makes no difference to the
result whether they run in one process or in several. `guesses` says where each start begins.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..statement.inputs import Array
from ..statement.problems import ESIP, GSIP
from .functions import CHEAP
from .guesses import FAR_APART, RELEASES, USUAL_STARTS, Guesses
from .model import Model
from .monitoring import OutOfTime, Report, numerical_work, until
from .reduction import Method, Run, Start, local_reduction
from .scales import Scales, Tolerances, measure

AGREEING_STARTS = 4  # from samples; fewer could well end at one optimum of several by chance
STARTS_WITH_RELEASES = 5  # if they disagree; more may find a better optimum, but each is dear
CHEAP_ROUNDS = 250  # a few seconds on a cheap problem; a dearer one gets fewer in proportion
SINGLE_START_FROM = 41  # decisions; by then, one start takes many seconds
STARTS_IN_BATCH = 4  # more would keep more processes busy, but learn later of each other's optima
SAME_OPTIMUM = 1e-4  # objectives that differ by a smaller share count as one optimum
FAR_APART_OPTIMA = 0.05  # and by a larger share, as a sign that there may be much better ones
REAL_GAIN = 10  # tolerances, as a share of the objective, by which a later start must be better
RELEASE_GAIN = 1e-3  # the same for a release, which often returns to where it began
LONG_SEARCH, STEPPING_STONE = 16, 0.06  # with more starts, optima this much worse are hopped from


@dataclass(frozen=True)
class StartSettings:
    """What all starts of one solve share."""

    method: Method[Any]
    tol: float
    max_iterations: int
    deadline: float
    known: Array  # points that every search examines


@dataclass(frozen=True)
class StartPlan:
    """How many starts to make."""

    count: int
    agreeing: int  # stop early once so many have reached the same optimum, and none another
    spare: int  # more, for as long as none has succeeded
    rounds: float = 0  # more, while they disagree and have together taken fewer rounds than this


def plan_starts(guesses: Guesses, settings: StartSettings, asked_for: int | None) -> StartPlan:
    """The default spends starts where there is reason to expect other optima."""
    count = asked_for or 1
    if asked_for or settings.method.has_own_restarts:
        return StartPlan(count, agreeing=count, spare=0)
    try:
        with until(settings.deadline):
            count, agreeing = STARTS_WITH_RELEASES, RELEASES
            if guesses.is_sampled:
                count, agreeing = USUAL_STARTS, AGREEING_STARTS
            is_large = guesses.free_decisions >= SINGLE_START_FROM
            if guesses.is_warm or is_large or guesses.looks_convex:
                return StartPlan(1, agreeing=1, spare=count - 1)
            rounds = CHEAP_ROUNDS * CHEAP / max(guesses.model.targets.operations, CHEAP)
            return StartPlan(count, agreeing, spare=0, rounds=rounds)
    except OutOfTime:
        return StartPlan(1, agreeing=1, spare=0)


def run_starts(
    guesses: Guesses, plan: StartPlan, settings: StartSettings, workers: int, report: Report
) -> list[Run]:
    """One batch after another, until the `plan` is met. Each learns from the optima before it."""
    runs: list[Run] = []
    while len(runs) < (total := _called_for(runs, guesses, plan, settings.tol)):
        found, first = optima(runs), len(runs)
        # A release needs the start before it. If the user asks for many starts, hops follow.
        wants_release = first <= RELEASES or plan.rounds > 0
        is_release = bool(found) and not guesses.is_sampled and wants_release
        # A start is cut short unless it can get below the best objective so far, plus a leeway.
        leeway = -RELEASE_GAIN if is_release else -REAL_GAIN * settings.tol
        leeway = STEPPING_STONE if plan.count > LONG_SEARCH else leeway
        cutoff = found[0].objective + leeway * abs(found[0].objective) if found else np.inf
        size = STARTS_IN_BATCH if runs and not is_release else 1
        indices = range(first, min(first + size, total))
        try:
            with until(settings.deadline):
                if found and guesses.is_sampled and _some_failed(runs):
                    guesses = guesses.moved_to(found[0].decisions[-1].u, first)
                scales = guesses.scales
                places = [run.decisions[-1].u for run in found]
                batch = [guesses.start(k, places, is_release) for k in indices]
            if found:
                batch = [replace(start, inherited=found[0].scenarios) for start in batch]
        except OutOfTime:
            return [*runs, Run([], [], "time limit")]
        reports = [labelled(report, f"start {k + 1} of {total}") for k in indices]
        if workers > 1 and len(batch) > 1:
            finished = _in_processes(guesses, batch, settings, cutoff, workers, reports)
        else:
            jobs = zip(batch, reports, strict=True)
            finished = (
                run_one(guesses.model, scales, start, settings, cutoff, its) for start, its in jobs
            )
        for run in finished:
            runs.append(run)
            if len(runs) >= _called_for(runs, guesses, plan, settings.tol):
                break
    return runs


def run_one(
    model: Model,
    scales: Scales | None,
    start: Start,
    settings: StartSettings,
    cutoff: float,
    report: Report,
) -> Run:
    """One start, with the given `scales` unless it begins far from where they were measured."""
    with until(settings.deadline):
        try:
            if scales is None or scales.are_stale_at(start.u):
                scales = measure(model, start.u, scales)
            tolerances = Tolerances(model, scales, settings.tol)
            state = settings.method.begin(tolerances, start, settings.known)
        except OutOfTime:
            return Run([], [], "time limit")
        return local_reduction(settings.method, state, settings.max_iterations, cutoff, report)


def _in_processes(
    guesses: Guesses,
    batch: list[Start],
    settings: StartSettings,
    cutoff: float,
    workers: int,
    reports: list[Report],
) -> Iterator[Run]:
    """The runs of a batch, in its order. Each process builds the model for itself."""
    from joblib import Parallel, delayed  # slow to import, and seldom needed

    problem, home = guesses.model.problem, guesses.home
    jobs = (delayed(_run_in_worker)(problem, home, start, settings, cutoff) for start in batch)
    for run, report in zip(Parallel(min(workers, STARTS_IN_BATCH))(jobs), reports, strict=True):
        report(run.status or "no better")
        yield run


def _run_in_worker(
    problem: GSIP | ESIP, home: Array, start: Start, settings: StartSettings, cutoff: float
) -> Run:
    with numerical_work():
        model = Model(problem)
        return run_one(model, measure(model, home), start, settings, cutoff, lambda _: None)


def labelled(report: Report, label: str) -> Report:
    return lambda line: report(f"{label}: {line}")


def _called_for(runs: list[Run], guesses: Guesses, plan: StartPlan, tol: float) -> int:
    """How many starts to make in all, in view of those so far."""
    if any(run.status in ("time limit", "unbounded") for run in runs):
        return 0
    if not (found := optima(runs)):
        return plan.count + plan.spare * (len(runs) >= plan.count)
    best = found[0].objective
    ends = [r.decisions[-1].bound for r in runs if r.decisions and r.decisions[-1].is_feasible]
    all_agree = sum(is_same(end, best) for end in ends) == len(runs) >= plan.agreeing
    # The same value in distant places is a plateau, and says nothing of other basins.
    ways = (guesses.scales.distance(r.decisions[-1].u, found[0].decisions[-1].u) for r in runs)
    if (all_agree and max(ways) < FAR_APART) or best == -np.inf:
        return 0

    # After so many starts, another optimum is unlikely (Boender and Rinnooy Kan, 1987).
    gaps = np.diff(np.sort(ends).clip(best)) > FAR_APART_OPTIMA * abs(best) + REAL_GAIN * tol
    if gaps.any() and sum(len(run.decisions) for run in runs) < plan.rounds:
        different = 1 + int(gaps.sum())
        return 2 * different**2 + 3 * different + 2
    return plan.count


def optima(runs: list[Run]) -> list[Run]:
    """The solved runs, best first, with one for each objective value."""
    found: list[Run] = []
    for run in sorted((r for r in runs if r.status == "solved"), key=lambda r: r.objective):
        if not found or not is_same(run.objective, found[-1].objective):
            found.append(run)
    return found


def is_same(a: float, b: float) -> bool:
    """Whether two objectives belong to the same optimum."""
    return bool(a == b or abs(a - b) <= SAME_OPTIMUM * max(abs(a), abs(b)) < np.inf)


def _some_failed(runs: list[Run]) -> bool:
    return any(run.status not in ("solved", None) for run in runs)
