"""Rows in groups, and one number for each group."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdspec.data.table.columns import Column
from sdspec.maths.arrays import Array, distinct, first_seen, places_within


@dataclass(frozen=True)
class Groups:
    codes: Array
    """Each row's group, numbered as they appear."""
    first: Array
    """Each group's first row."""
    unknown: Array
    """Whether a group is that of rows with a gap in a key."""

    @staticmethod
    def of(keys: Sequence[Column]) -> Groups:
        codes, first = first_seen([key.levels.codes + 1 for key in keys])
        return Groups(codes, first, np.any([key.levels.codes[first] < 0 for key in keys], axis=0))

    @staticmethod
    def whole(rows: int) -> Groups:
        """One group of all the rows."""
        return Groups(np.zeros(rows, dtype=np.int64), np.zeros(1, dtype=np.int64), np.zeros(1, dtype=bool))

    @cached_property
    def _order(self) -> Array:
        # Short integers are sorted by radix, in linear time.
        return np.argsort(self.codes.astype(np.min_scalar_type(len(self.first))), kind="stable")

    def summarise(self, compute: Callable[[Array], Array], numbers: Array, of_nothing: float = np.nan) -> Array:
        """Without the gaps. Groups of one size form a table, which `compute` reduces along its last axis."""
        values = numbers[self._order]
        sizes = np.bincount(self.codes[~np.isnan(numbers)], minlength=len(self.first))
        values = values[~np.isnan(values)] if sizes.sum() < len(values) else values
        starts = np.cumsum(sizes) - sizes
        summaries = np.full(len(sizes), of_nothing)
        for size in np.unique(sizes[sizes > 0]):
            alike = np.flatnonzero(sizes == size)
            summaries[alike] = compute(values[starts[alike, None] + np.arange(size)])
        return summaries

    def places(self) -> Array:
        """How many rows of its group come before each row."""
        return places_within(self.codes, self._order)

    def neighbours(self, distance: int) -> Array:
        """For each row, the one that lies so many further down in its group; -1 past the group's ends."""
        order = self._order
        count = max(len(order) - abs(distance), 0)
        upper, lower = order[:count], order[len(order) - count :]
        rows, targets = (upper, lower) if distance > 0 else (lower, upper)
        neighbours = np.full(len(order), -1)
        neighbours[rows] = np.where(self.codes[rows] == self.codes[targets], targets, -1)
        return neighbours

    def leaders(self, candidates: Array) -> Array:
        """For each row, the earliest in this list of rows that is in its group; -1 if there is none."""
        present, first, _ = distinct(self.codes[candidates])
        leaders = np.full(len(self.first), -1)
        leaders[present] = candidates[first]
        return leaders[self.codes]

    def for_each_row(self, summaries: Array) -> Array:
        return np.where(self.unknown, np.nan, summaries)[self.codes]
