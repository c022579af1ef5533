"""Nouns for parameters and constants, from the places where the model uses them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sdspec.language.syntax import Draw
from sdspec.meaning.english import joined
from sdspec.meaning.terms import Term, spreads_of
from sdspec.model.calls import match_arguments

if TYPE_CHECKING:
    from sdspec.meaning.glossary import Glossary

_SHAPES = {
    "size": "the dispersion parameter", "df": "the degrees of freedom", "shape": "the shape parameter",
    "tau": "the mean of the exponential part",
}  # fmt: skip
_OF_A_PRIOR = {"scale": "scale", "r": "scale", "sd": "SD", "kappa": "width", "loc": "centre", "mean": "mean"}


def roles_of(glossary: Glossary) -> dict[str, str]:
    spec = glossary.problem.spec
    found = {name: _of_term(glossary, name, term) for name, term in glossary.terms.items()}
    for draw in spec.likelihood:
        for name, noun in _in_likelihood(glossary, draw):
            # One that serves two outcomes belongs to neither.
            found[name] = noun.partition(" of ")[0] if found.get(name) else noun
    for draw in (*spec.focal, *spec.nuisance):
        for target, name in _spreads(draw):
            if owner := found.get(draw.targets[target].text):
                found.setdefault(name, f"the standard deviation of {owner}")
        arguments, first = match_arguments(draw.value)[0], draw.targets[0]
        if draw.value.text == "MvNormal" and first.kind == "index" and arguments["R"].kind == "name":
            several, by = "s" * (len(draw.targets) > 2), glossary.formula(first.children[0])
            found.setdefault(arguments["R"].text, f"the correlation{several} of the random effects by {by}")
        if draw.value.text == "Cutpoints":
            found[first.text] = "the thresholds between the ratings"
    return {name: noun for name, noun in found.items() if name in glossary.scope.priors}


def _spreads(draw: Draw) -> list[tuple[int, str]]:
    """The names that are a law's sds, each with the position of its target."""
    each = [item for own in spreads_of(draw) for item in (own.children if own.kind == "group" else [own])]
    return [(i, own.text) for i, own in enumerate(each[: len(draw.targets)]) if own.kind == "name"]


def _in_likelihood(glossary: Glossary, draw: Draw) -> Iterator[tuple[str, str]]:
    arguments = match_arguments(draw.value)[0]
    several = len(glossary.problem.spec.likelihood) > 1 or len(draw.targets) > 1
    plain = all(arguments[key].kind == "name" for key in ("m1", "m2") if key in arguments) and "m1" in arguments
    for i, name in _spreads(draw):
        of = f" of {glossary.outcome(draw.targets[i])}" * several
        yield name, f"the {'residual ' * (not plain)}standard deviation{of}"
    for key, target in zip(("m1", "m2"), draw.targets if plain else (), strict=False):
        yield arguments[key].text, f"the mean of {glossary.outcome(target)}"
    yield from ((own.text, _SHAPES[key]) for key, own in arguments.items() if key in _SHAPES and own.kind == "name")


def _of_term(glossary: Glossary, name: str, term: Term) -> str:
    of = f" for {glossary.outcome(term.draw.targets[0])}" * (len(glossary.problem.spec.likelihood) > 1)
    if not term.columns:
        return f"the intercept{of}" * (not term.alone and not term.scales and name not in glossary.focal)
    if name in glossary.random and not term.alone:
        by, slope = random_parts(glossary, term)
        return f"the random slopes of {slope} by {by}{of}" if slope else f"the random intercepts by {by}{of}"
    if term.alone and term.indices and not (term.link or term.scales or term.predictors):
        return f"{glossary.measure(term.draw)} at each level of {glossary.effect(term)}"
    if term.indices:
        return f"the effect of {glossary.effect(term)}{of}"
    detail = _coding(glossary, term) or f"`{name}`" * (len(glossary.rivals(term)) > 1 or len(term.columns) == 1)
    return f"the coefficient of {glossary.effect(term)}{of}" + f" ({detail})" * bool(detail)


def random_parts(glossary: Glossary, term: Term) -> tuple[str, str]:
    """What a random effect varies over, and what it is a slope of."""
    is_slope = "free" in match_arguments(glossary.scope.priors[term.use.text].value)[1]
    by, slope = (term.indices[:1], term.indices[1:]) if is_slope else (term.indices, ())
    return " × ".join(map(glossary.named, by)), " × ".join(map(glossary.named, (*slope, *term.predictors)))


def _coding(glossary: Glossary, term: Term) -> str:
    """A coefficient's sign and size depend on how its factor is coded."""
    if len(term.predictors) > 1 or not (sides := glossary.sides(term)):
        return ""
    rivals = [glossary.terms[name].numbers for name in glossary.rivals(term)]
    if len(rivals) > 1 and all(len(np.unique(own)) == 2 for own in rivals):
        return f"indicator of {joined(sides[0], 'or')}"
    return f"{joined(sides[0])} against {joined(sides[1]) or 'the rest'}"


def constant_noun(glossary: Glossary, name: str) -> str:
    """With its name, since several may play one part."""
    spec = glossary.problem.spec
    laws = (match_arguments(draw.value)[0] for draw in (*spec.focal, *spec.nuisance))
    parts = {
        _OF_A_PRIOR.get(key) for law in laws for key, own in law.items() if own.kind == "name" and own.text == name
    }
    return glossary.labels.get(name) or (
        f"the prior {part} {name}" if len(parts) == 1 and (part := parts.pop()) else name
    )
