"""The estimated means under each interaction of two predictors."""

from __future__ import annotations

import numpy as np

from sdspec.inference.intervals import LEVELS
from sdspec.maths.arrays import Array
from sdspec.reports.figures.canvas import COLOURS, Plot, canvas, short
from sdspec.reports.meaning.declared import sds_in_words
from sdspec.reports.text.effects import EffectsText
from sdspec.spec.short.estimands import PROBES, Place
from sdspec.workflow.estimates import FittedPredictor

_MOST_PLOTS = 3
_MOST_LEVELS = 12
_POINTS = 15
_STYLES = ("o-", "s--", "D:", "^-.", "v-", "P--")
"""Beside colour, for a page in black and white."""


def interaction_plots(fitted: FittedPredictor, text: EffectsText) -> list[Plot]:
    predictor = fitted.predictor
    plots: list[Plot] = []
    for term in (term for term in predictor.effects if len(term) == 2):
        # A number, or else the factor with more levels, runs along the axis.
        along, across = sorted(term, key=lambda column: -len(predictor.factors.get(column, range(_MOST_LEVELS))))
        fits = (
            len(predictor.factors.get(across, ())) <= len(_STYLES)
            and len(predictor.factors.get(along, ())) <= _MOST_LEVELS
        )
        if fits and len(plots) < _MOST_PLOTS and fitted.mean_at({}) is not None:
            plots.append(_plot(fitted, text, along, across, f"interaction-{len(plots) + 1}"))
    return plots


def _quantiles(fitted: FittedPredictor, places: list[Place]) -> Array:
    """The medians, the lower ends and the upper ends."""
    return np.array([np.quantile(np.asarray(fitted.mean_at(place)), LEVELS) for place in places]).T


def _plot(fitted: FittedPredictor, text: EffectsText, along: str, across: str, name: str) -> Plot:
    factors = fitted.predictor.factors
    words = text.words
    figure, axes = canvas(3.2)
    series: tuple[str | float, ...] = factors.get(across) or PROBES
    for i, value in enumerate(series):
        label = " " + short(words.level(across, value) if isinstance(value, str) else sds_in_words(value))
        if along in factors:
            median, lower, upper = _quantiles(fitted, [{along: level, across: value} for level in factors[along]])
            places = np.arange(len(median)) + 0.07 * (i - (len(series) - 1) / 2)
            bars = (median - lower, upper - median)
            axes.errorbar(places, median, bars, fmt=_STYLES[i], color=COLOURS[i], capsize=2.5, label=label)
        else:
            numbers = text.glossary.variables.column(along).numbers
            grid = np.linspace(numbers.min(), numbers.max(), _POINTS)
            scores = (grid - numbers.mean()) / numbers.std(ddof=1)
            median, lower, upper = _quantiles(fitted, [{along: float(score), across: value} for score in scores])
            axes.fill_between(grid, lower, upper, color=COLOURS[i], alpha=0.15, linewidth=0)
            axes.plot(grid, median, _STYLES[i][1:], color=COLOURS[i], label=label)
    if along in factors:
        ticks = [short(words.level(along, level), 20) for level in factors[along]]
        is_crowded = sum(map(len, ticks)) > 50
        axes.set_xticks(range(len(ticks)), ticks, **({"rotation": 30, "ha": "right"} if is_crowded else {}))
        axes.set_xlim(-0.5, len(ticks) - 0.5)
    axes.set(xlabel=short(words.named(along)), ylabel=short(f"{text.measure.capitalize()} of {text.outcome}", 38))
    figure.legend(loc="outside right upper", title=short(words.named(across), 30))
    caption = f"The estimated {text.measure} of {text.outcome} by {words.named(along)} and {words.named(across)}"
    return Plot(name, f"{caption}, with 95% credible intervals.", figure)
