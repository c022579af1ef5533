"""Selection: a value is recorded with a chance w that depends on the bin that it falls in.

    density(x) = f(x) w[the bin of x] / (the sum over the bins j of w[j] P(X lies in j))

A value on an edge belongs to the bin above it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial, reduce
from itertools import pairwise

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.sampling.weights import normalised
from sdspec.model.graph.expressions import ONE, ZERO, Constant, Expr, apply, log, total
from sdspec.model.graph.law import NOT_NEGATIVE, Law, log_mass
from sdspec.model.laws.derived_laws import BOUND, Argument, draw_category, numeric, quantile_of, truncated
from sdspec.model.laws.single_laws import NORMAL

_LEAST_RECORDED = 1e-300
"""A normal tail underflows here. Below it, a still smaller chance must not pass for the whole sum."""


@cache
def selected(law: Law, bins: int) -> Law:
    """Its arguments are the law's, then the edges between the bins, then each bin's chance."""

    def parts(arguments: Sequence[Argument]) -> tuple[Sequence[Argument], Sequence[Argument], Sequence[Argument]]:
        count = len(law.arguments)
        return arguments[:count], arguments[count:-bins], arguments[-bins:]

    def log_density(x: Expr, *arguments: Expr) -> Expr:
        given, edges, chances = parts(arguments)
        return (
            law.log_density(x, *given) + log(chance_at(x, edges, chances)) - _log_recorded(law, given, edges, chances)
        )

    def draw(rng: np.random.Generator, *arguments: Array) -> Array:
        """A bin by its share of what is recorded, and then a value within it."""
        given, edges, chances = parts(arguments)
        shape = given[0].shape
        ends = np.array([np.full(shape, -np.inf), *edges, np.full(shape, np.inf)])
        log_masses = np.array([_numeric_log_mass(law, given, lower, upper) for lower, upper in pairwise(ends)])
        with np.errstate(divide="ignore"):
            shares = np.apply_along_axis(normalised, 0, log_masses + np.log(chances))
        chosen = draw_category(rng, *shares)[None]
        lower, upper = (np.take_along_axis(side, chosen, 0)[0] for side in (ends[:-1], ends[1:]))
        within_bin = truncated(law, has_lower=True, has_upper=True)
        return quantile_of(within_bin)(rng.random(shape), *given, lower, upper)

    edges = {f"edge {i}": BOUND for i in range(1, bins)}
    chances = {f"chance {i}": NOT_NEGATIVE for i in range(1, bins + 1)}
    return Law(
        f"selected {law.name}",
        {**law.arguments, **edges, **chances},
        law.support,
        log_density,
        draw=draw,
        shares=law.shares,
        made_of=(law,),
        derivation="selected",
    )


def chance_at(x: Expr, edges: Sequence[Expr], chances: Sequence[Expr]) -> Expr:
    has_passed = [ONE, *(apply(">=", x, edge) for edge in edges), ZERO]
    return total(chance * (here - after) for chance, (here, after) in zip(chances, pairwise(has_passed), strict=True))


def _numeric_log_mass(law: Law, given: Sequence[Array], lower: Array, upper: Array) -> Array:
    flat = (np.reshape(value, (1, -1)) for value in (lower, upper, *given))
    with np.errstate(all="ignore"):
        return numeric(lambda low, high, *a: log_mass(law, a, low, high), *flat).reshape(lower.shape)


def _log_recorded(law: Law, given: Sequence[Expr], edges: Sequence[Expr], chances: Sequence[Expr]) -> Expr:
    """The log of the sum over the bins of chance * probability."""
    has_closed_bin = any(isinstance(chance, Constant) and not chance.value.all() for chance in chances)
    if law is NORMAL and not has_closed_bin:
        masses = _normal_masses(*given, edges=edges)
        recorded = total(chance * mass for chance, mass in zip(chances, masses, strict=True))
        return log(apply("greatest", recorded, _LEAST_RECORDED))
    bins = zip(chances, pairwise([None, *edges, None]), strict=True)
    terms = (log(chance) + log_mass(law, given, *ends) for chance, ends in bins)
    # Far enough out, it would cancel against the density, as a truncated law's normaliser does.
    return apply("resolved_log", reduce(partial(apply, "log_add"), terms))


def _normal_masses(mean: Expr, sd: Expr, *, edges: Sequence[Expr]) -> list[Expr]:
    """Each bin's probability, from one tail area for each edge.

    Phi(z) = step + tail, where the step is 0 or 1 and the tail is the smaller one. Steps and tails are subtracted
    apart, so that a bin far out keeps its digits.
    """
    scores = [(edge - mean) / sd for edge in edges]
    steps = pairwise([ZERO, *(apply("normal_step", z) for z in scores), ONE])
    tails = pairwise([ZERO, *(apply("smaller_normal_tail", z) for z in scores), ZERO])
    return [(step[1] - step[0]) + (tail[1] - tail[0]) for step, tail in zip(steps, tails, strict=True)]
