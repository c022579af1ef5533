"""Columns, which become numbers or levels according to their use."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sdspec import limits
from sdspec.data.table.numerals import Decimal, read_numerals
from sdspec.errors import SpecError, WordsError, suggest
from sdspec.maths.arrays import Array, distinct
from sdspec.spec.language.printing import show_number
from sdspec.spec.language.spelling import find, fold, tidy

MISSING = frozenset({"", ".", "na", "n/a", "nan", ".nan", "#n/a", "#null!", "<na>"})
ROWS_PER_FILE = 2**32


@dataclass(frozen=True)
class Levels:
    names: tuple[str, ...]
    codes: Array
    """-1 for a gap."""
    ordered: bool
    """Whether the spec, not the file, gave the order of the names."""


Coded = tuple[Array, tuple[str, ...]]
"""Each cell's position among the distinct words, and those words."""


def coded(cells: Iterable[str]) -> Coded:
    seen: dict[str, int] = {}
    return np.array([seen.setdefault(cell, len(seen)) for cell in cells], dtype=np.int32), tuple(map(tidy, seen))


@dataclass(frozen=True, eq=False)
class Spelling:
    """How a file spells a column of numbers. As levels, 1.1 and 1.10 differ; but most columns never serve as levels."""

    work_out: Callable[[], Coded]

    @cached_property
    def coded(self) -> Coded:
        return self.work_out()

    def with_blank(self) -> Coded:
        """With one more cell, which is empty."""
        codes, words = self.coded
        return np.append(codes, len(words)), (*words, "")


@dataclass(frozen=True, eq=False)
class Column:
    """`cells` holds numbers (NaN where missing), or positions in `words`."""

    name: str
    origin: str
    cells: Array
    rows: Array
    """The row of the file that each cell came from."""
    words: tuple[str, ...] | None = None
    labels: Mapping[float, str] = field(default_factory=dict)
    decimal: Decimal = "point"
    missing_codes: frozenset[str] = frozenset()
    declared: tuple[str, ...] | None = None
    inline: bool = False
    spelling: tuple[Spelling, Array] | None = None
    """With each cell's position in it."""
    spelled_by_type: bool = False
    """Whether the file holds the numbers, and the spelling is how its program shows them: TRUE for 1, or a date."""
    single_precision: bool = False
    """Whether the file held 7 digits, so that each number was taken as the shortest decimal that fits."""
    files: tuple[str, ...] = ()
    """Of a column stacked from several. Its `rows` are then `ROWS_PER_FILE` times the file's position, plus the row."""
    open_levels: bool = False
    """Whether levels besides the declared ones may still occur, as they may until the exclusions are made."""
    invented: bool = False
    """Whether its cells are stand-ins, which no message may cite."""

    @staticmethod
    def of_text(name: str, origin: str, cells: Iterable[str], rows: Array, decimal: Decimal = "point") -> Column:
        codes, words = coded(cells)
        return Column(name, origin, codes, rows, words, decimal=decimal)

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, index: Array, taken: dict[int, Array] | None = None) -> Column:
        """`taken` lets the columns of one table go on sharing their row numbers."""
        spelling = self.spelling and (self.spelling[0], self.spelling[1][index])
        taken = {} if taken is None else taken
        if id(self.rows) not in taken:
            taken[id(self.rows)] = self.rows[index]
        part = replace(self, cells=self.cells[index], rows=taken[id(self.rows)], spelling=spelling)
        if "numbers" in vars(self):
            # Not only quicker: fewer cells may no longer show which decimal mark the column has.
            vars(part)["numbers"] = part.cells if self.numbers is self.cells else self.numbers[index]
        return part

    def take_or_gap(self, index: Array) -> Column:
        """As `take`, with a gap wherever the index is -1."""
        part = self.take(index)
        if not (gaps := index < 0).any():
            return part
        if part.words is not None:
            return replace(part, cells=np.where(gaps, len(part.words), part.cells), words=(*part.words, ""))
        spelling = part.spelling and (Spelling(part.spelling[0].with_blank), np.where(gaps, -1, part.spelling[1]))
        return replace(part, cells=np.where(gaps, np.nan, part.cells), spelling=spelling)

    def placed_like(self, other: Column) -> Column:
        """With the other's rows, for a column that was made from it."""
        return replace(self, origin=other.origin, rows=other.rows, files=other.files, inline=other.inline)

    def closed(self) -> Column:
        """With its declared levels as the only ones allowed."""
        column = replace(self, open_levels=False)
        vars(column).update({"numbers": self.numbers} if "numbers" in vars(self) else {})
        return column

    @cached_property
    def as_typed(self) -> Column:
        """The column as words, if it came as words."""
        if self.spelling is None:
            return self
        codes, words = self.spelling[0].coded
        positions = self.spelling[1]
        return replace(self, cells=codes[positions], words=words, spelling=None)

    def worded(self) -> Column:
        """With words for cells, and every gap blank."""
        if (typed := self.as_typed).words is not None:
            codes = typed.cells
            words = typed.words
        else:
            numbers, codes = np.unique(self.cells, return_inverse=True)
            words = tuple(self.labels.get(number, show_number(number)) for number in numbers.tolist())
        return replace(typed, cells=np.where(self.missing, len(words), codes), words=(*words, ""), labels={})

    def place(self, position: int) -> str:
        if self.invented:
            return self.origin
        file, row = divmod(int(self.rows[position]), ROWS_PER_FILE)
        return f"{'item' if self.inline else 'row'} {row} of {self.files[file] if self.files else self.origin}"

    @cached_property
    def missing(self) -> Array:
        if self.spelling and self.declared:
            return self.as_typed.missing
        codes = set(map(fold, self.missing_codes))
        numeric = [float(code) for code in codes if re.fullmatch(r"-?\d+\.?\d*", code)]
        if self.words is None:
            return np.isnan(self.cells) | np.isin(self.cells, numeric) if numeric else np.isnan(self.cells)
        codes = (codes | MISSING) - set(map(fold, self.declared or ()))
        return np.array([fold(word) in codes for word in self.words], dtype=bool)[self.cells]

    @cached_property
    def numbers(self) -> Array:
        """NaN for a gap."""
        if self.words is None:
            if (infinite := np.isinf(self.cells)).any():
                raise SpecError(f"`{self.name}` is infinite in {self.place(int(infinite.argmax()))}")
            return np.where(self.missing, np.nan, self.cells) if self.missing_codes else self.cells
        present = distinct(self.cells[~self.missing])[0]
        values = np.full(len(self.words), np.nan)
        try:
            values[present] = read_numerals([self.words[code] for code in present], self.decimal)
        except SpecError as error:
            raise SpecError(f"in `{self.name}` of {self.origin}, {error.cause}", mend=error.mend) from None
        numbers = values[self.cells]
        if (bad := ~np.isfinite(numbers) & ~self.missing).any():
            position = int(bad.argmax())
            word = self.words[self.cells[position]]
            as_text = f'Text can index a parameter, or be compared: `{self.name} == "{word}"`.'
            if self.invented:
                raise SpecError(f"`{self.name}` is used as a number, but its level `{word}` is a word", mend=as_text)
            cause = f"`{self.name}` holds `{word}` in {self.place(position)}, not a finite number"
            if (bad | self.missing).all():
                words = tuple(self.words[code] for code in present)
                raise WordsError(cause, mend=as_text).changed(column=self.name, words=words)
            mend = "Correct the cell. If it marks a gap, list it under `missing_codes` in `data`."
            if position == 0 and not self.inline:
                mend += " If the row belongs to the header, give `first_row`."
            raise SpecError(cause, mend=mend)
        return numbers

    def vocabulary(self) -> list[str]:
        """Every level that the file or the spec knows, used or not."""
        words = self.as_typed.words
        in_file = words if words is not None else (*self.labels.values(), *self.levels.names)
        return list(dict.fromkeys([*(self.declared or ()), *in_file]))

    @cached_property
    def levels(self) -> Levels:
        """The levels in use. Spellings that fold the same are one level, unless the spec tells them apart."""
        if self.spelling:
            return self.as_typed.levels
        if self.missing.any():
            rest = self.take(~self.missing).levels
            gapped = np.full(len(self), -1)
            gapped[~self.missing] = rest.codes
            return replace(rest, codes=gapped)
        present, first, inverse = distinct(self.cells)
        words = [self.labels.get(v, show_number(v)) if self.words is None else self.words[v] for v in present.tolist()]
        if self.declared:
            names = [*self.declared]
            codes = []
            for word, value, position in zip(words, present, first, strict=True):
                matches = find(word, names) or (find(show_number(value), names) if self.labels else [])
                if self.open_levels and (len(matches) != 1 or (self.labels and matches[0] in codes)):
                    matches = [len(names)]
                    names = [*names, word]
                if len(matches) != 1:
                    cause = f"`{self.name}` holds `{word}` in {self.place(position)}, which is not a declared level"
                    raise SpecError(cause, mend=suggest(word, names, "levels"))
                if self.labels and matches[0] in codes:
                    cause = f"two codes of `{self.name}` in {self.origin} would both be the level `{names[matches[0]]}`"
                    raise SpecError(cause, mend="Declare the levels by their codes.")
                codes.append(matches[0])
        else:
            # Distinct codes are distinct levels, however alike their labels are.
            keys = words if self.inline or self.labels else [fold(word) for word in words]
            spelled: dict[str, str] = {}
            for i in np.argsort(first):
                spelled.setdefault(keys[i], words[i])
            order = list(spelled) if self.inline else sorted(spelled, key=lambda key: natural(fold(key)))
            places = {key: i for i, key in enumerate(order)}
            names = [spelled[key] for key in order]
            codes = [places[key] for key in keys]
        used, compact = np.unique(np.array(codes, dtype=np.int64), return_inverse=True)
        return Levels(tuple(names[i] for i in used), compact[inverse], bool(self.declared or self.inline))

    def is_numeric(self) -> bool:
        try:
            return self.numbers is not None
        except SpecError:
            return False


def natural(key: str) -> list[str]:
    """For sorting, so that p2 comes before p10."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", key)]


@dataclass(frozen=True)
class Table:
    """The columns of a file that a spec may use, by the spec's names for them."""

    columns: Mapping[str, Column]
    header: tuple[str, ...]
    rows: Array
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    headers: tuple[int, ...] = ()
    """The rows of a text table that hold its header: more than one where files were joined."""
    saved: frozenset[str] = frozenset()
    """`saved_filter` and `saved_weights`, if such a setting in a file of JASP or jamovi changed the rows."""
    descriptions: Mapping[str, str] = field(default_factory=dict)
    """The labels that a file of SPSS, Stata or SAS gives its columns."""

    @staticmethod
    def of(columns: Mapping[str, Column], header: tuple[str, ...]) -> Table:
        return Table(columns, header, np.arange(1, max(map(len, columns.values()), default=0) + 1))


def pick_columns(wanted: Iterable[str], header: Sequence[str], origin: str) -> dict[str, int]:
    picked = {}
    for name in wanted:
        matches = find(name, header)
        if len(matches) > 1:
            mend = "Rename all but one, or put a row of labels above the header."
            raise SpecError(f"{origin} has {len(matches)} columns named `{name}`", mend=mend)
        if matches:
            picked[name] = matches[0]
    return picked


def check_size(rows: int, columns: int, origin: str) -> None:
    if rows * columns > limits.DATA_CELLS:
        raise SpecError(f"{origin} has {rows:,} rows, which is over the limit of {limits.DATA_CELLS:,} cells in use")
