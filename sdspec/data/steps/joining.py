"""`join`: each row gets the columns of the one row of another table that has its key."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdspec.data.table.columns import ROWS_PER_FILE, Column, Table
from sdspec.data.table.dataset import Dataset, JoinAccount
from sdspec.data.table.groups import Groups
from sdspec.data.table.numerals import read_numeral
from sdspec.errors import SpecError, listing
from sdspec.maths.arrays import Array, distinct
from sdspec.spec.language.printing import show_number
from sdspec.spec.language.spelling import fold

Key = tuple[str, ...]
"""A level of each key column."""
_EXAMPLES = 3


@dataclass(frozen=True)
class Joined:
    columns: dict[str, Column]
    account: JoinAccount
    warnings: list[str]


@dataclass(frozen=True)
class _Keyed:
    """A table's rows by their keys."""

    columns: Sequence[Column]
    groups: Groups
    keys: dict[int, Key]
    """Of each group that has no gap in its key."""

    @staticmethod
    def of(columns: Sequence[Column]) -> _Keyed:
        groups = Groups.of(columns)
        known = np.flatnonzero(~groups.unknown)
        levels = [[c.levels.names[code] for code in c.levels.codes[groups.first[known]].tolist()] for c in columns]
        return _Keyed(columns, groups, dict(zip(known.tolist(), zip(*levels, strict=True), strict=True)))

    def spellings(self, group: int) -> list[Key]:
        """A labelled key also goes by its codes."""
        key = self.keys[group]
        if not any(column.labels for column in self.columns):
            return [key]
        row = self.groups.first[group]
        columns = zip(self.columns, key, strict=True)
        return [key, tuple(show_number(column.cells[row]) if column.labels else level for column, level in columns)]


def join(name: str, keys: Mapping[str, Column], table: Table, added: Iterable[str], like: Column) -> Joined:
    """`keys` has the data's values for each key column of the table, and `like` is any column of the data."""
    ours = _Keyed.of(list(keys.values()))
    theirs = _Keyed.of([table.columns[key] for key in keys])
    origin = theirs.columns[0].origin
    _refuse_repeats(theirs)
    partners = _partners(ours, theirs)
    unmatched = [key for group, key in ours.keys.items() if partners[group] < 0]
    matched = set(partners.tolist())
    unused = [key for group, key in theirs.keys.items() if group not in matched]
    warnings = _near_misses(unmatched, unused, theirs)
    if len(unmatched) == len(ours.keys):
        cause = f"no row of the data has a match in {origin}, by {listing(keys)}"
        mend = f"The data have {_examples(ours.keys.values())}, and it has {_examples(theirs.keys.values())}."
        raise SpecError(cause, mend=mend)
    if unmatched:
        warnings.append(f"{origin} has no row for {_examples(unmatched)} of {listing(keys)}, whose rows get gaps.")

    source_rows = np.where(partners < 0, -1, theirs.groups.first[partners])[ours.groups.codes]
    rows, files = _places(theirs.columns[0], source_rows, like)
    columns = {
        column: replace(table.columns[column].take_or_gap(source_rows), rows=rows, files=files) for column in added
    }
    without_key = int(ours.groups.unknown[ours.groups.codes].sum())
    found = int((source_rows >= 0).sum())
    account = JoinAccount(
        name, tuple(sorted(columns)), found, without_key, len(source_rows) - found - without_key,
        tuple(map(_shown, unmatched)), tuple(map(_shown, unused)),
        _hash_of({column: table.columns[column] for column in columns}, source_rows),
    )  # fmt: skip
    return Joined(columns, account, warnings)


def _shown(key: Key) -> str:
    return ", ".join(key)


def _examples(keys: Iterable[Key]) -> str:
    return listing(map(_shown, keys), _EXAMPLES) or "only gaps"


def _refuse_repeats(table: _Keyed) -> None:
    groups = table.groups
    is_repeat = (groups.first[groups.codes] != np.arange(len(groups.codes))) & ~groups.unknown[groups.codes]
    if is_repeat.any():
        row = int(is_repeat.argmax())
        group = groups.codes[row]
        column = table.columns[0]
        cause = (
            f"the key {listing(column.name for column in table.columns)} repeats: `{_shown(table.keys[group])}` is in "
            f"{column.place(groups.first[group])}, and again in {column.place(row)}"
        )
        mend = "A joined table has one row for each key. Delete one, add a column to `by`, or swap the two tables."
        raise SpecError(cause, mend=mend)


def _partners(ours: _Keyed, theirs: _Keyed) -> Array:
    """For each of our groups, theirs, or -1. As for levels, the same spelling wins over one that folds the same."""
    exact: dict[Key, int] = {}
    folded: dict[Key, set[int]] = {}
    for group, key in theirs.keys.items():
        exact[key] = group
        for spelling in theirs.spellings(group):
            folded.setdefault(tuple(map(fold, spelling)), set()).add(group)

    def partner(group: int) -> int:
        if ours.keys[group] in exact:
            return exact[ours.keys[group]]
        candidates = (folded.get(tuple(map(fold, spelling)), ()) for spelling in ours.spellings(group))
        return next((min(groups) for groups in candidates if len(groups) == 1), -1)

    partners = np.full(len(ours.groups.first), -1)
    partners[list(ours.keys)] = list(map(partner, ours.keys))
    return partners


def _near_misses(unmatched: Sequence[Key], unused: Sequence[Key], theirs: _Keyed) -> list[str]:
    """Keys that are the same as numbers, as `007` and `7` are. If both go without a match, they are refused."""

    def as_numbers(key: Key) -> tuple[float | str, ...]:
        numbers = [read_numeral(level, "point") for level in key]
        is_exact = [not math.isnan(number) and abs(number) < 2**53 for number in numbers]
        return tuple(n if exact else fold(level) for level, n, exact in zip(key, numbers, is_exact, strict=True))

    twins = {as_numbers(key): key for key in (*theirs.keys.values(), *unused)} if unmatched else {}
    pairs = [(key, twins[as_numbers(key)]) for key in unmatched if as_numbers(key) in twins]
    left_over = set(unused)
    warnings = []
    for our_key, their_key in pairs:
        cause = f"the data have the key `{_shown(our_key)}`, but {theirs.columns[0].origin} has `{_shown(their_key)}`"
        if their_key in left_over:
            column = theirs.columns[0].name
            mend = f"Keys match as text. Spell them alike, or drop the data's zeros: `by: {{{column}: number(...)}}`."
            raise SpecError(cause, mend=mend)
        warnings.append(f"Keys match as text: {cause}.")
    return warnings[:1]


def _places(key: Column, source_rows: Array, like: Column) -> tuple[Array, tuple[str, ...]]:
    """A cell cites its row of the joined table. One with no match cites its row of the data, and says so."""
    their_files = key.files or (key.origin,)
    our_files = tuple(f"{file}, which has no match in {key.origin}" for file in like.files or (like.origin,))
    rows = np.where(source_rows < 0, like.rows + len(their_files) * ROWS_PER_FILE, key.rows[source_rows])
    return rows, (*their_files, *our_files)


def _hash_of(columns: Mapping[str, Column], source_rows: Array) -> str:
    """Of the rows that were matched, in the order of their first use, so the table's own order does not matter."""
    used, first, _ = distinct(source_rows[source_rows >= 0])
    return Dataset(columns).take(used[np.argsort(first)]).fingerprint()
