"""`gather`, `average` and `spread`. Rows are matched by their keys, never by their order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from sdspec.data.table.columns import Column, Table
from sdspec.data.table.concatenation import joined
from sdspec.data.table.groups import Groups
from sdspec.errors import SpecError, listing, suggest
from sdspec.maths.arrays import Array, first_seen
from sdspec.maths.functions import OPERATIONS
from sdspec.spec.data_keys import Average, Gather, Spread
from sdspec.spec.language.spelling import find

Columns = Mapping[str, Column]


def gather(table: Table, plan: Gather) -> Table:
    """Each wide row becomes one long row for every gathered column, and the long rows of one wide row stay together."""
    for name in plan.columns:
        if name not in table.columns:
            raise SpecError(f"the data have no column `{name}`", mend=suggest(name, table.header, "columns"))
    for name in (plan.into, *plan.by):
        if name in table.header:
            raise SpecError(
                f"`gather` would make a column `{name}`, but the data have one", mend="Choose another name."
            )
    parts = [table.columns[name] for name in plan.columns]
    if len({len(column) for column in table.columns.values()}) > 1:
        raise SpecError("`gather` works on rows, but the lists differ in length")
    wide, source = np.divmod(np.arange(len(parts[0]) * len(parts)), len(parts))
    long = joined(plan.into, parts).take(source * len(parts[0]) + wide)
    blank = Column("row", long.origin, wide + 1.0, long.rows, files=long.files, inline=long.inline)
    columns = {"row": blank} | {name: column.take(wide) for name, column in table.columns.items()} | {plan.into: long}
    for name, levels in zip(plan.by, zip(*plan.columns.values(), strict=True), strict=True):
        declared = tuple(dict.fromkeys(levels))
        cells = np.array([declared.index(level) for level in levels])[source]
        columns[name] = replace(blank, name=name, cells=cells, words=declared, declared=declared)
    note = f"{len(parts[0]):,} wide rows gathered into {len(wide):,}"
    return replace(
        table, columns=columns, header=(*table.header, plan.into, *plan.by, "row"), notes=(*table.notes, note)
    )


def average(columns: Columns, plan: Average) -> tuple[dict[str, Column], Groups]:
    cells = Groups.of([columns[name] for name in plan.by])
    result = _one_per_group({n: c for n, c in columns.items() if n not in plan.column}, cells, "cell of `average`")
    for name in plan.column:
        summaries = cells.summarise(OPERATIONS[plan.using].compute, columns[name].numbers)
        result[name] = _numbers_like(columns[name], name, summaries, cells.first)
    return result, cells


def spread(columns: Columns, plan: Spread, wanted: Collection[str]) -> tuple[dict[str, Column], Groups]:
    """The wide columns, with a gap where an id lacks a level."""
    people = Groups.of([columns[name] for name in plan.id])
    names, codes = cell_names(columns, plan)
    column = columns[plan.column]
    cells, firsts = first_seen([people.codes, codes])
    if len(repeats := np.flatnonzero(firsts[cells] != np.arange(len(cells)))):
        level = names[codes[repeats[0]]]
        person = who(columns, plan, repeats[0])
        cause = f"{person} has a second `{plan.column}` for `{level}` in {column.place(repeats[0])}"
        raise SpecError(cause, mend="Use `average` to take the mean of repeated trials.")
    wide = np.full((len(people.first), len(names)), np.nan)
    wide[people.codes, codes] = column.numbers
    rest = {n: c for n, c in columns.items() if n not in (plan.column, *plan.by) and n in (*wanted, *plan.id)}
    result = _one_per_group(rest, people, "id of `spread`")
    for name in wanted:
        if name not in columns and (positions := find(name, names)):
            result[name] = _numbers_like(column, name, wide[:, positions[0]], people.first)
    return result, people


def cell_names(columns: Columns, plan: Spread) -> tuple[list[str], Array]:
    """The names of the wide columns, which join the levels of the factors with `_`; and each row's place among them."""
    factors = [columns[name].levels for name in plan.by]
    cells = Groups.of([columns[name] for name in plan.by])
    levels = [[factor.names[factor.codes[row]] for factor in factors] for row in cells.first]
    names = ["_".join(cell) for cell in levels]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        first, second, *_ = (listing(cell) for cell, name in zip(levels, names, strict=True) if name == twice[0])
        raise SpecError(f"`spread` would make `{twice[0]}` twice: of {first}, and of {second}", mend="Rename a level.")
    return names, cells.codes


def who(columns: Columns, plan: Spread, position: int) -> str:
    return ", ".join(
        f"`{name}` {(column_levels := columns[name].levels).names[column_levels.codes[position]]}" for name in plan.id
    )


def _numbers_like(column: Column, name: str, numbers: Array, first: Array) -> Column:
    return Column(name, column.origin, numbers, column.rows[first], files=column.files)


def _one_per_group(columns: Columns, groups: Groups, noun: str) -> dict[str, Column]:
    for name, column in columns.items():
        codes = column.levels.codes
        if (differs := codes != codes[groups.first][groups.codes]).any():
            cause = f"`{name}` varies within one {noun}, in {column.place(int(differs.argmax()))}"
            raise SpecError(cause, mend="Add it to the columns that form the groups, or leave it out of the model.")
    return {name: column.take(groups.first) for name, column in columns.items()}
