"""What the sign and the size of a single parameter say about the outcome, as far as the model confirms it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sdspec.model.laws.calls import match_arguments
from sdspec.reports.meaning.english import Clause, FactorLevels, differences, joined
from sdspec.reports.meaning.measures import COUNTS, is_latent, measure_words
from sdspec.reports.meaning.roles import per_sd
from sdspec.reports.meaning.terms import ParameterTerm, spreads_of
from sdspec.reports.meaning.variables import straight_slope
from sdspec.spec.language.syntax import Draw

if TYPE_CHECKING:
    from sdspec.reports.meaning.glossary import Glossary, Sides

_SCALES = {
    "logistic": "in log odds ", "exp": "in logs ", "Phi": "in probits ",
    "OrderedLogistic": "in log odds ", "OrderedProbit": "in probits ",
}  # fmt: skip
_PROBABILITIES = ("Bernoulli", "Binomial")


@dataclass(frozen=True)
class Reading:
    """A single parameter. `says` holds a clause for each of its relations to 0."""

    noun: str
    says: dict[str, Clause]
    raw: str = ""
    """The noun for the parameter times its scales and `step`; through a link, for the exponential of that."""
    step: float = 1.0
    is_standardised: bool = False
    names_its_scale: bool = False
    """Whether the noun says that it is on the scale of a link."""


def readings_of(glossary: Glossary) -> dict[str, Reading]:
    readings = {name: _reading(glossary, term) for name, term in glossary.terms.items() if name in glossary.focal}
    for draw in (draw for draw in glossary.problem.spec.likelihood if draw.value.text == "BivariateNormal"):
        rho = match_arguments(draw.value)[0]["rho"]
        if rho.kind == "name" and rho.text in glossary.focal:
            readings[rho.text] = _correlation(glossary, rho.text, draw)
    return {name: reading for name, reading in readings.items() if reading}


def _correlation(glossary: Glossary, name: str, draw: Draw) -> Reading:
    arguments = match_arguments(draw.value)[0]
    given = glossary.variables.named_in([arguments["m1"], arguments["m2"]])
    pair = joined(map(glossary.outcome, draw.targets))
    rest = f" given {joined(map(glossary.named, given))}" if given else ""
    words = {"==": "uncorrelated", "!=": "correlated", ">": "positively correlated", "<": "negatively correlated"}
    says = {
        sign: Clause(f"{pair} are {word}{rest}", name, sign, f"they are {word}", word) for sign, word in words.items()
    }
    return Reading(f"the {'partial ' if given else ''}correlation of {pair}{rest}", says)


def _reading(glossary: Glossary, term: ParameterTerm) -> Reading | None:
    if term.indices or len(term.predictors) > 1 or len(glossary.rivals(term)) > 1:
        return None
    if not term.predictors:
        is_level = term.alone and term.numbers.ndim == 0 and term.numbers > 0 and glossary.confirmed(term).level
        return _level(glossary, term) if is_level else None
    column = glossary.variables.column(term.predictors[0])
    if term.numbers.shape != (len(column),) or column.missing.any() or not glossary.confirmed(term).direction:
        return None
    if len(np.unique(term.numbers)) == 2 and (sides := glossary.sides(term)):
        return _difference(glossary, term, sides)
    slope = straight_slope(term.numbers, column.numbers) if column.is_numeric() else None
    return _slope(glossary, term, slope) if slope else None


def _is_standardised(term: ParameterTerm) -> bool:
    """Whether the parameter counts in sds of the outcome. An ex-Gaussian's sigma is only a part of its sd."""
    law = term.draw.value.text
    spreads = spreads_of(term.draw)
    if law in ("RankSum", "SignedRank"):
        return not term.scales
    return law != "ExGaussian" and bool(spreads) and list(term.scales) == spreads


def _level(glossary: Glossary, term: ParameterTerm) -> Reading | None:
    measure = glossary.measure(term.draw)
    target = term.draw.targets[0]
    law = term.draw.value.text
    if isinstance(glossary.problem.dataset.scalars.get(target.text), float):
        return None  # One reported number is no sample to have a mean.
    if term.link or law in (*COUNTS, *_PROBABILITIES, "Weibull"):
        return Reading(measure, {}) if not term.link and not term.scales and term.numbers == 1 else None
    if law.startswith("Ordered"):
        return None  # Its 0 is a place among the cutpoints, and no rating.
    subject = measure
    null = "0"
    if sides := glossary.subtracted(target):
        value = glossary.number(sides[1])
        words = measure_words(term.draw)
        # Only the mean of a difference, and of all differences, is the difference of the means.
        if value or words == "the mean of {}":
            subject = words.format(glossary.formula(sides[0]))
            null = value or words.format(glossary.formula(sides[1]))
    again = re.sub("^the (mean|median) of ", "that of ", null)
    relations = {"==": "equal to", "!=": "different from", ">": "higher than", "<": "lower than"}
    says = {
        sign: Clause(
            f"{subject} is {word} {null}",
            term.use.text,
            sign,
            f"it is {word} {again}",
            word.split()[0],
            says_it_is=True,
        )
        for sign, word in relations.items()
    }
    if term.numbers != 1 or (term.scales and not _is_standardised(term)):
        return Reading("", says)
    return Reading(
        "the standardised effect" if _is_standardised(term) else measure,
        says,
        measure if term.scales else "",
        is_standardised=_is_standardised(term),
    )


def _difference(glossary: Glossary, term: ParameterTerm, sides: Sides) -> Reading:
    factor = FactorLevels(glossary.effect(term), [*sides[0], *sides[1]])
    gap = float(np.ptp(term.numbers))
    says = differences(term.use.text, glossary.measure(term.draw), factor, *sides, glossary.proviso(term))
    if not glossary.confirmed(term).size:
        return Reading("", says)
    contrast = factor.contrast(*sides, "−") + _terms_of_size(glossary, term)
    scale = term.link or term.draw.value.text
    if gap != 1 or (term.scales and not _is_standardised(term)):
        noun = ""
    elif _is_standardised(term):
        noun = f"the standardised difference ({contrast})"
    else:
        noun = f"the difference {_SCALES.get(scale, '')}({contrast})"
    detail = factor.contrast(*sides, "/" if term.link else "−")
    return Reading(
        noun,
        says,
        _in_the_outcomes_terms(glossary, term, "the difference in", detail),
        gap,
        is_standardised=bool(noun) and _is_standardised(term),
        names_its_scale=bool(noun) and not _is_standardised(term) and scale in _SCALES,
    )


def _slope(glossary: Glossary, term: ParameterTerm, slope: float) -> Reading:
    measure = glossary.measure(term.draw)
    name = glossary.named(term.predictors[0])
    proviso = glossary.proviso(term)
    up, down = ("rises", "falls") if slope > 0 else ("falls", "rises")
    verbs = {"==": "does not change", "!=": "changes", ">": up, "<": down}
    says = {
        sign: Clause(f"{measure} {verb} with {name}{proviso}", term.use.text, sign, f"it {verb}")
        for sign, verb in verbs.items()
    }
    if not glossary.confirmed(term).size:
        return Reading("", says)
    noun = f"the coefficient of {name}{per_sd(glossary, term)}" if term.per_sd or np.isclose(slope, 1) else ""
    return Reading(noun, says, _in_the_outcomes_terms(glossary, term, "the change in", f"per unit of {name}"), slope)


def _terms_of_size(glossary: Glossary, term: ParameterTerm) -> str:
    """A short proviso, for a noun's brackets."""
    return glossary.interplay(term) or (", adjusted" if glossary.is_adjusted(term) else "")


def _in_the_outcomes_terms(glossary: Glossary, term: ParameterTerm, plain: str, detail: str) -> str:
    """A difference in its units, or a ratio. Empty where the parameter is that already, or there is none."""
    outcome = glossary.counted(term.draw.targets[0])
    law = term.draw.value.text
    if is_latent(term.draw) or term.link == "Phi" or not (term.link or term.scales):
        return ""
    if term.link == "logistic":
        noun = f"the odds ratio of {outcome}" if law in _PROBABILITIES else ""
    elif term.link and law in COUNTS and glossary.is_adjusted(term):
        noun = f"the rate ratio of {outcome}"
    elif term.link:
        noun = "the ratio of " + re.sub("^the (mean|median) of ", r"the \1s of ", glossary.measure(term.draw))
    else:
        noun = f"{plain} {outcome}{measure_words(term.draw).partition('{}')[2]}"
    return noun and f"{noun} ({detail}{_terms_of_size(glossary, term)})"
