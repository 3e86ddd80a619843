"""How far one master problem may move the decision. Lengths are fractions of the box."""

import numpy as np

from ..statement.inputs import Array


class TrustRegion:
    """Short steps keep a start in its own basin, and keep scenarios near where they were found."""

    def __init__(self, span: Array, radius: float, widest: float) -> None:
        self.span, self.radius, self.widest = span, radius, widest
        self.unit = min(radius / 3, 0.05)  # the length of step that the master is scaled for
        self.step, self.is_at_edge, self.ceiling = 0.0, False, 2.0
        self._heading, self._has_turned_back = np.zeros(len(span)), False

    def note(self, move: Array) -> None:
        """Record the master's step."""
        heading = move / (self.span + 1e-300)
        self._has_turned_back = bool(heading @ self._heading < 0)
        self._heading, self.step = heading, float(abs(heading).max())
        self.is_at_edge = self.step > 0.99 * self.radius

    def resize(self, is_unhindered: bool, was_misled: bool, payoff: float) -> None:
        """Widen while steps pay off; narrow when they do not, or bad scenarios cause a zigzag.

        `payoff` is the real gain of the last step, as a fraction of what the master promised.
        A small loss is let pass: the scenarios that it brings to light are worth as much.
        """
        if was_misled and self._has_turned_back:
            self.radius = max(self.step / 2, self.radius / 4, 1e-7)
        elif self.is_at_edge and is_unhindered:
            self.radius = min(3 * self.radius, self.ceiling)
        elif payoff < -0.5 and self.step > self.radius / 2:
            self.radius = max(0.6 * self.radius, 1e-4)
        elif payoff > 0.5 and self.is_at_edge and self.radius < self.widest:
            self.radius = min(2 * self.radius, self.widest)
        self.unit = min(self.radius / 3, 0.05, max(3 * self.step, 0.3 * self.unit, 1e-3))

    def retreat(self, move: Array) -> None:
        """`move` led to a dead end. Never go half as far again."""
        self.radius = self.ceiling = min(
            self.ceiling, float(abs(move / (self.span + 1e-300)).max()) / 2
        )
        self.widest, self.unit = min(self.widest, self.radius), min(self.unit, self.radius)
