"""Designs beyond the normal linear model."""

from __future__ import annotations

from typing import Any

from sdspec.errors import SpecError
from sdspec.spec.language.printing import quote_string
from sdspec.workflow.starters.drafts import Choices, Draft, name
from sdspec.workflow.starters.outcomes import event_of
from sdspec.workflow.starters.parts import (
    EFFECT_SCALE,
    MEDIUM,
    directions,
    group_contrast,
    level_lines,
    location_scale,
    model_tests,
    predictors_of,
    stated_values,
    two_columns,
)

_MOST_LOGISTIC_MODELS = 256
"""Each takes a few tenths of a second."""


def logistic(choices: Choices) -> Draft:
    choices.refuse_both("event", "levels")
    if len(choices.levels) > 1:
        raise SpecError("one level of the outcome counts as the event", mend="Name it alone, with --event.")
    predictors = predictors_of(choices)
    alpha, r, event = choices.fresh("alpha", "r", "event")
    scores = choices.fresh(*(f"z_{slope[2:]}" for slope in predictors.slopes))
    define = [
        (f"{z} = ({x} - mean({x})) / sd({x})", "") for z, x in zip(scores, predictors.slopes.values(), strict=True)
    ]
    happened, remarks = event_of(choices, predictors.outcome, choices.event or next(iter(choices.levels), None))
    tests = model_tests(predictors.effects, "BetaBinomial(1, 1)", _MOST_LOGISTIC_MODELS)
    terms = " + ".join(f"{b} * {z}" for b, z in zip(predictors.slopes, scores, strict=True))
    return Draft(
        "Logistic regression",
        "Does each predictor change the odds of the outcome?",
        {r: (choices.scale or 0.5, "the prior sd of a log odds ratio per sd of a predictor")},
        [(f"{event} ~ Bernoulli(logistic({alpha} + {terms}))", "")],
        [(f"{slope} ~ Normal(0, {r})", "") for slope in predictors.slopes],
        [(f"{alpha} ~ Normal(0, 2.5)", "the log odds at the predictors' means")],
        define=[*predictors.define, *define, (f"{event} = {happened}", "1 for an event, 0 for none")],
        remarks=[*remarks, *tests.pop("remarks", ())],
        **tests,
    )


def correlation(choices: Choices) -> Draft:
    columns = two_columns(choices, "x", "y")
    rho, kappa, m1, m2, s1, s2 = choices.fresh("rho", "kappa", "m1", "m2", "s1", "s2")
    return Draft(
        "Correlation",
        "Are two measures correlated?",
        {kappa: (choices.scale or 1, "the prior's width: JASP has 1, BayesFactor 1/3")},
        [(f"{', '.join(columns)} ~ BivariateNormal({m1}, {m2}, {s1}, {s2}, {rho})", "")],
        [(f"{rho} ~ StretchedBeta({kappa})", "")],
        [*location_scale(m1, s1), *location_scale(m2, s2)],
        **directions(rho),
    )


def proportions(choices: Choices) -> Draft:
    p, a, null = choices.fresh("p", "a", "test_value")
    rate = f"{p}[{name(choices.group)}]" if choices.group else p
    constants = {a: (choices.scale or 1, "both shapes of the beta prior: 1 is uniform")}
    choices.refuse_both("columns", "outcome", "event")
    choices.refuse_both("group", "values")
    if choices.levels and not choices.group:
        raise SpecError("--levels names the levels of --group", mend="For the outcome that counts, give --event.")
    outcome = choices.outcome or "y"
    (event,) = choices.fresh("event")
    happened, remarks = ("", []) if choices.columns else event_of(choices, outcome, choices.event)
    worded = happened not in ("", name(outcome))
    counted: dict[str, Any] = {"define": [(f"{event} = {happened}", "")] if worded else [], "remarks": remarks}
    likelihood = (
        "{} ~ Binomial({}, {})".format(*two_columns(choices, "successes", "trials"), rate)
        if choices.columns
        else f"{event if worded else name(outcome)} ~ Bernoulli({rate})"
    )
    if not choices.group:
        constants[null] = (stated_values(choices, test_value=0.5)["test_value"], "the rate under H0")
        return Draft(
            "A proportion",
            "Does a rate differ from a test value?",
            constants,
            [(likelihood, "")],
            [(f"{p} ~ Beta({a}, {a})", "")],
            [],
            **directions(p, null),
            **counted,
        )
    if len(levels := choices.levels_of(choices.group)) < 2:
        raise SpecError(f"`{choices.group}` needs at least two levels to compare")
    # Two groups also get the names that the other two-group designs use. Scripts may rely on either pair.
    usual = {"H0": "equal", "H1": "different"} if len(levels) == 2 else {}
    members = [f"{p}[{quote_string(level)}]" for level in levels]
    return Draft(
        "Proportions",
        "Do the groups' rates differ, and do they fall in the order of the levels?",
        constants,
        [(likelihood, "")],
        [(f"{rate} ~ Beta({a}, {a})", "")],
        [],
        {"equal": " = ".join(members), "different": "unconstrained", "falling": " > ".join(members), **usual},
        ["different vs equal", "falling vs equal", *(["H1 vs H0"] if usual else [])],
        data=level_lines(choices, choices.group),
        **counted,
    )


def survival(choices: Choices) -> Draft:
    time, status = two_columns(choices, "time", "status")
    beta, alpha, sigma, r, x = choices.fresh("beta", "alpha", "sigma", "r", "x")
    happened, remarks = event_of(choices, status.strip("`"), choices.event, may_guess=False)
    censored = f"1 - {status}" if happened == status else f"not {happened}"
    return Draft(
        "Survival in two groups",
        "A log-normal model of the time to an event. The second column tells an event from a censored time.",
        {r: (choices.scale or 0.5, "the prior sd of the log ratio of the groups' times")},
        [(f"{time} ~ LogNormal({alpha} + {beta} * {x}, {sigma}, censored={censored})", "")],
        [(f"{beta} ~ Normal(0, {r})", "positive if the first group lasts longer")],
        [(f"{alpha} ~ Normal(0, 10)", "wide enough for any unit of time"), (f"{sigma} ~ LogNormal(0, 1)", "")],
        remarks=remarks,
        **group_contrast(choices, x),
        **directions(beta),
    )


def meta_analysis(choices: Choices) -> Draft:
    effect, error = two_columns(choices, "effect", "se")
    mu, tau, r = choices.fresh("mu", "tau", "r")
    return Draft(
        "Random-effects meta-analysis",
        (
            "Is the mean effect zero? Each row is a study's effect and its standard error. The priors suit "
            "standardised mean differences."
        ),
        {r: (choices.scale or MEDIUM, EFFECT_SCALE)},
        [(f"{effect} ~ Normal({mu}, sqrt({error}^2 + {tau}^2))", "with tau = 0, the fixed-effect model")],
        [(f"{mu} ~ Cauchy(0, {r})", "the mean effect"), (f"{tau} ~ InvGamma(1, 0.15)", "the sd between studies")],
        [],
        models=[f"effects: [{mu}, {tau}]", "prior: uniform  # as in JASP"],
        labels={mu: "the mean effect", tau: "the SD between studies"},
        **directions(mu),
    )
