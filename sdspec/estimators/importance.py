"""Importance sampling by randomised quasi-Monte Carlo. Independent shifts of one point set give the error."""

from __future__ import annotations

import math
from dataclasses import asdict

import numpy as np

from sdspec.estimators.base import Estimate, Session
from sdspec.estimators.integration import nothing_found, rounding_doubts
from sdspec.estimators.proposals import COSTLY_WORK, Proposal, fit_proposal, heights
from sdspec.maths.diagnostics import Average, Digest, Tail
from sdspec.maths.mixtures import SHARES
from sdspec.planning.integrand import Integrand

REPLICATES = 32
_MOST_BLOCKS_AT_ONCE = 32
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


def proposal_for(session: Session, integrand: Integrand, purpose: tuple[object, ...]) -> Proposal | None:
    return session.once(("proposal", purpose), lambda: fit_proposal(integrand, session.generator("proposal", purpose)))


def by_importance(session: Session, integrand: Integrand, precision: float, purpose: tuple[object, ...]) -> Estimate:
    proposal = proposal_for(session, integrand, purpose)
    if proposal is None:
        return nothing_found(integrand, np.zeros((integrand.dimension, 1)))
    mixture, average = proposal.mixture, Average(SHARES)
    shifts = mixture.shifts(session.generator("importance", purpose), REPLICATES)
    most = max(1, math.ceil(point_budget(session, integrand) / (SHARES * REPLICATES)))
    done, wanted = 0, most if session.sampling.draws else min(most, 1 if integrand.work > COSTLY_WORK else 4)
    while True:
        while done < wanted:
            session.announce(f"Importance sampling: {average.count:,} points")
            points = mixture.points(shifts, done, blocks := min(wanted - done, _MOST_BLOCKS_AT_ONCE))
            flat = points.reshape(len(points), -1)
            terms = (heights(integrand, flat) - mixture.log_density(flat)).reshape(REPLICATES, -1)
            average.add([Digest.of(row, SHARES) for row in terms])
            done += blocks
        error = float(average.relative_blocks().mean(axis=1).std(ddof=1)) / REPLICATES**0.5
        tail = average.tail()
        hopeless = done * (error / precision) ** 2 > (1 if session.may_give_up else 100) * most
        if done >= most or (done >= 16 and hopeless) or (error <= precision and (not tail.doubt() or done >= 128)):
            break
        wanted = min(most, math.ceil(done * np.clip((error / precision) ** 1.5, 2, 8)))
    rounding = integrand.rounding(proposal.mode.point)
    doubts = [f"importance sampling failed: {tail.doubt()}"] * bool(tail.doubt())
    return Estimate(
        average.log_mean, error + rounding, "importance", (*doubts, *rounding_doubts(rounding)),
        session.shortfall(error, precision), tail_diagnostics(tail),
    )  # fmt: skip
