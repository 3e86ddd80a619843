"""The exercise checks of lesson 03."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gsip_helpers.statement.inputs import Array
from gsip_helpers.teaching.kit.comparing import (
    as_number,
    as_numbers,
    is_close,
    require_at_most,
    require_close,
    shuffled,
    written,
)
from gsip_helpers.teaching.kit.exercises import Check, require
from gsip_helpers.teaching.lessons.start_here.checks import HOP_PAD, overshoot

__all__ = ["CHECKS", "check_outer_loop"]

LARGEST_ERROR = 0.8
ALLOWED_LOSS = 0.005  # of the objective, as the exercise says


class WatchedSteps:
    """The two steps of: maximise u in [0, 8], with 2 w u - w² <= limit for every w in [0, 8].

    That says u² <= limit. Both steps are exact, and object to a call that the loop should not make.
    """

    def __init__(self, limit: float, max_rounds: int) -> None:
        self.limit, self.max_rounds = limit, max_rounds
        self.decisions: list[float] = []  # the worst w for a decision u is u itself
        self.is_infeasible = False

    def master(self, scenarios: Any) -> tuple[float, float]:
        require(not self.is_infeasible, "You go on after a master problem had no solution.")
        require(len(self.decisions) < self.max_rounds, "You go on for more than max_rounds rounds.")
        require(
            sorted(scenarios) == sorted(self.decisions),
            f"In round {len(self.decisions) + 1} the master problem should get every w that the "
            f"search has found, {written(self.decisions)}, but it gets {written(list(scenarios))}.",
        )
        u = min([8.0, *((self.limit + w**2) / (2 * w) for w in scenarios)])
        self.is_infeasible = u < 0
        self.decisions.append(u)
        return np.inf if self.is_infeasible else -u, u

    def search(self, u: Any) -> tuple[float, float]:
        require(not self.is_infeasible, "You search after a master problem had no solution.")
        require([u] == self.decisions[-1:], "Give the search the decision of the same round.")
        return u**2 - self.limit, u


def check_outer_loop(outer_loop: Callable[..., Any]) -> str:
    """The check of lesson 03's first exercise, to hand to `Exercises` with the others."""
    cases = [(2, 1e-6, 50), (17, 0.1, 50), (70, 1e-6, 1), (3, 1e-9, 4), (-5, 1e-6, 50)]
    for limit, tol, max_rounds in cases:
        steps = WatchedSteps(limit, max_rounds)
        answer = outer_loop(steps.master, steps.search, tol, max_rounds)
        safe = [u for u in steps.decisions if u >= 0 and u**2 - limit <= tol]
        if safe:
            require(len(safe) == 1, "You go on after σ has fallen to the tolerance.")
            require(np.array_equal(answer, safe[0]), "Return the decision that passed the search.")
        else:
            require(answer is None, "You return something, but no decision has passed the search.")
            is_over = steps.is_infeasible or len(steps.decisions) == max_rounds
            require(is_over, f"You give up after {len(steps.decisions)} of {max_rounds} rounds.")
    return "It stops for the right reason each time, and never returns an unsafe decision."


def check_corner(corner_violation: Callable[[float], Any]) -> str:
    for gap in shuffled([0.1, 0.25, 0.4, 0.7]):
        w = np.array([0.05, 0.05 + gap])
        corner = np.linalg.solve(np.column_stack([np.cos(w), np.sin(w)]), np.ones(2))
        claimed = as_number(corner_violation(gap), "The violation")
        violation = overshoot(corner, LARGEST_ERROR)
        require(
            not is_close(claimed, violation + 1),
            "That is the length of the hop. The violation is what is left beyond the wall at 1 m.",
        )
        require_close(
            claimed,
            violation,
            f"Scenarios {gap} rad apart leave a corner whose worst g is {{expected}}, but you "
            "return {answer}. How far is the corner's direction from each scenario?",
        )
    return "For a small gap this is about gap²/8, so halving the gap quarters the violation."


def check_safe_hop(decision: Any) -> str:
    u = as_numbers(decision, "safe_u", 2)
    require(((u >= 0) & (u <= 2)).all(), "Each entry of the decision must lie in [0, 2].")
    require_at_most(
        overshoot(u, LARGEST_ERROR),
        0,
        "The worst heading error takes your hop {answer} m past the wall. "
        "The margin has to be at least as large as the tolerance at which the loop stops.",
        slack=1e-12,  # the rounding of a hop that is exactly on the boundary
    )
    require_at_most(
        float(np.linalg.norm(HOP_PAD) - u @ HOP_PAD),
        ALLOWED_LOSS,
        "Safe, but {answer} worse than the optimum, and {limit} is allowed. Try a smaller margin.",
    )
    return "Its objective is an upper bound on the optimum, to go with the master's lower bound."


def _nested_search(table: Array) -> tuple[int, list[int]]:
    known = [0]
    while True:
        w = int(table[known].min(axis=0).argmax())
        z = int(table[:, w].argmin())
        if z in known:
            return w, known
        known.append(z)


def _tables() -> list[Array]:
    """Searches of one round and of several. No two entries are equal, so each has one course."""
    generator = np.random.default_rng(0)
    tables = [generator.normal(size=shape) for shape in [(2, 9), (6, 6), (12, 30), (30, 12)] * 2]
    first_is_best = np.vstack([tables[1][0] - 10, tables[1][1:]])
    return shuffled([*tables, first_is_best])


def check_nested_search(nested_search: Callable[[Array], Any]) -> str:
    for table in _tables():
        answer = nested_search(table.copy())
        require(
            isinstance(answer, tuple | list) and len(answer) == 2,
            "Return two things: the index of the final w, and the list of the indices of z.",
        )
        w, known = as_number(answer[0], "The index of w"), as_numbers(answer[1], "The list of z")
        right_w, right_known = _nested_search(table)
        case = f"For a table of {len(table)} values of z and {table.shape[1]} of w,"
        require(
            w == right_w,
            f"{case} you return w number {w:g}, but w number {right_w} is worse after the best z. "
            "Maximise over w the least value over the known z, and stop only if no z lowers it.",
        )
        require(
            sorted(known) == sorted(right_known),
            f"{case} your w is right, but you keep z = {written(known)}, and the search keeps "
            f"{written(right_known)}. Begin with 0, and add only the best z for each round's w.",
        )
    return "Those few z prove that no w is worse, without a look at the rest of the table."


CHECKS: dict[str, Check] = {
    "corner": check_corner,
    "safe hop": check_safe_hop,
    "nested search": check_nested_search,
}
"""The checks of lesson 03's closing exercises, by name, to hand to `Exercises`."""
