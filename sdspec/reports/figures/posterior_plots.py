"""Prior and posterior of each focal parameter, and intervals where there are many."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from textwrap import fill

import numpy as np

from sdspec.inference.integrate.posterior import Posterior
from sdspec.inference.model_sets.summaries import EffectRow
from sdspec.inference.results import Analysis
from sdspec.model.graph.expressions import Variable
from sdspec.reports.figures.canvas import COLOURS, Plot, canvas, short
from sdspec.reports.figures.prior_curves import marks, prior_density
from sdspec.reports.meaning.claims import effect_name
from sdspec.reports.meaning.english import capitalised
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.text.estimates import with_unit
from sdspec.reports.text.explaining import prior_quantiles
from sdspec.reports.text.results_text import unconstrained_model

_MOST_CURVES = 6
_MOST_INTERVALS = 60


def posterior_plots(analysis: Analysis, glossary: Glossary) -> list[Plot]:
    effects = analysis.models.effects if analysis.models else ()
    is_worth_a_plot = len(effects) > 1 or (effects and not analysis.spec.short)
    inclusion = [_inclusion(glossary, effects)] if is_worth_a_plot else []
    # A meta-analysis is reported averaged over its models, and no single model's posterior may pass for that.
    if (analysis.spec.pool and effects) or (posterior := analysis.posterior) is None:
        return inclusion
    singles = [name for name, q in posterior.quantities.items() if q.focal and q.expression.rows is None]
    singles = [name for name in singles if name in posterior.draws()]
    plots = [_curves(analysis, glossary, posterior, name, i) for i, name in enumerate(singles[:_MOST_CURVES], 1)]
    return [*inclusion, *plots, *([_intervals(glossary, posterior)] if len(posterior.intervals()) > 1 else [])]


def _inclusion(glossary: Glossary, effects: Sequence[EffectRow]) -> Plot:
    figure, axes = canvas(1.2 + 0.26 * len(effects))
    places = -np.arange(len(effects))
    axes.barh(places, [effect.probability for effect in effects], 0.6, color=COLOURS[0], label="Posterior")
    axes.plot(
        [effect.prior for effect in effects],
        places,
        "D",
        color="black",
        markerfacecolor="white",
        label="Prior",
        clip_on=False,
    )
    axes.set_yticks(places, [short(effect_name(glossary, effect.name)) for effect in effects])
    axes.set(xlabel="Probability that the effect is in the model", xlim=(0, 1), ylim=(0.4 - len(effects), 0.6))
    figure.legend(loc="outside right upper")
    return Plot("inclusion", "Each effect’s probability before and after the data.", figure)


def _curves(analysis: Analysis, glossary: Glossary, posterior: Posterior, name: str, position: int) -> Plot:
    model = analysis.problem.main.declared
    draws = posterior.draws()[name][0]
    model = replace(model, quantities={**posterior.quantities, **model.quantities})
    points, regions = marks(analysis.problem, name)
    centre = prior_quantiles(model, name, np.array([0.25, 0.75]))
    low, high = np.quantile(draws, [0.002, 0.998])
    edges = [end for pieces in regions.values() for piece in pieces for end in piece if np.isfinite(end)]
    reach = [
        low,
        high,
        *points,
        *edges,
        *(np.clip(centre[0], 3 * low - 2 * high, 3 * high - 2 * low) if centre else ()),
    ]
    bounds = (v.lower, v.upper) if isinstance(v := model.quantities[name].expression, Variable) else (-np.inf, np.inf)
    margin = 0.08 * np.ptp(reach)
    start = max(min(reach) - margin, bounds[0] + 1e-9 * margin)
    end = min(max(reach) + margin, bounds[1] - 1e-9 * margin)
    marked = np.clip(points, start, end)
    grid = np.unique(
        [
            *np.linspace(start, end, 200),
            *np.linspace(max(low, start), min(high, end), 150),
            *marked,
            *np.clip(edges, start, end),
        ]
    )
    after = posterior.density(name, grid)
    before = prior_density(model, name, grid)
    figure, axes = canvas(2.8)
    axes.plot(grid, after, color="black", label="Approximate posterior" if posterior.approximate else "Posterior")
    if before is not None:
        axes.plot(grid, before, color="0.4", linestyle="--", label="Prior")
    top = 1.08 * max(after.max(), np.quantile(before, 0.98) if before is not None else 0)
    # The region that decides is shaded; every region gets a bar under the axis, since regions may overlap.
    shaded = next((hypothesis for hypothesis in (*analysis.spec.decided, *regions) if hypothesis in regions), None)
    for i, (hypothesis, pieces) in enumerate(list(regions.items())[: len(COLOURS)]):
        inside = np.any([(first <= grid) & (grid <= last) for first, last in pieces], axis=0)
        axes.plot(
            grid,
            np.where(inside, -0.035 * top * (i + 1), np.nan),
            color=COLOURS[i],
            linewidth=3,
            solid_capstyle="butt",
            label=" " + short(glossary.called(hypothesis)),
        )
        for curve, alpha in ((after, 0.3), (before, 0.12)) if hypothesis == shaded else ():
            if curve is not None:
                axes.fill_between(grid, curve, where=inside, color=COLOURS[i], alpha=alpha, linewidth=0)
    for curve, colour in ((before, "white"), (after, "black")):
        if curve is not None and points:
            axes.plot(
                marked,
                np.interp(marked, grid, curve),
                "o",
                color="black",
                markerfacecolor=colour,
                zorder=5,
                clip_on=False,
            )
    axes.set(
        xlabel=short(capitalised(noun := with_unit(glossary, name)), 70),
        ylabel="Density",
        xlim=(start, end),
        ylim=(-0.035 * top * (min(len(regions), len(COLOURS)) + 0.7) if regions else 0.0, top),
    )
    figure.legend(loc="outside right upper")
    caption = (
        f"{'Posterior' if before is None else 'Prior and posterior'} of {noun}, under {unconstrained_model(glossary)}."
        + (" The dots mark the density at each tested value." if points else "")
    )
    return Plot(
        f"posterior-{position}",
        caption
        + (f" Bars mark the hypotheses’ regions, and that of {glossary.called(shaded)} is shaded." if shaded else ""),
        figure,
    )


def _intervals(glossary: Glossary, posterior: Posterior) -> Plot:
    shown = posterior.intervals()[:_MOST_INTERVALS]
    figure, axes = canvas(0.9 + 0.33 * len(shown))
    places = -np.arange(len(shown))
    axes.hlines(places, [i.lower for i in shown], [i.upper for i in shown], color=COLOURS[0])
    axes.plot([interval.median for interval in shown], places, "o", color=COLOURS[0])
    if min(i.lower for i in shown) < 0 < max(i.upper for i in shown):
        axes.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    axes.set_yticks(
        places, [fill(short(capitalised(with_unit(glossary, interval.parameter)), 76), 42) for interval in shown]
    )
    axes.set(xlabel="Posterior median and 95% interval", ylim=(0.4 - len(shown), 0.6))
    cut = f" The first {len(shown)} are shown." if len(shown) < len(posterior.intervals()) else ""
    return Plot(
        "effects", f"Posterior medians and 95% credible intervals, under {unconstrained_model(glossary)}.{cut}", figure
    )
