"""Designs for ANOVA and regression."""

from __future__ import annotations

from dataclasses import replace

from sdspec.errors import SpecError
from sdspec.starters.drafts import Choices, Draft, name
from sdspec.starters.parts import level_lines, location_scale, predictors_of, word_for
from sdspec.starters.r_notation import Formula, Term, read_formula
from sdspec.starters.wide import made_long


def _formula_of(choices: Choices) -> Formula:
    """With all that the other options add to it."""
    choices.refuse_both("formula", "outcome")
    formula = read_formula(choices.formula or f"{name(choices.outcome or 'y')} ~ {name(choices.group or 'group')}")
    named = {column for term in formula.fixed for column in term}
    added = [(own,) for own in choices.columns if own not in named]
    if choices.formula and (absent := [own for own in choices.groups if own not in named]):
        raise SpecError(f"--group names `{absent[0]}`, which the formula lacks")
    person = [(choices.id,)] if choices.id and (choices.id,) not in formula.random else []
    return Formula(formula.outcome, (*formula.fixed, *added), (*formula.random, *person))


def anova(choices: Choices) -> Draft:
    formula, lines = _formula_of(choices), []
    factors = list(dict.fromkeys(column for term in formula.fixed for column in term if column not in choices.columns))
    measured = [own for own in factors if own in choices.contents and choices.contents[own].measured]
    measured = [own for own in measured if choices.formula and own not in choices.groups]
    if choices.levels:
        if len(owners := choices.groups or [own for own in factors if own not in choices.within]) != 1:
            raise SpecError("--levels needs one factor that they belong to", mend="Name it with --group.")
        lines = level_lines(choices, owners[0])
    choices = replace(choices, columns=[*choices.columns, *measured])
    slopes = [term for term in formula.fixed if set(term) & set(choices.columns)]
    if any(len(term) > 1 for term in slopes) or any(set(term) & set(choices.columns) for term in formula.random):
        raise SpecError(
            "`new` takes a covariate only as a main effect", mend="Write its interaction into the spec by hand."
        )
    mu, sigma, r, r_random, r_slopes, *own = choices.fresh(
        "mu",
        "sigma",
        "r",
        "r_random",
        "r_slopes",
        *(f"b_{word_for(t)}" for t in formula.fixed),
        *(f"u_{word_for(t)}" for t in formula.random),
    )
    names = dict(zip((*formula.fixed, *formula.random), own, strict=True))
    used = {t: f"{n} * {name(t[0])}" if t in slopes else f"{n}[{', '.join(map(name, t))}]" for t, n in names.items()}
    focal = [(f"{used[term]} ~ Contrasts({r})", "") for term in formula.fixed if term not in slopes]
    if slopes:
        focal.append(
            (
                (
                    f"{', '.join(names[t] for t in slopes)} ~ ZellnerSiow({r_slopes}, "
                    f"[{', '.join(name(t[0]) for t in slopes)}])"
                ),
                "",
            )
        )
    constants = {r: (choices.scale or 0.5, "fixed effects: medium 0.5, wide 0.707, ultrawide 1")}
    constants |= {r_random: (1.0, "random effects: BayesFactor's `nuisance` scale")} if formula.random else {}
    constants |= {r_slopes: (2**0.5 / 4, "covariates: medium 0.354, wide 0.5, ultrawide 0.707")} if slopes else {}
    # Each effect is tested in the model without the interactions that contain it.
    models: dict[frozenset[Term], str] = {frozenset(formula.fixed): "null", frozenset(): "full"}
    compare = ["full vs null"]
    for term in formula.fixed:
        higher = frozenset(other for other in formula.fixed if set(term) < set(other))
        label = names[term].removeprefix("b_")
        compare.append(
            f"{models.setdefault(higher, f'with_{label}')} vs {models.setdefault(higher | {term}, f'without_{label}')}"
        )
    hypotheses = {
        key: " & ".join(f"{names[t]} = 0" for t in formula.fixed if t in absent) or "unconstrained"
        for absent, key in models.items()
    }
    return Draft(
        "Repeated-measures ANOVA" if formula.random else "ANOVA",
        (
            "Each effect is tested in the model without the interactions that contain it. To test an order, add "
            "a hypothesis such as `b_group[low] < b_group[high]`."
        ),
        constants,
        [(f"{name(formula.outcome)} ~ Normal({mu} + {sigma} * ({' + '.join(used.values())}), {sigma})", "")],
        focal,
        [*((f"{used[term]} ~ MvCauchy({r_random})", "") for term in formula.random), *location_scale(mu, sigma)],
        hypotheses,
        list(dict.fromkeys(compare)),
        data=lines,
        remarks=[
            f"`{own}` has many values, so it is a covariate. To make it a factor, give --group." for own in measured
        ],
    )


def repeated_measures(choices: Choices) -> Draft:
    if choices.columns and not (choices.within or choices.outcome or choices.formula):
        choices = replace(choices, within=choices.fresh("condition"))
    if choices.within:
        choices.refuse_both("formula", "outcome")
        long, lines = made_long(choices)
        return replace(draft := anova(long), data=[*lines, *draft.data])
    if choices.formula:
        return anova(choices if read_formula(choices.formula).random else replace(choices, id=choices.id or "id"))
    return anova(replace(choices, id=choices.id or "id", group=choices.group or "condition"))


def regression(choices: Choices) -> Draft:
    predictors, (mu, sigma, r) = predictors_of(choices), choices.fresh("mu", "sigma", "r")
    slopes, terms = predictors.slopes, " + ".join(f"{b} * {x}" for b, x in predictors.slopes.items())
    return Draft(
        "Linear regression",
        "Does each predictor add to the others?",
        {r: (choices.scale or 2**0.5 / 4, "medium 0.354, wide 0.5, ultrawide 0.707")},
        [(f"{name(predictors.outcome)} ~ Normal({mu} + {sigma} * ({terms}), {sigma})", "")],
        [(f"{', '.join(slopes)} ~ ZellnerSiow({r}, [{', '.join(slopes.values())}])", "")],
        location_scale(mu, sigma),
        define=predictors.define,
        **predictors.tests(),
    )
