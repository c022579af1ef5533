"""ANOVA, repeated measures, and linear and logistic regression."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import combinations

from pydantic import Field

from sdspec import limits
from sdspec.spec.key_types import ColumnNames, OptionalColumn
from sdspec.spec.language.formulas import Formula, RandomTerm, Term, crossed
from sdspec.spec.short.coding import Coder, Scheme
from sdspec.spec.short.draft import Draft, Line, name, word_for
from sdspec.spec.short.kind import Event, event_formula
from sdspec.spec.short.kinds.of_formula import OfFormula, all_against_none, location
from sdspec.spec.short.predictor import IDENTITY, LOGIT

_SLOPE_SCALE = 2**0.5 / 4
_SLOPE_SCALES = "medium 0.354, wide 0.5, ultrawide 0.707"
_MOST_LOGISTIC_MODELS = 256
"""Each takes a few tenths of a second."""


@dataclass
class FixedPart:
    """The fixed effects of a model, as its terms are added."""

    coder: Coder
    effects: dict[Term, list[str]] = field(default_factory=dict)
    plain: list[str] = field(default_factory=list)
    """The summands of the terms under `priors`."""
    scaled: list[str] = field(default_factory=list)
    """The other summands."""
    slopes: dict[str, str] = field(default_factory=dict)
    """The coefficients among those, and what each multiplies."""

    def takes_own_prior(self, term: Term) -> bool:
        """If it has one, it is added."""
        if has_one := frozenset(term) in self.coder.draft.own_priors:
            parameter, summand = self.coder.with_own_prior(term)
            self.effects[term] = [parameter]
            self.plain.append(summand)
        return has_one

    def add_slopes(self, term: Term, codes: dict[str, str]) -> None:
        slopes = {self.coder.draft.fresh(f"b_{word}"): code for word, code in codes.items()}
        self.effects[term] = list(slopes)
        self.slopes |= slopes
        self.scaled += [f"{slope} * {code}" for slope, code in slopes.items()]

    def zellner_siow(self, scale: str) -> None:
        law = f"ZellnerSiow({scale}, [{', '.join(self.slopes.values())}])"
        self.coder.draft.focal += [Line(f"{', '.join(self.slopes)} ~ {law}")] if self.slopes else []

    def summands(self, intercept: str, unit: str | None = None) -> list[str]:
        return [intercept, *self.plain, *(f"{unit} * {summand}" if unit else summand for summand in self.scaled)]


class Anova(OfFormula):
    name = "anova"
    about = "Groups in one or more factors (ANOVA, ANCOVA)"
    title = "ANOVA"
    question = "Which effects do the data call for?"

    id: OptionalColumn = Field(default=None, description="The participant, if each has several rows")
    factors: ColumnNames = Field(default=[], description="Other factors of the formula, whose levels are left open")

    def stated_factors(self) -> list[str]:
        return [*self.group, *self.factors]

    def random_intercepts(self) -> list[str]:
        return [self.id] if self.id else []

    def lower(self, draft: Draft) -> None:
        formula = self.model(draft)
        if any(len(block.group) > 1 for block in formula.blocks):
            raise draft.refusal("this design takes no nested groups", "formula", mend="Use `mixed`.")
        coder = self.coder(draft, formula)
        mu, sigma = draft.fresh_names("mu", "sigma")
        r = draft.constant("r", 0.5, "fixed effects: medium 0.5, wide 0.707, ultrawide 1", self.scale, "scale")
        r_random = draft.constant("r_random", 1, "random effects: BayesFactor's `nuisance` scale")
        r_slopes = draft.constant("r_slopes", _SLOPE_SCALE, f"covariates: {_SLOPE_SCALES}")
        fixed = FixedPart(coder)
        with_cells = []
        for term in formula.fixed:
            if fixed.takes_own_prior(term):
                continue
            if set(term) <= set(coder.factors):
                with_cells.append(parameter := draft.fresh(f"b_{word_for(term)}"))
                fixed.effects[term] = [parameter]
                fixed.scaled.append(cells := f"{parameter}[{', '.join(map(name, term))}]")
                draft.focal.append(Line(f"{cells} ~ Contrasts({r})"))
            else:
                # As in JASP, the covariates and their products with the factors' contrasts share one g.
                codes = coder.of(term, Scheme.CONTRASTS if len(term) > 1 else Scheme.INDICATORS)
                fixed.add_slopes(term, codes)
        fixed.zellner_siow(r_slopes)
        random = _random_effects(coder, formula, r_random)
        mean = location(mu, fixed.plain, sigma, [*fixed.scaled, *random])
        draft.likelihood.append(Line(f"{name(formula.outcome)} ~ Normal({mean}, {sigma})"))
        draft.location_and_scale(mu, sigma)
        all_against_none(draft, fixed.effects, limits.LINEAR_MODELS)
        roles = {"intercept": mu, "unit": sigma, "sum_to_zero": frozenset(with_cells)}
        self.declare(coder, formula, IDENTITY, fixed.summands(mu, sigma), fixed.effects, **roles)


def _random_effects(coder: Coder, formula: Formula, scale: str) -> list[str]:
    """Their summands. The priors are added to the draft."""
    draft = coder.draft
    numbers = dict.fromkeys(column for term in formula.random for column in term[1:] if column not in coder.factors)
    scores = {number: draft.standardised(f"z_{word_for([number])}", name(number)) for number in numbers}
    summands = []
    for term in formula.random:
        indices = [name(column) for column in term if column not in scores]
        cells = f"{draft.fresh(f'u_{word_for(term)}')}[{', '.join(indices)}]"
        summands.append(" * ".join([cells, *(scores[column] for column in term if column in scores)]))
        law = f"Contrasts({scale}, free={indices[0]})" if len(indices) > 1 else f"MvCauchy({scale})"
        draft.nuisance.append(Line(f"{cells} ~ {law}", "a random slope" if len(term) > 1 else ""))
    return summands


class RepeatedMeasures(Anova):
    name = "repeated-measures"
    about = "Factors within participants"
    title = "Repeated-measures ANOVA"

    within: ColumnNames = Field(default=[], description="The factors within participants")
    id: OptionalColumn = Field(default=None, description="The participant; in a wide table, each row is one")

    def stated_factors(self) -> list[str]:
        return [*super().stated_factors(), *self.within]

    def implied_model(self, draft: Draft, outcome: str) -> Formula:
        """As in JASP: all factors crossed, with a random slope for each product of within factors but that of all."""
        gather = draft.data.gather
        within = self.within or (gather.by if gather else [])
        person = self.id or ("row" if gather else self.required(draft, "id", "It names the participant."))
        slopes = [crossing for size in range(len(within)) for crossing in combinations(within, size)]
        return Formula(
            outcome,
            tuple(crossed([*self.group, *within])),
            (RandomTerm((person,), tuple(slopes or [()]), correlated=True),),
        )

    def model(self, draft: Draft) -> Formula:
        formula = super().model(draft)
        if not formula.blocks:
            raise draft.refusal("the key `id` is missing", mend="It names the participant.")
        draft.within = tuple(self.within)
        if self.within and not draft.data.gather:
            cells = [self.id or formula.blocks[0].group[0], *self.group, *self.within]
            draft.steps["average"] = {"column": formula.outcome, "by": cells}
        # Where one side is named, the other factors are on the other.
        if self.within or draft.data.gather:
            draft.between = tuple(formula.predictors)
        elif self.group or len(formula.predictors) == 1:
            draft.within = tuple(column for column in formula.predictors if column not in self.group)
        return formula


class Regression(OfFormula):
    name = "regression"
    about = "Several predictors"
    title = "Linear regression"
    question = "Does each predictor add to the others?"

    def fixed_part(self, draft: Draft) -> tuple[Formula, FixedPart]:
        formula = self.model(draft)
        if formula.blocks:
            raise draft.refusal("this design takes no random effects", "formula", mend="Use `mixed`.")
        fixed = FixedPart(self.coder(draft, formula))
        for term in formula.fixed:
            if not fixed.takes_own_prior(term):
                fixed.add_slopes(term, self.codes(fixed.coder, term))
        draft.model_prior = "BetaBinomial(1, 1)"
        return formula, fixed

    def codes(self, coder: Coder, term: Term) -> dict[str, str]:
        return coder.of(term, Scheme.INDICATORS)

    def lower(self, draft: Draft) -> None:
        formula, fixed = self.fixed_part(draft)
        mu, sigma = draft.fresh_names("mu", "sigma")
        fixed.zellner_siow(draft.constant("r", _SLOPE_SCALE, _SLOPE_SCALES, self.scale, "scale"))
        mean = location(mu, fixed.plain, sigma, fixed.scaled)
        draft.likelihood.append(Line(f"{name(formula.outcome)} ~ Normal({mean}, {sigma})"))
        draft.location_and_scale(mu, sigma)
        is_under_one_g = not fixed.plain and 2 ** len(fixed.slopes) <= limits.MODELS
        all_against_none(draft, fixed.effects, limits.MODELS if is_under_one_g else limits.OTHER_MODELS)
        self.declare(fixed.coder, formula, IDENTITY, fixed.summands(mu, sigma), fixed.effects, intercept=mu, unit=sigma)


class Logistic(Regression):
    name = "logistic"
    about = "Yes or no, with several predictors"
    title = "Logistic regression"
    question = "Does each predictor change the odds of the outcome?"

    event: Event = None

    def codes(self, coder: Coder, term: Term) -> dict[str, str]:
        return {word: coder.standardised(f"z_{word}", code) for word, code in super().codes(coder, term).items()}

    def lower(self, draft: Draft) -> None:
        formula, fixed = self.fixed_part(draft)
        alpha = draft.fresh("alpha")
        r = draft.constant("r", 0.5, "the prior sd of a log odds ratio per sd of a predictor", self.scale, "scale")
        event = draft.defined("event", event_formula(formula.outcome, self.event), "1 for an event, 0 for none")
        draft.likelihood.append(
            Line(f"{event} ~ Bernoulli(logistic({location(alpha, fixed.plain, None, fixed.scaled)}))")
        )
        draft.focal += [Line(f"{slope} ~ Normal(0, {r})") for slope in fixed.slopes]
        draft.nuisance.append(Line(f"{alpha} ~ Normal(0, 2.5)", "the log odds at the predictors' means"))
        all_against_none(draft, fixed.effects, _MOST_LOGISTIC_MODELS)
        self.declare(fixed.coder, formula, LOGIT, fixed.summands(alpha), fixed.effects, intercept=alpha)
