"""The two kinds of problem: GSIP and ESIP."""

from functools import cached_property
from typing import Any, Self

import casadi as ca
import numpy as np

from .expressions import as_named_rows, as_plain_symbols, as_symbols
from .guard import guarded
from .inputs import Array, Symbolic, as_bounds, as_parameter_values, as_vector, pieces_of
from .results import Result

NUMBERS = {"u0", "u_bounds", "parameter_values"}  # these can change without compiling anything
BLOCKS = {  # what each entry must satisfy, and the variables that it may not contain
    "objective": (None, ["z"]),
    "g": ("<= 0", []),
    "g_eq": ("== 0", []),
    "h": (">= 0", ["z"]),
    "h_eq": ("== 0", ["z"]),
    "u_ineq": ("<= 0", ["w", "z"]),
    "u_eq": ("== 0", ["w", "z"]),
}


class Problem:
    """What both kinds share: a decision u in a box, an uncertain w in a box, an objective.

    After construction every symbol and block of constraints is one `casadi.SX` column, and every
    bound is a (lower, upper) pair of flat arrays, whatever form they were given in. In the blocks,
    such as `problem.g`, the parameters have been replaced by their values.
    """

    g_names: tuple[str, ...]  # one for each entry of g
    held_entries = 0  # at the end of u, that are really parameters; see `lifted`

    @guarded()
    def __init__(
        self,
        symbols: dict[str, Symbolic],
        blocks: dict[str, Symbolic],
        u_bounds: Any,
        w_bounds: Any,
        u0: Any,
        parameters: Symbolic,
        parameter_values: Any,
    ) -> None:
        if any(not isinstance(p, ca.SX | ca.MX) or p.nnz() for p in pieces_of(parameters)):
            symbols = symbols | {"parameters": parameters}
        given = {name: as_symbols(name, value) for name, value in symbols.items()}
        plain = as_plain_symbols(given)
        self.u, self.w = plain["u"], plain["w"]
        if "z" in plain:
            self.z = plain["z"]
        self.u_bounds = as_bounds("u_bounds", u_bounds, self.u.numel(), may_be_infinite=True)
        self.w_bounds = as_bounds("w_bounds", w_bounds, self.w.numel())
        self.u0 = None if u0 is None else self.as_decision("u0", u0)
        self.parameters = plain.get("parameters", ca.SX(0, 1))
        self.parameter_values = as_parameter_values(
            "parameter_values", parameter_values, self.parameters.numel()
        )
        self.compiled: dict[Any, Any] = {}  # the solver's functions, which `at` hands on

        self._stated: dict[str, Any] = {}  # the blocks, with the parameters still as symbols
        for name, value in blocks.items():
            meaning, barred = BLOCKS[name]
            allowed = {key: given[key] for key in given if key not in barred}
            self._stated[name], names = as_named_rows(name, value, allowed, plain, meaning)
            if name == "g":
                self.g_names = names
        if (count := self._stated["objective"].numel()) != 1:
            raise ValueError(
                f"objective has {count} entries. Give one expression, "
                "for example the casadi.sum1 of a vector."
            )

    @guarded()
    def __getattr__(self, name: str) -> Any:
        """A block, such as g. The parameters' values are put in when it is first asked for."""
        if name not in vars(self).get("_stated", ()):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        block = self._stated[name]
        if self.parameters.numel():
            block = ca.substitute(block, self.parameters, ca.DM(self.parameter_values))
        setattr(self, name, block)
        return block

    def at(self, values: Any) -> Self:
        """A new problem, with other values of the `parameters`. Nothing is compiled again."""
        values = as_parameter_values("values", values, self.parameters.numel())
        return self.replaced(parameter_values=values)

    def lifted(self) -> Self:
        """The same problem with the parameters as last entries of u, which equal bounds hold.

        Its expressions are the same for all values, so the solver compiles them only once.
        """
        values = self.parameter_values
        if not values.size:
            return self
        return self.replaced(
            u=ca.vertcat(self.u, self.parameters),
            u_bounds=tuple(np.append(side, values) for side in self.u_bounds),
            u0=None if self.u0 is None else np.append(self.u0, values),
            held_entries=values.size,
            **self._stated,
        )

    @cached_property
    def is_min_max(self) -> bool:
        """Whether the objective contains w, so that its worst case is minimised."""
        return bool(ca.depends_on(self._stated["objective"], self.w))

    def name_of(self, row: int | None) -> str | None:
        """The name of the constraint that a result's `row` refers to."""
        return self.g_names[row] if row is not None and row < len(self.g_names) else None

    def reviewed(self, result: Result) -> Result:
        """What `solve` returns. A problem built from a model may add what it knows of an answer."""
        return result

    def as_decision(self, name: str, value: Any) -> Array:
        """`value` as a flat decision inside `u_bounds`, or an error that names it."""
        u = as_vector(name, value, self.u.numel(), spread=name == "u0")
        lower, upper = self.u_bounds
        width = np.where(np.isfinite(upper - lower), upper - lower, 1 + abs(u))
        outside = abs(u - u.clip(lower, upper)) > 1e-6 * (width + 1e-3)  # rounding is forgiven
        if outside.any():
            i = int(outside.argmax())
            raise ValueError(
                f"{name}[{i}] = {u[i]:g} lies outside u_bounds, [{lower[i]:g}, {upper[i]:g}]. "
                "Move it inside, or widen the bounds."
            )
        return u.clip(lower, upper)

    def replaced(self, **attributes: Any) -> Self:
        """A copy with other attributes, which must be in their plain form. For the solvers' use.

        If more than `NUMBERS` change, the copy has no parameters: they keep their present values.
        """
        if not set(attributes) <= NUMBERS:
            blocks = {
                name: attributes[name] if name in attributes else getattr(self, name)
                for name in self._stated
            }
            fixed = {"parameters": ca.SX(0, 1), "parameter_values": np.empty(0), "compiled": {}}
            attributes |= fixed | {"_stated": blocks}
            if blocks["g"].numel() != len(self.g_names):
                attributes["g_names"] = tuple(f"g[{i}]" for i in range(blocks["g"].numel()))
        copy, derived = object.__new__(type(self)), {"is_min_max", "is_plain", *self._stated}
        vars(copy).update({k: v for k, v in vars(self).items() if k not in derived}, **attributes)
        return copy

    def __repr__(self) -> str:
        parts = vars(self) | self._stated
        counts = (
            f"{name}: {block.numel()}"
            for name in ("u", "w", "z", "parameters", "g", "g_eq", "h", "h_eq", "u_ineq", "u_eq")
            if (block := parts.get(name, ca.SX())).numel()
        )
        return f"<{'GSIP' if isinstance(self, GSIP) else 'ESIP'} with {', '.join(counts)}>"

    # CasADi expressions pickle only inside a Function, which keeps their symbols shared.
    def __getstate__(self) -> dict[str, Any]:
        columns = {k: v for k, v in vars(self).items() if isinstance(v, ca.SX)} | self._stated
        rest = {k: v for k, v in vars(self).items() if k not in {*columns, "_stated", "compiled"}}
        symbols = ca.vertcat(*ca.symvar(ca.vertcat(*columns.values())))
        packed = ca.Function("columns", [symbols], list(columns.values()))
        return {"rest": rest, "names": [*columns], "blocks": [*self._stated], "packed": packed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        packed = state["packed"]
        columns = dict(zip(state["names"], packed.call(packed.sx_in()), strict=True))
        stated = {name: columns.pop(name) for name in state["blocks"]}
        vars(self).update(state["rest"], _stated=stated, compiled={}, **columns)


class GSIP(Problem):
    """Minimise `objective` over u, such that g(u, w) <= 0 for every admissible w.

    w is admissible if it lies within `w_bounds`, h(u, w) >= 0 and h_eq(u, w) == 0. Omit `h`
    and `h_eq` for a plain SIP. If `objective` contains w, its worst case is minimised.
    The decision also obeys `u_bounds`, u_ineq(u) <= 0 and u_eq(u) == 0; `u0` is a first guess.

    A dict, as in g={"floor": ..., "ceiling": ...}, names the constraints. `parameters` are symbols
    for known numbers, and `parameter_values` are those numbers; `at` gives the problem at others.
    """

    def __init__(
        self,
        *,
        u: Symbolic,
        w: Symbolic,
        u_bounds: Any = None,
        w_bounds: Any = None,
        objective: Symbolic,
        g: Symbolic = None,
        h: Symbolic = None,
        h_eq: Symbolic = None,
        u_ineq: Symbolic = None,
        u_eq: Symbolic = None,
        u0: Any = None,
        parameters: Symbolic = None,
        parameter_values: Any = None,
    ) -> None:
        blocks = {"objective": objective, "u_ineq": u_ineq, "u_eq": u_eq}
        blocks |= {"g": g, "h": h, "h_eq": h_eq}
        symbols = {"u": u, "w": w}
        super().__init__(symbols, blocks, u_bounds, w_bounds, u0, parameters, parameter_values)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the admissible set is the same for every decision."""
        decisions = self.u[: self.u.numel() - self.held_entries]
        return not ca.depends_on(ca.vertcat(self._stated["h"], self._stated["h_eq"]), decisions)


class ESIP(Problem):
    """Minimise `objective` over u, such that for every w some z has g <= 0 and g_eq == 0.

    z ranges over `z_bounds`. w ranges over the part of `w_bounds` with h(w) >= 0 and
    h_eq(w) == 0; unlike a GSIP's, these cannot contain u. The other arguments are those of `GSIP`.
    """

    def __init__(
        self,
        *,
        u: Symbolic,
        w: Symbolic,
        z: Symbolic,
        u_bounds: Any = None,
        w_bounds: Any = None,
        z_bounds: Any = None,
        objective: Symbolic,
        g: Symbolic = None,
        g_eq: Symbolic = None,
        h: Symbolic = None,
        h_eq: Symbolic = None,
        u_ineq: Symbolic = None,
        u_eq: Symbolic = None,
        u0: Any = None,
        parameters: Symbolic = None,
        parameter_values: Any = None,
    ) -> None:
        blocks = {"objective": objective, "u_ineq": u_ineq, "u_eq": u_eq}
        blocks |= {"g": g, "g_eq": g_eq, "h": h, "h_eq": h_eq}
        symbols = {"u": u, "w": w, "z": z}
        super().__init__(symbols, blocks, u_bounds, w_bounds, u0, parameters, parameter_values)
        self.z_bounds = as_bounds("z_bounds", z_bounds, self.z.numel(), may_be_infinite=True)
        for name in ("h", "h_eq"):
            if ca.depends_on(self._stated[name], self.u):
                raise ValueError(
                    f"{name} contains u, but the set of an ESIP is fixed. State the set in terms "
                    "of a fixed one, for example w = radius(u) * v with v in the unit ball, and "
                    "make v the uncertain variable."
                )
        if self._stated["g"].numel() + self._stated["g_eq"].numel() == 0:
            raise ValueError("g and g_eq are both empty. Give the constraints that z must satisfy.")


def as_problem(problem: Any) -> GSIP | ESIP:
    """`problem` itself, or an error if it is not one."""
    if not isinstance(problem, GSIP | ESIP):
        raise TypeError(f"problem is a {type(problem).__name__}. Give a GSIP or an ESIP.")
    return problem
