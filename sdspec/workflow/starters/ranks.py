"""Designs that see only the order of the values."""

from __future__ import annotations

from dataclasses import replace

from sdspec.workflow.starters import means
from sdspec.workflow.starters.drafts import Choices, Draft, labelled, name
from sdspec.workflow.starters.parts import EFFECT_SCALE, MEDIUM, directions, group_contrast, two_columns


def mann_whitney(choices: Choices) -> Draft:
    delta, r, x = choices.fresh("delta", "r", "x")
    return Draft(
        "Mann-Whitney test",
        "Do two independent groups differ? Only the order of the values counts (van Doorn et al., 2020).",
        {r: (choices.scale or MEDIUM, EFFECT_SCALE)},
        [(f"{name(choices.outcome or 'y')} ~ RankSum({delta}, {x} > 0)", "")],
        [(f"{delta} ~ Cauchy(0, {r})", "the standardised difference, on the scale that would make the values normal")],
        [],
        **group_contrast(choices, x),
        **directions(delta),
    )


def signed_rank(choices: Choices) -> Draft:
    test = means.of_differences(choices)
    delta = test.focal[0][0].split()[0]
    tested = test.define[0][0].split()[0]
    return replace(
        test,
        title="Signed-rank test",
        about=f"{test.about} Only the signs, and the order of the sizes, count (van Doorn et al., 2020).",
        likelihood=[(f"{tested} ~ SignedRank({delta})", "")],
        nuisance=[],
    )


def kendall(choices: Choices) -> Draft:
    first, second = two_columns(choices, "x", "y")
    rho, kappa, tau, n, z = choices.fresh("rho", "kappa", "tau", "n", "z")
    tests = directions(tau)
    columns = choices.columns or ("x", "y")
    words = {
        "H0": "uncorrelated",
        "H1": "correlated",
        "greater": "positively correlated",
        "less": "negatively correlated",
    }
    return Draft(
        "Kendall's tau",
        "Do two measures rise together? The test statistic is taken to be normal (van Doorn et al., 2018).",
        {kappa: (choices.scale or 1, "the prior's width, as in JASP")},
        [(f"{z} ~ Normal(1.5 * {tau} * sqrt({n}), 1)", "")],
        [(f"{rho} ~ StretchedBeta({kappa})", "the correlation of normal measures that have this tau")],
        [],
        {
            key: labelled(f"where: {where}", f"{' and '.join(columns)} are {words[key]} in rank")
            for key, where in (tests["hypotheses"] | {"H0": f"{rho} = 0"}).items()
        },
        tests["compare"],
        labels={
            tau: "Kendall’s tau",
            rho: "the latent correlation",
            z: "the test statistic of van Doorn et al. (2018)",
        },
        define=[
            (f"{n} = count({first})", ""),
            (
                f"{z} = kendall({first}, {second}) * {n} * ({n} - 1) / 2 / sqrt({n} * ({n} - 1) * (2 * {n} + 5) / 18)",
                "",
            ),
            (f"{tau} = 2 / pi * asin({rho})", "Kendall's tau in the population"),
        ],
    )
