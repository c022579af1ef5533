"""Designs for ANOVA and regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from sdspec import limits
from sdspec.errors import SpecError
from sdspec.workflow.starters.coding import Coding
from sdspec.workflow.starters.drafts import Choices, Draft, Line, listed, name, text
from sdspec.workflow.starters.parts import (
    keep_lines,
    known_orders,
    levels_line,
    location_scale,
    model_tests,
    predictors_of,
    word_for,
)
from sdspec.workflow.starters.r_notation import Formula, Term, read_formula
from sdspec.workflow.starters.wide import gathered_levels, gathering


def _formula_of(choices: Choices) -> Formula:
    """With all that the other options add to it."""
    choices.refuse_both("formula", "outcome")
    formula = read_formula(choices.formula or f"{name(choices.outcome or 'y')} ~ {name(choices.group or 'group')}")
    if any(len(block.group) > 1 for block in formula.blocks):
        raise SpecError("this design takes no nested groups", mend="Use `mixed`.")
    named = {column for term in formula.fixed for column in term}
    added = [(column,) for column in choices.columns if column not in named]
    if choices.formula and (absent := [group for group in choices.groups if group not in named]):
        raise SpecError(f"--group names `{absent[0]}`, which the formula lacks")
    person = [(choices.id,)] if choices.id and (choices.id,) not in formula.random else []
    return Formula(formula.outcome, (*formula.fixed, *added), (*formula.random, *person)).checked()


def anova(choices: Choices, gathered: Mapping[str, Sequence[str]] | None = None) -> Draft:
    """`gathered` holds the levels of the factors that a wide table's columns make."""
    formula = _formula_of(choices)
    factors = list(dict.fromkeys(column for term in formula.fixed for column in term if column not in choices.columns))
    measured = [factor for factor in factors if factor in choices.contents and choices.contents[factor].measured]
    measured = [measure for measure in measured if choices.formula and measure not in choices.groups]
    kept: list[str] = []
    orders = known_orders(choices, factors)
    if choices.levels:
        if len(owners := choices.groups or [factor for factor in factors if factor not in choices.within]) != 1:
            raise SpecError("--levels needs one factor that they belong to", mend="Name it with --group.")
        kept = keep_lines(choices, owners[0])
        orders = {owners[0]: choices.levels}
    covariates = [*choices.columns, *measured]
    mu, sigma, r, r_random, r_slopes = choices.fresh("mu", "sigma", "r", "r_random", "r_slopes")
    between = [
        factor
        for factor in factors
        if factor in choices.groups or (factor in choices.contents and choices.contents[factor].between)
    ]
    between = between if formula.random else []
    fixed = [tuple(sorted(term, key=lambda factor_name: factor_name not in between)) for term in formula.fixed]
    fixed.sort(key=lambda term: (len(term), term[0] not in between))
    crossed = list(dict.fromkeys(column for term in formula.random for column in term if column in covariates))
    wishes = [*(f"b_{word_for(t)}" for t in fixed), *(f"u_{word_for(t)}" for t in formula.random)]
    fresh = choices.fresh(*wishes, *(f"z_{word_for((term,))}" for term in crossed))
    scores = dict(zip(crossed, fresh[len(wishes) :], strict=True))
    seen = {
        factor: choices.contents[factor].levels
        for factor in factors
        if factor in choices.contents and factor not in covariates
    }
    coding = Coding(replace(choices, columns=covariates), {**seen, **(gathered or {}), **orders})
    coding.reserve([mu, sigma, r, r_random, r_slopes, *fresh])
    summands = list[str]()
    focal = list[Line]()
    nuisance = list[Line]()
    effects = dict[Term, list[str]]()
    slopes = dict[str, str]()
    for term, symbol in zip(fixed, fresh, strict=False):
        if set(term).isdisjoint(covariates):
            effects[term] = [symbol]
            summands.append(parameter := f"{symbol}[{', '.join(map(name, term))}]")
            focal.append((f"{parameter} ~ Contrasts({r})", ""))
            continue
        # As in JASP, the covariates and their products with the factors' contrasts share one g.
        columns = coding.of(term) if len(term) > 1 else {"": name(term[0])}
        effects[term] = [symbol] if len(columns) == 1 else [coding.fresh(f"b_{word}") for word in columns]
        products = dict(zip(effects[term], columns.values(), strict=True))
        summands += [f"{slope} * {column}" for slope, column in products.items()]
        slopes |= products
    for term, symbol in zip(formula.random, fresh[len(fixed) :], strict=False):
        indices = [name(column) for column in term if column not in covariates]
        times = " * ".join(scores[column] for column in term if column in covariates)
        parameter = f"{symbol}[{', '.join(indices)}]" if indices else symbol
        summands.append(f"{parameter} * {times}" if times else parameter)
        law = f"Contrasts({r_random}, free={indices[0]})" if len(indices) > 1 else f"MvCauchy({r_random})"
        nuisance.append((f"{parameter} ~ {law}", "a random slope" if len(term) > 1 else ""))
    if slopes:
        focal.append((f"{', '.join(slopes)} ~ ZellnerSiow({r_slopes}, [{', '.join(slopes.values())}])", ""))
    constants = {r: (choices.scale or 0.5, "fixed effects: medium 0.5, wide 0.707, ultrawide 1")}
    constants |= {r_random: (1.0, "random effects: BayesFactor's `nuisance` scale")} if formula.random else {}
    constants |= {r_slopes: (2**0.5 / 4, "covariates: medium 0.354, wide 0.5, ultrawide 0.707")} if covariates else {}
    tests = model_tests(effects, "uniform", limits.LINEAR_MODELS)
    remarks = [
        f"`{measure}` has many values, so it is a covariate. To make it a factor, give --group." for measure in measured
    ]
    return Draft(
        "Repeated-measures ANOVA" if formula.random else "ANOVA",
        "Which effects do the data call for? To test an order, add a hypothesis like `b_group[low] < b_group[high]`.",
        constants,
        [(f"{name(formula.outcome)} ~ Normal({mu} + {sigma} * ({' + '.join(summands)}), {sigma})", "")],
        focal,
        [*nuisance, *location_scale(mu, sigma)],
        define=[
            *((f"{z} = ({name(x)} - mean({name(x)})) / sd({name(x)})", "") for x, z in scores.items()),
            *coding.define,
        ],
        data=[*kept, *levels_line(orders | coding.levels, is_strict=bool(choices.levels or coding.levels))],
        remarks=[*remarks, *tests.pop("remarks", ())],
        **tests,
    )


def _as_in_jasp(choices: Choices, outcome: str, person: str) -> str:
    """All factors crossed, with a random slope for each product of within factors but that of them all."""
    within = list(map(name, choices.within))
    slopes = [":".join(crossing) for size in range(1, len(within)) for crossing in combinations(within, size)]
    factors = " * ".join([*map(name, choices.groups), *within])
    return f"{name(outcome)} ~ {factors} + ({' + '.join(['1', *slopes])} | {name(person)})"


def repeated_measures(choices: Choices) -> Draft:
    choices.refuse_both("formula", "outcome")
    if choices.columns and not (choices.within or choices.outcome or choices.formula):
        choices = replace(choices, within=choices.fresh("condition"))
    stated = read_formula(choices.formula) if choices.formula else None
    lines = []
    wide = bool(choices.within and choices.columns)
    person = choices.id or (stated.random[0][0] if stated and stated.random else "row" if wide else "id")
    gathered = gathered_levels(choices) if wide else {}
    if choices.within:
        outcome = stated.outcome if stated else choices.outcome or (choices.fresh("score")[0] if wide else "y")
        cells = listed([person, *choices.groups, *choices.within])
        lines = (
            gathering(choices, outcome)
            if wide
            else [f"average: {{column: {text(outcome)}, by: {cells}}}  # the mean of any repeated trials"]
        )
        choices = replace(
            choices, formula=choices.formula or _as_in_jasp(choices, outcome, person), outcome=None, columns=()
        )
    elif not stated:
        choices = replace(choices, group=choices.group or "condition")
    draft = anova(replace(choices, id=person), gathered)
    return replace(draft, data=[*lines, *draft.data])


def regression(choices: Choices) -> Draft:
    predictors = predictors_of(choices)
    mu, sigma, r = choices.fresh("mu", "sigma", "r")
    slopes = predictors.slopes
    terms = " + ".join(f"{b} * {x}" for b, x in predictors.slopes.items())
    return Draft(
        "Linear regression",
        "Does each predictor add to the others?",
        {r: (choices.scale or 2**0.5 / 4, "medium 0.354, wide 0.5, ultrawide 0.707")},
        [(f"{name(predictors.outcome)} ~ Normal({mu} + {sigma} * ({terms}), {sigma})", "")],
        [(f"{', '.join(slopes)} ~ ZellnerSiow({r}, [{', '.join(slopes.values())}])", "")],
        location_scale(mu, sigma),
        define=predictors.define,
        **model_tests(
            predictors.effects,
            "BetaBinomial(1, 1)",
            limits.MODELS if 2 ** len(slopes) <= limits.MODELS else limits.OTHER_MODELS,
        ),
    )
