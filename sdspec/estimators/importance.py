"""Importance sampling by randomised quasi-Monte Carlo. Independent shifts of one point set give the error."""

from __future__ import annotations

import math
from dataclasses import asdict

import numpy as np

from sdspec.estimators.base import Estimate, Session
from sdspec.estimators.integration import heights, nothing_found, rounding_doubts
from sdspec.estimators.peaks import COSTLY_WORK, unreachable_share
from sdspec.estimators.proposals import Proposal, fit_proposal
from sdspec.maths.arrays import Array
from sdspec.maths.controls import Controls
from sdspec.maths.diagnostics import Average, Digest, Tail
from sdspec.maths.mixtures import SHARES
from sdspec.planning.integrand import Integrand

REPLICATES = 32
_STUDENT = 2.04 / 1.96
"""The replicates' sd is itself an estimate; this widens it as a t with 31 degrees of freedom does."""
_MOST_BLOCKS_AT_ONCE = 8
_MOST_REFITTED = 8
"""Dimensions. In more, a larger pilot gains little."""
_MOST_WORK = 4e10
"""About a minute: past this, sampling stops and says so."""


def tail_diagnostics(tail: Tail) -> dict[str, float]:
    return {"draws" if key == "count" else key: value for key, value in asdict(tail).items()}


def point_budget(session: Session, integrand: Integrand) -> int:
    sampling = session.sampling
    cost = integrand.work + 10 * integrand.dimension * (8 + integrand.dimension // 10)
    return (
        sampling.chains * sampling.draws
        if sampling.draws
        else min(sampling.chains * sampling.max_draws, int(session.effort * _MOST_WORK / cost))
    )


def proposal_for(
    session: Session, integrand: Integrand, purpose: tuple[object, ...], thorough: bool = False
) -> Proposal | None:
    """Once a thorough one has been fitted, it serves everyone."""
    fitted: dict[bool, Proposal | None] = session.once(("proposals", integrand), dict)
    if not fitted or (thorough and True not in fitted):
        fitted[thorough] = fit_proposal(integrand, session.generator("proposal", *[True] * thorough, purpose), thorough)
    return fitted[max(fitted)]


def by_importance(session: Session, integrand: Integrand, precision: float, purpose: tuple[object, ...]) -> Estimate:
    """With a second, thorough fit of the proposal where the first fails and one is cheap."""
    found = _sample(session, integrand, proposal_for(session, integrand, purpose), precision, purpose)
    if (found.doubts or found.warnings) and integrand.work < COSTLY_WORK and integrand.dimension <= _MOST_REFITTED:
        proposal = proposal_for(session, integrand, purpose, thorough=True)
        return _sample(session, integrand, proposal, precision, (*purpose, "thorough"))
    return found


def _sample(
    session: Session, integrand: Integrand, proposal: Proposal | None, precision: float, purpose: tuple[object, ...]
) -> Estimate:
    if proposal is None:
        return nothing_found(integrand, np.zeros((integrand.dimension, 1)))
    mixture, level, average, sums = proposal.mixture, proposal.log_evidence, Average(SHARES), np.zeros(REPLICATES)
    controls = Controls(mixture, proposal.points, proposal.weights)
    shifts = mixture.shifts(session.generator("importance", purpose), REPLICATES)
    most = int(np.clip(math.ceil(point_budget(session, integrand) / (SHARES * REPLICATES)), 1, 2**18))
    done, wanted = 0, most if session.sampling.draws else min(most, 1 if integrand.work > COSTLY_WORK / 30 else 4)
    while True:
        while done < wanted:
            session.announce(f"Importance sampling: {average.count:,} points")
            blocks = min(wanted - done, _MOST_BLOCKS_AT_ONCE)
            points = mixture.points(shifts, done, blocks).reshape(integrand.dimension, -1)
            whole, predicted = controls(points)
            terms = heights(integrand, points) - whole
            sums += (np.exp(terms - level) - predicted).reshape(REPLICATES, -1).sum(axis=1)
            average.add([Digest.of(terms, len(terms))])
            done += blocks
        value, error = _mean_and_error(average, sums / (done * SHARES), level)
        tail = average.tail()
        hopeless = done * (error / precision) ** 2 > (1 if session.may_give_up else 100) * most
        if done >= most or (done >= 16 and hopeless) or (error <= precision and (not _doubt(tail) or done >= 32)):
            break
        wanted = min(most, done * 2 ** int(np.clip(np.ceil(1.5 * np.log2(error / precision + 1e-9)), 1, 3)))
    rounding = integrand.numerical_error(proposal.mode.point) + unreachable_share(integrand, proposal.mode)
    doubts = (*([f"importance sampling failed: {_doubt(tail)}"] if _doubt(tail) else []), *rounding_doubts(rounding))
    return Estimate(
        value, error + rounding, "importance", doubts, session.shortfall(error, precision), tail_diagnostics(tail)
    )


def _doubt(tail: Tail) -> str:
    """The heavy components bound the weights, so a heavy-looking tail matters only while single weights still count."""
    return tail.doubt(0.7 if tail.largest_share > 0.002 else math.inf)


def _mean_and_error(average: Average, replicates: Array, level: float) -> tuple[float, float]:
    if not 0 < (mean := replicates.mean()) < np.inf:
        return average.log_mean, 1.0
    return level + math.log(mean), float(_STUDENT * replicates.std(ddof=1) / mean / REPLICATES**0.5)
