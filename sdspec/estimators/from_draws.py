"""Approximations from the focal draws alone: `normal_posterior`, `logspline`, `kde` and `counting`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sdspec.errors import listing
from sdspec.estimators.base import Estimate, Estimator, Inapplicable, Session
from sdspec.estimators.cmde import by_base, nested_in, prior_ordinate, sampler_for
from sdspec.estimators.evidence import prior_mass
from sdspec.hypotheses.binding import Hypothesis
from sdspec.hypotheses.systems import System
from sdspec.maths import densities
from sdspec.maths.arrays import Array, log_mean, log_sum
from sdspec.maths.diagnostics import mixing
from sdspec.maths.special import LOG_ROOT_2PI
from sdspec.model.evaluation import Values
from sdspec.model.expressions import Constant
from sdspec.model.laws import NORMAL
from sdspec.planning.normal_integral import NormalRegion
from sdspec.spec.loading import Pair

_GROUPS = 20
_MOST_DRAWS, _MOST_WORK = 100_000, 2e9
_LEAST_NEAR = 5

Draws = dict[str, Array]
"""(element, draw), the chains one after another."""
Method = Callable[[Hypothesis, Draws, list[slice]], Array]
"""The log ordinate or area from all draws, and then with each group of them left out."""


def _stacked(system: System, draws: Draws) -> Array:
    return np.vstack([draws[variable.name] for variable in system.variables])


def _axes(side: Hypothesis) -> tuple[Array, Array]:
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
            forms, values = _axes(side)
            gaps = (values - forms @ np.broadcast_to(mean.value, forms.shape[1])) / sd.value
            return Estimate(float(np.sum(-0.5 * gaps**2 - np.log(sd.value) - LOG_ROOT_2PI)))
    raise Inapplicable(
        f"a plain density ratio would not test `{side.name}`: the prior's parents are shared, or its ordinate "
        "is unknown"
    )


def _check(name: str, session: Session, pair: Pair) -> None:
    for side in (side for *_, sides in by_base(session, [pair]) for side in sides if not side.is_unconstrained):
        nested_in(side)
        if side.equalities.rank and (side.cut or name == "counting"):
            raise Inapplicable(
                f"no draw meets the equality of `{side.name}`"
                + ("; an interval would do" if name == "counting" else "")
            )
        if name in ("logspline", "kde") and _line(side).rank > 1:
            raise Inapplicable(
                f"it estimates a density in one dimension, and `{side.name}` concerns {listing(side.touched)} in more"
            )
        if name == "normal_posterior" and any(variable.simplex for variable in side.touched):
            raise Inapplicable("shares that sum to 1 have no normal density")
        if not side.cut:
            _prior_height(session, side)


def _line(side: Hypothesis) -> System:
    system = side.equalities
    for piece in side.pieces:
        system = system.joined(piece)
    return system


def _inside(side: Hypothesis, draws: Draws) -> Array:
    return np.any([(p.matrix @ _stacked(p, draws) + p.constant[:, None] > 0).all(axis=0) for p in side.pieces], axis=0)


def _counting(side: Hypothesis, draws: Draws, groups: list[slice]) -> Array:
    inside = _inside(side, draws)
    return np.log([inside.mean(), *(np.delete(inside, group).mean() for group in groups)])


def _normal(side: Hypothesis, draws: Draws, groups: list[slice]) -> Array:
    def fitted(points: Array) -> list[tuple[Array, Array]]:
        return [
            (part.mean(axis=1), np.atleast_2d(np.cov(part)))
            for part in (points, *(np.delete(points, g, axis=1) for g in groups))
        ]

    if not side.cut:
        forms, values = _axes(side)
        return np.array(
            [
                -0.5 * ((values - mean) @ np.linalg.solve(covariance, values - mean) + np.linalg.slogdet(covariance)[1])
                - len(mean) * LOG_ROOT_2PI
                for mean, covariance in fitted(forms @ _stacked(side.equalities, draws))
            ]
        )
    rng = np.random.default_rng(0)
    areas = [
        _normal_areas(piece, fitted(NormalRegion(piece).forms @ _stacked(piece, draws)), rng) for piece in side.pieces
    ]
    return log_sum(np.array(areas), axis=0)


def _normal_areas(piece: System, fits: list[tuple[Array, Array]], rng: np.random.Generator) -> list[float]:
    """Each refit also leaves out a group of the region's own random numbers, so that the jackknife covers them."""
    region, count = NormalRegion(piece), 2000 if piece.rank > 1 else 1
    noise, areas = rng.standard_normal((piece.rank - 1, len(fits) - 1, count)), []
    for i, (mean, covariance) in enumerate(fits):
        own = np.delete(noise, i - 1, axis=1) if i else noise
        size = own.shape[1] * count
        copies = np.repeat(mean[..., None], size, -1), np.repeat(covariance[..., None], size, -1)
        areas.append(float(log_mean(region.log_probability(*copies, own.reshape(len(own), size)))))
    return areas


def _smoothed(spline: bool, side: Hypothesis, draws: Draws, groups: list[slice]) -> Array:
    line = _line(side)
    direction = line.interval()[0]
    points = direction @ _stacked(line, draws)
    lower, upper = (sign * System(line.variables, sign * direction[None], np.zeros(1)).lowest()[0] for sign in (1, -1))
    marks = (-line.constant * np.sign(line.matrix @ direction)).tolist()
    bins = densities.Bins.around(points, lower, upper, marks)
    counts = bins.count(points)
    if spline:
        fit = partial(densities.fit_logspline, knots=densities.choose_knots(bins, counts, mixing(points[None])[1]))
    else:
        fit = partial(densities.fit_kernel, width=densities.silverman_width(bins, counts))
    masses = np.array(
        [fit(bins, counts - left_out) for left_out in (0, *(bins.count(points[group]) for group in groups))]
    )
    if not side.cut:
        return np.array([np.interp(marks[0], bins.middles, row - np.log(bins.widths)) for row in masses])
    ends = [piece.interval()[1:] for piece in side.pieces]
    return log_sum(
        masses[:, np.any([(low < bins.middles) & (bins.middles < high) for low, high in ends], axis=0)], axis=1
    )


def _reach_doubts(side: Hypothesis, draws: Draws) -> tuple[str, ...]:
    if side.cut:
        near = int(_inside(side, draws).sum())
    else:
        forms, values = _axes(side)
        points = forms @ _stacked(side.equalities, draws)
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


def _estimate(name: str, method: Method, session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
    sampling, found = session.sampling, {}
    for base, own, sides in by_base(session, pairs):
        names = list(dict.fromkeys(variable.name for side in sides for variable in side.touched))
        sampler, batches = sampler_for(session, base, name), []
        most = sampling.draws or min(
            sampling.max_draws, _MOST_DRAWS, max(1000, int(session.effort * _MOST_WORK / sampler.chains.kernel.work))
        )
        wanted = most if sampling.draws else min(most, 5000)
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


def _approximation(name: str, summary: str, method: Method) -> Estimator:
    return Estimator(
        name, summary, partial(_check, name), partial(_estimate, name, method), approximate=True, compiles=True
    )


NORMAL_POSTERIOR = _approximation("normal_posterior", "a normal density fitted to the draws", _normal)
LOGSPLINE = _approximation("logspline", "a log-spline density fitted to the draws", partial(_smoothed, True))
KDE = _approximation("kde", "a kernel density of the draws", partial(_smoothed, False))
COUNTING = _approximation("counting", "the share of draws in the region", _counting)
