"""A plan's priors as points for the page to draw, with the hypotheses on them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sdspec.inference.session import Session
from sdspec.model.graph.expressions import Variable
from sdspec.reports.figures.prior_curves import marks, prior_density
from sdspec.reports.meaning.english import capitalised
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.text import explaining
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec

Curve = dict[str, Any]
_CURVES = 12
_POINTS = 120
_CAUCHY_MARGINS = {
    "Contrasts": ("The difference between two levels of a factor, in residual SDs", math.sqrt(2)),
    "ZellnerSiow": ("The slope for one SD of a predictor that is unrelated to the others, in residual SDs", 1.0),
}
"""Under these joint laws of scale r, that quantity is Cauchy(0, multiple * r), whatever the data will be."""


def prior_plots(session: Session, glossary: Glossary) -> list[Curve]:
    """`follows_scale` marks those to show beside the control of the prior's scale."""
    names = [name for name in session.problem.main.declared.quantities if name not in glossary.random]
    names = sorted(names, key=lambda name: name not in glossary.focal)[:_CURVES]
    margins = list(_margins(session.problem.spec))
    curves = {name: curve for name in names if (curve := _curve(session, glossary, name))}
    return margins + [curves[name] | {"follows_scale": name in glossary.focal and not margins} for name in curves]


def _margins(spec: Spec) -> Iterator[Curve]:
    if not (spec.short and (constant := spec.short.scale_constant)):
        return
    laws = {draw.value.text for draw in spec.focal if draw.value.children[:1] == (Node("name", constant),)}
    for title, multiple in (margin for law, margin in _CAUCHY_MARGINS.items() if law in laws):
        scale = multiple * spec.settings.constants[constant]
        end = _rounded_up(5 * scale)
        grid = _middles(-end, end)
        density = 1 / (np.pi * scale * (1 + (grid / scale) ** 2))
        curve = {"title": title, "range": [-end, end], "x": grid.tolist(), "y": density.tolist()}
        yield curve | {"points": [], "regions": [], "follows_scale": True}


def _curve(session: Session, glossary: Glossary, name: str) -> Curve | None:
    problem = session.problem
    model = session.problem.main.declared
    if explaining.uses_stand_ins(session, problem.main, [Node("name", name)]):
        return None
    if (quantiles := explaining.prior_quantiles(model, name, np.array([0.08, 0.92]))) is None:
        return None
    expression = model.quantities[name].expression
    points, regions = ([], {}) if expression.rows else marks(problem, name)
    ends = [end for pieces in regions.values() for piece in pieces for end in piece if np.isfinite(end)]
    low = min(*quantiles[0], *points, *ends)
    high = max(*quantiles[0], *points, *ends)
    lower, upper = (expression.lower, expression.upper) if isinstance(expression, Variable) else (-np.inf, np.inf)
    low, high = low - (high - low) / 5, high + (high - low) / 5
    if low <= 0 <= high:
        # An axis that followed the prior would show the same curve at every scale.
        low, high = -_rounded_up(-low), _rounded_up(high)
    low, high = max(low, lower), min(high, upper)
    if not low < high or (density := prior_density(model, name, grid := _middles(low, high))) is None:
        return None
    return {
        "title": capitalised(glossary.with_name(name)) + (" (its first value)" if expression.rows else ""),
        "range": [low, high],
        "x": grid.tolist(),
        "y": np.nan_to_num(density, posinf=0).tolist(),
        "points": [point for point in points if low <= point <= high],
        "regions": [
            {"name": hypothesis, "pieces": np.clip(pieces, low, high).tolist()}
            for hypothesis, pieces in regions.items()
        ],
    }


def _rounded_up(size: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    if not 0 < size < math.inf:
        return size
    power = 10.0 ** math.floor(math.log10(size))
    return next(multiple * power for multiple in (1, 2, 5, 10, 20) if multiple * power >= size)


def _middles(low: float, high: float) -> np.ndarray:
    """A density may be infinite at a bound."""
    return low + (high - low) * (np.arange(_POINTS) + 0.5) / _POINTS
