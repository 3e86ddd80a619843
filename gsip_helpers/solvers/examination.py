"""Judge one decision: search every target for its worst case, and compare it with its limit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..statement.inputs import Array
from ..statement.results import Round, WorstCase
from .evaluation.model import Model
from .rounds import OVERFLOW, Decision, Finding, Stuck
from .scaling.tolerances import Tolerances
from .search.peaks import Peak, find_peaks
from .search.task import CAREFUL, QUICK, THOROUGH, Task

RUNAWAY = 1e14  # first scales: a double that large can no longer resolve one of them
LEAST_SCALE = 1e-6  # where every function vanishes, a scale can come out absurdly short


class Examination(NamedTuple):
    finding: Finding
    peaks: list[Peak]  # highest first
    failing: list[Peak]  # those that break a constraint or the bound on the cost, worst first


def examine(
    tolerances: Tolerances,
    decision: Decision,
    known: Array,
    thorough: bool,
    rng: np.random.Generator,
    precise: Sequence[Peak] = (),
) -> Examination:
    """Search at the decision, from samples and from the `known` points.

    `precise` holds the peaks of a careful search at the same decision, which need no new polish.
    """
    model, u = tolerances.model, decision.u
    limits = np.where(model.is_cost, decision.bound, 0.0)
    allowed = tolerances.of_targets(decision.bound)
    effort = THOROUGH if thorough else CAREFUL if decision.is_final else QUICK
    polished: dict[int, list[float]] = {}
    for peak in precise:
        polished.setdefault(peak.target, []).append(peak.value)
    task = Task(tolerances.scales.level, u, limits, allowed, model.is_cost, effort, rng, polished)
    peaks = find_peaks(task, known)

    def excess(peak: Peak) -> float:
        return float(peak.value - limits[peak.target])

    failing = sorted((p for p in peaks if excess(p) > allowed[p.target]), key=excess, reverse=True)
    record, worst_case = Round(u, decision.bound, known, None, -np.inf), summarise(model, u, peaks)
    if peaks:
        worst = max(failing or peaks, key=excess)
        record = replace(record, worst_point=worst.w, violation=excess(worst))
    violation = max(model.upper_violations(u).max(), worst_case.row_values.max(initial=0))
    is_feasible = (
        tolerances.upper_level_holds(u)
        and worst_case.objective < OVERFLOW
        and all(model.is_cost[peak.target] for peak in failing)
    )
    is_robust, is_vacuous = is_feasible and not failing, not peaks and limits.size > 0
    finding = Finding(record, worst_case, float(violation), is_feasible, is_robust, is_vacuous)
    return Examination(finding, peaks, failing)


def summarise(model: Model, u: Array, peaks: list[Peak]) -> WorstCase:
    """What the user is told about a search. The peaks come highest first."""
    values = np.full(len(model.is_cost), -np.inf)
    np.maximum.at(values, [peak.target for peak in peaks], [peak.value for peak in peaks])
    values = values[~model.is_cost]
    cost = next((peak for peak in peaks if model.is_cost[peak.target]), None)
    worst = next((peak for peak in peaks if not model.is_cost[peak.target]), None)
    objective = -np.inf if model.is_min_max else model.objective(u)
    objective, objective_w = (cost.value, cost.w) if cost else (objective, None)
    if worst:
        return WorstCase(worst.w, worst.target, worst.value, values, objective, objective_w)
    value = objective if cost else -np.inf
    return WorstCase(objective_w, None, value, values, objective, objective_w)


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
