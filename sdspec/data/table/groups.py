"""Rows in groups, and one number for each group."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdspec.data.table.columns import Column
from sdspec.maths.arrays import Array, first_seen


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

    def for_each_row(self, summaries: Array) -> Array:
        return np.where(self.unknown, np.nan, summaries)[self.codes]
