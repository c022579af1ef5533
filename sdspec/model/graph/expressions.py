"""The expressions of a model graph. Equal operations on the same operands are one object.

An expression is a single number (`rows` is None) or a column. Only literals are simplified by their value: numbers
from the spec and the data are not, so a model's structure, and with it its kernel, does not depend on them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable
from functools import cached_property
from typing import Any, Literal
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from sdspec.errors import Span
from sdspec.maths.arrays import Array
from sdspec.maths.functions import OPERATIONS
from sdspec.maths.linalg.correlations import CorrelationMatrix

Role = Literal["focal", "nuisance", "hidden", "latent"]
_LONGEST_LABEL = 60


def _operator(name: str, *, reflected: bool = False) -> Callable[[Expr, Expr | float], Expr]:
    return lambda self, other: apply(name, other, self) if reflected else apply(name, self, other)


class Expr:
    rows: int | None
    variables: tuple[Variable, ...] = ()
    operands: tuple[Expr, ...] = ()
    literal_value: float | None = None
    expansion: Any = None
    """Kept by `algebra.expand`."""

    __array_ufunc__ = None
    __add__ = _operator("+")
    __radd__ = _operator("+", reflected=True)
    __sub__ = _operator("-")
    __rsub__ = _operator("-", reflected=True)
    __mul__ = _operator("*")
    __rmul__ = _operator("*", reflected=True)
    __truediv__ = _operator("/")
    __rtruediv__ = _operator("/", reflected=True)
    __pow__ = _operator("^")

    def __neg__(self) -> Expr:
        return apply("negative", self)


class Constant(Expr):
    def __init__(self, value: ArrayLike, label: str = "", *, is_literal: bool = False) -> None:
        self.label = label
        """What it is, for a reader of a kernel."""
        self.origin: tuple[str, list[Constant]] | None = None
        """For a single number: the operation and the operands that it was computed from."""
        self.value: Array = np.asarray(value, dtype=float)
        self.rows = len(self.value) if self.value.ndim else None
        self.literal_value = float(self.value) if is_literal else None


class Variable(Expr):
    """A parameter, or a vector of them with common bounds."""

    def __init__(
        self, name: str, rows: int | None, role: Role, lower: float = -math.inf, upper: float = math.inf,
        *, simplex: bool = False, span: Span | None = None, correlations: CorrelationMatrix | None = None,
        ordered: bool = False,
    ) -> None:  # fmt: skip
        self.name = name
        self.rows = rows
        self.role = role
        self.span = span
        self.lower = lower
        self.upper = upper
        self.simplex = simplex
        self.ordered = ordered
        """Whether each element is above the one before."""
        self.correlations = correlations
        """The matrix whose elements these are, if any."""
        self.size = 1 if rows is None else rows
        self.bounded = lower > -math.inf or upper < math.inf
        self.variables = (self,)

    def but(self, **changes: Any) -> Variable:
        keys = ("name", "rows", "role", "lower", "upper", "simplex", "span", "correlations", "ordered")
        return Variable(**({key: getattr(self, key) for key in keys} | changes))

    def __repr__(self) -> str:
        return self.name


class Linear(Expr):
    """(offset + table @ variable)[pick]. Row i of the sparse table has `weight[i]` in the columns `index[i]`."""

    def __init__(self, variable: Variable, index: Array, weight: Array, offset: Array, pick: Array) -> None:
        self.variable = variable
        self.index = index
        self.weight = weight
        self.offset = offset
        self.pick = pick
        self.rows = len(pick) if pick.ndim else None
        self.variables = (variable,)

    @cached_property
    def table(self) -> Array:
        table = np.zeros((len(self.index), self.variable.size))
        np.add.at(table, (np.arange(len(table))[:, None], self.index), self.weight)
        return table

    def picking(self, pick: Array) -> Linear:
        kept = np.atleast_1d(pick) if not pick.ndim else slice(None)
        return Linear(self.variable, self.index[kept], self.weight[kept], self.offset[kept], pick * pick.ndim)


class Apply(Expr):
    def __init__(self, operation: str, operands: tuple[Expr, ...]) -> None:
        self.operation = operation
        self.operands = operands
        self.rows = next((operand.rows for operand in operands if operand.rows is not None), None)
        self.variables = variables_of(operands)


def variables_of(expressions: Iterable[Expr]) -> tuple[Variable, ...]:
    return tuple(dict.fromkeys(variable for expression in expressions for variable in expression.variables))


def spans_of(variables: Iterable[Variable]) -> dict[Variable, slice]:
    """Where each variable's elements lie, when all are laid end to end."""
    spans = {}
    start = 0
    for variable in variables:
        spans[variable] = slice(start, start + variable.size)
        start += variable.size
    return spans


_literals: WeakValueDictionary[float, Constant] = WeakValueDictionary()


def literal(value: float) -> Constant:
    """One object for each value, so that `is ZERO` is a sound test."""
    return _literals.get(value) or _literals.setdefault(value, Constant(value, repr(value), is_literal=True))


ZERO = literal(0.0)
ONE = literal(1.0)
_applied: WeakValueDictionary[tuple[object, ...], Apply] = WeakValueDictionary()


def _is(expression: Expr, value: float) -> bool:
    return expression.literal_value == value


def inner(expression: Expr, operation: str) -> Expr | None:
    """The argument, if the expression is a call of this operation."""
    return expression.operands[0] if isinstance(expression, Apply) and expression.operation == operation else None


def apply(operation: str, *given: Expr | float) -> Expr:
    operands = tuple(item if isinstance(item, Expr) else literal(float(item)) for item in given)
    if (simpler := _simplify(operation, operands[0], operands[-1])) is not None:
        return simpler
    constants = [operand for operand in operands if isinstance(operand, Constant)]
    if len(constants) == len(operands):
        with np.errstate(all="ignore"):
            value = OPERATIONS[operation].compute(*(constant.value for constant in constants))
        if all(constant.literal_value is not None for constant in constants):
            return literal(float(value))
        folded = Constant(value, _label(operation, constants))
        folded.origin = (operation, constants) if folded.label and folded.rows is None else None
        return folded
    key = (operation, *map(id, operands))
    return _applied.get(key) or _applied.setdefault(key, Apply(operation, operands))


def _label(operation: str, operands: list[Constant]) -> str:
    labels = [f"({operand.label})" if " " in operand.label else operand.label for operand in operands]
    return (
        OPERATIONS[operation].template.format(*labels)
        if all(0 < len(label) < _LONGEST_LABEL for label in labels)
        else ""
    )


def _simplify(operation: str, first: Expr, last: Expr) -> Expr | None:
    if operation == "positive":
        return first
    if first.literal_value is None and last.literal_value is None and operation not in ("log", "negative"):
        return None
    if operation in ("*", "times_log") and (_is(first, 0) or _is(last, 0)):
        return ZERO
    if (operation in ("+", "-") and _is(last, 0)) or (operation in ("*", "/", "^") and _is(last, 1)):
        return first
    if (operation == "+" and _is(first, 0)) or (operation in ("*", "times_log") and _is(first, 1)):
        return last
    if operation == "-" and _is(first, 0):
        return -last
    if operation == "^" and (_is(last, 2) or _is(last, 0.5)):
        return apply("square" if _is(last, 2) else "sqrt", first)
    if operation == "^" and (power := last.literal_value) and power in (-0.5, -1, -2):
        return 1 / first**-power
    if operation == "log":
        if (argument := inner(first, "Phi")) is not None:
            return apply("log_normal_cdf", argument)
        if (argument := inner(first, "logistic")) is not None:
            return argument - apply("softplus", argument)
        return inner(first, "exp")
    return inner(first, "negative") if operation == "negative" else None


def log(value: Expr) -> Expr:
    return apply("log", value)


def log_complement(probability: Expr) -> Expr:
    """log(1 - p), without rounding p where it comes from a link function."""
    if (argument := inner(probability, "Phi")) is not None:
        return apply("log_normal_cdf", -argument)
    if (argument := inner(probability, "logistic")) is not None:
        return -apply("softplus", argument)
    return apply("log1p", -probability)


def total(expressions: Iterable[Expr]) -> Expr:
    return sum(expressions, start=ZERO)


def as_linear(leaf: Variable | Linear) -> Linear:
    if isinstance(leaf, Linear):
        return leaf
    positions = np.arange(leaf.size)
    pick = np.array(0) if leaf.rows is None else positions
    return Linear(leaf, positions[:, None], np.ones((leaf.size, 1)), np.zeros(leaf.size), pick)


def linear(variable: Variable, table: Array, offset: Array | None = None, pick: Array | None = None) -> Expr:
    """(offset + table @ variable)[pick], from a dense table."""
    offset = np.zeros(len(table)) if offset is None else offset
    pick = np.arange(len(table)) if pick is None else pick
    width = int((table != 0).sum(axis=1).max())
    if not width:
        return Constant(offset[pick]) if offset.any() else ZERO
    if variable.rows is None and not pick.ndim and table[pick, 0] == 1 and not offset[pick]:
        return variable
    index = np.argsort(table == 0, axis=1, kind="stable")[:, :width]
    return Linear(variable, index, np.take_along_axis(table, index, axis=1), offset, pick)


def in_order(expressions: Iterable[Expr], skipping: Container[Expr] = ()) -> list[Expr]:
    """Every node once, operands before their uses. What is skipped is not looked into."""
    done: dict[Expr, None] = {}
    stack = [(expression, False) for expression in reversed(list(expressions))]
    while stack:
        node, ready = stack.pop()
        if ready:
            done[node] = None
        elif node not in done and node not in skipping:
            stack.append((node, True))
            stack.extend((operand, False) for operand in reversed(node.operands))
    return list(done)


def rebuild(
    expressions: Iterable[Expr], change_leaf: Callable[[Expr], Expr], done: dict[Expr, Expr] | None = None
) -> list[Expr]:
    """`done` carries the changes from one call to the next, so that shared nodes stay shared."""
    roots = list(expressions)
    done = {} if done is None else done
    for node in in_order(roots):
        if node not in done:
            if isinstance(node, Apply):
                done[node] = apply(node.operation, *(done[operand] for operand in node.operands))
            else:
                done[node] = change_leaf(node)
    return [done[root] for root in roots]


def take(expressions: Iterable[Expr], rows: Array | int) -> list[Expr]:
    """The expressions on some of their rows. One row, given as a number, makes single numbers."""

    def change_leaf(leaf: Expr) -> Expr:
        if leaf.rows is None:
            return leaf
        if isinstance(leaf, Constant):
            return Constant(leaf.value[rows], leaf.label)
        assert isinstance(leaf, Variable | Linear)
        mapped = as_linear(leaf)
        return mapped.picking(np.asarray(mapped.pick[rows]))

    return rebuild(expressions, change_leaf)
