"""The designs of `sdspec new`, by the user's question. Default priors are JASP's, where it has one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sdspec.workflow.starters.drafts import Choices, Draft


@dataclass(frozen=True)
class Starter:
    about: str
    writer: str
    """Its function, which is loaded late so that `--help` is quick."""
    reads: Mapping[str, str]
    """The options that it takes, each with what it means here."""

    def draft(self, choices: Choices) -> Draft:
        module, function = self.writer.split(".")
        writer: Callable[[Choices], Draft] = getattr(import_module(f"sdspec.workflow.starters.{module}"), function)
        return writer(choices)

    @property
    def has_file(self) -> bool:
        return list(self.reads) != ["values"]

    @property
    def column_options(self) -> dict[str, bool]:
        """The options that name columns, and whether each takes several."""
        groups = "within" in self.reads or "outcome" not in self.reads and "formula" in self.reads
        several = {"outcome": False, "id": False, "group": groups, "columns": True, "within": True}
        return {key: several[key] for key in self.reads if key in several}


_OUTCOME = {"outcome": "What was measured"}
_TWO = {"group": "The column that holds the groups", "levels": "The two groups, the first of which counts as greater"}
_PAIRS = {
    "columns": "The two measurements, if each has a column",
    "outcome": "Or else what was measured, in one column",
    "group": "With it, the column that holds the conditions",
    "levels": "The two conditions",
    "id": "The participant",
}
_EVENT = {"event": "The outcome that counts as a success"}
_FORMULA = {"formula": "Or a formula, such as y ~ a * b"}
_FACTORS = {"group": "The groups", **_FORMULA}
_TEST_VALUE = {"values": "The value under the null, as test_value=0"}

QUESTIONS: dict[str, dict[str, Starter]] = {
    "Do two groups or conditions differ?": {
        "two-sample": Starter(
            "Two groups (t test)", "means.two_sample", _OUTCOME | _TWO | {"unequal": "Each group has its own variance"}
        ),
        "paired": Starter("The same people twice (paired t test)", "means.paired", _PAIRS),
        "one-sample": Starter("One mean against a value (t test)", "means.one_sample", _OUTCOME | _TEST_VALUE),
        "mann-whitney": Starter("Two groups, by ranks", "ranks.mann_whitney", _OUTCOME | _TWO),
        "signed-rank": Starter("Pairs or one sample, by ranks (Wilcoxon)", "ranks.signed_rank", _PAIRS | _TEST_VALUE),
        "equivalence": Starter(
            "Is the difference too small to matter?",
            "means.equivalence",
            _PAIRS | {"values": "The margin in sds, as margin=0.1"},
        ),
    },
    "Which of several factors matter?": {
        "anova": Starter(
            "Groups in one or more factors (ANOVA, ANCOVA)",
            "linear.anova",
            _OUTCOME
            | _FACTORS
            | {"levels": "The groups to keep", "columns": "Numeric covariates", "id": "The participant"},
        ),
        "repeated-measures": Starter(
            "Factors within participants",
            "linear.repeated_measures",
            _OUTCOME
            | {
                "within": "The factors within participants",
                "id": "The participant",
                "group": "The factors between them",
            }
            | {"columns": "In a wide table, the columns of the conditions", "levels": "The groups to keep", **_FORMULA},
        ),
        "mixed": Starter(
            "Single trials, with participants and items",
            "mixed.mixed",
            {
                "formula": "Such as rt ~ cond + (1 + cond | id) + (1 | item)",
                "family": "normal, lognormal, bernoulli or poisson",
            }
            | {"group": "Columns of numbers that are factors", "columns": "Columns that are numbers", **_EVENT},
        ),
    },
    "Are measures related?": {
        "correlation": Starter("Two measures (Pearson)", "general.correlation", {"columns": "The two measures"}),
        "kendall": Starter("Two measures, by ranks", "ranks.kendall", {"columns": "The two measures"}),
        "partial-correlation": Starter(
            "Two measures, given others",
            "relations.partial_correlation",
            {"columns": "The two measures, then those held fixed"},
        ),
        "regression": Starter(
            "Several predictors", "linear.regression", _OUTCOME | {"columns": "The predictors", **_FORMULA}
        ),
        "mediation": Starter(
            "An effect through a third measure",
            "relations.mediation",
            _OUTCOME | {"columns": "The cause, then the mediator"},
        ),
    },
    "Is the outcome a rating, a count, a choice or a time?": {
        "ordinal": Starter(
            "Ratings, such as Likert items",
            "mixed.ordinal",
            _OUTCOME
            | _FACTORS
            | {
                "levels": "The points of the scale, lowest first",
                "id": "The rater, if each gives several",
                "columns": "Numeric predictors",
            },
        ),
        "counts": Starter(
            "Counts of events",
            "mixed.counts",
            _OUTCOME
            | _FACTORS
            | {
                "columns": "Numeric predictors",
                "id": "The participant, if each has several",
                "family": "negbinomial or poisson",
            },
        ),
        "proportions": Starter(
            "One rate, or one for each group",
            "general.proportions",
            _OUTCOME
            | _EVENT
            | {
                "columns": "Or the successes and the trials",
                "group": "The groups",
                "levels": "Their order",
                "values": "The rate under the null, as test_value=0.5",
            },
        ),
        "ab": Starter(
            "Two rates, as a log odds ratio (A/B test)",
            "tables.ab",
            _OUTCOME
            | _EVENT
            | _TWO
            | {"columns": "Or the successes and the trials", "values": "Or the counts, as y1=8,n1=20,y2=5,n2=20"},
        ),
        "logistic": Starter(
            "Yes or no, with several predictors",
            "general.logistic",
            _OUTCOME | _EVENT | {"columns": "The predictors", **_FORMULA, "levels": "Another way to name the success"},
        ),
        "multinomial": Starter(
            "Choices among categories",
            "tables.multinomial",
            {
                "columns": "The category",
                "outcome": "The count, if a row stands for several",
                "levels": "All the categories",
                "values": "The shares under the null, as a=0.5,b=0.25,c=0.25",
            },
        ),
        "contingency": Starter(
            "A table of two categorical variables",
            "tables.contingency",
            {
                "columns": "The rows and the columns",
                "outcome": "The count, if a row stands for several",
                "fixed": "What the design fixed: nothing, total, rows or both",
            },
        ),
        "survival": Starter(
            "Times to an event, some censored",
            "general.survival",
            {"columns": "The time and the status", **_TWO, "event": "The status that is an event"},
        ),
    },
    "What do published numbers say?": {
        "reported-t": Starter("A t statistic", "means.reported_t", {"values": "t=2.3,n=23 or t=2.3,n1=12,n2=11"}),
        "reported-f": Starter(
            "The F of a one-way ANOVA", "reported.reported_f", {"values": "f=4.8,groups=3,n=10, with n in each group"}
        ),
        "reported-r": Starter("A correlation", "reported.reported_r", {"values": "r=0.4,n=30"}),
        "reported-r2": Starter("A regression's R²", "reported.reported_r2", {"values": "r2=0.3,n=50,predictors=3"}),
        "estimate": Starter("An estimate and its standard error", "means.estimate", {"values": "estimate=0.4,se=0.2"}),
        "meta-analysis": Starter(
            "Effects from several studies", "general.meta_analysis", {"columns": "The effect and its standard error"}
        ),
    },
}
DESIGNS = {name: design for group in QUESTIONS.values() for name, design in group.items()}
