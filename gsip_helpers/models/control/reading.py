"""The symbols of one step, and the reading of what the user gave in terms of them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...statement.expressions import (
    StraySymbols,
    as_named_rows,
    as_plain_symbols,
    as_symbols,
    explain_truth_value,
    stacked,
)
from ...statement.inputs import Array, Bounds, Symbolic, as_bounds, as_lines, as_vector, is_symbolic

# Takes the states, inputs and disturbances, with a line for each step, and returns constraints.
AcrossSteps = Callable[[Any, Any, Any], Symbolic]
Named = list[tuple[str, Any]]  # expressions, each with its name
NO_BOUNDS: Bounds = (np.empty(0), np.empty(0))


class StepPoint(NamedTuple):
    """All that a step can depend on. What the problem does not have is empty."""

    x: Any
    u: Any
    w: Any
    p: Any
    design: Any
    signal: Any
    u_previous: Any
    parameters: Any

    @property
    def constants(self) -> list[Any]:
        return [getattr(self, name) for name in CONSTANTS]

    @property
    def all_but_w(self) -> list[Any]:
        return [getattr(self, name) for name in self._fields if name != "w"]

    def at_next_node(self, reached: Any, signal: Any) -> "StepPoint":
        """The point that this step leads to. Its own u and w are still to be filled in."""
        u_previous = self.u if 0 not in self.u_previous.shape else self.u_previous
        return self._replace(x=reached, signal=signal, u_previous=u_previous)


OF_A_STEP = StepPoint._fields
OF_A_NODE = tuple(name for name in OF_A_STEP if name not in ("u", "w"))  # the last has no input
CONSTANTS = ("p", "design", "parameters")  # the same at every step


class SymbolReader:
    """Turns expressions in the user's symbols into checked SX columns in the `plain` symbols.

    A symbol that the user left out is an empty column, so that later code needs no special case.
    """

    def __init__(self, x: Symbolic, **optional: Symbolic) -> None:
        symbols = {"x": x} | {k: v for k, v in optional.items() if v is not None}
        self._given = {name: as_symbols(name, value) for name, value in symbols.items()}
        self.plain = dict.fromkeys(optional, ca.SX(0, 1)) | as_plain_symbols(self._given)
        for name, other, entry in (("x_next", "x", "state"), ("u_previous", "u", "input")):
            if self.size(name) not in (0, self.size(other)):
                raise ValueError(
                    f"{name} and {other} differ in size. Give {name} one symbol for each {entry}."
                )

    def size(self, name: str) -> int:
        return int(self.plain[name].numel())

    def contains(self, expression: Any, names: Sequence[str]) -> bool:
        """Whether a plain expression contains any of these symbols."""
        return any(ca.depends_on(expression, self.plain[k]) for k in names if self.size(k))

    def is_constant(self, expression: Any) -> bool:
        """Whether it is in the `CONSTANTS` alone, and so the same at every step."""
        varying = [name for name in OF_A_STEP if name not in CONSTANTS]
        return self.contains(expression, CONSTANTS) and not self.contains(expression, varying)

    def named(
        self, name: str, value: Symbolic, meaning: str | None, allowed: Sequence[str] = OF_A_STEP
    ) -> Named:
        """Constraints that mean, say, "<= 0"; or with no `meaning`, plain expressions."""
        try:
            column, names = as_named_rows(name, value, self._given, self.plain, meaning)
        except StraySymbols as error:
            raise ValueError(
                f"{error} Or declare it: as p if it is an uncertain constant, as design if it is "
                "decided once, or as signal if it is known and changes from step to step."
            ) from None
        for symbol in self._given:
            if symbol not in allowed and self.contains(column, [symbol]):
                raise ValueError(
                    f"{name} contains {symbol}, which has no meaning there. Write it with "
                    f"numbers and the symbols given as {', '.join(allowed)}."
                )
        return list(zip(names, column.elements(), strict=True))

    def values(
        self, name: str, value: Symbolic, size: int, allowed: Sequence[str] = OF_A_STEP
    ) -> Any:
        """Exactly `size` expressions."""
        column = as_column(self.named(name, value, "== 0" if name == "implicit" else None, allowed))
        if column.numel() != size:
            is_scalar = name in ("stage_cost", "terminal_cost", "dt")
            wanted = "one expression" if is_scalar else f"{size}, one for each state"
            raise ValueError(f"{name} has {column.numel()} entries. Give {wanted}.")
        return column

    def initial_state(self, x0: Any) -> Any:
        """A column of numbers, or of expressions in the constants."""
        if is_symbolic(x0):
            return self.values("x0", x0, self.size("x"), CONSTANTS)
        return ca.SX(ca.DM(as_vector("x0", x0, self.size("x"), spread=True)))

    def output(self, output: Symbolic) -> Any:
        """What is measured at a node. By default it is the state."""
        if output is None:
            return self.plain["x"]
        column = as_column(self.named("output", output, None, OF_A_NODE))
        if not column.numel():
            raise ValueError("output has no entries. Give what is measured, such as x[0].")
        return column

    def across_steps(self, steps: int, h_across: Any, h_eq_across: Any) -> ca.Function:
        """(states, inputs, disturbances, *constants) -> (h, h_eq), with a line for each step."""
        shapes = {
            "states": (steps + 1, self.size("x")),
            "inputs": (steps, self.size("u")),
            "disturbances": (steps, self.size("w")),
        }
        plain = {name: ca.SX.sym(name, *shape) for name, shape in shapes.items()}
        given = plain
        # The functions may use the user's own constants, which do not mix with another kind.
        if any(isinstance(self._given.get(name), ca.MX) for name in CONSTANTS):
            given = {name: ca.MX.sym(name, *shape) for name, shape in shapes.items()}
        symbols = given | {name: self._given[name] for name in CONSTANTS if name in self._given}
        plain = plain | {name: self.plain[name] for name in CONSTANTS}
        columns = []
        for name, function, meaning in (("h", h_across, ">= 0"), ("h_eq", h_eq_across, "== 0")):
            value = None if function is None else _call(name, function, list(given.values()))
            columns.append(as_named_rows(f"{name}_across", value, symbols, plain, meaning)[0])
        return ca.Function("across", list(plain.values()), columns)

    def bounds(self, symbol: str, value: Any, *, may_be_infinite: bool = False) -> Bounds:
        """Those of this symbol, for one step."""
        name = f"{symbol}_bounds"
        if not self._is_used(symbol, name, value):
            return NO_BOUNDS
        return as_bounds(name, value, self.size(symbol), may_be_infinite=may_be_infinite)

    def u_previous0(self, value: Any) -> Array:
        if not self._is_used("u_previous", "u_previous0", value):
            return np.empty(0)
        if value is None:
            raise ValueError(
                "u_previous0 is missing. Give the input that was applied just before step 0."
            )
        return as_vector("u_previous0", value, self.size("u"), spread=True)

    def signal_values(self, value: Any, steps: int) -> Array:
        """A line for each node, and perhaps more; or a single line, which holds at every node."""
        if not self._is_used("signal", "signal_values", value):
            return np.empty((1, 0))
        remedy = f"Give a line for each node, 0 to {steps}: at least {steps + 1} lines."
        if value is None:
            raise ValueError(f"signal_values is missing. {remedy}")
        lines = as_lines("signal_values", value, self.size("signal"), "node")
        if 1 < len(lines) <= steps:
            raise ValueError(f"signal_values has {len(lines)} lines. {remedy}")
        return lines

    def _is_used(self, symbol: str, name: str, value: Any) -> bool:
        """Whether the problem has this symbol. If not, it must not have its numbers either."""
        if not self.size(symbol) and value is not None:
            raise ValueError(
                f"{name} was given without {symbol}. Give the symbol too, as "
                f'{symbol}=casadi.SX.sym("{symbol}", n), or omit {name}.'
            )
        return self.size(symbol) > 0


def _call(name: str, function: Any, trajectories: list[Any]) -> Symbolic:
    if not callable(function):
        raise TypeError(
            f"{name}_across must be a function of whole trajectories, such as "
            "lambda states, inputs, disturbances: 1 - casadi.sumsqr(disturbances). "
            f"A constraint that holds at each step belongs in {name}."
        )
    try:
        return function(*trajectories)
    except RuntimeError as error:
        if remedy := explain_truth_value(error):
            raise TypeError(f"{name}_across stopped on a symbol. {remedy}") from error
        raise


def as_column(rows: Named) -> Any:
    return stacked(entry for _, entry in rows)
