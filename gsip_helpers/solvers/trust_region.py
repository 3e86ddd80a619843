"""How far one master problem may move the decision:  |u_j - last u_j| <= radius_j  for each j.

The master knows only the scenarios that were found near earlier decisions, so far away it is too
hopeful. The radii follow the usual rule (Conn, Gould and Toint, Trust-Region Methods, 2000),

    ratio = real gain / promised gain,

with two changes. No step is taken back, since a bad one brings new scenarios to light. And only the
radii that held the step back grow, so that the region takes on the shape of a narrow valley.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..statement.inputs import Array, Bounds

AT_EDGE = 0.99  # of a radius
NEAR_EDGE = 0.3  # such a radius would hold the next, longer step back, so it grows as well
FREE_GROWTH = 3.0  # after a step to the edge that violated nothing
# GROWTH * SHRINKAGE < 1, or good and bad steps could take turns for ever.
GROWTH, GOOD_RATIO = 1.5, 0.5  # after a step to the edge that kept this much of its promise
SHRINKAGE, BAD_RATIO = 0.6, -0.5  # after a long step that lost this much of what it promised
ZIGZAG_SHRINKAGE = 0.25  # at most, when false scenarios send the decision back and forth
RECOVERY = 1.2  # of the ceilings, after a good step: so slowly that a second dead end undoes it
LONGEST = 4.0  # steps: a radius of many scales is kept only while the steps make use of it
UNITS_IN_RADIUS = 3  # modest steps, at least: the first step of SQP should stay inside

# These are in scales (see `scaling`).
SMALLEST = 1e-7  # a shorter step changes the functions by less than their tolerances
WHOLE_BOX = 2.0  # if the scale is the box, this reaches all of it
CHECK_RADIUS = 0.1  # within which optimality is checked: long enough for any slope to show
MODEST_STEP = 0.05  # the length for which the master problem is scaled


@dataclass(frozen=True)
class TrustRegion:
    radii: Array
    move: Array | float = 0.0  # the last step
    has_turned_back: bool = False
    ceilings: Array | float = np.inf  # the radii never pass these

    def box(self, u: Array, bounds: Bounds) -> Bounds:
        return np.maximum(bounds[0], u - self.radii), np.minimum(bounds[1], u + self.radii)

    def unit(self, scale: Array) -> Array:
        """A modest step in each decision."""
        return np.minimum(
            self.radii / UNITS_IN_RADIUS, MODEST_STEP * np.maximum(self.radii / WHOLE_BOX, scale)
        )

    def shares(self, move: Array | float) -> Array:
        """A step, as a signed share of each radius."""
        return move / np.where(self.radii > 0, self.radii, 1.0)

    @property
    def step(self) -> float:
        """The last step, as a share of the region."""
        return float(abs(self.shares(self.move)).max())

    @property
    def is_at_edge(self) -> bool:
        return self.step > AT_EDGE

    def after(self, move: Array) -> "TrustRegion":
        """Record the master's step."""
        has_turned_back = bool(self.shares(move) @ self.shares(self.move) < 0)
        return replace(self, move=move, has_turned_back=has_turned_back)

    def resized(
        self, scale: Array, ratio: float, is_robust: bool, was_misled: bool
    ) -> "TrustRegion":
        """`was_misled` says that a scenario which held the step back was not a real one."""
        radii, ceilings = self.radii, self.ceilings
        if was_misled and self.has_turned_back:
            radii = radii * max(self.step / 2, ZIGZAG_SHRINKAGE)
        elif self.is_at_edge and (is_robust or ratio > GOOD_RATIO):
            # Within one scale, every radius grows, to keep the proportions that were measured.
            grows = (abs(self.shares(self.move)) > NEAR_EDGE) | (radii < scale)
            radii = radii * np.where(grows, FREE_GROWTH if is_robust else GROWTH, 1.0)
            ceilings = ceilings * RECOVERY
        elif ratio < BAD_RATIO and self.step > 0.5:
            radii = radii * SHRINKAGE
        elif not self.is_at_edge:
            radii = np.minimum(radii, np.maximum(WHOLE_BOX * scale, LONGEST * np.abs(self.move)))
        radii = np.minimum(np.maximum(radii, SMALLEST * scale), ceilings)
        return replace(self, radii=radii, ceilings=ceilings)

    def allowing(self, move: Array) -> "TrustRegion":
        """Grown, if need be, to hold a step that is known to be good."""
        radii, ceilings = np.maximum(self.radii, abs(move)), np.maximum(self.ceilings, abs(move))
        return replace(self, radii=radii, ceilings=ceilings)

    def retreated(self, move: Array | float, scale: Array) -> "TrustRegion":
        """This move led to a dead end. Go at most half as far, until good steps earn more."""
        length = (abs(move) / np.where(scale > 0, scale, 1.0)).max()
        ceilings = np.minimum(self.ceilings, length / 2 * scale)
        return replace(self, radii=ceilings, ceilings=ceilings)
