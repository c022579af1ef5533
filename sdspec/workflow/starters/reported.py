"""Designs for a published F, R² or r."""

from __future__ import annotations

from sdspec.errors import SpecError
from sdspec.workflow.starters.drafts import Choices, Draft, Line, labelled
from sdspec.workflow.starters.parts import directions, inline_values, stated_values


def _f_test(
    choices: Choices, values: dict[str, float], scale: tuple[float, str], lines: list[Line], title: str, about: str
) -> Draft:
    return Draft(
        title,
        about,
        {"r": (choices.scale or scale[0], scale[1])},
        lines[-1:],
        [("g ~ InvGamma(1 / 2, r^2 / 2)", "the variance of the effects, in units of the error's variance")],
        [],
        {
            "H0": labelled("where: g = 0", "there is no effect"),
            "H1": labelled("where: unconstrained", "there is an effect"),
        },
        ["H1 vs H0"],
        define=lines[:-1],
        labels={"g": "the relative variance of the effects"},
        data=inline_values(values, choices),
        has_file=False,
    )


def _check(values: dict[str, float], **least: float) -> None:
    for key, lowest in least.items():
        if values[key] < lowest or values[key] % 1:
            raise SpecError(f"`{key}` should be a whole number, {lowest:g} or more, but is {values[key]:g}")


def reported_f(choices: Choices) -> Draft:
    _check(values := stated_values(choices, f=4.0, groups=3, n=10), groups=2, n=2)
    return _f_test(
        choices,
        values,
        (0.5, "medium 0.5, wide 0.707, ultrawide 1"),
        [("f ~ F(groups - 1, groups * (n - 1), 1 + n * g)", "")],
        "A reported F statistic",
        "The evidence in a published one-way ANOVA, with n participants in each group.",
    )


def reported_r2(choices: Choices) -> Draft:
    values = stated_values(choices, r2=0.3, n=50, predictors=3)
    _check(values, predictors=1, n=values["predictors"] + 2)
    if not 0 < values["r2"] < 1:
        raise SpecError(
            f"`r2` should be strictly between 0 and 1, but is {values['r2']:g}",
            mend="Give the plain R², not the adjusted one.",
        )
    lines = [
        ("df = n - predictors - 1", ""),
        ("f = r2 / predictors / ((1 - r2) / df)", ""),
        ("f ~ F(predictors, df, 1 + n * g)", ""),
    ]
    scale = (2**0.5 / 4, "medium 0.354, wide 0.5, ultrawide 0.707")
    return _f_test(
        choices,
        values,
        scale,
        lines,
        "A reported R²",
        "The evidence for a published regression, against no predictors.",
    )


def reported_r(choices: Choices) -> Draft:
    _check(values := stated_values(choices, r=0.4, n=30), n=3)
    return Draft(
        "A reported correlation",
        "The evidence in a published Pearson correlation. It is the same as in the data themselves.",
        {"kappa": (choices.scale or 1, "the prior's width: JASP has 1, BayesFactor 1/3")},
        [("r ~ SampleCorrelation(n, rho)", "")],
        [("rho ~ StretchedBeta(kappa)", "")],
        [],
        data=inline_values(values, choices),
        has_file=False,
        labels={"rho": "the correlation"},
        **directions("rho"),
    )
