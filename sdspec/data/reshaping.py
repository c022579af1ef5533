"""`average` and `spread`. Rows are matched by their keys, never by their order."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sdspec.data.columns import Column, find
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array, first_seen
from sdspec.spec.schema import Average, Spread

Columns = Mapping[str, Column]


def average(columns: Columns, plan: Average) -> dict[str, Column]:
    cells, first = first_seen([columns[name].levels.codes for name in plan.by])
    column = columns[plan.column]
    means = np.bincount(cells, column.numbers) / np.bincount(cells)
    others = _one_per_group({n: c for n, c in columns.items() if n != plan.column}, cells, first, "cell of `average`")
    return {**others, plan.column: Column(plan.column, column.origin, means, column.rows[first])}


def spread(columns: Columns, plan: Spread, wanted: list[str], drop: bool) -> tuple[dict[str, Column], Array]:
    """The wide columns, and which of the long rows went into them."""
    people, first = first_seen([columns[name].levels.codes for name in plan.id])
    levels, column = columns[plan.by].levels, columns[plan.column]

    def who(position: int) -> str:
        return ", ".join(
            f"`{name}` {columns[name].levels.names[columns[name].levels.codes[position]]}" for name in plan.id
        )

    cells, firsts = first_seen([people, levels.codes])
    if len(repeats := np.flatnonzero(firsts[cells] != np.arange(len(cells)))):
        level = levels.names[levels.codes[repeats[0]]]
        cause = f"{who(repeats[0])} has a second `{plan.column}` for `{level}` in {column.place(repeats[0])}"
        raise SpecError(cause, mend="Use `average` to take the mean of repeated trials.")
    wide = np.full((len(first), len(levels.names)), np.nan)
    wide[people, levels.codes] = column.numbers
    picked = {name: found[0] for name in wanted if name not in columns and (found := find(name, levels.names))}
    gaps = np.isnan(wide[:, list(picked.values())])
    if gaps.any() and not drop:
        person, level = np.argwhere(gaps)[0]
        cause = f"{who(first[person])} has no `{plan.column}` for `{list(picked)[int(level)]}`, so its pair is missing"
        raise SpecError(cause, mend="To leave out such cases, write `missing: drop` in `data`.")
    rest = {name: other for name, other in columns.items() if name not in (plan.column, plan.by)}
    result = _one_per_group(rest, people, first, "id of `spread`")
    result |= {name: Column(name, column.origin, wide[:, i], column.rows[first]) for name, i in picked.items()}
    complete = ~gaps.any(axis=1)
    return {name: wide_column.take(complete) for name, wide_column in result.items()}, complete[people]


def _one_per_group(columns: Columns, groups: Array, first: Array, noun: str) -> dict[str, Column]:
    for name, column in columns.items():
        codes = column.levels.codes
        if (differs := codes != codes[first][groups]).any():
            cause = f"`{name}` varies within one {noun}, in {column.place(int(differs.argmax()))}"
            raise SpecError(cause, mend="Add it to the columns that form the groups, or leave it out of the model.")
    return {name: column.take(first) for name, column in columns.items()}
