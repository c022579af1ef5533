"""Random values from laws and from a model's priors."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.linalg.correlations import partial_shapes
from sdspec.model.graph.evaluation import Program, evaluate
from sdspec.model.graph.expressions import Constant, Variable
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.laws.derived_laws import draw_from, quantile_of
from sdspec.model.laws.multinormal import Multinormal, draw_normals


def draw_priors(
    model: Model,
    rng: np.random.Generator,
    count: int,
    given: dict[str, Array] | None = None,
    stand_ins: Iterable[Variable] = (),
) -> dict[str, Array]:
    """Forward draws of the variables not `given`. An improper prior yields values spread widely, to probe with.

    So does any of `stand_ins`, or of the parents, that has no prior of its own, as after a tie.
    """
    values = dict(given or {})
    with np.errstate(all="ignore"):
        for variable in (*stand_ins, *model.variables) if stand_ins else ():
            if variable.name not in values and model.prior(variable) is None:
                values[variable.name] = _spread_widely(variable, rng, count)
        for prior in model.factors:
            if isinstance(prior.joint, Multinormal) and prior.owner not in values:
                values |= _draw_jointly(prior.joint, model, rng, count, values)
            if isinstance(variable := prior.value, Variable) and prior.owner == variable.name not in values:  # type: ignore[assignment]
                values[variable.name] = _draw_variable(variable, prior, rng, count, values)
    return values


def _draw_jointly(
    joint: Multinormal, model: Model, rng: np.random.Generator, count: int, values: dict[str, Array]
) -> dict[str, Array]:
    """Its chain would divide by an sd of 0. Nothing is drawn unless the whole of it is still open."""
    names = [str(factor.owner) for factor in model.factors if factor.joint is joint and factor.owner not in values]
    if len(names) < len(joint.values):
        return {}
    arguments = [
        np.broadcast_to(argument, (joint.values[0].rows or 1, count)) for argument in Program(joint.arguments)(values)
    ]
    return dict(zip(names, draw_normals(rng, *arguments), strict=True))


def _draw_variable(
    variable: Variable, prior: Factor, rng: np.random.Generator, count: int, values: dict[str, Array]
) -> Array:
    shape = (variable.size, count)
    arguments = Program(prior.arguments)(values)
    if variable.simplex:
        weights = rng.standard_gamma(np.abs(arguments[0]), shape) + 1e-300
        return weights / weights.sum(axis=0)
    if variable.correlations:
        shapes = partial_shapes(variable.correlations.order, float(arguments[0][0, 0]))[:, None]
        partials = 2 * rng.beta(shapes, shapes, shape) - 1
        return variable.correlations.from_partials(partials, np.ones(variable.size, dtype=bool))[0]
    if variable.ordered:
        return np.sort(rng.normal(arguments[0], arguments[1], shape), axis=0)
    if prior.law.quantile or (variable.bounded and prior.law.log_below):
        return prior_quantile(prior, rng.random(shape), values)
    if prior.law.proper:
        return draw_from(prior.law, rng, shape, arguments)
    return _spread_widely(variable, rng, count)


def _spread_widely(variable: Variable, rng: np.random.Generator, count: int) -> Array:
    spread = np.exp(rng.standard_normal(shape := (variable.size, count)))
    if variable.simplex:
        return spread / spread.sum(axis=0)
    if not variable.bounded:
        return spread * rng.choice([-1, 1], shape)
    spread = np.minimum(spread, (variable.upper - variable.lower) * rng.random(shape))
    return variable.lower + spread if np.isfinite(variable.lower) else variable.upper - spread


def prior_quantile(prior: Factor, shares: Array, values: dict[str, Array]) -> Array:
    """Quantiles of a variable's prior, truncation included, given its parents' values."""
    variable = prior.value
    law = prior.law
    assert isinstance(variable, Variable) and law.log_below
    start, end = (
        np.exp(evaluate(law.log_below(Constant(bound), *prior.arguments), values)) if bound != natural else default
        for bound, natural, default in (
            (variable.lower, law.support.lower, 0.0),
            (variable.upper, law.support.upper, 1.0),
        )
    )
    shares = np.clip(start + shares * (end - start), 1e-300, 1 - 1e-16)
    # A prior such as Gamma(0.001, 0.001) has most of its mass past the range of a double.
    lowest = max(variable.lower or 1e-100, -1e100)
    highest = min(variable.upper, 1e100)
    return np.clip(quantile_of(law)(shares, *Program(prior.arguments)(values)), lowest, highest)
