"""The search for an ESIP, at a fixed decision:   max over w   min over z   violation(w, z).

The violation is the largest of g and |g_eq|. This is itself a SIP (maximise σ, such that
σ <= violation(w, z) for every z), so it is solved by reduction too, as in Wehbeh and Kerrigan:

    repeat
        w = the worst point against the answers z that are known so far
        z = the best answer to that w
        if z does no better than the known answers: stop
        add z to them

With a continuum of best answers that closes slowly, so a gradient ascent in w finishes the job.
`ExistenceSearch` does this for one block of constraints, and `examine_blocks` for all of them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..statement.inputs import Array, Bounds
from ..statement.results import InnerRound, WorstCase
from .climbing import ACROSS_THE_SET
from .families import Family
from .lower_level import WINDOW_STEP, LowerLevel
from .model import Block
from .programs import (
    COLD_ITERATIONS,
    EQUALITY,
    INEQUALITY,
    OBJECTIVE,
    SWITCH,
    Program,
    join,
    minimise,
    minimise_violation,
    solve_program,
)
from .reduction import Finding, StartState
from .sampling import GUESSES_APART, best_and_spread, distinct, latin_hypercube
from .scales import FINE_SHARE, SMALL_SHARE, centre_of

OfW = Callable[[Array, Array], Array]  # a function of w, and of the signs of its kinks
KNOWN_ANSWERS = 6  # that a search starts from; each adds a constraint to its subproblems


class NewScenario(NamedTuple):
    """A violated w, for the family with this index."""

    family: int
    w: Array
    answers: Array  # the best z first, and then others from which a master might do better


def examine_blocks(
    state: StartState, families: list[Family], direct: Finding, candidates: Array, thorough: bool
) -> tuple[Finding, list[NewScenario]]:
    """Add to what the `direct` search, of the constraints without z, has found.

    The search of each block starts from the admissible points `candidates`.
    """
    multipliers = np.vstack([_whole_z(state, family, family.z) for family in families])
    record, tol = replace(direct.record, multipliers=multipliers), state.tolerances.tol
    if not len(candidates):
        return replace(direct, record=record, is_vacuous=True), []

    searches = {k: _search_of(state, families[k], record.u) for k in range(1, len(families))}
    outcomes, new = [], []
    for index, search in searches.items():
        first_answers = _first_answers(search, families[index].z, candidates[0])
        outcomes.append((*search.run(candidates, first_answers, thorough), index))
    outcomes.sort(key=lambda outcome: outcome[0].value)
    for worst, inner, index in outcomes:
        if worst.value > tol:
            others = [z for z in inner[-1].answers[-2:] if not np.allclose(z, worst.z)]
            new.append(NewScenario(index, worst.w, np.vstack([worst.z, *others])))

    # Report the worst w of all. After a thorough search, every block gives its answer to that w.
    (worst, inner, index), case = outcomes[-1], direct.worst_case
    w, value = worst.w, worst.value
    if case.w is not None and case.row is not None and case.value > value:
        w, value = case.w, case.value
    z = _whole_z(state, families[index], worst.z[None])[0]
    for other, search in searches.items() if thorough else ():
        if other != index or w is not worst.w:
            z[search.block.entries] = search.best_answer(w, families[other].z)[1]
    if worst.value >= record.violation or direct.is_robust:
        record = replace(record, worst_point=worst.w, violation=worst.value)
    finding = Finding(
        replace(record, inner=inner),
        WorstCase(w, None, value, np.empty(0), case.objective, case.objective_w, z),
        max(direct.violation, worst.value),
        is_feasible=direct.is_feasible and worst.value <= tol,
        is_robust=direct.is_robust and worst.value <= tol,
    )
    return finding, new


def answered_afresh(state: StartState, families: list[Family], u: Array) -> list[Family]:
    """The families, with each scenario given its best z at u."""
    answered = families[:1]  # the first has no z
    for family in families[1:]:
        z = [_search_of(state, family, u).best_answer(w, family.z)[1] for w in family.w]
        answered.append(replace(family, z=np.reshape(z, family.z.shape)))
    return answered


def _search_of(state: StartState, family: Family, u: Array) -> "ExistenceSearch":
    """Its constraints are divided so that each may fail by the user's `tol`."""
    level, tol, window = state.scales.level, state.tolerances.tol, family.z_window
    divisors = family.allowed / tol
    return ExistenceSearch(
        level, family.block, window, family.sizes, divisors, family.w, u, tol, state.rng
    )


def _first_answers(search: "ExistenceSearch", known: Array, w: Array) -> Array:
    """The newest of the `known` answers; or, if there are none yet, the best answer to w."""
    z, (lower, upper) = known[::-1], search.z_window
    if search.block.vertices is not None:
        return search.block.vertices[:1]
    if not len(z):
        return search.best_answer(w, centre_of(search.z_window)[None])[1][None]
    return z[distinct(z, upper - lower, GUESSES_APART, KNOWN_ANSWERS)]


def _whole_z(state: StartState, family: Family, z: Array) -> Array:
    """With every entry of the problem's z. Those of other blocks rest in the middle."""
    whole = np.tile(centre_of(state.model.z_bounds), (len(z), 1))
    whole[:, family.block.entries] = z
    return whole


# Each pair is for a quick search and for a thorough one.
INNER_ROUNDS = (6, 16)  # a few answers usually close the gap; if they do not, the ascent takes over
W_STARTS = (2, 12)  # of each maximisation over w; the second only before the gap is called closed
ASCENTS = (1, 4)  # each step of one solves for z, so only the best leads get one
SPREAD_PER_START = 3  # candidates; some will prove too close to each other
EXTREMES = 32  # points of the set at which a thorough search looks for z in any case
MORE_ANSWERS = 48  # in a thorough search: enough to serve a range in which each z covers 2 %
TIGHT_SETS = 12  # each costs about three answers
ASCENT_STEPS = 15  # of SQP; it starts near the top, where the inner loop stopped
Z_GUESSES, Z_STARTS = 128, 5  # sampled, and tried: from one alone, a local solver can miss a z


@dataclass(frozen=True)
class ExistenceSearch:
    """For one block of constraints. Each is divided by its entry of `divisors`."""

    level: LowerLevel
    block: Block
    z_window: Bounds
    sizes: Array
    divisors: Array
    scenarios: Array  # the points w that the master problem knows
    u: Array
    tol: float
    rng: np.random.Generator

    def run(
        self, candidates: Array, answers: Array, thorough: bool
    ) -> tuple[InnerRound, tuple[InnerRound, ...]]:
        """The worst w with its best answer, and the rounds that led to it from the `answers`."""
        width = self.level.region.width
        rounds: list[InnerRound] = []
        envelope = np.min([self.violation(candidates, z) for z in answers], axis=0)
        for _ in range(INNER_ROUNDS[thorough]):
            enough = max((r.value for r in rounds), default=-np.inf) + SMALL_SHARE * self.tol
            bound, w = self._worst_against(
                answers, candidates[np.argsort(-envelope, kind="stable")], W_STARTS[0]
            )
            value, z = self.best_answer(w, answers, enough if thorough else np.inf)
            enough = max(enough, value + SMALL_SHARE * self.tol)
            if thorough and bound <= enough:  # look wider before calling the gap closed
                scaled = candidates / np.where(width > 0, width, 1.0)
                spread = best_and_spread(scaled, envelope, SPREAD_PER_START * W_STARTS[1], self.rng)
                wider = self._worst_against(
                    answers, candidates[spread[np.argsort(-envelope[spread])]], W_STARTS[1]
                )
                if wider[0] > enough:
                    (bound, w), (value, z) = wider, self.best_answer(wider[1], answers, enough)
            rounds.append(InnerRound(answers, w, bound, value, z))
            worst = max(rounds, key=lambda r: r.value)
            is_enough = not thorough and self.block.vertices is None and bound <= 0
            if bound <= worst.value + SMALL_SHARE * self.tol or is_enough:
                return worst, tuple(rounds)
            answers = np.vstack([answers, z])
            envelope = np.minimum(envelope, self.violation(candidates, z))
        return self._finish(rounds, candidates, answers, thorough), tuple(rounds)

    def _finish(
        self, rounds: list[InnerRound], candidates: Array, answers: Array, thorough: bool
    ) -> InnerRound:
        """The gap is still open. Answer the candidates that are served worst, and then climb."""
        seen, bound = list(rounds), rounds[-1].bound
        width, centre = self.level.region.width, candidates.mean(axis=0)
        if thorough:  # the known answers may make a corner look better served than it is
            distances = (((candidates - centre) / np.where(width > 0, width, 1.0)) ** 2).sum(axis=1)
            extremes = candidates[np.argsort(-distances, kind="stable")]
            extremes = extremes[distinct(extremes, width, 2 * GUESSES_APART, EXTREMES)]
            for w in [*self.scenarios[-ASCENTS[1] :], *extremes]:  # a violation may be beside one
                value, z = self.best_answer(w, answers, max(r.value for r in seen))
                seen.append(InnerRound(answers, w, bound, value, z))
        envelope = np.min([self.violation(candidates, z) for z in answers], axis=0)
        for _ in range(MORE_ANSWERS * thorough):
            if not envelope.max() > max(self.tol, *(r.value for r in seen)):
                break
            w = candidates[envelope.argmax()]
            value, z = self.best_answer(w, answers)
            seen.append(InnerRound(answers, w, bound, value, z))
            answers, envelope = (
                np.vstack([answers, z]),
                np.minimum(envelope, self.violation(candidates, z)),
            )
        ranked = sorted(seen, key=lambda r: -r.value)
        if thorough and np.isfinite(ranked[0].value):
            ranked = sorted(
                ranked + self._by_multipliers(ranked, candidates), key=lambda r: -r.value
            )
        leads = distinct(np.array([r.w for r in ranked]), width, GUESSES_APART, ASCENTS[thorough])
        ascents = [self._ascend(ranked[k], answers) for k in leads]
        worst = max(ranked[:1] + ascents, key=lambda r: r.value)
        return self._flip(worst, centre) if thorough else worst

    def _by_multipliers(self, ranked: list[InnerRound], candidates: Array) -> list[InnerRound]:
        """For each set of constraints that limits some answer, the w that strains that set most.

        That w maximises the answer's Lagrangian. If the constraints are linear in z, the Lagrangian
        is a lower bound on the least violation at every w, so this finds the right corner at once.
        """
        functions, found = self.block.functions, []
        tried: set[bytes] = set()
        for lead in ranked:
            values = self.block.evaluate(self.u, lead.w, lead.z)[0]
            is_tight = self.failures(values) > lead.value - self.tol
            if is_tight.tobytes() in tried or len(tried) == TIGHT_SETS:
                continue
            tried.add(is_tight.tobytes())
            _, z, weights = self._answer(lead.w, lead.z)
            weights[functions.count :] = 0.0
            heights = self.block.evaluate(self.u, candidates, z) @ weights[: functions.count]
            start = candidates[np.nan_to_num(heights, nan=-np.inf).argmax()]
            w = self._highest_sum(weights, start, z)
            found.append(
                replace(lead, w=w, value=(best := self.best_answer(w, z[None]))[0], z=best[1])
            )
        return found

    def _highest_sum(self, weights: Array, start: Array, z: Array) -> Array:
        """The w near `start` that maximises weights · constraints, with z held."""
        functions = self.block.functions
        sums = np.vstack([-weights, np.eye(functions.width)[functions.count :]])

        def slopes(w: Array, signs: Array) -> Array:
            return sums @ functions.jacobians(self.u, np.append(w, z), signs)[1][0, :, : len(w)]

        def values(w: Array, signs: Array) -> Array:
            return np.asarray(sums @ functions.values(self.u, np.append(w, z), signs)[0])

        return self._minimise_over_set(values, slopes, (1, functions.kinks), start)

    def failures(self, values: Array) -> Array:
        """By how much each constraint fails. An equality that holds drops out: as a floor of 0,
        it would hide the slope that leads the search to a narrow violation.
        """
        failures = np.where(self.block.is_equality, abs(values), values) / self.divisors
        is_met = (
            self.block.is_equality
            & (failures <= SMALL_SHARE * self.tol)
            & ~self.block.is_equality.all()
        )
        return np.where(is_met, -np.inf, np.where(np.isnan(failures), np.inf, failures))

    def violation(self, w: Array, z: Array) -> Array:
        """The largest failure at each pair of w and z."""
        return np.asarray(self.failures(self.block.evaluate(self.u, w, z)).max(axis=1))

    def best_answer(self, w: Array, known: Array, enough: float = np.inf) -> tuple[float, Array]:
        """The least violation over z, and that z. Any that holds and is below `enough` does."""
        if self.block.vertices is not None:
            values = self.violation(w, self.block.vertices)
            return float(values.min()), self.block.vertices[values.argmin()]
        candidates = np.vstack([known, latin_hypercube(self.z_window, Z_GUESSES, self.rng)])
        values = self.violation(w, candidates)
        ranked = candidates[np.argsort(values, kind="stable")]
        best = float(values.min()), ranked[0]
        for start in ranked[
            distinct(ranked, self.z_window[1] - self.z_window[0], GUESSES_APART, Z_STARTS)
        ]:
            best = min(best, self._answer(w, start)[:2], key=lambda pair: pair[0])
            if best[0] <= SMALL_SHARE * self.tol and (
                best[0] < enough or self.block.is_equality.all()
            ):
                break
        return best

    def _answer(self, w: Array, z: Array) -> tuple[float, Array, Array]:
        """The least violation near z, its z, and the weights of its Lagrangian."""
        block, functions, size = self.block, self.block.functions, len(w)
        factors = np.append(1 / self.divisors, np.ones(functions.kinks))
        kinds = np.append(
            np.where(block.is_equality, EQUALITY, OBJECTIVE), np.full(functions.kinks, SWITCH)
        )
        program = Program(
            lambda z, signs: functions.values(self.u, np.append(w, z), signs)[0] * factors,
            lambda z, signs, _: (
                functions.jacobians(self.u, np.append(w, z), signs)[1][0, :, size:]
                * factors[:, None]
            ),
            kinds,
            np.full(functions.width, FINE_SHARE * self.tol),
            *block.z_bounds,
            WINDOW_STEP * (self.z_window[1] - self.z_window[0]),
        )
        sizes = np.append(self.sizes / self.divisors, np.ones(functions.kinks))
        found = None
        if not block.is_equality.all():
            found = solve_program(program, z, sizes, FINE_SHARE * self.tol, COLD_ITERATIONS)
        if found is None or not found.is_feasible:  # then the equalities count like the others
            relaxed = replace(program, kinds=np.where(kinds == OBJECTIVE, INEQUALITY, kinds))
            found = minimise_violation(
                relaxed, found.x if found else z, np.ones(len(kinds)), COLD_ITERATIONS
            )
        return float(self.violation(w, found.x)[0]), found.x, found.multipliers * factors

    def _worst_against(self, answers: Array, ranked: Array, starts: int) -> tuple[float, Array]:
        """The largest σ against these `answers`, and its w, from the first few `ranked` points."""
        chosen = ranked[
            distinct(ranked, self.level.region.units(ranked), GUESSES_APART / 2, starts)
        ]
        return max((self._maximise(start, answers) for start in chosen), key=lambda pair: pair[0])

    def _maximise(self, start: Array, answers: Array) -> tuple[float, Array]:
        """Maximise σ, with σ <= each known answer's constraint that fails most at `start`."""
        functions, size, lines = self.block.functions, len(start), np.arange(len(answers))
        initial = self.block.evaluate(self.u, start, answers)
        failures = self.failures(initial)
        sigma, largest = float(failures.max(axis=1).min()), failures.argmax(axis=1)
        if not np.isfinite(sigma):
            return sigma, start
        is_flipped = self.block.is_equality[largest] & (initial[lines, largest] < 0)
        factors = np.where(is_flipped, 1.0, -1.0) / self.divisors[largest]
        is_split = functions.kinks_of[largest] & functions.kink_has_w

        def arguments(w: Array, chosen: Array) -> tuple[Array, Array, Array]:
            signs = np.zeros(is_split.shape)
            signs[is_split] = chosen
            return self.u, np.hstack([np.tile(w, (len(answers), 1)), answers]), signs

        def selected(stack: Array) -> Array:
            return np.concatenate(
                [(stack[lines, largest].T * factors).T, stack[:, functions.count :][is_split]]
            )

        w = self._minimise_over_set(
            lambda w, signs: selected(functions.values(*arguments(w, signs))),
            lambda w, signs: selected(functions.jacobians(*arguments(w, signs))[1][:, :, :size]),
            (len(answers), int(is_split.sum())),
            start,
        )
        reached = float(self.violation(w, answers).min())
        return (reached, w) if reached > sigma else (sigma, start)

    def _ascend(self, lead: InnerRound, answers: Array) -> InnerRound:
        """Climb the least violation itself, starting each z from the answer at the top so far.

        Far away, that z can be a poor one, and show a hill that is not there. Then the better z
        joins the answers, and the inner loop goes on from the `lead` alone.
        """
        if not np.isfinite(lead.value):
            return lead
        seen = {lead.w.tobytes(): self._answer(lead.w, lead.z)}

        def at(w: Array) -> tuple[float, Array, Array]:
            if w.tobytes() not in seen:
                seen[w.tobytes()] = self._answer(w, max(seen.values(), key=lambda a: a[0])[1])
            return seen[w.tobytes()]

        def slope(w: Array) -> Array:
            """By the envelope theorem, it is that of the Lagrangian."""
            _, z, weights = at(w)
            return self.block.functions.gradients(self.u, np.append(w, z), weights)[2][:, : len(w)]

        w = self._minimise_over_set(
            lambda w, _: -np.array([at(w)[0]]), lambda w, _: -slope(w), (1, 0), lead.w, ASCENT_STEPS
        )
        value, z = self.best_answer(w, np.vstack([answers, at(w)[1]]), lead.value)
        answers = lead.z[None]
        for _ in range(INNER_ROUNDS[0]):
            if value >= lead.value - self.tol:
                break
            answers = np.vstack([answers, z])
            w = self._maximise(lead.w, answers)[1]
            value, z = self.best_answer(w, answers, lead.value)
        return replace(lead, w=w, value=value, z=z)

    def _flip(self, lead: InnerRound, centre: Array) -> InnerRound:
        """Move one entry of w at a time to the set's other side, for as long as that is worse."""
        region, before = self.level.region, -np.inf
        while len(centre) > 1 and np.inf > lead.value > before + SMALL_SHARE * self.tol:
            before = lead.value
            for flip in np.diag(
                np.where(lead.w > centre, -ACROSS_THE_SET, ACROSS_THE_SET) * region.width
            ):
                (w,), (reached,) = region.project(self.u, lead.w[None], flip)
                if reached and self._answer(w, lead.z)[0] > lead.value:
                    value, z = self.best_answer(w, lead.answers, lead.value)
                    lead = replace(lead, w=w, value=value, z=z) if value > lead.value else lead
        return lead

    def _minimise_over_set(
        self,
        values: OfW,
        slopes: OfW,
        counts: tuple[int, int],
        start: Array,
        steps: int = COLD_ITERATIONS,
    ) -> Array:
        """The w that minimises the largest of some functions; or `start`, if it leaves the set.

        `counts` says how many of the `values` are such functions, and how many switch a kink.
        """
        conditions, kinds = (
            self.level.program(self.u, start, None),
            np.repeat([OBJECTIVE, SWITCH], counts),
        )
        objective = conditions.with_functions(values, lambda w, signs, _: slopes(w, signs), kinds)
        program = join(objective, conditions)
        found = minimise(program, start, FINE_SHARE * self.tol, steps, is_exact=True).x
        points, reached = self.level.region.project(self.u, found[None])
        return points[0] if reached[0] else start
