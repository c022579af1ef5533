"""Calls of the functions that need more of a column than its numbers: its words, or the order of its rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sdspec.data.formulas import dates, texts
from sdspec.data.formulas.operations import check_lengths, grouping_keys
from sdspec.data.table.columns import Column
from sdspec.data.table.concatenation import joined
from sdspec.data.table.groups import Groups
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Node

if TYPE_CHECKING:
    from sdspec.data.formulas.evaluation import Formulas, Value

_STAND_IN_PIECES = 3


def _column(formulas: Formulas, call: Node, x: Node) -> Column:
    value = formulas.value(x)
    if isinstance(value, Column) or (isinstance(value, np.ndarray) and value.ndim):
        return formulas.as_column(value, x)
    mend = "A column's name goes without quotes, or in `backticks`."
    raise SpecError(f"`{call.text}` works on a column, which `{show(x)}` is not", x.span, mend)


def _text(node: Node, example: str) -> str:
    if node.kind != "string" or not node.text:
        raise SpecError(f"`{show(node)}` should be some text in quotes", node.span, f"Such as `{example}`.")
    return node.text


def _whole_number(formulas: Formulas, node: Node, *, least: float) -> int:
    value = formulas.numbers(node)
    if value.ndim or value % 1 or value == 0 or value < least or np.isinf(value):
        allowed = "1 or more" if least > 0 else "other than 0"
        raise SpecError(f"`{show(node)}` should be one whole number, {allowed}", node.span)
    return int(value)


def _groups(formulas: Formulas, call: Node, rows: int) -> Groups:
    groups = formulas.grouped(keys, call) if (keys := grouping_keys(call)) else Groups.whole(rows)
    check_lengths([rows, len(groups.codes)], call)
    return groups


def _in_groups(formulas: Formulas, call: Node, x: Node) -> tuple[Column, Groups]:
    """Every row counts here, since a fault in one would pass to another."""
    with formulas.counting(np.array(True), alone=True):
        column = _column(formulas, call, x)
        return column, _groups(formulas, call, len(column))


def _from_rows(call: Node, column: Column, groups: Groups, rows: Array) -> Column:
    """Each row gets the cell of another, or a gap at -1. One with a gap in `by` is in no group, and gets a gap."""
    moved = column.take_or_gap(np.where(groups.unknown[groups.codes], -1, rows))
    return replace(moved, name=show(call), rows=column.rows[: len(rows)])


def _neighbour(formulas: Formulas, call: Node, x: Node, n: Node | None = None, default: Node | None = None) -> Column:
    column, groups = _in_groups(formulas, call, x)
    distance = min(_whole_number(formulas, n, least=1), len(column)) if n else 1
    rows = groups.neighbours(distance if call.text == "next" else -distance)
    if default is None:
        return _from_rows(call, column, groups, rows)
    # The defaults lie after the column's own cells.
    with_defaults = joined(column.name, [column, formulas.for_each_row(formulas.value(default), default, len(column))])
    return _from_rows(call, with_defaults, groups, np.where(rows < 0, len(rows) + np.arange(len(rows)), rows))


def _outermost(formulas: Formulas, call: Node, x: Node) -> Column:
    column, groups = _in_groups(formulas, call, x)
    filled = np.flatnonzero(~column.missing)
    return _from_rows(call, column, groups, groups.leaders(filled if call.text == "first" else filled[::-1]))


def _row_number(formulas: Formulas, call: Node) -> Array:
    if not formulas.dataset.columns:
        raise SpecError("`row_number` needs a table, and the plan uses no column of one", call.span)
    groups = _groups(formulas, call, formulas.dataset.length)
    return np.where(groups.unknown[groups.codes], np.nan, groups.places() + 1.0)


def _contains(formulas: Formulas, call: Node, x: Node, text: Node) -> Array:
    column = _column(formulas, call, x)
    sought = _text(text, 'contains(answer, "blue")')
    return np.arange(len(column)) % 2.0 if formulas.dataset.invented else texts.contains(column, sought)


def _part(formulas: Formulas, call: Node, x: Node, separator: Node, n: Node) -> Column:
    column = _column(formulas, call, x)
    pieces = texts.part(column, _text(separator, 'part(file, "_", 1)'), _whole_number(formulas, n, least=-np.inf))
    if formulas.dataset.invented:
        cells = np.arange(len(column)) % _STAND_IN_PIECES + 1.0
        return Column(show(call), column.origin, cells, column.rows, open_levels=True, invented=True)
    return replace(pieces, name=show(call))


def _stand_in_numbers(column: Column) -> Array:
    return np.linspace(0.1, 0.9, len(column))


def _number(formulas: Formulas, call: Node, x: Node) -> Array:
    column = _column(formulas, call, x)
    return _stand_in_numbers(column) if formulas.dataset.invented else texts.number(column, formulas.that_count)


def _position(formulas: Formulas, call: Node, x: Node) -> Array:
    column = _column(formulas, call, x)
    if formulas.dataset.invented and column.declared:
        return np.arange(len(column)) % len(column.declared) + 1.0
    return texts.position(column, formulas.that_count)


def _days(formulas: Formulas, call: Node, x: Node) -> Array:
    if x.kind == "string":
        return np.array(dates.days_of_text(x.text))
    column = _column(formulas, call, x)
    return _stand_in_numbers(column) if formulas.dataset.invented else dates.days(column, formulas.that_count)


CELL_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "previous": _neighbour, "next": _neighbour, "first": _outermost, "last": _outermost, "row_number": _row_number,
    "contains": _contains, "part": _part, "number": _number, "position": _position, "days": _days,
}  # fmt: skip
"""Each takes the formulas, the call, and its arguments by the names that `maths.functions` gives them."""
