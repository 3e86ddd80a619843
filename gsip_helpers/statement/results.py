"""What the solvers return."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .inputs import Array

Status = Literal[
    "solved",
    "no feasible point found",
    "proved infeasible",
    "iteration limit",
    "time limit",
    "stalled",
    "subproblem failed",
    "unbounded",
    "precision limit",
]


def show_vector(vector: Array) -> str:
    """A short line of text, with rounding noise and negative zeros removed."""
    entries = [f"{round(entry, 6) + 0.0:.5g}" for entry in vector]
    if len(entries) > 8:
        return f"[{', '.join(entries[:4])}, ... {len(entries)} entries]"
    return f"[{', '.join(entries)}]"


@dataclass(frozen=True, repr=False, eq=False)
class WorstCase:
    """The worst that a search found for one decision. With no g, it is the objective's."""

    w: Array | None  # None if no admissible point was found
    row: int | None  # the index into g; None for the objective, or for an ESIP's g_eq
    value: float  # that constraint at w: above 0 is a violation; -inf if the set is empty
    row_values: Array  # the worst value of each constraint of g (of a GSIP)
    objective: float  # the objective at this decision; its worst case, if it contains w
    objective_w: Array | None = None  # where the objective is worst, if it contains w
    z: Array | None = None  # for an ESIP, the best answer to w that was found
    name: str | None = None  # that of g[row], from `problem.g_names`
    row_points: Array | None = None  # the w of each of `row_values`, one a line; NaN if it has none

    def __repr__(self) -> str:
        if self.w is None:
            return "No worst case: the set appears to be empty, or nothing depends on w."
        name = "value" if self.row is None else self.name or f"g[{self.row}]"
        lines = [f"Worst case found: {name} = {round(self.value, 6) + 0.0:.5g}"]
        lines.append(f"  at w = {show_vector(self.w)}")
        if self.objective_w is not None and self.row is not None:
            lines.append(f"  worst objective = {self.objective:.6g}")
        return "\n".join(lines)


@dataclass(frozen=True, eq=False)
class InnerRound:
    """One round of the nested search: the best w against the answers z (or λ) known so far."""

    answers: Array  # the z (or λ) known at the start of the round, one a line
    w: Array
    bound: float  # the violation at w if only those answers existed
    value: float  # the violation at w after the best answer
    z: Array  # that best answer, which the next round also knows


@dataclass(frozen=True, repr=False, eq=False)
class Round:
    """One round of local reduction: a master problem, then a search at its decision."""

    u: Array
    bound: float  # the master's objective value
    scenarios: Array  # the scenarios that the master knew, as they stand at u; one a line
    worst_point: Array | None  # None if no admissible point was found
    violation: float  # the worst constraint there, cost minus bound included; at most 0 is feasible
    multipliers: Array | None = None  # nested method: each scenario's λ (or z), one a line
    inner: tuple[InnerRound, ...] = ()  # nested method: the rounds of the search
    rules: tuple[Callable[[Array], Array], ...] = ()  # following: each scenario as a function w(u)
    upper_bound: float | None = None  # global method: the best proved feasible objective so far

    def __repr__(self) -> str:
        return (
            f"Round(u={show_vector(self.u)}, bound={self.bound:.6g}, "
            f"{len(self.scenarios)} scenarios, violation={self.violation:.3g})"
        )


@dataclass(frozen=True, repr=False, eq=False)
class Certificate:
    """The outcome of `certify`. Its bounds are proved, whatever the status."""

    status: Literal["proved", "refuted", "undecided"]
    message: str
    tol: float
    bound: float  # no constraint of g exceeds this; -inf if there is none, or the set is empty
    row_bounds: Array  # the same for each constraint; the constraints of an ESIP share one bound
    objective_bound: float  # the objective at u, or a bound on its worst case
    witness: Array | None = None  # if refuted: the w to blame; None if u alone is to blame
    row: int | None = None  # if refuted by a constraint of a GSIP's g: its index
    violation: float | None = None  # if refuted: by how much, at least

    def __repr__(self) -> str:
        return f"{self.status} (global solver, tolerance {self.tol:g})\n  {self.message}"


@dataclass(frozen=True, repr=False, eq=False)
class Binding:
    """An entry of g that holds the objective back, at one of its worst cases."""

    name: str  # from `problem.g_names`
    w: Array
    multiplier: float  # the fall in the objective for each unit by which the entry is relaxed

    def __repr__(self) -> str:
        return f"{self.name} binds at w = {show_vector(self.w)}, multiplier {self.multiplier:.4g}"


class StartCounts(NamedTuple):
    """What became of the starts of a local solve."""

    finished: int  # reached a local optimum
    failed: int  # ended without one
    cut_short: int  # stopped once they could not beat the best so far
    left_out: int  # stopped, or never begun, because of the time limit


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The outcome of `solve`. Without success, `u` is the best point so far, not an answer."""

    status: Status
    message: str
    u: Array
    objective: float
    worst_case: WorstCase
    max_violation: float  # over g, u_ineq and u_eq; 0 if none was found
    history: tuple[Round, ...]  # the rounds of the start that gave u
    method: str
    evidence: Literal["local search", "proof"] = "local search"
    lower_bound: float | None = None  # global method: no feasible point is better than this
    local_optima: Array = field(default_factory=lambda: np.empty(0))  # of the starts that ended
    seconds: float = 0.0
    certificate: Certificate | None = None  # with prove=True: of the last decision that was checked
    starts: StartCounts | None = None  # None for the global method, and for `textbook`
    epsilon: float | None = None  # the margin of Theorem 1, if `textbook` used that theorem
    binding: tuple[Binding, ...] = ()  # the entries of g that bind at u

    @property
    def success(self) -> bool:
        """Whether the status is "solved"."""
        return self.status == "solved"

    def __repr__(self) -> str:
        # Digits below the usual tolerance are noise, and differ between processors.
        violation = f"{self.max_violation:.3g}" if self.max_violation > 1e-6 else "at most 1e-06"
        lines = [
            f"{self.status} (method: {self.method}; evidence: {self.evidence})",
            f"  objective  {round(self.objective, 6) + 0.0:.6g}",
            f"  u          {show_vector(self.u)}",
            f"  violation  {violation}",
        ]
        if self.lower_bound is not None:
            lines.insert(2, f"  at least   {round(self.lower_bound, 6) + 0.0:.6g}")
        if check := self.certificate:
            lines.append(f"  last check {check.status}, to within {check.tol:g}: {check.message}")
        return "\n".join([*lines, f"  {self.message}"])
