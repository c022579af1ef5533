"""Importance sampling by randomised quasi-Monte Carlo. Independent shifts of one point set give the error."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from sdspec.inference.integrand.integrand import Integrand, heights
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.failures import nothing_found, rounding_doubts
from sdspec.inference.integrate.peaks import COSTLY_WORK, unreachable_share
from sdspec.inference.integrate.proposals import Proposal, fit_proposal
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array
from sdspec.maths.sampling.controls import Controls
from sdspec.maths.sampling.diagnostics import HIGHEST_SHAPE, SKEW_ALLOWANCE, Average, Digest, Tail
from sdspec.maths.sampling.mixtures import SHARES, Mixture
from sdspec.maths.special.scipy_special import ndtri, stdtrit

REPLICATES = 32
_WORK_THAT_HALVES_REPLICATES = (2.5e5, 2e6, 1e7)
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
    found = from_proposal(session, integrand, proposal_for(session, integrand, purpose), precision, purpose, trial)
    if (found.doubts or found.warnings) and refittable:
        proposal = proposal_for(session, integrand, purpose, thorough=True)
        return from_proposal(session, integrand, proposal, precision, (*purpose, "thorough"))
    return found


def from_proposal(
    session: Session,
    integrand: Integrand,
    proposal: Proposal | None,
    precision: float,
    purpose: tuple[object, ...],
    blocks_allowed: int = _MOST_BLOCKS,
) -> Estimate:
    if proposal is None:
        return nothing_found(integrand, np.zeros((integrand.dimension, 1)))
    points = Points.of(proposal.mixture, session.generator("importance", purpose), integrand)
    first = 1 if integrand.work > _SLOW_WORK else _FIRST_BLOCKS
    return until_precise(session, [Run(integrand, proposal, points, first)], precision, blocks_allowed)


@dataclass(frozen=True)
class Points:
    """Replicates of one lattice sequence, each under its own shift."""

    mixture: Mixture
    shifts: Array
    seed: int
    mapped: Callable[[Array], Array] = lambda points: points

    @staticmethod
    def of(mixture: Mixture, rng: np.random.Generator, integrand: Integrand) -> Points:
        replicates = REPLICATES >> int(np.searchsorted(_WORK_THAT_HALVES_REPLICATES, integrand.work))
        return Points(mixture, mixture.shifts(rng, replicates), int(rng.integers(2**63)))

    @property
    def replicates(self) -> int:
        return self.shifts.shape[2]

    def __call__(self, first: int, blocks: int) -> Array:
        points = self.mixture.points(self.shifts, first, blocks)
        return self.mapped(points.reshape(len(points), -1))


class Run:
    """m = E_q[f / q]. Each replicate averages f / q, less what the controls predict, over its own shift of the lattice.

    A block is `SHARES` points for every replicate. Weights are relative to the pilot's estimate.
    """

    def __init__(self, integrand: Integrand, proposal: Proposal, points: Points, first: int = 1) -> None:
        self.integrand, self.proposal, self.points, self.first = integrand, proposal, points, first
        self.controls, self.average = Controls(proposal.mixture, proposal.points, proposal.weights), Average(SHARES)
        self._sums = {0: np.zeros(points.replicates)}
        """After each step, so that a run that serves several comparisons gives each the points that it asks for."""

        self.sample: tuple[Array, Array] | None = None
        """Its first points and their log weights, for a summary of the posterior."""

    def replicates(self, blocks: int, announce: Callable[[str], None]) -> Array:
        while (done := max(own for own in self._sums if own <= blocks)) < blocks:
            size = SHARES * self.points.replicates
            announce(f"Importance sampling: {done * size:,} of {blocks * size:,} points")
            step = min(blocks - done, max(done, self.first), _MOST_BLOCKS_AT_ONCE)
            points = self.points(done, step)
            log_proposal, predicted = self.controls(points)
            log_weights = heights(self.integrand, points, seed=(self.points.seed, done)) - log_proposal
            terms = np.exp(log_weights - self.proposal.log_evidence) - predicted
            self._sums[done + step] = self._sums[done] + terms.reshape(self.points.replicates, -1).sum(axis=1)
            self.average.add([Digest.of(log_weights, len(log_weights))])
            if not done:
                self.sample = (points, log_weights)
            if done & (done - 1):
                del self._sums[done]
        return self._sums[blocks] / (blocks * SHARES)

    @cached_property
    def rounding(self) -> float:
        mode = self.proposal.mode
        return self.integrand.numerical_error(mode.point) + unreachable_share(self.integrand, mode)


def until_precise(
    session: Session, runs: Sequence[Run], precision: float, blocks_allowed: int = _MOST_BLOCKS
) -> Estimate:
    """One run's log integral; or that of the first less that of the second, if the two share their random numbers."""
    count = runs[0].points.replicates
    budget = min(point_budget(session, run.integrand) for run in runs)
    most = int(np.clip(math.ceil(budget / (SHARES * count)), 1, blocks_allowed))
    done, wanted = 0, most if session.sampling.draws else min(most, runs[0].first)
    while wanted > done:
        done, value, gaps = wanted, 0.0, np.zeros(count)
        for sign, run in zip((1, -1), runs, strict=False):
            replicates = run.replicates(done, session.announce)
            sound = 0 < (mean := replicates.mean()) < np.inf
            value += sign * (run.proposal.log_evidence + math.log(mean) if sound else run.average.log_mean)
            gaps += sign * replicates / mean if sound else np.nan
        error = float(np.nan_to_num(student(count) * gaps.std(ddof=1) / count**0.5, nan=1.0))
        tails = [run.average.tail() for run in runs]
        if len(runs) == 1:
            error = math.hypot(error, tails[0].unseen_share())
        doubt = next(filter(None, map(_doubt, tails)), "")
        wanted = _blocks_wanted(done, most, error / precision, bool(doubt), session.may_give_up)
    for run in runs:
        session.once(("sample", run.integrand), lambda run=run: run.sample)  # type: ignore[misc]
    rounding, worst = sum(run.rounding for run in runs), max(tails, key=lambda tail: tail.largest_share)
    doubts = (*([f"importance sampling failed: {doubt}"] if doubt else []), *rounding_doubts(rounding))
    return Estimate(
        value, error + rounding, "importance", doubts, session.shortfall(error, precision), tail_diagnostics(worst)
    )


def student(replicates: int = REPLICATES) -> float:
    """The replicates' sd is itself an estimate. This widens it so that 1.96 errors cover as a t interval does."""
    return SKEW_ALLOWANCE * float(stdtrit(replicates - 1, 0.975) / ndtri(0.975))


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
