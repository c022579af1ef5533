"""The data as a model sees them."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sdspec.data.table.columns import Column
from sdspec.maths.arrays import Array
from sdspec.spec.language.printing import show_number
from sdspec.spec.language.spelling import fold


@dataclass(frozen=True)
class Summarised:
    """A column known only by its size, mean and sd."""

    n: int
    mean: float
    sd: float


@dataclass(frozen=True)
class Removal:
    """What one step took out of the table."""

    step: str
    """`filter`, `keep`, `exclude`, `missing` or `spread`."""
    rule: str | None
    rows: int
    participants: int | None
    """Those left with no row. None where no column names them."""


@dataclass(frozen=True)
class Ledger:
    removals: tuple[Removal, ...] = ()
    id: str | None = None
    participants_read: int | None = None
    participants_used: int | None = None


@dataclass(frozen=True)
class GroupFlow:
    """The participants at each level of a factor. Where no column names them, the rows."""

    factor: str
    levels: tuple[str, ...]
    counts: tuple[tuple[int, ...], ...]
    """At the start, and after each removal."""


@dataclass(frozen=True)
class Account:
    """What became of a table's rows. `analysed` counts the rows left by `average` and `spread`."""

    read: int
    excluded: int
    dropped: int
    used: int
    analysed: int

    def __str__(self) -> str:
        text = f"{self.read:,} rows read, {self.excluded:,} excluded, {self.dropped:,} dropped, {self.used:,} used"
        return text + (f", giving {self.analysed:,} to analyse" if self.analysed != self.used else "")


@dataclass(frozen=True)
class JoinAccount:
    name: str
    columns: tuple[str, ...]
    """Those that it added."""
    rows_matched: int
    rows_without_key: int
    rows_unmatched: int
    keys_unmatched: tuple[str, ...]
    """Of the data."""
    keys_unused: tuple[str, ...]
    """Of the joined table."""
    sha256: str
    """Of the added values."""


@dataclass(frozen=True)
class ScaleAccount:
    name: str
    gaps: int
    complete: int
    """The rows that answer every item. A joined row counts once."""
    alpha: float | None
    """Cronbach's, over those."""


@dataclass(frozen=True)
class ComputedAccount:
    name: str
    gaps: int
    values: str = ""
    """What they are like, in words."""


@dataclass(frozen=True)
class Additions:
    """What `join`, `scales` and `compute` did to the rows, before any was removed."""

    rows: int = 0
    joins: tuple[JoinAccount, ...] = ()
    scales: tuple[ScaleAccount, ...] = ()
    computed: tuple[ComputedAccount, ...] = ()


@dataclass(frozen=True)
class Dataset:
    columns: Mapping[str, Column]
    scalars: Mapping[str, float | Summarised] = field(default_factory=dict)
    header: tuple[str, ...] = ()
    """Every column name that was on offer, for suggestions."""
    account: Account | None = None
    notes: tuple[str, ...] = ()
    invented: bool = False
    """True for stand-in data, which serve only to check a plan's structure."""
    stand_in_levels: frozenset[str] = frozenset()
    """The names of the levels that were made up for such data. No output may show one."""
    factors: frozenset[str] = frozenset()
    """The columns that serve as levels."""
    computed: frozenset[str] = frozenset()
    """Definitions that were computed before `average` or `spread`, and are now columns."""
    saved: frozenset[str] = frozenset()
    """As for the table that was read."""
    ledger: Ledger = Ledger()
    warnings: tuple[str, ...] = ()
    flows: tuple[GroupFlow, ...] = ()
    descriptions: Mapping[str, str] = field(default_factory=dict)
    """As for the table that was read."""
    additions: Additions = Additions()
    asides: Mapping[str, Column] = field(default_factory=dict)
    """Columns that serve only messages and figures, such as the studies' names. No result depends on them."""

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values())))

    def take(self, index: Array) -> Dataset:
        taken: dict[int, Array] = {}
        columns, asides = (
            {name: column.take(index, taken) for name, column in part.items()} for part in (self.columns, self.asides)
        )
        return replace(self, columns=columns, asides=asides)

    def fingerprint(self) -> str:
        """A SHA-256 of the values in use, whatever file format, spacing or line ends they came in."""
        digest = hashlib.sha256()
        for name, value in sorted(self.scalars.items()):
            numbers = [value.n, value.mean, value.sd] if isinstance(value, Summarised) else [value]
            digest.update(json.dumps([name, *numbers]).encode())
        for name, column in sorted(self.columns.items()):
            numeric = column.is_numeric()
            names = column.levels.names if column.labels or not numeric else ()
            digest.update(json.dumps([name, len(column), [level.casefold() for level in names]]).encode())
            if name in self.factors and numeric and not _levels_are_its_numbers(column):
                levels = column.levels
                digest.update(json.dumps(levels.names).encode() + levels.codes.astype("<i8").tobytes())
            values = np.where(column.missing, np.nan, column.numbers + 0.0) if numeric else column.levels.codes
            digest.update(values.astype("<f8").tobytes())
        for join in self.additions.joins:
            digest.update(join.sha256.encode())
        return digest.hexdigest()


def _levels_are_its_numbers(column: Column) -> bool:
    """As for 1, 2 and 3; but 1.10 is a level apart from 1.1, and 007 is another name than 7."""
    column = column.take(~column.missing)
    levels = column.levels
    numbers = np.zeros(len(column.levels.names))
    numbers[levels.codes] = column.numbers
    plain = [fold(name).replace(",", ".") for name in levels.names] == [show_number(number) for number in numbers]
    return bool(column.labels) or (plain and len(set(numbers)) == len(numbers))
