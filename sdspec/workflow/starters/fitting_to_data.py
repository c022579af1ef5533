"""A spec that fits the user's table: what its columns hold decides how they enter, and the result is tried on them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdspec.data.read.locating import data_files
from sdspec.data.read.readers import read_table
from sdspec.data.steps.preparing import prepare
from sdspec.data.table.columns import Column
from sdspec.data.table.groups import Groups
from sdspec.errors import GapError, SpecError, UnknownNameError, suggest
from sdspec.maths.numerics import numerics
from sdspec.model.problem import compile_problem
from sdspec.spec.documents import loads, tests_of
from sdspec.spec.schema import Data
from sdspec.workflow.starters.drafts import Choices, ColumnContents, Draft, render
from sdspec.workflow.starters.r_notation import read_formula

_DEFAULT_NAMES = ("y", "id", "group", "condition", "status", "item", "answer", "row", "column")
_MOST_LEVELS = 10
_MOST_DECIMAL_LEVELS = 5
_LEAST_ROWS_OF_A_LEVEL = 3


def spec_text(draft_of: Callable[[Choices], Draft], choices: Choices, data: Path | None) -> tuple[str, list[str]]:
    """The spec, and what its reader should be told."""
    if data is None or not data_files(data):
        if not (draft := draft_of(choices)).has_file:
            return _tried(draft, choices, None)
        loads(text := render(draft, choices))
        return text, [*draft.remarks]
    choices = _informed(choices, data)
    try:
        return _tried(draft_of(choices), choices, data)
    except GapError:
        choices = replace(choices, drops=True)
        return _tried(draft_of(choices), choices, data)


def _tried(draft: Draft, choices: Choices, data: Path | None) -> tuple[str, list[str]]:
    (spec,) = tests_of(loads(text := render(draft, choices)))
    try:
        with numerics():
            problem = compile_problem(spec, dataset := prepare(spec, data))
    except SpecError as error:
        mend = error.mend
        if isinstance(error, UnknownNameError):
            mend = mend.replace(error.ADVICE, "Name the columns with the options.")
        mend += "\nNothing was written. To get a spec to edit by hand, leave out --data." if data else ""
        raise type(error)(error.cause, mend=mend.strip()) from None
    dropped = dataset.account.dropped if dataset.account else 0
    remarks = [
        *draft.remarks,
        *([f"{dropped:,} row(s) have a gap, so the spec says `missing: drop`."] if choices.drops else []),
    ]
    return text, [*remarks, *(f"Warning: {warning}" for warning in problem.warnings)]


def _informed(choices: Choices, data: Path) -> Choices:
    named = [name for name in (choices.outcome, choices.id, *choices.columns) if name]
    named += choices.groups if choices.within or choices.formula else filter(None, [choices.group])
    if choices.formula:
        formula = read_formula(choices.formula)
        named += [formula.outcome, *(name for term in (*formula.fixed, *formula.random) for name in term)]
    wide = choices.within and choices.columns
    made = [choices.outcome, *choices.within, "row"] if wide else []
    made += [read_formula(choices.formula).outcome] if wide and choices.formula else []
    named += choices.within
    named = [name for name in dict.fromkeys(named) if name not in made]
    table = read_table(data, [*named, *_DEFAULT_NAMES], Data(sheet=choices.sheet))
    for name in named:
        if name not in table.columns:
            raise SpecError(
                f"`{data}` has no column `{name}`", mend=suggest(name, filter(None, table.header), "columns")
            )
    person = (
        choices.id or next((term[0] for term in read_formula(choices.formula).random), "id")
        if choices.formula
        else choices.id
    )
    contents = {name: _contents(column) for name, column in table.columns.items()}
    if person in table.columns:
        people = Groups.of([table.columns[str(person)]])
        for name, column in table.columns.items():
            codes = column.levels.codes
            contents[name] = replace(contents[name], between=bool((codes == codes[people.first][people.codes]).all()))
    return replace(choices, taken=frozenset(table.header), contents=contents)


def _contents(column: Column) -> ColumnContents:
    if not column.is_numeric():
        return ColumnContents(column.levels.names, (), measured=False)
    values, counts = np.unique(column.numbers[~column.missing], return_counts=True)
    most = _MOST_LEVELS if (values % 1 == 0).all() else _MOST_DECIMAL_LEVELS
    planned = len(values) and np.ptp(counts) == 0 and counts[0] >= _LEAST_ROWS_OF_A_LEVEL
    sparse = len(values) > 2 and counts.mean() < _LEAST_ROWS_OF_A_LEVEL and most == _MOST_DECIMAL_LEVELS
    measured = (len(values) > most or sparse) and not planned and not column.labels
    return ColumnContents(column.levels.names, tuple(values.tolist()), bool(measured))
