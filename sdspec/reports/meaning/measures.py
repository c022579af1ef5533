"""What a sentence can say is higher or lower under each law, and its formula in the law's arguments."""

from __future__ import annotations

from dataclasses import dataclass, replace

from sdspec.model.laws.calls import match_arguments
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.syntax import Draw, Node


@dataclass(frozen=True)
class Measure:
    words: str
    """With a place for the outcome."""
    location: str
    """The argument in which effects are looked for."""
    formula: str = ""
    """Of the measure itself, unless that is the location."""


_MEAN = "the mean of {}"
_MEDIAN = "the median of {}"
_TYPICAL = "the typical {}"
COUNTS = ("Poisson", "NegBinomial")
MEASURES = {
    "Normal": Measure(_MEAN, "mean"),
    "NegBinomial": Measure(_MEAN, "mean"),
    "Poisson": Measure(_MEAN, "rate"),
    "ExGaussian": Measure(_MEAN, "mu", "mu + tau"),
    **dict.fromkeys(("StudentT", "Cauchy", "Laplace", "Logistic"), Measure(_MEDIAN, "loc")),
    "LogNormal": Measure(_MEDIAN, "meanlog", "exp(meanlog)"),
    "Weibull": Measure(_MEDIAN, "scale", "scale * log(2) ^ (1 / shape)"),
    "Bernoulli": Measure("the probability of {}", "p"),
    "Binomial": Measure("the rate of {}", "p"),
    # These move a latent value, and with it every quantile.
    **dict.fromkeys(("OrderedLogistic", "OrderedProbit"), Measure(_TYPICAL, "eta")),
    "RankSum": Measure(_TYPICAL, "delta", "delta * (first - 0.5)"),
    "SignedRank": Measure(_TYPICAL, "delta"),
}


def measure_words(draw: Draw) -> str:
    """The arguments of a truncated or a selected law describe values that were not all recorded."""
    options = match_arguments(draw.value)[1]
    words = MEASURES[draw.value.text].words
    if "chances" in options:
        return f"{words} before selection"
    return words if {"lower", "upper"}.isdisjoint(options) else f"{words} before truncation"


def is_median(draw: Draw) -> bool:
    return MEASURES[draw.value.text].words == _MEDIAN


def is_latent(draw: Draw) -> bool:
    return MEASURES[draw.value.text].words == _TYPICAL


def measure_formula(draw: Draw) -> Node:
    """In the spec's own names."""
    measure = MEASURES[draw.value.text]
    arguments, options = match_arguments(draw.value)

    def filled(node: Node) -> Node:
        return (
            arguments[node.text] if node.kind == "name" else replace(node, children=tuple(map(filled, node.children)))
        )

    formula = filled(parse_expression(measure.formula)) if measure.formula else arguments[measure.location]
    return Node("binary", "+", (formula, options["shift"])) if "shift" in options else formula
