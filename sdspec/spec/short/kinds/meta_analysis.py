"""The effects of several studies. With a `measure`, the priors are RoBMA's (Bartoš et al., 2023)."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from sdspec.spec.key_types import ColumnNames, OneOf, OptionalColumn
from sdspec.spec.short.bias_forms import add_bias
from sdspec.spec.short.coding import Coder, Scheme
from sdspec.spec.short.draft import Draft, Line, name
from sdspec.spec.short.kind import EFFECT_SCALE, MEDIUM, Kind
from sdspec.spec.short.pool import (
    BIAS,
    EFFECT,
    HETEROGENEITY,
    MEASURES,
    EffectMeasure,
    Moderator,
    StudyColumns,
    StudyPool,
)
from sdspec.spec.short.requirements import Requirement
from sdspec.spec.short.study_effects import STUDY_KEYS, StudyReader
from sdspec.spec.spaces import effect_name

_TAU_SCALE, _MODERATOR_SCALE = 0.15, 0.25
"""On the scale of d."""
_NAMES_OF_STUDIES = ("study", "studies", "author", "authors", "slab", "label", "trial", "paper", "reference", "name")
_FAR_OUT, _TINY = 3, 100
"""Times the prior's sd, and parts of it."""
_NEXT_CLUSTER = "the next study"


def _column(description: str) -> str | None:
    return Field(default=None, description=description)


class MetaAnalysis(Kind):
    name = "meta-analysis"
    about = "Effects from several studies"
    title = "Random-effects meta-analysis"
    question = (
        "Is the mean effect zero? Each row is a study. Without a `measure`, the priors suit standardised mean "
        "differences."
    )

    measure: Annotated[Literal["d", "r", "z", "log-odds", "other"], OneOf()] | None = Field(
        default=None, description="What the effects are: d, r, z (Fisher's), log-odds or other"
    )
    effect: OptionalColumn = Field(default=None, description="Each study's effect", examples=["effect"])
    se: OptionalColumn = Field(default=None, description="Its standard error", examples=["se"])
    variance: OptionalColumn = _column("Or else its variance")
    t: OptionalColumn = _column("In place of the effect, each study's t statistic")
    n: OptionalColumn = _column("Each study's number of participants")
    samples: Annotated[Literal["one", "two"], OneOf()] | None = Field(
        default=None, description="For d with n: one (one sample, or pairs) or two (equal groups)"
    )
    n1: OptionalColumn = _column("The size of each study's first group")
    n2: OptionalColumn = _column("The size of its second group")
    mean1: OptionalColumn = _column("The mean of each study's first group")
    mean2: OptionalColumn = _column("The mean of its second group")
    sd1: OptionalColumn = _column("The standard deviation of each study's first group")
    sd2: OptionalColumn = _column("The standard deviation of its second group")
    y1: OptionalColumn = _column("The events in each study's first group")
    y2: OptionalColumn = _column("The events in its second group")
    study: OptionalColumn = _column("The studies' names, for messages and the forest plot")
    bias: bool = Field(default=False, description="Allow for publication bias")
    direction: Annotated[Literal["positive", "negative"], OneOf()] | None = Field(
        default=None, description="With bias, the effects that are likelier to be published: positive or negative"
    )
    cluster: OptionalColumn = _column("What effects have in common, such as their paper or their laboratory")
    moderators: ColumnNames = Field(default=[], description="What the effect may depend on")

    def lower(self, draft: Draft) -> None:
        draft.row_names = [self.study] if self.study else _usual_names()
        if self.measure is None:
            self._lower_plainly(draft)
            return
        self._check_tests(draft)
        measure = MEASURES[self.measure]
        if self.measure == "other" and self.scale:
            measure = replace(measure, per_d=self.scale)
        stated = {key: column for key in STUDY_KEYS if (column := getattr(self, key))}
        columns = StudyReader(draft, self.measure, stated, self.samples).read()
        mu, tau = draft.fresh_names("mu", "tau")
        r = draft.constant("r", measure.per_d, "the prior sd of the mean effect", self.scale, "scale")
        r_tau = draft.constant("r_tau", _TAU_SCALE * measure.per_d, "the scale of the sd between studies")
        draft.focal.append(Line(f"{mu} ~ Normal(0, {r})", f"the mean effect, in {measure.unit}"))
        draft.focal.append(Line(f"{tau} ~ InvGamma(1, {r_tau})", "the sd between studies"))
        in_z = " in Fisher’s z" if self.measure == "r" else ""
        draft.labels = {mu: f"the mean effect{in_z}", tau: f"the SD between studies{in_z}"}
        if mu not in (target.text for prior in draft.stated["focal"] for target in prior.targets):
            _warn_of_other_units(draft, f"{measure.divisor} * {columns.fitted}", f"{measure.divisor} * {columns.se}", r)
        moderators = {effect_name([column]): self._moderator(draft, measure, column) for column in self.moderators}
        draft.weighed = {EFFECT: [mu], HETEROGENEITY: [tau]}
        draft.weighed |= {effect: list(moderator.codes) for effect, moderator in moderators.items()}
        summands = [mu, *(f"{b} * {x}" for moderator in moderators.values() for b, x in moderator.codes.items())]
        chances = self._add_likelihood(draft, measure, columns, summands, tau)
        is_negative = self.direction == "negative"
        draft.pool = StudyPool(measure, columns, mu, tau, self.cluster, moderators, chances, is_negative)
        self._add_next_study(draft, columns)

    def _lower_plainly(self, draft: Draft) -> None:
        for key in sorted(self.model_fields_set - {"kind", "effect", "se", "scale"}):
            mend = "Say what the effects are: `measure: d`, `r`, `z`, `log-odds` or `other`."
            raise draft.refusal(f"`{key}` needs a `measure`", key, mend=mend)
        effect, se = (name(self.required(draft, key)) for key in ("effect", "se"))
        StudyReader(draft, "other", {"se": str(self.se)}, None).check_without_measure()
        mu, tau = draft.fresh_names("mu", "tau")
        r = draft.constant("r", MEDIUM, EFFECT_SCALE, self.scale, "scale")
        law = f"Normal({mu}, sqrt({se}^2 + {tau}^2))"
        draft.likelihood.append(Line(f"{effect} ~ {law}", "with tau = 0, the fixed-effect model"))
        draft.focal.append(Line(f"{mu} ~ Cauchy(0, {r})", "the mean effect"))
        draft.focal.append(Line(f"{tau} ~ InvGamma(1, 0.15)", "the sd between studies"))
        draft.weighed = {mu: [mu], tau: [tau]}
        draft.labels = {mu: "the mean effect", tau: "the SD between studies"}
        draft.directions(mu)

    def _check_tests(self, draft: Draft) -> None:
        if self.direction and not self.bias:
            raise draft.refusal("`direction` matters only with `bias: true`", "direction")
        if self.bias and draft.settings.hypotheses:
            mend = "For a one-sided test of the effect, write `focal: mu ~ HalfNormal(r)`."
            cause = "hypotheses of your own would be tested without allowing for `bias`"
            raise draft.refusal(cause, "bias", mend=mend)
        effects = [EFFECT, HETEROGENEITY, BIAS, *(effect_name([column]) for column in self.moderators)]
        for effect in (effect for effect in effects if effects.count(effect) > 1):
            mend = "Name each moderator once. To give one another name, use `define`."
            raise draft.refusal(f"two effects would be called `{effect}`", "moderators", mend=mend)

    def _moderator(self, draft: Draft, measure: EffectMeasure, column: str) -> Moderator:
        """The prior is that of a slope for one sd, or of each level's distance from the mean of all levels."""
        levels = draft.levels_of(column) or ()
        wish = "r_moderators"
        r = next((known for known in draft.constants if known.rstrip("_") == wish), None)
        r = r or draft.constant(wish, _MODERATOR_SCALE * measure.per_d, "the prior sd of a moderator's effect")
        codes = Coder(draft, {column: levels} if levels else {}, key="moderators").of((column,), Scheme.CONTRASTS)
        # The squares of a level's codes sum to (k - 1) / 2k.
        sd = f"{r} * sqrt({2 * len(levels)} / {len(levels) - 1})" if levels else r
        parameters = {draft.fresh(f"b_{word}"): code for word, code in codes.items()}
        draft.focal.append(Line(f"{', '.join(parameters)} ~ Normal(0, {sd})"))
        nouns = [f"the contrast of the levels before {level} with {level}" for level in levels[1:]]
        if len(levels) <= 2:
            nouns = [f"the difference of {' less '.join(levels)}" if levels else f"the slope for one SD of {column}"]
        draft.labels |= dict(zip(parameters, nouns, strict=True))
        return Moderator(column, levels, parameters, r)

    def _add_likelihood(
        self, draft: Draft, measure: EffectMeasure, columns: StudyColumns, summands: list[str], tau: str
    ) -> str | None:
        """With bias, it gives the name of the chances."""
        divisor = measure.divisor
        variance = f"({tau} / {divisor})^2" if divisor > 1 else f"{tau}^2"
        if self.cluster:
            rho, u = draft.fresh_names("rho", "u")
            summands = [*summands, f"{u}[{name(self.cluster)}]"]
            variance = f"(1 - {rho}) * {variance}"
            draft.nuisance.append(Line(f"{rho} ~ Beta(1, 1)", "the share of tau^2 that lies between clusters"))
            draft.nuisance.append(Line(f"{summands[-1]} ~ Normal(0, {tau} * sqrt({rho}))"))
            draft.labels[rho] = "the share of the variance between studies that lies between clusters"
        mean = " + ".join(summands)
        whole = f"({mean})" if summands[1:] else mean
        if divisor > 1:
            mean = whole = f"{whole} / {divisor}"
        sd = f"sqrt({columns.se}^2 + {variance})"
        if not self.bias:
            draft.likelihood.append(Line(f"{columns.fitted} ~ Normal({mean}, {sd})"))
            return None
        outcome = columns.fitted
        if self.direction == "negative":
            outcome = draft.defined("mirrored", f"-{outcome}", "so that the favoured effects are positive")
            mean = f"-{whole}"
        elif self.direction is None:
            _warn_of_negative_effects(draft, columns)
        bias = add_bias(draft, measure, columns)
        draft.likelihood.append(Line(f"{outcome} ~ Normal({mean} + {bias.slant}, {sd}, {bias.options})"))
        return bias.chances

    def _add_next_study(self, draft: Draft, columns: StudyColumns) -> None:
        """A design adds one study of n participants, in a cluster of its own."""
        if (design := draft.settings.design) is None:
            return
        stated = dict(design.next or {})
        se = stated.pop("se", None)
        if se is None and self.measure in ("log-odds", "other"):
            mend = "State it as a formula of n, such as `next: {se: 4 / sqrt(n)}`."
            raise draft.refusal("the design needs the standard error of the next study", "measure", mend=mend)
        if se is not None and columns.size:
            mend = "Give its number of participants under `n`."
            raise draft.refusal("for this measure, the next study's error follows from its size", "measure", mend=mend)
        row = {columns.se: se or f"1 / sqrt({columns.next_size} - 3)"}
        row |= {columns.size: columns.next_size} if columns.size and self.bias else {}
        row |= {self.cluster: _NEXT_CLUSTER} if self.cluster else {}
        draft.next_row = {column.strip("`"): value for column, value in row.items()} | stated


def _warn_of_other_units(draft: Draft, effect: str, se: str, r: str) -> None:
    """Where no model's mean can reach the effects, PET's slope does, and so they would pass for bias."""
    span = draft.source.span("analysis", "measure")
    mend = "Check their measure and their units, and set `scale` to the size of effect that you would expect."
    faults = {
        "Most effects lie far out in the prior of their mean": f"median(abs({effect})) > {_FAR_OUT} * {r}",
        "The effects and their errors are tiny beside the prior": f"max(abs({effect}) + {se}) < {r} / {_TINY}",
    }
    for cause, fault in faults.items():
        draft.requirements.append(Requirement(fault, cause, mend, effect, span, refuses=False))


def _warn_of_negative_effects(draft: Draft, columns: StudyColumns) -> None:
    fixed_effect_z = f"sum({columns.fitted} / {columns.se}^2) / sqrt(sum(1 / {columns.se}^2))"
    cause = "These effects are negative on average, but the models of bias take positive ones to be favoured"
    mend = "If negative ones were hoped for, write `direction: negative`; if not, `direction: positive`."
    span = draft.source.span("analysis", "bias")
    draft.requirements.append(Requirement(f"{fixed_effect_z} < -1", cause, mend, columns.fitted, span, refuses=False))


def _usual_names() -> list[str]:
    return [spelled for word in _NAMES_OF_STUDIES for spelled in (word, word.title(), word.upper())]
