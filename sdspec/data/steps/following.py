"""How many participants each group has, before and after each step that removes rows."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from sdspec.data.table.columns import Column
from sdspec.data.table.dataset import GroupFlow
from sdspec.maths.arrays import Array

_MOST_GROUPS = 12


@dataclass
class Follower:
    """`units` numbers each row's participant, or is the row's own number."""

    factor: str
    levels: tuple[str, ...]
    level_of_unit: Array
    """-1 where it is missing."""
    counts: list[tuple[int, ...]] = field(default_factory=list)

    @staticmethod
    def of(column: Column, units: Array) -> Follower | None:
        """None unless each unit lies in one group."""
        levels = column.levels
        known = (levels.codes >= 0) & (units >= 0)
        level_of_unit = np.full(units.max() + 1, -1)
        level_of_unit[units[known]] = levels.codes[known]
        if len(levels.names) > _MOST_GROUPS or (level_of_unit[units[known]] != levels.codes[known]).any():
            return None
        follower = Follower(column.name, levels.names, level_of_unit)
        follower.count(units)
        return follower

    def count(self, units: Array) -> None:
        is_present = np.bincount(units + 1, minlength=len(self.level_of_unit) + 1)[1:] > 0
        by_level = np.bincount(self.level_of_unit[is_present] + 1, minlength=len(self.levels) + 1)[1:]
        self.counts.append(tuple(by_level.tolist()))

    @property
    def flow(self) -> GroupFlow:
        return GroupFlow(self.factor, self.levels, tuple(self.counts))
