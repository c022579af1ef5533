"""A parameter's prior density, and where the hypotheses lie on it."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdspec.maths.arrays import Array, log_mean
from sdspec.model.graph.algebra import is_affine
from sdspec.model.graph.evaluation import Program, evaluate
from sdspec.model.graph.expressions import Expr, Linear, Variable, as_linear, rebuild, variables_of
from sdspec.model.graph.factors import Model
from sdspec.model.hypotheses.logic import constraints_in, pieces_of
from sdspec.model.laws.simulation import draw_priors
from sdspec.model.problem import Problem

_PRIOR_DRAWS = 200_000
_PRIOR_BINS = 80


def prior_density(model: Model, name: str, grid: Array) -> Array | None:
    """The density given the parents, averaged over them; or binned draws. Of a vector's first; None if improper."""
    expression = model.quantities[name].expression
    variable = expression.variables[0]
    priors = model.having(model.priors_above(variable.name for variable in expression.variables))
    prior = model.prior(variable)
    if prior is None or not all(factor.law.proper for factor in priors.factors):
        return None
    if expression.rows or not (
        isinstance(expression, Variable) or (isinstance(expression, Linear) and prior.is_normal)
    ):
        count = _PRIOR_DRAWS // (sum(variable.size for variable in priors.variables) if expression.rows else 1) + 2000
        draws = evaluate(expression, draw_priors(priors, np.random.default_rng(0), count))[0]
        edges = np.linspace(grid[0], grid[-1], _PRIOR_BINS + 1)
        heights = np.histogram(draws, edges)[0] / len(draws) / np.diff(edges)
        return np.interp(grid, (edges[1:] + edges[:-1]) / 2, heights)
    values = draw_priors(priors, np.random.default_rng(0), 20_000 if len(priors.variables) > 1 else 1)
    if isinstance(expression, Variable):
        program = Program(factor.log_density for factor in priors.factors if factor.owner == variable.name)
        return np.exp(log_mean(np.asarray(sum(program({**values, name: grid[:, None]}))) + 0 * grid[:, None], axis=1))
    mapped = as_linear(expression)
    sd = Program(prior.arguments)(values)[1] * np.linalg.norm(mapped.table[mapped.pick])
    return (np.exp(-0.5 * ((grid[:, None] - mapped.offset[mapped.pick]) / sd) ** 2) / sd).mean(axis=1) / np.sqrt(
        2 * np.pi
    )


def marks(problem: Problem, name: str) -> tuple[list[float], dict[str, list[tuple[float, float]]]]:
    """The points and the regions that hypotheses under the spec's own priors state for this parameter alone."""
    points = []
    regions = {}
    if name in problem.derived:
        return [], _derived_regions(problem, name)
    expression = problem.main.declared.quantities[name].expression
    if not isinstance(expression, Variable | Linear):
        return [], {}
    mapped = as_linear(expression)
    row = mapped.table[mapped.pick]
    offset = mapped.offset[mapped.pick]

    def along(system: Any) -> float:
        """The parameter's change per unit along the system's one direction; 0 if that is another direction."""
        if system.variables != expression.variables or system.rank != 1:
            return 0.0
        slope = float(row @ system.interval()[0])
        return slope if np.isclose(abs(slope), np.linalg.norm(row)) else 0.0

    for hypothesis, side in problem.hypotheses.items():
        if problem.bases[hypothesis] is not problem.main or side.conditioned.outside or side.curve:
            continue
        if side.equalities.rank and not side.cut and (slope := along(side.equalities)):
            points.append(offset + slope * next(end for end in side.equalities.interval()[1:] if np.isfinite(end)))
        elif side.cut and not side.equalities.rank and all(map(along, side.pieces)):
            ends = [sorted(offset + along(piece) * np.array(piece.interval()[1:])) for piece in side.pieces]
            regions[hypothesis] = [(low, high) for low, high in ends]
    return list(dict.fromkeys(map(float, points))), regions


def _derived_regions(problem: Problem, name: str) -> dict[str, list[tuple[float, float]]]:
    """Of the hypotheses that bound this definition alone, from below or above or both."""
    stand_in = Variable(name, None, "focal")
    regions = {}

    def renamed(form: Expr) -> Expr:
        return rebuild([form], lambda leaf: leaf, {problem.derived[name]: stand_in})[0]

    for hypothesis, side in problem.hypotheses.items():
        forms = [renamed(constraint.form) for constraint in constraints_in(side.condition)]
        if (
            not side.equalities.rank
            and variables_of(forms) == (stand_in,)
            and all(is_affine(f, [stand_in]) for f in forms)
        ):
            regions[hypothesis] = [piece.interval()[1:] for piece in pieces_of(side.condition, renamed) if len(piece)]
    return {hypothesis: pieces for hypothesis, pieces in regions.items() if pieces}
