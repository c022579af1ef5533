"""Approximate ordinates and areas from the focal draws alone, with errors from a jackknife."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sdspec.inference.gibbs.nesting import by_base, nested_in, prior_ordinate, sampler_for
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.evidence import prior_mass
from sdspec.inference.session import Inapplicable, Session
from sdspec.maths.arrays import Array
from sdspec.maths.special.vectorised import LOG_ROOT_2PI
from sdspec.model.graph.evaluation import Values
from sdspec.model.graph.expressions import Constant
from sdspec.model.hypotheses.binding import Hypothesis
from sdspec.model.hypotheses.systems import System
from sdspec.model.laws.single_laws import NORMAL
from sdspec.spec.loading import Pair

_GROUPS = 20
_MOST_DRAWS, _MOST_WORK = 100_000, 2e9
_FIRST_DRAWS, _LEAST_DRAWS = 5000, 1000
_LEAST_NEAR = 5
"""Draws at or beyond a hypothesis, below which a fitted density there is an extrapolation."""

Draws = dict[str, Array]
"""(element, draw), the chains one after another."""
Method = Callable[[Hypothesis, Draws, list[slice]], Array]
"""The log ordinate or area from all draws, and then with each group of them left out."""


def stacked(system: System, draws: Draws) -> Array:
    return np.vstack([draws[variable.name] for variable in system.variables])


def equality_axes(side: Hypothesis) -> tuple[Array, Array]:
    """The equalities as orthonormal forms, and the values that they set."""
    system = side.equalities
    forms = np.linalg.svd(system.matrix)[2][: system.rank]
    return forms, forms @ np.linalg.lstsq(system.matrix, -system.constant, rcond=None)[0]


def _prior_height(session: Session, side: Hypothesis) -> Estimate:
    if side.cut:
        return prior_mass(session, side)
    fixed = {factor.label for factor in side.conditioned.dropped}
    alone, height = prior_ordinate(session, side)
    if len(alone) == len(side.conditioned.dropped) and len(fixed) == len(side.touched):
        return height
    prior = side.base.prior(side.touched[0])
    if len(side.touched) == 1 and prior and prior.law is NORMAL and not side.touched[0].bounded:
        mean, sd = prior.arguments
        if isinstance(mean, Constant) and isinstance(sd, Constant) and sd.rows is None:
            forms, values = equality_axes(side)
            gaps = (values - forms @ np.broadcast_to(mean.value, forms.shape[1])) / sd.value
            return Estimate(float(np.sum(-0.5 * gaps**2 - np.log(sd.value) - LOG_ROOT_2PI)))
    raise Inapplicable(
        f"a plain density ratio would not test `{side.name}`: the prior's parents are shared, or its ordinate "
        "is unknown"
    )


def check_draws(check_side: Callable[[Hypothesis], None], session: Session, pair: Pair) -> None:
    for side in (side for *_, sides in by_base(session, [pair]) for side in sides if not side.is_unconstrained):
        nested_in(side)
        if side.equalities.rank and side.cut:
            raise Inapplicable(f"no draw meets the equality of `{side.name}`")
        check_side(side)
        if not side.cut:
            _prior_height(session, side)


def line_of(side: Hypothesis) -> System:
    system = side.equalities
    for piece in side.pieces:
        system = system.joined(piece)
    return system


def is_inside(side: Hypothesis, draws: Draws) -> Array:
    return np.any([(p.matrix @ stacked(p, draws) + p.constant[:, None] > 0).all(axis=0) for p in side.pieces], axis=0)


def _reach_doubts(side: Hypothesis, draws: Draws) -> tuple[str, ...]:
    if side.cut:
        near = int(is_inside(side, draws).sum())
    else:
        forms, values = equality_axes(side)
        points = forms @ stacked(side.equalities, draws)
        centred = np.column_stack([values, points]) - points.mean(axis=1, keepdims=True)
        distances = (centred * np.linalg.solve(np.atleast_2d(np.cov(points)), centred)).sum(axis=0)
        near = int((np.sqrt(distances[1:]) > np.sqrt(distances[0]) - 0.1).sum())
    return (
        (f"Only {near} draws reach `{side.name}`, so the estimate there is an extrapolation.",)
        if near < _LEAST_NEAR
        else ()
    )


def _keep(names: list[str], values: Values, rng: np.random.Generator) -> Draws:
    return {name: values[name].copy() for name in names}


def estimate_from_draws(name: str, method: Method, session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
    sampling, found = session.sampling, {}
    for base, own, sides in by_base(session, pairs):
        names = list(dict.fromkeys(variable.name for side in sides for variable in side.touched))
        sampler, batches = sampler_for(session, base, name), []
        most = sampling.draws or min(
            sampling.max_draws,
            _MOST_DRAWS,
            max(_LEAST_DRAWS, int(session.effort * _MOST_WORK / sampler.chains.kernel.work)),
        )
        wanted = most if sampling.draws else min(most, _FIRST_DRAWS)
        while True:
            while sampler.count < wanted:
                session.announce(f"Sampling: {sampler.count * sampling.chains:,} draws")
                count = min(sampler.batch(0), wanted - sampler.count)
                batches.append(sampler.advance(count, partial(_keep, names)))
            draws = {
                n: np.hstack([batch[chain][n] for chain in range(sampling.chains) for batch in batches]) for n in names
            }
            ends = np.linspace(0, wanted * sampling.chains, _GROUPS + 1).astype(int)
            groups = [slice(*span) for span in zip(ends, ends[1:], strict=False)]
            logs = {s.name: np.zeros(_GROUPS + 1) if s.is_unconstrained else method(s, draws, groups) for s in sides}
            errors = {
                (a, b): float(np.nan_to_num(np.std((logs[a] - logs[b])[1:]) * (_GROUPS - 1) ** 0.5, nan=math.inf))
                for a, b in own
            }
            worst = max(errors.values())
            if wanted >= most or worst <= sampling.precision:
                break
            wanted = int(min(most, wanted * max(2, 1.1 * min(worst / sampling.precision, 1e3) ** 2)))
        convergence = sampler.convergence()

        values = {
            s.name: Estimate(0.0)
            if s.is_unconstrained
            else Estimate(float(logs[s.name][0]), doubts=_reach_doubts(s, draws)) - _prior_height(session, s)
            for s in sides
        }
        for (a, b), error in errors.items():
            noise = Estimate(0.0, error, name, warnings=session.shortfall(error, sampling.precision))
            found[a, b] = (values[a] - values[b] + noise + convergence).by(name)
        if not any(found[pair].doubts for pair in own):
            session.draws.setdefault(base, sampler.draws())
    return found
