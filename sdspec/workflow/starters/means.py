"""Designs for one or two means."""

from __future__ import annotations

from dataclasses import replace

from sdspec.errors import SpecError
from sdspec.spec.language.printing import quote_string
from sdspec.workflow.starters.drafts import Choices, Draft, name, text
from sdspec.workflow.starters.parts import (
    EFFECT_SCALE,
    MEDIUM,
    directions,
    group_contrast,
    inline_values,
    level_lines,
    location_scale,
    stated_values,
    two_levels,
)


def _t_test(choices: Choices, title: str, about: str, formula: str) -> Draft:
    delta, sigma, r, tested = choices.fresh("delta", "sigma", "r", "difference")
    return Draft(
        title,
        about,
        {r: (choices.scale or MEDIUM, EFFECT_SCALE)},
        [(f"{tested} ~ Normal({delta} * {sigma}, {sigma})", "")],
        [(f"{delta} ~ Cauchy(0, {r})", "the standardised effect")],
        location_scale(None, sigma),
        define=[(f"{tested} = {formula}", "")],
        **directions(delta),
    )


def one_sample(choices: Choices) -> Draft:
    (key,) = choices.fresh("test_value")
    value = stated_values(choices, test_value=0)["test_value"]
    draft = _t_test(
        choices,
        "One-sample t test",
        "Does the mean differ from a test value?",
        f"{name(choices.outcome or 'y')} - {key}",
    )
    return replace(draft, constants={**draft.constants, key: (value, "the mean under H0")})


def paired(choices: Choices) -> Draft:
    about = "Do two measurements of the same participants differ?"
    choices.refuse_both("columns", "outcome", "group", "levels")
    if choices.columns or not (choices.id or choices.group or choices.outcome or choices.levels):
        if len(columns := choices.columns or ("first", "second")) != 2:
            raise SpecError("a paired test needs two columns", mend="Such as --columns after,before.")
        draft = _t_test(choices, "Paired t test", about, " - ".join(map(name, columns)))
        return replace(draft, data=[f"id: {text(choices.id)}  # names the participant"] if choices.id else [])
    levels = two_levels(choices, by := choices.group or "condition")
    outcome, group, person = (text(column) for column in (choices.outcome or "y", by, choices.id or "id"))
    data = [
        *level_lines(choices, by),
        f"average: {{column: {outcome}, by: [{person}, {group}]}}  # the mean of any repeated trials",
        f"spread: {{column: {outcome}, by: {group}, id: {person}}}  # pairs are matched by id",
    ]
    draft = _t_test(replace(choices, levels=levels), "Paired t test", about, " - ".join(map(name, levels)))
    return replace(draft, data=data)


def two_sample(choices: Choices) -> Draft:
    delta, mu, sigma, r, x, n1, n2, pooled = choices.fresh("delta", "mu", "sigma", "r", "x", "n1", "n2", "pooled")
    outcome = name(choices.outcome or "y")
    parts = group_contrast(choices, x)
    likelihood = [(f"{outcome} ~ Normal({mu} + {delta} * {sigma} * {x}, {sigma})", "")]
    nuisance = location_scale(mu, sigma)
    if choices.unequal:
        group_sd = f"{sigma}[{name(choices.group or 'group')}]"
        first, second = (f"{sigma}[{quote_string(level)}]" for level in two_levels(choices, choices.group or "group"))
        parts["define"] += [(f"{n1} = sum({x} > 0)", ""), (f"{n2} = sum({x} < 0)", "")]
        likelihood = [
            (f"{pooled} = sqrt((({n1} - 1) * {first}^2 + ({n2} - 1) * {second}^2) / ({n1} + {n2} - 2))", ""),
            (f"{outcome} ~ Normal({mu} + {delta} * {pooled} * {x}, {group_sd})", ""),
        ]
        nuisance = location_scale(mu, group_sd)
    return Draft(
        "Two-sample t test" + (" with unequal variances" if choices.unequal else ""),
        "Do two independent groups differ in their means?",
        {r: (choices.scale or MEDIUM, EFFECT_SCALE)},
        likelihood,
        [(f"{delta} ~ Cauchy(0, {r})", "the standardised difference")],
        nuisance,
        labels={delta: "the standardised difference", sigma: "each group's SD", pooled: "the pooled SD"}
        if choices.unequal
        else {},
        **parts,
        **directions(delta),
    )


def reported_t(choices: Choices) -> Draft:
    two = bool({"n1", "n2"} & set(choices.values))
    values = stated_values(choices, t=2.0, n1=20, n2=20) if two else stated_values(choices, t=2.0, n=20)
    law = (
        "NoncentralT(n1 + n2 - 2, delta * sqrt(n1 * n2 / (n1 + n2)))" if two else "NoncentralT(n - 1, delta * sqrt(n))"
    )
    return Draft(
        "A reported t statistic",
        f"The evidence in a published {'two-sample' if two else 'one-sample or paired'} t test.",
        {"r": (choices.scale or MEDIUM, EFFECT_SCALE)},
        [(f"t ~ {law}", "")],
        [("delta ~ Cauchy(0, r)", "the standardised effect")],
        [],
        data=inline_values(values, choices),
        has_file=False,
        labels={"delta": "the standardised effect"},
        **directions("delta"),
    )


def estimate(choices: Choices) -> Draft:
    return Draft(
        "An estimate and its standard error",
        (
            "The evidence in an estimate that is about normal. The prior is on the estimate's own scale, so "
            "choose its width for your field."
        ),
        {"r": (choices.scale or 1, "the prior's sd, in the estimate's units")},
        [("estimate ~ Normal(theta, se)", "")],
        [("theta ~ Normal(0, r)", "")],
        [],
        data=inline_values(stated_values(choices, estimate=0.4, se=0.2), choices),
        has_file=False,
        labels={"theta": "the true effect", "estimate": "the estimate"},
        **directions("theta"),
    )


def of_differences(choices: Choices) -> Draft:
    """The one-sample test if the options name a single column, and otherwise the paired one."""
    if (choices.outcome or choices.values) and not (choices.group or choices.id or choices.columns or choices.levels):
        return one_sample(choices)
    choices.refuse_both("values", "group", "id", "columns", "levels")
    return paired(choices)


def equivalence(choices: Choices) -> Draft:
    margin = choices.values.get("margin", 0.05)
    (key,) = choices.fresh("margin")
    if not margin > 0:
        raise SpecError("the margin should be positive")
    stated_values(choices, margin=0, test_value=0)
    rest = replace(choices, values={key: value for key, value in choices.values.items() if key != "margin"})
    independent = not choices.id and not choices.columns and bool(choices.group or not choices.outcome)
    if independent:
        stated_values(rest)
    test = two_sample(rest) if independent else of_differences(rest)
    delta = test.focal[0][0].split()[0]
    return replace(
        test,
        title=f"Equivalence: {test.title.lower()}",
        about="Is the effect too small to matter? Choose the margin for your field, before you see the data.",
        constants={**test.constants, key: (margin, "the largest standardised effect that is negligible")},
        hypotheses={"negligible": f"abs({delta}) < {key}", "relevant": f"abs({delta}) > {key}", "any": "unconstrained"},
        compare=["relevant vs negligible", "negligible vs any"],
        remarks=[f"The margin is JASP's {margin} sds. Set your own with --values margin=0.1."]
        if "margin" not in choices.values
        else [],
    )
