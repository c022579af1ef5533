"""Pieces that several designs share."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sdspec.data.columns import find
from sdspec.errors import SpecError, listing, suggest
from sdspec.starters.drafts import Choices, Line, listed, literal, name, text
from sdspec.starters.r_notation import Term, read_formula

MEDIUM = 2**0.5 / 2
_MOST_INDICATORS = 20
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


def two_levels(choices: Choices, group: str) -> tuple[str, str]:
    if len(levels := choices.levels_of(group)) != 2:
        cause = f"this design compares two levels, not {listing(levels)}"
        raise SpecError(cause, mend="Name two with --levels, or use `anova`.")
    return levels[0], levels[1]


def level_lines(choices: Choices, group: str) -> list[str]:
    """The lines under `data` that declare the levels, and leave out any that --levels does not name."""
    levels, contents = choices.levels_of(group), choices.contents.get(group)
    for level in levels if contents else ():
        if contents and not find(level, contents.levels):
            raise SpecError(f"`{group}` has no level `{level}`", mend=suggest(level, contents.levels, "levels"))
    lines = [f"levels: {{{text(group)}: {listed(levels)}}}  # any other level is an error"]
    if choices.levels and (contents is None or len(contents.levels) > len(levels)):
        condition = f"{name(group)} in [{', '.join(map(literal, levels))}]"
        plain = re.fullmatch(r"\w[^:#]*", condition)
        return [f"keep: {condition if plain else text(condition)}  # the other levels are left out", *lines]
    return lines


def group_contrast(choices: Choices, x: str) -> dict[str, Any]:
    first, second = two_levels(choices, group := choices.group or "group")
    name(first), name(second)
    return {
        "define": [(f"{x} = ({name(group)} == {literal(first)}) - 0.5", f"+0.5 for {first}, -0.5 for {second}")],
        "data": level_lines(choices, group),
    }


def word_for(term: Term) -> str:
    return "_".join(re.sub(r"\W+", "_", column).strip("_") for column in term)


@dataclass(frozen=True)
class Predictors:
    outcome: str
    slopes: dict[str, str]
    """Each slope's name, and what it multiplies."""
    effects: dict[str, list[str]]
    """The slopes of each term of the formula."""
    define: list[Line]

    def tests(self) -> dict[str, Any]:
        def absent(slopes: Iterable[str]) -> str:
            return " & ".join(f"{slope} = 0" for slope in slopes)

        hypotheses = {"null": absent(self.slopes), "full": "unconstrained"}
        for term, slopes in self.effects.items() if len(self.effects) > 1 else ():
            label = slopes[0][2:] if len(slopes) == 1 else word_for((term,))
            hypotheses[f"without_{label}"] = absent(slopes)
        return {"hypotheses": hypotheses, "compare": [f"full vs {h}" for h in hypotheses if h != "full"]}


def predictors_of(choices: Choices) -> Predictors:
    """A column of words enters as an indicator for each level but its first."""
    choices.refuse_both("formula", "outcome", "columns")
    outcome, terms = choices.outcome or "y", [(own,) for own in choices.columns or ("x1", "x2")]
    if choices.formula:
        formula = read_formula(choices.formula)
        if formula.random or any(len(term) > 1 for term in formula.fixed):
            mend = "Write products into the spec by hand, under `define`."
            raise SpecError("this design takes a formula with `+` alone", mend=mend)
        outcome, terms = formula.outcome, [(term[0],) for term in formula.fixed]
    found = Predictors(outcome, {}, {}, [])
    for (column,) in dict.fromkeys(terms):
        values, contents = {word_for((column,)): name(column)}, choices.contents.get(column)
        if contents and not contents.numbers:
            if not 1 < len(contents.levels) <= _MOST_INDICATORS:
                cause = f"`{column}` is not all numbers, and has {len(contents.levels)} different entries"
                raise SpecError(cause, mend=f"Correct any mistyped cell. It holds {listing(contents.levels[::-1], 5)}.")
            values = {}
            for level in contents.levels[1:]:
                word = word_for((column, level))
                indicator = choices.fresh(*(line[0].split()[0] for line in found.define), f"is_{word}")[-1]
                found.define.append((f"{indicator} = {name(column)} == {literal(level)}", "against the first level"))
                values[indicator[3:]] = indicator
        slopes = choices.fresh(*found.slopes, *(f"b_{word}" for word in values))[len(found.slopes) :]
        found.slopes.update(zip(slopes, values.values(), strict=True))
        found.effects[column] = slopes
    return found


def two_columns(choices: Choices, *defaults: str) -> list[str]:
    if len(columns := choices.columns or defaults) != 2:
        raise SpecError("this design needs two columns", mend=f"Such as --columns {','.join(defaults)}.")
    return list(map(name, columns))
