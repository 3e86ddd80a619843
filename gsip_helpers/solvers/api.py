"""`solve` and `worst_case`, from the user's options to the result.

1. Check the options, and pick the method. Proofs are the business of `gsip_helpers.proofs`.
2. Presolve the problem, and turn its expressions into numerical functions (`model`).
3. Run the reduction loop from several first guesses, and choose the best run (`starts`).
4. Put its answer to the last check (`conclusion`), and report it in terms of the user's own w.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..proofs.certificate import solve_and_prove
from ..proofs.global_method import solve_globally
from ..statement.inputs import Array, as_count, as_positive
from ..statement.problems import ESIP, GSIP, as_problem
from ..statement.results import Result, WorstCase
from ..statement.transform import TransformedGSIP, to_esip
from .conclusion import GRACE, after_last_check, conclude, unexamined
from .fixed import BLANKENSHIP_FALK, NESTED, PAPERS_METHOD
from .following import FOLLOWING
from .guesses import Guesses
from .last_check import Doubt, Stated, last_check
from .model import Model, Substitution, presolve
from .monitoring import OutOfTime, Report, numerical_work, reporter, until
from .reduction import Decision, Finding, Method, search_alone
from .scales import Tolerances, measure
from .starts import StartSettings, plan_starts, run_starts

METHODS = ("following", "blankenship-falk", "nested", "global")
DEFAULT_TOLERANCE = 1e-6
# The default limit on rounds is the larger of these. About one scenario binds for each decision,
# and finding each takes a few rounds.
LEAST_ROUNDS, ROUNDS_PER_DECISION = 200, 10


def solve(
    problem: GSIP | ESIP,
    *,
    method: str | None = None,
    tol: float | None = None,
    seed: int = 0,
    starts: int | None = None,
    u0: Any = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    progress: bool | Report | None = None,
    workers: int = 1,
    prove: bool = False,
) -> Result:
    """Solve a GSIP or an ESIP. Read `result.success` before you use `result.u`.

    - `method`: "following", the default for a GSIP, also takes what `to_esip` returns.
      "blankenship-falk" takes a plain SIP. "nested" is the paper's, and the default for an ESIP;
      it transforms a GSIP with the default ε. "global" gives proved bounds, for small problems.
    - `tol`: by how much a constraint may fail, 1e-6 by default. For "global" it is the gap, 1e-3.
    - `seed`: on one machine, the same seed gives the same result.
    - `starts`: how many first guesses to try. The default is 1 to 12, by the problem, and more
      if they disagree. It is 1 for "blankenship-falk" and for "nested" on a GSIP or its
      ESIP, whose master problems try several.
    - `u0`: a warm start. There is one start, which usually stays near `u0` unless the problem looks
      convex. Others follow only if it fails, or if `starts` asks. Give an earlier `Result` in place
      of its `u`, and the search also begins from its scenarios (not with `prove=True`).
    - `max_iterations`: rounds for each start, by default 200, or 10 for each entry of u if more.
    - `time_limit`: seconds in all, held to about one second. If a start has finished by then, and
      passes the last check, the status is "solved". By default there is none, or 120 for "global".
    - `progress`: True, False, or a function that takes a line of text. By default it is shown after
      two seconds, in a terminal or a notebook.
    - `workers`: processes that share the starts, up to 4. The result does not depend on it. With
      more than 12 decisions, the default starts usually run one after another, and gain nothing.
    - `prove`: certify the answer, and go on solving for as long as it is refuted.
    """
    began = time.time()
    problem, options, time_limit = checked_options(
        problem, method, tol, seed, starts, max_iterations, time_limit, workers
    )
    if not isinstance(prove, bool | np.bool_):
        raise TypeError(f"prove is {prove!r}. Give True or False.")
    warm, inherited = _warm_start(problem, u0)

    with reporter(progress) as report:

        def locally(witnesses: Array, refuted: Array | None, deadline: float) -> Result:
            its, guess = options, warm
            if refuted is not None:
                its, guess = replace(options, starts=None), refuted
            return solve_locally(problem, its, guess, witnesses, deadline, report)

        if options.method == "global":
            result = solve_globally(
                problem,
                tol=options.tol,
                max_iterations=options.max_iterations,
                time_limit=time_limit,
                report=report,
                prove=prove,
            )
        elif prove:
            tolerance = options.tol or DEFAULT_TOLERANCE
            result = solve_and_prove(problem, locally, tolerance, time_limit, report)
        else:
            result = locally(inherited, None, began + (time_limit or np.inf))
    return problem.reviewed(result)


def _warm_start(problem: GSIP | ESIP, u0: Any) -> tuple[Array | None, Array]:
    """The decision to refine, and the points w that mattered to it, if they fit this problem."""
    points = np.empty((0, problem.w.numel()))
    if isinstance(u0, Result):
        if u0.history and u0.history[-1].scenarios.shape[1:] == points.shape[1:]:
            points = u0.history[-1].scenarios.clip(*problem.w_bounds)
        u0 = u0.u
    return None if u0 is None else problem.as_decision("u0", u0), points


@dataclass(frozen=True)
class SolveOptions:
    """Those of `solve`, checked."""

    method: str
    tol: float | None
    seed: int
    starts: int | None
    max_iterations: int | None
    workers: int


def checked_options(
    problem: GSIP | ESIP,
    method: str | None = None,
    tol: float | None = None,
    seed: int = 0,
    starts: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    workers: int = 1,
) -> tuple[GSIP | ESIP, SolveOptions, float | None]:
    """The problem in the form that the method takes, the options, and the time limit."""
    problem, method = _match(as_problem(problem), method)
    tol = None if tol is None else as_positive("tol", tol)
    time_limit = None if time_limit is None else as_positive("time_limit", time_limit)
    max_iterations = None if max_iterations is None else as_count("max_iterations", max_iterations)
    starts = None if starts is None else as_count("starts", starts)
    seed, workers = as_count("seed", seed, least=0), as_count("workers", workers)
    return problem, SolveOptions(method, tol, seed, starts, max_iterations, workers), time_limit


def _match(problem: GSIP | ESIP, method: str | None) -> tuple[GSIP | ESIP, str]:
    """The method, and the problem in the form that the method takes."""
    if method is None:
        return problem, "following" if isinstance(problem, GSIP) else "nested"
    if not isinstance(method, str) or method not in METHODS:
        names = ", ".join(f'"{name}"' for name in METHODS)
        raise ValueError(f"method is {method!r}. Choose one of {names}.")
    if method == "nested" and isinstance(problem, GSIP):
        return to_esip(problem), method
    if method == "following" and isinstance(problem, TransformedGSIP):
        return problem, method
    if method in ("following", "blankenship-falk") and isinstance(problem, ESIP):
        raise ValueError(
            f'method "{method}" takes a GSIP, not an ESIP. Use "nested", or pass the GSIP itself.'
        )
    if method == "blankenship-falk" and isinstance(problem, GSIP) and not problem.is_plain:
        raise ValueError(
            'method "blankenship-falk" needs a set that does not depend on u. Use "following".'
        )
    return problem, method


def _steps_of(problem: GSIP | ESIP, method: str) -> Method[Any]:
    """The steps of the reduction loop that this method takes on this problem."""
    if method == "nested":
        return PAPERS_METHOD if isinstance(problem, TransformedGSIP) else NESTED
    return FOLLOWING if method == "following" else BLANKENSHIP_FALK


def prepare(problem: GSIP | ESIP, method: str) -> tuple[Model, Substitution]:
    """Step 2. For the ESIP of a GSIP, "following" solves the GSIP on the set that ε has enlarged.

    The model's u ends with the problem's parameters, so all copies from `at` share its functions.
    """
    lifted = problem.lifted()
    key: Any = "model"
    if isinstance(lifted, TransformedGSIP):
        key = key, lifted.epsilon, method
        lifted = lifted.enlarged() if method == "following" else lifted
    compiled = problem.compiled if problem.parameters.numel() else {}
    if key not in compiled:
        smaller, substitution = presolve(lifted)
        compiled[key] = Model(smaller), substitution
    model, substitution = compiled[key]
    return model.within(lifted.u_bounds), substitution


def solve_locally(
    problem: GSIP | ESIP,
    options: SolveOptions,
    warm: Array | None,
    known: Array,
    deadline: float,
    report: Report,
) -> Result:
    """`warm` is a decision to refine, and `known` holds points that every search examines."""
    began, guess = time.time(), problem.u0 if warm is None else warm
    with numerical_work():
        try:
            with until(deadline + GRACE):
                model, substitution = prepare(problem, options.method)
                home = None if guess is None else np.append(guess, problem.parameter_values)
                guesses = Guesses(model, home, warm is not None, options.seed)
        except OutOfTime:
            u = np.clip(0.0, *problem.u_bounds) if guess is None else guess
            return replace(unexamined(u, options.method), seconds=time.time() - began)
        settings = StartSettings(
            method=_steps_of(problem, options.method),
            tol=options.tol or DEFAULT_TOLERANCE,
            max_iterations=options.max_iterations
            or max(LEAST_ROUNDS, ROUNDS_PER_DECISION * problem.u.numel()),
            deadline=deadline,
            known=known[:, substitution.kept],
        )
        plan = plan_starts(guesses, settings, options.starts)
        runs = run_starts(guesses, plan, settings, options.workers, report)
        check = partial(_last_check, problem, substitution, settings.tol)
        runs, settings = after_last_check(runs, check, guesses, settings, report)
        result = conclude(runs, guesses, plan, settings, options.method)
    return replace(_as_stated(problem, substitution, result), seconds=time.time() - began)


IN_MARGIN = 0.1  # of ε: at the very edge of the enlarged set, the ESIP's tolerance forgives any g


def _last_check(
    problem: GSIP | ESIP, substitution: Substitution, tol: float, finding: Finding
) -> Doubt | None:
    """Of the problem as it was stated, before presolve. An ESIP from a GSIP is its enlarged set."""
    lifted, least_h, record, worst = problem.lifted(), 0.0, finding.record, finding.worst_case
    if isinstance(lifted, TransformedGSIP):
        lifted, least_h = lifted.enlarged(), IN_MARGIN * lifted.epsilon
    compiled = problem.compiled if problem.parameters.numel() else {}
    if (key := ("last check", least_h)) not in compiled:
        compiled[key] = Stated(lifted)
    points = [record.scenarios, *(w for w in (worst.w, worst.objective_w) if w is not None)]
    hints = substitution.expand(np.unique(np.vstack(points), axis=0))
    answers = [z for z in (record.multipliers, worst.z) if z is not None]
    doubt = last_check(
        lifted, compiled[key], record.u, worst.objective, hints, answers, tol, least_h
    )
    if doubt is None or doubt.w is None:
        return doubt
    return doubt._replace(w=doubt.w[substitution.kept])


def _as_stated(problem: GSIP | ESIP, substitution: Substitution, result: Result) -> Result:
    """The result in the user's terms: their w, their names, and a u without the parameters."""
    size, values = problem.u.numel(), problem.parameter_values
    history = [substitution.in_record(record) for record in result.history]
    for k, record in enumerate(history if values.size else ()):
        rules = tuple(partial(_rule_at, rule, values) for rule in record.rules)
        history[k] = replace(record, u=record.u[:size], rules=rules)
    worst = replace(result.worst_case, name=problem.name_of(result.worst_case.row))
    result = replace(result, u=result.u[:size], history=tuple(history))
    binding = tuple(map(substitution.in_record, result.binding))
    return replace(result, worst_case=substitution.in_record(worst), binding=binding)


def _rule_at(rule: Callable[[Array], Array], values: Array, u: Array) -> Array:
    """A scenario's rule, as a function of the decision without the parameters."""
    return rule(np.append(u, values))


def worst_case(problem: GSIP | ESIP, u: Any, *, seed: int = 0) -> WorstCase:
    """Search for the admissible w that `u` handles worst. A local search, so not a proof."""
    problem = as_problem(problem)
    return _search_at(problem, problem.as_decision("u", u), as_count("seed", seed, least=0))


def _search_at(problem: GSIP | ESIP, u: Array, seed: int) -> WorstCase:
    """The search alone, at one decision."""
    with numerical_work():
        model, substitution = prepare(problem, "nested")
        is_gsip = isinstance(problem, GSIP)
        method = _steps_of(problem, "following" if is_gsip else "nested")
        at = Decision(np.append(u, problem.parameter_values), np.inf)
        tolerances = Tolerances(model, measure(model, at.u), DEFAULT_TOLERANCE)
        *_, finding = search_alone(method, tolerances, at, model.no_points, seed, is_gsip)
    worst = finding.worst_case
    if isinstance(problem, TransformedGSIP) and problem.is_min_max:
        cost = _search_at(problem.enlarged(), u, seed)
        worst = replace(worst, objective=cost.objective, objective_w=cost.objective_w)
    return replace(substitution.in_record(worst), name=problem.name_of(worst.row))
