"""Nouns for parameters and constants, from the places where the model uses them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sdspec.model.laws.calls import match_arguments
from sdspec.reports.meaning.english import joined
from sdspec.reports.meaning.measures import is_latent
from sdspec.reports.meaning.terms import ParameterTerm, spreads_of
from sdspec.reports.meaning.variables import straight_slope
from sdspec.spec.language.syntax import Draw

if TYPE_CHECKING:
    from sdspec.reports.meaning.glossary import Glossary

_SHAPES = {
    "size": "the dispersion parameter", "df": "the degrees of freedom", "shape": "the shape parameter",
    "tau": "the mean of the exponential part",
}  # fmt: skip
_SPREAD_OF = {"ExGaussian": " of the normal part", "LogNormal": " of the logs"}
_OF_A_PRIOR = {"scale": "scale", "r": "scale", "sd": "SD", "kappa": "width", "loc": "centre", "mean": "mean"}


def roles_of(glossary: Glossary) -> dict[str, str]:
    spec = glossary.problem.spec
    nouns = {name: _of_term(glossary, name, term) for name, term in glossary.terms.items()}
    for draw in spec.likelihood:
        for name, noun in _in_likelihood(glossary, draw):
            # One that serves two outcomes belongs to neither.
            nouns[name] = noun.partition(" of ")[0] if nouns.get(name) else noun
    for draw in (*spec.focal, *spec.nuisance):
        for target, name in _spreads(draw):
            if owner := nouns.get(draw.targets[target].text):
                nouns.setdefault(name, f"the standard deviation of {owner}")
        arguments = match_arguments(draw.value)[0]
        first = draw.targets[0]
        if draw.value.text == "MvNormal" and first.kind == "index" and arguments["R"].kind == "name":
            several = "s" if len(draw.targets) > 2 else ""
            by = glossary.formula(first.children[0])
            nouns.setdefault(arguments["R"].text, f"the correlation{several} of the random effects by {by}")
        if draw.value.text == "Cutpoints":
            nouns[first.text] = "the thresholds between the ratings"
    return {name: noun for name, noun in nouns.items() if name in glossary.scope.priors}


def _spreads(draw: Draw) -> list[tuple[int, str]]:
    """The names that are a law's sds, each with the position of its target."""
    spreads = [
        item for spread in spreads_of(draw) for item in (spread.children if spread.kind == "group" else [spread])
    ]
    return [(i, member.text) for i, member in enumerate(spreads[: len(draw.targets)]) if member.kind == "name"]


def _in_likelihood(glossary: Glossary, draw: Draw) -> Iterator[tuple[str, str]]:
    arguments = match_arguments(draw.value)[0]
    several = len(glossary.problem.spec.likelihood) > 1 or len(draw.targets) > 1
    plain = all(arguments[key].kind == "name" for key in ("m1", "m2") if key in arguments) and "m1" in arguments
    for i, name in _spreads(draw):
        of = f" of {glossary.outcome(draw.targets[i])}" if several else ""
        part = _SPREAD_OF.get(draw.value.text, "")
        yield name, f"the {'residual ' if not plain else ''}standard deviation{of or part}"
    for key, target in zip(("m1", "m2"), draw.targets if plain else (), strict=False):
        yield arguments[key].text, f"the mean of {glossary.outcome(target)}"
    yield from (
        (argument.text, _SHAPES[key])
        for key, argument in arguments.items()
        if key in _SHAPES and argument.kind == "name"
    )


def _of_term(glossary: Glossary, name: str, term: ParameterTerm) -> str:
    of = f" for {glossary.outcome(term.draw.targets[0])}" if len(glossary.problem.spec.likelihood) > 1 else ""
    is_plain = term.numbers.ndim == 0 and term.numbers == 1
    if not term.columns:
        return f"the intercept{of}" if is_plain and not (term.alone or term.scales or name in glossary.focal) else ""
    if name in glossary.random and not term.alone:
        by, slope = random_parts(glossary, term)
        return f"the random slopes of {slope} by {by}{of}" if slope else f"the random intercepts by {by}{of}"
    if level := level_noun(glossary, term):
        return f"{level} at each level of {glossary.effect(term)}"
    if term.indices:
        return f"the effect of {glossary.effect(term)}{per_sd(glossary, term)}{of}" if is_effect(glossary, term) else ""
    detail = _coding(glossary, term) or (
        f"`{name}`" if len(glossary.rivals(term)) > 1 or len(term.columns) == 1 else ""
    )
    if not glossary.confirmed(term).direction or not (_coding(glossary, term) or _is_as_measured(glossary, term)):
        return ""
    noun = f"the coefficient of {glossary.effect(term)}{per_sd(glossary, term)}{of}"
    return f"{noun} ({detail})" if detail else noun


def _is_as_measured(glossary: Glossary, term: ParameterTerm) -> bool:
    """Whether a single number multiplies the coefficient as it stands, or in sds. An interaction claims no size."""
    (variable, *others) = term.predictors
    variables = glossary.variables
    if others or variables.is_factor(variable) or term.per_sd:
        return True
    slope = straight_slope(term.numbers, variables.column(variable).numbers)
    return slope is not None and bool(np.isclose(slope, 1))


def is_effect(glossary: Glossary, term: ParameterTerm) -> bool:
    """Whether each cell of an indexed parameter is what it adds to the measure, on the scale of the link."""
    as_it_stands = _is_as_measured(glossary, term) if term.predictors else term.numbers == 1
    return not term.alone and bool(as_it_stands) and glossary.confirmed(term).size


def level_noun(glossary: Glossary, term: ParameterTerm) -> str:
    """What each cell of a parameter is, where it alone makes the measure."""
    if not term.alone or term.scales or term.predictors or term.numbers != 1 or not glossary.confirmed(term).level:
        return ""
    measure = glossary.measure(term.draw)
    outcome = glossary.counted(term.draw.targets[0])
    if is_latent(term.draw):
        return f"the latent location of {outcome}"
    on_a_link = {"logistic": f"the log odds of {outcome}", "Phi": f"the probit of {outcome}"}
    is_probability = term.draw.value.text in ("Bernoulli", "Binomial")
    return {"": measure, "exp": f"the log of {measure}", **(on_a_link if is_probability else {})}.get(term.link, "")


def per_sd(glossary: Glossary, term: ParameterTerm) -> str:
    """The unit of a slope, where it is not the variable's own."""
    if not term.per_sd:
        return ""
    return " per SD" if len(term.columns) == 1 else f" per SD of {joined(map(glossary.named, term.per_sd))}"


def random_parts(glossary: Glossary, term: ParameterTerm) -> tuple[str, str]:
    """What a random effect varies over, and what it is a slope of."""
    is_slope = "free" in match_arguments(glossary.scope.priors[term.use.text].value)[1]
    by, slope = (term.indices[:1], term.indices[1:]) if is_slope else (term.indices, ())
    return " × ".join(map(glossary.named, by)), " × ".join(map(glossary.named, (*slope, *term.predictors)))


def _coding(glossary: Glossary, term: ParameterTerm) -> str:
    """A coefficient's sign and size depend on how its factor is coded."""
    if len(term.predictors) > 1 or not (sides := glossary.sides(term)):
        return ""
    rivals = [glossary.terms[name].numbers for name in glossary.rivals(term)]
    if len(rivals) > 1 and all(len(np.unique(rival)) == 2 for rival in rivals):
        return f"indicator of {joined(sides[0], 'or')}"
    return f"{joined(sides[0])} against {joined(sides[1]) or 'the rest'}"


def constant_noun(glossary: Glossary, name: str) -> str:
    """With its name, since several may play one part."""
    spec = glossary.problem.spec
    laws = (match_arguments(draw.value)[0] for draw in (*spec.focal, *spec.nuisance))
    parts = {
        _OF_A_PRIOR.get(key)
        for law in laws
        for key, argument in law.items()
        if argument.kind == "name" and argument.text == name
    }
    return glossary.labels.get(name) or (
        f"the prior {part} {name}" if len(parts) == 1 and (part := parts.pop()) else name
    )
