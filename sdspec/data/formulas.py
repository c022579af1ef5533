"""Expressions over data and constants alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from sdspec.data.columns import Column, find
from sdspec.data.dataset import Dataset, Summarised
from sdspec.errors import SpecError, closest, listing, suggest
from sdspec.language.printing import quote_name, show
from sdspec.language.syntax import Definition, Node
from sdspec.maths.arrays import Array
from sdspec.maths.functions import FUNCTIONS, OPERATIONS, RELATIONS

Value = Array | Column | Summarised | str


def reachable(roots: Iterable[Node], definitions: Iterable[Definition]) -> list[Node]:
    """The names that `roots` mention, directly or through definitions."""
    bodies: dict[str, list[Node]] = {}
    for definition in definitions:
        bodies.setdefault(definition.name.text, []).append(definition.value)
    found = [name for root in roots for name in root.names()]
    for name in found:
        found.extend(inner for body in bodies.pop(name.text, []) for inner in body.names())
    return found


def operation_of(node: Node) -> tuple[str, tuple[Node, ...]]:
    """What an operator or a call means, of data or of parameters: its key in OPERATIONS, and its operands."""
    if node.kind == "comparison" and len(node.children) > 2:
        first, rest = node.text.split(maxsplit=1)
        return "*", (
            replace(node, text=first, children=node.children[:2]),
            replace(node, text=rest, children=node.children[1:]),
        )
    if node.kind == "call":
        if node.text not in FUNCTIONS:
            mend = suggest(node.text, FUNCTIONS, "functions")
            mend = "A law follows `~`, not `=`." if node.text[0].isupper() and not mend.startswith("Did") else mend
            raise SpecError(f"unknown function `{node.text}`", node.span, mend)
        names = OPERATIONS[node.text].arguments
        if len(node.children) != len(names) or any(child.kind == "keyword" for child in node.children):
            count = "one argument" if len(names) == 1 else f"{len(names)} arguments"
            raise SpecError(
                f"`{node.text}` takes {count}", node.span, f"It is written `{node.text}({', '.join(names)})`."
            )
    signs = {"-": "negative", "+": "positive"} if node.kind == "unary" else {}
    return signs.get(node.text, node.text), node.children


def check_lengths(lengths: Iterable[int | None], node: Node) -> int | None:
    distinct = sorted({length for length in lengths if length is not None})
    if len(distinct) > 1:
        raise SpecError(f"this joins columns of different lengths: {listing(distinct, quote='')}", node.span)
    return distinct[0] if distinct else None


class Formulas:
    def __init__(
        self, dataset: Dataset, definitions: Mapping[str, Definition], constants: Mapping[str, float],
        parameters: Iterable[str] = (), *, absent_levels: list[str] | None = None,
    ) -> None:  # fmt: skip
        """A level that the data lack is refused, unless `absent_levels` is given to collect it."""
        self.dataset, self.definitions, self.constants = dataset, definitions, constants
        self.parameters, self.absent_levels = tuple(parameters), absent_levels
        self._known: dict[str, Value] = {}
        self._open: list[str] = []

    @contextmanager
    def resolving(self, name: Node) -> Iterator[None]:
        if name.text in self._open:
            circle = self._open[self._open.index(name.text) :]
            if len(circle) == 1:
                raise SpecError(f"`{name.text}` is defined by itself", name.span, "Give the new quantity a new name.")
            raise SpecError(f"{listing(circle)} depend on each other in a circle", name.span)
        self._open.append(name.text)
        yield
        self._open.pop()

    def numbers(self, node: Node) -> Array:
        return self._as_numbers(self.value(node), node)

    def column(self, node: Node) -> Column:
        """The value as a factor."""
        value = self.value(node)
        if isinstance(value, Column):
            return value
        numbers = np.atleast_1d(self._as_numbers(value, node))
        return Column(show(node), "the data", numbers, np.arange(1, len(numbers) + 1))

    def place(self, node: Node, position: int) -> str:
        """Where in the data the value of `node` at this position came from."""
        for name in reachable([node], self.definitions.values()):
            if position < len(column := self.dataset.columns.get(name.text, ())):
                return f" in {column.place(position)}"  # type: ignore[union-attr]
        return ""

    def _as_numbers(self, value: Value, node: Node) -> Array:
        if isinstance(value, str):
            raise SpecError(f"the text `{value}` is not a number", node.span, "A column's name goes in `backticks`.")
        if isinstance(value, Summarised):
            mend = "It can be shifted or scaled, follow a Normal law, or go into mean, sd, sum or count."
            raise SpecError(f"`{show(node)}` is known only by its summary", node.span, mend)
        try:
            return value.numbers if isinstance(value, Column) else value
        except SpecError as error:
            raise error.at(node.span) from None

    def value(self, node: Node) -> Value:
        if node.kind == "number":
            return np.array(float(node.text))
        if node.kind == "string":
            return node.text
        if node.kind == "name":
            return self._named(node)
        if node.kind == "index":
            self._named(node)
            raise SpecError(f"`{node.text}` is not a parameter with levels, so it takes no index", node.span)
        if node.kind == "group":
            items = [self.numbers(child) for child in node.children]
            if any(item.ndim for item in items):
                raise SpecError("this list should hold single numbers", node.span)
            return np.array(items)
        operation, operands = operation_of(node)
        if operation in RELATIONS:
            return self._compare(operation, *operands)
        values = [self.value(operand) for operand in operands]
        if OPERATIONS[operation].aggregate:
            return self._aggregate(node, values[0])
        if (moved := _move_summary(operation, values)) is not None:
            return moved
        numbers = [self._as_numbers(value, child) for value, child in zip(values, operands, strict=True)]
        return self._compute(node, OPERATIONS[operation].compute, numbers)

    def _compute(self, node: Node, function: Callable[..., Any], numbers: list[Array]) -> Array:
        check_lengths((len(item) if item.ndim else None for item in numbers), node)
        with np.errstate(all="ignore"):
            result = np.asarray(function(*numbers), dtype=float)
        if not (finite := np.isfinite(result)).all():
            if self.dataset.invented and (result.ndim or self.place(node, 0)):
                return np.where(finite, result, 0.5)
            place = self.place(node, int(finite.argmin())) if result.ndim else ""
            mend = "It divides by zero, overflows, or takes a log or root of a number that has none."
            raise SpecError(f"`{show(node)}` is not a finite number{place}", node.span, mend)
        return result

    def _aggregate(self, node: Node, value: Value) -> Array:
        if isinstance(value, Summarised) and node.text not in ("min", "max"):
            return np.array(
                {"mean": value.mean, "sd": value.sd, "sum": value.mean * value.n}.get(node.text, value.n * 1.0)
            )
        if isinstance(value, Column) and node.text == "count":
            return np.array(float(len(value)))
        numbers = np.atleast_1d(self._as_numbers(value, node.children[0]))
        if node.text == "sd" and np.ptp(numbers) == 0 and not self.dataset.invented:
            raise SpecError(f"`{show(node.children[0])}` does not vary, so its sd is no scale", node.span)
        return self._compute(node, OPERATIONS[node.text].compute, [numbers])

    def _compare(self, relation: str, left: Node, right: Node) -> Array:
        first, second = self.value(left), self.value(right)
        if isinstance(first, str):
            first, second, left, right = second, first, right, left
        texts = isinstance(first, Column) and isinstance(second, Column) and not first.is_numeric()
        if not isinstance(second, str) and not texts:
            numbers = [self._as_numbers(first, left), self._as_numbers(second, right)]
            return self._compute(left, OPERATIONS[relation].compute, numbers)
        if relation not in ("==", "!=") or not isinstance(first, Column):
            raise SpecError("text can only be compared with a column, by `==` or `!=`", right.span)
        names = first.levels.names
        if isinstance(second, Column):
            check_lengths([len(first), len(second)], right)
            matches = np.array([(*find(name, names), -1)[0] for name in second.levels.names])
            return ((first.levels.codes == matches[second.levels.codes]) == (relation == "==")) * 1.0
        assert isinstance(second, str)
        if not find(second, first.vocabulary()):
            if self.absent_levels is None:
                mend = suggest(second, names, "levels") + " A level that may be absent goes under `levels` in `data`."
                raise SpecError(f"`{first.name}` has no level `{second}`", right.span, mend)
            self.absent_levels.append(f"`{first.name}` has no level `{second}`")
        return (np.isin(first.levels.codes, find(second, names)) == (relation == "==")) * 1.0

    def _named(self, node: Node) -> Value:
        name = node.text
        if name in self.parameters:
            raise SpecError(f"`{name}` is a parameter, but only data and constants can stand here", node.span)
        if name in self.definitions:
            if name not in self._known:
                with self.resolving(node):
                    self._known[name] = self.value(self.definitions[name].value)
            return self._known[name]
        if name in self.dataset.columns:
            return self.dataset.columns[name]
        value = self.constants.get(name, self.dataset.scalars.get(name))
        if value is not None:
            return value if isinstance(value, Summarised) else np.array(float(value))
        header = [title for title in self.dataset.header if title]
        match = closest(name, [*header, *self.parameters, *self.definitions, *self.constants, *self.dataset.scalars])
        mend = f"Did you mean `{quote_name(match).strip('`')}`? " if match else ""
        mend += "If it is a parameter, give it a prior under `focal` or `nuisance`."
        mend += f" The data have {listing(header, 30)}." if header else ""
        mend += "" if header or self.dataset.scalars else " If it is a column, name its file under `data`."
        raise SpecError(f"`{name}` is not a column, a constant or a definition, and has no prior", node.span, mend)


def _move_summary(operation: str, values: list[Value]) -> Summarised | None:
    """A summary survives a shift or a change of scale."""
    summaries = [value for value in values if isinstance(value, Summarised)]
    others = [value for value in values if not isinstance(value, Summarised)]
    linear = operation in ("+", "-", "*", "negative", "positive") or (
        operation == "/" and isinstance(values[0], Summarised)
    )
    if len(summaries) != 1 or not linear or not all(isinstance(v, np.ndarray) and not v.ndim for v in others):
        return None
    summary = summaries[0]
    with np.errstate(all="ignore"):
        points = np.array([summary.mean, 0.0, summary.sd])
        mean, origin, spread = OPERATIONS[operation].compute(*(points if v is summary else v for v in values))
    return Summarised(summary.n, float(mean), float(abs(spread - origin))) if np.isfinite(mean) else None
