"""Pieces that several designs share."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

from sdspec import limits
from sdspec.data.table.columns import find, fold
from sdspec.errors import SpecError, listing, suggest
from sdspec.inference.model_sets.roster import admitted_masks
from sdspec.workflow.starters.drafts import Choices, Line, listed, literal, name, text
from sdspec.workflow.starters.r_notation import Formula, Term, read_formula

MEDIUM = 2**0.5 / 2
_MOST_INDICATORS = 20
_TOO_MANY = "There are too many models to weigh them all, so each effect is tested beside all the others."
EFFECT_SCALE = "the Cauchy's scale: medium 0.707, wide 1, ultrawide 1.414"
_SEQUENCES = (
    ("baseline", "pre", "pretest", "before", "during", "post", "posttest", "after", "follow-up", "followup"),
    (
        "none",
        "low",
        "mild",
        "small",
        "short",
        "easy",
        "mid",
        "medium",
        "moderate",
        "high",
        "severe",
        "large",
        "long",
        "hard",
    ),
)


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
        raise SpecError(f"this design has no value {listing(unknown)}", mend=f"It has {listing(defaults) or 'none'}.")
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


def levels_line(levels: Mapping[str, Sequence[str]], *, is_strict: bool = True) -> list[str]:
    """The line under `data` that declares levels, if there are any."""
    declared = ", ".join(f"{text(factor)}: {listed(order)}" for factor, order in levels.items())
    purpose = "any other level is an error" if is_strict else "in the order for tables and figures"
    return [f"levels: {{{declared}}}  # {purpose}"] if levels else []


def keep_lines(choices: Choices, group: str) -> list[str]:
    """The line under `data` that leaves out any level that --levels does not name."""
    levels = choices.levels_of(group)
    contents = choices.contents.get(group)
    for level in levels if contents else ():
        if contents and not find(level, contents.levels):
            raise SpecError(f"`{group}` has no level `{level}`", mend=suggest(level, contents.levels, "levels"))
    if choices.levels and (contents is None or len(contents.levels) > len(levels)):
        condition = f"{name(group)} in [{', '.join(map(literal, levels))}]"
        plain = re.fullmatch(r"\w[^:#]*", condition)
        return [f"keep: {condition if plain else text(condition)}  # the other levels are left out"]
    return []


def level_lines(choices: Choices, group: str) -> list[str]:
    return [*keep_lines(choices, group), *levels_line({group: choices.levels_of(group)})]


def known_orders(choices: Choices, factors: Iterable[str]) -> dict[str, Sequence[str]]:
    """Undeclared levels are shown in the alphabet's order, which puts "after" before "before"."""
    orders: dict[str, Sequence[str]] = {}
    for factor in (factor for factor in factors if factor in choices.contents):
        levels = choices.contents[factor].levels
        known = next((sequence for sequence in _SEQUENCES if set(map(fold, levels)) <= set(sequence)), ())
        if known and (order := tuple(level for word in known for level in levels if fold(level) == word)) != levels:
            orders[factor] = order
    return orders


def group_contrast(choices: Choices, x: str) -> dict[str, Any]:
    first, second = two_levels(choices, group := choices.group or "group")
    name(first), name(second)
    return {
        "define": [(f"{x} = ({name(group)} == {literal(first)}) - 0.5", f"+0.5 for {first}, -0.5 for {second}")],
        "data": level_lines(choices, group),
    }


def word_for(term: Term) -> str:
    return "_".join(re.sub(r"\W+", "_", column).strip("_") for column in term)


def model_tests(effects: Mapping[Term, Sequence[str]], prior: str, most: int) -> dict[str, Any]:
    """All effects against none; and the table of effects, or, if it would be too large, each effect on its own."""

    def absent(terms: Iterable[Term]) -> str:
        return " & ".join(f"{parameter} = 0" for term in terms for parameter in effects[term]) or "unconstrained"

    hypotheses = {"null": absent(effects), "full": "unconstrained"}
    compare = ["full vs null"]
    needs = {term: [other for other in effects if set(other) < set(term)] for term in effects}
    if len(effects) <= limits.EFFECTS and admitted_masks(needs, most) is not None:
        names = [":".join(re.sub(r"\s*:\s*", " ", column) for column in term) for term in effects]
        lines = [
            f"  {text(effect_name)}: {listed(p) if len(p) > 1 else p[0]}"
            for effect_name, p in zip(names, effects.values(), strict=True)
        ]
        models = [
            "effects:",
            *lines,
            f"prior: {prior}  # as in JASP",
            "matched: false  # true compares matched models only",
        ]
        return {"hypotheses": hypotheses, "compare": compare, "models": models}
    for term in (term for term in effects if not any(set(term) < set(other) for other in effects)):
        hypotheses[label := f"without_{word_for(term)}"] = absent([term])
        compare.append(f"full vs {label}")
    return {"hypotheses": hypotheses, "compare": compare, "remarks": [_TOO_MANY]}


@dataclass(frozen=True)
class Predictors:
    outcome: str
    slopes: dict[str, str]
    """Each slope's name, and what it multiplies."""
    effects: dict[Term, list[str]]
    """The slopes of each term of the formula."""
    define: list[Line]


def predictors_of(choices: Choices) -> Predictors:
    """A column of words enters as an indicator for each level but its first, and an interaction as centred products."""
    choices.refuse_both("formula", "outcome", "columns")
    outcome = choices.outcome or "y"
    terms = [(column,) for column in choices.columns or ("x1", "x2")]
    formula = read_formula(choices.formula).checked() if choices.formula else Formula(outcome, tuple(terms), ())
    if formula.random:
        raise SpecError("this design takes no random effects", mend="Use `mixed`.")
    coded_predictors = Predictors(formula.outcome, {}, {}, [])

    def defined(wish: str, value: str, note: str) -> str:
        fresh_names = choices.fresh(*(line[0].split()[0] for line in coded_predictors.define), wish)[-1]
        coded_predictors.define.append((f"{fresh_names} = {value}", note))
        return fresh_names

    @cache
    def values_of(column: str) -> dict[str, str]:
        if (contents := choices.contents.get(column)) is None or contents.numbers:
            return {word_for((column,)): name(column)}
        if not 1 < len(contents.levels) <= _MOST_INDICATORS:
            cause = f"`{column}` is not all numbers, and has {len(contents.levels)} different entries"
            raise SpecError(cause, mend=f"Correct any mistyped cell. It holds {listing(contents.levels[::-1], 5)}.")
        tests = {level: f"{name(column)} == {literal(level)}" for level in contents.levels[1:]}
        names = [defined(f"is_{word_for((column, k))}", test, "against the first level") for k, test in tests.items()]
        return {name[3:]: name for name in names}

    for term in dict.fromkeys(formula.fixed):
        values = values_of(term[0]) if len(term) == 1 else {}
        for parts in product(*(values_of(column).items() for column in term)) if len(term) > 1 else ():
            word = "_".join(w for w, _ in parts)
            centred = " * ".join(f"({x} - mean({x}))" for _, x in parts)
            values[word] = defined(f"x_{word}", centred, "")
        slopes = choices.fresh(*coded_predictors.slopes, *(f"b_{word}" for word in values))[
            len(coded_predictors.slopes) :
        ]
        coded_predictors.slopes.update(zip(slopes, values.values(), strict=True))
        coded_predictors.effects[term] = slopes
    return coded_predictors


def two_columns(choices: Choices, *defaults: str) -> list[str]:
    if len(columns := choices.columns or defaults) != 2:
        raise SpecError("this design needs two columns", mend=f"Such as --columns {','.join(defaults)}.")
    return list(map(name, columns))
