"""Chib (1995): the evidence is the joint density over the posterior ordinate, at any one point.

log m = log p(a*, b*, ..., y) - log p(a* | y) - log p(b* | a*, y) - ...
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdspec.inference.conjugacy.pairs import normal_block
from sdspec.inference.estimators import Estimator
from sdspec.inference.gibbs.averaging import average
from sdspec.inference.gibbs.nesting import Nested
from sdspec.inference.gibbs.sampler import Sampler
from sdspec.inference.gibbs.scalar_terms import any_terms
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.evidence import check_prior_masses, collapse, integrand_of, prior_mass
from sdspec.inference.integrate.one_dimension import integrate_exactly
from sdspec.inference.session import Inapplicable, Session
from sdspec.maths.arrays import Array
from sdspec.model.build.augmentation import augment
from sdspec.model.graph.expressions import Variable
from sdspec.model.graph.factors import Model
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.hypotheses.substitution import Image, Substitution
from sdspec.model.hypotheses.systems import EVERYWHERE
from sdspec.model.laws.simulation import draw_priors
from sdspec.spec.loading import Pair


def _fixed(model: Model, point: dict[Variable, Array]) -> Model:
    """The priors of the fixed variables stay, as densities at the point."""
    names = {variable.name for variable in point}
    changed = model.changed(Substitution({variable: Image(value) for variable, value in point.items()}).change_leaf)
    return changed.having(
        replace(factor, owner=None) if factor.owner in names else factor for factor in changed.factors
    )


def _next_variables(model: Model, sampled: Model) -> tuple[Variable, ...]:
    ordered = sorted(model.variables, key=lambda variable: -variable.size)
    return normal_block(sampled, ordered) or (ordered[0],)


def _ordinate(sampled: Model, point: dict[Variable, Array]) -> Nested:
    return Nested(sampled, _fixed(sampled, point), [EVERYWHERE], [variable.name for variable in point])


def _area(sampled: Model, hypothesis: BoundHypothesis) -> Nested:
    return Nested(sampled, sampled, hypothesis.pieces, [variable.name for variable in hypothesis.cut])


def _model(session: Session, name: str) -> BoundHypothesis:
    return session.once(
        ("unmerged", name), lambda: session.problem.hypotheses[name].on(session.problem.bases[name].summarised)
    )


def _is_left_to_sample(session: Session, model: Model, steps: int) -> bool:
    return bool(model.variables) and (not steps or collapse(session, model, EVERYWHERE).dimension > 1)


def _check(session: Session, pair: Pair) -> None:
    check_prior_masses(session, pair)
    for side in (_model(session, name) for name in pair):
        if len(side.conditioned.support) or side.conditioned.unnormalised:
            raise Inapplicable(f"`{side.name}` ties parameters that are not normal")
        model = side.model
        steps = 0
        values = draw_priors(side.model, session.generator("chib check"), 1)
        if side.cut:
            any_terms(_area(augment(model), side))
        while _is_left_to_sample(session, model, steps):
            sampled = augment(model)
            point = {variable: values[variable.name][:, 0] for variable in _next_variables(model, sampled)}
            any_terms(_ordinate(sampled, point))
            model = _fixed(model, point)
            steps = steps + 1


def _evidence(session: Session, name: str) -> Estimate:
    """Fix one block at its posterior mean, average its ordinate, and go on until the rest integrates exactly."""
    side = _model(session, name)
    model = side.model
    steps = 0
    total = -prior_mass(session, session.problem.hypotheses[name])
    while _is_left_to_sample(session, model, steps):
        sampler = Sampler(session, sampled := augment(model), model, ("chib", name, steps))
        variables = _next_variables(model, sampled)
        means = sampler.chains.advance(256, variables, lambda values, _: {n: v.mean(axis=1) for n, v in values.items()})
        point = {variable: np.mean([chain[variable.name] for chain in means], axis=0) for variable in variables}
        terms = {f"the ordinate of {name}": any_terms(_ordinate(sampled, point))(sampler)}
        if side.cut and not steps:
            terms[name] = any_terms(_area(sampled, side))(sampler)
        steps += 1
        ratio = (name if name in terms else None, next(iter(terms)))
        model = _fixed(model, point)
        share = 0.7 ** (steps + _is_left_to_sample(session, model, steps))
        total += average(sampler, terms, [ratio], session.sampling.precision * share * 0.95)[0]
    return total + integrate_exactly(integrand_of(session, model, EVERYWHERE))


def _estimate(session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
    sides = {name: _evidence(session, name) for name in dict.fromkeys(name for pair in pairs for name in pair)}
    return {(a, b): (sides[a] - sides[b]).by("chib") for a, b in pairs}


ESTIMATOR = Estimator(
    "chib",
    "Chib's posterior ordinate, under each hypothesis",
    "Chib, 1995",
    _check,
    _estimate,
    compiles=True,
    place=7,
)
