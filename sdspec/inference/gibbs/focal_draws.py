"""Approximate ordinates and areas from the focal draws alone, with errors from a jackknife.

BF against the whole = posterior ordinate / prior ordinate,  or  posterior area / prior area;
error = sqrt(G - 1) sd(the log BF with each of G groups of draws left out).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from sdspec.inference.budget import Budget, affordable_draws, draws_wanted, shortfall, until_precise
from sdspec.inference.gibbs.nesting import by_base, nested_in, prior_ordinate, sampler_for
from sdspec.inference.gibbs.sampler import Sampler
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.evidence import prior_mass
from sdspec.inference.integrate.posterior_draws import Draws
from sdspec.inference.session import Inapplicable, Session
from sdspec.maths.arrays import Array
from sdspec.maths.special.vectorised import LOG_ROOT_2PI
from sdspec.model.graph.evaluation import Values
from sdspec.model.graph.expressions import Constant
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.hypotheses.systems import System
from sdspec.model.laws.single_laws import NORMAL
from sdspec.spec.loading import Pair

_GROUPS = 20
_MOST_DRAWS = 100_000
_MOST_WORK = 2e9
_FIRST_DRAWS = 5000
_LEAST_DRAWS = 1000
_GROWTH = (2, 1e6)
_LEAST_NEAR = 5
"""Draws at or beyond a hypothesis, below which a fitted density there is an extrapolation."""

FromDraws = Callable[[BoundHypothesis, Draws, list[slice]], Array]
"""The log ordinate or area from all draws, and then with each group of them left out."""


def stacked(system: System, draws: Draws) -> Array:
    return np.vstack([draws[variable.name] for variable in system.variables])


def equality_axes(side: BoundHypothesis) -> tuple[Array, Array]:
    """The equalities as orthonormal forms, and the values that they set."""
    system = side.equalities
    forms = np.linalg.svd(system.matrix)[2][: system.rank]
    return forms, forms @ np.linalg.lstsq(system.matrix, -system.constant, rcond=None)[0]


def _prior_height(session: Session, side: BoundHypothesis) -> Estimate:
    """The log prior area of a region, or the log prior ordinate of a point."""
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


def check_draws(check_side: Callable[[BoundHypothesis], None], session: Session, pair: Pair) -> None:
    for side in (side for *_, sides in by_base(session, [pair]) for side in sides if not side.is_unconstrained):
        nested_in(side)
        if side.equalities.rank and side.cut:
            raise Inapplicable(f"no draw meets the equality of `{side.name}`")
        check_side(side)
        if not side.cut:
            _prior_height(session, side)


def line_of(side: BoundHypothesis) -> System:
    system = side.equalities
    for piece in side.pieces:
        system = system.joined(piece)
    return system


def is_inside(side: BoundHypothesis, draws: Draws) -> Array:
    return np.any([(p.matrix @ stacked(p, draws) + p.constant[:, None] > 0).all(axis=0) for p in side.pieces], axis=0)


def _reach_doubts(side: BoundHypothesis, draws: Draws) -> tuple[str, ...]:
    """A doubt if few draws lie in the region, or as far from their mean as the point does, in Mahalanobis distance."""
    if side.cut:
        near = int(is_inside(side, draws).sum())
    else:
        forms, values = equality_axes(side)
        points = forms @ stacked(side.equalities, draws)
        centred = np.column_stack([values, points]) - points.mean(axis=1, keepdims=True)
        distances = (centred * np.linalg.solve(np.atleast_2d(np.cov(points)), centred)).sum(axis=0)
        near = int((np.sqrt(distances[1:]) > np.sqrt(distances[0]) - 0.1).sum())
    if near >= _LEAST_NEAR:
        return ()
    return (f"Only {near} draws reach `{side.name}`, so the estimate there is an extrapolation.",)


def _keep(names: list[str], values: Values, rng: np.random.Generator) -> Draws:
    return {name: values[name].copy() for name in names}


def estimate_from_draws(name: str, method: FromDraws, session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
    results: dict[Pair, Estimate] = {}
    for base, served, sides in by_base(session, pairs):
        sampler = sampler_for(session, base, name)
        jackknife = _sampled(sampler, method, sides, served)
        convergence = sampler.convergence()
        against_whole = {side.name: _against_whole(session, side, jackknife) for side in sides}
        for above, below in served:
            error = jackknife.error(above, below)
            noise = Estimate(0.0, error, name, warnings=shortfall(session, error, session.sampling.precision))
            results[above, below] = (against_whole[above] - against_whole[below] + noise + convergence).by(name)
        if not any(results[pair].doubts for pair in served):
            session.draws.setdefault(base, sampler.draws())
    return results


@dataclass(frozen=True)
class _Jackknife:
    draws: Draws
    logs: dict[str, Array]
    """For each hypothesis, what its `FromDraws` gives."""

    def error(self, above: str, below: str) -> float:
        left_out = (self.logs[above] - self.logs[below])[1:]
        return float(np.nan_to_num(np.std(left_out) * (_GROUPS - 1) ** 0.5, nan=math.inf))


def _sampled(sampler: Sampler, method: FromDraws, sides: list[BoundHypothesis], pairs: list[Pair]) -> _Jackknife:
    """Each side's log ratio from all draws so far, with more drawn until the worst pair's jackknife error is small."""
    session = sampler.session
    sampling = session.sampling
    names = list(dict.fromkeys(variable.name for side in sides for variable in side.touched))
    batches: list[list[Draws]] = []

    def sample(size: int) -> tuple[_Jackknife, int]:
        while sampler.count < size:
            session.announce(f"Sampling: {sampler.count * sampling.chains:,} draws")
            batches.append(sampler.advance(min(sampler.batch(0), size - sampler.count), partial(_keep, names)))
        in_order = [batch[chain] for chain in range(sampling.chains) for batch in batches]
        draws = {name: np.hstack([part[name] for part in in_order]) for name in names}
        ends = np.linspace(0, size * sampling.chains, _GROUPS + 1).astype(int)
        groups = [slice(*span) for span in pairwise(ends)]
        logs = {
            side.name: np.zeros(_GROUPS + 1) if side.is_unconstrained else method(side, draws, groups) for side in sides
        }
        jackknife = _Jackknife(draws, logs)
        worst = max(jackknife.error(*pair) for pair in pairs)
        if worst <= sampling.precision:
            return jackknife, size
        return jackknife, draws_wanted(size, worst, sampling.precision, _GROWTH)

    most = affordable_draws(session, sampler.chains.kernel.work, _MOST_WORK, _LEAST_DRAWS)
    return until_precise(sample, Budget.of(session, _FIRST_DRAWS, most if sampling.draws else min(most, _MOST_DRAWS)))


def _against_whole(session: Session, side: BoundHypothesis, jackknife: _Jackknife) -> Estimate:
    if side.is_unconstrained:
        return Estimate(0.0)
    posterior = Estimate(float(jackknife.logs[side.name][0]), doubts=_reach_doubts(side, jackknife.draws))
    return posterior - _prior_height(session, side)
