"""Expressions over data and constants alone.

A gap is NaN, and spreads by three-valued logic. A value that is no number, such as log(0), is refused in the rows where
it counts: not in the branch of an `if` that a row does not take, nor after an `and` or `or` that is settled already.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from sdspec.data.formulas.cell_functions import CELL_FUNCTIONS
from sdspec.data.formulas.operations import (
    check_lengths,
    grouping_keys,
    named_arguments,
    operation_of,
    parts_behind,
    reachable,
)
from sdspec.data.table.columns import Column
from sdspec.data.table.concatenation import joined
from sdspec.data.table.dataset import Dataset, Summarised
from sdspec.data.table.groups import Groups
from sdspec.errors import SpecError, UnknownNameError, closest, listing, suggest
from sdspec.maths.arrays import Array
from sdspec.maths.functions import OPERATIONS, RELATIONS, WORDS
from sdspec.spec.language.printing import quote_name, show
from sdspec.spec.language.spelling import find
from sdspec.spec.language.syntax import Definition, Node

Value = Array | Column | Summarised | str


class Formulas:
    def __init__(
        self, dataset: Dataset, definitions: Mapping[str, Definition], constants: Mapping[str, float],
        parameters: Iterable[str] = (), *, absent_levels: dict[str, str | None] | None = None,
    ) -> None:  # fmt: skip
        """A level that the data lack is refused, unless `absent_levels` collects it, with its closest match."""
        self.dataset = dataset
        self.definitions = definitions
        self.constants = constants
        self.parameters = tuple(parameters)
        self.absent_levels = absent_levels
        self._known: dict[str, Value] = {}
        self._open: list[str] = []
        self._groups: dict[tuple[Node, ...], Groups] = {}
        self._counting: Array = np.array(True)
        self._excused = 0
        """How often a fault was let pass in a row that does not count."""

    @contextmanager
    def counting(self, rows: Array, *, alone: bool = False) -> Iterator[None]:
        """Only these rows count, of those that did; or `alone`, whichever did."""
        before = self._counting
        self._counting = rows if alone or (rows.ndim and before.ndim and len(rows) != len(before)) else before & rows
        try:
            yield
        finally:
            self._counting = before

    def that_count(self, rows: Array) -> Array:
        return rows & (self._counting if self._counting.shape == rows.shape else self._counting.any())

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

    def with_gaps(self, node: Node) -> Array:
        return self._as_numbers(self.value(node), node)

    def gaps_of(self, node: Node) -> Array:
        value = self.value(node)
        return value.missing if isinstance(value, Column) else np.isnan(self._as_numbers(value, node))

    def numbers(self, node: Node) -> Array:
        """A gap is refused where it counts, and elsewhere takes another row's value."""
        numbers = self.with_gaps(node)
        if not (gaps := np.isnan(numbers)).any():
            return numbers
        if (counted := self.that_count(gaps)).any():
            raise self.gap_error(node, int(counted.argmax()))
        return np.where(gaps, 1.0 if gaps.all() else numbers[~gaps][0], numbers)

    def column(self, node: Node) -> Column:
        """The value as a factor."""
        if (column := self.as_column(self.value(node), node)).missing.any():
            raise self.gap_error(node, int(column.missing.argmax()))
        return column

    def as_column(self, value: Value, node: Node) -> Column:
        if isinstance(value, Column):
            return value
        numbers = np.atleast_1d(self._as_numbers(value, node))
        return Column(show(node), "the data", numbers, np.arange(1, len(numbers) + 1))

    def for_each_row(self, value: Value, node: Node, count: int) -> Column:
        """A single text or number is repeated."""
        rows = np.arange(1, count + 1)
        is_text = isinstance(value, str)
        column = Column.of_text("", "the data", [str(value)], rows[:1]) if is_text else self.as_column(value, node)
        if len(column) > 1:
            check_lengths([len(column), count], node)
        return column if len(column) == count else replace(column.take(np.zeros(count, dtype=int)), rows=rows)

    def _call_with_gaps(self, node: Node) -> Node | None:
        """One in the formula that can leave a gap where its arguments have none."""
        calls = (part for part in parts_behind([node], self.definitions.values()) if part.calls(CELL_FUNCTIONS))
        with self.counting(np.array(False)):
            return next((call for call in calls if self.gaps_of(call).any()), None)

    def why_gap(self, node: Node, position: int) -> str:
        for name in reachable([node], self.definitions.values()):
            column = self.dataset.columns.get(name.text)
            if column is not None and position < len(column) and column.missing[position]:
                return f"`{name.text}` is missing in {column.place(position)}"
        if call := self._call_with_gaps(node):
            return f"`{show(call)}` has no value{self.place(node, position)}"
        return f"`{show(node)}` has too few values to be computed{self.place(node, position)}"

    def gap_error(self, node: Node, position: int) -> SpecError:
        mend = "An sd needs two values, and the others need one."
        if self._call_with_gaps(node):
            mend = "Make it a column under `compute` in `data`, which sees every row of the files."
        return SpecError(self.why_gap(node, position), node.span, mend)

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
        if OPERATIONS[operation].aggregate:
            with self.counting(np.array(True), alone=True):
                return self._aggregate(node, *operands)
        if operation in CELL_FUNCTIONS:
            try:
                return CELL_FUNCTIONS[operation](self, node, **named_arguments(node))
            except SpecError as error:
                raise error.at(node.span) from None
        if operation in ("and", "or"):
            return self._logic(node, *operands, settling=operation == "or")
        if operation == "if":
            return self._choose(node, *operands)
        if operation == "kendall":
            columns = [self.with_gaps(operand) for operand in operands]
            check_lengths((len(column) if column.ndim else None for column in columns), node)
            if np.isnan(tau := OPERATIONS[operation].compute(*columns)) and not self.dataset.invented:
                raise SpecError(f"`{show(node)}` needs three rows at least, and columns that vary", node.span)
            return np.array(np.nan_to_num(tau))
        if operation == "missing":
            return np.asarray(1.0 * self.gaps_of(operands[0]))
        values = [self.value(operand) for operand in operands]
        if (moved := _move_summary(operation, values)) is not None:
            return moved
        numbers = [self._as_numbers(value, child) for value, child in zip(values, operands, strict=True)]
        return self._compute(node, OPERATIONS[operation].compute, numbers, skips_gaps=operation == "row_mean")

    def _compute(
        self, node: Node, function: Callable[..., Any], numbers: list[Array], *, skips_gaps: bool = False
    ) -> Array:
        check_lengths((len(item) if item.ndim else None for item in numbers), node)
        with np.errstate(all="ignore"):
            result = np.asarray(function(*numbers), dtype=float)
        gaps = reduce(np.logical_and if skips_gaps else np.logical_or, map(np.isnan, numbers))
        if (faults := ~(np.isfinite(result) | gaps)).any():
            faults &= np.isnan(result) | ~reduce(np.logical_or, map(np.isinf, numbers))
            if self.dataset.invented and (result.ndim or self.place(node, 0)):
                return np.where(faults, 0.5, result)
            if (counted := self.that_count(faults)).any():
                place = self.place(node, int(counted.argmax())) if result.ndim else ""
                mend = "It divides by zero, overflows, or takes a log or root of a number that has none."
                raise SpecError(f"`{show(node)}` is not a finite number{place}", node.span, mend)
            self._excused += 1
        return np.where(gaps | faults, np.nan, result) if gaps.any() or faults.any() else result

    def _logic(self, node: Node, left: Node, right: Node, *, settling: bool) -> Array:
        """One side that is `settling` decides, whatever the other: true for `or`, and false for `and`."""
        first = self.with_gaps(left)
        settled = ((first != 0) == settling) & ~np.isnan(first)
        with self.counting(~settled):
            second = self.with_gaps(right)
        check_lengths((len(side) if side.ndim else None for side in (first, second)), node)
        settled = settled | (((second != 0) == settling) & ~np.isnan(second))
        return np.where(settled, float(settling), np.where(np.isnan(first) | np.isnan(second), np.nan, 1.0 - settling))

    def _choose(self, node: Node, condition: Node, *branches: Node) -> Value:
        test = self.with_gaps(condition)
        values = []
        for branch, rows in zip(branches, taken_rows(test), strict=True):
            with self.counting(rows):
                values.append(self.value(branch))
        lengths = (len(v) if isinstance(v, Column) or np.ndim(v) else None for v in (test, *values))  # type: ignore[arg-type]
        count = check_lengths(lengths, node)
        if not any(isinstance(v, str) or (isinstance(v, Column) and (v.labels or not v.is_numeric())) for v in values):
            numbers = [self._as_numbers(value, branch) for value, branch in zip(values, branches, strict=True)]
            return np.where(np.isnan(test), np.nan, np.where(test != 0, *numbers))
        if count is None:
            return values[not test]
        # Both branches and a column of gaps lie end to end, and each row takes its cell from one of the three.
        cells = zip((*values, ""), (*branches, node), strict=True)
        parts = [self.for_each_row(value, branch, count) for value, branch in cells]
        return joined(show(node), parts).take(np.arange(count) + count * np.where(np.isnan(test), 2, test == 0))

    def _aggregate(self, node: Node, operand: Node, *more: Node) -> Array:
        value = self.value(operand)
        keys = grouping_keys(node)
        extras = [self.numbers(extra) for extra in more]
        if any(share.ndim or not 0 <= share <= 1 for share in extras):
            raise SpecError(f"`{show(more[0])}` should be one number from 0 to 1", more[0].span, "Such as 0.975.")
        if isinstance(value, Summarised) and not keys:
            known = {"mean": value.mean, "sd": value.sd, "sum": value.mean * value.n, "count": value.n * 1.0}
            if node.text in known:
                return np.array(known[node.text])
        if isinstance(value, Column) and node.text == "count":
            value = np.where(value.missing, np.nan, 1.0)
        numbers = np.atleast_1d(self._as_numbers(value, operand))
        compute = OPERATIONS[node.text].compute
        of_nothing = 0.0 if node.text in ("sum", "count") else np.nan
        if keys:
            groups = self.grouped(keys, node)
            numbers = np.broadcast_to(numbers, groups.codes.shape) if len(numbers) == 1 else numbers
            check_lengths([len(numbers), len(groups.codes)], node)
            by_row = groups.for_each_row(groups.summarise(lambda table: compute(table, *extras), numbers, of_nothing))
            return np.nan_to_num(by_row, nan=0.5) if self.dataset.invented else by_row
        if not len(numbers := numbers[~np.isnan(numbers)]):
            return np.array(of_nothing)
        # In a condition an sd of 0 is a bound like any other, and a registered rule must still run.
        if node.text == "sd" and np.ptp(numbers) == 0 and not self.dataset.invented and self.absent_levels is None:
            raise SpecError(f"`{show(operand)}` does not vary, so its sd is no scale", node.span)
        return self._compute(node, lambda _: compute(numbers, *extras), [np.array(0.0)])

    def grouped(self, keys: tuple[Node, ...], call: Node) -> Groups:
        if keys not in self._groups:
            columns = [self.as_column(self.value(key), key) for key in keys]
            if constant := [key for key in keys if not self.place(key, 0)]:
                raise SpecError("`by` should name columns", constant[0].span, "Such as `by=[id, condition]`.")
            check_lengths(map(len, columns), call)
            self._groups[keys] = Groups.of(columns)
        return self._groups[keys]

    def _compare(self, relation: str, left: Node, right: Node) -> Array:
        first, second = self.value(left), self.value(right)
        if isinstance(first, str):
            first, second, left, right = second, first, right, left
        columns = [side for side in (first, second) if isinstance(side, Column)]
        texts = len(columns) == 2 and not columns[0].is_numeric()
        if not isinstance(second, str) and not texts:
            numbers = [self._as_numbers(first, left), self._as_numbers(second, right)]
            return self._compute(left, OPERATIONS[relation].compute, numbers)
        if relation not in ("==", "!=") or not isinstance(first, Column):
            raise SpecError("text can only be compared with a column, by `==` or `!=`", right.span)
        names = first.levels.names
        if isinstance(second, Column):
            check_lengths([len(first), len(second)], right)
            matches = np.array([*((*find(name, names), -1)[0] for name in second.levels.names), -1])
            same = first.levels.codes == matches[second.levels.codes]
            return np.where(first.missing | second.missing, np.nan, same == (relation == "=="))
        assert isinstance(second, str)
        may_hold_anything = first.invented and first.open_levels
        if not find(second, first.vocabulary()) and not may_hold_anything:
            if self.absent_levels is None:
                mend = suggest(second, names, "levels") + " A level that may be absent goes under `levels` in `data`."
                raise SpecError(f"`{first.name}` has no level `{second}`", right.span, mend)
            self.absent_levels[f"`{first.name}` has no level `{second}`"] = closest(second, names)
        same = np.isin(np.arange(len(names)), find(second, names))
        return np.append(same == (relation == "=="), np.nan)[first.levels.codes]

    def _named(self, node: Node) -> Value:
        name = node.text
        if name in self.parameters:
            raise SpecError(f"`{name}` is a parameter, but only data and constants can stand here", node.span)
        if name in self._known:
            return self._known[name]
        if name in self.definitions and name not in self.dataset.computed:
            excused = self._excused
            with self.resolving(node):
                defined = self.value(self.definitions[name].value)
            # A fault that was let pass here may count where the definition is used next.
            return self._known.setdefault(name, defined) if excused == self._excused else defined
        if name in self.dataset.columns:
            return self.dataset.columns[name]
        value = self.constants.get(name, self.dataset.scalars.get(name, WORDS.get(name.lower())))
        if value is not None:
            return value if isinstance(value, Summarised) else np.array(float(value))
        header = [title for title in self.dataset.header if title]
        match = closest(name, [*header, *self.parameters, *self.definitions, *self.constants, *self.dataset.scalars])
        mend = f"Did you mean `{quote_name(match).strip('`')}`? " if match else ""
        mend += "If it is a parameter, give it a prior under `focal` or `nuisance`."
        mend += f" The data have {listing(header, 30)}." if header else ""
        mend += "" if header or self.dataset.scalars else " If it is a column, name its file under `data`."
        cause = f"`{name}` is not a column, a constant or a definition, and has no prior"
        raise UnknownNameError(cause, node.span, mend).changed(name=name, columns=tuple(header))


def taken_rows(test: Array) -> tuple[Array, Array]:
    """The rows that take each branch of an `if`."""
    return np.asarray((test != 0) & ~np.isnan(test)), np.asarray(test == 0)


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
