"""Single trials, ratings and counts, from a formula as lme4 writes it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from sdspec.spec.key_types import OneOf, OptionalColumn
from sdspec.spec.language.formulas import Formula, RandomTerm
from sdspec.spec.short.coding import Coder, Scheme
from sdspec.spec.short.draft import IMPROPER, Draft, Line, name, null_name, word_for
from sdspec.spec.short.kind import Event, ModelFormula, event_formula
from sdspec.spec.short.kinds.linear import FixedPart
from sdspec.spec.short.kinds.of_formula import OfFormula, absent, location
from sdspec.spec.short.predictor import IDENTITY, LOG_MEDIAN, LOG_RATE, LOGIT, RATINGS, Link


@dataclass(frozen=True)
class OutcomeFamily:
    law: str
    """With places for the predictor and for the names of its `priors`."""
    link: Link
    unit: str
    scale: float
    priors: dict[str, Line]
    """Each parameter's law, by its usual name."""


_NORMAL = {"mu": Line("Flat()"), "sigma": Line("Jeffreys()", IMPROPER)}
_RATE = {"mu": Line("Normal(0, 10)", "the log of the typical count")}
_SIZE = {"size": Line("LogNormal(1.5, 1.5)", "small if the counts vary more than a Poisson law allows")}
_ODDS = {"mu": Line("Normal(0, 2.5)", "the typical log odds")}
_CUTS = {"cuts": Line("Cutpoints(0, 3)", "where one rating gives way to the next")}
_FAMILIES = {
    "normal": OutcomeFamily("Normal({}, {sigma})", IDENTITY, "residual sds of a single trial", 0.5, _NORMAL),
    "lognormal": OutcomeFamily("LogNormal({}, {sigma})", LOG_MEDIAN, "residual sds of a trial's log", 0.5, _NORMAL),
    "bernoulli": OutcomeFamily("Bernoulli(logistic({}))", LOGIT, "log odds", 1.0, _ODDS),
    "poisson": OutcomeFamily("Poisson(exp({}))", LOG_RATE, "logs of the rate", 0.5, _RATE),
    "negbinomial": OutcomeFamily("NegBinomial(exp({}), {size})", LOG_RATE, "logs of the rate", 0.5, _RATE | _SIZE),
    "ordinal": OutcomeFamily("OrderedLogistic({}, {cuts})", RATINGS, "log odds", 1.0, _CUTS),
}


class _OfTrials(OfFormula):
    question = "Each fixed effect is tested beside all the others. Random slopes stay in the model without it."

    id: OptionalColumn = Field(default=None, description="The participant, who gets a random intercept")

    def random_intercepts(self) -> list[str]:
        return [self.id] if self.id else []

    def lower_as(self, draft: Draft, formula: Formula, family: OutcomeFamily, event: str | None = None) -> None:
        coder = self.coder(draft, formula)
        meaning = f"the prior sd of a difference between two levels, in {family.unit}"
        r = draft.constant("r", family.scale, meaning, self.scale, "scale")
        fixed = FixedPart(coder)
        for term in formula.fixed:
            if not fixed.takes_own_prior(term):
                fixed.add_slopes(term, coder.of(term, Scheme.CONTRASTS))
                draft.focal.append(Line(f"{', '.join(fixed.effects[term])} ~ Normal(0, {r})"))
        intercepts = draft.constant("r_random", 1, f"the prior median of the sd of random intercepts, in {family.unit}")
        slopes = draft.constant("r_slopes", 0.5, "the same for random slopes")
        random = [summand for block in formula.blocks for summand in _random(block, coder, intercepts, slopes)]

        names = {usual: draft.fresh(usual) for usual in family.priors}
        draft.nuisance += [Line(f"{names[usual]} ~ {law.statement}", law.note) for usual, law in family.priors.items()]
        outcome = name(formula.outcome)
        if event is not None:
            outcome = draft.defined("event", event_formula(formula.outcome, event), "1 for an event, 0 for none")
        sigma = names.get("sigma")
        predictor = location(names.get("mu"), fixed.plain, sigma, [*fixed.scaled, *random])
        draft.likelihood.append(Line(f"{outcome} ~ {family.law.format(predictor, **names)}"))

        nulls = {draft.fresh(null_name(term)): absent(fixed.effects, [term]) for term in fixed.effects}
        draft.hypotheses = {"full": "unconstrained", **nulls}
        draft.compare = [f"full vs {null}" for null in nulls]
        mu = names.get("mu") or draft.fresh("middle")
        roles = {"intercept": mu, "unit": sigma, "cutpoints": names.get("cuts")}
        self.declare(coder, formula, family.link, fixed.summands(mu, sigma), fixed.effects, **roles)


def _random(block: RandomTerm, coder: Coder, intercept_scale: str, slope_scale: str) -> list[str]:
    """Its summands. Its priors are added to the draft."""
    draft = coder.draft
    group = word_for(block.group)
    index = ", ".join(map(name, block.group))
    codes = {
        f"{group}_{word}".rstrip("_"): code
        for term in block.terms
        for word, code in (coder.of(term, Scheme.CONTRASTS) if term else {"": ""}).items()
    }
    effects = [f"{draft.fresh(f'u_{word}')}[{index}]" for word in codes]
    sds = [draft.fresh(f"sd_{word}") for word in codes]
    if block.correlated and len(codes) > 1:
        matrix = draft.fresh(f"R_{group}")
        draft.nuisance.append(Line(f"{', '.join(effects)} ~ MvNormal(0, [{', '.join(sds)}], {matrix})"))
        draft.nuisance.append(Line(f"{matrix} ~ LKJ(2)", "their correlations: any, but small ones a little likelier"))
    else:
        draft.nuisance += [Line(f"{effect} ~ Normal(0, {sd})") for effect, sd in zip(effects, sds, strict=True)]
    for sd, code in zip(sds, codes.values(), strict=True):
        draft.nuisance.append(Line(f"{sd} ~ HalfCauchy({slope_scale if code else intercept_scale})"))
    return [f"{effect} * {code}" if code else effect for effect, code in zip(effects, codes.values(), strict=True)]


class Mixed(_OfTrials):
    name = "mixed"
    about = "Single trials, with participants and items"
    title = "Mixed model"

    formula: ModelFormula = Field(default=None, description="Such as rt ~ cond + (1 + cond | id) + (1 | item)")
    family: Annotated[Literal["normal", "lognormal", "bernoulli", "poisson", "negbinomial"], OneOf()] = Field(
        default="normal", description="normal, lognormal, bernoulli, poisson or negbinomial"
    )
    event: Event = None

    def lower(self, draft: Draft) -> None:
        formula = self.model(draft)
        if not formula.blocks:
            mend = "Add some, such as + (1 | id), or use `regression`."
            raise draft.refusal("the formula has no random effects", "formula", mend=mend)
        if self.event is not None and self.family != "bernoulli":
            raise draft.refusal("`event` goes with the family `bernoulli`", "event")
        self.lower_as(draft, formula, _FAMILIES[self.family], self.event)


class Ordinal(_OfTrials):
    name = "ordinal"
    about = "Ratings, such as Likert items"
    title = "Ordinal regression"

    def lower(self, draft: Draft) -> None:
        self.lower_as(draft, self.model(draft), _FAMILIES["ordinal"])


class Counts(_OfTrials):
    name = "counts"
    about = "Counts of events"
    title = "Counts"

    family: Annotated[Literal["negbinomial", "poisson"], OneOf()] = Field(
        default="negbinomial", description="negbinomial or poisson"
    )

    def lower(self, draft: Draft) -> None:
        self.lower_as(draft, self.model(draft), _FAMILIES[self.family])
