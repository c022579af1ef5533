"""The keys of a spec, with their types and defaults. The descriptions feed `sdspec schema`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from sdspec.estimator_names import ESTIMATOR_MODULES
from sdspec.language.numbers import read_number
from sdspec.version import FORMAT


def _whole(text: object) -> int:
    if str(text).isdecimal() and len(str(text)) < 40:
        return int(str(text))
    number = read_number(text)
    if not number.is_integer():
        raise ValueError("should be a whole number")
    return int(number)


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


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
    start, stop, steps = read_number(value["from"]), read_number(value["to"]), _whole(value["steps"])
    if not 2 <= steps <= 100_000:
        raise ValueError("should have from 2 to 100,000 steps")
    return [float(f"{start + (stop - start) * i / (steps - 1):.15g}") for i in range(steps)]


Cell = str | float | bool | None
Number = Annotated[float, BeforeValidator(read_number, json_schema_input_type=float | str)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[int, Field(ge=1, le=10**12), BeforeValidator(_whole)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(read_number, json_schema_input_type=float | str)]
Texts = Annotated[list[str], BeforeValidator(_as_list, json_schema_input_type=str | list[str])]
Levels = Annotated[list[str], Field(min_length=1), BeforeValidator(_as_list, json_schema_input_type=list[Cell])]
Values = Annotated[Any, BeforeValidator(lambda value: value, json_schema_input_type=Cell | list[Cell])]
Grid = Annotated[
    list[Number],
    Field(min_length=1),
    BeforeValidator(_grid, json_schema_input_type=list[Number] | dict[Literal["from", "to", "steps"], Number]),
]
EstimatorName: Any = Literal[("auto", *ESTIMATOR_MODULES)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Summary(Section):
    n: Count
    mean: Number
    sd: Annotated[Number, Field(ge=0)]


class Gather(Section):
    columns: Annotated[
        dict[str, Levels], BeforeValidator(_own_levels, json_schema_input_type=list[str] | dict[str, Levels | Cell])
    ] = Field(min_length=1, description="The wide columns; or each with its level of every factor.")
    into: str = Field(description="The name of the long column.")
    by: Texts = Field(min_length=1, description="The names of the new factors.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name, levels in self.columns.items():
            if len(levels) != len(self.by):
                raise ValueError(f"should give `{name}` one level for each name in `by`, such as `{name}: [a, b]`")
        if len({self.into, *self.by, *self.columns}) < 1 + len(self.by) + len(self.columns):
            raise ValueError("should have a new name for `into` and for each of `by`")
        return self


class Average(Section):
    column: Texts = Field(min_length=1, description="Columns or definitions.")
    by: Texts = Field(min_length=1)
    using: Literal["mean", "median", "sum"] = "mean"


class Spread(Section):
    column: str
    by: str
    id: Texts = Field(min_length=1)


class Data(Section):
    file: str | None = Field(
        None, description="The table, a folder or a pattern such as raw/*.csv, relative to the spec."
    )
    sheet: str | None = Field(None, description="The sheet of a workbook, or the data frame in an R file.")
    values: dict[str, Values] = Field({}, description="Numbers and lists written in the spec.")
    summary: dict[str, Summary] = Field({}, description="Columns known only by n, mean and sd.")
    levels: dict[str, Levels] = Field({}, description="Each factor's levels; any other level is an error.")
    id: str | None = Field(None, description="The column that names the participant, for counting them.")
    gather: Gather | None = Field(None, description="Turns a wide table into a long one.")
    keep: str | None = Field(None, description="A condition that rows must meet.")
    exclude: dict[str, str] = Field({}, description="Named conditions, in order, under which a row is left out.")
    missing: Literal["error", "drop"] = Field("error", description="What to do with rows that have a gap.")
    average: Average | None = Field(None, description="The mean of a column in each cell.")
    spread: Spread | None = Field(None, description="One row for each id, one column for each level.")
    encoding: str | None = Field(None, description="A text file's encoding, such as cp1250.")
    separator: str | None = Field(None, description="A text file's separator: one character, or `tab`.")
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark.")
    header: Count | None = Field(None, description="The row that holds the column names.")
    first_row: Count | None = Field(None, description="The first row of data.")
    last_row: Count | None = Field(None, description="The last row of data.")
    missing_codes: Levels | None = Field(None, description="Further codes for a missing value, such as -99.")


class Hypothesis(Section):
    where: str = Field("unconstrained", description="Constraints on the focal parameters.")
    label: str = Field("", description="What it says, in your words. Not part of the hash.")
    priors: Texts = Field([], description="Priors that replace the spec's under this hypothesis.")
    mix: dict[str, Positive] = Field({}, description="In their place: other hypotheses, each with its weight.")


class Models(Section):
    effects: Annotated[
        dict[str, Levels], BeforeValidator(_own_levels, json_schema_input_type=list[str] | dict[str, str | list[str]])
    ] = Field(min_length=1, description="Each effect's name, and the focal parameters that are 0 without it.")
    prior: str = Field("uniform", description="uniform, BetaBinomial(a, b) or Bernoulli(p).")
    matched: bool = Field(False, description="Whether to compare only models that differ in nothing but the effect.")


class PostHoc(Section):
    by: str = Field(description="The factor whose levels are compared.")
    id: str | None = Field(None, description="The participant, if each has several rows.")
    scale: Positive = Field(0.5**0.5, description="The scale of the t tests' Cauchy prior.")


class Sampling(Section):
    seed: Annotated[Whole, Field(ge=0)] = 1
    precision: Annotated[Positive, Field(le=1)] = Field(0.005, description="The target error of each log BF.")
    chains: Annotated[Count, Field(le=64)] = 4
    warmup: Annotated[Whole, Field(ge=0, le=10**8)] = Field(1000, description="Draws discarded from each chain.")
    draws: Annotated[Count, Field(ge=20)] | None = Field(None, description="A fixed count for each chain.")
    max_draws: Annotated[Count, Field(ge=20)] = Field(5_000_000, description="The most draws for each chain.")


class Decision(Section):
    comparison: str | None = Field(None, description="Such as `H1 vs H0`; the default is the first comparison.")
    above: Positive
    below: Positive

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.below >= self.above:
            raise ValueError("should have `below` less than `above`")
        return self


class Sequential(Section):
    start: Count = 2
    step: Count = 1
    stop: Count | None = None
    by: str | None = Field(None, description="Count participants, named in this column, in place of rows.")
    order: str | None = Field(None, description="Sort the rows by this column first.")
    stopping: bool = Field(True, description="With `decision`, whether collection stops at the first crossing.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.stop is not None and self.stop < self.start:
            raise ValueError("should have `stop` no less than `start`")
        return self


class Items(Section):
    id: str = Field(description="The column that names the item.")
    n: Count = Field(description="How many items there are, in each of their groups.")
    groups: dict[str, Levels] = Field({}, description="Factors of which each item has one level.")
    rotated: dict[str, Levels] = Field({}, description="Factors that go round the items in a Latin square.")
    covariates: dict[str, Values] = Field({}, description="A number or a law, drawn for each item.")


class Design(Section):
    truth: dict[str, Values] = Field(description="For each parameter a number, a list by level, or a law.")
    n: Annotated[list[Count], BeforeValidator(_grid, json_schema_input_type=int | list[int] | dict[str, int])] = []
    replicates: Annotated[Count, Field(le=10**7)] = 1000
    groups: dict[str, Levels] = Field({}, description="Between-participant factors; n counts each group.")
    within: dict[str, Levels] = Field({}, description="Within-participant factors.")
    id: str | None = Field(None, description="The column that names the participant.")
    covariates: dict[str, Values] = Field({}, description="For each other column a number or a law.")
    items: Items | None = Field(None, description="Items, each of which every participant meets.")
    censor: Values = Field(None, description="The end of follow-up: a number or a law.")
    target: Annotated[Positive, Field(lt=1)] = Field(0.8, description="The wanted rate of compelling evidence.")

    @property
    def column_names(self) -> list[str]:
        """Of all that it lays out."""
        items = [self.items.id, *self.items.groups, *self.items.rotated, *self.items.covariates] if self.items else []
        return [*self.groups, *self.within, *filter(None, [self.id]), *self.covariates, *items]

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if self.items and len(set(self.column_names)) < len(self.column_names):
            raise ValueError("should give each column one role")
        return self


@dataclass(frozen=True)
class _Shorthand:
    """A section that may be written as the text of one of its keys."""

    key: str

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        expand = BeforeValidator(lambda value: {self.key: value} if isinstance(value, str) else value)
        return expand.__get_pydantic_core_schema__(source, handler)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return {"anyOf": [{"type": "string"}, handler(schema)]}


class _OneOrMore:
    """A list of sections, which may be written as a single one."""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        expand = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
        return expand.__get_pydantic_core_schema__(source, handler)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return {"anyOf": [handler(schema)["items"], handler(schema)]}


class Settings(Section):
    """An sdspec analysis plan."""

    sdspec: Whole = Field(description=f"The format version: {FORMAT}.")
    title: str = ""
    label: str = Field("", description="Of a test: the question, in your words. Not part of the hash.")
    labels: dict[str, str] = Field({}, description="Your words for parameters, columns and effects. Not in the hash.")
    data: Annotated[Data, _Shorthand("file")] = Field(default_factory=lambda: Data.model_validate({}))
    constants: dict[str, Number] = Field({}, description="Named numbers; --set and sensitivity vary them.")
    define: Texts = Field([], description="Definitions: name = expression.")
    likelihood: Texts = Field(description="How the data arise: column ~ Law(...).")
    focal: Texts = Field(description="Priors of the parameters that the hypotheses are about.")
    nuisance: Texts = Field([], description="Priors of the other parameters.")
    hypotheses: dict[str, Annotated[Hypothesis, _Shorthand("where")]] = {}
    models: Models | None = None
    post_hoc: Annotated[list[PostHoc], _OneOrMore()] = []
    compare: Texts = Field([], description="Such as `H1 vs H0`; the default is each against the first.")
    prior_odds: dict[str, Positive] = Field({}, description="Each hypothesis's prior weight; the default is equal.")
    estimator: EstimatorName = "auto"
    sampling: Sampling = Field(default_factory=lambda: Sampling.model_validate({}))
    decision: Decision | None = None
    sensitivity: dict[str, Grid] = Field({}, max_length=2, description="Values of one or two constants.")
    sequential: Sequential | None = None
    design: Design | None = None


SECTIONS: dict[str, type[Section]] = {
    "data": Data,
    "summary": Summary,
    "gather": Gather,
    "average": Average,
    "spread": Spread,
    "items": Items,
    "hypotheses": Hypothesis,
    "models": Models,
    "post_hoc": PostHoc,
    "sampling": Sampling,
    "decision": Decision,
    "sequential": Sequential,
    "design": Design,
}


def json_schema() -> dict[str, Any]:
    """Beside `tests`, the keys of a spec are only defaults, so none is required but the version."""
    schema = Settings.model_json_schema()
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
