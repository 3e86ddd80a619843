"""Read the user's symbols and constraints into plain columns of `casadi.SX`.

A comparison `a <= b` is read as the constraint that was meant. To CasADi it is a number: 1 if it
holds and 0 if not. Left like that in a constraint, it would state another problem than the user's,
with no sign that anything is wrong.
"""

import traceback
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from numbers import Real
from typing import Any

import casadi as ca
import numpy as np

from .evaluation import Instruction, apply, instructions_of, operations_in, rewrite
from .inputs import Symbolic, check_count_of_constraints, check_size, pieces_of, warn

Symbols = dict[str, Any]  # a column of them for each argument, such as u

LOGICAL = {ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT}
# What a constraint can mean, and a constant that meets it. Such a constant stands in for one that
# always holds, so that the others keep their numbers.
HOLDING = {"<= 0": -1, ">= 0": 1, "== 0": 0}
WITHOUT = {
    "w": 'For a problem without uncertainty, give w=casadi.SX.sym("w") and w_bounds=(0, 0).',
    "z": "If nothing is chosen after w is known, state a GSIP in place of an ESIP.",
}


class StraySymbols(ValueError):
    """An expression contains symbols that it may not."""


def as_symbols(name: str, value: Symbolic) -> Any:
    """One column of distinct symbols. A matrix is read column by column, without its zeros."""
    pieces = pieces_of(value)
    remedy = f'Create it with {name} = casadi.SX.sym("{name}", n).'
    if all(isinstance(piece, ca.SX | ca.MX) and not piece.nnz() for piece in pieces):
        error = ValueError if pieces else TypeError
        raise error(
            f"{name} has 0 entries, and must be a CasADi symbol. {WITHOUT.get(name, remedy)}"
        )
    if not any(all(isinstance(p, kind) for p in pieces) for kind in (ca.SX, ca.MX)):
        raise TypeError(f"{name} must be a CasADi symbol, or a list of one kind of them. {remedy}")
    if name != "parameters":  # known numbers cost the solvers little
        check_size(name, sum(piece.nnz() for piece in pieces))
    if not all(piece.is_valid_input() for piece in pieces):
        raise ValueError(f"{name} must hold plain symbols, not expressions or numbers. {remedy}")
    return ca.veccat(
        *(p if p.is_dense() else ca.sparsity_cast(p, ca.Sparsity.dense(p.nnz())) for p in pieces)
    )


def as_plain_symbols(given: Symbols) -> Symbols:
    """The SX column that stands for each of the `given` columns, which may be MX."""
    names = " and ".join(given)
    if len({type(column) for column in given.values()}) > 1:
        raise TypeError(f"{names} mix SX and MX symbols. Create them all with casadi.SX.sym.")
    together = ca.vertcat(*given.values())
    if sum(symbol.nnz() for symbol in ca.symvar(together)) != together.numel():
        raise ValueError(f"{names} repeat a symbol. Give each variable a symbol of its own.")
    if isinstance(together, ca.SX):
        return given
    return {name: ca.SX.sym(name, column.numel()) for name, column in given.items()}


def as_named_rows(
    name: str, value: Symbolic, symbols: Symbols, plain: Symbols, meaning: str | None
) -> tuple[Any, tuple[str, ...]]:
    """One SX column in the `plain` symbols, from expressions in the user's `symbols`; and a name
    for each entry, which is its key if `value` is a dict.

    `meaning` is what each entry must satisfy, such as "<= 0"; or None if it is no constraint.
    """
    is_named = isinstance(value, dict) and meaning is not None and "fun" not in value
    groups = value if is_named else {name: value}  # a dict with "fun" is SciPy's, and is refused
    if not all(isinstance(key, str) and key for key in groups):
        raise TypeError(f'The keys of {name} must be names, as in {name}={{"ceiling": ...}}.')
    keys = [key for key, group in groups.items() for _ in pieces_of(group)]
    pieces = pieces_of(list(groups.values()))
    columns = _in_plain_symbols(name, meaning, pieces, symbols, plain)
    if meaning is not None:
        are_numbers = [isinstance(piece, Real) for piece in pieces]
        labels = _numbered(keys, columns, is_named)
        columns = _without_comparisons(name, meaning, columns, are_numbers, labels)
    elif any(entry.op() in LOGICAL for entry in stacked(columns).elements()):
        raise ValueError(f"{name} is a comparison. Give the quantity itself instead.")
    _check_nested(name, whole := stacked(columns))
    return whole, _numbered(keys, columns, is_named)


def stacked(entries: Iterable[Any]) -> Any:
    """These expressions or numbers as one SX column, even if there are none."""
    return ca.vertcat(ca.SX(0, 1), *entries)


def _numbered(keys: list[str], columns: list[Any], is_named: bool) -> tuple[str, ...]:
    """A name for each entry of the columns, such as g[2]. A key with one entry needs no index."""
    counts: Counter[str] = Counter()
    for key, column in zip(keys, columns, strict=True):
        counts[key] += column.numel()
    return tuple(
        key if is_named and count == 1 else f"{key}[{i}]"
        for key, count in counts.items()
        for i in range(count)
    )


def _in_plain_symbols(
    name: str, meaning: str | None, pieces: list[Any], symbols: Symbols, plain: Symbols
) -> list[Any]:
    """Each piece as an SX column."""
    kind = type(next(iter(symbols.values())))
    for piece in pieces:
        _check_kind(name, piece, kind)
    typed = [kind(float(piece) if isinstance(piece, Real) else piece) for piece in pieces]
    check_count_of_constraints(name, sum(piece.numel() for piece in typed))
    column = ca.densify(ca.veccat(kind(0, 1), *typed))
    function = ca.Function("entries", list(symbols.values()), [column], {"allow_free": True})
    if function.has_free():
        strays = ", ".join(function.get_free()[:5])
        misplaced = " A requirement that involves w belongs in g." * (name in ("u_ineq", "u_eq"))
        raise StraySymbols(
            f"{name} contains {strays}, but may only contain the entries of "
            f"{' and '.join(symbols)}.{misplaced} If you ran the cell that creates the symbols "
            "again, rebuild the expressions too. Replace a known number's symbol by its value, or "
            "list it under parameters."
        )
    if kind is ca.MX:
        function = _expanded(name, function)
        column = ca.densify(function(*(plain[key] for key in symbols)))
    every = range(function.n_instructions())
    places = (k for k in every if function.instruction_id(k) == ca.OP_CONST)
    constants = [function.instruction_constant(k) for k in places]
    if np.isnan(constants).any():
        raise ValueError(
            f"{name} contains NaN. The likely cause is a function of the math module, or "
            "float(), applied to a symbol: write casadi.sin(u), not math.sin(u)."
        )
    if np.isinf(constants).any() and meaning in ("<= 0", ">= 0"):
        for i, entry in enumerate(_with_infinities_folded(column).elements()):
            if _is_number(entry, HOLDING[meaning] * np.inf):
                column[i] = HOLDING[meaning]
    return ca.vertsplit(column, np.cumsum([0, *(piece.numel() for piece in typed)]).tolist())


def _check_kind(name: str, piece: Any, kind: type) -> None:
    if isinstance(piece, bool | np.bool_) or not isinstance(piece, kind | ca.DM | Real):
        from_scipy = isinstance(piece, dict) or type(piece).__module__.startswith("scipy")
        sign = " Mind the sign: SciPy's 'ineq' means >= 0, as h does; g and u_ineq mean <= 0."
        raise TypeError(
            f"{name} holds a {type(piece).__name__}, but u is a casadi.{kind.__name__}. Write "
            f"it as an expression in the problem's symbols, such as {name}=u[0] - 1."
            f"{sign if from_scipy else ''}"
        )


def _expanded(name: str, function: ca.Function) -> ca.Function:
    """The same function in elementary operations, which is the form that the solvers read."""
    try:
        expanded = function.expand()
    except RuntimeError as error:
        raise ValueError(
            f"{name} uses an MX operation that cannot be written out in elementary operations. "
            'For a linear system or an inverse, write casadi.solve(A, b, "symbolicqr"), or create '
            "the symbols with casadi.SX.sym. Replace an integrator by a few Runge-Kutta steps."
        ) from error
    if ca.OP_DETERMINANT in operations_in(function) and operations_in(expanded) & LOGICAL:
        raise ValueError(
            f"{name} uses casadi.det on MX symbols, which CasADi writes out with jumps. Create "
            "the symbols with casadi.SX.sym; the determinant is then a polynomial."
        )
    return expanded


def _with_infinities_folded(column: Any) -> Any:
    """With ±inf for each entry that has this value whatever its symbols are, as u - inf does."""

    def folded(step: Instruction, operands: list[Any]) -> Any:
        known = [float(operand) for operand in operands if operand.is_constant()]
        if len(known) == len(operands) or np.isfinite(known).all():
            return apply(step.operation, operands)
        if step.operation in (ca.OP_ADD, ca.OP_SUB):  # the finite term makes no difference
            return apply(step.operation, [a if a.is_constant() else ca.SX(0) for a in operands])
        return ca.SX(np.nan)  # as in w * inf, whose sign is not known

    symbols = stacked(ca.symvar(column))
    return rewrite(instructions_of(ca.Function("entries", [symbols], [column])), symbols, folded)


def _without_comparisons(
    name: str, meaning: str, pieces: list[Any], are_numbers: list[bool], labels: tuple[str, ...]
) -> list[Any]:
    """The `pieces` of the argument `name`, with each comparison rewritten as a difference."""
    if are_numbers == [True, False, True]:
        warn(
            f"{name} looks like (lower, a, upper), but each entry is a constraint of its own, "
            f"'entry {meaning}'. For a range, write [lower <= a, a <= upper]."
        )
    columns, label_of_next = [], iter(labels)
    all_are_comparisons = _holds_comparisons_alone(stacked(pieces))
    for piece, is_number in zip(pieces, are_numbers, strict=True):
        among_comparisons = all_are_comparisons or _holds_comparisons_alone(piece)
        rewritten = []
        for entry in piece.elements():
            label = next(label_of_next)
            if entry.op() in LOGICAL:
                rewritten += _read_comparison(label, meaning, entry)
            elif entry.is_constant() and not is_number:  # it may be the remains of a comparison
                rewritten.append(_read_constant(label, meaning, entry, among_comparisons))
            else:
                rewritten.append(entry)
        columns.append(stacked(rewritten))
    return columns


def _holds_comparisons_alone(column: Any) -> bool:
    operations = {entry.op() for entry in column.elements()} - {ca.OP_CONST}
    return bool(operations) and operations <= LOGICAL


def _read_comparison(label: str, meaning: str, entry: Any) -> list[Any]:
    """One constraint for `a <= b` or `a == b`, and two for `a <= b <= c`."""
    if entry.op() == ca.OP_EQ and meaning == "== 0":
        return [entry.dep(0) - entry.dep(1)]
    if entry.op() != ca.OP_LE or meaning == "== 0":
        raise ValueError(
            f"{label} is a comparison that does not fit there: each entry means 'entry {meaning}'. "
            "Write a <= b as a - b in g or u_ineq, and as b - a in h; write a == b as a - b in "
            "h_eq, g_eq or u_eq. List the parts of an 'and' separately. Strict inequalities are "
            "not supported."
        )
    chain = [entry.dep(0), entry.dep(1)]
    if chain[0].op() == ca.OP_LE:  # Opti.bounded(a, b, c) is (a <= b) <= c
        chain = [chain[0].dep(0), chain[0].dep(1), chain[1]]
    elif chain[1].op() == ca.OP_LE:
        chain = [chain[0], chain[1].dep(0), chain[1].dep(1)]
    constraints = []
    for small, large in pairwise(chain):
        if _is_number(small, -np.inf) or _is_number(large, np.inf):
            constraints.append(HOLDING[meaning])
        else:
            constraints.append(large - small if meaning == ">= 0" else small - large)
    return constraints


def _is_number(expression: Any, number: float) -> bool:
    return bool(expression.is_constant() and float(expression) == number)


def _read_constant(label: str, meaning: str, entry: Any, among_comparisons: bool) -> Any:
    """CasADi replaces a comparison by 1 or 0 as soon as it can tell whether it holds."""
    if entry.is_one() and among_comparisons:
        return HOLDING[meaning]
    if entry.is_one() and meaning != ">= 0":
        raise ValueError(
            f"{label} is the constant 1, which can never be {meaning}. CasADi turns a comparison "
            "that always holds, such as w**2 >= 0, into 1. Remove it."
        )
    if entry.is_zero():
        cause = (
            f"{label} is the constant 0. CasADi turns a comparison that never holds, such as "
            "0 * u <= -3, into 0, which would count as a constraint that always holds. Write "
            "a difference such as a - b in place of the comparison, or remove the entry."
        )
        if among_comparisons:
            raise ValueError(cause)
        warn(cause)
    return entry


def _check_nested(name: str, column: Any) -> None:
    """Look for a comparison whose 0 or 1 enters the value of an entry."""
    function = ca.Function("entries", ca.symvar(column), [column])
    if not operations_in(function) & LOGICAL:
        return
    program = instructions_of(function)
    # CasADi writes the derivatives of fmin and fmax with the sum (a <= b) + (b <= a).
    in_derivatives: set[int] = set()
    for operation, operands, _ in program:
        terms = [program[k] for k in operands]
        adds_comparisons = operation == ca.OP_ADD and {t.operation for t in terms} == {ca.OP_LE}
        if adds_comparisons and terms[0].operands == terms[1].operands[::-1]:
            in_derivatives.update(operands)

    enters_value = [step.operation == ca.OP_OUTPUT for step in program]
    switches_a_term = False
    for k in reversed(range(len(program))):
        operation, operands, _ = program[k]
        if not enters_value[k]:
            continue
        for operand in operands[1:] if operation == ca.OP_IF_ELSE_ZERO else operands:
            if program[operand].operation not in LOGICAL:
                enters_value[operand] = True
            elif operand in in_derivatives:
                continue
            elif operation == ca.OP_MUL and any(
                program[factor].operation not in LOGICAL | {ca.OP_CONST} for factor in operands
            ):
                switches_a_term = True
            else:
                raise ValueError(
                    f"{name} has a comparison inside an expression, where CasADi would count it "
                    "as 0 or 1. Write the constraint a <= b as an entry of its own, and scale its "
                    "sides, not the comparison. To choose between two formulas, use "
                    "casadi.if_else(a <= b, this, that), also in place of casadi.pw_const."
                )
    if switches_a_term:
        warn(
            f"{name} multiplies an expression by a comparison, which counts as 1 where it holds "
            "and as 0 elsewhere. If you mean that, write casadi.if_else(a <= b, expression, 0). "
            "If you mean the constraint a <= b, make it an entry of its own. If it comes from "
            "casadi.pw_lin, it is right, but the solver sees kinks only in fabs, fmin and fmax."
        )


def explain_truth_value(error: Exception) -> str | None:
    """What to write instead, if `error` came from asking whether a symbol is true."""
    callers = {frame.f_code.co_qualname for frame, _ in traceback.walk_tb(error.__traceback__)}
    if not callers & {"SX.__bool__", "MX.__bool__"}:
        return None
    return (
        "Python's max, min, if, and, or, and a <= b <= c need numbers, but a symbol has no value "
        "yet. Use casadi.fmax, casadi.fmin or casadi.if_else, and list two comparisons separately."
    )
