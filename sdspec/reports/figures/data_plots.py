"""The data by cell, and beside what the fitted model predicts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.reports.figures.canvas import COLOURS, Plot, canvas, short
from sdspec.reports.meaning.english import joined
from sdspec.reports.text.describing import ObservedOutcome
from sdspec.reports.text.predictive import REPLICATES, Prediction

_MOST_POINTS = 1500
_MOST_BINS = 30
_HEIGHT = 2.7
_MOST_PLOTS = 3
_MARKERS = "osD^"
"""Beside colour, for a page in black and white."""


def is_drawn(outcome: ObservedOutcome) -> bool:
    """Whether a predictive check of it gets a panel."""
    return outcome.draw.value.text != "Bernoulli"


def data_plots(outcomes: Sequence[ObservedOutcome], predictions: Sequence[Prediction]) -> list[Plot]:
    plots = []
    for i, outcome in enumerate(outcomes[:_MOST_PLOTS], 1):
        predicted = next(
            (prediction for prediction in predictions if prediction.outcome is outcome and is_drawn(outcome)), None
        )
        partner = next((other for other in outcomes if other.draw is outcome.draw and other is not outcome), None)
        crowded = len(outcome.cells.names) > 6
        panels = (2, 1) if crowded else (1, 2)
        figure, axes = canvas(_HEIGHT * (2 if crowded and predicted else 1), *(panels if predicted else (1, 1)))
        caption = _observed(axes[0] if predicted else axes, outcome, partner)
        if predicted:
            _predicted(axes[1], predicted)
            first, second = ("Top", "Bottom") if crowded else ("Left", "Right")
            caption = (
                f"{first}: {caption[0].lower()}{caption[1:]} {second}: the observed distribution (black), with the "
                f"median and 95% range of {REPLICATES:,} data sets simulated from the fitted model (blue)."
            )
        plots.append(Plot(f"data-{i}", caption, figure))
    return plots


def _observed(axes: Any, outcome: ObservedOutcome, partner: ObservedOutcome | None) -> str:
    shown = np.random.default_rng(0).permutation(len(outcome.values))[:_MOST_POINTS]
    some = f" A random {_MOST_POINTS:,} observations are drawn." if len(shown) < len(outcome.values) else ""
    against = {partner.name: partner.values} if partner and partner.kind == "measure" else outcome.covariates
    axes.set_ylabel(short(outcome.name))
    if outcome.kind == "measure" and against and not outcome.cells.factors:
        name, x = next(iter(against.items()))
        axes.plot(x[shown], outcome.values[shown], "o", color=COLOURS[0], alpha=0.55, markersize=3.5, markeredgewidth=0)
        axes.set_xlabel(short(name))
        return f"Each observation of {outcome.name} against {name}.{some}"
    by = f" by {joined(outcome.cells.factors)}" if outcome.cells.factors else ""
    if outcome.kind == "measure":
        _measures(axes, outcome, shown)
        recorded = " Censored values stand as recorded." if outcome.censored is not None else ""
        return f"Observations of {outcome.name}{by}, with the mean and one SD on each side.{some}{recorded}"
    places = _categories(axes, outcome.cells.factors, outcome.cells.names)
    if outcome.kind == "levels":
        counts = np.array(
            [np.bincount(outcome.values[rows], outcome.weights[rows], len(outcome.levels)) for _, rows in outcome.cells]
        )
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        for k, level in enumerate(outcome.levels):
            shade = str(0.9 - 0.75 * k / (len(outcome.levels) - 1))
            axes.bar(places, shares[:, k], 0.7, shares[:, :k].sum(axis=1), color=shade, label=" " + short(level))
        axes.legend(
            loc="center left", bbox_to_anchor=(1, 0.5), reverse=True, fontsize=8, ncols=1 + len(outcome.levels) // 13
        )
        return f"The share of each level of {outcome.name}{by}."
    totals = [
        outcome.values[rows].sum() / (max(outcome.weights[rows].sum(), 1) if outcome.kind == "rate" else 1)
        for _, rows in outcome.cells
    ]
    axes.bar(places, totals, 0.6, color=COLOURS[0])
    axes.set_ylabel(short(f"{'Proportion' if outcome.kind == 'rate' else 'Count'} of {outcome.name}"))
    return f"The {'proportion' if outcome.kind == 'rate' else 'count'} of {outcome.name}{by}."


def _categories(axes: Any, factors: Sequence[str], names: Sequence[Sequence[str]]) -> Array:
    """Lays the cells out along the horizontal axis, and gives their places."""
    places = np.arange(len(names))
    labels = ["\n".join(map(short, cell)) for cell in names]
    letters = len(labels) * max(len(part) for label in labels for part in label.split("\n"))
    if letters > (70 if len(labels) > 6 else 34):
        turned = [label.replace("\n", ", ") for label in labels]
        axes.set_xticks(places, turned, rotation=40, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(places, labels)
    axes.set(xlabel=short(", ".join(factors)), xlim=(-0.6, len(places) - 0.4))
    return places


def _measures(axes: Any, outcome: ObservedOutcome, shown: Array) -> None:
    """With several factors, the one with the fewest levels is told by colour, as in a plot of an interaction."""
    cells = outcome.cells
    levels = outcome.cells.levels
    key = min(range(len(levels)), key=lambda i: len(levels[i])) if len(levels) > 1 else None
    if key is None or len(levels[key]) > len(_MARKERS):
        key = len(levels)
        series = [""]
    else:
        series = levels[key]
    rest = [(*cell[:key], *cell[key + 1 :]) for cell in cells.names]
    along = list(dict.fromkeys(rest))
    _categories(axes, (*cells.factors[:key], *cells.factors[key + 1 :]), along)
    slot = 0.8 / len(series)
    jitter = np.random.default_rng(1).uniform(-0.3, 0.1, len(shown))
    of_cell = np.array([series.index(cell[key]) if series[1:] else 0 for cell in cells.names])
    places = np.array(list(map(along.index, rest))) + slot * (of_cell - (len(series) - 1) / 2)
    means, sds = (np.array([of(outcome.values[rows]) for _, rows in cells]) for of in (np.mean, _sd))
    for i, level in enumerate(series):
        mine = of_cell == i
        rows = of_cell[cells.of_row[shown]] == i
        faint = {"color": COLOURS[i], "alpha": 0.45 if len(shown) < 300 else 0.2, "markeredgewidth": 0}
        axes.plot(
            (places[cells.of_row[shown]] + slot * jitter)[rows], outcome.values[shown][rows], "o", markersize=3, **faint
        )
        line = "-" if len(levels) == 2 and len(series) > 1 else ""
        bold = {"color": COLOURS[i] if series[1:] else "black", "markersize": 4.5, "linewidth": 1.2}
        axes.errorbar(
            places[mine] + 0.28 * slot, means[mine], sds[mine], fmt=_MARKERS[i] + line, label=f" {short(level)}", **bold
        )
    if series[1:]:
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2 + (len(cells.names) > 6)}
        axes.legend(title=short(cells.factors[key]), fontsize=8, title_fontsize=8, borderaxespad=0, **above)


def _sd(values: Array) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else 0.0


def _predicted(axes: Any, prediction: Prediction) -> None:
    seen = prediction.seen
    simulated = np.nan_to_num(prediction.simulated)
    low, high = np.quantile(simulated, [0.005, 0.995])
    reach = np.ptp(seen) or 1.0
    low = max(min(low, seen.min()), seen.min() - reach)
    high = min(max(high, seen.max()), seen.max() + reach)
    bins = int(np.clip(1.5 * len(seen) ** 0.5, 6, _MOST_BINS))
    if whole := not (simulated % 1).any():
        width = np.ceil((high - low + 1) / _MOST_BINS)
        edges = np.arange(np.floor(low) - 0.5, high + width + 0.49, width)
    else:
        edges = np.linspace(low, high + 1e-9 * reach, bins + 1)
    counts = np.array([np.histogram(column, edges)[0] for column in simulated.T])
    lower, middle, upper = np.quantile(counts, [0.025, 0.5, 0.975], axis=0)
    axes.stairs(upper, edges, baseline=lower, fill=True, color=COLOURS[0], alpha=0.2)
    axes.stairs(middle, edges, baseline=None, color=COLOURS[0], linewidth=0.9)
    axes.stairs(np.histogram(seen, edges)[0], edges, color="black", linewidth=1.4)
    axes.set_ylim(bottom=0)
    if prediction.outcome.levels:
        axes.set_xticks(
            range(len(prediction.outcome.levels)), map(short, prediction.outcome.levels), rotation=30, ha="right"
        )
    elif whole:
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel=short(prediction.outcome.name), ylabel="Count")
