"""The keys of a spec as pydantic models, with their types and defaults. The descriptions feed `sdspec schema`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sdspec.spec.data_keys import Data
from sdspec.spec.estimator_names import ESTIMATOR_MODULES
from sdspec.spec.key_types import (
    AS_NUMBER,
    AS_RANGE,
    AS_WHOLE,
    MOST,
    NOT_EMPTY,
    AlsoWritten,
    ColumnName,
    Count,
    Covariates,
    Factors,
    Holds,
    NamedLevels,
    NamesOrNone,
    Number,
    OneOf,
    OneOrSeveral,
    OptionalColumn,
    OrWord,
    Positive,
    Section,
    Statements,
    Texts,
    Written,
    shorthand_for,
)
from sdspec.version import FORMAT

ESTIMATOR_NAMES = ("auto", *ESTIMATOR_MODULES)
Draws = Annotated[int, Field(ge=20, le=MOST), AS_WHOLE]
REGION = "region"
Grid = Annotated[Annotated[list[Number], NOT_EMPTY, AS_RANGE], OrWord(REGION)]
"""Empty for a region, whose values are searched for."""


class Hypothesis(Section):
    where: Annotated[str, Holds.CONSTRAINT] = Field(
        default="unconstrained", description="Constraints on the focal parameters."
    )
    label: str = Field(default="", description="What it says, in your words. Not part of the hash.")
    priors: Statements = Field(default=[], description="Priors that replace the spec's under this hypothesis.")
    mix: Annotated[dict[str, Positive] | None, Holds.HYPOTHESIS] = Field(
        default=None, description="In their place: other hypotheses, each with its weight."
    )


class Form(Section):
    priors: Annotated[Statements, NOT_EMPTY] = Field(
        description="Priors and definitions that replace the spec's, or add to them."
    )
    weight: Positive = Field(default=1.0, description="Its prior weight among the forms of its effect.")


_AS_ITS_PRIORS = AlsoWritten(
    lambda value: value if isinstance(value, dict) else {"priors": value},
    {"type": "string"},
    {"type": "array", "items": {"type": "string"}},
)


class Models(Section):
    effects: NamedLevels = Field(
        default={}, description="Each effect's name, and the focal parameters that are 0 without it."
    )
    forms: dict[str, Annotated[dict[str, Annotated[Form, _AS_ITS_PRIORS]], NOT_EMPTY]] = Field(
        default={}, description="Effects that a model holds in one of several forms, each by its name."
    )
    prior: str = Field(default="uniform", description="uniform, BetaBinomial(a, b) or Bernoulli(p).")
    matched: bool = Field(
        default=False, description="Whether to compare only models that differ in nothing but the effect."
    )


class PostHoc(Section):
    by: ColumnName = Field(description="The factor whose levels are compared.")
    id: OptionalColumn = Field(default=None, description="The participant, if each has several rows.")
    scale: Positive = Field(default=0.5**0.5, description="The scale of the t tests' Cauchy prior.")


PostHocs = Annotated[list[PostHoc], OneOrSeveral()]


class Sampling(Section):
    seed: Annotated[int, Field(ge=0), AS_WHOLE] = 1
    precision: Annotated[float, Field(gt=0, le=1), AS_NUMBER] = Field(
        default=0.005, description="The target error of each log BF."
    )
    chains: Annotated[int, Field(ge=1, le=64), AS_WHOLE] = 4
    warmup: Annotated[int, Field(ge=0, le=10**8), AS_WHOLE] = Field(
        default=1000, description="Draws discarded from each chain."
    )
    draws: Draws | None = Field(default=None, description="A fixed count for each chain.")
    max_draws: Draws = Field(default=5_000_000, description="The most draws for each chain.")


class Decision(Section):
    comparison: Annotated[str | None, Holds.COMPARISON] = Field(
        default=None, description="Such as `H1 vs H0`; the default is the first comparison."
    )
    above: Positive = Field(description="A Bayes factor of this or more decides for its first side, such as 6.")
    below: Positive = Field(description="One of this or less decides for its second side, such as 1/6.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.below >= self.above:
            raise ValueError("should have `below` less than `above`")
        return self


class Sequential(Section):
    start: Count = 2
    step: Count = 1
    stop: Count | None = None
    by: OptionalColumn = Field(default=None, description="Count participants, named in this column, in place of rows.")
    per: Annotated[NamesOrNone | None, Holds.COLUMN] = Field(
        default=None, description="Count within each group of these columns; `none` counts in all."
    )
    order: OptionalColumn = Field(default=None, description="Sort the rows by this column first.")
    stopping: bool = Field(default=True, description="With `decision`, whether collection stops at the first crossing.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stop is not None and self.stop < self.start:
            raise ValueError("should have `stop` no less than `start`")
        if self.by in (self.per or ()):
            raise ValueError("should have one column to count under `by`, and others for the groups under `per`")
        return self

    @property
    def column_names(self) -> list[str]:
        return list(dict.fromkeys(filter(None, [self.by, *(self.per or ()), self.order])))


class Items(Section):
    id: ColumnName = Field(description="The column that names the item.")
    n: Count = Field(description="How many items there are, in each of their groups.")
    groups: Factors = Field(default={}, description="Factors of which each item has one level.")
    rotated: Factors = Field(default={}, description="Factors that go round the items in a Latin square.")
    covariates: Covariates = Field(default={}, description="A number or a law, drawn for each item.")


class Design(Section):
    truth: Annotated[dict[str, Written], Holds.TRUTH] = Field(
        description="For each parameter a number, a list by level, or a law. With `analysis`, also means and effects."
    )
    n: Annotated[list[Count], AS_RANGE] = Field(default=[], description="The numbers of participants in each group.")
    replicates: Annotated[int, Field(ge=1, le=10**7), AS_WHOLE] = 1000
    groups: Factors = Field(default={}, description="Between-participant factors; n counts each group.")
    within: Factors = Field(default={}, description="Within-participant factors.")
    id: OptionalColumn = Field(default=None, description="The column that names the participant.")
    covariates: Covariates = Field(default={}, description="For each other column a number or a law.")
    items: Items | None = Field(default=None, description="Items, each of which every participant meets.")
    censor: Annotated[Written, Holds.LAW] = Field(default=None, description="The end of follow-up: a number or a law.")
    next: Annotated[dict[str, str] | None, Holds.COLUMN] = Field(
        default=None, description="Add one row to the real data: for each of its columns a level, or a formula of n."
    )
    target: Annotated[float, Field(gt=0, lt=1), AS_NUMBER] = Field(
        default=0.8, description="The wanted rate of compelling evidence."
    )

    @property
    def column_names(self) -> list[str]:
        """The names of all the columns that it lays out."""
        items = [self.items.id, *self.items.groups, *self.items.rotated, *self.items.covariates] if self.items else []
        return [*self.groups, *self.within, *filter(None, [self.id]), *self.covariates, *items, *(self.next or ())]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.items and len(set(self.column_names)) < len(self.column_names):
            raise ValueError("should give each column one role")
        if self.next is not None and (
            self.groups or self.within or self.id or self.covariates or self.items or self.censor
        ):
            raise ValueError("should describe the added row under `next` alone")
        return self


STATEMENT_KEYS = ("define", "likelihood", "focal", "nuisance")


class Settings(Section):
    """An sdspec analysis plan."""

    sdspec: Annotated[int, AS_WHOLE] = Field(description=f"The format version: {FORMAT}.")
    title: str = ""
    label: str = Field(default="", description="Of a test: the question, in your words. Not part of the hash.")
    labels: Annotated[dict[str, str], Holds.LABELLED] = Field(
        default={}, description="Your words for columns, levels (`arm[app]`), effects and parameters. Not in the hash."
    )
    data: Annotated[Data, shorthand_for("file")] = Field(default_factory=Data)
    constants: dict[str, Number] = Field(default={}, description="Named numbers, which `sensitivity` can vary.")
    define: Statements = Field(default=[], description="Definitions: name = expression.")
    likelihood: Statements = Field(description="How the data arise: column ~ Law(...).")
    focal: Statements = Field(description="Priors of the parameters that the hypotheses are about.")
    nuisance: Statements = Field(default=[], description="Priors of the other parameters.")
    hypotheses: dict[str, Annotated[Hypothesis, shorthand_for("where")]] = {}
    models: Models | None = None
    post_hoc: PostHocs = []
    compare: Annotated[Texts, Holds.COMPARISON] = Field(
        default=[], description="Such as `H1 vs H0`; the default is each against the first."
    )
    prior_odds: Annotated[dict[str, Positive], Holds.HYPOTHESIS] = Field(
        default={}, description="Each hypothesis's prior weight; the default is equal."
    )
    estimator: Annotated[str, OneOf(ESTIMATOR_NAMES)] = "auto"
    sampling: Sampling = Field(default_factory=Sampling)
    decision: Decision | None = None
    sensitivity: Annotated[dict[str, Grid], Holds.CONSTANT, Field(max_length=2)] = Field(
        default={}, description="Values of one or two constants; or `region`, to search for where the verdict changes."
    )
    sequential: Sequential | None = None
    design: Design | None = None
