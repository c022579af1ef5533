"""A posterior predictive check: does the fitted model make data like those that were seen?"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sdspec.errors import SpecError
from sdspec.inference.results import Analysis
from sdspec.maths.arrays import Array
from sdspec.model.graph.evaluation import Program
from sdspec.model.graph.expressions import take, variables_of
from sdspec.model.laws.calls import match_arguments
from sdspec.reports.meaning.english import joined
from sdspec.reports.text import wording
from sdspec.reports.text.describing import ObservedOutcome

REPLICATES = 1000
_MOST_ROWS = 3000
_LEAST_ROWS = 5
_LEAST_IN_A_CELL = 5
_TAIL = 0.005
"""A feature stands out past this share on either side. It is small because several are looked at."""
_MOST_VARIABLES = 40
"""Past this, the joint posterior of a table of effects would cost far more than its Bayes factors."""


@dataclass(frozen=True)
class Feature:
    name: str
    seen: float
    lower: float
    upper: float

    @property
    def stands_out(self) -> bool:
        return not self.lower - 1e-9 * abs(self.lower) <= self.seen <= self.upper + 1e-9 * abs(self.upper)


@dataclass(frozen=True)
class Prediction:
    outcome: ObservedOutcome
    seen: Array
    simulated: Array
    """As (row, replicate)."""
    features: Sequence[Feature]


def _has_a_shape(outcome: ObservedOutcome) -> bool:
    law = outcome.draw.value.text
    free = ("RankSum", "SignedRank", "Multinomial", "FixedMargins", "Categorical")
    return law not in free and (law != "Bernoulli" or bool(outcome.covariates))


def why_unchecked(outcomes: Sequence[ObservedOutcome]) -> str:
    if any(map(_has_a_shape, outcomes)):
        return "No posterior predictive check was made for this model."
    return "No posterior predictive check was made, since this outcome has no distributional shape to check."


def predictions(analysis: Analysis, outcomes: Sequence[ObservedOutcome]) -> list[Prediction]:
    """Of each outcome that can be simulated as it was recorded. Ranks and plain shares assume no shape to check."""
    model = analysis.problem.main.declared
    made = []
    plain = [
        outcome
        for outcome in outcomes
        if _has_a_shape(outcome)
        if not {"censored", "up_to", "count"} & match_arguments(outcome.draw.value)[1].keys()
        if len(outcome.values) >= _LEAST_ROWS
    ]
    # A misfit of the model without an effect's forms may be just what they mend.
    if not plain or analysis.spec.forms or (analysis.models and len(model.variables) > _MOST_VARIABLES):
        return []
    if (posterior := analysis.joint_posterior) is None or posterior.approximate:
        return []
    rng = analysis.session.generator("predictive check")
    count = max(draws.shape[1] for draws in posterior.values.values())
    picked = rng.choice(count, REPLICATES, replace=count < REPLICATES)
    values = {name: draws[:, picked % draws.shape[1]] for name, draws in posterior.values.items()}
    for outcome in plain:
        source = next(observed for observed in model.observed if outcome.target in observed.targets)
        if source.draw is None or not {v.name for v in variables_of(source.arguments)} <= values.keys():
            continue
        rows = np.sort(rng.permutation(len(outcome.values))[:_MOST_ROWS])
        arguments = [np.broadcast_to(a, (len(rows), REPLICATES)) for a in Program(take(source.arguments, rows))(values)]
        try:
            simulated = source.draw(rng, *arguments)[source.targets.index(outcome.target)]
        except SpecError:
            continue
        seen = outcome.values[rows, None]
        trials = np.maximum(outcome.weights[rows, None], 1)
        features = [
            Feature(name, float(found_), *np.nanquantile(feature(simulated / trials), [_TAIL, 1 - _TAIL]))
            for name, feature in _features(outcome, rows).items()
            if np.isfinite(found_ := feature(seen / trials)[0])
        ]
        made.append(Prediction(outcome, (seen / trials)[:, 0], simulated / trials, features))
    return made


def _curvature_along(x: Array) -> Callable[[Array], Array]:
    """The correlation of each data set with the squared predictor, less that square's own straight line."""
    square = (x - x.mean()) ** 2
    curved = square - np.polyval(np.polyfit(x, square, 1), x)
    return lambda y: curved @ (y - y.mean(axis=0)) / (len(y) * curved.std() * y.std(axis=0))


def _features(outcome: ObservedOutcome, rows: Array) -> dict[str, Callable[[Array], Array]]:
    """What the model does not fit by construction. Each takes (row, replicate)."""
    cells = [chosen[rows] for _, chosen in outcome.cells if chosen[rows].sum() >= _LEAST_IN_A_CELL]
    centred = lambda y: np.vstack([y[chosen] - y[chosen].mean(axis=0) for chosen in cells or [rows >= 0]])  # noqa: E731
    features: dict[str, Callable[[Array], Array]] = {}
    if outcome.kind == "levels" or outcome.weights.max() == 1 and outcome.kind == "rate":
        features["proportion" if outcome.kind == "rate" else "mean level"] = lambda y: y.mean(axis=0)
    if outcome.kind == "measure" or outcome.weights.max() > 1 or outcome.draw.value.text.startswith("Ordered"):
        features["spread"] = lambda y: centred(y).std(axis=0)
        features["skewness"] = lambda y: (centred(y) ** 3).mean(axis=0) / centred(y).std(axis=0) ** 3
        if len(cells) > 1:
            sds = lambda y: np.array([y[chosen].std(axis=0) for chosen in cells])  # noqa: E731
            features["equality of variances"] = lambda y: sds(y).min(axis=0) / sds(y).max(axis=0)
    if outcome.kind == "measure":
        features |= {"minimum": lambda y: y.min(axis=0), "maximum": lambda y: y.max(axis=0)}
        if outcome.values.min() == 0 and (outcome.values == 0).sum() > 1 and (outcome.values % 1 == 0).all():
            features["share of zeros"] = lambda y: (y == 0).mean(axis=0)
    for name, x in list(outcome.covariates.items())[:1]:
        features[f"curvature along {name}"] = _curvature_along(x[rows])
    return features


def in_words(made: Sequence[Prediction], figures: Mapping[str, str]) -> str:
    """`figures` holds, by an outcome's name, the figure that shows its check."""
    parts = []
    for prediction in (prediction for prediction in made if prediction.features):
        fitting = [feature.name for feature in prediction.features if not feature.stands_out]
        odd: list[str] = []
        for feature in (feature for feature in prediction.features if feature.stands_out):
            ends = (feature.seen, feature.lower, feature.upper)
            seen, low, high = (wording.within(end, 3 * (feature.upper - feature.lower)) for end in ends)
            explained = "" if odd else " in 99% of simulated data sets"
            odd.append(f"the {feature.name} ({seen}, against {low} to {high}{explained})")
        check = f"posterior predictive check of {prediction.outcome.name}" + (
            f" ({figures.get(prediction.outcome.name)})" if prediction.outcome.name in figures else ""
        )
        if odd:
            parts.append(f"In a {check}, the model did not reproduce {joined(odd)}.")
            parts.append("The Bayes factors compare models that share this misfit.")
        else:
            parts.append(f"A {check} found no misfit in {joined(fitting, 'or')}.")
    return " ".join(parts)
