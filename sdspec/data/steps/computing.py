"""`compute`: a formula as a new column."""

from __future__ import annotations

from dataclasses import replace

from sdspec.data.formulas.evaluation import Formulas
from sdspec.data.table.columns import Column
from sdspec.data.table.dataset import ComputedAccount, Summarised
from sdspec.errors import SpecError, UnknownNameError, listing, suggest
from sdspec.spec.language.syntax import Node

_LEVELS_SHOWN = 4


def computed_column(name: str, formula: Node, formulas: Formulas, like: Column) -> Column:
    """It has no declared levels of its own yet. `like` is a column of the data, whose rows it cites."""
    column = formula_column(formula, formulas, len(like))
    return replace(column, name=name, declared=None).placed_like(like)


def formula_column(formula: Node, formulas: Formulas, rows: int) -> Column:
    try:
        value = formulas.value(formula)
    except UnknownNameError as error:
        mend = suggest(error.name, error.columns, "columns")
        raise SpecError(f"the data have no column `{error.name}`", error.span, mend) from None
    if isinstance(value, Summarised):
        formulas.numbers(formula)  # It is refused in the usual words.
    return formulas.for_each_row(value, formula, rows)


def account_of(column: Column) -> ComputedAccount:
    gaps = int(column.missing.sum())
    if gaps == len(column):
        return ComputedAccount(column.name, gaps)
    if column.labels or not column.is_numeric():
        levels = column.levels.names
        values = listing(levels) if len(levels) <= _LEVELS_SHOWN else f"{len(levels):,} levels, such as `{levels[0]}`"
        return ComputedAccount(column.name, gaps, values)
    numbers = column.numbers[~column.missing]
    if ((numbers == 0) | (numbers == 1)).all():
        return ComputedAccount(column.name, gaps, f"1 in {int(numbers.sum()):,} rows, and otherwise 0")
    return ComputedAccount(column.name, gaps, f"from {numbers.min():.6g} to {numbers.max():.6g}")
