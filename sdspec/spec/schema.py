"""The keys of a spec, with their types and defaults. The descriptions feed `sdspec schema`."""

from __future__ import annotations

from typing import Any, Literal

from sdspec.frozen import frozen
from sdspec.spec.estimator_names import ESTIMATOR_MODULES
from sdspec.spec.language.numbers import read_number
from sdspec.spec.shapes import NUMBER, TEXT, TRUTH, WHOLE, Section, Shape, choice, key, list_of, named, whole
from sdspec.version import FORMAT


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _one_or_more(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _own_levels(value: object) -> object:
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        return value
    if len(set(value)) < len(value):
        raise ValueError("should hold each name once")
    return {name: [name] for name in value}


def _grid(value: Any) -> Any:
    if not isinstance(value, dict):
        return _as_list(value)
    if set(value) != {"from", "to", "steps"}:
        raise ValueError("should be a list, or have exactly the keys `from`, `to` and `steps`")
    start, stop, steps = read_number(value["from"]), read_number(value["to"]), whole(value["steps"])
    if not 2 <= steps <= 100_000:
        raise ValueError("should have from 2 to 100,000 steps")
    return [float(f"{start + (stop - start) * i / (steps - 1):.15g}") for i in range(steps)]


def _shorthand(section: type[Section], name: str) -> Shape:
    """A section that may be written as the text of one of its keys."""
    return section.shape().after(lambda value: {name: value} if isinstance(value, str) else value, TEXT.schema)


def _by_range(item: Shape, least: int) -> Shape:
    return list_of(item, least).after(_grid, item.schema, named(NUMBER).schema)


ESTIMATOR_NAMES = ("auto", *ESTIMATOR_MODULES)
_CELL = {"type": ["string", "number", "boolean", "null"]}
_COUNT, _POSITIVE = WHOLE.within(minimum=1, maximum=10**12), NUMBER.within(exclusiveMinimum=0)
_TEXTS, _NAMES = (list_of(TEXT, least).after(_as_list, TEXT.schema) for least in (0, 1))
_GROUPINGS = list_of(TEXT).after(lambda value: [] if value == "none" else _as_list(value), TEXT.schema)
_LEVELS = list_of(TEXT._replace(schema=_CELL), 1).after(_as_list, _CELL)
_VALUES = Shape(lambda value, _: value, {"anyOf": [_CELL, {"type": "array", "items": _CELL}]})
_OWN_LEVELS = named(_LEVELS, 1).after(_own_levels, list_of(TEXT, 1).schema)
_SAVED = choice("apply", "ignore")
Saved = Literal["apply", "ignore"]


@frozen
class Summary(Section):
    n: int = key(_COUNT)
    mean: float = key(NUMBER)
    sd: float = key(NUMBER.within(minimum=0))


@frozen
class Gather(Section):
    columns: dict[str, list[str]] = key(_OWN_LEVELS, about="The wide columns; or each with its level of every factor.")
    into: str = key(TEXT, about="The name of the long column.")
    by: list[str] = key(_NAMES, about="The names of the new factors.")

    def check(self) -> None:
        for name, levels in self.columns.items():
            if len(levels) != len(self.by):
                raise ValueError(f"should give `{name}` one level for each name in `by`, such as `{name}: [a, b]`")
        if len({self.into, *self.by, *self.columns}) < 1 + len(self.by) + len(self.columns):
            raise ValueError("should have a new name for `into` and for each of `by`")


@frozen
class Average(Section):
    column: list[str] = key(_NAMES, about="Columns or definitions.")
    by: list[str] = key(_NAMES)
    using: Literal["mean", "median", "sum"] = key(choice("mean", "median", "sum"), "mean")


@frozen
class Spread(Section):
    column: str = key(TEXT)
    by: str = key(TEXT)
    id: list[str] = key(_NAMES)


@frozen
class Data(Section):
    file: str | None = key(TEXT, None, "The table, a folder or a pattern such as raw/*.csv, relative to the spec.")
    sheet: str | None = key(TEXT, None, "The sheet of a workbook, or the data frame in an R file.")
    values: dict[str, Any] = key(named(_VALUES), {}, "Numbers and lists written in the spec.")
    summary: dict[str, Summary] = key(named(Summary.shape()), {}, "Columns known only by n, mean and sd.")
    levels: dict[str, list[str]] = key(named(_LEVELS), {}, "Each factor's levels; any other level is an error.")
    id: str | None = key(TEXT, None, "The column that names the participant, for counting them.")
    gather: Gather | None = key(Gather.shape(), None, "Turns a wide table into a long one.")
    keep: str | None = key(TEXT, None, "A condition that rows must meet.")
    exclude: dict[str, str] = key(named(TEXT), {}, "Named conditions, in order, under which a row is left out.")
    missing: Literal["error", "drop"] = key(choice("error", "drop"), "error", "What to do with rows that have a gap.")
    average: Average | None = key(Average.shape(), None, "The mean of a column in each cell.")
    spread: Spread | None = key(Spread.shape(), None, "One row for each id, one column for each level.")
    encoding: str | None = key(TEXT, None, "A text file's encoding, such as cp1250.")
    separator: str | None = key(TEXT, None, "A text file's separator: one character, or `tab`.")
    decimal: Literal["point", "comma"] | None = key(choice("point", "comma"), None, "The decimal mark.")
    header: int | None = key(_COUNT, None, "The row that holds the column names.")
    first_row: int | None = key(_COUNT, None, "The first row of data.")
    last_row: int | None = key(_COUNT, None, "The last row of data.")
    missing_codes: list[str] | None = key(_LEVELS, None, "Further codes for a missing value, such as -99.")
    saved_filter: Saved | None = key(_SAVED, None, "Whether the filter saved in a JASP or jamovi file is wanted.")
    saved_weights: Saved | None = key(_SAVED, None, "Whether the weights saved in a jamovi file are wanted.")


@frozen
class Hypothesis(Section):
    where: str = key(TEXT, "unconstrained", "Constraints on the focal parameters.")
    label: str = key(TEXT, "", "What it says, in your words. Not part of the hash.")
    priors: list[str] = key(_TEXTS, [], "Priors that replace the spec's under this hypothesis.")
    mix: dict[str, float] | None = key(
        named(_POSITIVE), None, "In their place: other hypotheses, each with its weight."
    )


@frozen
class Models(Section):
    effects: dict[str, list[str]] = key(
        _OWN_LEVELS, about="Each effect's name, and the focal parameters that are 0 without it."
    )
    prior: str = key(TEXT, "uniform", "uniform, BetaBinomial(a, b) or Bernoulli(p).")
    matched: bool = key(TRUTH, False, "Whether to compare only models that differ in nothing but the effect.")


@frozen
class PostHoc(Section):
    by: str = key(TEXT, about="The factor whose levels are compared.")
    id: str | None = key(TEXT, None, "The participant, if each has several rows.")
    scale: float = key(_POSITIVE, 0.5**0.5, "The scale of the t tests' Cauchy prior.")


@frozen
class Sampling(Section):
    seed: int = key(WHOLE.within(minimum=0), 1)
    precision: float = key(_POSITIVE.within(maximum=1), 0.005, "The target error of each log BF.")
    chains: int = key(_COUNT.within(maximum=64), 4)
    warmup: int = key(WHOLE.within(minimum=0, maximum=10**8), 1000, "Draws discarded from each chain.")
    draws: int | None = key(_COUNT.within(minimum=20), None, "A fixed count for each chain.")
    max_draws: int = key(_COUNT.within(minimum=20), 5_000_000, "The most draws for each chain.")


@frozen
class Decision(Section):
    comparison: str | None = key(TEXT, None, "Such as `H1 vs H0`; the default is the first comparison.")
    above: float = key(_POSITIVE)
    below: float = key(_POSITIVE)

    def check(self) -> None:
        if self.below >= self.above:
            raise ValueError("should have `below` less than `above`")


@frozen
class Sequential(Section):
    start: int = key(_COUNT, 2)
    step: int = key(_COUNT, 1)
    stop: int | None = key(_COUNT, None)
    by: str | None = key(TEXT, None, "Count participants, named in this column, in place of rows.")
    per: list[str] | None = key(_GROUPINGS, None, "Count within each group of these columns; `none` counts in all.")
    order: str | None = key(TEXT, None, "Sort the rows by this column first.")
    stopping: bool = key(TRUTH, True, "With `decision`, whether collection stops at the first crossing.")

    def check(self) -> None:
        if self.stop is not None and self.stop < self.start:
            raise ValueError("should have `stop` no less than `start`")
        if self.by in (self.per or ()):
            raise ValueError("should have one column to count under `by`, and others for the groups under `per`")

    @property
    def column_names(self) -> list[str]:
        return list(dict.fromkeys(filter(None, [self.by, *(self.per or ()), self.order])))


@frozen
class Items(Section):
    id: str = key(TEXT, about="The column that names the item.")
    n: int = key(_COUNT, about="How many items there are, in each of their groups.")
    groups: dict[str, list[str]] = key(named(_LEVELS), {}, "Factors of which each item has one level.")
    rotated: dict[str, list[str]] = key(named(_LEVELS), {}, "Factors that go round the items in a Latin square.")
    covariates: dict[str, Any] = key(named(_VALUES), {}, "A number or a law, drawn for each item.")


@frozen
class Design(Section):
    truth: dict[str, Any] = key(named(_VALUES), about="For each parameter a number, a list by level, or a law.")
    n: list[int] = key(_by_range(_COUNT, 0), [])
    replicates: int = key(_COUNT.within(maximum=10**7), 1000)
    groups: dict[str, list[str]] = key(named(_LEVELS), {}, "Between-participant factors; n counts each group.")
    within: dict[str, list[str]] = key(named(_LEVELS), {}, "Within-participant factors.")
    id: str | None = key(TEXT, None, "The column that names the participant.")
    covariates: dict[str, Any] = key(named(_VALUES), {}, "For each other column a number or a law.")
    items: Items | None = key(Items.shape(), None, "Items, each of which every participant meets.")
    censor: Any = key(_VALUES, None, "The end of follow-up: a number or a law.")
    target: float = key(_POSITIVE.within(exclusiveMaximum=1), 0.8, "The wanted rate of compelling evidence.")

    @property
    def column_names(self) -> list[str]:
        """Of all that it lays out."""
        items = [self.items.id, *self.items.groups, *self.items.rotated, *self.items.covariates] if self.items else []
        return [*self.groups, *self.within, *filter(None, [self.id]), *self.covariates, *items]

    def check(self) -> None:
        if self.items and len(set(self.column_names)) < len(self.column_names):
            raise ValueError("should give each column one role")


@frozen
class Settings(Section):
    """An sdspec analysis plan."""

    sdspec: int = key(WHOLE, about=f"The format version: {FORMAT}.")
    title: str = key(TEXT, "")
    label: str = key(TEXT, "", "Of a test: the question, in your words. Not part of the hash.")
    labels: dict[str, str] = key(named(TEXT), {}, "Your words for parameters, columns and effects. Not in the hash.")
    data: Data = key(_shorthand(Data, "file"), Data())
    constants: dict[str, float] = key(named(NUMBER), {}, "Named numbers; --set and sensitivity vary them.")
    define: list[str] = key(_TEXTS, [], "Definitions: name = expression.")
    likelihood: list[str] = key(_TEXTS, about="How the data arise: column ~ Law(...).")
    focal: list[str] = key(_TEXTS, about="Priors of the parameters that the hypotheses are about.")
    nuisance: list[str] = key(_TEXTS, [], "Priors of the other parameters.")
    hypotheses: dict[str, Hypothesis] = key(named(_shorthand(Hypothesis, "where")), {})
    models: Models | None = key(Models.shape(), None)
    post_hoc: list[PostHoc] = key(list_of(PostHoc.shape()).after(_one_or_more, PostHoc.shape().schema), [])
    compare: list[str] = key(_TEXTS, [], "Such as `H1 vs H0`; the default is each against the first.")
    prior_odds: dict[str, float] = key(named(_POSITIVE), {}, "Each hypothesis's prior weight; the default is equal.")
    estimator: str = key(choice(*ESTIMATOR_NAMES), "auto")
    sampling: Sampling = key(Sampling.shape(), Sampling())
    decision: Decision | None = key(Decision.shape(), None)
    sensitivity: dict[str, list[float]] = key(
        named(_by_range(NUMBER, 1), most=2), {}, "Values of one or two constants."
    )
    sequential: Sequential | None = key(Sequential.shape(), None)
    design: Design | None = key(Design.shape(), None)


SECTIONS = (
    Data, Summary, Gather, Average, Spread, Items, Hypothesis, Models, PostHoc, Sampling, Decision, Sequential, Design,
)  # fmt: skip


def json_schema() -> dict[str, Any]:
    """Beside `tests`, the keys of a spec are only defaults, so none is required but the version."""
    schema: dict[str, Any] = Settings.schema() | {
        "$defs": {own.__name__: own.schema() for own in SECTIONS},
        "description": Settings.__doc__,
    }
    exploratory = {"type": "boolean", "description": "Marks a test as not confirmatory."}
    # A test may say `none`, to do without a default.
    own = {key: {"anyOf": [shape, {"const": "none"}]} for key, shape in schema["properties"].items()}
    test = {"type": "object", "properties": {**own, "exploratory": exploratory}}
    schema["properties"] |= {
        "exploratory": exploratory,
        "tests": {
            "type": "object",
            "description": "Several tests under one lock, by name.",
            "additionalProperties": test | {"additionalProperties": False},
        },
    }
    either = [{"required": schema.pop("required")}, {"required": ["sdspec", "tests"]}]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "anyOf": either, "title": "sdspec"}
