"""Turn the numbers and bounds that a user typed into one plain form, or say what is wrong.

Each `as_...` function takes the argument's name first, so that its error can name the argument and
the remedy. Symbols and constraints are read in `expressions`.
"""

import inspect
import warnings
from numbers import Integral, Real
from typing import Any

import casadi as ca
import numpy as np
import scipy.optimize
from numpy.typing import NDArray

Array = NDArray[np.float64]
Bounds = tuple[Array, Array]
Symbolic = Any  # a CasADi SX or MX, a number, or a list or tuple of them

MAX_VARIABLES = 1_000
MAX_ROWS = 10_000
_NOT_THE_USERS = __name__.split(".")[0], "contextlib"  # which wraps some of our functions


def as_positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """A finite number above zero."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not (0 < value < np.inf or (or_zero and value == 0)):
        least = "of 0 or more" if or_zero else "above 0"
        raise ValueError(f"{name} is {value!r}. Give a finite number {least}.")
    return float(value)


def as_count(name: str, value: Any, least: int = 1, most: float = np.inf) -> int:
    """A whole number from `least` to `most`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} is {value!r}. Give a whole number of {least} or more.")
    if int(value) > most:
        raise ValueError(f"{name} is {value}, which is past the size limit. Give at most {most}.")
    return int(value)


def as_numbers(name: str, value: Any, infinity: float | None = None) -> Array:
    """An array of finite numbers, of any shape.

    If `infinity` is given, entries may also have that value, or be None to mean it, as in SciPy.
    """
    value = _unwrapped(value)
    try:
        if is_symbolic(value):
            raise TypeError
        value = value.full() if isinstance(value, ca.DM) else value
        table = np.array(value, dtype=float)
    except (TypeError, ValueError, RuntimeError):
        advice = " A limit that depends on a symbol belongs in h or u_ineq." * ("bounds" in name)
        raise TypeError(
            f"{name} must be plain numbers, in lines of equal length, not {value!r:.200}.{advice}"
        ) from None
    if infinity:
        table[np.equal(np.array(value, dtype=object), None)] = infinity  # type: ignore[call-overload]
        if not (np.isfinite(table) | (table == infinity)).all():
            raise ValueError(
                f"{name} must hold numbers, or {infinity} for no bound. Replace the rest."
            )
    elif not np.isfinite(table).all():
        raise ValueError(f"{name} must be finite. Replace each inf, NaN or None by a number.")
    return table


def as_vector(
    name: str, value: Any, size: int, *, spread: bool = False, infinity: float | None = None
) -> Array:
    """A flat array of `size` such numbers. With `spread`, one number stands for all."""
    vector = as_numbers(name, value, infinity)
    if vector.ndim > 1 and vector.size not in vector.shape:
        raise ValueError(
            f"{name} has shape {vector.shape}. Flatten it, in the order of the symbols, "
            f"to {size} numbers."
        )
    vector = np.full(size, vector.item()) if spread and vector.size == 1 else vector.ravel()
    if vector.size != size:
        raise ValueError(f"{name} has {vector.size} numbers. Give {size}, one for each variable.")
    return vector


def as_table(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Finite numbers of this shape. Fewer are repeated, as NumPy broadcasts; flat ones reshaped."""
    table = as_numbers(name, value)
    if table.size == np.prod(shape) and table.size in table.shape:
        return table.reshape(shape)
    try:
        return np.broadcast_to(table, shape).copy()
    except ValueError:
        raise ValueError(
            f"{name} has shape {table.shape}. Give shape {shape}, or {shape[1:]} to repeat."
        ) from None


def as_lines(name: str, value: Any, width: int, line: str) -> Array:
    """Shape (any number, width). `line` says what each line belongs to, for the message."""
    table = as_numbers(name, value)
    if table.ndim == 2 and table.shape[1] == width and table.size:
        return table
    if table.ndim == 1 and width == 1 and table.size:
        return table[:, None]
    if table.shape in ((), (width,), (width, 1)):
        return np.broadcast_to(table.ravel(), (1, width)).copy()
    raise ValueError(
        f"{name} has shape {table.shape}. Give a line of {width} numbers for each {line}, "
        f"as an array of shape ({line}s, {width})."
    )


def as_parameter_values(name: str, values: Any, count: int) -> Array:
    """A number for each of `count` parameters. One never stands for all: they differ in kind."""
    if values is None and count:
        raise ValueError(f"{name} is missing. Give a number for each entry of parameters.")
    if not count and len(pieces_of(values)):
        raise ValueError(
            f"{name} was given, but this problem has no parameters. State it with "
            "parameters=a and parameter_values=..., where a is a CasADi symbol."
        )
    return as_vector(name, values, count) if count else np.empty(0)


def check_size(name: str, entries: int) -> None:
    """Refuse a vector of variables that is past the solvers' limit."""
    if not 0 < entries <= MAX_VARIABLES:
        raise ValueError(
            f"{name} has {entries} entries; the solvers take 1 to {MAX_VARIABLES}. "
            "For a larger problem, use a coarser model or fewer steps."
        )


def check_count_of_constraints(name: str, count: int) -> None:
    """Refuse a block of constraints that is past the solvers' limit."""
    if count > MAX_ROWS:
        raise ValueError(
            f"{name} has {count} constraints; the solvers take up to {MAX_ROWS}. "
            "Drop repeated ones, or let an entry of w stand for the index of a family of them."
        )


def pieces_of(value: Symbolic) -> list[Any]:
    """The items of nested lists, tuples and arrays, in order. None stands for no item."""
    if isinstance(value, np.ndarray):
        return list(value.ravel())
    if isinstance(value, list | tuple):
        return [piece for item in value for piece in pieces_of(item)]
    return [] if value is None else [_unwrapped(value)]


def _unwrapped(value: Any) -> Any:
    """The column inside a structure of casadi.tools, as do-mpc uses them; else `value` itself."""
    return value.cat if type(value).__module__.startswith("casadi.tools") else value


def as_bounds(name: str, value: Any, size: int, *, may_be_infinite: bool = False) -> Bounds:
    """(lower, upper) arrays. Those of w must be finite: the theory and sampling both need that."""
    remedy = f"Give finite bounds as {name}=(lower, upper); each is one number or {size} numbers."
    if may_be_infinite:
        remedy = remedy.replace("finite ", "") + " Write -np.inf or np.inf for no bound."
    if value is None:
        raise ValueError(f"{name} is missing. {remedy}")
    sides = as_sides(name, value, size)
    below, above = (-np.inf, np.inf) if may_be_infinite else (None, None)
    lower = as_vector(f"{name} (lower)", sides[0], size, spread=True, infinity=below)
    upper = as_vector(f"{name} (upper)", sides[1], size, spread=True, infinity=above)
    if (lower > upper).any():
        i = int(np.argmax(lower > upper))
        raise ValueError(
            f"{name} are crossed: entry {i} has lower {lower[i]:g} > upper {upper[i]:g}. {remedy}"
        )
    return lower, upper


def as_sides(name: str, value: Any, size: int) -> tuple[Any, Any]:
    """The lower and the upper side, not yet checked, of (lower, upper) or of SciPy's forms."""
    if isinstance(value, scipy.optimize.Bounds):
        return value.lb, value.ub
    is_zipped = isinstance(value, zip)  # zip(lower, upper) can only mean pairs
    value = list(value) if is_zipped else value
    has_pairs = _length(value) == size and all(_length(item) == 2 for item in value)
    if has_pairs and (size != 2 or is_zipped or _means_two_pairs(name, value)):
        return [pair[0] for pair in value], [pair[1] for pair in value]
    if _length(value) != 2:
        raise ValueError(
            f"{name} must be a pair (lower, upper), each one number or {size} numbers; or a list "
            f"of {size} pairs, one for each entry; or a scipy.optimize.Bounds."
        )
    return value[0], value[1]


def _length(value: Any) -> int:
    is_sequence = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    return len(value) if is_sequence else 0


def _means_two_pairs(name: str, value: Any) -> bool:
    """For two entries, [(a, b), (c, d)] could be (lower, upper) or one pair for each entry."""
    try:
        table = np.array(value, dtype=float).reshape(2, 2)  # None becomes NaN
    except (TypeError, ValueError, RuntimeError):
        return False  # not numbers, which `as_bounds` goes on to say
    has_none = bool(np.isnan(table).any())  # SciPy's way to write "no bound" in a pair
    is_repeated = np.array_equal(table[0], table[1], equal_nan=True)  # sides would fix each entry
    if has_none and is_repeated:
        return True
    if isinstance(value, tuple) and not (is_repeated and isinstance(value[0], tuple)):
        return False
    sides, pairs = (np.where(np.isnan(t), [[-np.inf], [np.inf]], t) for t in (table, table.T))
    if not (_is_a_box(*sides) and _is_a_box(*pairs)) or np.array_equal(sides, pairs):
        return _is_a_box(*pairs)
    if np.array_equal(pairs[0], pairs[1]):  # as in [[-1, -1], [1, 1]]: pairs would fix every entry
        return False
    means_pairs = (has_none or is_repeated) and not isinstance(value, tuple)
    taken, other = (pairs, sides) if means_pairs else (sides, pairs)
    warn(
        f"{name} can be read in two ways: as (lower, upper), or as one pair for each entry. It is "
        f"taken to mean {_ranges(taken)}, not {_ranges(other)}. Write "
        f"{name}={_spelling(taken)} to confirm that, or {name}={_spelling(other)} for the other."
    )
    return means_pairs


def _is_a_box(lower: Array, upper: Array) -> bool:
    return bool(((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all())


def _ranges(sides: Array) -> str:
    return " and ".join(
        f"{low:g} <= entry {i} <= {high:g}" for i, (low, high) in enumerate(sides.T)
    )


def _spelling(sides: Array) -> str:
    lower, upper = sides.tolist()
    return f"scipy.optimize.Bounds({lower}, {upper})".replace("inf", "np.inf")


def is_symbolic(value: Any) -> bool:
    """Whether `value` is a CasADi expression, or holds one."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(is_symbolic, value.ravel()))
    if isinstance(value, list | tuple):
        return any(map(is_symbolic, value))
    return isinstance(_unwrapped(value), ca.SX | ca.MX)


def warn(message: str) -> None:
    """Warn about the user's own line, however deep in the package the doubt arose."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
