"""Theorem 1 of the paper, in its corrected form: a GSIP as an existence-constrained SIP."""

from functools import cached_property
from typing import Any, Self

import casadi as ca
import numpy as np

from .guard import guarded
from .inputs import as_positive
from .problems import ESIP, GSIP
from .results import Result

DEFAULT_EPSILON = 1e-3


class TransformedGSIP(ESIP):
    """An ESIP that remembers the `gsip` and the `epsilon` that it came from.

    z is the pair of multipliers λ. If the objective contains w, the one constraint of `g` also
    contains the symbol `gamma`, the bound on the cost, which the solvers minimise.
    """

    def __init__(self, gsip: GSIP, epsilon: float) -> None:
        # The GSIP's parts have been read and checked, so they are taken over as they are.
        for name in ("u", "w", "u_bounds", "w_bounds", "u0", "parameters", "parameter_values"):
            setattr(self, name, getattr(gsip, name))
        self.z, self.z_bounds = ca.SX.sym("lambda", 2), (np.zeros(2), np.ones(2))
        self.gsip, self.epsilon, self.gamma = gsip, epsilon, ca.SX.sym("gamma")

        requirements = ca.vertcat(gsip.g, *([gsip.objective - self.gamma] * gsip.is_min_max))
        conditions = ca.vertcat(gsip.h, -ca.fabs(gsip.h_eq))
        self.requirements = requirements if requirements.numel() else ca.SX(0)
        # One failing condition is enough to rule w out, hence min; with none, no w is ruled out.
        self.ruled_out = ca.mmin(conditions) + epsilon if conditions.numel() else ca.SX(1)
        g = self.z[0] * self.ruled_out + self.z[1] * ca.mmax(self.requirements)
        self._stated = {name: getattr(gsip, name) for name in ("objective", "u_ineq", "u_eq")}
        self._stated |= {"g": g, "g_eq": ca.sum1(self.z) - 1, "h": ca.SX(0, 1), "h_eq": ca.SX(0, 1)}
        self.g_names, self.compiled = ("g[0]",), gsip.compiled

    @cached_property
    def is_min_max(self) -> bool:
        return self.gsip.is_min_max

    def at(self, values: Any) -> Self:
        return type(self)(self.gsip.at(values), self.epsilon)

    def lifted(self) -> Self:
        return type(self)(self.gsip.lifted(), self.epsilon) if self.parameters.numel() else self

    def name_of(self, row: int | None) -> str | None:
        """Rows are those of the GSIP."""
        return self.gsip.name_of(row)

    def reviewed(self, result: Result) -> Result:
        return self.gsip.reviewed(result)

    def __reduce__(self) -> tuple[Any, ...]:
        """Build it again from the GSIP, so that the two still share their symbols."""
        return type(self), (self.gsip.replaced(u_bounds=self.u_bounds, u0=self.u0), self.epsilon)

    def enlarged(self) -> GSIP:
        """The same problem as a GSIP: g must hold wherever every h + ε >= 0, and |h_eq| <= ε."""
        gsip = self.gsip
        return gsip.replaced(
            h=ca.vertcat(gsip.h, gsip.h_eq, -gsip.h_eq) + self.epsilon, h_eq=ca.SX(0, 1)
        )

    def as_plain_esip(self) -> ESIP:
        """The same ESIP, without the memory of where it came from."""
        plain = object.__new__(ESIP)
        vars(plain).update({k: v for k, v in vars(self).items() if k not in ("gsip", "epsilon")})
        return plain.replaced(g=self.g)  # which also parts it from the GSIP's parameters


@guarded()
def to_esip(problem: GSIP, epsilon: float = DEFAULT_EPSILON) -> TransformedGSIP:
    """The ESIP: for every w in the box, some λ in the simplex has
    λ1 (min h + epsilon) + λ2 max g <= 0.

    It enforces g on the slightly larger set min h > -epsilon. So its feasible points are
    feasible for `problem`, but its optimum can be worse.
    """
    if not isinstance(problem, GSIP):
        raise TypeError(f"problem is a {type(problem).__name__}. Give to_esip a GSIP.")
    return TransformedGSIP(problem, as_positive("epsilon", epsilon))
