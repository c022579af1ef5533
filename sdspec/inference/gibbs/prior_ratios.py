"""Correcting a density ratio for a hypothesis's own priors, by the mean ratio of two priors.

m_target / m_source = E_source posterior[p_target(parameters, y) / p_source(parameters, y)].
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from sdspec.inference.gibbs.averaging import LogTerms, average, batch_size
from sdspec.inference.gibbs.conjugate_terms import conjugate_terms
from sdspec.inference.gibbs.nesting import Nested, sampler_for, terms_for
from sdspec.inference.gibbs.sampler import Sampler
from sdspec.inference.gibbs.scalar_terms import any_terms
from sdspec.inference.integrand.integrand import in_chunks
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.session import Inapplicable, Session
from sdspec.maths.arrays import Array
from sdspec.model.build.augmentation import augment
from sdspec.model.graph.evaluation import Values
from sdspec.model.graph.factors import Density, Model
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.hypotheses.systems import EVERYWHERE
from sdspec.model.problem import Encompassing
from sdspec.spec.loading import Pair


def check_reweighting(source: Model, target: Model, name: str) -> None:
    in_source = {variable.name: variable for variable in source.variables}
    if {(v.name, v.size) for v in source.variables} != {(v.name, v.size) for v in target.variables}:
        raise Inapplicable(f"the priors of `{name}` are on other parameters than the spec's")
    for variable in target.variables:
        if variable.lower < in_source[variable.name].lower or variable.upper > in_source[variable.name].upper:
            raise Inapplicable(f"the two priors of `{variable.name}` cover different ranges")


def reweighting(source: Model, target: Model, replaced: list[str], sampler: Sampler) -> LogTerms:
    """Over the source's posterior, the mean ratio of the two joint densities is the ratio of the evidences.

    Where the replaced priors are conjugate, each term is the ratio's conditional mean, which is far steadier.
    """
    ranges = [
        {(v.name, v.lower, v.upper) for v in model.variables if v.name not in replaced} for model in (source, target)
    ]
    names = [variable.name for variable in source.variables if variable.name in replaced]
    if names and ranges[0] == ranges[1]:
        with suppress(Inapplicable):
            return conjugate_terms(Nested(source, target, [EVERYWHERE], names))(sampler)
    above, below = Density(target.factors), Density(source.factors)

    def compute(values: Values, rng: np.random.Generator, shared: dict[object, Array]) -> Array:
        def chunk(part: slice) -> Array:
            some = {name: value[:, part] for name, value in values.items()}
            total = above(some) - below(some)
            for variable in target.variables:
                outside = (some[variable.name] < variable.lower) | (some[variable.name] > variable.upper)
                total[outside.any(axis=0)] = -math.inf
            return total

        return in_chunks(chunk, batch_size(values), above.program.widest)

    return LogTerms(compute, above.program.work + below.program.work)


def replaced_by(session: Session, name: str) -> list[str]:
    return [target.text for statement in session.problem.spec.claims[name].priors for target in statement.targets]


def ordinate_of(
    session: Session,
    side: BoundHypothesis,
    base: Encompassing,
    precision: float,
    extra: Callable[[Sampler], LogTerms] | None = None,
) -> list[Estimate]:
    """The hypothesis against its encompassing model, and the mean of `extra` over the same draws."""
    if side.is_unconstrained and not extra:
        return [Estimate(0.0)]
    sampler = sampler_for(session, base, ("ordinate", side.name))
    terms = {} if side.is_unconstrained else {side.name: terms_for(session, side, base, any_terms, sampler)}
    wanted = (next(iter(terms), None), None)
    if not extra:
        return average(sampler, terms, [wanted], precision)
    reverse = ("the reverse ratio", None)
    return average(sampler, terms | {reverse[0]: extra(sampler)}, [wanted, reverse], precision, optional=[reverse])


def mean_prior_ratio(session: Session, source: Model, target: Model, name: str, precision: float) -> Estimate:
    if not source.variables:
        return Estimate(float(Density(target.factors)({})[0] - Density(source.factors)({})[0]))
    sampler = Sampler(session, augment(source), source, ("correction", name))
    key = f"the ratio of priors of {name}"
    return average(
        sampler, {key: reweighting(source, target, replaced_by(session, name), sampler)}, [(key, None)], precision
    )[0]


def side_by_side(
    method: str, side: Callable[[Session, str, float], Estimate], session: Session, pairs: Sequence[Pair]
) -> dict[Pair, Estimate]:
    problem = session.problem
    free = {
        name
        for name, hypothesis in problem.hypotheses.items()
        if hypothesis.is_unconstrained and problem.bases[name] is problem.main
    }
    precision = session.sampling.precision * (1.0 if all(free & set(pair) for pair in pairs) else 0.7)
    sides = {name: side(session, name, precision) for name in dict.fromkeys(name for pair in pairs for name in pair)}
    return {(above, below): (sides[above] - sides[below]).by(method) for above, below in pairs}
