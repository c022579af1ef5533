"""Published numbers: a t, an F, an r, an R² or an estimate."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from sdspec.spec.key_types import AS_NUMBER, AS_WHOLE, Count, Number, Positive
from sdspec.spec.language.printing import show_number
from sdspec.spec.short.draft import Draft, Line, labelled
from sdspec.spec.short.kind import EFFECT_SCALE, MEDIUM, Kind
from sdspec.spec.short.kinds.relations import WIDTHS, focal_correlation

AtLeastTwo = Annotated[int, Field(ge=2), AS_WHOLE]


def stated_values(kind: Kind, draft: Draft, *keys: str) -> None:
    """Put these keys under `values` in `data`, unless they stand there already."""
    values: dict[str, str] = {}
    for key in keys:
        value = getattr(kind, key)
        if value is None and key not in draft.data.values:
            raise draft.refusal(f"the key `{key}` is missing", mend=f"{type(kind).model_fields[key].description}.")
        if value is not None and key in draft.data.values:
            raise draft.refusal(f"`{key}` is given twice, here and under `values` in `data`", key)
        values |= {} if value is None else {key: show_number(value)}
    draft.taken |= set(keys)
    draft.steps["values"] = values


class OfNumbers(Kind):
    has_file = False

    def f_test(self, draft: Draft, law: str, scale: float, scales: str) -> None:
        """`law` has a place for g."""
        g = draft.fresh("g")
        r = draft.constant("r", scale, scales, self.scale, "scale")
        draft.likelihood.append(Line(f"f ~ {law.format(g)}"))
        meaning = "the variance of the effects, in units of the error's variance"
        draft.focal.append(Line(f"{g} ~ InvGamma(1 / 2, {r}^2 / 2)", meaning))
        draft.labels[g] = "the relative variance of the effects"
        draft.hypotheses = {
            "H0": labelled("there is no effect", where=f"{g} = 0"),
            "H1": labelled("there is an effect", where="unconstrained"),
        }
        draft.compare = ["H1 vs H0"]


class ReportedT(OfNumbers):
    name = "reported-t"
    about = "A t statistic"
    title = "A reported t statistic"
    question = "The evidence in a published t test."

    t: Number | None = Field(default=None, description="The statistic", examples=[2])
    n: Count | None = Field(default=None, description="The size of one sample, or the number of pairs", examples=[20])
    n1: Count | None = Field(default=None, description="Or else the size of the first group", examples=[20])
    n2: Count | None = Field(default=None, description="And that of the second", examples=[20])

    def lower(self, draft: Draft) -> None:
        self.refuse_both(draft, "n", "n1", "n2")
        has_two = bool({"n1", "n2"} & {*self.model_fields_set, *draft.data.values})
        stated_values(self, draft, "t", *(["n1", "n2"] if has_two else ["n"]))
        delta = draft.fresh("delta")
        df, size = ("n1 + n2 - 2", "n1 * n2 / (n1 + n2)") if has_two else ("n - 1", "n")
        draft.likelihood.append(Line(f"t ~ NoncentralT({df}, {delta} * sqrt({size}))"))
        r = draft.constant("r", MEDIUM, EFFECT_SCALE, self.scale, "scale")
        draft.focal.append(Line(f"{delta} ~ Cauchy(0, {r})", "the standardised effect"))
        draft.labels[delta] = "the standardised effect"
        draft.directions(delta)


class ReportedF(OfNumbers):
    name = "reported-f"
    about = "The F of a one-way ANOVA"
    title = "A reported F statistic"
    question = "The evidence in a published one-way ANOVA, with n participants in each group."

    f: Positive | None = Field(default=None, description="The statistic", examples=[4])
    groups: AtLeastTwo | None = Field(default=None, description="The number of groups", examples=[3])
    n: AtLeastTwo | None = Field(default=None, description="The size of each group", examples=[10])

    def lower(self, draft: Draft) -> None:
        stated_values(self, draft, "f", "groups", "n")
        self.f_test(draft, "F(groups - 1, groups * (n - 1), 1 + n * {})", 0.5, "medium 0.5, wide 0.707, ultrawide 1")


class ReportedR2(OfNumbers):
    name = "reported-r2"
    about = "A regression's R²"
    title = "A reported R²"
    question = "The evidence for a published regression, against no predictors."

    r2: Annotated[float, Field(gt=0, lt=1), AS_NUMBER] | None = Field(
        default=None, description="The plain R², not the adjusted one", examples=[0.3]
    )
    n: Count | None = Field(default=None, description="The size of the sample", examples=[50])
    predictors: Count | None = Field(default=None, description="The number of predictors", examples=[3])

    def lower(self, draft: Draft) -> None:
        stated_values(self, draft, "r2", "n", "predictors")
        if self.n and self.predictors and self.n < self.predictors + 2:
            raise draft.refusal(f"`n` should be {self.predictors + 2} or more, for so many predictors", "n")
        df = draft.defined("df", "n - predictors - 1")
        draft.define.append(Line(f"f = r2 / predictors / ((1 - r2) / {df})"))
        self.f_test(draft, f"F(predictors, {df}, 1 + n * {{}})", 2**0.5 / 4, "medium 0.354, wide 0.5, ultrawide 0.707")


class ReportedR(OfNumbers):
    name = "reported-r"
    about = "A correlation"
    title = "A reported correlation"
    question = "The evidence in a published Pearson correlation. It is the same as in the data themselves."

    r: Number | None = Field(default=None, description="The correlation", examples=[0.4])
    n: Annotated[int, Field(ge=3), AS_WHOLE] | None = Field(
        default=None, description="The size of the sample", examples=[30]
    )

    def lower(self, draft: Draft) -> None:
        stated_values(self, draft, "r", "n")
        rho = focal_correlation(draft, self.scale, WIDTHS)
        draft.likelihood.append(Line(f"r ~ SampleCorrelation(n, {rho})"))
        draft.labels[rho] = "the correlation"


class ReportedEstimate(OfNumbers):
    name = "estimate"
    about = "An estimate and its standard error"
    title = about
    question = (
        "The evidence in an estimate that is about normal. The prior is on the estimate's own scale, so choose its "
        "width for your field."
    )

    estimate: Number | None = Field(default=None, description="The estimate", examples=[0.4])
    se: Positive | None = Field(default=None, description="Its standard error", examples=[0.2])

    def lower(self, draft: Draft) -> None:
        stated_values(self, draft, "estimate", "se")
        theta = draft.fresh("theta")
        draft.likelihood.append(Line(f"estimate ~ Normal({theta}, se)"))
        r = draft.constant("r", 1, "the prior's sd, in the estimate's units", self.scale, "scale")
        draft.focal.append(Line(f"{theta} ~ Normal(0, {r})"))
        draft.labels = {theta: "the true effect", "estimate": "the estimate"}
        draft.directions(theta)
