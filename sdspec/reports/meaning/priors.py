"""The likelihood and the priors in words, with the source of each standard choice."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from sdspec.model.laws.calls import match_arguments
from sdspec.reports.meaning import reported
from sdspec.reports.meaning.english import capitalised, joined, quoted
from sdspec.reports.meaning.formulas import condition_in_words
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.measures import MEASURES
from sdspec.reports.meaning.roles import random_parts
from sdspec.reports.meaning.terms import LINKS, ParameterTerm, spreads_of
from sdspec.spec.language.printing import show, show_statement
from sdspec.spec.language.syntax import Draw, Node, Statement

_PRIORS = {
    "Normal": "a normal prior with mean {mean} and standard deviation {sd}",
    "Cauchy": "a Cauchy prior centred on {loc} with scale {scale}",
    "StudentT": "a t prior with {df} degrees of freedom, centred on {loc} with scale {scale}",
    "Laplace": "a Laplace prior centred on {loc} with scale {scale}",
    "Logistic": "a logistic prior centred on {loc} with scale {scale}",
    "HalfNormal": "a half-normal prior with scale {sd}",
    "HalfCauchy": "a half-Cauchy prior with scale {scale}",
    "LogNormal": "a log-normal prior with log mean {meanlog} and log standard deviation {sdlog}",
    "Gamma": "a gamma prior with shape {shape} and rate {rate}",
    "InvGamma": "an inverse gamma prior with shape {shape} and scale {scale}",
    "Exponential": "an exponential prior with rate {rate}",
    "Uniform": "a uniform prior from {lower} to {upper}",
    "Beta": "a beta({a}, {b}) prior",
    "Dirichlet": "a Dirichlet prior with concentration {a}",
    "Flat": "a flat prior",
    "Jeffreys": "a Jeffreys prior (Jeffreys, 1961)",
    "StretchedBeta": "a stretched beta prior of width {kappa} (Ly et al., 2016)",
    "MvCauchy": "a multivariate Cauchy prior with scale {r} (Rouder et al., 2012)",
    "Contrasts": "a sum-to-zero Cauchy prior with scale {r} (Rouder et al., 2012)",
    "ZellnerSiow": "a Zellner-Siow prior with scale {r} (Liang et al., 2008)",
    "GPrior": "a Zellner prior with g = {g} (Liang et al., 2008)",
    "Independent": (
        "independent Dirichlet priors for the rows and the columns, with concentrations {a_rows} and {a_columns} "
        "(Gunel & Dickey, 1974)"
    ),
    "LKJ": "an LKJ prior with shape {eta} (Lewandowski et al., 2009)",
    "EffectGivenT": (
        "as its prior the posterior, under a flat prior, of an earlier study with t({df}) = {t} "
        "(Verhagen & Wagenmakers, 2014)"
    ),
    "CorrelationGivenR": (
        "as its prior the posterior, under a flat prior, of an earlier study with r = {r} and n = {n} "
        "(Wagenmakers et al., 2016)"
    ),
    "Cutpoints": "ordered normal priors with mean {mean} and standard deviation {sd}",
}
_LIKELIHOODS = {
    "Normal": "as normally distributed",
    "LogNormal": "as log-normally distributed",
    "StudentT": "with a t distribution",
    "Bernoulli": "as a binary outcome",
    "Binomial": "as binomial counts",
    "Poisson": "as Poisson counts",
    "NegBinomial": "as negative binomial counts",
    "Multinomial": "as multinomial counts",
    "Categorical": "as categorical",
    "FixedMargins": "as a table with fixed margins (Gunel & Dickey, 1974)",
    "OrderedLogistic": "as ordered categories",
    "OrderedProbit": "as ordered categories",
    "BivariateNormal": "as bivariate normal",
    "MvNormal": "as multivariate normal",
    "RankSum": "by the ranks of latent normal values (van Doorn et al., 2020)",
    "SignedRank": "by the signed ranks of latent normal values (van Doorn et al., 2020)",
    "NoncentralT": "with a noncentral t distribution",
    "SampleCorrelation": "as the correlation of a bivariate normal sample",
    "ExGaussian": "with an ex-Gaussian distribution",
    "Mixture": "as a mixture of distributions",
}
_OPTIONS = {
    "lower": "truncated below at {}", "upper": "truncated above at {}", "shift": "shifted by {}",
    "censored": "censored where {}", "up_to": "known only to lie below {}",
    "edges": "in bins with the edges `{}`", "chances": "recorded with the chances `{}`",
}  # fmt: skip
_DEFAULT_SCALE = "0.707"
_MOST_REPEATED = 3
"""Effects. The sentence on the model has just listed them."""
_HEADS = {
    "the standard deviation of the random intercepts by ": "the standard deviations of the random intercepts by ",
    "the standard deviation of the random slopes of ": "the standard deviations of the random slopes of ",
    "the correlation of the random effects by ": "the correlations of the random effects by ",
    "the correlations of the random effects by ": "the correlations of the random effects by ",
    "the residual standard deviation of ": "the residual standard deviations of ",
    "the standard deviation of ": "the standard deviations of ",
    "the random intercepts by ": "the random intercepts by ",
    "the random slopes of ": "the random slopes of ",
    "the coefficient of ": "the coefficients of ",
    "the intercept for ": "the intercepts for ",
    "the effect of ": "the effects of ",
    "the mean of ": "the means of ",
}
"""Nouns that start alike are said as one. The first start that fits counts."""


def _options(glossary: Glossary, law: Node) -> str:
    given = match_arguments(law)[1]
    said = {key: _value(glossary, given[key]) for key in _OPTIONS if key in given}
    said |= {key: show(glossary.scope.resolved(given[key])) for key in ("edges", "chances") if key in given}
    if "censored" in said:
        said["censored"] = (
            condition_in_words(glossary.scope.resolved(given["censored"]), glossary.named) or said["censored"]
        )
    return "".join(f", {_OPTIONS[key].format(text)}" for key, text in said.items())


def _value(glossary: Glossary, node: Node) -> str:
    if node.kind == "name" and not glossary.number(node):
        return glossary.named(node.text)
    return (node.kind != "group" and glossary.number(node)) or show(node)


def model_in_words(glossary: Glossary, verb: str = "modelled") -> str:
    if declared := reported.model_in_words(glossary, verb):
        return declared
    return " ".join(_likelihood(glossary, draw, verb) for draw in glossary.problem.spec.likelihood)


def _likelihood(glossary: Glossary, draw: Draw, verb: str) -> str:
    law = draw.value.text
    terms = {n: candidate for n, candidate in glossary.terms.items() if candidate.draw is draw}
    shape = _LIKELIHOODS.get(law, f"with the {law} distribution") + _options(glossary, draw.value)
    link = next((LINKS[term.link] for term in terms.values() if term.link and law != "LogNormal"), LINKS.get(law))
    random = [effect for effect in glossary.random.values() if effect.draw is draw]
    fixed = dict.fromkeys(glossary.effect(effect) for effect in glossary.fixed.values() if effect.draw is draw)
    variables = glossary.variables
    arguments = match_arguments(draw.value)[0]
    explained = variables.sources_of(column for term in terms.values() for column in term.columns)
    others = [name for name in variables.named_in(arguments.values()) if variables.sources_of([name]) - explained]
    kind = f"{'fixed ' if random else ''}effects" if len(fixed) > 1 else "a fixed effect" if random else "an effect"
    parts = [
        *([f"a {link} link"] if link else []),
        *([f"{kind} of {joined(fixed)}"] if fixed else []),
        *_varying(glossary, random),
    ]
    for key, node in arguments.items() if terms else ():
        uneven = [name for name in variables.named_in([node]) if name not in others]
        if uneven and key != MEASURES[law].location and glossary.scope.is_random(node):
            argument = "a standard deviation" if node in spreads_of(draw) else f"a `{key}`"
            parts.append(f"{argument} that depends on {joined(map(glossary.named, uneven))}")
    is_statistic = law == "Normal" and glossary.problem.main.declared.sample_size == 1
    given = f", given {joined(map(glossary.named, others))}" if others and not is_statistic else ""
    outcomes = joined(map(glossary.outcome, draw.targets))
    if (event := glossary.event(draw.targets[0])) and glossary.counted(draw.targets[0]) != outcomes:
        outcomes += f" ({quoted(event[1].text)} or not)"
    return f"We {verb} {outcomes} {shape}{given}{f', with {joined(parts)}' if parts else ''}."


def _varying(glossary: Glossary, terms: Sequence[ParameterTerm]) -> Iterator[str]:
    """The random effects, by what they vary over."""
    slopes: dict[str, dict[str, None]] = {}
    for term in terms:
        if term.alone:
            yield f"variation over {glossary.effect(term)}"
        else:
            by, slope = random_parts(glossary, term)
            slopes.setdefault(by, {})[slope] = None
    for by, slope_names in slopes.items():
        named = joined(filter(None, slope_names))
        kinds = ["intercepts"] if "" in slope_names else []
        if named:
            kinds.append(f"slopes of {named}")
        yield f"random {' and '.join(kinds)} by {by}"


def _is_plain_random(glossary: Glossary, draw: Draw) -> bool:
    normal = draw.value.text in ("Normal", "MvNormal") and all(
        target.text in glossary.random for target in draw.targets
    )
    arguments, options = match_arguments(draw.value)
    return normal and not options and _value(glossary, arguments["mean"]) == "0" and _has_unknown_sds(glossary, draw)


def _has_unknown_sds(glossary: Glossary, draw: Draw) -> bool:
    """Each is a parameter, which has a sentence of its own."""
    given = match_arguments(draw.value)[0]["sd"]
    return all(
        member.text in glossary.scope.priors for member in (given.children if given.kind == "group" else [given])
    )


def _prior(glossary: Glossary, draw: Draw) -> str:
    law = draw.value
    arguments = match_arguments(draw.value)[0]
    if law.text == "Normal" and all(target.text in glossary.random for target in draw.targets):
        mean, sd = (
            f"`{show(argument)}`" if glossary.scope.is_random(argument) else _value(glossary, argument)
            for argument in arguments.values()
        )
        return f"a normal distribution with mean {mean} and standard deviation {sd}{_options(glossary, law)}"
    if law.text not in _PRIORS:
        return f"the prior `{show(law)}`"
    values = {key: _value(glossary, argument) for key, argument in arguments.items()}
    text = _PRIORS[law.text].format(**values) + _options(glossary, law)
    standardised = glossary.is_called_standardised(draw.targets[0].text)
    if law.text == "Cauchy" and standardised and values["loc"] == "0":
        default = "the default of JASP and BayesFactor; " if values["scale"] == _DEFAULT_SCALE else ""
        text += f" ({default}Rouder et al., 2009)"
    return text


def _merged(nouns: Iterable[str]) -> list[str]:
    tails: dict[str, list[str]] = {}
    for noun in dict.fromkeys(nouns):
        head = next((opening for opening in _HEADS if noun.startswith(opening)), noun)
        tails.setdefault(head, []).append(noun[len(head) :])
    # Several coefficients of one factor differ only in their coding, which the appendix gives.
    bare = {
        head: dict.fromkeys(re.sub(r" \([^()]*\)$", "", tail) for tail in endings) for head, endings in tails.items()
    }
    return [
        _HEADS[head] + _by_one([*bare[head]]) if endings[1:] else head + endings[0] for head, endings in tails.items()
    ]


def _by_one(tails: Sequence[str]) -> str:
    """A shared "by participant" is said once."""
    starts, words, ends = zip(*(opening.rpartition(" by ") for opening in tails), strict=True)
    return f"{joined(starts)} by {ends[0]}" if all(words) and len(set(ends)) == 1 else joined(tails)


def _sentences(glossary: Glossary, statements: Iterable[Statement], verb: str) -> list[str]:
    """Parameters with the same prior share a sentence."""
    owners: dict[str, list[str]] = {}
    draws = [statement for statement in statements if isinstance(statement, Draw)]
    random = [draw for draw in draws if draw.targets[0].text in glossary.random]
    plain = random if all(_is_plain_random(glossary, effect) for effect in random) else []
    for draw in draws:
        if draw in plain:
            owners["normal distributions with mean 0"] = ["the random effects"]
        else:
            sharing = owners.setdefault(_prior(glossary, draw), [])
            sharing += [glossary.noun(target.text) or f"`{target.text}`" for target in draw.targets]
    sentences = []
    fixed = set(map(glossary.noun, glossary.fixed))
    for prior, nouns in owners.items():
        jointly = len(set(nouns)) == 1 or "Zellner" in prior
        is_all = len(nouns) > _MOST_REPEATED and set(nouns) == fixed
        subject = "the fixed effects" if is_all else joined(_merged(nouns))
        sentences.append(f"{subject} {verb} {prior}" if jointly else f"{subject} each {verb} {prior}")
    return [text.replace("each will", "will each") for text in sentences]


def priors_in_words(glossary: Glossary, verb: str = "had") -> str:
    spec = glossary.problem.spec
    if reported.has_bains_priors(spec):
        return reported.bains_priors(glossary, verb)
    priors = [draw for draw in (*spec.focal, *spec.nuisance) if not (spec.pool and draw.targets[0].children)]
    parts = [capitalised(sentence) + "." for sentence in _sentences(glossary, priors, verb)]
    if spec.pool:
        parts += reported.more_on_priors(glossary, spec.pool, verb)
    else:
        parts += _forms_in_words(glossary, verb)
    for name, claim in spec.claims.items():
        parts += [
            f"Under {glossary.called(name)}, {sentence}." for sentence in _sentences(glossary, claim.priors, verb)
        ]
    if unit := unit_of_effects(glossary):
        every = all(term.scales or not term.columns for term in glossary.terms.values())
        parts.append(f"The priors of {'the' if every else 'some'} effects are in units of {unit}.")
    return " ".join(parts)


def _forms_in_words(glossary: Glossary, verb: str) -> Iterator[str]:
    """A form's formulas may rest on names that the spec's own model lacks, so they stand as they are."""
    for effect, forms in glossary.problem.spec.forms.items():
        for form in forms:
            statements = joined(f"`{show_statement(statement)}`" for statement in form.statements)
            yield f"In the form {quoted(form.name)} of {glossary.named(effect)}, the model {verb} {statements}."


def unit_of_effects(glossary: Glossary) -> str:
    """Where they share one, and their nouns do not say so."""
    scaled = {name: term for name, term in glossary.terms.items() if term.scales and term.columns}
    units = {term.scales for term in scaled.values()}
    if len(units) != 1 or all(map(glossary.is_called_standardised, scaled)):
        return ""
    return " times ".join(glossary.noun(scale.text) or f"`{show(scale)}`" for scale in units.pop())
