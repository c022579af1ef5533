"""A meta-analysis's figures: the forest plot, the funnel plot and the weight function."""

from __future__ import annotations

import numpy as np

from sdspec.reports.figures.canvas import COLOURS, Plot, canvas, short
from sdspec.reports.meaning.english import capitalised
from sdspec.reports.text.pooled import study_intervals
from sdspec.spec.short.bias_forms import P_VALUES
from sdspec.spec.short.pool import EFFECT
from sdspec.workflow.pooling import Among, PooledStudies

_MOST_NAMED = 60
_ROW_HEIGHT = 0.15
"""Inches."""
_SUMMARIES: dict[Among, str] = {
    "all": "All models",
    "with the effect": "Given an effect",
    "with the effect, without bias": "Given an effect, no bias",
}


def pooled_plots(studies: PooledStudies) -> list[Plot]:
    has_chances = any(estimate.kind == "chance" for estimate in studies.estimates)
    return [_forest(studies), _funnel(studies), *([_weight_function(studies)] if has_chances else [])]


def _forest(studies: PooledStudies) -> Plot:
    """Too many studies to name are put in the order of their effects, in the space of a page."""
    effects, lower, upper = study_intervals(studies)
    count = len(effects)
    is_named = count <= _MOST_NAMED
    places = -np.arange(count) if is_named else -np.argsort(np.argsort(-effects)) * (_MOST_NAMED / 2 / count)
    summaries = {label: row for models, label in _SUMMARIES.items() if (row := studies.find(EFFECT, models))}
    below = places.min() - 1.6 - 1.2 * np.arange(len(summaries))
    bottom = below.min(initial=places.min()) - 1
    figure, axes = canvas(min(9.0, 1.3 + _ROW_HEIGHT * (1 - bottom) * (1.6 if count < 20 else 1)))
    axes.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    axes.hlines(places, lower, upper, color="0.3" if is_named else "0.75", linewidth=1 if is_named else 0.5)
    weights = (studies.errors.min() / studies.errors) ** 2
    axes.scatter(effects, places, 8 + 40 * weights if is_named else 3, "black", marker="s", linewidths=0, zorder=3)
    for place, estimate in zip(below, summaries.values(), strict=True):
        interval = estimate.interval()
        axes.hlines(place, interval.lower, interval.upper, color=COLOURS[0], linewidth=3)
        axes.plot(estimate.mean, place, "D", color=COLOURS[0], markeredgecolor="white", markersize=8)
    names = [short(name, 48) for name in studies.names] if is_named else []
    axes.set_yticks([*places[: len(names)], *below], [*names, *summaries], fontsize=8 if count >= 20 else 9)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set(xlabel=capitalised(studies.pool.measure.noun), ylim=(bottom, 1))
    caption = "Forest plot: each study’s effect with its 95% confidence interval"
    caption += ". Larger squares are more precise." if is_named else ", from the largest effect down."
    caption += " Diamonds are posterior means, with their 95% credible intervals." if summaries else ""
    return Plot("forest", caption, figure)


def _funnel(studies: PooledStudies) -> Plot:
    measure = studies.pool.measure
    errors = np.linspace(0, 1.08 * studies.errors.max(), 50)
    figure, axes = canvas(3.8)
    left, right = (measure.from_fitted(sign * 1.96 * errors) for sign in (-1, 1))
    axes.fill_betweenx(errors, left, right, color="0.92", linewidth=0)
    size = 18 if len(studies.fitted) <= _MOST_NAMED else 7
    axes.scatter(measure.from_fitted(studies.fitted), studies.errors, size, "black", alpha=0.7, linewidths=0, zorder=3)
    caption = "Funnel plot. In the shaded area, a study’s effect lies within 1.96 standard errors of 0."
    if overall := studies.find(EFFECT, "all"):
        axes.axvline(overall.mean, color=COLOURS[0])
        caption += " The line is the mean effect over all models."
    axes.set(
        xlabel=capitalised(measure.noun),
        ylabel="Standard error" + (" of Fisher’s z" if measure.is_transformed else ""),
        ylim=(errors[-1], 0),
    )
    return Plot("funnel", caption, figure)


def _weight_function(studies: PooledStudies) -> Plot:
    chances = [estimate for estimate in studies.estimates if estimate.kind == "chance"]
    intervals = [estimate.interval() for estimate in chances]
    edges = np.arange(len(chances) + 1)
    figure, axes = canvas(3.0)
    lower = [interval.lower for interval in intervals]
    axes.stairs(
        [interval.upper for interval in intervals], edges, baseline=lower, fill=True, color=COLOURS[0], alpha=0.2
    )
    axes.stairs([estimate.mean for estimate in chances], edges, baseline=None, color=COLOURS[0], linewidth=2)
    axes.set_xticks(edges, [f"{p:g}".removeprefix("0") or "0" for p in (0, *P_VALUES, 1)])
    favoured = "negative" if studies.pool.expects_negative else "positive"
    axes.set(
        xlabel=f"One-sided p value, for a {favoured} effect",
        ylabel="Relative chance of appearing",
        xlim=(0, len(chances)),
        ylim=(0, 1.04),
    )
    caption = (
        "The weight function: a study’s chance of appearing, relative to one with p < .025. It is the posterior mean "
        "and the 95% credible interval over all models; in those without selection it is 1. The axis is not to scale."
    )
    return Plot("weights", caption, figure)
