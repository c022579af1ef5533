"""The spec's own priors in place of the default ones, and the default hypotheses that a prior rules out."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from sdspec.errors import SpecError, listing
from sdspec.spec.language.numbers import read_number
from sdspec.spec.language.parsing import parse_statements
from sdspec.spec.language.printing import show, show_statement
from sdspec.spec.language.syntax import Draw, Node, Statement
from sdspec.spec.short.draft import Draft, Line

NEVER_NEGATIVE = (
    "HalfNormal", "HalfCauchy", "Exponential", "Gamma", "InvGamma", "LogNormal", "Weibull", "F", "Beta", "Jeffreys",
)  # fmt: skip
"""The table of laws lies in a later layer. A test holds this list to it."""


def statement_of(line: Line) -> Statement:
    return parse_statements(line.statement)[0]


def without_priors_of(lines: Iterable[Line], replaced: Mapping[str, Node]) -> list[Line]:
    """`replaced` holds each parameter as the spec's own prior names it."""
    kept = []
    for line in lines:
        draw = statement_of(line)
        stays = [target.text not in replaced for target in draw.targets]
        if all(stays):
            kept.append(line)
        elif any(stays):
            targets = tuple(target for target, does in zip(draw.targets, stays, strict=True) if does)
            if draw.value.text == "MvNormal":
                taken = draw.targets[stays.index(False)].text
                cause = f"`{taken}` has a joint prior with {listing(target.text for target in targets)}"
                raise SpecError(cause, replaced[taken].span, "Replace the priors of all of them.")
            law = replace(draw.value, children=tuple(_of_those_left(part, stays) for part in draw.value.children))
            kept.append(Line(show_statement(Draw(targets, law)), line.note))
    return kept


def _of_those_left(argument: Node, stays: Collection[bool]) -> Node:
    """A list in a joint prior has an item for each parameter."""
    if argument.kind != "group":
        return argument
    return replace(argument, children=tuple(item for item, does in zip(argument.children, stays, strict=True) if does))


def range_of(law: Node, constants: Mapping[str, float]) -> tuple[float, float]:
    """As far as the text shows it."""
    ends = {"lower": 0.0 if law.text in NEVER_NEGATIVE else -math.inf, "upper": math.inf}
    stated = {part.text: part.children[0] for part in law.children if part.kind == "keyword"}
    if law.text == "Uniform":
        stated |= dict(zip(ends, (part for part in law.children if part.kind != "keyword"), strict=False))
    for side, narrower in (("lower", max), ("upper", min)):
        if side in stated:
            with suppress(ValueError):
                ends[side] = narrower(ends[side], number_of(stated[side], constants))
    return ends["lower"], ends["upper"]


def number_of(node: Node, constants: Mapping[str, float]) -> float:
    """Raises ValueError unless it is arithmetic on numbers and constants."""

    def filled(part: Node) -> Node:
        if part.kind == "name" and part.text in constants:
            return Node("number", f"({constants[part.text]!r})")
        return replace(part, children=tuple(map(filled, part.children)))

    return read_number(show(filled(node)))


def leave_out_impossible(draft: Draft, priors: Iterable[Statement], constants: Mapping[str, float]) -> None:
    """Of the default directions, any on whose side the prior has no values."""
    ranges = {target.text: range_of(draw.value, constants) for draw in priors for target in draw.targets}
    for name in ("greater", "less"):
        if not isinstance(where := draft.hypotheses.get(name), str):
            continue
        parameter, sign, null = where.rsplit(maxsplit=2)
        lower, upper = ranges.get(parameter.strip("`"), (-math.inf, math.inf))
        value = constants.get(null, 0.0)
        if upper <= value if sign == ">" else lower >= value:
            del draft.hypotheses[name]
            draft.compare.remove(f"{name} vs H0")
