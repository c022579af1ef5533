"""Importance sampling by randomised quasi-Monte Carlo. Independent shifts of one point set give the error.

m = E_q[f / q] = pilot's estimate * E_q[relative weight - what the controls predict of it].
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from sdspec.inference.budget import Budget, affordable_draws, draws_wanted, shortfall, until_precise
from sdspec.inference.integrand.integrand import Integrand, log_densities_of
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.failures import nothing_found, rounding_doubts
from sdspec.inference.integrate.far_tails import unreachable_share
from sdspec.inference.integrate.peaks import COSTLY_WORK
from sdspec.inference.integrate.pilots import Proposal
from sdspec.inference.integrate.proposals import FEW_DIMENSIONS, is_rough_and_small, needs_few_points, proposal_for
from sdspec.inference.integrate.sampling_progress import SamplingProgress
from sdspec.inference.session import Purpose, Session
from sdspec.maths.arrays import Array
from sdspec.maths.sampling.controls import Controls
from sdspec.maths.sampling.diagnostics import HIGHEST_SHAPE, Digest, RunningMean, Tail
from sdspec.maths.sampling.mixtures import SHARES, Mixture
from sdspec.maths.sampling.replicates import REPLICATES, error_of_mean

_WORK_THAT_HALVES_REPLICATES = (5e4, 5e5, 1e7)
_FIRST_BLOCKS = 4
_MOST_BLOCKS_AT_ONCE = 8
_MOST_BLOCKS = 2**18
_TRIAL_BLOCKS = 128
"""A proposal that needs more is worth fitting again."""
_SLOW_WORK = COSTLY_WORK / 30
"""Above this, sampling starts with a single block."""
_BLOCKS_TO_JUDGE = 16
_BLOCKS_TO_CLEAR_A_DOUBT = 32
_PATIENCE = 100
"""With no other route to turn to, sampling goes on unless it would need this many times its budget."""
_LATTICE_GROWTH, _MOST_DOUBLINGS = 1.5, 3
"""Points grow as the error to this power: less than Monte Carlo's 2, more than a smooth lattice rule's 1."""
_SHARE_THAT_COUNTS = 0.002
_GROWTH = (1.25, 4)
_MOST_KEPT = 16_384
"""Points."""
_MOST_WORK = 4e10
"""About a minute: past this, sampling stops and says so."""
_MORE_IF_MIXED = 4


def tail_diagnostics(tail: Tail) -> dict[str, float]:
    return {"draws" if key == "count" else key: value for key, value in asdict(tail).items()}


def point_budget(session: Session, integrand: Integrand) -> int:
    """The most points in all. Each costs the integrand's work, and that of drawing it."""
    drawing = 10 * integrand.dimension * (8 + integrand.dimension // 10)
    most_work = _MOST_WORK * (_MORE_IF_MIXED if integrand.plan.is_mixed and integrand.transport else 1)
    return affordable_draws(session, integrand.work + drawing, most_work, chains=session.sampling.chains)


def by_importance(session: Session, integrand: Integrand, precision: float, purpose: Purpose) -> Estimate:
    """With a second, thorough fit of the proposal where the first fails or is slow, and one is cheap."""
    refittable = integrand.work < COSTLY_WORK and integrand.dimension <= FEW_DIMENSIONS
    trial = _TRIAL_BLOCKS if refittable and not session.sampling.draws else _MOST_BLOCKS
    estimate = from_proposal(session, integrand, proposal_for(session, integrand, purpose), precision, purpose, trial)
    if (estimate.doubts or estimate.warnings) and refittable:
        proposal = proposal_for(session, integrand, purpose, thorough=True)
        return from_proposal(session, integrand, proposal, precision, (*purpose, "thorough"))
    return estimate


def from_proposal(
    session: Session,
    integrand: Integrand,
    proposal: Proposal | None,
    precision: float,
    purpose: Purpose,
    blocks_allowed: int = _MOST_BLOCKS,
) -> Estimate:
    if proposal is None:
        return nothing_found(integrand, np.zeros((integrand.dimension, 1)))
    points = Replicates.of(session, proposal, session.generator("importance", purpose))
    first = 1 if integrand.work > _SLOW_WORK else 2 if is_rough_and_small(session, integrand) else _FIRST_BLOCKS
    return estimate_from_runs(session, [ImportanceRun(proposal, points, first)], precision, blocks_allowed)


@dataclass(frozen=True)
class Replicates:
    """Replicates of one lattice sequence, each under its own shift."""

    mixture: Mixture
    shifts: Array
    seed: int
    kept: list[int] | None = None
    """The coordinates that are used, if not all."""

    @staticmethod
    def of(session: Session, proposal: Proposal, rng: np.random.Generator) -> Replicates:
        mixture = proposal.mixture
        halvings = int(np.searchsorted(_WORK_THAT_HALVES_REPLICATES, proposal.integrand.work))
        replicates = REPLICATES >> max(halvings, 2 if needs_few_points(session, proposal.integrand) else 0)
        return Replicates(mixture, mixture.shifts(rng, replicates), int(rng.integers(2**63)))

    @property
    def replicates(self) -> int:
        return self.shifts.shape[2]

    def __call__(self, first: int, blocks: int) -> Array:
        points = self.mixture.points(self.shifts, first, blocks)
        return points.reshape(len(points), -1)[self.kept or slice(None)]


class ImportanceRun:
    """m = E_q[f / q]. Each replicate averages f / q, less what the controls predict, over its own shift of the lattice.

    A block is `SHARES` points for every replicate. Weights are relative to the pilot's estimate.
    """

    def __init__(self, proposal: Proposal, points: Replicates, first: int = 1) -> None:
        self.integrand = proposal.integrand
        self.proposal = proposal
        self.points = points
        self.first = first
        self.controls = Controls(proposal.mixture, proposal.points, proposal.weights)
        self.average = RunningMean(SHARES)
        self._sums = {0: np.zeros(points.replicates)}
        """After each step, so that a run that serves several comparisons gives each the points that it asks for."""

        self.sample: tuple[Array, Array] | None = None
        """Its first points and their log weights, for a summary of the posterior."""

    def done_of(self, blocks: int) -> int:
        """How many of so many blocks need no more work."""
        return max(reached for reached in self._sums if reached <= blocks)

    def replicates(self, blocks: int, before_step: Callable[[], None]) -> Array:
        """Each replicate's mean relative weight, over so many blocks."""
        while (done := self.done_of(blocks)) < blocks:
            before_step()
            step = min(blocks - done, max(done, self.first), _MOST_BLOCKS_AT_ONCE)
            points = self.points(done, step)
            log_proposal, predicted = self.controls(points)
            log_weights = log_densities_of(self.integrand, points, seed=(self.points.seed, done)) - log_proposal
            terms = np.exp(log_weights - self.proposal.log_evidence) - predicted
            self._sums[done + step] = self._sums[done] + terms.reshape(self.points.replicates, -1).sum(axis=1)
            self.average.add([Digest.of(log_weights, len(log_weights))])
            if not done:
                self.sample = (points, log_weights)
            elif self.sample and len(self.sample[1]) < _MOST_KEPT and not self.integrand.plan.is_mixed:
                self.sample = (np.hstack([self.sample[0], points]), np.append(self.sample[1], log_weights))
        return self._sums[blocks] / (blocks * SHARES)

    @cached_property
    def rounding(self) -> float:
        """What rounding, and mass where the integrand cannot be computed, may add to the error."""
        mode = self.proposal.mode
        return self.integrand.numerical_error(mode.point) + unreachable_share(self.integrand, mode)


def estimate_from_runs(
    session: Session, runs: Sequence[ImportanceRun], precision: float, blocks_allowed: int = _MOST_BLOCKS
) -> Estimate:
    """One run's log integral; or that of the first less that of the second, if the two share their random numbers."""
    points = min(point_budget(session, run.integrand) for run in runs)
    block_size = SHARES * runs[0].points.replicates
    most = int(np.clip(math.ceil(points / block_size), 1, blocks_allowed))
    # A standard proposal has no better one to give way to.
    may_give_up = session.may_give_up and not runs[0].proposal.is_standard
    is_last_resort = not may_give_up and blocks_allowed == _MOST_BLOCKS and not session.sampling.draws
    progress = SamplingProgress(session, [run.done_of for run in runs], block_size, most, foresees=is_last_resort)

    def sample(blocks: int) -> tuple[Estimate, int]:
        progress.expected = max(progress.expected, blocks)
        estimate = _estimate_at(runs, blocks, progress.report)
        excess = estimate.error / precision
        wanted = _blocks_wanted(blocks, most, excess, doubted=bool(estimate.doubts), may_give_up=may_give_up)
        if wanted > max(blocks, _MOST_BLOCKS_AT_ONCE) and excess > 1 and runs[0].integrand.dimension > FEW_DIMENSIONS:
            # In so many dimensions a complete lattice is no better than a part of one.
            steps = draws_wanted(blocks, estimate.error, precision, _GROWTH) / _MOST_BLOCKS_AT_ONCE
            wanted = min(most, _MOST_BLOCKS_AT_ONCE * math.ceil(steps))
        progress.revise(blocks, blocks * excess**2, estimate.error)
        return estimate, wanted

    estimate = until_precise(sample, Budget.of(session, runs[0].first, most))
    for run in runs:
        session.keep(("sample", run.integrand), run.sample)
    rounding = sum(run.rounding for run in runs)
    return replace(
        estimate,
        error=estimate.error + rounding,
        doubts=(*estimate.doubts, *rounding_doubts(rounding)),
        warnings=shortfall(session, estimate.error, precision),
    )


def _estimate_at(runs: Sequence[ImportanceRun], blocks: int, before_step: Callable[[], None]) -> Estimate:
    """By the delta method, the error of a log mean is that of the replicates over their mean."""
    value = 0.0
    relative = np.zeros(runs[0].points.replicates)
    for sign, run in zip((1, -1), runs, strict=False):
        replicates = run.replicates(blocks, before_step)
        mean = replicates.mean()
        if 0 < mean < np.inf:
            value += sign * (run.proposal.log_evidence + math.log(mean))
            relative += sign * replicates / mean
        else:
            value += sign * run.average.log_mean
            relative += np.nan
    error = float(np.nan_to_num(error_of_mean(relative), nan=1.0))
    tails = [run.average.tail() for run in runs]
    if len(runs) == 1:
        error = math.hypot(error, tails[0].unseen_share())
    doubt = next(filter(None, map(_doubt, tails)), "")
    doubts = (f"importance sampling failed: {doubt}",) if doubt else ()
    worst = max(tails, key=lambda tail: tail.largest_share)
    branches = max(run.integrand.branches for run in runs)
    diagnostics = tail_diagnostics(worst) | ({"branches": branches} if branches > 1 else {})
    return Estimate(value, error, "importance", doubts, diagnostics=diagnostics)


def _blocks_wanted(done: int, most: int, excess: float, *, doubted: bool, may_give_up: bool) -> int:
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
