"""The rows of a simulated study: participants in groups, crossed with conditions and with items."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sdspec.data.table.columns import Column
from sdspec.maths.arrays import Array
from sdspec.spec.schema import Design

Factors = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class StudyLayout:
    columns: dict[str, Column]
    units: Array
    """Each row's place within its group: the rows with `units < n` are the data at size n."""
    people: Array
    items: Array


def simulated_column(name: str, numbers: Array) -> Column:
    return Column(name, "the simulated data", numbers, np.arange(1, len(numbers) + 1))


def _count(factors: Factors) -> int:
    return math.prod(map(len, factors.values()))


def shape_of(design: Design, groups: Factors, n: int) -> tuple[int, ...]:
    """Participants in each group, groups, items in each of their groups, those groups, and conditions."""
    items = design.items
    return n, _count(groups), items.n if items else 1, _count(items.groups) if items else 1, _count(design.within)


def lay_out(design: Design, groups: Factors, n: int) -> StudyLayout:
    shape = shape_of(design, groups, n)
    items = design.items
    unit, group, place, kind, condition = np.unravel_index(np.arange(math.prod(shape)), shape)
    people = unit * shape[1] + group
    item = place * shape[3] + kind
    columns = _factors(groups, group) | _factors(design.within, condition)
    if design.id:
        columns[design.id] = simulated_column(design.id, people + 1.0)
    if items:
        # A Latin square: each participant meets an item once, and the next one meets it in the next condition.
        columns |= _factors(items.groups, kind) | _factors(items.rotated, (unit + place) % _count(items.rotated))
        columns[items.id] = simulated_column(items.id, item + 1.0)
    return StudyLayout(columns, unit, people, item)


def _factors(factors: Factors, cells: Array) -> dict[str, Column]:
    codes = np.unravel_index(cells, [len(levels) for levels in factors.values()]) if factors else ()
    return {
        name: factor_column(name, levels, factor_codes)
        for (name, levels), factor_codes in zip(factors.items(), codes, strict=True)
    }


def factor_column(name: str, levels: Sequence[str], codes: Array) -> Column:
    return Column(
        name, "the simulated data", codes, np.arange(1, len(codes) + 1), tuple(levels), declared=tuple(levels)
    )
