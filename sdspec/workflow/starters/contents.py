"""What the columns of the user's table hold, as far as that decides how they enter a plan."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sdspec.data.read.readers import read_table
from sdspec.data.steps.assembling import Sources, with_added_columns
from sdspec.data.table.columns import Column
from sdspec.data.table.groups import Groups
from sdspec.errors import SpecError, listing, suggest
from sdspec.spec.data_keys import Data
from sdspec.spec.language.spelling import find, fold
from sdspec.spec.loading import Spec

_MOST_LEVELS = 10
_MOST_DECIMAL_LEVELS = 5
_LEAST_ROWS_OF_A_LEVEL = 3
_EVENT = re.compile(
    r"y(es)?|ja|oui|s[ií]|t(rue)?|success|correct|hit|pass(ed)?|event|dead|died|death|relapsed?|positive"
)
_NO_EVENT = re.compile(r"no?|nee|nein|non|f(alse)?|incorrect|wrong|miss|fail|censored|alive|survived|negative|absent")
_SEQUENCES = (
    ("baseline", "pre", "pretest", "before", "during", "post", "posttest", "after", "follow-up", "followup"),
    ("none", "low", "mild", "small", "short", "easy", "mid", "medium", "moderate", "high", "severe", "large", "long",
     "hard"),
)  # fmt: skip


@dataclass(frozen=True)
class ColumnContents:
    name: str
    levels: tuple[str, ...]
    numbers: tuple[float, ...]
    """The distinct ones. Empty for a column of words."""
    measured: bool
    """Whether it has too many values to be a factor."""
    between: bool
    """Whether it is the same in all rows of each participant."""

    def check_level(self, level: str) -> None:
        if not find(level, self.levels):
            raise SpecError(f"`{self.name}` has no level `{level}`", mend=suggest(level, self.levels, "levels"))

    def event(self, *, may_guess: bool) -> str | None:
        """The level that counts as one. None for a column of 0 and 1."""
        if self.numbers and set(self.numbers) <= {0, 1}:
            return None
        known = [level for level in self.levels if _EVENT.fullmatch(fold(level))]
        known = known or [level for level in self.levels if not _NO_EVENT.fullmatch(fold(level))]
        if not 0 < len(self.levels) <= 2 or not known or (len(known) > 1 and not may_guess):
            cause = f"`{self.name}` holds {listing(self.levels, 6)}, and it is not clear which counts as the event"
            raise SpecError(cause, mend="Name it with --event.")
        return known[-1]


def in_natural_order(levels: Sequence[str]) -> Sequence[str]:
    """The alphabet puts "after" before "before"."""
    known = next((words for words in _SEQUENCES if set(map(fold, levels)) <= set(words)), None)
    return sorted(levels, key=lambda level: known.index(fold(level))) if known else levels


def read_contents(
    data: Path, settings: Data, names: Iterable[str], person: str | None, plan: Spec | None = None
) -> dict[str, ColumnContents]:
    """Of those of these columns that the table has, or that the steps of `plan` add to it."""
    wanted = list(dict.fromkeys(names))
    if plan and plan.column_steps.names:
        sources = Sources(data).completed_by(plan)
        columns = with_added_columns(plan, sources, wanted, plan.column_steps).columns
    else:
        columns = read_table(data, wanted, settings).columns
    people = Groups.of([columns[person]]) if person and person in columns else None
    return {name: _contents(columns[name], people) for name in wanted if name in columns}


def _contents(column: Column, people: Groups | None) -> ColumnContents:
    codes = column.levels.codes
    between = people is not None and bool((codes == codes[people.first][people.codes]).all())
    if not column.is_numeric():
        return ColumnContents(column.name, column.levels.names, (), measured=False, between=between)
    values, counts = np.unique(column.numbers[~column.missing], return_counts=True)
    most = _MOST_LEVELS if (values % 1 == 0).all() else _MOST_DECIMAL_LEVELS
    planned = len(values) and np.ptp(counts) == 0 and counts[0] >= _LEAST_ROWS_OF_A_LEVEL
    sparse = len(values) > 2 and counts.mean() < _LEAST_ROWS_OF_A_LEVEL and most == _MOST_DECIMAL_LEVELS
    measured = (len(values) > most or sparse) and not planned and not column.labels
    return ColumnContents(column.name, column.levels.names, tuple(values.tolist()), bool(measured), between)
