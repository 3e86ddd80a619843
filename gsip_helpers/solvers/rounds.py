"""The records that the parts of the reduction loop hand to each other."""

from dataclasses import dataclass

from ..statement.inputs import Array
from ..statement.results import Round, Status, WorstCase

OVERFLOW = 1e150  # the solvers square values and slopes, so a larger one is as bad as infinity


@dataclass(frozen=True)
class Start:
    """Where one run of the loop begins."""

    u: Array
    seed: tuple[int, int]
    radius: float = 1.0  # of the first trust region, in scales
    known: tuple[Array, ...] = ()  # the scenarios of the best start so far, for the search to try


@dataclass(frozen=True)
class Decision:
    """The master problem's answer."""

    u: Array
    bound: float  # its objective value
    is_feasible: bool  # for the scenarios so far; if not, u has the least violation found
    is_settled: bool  # solving the same master again would hardly improve it
    is_precise: bool = True  # it was not solved roughly on purpose
    has_failed: bool = False  # the local solvers broke down on it

    @staticmethod
    def given(u: Array, bound: float) -> "Decision":
        """A decision that is only to be searched at, as if a master had settled on it."""
        return Decision(u, bound, is_feasible=True, is_settled=True)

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


class Stuck(Exception):
    """A run cannot go on."""

    def __init__(self, status: Status, reason: str = "") -> None:
        super().__init__(status, reason)
        self.status, self.reason = status, reason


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
