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


def _has_a_shape(own: ObservedOutcome) -> bool:
    law = own.draw.value.text
    free = ("RankSum", "SignedRank", "Multinomial", "FixedMargins", "Categorical")
    return law not in free and (law != "Bernoulli" or bool(own.covariates))


def why_unchecked(outcomes: Sequence[ObservedOutcome]) -> str:
    if any(map(_has_a_shape, outcomes)):
        return "No posterior predictive check was made for this model."
    return "No posterior predictive check was made, since this outcome has no distributional shape to check."


def predictions(analysis: Analysis, outcomes: Sequence[ObservedOutcome]) -> list[Prediction]:
    """Of each outcome that can be simulated as it was recorded. Ranks and plain shares assume no shape to check."""
    model = analysis.problem.main.declared
    found = []
    plain = [
        own
        for own in outcomes
        if _has_a_shape(own)
        if not {"censored", "up_to", "count"} & match_arguments(own.draw.value)[1].keys()
        if len(own.values) >= _LEAST_ROWS
    ]
    if not plain or (analysis.models and len(model.variables) > _MOST_VARIABLES):
        return []
    if (posterior := analysis.joint_posterior) is None or posterior.approximate:
        return []
    rng = analysis.session.generator("predictive check")
    count = max(own.shape[1] for own in posterior.values.values())
    picked = rng.choice(count, REPLICATES, replace=count < REPLICATES)
    values = {name: own[:, picked % own.shape[1]] for name, own in posterior.values.items()}
    for own in plain:
        source = next(observed for observed in model.observed if own.target in observed.targets)
        if source.draw is None or not {v.name for v in variables_of(source.arguments)} <= values.keys():
            continue
        rows = np.sort(rng.permutation(len(own.values))[:_MOST_ROWS])
        arguments = [np.broadcast_to(a, (len(rows), REPLICATES)) for a in Program(take(source.arguments, rows))(values)]
        try:
            simulated = source.draw(rng, *arguments)[source.targets.index(own.target)]
        except SpecError:
            continue
        seen = own.values[rows, None]
        trials = np.maximum(own.weights[rows, None], 1)
        features = [
            Feature(name, float(found_), *np.nanquantile(feature(simulated / trials), [_TAIL, 1 - _TAIL]))
            for name, feature in _features(own, rows).items()
            if np.isfinite(found_ := feature(seen / trials)[0])
        ]
        found.append(Prediction(own, (seen / trials)[:, 0], simulated / trials, features))
    return found


def _features(own: ObservedOutcome, rows: Array) -> dict[str, Callable[[Array], Array]]:
    """What the model does not fit by construction. Each takes (row, replicate)."""
    cells = [chosen[rows] for _, chosen in own.cells if chosen[rows].sum() >= _LEAST_IN_A_CELL]
    centred = lambda y: np.vstack([y[chosen] - y[chosen].mean(axis=0) for chosen in cells or [rows >= 0]])  # noqa: E731
    found: dict[str, Callable[[Array], Array]] = {}
    if own.kind == "levels" or own.weights.max() == 1 and own.kind == "rate":
        found["proportion" if own.kind == "rate" else "mean level"] = lambda y: y.mean(axis=0)
    if own.kind == "measure" or own.weights.max() > 1 or own.draw.value.text.startswith("Ordered"):
        found["spread"] = lambda y: centred(y).std(axis=0)
        found["skewness"] = lambda y: (centred(y) ** 3).mean(axis=0) / centred(y).std(axis=0) ** 3
        if len(cells) > 1:
            sds = lambda y: np.array([y[chosen].std(axis=0) for chosen in cells])  # noqa: E731
            found["equality of variances"] = lambda y: sds(y).min(axis=0) / sds(y).max(axis=0)
    if own.kind == "measure":
        found |= {"minimum": lambda y: y.min(axis=0), "maximum": lambda y: y.max(axis=0)}
        if own.values.min() == 0 and (own.values == 0).sum() > 1 and (own.values % 1 == 0).all():
            found["share of zeros"] = lambda y: (y == 0).mean(axis=0)
    for name, x in list(own.covariates.items())[:1]:
        # The squared predictor, less its own straight line.
        bend = (square := (x[rows] - x[rows].mean()) ** 2) - np.polyval(np.polyfit(x[rows], square, 1), x[rows])
        found[f"curvature along {name}"] = lambda y: bend @ (y - y.mean(axis=0)) / (len(y) * bend.std() * y.std(axis=0))  # noqa: B023
    return found


def in_words(found: Sequence[Prediction], figures: Mapping[str, str]) -> str:
    """`figures` holds, by an outcome's name, the figure that shows its check."""
    parts = []
    for own in (own for own in found if own.features):
        fitting = [feature.name for feature in own.features if not feature.stands_out]
        odd: list[str] = []
        for feature in (feature for feature in own.features if feature.stands_out):
            ends = (feature.seen, feature.lower, feature.upper)
            seen, low, high = (wording.within(end, 3 * (feature.upper - feature.lower)) for end in ends)
            explained = "" if odd else " in 99% of simulated data sets"
            odd.append(f"the {feature.name} ({seen}, against {low} to {high}{explained})")
        check = f"posterior predictive check of {own.outcome.name}" + (
            f" ({figures.get(own.outcome.name)})" if own.outcome.name in figures else ""
        )
        if odd:
            parts.append(f"In a {check}, the model did not reproduce {joined(odd)}.")
            parts.append("The Bayes factors compare models that share this misfit.")
        else:
            parts.append(f"A {check} found no misfit in {joined(fitting, 'or')}.")
    return " ".join(parts)
