"""Designs for the relation of two measures given others, or through a third."""

from __future__ import annotations

from itertools import product

from sdspec.errors import SpecError
from sdspec.workflow.starters.drafts import Choices, Draft, labelled, name
from sdspec.workflow.starters.parts import directions, location_scale, two_columns, word_for


def partial_correlation(choices: Choices) -> Draft:
    if len(columns := choices.columns or ("x", "y", "z")) < 3:
        raise SpecError(
            "this design needs two measures, and one or more to hold fixed", mend="Such as --columns x,y,age."
        )
    wishes = [f"b{side}_{word_for((column,))}" for side in (1, 2) for column in columns[2:]]
    rho, kappa, m1, m2, s1, s2, *slopes = choices.fresh("rho", "kappa", "m1", "m2", "s1", "s2", *wishes)
    terms = [f"{slope} * {name(covariate)}" for slope, covariate in zip(slopes, [*columns[2:]] * 2, strict=True)]
    means = (" + ".join([m1, *terms[: len(terms) // 2]]), " + ".join([m2, *terms[len(terms) // 2 :]]))
    return Draft(
        "Partial correlation",
        "Are two measures correlated once the others are held fixed?",
        {kappa: (choices.scale or 1, "the prior's width, as in JASP")},
        [(f"{name(columns[0])}, {name(columns[1])} ~ BivariateNormal({', '.join(means)}, {s1}, {s2}, {rho})", "")],
        [(f"{rho} ~ StretchedBeta({kappa})", "the partial correlation")],
        [(f"{', '.join([m1, m2, *slopes])} ~ Flat()", ""), *location_scale(None, f"{s1}, {s2}")],
        labels={mean_name: f"the intercept for {column}" for mean_name, column in zip((m1, m2), columns, strict=False)}
        | {
            slope: f"the coefficient of {x} (for {y})"
            for slope, (y, x) in zip(slopes, product(columns[:2], columns[2:]), strict=True)
        },
        **directions(rho),
    )


def mediation(choices: Choices) -> Draft:
    columns = [*two_columns(choices, "x", "m"), name(choices.outcome or "y")]
    x, m, y, a, b, c, i1, i2, s1, s2, r, indirect = choices.fresh(
        "cause", "mediator", "result", "a", "b", "direct", "i1", "i2", "s1", "s2", "r", "indirect"
    )
    return Draft(
        "Mediation",
        "Does the cause act through the mediator? That needs both paths, so `none` is any of the three ways "
        "to lack one. No test can show that the arrows point this way.",
        {r: (choices.scale or 0.5, "the prior sd of a standardised path")},
        [(f"{m} ~ Normal({i1} + {a} * {x}, {s1})", ""), (f"{y} ~ Normal({i2} + {b} * {m} + {c} * {x}, {s2})", "")],
        [
            (f"{a} ~ Normal(0, {r})", "from the cause to the mediator"),
            (f"{b} ~ Normal(0, {r})", "from the mediator to the result"),
        ],
        [(f"{i1}, {i2}, {c} ~ Flat()", ""), *location_scale(None, f"{s1}, {s2}")],
        {
            "mediated": labelled("where: unconstrained", "both paths of the indirect effect exist"),
            "no_first_path": labelled(f"where: {a} = 0", "the path to the mediator is absent"),
            "no_second_path": labelled(f"where: {b} = 0", "the path from the mediator is absent"),
            "neither": labelled(f"where: {a} = 0 & {b} = 0", "both paths are absent"),
            "none": labelled("mix: {no_first_path: 1, no_second_path: 1, neither: 1}", "at least one path is absent"),
            "positive": f"{indirect} > 0",
        },
        ["mediated vs none", "mediated vs no_first_path", "mediated vs no_second_path", "positive vs none"],
        labels={indirect: "the indirect effect", a: "the path to the mediator", b: "the path from the mediator"}
        | {m: f"standardised {columns[1]}", y: f"standardised {columns[2]}", c: "the direct path"},
        define=[
            *(
                (f"{z} = ({column} - mean({column})) / sd({column})", "")
                for z, column in zip((x, m, y), columns, strict=True)
            ),
            (f"{indirect} = {a} * {b}", "the indirect effect"),
        ],
    )
