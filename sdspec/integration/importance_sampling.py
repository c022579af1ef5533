"""Importance sampling by randomised quasi-Monte Carlo. Independent shifts of one point set give the error."""

from __future__ import annotations

import math
from dataclasses import asdict

import numpy as np

from sdspec.integration.estimate import Estimate
from sdspec.integration.failures import nothing_found, rounding_doubts
from sdspec.integration.integrand import Integrand, heights
from sdspec.integration.peaks import COSTLY_WORK, unreachable_share
from sdspec.integration.proposals import Proposal, fit_proposal
from sdspec.maths.arrays import Array
from sdspec.maths.controls import Controls
from sdspec.maths.diagnostics import HIGHEST_SHAPE, Average, Digest, Tail
from sdspec.maths.mixtures import SHARES
from sdspec.session import Session

REPLICATES = 32
STUDENT = 2.04 / 1.96
"""The replicates' sd is itself an estimate; this widens it as a t with 31 degrees of freedom does."""
_FIRST_BLOCKS, _MOST_BLOCKS_AT_ONCE, _MOST_BLOCKS = 4, 8, 2**18
_TRIAL_BLOCKS = 128
"""A proposal that needs more is worth fitting again."""
_SLOW_WORK = COSTLY_WORK / 30
"""Above this, sampling starts with a single block."""
_BLOCKS_TO_JUDGE, _BLOCKS_TO_CLEAR_A_DOUBT = 16, 32
_PATIENCE = 100
"""With no other route to turn to, sampling goes on unless it would need this many times its budget."""
_LATTICE_GROWTH, _MOST_DOUBLINGS = 1.5, 3
"""Points grow as the error to this power: less than Monte Carlo's 2, more than a smooth lattice rule's 1."""
_SHARE_THAT_COUNTS = 0.002
_MOST_REFITTED = 8
"""Dimensions. In more, a larger pilot gains little."""
_MOST_WORK = 4e10
"""About a minute: past this, sampling stops and says so."""


def tail_diagnostics(tail: Tail) -> dict[str, float]:
    return {"draws" if key == "count" else key: value for key, value in asdict(tail).items()}


def point_budget(session: Session, integrand: Integrand) -> int:
    sampling = session.sampling
    drawing = 10 * integrand.dimension * (8 + integrand.dimension // 10)
    cost = integrand.work + drawing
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
    """With a second, thorough fit of the proposal where the first fails or is slow, and one is cheap."""
    refittable = integrand.work < COSTLY_WORK and integrand.dimension <= _MOST_REFITTED
    trial = _TRIAL_BLOCKS if refittable and not session.sampling.draws else _MOST_BLOCKS
    found = _sample(session, integrand, proposal_for(session, integrand, purpose), precision, purpose, trial)
    if (found.doubts or found.warnings) and refittable:
        proposal = proposal_for(session, integrand, purpose, thorough=True)
        return _sample(session, integrand, proposal, precision, (*purpose, "thorough"))
    return found


def _sample(
    session: Session,
    integrand: Integrand,
    proposal: Proposal | None,
    precision: float,
    purpose: tuple[object, ...],
    blocks_allowed: int = _MOST_BLOCKS,
) -> Estimate:
    """m = E_q[f / q]. Each replicate averages f / q, less what the controls predict, over its own shift of the lattice.

    A block is `SHARES` points for every replicate. Weights are relative to the pilot's estimate, `level`.
    """
    if proposal is None:
        return nothing_found(integrand, np.zeros((integrand.dimension, 1)))
    mixture, level, average, sums = proposal.mixture, proposal.log_evidence, Average(SHARES), np.zeros(REPLICATES)
    controls = Controls(mixture, proposal.points, proposal.weights)
    shifts = mixture.shifts(session.generator("importance", purpose), REPLICATES)
    most = int(np.clip(math.ceil(point_budget(session, integrand) / (SHARES * REPLICATES)), 1, blocks_allowed))
    first = 1 if integrand.work > _SLOW_WORK else _FIRST_BLOCKS
    done, wanted = 0, most if session.sampling.draws else min(most, first)
    while wanted > done:
        while done < wanted:
            session.announce(f"Importance sampling: {average.count:,} points")
            blocks = min(wanted - done, _MOST_BLOCKS_AT_ONCE)
            points = mixture.points(shifts, done, blocks).reshape(integrand.dimension, -1)
            log_proposal, predicted = controls(points)
            log_weights = heights(integrand, points) - log_proposal
            sums += (np.exp(log_weights - level) - predicted).reshape(REPLICATES, -1).sum(axis=1)
            average.add([Digest.of(log_weights, len(log_weights))])
            done += blocks
        value, error = _mean_and_error(average, sums / (done * SHARES), level)
        doubt = _doubt(tail := average.tail())
        wanted = _blocks_wanted(done, most, error / precision, bool(doubt), session.may_give_up)
    rounding = integrand.numerical_error(proposal.mode.point) + unreachable_share(integrand, proposal.mode)
    doubts = (*([f"importance sampling failed: {doubt}"] if doubt else []), *rounding_doubts(rounding))
    return Estimate(
        value, error + rounding, "importance", doubts, session.shortfall(error, precision), tail_diagnostics(tail)
    )


def _blocks_wanted(done: int, most: int, excess: float, doubted: bool, may_give_up: bool) -> int:
    """How many blocks to have in all; `done` means stop. `excess` is the error over the precision."""
    precise = excess <= 1 and (not doubted or done >= _BLOCKS_TO_CLEAR_A_DOUBT)
    # At the rate of plain Monte Carlo, the precision would take done * excess^2 blocks.
    hopeless = done >= _BLOCKS_TO_JUDGE and done * excess**2 > most * (1 if may_give_up else _PATIENCE)
    if precise or hopeless:
        return done
    # Only a power of two completes a lattice.
    doublings = np.clip(np.ceil(_LATTICE_GROWTH * np.log2(excess + 1e-9)), 1, _MOST_DOUBLINGS)
    return min(most, done * 2 ** int(doublings))


def _doubt(tail: Tail) -> str:
    """The heavy components bound the weights, so a heavy-looking tail matters only while single weights still count."""
    return tail.doubt(HIGHEST_SHAPE if tail.largest_share > _SHARE_THAT_COUNTS else math.inf)


def _mean_and_error(average: Average, replicates: Array, level: float) -> tuple[float, float]:
    if not 0 < (mean := replicates.mean()) < np.inf:
        return average.log_mean, 1.0
    return level + math.log(mean), float(STUDENT * replicates.std(ddof=1) / mean / REPLICATES**0.5)
