"""The likelihood and the priors in words, with the source of each standard choice."""

from __future__ import annotations

from collections.abc import Iterable

from sdspec.errors import listing
from sdspec.language.printing import show
from sdspec.language.syntax import Draw, Node, Statement
from sdspec.meaning.glossary import Glossary
from sdspec.meaning.terms import columns_behind
from sdspec.model.calls import match_arguments

_PRIORS = {
    "Normal": "a normal prior with mean {mean} and standard deviation {sd}",
    "Cauchy": "a Cauchy prior centred on {loc} with scale {scale}",
    "StudentT": "a t prior with {df} degrees of freedom, centred on {loc} with scale {scale}",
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
    "Jeffreys": "Jeffreys's prior (Jeffreys, 1961)",
    "StretchedBeta": "a stretched beta prior of width {kappa} (Ly et al., 2016)",
    "MvCauchy": "a multivariate Cauchy prior with scale {r} (Rouder et al., 2012)",
    "Contrasts": "a sum-to-zero Cauchy prior with scale {r} (Rouder et al., 2012)",
    "ZellnerSiow": "a Zellner-Siow prior with scale {r} (Liang et al., 2008)",
    "GPrior": "Zellner's prior with g = {g} (Liang et al., 2008)",
    "LKJ": "an LKJ prior with shape {eta} (Lewandowski et al., 2009)",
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
    "OrderedLogistic": "as ordered categories, with a logit link",
    "OrderedProbit": "as ordered categories, with a probit link",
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
}  # fmt: skip
_LINKS = {"logistic": "logit", "Phi": "probit", "exp": "log"}
_DEFAULT_SCALE = "0.707"


def _options(glossary: Glossary, law: Node) -> str:
    given = match_arguments(law)[1]
    return "".join(f", {text.format(_value(glossary, given[key]))}" for key, text in _OPTIONS.items() if key in given)


def _value(glossary: Glossary, node: Node) -> str:
    return (node.kind != "group" and glossary.number(node)) or show(node)


def model_in_words(glossary: Glossary, verb: str = "modelled") -> str:
    return " ".join(_likelihood(glossary, draw, verb) for draw in glossary.problem.spec.likelihood)


def _likelihood(glossary: Glossary, draw: Draw, verb: str) -> str:
    law, terms = draw.value.text, {n: own for n, own in glossary.terms.items() if own.draw is draw}
    shape = _LIKELIHOODS.get(law, f"with the {law} distribution") + _options(glossary, draw.value)
    link = next((_LINKS[own.link] for own in terms.values() if own.link and law != "LogNormal"), "")
    fixed = [glossary.effect(own) for name, own in terms.items() if own.columns and not glossary.is_random(name)]
    explained = {column for own in terms.values() for column in own.columns}
    others = [
        n for n in columns_behind(glossary.problem, [*match_arguments(draw.value)[0].values()]) if n not in explained
    ]
    fixed, is_statistic = (
        list(dict.fromkeys(fixed)),
        law == "Normal" and glossary.problem.main.declared.sample_size == 1,
    )
    parts = [f"a {link} link"] * bool(link)
    parts += [f"{'effects' if len(fixed) > 1 else 'an effect'} of {listing(fixed, 1000, '')}"] * bool(fixed)
    for name in filter(glossary.is_random, terms):
        varying = f"variation over {glossary.effect(terms[name])}"
        parts.append(varying if terms[name].alone else glossary.noun(name).removeprefix("the "))
    given = f", given {listing(map(glossary.named, others), 1000, '')}" * bool(others and not is_statistic)
    joined = "; ".join(parts[:-1]) + "; and " + parts[-1] if len(parts) > 2 else ", and ".join(parts)
    outcomes = listing(map(glossary.outcome, draw.targets), quote="")
    return f"We {verb} {outcomes} {shape}{given}{f', with {joined}' * bool(parts)}."


def _prior(glossary: Glossary, draw: Draw) -> str:
    law, arguments = draw.value, match_arguments(draw.value)[0]
    if law.text in ("Normal", "MvNormal") and all(glossary.is_random(target.text) for target in draw.targets):
        centre = _value(glossary, arguments["mean"])
        return f"a {'multivariate ' * (law.text == 'MvNormal')}normal distribution with mean {centre}"
    if law.text not in _PRIORS:
        return f"the prior `{show(law)}`"
    values = {key: _value(glossary, own) for key, own in arguments.items()}
    text = _PRIORS[law.text].format(**values) + _options(glossary, law)
    standardised = glossary.noun(draw.targets[0].text).startswith("the standardised")
    if law.text == "Cauchy" and standardised and values["loc"] == "0":
        default = "the default of JASP and BayesFactor; " * (values["scale"] == _DEFAULT_SCALE)
        text += f" ({default}Rouder et al., 2009)"
    return text


def _sentences(glossary: Glossary, statements: Iterable[Statement], verb: str) -> list[str]:
    """Parameters with the same prior share a sentence."""
    owners: dict[str, list[str]] = {}
    for draw in (own for own in statements if isinstance(own, Draw)):
        own = owners.setdefault(_prior(glossary, draw), [])
        own += [glossary.noun(target.text) or f"`{target.text}`" for target in draw.targets]
    found = []
    for prior, nouns in owners.items():
        jointly = len(set(nouns)) == 1 or "multivariate" in prior or "Zellner" in prior
        found.append(f"{listing(dict.fromkeys(nouns), 1000, '')} {'each ' * (not jointly)}{verb} {prior}")
    return [text.replace("each will", "will each") for text in found]


def priors_in_words(glossary: Glossary, verb: str = "had") -> str:
    spec = glossary.problem.spec
    parts = [capitalised(own) + "." for own in _sentences(glossary, (*spec.focal, *spec.nuisance), verb)]
    for name, claim in spec.claims.items():
        parts += [f"Under {name}, {own}." for own in _sentences(glossary, claim.priors, verb)]
    scaled = {name: own for name, own in glossary.terms.items() if own.scales and own.columns}
    units = {own.scales for own in scaled.values()}
    if len(units) == 1 and not all(glossary.noun(name).startswith("the standardised") for name in scaled):
        unit = " times ".join(glossary.noun(own.text) or f"`{show(own)}`" for own in units.pop())
        whose = (
            "All effects" if all(own.scales or not own.columns for own in glossary.terms.values()) else "Some effects"
        )
        parts.append(f"{whose} are in units of {unit}.")
    return " ".join(parts)


def capitalised(text: str) -> str:
    """Only where it starts with one of our own words: a user's `pH` must stay."""
    return text[0].upper() + text[1:] if text.startswith(("the ", "there ", "each ", "one ", "not ")) else text
