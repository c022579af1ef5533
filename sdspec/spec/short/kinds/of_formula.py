"""What the kinds share that take a model formula."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from pydantic import Field

from sdspec import limits
from sdspec.spec.key_types import ColumnNames, OptionalColumn
from sdspec.spec.language.formulas import Formula, RandomTerm, Term, crossed, read_formula
from sdspec.spec.short.coding import Coder
from sdspec.spec.short.draft import Draft, null_name
from sdspec.spec.short.kind import KindWithEffects, ModelFormula
from sdspec.spec.short.predictor import Link
from sdspec.spec.spaces import admitted_masks, effect_name

Effects = Mapping[Term, Sequence[str]]
"""The parameters of each."""
_TOO_MANY = "There are too many models to weigh them all, so each effect is tested beside all the others."


class OfFormula(KindWithEffects):
    formula: ModelFormula = Field(default=None, description="The model, as R writes it: y ~ a * b + x")
    outcome: OptionalColumn = Field(default=None, description="What was measured, unless a formula says it")
    group: ColumnNames = Field(default=[], description="The factors between participants")
    covariates: ColumnNames = Field(default=[], description="Numeric predictors, which are added to the model")

    def stated_factors(self) -> list[str]:
        """Those that are factors by their role, whether or not their levels are declared."""
        return self.group

    def random_intercepts(self) -> list[str]:
        return []

    def model(self, draft: Draft) -> Formula:
        """The formula, with all that the other keys add to it."""
        self.refuse_both(draft, "formula", "outcome")
        if self.formula:
            stated = read_formula(self.formula, draft.source.locator(("analysis", "formula"), self.formula))
        else:
            stated = self.implied_model(draft, self.required(draft, "outcome", "Give it, or a `formula`."))
        for factor in self.stated_factors():
            if factor not in stated.predictors:
                raise draft.refusal(f"the formula has no effect of `{factor}`", self.columns()[factor])
        added = [(column,) for column in self.covariates if column not in stated.predictors]
        people = [column for column in self.random_intercepts() if (column,) not in stated.random]
        blocks = [RandomTerm((column,), ((),), correlated=True) for column in people]
        formula = Formula(stated.outcome, tuple(sorted([*stated.fixed, *added], key=len)), (*stated.blocks, *blocks))
        if not formula.fixed:
            raise draft.refusal("the model has no effect to test", mend="Give a `formula`, `group` or `covariates`.")
        if formula.outcome in formula.predictors:
            raise draft.refusal(f"`{formula.outcome}` is both the outcome and a predictor", "outcome")
        draft.taken |= set(formula.columns)
        self.settle_priors(draft, formula.fixed)
        return formula

    def implied_model(self, draft: Draft, outcome: str) -> Formula:
        return Formula(outcome, tuple(crossed(self.group)))

    def coder(self, draft: Draft, formula: Formula) -> Coder:
        slopes = (column for block in formula.blocks for term in block.terms for column in term)
        declared = {column: draft.levels_of(column) for column in (*formula.predictors, *slopes)}
        if both := [column for column in self.covariates if declared[column] or column in self.stated_factors()]:
            raise draft.refusal(f"`{both[0]}` is a factor, and `covariates` takes numbers", "covariates")
        factors = {
            column: levels or () for column, levels in declared.items() if levels or column in self.stated_factors()
        }
        return Coder(draft, factors)

    def declare(
        self, coder: Coder, formula: Formula, link: Link, summands: Iterable[str], effects: Effects, **roles: object
    ) -> None:
        draft = coder.draft
        draft.predicts(
            formula.outcome,
            link,
            summands,
            effects={term: tuple(parameters) for term, parameters in effects.items()},
            factors={column: coder.factors[column] for column in formula.predictors if column in coder.factors},
            numbers=tuple(column for column in formula.predictors if column not in coder.factors),
            groupings=tuple(dict.fromkeys(block.group[0] for block in formula.blocks)),
            **roles,
        )
        draft.coded_by(coder.made)
        of_first = [block for block in formula.blocks if block.group == formula.blocks[0].group]
        varying = [column for block in of_first for term in block.terms for column in term]
        gathered = draft.data.gather.by if draft.data.gather else []
        draft.within = tuple(dict.fromkeys([*draft.within, *gathered, *varying]))
        draft.between = tuple(column for column in (*self.group, *draft.between) if column not in draft.within)


def location(intercept: str | None, plain: Sequence[str], unit: str | None = None, scaled: Sequence[str] = ()) -> str:
    """Such as `mu + b * x + sigma * (b_g[g] + u[id])`."""
    in_units = [f"{unit} * ({' + '.join(scaled)})"] if unit and scaled else scaled
    return " + ".join(filter(None, [intercept, *plain, *in_units]))


def absent(effects: Effects, terms: Iterable[Term]) -> str:
    return " & ".join(f"{parameter} = 0" for term in terms for parameter in effects[term])


def all_against_none(draft: Draft, effects: Effects, most_models: int) -> None:
    """And the table of effects; or, if that would be too large, each effect on its own."""
    draft.hypotheses = {"null": absent(effects, effects), "full": "unconstrained"}
    draft.compare = ["full vs null"]
    needs = {term: [other for other in effects if set(other) < set(term)] for term in effects}
    if len(effects) <= limits.EFFECTS and admitted_masks(needs, most_models) is not None:
        draft.weighed = {effect_name(term): parameters for term, parameters in effects.items()}
        return
    for term in effects:
        if not any(set(term) < set(other) for other in effects):
            draft.hypotheses[null_name(term)] = absent(effects, [term])
            draft.compare.append(f"full vs {null_name(term)}")
    draft.remarks.append(_TOO_MANY)
