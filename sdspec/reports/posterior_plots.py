"""Prior and posterior of each focal parameter, and intervals where there are many."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sdspec.hypotheses.logic import constraints_in, pieces_of
from sdspec.integration.posterior import Posterior
from sdspec.maths.arrays import Array, log_mean
from sdspec.model.algebra import is_affine
from sdspec.model.evaluation import Program, evaluate
from sdspec.model.expressions import Expr, Linear, Variable, as_linear, rebuild, variables_of
from sdspec.model.graph import Model
from sdspec.model.simulation import draw_priors
from sdspec.problem import Problem
from sdspec.reports.canvas import COLOURS, Plot, canvas, short
from sdspec.reports.explaining import prior_quantiles
from sdspec.results import Analysis
from sdspec.spaces.summaries import EffectRow

_MOST_CURVES, _MOST_INTERVALS = 6, 60
_PRIOR_DRAWS, _PRIOR_BINS = 400_000, 80


def posterior_plots(analysis: Analysis) -> list[Plot]:
    inclusion = [_inclusion(analysis.models.effects)] if analysis.models else []
    if (posterior := analysis.posterior) is None:
        return inclusion
    singles = [name for name, q in posterior.quantities.items() if q.focal and q.expression.rows is None]
    singles = [name for name in singles if name in posterior.draws()]
    plots = [_curves(analysis, posterior, name, i) for i, name in enumerate(singles[:_MOST_CURVES], 1)]
    return [*inclusion, *plots, *([_intervals(posterior)] if len(posterior.intervals()) > 1 else [])]


def _inclusion(effects: Sequence[EffectRow]) -> Plot:
    figure, axes = canvas(1.2 + 0.26 * len(effects))
    places = -np.arange(len(effects))
    axes.barh(places, [own.probability for own in effects], 0.6, color=COLOURS[0], label="Posterior")
    axes.plot(
        [own.prior for own in effects],
        places,
        "D",
        color="black",
        markerfacecolor="white",
        label="Prior",
        clip_on=False,
    )
    axes.set_yticks(places, [short(own.name) for own in effects])
    axes.set(xlabel="Probability that the effect is in the model", xlim=(0, 1), ylim=(0.4 - len(effects), 0.6))
    figure.legend(loc="outside right upper")
    return Plot("inclusion", "Each effect's probability before and after the data.", figure)


def prior_density(model: Model, name: str, grid: Array) -> Array | None:
    """The density given the parents, averaged over them; or smoothed draws. None where it is improper."""
    expression = model.quantities[name].expression
    variable = expression.variables[0]
    priors, prior = model.having(model.priors_above(own.name for own in expression.variables)), model.prior(variable)
    if prior is None or not all(factor.law.proper for factor in priors.factors):
        return None
    if not (isinstance(expression, Variable) or (isinstance(expression, Linear) and prior.is_normal)):
        draws = evaluate(expression, draw_priors(priors, np.random.default_rng(0), _PRIOR_DRAWS))[0]
        edges = np.linspace(grid[0], grid[-1], _PRIOR_BINS + 1)
        heights = np.histogram(draws, edges)[0] / len(draws) / np.diff(edges)
        return np.interp(grid, (edges[1:] + edges[:-1]) / 2, heights)
    values = draw_priors(priors, np.random.default_rng(0), 20_000 if len(priors.variables) > 1 else 1)
    if isinstance(expression, Variable):
        own = Program(factor.log_density for factor in priors.factors if factor.owner == variable.name)
        return np.exp(log_mean(np.asarray(sum(own({**values, name: grid[:, None]}))) + 0 * grid[:, None], axis=1))
    mapped = as_linear(expression)
    sd = Program(prior.arguments)(values)[1] * np.linalg.norm(mapped.table[mapped.pick])
    return (np.exp(-0.5 * ((grid[:, None] - mapped.offset[mapped.pick]) / sd) ** 2) / sd).mean(axis=1) / np.sqrt(
        2 * np.pi
    )


def _marks(analysis: Analysis, name: str) -> tuple[list[float], dict[str, list[tuple[float, float]]]]:
    """The points and the regions that hypotheses under the spec's own priors state for this parameter alone."""
    problem, points, regions = analysis.problem, [], {}
    if name in problem.derived:
        return [], _derived_regions(problem, name)
    expression = problem.main.declared.quantities[name].expression
    if not isinstance(expression, Variable | Linear):
        return [], {}
    mapped = as_linear(expression)
    row, offset = mapped.table[mapped.pick], mapped.offset[mapped.pick]

    def along(system: Any) -> float:
        """The parameter's change per unit along the system's one direction; 0 if that is another direction."""
        if system.variables != expression.variables or system.rank != 1:
            return 0.0
        slope = float(row @ system.interval()[0])
        return slope if np.isclose(abs(slope), np.linalg.norm(row)) else 0.0

    for own, side in problem.hypotheses.items():
        if problem.bases[own] is not problem.main or side.conditioned.outside or side.curve:
            continue
        if side.equalities.rank and not side.cut and (slope := along(side.equalities)):
            points.append(offset + slope * next(end for end in side.equalities.interval()[1:] if np.isfinite(end)))
        elif side.cut and not side.equalities.rank and all(map(along, side.pieces)):
            ends = [sorted(offset + along(piece) * np.array(piece.interval()[1:])) for piece in side.pieces]
            regions[own] = [(low, high) for low, high in ends]
    return list(dict.fromkeys(map(float, points))), regions


def _derived_regions(problem: Problem, name: str) -> dict[str, list[tuple[float, float]]]:
    """Of the hypotheses that bound this definition alone, from below or above or both."""
    stand_in, regions = Variable(name, None, "focal"), {}

    def renamed(form: Expr) -> Expr:
        return rebuild([form], lambda leaf: leaf, {problem.derived[name]: stand_in})[0]

    for own, side in problem.hypotheses.items():
        forms = [renamed(constraint.form) for constraint in constraints_in(side.condition)]
        if (
            not side.equalities.rank
            and variables_of(forms) == (stand_in,)
            and all(is_affine(f, [stand_in]) for f in forms)
        ):
            regions[own] = [piece.interval()[1:] for piece in pieces_of(side.condition, renamed) if len(piece)]
    return {own: pieces for own, pieces in regions.items() if pieces}


def _curves(analysis: Analysis, posterior: Posterior, name: str, position: int) -> Plot:
    model, draws = analysis.problem.main.declared, posterior.draws()[name][0]
    model = replace(model, quantities={**posterior.quantities, **model.quantities})
    points, regions = _marks(analysis, name)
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
    start, end = (
        max(min(reach) - margin, bounds[0] + 1e-9 * margin),
        min(max(reach) + margin, bounds[1] - 1e-9 * margin),
    )
    marked = np.clip(points, start, end)
    grid = np.unique(
        [
            *np.linspace(start, end, 200),
            *np.linspace(max(low, start), min(high, end), 150),
            *marked,
            *np.clip(edges, start, end),
        ]
    )
    after, before = posterior.density(name, grid), prior_density(model, name, grid)
    figure, axes = canvas()
    axes.plot(grid, after, color="black", label="Approximate posterior" if posterior.approximate else "Posterior")
    if before is not None:
        axes.plot(grid, before, color="0.4", linestyle="--", label="Prior")
    top = 1.08 * max(after.max(), np.quantile(before, 0.98) if before is not None else 0)
    # The region that decides is shaded; every region gets a bar under the axis, since regions may overlap.
    shaded = next((own for own in (*analysis.spec.decided, *regions) if own in regions), None)
    for i, (own, pieces) in enumerate(list(regions.items())[: len(COLOURS)]):
        inside = np.any([(first <= grid) & (grid <= last) for first, last in pieces], axis=0)
        axes.plot(
            grid,
            np.where(inside, -0.035 * top * (i + 1), np.nan),
            color=COLOURS[i],
            linewidth=3,
            solid_capstyle="butt",
            label=" " + short(own),
        )
        for curve, alpha in ((after, 0.3), (before, 0.12)) if own == shaded else ():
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
        xlabel=short(name),
        ylabel="Density",
        xlim=(start, end),
        ylim=(-0.035 * top * (min(len(regions), len(COLOURS)) + 0.7) * bool(regions), top),
    )
    figure.legend(loc="outside right upper")
    caption = f"Prior and posterior of {name} in the unconstrained model." + (
        " The dots mark the two ordinates at each tested point." if points else ""
    )
    return Plot(
        f"posterior-{position}",
        caption + (f" Bars mark the regions, and that of {shaded} is shaded." if regions else ""),
        figure,
    )


def _intervals(posterior: Posterior) -> Plot:
    shown = posterior.intervals()[:_MOST_INTERVALS]
    figure, axes = canvas(1.1 + 0.24 * len(shown))
    places = -np.arange(len(shown))
    axes.hlines(places, [i.lower for i in shown], [i.upper for i in shown], color=COLOURS[0])
    axes.plot([interval.median for interval in shown], places, "o", color=COLOURS[0])
    if min(i.lower for i in shown) < 0 < max(i.upper for i in shown):
        axes.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    axes.set_yticks(places, [short(interval.parameter) for interval in shown])
    axes.set(xlabel="Posterior median and 95% interval", ylim=(0.4 - len(shown), 0.6))
    cut = f" The first {len(shown)} are shown." if len(shown) < len(posterior.intervals()) else ""
    return Plot("effects", f"The focal parameters in the unconstrained model.{cut}", figure)
