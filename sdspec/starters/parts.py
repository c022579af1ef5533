"""Pieces that several designs share."""

from __future__ import annotations

import re
from typing import Any

from sdspec.errors import SpecError, listing
from sdspec.language.printing import quote_string
from sdspec.starters.drafts import Choices, Line, listed, name, text
from sdspec.starters.r_notation import Term, read_formula

MEDIUM = 2**0.5 / 2
EFFECT_SCALE = "the Cauchy's scale: medium 0.707, wide 1, ultrawide 1.414"


def directions(parameter: str, null: str = "0") -> dict[str, Any]:
    hypotheses = {
        "H0": f"{parameter} = {null}",
        "H1": "unconstrained",
        "greater": f"{parameter} > {null}",
        "less": f"{parameter} < {null}",
    }
    return {"hypotheses": hypotheses, "compare": ["H1 vs H0", "greater vs H0", "less vs H0"]}


def location_scale(mu: str | None, sigma: str) -> list[Line]:
    return [
        *([(f"{mu} ~ Flat()", "")] if mu else []),
        (f"{sigma} ~ Jeffreys()", "improper, but the same under every hypothesis"),
    ]


def stated_values(choices: Choices, **defaults: float) -> dict[str, float]:
    if unknown := [key for key in choices.values if key not in defaults]:
        raise SpecError(f"this design has no value {listing(unknown)}", mend=f"It has {listing(defaults)}.")
    return defaults | choices.values


def inline_values(values: dict[str, float], choices: Choices) -> list[str]:
    return [
        "values:",
        *(
            f"  {key}: {value:.10g}" + ("  # replace with yours" if key not in choices.values else "")
            for key, value in values.items()
        ),
    ]


def two_levels(choices: Choices) -> tuple[str, str]:
    if len(levels := choices.levels or ("A", "B")) != 2:
        raise SpecError(
            f"this design compares two levels, not {listing(levels)}", mend="Name two with --levels, or use `anova`."
        )
    return levels[0], levels[1]


def group_contrast(choices: Choices, x: str) -> dict[str, Any]:
    group, (first, second) = choices.group or "group", two_levels(choices)
    name(first), name(second)
    return {
        "define": [(f"{x} = ({name(group)} == {quote_string(first)}) - 0.5", f"+0.5 for {first}, -0.5 for {second}")],
        "data": [f"levels: {{{text(group)}: {listed([first, second])}}}  # any other level is an error"],
    }


def word_for(term: Term) -> str:
    return "_".join(re.sub(r"\W+", "_", column).strip("_") for column in term)


def slope_tests(choices: Choices) -> tuple[str, list[str], list[str], dict[str, Any]]:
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
    slopes = choices.fresh(*(f"b_{word_for((column,))}" for column in columns))
    hypotheses = {"null": " & ".join(f"{slope} = 0" for slope in slopes), "full": "unconstrained"}
    hypotheses |= {f"without_{slope[2:]}": f"{slope} = 0" for slope in slopes if len(slopes) > 1}
    return (
        name(outcome),
        list(map(name, columns)),
        slopes,
        {"hypotheses": hypotheses, "compare": [f"full vs {h}" for h in hypotheses if h != "full"]},
    )


def two_columns(choices: Choices, *defaults: str) -> list[str]:
    if len(columns := choices.columns or defaults) != 2:
        raise SpecError("this design needs two columns", mend=f"Such as --columns {','.join(defaults)}.")
    return list(map(name, columns))
