"""From the finished starts to a result that says no more than they show.

The best answer must first pass the last check (`last_check`). What that finds goes back into the
solve, and an answer whose fault cannot be mended is not called solved. `conclude` then writes the
result, with a message that says what its status means.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..statement.inputs import Array
from ..statement.results import Binding, Result, StartCounts, Status, WorstCase
from .guesses import CAUTIOUS_RADIUS, Guesses
from .last_check import CLEARLY, Doubt
from .model import NO_W, Model
from .monitoring import OutOfTime, Report, until
from .reduction import Decision, Finding, Price, Run, Start, search_alone
from .scales import ROUNDING_SHARE, Tolerances, measure
from .starts import StartPlan, StartSettings, is_same, labelled, optima, run_one

Check = Callable[[Finding], Doubt | None]  # the last check, of the last finding of a start

GRACE = 0.5  # seconds past the time limit, for the last check or for one last search
RESUMPTIONS = 4  # after the last check; each usually mends the whole of one kind of fault
DOUBTED = "The last check found fault with the answer of each start that finished."


def after_last_check(
    runs: list[Run], check: Check, guesses: Guesses, settings: StartSettings, report: Report
) -> tuple[list[Run], StartSettings]:
    """The runs, of which the best solved one has passed the `check`; and what it has made known.

    A start whose answer fails goes on, from the better decision or with the w that was found.
    """
    for resumption in range(RESUMPTIONS + 1):
        if not (found := optima(runs)) or runs[-1].status == "unbounded":
            return runs, settings
        best, model = found[0], guesses.model
        try:
            with until(max(settings.deadline, time.time()) + GRACE):
                doubt = check(best.findings[-1])
                if doubt and doubt.w is not None:
                    if not doubt.is_certain and (settings.known == doubt.w).all(axis=1).any():
                        return runs, settings  # the start has searched there, and found a z
                    settings = replace(settings, known=np.vstack([settings.known, doubt.w]))
                if doubt is None or (u := _upheld(doubt, best, check, guesses, settings)) is None:
                    return runs, settings
        except OutOfTime:
            return [*_withdrawn(runs, np.inf), Run([], [], "time limit")], settings
        runs = _withdrawn(runs, best.objective)
        if resumption < RESUMPTIONS:
            start = Start(u, (guesses.seed, len(runs)), CAUTIOUS_RADIUS, best.scenarios)
            runs.append(run_one(model, None, start, settings, np.inf, labelled(report, "going on")))
    return _withdrawn(runs, np.inf), settings


def _upheld(
    doubt: Doubt, run: Run, check: Check, guesses: Guesses, settings: StartSettings
) -> Array | None:
    """Where to go on from. None if a search refutes the `doubt`, with a w or a z that it missed."""
    u, known = run.decisions[-1].u, np.vstack([settings.known, *run.scenarios])

    def searched(trial: Array) -> Finding:
        """The search is thorough, unless a quick one finds a violation."""
        model = guesses.model
        tolerances = Tolerances(model, measure(model, trial, guesses.scales), settings.tol)
        decision = Decision(trial, np.inf)
        findings = search_alone(settings.method, tolerances, decision, known, guesses.seed)
        return next(findings) if (quick := next(findings)).is_feasible else quick

    if doubt.w is not None:
        return u if doubt.is_certain or not searched(u).is_feasible else None
    for trial in doubt.better:
        finding = searched(trial)
        gain = run.objective - finding.worst_case.objective
        is_feasible = finding.is_feasible
        if guesses.model.blocks and finding.violation > CLEARLY**2 * settings.tol:
            second = check(finding)  # that the search found no z does not show that there is none
            is_feasible = second is None or second.w is None
        if is_feasible and gain > CLEARLY * settings.tol * max(1, abs(run.objective)):
            return trial
    return None


def _withdrawn(runs: list[Run], objective: float) -> list[Run]:
    """Those that were solved at about this objective, or below it, no longer are."""
    return [
        replace(run, status="stalled", reason=DOUBTED)
        if run.status == "solved"
        and (run.objective <= objective or is_same(run.objective, objective))
        else run
        for run in runs
    ]


SEARCH_IS_LOCAL = "The search is local: it can miss a violation, or a better decision."
ADVICE: dict[Status, str] = {
    "no feasible point found": (
        'This does not prove that there is none: try more starts, a u0, or method="global".'
    ),
    "iteration limit": "Raise max_iterations, or go on with u0=result.u.",
    "time limit": "Raise time_limit, or go on with u0=result.u.",
    "stalled": "",
    "subproblem failed": (
        "The likely causes are overflow (as in exp), a function outside its domain (sqrt, log) "
        "and a failed implicit step. Narrow the bounds, or give a better u0."
    ),
    "unbounded": "The problem appears to be unbounded: add the missing constraint or bound.",
    "precision limit": (
        "That is the rounding of double precision, so tol cannot be met. Raise tol, divide the "
        "constraint by its typical size, or measure u from an origin near the answer."
    ),
}


def conclude(
    runs: list[Run], guesses: Guesses, plan: StartPlan, settings: StartSettings, method: str
) -> Result:
    """The result of the best run, with a message that says what its status means."""
    run, finding, status = _choose(runs)
    if status != "solved":
        finding = _searched_again(finding, guesses, settings)
    counts = _count(runs, plan)
    if finding is None:
        return replace(unexamined(guesses.home, method), starts=counts)

    has_given_up = status in ("stalled", "iteration limit", "no feasible point found")
    if has_given_up and _is_rounding(finding, guesses):
        status, run = "precision limit", replace(run, reason="")
    if status != "solved":
        sentences = [_describe(finding, guesses.model), run.reason, ADVICE[status]]
    elif finding.is_vacuous:
        sentences = [
            "The admissible set is empty at this decision, so the requirements are vacuous.",
            SEARCH_IS_LOCAL,
        ]
    else:
        sentences = ["No violation was found.", SEARCH_IS_LOCAL]
    sentences.append(
        f"Starts: {counts.finished} finished, {counts.failed} failed, {counts.cut_short} cut short."
    )
    if counts.left_out:
        sentences.append(f"The time limit left out {counts.left_out} of the starts.")
    return Result(
        status=status,
        message=" ".join(sentence for sentence in sentences if sentence),
        u=finding.record.u.copy(),
        objective=finding.worst_case.objective,
        worst_case=finding.worst_case,
        max_violation=finding.violation,
        history=tuple(each.record for each in run.findings),
        method=method,
        local_optima=np.array([solved.objective for solved in optima(runs)]),
        starts=counts,
        binding=_binding(run.decisions[-1].prices, guesses.model) if status == "solved" else (),
    )


def _binding(prices: tuple[Price, ...], model: Model) -> tuple[Binding, ...]:
    """An entry of g can bind at several w. Their multipliers add up, and the largest is shown."""
    binding = []
    for row in sorted({price.row for price in prices}):
        own = [price for price in prices if price.row == row]
        w, total = max(own, key=lambda p: p.multiplier).w, sum(p.multiplier for p in own)
        if name := model.problem.name_of(row):  # an entry of g_eq has none
            binding.append(Binding(name, w, float(total)))
    return tuple(binding)


def unexamined(u: Array, method: str) -> Result:
    """The result if time runs out before anything is known about the first guess u."""
    unknown = WorstCase(None, None, np.nan, np.empty(0), np.nan)
    message = f"Time ran out before the first guess was examined. {ADVICE['time limit']}"
    counts = StartCounts(finished=0, failed=0, cut_short=0, left_out=1)
    return Result(
        "time limit", message, u.copy(), np.nan, unknown, np.nan, (), method, starts=counts
    )


def _choose(runs: list[Run]) -> tuple[Run, Finding | None, Status]:
    """The best solved run; failing that, the best round of any run, and why it is no answer."""
    if runs[-1].status == "unbounded":
        return runs[-1], runs[-1].findings[-1], "unbounded"
    if found := optima(runs):
        return found[0], found[0].findings[-1], "solved"
    pairs = [(run, finding) for run in runs for finding in run.findings]
    run, finding = min(pairs, key=lambda pair: _rank(pair[1]), default=(runs[0], None))
    status: Status = "time limit" if runs[-1].status == "time limit" else run.status or "stalled"
    if status == "no feasible point found" and finding and finding.is_feasible:
        status = "stalled"
        run = replace(run, reason="The solver lost its way; go on with u0=result.u.")
    return run, finding, status


def _rank(finding: Finding) -> tuple[bool, float]:
    """Feasible decisions by their objective, and then the others by their violation."""
    is_feasible = finding.is_feasible
    return not is_feasible, finding.worst_case.objective if is_feasible else finding.violation


def _searched_again(
    finding: Finding | None, guesses: Guesses, settings: StartSettings
) -> Finding | None:
    """A quick search can miss much, so report a thorough one if there is time for it."""
    u, bound = (finding.record.u, finding.record.bound) if finding else (guesses.home, np.inf)
    worst = [finding.worst_case.w, finding.worst_case.objective_w] if finding else []
    known = np.vstack([settings.known, *(w for w in worst if w is not None)])
    with suppress(OutOfTime), until(settings.deadline + GRACE):
        tolerances = Tolerances(guesses.model, guesses.scales, settings.tol)
        for each in search_alone(
            settings.method, tolerances, Decision(u, bound), known, guesses.seed
        ):
            finding = each
    return finding


def _count(runs: list[Run], plan: StartPlan) -> StartCounts:
    """The start that the time limit stopped counts as left out."""
    statuses = [run.status for run in runs]
    finished, cut_short, timed_out = (
        statuses.count(each) for each in ("solved", None, "time limit")
    )
    left_out = max(plan.count - len(runs), 0) + 1 if timed_out else 0
    return StartCounts(finished, len(runs) - finished - cut_short - timed_out, cut_short, left_out)


def _is_rounding(finding: Finding, guesses: Guesses) -> bool:
    """Whether the violation is as small as the rounding of u allows."""
    model, u, worst = guesses.model, finding.record.u, finding.worst_case
    slopes: list[Array] = [model.upper_level.jacobians(u, NO_W)[0][0, 1:]]
    if worst.row is not None and worst.w is not None:
        weights = np.eye(1, model.targets.width, worst.row)
        slopes.append(model.targets.gradients(u, worst.w, weights)[1])
    largest_term = (abs(np.vstack(slopes)) @ abs(u)).max(initial=0)
    return not finding.is_feasible and finding.violation <= ROUNDING_SHARE * largest_term


def _describe(finding: Finding, model: Model) -> str:
    """One sentence on a decision that is no answer."""
    worst, name = finding.worst_case, model.problem.name_of(finding.worst_case.row)
    index = "A constraint" if worst.row is None else f"g[{worst.row}]"
    label = None if name in (None, index) else f'"{name}"'
    if finding.violation == np.inf:
        return f"{label or index} is not a finite number at the worst case that was found."
    if not worst.objective < np.inf:
        return "The objective is not a finite number."
    if finding.is_undefined:
        return "The objective or a constraint is too large to compute with."
    if finding.is_feasible:
        return "u is the best decision so far; no violation was found at it."
    in_g = max(worst.row_values.max(initial=0), worst.value if worst.z is not None else 0.0)
    where = f"in {label} at result.worst_case.w" if label else "at result.worst_case.w"
    where = "in u_ineq or u_eq" if finding.violation > in_g else where
    return f"u is the decision with the least violation found: {finding.violation:.3g}, {where}."
