"""Small problems with known answers. `get("G1").problem()` builds one, with no first guess.

The statements count entries from 1, as mathematics does: u1 is `u[0]`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ..statement.inputs import MAX_VARIABLES, as_count
from ..statement.problems import ESIP, GSIP

__all__ = ["Entry", "get", "names", "portfolio"]

Builder = Callable[[], GSIP | ESIP]


@dataclass(frozen=True, repr=False)
class Entry:
    """One problem. If `value` is not `attained`, feasible points only come arbitrarily close."""

    name: str
    statement: str
    value: float  # the infimum of the objective, which is always minimised
    attained: bool
    source: str
    problem: Builder  # each call builds a fresh one

    def __repr__(self) -> str:
        kind = "minimum" if self.attained else "infimum, not attained"
        return f"{self.name}: {self.statement}\n  {kind}: {self.value:.6g} ({self.source})"


_ENTRIES: dict[str, Entry] = {}


def names() -> list[str]:
    """The name of every entry."""
    return list(_ENTRIES)


def get(name: str) -> Entry:
    """The entry called `name`."""
    if not isinstance(name, str) or name not in _ENTRIES:
        raise ValueError(f"name is {name!r}. Choose one of: {', '.join(_ENTRIES)}.")
    return _ENTRIES[name]


def _entry(
    name: str, value: float, source: str = "by algebra", attained: bool = True
) -> Callable[[Builder], Builder]:
    """List a problem. The docstring of the function that builds it is its statement."""

    def register(build: Builder) -> Builder:
        statement = " ".join((build.__doc__ or "").split())
        _ENTRIES[name] = Entry(name, statement, value, attained, source, build)
        return build

    return register


def _symbols(n_u: int, n_w: int = 1) -> tuple[Any, Any]:
    return ca.SX.sym("u", n_u), ca.SX.sym("w", n_w)


# Generalized problems: the admissible set depends on u.


@_entry("G1", 1 / 16)
def _g1() -> GSIP:
    """Minimise (u1 - 1/4)^2 + u2^2 over [-1, 1]^2, with w + u2 <= 0 for every w in [-1, 1] that has
    w^2 <= u1. At the answer, (0, 0), the set is a single point.
    """
    u, w = _symbols(2)
    f = (u[0] - 0.25) ** 2 + u[1] ** 2
    return GSIP(
        u=u, w=w, u_bounds=(-1, 1), w_bounds=(-1, 1), objective=f, g=w + u[1], h=u[0] - w**2
    )


@_entry("G2", -1.0)
def _g2() -> GSIP:
    """Minimise u2 over [-1, 1]^2, with u2 <= w^3 for every w in [-1, 0] that has
    w^3 >= 2 u2 + u1^2.
    """
    u, w = _symbols(2)
    h = w**3 - 2 * u[1] - u[0] ** 2
    return GSIP(u=u, w=w, u_bounds=(-1, 1), w_bounds=(-1, 0), objective=u[1], g=u[1] - w**3, h=h)


@_entry("G3", 0.0, attained=False)
def _g3() -> GSIP:
    """Minimise u^2 over [-1, 1], with u <= w for every w in [-2, 2] that has (w + 1)^2 + u^2 <= 0.
    The set is empty, and u feasible, everywhere but at u = 0.
    """
    u, w = _symbols(1)
    h = -((w + 1) ** 2) - u**2
    return GSIP(u=u, w=w, u_bounds=(-1, 1), w_bounds=(-2, 2), objective=u**2, g=u - w, h=h)


@_entry("G4", -0.5)
def _g4() -> GSIP:
    """Minimise -u1 over [0, 1]^2, with 3 u2^2 <= w^5 for every w in [-2, 2] that has
    w^5 >= 1 - 4 u1^2 - u2^2. The answer is (1/2, 0).
    """
    u, w = _symbols(2)
    g, h = 3 * u[1] ** 2 - w**5, w**5 - 1 + 4 * u[0] ** 2 + u[1] ** 2
    return GSIP(u=u, w=w, u_bounds=(0, 1), w_bounds=(-2, 2), objective=-u[0], g=g, h=h)


@_entry(
    "G5", 0.04374324, "by algebra: the square of the middle root of u^3 = u + 0.2", attained=False
)
def _g5() -> GSIP:
    """Minimise u^2 over [-1, 1], with exp(u) w^2 <= u^2 w for every w in [0, 1] that has
    w^2 u^3 <= u + 0.2. The feasible set is not closed.
    """
    u, w = _symbols(1)
    g, h = ca.exp(u) * w**2 - u**2 * w, u + 0.2 - w**2 * u**3
    return GSIP(u=u, w=w, u_bounds=(-1, 1), w_bounds=(0, 1), objective=u**2, g=g, h=h)


@_entry("G6", -1.0)
def _g6() -> GSIP:
    """Minimise u1 + u2 over [-1, 1]^2, with w >= 0 for every w in [-1, 1] that is at least u1 and
    at least u2. All is linear, yet the feasible set has a re-entrant corner, and there are two
    answers: (-1, 0) and (0, -1).
    """
    u, w = _symbols(2)
    return GSIP(u=u, w=w, u_bounds=(-1, 1), w_bounds=(-1, 1), objective=u[0] + u[1], g=-w, h=w - u)


@_entry("G7", 0.5)
def _g7() -> GSIP:
    """Minimise u^2 over [-1, 1], with w^3 / 2 <= u^2 for every w in [0, 1] that has w^2 >= u^2. The
    feasible set is two separate intervals.
    """
    u, w = _symbols(1)
    g, h = w**3 / 2 - u**2, w**2 - u**2
    return GSIP(u=u, w=w, u_bounds=(-1, 1), w_bounds=(0, 1), objective=u**2, g=g, h=h)


@_entry("G8", math.exp(-1) + 2 * math.exp(0.25), attained=False)
def _g8() -> GSIP:
    """Minimise exp(u1) + exp(u2) + exp(u3) over [-1, 1]^3, with 1 / (1 + w^2) <= u1 + u2 w + u3 w^2
    for every w in [0, 1] that has w / 2 >= u2 + u3. The best points approach (-1, 1/4, 1/4) from
    the side where the set is empty.
    """
    u, w = _symbols(3)
    f = ca.sum1(ca.exp(u))
    g, h = 1 / (1 + w**2) - u[0] - u[1] * w - u[2] * w**2, w / 2 - u[1] - u[2]
    return GSIP(u=u, w=w, u_bounds=(-1, 1), w_bounds=(0, 1), objective=f, g=g, h=h)


@_entry("G9", 0.0)
def _g9() -> GSIP:
    """Minimise u over [0, 1], with w (1 - u) <= 0 for every w in [-1, 1] that has w <= 0. Every u
    is feasible, but the ESIP of this problem allows only u = 1, whatever its epsilon.
    """
    u, w = _symbols(1)
    return GSIP(u=u, w=w, u_bounds=(0, 1), w_bounds=(-1, 1), objective=u, g=w * (1 - u), h=-w)


_DESIGN_SOURCE = "a problem of Stein and Still; the value is listed in MacMPEC"
_DRAWING_BOARD = ([-1.5, -1.5], [7.5, 1.5])


def _inside_region(w: Any) -> list[Any]:
    return [-w[0] - w[1] ** 2, w[0] / 4 + w[1] - 0.75, -w[1] - 1]


@_entry("Largest disc", -1.860647, _DESIGN_SOURCE)
def _largest_disc() -> GSIP:
    """Design centring: fit the largest disc, with centre (u1, u2) and radius u3, in the region
    where w1 >= -w2^2, w1 / 4 + w2 <= 3/4 and w2 >= -1. The objective is minus the area.
    """
    u, w = _symbols(3, 2)
    return GSIP(
        u=u,
        w=w,
        u_bounds=([-0.5, -0.5, 0], [6.5, 0.5, 1]),  # keeps the disc inside w_bounds
        w_bounds=_DRAWING_BOARD,
        objective=-math.pi * u[2] ** 2,
        g=_inside_region(w),
        h=u[2] ** 2 - ca.sumsqr(w - u[:2]),
    )


@_entry("Largest box", -16 / math.sqrt(27), _DESIGN_SOURCE)
def _largest_box() -> GSIP:
    """Design centring: fit the largest upright box, with lower left corner (u1, u2) and upper right
    corner (u3, u4), in the region where w1 >= -w2^2, w1 / 4 + w2 <= 3/4 and w2 >= -1. The objective
    is minus the area.
    """
    u, w = _symbols(4, 2)
    lower_left, upper_right = u[:2], u[2:]
    sides = upper_right - lower_left
    return GSIP(
        u=u,
        w=w,
        u_bounds=np.tile(_DRAWING_BOARD, 2),
        w_bounds=_DRAWING_BOARD,
        objective=-sides[0] * sides[1],
        g=_inside_region(w),
        h=[w - lower_left, upper_right - w],
        u_ineq=-sides,  # a box turned inside out is empty, and would fit anywhere
    )


def portfolio(n: int = 10) -> GSIP:
    """The entry "Portfolio" with `n` assets. For every n its value is -1.15, at equal shares."""
    n = as_count("n", n, most=MAX_VARIABLES)
    u, w = _symbols(n, n)
    i = np.arange(1, n + 1)
    mean = 1.15 + 0.05 * i / n
    spread = 0.05 * np.sqrt(2 * i * n * (n + 1)) / (3 * n)
    radius = 1.5 * (1 + ca.sumsqr(u - 1 / n))
    return GSIP(
        u=u,
        w=w,
        u_bounds=(0, 1),
        w_bounds=(mean - 3 * spread, mean + 3 * spread),  # the radius stays below 3
        objective=-ca.dot(w, u),
        h=radius**2 - ca.sumsqr((w - ca.DM(mean)) / ca.DM(spread)),
        u_eq=ca.sum1(u) - 1,
    )


@_entry("Portfolio", -1.15, "a problem of Stein and Still; the value is listed in BOLIB")
def _portfolio() -> GSIP:
    """Divide a unit of money into shares u >= 0 of n = 10 assets, so that the worst return w.u is
    largest. The returns obey sum(((w_i - m_i) / s_i)^2) <= r^2, where m_i = 1.15 + 0.05 i / n and
    s_i = 0.05 sqrt(2 i n (n + 1)) / (3 n). The radius r = 1.5 (1 + sum((u_i - 1/n)^2)) grows as the
    shares become unequal. The objective is minus the return.
    """
    return portfolio()


# Plain semi-infinite problems: the set is a fixed box.


@_entry(
    "Watson 2",
    (3 - math.sqrt(5)) / 2 - 3 / 16,
    "a problem of Watson; the value is listed in EAGO.jl",
)
def _watson_2() -> GSIP:
    """Minimise u1^2 / 3 + u2^2 + u1 / 2 over [-10, 10]^2, with
    (1 - u1^2 w^2)^2 - u1 w^2 - u2^2 + u2 <= 0 for every w in [0, 1].
    """
    u, w = _symbols(2)
    f = u[0] ** 2 / 3 + u[1] ** 2 + u[0] / 2
    g = (1 - u[0] ** 2 * w**2) ** 2 - u[0] * w**2 - u[1] ** 2 + u[1]
    return GSIP(u=u, w=w, u_bounds=(-10, 10), w_bounds=(0, 1), objective=f, g=g)


@_entry("Watson 3", 5.334687, "a problem of Watson; the value is listed in CUTEst, as TFI1")
def _watson_3() -> GSIP:
    """Minimise u1^2 + u2^2 + u3^2 over [-10, 10]^3, with u1 + u2 exp(u3 w) + exp(2 w) <= 2 sin(4 w)
    for every w in [0, 1].
    """
    u, w = _symbols(3)
    g = u[0] + u[1] * ca.exp(u[2] * w) + ca.exp(2 * w) - 2 * ca.sin(4 * w)
    return GSIP(u=u, w=w, u_bounds=(-10, 10), w_bounds=(0, 1), objective=ca.sumsqr(u), g=g)


@_entry("Powell", -1.0, "a problem of Powell; the value is listed in CUTEst, as SIPOW1")
def _powell() -> GSIP:
    """Minimise u2 over [-10, 10]^2, with u1 cos(w) + u2 sin(w) >= -1 for every w in [0, 2 pi].
    These half-planes cut out the unit disc.
    """
    u, w = _symbols(2)
    g = -1 - u[0] * ca.cos(w) - u[1] * ca.sin(w)
    return GSIP(u=u, w=w, u_bounds=(-10, 10), w_bounds=(0, 2 * math.pi), objective=u[1], g=g)


@_entry("Chebyshev fit", 0.538245, "the value is listed in CUTEst, as OET1")
def _chebyshev_fit() -> GSIP:
    """Choose u in [-10, 10]^2 to minimise the largest error |w^2 - u1 w - u2 exp(w)| over w in
    [0, 2].
    """
    u, w = _symbols(2)
    error = ca.fabs(w**2 - u[0] * w - u[1] * ca.exp(w))
    return GSIP(u=u, w=w, u_bounds=(-10, 10), w_bounds=(0, 2), objective=error)


@_entry("No exact grid", 0.0)
def _no_exact_grid() -> GSIP:
    """Minimise u2 over [0, 1] x [-10, 10], with u2 >= -(u1 - w)^2 for every w in [-1, 1]. Any
    finite grid of w lets u1 slip between its points, and gives a value below 0.
    """
    u, w = _symbols(2)
    g = -((u[0] - w) ** 2) - u[1]
    return GSIP(u=u, w=w, u_bounds=([0, -10], [1, 10]), w_bounds=(-1, 1), objective=u[1], g=g)


@_entry("Narrow ridge", 8.0, "by a grid")
def _narrow_ridge() -> GSIP:
    """Minimise 10 - u over [0, 6], with w^2 / (1 + exp(-40 (u - w))) + u - w <= 2 for every w in
    [2, 6]. The worst w lies on a steep ridge just below u. The answer is u = 2.
    """
    u, w = _symbols(1)
    g = w**2 / (1 + ca.exp(-40 * (u - w))) + u - w - 2
    return GSIP(u=u, w=w, u_bounds=(0, 6), w_bounds=(2, 6), objective=10 - u, g=g)


# Problems with an existence variable z.


@_entry("Blend", 20.0)
def _blend() -> ESIP:
    """Minimise u1 + 5 u2 over [0, 10]^2, so that for every w in [0.4, 0.6] x [0.5, 0.7] some z in
    [5, 10] equals u.w. The answer is (10, 2).
    """
    (u, w), z = _symbols(2, 2), ca.SX.sym("z")
    return ESIP(
        u=u,
        w=w,
        z=z,
        u_bounds=(0, 10),
        w_bounds=([0.4, 0.5], [0.6, 0.7]),
        z_bounds=(5, 10),
        objective=u[0] + 5 * u[1],
        g_eq=z - ca.dot(u, w),
    )


@_entry(
    "Inner trap", -1.01415, "the constraints are from the tests of IDAES; the value is by a grid"
)
def _inner_trap() -> ESIP:
    """Minimise u over [-100, 100], so that for every w in [-20, 65] some z in [-10, 15] keeps three
    functions at or below u: 0.01 s^4 - 0.05 s^3 - s^2 - s - 10 + w with
    s = z - 1.5, 1.66 w - (0.02 w + 14) z - 100, and 30 z - 50 - 4 w + exp(1 - 0.2 w). The largest
    has two valleys in z, and a search that settles in the wrong one reports a u far above 0.
    """
    (u, w), z = _symbols(1), ca.SX.sym("z")
    s = z - 1.5
    functions = ca.vertcat(
        0.01 * s**4 - 0.05 * s**3 - s**2 - s - 10 + w,
        1.66 * w - (0.02 * w + 14) * z - 100,
        30 * z - 50 - 4 * w + ca.exp(1 - 0.2 * w),
    )
    return ESIP(
        u=u,
        w=w,
        z=z,
        u_bounds=(-100, 100),
        w_bounds=(-20, 65),
        z_bounds=(-10, 15),
        objective=u,
        g=functions - u,
    )
