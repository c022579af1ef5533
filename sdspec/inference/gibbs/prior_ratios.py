"""Correcting a density ratio for a hypothesis's own priors, by the mean ratio of two priors."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from sdspec.inference.gibbs.averaging import Terms, average, batch_size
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
from sdspec.model.hypotheses.binding import Hypothesis
from sdspec.model.hypotheses.systems import EVERYWHERE
from sdspec.model.problem import Encompassing
from sdspec.spec.loading import Pair


def check_reweighting(source: Model, target: Model, name: str) -> None:
    own = {variable.name: variable for variable in source.variables}
    if {(v.name, v.size) for v in source.variables} != {(v.name, v.size) for v in target.variables}:
        raise Inapplicable(f"the priors of `{name}` are on other parameters than the spec's")
    for variable in target.variables:
        if variable.lower < own[variable.name].lower or variable.upper > own[variable.name].upper:
            raise Inapplicable(f"the two priors of `{variable.name}` cover different ranges")


def reweighting(source: Model, target: Model, replaced: list[str], sampler: Sampler) -> Terms:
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
            own = {name: value[:, part] for name, value in values.items()}
            total = above(own) - below(own)
            for variable in target.variables:
                total[
                    ((own[variable.name] < variable.lower) | (own[variable.name] > variable.upper)).any(axis=0)
                ] = -math.inf
            return total

        return in_chunks(chunk, batch_size(values), above.program.widest)

    return Terms(compute, above.program.work + below.program.work)


def replaced_by(session: Session, name: str) -> list[str]:
    return [target.text for statement in session.problem.spec.claims[name].priors for target in statement.targets]


def ordinate_of(
    session: Session,
    side: Hypothesis,
    base: Encompassing,
    precision: float,
    extra: Callable[[Sampler], Terms] | None = None,
) -> list[Estimate]:
    """The hypothesis against its encompassing model, and the mean of `extra` over the same draws."""
    if side.is_unconstrained and not extra:
        return [Estimate(0.0)]
    sampler = sampler_for(session, base, ("ordinate", side.name))
    terms = {} if side.is_unconstrained else {side.name: terms_for(session, side, base, any_terms, sampler)}
    ratios = [(next(iter(terms), None), None), *([("the reverse ratio", None)] if extra else [])]
    return average(
        sampler, terms | ({"the reverse ratio": extra(sampler)} if extra else {}), ratios, precision, ratios[1:]
    )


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
        name for name, own in problem.hypotheses.items() if own.is_unconstrained and problem.bases[name] is problem.main
    }
    precision = session.sampling.precision * (1.0 if all(free & set(pair) for pair in pairs) else 0.7)
    sides = {name: side(session, name, precision) for name in dict.fromkeys(name for pair in pairs for name in pair)}
    return {(a, b): (sides[a] - sides[b]).by(method) for a, b in pairs}
