"""Scenarios that stay where they were found, and their master problem.

    minimise over u, z_1, z_2, ...   the objective
    subject to                       g(u, w_i, z_i) <= 0  and  g_eq(u, w_i, z_i) == 0  for each i

Each scenario w_i has a z_i of its own, because z is chosen after w. The scenarios are stored in
*families*, one for each block of constraints (see `model`). The first family belongs to the cost
and to the constraints that contain no z; a plain SIP has no other. The master's variables are u,
followed by the z of each family in turn.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..statement.inputs import Array, Bounds
from .master import MODEST_STEP, MasterProblem, build_master, comparable
from .model import NO_W, Block
from .programs import (
    COLD_ITERATIONS,
    EQUALITY,
    IGNORED,
    INEQUALITY,
    OBJECTIVE,
    SWITCH,
    LocalSolution,
    Program,
    join,
)
from .reduction import Price
from .scales import SMALL_SHARE, Tolerances

TINY_SIZE = 0.01  # a constraint of a smaller size is scaled up, or it would pass any tolerance
TIGHTEST_PER_DECISION = 2  # scenarios in the first attempt at a master; most others are slack
MOST_SWITCHES = 300  # beyond this many, splitting every kink costs more than it gains


@dataclass(frozen=True)
class Family:
    """The scenarios `w` of one block, one a line, each with its line of `z`."""

    block: Block
    is_cost: np.ndarray  # for each function of the block, as are the next two
    sizes: Array
    allowed: Array  # by how much it may fail
    z_window: Bounds
    w: Array
    z: Array
    is_held: bool = False  # the master may not change these z

    def added(self, w: Array, z: Array) -> "Family":
        return replace(self, w=np.vstack([self.w, w]), z=np.vstack([self.z, z]))

    def subset(self, chosen: np.ndarray) -> "Family":
        return replace(self, w=self.w[chosen], z=self.z[chosen])

    def with_newest_z(self, z: Array) -> "Family":
        return replace(self, z=np.vstack([self.z[:-1], z]))

    def excess(self, u: Array, bound: float) -> Array:
        """How far each scenario fails with its own z, in tolerances."""
        block = self.block
        values = block.evaluate(u, self.w, self.z) - np.where(self.is_cost, bound, 0)
        values = np.where(block.is_equality, abs(values), values) / self.allowed
        is_met = block.is_equality & (values <= SMALL_SHARE)
        values = np.where(is_met, -np.inf, np.fmin(values, np.inf))  # NaN fails
        return np.asarray(values.max(axis=1, initial=-np.inf))

    def tightest(self, u: Array, bound: float, count: int) -> np.ndarray:
        """Which `count` scenarios come nearest to failing, as a mask."""
        return np.isin(np.arange(len(self.w)), np.argsort(-self.excess(u, bound))[:count])


def empty_families(tolerances: Tolerances, bound: float) -> list[Family]:
    """With no scenarios yet. `bound` is the objective's present value, which sets its tolerance."""
    model, scales = tolerances.model, tolerances.scales
    is_cost, sizes, no_w = model.is_cost, scales.target_sizes.copy(), model.no_points
    sizes[~is_cost] = comparable(sizes[~is_cost])
    without_z = Block(
        model.targets, np.zeros_like(is_cost), model.rows, model.rows[:0], (NO_W, NO_W)
    )
    allowed = tolerances.of_targets(bound)
    families = [Family(without_z, is_cost, sizes, allowed, (NO_W, NO_W), no_w, np.empty((0, 0)))]
    for block, sizes, box in zip(model.blocks, scales.block_sizes, scales.z_windows, strict=True):
        is_cost, allowed = (
            np.zeros(len(sizes), bool),
            tolerances.tol * np.minimum(sizes / TINY_SIZE, 1),
        )
        no_z = np.empty((0, len(block.entries)))
        families.append(Family(block, is_cost, comparable(sizes), allowed, box, no_w, no_z))
    return families


def solve_fixed_master(
    tolerances: Tolerances, families: list[Family], u: Array, box: Bounds, unit: Array
) -> tuple[LocalSolution, list[Family], tuple[Price, ...]]:
    """Solve with the tightest scenarios, and add those that the answer breaks, until none is.

    The solution holds u alone. The families come back with their new z.
    """
    working = [family.tightest(u, 0.0, TIGHTEST_PER_DECISION * (len(u) + 1)) for family in families]
    while True:
        subsets = [family.subset(chosen) for family, chosen in zip(families, working, strict=True)]
        master = fixed_master(tolerances, subsets, box, unit)
        found = master.solve(variables(u, subsets), 0.0, COLD_ITERATIONS)
        answer, *answers = np.split(found.x, _ends(len(u), subsets)[:-1])
        updated, is_complete = [], True
        for family, chosen, z in zip(families, working, answers, strict=True):
            all_z = family.z.copy()
            all_z[chosen] = z.reshape(all_z[chosen].shape)
            updated.append(replace(family, z=all_z))
            is_broken = ~chosen & (family.excess(answer, found.objective) > SMALL_SHARE)
            chosen |= is_broken
            is_complete &= not is_broken.any()
        if is_complete:
            return replace(found, x=answer), updated, _prices(subsets, found.multipliers)


def _prices(families: list[Family], multipliers: Array) -> tuple[Price, ...]:
    """The master's `multipliers` come family by family, and scenario by scenario."""
    prices, first = [], 0
    for family in families:
        for w in family.w:
            pairs = zip(family.block.rows, multipliers[first:], strict=False)
            prices += [
                Price(int(row), w, multiplier) for row, multiplier in pairs if multiplier > 0
            ]
            first += family.block.functions.width
    return tuple(prices)


def fixed_master(
    tolerances: Tolerances, families: list[Family], box: Bounds, unit: Array
) -> MasterProblem:
    """The master problem over the decisions in `box`, with a modest step of `unit` in them."""
    lower, upper, units = [box[0]], [box[1]], [unit]
    for family in families:
        count, (low, high) = len(family.w), family.z_window
        for side, bound in zip((lower, upper), family.block.z_bounds, strict=True):
            side.append(family.z.ravel() if family.is_held else np.tile(bound, count))
        units.append(np.tile(2 * MODEST_STEP * (high - low), count))
    program = Program.without_functions(*map(np.concatenate, (lower, upper, units)))

    sizes = [np.empty(0)]
    for family, first in zip(families, _ends(len(unit), families), strict=False):
        if len(family.w):
            program = join(program, _constraints_of(family, program, len(unit), first))
            sizes.append(_for_each_scenario(family, family.sizes, 1.0))
    return build_master(program, np.concatenate(sizes), tolerances)


def _constraints_of(family: Family, master: Program, size: int, first: int) -> Program:
    """Those of one family, whose z begin at the variable `first`. u has `size` entries."""
    functions, (count, width) = family.block.functions, family.z.shape

    def arguments(x: Array, signs: Array) -> tuple[Array, Array, Array | float]:
        z = x[first : first + count * width].reshape(count, width)
        return x[:size], np.hstack([family.w, z]), signs.reshape(count, -1) if signs.size else 0.0

    def jacobian(x: Array, signs: Array, _: np.ndarray) -> Array:
        by_u, by_w_and_z = functions.jacobians(*arguments(x, signs))
        matrix = np.zeros((count, functions.width, len(x)))
        matrix[:, :, :size] = by_u
        for k, by_z in enumerate(by_w_and_z[:, :, family.w.shape[1] :]):
            matrix[k, :, first + k * width : first + (k + 1) * width] = by_z
        return matrix.reshape(-1, len(x))

    kinds = np.select([family.is_cost, family.block.is_equality], [OBJECTIVE, EQUALITY], INEQUALITY)
    of_kinks = SWITCH if count * functions.kinks <= MOST_SWITCHES else IGNORED
    return replace(
        master,
        values=lambda x, signs: functions.values(*arguments(x, signs)).ravel(),
        jacobian=jacobian,
        kinds=_for_each_scenario(family, kinds, of_kinks),
        tolerances=SMALL_SHARE * _for_each_scenario(family, family.allowed, 1.0),
    )


def _for_each_scenario(family: Family, of_functions: np.ndarray, of_kinks: float) -> np.ndarray:
    one = np.append(of_functions, np.full(family.block.functions.kinks, of_kinks))
    return np.tile(one, len(family.w))


def variables(u: Array, families: list[Family]) -> Array:
    return np.concatenate([u, *(family.z.ravel() for family in families)])


def _ends(size: int, families: list[Family]) -> np.ndarray:
    """Where u ends among the variables, and where the z of each family does."""
    return np.cumsum([size, *(family.z.size for family in families)])
