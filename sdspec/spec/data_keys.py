"""The keys under `data`, as pydantic models. The descriptions feed `sdspec schema`."""

import re
from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, WithJsonSchema, model_validator

from sdspec.spec.key_types import (
    AS_NUMBER,
    NOT_EMPTY,
    AlsoWritten,
    ColumnName,
    ColumnNames,
    Count,
    Factors,
    Holds,
    Levels,
    NamedLevels,
    Names,
    Number,
    OneOf,
    OptionalColumn,
    Section,
    SomeColumns,
    Statements,
    Written,
)
from sdspec.spec.language.numbers import read_whole_number
from sdspec.spec.language.printing import quote_name
from sdspec.spec.language.spelling import fold

_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)")


def _names_as_their_own_formulas(value: object) -> object:
    names = [value] if isinstance(value, str) else value
    if isinstance(names, list) and all(isinstance(name, str) for name in names):
        return {name: quote_name(name) for name in names}
    return value


def _row_or_none(value: object) -> object:
    try:
        row = None if value == "none" else read_whole_number(value)
    except ValueError as error:
        raise ValueError(f"{error}. For a file with no header, write `none`") from None
    if row is not None and row < 1:
        raise ValueError("should be at least 1. For a file with no header, write `none`")
    return row or "none"


Saved = Annotated[Literal["apply", "ignore"], OneOf()]
HeaderRow = Annotated[
    int | Literal["none"],
    AlsoWritten(_row_or_none),
    WithJsonSchema({"anyOf": [{"type": "integer", "minimum": 1}, {"const": "none"}]}),
]
JoinKeys = Annotated[
    dict[str, str],
    Holds.COLUMN,
    NOT_EMPTY,
    AlsoWritten(_names_as_their_own_formulas, {"type": "string"}, {"type": "array", "items": {"type": "string"}}),
]


class Summary(Section):
    n: Count
    mean: Number
    sd: Annotated[float, Field(ge=0), AS_NUMBER]


class Gather(Section):
    columns: Annotated[NamedLevels, Holds.FACTOR_CELLS] = Field(
        description="The wide columns; or each with its level of every factor."
    )
    into: str = Field(description="The name of the long column.")
    by: Names = Field(description="The names of the new factors.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, levels in self.columns.items():
            if len(levels) != len(self.by):
                raise ValueError(f"should give `{name}` one level for each name in `by`, such as `{name}: [a, b]`")
        if len({self.into, *self.by, *self.columns}) < 1 + len(self.by) + len(self.columns):
            raise ValueError("should have a new name for `into` and for each of `by`")
        return self


class Average(Section):
    column: SomeColumns = Field(description="Columns or definitions.")
    by: SomeColumns = Field(description="There is one row for each combination of these.")
    using: Annotated[Literal["mean", "median", "sum"], OneOf()] = "mean"


class Spread(Section):
    column: ColumnName
    by: SomeColumns = Field(description="With several factors, the new columns are named like `deep_old`.")
    id: SomeColumns


class Scale(Section):
    items: SomeColumns
    reversed: ColumnNames = Field(default=[], description="The items that score lowest + highest - their score.")
    points: Annotated[Levels | None, Holds.LEVEL] = Field(
        default=None, description="The answers, from the lowest. Words score 1, 2, 3."
    )
    using: Annotated[Literal["mean", "sum"], OneOf()] = "mean"
    least: Count | None = Field(default=None, description="The fewest answers that give a score; by default, all.")

    @property
    def needed_answers(self) -> int:
        return self.least or len(self.items)

    @property
    def numeric_points(self) -> list[float] | None:
        """None unless every point is a plain number: `1-2` is a word."""
        is_numeric = all(_PLAIN_NUMBER.fullmatch(point) for point in self.points or ())
        return list(map(float, self.points)) if self.points and is_numeric else None

    @property
    def scores(self) -> list[float]:
        """Of each point."""
        return self.numeric_points or [place + 1.0 for place in range(len(self.points or ()))]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, names in (("items", self.items), ("points", self.points or ())):
            counts = Counter(map(fold, names))
            if twice := [name for name in names if counts[fold(name)] > 1]:
                raise ValueError(f"has `{twice[0]}` twice under `{key}`")
        if strays := [name for name in self.reversed if name not in self.items]:
            raise ValueError(f"reverses `{strays[0]}`, which is not among its `items`")
        if self.reversed and not self.points:
            raise ValueError("needs `points`, from the lowest, to reverse an item")
        if self.points and (len(self.points) < 2 or self.scores != sorted(set(self.scores))):
            raise ValueError("should list all its `points`, from the lowest to the highest")
        if self.needed_answers > len(self.items):
            raise ValueError(f"asks for at least {self.least} answers, but has {len(self.items)} items")
        return self


class FileKeys(Section):
    """Where a table is, and what settles its reading."""

    file: Annotated[str | None, Holds.FILE] = Field(
        default=None,
        description="The table, a folder or a pattern such as raw/*.csv, relative to the spec. Without it, the file is "
        "named when the plan is run.",
    )
    sheet: str | None = Field(default=None, description="The sheet of a workbook, or the data frame in an R file.")
    encoding: str | None = Field(default=None, description="A text file's encoding, such as cp1250.")
    separator: str | None = Field(default=None, description="A text file's separator: one character, or `tab`.")
    decimal: Annotated[Literal["point", "comma"], OneOf()] | None = Field(default=None, description="The decimal mark.")
    header: HeaderRow | None = Field(
        default=None, description="The row that holds the column names. With `none`, they are c1, c2 and so on."
    )
    first_row: Count | None = Field(default=None, description="The first row of data.")
    last_row: Count | None = Field(default=None, description="The last row of data.")
    missing_codes: Levels | None = Field(default=None, description="Further codes for a missing value, such as -99.")
    saved_filter: Saved | None = Field(
        default=None, description="Whether the filter saved in a JASP or jamovi file is wanted."
    )
    saved_weights: Saved | None = Field(
        default=None, description="Whether the weights saved in a jamovi file are wanted."
    )

    @property
    def header_row(self) -> int | None:
        """If it is stated."""
        return None if self.header == "none" else self.header


class Join(FileKeys):
    by: JoinKeys = Field(description="The key in both tables; or each key of this table, with a formula of the data.")


class Data(FileKeys):
    values: dict[str, Written] = Field(default={}, description="Numbers and lists written in the spec.")
    summary: dict[str, Summary] = Field(default={}, description="Columns known only by n, mean and sd.")
    levels: Factors = Field(default={}, description="Each factor's levels; any other level is an error.")
    id: OptionalColumn = Field(default=None, description="The column that names the participant, for counting them.")
    join: dict[str, Join] = Field(default={}, description="Other tables, by name, whose columns each row gets.")
    scales: dict[str, Scale] = Field(default={}, description="Scores of questionnaires, by name.")
    compute: Statements = Field(
        default=[], description="New columns, made before any row is removed: name = expression."
    )
    gather: Gather | None = Field(default=None, description="Turns a wide table into a long one.")
    keep: Annotated[str | None, Holds.CONDITION] = Field(default=None, description="A condition that rows must meet.")
    exclude: dict[str, Annotated[str, Holds.CONDITION]] = Field(
        default={}, description="Named conditions, in order, under which a row is left out."
    )
    missing: Annotated[Literal["error", "drop"], OneOf()] = Field(
        default="error", description="What to do with rows that have a gap."
    )
    average: Average | None = Field(default=None, description="The mean of a column in each cell.")
    spread: Spread | None = Field(default=None, description="One row for each id, one column for each level.")

    def of_joined(self, name: str) -> Self:
        """How a joined table is read. It shares the levels and the codes for gaps, and by default keeps every row."""
        join = self.join[name]
        defaults = {"missing_codes": self.missing_codes, "saved_filter": "ignore", "saved_weights": "ignore"}
        return self.changed(**{key: getattr(join, key) or defaults.get(key) for key in FileKeys.model_fields})
