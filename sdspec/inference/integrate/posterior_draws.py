"""Draws of every variable from an integrand's posterior.

    p(outer, collapsed | y) = p(outer | y) p(collapsed | outer, y)

The outer variables come as points, by the method that suits the integrand. The collapsed ones are then drawn exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.integrate.bridge_sampling import Walkers, warm_walkers
from sdspec.inference.integrate.failures import TRUSTED_ERROR
from sdspec.inference.integrate.methods import Method, method_for
from sdspec.inference.integrate.one_dimension import quadrature, quantile_points
from sdspec.inference.integrate.peaks import COSTLY_WORK
from sdspec.inference.integrate.pilots import Proposal
from sdspec.inference.integrate.proposals import proposal_for
from sdspec.inference.integrate.tempering import tempered_proposal
from sdspec.inference.session import Purpose, Session
from sdspec.maths.arrays import Array
from sdspec.maths.sampling.diagnostics import mixing
from sdspec.maths.sampling.mixtures import SHARES
from sdspec.maths.sampling.weights import effective_size, even_shares, normalised, resample
from sdspec.parallel import on_threads

_LEAST_BLOCKS = 2
_COSTLY_BLOCKS = 16
_WORK_THAT_HALVES_BLOCKS = (1e4, 2e4, 3e5)
_SUMMARY_WORK = 2 * 10**8
_LEAST_EFFECTIVE_DRAWS = 400
_LEAST_EFFECTIVE_POINTS = 100
_MOST_ATTEMPTS = 16
_BATCHES = 8
_USABLE_RUNS = 0.3
"""The error of tempering runs, past which their particles are no posterior."""
_RESAMPLING_EFFICIENCY, _LARGEST_WEIGHT = 0.15, 0.01
"""Importance points are resampled only if the proposal is this good, and no point has this share of the weight."""
_WALKER_STEPS = 200
_THINNING = 5
_HIGHEST_R_HAT = 1.2

Draws = dict[str, Array]
"""Each variable as (element, draw)."""


@dataclass(frozen=True)
class _Points:
    integrand: Integrand
    """Whose coordinates they are in."""
    points: Array


def draw_posterior(
    session: Session, integrand: Integrand, count: int, purpose: Purpose, rng: np.random.Generator
) -> Draws | None:
    """None where no reliable draws are to be had."""
    if integrand.field:
        return _with_field(session, integrand, count, purpose, rng)
    # Where a point is costly there are few, and each gives many draws of the normal block.
    repeats = max(count // (_blocks(integrand, count) * SHARES), 1) if integrand.normal else 1
    outer = _outer_points(session, integrand, count // repeats, purpose)
    if outer is None:
        return None
    if integrand.work <= COSTLY_WORK:
        draws, _ = outer.integrand.complete(outer.points, rng, repeats)
    else:
        draws, _ = _completed_on_threads(outer.integrand, outer.points, rng, repeats)
    return draws


def _blocks(integrand: Integrand, count: int) -> int:
    """How many blocks of points can be afforded."""
    if integrand.work <= COSTLY_WORK:
        return max(count // SHARES, 1)
    return int(np.clip(_SUMMARY_WORK // (SHARES * integrand.work), _LEAST_BLOCKS, _COSTLY_BLOCKS))


def _side_by_side(parts: Sequence[Draws]) -> Draws:
    return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}


def _completed_on_threads(
    integrand: Integrand, points: Array, rng: np.random.Generator, repeats: int = 1
) -> tuple[Draws, Array]:
    """`Integrand.complete`, on every core."""
    batches = list(zip(np.array_split(points, _BATCHES, axis=1), rng.spawn(_BATCHES), strict=True))
    draws, log_densities = zip(*on_threads(lambda batch: integrand.complete(*batch, repeats), batches), strict=True)
    return _side_by_side(draws), np.concatenate(log_densities)


def _with_field(
    session: Session, integrand: Integrand, count: int, purpose: Purpose, rng: np.random.Generator
) -> Draws | None:
    """A field's draws count only with their weights. So all are drawn at the proposal's points, and then resampled."""
    proposal = proposal_for(session, integrand, purpose)
    if proposal is None:
        return None
    mixture = proposal.mixture
    shifts = mixture.shifts(rng, 1)
    blocks = 4 * _COSTLY_BLOCKS >> int(np.searchsorted(_WORK_THAT_HALVES_BLOCKS, integrand.work))
    parts = []
    log_weights = np.zeros(0)
    for attempt in range(_MOST_ATTEMPTS):
        points = mixture.points(shifts, attempt * blocks, blocks)[:, 0]
        draws, log_densities = _completed_on_threads(proposal.integrand, points, rng)
        parts.append(draws)
        log_weights = np.append(log_weights, log_densities - mixture.log_density(points))
        weights = normalised(log_weights)
        if effective_size(weights) > _LEAST_EFFECTIVE_DRAWS:
            chosen = resample(weights, rng.permutation(even_shares(count)))
            return {name: rows[:, chosen] for name, rows in _side_by_side(parts).items()}
    return None


def _outer_points(session: Session, integrand: Integrand, count: int, purpose: Purpose) -> _Points | None:
    rng = session.generator("posterior")
    shares = rng.permutation(even_shares(count))
    match method_for(integrand.plan):
        case Method.CLOSED_FORM:
            return _Points(integrand, np.zeros((0, count)))
        case Method.QUADRATURE:
            return _by_quadrature(integrand, shares)
        case Method.TEMPERING:
            return _by_tempering(session, integrand, shares, purpose)
    proposal = proposal_for(session, integrand, purpose)
    if proposal is None:
        return None
    if reused := _from_the_evidence(session, proposal.integrand, shares):
        return reused
    return _by_resampling(proposal, shares, rng) or _by_walkers(warm_walkers(session, proposal, purpose))


def _by_quadrature(integrand: Integrand, shares: Array) -> _Points | None:
    points = None if quadrature(integrand).error[0] > TRUSTED_ERROR else quantile_points(integrand, shares)
    return None if points is None else _Points(integrand, points)


def _by_tempering(session: Session, integrand: Integrand, shares: Array, purpose: Purpose) -> _Points | None:
    fitted = tempered_proposal(session, integrand, purpose)
    if fitted is None:
        return None
    tempered, _ = fitted
    if not tempered.estimate.error < _USABLE_RUNS:
        return None
    return _Points(integrand, tempered.points[:, (shares * tempered.points.shape[1]).astype(int)])


def _from_the_evidence(session: Session, integrand: Integrand, shares: Array) -> _Points | None:
    """The points that the evidence was sampled at serve again, if enough of them count. Of costly ones, few do."""
    if not (sample := session.kept(("sample", integrand))):
        return None
    points, log_weights = sample
    weights = normalised(log_weights)
    if not effective_size(weights) > (_LEAST_EFFECTIVE_POINTS if integrand.work > COSTLY_WORK else len(shares) / 2):
        return None
    return _Points(integrand, points[:, resample(weights, shares)])


def _by_resampling(proposal: Proposal, shares: Array, rng: np.random.Generator) -> _Points | None:
    integrand = proposal.integrand
    mixture = proposal.mixture
    if not proposal.efficiency > _RESAMPLING_EFFICIENCY:
        return None
    blocks = max(len(shares) // SHARES, _COSTLY_BLOCKS)
    for size in [_COSTLY_BLOCKS] if integrand.work > COSTLY_WORK else [blocks, 4 * blocks]:
        points = mixture.one_replicate(rng, size)
        weights = normalised(integrand(points) - mixture.log_density(points))
        if weights.max() < _LARGEST_WEIGHT:
            return _Points(integrand, points[:, resample(weights, shares)])
    return None


def _by_walkers(walkers: Walkers) -> _Points | None:
    visited = []
    for _ in range(_WALKER_STEPS):
        walkers.step()
        visited.append(walkers.points.copy())
    paths = np.stack(visited, axis=2)
    checked = paths[:: 1 + len(paths) // 20, :32]
    if not max(mixing(chains)[0] for chains in checked) < _HIGHEST_R_HAT:
        return None
    return _Points(walkers.integrand, paths[:, :, ::_THINNING].reshape(len(paths), -1))
