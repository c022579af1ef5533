"""The designs of `sdspec new`. Default priors are those of JASP and BayesFactor, where they have one."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sdspec.errors import SpecError, listing
from sdspec.language.printing import quote_string
from sdspec.templates.drafts import Choices, Draft, Line, listed, name, text
from sdspec.templates.formulas import Term, read_formula

MEDIUM = 2**0.5 / 2
_EFFECT_SCALE = "the Cauchy's scale: medium 0.707, wide 1, ultrawide 1.414"


def _directions(parameter: str, null: str = "0") -> dict[str, Any]:
    hypotheses = {
        "H0": f"{parameter} = {null}",
        "H1": "unconstrained",
        "greater": f"{parameter} > {null}",
        "less": f"{parameter} < {null}",
    }
    return {"hypotheses": hypotheses, "compare": ["H1 vs H0", "greater vs H0", "less vs H0"]}


def _location_scale(mu: str | None, sigma: str) -> list[Line]:
    return [
        *[(f"{mu} ~ Flat()", "")] * bool(mu),
        (f"{sigma} ~ Jeffreys()", "improper, but the same under every hypothesis"),
    ]


def _values(choices: Choices, **defaults: float) -> dict[str, float]:
    if unknown := [key for key in choices.values if key not in defaults]:
        raise SpecError(f"this design has no value {listing(unknown)}", mend=f"It has {listing(defaults)}.")
    return defaults | choices.values


def _inline(values: dict[str, float], choices: Choices) -> list[str]:
    return [
        "values:",
        *(
            f"  {key}: {value:.10g}" + "  # replace with yours" * (key not in choices.values)
            for key, value in values.items()
        ),
    ]


def _two_levels(choices: Choices) -> tuple[str, str]:
    if len(levels := choices.levels or ("A", "B")) != 2:
        raise SpecError(
            f"this design compares two levels, not {listing(levels)}", mend="Name two with --levels, or use `anova`."
        )
    return levels[0], levels[1]


def _contrast(choices: Choices, x: str) -> dict[str, Any]:
    group, (first, second) = choices.group or "group", _two_levels(choices)
    name(first), name(second)
    return {
        "define": [(f"{x} = ({name(group)} == {quote_string(first)}) - 0.5", f"+0.5 for {first}, -0.5 for {second}")],
        "data": [f"levels: {{{text(group)}: {listed([first, second])}}}  # any other level is an error"],
    }


def _t_test(choices: Choices, title: str, about: str, formula: str) -> Draft:
    delta, sigma, r, tested = choices.fresh("delta", "sigma", "r", "difference")
    return Draft(
        title, about, {r: (choices.scale or MEDIUM, _EFFECT_SCALE)}, [(f"{tested} ~ Normal({delta} * {sigma}, {sigma})", "")],
        [(f"{delta} ~ Cauchy(0, {r})", "the standardised effect")], _location_scale(None, sigma),
        define=[(f"{tested} = {formula}", "")], **_directions(delta),
    )  # fmt: skip


def one_sample(choices: Choices) -> Draft:
    (key,), value = choices.fresh("test_value"), _values(choices, test_value=0)["test_value"]
    draft = _t_test(
        choices,
        "One-sample t test",
        "Does the mean differ from a test value?",
        f"{name(choices.outcome or 'y')} - {key}",
    )
    return replace(draft, constants={**draft.constants, key: (value, "the mean under H0")})


def paired(choices: Choices) -> Draft:
    about = "Do two measurements of the same participants differ?"
    if not (choices.id or choices.group):
        if len(columns := choices.columns or ("first", "second")) != 2:
            raise SpecError("a paired test needs two columns", mend="Such as --columns after,before.")
        return _t_test(choices, "Paired t test", about, " - ".join(map(name, columns)))
    levels, outcome, group, person = (
        _two_levels(choices),
        *(text(c) for c in (choices.outcome or "y", choices.group or "condition", choices.id or "id")),
    )
    data = [
        f"levels: {{{group}: {listed(levels)}}}",
        f"average: {{column: {outcome}, by: [{person}, {group}]}}  # the mean of any repeated trials",
        f"spread: {{column: {outcome}, by: {group}, id: {person}}}  # pairs are matched by id",
    ]
    return replace(_t_test(choices, "Paired t test", about, " - ".join(map(name, levels))), data=data)


def two_sample(choices: Choices) -> Draft:
    delta, mu, sigma, r, x, other, n1, n2, pooled = choices.fresh(
        "delta", "mu", "sigma", "r", "x", "sigma2", "n1", "n2", "pooled"
    )
    outcome, parts = name(choices.outcome or "y"), _contrast(choices, x)
    likelihood, nuisance = (
        [(f"{outcome} ~ Normal({mu} + {delta} * {sigma} * {x}, {sigma})", "")],
        _location_scale(mu, sigma),
    )
    if choices.unequal:
        parts["define"] += [(f"{n1} = sum({x} > 0)", ""), (f"{n2} = sum({x} < 0)", "")]
        likelihood = [
            (f"{pooled} = sqrt((({n1} - 1) * {sigma}^2 + ({n2} - 1) * {other}^2) / ({n1} + {n2} - 2))", ""),
            (f"{outcome} ~ Normal({mu} + {delta} * {pooled} * {x}, {sigma} * ({x} > 0) + {other} * ({x} < 0))", ""),
        ]
        nuisance.append((f"{other} ~ Jeffreys()", "the second group's sd"))
    return Draft(
        "Two-sample t test" + " with unequal variances" * choices.unequal, "Do two independent groups differ in their means?",
        {r: (choices.scale or MEDIUM, _EFFECT_SCALE)}, likelihood, [(f"{delta} ~ Cauchy(0, {r})", "the standardised difference")],
        nuisance, **parts, **_directions(delta),
    )  # fmt: skip


def reported_t(choices: Choices) -> Draft:
    two = bool({"n1", "n2"} & set(choices.values))
    values = _values(choices, t=2.0, n1=20, n2=20) if two else _values(choices, t=2.0, n=20)
    law = (
        "NoncentralT(n1 + n2 - 2, delta * sqrt(n1 * n2 / (n1 + n2)))" if two else "NoncentralT(n - 1, delta * sqrt(n))"
    )
    return Draft(
        "A reported t statistic", f"The evidence in a published {'two-sample' if two else 'one-sample or paired'} t test.",
        {"r": (choices.scale or MEDIUM, _EFFECT_SCALE)}, [(f"t ~ {law}", "")], [("delta ~ Cauchy(0, r)", "the standardised effect")],
        [], data=_inline(values, choices), has_file=False, **_directions("delta"),
    )  # fmt: skip


def estimate(choices: Choices) -> Draft:
    return Draft(
        "An estimate and its standard error", "The evidence in an estimate that is about normal. The prior is on the estimate's own scale, so choose its width for your field.",
        {"r": (choices.scale or 1, "the prior's sd, in the estimate's units")}, [("estimate ~ Normal(theta, se)", "")], [("theta ~ Normal(0, r)", "")],
        [], data=_inline(_values(choices, estimate=0.4, se=0.2), choices), has_file=False, **_directions("theta"),
    )  # fmt: skip


def _word(term: Term) -> str:
    return "_".join(re.sub(r"\W+", "_", column).strip("_") for column in term)


def anova(choices: Choices) -> Draft:
    formula = read_formula(
        choices.formula
        or f"{name(choices.outcome or 'y')} ~ {name(choices.group or 'group')}"
        + f" + (1 | {name(choices.id or 'id')})" * bool(choices.id)
    )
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
        *(f"b_{_word(t)}" for t in formula.fixed),
        *(f"u_{_word(t)}" for t in formula.random),
    )
    names = dict(zip((*formula.fixed, *formula.random), own, strict=True))
    used = {t: f"{n} * {name(t[0])}" if t in slopes else f"{n}[{', '.join(map(name, t))}]" for t, n in names.items()}
    focal = [(f"{used[term]} ~ Contrasts({r})", "") for term in formula.fixed if term not in slopes]
    focal += [
        (
            f"{', '.join(names[t] for t in slopes)} ~ ZellnerSiow({r_slopes}, [{', '.join(name(t[0]) for t in slopes)}])",
            "",
        )
    ] * bool(slopes)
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
        "Each effect is tested in the model without the interactions that contain it. To test an order, add a hypothesis such as `b_group[low] < b_group[high]`.",
        constants, [(f"{name(formula.outcome)} ~ Normal({mu} + {sigma} * ({' + '.join(used.values())}), {sigma})", "")], focal,
        [*((f"{used[term]} ~ MvCauchy({r_random})", "") for term in formula.random), *_location_scale(mu, sigma)],
        hypotheses, list(dict.fromkeys(compare)),
    )  # fmt: skip


def repeated_measures(choices: Choices) -> Draft:
    if choices.formula and not read_formula(choices.formula).random:
        return anova(replace(choices, formula=f"{choices.formula} + (1 | {name(choices.id or 'id')})"))
    return anova(replace(choices, id=choices.id or "id", group=choices.group or "condition"))


def _predictors(choices: Choices) -> tuple[str, list[str], list[str], dict[str, Any]]:
    """The outcome, the predictors, their slopes, and the hypotheses that test each slope."""
    outcome, columns = choices.outcome or "y", list(choices.columns or ("x1", "x2"))
    if choices.formula:
        formula = read_formula(choices.formula)
        if formula.random or any(len(term) > 1 for term in formula.fixed):
            raise SpecError(
                "this design takes a formula with `+` alone",
                mend="Write products into the spec by hand, under `define`.",
            )
        outcome, columns = formula.outcome, [term[0] for term in formula.fixed]
    slopes = choices.fresh(*(f"b_{_word((column,))}" for column in columns))
    hypotheses = {"null": " & ".join(f"{slope} = 0" for slope in slopes), "full": "unconstrained"}
    hypotheses |= {f"without_{slope[2:]}": f"{slope} = 0" for slope in slopes if len(slopes) > 1}
    return (
        name(outcome),
        list(map(name, columns)),
        slopes,
        {"hypotheses": hypotheses, "compare": [f"full vs {h}" for h in hypotheses if h != "full"]},
    )


def regression(choices: Choices) -> Draft:
    (outcome, columns, slopes, tests), (mu, sigma, r) = _predictors(choices), choices.fresh("mu", "sigma", "r")
    return Draft(
        "Linear regression", "Does each predictor add to the others?", {r: (choices.scale or 2**0.5 / 4, "medium 0.354, wide 0.5, ultrawide 0.707")},
        [(f"{outcome} ~ Normal({mu} + {sigma} * ({' + '.join(f'{b} * {x}' for b, x in zip(slopes, columns, strict=True))}), {sigma})", "")],
        [(f"{', '.join(slopes)} ~ ZellnerSiow({r}, [{', '.join(columns)}])", "")], _location_scale(mu, sigma), **tests,
    )  # fmt: skip


def logistic(choices: Choices) -> Draft:
    (outcome, columns, slopes, tests), (alpha, r, event) = _predictors(choices), choices.fresh("alpha", "r", "event")
    scores = choices.fresh(*(f"z_{slope[2:]}" for slope in slopes))
    define = [(f"{z} = ({x} - mean({x})) / sd({x})", "") for z, x in zip(scores, columns, strict=True)]
    define.append(
        (f"{event} = {outcome} == {quote_string(choices.levels[0])}", "")
        if choices.levels
        else (f"{event} = {outcome}", 'for text, write == "yes" after it')
    )
    return Draft(
        "Logistic regression", "Does each predictor change the odds of the outcome?", {r: (choices.scale or 0.5, "the prior sd of a log odds ratio per sd of a predictor")},
        [(f"{event} ~ Bernoulli(logistic({alpha} + {' + '.join(f'{b} * {z}' for b, z in zip(slopes, scores, strict=True))}))", "")],
        [(f"{slope} ~ Normal(0, {r})", "") for slope in slopes], [(f"{alpha} ~ Normal(0, 2.5)", "the log odds at the predictors' means")], define=define, **tests,
    )  # fmt: skip


def _two_columns(choices: Choices, *defaults: str) -> list[str]:
    if len(columns := choices.columns or defaults) != 2:
        raise SpecError("this design needs two columns", mend=f"Such as --columns {','.join(defaults)}.")
    return list(map(name, columns))


def correlation(choices: Choices) -> Draft:
    columns, (rho, kappa, m1, m2, s1, s2) = (
        _two_columns(choices, "x", "y"),
        choices.fresh("rho", "kappa", "m1", "m2", "s1", "s2"),
    )
    return Draft(
        "Correlation", "Are two measures correlated?", {kappa: (choices.scale or 1, "the prior's width: JASP has 1, BayesFactor 1/3")},
        [(f"{', '.join(columns)} ~ BivariateNormal({m1}, {m2}, {s1}, {s2}, {rho})", "")], [(f"{rho} ~ StretchedBeta({kappa})", "")],
        [*_location_scale(m1, s1), *_location_scale(m2, s2)], **_directions(rho),
    )  # fmt: skip


def proportions(choices: Choices) -> Draft:
    p, a, null = choices.fresh("p", "a", "test_value")
    rate, constants = (
        f"{p}[{name(choices.group)}]" if choices.group else p,
        {a: (choices.scale or 1, "both shapes of the beta prior: 1 is uniform")},
    )
    likelihood = (
        "{} ~ Binomial({}, {})".format(*_two_columns(choices, "successes", "trials"), rate)
        if choices.columns
        else f"{name(choices.outcome or 'y')} ~ Bernoulli({rate})"
    )
    if not choices.group:
        constants[null] = (_values(choices, test_value=0.5)["test_value"], "the rate under H0")
        return Draft(
            "A proportion",
            "Does a rate differ from a test value?",
            constants,
            [(likelihood, "")],
            [(f"{p} ~ Beta({a}, {a})", "")],
            [],
            **_directions(p, null),
        )
    levels = choices.levels or ("A", "B")
    members = [f"{p}[{quote_string(level)}]" for level in levels]
    return Draft(
        "Proportions", "Do the groups' rates differ, and do they fall in the order of the levels?", constants, [(likelihood, "")], [(f"{rate} ~ Beta({a}, {a})", "")], [],
        {"equal": " = ".join(members), "different": "unconstrained", "falling": " > ".join(members)}, ["different vs equal", "falling vs equal"],
        data=[f"levels: {{{text(choices.group)}: {listed(levels)}}}"],
    )  # fmt: skip


def survival(choices: Choices) -> Draft:
    (time, status), (beta, alpha, sigma, r, x) = (
        _two_columns(choices, "time", "status"),
        choices.fresh("beta", "alpha", "sigma", "r", "x"),
    )
    return Draft(
        "Survival in two groups", "A log-normal model of the time to an event. The second column is 1 for an event and 0 for a censored time.",
        {r: (choices.scale or 0.5, "the prior sd of the log ratio of the groups' times")}, [(f"{time} ~ LogNormal({alpha} + {beta} * {x}, {sigma}, censored=1 - {status})", "")],
        [(f"{beta} ~ Normal(0, {r})", "positive if the first group lasts longer")], [(f"{alpha} ~ Normal(0, 10)", "wide enough for any unit of time"), (f"{sigma} ~ LogNormal(0, 1)", "")],
        **_contrast(choices, x), **_directions(beta),
    )  # fmt: skip


def meta_analysis(choices: Choices) -> Draft:
    (effect, error), (mu, tau, r) = _two_columns(choices, "effect", "se"), choices.fresh("mu", "tau", "r")
    return Draft(
        "Random-effects meta-analysis", "Is the mean effect zero? Each row is a study's effect and its standard error. The priors suit standardised mean differences.",
        {r: (choices.scale or MEDIUM, _EFFECT_SCALE)}, [(f"{effect} ~ Normal({mu}, sqrt({error}^2 + {tau}^2))", "for a fixed effect, leave out tau")],
        [(f"{mu} ~ Cauchy(0, {r})", "the mean effect")], [(f"{tau} ~ InvGamma(1, 0.15)", "the sd between studies")], **_directions(mu),
    )  # fmt: skip


DESIGNS: dict[str, tuple[Callable[[Choices], Draft], str]] = {
    "one-sample": (one_sample, "outcome values"),
    "paired": (paired, "columns outcome group levels id"),
    "two-sample": (two_sample, "outcome group levels unequal"),
    "reported-t": (reported_t, "values"),
    "estimate": (estimate, "values"),
    "anova": (anova, "formula outcome group id columns"),
    "repeated-measures": (repeated_measures, "formula outcome group id columns"),
    "regression": (regression, "formula outcome columns"),
    "correlation": (correlation, "columns"),
    "proportions": (proportions, "outcome columns group levels values"),
    "logistic": (logistic, "formula outcome columns levels"),
    "survival": (survival, "columns group levels"),
    "meta-analysis": (meta_analysis, "columns"),
}
"""Each design's draft, and the choices that it reads."""
